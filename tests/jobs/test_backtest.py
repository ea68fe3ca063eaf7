from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.tradeoff import investment_at_equal_service
from intermittent_engine.report.backtest import summary
from tests.inventory import plans
from tests.runs import assert_same_tables, run
from tests.support import catalogue_of


def backtest(data, **options):
    return plans.backtest(data, **{"models": "poisson-static:level=1"} | options)


def poisson_demand(items, periods, **attributes):
    demand = catalogue_of(*np.random.default_rng(0).poisson(1, (items, periods)))
    return replace(demand, attributes=pl.DataFrame(attributes))


def test_known_demand_gives_the_figures_of_theory():
    tradeoff = backtest(poisson_demand(2000, 40, unit_cost=[2.5] * 2000), lead_time=2).tradeoff
    assert tradeoff["target"].to_list() == [0.85, 0.9, 0.95, 0.99]
    assert tradeoff["cycles"].to_list() == [2000 * 18] * 4
    levels, counts = stats.poisson.ppf(tradeoff["target"], 3), np.arange(50)
    short, short_before = (
        np.maximum(counts - levels[:, None], 0) @ stats.poisson.pmf(counts, mean) for mean in (3, 2)
    )
    theory = {"service_level": stats.poisson.cdf(levels, 3), "fill_rate": 1 - short + short_before}
    for name, values in theory.items():
        np.testing.assert_allclose(tradeoff[f"expected_{name}"], values)
        np.testing.assert_allclose(tradeoff[name], values, atol=0.008)
    np.testing.assert_allclose(tradeoff["investment"], 5000 * (levels - 3 + short), rtol=0.02)
    np.testing.assert_allclose(tradeoff["backorders"] / 2000, short, atol=0.015)


def test_a_review_sets_the_level_that_a_plan_would_have_set_then():
    demand, options = poisson_demand(20, 16), {"models": "negbin-undamped", "lead_time": 3}
    replayed = backtest(demand, train_periods=12, targets=0.9, **options).by_item
    planned = run("plan", demand.until(12), fill_rate=None, service_level=0.9, **options).plan
    np.testing.assert_allclose(
        replayed["expected_cycles_served"], planned["expected_service_level"]
    )


def test_targets_may_be_fill_rates():
    options = {"lead_time": 0, "targets": 0.9}
    by_fill = backtest(poisson_demand(5, 8), target_measure="fill-rate", **options).tradeoff
    by_service = backtest(poisson_demand(5, 8), **options).tradeoff
    assert by_service["expected_fill_rate"][0] < 0.9 < by_fill["expected_fill_rate"][0]


def test_each_item_has_its_own_lead_time_and_warm_up():
    result = backtest(poisson_demand(4, 20, lead_time=[0, 7, 10, None]), targets=0.9)
    assert result.by_item["cycles"].to_list() == [10, 3, 0]
    assert result.remarks["unique_id"].to_list() == ["s00003", "s00002"]


def test_shared_parameters_are_learnt_before_the_first_review():
    series = np.random.default_rng(1).poisson(0.6, (60, 24))
    changed = np.c_[series[:, :20], 9 * series[:, 20:]]
    options = {"models": "pooled", "lead_time": 3, "train_periods": 20}
    first, second = (backtest(catalogue_of(*each), **options).by_item for each in (series, changed))
    assert first["expected_filled"].equals(second["expected_filled"])
    assert not first["filled"].equals(second["filled"])


def test_chunks_change_nothing(tmp_path):
    demand = poisson_demand(30, 14, lead_time=["1", "0:0.5,2:0.5", "3"] * 10, cost=range(30))
    options = {"models": ["sba", "negbin-undamped"], "review_period": 2}
    whole = backtest(demand, **options)
    split = backtest(demand, chunk_size=11, out=tmp_path, **options)
    assert_same_tables(split, whole)
    assert pl.read_csv(tmp_path / "tradeoff.csv").height == 8


def test_a_catalogue_without_demand_has_no_fill_rate():
    result = backtest(catalogue_of([0] * 8), lead_time=1, models="zeros", targets=0.9)
    assert result.tradeoff.row(0)[2:6] == (1, None, 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead_time": 6}, "No cycle can be scored"),
        ({"lead_time": 1, "train_periods": 10}, "--train-periods"),
        ({"lead_time": 1, "targets": "0.9,1"}, "targets"),
        ({}, "No lead time"),
        ({"lead_time": 1, "target_measure": "catalogue-fill-rate", "unmet": "lost"}, "not work"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        backtest(poisson_demand(3, 10), **options)


COSTS = {"holding_cost": 1, "shortage_cost": 9}


@pytest.mark.parametrize(
    "options",
    [
        {"lead_time": 2, "order_cost": 8},
        {"lead_time": 1, "review_period": 3},
        {"lead_time": 2, "unmet": "lost"},
        {"lead_time": 1, "unmet": "lost", "review_period": 2, "order_cost": 20},
        {"lead_time": 2, "unmet": "lost", "targets": 0.9, "target_measure": "fill-rate"},
    ],
)
def test_cost_and_service_are_as_expected_on_demand_drawn_from_the_model(options):
    demand = poisson_demand(300, 22, pack_size=[1, 1, 3] * 100)
    result = backtest(demand, train_periods=2, refit=False, paths=400, **COSTS, **options)
    for rows in result.by_item.partition_by("target"):
        for name in "cost", "cycles_served":
            errors = (rows[name] - rows[f"expected_{name}"]).to_numpy()
            assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(len(errors))
    assert result.tradeoff["cost"][-1] == result.tradeoff["cost"].min()


def test_a_plans_expected_cost_and_service_are_those_of_a_long_replay():
    demand, options = poisson_demand(600, 60), {"lead_time": 1, "order_cost": 8, **COSTS}
    replayed = backtest(demand, train_periods=2, refit=False, **options).tradeoff
    planned = run(
        "plan", demand, models="poisson-static:level=1", fill_rate=None, **options
    ).summary
    for name in "cost", "fill_rate", "service_level":
        assert replayed[name][0] == pytest.approx(planned[f"expected_{name}"][0], rel=0.015)


def test_a_catalogue_wide_replay_sets_the_levels_of_a_plan_and_says_what_it_leaves():
    demand = poisson_demand(40, 13, unit_cost=np.geomspace(1, 1000, 40))
    options = {"models": "poisson-static", "lead_time": 0}
    result = backtest(
        demand, train_periods=12, target_measure="catalogue-fill-rate", targets=0.8, **options
    )
    planned = run("plan", demand.until(12), fill_rate=None, catalogue_fill_rate=0.8, **options)
    levels = result.by_item["on_hand"] + result.by_item["filled"]
    assert (levels - planned.plan["order_up_to"]).abs().max() <= 1  # A plan refines the margin.
    costs = demand.attributes["unit_cost"]
    overshoot = (levels * costs).sum() - planned.summary["investment"][0]
    assert 0 <= overshoot <= costs.filter(levels > 0).max()
    point = result.tradeoff.row(0, named=True)
    assert 0.8 <= point["expected_fill_rate"] < 0.82
    assert point["value_fill_rate"] < 0.5
    assert point["unstocked_items"] == (levels == 0).sum() > 0
    assert f"no stock of {point['unstocked_items']} items" in summary(result).detail
    assert f"by value, poisson-static met {point['value_fill_rate']:.1%}" in summary(result).answer


def test_the_current_settings_worked_by_hand():
    settings = {"Min": [2, 2, None], "Max": [6, None, None], "Reorder qty": [None, 3, None]}
    demand = catalogue_of(*[[1, 3, 1, 4, 0, 2]] * 3)
    demand = replace(demand, attributes=pl.DataFrame(settings))
    rows = backtest(demand, lead_time=1, train_periods=1).by_item.filter(model="current")
    # After the warm-up, net stock is 2, −2, 2, 4 under min and max, and −1, −2, 1, 2 in threes.
    assert rows["filled", "on_hand", "backorders"].rows() == [(5, 2, 0.5), (4, 0.75, 0.75)]


def test_the_headline_says_what_the_current_settings_waste():
    rates = np.array([0.3, 6] * 30)
    demand = catalogue_of(*np.random.default_rng(0).poisson(rates[:, None], (60, 30)))
    demand = replace(demand, attributes=pl.DataFrame({"Max": [15] * 58 + [None] * 2}))
    result = backtest(demand, models="poisson-static", lead_time=1, targets="0.5,0.8,0.95")
    current, model = result.against_current.rows(named=True)
    assert model["fill_rate"] == pytest.approx(current["fill_rate"])
    assert model["saving"] == pytest.approx(1 - model["investment"] / current["investment"])
    assert model["saving"] > 0.5
    assert f"{model['saving']:.1%} less stock than the current" in summary(result).answer


def test_more_service_for_less_stock_wins_the_headline():
    result = backtest(
        poisson_demand(9, 8), models=["ses", "sba", "wss"], lead_time=0, targets="0.8,0.9"
    )
    tradeoff = result.tradeoff.with_columns(
        fill_rate=pl.Series([0.6, 0.72, 0.6, 0.8, 0.78, 0.95]),
        investment=pl.Series([90.0, 130, 80, 120, 60, 200]),
    )
    tables = {"tradeoff": tradeoff, "equal_service": investment_at_equal_service(tradeoff)}
    answer = summary(replace(result, tables={**result.tables, **tables})).answer
    assert answer.startswith("wss needed the least stock at an achieved fill rate of 70.0% or more")


@pytest.mark.parametrize("model", ["pooled:network=0", "poisson-static"])
def test_closed_days_are_no_cycles(model):
    options = {"target_measure": "fill-rate", "targets": 0.95, "refit": False}
    point = backtest(plans.working_days(6, 84), models=model, lead_time=7, **options).tradeoff
    assert point["cycles"][0] == 6 * (30 - 5)
    assert point["fill_rate"][0] > 0.92
    assert 0.95 < point["expected_fill_rate"][0] < 0.985


def test_stopped_items_are_skipped_as_in_a_plan_on_request():
    demand = catalogue_of([9] * 20 + [0] * 8 + [9])
    options = {"models": "poisson-static", "lead_time": 0, "train_periods": 27, "targets": 0.9}
    assert backtest(demand, **options).by_item["filled"][0] == 9
    assert backtest(demand, stopped="skip", **options).by_item["filled"][0] == 0


def test_kilograms_are_replayed_in_their_own_units():
    whole = poisson_demand(5, 12).to_frame().with_columns(pl.col("y") * 7 + 1)
    options = {"models": "poisson-static", "lead_time": 1, "targets": 0.9}
    counts = backtest(whole, **options).tradeoff
    tenths = backtest(whole.with_columns(pl.col("y") / 10), fractional="keep", **options).tradeoff
    assert tenths["fill_rate"][0] == pytest.approx(counts["fill_rate"][0])
    assert tenths["investment"][0] == pytest.approx(counts["investment"][0] / 10)
