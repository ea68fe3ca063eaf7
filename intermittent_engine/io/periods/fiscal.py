"""Fiscal calendars: half months, 4-4-5 months, 13 periods a year, and years with a 53rd week."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import DAYS_IN, Calendar, Frequency
from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.io.periods.days import (
    EPOCH,
    Times,
    as_date,
    day_of_month,
    first_days,
    months_of,
)
from intermittent_engine.io.periods.spellings import LIKELY_YEARS
from intermittent_engine.io.vocabulary import PERIODS, WEEKS, words

_PATTERNS = ((4,), (4, 4, 5), (4, 5, 4), (5, 4, 4))
_HALF_MONTHS = ((1, 15), (1, 16), (15, 31))
_FEWEST_DATES = 6  # Two rounds of a pattern.
_LEAP_SPACING = 48  # Periods. A 53rd week comes every five or six years.
_MARKERS: dict[str, Frequency] = {
    **dict.fromkeys(WEEKS | {"w"}, "week"),
    **dict.fromkeys(PERIODS | {"p", "fp"}, "four-week period"),
}
_MOST_IN_A_YEAR: dict[Frequency, int] = {"week": 53, "four-week period": 13}


class Numbered(NamedTuple):
    year: int
    number: int
    unit: Frequency | None  # If the label says.


def patterned_calendar(days: Ints) -> Calendar | None:
    """The calendar of these sorted days, if they follow a fiscal pattern."""
    weeks, odd_days = np.divmod(np.diff(days), 7)
    if len(days) < _FEWEST_DATES:
        return None
    marks = tuple(np.unique(np.where(day_of_month(days + 1) == 1, 31, day_of_month(days))).tolist())
    if marks in _HALF_MONTHS and np.median(weeks) < 3:
        return Calendar("half month", as_date(days[0]), len(days), month_days=marks)
    if odd_days.any():
        return _yearly_calendar(days)
    for pattern in _PATTERNS:
        extra = weeks - np.resize(pattern, len(weeks))
        leaps = np.flatnonzero(extra)
        if (extra[leaps] == 1).all() and (np.diff(leaps) >= _LEAP_SPACING).all():
            if len(leaps) and len(days) < 2 * _FEWEST_DATES:
                continue
            frequency: Frequency = "month" if pattern[1:] else "four-week period"
            first = as_date(days[0])
            return Calendar(frequency, first, len(days), False, pattern, tuple(leaps.tolist()))
    return None


def numbered(text: str) -> Numbered | None:
    """The parts of 2024-P13, FY24 P13, W53/2023 or 202353."""
    tokens = [each for each in words(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text)) if each != "fy"]
    numbers = [token for token in tokens if token.isdecimal() and len(token) <= 4]
    markers = [_MARKERS[token] for token in tokens if token in _MARKERS]
    if len(numbers) != 2 or len(tokens) != len(numbers) + len(markers[:1]):
        return None
    year_is_last = len(numbers[1]) == 4 or (len(numbers[0]) < 4 and tokens[0] in _MARKERS)
    written, number = numbers[::-1] if year_is_last else numbers
    year = int(written) + (2000 if markers and len(written) == 2 else 0)
    if year not in LIKELY_YEARS or not 0 < int(number) <= _MOST_IN_A_YEAR["week"]:
        return None
    return Numbered(year, int(number), markers[0] if markers else None)


def fiscal_times(
    texts: Sequence[str], expected: Frequency | None, yearly_count: int | None, notes: Notes
) -> Times | None:
    """Nominal days for labels with a 13th period, or with a 53rd week that ISO's year lacks."""
    labels = [label for text in texts if (label := numbered(text))]
    if len(labels) < len(texts):
        return None
    years, numbers = (np.array([label[part] for label in labels]) for part in (0, 1))
    unit = labels[0].unit or expected or "week"
    if unit == "four-week period" and not labels[0].unit and not yearly_count:
        # Under the heading "Period", 2024-01 to 2024-13 may as well be weeks.
        unit = unit if numbers.max() <= _MOST_IN_A_YEAR[unit] and np.ptp(years) else "week"
    most = _MOST_IN_A_YEAR.get(unit)
    if not most or numbers.max() > most:
        return None
    if not yearly_count:
        long_years = set(years[numbers == most].tolist())
        is_slip = unit != "week" and len(set(numbers.tolist())) < most
        if not long_years or is_slip or (unit == "week" and all(map(_has_week_53, long_years))):
            return None
        text = f"Read a fiscal calendar with up to {most} {unit}s a year. Its dates are nominal."
        notes.say(note("fiscal-calendar", text))
        is_each_year = len(long_years) > 1 and long_years >= set(range(years.min(), years.max()))
        if unit == "week" and not is_each_year:
            return Times(_running_weeks(years, numbers, long_years), "week")
    return Times(first_days(12 * (years - EPOCH.year)) + int(DAYS_IN[unit]) * (numbers - 1), unit)


def _yearly_calendar(days: Ints) -> Calendar | None:
    """Of periods that are counted from each 1 January, as a saved fiscal catalogue's are."""
    into_year = days - first_days(months_of(days) // 12 * 12)
    for unit, count in _MOST_IN_A_YEAR.items():
        length = DAYS_IN[unit]
        fits = not (into_year % length).any() and into_year.max() < length * count
        if fits and np.median(np.diff(days)) == length:
            return Calendar(unit, as_date(days[0]), len(days), yearly_count=count)
    return None


def _has_week_53(year: int) -> bool:
    return date(year, 12, 28).isocalendar().week == 53


def _running_weeks(years: Ints, numbers: Ints, long_years: set[int]) -> Ints:
    """Mondays without a break, on which the last year's weeks fall as ISO's do."""
    weeks = 52 * years + np.searchsorted(sorted(long_years), years) + numbers
    last = int(np.argmax(weeks))
    opening = (date.fromisocalendar(int(years[last]), 1, 1) - EPOCH).days
    return np.asarray(opening + 7 * (weeks - weeks[last] + numbers[last] - 1))
