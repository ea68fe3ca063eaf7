"""Read the series of `cdf_series` on even grids, and join the grids' accurate parts into cells."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, Atoms
from intermittent_engine.kernels.distributions.cdf_series import (
    BAND,
    TAPER,
    WHOLE,
    Series,
    Windows,
    has_all_terms,
)
from intermittent_engine.kernels.distributions.generating import (
    complex_at,
    put_complex,
    times,
)
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.parametric import TAIL_MASS
from intermittent_engine.kernels.vector import (
    LANES,
    any_lane,
    cos_sin,
    exp,
    lane,
    lane_numbers,
    load,
    minimum,
    select,
    splat,
    sqrt,
    store,
)

MOST_TERMS = 2048
_CELLS_PER_COUNT = 24
_MOST_ERROR, _MOST_RELATIVE_ERROR = 2e-5, 1e-3  # In the cdf, and as a share of a cell's mass.
_MOST_BEND = 1.5e-3  # A straight line across a cell errs by an eighth of this second difference.
_FAR_TAIL = 1e-7  # Beyond this, a cell is as wide as its count allows.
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
def cdf_grids(series: Series, windows: Windows, steps: Ints) -> tuple[Floats, Ints, Ints, Floats]:
    """The smooth cdf at x = step − 1, 2 step − 1, ..., from where it is accurate up to the reach.

    Every period is the same power of 2 times its step. Returns the values as `Pieces` holds them;
    and for each task how many cells must be left to a closer look, how many are kept, and the most
    probability that a row has beyond the former.
    """
    (tasks, rows), size = series.masses.shape, series.terms.shape[3]
    grid, is_exact = int(windows.period[0] / steps[0] + 0.5), has_all_terms(series, windows, 0)
    fine, coarse = _new_transform(size, grid), _new_transform(size, grid // _CELLS_PER_CHECK)
    cdf, growth = np.zeros((rows, grid + 2 * LANES)), np.empty(grid + LANES)
    sums, errors = np.zeros((2, grid + LANES)), np.zeros(grid + 2 * LANES)
    weights, kept = np.empty((2, 2, size)), np.empty(tasks * rows * grid)
    unsound, lengths = np.zeros(tasks, np.int64), np.empty(tasks, np.int64)
    beyond, used = np.zeros(tasks), 0
    for task in range(tasks):
        step, period, damping = steps[task], windows.period[task], windows.damping[task]
        cells = int(windows.reach[task] // step) + 1
        _weigh(weights[0], series.tapers[WHOLE if is_exact else TAPER], (step - 1) / period)
        _weigh(weights[1], series.tapers[BAND], 0.0)
        for at in range(0, cells, LANES):
            store(growth, at, exp((step * (lane_numbers() + (at + 1)) - 1.0) * (damping / period)))
        for row in range(rows):
            own, aliased = cdf[row], series.masses[task, row] / (1 + math.exp(damping))
            _sum_on_grid(series.terms[task, row], weights[0], fine, sums)
            for at in range(0, cells, LANES):
                store(own, at + 1, load(sums, at) * load(growth, at) + aliased)
            if not is_exact:
                _sum_on_grid(series.terms[task, row], weights[1], coarse, sums)
                _spread_errors(sums, cells, errors)
                window = windows.lowest[task], period
                unsound[task] = _unsound_cells(
                    own, cells, errors, growth, step, window, unsound[task]
                )
        if size >= MOST_TERMS:  # Whatever is still rough is smoothed over.
            unsound[task] = min(unsound[task], cells // 4)
        # The last cell may overlap the round before, whose edge is a better one than its own.
        stop = cells - ((windows.reach[task] + 1) % step > 0)
        first = unsound[task] = min(unsound[task], stop)
        lengths[task] = stop - first
        for row in range(rows):
            rest = series.masses[task, row] - cdf[row, first]
            beyond[task] = min(max(beyond[task], rest), 1.0)
            source, target = cdf[row, first + 1 : stop + 1], kept[used:]
            for cell in range(len(source)):
                target[cell] = source[cell]
            used += len(source)
    return kept[:used], unsound, lengths, beyond


@inline
def _spread_errors(sums: Floats, cells: int, errors: Floats) -> None:
    """Give each cell the larger size of the sums at the checks on either side of it."""
    sizes, checks = sums[0], cells // _CELLS_PER_CHECK + 1
    for at in range(0, checks + 1, LANES):
        real, imaginary = load(sums, at), load(sums, sums.shape[1] + at)
        store(sizes, at, sqrt(real * real + imaginary * imaginary))
    for check in range(checks):
        store(errors, check * _CELLS_PER_CHECK, splat(max(sizes[check], sizes[check + 1])))


@inline
def _unsound_cells(
    cdf: Floats,
    cells: int,
    errors: Floats,
    growth: Floats,
    step: int,
    window: tuple[float, float],
    known: int,
) -> int:
    """One more than the highest cell that is not accurate, or `known` if that is higher.

    `cdf` has a 0 before its first cell. Undoing the damping magnifies `errors` by the `growth`.
    """
    lowest, period = window
    noise, near = _NOISE_PER_COUNT * (lowest + period), max(EXACT_UP_TO, _CELLS_PER_COUNT * step)
    for at in range((cells - 1) // LANES * LANES, known - LANES, -LANES):
        cell, reached = lane_numbers() + at, load(cdf, at + 1)
        mass = reached - load(cdf, at)
        error = (load(errors, at) - noise) * load(growth, at)
        bend = select(cell + 1.0 < cells, abs(load(cdf, at + 2) - reached - mass), 0.0)
        is_unsound = (cell < cells) & (
            (error > minimum(_MOST_RELATIVE_ERROR * abs(mass), _MOST_ERROR))
            | (bend * min(step - 1, 1) > _MOST_BEND)
            | ((lowest + cell * step <= near) & (reached > TAIL_MASS + noise))
        )
        if any_lane(is_unsound):
            for slot in range(LANES - 1, -1, -1):
                if lane(is_unsound, slot):
                    return max(at + slot + 1, known)
    return known


class _Transform(NamedTuple):
    """Tables for `_sum_on_grid`. Each entry is a real part and then an imaginary one."""

    turns: Floats  # (terms, 2, LANES): exp(2πi (k + ½) r ÷ N) for lane r.
    roots: Floats  # (M, 2): exp(πi m ÷ M), with M = N ÷ LANES.
    reversed: Ints  # Each of 0 to M − 1 with its bits reversed.
    work: Floats  # (M, 2, LANES)


@subroutine
def _new_transform(terms: int, grid: int) -> _Transform:
    size = max(grid // LANES, 1)
    turns, roots = np.empty((terms, 2, LANES)), np.empty((size, 2))
    order = np.zeros(size, np.int64)
    for k in range(terms):
        put_complex(turns, k, cos_sin(lane_numbers() * (2 * math.pi * (k + 0.5) / grid)))
    for m in range(size):
        roots[m, 0], roots[m, 1] = math.cos(math.pi * m / size), math.sin(math.pi * m / size)
        order[m] = order[m // 2] // 2 + m % 2 * (size // 2)
    return _Transform(turns, roots, order, np.empty((size, 2, LANES)))


@subroutine
def _weigh(weights: Floats, taper: Floats, turn: float) -> None:
    """The taper, turned so that the grid starts at this share of the period."""
    for at in range(0, len(taper), LANES):
        cosine, sine = cos_sin((lane_numbers() + (at + 0.5)) * (2 * math.pi * turn))
        store(weights, at, cosine * load(taper, at))
        store(weights, len(taper) + at, sine * load(taper, at))


@subroutine
def _sum_on_grid(terms: Floats, weights: Floats, transform: _Transform, sums: Floats) -> None:
    """Σ weight(k) term(k) exp(2πi (k + ½) j ÷ N) for each j below N, by a fast Fourier transform.

    Lane r takes j = r, r + LANES, ..., so the terms fold into M = N ÷ LANES vectors.
    """
    turns, roots, order, work = transform
    size, count, width = len(work), terms.shape[1], sums.shape[1]
    for at in range(0, count, LANES):
        term = load(terms, at), load(terms, count + at)
        real, imaginary = times(term, (load(weights, at), load(weights, count + at)))
        store(sums, at, real)
        store(sums, width + at, imaginary)
    for m in range(size):
        real = imaginary = splat(0.0)
        for k in range(m, count, size):
            place = np.uint64(k)  # Spares the check for a negative index.
            turned = times(complex_at(turns, k), (sums[0, place], sums[1, place]))
            real, imaginary = real + turned[0], imaginary + turned[1]
        put_complex(work, order[m], (real, imaginary))
    half = 1
    while half < size:
        for offset in range(half):
            root = roots[offset * (size // half), 0], roots[offset * (size // half), 1]
            for low in range(offset, size, 2 * half):
                even, odd = complex_at(work, low), times(complex_at(work, low + half), root)
                put_complex(work, low, (even[0] + odd[0], even[1] + odd[1]))
                put_complex(work, low + half, (even[0] - odd[0], even[1] - odd[1]))
        half *= 2
    for m in range(size):
        real, imaginary = times(complex_at(work, m), (roots[m, 0], roots[m, 1]))
        store(sums, m * LANES, real)
        store(sums, width + m * LANES, imaginary)


@kernel
def join_pieces(pieces: Pieces, zeros: Floats, masses: Floats) -> Atoms:
    """Coarse rows: each has its entry of `zeros` at 0, and its one of `masses` above that."""
    rows, room = zeros.shape[1], len(pieces.values) + 2 * zeros.size
    counts, probabilities = np.empty(room, np.int64), np.empty(room)
    offsets, at = np.zeros(zeros.size + 1, np.int64), 0
    for index in range(zeros.size):
        task, row = divmod(index, rows)
        counts[at], probabilities[at], reached, edge = 0, zeros[task, row], 0.0, 0
        at, total = at + 1, masses[task, row]
        for piece in range(pieces.offsets[task], pieces.offsets[task + 1]):
            step, length, first = pieces.steps[piece], pieces.lengths[piece], pieces.firsts[piece]
            values = pieces.values[pieces.starts[piece] + row * length :][:length]
            if length and not edge and first > step and total > TAIL_MASS:
                counts[at], probabilities[at], edge = first - step, 0.0, first - step
                at += 1
            cell = 0
            while cell < length and total - reached > TAIL_MASS:
                count, cdf = first + cell * step, min(values[cell], total)
                if count > edge:
                    counts[np.uint64(at)], edge = count, count
                    probabilities[np.uint64(at)] = max(cdf - reached, 0.0)
                    at, reached = at + 1, max(cdf, reached)
                is_far = count > EXACT_UP_TO and total - reached < _FAR_TAIL and cell + 1 < length
                cell = (
                    min(cell + max(count // (_CELLS_PER_COUNT * step), 1), length - 1)
                    if is_far
                    else cell + 1
                )
        offsets[index + 1] = at
    coarse = np.ones(zeros.size, np.bool_)
    return Atoms(counts[:at], probabilities[:at], offsets[:-1], offsets[1:], coarse)
