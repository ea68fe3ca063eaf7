"""The jobs' names and their options. Asking for a job's options imports nothing heavy."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from intermittent_engine.jobs.options.shared import JobConfig

JOBS = ("evaluate", "forecast", "plan", "backtest")


def config_type(job: str) -> "type[JobConfig]":
    return getattr(import_module(f"{__package__}.{job}"), f"{job.title()}Config")
