"""Reorder settings in the form that an ERP imports. None has been tried on a live system.

The plan orders up to the level S when the inventory position is at the reorder point s or below.
Each system has a rule of its own, so each gets the numbers that come nearest to ours:

- Odoo orders up to its maximum when the position is strictly below its minimum: s + 1 and S.
- Business Central, under "Maximum Qty.", has our rule: s and S.
- ERPNext orders, at its level or below, the larger of its quantity and the shortfall from the
  level: s and S − s. That is our order at position s, and a smaller one below it.

The last two take no negative reorder point, so they get 0.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import polars as pl

from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io.vocabulary import find_column

_LOCATIONS = ("location", "location code", "warehouse", "warehouse code", "site", "store", "plant")
_KEY_SEPARATOR = " / "  # In an id that joins an item and a location.
_DECIMALS = 6

Columns = dict[str, pl.Expr]


class _System(NamedTuple):
    name: str
    headings: Mapping[str, tuple[str, ...]]  # Of the item data's columns that are carried through.
    columns: Callable[[pl.Expr, pl.Expr], Columns]  # From its minimum and the level.
    orders_at_minimum: bool = True


def _odoo(minimum: pl.Expr, level: pl.Expr) -> Columns:
    return {
        "id": pl.col("erp_rule"),
        "product_id": pl.col("erp_item"),
        "location_id": pl.col("erp_location"),
        "product_min_qty": minimum,
        "product_max_qty": level,
    }


def _erpnext(minimum: pl.Expr, level: pl.Expr) -> Columns:
    """An item's further warehouses follow its first, in rows without an ID."""
    return {
        "ID": pl.when(pl.col("erp_item").is_first_distinct()).then("erp_item"),
        "reorder_levels.warehouse": pl.col("erp_location"),
        "reorder_levels.warehouse_reorder_level": minimum,
        "reorder_levels.warehouse_reorder_qty": (level - minimum).round(_DECIMALS),
        "reorder_levels.material_request_type": pl.col("erp_request").fill_null("Purchase"),
    }


def _business_central(minimum: pl.Expr, level: pl.Expr) -> Columns:
    return {
        "Item No.": pl.col("erp_item"),
        "Location Code": pl.col("erp_location"),
        "Reordering Policy": pl.lit("Maximum Qty."),
        "Reorder Point": minimum,
        "Maximum Inventory": level,
        "Reorder Quantity": pl.lit(0),
    }


_SYSTEMS = {
    "odoo": _System(
        "Odoo",
        {
            "rule": ("external id", "id"),
            "item": ("product id", "product"),
            "location": ("location id", *_LOCATIONS),
        },
        _odoo,
        orders_at_minimum=False,
    ),
    "erpnext": _System(
        "ERPNext",
        {
            "item": ("item code", "id"),
            "location": ("reorder levels warehouse", "warehouse", "request for", *_LOCATIONS),
            "request": ("reorder levels material request type", "material request type"),
        },
        _erpnext,
    ),
    "business-central": _System(
        "Business Central",
        {"item": ("item no", "no"), "location": ("location code", *_LOCATIONS)},
        _business_central,
    ),
}


def erp_keys(system: str, ids: pl.Series, attributes: pl.DataFrame) -> pl.DataFrame:
    """The system's own ids and locations, as text, from the columns of the item data.

    Where no column names the item, it is the plan's id without the location that was joined to it.
    """
    found = {}
    for key, headings in _SYSTEMS[system].headings.items():
        column = find_column(attributes.columns, headings)
        cells = attributes[column] if column else pl.Series([None] * len(ids), dtype=pl.String)
        text = cells.cast(pl.String)
        found[f"erp_{key}"] = text.str.strip_suffix(".0") if cells.dtype.is_float() else text
    place, separator = pl.col("erp_location").fill_null(""), pl.lit(_KEY_SEPARATOR)
    own = pl.lit(ids).cast(pl.String).str.strip_suffix(separator + place)
    item = pl.col("erp_item").fill_null(own.str.strip_prefix(place + separator))
    return pl.DataFrame(found).with_columns(item)


def erp_table(system: str, rows: pl.LazyFrame) -> tuple[pl.DataFrame, list[Diagnostic]]:
    """The settings that differ from those that the system holds, with notes on the file.

    `rows` has the keys, the plan's settings and `per_unit`. The system is taken to hold the item
    data's `current_*` settings, which are in its own terms, or else the `previous_*` ones.
    """
    erp = _SYSTEMS[system]
    names = "^(erp_.*|(current|previous)_(level|reorder_point))$", "reorder_point", "order_up_to"
    items = rows.select("unique_id", "per_unit", *names).collect()
    items = items.with_columns(pl.col("erp_item").fill_null(pl.col("unique_id").cast(pl.String)))

    def settings(reorder_point: str, level: str) -> tuple[pl.Expr, pl.Expr]:
        point, top = pl.col(reorder_point).cast(pl.Float64), pl.col(level).cast(pl.Float64)
        least = point.clip(0) if erp.orders_at_minimum else point + 1 / pl.col("per_unit")
        return least.round(_DECIMALS), top.clip(0).round(_DECIMALS)

    minimum, level = settings("reorder_point", "order_up_to")
    old_minimum, old_level = settings("previous_reorder_point", "previous_level")
    has_current = pl.col("current_level").is_not_null()
    old_minimum = pl.when(has_current).then("current_reorder_point").otherwise(old_minimum)
    old_level = pl.when(has_current).then("current_level").otherwise(old_level)
    differs = minimum.ne_missing(old_minimum) | level.ne_missing(old_level)
    if system == "erpnext":  # Its import replaces all of an item's reorder rows.
        differs = differs.any().over("erp_item")
    changed = items.filter(differs).sort("erp_item", "erp_location", "unique_id")
    table = changed.with_columns(**(columns := erp.columns(minimum, level))).select(*columns)
    whole = [c.name for c in table if c.dtype.is_float() and (c == c.round()).all()]
    return table.cast(dict.fromkeys(whole, pl.Int64)), _notes(erp, changed, len(items))


def _notes(erp: _System, changed: pl.DataFrame, planned: int) -> list[Diagnostic]:
    summary = (
        f"The export for {erp.name} has {counted(len(changed), 'changed setting')}, of "
        f"{planned:,}. Its format has not been tried on a live system: import a few rows into a "
        "test copy first."
    )
    notes = [note("export-untried", summary)]
    is_new = pl.col("erp_rule").is_null() if "erp_rule" in changed.columns else pl.lit(True)
    if unplaced := changed.filter(is_new, pl.col("erp_location").is_null())["unique_id"].to_list():
        cure = (
            f"The export gives no location for {counted(len(unplaced), 'item')} "
            f"({listed(unplaced, 3)}). Give the item data a column 'location' with one location "
            "for each item, or fill it in before the import."
        )
        notes.append(warning("export-without-location", cure))
    if "erp_rule" in changed.columns and (new := changed["erp_rule"].null_count()):
        effect = (
            f"Odoo will create a rule for {counted(new, 'row')} without an id. To update existing "
            "rules, give the item data their external ids, in a column 'External ID'."
        )
        notes.append(note("export-creates-rules", effect))
    return notes
