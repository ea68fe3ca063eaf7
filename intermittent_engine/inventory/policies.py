"""Stock policies. Each gives a reorder point, an order-up-to level and the order to place now."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.position import Outcome, Position, backordered_outcome
from intermittent_engine.kernels.inventory import best_min_max

# What every policy gives: for each item a reorder point, a level, and the order to place now.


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


@dataclass(frozen=True)
class Policy(ABC):
    @abstractmethod
    def decide(self, position: Position) -> Decision: ...


def up_to(levels: Ints, parameters: ItemParameters, position: Floats, outcome: Outcome) -> Decision:
    """Order whenever the position is below the level."""
    return Decision(levels - 1, levels, parameters.order_quantities(levels - position), outcome)


def not_stocked(parameters: ItemParameters, position: Floats) -> Decision:
    """Order only what is owed."""
    return up_to(
        np.zeros(len(parameters), np.int64), parameters, position, Outcome.unknown(len(parameters))
    )


# Base stock with backorders: at each review, order up to the least level that meets a target.


@dataclass(frozen=True)
class Target:
    measure: str  # "fill_rate" or "service_level"
    value: float
    yields_to_items: bool = False  # Whether an item's own targets come first.

    def of(self, parameters: ItemParameters) -> dict[str, Floats]:
        """Each item's target for both measures, with 0 for none."""
        is_own = parameters.has_target & self.yields_to_items
        targets = {
            name: parameters.numbers(name) * is_own for name in ("fill_rate", "service_level")
        }
        general = np.where(is_own, parameters.numbers("target"), self.value)
        return targets | {self.measure: np.maximum(targets[self.measure], general)}


@dataclass(frozen=True)
class BaseStock(Policy):
    target: Target

    def levels(self, lead_time_demand: LeadTimeDemand) -> Ints:
        return lead_time_demand.curves.levels(**self.target.of(lead_time_demand.parameters))

    def decide(self, position: Position) -> Decision:
        return at_levels(position, self.levels(position.lead_time_demand))


def at_levels(position: Position, levels: Ints) -> Decision:
    lead_time_demand = position.lead_time_demand
    outcome = backordered_outcome(lead_time_demand, levels, np.arange(len(levels)))
    return up_to(levels, lead_time_demand.parameters, position.stock.position(), outcome)


# Base stock at levels that share one fill rate across the catalogue.
#
# A plan allocates over all the items' ladders at once. The replay does the same marginal analysis
# in two passes, so that no chunk waits for another: it first finds the worth of the last step taken
# at each review, and each item then climbs every step that is worth as much.


@dataclass(frozen=True)
class CatalogueWide(Policy):
    marginal_worths: Mapping[int, float]  # Units filled for a unit of money, by a review's period.

    def decide(self, position: Position) -> Decision:
        lead_time_demand = position.lead_time_demand
        least_worth = self.marginal_worths.get(lead_time_demand.now, np.inf)
        return at_levels(position, lead_time_demand.envelopes.levels(least_worth))


# The (s, S) policy of least expected cost: when the position is s or less, order up to S.
#
# With an order cost K, the cost G(y) of the cycle after a review at position y, and m(j) the
# expected number of reviews at which j units have been demanded since an order, a cycle costs on
# average
#
#     c(s, S) = (K + Σⱼ m(j) G(S − j)) ÷ Σⱼ m(j),   over j = 0 … S − s − 1
#
# (Veinott & Wagner 1965; Zheng & Federgruen 1991). That is exact where periods are independent and
# alike. A minimum order bounds S − s from below. With packs, S − s is whole packs, demand is
# counted in packs, and G is averaged over a pack's positions, all of which are equally likely.

# A wider search moves in steps of several units.
_MOST_POINTS, _MOST_POINTS_IF_EXACT = 1024, 16_384
_HIGHEST_RATIO = 1 - 1e-7  # Distributions resolve no thinner a tail.


@dataclass(frozen=True)
class MinMax(Policy):
    def decide(self, position: Position) -> Decision:
        """Without lots it is base stock at the p ÷ (p + h) quantile, as for a newsvendor."""
        lead_time_demand, parameters = (
            position.lead_time_demand,
            position.lead_time_demand.parameters,
        )
        holding, shortage = parameters.numbers("holding_cost"), parameters.numbers("shortage_cost")
        ratio = np.divide(
            shortage, shortage + holding, np.zeros(len(parameters)), where=parameters.has_costs
        )
        levels = lead_time_demand.sales_to_period_end.curves.levels(
            service_level=ratio.clip(0, _HIGHEST_RATIO)
        )
        decision = at_levels(position, levels)
        if len(rows := np.flatnonzero(orders_in_lots(parameters) & parameters.has_costs)):
            decision.put(rows, _in_lots(position, rows, levels[rows], decision.outcome.cost[rows]))
        return decision


def lot_within(room: Floats | Ints, parameters: ItemParameters) -> Ints:
    """As many whole packs as fit, and no less than the least order."""
    return parameters.order_quantities(np.maximum(room - parameters.packs + 1, 1))


def orders_in_lots(parameters: ItemParameters) -> Bools:
    return (parameters.numbers("order_cost") > 0) | (parameters.least_orders > 1)


def _in_lots(position: Position, rows: Ints, best_levels: Ints, least_costs: Floats) -> Decision:
    """Its outcome is the mean of a cycle in the long run."""
    lead_time_demand, in_hand = position.lead_time_demand, np.floor(position.stock.position()[rows])
    parameters, cycle_sales = (
        lead_time_demand.parameters.take(rows),
        lead_time_demand.sales_in_a_cycle(),
    )
    low, high = _bounds(lead_time_demand, rows, least_costs, cycle_sales.mean[rows])
    most_points = _MOST_POINTS_IF_EXACT if lead_time_demand.rules.sampling.exact else _MOST_POINTS
    step = (high - low) // most_points + 1
    if not lead_time_demand.rules.loses_sales:
        low -= (low - best_levels) % step
    points = (high - low) // step + 2
    offsets, item = offsets_of(points), np.arange(len(rows)).repeat(points)
    place = ranges(np.zeros_like(points), points)
    grid = backordered_outcome(lead_time_demand, low[item] + step[item] * place, rows[item])

    # Demand is rounded to lots at random, which keeps its mean.
    lot = np.maximum(parameters.packs, step)
    sold = [cycle_sales.at(lot[item] * (place + more), rows[item]) for more in (0, 1)]
    beyond = (sold[1] - sold[0]) / lot[item]
    points_in_lot, fewest = np.rint(lot / step).astype(np.int64), -(-parameters.least_orders // lot)
    bottom, lots, cost, shares = best_min_max(
        grid.cost, beyond, offsets, points_in_lot, fewest, parameters.numbers("order_cost")
    )
    reorder_point = low + step * (bottom - 1)
    filled, covered = (np.add.reduceat(shares * each, offsets[:-1]) for each in grid[1:3])
    outcome = Outcome(grid.demand[offsets[:-1]], filled, covered, cost)
    level = reorder_point + parameters.order_quantities(lots * lot)
    order = lot_within(level - in_hand, parameters) * (in_hand <= reorder_point)
    return Decision(reorder_point, level, order, outcome)


def _bounds(
    lead_time_demand: LeadTimeDemand, rows: Ints, least: Floats, demand: Floats
) -> tuple[Ints, Ints]:
    """Positions between which the best policy stays: where G is at most the cost of a good one.

    Lots of Q on top of the best level cost at most min G + K min(1, μ ÷ Q) + h (Q − 1) a cycle, and
    G(y) is at least h (y − mean) and p (mean − y).
    """
    parameters, cycle = lead_time_demand.parameters.take(rows), lead_time_demand.rules.cycle
    holding, shortage = (cycle * parameters.numbers(n) for n in ("holding_cost", "shortage_cost"))
    order_cost, smallest = parameters.numbers("order_cost"), parameters.least_orders
    economic = np.maximum(np.sqrt(order_cost * demand / holding).round(), smallest)
    good = least + np.minimum(
        order_cost + holding * (smallest - 1),
        order_cost * demand / economic + holding * (economic - 1),
    )
    mean = lead_time_demand.sales_to_period_end.mean[rows]
    low = (
        np.ones(len(rows))
        if lead_time_demand.rules.loses_sales
        else np.floor(mean - good / shortage)
    )
    high = np.maximum(np.ceil(mean + good / holding), low + 2 * smallest)
    return low.astype(np.int64), high.astype(np.int64)


# Orders where unmet demand is lost.
#
# The inventory position misleads there, since demand that is lost before an order arrives uses no
# stock. So today's stock and the open orders are run through paths of demand, and the order is the
# least that serves the cycle well enough: the myopic policy (Morton 1971; Zipkin 2008).

# A unit that prevents a lost sale is also missing from the cycle after, which the myopic order
# ignores. So the shortage cost counts for f + (1 − f) × f^(L ÷ R) of itself. This f keeps the cost
# near the optimum by value iteration, for Poisson and geometric demand and L up to 3.
_FARSIGHT = 0.6
_CYCLES_IN_A_LOT = 1.3  # A lot that lasts less saves next to no orders.
_ROUNDING_UP = 0.75  # A lot is rounded up from a quarter of a unit.


@dataclass(frozen=True)
class LostSalesTarget(Policy):
    target: Target

    def decide(self, position: Position) -> Decision:
        lead_time_demand, paths = position.lead_time_demand, position.projection
        targets = self.target.of(lead_time_demand.parameters)
        fill_rates = targets["fill_rate"] * lead_time_demand.curves.expects_demand
        may_lose = (1 - fill_rates) * paths.demand

        def is_enough(orders: Ints) -> Bools:
            is_served = paths.service_level(orders) >= targets["service_level"]
            return is_served & (paths.lost(orders) <= may_lose)

        needed = _least(is_enough, position)
        return _decision(position, needed, lead_time_demand.parameters.order_quantities(needed))


@dataclass(frozen=True)
class LostSalesCost(Policy):
    """An item whose lots outlast a cycle follows (s, S), unless losing its sales is cheaper."""

    def decide(self, position: Position) -> Decision:
        lead_time_demand, parameters = (
            position.lead_time_demand,
            position.lead_time_demand.parameters,
        )
        needed, orders = _myopic(position)
        myopic, in_lots = _decision(position, needed, orders), _lots_outlast_a_cycle(position)
        if not in_lots.any():
            return myopic
        settings = MinMax().decide(position)
        in_time = position.stock.position(
            before=parameters.lead_spans.longest + lead_time_demand.rules.cycle
        )
        lot = _lot(position, settings, in_time - position.projection.sold_in_lead_time)
        is_due = (np.floor(in_time) <= settings.reorder_point) & (needed > 0)
        pays = settings.outcome.cost < parameters.numbers("shortage_cost") * settings.outcome.demand
        return settings._replace(order=lot * is_due).where(in_lots & pays, myopic)


def _lots_outlast_a_cycle(position: Position) -> Bools:
    """By the economic order quantity, or by the least that may be ordered."""
    parameters, demand = position.lead_time_demand.parameters, position.projection.demand
    holding = parameters.numbers("holding_cost") * position.lead_time_demand.rules.cycle
    longest = np.maximum(_CYCLES_IN_A_LOT * demand, 1)
    is_economic = 2 * parameters.numbers("order_cost") * demand > holding * longest**2
    return parameters.has_costs & (is_economic | (parameters.least_orders > longest))


def _lot(position: Position, settings: Decision, left: Floats) -> Ints:
    """What lifts the stock that is `left` when it arrives to the level less the lead time's demand.

    No unit is bought that would cost more to hold than the policy costs in all. The rounding and
    the half unit by which that bound is lowered were chosen against value iteration.
    """
    lead_time_demand, parameters, demand = (
        position.lead_time_demand,
        position.lead_time_demand.parameters,
        settings.outcome.demand,
    )
    holding = np.where(
        parameters.has_costs, parameters.numbers("holding_cost") * lead_time_demand.rules.cycle, 1
    )
    most = lead_time_demand.sales_to_period_end.mean + settings.outcome.cost / holding
    most += (parameters.packs - 1 - demand.clip(0, 1)) / 2
    level = np.fmin(settings.order_up_to + _ROUNDING_UP, most)
    return lot_within(
        np.floor(level - (lead_time_demand.curves.protected_demand - demand) - left), parameters
    )


def _myopic(position: Position) -> tuple[Ints, Ints]:
    """The units that the cycle needs, and the order for them that is worth placing."""
    parameters, paths, cycle = (
        position.lead_time_demand.parameters,
        position.projection,
        position.lead_time_demand.rules.cycle,
    )
    holding, shortage = parameters.numbers("holding_cost"), parameters.numbers("shortage_cost")
    cycles = parameters.lead_times.mean / cycle
    counted = shortage * (_FARSIGHT + (1 - _FARSIGHT) * _FARSIGHT**cycles)
    in_hand = position.stock.position()

    def is_enough(orders: Ints) -> Bools:
        """Whether one more unit would cost as much as it saves. An only unit has no cycle after."""
        saves = np.where(in_hand + orders > 0, counted, shortage)
        return holding * paths.periods_unsold(orders) >= saves * paths.chance_of_loss(orders)

    def cost(orders: Ints, shortage: Floats) -> Floats:
        return holding * paths.held(orders) + shortage * paths.lost(orders)

    needed = _least(is_enough, position)
    orders, none = parameters.order_quantities(needed), np.zeros_like(needed)
    if orders_in_lots(parameters).any():
        fewer = np.where(orders > parameters.least_orders, orders - parameters.packs, 0)
        is_cheaper = cost(fewer, counted) < cost(orders, counted)
        orders = np.where((orders > needed) & (in_hand + fewer > 0) & is_cheaper, fewer, orders)
        # Without demand in the cycle, to wait would only put the order off.
        spared = parameters.numbers("order_cost") * paths.chance_of_demand
        gained = cost(none, shortage) - cost(orders, shortage)
        owed = not_stocked(parameters, in_hand).order
        orders = np.where(orders_in_lots(parameters) & (gained <= spared), owed, orders)
    return needed, orders


def _least(is_enough: Callable[[Ints], Bools], position: Position) -> Ints:
    """The least order that is enough, by bisection; negative where there is stock to spare."""
    low = -np.floor(position.stock.position()).astype(np.int64)
    most = position.projection.needs.last.max(axis=1)
    high = np.maximum(np.ceil(most), low).astype(np.int64)
    while (low < high).any():
        middle = (low + high) // 2
        enough = is_enough(middle) | (low == high)
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return high


def _decision(position: Position, needed: Ints, orders: Ints) -> Decision:
    """The level is the position that is wanted today; another day's open orders give another."""
    wanted = np.where(orders > 0, needed, np.minimum(needed, 0))
    levels = np.floor(position.stock.position()).astype(np.int64) + wanted
    return Decision(levels - 1, levels, orders, position.outcome(orders))


# The user's own settings: a minimum and a maximum, or a reorder point and a quantity.
#
# They need no forecast. An order is placed when the position is at the minimum or below it.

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


# The policy that serves a goal.


def policy_for(target: Target | None, rules: Rules) -> Policy:
    """Without a target, the goal is least expected cost."""
    if target is None:
        return LostSalesCost() if rules.loses_sales else MinMax()
    return LostSalesTarget(target) if rules.loses_sales else BaseStock(target)
