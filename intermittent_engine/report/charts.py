"""Charts as SVG paths in a square that the page stretches. Text keeps its size on any screen."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intermittent_engine.arrays import Floats
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.report.words import compact, period_names

SIDE = 1000
COLOURS = 8  # The style sheet's classes c0, c1, ...
_MOST_STEPS = 5
_CALENDAR_STEPS = {"month": (1, 2, 3, 6, 12), "quarter": (1, 2, 4), "day": (1, 2, 7, 14, 28)}


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    label: str = ""

    def share(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, np.float64) - self.low) / (self.high - self.low)


class Mark(NamedTuple):
    """Lines, dots, or an area between `y` and `base`. A point that is not finite leaves a gap."""

    kind: str  # "line", "dots", "area" or "bars"; a class of the style sheet, as `style` is.
    x: ArrayLike
    y: ArrayLike
    style: str
    label: str = ""
    base: ArrayLike = 0.0
    width: float = 0.8  # Of a bar, in the units of x.


class Chart(NamedTuple):
    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    caption: str = ""

    def path(self, mark: Mark) -> str:
        """The `d` attribute that draws a mark."""
        x, y, base = np.broadcast_arrays(
            *(np.asarray(v, float) for v in (mark.x, mark.y, mark.base))
        )
        known = np.isfinite(x) & np.isfinite(y)
        joined = np.append(False, known)[:-1][known].tolist()
        left = self._across(x[known] - (mark.width / 2 if mark.kind == "bars" else 0))
        top, bottom = self._down(y[known]), self._down(base[known])
        if mark.kind == "bars":
            bars = zip(left, self._across(x[known] + mark.width / 2), top, bottom, strict=True)
            return "".join(f"M{a:g} {d:g}V{c:g}H{b:g}V{d:g}z" for a, b, c, d in bars if c != d)
        points = [f"{a:g} {b:g}" for a, b in zip(left, top, strict=True)]
        if mark.kind == "area":
            back = [f"{a:g} {b:g}" for a, b in zip(left, bottom, strict=True)][::-1]
            return f"M{'L'.join(points + back)}z" if points else ""
        steps = zip(points, joined, strict=True)
        return "".join(f"L{at}" if on and mark.kind == "line" else f"M{at}h.01" for at, on in steps)

    def _across(self, x: Floats) -> list[float]:
        return list((SIDE * self.x.share(x)).round(1).tolist())

    def _down(self, y: Floats) -> list[float]:
        return list((SIDE * (1 - self.y.share(y))).round().tolist())


def colour(number: int) -> str:
    """A style for each of several lines. Dashes take over when the colours run out."""
    return f"c{number % COLOURS}" + (" dashed" if number >= COLOURS else "")


def number_axis(
    values: ArrayLike, label: str = "", write: Callable[[float], str] = compact, whole: bool = False
) -> Axis:
    """Round ticks that enclose the finite values."""
    finite = np.asarray(values, np.float64)
    finite = finite[np.isfinite(finite)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if high - low <= 1e-6 * abs(high):
        low, high = (0.0, 1.0) if high == 0 else (min(high, 0.0), max(high, 0.0))
    step = _round_step(max((high - low) / _MOST_STEPS, whole))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    ticks = [(number * step, write(number * step)) for number in range(first, last + 1)]
    return Axis(first * step, last * step, ticks, label)


def count_axis(first: float, last: float, label: str = "", margin: float = 0.5) -> Axis:
    """Whole numbers, with room at each end."""
    step = _round_step(max((last - first) / (_MOST_STEPS + 1), 1))
    numbers = range(math.ceil(first / step), math.floor(last / step) + 1)
    ticks = [(number * step, compact(number * step)) for number in numbers]
    return Axis(first - margin, last + margin, ticks, label)


def time_axis(calendar: Calendar, first: int, last: int) -> Axis:
    """Period numbers, named by their dates."""
    least = max((last - first + 1) / (_MOST_STEPS - 0.5), 1)
    steps = _CALENDAR_STEPS.get(calendar.frequency, (1,))
    step = next((s for s in steps if s >= least), steps[-1] * math.ceil(least / steps[-1]))
    periods = list(range(first + -first % step, last + 1, step))
    names = period_names(calendar, periods)
    return Axis(first - 0.5, last + 0.5, list(zip(periods, names, strict=True)))


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))
