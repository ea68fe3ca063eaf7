"""One fit made of several, for series that fall back on another model or choose their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.models.base import Estimates, Predictor, repeated

# One fit made of several, each for its own series: for fallbacks and for model selection.


@dataclass(frozen=True)
class Route:
    rows: Ints
    fit: Predictor
    model: str | None = None  # Its name, unless it is the model that was asked for.
    status: str | None = None  # Replaces the fit's own.


@dataclass(frozen=True)
class RoutedFit(Predictor):
    routes: Sequence[Route]
    estimates: Estimates

    @classmethod
    def of(cls, routes: Sequence[Route]) -> "RoutedFit":
        """The routes must cover every series once."""
        return cls(routes, _merged_estimates(routes))

    def update(self, demand: Floats) -> Predictor:
        routes = [replace(each, fit=each.fit.update(demand[each.rows])) for each in self.routes]
        return replace(self, routes=routes)

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        return gather_predictions(
            [(r.rows, r.fit.predict(horizon, spans[r.rows], sampling)) for r in self.routes]
        )

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        paths = np.empty((len(self.estimates.status), sampling.paths, horizon), np.int64)
        for route in self.routes:
            paths[route.rows] = route.fit.sample_paths(horizon, sampling)
        return paths

    def fitted_means(self, history: Catalogue) -> Floats:
        means = np.empty(len(history.values))
        for route in self.routes:
            periods = ranges(history.offsets[route.rows], history.lengths[route.rows])
            means[periods] = route.fit.fitted_means(history.take(route.rows))
        return means


def gather_predictions(parts: Sequence[tuple[Ints, Prediction]]) -> Prediction:
    """One prediction from parts, each with the numbers of its series."""
    if len(parts) == 1:
        return parts[0][1]

    def gather(pick: Callable[[Prediction], Distributions]) -> Distributions:
        batches = [(series, pick(prediction)) for series, prediction in parts]
        return Distributions.gather(
            [(series.repeat(len(batch) // max(len(series), 1)), batch) for series, batch in batches]
        )

    return Prediction(gather(lambda part: part.periods), gather(lambda part: part.totals))


def estimates_of(estimates: Estimates, rows: Ints) -> Estimates:
    stand_ins = estimates.fitted_model
    return Estimates(
        status=estimates.status.gather(rows),
        loglik=estimates.loglik[rows],
        parameter_count=estimates.parameter_count[rows],
        observations=estimates.observations[rows],
        parameters={name: values[rows] for name, values in estimates.parameters.items()},
        fitted_model=None if stand_ins is None else stand_ins.gather(rows),
    )


def _merged_estimates(routes: Sequence[Route]) -> Estimates:
    order = np.argsort(np.concatenate([route.rows for route in routes]))
    parts = [route.fit.estimates for route in routes]

    def numbers(pick: Callable[[Estimates], Floats]) -> Floats:
        return np.concatenate([pick(part) for part in parts])[order]

    def parameter(name: str) -> Floats:
        return numbers(lambda part: part.parameters.get(name, np.full(len(part.loglik), np.nan)))

    def texts(route: Route, text: str | None, own: pl.Series | None) -> pl.Series:
        if text is None and own is not None:
            return own.rename("")
        return repeated(text, len(route.rows))

    statuses = [texts(route, route.status, route.fit.estimates.status) for route in routes]
    models = [texts(route, route.model, route.fit.estimates.fitted_model) for route in routes]
    names = dict.fromkeys(name for part in parts for name in part.parameters)
    return Estimates(
        status=pl.concat(statuses).gather(order),
        loglik=numbers(lambda part: part.loglik),
        parameter_count=numbers(lambda part: part.parameter_count),
        observations=numbers(lambda part: part.observations),
        parameters={name: parameter(name) for name in names},
        fitted_model=pl.concat(models).gather(order),
    )


# What becomes of a series that a model cannot be fitted to.

FEWEST_PERIODS = 3
NO_HISTORY = "no observed period"
NO_DEMAND = "no demand observed"
TOO_SHORT = "too few periods"
