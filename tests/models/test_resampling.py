"""The bootstraps and the climatology against enumeration of everything that they can draw."""

from collections import Counter
from itertools import pairwise, product
from math import prod

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of, dense

DEMAND = [0, 2, 1, 0, 0, 0, 5, 0, 2, 2, 0, 0]
SIZES = [y for y in DEMAND if y]
HORIZON, COUNTS = 4, 120


def predicted(model, demand=DEMAND, spans=range(HORIZON + 1)):
    fit = parse_model(model).fit(catalogue_of([7, 0, 0, 1], demand))
    periods, totals = fit.predict(HORIZON, np.tile(spans, (2, 1)), Sampling())
    return periods.take(np.arange(HORIZON) + HORIZON), totals.take(
        np.arange(len(spans)) + len(spans)
    )


def frequencies_of(values, weights=None):
    return np.bincount(values, weights, COUNTS) / (len(values) if weights is None else 1)


def assert_follows(model, patterns, size_distribution, demand=DEMAND):
    """`patterns` has the probability of each way in which the coming periods may have demand."""
    sums = [frequencies_of([0])]
    for _ in range(HORIZON):
        sums.append(np.convolve(sums[-1], size_distribution)[:COUNTS])
    periods, totals = predicted(model, demand)
    for step in range(HORIZON):
        expected = sum(chance * sums[pattern[step]] for pattern, chance in patterns.items())
        assert dense(periods, step, COUNTS) == pytest.approx(expected, abs=1e-11)
    for span in range(HORIZON + 1):
        expected = sum(chance * sums[sum(pattern[:span])] for pattern, chance in patterns.items())
        assert dense(totals, span, COUNTS) == pytest.approx(expected, abs=1e-11)
        assert totals.mean[span] == pytest.approx(expected @ np.arange(COUNTS))


def jittered(size):
    distribution = np.diff(stats.norm.cdf(np.arange(COUNTS), size, size**0.5), prepend=0)
    distribution[size], distribution[0] = distribution[size] + distribution[0], 0
    return distribution


@pytest.mark.parametrize("demand", [DEMAND, DEMAND[1:-2]])
@pytest.mark.parametrize("model", ["wss", "wss:jitter=0"])
def test_wss_follows_its_markov_chain(model, demand):
    occurred = [int(y > 0) for y in demand]
    moves, leaving = Counter(pairwise(occurred)), Counter(occurred[:-1])
    patterns = {
        pattern: prod(moves[move] / leaving[move[0]] for move in pairwise((occurred[-1], *pattern)))
        for pattern in product((0, 1), repeat=HORIZON)
    }
    sizes = (
        np.mean([jittered(size) for size in SIZES], axis=0)
        if model == "wss"
        else frequencies_of(SIZES)
    )
    assert_follows(model, patterns, sizes, demand)


def test_the_jitter_formula_gives_the_listed_distribution():
    value = 1 + np.floor(2 + np.random.default_rng(0).normal(size=400_000) * 2**0.5).astype(int)
    periods, _ = predicted("wss", [2, 2, 2])
    assert dense(periods, 0, COUNTS) == pytest.approx(
        frequencies_of(np.where(value > 0, value, 2)), abs=3e-3
    )


def test_the_interval_bootstrap_draws_past_intervals():
    intervals, patterns = np.diff(np.flatnonzero(DEMAND), prepend=-1), Counter()
    for drawn in product(intervals, repeat=HORIZON):
        pattern = tuple(int(period in np.cumsum(drawn)) for period in range(1, HORIZON + 1))
        patterns[pattern] += len(intervals) ** -HORIZON
    assert_follows("interval-bootstrap", patterns, frequencies_of(SIZES))


def test_the_block_bootstrap_takes_every_block_and_wraps_only_when_it_must():
    spans = [0, 1, 5, 12, 13, 30]
    periods, totals = predicted("block-bootstrap", spans=spans)
    assert dense(periods, 2, COUNTS) == pytest.approx(frequencies_of(DEMAND))
    for row, span in enumerate(spans):
        starts = range(len(DEMAND) - span + 1 if span <= len(DEMAND) else len(DEMAND))
        blocks = [sum((DEMAND * 4)[start : start + span]) for start in starts]
        assert dense(totals, row, COUNTS) == pytest.approx(frequencies_of(blocks))


@pytest.mark.parametrize("prior", [1, 6])
def test_the_climatology_is_dirichlet_multinomial(prior):
    posterior = np.bincount(DEMAND) + prior / 6
    periods, totals = predicted(f"climatology:prior_periods={prior}")
    assert dense(periods, 3, 6) == pytest.approx(posterior / posterior.sum())
    for span in range(1, HORIZON + 1):
        tallies = np.array(
            [each for each in product(range(span + 1), repeat=6) if sum(each) == span]
        )
        chances = stats.dirichlet_multinomial.pmf(tallies, posterior, span)
        expected = frequencies_of(tallies @ np.arange(6), chances)
        assert dense(totals, span, COUNTS) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("demand", [[0, 1], [0] * 50 + [1], [1] * 20 + [0] * 80])
def test_a_long_climatology_of_zeros_and_ones_is_beta_binomial(demand):
    _, totals = predicted("climatology", demand, spans=[400])
    ones = sum(demand)
    expected = stats.betabinom.pmf(np.arange(401), 400, ones + 0.5, len(demand) - ones + 0.5)
    assert dense(totals, 0, 401) == pytest.approx(expected, abs=1e-11)


def test_a_total_too_wide_to_list_is_simulated():
    _, narrow = predicted("interval-bootstrap")
    _, wide = predicted("interval-bootstrap", [y * 10**8 for y in DEMAND])
    for count in range(12):
        assert wide.cdf(count * 10**8) == pytest.approx(narrow.cdf(count), abs=6e-3)
