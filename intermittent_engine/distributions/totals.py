"""Demand summed over several periods."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys, offsets_of
from intermittent_engine.distributions.counts import (
    Distributions,
    parametric,
    parametric_means,
    simulated_floor,
)
from intermittent_engine.distributions.generating_functions import GeneratingFunctions, Spikes
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import Sampling, listed
from intermittent_engine.kernels.distributions.atoms import Atoms, cumulative, on_lattice
from intermittent_engine.kernels.distributions.generating import ROUNDING_NOISE, Points
from intermittent_engine.kernels.distributions.independent import (
    independent_generating,
    independent_peaks,
    simulate_independent,
)
from intermittent_engine.kernels.levels import mix_spans

_MOST_POINTS = 2**17  # A wider total of listed distributions is computed on a lattice of so many.
_DIVERGED = 1e200  # It stands for an infinite logarithm, which a span of 0 would make NaN.
_VALUES_PER_CALL = 2**20  # Of a generating function, over all periods.


class RunningTotals(NamedTuple):
    """Some series' totals over each of their ascending spans, known by their generating functions.

    All the spans of a series are worked out in one pass, for little more than the longest costs.
    """

    series: Ints
    log_generating: Callable[[Ints, Points], Floats]  # With a task a series, and a row a span.
    means: Floats  # (tasks, spans)
    peak_spacing: Floats | None = None  # (tasks,)
    spikes: Spikes | None = None  # With masses of shape (tasks, spans, j).

    @classmethod
    def of_repeats(cls, period: Floats, spans: Ints) -> Self:
        """Of independent periods that all have one closed form, with shape (series, 1, 4)."""

        def generating(tasks: Ints, points: Points) -> Floats:
            one = independent_generating(period, tasks, np.ones_like(tasks), points)
            return np.minimum(one, _DIVERGED) * spans[tasks, :, None, None]

        series = np.arange(len(spans))
        peaks = independent_peaks(period, series, spans[:, -1].copy())
        return cls(series, generating, parametric_means(period) * spans, peaks)

    def mixed(
        self, tasks: Ints, spans: Ints, weights: Floats, simulate: Callable[[Ints], Distributions]
    ) -> GeneratingFunctions:
        """These tasks, with a row for each mixture. `weights` is by task, mixture and span."""

        def generating(own: Ints, points: Points) -> Floats:
            values = max(spans[own, -1].max(), spans.shape[1]) * points.real.size
            if values <= _VALUES_PER_CALL or len(own) == 1:
                return mix_spans(self.log_generating(tasks[own], points), weights[own])
            halves = slice(len(own) // 2), slice(len(own) // 2, None)
            parts = (
                generating(own[h], Points(points.real[h], points.imaginary[h])) for h in halves
            )
            return np.concatenate(list(parts))

        def mean_of(values: Floats) -> Floats:
            """Summed in order, so that the zeros which pad a task's weights change nothing."""
            total = np.zeros((*weights.shape[:2], values.shape[2]))
            for span in range(spans.shape[1]):
                total += weights[:, :, span, None] * values[tasks, None, span]
            return total

        # Where a period's demand is large beside the spread of a total, each span makes a peak.
        step = self.means[tasks, -1] / np.maximum(spans[:, -1], 1)
        has_peaks = (np.count_nonzero(weights, axis=2).max(axis=1) > 1) & (
            step > 2 * spans[:, 0] + 2
        )
        spacing = np.where(has_peaks, step, np.inf)
        if self.peak_spacing is not None:
            spacing = np.minimum(spacing, self.peak_spacing[tasks])
        spikes = self.spikes and Spikes(self.spikes.lot[tasks], mean_of(self.spikes.masses))
        return GeneratingFunctions(
            generating,
            mean_of(self.means[:, :, None])[:, :, 0],
            simulate,
            spikes,
            spacing,
        )


def independent_totals(
    by_period: Floats, spans: Ints, keys: Keys | Callable[[], Keys], sampling: Sampling
) -> Distributions:
    """The total over each span, of closed forms with shape (series, periods, 4).

    The last period repeats. `keys` (one a series) serve only to simulate a total too wide to list.
    """
    by_period = np.ascontiguousarray(by_period)
    series, lengths = np.arange(len(spans)).repeat(spans.shape[1]), spans.ravel()
    occurrence, shift, _, b = np.moveaxis(by_period, -1, 0)
    means = summed_over_spans(parametric_means(by_period), spans).ravel()
    # Negative binomials with one b, and Poissons, add up to another of their kind.
    adds_up = np.logical_and.accumulate((occurrence == 1) & (shift == 0) & (b == b[:, :1]), axis=1)
    adds_up = adds_up[series, np.clip(lengths - 1, 0, b.shape[1] - 1)] | (lengths == 0)
    has_closed_form = adds_up | (lengths == 1)
    closed, other = np.flatnonzero(has_closed_form), np.flatnonzero(~has_closed_form)
    sums = np.where(adds_up[:, None], parametric(means, b=b[series, 0]), by_period[series, 0])
    parts = [(closed, listed(sums[closed], sampling))]
    if len(other):
        owners, periods = series[other], lengths[other]

        def simulate(tasks: Ints) -> Distributions:
            own = owners[tasks]
            atoms = simulate_independent(
                by_period[own],
                periods[tasks],
                (keys() if callable(keys) else keys)[own],
                sampling.paths,
            )
            return Distributions.of_rows(atoms, floor=simulated_floor(sampling.paths))

        functions = GeneratingFunctions(
            lambda tasks, z: independent_generating(by_period, owners[tasks], periods[tasks], z),
            means[other, None],
            simulate,
            peak_spacing=independent_peaks(by_period, owners, periods),
        )
        parts.append((other, invert(functions, sampling)))
    return Distributions.gather(parts)


def summed_over_spans(period_values: Floats, spans: Ints) -> Floats:
    """The sum of each series' first `span` values, of which the last repeats."""
    given = np.minimum(spans, period_values.shape[1])
    running = np.concatenate([np.zeros((len(spans), 1)), period_values.cumsum(axis=1)], axis=1)
    return np.take_along_axis(running, given, axis=1) + (spans - given) * period_values[:, -1:]


def convolved(periods: Distributions, spans: Ints) -> Distributions:
    """The total of each series' first `span` rows, for each of its spans."""
    means = summed_over_spans(periods.mean.reshape(len(spans), -1), spans).ravel()
    return Distributions.of_rows(_totals(periods.atoms, spans), mean=means)


def _totals(periods: Atoms, spans: Ints) -> Atoms:
    horizon = len(periods.starts) // max(len(spans), 1)
    highest = periods.counts[periods.stops - 1]
    p_zero = cumulative(periods, np.zeros(len(highest)))
    counts, masses, coarse = [np.empty(0, np.int64)], [np.empty(0)], []
    for (series, _), span in np.ndenumerate(spans):
        rows = series * horizon + np.arange(span)
        reach = int(highest[rows].sum())
        step = 1 if reach < _MOST_POINTS else reach // (_MOST_POINTS - len(rows) - 1) + 1
        size = 2 ** max(reach // step + len(rows) * (step > 1), 1).bit_length()
        spectrum = np.ones(size // 2 + 1, np.complex128)
        for part in np.array_split(rows, len(rows) * size // (8 * _MOST_POINTS) + 1):
            lattice = on_lattice(periods, part, np.full(len(part), step), size)
            spectrum *= np.fft.rfft(lattice).prod(axis=0)
        own = _atoms(np.fft.irfft(spectrum), step, p_zero[rows].prod())
        counts.append(own[0])
        masses.append(own[1])
        coarse.append(step > 1)
    offsets = offsets_of(np.array([len(each) for each in counts[1:]], np.int64))
    atoms = Atoms.end_to_end(np.concatenate(counts), np.concatenate(masses), offsets)
    return atoms._replace(coarse=np.array(coarse, np.bool_))


def _atoms(masses: Floats, step: int, p_zero: float) -> tuple[Ints, Floats]:
    """Single counts, or cells around the lattice's points after an exact P(0)."""
    masses[masses <= ROUNDING_NOISE] = 0.0
    if step == 1:
        return np.flatnonzero(masses), masses[masses > 0]
    masses[0] = max(masses[0] - p_zero, 0.0)
    edges = np.flatnonzero(masses + np.append(masses[1:], 0.0))
    return np.append(0, edges * step + max((step - 1) // 2, 1)), np.append(p_zero, masses[edges])
