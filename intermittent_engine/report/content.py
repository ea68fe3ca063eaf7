"""What a report says, before it is laid out for a terminal or a page.

Each job has a module here with `summary(result)`, for both, and `sections(result)`, for the page.
All text is plain: whichever lays it out escapes it.
"""

from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import groupby
from typing import Any, NamedTuple, Protocol, cast

from intermittent_engine.jobs.result import Result
from intermittent_engine.report.charts import Chart, Mark


class Bar(NamedTuple):
    """A range drawn in a cell, in shares of its width."""

    start: float
    end: float
    point: float | None = None
    zero: float | None = None


class Cell(NamedTuple):
    """A terminal shows the text, and whether it is the best. A page shows the rest too."""

    text: str
    best: bool = False
    detail: str = ""
    shade: float = 0.0  # From −1, the worst, to 1.
    bar: Bar | None = None


class Row(NamedTuple):
    cells: Sequence[Cell]
    group: str = ""  # The heading above a run of rows.

    @classmethod
    def of(cls, *cells: str | Cell, group: str = "") -> "Row":
        return cls([Cell(cell) if isinstance(cell, str) else cell for cell in cells], group)


class Grid(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Row]
    above: Sequence[str] = ()  # A heading over each header; equal neighbours merge.
    caption: str = ""
    text_columns: int = 1  # The others hold numbers.
    names_items: bool = False  # Whether a page lets its first column open the items.

    @property
    def spans(self) -> list[tuple[str, int]]:
        return [(heading, len(list(run))) for heading, run in groupby(self.above)]

    @property
    def groups(self) -> list[tuple[str, list[Row]]]:
        return [(heading, list(run)) for heading, run in groupby(self.rows, lambda row: row.group)]


class Figure(NamedTuple):
    value: str
    label: str
    detail: str = ""


class Summary(NamedTuple):
    title: str
    answer: str
    detail: str
    grids: Sequence[Grid]
    figures: Sequence[Figure] = ()
    points: Sequence[tuple[str, str]] = ()  # Topics with their text, below a terminal's answer.


class ItemList(NamedTuple):
    """What templates/items.js lists, as JSON values."""

    data: Mapping[str, Any]
    views: Sequence[tuple[str, str]]  # The tags that the list can be narrowed to, with labels.


class Section(NamedTuple):
    title: str
    lead: str = ""
    charts: Sequence[Chart] = ()
    grids: Sequence[Grid] = ()
    legend: Sequence[Mark] = ()
    layout: str = ""  # A class of the style sheet.
    link: str = ""  # Its name in the page's bar of links.
    items: ItemList | None = None


class Author(Protocol):
    def summary(self, result: Any) -> Summary: ...

    def sections(self, result: Any) -> list[Section]: ...


def author_of(result: Result[Any]) -> Author:
    """The module that writes about this kind of result. The other jobs stay unimported."""
    job = type(result).__name__.removesuffix("Result").lower()
    return cast(Author, import_module(f"{__package__}.{job}"))
