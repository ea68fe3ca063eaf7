"""A plan for a budget or a catalogue fill rate: no level is set until every item is known.

Each chunk gives its items' candidate levels as lists, and `allocate` chooses among them. With b the
marginal benefit of the last unit bought, the last plan's level is held while it lies between the
levels for 1.5 b and b ÷ 1.5. If that breaks the goal, the most harmful held levels are released.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa

from intermittent_engine.arrays import Floats, Ints, offsets_of
from intermittent_engine.inventory.allocation import (
    Allocation,
    CandidateLevels,
    Goal,
    allocate,
    candidate_levels,
)
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.overrides import ItemOverrides
from intermittent_engine.inventory.parameters import DECIMALS, ItemParameters
from intermittent_engine.inventory.planning import Decided, Items
from intermittent_engine.inventory.policies import BaseStock, Decision, up_to
from intermittent_engine.inventory.position import Outcome
from intermittent_engine.inventory.targets import Target

_ITEMS_PER_READ = 4096
_HELD_BENEFIT = 1.5
_LISTS = ("levels", "filled", "covered", "cycle_demand")
_MODEL = "model_"  # Before the lists of an item as they would be without its overrides.
_FOR_ORDERS = ("per_unit", "unit_cost", "minimum_order", "pack_size", "inventory_position")


def candidate_lists(
    plain: LeadTimeDemand,
    adjusted: LeadTimeDemand,
    items: Items,
    target: Target,
    fill_rate: float,
) -> pl.DataFrame:
    """The levels that each item may have, in counts, from its own target up; and their service."""
    stocked, overrides = items.is_stocked, items.overrides

    def lists(demand: LeadTimeDemand, floor: Ints, cap: Ints, extra: Ints) -> pl.DataFrame:
        curves, lowest = demand.curves, BaseStock(target).levels(demand) * stocked
        lowest = lowest.clip(floor, cap)
        candidates, covered = candidate_levels(
            curves, demand.parameters, lowest, fill_rate, np.where(stocked, cap, lowest)
        )
        item, is_counted = candidates.items, stocked | items.on_demand | (lowest > 0)
        columns = (
            candidates.levels + extra[item],
            candidates.filled * is_counted[item],
            np.where(is_counted[item], covered, np.nan),
        )
        as_lists = (pa.LargeListArray.from_arrays(candidates.offsets, each) for each in columns)
        expected = curves.cycle_demand * demand.expects_demand * is_counted
        return pl.DataFrame(dict(zip(_LISTS, (*as_lists, expected), strict=True)))

    none = ItemOverrides.none(len(stocked))
    own = unbounded = lists(plain, none.floor, none.cap, none.extra)
    if overrides.applies.any():
        own = lists(adjusted, overrides.floor, overrides.cap, overrides.extra)
    kept = pl.when(pl.Series(overrides.applies)).then(pl.all()).name.prefix(_MODEL)
    held = pl.Series(items.previous.order_up_to, nan_to_null=True)
    return own.hstack(unbounded.select(kept)).with_columns(level_to_hold=held)


def catalogue_rows(
    rows: pl.LazyFrame, budget: float | None, fill_rate: float | None, margin: float, cycle: int
) -> pl.LazyFrame:
    """One model's rows, with a decision in place of their `candidate_lists`.

    Held levels may miss the fill rate by `margin`.
    """
    demand = pl.col("cycle_demand") / pl.col("per_unit") * pl.col("not_stocked").is_null()
    total = float(rows.select(demand).collect().to_series().to_numpy().sum())
    goal = Goal(budget, (fill_rate or 0) * total)
    lists = rows.select("levels", "filled", "unit_cost", "per_unit", "level_to_hold")
    best = allocate(lambda: (_candidates(*each) for each in _pieces(lists)), goal)
    slack = min(margin, 1 - (fill_rate or 1)) * total
    choices = _with_held_levels(lists, best, goal._replace(units=goal.units - slack))

    decisions, every = [], (*_LISTS, *(_MODEL + name for name in _LISTS))
    for first, piece in _pieces(rows.select(*every, *_FOR_ORDERS)):
        own = slice(first, first + len(piece))
        decision, answers = _decision(piece, choices[own]), best.choices[own]
        is_held = choices[own] != answers
        if (overridden := piece[_MODEL + "levels"].is_not_null().to_numpy()).any():
            piece = piece.with_columns(pl.coalesce(_MODEL + n, n).alias(n) for n in _LISTS)
            at_margin = _candidates(0, piece).choices_at(best.marginal_benefit)
            answers = np.where(overridden, at_margin, answers)
        decided = Decided.of(decision, _decision(piece, answers))._replace(is_held=is_held)
        columns = decided.columns(piece["per_unit"].to_numpy(), cycle)
        decisions.append(pl.DataFrame(columns, nan_to_null=True))
    return pl.concat([rows.drop(every), pl.concat(decisions).lazy()], how="horizontal")


def _with_held_levels(lists: pl.LazyFrame, best: Allocation, goal: Goal) -> Ints:
    if not lists.select(pl.col("level_to_hold").count()).collect().item():
        return best.choices
    moves = []
    for first, piece in _pieces(lists):
        candidates = _candidates(first, piece)
        benefits = best.marginal_benefit * _HELD_BENEFIT, best.marginal_benefit / _HELD_BENEFIT
        lowest, highest = map(candidates.choices_at, benefits)
        own = candidates.moves_from(best.choices)
        item, choice = own["item"].to_numpy() - first, own["choice"].to_numpy()
        levels = candidates.levels[candidates.offsets[item] + choice]
        is_previous = levels == piece["level_to_hold"].to_numpy()[item]
        moves.append(own.filter(is_previous & (lowest[item] <= choice) & (choice <= highest[item])))

    # Moves that help the goal come first, and then those that give most for what they take from it.
    cost, gain = pl.col("cost"), pl.col("gain")
    taken, given = (-gain, -cost) if goal.budget is None else (cost, gain)
    held = pl.concat(moves).sort(taken > 0, -given / taken, "item")
    totals = np.c_[best.totals, held.select(cost, gain).to_numpy().T].cumsum(axis=1)
    held = held.head(int(np.flatnonzero(goal.slack(totals) >= 0).max(initial=0)))
    choices = best.choices.copy()
    choices[held["item"].to_numpy()] = held["choice"].to_numpy()
    return choices


def _decision(piece: pl.DataFrame, choices: Ints) -> Decision:
    parameters = ItemParameters(piece)
    levels, filled, covered = (piece[n].list.get(pl.Series(choices)).to_numpy() for n in _LISTS[:3])
    per_unit, unknown = parameters.numbers("per_unit"), np.full(len(piece), np.nan)
    outcome = Outcome(parameters.numbers("cycle_demand"), filled * per_unit, covered, unknown)
    position: Floats = np.round(parameters.numbers("inventory_position") * per_unit, DECIMALS)
    return up_to(levels, parameters, position, outcome)


def _pieces(table: pl.LazyFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    """Cut by row number, so that no sum depends on how the table was made."""
    return zip(count(0, _ITEMS_PER_READ), table.collect_batches(chunk_size=_ITEMS_PER_READ))


def _candidates(first: int, piece: pl.DataFrame) -> CandidateLevels:
    levels, filled = (piece[name].explode().to_numpy(writable=True) for name in _LISTS[:2])
    offsets = offsets_of(piece["levels"].list.len().to_numpy())
    costs = (piece["unit_cost"] / piece["per_unit"]).to_numpy()
    return CandidateLevels(levels, filled, offsets, costs, first)
