"""A table with a row an item: lead times, costs, stock and the like."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.table import Table, kind_of
from intermittent_engine.io.inputs import side_tables, usable_tables
from intermittent_engine.io.layout.columns import Columns
from intermittent_engine.io.layout.headings import period_headings
from intermittent_engine.io.layout.records import joined_id
from intermittent_engine.io.numbers import Style, with_numbers
from intermittent_engine.io.options import ReadOptions

_ITEM_WORDS = vocabulary.word_set("""
    lead lt cost price hand stock order moq pack backorders target po due quantity qty
""")


class NoRowsError(InputError):
    """A table has headings alone."""


class ItemTable(NamedTuple):
    ids: pl.Series  # Of each row.
    cells: Table  # The other columns, as they were written.
    style: Style
    notes: tuple[str, ...]


def read_items(
    data: object,
    ids: pl.Series,
    options: ReadOptions,
    label: str = "Items",
    merit: Callable[[Table], tuple[int, ...]] | None = None,
) -> ItemTable:
    """Read the table as demand is read, with ids of the same type as `ids`.

    Of several sheets it takes the one with most `merit`, by default that of item data.
    """
    tables = side_tables(data, options)
    found = usable_tables(tables, None, lambda table: _id_columns(table, options))
    table, id_columns = max(found, key=lambda pair: (merit or _merit)(pair[0]))
    if len(tables) > 1:
        table.notes.say(f"Read the sheet {table.sheet!r}.")
    table = _item_rows(table, id_columns, ids)
    typed = _as_type(table.frame.select(joined_id(id_columns)).to_series(), ids.dtype, table)
    table = table.keep(typed.is_not_null().to_numpy())
    cells = replace(table, frame=table.frame.drop(*id_columns, "unique_id", strict=False))
    style, notes = Style(options.decimal, table.usual_mark), table.notes
    with_numbers(cells.frame, style, notes)  # For its notes on how numbers are read.
    labelled = tuple(f"{label}: {note}" for note in notes.lines())
    return ItemTable(typed.drop_nulls().alias("unique_id"), cells, style, labelled)


def _id_columns(table: Table, options: ReadOptions) -> tuple[str, ...]:
    if table.frame.is_empty():
        raise NoRowsError(f"{table.title} has no rows of data. Give a table with a row an item.")
    columns = Columns(table, ReadOptions())
    if shared := columns.shared_id(options.id_col):
        return shared
    if len(options.id_col) > 1 and "unique_id" not in columns.free:
        raise InputError(
            f"{table.title} needs the columns {listed(options.id_col)}, as ids. Add them."
        )
    first = [name for name in columns.free if not _ITEM_WORDS.intersection(vocabulary.words(name))]
    first = [name for name in first if not columns.is_index(name)] or first
    cure = "it the name unique_id, or the one in --id-col"
    return columns.named_id() or (columns.choose(first[:1], "item", cure),)


def _merit(table: Table) -> tuple[int, bool, int]:
    """Prefer the sheet with most columns about stock, and then one that is not the demand."""
    columns = table.frame.columns
    about_stock = sum(bool(_ITEM_WORDS.intersection(vocabulary.words(name))) for name in columns)
    return about_stock, len(period_headings(columns, None).demand) < 2, table.frame.height


def _item_rows(table: Table, id_columns: tuple[str, ...], ids: pl.Series) -> Table:
    """Drop totals, footers and rows of units, unless the catalogue has an item of that name."""
    texts = table.frame.select(joined_id(id_columns).cast(pl.String)).to_series()
    pattern = "|".join((vocabulary.TOTAL_LABEL, vocabulary.NEVER_AN_ITEM, vocabulary.REMARK_LABEL))
    odd = texts.str.contains(pattern) & ~texts.is_in(ids.cast(pl.String).implode())
    skipped = odd.fill_null(True).to_numpy(writable=True)
    skipped[0] |= texts[0] not in ids.cast(pl.String) and _is_units(table)
    example = table.quote(int(np.argmax(skipped))) if skipped.any() else ""
    table.notes.count(skipped.sum(), "row", "Skipped {} without an item.", example)
    return table.keep(~skipped)


def _is_units(table: Table) -> bool:
    """Whether the first row has only words, above a row with numbers."""
    first, *rest = ([str(cell) for cell in row if cell] for row in table.frame.head(2).rows())
    numbers_below = any(kind_of(cell) == "number" for row in rest for cell in row)
    return numbers_below and len(first) > 1 and not any(re.search(r"\d", cell) for cell in first)


def _as_type(given: pl.Series, dtype: pl.DataType, table: Table) -> pl.Series:
    if given.dtype == dtype:
        return given
    texts = given.cast(pl.String)
    if given.dtype.is_float() or dtype.is_integer():
        texts = texts.str.strip_suffix(".0")
    typed = texts.cast(dtype, strict=False)
    if foreign := texts.filter(typed.is_null()).to_list():
        table.notes.say(
            f"Left out {counted(len(foreign), 'item')} not in the demand: {listed(foreign)}."
        )
    return typed
