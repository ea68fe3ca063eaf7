"""Find the formula's shared parameters that would have forecast the catalogue's own past best.

The objective is the joint log-likelihood of the `WINDOW` periods after many origins, plus the log
prior. Recent origins count for more, because catalogues change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.formula import Histories, Shared, window_logliks
from intermittent_engine.models.pooled.parameters import (
    DEFAULTS,
    FEWEST_SERIES,
    deviations,
    from_free,
    in_blocks,
    to_free,
)
from intermittent_engine.models.pooled.sample import (
    Mapper,
    affordable_rows,
    demand_odds,
    draw_counts,
    mean_extra,
    recency_weights,
    with_new_items,
)
from intermittent_engine.models.pooled.seasons import Profiles, season_factors

WINDOW = 6
_MOST_SERIES, _MOST_PERIODS, _MOST_VALUES = 5_000, 400, 400_000
_MOST_ORIGINS, _ROUGH_ORIGINS = 16_000, 2_000
_HALF_LIFE = 0.25  # Of an origin's weight, as a share of the periods learnt from.
_NEW_ITEM_EVERY = 8
_DIFFERENCE = 1e-5
_ROUGH_STEPS, _FINE_STEPS, _FRESH_STEPS = 60, 16, 8
_LONGEST_STEP = 1.5
_SMALLEST_GAIN = 0.2  # Far less than the sampling error of a maximum over thirty parameters.


class Point(NamedTuple):
    """The objective at one place, which is measured in prior deviations from the prior's centre."""

    place: Floats
    value: float
    slope: Floats
    scores: Floats  # Each term's slope in a row, times the root of its weight.


Objective = Callable[[Floats], Point]


def learn_shared(
    sample: Catalogue, log_factors: Floats, importance: Floats, profiles: Profiles, mapper: Mapper
) -> Shared:
    """Each series has a row of `log_factors` for its prior, and an `importance`."""
    whole = affordable_rows(sample, _MOST_PERIODS, _MOST_VALUES)[:_MOST_SERIES]
    if not len(whole):
        return DEFAULTS
    defaults = _centred_defaults(sample, log_factors)
    centre = to_free(defaults)
    scale = deviations(int(np.count_nonzero(sample.demand_periods)))
    series, rows = with_new_items(sample, whole, _MOST_PERIODS, _NEW_ITEM_EVERY, WINDOW)
    end, weights = sample.calendar.periods, _origin_weights(series, importance[rows])
    seasons = season_factors(profiles, sample.calendar, end - int(series.lengths.max()), end)
    nudges = _DIFFERENCE * np.eye(len(centre) + 1, len(centre), -1)

    def objective(count: int) -> Objective:
        """From the first series, weighted to stand for all.

        Slopes are forward differences, which the kernel works out side by side in its lanes.
        """
        some, factors = series.slice(0, count), log_factors[rows[:count]]
        histories, origins = (
            Histories(some.values, some.offsets, seasons),
            weights[: len(some.values)] > 0,
        )
        own = weights[: len(origins)][origins] * len(series) / count

        def of_block(trials: Floats) -> Floats:
            return window_logliks(trials[None], histories, factors, origins, WINDOW)

        def evaluate(place: Floats) -> Point:
            trials = in_blocks(from_free(centre + scale * (place + nudges)))
            logliks = np.hstack(list(mapper(of_block, trials)))
            slopes = (logliks[:, 1 : len(nudges)] - logliks[:, :1]) / _DIFFERENCE
            value = (own * logliks[:, 0]).sum() - (place**2).sum() / 2
            slope = np.einsum("o,op->p", own, slopes) - place
            return Point(place, value, slope, slopes * np.sqrt(own)[:, None])

        return evaluate

    few = max(len(series) * _ROUGH_ORIGINS // int(np.count_nonzero(weights)), FEWEST_SERIES)
    # Where unsold parts go on to sell, the default would drag the other parameters astray.
    start = to_free(defaults._replace(unsold_decay=0.02, unsold_size_decay=0.02))
    rough, fine = objective(min(few, len(series))), objective(len(series))
    place = maximise(rough, fine, (start - centre) / scale)
    return Shared(*from_free(centre + scale * place).tolist())


def _centred_defaults(sample: Catalogue, log_factors: Floats) -> Shared:
    """No default suits every catalogue's typical part, so that comes from the sample."""
    odds, sold = np.exp(np.nanmean(np.log(demand_odds(sample)))), sample.demand_periods > 0
    centred = DEFAULTS._replace(typical_chance=odds / (1 + odds))
    if not sold.any():
        return centred
    logs = (np.log(mean_extra(sample)) - log_factors[:, 1])[sold]
    # About half of the variance between series' means is noise, or goes with their chances.
    variance = (len(logs) * logs.var() / 2 + 3 * DEFAULTS.size_prior_variance) / (len(logs) + 3)
    return centred._replace(typical_extra=np.exp(logs.mean()), size_prior_variance=variance)


def _origin_weights(series: Catalogue, importance: Floats) -> Floats:
    """Laid out like the values. Origins are a sample, denser where they count for more."""
    half_life = max(_HALF_LIFE * series.lengths.max(), WINDOW / 2)
    weights = recency_weights(series, importance, half_life)
    chances = np.minimum(weights * _MOST_ORIGINS / weights.sum(), 1.0)
    # A period lies in `WINDOW` windows. Those of the last half-life or two count once in all.
    return np.asarray(draw_counts(series, chances, "origins") * weights / chances * 2 / WINDOW)


def maximise(rough: Objective, fine: Objective, start: Floats) -> Floats:
    """`rough` is a cheap estimate of `fine`. It does the travelling, and learns the curvature."""
    point, curvature = _climb(rough, start, None, _ROUGH_STEPS)
    return _climb(fine, point.place, curvature, _FINE_STEPS)[0].place


def _climb(
    objective: Objective, start: Floats, known_curvature: Floats | None, steps: int
) -> tuple[Point, Floats]:
    """Damped Newton steps. An unknown curvature starts as the scores' outer product (BHHH)."""
    point, identity, damping = objective(start), np.eye(len(start)), 3.0
    curvature = identity if known_curvature is None else known_curvature
    for number in range(steps):
        if known_curvature is None and number < _FRESH_STEPS:
            curvature = np.einsum("op,oq->pq", point.scores, point.scores) + identity
        step = np.linalg.solve(curvature + damping * identity, point.slope)
        while abs(step).max() > _LONGEST_STEP:
            damping = 1.5 * damping + 1
            step = np.linalg.solve(curvature + damping * identity, point.slope)
        if step @ point.slope < _SMALLEST_GAIN:
            break
        trial = objective(point.place + step)
        curvature = _bfgs_update(curvature, trial.place - point.place, point.slope - trial.slope)
        better = trial.value > point.value
        point, damping = (trial, damping / 3) if better else (point, 3 * damping + 3)
    return point, curvature


def _bfgs_update(curvature: Floats, step: Floats, fall_in_slope: Floats) -> Floats:
    if not fall_in_slope @ step > 0:
        return curvature
    expected = curvature @ step
    gained = np.outer(fall_in_slope, fall_in_slope) / (fall_in_slope @ step)
    return np.asarray(curvature + gained - np.outer(expected, expected) / (expected @ step))
