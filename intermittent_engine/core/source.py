"""A catalogue as the jobs see it: chunks that load one at a time, a sample and a fingerprint."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue

# Numbers made from ids, the same on every machine and version.


def id_keys(ids: pl.Series, salt: int) -> Keys:
    from intermittent_engine.kernels.random import text_keys  # Reading alone needs no Numba.

    names = ids.cast(pl.String)
    text = np.frombuffer(names.str.join("").item().encode(), np.uint8)
    offsets = np.append(0, names.str.len_bytes().to_numpy().cumsum(dtype=np.int64))
    return text_keys(text, offsets, np.uint64(salt))


def sampled_rows(ids: pl.Series, size: int) -> Ints:
    """In order, the rows of the `size` ids with the lowest keys."""
    if size >= len(ids):
        return np.arange(len(ids))
    return np.sort(np.argsort(id_keys(ids, 0), kind="stable")[:size])


# A digest of a catalogue's content, the same however it is cut into parts.


def packed(values: Floats) -> NDArray[np.int32]:
    """Half the size, with −1 for a missing period. The limit on demand lets every value fit."""
    return np.fmax(values, -1.0).astype(np.int32)


def unpacked(counts: NDArray[np.int32]) -> Floats:
    return np.where(counts < 0, np.nan, counts)


class Fingerprint:
    def __init__(self, calendar: Calendar) -> None:
        self._description = repr(calendar)
        self._digests = defaultdict[str, "hashlib._Hash"](hashlib.sha256)

    def add(self, part: Catalogue) -> None:
        items = pl.DataFrame([part.ids, *part.attributes]).write_ndjson()
        self._digests["items"].update(items.encode())
        arrays: dict[str, np.ndarray | None] = {
            "lengths": part.lengths,
            "values": packed(part.values),
            "counts per unit": part.counts_per_unit,
            "changed by rounding": part.changed_by_rounding,
        }
        if known := part.covariates:
            arrays[repr((known.names, known.categories, known.periods))] = known.values
        for name, array in arrays.items():
            if array is not None:
                self._digests[name].update(array.tobytes())

    def text(self) -> str:
        digests = {name: digest.hexdigest() for name, digest in self._digests.items()}
        return hashlib.sha256(f"{self._description}{digests}".encode()).hexdigest()


# A catalogue as the jobs see it: a few facts, and chunks that load one at a time.

ChunkLoader = Callable[[], Catalogue]  # Picklable, so that a worker reads its own chunk.

_CELLS_AT_A_TIME = 1_000_000


class Source(Protocol):
    @property
    def calendar(self) -> Calendar: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading found and repaired, for the whole input."""

    @property
    def fingerprint(self) -> str:
        """A digest that changes when the input does."""

    @property
    def has_covariates(self) -> bool: ...

    def __len__(self) -> int:
        """The number of series."""

    def chunks(self, size: int) -> Sequence[ChunkLoader]:
        """Every series once, in the order of the ids, at most `size` to a chunk."""

    def sample(self, size: int) -> Catalogue:
        """At most `size` series, chosen by their ids alone: the same however the input is held."""


def ids_of(source: Source) -> pl.Series:
    return pl.concat(part.ids for part in catalogues_of(source))


def catalogues_of(source: Source) -> Iterator[Catalogue]:
    """Every series once, in chunks that are small beside the memory."""
    return (load() for load in source.chunks(max(_CELLS_AT_A_TIME // source.calendar.periods, 1)))


# A source that holds its whole catalogue.


@dataclass(frozen=True, eq=False)
class MemorySource:
    catalogue: Catalogue

    @property
    def calendar(self) -> Calendar:
        return self.catalogue.calendar

    @property
    def notes(self) -> tuple[str, ...]:
        return self.catalogue.notes

    @property
    def has_covariates(self) -> bool:
        return self.catalogue.covariates is not None

    @cached_property
    def fingerprint(self) -> str:
        digest = Fingerprint(self.calendar)
        digest.add(self.catalogue)
        return digest.text()

    def __len__(self) -> int:
        return len(self.catalogue)

    def chunks(self, size: int) -> list[ChunkLoader]:
        starts = range(0, len(self), size)
        return [_Held(self.catalogue.slice(start, start + size)) for start in starts]

    def sample(self, size: int) -> Catalogue:
        return self.catalogue.take(sampled_rows(self.catalogue.ids, size))


@dataclass(frozen=True)
class _Held:
    chunk: Catalogue

    def __call__(self) -> Catalogue:
        return self.chunk
