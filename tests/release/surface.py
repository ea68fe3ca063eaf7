"""Describe what the engine offers to programs. Run in a release's checkout, this records it."""

import dataclasses
import inspect
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import polars as pl

import intermittent_engine as engine
from intermittent_engine.cli.commands import cli
from intermittent_engine.models.registry import MODELS

DEMAND = Path(__file__).with_name("v1") / "demand.csv"
RUNS = {
    "evaluate": {"horizon": 3, "paths": 200},
    "forecast": {"horizon": 3, "probabilities": True, "fitted": True, "sample_paths": 2},
    "plan": {"fill_rate": 0.9, "lead_time": 2},
    "backtest": {"lead_time": 1, "refit": False},
}


def exported():
    """Each exported name, with a function's arguments or a class's members."""
    return {name: _members(getattr(engine, name)) for name in engine.__all__}


def _members(offered):
    if inspect.isclass(offered):
        fields = dataclasses.fields(offered) if dataclasses.is_dataclass(offered) else ()
        names = {*dir(offered), *(field.name for field in fields)}
        return sorted(name for name in names if not name.startswith("_"))
    arguments = enumerate(inspect.signature(offered).parameters.values())
    return [
        each.name if each.kind is each.KEYWORD_ONLY else f"{place}: {each.name}"
        for place, each in arguments
        if each.kind is not each.VAR_KEYWORD
    ]


def flags():
    return {
        name: sorted(
            spelling
            for each in command.get_params(click.Context(command))
            for spelling in (*each.opts, *each.secondary_opts)
        )
        for name, command in cli.commands.items()
    }


def outputs(job):
    """A run's files, its config's keys and values, and each table's columns with their types."""
    with TemporaryDirectory() as folder:
        result = getattr(engine, job)(DEMAND, out=folder, quiet=True, **RUNS[job])
        record = json.loads((Path(folder) / "run.json").read_text())
        config = {k: v for k, v in record["config"].items() if k not in ("data", "out", "models")}
        declared = result.declared_tables().items()
        saved = [name for name, table in declared if table.saved and name in result.tables]
        return {
            "files": sorted(path.name for path in Path(folder).glob("[!.]*")),
            "record": sorted(record),
            "config": config,
            "models": record["config"]["models"],
            "tables": {name: _types(getattr(result, name)) for name in saved},
        }


def _types(table: pl.DataFrame):
    return {name: str(dtype.base_type()) for name, dtype in table.schema.items()}


if __name__ == "__main__":
    surface = {"exported": exported(), "flags": flags(), "models": list(MODELS)}
    json.dump(surface | {"jobs": {job: outputs(job) for job in RUNS}}, sys.stdout, indent=1)
