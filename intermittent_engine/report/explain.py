"""One item's history, forecast, level and reasons in plain words, for `explain` and for the page.

Everything comes from a result's tables. Where an older run lacks a table or a column, the sentence
that needs it is left out.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.inventory.outlook import PERIODS_AHEAD, Horizons
from intermittent_engine.jobs.result import Result
from intermittent_engine.report.content import Grid, ItemList, Row, Summary
from intermittent_engine.report.words import (
    amount,
    chance,
    fixed,
    money,
    period_name,
    period_names,
    rate,
    sentence,
    target,
    units,
)

ITEMS_LISTED = 10_000
_SERIES = ("history", "forecast", "forecast_high")
_JOINED = {
    "item_details": _SERIES,
    "changes": ("old_level", "cause"),
    "excess": ("kind", "excess_quantity", "years_of_cover", "chance_of_use", "chance_of_using_all"),
}
_LISTED = {
    "unique_id": "Item",
    "description": "Description",
    "supplier": "Supplier",
    "recent_usage": "Year's usage",
    "on_hand": "On hand",
    "order_up_to": "Level",
    "order_quantity": "Order",
    "order_value": "Order value",
    "investment": "Level value",
}
_TEXTS = ("unique_id", "description", "supplier")
_VIEWS = {
    "order": ("To order", "order_quantity"),
    "review": ("To review", "review"),
    "changed": ("With a new level", "cause"),
    "override": ("With an override", "override"),
    "excess": ("With excess stock", "kind"),
}
_IDS_COMPARED, _ROWS_OF_ANOTHER_JOB = 50_000, 24

Item = Mapping[str, Any]
Point = tuple[str, str]  # A topic and its text.


def explain(result: Result[Any], item: str) -> Summary:
    """What a run knows of one item. For another job than a plan, that is its rows of the tables."""
    if "plan" not in result.tables:
        return _rows_of_another_job(result, item)
    found = _rows_of(first_model(result, "plan").select("unique_id"), item)
    row = _items(result, found.to_series()).row(0, named=True)
    (_, answer), *points = _Explanation(result).of(row)
    name = ", ".join(str(row[column]) for column in _TEXTS if row.get(column) is not None)
    if row.get("history") is None:
        lack = "This run kept no history or forecast of the item. A new plan will show them."
        lack *= "item_details" not in result.tables  # Otherwise the item has no demand series.
        return Summary(name, f"{name}. {answer}", lack, [], points=points)
    return Summary(name, answer, "", [_demand_grid(result, name, row)], points=points)


def item_list(result: Result[Any]) -> ItemList:
    """The items, largest orders first. A cut keeps those to review, then those with most money."""
    at_stake = pl.sum_horizontal("order_value", "investment", "excess_value")
    rank = pl.col("review").is_not_null(), at_stake, "unique_id"
    ranked = first_model(result, "plan").top_k(ITEMS_LISTED, by=rank, reverse=[False, False, True])
    table = _items(result, ranked.select("unique_id").collect(engine="streaming").to_series())
    by_order = "order_value", at_stake, "unique_id"
    table = table.sort(by_order, descending=[True, True, False], nulls_last=True)
    table = table.with_columns(pl.col("unique_id").cast(pl.String))
    past = table["history"].arr.len().max()
    assert isinstance(past, int)
    texts = (_as_text(pl.col(name)).alias(f"{name}_text") for name in _SERIES)
    table = table.with_columns(texts).drop(_SERIES)
    hidden = () if is_priced(result) else ("order_value", "investment")
    columns = [n for n in _LISTED if n in table.columns and table[n].count() and n not in hidden]

    explanation, numbers = _Explanation(result), dict[Point, int]()
    items = [
        {
            "cells": [round(v, 2) if isinstance(v, float) else v for v in map(row.get, columns)],
            "level": row["order_up_to"],
            "tags": [tag for tag, (_, column) in _VIEWS.items() if row.get(column)],
            "says": [numbers.setdefault(point, len(numbers)) for point in explanation.of(row)],
            "series": [row[f"{name}_text"] for name in _SERIES],
        }
        for row in table.fill_nan(None).iter_rows(named=True)
    ]
    data = {
        "columns": [{"name": _LISTED[name], "isText": name in _TEXTS} for name in columns],
        "items": items,
        "sentences": list(numbers),  # Slow movers share many.
        "periods": _period_names(result, past),
        "past": past,
    }
    used = {tag for item in items for tag in item["tags"]}
    return ItemList(data, [(tag, label) for tag, (label, _) in _VIEWS.items() if tag in used])


def is_priced(result: Result[Any]) -> bool:
    """Without costs every unit is valued at 1, and money would only repeat the units."""
    has_cost = result.scan("plan").select((pl.col("unit_cost") != 1).any())
    return bool(has_cost.collect(engine="streaming").item())


def goal_of(result: Result[Any]) -> str:
    """Such as "a fill rate of 95%"."""
    config = result.config
    lost = ", with unmet demand lost" * (config.unmet == "lost")
    classes = "each class's target, and otherwise " * bool(config.target_by)
    if config.goal is None:
        summary = result.scan("summary").collect()
        is_costed = "expected_cost" in summary.columns and summary["expected_cost"].count()
        goal = "the least expected cost" if is_costed else "each item's own target"
        return classes + goal + lost
    value = getattr(config, config.goal)
    size = amount(value) if config.goal == "budget" else target(value)
    return f"{classes}a {config.goal.replace('_', ' ')} of {size}{lost}"


def first_model(result: Result[Any], table: str) -> pl.LazyFrame:
    return result.scan(table).filter(model=result.config.models[0])


def _items(result: Result[Any], ids: pl.Series) -> pl.DataFrame:
    """The first model's rows of the plan for these items, with what the other tables add."""
    is_wanted = pl.col("unique_id").is_in(ids.implode())
    rows = first_model(result, "plan").filter(is_wanted)
    rows = rows.drop((name for names in _JOINED.values() for name in names), strict=False)
    for name, columns in _JOINED.items():
        if name in result.tables:
            table = first_model(result, name) if name == "changes" else result.scan(name)
            table = table.select(pl.col("unique_id").cast(ids.dtype, strict=False), *columns)
            rows = rows.join(table.filter(is_wanted), "unique_id", "left")
    if "item_details" in result.tables:
        rows = rows.with_columns(forecast_total=pl.col("forecast").arr.sum())
    return rows.collect(engine="streaming")


def _rows_of(table: pl.LazyFrame, item: str) -> pl.DataFrame:
    ids = pl.col("unique_id").cast(pl.String)
    for is_item in ids == item, ids.str.to_lowercase() == item.strip().lower():
        if (rows := table.filter(is_item).collect())["unique_id"].n_unique() == 1:
            return rows
    known = table.select(ids.unique(maintain_order=True)).collect().to_series()
    near = known.filter(known.str.to_lowercase().str.contains(item.lower(), literal=True))
    close = near.head(3).to_list() or get_close_matches(item, known.head(_IDS_COMPARED))
    hint = f"Did you mean {listed(close)}?" if close else f"Its ids are like {known[0]!r}."
    raise InputError(f"This run has no item {item!r}. {hint}")


def _rows_of_another_job(result: Result[Any], item: str) -> Summary:
    job = type(result).__name__.removesuffix("Result").lower()
    cure = "For an item's history, level and reasons, run `plan` and explain its folder."
    saved = (name for name, table in result.declared_tables().items() if table.saved)
    tables = {name: result.scan(name) for name in saved if name in result.tables}
    tables = {name: t for name, t in tables.items() if "unique_id" in t.collect_schema()}
    if not tables:
        raise InputError(f"This {job} run has no table of single items. {cure}")
    ids = pl.concat(each.select(pl.col("unique_id").cast(pl.String)) for each in tables.values())
    name, grids = _rows_of(ids, item)["unique_id"][0], []
    for title, table in tables.items():
        rows = table.filter(pl.col("unique_id").cast(pl.String) == name).drop("unique_id").collect()
        shown = rows.select(each for each in rows if each.count()).head(_ROWS_OF_ANOTHER_JOB)
        cells = [Row.of(*map(_cell, row)) for row in shown.rows()]
        caption = f"The first {len(shown)} rows of {len(rows):,}." * (len(shown) < len(rows))
        grids.append(Grid(title, shown.columns, cells, caption=caption))
    return Summary(name, f"These are the rows of {name} in this {job} run.", cure, grids)


def _cell(value: object) -> str:
    return "" if value is None else amount(value) if isinstance(value, float) else str(value)


def _as_text(series: pl.Expr) -> pl.Expr:
    """Numbers between commas, with nothing for 0."""
    text = pl.element().round(2).cast(pl.String).str.strip_suffix(".0")
    return series.arr.to_list().list.eval(text.replace("0", "")).list.join(",")


def _period_names(result: Result[Any], past: int) -> list[str]:
    """Of the history that was kept, and of the open periods that were projected."""
    calendar = result.calendar
    before = period_names(calendar, list(range(calendar.periods - past, calendar.periods)))
    if "projection" not in result.tables:
        return before
    coming = result.scan("projection").select("ds").collect().to_series()
    return before + [period_name(calendar, label) for label in coming]


def _demand_grid(result: Result[Any], name: str, row: Item) -> Grid:
    """Twelve periods to a line, so that a column of a monthly history is one month of the year."""
    history, frequency = row["history"], result.calendar.frequency
    names, rows = _period_names(result, len(history)), list[Row]()
    for stop in range(len(history), 0, -PERIODS_AHEAD)[::-1]:
        start = max(stop - PERIODS_AHEAD, 0)
        cells = ["-" if math.isnan(value) else amount(value) for value in history[start:stop]]
        if rows or set(cells) != {"-"}:
            rows.append(Row.of(names[stop - 1], *[""] * (PERIODS_AHEAD - len(cells)), *cells))
    if row["forecast"] is not None:
        largest = max(row["forecast"])
        decimals = 0 if largest >= 10 or not largest else 1 if largest >= 0.25 else 2
        rows.append(Row.of("Expected", *(fixed(mean, decimals) for mean in row["forecast"])))
        rows.append(Row.of("95% quantile", *map(amount, row["forecast_high"])))
    year = [result.calendar.periods + step for step in range(PERIODS_AHEAD)]
    is_named = frequency == "month" and not result.calendar.week_pattern
    steps = (
        [n[:3] for n in period_names(result.calendar, year)]
        if is_named
        else np.arange(PERIODS_AHEAD) + 1
    )
    caption = f"A dash is a {frequency} with no record." * any(map(math.isnan, history))
    title = f"{name}: demand by {frequency}"
    return Grid(title, ["Up to", *map(str, steps)], rows, caption=caption)


@dataclass(frozen=True)
class _Explanation:
    result: Result[Any]

    def of(self, item: Item) -> list[Point]:
        """The first is the answer."""
        if item["order_up_to"] is None:
            return [("", "It is left out of the plan."), ("Review", sentence(item["note"] or ""))]
        order = item["order_quantity"]
        answer = f"Order {units(order)} now{self._worth(item.get('order_value'))}."
        topics = {
            "": [answer if order else "There is nothing to order now."],
            "Review": [sentence(item.get("review") or "")],
            "Demand": self._demand(item),
            "Forecast": self._forecast(item),
            "Level": self._level(item),
            "Change": self._change(item),
            "Order": self._order(item),
            "Excess": self._excess(item),
            "Notes": [sentence(item.get("note") or "")],
        }
        return [(topic, text) for topic, parts in topics.items() if (text := " ".join(parts))]

    def _demand(self, item: Item) -> Iterator[str]:
        if "last_demand" in item and item["last_demand"] is None:
            yield "It has no demand on record."
        elif item.get("recent_usage") is not None:
            last = period_name(self.result.calendar, item["last_demand"])
            when = {"day": "on", "period": "in period", "week": "in the week of"}
            span = "year" if self._period != "period" else f"{PERIODS_AHEAD} periods"
            yield f"Usage in the last {span} was {units(item['recent_usage'])}."
            yield f"The last demand was {when.get(self._period, 'in')} {last}."

    def _forecast(self, item: Item) -> Iterator[str]:
        if coming := item.get("forecast_total"):
            periods = counted(PERIODS_AHEAD, self._period)
            yield f"The model {item['model']} expects {units(coming)} in the next {periods}."
            if item.get("not_stocked") == "stopped":
                yield "The plan sets that aside, as demand has stopped."
        if item["lead_time"] is not None:
            plural = "s" * (item["lead_time"] != 1)
            yield f"The lead time is {amount(item['lead_time'])} {self._period}{plural}."
        point = item.get("reorder_point")
        is_whole = self.result.config.fractional != "keep"
        if is_whole and point is not None and (usual := point + 1 - item["safety_stock"]) > 0:
            yield f"Demand in a lead time and a review period should average {units(usual)}."

    def _level(self, item: Item) -> Iterator[str]:
        level, config = item["order_up_to"], self.result.config
        if (why := item.get("not_stocked")) and not item.get("override"):
            yield f"No stock is kept ({why}). Only what is owed is ordered."
            return
        start = f"The level is {units(level)}{self._worth(item.get('investment'))}"
        if item.get("override"):
            yield f"{start}, with the override: {item['override']}."
            yield f"Without it, the level would be {amount(item['model_level'])}."
        elif item.get("held") and item["model_level"] != level:
            yield f"{start}. It is held from the previous plan, as a change to"
            yield f"{amount(item['model_level'])} would gain too little."
        elif item.get("target") and item.get("expected_cost") is None:
            measure = "cycle service level" if config.service_level else "fill rate"
            is_general = item["target"] == (config.service_level or config.fill_rate)
            aim = f"a {measure}" if is_general else "its own target"
            yield f"{start}, set for {aim} of {target(item['target'])}."
        else:
            yield f"{start}, set for {self._goal}."
        if item["expected_fill_rate"] is not None:
            yield f"It should meet {rate(item['expected_fill_rate'])} of demand from stock, and"
            yield f"the chance of no shortage in a cycle is {rate(item['expected_service_level'])}."

    def _change(self, item: Item) -> Iterator[str]:
        if not (cause := item.get("cause")):
            return
        if (old := item["old_level"]) is None:
            yield f"It had no level before ({cause})."
        elif "previous_level" not in item:
            same = ", with another reorder point" * (old == item["order_up_to"])
            yield f"Its current level, in the item data, is {amount(old)}{same}."
        else:
            yield f"The previous plan had a level of {amount(old)}. The cause is: {cause}."

    def _order(self, item: Item) -> Iterator[str]:
        if (position := item.get("inventory_position")) is None:
            return
        on_hand = f" ({amount(item['on_hand'])} on hand)" if item.get("on_hand") is not None else ""
        yield f"Stock on hand and on order, less what is owed, is {amount(position)}{on_hand}."
        if (point := item.get("reorder_point")) is not None and point >= 0:
            yield f"An order is due at {amount(point)} or below."
        lacking = item["order_up_to"] - position
        is_rounded = item["order_quantity"] and abs(item["order_quantity"] - lacking) >= 1
        if is_rounded and "supplier's minimum" not in (item.get("note") or ""):
            yield f"The {amount(lacking)} up to the level become whole packs or a minimum order."

    def _excess(self, item: Item) -> Iterator[str]:
        if not item.get("kind"):
            return
        kind = "Dead stock" if item["kind"] == "dead" else "Stock above the level"
        yield f"{kind} is {units(item['excess_quantity'])}{self._worth(item['excess_value'])}."
        if (years := item["years_of_cover"]) is not None:
            cover = f"{amount(years)} years" if years >= 1 else f"{12 * years:.1f} months"
            if self._period == "period":
                cover = f"{amount(12 * years)} periods"
            yield f"What is on hand would last {cover}."
            yield f"Within {self._excess_horizon}, the chance of using any of it is"
            yield f"{chance(item['chance_of_use'])}, and all {chance(item['chance_of_using_all'])}."

    def _worth(self, value: float | None) -> str:
        return f", worth {money(value)}" if value and self._is_priced else ""

    @cached_property
    def _period(self) -> str:
        return self.result.calendar.frequency

    @cached_property
    def _is_priced(self) -> bool:
        return is_priced(self.result)

    @cached_property
    def _goal(self) -> str:
        return goal_of(self.result)

    @cached_property
    def _excess_horizon(self) -> str:
        return excess_horizon(self.result)


def excess_horizon(result: Result[Any]) -> str:
    horizons = Horizons.of(result.calendar, result.series, result.config.excess_horizon)
    return counted(horizons.excess, result.calendar.frequency)
