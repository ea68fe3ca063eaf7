from functools import reduce

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.closed_forms import continuous_review_demand, lead_time_demand

COUNTS = np.arange(120)
SIZES = {
    "poisson": stats.poisson(2.5),
    "shifted-poisson": stats.poisson(1.5, loc=1),
    "geometric": stats.geom(1 / 2.5),
    "logarithmic": stats.logser(0.8),
}


def assert_same(actual, expected):
    np.testing.assert_allclose(np.pad(actual, (0, 120))[:120], expected[:120], atol=1e-10)


@pytest.mark.parametrize(
    ("mean_size", "no_order", "periods", "stock", "service"),
    [
        (1.5, 0.5, 1, 3, 0.967),
        (1.5, 0.8, 1, 2, 0.962),
        (3.0, 0.5, 1, 5, 0.958),
        (3.0, 0.8, 1, 4, 0.963),
        (1.5, 0.5, 4, 7, 0.958),
        (1.5, 0.8, 4, 4, 0.951),
        (3.0, 0.5, 4, 13, 0.960),
        (3.0, 0.8, 4, 8, 0.960),
    ],
)
def test_table_1_of_the_2010_paper(mean_size, no_order, periods, stock, service):
    cdf = lead_time_demand(probability=1 - no_order, mean_size=mean_size, periods=periods).cumsum()
    assert cdf.searchsorted(0.95) == stock
    assert round(cdf[stock], 3) == service


@pytest.mark.parametrize("sizes", ["poisson", "shifted-poisson", "geometric"])
@pytest.mark.parametrize(("probability", "periods"), [(0.3, 5), (1, 2), (0, 3), (0.5, 0)])
def test_a_fixed_lead_time_is_a_convolution(sizes, probability, periods):
    period = probability * SIZES[sizes].pmf(COUNTS) + (1 - probability) * (COUNTS == 0)
    total = lead_time_demand(probability=probability, mean_size=2.5, periods=periods, sizes=sizes)
    assert_same(total, reduce(np.convolve, [period] * periods, COUNTS == 0))


@pytest.mark.parametrize("sizes", SIZES)
def test_continuous_review_follows_panjers_recursion(sizes):
    size = SIZES[sizes].pmf(COUNTS)
    expected = [np.exp(-1.7 * (1 - size[0]))]
    for count in COUNTS[1:]:
        expected.append(1.7 / count * (COUNTS * size)[count:0:-1] @ expected)
    total = continuous_review_demand(orders=1.7, mean_size=SIZES[sizes].mean(), sizes=sizes)
    assert_same(total, expected)


def test_a_poisson_lead_time_gives_the_continuous_review_demand():
    mixture = np.zeros(400)
    for periods in range(40):
        total = lead_time_demand(probability=0.4, mean_size=2, periods=periods)
        mixture[: len(total)] += stats.poisson.pmf(periods, 3) * total
    assert_same(continuous_review_demand(orders=3 * 0.4, mean_size=2), mixture)


@pytest.mark.parametrize("sizes", ["shifted-poisson", "geometric", "logarithmic"])
def test_orders_of_one_unit_are_poisson(sizes):
    total = continuous_review_demand(orders=2, mean_size=1, sizes=sizes)
    assert_same(total, stats.poisson.pmf(COUNTS, 2))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"probability": 1.2}, "probability"),
        ({"periods": -1}, "periods"),
        ({"periods": 1.5}, "periods"),
        ({"mean_size": 0.5, "sizes": "geometric"}, "mean_size"),
        ({"mean_size": 1e9}, "at most"),
        ({"sizes": "geometrc"}, "Did you mean 'geometric'"),
    ],
)
def test_impossible_arguments_are_refused_by_name(change, named):
    with pytest.raises(InputError, match=named):
        lead_time_demand(**{"probability": 0.5, "mean_size": 2, "periods": 3, **change})
