"""Exponential smoothing methods (SES, Croston, SBA, TSB, ADIDA, IMAPA) and their distributions.

These methods give only a mean. As in Syntetos, Babai & Gardner (2015), demand over a span is taken
as negative binomial, with the smoothed squared error over that span as its variance.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, for_review
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.prediction import Prediction, Sampling, listed
from intermittent_engine.kernels.parametric import LEAST_EXCESS, MIN_RATE
from intermittent_engine.kernels.smoothing import (
    CROSTON,
    ERRORS_REMEMBERED,
    SBA,
    SES,
    TSB,
    Block,
    Buckets,
    Checkpoint,
    Means,
    Observed,
    Pair,
    aggregated_means,
    best_alphas,
    best_constants,
    first_block,
    smoothed_errors,
    smoothed_means,
)
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.base import (
    FEWEST_PERIODS,
    OK,
    Capabilities,
    Estimates,
    Estimator,
    Interval,
    Predictor,
)
from intermittent_engine.models.history import History
from intermittent_engine.models.plain import AT_LEAST_RATE, PlainFit, follows, plain_estimates
from intermittent_engine.models.resampling import independent_draws

START_PERIODS, TUNING_PERIODS = 12, 24
GRID = np.arange(5, 31) / 100
USUAL_CONSTANT = 0.1

_CONSTANT = Interval(0.0, 1.0)
_PERIODS = Interval(1, 1_000_000, whole=True)
# A fit carries its recursion's state from this many periods ago, so a new period costs the same
# however long the history is. The errors of spans up to 64 periods need nothing earlier.
_CHECKPOINT_LAG = ERRORS_REMEMBERED + 64
_WIDEST_CARRIED = 64  # A series with a wider bucket is smoothed from its start.

LONG_TAIL = (
    "has erred by far more than its mean for this item, which stretches its tail and makes the "
    "level far too high; prefer pooled"
)
UNTUNED = "fell back to untuned constants"
_SUBSTITUTE_EXCESS = 0.1  # The variance is 1.1 × mean where the errors do not exceed the mean.

# The means from a checkpoint on, and the checkpoint at the end of the same periods.
Recursion = Callable[[Observed, Checkpoint], tuple[Means, Checkpoint]]


@dataclass(frozen=True)
class PointEstimates(Estimates):
    has_wild_tail: Callable[[Ints], Bools] = field(kw_only=True)  # Over each series' span.


class PointMethod(Estimator):
    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True)

    def cautions(self, estimates: Estimates, spans: Floats) -> Mapping[Diagnostic, Bools]:
        assert isinstance(estimates, PointEstimates)
        is_wild = estimates.has_wild_tail(np.ceil(spans).astype(np.int64))
        return {for_review("model-long-tail", f"{self.name} {LONG_TAIL}"): is_wild}

    @abstractmethod
    def has_started(self, history: Catalogue, estimates: Estimates) -> Bools:
        """For each of the history's values, whether enough came before it to forecast it."""

    @property
    def start_periods(self) -> int:
        """The first periods, which its starting values are worked out from."""
        return 0

    def _fitted(
        self, catalogue: Catalogue, estimates: Estimates, smoother: "Smoother"
    ) -> "PointFit":
        peak = np.maximum(catalogue.peak_demand, 1)

        def has_wild_tail(spans: Ints) -> Bools:
            """Variance over mean cannot exceed the largest total that such demands could make."""
            return 1 / smoother.totals(spans.reshape(-1, 1))[:, 0, -1] > spans * peak

        estimates = PointEstimates(**vars(estimates), has_wild_tail=has_wild_tail)
        return PointFit(self, catalogue.ids, estimates, smoother)


@dataclass(frozen=True)
class Smoother:
    """A method's recursion over some histories."""

    history: History
    recursion: Recursion
    earlier: Checkpoint

    @classmethod
    def of(cls, history: History, recursion: Recursion, state_shape: tuple[int, int]) -> Self:
        return cls(
            history, recursion, Checkpoint(np.zeros_like(history.starts), np.zeros(state_shape))
        )

    @cached_property
    def checkpoint(self) -> Checkpoint:
        periods = np.maximum(self.history.lengths - _CHECKPOINT_LAG, 0)
        if not periods.any():
            return self.earlier
        return self.recursion(_observed(self.history.first(periods)), self.earlier)[1]

    def extended(self, demand: Floats) -> "Smoother":
        return Smoother(self.history.extended(demand), self.recursion, self.checkpoint)

    def means(self, history: History) -> Means:
        """Of every period of a history of the same series."""
        afresh = self.earlier._replace(periods=np.zeros_like(history.starts))
        return self.recursion(_observed(history), afresh)[0]

    def totals(self, spans: Ints) -> Floats:
        """The closed form of each span's total."""
        observed, (periods, state) = _observed(self.history), self.checkpoint
        is_enough = spans.max(axis=1, initial=0) + ERRORS_REMEMBERED <= _CHECKPOINT_LAG
        means = self.recursion(observed, Checkpoint(periods * is_enough, state))[0]
        mean = np.maximum(means.values[means.ends], MIN_RATE)[:, None] * spans
        excess = smoothed_errors(observed, means, spans) / np.maximum(mean, MIN_RATE) - 1
        return parametric(mean, b=1 / np.where(excess > LEAST_EXCESS, excess, _SUBSTITUTE_EXCESS))


def _observed(history: History) -> Observed:
    return Observed(history.values, history.starts, history.stops)


@dataclass(frozen=True)
class PointFit(PlainFit):
    model: PointMethod
    smoother: Smoother

    def update(self, demand: Floats) -> Self:
        return replace(self, smoother=self.smoother.extended(demand))

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        series, columns = len(spans), spans.shape[1]
        one_period = np.ones((series, min(horizon, 1)), np.int64)
        distinct = listed(self.smoother.totals(np.hstack([spans, one_period])), sampling)
        rows = np.arange(len(distinct)).reshape(series, columns + min(horizon, 1))
        return Prediction(
            distinct.take(rows[:, columns:].repeat(horizon)),
            distinct.take(rows[:, :columns].ravel()),
        )

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        one_period = self.smoother.totals(np.ones((len(self.ids), 1), np.int64))
        batch = Distributions.of_parametric_in_cells(one_period)
        return independent_draws(batch, self.keys(sampling), sampling.paths, horizon)

    def fitted_means(self, history: Catalogue) -> Floats:
        closed = History.of(history)
        means, lengths = self.smoother.means(closed), closed.lengths
        # The starting values have seen the first periods, so each of those is forecast afresh.
        for seen in range(min(self.model.start_periods, lengths.max(initial=0) + 1)):
            early, rows = self.smoother.means(closed.first(seen)), np.flatnonzero(lengths >= seen)
            means.values[(means.ends - lengths + seen)[rows]] = early.values[early.ends[rows]]
        is_seen, series = ~np.isnan(history.values), np.arange(len(history)).repeat(history.lengths)
        with_gaps = np.maximum(means.values[np.cumsum(is_seen) - is_seen + series], MIN_RATE)
        return np.where(self.model.has_started(history, self.estimates), with_gaps, np.nan)


class _Smoothing(PointMethod):
    """SES, Croston's method, SBA and TSB, started and tuned as in Syntetos, Babai & Gardner (2015).

    `kernels.smoothing` explains size and incidence.
    """

    method: ClassVar[int]
    incidence_constant: ClassVar[str]

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {
            "alpha": _CONSTANT,
            self.incidence_constant: _CONSTANT,
            "level": Interval(0.0, 1e9),
            **({} if self.method == SES else {"probability": Interval(1e-6, 1.0)}),
            "start_periods": _PERIODS,
            "tuning_periods": _PERIODS,
        }

    @property
    def start_periods(self) -> int:
        return int(self.fixed.get("start_periods", START_PERIODS))

    def has_started(self, history: Catalogue, estimates: Estimates) -> Bools:
        """SES needs a period and the others a demand, unless they are given a first level."""
        marks = history.values >= 0 if self.method == SES else history.values > 0
        return follows(marks, history, int("level" not in self.fixed))

    @property
    def tuning_periods(self) -> int:
        return int(self.fixed.get("tuning_periods", TUNING_PERIODS))

    def fit(self, history: Catalogue) -> Predictor:
        return self._fit(history, Pair(*np.full((2, len(history)), np.nan)))

    def refit(self, history: Catalogue, previous: Predictor) -> Predictor:
        """The constants rest on the first periods, and stay once those and a demand are seen."""
        known = previous.estimates
        is_settled = known.observations >= max(self.start_periods, self.tuning_periods)
        is_settled &= (known.status == OK).to_numpy()
        names = "alpha", self.incidence_constant
        size, incidence = (np.where(is_settled, known.parameters[name], np.nan) for name in names)
        return self._fit(history, Pair(size * (self.method != SES), incidence))

    def _fit(self, history: Catalogue, alpha: Pair) -> Predictor:
        """The constants that are NaN are tuned."""
        closed, rows = History.of(history), np.flatnonzero(np.isnan(alpha.size))
        block = first_block(_observed(closed), self.start_periods)
        start = self._start(block)
        alpha.size[rows], alpha.incidence[rows] = self._constants(
            closed.take(rows), Pair(start.size[rows], start.incidence[rows]), block.size[rows] > 0
        )
        estimates = plain_estimates(
            closed.lengths,
            block.size > 0,
            {
                "alpha": alpha.size,
                self.incidence_constant: alpha.incidence,
                **self._first_values(start),
            },
            without_demand="started from the given level"
            if "level" in self.fixed
            else AT_LEAST_RATE,
            when_short=UNTUNED,
        )
        smoother = Smoother.of(closed, partial(self._run, alpha), (len(history), 3))
        return self._fitted(history, estimates, smoother)

    def _run(self, alpha: Pair, history: Observed, earlier: Checkpoint) -> tuple[Means, Checkpoint]:
        """The start is worked out afresh, since its block may have grown after the fit."""
        block, state = first_block(history, self.start_periods), earlier.state.copy()
        moved, lengths = Checkpoint(earlier.periods, state), history.stops - history.starts
        means = smoothed_means(history, self.method, self._start(block), alpha, moved)
        is_settled = (lengths >= self.start_periods) & (block.size > 0)
        return means, Checkpoint(lengths * is_settled, state)

    def _constants(self, history: History, start: Pair, has_demand: Bools) -> Pair:
        size = 0.0 if self.method == SES else self.fixed.get("alpha")
        incidence = self.fixed.get(self.incidence_constant, self.fixed.get("alpha"))
        if size is not None and incidence is not None:
            return Pair(np.full(len(start.size), size), np.full(len(start.size), incidence))
        sizes, incidences = (
            GRID if held is None else np.array([held]) for held in (size, incidence)
        )
        grid = Pair(sizes, np.pad(incidences, (0, -len(incidences) % LANES), mode="edge"))
        best = best_constants(_observed(history), self.method, start, grid, self.tuning_periods)
        untuned = (history.lengths < FEWEST_PERIODS) | ~has_demand
        for constants, held in zip(best, (size, incidence), strict=True):
            constants[untuned] = USUAL_CONSTANT if held is None else held
        return best

    def _held(self, key: str, estimate: Floats) -> Floats:
        return np.full_like(estimate, self.fixed[key]) if key in self.fixed else estimate

    @abstractmethod
    def _start(self, block: Block) -> Pair:
        """The first size and incidence."""

    @abstractmethod
    def _first_values(self, start: Pair) -> dict[str, Floats]:
        """The start under the names that users set it by."""


class Ses(_Smoothing):
    """Simple exponential smoothing of every period's demand y: m ← m + α (y − m)."""

    method, incidence_constant = SES, "alpha"

    def _start(self, block: Block) -> Pair:
        return Pair(np.ones_like(block.mean), self._held("level", block.mean))

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.incidence}


class Croston(_Smoothing):
    """Smoothed size z over smoothed interval p (Croston 1972).

    At a demand y, τ periods after the last: z ← z + α (y − z) and p ← p + β (τ − p). Here the
    size goes from 4 to 5, and the interval from 1 to 2:

    >>> import polars as pl
    >>> from intermittent_engine import forecast
    >>> demand = pl.DataFrame({"unique_id": "A", "ds": [1, 2, 3, 4], "y": [4, 0, 0, 6]})
    >>> model = "croston:alpha=0.5,start_periods=1"
    >>> forecast(demand, horizon=1, models=model, quiet=True).forecast["mean"].to_list()
    [2.5]
    """

    method, incidence_constant = CROSTON, "interval_alpha"

    def _start(self, block: Block) -> Pair:
        probability = self._held("probability", 1 / block.interval)
        size = self.fixed["level"] / probability if "level" in self.fixed else block.size
        return Pair(size, 1 / probability)

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.size / start.incidence, "probability": 1 / start.incidence}


class Sba(Croston):
    """Croston's mean without its bias: (1 − β ÷ 2) z ÷ p (Syntetos & Boylan 2005)."""

    method = SBA


class Tsb(_Smoothing):
    """Smoothed size z times smoothed probability d (Teunter, Syntetos & Babai 2011).

    At a demand y, z ← z + α (y − z). In every period, d ← d + β (1[y > 0] − d).
    """

    method, incidence_constant = TSB, "probability_alpha"

    def _start(self, block: Block) -> Pair:
        if "level" not in self.fixed:
            return Pair(block.size, self._held("probability", block.probability))
        probability = self._held("probability", 1 / block.interval)  # Never 0.
        return Pair(self.fixed["level"] / probability, probability)

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.size * start.incidence, "probability": start.incidence}


class Adida(PointMethod):
    """Smoothing in buckets of k periods, the mean interval between demands.

    With Y a bucket's sum, m ← m + α (Y − m), and the mean is m ÷ k (Nikolopoulos et al. 2011).
    """

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"alpha": Interval(0.0, 1.0), "bucket": Interval(1, 10_000, whole=True)}

    def has_started(self, history: Catalogue, estimates: Estimates) -> Bools:
        """It needs one whole bucket."""
        return follows(
            history.values >= 0, history, estimates.parameters["bucket"].astype(np.int64)
        )

    def fit(self, history: Catalogue) -> Predictor:
        closed = History.of(history)
        widest = _mean_intervals(closed)
        if "bucket" in self.fixed:
            widest[:] = self.fixed["bucket"]
        buckets = self._buckets(widest)
        if "alpha" in self.fixed:
            alphas = np.full(len(buckets.widths), self.fixed["alpha"])
        else:
            alphas = best_alphas(_observed(closed), buckets, int(closed.lengths.max(initial=0)))
        estimates = plain_estimates(
            closed.lengths,
            history.peak_demand > 0,
            {"alpha": alphas[buckets.offsets[1:] - 1], "bucket": widest.astype(np.float64)},
            when_short=UNTUNED,
        )
        shape = len(alphas), min(int(widest.max(initial=0)), _WIDEST_CARRIED)
        smoother = Smoother.of(closed, partial(_run_in_buckets, buckets, alphas), shape)
        return self._fitted(history, estimates, smoother)

    def _buckets(self, widest: Ints) -> Buckets:
        return Buckets(widest, np.arange(len(widest) + 1))


class Imapa(Adida):
    """The average over every width up to the mean interval, as in statsforecast."""

    def _buckets(self, widest: Ints) -> Buckets:
        return Buckets(ranges(np.ones_like(widest), widest), offsets_of(widest))


def _mean_intervals(history: History) -> Ints:
    """The periods up to the last demand over the number of demands, rounded, and at least 1."""
    positions = np.flatnonzero(history.values > 0)
    before, through = np.searchsorted(positions, [history.starts, history.stops])
    periods = np.append(0, positions + 1)[through] - history.starts
    return np.maximum(np.rint(periods / np.maximum(through - before, 1)), 1).astype(np.int64)


def _run_in_buckets(
    buckets: Buckets, alphas: Floats, history: Observed, earlier: Checkpoint
) -> tuple[Means, Checkpoint]:
    lengths, state = history.stops - history.starts, earlier.state.copy()
    moved = Checkpoint(earlier.periods, state)
    means = aggregated_means(history, buckets, alphas, int(lengths.max(initial=0)), moved)
    is_settled = buckets.widths[buckets.offsets[1:] - 1] <= np.minimum(lengths, _WIDEST_CARRIED)
    return means, Checkpoint(lengths * is_settled, state)
