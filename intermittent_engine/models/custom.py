"""Run a user's `Model` and `Fit` as an `Estimator` and a `Predictor`, checking all they return."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self
from uuid import uuid4

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, Keys, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.distributions.totals import convolved
from intermittent_engine.models.base import (
    NO_HISTORY,
    OK,
    Capabilities,
    Estimates,
    Estimator,
    Predictor,
    gather_predictions,
)
from intermittent_engine.models.interface import Fit, Model
from intermittent_engine.models.plain import AT_ZERO
from intermittent_engine.models.resampling import independent_draws

_LARGEST_DEMAND = 10**12  # The total of any horizon of these is still exact as a float.
# A total needs every period of its span, for which the job's batches leave no room.
_SERIES_PER_FIT = 256


class _Part(NamedTuple):
    rows: Ints
    fit: "CheckedFit"


@dataclass(frozen=True)
class CustomEstimator(Estimator):
    model: Model = field(kw_only=True)

    @property
    def capabilities(self) -> Capabilities:
        covariates = self.model.uses_covariates
        return Capabilities(uses_covariates=covariates, knows_weekdays=covariates)

    @property
    def fingerprint(self) -> str:
        return model_fingerprint(self.model)

    def check(self) -> None:
        most = self.model.max_paths
        if not isinstance(most, int) or most < 1:
            raise InputError(f"Model {self.name!r}: max_paths must be 1 or more, not {most!r}.")

    def fit(self, history: Catalogue) -> "CustomPredictor":
        observed = history.observed_periods
        status = pl.Series([OK, f"{AT_ZERO}: {NO_HISTORY}"]).gather((observed == 0).astype(int))
        nothing = np.full(len(history), np.nan)
        estimates = Estimates(status, nothing, nothing, observed, {})
        return CustomPredictor(self, carried_forward(history), estimates, ()).with_every_series()

    def limitations(
        self, sample: Callable[[], Catalogue], sampling: Sampling, is_updated: bool
    ) -> list[Diagnostic]:
        parts = self.fit(sample()).parts
        if not parts:
            return []
        fit, most = parts[0].fit, self.model.max_paths
        remarks = []
        if not fit.offers("sample_paths"):
            remarks.append("has no sample_paths, so its totals treat periods as independent")
        elif most < sampling.paths:
            remarks.append(f"is simulated with {most:,} paths, its max_paths")
        if is_updated and not fit.offers("update"):
            remarks.append("has no update, so it is fitted again whenever a period is added")
        return [note("model-limited", f"{self.name} {remark}.") for remark in remarks]


@dataclass(frozen=True)
class CustomPredictor(Predictor):
    """The user's fits, each for some of the series. One with no observed period is in none."""

    estimator: CustomEstimator
    history: Catalogue
    estimates: Estimates
    parts: tuple[_Part, ...]

    def with_every_series(self) -> Self:
        """Also with fits for the observed series that have none."""
        name, model, history = self.estimator.name, self.estimator.model, self.history
        rows = self._unfitted()
        rows = rows[history.observed_periods[rows] > 0]
        pieces = (rows[at : at + _SERIES_PER_FIT] for at in range(0, len(rows), _SERIES_PER_FIT))
        added = (_Part(each, CheckedFit.of(name, model, history.take(each))) for each in pieces)
        return replace(self, parts=(*self.parts, *added))

    def update(self, demand: Floats) -> Self:
        history = extended(self.history, demand)
        kept = (
            _Part(rows, fit.update(history.take(rows)))
            for rows, fit in self.parts
            if fit.offers("update")
        )
        return replace(self, history=history, parts=tuple(kept)).with_every_series()

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        paths, predictions = min(sampling.paths, self.estimator.model.max_paths), []
        for rows, fit in self.parts:
            derived = self._derived(fit, sampling, paths)
            prediction = derived.prediction(horizon, spans[rows])
            if sampling.always and not fit.offers("sample_paths"):
                prediction = prediction.resampled(derived.keys, sampling.paths)
            predictions.append((rows, prediction))
        if len(rows := self._unfitted()):
            periods, totals = (
                Distributions.zeros(len(rows) * n) for n in (horizon, spans.shape[1])
            )
            predictions.append((rows, Prediction(periods, totals)))
        return gather_predictions(predictions)

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        paths = np.zeros((len(self.history), sampling.paths, horizon), np.int64)
        for rows, fit in self.parts:
            paths[rows] = self._derived(fit, sampling, sampling.paths).sample_paths(horizon)
        return paths

    def fitted_means(self, history: Catalogue) -> Floats:
        """Each from a fit to the periods before it, so a series' first period has none."""
        means, periods = np.full(len(history.values), np.nan), history.value_periods
        no_spans = np.empty((len(history), 0), np.int64)
        for period in np.unique(periods).tolist():
            past = history.until(period)
            predicted = self.estimator.fit(past).predict(1, no_spans, Sampling()).periods.mean
            predicted = np.where(past.observed_periods > 0, predicted, np.nan)
            means[periods == period] = predicted[
                history.lengths >= history.calendar.periods - period
            ]
        return means

    def _derived(self, fit: "CheckedFit", sampling: Sampling, paths: int) -> "Derived":
        return Derived(fit, sampling.keys(fit.ids, self.estimator.name), paths, sampling.exact)

    def _unfitted(self) -> Ints:
        unfitted = np.ones(len(self.history), np.bool_)
        for rows, _ in self.parts:
            unfitted[rows] = False
        return np.flatnonzero(unfitted)


@dataclass(frozen=True)
class CheckedFit:
    """Calls into a user's model, with everything that comes back checked."""

    name: str
    model: Model
    ids: pl.Series
    fit: Fit

    @classmethod
    def of(cls, name: str, model: Model, history: Catalogue) -> Self:
        with _blaming(name, "fit"):
            # A model that keeps what it learns in `self` would else hold only its last series.
            return cls(name, model, history.ids, _usable(copy(model).fit(history)))

    def offers(self, method: str) -> bool:
        return _defines(self.fit, method)

    def update(self, history: Catalogue) -> Self:
        with _blaming(self.name, "update"):
            # The fit is still needed as it is, and an update may well change it in place.
            settings = {id(value): value for value in vars(self.model).values()}
            return replace(self, fit=_usable(deepcopy(self.fit, settings).update(history)))

    def predict(self, horizon: int) -> Distributions:
        with _blaming(self.name, "predict"):
            periods: object = self.fit.predict(horizon)
            if not isinstance(periods, Distributions):
                raise InputError(
                    f"it must return Distributions, not {type(periods).__name__}. Where it has "
                    "only means, Distributions.poisson(means) is the simplest."
                )
            _check_shape(periods, len(self.ids), horizon)
        return periods

    def sample_paths(self, series: int, horizon: int, paths: int, key: int) -> Ints:
        with _blaming(self.name, f"sample_paths for item {self.ids[series]!r}"):
            rng = np.random.default_rng(key)
            drawn = np.asarray(self.fit.sample_paths(series, horizon, paths, rng))
            if drawn.shape != (paths, horizon) or drawn.dtype.kind not in "biuf":
                raise InputError(
                    f"it must return numbers with shape (paths, horizon) = {(paths, horizon)}, "
                    f"not {drawn.dtype.name} with shape {drawn.shape}."
                )
            valid = (drawn >= 0) & (drawn <= _LARGEST_DEMAND)
            if drawn.dtype.kind == "f":
                valid &= drawn == np.rint(drawn)
            if not valid.all():
                raise InputError(
                    f"it returned {drawn[~valid][0]}, but demand is a whole number from 0 to "
                    f"{_LARGEST_DEMAND:,}."
                )
        return drawn.astype(np.int64, copy=False)


def _check_shape(periods: Distributions, series: int, horizon: int) -> None:
    shape = periods.given_shape or (len(periods),)
    is_transposed = shape == (horizon, series) and series != horizon and 1 not in shape
    if len(periods) != series * horizon or is_transposed:
        raise InputError(
            f"it returned distributions with shape {shape} for {series:,} series and "
            f"{counted(horizon, 'period')}. Build them with shape (series, horizon), and any "
            "samples, quantiles or probabilities along a last axis."
        )


def _defines(fit: Fit, method: str) -> bool:
    return getattr(type(fit), method) is not getattr(Fit, method)


def _usable(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"it must return an intermittent_engine.Fit, not {type(fit).__name__}.")
    if not (_defines(fit, "predict") or _defines(fit, "sample_paths")):
        raise InputError(f"{type(fit).__name__} must define predict or sample_paths.")
    return fit


@contextmanager
def _blaming(name: str, method: str) -> Iterator[None]:
    """Name the model in any error. One of its own keeps its traceback, for its author."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Model {name!r}, in {method}: {error}") from error
    except Exception as error:
        error.add_note(f"Raised by the model {name!r}, in {method}.")
        raise


@dataclass(frozen=True)
class Derived:
    """All that a job asks of a fit, from each period's distribution or from sample paths."""

    fit: CheckedFit
    keys: Keys  # A random stream for each series.
    paths: int
    exact: bool  # Whether to list every count of a closed form, however wide.

    def prediction(self, horizon: int, spans: Ints) -> Prediction:
        if not self.fit.offers("sample_paths"):
            return self._of_independent_periods(horizon, spans)
        if not self.fit.offers("predict"):
            return self._of_paths(horizon, spans)
        periods = self._periods(horizon) if horizon else Distributions.zeros(0)
        return Prediction(periods, self._of_paths(0, spans).totals)

    def sample_paths(self, horizon: int) -> Ints:
        series = len(self.keys)
        if self.fit.offers("sample_paths"):
            return np.stack([self._paths(row, horizon) for row in range(series)])
        keys = np.add.outer(self.keys, np.arange(horizon, dtype=np.uint64)).ravel()
        drawn = independent_draws(self._periods(horizon), keys, self.paths, 1)
        return drawn.reshape(series, horizon, self.paths).swapaxes(1, 2)

    def _of_independent_periods(self, horizon: int, spans: Ints) -> Prediction:
        longest = max(horizon, int(spans.max(initial=1)))
        periods = self._periods(longest)
        wanted = np.arange(len(periods)).reshape(-1, longest)[:, :horizon].ravel()
        totals = convolved(periods, spans) if spans.size else Distributions.zeros(0)
        return Prediction(periods.take(wanted), totals)

    def _of_paths(self, horizon: int, spans: Ints) -> Prediction:
        if not horizon and not spans.size:
            return Prediction(Distributions.zeros(0), Distributions.zeros(0))
        parts = []
        for row, own in enumerate(spans):
            steps = self._paths(row, max(horizon, int(own.max(initial=1)))).T
            totals = np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0)))[own]
            prediction = Prediction(_frequencies(steps[:horizon]), _frequencies(totals))
            parts.append((np.array([row]), prediction))
        return gather_predictions(parts)

    def _periods(self, horizon: int) -> Distributions:
        periods = self.fit.predict(horizon)
        is_listable = self.exact and not np.isnan(periods.closed_forms).any()
        return Distributions.of_parametric(periods.closed_forms) if is_listable else periods

    def _paths(self, row: int, horizon: int) -> Ints:
        return self.fit.sample_paths(row, horizon, self.paths, int(self.keys[row]))


def _frequencies(samples: Ints) -> Distributions:
    return Distributions.from_samples(samples) if len(samples) else Distributions.zeros(0)


def extended(history: Catalogue, demand: Floats) -> Catalogue:
    """The history one period on. A series starts with its first observed period."""
    grows = (history.lengths > 0) | ~np.isnan(demand)
    return replace(
        history,
        calendar=history.calendar.until(history.calendar.periods + 1),
        values=np.insert(history.values, history.offsets[1:][grows], demand[grows]),
        offsets=offsets_of(history.lengths + grows),
    )


def carried_forward(history: Catalogue) -> Catalogue:
    """With each covariate's last known value in the coming periods that have none.

    `predict` has one horizon for all series, but a plan needs covariates only as far as each
    item's own lead time. The job has checked those, and reads no forecast beyond them.
    """
    covariates = history.covariates
    if covariates is None or not np.isnan(covariates.values).any():
        return history
    values, ahead = covariates.values, covariates.periods - history.calendar.periods
    lengths = np.clip(np.diff(covariates.offsets) - 1, 0, ahead)
    coming = ranges(covariates.offsets[1:] - lengths, lengths)
    rows = np.arange(len(values))[:, None].repeat(values.shape[1], axis=1)
    rows[coming] *= ~np.isnan(values[coming])
    values = np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
    return replace(history, covariates=replace(covariates, values=values))


def model_fingerprint(model: Model) -> str:
    """A digest of the model's state and of its class's source file, or else a new random value."""
    try:
        content = pickle.dumps(model) + Path(inspect.getfile(type(model))).read_bytes()
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return uuid4().hex
    return hashlib.sha256(content).hexdigest()
