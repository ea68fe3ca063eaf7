"""What every model offers: fit a catalogue, take in new periods, and predict."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeGuard

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, for_review
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.distributions.totals import RunningTotals

OK = "ok"
# Why a model cannot be fitted to a series.
NO_HISTORY, NO_DEMAND, TOO_SHORT = "no observed period", "no demand observed", "too few periods"
FEWEST_PERIODS = 3

DRIFTS = (
    "drifts toward zero over so long a lead time, which makes the level unreliable; "
    "prefer a damped model or pooled"
)
_TESTED_SPAN = 6  # The papers test lead times up to this many periods.
_MOST_SMOOTHING = 0.5  # At α × span = 0.5, drift adds over half to the variance of the total.


def repeated(text: str | None, series: int) -> pl.Series:
    """The same status, or other text, for every series."""
    return pl.Series([text], dtype=pl.String).new_from_index(0, series)


@dataclass(frozen=True)
class Estimates:
    """What fitting found, with an entry a series. NaN marks a value that does not apply."""

    status: pl.Series  # `OK`, or what was done instead and why.
    loglik: Floats
    parameter_count: Floats
    observations: Floats
    parameters: Mapping[str, Floats]
    fitted_model: pl.Series | None = None  # Where a choice or a fallback put another in its place.

    @property
    def aic(self) -> Floats:
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> Floats:
        return np.log(np.maximum(self.observations, 1)) * self.parameter_count - 2 * self.loglik


class Predictor(ABC):
    """A model's parameters for some series, with its state after the periods that it has seen."""

    estimates: Estimates

    @abstractmethod
    def update(self, demand: Floats) -> "Predictor":
        """The fit one period on, with the same parameters. `demand` is NaN where missing.

        This fit stays as it is, and may be returned if nothing changes.
        """

    @abstractmethod
    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        """Distributions for the next `horizon` periods (possibly none), and for totals.

        `spans` has a row a series and any number of columns. A span of 0 has a total of 0.
        """

    def running_totals(self, spans: Ints) -> list[RunningTotals]:
        """The generating functions of the totals over each series' ascending spans.

        Stock levels are found faster from these. They must come from one joint
        distribution of the periods. Any series may be left out.
        """
        return []

    @abstractmethod
    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        """Future demand, with shape (series, `sampling.paths`, horizon)."""

    @abstractmethod
    def fitted_means(self, history: Catalogue) -> Floats:
        """The one-step mean of each period of the fitted history, laid out like its values."""


class Interval(NamedTuple):
    """The values that a parameter may take, both ends included."""

    low: float
    high: float
    whole: bool = False


class Capabilities(NamedTuple):
    """What a model declares about itself, so that no job need test its type."""

    estimates_each_series: bool = True  # If not, a refit gives the same as an update.
    learns_across_items: bool = False  # It is a `SharedEstimator`.
    uses_covariates: bool = False
    knows_weekdays: bool = False  # It can forecast the zeros of closed days.
    shared_shocks: bool = False  # Its items' demands depend on each other.
    bounded_rows: bool = False  # `--method auto` holds a distribution to about a thousand atoms.
    may_simulate: bool = False  # A simulated row holds that many even for a few quantiles.
    has_running_totals: bool = False  # Its fits give `running_totals` for every series.
    drifts_to_zero: bool = False  # Paths get trapped at zero, so a long lead time is unreliable.


@dataclass(frozen=True)
class Estimator(ABC):
    """A way to forecast. It is immutable, and is pickled to reach a worker."""

    name: str  # As the user typed it.
    fixed: Mapping[str, float] = field(default_factory=dict)

    @abstractmethod
    def fit(self, history: Catalogue) -> Predictor:
        """Fit every series, whatever it holds: even none of its periods may be observed."""

    def refit(self, history: Catalogue, previous: Predictor) -> Predictor:
        """What `fit` gives for a longer history, perhaps sooner by reusing `previous`."""
        return self.fit(history)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities()

    @property
    def fingerprint(self) -> str | None:
        """A digest of code from outside the engine, so that `--resume` mixes no two versions."""
        return None

    def limitations(
        self, sample: Callable[[], Catalogue], sampling: Sampling, is_updated: bool
    ) -> list[Diagnostic]:
        """What the engine has to derive for this model, found by fitting it to a few series."""
        return []

    @property
    def settable(self) -> Mapping[str, Interval]:
        """The keys that `NAME:key=value` may hold fixed, with the values that each may take."""
        return {}

    def check(self) -> None:  # noqa: B027
        """Raise an `InputError` if fixed values that are each valid cannot hold together."""

    def assumed_peak(self, catalogue: Catalogue) -> Floats:
        """Where every count is listed, the large demand to budget each series' memory by."""
        return np.zeros(len(catalogue))

    @property
    def base_name(self) -> str:
        return self.name.partition(":")[0].strip().lower()

    def cautions(self, estimates: Estimates, spans: Floats) -> Mapping[Diagnostic, Bools]:
        """Why its total over each series' span is unreliable, and the series that this concerns.

        Most paths of an undamped model get trapped at zero, while a few run away and keep the mean
        (Ord, Snyder & Beaumont 2010, section 3).
        """
        if not self.capabilities.drifts_to_zero:
            return {}
        unknown = np.full(len(spans), np.nan)
        alpha, discount, phi = (
            estimates.parameters.get(name, unknown) for name in ("alpha", "discount", "phi")
        )
        is_far = (spans > _TESTED_SPAN) & (np.fmax(alpha, 1 - discount) * spans >= _MOST_SMOOTHING)
        return {for_review("model-drifts", f"{self.name} {DRIFTS}"): is_far & np.isnan(phi)}


def is_shared(model: Estimator) -> "TypeGuard[SharedEstimator]":
    return model.capabilities.learns_across_items


@dataclass(frozen=True)
class SharedEstimator(Estimator):
    """A model with parameters that the whole catalogue shares, learnt before any chunk's fit."""

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(learns_across_items=True, knows_weekdays=True)

    @abstractmethod
    def sample_size(self, periods: int) -> int:
        """The most series of this length that it learns from."""

    @abstractmethod
    def learn(
        self,
        sample: Catalogue,
        group_cols: Sequence[str] = (),
        threads: int = 1,
        features: Sequence[str] = (),
    ) -> Self:
        """This model with its shared parameters, from a bounded sample of the catalogue.

        `group_cols` and `features` name columns of its `item_attributes`.
        """

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """The shared parameters as plain JSON values, with a `format_version`."""

    @abstractmethod
    def restored(self, saved: Mapping[str, Any]) -> Self:
        """This model with shared parameters that an earlier run saved."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What the user should know about how the shared parameters came about."""

    @property
    def findings(self) -> tuple[str, ...]:
        """What it learnt, in a planner's terms."""
        return ()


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
