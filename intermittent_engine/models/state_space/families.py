"""The maximum likelihood models of Snyder, Ord & Beaumont (2012), and their fits.

The zero-inflated Poisson is that of Ord, Snyder & Beaumont (2010), section 3.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, for_review
from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.distributions.totals import RunningTotals
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space import recurrence
from intermittent_engine.kernels.state_space.fitting import Optimum, Sample, sample_of
from intermittent_engine.kernels.state_space.recurrence import MIN_B, MIN_PROBABILITY, Parameters
from intermittent_engine.models.base import (
    FEWEST_PERIODS,
    NO_DEMAND,
    NO_HISTORY,
    OK,
    TOO_SHORT,
    Capabilities,
    Estimates,
    Estimator,
    Interval,
    Predictor,
)
from intermittent_engine.models.plain import follows
from intermittent_engine.models.registry import BASELINE
from intermittent_engine.models.state_space.estimation import (
    LEAST_DISCOUNT,
    POISSON_ABOVE_B,
    Problem,
)
from intermittent_engine.models.state_space.process import LINEAR_FORMS, PATTERN_FORMS, Process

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
class StateSpaceFit(Predictor):
    """Each series has a form of its own, so one fit holds fallbacks and chosen models too."""

    process: Process
    estimates: Estimates

    def update(self, demand: Floats) -> Self:
        process = self.process.after(np.array(demand, np.float64), np.arange(len(demand) + 1))
        is_same = np.array_equal(process.tables.states, self.process.tables.states)
        return self if is_same else replace(self, process=process)

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        return self.process.predict(horizon, spans, sampling)

    def running_totals(self, spans: Ints) -> list[RunningTotals]:
        return self.process.running_totals(spans)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return self.process.sample_paths(horizon, sampling)

    def fitted_means(self, history: Catalogue) -> Floats:
        means, tables = np.empty(len(history.values)), self.process.tables
        recurrence.run_filter(tables, True, history.values, history.offsets, means)
        waits = (tables.forms == recurrence.HARVEY).repeat(history.lengths)  # For a first demand.
        means[waits & ~follows(history.values > 0, history)] = np.nan
        return means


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
        is_static, form = self.problem.is_static, self.problem.form
        return Capabilities(
            bounded_rows=True,
            may_simulate=not is_static and form in PATTERN_FORMS,
            has_running_totals=is_static or form in LINEAR_FORMS,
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

    def fit(self, history: Catalogue) -> StateSpaceFit:
        """A series that meets an obstacle gets the static Poisson, and the reason as its status."""
        problem, sample = self.problem, sample_of(history.values, history.offsets)
        obstacles = self._obstacles(sample)
        falls_back = np.any([np.zeros(len(history), np.bool_), *obstacles.values()], axis=0)
        optimum = Optimum(
            np.ones((len(history), len(Parameters._fields))),
            np.empty(len(history)),
            np.empty(len(history), np.bool_),
        )

        def solve(chosen: Bools, problem: Problem, starts: float) -> None:
            if len(rows := np.flatnonzero(chosen)):
                for kept, new in zip(
                    optimum, problem.solve(sample.take(rows), int(starts)), strict=True
                ):
                    kept[rows] = new

        found, starts = Parameters(*optimum.parameters.T), self.fixed.get("starts", 1)
        solve(falls_back, LinearMean(BASELINE).problem, 1)
        solve(~falls_back, problem, starts)
        as_poisson = (found.b > POISSON_ABOVE_B) & ("b" in problem.free) & ~falls_back
        is_wild = problem.implies_wild_sizes(found, sample) & ~falls_back
        solve(as_poisson, _poisson_like(problem), starts)
        solve(is_wild, replace(problem, bounds_sizes=True), starts)

        statuses = {
            **{f"fell back to {BASELINE}: {why}": met for why, met in obstacles.items()},
            f"rate held at {MIN_RATE}: {NO_HISTORY}": bool(problem.free) & (sample.periods == 0),
            f"rate held at {MIN_RATE}: {NO_DEMAND}": bool(problem.free) & (sample.demands == 0),
            f"fitted as Poisson: b above {POISSON_ABOVE_B:g}": as_poisson,
            BOUNDED: is_wild,
            "kept the best point found: the search did not converge": ~optimum.converged,
        }
        parameters = {
            name: np.where(falls_back, np.nan, v) for name, v in self._named(found).items()
        }
        if falls_back.any():
            parameters["level"] = np.where(falls_back, found.level, parameters.get("level", np.nan))
        case = np.select(list(statuses.values()), range(len(statuses)), len(statuses))
        estimates = Estimates(
            status=pl.Series([*statuses, OK]).gather(case),
            loglik=optimum.loglik,
            parameter_count=np.where(falls_back, 1.0, len(problem.free)),
            observations=sample.periods,
            parameters=parameters,
            fitted_model=pl.Series([None, BASELINE]).gather(falls_back.view(np.uint8)),
        )
        forms = np.where(falls_back, recurrence.POISSON, problem.form)
        return StateSpaceFit(Process.of(self.name, forms, optimum.parameters, history), estimates)

    def _obstacles(self, sample: Sample) -> dict[str, Bools]:
        unknowns = len(self.problem.free)
        if not unknowns or self.problem.names == ("level",):
            return {}
        return {
            NO_HISTORY: sample.periods == 0,
            NO_DEMAND: sample.demands == 0,
            TOO_SHORT: sample.periods < max(unknowns + 1, FEWEST_PERIODS),
        }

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
    """A count distribution around a mean that moves as μ' = (1 − φ − α) m + φ μ + α y.

    Snyder, Ord & Beaumont (2012), section 3.1. It is undamped where φ = 1 − α, and static where
    α is 0 as well. With α = 0.1, a demand of 5 moves a mean of 1 to 1.4:

    >>> from intermittent_engine import forecast
    >>> demand = pl.DataFrame({"unique_id": "A", "ds": [1], "y": [5]})
    >>> model = "poisson-undamped:level=1,alpha=0.1"
    >>> forecast(demand, horizon=1, models=model, quiet=True).forecast["mean"].to_list()
    [1.4]
    """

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

    def cautions(self, estimates: Estimates, spans: Floats) -> Mapping[Diagnostic, Bools]:
        cautions = dict(super().cautions(estimates, spans))
        if self.problem.restricted and "alpha" in estimates.parameters:
            runs_away = for_review("model-runs-away", f"{self.name} {RUNS_AWAY}")
            cautions[runs_away] = estimates.parameters["alpha"] > _WILD_ALPHA
        return cautions


class CrostonLikelihood(StateSpaceModel):
    """With chance 1 ÷ interval, demand is 1 + Poisson(size − 1), and otherwise 0.

    At a demand y, τ periods after the last, size ← size + α (y − size) and
    interval ← interval + α (τ − interval) (Snyder, Ord & Beaumont 2012, section 3.1.2).
    """

    @property
    def problem(self) -> Problem:
        return Problem(recurrence.CROSTON, ("level", "alpha", "probability"), self.fixed)


class HarveyFernandes(StateSpaceModel):
    """A negative binomial with mean a ÷ b, where a ← δ (a + y) and b ← δ (b + 1) for a discount δ.

    Harvey & Fernandes (1989), as in Snyder, Ord & Beaumont (2012), section 3.1.1.
    """

    @property
    def problem(self) -> Problem:
        return Problem(recurrence.HARVEY, ("discount",), self.fixed)

    @property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(drifts_to_zero=self.fixed.get("discount") != 1)

    def _obstacles(self, sample: Sample) -> dict[str, Bools]:
        empty = {NO_HISTORY: sample.periods == 0, NO_DEMAND: sample.demands == 0}
        return empty | super()._obstacles(sample)
