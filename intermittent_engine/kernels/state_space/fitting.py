"""Maximum likelihood for many series at once, one to a SIMD lane, by projected BFGS."""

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
from intermittent_engine.kernels.vector import (
    LANES,
    Mask,
    Vector,
    any_lane,
    clip,
    exp,
    lane,
    load,
    maximum,
    minimum,
    select,
    splat,
    store,
)

# Minimise `LANES` functions at once within bounds, by projected BFGS with backtracking.
#
# The caller evaluates every lane at `trial`, writes `trial_gradient` and calls `step`. A lane that
# has finished can be given a new problem while the others go on. Coordinates should be scaled so
# that 1 is a moderate move. Sources: Bertsekas (1982) for the bounds, Powell (1978) for the update.

MAX_EVALUATIONS = 1000
_TOLERANCE, _ROUNDING = 1e-8, 1e-14  # The least gain worth a step: absolute, and relative.
_SUFFICIENT = 1e-4  # Armijo's share of the promised gain.
_LONGEST_MOVE, _SHORTEST_MOVE = 2.0, 1e-7
_NEAR_BOUND = 1e-3
_MOST_SHRINK, _LEAST_SHRINK = 0.1, 0.5  # Of a step that was not accepted.
_POWELL_SHARE = 0.2  # Believing no less of the expected curvature keeps it positive definite.
_LEAST_CURVE, _LEAST_PIVOT = 1e-24, 1e-12
_VALUE, _REACH, _EVALUATIONS, _UPDATES = range(4)


class Search(NamedTuple):
    """The last axis of every array is the lane."""

    point: Floats
    gradient: Floats
    trial: Floats
    trial_gradient: Floats
    lower: Floats
    upper: Floats
    direction: Floats
    work: Floats
    hessian: Floats
    factor: Floats
    progress: Floats  # Value at the point, share of the direction taken, evaluations, updates.


@inline
def new_search(size: int) -> Search:
    rows, squares = np.zeros((8, size, LANES)), np.zeros((2, size * size, LANES))
    point, gradient, trial, trial_gradient = rows[0], rows[1], rows[2], rows[3]
    rest = rows[4], rows[5], rows[6], rows[7], squares[0], squares[1], np.zeros((4, LANES))
    return Search(point, gradient, trial, trial_gradient, *rest)


@inline
def row(array: Floats, index: int) -> Vector:
    return load(array, index * LANES)


@inline
def set_row(array: Floats, index: int, vector: Vector) -> None:
    store(array, index * LANES, vector)


@inline
def restart(search: Search, lane: int) -> None:
    """Begin anew in one lane, from the `trial`, `lower` and `upper` that the caller has set."""
    size = len(search.point)
    for index in range(size * size):
        search.hessian[index, lane] = 0.0
    for index in range(size):
        search.hessian[index * size + index, lane] = 1.0
        search.point[index, lane] = search.trial[index, lane]
        search.gradient[index, lane] = 0.0
    search.progress[_VALUE, lane] = math.inf
    search.progress[_EVALUATIONS, lane] = search.progress[_UPDATES, lane] = 0.0


@inline
def outcome(search: Search, lane: int) -> tuple[float, bool]:
    """A finished lane's value at `point`, and whether it converged."""
    return search.progress[_VALUE, lane], search.progress[_EVALUATIONS, lane] < MAX_EVALUATIONS


@inline
def step(search: Search, trial_value: Vector) -> Mask:
    """Take in the values at `trial` and set the next one. Returns the lanes that have finished."""
    value, slope = row(search.progress, _VALUE), splat(0.0)
    for index in range(len(search.point)):
        slope += row(search.gradient, index) * (row(search.trial, index) - row(search.point, index))
    accepted = trial_value <= value + _SUFFICIENT * minimum(slope, 0.0)
    _update_hessian(search, accepted)
    for index in range(len(search.point)):
        _keep(search.point, search.trial, index, accepted)
        _keep(search.gradient, search.trial_gradient, index, accepted)
    promised, length = _find_direction(search)
    lowest = -0.5 * slope / (trial_value - value - slope)  # Of the parabola through both points.
    shrink = clip(lowest, _MOST_SHRINK, _LEAST_SHRINK)
    full_reach = minimum(_LONGEST_MOVE / length, 1.0)
    reach = select(accepted, full_reach, shrink * row(search.progress, _REACH))
    for index in range(len(search.point)):
        moved = row(search.point, index) + reach * row(search.direction, index)
        set_row(
            search.trial, index, clip(moved, row(search.lower, index), row(search.upper, index))
        )
    value, evaluations = select(accepted, trial_value, value), row(search.progress, _EVALUATIONS)
    set_row(search.progress, _VALUE, value)
    set_row(search.progress, _REACH, reach)
    set_row(search.progress, _EVALUATIONS, evaluations + 1.0)
    worthwhile = (promised > _TOLERANCE + _ROUNDING * abs(value)) & (
        reach * length > _SHORTEST_MOVE
    )
    return ~worthwhile | (evaluations + 1.0 >= MAX_EVALUATIONS)


@inline
def _keep(current: Floats, proposed: Floats, index: int, accepted: Mask) -> None:
    set_row(current, index, select(accepted, row(proposed, index), row(current, index)))


@inline
def _update_hessian(search: Search, accepted: Mask) -> None:
    size, hessian, expected, change = len(search.point), search.hessian, search.work, search.factor
    expected_curve = actual_curve = splat(0.0)
    for i in range(size):
        product = splat(0.0)
        for j in range(size):
            product += row(hessian, i * size + j) * (row(search.trial, j) - row(search.point, j))
        move = row(search.trial, i) - row(search.point, i)
        difference = row(search.trial_gradient, i) - row(search.gradient, i)
        set_row(expected, i, product)
        set_row(change, i, select(abs(move) > 0.0, difference, product))
        expected_curve += move * product
        actual_curve += move * difference
    updating, updates = accepted & (expected_curve > _LEAST_CURVE), row(search.progress, _UPDATES)
    set_row(search.progress, _UPDATES, updates + select(updating, 1.0, 0.0))
    # The first update also sets the scale, which grows with the length and size of a series.
    scale = select(updates > 0.0, 1.0, maximum(actual_curve / expected_curve, 1.0))
    expected_curve *= scale
    too_flat = actual_curve < _POWELL_SHARE * expected_curve
    trust = (1 - _POWELL_SHARE) * expected_curve / (expected_curve - actual_curve)
    trust = select(too_flat, trust, 1.0)
    gained = 1.0 / (trust * actual_curve + (1.0 - trust) * expected_curve)
    lost = scale / expected_curve
    for i in range(size):
        set_row(change, i, trust * row(change, i) + (1.0 - trust) * scale * row(expected, i))
    for i in range(size):
        for j in range(size):
            old = row(hessian, i * size + j)
            new = scale * (old - lost * (row(expected, i) * row(expected, j)))
            new += gained * (row(change, i) * row(change, j))
            set_row(hessian, i * size + j, select(updating, new, old))


@inline
def _find_direction(search: Search) -> tuple[Vector, Vector]:
    """Set the Newton direction. Returns the gain that it promises, and its longest component."""
    size, free = len(search.point), search.work
    for i in range(size):
        point, gradient = row(search.point, i), row(search.gradient, i)
        room = select(gradient > 0.0, point - row(search.lower, i), row(search.upper, i) - point)
        set_row(free, i, select(room > _NEAR_BOUND, 1.0, 0.0))
        set_row(search.direction, i, -gradient)
        for j in range(i):  # A coordinate that presses on its bound moves on its own.
            coupling = row(search.hessian, i * size + j) * row(free, i) * row(free, j)
            set_row(search.factor, i * size + j, coupling)
        set_row(search.factor, i * size + i, row(search.hessian, i * size + i))
    _solve(search.factor, search.direction)
    promised = length = splat(0.0)
    for i in range(size):
        point, move = row(search.point, i), row(search.direction, i)
        allowed = clip(move, row(search.lower, i) - point, row(search.upper, i) - point)
        move = select(row(free, i) > 0.0, move, allowed)
        set_row(search.direction, i, move)
        promised -= move * row(search.gradient, i)
        length = maximum(length, abs(move))
    return promised, length


@inline
def _solve(matrix: Floats, vector: Floats) -> None:
    """Solve in place by elimination, given the lower triangle of a positive definite matrix."""
    size = len(vector)
    for k in range(size):
        inverse = 1.0 / maximum(row(matrix, k * size + k), _LEAST_PIVOT)
        set_row(matrix, k * size + k, inverse)
        for i in range(k + 1, size):
            multiple = row(matrix, i * size + k) * inverse
            set_row(vector, i, row(vector, i) - multiple * row(vector, k))
            for j in range(k + 1, i + 1):
                reduced = row(matrix, i * size + j) - multiple * row(matrix, j * size + k)
                set_row(matrix, i * size + j, reduced)
    for k in range(size - 1, -1, -1):
        rest = row(vector, k)
        for i in range(k + 1, size):
            rest -= row(matrix, i * size + k) * row(vector, i)
        set_row(vector, k, rest * row(matrix, k * size + k))


# Maximum likelihood for many series: each lane takes the next series when its own is done.
#
# The search runs in coordinates whose limits form a box, one for each field of `Parameters`: the
# square roots of the two means, alpha, phi as a share of 1 − alpha, log(1 + 1/b), and the two
# probabilities.

LEVEL, ALPHA, DAMPING, LONG_RUN_MEAN, DISPERSION, PROBABILITY, LONG_RUN_PROBABILITY = range(7)
COORDINATES = 7
_IDLE = -1


class Design(NamedTuple):
    """How coordinates become parameters."""

    form: int
    restricted: bool  # alpha = 1/(1 + b).
    level_floor: float  # 1 where the level is its coordinate's square plus the probability, else 0.
    long_run_floor: float  # The same for the long-run mean.
    phi_share: float  # 1 where phi is its coordinate times 1 − alpha, 0 where it is the coordinate.


class Box(NamedTuple):
    """Each has shape (series, COORDINATES). Coordinates that are not free stay at `start`."""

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
def maximise_likelihood(
    design: Design, values: Floats, offsets: Ints, box: Box, free: Ints
) -> Optimum:
    """One local search a series, over the coordinates listed in `free`."""
    count, longest = len(box.start), 0
    for series in range(count):
        longest = max(longest, offsets[series + 1] - offsets[series])
    block, search = _new_block(longest), new_search(len(free))
    optimum = Optimum(np.empty((count, COORDINATES)), np.empty(count), np.empty(count, np.bool_))
    waiting = remaining = count
    while remaining:
        periods = 0
        for slot in range(LANES):
            if block.series[slot] == _IDLE and waiting:
                waiting -= 1
                _load_demand(block, slot, values, offsets, waiting)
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
def _load_demand(block: _Block, slot: int, values: Floats, offsets: Ints, series: int) -> None:
    start, length = offsets[series], offsets[series + 1] - offsets[series]
    block.series[slot], block.lengths[slot] = series, length
    for period in range(len(block.demand)):
        block.demand[period, slot] = values[start + period] if period < length else math.nan


@inline
def _load_box(block: _Block, search: Search, slot: int, box: Box, free: Ints) -> None:
    series = block.series[slot]
    for index in range(COORDINATES):
        block.coordinates[index, slot] = box.start[series, index]
        block.unit[index, slot] = box.unit[series, index]
    for position in range(len(free)):
        index, unit = free[position], box.unit[series, free[position]]
        search.trial[position, slot] = box.start[series, index] / unit
        search.lower[position, slot] = box.lower[series, index] / unit
        search.upper[position, slot] = box.upper[series, index] / unit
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
        if counted and count - shift > 1:
            loglik -= math.lgamma(count - shift + 1)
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
