"""The one closed form behind every parametric count distribution.

With probability `occurrence`, demand is `shift` plus a negative binomial count with mean `rate`
and variance `rate (1 + 1/b)`; otherwise it is 0. An infinite `b` makes the count Poisson, shift 1
makes a hurdle, and shift 0 with `occurrence` below 1 inflates the zeros.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.jit import inline, kernel

MIN_RATE = 0.001  # A model that saw no demand must still allow for some.
TAIL_MASS = 1e-12  # The most that an exact distribution leaves out of either tail.
LOG_TAIL = -math.log(TAIL_MASS)
LEAST_EXCESS = 1e-6  # A variance that exceeds its mean by a smaller share does so by rounding.
_MAX_UNIT_CELLS = 2**18
_WIDE_CELLS_PER_SCALE = 2**11


class Parametric(NamedTuple):
    occurrence: float
    shift: float
    rate: float
    b: float


@inline
def parametric_at(distributions: Floats, row: int) -> Parametric:
    return Parametric(
        distributions[row, 0], distributions[row, 1], distributions[row, 2], distributions[row, 3]
    )


@inline
def count_log_probability(count: float, rate: float, b: float) -> float:
    """log P(count) for the negative binomial, or the Poisson where b is infinite."""
    if count == 0:
        return -rate if b == math.inf else -rate * b * math.log1p(1 / b)
    if count < 0 or rate == 0:
        return -math.inf
    if b == math.inf:
        return count * math.log(rate) - rate - math.lgamma(count + 1)
    shape = rate * b
    ways = math.lgamma(shape + count) - math.lgamma(shape) - math.lgamma(count + 1)
    return ways - shape * math.log1p(1 / b) - count * math.log1p(b)


@inline
def count_ratio(rate: float, b: float) -> tuple[float, float]:
    """(u, v) such that P(k + 1) = P(k) (u + v k) / (k + 1); b may be infinite."""
    slope = 1.0 / (1.0 + b)
    return rate * (1.0 - slope), slope


@inline
def log_probability(distribution: Parametric, demand: float) -> float:
    count = count_log_probability(demand - distribution.shift, distribution.rate, distribution.b)
    if demand == 0 and distribution.occurrence < 1:
        return math.log(1 - distribution.occurrence + distribution.occurrence * math.exp(count))
    return math.log(distribution.occurrence) + count


@inline
def count_window(rate: float, b: float) -> tuple[float, float]:
    """Counts that leave less than `TAIL_MASS` on either side, by Bernstein's inequality."""
    reach = math.sqrt(2 * LOG_TAIL * rate * (1 + 1 / b))
    return max(np.floor(rate - reach), 0.0), np.ceil(rate + reach + LOG_TAIL * (1 + 1 / b))


@inline
def _first_count(rate: float, b: float) -> float:
    """The lowest count worth listing; below it, a probability could underflow."""
    low, high = 0.0, np.floor(max(rate - 1 / b, 0.0))
    if rate < LOG_TAIL:
        return low
    while low < high:
        middle = np.floor((low + high) / 2)
        if count_log_probability(middle, rate, b) < -2 * LOG_TAIL:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _list_counts(distribution: Parametric, counts: Ints, probabilities: Floats, at: int) -> int:
    """Write the distribution's count part from `at` on, and return where it ends."""
    count, last = (
        _first_count(distribution.rate, distribution.b),
        count_window(distribution.rate, distribution.b)[1],
    )
    scale = math.sqrt(distribution.rate * (1 + 1 / distribution.b)) + 1 / distribution.b
    needs_scaling = count > 0
    base, slope = count_ratio(distribution.rate, distribution.b)
    mass = math.exp(count_log_probability(count, distribution.rate, distribution.b))
    start, total = at, 0.0
    while count <= last and at < len(counts):
        # A very wide row goes on in cells of an odd width, each listed at its middle count.
        wide = at - start >= _MAX_UNIT_CELLS
        margin = np.floor(min(count, scale) / (2 * _WIDE_CELLS_PER_SCALE)) if wide else 0.0
        if margin > 0:
            count += margin
            mass = math.exp(count_log_probability(count, distribution.rate, distribution.b))
            needs_scaling = True
        counts[at] = int(count + distribution.shift)
        probabilities[at] = distribution.occurrence * mass * (2 * margin + 1)
        total += probabilities[at]
        at += 1
        ratio = (base + slope * count) / (count + 1)
        if mass < TAIL_MASS * (1 - max(ratio, slope)):
            break
        mass *= ratio
        count += margin + 1
    if needs_scaling:
        for index in range(start, at):
            probabilities[index] *= distribution.occurrence / total
    return at


@inline
def _most_cells(distribution: Parametric) -> int:
    last = count_window(distribution.rate, distribution.b)[1]
    return int(min(last - _first_count(distribution.rate, distribution.b), 2 * _MAX_UNIT_CELLS)) + 2


@kernel
def tabulate(distributions: Floats) -> tuple[Ints, Floats, Ints]:
    """The counts, probabilities and row offsets of distributions given one to a row."""
    room = 0
    for row in range(len(distributions)):
        room += _most_cells(parametric_at(distributions, row))
    counts, probabilities = np.empty(room, np.int64), np.empty(room)
    offsets = np.zeros(len(distributions) + 1, np.int64)
    for row in range(len(distributions)):
        distribution, at = parametric_at(distributions, row), offsets[row]
        no_demand = 1 - distribution.occurrence
        if (
            no_demand > 0
            and distribution.shift + _first_count(distribution.rate, distribution.b) > 0
        ):
            counts[at], probabilities[at] = 0, 0.0
            at += 1
        offsets[row + 1] = _list_counts(distribution, counts, probabilities, at)
        probabilities[offsets[row]] += no_demand
    return counts[: offsets[-1]], probabilities[: offsets[-1]], offsets


@kernel
def log_probabilities(distributions: Floats, demand: Floats) -> Floats:
    """log P(demand) under each row's distribution."""
    result = np.empty(len(distributions))
    for row in range(len(distributions)):
        result[row] = log_probability(parametric_at(distributions, row), demand[row])
    return result
