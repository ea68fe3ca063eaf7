"""report.html: one page, with no script and nothing to fetch."""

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
_NOTES_IN_VIEW = 8


def write_report(result: Result[Any], path: Path) -> None:
    author = author_of(result)
    findings = [each for each in result.notes if each.code == FINDING]
    warnings = [each for each in result.notes if each.severity == "warning"]
    notes = [each for each in result.notes if each not in (*findings, *warnings)]
    page = _template().render(
        summary=author.summary(result),
        sections=[*author.sections(result), _learnt(findings)],
        scope=scope(result),
        warnings=warnings,
        notes=notes[:_NOTES_IN_VIEW],
        further_notes=notes[_NOTES_IN_VIEW:],
        style=(_TEMPLATES / "page.css").read_text(encoding="utf-8"),
        side=SIDE,
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _learnt(findings: list[Diagnostic]) -> Section:
    parts = (each.partition(": ") for each in findings)
    rows = [Row.of(topic, text[:1].upper() + text[1:]) for topic, _, text in parts]
    lead = "These are patterns in the history of the catalogue as a whole, not proof of a cause."
    grids = [Grid("", ["Matter", "What was found"], rows, text_columns=2)] if rows else []
    return Section("What was learnt", lead, grids=grids, layout="prose")


@cache
def _template() -> "Template":
    from jinja2 import StrictUndefined, Template

    source = (_TEMPLATES / "page.html").read_text(encoding="utf-8")
    template: Template = Template(
        source, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return template
