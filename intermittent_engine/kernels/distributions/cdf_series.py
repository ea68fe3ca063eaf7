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

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, ROUNDING, Atoms
from intermittent_engine.kernels.distributions.generating import (
    Complex,
    Points,
    complex_exp,
    points_at,
)
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.parametric import TAIL_MASS
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    cos_sin,
    exp,
    lane_numbers,
    load,
    select,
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


# Read the series of `cdf_series` on even grids, and join the grids' sound parts into cells.

_CELLS_PER_COUNT = 24
_MOST_ERROR, _MOST_RELATIVE_ERROR = 2e-5, 1e-3  # In the cdf, and as a share of a cell's mass.
_MOST_BEND = 1.5e-3  # A straight line across a cell errs by an eighth of this second difference.
_NOISE_PER_COUNT = 5e-17  # Rounding in log G(z) grows with the counts.
_CELLS_PER_CHECK = 4  # The error changes slowly.


class Pieces(NamedTuple):
    """Parts of grids, each task's in ascending order.

    Piece i gives row r the cdf at `firsts[i] + j × steps[i]`, for j below `lengths[i]`, in
    `values[starts[i] + r × lengths[i] + j]`.
    """

    offsets: Ints  # Where each task's pieces start.
    firsts: Ints
    steps: Ints
    lengths: Ints
    starts: Ints
    values: Floats


@kernel
def cdf_grids(series: Series, windows: Windows, steps: Ints, size: int) -> tuple[Floats, Ints]:
    """The smooth cdf at x = step − 1, 2 step − 1, ...; and for each task, how many of those up to
    its reach must be left to a closer look. `size` is a multiple of `LANES`.
    """
    tasks, rows = series.masses.shape
    cdf, unsound = np.zeros((tasks, rows, size)), np.zeros(tasks, np.int64)
    errors = np.empty(size // _CELLS_PER_CHECK + 2 * LANES)
    for task in range(tasks):
        step, lowest, period = steps[task], windows.lowest[task], windows.period[task]
        cells = int(windows.reach[task] // step) + 1
        for row in range(rows):
            own = cdf[task, row]
            for at in range(0, cells, LANES):
                x = step * (lane_numbers() + (at + 1)) - 1.0
                store(own, at, smooth_cdf(series, windows, task, row, x))
            if has_all_terms(series, windows, task):
                continue
            for at in range(0, cells // _CELLS_PER_CHECK + 2, LANES):
                x = _CELLS_PER_CHECK * step * (lane_numbers() + at)
                store(errors, at, roughness(series, windows, task, row, x))
            for cell in range(cells - 1, unsound[task] - 1, -1):
                check, count = cell // _CELLS_PER_CHECK, lowest + cell * step
                mass = own[cell] - (own[cell - 1] if cell else 0.0)
                bend = own[cell + 1] - own[cell] - mass if cell + 1 < cells and step > 1 else 0.0
                noise = _NOISE_PER_COUNT * (lowest + period)
                error = max(errors[check], errors[check + 1])
                error -= min(_MOST_ERROR, _MOST_RELATIVE_ERROR * abs(mass))
                is_near = count <= max(EXACT_UP_TO, _CELLS_PER_COUNT * step)
                if (
                    (error > noise and error > noise * _growth(windows, task, cell * step))
                    or abs(bend) > _MOST_BEND
                    or (is_near and own[cell] > TAIL_MASS + noise)
                ):
                    unsound[task] = cell + 1
                    break
    return cdf, unsound


@inline
def _growth(windows: Windows, task: int, x: float) -> float:
    """Undoing the damping magnifies rounding."""
    return math.exp(windows.damping[task] * x / windows.period[task])


@kernel
def join_pieces(pieces: Pieces, zeros: Floats, masses: Floats) -> Atoms:
    """Coarse rows: each has its entry of `zeros` at 0, and its one of `masses` above that."""
    tasks, rows = zeros.shape
    room = len(pieces.values) + 2 * zeros.size
    counts, probabilities = np.empty(room, np.int64), np.empty(room)
    offsets, at = np.zeros(zeros.size + 1, np.int64), 0
    for task in range(tasks):
        for row in range(rows):
            counts[at], probabilities[at], reached = 0, zeros[task, row], 0.0
            at, total = at + 1, masses[task, row]
            for piece in range(pieces.offsets[task], pieces.offsets[task + 1]):
                step, length = pieces.steps[piece], pieces.lengths[piece]
                for cell in range(length if total - reached > TAIL_MASS else 0):
                    count = pieces.firsts[piece] + cell * step
                    cdf = min(pieces.values[pieces.starts[piece] + row * length + cell], total)
                    if at == offsets[task * rows + row] + 1 and count > step:
                        counts[at], probabilities[at] = count - step, 0.0
                        at += 1
                    if count > counts[at - 1] and total - reached > TAIL_MASS:
                        counts[at], probabilities[at] = count, max(cdf - reached, 0.0)
                        at, reached = at + 1, max(cdf, reached)
            offsets[task * rows + row + 1] = at
    coarse = np.ones(zeros.size, np.bool_)
    return Atoms(counts[:at], probabilities[:at], offsets[:-1], offsets[1:], coarse)


# Look for quantiles in the series of `cdf_series`, and accept those that are shown to be right.

_TOLERANCE = 0.004  # Of a quantile above `EXACT_UP_TO`.
_ERROR_MARGIN = 2.0
_WIDENING, _HEADROOM = 2.2, 1.3
_TOO_NEAR_ZERO = 0.3  # A quantile below this share of the reach needs a closer look.
# The rows of a table of vectors.
_GRID, _ERRORS, _TRIED, _TRIED_CDF = range(4)
# The columns of a bracket: the cdf passes the level above x = low and by x = high.
_LOW, _LOW_CDF, _HIGH, _HIGH_CDF, _STATE = range(5)
_UNWANTED, _OPEN, _BEYOND, _SURE, _UNSURE = range(5)
_TRIES = 3  # Lanes to a level: either side of a guess, and the bracket's middle.


class Search(NamedTuple):
    """What is known of the quantiles of all tasks. The kernel brings it up to date."""

    levels: Floats
    is_smooth: Bools  # (tasks,): whether a short series can vouch for a single count.
    found: Ints  # (tasks, rows, levels), and −1 until it is found.
    cleared: Floats  # (tasks,): no quantile that is still missing is below this count.
    reach: Floats  # (tasks,): how far above the lowest count to look next, and −1 when done.
    needs_terms: Ints  # (tasks,): how often the series has been too short.


@kernel
def search_quantiles(series: Series, windows: Windows, tasks: Ints, search: Search) -> None:
    """Each reach is one less than a multiple of `LANES`."""
    levels, found = search.levels, search.found
    work, brackets = np.zeros((_TRIED_CDF + 1, LANES)), np.empty((len(levels), _STATE + 1))
    for task in range(len(tasks)):
        own, lowest, reach = tasks[task], windows.lowest[task], windows.reach[task]
        is_exact = has_all_terms(series, windows, task)
        cleared = max(search.cleared[own], lowest)
        wanted, is_rough, is_short = -1.0, False, False
        for row in range(found.shape[1]):
            missing = 0
            for column in range(len(levels)):
                brackets[column, _STATE] = _OPEN if found[own, row, column] < 0 else _UNWANTED
                missing += found[own, row, column] < 0
            if missing:
                _locate(series, windows, task, row, levels, brackets, work)
            for column in range(len(levels)):
                state, count = brackets[column, _STATE], lowest + brackets[column, _HIGH]
                count = max(count, cleared)
                needs_singles = cleared <= EXACT_UP_TO and not search.is_smooth[own]
                needs_singles &= count <= EXACT_UP_TO * (1 + _TOLERANCE) + 1
                if state == _BEYOND:
                    wanted, is_short = max(wanted, _WIDENING * (reach + 1)), True
                elif state == _SURE and (is_exact or not needs_singles):
                    found[own, row, column] = count
                elif state != _UNWANTED:
                    closer = _HEADROOM * (count - lowest) + 2
                    if needs_singles:
                        closer = min(closer, EXACT_UP_TO + 1 - lowest)
                    wanted = max(wanted, closer)
                    is_rough |= not needs_singles and count - lowest > _TOO_NEAR_ZERO * reach
        if is_exact and is_short:
            search.cleared[own] = max(cleared, lowest + reach + 1)
        search.reach[own] = wanted
        search.needs_terms[own] += is_rough


@inline
def _locate(
    series: Series,
    windows: Windows,
    task: int,
    row: int,
    levels: Floats,
    brackets: Floats,
    work: Floats,
) -> None:
    """Bracket each open level on a grid, then close in on several of them with each vector."""
    lowest, step = windows.lowest[task], (windows.reach[task] + 1) / LANES
    is_exact = has_all_terms(series, windows, task)
    grid = step * (lane_numbers() + 1.0) - 1.0
    store(work, _GRID * LANES, _cdf(series, windows, task, row, grid))
    if not is_exact:
        store(work, _ERRORS * LANES, roughness(series, windows, task, row, grid))
    aliasing = math.exp(-windows.damping[task]) * abs(1 - work[_GRID, LANES - 1])
    slot = 0
    for column in range(len(levels)):
        if brackets[column, _STATE] == _OPEN:
            while slot < LANES and work[_GRID, slot] < levels[column] - ROUNDING:
                slot += 1
            brackets[column, _LOW], brackets[column, _HIGH] = slot * step - 1, (slot + 1) * step - 1
            brackets[column, _LOW_CDF] = work[_GRID, slot - 1] if slot else 0.0
            brackets[column, _HIGH_CDF] = work[_GRID, min(slot, LANES - 1)]
            brackets[column, _STATE] = _BEYOND if slot == LANES else _SURE if step == 1 else _OPEN
    while True:
        used = 0
        for column in range(len(levels)):
            if brackets[column, _STATE] == _OPEN and used + _TRIES <= LANES:
                low, high = brackets[column, _LOW], brackets[column, _HIGH]
                guess = _interpolated(brackets, column, levels[column] - ROUNDING)
                # Far from zero, a narrow distribution has a window shorter than the tolerance.
                margin = 0.0 if is_exact else np.floor(min(_TOLERANCE * (lowest + guess), step / 4))
                spike = _spike_above(windows, task, row, low)
                if spike <= high:
                    guess, margin = spike, 0.0
                work[_TRIED, used], work[_TRIED, used + 1] = guess - margin - 1, guess + margin
                work[_TRIED, used + 2] = np.floor((low + high) / 2)
                used += _TRIES
        if not used:
            return
        store(
            work, _TRIED_CDF * LANES, _cdf(series, windows, task, row, load(work, _TRIED * LANES))
        )
        at = 0
        for column in range(len(levels)):
            if brackets[column, _STATE] == _OPEN and at < used:
                slot = int(brackets[column, _HIGH] / step)
                error = _ERROR_MARGIN * max(work[_ERRORS, slot], work[_ERRORS, max(slot - 1, 0)])
                error = 0.0 if is_exact else error + aliasing if slot else 1.0
                _narrow(brackets, column, levels[column] - ROUNDING, error, work, at)
                at += _TRIES


@inline
def _narrow(
    brackets: Floats, column: int, level: float, error: float, work: Floats, at: int
) -> None:
    """Take in the cdf at one level's tries, which start at lane `at`."""
    below, above = work[_TRIED_CDF, at], work[_TRIED_CDF, at + 1]
    was_closed = brackets[column, _HIGH] - brackets[column, _LOW] == 1
    for tried in range(at, at + _TRIES):
        x, cdf = work[_TRIED, tried], work[_TRIED_CDF, tried]
        if brackets[column, _LOW] < x < brackets[column, _HIGH]:
            side = _LOW if cdf < level else _HIGH
            brackets[column, side], brackets[column, side + 1] = x, cdf
    is_closed = brackets[column, _HIGH] - brackets[column, _LOW] == 1
    if below < level <= above or was_closed or (is_closed and not error):
        is_sure = not error or below + error < level <= above - error
        brackets[column, _HIGH] = _interpolated(brackets, column, level)
        brackets[column, _STATE] = _SURE if is_sure else _UNSURE


@inline
def _interpolated(brackets: Floats, column: int, level: float) -> float:
    low, low_cdf = brackets[column, _LOW], brackets[column, _LOW_CDF]
    share = (level - low_cdf) / (brackets[column, _HIGH_CDF] - low_cdf)
    return float(low + np.ceil(share * (brackets[column, _HIGH] - low)))


@inline
def _cdf(series: Series, windows: Windows, task: int, row: int, x: Vector) -> Vector:
    cdf, counts = smooth_cdf(series, windows, task, row, x), x + windows.lowest[task]
    for lots in range(windows.spikes.shape[2]):
        cdf += select(counts >= lots * windows.lot[task], windows.spikes[task, row, lots], 0.0)
    return cdf


@inline
def _spike_above(windows: Windows, task: int, row: int, x: float) -> float:
    for lots in range(1, windows.spikes.shape[2]):
        place = lots * windows.lot[task] - windows.lowest[task]
        if place > x and windows.spikes[task, row, lots] > ROUNDING:
            return float(place)
    return math.inf
