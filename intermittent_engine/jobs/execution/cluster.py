"""Workers on a Dask cluster."""

import atexit
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.process import available_cores, tune_for_throughput
from intermittent_engine.jobs.execution.workers import Workers

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

_SECONDS_TO_CONNECT = 10
_SECONDS_PER_LOOK = 0.02
_ENDED = ("failed", "closed")


@contextmanager
def dask_workers(scheduler: "str | Client", threads: int | None) -> Iterator[Workers]:
    """The workers behind a client or an address, or those of a new "local" cluster."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    from intermittent_engine.jobs.execution.remote import DaskWorkers

    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            client = scheduler
        elif scheduler == "local":
            client = stack.enter_context(local_cluster(threads or available_cores()))
        else:
            client = stack.enter_context(_connect(scheduler))
        workers = stack.enter_context(closing(DaskWorkers(client)))
        workers.check_engines()
        try:
            yield workers
        except KilledWorker as error:
            raise ChildProcessError(
                "Several Dask workers in turn died on one chunk, most likely for lack of memory. "
                "Give them more, or start afresh with a smaller --chunk-size."
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError("The Dask scheduler dropped the work. Start it again.") from error


@contextmanager
def local_cluster(processes: int) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    with _ctrl_c_not_inherited():
        cluster = LocalCluster(
            n_workers=0,  # They start below, where Ctrl-C is dealt with.
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Else it takes port 8787.
            silence_logs=logging.CRITICAL,
            env={"POLARS_MAX_THREADS": "1"},
            config={"distributed.worker.profile.enabled": False},
        )
    cluster.shutdown_on_close = False  # Else leaving Python waits for workers that die with it.
    shutdown = threading.Thread(target=cluster.close, daemon=True)
    patience = None
    try:
        with Client(cluster, set_as_default=False) as client:
            _start_workers(cluster, client, processes)
            client.run(_set_up_worker)
            yield client
    except KeyboardInterrupt:
        patience = 0  # Dask gives a busy worker several seconds to end.
        raise
    finally:
        shutdown.start()
        shutdown.join(patience)


def _set_up_worker() -> None:
    tune_for_throughput()
    atexit.register(os._exit, 0)  # The caller would wait while LLVM and polars are torn down.


def _start_workers(cluster: "LocalCluster", client: "Client", processes: int) -> None:
    """Dask's own wait would never end if a worker failed to start."""
    cluster.scale(processes)
    while len(client.nthreads()) < processes:
        if any(worker.status.name in _ENDED for worker in list(cluster.workers.values())):
            raise ChildProcessError(
                "A local Dask worker could not start. A script that starts a cluster must do so "
                'under `if __name__ == "__main__":`.'
            )
        time.sleep(_SECONDS_PER_LOOK)


@contextmanager
def _ctrl_c_not_inherited() -> Iterator[None]:
    """Threads that start here never hear Ctrl-C, nor do the processes that they start."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give --scheduler an address such as tcp://HOST:8786, or 'local'."
        ) from None
