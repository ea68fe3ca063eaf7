"""Commands whose flags are the fields of a config, built only when they are needed."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from intermittent_engine.core.errors import InputError
from intermittent_engine.models.registry import MODELS

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

Sections = dict[str, dict[str, "FieldInfo"]]

_METAVARS = {"out": "DIR", "models": "MODEL", "scheduler": "ADDRESS"}
_LONGEST_DEFAULT_SHOWN = 39


class FilePath(click.Path):
    """A file's name, which may start with ~ even where the shell does not expand that."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, readable=False, path_type=Path)

    def convert(self, value: Any, *context: Any, **named: Any) -> Any:
        return super().convert(Path(value).expanduser(), *context, **named)


class StrictCommand(click.Command):
    """Refuses a repeat of a flag that takes one value, where click would keep the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, times in Counter(given).items():
            if times > 1 and _takes_one_value(flag) and not ctx.resilient_parsing:
                spellings = " / ".join([*flag.opts, *flag.secondary_opts])
                raise InputError(
                    f"{spellings} is given {times} times, but takes one value. Keep one."
                )
        return super().parse_args(ctx, args)


def _takes_one_value(flag: click.Parameter) -> bool:
    """A switch with no opposite, such as --quiet, means the same however often it is given."""
    is_plain_switch = isinstance(flag, click.Option) and flag.is_flag and not flag.secondary_opts
    return not (flag.multiple or is_plain_switch)


class ConfiguredCommand(StrictCommand):
    """Its callback gets the flags that were given, as typed: the config checks and converts."""

    def __init__(self, *args: Any, sections: Callable[[], Sections], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._sections = sections
        self._headings: dict[str, str] = {}

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if not self._headings:
            for heading, fields in self._sections().items():
                self.params += [_option(name, field) for name, field in fields.items()]
                self._headings |= dict.fromkeys(fields, heading)
        return super().get_params(ctx)

    def invoke(self, ctx: click.Context) -> Any:
        for name in self._headings:
            if ctx.get_parameter_source(name) is click.ParameterSource.DEFAULT:
                del ctx.params[name]
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                rows.setdefault(self._headings.get(parameter.name, "Options"), []).append(row)
        for heading, entries in rows.items():
            with formatter.section(heading):
                formatter.write_dl(entries)


def reading_section() -> Sections:
    from intermittent_engine.io.options import ReadOptions

    return {"Reading the data": dict(ReadOptions.model_fields)}


def running_section() -> Sections:
    from intermittent_engine.jobs.options.shared import JobConfig

    return {"Running": _without(JobConfig.model_fields, reading_section(), ["models"])}


def job_sections(job: str) -> Sections:
    """A job's own options, then those that all jobs share."""
    from intermittent_engine.jobs.options.registry import config_type

    fields = config_type(job).model_fields
    shared = {
        heading: {name: fields[name] for name in section}
        for heading, section in (running_section() | reading_section()).items()
    }
    own = sorted(_without(fields, shared).items(), key=lambda item: not item[1].is_required())
    return {"Options": dict(own), **shared}


def _without(
    fields: dict[str, "FieldInfo"], sections: Sections, others: Iterable[str] = ()
) -> dict[str, "FieldInfo"]:
    taken = set(others).union(*sections.values())
    return {name: field for name, field in fields.items() if name not in taken}


def _option(name: str, field: "FieldInfo") -> click.Option:
    from intermittent_engine.jobs.options.validation import (
        choices_of,
        flags_of,
        holds_a_path,
        is_repeatable,
    )

    *aliases, flag = flags_of(name, field)
    if field.annotation is bool:
        switch = f"{flag}/--no-{flag[2:]}" if field.default else flag
        return click.Option([name, *aliases, switch], is_flag=True, help=field.description)
    choices = choices_of(field.annotation)
    words = list(MODELS) if name == "models" else choices
    return click.Option(
        [name, *aliases, flag],
        type=click.Path(readable=False) if holds_a_path(field) else str,
        multiple=is_repeatable(field.annotation),
        metavar="|".join(choices) or _METAVARS.get(name) or _placeholder(field),
        help=f"{field.description}{_default_remark(field)}",
        shell_complete=partial(_completions, words) if words else None,
    )


def _completions(words: list[str], _context: object, _flag: object, typed: str) -> list[str]:
    return [word for word in words if word.startswith(typed)]


def _placeholder(field: "FieldInfo") -> str:
    from intermittent_engine.jobs.options.validation import mentions

    kinds = {Path: "PATH", str: "TEXT", float: "NUMBER"}
    return next((word for kind, word in kinds.items() if mentions(field.annotation, kind)), "N")


def _default_remark(field: "FieldInfo") -> str:
    if field.is_required():
        return "  [required]"
    values = field.default if isinstance(field.default, tuple) else (field.default,)
    shown = ", ".join(str(value) for value in values if value is not None)
    return f"  [default: {shown}]" if 0 < len(shown) <= _LONGEST_DEFAULT_SHOWN else ""
