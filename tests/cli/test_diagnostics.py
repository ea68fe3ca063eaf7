"""One set of diagnostics, seen through the result, the log, run.json, --json and --strict."""

import json
import logging

import pytest

import intermittent_engine as engine
from tests.runs import command

JOBS = {
    "forecast": ("--horizon", 2),
    "evaluate": ("--horizon", 2),
    "plan": ("--fill-rate", 0.9, "--lead-time", 1),
    "backtest": ("--lead-time", 1),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{p},2024-{month:02},{month % 4}" for p in "AB" for month in range(1, 13))
    (tmp_path / "demand.csv").write_text("\n".join(["part,month,qty", *rows]))
    (tmp_path / "items.csv").write_text("part,cost\nA,1\nB,TBC\n")


@pytest.mark.parametrize("job", JOBS)
def test_json_is_all_that_is_printed(job):
    done = command(job, "demand.csv", *JOBS[job], "-m", "sba", "--json", "--strict")
    printed = json.loads(done.stdout, parse_constant=pytest.fail)

    assert (printed["job"], printed["series"]) == (job, 2)
    assert "sba" in [row["model"] for row in printed["summary"]]


def test_every_view_has_the_same_warning_first(tmp_path, caplog):
    options = {"fill_rate": 0.9, "lead_time": 1, "items": "items.csv", "models": "sba"}
    with caplog.at_level(logging.WARNING, "intermittent_engine"):
        result = engine.plan("demand.csv", out="run", quiet=True, **options)
    record = json.loads((tmp_path / "run" / "run.json").read_text())

    assert result.diagnostics["code", "severity"].row(0) == ("item-data-faulty", "warning")
    assert result.diagnostics.filter(code="item-data-faulty")["item"].to_list() == [None, "B"]
    assert record["diagnostics"][0]["code"] == caplog.records[0].code == "item-data-faulty"
    assert "note" not in result.diagnostics["code"]


def test_strict_stops_at_a_warning_and_writes_nothing(tmp_path):
    flags = "-m", "sba", "--items", "items.csv", "--strict", "--out", "run"
    done = command("plan", "demand.csv", *JOBS["plan"], *flags)

    assert done.exit_code == 2
    assert "[item-data-faulty]" in done.output
    assert not (tmp_path / "run" / "run.json").exists()


def test_inspect_is_strict_on_request(tmp_path):
    (tmp_path / "demand.csv").write_text((tmp_path / "demand.csv").read_text() + "\nA,,4")
    flags = "demand.csv", "--bad-rows", "skip"
    assert [command("inspect", *flags, *more).exit_code for more in ([], ["--strict"])] == [0, 2]


def test_a_deeply_nested_config_is_refused(tmp_path):
    (tmp_path / "deep.toml").write_text("models = " + "[" * 5000 + "]" * 5000)
    assert command("run", "deep.toml").exit_code == 2


def test_a_result_lends_its_parameters():
    learnt = engine.forecast("demand.csv", 1, quiet=True)
    again = engine.forecast("demand.csv", 1, parameters=learnt, quiet=True)

    assert again.forecast.equals(learnt.forecast)
    assert "parameters-restored" in again.diagnostics["code"]
