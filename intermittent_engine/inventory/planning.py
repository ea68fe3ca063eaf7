"""The rows of a plan: each item's decision, or its share of a catalogue-wide goal."""

from collections.abc import Iterator
from itertools import count, starmap

import numpy as np
import polars as pl
import pyarrow as pa

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.inventory.allocation import (
    CandidateLevels,
    Goal,
    allocate,
    candidate_levels,
)
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.lead_times import lead_time_distributions
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.policies import CURRENT_LEVEL, Decision, up_to
from intermittent_engine.inventory.position import Outcome
from intermittent_engine.inventory.review import VALUE_ABOVE_NEED

_ITEMS_PER_READ = 4096
_LISTS = "levels", "filled", "covered"
_CARRIED = (
    *("unique_id", "description", "unit_cost", "own_unit_cost", "per_unit", "on_hand"),
    *("minimum_order", "pack_size"),
)
_QUANTITIES = (
    *("order_up_to", "reorder_point", "order_quantity", "safety_stock", "inventory_position"),
    *("expected_demand", "current_level", "current_reorder_point"),
)


def item_facts(
    parameters: ItemParameters, position: Floats, protected: Floats, needed: Floats
) -> pl.DataFrame:
    """What a row needs besides its decision. `needed` is the most that the item ever has."""
    return parameters.frame.select(
        *_CARRIED,
        lead_time=lead_time_distributions(parameters.frame["calendar_lead_time"]).mean,
        current_level=CURRENT_LEVEL,
        current_reorder_point="current_min",
        inventory_position=position,
        protected_demand=protected,
        most_needed=needed,
    )


def plan_rows(facts: pl.DataFrame, decision: Decision, cycle: int) -> pl.DataFrame:
    """In each item's own units. No fill rate is claimed where no demand is expected."""
    demand, filled, service_level, cost = (pl.Series(v, nan_to_null=True) for v in decision.outcome)
    level, unit_cost = pl.col("order_up_to"), pl.col("unit_cost")
    rows = facts.with_columns(
        order_up_to=decision.order_up_to,
        reorder_point=decision.reorder_point,
        order_quantity=decision.order,
        expected_demand=demand.fill_null(0.0),
        expected_fill_rate=pl.when(demand > 0).then((filled / demand).clip(0.0, 1.0)),
        expected_service_level=service_level,
        expected_cost=cost / cycle,
    ).with_columns(
        safety_stock=pl.col("reorder_point") + 1 - pl.col("protected_demand"),
        investment=level * unit_cost,
        order_value=pl.col("order_quantity") * unit_cost,
        excess_value=(pl.col("on_hand") - level).clip(0) * unit_cost,
        value_above_need=VALUE_ABOVE_NEED,
    )
    return rows.with_columns(pl.col(_QUANTITIES) / pl.col("per_unit"), unit_cost="own_unit_cost")


def ladder_lists(lead_time_demand: LeadTimeDemand, lowest: Ints, fill_rate: float) -> pl.DataFrame:
    """Lists of the levels that each item may have in a catalogue-wide plan, with their service."""
    ladders, covered = candidate_levels(
        lead_time_demand.curves, lead_time_demand.parameters, lowest, fill_rate
    )
    rungs = zip(_LISTS, (ladders.levels, ladders.filled, covered), strict=True)
    lists = {name: pa.LargeListArray.from_arrays(ladders.offsets, each) for name, each in rungs}
    return pl.DataFrame(
        lists
        | {
            "expected_demand": lead_time_demand.curves.cycle_demand
            * lead_time_demand.expects_demand
        }
    )


def with_ladders(facts: pl.DataFrame, lists: pl.DataFrame, stocked: Bools) -> pl.DataFrame:
    """An item that is not stocked has one rung, at 0."""
    none = {"levels": [0], "filled": [0.0], "covered": [np.nan], "expected_demand": 0.0}
    return facts.hstack(
        lists.select(
            pl.when(pl.Series(stocked)).then(name).otherwise(pl.lit(value, lists[name].dtype))
            for name, value in none.items()
        )
    )


def catalogue_plan(
    ladders: pl.LazyFrame, budget: float | None, fill_rate: float | None, cycle: int
) -> pl.DataFrame:
    """The rows of a catalogue-wide plan, from every item's row of `with_ladders`."""
    demand = ladders.select(pl.col("expected_demand") / pl.col("per_unit")).collect().to_series()
    goal = Goal(budget, (fill_rate or 0) * float(demand.to_numpy().sum()))
    lists = ladders.select("levels", "filled", "unit_cost")
    rungs = allocate(lambda: starmap(_ladders, _pieces(lists)), goal).choices
    rows = []
    for first, piece in _pieces(ladders):
        chosen, parameters = pl.Series(rungs[first : first + len(piece)]), ItemParameters(piece)
        levels, filled, covered = (piece[name].list.get(chosen).to_numpy() for name in _LISTS)
        filled, unknown = filled * parameters.numbers("per_unit"), np.full(len(piece), np.nan)
        outcome = Outcome(parameters.numbers("expected_demand"), filled, covered, unknown)
        decision = up_to(levels, parameters, parameters.numbers("inventory_position"), outcome)
        rows.append(plan_rows(piece.drop(_LISTS), decision, cycle))
    return pl.concat(rows)


def _pieces(table: pl.LazyFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    """Cut by row number, so that no sum depends on how the table was made."""
    return zip(count(0, _ITEMS_PER_READ), table.collect_batches(chunk_size=_ITEMS_PER_READ))


def _ladders(first: int, piece: pl.DataFrame) -> CandidateLevels:
    levels, filled = (
        piece[name].explode().to_numpy(writable=True) for name in ("levels", "filled")
    )
    offsets = offsets_of(piece["levels"].list.len().to_numpy())
    return CandidateLevels(levels, filled, offsets, piece["unit_cost"].to_numpy(), first)
