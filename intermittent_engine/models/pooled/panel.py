"""New periods of some series, and the origins among them at which forecasts are wanted.

Every part of the pooled model's state has a method `after(panel)`, which gives the state at each
origin. A fit passes the whole history and an update one period, with one origin a series at the
end: such a state can take the next panel. Learning and fitted values ask for earlier origins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Singles
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.features import discounted_sums

# The networks' inputs by name, each with an entry an origin or with shape (steps, origins).
Inputs: TypeAlias = dict[str, np.ndarray]


class Origins(NamedTuple):
    """Points to forecast from, in the order of time and then of their series."""

    series: Ints
    seen: Ints  # The calendar's periods before each.


@dataclass(frozen=True, eq=False)
class Panel:
    counts: Floats  # A row a period and a column a series, with NaN where missing.
    start: int  # The period of the first row.
    origins: Origins

    @classmethod
    def latest(cls, counts: Floats, start: int) -> Self:
        """With an origin for each series, after the last row."""
        periods, series = counts.shape
        return cls(counts, start, Origins(np.arange(series), np.full(series, start + periods)))

    @classmethod
    def of(cls, history: Catalogue, origins: Origins | None = None) -> Self:
        longest = int(history.lengths.max(initial=0))
        counts, start = np.full((longest, len(history)), np.nan), history.calendar.periods - longest
        counts.T[np.arange(longest) >= longest - history.lengths[:, None]] = history.values
        return cls.latest(counts, start) if origins is None else cls(counts, start, origins)

    @classmethod
    def empty(cls, series: int, start: int) -> Self:
        return cls.latest(np.empty((0, series)), start)

    @property
    def stop(self) -> int:
        return self.start + len(self.counts)

    @cached_property
    def rows(self) -> Ints:
        """The row that each origin lies before."""
        return self.origins.seen - self.start

    @cached_property
    def values(self) -> Singles:
        return self.counts.astype(np.float32)

    @cached_property
    def observed(self) -> Bools:
        return self.values >= 0

    @cached_property
    def sold(self) -> Bools:
        return self.values > 0

    @cached_property
    def demand(self) -> Singles:
        """With 0 where missing."""
        return np.fmax(self.values, 0)

    @cached_property
    def roots(self) -> Singles:
        return np.sqrt(self.demand)

    def sums(
        self, start: Floats, terms: Sequence[np.ndarray], discounts: Sequence[float] = (1.0,)
    ) -> Floats:
        """Of terms laid out like the counts, with shape (terms, discounts, origins).

        They go on from `start`, which has the sums of each series before the first row.
        """
        factors, series = np.array(discounts), self.origins.series
        return np.array(
            [
                discounted_sums(
                    each.astype(np.float32, "C", copy=False), factors, own, series, self.rows
                )
                for each, own in zip(terms, start, strict=True)
            ]
        )

    def ahead(self, steps: Ints) -> Singles:
        """The demand at each step from each origin, and NaN beyond the last row."""
        rows = self.rows + steps
        values = self.values[np.minimum(rows, len(self.counts) - 1), self.origins.series]
        return np.where(rows < len(self.counts), values, np.float32(np.nan))


def origins_of(history: Catalogue, chosen: Ints) -> tuple[Origins, Ints]:
    """An origin before each of the `chosen` values, and the place of each among them."""
    series = np.searchsorted(history.offsets, chosen, "right") - 1
    seen = history.calendar.periods - (history.offsets[series + 1] - chosen)
    order = np.argsort(seen, kind="stable")
    return Origins(series[order], seen[order]), order
