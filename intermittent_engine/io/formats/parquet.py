"""One Parquet file or many, read in batches of bounded size."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from urllib.parse import unquote

import polars as pl
from polars.exceptions import PanicException, PolarsError

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io.formats.frames import plain
from intermittent_engine.io.formats.table import Table, within_limits
from intermittent_engine.io.limits import MAX_PARQUET_ROWS, check_columns

BATCH_ROWS = 1_000_000
ROWS_READ_AT_ONCE = 6_000_000
# The first page's header, in Thrift's compact form, if it has a fourth integer: the checksum.
_CHECKSUMMED_START = re.compile(rb"PAR1(?:\x15[\x80-\xff]{0,4}[\x00-\x7f]){4}")
_START_BYTES = 28


class ParquetFiles:
    """Files with the same columns. A folder such as `site=A` below `root` adds a text column."""

    def __init__(self, name: str, paths: Sequence[Path], root: Path) -> None:
        self.name, self._paths, self._root = name, paths, root
        empty, self.rows = [], 0
        for path in paths:
            with _reading(path):
                scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
                check_columns(str(path), len(schema := scan.collect_schema()))
                empty.append(self._complete(pl.DataFrame(schema=schema), path))
                self.rows += _count_rows(scan, path)
            if differing := set(empty[0].columns) ^ set(empty[-1].columns):
                raise InputError(
                    f"{path} and {paths[0]} have different columns ({listed(sorted(differing))}). "
                    "Give a folder or pattern that covers the demand files alone."
                )
        self._schema = pl.concat(empty, how="diagonal_relaxed").schema

    @property
    def is_large(self) -> bool:
        return self.rows > ROWS_READ_AT_ONCE

    def whole(self) -> Table:
        return self._table([self._read(path) for path in self._paths], 0)

    def batches(self) -> Iterator[Table]:
        pending: list[pl.DataFrame] = []
        done = waiting = 0
        for piece in chain.from_iterable(map(self._pieces, self._paths)):
            pending.append(piece)
            waiting += piece.height
            if waiting >= BATCH_ROWS:
                yield self._table(pending, done)
                pending, done, waiting = [], done + waiting, 0
        if waiting:
            yield self._table(pending, done)

    def _read(self, path: Path) -> pl.DataFrame:
        with _reading(path):
            if _has_checksums(path) and (pieces := list(self._pieces(path))):
                return pl.concat(pieces, rechunk=True)
            return self._complete(pl.read_parquet(path, glob=False, hive_partitioning=False), path)

    def _pieces(self, path: Path) -> Iterator[pl.DataFrame]:
        """Unlike polars, pyarrow verifies checksums, and keeps to a batch in any row group."""
        from pyarrow import ArrowException, parquet

        with (
            _reading(path, ArrowException),
            parquet.ParquetFile(
                path, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            ) as file,
        ):
            for batch in file.iter_batches(BATCH_ROWS):
                yield self._complete(pl.DataFrame(batch), path)

    def _complete(self, frame: pl.DataFrame, path: Path) -> pl.DataFrame:
        folders = (part.partition("=") for part in path.relative_to(self._root).parent.parts)
        return plain(frame).with_columns(
            pl.lit(unquote(value)).alias(name)
            for name, equals, value in folders
            if equals and name not in frame.columns
        )

    def _table(self, frames: list[pl.DataFrame], before: int) -> Table:
        frame = pl.concat(each.select(self._schema.names()).cast(self._schema) for each in frames)
        return within_limits(Table(self.name, frame, range(before + 1, before + frame.height + 1)))


def _count_rows(scan: pl.LazyFrame, path: Path) -> int:
    try:
        return scan.select(pl.len()).collect().item()
    except PolarsError:
        from pyarrow import ArrowException, parquet

        with suppress(ArrowException):
            if (rows := parquet.read_metadata(path).num_rows) > MAX_PARQUET_ROWS:
                raise InputError(
                    f"{path} has {rows:,} rows, beyond the limit of {MAX_PARQUET_ROWS:,} for one "
                    "file. Split it, and give the folder of the pieces."
                ) from None
        raise


def _has_checksums(path: Path) -> bool:
    with path.open("rb") as file:
        return _CHECKSUMMED_START.match(file.read(_START_BYTES)) is not None


@contextmanager
def _reading(path: Path, *others: type[Exception]) -> Iterator[None]:
    faults: tuple[type[BaseException], ...] = (OSError, PolarsError, PanicException, *others)
    try:
        yield
    except faults as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot read {path} as Parquet ({cause}). Export it again.") from None
