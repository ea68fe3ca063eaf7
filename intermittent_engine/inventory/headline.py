"""A plan's totals, beside today's stock and a year's usage, so that a manager can check them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.diagnostics import Diagnostic, warning
from intermittent_engine.inventory.totals import Totals

STOCK_VALUE = pl.col("on_hand").clip(0) * pl.col("unit_cost")
_LEVELS_TIMES = 2  # The greater of today's stock and a year's usage.


def summary_row(rows: pl.LazyFrame, year_seen: float, other_stock: float) -> dict[str, Any]:
    """Of one model's rows. NaN is what is not known: without demand, no service is promised.

    `year_seen` is the share of the last year that the history covers, and `other_stock` the value
    on hand of listed items that have no row.
    """
    demand, reviewed = pl.col("expected_demand"), pl.col("review").is_not_null()
    filled, cost = demand * pl.col("expected_fill_rate").fill_null(0), pl.col("unit_cost")
    bought = {
        "items": pl.col("order_up_to").is_not_null(),
        "items_to_order": pl.col("order_quantity") > 0,
        "units_to_order": pl.col("order_quantity"),
        "order_value": pl.col("order_value"),
        "investment": pl.col("investment"),
    }
    doubted = {
        "unstocked_items": pl.col("order_up_to") <= 0,
        "items_to_review": reviewed,
        "review_value": pl.when(reviewed).then("order_value"),
        "excess_value": pl.col("excess_value"),
    }
    others = {
        "demand": demand,
        "filled": filled,
        "demand_value": demand * cost,
        "filled_value": filled * cost,
        "served": pl.col("expected_service_level"),
        "cycles": pl.col("expected_service_level").is_not_null(),
        "cost": pl.col("expected_cost"),
        "usage": pl.col("recent_usage") * cost,
        "stock": STOCK_VALUE,
    }
    total = Totals(rows.select(**bought, **doubted, **others))
    return {
        **{name: total[name] for name in bought},
        "expected_fill_rate": total.share("filled", "demand"),
        "expected_service_level": total.share("served", "cycles") if total["demand"] else np.nan,
        "expected_value_fill_rate": total.share("filled_value", "demand_value"),
        "expected_cost": total.if_known("cost"),
        **{name: total[name] for name in doubted},
        "usage_value": total["usage"] / (year_seen or 1),
        "on_hand_value": total["stock"] + other_stock if other_stock else total.if_known("stock"),
    }


def out_of_proportion(totals: Mapping[str, Any], calendar: Calendar) -> list[Diagnostic]:
    """Without stock figures the orders are the levels, so only those are judged."""
    if periods_per_year(calendar) is None:
        return []
    usage, stock = totals["usage_value"], totals["on_hand_value"]
    beside = f"a year's usage of {usage:,.0f}"
    beside += "" if stock is None else f" and {stock:,.0f} on hand"
    cure = (
        "Check the lead times, unit costs and stock, and read the review list. A lower target "
        "for dear parts (--target-by), or costs as the goal, needs less stock."
    )
    found = []
    if stock is not None and totals["order_value"] > usage:
        text = f"The orders are worth {totals['order_value']:,.0f}, against {beside}."
        found.append(warning("orders-out-of-proportion", text))
    if totals["investment"] > _LEVELS_TIMES * max(usage, stock or 0):
        text = f"The levels are worth {totals['investment']:,.0f}, against {beside}."
        found.append(warning("levels-out-of-proportion", text))
    return [*found[:-1], *(last.worded(f"{last.message} {cure}") for last in found[-1:])]
