"""The records of an input, and what one pass over them gathers, a piece on each worker."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Ints
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.source import Map
from intermittent_engine.io.attributes import AttributeCollector
from intermittent_engine.io.codes import Index, compacted, positions
from intermittent_engine.io.covariates import telling_values
from intermittent_engine.io.layout.records import Layout, Records
from intermittent_engine.io.numbers import Style

Piece = Callable[[], Iterable[Records]]  # Those of a large file pickle, for a worker to read.


class Input(NamedTuple):
    """The records of a file or frame, which can be gone through more than once."""

    title: str
    head: pl.DataFrame  # The table's first rows.
    layout: Layout
    pieces: Sequence[Piece]
    style: Style
    notes: Notes
    folder: Path | None = None  # For copies of a large file's batches, which load faster than it.
    map: Map = map

    def batches(self) -> Iterator[Records]:
        return chain.from_iterable(piece() for piece in self.pieces)

    def place(self, test: Callable[[Records], Bools]) -> str:
        """Where the first record that passes a test is."""
        found = ((each, np.flatnonzero(test(each))) for each in self.batches())
        return next(each.place(int(indices[0])) for each, indices in found if len(indices))

    def place_of_label(self, label: pl.Series) -> str:
        """`label` has one value, of the labels' own type."""
        return self.place(lambda each: (each.labels == label).to_numpy()[each.label])


class Copy(NamedTuple):
    """A batch in a file, with its numbers narrowed, and without attributes, places or notes."""

    path: Path
    ends: tuple[Any, Any] | None  # Its first and last id, if it is in the order of the ids.

    def load(self, ids: pl.Series) -> Records:
        """All its records, or if it is in order those from the first to the last of these ids."""
        with self.path.open("rb") as file:
            batch: Records = pickle.load(file)
        if not self.ends:
            return batch
        first = batch.ids.search_sorted(ids[:1], "left").item()
        stop = batch.ids.search_sorted(ids[-1:], "right").item()
        # With bounds of another type, NumPy would convert the whole array.
        kept = slice(*batch.item.searchsorted(np.array([first, stop], batch.item.dtype)))
        item, label, demand = batch.item[kept] - first, batch.label[kept], batch.demand[kept]
        own, further = batch.ids[first:stop], batch.further[kept]
        return replace(batch, ids=own, item=item, label=label, demand=demand, further=further)


class _Tally(NamedTuple):
    attributes: pl.DataFrame
    notes: Notes
    signs: tuple[int, int, int]  # How many quantities are negative, zero and positive.
    labels: pl.Series
    by_label: Ints  # A row of all records, and one of the blank ones.
    further: list[pl.Series]
    ends: tuple[Any, Any] | None
    path: Path | None


class Seen:
    def __init__(self, source: Input) -> None:
        self._source, self.items, self.notes = source, AttributeCollector(), Notes()
        tallies = []
        for piece in source.map(partial(_tallies, source.folder), source.pieces):
            for tally in piece:
                self.items.add(tally.attributes)
                self.notes.extend(tally.notes)
                tallies.append(tally._replace(attributes=pl.DataFrame()))
        signs = np.sum([each.signs for each in tallies], axis=0).tolist()
        self.negatives, self.zeros, self.positives = signs
        columns = zip(*(each.further for each in tallies), strict=True)
        self.further = dict(zip(source.layout.further, columns, strict=True))
        labels = pl.concat(each.labels for each in tallies)
        self.labels = labels.unique().sort()
        places, counts = positions(labels, self.labels), np.hstack([t.by_label for t in tallies])
        every, blank = (np.bincount(places, each).astype(np.int64) for each in counts)
        self.label_records, self.figures = every, every - blank  # For each label.
        self.records = int(every.sum())
        filled = [each for each in tallies if each.by_label.any()]
        self.copies = [Copy(each.path, each.ends) for each in filled if each.path]
        # Files that each hold a run of items, such as part-10 and part-2, may come in any order.
        ends = sorted(each.ends for each in filled if each.ends)
        self.is_sorted = len(ends) == len(filled) and all(a[1] <= b[0] for a, b in pairwise(ends))

    @cached_property
    def first(self) -> Records | None:
        return next((batch for batch in self._source.batches() if len(batch.demand)), None)


def _tallies(folder: Path | None, piece: Piece) -> list[_Tally]:
    return [_tally(batch, folder and folder / f"batch-{uuid4().hex}") for batch in piece()]


def _tally(batch: Records, path: Path | None) -> _Tally:
    demand, attributes = batch.demand, batch.attributes
    below, zero, above = (int(np.count_nonzero(x)) for x in (demand < 0, demand == 0, demand > 0))
    records = batch.label, batch.label[np.isnan(demand)]
    by_label = np.array([np.bincount(each, minlength=len(batch.labels)) for each in records])
    further = [telling_values(column) for column in batch.further]
    is_sorted = len(demand) and not batch.ids.has_nulls() and batch.is_sorted()
    ends = (batch.ids[0], batch.ids[-1]) if is_sorted else None
    if path:
        if not ends:  # A shuffled batch has an id for each record.
            ids = compacted(batch.ids.unique(maintain_order=True))
            batch = replace(batch, ids=ids, item=Index(ids).positions(batch.ids).take(batch.item))
        _save(batch, path)
        if attributes.width == 1:
            attributes = batch.ids.to_frame()
        else:  # Only the rows that differ from the one before need to travel.
            differs = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))
            attributes = attributes.filter(differs | (pl.int_range(pl.len()) == 0))
    signs = below, zero, above
    return _Tally(attributes, batch.notes, signs, batch.labels, by_label, further, ends, path)


def _save(batch: Records, path: Path) -> None:
    item = batch.item.astype(np.min_scalar_type(len(batch.ids)))
    label = batch.label.astype(np.min_scalar_type(len(batch.labels)))
    with np.errstate(invalid="ignore"):
        narrowed = (batch.demand.astype(dtype) for dtype in (np.uint16, np.float32))
        demand: Any = next((x for x in narrowed if np.array_equal(x, batch.demand)), batch.demand)
    bare = replace(batch, attributes=pl.DataFrame(), place=str, notes=Notes())
    with path.open("wb") as file:
        pickle.dump(replace(bare, item=item, label=label, demand=demand), file, protocol=5)
