"""Exponential smoothing of intermittent demand, by period and in buckets of periods."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, offsets_of, ranges
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.vector import LANES, Vector, lane, load, select, splat, store

# Series with their missing periods closed up, for methods that have no model of a gap.


class Observed(NamedTuple):
    """Series i is `values[offsets[i] : offsets[i + 1]]`.

    Its one-step means are laid out with one entry more, the forecast, from `offsets[i] + i` on.
    """

    values: Floats
    offsets: Ints

    @classmethod
    def of(cls, values: Floats, offsets: Ints) -> "Observed":
        missing = np.flatnonzero(np.isnan(values))
        kept = np.delete(values, missing) if len(missing) else np.require(values, None, ["C", "W"])
        return cls(kept, offsets - np.searchsorted(missing, offsets))

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))

    def extended(self, demand: Floats) -> "Observed":
        """With one more period, unless its demand is missing."""
        seen = ~np.isnan(demand)
        values = np.insert(self.values, self.offsets[1:][seen], demand[seen])
        return Observed(values, offsets_of(self.lengths + seen))

    def first(self, periods: int) -> "Observed":
        """No more than the first `periods` of each series."""
        lengths = np.minimum(self.lengths, periods)
        return Observed(self.values[ranges(self.offsets[:-1], lengths)], offsets_of(lengths))

    def never_empty(self) -> "Observed":
        """With one period of no demand for each series that has no period."""
        return self.extended(np.where(self.lengths == 0, 0.0, np.nan))

    def demands(self) -> tuple[Ints, Ints]:
        """The positions of the positive values, and where each series starts among them."""
        positions = np.flatnonzero(self.values > 0)
        return positions, np.searchsorted(positions, self.offsets)

    def forecasts(self, means: Floats) -> Floats:
        """Each series' last one-step mean."""
        return means[self.offsets[1:] + np.arange(len(self.offsets) - 1)]


def reopened(means: Floats, values: Floats, lengths: Ints) -> Floats:
    """One-step means of closed-up series, laid out like the values that still have their gaps."""
    seen = ~np.isnan(values)
    return means[np.cumsum(seen) - seen + np.repeat(np.arange(len(lengths)), lengths)]


# Exponential smoothing of intermittent demand: the recursions, their grid search, their errors.
#
# Every method's mean is a size z times a rate. At a demand y, z ← z + α (y − z). The rate comes
# from the `incidence`, which has its own constant β:
#
#     Croston (1972)                    interval p ← p + β (τ − p) at a demand τ periods after the
#                                       last; the rate is 1 ÷ p
#     SBA (Syntetos & Boylan 2005)      the same, with rate (1 − β ÷ 2) ÷ p
#     TSB (Teunter, Syntetos & Babai    probability d ← d + β (1[y > 0] − d) in every period; the
#     2011)                             rate is d
#     SES                               mean m ← m + β (y − m); the rate is m, and z stays 1

SES, CROSTON, SBA, TSB = range(4)
ERROR_SMOOTHING = 0.25


class Pair(NamedTuple):
    """Starting values, smoothing constants or candidates for them."""

    size: Floats
    incidence: Floats


class Block(NamedTuple):
    """Averages of each series' first periods. The last two reach on to the first demand."""

    mean: Floats
    probability: Floats
    size: Floats  # 0 where there never is a demand.
    interval: Floats


@kernel
def first_block(history: Observed, periods: int) -> Block:
    series = len(history.offsets) - 1
    block = Block(np.zeros(series), np.zeros(series), np.zeros(series), np.zeros(series))
    for row in range(series):
        first, stop = history.offsets[row], history.offsets[row + 1]
        at, total, demands = first, 0.0, 0.0
        while at < stop and (at < first + periods or demands == 0):
            total += history.values[at]
            demands += history.values[at] > 0
            at += 1
        length = max(at - first, 1)
        block.size[row] = total / max(demands, 1.0)
        block.interval[row] = length / max(demands, 1.0)
        if length <= periods:
            block.mean[row], block.probability[row] = total / length, demands / length
    return block


@inline
def _rate(method: int, incidence: Vector, alpha: Vector) -> Vector:
    if method == CROSTON:
        return 1.0 / incidence
    return (1.0 - 0.5 * alpha) / incidence if method == SBA else incidence


@inline
def _next_incidence(
    method: int, incidence: Vector, alpha: Vector, demand: float, waited: float
) -> Vector:
    if method == SES:
        return incidence + alpha * (demand - incidence)
    if method == TSB:
        return incidence + alpha * (min(demand, 1.0) - incidence)
    return select(demand > 0, incidence + alpha * (waited - incidence), incidence)


@kernel
def smoothed_means(history: Observed, method: int, start: Pair, alpha: Pair) -> Floats:
    """The one-step means."""
    means = np.empty(len(history.values) + len(start.size))
    for row in range(len(start.size)):
        size, incidence, waited = start.size[row], start.incidence[row], 1.0
        size_alpha, incidence_alpha = alpha.size[row], alpha.incidence[row]
        for at in range(history.offsets[row], history.offsets[row + 1]):
            demand = history.values[at]
            means[at + row] = size * _rate(method, incidence, incidence_alpha)
            size += min(demand, 1.0) * size_alpha * (demand - size)
            incidence = _next_incidence(method, incidence, incidence_alpha, demand, waited)
            waited = 1.0 + waited * (1.0 - min(demand, 1.0))
        means[history.offsets[row + 1] + row] = size * _rate(method, incidence, incidence_alpha)
    return means


@kernel
def best_constants(history: Observed, method: int, start: Pair, grid: Pair, periods: int) -> Pair:
    """The constants with the least squared one-step error over the first `periods`.

    A tie goes to the smaller constants. `grid.incidence` fills whole vectors. Between two demands
    the size stands still, so the errors of the whole grid are added up only at a demand.
    """
    best = Pair(np.empty(len(start.size)), np.empty(len(start.size)))
    sizes, errors = np.empty(len(grid.size)), np.empty((len(grid.size), LANES))
    for row in range(len(start.size)):
        stop = min(history.offsets[row] + periods, history.offsets[row + 1])
        least = math.inf
        for first in range(0, len(grid.incidence), LANES):
            alpha, incidence = load(grid.incidence, first), splat(start.incidence[row])
            squared_rates, waited = splat(0.0), 1.0
            for index in range(len(sizes)):
                sizes[index] = start.size[row]
                store(errors, index * LANES, splat(0.0))
            for at in range(history.offsets[row], stop):
                demand, rate = history.values[at], _rate(method, incidence, alpha)
                squared_rates += rate * rate
                incidence = _next_incidence(method, incidence, alpha, demand, waited)
                waited += 1
                if demand > 0 or at == stop - 1:
                    for index in range(len(sizes)):
                        size = sizes[index]
                        error = size * (size * squared_rates - 2 * demand * rate)
                        store(errors, index * LANES, load(errors, index * LANES) + error)
                        sizes[index] += grid.size[index] * (demand - size)
                    squared_rates, waited = splat(0.0), 1.0
            error, size_index, incidence_index = _smallest(errors)
            if error < least:
                least = error
                best.size[row] = grid.size[size_index]
                best.incidence[row] = lane(alpha, incidence_index)
    return best


@inline
def _smallest(errors: Floats) -> tuple[float, int, int]:
    """The first smallest entry of a table with a vector to a row, and its row and column."""
    least, rows = load(errors, 0), splat(0.0)
    for row in range(1, len(errors)):
        error = load(errors, row * LANES)
        least, rows = select(error < least, error, least), select(error < least, row, rows)
    column = 0
    for other in range(1, LANES):
        if lane(least, other) < lane(least, column):
            column = other
    return lane(least, column), int(lane(rows, column)), column


@kernel
def smoothed_errors(history: Observed, means: Floats, spans: Ints) -> Floats:
    """The smoothed squared error of the forecast total over each span (Syntetos & Boylan 2006).

    MSE ← (1 − w) MSE + w (total − span × mean)², with w = `ERROR_SMOOTHING`.
    A span longer than half the history takes the error over that half, scaled up in proportion.
    """
    result = np.zeros(spans.shape)
    for row in range(len(spans)):
        first, stop = history.offsets[row], history.offsets[row + 1]
        for column in range(spans.shape[1] if stop > first else 0):
            window = max(min(spans[row, column], (stop - first) // 2), 1)
            total = 0.0
            for at in range(first, first + window):
                total += history.values[at]
            error = total - window * means[first + row]
            smoothed = error * error
            for at in range(first + 1, stop - window + 1):
                total += history.values[at + window - 1] - history.values[at - 1]
                error = total - window * means[at + row]
                smoothed = (1 - ERROR_SMOOTHING) * smoothed + ERROR_SMOOTHING * error * error
            result[row, column] = smoothed * spans[row, column] / window
    return result


# Exponential smoothing of demand summed over buckets of periods that end at the latest one.
#
# With Y the sum over a bucket of k periods, m ← m + α (Y − m), and the mean of a period is m ÷ k
# (Nikolopoulos et al. 2011).

LOWEST_ALPHA, HIGHEST_ALPHA = 0.1, 0.3
_GOLDEN = (math.sqrt(5) - 1) / 2
_ALPHA_TOLERANCE = 1e-8


class Buckets(NamedTuple):
    """Series i is summed over each of the bucket widths `widths[offsets[i] : offsets[i + 1]]`."""

    widths: Ints
    offsets: Ints


@inline
def _accumulate(history: Observed, row: int, running: Floats) -> int:
    """Write the total of the first 0, 1, 2, ... periods, and return the series' length."""
    first, length = history.offsets[row], history.offsets[row + 1] - history.offsets[row]
    running[0] = 0.0
    for period in range(length):
        running[period + 1] = running[period] + history.values[first + period]
    return int(length)


@inline
def _squared_error(running: Floats, length: int, width: int, alpha: float) -> float:
    spare = length % width
    level, total = running[spare + width] - running[spare], 0.0
    for start in range(spare + width, length, width):
        error = running[start + width] - running[start] - level
        total += error * error
        level += alpha * error
    return float(total)


@inline
def _golden_section(running: Floats, length: int, width: int) -> float:
    """Where the error does not depend on alpha, the search stops in the middle of its range."""
    low, high = LOWEST_ALPHA, HIGHEST_ALPHA
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    left_error = _squared_error(running, length, width, left)
    right_error = _squared_error(running, length, width, right)
    while high - low > _ALPHA_TOLERANCE and left_error != right_error:
        if left_error < right_error:
            high, right, right_error = right, left, left_error
            left = high - _GOLDEN * (high - low)
            left_error = _squared_error(running, length, width, left)
        else:
            low, left, left_error = left, right, right_error
            right = low + _GOLDEN * (high - low)
            right_error = _squared_error(running, length, width, right)
    return (low + high) / 2


@kernel
def best_alphas(history: Observed, buckets: Buckets, longest: int) -> Floats:
    """For each width, the constant with the least squared error from one bucket to the next."""
    alphas, running = np.empty(len(buckets.widths)), np.zeros(longest + 2)
    for row in range(len(history.offsets) - 1):
        length = max(_accumulate(history, row, running), 1)
        for at in range(buckets.offsets[row], buckets.offsets[row + 1]):
            alphas[at] = _golden_section(running, length, min(buckets.widths[at], length))
    return alphas


@kernel
def aggregated_means(history: Observed, buckets: Buckets, alphas: Floats, longest: int) -> Floats:
    """The one-step means: the smoothed bucket over its width, averaged over the widths.

    The buckets that end at period t continue those that end one width earlier, so one pass gives
    the forecast from every origin.
    """
    means = np.zeros(len(history.values) + len(history.offsets) - 1)
    running, smoothed = np.empty(longest + 1), np.empty(longest + 1)
    for row in range(len(history.offsets) - 1):
        length = _accumulate(history, row, running)
        first, stop = buckets.offsets[row], buckets.offsets[row + 1]
        for at in range(first, stop if length else first):
            width = min(buckets.widths[at], length)
            share = 1 / (width * (stop - first))
            for seen in range(length + 1):
                end = max(seen, width)
                bucket = running[end] - running[end - width]
                before = smoothed[seen - width] if seen >= 2 * width else bucket
                smoothed[seen] = before + alphas[at] * (bucket - before)
                means[history.offsets[row] + row + seen] += share * smoothed[seen]
    return means
