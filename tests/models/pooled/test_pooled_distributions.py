"""The pooled model's joint distribution, against SciPy and convolution."""

import numpy as np
import pytest
from scipy import signal, stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.pooled.distribution import (
    SCENARIO_WEIGHTS,
    SCENARIOS,
    Outlooks,
    pooled_paths,
)
from intermittent_engine.models.pooled.fit import predicted
from tests.support import dense
from tests.tolerances import LEVELS, assert_within_tolerances

PERIODS, SIZE = 7, 3_000
# The chance of a demand, its extra units, their shape, the lot, and the chance of the lot.
SMALL = (0.3, 1.0, 1.0, 1, 0.0), (0.5, 6.0, 2.0, 12, 0.6), (0.99, 20.0, 60.0, 20, 0.02)
WIDE = (0.1, 150.0, 0.7, 500, 0.3), (0.9, 90.0, 0.5, 6, 0.9), (0.99, 900.0, 200.0, 840, 0.01)
REGULAR = ((0.6, 400.0, 3_000.0, 400, 0.3),)


def outlooks_of(*series):
    """Periods differ sharply: the second is closed, and the fourth has a promotion."""
    chance, extra, shape, lot, lot_chance = np.array(series).T
    jitter = np.random.default_rng(0).uniform(0.7, 1.0, (4, PERIODS, 1))
    steps = np.exp((np.arange(SCENARIOS) - SCENARIOS // 2)[:, None] * 0.2 / np.sqrt(shape))
    chances = (chance * jitter[0] ** 0.1)[:, None] ** (1 / steps)
    extras = (extra * jitter[1])[:, None] * steps
    chances[1], extras[3] = 0.0, 3 * extras[3]
    return Outlooks(chances, extras, shape * jitter[2], lot.copy(), lot_chance * jitter[3])


def predict(outlooks, spans, sampling):
    keys = np.arange(len(outlooks.lot), dtype=np.uint64)
    return predicted(outlooks, 4, np.tile(spans, (len(keys), 1)), keys, sampling)


def scenario_pmfs(outlooks, series):
    """P(0), ..., P(`SIZE` − 1), with shape (scenarios, periods, counts)."""
    counts, means = np.arange(SIZE), outlooks.extras[:, :, series].T[:, :, None]
    shape, lot_chance = outlooks.shape[:, series, None], outlooks.lot_chance[:, series, None]
    sizes = (1 - lot_chance) * stats.nbinom(shape, shape / (shape + means)).pmf(counts - 1)
    sizes += lot_chance * (counts == outlooks.lot[series])
    chances = outlooks.chances[:, :, series].T[:, :, None]
    return chances * sizes + (1 - chances) * (counts == 0)


def convolved(pmfs):
    total = np.eye(1, SIZE)[0]
    for pmf in pmfs:
        total = signal.fftconvolve(total, pmf)[:SIZE]
    return total


@pytest.mark.parametrize("series", range(len(SMALL)))
def test_distributions_are_mixtures_of_convolutions(series):
    outlooks, spans = outlooks_of(*SMALL), [0, 1, PERIODS]
    periods, totals = predict(outlooks, spans, Sampling(exact=True))
    pmfs = scenario_pmfs(outlooks, series)
    cases = [(periods, 4 * series + ahead, pmfs[:, ahead : ahead + 1]) for ahead in range(4)]
    cases += [(totals, 3 * series + column, pmfs[:, :span]) for column, span in enumerate(spans)]
    for batch, row, parts in cases:
        expected = np.array(SCENARIO_WEIGHTS) @ [convolved(scenario) for scenario in parts]
        np.testing.assert_allclose(dense(batch, row, SIZE), expected, atol=2e-12)
        assert batch.mean[row] == pytest.approx(expected @ np.arange(SIZE), abs=1e-6)


def test_cells_and_quantiles_keep_the_tolerances():
    outlooks = outlooks_of(*SMALL, *WIDE, *REGULAR)
    assert_within_tolerances(lambda sampling: predict(outlooks, [0, 2, PERIODS], sampling))


@pytest.mark.parametrize("levels", [None, (0.6, 0.8)])
def test_a_huge_lot_stays_a_single_count(levels):
    outlooks = outlooks_of((0.3, 3e6, 0.8, 1_000_003, 0.8))
    periods, totals = predict(outlooks, [3], Sampling(levels=levels))
    assert periods.quantiles([0.8])[0] == totals.quantiles([0.6])[0] == 1_000_003


@pytest.mark.parametrize("levels", [None, LEVELS])
def test_a_series_does_not_depend_on_its_neighbours(levels):
    sampling = Sampling(levels=levels)
    together = predict(outlooks_of(*WIDE, *SMALL), [3, PERIODS], sampling).totals
    alone = predict(outlooks_of(WIDE[0]), [3], sampling).totals
    np.testing.assert_equal(together.take(np.array([0])).flattened(), alone.flattened())


def test_paths_follow_the_joint_distribution():
    outlooks, paths = outlooks_of(*SMALL, *WIDE), 20_000
    drawn = pooled_paths(outlooks, np.arange(6, dtype=np.uint64), paths)
    periods, totals = predict(outlooks, [PERIODS], Sampling())
    each = drawn[:, :, :4].transpose(0, 2, 1)
    for batch, counts in (periods, each), (totals, drawn.sum(axis=2)):
        for quantile in batch.quantiles([0.1, 0.5, 0.9, 0.99]).T:
            reached = (counts.reshape(-1, paths) <= quantile[:, None]).mean(axis=1)
            np.testing.assert_allclose(reached, batch.cdf(quantile), atol=2 / paths**0.5)
