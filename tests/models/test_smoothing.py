"""SES, Croston, SBA, TSB, ADIDA and IMAPA against plain twins and against statsforecast."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of, dense, real_data

GRID = np.arange(5, 31) / 100
RANDOM = np.random.default_rng(5)
LUMPY = RANDOM.integers(1, 12, (4, 40)) * (RANDOM.random((4, 40)) < 0.4)


def fit(model, *series):
    return parse_model(model).fit(catalogue_of(*series))


def forecasts(model, *series):
    no_spans = np.zeros((len(series), 0), np.int64)
    return fit(model, *series).predict(1, no_spans, Sampling()).periods.mean


def plain_means(method, demand, alpha, beta):
    """The mean before each period and after the last, from the first 12 periods' averages."""
    block = demand[:12]
    level, size, probability = block.mean(), block[block > 0].mean(), (block > 0).mean()
    interval, waited, means = 1 / probability, 1, []
    for y in [*demand, 0]:
        means.append(
            {
                "ses": level,
                "croston": size / interval,
                "sba": (1 - beta / 2) * size / interval,
                "tsb": size * probability,
            }[method]
        )
        level += alpha * (y - level)
        probability += beta * ((y > 0) - probability)
        if y > 0:
            size, interval = size + alpha * (y - size), interval + beta * (waited - interval)
        waited = 1 if y > 0 else waited + 1
    return np.array(means)


@pytest.mark.parametrize("method", ["ses", "croston", "sba", "tsb"])
def test_the_grid_search_finds_the_least_error_over_the_first_24_periods(method):
    fitted = fit(method, *LUMPY).fitted_means(catalogue_of(*LUMPY)).reshape(LUMPY.shape)
    for demand, means in zip(LUMPY, fitted, strict=True):
        errors = {
            pair: np.sum((plain_means(method, demand[:24], *pair)[:-1] - demand[:24]) ** 2)
            for pair in product(GRID, GRID[:1] if method == "ses" else GRID)
        }
        best = min(errors, key=errors.get)
        started = max(12, np.argmax(demand > 0) + 1)
        assert means[started:] == pytest.approx(plain_means(method, demand, *best)[started:-1])


def test_one_constant_may_be_held_while_the_other_is_tuned():
    parameters = fit("croston:interval_alpha=0.5", *LUMPY).estimates.parameters
    assert set(parameters["interval_alpha"]) == {0.5}
    assert set(parameters["alpha"]) <= set(GRID)


@pytest.mark.parametrize("span", [1, 4, 20, 100])
def test_a_total_is_negative_binomial_with_the_smoothed_error_of_its_span(span):
    demand, window = LUMPY[0], min(span, 20)
    means = plain_means("sba", demand, 0.2, 0.2)
    errors = [demand[t : t + window].sum() - window * means[t] for t in range(41 - window)]
    smoothed = errors[0] ** 2
    for error in errors[1:]:
        smoothed += 0.25 * (error**2 - smoothed)
    mean, variance = span * means[-1], smoothed * span / window
    variance = variance if variance > mean else 1.1 * mean
    expected = stats.nbinom.pmf(np.arange(300), mean**2 / (variance - mean), mean / variance)
    totals = (
        fit("sba:alpha=0.2", demand).predict(0, np.array([[span]]), Sampling(exact=True)).totals
    )
    assert dense(totals, 0, 300) == pytest.approx(expected, abs=1e-11)


def test_steady_demand_gets_a_variance_a_tenth_above_its_mean():
    totals = fit("ses", [3] * 30).predict(0, np.array([[2]]), Sampling()).totals
    expected = stats.nbinom.pmf(np.arange(40), 60, 1 / 1.1)
    assert dense(totals, 0, 40) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("start", ["level=4,probability=1", "start_periods=1"])
def test_the_last_demand_counts(start):
    assert forecasts(f"croston:alpha=0.1,{start}", [4, 0, 0, 10]) == pytest.approx(4.6 / 1.2)


@pytest.mark.parametrize("settings", ["", ":alpha=0.1", ":alpha=0.3,level=2"])
def test_croston_equals_ses_where_every_period_has_demand(settings):
    demand = [4, 5, 4, 3]
    assert forecasts(f"croston{settings}", demand) == pytest.approx(
        forecasts(f"ses{settings}", demand)
    )


def test_given_constants_hold_on_the_shortest_series():
    assert forecasts("ses:alpha=0.5,level=2", [], [4], [4, 0]) == pytest.approx([2, 3, 1.5])
    assert forecasts("tsb:alpha=0.5,level=2,probability=0.5", [0], [8]) == pytest.approx([1, 4.5])


def test_an_empty_first_block_reaches_on_to_the_first_demand():
    size, interval = 3 + 0.1 * (9 - 3), 31 + 0.1 * (1 - 31)
    assert forecasts("croston:alpha=0.1", [0] * 30 + [3, 9]) == pytest.approx(size / interval)


def test_a_constant_above_1_is_refused_by_name():
    with pytest.raises(InputError, match="interval_alpha"):
        parse_model("sba:interval_alpha=2")


@pytest.mark.parametrize(("model", "widths"), [("adida", [3]), ("imapa", [1, 2, 3])])
def test_buckets_end_at_each_origin(model, widths):
    def smoothed(demand, width):
        level, *later = demand[len(demand) % width :].reshape(-1, width).mean(axis=1)
        for bucket in later:
            level += 0.2 * (bucket - level)
        return level

    demand = LUMPY[1] + 1
    fitted = fit(f"{model}:alpha=0.2,bucket=3", demand).fitted_means(catalogue_of(demand))
    expected = [np.mean([smoothed(demand[:t], width) for width in widths]) for t in range(3, 40)]
    assert fitted[3:] == pytest.approx(expected)


@pytest.fixture(scope="module")
def car_parts():
    table = pl.read_parquet(real_data("carparts.parquet")).sort("unique_id", "ds")
    demand = table["y"].cast(pl.Float64).to_numpy().reshape(-1, 51)
    return demand[~np.isnan(demand).any(axis=1), :45]


@pytest.mark.parametrize(
    ("model", "peer", "constants"),
    [
        ("ses:alpha=0.1,start_periods=1", "SimpleExponentialSmoothing", [0.1]),
        ("croston:alpha=0.1,start_periods=1", "CrostonClassic", []),
        ("sba:alpha=0.1,start_periods=1", "CrostonSBA", []),
        ("tsb:alpha=0.2,probability_alpha=0.05,start_periods=1", "TSB", [0.2, 0.05]),
        ("adida", "ADIDA", []),
        ("imapa", "IMAPA", []),
    ],
)
def test_point_forecasts_equal_statsforecast(car_parts, model, peer, constants):
    theirs = getattr(pytest.importorskip("statsforecast.models"), peer)(*constants)
    expected = [theirs.forecast(demand, h=1)["mean"][0] for demand in car_parts]
    assert forecasts(model, *car_parts) == pytest.approx(np.maximum(expected, MIN_RATE), abs=1e-6)
