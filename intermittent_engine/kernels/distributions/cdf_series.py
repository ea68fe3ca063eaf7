"""A distribution function as a short Fourier series, from a few values of its generating function.

With z(k) = exp(−a − iθ(k)) and θ(k) = 2π (k + ½) ÷ T, the trapezoidal rule for Cauchy's integral
is

    F(x) = (2 ÷ T) Re Σ z(k)^−x G(z(k)) ÷ (1 − z(k)) + 1 ÷ (1 + exp(aT)),  for 0 ≤ x < T,

with an error under exp(−aT) P(Y ≥ T). So damping lets T be far shorter than the tail. All T ÷ 2
terms give single counts. Fewer, faded out by a taper, give F wherever it is smooth on the scale
of T ÷ terms; and the size of the terms that the taper cuts through shows where that is.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.distributions.generating import (
    Complex,
    Points,
    complex_exp,
    points_at,
)
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    cos_sin,
    exp,
    load,
    splat,
    sqrt,
    store,
)

TAPER, BAND, WHOLE = range(3)


class Windows(NamedTuple):
    """Where the series of each task holds, and what was taken out of it to leave it smooth."""

    lowest: Floats  # The count at x = 0. The ones below it have no probability to speak of.
    reach: Floats  # The highest x that is wanted.
    period: Floats  # T
    damping: Floats  # aT
    lot: Floats
    spikes: Floats  # (tasks, rows, j): the probability taken out at j lots, from j = 0.


class Series(NamedTuple):
    terms: Floats  # (tasks, rows, 2, terms): real parts, then imaginary ones.
    tapers: Floats  # Rows of weights for the terms: `TAPER`, `BAND` and `WHOLE`.
    masses: Floats  # (tasks, rows): what the spikes leave.


@kernel
def cdf_terms(values: Floats, points: Points, windows: Windows) -> None:
    """Turn the log of the generating function at these points into the series' terms, in place."""
    tasks, rows, _, size = values.shape
    for task in range(tasks):
        lowest, period = windows.lowest[task], windows.period[task]
        for at in range(0, size, LANES):
            log_z = points_at(points, task, at)
            z = complex_exp(log_z)
            scale = (2 / period) / ((1.0 - z[0]) * (1.0 - z[0]) + z[1] * z[1])
            summing = (1.0 - z[0]) * scale, z[1] * scale
            for row in range(rows):
                first = (task * rows + row) * 2 * size + at
                real, imaginary = load(values, first), load(values, first + size)
                real, imaginary = complex_exp(
                    (real - lowest * log_z[0], imaginary - lowest * log_z[1])
                )
                for lots in range(windows.spikes.shape[2]):
                    mass, x = windows.spikes[task, row, lots], lots * windows.lot[task] - lowest
                    if mass and x == 0:
                        real -= mass
                    elif mass and x > 0:
                        power = complex_exp((x * log_z[0], x * log_z[1]))
                        real, imaginary = real - mass * power[0], imaginary - mass * power[1]
                store(values, first, real * summing[0] - imaginary * summing[1])
                store(values, first + size, real * summing[1] + imaginary * summing[0])


@inline
def has_all_terms(series: Series, windows: Windows, task: int) -> bool:
    return bool(windows.period[task] <= 2 * series.terms.shape[3])


@inline
def smooth_cdf(series: Series, windows: Windows, task: int, row: int, x: Vector) -> Vector:
    """F less the spikes, `x` counts above the lowest."""
    aliased = series.masses[task, row] / (1 + math.exp(windows.damping[task]))
    taper = WHOLE if has_all_terms(series, windows, task) else TAPER
    return _sum(series, windows, task, row, taper, x)[0] + aliased


@inline
def roughness(series: Series, windows: Windows, task: int, row: int, x: Vector) -> Vector:
    """An estimate of the error in `smooth_cdf`."""
    real, imaginary = _sum(series, windows, task, row, BAND, x)
    return sqrt(real * real + imaginary * imaginary)


@inline
def _sum(series: Series, windows: Windows, task: int, row: int, taper: int, x: Vector) -> Complex:
    """Σ terms(k) z(k)^−x, by Goertzel's rule: b(k) = terms(k) + 2 cos φ b(k + 1) − b(k + 2)."""
    turn = x * (1 / windows.period[task])
    cosine, sine = cos_sin(math.pi * turn)  # Of φ ÷ 2.
    twice = 2.0 - 4.0 * sine * sine
    real = imaginary = last_real = last_imaginary = splat(0.0)
    terms, tapers = series.terms, series.tapers
    for k in range(terms.shape[3] - 1, -1, -1):
        at = np.uint64(k)  # Spares the check for a negative index.
        term = (
            tapers[taper, at] * terms[task, row, 0, at],
            tapers[taper, at] * terms[task, row, 1, at],
        )
        real, last_real = (term[0] - last_real) + twice * real, real
        imaginary, last_imaginary = (term[1] - last_imaginary) + twice * imaginary, imaginary
    growth = exp(windows.damping[task] * turn)
    return (
        growth * (cosine * (real - last_real) - sine * (imaginary + last_imaginary)),
        growth * (cosine * (imaginary - last_imaginary) + sine * (real + last_real)),
    )
