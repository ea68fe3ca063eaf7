"""The options of the backtest job."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs.options.shared import DEFAULT_MODEL, Also, Models, Probabilities
from intermittent_engine.jobs.options.stock import COSTS, StockConfig


class BacktestConfig(StockConfig):
    models: Models = Field(
        ("sba", "negbin-undamped", DEFAULT_MODEL),
        description="Model, as NAME or NAME:key=value; repeat for several.",
    )
    targets: Annotated[Probabilities, Also("--target")] = Field(
        (0.85, 0.9, 0.95, 0.99),
        description="Targets to replay, as in 0.9,0.95; with costs or --target-by, only if given.",
    )
    target_measure: Literal["service-level", "fill-rate", "catalogue-fill-rate"] = Field(
        "service-level",
        description="What the targets are: each item's service level or fill rate, or the whole's.",
    )
    train_periods: int | None = Field(
        None, ge=1, description="Periods before the first order; half of them unless given."
    )
    refit: bool = Field(
        True, description="Estimate parameters again at each review, or only update the state."
    )
    stopped: Literal["skip", "order"] = Field(
        "order",
        description="Whether to skip items that stopped selling or never sold, as a plan does.",
    )
    hold_levels: bool = Field(
        False, description="Keep each level until a change pays, as a plan with --previous does."
    )

    @property
    def is_catalogue_wide(self) -> bool:
        return self.target_measure == "catalogue-fill-rate"

    @model_validator(mode="before")
    @classmethod
    def _other_goals_replace_the_usual_targets(cls, given: dict[str, Any]) -> dict[str, Any]:
        has_costs = any(given.get(name) is not None for name in COSTS)
        if given.get("target_by") and "targets" not in given:  # The same goal as in a plan.
            return {"targets": (), "target_measure": "fill-rate", **given}
        return {"targets": (), **given} if has_costs and "target_measure" not in given else given

    @model_validator(mode="after")
    def _has_a_goal_that_works(self) -> Self:
        if not (self.targets or self.costs or self.target_by):
            raise InputError("--targets is empty. Give one or more, such as 0.9,0.95, or costs.")
        if self.is_catalogue_wide and self.unmet == "lost":
            raise InputError(
                "--target-measure catalogue-fill-rate does not work with --unmet lost. "
                "Give fill-rate, or replay with backorders."
            )
        if self.is_catalogue_wide and self.target_by:
            raise InputError(
                "--target-measure catalogue-fill-rate does not work with --target-by. "
                "Give fill-rate or service-level."
            )
        return self
