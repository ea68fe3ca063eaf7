"""Estimate the formula's shared parameters by maximum likelihood over past origins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.formula import Histories, Shared, window_logliks
from intermittent_engine.models.pooled.panel import (
    Mapper,
    affordable_rows,
    demand_odds,
    last_periods,
    mean_extra,
    some_rows,
)
from intermittent_engine.models.pooled.parameters import (
    DEFAULTS,
    FEWEST_SERIES,
    deviations,
    from_free,
    in_blocks,
    to_free,
)
from intermittent_engine.models.pooled.seasons import Profiles, season_factors

# Maximise a sum of log-likelihoods: roughly on a few of its terms, and then on all of them.

_ROUGH_STEPS, _FINE_STEPS, _FRESH_STEPS = 60, 16, 8
_LONGEST_STEP = 1.5
_SMALLEST_GAIN = 0.2  # Far less than the sampling error of a maximum over two dozen parameters.


class Point(NamedTuple):
    """The objective at one place, which is measured in prior deviations from the prior's centre."""

    place: Floats
    value: float
    slope: Floats
    scores: Floats  # Each term's slope in a row, times the root of its weight.


Objective = Callable[[Floats], Point]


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


# Find the shared parameters that would have forecast the catalogue's own past best.
#
# The objective is the joint log-likelihood of the `WINDOW` periods after many origins, plus the log
# prior. Recent origins count for more, because catalogues change.

WINDOW = 6
_MOST_PERIODS, _MOST_VALUES, _MOST_ORIGINS = 400, 400_000, 16_000
_ROUGH_ORIGINS = 2_000
_HALF_LIFE = 0.25  # Of an origin's weight, as a share of the periods learnt from.
_COPY_EVERY = 8
_DIFFERENCE = 1e-5


class _Sample(NamedTuple):
    """The series learnt from, with the group factors of each in a row."""

    series: Catalogue
    groups: Floats
    seasons: Floats
    origins: Bools  # Laid out like the series' values.
    weights: Floats  # Likewise.

    def thinned(self, share: float) -> "_Sample":
        """Some of the series, weighted to stand for all."""
        rows = some_rows(len(self.series), share)
        kept = ranges(self.series.offsets[rows], self.series.lengths[rows])
        origins, weights = self.origins[kept], self.weights[kept] / share
        return _Sample(self.series.take(rows), self.groups[rows], self.seasons, origins, weights)


def learn_shared(sample: Catalogue, groups: Floats, profiles: Profiles, mapper: Mapper) -> Shared:
    """`groups` has the group factors of each series in a row."""
    if not sample.observed_periods.any():
        return DEFAULTS
    defaults = _centred_defaults(sample)
    centre = to_free(defaults)
    scale = deviations(int(np.count_nonzero(sample.demand_periods)))

    def parameters_at(place: Floats) -> Floats:
        return from_free(centre + scale * place)

    training = _learnt_from(sample, groups, profiles)
    share = min(
        max(_ROUGH_ORIGINS / training.origins.sum(), FEWEST_SERIES / len(training.series)), 1
    )
    rough, fine = (
        _objective(each, parameters_at, mapper) for each in (training.thinned(share), training)
    )
    # Where unsold parts go on to sell, the default would drag the other parameters astray.
    start = (to_free(defaults._replace(unsold_decay=0.02)) - centre) / scale
    return Shared(*parameters_at(maximise(rough, fine, start)).tolist())


def _objective(
    training: _Sample, parameters_at: Callable[[Floats], Floats], mapper: Mapper
) -> Objective:
    """Slopes are forward differences, which the kernel works out side by side in its lanes."""
    histories = Histories(training.series.values, training.series.offsets, training.seasons)
    weights, count = training.weights[training.origins], len(DEFAULTS)
    nudges = _DIFFERENCE * np.eye(count + 1, count, -1)

    def of_block(trials: Floats) -> Floats:
        return window_logliks(trials[None], histories, training.groups, training.origins, WINDOW)

    def evaluate(place: Floats) -> Point:
        trials = in_blocks(parameters_at(place + nudges))
        logliks = np.hstack(list(mapper(of_block, trials)))
        slopes = (logliks[:, 1 : count + 1] - logliks[:, :1]) / _DIFFERENCE
        value = (weights * logliks[:, 0]).sum() - (place**2).sum() / 2
        slope = np.einsum("o,op->p", weights, slopes) - place
        return Point(place, value, slope, slopes * np.sqrt(weights)[:, None])

    return evaluate


def _centred_defaults(sample: Catalogue) -> Shared:
    """No default suits every catalogue's typical part, so that comes from the sample."""
    odds = np.exp(np.nanmean(np.log(demand_odds(sample))))
    centred = DEFAULTS._replace(typical_chance=odds / (1 + odds))
    if not sample.demand_periods.any():
        return centred
    logs = np.log(mean_extra(sample)[sample.demand_periods > 0])
    # About half of the variance between series' means is noise, or goes with their chances.
    prior_variance = (len(logs) * logs.var() / 2 + 3 * DEFAULTS.size_prior_variance) / (
        len(logs) + 3
    )
    return centred._replace(typical_extra=np.exp(logs.mean()), size_prior_variance=prior_variance)


def _learnt_from(sample: Catalogue, groups: Floats, profiles: Profiles) -> _Sample:
    """The latest periods of as many series as the work allows.

    Some come twice, once without their past, to teach what can be said of a new part.
    """
    whole = affordable_rows(sample, _MOST_PERIODS, _MOST_VALUES)
    copies = whole[_COPY_EVERY - 1 :: _COPY_EVERY]
    rows, end = np.append(whole, copies), sample.calendar.periods
    periods = np.repeat([_MOST_PERIODS, WINDOW], [len(whole), len(copies)])
    series = last_periods(sample.take(rows), periods)
    seasons = season_factors(profiles, sample.calendar, end - int(series.lengths.max()), end)
    return _Sample(series, groups[rows], seasons, *_origins(series.lengths))


def _origins(lengths: Ints) -> tuple[Bools, Floats]:
    """A systematic sample of origins, denser where they count for more, and their weights."""
    ages = lengths.repeat(lengths) - 1 - ranges(np.zeros_like(lengths), lengths)
    worth = 0.5 ** (np.arange(lengths.max()) / max(_HALF_LIFE * lengths.max(), WINDOW / 2))
    chance = np.minimum(worth * _MOST_ORIGINS / worth[ages].sum(), 1.0)
    # An irrational shift staggers the series, so that every period is an origin for some.
    reach = chance.cumsum()[ages] + (2**0.5 * np.arange(len(lengths))).repeat(lengths)
    origins = np.floor(reach) > np.floor(reach - chance[ages])
    # A period lies in `WINDOW` windows. Those of the last half-life or two count once in all.
    return origins, (worth / chance)[ages] * 2 / WINDOW
