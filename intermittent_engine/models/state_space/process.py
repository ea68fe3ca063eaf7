"""Predict from a state space model: in closed form, by inversion, or else by simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.distributions.counts import Distributions, simulated_floor
from intermittent_engine.distributions.generating_functions import GeneratingFunctions
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import (
    Prediction,
    Sampling,
    listed,
    lists_every_count,
)
from intermittent_engine.distributions.totals import independent_totals, summed_over_spans
from intermittent_engine.kernels.distributions.generating import Points
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space import recurrence
from intermittent_engine.kernels.state_space.recurrence import (
    HARVEY,
    NEGBIN,
    POISSON,
    LinearTasks,
    Parameters,
    linear_mean_generating,
)
from intermittent_engine.kernels.state_space.simulation import Processes, sample_paths, simulate
from intermittent_engine.models.routing import gather_predictions

INVERTIBLE_FORMS = (POISSON, NEGBIN, HARVEY)


@dataclass(frozen=True)
class Process:
    """The fields of `Parameters` and of `State` in columns, with a row a series."""

    name: str
    form: int
    ids: pl.Series
    parameters: Floats
    states: Floats

    @classmethod
    def at_start(cls, name: str, form: int, ids: pl.Series, parameters: Floats) -> Self:
        return cls(name, form, ids, parameters, recurrence.first_states(form, parameters))

    @property
    def columns(self) -> Parameters:
        return Parameters(*self.parameters.T)

    def after(self, values: Floats, offsets: Ints, means: Floats | None = None) -> Self:
        """The process after these periods of each series. `means` receives the one-step means."""
        states, means = self.states.copy(), np.empty(0) if means is None else means
        recurrence.run_filter(self.form, self.parameters, states, values, offsets, means)
        return replace(self, states=states)

    def take(self, rows: Ints) -> Self:
        ids, parameters, states = self.ids.gather(rows), self.parameters[rows], self.states[rows]
        return replace(self, ids=ids, parameters=parameters, states=states)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return sample_paths(self._for_simulation(sampling), sampling.paths, horizon)

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        spans = np.array(spans, np.int64, order="C")
        if sampling.always:
            return self._simulated(horizon, spans, sampling)
        if horizon == 1 and not spans.size:  # Evaluation asks for this at every held-out period.
            return Prediction(
                listed(self._expected_distributions(1), sampling), Distributions.zeros(0)
            )
        ignores_demand = (self.columns.alpha == 0) & (self.form != HARVEY)
        independent = ignores_demand | (spans.max(axis=1, initial=horizon) <= 1)
        if independent.all():
            return self._independent(horizon, spans, sampling)
        dependent = Process._inverted if self.form in INVERTIBLE_FORMS else Process._partly_exact
        ways = [(independent, Process._independent), (~independent, dependent)]
        return gather_predictions(
            [
                (rows, way(self.take(rows), horizon, spans[rows], sampling))
                for chosen, way in ways
                if len(rows := np.flatnonzero(chosen))
            ]
        )

    def _independent(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        series, moves = len(spans), self.columns.reversion.any()
        distinct = max(horizon, spans.max(initial=1)) if moves else 1
        distributions = self._expected_distributions(int(distinct))
        needed = min(horizon, distributions.shape[1])
        periods = listed(distributions[:, :needed], sampling)
        rows = np.arange(series)[:, None] * needed + np.minimum(np.arange(horizon), needed - 1)
        if not spans.size:
            return Prediction(periods.take(rows.ravel()), Distributions.zeros(0))
        totals = independent_totals(
            distributions, spans, sampling.keys(self.ids, self.name), sampling
        )
        return Prediction(periods.take(rows.ravel()), totals)

    def _inverted(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        periods, totals = self.generating_functions(horizon, spans, sampling)
        return Prediction(invert(periods, sampling), invert(totals, sampling))

    def generating_functions(
        self, horizon: int, spans: Ints, sampling: Sampling
    ) -> tuple[GeneratingFunctions, GeneratingFunctions]:
        """For a Poisson or negative binomial form: a task for each series' periods, and one for
        each of its spans.
        """
        own, series = self.columns, np.arange(len(spans))
        ahead = np.arange(max(horizon, spans.max(initial=1)))
        distance = np.maximum(self.states[:, 0], MIN_RATE) - own.long_run_mean
        means = (
            own.long_run_mean[:, None] + distance[:, None] * (1 - own.reversion[:, None]) ** ahead
        )
        owners, lengths = series.repeat(spans.shape[1]), spans.flatten()

        def simulate_periods(tasks: Ints) -> Distributions:
            return self.take(tasks)._simulated(horizon, spans[tasks, :0], sampling).periods

        def simulate_totals(tasks: Ints) -> Distributions:
            return self.take(owners[tasks])._simulated(0, lengths[tasks, None], sampling).totals

        each = self._generating(series, np.full(len(spans), horizon), horizon, False)
        summed = self._generating(owners, lengths, 1, True)
        return (
            GeneratingFunctions(each, means[:, :horizon], simulate_periods),
            GeneratingFunctions(
                summed, summed_over_spans(means, spans).reshape(-1, 1), simulate_totals
            ),
        )

    def _generating(
        self, series: Ints, spans: Ints, rows: int, totals: bool
    ) -> Callable[[Ints, Points], Floats]:
        def generating(tasks: Ints, points: Points) -> Floats:
            own = series[tasks]
            work = LinearTasks(
                self.form, self.parameters[own], self.states[own], spans[tasks], totals
            )
            return linear_mean_generating(work, points, rows)

        return generating

    def _partly_exact(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        """Simulated, but for the first period, which has a closed form."""
        periods, totals = self._simulated(horizon, spans, sampling)
        if horizon:
            rows = np.arange(len(periods)).reshape(-1, horizon)
            first, later = listed(self._expected_distributions(1), sampling), rows[:, 1:].ravel()
            periods = Distributions.gather([(rows[:, 0], first), (later, periods.take(later))])
        return Prediction(periods, totals)

    def _simulated(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        paths = sampling.paths
        rounds = sampling.levels is not None and not lists_every_count(sampling)
        atoms, means = simulate(self._for_simulation(sampling), paths, horizon, spans, rounds)
        both = Distributions.of_rows(atoms, floor=simulated_floor(paths), mean=means)
        rows = np.arange(len(both)).reshape(len(spans), horizon + spans.shape[1])
        return Prediction(
            both.take(rows[:, :horizon].ravel()), both.take(rows[:, horizon:].ravel())
        )

    def _expected_distributions(self, horizon: int) -> Floats:
        return recurrence.expected_distributions(self.form, self.parameters, self.states, horizon)

    def _for_simulation(self, sampling: Sampling) -> Processes:
        keys = sampling.keys(self.ids, self.name)
        return Processes(self.form, self.parameters, self.states, keys)
