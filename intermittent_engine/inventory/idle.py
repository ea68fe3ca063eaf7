"""Items without recent demand, and the decision whether to stock an item at all."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.inventory.lead_times import Timescale
from intermittent_engine.inventory.parameters import ItemParameters

_UNLIKELY, _VERY_UNLIKELY = 1e-3, 1e-4
_FAR_LONGER = 3  # Times the longest earlier wait.
_STOPPED_YEARS, _QUIET_YEARS = 1 / 2, 1 / 26
_FEWEST_QUIET_PERIODS = 2
_LONG_HISTORY = 24  # Periods, but at least one year and at most two.
_PRIOR = 0.5  # Jeffreys' prior on the chance of a demand in a period.


class Unstocked(NamedTuple):
    """The items that are bought only when some is owed, by reason."""

    on_demand: Bools  # Its class has a target of 0.
    stopped: Bools
    never_used: Bools

    @property
    def any(self) -> Bools:
        return self.on_demand | self.stopped | self.never_used


@dataclass(frozen=True)
class Idleness:
    """Each item's runs of periods without demand. A missing period does not count."""

    periods: Floats  # Without demand, since the last one.
    longest_wait: Floats  # Between two earlier demands.
    all_waits: Floats  # The periods without demand between the first demand and the last.
    demands: Floats  # The periods with demand.
    observed: Floats
    year: float  # In open periods, or 0 where periods have no dates.

    @classmethod
    def of(cls, history: Catalogue, timescale: Timescale) -> Self:
        zeros_before = np.append(0, np.cumsum(history.values == 0))
        demands, counts = np.flatnonzero(history.values > 0), history.demand_periods.astype(int)
        sold, ends = counts > 0, np.cumsum(counts)
        idle, earlier, longest = np.zeros((3, len(history)))
        if sold.any():
            firsts, lasts = (ends - counts)[sold], ends[sold] - 1
            zeros = zeros_before[demands]
            waits = np.diff(zeros, prepend=0)
            waits[firsts] = 0
            idle[sold] = zeros_before[history.offsets[1:][sold]] - zeros[lasts]
            earlier[sold] = zeros[lasts] - zeros[firsts]
            longest[sold] = np.maximum.reduceat(waits, firsts)
        year = (timescale.periods_per_year or 0) * timescale.open_share
        return cls(idle, longest, earlier, history.demand_periods, history.observed_periods, year)

    def update(self, demand: Floats) -> Self:
        """One period on."""
        wait = self.periods * (demand > 0)
        return replace(
            self,
            periods=self.periods - wait + ((demand == 0) & (self.demands > 0)),
            longest_wait=np.maximum(self.longest_wait, wait),
            all_waits=self.all_waits + wait,
            demands=self.demands + (demand > 0),
            observed=self.observed + ~np.isnan(demand),
        )

    def take(self, rows: Ints) -> Self:
        arrays = self.periods, self.longest_wait, self.all_waits, self.demands, self.observed
        periods, longest, waits, demands, observed = (each[rows] for each in arrays)
        return type(self)(periods, longest, waits, demands, observed, self.year)

    @property
    def is_quiet(self) -> Bools:
        """Whether it has been idle for longer than its own past can explain."""
        return self._chance_of_wait < _UNLIKELY

    @property
    def has_stopped(self) -> Bools:
        """The same for six months or more, which cannot be told where periods have no dates."""
        least = np.maximum(int(self.year * _STOPPED_YEARS), _FAR_LONGER * self.longest_wait)
        return (self.year > 0) & (self.periods >= least) & (self._chance_of_wait < _VERY_UNLIKELY)

    def unstocked(self, parameters: ItemParameters, skips_idle: bool, for_cost: bool) -> Unstocked:
        """A critical part is stocked however long it has been idle, unless its target is 0.

        An item with no demand in a long history is stocked if it has a target of its own or of its
        class, or if the goal is least cost, which weighs that stock itself.
        """
        on_demand = parameters.has("class_target") & (parameters.numbers("class_target") == 0)
        if not skips_idle:
            return Unstocked(on_demand, *np.zeros((2, len(on_demand)), np.bool_))
        long = np.clip(_LONG_HISTORY, int(self.year), 2 * self.year) if self.year else _LONG_HISTORY
        is_unused = (self.demands == 0) & (self.observed >= long)
        is_unused &= ~(parameters.has_target | for_cost)
        may_skip = ~on_demand & ~parameters.is_critical
        return Unstocked(on_demand, may_skip & self.has_stopped, may_skip & is_unused)

    @cached_property
    def _chance_of_wait(self) -> Floats:
        """Of so long a wait, after the item's earlier demands and waits: a beta-binomial tail."""
        fewest = max(_FEWEST_QUIET_PERIODS, self.year * _QUIET_YEARS)
        rows = np.flatnonzero((self.periods > self.longest_wait) & (self.periods >= fewest))
        log_gamma = np.vectorize(lgamma, otypes=[np.float64])
        without, wait = self.all_waits[rows] + _PRIOR, self.periods[rows]
        in_all = without + self.demands[rows] + _PRIOR
        chance = np.ones(len(self.periods))
        gained = log_gamma(without + wait) - log_gamma(without)
        chance[rows] = np.exp(gained - log_gamma(in_all + wait) + log_gamma(in_all))
        return chance
