"""Writing a long table: whole or not at all, and never over someone else's file."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import polars as pl

from intermittent_engine.core.errors import InputError, refuse_url
from intermittent_engine.core.source import Source, catalogues_of

_MARK = {"intermittent_engine.format_version": "1"}
# A spreadsheet would run the id =1+1. It shows ="=1+1" as that text, and so does the reader.
_TEXT = pl.col(pl.String)
_WRAPPED = _TEXT.str.replace_all('"', '""').str.replace("(?s).+", '="${0}"')
_AS_TEXT = (
    pl.when(_TEXT.str.contains(r"^(?:[\t\r]|[\s\p{C}]*[=+\-@])")).then(_WRAPPED).otherwise(_TEXT)
)


def save_source(source: Source, path: Path) -> None:
    """Write the cleaned table `unique_id, ds, y`."""
    write_frames((chunk.to_frame() for chunk in catalogues_of(source)), path)


def write_frames(frames: Iterable[pl.DataFrame], path: Path) -> None:
    """Parquet or CSV, by the suffix. Only Parquet can carry the mark that lets it be replaced."""
    refuse_url(path, "The file to write")
    write = {".parquet": _write_parquet, ".csv": _write_csv}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"Cannot write {path}. Give a name that ends in .parquet or .csv.")
    if os.path.lexists(path) and not _has_mark(path):
        raise InputError(f"{path} exists, and may not be the engine's own. Give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with unfinished.open("xb") as file:
            write(iter(frames), file)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _has_mark(path: Path) -> bool:
    with suppress(OSError, pl.exceptions.PolarsError), path.open("rb") as file:
        return _MARK.items() <= pl.read_parquet_metadata(file).items()
    return False


def _write_parquet(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    from pyarrow import parquet

    tables = (frame.to_arrow() for frame in frames)
    first = next(tables)
    with parquet.ParquetWriter(file, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table)
        # Outside the schema, the mark is not passed on to a copy that another program edits.
        writer.add_key_value_metadata(_MARK)


def _write_csv(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    for number, frame in enumerate(frames):
        frame.with_columns(_AS_TEXT).write_csv(file, include_header=not number)
