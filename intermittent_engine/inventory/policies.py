"""Stock policies. Each gives a reorder point s, an order-up-to level S and the order to place now.

`policy_for` chooses the policy for a goal. `Policy.decide` gives its best settings, and
`Policy.hold` puts the last review's back wherever a change would gain too little.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.level_search import Question
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.position import Outcome, Position, backordered_outcome
from intermittent_engine.inventory.targets import Target
from intermittent_engine.kernels.inventory import best_min_max
from intermittent_engine.kernels.levels import COVERED, FILLED, LAST_COVERED

# A wider search for (s, S) moves in steps of several units.
_MOST_POINTS, _MOST_POINTS_IF_EXACT = 1024, 16_384
_HIGHEST_RATIO = 1 - 1e-7  # Distributions resolve no thinner a tail.
_CYCLES_IN_A_LOT = 1.3  # With lost sales, a lot that lasts less saves next to no orders.
_ROUNDING_UP = 0.75  # With lost sales, a lot is rounded up from a quarter of a unit.
_HELD_SHORTAGE = 2  # A held level may make shortages this many times as common, or as rare.
_HELD_BENEFIT = 1.5
_COVERED_SLACK = 3


class Decision(NamedTuple):
    reorder_point: Ints  # s: an order is placed when the inventory position is this or less.
    order_up_to: Ints  # S
    order: Ints
    outcome: Outcome  # Of a cycle under these settings.

    def where(self, chosen: Bools, other: "Decision") -> "Decision":
        """This for the chosen items, and the other for the rest."""
        reorder_point, order_up_to, order = np.where(chosen, self[:3], other[:3])
        outcome = self.outcome.where(chosen, other.outcome)
        return Decision(reorder_point, order_up_to, order, outcome)

    def put(self, rows: Ints, part: "Decision") -> None:
        """Overwrite these items' entries."""
        pairs = zip((*self[:3], *self.outcome), (*part[:3], *part.outcome), strict=True)
        for whole, values in pairs:
            whole[rows] = values

    @property
    def is_base_stock(self) -> Bools:
        return self.order_up_to - self.reorder_point <= 1


class Levels(NamedTuple):
    """The settings of the last review, with NaN for an item that had none."""

    reorder_point: Floats
    order_up_to: Floats


class Hold(NamedTuple):
    """How far from the best a level may be before it changes."""

    margin: float  # The most by which its service may fall short of a target.
    saving: float  # The share of its expected cost that a change must save.
    rarer: float = _HELD_SHORTAGE  # How many times rarer than targeted its shortages may be.

    @property
    def while_covered(self) -> "Hold":
        """To lower a level that the stock already covers gains nothing until the next demand."""
        return Hold(self.margin, min(_COVERED_SLACK * self.saving, 1), _COVERED_SLACK * self.rarer)


@dataclass(frozen=True)
class Policy(ABC):
    is_for_cost: ClassVar[bool] = False

    @abstractmethod
    def decide(self, position: Position) -> Decision: ...

    @abstractmethod
    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        """Whether the old settings are near enough to the best."""

    def questions(self, parameters: ItemParameters, hold: Hold | None) -> list[Question] | None:
        """The levels that it will look for, for items that order single units; None for any."""
        return None

    def hold(self, position: Position, best: Decision, previous: Levels, hold: Hold) -> Decision:
        """The previous settings, with their order and outcome, wherever the policy keeps them."""
        settings = np.where(np.isnan(previous).any(axis=0), best[:2], previous).astype(np.int64)
        differs = (settings != best[:2]).any(axis=0)
        if not differs.any():
            return best
        old = at_settings(position, *settings)
        is_kept = self.keeps(position, best, old, hold)
        is_covered = (old.order == 0) & (best.order == 0) & (old.order_up_to > best.order_up_to)
        if (is_covered & ~is_kept).any():
            is_kept |= is_covered & self.keeps(position, best, old, hold.while_covered)
        return old.where(differs & is_kept, best)


def policy_for(target: Target | None, rules: Rules, for_cost: bool = False) -> Policy:
    """The goal is least cost where there is no target; if `for_cost`, none of the item's own."""
    cheapest = LostSalesCost() if rules.loses_sales else MinMax()
    if target is None:
        return cheapest
    for_target = LostSalesTarget(target) if rules.loses_sales else BaseStock(target)
    return _TargetsFirst(for_target, cheapest) if for_cost else for_target


@dataclass(frozen=True)
class BaseStock(Policy):
    """Order up to the least level that meets a service target.

    With a target t, an old level is held from the level for t − min(margin, 1 − t) up to the level
    for (1 + t) ÷ 2, which halves the shortage.
    """

    target: Target

    def levels(self, lead_time_demand: LeadTimeDemand) -> Ints:
        return lead_time_demand.curves.levels(**self.target.of(lead_time_demand.parameters))

    def decide(self, position: Position) -> Decision:
        return at_levels(position, self.levels(position.lead_time_demand))

    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        band = self._band(position.lead_time_demand.parameters, hold)
        return _is_between(old, *(self._levels_for(position, each) for each in band))

    def questions(self, parameters: ItemParameters, hold: Hold | None) -> list[Question] | None:
        every = [self.target.of(parameters)]
        if hold:
            every += [*self._band(parameters, hold), self._band(parameters, hold.while_covered)[1]]
        kinds = {"fill_rate": FILLED, "service_level": COVERED}
        return [Question(kinds[n], t) for targets in every for n, t in targets.items() if t.any()]

    def _band(self, parameters: ItemParameters, hold: Hold) -> list[dict[str, Floats]]:
        """The lowest and the highest targets whose levels are held."""
        targets = self.target.of(parameters).items()
        lowest = {n: np.maximum(t - hold.margin, 1 - (1 - t) * _HELD_SHORTAGE) for n, t in targets}
        return [lowest, {n: (t > 0) * (1 - (1 - t) / hold.rarer) for n, t in targets}]

    def _levels_for(self, position: Position, targets: Mapping[str, Floats]) -> Ints:
        return position.lead_time_demand.curves.levels(**targets)


@dataclass(frozen=True)
class LostSalesTarget(BaseStock):
    """Order the least that meets a service target on the paths of `Projection`."""

    def decide(self, position: Position) -> Decision:
        parameters = position.lead_time_demand.parameters
        needed = position.projection.needed_for(**self.target.of(parameters))
        return _ordering(position, needed, parameters.order_quantities(needed))

    def _levels_for(self, position: Position, targets: Mapping[str, Floats]) -> Ints:
        return position.units + position.projection.needed_for(**targets)


@dataclass(frozen=True)
class CatalogueWide(Policy):
    """Base stock at levels that share one fill rate across the catalogue, in a replay.

    A plan allocates over all items at once. A replay does the same marginal analysis in two passes,
    so that no chunk waits for another. The first finds the marginal benefit of the last unit bought
    at each review, and each item then takes every unit whose benefit is as great. An old level is
    held between the levels for 1.5 times that benefit and for two thirds of it.
    """

    marginal_benefits: Mapping[int, float]  # Units filled for a unit of money, by period.

    def decide(self, position: Position) -> Decision:
        return at_levels(position, self._levels(position.lead_time_demand, 1))

    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        ends = _HELD_BENEFIT, 1 / _HELD_BENEFIT
        return _is_between(old, *(self._levels(position.lead_time_demand, each) for each in ends))

    def _levels(self, demand: LeadTimeDemand, factor: float) -> Ints:
        return demand.envelopes.levels(factor * self.marginal_benefits.get(demand.now, np.inf))


@dataclass(frozen=True)
class MinMax(Policy):
    """The (s, S) policy of least expected cost: when the position is s or less, order up to S.

    With an order cost K, the cost G(y) of the cycle after a review at position y, and m(j) the
    expected number of reviews at which j units have been demanded since an order, a cycle costs

        c(s, S) = (K + Σⱼ m(j) G(S − j)) ÷ Σⱼ m(j),   over j = 0 … S − s − 1

    on average (Veinott & Wagner 1965; Zheng & Federgruen 1991). That is exact where periods are
    independent and alike. A minimum order bounds S − s from below. With packs, S − s is whole
    packs, demand is counted in packs, and G is averaged over a pack's positions, all of which are
    equally likely. Without lots it is base stock at the p ÷ (p + h) quantile, as for a newsvendor.

    Old settings are held unless the best would save more than a share of their cost.
    """

    is_for_cost = True

    def decide(self, position: Position) -> Decision:
        demand = position.lead_time_demand
        ratios = critical_ratios(demand.parameters)
        levels = demand.sales_to_period_end.curves.levels(service_level=ratios)
        decision = at_levels(position, levels)
        if len(rows := np.flatnonzero(demand.orders_in_lots & demand.parameters.has_costs)):
            cheapest = _cheapest_lots(position, rows, levels[rows], decision.outcome.cost[rows])
            decision.put(rows, cheapest)
        return decision

    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        return best.outcome.cost >= (1 - hold.saving) * old.outcome.cost

    def questions(self, parameters: ItemParameters, hold: Hold | None) -> list[Question] | None:
        return [Question(LAST_COVERED, critical_ratios(parameters))]


@dataclass(frozen=True)
class LostSalesCost(MinMax):
    """The myopic order, or (s, S) where lots outlast a cycle and beat losing the sales."""

    def decide(self, position: Position) -> Decision:
        demand, parameters = position.lead_time_demand, position.lead_time_demand.parameters
        needed, orders = position.projection.cheapest()
        myopic, in_lots = _ordering(position, needed, orders), _lots_outlast_a_cycle(position)
        if not in_lots.any():
            return myopic
        settings = super().decide(position)
        in_time = position.stock.position(before=parameters.lead_spans.longest + demand.rules.cycle)
        lot = _lost_sales_lot(position, settings, in_time - position.projection.sold_in_lead_time)
        is_due = (np.floor(in_time) <= settings.reorder_point) & (needed > 0)
        pays = settings.outcome.cost < parameters.numbers("shortage_cost") * settings.outcome.demand
        return settings._replace(order=lot * is_due).where(in_lots & pays, myopic)

    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        """A lot's cost is a long-run mean and a myopic order's is not, so the two never compare."""
        best = at_settings(position, best.reorder_point, best.order_up_to)
        return (best.is_base_stock == old.is_base_stock) & super().keeps(position, best, old, hold)


@dataclass(frozen=True)
class _TargetsFirst(Policy):
    """One policy for the items with a target of their own or of their class, one for the rest."""

    is_for_cost = True

    for_target: Policy
    cheapest: Policy

    def decide(self, position: Position) -> Decision:
        cheapest = self.cheapest.decide(position)
        if not (has_target := position.lead_time_demand.parameters.has_target).any():
            return cheapest
        return self.for_target.decide(position).where(has_target, cheapest)

    def keeps(self, position: Position, best: Decision, old: Decision, hold: Hold) -> Bools:
        is_cheap = self.cheapest.keeps(position, best, old, hold)
        if not (has_target := position.lead_time_demand.parameters.has_target).any():
            return is_cheap
        return np.where(has_target, self.for_target.keeps(position, best, old, hold), is_cheap)

    def questions(self, parameters: ItemParameters, hold: Hold | None) -> list[Question] | None:
        both = (policy.questions(parameters, hold) for policy in (self.for_target, self.cheapest))
        return [question for own in both for question in own or ()]


# Decisions at given settings.


def at_settings(position: Position, reorder_point: Ints, order_up_to: Ints) -> Decision:
    """The order to place now under any (s, S), and the service and cost to expect of it."""
    demand, parameters = position.lead_time_demand, position.lead_time_demand.parameters
    in_lots, least = order_up_to - reorder_point > 1, reorder_point + 1
    orders = _orders_under(reorder_point, order_up_to, position.stock.position(), parameters)
    if demand.rules.loses_sales:
        outcome = position.outcome(orders)
    else:
        outcome = backordered_outcome(demand, order_up_to, np.arange(len(parameters)))
        in_lots |= demand.orders_in_lots & demand.is_costed
    decision = Decision(reorder_point.copy(), order_up_to.copy(), orders, outcome)
    if len(rows := np.flatnonzero(in_lots)):
        own = parameters.take(rows)
        span = _lot_within((order_up_to - reorder_point)[rows], own)
        step = (span - 1) // _most_points(demand.rules) + 1
        width = np.rint(np.maximum(own.packs, step) / step).astype(np.int64)
        lots = np.maximum(np.rint(span / (width * step)), 1).astype(np.int64)
        *_, long_run = _search_lots(demand, rows, least[rows], step, lots * width, lots)
        decision.put(rows, Decision(reorder_point[rows], order_up_to[rows], orders[rows], long_run))
    return decision


def at_levels(position: Position, levels: Ints) -> Decision:
    """Base stock with backorders."""
    demand = position.lead_time_demand
    outcome = backordered_outcome(demand, levels, np.arange(len(levels)))
    return up_to(levels, demand.parameters, position.stock.position(), outcome)


def up_to(levels: Ints, parameters: ItemParameters, position: Floats, outcome: Outcome) -> Decision:
    """Order whenever the position is below the level."""
    return Decision(levels - 1, levels, parameters.order_quantities(levels - position), outcome)


def not_stocked(parameters: ItemParameters, position: Floats) -> Decision:
    """Order only what is owed."""
    items = len(parameters)
    return up_to(np.zeros(items, np.int64), parameters, position, Outcome.unknown(items))


def _ordering(position: Position, needed: Ints, orders: Ints) -> Decision:
    """With lost sales, the level is the position that today's open orders call for."""
    levels = position.units + np.where(orders > 0, needed, np.minimum(needed, 0))
    return Decision(levels - 1, levels, orders, position.outcome(orders))


def _is_between(old: Decision, lowest: Ints, highest: Ints) -> Bools:
    return old.is_base_stock & (lowest <= old.order_up_to) & (old.order_up_to <= highest)


def _orders_under(point: Ints, level: Ints, position: Floats, parameters: ItemParameters) -> Ints:
    """At the reorder point or below, as many packs as fit under the level and pass that point."""
    passing = parameters.order_quantities(point + 1 - position)
    return np.maximum(_lot_within(level - np.floor(position), parameters), passing) * (passing > 0)


def _lot_within(room: Floats | Ints, parameters: ItemParameters) -> Ints:
    """As many whole packs as fit, and no less than the least order."""
    return parameters.order_quantities(np.maximum(room - parameters.packs + 1, 1))


# The search for (s, S).


def critical_ratios(parameters: ItemParameters) -> Floats:
    """p ÷ (p + h), and 0 for an item without costs."""
    holding, shortage = parameters.numbers("holding_cost"), parameters.numbers("shortage_cost")
    ratios = np.divide(shortage, shortage + holding, 0 * holding, where=parameters.has_costs)
    return np.asarray(ratios.clip(0, _HIGHEST_RATIO))


def _cheapest_lots(position: Position, rows: Ints, levels: Ints, costs: Floats) -> Decision:
    """`levels` and `costs` are those of the best base stock, were orders free and of any size."""
    demand, parameters = position.lead_time_demand, position.lead_time_demand.parameters.take(rows)
    low, high = _bounds(demand, rows, costs)
    step = (high - low) // _most_points(demand.rules) + 1
    if not demand.rules.loses_sales:
        low -= (low - levels) % step
    lot = np.maximum(parameters.packs, step)
    points, fewest = (high - low) // step + 2, -(-parameters.least_orders // lot)
    bottom, lots, outcome = _search_lots(demand, rows, low, step, points, fewest)
    point = low + step * (bottom - 1)
    level = point + parameters.order_quantities(lots * lot)
    orders = _orders_under(point, level, position.stock.position()[rows], parameters)
    return Decision(point, level, orders, outcome)


def _search_lots(
    demand: LeadTimeDemand, rows: Ints, low: Ints, step: Ints, points: Ints, fewest: Ints
) -> tuple[Ints, Ints, Outcome]:
    """The cheapest run of `fewest` or more lots on a grid of positions from `low` up.

    Gives the run's lowest point, its lots, and the mean outcome of a cycle in the long run.
    """
    parameters = demand.parameters.take(rows)
    offsets, item = offsets_of(points), np.arange(len(rows)).repeat(points)
    place = ranges(np.zeros_like(points), points)
    grid = backordered_outcome(demand, low[item] + step[item] * place, rows[item])

    # Demand is rounded to lots at random, which keeps its mean.
    lot = np.maximum(parameters.packs, step)
    sold = [demand.sales_in_a_cycle.at(lot[item] * (place + more), rows[item]) for more in (0, 1)]
    beyond, width = (sold[1] - sold[0]) / lot[item], np.rint(lot / step).astype(np.int64)
    bottom, lots, cost, shares = best_min_max(
        np.nan_to_num(grid.cost), beyond, offsets, width, fewest, parameters.numbers("order_cost")
    )
    filled, covered = (np.add.reduceat(shares * each, offsets[:-1]) for each in grid[1:3])
    cost[~demand.is_costed[rows]] = np.nan
    return bottom, lots, Outcome(grid.demand[offsets[:-1]], filled, covered, cost)


def _bounds(demand: LeadTimeDemand, rows: Ints, least_costs: Floats) -> tuple[Ints, Ints]:
    """Positions between which the best policy stays: where G is at most the cost of a good one.

    Lots of Q on top of the best level cost at most min G + K min(1, μ ÷ Q) + h (Q − 1) a cycle, and
    G(y) is at least h (y − mean) and p (mean − y).
    """
    parameters, cycle = demand.parameters.take(rows), demand.rules.cycle
    holding, shortage = (cycle * parameters.numbers(n) for n in ("holding_cost", "shortage_cost"))
    order_cost, smallest = parameters.numbers("order_cost"), parameters.least_orders
    sales = demand.sales_in_a_cycle.mean[rows]
    economic = np.maximum(np.sqrt(order_cost * sales / holding).round(), smallest)
    good = least_costs + np.minimum(
        order_cost + holding * (smallest - 1),
        order_cost * sales / economic + holding * (economic - 1),
    )
    mean = demand.sales_to_period_end.mean[rows]
    low = np.ones(len(rows)) if demand.rules.loses_sales else np.floor(mean - good / shortage)
    high = np.maximum(np.ceil(mean + good / holding), low + 2 * smallest)
    return low.astype(np.int64), high.astype(np.int64)


def _most_points(rules: Rules) -> int:
    return _MOST_POINTS_IF_EXACT if rules.sampling.exact else _MOST_POINTS


def _lots_outlast_a_cycle(position: Position) -> Bools:
    """By the economic order quantity, or by the least that may be ordered."""
    parameters, demand = position.lead_time_demand.parameters, position.projection.demand
    holding = parameters.numbers("holding_cost") * position.lead_time_demand.rules.cycle
    longest = np.maximum(_CYCLES_IN_A_LOT * demand, 1)
    is_economic = 2 * parameters.numbers("order_cost") * demand > holding * longest**2
    return parameters.has_costs & (is_economic | (parameters.least_orders > longest))


def _lost_sales_lot(position: Position, settings: Decision, left: Floats) -> Ints:
    """What lifts the stock that is `left` when it arrives to the level less the lead time's demand.

    No unit is bought that would cost more to hold than the policy costs in all. The rounding and
    the half unit by which that bound is lowered were chosen against value iteration.
    """
    demand, parameters = position.lead_time_demand, position.lead_time_demand.parameters
    holding = parameters.numbers("holding_cost") * demand.rules.cycle
    sales, cost = settings.outcome.demand, settings.outcome.cost
    most = demand.sales_to_period_end.mean + cost / np.where(parameters.has_costs, holding, 1)
    most += (parameters.packs - 1 - sales.clip(0, 1)) / 2
    level = np.fmin(settings.order_up_to + _ROUNDING_UP, most)
    return _lot_within(
        np.floor(level - (demand.curves.protected_demand - sales) - left), parameters
    )


# The user's own settings: a minimum and a maximum, or a reorder point and a quantity. They need no
# forecast. An order is placed when the position is at the minimum or below it.

CURRENT = "current"
SETTINGS = frozenset({"current_min", "current_max"})
CURRENT_LEVEL = pl.coalesce(
    pl.when(pl.col("current_max") > 0).then(pl.max_horizontal("current_max", "current_min")),
    pl.col("current_min") + pl.col("current_quantity").fill_null(0),
    "current_max",
)


def has_settings(parameters: ItemParameters) -> Bools:
    return parameters.has("current_min") | parameters.has("current_max")


def current_orders(parameters: ItemParameters, position: Floats) -> Ints:
    """Up to the maximum, else in whole quantities past the minimum, else up to the minimum."""
    least, most, quantity = (parameters.numbers(f"current_{n}") for n in ("min", "max", "quantity"))
    least = np.where(parameters.has("current_min"), least, most)
    wanted = np.maximum(most, least) - position
    by_quantity = (most == 0) & (quantity > 0)
    lots = (least - position) // np.where(by_quantity, quantity, 1) + 1
    wanted = np.where(by_quantity, lots * quantity, wanted)
    return parameters.order_quantities(np.where(position <= least, wanted, 0))
