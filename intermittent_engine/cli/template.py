"""The commented config that `init` writes."""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from intermittent_engine.cli.flags import job_sections
from intermittent_engine.core.diagnostics import announce
from intermittent_engine.core.errors import InputError, refuse_url
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.read import open_source
from intermittent_engine.jobs.options.config_file import FORMAT_VERSION
from intermittent_engine.jobs.options.validation import choices_of, validated

_USUAL_HORIZON = {"day": 28, "week": 13, "quarter": 4, "year": 2}
_HORIZON_OTHERWISE = 6


def write_config(path: Path, job: str, data: str, flags: Mapping[str, Any]) -> None:
    """Read the data, to be sure that these flags suit it, and write a config that runs as it is."""
    refuse_url(path, "--out")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Remove it, or give --out another name.")
    reading = validated(ReadOptions, flags)
    with open_source(data, reading) as source:
        announce(source.notes)
        calendar, series = source.calendar, len(source)
    usual_horizon = _USUAL_HORIZON.get(calendar.frequency, _HORIZON_OTHERWISE)
    suggested = {
        "horizon": min(usual_horizon, max(calendar.periods // 4, 1)),
        "fill_rate": 0.95,
        "lead_time": 1,
        "out": f"runs/{job}",
        **reading.model_dump(exclude_unset=True),
    }
    lines = [
        f"# For {series:,} series of up to {calendar.periods:,} periods.",
        "# The values that are set below are suggestions. Remove the # before a key to set it.",
        "# Paths start from this file's folder.",
        f"format_version = {FORMAT_VERSION}",
        f"job = {_toml(job)}",
        f"data = {_toml(_seen_from(path.parent, data))}",
    ]
    for heading, fields in job_sections(job).items():
        lines += ["", f"# ---- {heading} ----"]
        for name, field in fields.items():
            lines += _entry(name, field, suggested.get(name))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Change --out.") from None


def _entry(name: str, field: FieldInfo, value: object) -> Iterator[str]:
    choices = choices_of(field.annotation)
    remark = f"{field.description} One of: {', '.join(choices)}." if choices else field.description
    yield ""
    yield from textwrap.wrap(str(remark), 100, initial_indent="# ", subsequent_indent="# ")
    if value is not None:
        yield f"{name} = {_toml(value)}"
    else:
        yield f"# {name} = {'...' if field.default is None else _toml(field.default)}"


def _seen_from(folder: Path, data: str) -> str:
    if data.startswith("dataset:") or Path(data).expanduser().is_absolute():
        return data
    return Path(os.path.relpath(Path(data).resolve(), folder.resolve())).as_posix()


def _toml(value: object) -> str:
    """JSON's strings, numbers, booleans and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False, default=str)
