"""Share stock across a catalogue by marginal analysis.

Each item has candidate levels, each with the units that it is expected to fill. That curve is
replaced by its concave envelope, and a step along the envelope has the

    marginal benefit = extra units filled ÷ (extra level × unit cost).

Steps are taken in falling order of it, until the budget is spent or the fill rate is met. That is
optimal but for the last step, which seldom fits exactly. So the levels at the margin are then
chosen again, as a small knapsack problem.

Items come in batches that are read a few times over, and only one number is kept for each.
"""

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

HIGHEST_FILL_RATE = 0.9999  # No item is stocked beyond this, however cheap.
_NO_GAIN = 1e-9
_LEVELS_PER_DOUBLING = 64
# Every whole level up to 256 above the lowest useful one, and then steps of under half a percent.
_HEIGHTS = np.unique(np.r_[np.arange(256), 256 * (1 + 1 / 256) ** np.arange(8000)].astype(np.int64))
_BINS = 2**16
_BINS_PER_DOUBLING = 256
_MOVES_EACH_WAY = 256
_MOST_STATES = 4096
_NEAR_ENOUGH = 1e-4  # To the bound on the best plan, as a share of it.
_MOST_RETRIES = 3
_ROUNDING = 1e-12


@dataclass(frozen=True)
class CandidateLevels:
    """The i-th item of this batch has the entries `offsets[i]` to `offsets[i + 1]`."""

    levels: Ints
    filled: Floats
    offsets: Ints
    unit_costs: Floats
    first_item: int = 0  # Its number in the whole catalogue.

    def __len__(self) -> int:
        return len(self.unit_costs)

    @property
    def lowest_totals(self) -> Floats:
        """The cost and the units filled with every item at its lowest level."""
        firsts = self.offsets[:-1]
        return np.array(
            [np.sum(self.levels[firsts] * self.unit_costs), np.sum(self.filled[firsts])]
        )

    def steps(self) -> pl.DataFrame:
        """The moves along the concave envelopes, with the units that each gains for its cost."""
        origins, slopes = envelope_steps(self.levels, self.filled, self.offsets)
        ends = np.flatnonzero(slopes > 0)
        benefit = slopes[ends] / self.unit_costs[self.items[ends]]
        return self._moves(origins[ends], ends).with_columns(benefit=benefit)

    def choices_at(self, least_benefit: float) -> Ints:
        """Where each item ends if it takes every step with at least this marginal benefit."""
        choices, steps = np.zeros(len(self), np.int64), self.steps()
        taken = steps.filter(pl.col("benefit") >= least_benefit)
        _climb(choices, taken.with_columns(pl.col("item") - self.first_item))
        return choices

    def moves_from(self, choices: Ints) -> pl.DataFrame:
        """Every move of an item from its entry in the whole catalogue's `choices`."""
        origins = self.offsets[self.items] + choices[self.first_item + self.items]
        ends = np.flatnonzero(origins != np.arange(len(origins)))
        return self._moves(origins[ends], ends)

    def capped(self, item: int, choice: int) -> Self:
        """These levels, with nothing to gain above this choice of this item."""
        own = item - self.first_item
        if not 0 <= own < len(self):
            return self
        top, filled = self.offsets[own] + choice, self.filled.copy()
        filled[top : self.offsets[own + 1]] = filled[top]
        return replace(self, filled=filled)

    @cached_property
    def items(self) -> Ints:
        """The item of each entry, counted within this batch."""
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    def _moves(self, origins: Ints, ends: Ints) -> pl.DataFrame:
        items = self.items[ends]
        return pl.DataFrame(
            {
                "item": self.first_item + items,
                "origin": origins - self.offsets[items],
                "choice": ends - self.offsets[items],
                "cost": (self.levels[ends] - self.levels[origins]) * self.unit_costs[items],
                "gain": self.filled[ends] - self.filled[origins],
            }
        )


def levels_between(lowest: Ints, first_useful: Ints, highest: Ints) -> tuple[Ints, Ints]:
    """Candidate levels between these ends and their offsets, without those that gain nothing."""
    base = np.maximum(lowest, first_useful - 1)
    lengths = np.searchsorted(_HEIGHTS, highest - base) + 1
    levels = base.repeat(lengths) + _HEIGHTS[ranges(np.zeros_like(lengths), lengths)]
    offsets = offsets_of(lengths)
    levels[offsets[:-1]] = lowest
    return np.minimum(levels, highest.repeat(lengths)), offsets


def candidate_levels(
    curves: ServiceCurves,
    parameters: ItemParameters,
    lowest: Ints,
    fill_rate: float = 0.0,
    cap: Ints | None = None,
) -> tuple[CandidateLevels, Floats]:
    """Each item's levels from `lowest` up to any `cap`, and the cycle service level of each.

    What a level fills is in the item's own units, so that kilograms count as such.
    """
    costs = parameters.numbers("unit_cost")
    highest = curves.levels(fill_rate=max(HIGHEST_FILL_RATE, fill_rate)).clip(lowest, cap)
    first_useful = curves.levels(fill_rate=_NO_GAIN)
    levels, offsets = levels_between(np.where(costs == 0, highest, lowest), first_useful, highest)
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
    benefit: Floats

    @classmethod
    def of(cls, curves: ServiceCurves, parameters: ItemParameters) -> Self:
        candidates, _ = candidate_levels(curves, parameters, np.zeros(len(parameters), np.int64))
        steps, firsts = candidates.steps(), candidates.offsets[:-1]
        item, choice, gain, benefit = (
            steps[n].to_numpy() for n in ("item", "choice", "gain", "benefit")
        )
        demand = curves.cycle_demand * curves.expects_demand / parameters.numbers("per_unit")
        level = candidates.levels[firsts[item] + choice]
        return cls(
            candidates.levels[firsts], candidates.filled[firsts], demand, item, level, gain, benefit
        )

    def levels(self, least_benefit: float) -> Ints:
        """Where each item ends if it takes every step with at least this marginal benefit."""
        levels, taken = self.lowest.copy(), self.benefit >= least_benefit
        np.maximum.at(levels, self.item[taken], self.level[taken])
        return levels

    def to_allocate(self) -> "Gains":
        """Steps of nearly equal benefit as one, so that every review's can be held at once."""
        bins = np.floor(_LEVELS_PER_DOUBLING * np.log2(self.benefit))
        distinct, position = np.unique(bins, return_inverse=True)
        least = np.full(len(distinct), np.inf)
        np.minimum.at(least, position, self.benefit)
        gain = np.bincount(position, self.gain, len(distinct)).astype(np.float64)
        return Gains(least, gain, self.lowest_filled, self.demand)


class Gains(NamedTuple):
    benefit: Floats
    gain: Floats
    lowest_filled: Floats
    demand: Floats


def marginal_benefits(parts: Sequence[Gains], fill_rates: Sequence[float]) -> Floats:
    """For each fill rate of all these items, the marginal benefit of the step that reaches it."""
    whole = Gains(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(-whole.benefit, kind="stable")
    reached = whole.lowest_filled.sum() + np.append(0, whole.gain[order].cumsum())
    taken = reached.searchsorted(np.multiply(fill_rates, whole.demand.sum()))
    return np.append(np.inf, whole.benefit[order])[taken.clip(max=len(order))]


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

    def bound(self, totals: Floats, benefit: float) -> Floats:
        """The merit if all slack could be traded at the marginal benefit of the last step."""
        rate = 1 / benefit if self.budget is None else benefit
        return self.merit(totals) + rate * self.slack(totals)

    def crossing(self, totals: Floats) -> int:
        """The step that crosses the goal, given the totals before each; −1 if already past it."""
        holds = self.slack(totals) >= 0
        return int(np.sum(~holds if self.budget is None else holds)) - 1


class Allocation(NamedTuple):
    choices: Ints  # Each item's place among its candidate levels, counted from the lowest.
    totals: Floats
    marginal_benefit: float = 0.0  # Of the step that crosses the goal; 0 if none does.


class _Step(NamedTuple):
    item: int
    origin: int
    benefit: float


def allocate(batches: Batches, goal: Goal, retries: int = _MOST_RETRIES) -> Allocation:
    """The best choice among each item's candidate levels."""
    greedy, last = _marginal_analysis(batches, goal)
    if last is None:
        return greedy
    best = _best_moves(greedy, _moves_at_the_margin(batches, greedy, last), goal, last.benefit)
    bound = goal.bound(greedy.totals, last.benefit)
    if not retries or bound - goal.merit(best.totals) <= _NEAR_ENOUGH * abs(bound):
        return best
    # The last step is so large that the moves at the margin cannot make up for it: try without.
    other = allocate(
        lambda: (candidates.capped(last.item, last.origin) for candidates in batches()),
        goal,
        retries - 1,
    )
    is_better = goal.slack(other.totals) >= 0 and goal.merit(other.totals) > goal.merit(best.totals)
    return other._replace(marginal_benefit=last.benefit) if is_better else best


def _marginal_analysis(batches: Batches, goal: Goal) -> tuple[Allocation, _Step | None]:
    """Take steps up to the one that crosses the goal, and that too if the goal is a fill rate."""
    before_bin, items = _totals_by_bin(batches)
    if goal.budget is not None and goal.crossing(before_bin) < 0:
        raise InputError(
            f"The items' own targets and overrides need {before_bin[0, 0] - goal.budget:,.2f} more "
            "than the budget. Raise --budget, or lower them."
        )
    margin = max(goal.crossing(before_bin), 0)
    choices, undecided = np.zeros(items, np.int64), []
    for candidates in batches():
        steps = candidates.steps()
        bins = _bins(steps)
        _climb(choices, steps.filter(bins < margin))
        undecided.append(steps.filter(bins == margin))
    steps = pl.concat(undecided).sort("benefit", descending=True, maintain_order=True)
    totals = np.c_[before_bin[:, margin], _changes(steps)].cumsum(axis=1)
    crossing = goal.crossing(totals)
    taken = min(crossing + (goal.budget is None), len(steps))
    _climb(choices, steps.head(taken))
    last = _Step(*steps.select(_Step._fields).row(crossing)) if 0 <= crossing < len(steps) else None
    return Allocation(choices, totals[:, taken], last.benefit if last else 0.0), last


def _totals_by_bin(batches: Batches) -> tuple[Floats, int]:
    """The totals before each bin of steps, so that only one bin is ever sorted; and the items."""
    histogram, items = np.zeros((2, _BINS + 1)), 0
    for candidates in batches():
        steps = candidates.steps()
        histogram[:, 0] += candidates.lowest_totals
        histogram[:, 1:] += [np.bincount(_bins(steps), each, _BINS) for each in _changes(steps)]
        items += len(candidates)
    return histogram.cumsum(axis=1), items


def _bins(steps: pl.DataFrame) -> Ints:
    """The lower a step's bin, the greater its marginal benefit."""
    place = _BINS // 2 - _BINS_PER_DOUBLING * np.log2(steps["benefit"].to_numpy())
    return np.asarray(np.clip(place, 0, _BINS - 1), np.int64)


def _changes(moves: pl.DataFrame) -> Floats:
    return moves.select("cost", "gain").to_numpy().T


def _climb(choices: Ints, steps: pl.DataFrame) -> None:
    np.maximum.at(choices, steps["item"].to_numpy(), steps["choice"].to_numpy())


def _moves_at_the_margin(batches: Batches, start: Allocation, last: _Step) -> pl.DataFrame:
    """The moves that gain the most for their cost, or lose the least for their saving.

    Every move of the last step's item comes first, since a part of that step may be the best.
    """
    own: list[pl.DataFrame] = []
    best: list[pl.DataFrame] = []
    order = -pl.col("gain") / pl.col("cost").abs(), "item", "choice"
    directions = pl.col("cost") > 0, pl.col("cost") < 0
    for candidates in batches():
        moves = candidates.moves_from(start.choices)
        own.append(moves.filter(item=last.item))
        moves = pl.concat([*best, moves.remove(item=last.item)])
        best = [moves.filter(each).bottom_k(_MOVES_EACH_WAY, by=order) for each in directions]
    return pl.concat([*own, pl.concat(best).sort("item", "choice")])


def _best_moves(start: Allocation, moves: pl.DataFrame, goal: Goal, benefit: float) -> Allocation:
    """The best choice of at most one move an item, by dynamic programming over Pareto states."""
    states, trail = start.totals[:, None], []
    for options in moves.partition_by("item", maintain_order=True):
        changes = np.c_[[0.0, 0.0], _changes(options)]
        grown = (states[:, None, :] + changes[:, :, None]).reshape(2, -1)
        kept = _frontier(grown, goal, benefit)
        trail.append((options, *np.divmod(kept, states.shape[1])))
        states = grown[:, kept]
    state = _last_that_holds(goal.slack(states))
    best = Allocation(start.choices.copy(), states[:, state], benefit)
    for options, taken, parents in reversed(trail):
        if taken[state]:
            best.choices[options["item"][0]] = options["choice"][int(taken[state]) - 1]
        state = parents[state]
    return best


def _frontier(states: Floats, goal: Goal, benefit: float) -> Ints:
    """The states that may yet become the best, by falling slack; thinned if there are too many."""
    slack, merit = goal.slack(states), goal.merit(states)
    order = np.argsort(-slack, kind="stable")
    kept = order[np.diff(np.maximum.accumulate(merit[order]), prepend=-np.inf) > 0]
    best = _last_that_holds(slack[kept])
    promising = np.flatnonzero(goal.bound(states[:, kept], benefit) >= merit[kept[best]])
    return kept[np.union1d(promising[:: 1 + len(promising) // _MOST_STATES], best)]


def _last_that_holds(falling_slack: Floats) -> int:
    return max(int(np.sum(falling_slack >= 0)) - 1, 0)
