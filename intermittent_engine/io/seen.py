"""The records of an input, and what one pass over them gathers."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.io.attributes import AttributeCollector
from intermittent_engine.io.codes import positions
from intermittent_engine.io.covariates import telling_values
from intermittent_engine.io.layout.records import Layout, Records
from intermittent_engine.io.numbers import Style


class Input(NamedTuple):
    """The records of a file or frame, which can be gone through more than once."""

    title: str
    head: pl.DataFrame  # The table's first rows.
    layout: Layout
    batches: Callable[[], Iterable[Records]]
    style: Style
    notes: Notes

    def place(self, test: Callable[[Records], Bools]) -> str:
        """Where the first record that passes a test is."""
        found = ((each, np.flatnonzero(test(each))) for each in self.batches())
        return next(each.place(int(indices[0])) for each, indices in found if len(indices))

    def place_of_label(self, label: pl.Series) -> str:
        """`label` has one value, of the labels' own type."""
        return self.place(lambda each: (each.labels == label).to_numpy()[each.label])


class Seen:
    def __init__(self, source: Input) -> None:
        self.items, self.notes = AttributeCollector(), Notes()
        self.first: Records | None = None
        self.records = self.zeros = self.negatives = self.positives = 0
        self.is_sorted = True
        self.further: dict[str, list[pl.Series]] = {name: [] for name in source.layout.further}
        labels, counts, ends = [], [], []
        for batch in source.batches():
            self._add(batch)
            ends += batch.ids.gather([*batch.item[:1], *batch.item[-1:]]).to_list()
            records = (batch.label, batch.label[np.isnan(batch.demand)])
            counts.append([np.bincount(each, minlength=len(batch.labels)) for each in records])
            labels.append(batch.labels)
        self.is_sorted = self.is_sorted and pl.Series(ends).is_sorted()
        self.labels = pl.concat(labels).unique().sort()
        places = positions(pl.concat(labels), self.labels)
        every, blank = (np.bincount(places, each).astype(np.int64) for each in np.hstack(counts))
        self.label_records, self.figures = every, every - blank  # For each label.

    def _add(self, batch: Records) -> None:
        self.first = self.first if self.records else batch
        self.items.add(batch.attributes)
        self.notes.extend(batch.notes)
        self.records += len(batch.demand)
        self.zeros += int(np.count_nonzero(batch.demand == 0))
        self.negatives += int(np.count_nonzero(batch.demand < 0))
        self.positives += int(np.count_nonzero(batch.demand > 0))
        self.is_sorted = self.is_sorted and batch.is_sorted()
        for column in batch.further:
            self.further[column.name].append(telling_values(column))
