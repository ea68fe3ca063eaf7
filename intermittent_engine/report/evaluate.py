"""The report of a model comparison: which model is best, by how much, and how surely."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.jobs.evaluate import EvaluateResult
from intermittent_engine.jobs.options.shared import DEFAULT_MODEL
from intermittent_engine.models.registry import CUSTOM, MODELS, group_of
from intermittent_engine.report.charts import (
    Axis,
    Chart,
    Mark,
    colour,
    count_axis,
    number_axis,
    time_axis,
)
from intermittent_engine.report.content import Bar, Cell, Grid, Row, Section, Summary
from intermittent_engine.report.totals import total_scores_grid, totals_section
from intermittent_engine.report.words import (
    UNKNOWN,
    amount,
    compact,
    fixed,
    p_value,
    percent,
    target,
)
from intermittent_engine.scoring.comparison import POINT_DECIMALS, RESAMPLES
from intermittent_engine.scoring.exhibits import DISTRIBUTIONS, DYNAMICS
from intermittent_engine.scoring.predictive import LEVELS
from intermittent_engine.scoring.scores import (
    COMPARED_SCORES,
    COST_SCORES,
    LEAD_TIME,
    MULTI_STEP,
    ONE_STEP,
)
from intermittent_engine.scoring.value import TAIL_LEVELS

# By preference. The first judges the whole distribution, and the engine's models always have it.
HEADLINE_SCORES = {
    "one_step_drps": "one-step DRPS",
    "multi_step_drps": "multi-step DRPS",
    "scaled_pinball": "the scaled pinball loss",
    "rmsse": "RMSSE",
    "lead_time_drps": "lead-time DRPS",
    "lead_time_mase": "lead-time MASE",
}

_EXTERNAL = "External forecasts"
_FULL_SHADE = 10.0  # The fewest points that are shaded fully.
_FULL_SHADE_PERCENT = 50  # The same for how often a model is chosen.
_PLAIN_SCORES = {  # By the two headings of a column.
    ("DRPS", "Mean"): ("multi_step_drps", "mean"),
    ("DRPS", "Median"): ("multi_step_drps", "median"),
    ("MASE", "Mean"): ("multi_step_mase", "mean"),
    ("MASE", "Median"): ("multi_step_mase", "median"),
    ("MASE", "SD"): ("multi_step_mase", "std"),
    ("Scaled", "Pinball"): ("scaled_pinball", "mean"),
    ("Scaled", "RMSSE"): ("rmsse", "mean"),
    ("Scaled", "Bias"): ("bias", "mean"),
}
_POINT_SCORES = COMPARED_SCORES.keys() - COST_SCORES
_INTERVALS_SHOWN = 0.8, 0.95
_COLOURED_MODELS = 4
_MOST_BIN_LABELS = 10
_SIGNIFICANT = 0.05
_FULL_RANK_SHADE = 0.25  # The distance from an even share of pairs that is shaded fully.
_OUTLINE = np.array([-1, -0.4, 0.4, 1])  # A box's edges and its waist, in half widths.
_HALF_WIDTH = 0.33
_TIE = 0.05  # Points that would be shown as 0.0.
_MODELS_IN_SUMMARY = 3

Record = Mapping[str, Any]


def summary(result: EvaluateResult) -> Summary:
    ranked = ranking(result)
    detail = " ".join([_design(result), *_cautions(ranked), *_unranked(result, ranked)])
    grids, leading = [relative_grid(result), *selection_grids(result)], _leading_models(result)
    if "by_value" in result.tables:
        detail = " ".join([detail, *_best_by_cost(result)])
        grids += [cost_grid(result), band_grid(result, leading[:1])]
    if result.config.total_by:
        grids.append(total_scores_grid(result, leading))
    return Summary("Model comparison", _answer(result, ranked), detail, grids)


def sections(result: EvaluateResult) -> list[Section]:
    styles, relative = line_styles(result), relative_grid(result)
    error = HEADLINE_SCORES[headline_score(result)]
    return [
        Section(
            relative.title,
            "PLS and DRPS judge the whole distribution, and MASE only its mean. One-step forecasts "
            "learn from each period in turn; multi-step ones are all made at the origin; lead time "
            "is the total over the horizon. Under each score is its 95% interval.",
            grids=[relative._replace(title="")],
            layout="matrix" if len(result.outside) else "",
        ),
        Section(
            "How sure is the ranking?",
            f"By {error}. “First” is how often a model won in {RESAMPLES:,} resamples of the "
            "items, and p is Wilcoxon's signed-rank test against the baseline. All face the "
            "same items, so one can nearly always win even where their intervals overlap.",
            grids=[ranking_grid(result)],
        ),
        *_sections_on_request(result),
        Section(
            "What the information criteria chose",
            grids=selection_grids(result),
            layout="pairs",
        ),
        spread_section(result, styles),
        horizon_section(result, styles),
        reliability_section(result, styles),
        Section(
            "By kind of demand",
            f"Improvement in {error}, by the class of each item's history at the origin.",
            grids=[class_grid(result)],
        ),
        Section(
            "Plain scores",
            "Multi-step forecasts; lower is better, and a bias of 0 is best. An interval of whole "
            "numbers includes both its ends, so it holds more than its name says.",
            grids=[absolute_grid(result)],
        ),
        profile_section(result),
    ]


def _sections_on_request(result: EvaluateResult) -> Iterator[Section]:
    if "by_value" in result.tables:
        yield Section(
            "Weighted by cost",
            "Scaled scores weigh a washer like a turbine. These weigh each item's DRPS by its unit "
            "cost, and show whether dear items are as well calibrated as the rest.",
            grids=[cost_grid(result), band_grid(result, _leading_models(result))],
        )
    if result.config.total_by:
        grid = total_scores_grid(result, models_of(result))
        yield totals_section(result, _leading_models(result)[0])
        yield Section(grid.title, grids=[grid._replace(title="")])


def _leading_models(result: EvaluateResult) -> list[str]:
    """The few that are shown in detail: the best of the engine's own, and its default."""
    own = [model for model in models_of(result) if model not in result.outside["model"]]
    best = [row["model"] for row in ranking(result) if row["model"] in own] or own
    default = [DEFAULT_MODEL] * (DEFAULT_MODEL in own)
    return [*dict.fromkeys([*default, *best])][:_MODELS_IN_SUMMARY]


def _best_by_cost(result: EvaluateResult) -> list[str]:
    rows = result.significance.filter(score="cost_weighted_drps").drop_nulls("relative")
    if len(rows) < 2:
        return []
    return [f"Weighted by unit cost, {rows['model'][rows['relative'].arg_max() or 0]} is best."]


def cost_grid(result: EvaluateResult) -> Grid:
    models, compared = models_of(result), keyed(result.significance, "score")
    columns = []
    for name in COST_SCORES:
        rows = [compared[model, name] for model in models]
        cells = zip(_shaded([row["relative"] for row in rows]), rows, strict=True)
        columns.append([cell._replace(detail=_interval(row)) for cell, row in cells])
    sums = (result.by_value.filter(model=model) for model in models)
    columns.append([Cell(_bias(each["forecast_value"], each["demand_value"])) for each in sums])
    return Grid(
        f"Weighted by unit cost: improvement on {result.config.baseline}",
        ["Model", "Multi-step", "Lead time", "Bias in value"],
        _grouped(result, columns),
        ["", *["DRPS, in points"] * 2, ""],
    )


def band_grid(result: EvaluateResult, models: Sequence[str]) -> Grid:
    rows = []
    for model in models:
        for band in result.by_value.filter(model=model).iter_slices(1):
            _, low, high, cases, demand, _, *shares = band.row(0)
            name = f"{amount(low)} to {amount(high)}" if high else f"{amount(low)} or more"
            bias = _bias(band["forecast_value"], band["demand_value"])
            shown = fixed(cases), amount(demand), bias, *(percent(each, 1) for each in shares)
            rows.append(Row.of(name, *shown, group=model))
    return Grid(
        "Calibration by unit cost",
        ["Unit cost", "Cases", "Demand value", "Bias", *map(target, TAIL_LEVELS)],
        rows,
        ["", "", "", "", *["Totals below quantile"] * len(TAIL_LEVELS)],
        "A share above its quantile's level means stock that is not needed, and one below it means "
        "shortages.",
    )


def _bias(forecast: pl.Series, demand: pl.Series) -> str:
    is_known = demand.sum() > 0 and not forecast.has_nulls()
    return f"{float(forecast.sum()) / float(demand.sum()) - 1:+z.0%}" if is_known else UNKNOWN


def models_of(result: EvaluateResult) -> list[str]:
    """The engine's own, and then the external forecasts."""
    return result.summary["model"].to_list()


def keyed(table: pl.DataFrame, column: str) -> dict[tuple[str, Any], Record]:
    """The rows of a small table, by model and one more column."""
    return {(row["model"], row[column]): row for row in table.iter_rows(named=True)}


def headline_score(result: EvaluateResult) -> str:
    """The one that compares most models."""
    known = result.significance.drop_nulls("relative")["score"].to_list()
    return max(HEADLINE_SCORES, key=known.count)


def ranking(result: EvaluateResult) -> list[Record]:
    """The models with the headline score, best first. The baseline wins a tie."""
    rows = result.significance.filter(score=headline_score(result)).drop_nulls("relative")
    baseline = result.config.baseline
    return sorted(
        rows.iter_rows(named=True),
        key=lambda row: (-round(row["relative"], POINT_DECIMALS), row["model"] != baseline),
    )


def relative_grid(result: EvaluateResult) -> Grid:
    """Table 4 of Snyder, Ord & Beaumont (2012)."""
    models, compared = models_of(result), keyed(result.significance, "score")
    columns, caption = {}, "* Best in its column. A point is about 1%."
    for name in (name for name in result.summary.columns if name in _POINT_SCORES):
        rows = [compared[model, name] for model in models]
        cells = zip(_shaded([row["relative"] for row in rows]), rows, strict=True)
        heading = COMPARED_SCORES[name].prediction, COMPARED_SCORES[name].measure
        columns[heading] = [cell._replace(detail=_interval(row)) for cell, row in cells]
    if "bias" in result.summary:
        columns[MULTI_STEP, "Bias"] = [Cell(fixed(bias, 2)) for bias in result.summary["bias"]]
        caption += (
            f" Bias is not in points, and 0 is best. {UNKNOWN}: the forecast cannot support it."
        )
    headings = sorted(columns, key=lambda each: (ONE_STEP, MULTI_STEP, LEAD_TIME).index(each[0]))
    above, headers = zip(("", "Model"), *headings, strict=True)
    title = f"Improvement on {result.config.baseline}, in points (higher is better)"
    return Grid(
        title, headers, _grouped(result, [columns[each] for each in headings]), above, caption
    )


def ranking_grid(result: EvaluateResult) -> Grid:
    ranked = ranking(result)
    axis = number_axis([[row["low"], row["high"], row["relative"], 0] for row in ranked])
    rows = []
    for row in ranked:
        point = row["relative"]
        ends = [point if row[end] is None else row[end] for end in ("low", "high")]
        bar = Bar(*axis.share([*ends, point, 0]).clip(0, 1))
        figures = fixed(point, 1), percent(row["share_best"]), p_value(row["p_value"])
        rows.append(Row.of(row["model"], Cell("", bar=bar), *figures))
    return Grid("", ["Model", "95% interval", "Points", "First", "p"], rows, text_columns=2)


def class_grid(result: EvaluateResult) -> Grid:
    classes = result.by_class.partition_by("demand_class")
    return Grid(
        "",
        ["Model", *(counted(rows["cases"][0], "case") for rows in classes)],
        _grouped(result, [_shaded(rows[headline_score(result)].to_list()) for rows in classes]),
        above=["", *(rows["demand_class"][0].capitalize() for rows in classes)],
    )


def absolute_grid(result: EvaluateResult) -> Grid:
    models = models_of(result)
    statistics, coverage = keyed(result.statistics, "score"), keyed(result.coverage, "interval")
    columns = {
        headings: [Cell(fixed(statistics[model, score][figure], 3)) for model in models]
        for headings, (score, figure) in _PLAIN_SCORES.items()
    }
    for width in _INTERVALS_SHOWN:
        shares = (coverage[model, width]["coverage"] for model in models)
        columns["Within interval", percent(width)] = [Cell(percent(each, 1)) for each in shares]
    above, headers = zip(("", "Model"), *columns, strict=True)
    return Grid("", headers, _grouped(result, list(columns.values())), above)


def selection_grids(result: EvaluateResult) -> list[Grid]:
    """Tables 5 and 6 of the same paper."""
    grids = []
    for chosen in result.selection.partition_by("criterion"):
        shares = chosen["percent"].to_numpy().reshape(len(DISTRIBUTIONS), len(DYNAMICS))
        rows = [
            Row.of(
                name,
                *(Cell(fixed(share), shade=share / _FULL_SHADE_PERCENT) for share in row),
                fixed(row.sum()),
            )
            for name, row in zip(DISTRIBUTIONS, shares, strict=True)
        ]
        rows.append(Row.of("Total", *map(fixed, shares.sum(axis=0)), fixed(shares.sum())))
        headers = ["Distribution", *map(str.capitalize, DYNAMICS), "Total"]
        grids.append(
            Grid(f"Models chosen by {chosen['criterion'][0].upper()}, in %", headers, rows)
        )
    return grids


def _shaded(values: Sequence[float | None]) -> list[Cell]:
    """A column of relative scores. Those that print as the highest are best, unless all do."""
    shown = [value and round(value, 1) for value in values]
    distinct = {value for value in shown if value is not None}
    best = max(distinct) if len(distinct) > 1 else math.nan
    reach = max([_FULL_SHADE, *filter(math.isfinite, distinct)])
    return [
        Cell(fixed(value, 1), value == best, shade=min(max((value or 0) / reach, -1), 1))
        for value in shown
    ]


def _interval(row: Record) -> str:
    low, high = fixed(row["low"], 1), fixed(row["high"], 1)
    return "" if low == high else f"{low} to {high}"


def _grouped(result: EvaluateResult, columns: Sequence[Sequence[Cell]]) -> list[Row]:
    """A row a model, under the headings of the registry and in their order."""
    order = [*dict.fromkeys(entry.group for entry in MODELS.values()), CUSTOM, _EXTERNAL]
    external = set(result.outside["model"])
    rows = [
        Row.of(model, *cells, group=_EXTERNAL if model in external else group_of(model))
        for model, *cells in zip(models_of(result), *columns, strict=True)
    ]
    return sorted(rows, key=lambda row: order.index(row.group))


def line_styles(result: EvaluateResult) -> dict[str, str]:
    """The baseline, the best few models and any external forecasts, which stand out."""
    baseline = result.config.baseline
    best = [row["model"] for row in ranking(result) if row["model"] != baseline][:_COLOURED_MODELS]
    best += [model for model in result.outside["model"] if model not in (*best, baseline)]
    return {**{model: colour(rank) for rank, model in enumerate(best)}, baseline: "ink dashed"}


def horizon_section(result: EvaluateResult, styles: Mapping[str, str]) -> Section:
    models, steps = models_of(result), np.arange(1, result.config.horizon + 1)
    x = count_axis(1, len(steps), f"{result.calendar.frequency.capitalize()}s ahead", margin=0.2)
    back_to_front = [*(model for model in models if model not in styles), *reversed(list(styles))]

    def chart(title: str, column: str) -> Chart:
        values = result.by_horizon[column].to_numpy().reshape(len(models), -1)
        kind = "line" if len(steps) > 1 else "dots"
        marks = [
            Mark(kind, steps, values[models.index(model)], styles.get(model, "faint"), model)
            for model in back_to_front
        ]
        return Chart(title, x, number_axis(values), marks)

    titles = {
        "drps": "Mean DRPS (lower is better)",
        "median_drps": "Median DRPS",
        "scaled_pinball": "Scaled pinball loss",
        "bias": "Bias (above 0 is too high)",
    }
    if len(result.outside):  # A forecast of means alone has no other error to draw.
        titles["mase"] = "MASE"
    charts = [chart(title, column) for column, title in titles.items()]
    legend = [mark for mark in reversed(charts[0].marks) if mark.label in styles]
    if len(models) > len(styles):
        legend.append(charts[0].marks[0]._replace(label="other models"))
    lead = "Each period as it was seen from the origin, with nothing learnt in between."
    return Section("Scores by horizon", lead, charts, legend=legend, layout="pairs")


def reliability_section(result: EvaluateResult, styles: Mapping[str, str]) -> Section:
    models = models_of(result)
    columns = "calibration", "at_or_below"
    shared, plain = (
        result.reliability[each].to_numpy().reshape(len(models), -1) for each in columns
    )
    axis = Axis(0, 1, [(share, target(share)) for share in (0, 0.5, 1)])
    charts = []
    for model in dict.fromkeys([*(row["model"] for row in ranking(result)), *models]):
        row, style = models.index(model), styles.get(model, "ink").split()[0]
        diagonal = Mark("line", [0, 1], [0, 1], "faint")
        if np.isfinite(shared[row]).any():
            area = Mark("area", LEVELS, shared[row], f"{style} pale", base=LEVELS)
            marks = [area, diagonal, Mark("line", LEVELS, shared[row], style, model)]
            charts.append(Chart(model, axis, axis, marks))
        elif np.isfinite(plain[row]).any():
            marks = [diagonal, Mark("dots", LEVELS, plain[row], style, model)]
            charts.append(Chart(model, axis, axis, marks, "at or below"))
    lead = (
        "The share of demands (up) that fell below each forecast quantile (across), with ties "
        "shared out. A reliable model follows the diagonal. Above it the quantiles are too high, "
        "and stock is wasted; below it they are too low, and stock runs out."
    )
    return Section("Reliability", lead, charts, layout="multiples")


def profile_section(result: EvaluateResult) -> Section:
    calendar, periods = result.calendar, np.arange(result.calendar.periods)
    x = time_axis(calendar, 0, calendar.periods - 1)
    cutoffs = result.windows["cutoff"].to_numpy()
    ends = [cutoffs[0], cutoffs[-1] + result.config.horizon] if len(cutoffs) else []

    def chart(title: str, column: str, is_share: bool) -> Chart:
        values = result.profile[column].to_numpy()
        y = number_axis(np.append(values, 0), write=target if is_share else compact)
        held_out = Mark("area", np.subtract(ends, 0.5), y.high, "c1 pale", "held out")
        marks = [Mark("area", periods, values, "c0 pale"), Mark("line", periods, values, "c0")]
        return Chart(title, x, y, [held_out, *marks] if ends else marks)

    charts = [
        chart("Mean demand per item", "mean_demand", False),
        chart("Items with any demand", "share_with_demand", True),
        _histogram(result),
    ]
    lead = "A model with a constant mean suffers where the whole catalogue rises or falls."
    legend = [mark for mark in charts[0].marks if mark.label]
    return Section(
        "The catalogue over time, and its sizes of demand",
        lead,
        charts,
        legend=legend,
        layout="pairs",
    )


def _histogram(result: EvaluateResult) -> Chart:
    ends, shares = result.histogram["up_to"], result.histogram["share"].to_numpy()
    every = math.ceil(len(ends) / _MOST_BIN_LABELS)
    ticks = [(place, compact(ends[place])) for place in range(0, len(ends), every)]
    x = Axis(-0.6, len(ends) - 0.4, ticks, "Demand in a period, up to")
    y = number_axis(np.append(shares, 0), write=target)
    return Chart("Share of all periods", x, y, [Mark("bars", np.arange(len(ends)), shares, "c0")])


def spread_section(result: EvaluateResult, styles: Mapping[str, str]) -> Section:
    boxes = result.box_plots.sort("median", maintain_order=True).rows(named=True)
    marks = [
        mark
        for place, box in enumerate(boxes, 1)
        for mark in _box(place, box, styles.get(box["model"], "c7").split()[0])
    ]
    places = [(place, str(place)) for place in range(1, len(boxes) + 1)]
    x = Axis(0.5, len(boxes) + 0.5, places, "Models, numbered as in the table")
    y = number_axis([0, *(box["high"] for box in boxes)])
    lead = (
        "Multi-step DRPS of single periods, lowest median first. A box holds the middle half, and "
        "its whiskers all but the outliers. Where two notches do not overlap, the medians differ. "
        "Where most periods have no demand, a low median favours low forecasts."
    )
    charts = [Chart("DRPS (lower is better)", x, y, marks)] if boxes else []
    return Section(
        "The typical period", lead, charts, [_rank_sum_grid(result, boxes)], layout="matrix"
    )


def _box(place: int, box: Record, style: str) -> Iterator[Mark]:
    x, model, median = place + _HALF_WIDTH * _OUTLINE, box["model"], box["median"]
    above, below = min(box["notch_high"], box["q75"]), max(box["notch_low"], box["q25"])
    yield Mark("area", x, box["q75"], f"{style} half", model, [above, median, median, above])
    yield Mark("area", x, box["q25"], f"{style} half", model, [below, median, median, below])
    yield Mark("line", place, [box["low"], box["q25"], np.nan, box["q75"], box["high"]], style)
    yield Mark("line", x[1:3], median, style)


def _rank_sum_grid(result: EvaluateResult, boxes: Sequence[Record]) -> Grid:
    tests, rows = keyed(result.rank_sums, "other"), []
    for place, box in enumerate(boxes, 1):
        cells = [_test_cell(tests.get((box["model"], other["model"]))) for other in boxes]
        rows.append(Row.of(f"{place}. {box['model']}", fixed(box["median"], 3), *cells))
    return Grid(
        "Rank-sum tests of each pair of models",
        ["Model", "Median", *map(str, range(1, len(boxes) + 1))],
        rows,
        caption="< where the row's scores are lower than the column's at the 5% level, and > where "
        "they are higher; otherwise p. The test takes all periods as independent and unpaired, so "
        "the ranking above is the better guide.",
    )


def _test_cell(test: Record | None) -> Cell:
    if test is None:
        return Cell("")
    p, lead = test["p_value"], (test["share_lower"] - 0.5) / _FULL_RANK_SHADE
    if p >= _SIGNIFICANT:
        return Cell(fixed(p, 2).removeprefix("0"))
    return Cell("<" if lead > 0 else ">", shade=min(max(lead, -1), 1))


def _answer(result: EvaluateResult, ranked: list[Record]) -> str:
    baseline = result.config.baseline
    if not ranked:
        return f"{baseline} has no score to compare the others with. Name another baseline."
    best = ranked[0]
    if len(ranked) == 1:
        error = fixed(result.summary_absolute.filter(model=baseline)[best["score"]].item(), 3)
        return f"{baseline} has a mean error of {error}. Name another model to compare it with."
    nearest = ranked[1] if best["model"] == baseline else best
    if abs(nearest["relative"]) < _TIE:
        return f"No model beat {baseline}: {nearest['model']} has the same error."
    if best["model"] == baseline:
        if nearest["relative"] == -math.inf:
            return f"No model beat {baseline}, which made no error at all."
        extra = percent(-_saving(nearest["relative"]), 1)
        return f"No model beat {baseline}: the nearest, {nearest['model']}, has {extra} more error."
    claim = (
        f"{best['model']} forecast best, with {percent(_saving(best['relative']), 1)} "
        f"less error than {baseline}"
    )
    if best["low"] is None:
        return f"{claim}, but the items are too few to tell that from noise."
    low, high = (percent(_saving(best[end]), 1) for end in ("low", "high"))
    doubt = "" if best["low"] > 0 else ", which could be noise"
    return f"{claim} (95% interval {low} to {high}){doubt}."


def _saving(points: float) -> float:
    """The share of the baseline's loss that a relative score saves."""
    return -math.expm1(-points / 100)


def _design(result: EvaluateResult) -> str:
    config, score = result.config, headline_score(result)
    cases = keyed(result.statistics, "score")[config.baseline, score]["cases"]
    error, calendar = f"Error is {HEADLINE_SCORES[score]}", result.calendar
    horizon = counted(config.horizon, calendar.frequency)
    if result.windows["cutoff"].to_list() == [calendar.periods - config.horizon]:
        return f"{error}, over the last {horizon} of {counted(cases, 'item')}."
    origins = counted(config.windows, f"{config.origins} origin")
    return f"{error}, over {horizon} from {origins} an item ({counted(cases, 'case')})."


def _unranked(result: EvaluateResult, ranked: list[Record]) -> list[str]:
    placed = {row["model"] for row in ranked}
    others = [model for model in models_of(result) if model not in placed]
    return (
        [f"Without that score, and so not ranked: {listed(others)}."] if ranked and others else []
    )


def _cautions(ranked: list[Record]) -> list[str]:
    if len(ranked) < 2:
        return []
    (best, second), remarks = ranked[:2], []
    if best["share_best"] is not None:
        remarks.append(
            f"{best['model']} came first of {len(ranked)} models in "
            f"{percent(best['share_best'])} of resamples; {second['model']} ranks next."
        )
    if best["model"].lower() == "zeros":
        remarks.append("Forecasting no demand can score well, but it would stock nothing.")
    return remarks
