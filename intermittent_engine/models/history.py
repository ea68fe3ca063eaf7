"""What a model keeps of the past, in forms that take in a new period at a constant cost."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions

_UNWRITTEN = -1.0
_LEAST_ROOM = 16


class History(NamedTuple):
    """Series i is `values[starts[i] : stops[i]]`, and has room to grow up to `limits[i]`.

    A longer history shares `values` with the one that it grew from, and never alters its part.
    """

    values: Floats
    starts: Ints
    stops: Ints
    limits: Ints

    @classmethod
    def of(cls, catalogue: Catalogue, keeps_gaps: bool = False) -> Self:
        """Missing periods are closed up, for the methods that have no model of a gap."""
        values, offsets = np.require(catalogue.values, None, ["C", "W"]), catalogue.offsets
        if not keeps_gaps and len(missing := np.flatnonzero(np.isnan(values))):
            values, offsets = (
                np.delete(values, missing),
                offsets - np.searchsorted(missing, offsets),
            )
        return cls(values, offsets[:-1], offsets[1:], offsets[1:])

    @property
    def lengths(self) -> Ints:
        return self.stops - self.starts

    def first(self, periods: Ints | int) -> Self:
        """No more than the first `periods` of each series."""
        return self._replace(stops=np.minimum(self.starts + periods, self.stops))

    def take(self, rows: Ints) -> Self:
        return self._replace(
            starts=self.starts[rows], stops=self.stops[rows], limits=self.limits[rows]
        )

    def extended(self, demand: Floats, grows: Bools | None = None) -> Self:
        """With one more period for each series that `grows`: by default, if it is not missing."""
        grows = ~np.isnan(demand) if grows is None else grows
        slots, demand, history = self.stops[grows], demand[grows], self
        has_room = bool((slots < self.limits[grows]).all())
        if has_room:  # Another history that grew from this one may have written the same.
            written = self.values[slots]
            kept = np.where(written == _UNWRITTEN, demand, written)
            has_room = np.array_equal(kept, demand, equal_nan=True)
        if not has_room:
            history = self._with_room()
        history.values[history.stops[grows]] = demand
        return history._replace(stops=history.stops + grows)

    def _with_room(self) -> Self:
        """Room in proportion to the length, so that copying costs a constant time a period."""
        lengths = self.lengths
        offsets = offsets_of(lengths + lengths // 2 + _LEAST_ROOM)
        values = np.full(offsets[-1], _UNWRITTEN)
        values[ranges(offsets[:-1], lengths)] = self.values[ranges(self.starts, lengths)]
        return type(self)(values, offsets[:-1], offsets[:-1] + lengths, offsets[1:])


class Frequencies(NamedTuple):
    """How many `times` a series has had each value, in the order of series and then of values."""

    series: Ints
    values: Ints
    times: Floats

    @classmethod
    def of(cls, series: Ints, values: Ints, times: Floats | None = None) -> Self:
        span = values.max(initial=0) + 1
        cells, places = np.unique(series * span + values, return_inverse=True)
        return cls(cells // span, cells % span, np.bincount(places, times).astype(np.float64))

    def plus(self, series: Ints, values: Ints, times: Floats | None = None) -> Self:
        times = np.append(self.times, np.ones(len(series)) if times is None else times)
        return self.of(np.append(self.series, series), np.append(self.values, values), times)

    def shares(self, count: int) -> Distributions:
        """A row for each of this many series, which must all have a value."""
        totals = np.bincount(self.series, self.times, count)
        offsets = np.searchsorted(self.series, np.arange(count + 1))
        return Distributions.of_atoms(self.values, self.times / totals[self.series], offsets)


@dataclass(frozen=True)
class Demands:
    """All that the bootstraps of sizes and intervals need, with missing periods closed up."""

    periods: Ints
    count: Ints  # Of the periods with demand.
    sizes: Frequencies
    waits: Frequencies  # The empty periods before each demand.
    waited: Ints  # The empty periods since the last.
    opens_with_demand: Bools

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        history = History.of(catalogue)
        positions = np.flatnonzero(history.values > 0)
        series = np.searchsorted(history.stops, positions, side="right")
        after_last = history.starts.copy()
        np.maximum.at(after_last, series, positions + 1)
        elapsed = positions - history.starts[series]
        return cls(
            periods=history.lengths,
            count=np.bincount(series, minlength=len(catalogue)),
            sizes=Frequencies.of(series, history.values[positions].astype(np.int64)),
            waits=Frequencies.of(series, np.minimum(np.diff(positions, prepend=-1) - 1, elapsed)),
            waited=history.stops - after_last,
            opens_with_demand=np.bincount(series[elapsed == 0], minlength=len(catalogue)) > 0,
        )

    def extended(self, demand: Floats) -> "Demands":
        occurs, series = demand > 0, np.flatnonzero(demand > 0)
        return Demands(
            periods=self.periods + (demand >= 0),
            count=self.count + occurs,
            sizes=self.sizes.plus(series, demand[series].astype(np.int64)),
            waits=self.waits.plus(series, self.waited[series]),
            waited=np.where(occurs, 0, self.waited + (demand == 0)),
            opens_with_demand=self.opens_with_demand | (occurs & (self.periods == 0)),
        )
