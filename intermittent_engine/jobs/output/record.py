"""run.json: what was run, on what, and which files of the folder are the engine's own."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from datetime import UTC, date, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from intermittent_engine.core.diagnostics import diagnostics_frame
from intermittent_engine.core.source import Source
from intermittent_engine.jobs.execution.version import BUILD
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.result import Result

RECORD_FILE = "run.json"
FORMAT_VERSION = 1
_PACKAGES = ("intermittent-engine", "numba", "numpy", "polars", "pyarrow", "scipy")
_NO_EFFECT_ON_TABLES = {
    *("out", "format", "partitioned", "report", "quiet", "strict", "json_summary"),
    *("threads", "chunk_size", "scheduler", "resume"),
}

Record = dict[str, Any]
_Scalar = str | int | float | None


def describe_run(
    job: str,
    data: object,
    config: JobConfig,
    source: Source,
    fingerprints: Mapping[str, str],
    started: str,
) -> Record:
    """The part of the record that is known before any work is done."""
    settings = {name: _plain(value) for name, value in config}
    return {
        "format_version": FORMAT_VERSION,
        "job": job,
        "started": started,
        "config": {"data": _plain(data), **settings},
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
        "build": BUILD,
        "input": {
            "fingerprint": source.fingerprint,
            "series": len(source),
            "periods": source.calendar.periods,
            "frequency": source.calendar.frequency,
            "calendar": {name: _plain(value) for name, value in vars(source.calendar).items()},
            "other_fingerprints": dict(fingerprints),
        },
    }


def describe_result(result: Result[Any]) -> Record:
    """The rest of the record. CSV files and workbooks do not hold their columns' types."""
    schemas = {name: table.collect_schema() for name, table in result.tables.items()}
    return {
        "ended": timestamp(),
        "notes": result.notes,
        "diagnostics": diagnostics_frame(result.notes).to_dicts(),
        "columns": {
            name: {column: str(dtype.base_type()) for column, dtype in schema.items()}
            for name, schema in schemas.items()
        },
    }


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def changes(earlier: Record, now: Record) -> list[str]:
    """What differs between two runs, among the things that their tables depend on."""
    if earlier["job"] != now["job"]:
        return ["the job"]
    before, after = _determinants(earlier), _determinants(now)
    return [name for name in {**before, **after} if before.get(name) != after.get(name)]


def write_record(path: Path, record: Record) -> None:
    write_json(path, {**record, "digest": _record_digest(record)})


def read_record(path: Path) -> Record | None:
    """The record in this file, if the engine wrote it and nobody has changed it since."""
    try:
        record = json.loads(path.read_bytes())
        intact = isinstance(record, dict) and record.pop("digest", None) == _record_digest(record)
    except (OSError, ValueError, RecursionError):
        return None
    return record if intact and record.get("format_version") == FORMAT_VERSION else None


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def file_digest(path: Path) -> str:
    """A folder's covers the names and the content of all that is in it."""
    if path.is_dir():
        lines = (f"{each.name} {file_digest(each)}\n" for each in sorted(path.iterdir()))
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _determinants(record: Record) -> dict[str, Any]:
    options = record["config"] | record["input"]["other_fingerprints"]
    ignored = _NO_EFFECT_ON_TABLES | {"data"}
    return {
        "the engine's version": record.get("build"),
        "the input": record["input"]["fingerprint"],
        **{f"the option {name}": value for name, value in options.items() if name not in ignored},
    }


def _record_digest(record: Record) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def _plain(value: object) -> Any:
    """A value as JSON holds it. A table is named by its type."""
    if isinstance(value, _Scalar):
        return value
    if isinstance(value, Path | date):
        return str(value)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return f"<{type(value).__name__}>"
