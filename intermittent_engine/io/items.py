"""The table of item data: which columns it may have, and which of a file's headings they are."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import polars as pl

from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.numbers import Style
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.profiles import Profile, profile_of
from intermittent_engine.io.schema import (
    MOST,
    Cells,
    Column,
    Schema,
    counts_units,
    has_digits,
    heading_among,
    open_table,
    surely_counts_units,
)
from intermittent_engine.io.vocabulary import find_column, same_name, words
from intermittent_engine.io.words import word_lists

PLACES = ("warehouse", "location", "bin", "batch")
ORDERS = ("order_number", "order_line")
_UNITS_PRICED = re.compile(r"(?i)(?:per|je|pro|/)[\s_]*(1[,. ]?000|100?)(?!\d)")
_UNITS_OF_TIME = ("workday", "day", "week", "month", "quarter", "year", "period", "hour")


def unit_among(given: Iterable[str]) -> str | None:
    """The unit of time that one of these lower-case words names."""
    lists, found = word_lists("items"), set(given)
    unit = next((u for u in _UNITS_OF_TIME if found.intersection(lists[f"units.{u}"])), None)
    return "workday" if found.intersection(lists["working"]) and unit in (None, "day") else unit


def _without_unit(heading: str) -> str:
    kept = (w for w in words(heading) if w not in ("in", "en", "calendar") and not unit_among([w]))
    return " ".join(kept)


def _without_units_priced(heading: str) -> str:
    priced = _UNITS_PRICED.search(heading)
    return heading[: priced.start()] if priced else heading


_number = partial(Column, kind="number")
ITEMS = Schema(
    "items",
    (
        Column("description"),
        Column("lead_time", plain=_without_unit),
        Column("lead_time_unit"),
        Column("receiving_time", accepts=has_digits, plain=_without_unit),
        _number("unit_cost", plain=_without_units_priced),
        _number("price_unit", accepts=has_digits),
        _number("on_hand", least=-MOST, accepts=counts_units),
        _number("available", least=-MOST, accepts=surely_counts_units),
        _number("reserved", accepts=surely_counts_units),
        _number("on_order", accepts=counts_units),
        _number("incoming", accepts=surely_counts_units),
        _number("backorders", accepts=counts_units),
        *map(_number, ("minimum_order", "pack_size")),
        *(_number(name, least=-MOST) for name in ("fill_rate", "service_level", "target")),
        *map(_number, ("holding_cost", "shortage_cost", "order_cost")),
        _number("current_min", least=-MOST, accepts=has_digits),
        _number("current_max", accepts=has_digits),
        _number("current_quantity", accepts=has_digits),
        *map(Column, ("status", "obsolete", "active", "replaced_by", "interchangeable")),
        *map(Column, ("criticality", "supplier", "supplier_rank", "preferred")),
        *map(Column, (*PLACES, "stock_status")),
        Column("expiry", "period", accepts=has_digits),
        *map(Column, ORDERS),
    ),
)
MEANINGS = tuple(column.name for column in ITEMS.columns)


class ItemTable(NamedTuple):
    ids: pl.Series  # Of each row.
    cells: Table  # The other columns, as they were written.
    style: Style
    known: Mapping[str, str]  # The heading for each meaning, if this is a known export.


def read_items(data: object, ids: pl.Series, options: ReadOptions) -> ItemTable:
    """Read the table as demand is read, with ids of the same type as `ids`."""
    own_ids, table, style, headings = open_table(ITEMS, data, options, ids)
    items = ItemTable(own_ids, table, style, {})
    profile = profile_of("items", headings)
    return _as_exported(items, profile) if profile else items


def _as_exported(items: ItemTable, profile: Profile) -> ItemTable:
    """Where a profile lists several columns for one meaning, their sum is a new column."""
    blanks, known = profile.settings.get("blanks", []), {}
    frame = items.cells.frame.with_columns(pl.col(pl.String).replace(blanks, None))
    table = replace(items.cells, frame=frame)
    for meaning, usual in profile.settings["columns"].items():
        present = [found for each in usual if (found := same_name(frame.columns, each))]
        if present:
            known[meaning] = " + ".join(present)
        if len(present) > 1:
            cells = Cells(table, dict(zip(present, present, strict=True)), items.style)
            total = pl.sum_horizontal(cells.read(_number(each)) for each in present)
            if (faults := cells.faults().drop_nulls()).len():
                raise InputError(f"{faults[0]}. Correct it, or leave it blank.")
            frame = frame.with_columns(total.alias(known[meaning])).drop(present)
    table.notes.say(profile.note)
    return items._replace(cells=replace(table, frame=frame), known=known)


@dataclass(frozen=True)
class ItemColumns:
    """The columns of one table that say something about stock."""

    found: Mapping[str, str]  # From what a column means to its heading.
    lead_time_unit: str | None  # Of bare lead times, where a flag or the heading gives it.

    @classmethod
    def among(
        cls, table: pl.DataFrame, stated: Mapping[str, str], lead_time_unit: str | None
    ) -> Self:
        """The unit is `lead_time_unit`, else that in a column of units, else the heading's."""
        found = ITEMS.match(table, stated)
        redundant = {
            "lead_time_unit": lead_time_unit or "lead_time" not in found,
            "available": "on_hand" in found,
            "reserved": "available" in found and "on_hand" not in found,
            "interchangeable": "replaced_by" not in found,
            **dict.fromkeys(("supplier_rank", "preferred"), "supplier" not in found),
        }
        found = {meaning: found[meaning] for meaning in found if not redundant.get(meaning)}
        heading = found.get("lead_time", "")
        implied = "day" if find_column([heading], word_lists("items")["always_days"]) else None
        return cls(found, lead_time_unit or unit_among(words(heading)) or implied)

    @property
    def units_priced(self) -> int:
        """The 100 of a heading such as "Price per 100"."""
        priced = _UNITS_PRICED.search(self.found.get("unit_cost", ""))
        return int(re.sub(r"\D", "", priced[1])) if priced else 1

    @property
    def has_stock(self) -> bool:
        return bool(self.found.keys() & {"on_hand", "available"})

    def described(self, frequency: str) -> str:
        unit = frequency if self.lead_time_unit in (None, "period") else self.lead_time_unit
        units = {} if "lead_time_unit" in self.found else {"lead_time": f" in {unit}s"}
        if self.units_priced > 1:
            units["unit_cost"] = f" for {self.units_priced}"
        return ", ".join(
            f"{heading!r} as {meaning.replace('_', ' ')}{units.get(meaning, '')}"
            for meaning, heading in self.found.items()
        )


def likely_stock(unused: pl.DataFrame) -> list[str]:
    """Columns that may hold the stock on hand, though their headings are not the usual ones."""
    stock = set(word_lists("items")["stock"])
    return [
        each.name for each in unused if stock & set(words(each.name)) and surely_counts_units(each)
    ]


def stated_columns(pairs: Sequence[str], headings: Sequence[str]) -> dict[str, str]:
    """The heading for each meaning that `--item-col` names, among the columns of both files."""
    stated = {}
    for pair in pairs:
        written, _, heading = (part.strip() for part in pair.partition("="))
        meaning = "_".join(words(written))
        if not heading:
            raise InputError(f"--item-col {pair!r} needs the form 'lead_time=HEADING'.")
        if meaning not in MEANINGS:
            raise InputError(f"--item-col: {unknown_name('meaning', written, MEANINGS)}")
        if meaning in stated:
            raise InputError(f"--item-col names a column for {meaning} twice. Keep one.")
        if not heading_among(headings, heading):
            raise InputError(f"--item-col: {unknown_name('column', heading, headings)}")
        stated[meaning] = heading
    return stated
