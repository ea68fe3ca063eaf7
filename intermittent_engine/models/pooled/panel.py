"""Histories as a table with a row a series, bounded subsets of them, and their plain summaries."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Singles, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.formula import UNSEEN_EXTRA, discounted_sums

# Histories as a table with a row a series, and sums over what each origin has seen of it.

# The network's inputs by name, each with an entry an origin or with shape (steps, origins).
Inputs: TypeAlias = dict[str, np.ndarray]


class Origins(NamedTuple):
    """Points to forecast from, in the order of their series and then of time."""

    rows: Ints
    seen: Ints  # The calendar's periods before each.

    @classmethod
    def latest(cls, history: Catalogue) -> "Origins":
        return cls(np.arange(len(history)), np.full(len(history), history.calendar.periods))

    @classmethod
    def every(cls, history: Catalogue) -> "Origins":
        """One before each of the values."""
        return cls(np.arange(len(history)).repeat(history.lengths), history.value_periods)


@dataclass(frozen=True, eq=False)
class Panel:
    """The columns are the calendar's periods from `start` on."""

    values: Singles  # NaN where missing.
    start: int
    origins: Origins

    @classmethod
    def of(cls, history: Catalogue, origins: Origins) -> Self:
        """It starts with a period that no series has, so that every origin has seen a column."""
        end = history.calendar.periods
        start = end - int(history.lengths.max(initial=0)) - 1
        return cls(history.window(start, end).astype(np.float32), start, origins)

    @cached_property
    def columns(self) -> Ints:
        """The column that each origin lies before."""
        return self.origins.seen - self.start

    @cached_property
    def observed(self) -> Bools:
        return ~np.isnan(self.values)

    @cached_property
    def demand(self) -> Singles:
        """With 0 where missing."""
        return np.fmax(self.values, 0)

    @cached_property
    def sold(self) -> Bools:
        return self.values > 0

    @cached_property
    def roots(self) -> Singles:
        return np.sqrt(self.demand)

    def sums(self, terms: np.ndarray, discounts: Sequence[float] = (1.0,)) -> Singles:
        """Discounted sums of terms laid out like the values, with shape (discounts, origins)."""
        terms = np.ascontiguousarray(terms, np.float32)
        return discounted_sums(terms, np.array(discounts), self.origins.rows, self.columns)

    def last(self, terms: np.ndarray) -> np.ndarray:
        """The term just before each origin."""
        return terms[self.origins.rows, self.columns - 1]


def after_first_column(terms: np.ndarray) -> Singles:
    """Terms of the periods that any series has, laid out like a panel's values."""
    padded = np.ones((len(terms), terms.shape[1] + 1), np.float32)
    padded[:, 1:] = terms
    return padded


# Bounded, reproducible parts of a catalogue, and of the work of learning from it.

# Like `map`, but perhaps on threads. Work is cut up alike however many of them there are.
Mapper: TypeAlias = Callable[[Callable[..., Any], Iterable[Any]], Iterator[Any]]

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def some_rows(count: int, share: float) -> Ints:
    """About this share of the rows, the first among them, in no cycle that ids might follow."""
    return np.flatnonzero(_GOLDEN_RATIO * np.arange(count) % 1 < share)


def last_periods(catalogue: Catalogue, periods: Ints | int) -> Catalogue:
    """Each series cut down to at most this many of its latest periods."""
    lengths = np.minimum(catalogue.lengths, periods)
    values = catalogue.values[ranges(catalogue.offsets[1:] - lengths, lengths)]
    return replace(catalogue, values=values, offsets=offsets_of(lengths))


def affordable_rows(catalogue: Catalogue, periods: int, values: int) -> Ints:
    """Observed series whose latest `periods` hold about `values` values in all, at most."""
    rows = np.flatnonzero(catalogue.observed_periods)
    total = np.minimum(catalogue.lengths[rows], periods).sum()
    return rows[some_rows(len(rows), values / max(total, 1))]


# Plain figures for each series, from which groups, seasons and starting values are estimated.


def demand_odds(catalogue: Catalogue) -> Floats:
    """The odds of a demand in a period, and NaN for a series with no observed period."""
    demands, periods = catalogue.demand_periods, catalogue.observed_periods
    return np.where(periods > 0, (demands + 0.5) / (periods - demands + 0.5), np.nan)


def mean_extra(catalogue: Catalogue) -> Floats:
    """The mean units of a demand beyond its first, and NaN for a series with no demand."""
    demands = catalogue.demand_periods
    extra = catalogue.total_demand - demands + UNSEEN_EXTRA
    return extra / np.where(demands > 0, demands, np.nan)
