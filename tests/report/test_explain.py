"""`explain`, from run folders of every job, format and release."""

import shutil

import polars as pl
import pytest

from intermittent_engine.inventory import outlook
from tests.runs import command, random_catalogue, run
from tests.support import ROOT, catalogue_of

DATA = catalogue_of([1, 0, 0] * 8, [0] * 11 + [None] + [4] * 12, [2] * 24, [1] * 24)
ITEMS = pl.DataFrame(
    {
        "unique_id": DATA.ids,
        "description": ["Pump", "=Seal", "Old\x1b[2J", None],
        "unit_cost": ["10", "2", "1", "TBC"],
        "on_hand": [9, 1, 0, 0],
        "pack_size": [1, 25, 1, 1],
        "replaced_by": [None, None, "new\x1b]0;title\x07", None],
    }
)


def explained(folder, item):
    done = command("explain", folder, item)
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


@pytest.fixture(scope="module", params=["parquet", "csv", "xlsx"])
def planned(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    run("plan", DATA, items=ITEMS, models="poisson-static", format=request.param, out=folder)
    return folder


def test_an_item_has_its_history_forecast_level_and_reasons(planned):
    text = explained(planned, "s00000")
    expected = [
        "s00000, Pump: demand by month",
        "Dec 2021 1 0 0 1 0 0 1 0 0 1 0 0 Expected 0.3",
        "There is nothing to order now.",
        "Usage in the last year was 4 units. The last demand was in Oct 2021.",
        "expects 4 units in the next 12 months. The lead time is 2 months.",
        "The level is 3 units, worth 30, set for a fill rate of 90%.",
        "Stock above the level is 6 units, worth 60. What is on hand would last 2.25 years.",
        "Within 12 months, the chance of using any of it is 98%, and all 2%.",
    ]
    assert [part for part in expected if part not in text] == []


def test_packs_gaps_and_items_that_are_left_out_are_explained(planned):
    text = explained(planned, " S00001")
    assert "Order 25 units now, worth 50." in text
    assert "whole packs" in text
    assert "0 0 - Dec 2021 4" in text
    assert "'TBC' is not a number" in explained(planned, "s00003")


def test_no_escape_code_reaches_the_terminal(planned, tmp_path):
    DATA.to_frame().write_csv(tmp_path / "demand.csv")
    ITEMS.write_csv(tmp_path / "items.csv")
    options = (
        "--lead-time",
        1,
        "--fill-rate",
        0.9,
        "-m",
        "poisson-static",
        "--out",
        tmp_path / "run",
    )
    runs = [
        ("plan", tmp_path / "demand.csv", "--items", tmp_path / "items.csv", *options),
        ("explain", planned, "s00002"),
        ("explain", planned, "new"),
    ]
    for arguments in runs:
        text = command(*arguments).output
        assert r"new\x1b]0;title\x07" in text
        assert not {"\x1b", "\x07"} & set(text)


def test_an_unknown_item_is_refused_with_the_nearest(planned):
    done = command("explain", planned, "s0003")
    assert (done.exit_code, "Did you mean 's00003'" in done.output) == (2, True)


def test_a_change_and_an_override_are_explained(tmp_path):
    options = {"models": "poisson-static", "items": ITEMS.head(2)}
    run("plan", DATA, out=tmp_path / "first", **options)
    overrides = pl.DataFrame({"unique_id": "s00000", "floor": 7, "reason": "Overhaul"})
    options |= {"previous": tmp_path / "first", "overrides": overrides}
    run("plan", DATA, out=tmp_path / "second", **options)
    text = explained(tmp_path / "second", "s00000")

    assert "Overhaul. Without it, the level would be 3." in text
    assert "The previous plan had a level of 3. The cause is: override." in text


def test_an_override_stocks_an_item_that_has_stopped(tmp_path):
    overrides = pl.DataFrame({"unique_id": "s00000", "floor": 7, "reason": "Restart"})
    run("plan", catalogue_of([9] * 24 + [0] * 12), overrides=overrides, out=tmp_path)
    text = explained(tmp_path, "s00000")

    assert "The level is 7 units, with the override" in text
    assert "No stock is kept" not in text


def test_an_item_without_a_series_is_promised_no_history(tmp_path):
    items = pl.DataFrame({"unique_id": ["s00000", "spare"], "on_hand": 0, "backorders": 2})
    run("plan", DATA, items=items, out=tmp_path)
    text = explained(tmp_path, "spare")

    assert "Order 2 units now." in text
    assert "A new plan" not in text


def test_a_very_large_plan_keeps_histories_without_forecasts(tmp_path, monkeypatch):
    monkeypatch.setattr(outlook, "_MOST_ITEMS_FORECAST", 2)
    run("plan", DATA, out=tmp_path, report=True)
    text = explained(tmp_path, "s00000")

    assert "Dec 2021 1 0 0 1 0 0 1 0 0 1 0 0 Order" in text
    assert "review period should average" in text


def test_a_plan_of_an_earlier_release_gives_what_it_has(tmp_path):
    folder = shutil.copytree(ROOT / "tests/release/v2/plan", tmp_path / "plan")
    row = pl.read_parquet(folder / "plan.parquet").row(1, named=True)
    text = explained(folder, row["unique_id"])

    assert f"The level is {row['order_up_to']} unit" in text
    assert "A new plan will show them." in text


@pytest.mark.parametrize(("job", "table"), [("forecast", "lead_time"), ("evaluate", "scores")])
def test_another_job_gives_the_items_rows_and_says_what_to_do(job, table, tmp_path):
    run(job, random_catalogue(4), out=tmp_path)
    text = explained(tmp_path, "s00002")

    assert f"{table} model" in text
    assert "run `plan` and explain its folder" in text
