"""`run` and `init`."""

import json
import re
import tomllib

import polars as pl
import pytest

from intermittent_engine.api.generate import OPTIONS_PAGE, options_page
from intermittent_engine.jobs.options.registry import JOBS, config_type
from intermittent_engine.jobs.options.validation import flags_of
from tests.runs import command, random_catalogue

CONFIG = """job = "forecast"
data = "../demand.csv"  # Größe
horizon = 2
model = "ses"
chunk-size = 3
no_report = true
out = "out"
"""


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_catalogue(5).to_frame().write_csv("demand.csv")
    (tmp_path / "configs").mkdir()
    return tmp_path / "configs" / "job.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_a_config_however_it_was_saved(config, encoding):
    config.write_text(CONFIG, encoding, newline="\r\n")
    assert command("run", config).exit_code == 0
    assert len(pl.read_parquet("configs/out/forecast.parquet")) == 10


def test_a_flag_overrides_its_key_and_starts_from_the_working_folder(config, tmp_path):
    config.write_text(CONFIG + "seed = 1\npaths = 9", "utf-8")
    command("run", config, "--out", "here", "--seed", 2)
    resolved = json.loads((tmp_path / "here" / "run.json").read_text())["config"]
    assert (resolved["seed"], resolved["paths"], resolved["report"]) == (2, 9, False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "Did you mean 'horizon'"),
        ("data =", "date =", "Did you mean 'data'"),
        ("data =", "# ", "demand file"),
        ('"forecast"', '"forcast"', "Did you mean 'forecast'"),
        ("job =", "# ", "Add the key job"),
        ("horizon = 2", "horizon = 0", "horizon 0"),
        ("horizon = 2", "horizon = ", "line 3"),
        ("horizon = 2", "format_version = 2", "format_version 1"),
    ],
)
def test_a_bad_config_is_refused(config, old, new, message):
    config.write_text(CONFIG.replace(old, new), "utf-8")
    done = command("run", config)
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.parametrize("job", JOBS)
def test_init_writes_a_config_that_runs_and_explains_every_key(config, job):
    command("init", "demand.csv", "--job", job, "--out", config, "--id-col", "unique_id")
    text = config.read_text("utf-8")

    assert tomllib.loads(text)["id_col"] == ["unique_id"]
    assert set(config_type(job).model_fields) <= set(re.findall(r"^(?:# )?(\w+) = ", text, re.M))
    config.write_text(re.sub(r"^# (\w+ = [^.\n].*)$", r"\1", text, flags=re.M), "utf-8")
    assert command("run", config, "--paths", 200, "--no-report").exit_code == 0
    assert (config.parent / "runs" / job / "run.json").exists()


def test_init_keeps_a_path_from_the_home_folder(config, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    command("init", "~/demand.csv", "--out", config)
    assert tomllib.loads(config.read_text("utf-8"))["data"] == "~/demand.csv"


def test_init_overwrites_nothing(config):
    config.write_text("mine")
    assert command("init", "demand.csv", "--out", config).exit_code == 2
    assert config.read_text() == "mine"


def test_the_page_of_options_is_current():
    assert OPTIONS_PAGE.read_text("utf-8") == options_page(), "Run `make keywords`."


@pytest.mark.parametrize("job", JOBS)
def test_the_page_of_options_has_every_flag(job):
    page, fields = options_page(), config_type(job).model_fields
    assert [name for name in fields if f"`{flags_of(name, fields[name])[-1]}`" not in page] == []
