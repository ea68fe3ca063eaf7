"""Items that have gone quiet or stopped: idle for longer than their own past can explain."""

from dataclasses import dataclass
from math import lgamma
from typing import Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.inventory.lead_times import Timescale

_UNLIKELY, _VERY_UNLIKELY = 1e-3, 1e-4
_FAR_LONGER = 3  # Times the longest earlier wait.
_STOPPED_YEARS, _QUIET_YEARS = 1 / 2, 1 / 26
_FEWEST_QUIET_PERIODS = 2
_PRIOR = 0.5  # Jeffreys' prior on the chance of a demand in a period.


@dataclass(frozen=True)
class Idleness:
    """Only periods that were observed count: a missing one says nothing of demand."""

    periods: Floats  # Without demand, since the last one.
    is_quiet: Bools
    has_stopped: Bools

    @classmethod
    def of(cls, history: Catalogue, timescale: Timescale) -> Self:
        """Where periods have no dates, six months cannot be told, and no item counts as stopped."""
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
        fewest, chance = max(_FEWEST_QUIET_PERIODS, year * _QUIET_YEARS), np.ones(len(history))
        rows = np.flatnonzero((idle > longest) & (idle >= fewest))
        chance[rows] = _chance_of_none(idle[rows], counts[rows], earlier[rows])
        is_long = (year > 0) & (idle >= int(year * _STOPPED_YEARS))
        is_long &= idle >= _FAR_LONGER * longest
        return cls(idle, chance < _UNLIKELY, is_long & (chance < _VERY_UNLIKELY))


def _chance_of_none(periods: Floats, demands: np.ndarray, zeros: Floats) -> Floats:
    """Of no demand in so many periods, after so many with and without: a beta-binomial tail."""
    log_gamma = np.vectorize(lgamma, otypes=[np.float64])
    without, in_all = zeros + _PRIOR, zeros + demands + 2 * _PRIOR
    gained = log_gamma(without + periods) - log_gamma(without)
    return np.exp(gained - log_gamma(in_all + periods) + log_gamma(in_all))
