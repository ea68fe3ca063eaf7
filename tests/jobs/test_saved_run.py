"""A run folder opens as the result that wrote it."""

import json
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import intermittent_engine as engine
from tests.inventory.plans import named, plan

RELEASES = Path(__file__).parents[1] / "release"
DEMAND = named(**{"007": [4, 6] * 9, "=1+1": [0, 3] * 9, "12": [1] * 18})


@pytest.mark.parametrize("table_format", ["parquet", "csv", "xlsx"])
def test_a_forecast_comes_back_in_any_format(tmp_path, table_format):
    options = {"models": "sba", "format": table_format, "report": False, "quiet": True}
    saved = engine.forecast(DEMAND, 2, out=tmp_path, **options)
    loaded = engine.load_run(tmp_path)

    assert isinstance(loaded, engine.ForecastResult)
    assert (loaded.config, loaded.notes, loaded.series) == (saved.config, saved.notes, 3)
    assert loaded.calendar == saved.calendar
    for name in "forecast", "fits":
        assert_frame_equal(getattr(loaded, name), getattr(saved, name))


def test_a_plan_comes_back_with_its_review_sheet(tmp_path):
    saved = plan(named(A=[0] * 30, B=[4, 6] * 15), fill_rate=0.9, lead_time=1, out=tmp_path)
    loaded = engine.load_run(tmp_path)

    assert_frame_equal(loaded.plan, saved.plan)
    assert loaded.review["unique_id"].to_list() == saved.review["unique_id"].to_list()


@pytest.mark.parametrize("folder", ["v1/run", "v2/run", "v2/plan"])
def test_released_folders_open_whole(folder):
    result, record = engine.load_run(RELEASES / folder), RELEASES / folder / "run.json"
    files = json.loads(record.read_text())["files"]

    assert {Path(name).stem for name in files} - {"parameters"} <= set(result.tables)
    assert all(result.scan(name).collect().width for name in result.tables)
    assert (result.series, result.calendar.periods) == (40, 30)
    assert "pooled" in result.parameters["models"]


def test_a_released_plan_tells_its_dates():
    demand = engine.read_catalogue(RELEASES / "v2" / "demand.csv", quiet=True)
    assert engine.load_run(RELEASES / "v2" / "plan").calendar == demand.calendar


@pytest.mark.parametrize(
    "record", [None, "[" * 100_000, "[]", '{"format_version": 1, "job": "plan"}'], ids=range(4)
)
def test_what_is_no_run_is_refused(tmp_path, record):
    if record:
        (tmp_path / "run.json").write_text(record)
    with pytest.raises(engine.InputError, match=r"run\.json"):
        engine.load_run(tmp_path)


def test_an_item_is_drawn_with_its_history_and_forecast():
    result = engine.forecast(DEMAND.to_frame(), 2, models="poisson-static", quiet=True)
    demand, mean = result.plot("007").lines

    assert demand.get_ydata().tolist() == [4, 6] * 9
    assert mean.get_ydata().tolist() == pytest.approx([5, 5])
    with pytest.raises(engine.InputError, match="Did you mean '007'"):
        result.plot("07")


def test_a_plan_is_drawn_with_its_level():
    result = plan(named(A=[4, 6] * 18), fill_rate=0.95, lead_time=1)
    assert result.plot("A").lines[1].get_ydata() == [14, 14]
