"""Small plans through the public API, for the tests of policies, item data and review."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

import intermittent_engine
from tests.support import catalogue_of

USUAL = {"models": "poisson-static", "quiet": True, "report": False}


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


def working_days(items, days, open_days=5, mean=3):
    """Demand from a Monday on, with no rows for the days that are closed."""
    dates = [date(2025, 1, 6) + timedelta(day) for day in range(days) if day % 7 < open_days]
    demand = np.random.default_rng(0).poisson(mean, (len(dates), items))
    return pl.DataFrame({"Date": dates, **{f"D{n}": demand[:, n] for n in range(items)}})


def column(result, name):
    return result.plan[name].to_list()
