"""From what a user typed to a checked config, or to a message that names the option."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.jobs.options.shared import Also

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Options = TypeVar("Options", bound=BaseModel)


def flags_of(name: str, field: FieldInfo) -> list[str]:
    """Every spelling of a field on the command line."""
    further = [flag for note in field.metadata if isinstance(note, Also) for flag in note.flags]
    return [*further, "--" + name.replace("_", "-")]


def keys_of(name: str, field: FieldInfo) -> list[str]:
    """Every spelling of a field as a config key or keyword. Its own name is the last."""
    return [flag[2:].replace("-", "_") for flag in flags_of(name, field) if flag.startswith("--")]


def by_field_name(
    kind: type[BaseModel], given: Mapping[str, Any], further_keys: Iterable[str] = ()
) -> dict[str, Any]:
    """The same values under their fields' names. A key may be spelt as any long flag is."""
    names = {key: name for name, field in kind.model_fields.items() for key in keys_of(name, field)}
    values: dict[str, Any] = {}
    for key, value in given.items():
        spelling = key.replace("-", "_")
        if spelling.startswith("no_") and spelling[3:] in names and isinstance(value, bool):
            spelling, value = spelling[3:], not value
        if spelling not in names:
            raise unknown_name("option", key, [*names, *further_keys])
        if value is None:
            continue
        if names[spelling] in values:
            raise InputError(f"The option {names[spelling]} is given twice. Keep one of them.")
        values[names[spelling]] = value
    return values


def validated(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """The options of this kind, with defaults for those left out or given as None."""
    values = by_field_name(kind, given)
    for name, value in values.items():
        if isinstance(value, bool) and kind.model_fields[name].annotation is not bool:
            raise InputError(f"Invalid {name} {value}: it takes a value, and is not a switch.")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise _refusal(kind, error.errors()[0]) from None


def _refusal(kind: type[BaseModel], fault: "ErrorDetails") -> InputError:
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause
    name = str(fault["loc"][0])
    field = kind.model_fields[name]
    flag = flags_of(name, field)[-1]
    if fault["type"] == "missing":
        return InputError(f"The option {name} ({flag}) is required. {field.description}")
    if fault["type"] == "literal_error":
        return unknown_name(name, str(fault["input"]), choices_of(field.annotation))
    if fault["type"] in ("too_short", "string_too_short"):
        return InputError(f"The option {name} ({flag}) is empty. Give a value, or leave it out.")
    rule = str(cause or fault["msg"]).replace("Input should", "it must").partition(", unable")[0]
    if fault["type"] == "less_than":  # Only probabilities have an open upper bound.
        rule += ", such as 0.95 or 95%"
    return InputError(f"Invalid {name} {fault['input']!r} ({flag}): {rule}.")


def choices_of(annotation: object) -> list[str]:
    """The words that a `Literal` type allows, wherever it is nested."""
    if isinstance(annotation, str):
        return [annotation]
    return [choice for part in get_args(annotation) for choice in choices_of(part)]


def holds_a_path(field: FieldInfo) -> bool:
    return mentions(field.annotation, Path)


def is_repeatable(annotation: object) -> bool:
    return get_origin(annotation) is tuple or any(map(is_repeatable, get_args(annotation)))


def mentions(annotation: object, kind: object) -> bool:
    """Whether a type is this one, or has it nested anywhere."""
    return annotation is kind or any(mentions(part, kind) for part in get_args(annotation))
