"""Yelland's state space models against plain samplers that draw from the prior and reweight."""

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.bayesian import DISCOUNTS, RATIOS, VOLATILITIES
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of, dense

SERIES = [[1, 0, 0, 2, None, 0, 1], [0, 0, 1, 3, 2, 4], [3, 2, 0, 0, 0, 0, None]]
DRAWS, HORIZON, COUNTS = 300_000, 4, 60


def predicted(model, demand):
    return (
        parse_model(model)
        .fit(catalogue_of(demand))
        .predict(HORIZON, np.array([[HORIZON]]), Sampling())
    )


def distance(batch, row, draws, weights):
    """The largest gap between a row's cdf and that of weighted draws."""
    distribution = np.bincount(draws, weights, COUNTS)[:COUNTS] / weights.sum()
    return np.abs(np.cumsum(dense(batch, row, COUNTS) - distribution)).max()


def survivors(random, weights, *particles):
    kept = np.arange(DRAWS).repeat(random.multinomial(DRAWS, weights / weights.sum()))
    return (each[kept] for each in particles)


def assert_agrees(model, demand, future, weights, tolerance):
    periods, totals = predicted(model, demand)
    for step in range(HORIZON):
        assert distance(periods, step, future[step], weights) < tolerance
    assert distance(totals, 0, sum(future), weights) < tolerance


@pytest.mark.parametrize("demand", SERIES)
def test_gamma_poisson_agrees_with_a_sampler(demand):
    random = np.random.default_rng(1)
    discount, a, b, likelihood = DISCOUNTS, 1e-6, 1e-3, 1.0
    for y in demand:
        if y is not None:
            likelihood *= stats.nbinom.pmf(y, np.maximum(a, 1e-3 * b), b / (b + 1))
            a, b = a + y, b + 1
        a, b = discount * a, discount * b
    chosen, future = random.integers(len(discount), size=DRAWS), []
    discount, a, b = discount[chosen], a[chosen], b[chosen]
    for _ in range(HORIZON):
        future.append(random.poisson(random.gamma(a, 1 / b)))
        a, b = discount * (a + future[-1]), discount * (b + 1)
    assert_agrees("gamma-poisson", demand, future, likelihood[chosen], 0.005)


def test_a_long_gap_leaves_gamma_poisson_a_usable_forecast():
    first = predicted("gamma-poisson:discount=0.5", [4] * 40 + [None] * 40).periods
    expected = stats.nbinom.pmf(np.arange(COUNTS), 4 * 0.1, 0.1 / 1.1)
    assert dense(first, 0, COUNTS) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("demand", SERIES)
def test_poisson_loglinear_agrees_with_a_sampler(demand):
    random, peak = np.random.default_rng(2), max(filter(None, demand))
    low, high = np.log(0.001), 2 * np.log(1.25 * peak**0.5 + 3)
    volatility, level = random.choice(VOLATILITIES, DRAWS), random.uniform(low, high, DRAWS)
    future = []
    for period, y in enumerate(demand + [None] * HORIZON):
        if y is not None:
            likelihood = np.exp(y * level - np.exp(level))
            level, volatility = survivors(random, likelihood, level, volatility)
        if period >= len(demand):
            future.append(random.poisson(np.exp(level)))
        level = level + volatility * random.normal(size=DRAWS)
        level = high - np.abs(high - low - np.abs(level - low))
    assert_agrees("poisson-loglinear", demand, future, np.ones(DRAWS), 0.012)


@pytest.mark.parametrize("demand", SERIES)
def test_gaussian_adjusted_agrees_with_a_sampler(demand):
    random, mean = np.random.default_rng(3), np.nanmean(np.array(demand, float))
    noise, ratio = np.sqrt(2 * mean / random.chisquare(2, DRAWS)), random.choice(RATIOS, DRAWS)
    level = demand[0] + noise * random.normal(size=DRAWS)  # A flat prior, given the first period.
    periods = predicted("gaussian-adjusted", demand).periods
    for period, y in enumerate(demand[1:] + [None] * HORIZON, start=1):
        level = level + noise * np.sqrt(ratio) * random.normal(size=DRAWS)
        if y is not None:
            likelihood = np.exp(-0.5 * ((y - level) / noise) ** 2) / noise
            level, noise, ratio = survivors(random, likelihood, level, noise, ratio)
        if period >= len(demand):
            rounded = np.rint(level + noise * random.normal(size=DRAWS)).astype(int)
            kept = rounded[rounded >= 0]
            assert distance(periods, period - len(demand), kept, np.ones(len(kept))) < 0.008


@pytest.mark.parametrize(
    "demand", [[0] * 44 + [1], [3, 0, 1, 7, 2], [900, 0, 40, 20_000, 0, 3] * 4]
)
def test_a_static_gaussian_is_a_cut_and_rounded_student_t(demand):
    count, mean = len(demand), np.mean(demand)
    squared_scale = (count * np.var(demand) + 2 * mean) / (count + 1) * (1 + 1 / count)
    distribution = stats.t(count + 1, mean, squared_scale**0.5)
    periods = predicted("gaussian-adjusted:signal_to_noise=0", demand).periods
    for value in np.rint(distribution.ppf([0.6, 0.9, 0.999])):
        assert 1 - periods.cdf(value)[0] == pytest.approx(
            distribution.sf(value + 0.5) / distribution.sf(-0.5), abs=2e-4
        )


@pytest.mark.parametrize("model", ["gamma-poisson", "poisson-loglinear", "gaussian-adjusted"])
def test_steady_demand_in_the_tens_of_thousands_is_forecast_near_its_poisson_distribution(model):
    demand = np.random.default_rng(4).poisson(30_000, 200)
    quantiles = predicted(model, demand).periods.quantiles([0.05, 0.5, 0.95])[0]
    assert quantiles == pytest.approx(stats.poisson.ppf([0.05, 0.5, 0.95], 30_000), abs=60)


@pytest.mark.parametrize("model", ["gamma-poisson", "poisson-loglinear", "gaussian-adjusted"])
@pytest.mark.parametrize("level", [20, 10**9])
def test_the_level_follows_a_jump(model, level):
    assert predicted(model, [0] * 30 + [level] * 10).periods.mean[0] == pytest.approx(
        level, rel=0.4
    )
