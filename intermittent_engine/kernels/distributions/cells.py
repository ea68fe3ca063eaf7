"""List mixtures of negative binomials in bounded room: small counts singly, the rest in cells."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.distributions.atoms import Atoms, thin_out
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.parametric import LOG_TAIL, TAIL_MASS
from intermittent_engine.kernels.vector import (
    LANES,
    WHOLE,
    exp,
    lane_numbers,
    lane_sum,
    load,
    log,
    log1p,
    maximum,
    select,
    splat,
    store,
    to_bits,
)

_POISSON_B = 1e30  # A negative binomial with this b is a Poisson, to the last digit.
SINGLE_COUNTS = 256

# A cell is no wider than these shares of its count, and of the local and tail scales.
_CELLS_PER_COUNT, _CELLS_PER_DEVIATION, _CELLS_PER_TAIL_SCALE = 16, 16, 6
_WHOLE_MASK = int(WHOLE) - 1
_UNDERFLOW, _TINY = -690.0, 1e-100
# The rows of a table with a column for each part of a mixture.
_WEIGHT, _MEAN, _NEXT, _RATIO, _LOG_ZERO, _LOG_RATIO = range(6)
# Then rows with a column for each of a run of counts: their masses, and each part's powers of q.
_MASS, _POWERS = 6, 7


class Mixtures(NamedTuple):
    """Demand is 0 with probability `zero`, the `lot` with `lot_mass`, and with each of `weights`
    it is `shift` plus a negative binomial count with that one of `means`, and the row's `shape`.
    """

    weights: Floats  # (rows, parts), with at most `LANES` parts.
    means: Floats
    shape: Floats  # A mean m has variance m + m² ÷ shape.
    shift: Floats
    zero: Floats
    lot: Floats  # Above `shift`, where it has any mass.
    lot_mass: Floats

    @classmethod
    def of_parametric(cls, distributions: Floats) -> "Mixtures":
        """From rows with the fields of `Parametric`."""
        occurrence, shift, rate, b = distributions.T.copy()
        shape = np.where(rate > 0, rate * np.minimum(b, _POISSON_B), 1.0)
        none = np.zeros(len(distributions))
        weights, means = occurrence.reshape(-1, 1), rate.reshape(-1, 1)
        return cls(weights, means, shape, shift, 1 - occurrence, none, none)


@kernel
def list_mixtures(mixtures: Mixtures, levels: Floats) -> Atoms:
    """Each row whole if the last of the ascending `levels` is 1; or else enough of it for those."""
    rows, room, reach = len(mixtures.shape), 0, min(max(levels[-1], TAIL_MASS), 1 - TAIL_MASS)
    for row in range(rows):
        room += _most_atoms(mixtures, row)
    starts, stops = np.empty(rows, np.int64), np.empty(rows, np.int64)
    atoms = Atoms(np.empty(room, np.int64), np.empty(room), starts, stops, np.zeros(rows, np.bool_))
    parts, at = np.zeros((_POWERS + LANES, LANES)), 0
    for row in range(rows):
        starts[row] = at
        stops[row] = _list_row(mixtures, row, reach, parts, atoms)
        if levels[-1] < 1:
            thin_out(atoms, row, levels)
        at = stops[row]
    return Atoms(atoms.counts[:at], atoms.probabilities[:at], starts, stops, atoms.coarse)


@inline
def _window(mixtures: Mixtures, row: int) -> tuple[float, float, float]:
    """The counts that hold all but `TAIL_MASS` (Bernstein's inequality), and the tail's scale."""
    least, most, shape = math.inf, 0.0, mixtures.shape[row]
    for part in range(mixtures.means.shape[1]):
        least, most = min(least, mixtures.means[row, part]), max(most, mixtures.means[row, part])
    scale = 1 + most / shape
    first = least - math.sqrt(2 * LOG_TAIL * least * (1 + least / shape))
    last = most + math.sqrt(2 * LOG_TAIL * most * scale) + LOG_TAIL * scale
    return max(np.floor(first), 0.0), np.ceil(last), math.sqrt((most + scale) * scale)


@inline
def _most_atoms(mixtures: Mixtures, row: int) -> int:
    """Twice the integral of 1 ÷ `_cell_width`, as a width is rounded down."""
    (first, last, scale), shape = _window(mixtures, row), mixtures.shape[row]
    cells, first = 0.0, max(first, SINGLE_COUNTS)
    if last > first:
        angle = math.asinh(math.sqrt(last / shape)) - math.asinh(math.sqrt(first / shape))
        cells = _CELLS_PER_DEVIATION * 2 * math.sqrt(shape) * angle
        cells += _CELLS_PER_COUNT * math.log(last / first)
        cells += _CELLS_PER_TAIL_SCALE * (last - first) / scale
    return int(min(last, SINGLE_COUNTS) + 2 * cells) + 4 * LANES


@inline
def _cell_width(count: float, shape: float, scale: float) -> float:
    deviation = math.sqrt(count * (1 + count / shape))
    width = min(count / _CELLS_PER_COUNT, deviation / _CELLS_PER_DEVIATION)
    return max(np.floor(min(width, scale / _CELLS_PER_TAIL_SCALE)), 1.0)


@inline
def _list_row(mixtures: Mixtures, row: int, reach: float, parts: Floats, atoms: Atoms) -> int:
    """Write one row, and return where it ends. `count` and `lot` leave out the shift."""
    counts, masses, at = atoms.counts, atoms.probabilities, atoms.starts[row]
    size, shape, shift = mixtures.means.shape[1], mixtures.shape[row], mixtures.shift[row]
    lot_mass, (first, last, scale) = mixtures.lot_mass[row], _window(mixtures, row)
    lot = mixtures.lot[row] - shift if lot_mass > 0 else -1.0
    _prepare(mixtures, row, parts)
    count, reached, mass = -1.0, 0.0, mixtures.zero[row]
    if shift > 0 or first >= SINGLE_COUNTS:
        counts[at], masses[at], count = 0, mass, -shift
        at, reached, mass = at + 1, mass, 0.0
    if first < SINGLE_COUNTS and reached < reach:
        if shift > 1:
            counts[at], masses[at] = shift - 1, 0.0
            at += 1
        count_bits = counts.view(np.uint64)
        listed, most, single_lot = 0, int(min(last + 1, SINGLE_COUNTS)), int(lot)
        while reached < reach and listed < most:
            _next_singles(parts, size, shape, float(listed))
            parts[_MASS, 0] += mass
            if listed <= single_lot < listed + LANES:
                parts[_MASS, single_lot - listed] += lot_mass
            block = load(parts, _MASS * LANES)
            store(masses, at, block)
            store(count_bits, at, to_bits(lane_numbers() + (WHOLE + shift + listed)) & _WHOLE_MASK)
            taken, mass = LANES, 0.0
            if reached + lane_sum(block) < reach:
                reached += lane_sum(block)
            else:
                taken = 0
                while taken < LANES and reached < reach:
                    reached, taken = reached + parts[_MASS, taken], taken + 1
            at, listed = at + taken, listed + taken
        count = listed - 1.0

    first_cell, in_singles, end = at, reached, max(last, lot)
    is_whole = reach >= 1 - TAIL_MASS
    while count < end and (in_singles if is_whole else reached) < reach:
        atoms.coarse[row] = True
        stop = max(lot - 1, count + 1) if count < lot else end  # The lot has a cell to itself.
        if first - 1 <= count < last:
            width = min(_cell_width(count + 1, shape, scale), stop - count)
            _integrate(parts, size, shape, count, width)
        else:
            stop = min(stop, first - 1) if count < first else stop
            width, parts[_MASS, 0] = stop - count, 0.0
        for cell in range(min(LANES, int((stop - count) / width))):
            count += width
            counts[at], masses[at] = count + shift, parts[_MASS, cell] + lot_mass * (count == lot)
            at, reached = at + 1, reached + masses[at]
    if is_whole and reached > in_singles:
        for cell in range(first_cell, at):
            masses[cell] *= (1 - in_singles) / (reached - in_singles)
    return at


@inline
def _prepare(mixtures: Mixtures, row: int, parts: Floats) -> None:
    """With shape r and mean m, the ratio is q = m ÷ (r + m), and P(0) = (1 − q)^r."""
    for part in range(mixtures.means.shape[1]):
        parts[_WEIGHT, part], parts[_MEAN, part] = (
            mixtures.weights[row, part],
            mixtures.means[row, part],
        )
    shape, mean = mixtures.shape[row], load(parts, _MEAN * LANES)
    log_zero = -shape * log1p(mean * (1 / shape))
    zero = select(log_zero > _UNDERFLOW, exp(log_zero), 0.0)
    store(parts, _NEXT * LANES, load(parts, _WEIGHT * LANES) * zero)
    ratio = mean * (shape + 1) / (shape + mean)  # Times r + 1, which keeps its powers in range.
    store(parts, _RATIO * LANES, ratio)
    store(parts, _MASS * LANES, log(maximum(ratio, _TINY)))
    for part in range(mixtures.means.shape[1]):
        store(parts, (_POWERS + part) * LANES, exp(parts[_MASS, part] * lane_numbers()))
    store(parts, _LOG_ZERO * LANES, log_zero)
    store(parts, _LOG_RATIO * LANES, -log1p(shape / maximum(mean, _TINY)))


@inline
def _next_singles(parts: Floats, size: int, shape: float, count: float) -> None:
    """Put the masses of `LANES` counts from `count` on in the table.

    P(k + 1) = P(k) q (r + k) ÷ (k + 1), in which only q differs from part to part.
    """
    counts, total = count + lane_numbers(), splat(0.0)
    store(parts, _MASS * LANES, (shape + counts) / ((counts + 1.0) * (shape + 1)))
    for part in range(size):
        total += parts[_NEXT, part] * load(parts, (_POWERS + part) * LANES)
    shared = 1.0
    for slot in range(LANES):
        parts[_MASS, slot], shared = shared, shared * parts[_MASS, slot]
    store(parts, _MASS * LANES, total * load(parts, _MASS * LANES))
    for part in range(size):
        parts[_NEXT, part] *= parts[_POWERS + part, LANES - 1] * parts[_RATIO, part] * shared


@inline
def _integrate(parts: Floats, size: int, shape: float, edge: float, width: float) -> None:
    """Put the masses of the `LANES` cells above `edge` in the table.

    Stirling's series gives log C(r + k − 1, k) at a cell's middle k. With s and c the slope and
    curvature of log P there, a cell of w counts holds P(k) w (1 + u/6 + u²/120 + (w² − 1) c/24),
    where u = (w² − 1) s²/4.
    """
    count = edge + (width + 1) / 2 + width * lane_numbers()
    inverse, inverse_sum = 1.0 / count, 1.0 / (shape + count)
    rise, fall = log1p(shape * inverse), log1p(count * (1 / shape))
    ways = count * rise + (shape - 0.5) * fall - 0.5 * log(2 * math.pi * count)
    ways += (inverse_sum - inverse) * (1 / 12) - _stirling_error(shape)
    slope = rise - 0.5 * (inverse + inverse_sum)
    spread, total = (width * width - 1) / 4, splat(0.0)
    bend = 1.0 + spread / 6 * (1 - shape) * inverse * inverse_sum
    for part in range(size):
        log_ratio = parts[_LOG_RATIO, part]
        tilt = spread * (slope + log_ratio) * (slope + log_ratio)
        density = parts[_WEIGHT, part] * exp(ways + parts[_LOG_ZERO, part] + count * log_ratio)
        total += density * (bend + tilt * (1 / 6 + tilt * (1 / 120)))
    store(parts, _MASS * LANES, width * total)


@inline
def _stirling_error(x: float) -> float:
    """log Γ(x) less Stirling's approximation of it."""
    if x > 100:
        return 1 / (12 * x)
    return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
