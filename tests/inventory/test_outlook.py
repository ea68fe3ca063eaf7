"""Excess stock and the projection, against Poisson arithmetic and a slow simulation."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.models.custom.own_models import Own, Periods
from tests.runs import run
from tests.support import catalogue_of


def plan(series, items, **options):
    data = catalogue_of(*series)
    items = pl.DataFrame({"unique_id": data.ids, **items})
    return run("plan", data, items=items, models="poisson-static", **options)


@pytest.mark.parametrize(("horizon", "months"), [(None, 12), (30, 30)])
def test_excess_has_its_cover_and_its_chances(horizon, months):
    result = plan([[1, 0, 0] * 8], {"on_hand": [9], "unit_cost": [10]}, excess_horizon=horizon)
    [row] = result.excess.to_dicts()
    demand = stats.poisson(months / 3)

    assert (row["kind"], row["idle_periods"]) == ("excess", 2)
    assert row["excess_value"] == 10 * (9 - row["order_up_to"]) == 10 * row["excess_quantity"]
    assert row["years_of_cover"] == pytest.approx(9 / 4)
    assert row["chance_of_use"] == pytest.approx(demand.sf(0))
    assert row["chance_of_using_all"] == pytest.approx(demand.sf(8), abs=1e-6)
    assert row["unused_value"] == pytest.approx(10 * demand.cdf(range(9)).sum(), abs=1e-4)


def test_excess_is_ranked_by_money_and_dead_stock_is_named():
    series = [[1] * 30, [1] * 30, [0, 1] + [0] * 28, [1] * 30, [0] * 30]
    items = {"on_hand": [1, 50, 8, 20, 2], "unit_cost": [9, 1, 100, 5, 1]}
    result = plan(series, items | {"obsolete": [None, None, None, "yes", None]})
    excess = result.excess

    assert excess.select(pl.col("unique_id").str.tail(1), "kind", "idle_periods").rows() == [
        ("2", "dead", 28),
        ("3", "dead", 0),
        ("1", "excess", 0),
        ("4", "dead", 30),
    ]
    assert excess["chance_of_use", "years_of_cover", "unused_value"].row(1) == (0, None, 100)
    assert excess["excess_value"].sum() == result.summary["excess_value"].item()


def test_a_stopped_items_forecast_is_not_used():
    result = plan([[9] * 24 + [0] * 12], {"on_hand": [5]})

    assert result.excess["kind", "years_of_cover", "chance_of_use"].rows() == [("dead", None, None)]
    assert result.projection["stock_value"].to_list() == [5] * 12


def test_stock_that_only_the_item_data_lists_is_excess_and_stays_in_the_projection():
    items = pl.DataFrame({"unique_id": ["s00000", "x", "y"], "on_hand": [0, 3, 0], "unit_cost": 7})
    result, alone = (run("plan", catalogue_of([1] * 24), items=i) for i in (items, items[:1]))

    assert result.excess["unique_id", "kind", "excess_value"].rows() == [("x", "no history", 21)]
    added = result.projection["stock_value"] - alone.projection["stock_value"]
    assert added.to_list() == pytest.approx([21] * 12)


def slow_projection(row, on_hand, mean, cycle, is_lost, random, paths=3000):
    totals = np.zeros((12, 4))
    for demands in random.poisson(mean, (paths, 12)).tolist():
        net, due = on_hand, [0] * 15
        for period, demand in enumerate(demands):
            position, order = net + sum(due[period:]), 0
            if period == 0:
                order = row["order_quantity"]
            elif period % cycle == 0 and position <= row["reorder_point"]:
                order = row["order_up_to"] - position
            due[period + 2] += order
            net += due[period]
            used = min(demand, net) if is_lost else demand
            net -= used
            totals[period] += used, order, due[period], max(net, 0)
    return totals / paths


@pytest.mark.parametrize(
    ("on_hand", "options"),
    [
        (1, {}),
        (14, {"review_period": 3}),
        (2, {"unmet": "lost"}),
        (3, {"fill_rate": None, "holding_cost": 1, "shortage_cost": 9, "order_cost": 30}),
    ],
)
def test_the_projection_agrees_with_a_slow_simulation(on_hand, options):
    result = plan([[2, 1] * 12] * 30, {"on_hand": on_hand, "unit_cost": 5.0}, **options)
    rules = options.get("review_period", 1), "unmet" in options
    row = result.plan.row(0, named=True)
    expected = slow_projection(row, on_hand, 1.5, *rules, np.random.default_rng(0))

    assert result.projection.drop("ds").to_numpy() / 150 == pytest.approx(expected, abs=0.3)
    assert result.projection["purchase_value"][0] == result.summary["order_value"].item()
    assert str(result.projection["ds"][0]) == "2022-01-01"


def test_open_orders_arrive_when_they_are_due_and_an_obsolete_item_is_not_bought():
    orders = pl.DataFrame({"unique_id": "s00000", "due": ["2022-03-01"], "quantity": 7})
    items = {"on_hand": [2], "unit_cost": [10], "obsolete": "yes"}
    projection = plan([[1] * 24], items, orders=orders).projection

    assert projection["stock_value"].to_list() == [20, 20] + [90] * 10
    assert projection["purchase_value"].sum() == 0


class ShortSighted(Periods):
    def predict(self, horizon):
        if horizon > 4:
            raise ValueError("it sees four periods ahead")
        return super().predict(horizon)


def test_a_model_that_sees_less_far_than_the_projection_still_plans(tmp_path):
    items = pl.DataFrame({"unique_id": ["s00000"], "on_hand": 1})
    options = {"models": [Own(ShortSighted)], "items": items, "out": tmp_path, "report": True}
    result = run("plan", catalogue_of([1] * 24), **options)

    assert result.plan["order_quantity"].item() > 0
    assert not {"projection", "excess"} & result.tables.keys()
    assert any(n.code == "outlook-left-out" and "sees four periods" in n for n in result.notes)
