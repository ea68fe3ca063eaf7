"""The options of the forecast job."""

from typing import Self

from pydantic import Field, model_validator

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.options import FutureOptions, Names
from intermittent_engine.jobs.options.shared import Horizon, JobConfig, Probabilities

MAX_PATH_STEPS = 5_000_000  # For one series: sample paths × horizon.


class TotalsConfig(JobConfig):
    total_by: Names = Field(
        (),
        description="Also give totals by an item attribute, by several crossed (store,family), or "
        "for 'all'; repeatable.",
    )


class ForecastConfig(TotalsConfig, FutureOptions):
    horizon: Horizon = Field(description="Periods to forecast.")
    quantiles: Probabilities = Field(
        (0.05, 0.1, 0.5, 0.9, 0.95), description="Quantile levels, such as 0.5,0.9; '' for none."
    )
    probabilities: bool = Field(False, description="Also give the probability of every count.")
    fitted: bool = Field(False, description="Also give the one-step mean of each past period.")
    sample_paths: int = Field(0, ge=0, description="Also give this many future paths per series.")

    @model_validator(mode="after")
    def _paths_fit_in_memory(self) -> Self:
        if self.sample_paths * self.horizon > MAX_PATH_STEPS:
            most = MAX_PATH_STEPS // self.horizon
            raise InputError(f"At horizon {self.horizon}, --sample-paths may be at most {most:,}.")
        return self
