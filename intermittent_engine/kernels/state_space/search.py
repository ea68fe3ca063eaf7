"""Minimise `LANES` functions at once within bounds, by projected BFGS with backtracking.

The caller evaluates every lane at `trial`, writes `trial_gradient` and calls `step`. A lane that
has finished can be given a new problem while the others go on. Coordinates should be scaled so
that 1 is a moderate move. Sources: Bertsekas (1982) for the bounds, Powell (1978) for the update.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.jit import inline
from intermittent_engine.kernels.vector import (
    LANES,
    Mask,
    Vector,
    clip,
    load,
    maximum,
    minimum,
    select,
    splat,
    store,
)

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
