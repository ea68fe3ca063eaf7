"""Numbers, periods and counts as people write them. An unknown number is "n/a"."""

import math
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.phrases import counted
from intermittent_engine.jobs.result import Result

UNKNOWN = "n/a"


def fixed(value: float | None, decimals: int = 0) -> str:
    return UNKNOWN if value is None else f"{value:z,.{decimals}f}"


@lru_cache(4096)  # A list of items repeats the same few numbers and dates.
def amount(value: float | None) -> str:
    """Units or money, with decimals only while they matter."""
    size = round(abs(value or 0), 6)
    return fixed(value, 0 if size >= 100 or size % 1 == 0 else 1 if size >= 10 else 2)


def money(value: float | None) -> str:
    """To the cent while that matters."""
    size = round(abs(value or 0), 2)
    return fixed(value, 0 if size >= 100 or size % 1 == 0 else 2)


def units(quantity: float) -> str:
    return f"{amount(quantity)} unit{'s' * (quantity != 1)}"


def sentence(text: str) -> str:
    """A remark with a capital and a full stop."""
    return text and f"{text[0].upper()}{text[1:].removesuffix('.')}."


def chance(share: float) -> str:
    """Nothing is called impossible or certain for being rounded."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if share > 0.99 else percent(share)


def percent(share: float | None, decimals: int = 0) -> str:
    return UNKNOWN if share is None else f"{share:z,.{decimals}%}"


def rate(share: float | None) -> str:
    """A share of demand or of cycles. One that falls short of all is never written as 100%."""
    return percent(0.999 if share is not None and 0.999 < share < 1 else share, 1)


def target(share: float) -> str:
    """A percentage that the user chose, with all its digits."""
    return f"{100 * share:.10g}%"


def compact(value: float) -> str:
    """Short enough for an axis: 0.25, 20k, 1.5M."""
    for size, letter in (1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"):
        if abs(value) >= size:
            return f"{value / size:.6g}{letter}"
    return f"{round(value, 9):z.6g}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)


def period_names(calendar: Calendar, periods: list[int]) -> list[str]:
    return [period_name(calendar, label) for label in calendar.labels(np.array(periods))]


def scope(result: Result[Any]) -> str:
    """Such as "1,046 items, 51 months from Jan 1998 to Mar 2002"."""
    calendar = result.calendar
    first, last = period_names(calendar, [0, calendar.periods - 1])
    periods = counted(calendar.periods, calendar.frequency)
    return f"{counted(result.series, 'item')}, {periods} from {first} to {last}"


@lru_cache(4096)
def period_name(calendar: Calendar, label: date | int) -> str:
    if isinstance(label, int):
        return str(label)
    by_name = {
        "year": str(label.year),
        "quarter": f"Q{math.ceil(label.month / 3)} {label.year}",
        "month": f"{label:%b %Y}",
    }
    name = None if calendar.week_pattern else by_name.get(calendar.frequency)
    return name or f"{label.day} {label:%b %Y}"
