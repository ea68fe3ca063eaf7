"""Run work away from the calling thread, which stays free for progress and Ctrl-C."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from intermittent_engine.core.process import available_cores
from intermittent_engine.core.source import ChunkLoader, Source
from intermittent_engine.jobs.execution.parts import PartFiles, joined
from intermittent_engine.jobs.execution.progress import Progress
from intermittent_engine.jobs.job import Frames, Job

Value = TypeVar("Value")

SECONDS_PER_LOOK = 0.1
_CHUNKS_PER_WORKER = 4  # Enough that no worker idles long at the end.
_FEWEST_SERIES, _MOST_SERIES = 16, 16_384
_MOST_VALUES = 1_000_000


class Workers(ABC):
    size: int  # How many tasks run at once.
    stop: threading.Event | None = None  # Threads cannot be killed, so they are asked to stop.

    @abstractmethod
    def submit(self, task: Callable[..., Value], *arguments: Any) -> Future[Value]: ...

    @abstractmethod
    def close(self) -> None:
        """Give up the tasks that are left, without waiting for them."""

    def are_present(self) -> bool:
        """Whether any is there to do the work. It raises an error once they are gone for good."""
        return True

    def map(self, task: Callable[[Any], Value], arguments: Iterable[Any]) -> Iterator[Value]:
        """The results in order. Only a few tasks run ahead, which bounds the memory."""
        waiting, running = iter(arguments), deque[tuple[Future[Value], Any]]()
        while True:
            for argument in islice(waiting, self.size + 1 - len(running)):
                running.append((self.submit(task, argument), argument))
            if not running:
                return
            yield self._result(task, *running.popleft())

    def _result(self, task: Callable[[Any], Value], future: Future[Value], argument: Any) -> Value:
        return future.result()


class ThreadWorkers(Workers):
    stop: threading.Event

    def __init__(self, threads: int | None) -> None:
        self.size, self.stop = threads or available_cores(), threading.Event()
        self._pool = ThreadPoolExecutor(self.size, thread_name_prefix="intermittent-engine")

    def submit(self, task: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return self._pool.submit(task, *arguments)

    def map(self, task: Callable[[Any], Value], arguments: Iterable[Any]) -> Iterator[Value]:
        return map(task, arguments) if self.size == 1 else super().map(task, arguments)

    def close(self) -> None:
        self.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


def even_chunk_size(source: Source, workers: int, worthwhile_series: int) -> int:
    """A size that bounds memory, and gives every worker the same number of chunks."""
    largest = max(1, min(_MOST_SERIES, _MOST_VALUES // source.calendar.periods))
    share = len(source) / workers
    rounds = max(math.ceil(share / largest), min(share // worthwhile_series, _CHUNKS_PER_WORKER), 1)
    return min(max(math.ceil(share / rounds), _FEWEST_SERIES), largest)


def started_ahead(work: Callable[[], Value], threads: int | None) -> Callable[[], Value]:
    """What gives the work's result. With a thread to spare, the work starts at once."""
    if (threads or available_cores()) == 1:
        return work
    pool = ThreadPoolExecutor(1, thread_name_prefix="intermittent-engine")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    return future.result


def in_background(step: str, progress: Progress, work: Callable[[], Value]) -> Value:
    """Do one step on a thread of its own: Python cannot interrupt a thread inside a kernel."""
    with closing(ThreadWorkers(1)) as workers:
        future = workers.submit(work)
        while not wait([future], SECONDS_PER_LOOK).done:
            progress.show(step)
        return future.result()


@dataclass(frozen=True)
class _ChunkTask:
    """The same call serves a thread and a Dask worker."""

    job: Job[Any]
    files: PartFiles | None
    stop: threading.Event | None

    def __call__(self, number: int, load: ChunkLoader) -> Frames:
        if self.files is None:
            return joined(self._batches(load))
        self.files.save(number, self._batches(load))
        return {}

    def _batches(self, load: ChunkLoader) -> Iterator[Frames]:
        for frames in self.job.process(load()):
            if self.stop and self.stop.is_set():
                raise CancelledError
            yield frames


def process_chunks(
    job: Job[Any],
    chunks: Mapping[int, ChunkLoader],
    files: PartFiles | None,
    workers: Workers,
    progress: Progress,
) -> Frames:
    """Save the frames of these chunks to `files`, or without files return them in order."""
    task, waiting = _ChunkTask(job, files, workers.stop), iter(chunks.items())
    running: dict[Future[Frames], int] = {}
    results: dict[int, Frames] = {}
    while len(results) < len(chunks):
        for number, load in islice(waiting, 2 * workers.size - len(running)):
            running[workers.submit(task, number, load)] = number
        for future in wait(running, SECONDS_PER_LOOK, FIRST_COMPLETED).done:
            results[running.pop(future)] = future.result()
        step = f"Running {job.name}" if workers.are_present() else "Waiting for a worker"
        progress.show(step, len(results), len(chunks))
    return joined(results[number] for number in chunks)
