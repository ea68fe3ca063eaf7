"""Relative scores, their intervals and their tests, against scipy.stats and plain resampling."""

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.scoring.comparison import (
    MOST_GROUPS,
    Bootstrap,
    percentile_intervals,
    relative_scores,
    shares_best,
    wilcoxon_p_values,
)
from intermittent_engine.scoring.scores import MAIN_SCORES

PLS, TRIMMED_PLS, LOSS = map(MAIN_SCORES.get, ("one_step_pls", "lead_time_pls", "one_step_drps"))
PLAIN = {
    PLS: lambda model, base, axis=-1: 100 * (model - base).mean(axis),
    TRIMMED_PLS: lambda model, base, axis=-1: 100 * stats.trim_mean(model - base, 0.02, axis),
    LOSS: lambda model, base, axis=-1: 100 * np.log(base.mean(axis) / model.mean(axis)),
}


def paired(cases):
    random = np.random.default_rng(cases)
    baseline = random.gamma(2.0, size=cases)
    return baseline * random.lognormal(-0.1, 0.4, cases), baseline


def interval(score, model, baseline, series):
    bootstrap = Bootstrap.of(series[-1] + 1, seed=0)
    resampled = bootstrap.relative_scores(score, model[None], baseline, series)
    return np.ravel(percentile_intervals(resampled))


@pytest.mark.parametrize("score", PLAIN)
def test_relative_scores_follow_their_definitions(score):
    model, baseline = paired(333)
    assert relative_scores(score, model[None], baseline) == pytest.approx(
        [PLAIN[score](model, baseline)]
    )


def test_infinite_and_perfect_scores_give_no_nan():
    ruled_out, finite, series = np.array([0, -np.inf] * 50), np.full(100, -1.0), np.arange(100)
    both = np.stack([ruled_out, finite])
    for score in PLS, TRIMMED_PLS:
        assert relative_scores(score, both, finite).tolist() == [-np.inf, 0]
        assert relative_scores(score, both, ruled_out).tolist() == [0, np.inf]
        assert interval(score, ruled_out, finite, series).tolist() == [-np.inf, -np.inf]
    assert relative_scores(LOSS, np.array([[0.0], [1.0]]), np.zeros(1)).tolist() == [0, -np.inf]


@pytest.mark.parametrize("score", PLAIN)
@pytest.mark.parametrize("cases", [400, 2 * MOST_GROUPS + 1])
def test_intervals_agree_with_a_plain_paired_bootstrap(score, cases):
    model, baseline = paired(cases)
    plain = stats.bootstrap(
        (model, baseline), PLAIN[score], paired=True, n_resamples=1000, method="percentile", rng=1
    )
    assert interval(score, model, baseline, np.arange(cases)) == pytest.approx(
        plain.confidence_interval, abs=0.35 * plain.standard_error
    )


def test_repeating_each_series_in_more_windows_adds_no_certainty():
    model, baseline = paired(60)
    once = model, baseline, np.arange(60)
    thrice = [each.repeat(3) for each in once]
    assert interval(LOSS, *thrice) == pytest.approx(interval(LOSS, *once))
    assert wilcoxon_p_values(thrice[0][None], *thrice[1:]) == pytest.approx(
        wilcoxon_p_values(model[None], *once[1:])
    )


@pytest.mark.parametrize(("cases", "decimals"), [(6, 6), (40, 6), (40, 0), (900, 1)])
def test_wilcoxon_equals_scipy_with_ties_and_zeros(cases, decimals):
    model, baseline = (each.round(decimals) for each in paired(cases))
    gains = (model - baseline).round(decimals)
    expected = stats.wilcoxon(gains, correction=True, method="asymptotic").pvalue
    found = wilcoxon_p_values(model[None], baseline, np.arange(cases))
    assert found == pytest.approx([expected], rel=1e-9)


def test_rounding_error_is_not_a_significant_gain():
    _, baseline = paired(500)
    assert wilcoxon_p_values(baseline[None] * (1 + 1e-15), baseline, np.arange(500)) == [1]


def test_models_that_tie_share_first_place():
    resampled = np.array([[1, 5, 0, 0], [2, 5, 0, -1], [0, 0, 3, -np.inf]])
    assert shares_best(resampled).tolist() == [0.375, 0.375, 0.25]
