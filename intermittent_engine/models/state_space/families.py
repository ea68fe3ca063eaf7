"""The maximum likelihood models of Snyder, Ord & Beaumont (2012), and their fits."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space import recurrence
from intermittent_engine.kernels.state_space.fitting import Optimum
from intermittent_engine.kernels.state_space.recurrence import MIN_B, MIN_PROBABILITY, Parameters
from intermittent_engine.models.base import (
    OK,
    Capabilities,
    Estimates,
    Estimator,
    Interval,
    Predictor,
)
from intermittent_engine.models.plain import follows
from intermittent_engine.models.registry import BASELINE
from intermittent_engine.models.routing import (
    FEWEST_PERIODS,
    NO_DEMAND,
    NO_HISTORY,
    TOO_SHORT,
    Route,
    RoutedFit,
    estimates_of,
)
from intermittent_engine.models.state_space.estimation import (
    LEAST_DISCOUNT,
    POISSON_ABOVE_B,
    Problem,
)
from intermittent_engine.models.state_space.process import INVERTIBLE_FORMS, Process

# A fitted state space model: its process before the history, and after it.


@dataclass(frozen=True)
class StateSpaceFit(Predictor):
    start: Process
    now: Process
    estimates: Estimates

    def take(self, rows: Ints) -> "StateSpaceFit":
        estimates = estimates_of(self.estimates, rows)
        return StateSpaceFit(self.start.take(rows), self.now.take(rows), estimates)

    def update(self, demand: Floats) -> Predictor:
        one_each = np.arange(len(demand) + 1)
        return replace(self, now=self.now.after(np.array(demand, np.float64), one_each))

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        return self.now.predict(horizon, spans, sampling)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return self.now.sample_paths(horizon, sampling)

    def fitted_means(self, history: Catalogue) -> Floats:
        means = np.empty(len(history.values))
        self.start.after(history.values, history.offsets, means)
        if self.start.form == recurrence.HARVEY:  # It starts from the first demand.
            means[~follows(history.values > 0, history)] = np.nan
        return means


# The maximum likelihood models of Snyder, Ord & Beaumont (2012), and the zero-inflated Poisson.

_INTERVALS = {
    "level": Interval(MIN_RATE, 1e9),
    "alpha": Interval(0, 1),
    "phi": Interval(0, 1),
    "long_run_mean": Interval(MIN_RATE, 1e9),
    "b": Interval(MIN_B, 1e6),
    "probability": Interval(MIN_PROBABILITY, 1),
    "long_run_probability": Interval(MIN_PROBABILITY, 1),
    "discount": Interval(LEAST_DISCOUNT, 1),
}
_STARTS = Interval(1, 100, whole=True)
_RUNAWAY = 8  # How much wider than its peak suggests a restricted model's distribution can be.
_WILD_ALPHA = 0.8
BOUNDED = "refitted within bounds: the best fit implied demands far above any seen"
RUNS_AWAY = (
    "ties its smoothing to its dispersion, so that lumpy demand makes its paths run away and the "
    "level far too high; prefer negbin-damped or pooled"
)
_DISTRIBUTIONS = {
    "poisson": (recurrence.POISSON, ()),
    "negbin": (recurrence.NEGBIN, ("b",)),
    "negbin-restricted": (recurrence.NEGBIN, ("b",)),
    "hurdle": (recurrence.HURDLE, ("probability", "long_run_probability")),
    "zip": (recurrence.ZIP, ("probability",)),
}
_DYNAMICS = {"static": (), "undamped": ("alpha",), "damped": ("alpha", "phi", "long_run_mean")}


@dataclass(frozen=True)
class StateSpaceModel(Estimator):
    @property
    @abstractmethod
    def problem(self) -> Problem: ...

    @property
    def settable(self) -> Mapping[str, Interval]:
        intervals = {name: _INTERVALS[name] for name in self.problem.names}
        return intervals if self.problem.is_static else {**intervals, "starts": _STARTS}

    @property
    def capabilities(self) -> Capabilities:
        """A simulated row has an atom for each count that a path reaches."""
        return Capabilities(
            bounded_rows=self.problem.is_static or self.problem.form in INVERTIBLE_FORMS
        )

    def check(self) -> None:
        fixed, problem = self.fixed, self.problem
        tied = problem.restricted and "b" in fixed
        alpha = 1 / (1 + fixed["b"]) if tied else fixed.get("alpha", 0.0)
        if "phi" in fixed and fixed["phi"] + alpha >= 1:
            raise InputError(f"Model {self.name!r}: phi + alpha must be below 1.")
        if problem.form in (recurrence.HURDLE, recurrence.CROSTON):
            for mean, chance in ("level", "probability"), ("long_run_mean", "long_run_probability"):
                if fixed.get(mean, np.inf) < fixed.get(chance, 0.0):
                    raise InputError(f"Model {self.name!r}: {mean} cannot be below {chance}.")

    def fit(self, history: Catalogue) -> Predictor:
        return fit_with_fallback(history, self._obstacles(history), self._maximise)

    def _obstacles(self, history: Catalogue) -> dict[str, Bools]:
        unknowns = len(self.problem.free)
        if not unknowns or self.problem.names == ("level",):
            return {}
        return {
            NO_HISTORY: history.observed_periods == 0,
            NO_DEMAND: history.demand_periods == 0,
            TOO_SHORT: history.observed_periods < max(unknowns + 1, FEWEST_PERIODS),
        }

    def _maximise(self, history: Catalogue) -> Predictor:
        problem, starts = self.problem, int(self.fixed.get("starts", 1))
        optimum = problem.solve(history, starts)
        found = Parameters(*optimum.parameters.T)
        as_poisson = (found.b > POISSON_ABOVE_B) & ("b" in problem.free)
        is_wild = problem.implies_wild_sizes(found, history)
        refits = (
            (as_poisson, _poisson_like(problem)),
            (is_wild, replace(problem, bounds_sizes=True)),
        )
        for chosen, other in refits:
            if len(rows := np.flatnonzero(chosen)):
                for kept, refitted in zip(
                    optimum, other.solve(history.take(rows), starts), strict=True
                ):
                    kept[rows] = refitted
        estimates = Estimates(
            status=self._status(history, optimum, as_poisson, is_wild),
            loglik=optimum.loglik,
            parameter_count=np.full(len(history), float(len(problem.free))),
            observations=history.observed_periods,
            parameters=self._named(found),
        )
        start = Process.at_start(self.name, problem.form, history.ids, optimum.parameters)
        return StateSpaceFit(start, start.after(history.values, history.offsets), estimates)

    def _status(
        self, history: Catalogue, optimum: Optimum, as_poisson: Bools, is_wild: Bools
    ) -> pl.Series:
        estimated = bool(self.problem.free)
        reasons = {
            f"rate held at {MIN_RATE}: {NO_HISTORY}": estimated & (history.observed_periods == 0),
            f"rate held at {MIN_RATE}: {NO_DEMAND}": estimated & (history.demand_periods == 0),
            f"fitted as Poisson: b above {POISSON_ABOVE_B:g}": as_poisson,
            BOUNDED: is_wild,
            "kept the best point found: the search did not converge": ~optimum.converged,
            OK: np.ones(len(history), np.bool_),
        }
        return pl.Series(list(reasons)).gather(np.argmax(list(reasons.values()), axis=0))

    def _named(self, found: Parameters) -> dict[str, Floats]:
        values = {
            **found._asdict(),
            "phi": np.maximum(1 - found.alpha - found.reversion, 0.0),
            "discount": 1 - found.alpha,
            "b": np.where(np.isinf(found.b), np.nan, found.b),
            **{name: np.full(len(found.b), value) for name, value in self.fixed.items()},
        }
        tied = ("alpha",) if self.problem.restricted else ()
        return {name: values[name] for name in (*self.problem.names, *tied)}


def _poisson_like(problem: Problem) -> Problem:
    """The Poisson model with a negative binomial model's dynamics."""
    names = [name for name in problem.names if name != "b"] + ["alpha"] * problem.restricted
    return Problem(recurrence.POISSON, tuple(names), problem.fixed)


class LinearMean(StateSpaceModel):
    """A count distribution around μ' = (1 − phi − alpha) long_run_mean + phi μ + alpha y."""

    @property
    def problem(self) -> Problem:
        distribution, _, dynamics = self.base_name.rpartition("-")
        form, own = _DISTRIBUTIONS[distribution]
        restricted = distribution.endswith("restricted")
        unused = {"alpha": restricted, "long_run_probability": dynamics != "damped"}
        names = (name for name in ("level", *_DYNAMICS[dynamics], *own) if not unused.get(name))
        return Problem(form, tuple(names), self.fixed, restricted)

    def assumed_peak(self, catalogue: Catalogue) -> Floats:
        """Lumpy demand forces a restricted model's alpha near 1, and then its paths run away."""
        return catalogue.peak_demand * (_RUNAWAY if self.problem.restricted else 1)

    @property
    def capabilities(self) -> Capabilities:
        drifts = self.base_name.endswith("undamped") and self.fixed.get("alpha") != 0
        return super().capabilities._replace(drifts_to_zero=drifts)

    def cautions(self, estimates: Estimates, spans: Floats) -> Mapping[str, Bools]:
        cautions = dict(super().cautions(estimates, spans))
        if self.problem.restricted and "alpha" in estimates.parameters:
            cautions[f"{self.name} {RUNS_AWAY}"] = estimates.parameters["alpha"] > _WILD_ALPHA
        return cautions


class CrostonLikelihood(StateSpaceModel):
    """Geometric intervals and shifted Poisson sizes, both smoothed at each demand."""

    @property
    def problem(self) -> Problem:
        return Problem(recurrence.CROSTON, ("level", "alpha", "probability"), self.fixed)


class HarveyFernandes(StateSpaceModel):
    """A negative binomial with a ← discount (a + y) and b ← discount (b + 1)."""

    @property
    def problem(self) -> Problem:
        return Problem(recurrence.HARVEY, ("discount",), self.fixed)

    @property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(drifts_to_zero=self.fixed.get("discount") != 1)

    def _obstacles(self, history: Catalogue) -> dict[str, Bools]:
        empty = {NO_HISTORY: history.observed_periods == 0, NO_DEMAND: history.demand_periods == 0}
        return empty | super()._obstacles(history)


def fit_with_fallback(
    history: Catalogue, obstacles: Mapping[str, Bools], fit: Callable[[Catalogue], Predictor]
) -> Predictor:
    """Fit the series that meet no obstacle. The others get the static Poisson, and the reason."""
    remaining = np.ones(len(history), np.bool_)
    routes = []
    for reason, affected in obstacles.items():
        rows = np.flatnonzero(affected & remaining)
        remaining[rows] = False
        if len(rows):
            static = LinearMean(BASELINE).fit(history.take(rows))
            routes.append(Route(rows, static, BASELINE, f"fell back to {BASELINE}: {reason}"))
    if not routes:
        return fit(history)
    rows = np.flatnonzero(remaining)
    return RoutedFit.of([Route(rows, fit(history.take(rows))), *routes] if len(rows) else routes)
