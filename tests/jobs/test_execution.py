"""Threads, chunks and resuming change no table."""

import errno
import gc
import itertools
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numba
import polars as pl
import pytest

from intermittent_engine import Catalogue, InputError
from intermittent_engine.jobs.execution import parts, progress
from intermittent_engine.jobs.execution.workers import even_chunk_size
from intermittent_engine.jobs.options.registry import JOBS
from intermittent_engine.jobs.output import draft
from tests.runs import assert_same_tables, random_catalogue, run, snapshot

CATALOGUE = random_catalogue()
MODELS = ["negbin-undamped", "hurdle-undamped", "aic", "sba"]


@contextmanager
def disk_full_after(chunks):
    save, saved = parts.PartFiles.save, itertools.count()

    def save_until_full(self, chunk, batches):
        if next(saved) >= chunks:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self, chunk, batches)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts.PartFiles, "save", save_until_full)
        with pytest.raises(OSError, match=r"No space left.*--resume"):
            yield


@pytest.mark.parametrize("job", JOBS)
def test_threads_chunks_and_resuming_give_identical_tables(job, tmp_path):
    whole = run(job, CATALOGUE, models=MODELS, threads=1)
    assert_same_tables(run(job, CATALOGUE, models=MODELS, threads=3, chunk_size=17), whole)

    with disk_full_after(1):
        run(job, CATALOGUE, models=MODELS, threads=1, chunk_size=14, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    resumed = run(job, CATALOGUE, models=MODELS, threads=2, out=tmp_path / "out", resume=True)

    assert_same_tables(resumed, whole)
    assert resumed.notes == whole.notes
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.fixture
def interrupted(tmp_path):
    """A forecast that finished two of its four chunks."""
    with disk_full_after(2):
        run("forecast", CATALOGUE, threads=1, chunk_size=10, out=tmp_path / "out")
    return tmp_path / "out"


def test_a_resumed_run_does_only_what_is_left(interrupted, monkeypatch, capsys):
    save, saved = parts.PartFiles.save, []
    monkeypatch.setattr(parts.PartFiles, "save", lambda *all: saved.append(all[1]) or save(*all))
    run("forecast", CATALOGUE, out=interrupted, resume=True, quiet=False)

    assert sorted(saved) == [2, 3]
    assert "2 of 4 chunks" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("job", "data", "options", "culprit"),
    [
        ("forecast", random_catalogue(seed=1), {}, "the input"),
        ("forecast", CATALOGUE, {"horizon": 4}, "horizon"),
        ("forecast", CATALOGUE, {"seed": 1}, "seed"),
        ("evaluate", CATALOGUE, {}, "the job"),
    ],
)
def test_a_changed_run_is_not_resumed_and_loses_nothing(interrupted, job, data, options, culprit):
    before = snapshot(interrupted.parent)
    with pytest.raises(InputError, match=f"{culprit} changed"):
        run(job, data, out=interrupted, resume=True, **options)
    assert snapshot(interrupted.parent) == before


def test_without_resume_the_finished_chunks_are_not_used(interrupted):
    other = random_catalogue(seed=1)
    assert_same_tables(run("forecast", other, out=interrupted), run("forecast", other))


@pytest.mark.parametrize("lost", [False, True])
def test_a_chunk_that_was_cut_short_is_done_again(interrupted, lost):
    part = next(interrupted.parent.rglob("forecast.*.arrow"))
    part.unlink() if lost else part.write_bytes(part.read_bytes()[:100])
    resumed = run("forecast", CATALOGUE, out=interrupted, resume=True)
    assert_same_tables(resumed, run("forecast", CATALOGUE))


def test_resume_needs_a_folder():
    with pytest.raises(InputError, match="--out"):
        run("forecast", CATALOGUE, resume=True)


@pytest.mark.parametrize("table_format", ["parquet", "csv"])
def test_large_tables_stay_on_disk_and_outlive_their_folder(tmp_path, monkeypatch, table_format):
    monkeypatch.setattr(draft, "_LARGE_PARTS_BYTES", 0)
    monkeypatch.setattr(parts, "_BYTES_PER_FILE", 0)
    first = run("forecast", CATALOGUE, out=tmp_path, chunk_size=7, format=table_format)
    saved = getattr(pl, f"read_{table_format}")(tmp_path / f"lead_time.{table_format}")
    run("forecast", CATALOGUE, out=tmp_path, horizon=1)

    assert isinstance(first.tables["forecast"], pl.LazyFrame)
    assert_same_tables(first, run("forecast", CATALOGUE))
    assert saved.equals(first.lead_time)


@pytest.mark.parametrize(
    ("series", "periods", "workers", "size"),
    [(1046, 51, 2, 523), (1046, 51, 8, 131), (100_000, 45, 2, 12_500), (10_000, 5_000, 2, 200)],
)
def test_chunks_are_even_and_bounded(series, periods, workers, size):
    class Source:
        calendar = SimpleNamespace(periods=periods)

        def __len__(self):
            return series

    assert even_chunk_size(Source(), workers, 512) == size


@pytest.mark.parametrize("job", JOBS)
def test_no_chunk_waits_for_the_cycle_collector(job):
    """The collector counts objects, not bytes, so chunks held in cycles would fill the memory."""
    few = random_catalogue(4, periods=12)
    run(job, few, models="aic")  # Compiling leaves cycles of its own.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(job, few, models="aic")
        gc.collect()
        assert not any(isinstance(thing, Catalogue) for thing in gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_calls_from_two_threads_at_once_agree():
    results = {}

    def call(seed):
        results[seed] = run("forecast", CATALOGUE, models=MODELS, seed=seed, method="simulate")

    threads = [threading.Thread(target=call, args=[seed]) for seed in (1, 2)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)

    for seed in (1, 2):
        assert_same_tables(
            results[seed], run("forecast", CATALOGUE, models=MODELS, seed=seed, method="simulate")
        )
    assert not results[1].forecast.equals(results[2].forecast)


@pytest.mark.parametrize("quiet", [False, True])
def test_compiling_and_long_work_are_announced_unless_quiet(quiet, capsys, monkeypatch):
    with progress.watching(quiet) as watch:
        numba.njit(lambda: 1)()
        numba.njit(lambda: 2)()
        watch.show("Early", 1, 4)
        monkeypatch.setattr(
            progress, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 60)
        )
        watch.show("Late", 3, 4)

    lines = [line.split()[0] for line in capsys.readouterr().err.splitlines()]
    assert lines == ([] if quiet else ["Compiling", "Late:"])
