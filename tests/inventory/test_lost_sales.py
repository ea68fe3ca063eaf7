"""Orders with lost sales, against value iteration, and the timing of open orders."""

import itertools
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.kernels.inventory import Paths, project_needs, shelf_after
from tests.inventory.plans import backtest, column, named, plan, with_terms
from tests.support import catalogue_of

LOST = {"unmet": "lost", "holding_cost": 0.2, "shortage_cost": 1}


def long_run_cost(states, mean, shortage, order_cost, orders=None):
    """At h = 1, by value iteration: of these orders in each state, or else of the best.

    A state is the stock for this period, and what arrives in each later one.
    """
    size, counts = states.sum(axis=1).max() + 1, np.arange(30)
    chances, left = stats.poisson.pmf(counts, mean), states[:, :1] - counts
    costs = np.maximum(left, -shortage * left) @ chances
    room = size - 1 - states.sum(axis=1, keepdims=True)
    choices = np.minimum(np.arange(size) if orders is None else orders[:, None], room)
    coming = np.broadcast_arrays(*states.T[1:, :, None, None], choices[:, :, None], left[:, None])
    following = (coming[0] + coming[-1].clip(0), *coming[1:-1])
    values = np.zeros((size,) * states.shape[1])
    for _ in range(150):
        best = costs + (values[following] @ chances + order_cost * (choices > 0)).min(axis=1)
        gain = best - values[*states.T]
        values[*states.T] += 0.7 * (gain - gain[0])
    assert np.ptp(gain) < 1e-3
    return gain[0]


@pytest.mark.parametrize(
    ("mean", "lead_time", "shortage", "order_cost", "size"),
    [
        (0.3, 2, 4, 0, 5),
        (0.5, 1, 4, 0, 6),
        (1, 3, 9, 0, 10),
        (2, 2, 4, 0, 13),
        (5, 1, 19, 0, 20),
        (1.5, 2, 9, 10, 16),
        (3, 1, 9, 2, 16),
        (0.25, 2, 5, 1, 5),
        (2, 2, 5, 1, 13),
        (1.5, 2, 3, 2, 12),
        (1, 2, 5, 8, 13),
        (0.15, 2, 12, 4, 5),
    ],
)
def test_the_cost_is_within_3_percent_of_the_optimum(mean, lead_time, shortage, order_cost, size):
    every = itertools.product(range(size), repeat=lead_time)
    states = np.array([state for state in every if sum(state) < size])
    demand = with_terms([[1, 1, 1]] * len(states), on_hand=0)
    orders = pl.concat(
        demand.ids.to_frame().with_columns(
            due=date(2020, 4 + lead_time_demand, 1), quantity=states[:, lead_time_demand]
        )
        for lead_time_demand in range(lead_time)
    )
    costs = {"holding_cost": 1, "shortage_cost": shortage, "order_cost": order_cost}
    options = {"models": f"poisson-static:level={mean}", "lead_time": lead_time, "unmet": "lost"}
    ours = plan(demand, orders=orders, **costs, **options).plan["order_quantity"].to_numpy()
    cost, least = (long_run_cost(states, mean, shortage, order_cost, each) for each in (ours, None))
    assert least - 1e-3 <= cost <= 1.03 * least


def test_the_kernels_equal_a_shelf_run_through_each_path():
    rng = np.random.default_rng(0)
    demand, starts = rng.integers(0, 5, (1, 40, 6)), rng.integers(0, 4, (1, 40))
    stops, arrivals = starts + rng.integers(0, 4, (1, 40)), rng.integers(0, 3, (1, 40, 6)) * 1.0
    order, usual = np.array([2]), np.array([1])
    needs = project_needs(Paths(demand, starts, stops), np.array([3.0]), arrivals, usual, 1)
    held, lost = np.zeros((2, 40, 6))
    for path, (start, stop) in enumerate(zip(starts[0], stops[0], strict=True)):
        shelf = 3
        for period in range(stop):
            shelf += arrivals[0, path, period] + order[0] * (period == start)
            lost[path, period] = max(demand[0, path, period] - shelf, 0)
            held[path, period] = shelf = max(shelf - demand[0, path, period], 0)
    in_cycle, result = np.arange(6) >= starts.T, shelf_after(needs, order)
    np.testing.assert_array_equal((needs.last[0] - order).clip(0), lost.sum(1, where=in_cycle))
    assert needs.sold_before[0] == (demand[0] - lost)[~in_cycle].sum()
    assert (result.held[0], result.short[0]) == (held[in_cycle].sum(), (lost[in_cycle] > 0).sum())


def test_an_empty_pipeline_is_filled_a_lot_at_a_time():
    # The lead time's 120 units will be lost, so the first lot need not hold them.
    costs = {"holding_cost": 1, "shortage_cost": 9, "order_cost": 30}
    table = plan(with_terms([[10] * 12]), lead_time=12, unmet="lost", **costs).plan
    assert table["order_up_to"][0] > table["reorder_point"][0] > 120
    assert table["order_quantity"][0] == table["order_up_to"][0] - 120


def test_an_item_that_does_not_pay_gets_only_what_is_owed():
    demand = with_terms([[0, 1] * 6] * 2, backorders=[0, 3])
    result = plan(demand, lead_time=1, order_cost=50, **LOST)
    assert column(result, "order_quantity") == [0, 3]
    assert column(result, "order_up_to")[0] == 0


def test_service_is_as_expected_with_a_random_lead_time():
    demand = catalogue_of(*np.random.default_rng(0).poisson(5, (250, 26)))
    options = {"train_periods": 2, "refit": False, "paths": 500, "target_measure": "fill-rate"}
    options |= {"models": "poisson-static:level=5", "lead_time": "1:0.8,6:0.2", "unmet": "lost"}
    point = backtest(demand, targets=0.95, **options).tradeoff.row(0, named=True)
    for name in "fill_rate", "service_level":
        assert point[name] == pytest.approx(point[f"expected_{name}"], abs=0.015)


def test_an_order_depends_on_when_the_open_ones_arrive():
    # The history ends in December 2020, so with a lead time of 2 today's order serves March.
    dues = {"a": "2020-11-20", "b": "2021-01", "c": "2021-02-15", "d": "2021-03", "e": "2021-04"}
    demand = named(**{name: [100] * 12 for name in "abcdef"})
    dates = [due if len(due) > 7 else f"{due}-01" for due in dues.values()]
    orders = pl.DataFrame({"unique_id": [*dues, "f"], "due": [*dates, dates[1]]})
    orders = orders.with_columns(quantity=pl.Series([150] * 5 + [0]))
    result = plan(demand, lead_time=2, orders=orders, **LOST)
    assert column(result, "order_quantity") == pytest.approx([108, 108, 61, 0, 108, 108], abs=2)
    assert column(result, "inventory_position") == [150] * 5 + [0]
    notes = [note or "" for note in column(result, "note")]
    assert ["overdue" in note for note in notes] == [True] + [False] * 5
    assert ["due after" in note for note in notes] == [False] * 4 + [True, False]


def test_open_orders_without_dates_are_spread_over_the_lead_time_and_a_note_says_so():
    result = plan(with_terms([[100] * 12], on_hand=0, on_order=260), lead_time=2, **LOST)
    assert column(result, "order_quantity") == pytest.approx([262 + 52 - 260], abs=2)
    assert any("arrive evenly" in note for note in result.notes)


def test_undated_orders_may_be_late_where_the_lead_time_is_random():
    demand, options = with_terms([[5] * 12]), {"unmet": "lost", "fill_rate": 0.95}
    orders = demand.ids.to_frame().with_columns(quantity=15)
    dated, undated = (
        plan(demand, orders=orders.with_columns(due=due), lead_time="1:0.8,6:0.2", **options)
        for due in (date(2021, 1, 1), pl.lit(None, pl.Date))
    )
    assert column(undated, "inventory_position") == [15]
    assert column(undated, "order_quantity")[0] > column(dated, "order_quantity")[0] + 2


def test_a_bad_order_costs_its_item_and_an_empty_file_is_no_orders(tmp_path):
    path, demand = tmp_path / "orders.csv", named(a=[2] * 12, b=[2] * 12, c=[2] * 12)
    path.write_text("Part,Due,Qty\na,soon,1\nb,2021-01-01,-4\nc,,3\nz,2021-01-01,1\n")
    result = plan(demand, lead_time=1, orders=path, **LOST)
    assert column(result, "inventory_position") == [None, None, 3]
    assert "orders.csv, row 2, column 'Due'" in column(result, "review")[0]
    assert any("('z'): in the orders file" in note for note in result.notes)
    path.write_text("unique_id,due,quantity\n")
    assert column(plan(demand, lead_time=1, orders=path, **LOST), "inventory_position") == [0] * 3


@pytest.mark.parametrize("goal", ["service_level", "fill_rate"])
def test_a_target_with_an_empty_shelf_covers_the_cycle_alone(goal):
    demand = with_terms([[4] * 12])
    lost = plan(demand, lead_time=3, unmet="lost", **{goal: 0.92})
    at_once = plan(demand, lead_time=0, **{goal: 0.92})
    assert column(lost, "order_quantity") == column(at_once, "order_quantity")
    assert column(lost, "expected_cost") == [None]
