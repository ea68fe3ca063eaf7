"""The commands: parse, call, print. Each imports what it needs when it runs."""

import logging
import os
from collections.abc import Iterable
from functools import partial
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from intermittent_engine.cli.flags import (
    ConfiguredCommand,
    FilePath,
    StrictCommand,
    job_sections,
    reading_section,
    running_section,
)
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import printable
from intermittent_engine.core.process import unwinding_on_termination
from intermittent_engine.jobs.options.registry import JOBS
from intermittent_engine.models import interface
from intermittent_engine.models.registry import CUSTOM, MODELS, ignored_plugins

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from intermittent_engine.core.summary import Summary


class _Refusal(click.ClickException):
    exit_code = 2


class Program(click.Group):
    """Exit status 2 for what the user can put right, and 1 for anything else."""

    command_class = StrictCommand

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with unwinding_on_termination():
                return super().invoke(ctx)
        except InputError as error:
            raise _Refusal(printable(str(error))) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(with_notes(str(error), error)) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Try a smaller --chunk-size.") from None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def with_notes(message: str, error: BaseException) -> str:
    return " ".join([message, *getattr(error, "__notes__", ())])


def print_models() -> None:
    offered = interface.installed()
    width = max(map(len, MODELS | offered))
    for group in dict.fromkeys(entry.group for entry in MODELS.values()):
        entries = ((name, entry.summary) for name, entry in MODELS.items() if entry.group == group)
        _print_section(group, entries, width)
    if usable := [(name, _plugin_summary(offered[name])) for name in offered if name not in MODELS]:
        _print_section(CUSTOM, usable, width)
    click.echo("Hold a parameter fixed with NAME:key=value, as in poisson-undamped:alpha=0.2.")
    for message in ignored_plugins(MODELS):
        click.echo(message, err=True)


def _plugin_summary(entries: list["EntryPoint"]) -> str:
    """The first line of its docstring, or why it cannot be used."""
    try:
        description = interface.model_class(entries).__doc__ or interface.origin(entries[0])
    except InputError as error:
        return str(error)
    return description.strip().partition("\n")[0].removesuffix(".")


def print_summary(summary: "Summary") -> None:
    facts = {
        "series": f"{summary.series:,}",
        "frequency": summary.frequency,
        "span": f"{summary.first} to {summary.last} ({summary.periods:,} periods)",
        "observed": f"{summary.observed:,} values",
        "zeros": _share(summary.zeros, summary.observed),
        "missing": f"{summary.missing:,}",
        "total demand": f"{summary.total_demand:,.6f}".rstrip("0").rstrip("."),
        "attributes": ", ".join(summary.attributes) or "none",
    }
    if summary.covariates:
        facts["covariates"] = ", ".join(summary.covariates)
    classes = {name: _share(count, summary.series) for name, count in summary.classes.items()}
    width = max(map(len, facts | classes))
    _print_section("Catalogue", facts.items(), width)
    _print_section("Demand classes", classes.items(), width)
    _print_section("Across the series", _moment_rows(summary), width)


def _moment_rows(summary: "Summary") -> list[tuple[str, str]]:
    """Percentiles of each series' mean and standard deviation."""
    from intermittent_engine.core.summary import PERCENTILES, QUANTITIES

    cells = [["n/a" if isnan(each) else f"{each:,.2f}" for each in row] for row in summary.moments]
    width = max(len(cell) for row in cells for cell in row) + 2
    above = "".join(f"{name:>{2 * width}}" for name in QUANTITIES)
    rows = [("", ["mean", "sd"] * len(QUANTITIES)), *zip(PERCENTILES, cells, strict=True)]
    return [("", above), *((name, "".join(f"{c:>{width}}" for c in row)) for name, row in rows)]


def _share(count: int, total: int) -> str:
    return f"{count:,} ({count / max(total, 1):.1%})"


def _print_section(heading: str, rows: Iterable[tuple[str, str]], width: int) -> None:
    click.secho(heading, bold=True)
    click.echo("".join(f"  {name:<{width}}  {text}\n" for name, text in rows))


PROGRAM = "intermittent-engine"

_DATA_HELP = (
    "DATA is a file, a folder or glob of Parquet files, dataset:sample or dataset:carparts."
)
_JOB_HELP = {
    "evaluate": (
        "Compare models on held-out periods.",
        "dataset:sample --horizon 6 --out runs/models",
    ),
    "forecast": (
        "Forecast each period and the total, as distributions.",
        "demand.xlsx --horizon 6 --quantiles 0.5,0.9 --out runs/forecast",
    ),
    "plan": (
        "Set order-up-to levels, and the orders to place now.",
        "demand.csv --fill-rate 0.95 --items items.csv --out runs/plan",
    ),
    "backtest": (
        "Replay stock control over history.",
        "dataset:sample --lead-time 2 -m pooled -m sba --out runs/backtest",
    ),
}

_data_argument = click.argument("data", type=click.Path(readable=False))
_file = FilePath()


def _example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {PROGRAM} {line}" for line in lines)


@click.group(
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=_example("evaluate dataset:sample --horizon 6", "forecast --help"),
)
@click.version_option(package_name=PROGRAM, prog_name=PROGRAM)
def cli() -> None:
    """Count distributions, model comparison and stock levels for slow-moving demand."""


def _run_job(job: str, data: str, **options: Any) -> None:
    from intermittent_engine.jobs.options.registry import config_type
    from intermittent_engine.jobs.options.validation import validated

    config = validated(config_type(job), options)  # Before the slow imports.
    if config.threads:
        os.environ.setdefault("POLARS_MAX_THREADS", str(config.threads))
    from intermittent_engine import api
    from intermittent_engine.report.terminal import print_result

    try:
        result = api.run(job, data, options)
    except KeyboardInterrupt as interrupt:
        logging.disable()  # Dask would log the death of each worker that Ctrl-C reached too.
        raise click.ClickException(with_notes("Interrupted.", interrupt)) from None
    if not config.json_summary:
        print_result(result)
    if not config.quiet:
        where = f"Saved in {config.out}" if config.out else "Add --out DIR to save the tables"
        click.echo(f"{where}.", err=True)


for _job, (_summary, _arguments) in _JOB_HELP.items():
    cli.command(
        _job,
        cls=ConfiguredCommand,
        sections=partial(job_sections, _job),
        help=f"{_summary}\n\n{_DATA_HELP}",
        epilog=_example(f"{_job} {_arguments}"),
    )(_data_argument(partial(_run_job, _job)))


@cli.command(epilog=_example("explain runs/plan 10450"))
@click.argument("folder", metavar="RUN", type=click.Path(readable=False))
@click.argument("item")
def explain(folder: str, item: str) -> None:
    """Show one item of a plan: its history, forecast, level and reasons.

    RUN is the plan's folder. Put -- before an ITEM that starts with a dash.
    """
    from intermittent_engine.jobs.saved_run import load_run
    from intermittent_engine.report import explain, terminal

    terminal.print_summary(explain.explain(load_run(folder), item))


@cli.command(
    cls=ConfiguredCommand,
    sections=running_section,
    epilog=_example("run configs/auto-parts.toml --out runs/study"),
)
@click.argument("config", type=_file)
def run(config: Path, **flags: Any) -> None:
    """Run the job that a TOML config describes.

    Every flag of a job is a key of the same name. A flag given here overrides its key.
    """
    from intermittent_engine.jobs.options.config_file import read_config

    job, data, options = read_config(config)
    _run_job(job, data, **options | flags)


@cli.command(
    cls=ConfiguredCommand,
    sections=reading_section,
    epilog=_example("init demand.xlsx --job plan --out plan.toml"),
)
@_data_argument
@click.option("--job", type=click.Choice(JOBS), default="forecast", show_default=True)
@click.option("-o", "--out", type=_file, help="The config to write.  [default: JOB.toml]")
def init(data: str, job: str, out: Path | None, **options: Any) -> None:
    """Write a commented config for your data."""
    from intermittent_engine.cli.template import write_config

    path = out or Path(f"{job}.toml")
    write_config(path, job, data, options)
    click.echo(f"Wrote {path}. Edit it, then run: {PROGRAM} run {path}")


@cli.command(
    cls=ConfiguredCommand,
    sections=reading_section,
    help=f"Show how a file is read, and its demand classes.\n\n{_DATA_HELP}",
    epilog=_example("inspect orders.csv --freq month --save clean.parquet"),
)
@_data_argument
@click.option("--save", type=_file, help="Write the clean long table, with any covariates, here.")
@click.option("-q", "--quiet", is_flag=True, help="Show no notes.")
@click.option("--strict", is_flag=True, help="Stop at any warning, with exit status 2.")
def inspect(data: str, save: Path | None, quiet: bool, strict: bool, **options: Any) -> None:
    from intermittent_engine.core.diagnostics import announce
    from intermittent_engine.core.summary import summarise
    from intermittent_engine.io.options import ReadOptions
    from intermittent_engine.io.read import open_source
    from intermittent_engine.io.saving import save_source
    from intermittent_engine.jobs.options.validation import validated

    with open_source(data, validated(ReadOptions, options)) as source:
        announce(source.notes, quiet, strict)
        print_summary(summarise(source))
        if save:
            save_source(source, save)


@cli.command(epilog=_example("sample --series 10000 --periods 48 --out sample.parquet"))
@click.option("--series", type=click.IntRange(1), default=3000, show_default=True, help="Parts.")
@click.option("--periods", type=click.IntRange(1), default=51, show_default=True, help="Months.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the random draws.")
@click.option("-o", "--out", type=_file, required=True, help="A .parquet or .csv file.")
@click.option("-q", "--quiet", is_flag=True, help="Say nothing when done.")
def sample(series: int, periods: int, seed: int, out: Path, quiet: bool) -> None:
    """Write a synthetic catalogue."""
    from intermittent_engine.io.datasets import write_sample

    write_sample(out, series, periods, seed)
    if not quiet:
        click.echo(f"Wrote {series:,} synthetic parts over {periods:,} months to {out}.")


@cli.command(epilog=_example("models"))
def models() -> None:
    """List the models."""
    print_models()


@cli.command(epilog=_example("completion bash >> ~/.bashrc"))
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that lets a shell complete commands."""
    from click.shell_completion import shell_complete

    shell_complete(cli, {}, PROGRAM, "_INTERMITTENT_ENGINE_COMPLETE", f"{shell}_source")
