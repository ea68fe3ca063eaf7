"""The options that the plan and backtest jobs share."""

import math
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from intermittent_engine.jobs.options.shared import Horizon, JobConfig

COSTS = ("holding_cost", "shortage_cost", "order_cost")
_HIGHEST_COST = 1e12


def _as_text(given: Any) -> Any:
    """A number, a duration or a table such as {1: 0.2, 2: 0.8}, as typed after the flag."""
    if isinstance(given, timedelta):
        return f"{given / timedelta(days=1)} days"
    if isinstance(given, dict):
        return ",".join(f"{value}:{probability}" for value, probability in given.items())
    return None if given is None else str(given)


def _singular(given: Any) -> Any:
    return given.removesuffix("s") if isinstance(given, str) else given


def _as_cost(given: Any) -> float | str | None:
    """An amount, or text such as "25%"."""
    if given is None:
        return None
    text = str(given).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 < number <= _HIGHEST_COST:
        raise ValueError("it must be an amount above 0, or a share of the unit cost such as 25%")
    return f"{number:.12g}%" if text.endswith("%") else number


Cost = Annotated[float | str | None, BeforeValidator(_as_cost)]


class StockConfig(JobConfig):
    lead_time: Annotated[
        str | None,
        BeforeValidator(
            _as_text, json_schema_input_type=float | str | timedelta | dict[Any, float] | None
        ),
    ] = Field(
        None,
        min_length=1,
        description="Lead time of items without their own: 2, '14 days', poisson:3 or 1:0.2,2:0.8.",
    )
    lead_time_unit: Annotated[
        Literal["period", "day", "workday", "week", "month", "quarter", "year"] | None,
        BeforeValidator(_singular),
    ] = Field(None, description="Unit of lead times that are bare numbers, whatever a file says.")
    review_period: Horizon = Field(1, description="Periods from one order to the next.")
    holding_cost: Cost = Field(
        None, description="Cost of a unit on hand for a period, or as in 25% of its cost a year."
    )
    shortage_cost: Cost = Field(
        None,
        description="Cost of a unit lost, or backordered for a period; or as in 40% of its cost.",
    )
    order_cost: float | None = Field(
        None, ge=0, le=_HIGHEST_COST, description="Cost of placing one order for one item."
    )
    unmet: Literal["backorder", "lost"] = Field(
        "backorder", description="What becomes of demand that finds no stock."
    )

    @property
    def costs(self) -> dict[str, float | str]:
        """The costs that were given for the whole run."""
        return {name: getattr(self, name) for name in COSTS if getattr(self, name) is not None}
