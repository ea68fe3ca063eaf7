"""An item's stock at a review, and a ledger of it through time."""

from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints


class OpenOrders(NamedTuple):
    """An entry an order."""

    item: Ints
    due: Ints  # The first period that can use it; 0 is the coming one.
    age: Ints  # The periods since it was placed, where `due` is only a guess; else 0.
    quantity: Floats

    def take(self, rows: np.ndarray) -> "OpenOrders":
        return OpenOrders(self.item[rows], self.due[rows], self.age[rows], self.quantity[rows])


_NO_ORDERS = OpenOrders(
    np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
)


class Stock(NamedTuple):
    net: Floats  # On hand after the last period, less what is owed.
    orders: OpenOrders

    def position(self, before: Ints | None = None) -> Floats:
        """Net stock with every open order, or with those due before each item's given period."""
        item, due, _, quantity = self.orders
        counted = quantity if before is None else quantity * (due < before[item])
        return self.net + np.bincount(item, counted, len(self.net))

    def take(self, rows: Ints) -> "Stock":
        """These items, given in ascending order."""
        place = np.searchsorted(rows, self.orders.item).clip(max=len(rows) - 1)
        own = rows[place] == self.orders.item
        return Stock(self.net[rows], self.orders._replace(item=place).take(own))


class Ledger:
    """Units, with a row an item and a column a period. It starts empty.

    An order placed in period t is there for the demand of t + its lead time. Backorders are served
    before a period's own demand.
    """

    def __init__(self, demand: Ints, lead_times: Ints, promised: Ints, loses_sales: bool) -> None:
        """`promised` is each item's usual lead time: a buyer does not know an order's own."""
        self.demand, self._lead_times = np.asfortranarray(demand), lead_times
        self._promised, self._loses_sales = promised, loses_sales
        self._longest = int(lead_times.max(initial=0))
        # A period's entries lie together. `net` is on hand less backorders, at the period's end.
        blanks = (np.zeros(demand.shape, np.int64, order="F") for _ in range(4))
        self.orders, self.received, self.filled, self.net = blanks
        self._position, self._now = np.zeros(len(demand)), 0

    def stock(self, period: int, rows: Ints) -> Stock:
        """At the start of a period, before its deliveries. With backorders, all counts as net."""
        self._run_until(period)
        if not self._loses_sales:
            return Stock(self._position[rows], _NO_ORDERS)
        first = max(period - self._longest, 0)
        orders, lead_times = (each[rows, first:period] for each in (self.orders, self._lead_times))
        age = period - np.arange(first, period)
        item, column = np.nonzero((orders > 0) & (lead_times >= age))
        due = np.maximum(self._promised[rows][item] - age[column], 0)
        net = self.net[rows, period - 1] if period else np.zeros(len(rows))
        quantities = orders[item, column].astype(np.float64)
        return Stock(net.astype(np.float64), OpenOrders(item, due, age[column], quantities))

    def place(self, period: int, rows: Ints, orders: Ints) -> None:
        self.orders[rows, period] = orders
        self._position[rows] += orders
        arrivals = period + self._lead_times[rows, period]
        in_time = arrivals < self.demand.shape[1]
        self.received[rows[in_time], arrivals[in_time]] += orders[in_time]

    def closed(self) -> Self:
        self._run_until(self.demand.shape[1])
        return self

    def _run_until(self, stop: int) -> None:
        for period in range(self._now, stop):
            net = self.received[:, period] + (self.net[:, period - 1] if period else 0)
            self.filled[:, period] = net.clip(0, self.demand[:, period])
            used = (self.filled if self._loses_sales else self.demand)[:, period]
            self.net[:, period] = net - used
            self._position -= used
        self._now = max(self._now, stop)
