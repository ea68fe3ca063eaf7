"""Why a person should look at an item before its order is placed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Remarks
from intermittent_engine.inventory.idle import Idleness
from intermittent_engine.inventory.lead_times import Timescale
from intermittent_engine.inventory.parameters import ItemParameters

_OUTLIER_TIMES, _OUTLIER_EXCESS = 10, 30  # Above the item's other large entries.
_ENTRIES_PER_OUTLIER = 20  # Large entries that are commoner than this are the item's habit.
_LONE_ENTRY = 100  # An only entry has no others to be compared with.
_WILD_TIMES, _WILD_EXCESS = 2, 5  # Above the most that the item ever needed.
_WILD_SHARE, _WILD_ITEMS = 0.03, 20  # Of such levels, as many as a person can read.
_LEAST_LONG_LEAD_TIME = 4  # Periods.

# The level that the item never falls below without an order, so that a large lot is not wild.
_PROTECTED, _NEEDED = pl.col("reorder_point") + 1, pl.col("most_needed")
VALUE_ABOVE_NEED = pl.when(
    (_NEEDED > 0) & (_WILD_TIMES * _NEEDED + _WILD_EXCESS < _PROTECTED)
).then((_PROTECTED - _NEEDED) * pl.col("unit_cost").fill_nan(None).fill_null(1))


@dataclass(frozen=True)
class ReviewFlags:
    """Some items, with the zeros of closed days hidden in their history."""

    history: Catalogue
    parameters: ItemParameters
    timescale: Timescale
    skips_stopped: bool

    @cached_property
    def is_stocked(self) -> Bools:
        return ~self.parameters.is_retired & ~(self._idle.has_stopped & self.skips_stopped)

    def reasons(self, position: Floats, doubts_unit: bool) -> Remarks:
        """What the history and the terms say. An item that is no longer bought needs no look."""
        history, parameters, idle, live = (
            self.history,
            self.parameters,
            self._idle,
            ~self.parameters.is_retired,
        )
        unit, lead_times = history.calendar.frequency, parameters.lead_times.mean
        observed, rounded = history.observed_periods, history.changed_by_rounding
        is_unsold = history.demand_periods == 0
        periods = pl.Series(np.where(is_unsold, observed, idle.periods)).cast(pl.Int64)
        waited = "no demand for " + periods.cast(pl.String) + f" {unit}s"
        waited = waited.replace(f"no demand for 1 {unit}s", f"no demand for 1 {unit}")
        is_long = (lead_times >= _LEAST_LONG_LEAD_TIME) & (2 * lead_times > observed)
        stopped = "it has stopped selling" + ", so it is not stocked" * self.skips_stopped
        reasons: Remarks = {
            stopped: _only(waited, idle.has_stopped),
            "it has gone quiet, or is out of stock": _only(
                waited, idle.is_quiet & ~idle.has_stopped
            ),
            "it has never sold": _only(waited, is_unsold),
            "its records have ended": _has_no_recent_record(history),
            "an outlier may be an error": _outliers(history, parameters),
            "rounding changed its demand (see --fractional keep)": (
                np.zeros(len(history), np.bool_) if rounded is None else rounded
            ),
            "its lead time is long for its history (see --lead-time-unit)": is_long & ~is_unsold,
            "its lead time names no unit, and may be in days (see --lead-time-unit)": (
                parameters.has("bare_lead_time") & doubts_unit
            ),
        }
        owed = {"it is no longer bought, but some is owed": ~live & (position < 0)}
        return {
            text: _only(found, live) if isinstance(found, pl.Series) else found & live
            for text, found in reasons.items()
        } | owed

    def on_forecast(
        self, model: str, expects_demand: Bools, cautions: Mapping[str, Bools]
    ) -> tuple[Remarks, Remarks]:
        """Remarks on a model's forecast, and the reasons for review that it gives."""
        stocked, demands = self.is_stocked, self.history.demand_periods
        doubts: Remarks = {text: found & stocked for text, found in cautions.items()}
        expects_none = stocked & ~expects_demand
        remarks = doubts | {
            f"{model} expects no demand, so no fill rate needs stock": expects_none,
            f"no demand so far, so its level rests on what {model} assumes": (
                stocked & ~expects_none & (demands == 0)
            ),
        }
        is_selling = (demands > 1) & (self._idle.periods * demands <= self.history.observed_periods)
        doubts[f"it sells, but {model} expects no demand"] = expects_none & is_selling
        return remarks, doubts

    @cached_property
    def _idle(self) -> Idleness:
        return Idleness.of(self.history, self.timescale)


def with_wild_levels(plan: pl.LazyFrame) -> pl.LazyFrame:
    """Name the levels far above an item's needs: in `review` for the dearest, else in `note`.

    Where demand is lumpy a high fill rate needs many such levels, and most of them cost little.
    """
    value, model = pl.col("value_above_need"), pl.col("model")
    count = (pl.len() * _WILD_SHARE).cast(pl.Int64).clip(_WILD_ITEMS)
    least = plan.group_by(model).agg(value.drop_nulls().top_k(count).min()).collect()
    is_dear = value >= model.replace_strict(*least.get_columns())
    needed = (_NEEDED / pl.col("per_unit")).round(2).cast(pl.String).str.strip_suffix(".0")
    text = "the level is far above the most it ever needed in a lead time and cycle: " + needed
    return plan.with_columns(
        pl.concat_str(name, pl.when(chosen).then(text), separator="; ", ignore_nulls=True).replace(
            "", None
        )
        for name, chosen in (("review", is_dear), ("note", ~is_dear))
    )


def most_needed(history: Catalogue, spans: Ints) -> Floats:
    """The most demand in any run of each item's `spans` periods, scaled up if it has fewer."""
    running = np.append(0, np.nan_to_num(history.values).cumsum())
    lengths, firsts = history.lengths, history.offsets[:-1]
    ends = np.arange(1, len(running))
    starts = np.maximum(ends - spans.repeat(lengths), firsts.repeat(lengths))
    most, started = np.zeros(len(history)), lengths > 0
    most[started] = np.maximum.reduceat(running[ends] - running[starts], firsts[started])
    return most * np.maximum(spans / np.maximum(lengths, 1), 1)


def _has_no_recent_record(history: Catalogue) -> Bools:
    """The last half of the item's periods are all missing."""
    lengths, end = history.lengths, history.calendar.periods
    is_recent = 2 * (end - history.value_periods) <= lengths.repeat(lengths) + 1
    recent = history.sum_by_series(is_recent & ~np.isnan(history.values))
    return (recent == 0) & (history.demand_periods > 0)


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
