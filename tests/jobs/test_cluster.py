"""The same tables from a real Dask cluster, with worker processes on loopback."""

import os
import signal
import socket
import sys

import polars as pl
import pytest
from distributed import Client, LocalCluster

from intermittent_engine import InputError
from intermittent_engine.io import read
from intermittent_engine.io.formats import parquet
from intermittent_engine.jobs.execution import cluster, remote, version
from intermittent_engine.jobs.execution.parts import PartFiles
from intermittent_engine.jobs.execution.progress import Progress
from intermittent_engine.jobs.options.registry import JOBS
from tests.runs import assert_same_tables, random_catalogue, run

CATALOGUE = random_catalogue()


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(2) as client:
        yield client


@pytest.mark.parametrize("job", JOBS)
def test_a_client_gives_the_tables_that_threads_give(client, job, tmp_path):
    options = {"models": ["pooled", "negbin-undamped"], "out": tmp_path}
    on_threads = run(job, CATALOGUE, **options)
    assert_same_tables(run(job, CATALOGUE, client=client, chunk_size=21, **options), on_threads)


def test_local_workers_leave_ctrl_c_to_the_caller(client):
    def blocked():
        return signal.pthread_sigmask(signal.SIG_BLOCK, [])

    assert list(client.run(blocked).values()) == [{signal.SIGINT}] * 2
    assert not blocked()


def test_an_address_will_do_and_no_folder_is_needed(client):
    result = run("forecast", CATALOGUE, scheduler=client.scheduler.address)
    assert_same_tables(result, run("forecast", CATALOGUE))


def test_workers_read_a_streamed_file_and_one_killed_mid_run_loses_nothing(
    client, tmp_path, monkeypatch
):
    demand = tmp_path / "demand.parquet"
    CATALOGUE.to_frame().reverse().write_parquet(demand)
    monkeypatch.setattr(read, "CELLS_HELD", 0)
    victims, killed_at = [min(client.run(os.getpid).values())], []

    def kill_once_under_way(_, step, done=0, total=None):
        if done and victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(done / total)

    monkeypatch.setattr(Progress, "show", kill_once_under_way)
    result = run("forecast", demand, client=client, chunk_size=2, out=tmp_path / "out")

    assert killed_at[0] < 0.5
    assert_same_tables(result, run("forecast", CATALOGUE))


@pytest.mark.parametrize("is_shared", [True, False])
def test_workers_read_a_large_file_unless_only_the_client_can(
    client, tmp_path, monkeypatch, is_shared
):
    demand, scan, scanned = tmp_path / "demand.parquet", parquet._scan, []
    CATALOGUE.to_frame().write_parquet(demand, row_group_size=50)
    for module, limit in (read, "CELLS_HELD"), (parquet, "BATCH_ROWS"):
        monkeypatch.setattr(module, limit, 50)
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", 100)
    monkeypatch.setattr(parquet, "_scan", lambda path: scanned.append(path) or scan(path))
    if not is_shared:
        pieces, own = parquet.ParquetFiles.pieces, tmp_path / "own.parquet"
        scan, start = lambda _: pl.scan_parquet(own), parquet._start(demand)
        own.write_bytes(demand.read_bytes())
        monkeypatch.setattr(parquet, "_start", lambda _: start)
        monkeypatch.setattr(
            parquet.ParquetFiles, "pieces", lambda x: (pieces(x), demand.unlink())[0]
        )
    result = run("forecast", demand, client=client, out=tmp_path / "out", partitioned=True)

    assert_same_tables(result, run("forecast", CATALOGUE))
    assert (len(scanned) < 8) == is_shared


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run("forecast", CATALOGUE, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        run("forecast", CATALOGUE, scheduler="local")


def test_a_worker_without_the_shared_folder_says_so(tmp_path):
    with pytest.raises(InputError, match="all workers share"):
        PartFiles(tmp_path / "elsewhere").save(0, [])


def test_a_worker_with_another_engine_is_refused(client):
    def pretend(build):
        from intermittent_engine.jobs.execution import version

        version.BUILD = build

    client.run(pretend, "0.1.0", workers=list(client.nthreads())[:1])
    try:
        with pytest.raises(InputError, match=r"has version 0\.1\.0 of the engine"):
            run("forecast", CATALOGUE, client=client)
    finally:
        client.run(pretend, version.BUILD)


@pytest.fixture
def small_cluster(monkeypatch):
    """Without workers at first. They will be threads of this process, which start at once."""
    monkeypatch.setattr(remote, "_SECONDS_PER_HEADCOUNT", 0)
    monkeypatch.setattr(remote, "SECONDS_WITHOUT_WORKERS", 0.3)
    options = {
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, dashboard_address=None, **options
        ) as small,
        Client(small, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("has_engine", [True, False])
def test_a_late_joiner_is_checked_too(small_cluster, monkeypatch, has_engine):
    def join_when_awaited(_, step, done=0, total=None):
        if step == "Waiting for a worker":
            monkeypatch.setattr(version, "BUILD", "0.1.0")
            if not has_engine:
                monkeypatch.setitem(sys.modules, version.__name__, None)
            small_cluster.cluster.scale(1)

    monkeypatch.setattr(Progress, "show", join_when_awaited)
    with pytest.raises(InputError, match=r"0\.1\.0" if has_engine else "older engine or none"):
        run("forecast", CATALOGUE, client=small_cluster)


def test_losing_every_worker_ends_the_run_and_keeps_its_chunks(
    small_cluster, monkeypatch, tmp_path
):
    def lose_all_once_under_way(_, step, done=0, total=None):
        if done:
            small_cluster.cluster.scale(0)

    small_cluster.cluster.scale(1)
    small_cluster.wait_for_workers(1)
    with monkeypatch.context() as patch:
        patch.setattr(Progress, "show", lose_all_once_under_way)
        with pytest.raises(ConnectionError, match=r"(?s)Every Dask worker is gone.*--resume"):
            run("forecast", CATALOGUE, client=small_cluster, chunk_size=1, out=tmp_path / "out")

    assert any(tmp_path.glob(".out*/parts/chunk-*"))
    resumed = run("forecast", CATALOGUE, out=tmp_path / "out", resume=True)
    assert_same_tables(resumed, run("forecast", CATALOGUE))
