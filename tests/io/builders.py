"""One small catalogue, and ways to write it down and read it back."""

from datetime import date

import numpy as np
import polars as pl
import xlsxwriter

from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.read import read_catalogue

MONTHS = pl.date_range(date(2022, 11, 1), date(2024, 1, 1), "1mo", eager=True).to_list()
DEMAND = {
    "042": [0, 3, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 1, 0, 4],
    "42": [2, 0, 0, 0, 0, 5, 0, 0, 0, 1, 0, 0, 0, 0, 0],
    "Bügel-9": [0, 0, 2500, 0, 0, 0, 0, 7, 0, 0, 0, 0, 0, 1, 0],
    "NA": [1, 1, 0, 2, 0, 0, 1, 0, 0, 0, 3, 0, 0, 0, 1],
}
RECORDS = [(i, m, y) for i, series in DEMAND.items() for m, y in zip(MONTHS, series, strict=True)]
TIDY = pl.DataFrame(RECORDS, ["unique_id", "ds", "y"], orient="row")
TOTALS = [sum(column) for column in zip(*DEMAND.values(), strict=True)]


def read(data, **options):
    return read_catalogue(data, ReadOptions(**options))


def series_of(catalogue):
    """Each id's values, with None for a missing period."""
    return dict(catalogue.to_frame().group_by("unique_id", maintain_order=True).agg("y").rows())


def assert_same(catalogue, other):
    assert catalogue.calendar == other.calendar
    assert catalogue.ids.equals(other.ids, check_dtypes=True)
    assert catalogue.attributes.rows() == other.attributes.rows()
    np.testing.assert_array_equal(catalogue.offsets, other.offsets)
    np.testing.assert_array_equal(catalogue.values, other.values)


def has_note(catalogue, text):
    return any(text in note for note in catalogue.notes)


def long_rows(when=str, number=str, header=("Part", "Date", "Qty")):
    return [list(header), *([item, when(month), number(y)] for item, month, y in RECORDS)]


def across_rows(when=str, number=str):
    body = ([item, *map(number, series)] for item, series in DEMAND.items())
    return [["Part", *map(when, MONTHS)], *body]


def down_rows(when=str, number=str):
    columns = across_rows(when, number)
    columns[0][0] = "Month"
    return [list(row) for row in zip(*columns, strict=True)]


def as_text(rows, separator=","):
    def field(cell):
        text = "" if cell is None else str(cell)
        return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text

    return "".join(separator.join(map(field, row)) + "\n" for row in rows)


def write(folder, content, name="demand.csv"):
    """Write bytes, text or rows."""
    content = content if isinstance(content, str | bytes) else as_text(content)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def write_book(folder, **sheets):
    options = {"default_date_format": "mmm-yy", "in_memory": True}
    with xlsxwriter.Workbook(folder / "demand.xlsx", options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return folder / "demand.xlsx"


def keep(cell):
    return cell
