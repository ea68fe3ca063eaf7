"""The keywords of the API, for type checkers and editors.

Do not edit: `python -m intermittent_engine.api.generate` writes this file from the options.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from os import PathLike
from typing import Any, Literal, TypedDict

from intermittent_engine.api.signatures import Frame
from intermittent_engine.jobs.options.forecast import ForecastConfig
from intermittent_engine.jobs.result import Result
from intermittent_engine.models.interface import Model


class ReadKeywords(TypedDict, total=False):
    """From `ReadOptions`."""

    sheet: str | None
    """Workbook sheet, by name or number from 1."""
    encoding: str | None
    """Encoding of a text file, such as cp1252."""
    layout: Literal["across", "down", "long"] | None
    """A row per item and period, periods across, or periods down."""
    header_row: int | None
    """Row of the column names, from 1; 0 if there are none."""
    columns: str | None
    """Pattern for the demand columns of a wide table, such as 'QTY_*'."""
    id_col: str | Sequence[str] | None
    """Column that names the item; repeat for part × location."""
    time_col: str | Sequence[str] | None
    """Column of dates or period numbers; repeat for year and week."""
    target_col: str | None
    """Column of demand."""
    count_rows: bool
    """Take each row for one unit of demand."""
    where: str | Sequence[str] | None
    """Keep the rows with COLUMN=VALUE[,VALUE], or with != the others; repeatable."""
    bad_rows: Literal["refuse", "skip"] | None
    """What to do with a row that has no item, date or number."""
    unit_col: str | None
    """Column of each row's unit of measure, or of its conversion factor."""
    negate: bool
    """Demand is written as negative quantities."""
    covariates: str | Sequence[str] | None
    """Columns that are known ahead, such as price,promo."""
    in_stock_col: str | None
    """Column that is false or 0 where sales understate demand."""
    out_of_stock_col: str | None
    """Column that is true or 1 where sales understate demand."""
    date_format: str | None
    """Spelling of dates, such as %d/%m/%Y."""
    decimal: Literal["comma", "point"] | None
    """Decimal mark of numbers written as text."""
    freq: Literal["day", "month", "quarter", "week", "year"] | None
    """Sum demand into periods of this length."""
    until: date | int | str | None
    """The last period to use, as a date."""
    exclude: str | Sequence[str] | None
    """Read the periods DATE[..DATE] as missing for every item; repeat for more."""
    partial: Literal["keep", "missing"] | None
    """What to do with a last period that is clearly unfinished."""
    absent: Literal["missing", "zero"] | None
    """What a period without a row means."""
    start: Literal["catalogue", "item"] | None
    """Start a series at its own first record, or at the catalogue's."""
    blank: Literal["missing", "zero"] | None
    """What a blank cell means."""
    duplicates: Literal["error", "sum"] | None
    """What to do with a repeated item and period."""
    negative: Literal["clip", "error"] | None
    """What to do with returns: net them, with 0 as the floor, or stop."""
    fractional: Literal["error", "keep", "round"] | None
    """What to do with demand that is not a whole number."""
    complete: bool
    """Keep only series with a value in every period."""
    min_demand_periods: int | None
    """Keep only series with demand in at least this many periods."""
    demand_in_first: int | None
    """Keep only series with demand in the first N periods."""
    demand_in_last: int | None
    """Keep only series with demand in the last N periods."""


class JobKeywords(ReadKeywords, total=False):
    """From `JobConfig`."""

    models: str | Model | Sequence[str | Model] | None
    """Model, as NAME or NAME:key=value; repeat for several."""
    model: str | Model | Sequence[str | Model] | None
    """The same as `models`."""
    out: str | PathLike[str] | None
    """Folder for the results. Without it nothing is saved."""
    format: Literal["csv", "parquet", "xlsx"] | None
    """File format of the tables."""
    partitioned: bool
    """Leave each large Parquet table as a folder of the workers' parts."""
    report: bool
    """Write report.html into the folder."""
    method: Literal["auto", "exact", "simulate"] | None
    """Coarsen wide distributions (auto), list every count, or simulate throughout."""
    paths: int | None
    """Simulated paths per series."""
    seed: int | None
    """Seed of every random draw."""
    items: str | Frame | PathLike[str] | None
    """Table of item data: costs, lead times, stock, targets and other attributes."""
    item_col: str | Sequence[str] | None
    """Name a column of the item data, as in 'lead_time=HEADING'; repeatable."""
    features: str | Sequence[str] | None
    """Item attributes that pooled learns from: unit_cost unless given; '' for none."""
    group_col: str | Sequence[str] | None
    """Attribute within whose groups items learn from each other; repeatable."""
    parameters: str | PathLike[str] | Result[Any] | None
    """Reuse the pooled parameters of a run folder, a parameters.json or a result."""
    threads: int | None
    """Threads to use; one for each core unless given."""
    chunk_size: int | None
    """Series in one piece of work; no result depends on it."""
    scheduler: str | None
    """Run on Dask: a scheduler's address, or 'local' to start a cluster."""
    resume: bool
    """Continue the interrupted run for this folder."""
    strict: bool
    """Stop at any warning, with exit status 2."""
    json_summary: bool
    """Print the summary and diagnostics as JSON on standard output."""
    json: bool
    """The same as `json_summary`."""
    quiet: bool
    """Show no progress or notes."""


class TotalsKeywords(JobKeywords, total=False):
    """From `TotalsConfig`."""

    total_by: str | Sequence[str] | None
    """Also give totals by an item attribute, by several crossed (store,family), or for 'all';
    repeatable."""


class EvaluateKeywords(TotalsKeywords, total=False):
    """From `EvaluateConfig`."""

    forecasts: (
        str
        | Frame
        | PathLike[str]
        | Result[ForecastConfig]
        | Sequence[str | Frame | PathLike[str] | Result[ForecastConfig]]
        | None
    )
    """Forecasts made elsewhere: a table of unique_id, ds and a column for each model, or a run
    folder; repeat for several."""
    baseline: str | None
    """The model, or external forecast, that scores are relative to."""
    windows: int | None
    """Origins for each series."""
    origins: Literal["random", "rolling"] | None
    """The latest origins for all series, or random ones for each."""
    step: int | None
    """Periods between rolling origins; the horizon unless given."""
    refit: bool
    """Fit at every rolling origin, or only update the first fit's state."""
    quantiles: float | str | Sequence[float | str] | None
    """Levels of the pinball loss."""
    predictions: bool
    """Also give each origin's forecasts beside the demand that followed."""


class FutureKeywords(ReadKeywords, total=False):
    """From `FutureOptions`."""

    future: str | Frame | PathLike[str] | None
    """Table of unique_id, ds and the covariates for the coming periods."""


class ForecastKeywords(TotalsKeywords, FutureKeywords, total=False):
    """From `ForecastConfig`."""

    quantiles: float | str | Sequence[float | str] | None
    """Quantile levels, such as 0.5,0.9; '' for none."""
    probabilities: bool
    """Also give the probability of every count."""
    fitted: bool
    """Also give the one-step mean of each past period."""
    sample_paths: int | None
    """Also give this many future paths per series."""


class StockKeywords(JobKeywords, total=False):
    """From `StockConfig`."""

    lead_time: float | str | timedelta | dict[Any, float] | None
    """Lead time of items without their own: 2, '14 days', poisson:3 or 1:0.2,2:0.8."""
    lead_time_unit: Literal["day", "month", "period", "quarter", "week", "workday", "year"] | None
    """Unit of lead times that are bare numbers, whatever a file says."""
    review_period: int | None
    """Periods from one order to the next."""
    holding_cost: float | str | None
    """Cost of a unit on hand for a period, or as in 25% of its cost a year."""
    shortage_cost: float | str | None
    """Cost of a unit lost, or backordered for a period; or as in 40% of its cost."""
    order_cost: float | None
    """Cost of placing one order for one item."""
    unmet: Literal["backorder", "lost"] | None
    """What becomes of demand that finds no stock."""
    target_by: str | None
    """Targets by an item column or by abc, as in 'criticality=high:99%,none:0'. 0 is bought on
    demand, and * is any other class."""
    hold_margin: float | str | None
    """Most by which a held level may miss its service target."""
    hold_saving: float | str | None
    """Share of its expected cost that a change of level must save."""


class PlanKeywords(StockKeywords, FutureKeywords, total=False):
    """From `PlanConfig`."""

    fill_rate: float | str | None
    """Share of each item's demand to meet from stock, such as 0.95."""
    service_level: float | str | None
    """Chance that an item's cycle has no shortage, such as 0.95."""
    budget: float | None
    """Meet the most demand with levels that are worth at most this."""
    catalogue_fill_rate: float | str | None
    """Meet this share of the catalogue's demand at the least investment."""
    orders: str | Frame | PathLike[str] | None
    """Table of open orders: unique_id, due (first period of use) and quantity."""
    stopped: Literal["order", "skip"] | None
    """What to do with items that have stopped selling or were never used."""
    previous: str | Frame | PathLike[str] | None
    """Folder of the last plan. Its levels are kept unless a change pays, and its overrides carry
    over."""
    relearn: bool
    """Learn the pooled parameters again, in place of those of --previous."""
    overrides: str | Frame | PathLike[str] | None
    """Table of unique_id with fixed_level, floor, cap, factor, or extra_demand and period; reason
    and until. An edited plan.xlsx will do."""
    suppliers: str | Frame | PathLike[str] | None
    """Table of suppliers: supplier, minimum_order_value and order_cost."""
    export: Literal["business-central", "erpnext", "odoo"] | None
    """Also write the changed reorder settings in the form that this ERP imports."""
    excess_horizon: int | None
    """Periods within which excess stock should be used. The default is a year."""


class BacktestKeywords(StockKeywords, total=False):
    """From `BacktestConfig`."""

    targets: float | str | Sequence[float | str] | None
    """Targets to replay, as in 0.9,0.95; with costs or --target-by, only if given."""
    target: float | str | Sequence[float | str] | None
    """The same as `targets`."""
    target_measure: Literal["catalogue-fill-rate", "fill-rate", "service-level"] | None
    """What the targets are: each item's service level or fill rate, or the whole's."""
    train_periods: int | None
    """Periods before the first order; half of them unless given."""
    refit: bool
    """Estimate parameters again at each review, or only update the state."""
    stopped: Literal["order", "skip"] | None
    """Whether to skip items that stopped selling or never sold, as a plan does."""
    hold_levels: bool
    """Keep each level until a change pays, as a plan with --previous does."""
