"""The forecast that there will be no demand: hard to beat on absolute error, useless for stock."""

from dataclasses import dataclass

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.models.base import (
    OK,
    Capabilities,
    Estimates,
    Estimator,
    Predictor,
    repeated,
)


@dataclass(frozen=True)
class ZerosFit(Predictor):
    estimates: Estimates

    def update(self, demand: Floats) -> Predictor:
        return self

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        return Prediction(
            Distributions.zeros(len(spans) * horizon), Distributions.zeros(spans.size)
        )

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return np.zeros((len(self.estimates.status), sampling.paths, horizon), np.int64)

    def fitted_means(self, history: Catalogue) -> Floats:
        return np.zeros(len(history.values))


class Zeros(Estimator):
    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True)

    def fit(self, history: Catalogue) -> Predictor:
        series = len(history)
        no_likelihood, no_parameters = np.full(series, np.nan), np.zeros(series)
        status = repeated(OK, series)
        return ZerosFit(
            Estimates(status, no_likelihood, no_parameters, history.observed_periods, {})
        )
