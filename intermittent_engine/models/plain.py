"""What the models share that maximise no likelihood and forecast any series themselves.

They hand no series to another model, so one that starts to sell later is picked up by `update`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, Keys, offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.models.base import (
    FEWEST_PERIODS,
    NO_DEMAND,
    NO_HISTORY,
    OK,
    TOO_SHORT,
    Estimates,
    Estimator,
    Predictor,
)

# What a status says was done.
AT_LEAST_RATE = f"fell back to a rate of {MIN_RATE}"
AT_ZERO = "fell back to a forecast of zero"
ON_THE_PRIOR = "leant on the prior"


@dataclass(frozen=True)
class PlainFit(Predictor):
    needs_history: ClassVar[bool] = False  # Whether it has no forecast before its first period.

    model: Estimator
    ids: pl.Series
    estimates: Estimates

    @abstractmethod
    def distributions(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        """The prediction, with no more sampling than it needs."""

    def predict(self, horizon: int, spans: Ints, sampling: Sampling) -> Prediction:
        prediction = self.distributions(horizon, spans, sampling)
        if sampling.always:
            return prediction.resampled(self.keys(sampling), sampling.paths)
        return prediction

    def fitted_means(self, history: Catalogue) -> Floats:
        """Replay the history, so that each mean rests on the periods before it alone."""
        longest, means = int(history.lengths.max(initial=0)), np.empty(len(history.values))
        fit = self.model.fit(history.until(history.calendar.periods - longest))
        assert isinstance(fit, PlainFit)
        for left in range(longest, 0, -1):
            started = history.lengths >= left
            at, demand = history.offsets[1:][started] - left, np.full(len(history), np.nan)
            means[at], demand[started] = fit.next_means()[started], history.values[at]
            fit = fit.update(demand)
        if self.needs_history:
            means[~follows(~np.isnan(history.values), history)] = np.nan
        return means

    @abstractmethod
    def update(self, demand: Floats) -> "PlainFit": ...

    def next_means(self) -> Floats:
        no_spans = np.empty((len(self.ids), 0), np.int64)
        return self.distributions(1, no_spans, Sampling()).periods.mean

    def keys(self, sampling: Sampling) -> Keys:
        return sampling.keys(self.ids, self.model.name)


def follows(marks: Bools, history: Catalogue, count: Ints | int = 1) -> Bools:
    """For each of the history's values, whether `count` earlier ones of its series are marked."""
    earlier = offsets_of(marks.astype(np.int64))
    return earlier[:-1] >= (earlier[history.offsets[:-1]] + count).repeat(history.lengths)


def plain_estimates(
    periods: Ints | Floats,
    has_demand: Bools,
    parameters: Mapping[str, Floats],
    *,
    when_short: str,
    without_demand: str = AT_LEAST_RATE,
) -> Estimates:
    """The last two arguments say what is done for such a series."""
    statuses = [
        OK,
        f"{without_demand}: {NO_HISTORY}",
        f"{without_demand}: {NO_DEMAND}",
        f"{when_short}: {TOO_SHORT}",
    ]
    case = np.select([periods == 0, ~has_demand, periods < FEWEST_PERIODS], [1, 2, 3])
    nothing = np.full(len(periods), np.nan)
    status = pl.Series(statuses).gather(case)
    return Estimates(status, nothing, nothing, periods.astype(np.float64), parameters)
