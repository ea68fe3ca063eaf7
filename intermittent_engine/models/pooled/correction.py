"""The learnt correction: networks that shift the θ of the formula and own season (equation 11)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.kernels.pooled.likelihood import (
    LOG_EXTRA,
    MOST_VARIANCE,
    STEP_VARIANCE,
    Theta,
)
from intermittent_engine.kernels.pooled.network import (
    TILE,
    WIDTH,
    Bounds,
    corrections,
    standardised,
)
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.pooled.features import Context
from intermittent_engine.models.pooled.panel import Inputs

# Sizes keep the formula's range. The odds may spread further, as an idle item is dead or returns.
_MOST_VARIANCES = np.array([9.0, MOST_VARIANCE])  # Of the log odds, and of the log size.
_WIDEST_ODDS, _WIDEST_SIZE = np.log(_MOST_VARIANCES / STEP_VARIANCE) / 2
BOUNDS = Bounds(
    correction=np.array(Theta(6.0, 4.0, 2.0, 2.0, 3.0, 4.0)),
    lowest=np.array(Theta(-np.inf, -np.inf, -np.inf, -np.inf, np.log(1 / 11), -np.inf)),
    highest=np.array(Theta(np.inf, np.inf, _WIDEST_ODDS, _WIDEST_SIZE, np.log(1e4), np.inf)),
)
_MOST_DISAGREEMENT = 0.1  # Of variance. More would lengthen tails that the data hardly shows.
_MOST_DEVIATIONS = 5.0
_LEAST_RANGE, _MOST_SCALES_IN_RANGE = 1e-4, 100


@dataclass(frozen=True, eq=False)
class Scaling:
    """Standardises inputs, and holds each within the range that learning saw."""

    names: tuple[str, ...]
    table: Singles  # As `standardised` takes it.

    @classmethod
    def learn(cls, inputs: Inputs) -> Self:
        """An input that never varied is left out."""
        rows = {}
        for name, values in inputs.items():
            low, high = float(values.min()), float(values.max())
            exact = values.astype(np.float64)
            centre, scale = exact.mean(), max(exact.std(), (high - low) / _MOST_SCALES_IN_RANGE)
            if high - low > _LEAST_RANGE:
                low = max(low, centre - _MOST_DEVIATIONS * scale)
                rows[name] = centre, 1 / scale, low, min(high, centre + _MOST_DEVIATIONS * scale)
        return cls(tuple(rows), np.array(list(rows.values()), np.float32).reshape(-1, 4))

    @property
    def width(self) -> int:
        """With room for a constant."""
        return (len(self.names) // TILE + 1) * TILE

    def applied(self, inputs: Inputs, steps: int, origins: int) -> Singles:
        stacked = np.empty((len(self.names), steps, origins), np.float32)
        for at, name in enumerate(self.names):
            stacked[at] = inputs[name]
        return standardised(stacked, self.table, self.width)


@dataclass(frozen=True, eq=False)
class Network:
    by_origin: Scaling
    by_step: Scaling
    weights: Singles  # A row for each of the networks that are averaged.
    shares: Floats  # How much each one's correction counts.
    caution: float = 0.0  # In version 2, the multiple of their variance that the scenarios' gains.
    fades_by: tuple[str, ...] = ()  # The inputs whose range bounds where the correction holds.
    fresh_periods: int = 0  # After about so many new periods it counts for half. With 0, never.

    def familiarity(self, inputs: Inputs, age: Ints) -> Floats | float:
        """1 for an origin like those learnt from, and less beyond their range or `age` after."""
        squares: Floats | float = 0.0
        for name, (_, _, low, high) in zip(self.by_origin.names, self.by_origin.table, strict=True):
            if name in self.fades_by:
                squares = squares + (inputs[name] - inputs[name].clip(low, high)) ** 2
        staleness = np.maximum(age, 0) / (self.fresh_periods or np.inf)
        return np.exp(-squares) * (1 + np.exp(-(staleness**2))) / 2

    def shifts(self, by_origin: Singles, by_step: Singles, size_units: Floats) -> Floats:
        """With shape (networks, fields of θ, steps, origins)."""
        return corrections(self.weights, by_origin, by_step, size_units, BOUNDS)


@dataclass(frozen=True, eq=False)
class Correction:
    """Own seasons, and the networks if they earned a place."""

    context: Context
    network: Network | None = None
    gain: float = 0.0  # In the log-likelihood of a period that was held back.
    held_back: int = 0  # Periods. There are none if the catalogue was too small to try.


def corrected(thetas: Floats, shifts: Floats, shares: Floats, caution: float = 0.0) -> Floats:
    changed = thetas.copy()
    for share, shift in zip(shares, shifts, strict=True):
        changed += share * shift
    if caution:
        spread = Theta(*changed).log_size_spread
        variance = np.minimum(caution * shifts[:, LOG_EXTRA].var(axis=0), _MOST_DISAGREEMENT)
        spread[:] = np.log(np.exp(2 * spread) + variance / STEP_VARIANCE) / 2
    return changed.clip(BOUNDS.lowest[:, None, None], BOUNDS.highest[:, None, None], changed)


def weight_count(by_origin: Scaling, by_step: Scaling) -> int:
    return (by_origin.width + by_step.width + WIDTH + LANES) * WIDTH
