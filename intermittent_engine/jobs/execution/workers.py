"""Run a job's chunks on workers, and keep their results in memory or in files."""

import math
import shutil
import tempfile
import threading
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.process import available_cores
from intermittent_engine.core.source import ChunkLoader, Source
from intermittent_engine.jobs.execution.progress import Progress
from intermittent_engine.jobs.job import Frames, Job, Parts, by_name

# The results of finished chunks: files that outlast a killed run, or frames in memory.

_BYTES_PER_FILE = 16 * 2**20
_LIST_FILE = "files.txt"


def joined(batches: Iterable[Frames]) -> Frames:
    """The frames of each name, end to end. A column that some lack is null there."""
    return {name: pl.concat(frames, how="diagonal") for name, frames in by_name(batches).items()}


@dataclass(frozen=True)
class PartFiles:
    """A folder for each finished chunk, which gets its name only once it is whole."""

    folder: Path

    def save(self, chunk: int, batches: Iterable[Frames]) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"A worker cannot see {self.folder}. Give --out a folder that all workers share."
            )
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self.folder))
        try:
            for number, frames in enumerate(_in_file_sized_groups(batches)):
                for name, frame in frames.items():
                    frame.write_ipc(draft / f"{name}.{number:06}.arrow", compression="lz4")
            (draft / _LIST_FILE).write_text(_listing(draft))
            draft.chmod(self.folder.stat().st_mode)
            draft.rename(self._chunk_folder(chunk))
        except OSError:
            if not self._chunk_folder(chunk).exists():  # Else a worker given up for dead saved it.
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def finished(self) -> set[int]:
        return {int(path.name.removeprefix("chunk-")) for path in self.folder.glob("chunk-*")}

    def drop_damaged(self) -> None:
        """Forget the chunks that lack a file or its end, as after a power failure."""
        for folder in map(self._chunk_folder, self.finished()):
            if not _is_whole(folder):
                shutil.rmtree(folder)

    def scan(self) -> Parts:
        scans = defaultdict(list)
        for path in self._files():
            scans[path.name.partition(".")[0]].append(pl.scan_ipc(path, glob=False))
        return {name: pl.concat(each, how="diagonal") for name, each in scans.items()}

    def size_in_bytes(self) -> int:
        return sum(path.stat().st_size for path in self._files())

    def _chunk_folder(self, chunk: int) -> Path:
        return self.folder / f"chunk-{chunk:09}"

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("chunk-*/*.arrow"))


def _listing(chunk_folder: Path) -> str:
    return "".join(f"{path.name}\n" for path in sorted(chunk_folder.glob("*.arrow")))


def _is_whole(chunk_folder: Path) -> bool:
    try:
        for path in chunk_folder.glob("*.arrow"):
            pl.scan_ipc(path, glob=False).collect_schema()
        return (chunk_folder / _LIST_FILE).read_text() == _listing(chunk_folder)
    except (OSError, ValueError, pl.exceptions.PolarsError):
        return False


def _in_file_sized_groups(batches: Iterable[Frames]) -> Iterator[Frames]:
    group: list[Frames] = []
    size = 0.0
    for frames in batches:
        group.append(frames)
        size += sum(frame.estimated_size() for frame in frames.values())
        if size >= _BYTES_PER_FILE:
            yield joined(group)
            group, size = [], 0.0
    yield joined(group)


# Run a job's steps away from the calling thread, which stays free for progress and Ctrl-C.

Value = TypeVar("Value")

_SECONDS_PER_LOOK = 0.1
_CHUNKS_PER_WORKER = 4  # Enough that no worker idles long at the end...
_WORTHWHILE_SERIES = 512  # ...unless they would be so small that Python's own time counts.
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


class ThreadWorkers(Workers):
    stop: threading.Event

    def __init__(self, threads: int | None) -> None:
        self.size, self.stop = threads or available_cores(), threading.Event()
        self._pool = ThreadPoolExecutor(self.size, thread_name_prefix="intermittent-engine")

    def submit(self, task: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return self._pool.submit(task, *arguments)

    def close(self) -> None:
        self.stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


def even_chunk_size(source: Source, workers: int) -> int:
    """A size that bounds memory, and gives every worker the same number of chunks."""
    largest = max(1, min(_MOST_SERIES, _MOST_VALUES // source.calendar.periods))
    share = len(source) / workers
    rounds = max(
        math.ceil(share / largest), min(share // _WORTHWHILE_SERIES, _CHUNKS_PER_WORKER), 1
    )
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
        while not wait([future], _SECONDS_PER_LOOK).done:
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
        for future in wait(running, _SECONDS_PER_LOOK, FIRST_COMPLETED).done:
            results[running.pop(future)] = future.result()
        step = f"Running {job.name}" if workers.are_present() else "Waiting for a worker"
        progress.show(step, len(results), len(chunks))
    return joined(results[number] for number in chunks)
