"""A result's summary as one JSON object, for the programs that run the command line."""

import json
import math
from typing import Any

import polars as pl

from intermittent_engine.core.diagnostics import diagnostics_frame
from intermittent_engine.jobs.result import Result, in_memory
from intermittent_engine.report.content import author_of

_FORMAT_VERSION = 1


def as_json(job: str, result: Result[Any]) -> str:
    """`summary` has the rows of the job's smallest table. What is not finite is null."""
    rows = [{name: _plain(v) for name, v in row.items()} for row in _summary(result).to_dicts()]
    content = {
        "format_version": _FORMAT_VERSION,
        "job": job,
        "series": result.series,
        "out": result.config.out,
        "answer": author_of(result).summary(result).answer,
        "summary": rows,
        "diagnostics": diagnostics_frame(result.notes).to_dicts(),
    }
    return json.dumps(content, indent=2, default=str)


def _summary(result: Result[Any]) -> pl.DataFrame:
    for name in ("summary", "tradeoff"):
        if name in result.tables:
            return in_memory(result.tables[name])
    totals = in_memory(result.scan("lead_time").select("model", "mean"))
    by_model = totals.partition_by("model", as_dict=True).items()
    return pl.DataFrame(
        {"model": model, "total_mean": math.fsum(rows["mean"])} for (model,), rows in by_model
    )


def _plain(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value
