"""The catalogue's seasonal profiles, each kept only where its cycles agree with one another."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, ranges
from intermittent_engine.core.calendar import MONTHS_IN, Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.pooled.sample import (
    affordable_rows,
    demand_odds,
    last_periods,
    mean_extra,
)


class ProfileKind(NamedTuple):
    slots: int
    frequencies: tuple[str, ...]  # Of the data that may show it.
    knot_spacing: int  # Slots between the bends of the trend that it is told apart from.


class _Contrast(NamedTuple):
    """Two sums a period, whose ratio sets that period against its series' norms."""

    above: Floats
    below: Floats
    least_noise: float  # The deviance a period that sampling alone gives.


PROFILE_KINDS = {
    "weekday": ProfileKind(7, ("day",), 28),
    "month": ProfileKind(12, ("day", "week", "fortnight", "four-week period", "month"), 12),
    "quarter": ProfileKind(4, ("quarter",), 8),
}
# For a kind's name, the factors on the odds and on the extra units in each of its slots.
Profiles: TypeAlias = Mapping[str, list[list[float]]]

_MOST_PERIODS, _MOST_VALUES = 1_500, 1_000_000  # The periods are four years of days.
_FEWEST_CYCLES = 2
_CRITICAL_SCORE = 2.33  # Of a standard normal, for a false profile once in a hundred catalogues.
_LARGEST_SIZE_RATIO = 5.0  # No single order may make a season.
_RIDGE = 1e-4  # Keeps the factor of a closed day finite.
_HALF_A_MONTH = np.timedelta64(14, "D")
_NEWTON_STEPS = 20


def season_factors(profiles: Profiles, calendar: Calendar, start: int, stop: int) -> Floats:
    """The two factors of each period from `start` to `stop` − 1, in a row."""
    factors = np.ones((stop - start, 2))
    for name, profile in profiles.items():
        factors *= np.array(profile)[_slot_numbers(name, calendar, start, stop) % len(profile)]
    return factors


def learn_profiles(sample: Catalogue) -> Profiles:
    calendar, rows = sample.calendar, affordable_rows(sample, _MOST_PERIODS, _MOST_VALUES)
    kinds = {name: k for name, k in PROFILE_KINDS.items() if calendar.frequency in k.frequencies}
    if not kinds or not len(rows):
        return {}
    sample, profiles = last_periods(sample.take(rows), _MOST_PERIODS), {}
    start, contrasts = calendar.periods - int(sample.lengths.max()), _contrasts(sample)
    for name, kind in kinds.items():
        numbers = _slot_numbers(name, calendar, start, calendar.periods)
        effects = np.array([_supported_effects(numbers, each, kind) for each in contrasts])
        if effects.any():
            profiles[name] = np.exp(effects.T).tolist()
    return profiles


def _slot_numbers(name: str, calendar: Calendar, start: int, stop: int) -> Ints:
    """Each period's day, month or quarter, counted from a Monday or from a January."""
    if months := MONTHS_IN.get(calendar.frequency):
        # A fiscal month is named by its middle, as two of them may start in one calendar month.
        first = np.datetime64(str(calendar.first)) + _HALF_A_MONTH * bool(calendar.week_pattern)
        return first.astype("datetime64[M]").astype(np.int64) // months + np.arange(start, stop)
    days = calendar.labels(np.arange(start, stop)).to_numpy().astype("datetime64[D]")
    if name == "weekday":
        return (days - np.datetime64("1970-01-05")).astype(np.int64)
    return days.astype("datetime64[M]").astype(np.int64)


def _contrasts(sample: Catalogue) -> list[_Contrast]:
    """For the odds, by Mantel and Haenszel's ratio, and for the sizes.

    Sampling is binomial for the first, and at least Poisson for the second.
    """
    longest, demand = int(sample.lengths.max()), sample.values
    periods = ranges(longest - sample.lengths, sample.lengths)
    zero_share = (1 / (1 + demand_odds(sample))).repeat(sample.lengths)
    usual = mean_extra(sample).repeat(sample.lengths)

    def total(terms: Floats, counted: Bools) -> Floats:
        return np.bincount(periods[counted], terms[counted], longest).astype(np.float64)

    sold, telling = demand > 0, usual / (1 + usual)
    relative = np.minimum((demand - 1) / usual, _LARGEST_SIZE_RATIO)
    poisson_noise = np.average(1 - telling[sold], weights=telling[sold]) if sold.any() else 1.0
    return [
        _Contrast(total(zero_share, sold), total(1 - zero_share, demand == 0), 0.5),
        _Contrast(total(telling * relative, sold), total(telling, sold), 0.5 * poisson_noise),
    ]


def _supported_effects(numbers: Ints, contrast: _Contrast, kind: ProfileKind) -> Floats:
    """Each slot's log factor, shrunk by 1 − 1/F, or zeros unless the F test finds a profile.

    The noise is that between cycles, since a catalogue's series share their good and bad months.
    It is never less than sampling gives, or a few stray demands or zeros would make a profile.
    """
    above, below = (np.bincount(numbers - numbers[0], sums).astype(float) for sums in contrast[:2])
    times = np.flatnonzero(above + below > 0)
    slots, above, below = (times + numbers[0]) % kind.slots, above[times], below[times]
    cycles_seen = np.bincount(slots, minlength=kind.slots)
    seen = np.flatnonzero(cycles_seen)
    if len(seen) < 2 or cycles_seen[seen].min() < _FEWEST_CYCLES:
        return np.zeros(kind.slots)
    pieces = max(int(np.ptp(times)) // kind.knot_spacing, 1)
    position = pieces * (times - times[0]) / np.ptp(times)
    trend = np.maximum(1 - abs(position[:, None] - np.arange(pieces + 1)), 0)
    _, without = _logistic_regression(trend, above, below)
    coefficients, within = _logistic_regression(
        np.hstack([slots[:, None] == seen, trend]), above, below
    )
    tested, left = len(seen) - 1, len(times) - len(seen) - pieces
    effects = np.zeros(kind.slots)
    ratio = (without - within) / tested / max(within / max(left, 1), contrast.least_noise)
    if left > 0 and ratio > 1 and _normal_score(ratio, tested, left) > _CRITICAL_SCORE:
        found = coefficients[: len(seen)]
        effects[seen] = (found - np.median(found)) * (1 - 1 / ratio)
    return effects


def _logistic_regression(design: Floats, above: Floats, below: Floats) -> tuple[Floats, float]:
    """The coefficients of log(above ÷ below), and the deviance."""
    coefficients, total = np.zeros(design.shape[1]), above + below
    for _ in range(_NEWTON_STEPS):
        share = 1 / (1 + np.exp(-(design * coefficients).sum(axis=1)))
        slope = (design.T * (above - total * share)).sum(axis=1) - _RIDGE * coefficients
        curvature = np.einsum("ti,tj->ij", design, design * (total * share * (1 - share))[:, None])
        step = np.linalg.solve(curvature + _RIDGE * np.eye(len(slope)), slope)
        coefficients += step / max(abs(step).max() / 2, 1)
    sums, expected = np.array([above, below]), total * np.array([share, 1 - share])
    return coefficients, 2 * float((sums * np.log((sums + 1e-12) / (expected + 1e-12))).sum())


def _normal_score(ratio: float, tested: int, left: int) -> float:
    """Paulson's cube-root approximation to the F distribution."""
    top, bottom, root = 2 / (9 * tested), 2 / (9 * left), ratio ** (1 / 3)
    return float(((1 - bottom) * root - (1 - top)) / np.sqrt(top + bottom * root**2))
