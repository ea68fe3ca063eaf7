"""The one reader of the tables beside the demand: items, orders, overrides, suppliers and so on.

A `Schema` declares a table's columns. Their usual headings are the lists `columns.NAME` of the
schema's topic in `io/words`. A cell that cannot be used becomes the `fault` of its row, so that a
caller can refuse the table or leave out the row, and name the place either way.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.table import Table, kind_of
from intermittent_engine.io.inputs import side_tables, usable_tables
from intermittent_engine.io.layout.columns import Columns, counts_lines
from intermittent_engine.io.layout.headings import period_headings
from intermittent_engine.io.layout.records import joined_id
from intermittent_engine.io.numbers import Style, is_blank, read_numbers
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.labels import are_periods
from intermittent_engine.io.periods.timeline import periods_of_labels
from intermittent_engine.io.words import word_lists, yes_or_no

MOST = 1e12  # Far above real stock, and far below where whole numbers lose digits.


class NoRowsError(InputError):
    """A table has headings alone."""


class Column(NamedTuple):
    """A period is read as a number, where 0 is the first period after the history."""

    name: str
    kind: Literal["text", "number", "switch", "period"] = "text"
    required: bool = False
    least: float = 0
    most: float = MOST
    # Whether a column under the usual heading is this one. "Price unit" may hold "EUR".
    accepts: Callable[[pl.Series], bool] | None = None
    # The heading without what it may carry besides the name, such as the unit in "LT in days".
    plain: Callable[[str], str] = str


class Schema(NamedTuple):
    topic: str  # The folder of its words, and its flag.
    columns: tuple[Column, ...]
    sheets: tuple[str, ...] = ()  # The names that its sheet of a workbook may have.

    def match(self, frame: pl.DataFrame, stated: Mapping[str, str] = {}) -> dict[str, str]:
        """The heading of each column that the frame has: as `stated`, or else a usual one."""
        named = {name: heading_among(frame.columns, heading) for name, heading in stated.items()}
        found = {name: heading for name, heading in named.items() if heading}
        for column in (each for each in self.columns if each.name not in stated):
            usual = word_lists(self.topic).get(f"columns.{column.name}", (column.name,))
            free = [each for each in frame.columns if each not in found.values()]
            spellings = {column.plain(each): each for each in free} | {each: each for each in free}
            while spelling := vocabulary.find_column(spellings, (column.name, *usual)):
                heading = spellings.pop(spelling)
                if column.accepts is None or column.accepts(frame[heading]):
                    found[column.name] = heading
                    break
        return {each.name: found[each.name] for each in self.columns if each.name in found}


class WrittenTable(NamedTuple):
    ids: pl.Series  # Of each row; empty for a table that is not about items.
    cells: Table  # The other columns, as they were written.
    style: Style
    headings: list[str]  # Of all the columns.


class TypedTable(NamedTuple):
    frame: pl.DataFrame  # Any `unique_id`, every column of the schema, `row` and `fault`.
    headings: Mapping[str, str]  # Of the columns that the table has. The others are null.
    cells: Table
    notes: tuple[Diagnostic, ...]


def read_table(
    schema: Schema,
    data: object,
    options: ReadOptions,
    ids: pl.Series | None = None,
    calendar: Calendar | None = None,
) -> TypedTable:
    """A file or frame, typed. With the demand's `ids`, each row belongs to an item.

    >>> lots = Schema("lots", (Column("lot", required=True), Column("weight", "number")))
    >>> written = pl.DataFrame({"LOT": ["a", "b"], "Weight (kg)": ["1,200.5", "heavy"]})
    >>> weights, faults = read_table(lots, written, ReadOptions()).frame["weight", "fault"]
    >>> weights.to_list(), faults[1].endswith("column 'Weight (kg)': 'heavy' is not a number")
    ([1200.5, None], True)
    """
    own_ids, table, style, _ = open_table(schema, data, options, ids)
    headings = schema.match(table.frame)
    for column in schema.columns:
        if column.required and column.name not in headings:
            raise InputError(
                f"{table.title} has no column {column.name!r} among {listed(table.frame.columns)}. "
                f"--{schema.topic} takes {', '.join(each.name for each in schema.columns)}."
            )
    cells = Cells(table, headings, style, calendar, options)
    columns = [*([] if ids is None else [own_ids]), *map(cells.read, schema.columns)]
    frame = pl.DataFrame([*columns, pl.Series("row", table.rows, pl.Int64), cells.faults()])
    return TypedTable(frame, headings, table, notes_of(schema, table))


def open_table(
    schema: Schema, data: object, options: ReadOptions, ids: pl.Series | None = None
) -> WrittenTable:
    """Of several sheets it takes the one with most of the schema's columns."""

    def examine(table: Table) -> tuple[str, ...]:
        if table.frame.is_empty():
            raise NoRowsError(f"{table.title} has no rows of data. Give a table with some.")
        return () if ids is None else _id_columns(schema, table, options, ids)

    tables = side_tables(data, options)
    found = usable_tables(tables, None, examine)
    table, id_columns = max(found, key=lambda pair: _merit(schema, pair[0]))
    if len(tables) > 1:
        table.notes.say(note("sheet-chosen", f"Read the sheet {table.sheet!r}."))
    style, headings = Style(options.decimal, table.usual_mark), table.frame.columns
    if ids is None:
        return WrittenTable(pl.Series("unique_id"), table, style, headings)
    table = _item_rows(table, id_columns, ids)
    given = table.frame.select(joined_id(id_columns)).to_series()
    typed = as_ids(given, ids.dtype)
    if foreign := given.filter(typed.is_null()).to_list():
        text = f"Left out {counted(len(foreign), 'item')} not in the demand: {listed(foreign)}."
        table.notes.say(warning("item-without-series", text))
    table = table.keep(typed.is_not_null().to_numpy())
    others = replace(table, frame=table.frame.drop(*id_columns, "unique_id", strict=False))
    return WrittenTable(typed.drop_nulls().alias("unique_id"), others, style, headings)


def notes_of(schema: Schema, table: Table) -> tuple[Diagnostic, ...]:
    """What was said while reading a table, under its name."""
    said = table.notes.lines()
    return tuple(each.worded(f"{schema.topic.title()}: {each.message}") for each in said)


def heading_among(headings: Sequence[str], name: str) -> str | None:
    return vocabulary.same_name(headings, name) or vocabulary.find_column(headings, [name])


def as_ids(given: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Ids in the type of the demand's, with null for those that cannot be."""
    if given.dtype == dtype:
        return given
    texts = given.cast(pl.String)
    if given.dtype.is_float() or dtype.is_integer():
        texts = texts.str.strip_suffix(".0")
    return texts.cast(dtype, strict=False)


def as_written(column: pl.Series) -> pl.Series:
    """Text, with null for a blank."""
    if column.dtype == pl.Duration:
        return (column.dt.total_seconds() / 86_400).cast(pl.String) + " days"
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    texts = column.cast(pl.String).str.strip_chars()
    return texts.replace([*filter(is_blank, texts.drop_nulls().unique()), "-"], None)


def as_switches(texts: pl.Series) -> pl.Series:
    """True for yes, false for no, and null for anything else."""
    return mapped(texts, yes_or_no, pl.Boolean)


def mapped(
    texts: pl.Series, meaning: Callable[[str], object], dtype: type[pl.DataType]
) -> pl.Series:
    """The meaning of each text, worked out once for each distinct one."""
    meanings = {text: meaning(text) for text in texts.drop_nulls().unique()}
    if not meanings:
        return pl.Series(texts.name, dtype=dtype).extend_constant(None, len(texts))
    return texts.replace_strict(meanings, default=None, return_dtype=dtype)


def counts_units(cells: pl.Series) -> bool:
    """Unlike "Stock (£)"."""
    has_symbol = any(unicodedata.category(each) == "Sc" for each in cells.name)
    return not (has_symbol or {*vocabulary.words(cells.name)} & {*word_lists("items")["money"]})


def surely_counts_units(cells: pl.Series) -> bool:
    """Unlike an "Available" that holds yes and no."""
    return counts_units(cells) and has_digits(cells)


def has_digits(column: pl.Series) -> bool:
    """Whether a column may hold numbers: it has a digit, or is blank throughout."""
    texts = column.cast(pl.String).drop_nulls()
    return texts.is_empty() or texts.str.contains(r"\d").any()


@dataclass(frozen=True)
class Cells:
    """Reads the columns of one table, and keeps the first fault of each row."""

    table: Table
    headings: Mapping[str, str]
    style: Style = field(default_factory=Style)
    calendar: Calendar | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    height: int | None = None  # For a table that may have no columns.
    _faults: dict[int, str] = field(default_factory=dict, init=False)

    def read(self, column: Column) -> pl.Series:
        """Null where the cell is blank or faulty, and throughout if there is no such column."""
        read, dtype = {
            "text": (self._texts, pl.String),
            "number": (self._numbers, pl.Float64),
            "switch": (self._switches, pl.Boolean),
            "period": (self._periods, pl.Int64),
        }[column.kind]
        written = self.written(column.name)
        return (self.nulls(dtype) if written is None else read(column, written)).alias(column.name)

    def written(self, name: str) -> pl.Series | None:
        return self.table.frame.get_column(self.headings.get(name, ""), default=None)

    def nulls(self, dtype: type[pl.DataType]) -> pl.Series:
        height = self.table.frame.height if self.height is None else self.height
        return pl.Series(dtype=dtype).extend_constant(None, height)

    def blame(self, row: int, name: str, reason: str) -> None:
        self._faults.setdefault(row, f"{self.table.place(row, self.headings[name])}: {reason}")

    def faults(self) -> pl.Series:
        faults = self.nulls(pl.String).alias("fault")
        return faults.scatter(list(self._faults), list(self._faults.values()))

    def _texts(self, column: Column, written: pl.Series) -> pl.Series:
        return as_written(written)

    def _numbers(self, column: Column, written: pl.Series) -> pl.Series:
        values, unreadable = read_numbers(
            written, self.style, lambda row: self.table.place(row, written.name), self.table.notes
        )
        invalid = (values < column.least) | (values > column.most)
        for row in np.flatnonzero(unreadable).tolist():
            self.blame(row, column.name, f"{written[row]!r} is not a number")
        for row in np.flatnonzero(invalid).tolist():
            rule = f"must be from {column.least:,.0f} to {column.most:,.0f}"
            name = column.name.replace("_", " ")
            self.blame(row, column.name, f"the {name} is {values[row]:g}, but {rule}")
        return pl.Series(np.where(invalid, math.nan, values), nan_to_null=True)

    def _switches(self, column: Column, written: pl.Series) -> pl.Series:
        texts = as_written(written)
        switches = as_switches(texts)
        for row in (texts.is_not_null() & switches.is_null()).arg_true():
            self.blame(row, column.name, f"{texts[row]!r} is neither yes nor no")
        return switches

    def _periods(self, column: Column, written: pl.Series) -> pl.Series:
        assert self.calendar
        is_typed = written.dtype in (pl.Date, pl.Datetime)
        labels = written if is_typed else as_written(written).str.strip_suffix(".0")
        is_given = labels.is_not_null().to_numpy()
        is_dated = are_periods(labels, self.options.date_format) & is_given
        for row in np.flatnonzero(is_given & ~is_dated).tolist():
            self.blame(row, column.name, f"{labels[row]!r} is not a date")
        if not is_dated.any():
            return self.nulls(pl.Int64)
        dated = self.table.keep(is_dated)
        periods = periods_of_labels(
            labels.filter(is_dated),
            lambda row: dated.place(row, written.name),
            *(self.calendar, self.options, self.table.notes),
            summed=True,
        )
        rows = np.flatnonzero(is_dated)
        return self.nulls(pl.Int64).scatter(rows, periods - self.calendar.periods)


def _merit(schema: Schema, table: Table) -> tuple[bool, int, bool, int]:
    """Prefer a sheet of the usual name, then most of the columns, then no periods across."""
    frame = table.frame
    is_demand = len(period_headings(frame.columns, None).demand) >= 2
    is_named = str(table.sheet).casefold() in schema.sheets
    return is_named, len(schema.match(frame)), not is_demand, frame.height


def _id_columns(
    schema: Schema, table: Table, options: ReadOptions, ids: pl.Series
) -> tuple[str, ...]:
    """The column that holds the demand's ids. Among several, or with none, names decide."""
    columns = Columns(table, ReadOptions())
    if len(options.id_col) > 1:
        if shared := columns.shared_id(options.id_col):
            return shared
        if "unique_id" not in columns.free:
            raise InputError(
                f"{table.title} needs the columns {listed(options.id_col)}, as ids. Add them."
            )
    has_meaning = [h for name, h in schema.match(table.frame).items() if name != "description"]
    free = [name for name in columns.free if name not in has_meaning]
    free = [name for name in free if not columns.is_index(name)] or free
    shared_name = vocabulary.find_column(columns.free, options.id_col)
    named = [shared_name] if shared_name else []
    for test in vocabulary.ID_NAMES:
        named += [name for name in columns.free if test(name) and name not in named]
    known = {name: _ids_held(table.frame[name], ids) for name in (*named, *free)}
    if any(known[name] for name in named):  # Small numbers in other columns match by chance.
        known = {n: count for n, count in known.items() if n in named or not ids.dtype.is_numeric()}
    for name in named[bool(shared_name) :]:  # Line numbers match the ids 1, 2 and 3 by chance.
        rivals = [n for n in named if known.get(n, 0) >= known[name] > 0]
        rivals = [n for n in rivals if not counts_lines(table.frame[n])]
        if rivals and name != "unique_id" and counts_lines(table.frame[name]):
            known[name] = 0
    if most := max(known.values(), default=0):
        return (next(name for name, count in known.items() if 2 * count > most),)
    cure = "it the name unique_id, or the one in --id-col"
    return (*named[:1],) or (columns.choose(free[:1], "item", cure),)


def _ids_held(column: pl.Series, ids: pl.Series) -> int:
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary, pl.Object):
        return 0
    return int(as_ids(column.unique(), ids.dtype).is_in(ids.implode()).sum())


def _item_rows(table: Table, id_columns: tuple[str, ...], ids: pl.Series) -> Table:
    """Drop totals, footers and rows of units, unless the catalogue has an item of that name."""
    texts = table.frame.select(joined_id(id_columns).cast(pl.String)).to_series()
    pattern = "|".join((vocabulary.TOTAL_LABEL, vocabulary.NEVER_AN_ITEM, vocabulary.REMARK_LABEL))
    odd = texts.str.contains(pattern) & ~texts.is_in(ids.cast(pl.String).implode())
    skipped = odd.fill_null(True).to_numpy(writable=True)
    skipped[0] |= texts[0] not in ids.cast(pl.String) and _is_units(table)
    example = table.quote(int(np.argmax(skipped))) if skipped.any() else ""
    said = warning("rows-without-item", "Skipped {} without an item.")
    table.notes.count(skipped.sum(), "row", said, example)
    return table.keep(~skipped)


def _is_units(table: Table) -> bool:
    """Whether the first row has only words, above a row with numbers."""
    first, *rest = ([str(cell) for cell in row if cell] for row in table.frame.head(2).rows())
    numbers_below = any(kind_of(cell) == "number" for row in rest for cell in row)
    return numbers_below and len(first) > 1 and not any(re.search(r"\d", cell) for cell in first)
