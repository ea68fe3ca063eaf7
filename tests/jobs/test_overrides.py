"""A planner's overrides: what each does, how they carry over, and how faulty ones are refused."""

from datetime import date
from unittest.mock import Mock

import openpyxl
import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs.plan import PlanJob
from tests.inventory.plans import GOALS, codes, column, named, plan, priced_catalogue, with_terms
from tests.runs import assert_same_tables, snapshot

GOAL = {"fill_rate": 0.95, "lead_time": 1}
STEADY = [2, 0, 1, 3] * 6  # To December 2021. Its level is 6.
DEMAND = named(A=STEADY, B=STEADY)
ITEMS = pl.DataFrame({"unique_id": ["A", "B"], "cost": 10, "on_hand": 1})


def on(item="A", **cells):
    return pl.DataFrame({"unique_id": [item], **cells})


def planned(overrides=None, data=DEMAND, **options):
    return plan(data, **GOAL | {"items": ITEMS, "overrides": overrides} | options)


def test_each_override_sets_the_level_beside_the_models():
    cases = [
        ({"fixed_level": 2}, 2),
        ({"fixed_level": 0}, 0),
        ({"order_up_to": 2}, 2),
        ({"Type": "Floor", "Value": 9}, 9),
        ({"floor": 3}, 6),
        ({"cap": 4}, 4),
        ({"floor": 1, "cap": 40, "until": "9999-12-31"}, 6),
        ({"factor": 0}, 0),
        ({"factor": 5, "cap": 8}, 8),
        ({"extra_demand": 40, "period": "2022-01-15"}, 46),
        ({"extra_demand": 40, "period": "2022-02-01"}, 46),
        ({"extra_demand": 40, "period": "2022-03-01"}, 6),
        ({"extra_demand": 40, "period": "2022-02-01", "fixed_level": 2}, 42),
    ]
    demand = with_terms([STEADY] * (len(cases) + 1), cost=10, on_hand=1)
    rows = [on(item, **cells) for item, (cells, _) in zip(demand.ids, cases, strict=False)]
    table = planned(pl.concat(rows, how="diagonal"), demand, items=None).plan
    *own, other = table["order_up_to", "order_quantity", "model_level", "override_value"].rows()
    assert own == [(level, max(level - 1, 0), 6, 10 * (level - 6)) for _, level in cases]
    assert other == (6, 5, 6, None)


def test_extra_demand_that_no_order_can_meet_in_time_is_for_review():
    overrides = [on(extra_demand=9, period="2022-01"), on("B", extra_demand=9, period="2022-02")]
    assert planned(pl.concat(overrides)).review["unique_id"].to_list() == ["A"]


def test_a_budget_pays_for_the_override_of_a_part_without_history():
    items = pl.DataFrame({"unique_id": ["A", "B", "N"], "cost": [1, 1, 100]})
    result = planned(on("N", fixed_level=3), items=items, fill_rate=None, budget=305)
    assert result.summary["investment"][0] == 305


def test_a_factor_multiplies_the_demand():
    row = planned(on(factor=2)).plan.row(0, named=True)
    assert row["expected_demand"] == pytest.approx(3, rel=0.01)
    assert row["expected_fill_rate"] >= 0.95
    assert 10 <= row["order_up_to"] <= 13


def test_the_cost_of_an_override_is_that_of_its_level_if_the_model_is_right():
    costs = {"fill_rate": None, "holding_cost": 1, "shortage_cost": 9}
    best, result = planned(**costs), planned(on(fixed_level=30), **costs)
    # Thirty units are never short, and 27 of them are left after two months.
    extra = 27 - column(best, "expected_cost")[0]
    assert result.overrides["override_cost"].item() == pytest.approx(extra, abs=1e-3)
    assert result.overrides["model_level", "order_up_to"].row(0) == (
        column(best, "order_up_to")[0],
        30,
    )


@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_overrides_work_with_every_goal(goal):
    demand = priced_catalogue()
    overrides = pl.concat(
        [
            on("s00000", floor=3),  # It has never sold.
            on("s00001", fixed_level=17),
            on("s00002", extra_demand=12, period="2022-01"),  # Nor has this.
            on("s00004", factor=6.0),
            on("s00005", cap=0),
        ],
        how="diagonal",
    )
    free, result = plan(demand, **goal), plan(demand, overrides=overrides, **goal)
    levels, answers = column(result, "order_up_to"), column(result, "model_level")
    assert (levels[0], levels[1], levels[2], levels[5]) == (3, 17, 12, 0)
    assert levels[4] > answers[4]
    if "budget" in goal:
        assert result.summary["investment"][0] <= goal["budget"]
    elif "catalogue_fill_rate" in goal:
        assert result.summary["expected_fill_rate"][0] >= goal["catalogue_fill_rate"]
    else:
        assert answers == column(free, "order_up_to")
        assert result.plan[6:].select(free.plan.columns).equals(free.plan[6:])
    assert_same_tables(plan(demand, overrides=overrides, chunk_size=25, **goal), result)


def test_overrides_carry_over_until_they_end():
    overrides = [on(floor=9, until="2022-02-28"), on("B", extra_demand=20, period="2022-03")]
    result, levels = planned(pl.concat(overrides, how="diagonal")), []
    for months in range(1, 5):
        levels.append(column(result, "order_up_to"))
        history = STEADY + STEADY[:months]
        result = planned(data=named(A=history, B=history), previous=result)
    assert levels == [[9, 6], [9, 26], [6, 26], [6, 6]]
    assert "overrides" not in result.tables


def test_a_new_row_replaces_what_it_contradicts():
    cases = [
        ({"floor": 8}, "floor 8"),
        ({"cap": 12}, "floor 9: Safety; cap 12"),
        ({"cap": 4}, "cap 4"),
        ({"fixed_level": 4}, "fixed level 4"),
        ({"until": "2023-01"}, "floor 9 until 2023-01-01: Safety"),
        ({"until": "2020-01"}, None),
        ({"floor": 9, "until": "2020-01"}, None),
    ]
    demand = with_terms([STEADY] * len(cases), cost=10)
    floors = demand.ids.to_frame().with_columns(floor=9, reason=pl.lit("Safety"))
    rows = [on(item, **cells) for item, (cells, _) in zip(demand.ids, cases, strict=True)]
    first = planned(floors, demand, items=None)
    result = planned(pl.concat(rows, how="diagonal"), demand, items=None, previous=first)
    assert column(result, "override") == [text for _, text in cases]


def test_an_override_stocks_a_new_or_stopped_part_but_no_obsolete_one():
    demand = named(A=[50] * 12 + [0] * 12, B=STEADY)
    items = pl.DataFrame(
        {"unique_id": ["A", "B", "N"], "obsolete": [False, True, False], "cost": 2}
    )
    overrides = pl.DataFrame({"unique_id": ["A", "B", "N", "typo"], "floor": 4})
    result = planned(overrides, demand, items=items)
    assert result.plan["unique_id", "order_quantity"].rows() == [("A", 4), ("B", 0), ("N", 4)]
    assert result.plan["not_stocked", "review"].row(0) == (None, None)
    assert result.overrides["status"].to_list() == ["in force", "not applied"] * 2
    said = next(each for each in result.notes if each.code == "override-not-applied")
    assert "'B', 'typo'" in said
    assert "row 2" in said


def test_fractions_are_in_the_items_own_units():
    demand = DEMAND.to_frame().with_columns(pl.col("y") / 10)
    result = planned(on(fixed_level=2.5), demand, fractional="keep")
    assert result.plan["order_up_to", "order_quantity", "model_level"].row(0) == (2.5, 1.5, 0.6)


def test_the_edited_workbook_is_a_file_of_overrides(tmp_path):
    odd = [*STEADY[:-1], 500]
    demand = named(**{"007": odd, "B": odd, "C": odd, "D": STEADY})
    plan(demand, overrides=on("D", floor=9), out=tmp_path / "first", **GOAL)
    book = openpyxl.load_workbook(tmp_path / "first/plan.xlsx")

    def type_in(sheet, row, **cells):
        headings = [cell.value for cell in book[sheet][1]]
        for name, value in cells.items():
            book[sheet].cell(row, headings.index(name) + 1, value)

    type_in("review", 2, cap=7, reason="A typing error", until=date(2022, 6, 30))
    type_in("review", 3, order_up_to=5)
    type_in("review", 4, order_quantity=3)
    type_in("overrides", 2, floor=11)
    book.save(tmp_path / "edited.xlsx")
    result = plan(demand, previous=tmp_path / "first", overrides=tmp_path / "edited.xlsx", **GOAL)
    assert column(result, "order_up_to") == [7, 5, 3, 11]
    assert column(result, "override")[0] == "cap 7 until 2022-06-01: A typing error"

    book.save(tmp_path / "first/plan.xlsx")
    assert "workbook-edited" in codes(plan(demand, previous=tmp_path / "first", **GOAL))


def test_a_workbook_that_was_not_edited_is_pointed_out(tmp_path):
    planned(data=named(A=[*STEADY[:-1], 500]), out=tmp_path)
    assert "overrides-empty" in codes(planned(tmp_path / "plan.xlsx"))
    assert "override-missing" in codes(planned(on(until="2022-05")))


@pytest.mark.parametrize("option", ["previous", "overrides"])
def test_resuming_notices_a_changed_previous_plan_or_overrides(tmp_path, monkeypatch, option):
    inputs = {"previous": tmp_path / "first", "overrides": tmp_path / "overrides.csv"}
    planned(out=inputs["previous"])
    on(floor=9).write_csv(inputs["overrides"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(PlanJob, "finish", Mock(side_effect=KeyboardInterrupt))
        planned(out=tmp_path / "second", **inputs)
    if option == "previous":
        planned(out=inputs["previous"], fill_rate=0.5)
    else:
        on(floor=8).write_csv(inputs["overrides"])
    with pytest.raises(InputError, match=f"the option {option} changed"):
        planned(out=tmp_path / "second", resume=True, **inputs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return planned(on(floor=9), out=tmp_path_factory.mktemp("runs") / "plan").config.out


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("item,floor\nA,1\nB,many", "row 3, column 'floor': 'many' is not a number"),
        ("item,floor\nA,-1", "row 2.*must be from 0"),
        ("item,floor\nA,1.5", "row 2: a quantity is not whole"),
        ("item,floor,reason\nA,1,\nB,,Why", "row 3: it has no override"),
        ("item,floor,until\nA,1,soon", "row 2, column 'until': 'soon' is not a date"),
        ("item,factor\nA,120", "row 2: a factor is at most 100"),
        ("item,extra demand\nA,5", "row 2: extra demand needs its date"),
        ("item,floor,period\nA,5,2022-01", "row 2: only extra demand has a period"),
        ("item,kind,value\nA,flor,5", "row 2: its value needs a kind"),
        ("item,floor,cap\nA,5,\nB,1,\nA,,4", r"floor is above its cap \(rows 2 and 4\)"),
        ("item,level,cap\nA,5,7", "row 2: the item has both a fixed level and a floor or cap"),
        ("item,floor\nA,5\nA,6", r"two overrides of one kind \(rows 2 and 3\)"),
        ("item,colour\nA,red", "has only 'colour'. An override is a number under fixed_level"),
    ],
)
def test_a_faulty_override_names_its_row_and_loses_nothing(folder, tmp_path, lines, message):
    file, before = tmp_path / "overrides.csv", snapshot(folder.parent)
    file.write_text(lines + "\n")
    with pytest.raises(InputError, match=message):
        planned(file, previous=folder, out=folder)
    assert snapshot(folder.parent) == before
