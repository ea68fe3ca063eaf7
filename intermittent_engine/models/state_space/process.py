"""Predict from a state space model: in closed form, by inversion, or else by simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions, simulated_floor
from intermittent_engine.distributions.generating_functions import GeneratingFunctions
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import (
    Prediction,
    Sampling,
    listed,
    lists_every_count,
)
from intermittent_engine.distributions.totals import (
    RunningTotals,
    independent_totals,
    summed_over_spans,
)
from intermittent_engine.kernels.distributions.generating import Points
from intermittent_engine.kernels.distributions.independent import independent_peaks
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space.patterns import (
    Patterns,
    patterns_generating,
    trace_patterns,
)
from intermittent_engine.kernels.state_space.recurrence import (
    CROSTON,
    HARVEY,
    HURDLE,
    NEGBIN,
    POISSON,
    ZIP,
    LinearTasks,
    Parameters,
    Processes,
    State,
    expected_distributions,
    linear_mean_generating,
    run_filter,
)
from intermittent_engine.kernels.state_space.simulation import sample_paths, simulate
from intermittent_engine.models.base import gather_predictions

LINEAR_FORMS = (POISSON, NEGBIN)  # With constant coefficients, unlike Harvey–Fernandes.
PATTERN_FORMS = (ZIP, HURDLE, CROSTON)  # The others have one generating function for all paths.
_MERGING_TOLERANCE = 0.01  # Divided by √paths, as the error of a simulation is.
# A row costs in proportion to its distance. Beyond these, to simulate a series is quicker.
_LONGEST_PATTERN, _MOST_SPANNED = 100, 600

Simulator = Callable[[Ints], Distributions]


@dataclass(frozen=True)
class Process:
    """The parameters and present state of some series, with what keys their random streams."""

    name: str
    ids: pl.Series
    tables: Processes

    @classmethod
    def of(cls, name: str, forms: Ints, parameters: Floats, history: Catalogue) -> Self:
        """After the whole of this history."""
        unstarted = Processes(forms, parameters, np.zeros((len(forms), len(State._fields))))
        states = run_filter(unstarted, True, history.values, history.offsets, np.empty(0))
        return cls(name, history.ids, Processes(forms, parameters, states))

    @property
    def columns(self) -> Parameters:
        return Parameters(*self.tables.parameters.T)

    def after(self, values: Floats, offsets: Ints) -> Self:
        """After these further periods of each series."""
        states = run_filter(self.tables, False, values, offsets, np.empty(0))
        return replace(self, tables=self.tables._replace(states=states))

    def take(self, rows: Ints) -> Self:
        tables = Processes._make(table.take(rows, axis=0) for table in self.tables)
        return replace(self, ids=self.ids.gather(rows), tables=tables)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        keys = sampling.keys(self.ids, self.name)
        return sample_paths(self.tables, keys, sampling.paths, horizon)

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        spans, forms = np.array(spans, np.int64, order="C"), self.tables.forms
        if sampling.always:
            return self._simulated(horizon, spans, sampling)
        if horizon == 1 and not spans.size:  # Evaluation asks for this at every held-out period.
            return Prediction(self._next_period(sampling), Distributions.zeros(0))
        ignores_demand = (self.columns.alpha == 0) & (forms != HARVEY)
        independent = ignores_demand | (spans.max(axis=1, initial=horizon) <= 1)
        if independent.all():
            return self._independent(horizon, spans, sampling)
        has_patterns = np.isin(forms, PATTERN_FORMS)
        ways = (
            (independent, Process._independent),
            (~independent & ~has_patterns, Process._inverted),
            (~independent & has_patterns, Process._by_patterns),
        )
        return gather_predictions(
            [
                (rows, way(self.take(rows), horizon, spans[rows], sampling))
                for chosen, way in ways
                if len(rows := np.flatnonzero(chosen))
            ]
        )

    def running_totals(self, spans: Ints) -> list[RunningTotals]:
        own, forms, found = self.columns, self.tables.forms, []
        is_static = (own.alpha == 0) & (own.reversion == 0) & (forms != HARVEY)
        if len(rows := np.flatnonzero(is_static)):
            period = expected_distributions(self.tables, 1)[rows]
            found.append(RunningTotals.of_repeats(period, spans[rows])._replace(series=rows))
        if len(rows := np.flatnonzero(~is_static & np.isin(forms, LINEAR_FORMS))):
            found.append(self.take(rows)._linear_totals(spans[rows])._replace(series=rows))
        return found

    def _linear_totals(self, spans: Ints) -> RunningTotals:
        def generating(tasks: Ints, points: Points) -> Floats:
            own, longest = spans[tasks], spans[tasks, -1]
            work = LinearTasks(self.tables, tasks, longest, True)
            each = linear_mean_generating(work, points, int(longest.max(initial=1)))
            logs: Floats = each[np.arange(len(tasks))[:, None], np.maximum(own - 1, 0)]
            logs[own == 0] = 0.0
            return logs

        means = summed_over_spans(self._linear_means(int(spans.max(initial=1))), spans)
        return RunningTotals(np.arange(len(spans)), generating, means)

    def _linear_means(self, periods: int) -> Floats:
        own = self.columns
        distance = np.maximum(self.tables.states[:, 0], MIN_RATE) - own.long_run_mean
        decay = (1 - own.reversion[:, None]) ** np.arange(periods)
        return np.asarray(own.long_run_mean[:, None] + distance[:, None] * decay)

    def _next_period(self, sampling: Sampling) -> Distributions:
        return listed(expected_distributions(self.tables, 1), sampling)

    def _independent(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        series, moves = len(spans), self.columns.reversion.any()
        distinct = max(horizon, spans.max(initial=1)) if moves else 1
        distributions = expected_distributions(self.tables, int(distinct))
        needed = min(horizon, distributions.shape[1])
        periods = listed(distributions[:, :needed], sampling)
        rows = np.arange(series)[:, None] * needed + np.minimum(np.arange(horizon), needed - 1)
        if not spans.size:
            return Prediction(periods.take(rows.ravel()), Distributions.zeros(0))
        totals = independent_totals(
            distributions, spans, lambda: sampling.keys(self.ids, self.name), sampling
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
        series = np.arange(len(spans))
        means = self._linear_means(int(max(horizon, spans.max(initial=1))))
        owners, lengths = series.repeat(spans.shape[1]), spans.flatten()
        simulate_periods, simulate_totals = self._simulators(horizon, spans, sampling)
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
            work = LinearTasks(self.tables, series[tasks], spans[tasks], totals)
            return linear_mean_generating(work, points, rows)

        return generating

    def _by_patterns(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        """The first period has a closed form. A series with too many patterns is simulated."""
        is_short = spans.max(axis=1, initial=horizon) <= _LONGEST_PATTERN
        is_short &= spans.sum(axis=1) <= _MOST_SPANNED
        pending, untraced, parts = np.flatnonzero(is_short), [np.flatnonzero(~is_short)], []
        while len(pending):
            tolerance = _MERGING_TOLERANCE / np.sqrt(sampling.paths)
            patterns = trace_patterns(self.take(pending).tables, horizon, spans[pending], tolerance)
            done, pending = np.split(pending, [len(patterns.is_traced)])
            untraced.append(done[~patterns.is_traced])
            if len(rows := done[patterns.is_traced]):
                own = self.take(rows)._inverted_patterns(patterns, horizon, spans[rows], sampling)
                parts.append((rows, own))
        if len(rows := np.concatenate(untraced)):
            parts.append((rows, self.take(rows)._simulated(horizon, spans[rows], sampling)))
        periods, totals = gather_predictions(parts)
        if horizon:
            cells = np.arange(len(periods)).reshape(-1, horizon)
            first, later = self._next_period(sampling), cells[:, 1:].ravel()
            periods = Distributions.gather([(cells[:, 0], first), (later, periods.take(later))])
        return Prediction(periods, totals)

    def _inverted_patterns(
        self, patterns: Patterns, horizon: int, spans: Ints, sampling: Sampling
    ) -> Prediction:
        traced, width = np.flatnonzero(patterns.is_traced), horizon + spans.shape[1]
        periods, totals = np.hsplit(traced[:, None] * width + np.arange(width), [horizon])
        owners = np.arange(len(spans)).repeat(spans.shape[1])

        def functions(rows: Ints, is_total: bool, simulate: Simulator) -> GeneratingFunctions:
            def generating(tasks: Ints, points: Points) -> Floats:
                own = np.ascontiguousarray(rows[tasks])
                return patterns_generating(patterns, own[:, 0] // width, own, is_total, points)

            return GeneratingFunctions(generating, patterns.means[rows], simulate)

        simulate_periods, simulate_totals = self._simulators(horizon, spans, sampling)
        expected = expected_distributions(self.tables, int(spans.max(initial=1)))
        summed = replace(
            functions(totals.reshape(-1, 1), True, simulate_totals),
            peak_spacing=independent_peaks(expected, owners, spans.flatten()),
        )
        floor = simulated_floor(sampling.paths)  # Rarer counts are not vouched for.
        both = (
            invert(each, sampling) for each in (functions(periods, False, simulate_periods), summed)
        )
        return Prediction(*(replace(each, floor=np.full(len(each), floor)) for each in both))

    def _simulators(
        self, horizon: int, spans: Ints, sampling: Sampling
    ) -> tuple[Simulator, Simulator]:
        """For the tasks that are too wide to invert: some series' periods, and some totals."""
        owners, lengths = np.arange(len(spans)).repeat(spans.shape[1]), spans.flatten()

        def periods(tasks: Ints) -> Distributions:
            return self.take(tasks)._simulated(horizon, spans[tasks, :0], sampling).periods

        def totals(tasks: Ints) -> Distributions:
            return self.take(owners[tasks])._simulated(0, lengths[tasks, None], sampling).totals

        return periods, totals

    def _simulated(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        paths, keys = sampling.paths, sampling.keys(self.ids, self.name)
        rounds = sampling.levels is not None and not lists_every_count(sampling)
        atoms, means = simulate(self.tables, keys, paths, horizon, spans, rounds)
        both = Distributions.of_rows(atoms, floor=simulated_floor(paths), mean=means)
        rows = np.arange(len(both)).reshape(len(spans), horizon + spans.shape[1])
        return Prediction(
            both.take(rows[:, :horizon].ravel()), both.take(rows[:, horizon:].ravel())
        )
