"""The report of a stock plan: what to order, how that compares with today, and what to check."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.phrases import counted
from intermittent_engine.inventory.suppliers import MET
from intermittent_engine.jobs.plan import PlanResult
from intermittent_engine.report.charts import Axis, Chart, Mark, number_axis
from intermittent_engine.report.content import Bar, Cell, Figure, Grid, Row, Section, Summary
from intermittent_engine.report.explain import (
    ITEMS_LISTED,
    excess_horizon,
    first_model,
    goal_of,
    is_priced,
    item_list,
)
from intermittent_engine.report.items import (
    ITEMS_IN_SUMMARY,
    concentration,
    largest,
    share_histogram,
)
from intermittent_engine.report.words import (
    amount,
    chance,
    fixed,
    money,
    period_name,
    rate,
    sentence,
    units,
)

Totals = Mapping[str, Any]

_ROWS_SHOWN = 10
_TEXTS: Mapping[str, tuple[str, Callable[[Any], str]]] = {  # Each column's header and format.
    "model": ("Model", str),
    "unique_id": ("Item", str),
    "supplier": ("Supplier", str),
    "description": ("Description", str),
    "review": ("Why", sentence),
    "cause": ("Cause", str),
    "action": ("Action", str),
    "kind": ("Kind", str),
    "reason": ("Reason", str),
    "status": ("Status", str),
}
_NUMBERS: Mapping[str, tuple[str, Callable[[Any], str]]] = {
    "items": ("Items", fixed),
    "items_to_order": ("Orders", fixed),
    "lines": ("Lines", fixed),
    "units_to_order": ("Units", amount),
    "quantity": ("Quantity", amount),
    "due": ("Due", str),
    "until": ("Until", str),
    "order_quantity": ("Order", amount),
    "reorder_point": ("Reorder at", amount),
    "order_up_to": ("Level", amount),
    "model_level": ("Model's level", amount),
    "old_level": ("Old level", amount),
    "new_level": ("New level", amount),
    "on_hand": ("On hand", amount),
    "recent_usage": ("Year's usage", amount),
    "lead_time": ("Lead time", amount),
    "years_of_cover": ("Years of cover", amount),
    "chance_of_use": ("Chance of any use", chance),
    "chance_of_using_all": ("Of using all", chance),
    "expected_fill_rate": ("Fill rate", rate),
    "expected_value_fill_rate": ("By value", rate),
    "expected_service_level": ("Service", rate),
    "expected_cost": ("Cost", amount),
}
_MONEY = {
    "value": "Value",
    "order_value": "Value",
    "investment": "Investment",
    "planned_value": "As planned",
    "minimum_order_value": "Minimum",
    "review_value": "To review",
    "excess_value": "Excess value",
    "value_change": "Change in value",
    "override_value": "Change in value",
}
_KINDS = {
    "excess": "is of items still in use",
    "dead": "is dead (obsolete, replaced, stopped or idle for two years)",
    "no history": "is of listed items that have no demand history",
}
_MODEL_COLUMNS = (
    "model items_to_order units_to_order order_value investment expected_fill_rate "
    "expected_service_level"
)


def summary(result: PlanResult) -> Summary:
    totals, priced = result.summary.row(0, named=True), is_priced(result)
    orders = first_model(result, "plan").filter(pl.col("order_quantity") > 0)
    top = largest(orders, ["order_value", "order_quantity"], ITEMS_IN_SUMMARY)
    has_lots = result.config.goal is None and (top["order_up_to"] - top["reorder_point"] > 1).any()
    columns = f"unique_id order_quantity order_value {'reorder_point' * has_lots} order_up_to"
    grids = [
        _grid(top, f"{columns} lead_time expected_fill_rate", priced, "Largest orders"),
        _grid(result.summary, _MODEL_COLUMNS, priced, "Totals"),
    ]
    answer = " ".join(_answer(result, totals, priced))
    detail = " ".join(_detail(result, totals, priced))
    return Summary("Stock plan", answer, detail, grids, list(_figures(result, totals, priced)))


def sections(result: PlanResult) -> list[Section]:
    priced = is_priced(result)
    parts = _review, _items, _changes, _open_orders, _suppliers, _excess, _projection, _spread
    return [section for part in parts for section in part(result, priced)]


def _answer(result: PlanResult, totals: Totals, priced: bool) -> Iterator[str]:
    if totals["units_to_order"]:
        worth = f", worth {money(totals['order_value'])}" * priced
        items = counted(totals["items_to_order"], "item")
        yield f"Order {units(totals['units_to_order'])} of {items}{worth}."
    else:
        yield "There is nothing to order now."
    if totals["unstocked_items"] == totals["items"] and not totals["expected_fill_rate"]:
        yield "The plan stocks nothing."
    elif totals["expected_fill_rate"] is None:
        yield f"{totals['model']} expects no demand."
    else:
        demand = "demand" if totals["items"] >= result.series else "its items' demand"
        yield f"The plan should meet {rate(totals['expected_fill_rate'])} of {demand} from stock."
    if totals["items_to_review"]:
        value = totals["review_value"]
        orders = f"orders worth {money(value)}" if priced else f"{units(value)} to order"
        first = f"Review {counted(totals['items_to_review'], 'item')} first"
        yield f"{first}, with {orders}." if value else f"{first}."


def _detail(result: PlanResult, totals: Totals, priced: bool) -> Iterator[str]:
    """Whether the plan is in proportion, and what a fill rate in units hides."""
    size, verb = (money, "is worth") if priced else (units, "comes to")
    part = f"{totals['items']:,} of " if totals["items"] < result.series else ""
    items = counted(max(result.series, totals["items"]), "item")
    yield f"Levels for {part}{items}, set by {totals['model']} for {goal_of(result)}."
    levels = f"They {'are worth' if priced else 'come to'} {size(totals['investment'])}"
    if change := totals.get("investment_change"):
        start = "the previous plan's" if result.config.previous else "the current settings"
        direction = "less" if change < 0 else "more"
        levels += f", which is {size(abs(change))} {direction} than {start}"
    if priced and (by_value := totals["expected_value_fill_rate"]) is not None:
        levels += f", at a fill rate of {rate(by_value)} by value"
    yield f"{levels}."
    usage = "year's usage" if result.calendar.frequency != "period" else "12 periods' usage"
    if totals["on_hand_value"]:
        stock = f"Today's stock {verb} {size(totals['on_hand_value'])}"
        yield f"{stock}, and the last {usage} {size(totals['usage_value'])}."
    else:
        yield f"The last {usage} {verb} {size(totals['usage_value'])}."
    if (cost := totals["expected_cost"]) is not None:
        yield f"The levels should cost {money(cost)} a {result.calendar.frequency}."
    if unstocked := totals["unstocked_items"]:
        yield f"No stock is kept of {counted(unstocked, 'item')}."
    if excess := totals["excess_value"]:
        yield f"Stock above the levels {verb} {size(excess)}."


def _figures(result: PlanResult, totals: Totals, priced: bool) -> Iterator[Figure]:
    usage, unit = totals["usage_value"], "" if priced else ", in units"

    def stock(label: str, value: float) -> Figure:
        years = value / usage if usage and result.calendar.frequency != "period" else 0
        cover = f"{years:,.1f} years" if years >= 2 else f"{12 * years:.1f} months"
        return Figure(amount(value), label + unit, f"{cover} of usage" * (years > 0))

    yield stock("Orders now", totals["order_value"])
    yield stock("Value of the levels" if priced else "Levels", totals["investment"])
    if totals["on_hand_value"]:
        yield stock("Stock today", totals["on_hand_value"])
    low, high = totals.get("next_usage_low"), totals.get("next_usage_high")
    coming = f"next year {amount(low)} to {amount(high)}, 9 times in 10" if high else ""
    yield Figure(amount(usage), f"A year's usage{unit}", coming)
    by_value = f"{rate(totals['expected_value_fill_rate'])} by value" * priced
    yield Figure(rate(totals["expected_fill_rate"]), "Expected fill rate", by_value)


def _review(result: PlanResult, priced: bool) -> Iterator[Section]:
    rows = first_model(result, "review")
    columns = "unique_id description review recent_usage order_up_to order_quantity order_value"
    yield Section(
        "To review before ordering",
        "The most valuable come first. Select an item to see its history and reasons. To overrule "
        "the plan, fill in the sheet “review” of plan.xlsx and give it to --overrides.",
        grids=_top(rows, columns, priced, "review"),
        link="Review",
    )


def _items(result: PlanResult, _: bool) -> Iterator[Section]:
    lead = "Select an item to see its history, forecast, level and reasons, or a heading to sort."
    if (count := _height(first_model(result, "plan"))) > ITEMS_LISTED:
        lead += (
            f" The list is cut at {ITEMS_LISTED:,} of the {count:,} items: those to review, then "
            "those with the most money in orders, levels and excess. The command `explain` shows "
            "any item."
        )
    yield Section("Every item", lead, link="Items", items=item_list(result))


def _changes(result: PlanResult, priced: bool) -> Iterator[Section]:
    if "changes" in result.tables:
        rows, totals = first_model(result, "changes"), result.summary.row(0, named=True)
        start = "the previous plan" if result.config.previous else "the item data's settings"
        lead = f"The plan differs from {start} for {counted(totals['levels_changed'], 'item')}."
        if held := totals["levels_held"]:
            lead += f" It holds {counted(held, 'level')} where a change would gain too little."
        lead = " ".join([lead, *(each for each in result.notes if each.code == "last-cycle")])
        causes = rows.group_by("cause").agg(pl.sum("value_change"), items=pl.len()).collect()
        by_cause = _grid(causes.sort("cause"), "cause items value_change", priced, "By cause")
        columns = "unique_id description cause old_level new_level value_change"
        grids = _top(rows, columns, priced, "changes")
        yield Section("What changed", lead, grids=[*grids, by_cause], link="Changes")
    if "overrides" in result.tables:
        columns = "unique_id reason status until model_level order_up_to override_value"
        grids = _top(result.scan("overrides"), columns, priced, "overrides")
        yield Section("Overrides", "Your decisions, beside the model's own answer.", grids=grids)


def _open_orders(result: PlanResult, priced: bool) -> Iterator[Section]:
    if "open_orders" in result.tables:
        columns = "unique_id description action due quantity value"
        grids = _top(result.scan("open_orders"), columns, priced, "open_orders")
        yield Section("Open orders to expedite, confirm or cancel", grids=grids, link="Expedite")


def _suppliers(result: PlanResult, priced: bool) -> Iterator[Section]:
    if "supplier_totals" not in result.tables:
        return
    rows = result.scan("supplier_totals").with_columns(pl.col("supplier").fill_null("(none)"))
    columns = "supplier action lines planned_value minimum_order_value order_value review_value"
    lead = "supplier_orders.xlsx has a sheet of lines for each supplier."
    if result.config.suppliers is not None:
        rows = rows.sort(pl.col("action") == MET, maintain_order=True)
        lead += " An order below the minimum is topped up or waits, whichever should cost less."
    grids = _top(rows, columns, priced, "supplier_totals")
    yield Section("Orders by supplier", lead, grids=grids, link="Suppliers")


def _excess(result: PlanResult, priced: bool) -> Iterator[Section]:
    if "excess" not in result.tables:
        return
    rows = result.scan("excess")
    by_kind = dict(rows.group_by("kind").agg(pl.sum("excess_value")).collect().rows())
    size = money if priced else units
    parts = (f"{size(by_kind[kind])} {text}" for kind, text in _KINDS.items() if kind in by_kind)
    lead = (
        f"Of the stock above the levels, {'; '.join(parts)}. The chances are of using what is on "
        f"hand within {excess_horizon(result)}."
    )
    columns = (
        "unique_id description kind on_hand order_up_to excess_value years_of_cover "
        "chance_of_use chance_of_using_all"
    )
    grids = _top(rows, columns, priced, "excess")
    yield Section("Excess and dead stock", lead, grids=grids, link="Excess")


def _projection(result: PlanResult, priced: bool) -> Iterator[Section]:
    if "projection" not in result.tables:
        return
    table, frequency = result.projection, result.calendar.frequency
    steps, unit = np.arange(len(table)), "at cost" if priced else "in units"
    ticks = [(step, period_name(result.calendar, table["ds"][step])) for step in (1, 4, 7, 10)]
    x = Axis(-0.5, len(table) - 0.5, ticks)
    purchases, usage, stock = (table[f"{n}_value"] for n in ("purchase", "usage", "stock"))
    flows = [
        Mark("bars", steps, purchases, "c0", "Purchases"),
        Mark("line", steps, usage, "c1", "Usage"),
    ]
    held = [Mark("area", steps, stock, "c2 pale"), Mark("line", steps, stock, "c2", "Stock")]
    bought = f"{amount(purchases[0])} today, and {amount(sum(purchases[1:]))} after that"
    closing = f"{amount(stock[-1])} at the end"
    yield Section(
        f"The next {counted(len(table), frequency)}",
        f"What to expect, {unit}, if today's orders are placed and the levels stay as they are.",
        [
            Chart("Purchases", x, number_axis([0, *purchases, *usage]), flows, bought),
            Chart("Stock on hand", x, number_axis([0, *stock]), held, closing),
        ],
        legend=[*flows, held[1]],
        layout="pairs",
        link="Projection",
    )


def _spread(result: PlanResult, priced: bool) -> Iterator[Section]:
    plan = first_model(result, "plan").drop_nulls("order_up_to")
    stock, name = ("investment", "investment") if priced else ("order_up_to", "units in the levels")
    top = largest(plan, [stock], _ROWS_SHOWN)["unique_id", stock]
    rows = [
        Row.of(str(item), Cell("", bar=Bar(0, (value or 0) / (top[0, 1] or 1))), amount(value))
        for item, value in top.rows()
    ]
    yield Section(
        "Where the stock is",
        charts=[concentration(plan, stock, f"Share of {name}")],
        grids=[Grid("", ["Item", "", name.capitalize()], rows, names_items=True)],
        layout="pairs",
        link="Service",
    )
    measures = {
        "expected_fill_rate": "Expected fill rate",
        "expected_service_level": "Expected cycle service level",
    }
    is_rounded = result.config.fractional != "keep"
    yield Section(
        "Service, item by item",
        "Levels are whole units, so a slow mover often gets more service than was asked for."
        * (is_rounded and result.config.goal in ("fill_rate", "service_level")),
        [share_histogram(plan.drop_nulls(n), n, "Items", label) for n, label in measures.items()],
        layout="pairs",
    )
    columns = f"{_MODEL_COLUMNS} expected_value_fill_rate expected_cost"
    yield Section("Totals by model", grids=[_grid(result.summary, columns, priced)])


def _height(rows: pl.LazyFrame) -> int:
    return int(rows.select(pl.len()).collect().item())


def _top(rows: pl.LazyFrame, columns: str, priced: bool, sheet: str) -> list[Grid]:
    """The first rows of a table that is a sheet of plan.xlsx, if it has any."""
    grid, count = _grid(rows.head(_ROWS_SHOWN).collect(), columns, priced), _height(rows)
    rest = f"The first {_ROWS_SHOWN} of {count:,}. The sheet “{sheet}” of plan.xlsx has them all."
    return [grid._replace(caption=rest * (count > _ROWS_SHOWN))] if count else []


def _grid(table: pl.DataFrame, columns: str, priced: bool, title: str = "") -> Grid:
    """Of these columns, the ones that have something to show."""
    known = {**_TEXTS, **_NUMBERS}
    for name in _MONEY.keys() & table.columns if priced else ():
        decimals = 0 if (table[name].abs() >= 100).any() else 2
        known[name] = _MONEY[name], partial(fixed, decimals=decimals)
    names = [n for n in columns.split() if n in known and n in table.columns and table[n].count()]
    rows = [
        Row.of(*("" if row[name] is None else known[name][1](row[name]) for name in names))
        for row in table.iter_rows(named=True)
    ]
    headers, texts = [known[name][0] for name in names], len(_TEXTS.keys() & names)
    return Grid(title, headers, rows, text_columns=texts, names_items="unique_id" in names)
