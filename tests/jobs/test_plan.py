import itertools
from dataclasses import replace
from datetime import timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from intermittent_engine.core.errors import InputError
from tests.inventory import plans
from tests.runs import assert_same_tables, command
from tests.support import ROOT, catalogue_of, real_data

IDS, RATES = ["a", "b", "c"], [0.5, 1, 2]
DEMAND = replace(catalogue_of([0, 1] * 6, [1] * 12, [4, 0] * 6), ids=pl.Series("unique_id", IDS))


def plan(data=DEMAND, **options):
    return plans.plan(data, **options)


def items(**columns):
    return pl.DataFrame({"unique_id": IDS, **columns})


def poisson_levels(lead_times, targets):
    return stats.poisson.ppf(targets, np.multiply(RATES, np.add(lead_times, 1))).tolist()


def test_the_worked_example_with_its_order():
    model = "poisson-undamped:level=0.75,alpha=0.1"
    stock = pl.DataFrame({"unique_id": ["s00000"], "on_hand": 2, "on_order": 1, "backorders": 2})
    result = plan(catalogue_of([None]), models=model, lead_time=2, fill_rate=0.9, items=stock)
    assert result.plan.row(0)[2:8] == pytest.approx((2, 5, 2.75, 0.9227, 0.9583, 4), abs=5e-5)


def test_orders_reach_the_minimum_in_whole_packs():
    parameters = items(
        stock=[9, 3, 0], MOQ=[5, 10, None], **{"Pack Size": [2, 4, 4]}, price=[1, 2, 3]
    )
    result = plan(lead_time=1, service_level=0.95, items=parameters)
    assert result.plan["order_up_to"].to_list() == [3, 5, 8]
    assert result.plan["order_quantity"].to_list() == [0, 12, 8]
    assert result.summary.row(0)[1:6] == (3, 2, 20, 48, 37)


def test_the_items_file_comes_before_the_demand_file_and_then_the_flag():
    demand = replace(DEMAND, attributes=pl.DataFrame({"Lead Time (weeks)": [1, 8, None]}))
    listed = items(lead_time_days=[100, None, None])
    result = plan(demand, items=listed, lead_time=7, service_level=0.9)
    assert result.plan["lead_time"].to_list() == [4, 2, 7]
    assert result.plan["order_up_to"].to_list() == poisson_levels([4, 2, 7], 0.9)
    assert result.remarks["unique_id"].to_list() == ["c"]


def test_a_lead_times_unit_may_come_from_a_column_a_flag_or_a_duration():
    def periods(**options):
        return plan(fill_rate=0.9, **options).plan["lead_time"].to_list()

    listed = items(lead_time=[14, 9, 3], **{"Lead time unit": ["Days", "wk", None]})
    assert periods(items=listed) == [1, 3, 3]
    assert periods(items=listed, lead_time_unit="weeks") == [4, 3, 1]
    assert periods(items=listed.with_columns(lead_time=pl.lit("2 months"))) == [2, 2, 2]
    assert periods(items=items(**{"Lead time (hours)": [0, 4, 800]})) == [0, 1, 2]
    assert periods(lead_time=timedelta(weeks=6)) == [2, 2, 2]


def test_stock_for_an_item_that_never_sold_is_pointed_out():
    demand = catalogue_of([0] * 12, [0, 1] * 6)
    models = ["poisson-static:level=0.1", "wss"]
    table = plan(demand, models=models, lead_time=1, fill_rate=0.9).plan
    assert (table["order_up_to"] > 0).to_list() == [True, False, True, True]
    assert table["note"].str.contains("no demand so far").to_list() == [True, False, None, None]


def test_fixed_and_random_lead_times_in_one_file(tmp_path):
    path = tmp_path / "items.csv"
    path.write_text('Part;Lieferzeit;Preis\na;0;1,50\nb;poisson:2;2\nc;"1:0.5,3:0.5";3\n')
    table = plan(items=path, service_level=0.9).plan
    assert table["lead_time"].to_list() == pytest.approx([0, 2, 2])
    assert table["unit_cost"].to_list() == [1.5, 2, 3]
    mixture = stats.poisson.cdf(table["order_up_to"][2], [4, 8]).mean()
    assert table["expected_service_level"][2] == pytest.approx(mixture)


def test_an_items_own_target_replaces_that_of_the_run():
    own = plan(lead_time=1, service_level=0.9, items=items(target=[0.5, None, 0.999]))
    assert own.plan["order_up_to"].to_list() == poisson_levels(1, [0.5, 0.9, 0.999])
    only = plan(lead_time=1, items=items(**{"Service level (%)": [50.0, None, 99.9]}))
    assert only.plan["order_up_to"].to_list() == [1, None, own.plan["order_up_to"][2]]


def test_items_missing_from_either_file_are_reported():
    listed = pl.DataFrame({"unique_id": ["a", "c", "c", "z"], "lead_time": [1, 2, 2, 3]})
    result = plan(items=listed, fill_rate=0.9)
    assert result.plan["unique_id"].to_list() == IDS
    assert result.plan["order_up_to"].is_null().to_list() == [False, True, False]
    assert "not in the items file; no lead time" in result.plan["note"][1]
    assert set(result.remarks["unique_id"]) == {"b", "z"}
    for expected in ("('b'): not in the items file", "('z'): in the items file", "1 repeated row"):
        assert any(expected in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead_time": -1}, "--lead-time.*negative"),
        ({"lead_time": None}, "No lead time"),
        ({"fill_rate": 1}, "fill_rate"),
        ({"fill_rate": None}, "needs a goal"),
        ({"budget": 10}, "--fill-rate and --budget"),
        ({"review_period": 0}, "review_period"),
        ({"items": items(lead_time=[-1, -2, -3])}, "No item can be planned.*'a'.*negative"),
        ({"items": items(colour=["red"] * 3)}, "colour"),
        ({"items": items(cost=[1, 2, 3]), "item_col": "lead=cost"}, "lead_time"),
        ({"items": items(cost=[1, 2, 3]), "item_col": "lead_time=costs"}, "'costs'.*cost"),
        ({"items": items(cost=[1, 2, 3]), "item_col": "cost"}, "lead_time=HEADING"),
        ({"holding_cost": 1}, "--fill-rate and --holding-cost"),
        ({"fill_rate": None, "holding_cost": 1}, "needs --shortage-cost"),
        ({"fill_rate": None, "holding_cost": 0, "shortage_cost": 1}, "above 0"),
        ({"fill_rate": None, "holding_cost": "20%", "shortage_cost": 1}, "needs unit costs"),
        ({"fill_rate": None, "budget": 9, "unmet": "lost"}, "--budget does not work with --unmet"),
        ({"orders": items(due=[1, 2, 3], quantity=[1, 1, 1])}, "row 1.*which are dates"),
        ({"orders": items(due=["2021-01"] * 3)}, "no column of quantities"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        plan(**{"lead_time": 1, "fill_rate": 0.9, **options})


@pytest.mark.parametrize(
    ("model", "lead_time", "warned"),
    [
        ("poisson-undamped:alpha=0.2", 24, True),
        ("harvey-fernandes:discount=0.8", 24, True),
        ("poisson-undamped:alpha=0.2", 2, False),
        ("poisson-undamped:alpha=0", 24, False),
        ("poisson-damped:alpha=0.2", 24, False),
    ],
)
def test_drift_is_warned_of_where_it_matters(model, lead_time, warned):
    notes = plan(models=model, lead_time=lead_time, fill_rate=0.9).notes
    assert any("drifts toward zero" in note for note in notes) == warned


def test_a_catalogue_wide_plan_is_the_best_of_all_plans():
    costs, levels = [7, 2, 5], np.arange(22)
    gains = [stats.poisson.cdf(levels, 2 * r) - stats.poisson.cdf(levels, 3 * r) for r in RATES]
    filled = np.cumsum(gains, axis=1) - gains
    every = np.array(list(itertools.product(levels, repeat=3)))
    investment, fill_rate = every @ costs, filled[[0, 1, 2], every].sum(axis=1) / sum(RATES)
    shared = {"lead_time": 2, "items": items(unit_cost=costs)}
    within = plan(budget=60, **shared).summary
    assert within["investment"][0] <= 60
    assert within["expected_fill_rate"][0] == pytest.approx(fill_rate[investment <= 60].max())
    reaching = plan(catalogue_fill_rate=0.9, **shared).summary
    assert reaching["expected_fill_rate"][0] >= 0.9
    assert reaching["investment"][0] == investment[fill_rate >= 0.9].min()


def test_a_budget_respects_own_targets_and_needs_costs():
    parameters = items(unit_cost=[100, None, 1], service_level=[0.95, None, None])
    table = plan(budget=304, lead_time=1, items=parameters).plan
    assert table["order_up_to"].to_list() == [3, None, 4]


@pytest.mark.parametrize("goal", [{"fill_rate": 0.9, "method": "simulate"}, {"budget": 400}])
def test_chunks_change_nothing(goal, tmp_path, monkeypatch):
    monkeypatch.setattr("intermittent_engine.inventory.catalogue_plan._ITEMS_PER_READ", 5)
    rng = np.random.default_rng(0)
    parameters = {"lead_time": ["1", "poisson:1", None, "5"] * 4, "cost": rng.uniform(1, 9, 16)}
    demand = replace(catalogue_of(*rng.poisson(1, (16, 15))), attributes=pl.DataFrame(parameters))
    options = {"models": ["sba", "negbin-undamped"], **goal}
    whole, split = plan(demand, **options), plan(demand, chunk_size=3, out=tmp_path, **options)
    assert_same_tables(split, whole)


def test_the_buyers_sheet(tmp_path):
    demand = replace(DEMAND, ids=pl.Series("unique_id", ["007", "1e3", "=1+1"]))
    demand = replace(demand, attributes=pl.DataFrame({"Description": ["Bolt", "Nut", "Seal"]}))
    table = plan(demand, lead_time=1, fill_rate=0.9, out=tmp_path).plan
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    assert sheet.auto_filter.ref
    assert sheet.freeze_panes
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    columns = {name: values for name, *values in sheet.iter_cols(values_only=True)}
    for name in ("unique_id", "description", "order_quantity", "order_value"):
        assert columns[name] == table[name].to_list()


def test_the_plan_shows_usage_stock_and_the_users_own_columns():
    listed = items(stock=[1, 2, 3], vendor=["X", "Y", None], pump=["1", "2", "3"], model=["m"] * 3)
    listed = listed.with_columns(lead_time=pl.Series([1, 1, None]))
    table = plan(items=listed, fill_rate=0.9).plan
    assert table["on_hand", "recent_usage", "supplier", "pump", "item_model"].rows() == [
        (1, 6, "X", "1", "m"),
        (2, 12, "Y", "2", "m"),
        (3, 24, None, "3", "m"),
    ]
    assert table["last_demand"].dt.month().to_list() == [12, 12, 11]


def test_excluded_periods_do_not_lower_a_years_usage():
    demand = catalogue_of([2] * 24).to_frame()
    options = {"lead_time": 1, "fill_rate": 0.9, "items": items(stock=[0] * 3)[:1]}
    demand, dates = demand.with_columns(unique_id=pl.lit("a")), demand["ds"]
    most, whole = (plan(demand, exclude=f"{dates[at]}..{dates[-1]}", **options) for at in (13, 12))
    assert most.summary["usage_value"][0] == 24
    assert not {
        code for each in (most, whole) for code in plans.codes(each) if "proportion" in code
    }


@pytest.mark.parametrize("file", ["demand", "items"])
def test_classes_allow_a_listed_item_without_demand(file):
    listed = pl.DataFrame({"unique_id": [*IDS, "idle"], "stock": 0, "family": list("xxyx")})
    demand = DEMAND.to_frame()
    if file == "demand":
        demand, listed = demand.join(listed.drop("stock"), "unique_id"), listed.drop("family")
    table = plan(demand, items=listed, lead_time=1, target_by="family=x:90%,y:0").plan
    assert table["unique_id", "target"].rows() == [("a", 0.9), ("b", 0.9), ("c", 0)]


@pytest.mark.parametrize(("family", "target"), [("y", 0.8), (None, 0.9)])
def test_a_new_successor_has_its_own_class_or_else_inherits_one(family, target):
    listed = pl.DataFrame(
        {
            "unique_id": [*IDS, "new"],
            "replaced_by": ["new", None, None, None],
            "family": ["x", "x", "y", family],
        }
    )
    table = plan(items=listed, lead_time=1, target_by="family=x:90%,y:80%").plan
    assert table.filter(unique_id="new")["target"].item() == target


def test_the_summary_values_a_years_usage_and_all_stock():
    listed = pl.DataFrame(
        {"unique_id": [*IDS, "idle"], "cost": [1, 10, 100, 7], "stock": [5, -1, 6, 2]}
    )
    for months in 12, 6:
        result = plan(DEMAND.until(months), items=listed, lead_time=1, fill_rate=0.9)
        assert result.summary["usage_value", "on_hand_value"].row(0) == (2526, 619)
        assert not {each for each in plans.codes(result) if "proportion" in each}
    assert plan(lead_time=1, fill_rate=0.9).summary["on_hand_value"][0] is None


@pytest.mark.parametrize(
    ("lead_time", "stock", "warned"),
    [(14, 0, {"orders"}), (30, 0, {"orders", "levels"}), (30, 100, set()), (30, None, {"levels"})],
)
def test_a_plan_out_of_proportion_is_warned_of(lead_time, stock, warned):
    listed = items(cost=1) if stock is None else items(cost=1, stock=stock)
    found = plans.codes(plan(items=listed, lead_time=lead_time, fill_rate=0.9))
    assert {code.partition("-")[0] for code in found if "proportion" in code} == warned


def test_the_summary_has_the_interval_of_next_years_usage():
    summary = plan(
        items=items(cost=2), models=["poisson-static", "sba"], lead_time=1, fill_rate=0.9
    ).summary
    first, second = summary["next_usage_value", "next_usage_low", "next_usage_high"].rows()
    assert first == pytest.approx((84, *2 * stats.poisson.ppf([0.05, 0.95], 42)), rel=0.03)
    assert second == (None, None, None)


def test_demand_that_is_bought_on_demand_counts_against_the_fill_rate():
    listed = items(cost=1, kind=["x", "x", "y"])
    for goal in {"fill_rate": 0.99}, {"catalogue_fill_rate": 0.99}:
        result = plan(items=listed, lead_time=1, target_by="kind=y:0", **goal)
        assert result.plan["not_stocked"].to_list() == [None, None, "bought on demand"]
        assert result.summary["expected_fill_rate"][0] == pytest.approx(1.5 / 3.5, abs=0.01)


def test_the_sample_plan_meets_its_fill_rate(tmp_path):
    assert command("run", ROOT / "configs/sample-plan.toml", "--out", tmp_path).exit_code == 0
    table = pl.read_parquet(tmp_path / "plan.parquet")
    assert table["order_up_to"].null_count() == 0
    assert table["expected_fill_rate"].min() >= 0.95


def test_the_raf_workbook_brings_its_own_lead_times_and_prices():
    listed = real_data("raf-items.parquet")
    by_workbook = plan(real_data("raf-workbook.xls"), fill_rate=0.95).plan
    by_file = plan(real_data("raf.parquet"), fill_rate=0.95, items=listed).plan
    assert by_file["lead_time"].max() == 33
    assert by_file["expected_fill_rate"].min() >= 0.95
    tables = (
        table.drop("description").cast({"unique_id": pl.String}).sort("unique_id")
        for table in (by_workbook, by_file)
    )
    assert_frame_equal(*tables)


def test_covariates_must_reach_through_each_items_cycle():
    demand = DEMAND.to_frame().with_columns(promo=pl.int_range(pl.len()) % 3 == 0)
    future = pl.DataFrame({"ds": ["2021-01", "2021-02"], "promo": [True, False]})
    options = {"models": "pooled", "covariates": "promo", "future": future, "fill_rate": 0.9}
    assert plan(demand, items=items(lead_time=[0, 1, 1]), **options).summary["items"][0] == 3
    with pytest.raises(InputError, match="'c' in 2021-03"):
        plan(demand, items=items(lead_time=[0, 1, 2]), **options)
