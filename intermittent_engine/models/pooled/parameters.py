"""The shared parameters: their meaning, their defaults, and the free scale they are searched on."""

from typing import Literal, NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.pooled.formula import Shared
from intermittent_engine.kernels.vector import LANES


class Prior(NamedTuple):
    """Normal, for a real number, a positive one's logarithm, or a share's log odds."""

    kind: Literal["share", "positive", "real"]
    default: float
    deviation: float


PRIORS = Shared(
    # What each kind of sum keeps from one period to the next.
    occurrence_discount=Prior("share", 0.97, 0.7),
    size_discount=Prior("share", 0.985, 0.4),
    recent_discount=Prior("share", 0.78, 0.25),
    # The chance of a demand for a part with no history, and the periods that this is worth.
    typical_chance=Prior("share", 0.35, 2.0),
    occurrence_prior_strength=Prior("positive", 3.0, 1.5),
    # The recent periods that a part's long-run chance is worth.
    recent_prior_strength=Prior("positive", 6.0, 1.5),
    # How fast each zero period lowers the prior of a part that has never sold.
    unsold_decay=Prior("positive", 2.0, 1.0),
    # The same for the zeros borrowed by a part that sells many units in every period.
    unbroken_decay=Prior("positive", 0.3, 1.5),
    # What each mean wait since the last demand adds to the log odds: above 0 if demands recur.
    overdue_effect=Prior("real", 0.0, 0.2),
    # Each period ahead keeps this share of the recent change in the log odds.
    persistence=Prior("share", 0.93, 1.0),
    # The variance of the log odds: a multiple of the sampling variance, and more for each period.
    odds_variance_factor=Prior("positive", 1.0, 1.0),
    odds_drift_variance=Prior("positive", 0.01, 1.5),
    # The mean extra units of a demand for a part with no history.
    typical_extra=Prior("positive", 2.0, 2.0),
    # The variance of their logarithm between parts, and over time within one.
    size_prior_variance=Prior("positive", 1.5, 0.03),
    size_drift_variance=Prior("share", 0.07, 1.5),
    # That logarithm's variance in a forecast: a multiple of the estimate's, plus a least value.
    size_variance_factor=Prior("positive", 1.0, 0.5),
    least_size_variance=Prior("share", 0.005, 1.5),
    # The squared variation of a typical part's sizes beyond a Poisson count's, its elasticity to
    # the mean size, and the demands that it is worth.
    dispersion=Prior("positive", 0.6, 2.0),
    dispersion_slope=Prior("real", -0.15, 0.2),
    dispersion_prior_strength=Prior("positive", 1.5, 1.0),
    # The chance that a demand is exactly the part's usual lot, and the demands that this is worth.
    lot_chance=Prior("share", 0.05, 1.5),
    lot_prior_strength=Prior("positive", 5.0, 1.5),
    # Busy parts sell more at a time: the elasticity of size to the recent change in chance,
    # and that of the odds to a size above the typical one.
    size_by_chance=Prior("real", 0.5, 0.5),
    chance_by_size=Prior("real", 1.0, 0.5),
    # How fast the prior size falls with each zero before any demand, and each single unit after.
    unsold_size_decay=Prior("positive", 0.5, 1.5),
    single_units_decay=Prior("positive", 0.2, 1.5),
    # The powers of the factors that groups and attributes give, and the elasticity of
    # `size_prior_variance` to the factor on sizes.
    odds_factor_power=Prior("real", 1.0, 0.3),
    size_factor_power=Prior("real", 1.0, 0.3),
    size_prior_variance_slope=Prior("real", 0.0, 0.3),
    # How far a part with an unusual chance, or very regular sizes, is freed from the catalogue.
    atypical_release=Prior("positive", 1.0, 0.1),
)
DEFAULTS = Shared(*(prior.default for prior in PRIORS))
FEWEST_SERIES = 20  # With a demand, to speak for a catalogue.
_OF_SCALE = ("size_drift_variance", "least_size_variance", "dispersion", "lot_chance")
_SHARES, _POSITIVE = (np.array([p.kind == kind for p in PRIORS]) for kind in ("share", "positive"))


def deviations(series: int) -> Floats:
    """The priors' deviations. Too few series may set the scale, but hardly move the rest."""
    free = np.isin(Shared._fields, _OF_SCALE) | (series >= FEWEST_SERIES)
    return np.array([prior.deviation for prior in PRIORS]) * np.where(free, 1.0, 0.25)


def to_free(shared: Shared) -> Floats:
    """The values on the scale of their priors. One outside its range is not finite there."""
    free = np.array(shared, np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        free[_SHARES] /= 1 - free[_SHARES]
        free[_SHARES | _POSITIVE] = np.log(free[_SHARES | _POSITIVE])
    return free


def from_free(free: Floats) -> Floats:
    """The inverse of `to_free`, along the last axis."""
    return np.where(_SHARES, 1 / (1 + np.exp(-free)), np.where(_POSITIVE, np.exp(free), free))


def in_blocks(rows: Floats) -> Floats:
    """Rows as the kernels' blocks, with shape (blocks, columns, `LANES`). The last row pads."""
    padded = np.concatenate([rows, rows[-1:].repeat(-len(rows) % LANES, axis=0)])
    return padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()
