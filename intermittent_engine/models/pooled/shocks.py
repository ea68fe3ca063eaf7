"""Extraordinary periods and lasting shifts that a whole catalogue, or a whole group, shares.

With m and s the mean and the mean square of an item's demand y, the index of a period is

    I = Σ y m/s ÷ Σ m²/s        over the items observed in it,

which is the weighted least-squares estimate of a factor common to them. No single item can move it
far. A run of periods whose log I, out of season, lies far from the median of the periods before it
is a shock: a one-off if the index returns, and a lasting shift if it does not. These are the
additive outliers and level shifts of Chen & Liu (1993). See docs/methods/shocks.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue, Covariates
from intermittent_engine.core.diagnostics import Diagnostic, warning
from intermittent_engine.models.pooled.sample import GOLDEN_RATIO

_FEWEST_SERIES, _FEWEST_PERIODS = 20, 8
_MOST_PERIODS, _MOST_GROUPS = 1_500, 100  # The latest periods, and a column's largest groups.
# A shock is beyond all three: a log ratio, the index's own deviations, and those of sampling.
_LEAST_CHANGE, _DEVIATIONS, _SURPRISE = np.log(1.5), 4.0, 5.0
_GROUP_DEVIATIONS = 6.0  # Many groups give many chances of a false alarm.
_ENTRY = 0.6  # The share of that distance at which a period may start a longer run.
_LEAST_OLD_SHIFT = np.log(2.5)  # Items' own levels have caught up with a smaller one.
_LARGEST_FIRST_SEASON = np.log(3)  # A smaller peak may be a season, until a year says otherwise.
_SEASON_GAIN = 0.6  # A season must cut the index's deviation to this share.
_FAR = np.log(4)  # Greater distances count alike.
_CLOSED = np.log(0.01)  # An index this far down is a closure, however long it lasts.
_FEWEST_DEMANDS = 4.0  # Expected in a period. One with fewer, such as a closed Sunday, is skipped.
_FEWEST_CYCLES = 3  # For a median to tell a season from a one-off.
_UNUSUAL_COVARIATE = 2.0  # Standard deviations of its mean over the items.
_SERIES_FOR_COVARIATES = 300  # The largest.
_SHARE_EXPLAINED = 1 / 3  # Of a run's periods that need such a covariate to be left alone.
_MOST_RATIO = 2.0  # To a period's third largest term, so that a typing error sizes no shock.
_MOST_NAMED = 4


class _Timescale(NamedTuple):
    """Each is a number of periods."""

    window: int  # Whose median is the level.
    shortest_shift: int  # At the end of the history, where its end cannot be seen.
    longest_one_off: int
    slack: int  # By which a yearly event may move.
    per_year: float

    @classmethod
    def of(cls, calendar: Calendar) -> Self:
        per_year = periods_per_year(calendar) or 0
        if per_year > 60:
            return cls(28, 7, 42, 7, per_year)
        return cls(9, 3, 17, 2, per_year) if per_year > 13 else cls(6, 2, 5, 0, per_year)


class Shock(NamedTuple):
    first: date | int  # The labels of its periods. A shift has only a first.
    last: date | int | None
    factor: float  # Demand over its usual level.
    column: str | None = None  # With `group`, the items that it concerns, unless it concerns all.
    group: str | None = None

    def __str__(self) -> str:
        where = f" where {self.column} is {self.group!r}" if self.column else ""
        return f"{self.periods} ({self.factor:.0%} of the usual demand{where})"

    @property
    def periods(self) -> str:
        """As `--exclude` takes them."""
        return str(self.first) if self.last in (None, self.first) else f"{self.first}..{self.last}"


@dataclass(frozen=True)
class Shocks:
    found: tuple[Shock, ...] = ()

    @classmethod
    def learn(cls, sample: Catalogue, group_cols: Sequence[str] = ()) -> Self:
        """The catalogue's shocks, and then those that are left in each column's groups."""
        found = _shocks_of(sample)
        for column in group_cols:
            groups = _large_groups(sample, column)
            rest = cls(tuple(found)).adjusted(sample) if groups else sample
            for group, rows in groups:
                own = _shocks_of(rest, rows)
                found += [each._replace(column=column, group=group) for each in own]
        return cls(tuple(found))

    def adjusted(self, history: Catalogue) -> Catalogue:
        """With one-offs missing, and the periods before each shift restated at the new level."""
        if not self.found or not len(history.values):
            return history
        count, values = history.calendar.periods, history.values.copy()
        labels, periods = history.calendar.labels(np.arange(count)), history.value_periods
        starts, factors = history.offsets[1:] - count, np.ones(len(values))
        for shock in self.found:
            first, members = int((labels < shock.first).sum()), _members(history, shock)
            if shock.last is not None:
                span = np.arange(first, int((labels <= shock.last).sum()))
                places = starts[members, None] + span
                values[places[places >= history.offsets[:-1][members, None]]] = np.nan
            elif first < count:
                factors[members.repeat(history.lengths) & (periods < first)] *= shock.factor
        return replace(history, values=_restated(history, values, factors))

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        one_offs = [each for each in self.found if each.last is not None]
        shifts = [each for each in self.found if each.last is None]
        notes = []
        if one_offs:
            shared = [each for each in one_offs if each.column is None]
            flag = (
                f" To do so for every model, give --exclude {shared[-1].periods}." if shared else ""
            )
            message = f"Demand was extraordinary in {_named(one_offs)}"
            notes.append(
                warning("extraordinary-period", f"{message}: pooled takes it for missing.{flag}")
            )
        if shifts:
            message = (
                f"Demand shifted for many items at once from {_named(shifts)}, and pooled "
                "forecasts at the new level. If that will not last, give --exclude for its periods."
            )
            notes.append(warning("level-shift", message))
        return tuple(notes)

    def unseen(self, sample: Catalogue) -> tuple[Diagnostic, ...]:
        """A warning if the sample has shocks beside these, as it may after they were saved."""
        if not (others := _shocks_of(self.adjusted(sample))):
            return ()
        message = (
            f"Demand was extraordinary in or from {_named(others)}, which the saved parameters "
            "have not seen. Learn them again, or give --exclude for those periods."
        )
        return (warning("extraordinary-period", message),)

    def saved(self) -> list[dict[str, Any]]:
        return [
            {key: v.isoformat() if isinstance(v, date) else v for key, v in each._asdict().items()}
            for each in self.found
        ]

    @classmethod
    def restored(cls, saved: Sequence[Mapping[str, Any]]) -> Self:
        """Whatever is damaged raises a KeyError, TypeError or ValueError."""

        def label(text: Any) -> date | int:
            return date.fromisoformat(text) if isinstance(text, str) else int(text)

        found = []
        for each in (Shock(**fields) for fields in saved):
            if not 0 <= each.factor < np.inf:
                raise ValueError("a shock's factor is out of range")
            last = None if each.last is None else label(each.last)
            found.append(each._replace(first=label(each.first), last=last))
        return cls(tuple(found))


def _named(shocks: Sequence[Shock]) -> str:
    latest = sorted(shocks, key=lambda each: each.first)[-_MOST_NAMED:]
    others = f" and {len(shocks) - len(latest)} earlier" if len(shocks) > len(latest) else ""
    return ", ".join(map(str, latest)) + others


def _members(history: Catalogue, shock: Shock) -> Bools:
    if shock.column is None:
        return np.ones(len(history), np.bool_)
    if shock.column not in history.item_attributes.columns:  # The model refuses such data.
        return np.zeros(len(history), np.bool_)
    labels = history.item_attributes[shock.column].cast(pl.String)
    return labels.eq_missing(shock.group).to_numpy()


def _large_groups(sample: Catalogue, column: str) -> list[tuple[str, Ints]]:
    labels = sample.item_attributes[column].cast(pl.String).to_frame("label").with_row_index("rows")
    groups = labels.drop_nulls().group_by("label").agg("rows", pl.len())
    largest = groups.filter(pl.col("len") >= _FEWEST_SERIES).sort("len", "label").tail(_MOST_GROUPS)
    return [(label, np.array(rows)) for label, rows, _ in largest.rows()]


def _restated(history: Catalogue, values: Floats, factors: Floats) -> Floats:
    """Whole numbers that keep each series' total: fractions carry over to its next demand."""
    if (factors == 1).all():
        return values
    grid = 2**16  # Sums of whole numbers are exact, so no series depends on those before it.
    scaled = np.rint(np.nan_to_num(values) * factors * grid).astype(np.int64)
    wholes, fractions = np.divmod(scaled, grid)
    before = fractions.cumsum() - fractions
    before -= before[history.offsets[:-1].repeat(history.lengths)]
    # Each series starts with a fraction of its own, or all the small ones would round alike.
    changed = np.where(factors != 1, np.nan_to_num(values) * (history.value_periods + 1), 0.0)
    start = (history.sum_by_series(changed) * GOLDEN_RATIO % 1 * grid).astype(np.int64)
    carried = (before + start.repeat(history.lengths)) % grid
    return np.where(np.isnan(values), np.nan, wholes + (carried + fractions >= grid))


class _Run(NamedTuple):
    start: int
    stop: int
    change: float  # Of the log index.
    is_shift: bool


class _Index(NamedTuple):
    """Of the periods in which enough demands are expected."""

    times: Ints
    logs: Floats  # Out of season.
    demands: Floats  # Expected where the index is 1.
    yearly_gaps: Floats  # With the yearly season left in.
    season: Floats  # In logarithms, of every period.

    @classmethod
    def of(cls, demand: Floats, scale: _Timescale) -> Self:
        """`demand` has a row a series."""
        weights, known = _weights(demand), np.fmax(demand, 0)
        means = known.sum(axis=1) / np.maximum((demand >= 0).sum(axis=1), 1)
        usual = np.einsum("i,it->t", weights * means, demand >= 0)
        counts = np.einsum("i,it->t", weights, known)
        logs = np.log((counts + 0.001) / np.where(usual > 0, usual, np.nan))
        is_daily = scale.per_year > 60
        season = _season(logs, 7 if is_daily else round(scale.per_year), scale.window)
        times = np.flatnonzero(usual * np.exp(season) >= _FEWEST_DEMANDS)
        yearly = _gaps((logs - is_daily * season)[times], scale.window)
        return cls(times, (logs - season)[times], (usual * np.exp(season))[times], yearly, season)


def _weights(demand: Floats) -> Floats:
    """Each series' m/s, which is 0 if it has no demand."""
    known = np.fmax(demand, 0)
    return np.asarray(known.sum(axis=1) / np.maximum(np.einsum("it,it->i", known, known), 1e-9))


def _shocks_of(sample: Catalogue, rows: Ints | None = None) -> list[Shock]:
    """Those of the whole sample, or of the group with these rows."""
    calendar, is_group = sample.calendar, rows is not None
    first = calendar.periods - min(int(sample.lengths.max(initial=0)), _MOST_PERIODS)
    members = sample if rows is None else replace(sample, covariates=None).take(rows)
    if np.count_nonzero(members.demand_periods) < _FEWEST_SERIES:
        return []
    demand, scale = members.window(first, calendar.periods), _Timescale.of(calendar)
    if not (runs := sorted(_runs(demand, scale, is_group))):
        return []
    sizes = members.total_demand
    largest = np.flatnonzero(sizes >= np.sort(sizes)[-_SERIES_FOR_COVARIATES:][0])
    known = sample.covariates and sample.covariates.take(largest if rows is None else rows[largest])
    explained, shocks = _unusual_covariates(known, first, calendar.periods), []
    for start, stop, change, is_shift in runs:
        if explained[start:stop].mean() < _SHARE_EXPLAINED:
            since, until = calendar.labels(first + np.array([start, stop - 1]))
            shocks.append(
                Shock(since, None if is_shift else until, float(f"{math.exp(change):.3g}"))
            )
    return shocks


def _runs(demand: Floats, scale: _Timescale, is_group: bool) -> Iterator[_Run]:
    index = _Index.of(demand, scale)
    times, logs = index.times, index.logs.copy()
    if len(times) < _FEWEST_PERIODS:
        return

    def is_shock(start: int, stop: int, level: float, change: float, lasts: bool = False) -> bool:
        """Neither chance, for a Poisson count of demands, nor a season."""
        expected = index.demands[start:stop].sum() * math.exp(level)
        surprise = 2 * math.sqrt(expected) * abs(math.expm1(change / 2))
        gaps = np.sign(change) * index.yearly_gaps
        is_seasonal = _is_seasonal(gaps, times, start, stop, scale)
        if is_seasonal is None:
            is_seasonal = not lasts and 0 < change < _LARGEST_FIRST_SEASON
        return surprise > _SURPRISE and not is_seasonal

    # Closures come first, as a long one would otherwise become the level.
    level = float(np.median(logs))
    closed = logs < level + _CLOSED
    for start, stop in np.flatnonzero(np.diff(closed, prepend=False, append=False)).reshape(-1, 2):
        longest = scale.shortest_shift - 1 if is_group else scale.longest_one_off
        has_ended_for_good = stop == len(logs) and stop - start > longest
        if not has_ended_for_good and is_shock(start, stop, level, -np.inf):
            yield _Run(int(times[start]), int(times[stop - 1]) + 1, -np.inf, False)
    logs[closed] = np.interp(times[closed], times[~closed], logs[~closed])

    gaps = _gaps(logs, scale.window)
    reach = (_GROUP_DEVIATIONS if is_group else _DEVIATIONS) * _deviation(gaps)
    entry, stop = _ENTRY * max(_LEAST_CHANGE, reach), 0
    while len(far := np.flatnonzero(np.abs(gaps[stop:]) > entry)):
        start = stop + int(far[0])
        level = logs[start] - gaps[start]
        length, is_shift = _extent(logs[start:] - level, entry, scale)
        stop, change = start + length, float(np.median(logs[start : start + length])) - level
        least = max(_LEAST_CHANGE, reach * (2 / min(length + 1, 4)) ** 0.5)
        if is_shift and len(logs) - start > 2 * scale.window:
            least = max(least, _LEAST_OLD_SHIFT)
        if abs(change) < least:
            stop = start + 1
            continue
        if not is_shock(start, stop, level, change, is_shift):
            continue
        before, during = times[max(start - scale.window, 0) : start], times[start:stop]
        if is_shift and not _is_common(demand, before, during, change):
            continue
        # A level that drifts is best judged by its nearest periods.
        if (exact := _change(demand, before[-max(length, 3) :], during, index.season)) * change > 0:
            change = exact
        if is_shift:
            logs[:start] += np.median(logs[start:stop]) - level
        else:
            logs[start:stop] = level
        yield _Run(int(times[start]), int(times[stop - 1]) + 1, change, is_shift)
        gaps = _gaps(logs, scale.window)


def _extent(away: Floats, entry: float, scale: _Timescale) -> tuple[int, bool]:
    """The periods that show a shock, from their distances to the old level, and whether it lasts.

    A run ends where the cumulative sum of the distances, less a share of the first, is highest.
    """
    seen = (np.sign(away[0]) * away[: scale.longest_one_off + scale.window]).clip(max=_FAR)
    length = int(np.cumsum(seen - max(seen[0] / 3, entry / 2)).argmax()) + 1
    if seen[0] < np.median(seen[:length]) / 2 or seen[0] < seen[:length].max() / 3:
        return 1, False  # An ordinary period just before a shock.
    if length > scale.longest_one_off or length == len(away) >= scale.shortest_shift:
        return min(length, scale.window), True
    return length, False


def _deviation(gaps: Floats) -> float:
    """The standard deviation of normal values with this median size."""
    return 1.4826 * float(np.median(np.abs(gaps)))


def _gaps(index: Floats, window: int) -> Floats:
    """Each period less the median of those before it. The first few use the first window's."""
    if not len(index):
        return index
    medians = np.median(sliding_window_view(index, min(window, len(index))), axis=1)
    return np.asarray(index - medians[np.maximum(np.arange(len(index)) - window, 0)])


def _season(logs: Floats, cycle: int, window: int) -> Floats:
    """For each period, as much of its slot's distance from the trend as most cycles agree on."""
    known = np.flatnonzero(~np.isnan(logs))
    if cycle < 2 or len(known) < _FEWEST_CYCLES * cycle:
        return np.zeros(len(logs))
    medians = np.median(sliding_window_view(logs[known], cycle), axis=1)
    gaps = logs[known] - medians[(np.arange(len(known)) - cycle // 2).clip(0, len(medians) - 1)]
    effects = np.zeros(cycle)
    for slot in range(cycle):
        own = np.sort(gaps[known % cycle == slot])
        if len(own) >= _FEWEST_CYCLES:
            effects[slot] = np.clip(0, own[len(own) // 4], own[-1 - len(own) // 4])
    season = np.resize(effects, len(logs))
    without, within = (_deviation(_gaps(each[known], window)) for each in (logs, logs - season))
    return season * (within < _SEASON_GAIN * without or effects.min() < -_FAR)


def _is_seasonal(
    gaps: Floats, times: Ints, start: int, stop: int, scale: _Timescale
) -> bool | None:
    """Whether at least half of the other years moved at least half as far at about that time.

    `gaps` are positive in the run's direction. A run without a large one only lacks its season.
    The answer is None where no other year has been seen at that time.
    """
    peak, gaps = start + int(gaps[start:stop].argmax()), gaps.clip(max=2 * _FAR)
    if gaps[peak] < _ENTRY * _LEAST_CHANGE:
        return True
    if (per_year := scale.per_year) < 2:
        return False
    years = np.rint((times - times[peak]) / per_year)
    near = (np.abs(times - times[peak] - years * per_year) <= scale.slack + 0.5) & (years != 0)
    seen = [gaps[near & (years == year)].max() >= gaps[peak] / 2 for year in np.unique(years[near])]
    return bool(2 * sum(seen) >= len(seen)) if seen else None


def _change(demand: Floats, before: Ints, after: Ints, season: Floats) -> float:
    """The log ratio of demand in the periods `after` to that `before`, or 0 if it cannot be told.

    The index understates it, as a shock alters the weights. Here they come from earlier periods.
    """
    periods = np.append(before, after)
    weights = _weights(demand[:, : periods[0]])
    rows = (weights > 0) & (demand[:, periods] >= 0).all(axis=1)
    if not len(before) or rows.sum() < _FEWEST_SERIES:
        return 0.0
    terms = np.sort(weights[rows, None] * demand[rows][:, periods], axis=0)
    sums = np.minimum(terms, _MOST_RATIO * terms[-3]).sum(axis=0) / np.exp(season[periods])
    old, new = (each.mean() for each in np.split(sums, [len(before)]))
    return math.log(new / old) if min(old, new) > 0 else 0.0


def _is_common(demand: Floats, before: Ints, after: Ints, change: float) -> bool:
    """Whether the items that sell on both sides of a shift show it too.

    They do not if it is only that some items were launched or dropped. Items are chosen on every
    second period and measured on the others, so that the choice does not bias the measure.
    """
    sides = demand[:, before], demand[:, after]
    both = np.all([(x[:, ::2] > 0).any(axis=1) & (x[:, 1::2] >= 0).any(axis=1) for x in sides], 0)
    if not both.any():
        return False
    weights = _weights(demand[both])
    old, new = ((weights * np.nanmean(x[both, 1::2], axis=1)).sum() for x in sides)
    return bool(np.log((new + 0.5) / (old + 0.5)) / change > 0.5)


def _unusual_covariates(known: Covariates | None, first: int, end: int) -> Bools:
    """The periods from `first` on in which a covariate, such as a holiday, may explain a shock."""
    unusual = np.zeros(end - first, np.bool_)
    if known is None:
        return unusual
    past = np.moveaxis(known.window(first, end), 2, 0)
    for name, values in zip(known.names, past, strict=True):
        given = ~np.isnan(values)
        counts = given.sum(axis=0)
        if name in known.categories and given.any():
            values = values != np.bincount(values[given].astype(np.int64)).argmax()
        means = np.where(given, values, 0).sum(axis=0, dtype=float)[counts > 0] / counts[counts > 0]
        if len(means):
            reach = _UNUSUAL_COVARIATE * means.std() + 1e-9
            unusual[counts > 0] |= np.abs(means - means.mean()) > reach
    return unusual
