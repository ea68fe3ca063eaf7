"""Each score against its definition, written out plainly."""

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from intermittent_engine.models.walk_forward import walk_forward
from intermittent_engine.scoring.predictive import Probabilities, Samples
from intermittent_engine.scoring.scores import (
    HistorySums,
    Holdout,
    forecast_of,
    horizon_table,
    horizon_tallies,
    pinball,
    score,
)
from tests.support import catalogue_of, dense

LEVELS = (0.1, 0.5, 0.9)


def plain_drps(probabilities, demand):
    return np.sum((np.cumsum(probabilities) - (np.arange(len(probabilities)) >= demand)) ** 2)


def scores_of(model, history, future, sampling=None):
    training = catalogue_of(history)
    holdout = Holdout.of(training, np.array([future], float))
    fit = parse_model(model).fit(training)
    whole, sampling = catalogue_of([*history, *future]), sampling or Sampling()
    prediction = fit.predict(len(future), np.array([[len(future)]]), sampling)
    fits = walk_forward(fit, whole, range(len(history), whole.calendar.periods))
    scored = score(forecast_of(prediction, fits, sampling), holdout, LEVELS)
    return {name: values.item() for name, values in scored.scores.items()}


def test_drps_of_a_poisson_with_mean_a_half():
    demand = np.array([0, 0, 0, 1, 0, 2.0])
    scores = Distributions.poisson(np.full(6, 0.5)).crps(demand)
    assert scores[[0, 3, 5]] == pytest.approx([0.1632, 0.3762, 1.1958], abs=5e-5)
    assert scores.mean() == pytest.approx(0.371, abs=5e-4)


def test_drps_on_sparse_atoms_equals_the_sum_over_every_count():
    random, rows = np.random.default_rng(0), 200
    masses = random.dirichlet(np.ones(5), rows)
    counts = random.integers(0, 60, masses.size)
    batch = Distributions.of_entries(np.arange(rows).repeat(5), counts, masses.ravel())
    demand = random.integers(0, 90, rows)
    expected = [plain_drps(dense(batch, row, 100), demand[row]) for row in range(rows)]
    assert batch.crps(demand) == pytest.approx(expected)


@pytest.mark.parametrize(("rate", "demand"), [(0.5, 80_995), (30_000, 0), (30_000, 30_100)])
def test_drps_covers_the_whole_support_however_far_away_the_demand_is(rate, demand):
    expected = plain_drps(stats.poisson.pmf(np.arange(100_000), rate), demand)
    assert Distributions.of_parametric(parametric(rate)).crps(demand) == pytest.approx([expected])
    assert Distributions.poisson(rate).crps(demand) == pytest.approx([expected], rel=1e-3)


def test_whole_samples_score_as_their_frequencies_do():
    random = np.random.default_rng(2)
    draws, demand = random.poisson(3, (30, 20)), random.poisson(3, 30).astype(float)
    twin = Probabilities.of(Distributions.from_samples(draws))
    samples = Samples.of(draws.astype(float))
    assert samples.drps(demand) == pytest.approx(twin.drps(demand))
    assert (samples.quantiles(LEVELS) == twin.quantiles(LEVELS)).all()
    assert samples.calibration(demand) == pytest.approx(twin.calibration(demand), rel=1e-6)


def test_fractional_samples_get_their_crps():
    # E|X − 1| = 1, and half the mean distance between two draws is 0.5.
    assert Samples.of(np.array([[2.5, 0.5]])).drps(np.array([1.0])) == pytest.approx([0.5])


def test_pinball_loss_weighs_each_side_by_its_level():
    # The quantiles of a Poisson with mean 3 are 1, 3 and 5.
    loss = pinball(Distributions.poisson(3.0).quantiles(LEVELS), np.array([4.0]), LEVELS)
    assert loss == pytest.approx([(0.1 * 3 + 0.5 * 1 + 0.1 * 1) / 3])


def test_every_score_of_a_static_poisson():
    history, future = [0, 2, 0, 0, 3, 1, 0, 0], np.array([0, 4, 1])
    rate, counts, changes = np.mean(history), np.arange(60), np.diff(history)
    scale, dist, total = np.abs(changes).mean(), stats.poisson(rate), stats.poisson(3 * rate)
    ranked = np.mean([plain_drps(dist.pmf(counts), demand) for demand in future])
    losses = [
        max(q * (y - dist.ppf(q)), (q - 1) * (y - dist.ppf(q))) for q in LEVELS for y in future
    ]
    assert scores_of("poisson-static", history, future) == pytest.approx(
        {
            "one_step_pls": dist.logpmf(future).mean(),
            "one_step_drps": ranked,
            "one_step_mase": np.abs(future - rate).mean() / scale,
            "multi_step_drps": ranked,
            "multi_step_mase": np.abs(future - rate).mean() / scale,
            "lead_time_pls": total.logpmf(5) / 3,
            "lead_time_drps": plain_drps(total.pmf(counts), 5) / 3,
            "lead_time_mase": abs(5 - 3 * rate) / 3 / scale,
            "scaled_pinball": np.mean(losses) / scale,
            "rmsse": np.sqrt(np.mean((future - rate) ** 2) / np.mean(changes**2)),
            "bias": (rate - future.mean()) / scale,
        }
    )


@pytest.mark.parametrize("simulate", [False, True])
def test_one_step_scores_follow_the_state_and_are_always_exact(simulate):
    model, sampling = "poisson-undamped:alpha=0.5,level=1", Sampling(paths=50, always=simulate)
    means, future = [2, 3, 1.5], [4, 0, 1]  # The history takes the mean from 1 through 2 and 1.
    scores = scores_of(model, [1, 3, 0, 3], future, sampling)
    assert scores["one_step_pls"] == pytest.approx(stats.poisson.logpmf(future, means).mean())
    assert scores["one_step_mase"] == pytest.approx(np.mean([2, 3, 0.5]) / np.mean([2, 3, 3]))


def test_only_zeros_rules_out_what_happened():
    history, few_paths = [1, 0, 1, 1, 0, 1], Sampling(paths=100, always=True)
    assert scores_of("zeros", history, [0, 50])["lead_time_pls"] == -np.inf
    assert np.isfinite([*scores_of("hurdle-undamped", history, [0, 50], few_paths).values()]).all()


def test_a_missing_period_adds_nothing_and_leaves_the_total_unknown():
    with_gap = scores_of("poisson-static", [0, 2, 1], [3, None, 0])
    without = scores_of("poisson-static", [0, 2, 1], [3, 0])
    for name, value in with_gap.items():
        assert np.isnan(value) if name.startswith("lead") else value == pytest.approx(without[name])


def test_the_scale_uses_neighbouring_periods_of_one_series():
    history = catalogue_of([1, None, 0, 2, 5], [9, 9, 9], [4], [1, None, 7], [0, 6])
    holdout = Holdout.of(history, np.zeros((5, 1)))
    np.testing.assert_array_equal(holdout.absolute_scale, [2.5, np.nan, np.nan, np.nan, 6])
    np.testing.assert_array_equal(holdout.squared_scale, [6.5, np.nan, np.nan, np.nan, 36])


def test_horizon_tallies_give_the_means_however_they_are_split():
    scores = np.random.default_rng(1).normal(size=(4, 50, 3)) * 1e3
    scores[:, ::7, 1] = np.nan
    whole = horizon_tallies(scores)
    assert (horizon_tallies(scores[:, :11]) + horizon_tallies(scores[:, 11:]) == whole).all()
    table = horizon_table(["a"], whole)
    assert table["cases"].to_list() == [50, 42, 50]
    assert table[:, 3:].to_numpy() == pytest.approx(np.nanmean(scores, axis=1).T, abs=1e-9)


@pytest.mark.parametrize("cutoff", [0, 2, 5, 7])
def test_the_sums_of_a_history_are_the_same_however_it_arrives(cutoff):
    whole = catalogue_of([1, 0, None, 4, 2, 2, 0], [3, None, 5], [None, None], [0, 0, 0, 7])
    in_two = HistorySums.of(whole.until(cutoff)).after(whole.window(cutoff, 7))
    np.testing.assert_array_equal(in_two, HistorySums.of(whole))
    assert in_two.changes.tolist() == [5, 0, 0, 7]
