"""Exponential smoothing of intermittent demand: the recursions, their grid search, their errors.

Every method's mean is a size z times a rate. At a demand y, z ← z + α (y − z). The rate comes
from the `incidence`, which has its own constant β:

    Croston (1972)                    interval p ← p + β (τ − p) at a demand τ periods after the
                                      last; the rate is 1 ÷ p
    SBA (Syntetos & Boylan 2005)      the same, with rate (1 − β ÷ 2) ÷ p
    TSB (Teunter, Syntetos & Babai    probability d ← d + β (1[y > 0] − d) in every period; the
    2011)                             rate is d
    SES                               mean m ← m + β (y − m); the rate is m, and z stays 1

ADIDA smooths the sums Y over buckets of k periods, the last of which ends at the origin:
m ← m + α (Y − m), and the mean of a period is m ÷ k (Nikolopoulos et al. 2011).
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.vector import LANES, Vector, lane, load, select, splat, store

SES, CROSTON, SBA, TSB = range(4)
ERROR_SMOOTHING = 0.25
ERRORS_REMEMBERED = 96  # Together, older ones would have a weight of 1e-12.
LOWEST_ALPHA, HIGHEST_ALPHA = 0.1, 0.3
_GOLDEN = (math.sqrt(5) - 1) / 2
_ALPHA_TOLERANCE = 1e-8


class Buckets(NamedTuple):
    """Series i is summed over each of the bucket widths `widths[offsets[i] : offsets[i + 1]]`."""

    widths: Ints
    offsets: Ints


class Observed(NamedTuple):
    """Series i is `values[starts[i] : stops[i]]`, and has no missing period."""

    values: Floats
    starts: Ints
    stops: Ints


class Means(NamedTuple):
    """One-step means of each series' last periods, and then its forecast, at `values[ends[i]]`."""

    values: Floats
    ends: Ints


class Checkpoint(NamedTuple):
    """A recursion's `state` after each series' first `periods`. After 0 it starts afresh."""

    periods: Ints
    state: Floats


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
    series = len(history.starts)
    block = Block(np.zeros(series), np.zeros(series), np.zeros(series), np.zeros(series))
    for row in range(series):
        first, stop = history.starts[row], history.stops[row]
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


@inline
def _new_means(history: Observed, checkpoint: Checkpoint) -> Means:
    ends, end = np.empty(len(history.starts), np.int64), -1
    for row in range(len(ends)):
        ends[row] = end = (
            end + history.stops[row] - history.starts[row] - checkpoint.periods[row] + 1
        )
    return Means(np.zeros(end + 1), ends)


@kernel
def smoothed_means(
    history: Observed, method: int, start: Pair, alpha: Pair, checkpoint: Checkpoint
) -> Means:
    """The means from the checkpoint on. Its state (size, incidence, wait) is moved to the end."""
    means, state = _new_means(history, checkpoint), checkpoint.state
    for row in range(len(start.size)):
        size, incidence, waited = start.size[row], start.incidence[row], 1.0
        if checkpoint.periods[row]:
            size, incidence, waited = state[row, 0], state[row, 1], state[row, 2]
        size_alpha, incidence_alpha = alpha.size[row], alpha.incidence[row]
        demands = history.values[history.starts[row] + checkpoint.periods[row] : history.stops[row]]
        own = means.values[means.ends[row] - len(demands) :]
        for at in range(len(demands)):
            demand, own[at] = demands[at], size * _rate(method, incidence, incidence_alpha)
            size += min(demand, 1.0) * size_alpha * (demand - size)
            incidence = _next_incidence(method, incidence, incidence_alpha, demand, waited)
            waited = 1.0 + waited * (1.0 - min(demand, 1.0))
        own[len(demands)] = size * _rate(method, incidence, incidence_alpha)
        state[row, 0], state[row, 1], state[row, 2] = size, incidence, waited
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
        stop = min(history.starts[row] + periods, history.stops[row])
        least = math.inf
        for first in range(0, len(grid.incidence), LANES):
            alpha, incidence = load(grid.incidence, first), splat(start.incidence[row])
            squared_rates, waited = splat(0.0), 1.0
            for index in range(len(sizes)):
                sizes[index] = start.size[row]
                store(errors, index * LANES, splat(0.0))
            for at in range(history.starts[row], stop):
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
def smoothed_errors(history: Observed, means: Means, spans: Ints) -> Floats:
    """The smoothed squared error of the forecast total over each span (Syntetos & Boylan 2006).

    MSE ← (1 − w) MSE + w (total − span × mean)², with w = `ERROR_SMOOTHING`.
    A span longer than half the history takes the error over that half, scaled up in proportion.
    """
    result = np.zeros(spans.shape)
    for row in range(len(spans)):
        length, end = history.stops[row] - history.starts[row], means.ends[row]
        for column in range(spans.shape[1] if length else 0):
            window = max(min(spans[row, column], length // 2), 1)
            recent = min(length, window + ERRORS_REMEMBERED)
            demands = history.values[history.stops[row] - recent : history.stops[row]]
            own, total = means.values[end - recent : end], 0.0
            for at in range(window):
                total += demands[at]
            smoothed = (total - window * own[0]) ** 2
            for at in range(1, recent - window + 1):
                total += demands[at + window - 1] - demands[at - 1]
                error = total - window * own[at]
                smoothed = (1 - ERROR_SMOOTHING) * smoothed + ERROR_SMOOTHING * error * error
            result[row, column] = smoothed * spans[row, column] / window
    return result


@inline
def _accumulate(history: Observed, row: int, skipped: int, running: Floats) -> int:
    """Write the running total from period `skipped` on, and return the series' length."""
    first, length = history.starts[row], history.stops[row] - history.starts[row]
    running[skipped] = 0.0
    for period in range(skipped, length):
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
    for row in range(len(history.starts)):
        length = max(_accumulate(history, row, 0, running), 1)
        for at in range(buckets.offsets[row], buckets.offsets[row + 1]):
            alphas[at] = _golden_section(running, length, min(buckets.widths[at], length))
    return alphas


@kernel
def aggregated_means(
    history: Observed, buckets: Buckets, alphas: Floats, longest: int, checkpoint: Checkpoint
) -> Means:
    """The means from the checkpoint on: the smoothed bucket over its width, averaged over widths.

    The buckets that end at period t continue those that end one width earlier, so one pass gives
    the forecast from every origin. The state has a row for each width, with that many of the last
    smoothed buckets, and is moved to the end.
    """
    means, state = _new_means(history, checkpoint), checkpoint.state
    running, smoothed = np.empty(longest + 1), np.empty(longest + 1)
    for row in range(len(history.starts)):
        done, first, stop = checkpoint.periods[row], buckets.offsets[row], buckets.offsets[row + 1]
        length = _accumulate(history, row, max(done - buckets.widths[stop - 1], 0), running)
        for at in range(first, stop if length else first):
            width = min(buckets.widths[at], length)
            share = 1 / (width * (stop - first))
            for back in range(width if done else 0):
                smoothed[done - 1 - back] = state[at, back]
            for seen in range(done, length + 1):
                end = max(seen, width)
                bucket = running[end] - running[end - width]
                before = smoothed[seen - width] if seen >= 2 * width else bucket
                smoothed[seen] = before + alphas[at] * (bucket - before)
                means.values[means.ends[row] - length + seen] += share * smoothed[seen]
            for back in range(min(width, state.shape[1])):
                state[at, back] = smoothed[length - 1 - back]
    return means
