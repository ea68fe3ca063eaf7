"""Least cost with backorders, against an outside solver and against a Markov chain."""

import itertools

import numpy as np
import pytest
from scipy import stats

from tests.inventory.plans import column, plan, with_terms

COUNTS = np.arange(80)


def planned(mean, items=1, lead_time=0, review_period=1, **parameters):
    model, demand = f"poisson-static:level={mean}", with_terms([[1, 1, 1]] * items, **parameters)
    return plan(demand, models=model, lead_time=lead_time, review_period=review_period)


def chain_cost(s, top, mean, lead_time, cycle, order_cost, pack=1):
    """The cost a period at h = 1 and p = 9, from the steady state of the position."""
    positions = np.arange(s + 1, top + 1)
    left = positions[:, None] - COUNTS
    after = np.where(left <= s, left + (top - left) // pack * pack, left)
    demand, moves = stats.poisson.pmf(COUNTS, mean * cycle), np.zeros((len(positions),) * 2)
    np.add.at(moves, (positions[:, None] - s - 1, after - s - 1), demand)
    steady = np.linalg.matrix_power(moves, 1024)[0]
    through = sum(stats.poisson.pmf(COUNTS, mean * (lead_time + j + 1)) for j in range(cycle))
    costs = np.maximum(left, -9 * left) @ through + order_cost * (left <= s) @ demand
    return steady @ costs / cycle


# From `s_s_discrete_exact` of stockpyl (Snyder), which implements Zheng & Federgruen (1991).
@pytest.mark.parametrize(
    ("mean", "shortage", "order", "expected"),
    [
        (0.2, 9, 64, (-1, 4, 4.781045750)),
        (1, 4, 5, (0, 3, 3.309312648)),
        (6, 4, 5, (4, 10, 8.034111561)),
        (21, 9, 64, (15, 65, 50.406019893)),
        (55, 9, 64, (47, 118, 74.148687469)),
    ],
)
def test_the_settings_equal_those_of_stockpyl(mean, shortage, order, expected):
    table = planned(mean, holding_cost=1, shortage_cost=shortage, order_cost=order).plan
    assert table["reorder_point", "order_up_to", "expected_cost"].row(0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lead_time", "cycle", "order_cost", "moq", "pack"),
    [(2, 1, 12, 1, 1), (1, 3, 30, 1, 1), (2, 1, 0, 9, 1), (1, 1, 0, 1, 6), (1, 1, 40, 5, 4)],
)
def test_no_other_settings_cost_less(lead_time, cycle, order_cost, moq, pack):
    parameters = {"order_cost": order_cost, "moq": moq, "pack_size": pack}
    table = planned(1.5, 1, lead_time, cycle, holding_cost=1, shortage_cost=9, **parameters).plan
    s, top, expected = table["reorder_point", "order_up_to", "expected_cost"].row(0)
    near = itertools.product(range(s - 2, s + 3), range(top - 5, top + 6))
    costs = {
        pair: chain_cost(*pair, 1.5, lead_time, cycle, order_cost, pack)
        for pair in near
        if pair[1] - pair[0] >= moq and (pair[1] - pair[0]) % pack == 0
    }
    assert min(costs, key=costs.get) == (s, top)
    assert expected == pytest.approx(
        costs[s, top], rel=1e-6 if top - s == pack or pack == 1 else 0.01
    )


def test_without_an_order_cost_the_level_is_the_newsvendors():
    result = planned(2, lead_time="1:0.5,3:0.5", holding_cost=1, shortage_cost=19)
    mixture = stats.poisson.cdf(COUNTS[:, None], [4, 8]).mean(axis=1)
    assert column(result, "order_up_to") == [mixture.searchsorted(0.95)]


def test_an_order_waits_for_the_reorder_point():
    result = planned(6, 3, holding_cost=1, shortage_cost=4, order_cost=5, on_hand=[5, 4, -2])
    assert column(result, "order_quantity") == [0, 6, 12]


@pytest.mark.parametrize("unmet", ["backorder", "lost"])
def test_a_large_pack_is_not_bought_to_avoid_a_small_shortage(unmet):
    demand = with_terms([[0, 1] * 6] * 3, pack_size=[1, 100, 1], moq=[1, 1, 100])
    result = plan(demand, lead_time=1, holding_cost=0.2, shortage_cost=1, unmet=unmet)
    assert [order > 0 for order in column(result, "order_quantity")] == [True, False, False]


def test_costs_may_be_shares_of_the_unit_cost():
    def levels(parameters, **options):
        table = plan(
            with_terms([[3, 5] * 6] * 2, unit_cost=48, **parameters), lead_time=1, **options
        ).plan
        return table["order_up_to", "expected_cost"].rows()

    amounts = levels({}, holding_cost=1, shortage_cost=24)
    assert levels({}, holding_cost="25%", shortage_cost="50%") == amounts
    assert levels({"Holding cost": ["25%", "1"]}, shortage_cost=24) == amounts
    assert levels({"Carrying cost (%)": 25, "Stockout cost": 24}) == amounts
    assert levels({"Corporate": 1}, item_col="holding_cost=Corporate", shortage_cost=24) == amounts


def test_an_items_own_target_comes_before_least_cost():
    demand = with_terms([[2] * 9] * 2, service_level=[np.nan, 0.999])
    result = plan(demand, lead_time=0, holding_cost=1, shortage_cost=1)
    assert column(result, "order_up_to") == stats.poisson.ppf([0.5, 0.999], 2).tolist()


def test_a_coarse_search_buys_nothing_where_holding_is_dear():
    result = planned(1, holding_cost=1e3, shortage_cost=1e-3, order_cost=5)
    assert column(result, "order_up_to") == [0]


def test_demand_in_millions_gives_the_economic_order_quantity():
    table = planned(2e6, holding_cost=1, shortage_cost=1000, order_cost=1e8).plan
    economic = np.sqrt(2 * 1e8 * 2e6)
    assert table["order_up_to"][0] == pytest.approx(economic, rel=0.02)
    assert table["expected_cost"][0] == pytest.approx(economic - 1e6, rel=0.02)
