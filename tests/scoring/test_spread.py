"""Box plots, medians and rank-sum tests, against NumPy and SciPy."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.scoring.exhibits import Spread, spread_frame

RANDOM = np.random.default_rng(0)
SCORES = {"a": RANDOM.gamma(1, 1, (40, 3)).round(1), "b": RANDOM.gamma(1.3, 1, (40, 3)).round(1)}


def spread_of(scores):
    return Spread.of(list(scores), spread_frame(pl.Series(range(40)), [*scores.values()]).lazy())


def test_rank_sums_equal_mann_and_whitneys_test_with_ties():
    for model, other, share_lower, p_value in spread_of(SCORES).rank_sums().rows():
        expected = stats.mannwhitneyu(SCORES[model].ravel(), SCORES[other].ravel())
        assert p_value == pytest.approx(expected.pvalue)
        assert share_lower == pytest.approx(1 - expected.statistic / 120**2)


def test_models_that_always_tie_do_not_differ():
    tied = spread_of({"a": np.zeros((40, 3)), "b": np.zeros((40, 3))})
    assert tied.rank_sums().row(0) == ("a", "b", 0.5, 1.0)


def test_a_whisker_stops_short_of_an_outlier():
    values = np.append(np.arange(119.0), 1000).reshape(40, 3)
    notch = 1.58 * 59.5 / np.sqrt(120)
    box = spread_of({"a": values}).box_plots().row(0)[1:]
    assert box == pytest.approx((120, 0, 29.75, 59.5, 89.25, 118, 59.5 - notch, 59.5 + notch))


def test_a_missing_period_and_a_model_without_a_drps_are_left_out():
    values = SCORES["a"].copy()
    values[:7, 1] = np.nan
    spread = spread_of({"means": np.full((40, 3), np.nan), "a": values})
    expected = [np.nan] * 3 + [*np.nanmedian(values, axis=0)]
    assert spread.medians_by_step(3) == pytest.approx(expected, nan_ok=True)
    assert spread.box_plots().select("model", "periods").rows() == [("a", 113)]
