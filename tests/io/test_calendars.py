"""Fiscal calendars, months in other languages, time stamps, and where the history ends."""

from datetime import UTC, date, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from babel.dates import format_date

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.options import FutureOptions
from intermittent_engine.io.read import read_catalogue
from tests.io.builders import (
    RECORDS,
    TIDY,
    across_rows,
    has_note,
    long_rows,
    read,
    series_of,
    write,
)


def ones(labels):
    return pl.DataFrame({"unique_id": "a", "ds": labels, "y": 1})


def following(calendar, periods):
    return calendar.labels(calendar.periods + np.arange(periods)).to_list()


@pytest.mark.parametrize(
    ("weeks", "frequency"),
    [
        ([2] * 9, "fortnight"),
        ([4] * 9, "four-week period"),
        ([4] * 12 + [5] + [4] * 9, "four-week period"),
        ([4, 5, 4] * 4, "month"),
        ([5, 4, 4] * 3 + [5, 4, 5] + [5, 4, 4] * 3, "month"),
    ],
)
def test_forecasts_continue_a_pattern_of_weeks(weeks, frequency):
    days = [date(2023, 1, 28) + timedelta(weeks=n) for n in accumulate(weeks, initial=0)]
    catalogue = read(ones(days[:-3]))
    assert catalogue.to_frame().equals(ones(days[:-3]).cast({"y": pl.Int64}))
    assert (catalogue.calendar.frequency, following(catalogue.calendar, 3)) == (
        frequency,
        days[-3:],
    )


@pytest.mark.parametrize(
    ("spelling", "counts", "coming"),
    [
        ("{}-P{:02}", (13, 13), [date(2025, 1, 1), date(2025, 1, 29)]),
        ("{}-W{:02}", (53, 53), [date(2025, 1, 1), date(2025, 1, 8)]),
        ("{}-W{:02}", (53, 52), [date(2024, 12, 30), date(2025, 1, 6)]),
    ],
)
def test_numbered_fiscal_periods_are_a_period_each(tmp_path, spelling, counts, coming):
    labels = [
        spelling.format(2023 + y, n + 1) for y, last in enumerate(counts) for n in range(last)
    ]
    future = pl.DataFrame({"ds": [spelling.format(2025, 1)], "x": 7})
    options = FutureOptions(covariates="x", future=future)
    long = read_catalogue(ones(labels).with_columns(x=2), options)
    across = read(write(tmp_path, [["Part", *labels], ["a", *[1] * len(labels)]]))
    assert series_of(long) == series_of(across) == {"a": [1] * len(labels)}
    assert following(long.calendar, 2) == coming
    assert read(across.to_frame()).calendar == across.calendar
    assert long.covariates.values[-2:, 0].tolist() == [2, 7]


@pytest.mark.parametrize("layout", [long_rows, across_rows])
@pytest.mark.parametrize("pattern", ["MMM-yy", "LLLL y", "d MMMM y"])
@pytest.mark.parametrize("language", ["tr", "pl", "hr", "el", "hi"])
def test_month_names_of_any_language(tmp_path, language, pattern, layout):
    rows = layout(lambda day: format_date(day, pattern, language))
    assert read(write(tmp_path, rows)).to_frame().rows() == RECORDS


def test_a_month_that_languages_dispute_is_refused():
    with pytest.raises(InputError, match="not a date"):
        read(ones(["listopad 2023"]))


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin"])
def test_local_midnights_stored_in_utc(zone):
    days = [datetime(2025, 3, 25, tzinfo=ZoneInfo(zone)) + timedelta(n) for n in range(10)]
    frame = read(ones([day.astimezone(UTC) for day in days])).to_frame()
    assert frame["ds"].to_list() == [day.date() for day in days]


def test_hours_are_summed_into_days_with_a_note():
    catalogue = read(ones([f"2024-01-0{1 + hour // 24} {hour % 24}:00" for hour in range(48)]))
    assert series_of(catalogue) == {"a": [24, 24]}
    assert has_note(catalogue, "into days")


@pytest.mark.parametrize(
    ("days", "options", "expected"),
    [
        (33, {}, [31, None]),
        (33, {"partial": "keep"}, [31, 2]),
        (33, {"complete": True}, [31, None]),
        (58, {}, [31, 27]),
        (70, {"until": "2024-02-01"}, [31, 29]),
    ],
)
def test_an_unfinished_last_month_is_missing(days, options, expected):
    frame = ones([date(2024, 1, 1) + timedelta(n) for n in range(days)])
    assert series_of(read(frame, freq="month", **options)) == {"a": expected}


@pytest.mark.parametrize("until", ["2023-03", "2023-Q1", "31.03.2023", date(2023, 3, 1)])
def test_until_is_the_table_cut_short(until):
    late = pl.DataFrame({"unique_id": "new", "ds": [date(2024, 1, 1)], "y": [1]})
    frame = pl.concat([TIDY, late])
    for data in (frame, read(frame)):
        assert (
            read(data, until=until).to_frame().equals(TIDY.filter(pl.col("ds") < date(2023, 4, 1)))
        )


@pytest.mark.parametrize(("until", "message"), [("soon", "Cannot read"), ("1999", "before")])
def test_a_bad_until_is_refused(until, message):
    with pytest.raises(InputError, match=message):
        read(TIDY, until=until)


def test_a_time_column_given_twice_is_a_year_and_its_part():
    frame = pl.DataFrame({"id": "a", "mo": [12, 1], "when": [2023, 2024], "y": [1, 2]})
    assert read(frame, time_col=("mo", "when")).calendar.first == date(2023, 12, 1)
    with pytest.raises(InputError, match="not a year and its parts"):
        read(frame, time_col=("mo", "y"))
