"""Workbooks, archives and Parquet files as other programs write them."""

import bz2
import re
import zipfile

import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from intermittent_engine import InputError, read_catalogue
from intermittent_engine.io.formats import parquet

ROWS = [["Part", "Month", "Qty"], ["A", "2024-01", 1], ["A", "2024-02", 2], ["B", "2024-02", 3]]
WIDE = [["Part", "2024-01", "2024-02", "2024-03"], ["A", 1, 2, 0], ["B", 0, 3, 1]]
CSV = "\n".join(",".join(map(str, row)) for row in ROWS)
DEMAND = [1, 2, 0, 3]


def read(path, **options):
    return read_catalogue(path, quiet=True, **options)


def by_openpyxl(path, rows, cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    book.save(path)
    return path


def by_xlsxwriter(path, rows, cells, finish=lambda book, sheet: None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        for address, value in cells.items():
            sheet.write(address, value)
        finish(book, sheet)
    return path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            archive.writestr(name, change(xml))
    return path


def prefixed(xml):
    """As the Open XML SDK writes a sheet."""
    is_sheet = "<sheetData" in xml
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=") if is_sheet else xml


@pytest.fixture
def path(tmp_path):
    return tmp_path / "demand.xlsx"


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
@pytest.mark.parametrize(
    ("rows", "cells", "place"),
    [
        (ROWS, {"C3": "=1+1"}, "row 3"),
        (ROWS, {"C2": "=1", "C3": "=2", "C4": "=3"}, "row 2"),
        (ROWS, {"A4": '=UPPER("B")'}, "row 4"),
        (ROWS, {"B3": "=EDATE(B2,1)"}, "row 3"),
        (WIDE, {"C3": "=1+2"}, "row 3"),
        (WIDE, {"D1": "=EDATE(C1,1)"}, "(column names|row 1)"),
    ],
)
def test_a_formula_with_no_stored_value_is_refused(path, write, rows, cells, place):
    with pytest.raises(InputError, match=f"{place}.*recalculate and save"):
        read(write(path, rows, cells))


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
@pytest.mark.parametrize(
    "cells", [{"D1": "Remark", "D2": "=C2*2"}, {"A5": "Total", "C5": "=SUM(C2:C4)"}]
)
def test_a_formula_that_the_reading_does_not_need_is_let_be(path, write, cells):
    assert read(write(path, ROWS, cells)).values.tolist() == DEMAND


def test_stored_values_of_formulas_are_read_even_zero_and_empty_text(path):
    by_xlsxwriter(path, WIDE, {"D2": "=1-1", "B3": '=""'})

    def as_calculated(xml):
        xml = xml.replace('"B3"><f>""</f><v>0</v>', '"B3" t="str"><f>""</f><v></v>')
        return xml.replace(' fullCalcOnLoad="1"', "")

    catalogue = read(rewritten(path, as_calculated), blank="zero")
    assert catalogue.values.tolist() == [1, 2, 0, 0, 3, 1]
    assert not any("formula" in note for note in catalogue.notes)


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!"])
@pytest.mark.parametrize("spelling", [str, prefixed])
def test_a_newer_error_value_matters_only_in_the_demand(path, error, spelling):
    def with_errors_at(address):
        def finish(book, sheet):
            hidden = book.add_worksheet()
            hidden.hide()
            hidden.write_formula("A1", "=X()", None, "#REF!")
            hidden.write("XFD9000", "stray")
            sheet.write_formula(address, "=X()", None, "#REF!")

        by_xlsxwriter(path, ROWS, {"D1": "Remark"}, finish)
        return rewritten(path, lambda xml: spelling(xml.replace("#REF!", error)))

    assert read(with_errors_at("D2")).values.tolist() == DEMAND
    with pytest.raises(InputError, match=f"row 3.*{error}"):
        read(with_errors_at("C3"))


def test_hidden_rows_are_read_with_a_note(path):
    def hide(_, sheet):
        for row in (2, 3, 8):  # The last is empty.
            sheet.set_row(row, options={"hidden": True})

    catalogue = read(by_xlsxwriter(path, ROWS, {}, hide))
    assert catalogue.values.tolist() == DEMAND
    assert any(re.search("2 hidden rows.*row 3", note) for note in catalogue.notes)


def test_a_far_cell_counts_only_if_it_has_content_and_its_sheet_is_read(path):
    def finish(book, sheet):
        sheet.write_blank("XFD9000", None, book.add_format({"bold": True}))
        book.add_worksheet().write("XFD9000", "stray")

    assert read(by_xlsxwriter(path, ROWS, {}, finish), sheet=1).values.tolist() == DEMAND


@pytest.mark.parametrize("inner", ["demand.csv", "demand.xlsx"])
def test_a_zip_made_by_macos_is_read(tmp_path, path, inner):
    content = CSV if inner.endswith("csv") else by_openpyxl(path, ROWS, {}).read_bytes()
    with zipfile.ZipFile(tmp_path / "Archive.zip", "w") as archive:
        archive.mkdir("export")
        archive.writestr(f"export/{inner}", content)
        archive.writestr("export/.DS_Store", b"\0")
        archive.writestr(f"__MACOSX/export/._{inner}", b"\0\5\26\7")
    assert read(tmp_path / "Archive.zip").values.tolist() == DEMAND


def test_a_zip_of_several_files_names_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.writestr("b.csv", CSV)
    with pytest.raises(InputError, match=r"2 files.*a\.csv.*b\.csv"):
        read(tmp_path / "both.zip")


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_is_read_at_any_level(tmp_path, level):
    (tmp_path / "demand.bz2").write_bytes(bz2.compress(CSV.encode(), level))
    assert read(tmp_path / "demand.bz2").values.tolist() == DEMAND


@pytest.mark.parametrize("rows_at_once", [0, 100])
def test_a_parquet_page_that_fails_its_checksum_is_refused(tmp_path, monkeypatch, rows_at_once):
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", rows_at_once)
    path = tmp_path / "a.parquet"
    table = pl.DataFrame({"unique_id": "A", "ds": [1, 2], "y": [7, 9]})
    pq.write_table(table.to_arrow(), path, compression="none", write_page_checksum=True)
    assert read(path).values.tolist() == [7, 9]

    seven, eight = (number.to_bytes(8, "little") for number in (7, 8))
    path.write_bytes(path.read_bytes().replace(seven, eight, 1))
    with pytest.raises(InputError, match="checksum"):
        read(path)
