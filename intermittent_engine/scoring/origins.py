"""Where histories are cut. A cutoff is the number of the calendar's periods that a model sees."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.prediction import Sampling

_MOST_LEARNING_CUTOFFS = 6


class Trial(NamedTuple):
    """Series that are fitted at the first of the cutoffs, and updated to the others."""

    rows: Ints
    cutoffs: tuple[int, ...]


@dataclass(frozen=True)
class RollingOrigins:
    """The same cutoffs for every series."""

    cutoffs: tuple[int, ...]
    refit: bool

    def trials(self, catalogue: Catalogue) -> Iterator[Trial]:
        rows = np.arange(len(catalogue))
        if self.refit:
            yield from (Trial(rows, (cutoff,)) for cutoff in self.cutoffs)
            return
        # A series that starts late is fitted at the first cutoff that has seen it.
        observed = np.append(np.flatnonzero(catalogue.values >= 0), len(catalogue.values))
        starts = observed[np.searchsorted(observed, catalogue.offsets[:-1])]
        periods = starts - catalogue.offsets[1:] + catalogue.calendar.periods
        first = np.searchsorted(self.cutoffs[:-1], periods, side="right")
        for window in np.unique(first):
            yield Trial(rows[first == window], self.cutoffs[window:])

    def learning_cutoffs(self, calendar: Calendar) -> tuple[int, ...]:
        """Where shared parameters are learnt."""
        return self.cutoffs if self.refit else self.cutoffs[:1]


@dataclass(frozen=True)
class RandomOrigins:
    """Cutoffs drawn for each series, after Yelland, from its id and the seed alone.

    They leave a horizon after them and, where the series is long enough, a horizon before them.
    Each window draws from its own equal part of that range, so that no two coincide.
    """

    horizon: int
    windows: int
    seed: int

    def cutoffs_of(self, catalogue: Catalogue) -> Ints:
        """A row a series. A series with fewer possible cutoffs than windows repeats some."""
        last = catalogue.calendar.periods - self.horizon
        first = np.minimum(catalogue.calendar.periods - catalogue.lengths + self.horizon, last)
        edges = first[:, None] + np.outer(last + 1 - first, range(self.windows + 1)) // self.windows
        sampling = Sampling(self.seed)
        keys = [sampling.keys(catalogue.ids, f"origin {window}") for window in range(self.windows)]
        steps = np.stack(keys, axis=1) % np.maximum(np.diff(edges), 1).astype(np.uint64)
        return np.asarray(edges[:, :-1] + steps.astype(np.int64))

    def trials(self, catalogue: Catalogue) -> Iterator[Trial]:
        cutoffs = self.cutoffs_of(catalogue)
        for cutoff in np.unique(cutoffs):
            yield Trial(np.flatnonzero((cutoffs == cutoff).any(axis=1)), (int(cutoff),))

    def learning_cutoffs(self, calendar: Calendar) -> tuple[int, ...]:
        """A few, from the earliest possible origin on, each a fixed multiple of the one before.

        Learning at every origin would cost as many runs as the calendar has periods.
        """
        last = calendar.periods - self.horizon
        cutoffs = np.geomspace(
            min(self.horizon, last), last + 1, _MOST_LEARNING_CUTOFFS, endpoint=False
        )
        return tuple(np.unique(np.rint(cutoffs).astype(np.int64).clip(max=last)).tolist())
