"""What a run says on standard error: a progress bar, and a notice while kernels compile."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BEFORE_A_BAR = 1.5
_SECONDS_BETWEEN_LOG_LINES = 15.0


class Progress:
    """Silent on short work. On long work, a bar on a terminal and a line now and then in a log."""

    def __init__(self, quiet: bool) -> None:
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        wait = _SECONDS_BEFORE_A_BAR if self._on_terminal else _SECONDS_BETWEEN_LOG_LINES
        self._silent_until = float("inf") if quiet else time.monotonic() + wait
        self._bar: rich.progress.Progress | None = None

    def show(self, step: str, done: int = 0, total: int | None = None) -> None:
        if time.monotonic() < self._silent_until:
            return
        if self._on_terminal:
            self._bar = bar = self._bar or _start_bar()
            if not bar.tasks or bar.tasks[0].description != step:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(step, total=total, completed=done)
            bar.update(bar.task_ids[0], completed=done, refresh=True)
        else:
            print(f"{step}: {done / total:.0%}" if total else f"{step}...", file=sys.stderr)
            self._silent_until = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _start_bar() -> "rich.progress.Progress":
    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, auto_refresh=False)
    bar.start()
    return bar


@contextmanager
def watching(quiet: bool) -> Iterator[Progress]:
    from numba.core import event

    class CompileNotice(event.Listener):  # type: ignore[misc]
        """Numba raises this event only for a kernel that is not in its cache."""

        due = not quiet

        def on_start(self, _: object) -> None:
            if self.due:
                self.due = False
                print("Compiling kernels for this machine. Later runs reuse them.", file=sys.stderr)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", CompileNotice()), closing(Progress(quiet)) as bar:
        yield bar
