"""Orders where unmet demand is lost: the myopic policy (Morton 1971; Zipkin 2008).

The inventory position misleads there, since demand that is lost before an order arrives uses no
stock. So today's stock and the open orders are run through paths of demand, and the order is the
least that serves its cycle well enough.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.stock import Stock
from intermittent_engine.kernels.inventory import Needs, add_arrivals, project_needs, shelf_after

# A unit that prevents a lost sale is also missing from the cycle after, which the myopic order
# ignores. So the shortage cost counts for f + (1 − f) × f^(L ÷ R) of itself. This f keeps the cost
# near the optimum by value iteration, for Poisson and geometric demand and L up to 3.
_FARSIGHT = 0.6


@dataclass(frozen=True)
class Projection:
    """What is expected of the cycle that an order placed now serves, as means over the paths."""

    lead_time_demand: LeadTimeDemand
    stock: Stock

    def needed_for(self, fill_rate: Floats, service_level: Floats) -> Ints:
        """The least order that meets both targets; negative where there is stock to spare."""
        may_lose = (1 - fill_rate * self.lead_time_demand.curves.expects_demand) * self.demand
        return self._least(
            lambda orders: (
                (self.service_level(orders) >= service_level) & (self.lost(orders) <= may_lose)
            )
        )

    def cheapest(self) -> tuple[Ints, Ints]:
        """The units that the cycle needs at least cost, and the order that is worth placing."""
        parameters, in_hand = self.lead_time_demand.parameters, self.stock.position()
        holding, shortage = parameters.numbers("holding_cost"), parameters.numbers("shortage_cost")
        cycles = parameters.lead_times.mean / self.lead_time_demand.rules.cycle
        counted = shortage * (_FARSIGHT + (1 - _FARSIGHT) * _FARSIGHT**cycles)

        def is_enough(orders: Ints) -> Bools:
            """Whether one more unit would cost as much as it saves."""
            saves = np.where(in_hand + orders > 0, counted, shortage)  # An only unit saves in full.
            unsold = shelf_after(self._needs, orders).unsold / self._count
            chance_of_loss = (self._needs.last > orders[:, None]).mean(axis=1)
            return np.asarray(holding * unsold >= saves * chance_of_loss)

        needed = self._least(is_enough)
        orders, in_lots = parameters.order_quantities(needed), self.lead_time_demand.orders_in_lots
        if in_lots.any():
            fewer = np.where(orders > parameters.least_orders, orders - parameters.packs, 0)
            is_cheaper = self.cost(fewer, counted) < self.cost(orders, counted)
            orders = np.where((orders > needed) & (in_hand + fewer > 0) & is_cheaper, fewer, orders)
            # Without demand in the cycle, to wait would only put the order off.
            spared = parameters.numbers("order_cost") * (self._needs.demand > 0).mean(axis=1)
            gained = self.cost(np.zeros_like(needed), shortage) - self.cost(orders, shortage)
            owed = parameters.order_quantities(-in_hand)
            orders = np.where(in_lots & (gained <= spared), owed, orders)
        return needed, orders

    @cached_property
    def demand(self) -> Floats:
        return self._needs.demand.mean(axis=1)

    @property
    def sold_in_lead_time(self) -> Floats:
        return self._needs.sold_before / self._count

    def lost(self, orders: Ints) -> Floats:
        return (self._needs.last - orders[:, None]).clip(0, self._needs.demand).mean(axis=1)

    def service_level(self, orders: Ints) -> Floats:
        return (self._count - shelf_after(self._needs, orders).short).clip(0) / self._count

    def cost(self, orders: Ints, shortage: Floats) -> Floats:
        """Of the stock at the ends of the cycle's periods, and of lost sales at this cost each."""
        held = shelf_after(self._needs, orders).held / self._count
        holding = self.lead_time_demand.parameters.numbers("holding_cost")
        return holding * held + shortage * self.lost(orders)

    def _least(self, is_enough: Callable[[Ints], Bools]) -> Ints:
        """The least order that is enough, by bisection."""
        low = -np.floor(self.stock.position()).astype(np.int64)
        high = np.maximum(np.ceil(self._needs.last.max(axis=1)), low).astype(np.int64)
        while (low < high).any():
            middle = (low + high) // 2
            enough = is_enough(middle) | (low == high)
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return high

    @cached_property
    def _needs(self) -> Needs:
        demand = self.lead_time_demand
        usual, cycle = demand.parameters.usual_lead_times, demand.rules.cycle
        return project_needs(demand.paths, self.stock.net, self._arrivals(), usual, cycle)

    @property
    def _count(self) -> int:
        return int(self._needs.last.shape[1])

    def _arrivals(self) -> Floats:
        """By item, path and period. While every date is certain, one path stands for all."""
        demand, orders = self.lead_time_demand, self.stock.orders
        parameters, (items, paths, periods) = demand.parameters, demand.paths.demand.shape
        is_uncertain = (orders.age > 0) & parameters.lead_spans.is_random[orders.item]
        dated = orders.take(~is_uncertain & (orders.due < periods))
        arrivals = np.zeros((items, 1, periods))
        np.add.at(arrivals[:, 0], (dated.item, dated.due), dated.quantity)
        if is_uncertain.any():
            item, _, age, quantity = orders.take(is_uncertain)
            arrivals = arrivals.repeat(paths, 1)
            keys = demand.rules.sampling.keys(parameters.ids, "lead times of open orders")
            add_arrivals(arrivals, parameters.lead_times.atoms, keys, item, age, quantity)
        return arrivals
