"""What a job returns: its tables, config and diagnostics, and how a notebook shows them."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Never, Self, TypeVar, overload

import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import SEVERITIES, Diagnostic, diagnostics_frame
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.process import safe_after_fork
from intermittent_engine.io.options import TableFormat
from intermittent_engine.jobs.options.shared import JobConfig

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Config = TypeVar("Config", bound=JobConfig, covariant=True)

_HELP_WIDTH = 80
_IDS_SUGGESTED = 10_000
_ROWS_SHOWN = 10
_SHORT_TABLE_ROWS = 40  # A table this short, such as a comparison of models, is shown whole.


def in_memory(table: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    return table.collect() if isinstance(table, pl.LazyFrame) else table


class Table:
    """Declares a table of a result, and its files. The attribute is read when first used.

    `sheets` names other tables of the result, which follow this one in its workbook. Under
    `sheet_for_each`, its workbook has a sheet for each value of that column. A table with lists in
    its cells is saved `only` as Parquet.
    """

    def __init__(
        self,
        description: str,
        *,
        default: TableFormat = "parquet",
        also: TableFormat | None = None,
        only: TableFormat | None = None,
        sheets: tuple[str, ...] = (),
        sheet_for_each: str | None = None,
        saved: bool = True,
    ) -> None:
        self.description = description
        self.__doc__ = textwrap.fill(description, _HELP_WIDTH, break_on_hyphens=False)
        self._always = {each for each in (default, also) if each and each != "parquet"}
        self._default, self.sheets, self.saved = default, sheets, saved
        self._only, self.sheet_for_each = only, sheet_for_each

    def formats(self, asked: TableFormat) -> list[TableFormat]:
        """The formats that it is saved in. Asking for Parquet leaves a small table as it is."""
        chosen = self._only or (self._default if asked == "parquet" else asked)
        return sorted({chosen, *self._always}) if self.saved else []

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: "Result[Any]", _: Never) -> None:
        raise AttributeError(f"The {self._name} table of a result cannot be replaced.")

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: "Result[Any]", owner: type) -> pl.DataFrame: ...
    def __get__(self, result: "Result[Any] | None", owner: type) -> Self | pl.DataFrame:
        if result is None:
            return self
        if self._name not in result.tables:
            raise AttributeError(f"This run was not asked for its {self._name} table.")
        if self._name not in vars(result):
            vars(result)[self._name] = in_memory(result.tables[self._name])
        return vars(result)[self._name]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Generic[Config]):
    """Each table is a polars frame, in an attribute that is named as its file is.

    `config` holds every option as it was resolved, `notes` what the run had to say, and `series`
    the number of series. `parameters` is the content of parameters.json, if a model pools.
    """

    config: Config
    notes: tuple[Diagnostic, ...]
    series: int
    calendar: Calendar
    tables: Mapping[str, pl.DataFrame | pl.LazyFrame]  # Lazy for a large table of a saved run.
    parameters: Mapping[str, Any] | None = None
    _data: Any = None  # The demand as it was given, for `plot`.

    @property
    def diagnostics(self) -> pl.DataFrame:
        """All that the run had to say, warnings first: `code`, `severity`, `item`, `message` and
        `details`. `item` is null in the rows that concern the whole run, which are the `notes`.
        """
        frames = [diagnostics_frame(self.notes)]
        if "item_diagnostics" in self.tables:
            frames.append(in_memory(self.tables["item_diagnostics"]))
        by_urgency = pl.col("severity").cast(pl.Enum(SEVERITIES))
        return pl.concat(frames).sort(by_urgency, maintain_order=True)

    @classmethod
    def declared_tables(cls) -> dict[str, Table]:
        members = (member for kind in cls.__mro__ for member in vars(kind).items())
        return {name: table for name, table in members if isinstance(table, Table)}

    def scan(self, table: str) -> pl.LazyFrame:
        """A table as a lazy frame, for one that is too large to hold in memory."""
        if table not in self.tables:
            raise unknown_name("table", table, self.tables)
        return self.tables[table].lazy()

    def plot(self, item: object, axes: "Axes | None" = None) -> "Axes":
        """Draw an item's demand with its forecasts or its levels. It needs matplotlib.

        A result does not hold the demand, so this reads the run's data again.
        """
        from intermittent_engine.jobs.plot import plot_item

        ids = self._demand.ids.cast(pl.String)
        if (row := ids.index_of(str(item))) is None:
            raise unknown_name("item", str(item), ids.head(_IDS_SUGGESTED))
        is_item = pl.col("unique_id").cast(pl.String) == str(item)
        drawn = (name for name in ("forecast", "predictions", "plan") if name in self.tables)
        rows = {name: self.scan(name).filter(is_item).collect() for name in drawn}
        return plot_item(self._demand.slice(row, row + 1), rows, axes)

    @cached_property
    def _demand(self) -> Catalogue:
        from intermittent_engine.io.read import read_catalogue

        if self._data is None:
            raise InputError("This result's demand was a frame, which was not saved with it.")
        demand = read_catalogue(self._data, self.config)
        if (len(demand), demand.calendar.periods) != (self.series, self.calendar.periods):
            raise InputError("The demand has changed since this run. Run the job again.")
        return demand

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        tables = {name: in_memory(table) for name, table in self.tables.items()}
        path = self._data if isinstance(self._data, str | PathLike) else None
        fields = self.config, self.notes, self.series, self.calendar, tables, self.parameters, path
        return type(self), fields

    def __repr__(self) -> str:
        return f"<{self._title()}: {', '.join(self._offered())}>"

    def _repr_html_(self) -> str:
        """How a notebook shows a result."""
        shown = {name: (t.description, self.scan(name)) for name, t in self._offered().items()}
        return safe_after_fork(_result_html, self._title(), shown, self.notes)

    def _title(self) -> str:
        return f"{type(self).__name__} of {self.series:,} series"

    def _offered(self) -> dict[str, Table]:
        """The tables that are files or sheets. The others are there for the report."""
        declared = {name: t for name, t in self.declared_tables().items() if name in self.tables}
        sheets = {sheet for table in declared.values() for sheet in table.sheets}
        return {name: table for name, table in declared.items() if table.saved or name in sheets}


def _result_html(
    title: str, tables: Mapping[str, tuple[str, pl.LazyFrame]], notes: Sequence[str]
) -> str:
    """`tables` has each table with its description. Only the first starts unfolded."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    for place, (name, (description, table)) in enumerate(tables.items()):
        parts.append(_table(name, description, table, is_open=place == 0))
    if notes:
        heading = f"<code>notes</code> ({len(notes):,})"
        parts.append(_folded(heading, f"<ul>{_each('li', notes)}</ul>", is_open=True))
    return f"<div>{''.join(parts)}</div>"


def _table(name: str, description: str, table: pl.LazyFrame, is_open: bool) -> str:
    height = table.select(pl.len()).collect().item()
    top = table.head(height if height <= _SHORT_TABLE_ROWS else _ROWS_SHOWN).collect()
    rows = "".join(f"<tr>{_each('td', map(_cell, row))}</tr>" for row in top.iter_rows())
    grid = f"<table><thead><tr>{_each('th', top.columns)}</tr></thead><tbody>{rows}</tbody></table>"
    rest = f"<p>The first {len(top)} rows of {height:,}.</p>" if len(top) < height else ""
    described = re.sub("`(.*?)`", r"<code>\1</code>", escape(description))
    heading = f"<code>{escape(name)}</code> ({height:,} × {top.width}) {described}"
    return _folded(
        heading, f'<div style="overflow-x: auto; white-space: nowrap">{grid}</div>{rest}', is_open
    )


def _folded(heading: str, body: str, is_open: bool) -> str:
    return f"<details{' open' if is_open else ''}><summary>{heading}</summary>{body}</details>"


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.3g}"
    return "" if value is None else str(value)
