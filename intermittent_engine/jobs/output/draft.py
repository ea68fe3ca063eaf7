"""The files of a run, written where nobody sees them until they are published."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from intermittent_engine.core.diagnostics import by_severity, diagnostics_frame
from intermittent_engine.io.writers import Stored, spilled, write_table
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.output.folder import RunFolder
from intermittent_engine.jobs.output.record import RECORD_FILE, Record, timestamp, write_json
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
    parameters: Mapping[str, Any] | None,
    record: Record,
    write_report: ReportWriter,
) -> Result[Any]:
    """Write every file, and return the result in a form that no longer needs the run's parts."""
    large = folder.parts.size_in_bytes() > _LARGE_PARTS_BYTES
    stored = {
        name: spilled(table, folder.scratch)
        if large and isinstance(table, pl.LazyFrame)
        else Stored(in_memory(table))
        for name, table in result.tables.items()
    }
    result = replace(result, tables={name: each.table for name, each in stored.items()})
    notes = [
        note for each in stored.items() for note in _write_formats(result, *each, folder.draft)
    ]
    result = replace(result, notes=by_severity([*result.notes, *notes]))
    if parameters:
        from intermittent_engine.jobs.model_set import PARAMETERS_FILE

        write_json(folder.draft / PARAMETERS_FILE, parameters)
    if result.config.report:
        write_report(result, folder.draft / REPORT_FILE)
    diagnostics = diagnostics_frame(result.notes).to_dicts()
    folder.seal({**record, "ended": timestamp(), "notes": result.notes, "diagnostics": diagnostics})
    return result


def _write_formats(result: Result[Any], name: str, stored: Stored, folder: Path) -> list[str]:
    asked, declared, notes = result.config.format, result.declared_tables()[name], []
    sheets = {sheet: result.scan(sheet) for sheet in declared.sheets if sheet in result.tables}
    for suffix in declared.formats(asked):
        if suffix == "xlsx" != asked and stored.height > _MOST_ROWS_OF_AN_UNASKED_SHEET:
            notes.append(f"{name}.xlsx would have {stored.height:,} rows: --format xlsx writes it.")
        else:
            notes += write_table(stored, folder / f"{name}.{suffix}", suffix, sheets)
    return notes
