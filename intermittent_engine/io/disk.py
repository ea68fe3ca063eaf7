"""Assemble a catalogue that is too large for memory: a run of series at a time, into files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from intermittent_engine.arrays import offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.source import DiskSource, Map, save_part
from intermittent_engine.io.assemble import assemble
from intermittent_engine.io.codes import Cells
from intermittent_engine.io.future import Future
from intermittent_engine.io.inputs import reading_only
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.survey import Survey

PART_CELLS = 1_000_000


def stored(
    survey: Survey, options: ReadOptions, future: Future | None, folder: Path, map: Map
) -> DiskSource:
    """The workers find the cells of a large sorted file themselves. Others are dealt to them."""
    rows = range(len(survey.ids))
    step = max(PART_CELLS * len(rows) // max(survey.size, survey.records), 1)
    surveys = (survey.of_rows(rows[start : start + step]) for start in rows[::step])
    paths = [folder / f"series-{start}" for start in rows[::step]]
    cut = _cut if survey.is_sorted else partial(_dealt, folder=folder)
    cells = repeat(None) if survey.is_sorted and survey.copies else cut(survey, step)
    reading = reading_only(options)
    parts = zip(surveys, cells, paths, strict=False)
    sizes, outlines, notes = zip(*map(partial(_store, reading, future), parts), strict=True)
    for each in notes:
        survey.input.notes.extend(each)
    return DiskSource(paths, offsets_of(np.array(sizes)), outlines[0], map=map)


def _store(
    options: ReadOptions, future: Future | None, part: tuple[Survey, Cells | None, Path]
) -> tuple[int, Catalogue, Notes]:
    survey, cells, path = part
    cells = cells or Cells.joined(list(survey.cells()))
    catalogue = assemble(cells, range(len(survey.ids)), survey, options)
    catalogue = future.added_to(catalogue) if future else catalogue
    catalogue = replace(catalogue, _key_columns=survey.key_columns)
    save_part(catalogue, path)
    outline = replace(catalogue.take(np.arange(0)), ids=catalogue.ids.clear())
    return len(catalogue), outline, survey.input.notes


def _cut(survey: Survey, step: int) -> Iterator[Cells]:
    """The parts of a table in memory that is in the order of its series."""
    cells = Cells.joined(list(survey.cells()))
    for start in range(0, len(survey.ids), step):
        part = cells.chosen(slice(*np.searchsorted(cells.series, [start, start + step])))
        yield part._replace(series=part.series - start)


def _dealt(survey: Survey, step: int, folder: Path) -> Iterator[Cells]:
    """The parts of cells that come in any order."""
    numbers = [("series", np.int32), ("time", np.int32), ("demand", np.float64)]
    cell = np.dtype([*numbers, ("further", np.float32, (len(survey.codings),))])
    for cells in survey.cells():
        _deal(cells, cell, step, folder)
    for number in range(-(-len(survey.ids) // step)):
        path = folder / f"part-{number}"
        path.touch()
        records = np.fromfile(path, cell)
        path.unlink()
        series, time = (records[name].astype(np.int64) for name in ("series", "time"))
        yield Cells(series - number * step, time, records["demand"], records["further"])


def _deal(cells: Cells, cell: np.dtype, step: int, folder: Path) -> None:
    """Append each cell to the file of its part."""
    records = np.empty(len(cells.series), cell)
    records["series"], records["time"], records["demand"], records["further"] = cells
    part = cells.series // step
    offsets = offsets_of(np.bincount(part))
    # NumPy sorts small integers by radix, in linear time.
    records = records.take(np.argsort(part.astype(np.min_scalar_type(len(offsets))), stable=True))
    for number in np.flatnonzero(np.diff(offsets)):
        with (folder / f"part-{number}").open("ab") as file:
            file.write(records[offsets[number] : offsets[number + 1]].data)
