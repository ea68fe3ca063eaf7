"""Totals of independent periods, each with its own distribution."""

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms
from intermittent_engine.kernels.distributions.draws import (
    add_each,
    flush,
    new_atoms,
    new_tally,
    written,
)
from intermittent_engine.kernels.distributions.generating import (
    LARGEST_EXPONENT,
    Points,
    complex_exp,
    complex_log,
    count_exponent,
    peak_spacing,
    points_at,
    put_result,
)
from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.parametric import parametric_at
from intermittent_engine.kernels.random import draw
from intermittent_engine.kernels.vector import LANES, splat


@kernel
def independent_generating(
    distributions: Floats, series: Ints, spans: Ints, points: Points
) -> Floats:
    """Each task is the total of a series' first `span` distributions, of which the last repeats."""
    result = np.empty((len(spans), 1, 2, points.real.shape[1]))
    for task in range(len(spans)):
        own, distinct = distributions[series[task]], min(spans[task], distributions.shape[1])
        for at in range(0, result.shape[3], LANES):
            log_z = points_at(points, task, at)
            total_real = total_imaginary = splat(0.0)
            g_real, g_imaginary, diverged = count_exponent(log_z, own[0, 3])
            for period in range(distinct):
                distribution = parametric_at(own, period)
                if period and distribution.b != own[period - 1, 3]:
                    g_real, g_imaginary, diverges = count_exponent(log_z, distribution.b)
                    diverged |= diverges
                real = distribution.shift * log_z[0] + distribution.rate * g_real
                imaginary = distribution.shift * log_z[1] + distribution.rate * g_imaginary
                if distribution.occurrence < 1:
                    diverged |= real > LARGEST_EXPONENT
                    real, imaginary = complex_exp((real, imaginary))
                    real, imaginary = complex_log(
                        (
                            1 - distribution.occurrence + distribution.occurrence * real,
                            distribution.occurrence * imaginary,
                        )
                    )
                repeats = spans[task] - period if period == distinct - 1 else 1
                total_real += repeats * real
                total_imaginary += repeats * imaginary
            put_result(result, task, at, (total_real, total_imaginary), diverged)
    return result


@kernel
def independent_peaks(distributions: Floats, series: Ints, spans: Ints) -> Floats:
    """The `peak_spacing` of the same tasks."""
    result = np.empty(len(spans))
    for task in range(len(spans)):
        demands = units = number_variance = size_variance = 0.0
        for period in range(spans[task]):
            distribution = parametric_at(
                distributions[series[task]], min(period, distributions.shape[1] - 1)
            )
            demands += distribution.occurrence
            units += distribution.occurrence * (distribution.shift + distribution.rate)
            number_variance += distribution.occurrence * (1 - distribution.occurrence)
            size_variance += distribution.occurrence * distribution.rate * (1 + 1 / distribution.b)
        result[task] = peak_spacing(units / demands, number_variance, size_variance)
    return result


@kernel
def simulate_independent(distributions: Floats, spans: Ints, keys: Keys, paths: int) -> Atoms:
    """Frequencies of the total of each row's first `span` periods, of which the last repeats."""
    tally, atoms = new_tally(paths), new_atoms(len(spans))
    stream, totals = np.empty(1, np.uint64), np.empty(paths)
    for row in range(len(spans)):
        stream[0] = keys[row]
        for path in range(paths):
            totals[path] = 0.0
            for period in range(spans[row]):
                totals[path] += draw(
                    stream,
                    parametric_at(distributions[row], min(period, distributions.shape[1] - 1)),
                )
        add_each(tally, totals)
        atoms = flush(tally, atoms, row)
    return written(tally, atoms)
