"""A source too large for memory. Records are dealt into parts, and series kept in a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from intermittent_engine.arrays import Ints, offsets_of
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue, joined
from intermittent_engine.core.source import ChunkLoader, Fingerprint, packed, sampled_rows, unpacked
from intermittent_engine.io.codes import Cells
from intermittent_engine.io.survey import Survey

PART_CELLS = 1_000_000
_VALUES, _COVARIATES = "series", "covariates"


@dataclass(frozen=True, eq=False)
class DiskSource:
    """A run of series in files of packed values. Called, it loads them: it is its own loader."""

    folder: Path
    outline: Catalogue  # The series, with no periods in them.
    offsets: Ints  # Into the file's values.
    first_row: int  # Among all the series in the files.
    fingerprint: str

    @property
    def calendar(self) -> Calendar:
        return self.outline.calendar

    @property
    def notes(self) -> tuple[str, ...]:
        return self.outline.notes

    def __len__(self) -> int:
        return len(self.outline)

    def __call__(self) -> Catalogue:
        values = unpacked(_loaded(self.folder / _VALUES, np.dtype(np.int32), self.offsets))
        if covariates := self.outline.covariates:
            ahead = covariates.periods - self.calendar.periods
            offsets = self.offsets + ahead * (self.first_row + np.arange(len(self.offsets)))
            row = np.dtype((np.float32, (len(covariates.names),)))
            known = _loaded(self.folder / _COVARIATES, row, offsets)
            covariates = replace(covariates, values=known, offsets=offsets - offsets[0])
        offsets = self.offsets - self.offsets[0]
        return replace(self.outline, values=values, offsets=offsets, covariates=covariates)

    def chunks(self, size: int) -> list[ChunkLoader]:
        return [self._slice(start, start + size) for start in range(0, len(self), size)]

    @property
    def has_covariates(self) -> bool:
        return self.outline.covariates is not None

    def sample(self, size: int) -> Catalogue:
        rows = sampled_rows(self.outline.ids, size)
        step = max(PART_CELLS // self.calendar.periods, 1)
        chunks = enumerate(self.chunks(step))
        return joined([load().take(rows[rows // step == number] % step) for number, load in chunks])

    def with_notes(self, notes: tuple[str, ...]) -> Self:
        return replace(self, outline=replace(self.outline, notes=notes))

    def _slice(self, start: int, stop: int) -> Self:
        return replace(
            self,
            outline=self.outline.slice(start, stop),
            offsets=self.offsets[start : stop + 1],
            first_row=self.first_row + start,
        )


def store(catalogues: Iterable[Catalogue], calendar: Calendar, folder: Path) -> DiskSource:
    fingerprint, outlines, lengths = Fingerprint(calendar), [], []
    with (folder / _VALUES).open("wb") as values, (folder / _COVARIATES).open("wb") as covariates:
        for part in catalogues:
            values.write(packed(part.values).data)
            if part.covariates:
                covariates.write(part.covariates.values.tobytes())
            fingerprint.add(part)
            outlines.append(_outline(part))
            lengths.append(part.lengths)
    offsets = offsets_of(np.concatenate(lengths))
    return DiskSource(folder.resolve(), joined(outlines), offsets, 0, fingerprint.text())


def parts(survey: Survey, folder: Path) -> Iterator[tuple[range, Cells]]:
    """Runs of series, each with all of its cells."""
    series = len(survey.ids)
    step = max(PART_CELLS * series // max(survey.size, survey.records), 1)
    runs = (range(start, min(start + step, series)) for start in range(0, series, step))
    cells = _cut(survey, step) if survey.is_sorted else _dealt(survey, step, folder)
    return zip(runs, cells, strict=True)


def _outline(part: Catalogue) -> Catalogue:
    offsets = np.zeros_like(part.offsets)
    if covariates := part.covariates:
        covariates = replace(covariates, values=covariates.values[:0].copy(), offsets=offsets)
    return replace(part, values=np.empty(0), offsets=offsets, covariates=covariates)


def _loaded(path: Path, row: np.dtype, offsets: Ints) -> np.ndarray:
    start, stop = int(offsets[0]), int(offsets[-1])
    return np.fromfile(path, row, stop - start, offset=start * row.itemsize)


def _cut(survey: Survey, step: int) -> Iterator[Cells]:
    """The parts of cells that come in the order of their series."""
    pieces: list[Cells] = []
    stop = step
    for cells in survey.cells():
        while (end := int(np.searchsorted(cells.series, stop))) < len(cells.series):
            yield Cells.joined([*pieces, cells.chosen(slice(end))])
            pieces, cells, stop = [], cells.chosen(slice(end, None)), stop + step
        pieces.append(cells)
    yield Cells.joined(pieces)
    for _ in range(stop, len(survey.ids), step):  # Items whose records are all too late.
        yield cells.chosen(slice(0))


def _dealt(survey: Survey, step: int, folder: Path) -> Iterator[Cells]:
    """The parts of cells that come in any order."""
    numbers = [("series", np.int32), ("time", np.int32), ("demand", np.float64)]
    cell = np.dtype([*numbers, ("further", np.float32, (len(survey.codings),))])
    for cells in survey.cells():
        _deal(cells, cell, step, folder)
    for number in range(-(-len(survey.ids) // step)):
        path = folder / f"part-{number}"
        path.touch()
        stored = np.fromfile(path, cell)
        path.unlink()
        series, time = (stored[name].astype(np.int64) for name in ("series", "time"))
        yield Cells(series, time, stored["demand"], stored["further"])


def _deal(cells: Cells, cell: np.dtype, step: int, folder: Path) -> None:
    """Append each cell to the file of its part."""
    stored = np.empty(len(cells.series), cell)
    stored["series"], stored["time"], stored["demand"], stored["further"] = cells
    part = cells.series // step
    offsets = offsets_of(np.bincount(part))
    # NumPy sorts small integers by radix, in linear time.
    stored = stored.take(np.argsort(part.astype(np.min_scalar_type(len(offsets))), stable=True))
    for number in np.flatnonzero(np.diff(offsets)):
        with (folder / f"part-{number}").open("ab") as file:
            file.write(stored[offsets[number] : offsets[number + 1]].data)
