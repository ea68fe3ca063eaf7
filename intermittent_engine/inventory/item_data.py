"""Each item's parameters, from the items file, the demand file and the run's defaults."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, Remarks, for_review, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.inventory.item_table import ItemRows, each_item_once
from intermittent_engine.inventory.lead_times import Timescale, in_periods
from intermittent_engine.inventory.parameters import COSTS, ItemParameters
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.items import (
    ITEMS,
    MEANINGS,
    ORDERS,
    PLACES,
    ItemColumns,
    ItemTable,
    likely_stock,
    stated_columns,
)
from intermittent_engine.io.schema import Cells, as_written, notes_of, surely_counts_units
from intermittent_engine.io.vocabulary import key

FAULTY = warning("item-data-faulty", "left out, as its item data cannot be used")
_UNLISTED = note("item-unlisted", "not in the items file")
_DOUBTFUL = for_review("item-data-doubtful", "a cell of its item data is not understood or used")
_DEFAULT_LEAD_TIME = note("lead-time-default", "no lead time of its own, so --lead-time is used")
_NO_LEAD_TIME = warning(
    "lead-time-missing", "no lead time, so left out (--lead-time gives a default)"
)
_NO_COST = note("unit-cost-missing", "no unit cost, so its stock is not valued")
_UNUSABLE = note("stock-unusable", "its expired, rejected or blocked stock is not counted")
_FIRST_SUPPLIER = note("first-supplier", "it has several suppliers, and is planned with the first")

_LONGEST_USUAL_LEAD_TIME = 12  # Periods, or half a year of them if that is more.
_YEARS_BEYOND_BELIEF = 1.5  # For the median lead time of a catalogue.


class Defaults(NamedTuple):
    """What the run's options say."""

    lead_time: str | None = None
    lead_time_unit: str | None = None
    columns: Sequence[str] = ()  # As in "lead_time=HEADING".
    costs: Mapping[str, float | str] = {}  # An amount, or a share of the unit cost such as "25%".


@dataclass(frozen=True)
class ItemData:
    """Each value comes from the items file, else the demand file, else the run's default."""

    listed: pl.DataFrame | None  # The items file, with each item once, in the order of the ids.
    attributes: ItemColumns
    given: frozenset[str]  # The parameters that either file has a column for.
    defaults: Defaults
    timescale: Timescale
    other_columns: tuple[str, ...]  # Of either file, that hold no parameter.
    doubts_unit: bool = False  # Whether bare lead times are so long that they may be days.
    notes: tuple[Diagnostic, ...] = ()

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
        """`for_stock` checks that the data is enough to plan with, and notes how it was read."""
        unit, written = defaults.lead_time_unit, items.cells.frame if items else pl.DataFrame()
        stated = stated_columns(defaults.columns, [*written.columns, *sample.attributes.columns])
        attributes = _attribute_columns(sample, stated, unit)
        columns = ItemColumns.among(written, {**(items.known if items else {}), **stated}, unit)
        given, rows, listing = {*attributes.found, *columns.found}, None, None
        given |= {"on_hand"} if "available" in given else set()
        if items:
            cells = Cells(items.cells, columns.found, items.style, sample.calendar)
            cells = replace(cells, height=len(items.ids))
            rows = ItemRows(items.ids, cells, columns, timescale).read()
            listing = each_item_once(rows, columns, items.cells).sort("unique_id")
        found = [*attributes.found.items(), *columns.found.items()]
        used = {heading for meaning, heading in found if meaning not in (*PLACES, "status")}
        headings = dict.fromkeys([*sample.attributes.columns, *written.columns])
        others = tuple(heading for heading in headings if heading not in used)
        item_data = cls(listing, attributes, frozenset(given), defaults, timescale, others)
        if not for_stock:
            return item_data
        frequency, own = sample.calendar.frequency, _own_parameters(sample, attributes, timescale)
        notes = [*_on_items_file(items, columns, frequency, given)] if items else []
        _check_default_lead_time(defaults, "lead_time" in given, timescale)
        known = own if rows is None else pl.concat([own, rows])
        doubt = _doubt_about_unit(known["bare_lead_time"].drop_nulls(), timescale, frequency)
        notes += [*item_data._notes(known, frequency), *([doubt] if doubt else [])]
        return replace(item_data, doubts_unit=bool(doubt), notes=tuple(notes))

    def as_given(self, chunk: Catalogue) -> pl.DataFrame:
        """What the two files say of the chunk's items, in their own units."""
        if self.listed is None:
            frame = _own_parameters(chunk, self.attributes, self.timescale)
        else:
            frame = rows_of_items(self.listed, chunk.ids)
            if self.attributes.found:
                own = _own_parameters(chunk, self.attributes, self.timescale)
                frame = own.update(frame, on="unique_id")
            else:
                ids = chunk.ids.to_frame("unique_id")
                frame = ids.join(frame, "unique_id", "left", maintain_order="left")
        if "on_hand" not in self.given:  # There is no known stock to take them from.
            frame = frame.with_columns(reserved=pl.lit(None, pl.Float64))
        return frame

    def look_up(
        self, chunk: Catalogue, transfers: pl.DataFrame | None = None
    ) -> tuple[ItemParameters, Remarks]:
        """The chunk's parameters and the remarks on them. `transfers` add to the stock on hand."""
        frame = self.as_given(chunk)
        if transfers is not None:
            moved = frame.join(transfers, "unique_id", "left", maintain_order="left")["transfer"]
            on_hand = pl.coalesce(pl.col("on_hand").fill_null(0) + moved, "on_hand")
            frame = frame.with_columns(on_hand=on_hand)
        sound = frame["fault"].is_null().to_numpy()
        lacks = {
            name: frame[name].is_null().to_numpy() & (name in self.given) & sound
            for name in ("lead_time", "unit_cost")
        }
        remarks: Remarks = {}
        if self.listed is not None:
            own = rows_of_items(self.listed, chunk.ids)["unique_id"]
            remarks[_UNLISTED] = ~chunk.ids.is_in(own.implode()).to_numpy()
        remarks |= {
            FAULTY: frame["fault"],
            _DOUBTFUL: frame["doubt"],
            _DEFAULT_LEAD_TIME if self.defaults.lead_time else _NO_LEAD_TIME: lacks["lead_time"],
            _NO_COST: lacks["unit_cost"],
            _UNUSABLE: as_written(frame["unusable"]),
            _FIRST_SUPPLIER: frame.select(pl.when("has_other_suppliers").then("supplier"))[:, 0],
        }
        parameters, on_packs = ItemParameters.in_counts(
            self._completed(frame), chunk.counts_per_unit
        )
        return parameters, remarks | on_packs

    def _notes(self, rows: pl.DataFrame, frequency: str) -> Iterator[Diagnostic]:
        if self.attributes.found:
            used = self.attributes.described(frequency)
            yield note("item-columns", f"From the demand file: {used}.")
        live = rows.filter(pl.col("obsolete").is_null())["status"].drop_nulls()
        if names := listed(sorted(live.unique())):
            yield note("statuses-live", f"Items with the status {names} are stocked as usual.")
        if "criticality" in self.given:
            critical = sorted(rows.filter("critical")["criticality"].unique())
            which = f"Items of criticality {listed(critical)} are" if critical else "No item is"
            yield note("critical-items", f"{which} taken to be critical.")
        added = ", with the time for receiving," * ("receiving_time" in self.given)
        yield note("lead-times-rounded", f"Lead times{added} are rounded up to whole {frequency}s.")
        if "unit_cost" not in self.given:
            yield note("no-unit-costs", "No unit costs are given, so each unit is valued at 1.")
        if self.defaults.lead_time and "lead_time" in self.given:
            yield note("own-lead-times", "An item's own lead time comes before --lead-time.")

    def _completed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the defaults, and every cost as an amount."""
        lead_time, unit = self.defaults.lead_time, self.defaults.lead_time_unit or "period"
        if lead_time:
            days = frame["receiving_days"].fill_null(0.0)
            scales = {"lead_time": self.timescale, "calendar_lead_time": self.timescale.every_day}
            for name, scale in scales.items():
                texts = {d: in_periods(lead_time, unit, scale, d) for d in {0.0, *days.unique()}}
                default = days.replace_strict(texts, return_dtype=pl.String)
                frame = frame.with_columns(pl.col(name).fill_null(default))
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


class _Attributes(Table):
    """The demand file's columns with one value an item, which stand in no one row of it."""

    def place(self, index: int, column: str | None = None) -> str:
        return f"{self.name}, column {column!r}"


def rows_of_items(listed: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """Of a table sorted by id. A chunk's ids lie close together, so only that part is searched."""
    ordered = ids.sort()
    start = listed["unique_id"].search_sorted(ordered.head(1), "left").sum()
    stop = listed["unique_id"].search_sorted(ordered.tail(1), "right").sum()
    return listed[int(start) : int(stop)].filter(pl.col("unique_id").is_in(ids.implode()))


def _attribute_columns(
    sample: Catalogue, stated: Mapping[str, str], unit: str | None
) -> ItemColumns:
    """A demand file has each item once, so it needs no column that tells rows apart."""
    columns = ItemColumns.among(sample.attributes, stated, unit)
    of_rows = (*PLACES, *ORDERS, "stock_status", "expiry", "supplier_rank", "preferred")
    return replace(columns, found={m: h for m, h in columns.found.items() if m not in of_rows})


def _own_parameters(chunk: Catalogue, columns: ItemColumns, timescale: Timescale) -> pl.DataFrame:
    if len(chunk) > 1 and not columns.found:
        nulls = _own_parameters(chunk.slice(0, 1), columns, timescale).clear(len(chunk))
        return nulls.with_columns(unique_id=chunk.ids)
    table = _Attributes("the demand file", chunk.attributes, range(len(chunk)))
    cells = Cells(table, columns.found, height=len(chunk))
    return ItemRows(chunk.ids, cells, columns, timescale).read()


def _on_items_file(
    items: ItemTable, columns: ItemColumns, frequency: str, given: set[str]
) -> Iterator[Diagnostic]:
    table = items.cells
    yield from notes_of(ITEMS, table)
    if columns.found.keys() <= {*PLACES, *ORDERS}:
        raise InputError(
            f"None of the columns of {table.title} ({', '.join(table.frame.columns)}) says "
            "anything about stock. Name them with --item-col, or like these: "
            f"{', '.join(MEANINGS)}."
        )
    yield note("item-columns", f"From the items file: {columns.described(frequency)}.")
    if unused := [name for name in table.frame.columns if name not in columns.found.values()]:
        names = ", ".join(map(repr, unused))
        text = f"Not used as stock data from the items file: {names} (--item-col names a column)."
        yield note("item-columns-unused", text)
    for name in (name for name in ("on_hand", "available", "on_order") if name in columns.found):
        heading = columns.found[name]
        alike = [each for each in unused if key(each) == key(heading)]
        if alike := [each for each in alike if surely_counts_units(table.frame[each])]:
            cure = f"Choose with --item-col '{name}=HEADING', or add the columns up in the file."
            yield warning("stock-doubtful", f"Read {heading!r} and not {listed(alike)}. {cure}")
    doubted = [] if columns.has_stock else likely_stock(table.frame.select(unused))
    is_reserved = "reserved" in columns.found and "on_hand" not in given
    if doubted or is_reserved:
        effect = ", so what is reserved is not subtracted" * is_reserved
        guess = f"If that is {listed(doubted)}, give" if doubted else "Give"
        cure = f"{guess} --item-col 'on_hand={doubted[0] if doubted else 'HEADING'}'."
        yield warning("stock-not-found", f"The items file gives no stock on hand{effect}. {cure}")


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


def _doubt_about_unit(bare: pl.Series, timescale: Timescale, frequency: str) -> Diagnostic | None:
    """Refuse bare lead times that are surely days: far too long, or whole weeks of days."""
    usual, per_year = bare.to_frame().median().item(), timescale.periods_per_year
    if not usual or not per_year or usual <= max(_LONGEST_USUAL_LEAD_TIME, per_year / 2):
        return None
    cause = (
        f"The lead times name no unit. Read as {frequency}s, the usual one is {usual:g} "
        f"{frequency}s. If they are days, add --lead-time-unit day"
    )
    in_weeks = bare.n_unique() > 1 and (bare % 7 == 0).all()
    if frequency != "day" and (usual > _YEARS_BEYOND_BELIEF * per_year or in_weeks):
        raise InputError(f"{cause}; if they are {frequency}s, add --lead-time-unit period.")
    return warning("lead-time-unit-doubtful", f"{cause}.")
