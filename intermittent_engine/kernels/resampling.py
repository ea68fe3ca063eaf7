"""Totals and paths of the models that resample a history: renewal processes and Pólya's urn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms
from intermittent_engine.kernels.distributions.draws import count_at, cumulated
from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.random import uniform
from intermittent_engine.kernels.vector import LANES, load, splat, store

Spectra = NDArray[np.complex128]  # A row a task, as a real transform gives them.
NEGLIGIBLE_TERM = 1e-17
_NEGLIGIBLE = 1e-15


class Renewals(NamedTuple):
    """`hazards[offsets[i] + k]` is series i's chance of a demand after k empty periods.

    Its last hazard holds for any longer run too.
    """

    hazards: Floats
    offsets: Ints
    ages: Ints  # The k of the coming period.


class Arrivals(NamedTuple):
    """Task i has n demands with probability `probabilities[starts[i] + n]`, up to `most[i]`."""

    probabilities: Floats
    starts: Ints
    most: Ints


class Request(NamedTuple):
    """What to draw: an entry of `series`, `spans` and `keys` for each row of the result.

    A path has `spans[row]` periods. The result has shape (rows, paths, `width`), and its last
    column takes the sum of all later periods, so that a width of 1 gives totals.
    """

    series: Ints
    spans: Ints
    keys: Keys
    paths: int
    width: int


@kernel
def demand_chances(renewals: Renewals, horizon: int) -> Floats:
    """The chance of a demand in each coming period, a row a series.

    With hazards h(k) and a(k) the chance of k empty periods so far, the chance is Σ a(k) h(k).
    It becomes the next a(0), and the next a(k + 1) is a(k) (1 − h(k)): a discrete renewal process.
    """
    chances = np.zeros((len(renewals.ages), horizon))
    for row in range(len(chances)):
        hazards = renewals.hazards[renewals.offsets[row] : renewals.offsets[row + 1]]
        by_age, oldest = np.zeros(len(hazards)), len(hazards) - 1
        by_age[renewals.ages[row]] = 1.0
        for step in range(horizon):
            for age in range(min(renewals.ages[row] + step, oldest), -1, -1):
                mass, by_age[age] = by_age[age], 0.0
                chances[row, step] += mass * hazards[age]
                by_age[min(age + 1, oldest)] += mass * (1 - hazards[age])
            by_age[0] += chances[row, step]
    return chances


@kernel
def count_arrivals(renewals: Renewals, series: Ints, spans: Ints, arrivals: Arrivals) -> None:
    """Fill in the number of demands over each span, by a recursion on (age k, demands so far n).

    The next a(0, n + 1) is Σ a(k, n) h(k), and the next a(k + 1, n) is a(k, n) (1 − h(k)).
    """
    for task in range(len(series)):
        row, span = series[task], spans[task]
        hazards = renewals.hazards[renewals.offsets[row] : renewals.offsets[row + 1]]
        oldest, most = min(len(hazards) - 1, renewals.ages[row] + span), 0
        table, arriving = np.zeros((oldest + 1, span + 1)), np.zeros(span + 1)
        table[renewals.ages[row], 0] = 1.0
        for step in range(span):
            for age in range(min(renewals.ages[row] + step, oldest), -1, -1):
                older = min(age + 1, oldest)
                for count in range(most + 1):
                    mass, table[age, count] = table[age, count], 0.0
                    arriving[count] += mass * hazards[age]
                    table[older, count] += mass * (1 - hazards[age])
            grows = arriving[most] > _NEGLIGIBLE
            for count in range(most + 1):
                table[0, min(count + 1, most + grows)] += arriving[count]
                arriving[count] = 0.0
            most += grows
        arrivals.most[task] = most
        for age in range(oldest + 1):
            for count in range(most + 1):
                arrivals.probabilities[arrivals.starts[task] + count] += table[age, count]


@kernel
def compound_spectra(draw: Spectra, arrivals: Arrivals, tasks: Ints) -> Spectra:
    """Σ P(n demands) G(z)ⁿ, by Horner's rule."""
    total = np.zeros(draw.shape, np.complex128)
    for row in range(len(tasks)):
        for count in range(arrivals.most[tasks[row]], -1, -1):
            probability = arrivals.probabilities[arrivals.starts[tasks[row]] + count]
            for point in range(draw.shape[1]):
                total[row, point] = total[row, point] * draw[row, point] + probability
    return total


@kernel
def urn_spectra(draw: Spectra, weights: Floats, spans: Ints) -> Spectra:
    """The total of n draws from a Pólya urn of weight A has Hₙ(z) = Σ w(j) G(zʲ) Hₙ₋ⱼ(z).

    Here w(j) is the chance that the last draw is one of exactly j copies of the same original:
    w(1) = A / (A + n − 1), and w(j + 1) = w(j) (n − j) / (A + n − j − 1).
    """
    total, size = np.empty(draw.shape, np.complex128), 2 * (draw.shape[1] - 1)
    for row in range(len(spans)):
        span, weight = spans[row], weights[row]
        powers, sums = np.zeros((span + 1, 2, LANES)), np.zeros((span + 1, 2, LANES))
        store(sums, 0, splat(1.0))
        for first in range(0, draw.shape[1], LANES):
            gathered = 0
            for draws in range(1, span + 1):
                real = imaginary = splat(0.0)
                copies, share = 1, weight / (weight + draws - 1)
                while copies <= draws and share > NEGLIGIBLE_TERM:
                    if copies > gathered:
                        gathered = copies
                        for slot in range(LANES):
                            point = (first + slot) * copies & (size - 1)
                            value = draw[row, min(point, size - point)]
                            powers[copies, 0, slot] = value.real
                            powers[copies, 1, slot] = value.imag * (1 - 2 * (2 * point > size))
                    power, rest = 2 * LANES * copies, 2 * LANES * (draws - copies)
                    g_real, g_imaginary = load(powers, power), load(powers, power + LANES)
                    h_real, h_imaginary = load(sums, rest), load(sums, rest + LANES)
                    real += share * (g_real * h_real - g_imaginary * h_imaginary)
                    imaginary += share * (g_real * h_imaginary + g_imaginary * h_real)
                    share *= (draws - copies) / (weight + draws - copies - 1)
                    copies += 1
                store(sums, 2 * LANES * draws, real)
                store(sums, 2 * LANES * draws + LANES, imaginary)
            for slot in range(min(LANES, draw.shape[1] - first)):
                total[row, first + slot] = complex(sums[span, 0, slot], sums[span, 1, slot])
    return total


@kernel
def urn_paths(atoms: Atoms, weights: Floats, request: Request) -> Ints:
    """Pólya's urn: it starts as the atoms with this total weight, and each draw adds 1 of its kind.

    With an infinite weight the draws are independent.
    """
    demand = np.zeros((len(request.series), request.paths, request.width), np.int64)
    stream = np.empty(1, np.uint64)
    for row in range(len(demand)):
        series, stream[0] = request.series[row], request.keys[row]
        running, drawn = cumulated(atoms, series), np.empty(request.spans[row], np.int64)
        for path in range(request.paths):
            for step in range(len(drawn)):
                place = uniform(stream) * (weights[series] + step)
                if place < step:
                    drawn[step] = drawn[int(place)]
                else:
                    drawn[step] = count_at(atoms, series, running, uniform(stream))
                demand[row, path, min(step, request.width - 1)] += drawn[step]
    return demand


@kernel
def renewal_paths(sizes: Atoms, renewals: Renewals, request: Request) -> Ints:
    """Demands arrive by their hazards, with independent sizes."""
    demand = np.zeros((len(request.series), request.paths, request.width), np.int64)
    stream = np.empty(1, np.uint64)
    for row in range(len(demand)):
        series, stream[0] = request.series[row], request.keys[row]
        running = cumulated(sizes, series)
        youngest, oldest = renewals.offsets[series], renewals.offsets[series + 1] - 1
        for path in range(request.paths):
            age = youngest + renewals.ages[series]
            for step in range(request.spans[row]):
                if uniform(stream) < renewals.hazards[age]:
                    size = count_at(sizes, series, running, uniform(stream))
                    demand[row, path, min(step, request.width - 1)] += size
                    age = youngest
                else:
                    age = min(age + 1, oldest)
    return demand
