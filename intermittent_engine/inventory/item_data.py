"""Each item's parameters from the items file, the demand file and the defaults; supersession."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Remarks
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source, catalogues_of
from intermittent_engine.inventory.item_table import (
    ORDERS,
    PLACES,
    USUAL_NAMES,
    Cells,
    ItemColumns,
    each_item_once,
    stated_columns,
)
from intermittent_engine.inventory.lead_times import Timescale, in_periods
from intermittent_engine.inventory.parameters import COSTS, ItemParameters
from intermittent_engine.io.items import ItemTable

# Each item's terms, gathered from the items file, the demand file and the run's defaults.

FAULTY = "left out, as its item data cannot be used"
_LONGEST_USUAL_LEAD_TIME = 12  # Periods, or half a year of them if that is more.


class Defaults(NamedTuple):
    """What the run's options say."""

    lead_time: str | None = None
    lead_time_unit: str | None = None
    columns: Sequence[str] = ()  # As in "lead_time=HEADING".
    costs: Mapping[str, float | str] = {}  # An amount, or a share of the unit cost such as "25%".


@dataclass(frozen=True)
class ItemData:
    """Each value comes from the items file, else the demand file, else the run's default."""

    listed: pl.DataFrame | None  # The items file, with each item once.
    attributes: ItemColumns
    given: frozenset[str]  # The terms that either file has a column for.
    defaults: Defaults
    timescale: Timescale
    doubts_unit: bool  # Whether bare lead times are so long that they are probably days.
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        sample: Catalogue,
        items: ItemTable | None,
        defaults: Defaults,
        timescale: Timescale,
        *,
        for_stock: bool = True,
    ) -> Self:
        frequency, unit = sample.calendar.frequency, defaults.lead_time_unit
        headings = [] if items is None else items.cells.frame.columns
        stated = stated_columns(defaults.columns, [*headings, *sample.attributes.columns])
        attributes = _attribute_columns(sample, stated, unit)
        own = _own_parameters(sample, attributes, timescale)
        table, given, notes = None, set(attributes.found), []
        if attributes.found:
            notes = [
                f"From the demand file: {attributes.described(frequency)}.",
                *_on_statuses(own),
            ]
        if items is not None:
            columns = ItemColumns.among(items.cells.frame, stated, unit)
            table, listing_notes = _listing(items, columns, timescale, frequency, for_stock)
            given, notes = given | set(columns.found), notes + listing_notes
        given |= {"on_hand"} if "available" in given else set()
        if for_stock:
            _check_default_lead_time(defaults, "lead_time" in given, timescale)
        notes.append(f"Lead times are rounded up to whole {frequency}s.")
        if "unit_cost" not in given:
            notes.append("No unit costs are given, so each unit is valued at 1.")
        if defaults.lead_time and "lead_time" in given:
            notes.append("An item's own lead time comes before --lead-time.")
        known = own if table is None else pl.concat([own, table])
        if doubt := _doubt_about_unit(known, timescale, frequency):
            notes.append(doubt)
        return cls(table, attributes, frozenset(given), defaults, timescale, bool(doubt), (*notes,))

    def as_given(self, chunk: Catalogue) -> pl.DataFrame:
        """What the two files say of the chunk's items, in their own units."""
        frame = _own_parameters(chunk, self.attributes, self.timescale)
        if self.listed is None:
            return frame
        own = self.listed.filter(pl.col("unique_id").is_in(chunk.ids.implode()))
        return frame.update(own, on="unique_id")

    def look_up(self, chunk: Catalogue) -> tuple[ItemParameters, Remarks]:
        """The chunk's terms, with the remarks on them."""
        frame = self.as_given(chunk)
        sound = frame["fault"].is_null().to_numpy()
        lacks = {
            name: frame[name].is_null().to_numpy() & (name in self.given) & sound
            for name in ("lead_time", "unit_cost")
        }
        remarks: Remarks = {}
        if self.listed is not None:
            is_listed = chunk.ids.is_in(self.listed["unique_id"].implode())
            remarks["not in the items file"] = ~is_listed.to_numpy()
        remarks[FAULTY] = frame["fault"]
        if self.defaults.lead_time:
            remarks["no lead time of its own, so --lead-time is used"] = lacks["lead_time"]
        else:
            remarks["no lead time, so left out (--lead-time gives a default)"] = lacks["lead_time"]
        remarks["no unit cost, so its stock is not valued"] = lacks["unit_cost"]
        parameters, on_packs = ItemParameters.in_counts(
            self._completed(frame), chunk.counts_per_unit
        )
        return parameters, remarks | on_packs

    def _completed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the defaults, and every cost as an amount."""
        lead_time, unit = self.defaults.lead_time, self.defaults.lead_time_unit or "period"
        if lead_time:
            scales = {"lead_time": self.timescale, "calendar_lead_time": self.timescale.every_day}
            frame = frame.with_columns(
                pl.col(name).fill_null(in_periods(lead_time, unit, scale))
                for name, scale in scales.items()
            )
        costs = {name: self._cost(name, frame) for name in COSTS}
        return frame.with_columns(
            **costs, unit_cost=pl.col("unit_cost") if "unit_cost" in self.given else pl.lit(1.0)
        )

    def _cost(self, name: str, frame: pl.DataFrame) -> pl.Expr:
        default = self.defaults.costs.get(name)
        by_share = isinstance(default, str)
        number = float(default.removesuffix("%")) / 100 if isinstance(default, str) else default
        value = pl.col(name).fill_null(pl.lit(number, pl.Float64))
        is_share = pl.col(f"{name}_is_share").fill_null(by_share)
        if not frame.select(is_share.any()).item():
            return value
        flag, per_year = "--" + name.replace("_", "-"), self.timescale.periods_per_year
        if "unit_cost" not in self.given:
            raise InputError(f"{flag} in % needs unit costs. Give them in --items, or an amount.")
        base = pl.col("unit_cost")
        if name == "holding_cost":
            if per_year is None:
                raise InputError(f"{flag} in % a year needs dates. Give an amount for a period.")
            base /= per_year * self.timescale.open_share
        return pl.when(is_share).then(value * base).otherwise(value)


def _attribute_columns(
    sample: Catalogue, stated: Mapping[str, str], unit: str | None
) -> ItemColumns:
    """A demand file has each item once, so it needs no column that tells rows apart."""
    columns = ItemColumns.among(sample.attributes, stated, unit)
    found = {key: name for key, name in columns.found.items() if key not in (*PLACES, *ORDERS)}
    return ItemColumns(found, columns.lead_time_unit)


def _own_parameters(chunk: Catalogue, columns: ItemColumns, timescale: Timescale) -> pl.DataFrame:
    def place(_: int, column: str) -> str:
        return f"the demand file, column {column!r}"

    return Cells(chunk.ids, chunk.attributes, columns, timescale, place).read()


def _listing(
    items: ItemTable, columns: ItemColumns, timescale: Timescale, frequency: str, for_stock: bool
) -> tuple[pl.DataFrame, list[str]]:
    table = items.cells
    unused = [name for name in table.frame.columns if name not in columns.found.values()]
    if for_stock and columns.found.keys() <= {*PLACES, *ORDERS}:
        raise InputError(
            f"None of the columns of {table.title} ({', '.join(table.frame.columns)}) says "
            "anything about stock. Name them with --item-col, or like these: "
            f"{', '.join(USUAL_NAMES)}."
        )
    rows = Cells(items.ids, table.frame, columns, timescale, table.place, items.style).read()
    once = each_item_once(rows, columns, table.title)
    notes = [*items.notes, f"From the items file: {columns.described(frequency)}."]
    if unused:
        names = ", ".join(map(repr, unused))
        notes.append(f"Not used from the items file: {names} (--item-col names a column).")
    if doubted := columns.overlooked_stock(table.frame[unused]):
        notes.append(
            f"Warning: the items file gives no stock on hand. If that is {listed(doubted)}, give "
            f"--item-col 'on_hand={doubted[0]}'."
        )
    if repeats := len(rows) - len(once):
        notes.append(
            f"Merged {counted(repeats, 'repeated row')} of the items file: stock in different "
            "places or orders is added up, and its unit costs are averaged."
        )
    return once, notes + _on_statuses(rows)


def _on_statuses(rows: pl.DataFrame) -> list[str]:
    live = sorted(rows.filter(pl.col("obsolete").is_null())["status"].drop_nulls().unique())
    return [f"Items with the status {listed(live)} are stocked as usual."] if live else []


def _check_default_lead_time(defaults: Defaults, has_own: bool, timescale: Timescale) -> None:
    if defaults.lead_time is None and not has_own:
        raise InputError(
            "No lead time is given. Add --lead-time, such as --lead-time 2 or --lead-time "
            "'14 days', or --items with a file that has a lead_time column (see --item-col)."
        )
    try:
        if defaults.lead_time:
            unit = defaults.lead_time_unit or "period"
            in_periods(defaults.lead_time, unit, timescale.every_day)
    except InputError as error:
        raise InputError(f"--lead-time: {error}") from None


def _doubt_about_unit(rows: pl.DataFrame, timescale: Timescale, frequency: str) -> str | None:
    usual, per_year = rows.select(pl.median("bare_lead_time")).item(), timescale.periods_per_year
    if not usual or not per_year or usual <= max(_LONGEST_USUAL_LEAD_TIME, per_year / 2):
        return None
    return (
        f"Warning: the lead times name no unit and are read as {frequency}s, which makes the usual "
        f"one {usual:g} {frequency}s. If they are days, add --lead-time-unit day."
    )


# Supersession: an item that replaces others is planned on their histories and its own.

_INHERITED_PARAMETERS = ("lead_time", "lead_time_unit", "unit_cost", "price_unit")


@dataclass(frozen=True)
class Succession:
    replaced: tuple[tuple[Catalogue, pl.Series], ...] = ()  # Histories, with each one's heir.
    newcomers: tuple[Catalogue, ...] = ()  # The heirs that have no demand series of their own.

    @classmethod
    def of(cls, item_data: ItemData, source: Source) -> Self:
        if "replaced_by" not in item_data.given:
            return cls()
        links = [item_data.as_given(part) for part in catalogues_of(source)]
        known = set(pl.concat(each["unique_id"] for each in links))
        heirs = _heirs(pl.concat(links if item_data.listed is None else [*links, item_data.listed]))
        own_columns = [
            c for key, c in item_data.attributes.found.items() if key not in _INHERITED_PARAMETERS
        ]
        replaced, newcomers = [], []
        for part in catalogues_of(source):
            old = part.take(np.flatnonzero([item in heirs for item in part.ids]))
            names = pl.Series("unique_id", [heirs[item] for item in old.ids], part.ids.dtype)
            replaced.append((old, names))
            is_new = [
                first and name not in known
                for first, name in zip(names.is_first_distinct(), names, strict=True)
            ]
            known.update(names)
            if len(rows := np.flatnonzero(is_new)):
                rows = rows[names.gather(rows).arg_sort().to_numpy()]
                newcomers.append(_in_the_place_of(old.take(rows), names.gather(rows), own_columns))
        return cls(tuple(replaced), tuple(newcomers))

    def inherit(self, chunk: Catalogue) -> Catalogue:
        """The chunk, with each heir's demand raised by that of the items that it replaces."""
        for old, heirs in self.replaced:
            wanted = np.flatnonzero(heirs.is_in(chunk.ids.implode()).to_numpy())
            if len(wanted):
                rows = heirs.gather(wanted).replace_strict(chunk.ids, np.arange(len(chunk)))
                chunk = _added(chunk, old.take(wanted), rows.cast(pl.Int64).to_numpy())
        return chunk

    def is_successor(self, ids: pl.Series) -> Bools:
        heirs = pl.concat([ids.clear(), *(names for _, names in self.replaced)])
        return ids.is_in(heirs.implode()).to_numpy()


def _heirs(parameters: pl.DataFrame) -> dict[Any, Any]:
    """The item at the end of each replaced item's chain."""
    typed = pl.col("replaced_by").cast(parameters["unique_id"].dtype, strict=False)
    successors = dict(parameters.select("unique_id", typed).drop_nulls().iter_rows())
    heirs = {}
    for item in sorted(successors):
        chain = [item]
        while chain[-1] in successors:
            chain.append(successors[chain[-1]])
            if chain[-1] in chain[:-1]:
                loop = " → ".join(repr(str(each)) for each in chain[chain.index(chain[-1]) :])
                raise InputError(
                    f"Items replace each other in a loop: {loop}. "
                    "Clear the successor of the one that is still bought."
                )
        heirs[item] = chain[-1]
    return heirs


def _in_the_place_of(old: Catalogue, ids: pl.Series, own_columns: list[str]) -> Catalogue:
    """Series without a history, which keep the groups and covariates of those they replace."""
    blanks = (old.attributes[name].clear(len(old)) for name in own_columns)
    attributes, values = old.attributes.with_columns(blanks), np.full(len(old.values), np.nan)
    return replace(old, ids=ids, values=values, attributes=attributes)


def _added(chunk: Catalogue, old: Catalogue, rows: Ints) -> Catalogue:
    """A period is missing only where it is missing in every history."""
    periods = chunk.calendar.periods
    demand, inherited = chunk.window(0, periods), old.window(0, periods)
    per_unit: Floats | None = None
    if chunk.counts_per_unit is not None and old.counts_per_unit is not None:
        per_unit = chunk.counts_per_unit.copy()
        np.maximum.at(per_unit, rows, old.counts_per_unit)
        demand *= (per_unit / chunk.counts_per_unit)[:, None]
        inherited *= (per_unit[rows] / old.counts_per_unit)[:, None]
    total, observed, lengths = np.nan_to_num(demand), ~np.isnan(demand), chunk.lengths.copy()
    np.add.at(total, rows, np.nan_to_num(inherited))
    np.logical_or.at(observed, rows, ~np.isnan(inherited))
    np.maximum.at(lengths, rows, old.lengths)
    values = np.where(observed, total, np.nan)[np.arange(periods, 0, -1) <= lengths[:, None]]
    return replace(chunk, values=values, offsets=offsets_of(lengths), counts_per_unit=per_unit)
