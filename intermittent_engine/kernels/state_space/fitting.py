"""Maximum likelihood for many series: each lane takes the next series when its own is done.

The search runs in coordinates whose limits form a box, one for each field of `Parameters`: the
square roots of the two means, alpha, phi as a share of 1 − alpha, log(1 + 1/b), and the two
probabilities.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.state_space.likelihood import log_likelihood
from intermittent_engine.kernels.state_space.recurrence import (
    CROSTON,
    HARVEY,
    HURDLE,
    NEGBIN,
    Parameters,
)
from intermittent_engine.kernels.state_space.search import (
    Search,
    new_search,
    outcome,
    restart,
    row,
    set_row,
    step,
)
from intermittent_engine.kernels.vector import (
    LANES,
    any_lane,
    exp,
    lane,
    maximum,
    select,
)

LEVEL, ALPHA, DAMPING, LONG_RUN_MEAN, DISPERSION, PROBABILITY, LONG_RUN_PROBABILITY = range(7)
COORDINATES = 7
_IDLE = -1
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(256)])


class Sample(NamedTuple):
    """Series i is `values[starts[i] : stops[i]]`. The rest describes its observed periods."""

    values: Floats
    starts: Ints
    stops: Ints
    periods: Floats
    demands: Floats
    total: Floats
    squares: Floats
    peak: Floats

    def take(self, rows: Ints) -> "Sample":
        return Sample._make([self.values, *(column[rows] for column in self[1:])])


class Design(NamedTuple):
    """How coordinates become parameters."""

    form: int
    restricted: bool  # alpha = 1/(1 + b).
    level_floor: float  # 1 where the level is its coordinate's square plus the probability, else 0.
    long_run_floor: float  # The same for the long-run mean.
    phi_share: float  # 1 where phi is its coordinate times 1 − alpha, 0 where it is the coordinate.


class Box(NamedTuple):
    """Each has shape (COORDINATES, series). Coordinates that are not free stay at `start`."""

    start: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # A moderate move.


class Optimum(NamedTuple):
    parameters: Floats
    loglik: Floats
    converged: Bools


class _Block(NamedTuple):
    """The series in the lanes. The last axis of every array is the lane."""

    series: Ints
    lengths: Ints
    demand: Floats
    coordinates: Floats
    unit: Floats
    gradient: Floats
    parameters: Floats


@kernel
def sample_of(values: Floats, offsets: Ints) -> Sample:
    sums = np.empty((5, len(offsets) - 1))
    for series in range(len(offsets) - 1):
        periods = demands = 0
        total = squares = peak = 0.0
        for value in values[offsets[series] : offsets[series + 1]]:
            demand = select(value > 0.0, value, 0.0)
            periods, demands = periods + (value >= 0), demands + (value > 0)
            total, squares, peak = total + demand, squares + demand * demand, maximum(peak, demand)
        out = sums[:, series]
        out[0], out[1], out[2], out[3], out[4] = periods, demands, total, squares, peak
    return Sample(values, offsets[:-1], offsets[1:], sums[0], sums[1], sums[2], sums[3], sums[4])


@kernel
def maximise_likelihood(design: Design, sample: Sample, box: Box, free: Ints) -> Optimum:
    """One local search a series, over the coordinates listed in `free`."""
    count, longest = len(sample.starts), 0
    for series in range(count):
        longest = max(longest, sample.stops[series] - sample.starts[series])
    block, search = _new_block(longest), new_search(len(free))
    optimum = Optimum(np.empty((count, COORDINATES)), np.empty(count), np.empty(count, np.bool_))
    waiting = remaining = count
    while remaining:
        periods = 0
        for slot in range(LANES):
            if block.series[slot] == _IDLE and waiting:
                waiting -= 1
                _load_demand(block, slot, sample, waiting)
                _load_box(block, search, slot, box, free)
            periods = max(periods, block.lengths[slot])
        _set_coordinates(block, search.trial, free)
        loglik, gradient = log_likelihood(
            design.form, _decode(design, block), block.demand, periods
        )
        _set_search_gradient(design, block, gradient, search, free)
        finished = step(search, -loglik)
        if any_lane(finished):
            _set_coordinates(block, search.point, free)
            for index, parameter in enumerate(_decode(design, block)):
                set_row(block.parameters, index, parameter)
            for slot in range(LANES):
                if lane(finished, slot) and block.series[slot] != _IDLE:
                    _unload(design.form, block, search, slot, optimum)
                    remaining -= 1
    return optimum


@inline
def _new_block(longest: int) -> _Block:
    series, lengths = np.empty(LANES, np.int64), np.zeros(LANES, np.int64)
    for slot in range(LANES):
        series[slot] = _IDLE
    rows = np.zeros((4, COORDINATES, LANES))
    return _Block(series, lengths, np.zeros((longest, LANES)), rows[0], rows[1], rows[2], rows[3])


@inline
def _load_demand(block: _Block, slot: int, sample: Sample, series: int) -> None:
    values = sample.values[sample.starts[series] : sample.stops[series]]
    block.series[slot], block.lengths[slot] = series, len(values)
    for period in range(len(block.demand)):
        block.demand[period, slot] = values[period] if period < len(values) else math.nan


@inline
def _load_box(block: _Block, search: Search, slot: int, box: Box, free: Ints) -> None:
    series = block.series[slot]
    for index in range(COORDINATES):
        block.coordinates[index, slot] = box.start[index, series]
        block.unit[index, slot] = box.unit[index, series]
    for position in range(len(free)):
        index, unit = free[position], box.unit[free[position], series]
        search.trial[position, slot] = box.start[index, series] / unit
        search.lower[position, slot] = box.lower[index, series] / unit
        search.upper[position, slot] = box.upper[index, series] / unit
    restart(search, slot)


@inline
def _unload(form: int, block: _Block, search: Search, slot: int, optimum: Optimum) -> None:
    series = block.series[slot]
    for index in range(COORDINATES):
        optimum.parameters[series, index] = block.parameters[index, slot]
    lowest, optimum.converged[series] = outcome(search, slot)
    loglik, counted = -lowest, form != HARVEY
    shift = 1.0 if form == HURDLE or form == CROSTON else 0.0  # noqa: SIM109
    for period in range(block.lengths[slot]):
        count = block.demand[period, slot]
        if count >= len(_LOG_FACTORIALS):
            loglik -= counted * math.lgamma(count - shift + 1)
        else:
            loglik -= counted * _LOG_FACTORIALS[int(maximum(count - shift, 0.0))]
        counted |= count > 0
    optimum.loglik[series] = loglik
    block.series[slot], block.lengths[slot] = _IDLE, 0


@inline
def _set_coordinates(block: _Block, point: Floats, free: Ints) -> None:
    for position in range(len(free)):
        index = free[position]
        set_row(block.coordinates, index, row(point, position) * row(block.unit, index))


@inline
def _decode(design: Design, block: _Block) -> Parameters:
    at = block.coordinates
    b = select(design.form == NEGBIN, 1.0 / (exp(row(at, DISPERSION)) - 1.0), math.inf)
    alpha = select(design.restricted, 1.0 / (1.0 + b), row(at, ALPHA))
    reversion = 1.0 - alpha - row(at, DAMPING) * (1.0 - design.phi_share * alpha)
    probability, long_run_probability = row(at, PROBABILITY), row(at, LONG_RUN_PROBABILITY)
    root, long_run_root = row(at, LEVEL), row(at, LONG_RUN_MEAN)
    level = root * root + design.level_floor * probability
    long_run = long_run_root * long_run_root + design.long_run_floor * long_run_probability
    return Parameters(level, alpha, reversion, long_run, b, probability, long_run_probability)


@inline
def _set_search_gradient(
    design: Design, block: _Block, by: Parameters, search: Search, free: Ints
) -> None:
    """The chain rule for `_decode`, with the sign turned for a search that minimises."""
    at, out, parameters = block.coordinates, block.gradient, _decode(design, block)
    alpha, b = parameters.alpha, parameters.b
    by_alpha = by.alpha + by.reversion * (design.phi_share * row(at, DAMPING) - 1.0)
    through_alpha = select(design.restricted, by_alpha * (1.0 - alpha), 0.0)
    set_row(out, LEVEL, 2.0 * row(at, LEVEL) * by.level)
    set_row(out, ALPHA, by_alpha)
    set_row(out, DAMPING, by.reversion * (design.phi_share * alpha - 1.0))
    set_row(out, LONG_RUN_MEAN, 2.0 * row(at, LONG_RUN_MEAN) * by.long_run_mean)
    set_row(out, DISPERSION, through_alpha - by.b * b * (1.0 + b))
    set_row(out, PROBABILITY, by.probability + design.level_floor * by.level)
    through_long_run = design.long_run_floor * by.long_run_mean
    set_row(out, LONG_RUN_PROBABILITY, by.long_run_probability + through_long_run)
    for position in range(len(free)):
        index = free[position]
        set_row(search.trial_gradient, position, -row(out, index) * row(block.unit, index))
