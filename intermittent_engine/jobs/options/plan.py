"""The options of the plan job."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.options import FutureOptions
from intermittent_engine.jobs.options.shared import Probability
from intermittent_engine.jobs.options.stock import StockConfig

_GOALS = ("fill_rate", "service_level", "budget", "catalogue_fill_rate")


class PlanConfig(StockConfig, FutureOptions):
    fill_rate: Probability | None = Field(
        None, description="Share of each item's demand to meet from stock, such as 0.95."
    )
    service_level: Probability | None = Field(
        None, description="Chance that an item's cycle has no shortage, such as 0.95."
    )
    budget: float | None = Field(
        None, ge=0, description="Meet the most demand with levels that are worth at most this."
    )
    catalogue_fill_rate: Probability | None = Field(
        None, description="Meet this share of the catalogue's demand at the least investment."
    )
    orders: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Table of open orders: unique_id, due (first period of use) and quantity.",
    )
    stopped: Literal["skip", "order"] = Field(
        "skip", description="What to do with items that have stopped selling or were never used."
    )
    previous: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Folder of the last plan. Its levels are kept unless a change pays, and its "
        "overrides carry over.",
    )
    relearn: bool = Field(
        False, description="Learn the pooled parameters again, in place of those of --previous."
    )
    overrides: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Table of unique_id with fixed_level, floor, cap, factor, or extra_demand and "
        "period; reason and until. An edited plan.xlsx will do.",
    )
    suppliers: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Table of suppliers: supplier, minimum_order_value and order_cost.",
    )
    export: Literal["odoo", "erpnext", "business-central"] | None = Field(
        None,
        description="Also write the changed reorder settings in the form that this ERP imports.",
    )
    excess_horizon: int | None = Field(
        None,
        ge=1,
        description="Periods within which excess stock should be used. The default is a year.",
    )

    @property
    def goal(self) -> str | None:
        """The name of the goal that was given, unless that is least cost or the items' own."""
        return next((name for name in _GOALS if getattr(self, name) is not None), None)

    @property
    def is_catalogue_wide(self) -> bool:
        return self.goal in ("budget", "catalogue_fill_rate")

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        given = [name for name in _GOALS if getattr(self, name) is not None]
        given += list(self.costs)[:1]
        if len(given) > 1:
            flags = " and ".join("--" + name.replace("_", "-") for name in given)
            raise InputError(f"A plan has one goal, but got {flags}. Keep one of them.")
        if self.is_catalogue_wide and self.unmet == "lost":
            raise InputError(
                f"--{given[0].replace('_', '-')} does not work with --unmet lost. "
                "Give --fill-rate, --service-level or costs, or plan with backorders."
            )
        return self
