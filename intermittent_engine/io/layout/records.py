"""The roles of a table's columns, and its records: an item, a period label and a quantity each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.io import vocabulary
from intermittent_engine.io.periods.spellings import YEAR_SPAN

ID_JOINER = " / "
ROW_COUNT, HEADING = "row count", "row heading"  # Columns that the reader adds to a table.


class Condition(NamedTuple):
    """COLUMN=VALUES or COLUMN!=VALUES, in any case. In a value, * stands for any text."""

    column: str
    values: tuple[str, ...]
    equals: bool = True
    is_stated: bool = False  # By the user.

    def met(self, frame: pl.DataFrame) -> Bools:
        # A value may have commas in it, so neighbours are also tried together.
        spans = [self.values[i : i + n] for i in range(len(self.values)) for n in (1, 2, 3, 99)]
        wanted = _plain(pl.Series([",".join(each) for each in spans])).str.escape_regex()
        pattern = "(?s)^(?:" + "|".join(wanted.unique()).replace(r"\*", ".*") + ")$"
        cells = frame[self.column].unique()
        cells = cells.filter(_plain(cells).str.contains(pattern))
        return among(frame[self.column], cells) == self.equals

    def __str__(self) -> str:
        return repr(f"{self.column}{'=' if self.equals else '!='}{','.join(self.values)}")


class Layout(NamedTuple):
    kind: Literal["long", "across", "down"]
    ids: tuple[str, ...]  # Empty in a table of one series, or with periods down.
    times: tuple[str, ...]  # With periods across, at most a column of years.
    demand: tuple[str, ...]
    attributes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # With periods across, the period of each demand column.
    is_named: bool = True  # Whether names bear the reading out, or content alone.
    summaries: tuple[str, ...] = ()  # With periods across: totals, and other measures by period.
    conditions: tuple[Condition, ...] = ()  # That the rows of demand meet.
    returns: tuple[Condition, ...] = ()  # A row that meets any of these is a return.
    negate: bool = False
    factor: str | None = None  # The column of stock units in each row's own unit.
    is_converted: bool = False  # Whether the demand is known to be in stock units.
    returned: str | None = None  # A column of units that came back, beside the demand.
    export: str | None = None  # The name of the profile that the table follows.
    covariates: tuple[str, ...] = ()
    in_stock: tuple[str, ...] = ()  # The column of --in-stock-col or --out-of-stock-col, or none.

    @property
    def further(self) -> tuple[str, ...]:
        """The columns besides demand that are kept for each record."""
        return self.covariates + self.in_stock


@dataclass(frozen=True, eq=False)
class Records:
    """Record i is `demand[i]` of `ids[item[i]]` in `labels[label[i]]`; NaN if it is blank."""

    ids: pl.Series  # In the table's order. They may repeat.
    labels: pl.Series
    item: Ints
    label: Ints
    demand: Floats
    attributes: pl.DataFrame  # `unique_id` and the other columns, in any number of rows an item.
    place: Callable[[int], str]  # Of a record, for messages.
    notes: Notes
    further: pl.DataFrame = field(default_factory=pl.DataFrame)  # `Layout.further`, by record.

    def is_sorted(self) -> bool:
        return bool((self.item[1:] >= self.item[:-1]).all()) and self.ids.is_sorted()

    def belong_to(self, ids: pl.Series) -> Bools:
        return among(self.ids, ids)[self.item]

    def without(self, ids: pl.Series) -> Self:
        kept_ids = ~among(self.ids, ids)
        kept = np.flatnonzero(kept_ids[self.item])
        used, label = np.unique(self.label[kept], return_inverse=True)
        return replace(
            self,
            ids=self.ids.filter(kept_ids),
            labels=self.labels.gather(used),
            item=(np.cumsum(kept_ids) - 1)[self.item[kept]],
            label=label,
            demand=self.demand[kept],
            attributes=self.attributes.filter(~among(self.attributes.to_series(), ids)),
            place=lambda index: self.place(int(kept[index])),
            further=self.further[kept] if self.further.width else self.further,
        )


def joined_id(columns: tuple[str, ...]) -> pl.Expr:
    """One column as it is, or several as text with ID_JOINER between them."""
    if len(columns) == 1:
        return pl.selectors.by_name(columns[0]).as_expr()
    parts = [pl.selectors.by_name(name).as_expr().cast(pl.String) for name in columns]
    joined = pl.concat_str([part.fill_null("") for part in parts], separator=ID_JOINER)
    return pl.when(pl.any_horizontal(part.is_not_null() for part in parts)).then(joined)


def joined_time(frame: pl.DataFrame, columns: tuple[str, ...]) -> pl.Series:
    """One column as it is, or a year and its parts as one label."""
    if len(columns) == 1:
        return frame[columns[0]]
    year, part, *day = (as_text(frame[name]) for name in columns)
    year = year.str.replace(f"^{YEAR_SPAN}$", "FY${1}")
    if not day:
        markers = {vocabulary.WEEKS: "W", vocabulary.QUARTERS: "Q", vocabulary.MONTHS: "M"}
        marker = markers.get(vocabulary.calendar_unit(part.name), "")
        part = part.str.replace(r"^(\d+)$", marker + "${1}")
    return pl.select(pl.concat_str([year, part, *day], separator="-").alias(part.name)).to_series()


def among(cells: pl.Series, wanted: pl.Series) -> Bools:
    return cells.is_in(wanted.implode(), nulls_equal=True).to_numpy()


def as_text(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.strip_suffix(".0")


def _plain(column: pl.Series) -> pl.Series:
    texts = column.cast(pl.String).fill_null("").str.strip_chars().str.to_lowercase()
    return texts.str.strip_suffix(".0")
