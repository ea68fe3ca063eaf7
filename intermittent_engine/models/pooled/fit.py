"""The pooled model's state for some series, and the distributions of their coming periods."""

from dataclasses import dataclass, replace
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
from intermittent_engine.distributions.totals import summed_over_spans
from intermittent_engine.kernels.distributions.cells import list_mixtures
from intermittent_engine.kernels.pooled.distribution import (
    SCENARIO_WEIGHTS,
    Outlooks,
    Stretches,
    describe_totals,
    period_mixtures,
    pooled_generating,
    pooled_paths,
    simulate_pooled,
)
from intermittent_engine.kernels.pooled.likelihood import outlooks_of
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.base import extended
from intermittent_engine.models.plain import PlainFit
from intermittent_engine.models.pooled.correction import Stage
from intermittent_engine.models.pooled.features import Reading
from intermittent_engine.models.pooled.formula import Formula, FormulaReading
from intermittent_engine.models.pooled.panel import Inputs, Origins

# From the pooled model's outlooks to the distributions of periods and totals.


def predicted(
    outlooks: Outlooks, horizon: int, spans: Ints, keys: Keys, sampling: Sampling
) -> Prediction:
    """The outlooks reach as far as the horizon and the longest span."""
    series, means = np.arange(len(spans)), period_means(outlooks)[: len(spans)]

    def transform(tasks: Stretches, task_means: Floats) -> GeneratingFunctions:
        def chosen(rows: Ints) -> Stretches:
            return Stretches(tasks.series[rows], tasks.lengths[rows], tasks.rows)

        def simulate(rows: Ints) -> Distributions:
            atoms = simulate_pooled(outlooks, chosen(rows), keys, sampling.paths)
            floor = simulated_floor(sampling.paths)
            return Distributions.of_rows(atoms, floor=floor, mean=task_means[rows].ravel())

        return GeneratingFunctions(
            lambda rows, z: pooled_generating(outlooks, chosen(rows), z), task_means, simulate
        )

    if lists_every_count(sampling):
        each = Stretches(series, np.ones_like(series), horizon)
        periods = invert(transform(each, means[:, :horizon]), sampling)
    else:
        atoms = list_mixtures(period_mixtures(outlooks, len(series), horizon), levels_of(sampling))
        periods = Distributions.of_rows(atoms, mean=means[:, :horizon].ravel())
    if not spans.size:
        return Prediction(periods, Distributions.zeros(0))

    stretches = Stretches(series.repeat(spans.shape[1]), spans.flatten(), 1)
    spikes, spacing, deviations = describe_totals(outlooks, stretches)
    totals = replace(
        transform(stretches, summed_over_spans(means, spans).reshape(-1, 1)),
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


# Series as the pooled model reads them, and the law of their coming periods.

_EXAMPLES_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The model at some origins of some histories. Nothing is worked out until it is needed."""

    formula: Formula
    stage: Stage | None
    history: Catalogue
    origins: Origins

    @cached_property
    def by_formula(self) -> FormulaReading:
        return self.formula.read(self.history, self.origins)

    @cached_property
    def reading(self) -> Reading:
        assert self.stage is not None
        return Reading.of(self.history, self.by_formula, self.stage.context)

    def outlooks(self, periods: int) -> Outlooks:
        """Of the next periods after each origin."""
        ahead = np.arange(periods)[:, None]
        stride = max(_EXAMPLES_AT_A_TIME // len(self.origins.rows), 1)
        laws = [self.laws(ahead[first : first + stride]) for first in range(0, periods, stride)]
        return self.scenarios(np.concatenate(laws, axis=1))

    def laws(self, steps: Ints, supposed: Inputs | None = None) -> Floats:
        """For a column of steps. Any inputs that are `supposed` replace the real ones."""
        if self.stage is None:
            return self.by_formula.laws(steps)
        laws, network = self.reading.laws(steps), self.stage.network
        if network is None:
            return laws
        inputs = self.reading.step_inputs(steps, laws) | (supposed or {})
        by_step = network.by_step.applied(inputs, *laws.shape[1:])
        return network.corrected(laws, self._by_origin, by_step, self.by_formula.variation)

    def scenarios(self, laws: Floats) -> Outlooks:
        padded = np.minimum(np.arange(-(-laws.shape[2] // LANES) * LANES), laws.shape[2] - 1)
        return outlooks_of(laws.take(padded, axis=2), self.by_formula.sizes.lot[padded])

    def means(self, laws: Floats) -> Floats:
        """With shape (origins, steps)."""
        return period_means(self.scenarios(laws))[: laws.shape[2]]

    @cached_property
    def _by_origin(self) -> Singles:
        network = self.stage.network if self.stage else None
        assert network is not None
        inputs = self.reading.origin_inputs()
        return network.by_origin.applied(inputs, 1, len(self.origins.rows))[:, 0]


@dataclass(frozen=True)
class PooledFit(PlainFit):
    forecaster: Forecaster

    def update(self, demand: Floats) -> Self:
        history = extended(self.forecaster.history, demand)
        forecaster = replace(self.forecaster, history=history, origins=Origins.latest(history))
        return replace(self, forecaster=forecaster)

    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        outlooks = self.forecaster.outlooks(max(horizon, int(spans.max(initial=1))))
        return predicted(outlooks, horizon, spans, self.keys(sampling), sampling)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return pooled_paths(self.forecaster.outlooks(horizon), self.keys(sampling), sampling.paths)

    def fitted_means(self, history: Catalogue) -> Floats:
        if not len(history.values):
            return np.empty(0)
        past = replace(self.forecaster, history=history, origins=Origins.every(history))
        return past.means(past.laws(np.zeros((1, 1), np.int64)))[:, 0]
