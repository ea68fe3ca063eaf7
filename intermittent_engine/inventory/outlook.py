"""What lies beyond today's order: whether excess stock will be used, and the coming purchases.

`item_outlook` keeps what is needed of each item's forecast while its fit is at hand. The tables are
made later, when the levels are final. Periods are open ones.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.planning import year_of
from intermittent_engine.inventory.spans import Spans
from intermittent_engine.inventory.stock import Stock
from intermittent_engine.inventory.totals import Totals

PERIODS_AHEAD = 12
HIGH_QUANTILE = 0.95
_DAYS_FOR_EXCESS = 91  # A year of daily forecasts would cost many times the plan itself.
_YEARS_IDLE_IF_DEAD = 2
_DRAWS = 2_000  # For a model that has to simulate. They give a chance to about one point.
# The projection is a sum over items, so the more items there are, the fewer paths each needs.
_PATHS_IN_ALL, _MOST_PATHS = 2**18, 256
_MOST_ITEMS_FORECAST = 100_000  # Beyond that, forecasts for `explain` would slow a plan too much.
_PATHS_PER_READ = 2**15
_HAS_STOPPED = pl.col("not_stocked").eq_missing("stopped")
_SETTINGS = ("reorder_point", "order_up_to", "order_quantity", "extra_demand")


class Horizons(NamedTuple):
    excess: int  # The periods within which excess stock should be used.
    year: float  # In periods; 12 where they have no dates.
    paths: int  # For each item in the projection.
    keeps_forecasts: bool  # Of each item's coming periods.

    @classmethod
    def of(cls, calendar: Calendar, items: int, excess: int | None) -> Self:
        year = periods_per_year(calendar) or year_of(calendar)
        usual = _DAYS_FOR_EXCESS if calendar.frequency == "day" else year_of(calendar)
        paths = np.clip(_PATHS_IN_ALL >> items.bit_length(), 1, _MOST_PATHS)
        return cls(excess or usual, year, int(paths), items <= _MOST_ITEMS_FORECAST)


def item_outlook(
    demand: LeadTimeDemand, stock: Stock, levels: Floats, horizons: Horizons
) -> pl.DataFrame:
    """A row an item. Forecasts are in its own units, and what the projection needs is in counts.

    The use of stock is worked out only where it exceeds `levels`, as that is the dearest part. An
    obsolete or replaced item is expected to have no more demand.
    """
    parameters, count, now = demand.parameters, len(demand.parameters), demand.now
    factor = (~parameters.is_retired * (1.0 if demand.factor is None else demand.factor))[:, None]
    per_unit = parameters.numbers("per_unit")[:, None]
    seed, draws = demand.rules.sampling.seed, min(demand.rules.sampling.paths, _DRAWS)
    steps = demand.model_days.reach(now, np.arange(1, PERIODS_AHEAD + 1)) - 1
    horizon, no_spans = int(steps[-1]) + 1, np.zeros((count, 0), np.int64)

    forecasts = {}
    if horizons.keeps_forecasts:
        sampling = Sampling(seed, draws, levels=(HIGH_QUANTILE,))
        periods = demand.fit.predict(horizon, no_spans, sampling).periods
        found = {"forecast": periods.mean, "forecast_high": periods.quantiles([HIGH_QUANTILE])}
        for name, values in found.items():
            own = values.reshape(count, horizon)[:, steps] * factor / per_unit
            forecasts[name] = pl.Series(own.astype(np.float32))
    paths = demand.fit.sample_paths(horizon, Sampling(seed, horizons.paths))[:, :, steps]
    arrivals, due = np.zeros((count, PERIODS_AHEAD), np.float32), stock.orders
    due = due.take(due.due < PERIODS_AHEAD)
    np.add.at(arrivals, (due.item, due.due), due.quantity)
    return parameters.frame.select(
        "unique_id",
        **forecasts,
        paths=pl.Series((paths.reshape(count, -1) * factor).astype(np.float32)),
        arrivals=pl.Series(arrivals),
        net_stock=stock.net,
        position=stock.position(),
        periods_to_arrive=parameters.usual_lead_times,
        **_use_of_stock(demand, levels, horizons, Sampling(seed, draws)),
    )


def _use_of_stock(
    demand: LeadTimeDemand, levels: Floats, horizons: Horizons, sampling: Sampling
) -> dict[str, Floats]:
    """With x on hand and D the demand within the horizon: P(D > 0), P(D ≥ x) and E[(x − D)⁺]."""
    parameters = demand.parameters
    on_hand, per_unit = parameters.numbers("on_hand").clip(0), parameters.numbers("per_unit")
    periods = demand.rules.open_days.count(demand.now, np.array([horizons.excess]))
    spans = (periods * (on_hand / per_unit > levels) * ~parameters.is_retired)[:, None]
    demand = replace(demand, rules=replace(demand.rules, sampling=sampling))
    [total] = demand.over(Spans(spans, np.ones(spans.shape)))
    return {
        "yearly_demand": total.mean * horizons.year / horizons.excess / per_unit,
        "chance_of_use": (1 - total.p_zero).clip(0, 1),
        "chance_of_using_all": (1 - total.cdf(np.ceil(on_hand).clip(1) - 1)).clip(0, 1),
        "unused": (on_hand - total.mean + total.shortfall(on_hand)).clip(0, on_hand) / per_unit,
    }


def excess_table(items: pl.LazyFrame, unused: pl.LazyFrame, horizons: Horizons) -> pl.LazyFrame:
    """The items that hold more than their level, the most money first.

    Stock is dead if the item is obsolete, replaced or stopped, or has been idle for two years. No
    chances are given for a stopped item, whose forecast the plan has set aside, nor for the
    `unused` items, which have no demand history.
    """
    on_hand, level, yearly = pl.col("on_hand"), pl.col("order_up_to"), pl.col("yearly_demand")
    is_dead = pl.col("not_stocked").is_in(["obsolete", "superseded", "stopped"])
    is_dead |= pl.col("idle_periods") >= _YEARS_IDLE_IF_DEAD * horizons.year
    forecast = pl.col("yearly_demand", "chance_of_use", "chance_of_using_all", "unused")
    items = items.with_columns(pl.when(~_HAS_STOPPED).then(forecast))
    rows = items.filter(on_hand > level.clip(0)).select(
        "unique_id",
        "description",
        pl.when(is_dead).then(pl.lit("dead")).otherwise(pl.lit("excess")).alias("kind"),
        "on_hand",
        "order_up_to",
        (on_hand - level.clip(0)).alias("excess_quantity"),
        "unit_cost",
        "excess_value",
        pl.when(yearly > 0).then(on_hand / yearly).alias("years_of_cover"),
        "chance_of_use",
        "chance_of_using_all",
        (pl.col("unused") * pl.col("unit_cost")).alias("unused_value"),
        "idle_periods",
    )
    rows = pl.concat([rows, unused.with_columns(kind=pl.lit("no history"))], how="diagonal")
    return rows.sort("excess_value", "unique_id", descending=[True, False], nulls_last=True)


def projection_table(
    items: pl.LazyFrame, unused: pl.LazyFrame, rules: Rules, calendar: Calendar, horizons: Horizons
) -> pl.DataFrame:
    """The expected usage, orders, deliveries and closing stock of each coming period, at cost."""
    totals = np.zeros((4, PERIODS_AHEAD))
    needed = items.select(
        *("paths", "arrivals", "net_stock", "position", "periods_to_arrive", "per_unit"),
        *("pack_size", "minimum_order", "unit_cost"),
        (pl.col(_SETTINGS) * pl.col("per_unit")).round(),
        has_stopped=_HAS_STOPPED,
    )
    size = _PATHS_PER_READ // horizons.paths
    for piece in needed.drop_nulls("position").collect_batches(chunk_size=size):
        totals += _simulated(piece, rules)
    # Items that have no forecast keep their stock, and count toward today's orders.
    kept = pl.when(pl.col("position").is_null()).then(
        pl.col("on_hand").clip(0) * pl.col("unit_cost")
    )
    known = Totals(items.select("order_value", kept=kept))
    totals[1, 0] = known["order_value"]
    totals[3] += known["kept"] + Totals(unused.select("excess_value"))["excess_value"]
    periods = rules.open_days.reach(calendar.periods, np.arange(1, PERIODS_AHEAD + 1))
    names = "usage_value", "purchase_value", "delivery_value", "stock_value"
    labels = calendar.labels(calendar.periods + periods - 1)
    return pl.DataFrame({"ds": labels, **dict(zip(names, totals.round(2), strict=True))})


def _simulated(items: pl.DataFrame, rules: Rules) -> Floats:
    """The mean value of demand, orders, deliveries and stock on hand, with a column a period.

    Each path starts with today's order, and then follows the item's reorder point and level. Known
    extra demand, which is part of today's level, is taken out when today's order arrives.
    """
    parameters, rows = ItemParameters(items), np.arange(len(items))
    paths = items["paths"].to_numpy() * ~items["has_stopped"].to_numpy()[:, None]
    demand = np.ascontiguousarray(paths.reshape(len(items), -1, PERIODS_AHEAD).T)
    extra = parameters.numbers("extra_demand")
    reorder_point, level = (parameters.numbers(n) - extra for n in ("reorder_point", "order_up_to"))
    # A lot is as many packs as fit under the level. Any other order is rounded up to packs.
    goal = level - (parameters.packs - 1) * (level - reorder_point > 1)
    lead_times = items["periods_to_arrive"].to_numpy()
    arrivals = np.zeros((PERIODS_AHEAD + 1, *demand.shape[1:]))  # The last holds all later ones.
    arrivals[:-1] = items["arrivals"].to_numpy().T[:, None]
    net, position = (
        np.tile(parameters.numbers(name), (demand.shape[1], 1))
        for name in ("net_stock", "position")
    )
    position -= extra
    costs, means = parameters.numbers("unit_cost") / parameters.numbers("per_unit"), []
    for period, wanted in enumerate(demand):
        known = extra * (lead_times == period)
        orders = np.broadcast_to(parameters.numbers("order_quantity"), net.shape)
        if period:
            is_due = (np.floor(position) <= reorder_point) & (period % rules.cycle == 0)
            orders = parameters.order_quantities(np.maximum(goal - position, 1)) * (1.0 * is_due)
        arrivals[np.minimum(period + lead_times, PERIODS_AHEAD), :, rows] += orders.T
        net += arrivals[period] - known
        used = net.clip(0, wanted) if rules.loses_sales else wanted
        net -= used
        position += orders - used
        figures = used + known, orders, arrivals[period], net.clip(0)
        means.append([(each * costs).sum() / len(net) for each in figures])
    return np.array(means).T
