"""The pooled model's state for some series, and the distributions of their coming periods."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys, Singles
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions, simulated_floor
from intermittent_engine.distributions.generating_functions import GeneratingFunctions, Spikes
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import (
    Prediction,
    Sampling,
    levels_of,
    lists_every_count,
)
from intermittent_engine.distributions.totals import RunningTotals, summed_over_spans
from intermittent_engine.kernels.distributions.cells import list_mixtures
from intermittent_engine.kernels.pooled.distribution import (
    Stretches,
    describe_totals,
    period_mixtures,
    pooled_generating,
    pooled_paths,
    simulate_pooled,
)
from intermittent_engine.kernels.pooled.likelihood import SCENARIO_WEIGHTS, Outlooks, outlooks_of
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.plain import PlainFit
from intermittent_engine.models.pooled.correction import corrected
from intermittent_engine.models.pooled.dependence import rescaled
from intermittent_engine.models.pooled.features import Context, Features
from intermittent_engine.models.pooled.panel import Inputs, Origins, Panel, origins_of
from intermittent_engine.models.pooled.saved import Learnt

_EXAMPLES_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The learnt model at some origins of some series."""

    learnt: Learnt
    features: Features

    @classmethod
    def of(
        cls,
        learnt: Learnt,
        history: Catalogue,
        origins: Origins | None = None,
        with_logliks: bool = False,
    ) -> Self:
        """At the end of each history, unless other `origins` are given."""
        history = learnt.shocks.adjusted(history) if learnt.shocks else history
        formula, panel = learnt.formula, Panel.of(history, origins)
        log_factors = formula.priors.log_factors(history)
        state = formula.state(history.calendar, log_factors, panel, with_logliks)
        context = learnt.correction.context if learnt.correction else Context()
        return cls(learnt, Features.of(context, history, panel, state))

    def thetas(self, steps: Ints, supposed: Inputs | None = None) -> Floats:
        """For a column of steps. Any inputs that are `supposed` replace the real ones."""
        thetas, network = self.features.thetas(steps), self.learnt.network
        if network is None:
            return thetas
        inputs = self.features.step_inputs(steps, thetas) | (supposed or {})
        by_origin, familiarity = self._by_origin
        by_step = network.by_step.applied(inputs, *thetas.shape[1:])
        shifts = network.shifts(by_origin, by_step, self.features.formula.variation)
        shifts *= familiarity
        return corrected(thetas, shifts, network.shares, network.caution)

    def outlooks(self, periods: int) -> Outlooks:
        """Of the next periods after each origin."""
        ahead, origins = np.arange(periods)[:, None], len(self.features.formula.origins.seen)
        stride = max(_EXAMPLES_AT_A_TIME // origins, 1)
        parts = [self.thetas(ahead[first : first + stride]) for first in range(0, periods, stride)]
        return self.scenarios(np.concatenate(parts, axis=1))

    def scenarios(self, thetas: Floats) -> Outlooks:
        padded = np.minimum(np.arange(-(-thetas.shape[2] // LANES) * LANES), thetas.shape[2] - 1)
        return outlooks_of(thetas.take(padded, axis=2), self.features.formula.sizes.lot[padded])

    def means(self, thetas: Floats) -> Floats:
        """With shape (origins, steps)."""
        return period_means(self.scenarios(thetas))[: thetas.shape[2]]

    @cached_property
    def _by_origin(self) -> tuple[Singles, Floats | float]:
        network, inputs = self.learnt.network, self.features.origin_inputs()
        assert network is not None
        scaled = network.by_origin.applied(inputs, 1, len(self.features.formula.origins.seen))
        age = self.features.formula.origins.seen - self.features.peers[0].learnt.stop
        return scaled[:, 0], network.familiarity(inputs, age)


@dataclass(frozen=True)
class PooledFit(PlainFit):
    forecaster: Forecaster
    periods: int  # Of the calendar, that it has seen.
    factors: Floats | None = None  # By series and period, on the coming means, to reconcile totals.
    # The latest outlooks, as totals ask for them again. `replace` starts it afresh.
    _latest: dict[int, Outlooks] = field(default_factory=dict, init=False, repr=False)

    def update(self, demand: Floats) -> Self:
        """Its cost does not depend on the length of the history."""
        panel = Panel.latest(np.array([demand], np.float64), self.periods)
        forecaster = replace(self.forecaster, features=self.forecaster.features.after(panel))
        return replace(self, forecaster=forecaster, periods=panel.stop, factors=None)

    def outlooks(self, periods: int) -> Outlooks:
        if periods not in self._latest:
            found = self.forecaster.outlooks(periods)
            self._latest.clear()
            self._latest[periods] = found if self.factors is None else rescaled(found, self.factors)
        return self._latest[periods]

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        outlooks = self.outlooks(max(horizon, int(spans.max(initial=1))))
        return predicted(outlooks, horizon, spans, self.keys(sampling), sampling)

    def running_totals(self, spans: Ints) -> list[RunningTotals]:
        series, outlooks = np.arange(len(spans)), self.outlooks(int(spans.max(initial=1)))
        spikes, spacing, _ = describe_totals(outlooks, Stretches(series, spans, True))
        totals = RunningTotals(
            series,
            lambda rows, z: pooled_generating(outlooks, Stretches(rows, spans[rows], True), z),
            summed_over_spans(period_means(outlooks)[: len(spans)], spans),
            spacing.min(axis=1),
            Spikes(outlooks.lot[series], spikes),
        )
        return [totals]

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return pooled_paths(self.outlooks(horizon), self.keys(sampling), sampling.paths)

    def fitted_means(self, history: Catalogue) -> Floats:
        means = np.empty(len(history.values))
        if len(means):
            origins, order = origins_of(history, np.arange(len(means)))
            past = Forecaster.of(self.forecaster.learnt, history, origins)
            means[order] = past.means(past.thetas(np.zeros((1, 1), np.int64)))[:, 0]
        return means


def predicted(
    outlooks: Outlooks, horizon: int, spans: Ints, keys: Keys, sampling: Sampling
) -> Prediction:
    """The outlooks reach as far as the horizon and the longest span."""
    series, means = np.arange(len(spans)), period_means(outlooks)[: len(spans)]

    def generating(tasks: Stretches, task_means: Floats) -> GeneratingFunctions:
        def chosen(rows: Ints) -> Stretches:
            return Stretches(tasks.series[rows], tasks.ends[rows], tasks.is_running)

        def simulate(rows: Ints) -> Distributions:
            atoms = simulate_pooled(outlooks, chosen(rows), keys, sampling.paths)
            floor = simulated_floor(sampling.paths)
            return Distributions.of_rows(atoms, floor=floor, mean=task_means[rows].ravel())

        return GeneratingFunctions(
            lambda rows, z: pooled_generating(outlooks, chosen(rows), z), task_means, simulate
        )

    if lists_every_count(sampling):
        each = Stretches(series, np.tile(np.arange(1, horizon + 1), (len(series), 1)), False)
        periods = invert(generating(each, means[:, :horizon]), sampling)
    else:
        atoms = list_mixtures(period_mixtures(outlooks, len(series), horizon), levels_of(sampling))
        periods = Distributions.of_rows(atoms, mean=means[:, :horizon].ravel())
    if not spans.size:
        return Prediction(periods, Distributions.zeros(0))

    stretches = Stretches(series.repeat(spans.shape[1]), spans.flatten()[:, None].copy(), True)
    spikes, spacing, deviations = (each[:, 0] for each in describe_totals(outlooks, stretches))
    totals = replace(
        generating(stretches, summed_over_spans(means, spans).reshape(-1, 1)),
        spikes=Spikes(outlooks.lot[stretches.series], spikes),
        peak_spacing=spacing,
        deviations=deviations,
    )
    return Prediction(periods, invert(totals, sampling))


def period_means(outlooks: Outlooks) -> Floats:
    """The mean demand, with shape (series, periods)."""
    means = np.zeros(outlooks.shape.shape)
    for scenario, weight in enumerate(SCENARIO_WEIGHTS):
        sizes = 1 + outlooks.extras[:, scenario]
        sizes += outlooks.lot_chance * (outlooks.lot - sizes)
        means += weight * outlooks.chances[:, scenario] * sizes
    return means.T
