"""The report of a forecast: how much demand to expect, and the items with the most."""

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.phrases import counted
from intermittent_engine.jobs.forecast import COVER, HORIZONS_SHOWN, PERIODS_SHOWN, ForecastResult
from intermittent_engine.jobs.totals import quantile_column
from intermittent_engine.report.charts import (
    Chart,
    Mark,
    colour,
    count_axis,
    number_axis,
    time_axis,
)
from intermittent_engine.report.content import Figure, Grid, Row, Section, Summary
from intermittent_engine.report.items import (
    ITEMS_IN_SUMMARY,
    ITEMS_ON_PAGE,
    concentration,
    largest,
    share_histogram,
)
from intermittent_engine.report.totals import totals_grid, totals_section
from intermittent_engine.report.words import amount, fixed, percent, period_names, target

_FEWEST_BARS, _MOST_QUANTILES = 5, 5
_GROUPS_IN_SUMMARY, _GROUPS_ON_PAGE = 3, 6  # Of each level.


def summary(result: ForecastResult) -> Summary:
    config, calendar, totals = result.config, result.calendar, _totals(result)
    model, units, moving = totals.row(0)
    horizon = counted(config.horizon, calendar.frequency).removeprefix("1 ")
    first, last = period_names(calendar, [calendar.periods, calendar.periods + config.horizon - 1])
    items = counted(result.series, "item")
    answer = f"Expect demand for {amount(units)} units in the next {horizon}, across {items}."
    detail = f"Forecast by {model} for {first}{f' to {last}' if config.horizon > 1 else ''}."
    figures = [
        Figure(amount(units), "Units expected"),
        Figure(amount(units / config.horizon), f"Units a {calendar.frequency}"),
        Figure(percent(moving / result.series), "Items expected to have demand"),
    ]
    grids = [*_model_grids(totals), _largest_grid(result, ITEMS_IN_SUMMARY)]
    grids += [totals_grid(result, _GROUPS_IN_SUMMARY)] if config.total_by else []
    return Summary("Forecast", answer, detail, grids, figures)


def sections(result: ForecastResult) -> list[Section]:
    totals, grid = _first_model(result), _largest_grid(result, ITEMS_ON_PAGE)
    chances = totals.select(chance=1 - pl.col("p_zero"))
    charts = [
        concentration(totals, "mean", "Share of expected demand"),
        share_histogram(chances, "chance", "Items", "Chance of any demand within the horizon"),
    ]
    lead = "A quantile such as q90 is the least stock that covers all demand 90 times in 100."
    by_group = []
    if result.config.total_by:
        sums = totals_grid(result, _GROUPS_ON_PAGE)
        by_group.append(totals_section(result, result.config.models[0]))
        by_group.append(Section(sums.title, grids=[sums._replace(title="")]))
    return [
        *by_group,
        item_section(result),
        Section(grid.title, lead, grids=[grid._replace(title="")]),
        Section("The whole catalogue", charts=charts, layout="pairs"),
        Section("The models side by side", grids=_model_grids(_totals(result))),
    ]


def _first_model(result: ForecastResult) -> pl.LazyFrame:
    return result.scan("lead_time").filter(pl.col("model") == result.config.models[0])


def _totals(result: ForecastResult) -> pl.DataFrame:
    sums = {"units": pl.col("mean").sum(), "moving": (1 - pl.col("p_zero")).sum()}
    totals = result.scan("lead_time").group_by("model", maintain_order=True).agg(**sums)
    return totals.collect(engine="streaming")


def _model_grids(totals: pl.DataFrame) -> list[Grid]:
    rows = [Row.of(model, amount(units), amount(moving)) for model, units, moving in totals.rows()]
    headers = ["Model", "Units", "Items with demand"]
    return [Grid("Expected over the horizon", headers, rows)] if len(rows) > 1 else []


def _largest_grid(result: ForecastResult, count: int) -> Grid:
    config, levels = result.config, sorted(result.config.quantiles)
    spread = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_QUANTILES)).round()
    quantiles = [quantile_column(levels[int(at)]) for at in spread]
    top = largest(_first_model(result), ["mean"], count)
    rows = [
        Row.of(str(item), fixed(mean, 2), percent(p_zero), *map(amount, counts))
        for item, mean, p_zero, *counts in top["unique_id", "mean", "p_zero", *quantiles].rows()
    ]
    horizon = counted(config.horizon, result.calendar.frequency)
    title = f"Largest totals over {horizon}, by {config.models[0]}"
    return Grid(title, ["Item", "Mean", "No demand", *quantiles], rows)


def item_section(result: ForecastResult) -> Section:
    config, calendar, charts = result.config, result.calendar, []
    shown = max(PERIODS_SHOWN, HORIZONS_SHOWN * config.horizon)
    histories, forecasts, totals = (
        table.partition_by("unique_id")
        for table in (result.featured_history, result.featured_forecast, result.featured_totals)
    )
    covers = result.featured_order[quantile_column(COVER)]
    for history, forecast, total, cover in zip(histories, forecasts, totals, covers, strict=True):
        charts.append(_fan(calendar, history.tail(shown), forecast))
        charts.append(_total(total, cover, f"{config.horizon}-{calendar.frequency} total"))
    legend = {mark.label: mark for chart in charts for mark in chart.marks if mark.label}
    return Section(
        "The items with the most demand ahead",
        f"Past demand and the forecast of {config.models[0]}, with the chance of each total.",
        charts,
        legend=list(legend.values()),
        layout="items",
    )


def _fan(calendar: Calendar, history: pl.DataFrame, forecast: pl.DataFrame) -> Chart:
    models = forecast.partition_by("model")
    past, demand = np.arange(-len(history), 0) + calendar.periods, history["y"].to_numpy()
    future = np.arange(len(models[0])) + calendar.periods
    edges = (future[:, None] + [-0.5, 0.5]).ravel()

    def steps(rows: pl.DataFrame, column: str) -> np.ndarray:
        return rows[column].to_numpy().repeat(2)

    first = models[0]
    marks = [
        Mark("bars", past, demand, "ink half", "demand"),
        Mark("area", edges, steps(first, "q95"), "c0 pale", "90% interval", steps(first, "q5")),
        Mark("area", edges, steps(first, "q75"), "c0 half", "50% interval", steps(first, "q25")),
        *(
            Mark("line", edges, steps(rows, "mean"), colour(number), f"{rows['model'][0]} mean")
            for number, rows in enumerate(models)
        ),
    ]
    whole = first["q95"].dtype.is_integer()
    y = number_axis(np.concatenate([[0, whole], *(mark.y for mark in marks)]), whole=whole)
    if np.isnan(demand).any():
        marks.append(Mark("bars", past[np.isnan(demand)], y.high, "c1 pale", "missing", width=1))
    x = time_axis(calendar, int(past[0]), int(future[-1]))
    return Chart(str(history["unique_id"][0]), x, y, marks)


def _total(bars: pl.DataFrame, cover: float, title: str) -> Chart:
    """The bars beyond the upper quantile `cover` stand out."""
    first, last, heights = (bars[name].to_numpy() for name in ("demand", "through", "probability"))
    middles, width = (first + last) / 2, float(first[1] - first[0]) if len(bars) > 1 else 1.0
    marks = [
        Mark("bars", middles[part], heights[part], style, width=0.82 * width)
        for part, style in ((first <= cover, "c0"), (first > cover, "c0 half"))
    ]
    y = number_axis([0, heights.max()], write=target)
    low, high = first[0], max(last[-1], first[0] + (_FEWEST_BARS - 1) * width)
    if bars["demand"].dtype.is_integer():
        x = count_axis(int(low), high, margin=width / 2)
    else:
        x = number_axis([max(low - width / 2, 0), high + width / 2])
    return Chart(title, x, y, marks, f"{target(COVER)} within {cover:,.10g}")
