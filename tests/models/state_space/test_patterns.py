"""Hurdle, ZIP and Croston distributions from patterns of occurrence, against plain paths."""

import numpy as np
import pytest

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from intermittent_engine.models.state_space import process
from tests.support import catalogue_of, dense
from tests.tolerances import assert_same_counts
from tests.twins import EXAMPLES, enumerate_paths, spec, twin_of

MODELS = ("hurdle-undamped", "hurdle-damped", "zip-undamped", "zip-damped", "croston-ml")
LEVELS = (0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)
PATHS = 100_000


def unstarted(name, **changes):
    return parse_model(spec(name, EXAMPLES[name] | changes)).fit(catalogue_of([None]))


def errors_against_paths(fit, horizon):
    """Each row's root mean square error in the cdf, in standard errors of 100,000 paths."""
    spans = np.array([[horizon // 2, horizon]])
    ours = fit.predict(horizon, spans, Sampling(paths=PATHS))
    other_seed = fit.predict(horizon, spans, Sampling(seed=1, paths=PATHS))
    assert (ours.totals.mean == other_seed.totals.mean).all(), "it was simulated"
    truth = fit.predict(horizon, spans, Sampling(paths=10 * PATHS, always=True))
    errors = []
    for batch, true in zip(ours, truth, strict=True):
        counts = true.quantiles(LEVELS).T
        found, cdf = (np.array([each.cdf(row) for row in counts]) for each in (batch, true))
        errors.append(np.mean((found - cdf) ** 2 * PATHS / (cdf * (1 - cdf) + 1 / PATHS), axis=0))
    return np.sqrt(np.concatenate(errors))


@pytest.mark.parametrize("name", MODELS)
def test_with_no_merging_the_distributions_are_those_of_every_path(name):
    twin, fit = twin_of(name, EXAMPLES[name]), parse_model(spec(name, EXAMPLES[name]))
    last, total = enumerate_paths(twin, twin.next(twin.start, 2), 3)
    periods, totals = fit.fit(catalogue_of([2])).predict(3, np.array([[3]]), Sampling(paths=10**18))
    assert dense(periods, 2, 40) == pytest.approx(last, abs=1e-8)
    assert dense(totals, 0, 40) == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("size", "chance", "alpha", "horizon"),
    [(1, 0.3, 0.1, 12), (2, 0.6, 0.45, 8), (40, 0.1, 0.08, 12), (3_000, 0.8, 0.2, 10)],
)
def test_the_error_is_below_that_of_100_000_paths(name, size, chance, alpha, horizon):
    given = {"level": size * chance, "probability": chance, "alpha": alpha}
    given |= {"long_run_mean": size * 0.6, "long_run_probability": 0.55}
    fit = unstarted(name, **{key: value for key, value in given.items() if key in EXAMPLES[name]})
    errors = errors_against_paths(fit, horizon)
    # The million paths have an error of 0.32 themselves, and 100,000 would have 1.05.
    assert np.sqrt(np.mean(errors**2)) < 0.5
    assert errors.max() < 1


def test_a_series_gives_the_same_alone_and_among_others_whatever_the_seed():
    sizes = np.random.default_rng(0).poisson(6, (300, 30))
    catalogue = catalogue_of(*sizes * (sizes % 2))
    model, spans = parse_model("zip-undamped:alpha=0.1"), np.full((len(sizes), 1), 10)
    among = model.fit(catalogue).predict(2, spans, Sampling(seed=1)).totals.take(-1)
    alone = model.fit(catalogue.slice(299, 300)).predict(2, spans[:1], Sampling(seed=2)).totals
    for ours, theirs in zip(among.flattened(), alone.flattened(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_too_many_patterns_are_simulated(monkeypatch):
    fit, spans, sampling = unstarted("zip-undamped"), np.array([[16]]), Sampling(paths=2_000)
    monkeypatch.setattr(process, "_MERGING_TOLERANCE", 0.0)
    ours = fit.predict(0, spans, sampling).totals
    simulated = fit.predict(0, spans, Sampling(paths=2_000, always=True)).totals
    np.testing.assert_array_equal(ours.flattened()[1], simulated.flattened()[1])


@pytest.mark.parametrize("name", MODELS)
def test_cells_and_lone_quantiles_agree_with_every_count(name):
    means = {key: 900 for key in ("level", "long_run_mean") if key in EXAMPLES[name]}
    fit, spans, levels = unstarted(name, alpha=0.05, **means), np.array([[0, 9]]), LEVELS[1:-1]
    exact = fit.predict(4, spans, Sampling(exact=True))
    for sampling in Sampling(), Sampling(levels=levels):
        for ours, twin in zip(fit.predict(4, spans, sampling), exact, strict=True):
            assert twin.shortfall(0) == pytest.approx(ours.mean, rel=1e-6)
            assert_same_counts(ours.quantiles(levels), twin.quantiles(levels))
