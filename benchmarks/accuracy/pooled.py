"""Forecasts of a split by the pooled model, through the engine's own job."""

import json
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import polars as pl

import intermittent_engine as engine
from benchmarks.accuracy.measures import Quantiles, Split
from intermittent_engine.arrays import Floats, ranges
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.batches import batches
from intermittent_engine.models.pooled.model import Pooled
from intermittent_engine.models.registry import parse_model

NETWORK, FORMULA = "pooled", "pooled:network=0"
CALIBRATED_LEVELS = (0.9, 0.95)


class Forecast(NamedTuple):
    quantiles: Quantiles
    model: Pooled
    seconds: float  # Of processor time over all threads, for the whole job with its learning.


class Totals(NamedTuple):
    """An entry a series, for its total over the held-out periods. NaN where one is missing."""

    drps: Floats
    mean: Floats
    coverage_gaps: Floats  # By level: 1 if its quantile held, less the chance of that.


def forecast(
    split: Split, levels: tuple[float, ...], groups: tuple[str, ...] = (), name: str = NETWORK
) -> Forecast:
    history = split.history
    if history.covariates:  # A period that was never recorded has no covariates, and is not scored.
        history = _with_known_covariates(history)
    with TemporaryDirectory() as folder:
        start = time.process_time()
        options = {"models": name, "group_col": groups, "report": False, "quiet": True}
        result = engine.forecast(history, split.horizon, quantiles=levels, out=folder, **options)
        table, seconds = result.forecast.select("^q.*$"), time.process_time() - start
        saved = json.loads(Path(folder, "parameters.json").read_text())["models"][name]
    columns = (column.to_numpy().reshape(len(history), -1) for column in table)
    return Forecast(
        dict(zip(levels, columns, strict=True)), parse_model(name).restored(saved), seconds
    )


def totals(split: Split, model: Pooled) -> Totals:
    """A period that no series has, such as a holiday, is no gap: its demand is taken as 0."""
    demand, sampling, found, first = split.holdout.demand, Sampling(), [], 0
    actual = demand[:, ~np.isnan(demand).all(axis=0)].sum(axis=1)
    for batch in batches(split.history, [model], split.horizon, sampling):
        own, first = actual[first : first + len(batch)], first + len(batch)
        predicted = (
            model.fit(batch).predict(0, np.full((len(batch), 1), split.horizon), sampling).totals
        )
        gaps = [
            (own <= each) - predicted.cdf(each) for each in predicted.quantiles(CALIBRATED_LEVELS).T
        ]
        found.append(
            np.where(np.isnan(own), np.nan, [predicted.crps(own), predicted.mean - own, *gaps])
        )
    drps, error, *gaps = np.concatenate(found, axis=1)
    return Totals(drps, error + actual, np.array(gaps))


def _with_known_covariates(history: engine.Catalogue) -> engine.Catalogue:
    """Each unknown value after the origin becomes the last known one."""
    known = history.covariates
    filled = (
        pl.DataFrame(known.values, nan_to_null=True).fill_nan(None).fill_null(strategy="forward")
    )
    lengths = np.diff(known.offsets)
    is_ahead = ranges(known.periods - lengths, lengths) >= history.calendar.periods
    values = np.where(is_ahead[:, None], filled.to_numpy(), known.values)
    return replace(history, covariates=replace(known, values=values))
