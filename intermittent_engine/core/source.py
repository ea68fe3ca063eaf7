"""A catalogue as the jobs see it: chunks that load one at a time, samples and a fingerprint."""

import hashlib
import pickle
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints, Keys
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue, joined

Value = TypeVar("Value")
Rows = range | Ints  # In ascending order.
ChunkLoader = Callable[[], Catalogue]  # Picklable, so that a worker reads its own chunk.
# Like the built-in `map`. It may run on other threads or machines, so its arguments must pickle.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_CELLS_AT_A_TIME = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ABC):
    """Series in the order of their ids. No method's result depends on how they are held."""

    map: Map = map
    completed: Callable[[Catalogue], Catalogue] | None = None  # Applied to all that is loaded.

    @property
    @abstractmethod
    def _outline(self) -> Catalogue:
        """A catalogue with this one's calendar, notes and columns."""

    @abstractmethod
    def _loader(self, rows: Rows) -> ChunkLoader:
        """The values that it loads may be `packed`."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    def calendar(self) -> Calendar:
        return self._outline.calendar

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading found and repaired, for the whole input."""
        return self._outline.notes

    @property
    def has_covariates(self) -> bool:
        return self._outline.covariates is not None

    @cached_property
    def ids(self) -> pl.Series:
        return pl.concat(self.map(_ids, self._loaders()))

    @property
    def has_attributes(self) -> bool:
        return self._outline.attributes.width > 0

    def keys(self) -> pl.DataFrame | None:
        """`unique_id` and the columns that it was joined from, if there are several."""
        return pl.concat(self.summaries(_keys)) if self._outline._key_columns else None

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes when the input does."""
        digests = self.map(_digest, self._loaders())
        return hashlib.sha256(b"".join([repr(self.calendar).encode(), *digests])).hexdigest()

    def chunks(self, size: int | None = None) -> list[ChunkLoader]:
        """Every series once, `size` to a chunk, or else a number that is small beside memory."""
        return [partial(_loaded, load, self.completed) for load in self._loaders(size)]

    def summaries(self, summarise: Callable[[Catalogue], Value]) -> Iterable[Value]:
        """What a picklable function makes of each chunk. The chunks stay on the workers."""
        return self.map(partial(_applied, summarise), self.chunks())

    def take(self, rows: Ints) -> Catalogue:
        """These rows, which are in ascending order."""
        return _loaded(self._loader(rows), self.completed)

    def sample(self, size: int, digests: Callable[[Catalogue], Keys] | None = None) -> Catalogue:
        """At most `size` series, chosen by their ids, or else by a digest of each series."""
        if digests is None or size >= len(self):
            return self.take(sampled_rows(self.ids, size))
        return self.take(lowest_keys(np.concatenate(list(self.summaries(digests))), size))

    def _loaders(self, size: int | None = None) -> list[ChunkLoader]:
        size, rows = size or max(_CELLS_AT_A_TIME // self.calendar.periods, 1), range(len(self))
        return [self._loader(rows[start : start + size]) for start in rows[::size]]


@dataclass(frozen=True, eq=False)
class MemorySource(Source):
    catalogue: Catalogue

    @property
    def _outline(self) -> Catalogue:
        return self.catalogue

    def _loader(self, rows: Rows) -> ChunkLoader:
        return partial(replace, _chosen(self.catalogue, rows))

    def __len__(self) -> int:
        return len(self.catalogue)


@dataclass(frozen=True, eq=False)
class DiskSource(Source):
    """Runs of series in files that `save_part` wrote. It holds nothing for each series."""

    paths: Sequence[Path]
    offsets: Ints  # The first row of each file, and the end of the last.
    outline: Catalogue

    @property
    def _outline(self) -> Catalogue:
        return self.outline

    def _loader(self, rows: Rows) -> ChunkLoader:
        ends = [rows[0], rows[-1]] if len(rows) else [0, 0]
        first, last = np.searchsorted(self.offsets, ends, side="right") - 1
        pieces = []
        for part in range(first, last + 1):
            start, stop = self.offsets[part : part + 2].tolist()
            pieces.append(
                (self.paths[part], start, rows[bisect_left(rows, start) : bisect_left(rows, stop)])
            )
        return partial(_from_parts, pieces, self.notes)

    def __len__(self) -> int:
        return int(self.offsets[-1])


def save_part(part: Catalogue, path: Path) -> None:
    with path.open("wb") as file:
        pickle.dump(replace(part, values=packed(part.values)), file, protocol=5)


def packed(values: np.ndarray) -> np.ndarray:
    """In the smallest integers that hold them, with −1 for a missing period."""
    values = values if values.dtype.kind == "i" else np.fmax(values, -1.0)
    return values.astype(np.min_scalar_type(-1 - int(values.max(initial=0))), copy=False)


def catalogues_of(source: Source) -> Iterator[Catalogue]:
    """Every series once, in chunks that are small beside the memory."""
    return (load() for load in source.chunks())


def id_keys(ids: pl.Series, salt: int) -> Keys:
    """A number for each id, the same on every machine and version."""
    from intermittent_engine.kernels.random import text_keys  # Reading alone needs no Numba.

    names = ids.cast(pl.String)
    text = np.frombuffer(names.str.join("").item().encode(), np.uint8)
    offsets = np.append(0, names.str.len_bytes().to_numpy().cumsum(dtype=np.int64))
    return text_keys(text, offsets, np.uint64(salt))


def sampled_rows(ids: pl.Series, size: int) -> Ints:
    """In order, the rows of the `size` ids with the lowest keys."""
    return np.arange(len(ids)) if size >= len(ids) else _lowest(id_keys(ids, 0), size)


def lowest_keys(digests: Keys, size: int) -> Ints:
    """In order, the rows of a random sample that depends on the digests alone.

    Equal digests are numbered, so that series that are alike are sampled in proportion.
    """
    order = pl.Series(digests).arg_sort().to_numpy().astype(np.int64)
    ranked = digests[order]
    copy = np.arange(len(ranked)) - np.searchsorted(ranked, ranked)
    return np.sort(order[_lowest(mixed(ranked + copy.astype(np.uint64)), size)])


def mixed(keys: Keys) -> Keys:
    """SplitMix64's finaliser (Steele, Lea & Flood 2014): similar numbers become unrelated ones."""
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> np.uint64(31)


def _lowest(keys: Keys, size: int) -> Ints:
    """In order, the places of the `size` lowest keys. Among equal keys the first is taken."""
    place = min(size, len(keys) - 1)
    places = np.flatnonzero(keys <= np.partition(keys, place)[place])
    return np.sort(places[np.argsort(keys[places], kind="stable")[:size]])


def _chosen(catalogue: Catalogue, rows: Rows, first_row: int = 0) -> Catalogue:
    if isinstance(rows, range):
        return catalogue.slice(rows.start - first_row, rows.stop - first_row)
    return catalogue.take(rows - first_row)


def _from_parts(pieces: Sequence[tuple[Path, int, Rows]], notes: tuple[str, ...]) -> Catalogue:
    parts = []
    for path, first_row, rows in pieces:
        with path.open("rb") as file:
            parts.append(_chosen(pickle.load(file), rows, first_row))
    return replace(joined(parts) if parts[1:] else parts[0], notes=notes)


def _loaded(load: ChunkLoader, completed: Callable[[Catalogue], Catalogue] | None) -> Catalogue:
    chunk = load()
    if chunk.values.dtype.kind == "i":
        values = chunk.values.astype(np.float64)
        values[chunk.values < 0] = np.nan
        chunk = replace(chunk, values=values)
    return completed(chunk) if completed else chunk


def _applied(function: Callable[[Catalogue], Value], load: ChunkLoader) -> Value:
    return function(load())


def _ids(load: ChunkLoader) -> pl.Series:
    return load().ids


def _keys(chunk: Catalogue) -> pl.DataFrame:
    names = (name for name in chunk._key_columns if name != "unique_id")
    return pl.DataFrame([chunk.ids, *map(chunk.attributes.get_column, names)])


def _digest(load: ChunkLoader) -> bytes:
    chunk = load()
    digest = hashlib.sha256(pl.DataFrame([chunk.ids, *chunk.attributes]).write_ndjson().encode())
    arrays = [chunk.lengths, packed(chunk.values), chunk.counts_per_unit, chunk.changed_by_rounding]
    if known := chunk.covariates:
        digest.update(repr((known.names, known.categories, known.periods)).encode())
        arrays.append(known.values)
    for array in arrays:
        digest.update(b"\0" if array is None else np.ascontiguousarray(array).data)
    return digest.digest()
