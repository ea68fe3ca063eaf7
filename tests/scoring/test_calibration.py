import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.scoring.predictive import (
    INTERVALS,
    LEVELS,
    Probabilities,
    Quantiles,
    coverage_table,
    reliability_table,
)

RATES = np.random.default_rng(0).gamma(1.0, 2.0, 20_000)
DEMAND = np.random.default_rng(1).poisson(RATES).astype(float)


def tallies_of(rates, demand):
    return Probabilities.of(Distributions.poisson(rates)).calibration(demand)


def test_a_right_distribution_lies_on_the_diagonal():
    tallies = tallies_of(RATES, DEMAND)
    reliability, coverage = reliability_table(["a"], tallies), coverage_table(["a"], tallies)
    assert reliability["calibration"].to_list() == pytest.approx(LEVELS, abs=0.01)
    assert coverage["calibration"].to_list() == pytest.approx(INTERVALS, abs=0.01)


def test_a_forecast_that_is_too_high_lies_above_it():
    table = reliability_table(["a"], tallies_of(2 * RATES, DEMAND))
    assert table.filter(level=0.5)["calibration"].item() > 0.7


def test_plain_shares_are_those_of_the_quantiles():
    tallies, dist = tallies_of(RATES[:500], DEMAND[:500]), stats.poisson(RATES[:500])
    demand = DEMAND[:500]
    below = [np.mean(demand <= dist.ppf(level)) for level in LEVELS]
    ends = [dist.interval(width) for width in INTERVALS]
    within = [np.mean((low <= demand) & (demand <= high)) for low, high in ends]
    assert reliability_table(["a"], tallies)["at_or_below"].to_list() == pytest.approx(below)
    assert coverage_table(["a"], tallies)["coverage"].to_list() == pytest.approx(within)


def test_a_missing_demand_is_not_counted_and_an_impossible_one_is():
    tallies = tallies_of(np.full(3, 0.5), np.array([0, np.nan, 1000]))
    shares = reliability_table(["a"], tallies).filter(level=0.5).row(0, named=True)
    assert shares["at_or_below"] == 0.5
    assert shares["calibration"] == pytest.approx(0.5 / np.exp(-0.5) / 2)


def test_stated_quantiles_give_plain_shares_at_their_own_levels_alone():
    stated = Quantiles(500, (0.1, 0.9), stats.poisson.ppf([0.1, 0.9], RATES[:500, None]))
    tallies, whole = stated.calibration(DEMAND[:500]), tallies_of(RATES[:500], DEMAND[:500])
    found, expected = coverage_table(["a"], tallies), coverage_table(["a"], whole)
    assert found["coverage"].to_list() == [None, expected["coverage"][1], None, None]
    assert found["calibration"].is_null().all()
