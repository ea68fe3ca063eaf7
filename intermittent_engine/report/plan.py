"""The report of a stock plan: what to order, what it costs, and the service to expect."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.phrases import counted
from intermittent_engine.jobs.plan import PlanResult
from intermittent_engine.report.charts import Chart, Mark, number_axis, time_axis
from intermittent_engine.report.content import Bar, Cell, Figure, Grid, Row, Section, Summary
from intermittent_engine.report.items import (
    ITEMS_IN_SUMMARY,
    ITEMS_ON_PAGE,
    concentration,
    largest,
    share_histogram,
)
from intermittent_engine.report.words import amount, fixed, rate, target

# A plan in a few sentences, each of which is true of it.

Totals = Mapping[str, Any]


def answer(result: PlanResult, totals: Totals, priced: bool) -> str:
    promise = _promise(totals, is_whole=totals["items"] >= result.series)
    return f"{_order(totals, priced)} {promise} {_to_review(totals, priced)}".strip()


def detail(result: PlanResult, totals: Totals, priced: bool) -> str:
    part = f"{totals['items']:,} of " if totals["items"] < result.series else ""
    items = counted(max(result.series, totals["items"]), "item")
    scope = f"Levels for {part}{items}, set by {totals['model']} for {_goal(result)}."
    return " ".join([scope, *_caveats(result, totals, priced)])


def _order(totals: Totals, priced: bool) -> str:
    if not totals["units_to_order"]:
        return "There is nothing to order now."
    worth = f", worth {amount(totals['order_value'])}" if priced else ""
    items = counted(totals["items_to_order"], "item")
    return f"Order {_units(totals['units_to_order'])} of {items}{worth}."


def _promise(totals: Totals, is_whole: bool) -> str:
    if totals["unstocked_items"] == totals["items"] and not totals["expected_fill_rate"]:
        return "The plan stocks nothing."
    if totals["expected_fill_rate"] is None:
        return f"{totals['model']} expects no demand."
    demand = "demand" if is_whole else "its items' demand"
    return f"The plan should meet {rate(totals['expected_fill_rate'])} of {demand} from stock."


def _to_review(totals: Totals, priced: bool) -> str:
    if not totals["items_to_review"]:
        return ""
    value = totals["review_value"]
    orders = (
        f", with orders worth {amount(value)}" if priced else f", with {_units(value)} to order"
    )
    return f"Review {counted(totals['items_to_review'], 'item')} first{orders if value else ''}."


def _units(quantity: float) -> str:
    return f"{amount(quantity)} unit{'s' * (quantity != 1)}"


def _caveats(result: PlanResult, totals: Totals, priced: bool) -> Iterator[str]:
    """What a fill rate in units hides, and how the plan compares with today's stock."""
    if totals["expected_cost"] is not None:
        yield f"They should cost {amount(totals['expected_cost'])} a {result.calendar.frequency}."
    if priced and totals["expected_value_fill_rate"] is not None:
        yield f"By value, the fill rate is {rate(totals['expected_value_fill_rate'])}."
    if unstocked := totals["unstocked_items"]:
        yield f"No stock is kept of {counted(unstocked, 'item')}."
    if excess := totals["excess_value"]:
        size = f"is worth {amount(excess)}" if priced else f"comes to {_units(excess)}"
        yield f"Stock above the levels {size}."


def _goal(result: PlanResult) -> str:
    goal, lost = result.config.goal, ", with unmet demand lost" * (result.config.unmet == "lost")
    if goal is None:
        is_costed = result.summary["expected_cost"].count()
        return ("the least expected cost" if is_costed else "each item's own target") + lost
    value = getattr(result.config, goal)
    size = amount(value) if goal == "budget" else target(value)
    return f"a {goal.replace('_', ' ')} of {size}{lost}"


# The report of a stock plan: what to order, what it costs, and the service it should give.

Columns = Mapping[str, tuple[str, Callable[[Any], str]]]  # Each with its header and its format.

_MODEL_COLUMNS: Columns = {
    "model": ("Model", str),
    "items_to_order": ("Orders", fixed),
    "units_to_order": ("Units", amount),
    "order_value": ("Value", amount),
    "investment": ("Investment", amount),
    "expected_fill_rate": ("Fill rate", rate),
    "expected_service_level": ("Service", rate),
    "expected_cost": ("Cost", amount),
}
_ITEM_COLUMNS: Columns = {
    "unique_id": ("Item", str),
    "description": ("Description", lambda text: text or ""),
    "order_quantity": ("Order", amount),
    "order_value": ("Value", amount),
    "reorder_point": ("Reorder at", amount),
    "order_up_to": ("Level", amount),
    "current_level": ("Current level", amount),
    "lead_time": ("Lead time", amount),
    "expected_fill_rate": ("Fill rate", rate),
}
_REVIEW_COLUMNS: Columns = {
    "unique_id": _ITEM_COLUMNS["unique_id"],
    "description": _ITEM_COLUMNS["description"],
    "review": ("Why", lambda text: text[0].upper() + text[1:]),
    **{name: _ITEM_COLUMNS[name] for name in ("order_quantity", "order_value", "order_up_to")},
}
_TEXTS = {"model", "unique_id", "description", "review"}
_MONEY = {"order_value", "investment"}
_HOLDINGS_SHOWN = 8


def summary(result: PlanResult) -> Summary:
    totals, priced = result.summary.row(0, named=True), _is_priced(result)
    figures = [
        Figure(amount(totals["investment"]), "Investment in the levels")
        if priced
        else Figure(amount(totals["units_to_order"]), "Units to order"),
        Figure(fixed(totals["items_to_order"]), "Items to order"),
        Figure(rate(totals["expected_fill_rate"]), "Expected fill rate"),
        Figure(rate(totals["expected_service_level"]), "Cycles with no shortage")
        if totals["expected_cost"] is None
        else Figure(amount(totals["expected_cost"]), f"Cost a {result.calendar.frequency}"),
        Figure(fixed(totals["items_to_review"]), "Items to review"),
    ]
    orders = _largest_orders(result, ITEMS_IN_SUMMARY)
    orders = orders.drop("description", "current_level", strict=False)
    grids = [
        _grid("Largest orders", orders, _ITEM_COLUMNS, priced),
        _grid("Totals", result.summary.drop("expected_cost"), _MODEL_COLUMNS, priced),
    ]
    said = answer(result, totals, priced), detail(result, totals, priced)
    return Summary("Stock plan", *said, grids, figures)


def sections(result: PlanResult) -> list[Section]:
    plan, priced = _first_model(result), _is_priced(result)
    stock, name = ("investment", "investment") if priced else ("order_up_to", "units in the levels")
    orders = _largest_orders(result, ITEMS_ON_PAGE)
    histograms = [
        share_histogram(plan.drop_nulls(column), column, "Items", label)
        for column, label in (
            ("expected_fill_rate", "Expected fill rate"),
            ("expected_service_level", "Expected cycle service level"),
        )
    ]
    return [
        *_review_sections(result, priced),
        Section(
            "The largest orders",
            "An order lifts stock on hand and on order, less what is owed, to the item's level. "
            f"Lead times are in {result.calendar.frequency}s.",
            grids=[_grid("", orders, _ITEM_COLUMNS, priced)] if len(orders) else [],
        ),
        Section(
            "Where the stock is",
            charts=[concentration(plan, stock, f"Share of {name}")],
            grids=[_holdings(largest(plan, [stock], _HOLDINGS_SHOWN), stock, name)],
            layout="pairs",
        ),
        Section(
            "Service, item by item",
            "Levels are whole units, so a slow mover often gets more service than was asked for."
            if result.config.goal in ("fill_rate", "service_level")
            and result.config.fractional != "keep"
            else "",
            histograms,
            layout="pairs",
        ),
        Section("Totals by model", grids=[_grid("", result.summary, _MODEL_COLUMNS, priced)]),
    ]


def _review_sections(result: PlanResult, priced: bool) -> list[Section]:
    rows = result.scan("review").filter(model=result.config.models[0]).head(ITEMS_ON_PAGE).collect()
    if rows.is_empty():
        return []
    shown = result.review_history.join(rows, "unique_id", maintain_order="left")
    return [
        Section(
            "To review before ordering",
            "The most valuable first. The sheet “review” of plan.xlsx has them all.",
            grids=[_grid("", rows, _REVIEW_COLUMNS, priced)],
        ),
        Section(
            "Their demand",
            charts=[_history(result.calendar, row) for row in shown.rows(named=True)],
            layout="histories",
        ),
    ]


def _history(calendar: Calendar, row: Mapping[str, Any]) -> Chart:
    demand = np.array(row["y"], np.float64)
    periods = np.arange(-len(demand), 0) + calendar.periods
    y = number_axis(np.append(demand, 0))
    marks = [
        Mark("bars", periods, demand, "c0"),
        Mark("bars", periods[np.isnan(demand)], y.high, "c1 pale", "missing", width=1),
    ]
    caption = f"level {amount(row['order_up_to'])}, order {amount(row['order_quantity'])}"
    x = time_axis(calendar, int(periods[0]), int(periods[-1]))
    return Chart(str(row["unique_id"]), x, y, marks, caption)


def _is_priced(result: PlanResult) -> bool:
    """Without costs every unit is valued at 1, and money would only repeat the units."""
    has_cost = result.scan("plan").select((pl.col("unit_cost") != 1).any())
    return bool(has_cost.collect(engine="streaming").item())


def _first_model(result: PlanResult) -> pl.LazyFrame:
    planned = pl.col("order_up_to").is_not_null()
    return result.scan("plan").filter(pl.col("model") == result.config.models[0], planned)


def _largest_orders(result: PlanResult, count: int) -> pl.DataFrame:
    orders = _first_model(result).filter(pl.col("order_quantity") > 0)
    top = largest(orders, ["order_value", "order_quantity"], count)
    has_lots = result.config.goal is None and (top["order_up_to"] - top["reorder_point"] > 1).any()
    return top if has_lots else top.drop("reorder_point")


def _grid(title: str, table: pl.DataFrame, columns: Columns, priced: bool) -> Grid:
    """The columns that have something to show."""
    filled = {column.name for column in table if column.count()} - (set() if priced else _MONEY)
    shown = {name: column for name, column in columns.items() if name in filled}
    rows = [
        Row.of(*(write(row[name]) for name, (_, write) in shown.items()))
        for row in table.rows(named=True)
    ]
    headers = [header for header, _ in shown.values()]
    return Grid(title, headers, rows, text_columns=len(shown.keys() & _TEXTS))


def _holdings(top: pl.DataFrame, column: str, name: str) -> Grid:
    most = top[column][0] or 1
    rows = [
        Row.of(str(item), Cell("", bar=Bar(0, (value or 0) / most)), amount(value))
        for item, value in top["unique_id", column].rows()
    ]
    return Grid("", ["Item", "", name.capitalize()], rows)
