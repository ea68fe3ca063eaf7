"""From whatever the user gave to the one table of demand in it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from intermittent_engine.core.diagnostics import note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.core.source import Map
from intermittent_engine.io.formats.files import open_tables
from intermittent_engine.io.formats.header import Grid, with_header
from intermittent_engine.io.formats.parquet import ParquetFiles
from intermittent_engine.io.formats.table import Table, uncalculated_refusal
from intermittent_engine.io.layout.detect import with_english_months, with_row_count
from intermittent_engine.io.layout.doubts import detected, explained
from intermittent_engine.io.layout.records import Layout, Records
from intermittent_engine.io.layout.rows import records_of, with_headings
from intermittent_engine.io.numbers import Style
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.seen import Input, Piece

Found = TypeVar("Found")
_HEAD_ROWS = 2_000


def open_input(
    data: object, options: ReadOptions, scratch: Callable[[], Path] | None, map: Map
) -> Input:
    """`scratch` gives a folder for temporary files, if a large input should need one."""
    opened = open_tables(data, options)
    if not isinstance(opened, ParquetFiles):
        return _whole(opened, options)
    if opened.is_large:
        tables, reading = opened.pieces(), reading_only(options)
        head = next(_prepared(tables[0], options))
        layout = detected(head, options)
        if layout.kind != "down":
            layout, _ = explained(head, layout, options)
            pieces = [partial(_records, each, layout, reading) for each in tables]
            source = _input(head, layout, options, pieces)
            return source._replace(folder=scratch() if scratch else None, map=map)
    return _whole([opened.whole()], options)


def reading_only(options: ReadOptions) -> ReadOptions:
    """A job's config may hold whole tables, which need not travel to a worker that reads."""
    values = {name: getattr(options, name) for name in ReadOptions.model_fields}
    return ReadOptions.model_construct(options.model_fields_set & set(values), **values)


def _prepared(tables: Callable[[], Iterable[Table]], options: ReadOptions) -> Iterator[Table]:
    return (with_row_count(with_english_months(each), options) for each in tables())


def _records(
    tables: Callable[[], Iterable[Table]], layout: Layout, options: ReadOptions
) -> Iterator[Records]:
    return (records_of(each, layout, options) for each in _prepared(tables, options))


def side_tables(data: object, options: ReadOptions) -> list[Table | Grid]:
    """Of items, orders, forecasts or covariates. Only the encoding holds for them as for demand."""
    opened = open_tables(data, ReadOptions(encoding=options.encoding))
    return [opened.whole()] if isinstance(opened, ParquetFiles) else opened


def usable_tables(
    tables: Sequence[Table | Grid], header_row: int | None, examine: Callable[[Table], Found]
) -> list[tuple[Table, Found]]:
    """The tables that `examine` does not refuse. If there is none, the largest one's refusal."""
    found, refusals = [], []
    for each in tables:
        try:
            table = with_header(each, header_row) if isinstance(each, Grid) else each
            table = with_english_months(table)
            found.append((table, examine(table)))
        except InputError as refusal:
            cells = each.cells if isinstance(each, Grid) else each
            size = cells.frame.height * cells.frame.width
            refusals.append((size, uncalculated_refusal(cells) or refusal))
    if not found:
        raise max(refusals, key=lambda pair: pair[0])[1]
    return found


def _whole(tables: Sequence[Table | Grid], options: ReadOptions) -> Input:
    def examine(table: Table) -> tuple[Table, Layout]:
        table = with_row_count(with_headings(table), options)
        return table, detected(table, options)

    found = [pair for _, pair in usable_tables(tables, options.header_row, examine)]
    sure = [(table, layout) for table, layout in found if layout.is_named] or found
    if len(sure) > 1:
        sheets = listed([table.sheet for table, _ in sure])
        raise InputError(f"{sure[0][0].name} has demand on the sheets {sheets}. Give --sheet.")
    table, layout = sure[0]
    used = (*layout.ids, *layout.times, *layout.demand, *layout.further)
    used += tuple(condition.column for condition in layout.conditions)
    if refusal := uncalculated_refusal(table, used if layout.is_named else None):
        raise refusal
    if len(tables) > 1:
        text = f"Read the sheet {table.sheet!r} (--sheet changes this)."
        table.notes.say(note("sheet-chosen", text))
    layout, records = explained(table, layout, options)
    return _input(table, layout, options, [lambda: [records]])


def _input(table: Table, layout: Layout, options: ReadOptions, pieces: Sequence[Piece]) -> Input:
    style = Style(options.decimal, table.usual_mark)
    return Input(table.title, table.frame.head(_HEAD_ROWS), layout, pieces, style, table.notes)
