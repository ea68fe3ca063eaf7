"""Why a person should look at an item before its order is placed.

`ReviewFlags` gives the reasons that an item's history and forecast show by themselves.
`beyond_history` adds those that depend on money, once every item's order is known.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, Remarks, for_review, note
from intermittent_engine.inventory.idle import Idleness, Unstocked
from intermittent_engine.inventory.item_data import ItemData
from intermittent_engine.inventory.overrides import KINDS, ItemOverrides
from intermittent_engine.inventory.parameters import ItemParameters

_OUTLIER_TIMES, _OUTLIER_EXCESS = 10, 30  # Above the item's other large entries.
_ENTRIES_PER_OUTLIER = 20  # Large entries that are commoner than this are the item's habit.
_LONE_ENTRY = 100  # An only entry has no others to be compared with.
_HIGH_TIMES, _HIGH_EXCESS = 2, 5  # A high level is so far above the most that was ever needed.
_LEAST_LONG_LEAD_TIME = 4  # Periods.
_IMMATERIAL_SHARE = 0.03  # Of the value of all orders.
_LARGE_TIMES = 10  # The mean value of an order.
# What a person can read: a share of the items for each reason, but at least so many.
_SHARE_FOR_ORDERS, _SHARE_FOR_LEVELS, _FEWEST_LISTED = 0.1, 0.03, 20

_STOPPED = for_review("stopped", "it has stopped selling")
_DROPPED = for_review("stopped", "it has stopped selling, so it is not stocked")
_QUIET = for_review("gone-quiet", "it has gone quiet, or is out of stock")
_NEVER_SOLD = for_review("never-sold", "it has never sold")
_NEVER_USED = note("never-used", "it has never sold, so it is not stocked (see --stopped)")
_ON_DEMAND = note("bought-on-demand", "its class has a target of 0, so it is bought on demand")
_ENDED = for_review("records-ended", "its records have ended")
_OUTLIER = for_review("outlier", "an outlier may be an error")
_ROUNDED = for_review("rounded", "rounding changed its demand (see --fractional keep)")
_LONG_LEAD_TIME = for_review(
    "lead-time-long", "its lead time is long for its history (see --lead-time-unit)"
)
_BARE_LEAD_TIME = for_review(
    "lead-time-bare", "its lead time names no unit, and may be in days (see --lead-time-unit)"
)
_OWED = for_review("retired-but-owed", "it is no longer bought, but some is owed")
_TOO_LATE = for_review("extra-demand-early", "its extra demand comes before an order can arrive")
_ABOVE_USE = for_review("order-above-use", "the order is more than all its recorded demand")
_LARGE_ORDER = for_review(
    "large-order", "a large order, for a level above the most it needed in a lead time and cycle"
)
_HIGH_LEVEL = for_review(
    "level-above-need", "the level is far above the most it ever needed in a lead time and cycle"
)

_SHEET = (
    *("unique_id", "model", "description", "review", "order_quantity", "order_value"),
    *("order_up_to", "investment", "inventory_position", "lead_time"),
    *("on_hand", "recent_usage", "lifetime_usage", "last_demand", "supplier"),
)


@dataclass(frozen=True)
class ReviewFlags:
    """Some items, with the zeros of closed days hidden in their history."""

    history: Catalogue
    parameters: ItemParameters
    item_data: ItemData
    idle: Idleness
    unstocked: Unstocked
    overrides: ItemOverrides

    @cached_property
    def is_stocked(self) -> Bools:
        return ~self.parameters.is_retired & ~self.unstocked.any

    @property
    def not_stocked(self) -> pl.Series:
        """Why each item has no level, or null."""
        causes = {
            "superseded": self.parameters.has("replaced_by"),
            "obsolete": self.parameters.has("obsolete"),
            "bought on demand": self.unstocked.on_demand,
            "stopped": self.unstocked.stopped,
            "never used": self.unstocked.never_used,
        }
        first = np.argmax([*causes.values(), self.is_stocked], axis=0)
        return pl.Series([*causes, None]).gather(np.where(self._is_raised, len(causes), first))

    def reasons(self, position: Floats) -> Remarks:
        """What the history and item data say, where the level depends on them."""
        history, parameters, idle = self.history, self.parameters, self.idle
        is_live, dropped = ~parameters.is_retired, self.unstocked
        is_dropped = is_live & ~self._is_raised
        stocked = self.is_stocked & (self.overrides.floor < self.overrides.cap)
        lead_times = parameters.lead_times.mean
        is_unsold, rounded = history.demand_periods == 0, history.changed_by_rounding
        is_long = (lead_times >= _LEAST_LONG_LEAD_TIME) & (2 * lead_times > idle.observed)
        unit = history.calendar.frequency
        periods = pl.Series(np.where(is_unsold, idle.observed, idle.periods)).cast(pl.Int64)
        waited = "no demand for " + periods.cast(pl.String) + f" {unit}s"
        waited = waited.replace(f"no demand for 1 {unit}s", f"no demand for 1 {unit}")
        is_bare = parameters.has("bare_lead_time") & self.item_data.doubts_unit
        return {
            _DROPPED: _only(waited, dropped.stopped & is_dropped),
            _STOPPED: _only(waited, idle.has_stopped & stocked),
            _QUIET: _only(waited, idle.is_quiet & ~idle.has_stopped & stocked),
            _NEVER_SOLD: _only(waited, is_unsold & stocked),
            _NEVER_USED: dropped.never_used & is_dropped,
            _ON_DEMAND: dropped.on_demand & is_dropped,
            _ENDED: _has_no_recent_record(history) & stocked,
            _OUTLIER: _only(_outliers(history, parameters), stocked),
            _ROUNDED: stocked & (False if rounded is None else rounded),
            _LONG_LEAD_TIME: is_long & ~is_unsold & stocked,
            _BARE_LEAD_TIME: is_bare & stocked,
            _TOO_LATE: self.overrides.early > position.clip(0),
            _OWED: ~is_live & (position < 0),
        }

    def on_forecast(
        self, model: str, expects_demand: Bools, cautions: Mapping[str, Bools]
    ) -> list[Remarks]:
        """Remarks on a model's forecast, and then the reasons for review that it gives."""
        stocked, demands = self.is_stocked, self.history.demand_periods
        expects_none = stocked & ~expects_demand
        is_selling = (demands > 1) & (self.idle.periods * demands <= self.idle.observed)
        none = note("no-demand-expected", f"{model} expects no demand, so no fill rate needs stock")
        prior = note(
            "level-from-prior", f"no demand so far, so its level rests on what {model} assumes"
        )
        missed = for_review("sells-unforecast", f"it sells, but {model} expects no demand")
        remarks: Remarks = {none: expects_none, prior: stocked & ~expects_none & (demands == 0)}
        reasons: Remarks = {missed: expects_none & is_selling}
        for text, concerned in cautions.items():
            said = Diagnostic.of(text)
            remarks[note(said.code, said.message)] = concerned & stocked
            reasons[for_review(said.code, said.message)] = concerned & stocked
        return [remarks, reasons]

    @property
    def _is_raised(self) -> Bools:
        """Whether an override gives the item stock, whatever its history says."""
        return (self.overrides.floor > 0) | (self.overrides.extra > 0)


def beyond_history(rows: pl.LazyFrame) -> list[tuple[Diagnostic, pl.Expr]]:
    """Each remark on what the history does not support, with its details where it applies.

    Lumpy demand makes many such orders and levels, and most cost little. So the dearest are for
    review, and the others get a note. A level that an override set is not questioned.
    """
    cost, quantity = pl.col("unit_cost").fill_null(1), pl.col("order_quantity")
    used, needed, value = pl.col("lifetime_usage"), pl.col("most_needed"), quantity * cost
    # The position never stays below this level without an order, so a large lot is not "high".
    protected = pl.col("reorder_point") + 1 / pl.col("per_unit")
    by_model = pl.col("override").is_null() | (pl.col("order_up_to") == pl.col("model_level"))
    is_high = (needed > 0) & (protected > _HIGH_TIMES * needed + _HIGH_EXCESS / pl.col("per_unit"))
    order = pl.when(by_model & (quantity > used) & (pl.col("order_up_to") > 0)).then(value)
    level = pl.when(by_model & is_high).then((protected - needed) * cost)

    least: dict[str, list[float]] = {}
    amounts = rows.select("model", order=order, level=level, value=value).collect()
    for (model,), own in amounts.partition_by("model", as_dict=True).items():
        orders, levels, values = (np.sort(own[n].drop_nulls().to_numpy()) for n in own.columns[1:])
        total = values.sum()
        material = orders[orders.cumsum() > _IMMATERIAL_SHARE * total]
        least[str(model)] = [
            _least_listed(material, _SHARE_FOR_ORDERS * len(own)),
            _least_listed(levels, _SHARE_FOR_LEVELS * len(own)),
            _LARGE_TIMES * total / max(np.count_nonzero(values), 1),
        ]
    dear_order, dear_level, large = (
        pl.col("model").replace_strict(list(least), each)
        for each in np.transpose([*least.values()])
    )
    is_listed = ((order >= dear_order) | (level >= dear_level)).fill_null(False)
    is_large = by_model & ~is_listed & (value > large) & (protected > needed)
    return [
        (_ABOVE_USE, _number(used, order >= dear_order)),
        (note(_ABOVE_USE.code, _ABOVE_USE.message), _number(used, order < dear_order)),
        (_HIGH_LEVEL, _number(needed, level >= dear_level)),
        (note(_HIGH_LEVEL.code, _HIGH_LEVEL.message), _number(needed, level < dear_level)),
        (_LARGE_ORDER, _number(needed, is_large)),
    ]


def with_reasons(
    rows: pl.LazyFrame, found: list[tuple[Diagnostic, pl.Expr]]
) -> tuple[pl.LazyFrame, pl.LazyFrame]:
    """The rows with these in `review` or `note`, and those for review as a frame of remarks."""
    texts, remarks = {"review": [pl.col("review")], "note": [pl.col("note")]}, []
    for said, details in found:
        texts[said.severity].append(f"{said.message}: " + details)
        if said.severity == "review":
            cells = {"code": said.code, "severity": said.severity, "remark": said.message}
            own = rows.select("unique_id", details=details).drop_nulls("details")
            remarks.append(own.with_columns(pl.lit(v).alias(name) for name, v in cells.items()))
    joined = (pl.concat_str(each, separator="; ", ignore_nulls=True) for each in texts.values())
    return rows.with_columns(each.replace("", None) for each in joined), pl.concat(remarks)


def review_table(rows: pl.LazyFrame) -> pl.LazyFrame:
    """The most money first, with empty columns for the buyer's overrides.

    The last two columns show later whether the level or the order was typed over.
    """
    dates = rows.collect_schema()["last_demand"]
    blanks = dict.fromkeys(KINDS, pl.Float64()) | {"period": dates}
    blanks |= {"reason": pl.String(), "until": dates}
    listed = rows.filter(pl.col("review").is_not_null())
    at_stake = pl.max_horizontal("investment", pl.col("on_order", "on_hand") * pl.col("unit_cost"))
    by_money = ["order_value", at_stake, "order_quantity"]
    return listed.sort(by_money, descending=True, nulls_last=True, maintain_order=True).select(
        *_SHEET,
        *(pl.lit(None, dtype).alias(name) for name, dtype in blanks.items()),
        planned_level="order_up_to",
        planned_quantity="order_quantity",
    )


def most_needed(history: Catalogue, spans: Ints) -> Floats:
    """The most demand in any run of each item's `spans` periods, scaled up if it has fewer."""
    sold, counts = np.flatnonzero(history.values > 0), history.demand_periods.astype(np.int64)
    running = np.append(0, history.values[sold].cumsum())
    # The largest run ends in a period with demand.
    starts = np.maximum(sold + 1 - spans.repeat(counts), history.offsets[:-1].repeat(counts))
    most, runs = np.zeros(len(history)), running[1:] - running[sold.searchsorted(starts)]
    most[counts > 0] = np.maximum.reduceat(runs, offsets_of(counts)[:-1][counts > 0])
    return most * np.maximum(spans / np.maximum(history.lengths, 1), 1)


def _has_no_recent_record(history: Catalogue) -> Bools:
    """The last half of the item's periods are all missing."""
    known, ends = np.append(-1, np.flatnonzero(~np.isnan(history.values))), history.offsets[1:]
    age = ends - known[known.searchsorted(ends) - 1]  # 1 for a record of the last period.
    return (2 * age > history.lengths + 1) & (history.demand_periods > 0)


def _outliers(history: Catalogue, parameters: ItemParameters) -> pl.Series:
    """The size and date of each item's largest entry, where it stands far above the rest."""
    rows = np.flatnonzero(history.peak_demand > _OUTLIER_EXCESS)
    large, details = history.take(rows), pl.Series([None] * len(history), dtype=pl.String)
    counts, sold = large.demand_periods.astype(np.int64), large.values > 0
    order = np.lexsort((large.values[sold], np.arange(len(rows)).repeat(counts)))
    sizes, periods = large.values[sold][order], large.value_periods[sold][order]
    top = offsets_of(counts)[1:] - 1
    others = sizes[top - np.minimum(1 + counts // _ENTRIES_PER_OUTLIER, counts - 1)]
    stands_out = (sizes[top] >= _OUTLIER_TIMES * others) & (sizes[top] - others >= _OUTLIER_EXCESS)
    per_unit = parameters.numbers("per_unit")[rows]
    found = np.flatnonzero(np.where(counts > 1, stands_out, sizes[top] >= _LONE_ENTRY * per_unit))
    entries = zip(
        (sizes[top] / per_unit)[found], history.calendar.labels(periods[top][found]), strict=True
    )
    texts = [f"{size:,.12g} dated {label}" for size, label in entries]
    return details.scatter(rows[found], texts)


def _only(details: pl.Series, concerned: Bools) -> pl.Series:
    return pl.select(pl.when(pl.Series(concerned)).then(details)).to_series()


def _least_listed(ascending: Floats, most: float) -> float:
    """The least of the dearest values that a person can read."""
    return float(ascending[-max(int(most), _FEWEST_LISTED) :].min(initial=np.inf))


def _number(value: pl.Expr, concerned: pl.Expr) -> pl.Expr:
    return pl.when(concerned).then(value.round(2)).cast(pl.String).str.strip_suffix(".0")
