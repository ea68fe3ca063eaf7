"""The options of the evaluate job."""

from typing import Literal, Self

from pydantic import Field, model_validator

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs.options.forecast import TotalsConfig
from intermittent_engine.jobs.options.shared import (
    DEFAULT_MODEL,
    Horizon,
    Models,
    Probabilities,
    Tables,
)
from intermittent_engine.models.registry import BASELINE, TABLE_4

MAX_WINDOWS = 1_000


class EvaluateConfig(TotalsConfig):
    horizon: Horizon = Field(description="Periods to hold out and score after each origin.")
    models: Models = Field(
        (*TABLE_4, DEFAULT_MODEL),
        description="Model, as NAME or NAME:key=value; repeat for several.",
    )
    forecasts: Tables = Field(
        (),
        description="Forecasts made elsewhere: a table of unique_id, ds and a column for each "
        "model, or a run folder; repeat for several.",
    )
    baseline: str = Field(
        BASELINE, description="The model, or external forecast, that scores are relative to."
    )
    windows: int = Field(1, ge=1, le=MAX_WINDOWS, description="Origins for each series.")
    origins: Literal["rolling", "random"] = Field(
        "rolling", description="The latest origins for all series, or random ones for each."
    )
    step: int | None = Field(
        None, ge=1, description="Periods between rolling origins; the horizon unless given."
    )
    refit: bool = Field(
        True, description="Fit at every rolling origin, or only update the first fit's state."
    )
    quantiles: Probabilities = Field(
        (0.1, 0.25, 0.5, 0.75, 0.9), min_length=1, description="Levels of the pinball loss."
    )
    predictions: bool = Field(
        False, description="Also give each origin's forecasts beside the demand that followed."
    )

    @model_validator(mode="after")
    def _random_origins_do_not_roll(self) -> Self:
        flags = {"--step": self.step, "--forecasts": self.forecasts, "--total-by": self.total_by}
        flag = next(filter(flags.get, flags), None if self.refit else "--no-refit")
        if self.origins == "random" and flag:
            raise InputError(f"{flag} is for rolling origins. Drop it, or drop --origins random.")
        return self

    @property
    def compared_models(self) -> tuple[str, ...]:
        """The models, after the baseline unless it is one of them."""
        return self.models if self.baseline in self.models else (self.baseline, *self.models)

    def rolling_cutoffs(self, periods: int) -> range:
        """How many of the data's periods are seen at each origin, if they are the latest."""
        step = 1 if self.origins == "random" else self.step or self.horizon
        last = periods - self.horizon
        return range(last - step * (self.windows - 1), last + 1, step)
