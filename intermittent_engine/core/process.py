"""This process: its cores, its memory, its forks and its termination signals.

The package imports this module first, so that it sees every later fork. It must stay light.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC among Linux's flags for a process.
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# By glibc's numbers for them: M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC_SETTINGS = {-1: 2**26, -2: 2**24, -3: 2**25}
SECONDS_FOR_A_QUERY = 10.0
_REQUESTS_TO_END = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tune_for_throughput() -> None:
    """For a process that only the engine uses: the command line's, or a local Dask worker's."""
    gc.set_threshold(1_000_000)  # Importing numba makes many objects and no garbage.
    os.environ.setdefault(
        "PYDANTIC_DISABLE_PLUGINS", "1"
    )  # It would search every package for some.
    sys.setswitchinterval(0.0002)  # A thread back from a kernel or polars waits this long to go on.
    # Else each large array is given back to the system, and the next is faulted in anew. The
    # first setting is for the allocator of polars, which reads it on import.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:3000")
    for setting in _MALLOC_SETTINGS.items():
        _call_glibc("mallopt", *setting)


def release_freed_memory() -> None:
    """What one thread has freed is of no use to another until it is given back to the system."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        if function := getattr(ctypes.CDLL(None), name, None):
            function(*arguments)


def safe_after_fork(function: Callable[..., Value], *arguments: Any) -> Value:
    """`function(*arguments)`, in a fresh process if this one inherited polars through a fork.

    In a forked child, polars waits for ever on the threads that the fork left behind.
    """
    if not _inherited_polars:
        return function(*arguments)
    import pickle
    import subprocess

    reply = subprocess.run(
        [sys.executable, "-c", _SERVE, *map(str, sys.path)],
        input=_pickled_after_fork((function, arguments)),
        stdout=subprocess.PIPE,
        check=True,
    )
    value: Value
    value, error = pickle.loads(reply.stdout)
    if error is not None:
        raise error
    return value


def serve() -> None:
    """Answer the one call that arrives on standard input."""
    import pickle

    import cloudpickle

    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        reply = cloudpickle.dumps((function(*arguments), None))
    except Exception as error:
        reply = cloudpickle.dumps((None, error))
    replies.write(reply)
    replies.flush()


def _pickled_after_fork(call: object) -> bytes:
    """Classes of `__main__` travel as code, streams as tables, and columns in one chunk."""
    import io

    import cloudpickle
    import polars as pl

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, pl.DataFrame):
                return pl.DataFrame, (value.get_columns(),)
            if isinstance(value, pl.Series):  # To join its chunks, pickling would need the threads.
                return value.rechunk().__reduce_ex__(2)
            if isinstance(value, pl.LazyFrame):
                return pl.LazyFrame.deserialize, (io.BytesIO(_serialized(value)),)
            kind = type(value)
            is_held = kind.__module__.startswith(("pandas", "pyarrow"))
            if hasattr(kind, "read_all" if is_held else "__arrow_c_stream__"):
                import pyarrow

                return pyarrow.table(value).__reduce__()
            return super().reducer_override(value)

    Pickler(buffer := io.BytesIO()).dump(call)
    return buffer.getvalue()


def _serialized(query: Any) -> bytes:
    """The frames inside a query are out of reach, so a wait for the lost threads is timed out."""
    from intermittent_engine.core.errors import InputError

    done: list[bytes] = []
    thread = threading.Thread(target=lambda: done.append(query.serialize()), daemon=True)
    thread.start()
    thread.join(SECONDS_FOR_A_QUERY)
    if not done:
        raise InputError(
            "A forked process cannot pass on this LazyFrame. Collect it before the fork, or start "
            "processes with the method 'spawn'."
        )
    return done[0]


def _forked_before_import() -> bool:
    try:
        with open("/proc/self/stat", "rb") as file:  # noqa: PTH123 (pathlib is slow to import)
            flags = int(file.read().rpartition(b")")[2].split()[6])
    except OSError:
        return False
    return bool(flags & _FORKED_WITHOUT_EXEC)


def _after_fork() -> None:
    global _inherited_polars
    _inherited_polars = "polars" in sys.modules


_inherited_polars = "polars" in sys.modules and _forked_before_import()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Leave every open context, and only then die of the signal.

    A handler that the caller's program has set is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [n for n in _REQUESTS_TO_END if is_main and signal.getsignal(n) is signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # A repeat must not cut the tidying short.
            raise KeyboardInterrupt

    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
