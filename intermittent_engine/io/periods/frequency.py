"""The calendar that a set of days, or whole numbers, lies on."""

from datetime import date
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import DAYS_IN, MONTHS_IN, Calendar, Frequency
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.limits import MAX_PERIODS
from intermittent_engine.io.periods.days import (
    EPOCH,
    Times,
    are_month_ends,
    as_date,
    day_of_month,
    first_days,
    months_of,
    periods_of,
)
from intermittent_engine.io.periods.fiscal import patterned_calendar

_WHOLE_WEEKS: dict[int, Frequency] = {14: "fortnight", 28: "four-week period"}
_DAILY_SHARE = 0.25  # Of the days in the span, that must have a record for data to count as daily.
_LONGEST_GAP = 3660  # Days.
_FIRST_MONDAY = 4  # 1970-01-05.
_DATES = range((date.min - EPOCH).days, (date.max - EPOCH).days + 1)


class BadLabelError(InputError):
    """A fault in one label. Whoever knows the label's place puts that before the reason."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


class Placed(NamedTuple):
    calendar: Calendar
    periods: Ints  # For each of the times.
    is_summed: bool = False
    own: Frequency | None = None  # Of the records that are summed, if they have one.


def place_on_calendar(times: Times, asked: Frequency | None) -> Placed:
    """Keep the file's own calendar, or sum into the periods asked for, labelled by their starts."""
    placed = _numbered(times, asked) if times.grain == "period" else _dated(times, asked)
    if placed.calendar.periods > MAX_PERIODS:
        raise BadLabelError(
            int(np.argmax(times.values)),
            f"is {placed.calendar.periods:,} periods after the first, and the limit is "
            f"{MAX_PERIODS:,}. Correct the periods, or give a longer --freq.",
        )
    return placed


def coverage(days: Ints) -> float:
    """The share of its calendar's periods that have one of these days; 0 if they have none."""
    days = np.unique(days)
    if patterned_calendar(days):
        return 1.0
    frequency = _own_frequency(days, "day")
    return len(days) / _own_calendar(days, frequency).calendar.periods if frequency else 0.0


def _numbered(times: Times, asked: Frequency | None) -> Placed:
    first, last = int(times.values.min()), int(times.values.max())
    if asked:
        raise InputError(f"The periods are whole numbers, not dates. Leave out --freq {asked}.")
    return Placed(Calendar("period", first, last - first + 1), times.values - first)


def _dated(times: Times, asked: Frequency | None) -> Placed:
    days, codes = np.unique(times.values, return_inverse=True)
    _check_no_stray(days, times)
    fiscal = patterned_calendar(days)
    if times.yearly_count:
        fiscal = Calendar(times.grain, as_date(days[0]), len(days), yearly_count=times.yearly_count)
    if fiscal and asked in (None, fiscal.frequency):
        periods = periods_of(times.values, fiscal)
        return Placed(fiscal.until(int(periods.max()) + 1), periods)
    own = _own_frequency(days, times.grain)
    if asked:
        _check_can_sum(asked, own if len(days) > 3 else None, times.grain)
    if frequency := asked or own:
        keeps_labels = _keeps_own_labels(days, frequency, own)
        calendar, periods, *_ = _own_calendar(
            days if keeps_labels else _opening_days(days, frequency), frequency
        )
        return Placed(calendar, periods[codes], not keeps_labels, own)
    raise BadLabelError(
        int(np.argmax(times.values == _odd_day(days))),
        "and the other dates do not lie on a regular calendar. To sum them into periods, give "
        "--freq day, week, month, quarter or year.",
    )


def _own_frequency(days: Ints, grain: Frequency) -> Frequency | None:
    if grain not in ("day", "month"):
        return grain
    gaps, month_gaps = np.diff(days), np.diff(months_of(days))
    is_marked = len(days) > 2 or day_of_month(days[:1])[0] == 1 or are_month_ends(days)
    if is_marked and _on_one_day_of_the_month(days):
        step = int(np.gcd.reduce(month_gaps)) if len(days) > (3 if grain == "month" else 1) else 1
        if step in (3, 12) and month_gaps.min() == step:
            return "quarter" if step == 3 else "year"
        return None if step > 1 and len(days) > 4 and month_gaps.max() == step else "month"
    if len(days) > 1 and not (gaps % 7).any():
        if gaps.min() == 7:
            return "week"
        if len(days) > 3 and np.median(gaps) == np.gcd.reduce(gaps) in _WHOLE_WEEKS:
            return _WHOLE_WEEKS[int(gaps.min())]
        if gaps.min() < 28 or len(days) <= 3 or (month_gaps != 1).any():
            return None
    if len(days) > 2 and gaps.min() >= 25 and (month_gaps == 1).all():  # Last working days, say.
        return "month"
    return "day" if len(days) >= _DAILY_SHARE * (days[-1] - days[0] + 1) else None


def _keeps_own_labels(days: Ints, frequency: Frequency, own: Frequency | None) -> bool:
    if frequency not in MONTHS_IN:
        return not (np.diff(days) % DAYS_IN[frequency]).any()
    return _on_one_day_of_the_month(days) and (own == frequency or frequency == "month")


def _own_calendar(days: Ints, frequency: Frequency) -> Placed:
    if frequency in MONTHS_IN:
        periods = (months_of(days) - months_of(days)[0]) // MONTHS_IN[frequency]
    else:
        periods = (days - days[0]) // int(DAYS_IN[frequency])
    month_end = frequency in MONTHS_IN and are_month_ends(days)
    return Placed(Calendar(frequency, as_date(days[0]), int(periods[-1]) + 1, month_end), periods)


def _opening_days(days: Ints, frequency: Frequency) -> Ints:
    if frequency == "week":
        return days - (days - _FIRST_MONDAY) % 7
    return first_days(months_of(days) - months_of(days) % MONTHS_IN[frequency])


def _check_can_sum(asked: Frequency, own: Frequency | None, grain: Frequency) -> None:
    shortest: Frequency = "month" if grain == "day" and own in MONTHS_IN else grain
    if DAYS_IN[asked] < DAYS_IN[shortest]:
        raise InputError(
            f"The data has one value a {own or grain}, which cannot be split into {asked}s. "
            "Leave out --freq, or give a longer one."
        )


def _check_no_stray(days: Ints, times: Times) -> None:
    """Refuse a mistyped year or a placeholder such as 9999-12-31."""
    if int(days[0]) not in _DATES or int(days[-1]) not in _DATES:
        raise InputError("A date lies beyond the limits of years 1 and 9999. Correct it.")
    gaps = np.diff(days, append=days[-1])
    widest = int(np.argmax(gaps))
    if gaps[widest] > max(_LONGEST_GAP, 2 * (gaps.sum() - gaps[widest])):
        stray = days[widest] if 2 * (widest + 1) <= len(days) else days[widest + 1]
        reason = f"is {gaps[widest] // 365:,} years away from the other dates. Correct the year"
        reason += "." if stray == days[widest] else ", or give --until."
        raise BadLabelError(int(np.argmax(times.values == stray)), reason)


def _odd_day(days: Ints) -> int:
    """A day that breaks the commonest pattern: one day of the month, or one day of the week."""
    patterns = (day_of_month(days), days % 7)
    fits = max((each == np.bincount(each).argmax() for each in patterns), key=np.count_nonzero)
    return int(days[np.argmin(fits)])


def _on_one_day_of_the_month(days: Ints) -> bool:
    return not np.ptp(day_of_month(days)) or are_month_ends(days)
