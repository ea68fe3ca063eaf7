"""Read a demand table: as a whole catalogue, or as a source of chunks."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Map, MemorySource, Source
from intermittent_engine.io import disk, vocabulary
from intermittent_engine.io.assemble import assemble, check_some_left, filtered
from intermittent_engine.io.codes import Cells
from intermittent_engine.io.covariates import Coding, leak_warnings
from intermittent_engine.io.datasets import resolve_dataset
from intermittent_engine.io.future import Future, read_future
from intermittent_engine.io.inputs import open_input
from intermittent_engine.io.limits import MAX_CELLS_IN_MEMORY, MAX_CELLS_ON_DISK, check_catalogue
from intermittent_engine.io.numbers import Style
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.days import Times, label_times, periods_of
from intermittent_engine.io.periods.timeline import last_time
from intermittent_engine.io.survey import Survey, survey

# A path, folder, glob or dataset:NAME; a Catalogue; or a polars, pandas or Arrow table.
Data: TypeAlias = Any

CELLS_HELD = 6_000_000  # A source with more than this is kept on disk.


def read_catalogue(data: Data, options: ReadOptions) -> Catalogue:
    if isinstance(data, Catalogue):
        notes = Notes()
        catalogue = _reread(data, options, notes)
        codings, calendar = _codings_of(catalogue), catalogue.calendar
        known_until = (catalogue.covariates or calendar).periods
        future = read_future(options, codings, catalogue.ids, calendar, known_until, notes)
        return _whole(filtered(catalogue, options, notes), future, notes)
    return _in_memory(_surveyed(data, options, None), options)


@contextmanager
def open_source(
    data: Data, options: ReadOptions, scratch_folder: Path | None = None, map: Map = map
) -> Iterator[Source]:
    """A large catalogue is kept, for as long as the context lasts, in a new folder in this one.

    It is read through `map`, a piece at a time.
    """
    if isinstance(data, Catalogue):
        yield MemorySource(read_catalogue(data, options))
        return
    with ExitStack() as cleanup:

        @cache
        def scratch() -> Path:
            folder = TemporaryDirectory(
                prefix="catalogue-", dir=scratch_folder, ignore_cleanup_errors=True
            )
            return Path(cleanup.enter_context(folder)).resolve()

        surveyed = _surveyed(data, options, scratch, map)
        is_large = max(surveyed.size, surveyed.records) * (1 + len(surveyed.codings)) > CELLS_HELD
        source = (
            _on_disk(surveyed, options, scratch(), map)
            if is_large
            else MemorySource(_in_memory(surveyed, options))
        )
        del surveyed  # It holds the table, or a row for each item.
        yield source


def _surveyed(
    data: Data, options: ReadOptions, scratch: Callable[[], Path] | None, map: Map = map
) -> Survey:
    notes = Notes()
    source = open_input(resolve_dataset(data, notes), options, scratch, map)
    source.notes.extend(notes)
    surveyed = survey(source, options)
    most_cells = MAX_CELLS_ON_DISK if scratch else MAX_CELLS_IN_MEMORY
    check_catalogue(
        source.title, len(surveyed.ids), surveyed.calendar, surveyed.records, most_cells
    )
    return surveyed


def _in_memory(surveyed: Survey, options: ReadOptions) -> Catalogue:
    future, cells = _future(surveyed, options), Cells.joined(list(surveyed.cells()))
    catalogue = assemble(cells, range(len(surveyed.ids)), surveyed, options)
    catalogue = replace(catalogue, _key_columns=surveyed.key_columns)
    return _whole(catalogue, future, surveyed.input.notes)


def _on_disk(surveyed: Survey, options: ReadOptions, folder: Path, map: Map) -> Source:
    source = disk.stored(surveyed, options, _future(surveyed, options), folder, map)
    for copy in surveyed.copies:
        copy.path.unlink()
    check_some_left(len(source))
    warnings = leak_warnings(source) if surveyed.covariates else ()
    notes = surveyed.input.notes.lines() + warnings
    return replace(source, outline=replace(source.outline, notes=notes))


def _future(surveyed: Survey, options: ReadOptions) -> Future | None:
    codings = surveyed.covariates.codings if surveyed.covariates else {}
    calendar, notes = surveyed.calendar, surveyed.input.notes
    known_until = (surveyed.covariates or calendar).periods
    return read_future(options, codings, surveyed.ids, calendar, known_until, notes)


def _whole(catalogue: Catalogue, future: Future | None, notes: Notes) -> Catalogue:
    check_some_left(len(catalogue))
    catalogue = future.added_to(catalogue) if future else catalogue
    warnings = leak_warnings(MemorySource(catalogue)) if catalogue.covariates else ()
    lines = dict.fromkeys(catalogue.notes + notes.lines() + warnings)
    return replace(catalogue, notes=tuple(lines))


def _reread(catalogue: Catalogue, options: ReadOptions, notes: Notes) -> Catalogue:
    """Apply the options that still can be applied to a catalogue that is read already."""
    was_rounded = catalogue.changed_by_rounding is not None and catalogue.changed_by_rounding.any()
    needs_the_table = {
        "freq": options.freq not in (None, catalogue.calendar.frequency),
        "fractional": options.fractional == "keep"
        and catalogue.counts_per_unit is None
        and was_rounded,
        "in_stock_col": options.in_stock_col,
        "out_of_stock_col": options.out_of_stock_col,
        "unit_col": options.unit_col,
        "where": options.where,
        "negate": options.negate,
        "count_rows": options.count_rows,
    }
    if name := next((name for name, given in needs_the_table.items() if given), None):
        raise _too_late(name)
    catalogue = _until(catalogue, options, notes) if options.until else catalogue
    return _with_only(catalogue, options.covariates) if options.covariates else catalogue


def _codings_of(catalogue: Catalogue) -> dict[str, Coding]:
    if not (covariates := catalogue.covariates):
        return {}
    return {name: Coding(Style(), covariates.categories.get(name)) for name in covariates.names}


def _until(catalogue: Catalogue, options: ReadOptions, notes: Notes) -> Catalogue:
    calendar = catalogue.calendar
    times = Times(label_times(calendar, calendar.periods), calendar.frequency)
    periods = int(periods_of(np.array([last_time(options, times)]), calendar)[0]) + 1
    if periods >= calendar.periods:
        return catalogue
    after = note("after-until", "Left out the last {}, after --until.")
    notes.count(calendar.periods - periods, calendar.frequency, after)
    catalogue = catalogue.until(periods)
    later = note("items-after-until", "Left out {} with only later records.")
    notes.count((catalogue.lengths == 0).sum(), "item", later)
    return catalogue.take(np.flatnonzero(catalogue.lengths))


def _with_only(catalogue: Catalogue, wanted: tuple[str, ...]) -> Catalogue:
    covariates = catalogue.covariates
    found = [vocabulary.same_name(covariates.names if covariates else (), name) for name in wanted]
    if not covariates or None in found:
        raise _too_late("covariates")
    names = tuple(dict.fromkeys(filter(None, found)))
    if names == covariates.names:
        return catalogue
    values = np.take(covariates.values, [covariates.names.index(name) for name in names], axis=1)
    categories = {name: each for name, each in covariates.categories.items() if name in names}
    chosen = replace(covariates, names=names, categories=categories, values=values)
    return replace(catalogue, covariates=chosen)


def _too_late(option: str) -> InputError:
    return InputError(f"This catalogue is read already. Give {option} to read_catalogue instead.")
