"""Invert generating functions: to every count, to cells of counts, or to a few quantiles."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from math import erfc
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.generating_functions import (
    POINT_COUNTS,
    POINTS_PER_CALL,
    GeneratingFunctions,
    Outline,
)
from intermittent_engine.distributions.prediction import Sampling, lists_every_count
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, ROUNDING, Atoms
from intermittent_engine.kernels.distributions.cdf_grids import (
    MOST_TERMS,
    Pieces,
    cdf_grids,
    join_pieces,
)
from intermittent_engine.kernels.distributions.cdf_search import Search, search_quantiles
from intermittent_engine.kernels.distributions.cdf_series import Series, Windows, cdf_terms
from intermittent_engine.kernels.distributions.generating import Points, spectra, unwrap
from intermittent_engine.kernels.parametric import LOG_TAIL, TAIL_MASS
from intermittent_engine.kernels.vector import LANES

_NARROW = 2048  # Up to this width, single counts cost less than cells.
_WIDEST, _MOST_ATOMS_PER_TASK = 2**19, 2**23  # Beyond these, single counts are simulated.
_WIDEST_IN_CELLS = 1e11  # Beyond this, rounding spoils the generating function.
_NEVER_SHIFTED = 256  # A support this short starts at 0.

_NEGLIGIBLE_SPIKE = 1e-15
_TAPER_MIDDLE = 0.52  # As a share of the terms.
_TERMS_PER_PEAK = 4  # Puts a harmonic of evenly spaced peaks within the taper's band.

# Cells.
_FEWEST_TERMS, _MORE_TERMS = 128, 4
_CELLS_PER_TERM = 4
_STEEPNESS = 11.0
_LOG_ALIASING = -22.0  # The damping is just enough to hold the aliased tail down to this.
_PERIODS_PER_REACH, _PERIODS_PER_SUPPORT = 2.0, 1.3
_COUNTS_PER_TERM = 1.625  # Where single counts are listed.
_WORTH_SINGLE_COUNTS = 2  # They are listed if they take no more than this many times the terms.
_LEAST_PROGRESS = 0.5  # A round that leaves more than this share of its reach needs more terms.

# Quantiles alone.
LEAST_TAIL = 1e-4  # A level nearer than this to 0 or 1 needs the whole distribution.
_ROUNDS = 16
_SEARCH_FEWEST_TERMS, _SEARCH_MOST_TERMS = 32, 2048
_SEARCH_STEEPNESS = 8.0
_WORTH_ALL_TERMS = 1.5
# Single counts are wanted to 1e-9, which balances aliasing against magnified rounding at this
# damping and this many counts to a term. A short series needs 1e-5, over two thirds of its period.
_EXACT_DAMPING, _SEARCH_COUNTS_PER_TERM = 20.0, 1.625
_DAMPING, _SEARCH_PERIODS_PER_REACH = 12.5, 1.5


def invert(functions: GeneratingFunctions, sampling: Sampling) -> Distributions:
    """The rows of the first task, then those of the second, and so on."""
    if not functions.means.size:
        return Distributions.zeros(0)
    levels = None if sampling.levels is None else np.unique(sampling.levels).astype(np.float64)
    if (
        levels is None
        or lists_every_count(sampling)
        or (abs(levels - 0.5) > 0.5 - LEAST_TAIL).any()
    ):
        return _whole(functions, sampling)
    done, batch = quantiles_only(functions, levels)
    if done.all():
        return batch
    rest = _whole(functions.take(np.flatnonzero(~done)), sampling)
    return _gathered(functions, [(done, batch), (~done, rest)])


def _whole(functions: GeneratingFunctions, sampling: Sampling) -> Distributions:
    highest = functions.highest()
    lowest, rows = np.zeros(len(highest)), functions.means.shape[1]
    far = np.flatnonzero((highest > _NEVER_SHIFTED) & (functions.means.min(axis=1) > LOG_TAIL))
    if len(far):
        lowest[far] = functions.take(far).outline().lowest
    if lists_every_count(sampling):
        listed = highest - lowest < min(_WIDEST, _MOST_ATOMS_PER_TASK / rows)
        simulated = ~listed
    else:
        listed, simulated = highest - lowest < _NARROW, highest > _WIDEST_IN_CELLS
        listed &= ~simulated
    tasks = np.flatnonzero(listed)
    parts = [(listed, every_count(functions.take(tasks), lowest[tasks], highest[tasks]))]
    if simulated.any():
        parts.append((simulated, functions.simulate(np.flatnonzero(simulated))))
    if (coarse := ~listed & ~simulated).any():
        wide = functions.take(np.flatnonzero(coarse))
        parts.append((coarse, in_cells(wide, wide.outline(), highest[coarse])))
    return _gathered(functions, parts)


def _gathered(
    functions: GeneratingFunctions, parts: list[tuple[Bools, Distributions]]
) -> Distributions:
    if len(parts) == 1:
        return parts[0][1]
    rows = functions.means.shape[1]
    return Distributions.gather([(np.flatnonzero(own).repeat(rows), part) for own, part in parts])


def point_counts(needed: Floats) -> Ints:
    return POINT_COUNTS[np.searchsorted(POINT_COUNTS[:-1], needed)]


def groups(points: Ints, rows: int) -> Iterator[tuple[int, Ints]]:
    """A number of points, and the places of some tasks that need it."""
    for size in np.unique(points).tolist():
        members, step = np.flatnonzero(points == size), max(POINTS_PER_CALL // (size * rows), 1)
        for first in range(0, len(members), step):
            yield size, members[first : first + step]


def terms_for_peaks(functions: GeneratingFunctions, tasks: Ints, period: Floats) -> Floats:
    spacing = functions.peak_spacing
    return np.zeros(len(tasks)) if spacing is None else _TERMS_PER_PEAK * period / spacing[tasks]


def lots_and_spikes(functions: GeneratingFunctions, p_zero: Floats) -> tuple[Floats, Floats]:
    """The fields of `Windows` by these names. The probability of zero is always a spike."""
    if functions.spikes is None:
        return np.zeros(len(p_zero)), p_zero[:, :, None]
    spikes = functions.spikes.masses[:, None]
    spikes = np.where(spikes > _NEGLIGIBLE_SPIKE, spikes, 0.0)
    spikes = spikes[:, :, : np.flatnonzero(spikes.any(axis=(0, 1))).max(initial=0) + 1].copy()
    spikes[:, :, 0] = p_zero
    return functions.spikes.lot, spikes


def smooth_masses(spikes: Floats) -> Floats:
    """Summed in order, so that the zeros which pad a task's spikes change nothing."""
    return 1 - spikes.cumsum(axis=2)[:, :, -1]


def expand(
    functions: GeneratingFunctions, tasks: Ints, windows: Windows, terms: Ints, steepness: float
) -> Iterator[tuple[Ints, Windows, Series]]:
    """Groups of places among `tasks`, with their windows and series.

    A steeper taper is more accurate where F is smooth, but feels a rough spot from further away.
    """
    for size, places in groups(terms, functions.means.shape[1]):
        own = Windows._make([field[places] for field in windows])
        points = Points(
            (-own.damping / own.period)[:, None].repeat(size, axis=1),
            (-2 * np.pi / own.period)[:, None] * (np.arange(size) + 0.5),
        )
        values = functions.log_generating(tasks[places], points)
        cdf_terms(values, points, own)
        yield places, own, Series(values, _tapers(size, steepness), smooth_masses(own.spikes))


@cache
def _tapers(terms: int, steepness: float) -> Floats:
    """A smooth step from 1 down to 0, a bell over its slope, and ones."""
    distances = steepness * ((np.arange(terms) + 0.5) / terms - _TAPER_MIDDLE)
    return np.array(
        [[erfc(each) / 2 for each in distances], np.exp(-(distances**2)), np.ones(terms)]
    )


class _Kept(NamedTuple):
    """The fields of `Pieces` for some tasks."""

    tasks: Ints
    firsts: Ints
    steps: Ints
    lengths: Ints
    values: Floats


def in_cells(functions: GeneratingFunctions, outline: Outline, highest: Floats) -> Distributions:
    """Wide distributions in cells, at a cost that grows only with the logarithm of their width.

    A short series gives the cdf over the whole support, and is kept wherever it is accurate. That
    is usually everywhere but near zero, so the next round does the same for what lies below, and
    the last one lists single counts.
    """
    lot, spikes = lots_and_spikes(functions, outline.p_zero)
    # A margin keeps the lower tail away from the start of the period, where rounding is largest.
    lowest = np.maximum(outline.lowest - np.floor((highest - outline.lowest) / 8), 0)
    reach, beyond = np.floor(highest - lowest), np.zeros(len(lowest))
    terms, kept = np.full(len(lowest), _FEWEST_TERMS), []
    while len(tasks := np.flatnonzero(reach >= 0)):
        damping = np.log(np.maximum(beyond[tasks] * np.exp(-_LOG_ALIASING), 1.0))
        sizes, period, steps = _grids(functions, tasks, reach[tasks], terms[tasks], damping)
        windows = Windows(lowest[tasks], reach[tasks], period, damping, lot[tasks], spikes[tasks])
        for chosen in np.flatnonzero(period > 2 * sizes), np.flatnonzero(period <= 2 * sizes):
            alike = Windows._make([field[chosen] for field in windows])
            for places, own, series in expand(
                functions, tasks[chosen], alike, sizes[chosen], _STEEPNESS
            ):
                done, step = tasks[chosen[places]], steps[chosen[places]]
                values, unsound, lengths, beyond[done] = cdf_grids(series, own, step)
                reach[done] = unsound * step - 1.0
                firsts = own.lowest.astype(np.int64) + (unsound + 1) * step - 1
                kept.append(_Kept(done, firsts, step, lengths, values))
                is_slow = done[reach[done] > _LEAST_PROGRESS * own.reach]
                terms[is_slow] = _MORE_TERMS * series.terms.shape[-1]
    atoms = join_pieces(_pieces(kept, outline.p_zero), outline.p_zero, smooth_masses(spikes))
    batch = Distributions.of_rows(atoms, mean=functions.means.ravel())
    return batch if functions.spikes is None else _with_spikes(batch, lot, spikes[:, 0])


def _grids(
    functions: GeneratingFunctions, tasks: Ints, reach: Floats, terms: Ints, damping: Floats
) -> tuple[Ints, Floats, Ints]:
    """The terms, period and cell width. Every term is used where that costs little more."""
    period = np.where(damping > 0, _PERIODS_PER_REACH, _PERIODS_PER_SUPPORT) * (reach + 1)
    wanted = np.minimum(np.maximum(terms_for_peaks(functions, tasks, period), terms), MOST_TERMS)
    all_terms = (reach + 1) / _COUNTS_PER_TERM
    is_exact = all_terms <= _WORTH_SINGLE_COUNTS * wanted
    needed = np.maximum(np.where(is_exact, all_terms, wanted), LANES)
    sizes = 2 ** np.ceil(np.log2(needed)).astype(np.int64)
    steps = np.where(is_exact, 1, np.ceil(period / (_CELLS_PER_TERM * sizes))).astype(np.int64)
    return sizes, np.where(is_exact, 2.0, _CELLS_PER_TERM * steps) * sizes, steps


def _pieces(kept: list[_Kept], p_zero: Floats) -> Pieces:
    tasks, firsts, steps, lengths, values = map(np.concatenate, zip(*kept, strict=True))
    order, starts = np.lexsort((firsts, tasks)), offsets_of(lengths * p_zero.shape[1])
    offsets = offsets_of(np.bincount(tasks, minlength=len(p_zero)))
    return Pieces(offsets, firsts[order], steps[order], lengths[order], starts[order], values)


def _with_spikes(smooth: Distributions, lot: Floats, spikes: Floats) -> Distributions:
    rows, lots = np.nonzero(spikes[:, 1:] > TAIL_MASS)
    spiked, lengths = np.unique(rows, return_counts=True)
    if not len(spiked):
        return smooth
    counts = (lot[rows] * (lots + 1)).astype(np.int64)
    alone = Distributions.of_atoms(counts, spikes[rows, lots + 1], offsets_of(lengths))
    pairs = Distributions.gather([(spiked, smooth.take(spiked)), (spiked, alone)])
    plain = np.setdiff1d(np.arange(len(smooth)), spiked)
    parts = (spiked, pairs.mixed(np.ones((len(spiked), 2)))), (plain, smooth.take(plain))
    return replace(Distributions.gather(parts), mean=smooth.mean)


def every_count(functions: GeneratingFunctions, lowest: Floats, highest: Floats) -> Distributions:
    """Every count's probability, between bounds that leave out no more than `TAIL_MASS`.

    At as many points of the unit circle, the generating function is the discrete Fourier transform
    of the probabilities.
    """
    rows, points = functions.means.shape[1], point_counts((highest - lowest + 1) / 2)
    atoms, used = Atoms.empty(functions.means.size, 2 * int(points.sum()) * rows), 0
    for size, tasks in groups(points, rows):
        angles = np.tile(-np.pi / size * np.arange(1, size + 1), (len(tasks), 1))
        circle = functions.log_generating(tasks, Points(np.zeros_like(angles), angles))
        wrapped = np.fft.irfft(spectra(circle), 2 * size)
        targets = (tasks[:, None] * rows + np.arange(rows)).ravel()
        used = unwrap(wrapped, lowest[tasks].astype(np.int64).repeat(rows), targets, atoms, used)
    return Distributions.of_rows(atoms.trimmed(used), mean=functions.means.ravel())


def quantiles_only(functions: GeneratingFunctions, levels: Floats) -> tuple[Bools, Distributions]:
    """The tasks whose quantiles were all found, and rows with an atom at each of those.

    Each round expands a task's cdf up to the highest quantile that is still missing. A small one is
    read off single counts, and a large one off a short series that is shown to be accurate there.
    So the cost depends on neither the tail nor the scale.
    """
    outline = functions.outline()
    found = np.where(outline.p_zero[:, :, None] >= levels - ROUNDING, 0, -1)
    tasks = len(found)
    reach = np.full(tasks, -1.0)
    if len(levels):
        guess = _first_reach(functions.means, outline, levels[-1])
        reach = np.where((found[:, :, -1] < 0).any(axis=1), guess, reach)
    search = Search(
        levels, functions.is_smooth, found, np.zeros(tasks), reach, np.zeros(tasks, np.int64)
    )
    lot, spikes = lots_and_spikes(functions, outline.p_zero)
    for _ in range(_ROUNDS):
        terms = _SEARCH_FEWEST_TERMS * 2.0**search.needs_terms
        pending = np.flatnonzero((search.reach >= 0) & (terms <= _SEARCH_MOST_TERMS))
        if not len(pending):
            break
        sizes, *shape = _next_windows(functions, pending, search, terms[pending])
        windows = Windows._make([outline.lowest[pending], *shape, lot[pending], spikes[pending]])
        for places, own, series in expand(functions, pending, windows, sizes, _SEARCH_STEEPNESS):
            search_quantiles(series, own, pending[places], search)
    done = search.reach < 0
    return done, _atoms_at(found[done], levels, outline.p_zero[done], functions.means[done])


def _first_reach(means: Floats, outline: Outline, level: float) -> Floats:
    """Somewhat above a gamma distribution's quantile, whatever its skew; or else Markov's bound."""
    deviations = max(-0.8 * np.log1p(-level), 0.5)
    highest = np.minimum(means + deviations * outline.deviation, means / (1 - level)).max(axis=1)
    return np.maximum(highest - outline.lowest, 0) + 1


def _next_windows(
    functions: GeneratingFunctions, tasks: Ints, search: Search, terms: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The terms, reach, period and damping. Every term is used where that costs little more."""
    reach = LANES * np.ceil((np.floor(search.reach[tasks]) + 1) / LANES) - 1
    period = _SEARCH_PERIODS_PER_REACH * reach
    terms = np.clip(terms_for_peaks(functions, tasks, period), terms, _SEARCH_MOST_TERMS)
    all_terms = reach / _SEARCH_COUNTS_PER_TERM
    is_exact = all_terms <= _WORTH_ALL_TERMS * terms
    is_exact |= (reach < EXACT_UP_TO + LANES) & ~search.is_smooth[tasks]
    sizes = point_counts(np.where(is_exact, all_terms, terms))
    exact_reach = LANES * np.floor((_SEARCH_COUNTS_PER_TERM * sizes + 1) / LANES) - 1
    return (
        sizes,
        np.where(is_exact, exact_reach, reach),
        np.where(is_exact, 2.0 * sizes, period),
        np.where(is_exact, _EXACT_DAMPING, _DAMPING),
    )


def _atoms_at(found: Ints, levels: Floats, p_zero: Floats, means: Floats) -> Distributions:
    """Neighbouring quantiles that were found apart could cross, within their tolerance."""
    counts = np.zeros((p_zero.size, len(levels) + 1), np.int64)
    counts[:, 1:] = np.maximum.accumulate(found.reshape(p_zero.size, len(levels)), axis=1)
    masses = np.maximum(np.append(0.0, levels), p_zero.reshape(-1, 1))
    masses[:, 1:] = np.where(counts[:, 1:] > 0, np.diff(masses), 0.0)
    offsets = np.arange(len(counts) + 1) * counts.shape[1]
    return Distributions.of_atoms(counts.ravel(), masses.ravel(), offsets, mean=means.ravel())
