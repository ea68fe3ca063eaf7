"""The table of --future: covariates for the coming periods, by item or for all items."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints, Singles, offsets_of, ranges
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue, Covariates
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.codes import Index
from intermittent_engine.io.covariates import (
    MERGING_NOTE,
    Coding,
    categories_of,
    have_repeats,
    merged,
)
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.inputs import side_tables, usable_tables
from intermittent_engine.io.layout.columns import Columns
from intermittent_engine.io.layout.records import joined_id, joined_time
from intermittent_engine.io.numbers import Style
from intermittent_engine.io.options import FutureOptions, ReadOptions
from intermittent_engine.io.periods.days import reach
from intermittent_engine.io.periods.timeline import periods_of_labels
from intermittent_engine.io.schema import Column, Schema, as_ids, notes_of

_PAST = note("future-rows-past", "Left out {} for periods that are past.")
_FOREIGN = note("future-rows-foreign", "Left out {} of items that are not in the demand.")


@dataclass(frozen=True, eq=False)
class Future:
    items: Index | None  # The row of `values` for each id. None where all items share one row.
    values: Mapping[str, Singles]  # For some of the covariates, by item and step ahead.
    categories: Mapping[str, tuple[str, ...]]
    steps: int

    def added_to(self, catalogue: Catalogue) -> Catalogue:
        """Its values take the place of any that the catalogue has for the same periods."""
        assert catalogue.covariates
        now = catalogue.calendar.periods
        covariates = _extended(catalogue.covariates, now + self.steps)
        rows = self.items.positions(catalogue.ids) if self.items else np.zeros(len(catalogue), int)
        starts = covariates.offsets[1:][rows >= 0] - (covariates.periods - now)
        places = starts[:, None] + np.arange(self.steps)
        for name, by_item in self.values.items():
            given, column = by_item[rows[rows >= 0]], covariates.names.index(name)
            covariates.values[places[~np.isnan(given)], column] = given[~np.isnan(given)]
        return replace(catalogue, covariates=replace(covariates, categories=self.categories))


@dataclass(frozen=True)
class _Roles:
    ids: tuple[str, ...]
    times: tuple[str, ...]
    covariates: dict[str, str]  # The column for each.


def read_future(
    options: ReadOptions,
    codings: Mapping[str, Coding],
    ids: pl.Series,
    calendar: Calendar,
    known_until: int,
    notes: Notes,
) -> Future | None:
    """The demand table's own later rows reach to period `known_until` − 1."""
    if not isinstance(options, FutureOptions) or options.future is None:
        return None
    if not codings:
        raise InputError("--future holds the coming values of covariates. Give --covariates too.")
    schema = Schema("future", tuple(map(Column, codings)))
    tables = side_tables(options.future, options)
    found = usable_tables(tables, None, lambda table: _roles(table, schema, options))
    if len(found) > 1:
        sheets = listed([table.sheet for table, _ in found])
        raise InputError(f"--future has covariates on the sheets {sheets}. Keep one of them.")
    table, roles = found[0]
    labels, summed = joined_time(table.frame, roles.times), bool(options.freq)
    period = periods_of_labels(
        labels, lambda row: f"--future: {table.place(row)}", calendar, options, table.notes, summed
    )
    steps = reach(period, known_until) - calendar.periods
    step = period - calendar.periods
    table.notes.count((step < 0).sum(), "row", _PAST)
    items, item = _items(table, roles, ids)
    used = (step >= 0) & (step < steps) & (item >= 0)
    places, rows = item[used] * steps + step[used], int(item.max(initial=0)) + 1
    if have_repeats(places):
        table.notes.say(MERGING_NOTE)
    style, codings, values = Style(options.decimal, table.usual_mark), dict(codings), {}
    for name, heading in roles.covariates.items():
        column = table.frame[heading].filter(used)
        coding = _continued(codings[name]._replace(style=style), column, table.notes)
        codings[name] = coding
        numbers = coding.numbers(column, table.title)
        values[name] = merged(places, numbers, rows * steps, coding).reshape(rows, steps)
    for said in notes_of(schema, table):
        notes.say(said)
    return Future(items, values, categories_of(codings), steps)


def _roles(table: Table, schema: Schema, options: ReadOptions) -> _Roles:
    columns = Columns(table, ReadOptions(date_format=options.date_format))

    def present(headings: tuple[str, ...]) -> tuple[str, ...]:
        found = (vocabulary.same_name(columns.free, heading) for heading in headings)
        return columns.claim([heading for heading in found if heading])

    names = [column.name for column in schema.columns]
    covariates = {name: heading for name in names for heading in present((name,))}
    if not covariates or table.frame.is_empty():
        raise InputError(f"--future: {table.title} has no values of {listed(names)}. Add them.")
    ids, times = present(("unique_id",)) or present(options.id_col), present(options.time_col)
    ids = ids or columns.named_id()
    if not times:
        candidates = columns.time_candidates(ids)
        if len(candidates) != 1:
            raise InputError(f"--future: {table.title} needs one column of periods. Call it ds.")
        times = columns.claim(candidates[0])
    if not ids and table.frame.select(times).is_duplicated().any():
        ids = columns.guessed_id()
        if not ids:
            raise InputError(
                f"--future: {table.title} has several rows for a period, and no column of items. "
                "Call that column unique_id."
            )
    return _Roles(ids, times, covariates)


def _items(table: Table, roles: _Roles, ids: pl.Series) -> tuple[Index | None, Ints]:
    """The distinct ids, and each row's place among them: −1 if the demand lacks the item."""
    if not roles.ids:
        return None, np.zeros(table.frame.height, np.int64)
    given = as_ids(table.frame.select(joined_id(roles.ids)).to_series(), ids.dtype)
    index = Index(ids.filter(ids.is_in(given.unique().implode())))
    item = index.positions(given)
    table.notes.count((item < 0).sum(), "row", _FOREIGN)
    return index, item


def _continued(coding: Coding, column: pl.Series, notes: Notes) -> Coding:
    widened = coding.including(column)
    if new := [each for each in (widened.categories or ())[len(coding.categories or ()) :] if each]:
        text = f"{column.name!r} has categories that the demand table lacks: {listed(new)}."
        notes.say(warning("future-new-categories", text))
    return widened


def _extended(covariates: Covariates, periods: int) -> Covariates:
    """A copy that reaches at least this far."""
    lengths, added = np.diff(covariates.offsets), max(periods - covariates.periods, 0)
    offsets = offsets_of(lengths + added)
    values = np.full((offsets[-1], len(covariates.names)), np.nan, np.float32)
    values[ranges(offsets[:-1], lengths)] = covariates.values
    return replace(covariates, values=values, offsets=offsets, periods=covariates.periods + added)
