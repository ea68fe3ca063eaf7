"""The report of a backtest: the stock and cost that each model needed for its service."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.phrases import counted
from intermittent_engine.inventory.policies import CURRENT
from intermittent_engine.inventory.tradeoff import Need, investments_needed, matching
from intermittent_engine.jobs.backtest import BacktestResult
from intermittent_engine.report.charts import Chart, Mark, colour, number_axis
from intermittent_engine.report.content import Cell, Grid, Row, Section, Summary
from intermittent_engine.report.words import UNKNOWN, amount, compact, fixed, percent, rate, target

_MOST_COLUMNS = 5
_NAMES = {
    "fill_rate": "Fill rate",
    "service_level": "Cycle service level",
    "expected_fill_rate": "Expected fill rate",
    "expected_service_level": "Expected cycle service level",
    "investment": "Investment in stock on hand",
    "backorders": "Units backordered",
    "value_fill_rate": "Fill rate by value",
    "cost": "Cost of a period",
}

Point = Mapping[str, Any]  # A row of `tradeoff`, or a point between two.


def summary(result: BacktestResult) -> Summary:
    grids = [_tradeoff_grid(result), _equal_service_grid(result, "fill_rate")]
    return Summary("Backtest", *_headline(result), [*grids, *_against_current(result)])


def sections(result: BacktestResult) -> list[Section]:
    tradeoffs = [_curves(result, "investment", y) for y in ("fill_rate", "service_level")]
    promised = "service_level" if result.config.target_measure == "service-level" else "fill_rate"
    promises = _curves(result, f"expected_{promised}", promised)
    legend = [mark for mark in tradeoffs[0].marks if mark.kind == "line"]
    equal = [_equal_service_grid(result, measure) for measure in ("fill_rate", "service_level")]
    is_costed, has_backorders = result.tradeoff["cost"].count(), result.config.unmet != "lost"
    last = "cost" if is_costed else "backorders" if has_backorders else "value_fill_rate"
    grid = _tradeoff_grid(result, in_full=True)
    results = Section(grid.title, grids=[grid._replace(title="")])
    comparisons = [
        Section(
            "Against the current settings",
            "What each model needed for at least the same fill rate, on the items that have "
            "settings; n/a is beyond its targets.",
            grids=[grid._replace(title="") for grid in _against_current(result)],
        ),
        Section(
            "Service against investment",
            "Each dot is a target. The better curve lies higher and further to the left."
            if result.config.targets
            else "Each dot is a model. Higher is more service, and further left is less stock.",
            tradeoffs,
            legend=legend,
            layout="pairs",
        ),
        Section(
            "At equal service",
            "Read off between each model's targets; n/a is beyond its curve.",
            grids=[grid for grid in equal if grid.rows],
        ),
        Section(
            "Promises and shortages",
            "A model whose dots lie under the diagonal gave less service than it expected.",
            [_with_diagonal(promises), _curves(result, "investment", last)],
            legend=legend,
            layout="pairs",
        ),
    ]
    return [results, *comparisons] if is_costed else [*comparisons, results]


def _headline(result: BacktestResult) -> tuple[str, str]:
    """The answer, and the detail under it. A saving stands beside the fill rate by value."""
    if result.tradeoff["cost"].count():
        answer, points = _least_cost(result)
    elif len(result.against_current):
        answer, points = _saving_on_current(result)
    else:
        answer, points = _least_stock(result)
    if _is_priced(result) and points:
        shares = (f"{_name(point)} met {rate(point['value_fill_rate'])}" for point in points)
        answer += f" Of demand by value, {' and '.join(shares)}."
    cycles = counted(result.tradeoff["cycles"][0], "order cycle")
    detail = [
        *(
            f"{point['model']} kept no stock of {counted(unstocked, 'item')}."
            for point in points
            if point["model"] != CURRENT and (unstocked := round(point["unstocked_items"] or 0))
        ),
        f"Stock control was replayed over {cycles}, with each level set from the past alone.",
        "Investment is the mean value of stock on hand.",
    ]
    return answer, " ".join(detail)


def _least_cost(result: BacktestResult) -> tuple[str, list[Point]]:
    rows = result.tradeoff.filter(pl.col("model") != CURRENT).sort("cost", maintain_order=True)
    best, period = rows.row(0, named=True), result.calendar.frequency
    aim = "" if best["target"] is None else f", aiming at {target(best['target'])},"
    least = " the least of the models," if len(rows) > 1 else ""
    answer = (
        f"{best['model']}{aim} cost{least} {amount(best['cost'])} a {period}, "
        f"with a fill rate of {rate(best['fill_rate'])}."
    )
    if (table := result.against_current).is_empty():
        return answer, [best]
    own, current = table.filter(model=best["model"])["cost"][0], table.row(0, named=True)
    change = _change(1 - own / current["cost"]) if current["cost"] else "more"
    answer += (
        f" It cost {change} than the current settings, which met {rate(current['fill_rate'])}."
    )
    return answer, [best, current]


def _saving_on_current(result: BacktestResult) -> tuple[str, list[Point]]:
    table = result.against_current
    current = table.row(0, named=True)
    matched = table.slice(1).drop_nulls("saving").sort("investment", maintain_order=True)
    achieved = rate(current["fill_rate"])
    if matched.is_empty():
        advice = " No model reached that: try higher targets." * bool(current["investment"])
        stock = f"a stock of {amount(current['investment'])}"
        return f"The current settings met {achieved} of demand with {stock}.{advice}", []
    best = matched.row(0, named=True)
    service = f"the same fill rate, {achieved}"
    if rate(best["fill_rate"]) != achieved:
        service = f"a fill rate of {rate(best['fill_rate'])} against their {achieved}"
    answer = f"{best['model']} needed {_change(best['saving'])} stock than the current settings"
    return f"{answer} for {service}.", [best, current]


def _name(point: Point) -> str:
    return "the current settings" if point["model"] == CURRENT else str(point["model"])


def _goal_of(row: Point, result: BacktestResult) -> str:
    if row["target"] is not None:
        return target(row["target"])
    if row["model"] == CURRENT:
        return "as set"
    return (
        "by class"
        if row["cost"] is None
        else "least cost" + ", by class" * bool(result.config.target_by)
    )


def _is_priced(result: BacktestResult) -> bool:
    return not result.tradeoff["value_fill_rate"].equals(result.tradeoff["fill_rate"])


def _change(saving: float) -> str:
    return f"{percent(abs(saving), 1)} {'less' if saving >= 0 else 'more'}"


def _least_stock(result: BacktestResult) -> tuple[str, list[Point]]:
    """The cheapest model, at the highest fill rate that as many as possible achieved or passed."""
    needs = investments_needed(result.equal_service, result.tradeoff, "fill_rate")
    needs = {achieved: each for achieved, each in needs.items() if min(each.values()).investment}
    most = max(map(len, needs.values()), default=0)
    if most < 2:
        return _best_service(result.tradeoff)
    widest = sorted((achieved for achieved in needs if len(needs[achieved]) == most), reverse=True)
    winners = {each: min(needs[each], key=needs[each].__getitem__) for each in widest}
    achieved, best = next(iter(winners.items()))
    rival = min(
        (model for model in needs[achieved] if model != best), key=needs[achieved].__getitem__
    )
    own, other = needs[achieved][best], needs[achieved][rival]
    saving = percent(1 - own.investment / other.investment, 1)
    where = f"at an achieved fill rate of {percent(achieved, 1)}{' or more' * own.is_bound}"
    if saving == percent(0, 1):
        return f"{best} and {rival} needed the same stock {where}.", []
    exceptions = (
        f" At {percent(each, 1)}, {winner} needed the least."
        for each, winner in winners.items()
        if winner != best and not needs[each][best].is_bound
    )
    points = {m: matching(result.tradeoff.filter(model=m), achieved) for m in (best, rival)}
    nearest = f"the next, {rival}" if most > 2 else rival
    answer = f"{best} needed the least stock {where}: {saving} less than {nearest}."
    return answer + next(exceptions, ""), [{"model": m, **p} for m, p in points.items() if p]


def _best_service(tradeoff: pl.DataFrame) -> tuple[str, list[Point]]:
    order = ["service_level", "investment", "target"]
    row = tradeoff.sort(order, descending=[True, False, True]).row(0, named=True)
    met = "" if row["fill_rate"] is None else f"met {rate(row['fill_rate'])} of demand and "
    aim = "each class's target" if row["target"] is None else target(row["target"])
    answer = (
        f"Aiming at {aim}, {row['model']} {met}had no shortage in "
        f"{rate(row['service_level'])} of cycles, with an investment of "
        f"{amount(row['investment'])}."
    )
    return answer, [row]


def _tradeoff_grid(result: BacktestResult, in_full: bool = False) -> Grid:
    table = result.tradeoff
    columns: list[tuple[str, str, str, Callable[[float | None], str]]] = [
        ("service_level", "Cycle service", "Achieved", rate),
        ("expected_service_level", "Cycle service", "Expected", rate),
        ("fill_rate", "Fill rate", "Achieved", rate),
        ("expected_fill_rate", "Fill rate", "Expected", rate),
        ("value_fill_rate", "Fill rate", "By value", rate),
        ("investment", "", "Investment", amount),
        ("backorders", "", "Backorders", amount),
        ("unstocked_items", "", "Unstocked", fixed),
        ("level_changes", "Levels", "Changed", rate),
        ("cost", "Cost", "Achieved", amount),
        ("expected_cost", "Cost", "Expected", amount),
    ]
    is_costed = table["cost"].count() > 0
    hidden = {
        "value_fill_rate": not _is_priced(result),
        "backorders": result.config.unmet == "lost" or is_costed or not in_full,
        "expected_service_level": is_costed and not in_full,
        "expected_fill_rate": is_costed and not in_full,
        "unstocked_items": not in_full,
        "level_changes": not in_full and not result.config.hold_levels,
        "cost": not is_costed,
        "expected_cost": not is_costed,
    }
    names, above, headers, formats = zip(*(c for c in columns if not hidden.get(c[0])), strict=True)
    rows = [
        Row.of(
            _goal_of(row, result),
            *(write(row[name]) for name, write in zip(names, formats, strict=True)),
            group=row["model"],
        )
        for row in table.rows(named=True)
    ]
    measure = result.config.target_measure.replace("-", " ")
    title = f"Results at each target {measure}" if result.config.targets else "Results"
    return Grid(title, ["Target", *headers], rows, above=["", *above])


def _against_current(result: BacktestResult) -> list[Grid]:
    if result.against_current.is_empty() or not result.config.targets:
        return []
    rows = [
        Row.of(
            row["model"],
            *(rate(row[name]) for name in ("fill_rate", "value_fill_rate")),
            fixed(row["unstocked_items"]),
            amount(row["investment"]),
            "" if row["model"] == CURRENT else percent(row["saving"], 1),
        )
        for row in result.against_current.rows(named=True)
    ]
    headers = ["Model", "Fill rate", "By value", "Unstocked", "Investment", "Saving"]
    return [Grid("At the fill rate of the current settings", headers, rows)]


def _equal_service_grid(result: BacktestResult, measure: str) -> Grid:
    """The highest few values that two or more models achieved or passed."""
    needs = investments_needed(result.equal_service, result.tradeoff, measure)
    shared = {percent(achieved, 1): each for achieved, each in needs.items() if len(each) > 1}
    headers = list(shared)[-_MOST_COLUMNS:]

    def cell(column: dict[str, Need], model: str) -> Cell:
        if model not in column:
            return Cell(UNKNOWN)
        investment, is_bound = column[model]
        return Cell("≤ " * is_bound + amount(investment), investment == min(column.values())[0])

    rows = [
        Row.of(model, *(cell(shared[header], model) for header in headers))
        for model in result.config.models
    ]
    title = f"Investment at equal achieved {_NAMES[measure].lower()}"
    caption = "* Least in its column. ≤ marks a model that gave more service at every target."
    return Grid(title, ["Model", *headers], rows if headers else [], caption=caption)


def _curves(result: BacktestResult, x: str, y: str) -> Chart:
    in_order = result.tradeoff.with_row_index("row").sort(pl.min("row").over("model"), "investment")
    marks = [
        Mark(kind, curve[x].to_numpy(), curve[y].to_numpy(), colour(number), curve["model"][0])
        for number, curve in enumerate(in_order.partition_by("model"))
        for kind in ("line", "dots")
    ]
    across, up = (
        number_axis(
            result.tradeoff[column].to_numpy(),
            _NAMES[column],
            compact if column in ("investment", "backorders", "cost") else target,
        )
        for column in (x, y)
    )
    return Chart(_NAMES[y], across, up, marks)


def _with_diagonal(chart: Chart) -> Chart:
    ends = np.array([min(chart.x.low, chart.y.low), max(chart.x.high, chart.y.high)])
    axis = number_axis(ends, chart.x.label, target)
    return chart._replace(x=axis, y=axis, marks=[Mark("line", ends, ends, "faint"), *chart.marks])
