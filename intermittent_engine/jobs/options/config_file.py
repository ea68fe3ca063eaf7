"""A job from a TOML file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.jobs.options.registry import JOBS, config_type
from intermittent_engine.jobs.options.validation import by_field_name, holds_a_path

FORMAT_VERSION = 1
_FILE_KEYS = ("format_version", "job", "data")


class ConfiguredJob(NamedTuple):
    job: str
    data: str
    options: dict[str, Any]


def read_config(path: Path) -> ConfiguredJob:
    """The file's settings, with its relative paths taken from its own folder."""
    settings = _parse(path)
    try:
        return _interpret(settings, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _interpret(settings: dict[str, Any], folder: Path) -> ConfiguredJob:
    version, job, data = (settings.pop(key, None) for key in _FILE_KEYS)
    if version not in (None, FORMAT_VERSION):
        raise InputError(f"This engine reads format_version {FORMAT_VERSION}, not {version!r}.")
    if job is None:
        raise InputError(f'Add the key job, such as job = "forecast". Jobs: {", ".join(JOBS)}.')
    if job not in JOBS:
        raise unknown_name("job", str(job), JOBS)
    kind = config_type(job)
    options = by_field_name(kind, settings, further_keys=_FILE_KEYS)
    if not isinstance(data, str):
        raise InputError('Name the demand file, as in data = "demand.csv".')

    for name, value in options.items():
        if holds_a_path(kind.model_fields[name]):
            options[name] = _located(value, folder)
    return ConfiguredJob(job, _located(data, folder), options)


def _located(value: Any, folder: Path) -> Any:
    """A path, or each of a list of them. Anything else is left for the option's own check."""
    if isinstance(value, list):
        return [each if isinstance(each, list) else _located(each, folder) for each in value]
    is_path = isinstance(value, str) and not value.startswith("dataset:")
    return str(folder / Path(value).expanduser()) if is_path else value


def _parse(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. A config is a flat list of keys.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text goes in straight quotes, and a path with "
            "backslashes in single quotes."
        ) from None
