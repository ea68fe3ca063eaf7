"""Holding a level, the outcome of given settings, and a factor on demand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.inventory.item_data import Defaults, ItemData
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.lead_times import Timescale
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.inventory.policies import Hold, Levels, at_settings, policy_for
from intermittent_engine.inventory.position import Position
from intermittent_engine.inventory.stock import OpenOrders, Stock
from intermittent_engine.inventory.targets import Target
from intermittent_engine.models.registry import parse_model
from tests.inventory.plans import backtest, with_terms
from tests.inventory.test_min_max import chain_cost
from tests.support import catalogue_of

COSTS = {"holding_cost": 1, "shortage_cost": 9}
HOLD = Hold(margin=0.02, saving=0.1)


def position_of(items, mean, lead_time="0", lost=False, model="poisson-static", **columns):
    data = with_terms([[1, 1, 1]] * items, unit_cost=1, **columns)
    parameters, _ = ItemData.of(data, None, Defaults(lead_time), Timescale(12)).look_up(data)
    rules = Rules(1, lost, "holding_cost" in columns, Sampling(), 20_000, OpenDays())
    fit = parse_model(f"{model}:level={mean}").fit(data)
    stock = Stock(np.zeros(items), OpenOrders(*np.zeros((4, 0), np.int64)))
    return Position(LeadTimeDemand(fit, parameters, rules, 3, OpenDays()), stock)


def held(position, target, points, levels):
    policy = policy_for(target, position.lead_time_demand.rules)
    best = policy.decide(position)
    return best, policy.hold(position, best, Levels(1.0 * points, 1.0 * levels), HOLD)


@pytest.mark.parametrize(("target", "least"), [(0.9, 0.88), (0.99, 0.98)])
@pytest.mark.parametrize("lost", [False, True])
def test_a_level_is_held_from_the_margin_up_to_half_the_shortage(target, least, lost):
    old = np.arange(20, 50)
    position = position_of(len(old), 25.2, lost=lost)
    best, decision = held(position, Target("service_level", target), old - 1, old)
    low, high = stats.poisson.ppf([least, (1 + target) / 2], 25.2)
    expected = np.where((low <= old) & (old <= high), old, best.order_up_to)
    assert decision.order_up_to.tolist() == decision.order.tolist() == expected.tolist()
    assert decision.outcome.service_level.min() >= least


@pytest.mark.parametrize("lost", [False, True])
def test_a_level_changes_only_where_that_saves_enough(lost):
    old, counts = np.arange(20, 45), np.arange(100)
    left = old[:, None] - counts
    costs = np.maximum(left, -9 * left) @ stats.poisson.pmf(counts, 24.5)
    best, decision = held(position_of(len(old), 24.5, lost=lost, **COSTS), None, old - 1, old)
    expected = np.where(costs.min() >= 0.9 * costs, old, best.order_up_to)
    assert decision.order_up_to.tolist() == expected.tolist()
    assert 1 < len(set(expected)) < 8


def test_a_level_that_the_stock_covers_is_lowered_later_than_one_that_would_order():
    empty, old = position_of(3, 25.2), np.array([36, 37, 40])
    full = replace(empty, stock=empty.stock._replace(net=1.0 * old))
    best, highest = stats.poisson.ppf([0.9, 1 - 0.1 / 6], 25.2)
    for position, limit in (empty, stats.poisson.ppf(0.95, 25.2)), (full, highest):
        _, decision = held(position, Target("service_level", 0.9), old - 1, old)
        assert decision.order_up_to.tolist() == np.where(old <= limit, old, best).tolist()
    assert decision.order_up_to[0] == 36


def test_any_minimum_and_maximum_cost_what_their_markov_chain_does():
    points, levels = np.array([4, 3, 5, 0, 7]), np.array([10, 11, 6, 20, 9])
    position = position_of(5, 1.5, "2", order_cost=12, **COSTS)
    costs = np.array(
        [chain_cost(*pair, 1.5, 2, 1, 12) for pair in zip(points, levels, strict=True)]
    )
    np.testing.assert_allclose(at_settings(position, points, levels).outcome.cost, costs, 1e-6)
    best, decision = held(position, None, points, levels)
    is_kept = best.outcome.cost >= 0.9 * costs
    assert 0 < is_kept.sum() < 5
    assert decision.order_up_to.tolist() == np.where(is_kept, levels, best.order_up_to).tolist()


def test_given_settings_order_whole_packs_past_the_reorder_point():
    position = position_of(3, 1, pack_size=4)
    decision = at_settings(position, np.array([4, 1, -1]), np.array([5, 9, 6]))
    assert decision.order.tolist() == [8, 8, 0]
    assert np.isnan(decision.outcome.cost).all()


def test_an_item_without_a_previous_level_gets_the_best():
    unknown = np.full(1, np.nan)
    best, decision = held(position_of(1, 4), Target("fill_rate", 0.9), unknown, unknown)
    assert decision.order_up_to == best.order_up_to > 0


@pytest.mark.parametrize("mean", [0.4, 30_000])
def test_a_factor_multiplies_demand(mean):
    factors = np.array([1, 0, 0.3, 2])
    plain = position_of(4, mean, "1:0.5,2:0.5").lead_time_demand
    scaled = replace(plain, factor=factors).curves
    np.testing.assert_allclose(scaled.cycle_demand, mean * factors, rtol=1e-3)
    usual, levels = (each.levels(service_level=0.99) for each in (plain.curves, scaled))
    assert levels[0] == usual[0]
    np.testing.assert_allclose(levels, usual * factors, rtol=1e-3, atol=0.9)
    lost = replace(position_of(4, mean, lost=True).lead_time_demand, factor=factors)
    np.testing.assert_allclose(lost.paths.demand.mean(axis=(1, 2)), mean * factors, rtol=0.04)


@pytest.mark.parametrize(
    "goal",
    [
        COSTS,
        {**COSTS, "order_cost": 10},
        {**COSTS, "unmet": "lost"},
        {**COSTS, "targets": 0.9},
        {**COSTS, "targets": 0.9, "target_measure": "catalogue-fill-rate"},
    ],
)
def test_a_replay_that_holds_levels_changes_far_fewer_at_much_the_same_cost(goal):
    demand = catalogue_of(*np.random.default_rng(0).negative_binomial(0.5, 0.1, (150, 40)))
    options = {"models": "negbin-static", "lead_time": 1, "paths": 1000, **goal}
    free, holding = (
        backtest(demand, hold_levels=hold, **options).tradeoff.row(0, named=True)
        for hold in (False, True)
    )
    assert holding["level_changes"] < 0.4 * free["level_changes"]
    assert holding["cost"] < 1.03 * free["cost"]


def test_level_changes_worked_by_hand():
    # The means are 2, 1, 2 and 1.5, so the medians are 2, 1, 2 and 1.
    options = {"lead_time": 0, "train_periods": 1, "targets": 0.5}
    result = backtest(catalogue_of([2, 0, 4, 0, 0]), **options)
    assert result.by_item.row(0)[-4:] == (3, 3, 2, 2)
