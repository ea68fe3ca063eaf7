"""The network's kernels against plain NumPy, SciPy and finite differences."""

import numpy as np
import pytest
from scipy import special, stats

from intermittent_engine.kernels.pooled.features import discounted_sums, sales_record, trailing_sums
from intermittent_engine.kernels.pooled.likelihood import outlooks_of, window_likelihoods
from intermittent_engine.kernels.pooled.network import (
    WIDTH,
    Layers,
    Weights,
    add_product,
    backward,
    forward,
    standardised,
)

SCENARIOS, WEIGHTS = np.arange(-4, 5)[:, None, None], np.array([1, 3, 6, 9, 10, 9, 6, 3, 1]) / 48


def singles(*shapes, scale=1.0, seed=0):
    random = np.random.default_rng(seed)
    return [random.normal(0, scale, shape).astype(np.float32) for shape in shapes]


@pytest.fixture
def windows():
    random = np.random.default_rng(1)
    thetas = random.normal([[[0]], [[2]], [[-1.5]], [[-1.5]], [[1]], [[-1]]], 0.5, (6, 3, 16))
    demand = random.choice([0, 0, 1, 4, 12, 40, np.nan], (3, 16))
    return thetas, random.choice([0.0, 1, 4, 12], 16), demand


def plain_logliks(thetas, lots, demand, joint_share):
    log_odds, log_extra, odds_spread, size_spread, shape, lot_odds = (
        *thetas[:2],
        *np.exp(thetas[2:]),
    )
    chance = special.expit(log_odds + SCENARIOS * odds_spread)
    mean, of_lot = np.exp(log_extra + SCENARIOS * size_spread), (lots > 1) / (1 + 1 / lot_odds)
    count = stats.nbinom(shape, shape / (shape + mean)).pmf(demand - 1)
    size = (1 - of_lot) * count + of_lot * (demand == lots) + 1e-6 / np.fmax(demand, 1)
    each = np.where(demand > 0, chance * size, np.where(demand == 0, 1 - chance, 1))
    joint, alone = WEIGHTS @ each.prod(axis=1), np.tensordot(WEIGHTS, each, 1).prod(axis=0)
    return joint_share * np.log(joint) + (1 - joint_share) * np.log(alone)


@pytest.mark.parametrize("joint_share", [1.0, 0.3])
def test_window_likelihoods_and_their_slopes(windows, joint_share):
    thetas, *rest = windows
    logliks, slopes = window_likelihoods(thetas, *rest, joint_share)

    np.testing.assert_allclose(logliks, plain_logliks(thetas, *rest, joint_share), atol=1e-9)
    for cell in np.ndindex(thetas.shape[:2]):
        nudge = np.zeros(thetas.shape)
        nudge[cell] = 1e-5
        above, below = (
            plain_logliks(thetas + each, *rest, joint_share) for each in (nudge, -nudge)
        )
        np.testing.assert_allclose(slopes[cell], (above - below) / 2e-5, atol=1e-6)


def test_scenarios_are_evenly_spaced_about_theta(windows):
    thetas, lots, _ = windows
    outlooks = outlooks_of(thetas, lots)
    odds, extra = (thetas[at] + SCENARIOS * np.exp(thetas[at + 2]) for at in (0, 1))

    np.testing.assert_allclose(outlooks.chances.swapaxes(0, 1), special.expit(odds))
    np.testing.assert_allclose(outlooks.extras.swapaxes(0, 1), np.exp(extra))
    np.testing.assert_allclose(outlooks.lot_chance, special.expit(thetas[5]) * (lots > 1))


@pytest.mark.parametrize("transposed", [False, True])
def test_products(transposed):
    left, right, total = singles((24, 5), (5, 32), (24, 32))
    expected = total + left @ right
    add_product(left.T.copy() if transposed else left, transposed, right, total)

    np.testing.assert_allclose(total, expected, atol=1e-5)


def plain_outputs(weights, by_origin, by_step):
    def active(sums):
        return np.where(np.arange(WIDTH) == WIDTH - 1, 1, sums * np.clip(0.5 + sums / 4, 0, 1))

    first = (by_origin @ weights[0]).repeat(3, axis=0) + by_step @ weights[1]
    return (active(active(first) @ weights[2]) @ weights[3])[:, :6] + first[:, :6]


def test_the_passes_forward_and_back():
    shapes = (8, WIDTH), (16, WIDTH), (WIDTH, WIDTH), (WIDTH, 16)
    weights, inputs = Weights(*singles(*shapes, scale=0.3)), singles((8, 8), (24, 16), seed=1)
    sizes = (8, WIDTH), *[(24, WIDTH)] * 4, (24, 16)
    layers, slopes = Layers(*singles(*sizes)), Layers(*singles(*sizes, seed=2))
    slopes.output[:, 6:] = 0
    gradient = Weights(*singles(*shapes, scale=0))
    forward(weights, *inputs, layers)
    backward(Weights(*(each.T.copy() for each in weights)), *inputs, layers, slopes, gradient)

    np.testing.assert_allclose(layers.output[:, :6], plain_outputs(weights, *inputs), atol=1e-4)
    for layer, direction in enumerate(singles(*shapes, seed=3)):
        losses = []
        for nudge in 1e-7, -1e-7:
            nudged = [each.astype(float) for each in weights]
            nudged[layer] += nudge * direction.astype(float)
            losses.append((plain_outputs(nudged, *inputs) * slopes.output[:, :6]).sum())
        expected = (losses[0] - losses[1]) / 2e-7
        assert (gradient[layer] * direction).sum() == pytest.approx(expected, rel=1e-3)


def test_inputs_are_held_within_their_range_and_end_in_a_constant():
    inputs = np.array([[[1, 5, 99]]], np.float32)
    found = standardised(inputs, np.array([[3, 0.5, 2, 7]], np.float32), 4)

    assert found[:, 0].tolist() == [[-0.5, 0, 0, 1], [1, 0, 0, 1], [2, 0, 0, 1]]


def test_discounted_sums_go_on_from_their_start():
    (terms, start), discounts = singles((9, 3), (2, 3)), np.array([0.5, 1.0])
    series, seen = np.array([0, 2, 0, 0, 2]), np.array([0, 2, 4, 4, 9])
    expected = [
        [
            first[own] * each**count + terms[:count, own] @ each ** np.arange(count)[::-1]
            for own, count in zip(series, seen, strict=True)
        ]
        for each, first in zip(discounts, start, strict=True)
    ]
    found = discounted_sums(terms, discounts, start.astype(float), series, seen)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_trailing_sums():
    [terms] = singles((7, 2))
    expected = [terms[max(row - 3, 0) : row].sum(axis=0) for row in range(8)]
    np.testing.assert_allclose(trailing_sums(terms, 3), expected, atol=1e-6)


def test_the_record_of_sales():
    demand = np.array([[0, 0, 8, np.nan, 0, 2, 0, np.nan, 0]], np.float32).T.copy()
    logs, origins = np.log2(np.fmax(demand, 1)), (np.zeros(2, int), np.array([2, 9]))
    before, after = sales_record(demand, logs, 0.5, np.zeros((6, 1)), *origins).T

    assert before.tolist() == [2, 0, 0, 0, 0, 0]
    assert after.tolist() == [2, 5, 1, 3, 2 / 8, 1 / 8]
