"""Columns and records as whole-number codes, so that each distinct value is handled once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, Singles

_TABLE_SIZE = 1 << 20  # The widest range of whole numbers that is coded by direct look-up.
_BLOCK = 1 << 16  # Cells.
_SEARCH_COST = 20  # Of a binary search, in hash look-ups.


def encode(column: pl.Series) -> tuple[pl.Series, Ints]:
    """The distinct values of a column without nulls, sorted, and each cell's index among them."""
    if len(column) and column.dtype in (pl.Date, pl.Int32, pl.Int64):
        places = as_array(column.to_physical(), np.int64)
        low, high = int(places.min()), int(places.max())
        if high - low < _TABLE_SIZE:
            places -= low
            present = np.zeros(high - low + 1, np.bool_)
            present[places] = True
            distinct = pl.Series(column.name, np.flatnonzero(present) + low).cast(column.dtype)
            table = np.cumsum(present) - 1
            for block in blocks(places):
                block[:] = table.take(block)
            return distinct, places
    distinct = column.unique().sort()
    return distinct, positions(column, distinct)


def as_array(column: pl.Series, dtype: type[np.generic]) -> np.ndarray:
    """A new array, made in one pass however many chunks the column has."""
    return np.concatenate([chunk.to_numpy() for chunk in column.get_chunks()], dtype=dtype)


def blocks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views small enough that the temporary arrays made from them stay in the cache."""
    return (array[start : start + _BLOCK] for start in range(0, len(array), _BLOCK))


def runs(column: pl.Series) -> tuple[pl.Series, Ints]:
    """Values, and each cell's index among them. Equal cells in a run share one, if runs abound."""
    if len(column) > _BLOCK and 2 * len(column.head(_BLOCK).rle()) > _BLOCK:
        return column, np.arange(len(column))
    lengths, values = column.rle().struct.unnest()
    return values, np.repeat(np.arange(len(values)), lengths.to_numpy())


def looked_up(table: Ints, codes: Ints) -> Ints:
    """`table[codes]`, free of cost for the table 0, 1, 2, ... that a tidy file gives."""
    return codes if np.array_equal(table, np.arange(len(table))) else table.take(codes)


def positions(values: pl.Series, ordered: pl.Series) -> Ints:
    """Where each value stands in a sorted series that holds it once."""
    if values.equals(ordered):
        return np.arange(len(values))
    if len(values) * _SEARCH_COST < len(ordered) and not ordered.has_nulls():
        return ordered.search_sorted(values).to_numpy().astype(np.int64)
    return Index(ordered).positions(values)


class Index:
    """A hash table of distinct values, several times quicker to search than a join is.

    Each value takes a slot by its hash. Those that lose their slot to another get a smaller table
    of their own, with a new seed.
    """

    def __init__(self, distinct: pl.Series, seed: int = 0) -> None:
        self._distinct, self._seed = distinct, seed
        self._table = np.zeros(2 << len(distinct).bit_length(), np.int32)
        slots, rows = self._slots(distinct), np.arange(len(distinct))
        self._table[slots] = rows
        displaced = np.flatnonzero(self._table.take(slots) != rows)
        self._overflow = Index(distinct.gather(displaced), seed + 1) if len(displaced) else None
        self._overflow_rows = np.append(displaced, -1)

    def positions(self, values: pl.Series) -> Ints:
        """Where each value stands among the distinct ones, or −1."""
        if self._distinct.is_empty():
            return np.full(len(values), -1)
        found = self._table.take(self._slots(values)).astype(np.int64)
        missed = self._distinct.gather(found).ne_missing(values).arg_true().to_numpy()
        again = self._overflow.positions(values.gather(missed)) if self._overflow else -1
        found[missed] = self._overflow_rows[again]
        return found

    def _slots(self, values: pl.Series) -> Ints:
        return values.hash(self._seed).to_numpy().view(np.int64) & (len(self._table) - 1)


def compacted(column: pl.Series) -> pl.Series:
    """Text keeps hold of its whole batch's memory until it is written afresh."""
    return column + "" if column.dtype == pl.String else column


class Cells(NamedTuple):
    """Records whose items and times are numbered."""

    series: Ints  # In the order of the ids.
    time: Ints  # Among the distinct times.
    demand: Floats
    further: Singles  # A column for each covariate, then one for --in-stock-col.

    @staticmethod
    def joined(pieces: Sequence["Cells"]) -> "Cells":
        return Cells(*map(np.concatenate, zip(*pieces, strict=True))) if pieces[1:] else pieces[0]

    def chosen(self, which: Bools | slice) -> "Cells":
        return Cells(self.series[which], self.time[which], self.demand[which], self.further[which])
