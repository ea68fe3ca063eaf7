"""From the rows of an item table to one row of values for each item.

An export may have a row for each warehouse, batch, open order or supplier, and rows of totals. A
cell that cannot be used, or rows that cannot be reconciled, become the item's `fault`, which
leaves it out of a plan. A cell that can be done without becomes its `doubt`, a reason for review.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from intermittent_engine.core.diagnostics import note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.inventory.lead_times import Timescale, in_days, in_periods
from intermittent_engine.inventory.parameters import COSTS, TARGETS
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.items import ITEMS, ORDERS, PLACES, ItemColumns, unit_among
from intermittent_engine.io.schema import Cells, Column, as_switches, as_written, mapped
from intermittent_engine.io.vocabulary import BARE_TOTAL, key, words
from intermittent_engine.io.words import word_lists

_DISPENSABLE = ("pack_size", "expiry")
_SITES = ("warehouse", "location")
# For each quantity, the columns that tell its rows apart. Rows that agree there repeat a figure.
_ADDED_OVER = {
    **dict.fromkeys(("on_hand", "unusable", "reserved", "backorders"), (*PLACES, "stock_status")),
    **dict.fromkeys(("on_order", "incoming"), (*_SITES, *ORDERS)),
    **dict.fromkeys(("current_min", "current_max", "current_quantity"), _SITES),
}
_STOCK = ("on_hand", "unusable", "reserved", "backorders", "on_order", "incoming")
_MUST_AGREE = (
    *("lead_time", "minimum_order", "pack_size", "fill_rate", "service_level", "target"),
    *("holding_cost", "shortage_cost", "order_cost", "replaced_by"),
)
_OF_A_SUPPLIER = (
    *("lead_time", "calendar_lead_time", "bare_lead_time", "receiving_days", "unit_cost"),
    *("minimum_order", "pack_size", "order_cost", "supplier"),
)
_KEYS = (*PLACES, "stock_status", *ORDERS, "listed_supplier")
_CURE = "Keep one, or name the column that tells them apart, as in --item-col 'bin=HEADING'"


@dataclass(frozen=True)
class ItemRows:
    """Reads one table, with a row for each of `ids`."""

    ids: pl.Series
    cells: Cells
    columns: ItemColumns
    timescale: Timescale

    def read(self) -> pl.DataFrame:
        """`unique_id`, `fault`, `doubt` and the table's values, with null for what is not given."""
        doubts = replace(self.cells)
        values = {each.name: self._read(each, doubts) for each in ITEMS.columns}
        values |= {name: self._target(name, values[name]) for name in TARGETS}
        for name in COSTS:
            values[name], values[f"{name}_is_share"] = self._cost(name, values[name])
        values["receiving_days"] = days = self._receiving_days(values.pop("receiving_time"), doubts)
        values |= self._lead_times(values["lead_time"], values.pop("lead_time_unit"), days)
        values["replaced_by"] = self._successors(values["replaced_by"], doubts)
        values |= _statuses(values, doubts)
        is_ticked = as_switches(values["criticality"]).fill_null(False)
        values["critical"] = _is_among(values["criticality"], "critical") | is_ticked
        frame = pl.DataFrame({"unique_id": self.ids, **values})
        priced = pl.col("price_unit").replace(0, None).fill_null(self.columns.units_priced)
        on_hand, unusable = pl.coalesce("on_hand", "available"), _is_unusable()
        return frame.with_columns(
            fault=self.cells.faults(),
            doubt=doubts.faults(),
            unit_cost=pl.col("unit_cost") / priced,
            on_hand=pl.when(unusable & (on_hand > 0)).then(0.0).otherwise(on_hand),
            unusable=pl.when(unusable & (on_hand > 0)).then(on_hand),
            status=pl.when(~_matches("status", "unusable")).then("status"),
            listed_supplier="supplier",
            has_other_suppliers=pl.lit(None, pl.Boolean),
        ).drop("price_unit", "available", "active", "expiry")

    def _read(self, column: Column, doubts: Cells) -> pl.Series:
        written = self.cells.written(column.name)
        if column.name == "description" and written is not None:
            return written.cast(pl.String)
        if column.name == "criticality" and written is not None and written.dtype == pl.String:
            return written.str.strip_chars().replace("", None)  # "none" is a class, and no blank.
        if column.name == "expiry":
            try:
                return doubts.read(column)
            except InputError as error:
                text = f"No stock is taken to have expired, as its dates are unclear: {error}"
                self.cells.table.notes.say(warning("expiry-unread", text))
                return doubts.nulls(pl.Int64)
        return (doubts if column.name in _DISPENSABLE else self.cells).read(column)

    def _target(self, name: str, values: pl.Series) -> pl.Series:
        if name not in self.columns.found:
            return values
        if "%" in self.columns.found[name]:
            values = (values / 100).zip_with(values > 1, values)
        invalid = ((values < 0) | (values >= 1)).fill_null(False)
        for row in invalid.arg_true():
            rule = "from 0 to below 1, such as 0.95 or 95%"
            self.cells.blame(row, name, f"the target is {values[row]:g}, but must be {rule}")
        return values.set(invalid, None)

    def _cost(self, name: str, values: pl.Series) -> tuple[pl.Series, pl.Series]:
        """With whether each is a share of the unit cost, or null where none is given."""
        written, nulls = self.cells.written(name), self.cells.nulls(pl.Boolean)
        if written is None:
            return values, nulls
        has_sign = written.cast(pl.String).str.contains("%").fill_null(False)
        names_a_share = "%" in written.name or "rate" in words(written.name)
        if names_a_share:
            values = (values / 100).zip_with((values > 1) & ~has_sign, values)
        return values, (has_sign | names_a_share).zip_with(as_written(written).is_not_null(), nulls)

    def _receiving_days(self, texts: pl.Series, doubts: Cells) -> pl.Series:
        unit = unit_among(words(self.columns.found.get("receiving_time", ""))) or "day"
        days = mapped(texts, lambda text: in_days(text, unit), pl.Float64)
        for row in (texts.is_not_null() & days.is_null()).arg_true():
            doubts.blame(row, "receiving_time", f"{texts[row]!r} is not a number of days")
        return days

    def _lead_times(
        self, texts: pl.Series, units: pl.Series, receiving_days: pl.Series
    ) -> dict[str, pl.Series]:
        names_a_unit = texts.str.contains(r"(?i)[a-z]\.?$")
        texts = texts.zip_with(names_a_unit, texts + (" " + units).fill_null(""))
        written = pl.DataFrame({"text": texts, "days": receiving_days.fill_null(0.0)})
        unit, rows = self.columns.lead_time_unit, []
        for text, days in written.drop_nulls().unique().iter_rows():
            open_periods = every_period = bare = refusal = None
            try:
                every_period = in_periods(text, unit or "period", self.timescale.every_day, days)
                open_periods = in_periods(text, unit or "period", self.timescale, days)
            except InputError as error:
                refusal = str(error).removesuffix(".")
            with suppress(ValueError):
                bare = None if unit else float(text)
            rows.append((text, days, open_periods, every_period, bare, refusal))
        read = {"lead_time": pl.String, "calendar_lead_time": pl.String, "bare_lead_time": float}
        distinct = pl.DataFrame(rows, {**written.schema, **read, "refusal": str}, orient="row")
        found = written.join(distinct, ["text", "days"], "left", maintain_order="left")
        for row in found["refusal"].is_not_null().arg_true():
            self.cells.blame(row, "lead_time", found["refusal"][row])
        return {name: found[name] for name in read}

    def _successors(self, names: pl.Series, doubts: Cells) -> pl.Series:
        """A spreadsheet's formula may leave a no, or a yes, where an id is expected."""
        if "replaced_by" not in self.columns.found:
            return names
        ids, switches = self.ids.cast(pl.String), as_switches(names)
        is_switch = switches.is_not_null() & (~names.is_in(ids.implode()) | (names == "0"))
        is_switch &= ~(switches & names.str.contains(r"^(\w|\d+)$"))  # "X" or "1" may be a new id.
        for row in (is_switch & switches).arg_true():
            doubts.blame(row, "replaced_by", f"{names[row]!r} names no successor")
        is_other = (names != ids) & ~is_switch
        for row in (is_other & names.cast(self.ids.dtype, strict=False).is_null()).arg_true():
            reason = f"{names[row]!r} is not a number, as the items' ids are"
            self.cells.blame(row, "replaced_by", reason)
        return names.zip_with(is_other, self.cells.nulls(pl.String))


def _statuses(values: dict[str, pl.Series], doubts: Cells) -> dict[str, pl.Series]:
    """`obsolete` and `interchangeable` as true or null, and the `status` that a note lists."""
    texts = pl.DataFrame(values[name] for name in ("status", "obsolete", "active"))
    retired = texts.select(_matches(name, "not_bought").alias(name) for name in texts.columns)
    switches = {n: as_switches(values[n]) for n in ("obsolete", "active", "interchangeable")}
    for name, switch in switches.items():
        unclear = values[name].is_not_null() & switch.is_null()
        if name in retired:
            unclear &= ~retired[name] & ~_is_among(texts[name], "bought")
        for row in unclear.arg_true():
            doubts.blame(row, name, f"{values[name][row]!r} is neither yes nor no")
    in_words = (pl.when(switches[name].is_null()).then(name) for name in ("obsolete", "active"))
    is_obsolete = pl.any_horizontal(*retired, switches["obsolete"], ~switches["active"])
    return texts.select(
        status=pl.coalesce("status", *in_words),
        obsolete=pl.when(is_obsolete).then(True),
        interchangeable=pl.when(switches["interchangeable"]).then(True),
    ).to_dict()


def _matches(column: str, patterns: str) -> pl.Expr:
    """Whether a text has one of the listed patterns, with no negation before it."""
    lists = word_lists("items")
    found = "|".join(lists[patterns])
    negated = rf"(?i)\b({'|'.join(lists['negations'])})[ -]?({found})\w*"
    return pl.col(column).str.replace_all(negated, "").str.contains(f"(?i){found}").fill_null(False)


def _is_unusable() -> pl.Expr:
    """Of a stock status, "blocked" means the stock and not the item."""
    by_status = _matches("status", "unusable") | _matches("stock_status", "unusable")
    by_status |= _matches("stock_status", "not_bought")
    return by_status | (pl.col("expiry") < 0).fill_null(False)


def _is_among(texts: pl.Series, word_list: str) -> pl.Series:
    keys = set(map(key, word_lists("items")[word_list]))
    return mapped(texts, lambda text: key(text) in keys, pl.Boolean)


def each_item_once(rows: pl.DataFrame, columns: ItemColumns, table: Table) -> pl.DataFrame:
    """Different stock is added up. An item whose rows cannot be reconciled gets a `fault`."""
    is_repeated = rows["unique_id"].is_duplicated()
    if not is_repeated.any():
        return rows
    repeated = _from_first_supplier(_without_totals(rows.filter(is_repeated), columns, table))
    if merges := len(repeated) - repeated["unique_id"].n_unique():
        text = (
            f"Merged {counted(merges, 'repeated row')}: stock in different places or orders is "
            "added up, and its unit costs are averaged."
        )
        table.notes.say(note("item-rows-merged", text))

    def fault(name: str) -> pl.Expr:
        heading = columns.found.get(name) or columns.found.get("available")
        unclear = f"its rows may or may not be the same stock. {_CURE}"
        reason = unclear if name in _ADDED_OVER else "its rows differ. Give them one value"
        text = f"{table.title}, column {heading or columns.found.get('on_hand')!r}: {reason}"
        return pl.when(pl.col(f"unclear {name}").any()).then(pl.lit(text))

    unclear = {name: _is_unclear(name) for name in _ADDED_OVER}
    unclear |= {name: _differs(name, ()) for name in _MUST_AGREE}
    unclear["unit_cost"] = _differs("unit_cost", _KEYS)
    merged = {
        **{name: pl.when(pl.col(name).count() > 0).then(pl.sum(name)) for name in _ADDED_OVER},
        "unit_cost": pl.mean("unit_cost"),
        "obsolete": pl.when(pl.col("obsolete").fill_null(False).all()).then(True),
        "fault": pl.coalesce(pl.col("fault").drop_nulls().min(), *map(fault, unclear)),
    }
    others = [name for name in repeated.columns if name not in (*merged, "unique_id")]
    once = (
        repeated.sort(pl.all())  # Sums must not depend on the order of the rows.
        .with_columns(
            **{f"unclear {name}": found for name, found in unclear.items()},
            **{name: _once_for_each(name, keys) for name, keys in _ADDED_OVER.items()},
        )
        .group_by("unique_id", maintain_order=True)
        .agg(pl.col(others).drop_nulls().first(), **merged)
    )
    return pl.concat([rows.filter(~is_repeated), once.select(rows.columns)])


def _without_totals(rows: pl.DataFrame, columns: ItemColumns, table: Table) -> pl.DataFrame:
    """A place is a total if it is called one, or if item after item it holds the others' sum."""
    stock = pl.sum_horizontal("on_hand", "unusable")
    others, holding = (each.sum().over("unique_id") - each for each in (stock, stock != 0))
    is_sum = (stock - others).abs() <= 1e-9 * others.abs()
    for place in (name for name in PLACES if name in columns.found):
        evidence = rows.select(place, "unique_id", is_sum=is_sum, of_several=holding > 1)
        labels = evidence.group_by(place).agg(
            by_shape=pl.col("is_sum").all()
            & pl.col("of_several").any()
            & (2 * pl.len() > max(rows["unique_id"].n_unique(), 2))
        )
        totals = labels.filter(pl.col("by_shape") | pl.col(place).str.contains(BARE_TOTAL))[place]
        is_total = pl.col(place).is_in(totals.implode(), nulls_equal=True)
        kept = rows.filter(~is_total | is_total.all().over("unique_id"))
        if skipped := len(rows) - len(kept):
            text = (
                f"Skipped {counted(skipped, 'total')} of an item's other rows: "
                f"{listed(totals.fill_null('').sort().to_list())} in {columns.found[place]!r}."
            )
            table.notes.say(note("item-totals-skipped", text))
            return kept
    return rows


def _from_first_supplier(rows: pl.DataFrame) -> pl.DataFrame:
    """The terms of the preferred supplier, else of the one of lowest rank, else of the first."""
    supplier, rank = pl.col("supplier"), pl.col("supplier_rank").cast(pl.Float64, strict=False)
    not_preferred = ~as_switches(rows["preferred"]).fill_null(False)
    ranked = supplier.sort_by("not_preferred", rank, nulls_last=True, maintain_order=True)
    is_other = (supplier != ranked.drop_nulls().first().over("unique_id")).fill_null(False)
    return rows.with_columns(not_preferred=not_preferred).select(
        pl.exclude(*_OF_A_SUPPLIER, "not_preferred", "has_other_suppliers"),
        *(pl.when(~is_other).then(name) for name in _OF_A_SUPPLIER),
        has_other_suppliers=pl.when(is_other).then(True),
    )


def _differs(name: str, within: tuple[str, ...]) -> pl.Expr:
    return pl.col(name).drop_nulls().n_unique().over("unique_id", *within) > 1


def _is_unclear(name: str) -> pl.Expr:
    """Two figures for the same stock, or one figure in rows that nothing tells apart."""
    keys = _ADDED_OVER[name]
    if name not in _STOCK:
        return _differs(name, keys)
    figure = pl.when(pl.col(name) != 0).then(name)
    is_twice = figure.count().over("unique_id", *_KEYS) > 1
    if "bin" in keys:
        return is_twice | (figure.drop_nulls().n_unique().over("unique_id", *keys) > 1)
    # The same quantity on order beside two bins may be one order or two.
    is_unnumbered = pl.all_horizontal(pl.col(ORDERS).is_null())
    repeats = figure.count().over("unique_id", *_SITES, "listed_supplier", name) > 1
    return is_twice | is_unnumbered & repeats


def _once_for_each(name: str, keys: tuple[str, ...]) -> pl.Expr:
    return pl.when(pl.struct("unique_id", *keys, name).is_first_distinct()).then(name)
