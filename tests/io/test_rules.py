"""What gaps, blanks, repeats, returns and calendars mean, and the flags that change it."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import MemorySource
from intermittent_engine.core.summary import demand_classes, summarise
from intermittent_engine.io.saving import save_source
from tests.io.builders import (
    DEMAND,
    MONTHS,
    TIDY,
    across_rows,
    has_note,
    read,
    series_of,
    write,
    write_book,
)
from tests.support import catalogue_of

WITH_ZEROS = "id,t,y\na,1,1\na,2,\na,3,0\na,4,2\nb,2,5\n"
WITHOUT_ZEROS = WITH_ZEROS.replace("a,3,0\n", "")


@pytest.mark.parametrize(
    ("text", "options", "expected", "note"),
    [
        (WITH_ZEROS, {}, {"a": [1, None, 0, 2], "b": [5, 0, 0]}, "1 blank cell as missing"),
        (WITHOUT_ZEROS, {}, {"a": [1, 0, 0, 2], "b": [0, 5, 0, 0]}, "1 blank cell as zero"),
        (WITH_ZEROS, {"blank": "zero"}, {"a": [1, 0, 0, 2]}, "Started 1 item late"),
        (WITHOUT_ZEROS, {"blank": "missing"}, {"a": [1, None, 0, 2]}, "4 item-periods"),
        (WITH_ZEROS, {"absent": "missing"}, {"b": [5, None, None]}, "record as missing"),
        (WITH_ZEROS, {"start": "catalogue"}, {"b": [0, 5, 0, 0]}, "3 item-periods"),
        (WITHOUT_ZEROS, {"start": "item"}, {"b": [5, 0, 0]}, "Started 1 item late"),
        ("id,t,y\na,1,2\na,1,3\na,1,\na,2,0\n", {}, {"a": [5, 0]}, "Added 2 records"),
        ("id,t,y\na,1,2\na,1,-1\na,2,-4\n", {}, {"a": [1, 0]}, "Raised 1 negative"),
        ("id,t,y\na,1,0.01\na,2,2.5\na,3,2.4\n", {}, {"a": [1, 3, 2]}, "Rounded 3"),
        ("id,t,y\na,1,0.1\na,1,0.2\na,1,-0.3\n", {}, {"a": [0]}, "Netted 1"),
        ("id,1,2,3,4\na,,0,,1\nb,1,0,0,0\n", {}, {"a": [0, None, 1]}, "Started 1 item late"),
        ("id,1,2,3,4\na,1,0,,\nb,0,2,,\n", {}, {"a": [1, 0]}, "Left out the last 2 periods"),
        ("id,1,2,3\na,1,,\nb,,,\n", {}, {"a": [1, 0, 0], "b": [0, 0, 0]}, "Kept the last 2"),
        ("id,Nov,Dec,Jan\na,1,0,2\n", {}, {"a": [1, 0, 2]}, "no year"),
        ("id,W51,W52,W1\na,1,0,2\n", {}, {"a": [1, 0, 2]}, "no year"),
        ("id,M-3,M-2,M-1\na,1,0,2\n", {}, {"a": [1, 0, 2]}, "no year"),
        ("id,Year,Nov,Dec,Jan\na,2023,1,0,2\n", {}, {"a": [1, 0, 2]}, "periods across"),
        ("id,1,2,3\nStand 4,,,\nb c,1,,\n", {}, {"Stand 4": [0, 0, 0]}, "5 blank cells"),
        ("id,t,y\nmean,1,5\nb,1,1\n", {}, {"mean": [5]}, "Kept 'mean'"),
        ("id,Qty,Since,Jan-24,Feb-24\na,5,2020-01-01,1,0\n", {}, {"a": [1, 0]}, "periods across"),
        ("id,d_1,d_2,d_3\na,1,0,2\n", {}, {"a": [1, 0, 2]}, "periods across"),
        ("Date,Qty\n2024-01,1\n2024-02,0\n", {}, {"Qty": [1, 0]}, "one series"),
        ("day,X,Y,Z\n1,1,2,3\n2,0,0,0\n", {}, {"X": [1, 0], "Y": [2, 0]}, "periods down"),
        ("a,b,c\n5,1,1\n5,2,0\n", {"id_col": "A", "time_col": "b"}, {"5": [1, 0]}, "from 'c'"),
        ("id;t;y\na;1;1,200\n", {"decimal": "point"}, {"a": [1200]}, "items from 'id'"),
        ("id;t;y\na;1;1,200\n", {"decimal": "comma"}, {"a": [1]}, "Rounded 1"),
        ("id,t,y\nid,t,q\na,1,4\n", {"header_row": 2}, {"a": [4]}, "Skipped 1 row above"),
    ],
)
def test_rule(tmp_path, text, options, expected, note):
    catalogue = read(write(tmp_path, text), **options)
    assert expected.items() <= series_of(catalogue).items()
    assert has_note(catalogue, note)


def test_a_tidy_table_has_no_notes_and_arrays_fit_for_kernels():
    catalogue = read(TIDY.cast({"y": pl.Float64}))
    assert catalogue.notes == ()
    for array in (catalogue.values, catalogue.offsets):
        assert array.flags.writeable
        assert array.flags.c_contiguous


@pytest.mark.parametrize(
    ("labels", "options", "frequency", "following"),
    [
        ("2023-12-31 2024-01-31 2024-02-29", {}, "month", date(2024, 3, 31)),
        ("2023-12-31 2024-01-31 2024-02-29", {"freq": "month"}, "month", date(2024, 3, 31)),
        ("2023-12-15 2024-01-15 2024-03-15", {}, "month", date(2024, 4, 15)),
        ("2024-02-29 2024-03-28 2024-04-30", {}, "month", date(2024, 5, 1)),
        ("2023-02-01 2023-03-01", {}, "month", date(2023, 4, 1)),
        ("2024-01-07 2024-01-14 2024-01-28", {}, "week", date(2024, 2, 4)),
        ("2020-W52 2020-W53 2021-W01", {}, "week", date(2021, 1, 11)),
        ("202351 202352 202401", {}, "week", date(2024, 1, 8)),
        ("KW51/2023 KW52/2023", {}, "week", date(2024, 1, 1)),
        ("202401 202402", {"date_format": "%G%V"}, "week", date(2024, 1, 15)),
        ("Q3-2023 Q4-2023 Q1-2024", {}, "quarter", date(2024, 4, 1)),
        ("3Q23 4Q23", {}, "quarter", date(2024, 1, 1)),
        ("2023-06-30 2023-09-30 2023-12-31", {}, "quarter", date(2024, 3, 31)),
        ("2023-02-28 2023-03-31 2023-04-30", {"freq": "quarter"}, "quarter", date(2023, 7, 1)),
        ("2021-07-01 2022-07-01", {}, "year", date(2023, 7, 1)),
        ("2021 2022", {"freq": "year"}, "year", date(2023, 1, 1)),
        ("2024-01-04 2024-01-05 2024-01-08", {}, "day", date(2024, 1, 9)),
        ("2024-01-04 2024-01-05 2024-01-09", {"freq": "week"}, "week", date(2024, 1, 15)),
        ("12/01/24 13/01/24 14/01/24", {}, "day", date(2024, 1, 15)),
        ("01.01.2024 01.02.2024 01.03.2024", {}, "month", date(2024, 4, 1)),
        ("1/1/2024 1/2/2024", {"date_format": "%m/%d/%Y"}, "day", date(2024, 1, 3)),
        ("1/1/2024 2/1/2024 3/1/2024", {"freq": "month"}, "month", date(2024, 4, 1)),
        ("2312 2401", {"date_format": "%y%m"}, "month", date(2024, 2, 1)),
        ("-1 0 2", {}, "period", 3),
        ("2021 2022", {}, "period", 2023),
    ],
)
def test_calendar_continues_as_the_file_does(labels, options, frequency, following):
    frame = pl.DataFrame({"unique_id": "a", "ds": labels.split(), "y": 1})
    calendar = read(frame, **options).calendar
    assert calendar.frequency == frequency
    assert calendar.labels(np.array([calendar.periods])).item() == following


@pytest.mark.parametrize(
    "text", ["id,week,y\na,202401,1\na,202402,0", "id,year,week,y\na,2024,1,1\na,2024,2,0"]
)
def test_a_column_called_week_holds_weeks(tmp_path, text):
    assert read(write(tmp_path, text)).to_frame()["ds"][1] == date(2024, 1, 8)


@pytest.mark.parametrize(
    ("exclude", "missing"),
    [
        ("2022-12", [1]),
        (date(2023, 1, 17), [2]),
        (["Dec 2022..2023-02-01", "2024"], [1, 2, 3, 14]),
        ("2020-01-01..2022-11-30", [0]),
    ],
)
def test_excluded_periods_are_missing_for_every_item(exclude, missing):
    expected = {i: [None if t in missing else y for t, y in enumerate(DEMAND[i])] for i in DEMAND}
    assert series_of(read(TIDY, exclude=exclude, complete=True)) == expected
    assert series_of(read(read(TIDY), exclude=exclude)) == expected


def test_an_excluded_period_may_be_absent_from_the_file(tmp_path):
    path = write(tmp_path, "id,Jan-24,Mar-24\na,1,0\n")
    assert series_of(read(path, exclude="2024-02")) == {"a": [1, None, 0]}


def test_faults_in_exclude():
    assert [each.code for each in read(TIDY, exclude="2032-01").notes] == ["exclude-unused"]
    faults = {
        "2023-05..2023-01": "before it starts",
        "soon": "Cannot read",
        "2000..2030": "no period",
    }
    for text, message in faults.items():
        with pytest.raises(InputError, match=message):
            read(TIDY, exclude=text)


def test_days_summed_into_a_period_are_no_repeats():
    frame = pl.DataFrame({"unique_id": 1, "ds": [date(2024, 1, 3), date(2024, 1, 9)], "y": 2})
    assert series_of(read(frame, freq="month", duplicates="error")) == {1: [4]}


def test_typed_ids_keep_their_type_and_order():
    frame = pl.DataFrame({"unique_id": pl.Series([10, 9], dtype=pl.UInt16), "ds": 1, "y": 1})
    ids = read(frame).ids
    assert (ids.dtype, ids.to_list()) == (pl.UInt16, [9, 10])


def test_a_saved_csv_holds_no_id_as_a_formula_and_reads_back(tmp_path):
    catalogue = read(pl.DataFrame({"unique_id": ['=1+"x"', "a"], "ds": 1, "y": 2}))
    save_source(MemorySource(catalogue), tmp_path / "tidy.csv")
    assert pl.read_csv(tmp_path / "tidy.csv")["unique_id"].to_list() == ['="=1+""x"""', "a"]
    assert series_of(read(tmp_path / "tidy.csv")) == series_of(catalogue)


def test_part_by_location(tmp_path):
    path = write(tmp_path, "part,site,t,qty,cost\n07,N,1,2,1.5\n07,S,1,3,1.5\n8,N,1,0,\n")
    apart = read(path, id_col=("part", "site"))
    assert series_of(apart) == {"07 / N": [2], "07 / S": [3], "8 / N": [0]}
    assert apart.attributes.rows() == [("07", "N", 1.5), ("07", "S", 1.5), ("8", "N", None)]
    together = read(path)
    assert series_of(together) == {"07": [5], "8": [0]}
    assert has_note(together, "Left out 'site'")


@pytest.mark.parametrize(
    ("name", "series"), [("Total", DEMAND["NA"]), ("Total Quartz 5W30", [0] * len(MONTHS))]
)
def test_an_item_named_like_a_total_is_kept(tmp_path, name, series):
    catalogue = read(write(tmp_path, [*across_rows()[:-1], [name, *series]]))
    assert series_of(catalogue)[name] == series
    assert has_note(catalogue, f"Kept {name!r}")


def test_choosing_a_sheet(tmp_path):
    path = write_book(tmp_path, North=across_rows()[:2], South=across_rows())
    assert (len(read(path, sheet="north")), len(read(path, sheet=2))) == (1, 4)


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"complete": True}, [0, 1]),
        ({"min_demand_periods": 3}, [2]),
        ({"demand_in_first": 1}, [0, 2]),
        ({"demand_in_last": 1}, [1, 2]),
    ],
)
def test_series_filters(options, rows):
    catalogue = catalogue_of([1, 0, 1, 0], [0, 0, 0, 1], [1, None, 1, 1], [1, 0])
    kept = read(catalogue, **options)
    assert kept.ids.equals(catalogue.ids.gather(rows))
    assert has_note(kept, f"Left out {4 - len(rows)} items")


def test_demand_classes_and_summary():
    catalogue = catalogue_of([4, 5, None, 4], [1, 9, 1, 1], [0, 2, 0, 0], [1, 0, 0, 9], [0, 0])
    names = ["smooth", "erratic", "intermittent", "lumpy", "no demand"]
    assert demand_classes(catalogue).to_list() == names
    summary = summarise(MemorySource(catalogue))
    assert summary.classes == dict.fromkeys(names, 1)
    assert (summary.observed, summary.zeros, summary.missing, summary.total_demand) == (
        17,
        7,
        1,
        37,
    )
    assert (summary.first, summary.last) == (date(2020, 1, 1), date(2020, 4, 1))
