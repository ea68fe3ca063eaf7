"""Bounds far above real use, so that a typing error is refused before it fills the memory."""

from collections.abc import Iterable

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted

MAX_DEMAND = 1_000_000_000  # Of one item in one period.
MAX_PERIODS = 100_000
MAX_COLUMNS = MAX_PERIODS + 1  # The periods and an id.
MAX_CELL_BYTES = 1_000_000
MAX_PARQUET_ROWS = 2**32 - 1  # In one file: polars counts rows in 32 bits.
MAX_CELLS_IN_MEMORY = 400_000_000  # Items × periods.
MAX_CELLS_ON_DISK = 10_000_000_000

# Past the first figure of each pair, an input must be in proportion to what it holds.
FREE_UNPACKED_BYTES, MAX_PACKING_RATIO = 250_000_000, 100
FREE_GRID_CELLS, MAX_PADDING_RATIO = 4_000_000, 20
MAX_CELLS_PER_RECORD = 2_000  # Past MAX_CELLS_IN_MEMORY.


def check_unpacked(name: str, packed: int, unpacked: int) -> None:
    limit = max(FREE_UNPACKED_BYTES, MAX_PACKING_RATIO * packed)
    if unpacked > limit:
        raise InputError(
            f"{name} unpacks to more than {limit // 10**6:,} MB, the limit for a file of its size. "
            "If it really holds that much demand, save it as Parquet or as plain CSV."
        )


def check_columns(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, beyond the limit of {MAX_PERIODS:,} periods or items "
            "side by side. Give it a row for each item and period, or fewer periods."
        )


def long_cell(place: str) -> InputError:
    return InputError(
        f"{place}: a cell is beyond the limit of {MAX_CELL_BYTES:,} bytes. Shorten it."
    )


def is_mostly_padding(rows: int, columns: int, written: int) -> bool:
    """Whether a grid is large only because its short rows are filled out to the longest."""
    return rows * columns > max(FREE_GRID_CELLS, MAX_PADDING_RATIO * written)


def check_extent(sheet: str, row_ends: Iterable[tuple[int, int]]) -> None:
    """`row_ends` has the row and column, from 1, of the last cell with content in each row."""
    written, lowest, rightmost = 0, (0, 0), (0, 0)
    for row, column in row_ends:
        written += column
        lowest, rightmost = max(lowest, (row, column)), max(rightmost, (column, row))
    if is_mostly_padding(lowest[0], rightmost[0], written):
        from xlsxwriter.utility import xl_rowcol_to_cell

        corners = dict.fromkeys([rightmost[::-1], lowest])
        cells = " and ".join(xl_rowcol_to_cell(row - 1, column - 1) for row, column in corners)
        raise InputError(
            f"{sheet} reaches out to {cells}, which makes {lowest[0] * rightmost[0]:,} cells, "
            "nearly all empty. Delete the stray cell, or give --sheet to read another sheet."
        )


def check_catalogue(name: str, items: int, calendar: Calendar, records: int, limit: int) -> None:
    """Every item gets a value for every period, however few records there are."""
    size = items * calendar.periods
    shape = f"{name}: {items:,} items × {counted(calendar.periods, calendar.frequency)}"
    if size > limit:
        raise InputError(
            f"{shape} is beyond the limit of {limit:,} values. Give a longer --freq, or split the "
            "catalogue."
        )
    if size > max(MAX_CELLS_IN_MEMORY, MAX_CELLS_PER_RECORD * records):
        raise InputError(
            f"{shape} would make {size:,} values from only {records:,} records, beyond the limit "
            f"of {MAX_CELLS_PER_RECORD:,} for each. Check --id-col and --time-col, or give a "
            "longer --freq."
        )
