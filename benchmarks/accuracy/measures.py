"""A catalogue with some periods held out, and the published measures of forecasts for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.scoring.scores import Holdout

LEVELS_A = (0.1, 0.25, 0.5, 0.75, 0.9)
LEVELS_B = (*(percent / 100 for percent in range(50, 100, 5)), 0.99)
LEVELS_C = tuple(tenths / 10 for tenths in range(1, 10))
UPPER_LEVELS = (0.95, 0.99)

Quantiles = dict[float, Floats]  # By level, each with shape (series, horizon).


@dataclass(frozen=True)
class Split:
    """Window 1 holds out the last `horizon` periods, window 2 those before, and so on."""

    catalogue: Catalogue
    horizon: int
    window: int = 1

    @property
    def origin(self) -> int:
        return self.catalogue.calendar.periods - self.window * self.horizon

    @cached_property
    def history(self) -> Catalogue:
        """Of the series that have started by the origin."""
        return self._started.until(self.origin)

    @cached_property
    def holdout(self) -> Holdout:
        return Holdout.of(
            self.history, self._started.window(self.origin, self.origin + self.horizon)
        )

    @cached_property
    def training(self) -> Floats:
        return self.history.window(0, self.origin)

    def zeros(self, levels: tuple[float, ...]) -> Quantiles:
        return dict.fromkeys(levels, np.zeros((len(self.history), 1)))

    def empirical(self, levels: tuple[float, ...]) -> Quantiles:
        """Each series' own quantiles, interpolated."""
        return dict(
            zip(levels, np.nanquantile(self.training, levels, axis=1, keepdims=True), strict=True)
        )

    @cached_property
    def _started(self) -> Catalogue:
        return self.catalogue.take(
            np.flatnonzero(self.catalogue.until(self.origin).observed_periods)
        )


def mean_pinball(quantiles: Quantiles, demand: Floats, levels: tuple[float, ...]) -> Floats:
    """Each series' mean of max(q (y − f), (q − 1)(y − f)), over its periods and the levels q."""
    errors = {level: demand - quantiles[level] for level in levels}
    losses = sum(np.maximum(q * error, (q - 1) * error) for q, error in errors.items())
    periods = np.count_nonzero(~np.isnan(demand), axis=1)
    return np.nansum(losses, axis=1) / np.where(periods, periods * len(levels), np.nan)


def measure_a(split: Split, quantiles: Quantiles, levels: tuple[float, ...] = LEVELS_A) -> float:
    """The mean of each series' loss over its mean absolute first difference."""
    losses = mean_pinball(quantiles, split.holdout.demand, levels)
    return float(np.nanmean(losses / split.holdout.absolute_scale))


def measure_b(split: Split, quantiles: Quantiles) -> float:
    """The mean of each series' loss over the training loss of its training quantiles."""
    scale = mean_pinball(split.empirical(LEVELS_B), split.training, LEVELS_B)
    losses = mean_pinball(quantiles, split.holdout.demand, LEVELS_B)
    return float((losses[scale > 0] / scale[scale > 0]).mean())


def measure_c(split: Split, quantiles: Quantiles) -> float:
    """Twice the catalogue's loss over its demand."""
    losses = mean_pinball(quantiles, split.holdout.demand, LEVELS_C)
    return float(2 * losses.sum() / np.nanmean(split.holdout.demand, axis=1).sum())
