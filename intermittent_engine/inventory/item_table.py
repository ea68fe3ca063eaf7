"""An item table's columns, cells and rows, as one row of values for each item."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.inventory.lead_times import Timescale, in_periods, unit_among
from intermittent_engine.inventory.parameters import COSTS, TARGETS
from intermittent_engine.io.numbers import Style, is_blank, read_numbers
from intermittent_engine.io.vocabulary import find_column, same_name, word_set, words

# What the columns of an item table mean, from their usual names or from `--item-col`.

USUAL_NAMES = {
    "description": "description, item description, part description, material description, "
    "item name, product name, part name, name, desc, bezeichnung, materialkurztext",
    "lead_time": "lead time, lt, supplier lead time, vendor lead time, purchase lead time, "
    "replenishment lead time, planned delivery time, planned deliv time, pl deliv time, plifz, "
    "delivery time, delivery lead time, lead time calculation, mean lead time, lead time mean, "
    "average lead time, avg lead time, lead, lieferzeit, planlieferzeit, wiederbeschaffungszeit",
    "lead_time_unit": "lead time unit, lead time units, lead time uom, lt unit, lt uom",
    "unit_cost": "unit cost, cost, cost per unit, standard cost, std cost, item cost, cost price, "
    "average cost, avg cost, moving price, moving average price, standard price, verpr, stprs, "
    "last cost, last direct cost, purchase price, last purchase price, net price, unit price, "
    "price, price each, einkaufspreis, ek preis, preis",
    "price_unit": "price unit, price per, cost per, per, price quantity, peinh, preiseinheit",
    "on_hand": "on hand, stock on hand, qty on hand, quantity on hand, on hand qty, "
    "on hand quantity, soh, qoh, in stock, qty in stock, quantity in stock, stock qty, "
    "stock quantity, current stock, stock, inventory, unrestricted, unrestricted stock, "
    "unrestricted use, labst, physical inventory, physical stock, stock level, bestand, "
    "lagerbestand, frei verwendbar",
    "available": "available, available stock, qty available, quantity available, available qty, "
    "available physical, free stock, verfügbar",
    "reserved": "reserved, reserved qty, reserved stock, qty reserved, reserved quantity, "
    "physical reserved, allocated, allocated qty, qty allocated, committed, qty committed, "
    "quantity committed, outgoing, qty on sales order, reserviert",
    "on_order": "on order, qty on order, quantity on order, on order qty, on order quantity, "
    "open po, open po qty, open po quantity, open purchase orders, open orders, open qty, "
    "open quantity, stock on order, qty on purch order, due in, bestellt, bestellbestand",
    "incoming": "incoming, incoming qty, incoming stock, in transit, qty in transit, "
    "stock in transit, in transit qty, inbound, zulauf",
    "backorders": "backorders, backorder, backordered, backorder qty, qty backordered, backlog, "
    "quantity backordered, dues out, rückstand",
    "minimum_order": "minimum order, min order, moq, minimum order quantity, min order quantity, "
    "minimum order qty, min order qty, minimum order size, min order size, minimum lot size, "
    "min lot size, bstmi, mindestbestellmenge",
    "pack_size": "pack size, pack, pack qty, pack quantity, case pack, case size, order multiple, "
    "lot size, multiple, rounding value, bstrf, verpackungseinheit, vpe",
    "fill_rate": "fill rate, target fill rate, fill rate target",
    "service_level": "service level, cycle service level, target service level, "
    "service level target, csl, servicegrad",
    "target": "target, service target, target service",
    "holding_cost": "holding cost, carrying cost, storage cost, holding rate, carrying rate",
    "shortage_cost": "shortage cost, stockout cost, backorder cost, lost sale cost, penalty cost",
    "order_cost": "order cost, ordering cost, cost per order, fixed order cost, setup cost",
    "current_min": "current min, reorder point, rop, reorder level, min, minimum, min stock, "
    "minimum stock, min level, minimum level, min qty, min quantity, minimum quantity, "
    "current minimum, current reorder point, minbe, meldebestand, mindestbestand",
    "current_max": "current max, max, maximum, max stock, maximum stock, max level, "
    "maximum level, max stock level, maximum stock level, maximum inventory, max qty, "
    "max quantity, maximum quantity, current maximum, order up to, mabst, höchstbestand",
    "current_quantity": "current quantity, reorder quantity, reorder qty, roq, eoq, "
    "fixed lot size, fixed order quantity, order quantity, order qty, bstfe",
    "status": "status, item status, part status, material status, product status, lifecycle, "
    "lifecycle status",
    "obsolete": "obsolete, is obsolete, discontinued, inactive, deletion flag, purchasing blocked",
    "active": "active, is active",
    "replaced_by": "replaced by, superseded by, successor, replacement part, "
    "replacement item, follow up material, nachfolger, ersetzt durch",
    "warehouse": "warehouse, warehouse code, whse, wh, plant, site, branch, depot, store, werk, "
    "lager",
    "location": "location, location code, storage location, sloc, lagerort",
    "bin": "bin, bin code, bin location, storage bin, shelf, lagerplatz",
    "batch": "batch, batch no, batch number, lot, lot no, lot number, serial number, charge",
    "order_number": "po, po no, po number, purchase order, purchase order no, order, order no, "
    "purchase order number, order number, order id, purchasing document, bestellung",
    "order_line": "po line, order line, line, line no, due, due date, delivery date, eta",
}
# A "Price unit" may hold "EUR", and "Available" may hold "yes". Such a column means something else.
_NUMBERS_OR_WORDS = (
    *("price_unit", "available", "reserved", "incoming"),
    *("current_min", "current_max", "current_quantity"),
)
_COUNTED = ("on_hand", "available", "reserved", "on_order", "incoming", "backorders")
_MONEY = re.compile(r"(?i)[€$£¥]|\b(value|wert|eur|usd|gbp|chf)\b")  # "Stock (£)" counts no units.
_ALWAYS_IN_DAYS = ("planned deliv time", "pl deliv time", "plifz", "planlieferzeit")  # In SAP.
_STOCK_WORDS = word_set("stock stocks inventory hand balance bal whse warehouse oh bestand")
_UNITS_PRICED = re.compile(r"(?i)(?:per|je|pro|/)[\s_]*(1[,. ]?000|100?)(?!\d)")


@dataclass(frozen=True)
class ItemColumns:
    """The columns of one table that say something about stock."""

    found: Mapping[str, str]  # From what a column means to its own name.
    lead_time_unit: str | None  # Of bare lead times, where a flag or the heading gives it.

    @classmethod
    def among(
        cls, table: pl.DataFrame, stated: Mapping[str, str], lead_time_unit: str | None
    ) -> Self:
        """The unit is `lead_time_unit`, else that in a column of units, else the heading's."""
        columns = table.columns
        named = {key: _heading_among(columns, heading) for key, heading in stated.items()}
        found = {key: column for key, column in named.items() if column}
        for key, usual in USUAL_NAMES.items():
            free = [column for column in columns if column not in found.values()]
            free = [column for column in free if not (key in _COUNTED and _MONEY.search(column))]
            spellings = {_plain(key, column): column for column in free} | {c: c for c in free}
            if key not in stated and (name := find_column(spellings, usual.split(", "))):
                found[key] = spellings[name]
                if key in _NUMBERS_OR_WORDS and _has_only_words(table[found[key]]):
                    del found[key]
        redundant = {
            "lead_time_unit": lead_time_unit or "lead_time" not in found,
            "available": "on_hand" in found,
            "reserved": "available" in found and "on_hand" not in found,
        }
        found = {key: found[key] for key in USUAL_NAMES if key in found and not redundant.get(key)}
        heading = found.get("lead_time", "")
        implied = "day" if find_column([heading], _ALWAYS_IN_DAYS) else None
        return cls(found, lead_time_unit or unit_among(words(heading)) or implied)

    @property
    def units_priced(self) -> int:
        """The 100 of a heading such as "Price per 100"."""
        priced = _UNITS_PRICED.search(self.found.get("unit_cost", ""))
        return int(re.sub(r"\D", "", priced[1])) if priced else 1

    def overlooked_stock(self, unused: pl.DataFrame) -> list[str]:
        """Columns that may hold the stock, where none was found and all would be ordered anew."""
        if self.found.keys() & {"on_hand", "available"}:
            return []
        named = (each for each in unused if _STOCK_WORDS.intersection(words(each.name)))
        return [each.name for each in named if not _has_only_words(each)]

    def described(self, frequency: str) -> str:
        unit = frequency if self.lead_time_unit in (None, "period") else self.lead_time_unit
        units = {} if "lead_time_unit" in self.found else {"lead_time": f" in {unit}s"}
        if self.units_priced > 1:
            units["unit_cost"] = f" for {self.units_priced}"
        return ", ".join(
            f"{column!r} as {key.replace('_', ' ')}{units.get(key, '')}"
            for key, column in self.found.items()
        )


def stated_columns(pairs: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
    """The heading for each meaning that `--item-col` names, among the columns of both files."""
    stated = {}
    for pair in pairs:
        meaning, _, heading = (part.strip() for part in pair.partition("="))
        key = "_".join(words(meaning))
        if not heading:
            raise InputError(f"--item-col {pair!r} needs the form 'lead_time=HEADING'.")
        if key not in USUAL_NAMES:
            raise InputError(f"--item-col: {unknown_name('meaning', meaning, USUAL_NAMES)}")
        if key in stated:
            raise InputError(f"--item-col names a column for {key} twice. Keep one.")
        if not _heading_among(columns, heading):
            raise InputError(f"--item-col: {unknown_name('column', heading, columns)}")
        stated[key] = heading
    return stated


def _heading_among(columns: Sequence[str], heading: str) -> str | None:
    return same_name(columns, heading) or find_column(columns, [heading])


def _plain(key: str, column: str) -> str:
    """A heading without the unit that it may carry: "LT in days", "Price per 100"."""
    if key == "lead_time":
        return " ".join(
            w for w in words(column) if w not in ("in", "calendar") and not unit_among([w])
        )
    priced = _UNITS_PRICED.search(column) if key == "unit_cost" else None
    return column[: priced.start()] if priced else column


def _has_only_words(column: pl.Series) -> bool:
    texts = column.cast(pl.String).drop_nulls()
    return not texts.is_empty() and not texts.str.contains(r"\d").any()


# The cells of an item table as values. A cell that cannot be used becomes its row's `fault`.

PLACES = ("warehouse", "location", "bin", "batch")
ORDERS = ("order_number", "order_line")
_TEXTS = (
    *("description", "lead_time", "lead_time_unit", "status", "obsolete", "active"),
    *("replaced_by", *PLACES, *ORDERS),
)
_MOST = 1e12  # Far above real stock, and far below where whole numbers lose digits.
_LEAST = {"on_hand": -_MOST, "available": -_MOST, "current_min": -_MOST}
_YES = r"(?i)^(y|yes|true|x|-?1|j|ja|oui|si)$"
_NO = r"(?i)^(n|no|false|0|nein|non)$"
_NOT_BOUGHT = (
    r"(?i)^obs$|obsol|discont|inactive|not active|blocked|delet|supersed|replaced|retired|archived"
    r"|end.of.life|\beol\b|phas(e|ed|ing).?out|run.?out|do.not.(re)?order|auslauf|gesperrt|inaktiv"
)
_NEGATED = r"(?i)\b(not|non|nicht|un)[ -]?(obsol|discont|block|delet|supersed|replac|gesperrt)\w*"


def as_written(column: pl.Series) -> pl.Series:
    """Text, with null for a blank."""
    if column.dtype == pl.Duration:
        return (column.dt.total_seconds() / 86_400).cast(pl.String) + " days"
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    texts = column.cast(pl.String).str.strip_chars()
    return texts.replace([*filter(is_blank, texts.drop_nulls().unique()), "-"], None)


@dataclass
class Cells:
    """Reads one table, with a row for each of `ids`."""

    ids: pl.Series
    table: pl.DataFrame
    columns: ItemColumns
    timescale: Timescale
    place: Callable[[int, str], str]  # Of a row's cell in a column, as the user knows it.
    style: Style = field(default_factory=Style)
    _faults: dict[int, str] = field(default_factory=dict)

    def read(self) -> pl.DataFrame:
        """`unique_id`, `fault` and the table's values, with null for what is not given."""
        values = {
            key: self._texts(key) if key in _TEXTS else self._numbers(key) for key in USUAL_NAMES
        }
        values |= self._lead_times(values["lead_time"], values.pop("lead_time_unit"))
        values |= {f"{key}_is_share": self._is_share(key) for key in COSTS}
        values["replaced_by"] = self._successors(values["replaced_by"])
        faults = self._nulls(pl.String).scatter(list(self._faults), list(self._faults.values()))
        priced = pl.col("price_unit").replace(0, None).fill_null(self.columns.units_priced)
        return (
            pl.DataFrame({"unique_id": self.ids, "fault": faults, **values})
            .with_columns(
                unit_cost=pl.col("unit_cost") / priced,
                on_hand=pl.coalesce("on_hand", "available"),
                status=pl.coalesce("status", _in_words("obsolete"), _in_words("active")),
                obsolete=pl.when(_is_obsolete()).then(True),
            )
            .drop("price_unit", "available", "active")
        )

    def _column(self, key: str) -> pl.Series | None:
        name = self.columns.found.get(key)
        return None if name is None else self.table.get_column(name, default=None)

    def _nulls(self, dtype: type[pl.DataType]) -> pl.Series:
        return pl.Series(dtype=dtype).extend_constant(None, len(self.ids))

    def _blame(self, row: int, key: str, reason: str) -> None:
        self._faults.setdefault(row, f"{self.place(row, self.columns.found[key])}: {reason}")

    def _texts(self, key: str) -> pl.Series:
        column = self._column(key)
        if column is None:
            return self._nulls(pl.String)
        return column.cast(pl.String) if key == "description" else as_written(column)

    def _numbers(self, key: str) -> pl.Series:
        column = self._column(key)
        if column is None:
            return self._nulls(pl.Float64)
        values, unreadable = read_numbers(column, self.style, lambda _: column.name, Notes())
        if key in TARGETS:
            values = np.where(("%" in column.name) & (values > 1), values / 100, values)
            invalid, rule = (values < 0) | (values >= 1), "from 0 to below 1, such as 0.95 or 95%"
        else:
            least = _LEAST.get(key, 0)
            invalid = (values < least) | (values > _MOST)
            rule = f"from {least:,.0f} to {_MOST:,.0f}"
        if key in COSTS and _names_a_share(column.name):
            is_percent = (values > 1) & ~_has_percent_sign(column).to_numpy()
            values = np.where(is_percent, values / 100, values)
        name = "target" if key in TARGETS else key.replace("_", " ")
        for row in np.flatnonzero(unreadable).tolist():
            self._blame(row, key, f"{column[row]!r} is not a number")
        for row in np.flatnonzero(invalid).tolist():
            self._blame(row, key, f"the {name} is {values[row]:g}, but must be {rule}")
        return pl.Series(np.where(invalid, np.nan, values), nan_to_null=True)

    def _is_share(self, key: str) -> pl.Series:
        """Whether each cost is a share of the unit cost; null where none is given."""
        column = self._column(key)
        if column is None:
            return self._nulls(pl.Boolean)
        is_share = _has_percent_sign(column) | _names_a_share(column.name)
        return is_share.zip_with(as_written(column).is_not_null(), self._nulls(pl.Boolean))

    def _successors(self, names: pl.Series) -> pl.Series:
        is_other = (names != self.ids.cast(pl.String)) & ~names.str.contains(_NO)
        for row in (is_other & names.cast(self.ids.dtype, strict=False).is_null()).arg_true():
            self._blame(
                row, "replaced_by", f"{names[row]!r} is not a number, as the items' ids are"
            )
        return names.zip_with(is_other, self._nulls(pl.String))

    def _lead_times(self, texts: pl.Series, units: pl.Series) -> dict[str, pl.Series]:
        texts = texts.zip_with(
            texts.str.contains(r"(?i)[a-z]\.?$"), texts + (" " + units).fill_null("")
        )
        unit = self.columns.lead_time_unit
        laws, stated, bare, refusals = {}, {}, {}, {}
        for text in texts.drop_nulls().unique():
            try:
                stated[text] = in_periods(text, unit or "period", self.timescale.every_day)
                laws[text] = in_periods(text, unit or "period", self.timescale)
            except InputError as error:
                refusals[text] = str(error).removesuffix(".")
            with suppress(ValueError):
                bare[text] = None if unit else float(text)
        for row in texts.is_in(list(refusals)).arg_true() if refusals else ():
            self._blame(row, "lead_time", refusals[texts[row]])

        def mapped(values: Mapping[str, object], dtype: type[pl.DataType]) -> pl.Series:
            if not values:
                return self._nulls(dtype)
            return texts.replace_strict(values, default=None, return_dtype=dtype)

        return {
            "lead_time": mapped(laws, pl.String),
            "calendar_lead_time": mapped(stated, pl.String),
            "bare_lead_time": mapped(bare, pl.Float64),
        }


def _is_obsolete() -> pl.Expr:
    said = pl.col("status", "obsolete", "active").str.replace_all(_NEGATED, "")
    ticked = pl.col("obsolete").str.contains(_YES), pl.col("active").str.contains(_NO)
    return pl.any_horizontal(said.str.contains(_NOT_BOUGHT), *ticked)


def _in_words(name: str) -> pl.Expr:
    """A cell that is neither yes nor no counts as a status, and so is listed in a note."""
    return pl.when(~pl.col(name).str.contains(f"{_YES}|{_NO}")).then(name)


def _names_a_share(heading: str) -> bool:
    return "%" in heading or "rate" in words(heading)


def _has_percent_sign(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.contains("%").fill_null(False)


# One row an item, from an export with a row for each warehouse, bin or open order.

_SITES = ("warehouse", "location")
# For each quantity, the columns that tell its rows apart. Rows that agree there repeat a figure.
_ADDED_OVER = {
    **dict.fromkeys(("on_hand", "reserved", "backorders"), PLACES),
    **dict.fromkeys(("on_order", "incoming"), (*_SITES, *ORDERS)),
    **dict.fromkeys(("current_min", "current_max", "current_quantity"), _SITES),
}
_STOCK = ("on_hand", "reserved", "backorders", "on_order", "incoming")
_MUST_AGREE = (
    *("lead_time", "minimum_order", "pack_size", "fill_rate", "service_level", "target"),
    *("holding_cost", "shortage_cost", "order_cost", "replaced_by"),
)
_KEYS = (*PLACES, *ORDERS)
_CURE = "Keep one, or name the column that tells them apart, as in --item-col 'bin=HEADING'"


def each_item_once(rows: pl.DataFrame, columns: ItemColumns, title: str) -> pl.DataFrame:
    """Different stock is added up. An item whose rows cannot be reconciled gets a `fault`."""
    is_repeated = rows["unique_id"].is_duplicated()
    if not is_repeated.any():
        return rows

    def fault(found: pl.Expr, key: str, reason: str) -> pl.Expr:
        column = columns.found.get(key) or columns.found.get("available")
        return pl.when(found.any()).then(pl.lit(f"{title}, column {column!r}: {reason}"))

    unclear = f"its rows may or may not be the same stock. {_CURE}"
    differ = "its rows differ. Give them one value"
    doubts = {key: _is_unclear(key) for key in _ADDED_OVER} | {
        key: _differs(key, ()) for key in _MUST_AGREE
    }
    doubts["unit_cost"] = _differs("unit_cost", _KEYS)
    faults = [
        fault(pl.col(f"doubt {key}"), key, unclear if key in _ADDED_OVER else differ)
        for key in doubts
    ]
    merged = {
        **{key: pl.when(pl.col(key).count() > 0).then(pl.sum(key)) for key in _ADDED_OVER},
        "unit_cost": pl.mean("unit_cost"),
        "obsolete": pl.when(pl.col("obsolete").fill_null(False).all()).then(True),
        "fault": pl.coalesce(pl.col("fault").drop_nulls().min(), *faults),
    }
    others = [name for name in rows.columns if name not in (*merged, "unique_id")]
    once = (
        rows.filter(is_repeated)
        .sort(pl.all())  # Sums must not depend on the order of the rows.
        .with_columns(
            **{f"doubt {key}": doubt for key, doubt in doubts.items()},
            **{key: _once_for_each(key, keys) for key, keys in _ADDED_OVER.items()},
        )
        .group_by("unique_id", maintain_order=True)
        .agg(pl.col(others).drop_nulls().first(), **merged)
    )
    return pl.concat([rows.filter(~is_repeated), once.select(rows.columns)])


def _differs(key: str, within: tuple[str, ...]) -> pl.Expr:
    return pl.col(key).drop_nulls().n_unique().over("unique_id", *within) > 1


def _is_unclear(key: str) -> pl.Expr:
    """Two figures for the same stock, or one figure in rows that nothing tells apart."""
    if key not in _STOCK:
        return _differs(key, _ADDED_OVER[key])
    figure = pl.when(pl.col(key) != 0).then(key)
    is_twice = figure.count().over("unique_id", *_KEYS) > 1
    if _ADDED_OVER[key] == PLACES:
        return is_twice | (figure.drop_nulls().n_unique().over("unique_id", *PLACES) > 1)
    # The same quantity on order beside two bins may be one order or two.
    is_unnumbered = pl.all_horizontal(pl.col(ORDERS).is_null())
    return is_twice | is_unnumbered & (figure.count().over("unique_id", *_SITES, key) > 1)


def _once_for_each(key: str, keys: tuple[str, ...]) -> pl.Expr:
    return pl.when(pl.struct("unique_id", *keys, key).is_first_distinct()).then(key)
