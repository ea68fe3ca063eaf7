"""What each release offered and wrote keeps working: 688ead7 wrote `v1`, and 4b9c1b2 `v2`."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intermittent_engine as engine
from intermittent_engine.models.registry import MODELS
from tests.release import surface
from tests.runs import command


def lost(released, now):
    """What a released listing holds that today's does not."""
    if isinstance(released, dict):
        found = {key: lost(released[key], now[key]) if key in now else "gone" for key in released}
        return {key: losses for key, losses in found.items() if losses}
    if isinstance(released, list):
        return [each for each in released if each not in now]
    is_same = now == released or (released is None and now == [])  # An unset, repeatable option.
    return None if is_same else f"{released!r} became {now!r}"


@pytest.fixture(params=["v1", "v2"])
def release(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture
def offered(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_loss_is_noticed():
    released = {"a": ["x", "y"], "b": {"c": "Int64"}, "d": 1}
    assert lost(released, {"a": ["x", "z"], "b": {"c": "Float64"}}) == {
        "a": ["y"],
        "b": {"c": "'Int64' became 'Float64'"},
        "d": "gone",
    }


def test_names_arguments_flags_and_models_stay(offered):
    now = {"exported": surface.exported(), "flags": surface.flags(), "models": list(MODELS)}
    assert not lost({key: offered[key] for key in now}, now)


@pytest.mark.parametrize("job", surface.RUNS)
def test_defaults_files_columns_and_types_stay(offered, job):
    released, now = offered["jobs"][job], surface.outputs(job)

    assert not lost(released, now)
    assert now["models"][: len(released["models"])] == released["models"]
    for name, columns in released["tables"].items():
        assert [each for each in now["tables"][name] if each in columns] == list(columns), name


@pytest.mark.parametrize("job", surface.RUNS)
def test_a_released_config_runs(stored, job):
    done = command("run", f"{job}.toml", "--out", "again", "--no-report")

    assert done.exit_code == 0, done.output
    assert json.loads((stored / "again" / "run.json").read_text())["job"] == job


@pytest.mark.parametrize("parameters", ["run", "run/parameters.json"])
def test_released_parameters_give_the_released_forecasts(stored, parameters):
    result = engine.forecast("demand.csv", 3, parameters=parameters, quiet=True)

    for name in "forecast", "lead_time":
        released = pl.read_parquet(stored / "run" / f"{name}.parquet")
        assert_frame_equal(getattr(result, name).select(released.columns), released, rel_tol=1e-8)


def test_a_released_run_folder_is_still_the_engines_own(stored):
    engine.plan("demand.csv", fill_rate=0.9, lead_time=1, out="run", quiet=True, report=False)

    assert (stored / "run" / "plan.parquet").exists()
    assert not (stored / "run" / "forecast.parquet").exists()
