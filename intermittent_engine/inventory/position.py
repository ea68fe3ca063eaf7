"""What a policy knows at a review, and what an order would make of the coming cycle."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.stock import OpenOrders, Stock
from intermittent_engine.kernels.inventory import Needs, add_arrivals, project_needs, shelf_after

# Today's stock and open orders run through paths of demand, with unmet demand lost.


@dataclass(frozen=True)
class Projection:
    """What is expected of the cycle that an order placed now serves, as means over the paths."""

    needs: Needs

    @classmethod
    def of(cls, lead_time_demand: LeadTimeDemand, stock: Stock) -> Self:
        arrivals, usual = (
            _arrivals(lead_time_demand, stock.orders),
            lead_time_demand.parameters.usual_lead_times,
        )
        return cls(
            project_needs(
                lead_time_demand.paths, stock.net, arrivals, usual, lead_time_demand.rules.cycle
            )
        )

    @cached_property
    def demand(self) -> Floats:
        return self.needs.demand.mean(axis=1)

    @property
    def chance_of_demand(self) -> Floats:
        return (self.needs.demand > 0).mean(axis=1)

    @property
    def sold_in_lead_time(self) -> Floats:
        return self.needs.sold_before / self._count

    def lost(self, orders: Ints) -> Floats:
        return (self.needs.last - orders[:, None]).clip(0, self.needs.demand).mean(axis=1)

    def chance_of_loss(self, orders: Ints) -> Floats:
        return (self.needs.last > orders[:, None]).mean(axis=1)

    def service_level(self, orders: Ints) -> Floats:
        return (self._count - shelf_after(self.needs, orders).short).clip(0) / self._count

    def held(self, orders: Ints) -> Floats:
        """The stock on hand, summed over the ends of the cycle's periods."""
        return shelf_after(self.needs, orders).held / self._count

    def periods_unsold(self, orders: Ints) -> Floats:
        """For how many of the cycle's periods one more unit would stay on hand."""
        return shelf_after(self.needs, orders).unsold / self._count

    @property
    def _count(self) -> int:
        return int(self.needs.last.shape[1])


def _arrivals(lead_time_demand: LeadTimeDemand, orders: OpenOrders) -> Floats:
    """By item, path and period. While every date is certain, one path stands for all."""
    parameters, (items, paths, periods) = (
        lead_time_demand.parameters,
        lead_time_demand.paths.demand.shape,
    )
    is_uncertain = (orders.age > 0) & parameters.lead_spans.is_random[orders.item]
    dated = orders.take(~is_uncertain & (orders.due < periods))
    arrivals = np.zeros((items, 1, periods))
    np.add.at(arrivals[:, 0], (dated.item, dated.due), dated.quantity)
    if is_uncertain.any():
        arrivals, (item, _, age, quantity) = arrivals.repeat(paths, 1), orders.take(is_uncertain)
        keys = lead_time_demand.rules.sampling.keys(parameters.ids, "lead times of open orders")
        add_arrivals(arrivals, parameters.lead_times.atoms, keys, item, age, quantity)
    return arrivals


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


def backordered_outcome(lead_time_demand: LeadTimeDemand, levels: Ints, rows: Ints) -> Outcome:
    """Of ordering up to each level. The cost of the order itself is not included."""
    filled, covered = lead_time_demand.curves.at(np.maximum(levels, 0), rows)
    cost = np.full(len(rows), np.nan)
    if lead_time_demand.rules.is_costed:
        cost = np.where(
            lead_time_demand.is_costed[rows], lead_time_demand.stock_costs(levels, rows), cost
        )
    return Outcome(
        lead_time_demand.curves.cycle_demand[rows], filled, covered * (levels >= 0), cost
    )


@dataclass(frozen=True)
class Position:
    """All that a policy knows at a review."""

    lead_time_demand: LeadTimeDemand
    stock: Stock

    @cached_property
    def projection(self) -> Projection:
        return Projection.of(self.lead_time_demand, self.stock)

    def outcome(self, orders: Ints) -> Outcome:
        """Of the cycle that these orders serve, with their own cost."""
        parameters = self.lead_time_demand.parameters
        if self.lead_time_demand.rules.loses_sales:
            paths = self.projection
            demand, lost = paths.demand, paths.lost(orders)
            cost = parameters.numbers("holding_cost") * paths.held(orders)
            cost += parameters.numbers("shortage_cost") * lost
            cost[~self.lead_time_demand.is_costed] = np.nan
            outcome = Outcome(demand, demand - lost, paths.service_level(orders), cost)
        else:
            levels = np.floor(self.stock.position()).astype(np.int64) + orders
            outcome = backordered_outcome(self.lead_time_demand, levels, np.arange(len(parameters)))
        return outcome._replace(cost=outcome.cost + parameters.numbers("order_cost") * (orders > 0))
