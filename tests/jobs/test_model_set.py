"""Shared parameters: learnt from the past alone, saved, and used again."""

import json
from dataclasses import replace

import numpy as np
import pytest

from intermittent_engine import InputError
from intermittent_engine.models.registry import parse_model
from tests.runs import assert_same_tables, random_catalogue, run

CATALOGUE = random_catalogue(80)


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    return run("forecast", CATALOGUE, models="pooled", out=tmp_path_factory.mktemp("learnt"))


@pytest.mark.parametrize("file", ["", "parameters.json"])
def test_saved_parameters_give_the_same_forecast_without_learning(learnt, file, monkeypatch):
    monkeypatch.setattr(type(parse_model("pooled")), "learn", None)
    again = run("forecast", CATALOGUE, models="pooled", parameters=learnt.config.out / file)
    assert_same_tables(again, learnt)


@pytest.mark.parametrize("job", ["evaluate", "backtest"])
def test_held_out_periods_teach_nothing(job, tmp_path):
    values = CATALOGUE.values.copy()
    values[CATALOGUE.offsets[1:, None] - np.arange(1, 4)] += 5
    for name, data in {"plain": CATALOGUE, "changed": replace(CATALOGUE, values=values)}.items():
        run(job, data, models="pooled", out=tmp_path / name)

    plain, changed = (path.read_text() for path in tmp_path.glob("*/parameters.json"))
    assert plain == changed


@pytest.mark.parametrize("job", ["evaluate", "backtest"])
def test_parameters_that_have_seen_the_held_out_periods_are_refused(learnt, job):
    with pytest.raises(InputError, match="up to 2021-12-01"):
        run(job, CATALOGUE, models="pooled", parameters=learnt.config.out)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "another version"),
        ({"models": []}, "not a file of parameters"),
        ({"models": {"other": {}}}, "no parameters for 'pooled'"),
        ({"models": {"pooled": {"format_version": 1}}}, "again"),
    ],
)
def test_a_file_that_does_not_suit_is_refused(learnt, tmp_path, change, message):
    saved = json.loads((learnt.config.out / "parameters.json").read_text())
    (tmp_path / "parameters.json").write_text(json.dumps(saved | change))
    with pytest.raises(InputError, match=message):
        run("forecast", CATALOGUE, models="pooled", parameters=tmp_path)


def test_an_unknown_group_column_is_refused_and_an_unused_one_noted():
    with pytest.raises(InputError, match="family"):
        run("forecast", CATALOGUE, models="pooled", group_col="family")
    assert any("no effect" in note for note in run("forecast", CATALOGUE, group_col="family").notes)
