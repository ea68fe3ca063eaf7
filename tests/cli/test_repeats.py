"""An option that is given twice is used twice or refused."""

import json
from pathlib import Path

import polars as pl
import pytest
from pydantic import BaseModel

from intermittent_engine.cli.flags import ConfiguredCommand
from intermittent_engine.jobs.options import config_file
from intermittent_engine.jobs.options.shared import Tables
from intermittent_engine.jobs.options.validation import validated
from tests.runs import command, random_catalogue


class Sources(BaseModel):
    tables: Tables = ()


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("inspect x.csv --target-col sold --target-col lost", "--target-col"),
        ("inspect x.csv --save a.csv --save=b.csv", "--save"),
        ("forecast x.csv --horizon 1 -o a --out b", "--out"),
        ("forecast x.csv --horizon 1 --report --no-report", "--no-report"),
        ("run x.toml --seed 1 --seed 2", "--seed"),
        ("sample --out a.csv --series 1 --series 2", "--series"),
    ],
)
def test_a_second_value_never_replaces_the_first(line, flag):
    done = command(*line.split())
    assert done.exit_code == 2
    assert f"{flag} is given 2 times" in done.stderr


def test_a_repeatable_flag_keeps_every_value_and_a_switch_may_be_repeated(tmp_path):
    flags = "--horizon 1 -m zeros --model zeros: --quantiles 0.5 --quantiles 0.9 -q -q --no-report"
    random_catalogue(2).to_frame().write_csv(tmp_path / "demand.csv")
    command("forecast", tmp_path / "demand.csv", *flags.split(), "--out", tmp_path)
    config = json.loads((tmp_path / "run.json").read_text())["config"]
    assert (config["models"], config["quantiles"]) == (["zeros", "zeros:"], [0.5, 0.9])


def test_tables_are_paths_or_frames_and_one_or_several():
    frame = pl.DataFrame({"a": [1], "b": [2]})
    assert validated(Sources, {"tables": "a.csv"}).tables == (Path("a.csv"),)
    assert [id(each) for each in validated(Sources, {"tables": frame}).tables] == [id(frame)]
    path, table = validated(Sources, {"tables": ["a.csv", frame]}).tables
    assert (path, id(table)) == (Path("a.csv"), id(frame))


def test_tables_are_a_repeatable_flag():
    reader = ConfiguredCommand(
        "read", sections=lambda: {"Own": Sources.model_fields}, callback=dict
    )
    given = reader.main(["--tables", "a.csv", "--tables", "b.csv"], standalone_mode=False)
    assert given == {"tables": ("a.csv", "b.csv")}


def test_each_table_of_a_config_is_found_from_its_folder(tmp_path):
    (tmp_path / "job.toml").write_text('job = "evaluate"\ndata = "d"\nforecasts = ["a", "b"]')
    options = config_file.read_config(tmp_path / "job.toml").options
    assert options == {"forecasts": [str(tmp_path / "a"), str(tmp_path / "b")]}
