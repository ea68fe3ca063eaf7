"""A whole column of period labels, read in the one way that fits all of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Ints
from intermittent_engine.core.calendar import Calendar, Frequency
from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.io.codes import encode
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods import spellings
from intermittent_engine.io.periods.days import EPOCH, Times, first_days
from intermittent_engine.io.periods.fiscal import fiscal_times, numbered
from intermittent_engine.io.periods.frequency import BadLabelError, coverage
from intermittent_engine.io.periods.spellings import TIME_OF_DAY, Order, Period
from intermittent_engine.io.vocabulary import DAYS, MONTHS, PERIODS, WEEKS, words

_MINUTES_A_DAY = 24 * 60
_MIDNIGHTS_NOTE = "Every time stamp is a midnight of a zone with summer time, and read as that."
_SERIAL_EPOCH = date(1899, 12, 30)
_LAST_SPECIAL_PERIOD = 16  # Ledgers number up to four closing periods after December.
FORMATS = "--date-format, such as %d/%m/%Y, %m/%d/%Y, %Y%m or %G%V (ISO year and week)"
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "week": "ISO weeks"}
_FIRST_YEAR = 1000
_UNIX_SECONDS = range(300_000_000, 5_000_000_000)  # 1979 to 2128.


class Texts(NamedTuple):
    distinct: list[str]  # Without their times of day.
    codes: Ints  # For each label.

    def refusal(self, index: int, reason: str) -> BadLabelError:
        return BadLabelError(int(np.argmax(self.codes == index)), reason)


def read_labels(
    labels: pl.Series, options: ReadOptions, notes: Notes, calendar: Calendar | None = None
) -> Times:
    """The day, or whole number, of each label. They may be known to continue a calendar."""
    if labels.dtype == pl.Date:
        return Times(labels.to_physical().to_numpy().astype(np.int64), "day")
    if labels.dtype == pl.Datetime:
        return Times(_days_of_stamps(labels, notes), "day")
    labels = labels.cast(pl.String).str.strip_chars()
    texts = _texts(labels)
    expected = calendar.frequency if calendar else _expected(labels.name, options.freq)
    yearly_count = calendar.yearly_count if calendar else None
    if options.date_format:
        periods = _read_formatted(texts, options.date_format)
    elif (numbers := _whole_numbers(texts.distinct)) is not None:
        return _read_numbers(
            numbers[texts.codes], options.freq == "year" or expected == "year", notes
        )
    elif fiscal := fiscal_times(texts.distinct, expected, yearly_count, notes):
        return fiscal._replace(values=fiscal.values[texts.codes])
    else:
        periods = _read_spelt(texts, expected, notes)
    days = _days_of_texts(labels, _opening_days(periods)[texts.codes], notes)
    return Times(days, _grain(periods, texts))


def are_periods(labels: pl.Series, date_format: str | None) -> Bools:
    """Which labels can be read as a period in at least one way."""
    if labels.dtype != pl.String:
        return labels.is_not_null().to_numpy()
    distinct, codes = _texts(labels.fill_null(""))
    valid = [
        spellings.is_period(text)
        or bool(numbered(text) or (date_format and formatted(text, date_format)))
        for text in distinct
    ]
    return np.array(valid, np.bool_)[codes]


def formatted(text: str, date_format: str) -> Period | None:
    pattern = re.sub(r"[T\s,:_]+%[HIT].*", "", date_format.replace("%-", "%"))
    grain: Frequency = "day"
    if re.search("%[VWU]", pattern):
        grain = "week"
        if not re.search("%[uwaA]", pattern):
            text, pattern = f"{text} {7 if '%U' in pattern else 1}", f"{pattern} %u"
        pattern = pattern.replace("%Y", "%G") if "%V" in pattern else pattern
    elif not re.search("%[dj]", pattern):
        grain = "month" if re.search("%[mbB]", pattern) else "year"
    with suppress(ValueError, re.error):
        return Period(datetime.strptime(text, pattern).date(), grain)
    with suppress(ValueError):  # A workbook's true dates arrive in this form, whatever they show.
        return Period(datetime.strptime(text, "%Y-%m-%d").date(), "day")
    return None


def _days_of_stamps(stamps: pl.Series, notes: Notes) -> Ints:
    """Days since 1970 of a Datetime series."""
    local = stamps.dt.replace_time_zone(None).dt.epoch("s").to_numpy() // 60
    if getattr(stamps.dtype, "time_zone", None) is None:
        return _plain_days(local, notes)
    return _zoned_days(local, stamps.dt.epoch("s").to_numpy() // 60, notes)


def _days_of_texts(labels: pl.Series, days: Ints, notes: Notes) -> Ints:
    """Correct the days as written, where the labels go on to give a time and a zone."""
    parts = labels.str.extract_groups(TIME_OF_DAY).struct.unnest()
    if parts["hour"].is_null().all():
        return days
    hour, half = pl.col("hour").cast(pl.Int64), pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    offset = pl.col("offset").str.replace(":", "").str.pad_end(5, "0").cast(pl.Int64)
    clock, ahead = parts.select(
        clock=(60 * hour + pl.col("minute").cast(pl.Int64)).fill_null(0),
        ahead=(offset.sign() * (offset.abs() // 100 * 60 + offset.abs() % 100)).fill_null(0),
    )
    local = days * _MINUTES_A_DAY + clock.to_numpy()
    if parts["zone"].is_null().all() and parts["offset"].is_null().all():
        return _plain_days(local, notes)
    return _zoned_days(local, local - ahead.to_numpy(), notes)


def _zoned_days(local: Ints, universal: Ints, notes: Notes) -> Ints:
    """The local day, unless the stamps are plainly midnights that were moved to another zone."""
    days, clock = np.divmod(local, _MINUTES_A_DAY)
    if not clock.any():
        return days
    if not (universal % _MINUTES_A_DAY).any():
        text = "Every time stamp is a midnight in UTC, so the dates are those of UTC."
        notes.say(note("time-zone", text))
        return universal // _MINUTES_A_DAY
    following = (days + 1).astype("datetime64[D]")
    on_the_hour = not (clock % 30).any() and np.ptp(clock) <= 60
    if on_the_hour and clock.min() >= 11 * 60 and (following == following.astype("M8[M]")).all():
        text = "Every time stamp is the start of a month in another time zone, and read as that."
        notes.say(note("time-zone", text))
        return days + 1
    if np.array_equal(local, universal) and _are_evenings_across_summer_time(clock):
        notes.say(note("time-zone", _MIDNIGHTS_NOTE))
        return days + (clock > 0)
    notes.say(note("time-zone", "Time stamps count on the day written, whatever their time zone."))
    return _plain_days(local, notes)


def _plain_days(local: Ints, notes: Notes) -> Ints:
    days, clock = np.divmod(local, _MINUTES_A_DAY)
    if not clock.all() and _are_evenings_across_summer_time(clock):
        notes.say(note("time-zone", _MIDNIGHTS_NOTE))
        return days + (clock > 0)
    if len(np.unique(days)) < len(np.unique(local)):
        notes.say(note("times-summed", "Summed the records of different times of day into days."))
    return days


def _are_evenings_across_summer_time(clock: Ints) -> bool:
    """Just two times of day, an hour apart, as midnight in London is 00:00 or 23:00 in UTC."""
    before_midnight = np.unique(-clock % _MINUTES_A_DAY).tolist()
    return before_midnight in ([0, 60], [60, 120], [120, 180])


def _opening_days(periods: Sequence[Period]) -> Ints:
    return np.array([(period.day - EPOCH).days for period in periods], np.int64)


def _read_spelt(texts: Texts, expected: Frequency | None, notes: Notes) -> list[Period]:
    readings = [_readings(text) for text in _with_octobers(texts.distinct)]
    if {} in readings:
        index = readings.index({})
        if spellings.month_number(texts.distinct[index]):
            raise texts.refusal(index, "has no year. Add it, or add a column called Year.")
        if "fy" in words(texts.distinct[index]):
            raise texts.refusal(
                index,
                "may be in either calendar year of its fiscal year. Write the calendar year, or "
                "number the months from the start of the fiscal year.",
            )
        raise texts.refusal(index, f"is not a date. Correct it, or give {FORMATS}.")
    if any(map(spellings.is_serial, texts.distinct)):
        notes.say(note("serial-dates", "Read five-digit periods as spreadsheet dates."))
    valid = {
        order: [each[order] for each in readings]
        for order in spellings.ORDERS
        if all(order in each for each in readings)
    }
    weeks, weekly = valid.pop("week", None), expected == "week"
    if weeks and weeks[0].grain == "week" and (weekly or (not valid and _run_as_weeks(weeks))):
        valid = {"week": weeks}
    if not valid:
        raise _misfit(texts, readings)
    if expected == "month" and len(readings) > 2:
        valid = {order: each for order, each in valid.items() if _start_months(each)} or valid
    order = _most_regular(valid, texts)
    _check_has_years(valid[order], texts)
    was_open = any(len(set(each.values())) > 1 for each in readings)
    if was_open and (valid[order][0].grain != "month" or order == "ymd"):
        text = f"Read dates like {texts.distinct[-1]!r} as {_ORDER_NAMES[order]}."
        notes.say(note("date-order", text))
    return valid[order]


def _readings(text: str) -> spellings.Readings:
    if spellings.is_serial(text):
        day = _SERIAL_EPOCH + timedelta(int(text[:5]))
        return dict.fromkeys(spellings.ORDERS, Period(day, "day"))
    return spellings.readings(text)


def _with_octobers(texts: list[str]) -> list[str]:
    """Beside 2023.09, 2023.1 is an October that lost its zero in a number cell."""
    padded = any(re.fullmatch(r"\d{4}\.0\d", text) for text in texts)
    return [re.sub(r"^(\d{4}\.\d)$", r"\g<1>0", text) for text in texts] if padded else texts


def _run_as_weeks(weeks: list[Period]) -> bool:
    """Whether labels like 2023-20 are weeks, not months with a slip among them."""
    numbers = {period.day.isocalendar().week for period in weeks}
    return sum(number > _LAST_SPECIAL_PERIOD for number in numbers) > 1


def _misfit(texts: Texts, readings: list[spellings.Readings]) -> BadLabelError:
    usual = max(spellings.ORDERS[:2], key=lambda order: sum(order in each for each in readings))
    index = next(index for index, each in enumerate(readings) if usual not in each)
    reason = f"cannot be read in the same way as the other dates. Correct it, or give {FORMATS}."
    return texts.refusal(index, reason)


def _most_regular(valid: dict[Order, list[Period]], texts: Texts) -> Order:
    """The order that gives a calendar without gaps, or failing that, any regular calendar."""
    shares = {order: coverage(_opening_days(periods)) for order, periods in valid.items()}
    ranks = {order: (share == 1, share > 0) for order, share in shares.items()}
    best = [order for order in valid if ranks[order] == max(ranks.values())]
    if "ymd" in best and len(best) > 1:
        is_likelier = _start_months(valid["ymd"]) and valid["ymd"] != valid[best[0]]
        best = ["ymd"] if is_likelier else best[:-1]
    dotted = all("." in text for text in texts.distinct)  # Nobody puts the month first with dots.
    if len(best) == 1 or dotted or valid[best[0]] == valid[best[1]]:
        return best[0]
    index = next(i for i, period in enumerate(valid["dmy"]) if period != valid["mdy"][i])
    raise texts.refusal(
        index,
        f"may be {valid['dmy'][index].day} or {valid['mdy'][index].day}, and the other dates do "
        f"not settle it. Give --date-format {_format_of(texts.distinct[index], '%d', '%m')} for "
        f"the first reading, or {_format_of(texts.distinct[index], '%m', '%d')} for the second.",
    )


def _format_of(text: str, first: str, second: str) -> str:
    """The strftime codes of a date in figures whose year comes last."""
    mark = re.search(r"\d([/-])\d", text)
    return (mark[1] if mark else "").join(
        [first, second, "%Y" if re.search(r"\d{4}", text) else "%y"]
    )


def _start_months(periods: list[Period]) -> bool:
    return all(period.day.day == 1 for period in periods)


def _check_has_years(periods: list[Period], texts: Texts) -> None:
    """Days without a year (Jan 15, Jan 16) would pass for a few months of many years."""
    years = {period.day.year for period in periods}
    short = all(not re.search(r"\d{4}", text) for text in texts.distinct)
    if short and periods[0].grain == "month" and len(years) > 3 and len(periods) < 4 * len(years):
        raise texts.refusal(0, f"seems to be a day without a year. Add years, or give {FORMATS}.")


def _expected(column: str, asked: Frequency | None) -> Frequency | None:
    """The length of period that the column's name, or a request for months, hints at.

    A column called Period holds months, unless it has thirteen of them.
    """
    if any(week in word for word in words(column) for week in WEEKS):
        return "week"
    says_month = MONTHS.intersection(words(column)) and DAYS.isdisjoint(words(column))
    if says_month or asked == "month":
        return "month"
    return None if PERIODS.isdisjoint(words(column)) else "four-week period"


def _texts(labels: pl.Series) -> Texts:
    distinct, codes = encode(labels.str.strip_chars().str.replace(spellings.TIME_OF_DAY, ""))
    return Texts(distinct.to_list(), codes)


def _grain(periods: Sequence[Period], texts: Texts) -> Frequency:
    grains = [period.grain for period in periods]
    usual = max(sorted(set(grains)), key=grains.count)
    if set(grains) == {"day", "month"}:  # A spreadsheet turned some months into dates.
        return "day"
    for index, grain in enumerate(grains):
        if grain != usual:
            raise texts.refusal(index, f"is a {grain} among {usual}s. Keep one length of period.")
    return usual


def _whole_numbers(texts: list[str]) -> Ints | None:
    """The labels' numbers, unless most of them are dates such as 202403 or 45292."""
    numbers = [spellings.period_number(text) for text in texts]
    if None in numbers:
        return None
    dates = sum(map(spellings.is_date, texts))
    counts_up = sum(len(text) < 5 for text in texts) > 1  # A long count passes through the serials.
    return np.array(numbers, np.int64) if counts_up or 2 * dates <= len(texts) else None


def _read_numbers(numbers: Ints, are_years: bool, notes: Notes) -> Times:
    if are_years and numbers.min() >= _FIRST_YEAR and numbers.max() <= date.max.year:
        return Times(first_days(12 * (numbers - EPOCH.year)), "year")
    for unit, per_second in (("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)):
        if all(int(end) // per_second in _UNIX_SECONDS for end in (numbers.min(), numbers.max())):
            notes.say(note("unix-times", f"Read the periods as Unix times ({unit})."))
            stamps = pl.Series(numbers // per_second * 1000).cast(pl.Datetime("ms", "UTC"))
            return Times(_days_of_stamps(stamps, notes), "day")
    years, months = np.divmod(numbers, 100)
    turns_a_year = 0 < years.min() < years.max() < 100 and {1, 12} <= set(months.tolist())
    if turns_a_year and months.min() >= 1 and months.max() <= 12:
        raise BadLabelError(0, f"may be a period number or a year and month. Give {FORMATS}.")
    return Times(numbers, "period")


def _read_formatted(texts: Texts, date_format: str) -> list[Period]:
    periods = []
    for index, text in enumerate(texts.distinct):
        if not (period := formatted(text, date_format)):
            raise texts.refusal(index, f"does not match --date-format {date_format}.")
        periods.append(period)
    return periods
