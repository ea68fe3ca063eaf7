"""Arithmetic on days and months, counted from 1970, and where a time falls on a calendar."""

from datetime import date
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import DAYS_IN, MONTHS_IN, Calendar, Frequency

EPOCH = date(1970, 1, 1)
MOST_AHEAD = 2_000  # Periods: the longest lead time and the longest review period together.
_LONGEST_CLOSURE = 6  # Periods. A row further out is a stray, and is given no room.


class Times(NamedTuple):
    values: Ints  # Days since 1970, or whole numbers if the grain is "period".
    grain: Frequency  # The shortest period that the labels can tell apart.

    @property
    def yearly_count(self) -> int | None:
        """As in a Calendar. Only weeks that start afresh each year change their weekday."""
        if self.grain == "week" and np.ptp(self.values % 7):
            return 53
        return 13 if self.grain == "four-week period" else None


def months_of(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_days(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def day_of_month(days: Ints) -> Ints:
    return days - first_days(months_of(days)) + 1


def are_month_ends(days: Ints) -> bool:
    return bool((day_of_month(days + 1) == 1).all())


def as_date(day: int) -> date:
    return date.fromordinal(EPOCH.toordinal() + int(day))


def periods_of(times: Ints, calendar: Calendar) -> Ints:
    """The period of each day or number: negative before the first, and at most far ahead."""
    if isinstance(calendar.first, int):
        return times - calendar.first
    if calendar.frequency in MONTHS_IN and not calendar.week_pattern:
        length = MONTHS_IN[calendar.frequency]
        opening = months_of(label_times(calendar, 1))[0] - (length - 1) * calendar.month_end
        return np.asarray((months_of(times) - opening) // length)
    if not (calendar.week_pattern or calendar.yearly_count or calendar.month_days):
        return np.asarray((times - label_times(calendar, 1)[0]) // int(DAYS_IN[calendar.frequency]))
    return np.searchsorted(label_times(calendar, calendar.periods + MOST_AHEAD), times, "right") - 1


def label_times(calendar: Calendar, periods: int) -> Ints:
    """The labels of the first periods, as days since 1970 or whole numbers."""
    return calendar.labels(np.arange(periods)).to_physical().to_numpy().astype(np.int64)


def reach(periods: Ints, start: int) -> int:
    """The end of the run of these periods from `start` on. A weekend or a holiday ends no run."""
    ends = np.union1d(periods[(periods >= start) & (periods < start + MOST_AHEAD)] + 1, [start])
    return int(ends[np.argmax(np.diff(ends, append=np.inf) > _LONGEST_CLOSURE + 1)])
