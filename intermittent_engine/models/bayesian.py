"""The four Bayesian models for low counts of Yelland (2009)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax

from intermittent_engine.arrays import Floats, Ints, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.generating_functions import GeneratingFunctions
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import (
    Prediction,
    Sampling,
    listed,
    lists_every_count,
)
from intermittent_engine.distributions.totals import summed_over_spans
from intermittent_engine.kernels.bayesian import (
    COARSE,
    FINEST,
    LEAST_PERIODS,
    NODES,
    WALKS,
    Filters,
    Grids,
    Mixture,
    adjusted_periods,
    advance_filters,
    coming_rates,
    copula_paths,
    draw_poissons,
    loglinear_paths,
    mix_poissons,
    run_grid_filter,
    weigh_discounts,
)
from intermittent_engine.kernels.parametric import LEAST_EXCESS, LOG_TAIL, MIN_RATE
from intermittent_engine.kernels.resampling import NEGLIGIBLE_TERM, Request, urn_paths, urn_spectra
from intermittent_engine.kernels.state_space.recurrence import HARVEY, Parameters, Processes, State
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.base import Capabilities, Estimator, Interval, Predictor
from intermittent_engine.models.history import History
from intermittent_engine.models.plain import AT_ZERO, ON_THE_PRIOR, PlainFit, plain_estimates
from intermittent_engine.models.resampling import (
    ResamplingFit,
    Sums,
    frequencies,
    independent_draws,
    moments,
)
from intermittent_engine.models.state_space.process import Process

PRIOR_PERIODS = 1.0  # The prior's whole weight, spread evenly from 0 to the largest demand.
_MOST_PRIOR_COUNTS = 2**17
_MOST_TERMS = 2**22  # Beyond this many terms a period, simulation is the quicker way.

DISCOUNTS = np.array([0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0])  # Equally likely beforehand.
FIRST_STATE = State(level=MIN_RATE, incidence=0.001, gap=0.0)  # Worth a thousandth of a period.
_LEAST_WEIGHT = 1e-5  # A discount less likely than this is left out of a forecast.

RATIOS = np.append(0.0, 2.0 ** np.arange(-12, 3))  # Equally likely beforehand; one to a lane.
GAUSSIAN_PRIOR_PERIODS = 2  # The weight of the belief that the noise's variance is the mean demand.
_LEAST_SQUARES = 1e-9  # Leaves a series without demand a scale to divide by.

VOLATILITIES = np.append(0.0, 2.0 ** np.arange(-6, 1))  # Equally likely beforehand.
_ROOT_MARGIN = 3.0  # Six standard deviations of a Poisson count's square root.
_NOTHING = 1e-300  # A divisor for the rates of a span of 0.
_WIDEST = 2**17
_ROWS_PER_CALL = 2**9


class Climatology(Estimator):
    """The frequencies of the past, under a Dirichlet prior worth a periods: Yelland's baseline.

    P(k) = (periods with demand k + a ÷ (largest demand + 1)) ÷ (n + a), up to the largest demand.
    """

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"prior_periods": Interval(1e-6, 1e6)}

    def fit(self, history: Catalogue) -> Predictor:
        return ClimatologyFit.of(self, history, when_short=ON_THE_PRIOR, without_demand=AT_ZERO)


@dataclass(frozen=True)
class ClimatologyFit(ResamplingFit):
    """With the frequencies integrated out, future periods are draws from a Pólya urn."""

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        urns, weights = self._urns()
        series, lengths = np.arange(len(spans)).repeat(spans.shape[1]), spans.flatten()
        sums = Sums(
            urns,
            urns.mean[series] * lengths,
            _highest_total(urns.take(series), weights[series], lengths),
            lambda draw, tasks: urn_spectra(draw, weights[series[tasks]], lengths[tasks]),
        )
        periods = urns.take(np.arange(len(spans)).repeat(horizon))
        return Prediction(periods, self.totals(sums, spans, sampling))

    def paths(self, request: Request) -> Ints:
        urns, weights = self._urns()
        return urn_paths(urns.atoms, weights, request)

    def _urns(self) -> tuple[Distributions, Floats]:
        """Each series' posterior mean frequencies, and the periods that they are worth."""
        past, prior = self.past, self.model.fixed.get("prior_periods", PRIOR_PERIODS)
        periods, series = np.maximum(past.periods, 1), np.arange(len(past.periods))
        peak, empty = np.zeros_like(series), periods - past.count
        np.maximum.at(peak, past.sizes.series, past.sizes.values)
        stride = peak // _MOST_PRIOR_COUNTS + 1
        cells = peak // stride + 1
        counts = ranges(np.zeros_like(cells), cells) * stride.repeat(cells)
        times = (prior / cells).repeat(cells) + empty.repeat(cells) * (counts == 0)
        urns = past.sizes.plus(series.repeat(cells), counts, times).shares(len(series))
        return urns, np.add(periods, prior)


def _highest_total(urns: Distributions, weights: Floats, spans: Ints) -> Floats:
    """Bernstein's bound, with spread and jumps widened by the urn's tendency to repeat itself.

    It is infinite where the recursion would cost more than a simulation.
    """
    (variance, largest), widening = moments(urns), 1 + spans / weights
    reach = np.sqrt(2 * LOG_TAIL * spans * variance * widening) + LOG_TAIL * largest * widening
    highest = np.minimum(spans * urns.mean + reach, spans * largest)
    terms = np.minimum(spans, np.log(NEGLIGIBLE_TERM) / -np.log1p(weights / np.maximum(spans, 1)))
    return np.where(highest * terms < _MOST_TERMS, highest, np.inf)


class GammaPoisson(Estimator):
    """A Poisson count with a Gamma(a, b) rate, where a ← w (a + y) and b ← w (b + 1).

    This is Harvey–Fernandes, averaged over the posterior of the discount w.
    """

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"discount": Interval(LEAST_PERIODS, 1.0)}

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True, drifts_to_zero=self.fixed.get("discount") != 1)

    def fit(self, history: Catalogue) -> Predictor:
        discounts = np.atleast_1d(self.fixed.get("discount", DISCOUNTS))
        shape = (len(history), len(discounts))
        prior = _Posterior(discounts, np.tile(FIRST_STATE, (*shape, 1)), np.zeros(shape))
        posterior = prior.after(history.values, history.offsets)
        estimates = plain_estimates(
            history.observed_periods,
            history.peak_demand > 0,
            {"discount": (posterior.weights * discounts).sum(axis=1)},
            when_short=ON_THE_PRIOR,
        )
        return GammaPoissonFit(self, history.ids, estimates, posterior)


@dataclass(frozen=True)
class _Posterior:
    discounts: Floats
    states: Floats
    logliks: Floats

    @property
    def parameters(self) -> Floats:
        own = Parameters(0.0, 1 - self.discounts, 0.0, 0.0, np.inf, 1.0, 1.0)
        return np.column_stack(np.broadcast_arrays(*own))

    @property
    def weights(self) -> Floats:
        weights = softmax(self.logliks, axis=1)
        weights[weights < _LEAST_WEIGHT] = 0.0
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def after(self, values: Floats, offsets: Ints) -> Self:
        states, logliks = self.states.copy(), self.logliks.copy()
        weigh_discounts(self.parameters, states, logliks, values, offsets)
        return replace(self, states=states, logliks=logliks)


@dataclass(frozen=True)
class GammaPoissonFit(PlainFit):
    needs_history = True

    posterior: _Posterior

    def update(self, demand: Floats) -> Self:
        posterior = self.posterior.after(np.array(demand), np.arange(len(demand) + 1))
        return replace(self, posterior=posterior)

    def next_means(self) -> Floats:
        levels = np.maximum(self.posterior.states[:, :, 0], MIN_RATE)
        return np.asarray((self.posterior.weights * levels).sum(axis=1))

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        weights = self.posterior.weights
        series, discounts = np.nonzero(weights)
        periods, totals = self._process(series, discounts).generating_functions(
            horizon, spans[series], sampling
        )
        # A discount that is left out has no weight, and points at a part of its own series.
        part_of = np.searchsorted(series, np.arange(len(spans))).repeat(weights.shape[1])
        part_of[np.flatnonzero(weights)] = np.arange(len(series))

        def mixed(parts: GeneratingFunctions, tasks: int) -> Distributions:
            sources = part_of.reshape(weights.shape)[:, None] * tasks + np.arange(tasks)[:, None]
            shares = weights.repeat(tasks, axis=0)
            return invert(parts.mixed(sources.reshape(shares.shape), shares), sampling)

        return Prediction(mixed(periods, 1), mixed(totals, spans.shape[1]))

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        weights = self.posterior.weights
        series, discounts = np.indices(weights.shape).reshape(2, -1)
        posterior = Distributions.of_entries(series, discounts, weights.ravel())
        keys = sampling.keys(self.ids, f"{self.model.name} discount")
        chosen = independent_draws(posterior, keys, sampling.paths, 1)[:, :, 0]
        demand = np.empty((len(weights), sampling.paths, horizon), np.int64)
        for discount in np.unique(chosen):
            rows = np.flatnonzero((chosen == discount).any(axis=1))
            process = self._process(rows, np.full_like(rows, discount))
            paths = process.sample_paths(horizon, sampling)
            demand[chosen == discount] = paths[chosen[rows] == discount]
        return demand

    def _process(self, series: Ints, discounts: Ints) -> Process:
        parameters = self.posterior.parameters[discounts]
        states = self.posterior.states[series, discounts]
        states[:, 1] = np.maximum(states[:, 1], LEAST_PERIODS)
        tables = Processes(np.full(len(series), HARVEY), parameters, states)
        return Process(self.model.name, self.ids.gather(series), tables)


class GaussianAdjusted(Estimator):
    """y ~ Normal(x, v) around a level x ← x + √(q v) Z, cut at zero and rounded to counts."""

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"signal_to_noise": Interval(0.0, 100.0)}

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True)

    def fit(self, history: Catalogue) -> Predictor:
        ratios = np.full(LANES, self.fixed.get("signal_to_noise", RATIOS))
        zeros = np.zeros((len(history), LANES))
        filters = Filters(zeros, zeros + np.inf, zeros.copy(), zeros.copy())
        advance_filters(filters, ratios, history.values, history.offsets)
        state = _State(ratios, filters, history.observed_periods, history.total_demand)
        estimates = plain_estimates(
            state.periods,
            state.total > 0,
            {"signal_to_noise": (state.mixture().weight * ratios).sum(axis=1)},
            when_short=ON_THE_PRIOR,
            without_demand=AT_ZERO,
        )
        return GaussianFit(self, history.ids, estimates, state)


@dataclass(frozen=True)
class _State:
    ratios: Floats
    filters: Filters
    periods: Floats
    total: Floats

    def after(self, demand: Floats) -> "_State":
        filters = Filters(*map(np.copy, self.filters))
        advance_filters(filters, self.ratios, np.array(demand), np.arange(len(demand) + 1))
        periods, total = self.periods + ~np.isnan(demand), self.total + np.fmax(demand, 0)
        return _State(self.ratios, filters, periods, total)

    def mixture(self) -> Mixture:
        level, variance, squares, log_variances = self.filters
        periods = np.maximum(self.periods, 1)[:, None]
        freedom = GAUSSIAN_PRIOR_PERIODS + periods - 1
        squares = squares + GAUSSIAN_PRIOR_PERIODS * self.total[:, None] / periods + _LEAST_SQUARES
        weight = softmax(-0.5 * (log_variances + freedom * np.log(squares)), axis=1)
        noise = squares / freedom
        uncertainty = noise * np.nan_to_num(variance, posinf=0.0)
        return Mixture(weight, level, freedom.ravel(), noise, uncertainty, noise * self.ratios)


@dataclass(frozen=True)
class GaussianFit(PlainFit):
    needs_history = True

    state: _State

    def update(self, demand: Floats) -> Self:
        return replace(self, state=self.state.after(demand))

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        mixture, series = self.state.mixture(), np.arange(len(spans))
        width = max(horizon, int(spans.max(initial=1)))
        needed = np.maximum(spans.max(axis=1, initial=0), horizon)
        fineness = FINEST if lists_every_count(sampling) else COARSE
        atoms, means, variances = adjusted_periods(mixture, needed, width, fineness)
        periods = Distributions.of_rows(atoms, mean=means.ravel())
        single, other = np.flatnonzero(spans == 1), np.flatnonzero(spans != 1)
        matched = listed(
            _total_distributions(mixture, means, variances, spans).reshape(-1, 4)[other], sampling
        )
        totals = [
            # Scored by their atoms, as a shifted Poisson rules out counts that the model does not.
            (other, Distributions.of_rows(matched.atoms, mean=matched.mean)),
            (single, periods.take(series.repeat(spans.shape[1])[single] * width)),
        ]
        rows = series[:, None] * width + np.arange(horizon)
        return Prediction(periods.take(rows.ravel()), Distributions.gather(totals))

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        mixture = self.state.mixture()
        periods = adjusted_periods(mixture, np.full(len(self.ids), horizon), horizon, COARSE)[0]
        shared, own = _variances(mixture, horizon)
        return copula_paths(periods, shared, own, self.keys(sampling), sampling.paths)


def _variances(mixture: Mixture, periods: int) -> tuple[Floats, Floats]:
    """The level's part of each coming period's variance before adjustment, and the noise's."""

    def average(values: Floats) -> Floats:
        return np.asarray((mixture.weight * values).sum(axis=1, keepdims=True))

    first = average(mixture.uncertainty + (mixture.level - average(mixture.level)) ** 2)
    return first + average(mixture.growth) * np.arange(periods), average(mixture.noise).ravel()


def _total_distributions(mixture: Mixture, means: Floats, variances: Floats, spans: Ints) -> Floats:
    """Closed forms with the mean and variance of a sum of periods, correlated as before adjustment.

    A variance above the mean makes a negative binomial, and one below it a shifted Poisson.
    """
    shared, own = _variances(mixture, means.shape[1])
    scaling = np.sqrt(variances / (shared + own[:, None]))
    with_earlier = scaling * (np.cumsum(scaling * shared, axis=1) - scaling * shared)
    mean = summed_over_spans(means, spans)
    variance = summed_over_spans(variances + 2 * with_earlier, spans)
    overdispersed = variance > mean * (1 + LEAST_EXCESS)
    b = np.divide(mean, variance - mean, out=np.full_like(mean, np.inf), where=overdispersed)
    shift = np.floor(np.maximum(mean - variance, 0.0))
    return parametric(mean - shift, b=b, shift=shift)


class PoissonLoglinear(Estimator):
    """y ~ Poisson(exp x), where x ← x + ω Z for a standard normal Z. A grid filter follows x."""

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"volatility": Interval(0.0, 10.0)}

    def fit(self, history: Catalogue) -> Predictor:
        volatilities = np.atleast_1d(self.fixed.get("volatility", VOLATILITIES))
        past, started = History.of(history, keeps_gaps=True), history.lengths > 0
        extremes = np.stack([np.full(len(history), np.nan), history.peak_demand])
        extremes[0, started] = np.fmin.reduceat(past.values, past.starts[started])
        grids = _grids(volatilities, extremes)
        beliefs = np.tile(_prior(grids), (len(history), 1, 1))
        run_grid_filter(grids, beliefs, past.values, past.starts, past.stops)
        estimates = plain_estimates(
            history.observed_periods,
            history.peak_demand > 0,
            {"volatility": (beliefs.sum(axis=2) * volatilities).sum(axis=1)},
            when_short=ON_THE_PRIOR,
        )
        return LoglinearFit(self, history.ids, estimates, past, extremes, grids, beliefs)


def _grids(volatilities: Floats, extremes: Floats) -> Grids:
    """Rates from somewhat below the least demand seen to somewhat above the greatest."""
    least, peak = np.sqrt(np.nan_to_num(extremes))
    margin = _ROOT_MARGIN + (peak - least) / 4
    lowest = 2 * np.log(np.maximum(least - margin, np.sqrt(MIN_RATE)))
    width = np.where(peak > 0, 2 * np.log(peak + margin) - lowest, 1e-12)
    return Grids(volatilities, lowest, width / NODES)


def _prior(grids: Grids) -> Floats:
    return np.full((len(grids.volatilities), NODES), 1 / (len(grids.volatilities) * NODES))


@dataclass(frozen=True)
class LoglinearFit(PlainFit):
    needs_history = True

    history: History
    extremes: Floats  # The least and the greatest demand of each series.
    grids: Grids
    beliefs: Floats

    def update(self, demand: Floats) -> Self:
        """A record high or low moves a series' grid, and it is then filtered from its start."""
        history = self.history.extended(demand, (self.history.lengths > 0) | ~np.isnan(demand))
        extremes = np.stack([np.fmin(self.extremes[0], demand), np.fmax(self.extremes[1], demand)])
        grids, beliefs = _grids(self.grids.volatilities, extremes), self.beliefs.copy()
        moved = (grids.lowest != self.grids.lowest) | (grids.spacing != self.grids.spacing)
        beliefs[moved] = _prior(grids)
        starts = history.starts + self.history.lengths * ~moved
        run_grid_filter(grids, beliefs, history.values, starts, history.stops)
        return replace(self, history=history, extremes=extremes, grids=grids, beliefs=beliefs)

    def next_means(self) -> Floats:
        _, lowest, spacing = self.grids
        rates = np.exp(lowest[:, None] + spacing[:, None] * (np.arange(NODES) + 0.5))
        return np.asarray((self.beliefs.sum(axis=1) * rates).sum(axis=1))

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        volatilities, lowest, spacing = self.grids
        series, width = np.arange(len(spans)), horizon + spans.shape[1]
        shocks, parts = _shocks(int(spans.max(initial=0))), []
        calls = min(len(series) * width // _ROWS_PER_CALL, len(series) - 1) + 1
        for part in np.array_split(series, max(calls, 1)):
            grids = Grids(volatilities, lowest[part], spacing[part])
            rates, means = coming_rates(grids, self.beliefs[part], shocks, horizon, spans[part])
            batch = _mixed_poissons(rates.reshape(-1, WALKS), means.ravel())
            parts.append((part.repeat(width), batch))
        both, rows = Distributions.gather(parts), series[:, None] * width + np.arange(width)
        periods, totals = (both.take(each.ravel()) for each in np.hsplit(rows, [horizon]))
        return Prediction(periods, totals)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        running = self.beliefs.reshape(-1, len(self.grids.volatilities) * NODES).cumsum(axis=1)
        return loglinear_paths(self.grids, running, self.keys(sampling), sampling.paths, horizon)


def _shocks(periods: int) -> Floats:
    """Normal quantiles in a fixed order for each period, each beside its opposite."""
    magnitudes = ndtri((np.arange(WALKS // 2) + 0.5) / (WALKS // 2))
    shuffled = np.random.default_rng(0).permuted(np.tile(magnitudes, (periods, 1)), axis=1)
    return np.stack([shuffled, -shuffled], axis=2).reshape(periods, WALKS)


def _match_means(rates: Floats, means: Floats) -> None:
    """A mean errs mostly through the few highest rates, so these take most of its correction."""
    leverage = rates * rates / np.maximum(rates.max(axis=1, keepdims=True), _NOTHING)
    stretch = (means - rates.mean(axis=1)) / np.maximum(leverage.mean(axis=1), _NOTHING)
    rates += np.clip(stretch, -0.5, 0.5)[:, None] * leverage
    rates *= (means / np.maximum(rates.mean(axis=1), _NOTHING))[:, None]


def _mixed_poissons(rates: Floats, means: Floats) -> Distributions:
    """A row of rates is first given its exact mean. One too wide to list is drawn from."""
    _match_means(rates, means)
    least, most = rates.min(axis=1), rates.max(axis=1)
    lowest = np.maximum(least - np.sqrt(2 * LOG_TAIL * least), 0).astype(np.int64)
    highest = most + np.sqrt(2 * LOG_TAIL * most) + LOG_TAIL / 3
    cells = np.where(most > 0, highest.astype(np.int64) + 1 - lowest, 1)
    listed, wide = np.flatnonzero(cells <= _WIDEST), np.flatnonzero(cells > _WIDEST)
    offsets = offsets_of(cells[listed])
    probabilities = mix_poissons(rates, listed, lowest[listed], offsets)
    counts = ranges(lowest[listed], cells[listed])
    batch = Distributions.of_atoms(counts, probabilities, offsets, mean=means[listed])
    if not len(wide):
        return batch
    drawn = frequencies(draw_poissons(rates[wide]), means[wide])
    return Distributions.gather([(listed, batch), (wide, drawn)])
