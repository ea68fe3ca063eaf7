"""Fits that the likelihood alone would let run wild, and the start of the fitted means."""

import numpy as np
import pytest

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.base import OK
from intermittent_engine.models.registry import parse_model
from intermittent_engine.models.state_space.families import BOUNDED
from tests.support import catalogue_of

STEADY = np.random.default_rng(0).poisson(2.0, 48)
ONCE, LATE = [0] * 4 + [9] + [0] * 43, [0] * 46 + [1, 11]
WAKING = [0] * 40 + [1, 2, 0, 1, 5, 1, 3, 2]


@pytest.mark.parametrize(
    ("name", "demand"), [("hurdle-damped", ONCE), ("zip-damped", LATE), ("zip-undamped", LATE)]
)
def test_a_fit_implies_no_demand_far_above_any_seen(name, demand):
    fit = parse_model(name).fit(catalogue_of(demand, STEADY))
    assert fit.estimates.status.to_list() == [BOUNDED, OK]
    periods = fit.predict(24, np.empty((2, 0), np.int64), Sampling(paths=20_000)).periods
    assert (periods.mean / (1 - periods.p_zero))[:24].max() < 5 * max(demand)


def test_values_that_the_user_fixed_are_not_bounded():
    fit = parse_model("zip-undamped:probability=0.001").fit(catalogue_of(LATE))
    assert fit.estimates.status[0] != BOUNDED


@pytest.mark.parametrize(
    ("name", "demand"), [("negbin-restricted-damped", ONCE), ("croston", WAKING)]
)
def test_an_item_that_a_method_is_wild_on_is_marked(name, demand):
    model = parse_model(name)
    estimates = model.fit(catalogue_of(demand, STEADY, [0, 0])).estimates
    marks = np.any(list(model.cautions(estimates, np.full(3, 2.0)).values()), axis=0)
    assert marks.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("name", "unstarted"),
    [
        ("ses:alpha=0.1", 1),
        ("croston:alpha=0.1", 3),
        ("sba:alpha=0.1", 3),
        ("tsb:alpha=0.1", 3),
        ("croston:alpha=0.1,level=2,probability=0.5", 0),
        ("adida:alpha=0.1,bucket=2", 2),
        ("imapa:alpha=0.1,bucket=2", 2),
        ("harvey-fernandes:discount=0.9", 3),
    ],
)
def test_fitted_means_are_null_until_the_start_and_never_look_ahead(name, unstarted):
    history = catalogue_of([0, 0, 5, None, 0, 1], [0, 0, 5, None, 0, 90])
    first, second = parse_model(name).fit(history).fitted_means(history).reshape(2, -1)
    assert np.isnan(first).tolist() == [period < unstarted for period in range(6)]
    np.testing.assert_array_equal(first, second)
