"""Small plans through the public API, for the tests of policies, item data and review."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

import intermittent_engine
from tests.runs import random_catalogue
from tests.support import catalogue_of

USUAL = {"models": "poisson-static", "quiet": True, "report": False}
_COSTS = {"holding_cost": "25%", "shortage_cost": "100%"}
GOALS = {
    "fill rate": {"fill_rate": 0.95},
    "service level": {"service_level": 0.95},
    "costs": _COSTS,
    "lots": {"order_cost": 3, **_COSTS},
    "lost sales": {"fill_rate": 0.95, "unmet": "lost", "paths": 1000},
    "lost sales at a cost": {"unmet": "lost", "paths": 1000, **_COSTS},
    "budget": {"budget": 1500},
    "catalogue fill rate": {"catalogue_fill_rate": 0.95},
}


def plan(data, **options):
    return intermittent_engine.plan(data, **USUAL | options)


def backtest(data, **options):
    return intermittent_engine.backtest(data, **USUAL | options)


def named(**series):
    """Monthly series from January 2020. Give them in the order of their names."""
    return replace(catalogue_of(*series.values()), ids=pl.Series("unique_id", list(series)))


def with_terms(series, **parameters):
    """Each term is one value for all the series, or a list."""
    catalogue = catalogue_of(*series)
    columns = {name: np.broadcast_to(value, len(series)) for name, value in parameters.items()}
    return replace(catalogue, attributes=pl.DataFrame(columns))


def priced_catalogue():
    """Forty slow movers over 24 months, with unit costs, lead times and stock."""
    rng = np.random.default_rng(0)
    ranges = {"unit_cost": (1, 20), "lead_time": (0, 4), "on_hand": (0, 3)}
    columns = {name: rng.integers(*ends, 40) for name, ends in ranges.items()}
    return replace(random_catalogue(), attributes=pl.DataFrame(columns))


def working_days(items, days, open_days=5, mean=3):
    """Demand from a Monday on, with no rows for the days that are closed."""
    dates = [date(2025, 1, 6) + timedelta(day) for day in range(days) if day % 7 < open_days]
    demand = np.random.default_rng(0).poisson(mean, (len(dates), items))
    return pl.DataFrame({"Date": dates, **{f"D{n}": demand[:, n] for n in range(items)}})


def column(result, name):
    return result.plan[name].to_list()


def codes(result):
    return {each.code for each in result.notes}
