import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.distributions.totals import independent_totals
from tests.support import dense

LEVELS = [0.999, 0.001, 0.5, 0.9]
KEYS = np.arange(2, dtype=np.uint64)


def reference(rate, b):
    return stats.poisson(rate) if b == np.inf else stats.nbinom(rate * b, b / (1 + b))


@pytest.mark.parametrize(
    ("rate", "b"),
    [(0.001, np.inf), (0.5, np.inf), (50_000, np.inf), (2, 0.3), (900, 50), (30_000, 1e-4)],
)
def test_closed_forms_match_scipy(rate, b):
    batch, expected = Distributions.of_parametric(parametric(rate, b=b)), reference(rate, b)
    assert batch.quantiles(LEVELS)[0].tolist() == expected.ppf(LEVELS).tolist()
    assert batch.mean[0] == rate
    assert batch.cdf(rate)[0] == pytest.approx(expected.cdf(rate), abs=1e-7)
    beyond = np.arange(rate // 1 + 1, expected.isf(1e-15))
    shortfall = ((beyond - rate) * expected.pmf(beyond)).sum()
    assert batch.shortfall(rate)[0] == pytest.approx(shortfall, rel=1e-5)
    far = 40 * rate // 1 + 300
    assert batch.log_probability(far)[0] == pytest.approx(expected.logpmf(far))


@pytest.mark.parametrize(("rate", "b"), [(1e9, np.inf), (3_000, 1e-6), (1e8, 1e-9)])
def test_a_huge_spread_takes_bounded_room(rate, b):
    batch = Distributions.of_parametric(parametric(rate, b=b))
    assert len(batch.atoms.counts) < 2**19
    assert batch.quantiles(LEVELS)[0] == pytest.approx(reference(rate, b).ppf(LEVELS), rel=1e-3)
    assert batch.shortfall(0)[0] == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("rate", [1.5, 400])
def test_extra_zeros(shift, rate):
    batch, counts = (
        Distributions.of_parametric(parametric(rate, occurrence=0.3, shift=shift)),
        np.arange(700),
    )
    expected = 0.3 * stats.poisson.pmf(counts - shift, rate) + 0.7 * (counts == 0)
    assert dense(batch, 0, 700) == pytest.approx(expected, abs=1e-11)
    assert batch.log_probability(0)[0] == pytest.approx(np.log(expected[0]))
    assert batch.mean[0] == pytest.approx(expected @ counts)


def test_only_certain_zeros_score_minus_infinity():
    poisson = Distributions.of_parametric(parametric(0.5))
    assert Distributions.zeros(3).log_probability([0, 1, np.nan]) == pytest.approx(
        [0, -np.inf, np.nan], nan_ok=True
    )
    assert poisson.resampled(KEYS[:1], 1_000).log_probability(30)[0] == np.log(0.5 / 1_000)


def test_resampled_rows_of_a_run_vary_like_a_sample_and_move_together():
    batch = Distributions.of_parametric(parametric(np.tile([10.0, 10.5], 2_000)))
    means = batch.resampled(np.arange(2_000, dtype=np.uint64), 100).mean.reshape(-1, 2)
    assert means.mean(axis=0) == pytest.approx([10, 10.5], abs=0.03)
    assert means.var(axis=0) == pytest.approx([0.1, 0.105], rel=0.12)
    assert (means[:, 1] >= means[:, 0]).all()


def test_mixing_and_gathering():
    batch = Distributions.of_parametric(parametric([1.0, 30.0, 2.0, 5.0]))
    mixed, counts = batch.mixed(np.array([[0.25, 0.75], [0.0, 1.0]])), np.arange(90)
    expected = 0.25 * stats.poisson.pmf(counts, 1) + 0.75 * stats.poisson.pmf(counts, 30)
    both = Distributions.gather(
        [(np.array([2, 0]), mixed), (np.array([1]), Distributions.zeros(1))]
    )
    assert dense(both, 2, 90) == pytest.approx(expected, abs=1e-11)
    assert both.mean == pytest.approx([5, 0, 22.75])


def test_independent_totals_are_convolutions():
    periods = parametric(
        [[1.0, 2.0, 0.5], [3.0, 1.0, 2.0]],
        b=[[np.inf, 0.5, 2.0], [0.7, 0.7, 0.7]],
        occurrence=[[0.3, 1.0, 0.6], [1.0, 1.0, 1.0]],
        shift=[[1, 0, 1], [0, 0, 0]],
    )
    totals = independent_totals(periods, np.tile(np.arange(6), (2, 1)), KEYS, Sampling())
    for series in range(2):
        single, expected = Distributions.of_parametric(periods[series]), np.eye(120)[0]
        for span in range(6):
            assert dense(totals, 6 * series + span, 120) == pytest.approx(expected, abs=1e-11)
            expected = np.convolve(expected, dense(single, min(span, 2), 120))[:120]


def test_a_total_too_wide_to_list_is_simulated():
    periods = parametric([[1e6], [2.0]], occurrence=0.5, shift=1)
    totals = independent_totals(
        periods, np.array([[4], [4]]), KEYS, Sampling(0, 20_000, exact=True)
    )
    assert totals.floor[0] > totals.floor[1]
    orders = stats.binom.cdf(np.arange(5), 4, 0.5)
    assert totals.take(np.zeros(5, int)).cdf(1e6 * np.arange(5) + 5e5) == pytest.approx(
        orders, abs=0.012
    )
