"""A business that closes on some weekdays. Its stock is planned in open days alone.

Otherwise an order whose cycle falls on a closed day would have no demand to serve, and levels would
jump with the weekday on which the history ends.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.inventory.lead_times import Timescale
from intermittent_engine.models.base import Estimator

_WEEK = 7
_WEEKS_EXAMINED = 26
_CLOSED_SHARE = 0.05  # Of the busiest weekday, both in demands and in units.
_FEWEST_DEMANDS = 12  # On the busiest weekday. With fewer, an empty one may be chance.


@dataclass(frozen=True)
class OpenDays:
    closed: tuple[int, ...] = ()  # Period numbers, modulo a week.
    recorded: bool = True  # Whether closed days hold zeros, and are not simply missing.

    @classmethod
    def of(cls, sample: Catalogue) -> Self:
        if sample.calendar.frequency != "day":
            return cls()
        end = sample.calendar.periods
        start = end - _WEEK * min(end // _WEEK, _WEEKS_EXAMINED)
        demand, weekdays = sample.window(start, end), np.arange(start, end) % _WEEK
        demands, units, observed = (
            np.bincount(weekdays, np.nansum(each, axis=0), _WEEK)
            for each in (demand > 0, demand, ~np.isnan(demand))
        )
        if end - start < 2 * _WEEK or demands.max() < _FEWEST_DEMANDS:
            return cls()
        busiest = demands.argmax()
        closed = np.flatnonzero(
            (demands <= _CLOSED_SHARE * demands[busiest]) & (units <= _CLOSED_SHARE * units.max())
        )
        return cls(tuple(closed.tolist()), bool(np.all(2 * observed[closed] > observed[busiest])))

    @property
    def share(self) -> float:
        return 1 - len(self.closed) / _WEEK

    def timescale(self, calendar: Calendar) -> Timescale:
        return Timescale(periods_per_year(calendar), self.share)

    def notes(self, calendar: Calendar) -> list[Diagnostic]:
        if not self.closed:
            return []
        days = sorted(calendar.labels(np.array(self.closed)), key=lambda day: day.weekday())
        names = " and ".join(f"{day:%A}s" for day in days)
        text = f"{names} have next to no demand, so stock is planned over the open days."
        return [note("closed-days", text)]

    def is_open(self, periods: Ints) -> Bools:
        return ~np.isin(periods % _WEEK, self.closed)

    def between(self, start: int, stop: int) -> Ints:
        periods = np.arange(start, stop)
        return periods[self.is_open(periods)]

    def among(self, periods: int) -> int:
        """The open days among so many periods, rounded up."""
        return math.ceil(periods * (_WEEK - len(self.closed)) / _WEEK)

    def count(self, now: int, periods: Ints) -> Ints:
        """The open days among the next so many periods."""
        weeks, rest = np.divmod(periods, _WEEK)
        coming = self.between(now, now + _WEEK) - now
        return weeks * len(coming) + coming.searchsorted(rest)

    def reach(self, now: int, open_days: Ints) -> Ints:
        """The periods that it takes from `now` to pass so many open days."""
        ends = self.between(now, now + _WEEK) - now + 1
        weeks, rest = np.divmod(open_days - 1, len(ends))
        return np.where(open_days > 0, weeks * _WEEK + ends[rest], 0)

    def known_to(self, model: Estimator) -> "OpenDays":
        """The closed days that a model forecasts itself. From any other, they are hidden."""
        return self if model.capabilities.knows_weekdays and self.recorded else OpenDays()

    def seen_by(self, model: Estimator, history: Catalogue) -> Catalogue:
        return history if self.known_to(model) == self else self.hidden_in(history)

    def hidden_in(self, history: Catalogue) -> Catalogue:
        """With the zeros of closed days as missing periods."""
        if not self.closed:
            return history
        is_closed = (history.values == 0) & ~self.is_open(history.value_periods)
        return replace(history, values=np.where(is_closed, np.nan, history.values))

    def demand(self, catalogue: Catalogue, start: int) -> Floats:
        """Each open day's demand from `start` on, with that of the closed days after it."""
        end = catalogue.calendar.periods
        demand, days = catalogue.window(start, end), self.between(start, end) - start
        summed = np.add.reduceat(np.nan_to_num(demand), days, axis=1)
        return np.where(np.isnan(demand[:, days]), np.nan, summed)
