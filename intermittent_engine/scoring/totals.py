"""Score the totals of each level of a hierarchy, as the M5 uncertainty competition does.

A group's pinball loss, over nine quantile levels and the horizon, is divided by the mean absolute
change of its past demand. The groups of a level are weighted by their value in the last horizon
before the origin, or by their units where no cost is known (Makridakis et al. 2022).
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.scoring.scores import pinball

UNITS, VALUE = "units", "value"
M5_LEVELS = 0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995
INTERVAL = 0.05, 0.95  # The one whose coverage is given, and that a report draws.


def total_scores(
    keys: pl.DataFrame,
    mean: Floats,
    quantiles: Mapping[float, Floats],
    actual: Floats,
    past: Floats,
) -> pl.DataFrame:
    """A row for each measure, level and model.

    Each array has a row for each of the `keys`: `level, group, measure, model, cutoff`. `past` has
    a column a period. The others have one for each step, and a last one for their total.
    """
    horizon, known = actual.shape[1] - 1, ~np.isnan(actual)
    before = keys["cutoff"].to_numpy()[:, None] - np.arange(past.shape[1])
    has_begun = (np.cumsum(past > 0, axis=1) > 0)[:, :-1] & (before[:, 1:] > 0)
    stacked = np.column_stack([quantiles[level].ravel() for level in M5_LEVELS])
    losses = np.nan_to_num(pinball(stacked, actual.ravel(), M5_LEVELS)).reshape(actual.shape)
    within = (quantiles[INTERVAL[0]] <= actual) & (actual <= quantiles[INTERVAL[1]])
    changes, periods = (np.abs(np.diff(past)) * has_begun).sum(axis=1), known[:, :-1].sum(axis=1)
    is_scaled = (changes > 0) & (periods > 0)
    scaled = (
        losses[:, :-1].sum(axis=1)
        * has_begun.sum(axis=1)
        / np.where(is_scaled, changes * periods, 1)
    )
    cases = keys.with_columns(
        recent=(past * ((before > 0) & (before <= horizon))).sum(axis=1),
        is_scaled=is_scaled,
        scaled=scaled,
        periods=periods,
        hits=within[:, :-1].sum(axis=1),
        total_hit=pl.Series(np.where(known[:, -1], within[:, -1], np.nan), nan_to_null=True),
        forecast=mean[:, :-1].sum(axis=1),
        actual=np.nansum(actual[:, :-1], axis=1),
    )
    # Rows in value come after those in units.
    size = pl.col("recent").last().over("level", "group", "model", "cutoff") * pl.col("is_scaled")
    cases = cases.with_columns(weight=size).with_columns(
        (pl.col("weight") / pl.sum("weight").over("measure", "level", "model", "cutoff")).fill_nan(
            0
        )
    )
    scores = cases.group_by("level", "model", "measure", maintain_order=True).agg(
        groups=pl.n_unique("group").cast(pl.Int64),
        scaled_pinball=(pl.col("scaled") * pl.col("weight")).sum() / pl.sum("weight"),
        bias=pl.sum("forecast") / pl.sum("actual") - 1,
        coverage=pl.sum("hits") / pl.sum("periods"),
        lead_time_coverage=pl.mean("total_hit"),
    )
    figures = pl.col(pl.Float64)
    return scores.with_columns(pl.when(figures.is_finite()).then(figures))
