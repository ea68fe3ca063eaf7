"""Wide distributions in cells, and quantiles alone, against every count listed."""

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of
from tests.tolerances import LEVELS, assert_same_counts, assert_within_tolerances

RANDOM = np.random.default_rng(0)
SERIES = (
    RANDOM.poisson(1.5, 30),
    RANDOM.poisson(np.linspace(100, 190, 30)),
    RANDOM.negative_binomial(20, 0.01, 30),
    RANDOM.negative_binomial(0.7, 0.01, 30) * (RANDOM.random(30) < np.linspace(0.2, 1, 30)),
    RANDOM.poisson(700, 30) * (RANDOM.random(30) < 0.6),
)
SPANS = np.tile([0, 1, 6], (len(SERIES), 1))


@pytest.mark.parametrize(
    "name",
    [
        "hurdle-static",
        "negbin-static",
        "zip-damped:alpha=0",
        "poisson-undamped:alpha=0.3",
        "negbin-undamped:alpha=0.2",
        "negbin-damped",
        "harvey-fernandes",
        "gamma-poisson",
        "gaussian-adjusted",
        "tsb",
    ],
)
def test_models_keep_the_tolerances(name):
    fit = parse_model(name).fit(catalogue_of(*SERIES))
    whole = assert_within_tolerances(lambda sampling: fit.predict(3, SPANS, sampling))
    assert whole.totals.atoms.coarse.any()


def test_a_long_row_of_peaks_is_not_taken_for_a_smooth_hump():
    fit = parse_model("hurdle-static:level=150,probability=0.5").fit(catalogue_of([None]))
    assert_within_tolerances(lambda sampling: fit.predict(1, np.array([[300]]), sampling))


@pytest.mark.parametrize(("rate", "b"), [(1e9, np.inf), (3_000, 1e-6), (1e8, 1e-7), (2e5, 0.5)])
def test_a_huge_closed_form_takes_little_room(rate, b):
    batch = Distributions.negative_binomial(rate, rate * (1 + 1 / b))
    distribution = stats.poisson(rate) if b == np.inf else stats.nbinom(rate * b, b / (1 + b))
    assert len(batch.atoms.counts) < 1_500
    assert_same_counts(batch.quantiles(LEVELS)[0], distribution.ppf(LEVELS))
    assert batch.cdf(rate) == pytest.approx(distribution.cdf(rate), abs=1e-3)


@pytest.mark.parametrize("levels", [None, LEVELS])
def test_a_huge_inversion_takes_little_room(levels):
    fit = parse_model("negbin-undamped:level=3e6,b=1e-7,alpha=0.1").fit(catalogue_of([None]))
    periods, totals = fit.predict(2, np.array([[2]]), Sampling(levels=levels))
    assert len(totals.flattened()[0]) < 4_000
    assert totals.floor[0] < 1e-9
    assert_same_counts(periods.quantiles(LEVELS)[0], stats.nbinom.ppf(LEVELS, 0.3, 1 / (1 + 1e7)))


@pytest.mark.parametrize("levels", [(), (1e-7, 0.5), (0.2,), tuple(np.arange(1, 20) / 20)])
def test_any_set_of_levels_may_be_asked_for(levels):
    fit = parse_model("negbin-undamped:alpha=0.2").fit(catalogue_of(*SERIES))
    asked, exact = (fit.predict(2, SPANS, Sampling(exact=each, levels=levels)) for each in (0, 1))
    for ours, twin in zip(asked, exact, strict=True):
        assert ours.p_zero == pytest.approx(twin.p_zero, abs=1e-10)
        assert_same_counts(ours.quantiles(levels), twin.quantiles(levels))


def test_simulated_quantiles_come_from_rounded_draws_and_means_do_not():
    fit = parse_model("hurdle-undamped:alpha=0.02").fit(catalogue_of(*SERIES[:-1]))
    samplings = (Sampling(paths=3_000, exact=each, levels=LEVELS) for each in (False, True))
    too_long_to_trace = np.full((len(SERIES) - 1, 1), 120)
    ours, exact = (fit.predict(0, too_long_to_trace, each).totals for each in samplings)
    assert len(ours.flattened()[0]) < len(exact.flattened()[0])
    assert ours.mean == pytest.approx(exact.shortfall(0), rel=1e-5)
    assert_same_counts(ours.quantiles(LEVELS), exact.quantiles(LEVELS))
