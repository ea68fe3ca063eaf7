import csv
import math
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape

from intermittent_engine.io import xlsx_writer
from intermittent_engine.io.writers import Stored, unguarded, write_table
from intermittent_engine.jobs.output import draft
from intermittent_engine.jobs.plan import PlanResult
from tests.runs import random_catalogue, run
from tests.support import catalogue_of

IDS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "007", "<b>x</b>", "{=1}", "http://a.example", "a=b"]


def cells(path):
    book = openpyxl.load_workbook(path)
    return [[list(row) for row in sheet.iter_rows()] for sheet in book]


def test_ids_stay_text_in_a_workbook(tmp_path):
    write_table(Stored(pl.DataFrame({"unique_id": IDS})), tmp_path / "ids.xlsx", "xlsx")
    [[_, *rows]] = cells(tmp_path / "ids.xlsx")

    assert [(cell.value, cell.data_type) for [cell] in rows] == [(text, "s") for text in IDS]


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(IDS)])
def test_no_csv_cell_starts_a_formula_and_a_note_says_so(tmp_path, dtype):
    table = pl.DataFrame({"unique_id": pl.Series(IDS, dtype=dtype), "model": "a", "score": -1.5})
    [note] = write_table(Stored(table), tmp_path / "ids.csv", "csv")
    _, *rows = csv.reader((tmp_path / "ids.csv").read_text().splitlines())

    assert [row[0] for row in rows] == [f"'{text}" for text in IDS[:4]] + IDS[4:]
    assert {row[2] for row in rows} == {"-1.5"}
    assert "unique_id" in note


@pytest.mark.parametrize("text", [" =4+4", "\n+1", "\xa0@A1", "\x00=1", "\t1", "\uff1d1"])
def test_a_formula_behind_white_space_is_guarded_in_cells_and_headings(tmp_path, text):
    write_table(Stored(pl.DataFrame({text: [text, " plain"]})), tmp_path / "t.csv", "csv")
    table = pl.read_csv(tmp_path / "t.csv")

    assert table.to_dict(as_series=False) == {f"'{text}": [f"'{text}", " plain"]}
    assert table.select(unguarded(pl.first())).to_series().to_list() == [text, " plain"]


def test_each_supplier_gets_a_sheet_under_a_name_that_excel_allows(tmp_path):
    names = ["A/S [x]", "a s  x", "History", "x" * 40, "x" * 41, "A/S [x]", "'", None]
    table = pl.DataFrame({"supplier": names, "line": range(8)})
    write_table(Stored(table), tmp_path / "all.xlsx", "xlsx", sheet_for_each="supplier")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")

    assert {sheet.title: [row[1] for row in sheet.values][1:] for sheet in book} == {
        "all": list(range(8)),
        "A S  x": [0, 5],
        "a s  x (2)": [1],
        "History (2)": [2],
        "x" * 31: [3],
        "x" * 27 + " (2)": [4],
        "(blank)": [6],
        "(none)": [7],
    }


def test_a_workbook_keeps_values_that_excel_would_change(tmp_path):
    values = {"id": 2**60 + 1, "ds": date(2024, 2, 29), "pls": -math.inf, "q": 3, "gap": None}
    write_table(Stored(pl.DataFrame([values])), tmp_path / "table.xlsx", "xlsx")
    [[_, row]] = cells(tmp_path / "table.xlsx")

    assert [cell.value for cell in row] == [str(2**60 + 1), datetime(2024, 2, 29), "-inf", 3, None]


@pytest.mark.parametrize(("height", "sizes"), [(0, [0]), (4, [4]), (9, [4, 4, 1])])
def test_rows_beyond_a_sheet_go_to_the_next(tmp_path, monkeypatch, height, sizes):
    monkeypatch.setattr(xlsx_writer, "ROWS_PER_SHEET", 4)
    monkeypatch.setattr(xlsx_writer, "_ROWS_PER_READ", 3)
    table = pl.DataFrame({"n": range(height)})
    notes = write_table(Stored(table), tmp_path / "table.xlsx", "xlsx")
    sheets = cells(tmp_path / "table.xlsx")

    assert [len(sheet) - 1 for sheet in sheets] == sizes
    assert [row[0].value for sheet in sheets for row in sheet[1:]] == list(range(height))
    assert len(notes) == (len(sizes) > 1)


@pytest.mark.parametrize(
    ("table_format", "files"),
    [
        ("parquet", {"summary.csv", "scores.parquet"}),
        ("csv", {"summary.csv", "scores.csv"}),
        ("xlsx", {"summary.csv", "summary.xlsx", "scores.xlsx"}),
    ],
)
def test_the_format_applies_and_summaries_are_always_csv(tmp_path, table_format, files):
    run("evaluate", random_catalogue(5), out=tmp_path, format=table_format)
    assert {path.name for path in tmp_path.iterdir() if path.stem in ("summary", "scores")} == files


@pytest.mark.parametrize(("table_format", "written"), [("parquet", False), ("xlsx", True)])
def test_a_very_long_sheet_is_written_only_on_request(tmp_path, monkeypatch, table_format, written):
    monkeypatch.setattr(draft, "_MOST_ROWS_OF_AN_UNASKED_SHEET", 4)
    result = run("plan", random_catalogue(5), out=tmp_path, format=table_format)

    assert (tmp_path / "plan.xlsx").exists() == written
    assert any("plan.xlsx" in note for note in result.notes) != written


def test_a_buyers_sheet_shows_rates_and_money_as_such_and_can_be_filtered(tmp_path):
    values = {"expected_fill_rate": 0.9, "order_value": 12.0, "lead_time": 2.0, "mean": 0.5}
    write_table(Stored(pl.DataFrame([values])), tmp_path / "plan.xlsx", "xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"]

    assert [cell.number_format for cell in sheet[2]] == ["0.0%", "#,##0.00", "General", "#,##0.000"]
    assert (sheet.auto_filter.ref, sheet.freeze_panes) == ("A1:D2", "B2")


def test_a_plans_workbook_has_the_buyers_sheets_and_shades_what_is_to_be_filled_in(tmp_path):
    data = catalogue_of([1] * 23 + [500], [1] * 24)
    items = pl.DataFrame({"unique_id": data.ids, "on_hand": 9, "supplier": "Acme", "max": 1})
    run("plan", data, items=items, out=tmp_path)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    review = book["review"]
    fills = {c.value: review.column_dimensions[c.column_letter].fill for c in review[1]}

    sheets = {"review", "changes", "supplier_totals", "supplier_orders", "excess", "projection"}
    assert (book.sheetnames[0], set(book.sheetnames[1:])) == ("plan", sheets)
    assert [name for name, fill in fills.items() if fill.fill_type] == [*xlsx_writer._TO_FILL_IN]


def test_a_workbook_may_hold_further_tables_as_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(PlanResult.plan, "sheets", ("remarks", "summary"))
    result = run("plan", random_catalogue(5), out=tmp_path, models="poisson-static")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")

    assert book.sheetnames == ["plan", "remarks", "summary"]
    assert list(book["remarks"].values) == [tuple(result.remarks.columns), *result.remarks.rows()]


def test_a_workbook_reads_back_as_it_was_written(tmp_path):
    table = pl.DataFrame(
        {
            "text": [" a & <b> ", "bell\a\r _x0041_", "two\nlines {} é", None],
            "number": [1e-7, -2.5, None, 1 / 3],
            "flag": [True, None, False, True],
            "day": [date(1900, 3, 1), date(2024, 2, 29), None, date(9999, 12, 31)],
            "nothing": pl.Series([None] * 4, dtype=pl.String),
        }
    )
    write_table(Stored(table), tmp_path / "table.xlsx", "xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx", read_only=True)["table"]
    texts, *others = zip(*sheet.iter_rows(min_row=2, values_only=True), strict=True)

    assert [text and unescape(text) for text in texts] == table["text"].to_list()
    assert others == list(map(tuple, table.drop("text").cast({"day": pl.Datetime})))
