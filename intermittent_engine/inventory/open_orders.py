"""Open orders: when each arrives, and which to expedite, confirm or cancel."""

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, Remarks, for_review, note
from intermittent_engine.core.phrases import counted
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.parameters import DECIMALS, ItemParameters
from intermittent_engine.inventory.stock import OpenOrders, Stock

UNDATED = note(
    "orders-undated",
    "Open orders without a date are taken to arrive evenly over the lead time (--orders gives "
    "their dates).",
)
_NEGATIVE = note("stock-negative", "stock on hand is negative, and the order makes that up")
_OVERDUE = note(
    "order-overdue", "an open order is overdue, and is taken to arrive in the coming period"
)
_LATE = note("order-late", "an open order is due after the cycle that today's order serves")
_NO_DATE = note(
    "order-undated", "an open order has no date, and is taken to arrive within the lead time"
)
_DIFFERENT = note(
    "orders-differ",
    "its open orders differ from the quantity on order in its item data, and are used",
)
_FOR_REVIEW = {
    "expedite": for_review("expedite", "expedite an open order, as stock is needed before it"),
    "confirm": for_review("confirm", "confirm an overdue order, which the plan relies on"),
}


def stock_of(
    parameters: ItemParameters, orders: pl.DataFrame | None, rules: Rules, now: int
) -> tuple[Stock, Remarks]:
    """An item's rows among `orders` replace the quantity on order in its item data."""
    on_hand, on_order = parameters.numbers("on_hand"), parameters.numbers("on_order")
    on_order = on_order + parameters.numbers("incoming")
    net = on_hand - parameters.numbers("reserved") - parameters.numbers("backorders")
    remarks: Remarks = {_NEGATIVE: on_hand < 0}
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
        _OVERDUE: overdue > 0,
        _LATE: total(is_late) > 0,
        _NO_DATE: undated > 0,
        _DIFFERENT: (is_listed & (on_order > 0) & ~np.isclose(total(True), on_order)),
    }
    dated = OpenOrders(item, due, np.zeros_like(due), quantity).take(is_dated)
    both = zip(dated, _spread(undated, parameters), strict=True)
    return Stock(net, OpenOrders._make(map(np.concatenate, both))), remarks


def order_actions(
    plan: pl.LazyFrame, orders: pl.DataFrame | None, rules: Rules, calendar: Calendar
) -> pl.DataFrame:
    """The open orders of one model's plan that need a call to the supplier, the most money first.

    An item's orders are taken by date. An order is *needed* if the position without it and without
    the later ones is at the reorder point or below.
    """
    items = plan.filter(pl.col("on_order") > 0).select(
        *("unique_id", "description", "supplier", "unit_cost", "on_order", "inventory_position"),
        *("reorder_point", "order_up_to", "expected_demand", "lead_time", "per_unit"),
        least=pl.max_horizontal("minimum_order", "pack_size", 1) / pl.col("per_unit"),
    )
    lines = items.collect().with_columns(due=pl.lit(None, pl.Int64), quantity="on_order")
    if orders is not None:
        dated = orders.filter(pl.col("quantity") > 0).select("unique_id", "due", "quantity")
        listed = lines.drop("due", "quantity").join(dated, "unique_id")
        lines = pl.concat([listed, lines.join(dated, "unique_id", "anti")])
    lines = lines.sort("unique_id", "due", "quantity", nulls_last=True)

    due, quantity, demand = pl.col("due"), pl.col("quantity"), pl.col("expected_demand")
    from_here = quantity.cum_sum(reverse=True).over("unique_id")
    before = (pl.col("inventory_position") - from_here).round(DECIMALS)
    is_needed = before < (pl.col("reorder_point") + 1 / pl.col("per_unit")).round(DECIMALS)
    days = lines["due"].fill_null(0).to_numpy()
    wait = rules.open_days.count(calendar.periods, days.clip(0))
    is_late = due > pl.col("lead_time").ceil()  # An order placed today would come sooner.
    runs_out = (due > 0) & (
        before - demand * pl.Series(wait) / rules.cycle <= -1 / pl.col("per_unit")
    )
    surplus = (before + quantity - pl.col("order_up_to")).clip(0, quantity)
    is_surplus = ~is_needed | (surplus >= pl.max_horizontal("least", demand))
    action = (
        pl.when(is_needed & (due < 0))
        .then(pl.lit("confirm"))
        .when(is_needed & (is_late | runs_out))
        .then(pl.lit("expedite"))
        .when(is_surplus & (surplus > 0))
        .then(pl.lit("cancel"))
    )
    rows = lines.select(
        *("unique_id", "description", "supplier"),
        action=action,
        due=pl.when(due.is_not_null()).then(calendar.labels(calendar.periods + days)),
        quantity=quantity,
        surplus=surplus,
        value=pl.when(action == "cancel").then(surplus).otherwise(quantity) * pl.col("unit_cost"),
    )
    return rows.drop_nulls("action").sort(
        "value", descending=True, nulls_last=True, maintain_order=True
    )


def on_actions(actions: pl.DataFrame) -> tuple[list[tuple[Diagnostic, pl.Expr]], list[Diagnostic]]:
    """Reasons for review, each with its details for the rows of a plan; and a note on them all."""
    reasons, said = [], []
    quantity = pl.col("quantity").cast(pl.String).str.strip_suffix(".0")
    for (action,), own in actions.sort("action", "due").group_by("action", maintain_order=True):
        value = own["value"].fill_null(0).to_numpy().sum()
        said.append(f"{action} {counted(len(own), 'order')} ({value:,.0f})")
        if action in _FOR_REVIEW:
            lines = pl.format("{} due {}", quantity, "due").sort().str.join(", ")
            details = own.group_by("unique_id").agg(lines).get_columns()
            reasons.append(
                (_FOR_REVIEW[action], pl.col("unique_id").replace_strict(*details, default=None))
            )
    text = f"Open orders, with their value: {'; '.join(said)}. The table open_orders lists them."
    return reasons, [note("open-order-actions", text)] if said else []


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
