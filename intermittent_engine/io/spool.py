"""A compact copy of a large file's records, which spares decoding the file a second time."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from intermittent_engine.io.codes import Register
from intermittent_engine.io.layout.records import Records

_LEAST_RECORDS_AN_ID = 4  # A batch with fewer, as in a shuffled file, keeps no ids of its own.


class Spool:
    """Batches that are copied into a folder as they first go by, and come from there afterwards.

    They must have no attributes but the id.
    """

    def __init__(self, batches: Callable[[], Iterable[Records]], folder: Path) -> None:
        self._batches, self._folder = batches, folder
        self._copied = 0  # The number of batches, once all of them are in the folder.
        self._register = Register()  # The ids that the shuffled batches share.

    def __call__(self) -> Iterator[Records]:
        if self._copied:
            yield from map(self._load, range(self._copied))
            return
        number = -1
        for number, batch in enumerate(self._batches()):
            yield self._save(batch, number)
        self._copied = number + 1

    def _save(self, batch: Records, number: int) -> Records:
        own_ids: pl.Series | None = batch.ids
        if len(batch.demand) < _LEAST_RECORDS_AN_ID * len(batch.ids):
            known = len(self._register.values)
            item = self._register.codes(batch.ids).take(batch.item)
            own_ids, ids = None, self._register.values
            batch = replace(batch, ids=ids, item=item, attributes=ids[known:].to_frame())
        arrays = [_narrowed(array) for array in (batch.item, batch.label, batch.demand)]
        with (self._folder / f"batch-{number}").open("wb") as file:
            pickle.dump((own_ids, batch.labels, arrays, batch.notes), file, protocol=5)
        return batch

    def _load(self, number: int) -> Records:
        with (self._folder / f"batch-{number}").open("rb") as file:
            own_ids, labels, (item, label, demand), notes = pickle.load(file)

        def place(index: int) -> str:
            return next(islice(self._batches(), number, None)).place(index)

        ids = self._register.values if own_ids is None else own_ids
        wide = item.astype(np.int64), label.astype(np.int64), demand.astype(np.float64)
        return Records(ids, labels, *wide, ids.to_frame(), place, notes)


def _narrowed(array: np.ndarray) -> np.ndarray:
    """Two or four bytes a number, where that loses nothing."""
    with np.errstate(invalid="ignore"):
        copies = (array.astype(dtype) for dtype in (np.uint16, np.int32))
        return next((copy for copy in copies if np.array_equal(copy, array)), array)
