"""The sheets of a workbook as grids of text, with checks on the XML of an xlsx file."""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.io.formats.header import Grid
from intermittent_engine.io.formats.packing import ZIP, explaining_damage, open_archive, read_member
from intermittent_engine.io.formats.table import UNCALCULATED, Table, title_of, within_limits
from intermittent_engine.io.limits import FREE_GRID_CELLS, check_extent

if TYPE_CHECKING:
    from fastexcel import ExcelReader, ExcelSheet

# A sheet's XML is searched as bytes, since parsing it would cost more than reading its cells.
_WORKBOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_PREFIX = re.compile(rb"<(\w+:)sheetData\b")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d+)""")
_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)""")
_FORMULA = rb"<c\b([^<>]*)>\s*<f\b[^<>]*?(?:/>|>([^<]*)</f>)\s*"  # Its attributes, and its text.
_NO_VALUE = re.compile(_FORMULA + rb"(<v\s*/>|<v></v>)?\s*</c>")
_NO_VALUE_OR_ZERO = re.compile(_FORMULA + rb"(<v\s*/>|<v>0?</v>)?\s*</c>")
_TEXT_FORMULA = re.compile(  # ="0071" keeps its zeros, and needs no calculating.
    rb"""<c\b[^<>]*?(\sr=["']\w+["'])[^<>]*>\s*<f>=?(?:"|&quot;)((?:[^<"&]|&amp;)*)(?:"|&quot;)</f>"""
    rb"\s*(?:<v\s*/>|<v>0?</v>)?\s*</c>"
)
_REAL_VALUE = re.compile(rb"</f>\s*<v>(?!0?</v>)")
_COLUMN_SUM = re.compile(rb"(?i)=?(?:SUM\(|SUBTOTAL\(\d+, ?)\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)")
_NEWER_ERROR = re.compile(  # The library fails on any error value but these seven.
    rb"""t=["']e["']([^<>]*>(?:\s*<f\b[^<>]*?(?:/>|>[^<]*</f>))?\s*<v>)"""
    rb"(?!#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)<)"
)
_HIDDEN_ROW = re.compile(rb"""<row\b[^<>]*?\shidden=["'](?:1|true)["'][^<>]*(?<!/)>""")
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


class Sheet(NamedTuple):
    member: str  # Of the archive.
    is_visible: bool


class Xlsx:
    """Any other zipped workbook opens as one with no sheets."""

    def __init__(self, content: bytes, name: str) -> None:
        self._content, self._archive = content, open_archive(content, name)
        self._members = {_normal(member): member for member in self._archive.namelist()}
        targets = {each.get("Id"): each.get("Target", "") for each in self._elements(_RELATIONS)}
        self.sheets: dict[str, Sheet] = {}
        # A program that cannot calculate asks the spreadsheet to do so on opening the file.
        self.awaits_calculation = False
        for element in self._elements(_WORKBOOK):
            self.awaits_calculation |= element.get("fullCalcOnLoad") in ("1", "true")
            if element.tag.rpartition("}")[2] == "sheet":
                relation = next((v for k, v in element.items() if k.endswith("}id")), None)
                member = _normal(posixpath.join("/xl", targets.get(relation, "")))
                is_visible = element.get("state", "visible") == "visible"
                self.sheets[element.get("name", "")] = Sheet(member, is_visible)

    def read(self, member: str) -> bytes:
        return read_member(self._archive, self._members[member]) if member in self._members else b""

    def with_members(self, replaced: Mapping[str, bytes]) -> bytes:
        """A copy of the file in memory."""
        if not replaced:
            return self._content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as archive:
            for member, spelling in self._members.items():
                archive.writestr(spelling, replaced.get(member) or self.read(member))
        return copy.getvalue()

    def _elements(self, member: str) -> Iterator[ElementTree.Element]:
        xml = self.read(member)
        try:
            return ElementTree.fromstring(xml).iter() if xml else iter(())
        except ElementTree.ParseError as error:
            raise zipfile.BadZipFile(f"{member}: {error}") from None


def read_workbook(content: bytes, name: str, wanted: str | None) -> list[Grid]:
    """The sheet that is wanted, or else all that are not hidden."""
    import fastexcel

    notes: Mapping[str, Notes] = defaultdict(Notes)
    passed_over: set[str] = set()
    if content.startswith(ZIP):
        with explaining_damage(name):
            content, passed_over = _prepared(Xlsx(content, name), name, wanted, notes)
    try:
        book = fastexcel.read_excel(content)
        titles = [_title(wanted, book.sheet_names)] if wanted else book.sheet_names
        if not content.startswith(ZIP):
            titles = [title for title in titles if _xls_sheet_is_read(book, title, name, wanted)]
        sheets = (
            book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            for title in titles
            if title not in passed_over
        )
        grids = [_grid(s, name, notes[s.name]) for s in sheets if wanted or s.visible == "visible"]
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        if "password" in str(error).lower() or _ENCRYPTED in content:
            raise InputError(f"{name} has a password. Save it again without one.") from None
        raise InputError(f"Cannot read {name} as a workbook ({cause}). Save it again.") from None
    if not grids:
        raise InputError(f"{name} has no visible sheet. Give --sheet to read a hidden one.")
    return grids


def _normal(member: str) -> str:
    """Writers differ in case and in slashes."""
    return posixpath.normpath(member.replace("\\", "/")).lstrip("/").lower()


def _readable(xml: bytes, title: str, awaits_calculation: bool, notes: Notes) -> bytes:
    """The sheet, with newer error values and formulas that lack a value turned into text."""
    if prefix := _PREFIX.search(xml, 0, xml.find(b"sheetData") + len(b"sheetData ")):
        xml = re.sub(rb"<(/?)%s(?=(?:row|c|f|v|is|t)\b)" % prefix[1], rb"<\1", xml)
    check_extent(title, _row_ends(xml))  # Else the library would abort for lack of memory.
    if b"hidden=" in xml and (hidden := _HIDDEN_ROW.findall(xml)):
        example = f"row {int(first[1])}" if (first := _ROW_NUMBER.search(hidden[0])) else ""
        sentence = "Read {} like any other. Delete those that should not count."
        notes.count(len(hidden), "hidden row", warning("hidden-rows", sentence), example)
    if b"</f>" in xml:
        xml = _TEXT_FORMULA.sub(rb'<c\1 t="str"><v>\2</v></c>', xml)
        # XlsxWriter and its like store 0 for every formula.
        has_placeholders = awaits_calculation and not _REAL_VALUE.search(xml)
        pattern = _NO_VALUE_OR_ZERO if has_placeholders else _NO_VALUE
        xml = pattern.sub(lambda cell: _marked(cell, notes), xml)
    return _NEWER_ERROR.sub(rb't="str"\1', xml)


def _marked(cell: re.Match[bytes], notes: Notes) -> bytes:
    attributes, formula, value = cell.groups(b"")
    address, column_sum = _ADDRESS.search(attributes), _COLUMN_SUM.fullmatch(formula)
    gave_empty_text = value and re.search(rb"""\st=["']str""", attributes)
    is_total = address and column_sum and address[1].upper() == column_sum[1].upper()
    if gave_empty_text or is_total:
        return cell[0]
    name = b"".join(address.groups()) if address else b""
    sentence = "Found {} with no stored value. If they matter, recalculate and save the workbook."
    notes.count(1, "formula", warning("formula-without-value", sentence), name.decode())
    return b'<c%s t="str"><v>%s</v></c>' % (name and b' r="%s"' % name, UNCALCULATED.encode())


def _row_ends(xml: bytes) -> Iterator[tuple[int, int]]:
    """The row and column, from 1, of the last cell with content in each row."""
    start = row = 0
    while (end := xml.find(b"</row>", start)) >= 0:
        if (closing := xml.rfind(b"</c>", start, end)) >= 0:
            opening = xml.rfind(b"<c ", start, closing)
            if opening >= 0 and (address := _ADDRESS.search(xml, opening, closing)):
                row, column = int(address[2]), _column_number(address[1])
            else:  # Without an address, a row or cell follows the one before it.
                stated = _ROW_NUMBER.search(xml, xml.rfind(b"<row", start, end), end)
                row, column = int(stated[1]) if stated else row + 1, xml.count(b"<c", start, end)
            yield row, column
        start = end + 1


@cache
def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters.upper(), 0)


def _prepared(
    book: Xlsx, name: str, wanted: str | None, notes: Mapping[str, Notes]
) -> tuple[bytes, set[str]]:
    """The file with the sheets to read checked and made _readable, and the other sheets' titles."""
    titles = [title for title, sheet in book.sheets.items() if sheet.is_visible]
    if wanted and book.sheets:
        titles = [_title(wanted, list(book.sheets))]
    replaced = {}
    for title in titles:
        member = book.sheets[title].member
        xml = book.read(member)
        mended = _readable(xml, title_of(name, title), book.awaits_calculation, notes[title])
        if mended != xml:
            replaced[member] = mended
    return book.with_members(replaced), book.sheets.keys() - titles


def _title(wanted: str, titles: list[str]) -> str:
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise unknown_name("sheet", wanted, titles)


def _grid(sheet: "ExcelSheet", name: str, notes: Notes) -> Grid:
    batch, faults = sheet.to_arrow_with_errors()
    columns = pl.DataFrame(batch).cast(pl.String).get_columns()
    # A cell that shows an error arrives empty, and must not pass for a blank.
    errors: dict[int, dict[int, str]] = defaultdict(dict)
    for fault in faults.errors if faults else []:
        row, column = fault.offset_position
        kind = re.search(r"Error\((\w+)\)", fault.detail)
        errors[column][row] = f"#{kind[1].upper() if kind else 'ERROR'}"
    for column, texts in errors.items():
        columns[column].scatter(list(texts), list(texts.values()))
    frame = pl.DataFrame(columns)
    rows = range(1, frame.height + 1)
    return Grid(within_limits(Table(name, frame, rows, sheet.name, "point", notes)))


def _xls_sheet_is_read(book: "ExcelReader", title: str, name: str, wanted: str | None) -> bool:
    """A first look, which leaves out empty rows at the top: to keep them costs another copy."""
    sheet = book.load_sheet(title, header_row=None, dtypes="string")
    is_read = bool(wanted) or sheet.visible == "visible"
    if is_read and sheet.height * sheet.width > FREE_GRID_CELLS:
        _check_extent(sheet, name)
    return is_read


def _check_extent(sheet: "ExcelSheet", name: str) -> None:
    ends = np.zeros(sheet.height, np.int64)
    for place, cells in zip(sheet.selected_columns, sheet.to_arrow().columns, strict=True):
        ends[pl.Series(cells).is_not_null().to_numpy()] = place.absolute_index + 1
    filled = ((row, column) for row, column in enumerate(ends.tolist(), 1) if column)
    check_extent(f"{title_of(name, sheet.name)}, counted from its first row in use,", filled)
