"""Columns that have a role by their content, or that seem to have one and do not."""

from datetime import date

import pytest

from tests.io.builders import (
    MONTHS,
    RECORDS,
    TIDY,
    across_rows,
    down_rows,
    has_note,
    read,
    series_of,
    write,
)


@pytest.mark.parametrize("spelling", ["%-m", "%b"])
@pytest.mark.parametrize(
    "names",
    [
        ("txn_year", "txn_month"),
        ("PERIOD_YEAR", "PERIOD_NUM"),
        ("Year of Date", "Month of Date"),
        ("Geschäftsjahr", "Periode"),
        ("GJAHR", "POPER"),
    ],
)
def test_year_and_month_under_longer_names(tmp_path, names, spelling):
    body = [[item, 2, day.year, day.strftime(spelling), y] for item, day, y in RECORDS]
    catalogue = read(write(tmp_path, [["Part", "Months of cover", *names, "Qty"], *body]))
    assert catalogue.to_frame().equals(TIDY)


def test_a_model_year_is_no_period(tmp_path):
    text = "Part,Model year,Period,Qty\na,2019,1,0\na,2019,2,3\nb,2021,1,1\nb,2021,2,0\n"
    catalogue = read(write(tmp_path, text))
    assert (catalogue.calendar.first, catalogue.attributes.columns) == (1, ["Model year"])


@pytest.mark.parametrize("spelling", ["%-m/%-d/%Y", "%d/%m/%Y"])
def test_a_column_called_month_settles_day_or_month_first(tmp_path, spelling):
    body = [["a", date(2023, month, 1).strftime(spelling), 1] for month in range(1, 13)]
    catalogue = read(write(tmp_path, [["Part", "Month", "Qty"], *body]))
    assert (catalogue.calendar.frequency, catalogue.calendar.periods) == ("month", 12)
    assert has_note(catalogue, "Read dates like")


@pytest.mark.parametrize(
    "text",
    [
        "id,item_id,store_id,d_1,d_2,d_3\nA_N,A,N,1,0,2\nA_S,A,S,0,0,5\n",
        "id,item_id,d,sales\nA_N,A,d_1,1\nA_N,A,d_3,2\nA_S,A,d_1,0\nA_S,A,d_3,5\n",
    ],
)
def test_an_id_that_extends_the_item_code_names_the_series(tmp_path, text):
    assert series_of(read(write(tmp_path, text))) == {"A_N": [1, 0, 2], "A_S": [0, 0, 5]}


def test_a_key_of_lines_does_not(tmp_path):
    text = "id,sku,week,qty\nA_1,A,1,4\nA_2,A,2,0\n"
    assert series_of(read(write(tmp_path, text))) == {"A": [4, 0]}


def test_row_numbers_before_the_periods_are_no_item(tmp_path):
    rows = [[number or "X", *row] for number, row in enumerate(down_rows())]
    assert read(write(tmp_path, rows)).to_frame().equals(TIDY)


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_row_numbers_without_a_name_as_r_writes_them(tmp_path, separator):
    header, *body = down_rows()
    rows = [header, *([number, *row] for number, row in enumerate(body, 1))]
    text = "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    assert read(write(tmp_path, text)).to_frame().equals(TIDY)


@pytest.mark.parametrize("levels", [["ds", "unique_id"], ["unique_id", "ds"]])
def test_column_names_on_two_levels_as_pandas_writes_them(tmp_path, levels):
    frame = TIDY.filter(TIDY["unique_id"] != "NA")
    text = frame.to_pandas().set_index(levels).unstack().to_csv()
    assert read(write(tmp_path, text)).to_frame().equals(frame)


def test_time_stamps_across_keep_their_zone(tmp_path):
    rows = across_rows(lambda day: f"{date.fromordinal(day.toordinal() - 1)}T23:00:00Z")
    assert read(write(tmp_path, rows)).calendar.first == MONTHS[0]


def test_issues_written_as_negative(tmp_path):
    path = write(tmp_path, across_rows(number=lambda y: -y))
    assert read(path, negate=True).to_frame().equals(TIDY)
