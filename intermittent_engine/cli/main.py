"""The process: set it up, run one command, and leave."""

import atexit
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from intermittent_engine.cli.commands import PROGRAM, cli
from intermittent_engine.core.process import tune_for_throughput


def main() -> NoReturn:
    tune_for_throughput()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An id may be outside the console's code page.
    try:
        # On Windows click would turn a glob into many arguments, quoted or not.
        cli.main(prog_name=PROGRAM, windows_expand_args=False)
    except SystemExit as done:
        _leave(done.code if isinstance(done.code, int) else 1)


def _leave(status: int) -> NoReturn:
    """Exit without waiting for a thread that Ctrl-C left in a kernel, or for LLVM's teardown."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)
