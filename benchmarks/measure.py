"""Clocks, the release that is compared with, and the rows that every benchmark reports."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "4b9c1b2"

# A child inherits its parent's peak memory, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_SERIES_WORTH_KEEPING = 100_000
_PEAK_UNITS_PER_MIB = 2**20 if sys.platform == "darwin" else 2**10


class Row(NamedTuple):
    """A section may also yield a dict, from the headings of its own columns to their cells."""

    case: str
    engine: str
    compared_with: str = ""
    ratio: str = ""


class Target(NamedTuple):
    """A figure that should be at least `least`, or at most `most`."""

    claim: str
    figure: float
    least: float | None = None
    most: float | None = None

    def cells(self) -> dict[str, str]:
        is_met = self.figure >= self.least if self.least else self.figure <= (self.most or 0)
        return {
            "Target": self.claim,
            "Wanted": f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}",
            "Measured": f"{self.figure:,.{2 if self.figure < 100 else 0}f}",
            "Met": "yes" if is_met else "NO",
        }


Finding = Row | Target | dict[str, str]


class Process(NamedTuple):
    seconds: float
    peak_mib: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mib:,.0f} MiB"

    def cells(self) -> dict[str, str]:
        return {"Seconds": f"{self.seconds:.1f}", "MiB": f"{self.peak_mib:,.0f}"}


@dataclass(frozen=True)
class Bench:
    """In quick mode everything is tiny and runs once: its checks count, its times do not."""

    quick: bool
    scratch: Path
    cache: Path  # For large generated inputs, which later runs reuse.
    release: Path | None = None  # A checkout of RELEASE.

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def seconds(self, work: Callable[[], object], repeats: int = 5) -> float:
        """The best of several runs, so that compiling and other programs' noise do not count."""
        times = []
        for _ in range(self.size(repeats, 1)):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return min(times)

    def side_by_side(self, *works: Callable[[], object], repeats: int = 5) -> list[float]:
        """The best time of each. They take turns, so that a slow spell hits them alike."""
        rounds = [[self.seconds(work, 1) for work in works] for _ in range(self.size(repeats, 1))]
        return [min(times) for times in zip(*rounds, strict=True)]

    def command(
        self,
        *arguments: object,
        repeats: int = 1,
        environment: Mapping[str, str] | None = None,
        checkout: Path = ROOT,
        one_core: bool = False,
    ) -> Process:
        """The best of several runs of the command line, each a whole process.

        A run that compiles kernels does not count, unless it was given a cache of its own.
        """
        engine = [sys.executable, "-m", "intermittent_engine", *map(str, arguments)]
        may_compile, runs = self.quick or "NUMBA_CACHE_DIR" in (environment or {}), []
        pin = None
        if one_core and hasattr(os, "sched_setaffinity"):
            pin = partial(os.sched_setaffinity, 0, {min(os.sched_getaffinity(0))})
        while len(runs) < self.size(repeats, 1):
            done = python(checkout, "-S", "-c", _LAUNCHER, *engine, more=environment, first=pin)
            seconds, peak = map(float, done.stdout.split())
            if may_compile or "Compiling kernels" not in done.stderr:
                runs.append(Process(seconds, peak / _PEAK_UNITS_PER_MIB))
            may_compile = True
        return min(runs)

    def job(self, *arguments: object, repeats: int = 1) -> tuple[Process, Process | None]:
        """The best run into a folder by this engine, and by the release. They take turns."""
        checkouts = {"ours": ROOT, **({"release": self.release} if self.release else {})}
        rounds = [
            [
                self.command(*arguments, "--out", self.scratch / out, checkout=checkout)
                for out, checkout in checkouts.items()
            ]
            for _ in range(self.size(repeats, 1))
        ]
        ours, *released = map(min, zip(*rounds, strict=True))
        return ours, released[0] if released else None

    def synthetic(self, series: int, periods: int) -> Path:
        from intermittent_engine.io.datasets import write_sample

        folder = self.cache if series >= _SERIES_WORTH_KEEPING else self.scratch
        path = folder / f"synthetic-{series}x{periods}.parquet"
        if not path.exists():
            write_sample(path, series, periods)
        return path

    def real_data(self, name: str) -> Path | None:
        """A third-party catalogue, where there is a copy."""
        folder = os.environ.get("INTERMITTENT_ENGINE_DATA")
        return Path(folder).resolve() / name if folder and (Path(folder) / name).exists() else None


def python(
    checkout: Path,
    *arguments: object,
    more: Mapping[str, str] | None = None,
    first: Callable[[], None] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run Python with the engine of this checkout, and `more` in its environment."""
    path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, **(more or {})},
        cwd=checkout,
        preexec_fn=first,
        capture_output=True,
        text=True,
    )
    check(done.returncode == 0, f"a command runs in {checkout}\n{done.stderr}")
    return done


def exported_release(cache: Path) -> Path | None:
    """RELEASE's files, taken from git once. None where git or that commit is not there."""
    folder = cache / RELEASE
    if not folder.exists():
        try:
            archive = subprocess.run(
                ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unfinished := cache / f"{RELEASE}-unfinished", filter="data")
        unfinished.rename(folder)
    for checkout in ROOT, folder:  # As an installation would.
        compileall.compile_dir(checkout / "intermittent_engine", quiet=1)
    return folder


def gain(claim: str, ours: Process, released: Process | None, least: float) -> list[Target]:
    """How many times as fast as the release, if it ran."""
    if not released:
        return []
    times = f"{ours.seconds:.1f} s against {released.seconds:.1f} s"
    return [
        Target(f"{claim}: speed ÷ {RELEASE}'s ({times})", released.seconds / ours.seconds, least)
    ]


def check(holds: bool, claim: str) -> None:
    """A fast wrong answer is no result."""
    if not holds:
        raise SystemExit(f"Benchmark check failed: {claim}")


def speedup(theirs: float, ours: float) -> str:
    ratio = theirs / ours
    return f"{ratio:,.{2 if ratio < 10 else 0}f}× as fast"
