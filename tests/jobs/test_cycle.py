"""One plan after another: held levels, the table of changes, and how the forecasts fared."""

import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from intermittent_engine import load_run
from intermittent_engine.core.errors import InputError
from tests.inventory.plans import GOALS, codes, column, named, plan, priced_catalogue
from tests.runs import command
from tests.support import ROOT

GOAL = {"fill_rate": 0.95, "lead_time": 1}
SETTINGS = ["unique_id", "reorder_point", "order_up_to", "order_quantity", "review"]
STEADY = [2, 0, 1, 3] * 6


def at_rate(rate, **options):
    return plan(named(A=STEADY), models=f"poisson-static:level={rate}", **GOAL | options)


def causes(result):
    return dict(result.changes["unique_id", "cause"].rows())


@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_holding_spares_changes_and_unchanged_inputs_change_nothing(goal):
    demand = priced_catalogue()
    first, fresh = plan(demand.until(22), **goal), plan(demand, **goal)
    held = plan(demand, previous=first, chunk_size=25, **goal)
    before = first.plan["order_up_to"]
    assert (held.plan["order_up_to"] != before).sum() < (fresh.plan["order_up_to"] != before).sum()
    assert column(held, "model_level") == column(fresh, "order_up_to")

    again = plan(demand, previous=held, **goal)
    assert again.changes.is_empty()
    assert_frame_equal(again.plan[fresh.plan.columns], held.plan[fresh.plan.columns])


def test_a_level_is_held_only_within_the_margin():
    # Poisson demand of 2 a month needs a level of 7, as does 2.05; 2.3 needs 8, and 3 needs 10.
    first = at_rate(2)
    near, far = (at_rate(rate, previous=first).plan.row(0, named=True) for rate in (2.2, 3))
    assert (near["order_up_to"], near["model_level"], near["held"]) == (7, 8, True)
    assert 0.93 <= near["expected_fill_rate"] < 0.95
    assert (far["order_up_to"], far["held"]) == (far["model_level"], False)
    assert column(at_rate(2.2, previous=first, hold_margin=0), "order_up_to") == [8]


def test_held_levels_keep_a_budget_and_a_catalogue_fill_rate():
    demand = priced_catalogue()
    budget, service = {"budget": 900}, {"catalogue_fill_rate": 0.9, "hold_margin": 0.001}
    within, near = (
        plan(demand, previous=plan(demand.until(12), **goal), **goal).summary.row(0, named=True)
        for goal in (budget, service)
    )
    assert within["levels_held"] > 0 < near["levels_held"]
    assert within["investment"] <= 900
    assert near["expected_fill_rate"] >= 0.899


def test_each_change_has_its_cause_and_its_money():
    history = dict.fromkeys("ABCDEFGH", STEADY) | {"B": [9, 0] * 2}
    items = pl.DataFrame({"unique_id": list("ABCDEFGHI"), "cost": range(1, 10), "lead_time": 1})
    first = plan(named(**history), items=items, **GOAL)
    history = {name: [*values, 2, 1, 2, 1] for name, values in history.items() if name != "E"}
    history |= {"A": [*STEADY, 9, 9, 9, 9], "B": [9, 0] * 2 + [0] * 4, "I": [1, 2]}
    only = lambda item, value, other=None: pl.when(unique_id=item).then(value).otherwise(other)  # noqa: E731
    items = items.with_columns(
        lead_time=only("C", 4, only("H", None, 1)),
        target=only("D", 0.999),
        obsolete=only("F", True),
    )
    result = plan(named(**history), items=items, previous=first, fill_rate=0.95)
    assert causes(result) == {
        "A": "new demand",
        "B": "time without demand",
        "C": "lead time",
        "D": "target",
        "E": "vanished",
        "F": "obsolete",
        "H": "left out",
        "I": "new item",
    }
    money = result.changes["value_change"]
    assert money.abs().is_sorted(descending=True)
    gained = result.summary["investment"][0] - first.summary["investment"][0]
    assert money.sum() == result.summary["investment_change"][0] == gained


def test_a_new_goal_takes_effect_at_once():
    assert causes(at_rate(2, previous=at_rate(2), fill_rate=0.965)) == {"A": "target"}
    costs = {"fill_rate": None, "holding_cost": 1, "shortage_cost": 9}
    dearer = at_rate(2, previous=at_rate(2, **costs), **costs | {"shortage_cost": 6})
    assert causes(dearer) == {"A": "cost"}


def test_without_a_previous_plan_the_current_settings_are_the_start():
    items = pl.DataFrame({"unique_id": list("ABC"), "cost": 10, "min": [1, 5, 6], "max": [2, 6, 6]})
    result = plan(named(A=STEADY, B=STEADY, C=STEADY), items=items, **GOAL)
    shown = result.changes["unique_id", "old_level", "new_level", "value_change", "cause"]
    assert shown.rows() == [("A", 2, 6, 40, "current settings")]


def test_the_last_forecasts_stand_beside_the_demand_since():
    items = pl.DataFrame({"unique_id": ["A", "B"], "cost": [10, 1]})
    first = plan(named(A=STEADY, B=STEADY), items=items, **GOAL)
    later = named(A=[*STEADY, 0, None], B=[*STEADY, 4, 5])
    result = plan(later, items=items, previous=first, **GOAL)
    shown = result.forecast_review["forecast", "actual", "error_value"].to_numpy()
    assert shown == pytest.approx(np.array([[1.5, 0, -15], [3, 9, 6]]), rel=1e-4)
    said = next(each for each in result.notes if each.code == "last-cycle")
    assert "9 units worth 9, against a forecast of" in said
    assert "above the level for 1 item" in said


def test_new_periods_are_found_by_date_and_after_an_unfinished_one():
    first = plan(named(A=[*STEADY, None]), **GOAL)
    rolled = named(A=[*STEADY[1:], 40, None])
    rolled = replace(rolled, calendar=replace(rolled.calendar, first=date(2020, 2, 1)))
    result = plan(rolled, previous=first, **GOAL)
    assert result.changes["cause", "demand_since"].rows() == [("new demand", 40)]


@pytest.mark.parametrize("table_format", ["parquet", "csv", "xlsx"])
def test_a_plan_follows_itself_in_one_folder(tmp_path, table_format):
    demand = named(**{"007": STEADY, "1e3": STEADY, "=1+1": STEADY})
    floor = pl.DataFrame({"unique_id": ["=1+1"], "floor": 9, "until": "2030-01", "reason": "=x"})
    options = {"out": tmp_path, "format": table_format, **GOAL}
    first = plan(demand, overrides=floor, **options).plan
    again = plan(demand, previous=tmp_path, **options)
    assert again.changes.is_empty()
    assert again.plan[*SETTINGS, "override"].equals(first[*SETTINGS, "override"])


def test_a_plan_of_the_last_release_is_a_starting_point(tmp_path):
    release = ROOT / "tests/release/v2"
    old = shutil.copytree(release / "plan", tmp_path / "plan")
    levels = pl.read_parquet(old / "plan.parquet")["order_up_to"].to_list()
    options = {"models": "pooled", "parameters": release / "plan", "fill_rate": 0.9, "lead_time": 2}
    result = plan(release / "demand.csv", previous=old, out=old, stopped="skip", **options)
    assert column(result, "previous_level") == levels
    assert set(result.changes["cause"]) <= {"never used"}


def test_what_pooled_learnt_is_kept_until_it_is_stale(tmp_path):
    demand, goal = priced_catalogue(), {"models": "pooled:network=0", "fill_rate": 0.95}
    first = plan(demand.until(16), out=tmp_path, **goal)
    again = plan(demand.until(16), previous=tmp_path, **goal)
    assert_frame_equal(again.plan.select(first.plan.columns), first.plan)
    for months, options, is_kept in (18, {}, True), (18, {"relearn": True}, False), (24, {}, False):
        result = plan(demand.until(months), previous=first, **options, **goal)
        assert (result.parameters["learnt_until"] == first.parameters["learnt_until"]) == is_kept
        assert ("parameters-relearnt" in codes(result)) != is_kept


def test_ids_may_change_their_type_between_plans():
    first = plan(named(**{"1": STEADY, "A7": STEADY}), **GOAL)
    numbered = replace(named(A=STEADY), ids=pl.Series("unique_id", [1]))
    assert causes(plan(numbered, previous=first, **GOAL)) == {"A7": "vanished"}


def test_a_new_model_starts_from_the_first_models_levels():
    result = plan(named(A=STEADY), models=["sba", "zeros"], previous=at_rate(2), **GOAL)
    assert column(result, "previous_level") == [7, 7]


def test_what_cannot_be_the_previous_plan_is_refused(tmp_path):
    demand = named(A=STEADY)
    weekly = replace(demand, calendar=replace(demand.calendar, frequency="week"))
    command(
        "forecast",
        "dataset:sample",
        "-m",
        "zeros",
        "--horizon",
        1,
        "--out",
        tmp_path / "f",
        "--no-report",
    )
    for previous, message in [
        (tmp_path / "absent", "run.json.*--out folder"),
        (tmp_path / "f", "is not a plan"),
        (demand.to_frame(), "DataFrame is not a plan"),
        (plan(weekly, **GOAL), "by week and this one by month"),
        (plan(named(A=[*STEADY, 1]), **GOAL), "ends in 2022-01-01, and this one's earlier"),
        (plan(named(B=STEADY), **GOAL), "none of these items"),
    ]:
        with pytest.raises(InputError, match=message):
            plan(demand, previous=previous, **GOAL)


def test_twelve_monthly_cycles(tmp_path):
    """An override on P1 ends in June, P2 is superseded in April, and NEW first sells in August."""
    rng, months = (
        np.random.default_rng(0),
        pl.date_range(date(2022, 1, 1), date(2024, 11, 1), "1mo", eager=True),
    )
    sales = {
        f"P{n}": rng.poisson(rate, 35) for n, rate in enumerate([0.2, 0.5, 2, *rng.gamma(1, 1, 17)])
    }
    sales |= {"NEW": [None] * 31 + [3, 1, 2, 2]}
    demand = pl.DataFrame({"ds": months, **sales}).unpivot(
        index="ds", variable_name="unique_id", value_name="y"
    )
    (tmp_path / "overrides.csv").write_text("Item,Floor,Reason,Until\nP1,20,Shutdown,2024-06-30\n")
    runs = {}
    for month in range(1, 13):
        demand.filter(pl.col("ds") < date(2024, month, 1)).drop_nulls().write_csv(
            tmp_path / "demand.csv"
        )
        successor = pl.when(pl.col("unique_id") == "P2", month >= 4).then(pl.lit("P2B"))
        items = pl.DataFrame({"unique_id": [*sales, "P2B"], "unit_cost": 10, "lead_time": 2})
        items.with_columns(replaced_by=successor).write_csv(tmp_path / "items.csv")
        start = (
            ["--overrides", tmp_path / "overrides.csv"]
            if month == 1
            else ["--previous", tmp_path / "plan"]
        )
        done = command(
            *("plan", tmp_path / "demand.csv", "--items", tmp_path / "items.csv", *start),
            *(
                "-m",
                "negbin-static",
                "--fill-rate",
                0.95,
                "--out",
                tmp_path / "plan",
                "--no-report",
            ),
        )
        assert done.exit_code == 0, done.output
        runs[month] = load_run(shutil.copytree(tmp_path / "plan", tmp_path / str(month)))

    levels = {
        month: dict(run.plan["unique_id", "order_up_to"].rows()) for month, run in runs.items()
    }
    assert [levels[month]["P1"] == 20 for month in runs] == [True] * 6 + [False] * 6
    assert causes(runs[7])["P1"] == "override"
    assert "overrides-ended" in codes(runs[7])
    assert "overrides" not in runs[8].tables
    assert [levels[month]["P2"] > 0 for month in runs] == [True] * 3 + [False] * 9
    assert causes(runs[4]).items() >= {"P2": "superseded", "P2B": "new item"}.items()
    assert abs(levels[4]["P2B"] - levels[3]["P2"]) <= 1
    assert "NEW" not in levels[8]
    assert causes(runs[9])["NEW"] == "new item"
    for month in range(2, 13):
        before, now, run = levels[month - 1], levels[month], runs[month]
        assert set(causes(run)) == {item for item in now if now[item] != before.get(item)}
        assert run.plan["expected_fill_rate"].min() >= 0.93
        sold = demand.filter(ds=date(2024, month - 1, 1), unique_id="P5")["y"].item()
        assert run.forecast_review.filter(unique_id="P5")["actual"].item() == sold
    assert sum(runs[month].summary["levels_held"][0] for month in range(2, 13)) > 12
