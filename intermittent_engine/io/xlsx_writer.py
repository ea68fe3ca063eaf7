"""Write tables as an xlsx workbook that is ready to sort, filter and print.

XlsxWriter makes the workbook with its headings and formats. The rows are put in afterwards as XML
(ECMA-376, part 1, 18.3.1), a whole column at a time, since to write them cell by cell would take
longer than the job that made them.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import chain, count
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from intermittent_engine.core.diagnostics import Diagnostic, note

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header.
_ROWS_PER_READ = 20_000
_ROWS_THAT_SET_FORMATS = 200
_WIDEST_COLUMN = 48
_MOST_SHEETS_OF_VALUES = 200
_LONGEST_NAME = 31
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f\ufffe\uffff]")
_HEADING = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#0F3138"}
# The columns of the sheet "review" that a buyer fills in, with their widths.
_TO_FILL_IN = {
    **dict.fromkeys(("fixed_level", "floor", "cap", "factor", "extra_demand", "period"), 15),
    "reason": 36,
    "until": 15,
}
_SHADED = {"bg_color": "#FFF6DC", "border": 1, "border_color": "#E4D8B0"}
_LARGEST_EXACT_WHOLE_NUMBER = 10**15 - 1  # Excel keeps 15 digits.
_LONGEST_TEXT = 32_767
_DAY_ZERO = date(1899, 12, 30)
_FIRST_TRUE_DAY = date(1900, 3, 1)  # Excel counts a 29 February 1900.
_NOT_IN_XML = [code for code in range(32) if chr(code) not in "\t\n"] + [0xFFFE, 0xFFFF]
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {chr(c): f"_x{c:04X}_" for c in _NOT_IN_XML}


class _Sheet(NamedTuple):
    name: str
    rows: pl.LazyFrame
    height: int
    opening: pl.DataFrame  # The first rows of the whole table.


def write_workbook(
    tables: Mapping[str, pl.LazyFrame], path: Path, sheet_for_each: str | None = None
) -> list[Diagnostic]:
    """Write each table under its name, then the first one's rows for each value of a column."""
    notes = []
    if sheet_for_each:
        groups = next(iter(tables.values())).collect().partition_by(sheet_for_each)
        tables = dict(tables)
        for rows in groups[:_MOST_SHEETS_OF_VALUES]:
            tables[_free_name(rows[sheet_for_each][0] or "(none)", tables)] = rows.lazy()
        if len(groups) > _MOST_SHEETS_OF_VALUES:
            cut = (
                f"{path.name} has a sheet for the first {_MOST_SHEETS_OF_VALUES} values of "
                f"{sheet_for_each}. Its first sheet has the rows of all {len(groups):,}."
            )
            notes.append(note("sheets-cut", cut))
    by_table = {name: list(_sheets_of(name, table)) for name, table in tables.items()}
    sheets = [sheet for each in by_table.values() for sheet in each]
    by_member = {f"xl/worksheets/sheet{n}.xml": sheet for n, sheet in enumerate(sheets, 1)}
    with (
        zipfile.ZipFile(_without_rows(sheets)) as outline,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as workbook,
    ):
        for member in outline.namelist():
            with workbook.open(member, "w") as file:
                if member in by_member:
                    _write_sheet(by_member[member], outline.read(member).decode(), file)
                else:
                    file.write(outline.read(member))
    return notes + [
        note("sheet-split", f"In {path.name}, {name} is long, and takes {len(each)} sheets.")
        for name, each in by_table.items()
        if len(each) > 1
    ]


def _free_name(wanted: str, taken: Iterable[str]) -> str:
    """The nearest name that Excel allows a new sheet. It keeps "History" for itself."""
    allowed = _NOT_IN_NAMES.sub(" ", wanted).strip() or "(blank)"
    used = {"history", *map(str.lower, taken)}
    ends = chain([""], (f" ({number})" for number in count(2)))
    names = (allowed[: _LONGEST_NAME - len(end)] + end for end in ends)
    return next(name for name in names if name.lower() not in used)


def _sheets_of(name: str, table: pl.LazyFrame) -> Iterator[_Sheet]:
    height = table.select(pl.len()).collect().item()
    opening = table.head(_ROWS_THAT_SET_FORMATS).collect()
    for number, start in enumerate(range(0, max(height, 1), ROWS_PER_SHEET), 1):
        rows = min(ROWS_PER_SHEET, height - start)
        yield _Sheet(f"{name} {number}" if start else name, table.slice(start, rows), rows, opening)


def _without_rows(sheets: list[_Sheet]) -> IO[bytes]:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        for sheet in sheets:
            _add_outline(workbook, sheet)
    return content


def _add_outline(workbook: Any, sheet: _Sheet) -> None:
    """Below the headings is one row of empty cells, each with its column's format."""
    outline = workbook.add_worksheet(sheet.name)
    heading = workbook.add_format(_HEADING)
    for position, column in enumerate(sheet.opening):
        shown = column.round(3) if column.dtype.is_float() else column
        width = max(map(len, [column.name, *shown.drop_nulls().cast(pl.String)])) + 4
        style: dict[str, object] = {"num_format": _number_format(column)}
        if sheet.name == "review" and column.name in _TO_FILL_IN:
            width, style = _TO_FILL_IN[column.name], style | _SHADED
        cell_format = workbook.add_format(style)
        outline.set_column(position, position, min(width, _WIDEST_COLUMN), cell_format)
        outline.write_string(0, position, column.name, heading)
        outline.write_blank(1, position, None, cell_format)
    outline.freeze_panes(1, 1)
    outline.set_landscape()
    outline.repeat_rows(0)
    outline.autofilter(0, 0, sheet.height, sheet.opening.width - 1)


def _write_sheet(sheet: _Sheet, outline: str, file: IO[bytes]) -> None:
    before, empty_row, after = re.split(r'(<row r="2".*?</row>)', outline)
    styles = [style or "0" for style in re.findall(r'<c r="\w+"(?: s="(\d+)")?', empty_row)]
    file.write(
        re.sub(r'(<dimension ref="A1:[A-Z]+)2', rf"\g<1>{sheet.height + 1}", before).encode()
    )
    for start in range(0, sheet.height, _ROWS_PER_READ):
        file.write(_rows_xml(sheet.rows.slice(start, _ROWS_PER_READ).collect(), start + 2, styles))
    file.write(after.encode())


def _number_format(column: pl.Series) -> str:
    if column.dtype == pl.Date:
        return "yyyy-mm-dd"
    if not column.dtype.is_numeric():
        return "General"
    if re.search("(fill_rate|service_level|^target)$|^chance_", column.name):
        return "0.0%"
    if re.search("(_cost|_value|^value|^value_change|^investment)$", column.name):
        return "#,##0.00"
    has_fractions = column.dtype.is_float() and (column != column.round()).any()
    return "#,##0.000" if has_fractions else "General"


def _rows_xml(table: pl.DataFrame, first_row: int, styles: Sequence[str]) -> bytes:
    """`styles` has the index of each column's format in the workbook. A null gets no cell."""
    row = pl.lit(pl.int_range(first_row, first_row + len(table), eager=True).cast(pl.String))
    cells = [
        pl.concat_str(
            pl.lit(f'<c r="{xl_col_to_name(place)}'),
            row,
            pl.lit(f'" s="{style}"'),
            _content(pl.nth(place), dtype),
        )
        for place, (dtype, style) in enumerate(zip(table.dtypes, styles, strict=True))
    ]
    rows = pl.concat_str(
        pl.format('<row r="{}">', row), *cells, pl.lit("</row>"), ignore_nulls=True
    )
    return table.select(rows.str.join().cast(pl.Binary)).item()


def _content(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """What Excel would change, such as an infinity or a very long id, is written as text."""
    if dtype == pl.Boolean:
        return pl.format(' t="b"><v>{}</v></c>', value.cast(pl.UInt8))
    if dtype == pl.Date:
        is_kept, number = value >= _FIRST_TRUE_DAY, (value - _DAY_ZERO).dt.total_days()
    elif dtype.is_numeric():
        is_kept, number = value.cast(pl.Float64).abs() <= _LARGEST_EXACT_WHOLE_NUMBER, value
    else:
        return _text(value)
    as_number = pl.format("><v>{}</v></c>", pl.when(is_kept).then(number))
    return as_number.fill_null(_text(pl.when(~is_kept).then(value)))


def _text(value: pl.Expr) -> pl.Expr:
    """Never a formula or a link, whatever it looks like."""
    text = value.cast(pl.String).str.head(_LONGEST_TEXT)
    escaped = text.str.replace_all("_x[[:xdigit:]]{4}_", "_x005F${0}").str.replace_many(_ESCAPES)
    return pl.format(' t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>', escaped)
