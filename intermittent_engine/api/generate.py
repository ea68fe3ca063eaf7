"""Write what is derived from the options: `keywords.py`, and their page in the manual.

Type checkers and editors read only source code, so the keywords cannot be built at run time.
"""

import inspect
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from intermittent_engine.api.signatures import accepted_type, imports_of, spelt
from intermittent_engine.jobs.options.registry import JOBS, config_type
from intermittent_engine.jobs.options.validation import choices_of, flags_of, keys_of

KEYWORDS_FILE = Path(__file__).with_name("keywords.py")
OPTIONS_PAGE = Path(__file__).parents[2] / "docs" / "reference" / "options.md"
_WIDTH = 96
_HEADING = f'''"""The keywords of the API, for type checkers and editors.

Do not edit: `python -m {__package__}.generate` writes this file from the options.
"""
'''


_INTRODUCTION = """# Options

<!-- `make keywords` writes this page from the options' definitions. Do not edit it. -->

Each option is a flag, a key of a [config](commands.md#configs) and a Python keyword. A probability
is written `0.95` or `95%`. A flag that takes one value is refused if it is given twice.
"""


def options_page() -> str:
    """A table for each class of options, under the names of the jobs that take them."""
    lines = [_INTRODUCTION]
    for kind in _option_classes():
        jobs = [job for job in JOBS if issubclass(config_type(job), kind)]
        heading = " and ".join(jobs) if len(jobs) < len(JOBS) else "All jobs"
        lines += [f"## {heading if _bases(kind) else 'Reading the data'}", ""]
        lines += ["| Flag | Default | Meaning |", "|---|---|---|"]
        own = inspect.get_annotations(kind)
        lines += [_row(name, field) for name, field in kind.model_fields.items() if name in own]
        lines.append("")
    return "\n".join(lines)


def _row(name: str, field: FieldInfo) -> str:
    flags = ", ".join(f"`{flag}`" for flag in reversed(flags_of(name, field)))
    choices = ", ".join(f"`{choice}`" for choice in sorted(choices_of(field.annotation)))
    meaning = f"{field.description} One of {choices}." if choices else str(field.description)
    return f"| {flags} | {_default(field)} | {meaning.replace('|', '&#124;')} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, bool):
        return "on" if field.default else "off"
    values = field.default if isinstance(field.default, tuple) else (field.default,)
    return ", ".join(f"`{value}`" for value in values if value is not None)


def _option_classes() -> list[type[BaseModel]]:
    lineage = (kind for job in JOBS for kind in reversed(config_type(job).__mro__))
    return [kind for kind in dict.fromkeys(lineage) if _holds_options(kind)]


def keywords_source() -> str:
    """A TypedDict for each class of options, related as those classes are."""
    kinds = _option_classes()
    types = (accepted_type(*option) for kind in kinds for option in _added_by(kind).items())
    imports = {("typing", "TypedDict"), *(each for kind in types for each in imports_of(kind))}
    lines = [_HEADING, *(f"from {module} import {name}" for module, name in sorted(imports))]
    lines += [line for kind in kinds for line in _typed_dict(kind)]
    return _ruff(_ruff("\n".join(lines), "check", "--select=I", "--fix-only"), "format")


def _typed_dict(kind: type[BaseModel]) -> Iterator[str]:
    bases = ", ".join(map(_name, _bases(kind))) or "TypedDict"
    yield f"class {_name(kind)}({bases}, total=False):"
    yield f'    """From `{kind.__name__}`."""'
    for name, field in _added_by(kind).items():
        *aliases, key = keys_of(name, field)
        described = {key: field.description} | dict.fromkeys(aliases, f"The same as `{key}`.")
        for keyword, description in described.items():
            yield f"    {keyword}: {spelt(accepted_type(name, field))}"
            yield _docstring(str(description))


def _added_by(kind: type[BaseModel]) -> dict[str, FieldInfo]:
    """A required option is left out, as it is a positional argument."""
    inherited = {name for base in _bases(kind) for name in base.model_fields}
    fields = kind.model_fields.items()
    return {n: field for n, field in fields if n not in inherited and not field.is_required()}


def _bases(kind: type[BaseModel]) -> list[type[BaseModel]]:
    return [base for base in kind.__bases__ if _holds_options(base)]


def _holds_options(kind: type) -> bool:
    return issubclass(kind, BaseModel) and kind is not BaseModel


def _name(kind: type[BaseModel]) -> str:
    return kind.__name__.removesuffix("Config").removesuffix("Options") + "Keywords"


def _docstring(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return textwrap.indent(textwrap.fill(f'"""{escaped}"""', _WIDTH), " " * 4)


def _ruff(source: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "ruff", *arguments, f"--stdin-filename={KEYWORDS_FILE}"]
    return subprocess.check_output(command, input=source, encoding="utf-8")


if __name__ == "__main__":
    KEYWORDS_FILE.write_text(keywords_source(), encoding="utf-8")
    OPTIONS_PAGE.write_text(options_page(), encoding="utf-8")
