"""The options that the plan and backtest jobs share."""

import math
import re
from datetime import timedelta
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from intermittent_engine.jobs.options.shared import Horizon, JobConfig, Probability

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


def class_targets(text: str) -> tuple[str, dict[str, float]]:
    """The column of `--target-by`, and the target of each class, named in lower case.

    >>> class_targets("abc=A:99%,B:0.9,C:0")
    ('abc', {'a': 0.99, 'b': 0.9, 'c': 0.0})
    """
    column, _, pairs = text.partition("=")
    targets = {}
    for pair in pairs.split(","):
        name, _, target = (part.strip() for part in pair.lower().rpartition(":"))
        if not name or not column.strip():
            raise ValueError("it must be a column and its classes, as in 'abc=A:99%,B:95%,C:0'")
        if name in targets:
            raise ValueError(f"it lists the class {name!r} twice")
        if not re.fullmatch(r"\d\d?(\.\d+)? ?%|0|0?\.\d+", target):
            raise ValueError(
                f"the target of {name!r} must be below 100%, as in 95% or 0.95, or 0 for no stock"
            )
        targets[name] = float(re.sub(" ?%", "e-2", target))
    return column.strip(), targets


def _with_valid_classes(text: str) -> str:
    class_targets(text)
    return text


Cost = Annotated[float | str | None, BeforeValidator(_as_cost)]
Share = Annotated[float, Field(ge=0, lt=1), *get_args(Probability)[2:]]  # It takes 2% too.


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
    target_by: Annotated[str, AfterValidator(_with_valid_classes)] | None = Field(
        None,
        description="Targets by an item column or by abc, as in 'criticality=high:99%,none:0'. "
        "0 is bought on demand, and * is any other class.",
    )
    hold_margin: Share = Field(
        0.02, description="Most by which a held level may miss its service target."
    )
    hold_saving: Share = Field(
        0.05, description="Share of its expected cost that a change of level must save."
    )

    @property
    def costs(self) -> dict[str, float | str]:
        """The costs that were given for the whole run."""
        return {name: getattr(self, name) for name in COSTS if getattr(self, name) is not None}
