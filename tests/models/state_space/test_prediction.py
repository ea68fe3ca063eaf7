import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.batches import batches
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of, dense
from tests.twins import EXAMPLES, enumerate_paths, run, spec, twin_of

HISTORY = [0, 2, None, 0, 1, 3, 0]
SIMULATED = {"hurdle-damped", "hurdle-undamped", "zip-damped", "zip-undamped", "croston-ml"}


def fitted(name, history=HISTORY, **changes):
    return parse_model(spec(name, EXAMPLES[name] | changes)).fit(catalogue_of(history))


def largest_cdf_gap(probabilities, others):
    return np.abs(np.cumsum(probabilities - others)).max()


@pytest.mark.parametrize("name", EXAMPLES)
def test_distributions_match_enumeration(name):
    twin, fit, spans = twin_of(name, EXAMPLES[name]), fitted(name), np.array([[3, 0]])
    last, total = enumerate_paths(twin, run(twin, HISTORY)[1], 3)
    for always in False, True:
        periods, totals = fit.predict(3, spans, Sampling(paths=400_000, always=always))
        tolerance = 0.003 if always or name in SIMULATED else 1e-7
        assert largest_cdf_gap(dense(periods, 2, 40), last) < tolerance
        assert largest_cdf_gap(dense(totals, 0, 40), total) < tolerance
        assert totals.mean[0] == pytest.approx(total @ np.arange(40), rel=max(3 * tolerance, 1e-3))
        assert totals.p_zero[1] == 1
    paths = fit.sample_paths(3, Sampling(paths=100_000))[0]
    assert largest_cdf_gap(np.bincount(paths.sum(axis=1), minlength=40)[:40] / 1e5, total) < 0.006


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - SIMULATED))
@pytest.mark.parametrize("scale", [1, 30, 20_000])
def test_exact_distributions_match_simulated_ones(name, scale):
    changes = {key: scale for key in ("level", "long_run_mean") if key in EXAMPLES[name]}
    fit, spans = fitted(name, [scale, 2 * scale, scale], **changes), np.array([[1, 12]])
    exact = fit.predict(12, spans, Sampling(exact=True))
    simulated = fit.predict(12, spans, Sampling(paths=20_000, always=True))
    for batch, other in zip(exact, simulated, strict=True):
        assert batch.cdf(np.inf) == pytest.approx(1, abs=1e-9)
        assert batch.shortfall(0) == pytest.approx(batch.mean, rel=1e-8)
        for count in batch.quantiles([0.01, 0.2, 0.5, 0.8, 0.99]).T:
            assert other.cdf(count) == pytest.approx(batch.cdf(count), abs=0.016)


def test_the_worked_lead_time_distribution():
    fit = fitted("poisson-undamped", [None], level=0.75, alpha=0.1)
    total = fit.predict(0, np.array([[3]]), Sampling()).totals
    expected = [0.13100759, 0.24085544, 0.24407093, 0.17981346]
    assert dense(total, 0, 4) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["poisson-damped", "hurdle-damped", "zip-damped"])
def test_without_smoothing_a_damped_model_is_exact(name):
    twin = twin_of(name, EXAMPLES[name] | {"alpha": 0})
    last, total = enumerate_paths(twin, run(twin, HISTORY)[1], 4)
    periods, totals = fitted(name, alpha=0).predict(4, np.array([[4]]), Sampling())
    assert dense(periods, 3, 40) == pytest.approx(last, abs=1e-8)
    assert dense(totals, 0, 40) == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("name", EXAMPLES)
def test_updates_and_fitted_means_follow_the_twin(name):
    twin, fit, counts = twin_of(name, EXAMPLES[name]), fitted(name, HISTORY[:2]), np.arange(60)
    means = fitted(name).fitted_means(catalogue_of(HISTORY))
    for period in range(2, len(HISTORY)):
        expected = twin.pmf(run(twin, HISTORY[:period])[1], counts)
        one_step = fit.predict(1, np.zeros((1, 0), int), Sampling()).periods
        assert dense(one_step, 0, 60) == pytest.approx(expected, abs=1e-11)
        assert means[period] == pytest.approx(expected @ counts)
        fit = fit.update(np.array([HISTORY[period]], float))


def test_a_spread_of_millions_is_simulated_in_bounded_room():
    fit = fitted("negbin-undamped", [None], level=3e6, b=1e-6)
    periods, totals = fit.predict(2, np.array([[2]]), Sampling(paths=50_000, exact=True))
    assert len(totals.flattened()[0]) <= 50_000
    expected = stats.nbinom.ppf([0.1, 0.5, 0.9], 3, 1e-6 / (1 + 1e-6))
    assert periods.quantiles([0.1, 0.5, 0.9])[0] == pytest.approx(expected, rel=0.02)
    assert totals.mean[0] == pytest.approx(6e6, rel=0.01)


def test_the_seed_decides_the_paths():
    fit = fitted("zip-undamped")
    first, again, other = (fit.sample_paths(4, Sampling(seed, 50)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_batches_shrink_as_demand_grows_only_where_every_count_is_listed():
    small, large = (catalogue_of(*[[size]] * 300) for size in (3, 30_000))
    models, exact = [parse_model("negbin-undamped")], Sampling(exact=True)
    assert [len(batch) for batch in batches(small, models, 7, exact)] == [300]
    assert [len(batch) for batch in batches(large, models, 7, Sampling())] == [300]
    for parts in (
        batches(large, models, 7, exact),
        batches(large, [parse_model("wss")], 7, Sampling()),
    ):
        ids = [batch.ids.to_list() for batch in parts]
        assert max(map(len, ids)) <= 2
        assert [key for own in ids for key in own] == large.ids.to_list()
