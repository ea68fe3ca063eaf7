"""This process: its cores, its forks and its termination signals.

The package imports this module first, so that it sees every later fork. It must stay light.
"""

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


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        input=pickle.dumps((function, arguments)),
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

    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        pickle.dump((function(*arguments), None), replies)
    except Exception as error:
        pickle.dump((None, error), replies)
    replies.flush()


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


_REQUESTS_TO_END = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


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
