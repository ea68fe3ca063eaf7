"""Ordinary forms of one catalogue all read as the tidy table."""

import gzip
import zipfile
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from tests.io.builders import (
    DEMAND,
    MONTHS,
    RECORDS,
    TIDY,
    TOTALS,
    across_rows,
    as_text,
    down_rows,
    has_note,
    keep,
    long_rows,
    read,
    series_of,
    write,
    write_book,
)
from tests.support import real_data

GERMAN = "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
PATTERNS = (
    "%Y-%m|%Y%m|%Y%m%d|%Y/%m/%d|%m/%Y|%m.%Y|%Y.%m|%d.%m.%Y|%d.%m.%y|%d/%m/%Y|%m/%d/%Y|%m/%d/%y|"
    "%y-%m-%d|%b-%y|%b%y|%B %Y|%Y %b|%d-%b-%y|%b %d, %Y|%A, %d %B %Y|%YM%m|%Y年%m月|0%m.%Y|%m/%y|"
    "%Y-%m-%d 00:00:00|%Y-%m-%dT00:00:00.000Z|%Y-%m-%dT00:00:00+05:30|%m/%d/%Y 12:00:00 AM|"
    "%Y0%m|%d-%b-%y 12.00.00.000000 AM"
)
SPELLINGS = {
    **{pattern: lambda day, p=pattern: day.strftime(p) for pattern in PATTERNS.split("|")},
    "serial": lambda day: (day - date(1899, 12, 30)).days,
    "german": lambda day: f"{GERMAN.split()[day.month - 1]} {day:%y}",
    "french": lambda day: f"{FRENCH.split()[day.month - 1]}-{day:%y}",
    "lost zero": lambda day: float(f"{day:%Y.%m}"),
}
INSTANTS = {
    "midnight in UTC": lambda day: f"{day - timedelta(1)}T19:00:00-05:00",
    "midnight in Berlin": lambda day: f"{day - timedelta(1)}T{23 - (3 < day.month < 11)}:00:00Z",
    "milliseconds": lambda day: (day - date(1970, 1, 1)).days * 86_400_000,
}
NUMBERS = {
    "dash for zero": lambda y: y or "-",
    "blank for zero": lambda y: y or "",
    "thousands commas": "{:,}".format,
    "two decimals": "{:,.2f}".format,
    "decimal comma": lambda y: f"{y:,.1f}".translate(str.maketrans(",.", ".,")),
    "three decimals": "{:.3f}".format,
    "hard spaces": lambda y: f"{y:,}".replace(",", "\u202f"),
    "apostrophes": lambda y: f"{y:,}".replace(",", "'"),
    "exponent": "{:E}".format,
    "unit": "{} pcs".format,
    "padded": " {:05} ".format,
}


def with_column(rows, name, cell, at=0):
    cells = [name, *(cell(number) for number in range(len(rows) - 1))]
    return [[*row[:at], new, *row[at:]] for row, new in zip(rows, cells, strict=True)]


def grouped_with_subtotals():
    header, *items = across_rows(number=keep)
    subtotals = [
        [a + b for a, b in zip(*(i[1:] for i in items[n : n + 2]), strict=True)] for n in (0, 2)
    ]
    return [
        header, ["Rubber parts"], *items[:2], ["Rubber total", *subtotals[0]],
        ["Steel parts"], *items[2:], ["Steel total", *subtotals[1]], ["Total", *TOTALS],
    ]  # fmt: skip


def pivot_table():
    rows = [["Part", "Date", "Qty"]]
    for item, series in DEMAND.items():
        rows += [
            [item if m == MONTHS[0] else "", m, y] for m, y in zip(MONTHS, series, strict=True)
        ]
        rows.append([f"{item} Total", "", sum(series)])
    return rows


LONG, ACROSS, DOWN = long_rows(), across_rows(), down_rows()
TABLES = {
    "titles and footer": [["Usage"], ["Exported on", "2024-02-05"], [], *LONG, [], ["60 rows"]],
    "dated footer": [*LONG, ["Exported on", "2024-02-05"]],
    "footer across": [*ACROSS, [], ["Printed by stores"], ["Date:", "2024-02-05"]],
    "row of units": [LONG[0], ["-", "-", "pcs"], *LONG[1:]],
    "group names": [["Key", "", "Figures"], *LONG],
    "header on each page": [*LONG[:20], ["Page 2"], LONG[0], *LONG[20:]],
    "no header": LONG[1:],
    "no header, compact months": long_rows(lambda day: f"{day:%Y%m}")[1:],
    "line numbers as ID": with_column(long_rows(header=["Name", "Date", "Qty"]), "ID", str),
    "a fiscal year over months": [
        ["", "FY22", *[""] * 13, 2024],
        *across_rows(lambda day: f"{day:%b}"),
    ],
    "unknown names": long_rows(header=["foo", "bar", "baz"]),
    "names in words": long_rows(header=["ITEM_NO ", "Posting Date", "Order Qty (pcs)"]),
    "reversed": [row[::-1] for row in [LONG[0], *LONG[:0:-1]]],
    "price beside": with_column(LONG, "Unit price", lambda n: 2.5, at=2),
    "value beside": with_column(LONG, "Sales", lambda n: n, at=2),
    "launch date beside": with_column(ACROSS, "Launch date", lambda n: f"2019-0{n + 1}-07", at=1),
    "index, long": with_column(LONG, "", lambda n: n),
    "index, across": with_column(ACROSS, "Unnamed: 0", lambda n: n),
    "index, down": with_column(DOWN, "", lambda n: n + 1),
    "comments, down": with_column(DOWN, "Comment", lambda n: "strike" * (n == 3), at=5),
    "no comments, down": with_column(DOWN, "Notes", lambda n: "", at=5),
    "no corner, across": [["", *ACROSS[0][1:]], *ACROSS[1:]],
    "no corner, down": [["", *DOWN[0][1:]], *DOWN[1:]],
    "newest first": [[row[0], *row[:0:-1]] for row in ACROSS],
    "total row": [*LONG, ["Total", "", sum(TOTALS)]],
    "total each month": [*LONG, *(["TOTAL", m, y] for m, y in zip(MONTHS, TOTALS, strict=True))],
    "total on top": [ACROSS[0], ["All", *TOTALS], *ACROSS[1:]],
    "bare total": [*ACROSS, ["", *TOTALS]],
    "total not worked out": [*across_rows(number=lambda y: y or ""), ["Total", *[0] * len(MONTHS)]],
    "stale total": [*ACROSS, ["Total", 99, *TOTALS[1:]]],
    "total column": with_column(DOWN, "Summe", TOTALS.__getitem__, at=5),
    "subtotals": grouped_with_subtotals(),
    "year among months": with_column(ACROSS, "2022", lambda n: 9, at=3),
    "quarter among months": with_column(ACROSS, "Q4 2022", lambda n: 9, at=3),
    "pivot table": pivot_table(),
    "measure in names": across_rows(lambda day: f"Qty_{day:%Y_%m}"),
    "year and month": [
        ["Part", "Year", "Month", "Qty"],
        *([i, m.year, m.month, y] for i, m, y in RECORDS),
    ],
    "year and month name": [
        ["Jahr", "Monat", "Artikel", "Menge"],
        *([m.year, f"{m:%b}", i, y] for i, m, y in RECORDS),
    ],
    "year, month and day": [
        ["sku", "year", "month", "day", "units"],
        *([i, *m.timetuple()[:3], y] for i, m, y in RECORDS),
    ],
    "year and month, down": [
        ["Year", "Month", *DEMAND],
        *([m.year, m.month, *row[1:]] for m, row in zip(MONTHS, DOWN[1:], strict=True)),
    ],
    "years over months": [
        ["", *(m.year if m.month == 1 or m == MONTHS[0] else "" for m in MONTHS)],
        *across_rows(lambda day: f"{day:%b}"),
    ],
    "months over measures": [
        ["", *(cell for m in MONTHS for cell in (f"{m:%b-%y}", ""))],
        ["Part", *["Qty", "Value"] * len(MONTHS)],
        *([item, *(cell for y in ys for cell in (y, 9.5 * y))] for item, ys in DEMAND.items()),
    ],
    "ragged rows": [
        as_text([row]).rstrip(",\n").split(",") for row in across_rows(number=lambda y: y or "")
    ],
}
TEXT = as_text(LONG)
FILES = {
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    **{f"separator {each!r}": as_text(LONG, each) for each in ";\t| "},
    "stray byte": TEXT.encode().replace("ü".encode(), b"\xfc", 1),
    "declared separator": "sep=~\n" + as_text(LONG, "~"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "doubled line ends": TEXT.replace("\n", "\r\r\n"),
    "trailing separators": TEXT.replace("\n", ",\r\n") + ",,,\n",
    "spaces and quotes": "".join(", ".join(f'"{cell}"' for cell in row) + "\n" for row in LONG),
    "inch marks": "".join(f'1/2" pipe,{line}\n' for line in TEXT.splitlines()),
    "ids as formulas": TEXT.replace("\n042", '\n="042"'),
    "points between thousands": as_text(
        long_rows(number=lambda y: f"{y:,}".replace(",", ".")), ";"
    ),
    "gzip": gzip.compress(TEXT.encode()),
}


def assert_tidy(catalogue):
    assert catalogue.to_frame().rows() == RECORDS
    assert "note" not in {each.code for each in catalogue.notes}  # That is the code of plain text.


@pytest.mark.parametrize("layout", [long_rows, across_rows, down_rows])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_dates(tmp_path, spelling, layout):
    assert_tidy(read(write(tmp_path, layout(when=SPELLINGS[spelling]))))


@pytest.mark.parametrize("instant", INSTANTS)
def test_midnights_written_in_another_zone(tmp_path, instant):
    assert_tidy(read(write(tmp_path, long_rows(when=INSTANTS[instant]))))


@pytest.mark.parametrize("layout", [long_rows, across_rows])
@pytest.mark.parametrize("spelling", NUMBERS)
def test_spellings_of_numbers(tmp_path, spelling, layout):
    assert_tidy(read(write(tmp_path, layout(number=NUMBERS[spelling]))))


@pytest.mark.parametrize("form", TABLES)
def test_shapes_of_tables(tmp_path, form):
    assert_tidy(read(write(tmp_path, TABLES[form])))


@pytest.mark.parametrize("form", FILES)
def test_kinds_of_text_file(tmp_path, form):
    assert_tidy(read(write(tmp_path, FILES[form])))


@pytest.mark.parametrize(("word", "encoding"), [("Подшипник", "cp1251"), ("ベアリング", "cp932")])
def test_other_scripts(tmp_path, word, encoding):
    path = write(tmp_path, TEXT.replace("Bügel-9", word).encode(encoding))
    assert word in read(path).ids
    assert word in read(path, encoding=encoding).ids


@pytest.mark.parametrize("layout", [long_rows, across_rows, down_rows])
def test_workbook_with_other_sheets(tmp_path, layout):
    notes = [["About this book"], ["Exported on", date(2024, 2, 5)], ["Rows", 60]]
    items = [["Part", "Price", "Lead time"], ["042", 1.5, 3]]
    rows = [[], *([None, *row] for row in layout(keep, keep))]
    catalogue = read(write_book(tmp_path, Notes=notes, Empty=[], Usage=rows, Items=items))
    assert_tidy(catalogue)
    assert has_note(catalogue, "sheet 'Usage'")


def test_numeric_ids_in_a_workbook_are_text_without_decimals(tmp_path):
    rows = [["Part", *MONTHS[:2]], [1234567890123, 1, 0], [7, 0, 2]]
    assert series_of(read(write_book(tmp_path, Data=rows))) == {
        "1234567890123": [1, 0],
        "7": [0, 2],
    }


def test_files_are_told_by_content(tmp_path):
    TIDY.write_ipc(tmp_path / "file.dat")
    TIDY.write_ipc_stream(tmp_path / "stream.dat")
    TIDY.write_parquet(tmp_path / "parquet [1].dat")
    with zipfile.ZipFile(tmp_path / "zipped.dat", "w") as archive:
        archive.writestr("demand.csv", TEXT)
    write(tmp_path, as_text(LONG, "\t"), "really text.xls")
    for path in tmp_path.iterdir():
        assert_tidy(read(path))


def test_parquet_folders_and_globs(tmp_path):
    TIDY.write_parquet(tmp_path / "hive", partition_by="unique_id")
    for file in (tmp_path / "hive").rglob("*.parquet"):
        pl.read_parquet(file).drop("unique_id", strict=False).write_parquet(file)
    write(tmp_path / "hive", "", "_SUCCESS")
    TIDY[:25].cast({"y": pl.Int16}).write_parquet(tmp_path / "a.parquet")
    TIDY[25:].select("y", "ds", "unique_id").write_parquet(tmp_path / "b.parquet")
    assert_tidy(read(tmp_path / "hive"))
    assert_tidy(read(str(tmp_path / "*.parquet")))


PANDAS = TIDY.to_pandas()
PERIODS = PANDAS.assign(ds=PANDAS.ds.dt.to_period("M"))
FRAMES = {
    "lazy": TIDY.lazy(),
    "arrow": TIDY.to_arrow(),
    "unused categories": TIDY.cast({"unique_id": pl.Enum(["unused", *reversed(DEMAND)])}),
    "decimals": TIDY.cast({"y": pl.Decimal(10, 2), "ds": pl.Datetime("ns")}),
    "zoned": TIDY.with_columns(pl.col("ds").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")),
    "nested column": TIDY.with_columns(tags=pl.lit(["a"])),
    "pandas": PANDAS.sample(frac=1, random_state=1),
    "pandas categorical": PANDAS.astype({"unique_id": "category", "y": "Int32"}),
    "pandas periods": PERIODS,
    "pandas series": PANDAS.set_index(["unique_id", "ds"])["y"],
    "pandas across": PERIODS.pivot(index="unique_id", columns="ds"),
    "pandas down": PANDAS.pivot(index="ds", columns="unique_id").rename_axis(None),
    "pandas margins": PANDAS.pivot_table("y", "unique_id", "ds", "sum", margins=True),
    "pandas mixed cells": PANDAS.assign(y=[y or "-" for y in PANDAS.y]),
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(form):
    assert_tidy(read(FRAMES[form]))


def test_parquet_from_pandas_with_periods_and_an_index(tmp_path):
    PERIODS.sample(frac=1, random_state=1).to_parquet(tmp_path / "pandas.parquet")
    catalogue = read(tmp_path / "pandas.parquet")
    assert_tidy(catalogue)
    assert not catalogue.attributes.width


def test_order_lines_with_returns_are_summed(tmp_path):
    rows = [["Invoice", "StockCode", "InvoiceDate", "Quantity", "UnitPrice"]]
    for item, month, y in (record for record in RECORDS if record[2]):
        for day, quantity in ((3, y + 3), (14, "(1)"), (20, "1-"), (27, "\u22121")):
            when = datetime(month.year, month.month, day, 9, len(rows) % 60)
            rows.append([len(rows), item, f"{when:%d/%m/%Y %H:%M}", quantity, 2.5])
    catalogue = read(write(tmp_path, rows), freq="month")
    assert_tidy(catalogue)
    assert has_note(catalogue, "The last month may be partly covered")
    assert catalogue.attributes.columns == ["UnitPrice"]


def test_a_row_for_each_year(tmp_path):
    months = [f"{date(2000, month, 1):%b}" for month in range(1, 13)]
    rows = [["Part", "Year", *months], ["A", 2023, *range(12)], ["", 2024, 5, 0]]
    catalogue = read(write(tmp_path, rows))
    assert series_of(catalogue) == {"A": [*range(12), 5, 0]}
    assert catalogue.calendar.first == date(2023, 1, 1)


def test_tsf(tmp_path):
    text = (
        "# A comment\n@attribute series_name string\n@attribute start_timestamp date\n"
        "@frequency quarterly\n@data\nT1:2020-01-01 00-00-00:1,?,0\nT2:2020-04-01 00-00-00:0,2\n"
    )
    catalogue = read(write(tmp_path, text, "demand.tsf"))
    assert series_of(catalogue) == {"T1": [1, None, 0], "T2": [0, 2]}
    assert catalogue.calendar.frequency == "quarter"


def test_the_raf_workbook_with_its_prices_and_lead_times():
    catalogue = read(real_data("raf-workbook.xls"))
    assert catalogue.to_frame().equals(
        pl.read_parquet(real_data("raf.parquet")).sort("unique_id", "ds")
    )
    items = pl.read_parquet(real_data("raf-items.parquet")).sort("unique_id")
    assert catalogue.attributes["PRICE (£)"].to_list() == pytest.approx(
        items["unit_cost"].to_list()
    )
    assert catalogue.attributes["Lead Time (months)"].to_list() == items["lead_time"].to_list()


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("car_parts_dataset_without_missing_values.tsf", {}, (2674, 51)),
        ("pasta.csv", {"columns": "QTY_*"}, (118, 1825)),
        ("online-retail-lines.parquet", {"freq": "week"}, (4070, 54)),
        ("online-retail-lines.parquet", {}, (4070, 374)),
    ],
)
def test_real_catalogues(name, options, shape):
    catalogue = read(real_data(name), **options)
    assert (len(catalogue), catalogue.calendar.periods) == shape
