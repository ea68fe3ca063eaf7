"""report.html: one page with nothing to fetch. Only a plan's list of items needs a script."""

import base64
import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intermittent_engine.core.diagnostics import FINDING, Diagnostic
from intermittent_engine.jobs.result import Result
from intermittent_engine.report.charts import SIDE
from intermittent_engine.report.content import Grid, Row, Section, author_of
from intermittent_engine.report.words import scope

if TYPE_CHECKING:
    from jinja2 import Template

_TEMPLATES = Path(__file__).with_name("templates")


def write_report(result: Result[Any], path: Path) -> None:
    author = author_of(result)
    findings = [each for each in result.notes if each.code == FINDING]
    warnings = [each for each in result.notes if each.severity == "warning"]
    notes = [each for each in result.notes if each not in (*findings, *warnings)]
    sections = [*author.sections(result), _learnt(findings)]
    script = _text("items.js") if any(each.items for each in sections) else ""
    page = _template().render(
        summary=author.summary(result),
        sections=[each for each in sections if each.charts or each.grids or each.items],
        scope=scope(result),
        warnings=warnings,
        notes=notes,
        style=_text("page.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        side=SIDE,
    )
    path.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _learnt(findings: list[Diagnostic]) -> Section:
    parts = (each.partition(": ") for each in findings)
    rows = [Row.of(topic, text[:1].upper() + text[1:]) for topic, _, text in parts]
    lead = "These are patterns in the history of the catalogue as a whole, not proof of a cause."
    grids = [Grid("", ["Matter", "What was found"], rows, text_columns=2)] if rows else []
    return Section("What was learnt", lead, grids=grids, layout="prose")


def _text(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


@cache
def _template() -> "Template":
    """Compiled once for an installation that can be written to, as Python's own modules are."""
    from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined

    folder = _TEMPLATES / "__pycache__"
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    environment = Environment(
        bytecode_cache=FileSystemBytecodeCache(str(folder)) if os.access(folder, os.W_OK) else None,
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
