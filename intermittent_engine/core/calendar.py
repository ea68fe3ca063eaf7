"""The regular periods that a catalogue covers."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints

Frequency = Literal[
    "day",
    "week",
    "fortnight",
    "half month",
    "four-week period",
    "month",
    "quarter",
    "year",
    "period",
]
_YEAR = 365.25
DAYS_IN: dict[Frequency, float] = {
    "day": 1,
    "week": 7,
    "fortnight": 14,
    "half month": _YEAR / 24,
    "four-week period": 28,
    "month": _YEAR / 12,
    "quarter": _YEAR / 4,
    "year": _YEAR,
}
MONTHS_IN: dict[Frequency, int] = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Calendar:
    """Periods 0 to `periods` − 1. The frequency "period" means whole numbers for labels."""

    frequency: Frequency
    first: date | int
    periods: int
    month_end: bool = False
    # Fiscal months: the weeks from each label to the next, such as (4, 4, 5) over and over, and
    # the periods after which a year's 53rd week adds one.
    week_pattern: tuple[int, ...] = ()
    leap_periods: tuple[int, ...] = ()
    # The periods in a year, where they start afresh each 1 January: 53 weeks, or 13 of four weeks.
    yearly_count: int | None = None
    month_days: tuple[int, ...] = ()  # Of half months, such as (1, 16). 31 is a month's last day.

    def labels(self, periods: Ints) -> pl.Series:
        """The `ds` value of each period number, past or future."""
        periods = np.asarray(periods)
        if isinstance(self.first, int):
            return pl.Series("ds", periods + self.first)
        low, high = int(periods.min(initial=0)), int(periods.max(initial=0))
        return self._dates(self.first, np.arange(low, high + 1)).alias("ds").gather(periods - low)

    def until(self, periods: int) -> Self:
        return replace(self, periods=periods)

    def _dates(self, first: date, periods: Ints) -> pl.Series:
        if self.frequency in MONTHS_IN and not self.week_pattern:
            months = pl.format("{}mo", pl.lit(pl.Series(periods * MONTHS_IN[self.frequency])))
            dates = pl.select(pl.lit(first).dt.offset_by(months)).to_series()
            return dates.dt.month_end() if self.month_end else dates
        start, length = np.datetime64(first), int(DAYS_IN[self.frequency])
        if self.month_days:
            later, half = np.divmod(periods + (first.day > self.month_days[0]), 2)
            month = start.astype("M8[M]") + later
            day = month.astype("M8[D]") + np.take(self.month_days, half)
            return pl.Series(np.minimum(day, (month + 1).astype("M8[D]")) - 1)
        if self.week_pattern:
            cycles, place = np.divmod(periods, len(self.week_pattern))
            weeks = cycles * sum(self.week_pattern) + np.cumsum([0, *self.week_pattern])[place]
            return pl.Series(start + 7 * (weeks + np.searchsorted(self.leap_periods, periods)))
        if self.yearly_count:
            earlier = (first.timetuple().tm_yday - 1) // length
            years, place = np.divmod(periods + earlier, self.yearly_count)
            return pl.Series((start.astype("M8[Y]") + years).astype("M8[D]") + length * place)
        return pl.Series(start + length * periods)


def periods_per_year(calendar: Calendar) -> float | None:
    """None where periods are bare numbers."""
    if calendar.frequency == "period":
        return None
    return float(calendar.yearly_count or _YEAR / DAYS_IN[calendar.frequency])
