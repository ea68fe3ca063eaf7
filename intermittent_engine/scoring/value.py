"""Calibration by band of unit cost, which shows whether dear items are forecast like cheap ones.

A band spans a factor of ten. Its tallies are whole numbers, so they add up alike in any order.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.scoring.predictive import cdf_tallies
from intermittent_engine.scoring.scores import Holdout, Scored

TAIL_LEVELS = 0.9, 0.95, 0.99
_EDGES = np.append(0.0, 10.0 ** np.arange(8))
_MONEY_UNITS = 10_000


def unit_costs_of(catalogue: Catalogue) -> Floats | None:
    """The cost of one of each series' own units. It is NaN for an item that has none."""
    costs = catalogue.item_attributes.get_column("unit_cost", default=None)
    return None if costs is None or not costs.dtype.is_numeric() else costs.cast(float).to_numpy()


def band_tallies(scored: Scored, holdout: Holdout, costs: Floats) -> Ints:
    """A row a band: its cases, the value of its demand and forecasts, and its quantiles' hits."""
    known = ~np.isnan(holdout.demand)
    counted = known.any(axis=1) & (costs >= 0)
    bands = np.where(counted, np.searchsorted(_EDGES, costs, side="right") - 1, -1)
    units = np.where(known, [holdout.demand, scored.predictions[0]], 0).sum(axis=2)
    money = np.nan_to_num(units * costs / holdout.counts_per_unit * _MONEY_UNITS)
    money, has_mean = np.rint(money).astype(np.int64), ~np.isnan(units[1])
    tallies = np.zeros((len(_EDGES), 5 + len(TAIL_LEVELS)), np.int64)
    for band in np.unique(bands[counted]):
        rows = bands == band
        before, through = scored.cdfs[:, rows, -1]
        hits, cases = cdf_tallies(before, through, TAIL_LEVELS)[:, -1]
        tallies[band] = (
            rows.sum(),
            has_mean[rows].sum(),
            *money[:, rows].sum(axis=1),
            cases[0],
            *hits,
        )
    return tallies


def value_table(models: Sequence[str], tallies: Ints) -> pl.DataFrame:
    """A row for each model and band with a case, from each model's tallies, end to end."""
    cases, means, actual, forecast, totals, *hits = tallies.reshape(len(models) * len(_EDGES), -1).T
    forecast, totals = np.where(means > 0, forecast, np.nan), np.where(totals > 0, totals, np.nan)
    columns = {
        "model": [model for model in models for _ in _EDGES],
        "cost_from": np.tile(_EDGES, len(models)),
        "cost_below": np.tile([*_EDGES[1:], np.nan], len(models)),
        "cases": cases,
        "demand_value": actual / _MONEY_UNITS,
        "forecast_value": forecast / _MONEY_UNITS,
        **{f"below_q{100 * q:g}": each / totals for q, each in zip(TAIL_LEVELS, hits, strict=True)},
    }
    return pl.DataFrame(columns, nan_to_null=True).filter(pl.col("cases") > 0)
