"""Logarithms of generating functions, log E[z^Y], and the steps around their Fourier inversion.

They are worked out a vector of points at a time. A complex vector is a pair (real, imaginary).
Results have shape (tasks, rows, 2, points), and an infinite real part where E[z^Y] diverges.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.distributions.atoms import Atoms
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.parametric import LOG_TAIL, TAIL_MASS
from intermittent_engine.kernels.vector import (
    LANES,
    Mask,
    Vector,
    angle,
    cos_sin,
    exp,
    load,
    log,
    maximum,
    select,
    splat,
    store,
)

Complex = tuple[Vector, Vector]
LARGEST_EXPONENT = 300.0  # Its exponential can still be squared.
ROUNDING_NOISE = 1e-16  # A Fourier transform's rounding error in one probability.


class Points(NamedTuple):
    """log z, with a row a task, in whole vectors."""

    real: Floats
    imaginary: Floats


@inline
def points_at(points: Points, task: int, at: int) -> Complex:
    first = task * points.real.shape[1] + at
    return load(points.real, first), load(points.imaginary, first)


@inline
def times(left: Complex, right: Complex) -> Complex:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


@inline
def complex_at(table: Floats, row: int) -> Complex:
    return load(table, 2 * row * LANES), load(table, (2 * row + 1) * LANES)


@inline
def put_complex(table: Floats, row: int, value: Complex) -> None:
    store(table, 2 * row * LANES, value[0])
    store(table, (2 * row + 1) * LANES, value[1])


@inline
def complex_exp(x: Complex) -> Complex:
    size, (cosine, sine) = exp(x[0]), cos_sin(x[1])
    return size * cosine, size * sine


@inline
def complex_log(x: Complex) -> Complex:
    return 0.5 * log(maximum(x[0] * x[0] + x[1] * x[1], 1e-300)), angle(x[0], x[1])


@inline
def count_exponent(log_s: Complex, b: float) -> tuple[Vector, Vector, Mask]:
    """g with log E[s^Y] = rate · g, for a negative binomial or Poisson Y, and where it diverges."""
    real, imaginary = complex_exp(log_s)
    overflows = ~(log_s[0] < LARGEST_EXPONENT)
    if b == math.inf:
        return real - 1.0, imaginary, overflows
    base = 1.0 + (1.0 - real) * (1 / b)
    real, imaginary = complex_log((base, imaginary * (-1 / b)))
    return -b * real, -b * imaginary, overflows | (base <= 0.0)


@inline
def put_result(result: Floats, row: int, at: int, value: Complex, diverged: Mask) -> None:
    """Store a vector of points, from `at` on, in a row counted across all tasks."""
    points = result.shape[3]
    store(result, 2 * row * points + at, select(diverged, math.inf, value[0]))
    store(result, (2 * row + 1) * points + at, value[1])


@kernel
def mix_generating(parts: Floats, weights: Floats) -> Floats:
    """log Σ weight exp(part) for each row of `weights`. Only a positive weight has a part."""
    rows, points = parts.shape[1], parts.shape[3]
    result, first = np.empty((len(weights), rows, 2, points)), 0
    for task in range(len(weights)):
        part = first
        for row in range(rows):
            for at in range(0, points, LANES):
                part, largest, real, imaginary = first, splat(-1e300), splat(0.0), splat(0.0)
                for weight in weights[task]:
                    if weight > 0:
                        start = 2 * (part * rows + row) * points + at
                        size = load(parts, start)
                        raised = maximum(largest, size)
                        kept = exp(largest - raised)
                        term = complex_exp((size - raised, load(parts, start + points)))
                        real = real * kept + weight * term[0]
                        imaginary = imaginary * kept + weight * term[1]
                        part, largest = part + 1, raised
                real, imaginary = complex_log((real, imaginary))
                value, diverged = (real + largest, imaginary), ~(largest < math.inf)
                put_result(result, task * rows + row, at, value, diverged)
        first = part
    return result


@inline
def peak_spacing(size: float, number_variance: float, size_variance: float) -> float:
    """The distance between a total's peaks, or infinity if it does not have a row of them.

    It does if the number of demands varies by more than 1, and their sizes together by less than
    one demand.
    """
    return size if number_variance > 1 and size_variance < 0.5 * size * size else math.inf


@kernel
def chernoff_bounds(log_generating: Floats, slopes: Floats) -> tuple[Floats, Ints]:
    """For each task, the least (log E[exp(tY)] − log TAIL_MASS) ÷ |t| that holds for all its rows.

    Also returns the position of the best slope t, which is the last where none gives a bound.
    """
    tasks, rows = log_generating.shape[:2]
    bounds, best = np.empty(tasks), np.empty(tasks, np.int64)
    for task in range(tasks):
        bounds[task], best[task] = math.inf, slopes.shape[1] - 1
        for position in range(slopes.shape[1]):
            cumulant = -math.inf
            for row in range(rows):
                cumulant = max(cumulant, log_generating[task, row, 0, position])
            bound = (cumulant + LOG_TAIL) / abs(slopes[task, position])
            if bound < bounds[task]:
                bounds[task], best[task] = bound, position
    return bounds, best


@kernel
def spectra(log_generating: Floats) -> NDArray[np.complex128]:
    """Each row's generating function, led by its value of 1 at frequency 0."""
    rows, points = log_generating.shape[0] * log_generating.shape[1], log_generating.shape[3]
    result, parts = np.empty((rows, points + 1), np.complex128), np.empty(2 * LANES)
    for row in range(rows):
        result[row, 0] = 1.0
        for at in range(0, points, LANES):
            start = 2 * row * points + at
            value = complex_exp((load(log_generating, start), load(log_generating, start + points)))
            store(parts, 0, value[0])
            store(parts, LANES, value[1])
            for slot in range(LANES):
                result[row, at + slot + 1] = complex(parts[slot], parts[LANES + slot])
    return result


@kernel
def unwrap(wrapped: Floats, lowest: Ints, rows: Ints, atoms: Atoms, at: int) -> int:
    """Write probabilities that are known modulo their number as `rows`, from atom `at` on.

    Each row's support starts at its `lowest` count. Returns where the atoms end.
    """
    size, counts, probabilities = wrapped.shape[1], atoms.counts, atoms.probabilities
    for source in range(len(rows)):
        start, cell = at, lowest[source] % size
        for count in range(lowest[source], lowest[source] + size):
            counts[at], probabilities[at] = count, wrapped[source, cell]
            at += wrapped[source, cell] > ROUNDING_NOISE
            cell = cell + 1 if cell + 1 < size else 0
        tail = probabilities[at - 1]
        while tail < TAIL_MASS and at > start + 1:
            at -= 1
            tail += probabilities[at - 1]
        atoms.starts[rows[source]], atoms.stops[rows[source]] = start, at
    return at
