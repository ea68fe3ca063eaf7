"""Chunks on Dask workers, which may come, go, or run another engine than this process does."""

import asyncio
import os
import pickle
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import distributed
from distributed.protocol.pickle import dumps

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.process import available_cores
from intermittent_engine.jobs.execution.version import BUILD
from intermittent_engine.jobs.execution.workers import SECONDS_PER_LOOK, Value, Workers

SECONDS_WITHOUT_WORKERS = 30  # Time enough for a worker that died to be started again.
_SECONDS_PER_HEADCOUNT = 1.0


class DaskWorkers(Workers):
    def __init__(self, client: distributed.Client) -> None:
        self._client, self._run = client, _checked_runner(BUILD)
        self._running: set[distributed.Future[Any]] = set()
        threads = sum(client.nthreads().values())
        # A cluster that scales with its load may have no thread yet.
        self.size = threads or available_cores()
        self._counted_at = time.monotonic()
        self._last_seen = self._counted_at if threads else None

    def check_engines(self) -> None:
        """Ask the workers that are there now. One that joins later is asked with each chunk."""
        for reply in self._client.run(self._run, None, on_error="ignore").values():
            _accepted(reply)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # As bytes, the task means nothing to the scheduler or to a worker that fails the check.
        remote = self._client.submit(self._run, dumps((task, arguments)), pure=False)
        self._running.add(remote)
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(self._fetch(remote), loop.asyncio_loop)

    async def _fetch(self, remote: "distributed.Future[Any]") -> Any:
        """Unlike Dask's executor, `gather` has a result computed again if its worker dies."""
        try:
            return _accepted(await self._client.gather(remote, asynchronous=True))
        finally:
            self._running.discard(remote)

    def _result(self, task: Callable[[Any], Value], future: Future[Value], argument: Any) -> Value:
        """The client reads what a worker cannot, such as an input on the client's own disk."""
        while not wait([future], SECONDS_PER_LOOK).done:
            self.are_present()
        try:
            return future.result()
        except (InputError, FileNotFoundError, PermissionError):
            return task(argument)

    def are_present(self) -> bool:
        now = time.monotonic()
        if now - self._counted_at >= _SECONDS_PER_HEADCOUNT:
            self._counted_at = now
            self._last_seen = now if self._client.nthreads() else self._last_seen
        if self._last_seen is None:
            return False
        if self._counted_at - self._last_seen > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(
                f"Every Dask worker is gone, and none came back within {SECONDS_WITHOUT_WORKERS} "
                "seconds. Start some."
            )
        return self._last_seen == self._counted_at

    def close(self) -> None:
        with suppress(OSError, RuntimeError):  # The scheduler may be gone.
            self._client.cancel(list(self._running))


def _checked_runner(build: str) -> Callable[[bytes | None], tuple[str | None, Any]]:
    """A nested function travels as code, so it runs even on a worker with no engine at all."""

    def run_chunk(task: bytes | None) -> tuple[str | None, Any]:
        """Why this worker will not do, or else the task's result."""
        worker = f"The Dask worker on {socket.gethostname()} (process {os.getpid()})"
        try:
            from intermittent_engine.jobs.execution.version import BUILD as own  # noqa: N811
        except ImportError:
            own = ""
        if own != build:
            found = f"version {own} of the engine" if own else "an older engine or none"
            return f"{worker} has {found}, where this run has version {build}", None
        try:
            call = task and pickle.loads(task)
        except ImportError as error:
            return f"{worker} lacks what a model needs ({error})", None
        return None, call[0](*call[1]) if call else None

    return run_chunk


def _accepted(reply: tuple[str | None, Any]) -> Any:
    fault, result = reply
    if fault:
        raise InputError(f"{fault}. Install the same there as here, and restart the worker.")
    return result
