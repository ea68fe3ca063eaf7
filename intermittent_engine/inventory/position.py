"""What a policy knows at a review, and what an order would make of the coming cycle."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.lost_sales import Projection
from intermittent_engine.inventory.stock import Stock


class Outcome(NamedTuple):
    """What is expected of a cycle."""

    demand: Floats
    filled: Floats  # The units of that demand that are met from stock.
    service_level: Floats
    cost: Floats

    @classmethod
    def unknown(cls, items: int) -> Self:
        return cls(*np.full((len(cls._fields), items), np.nan))

    def where(self, chosen: Bools, other: "Outcome") -> "Outcome":
        return Outcome(*np.where(chosen, self, other))


@dataclass(frozen=True)
class Position:
    """All that a policy knows at a review."""

    lead_time_demand: LeadTimeDemand
    stock: Stock

    @cached_property
    def units(self) -> Ints:
        """The inventory position in whole units."""
        return np.floor(self.stock.position()).astype(np.int64)

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.lead_time_demand, self.stock)

    def outcome(self, orders: Ints) -> Outcome:
        """Of the cycle that these orders serve, with their own cost."""
        demand, parameters = self.lead_time_demand, self.lead_time_demand.parameters
        if demand.rules.loses_sales:
            paths = self.projection
            filled = paths.demand - paths.lost(orders)
            cost = paths.cost(orders, parameters.numbers("shortage_cost"))
            cost[~demand.is_costed] = np.nan
            outcome = Outcome(paths.demand, filled, paths.service_level(orders), cost)
        else:
            outcome = backordered_outcome(demand, self.units + orders, np.arange(len(parameters)))
        return outcome._replace(cost=outcome.cost + parameters.numbers("order_cost") * (orders > 0))


def backordered_outcome(demand: LeadTimeDemand, levels: Ints, rows: Ints) -> Outcome:
    """Of ordering up to each level. The cost of the order itself is not included."""
    filled, covered = demand.curves.at(np.maximum(levels, 0), rows)
    cost = np.full(len(rows), np.nan)
    if demand.rules.is_costed:
        cost = np.where(demand.is_costed[rows], demand.stock_costs(levels, rows), cost)
    return Outcome(demand.curves.cycle_demand[rows], filled, covered * (levels >= 0), cost)
