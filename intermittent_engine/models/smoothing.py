"""Exponential smoothing methods (SES, Croston, SBA, TSB, ADIDA, IMAPA) and their distributions."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.prediction import Prediction, Sampling, listed
from intermittent_engine.kernels.parametric import LEAST_EXCESS, MIN_RATE
from intermittent_engine.kernels.smoothing import (
    CROSTON,
    SBA,
    SES,
    TSB,
    Block,
    Buckets,
    Observed,
    Pair,
    aggregated_means,
    best_alphas,
    best_constants,
    first_block,
    reopened,
    smoothed_errors,
    smoothed_means,
)
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.base import (
    FEWEST_PERIODS,
    Capabilities,
    Estimates,
    Estimator,
    Interval,
    Predictor,
)
from intermittent_engine.models.plain import AT_LEAST_RATE, HistoryFit, follows, plain_estimates
from intermittent_engine.models.resampling import independent_draws

# Distributions around a point forecast, for the methods that give only a mean.
#
# As in Syntetos, Babai & Gardner's comparison of parametric methods with bootstrapping, demand over
# a span is negative binomial, and its variance is the smoothed squared error over that span.

OneStepMeans = Callable[[Observed], Floats]

LONG_TAIL = (
    "has erred by far more than its mean for this item, which stretches its tail and makes the "
    "level far too high; prefer pooled"
)
UNTUNED = "fell back to untuned constants"
_SUBSTITUTE_EXCESS = 0.1  # The variance is 1.1 × mean where the errors do not exceed the mean.


@dataclass(frozen=True)
class PointEstimates(Estimates):
    has_wild_tail: Callable[[Ints], Bools] = field(kw_only=True)  # Over each series' span.


class PointMethod(Estimator):
    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True)

    def cautions(self, estimates: Estimates, spans: Floats) -> Mapping[str, Bools]:
        assert isinstance(estimates, PointEstimates)
        return {
            f"{self.name} {LONG_TAIL}": estimates.has_wild_tail(np.ceil(spans).astype(np.int64))
        }

    @abstractmethod
    def has_started(self, history: Catalogue, estimates: Estimates) -> Bools:
        """For each of the history's values, whether enough came before it to forecast it."""

    @property
    def start_periods(self) -> int:
        """The first periods, which its starting values are worked out from."""
        return 0

    def _fitted(
        self, history: Catalogue, observed: Observed, estimates: Estimates, means: OneStepMeans
    ) -> "PointFit":
        def has_wild_tail(spans: Ints) -> Bools:
            """Variance over mean cannot exceed the largest total that such demands could make."""
            b = _distributions(observed, means, spans.reshape(-1, 1))[:, 0, -1]
            return 1 / b > spans * np.maximum(history.peak_demand, 1)

        estimates = PointEstimates(**vars(estimates), has_wild_tail=has_wild_tail)
        return PointFit(self, history.ids, estimates, observed, means)


@dataclass(frozen=True)
class PointFit(HistoryFit):
    model: PointMethod
    one_step_means: OneStepMeans

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        series, columns = len(spans), spans.shape[1]
        one_period = np.ones((series, min(horizon, 1)), np.int64)
        distinct = listed(self._distributions(np.hstack([spans, one_period])), sampling)
        rows = np.arange(len(distinct)).reshape(series, columns + min(horizon, 1))
        return Prediction(
            distinct.take(rows[:, columns:].repeat(horizon)),
            distinct.take(rows[:, :columns].ravel()),
        )

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        one_period = Distributions.of_parametric_in_cells(
            self._distributions(np.ones((len(self.ids), 1), np.int64))
        )
        return independent_draws(one_period, self.keys(sampling), sampling.paths, horizon)

    def fitted_means(self, history: Catalogue) -> Floats:
        observed = Observed.of(history.values, history.offsets)
        means = self.one_step_means(observed)
        # The starting values have seen the first periods, so each of those is forecast afresh.
        for seen in range(min(self.model.start_periods, observed.longest + 1)):
            past, rows = observed.first(seen), np.flatnonzero(observed.lengths >= seen)
            forecasts = past.forecasts(self.one_step_means(past))
            means[observed.offsets[rows] + rows + seen] = forecasts[rows]
        means = np.maximum(reopened(means, history.values, history.lengths), MIN_RATE)
        return np.where(self.model.has_started(history, self.estimates), means, np.nan)

    def _distributions(self, spans: Ints) -> Floats:
        return _distributions(self.history, self.one_step_means, spans)


def _distributions(history: Observed, one_step_means: OneStepMeans, spans: Ints) -> Floats:
    means = one_step_means(history)
    mean = np.maximum(history.forecasts(means), MIN_RATE)[:, None] * spans
    excess = smoothed_errors(history, means, spans) / np.maximum(mean, MIN_RATE) - 1
    return parametric(mean, b=1 / np.where(excess > LEAST_EXCESS, excess, _SUBSTITUTE_EXCESS))


# SES, Croston's method, SBA and TSB, started and tuned as in the parametric-bootstrap study.

START_PERIODS, TUNING_PERIODS = 12, 24
GRID = np.arange(5, 31) / 100
USUAL_CONSTANT = 0.1

_CONSTANT = Interval(0.0, 1.0)
_PERIODS = Interval(1, 1_000_000, whole=True)


class _Smoothing(PointMethod):
    """What the four methods share. `kernels.classical.smoothing` explains size and incidence."""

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

    def fit(self, history: Catalogue) -> Predictor:
        observed = Observed.of(history.values, history.offsets)
        block = self._first_block(observed)
        start = self._start(block)
        alpha = self._constants(observed, start, block.size > 0)
        estimates = plain_estimates(
            observed.lengths,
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
        return self._fitted(history, observed, estimates, partial(self._means, alpha))

    def _means(self, alpha: Pair, history: Observed) -> Floats:
        """The start is worked out afresh, since its block may have grown after the fit."""
        return smoothed_means(history, self.method, self._start(self._first_block(history)), alpha)

    def _first_block(self, history: Observed) -> Block:
        return first_block(history, self.start_periods)

    def _constants(self, history: Observed, start: Pair, has_demand: Bools) -> Pair:
        size = 0.0 if self.method == SES else self.fixed.get("alpha")
        incidence = self.fixed.get(self.incidence_constant, self.fixed.get("alpha"))
        if size is not None and incidence is not None:
            return Pair(np.full(len(start.size), size), np.full(len(start.size), incidence))
        sizes, incidences = (
            GRID if held is None else np.array([held]) for held in (size, incidence)
        )
        grid = Pair(sizes, np.pad(incidences, (0, -len(incidences) % LANES), mode="edge"))
        periods = int(self.fixed.get("tuning_periods", TUNING_PERIODS))
        best = best_constants(history, self.method, start, grid, periods)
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
    """Simple exponential smoothing of every period's demand."""

    method, incidence_constant = SES, "alpha"

    def _start(self, block: Block) -> Pair:
        return Pair(np.ones_like(block.mean), self._held("level", block.mean))

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.incidence}


class Croston(_Smoothing):
    """Smoothed size over smoothed interval (Croston 1972)."""

    method, incidence_constant = CROSTON, "interval_alpha"

    def _start(self, block: Block) -> Pair:
        probability = self._held("probability", 1 / block.interval)
        size = self.fixed["level"] / probability if "level" in self.fixed else block.size
        return Pair(size, 1 / probability)

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.size / start.incidence, "probability": 1 / start.incidence}


class Sba(Croston):
    """Croston's mean times 1 − interval_alpha / 2 (Syntetos & Boylan 2005)."""

    method = SBA


class Tsb(_Smoothing):
    """Smoothed size times smoothed probability (Teunter, Syntetos & Babai 2011)."""

    method, incidence_constant = TSB, "probability_alpha"

    def _start(self, block: Block) -> Pair:
        if "level" not in self.fixed:
            return Pair(block.size, self._held("probability", block.probability))
        probability = self._held("probability", 1 / block.interval)  # Never 0.
        return Pair(self.fixed["level"] / probability, probability)

    def _first_values(self, start: Pair) -> dict[str, Floats]:
        return {"level": start.size * start.incidence, "probability": start.incidence}


# ADIDA and IMAPA: smooth demand in buckets wide enough to be seldom empty.


class Adida(PointMethod):
    """One bucket width, the mean interval between demands (Nikolopoulos et al. 2011)."""

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"alpha": Interval(0.0, 1.0), "bucket": Interval(1, 10_000, whole=True)}

    def has_started(self, history: Catalogue, estimates: Estimates) -> Bools:
        """It needs one whole bucket."""
        return follows(
            history.values >= 0, history, estimates.parameters["bucket"].astype(np.int64)
        )

    def fit(self, history: Catalogue) -> Predictor:
        observed = Observed.of(history.values, history.offsets)
        widest = _mean_intervals(observed)
        if "bucket" in self.fixed:
            widest[:] = self.fixed["bucket"]
        buckets = self._buckets(widest)
        if "alpha" in self.fixed:
            alphas = np.full(len(buckets.widths), self.fixed["alpha"])
        else:
            alphas = best_alphas(observed, buckets, observed.longest)
        estimates = plain_estimates(
            observed.lengths,
            history.peak_demand > 0,
            {"alpha": alphas[buckets.offsets[1:] - 1], "bucket": widest.astype(np.float64)},
            when_short=UNTUNED,
        )
        means = partial(_means, buckets, alphas)
        return self._fitted(history, observed, estimates, means)

    def _buckets(self, widest: Ints) -> Buckets:
        return Buckets(widest, np.arange(len(widest) + 1))


class Imapa(Adida):
    """The average over every width up to the mean interval, as in statsforecast."""

    def _buckets(self, widest: Ints) -> Buckets:
        return Buckets(ranges(np.ones_like(widest), widest), offsets_of(widest))


def _mean_intervals(history: Observed) -> Ints:
    """The periods up to the last demand over the number of demands, rounded, and at least 1."""
    positions, earlier = history.demands()
    periods = np.append(0, positions + 1)[earlier[1:]] - history.offsets[:-1]
    return np.maximum(np.rint(periods / np.maximum(np.diff(earlier), 1)), 1).astype(np.int64)


def _means(buckets: Buckets, alphas: Floats, history: Observed) -> Floats:
    return aggregated_means(history, buckets, alphas, history.longest)
