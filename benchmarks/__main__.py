"""Run the benchmarks, and print their results as Markdown tables."""

import os
import platform
import re
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from platformdirs import user_cache_path

from benchmarks.growth import growth, steps
from benchmarks.jobs import LARGE_SIZES, first_run, jobs, million, start_up, ten_million
from benchmarks.kernels import distributions, likelihoods, models, simulation, updates
from benchmarks.measure import RELEASE, ROOT, Bench, Row, Target, exported_release
from benchmarks.peers import cross_validation, peers, point_methods
from benchmarks.study import study

PAGE = ROOT / "docs" / "evidence" / "speed.md"
_ON_THE_PAGE = (
    jobs,
    million,
    ten_million,
    peers,
    cross_validation,
    steps,
    start_up,
    first_run,
    study,
)
_DETAILS = point_methods, growth, likelihoods, simulation, distributions, models, updates
SECTIONS = {section.__name__: section for section in (*_ON_THE_PAGE, *_DETAILS)}
GROUPS = {"page": _ON_THE_PAGE, "details": _DETAILS}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*GROUPS, *SECTIONS]))
@click.option("--quick", is_flag=True, help="Tiny sizes: checks the answers, not the speed.")
@click.option("--prepare", is_flag=True, help="Only make the large inputs and compile the kernels.")
@click.option("--write", is_flag=True, help="Put the tables into docs/evidence/speed.md.")
def main(names: tuple[str, ...], quick: bool, prepare: bool, write: bool) -> None:
    """Run the sections with these names, or all of them. Leave the machine otherwise idle."""
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    chosen = [each for name in names or GROUPS for each in GROUPS.get(name) or [SECTIONS[name]]]
    with TemporaryDirectory() as scratch:
        cache = Path(scratch) if quick else user_cache_path("intermittent-engine") / "benchmarks"
        cache.mkdir(parents=True, exist_ok=True)
        release = None if quick else exported_release(cache)
        if not (quick or release):
            print(f"Git does not have the commit {RELEASE} here, so the ratios to it are skipped.")
        bench, targets = Bench(quick or prepare, Path(scratch), cache, release), []
        for section in chosen:
            start = time.perf_counter()
            found = list(section(bench))
            took = f"{section.__name__}, {time.perf_counter() - start:.0f} s"
            if bench.quick:
                if prepare and section.__name__ in LARGE_SIZES:
                    bench.synthetic(*LARGE_SIZES[section.__name__])
                print(f"{took}: {len(found)} cases ran", flush=True)
                continue
            own = [each.cells() for each in found if isinstance(each, Target)]
            table = _markdown([_cells(each) for each in found if not isinstance(each, Target)])
            print(f"\n### {section.__doc__} ({took})\n\n{table}\n\n{_markdown(own)}", flush=True)
            targets += own
            if write:
                _put_on_page(section.__name__, table)
        if targets:
            met = sum(each["Met"] == "yes" for each in targets)
            print(f"\n### {met} of {len(targets)} targets met\n\n{_markdown(targets)}")


def _cells(row: Row | dict[str, str]) -> dict[str, str]:
    cells = row if isinstance(row, dict) else row._asdict()
    names = {field: field.replace("_", " ").capitalize() for field in Row._fields}
    return {names.get(name, name): cell for name, cell in cells.items() if cell}


def _markdown(rows: list[dict[str, str]]) -> str:
    heads = list(dict.fromkeys(name for row in rows for name in row))
    lines = [heads, ["---"] * len(heads), *([row.get(name, "") for name in heads] for row in rows)]
    return "\n".join(f"|{'|'.join(line)}|" for line in lines) if rows else ""


def _put_on_page(name: str, table: str) -> None:
    """In the place of the table that follows the section's mark, if the page has one."""
    place = rf"(?m)(?<=<!--{name}-->\n\n)(?:^\|.*\n)+"
    PAGE.write_text(re.sub(place, lambda _: f"{table}\n", PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
