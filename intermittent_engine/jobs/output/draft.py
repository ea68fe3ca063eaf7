"""The files of a run, written where nobody sees them until they are published."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from intermittent_engine.core.diagnostics import Diagnostic, by_severity, note
from intermittent_engine.io.writers import Stored, spilled, write_table
from intermittent_engine.jobs.job import Parts
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.output.folder import RunFolder
from intermittent_engine.jobs.output.record import RECORD_FILE, Record, describe_result, write_json
from intermittent_engine.jobs.output.row_groups import join_parquet
from intermittent_engine.jobs.result import Result, in_memory

REPORT_FILE = "report.html"
_LARGE_PARTS_BYTES = 32 * 2**20
_MOST_ROWS_OF_AN_UNASKED_SHEET = 100_000  # A cell costs more to write than a series to forecast.

ReportWriter = Callable[[Any, Path], None]


def file_names(result_type: type[Result[Any]], config: JobConfig) -> list[str]:
    """The files that a run may write."""
    tables = result_type.declared_tables().items()
    names = [f"{name}.{end}" for name, table in tables for end in table.formats(config.format)]
    return [RECORD_FILE, *names, *([REPORT_FILE] if config.report else [])]


def write_draft(
    folder: RunFolder,
    result: Result[Any],
    parts: Parts,
    record: Record,
    write_report: ReportWriter,
) -> Result[Any]:
    """Write every file, and return the result in a form that no longer needs the run's parts."""
    files, config = folder.parts.files(), result.config
    size = sum(path.stat().st_size for paths in files.values() for path in paths)
    stored, partitioned = {}, []
    for name, table in result.tables.items():
        encoded = _encoded(files[name]) if table is parts.get(name) else []
        formats = result.declared_tables()[name].formats(config.format)
        if config.partitioned and "parquet" in formats and "unique_id" in table.collect_schema():
            stored[name] = _as_folder(table.lazy(), encoded, folder.draft / f"{name}.parquet")
            partitioned.append(name)
        elif encoded:
            stored[name] = _joined(encoded, folder.scratch)
        elif size > _LARGE_PARTS_BYTES and isinstance(table, pl.LazyFrame):
            stored[name] = spilled(table, folder.scratch)
        else:
            stored[name] = Stored(in_memory(table))
    result = replace(result, tables={name: each.table for name, each in stored.items()})
    notes = [said for each in stored.items() for said in _write(result, *each, folder.draft)]
    result = replace(result, notes=by_severity([*result.notes, *notes]))
    if result.parameters:
        from intermittent_engine.jobs.model_set import PARAMETERS_FILE

        write_json(folder.draft / PARAMETERS_FILE, result.parameters)
    if config.report:
        write_report(result, folder.draft / REPORT_FILE)
    folder.seal(record | describe_result(result))
    published = {
        name: _scan_folder(folder.draft / f"{name}.parquet", folder.path) for name in partitioned
    }
    return replace(result, tables={**result.tables, **published})


def _encoded(paths: Sequence[Path]) -> Sequence[Path]:
    """The files of a table's parts if they can be used as they are, or else none."""
    if any(path.suffix != ".parquet" for path in paths):
        return []
    first, *others = (pl.scan_parquet(path, glob=False).collect_schema() for path in paths)
    return paths if all(schema == first for schema in others) else []


def _joined(encoded: Sequence[Path], scratch: Path) -> Stored:
    file = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115 (it lives as long as the scan)
    join_parquet(encoded, file)
    file.seek(0)
    return Stored(pl.scan_parquet(file), file)


def _as_folder(table: pl.LazyFrame, encoded: Sequence[Path], folder: Path) -> Stored:
    """The parts are linked and not moved, so that a run that stops here can still be resumed."""
    folder.mkdir()
    for number, path in enumerate(encoded):
        try:
            os.link(path, folder / f"part-{number:09}.parquet")
        except OSError:
            shutil.copyfile(path, folder / f"part-{number:09}.parquet")
    if not encoded:
        table.sink_parquet(folder / f"part-{0:09}.parquet")
    return Stored(_scan_folder(folder, folder.parent))


def _scan_folder(folder: Path, parent: Path) -> pl.LazyFrame:
    """The table in this folder, once the folder lies in `parent`."""
    paths = [parent / folder.name / path.name for path in sorted(folder.iterdir())]
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)


def _write(result: Result[Any], name: str, stored: Stored, folder: Path) -> list[Diagnostic]:
    asked, declared, notes = result.config.format, result.declared_tables()[name], []
    sheets = {sheet: result.scan(sheet) for sheet in declared.sheets if sheet in result.tables}
    for suffix in declared.formats(asked):
        path = folder / f"{name}.{suffix}"
        if suffix == "xlsx" != asked and stored.height > _MOST_ROWS_OF_AN_UNASKED_SHEET:
            size = f"{path.name} would have {stored.height:,} rows: --format xlsx writes it."
            notes.append(note("workbook-left-out", size))
        elif not path.is_dir():
            notes += write_table(stored, path, suffix, sheets, declared.sheet_for_each)
    return notes
