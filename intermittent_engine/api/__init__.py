"""The one way into a job, for the Python functions and the command line."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intermittent_engine.core.process import safe_after_fork
from intermittent_engine.jobs.options.registry import config_type
from intermittent_engine.jobs.options.validation import validated
from intermittent_engine.jobs.result import Result
from intermittent_engine.jobs.run import run_job

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = Any  # Dask is optional, and slow to import.


def run(
    job: str, data: object, options: Mapping[str, Any], client: Client | None = None
) -> Result[Any]:
    """Check the options, and run the job of this name."""
    config = validated(config_type(job), options)
    result = safe_after_fork(run_job, job, data, config, _write_report, client)
    if config.json_summary:
        from intermittent_engine.report.as_json import as_json

        print(safe_after_fork(as_json, job, result))
    return replace(result, _data=data)


def _write_report(result: Result[Any], path: Path) -> None:
    from intermittent_engine.report.page import write_report

    write_report(result, path)
