import itertools

import numpy as np
import pytest

from intermittent_engine.arrays import offsets_of
from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.allocation import CandidateLevels, Goal, allocate, levels_between
from intermittent_engine.kernels.inventory import envelope_steps


def random_items(seed, count):
    """(unit cost, units filled at each level), with gains that rise and fall."""
    rng = np.random.default_rng(seed)
    return [
        (float(rng.integers(1, 40)), np.r_[0, (rng.random(rng.integers(0, 7)) ** 3).cumsum()])
        for _ in range(count)
    ]


def chosen(items, goal, batch_size=1000):
    def batch(first):
        costs, curves = zip(*items[first : first + batch_size], strict=True)
        levels = np.concatenate([np.arange(len(curve)) for curve in curves])
        offsets = offsets_of(np.array([len(curve) for curve in curves]))
        return CandidateLevels(levels, np.concatenate(curves), offsets, np.array(costs), first)

    batches = [batch(first) for first in range(0, len(items), batch_size)]
    return allocate(lambda: batches, goal).choices


def totals(items, levels):
    pairs = list(zip(items, levels, strict=True))
    return sum(cost * n for (cost, _), n in pairs), sum(curve[n] for (_, curve), n in pairs)


@pytest.mark.parametrize("seed", range(12))
def test_small_cases_equal_brute_force(seed):
    items = random_items(seed, 4)
    plans = itertools.product(*(range(len(curve)) for _, curve in items))
    costs, gains = np.array([totals(items, levels) for levels in plans]).T
    for share in (0.0, 0.15, 0.6, 0.99):
        budget, units = share * costs.max(), share * gains.max()
        cost, gain = totals(items, chosen(items, Goal(budget=budget)))
        assert cost <= budget
        assert gain == pytest.approx(gains[costs <= budget].max())
        cost, gain = totals(items, chosen(items, Goal(units=units)))
        assert gain >= units
        assert cost == costs[gains >= units].min()


def test_a_large_case_is_optimal_however_it_is_batched():
    items, budget = random_items(0, 600), 9000
    best = np.zeros(budget + 1)  # The exact knapsack solution for every whole budget.
    for cost, curve in items:
        shifted = [np.r_[np.full(int(cost) * n, -np.inf), best] for n in range(len(curve))]
        best = np.max(
            [row[: budget + 1] + gain for row, gain in zip(shifted, curve, strict=True)], 0
        )
    levels = chosen(items, Goal(budget=budget))
    assert totals(items, levels)[0] <= budget
    assert totals(items, levels)[1] == pytest.approx(best[-1])
    assert chosen(items, Goal(budget=budget), batch_size=70).tolist() == levels.tolist()
    cost, gain = totals(items, chosen(items, Goal(units=250.0)))
    assert gain >= 250
    assert cost == np.argmax(best >= 250)


def test_equal_items_share_a_budget_that_cannot_stock_them_all():
    assert chosen([(2.0, np.array([0.0, 1.0]))] * 700, Goal(budget=801)).sum() == 400


def test_a_long_step_is_taken_only_as_far_as_it_is_needed():
    fast = (1.0, np.maximum(np.arange(2001.0) - 1000, 0))
    assert chosen([fast], Goal(units=300)).tolist() == [1300]
    assert chosen([fast], Goal(budget=1300)).tolist() == [1300]


def test_a_long_step_is_passed_over_where_many_small_ones_do_better():
    items = [(1.0, np.maximum(np.arange(2001.0) - 1000, 0)), *[(1.0, np.array([0, 0.4]))] * 900]
    assert chosen(items, Goal(budget=800)).sum() == 800
    assert totals(items, chosen(items, Goal(units=299.9))) == pytest.approx((750, 300))


def test_a_budget_that_buys_everything_buys_nothing_useless():
    assert chosen([(1.0, np.array([0.0, 1.0, 1.0]))], Goal(budget=50)).tolist() == [1]


def test_a_budget_below_the_lowest_levels_is_refused():
    candidates = CandidateLevels(
        np.array([3, 4]), np.array([0.5, 0.6]), np.array([0, 2]), np.array([10.0])
    )
    with pytest.raises(InputError, match=r"1\.00 more.*--budget"):
        allocate(lambda: [candidates], Goal(budget=29))


def test_the_envelope_bridges_a_slow_start():
    origins, slopes = envelope_steps(np.arange(5), np.array([0, 0.1, 3, 4, 4.5]), np.array([0, 5]))
    assert origins.tolist() == [0, 1, 0, 2, 3]
    assert slopes.tolist() == [0, 0, 1.5, 1, 0.5]


def test_candidate_levels_are_whole_at_first_and_then_fine():
    levels, offsets = levels_between(
        np.array([2, 7, 0]), np.array([4, 0, 1]), np.array([5, 7, 10**6])
    )
    assert levels[: offsets[2]].tolist() == [2, 4, 5, 7]
    tall = levels[offsets[2] :]
    assert tall[-1] == 10**6
    assert len(tall) < 2500
    assert (np.diff(tall) <= 1 + tall[1:] / 256).all()
