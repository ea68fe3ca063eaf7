"""A table on its way in, which remembers where its rows were and which formulas had no value."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Ints
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.io import numbers
from intermittent_engine.io.limits import MAX_CELL_BYTES, check_columns, long_cell
from intermittent_engine.io.periods import spellings

Kind = Literal["blank", "number", "date", "text"]
UNCALCULATED = "#UNCALCULATED"  # Stands for a formula that has no stored value.


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # Of the file or frame, for messages.
    frame: pl.DataFrame
    rows: Ints | range  # The number that the user knows each row by.
    sheet: str | None = None
    usual_mark: numbers.Mark | None = None
    notes: Notes = field(default_factory=Notes)

    @property
    def title(self) -> str:
        return title_of(self.name, self.sheet)

    def place(self, index: int, column: str | None = None) -> str:
        return f"{self.title}, row {self.rows[index]}" + (f", column {column!r}" if column else "")

    def keep(self, wanted: Bools) -> Self:
        if wanted.all():
            return self
        rows = self.rows
        every = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
        return replace(self, frame=self.frame.filter(wanted), rows=every[wanted])

    def quote(self, index: int) -> str:
        """A row's number and how it starts."""
        cells = [str(cell) for cell in self.frame.row(index) if cell is not None]
        return f"row {self.rows[index]}, {' '.join(cells)[:50]!r}"


def title_of(name: str, sheet: str | None) -> str:
    return f"{name}, sheet {sheet!r}" if sheet else name


def within_limits(table: Table) -> Table:
    """The same table, unless it is too wide or has a cell that is too long."""
    check_columns(table.title, table.frame.width)
    texts = [column for column in table.frame if column.dtype == pl.String]
    lengths = pl.concat(texts).str.len_bytes() if texts else pl.Series(dtype=pl.UInt32)
    if (longest := lengths.arg_max()) is not None and lengths[longest] > MAX_CELL_BYTES:
        raise long_cell(table.place(longest % table.frame.height))
    return table


def kind_of(text: str | None) -> Kind:
    if text is None or numbers.is_blank(text):
        return "blank"
    if numbers.is_number(text):  # A dash may be a zero, or a filler in a row of words.
        return "number" if any(map(str.isdigit, text)) else "blank"
    return "date" if spellings.readings(spellings.without_time(text)) else "text"


def uncalculated_refusal(table: Table, used: Collection[str] | None = None) -> InputError | None:
    """For the first formula without a value in the headings or used columns (else in any)."""
    if table.sheet is None:
        return None
    columns = table.frame if used is None else map(table.frame.get_column, used)
    rows = [row for column in columns for row in (column == UNCALCULATED).arg_true()[:1]]
    if any(UNCALCULATED in name for name in table.frame.columns):
        place = f"{table.title}, among the column names"
    elif rows:
        place = table.place(min(rows))
    else:
        return None
    return InputError(
        f"{place}: a formula has no stored value, as when a program wrote the file. Open it in a "
        "spreadsheet, recalculate and save."
    )
