"""Tables as Parquet, CSV or xlsx files."""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl
import polars.selectors as cs

from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.io.options import TableFormat

# A spreadsheet may skip white space and control characters before it looks for a formula.
_FORMULA_START = r"(?:[\t\r]|[\s\p{C}]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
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
    sheet_for_each: str | None = None,
) -> list[Diagnostic]:
    """Write one file, and return notes on whatever the format made necessary.

    A workbook also gets the further `sheets`, and one for each value of the column
    `sheet_for_each`.
    """
    if table_format == "xlsx":
        from intermittent_engine.io.xlsx_writer import write_workbook

        tables = {path.stem: stored.table.lazy(), **(sheets or {})}
        return write_workbook(tables, path, sheet_for_each)
    if table_format == "csv":
        return _write_csv(stored.table.lazy(), path)
    if stored.parquet is None:
        stored.table.lazy().sink_parquet(path)
    else:
        stored.parquet.seek(0)
        with path.open("wb") as file:
            shutil.copyfileobj(stored.parquet, file)
    return []


def unguarded(text: pl.Expr) -> pl.Expr:
    """Text from one of the engine's CSV files, without the apostrophe that guarded it."""
    return text.str.replace(f"^'({_FORMULA_START})", "$1")


def _guarded(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.String).str.replace(f"^{_FORMULA_START}", "'$0")


def _write_csv(table: pl.LazyFrame, path: Path) -> list[Diagnostic]:
    """Text that a spreadsheet would run as a formula, headings included, gets an apostrophe."""
    is_formula = _TEXT.cast(pl.String).str.contains(f"^{_FORMULA_START}").any()
    found = table.select(is_formula).collect(engine="streaming")
    columns = [column.name for column in found if column.item()]
    names = pl.Series(table.collect_schema().names())
    headings = dict(zip(names, pl.select(_guarded(pl.lit(names))).to_series(), strict=True))
    table.with_columns(_guarded(cs.by_name(columns))).rename(headings).sink_csv(path)
    return [
        note(
            "csv-formula-guarded",
            f"In CSV files, a {column} that starts with =, +, - or @ is written after an "
            "apostrophe, so that a spreadsheet keeps it as text.",
        )
        for column in columns
    ]
