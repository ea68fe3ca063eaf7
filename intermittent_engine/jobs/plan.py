"""The plan job: a level for each item, the order to place now, and what needs review.

`prepare` reads the item data, open orders, last plan and overrides. `process` gives a chunk to the
`Planner`. `finish` does what needs every item: catalogue-wide goals, review by money, and totals.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, Notes, note, remarks_table
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source
from intermittent_engine.inventory import cycle, headline, open_orders, planning, review
from intermittent_engine.inventory.catalogue_plan import catalogue_rows
from intermittent_engine.inventory.parameters import COSTS
from intermittent_engine.inventory.succession import Succession
from intermittent_engine.inventory.totals import Totals
from intermittent_engine.io.orders import read_orders
from intermittent_engine.io.periods.timeline import excluded_periods
from intermittent_engine.jobs.execution.parts import joined
from intermittent_engine.jobs.fits import fits_table, status_notes
from intermittent_engine.jobs.item_attributes import WithoutSeries
from intermittent_engine.jobs.job import Frames, Job, Outcome, Parts, joined_by_series
from intermittent_engine.jobs.last_cycle import last_cycle, models_after, previous_run
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.plan_extras import BuyerTables, PlanExtras, Tables
from intermittent_engine.jobs.planner import Planner, rows_part
from intermittent_engine.jobs.result import Table
from intermittent_engine.jobs.stock import StockSetup
from intermittent_engine.jobs.totals import UsageValue
from intermittent_engine.models.base import Estimator

_STOCK = frozenset({"on_hand", "on_order", "incoming", "backorders"})
_NO_STOCK = note("no-stock", "No stock figures are given, so orders assume that there is no stock.")
_COSTS_UNUSED = note(
    "costs-unused", "Holding, shortage and order costs play no part beside another goal."
)
_USAGE_INTERVAL = 0.9
_HISTORIES_SHOWN = 6
_MOST_ROWS_HELD = 100_000  # A longer plan is read from its parts again for each table.


class PlanResult(BuyerTables):
    plan = Table(
        "A row for each item and model: its level `order_up_to`, the `order_quantity` to buy now, "
        "the service and cost to expect, and in `review` any reason to look at it first.",
        also="xlsx",
        sheets=(
            *("review", "changes", "overrides", "open_orders"),
            *("supplier_totals", "supplier_orders", "excess", "projection"),
        ),
    )
    summary = Table(
        "A row for each model: its orders, levels and service, beside stock and a year's usage.",
        default="csv",
    )
    review = Table("The rows of the plan that need review, the most money first.", saved=False)
    changes = Table("The levels that differ from the last ones, with the cause, largest first.")
    forecast_review = Table("The last plan's forecasts beside the demand since, worst first.")
    overrides = Table("Each override, beside the model's answer and what it costs.", default="csv")
    open_orders = Table("The open orders to expedite, confirm or cancel.", default="csv")
    remarks = Table("A row for each remark on an item.", default="csv")
    fits = Table("A row for each item and model: how it was fitted, with its parameters.")
    item_diagnostics = Table("The rows of `diagnostics` that concern single items.", saved=False)
    review_history = Table(
        "A row for each of the first few items to review, with its last demands in `y`.",
        saved=False,
    )


@dataclass(frozen=True)
class PlanJob(Job[PlanConfig]):
    name = "plan"
    result_type = PlanResult

    planner: Planner
    with_attributes: WithoutSeries
    notes: tuple[str, ...]

    @classmethod
    def prepare(cls, config: PlanConfig, source: Source) -> Self:
        setup, on_goal = _setup_for_goal(config, source)
        orders, on_orders = _open_orders(config, source, setup)
        run = previous_run(config.previous)
        previous, overrides, on_cycle = last_cycle(run, config, source, setup.rules)
        succession = Succession.of(setup.item_data, source)
        extras = PlanExtras.prepare(config, source, setup)
        models = models_after(run, config, source)
        usage = _next_years_usage(models.models[0], source, setup)
        planner = Planner(
            config, setup, source.calendar, succession, orders, previous, overrides, extras, usage
        )
        classes = [setup.classes.column] if setup.classes else []
        late = WithoutSeries.of(source, [*classes, *config.group_col, *(config.features or ())])
        return cls(config, models, planner, late, (*on_goal, *on_orders, *on_cycle, *extras.notes))

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        yield joined_by_series(self.planner.frames(chunk, self.model_set.models))

    def finish(self, parts: Parts) -> Outcome:
        planner, item_data = self.planner, self.planner.setup.item_data
        parts = self._with_late_items(parts)
        listings = {"items": item_data.listed, "orders": planner.orders}
        if "fits" not in parts:
            _, causes = remarks_table(parts["remarks"], parts["ids"], listings)
            raise InputError(" ".join(["No item can be planned.", *causes]))

        rows = self._rows(parts)
        rules, calendar = planner.setup.rules, planner.calendar
        actions = open_orders.order_actions(self._first(rows), planner.orders, rules, calendar)
        reasons, on_orders = open_orders.on_actions(actions)
        rows, late_remarks = review.with_reasons(rows, reasons + review.beyond_history(rows))
        rows, tables, on_extras = planner.extras.finish(_held_if_short(rows), parts)
        on_cycle = self._add_cycle(tables, rows)
        summary = self._summary(rows, parts, tables)

        remarks = pl.concat([parts["remarks"], late_remarks], how="diagonal")
        remark_tables, on_items = remarks_table(remarks, parts["ids"], listings)
        shown = item_data.given, planner.previous is not None, "overrides" in tables
        listed = review.review_table(rows)
        tables |= remark_tables | {
            "plan": planning.plan_table(rows, *shown),
            "summary": summary,
            "review": listed,
            "review_history": _histories(self._first(listed), parts["item_history"]),
            "fits": fits_table(parts["fits"]),
        }
        if planner.orders is not None or len(actions):
            tables["open_orders"] = actions
        totals = summary.row(0, named=True)
        on_totals = headline.out_of_proportion(totals, calendar) if self._year_seen else []
        notes = *self.notes, *on_items, *status_notes(parts["fits"]), *on_orders, *on_extras
        return Outcome(tables, [*notes, *on_cycle, *on_totals])

    def _with_late_items(self, parts: Parts) -> Parts:
        """Add the items that have no demand series: successors, and others in the items file."""
        planner, listed = self.planner, self.planner.setup.item_data.listed
        newcomers = map(self.with_attributes, planner.succession.newcomers)
        late = [frames for each in newcomers for frames in self.process(each)]
        if listed is not None:
            known = pl.concat([parts["ids"], *(frames["ids"].lazy() for frames in late)])
            ids = listed.lazy().join(known, "unique_id", "anti").collect()["unique_id"].sort()
            if len(ids):
                offsets = np.zeros(len(ids) + 1, np.int64)
                items = self.with_attributes(Catalogue(ids, planner.calendar, np.empty(0), offsets))
                late += planner.without_series(items, self.model_set.models)
        merged = dict(parts)
        for name, frame in joined(late).items():
            own = frame.sort("unique_id", maintain_order=True).lazy()
            merged[name] = _in_order([parts[name], own]) if name in parts else own
        return merged

    def _rows(self, parts: Parts) -> pl.LazyFrame:
        """Every item's row for each model, with its level and order."""
        config, setup = self.config, self.planner.setup
        pieces = [parts[name] for name in ("plan", "unplanned", "without_series") if name in parts]
        if config.is_catalogue_wide:
            goal = self._budget(parts), config.catalogue_fill_rate, setup.hold.margin
            for model in config.models:
                pieces.append(
                    catalogue_rows(parts[rows_part(config, model)], *goal, setup.rules.cycle)
                )
        rows = planning.valued(_in_order(pieces))
        if config.fractional != "keep":
            rows = rows.with_columns(pl.col(planning.WHOLE).round().cast(pl.Int64))
        return _held_if_short(rows)

    def _budget(self, parts: Parts) -> float | None:
        """Less what overrides spend on items that have no demand series."""
        if self.config.budget is None or "without_series" not in parts:
            return self.config.budget
        spent = planning.valued(self._first(parts["without_series"])).select("investment")
        return self.config.budget - float(Totals(spent)["investment"])

    def _add_cycle(self, tables: Tables, rows: pl.LazyFrame) -> list[Diagnostic]:
        """Add the tables on changes, on the last plan's forecasts and on overrides."""
        previous, overrides, notes = self.planner.previous, self.planner.overrides, []
        if previous:
            tables["changes"] = _held_if_short(previous.changes(rows))
            if fared := previous.forecast_review(self._first(rows)):
                tables["forecast_review"], said = fared
                notes.append(said)
        elif self.planner.setup.item_data.given & {"current_min", "current_max"}:
            tables["changes"] = _held_if_short(cycle.changes_from_current(rows))
        if overrides:
            tables["overrides"], on_overrides = overrides.table(self._first(rows))
            notes += on_overrides
        return notes

    def _summary(self, rows: pl.LazyFrame, parts: Parts, tables: Tables) -> pl.DataFrame:
        models = self.config.models
        other_stock = parts.get("other_stock", pl.LazyFrame({"value": [0.0]})).select("value")
        other = Totals(other_stock)["value"]
        seen = self._year_seen
        totals = (headline.summary_row(rows.filter(model=m), seen, other) for m in models)
        summary = pl.DataFrame({"model": models}).hstack(pl.DataFrame(totals).fill_nan(None))
        coming = self.planner.usage.interval(parts["usage"].drop("unique_id"), _USAGE_INTERVAL)
        summary = summary.with_columns(
            pl.when(model=models[0]).then(value).fill_nan(None).alias(f"next_usage_{name}")
            for name, value in zip(("value", "low", "high"), coming, strict=True)
        )
        if "changes" in tables:
            return summary.hstack(cycle.change_totals(tables["changes"].lazy(), rows, models))
        return summary

    @property
    def _year_seen(self) -> float:
        """The share of the last year that is in the history and not excluded."""
        year = planning.year_of(calendar := self.planner.calendar)
        return float((~excluded_periods(calendar, self.config, Notes())[-year:]).sum() / year)

    def _first(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        return rows.filter(model=self.config.models[0])


def _setup_for_goal(config: PlanConfig, source: Source) -> tuple[StockSetup, list[str]]:
    setup = StockSetup.of(config, source, source.calendar.periods)
    given, for_cost = setup.item_data.given, config.goal is None and setup.rules.is_costed
    if not (config.goal or for_cost or config.target_by or given & {"fill_rate", "service_level"}):
        raise InputError(
            "A plan needs a goal. Add --fill-rate 0.95, --service-level 0.95, --holding-cost "
            "with --shortage-cost, --catalogue-fill-rate 0.95 or --budget AMOUNT."
        )
    unused = [_COSTS_UNUSED] if not for_cost and given.intersection(COSTS) else []
    return setup.aiming(at_targets=not for_cost, costed=for_cost), [*setup.notes, *unused]


def _open_orders(
    config: PlanConfig, source: Source, setup: StockSetup
) -> tuple[pl.DataFrame | None, tuple[Diagnostic, ...]]:
    if config.orders is not None:
        return read_orders(config.orders, source.ids, source.calendar, config)
    if not setup.item_data.given & _STOCK:
        return None, (_NO_STOCK,)
    dates_matter = setup.rules.loses_sales and setup.item_data.given & {"on_order", "incoming"}
    return None, (open_orders.UNDATED,) if dates_matter else ()


def _next_years_usage(model: Estimator, source: Source, setup: StockSetup) -> UsageValue:
    """A model from which closed days are hidden forecasts only the open ones."""
    days, calendar = setup.rules.open_days, source.calendar
    year = np.array(days.among(planning.year_of(calendar)))
    return UsageValue.prepare(
        model, source, int(days.known_to(model).reach(calendar.periods, year))
    )


def _in_order(pieces: list[pl.LazyFrame]) -> pl.LazyFrame:
    """One table from several that are each in the order of the ids, without holding them all."""
    empty = pl.DataFrame(schema=pl.concat(pieces, how="diagonal").collect_schema()).lazy()
    alike = (pl.concat([empty, each], how="diagonal") for each in pieces)
    return reduce(lambda a, b: a.merge_sorted(b, "unique_id", maintain_order=True), alike)


def _held_if_short(rows: pl.LazyFrame) -> pl.LazyFrame:
    is_short = rows.select(pl.len()).collect().item() <= _MOST_ROWS_HELD
    return rows.collect().lazy() if is_short else rows


def _histories(listed: pl.LazyFrame, histories: pl.LazyFrame) -> pl.DataFrame:
    shown = listed.drop_nulls("last_demand").select("unique_id").head(_HISTORIES_SHOWN).collect()
    is_shown = pl.col("unique_id").is_in(shown["unique_id"].implode())
    own = histories.filter(is_shown).select("unique_id", "history").collect()
    demand = pl.Series("y", own["history"].to_numpy().astype(np.float64))
    return shown.join(own.select("unique_id", demand), "unique_id", maintain_order="left")
