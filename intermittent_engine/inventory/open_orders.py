"""Today's stock: what is on hand and owed, and when each open order arrives."""

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.core.diagnostics import Remarks
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.parameters import DECIMALS, ItemParameters
from intermittent_engine.inventory.stock import OpenOrders, Stock

UNDATED = (
    "Open orders without a date are taken to arrive evenly over the lead time (--orders gives "
    "their dates)."
)


def stock_of(
    parameters: ItemParameters, orders: pl.DataFrame | None, rules: Rules, now: int
) -> tuple[Stock, Remarks]:
    """An item's rows among `orders` replace the quantity on order in its item data."""
    on_hand, on_order = parameters.numbers("on_hand"), parameters.numbers("on_order")
    on_order = on_order + parameters.numbers("incoming")
    net = on_hand - parameters.numbers("reserved") - parameters.numbers("backorders")
    remarks: Remarks = {"stock on hand is negative, and the order makes that up": on_hand < 0}
    if orders is None:
        return Stock(net, _spread(on_order, parameters)), remarks

    items = parameters.frame.select("unique_id", "per_unit").with_row_index("item")
    own = items.join(orders, on="unique_id").sort("item", "due", "quantity")
    item, days = own["item"].to_numpy().astype(np.int64), own["due"].fill_null(0).to_numpy()
    quantity = (own["quantity"] * own["per_unit"]).round(DECIMALS).to_numpy()
    due, is_dated = rules.open_days.count(now, days.clip(0)), own["due"].is_not_null().to_numpy()

    def total(counted: np.ndarray | bool) -> Floats:
        return np.bincount(item, quantity * counted, len(parameters)).astype(np.float64)

    is_listed = np.bincount(item, minlength=len(parameters)) > 0
    is_late = due >= parameters.lead_spans.longest[item] + rules.cycle
    undated, overdue = np.where(is_listed, total(~is_dated), on_order), total(days < 0)
    remarks |= {
        "an open order is overdue, and is taken to arrive in the coming period": overdue > 0,
        "an open order is due after the cycle that today's order serves": total(is_late) > 0,
        "an open order has no date, and is taken to arrive within the lead time": undated > 0,
        "its open orders differ from the quantity on order in its item data, and are used": (
            is_listed & (on_order > 0) & ~np.isclose(total(True), on_order)
        ),
    }
    dated = OpenOrders(item, due, np.zeros_like(due), quantity).take(is_dated)
    both = zip(dated, _spread(undated, parameters), strict=True)
    return Stock(net, OpenOrders._make(map(np.concatenate, both))), remarks


def _spread(quantities: Floats, parameters: ItemParameters) -> OpenOrders:
    """As if ordered at a steady rate, in whole units with the odd ones first.

    With lead time L, the share E[(L − a)⁺] ÷ E[L] of what is open is more than a periods old.
    """
    rows = np.flatnonzero(quantities > 0)
    periods, weights = (each[rows] for each in parameters.lead_spans)
    chances = np.zeros((len(rows), periods.max(initial=1) + 1))
    np.add.at(chances, (np.arange(len(rows))[:, None], np.maximum(periods, 1) - 1), weights)
    beyond = chances[:, ::-1].cumsum(axis=1).cumsum(axis=1)[:, ::-1]
    whole = quantities[rows, None]
    older = np.minimum(np.ceil(np.round(whole * beyond / beyond[:, :1], DECIMALS)), whole)
    by_age = -np.diff(older)
    row, column = np.nonzero(by_age)
    item, age = rows[row], column + 1
    due = np.maximum(parameters.usual_lead_times[item] - age, 0)
    return OpenOrders(item, due, age, by_age[row, column])
