"""Give a function of the API the signature, types and help text of its options."""

import inspect
import operator
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from inspect import Parameter
from os import PathLike
from pathlib import Path
from types import GenericAlias, NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    Protocol,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.jobs.options.forecast import ForecastConfig
from intermittent_engine.jobs.result import Result
from intermittent_engine.models.interface import Model

# What a repeatable option takes from Python, besides what its flag takes.
_OBJECTS = {"models": Model, "forecasts": Result[ForecastConfig]}


class Frame(Protocol):
    """A polars DataFrame or LazyFrame, a pandas DataFrame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


def accepted_type(name: str, field: FieldInfo) -> Any:
    """None stands for the default, so only a switch or a required option does without it."""
    annotation: Any = field.annotation
    if name in _OBJECTS:
        annotation = GenericAlias(tuple, (get_args(annotation)[0] | _OBJECTS[name], ...))
    kinds = _accepted(annotation, field.metadata)
    if name == "parameters":
        kinds = [Result[Any] if kind is Frame else kind for kind in kinds]
    return _union(kinds if field.is_required() or kinds == [bool] else [*kinds, NoneType])


def _accepted(annotation: Any, metadata: Sequence[object] = ()) -> list[Any]:
    for note in metadata:
        declared = getattr(note, "json_schema_input_type", PydanticUndefined)
        if declared is not PydanticUndefined:
            return [declared]
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _accepted(parts[0], parts[1:])
    if origin in (Union, UnionType):
        return [kind for part in parts for kind in _accepted(part, metadata)]
    if origin is tuple:
        each = _accepted(parts[0])
        return [*each, GenericAlias(Sequence, _union(each))]
    if annotation in (float, str) and any(isinstance(note, BeforeValidator) for note in metadata):
        return [float, str]  # Such as 0.95 and "95%", or 2 and "14 days".
    if annotation is Path:
        return [str, PathLike[str]]
    return [Frame if annotation is Any else annotation]


def _union(kinds: list[Any]) -> Any:
    return reduce(operator.or_, kinds)


def spelt(kind: Any) -> str:
    """A type as source code. Python keeps no fixed order among alternatives, so they are sorted."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        names = sorted(map(spelt, parts), key=lambda n: (n == "None", "[" in n, n[0].isupper(), n))
        return " | ".join(names)
    if origin is Literal:
        return f"Literal[{', '.join(sorted(map(repr, parts)))}]"
    if origin:
        return f"{origin.__name__}[{', '.join(map(spelt, parts))}]"
    return {NoneType: "None", Ellipsis: "..."}.get(kind) or getattr(kind, "__name__", str(kind))


def imports_of(kind: Any) -> Iterator[tuple[str, str]]:
    """The module and name of everything that `spelt` mentions."""
    named = get_origin(kind) or kind
    if named not in (Union, UnionType, Ellipsis) and named.__module__ != "builtins":
        yield named.__module__, named.__name__
    for part in () if named is Literal else get_args(kind):
        yield from imports_of(part)


Data: TypeAlias = str | PathLike[str] | Frame | Catalogue
Function = TypeVar("Function", bound=Callable[..., Any])

_ARGUMENTS = {  # Those that are not options.
    "data": (
        "The demand: a file, a folder or glob of Parquet files, 'dataset:sample', "
        "'dataset:carparts', a polars, pandas or Arrow table, or a Catalogue."
    ),
    "client": "A distributed.Client, to run on its Dask cluster.",
    "quiet": "Show no notes.",
}
_WIDTH, _INDENT = 88, " " * 4


def with_keywords_of(options: type[BaseModel]) -> Callable[[Function], Function]:
    """Spell out `**options` for `help` and `inspect.signature`. Editors read `keywords.py`."""

    def described(function: Any) -> Any:
        written, fields = inspect.signature(function), _own_first(options)
        named = {n: p for n, p in written.parameters.items() if p.kind is not p.VAR_KEYWORD}
        keywords = [_keyword(name, field) for name, field in fields.items() if name not in named]
        parameters = [*named.values(), *keywords]
        texts = _ARGUMENTS | {name: str(field.description) for name, field in fields.items()}
        entries = "\n".join(_entry(each, texts[each.name]) for each in parameters)
        function.__signature__ = written.replace(parameters=parameters)
        function.__doc__ = f"{inspect.getdoc(function)}\n\nParameters\n----------\n{entries}"
        return function

    return described


def _own_first(options: type[BaseModel]) -> dict[str, FieldInfo]:
    """A job's own options, then those that jobs share, then those of reading."""
    fields = options.model_fields
    names = (name for kind in options.__mro__ for name in inspect.get_annotations(kind))
    return {name: fields[name] for name in names if name in fields}


def _keyword(name: str, field: FieldInfo) -> Parameter:
    kind = accepted_type(name, field)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=field.default, annotation=kind)


def _entry(parameter: Parameter, description: str) -> str:
    """In the layout of numpydoc."""
    is_unset = parameter.default in (Parameter.empty, None, ())
    default = "" if is_unset else f", default {parameter.default!r}"
    text = textwrap.fill(description, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    return f"{parameter.name} : {spelt(parameter.annotation)}{default}\n{text}"
