"""Share stock across a catalogue by marginal analysis of each item's candidate levels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, offsets_of, ranges
from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.service import ServiceCurves
from intermittent_engine.kernels.inventory import envelope_steps

# The levels that a catalogue-wide plan may give each item, and the moves between them.

HIGHEST_FILL_RATE = 0.9999  # No item is stocked beyond this, however cheap.
_NO_GAIN = 1e-9
_LEVELS_PER_DOUBLING = 64
# Every whole level up to 256 above a ladder's foot, and then steps of under half a percent.
_HEIGHTS = np.unique(np.r_[np.arange(256), 256 * (1 + 1 / 256) ** np.arange(8000)].astype(np.int64))


@dataclass(frozen=True)
class CandidateLevels:
    """The i-th item of this batch has the rungs `offsets[i]` to `offsets[i + 1]`."""

    levels: Ints
    filled: Floats
    offsets: Ints
    unit_costs: Floats
    first_item: int = 0  # Its number in the whole catalogue.

    def __len__(self) -> int:
        return len(self.unit_costs)

    @property
    def lowest_totals(self) -> Floats:
        """The cost and the units filled with every item on its lowest rung."""
        feet = self.offsets[:-1]
        return np.array([np.sum(self.levels[feet] * self.unit_costs), np.sum(self.filled[feet])])

    def steps(self) -> pl.DataFrame:
        """The moves along the concave envelopes, with the units that each gains for its cost."""
        origins, slopes = envelope_steps(self.levels, self.filled, self.offsets)
        ends = np.flatnonzero(slopes > 0)
        worth = slopes[ends] / self.unit_costs[self._items[ends]]
        return self._moves(origins[ends], ends).with_columns(worth=worth)

    def moves_from(self, rungs: Ints) -> pl.DataFrame:
        """Every move of an item from its entry in the whole catalogue's `rungs`."""
        origins = self.offsets[self._items] + rungs[self.first_item + self._items]
        ends = np.flatnonzero(origins != np.arange(len(origins)))
        return self._moves(origins[ends], ends)

    def capped(self, item: int, rung: int) -> Self:
        """These ladders, with nothing to gain above this rung of this item."""
        own = item - self.first_item
        if not 0 <= own < len(self):
            return self
        top, filled = self.offsets[own] + rung, self.filled.copy()
        filled[top : self.offsets[own + 1]] = filled[top]
        return replace(self, filled=filled)

    @cached_property
    def _items(self) -> Ints:
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    def _moves(self, origins: Ints, ends: Ints) -> pl.DataFrame:
        items = self._items[ends]
        return pl.DataFrame(
            {
                "item": self.first_item + items,
                "origin": origins - self.offsets[items],
                "rung": ends - self.offsets[items],
                "cost": (self.levels[ends] - self.levels[origins]) * self.unit_costs[items],
                "gain": self.filled[ends] - self.filled[origins],
            }
        )


def rungs_between(lowest: Ints, first_useful: Ints, highest: Ints) -> tuple[Ints, Ints]:
    """The levels and offsets of ladders with these ends, without the levels that gain nothing."""
    foot = np.maximum(lowest, first_useful - 1)
    lengths = np.searchsorted(_HEIGHTS, highest - foot) + 1
    levels = foot.repeat(lengths) + _HEIGHTS[ranges(np.zeros_like(lengths), lengths)]
    offsets = offsets_of(lengths)
    levels[offsets[:-1]] = lowest
    return np.minimum(levels, highest.repeat(lengths)), offsets


def candidate_levels(
    curves: ServiceCurves, parameters: ItemParameters, lowest: Ints, fill_rate: float = 0.0
) -> tuple[CandidateLevels, Floats]:
    """Each item's levels from `lowest` up, and the service level of each rung.

    What a rung fills is in the item's own units, so that kilograms count as such.
    """
    costs = parameters.numbers("unit_cost")
    highest = np.maximum(curves.levels(fill_rate=max(HIGHEST_FILL_RATE, fill_rate)), lowest)
    first_useful = curves.levels(fill_rate=_NO_GAIN)
    levels, offsets = rungs_between(np.where(costs == 0, highest, lowest), first_useful, highest)
    rows = np.arange(len(costs)).repeat(np.diff(offsets))
    filled, covered = curves.at(levels, rows)
    filled *= (curves.expects_demand / parameters.numbers("per_unit"))[rows]
    return CandidateLevels(levels, filled, offsets, costs), covered


class Envelopes(NamedTuple):
    """Some items' concave envelopes: where each starts, and an entry for each of their steps."""

    lowest: Ints
    lowest_filled: Floats
    demand: Floats
    item: Ints
    level: Ints
    gain: Floats
    worth: Floats

    @classmethod
    def of(cls, curves: ServiceCurves, parameters: ItemParameters) -> Self:
        ladders, _ = candidate_levels(curves, parameters, np.zeros(len(parameters), np.int64))
        steps, feet = ladders.steps(), ladders.offsets[:-1]
        item, rung, gain, worth = (steps[n].to_numpy() for n in ("item", "rung", "gain", "worth"))
        demand = curves.cycle_demand * curves.expects_demand / parameters.numbers("per_unit")
        level = ladders.levels[feet[item] + rung]
        return cls(ladders.levels[feet], ladders.filled[feet], demand, item, level, gain, worth)

    def levels(self, least_worth: float) -> Ints:
        """Where each item ends if it takes every step that is worth so much."""
        levels, taken = self.lowest.copy(), self.worth >= least_worth
        np.maximum.at(levels, self.item[taken], self.level[taken])
        return levels

    def to_allocate(self) -> "Gains":
        """Steps of nearly equal worth as one, so that every review's can be held at once."""
        bins = np.floor(_LEVELS_PER_DOUBLING * np.log2(self.worth))
        distinct, position = np.unique(bins, return_inverse=True)
        least = np.full(len(distinct), np.inf)
        np.minimum.at(least, position, self.worth)
        gain = np.bincount(position, self.gain, len(distinct)).astype(np.float64)
        return Gains(least, gain, self.lowest_filled, self.demand)


class Gains(NamedTuple):
    worth: Floats
    gain: Floats
    lowest_filled: Floats
    demand: Floats


def marginal_worths(parts: Sequence[Gains], fill_rates: Sequence[float]) -> Floats:
    """For each fill rate of all these items, the worth of the step that reaches it."""
    whole = Gains(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(-whole.worth, kind="stable")
    reached = whole.lowest_filled.sum() + np.append(0, whole.gain[order].cumsum())
    taken = reached.searchsorted(np.multiply(fill_rates, whole.demand.sum()))
    return np.append(np.inf, whole.worth[order])[taken.clip(max=len(order))]


# Share stock across a catalogue by marginal analysis.
#
# Each item's expected units filled, against its level, is replaced by its concave envelope. The
# envelopes' steps are taken in order of units gained for the money, until the budget is spent or
# the fill rate is met. That is optimal but for the last step, which seldom fits exactly; so the
# levels at the margin are then chosen again, as a small knapsack problem.
#
# Items come in batches that are read a few times over, and only one number is kept for each.

_BINS = 2**16
_BINS_PER_DOUBLING = 256
_MOVES_EACH_WAY = 256
_MOST_STATES = 4096
_NEAR_ENOUGH = 1e-4  # To the bound on the best plan, as a share of it.
_MOST_RETRIES = 3
_ROUNDING = 1e-12

Batches = Callable[[], Iterable[CandidateLevels]]


class Goal(NamedTuple):
    """The most units filled within `budget`, or else the least investment that fills `units`.

    Its methods take totals: the cost and the units filled, along the first axis.
    """

    budget: float | None = None
    units: float = 0.0

    def slack(self, totals: Floats) -> Floats:
        """Not negative where the goal's constraint holds."""
        if self.budget is None:
            return np.asarray(totals[1] - self.units)
        return np.asarray(self.budget * (1 + _ROUNDING) - totals[0])

    def merit(self, totals: Floats) -> Floats:
        return np.asarray(-totals[0] if self.budget is None else totals[1])

    def bound(self, totals: Floats, worth: float) -> Floats:
        """The merit if all slack could be traded at the `worth` of the marginal step."""
        rate = 1 / worth if self.budget is None else worth
        return self.merit(totals) + rate * self.slack(totals)

    def crossing(self, totals: Floats) -> int:
        """The step that crosses the goal, given the totals before each; −1 if already past it."""
        holds = self.slack(totals) >= 0
        return int(np.sum(~holds if self.budget is None else holds)) - 1


class Allocation(NamedTuple):
    rungs: Ints  # Counted from each item's lowest.
    totals: Floats


class _Step(NamedTuple):
    item: int
    origin: int
    worth: float


def allocate(batches: Batches, goal: Goal, retries: int = _MOST_RETRIES) -> Allocation:
    """A rung for each item."""
    greedy, last = _marginal_analysis(batches, goal)
    if last is None:
        return greedy
    best = _best_moves(greedy, _moves_at_the_margin(batches, greedy, last), goal, last.worth)
    bound = goal.bound(greedy.totals, last.worth)
    if not retries or bound - goal.merit(best.totals) <= _NEAR_ENOUGH * abs(bound):
        return best
    # The last step is so large that the moves at the margin cannot make up for it: try without.
    other = allocate(
        lambda: (ladders.capped(last.item, last.origin) for ladders in batches()), goal, retries - 1
    )
    is_better = goal.slack(other.totals) >= 0 and goal.merit(other.totals) > goal.merit(best.totals)
    return other if is_better else best


def _marginal_analysis(batches: Batches, goal: Goal) -> tuple[Allocation, _Step | None]:
    """Take steps up to the one that crosses the goal, and that too if the goal is a fill rate."""
    before_bin, items = _totals_by_bin(batches)
    if goal.budget is not None and goal.crossing(before_bin) < 0:
        raise InputError(
            f"The items' own targets need an investment of {before_bin[0, 0]:,.2f}, which is more "
            f"than the budget of {goal.budget:,.2f}. Raise --budget, or lower those targets."
        )
    margin = max(goal.crossing(before_bin), 0)
    rungs, undecided = np.zeros(items, np.int64), []
    for ladders in batches():
        steps = ladders.steps()
        bins = _bins(steps)
        _climb(rungs, steps.filter(bins < margin))
        undecided.append(steps.filter(bins == margin))
    steps = pl.concat(undecided).sort("worth", descending=True, maintain_order=True)
    totals = np.c_[before_bin[:, margin], _changes(steps)].cumsum(axis=1)
    crossing = goal.crossing(totals)
    taken = min(crossing + (goal.budget is None), len(steps))
    _climb(rungs, steps.head(taken))
    last = _Step(*steps.select(_Step._fields).row(crossing)) if 0 <= crossing < len(steps) else None
    return Allocation(rungs, totals[:, taken]), last


def _totals_by_bin(batches: Batches) -> tuple[Floats, int]:
    """The totals before each bin of steps, so that only one bin is ever sorted; and the items."""
    histogram, items = np.zeros((2, _BINS + 1)), 0
    for ladders in batches():
        steps = ladders.steps()
        histogram[:, 0] += ladders.lowest_totals
        histogram[:, 1:] += [np.bincount(_bins(steps), each, _BINS) for each in _changes(steps)]
        items += len(ladders)
    return histogram.cumsum(axis=1), items


def _bins(steps: pl.DataFrame) -> Ints:
    """The lower a step's bin, the more it is worth."""
    place = _BINS // 2 - _BINS_PER_DOUBLING * np.log2(steps["worth"].to_numpy())
    return np.asarray(np.clip(place, 0, _BINS - 1), np.int64)


def _changes(moves: pl.DataFrame) -> Floats:
    return moves.select("cost", "gain").to_numpy().T


def _climb(rungs: Ints, steps: pl.DataFrame) -> None:
    np.maximum.at(rungs, steps["item"].to_numpy(), steps["rung"].to_numpy())


def _moves_at_the_margin(batches: Batches, start: Allocation, last: _Step) -> pl.DataFrame:
    """The moves that gain the most for their cost, or lose the least for their saving.

    Every move of the last step's item comes first, since a part of that step may be the best.
    """
    own: list[pl.DataFrame] = []
    best: list[pl.DataFrame] = []
    order = -pl.col("gain") / pl.col("cost").abs(), "item", "rung"
    directions = pl.col("cost") > 0, pl.col("cost") < 0
    for ladders in batches():
        moves = ladders.moves_from(start.rungs)
        own.append(moves.filter(item=last.item))
        moves = pl.concat([*best, moves.remove(item=last.item)])
        best = [moves.filter(each).bottom_k(_MOVES_EACH_WAY, by=order) for each in directions]
    return pl.concat([*own, pl.concat(best).sort("item", "rung")])


def _best_moves(start: Allocation, moves: pl.DataFrame, goal: Goal, worth: float) -> Allocation:
    """The best choice of at most one move an item, by dynamic programming over Pareto states."""
    states, trail = start.totals[:, None], []
    for options in moves.partition_by("item", maintain_order=True):
        changes = np.c_[[0.0, 0.0], _changes(options)]
        grown = (states[:, None, :] + changes[:, :, None]).reshape(2, -1)
        kept = _frontier(grown, goal, worth)
        trail.append((options, *np.divmod(kept, states.shape[1])))
        states = grown[:, kept]
    state = _last_that_holds(goal.slack(states))
    best = Allocation(start.rungs.copy(), states[:, state])
    for options, choices, parents in reversed(trail):
        if choices[state]:
            best.rungs[options["item"][0]] = options["rung"][int(choices[state]) - 1]
        state = parents[state]
    return best


def _frontier(states: Floats, goal: Goal, worth: float) -> Ints:
    """The states that may yet become the best, by falling slack; thinned if there are too many."""
    slack, merit = goal.slack(states), goal.merit(states)
    order = np.argsort(-slack, kind="stable")
    kept = order[np.diff(np.maximum.accumulate(merit[order]), prepend=-np.inf) > 0]
    best = _last_that_holds(slack[kept])
    promising = np.flatnonzero(goal.bound(states[:, kept], worth) >= merit[kept[best]])
    return kept[np.union1d(promising[:: 1 + len(promising) // _MOST_STATES], best)]


def _last_that_holds(falling_slack: Floats) -> int:
    return max(int(np.sum(falling_slack >= 0)) - 1, 0)
