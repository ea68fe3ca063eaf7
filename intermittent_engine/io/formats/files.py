"""What a path holds, told by its content and not by its name."""

import os
import re
from pathlib import Path

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.io.formats.delimited import decode, read_delimited
from intermittent_engine.io.formats.folders import open_folder
from intermittent_engine.io.formats.frames import plain, to_polars
from intermittent_engine.io.formats.header import Grid
from intermittent_engine.io.formats.packing import ZIP, unpacked
from intermittent_engine.io.formats.parquet import PARQUET_START, PARQUET_SUFFIXES, ParquetFiles
from intermittent_engine.io.formats.table import Table, within_limits
from intermittent_engine.io.formats.workbook import read_workbook
from intermittent_engine.io.options import ReadOptions

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ARROW_FILE, _ARROW_STREAM = b"ARROW1", b"\xff\xff\xff\xff"
_DATABASE = re.compile(rb"(?s).{8}(DUCK)..\x00{6}|(SQLite) format 3\x00")
_START_BYTES = 20
_EXPORTS = {
    b"DUCK": "In DuckDB, run COPY your_table TO 'demand.parquet', and give that file. From "
    "Python, pass duckdb.connect(FILE).table('your_table').",
    b"SQLite": "Export its table as CSV, and give that file.",
}
_STEPS = {
    "hourly": "h",
    "daily": "d",
    "weekly": "w",
    "monthly": "mo",
    "quarterly": "q",
    "yearly": "y",
}
_DATA_LINE = re.compile(r"(?m)^@data\s*?$")


def open_tables(data: object, options: ReadOptions) -> ParquetFiles | list[Table | Grid]:
    """Parquet files still unread, or each table that the data holds."""
    if not isinstance(data, str | os.PathLike):
        return [_typed("The table", to_polars(data))]
    path = Path(data).expanduser()
    try:
        if path.is_dir() or not path.exists():
            table = open_folder(path)
            return table if isinstance(table, ParquetFiles) else [_typed(str(path), plain(table))]
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
            if start.startswith(PARQUET_START) or path.suffix.lower() in PARQUET_SUFFIXES:
                return ParquetFiles(path.name, [path], path.parent, Notes())
            if database := _DATABASE.match(start):
                raise InputError(f"{path} is a database. {_EXPORTS[database[1] or database[2]]}")
            content = start + file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    return _tables_in(unpacked(content, path.name), path.name, options)


def _tables_in(content: bytes, name: str, options: ReadOptions) -> list[Table | Grid]:
    if content.startswith((ZIP, _OLD_WORKBOOK)):
        return [*read_workbook(content, name, options.sheet)]
    if content.startswith((_ARROW_FILE, _ARROW_STREAM)):
        return [_typed(name, _read_arrow(content, name))]
    notes = Notes()
    text = decode(content, name, options.encoding, notes)
    return [_read_tsf(text, name, notes) if _is_tsf(text) else read_delimited(text, name, notes)]


def _read_arrow(content: bytes, name: str) -> pl.DataFrame:
    from pyarrow import ArrowException, ipc

    try:
        opened = ipc.open_file if content.startswith(_ARROW_FILE) else ipc.open_stream
        table = opened(content).read_all()
        table.validate(full=True)
        return plain(pl.DataFrame(table))
    except (ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {name} as Arrow ({error}). Export it again.") from None


def _typed(name: str, frame: pl.DataFrame) -> Table:
    return within_limits(Table(name, frame, range(1, frame.height + 1)))


def _is_tsf(text: str) -> bool:
    return _DATA_LINE.search(text, 0, 1 << 16) is not None


def _read_tsf(text: str, name: str, notes: Notes) -> Table:
    """The Monash archive's format (Godahewa et al. 2021): @ lines, then a series to a line."""
    head, body = _DATA_LINE.split(text, maxsplit=1)
    kinds = dict(re.findall(r"(?m)^@attribute\s+(\S+)\s+(\S+)", head))
    lines = pl.DataFrame({"fields": body.split("\n")}).with_row_index("row", head.count("\n") + 1)
    lines = lines.filter(pl.col("fields").str.contains(r"^\s*[^#\s]"))
    lines = lines.with_columns(pl.col("fields").str.strip_chars().str.split(":"))
    start = next((attribute for attribute, kind in kinds.items() if kind == "date"), None)
    series = lines.select(
        pl.col("fields").list.get(index, null_on_oob=True).alias(attribute)
        for index, attribute in enumerate([*kinds, "y"])
    ).with_columns(pl.col("y").str.split(","))
    faulty = lines["fields"].list.len() != len(kinds) + 1
    if start:
        starts = series[start].str.to_datetime("%Y-%m-%d %H-%M-%S", strict=False)
        series, faulty = series.with_columns(starts), faulty | starts.is_null()
    if not kinds or start == next(iter(kinds)):
        raise InputError(f"{name} needs a first @attribute line for the name of each series.")
    if faulty.any():
        raise InputError(
            f"{name}, line {lines['row'].filter(faulty)[0]}: expected {', '.join(kinds)} and "
            "the values, with colons between them. Correct the line."
        )
    rows = np.repeat(lines["row"].to_numpy().astype(np.int64), series["y"].list.len().to_numpy())
    frame = series.with_columns(ds=pl.int_ranges(pl.col("y").list.len())).explode("y", "ds")
    frame = frame.with_columns(ds=_times(head, start)).drop([start] if start else [])
    return Table(name, frame.rename({next(iter(kinds)): "unique_id"}), rows, None, "point", notes)


def _times(head: str, start: str | None) -> pl.Expr:
    frequency = re.search(r"(?m)^@frequency\s+(\S+)", head)
    if not (start and frequency):
        return pl.col("ds") + 1
    if frequency[1] not in _STEPS:
        raise unknown_name("@frequency", frequency[1], _STEPS)
    return pl.col(start).dt.offset_by(pl.format("{}" + _STEPS[frequency[1]], "ds"))
