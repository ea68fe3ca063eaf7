"""A run folder appears whole or not at all, and nobody else's file is touched."""

import fcntl
import json
import os
from contextlib import ExitStack
from pathlib import Path

import locket
import polars as pl
import pytest

from intermittent_engine import InputError
from intermittent_engine.jobs.output.folder import RunFolder, claim
from tests.runs import random_catalogue, run, snapshot

CATALOGUE = random_catalogue(5)
FILES = {"run.json", "forecast.parquet", "lead_time.parquet", "fits.parquet"}


def forecast(out, **options):
    return run("forecast", CATALOGUE, out=out, **options)


@pytest.fixture
def earlier(tmp_path):
    forecast(tmp_path / "out")
    return tmp_path / "out"


def test_a_run_folder_holds_the_tables_and_their_record(tmp_path):
    result = forecast(tmp_path / "new" / "[out]", seed=7)
    out = tmp_path / "new" / "[out]"
    record = json.loads((out / "run.json").read_text())

    assert set(snapshot(out.parent)) == {"[out]", *(f"[out]/{name}" for name in FILES)}
    assert pl.read_parquet(out / "forecast.parquet", glob=False).equals(result.forecast)
    assert record["format_version"] == 1
    assert (record["job"], record["config"]["seed"]) == ("forecast", 7)
    assert record["versions"]["polars"] == pl.__version__
    assert record["notes"] == list(result.notes)
    assert record["input"]["fingerprint"]


def test_nothing_is_written_without_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forecast(None)
    assert snapshot(tmp_path) == {}


def test_a_new_run_replaces_the_engines_files_and_keeps_the_users(earlier):
    (earlier / "mine").mkdir()
    (earlier / "mine" / "forecast.parquet").write_text("deep")
    (earlier / "notes.txt").write_text("mine")
    (earlier / "fits.parquet").write_text("edited")
    forecast(earlier, format="csv")

    files = snapshot(earlier)
    mine = {"mine/forecast.parquet": b"deep", "notes.txt": b"mine", "fits.parquet": b"edited"}
    assert mine.items() <= files.items()
    assert set(files) == {*mine, "mine", "run.json", "forecast.csv", "lead_time.csv", "fits.csv"}


@pytest.mark.parametrize("name", ["forecast.parquet", "run.json"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_file_of_the_users_is_never_overwritten(tmp_path, name, after_a_run):
    out = tmp_path / "out"
    forecast(out) if after_a_run else out.mkdir()
    (out / name).write_text('{"files": {}, "format_version": 1}')
    before = snapshot(tmp_path)

    with pytest.raises(InputError, match=name):
        forecast(out, horizon=1)
    assert snapshot(tmp_path) == before


def test_a_file_that_appears_during_the_run_is_kept(tmp_path, monkeypatch):
    seal = RunFolder.seal

    def seal_while_the_user_saves(self, record):
        (self.path / "fits.parquet").write_text("mine")
        seal(self, record)

    monkeypatch.setattr(RunFolder, "seal", seal_while_the_user_saves)
    with pytest.raises(InputError, match=r"fits\.parquet"):
        forecast(tmp_path)
    assert snapshot(tmp_path) == {"fits.parquet": b"mine"}


def test_bad_input_leaves_everything_as_it_was(earlier):
    before = snapshot(earlier.parent)
    with pytest.raises(InputError):
        run("evaluate", CATALOGUE, horizon=500, out=earlier)
    assert snapshot(earlier.parent) == before


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("moves", [0, 1, 4, 6, 7])
def test_a_publication_that_is_cut_short_is_undone(earlier, monkeypatch, moves, killed):
    before, rename, budget = snapshot(earlier), Path.rename, iter(range(moves))

    def rename_until_stopped(source, target):
        if earlier in (source.parent, target.parent) and next(budget, None) is None:
            monkeypatch.undo()
            if killed:
                monkeypatch.setattr(RunFolder, "tidy", lambda _: None)
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", rename_until_stopped)
    with pytest.raises(KeyboardInterrupt):
        forecast(earlier, horizon=1)
    monkeypatch.undo()
    if killed:
        assert moves == 0 or not (earlier / "run.json").exists()
        with claim(earlier):
            pass

    assert snapshot(earlier) == before


def test_two_runs_cannot_share_a_folder(earlier):
    with claim(earlier), pytest.raises(InputError, match="Another run"):
        forecast(earlier)


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_is_no_folder(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        forecast(tmp_path / out)
    assert snapshot(tmp_path) == {"file": b"mine"}


def test_the_working_folder_may_take_the_result_when_its_parent_is_read_only(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path.parent)
    forecast(".")
    assert set(snapshot(Path())) == FILES


def test_a_lock_whose_file_was_removed_meanwhile_does_not_count(tmp_path, monkeypatch):
    """One run ends, and another starts, between a third's opening of the file and its lock."""
    acquire, others = locket._lock_file_non_blocking, ExitStack()

    def acquire_late(file, *arguments, **options):
        monkeypatch.undo()
        Path(file.name).unlink()
        fcntl.flock(other := os.open(file.name, os.O_CREAT), fcntl.LOCK_EX)
        others.callback(os.close, other)
        return acquire(file, *arguments, **options)

    monkeypatch.setattr(locket, "_lock_file_non_blocking", acquire_late)
    with others:
        with pytest.raises(InputError, match="Another run"), claim(tmp_path / "out"):
            pass
        assert any(tmp_path.rglob("lock"))
