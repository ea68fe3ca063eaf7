"""A result's summary as aligned text. No name or number is ever cut short."""

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import click

from intermittent_engine.core.phrases import printable
from intermittent_engine.jobs.result import Result
from intermittent_engine.report.content import Cell, Grid, Summary, author_of

_USUAL_WIDTH, _WIDEST_PROSE = 80, 100
_BEST = "*"


def print_result(result: Result[Any]) -> None:
    print_summary(author_of(result).summary(result))


def print_summary(summary: Summary) -> None:
    text = as_text(summary, shutil.get_terminal_size(fallback=(0, 0)).columns or None)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    encodable = text.encode(encoding, "backslashreplace").decode(encoding)
    click.echo(encodable, color=False if os.environ.get("NO_COLOR") else None)


def as_text(summary: Summary, screen: int | None) -> str:
    """The tables and then the answer, which so stays in view. A pipe has no `screen` width."""
    blocks = [_grid_lines(grid, screen) for grid in summary.grids if grid.rows]
    blocks.append(iter([*_prose(summary.answer, screen, True), *_prose(summary.detail, screen)]))
    if summary.points:
        blocks.append(_point_lines(summary.points, screen))
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _point_lines(points: Sequence[tuple[str, str]], screen: int | None) -> Iterator[str]:
    indent = max(len(topic) for topic, _ in points) + 2
    for topic, text in points:
        room = max(min(screen or _USUAL_WIDTH, _WIDEST_PROSE) - indent, indent)
        for number, line in enumerate(_prose(text, room)):
            yield " " * indent + line if number else click.style(topic.ljust(indent), "cyan") + line


def _prose(text: str, screen: int | None, bold: bool = False) -> list[str]:
    width = min(screen or _USUAL_WIDTH, _WIDEST_PROSE)
    lines = textwrap.wrap(_visible(text), width, break_long_words=False, break_on_hyphens=False)
    return [click.style(line, bold=True) if bold else line for line in lines]


def _grid_lines(grid: Grid, screen: int | None) -> Iterator[str]:
    layout = _Layout(grid, screen)
    yield from _prose(grid.title, screen, bold=True)
    if grid.above:
        yield layout.headings()
    yield layout.line([Cell(header) for header in grid.headers])
    yield click.style("-" * layout.width, dim=True)
    for heading, rows in grid.groups:
        if heading:
            yield click.style(_visible(heading), fg="cyan")
        yield from (layout.line(row.cells, indent=bool(heading)) for row in rows)
    yield from _prose(grid.caption, screen)


class _Layout:
    """Column widths. Gaps shrink to fit; then, on a screen, a long name gets its own line."""

    def __init__(self, grid: Grid, screen: int | None) -> None:
        self.grid = grid
        self.marked = any(cell.best for row in grid.rows for cell in row.cells)
        texts = [self._texts(row.cells, bool(row.group)) for row in grid.rows]
        texts.append(self._texts([Cell(header) for header in grid.headers], False))
        self.widths = [max(map(_width, column)) for column in zip(*texts, strict=True)]
        self.gap = 2
        if self.width > (screen or _USUAL_WIDTH):
            self.gap = 1
        for (heading, _), columns in zip(grid.spans, self._spanned(), strict=True):
            self.widths[columns.start] += max(_width(heading) - self._extent(columns), 0)
        if screen and self.width > screen:
            self.widths[0] = max(self.widths[0] - (self.width - screen), _width(grid.headers[0]))

    @property
    def width(self) -> int:
        return self._extent(slice(None))

    def headings(self) -> str:
        spans = zip(self.grid.spans, self._spanned(), strict=True)
        centred = (_visible(heading).center(self._extent(at)) for (heading, _), at in spans)
        return (" " * self.gap).join(centred).rstrip()

    def line(self, cells: Sequence[Cell], indent: bool = False) -> str:
        parts = []
        for column, text in enumerate(self._texts(cells, indent)):
            room = self.widths[column] - _width(text)
            shown = click.style(text, fg="green", bold=True) if cells[column].best else text
            if room < 0:
                parts.append(shown + "\n" + " " * self.widths[column])
            else:
                is_text = column < self.grid.text_columns
                parts.append(shown + " " * room if is_text else " " * room + shown)
        return (" " * self.gap).join(parts).rstrip()

    def _texts(self, cells: Sequence[Cell], indent: bool) -> list[str]:
        first, *others = (_visible(cell.text) for cell in cells)
        marks = (_BEST if cell.best else " " * self.marked for cell in cells[1:])
        return [" " * indent + first, *map("".join, zip(others, marks, strict=True))]

    def _spanned(self) -> Iterator[slice]:
        start = 0
        for _, count in self.grid.spans:
            yield slice(start, start + count)
            start += count

    def _extent(self, columns: slice) -> int:
        return sum(width + self.gap for width in self.widths[columns]) - self.gap


def _visible(text: str) -> str:
    """On one line, and with no code that could move the cursor or set a colour."""
    return printable(text).replace("\n", r"\n")


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)
