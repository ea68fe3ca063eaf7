"""Bootstraps of a series' own history: of blocks, and of arrivals and sizes."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from intermittent_engine.arrays import Floats, Ints, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.distributions.totals import summed_over_spans
from intermittent_engine.kernels.parametric import LOG_TAIL, MIN_RATE
from intermittent_engine.kernels.resampling import (
    Arrivals,
    Renewals,
    Request,
    compound_spectra,
    count_arrivals,
    demand_chances,
    renewal_paths,
)
from intermittent_engine.models.base import Capabilities, Estimator, Interval, Predictor
from intermittent_engine.models.history import Demands, History
from intermittent_engine.models.plain import AT_LEAST_RATE, AT_ZERO, PlainFit, plain_estimates
from intermittent_engine.models.resampling import (
    FEW_RESAMPLED,
    ResamplingFit,
    Sums,
    independent_draws,
    moments,
)

_JITTER_REACH = 7.2  # Standard deviations that leave less than `TAIL_MASS`.
_JITTER_BITS = 16  # A jittered size is listed to this many binary digits after its first.


class BlockBootstrap(Estimator):
    """The future is a stretch of the past (Porras & Dekker 2008).

    P(total of L periods = k) is the share of the n − L + 1 stretches of L periods that sum to k.
    """

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True)

    def fit(self, history: Catalogue) -> Predictor:
        periods, has_demand = history.observed_periods, history.peak_demand > 0
        estimates = plain_estimates(
            periods, has_demand, {}, when_short=FEW_RESAMPLED, without_demand=AT_ZERO
        )
        return BlockFit(self, history.ids, estimates, History.of(history))


@dataclass(frozen=True)
class BlockFit(PlainFit):
    """Every block is equally likely. One longer than the history wraps round it."""

    needs_history = True

    history: History

    def update(self, demand: Floats) -> Self:
        return replace(self, history=self.history.extended(demand))

    @property
    def _never_empty(self) -> History:
        """With one period of no demand for each series that has no period."""
        return self.history.extended(np.zeros(len(self.ids)), self.history.lengths == 0)

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        series = np.arange(len(spans))
        one_period = self._block_totals(series, np.ones_like(series))
        totals = self._block_totals(series.repeat(spans.shape[1]), spans.ravel())
        return Prediction(one_period.take(series.repeat(horizon)), totals)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        past = self._never_empty
        blocks = _block_counts(past.lengths, horizon)
        starts = Distributions.of_atoms(
            ranges(np.zeros_like(blocks), blocks), (1 / blocks).repeat(blocks), offsets_of(blocks)
        )
        chosen = independent_draws(starts, self.keys(sampling), sampling.paths, 1)
        periods = (chosen + np.arange(horizon)) % past.lengths[:, None, None]
        return past.values.astype(np.int64)[past.starts[:, None, None] + periods]

    def _block_totals(self, series: Ints, spans: Ints) -> Distributions:
        past = self._never_empty
        running = offsets_of(past.values.astype(np.int64))
        blocks = _block_counts(past.lengths[series], spans)
        rows, start = np.arange(len(series)).repeat(blocks), ranges(np.zeros_like(blocks), blocks)
        first, length = past.starts[series][rows], past.lengths[series][rows]
        laps, stop = np.divmod(start + spans[rows], length)
        whole = running[first + length] - running[first]
        totals = laps * whole + running[first + stop] - running[first + start]
        return Distributions.of_entries(rows, totals, 1 / blocks[rows])


def _block_counts(periods: Ints, spans: Ints | int) -> Ints:
    return np.where(spans <= periods, periods - spans + 1, periods)


class _RenewalBootstrap(Estimator):
    jitters: ClassVar[bool]

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"jitter": Interval(0, 1, whole=True)}

    def fit(self, history: Catalogue) -> Predictor:
        return RenewalFit.of(self, history, when_short=FEW_RESAMPLED, without_demand=AT_LEAST_RATE)

    def sizes(self, past: Demands) -> Distributions:
        """The distribution of a demand's size: 1 where there has been none."""
        unsold, sold = np.flatnonzero(past.count == 0), np.flatnonzero(past.count)
        seen = past.sizes.plus(unsold, np.ones_like(unsold)).shares(len(past.count))
        if not self.fixed.get("jitter", self.jitters):
            return seen
        parts = (unsold, seen.take(unsold)), (sold, _jittered(seen).take(sold))
        return Distributions.gather(parts)

    @abstractmethod
    def renewals(self, past: Demands) -> Renewals:
        """When demands arrive."""


class Wss(_RenewalBootstrap):
    """A two-state Markov chain of occurrence, and jittered sizes (Willemain, Smart & Schwarz 2004).

    A past size X becomes 1 + ⌊X + Z √X⌋, for a standard normal Z.
    """

    jitters = True

    def renewals(self, past: Demands) -> Renewals:
        periods, demands, (series, waits, times) = past.periods, past.count, past.waits
        ends_in_demand = (demands > 0) & (past.waited == 0)
        at_once = np.bincount(series, times * (waits == 0), len(periods))
        from_demand = demands - ends_in_demand
        moves = np.column_stack([from_demand, periods - 1 - from_demand])
        to_demand = np.column_stack([at_once - past.opens_with_demand, demands - at_once])
        overall = demands / np.maximum(periods, 1)
        hazards = np.where(moves > 0, to_demand / np.maximum(moves, 1), overall[:, None])
        hazards[:, 1] = np.maximum(hazards[:, 1], MIN_RATE)
        ages = 1 - ends_in_demand.astype(np.int64)
        return Renewals(hazards.ravel(), 2 * np.arange(len(periods) + 1), ages)


class IntervalBootstrap(_RenewalBootstrap):
    """Intervals and sizes drawn from those of the past (Viswanathan & Zhou 2008).

    With `elapsed=1`, the first interval is one of those longer than the wait so far, if any is.
    """

    jitters = False

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {**super().settable, "elapsed": Interval(0, 1, whole=True)}

    def renewals(self, past: Demands) -> Renewals:
        (series, waits, times), longest = past.waits, np.ones(len(past.count), np.int64)
        np.maximum.at(longest, series, waits + 1)
        offsets = offsets_of(longest)
        # The hazard after k empty periods is #(intervals = k + 1) ÷ #(intervals > k).
        ending = np.bincount(offsets[series] + waits, times, offsets[-1])
        reaching = past.count.cumsum().repeat(longest) - ending.cumsum() + ending
        hazards = np.where(reaching > 0, ending / np.maximum(reaching, 1), MIN_RATE)
        ages = past.waited * (past.waited < longest) * bool(self.fixed.get("elapsed"))
        return Renewals(hazards, offsets, ages)


@dataclass(frozen=True)
class RenewalFit(ResamplingFit):
    model: _RenewalBootstrap

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        sizes, renewals = self.model.sizes(self.past), self.model.renewals(self.past)
        chances = demand_chances(renewals, max(horizon, int(spans.max(initial=1))))
        series, lengths = np.arange(len(spans)).repeat(spans.shape[1]), spans.flatten()
        room = offsets_of(lengths + 1)
        arrivals = Arrivals(np.zeros(room[-1]), room[:-1], np.empty_like(lengths))
        count_arrivals(renewals, series, lengths, arrivals)
        sums = Sums(
            sizes,
            (summed_over_spans(chances, spans) * sizes.mean[:, None]).ravel(),
            _highest_sum(sizes, series, arrivals.most),
            lambda draw, tasks: compound_spectra(draw, arrivals, tasks),
        )
        return Prediction(
            _sometimes(sizes, chances[:, :horizon]), self.totals(sums, spans, sampling)
        )

    def paths(self, request: Request) -> Ints:
        sizes = self.model.sizes(self.past)
        return renewal_paths(sizes.atoms, self.model.renewals(self.past), request)


def _jittered(sizes: Distributions) -> Distributions:
    """1 + ⌊X + Z √X⌋, or X where that is not positive, for a standard normal Z."""
    counts, shares, offsets = sizes.flattened()
    rows, root = np.arange(len(sizes)).repeat(np.diff(offsets)), np.sqrt(counts)
    stride = 2 ** np.maximum(np.log2(counts).astype(np.int64) - _JITTER_BITS, 0)
    first = np.maximum((counts - _JITTER_REACH * root) // stride, 1).astype(np.int64)
    cells = ((counts + _JITTER_REACH * root) // stride).astype(np.int64) + 2 - first
    source = np.arange(len(counts)).repeat(cells)
    jittered = ranges(first, cells) * stride[source]
    below = ndtr((jittered + (stride // 2 - counts)[source]) / root[source])
    masses, not_positive = np.diff(below, prepend=0.0), ndtr(-root)
    lowest = offsets_of(cells)[:-1]
    masses[lowest] = below[lowest] - not_positive
    return Distributions.of_entries(
        np.append(rows[source], rows),
        np.append(jittered, counts),
        np.append(masses * shares[source], not_positive * shares),
    )


def _highest_sum(sizes: Distributions, series: Ints, draws: Ints) -> Floats:
    """A bound on the sum of this many sizes, by Bernstein's inequality."""
    variance, largest = (each[series] for each in moments(sizes))
    excess = LOG_TAIL * (largest - sizes.mean[series]) / 3
    reach = excess + np.sqrt(excess**2 + 2 * LOG_TAIL * draws * variance)
    return np.asarray(np.minimum(draws * sizes.mean[series] + reach, draws * largest))


def _sometimes(sizes: Distributions, chances: Floats) -> Distributions:
    """For each of a series' chances, its size with that chance and otherwise 0."""
    repeated = sizes.take(np.arange(len(sizes)).repeat(chances.shape[1]))
    counts, probabilities, offsets = repeated.flattened()
    chance = np.minimum(chances.ravel(), 1.0)
    return Distributions.of_atoms(
        np.insert(counts, offsets[:-1], 0),
        np.insert(probabilities * chance.repeat(np.diff(offsets)), offsets[:-1], 1 - chance),
        offsets + np.arange(len(offsets)),
        mean=chance * repeated.mean,
    )
