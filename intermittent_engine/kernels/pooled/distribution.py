"""The pooled model's joint distribution: its generating function, paths and moments."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms
from intermittent_engine.kernels.distributions.cells import Mixtures
from intermittent_engine.kernels.distributions.draws import (
    add_each,
    flush,
    new_atoms,
    new_tally,
    written,
)
from intermittent_engine.kernels.distributions.generating import (
    Complex,
    Points,
    complex_at,
    complex_exp,
    complex_log,
    peak_spacing,
    points_at,
    put_complex,
    put_result,
    times,
)
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.pooled.likelihood import SCENARIO_WEIGHTS, SCENARIOS, Outlooks
from intermittent_engine.kernels.random import draw_count, uniform
from intermittent_engine.kernels.vector import LANES, Mask, splat

_MOST_LOTS = 64  # A total of more lots and nothing else is not told apart from the rest.
_LARGEST = 1e130  # Its square is still finite.


class Stretches(NamedTuple):
    """Task i has totals of one series, which end after the ascending `ends[i]` periods."""

    series: Ints
    ends: Ints
    is_running: bool  # Whether all start now. If not, each starts where the one before ended.


@kernel
def pooled_generating(outlooks: Outlooks, tasks: Stretches, points: Points) -> Floats:
    """log E[z^total] = log Σ weight Π (1 − chance + chance E[z^size]), over scenarios and periods.

    The layout is that of `kernels.distributions.generating`.
    """
    result = np.empty((*tasks.ends.shape, 2, points.real.shape[1]))
    chances, repeats = outlooks.chances, np.zeros(len(outlooks.shape), np.bool_)
    sizes, products = np.empty((SCENARIOS, 2, LANES)), np.empty((SCENARIOS, 2, LANES))
    for task in range(len(result)):
        series, ends = tasks.series[task], tasks.ends[task]
        lot = outlooks.lot[series]
        for period in range(1, ends[-1]):
            repeats[period] = _has_the_last_sizes(outlooks, series, period)
        for at in range(0, result.shape[3], LANES):
            log_z = points_at(points, task, at)
            z, of_lot = complex_exp(log_z), complex_exp((lot * log_z[0], lot * log_z[1]))
            diverged = splat(0.0) > 0.0
            for row in range(len(ends)):
                for scenario in range(0 if row and tasks.is_running else SCENARIOS):
                    put_complex(products, scenario, (splat(SCENARIO_WEIGHTS[scenario]), splat(0.0)))
                for period in range(ends[row - 1] if row else 0, ends[row]):
                    if not repeats[period]:
                        diverged |= _size_generating(
                            outlooks, series, period, log_z, z, of_lot, sizes
                        )
                    for scenario in range(SCENARIOS):
                        chance = chances[period, scenario, series]
                        size = complex_at(sizes, scenario)
                        factor = (1.0 - chance) + chance * size[0], chance * size[1]
                        put_complex(
                            products, scenario, times(complex_at(products, scenario), factor)
                        )
                real = imaginary = splat(0.0)
                for scenario in range(SCENARIOS):
                    real += complex_at(products, scenario)[0]
                    imaginary += complex_at(products, scenario)[1]
                value, overflows = complex_log((real, imaginary)), ~(real < _LARGEST)
                put_result(result, task * len(ends) + row, at, value, diverged | overflows)
    return result


@inline
def _has_the_last_sizes(outlooks: Outlooks, series: int, period: int) -> bool:
    """Under the formula alone, sizes change only with the season."""
    extras, shape, lot_chance = outlooks.extras, outlooks.shape, outlooks.lot_chance
    for scenario in range(SCENARIOS):
        if extras[period, scenario, series] != extras[period - 1, scenario, series]:
            return False
    is_same_shape = shape[period, series] == shape[period - 1, series]
    return is_same_shape and lot_chance[period, series] == lot_chance[period - 1, series]


@inline
def _size_generating(
    outlooks: Outlooks,
    series: int,
    period: int,
    log_z: Complex,
    z: Complex,
    of_lot: Complex,
    sizes: Floats,
) -> Mask:
    """Write E[z^size] for each scenario of a period, and return where any of them diverges."""
    shape, lot_chance = outlooks.shape[period, series], outlooks.lot_chance[period, series]
    diverged = splat(0.0) > 0.0
    for scenario in range(SCENARIOS):
        scale = outlooks.extras[period, scenario, series] / shape
        base = 1.0 + scale * (1.0 - z[0]), -scale * z[1]
        put_complex(sizes, scenario, complex_log(base))
        diverged |= base[0] <= 0.0
    for scenario in range(SCENARIOS):  # In shorter loops, the processor overlaps the scenarios.
        real, imaginary = complex_at(sizes, scenario)
        real, imaginary = complex_exp((log_z[0] - shape * real, log_z[1] - shape * imaginary))
        real += lot_chance * (of_lot[0] - real)
        imaginary += lot_chance * (of_lot[1] - imaginary)
        put_complex(sizes, scenario, (real, imaginary))
        diverged |= ~(real < _LARGEST)
    return diverged


@kernel
def pooled_paths(outlooks: Outlooks, keys: Keys, paths: int) -> Ints:
    """Future demand, with shape (series, paths, periods)."""
    demand = np.empty((len(keys), paths, len(outlooks.shape)), np.int64)
    stream = np.empty(1, np.uint64)
    for series in range(len(keys)):
        stream[0] = keys[series]
        for path in range(paths):
            scenario = _draw_scenario(stream)
            for period in range(demand.shape[2]):
                demand[series, path, period] = _draw(stream, outlooks, series, scenario, period)
    return demand


@kernel
def simulate_pooled(outlooks: Outlooks, tasks: Stretches, keys: Keys, paths: int) -> Atoms:
    """The frequencies of each task's totals, with a stream key a series."""
    tally, atoms = new_tally(paths), new_atoms(tasks.ends.size)
    stream, totals = np.empty(1, np.uint64), np.empty(paths)
    for task in range(len(tasks.series)):
        series, ends = tasks.series[task], tasks.ends[task]
        stream[0] = keys[series]
        for row in range(len(ends)):
            start = ends[row - 1] if row and not tasks.is_running else 0
            for path in range(paths):
                scenario, totals[path] = _draw_scenario(stream), 0.0
                for period in range(start, ends[row]):
                    totals[path] += _draw(stream, outlooks, series, scenario, period)
            add_each(tally, totals)
            atoms = flush(tally, atoms, task * len(ends) + row)
    return written(tally, atoms)


@inline
def _draw_scenario(stream: Keys) -> int:
    scenario, rest = 0, uniform(stream)
    while scenario < SCENARIOS - 1 and rest > SCENARIO_WEIGHTS[scenario]:
        rest -= SCENARIO_WEIGHTS[scenario]
        scenario += 1
    return scenario


@inline
def _draw(stream: Keys, outlooks: Outlooks, series: int, scenario: int, period: int) -> float:
    chance, chosen = outlooks.chances[period, scenario, series], uniform(stream)
    if chosen >= chance:
        return 0.0
    if chosen < chance * outlooks.lot_chance[period, series]:
        return float(outlooks.lot[series])
    mean = outlooks.extras[period, scenario, series]
    return 1.0 + draw_count(stream, mean, outlooks.shape[period, series] / mean)


@kernel
def period_mixtures(outlooks: Outlooks, series: int, horizon: int) -> Mixtures:
    """The distribution of each of these series' next periods, with a part for each scenario."""
    rows = series * horizon
    weights, means = np.empty((rows, SCENARIOS)), np.empty((rows, SCENARIOS))
    shape, zero, lot, lot_mass = np.empty(rows), np.zeros(rows), np.empty(rows), np.zeros(rows)
    for row in range(rows):
        own, period = divmod(row, horizon)
        shape[row], lot[row] = outlooks.shape[period, own], outlooks.lot[own]
        lot_chance = outlooks.lot_chance[period, own]
        for scenario in range(SCENARIOS):
            weight, chance = SCENARIO_WEIGHTS[scenario], outlooks.chances[period, scenario, own]
            weights[row, scenario] = weight * chance * (1 - lot_chance)
            means[row, scenario] = outlooks.extras[period, scenario, own]
            zero[row] += weight * (1 - chance)
            lot_mass[row] += weight * chance * lot_chance
    return Mixtures(weights, means, shape, np.ones(rows), zero, lot, lot_mass)


@kernel
def describe_totals(outlooks: Outlooks, totals: Stretches) -> tuple[Floats, Floats, Floats]:
    """By task and running total: the chance that it is 0, 1, 2, ... lots and nothing else, its
    `peak_spacing`, and its standard deviation.

    In a scenario, those chances are the coefficients of Π (1 − chance + chance × lot_chance × w).
    """
    shape, room = totals.ends.shape, min(len(outlooks.shape), _MOST_LOTS) + 1
    spikes, lots = np.zeros((*shape, room)), np.empty(room + 1)
    spacing, means, squares = np.full(shape, math.inf), np.zeros(shape), np.zeros(shape)
    for task in range(len(spikes)):
        own, ends = totals.series[task], totals.ends[task]
        lot = outlooks.lot[own]
        for scenario in range(SCENARIOS):
            lots[0], most = SCENARIO_WEIGHTS[scenario], 0
            demands = units = variance = number_variance = size_variance = 0.0
            for row in range(len(ends)):
                for period in range(ends[row - 1] if row else 0, ends[row]):
                    chance = outlooks.chances[period, scenario, own]
                    extra = outlooks.extras[period, scenario, own]
                    of_lot = chance * outlooks.lot_chance[period, own]
                    lots[most + 1] = 0.0
                    most += of_lot > 0 and most + 1 < room
                    for count in range(most, 0, -1):
                        lots[count] = lots[count] * (1 - chance) + lots[count - 1] * of_lot
                    lots[0] *= 1 - chance
                    otherwise = chance - of_lot
                    expected = of_lot * lot + otherwise * (1 + extra)
                    scatter = otherwise * extra * (1 + extra / outlooks.shape[period, own])
                    demands += chance
                    units += expected
                    size_variance += scatter
                    square = scatter + of_lot * lot * lot + otherwise * (1 + extra) ** 2
                    variance += square - expected**2
                    number_variance += chance * (1 - chance) + of_lot * otherwise
                for count in range(most + 1):
                    spikes[task, row, count] += lots[count]
                found = peak_spacing(units / demands, number_variance, size_variance)
                spacing[task, row] = min(spacing[task, row], found)
                means[task, row] += SCENARIO_WEIGHTS[scenario] * units
                squares[task, row] += SCENARIO_WEIGHTS[scenario] * (variance + units * units)
    return spikes, spacing, np.sqrt(np.maximum(squares - means * means, 0.0))
