"""Which periods are history, which come after it, and where another table's labels fall."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Ints
from intermittent_engine.core.calendar import DAYS_IN, MONTHS_IN, Calendar, Frequency
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.io.codes import encode
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.days import (
    EPOCH,
    MOST_AHEAD,
    Times,
    are_month_ends,
    as_date,
    first_days,
    label_times,
    months_of,
    periods_of,
)
from intermittent_engine.io.periods.frequency import BadLabelError, Placed, place_on_calendar
from intermittent_engine.io.periods.labels import read_labels

_CLEARLY_SHORT = 0.2  # Of a period, beyond the usual wait between records.
_USUAL_WAIT_LEVEL = 0.95
_FEWEST_DAYS = 8  # To tell the usual wait from.


class Timeline(NamedTuple):
    calendar: Calendar
    periods: Ints  # For each of the times. Later ones lie beyond the calendar.
    is_unfinished: bool  # Whether the last period is to be missing.


def timeline(times: Times, figures: Ints | None, options: ReadOptions, notes: Notes) -> Timeline:
    """`figures` counts those of each time, if final times without any are still to come."""
    last = int(times.values.max() if figures is None else times.values[figures > 0].max())
    end = min(last, last_time(options, times)) if options.until else last
    calendar, periods, is_summed, own = _placed(times, end, options)
    if end < times.values.max():
        # The period in which the end falls counts whole, with any records later in it.
        calendar = calendar.until(int(periods_of(np.array([end]), calendar)[0]) + 1)
        later = counted(len(np.unique(periods[periods >= calendar.periods])), calendar.frequency)
        if periods.max() >= calendar.periods:
            reason = "after --until" if end < last else "blank for every item"
            use = " Their covariates count as known ahead." if options.covariates else ""
            notes.say(note("periods-after-end", f"Left out the last {later}, {reason}.{use}"))
    days = np.unique(times.values[(periods < calendar.periods) & (times.values <= last)])
    keep = options.partial == "keep"
    is_unfinished = is_summed and _ends_unfinished(days, own, calendar, keep, notes)
    return Timeline(calendar, periods, is_unfinished)


def last_time(options: ReadOptions, times: Times) -> int:
    """The last day, or the number, that --until covers."""
    _, end = _span("--until", str(options.until), options, times)
    if end < times.values.min():
        raise InputError(f"--until {options.until} is before the first period. Correct it.")
    return end


def excluded_periods(calendar: Calendar, options: ReadOptions, notes: Notes) -> Bools:
    """Whether --exclude names each period. A date stands for the period that it falls in."""
    excluded = np.zeros(calendar.periods, np.bool_)
    for text in options.exclude:
        times = Times(label_times(calendar, calendar.periods), calendar.frequency)
        spans = [_span("--exclude", end.strip(), options, times) for end in text.split("..", 1)]
        if spans[0][0] > spans[-1][1]:
            raise InputError(f"--exclude {text} ends before it starts. Give FIRST..LAST.")
        first, last = periods_of(np.array([spans[0][0], spans[-1][1]]), calendar)
        if last < 0 or first >= calendar.periods:
            notes.say(warning("exclude-unused", f"--exclude {text} names no period of the data."))
        else:
            excluded[max(first, 0) : last + 1] = True
    if excluded.all():
        raise InputError("--exclude leaves no period. Give a shorter range.")
    return excluded


def periods_of_labels(
    labels: pl.Series,
    place: Callable[[int], str],
    calendar: Calendar,
    options: ReadOptions,
    notes: Notes,
    summed: bool = False,
) -> Ints:
    """A month is known by any of its days, but a week only by its label, unless days are `summed`.

    Nothing else says whether the demand's weeks start or end on their dates.
    """
    if labels.has_nulls():
        row = labels.is_null().arg_true()[0]
        raise InputError(f"{place(row)}: the period is blank. Fill it in.")
    distinct, codes = encode(labels)
    try:
        return _periods(distinct, calendar, options, notes, summed)[codes]
    except BadLabelError as fault:
        row = int(np.argmax(codes == fault.index))
        raise InputError(f"{place(row)}: {labels[row]} {fault}") from None


def _ends_unfinished(
    days: Ints, own: Frequency | None, calendar: Calendar, keep: bool, notes: Notes
) -> bool:
    """Whether the last period is to be missing. `days` are sorted, and of frequency `own`."""
    name = calendar.frequency
    text = f"Summed the records into {name}s, each labelled by its first day."
    notes.say(note("periods-summed", text))
    if own in ("fortnight", "four-week period"):
        text = f"The {own}s do not fall evenly into {name}s. Leave out --freq."
        notes.say(warning("periods-uneven", text))
    first, last, usual_wait = _covered(days, own)
    labels = calendar.labels(np.array([0, calendar.periods - 1, calendar.periods]))
    start, opening, beyond = labels.to_physical()
    if first > start:
        text = f"The first {name} may be partly covered: records start on {as_date(first)}."
        notes.say(note("partial-period", text))
    if last >= beyond - 1:
        return False
    ends = f"records end on {as_date(last)}, and the {name} on {as_date(beyond - 1)}"
    is_short = beyond - 1 - last - usual_wait > _CLEARLY_SHORT * (beyond - opening)
    if is_short and calendar.periods > 1 and not keep:
        text = f"Read the last {name} as missing (--partial): it is unfinished, as {ends}."
        notes.say(warning("unfinished-period", text))
        return True
    text = f"The last {name} may be partly covered, and its demand too low: {ends}."
    notes.say(note("partial-period", text))
    return False


def _covered(days: Ints, own: Frequency | None) -> tuple[int, int, float]:
    """The first and last day that records speak for, and how many days may pass without any."""
    if own and own in MONTHS_IN:
        length = MONTHS_IN[own]
        opening = months_of(days) - (length - 1 if are_month_ends(days) else 0)
        return first_days(opening)[0], first_days(opening + length)[-1] - 1, 0
    if own and own != "day":
        return days[0], days[-1] + int(DAYS_IN[own]) - 1, 0
    if len(days) < _FEWEST_DAYS:
        return days[0], days[-1], np.inf
    return days[0], days[-1], np.quantile(np.diff(days), _USUAL_WAIT_LEVEL, method="higher") - 1


def _span(flag: str, text: str, options: ReadOptions, times: Times) -> tuple[int, int]:
    """The first and last day, or the number, of a label. It may be spelt as the file's are."""
    label = pl.Series([text])
    like = Calendar(times.grain, EPOCH, 0, yearly_count=times.yearly_count)
    for spelling in (options, ReadOptions()):
        try:
            found = read_labels(label, spelling, Notes(), like)
        except BadLabelError:
            continue
        if found.grain == "period" and times.grain != "period":
            found = read_labels(label, ReadOptions(freq="year"), Notes())
        if (found.grain == "period") == (times.grain == "period"):
            first, calendar = int(found.values[0]), place_on_calendar(found, None).calendar
            return first, first if found.grain == "day" else int(label_times(calendar, 2)[1] - 1)
    example = "a period's number" if times.grain == "period" else "a date such as 2024-03-31"
    raise InputError(f"Cannot read {flag} {text!r}. Give {example}.")


def _placed(times: Times, end: int, options: ReadOptions) -> Placed:
    """The periods of all the times. Those after the end may be strays that fit no calendar."""
    past = times.values <= end
    try:
        return place_on_calendar(times, options.freq)
    except InputError:
        if past.all():
            raise
    try:
        placed = place_on_calendar(times._replace(values=times.values[past]), options.freq)
    except BadLabelError as fault:
        raise BadLabelError(int(np.flatnonzero(past)[fault.index]), str(fault)) from None
    return placed._replace(periods=periods_of(times.values, placed.calendar))


def _periods(
    labels: pl.Series, calendar: Calendar, options: ReadOptions, notes: Notes, summed: bool
) -> Ints:
    times, grain = read_labels(labels, options, notes, calendar)
    if (grain == "period") != isinstance(calendar.first, int):
        kinds = "dates" if grain == "period" else "whole numbers"
        raise BadLabelError(0, f"is not like the demand's periods, which are {kinds}. Change it.")
    periods = periods_of(times, calendar)
    if not calendar.week_pattern and (summed or calendar.frequency in MONTHS_IN):
        return periods
    near = (periods >= 0) & (periods < calendar.periods + MOST_AHEAD - 1)
    known = label_times(calendar, int(periods[near].max(initial=0)) + 1)
    if (astray := near & (known.take(periods, mode="clip") != times)).any():
        index = int(np.argmax(astray))
        before, after = calendar.labels(periods[index] + np.arange(2))
        reason = f"is not a period of the demand: it lies between {before} and {after}."
        raise BadLabelError(index, f"{reason} Label it as the demand is labelled.")
    return periods
