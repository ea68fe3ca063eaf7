"""Tables as Parquet, CSV or xlsx files."""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl
import polars.selectors as cs

from intermittent_engine.io.options import TableFormat

_FORMULA_START = r"^[=+\-@\t\r]"
_TEXT = cs.string(include_categorical=True) | cs.enum()


class Stored(NamedTuple):
    """A finished table that no longer depends on the run's parts."""

    table: pl.DataFrame | pl.LazyFrame
    parquet: IO[bytes] | None = None  # The file behind a lazy table.

    @property
    def height(self) -> int:
        return int(self.table.lazy().select(pl.len()).collect().item())


def spilled(table: pl.LazyFrame, folder: Path) -> Stored:
    """The table in a nameless file, which a later run into the same folder cannot change."""
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (it lives as long as the scan)
    table.sink_parquet(file)
    file.seek(0)
    return Stored(pl.scan_parquet(file), file)


def write_table(
    stored: Stored,
    path: Path,
    table_format: TableFormat,
    sheets: Mapping[str, pl.LazyFrame] | None = None,
) -> list[str]:
    """Write one file, and return notes on whatever the format made necessary.

    A workbook also gets the further `sheets`.
    """
    if table_format == "xlsx":
        from intermittent_engine.io.xlsx_writer import write_workbook

        return write_workbook({path.stem: stored.table.lazy(), **(sheets or {})}, path)
    if table_format == "csv":
        return _write_csv(stored.table.lazy(), path)
    if stored.parquet is None:
        stored.table.lazy().sink_parquet(path)
    else:
        stored.parquet.seek(0)
        with path.open("wb") as file:
            shutil.copyfileobj(stored.parquet, file)
    return []


def _write_csv(table: pl.LazyFrame, path: Path) -> list[str]:
    text = _TEXT.cast(pl.String)
    like_formulas = table.select(text.str.contains(_FORMULA_START).any()).collect(
        engine="streaming"
    )
    columns = [column.name for column in like_formulas if column.item()]
    guarded = pl.col(columns).cast(pl.String).str.replace(_FORMULA_START, "'$0")
    table.with_columns(guarded).sink_csv(path)
    return [
        f"In CSV files a {column} that starts with =, +, - or @ is written after an apostrophe, "
        "so that a spreadsheet keeps it as text."
        for column in columns
    ]
