"""The loops of stock control: service curves, the (s, S) search, lost sales and lead times."""

from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, ROUNDING, Atoms, part_up_to
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.random import uniform

_MOST_STRETCH = 0.01  # A larger loss of the mean is not from cells, but from a negative gap.
_RAREST_DEMAND = 1e-12  # An item with none at all would wait for ever between two orders.
_TIE = 1e-12

# The service that each stock level gives, from the demand before and through a review cycle.


class Corners(NamedTuple):
    """Row i is `offsets[i]` to `offsets[i + 1]`, and starts at level 0.

    From one corner to the next, `filled` is linear. So is `covered` in a `coarse` row, and in any
    other it is constant. A `sparse` row holds only at its corners, which answer a review's
    questions.
    """

    levels: Ints
    filled: Floats  # The units of the cycle's demand that are expected to be met from stock.
    covered: Floats  # The probability that the cycle ends without a backorder.
    offsets: Ints
    coarse: Bools
    sparse: Bools


@kernel
def service_corners(before: Atoms, through: Atoms, demand: Floats) -> Corners:
    """One more unit above level S is sold in the cycle with probability P(before ≤ S < through).

    That is the gap between the two cdfs. A model without a joint distribution can make the gap
    negative, and it then counts as 0. `demand` is the difference between the two means.
    """
    rows = len(before.starts)
    room = 2 * rows
    for row in range(rows):
        room += before.stops[row] - before.starts[row] + through.stops[row] - through.starts[row]
    levels, filled, covered = np.empty(room, np.int64), np.empty(room), np.empty(room)
    offsets, at = np.zeros(rows + 1, np.int64), 0
    beyond = np.iinfo(np.int64).max
    for row in range(rows):
        early, late = before.starts[row], through.starts[row]
        level, units, cdf_before, cdf_through, previous = 0, 0.0, 0.0, 0.0, 0
        has_cells = before.coarse[row] or through.coarse[row]
        while level < beyond:
            gap, middle = cdf_before - cdf_through, (previous + level - 1) / 2
            if has_cells:
                gap += part_up_to(before, row, early, middle) - part_up_to(
                    through, row, late, middle
                )
            units += max(gap, 0.0) * (level - previous)
            if early < before.stops[row] and before.counts[early] == level:
                cdf_before += before.probabilities[early]
                early += 1
            if late < through.stops[row] and through.counts[late] == level:
                cdf_through += through.probabilities[late]
                late += 1
            levels[at], filled[at] = level, units
            within = part_up_to(through, row, late, level) if has_cells else 0.0
            covered[at] = min(cdf_through + within, 1.0)
            at += 1
            previous = level
            level = through.counts[late] if late < through.stops[row] else beyond
            if through.coarse[row] and late == through.starts[row] and level > previous + 1:
                level -= 1  # The first atom is a single count.
            if early < before.stops[row] and level < beyond:
                level = min(level, before.counts[early])
        offsets[row + 1] = at
        if has_cells:
            _restore_mean(levels[offsets[row] : at], filled[offsets[row] : at], demand[row])
    sparse = np.zeros(rows, np.bool_)
    return Corners(levels[:at], filled[:at], covered[:at], offsets, through.coarse, sparse)


@inline
def _restore_mean(levels: Ints, filled: Floats, demand: float) -> None:
    """Cells lose a little of the mean, which would move the small levels that must be exact."""
    first = 0
    while first + 1 < len(levels) and levels[first + 1] <= EXACT_UP_TO:
        first += 1
    stretch = (demand - filled[first]) / (filled[-1] - filled[first])
    if abs(stretch - 1) < _MOST_STRETCH:
        for at in range(first + 1, len(levels)):
            filled[at] = filled[first] + stretch * (filled[at] - filled[first])


@inline
def _slope(corners: Corners, values: Floats, at: int) -> float:
    return float((values[at + 1] - values[at]) / (corners.levels[at + 1] - corners.levels[at]))


@kernel
def service_at(corners: Corners, rows: Ints, levels: Ints) -> tuple[Floats, Floats]:
    """`filled` and `covered` for each pair of a row and a level that is not negative."""
    filled, covered = np.empty(len(rows)), np.empty(len(rows))
    for pair in range(len(rows)):
        at, last = corners.offsets[rows[pair]], corners.offsets[rows[pair] + 1] - 1
        high = last
        while at < high:
            middle = (at + high + 1) // 2
            if corners.levels[middle] <= levels[pair]:
                at = middle
            else:
                high = middle - 1
        filled[pair], covered[pair] = corners.filled[at], corners.covered[at]
        if at < last:
            beyond = levels[pair] - corners.levels[at]
            filled[pair] += beyond * _slope(corners, corners.filled, at)
            if corners.coarse[rows[pair]]:
                covered[pair] += beyond * _slope(corners, corners.covered, at)
    return filled, covered


@kernel
def least_levels(corners: Corners, fill_rates: Floats, service_levels: Floats) -> Ints:
    """For each row, the smallest whole level that meets both of its targets."""
    result = np.empty(len(fill_rates), np.int64)
    for row in range(len(result)):
        first, last = corners.offsets[row], corners.offsets[row + 1] - 1
        units = (fill_rates[row] - ROUNDING) * corners.filled[last]
        chance = service_levels[row] - ROUNDING
        result[row] = max(
            _first_reaching(corners, corners.filled, first, last, units, not corners.sparse[row]),
            _first_reaching(corners, corners.covered, first, last, chance, corners.coarse[row]),
        )
    return result


@inline
def _first_reaching(
    corners: Corners, values: Floats, first: int, last: int, target: float, is_linear: bool
) -> int:
    at = first
    while at < last and values[at] < target:
        at += 1
    if not (is_linear and at > first and values[at] > target):
        return int(corners.levels[at])
    return int(corners.levels[at]) - int((values[at] - target) / _slope(corners, values, at - 1))


@kernel
def envelope_steps(levels: Ints, filled: Floats, offsets: Ints) -> tuple[Ints, Floats]:
    """The least concave function above each row's points, by Andrew's monotone chain.

    For each point where it bends, gives the point where that step began and the step's slope.
    Other points, and each row's first, get themselves and a slope of 0.
    """
    origins, slopes = np.empty(len(levels), np.int64), np.zeros(len(levels))
    for row in range(len(offsets) - 1):
        first = offsets[row]
        origins[first] = first
        for at in range(first + 1, offsets[row + 1]):
            origin = at - 1
            slope = (filled[at] - filled[origin]) / (levels[at] - levels[origin])
            while origin > first and slopes[origin] < slope:
                passed, origin = origin, origins[origin]
                origins[passed], slopes[passed] = passed, 0.0
                slope = (filled[at] - filled[origin]) / (levels[at] - levels[origin])
            origins[at], slopes[at] = origin, slope
    return origins, slopes


# The search for the (s, S) policy of least cost.


@kernel
def best_min_max(
    costs: Floats,
    beyond: Floats,
    offsets: Ints,
    lot_points: Ints,
    fewest: Ints,
    order_costs: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The cheapest run of `fewest` or more lots on each item's grid, whose points cost `costs`.

    `beyond[k]` is the chance that a cycle's demand exceeds k lots. With f its probabilities, the
    renewal density is m(j) = (1[j = 0] + Σₖ f(k) m(j − k)) ÷ (1 − f(0)), over k = 1 … j. Gives the
    run's lowest point, its lots, its cost a cycle, and the share of reviews that end at each point.
    """
    items = len(fewest)
    bottoms, lots = np.zeros(items, np.int64), np.zeros(items, np.int64)
    least, shares = np.full(items, np.inf), np.zeros(len(costs))
    renewal, averaged = np.empty(len(costs)), np.empty(len(costs))
    for item in range(items):
        first, stop, width = offsets[item], offsets[item + 1], lot_points[item]
        moving, running = max(beyond[first], _RAREST_DEMAND), 0.0
        for at in range(first, stop):
            running += costs[at] - (costs[at - width] if at - width >= first else 0.0)
            averaged[at] = running / width
        renewal[0], known, top_of_best = 1 / moving, 1, first
        for top in range(first + fewest[item] * width - 1, stop):
            if fewest[item] == 1 and averaged[top] > least[item]:
                continue  # G(S) is never above the best policy's cost.
            total, reviews, count = order_costs[item], 0.0, 0
            for at in range(top, first + width - 2, -width):
                if count >= fewest[item] and averaged[at] * reviews >= total:
                    break
                if count == known:
                    arriving = 0.0
                    for k in range(1, count + 1):
                        arriving += (beyond[first + k - 1] - beyond[first + k]) * renewal[count - k]
                    renewal[count], known = arriving / moving, known + 1
                total += renewal[count] * averaged[at]
                reviews += renewal[count]
                count += 1
            if total / reviews < least[item] * (1 - _TIE):
                least[item], lots[item], top_of_best = total / reviews, count, top
        bottoms[item] = top_of_best - first + 1 - lots[item] * width
        reviews = 0.0
        for count in range(lots[item]):
            reviews += renewal[count]
        for below in range(lots[item] * width):
            shares[top_of_best - below] = renewal[below // width] / (reviews * width)
    return bottoms, lots, least, shares


# Stock run through paths of demand, where what finds no stock is lost.


class Paths(NamedTuple):
    demand: Ints  # By item, path and period.
    starts: Ints  # Of the cycle that an order placed now serves, by item and path.
    stops: Ints


class Needs(NamedTuple):
    """What the cycle needs on each path. A period has drawn the demand so far, less the stock.

    Its need is the most that any period up to it has drawn: the least order that loses no sale so
    far. An order q then leaves max(q, need) − drawn on hand.
    """

    by_period: Floats  # Item i's, for one path after another, are `offsets[i]` to `offsets[i + 1]`.
    is_tested: Bools  # Whether the period closes a scored cycle in which the need rose.
    offsets: Ints
    last: Floats  # By item and path; −∞ where the cycle is empty.
    demand: Floats  # Of the cycle, by item and path.
    drawn: Floats  # By item, summed over paths and periods.
    sold_before: Floats  # By item, the sales in the lead time, summed over paths.


@kernel
def project_needs(paths: Paths, net: Floats, arrivals: Floats, usual: Ints, cycle: int) -> Needs:
    """`arrivals` are by item, path and period, and one path may stand for all.

    Service is scored in cycles of `cycle` periods from the `usual` lead time, as in a replay.
    """
    items, count = paths.starts.shape
    offsets, room, at = np.zeros(items + 1, np.int64), 0, 0
    for item in range(items):
        for path in range(count):
            room += paths.stops[item, path] - paths.starts[item, path]
    by_period, is_tested = np.empty(room), np.zeros(room, np.bool_)
    last, demand = np.empty((items, count)), np.zeros((items, count))
    all_drawn, sold_before = np.zeros(items), np.zeros(items)
    for item in range(items):
        for path in range(count):
            start, stop = paths.starts[item, path], paths.stops[item, path]
            stock, supply = net[item], min(path, arrivals.shape[1] - 1)
            for period in range(start):
                stock += arrivals[item, supply, period]
                sold = min(max(stock, 0.0), paths.demand[item, path, period])
                stock -= sold
                sold_before[item] += sold
            drawn, need, tested = -stock, -np.inf, -np.inf
            for period in range(start, stop):
                drawn += paths.demand[item, path, period] - arrivals[item, supply, period]
                by_period[at] = need = max(need, drawn)
                if period + 1 == stop or (period + 1 - usual[item]) % cycle == 0:
                    is_tested[at], tested = need > tested, need
                demand[item, path] += paths.demand[item, path, period]
                all_drawn[item] += drawn
                at += 1
            last[item, path] = need
        offsets[item + 1] = at
    return Needs(by_period, is_tested, offsets, last, demand, all_drawn, sold_before)


class Shelf(NamedTuple):
    """By item, summed over paths and over the periods of the cycle."""

    held: Floats  # On hand at the end of a period.
    unsold: Floats  # Whether one more unit would still be on hand.
    short: Floats  # The scored cycles that lose a sale.


@kernel
def shelf_after(needs: Needs, orders: Ints) -> Shelf:
    shelf = Shelf(np.empty(len(orders)), np.empty(len(orders)), np.empty(len(orders)))
    for item in range(len(orders)):
        held, unsold, short = -needs.drawn[item], 0, 0
        for at in range(needs.offsets[item], needs.offsets[item + 1]):
            is_met = needs.by_period[at] <= orders[item]
            held += max(needs.by_period[at], orders[item])
            unsold += is_met
            short += needs.is_tested[at] & (not is_met)
        shelf.held[item], shelf.unsold[item], shelf.short[item] = held, unsold, short
    return shelf


# Draws of random lead times, with a distribution and a stream key for each item.


@kernel
def draw_lead_times(lead_times: Atoms, keys: Keys, draws: int) -> Ints:
    result, streams = np.empty((len(keys), draws), np.int64), keys.copy()
    for item in range(len(keys)):
        stream = streams[item : item + 1]
        for draw in range(draws):
            result[item, draw] = _drawn(lead_times, item, uniform(stream))
    return result


@kernel
def draw_cycles(lead_times: Atoms, keys: Keys, draws: int, cycle: int) -> tuple[Ints, Ints]:
    """When an order placed now arrives, and when the first of the later ones does.

    An order that is overtaken serves no period, so a cycle's mean length is the review period.
    """
    starts, stops = np.empty((len(keys), draws), np.int64), np.empty((len(keys), draws), np.int64)
    streams = keys.copy()
    for item in range(len(keys)):
        stream, shortest = streams[item : item + 1], lead_times.counts[lead_times.starts[item]]
        for draw in range(draws):
            start = _drawn(lead_times, item, uniform(stream))
            stop, placed = cycle + _drawn(lead_times, item, uniform(stream)), 2 * cycle
            while placed + shortest < stop:
                stop = min(stop, placed + _drawn(lead_times, item, uniform(stream)))
                placed += cycle
            starts[item, draw], stops[item, draw] = start, max(start, stop)
    return starts, stops


@kernel
def add_arrivals(
    arrivals: Floats, lead_times: Atoms, keys: Keys, items: Ints, ages: Ints, quantities: Floats
) -> None:
    """Add open orders by item, path and period. No lead time is drawn that is below the age."""
    streams = keys.copy()
    for order in range(len(items)):
        item, passed = items[order], 0.0
        for at in range(lead_times.starts[item], lead_times.stops[item]):
            passed += lead_times.probabilities[at] * (lead_times.counts[at] < ages[order])
        stream = streams[item : item + 1]
        for path in range(arrivals.shape[1]):
            lead_time = _drawn(lead_times, item, passed + (1 - passed) * uniform(stream))
            arrivals[item, path, max(lead_time - ages[order], 0)] += quantities[order]


@inline
def _drawn(lead_times: Atoms, item: int, chance: float) -> int:
    at = lead_times.starts[item]
    while at < lead_times.stops[item] - 1 and chance > lead_times.probabilities[at]:
        chance -= lead_times.probabilities[at]
        at += 1
    return int(lead_times.counts[at])
