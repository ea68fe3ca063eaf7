"""What holds alike for the smoothing methods, the bootstraps and the Bayesian models."""

import numpy as np
import pytest

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.base import OK
from intermittent_engine.models.registry import MODELS, parse_model
from tests.support import catalogue_of, dense

ORDINARY = [0, 2, 0, 0, 1, 0, 3, 1, 0, 0, 0, 2] * 3
AWKWARD = [
    [],
    [None, None],
    [0, 0, 0, 0],
    [5],
    [0, 3],
    [0, 0, 0, 6, 0, 0],
    [0] * 30 + [3, 9],
    [1, None, 0, 2],
    [9, 5, 0, 2, 0, 0],
    [0, 40_000, 0, 0, 7],
    [10**9, 0, 5 * 10**8, 3, 0],
    ORDINARY,
]
FEW_PATHS = Sampling(paths=2_000)


SMOOTHING, BOOTSTRAP, BAYESIAN = "Smoothing methods", "Bootstraps", "Bayesian models"


def names(*groups):
    return [name for name, entry in MODELS.items() if entry.group in groups]


@pytest.fixture(params=names(SMOOTHING, BOOTSTRAP, BAYESIAN))
def model(request):
    return parse_model(request.param)


def predict(fit, horizon, spans, sampling=FEW_PATHS):
    return fit.predict(horizon, np.tile(spans, (len(fit.estimates.status), 1)), sampling)


def assert_same(first, second):
    for ours, theirs in zip(
        [*first.flattened(), first.mean], [*second.flattened(), second.mean], strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)


def test_awkward_series_get_proper_distributions_and_say_what_was_done(model):
    fit = model.fit(catalogue_of(*AWKWARD))
    periods, totals = predict(fit, 2, [0, 1, 3])
    for batch in (periods, totals):
        counts, probabilities, _ = batch.flattened()
        assert counts.min() >= 0
        assert probabilities.min() >= 0
        assert batch.cdf(np.inf) == pytest.approx(1, abs=1e-8)
        assert batch.shortfall(0) == pytest.approx(batch.mean, rel=0.1, abs=1e-3)
    assert totals.p_zero[::3] == pytest.approx(1)
    assert totals.mean[1::3] == pytest.approx(periods.mean[::2])
    assert periods.mean[:6].max() < 0.002
    assert (fit.estimates.status == OK).to_list() == [False] * 5 + [True] * 7


def test_a_series_does_not_depend_on_its_neighbours(model):
    history = catalogue_of(*AWKWARD[:-3], ORDINARY)
    spans = np.arange(len(history))[::-1, None] + 2
    together = model.fit(history).predict(1, spans, FEW_PATHS)
    for row in np.arange(len(history))[:, None]:
        apart = model.fit(history.take(row)).predict(1, spans[row], FEW_PATHS)
        for ours, alone in zip(together, apart, strict=True):
            assert_same(ours.take(row), alone)


@pytest.mark.parametrize(
    "name",
    [
        "ses:alpha=0.2",
        "sba:alpha=0.2",
        "tsb:alpha=0.2",
        "imapa:alpha=0.2,bucket=3",
        *names(BOOTSTRAP, BAYESIAN),
    ],
)
def test_updating_equals_fitting_the_longer_history(name):
    model = parse_model(name)
    history = catalogue_of([0, 1, 0, 2, None, 9, 0], [0, 0, 0, 0, 0, 4, None], [3, 0])
    fit = model.fit(history.until(3))
    for demand in history.window(3, 7).T:
        fit = fit.update(demand)
    for ours, theirs in zip(predict(fit, 2, [3]), predict(model.fit(history), 2, [3]), strict=True):
        assert ours.mean == pytest.approx(theirs.mean)
        assert ours.cdf(2) == pytest.approx(theirs.cdf(2))


@pytest.mark.parametrize(
    "name",
    [
        *("ses:alpha=0.05", "sba:alpha=0.05", "tsb:alpha=0.05", "imapa:alpha=0.02,bucket=5"),
        *("adida:alpha=0.1,bucket=70", "wss", "interval-bootstrap:elapsed=1", "climatology"),
    ],
)
def test_a_long_history_is_carried_forward_without_loss(name):
    random, model, spans = np.random.default_rng(1), parse_model(name), [1, 64]
    demand = random.integers(1, 9, (3, 260)) * (random.random((3, 260)) < 0.3) * 1.0
    demand[1, :230], demand[2, 200::7] = 0, np.nan
    history = catalogue_of(*demand)
    fit = model.fit(history.until(150))
    for period in history.window(150, 260).T:
        fit = fit.update(period)
    for asked in spans, [*spans, 100]:  # The longer span is smoothed again from the first period.
        ours, theirs = predict(fit, 0, spans).totals, predict(model.fit(history), 0, asked).totals
        theirs = theirs.take(np.arange(len(theirs)) % len(asked) < 2)
        assert ours.mean == pytest.approx(theirs.mean, rel=1e-12)
        assert ours.cdf(ours.mean) == pytest.approx(theirs.cdf(ours.mean), rel=1e-9)


def test_two_updates_of_one_fit_do_not_disturb_each_other(model):
    fit = model.fit(catalogue_of(ORDINARY)).update(np.array([1.0]))
    first = fit.update(np.array([2.0]))
    expected = predict(first, 1, [2]).totals
    fit.update(np.array([50.0]))
    assert_same(predict(first, 1, [2]).totals, expected)
    assert_same(predict(fit.update(np.array([2.0])), 1, [2]).totals, expected)


@pytest.mark.parametrize("name", ["ses", "sba", "tsb:probability_alpha=0.3"])
def test_a_refit_gives_what_a_fit_does(name):
    model, history = (
        parse_model(name),
        catalogue_of(ORDINARY, [0] * 32 + [4, 0, 9, 1], ORDINARY[:26]),
    )
    refitted, fitted = model.refit(history, model.fit(history.until(30))), model.fit(history)
    np.testing.assert_equal(refitted.estimates.parameters, fitted.estimates.parameters)
    assert_same(predict(refitted, 0, [2]).totals, predict(fitted, 0, [2]).totals)


@pytest.mark.parametrize("name", names(BOOTSTRAP, BAYESIAN))
def test_fitted_means_are_the_forecasts_from_each_origin(name):
    model, demand = parse_model(name), [2, 0, None, 1, 4, 0]
    history = catalogue_of([1, 0], demand)
    origins = catalogue_of(*(demand[:seen] for seen in range(len(demand))))
    expected = predict(model.fit(origins), 1, [0]).periods.mean
    fitted = model.fit(history).fitted_means(history)
    assert np.isnan(fitted[[0, 2]]).all()
    assert fitted[3:] == pytest.approx(expected[1:])


def test_paths_follow_the_distributions(model):
    fit = model.fit(catalogue_of(ORDINARY))
    periods, totals = predict(fit, 3, [3])
    paths = fit.sample_paths(3, Sampling(paths=50_000))[0]

    def distance(batch, row, draws):
        distribution = np.bincount(draws, minlength=40)[:40] / len(draws)
        return np.abs(np.cumsum(dense(batch, row, 40) - distribution)).max()

    if model.name != "block-bootstrap":  # Its paths cannot start in the last periods.
        assert max(distance(periods, step, paths[:, step]) for step in range(3)) < 0.01
    if MODELS[model.name].group != SMOOTHING:  # Theirs take the variance from errors over the span.
        tolerance = 0.05 if model.name == "gaussian-adjusted" else 0.01  # Two moments only.
        assert distance(totals, 0, paths.sum(axis=1)) < tolerance


def test_simulation_on_request_gives_frequencies_that_follow_the_seed(model):
    fit = model.fit(catalogue_of(ORDINARY))
    exact, first, second = (
        dense(predict(fit, 0, [4], sampling).totals, 0, 40)
        for sampling in (Sampling(), Sampling(1, 50_000, True), Sampling(2, 50_000, True))
    )
    assert first * 50_000 == pytest.approx(np.rint(first * 50_000))
    assert first == pytest.approx(exact, abs=0.01)
    assert first.tolist() != second.tolist()
