"""Trade-off curves of investment against service, and their comparison at equal service."""

from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.inventory.policies import CURRENT
from intermittent_engine.inventory.replay import Tally
from intermittent_engine.inventory.totals import Totals

_MEASURES = ("service_level", "fill_rate")
_COMPARED = ("fill_rate", "investment", "saving", "value_fill_rate", "unstocked_items", "cost")
AGAINST_CURRENT = {"model": pl.String, **dict.fromkeys(_COMPARED, pl.Float64)}
_ROUND_VALUES = np.arange(1, 20) / 20


def tradeoff_point(items: pl.LazyFrame) -> dict[str, float]:
    """One policy's results, from each item's `Tally` and unit cost. NaN is what is not known."""
    price, is_scored = pl.col("unit_cost"), pl.col("cycles") > 0
    columns = items.select(
        *Tally._fields,
        investment=pl.col("on_hand") * price,
        backorder_value=pl.col("backorders") * price,
        demand_value=pl.col("demand") * price,
        filled_value=pl.col("filled") * price,
        unstocked=is_scored & (pl.col("on_hand") == 0) & (pl.col("filled") == 0),
    )
    total = Totals(columns)
    return {
        "service_level": total.share("cycles_served", "cycles"),
        "fill_rate": total.share("filled", "demand"),
        "investment": total["investment"],
        "backorders": total["backorders"],
        "expected_service_level": total.share("expected_cycles_served", "cycles"),
        "expected_fill_rate": total.share("expected_filled", "expected_demand"),
        "backorder_value": total["backorder_value"],
        "cycles": total["cycles"],
        "cost": total.if_known("cost"),
        "expected_cost": total.if_known("expected_cost"),
        "value_fill_rate": total.share("filled_value", "demand_value"),
        "unstocked_items": total["unstocked"],
        "level_changes": total.share("level_changes", "later_reviews"),
        "idle_level_changes": total.share("idle_level_changes", "idle_reviews"),
    }


def matching(curve: pl.DataFrame, fill_rate: float) -> dict[str, float] | None:
    """Where a model's curve gives at least this fill rate for the least investment, if anywhere.

    That is one of its points, or a mixture of one below the fill rate with the next above it.
    """
    names = ("fill_rate", "investment", "value_fill_rate", "unstocked_items")
    points = curve.drop_nulls("fill_rate").sort(names[:2]).select(names).to_numpy().astype(float)
    short = int((points[:, 0] < fill_rate).sum())
    options = list(points[short:])
    if options and short:
        below, above = points[short - 1 : short + 1]
        options.append(below + (above - below) * (fill_rate - below[0]) / (above[0] - below[0]))
    best = min(options, key=lambda point: point[1], default=None)
    return None if best is None else dict(zip(names, best.tolist(), strict=True))


def against_current(tradeoff: pl.DataFrame) -> pl.DataFrame:
    """The current settings, then what each model needs for their fill rate, on the same items."""
    current = tradeoff.filter(model=CURRENT).row(0, named=True)
    rows = []
    for curve in tradeoff.partition_by("model"):
        point = matching(curve, current["fill_rate"] or 0.0) or {}
        saving = 1 - point.get("investment", np.nan) / (current["investment"] or np.nan)
        rows.append(
            {"model": curve["model"][0], **point, "saving": saving, "cost": curve["cost"].min()}
        )
    table = pl.DataFrame(rows, AGAINST_CURRENT).fill_nan(None)
    return table.sort(pl.col("model") != CURRENT, maintain_order=True)


def investment_at_equal_service(tradeoff: pl.DataFrame) -> pl.DataFrame:
    """Each model's investment at common values of each measure, and its ratio to the first's.

    Investment is interpolated linearly between a model's targets, and is null beyond them.
    """
    curves = tradeoff.partition_by("model", maintain_order=True)
    rows, targets = [], tradeoff["target"].drop_nulls().to_numpy()
    for measure in _MEASURES:
        lines = [_line(curve, measure) for curve in curves]
        for achieved in _points([reached for reached, _ in lines], targets):
            needed = [_investment(achieved, *line) for line in lines]
            for curve, investment in zip(curves, needed, strict=True):
                ratio = investment / needed[0] if needed[0] > 0 else np.nan
                rows.append((measure, achieved, curve["model"][0], investment, ratio))
    schema = {"measure": pl.String, "achieved": pl.Float64, "model": pl.String}
    schema |= {"investment": pl.Float64, "relative_investment": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


class Need(NamedTuple):
    investment: float
    is_bound: bool  # The model gave more than the service asked for, even at its lowest target.


def investments_needed(
    equal_service: pl.DataFrame, tradeoff: pl.DataFrame, measure: str
) -> dict[float, dict[str, Need]]:
    """For each achieved value above 0, what each model needed to reach or pass it."""
    needs: dict[float, dict[str, Need]] = {}
    table = equal_service.filter(pl.col("achieved") > 0, measure=measure)
    for achieved, model, investment in table["achieved", "model", "investment"].rows():
        passed = tradeoff.filter(pl.col(measure) >= achieved, model=model)["investment"]
        if investment is not None or len(passed):
            need = Need(min(passed), True) if investment is None else Need(investment, False)
            needs.setdefault(achieved, {})[model] = need
    return needs


def _line(curve: pl.DataFrame, measure: str) -> tuple[Floats, Floats]:
    """The values achieved, ascending, with the least investment that achieved each."""
    least = curve.drop_nulls(measure).group_by(measure).agg(pl.min("investment")).sort(measure)
    return least[measure].to_numpy(), least["investment"].to_numpy()


def _investment(achieved: float, reached: Floats, investment: Floats) -> float:
    if not len(reached):
        return np.nan
    return float(np.interp(achieved, reached, investment, left=np.nan, right=np.nan))


def _points(lines: list[Floats], targets: Floats) -> list[float]:
    """The targets and round values that any curve spans, with one in the range that most share."""
    lows, highs = np.array([line[[0, -1]] for line in lines if len(line)]).reshape(-1, 2).T
    if not len(lows):
        return []

    def spanning(values: Floats) -> Bools:
        return (lows <= values[:, None]) & (values[:, None] <= highs)

    points = np.union1d(targets, _ROUND_VALUES)
    sharing = max(spanning(np.sort(lows)[::-1]), key=np.sum)
    if spanning(points).sum(axis=1).max() < sharing.sum():
        points = np.union1d(points, (lows[sharing].max() + highs[sharing].min()) / 2)
    return list(points[spanning(points).any(axis=1)])
