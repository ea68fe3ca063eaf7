"""The rows of a plan: what is decided for each item, what is known of it, and what that is worth.

Decisions are made in the counts of an item's demand series. Rows are in its own units.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.lead_times import lead_time_distributions
from intermittent_engine.inventory.overrides import ItemOverrides
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.policies import (
    CURRENT_LEVEL,
    SETTINGS,
    Decision,
    Hold,
    Levels,
    Policy,
    at_settings,
    not_stocked,
)
from intermittent_engine.inventory.position import Position
from intermittent_engine.inventory.stock import Stock

_UNDATED_YEAR = 12  # Periods.
_OTHER = "other:"  # Keeps a user's own column apart from the working ones.
_COLUMNS = (
    *("unique_id", "model", "lead_time", "order_up_to", "safety_stock", "expected_fill_rate"),
    *("expected_service_level", "order_quantity", "description", "unit_cost", "order_value"),
    *("investment", "inventory_position", "expected_demand", "note", "review", "reorder_point"),
    *("expected_cost", "excess_value"),
)
_CURRENT = ("current_reorder_point", "current_level")
_CONTEXT = ("on_hand", "on_order", "recent_usage", "last_demand", "target", "not_stocked")
_PREVIOUS = ("previous_reorder_point", "previous_level", "held")
_OVERRIDDEN = ("override", "extra_demand", "override_value", "override_cost")
WHOLE = (
    *("order_up_to", "reorder_point", "order_quantity", "model_level", "extra_demand"),
    *("previous_level", "previous_reorder_point"),
)


class Items(NamedTuple):
    """Items that can be planned, with all that a decision depends on besides their forecast."""

    parameters: ItemParameters
    stock: Stock
    is_stocked: Bools
    on_demand: Bools  # Not stocked, though demand is expected. It counts against the service.
    overrides: ItemOverrides
    previous: Levels

    def take(self, rows: Ints) -> "Items":
        return Items(
            self.parameters.take(rows),
            self.stock.take(rows),
            self.is_stocked[rows],
            self.on_demand[rows],
            self.overrides.take(rows),
            Levels._make(each[rows] for each in self.previous),
        )


class Decided(NamedTuple):
    """Some items' decisions, beside the model's answer before holding and overrides."""

    decision: Decision
    answer: Decision
    is_held: Bools
    override_cost: Floats  # What a cycle is expected to cost more, if the model is right.

    @classmethod
    def of(cls, decision: Decision, answer: Decision) -> "Decided":
        count = len(decision.order)
        return cls(decision, answer, np.zeros(count, np.bool_), np.full(count, np.nan))

    def columns(self, per_unit: Floats, cycle: int) -> dict[str, np.ndarray]:
        """With NaN for what is not known. No fill rate is claimed where no demand is expected."""
        decision, outcome = self.decision, self.decision.outcome
        return {
            "order_up_to": decision.order_up_to / per_unit,
            "reorder_point": decision.reorder_point / per_unit,
            "order_quantity": decision.order / per_unit,
            "expected_demand": np.nan_to_num(outcome.demand) / per_unit,
            "expected_fill_rate": _fill_rates(decision),
            "expected_service_level": outcome.service_level,
            "expected_cost": outcome.cost / cycle,
            "model_level": self.answer.order_up_to / per_unit,
            "model_fill_rate": _fill_rates(self.answer),
            "held": self.is_held,
            "override_cost": self.override_cost / cycle,
        }


def decide(
    plain: LeadTimeDemand, adjusted: LeadTimeDemand, items: Items, policy: Policy, hold: Hold
) -> Decided:
    """The model's answer; then the last plan's level if it can be held, or else the overrides.

    `adjusted` is the model's `plain` forecast times any factor.
    """

    def best(position: Position) -> Decision:
        none = not_stocked(items.parameters, position.stock.position())
        if items.on_demand.any():
            none = at_settings(position, *none[:2]).where(items.on_demand, none)
        return policy.decide(position).where(items.is_stocked, none)

    stock, overrides, position = items.stock, items.overrides, Position(plain, items.stock)
    answer = best(position)
    decision = policy.hold(position, answer, items.previous, hold).where(items.is_stocked, answer)
    is_held = np.any(np.not_equal(decision[:2], answer[:2]), axis=0)
    cost = np.full(len(is_held), np.nan)
    if overrides.applies.any():
        reserved = Position(adjusted, stock._replace(net=stock.net - overrides.extra))
        point, level, *_ = own = overrides.bounded(reserved, best(reserved))
        cost = np.subtract(
            *(at_settings(position, *each[:2]).outcome.cost for each in (own, answer))
        )
        raised = own._replace(
            reorder_point=point + overrides.extra, order_up_to=level + overrides.extra
        )
        decision = raised.where(overrides.applies, decision)
    decision.outcome.demand[~adjusted.expects_demand] = 0
    answer.outcome.demand[~plain.expects_demand] = 0
    return Decided(decision, answer, is_held, cost)


def year_of(calendar: Calendar) -> int:
    """The periods that `recent_usage` looks back over."""
    return round(periods_per_year(calendar) or _UNDATED_YEAR)


def item_facts(
    items: Catalogue, parameters: ItemParameters, other_columns: Sequence[str]
) -> pl.DataFrame:
    """What is known of each item, whether or not it can be planned."""
    end, ends = items.calendar.periods, items.offsets[1:]
    recent = np.nansum(items.window(max(end - year_of(items.calendar), 0), end), axis=1)
    sold = np.append(-1, np.flatnonzero(items.values > 0))
    last = end - ends + sold[sold.searchsorted(ends) - 1]  # Another item's, if it never sold.
    has_sold, attributes = items.demand_periods > 0, items.item_attributes
    facts = parameters.frame.select(
        *("unique_id", "description", "supplier", "criticality", "replaced_by", "per_unit"),
        *("minimum_order", "pack_size"),
        unit_cost="own_unit_cost",
        on_hand=pl.col("on_hand") / pl.col("per_unit"),
        recent_usage=recent / (1 if items.counts_per_unit is None else items.counts_per_unit),
        last_demand=pl.when(pl.Series(has_sold)).then(items.calendar.labels(last * has_sold)),
    )
    others = (attributes[name].alias(_OTHER + name) for name in other_columns if name in attributes)
    return facts.with_columns(others)


def stock_facts(parameters: ItemParameters, stock: Stock) -> pl.DataFrame:
    """Where each planned item stands today."""
    per_unit, position = parameters.numbers("per_unit"), stock.position()
    lead_times = parameters.frame["calendar_lead_time"]
    return parameters.frame.select(
        lead_time=pl.when(lead_times.is_not_null()).then(lead_time_distributions(lead_times).mean),
        current_level=CURRENT_LEVEL / per_unit,
        current_reorder_point=pl.col("current_min") / per_unit,
        inventory_position=position / per_unit,
        on_order=(position - stock.net) / per_unit,
    )


def valued(rows: pl.LazyFrame) -> pl.LazyFrame:
    """With the columns that follow from the levels."""
    level, cost, unit = pl.col("order_up_to"), pl.col("unit_cost"), 1 / pl.col("per_unit")
    has_override = pl.col("override").is_not_null()
    return rows.with_columns(
        safety_stock=pl.col("reorder_point") + unit - pl.col("protected_demand"),
        investment=level * cost,
        order_value=pl.col("order_quantity") * cost,
        excess_value=(pl.col("on_hand") - level).clip(0).fill_null(level * 0) * cost,
        override_value=pl.when(has_override).then((level - pl.col("model_level")) * cost),
        override_cost=pl.when(has_override).then("override_cost"),
    )


def plan_table(
    rows: pl.LazyFrame, given: Collection[str], has_previous: bool, has_overrides: bool
) -> pl.LazyFrame:
    """The columns that apply to this run, and then the user's own."""
    names = [
        *_COLUMNS,
        *_CURRENT * bool(SETTINGS.intersection(given)),
        *_CONTEXT,
        *(name for name in ("supplier", "criticality") if name in given),
        *_PREVIOUS * has_previous,
        *["model_level"] * (has_previous or has_overrides),
        *_OVERRIDDEN * has_overrides,
    ]
    working, others = rows.collect_schema().names(), {}
    for column in (name for name in working if name.startswith(_OTHER)):
        name = column.removeprefix(_OTHER)
        # A name of the plan's own is never lent, as the next run would read it as the plan's.
        while name in working or name in others:
            name = f"item_{name}"
        others[name] = pl.col(column)
    return rows.select(*names, **others)


def _fill_rates(decision: Decision) -> Floats:
    demand, filled = decision.outcome[:2]
    return np.divide(filled, demand, np.full(len(demand), np.nan), where=demand > 0).clip(0, 1)
