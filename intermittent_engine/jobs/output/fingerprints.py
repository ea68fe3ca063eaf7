"""Digests of the inputs besides the demand, whose names say nothing of their content."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import polars as pl

from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.formats.folders import DELTA_LOG, files_at
from intermittent_engine.io.formats.frames import is_frame, to_polars
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.options.validation import holds_a_path
from intermittent_engine.jobs.output.record import RECORD_FILE, file_digest
from intermittent_engine.jobs.result import Result, in_memory
from intermittent_engine.models.registry import parse_model

_ROWS_AT_A_TIME = 100_000


def with_frames_collected(config: JobConfig) -> JobConfig:
    """A lazy frame may differ each time it is read, and an Arrow stream can be read only once."""

    def collected(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(collected, value))
        return to_polars(value) if is_frame(value) else value

    return config.model_copy(update={name: collected(v) for name, v in _inputs(config).items()})


def input_fingerprints(config: JobConfig) -> dict[str, str]:
    """By option. Take them before the inputs are read, so that any later change is noticed."""
    from intermittent_engine.jobs.model_set import parameters_file

    inputs = _inputs(config)
    if isinstance(config.parameters, Path):
        inputs["parameters"] = parameters_file(config.parameters)
    digests = {name: _digest(value) for name, value in inputs.items()}
    if isinstance(config.parameters, Result):
        digests["parameters"] = _joined([json.dumps(config.parameters.parameters, sort_keys=True)])
    for option, names in ("models", config.models), ("baseline", [getattr(config, "baseline", "")]):
        if own := list(_model_fingerprints(names)):
            digests[option] = _joined([*names, *own])
    return digests


def _model_fingerprints(names: Iterable[str]) -> Iterator[str]:
    for name in filter(None, names):
        with suppress(InputError):  # A baseline may name a forecast that was made elsewhere.
            if fingerprint := parse_model(name).fingerprint:
                yield fingerprint


def _inputs(config: JobConfig) -> dict[str, Any]:
    fields = type(config).model_fields
    paths = {name: value for name, value in config if holds_a_path(fields[name]) and name != "out"}
    return {name: value for name, value in paths.items() if value is not fields[name].default}


def _digest(value: object) -> str:
    if isinstance(value, tuple):  # Among several tables, a file's name may become a label.
        labels = [each.name for each in value if isinstance(each, Path)]
        return _joined([*labels, *map(_digest, value)])
    if isinstance(value, Result):
        return _joined(_digest(in_memory(table)) for table in value.tables.values())
    if isinstance(value, pl.DataFrame):  # As text, which does not show how memory is laid out.
        pieces = (piece.write_ndjson() for piece in value.iter_slices(_ROWS_AT_A_TIME))
        return _joined([str(value.schema), *(_joined([piece]) for piece in pieces)])
    try:
        return _path_digest(value.expanduser()) if isinstance(value, Path) else _unknown()
    except OSError:  # The reader will explain.
        return _unknown()


def _path_digest(path: Path) -> str:
    if path.is_file():
        return file_digest(path)
    if (path / RECORD_FILE).is_file():
        root, files = path, sorted(file for file in path.iterdir() if file.is_file())
    else:
        root, files = files_at(path, Notes())
        files += sorted(path.glob(f"{DELTA_LOG}/*.json"))
    # The names count, as a folder such as site=A becomes a column.
    lines = [f"{file.relative_to(root).as_posix()} {file_digest(file)}" for file in files]
    return _joined(lines) if lines else _unknown()


def _unknown() -> str:
    """For content that cannot be looked at, such as a pipe's. It matches no other run's."""
    return f"unknown-{uuid4().hex}"


def _joined(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="surrogateescape")).hexdigest()
