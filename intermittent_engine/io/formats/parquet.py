"""One Parquet file or many, read in batches of bounded size."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

import polars as pl
from polars.exceptions import PanicException, PolarsError

from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io.formats.frames import plain
from intermittent_engine.io.formats.table import Table, within_limits
from intermittent_engine.io.limits import MAX_PARQUET_ROWS, check_columns

Thing = TypeVar("Thing")

PARQUET_SUFFIXES, PARQUET_START = (".parquet", ".parq", ".pq"), b"PAR1"
BATCH_ROWS = 1_000_000
_NEARLY = 0.9  # A row group of almost a batch is not joined to the next.
ROWS_READ_AT_ONCE = 6_000_000
# The first page's header, in Thrift's compact form, if it has a fourth integer: the checksum.
_CHECKSUMMED_START = re.compile(rb"PAR1(?:\x15[\x80-\xff]{0,4}[\x00-\x7f]){4}")
_START_BYTES = 28


class _Span(NamedTuple):
    """Consecutive row groups of a file, or the whole file if `groups` is empty."""

    path: Path
    groups: range
    first_row: int
    rows: int


@dataclass(frozen=True)
class _Decoder:
    """Gives every file the same columns. A folder such as `site=A` below `root` adds one."""

    name: str
    root: Path
    schema: pl.Schema
    notes: Notes

    def tables(self, spans: Sequence[_Span], rows_before: int) -> Iterator[Table]:
        frames = chain.from_iterable(map(self.frames, spans))
        for batch in _in_batches(frames, len):
            yield (table := self.table(batch, rows_before))
            rows_before += table.frame.height

    def frames(self, span: _Span) -> Iterator[pl.DataFrame]:
        """Polars is faster. Only pyarrow verifies checksums, and reads part of a row group."""
        path, is_too_long = span.path, span.groups and span.rows > ROWS_READ_AT_ONCE
        if not is_too_long and not _CHECKSUMMED_START.match(_start(path)):
            with _reading(path):
                yield self.complete(_scan(path).slice(span.first_row, span.rows).collect(), path)
            return
        from pyarrow import ArrowException, parquet

        with (
            _reading(path, ArrowException),
            parquet.ParquetFile(
                path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            ) as file,
        ):
            for batch in file.iter_batches(BATCH_ROWS, span.groups or None):
                yield self.complete(pl.DataFrame(batch), path)

    def complete(self, frame: pl.DataFrame, path: Path) -> pl.DataFrame:
        folders = (part.partition("=") for part in path.relative_to(self.root).parent.parts)
        return plain(frame).with_columns(
            pl.lit(unquote(value)).alias(name)
            for name, equals, value in folders
            if equals and name not in frame.columns
        )

    def table(self, frames: Iterable[pl.DataFrame], rows_before: int) -> Table:
        typed = [each.select(self.schema.names()).cast(self.schema) for each in frames]
        frame = pl.concat(typed or [pl.DataFrame(schema=self.schema)])
        rows = range(rows_before + 1, rows_before + frame.height + 1)
        return within_limits(Table(self.name, frame, rows, notes=self.notes))


class ParquetFiles:
    """Files with the same columns, still unread."""

    def __init__(self, name: str, paths: Sequence[Path], root: Path, notes: Notes) -> None:
        decoder, empty, self._files = _Decoder(name, root.absolute(), pl.Schema(), notes), [], []
        for path in paths:
            with _reading(path):
                check_columns(str(path), len(schema := _scan(path).collect_schema()))
                empty.append(decoder.complete(pl.DataFrame(schema=schema), path.absolute()))
                self._files.append(_Span(path.absolute(), range(0), 0, _count_rows(path)))
            if differing := set(empty[0].columns) ^ set(empty[-1].columns):
                raise InputError(
                    f"{path} and {paths[0]} have different columns ({listed(sorted(differing))}). "
                    "Give a folder or pattern that covers the demand files alone."
                )
        self._decoder = replace(decoder, schema=pl.concat(empty, how="diagonal_relaxed").schema)

    @property
    def is_large(self) -> bool:
        return sum(file.rows for file in self._files) > ROWS_READ_AT_ONCE

    def whole(self) -> Table:
        return self._decoder.table(chain.from_iterable(map(self._decoder.frames, self._files)), 0)

    def pieces(self) -> list[Callable[[], Iterator[Table]]]:
        """The rows in order. Each piece is about a batch, and any worker can read it alone."""
        spans = chain.from_iterable(map(_split, self._files))
        pieces = list(_in_batches(spans, lambda span: span.rows))
        starts = accumulate((sum(span.rows for span in piece) for piece in pieces), initial=0)
        return [partial(self._decoder.tables, *each) for each in zip(pieces, starts, strict=False)]


def _split(file: _Span) -> Iterator[_Span]:
    from pyarrow import ArrowException, parquet

    with _reading(file.path, ArrowException):
        footer = parquet.read_metadata(file.path)
    sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
    starts = [0, *accumulate(sizes)]
    for groups in _in_batches(range(len(sizes)), sizes.__getitem__):
        first, stop = groups[0], groups[-1] + 1
        yield _Span(file.path, range(first, stop), starts[first], starts[stop] - starts[first])


def _in_batches(things: Iterable[Thing], rows_of: Callable[[Thing], int]) -> Iterator[list[Thing]]:
    batch, rows = [], 0
    for thing in things:
        batch.append(thing)
        rows += rows_of(thing)
        if rows >= _NEARLY * BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if rows:
        yield batch


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _count_rows(path: Path) -> int:
    try:
        return _scan(path).select(pl.len()).collect().item()
    except PolarsError:
        from pyarrow import ArrowException, parquet

        with suppress(ArrowException):
            if (rows := parquet.read_metadata(path).num_rows) > MAX_PARQUET_ROWS:
                raise InputError(
                    f"{path} has {rows:,} rows, beyond the limit of {MAX_PARQUET_ROWS:,} for one "
                    "file. Split it, and give the folder of the pieces."
                ) from None
        raise


def is_parquet(path: Path) -> bool:
    return _start(path).startswith(PARQUET_START)


def _start(path: Path) -> bytes:
    with _reading(path), path.open("rb") as file:
        return file.read(_START_BYTES)


@contextmanager
def _reading(path: Path, *others: type[Exception]) -> Iterator[None]:
    faults: tuple[type[BaseException], ...] = (OSError, PolarsError, PanicException, *others)
    try:
        yield
    except faults as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot read {path} as Parquet ({cause}). Export it again.") from None
