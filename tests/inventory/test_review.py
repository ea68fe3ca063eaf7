"""The reasons to look at an order, and what a planner takes for granted of any plan."""

from dataclasses import replace
from datetime import date

import numpy as np
import openpyxl
import polars as pl
import pytest

from intermittent_engine.inventory.review import most_needed
from intermittent_engine.report.plan import summary
from tests.inventory.plans import column, named, plan, with_terms, working_days
from tests.runs import assert_same_tables, random_catalogue
from tests.support import catalogue_of, real_data

GOAL = {"fill_rate": 0.95, "lead_time": 1}
COSTS = {"holding_cost": 0.2, "shortage_cost": 3}
USUAL = [2, 0, 1, 0, 5, 1, 0, 2, 3, 1, 0, 3] * 3


@pytest.mark.parametrize(
    ("history", "reason", "is_ordered"),
    [
        (USUAL, None, True),
        ([50] * 30 + [0] * 6, "stopped selling.*6 months", False),
        ([50] * 12 + [0] * 24, "stopped selling.*24 months", False),
        ([20] * 33 + [0] * 3, "gone quiet.*3 months", True),
        ([20] * 27 + [None] * 9, None, True),
        ([20] * 26 + [None] * 8 + [0] * 2, "gone quiet.*2 months", True),
        ([20] * 12 + [None] * 24, "records have ended", True),
        (([9] * 4 + [0] * 8) * 3, None, True),
        ([0, 0, 0, 0, 0, 1] * 4 + [0] * 12, None, True),
        ([0] * 36, None, False),
        ([0] * 12, "never sold.*12 months", False),
        ([*USUAL[:-1], 5000], "outlier.*5,000.*2022-12", True),
        ([*USUAL[:-2], 5000, 4000], "outlier.*5,000", True),
        ([0] * 35 + [5000], "outlier", True),
    ],
)
def test_what_a_history_says(history, reason, is_ordered):
    table = plan(catalogue_of(history), **GOAL).plan
    assert table["review"].str.contains(reason or "").to_list() == [True if reason else None]
    assert (table["order_quantity"][0] > 0) == is_ordered


def test_a_stopped_item_gets_what_is_owed_unless_it_is_to_be_ordered():
    demand = named(A=[50] * 30 + [0] * 6)
    options = {"items": pl.DataFrame({"unique_id": ["A"], "backorders": 4}), **GOAL}
    assert column(plan(demand, **options), "order_quantity") == [4]
    ordered = plan(demand, stopped="order", **options)
    assert column(ordered, "order_quantity")[0] > 80
    assert "stopped" in column(ordered, "review")[0]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"models": "poisson-static:level=30"}, "far above the most it ever needed.*: 6"),
        ({"models": "poisson-static:level=7"}, "far above"),
        ({"models": "poisson-undamped:alpha=0.2", "lead_time": 12}, "drifts"),
        ({"lead_time": 24}, "long for its history"),
        ({"models": "zeros"}, "it sells, but zeros expects no demand"),
    ],
)
def test_what_a_forecast_says(options, reason):
    assert plan(catalogue_of(USUAL), **GOAL | options).plan["review"].str.contains(reason)[0]


def test_the_most_needed_is_that_of_the_best_run_of_periods():
    demand = random_catalogue()
    spans = np.arange(len(demand)) % 7 + 1
    runs = map(np.convolve, np.nan_to_num(demand.window(0, 24)), map(np.ones, spans))
    assert most_needed(demand, spans).tolist() == [max(each) for each in runs]


def test_only_the_dearest_of_many_high_levels_are_to_be_reviewed():
    demand = catalogue_of(*[USUAL] * 30)
    demand = replace(demand, attributes=pl.DataFrame({"unit_cost": range(1, 31)}))
    table = plan(demand, models="poisson-static:level=30", **GOAL).plan
    review, note = (table[name].str.contains("far above").to_list() for name in ("review", "note"))
    assert review == [None] * 10 + [True] * 20
    assert note == [True] * 10 + [None] * 20


def test_orders_above_all_recorded_demand_are_reviewed_but_for_the_cheapest():
    costs = [1000, 1, 100, 2, 3]
    demand = with_terms([[0] * 11 + [1]] * 5, unit_cost=costs)
    result = plan(demand, **GOAL)
    assert column(result, "order_quantity") == [2] * 5
    assert result.review["unique_id", "order_value"].rows() == [("s00000", 2000), ("s00002", 200)]
    assert result.plan["note"].str.contains("recorded demand: 1").to_list()[3:] == [True, True]
    assert result.diagnostics.filter(code="order-above-use")["item"].to_list() == [
        "s00000",
        "s00002",
    ]


def test_a_large_order_is_reviewed_if_its_level_was_never_needed():
    rare, steady = [0, 0, 0, 1] * 6, [3, 3, 0, 0] * 6
    demand = with_terms([rare, steady, *[rare] * 60], unit_cost=[3000, 1000, *[1] * 60])
    assert plan(demand, **GOAL).review["review"].str.contains("a large order").to_list() == [True]


def test_the_refinerys_dear_orders_are_reviewed_and_the_list_is_short():
    demand, items = real_data("refinery.parquet"), real_data("refinery-items.parquet")
    used = pl.read_parquet(demand).group_by("unique_id").agg(pl.sum("y"))
    table = plan(demand, items=items, models="pooled", fill_rate=0.95).plan.join(used, "unique_id")
    unseen = table.filter(pl.col("order_quantity") > pl.col("y"), pl.col("review").is_null())
    assert unseen["order_value"].sum() < 0.05 * table["order_value"].sum()
    assert table["review"].count() <= 0.15 * len(table)


@pytest.mark.parametrize(
    ("on_hand", "lines", "actions", "is_reviewed"),
    [
        (0, [("2024-03", 100)], [("expedite", 100)], True),
        (0, [("2021-01", 100)], [("confirm", 100)], True),
        (0, [("2023-02", 6)], [("expedite", 6)], True),  # January's demand finds no stock.
        (3, [("2023-02", 4)], [], False),
        (20, [("2021-01", 5), ("2024-03", 8)], [("cancel", 8), ("cancel", 5)], False),
        (3, [("2023-01", 30), ("2023-02", 2)], [("cancel", 27), ("cancel", 2)], False),
    ],
)
def test_open_orders_to_expedite_confirm_or_cancel(on_hand, lines, actions, is_reviewed):
    orders = pl.DataFrame([("A", *line) for line in lines], ["item", "due", "qty"], orient="row")
    items = pl.DataFrame({"item": ["A"], "on_hand": on_hand, "cost": 1})
    result = plan(named(A=USUAL), items=items, orders=orders, **GOAL)
    assert column(result, "order_up_to") == [6]
    assert result.open_orders["action", "value"].rows() == actions
    assert result.review["review"].str.contains(f"due {lines[0][0]}").any() == is_reviewed


def test_a_high_level_is_reviewed_though_its_cost_is_unknown():
    items = pl.DataFrame({"unique_id": ["A", "B"], "cost": [None, 2]})
    result = plan(named(A=USUAL, B=USUAL), items=items, models="poisson-static:level=30", **GOAL)
    assert result.plan["review"].str.contains("far above").to_list() == [True, True]
    assert set(result.review_history["unique_id"]) == {"A", "B"}


def test_a_plan_that_stocks_nothing_claims_no_service():
    result = plan(catalogue_of(USUAL), models="zeros", **GOAL)
    assert result.summary["expected_fill_rate", "expected_service_level"].row(0) == (None, None)
    assert "stocks nothing" in summary(result).answer
    assert "%" not in summary(result).answer


def test_the_headline_and_the_sheet_show_what_to_review(tmp_path):
    demand = named(A=USUAL, B=[*USUAL[:-1], 360], C=[*USUAL[:-1], 720], D=[50] * 12 + [0] * 24)
    items = pl.DataFrame({"unique_id": list("ABCD"), "cost": [1, 10, 1, 1]})
    result = plan(demand, items=items, out=tmp_path, **GOAL)
    value = sum(column(result, "order_value")[1:])
    assert f"Review 3 items first, with orders worth {value:.0f}." in summary(result).answer
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx")["review"]
    assert [cell.value for cell in sheet["A"]][1:] == ["B", "C", "D"]


def test_few_of_the_car_parts_need_review():
    totals = plan(real_data("carparts.parquet"), **GOAL).summary
    assert totals["items_to_review"][0] < 0.15 * totals["items"][0]


@pytest.mark.parametrize("unmet", ["backorder", "lost"])
@pytest.mark.parametrize("goal", ["fill_rate", "service_level"])
def test_a_higher_target_never_lowers_a_level(goal, unmet):
    options = {"lead_time": 2, "unmet": unmet, "paths": 300}
    plans = (plan(random_catalogue(), **{goal: each}, **options) for each in (0.5, 0.9, 0.91, 0.99))
    steps = np.diff([column(each, "order_up_to") for each in plans], axis=0)
    assert steps.min() == 0
    assert steps.max() > 0


@pytest.mark.parametrize(
    "goal", [{"fill_rate": 0.9}, {"order_cost": 4, **COSTS}, {"unmet": "lost", **COSTS}]
)
def test_changing_one_item_or_the_chunks_changes_no_other_order(goal):
    demand, lead_times = random_catalogue(12), ["1", "3", "0:0.5,2:0.5"] * 4
    before = replace(demand, attributes=pl.DataFrame({"lead_time": lead_times, "on_hand": 2}))
    after = replace(
        before,
        values=np.where(np.arange(len(demand.values)) < demand.offsets[1], 900.0, demand.values),
        attributes=before.attributes.with_columns(lead_time=pl.Series(["9", *lead_times[1:]])),
    )
    first, second = (plan(each, **goal) for each in (before, after))
    assert first.plan[1:].equals(second.plan[1:])
    assert not first.plan[:1].equals(second.plan[:1])
    assert_same_tables(plan(before, chunk_size=5, **goal), first)


@pytest.mark.parametrize("model", ["poisson-static", "sba"])
def test_one_wild_entry_moves_the_level_little_or_is_named(model):
    rng = np.random.default_rng(0)
    clean = rng.poisson(rng.gamma(1, 2, (200, 1)), (200, 36))
    wild = clean.copy()
    wild[np.arange(200), rng.integers(0, 36, 200)] = 10 ** rng.uniform(2.5, 4, 200)
    before, after = (plan(catalogue_of(*each), models=model, **GOAL).plan for each in (clean, wild))
    moved = after["order_up_to"] > before["order_up_to"] + 2
    assert moved.any()
    assert after["review"].filter(moved).null_count() == 0


def test_one_stray_date_moves_the_plan_little_or_is_named():
    demand = random_catalogue().to_frame().filter(pl.col("y") > 0)
    stray = pl.concat([demand, demand.tail(1).with_columns(ds=date(2022, 12, 1))])
    try:
        result = plan(stray, **GOAL)
    except ValueError as refusal:
        said = str(refusal)
    else:
        said = " ".join(result.notes)
    assert "--until" in said


@pytest.mark.parametrize("model", ["pooled:network=0", "poisson-static", "negbin-undamped"])
def test_closed_days_leave_levels_alike_on_whichever_day_the_history_ends(model):
    demand, options = working_days(12, 140), {"lead_time": "5 working days", "fill_rate": 0.95}
    days = (demand.head(rows) for rows in range(96, 101))
    levels = [plan(each, models=model, **options).plan["order_up_to"].mean() for each in days]
    assert levels == pytest.approx([25] * 5, abs=3)  # Six days' demand is 18.
    assert max(levels) < 1.1 * min(levels)


@pytest.mark.parametrize("absent", ["zero", "missing"])
def test_lead_times_and_due_dates_count_open_days(absent):
    demand = working_days(2, 70, mean=400)  # It ends on Friday 14 March.
    orders = pl.DataFrame({"unique_id": ["D0", "D1"], "due": ["2025-03-19", "2025-03-20"]})
    options = {"orders": orders.with_columns(quantity=700), "absent": absent, "unmet": "lost"}
    result = plan(demand, lead_time="3 working days", service_level=0.5, **options)
    assert column(result, "order_quantity") == pytest.approx([100, 0], abs=10)
    assert any("Saturdays and Sundays" in note for note in result.notes)
