"""What the reports of a forecast and of an evaluation show of totals over groups."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.phrases import counted
from intermittent_engine.jobs.forecast import HORIZONS_SHOWN, PERIODS_SHOWN, ForecastResult
from intermittent_engine.jobs.totals import ALL
from intermittent_engine.report.charts import Chart, Mark, number_axis, time_axis
from intermittent_engine.report.content import Grid, Row, Section
from intermittent_engine.report.words import amount, compact, fixed, percent
from intermittent_engine.scoring.totals import UNITS, VALUE

if TYPE_CHECKING:
    from intermittent_engine.jobs.evaluate import EvaluateResult

_MOST_CHARTS = 24
_LARGEST_IN_FULL = 100_000
_GROUP = ["level", "group"]


def totals_section(result: "ForecastResult | EvaluateResult", model: str) -> Section:
    """The largest groups of each level in units, and the whole catalogue in value too."""
    groups = result.featured_groups.filter((pl.col("measure") == UNITS) | (pl.col("level") == ALL))
    each_level = max(_MOST_CHARTS // groups["level"].n_unique(), 2)
    order = pl.col("level").cast(pl.Enum([*dict.fromkeys(result.config.total_by)]))
    groups = groups.filter(pl.col("rank") <= each_level).sort(order, "rank", "measure")
    forecasts, charts = result.featured_group_forecasts.filter(model=model, is_total=False), []
    for level, group, measure, past in groups.select(*_GROUP, "measure", "y").rows():
        own = forecasts.filter(level=level, group=group, measure=measure)
        title = f"{_name(level, group)}, in {measure}"
        charts.append(_chart(title, result.calendar, np.array(past), own, result.config.horizon))
    return Section(
        "Totals over groups",
        f"The demand of the largest groups at each level, and the forecasts of {model}.",
        charts,
        legend=list({mark.label: mark for mark in charts[0].marks}.values()),
        layout="pairs",
    )


def _chart(
    title: str, calendar: Calendar, past: np.ndarray, rows: pl.DataFrame, horizon: int
) -> Chart:
    """`past` ends with the calendar. Of windows that overlap, each shows its first periods."""
    rows = rows.unique("period", keep="last", maintain_order=True)
    first, last = rows["period"][0], max(rows["period"][-1], calendar.periods - 1)
    start = max(first - max(PERIODS_SHOWN, HORIZONS_SHOWN * horizon), calendar.periods - len(past))
    marks = []
    for window in rows.partition_by("cutoff"):
        edges = (window["period"].to_numpy()[:, None] + [-0.5, 0.5]).ravel()
        mean, low, high = window.select("mean", "q5", "q95").to_numpy().repeat(2, axis=0).T
        marks += [
            Mark("area", edges, high, "c0 pale", "90% interval", low),
            Mark("line", edges, mean, "c0", "mean"),
        ]
    periods = np.arange(start, calendar.periods)
    marks.append(Mark("line", periods, past[-len(periods) :], "ink", "demand"))
    y = number_axis(np.concatenate([marks[-1].y, rows["q5"], rows["q95"]]))
    return Chart(title, time_axis(calendar, start, last), y, marks)


def totals_grid(result: ForecastResult, each_level: int) -> Grid:
    """The first model's totals over the horizon, for the largest groups."""
    model, sums = result.config.models[0], result.featured_group_forecasts
    sums = sums.filter(model=model, is_total=True).join(
        result.featured_groups.drop("y"), [*_GROUP, "measure"]
    )
    order = pl.col("level").cast(pl.Enum([*dict.fromkeys(result.config.total_by)]))
    sums = sums.filter(pl.col("rank") <= each_level).sort(order, "rank", "measure")
    rows = []
    for (level, group), own in sums.group_by(_GROUP, maintain_order=True):
        figures = own.select("mean", "q5", "q95").rows()
        cells = (
            text
            for mean, *ends in figures
            for text in (_short(mean), " to ".join(map(_short, ends)))
        )
        rows.append(Row.of(_name(level, group), *cells))
    measures = ["Units", *["Value"] * (VALUE in sums["measure"])]
    horizon = counted(result.config.horizon, result.calendar.frequency)
    return Grid(
        f"Totals over {horizon}, by {model}",
        ["Group", *["Mean", "90% interval"] * len(measures)],
        rows,
        ["", *(name for name in measures for _ in range(2))],
    )


def total_scores_grid(result: "EvaluateResult", models: list[str]) -> Grid:
    scores = result.total_scores.filter(pl.col("model").is_in(models))
    rows = [
        Row.of(
            each["model"],
            fixed(each["scaled_pinball"], 3),
            *(percent(each[name], 1) for name in ("bias", "coverage", "lead_time_coverage")),
            group=f"{each['level']} ({counted(each['groups'], 'group')}), in {each['measure']}",
        )
        for each in scores.iter_rows(named=True)
    ]
    return Grid(
        "Scores of totals",
        ["Model", "Scaled pinball", "Bias", "Periods", "Horizons"],
        rows,
        ["", "", "", *["Within the 90% interval"] * 2],
        "The scaled pinball loss is that of the M5 competition, and lower is better.",
    )


def _short(total: float) -> str:
    """Large totals in thousands or millions, so that a row fits a terminal."""
    return amount(total) if total < _LARGEST_IN_FULL else compact(float(f"{total:.3g}"))


def _name(level: str, group: str) -> str:
    columns, values = level.split(","), group.split("/")
    pairs = zip(columns, values, strict=True) if len(columns) == len(values) else [(level, group)]
    return "All items" if level == ALL else ", ".join(f"{a.strip()} {b}" for a, b in pairs)
