"""A prediction as scoring sees it, whoever made it, and the calibration of its quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.kernels.distributions.atoms import ROUNDING
from intermittent_engine.kernels.scores import quantile_tallies

LEVELS = (0.025, *(step / 20 for step in range(1, 20)), 0.975)
INTERVALS = (0.5, 0.8, 0.9, 0.95)
_EVERYTHING = 2.0  # Every demand lies below this level, so its tally counts the cases.


def cdf_tallies(before: Floats, through: Floats, levels: Sequence[float] = LEVELS) -> Ints:
    """From P(Y < demand) and P(Y ≤ demand): hits and cases, by kind of tally and by level.

    The kinds are those of `quantile_tallies`. The counts add up over any split of the rows.
    """
    observed = ~np.isnan(through)
    counts = quantile_tallies(before[observed], through[observed], np.array([*levels, _EVERYTHING]))
    return np.stack(np.broadcast_arrays(counts[:, :-1], counts[:, -1:]))


def stated_quantile_tallies(quantiles: Floats, demand: Floats) -> Ints:
    """The same from the quantiles at `LEVELS` that are known. They cannot share out a tie."""
    actual, nothing = demand[:, None], np.zeros(len(LEVELS), np.int64)
    cases = (~np.isnan(quantiles - actual)).sum(axis=0)
    hits = (actual < quantiles).sum(axis=0), (actual <= quantiles).sum(axis=0), nothing
    return np.array([hits, (cases, cases, nothing)])


def reliability_table(models: Sequence[str], tallies: Ints) -> pl.DataFrame:
    """The multicategory reliability diagram (Hamill 1997), from each model's tallies, end to end.

    `calibration` is the mean of clip((level − F(y − 1)) / (F(y) − F(y − 1)), 0, 1), which equals
    the level for a right distribution. `at_or_below` is the plain share, which ties push higher.
    """
    _, at_or_below, shared = _shares(tallies)
    return _table(models, "level", LEVELS, calibration=shared, at_or_below=at_or_below)


def coverage_table(models: Sequence[str], tallies: Ints) -> pl.DataFrame:
    """The share of demands within central intervals: ends included, and with ties shared."""
    below, at_or_below, shared = _shares(tallies)
    low = [LEVELS.index(round((1 - width) / 2, 3)) for width in INTERVALS]
    high = [len(LEVELS) - 1 - column for column in low]
    return _table(
        models,
        "interval",
        INTERVALS,
        coverage=at_or_below[:, high] - below[:, low],
        calibration=shared[:, high] - shared[:, low],
    )


def _shares(tallies: Ints) -> Floats:
    """Shares by (kind of tally, model, level)."""
    hits, cases = tallies.reshape(-1, 2, 3, len(LEVELS)).transpose(1, 2, 0, 3)
    return np.asarray(hits / np.where(cases > 0, cases, np.nan))


def _table(
    models: Sequence[str], name: str, nominal: Sequence[float], **shares: Floats
) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "model": [model for model in models for _ in nominal],
            name: np.tile(nominal, len(models)),
            **{column: values.ravel() for column, values in shares.items()},
        },
        nan_to_null=True,
    )


@dataclass(frozen=True)
class Predictive:
    """What is predicted about some demands. This base class predicts nothing.

    Each measure has an entry a row, which is NaN where the prediction cannot support it.
    """

    rows: int

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=len(rows))

    def mean(self) -> Floats:
        return np.full(self.rows, np.nan)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """With shape (rows, levels)."""
        return np.full((self.rows, len(levels)), np.nan)

    def drps(self, demand: Floats) -> Floats:
        return np.full(self.rows, np.nan)

    def log_probability(self, demand: Floats) -> Floats:
        return np.full(self.rows, np.nan)

    def at_floor(self, log_probability: Floats) -> Bools:
        """Where a demand was less likely than can be resolved, so that its score is too kind."""
        return np.zeros(self.rows, np.bool_)

    def cdfs(self, demand: Floats) -> Floats:
        """P(Y < demand) and P(Y ≤ demand), with shape (2, rows)."""
        return np.full((2, self.rows), np.nan)

    def calibration(self, demand: Floats) -> Ints:
        return cdf_tallies(*self.cdfs(demand))


@dataclass(frozen=True)
class Probabilities(Predictive):
    """The probability of every count, which supports every score."""

    distributions: Distributions

    @classmethod
    def of(cls, distributions: Distributions) -> Self:
        return cls(len(distributions), distributions)

    def take(self, rows: Ints) -> Self:
        return self.of(self.distributions.take(rows))

    def mean(self) -> Floats:
        return self.distributions.mean

    def quantiles(self, levels: Sequence[float]) -> Floats:
        return self.distributions.quantiles(levels).astype(np.float64)

    def drps(self, demand: Floats) -> Floats:
        return self.distributions.crps(demand)

    def log_probability(self, demand: Floats) -> Floats:
        return self.distributions.log_probability(demand)

    def at_floor(self, log_probability: Floats) -> Bools:
        floor = self.distributions.floor
        return (floor > 0) & (np.exp(log_probability) <= floor * (1 + ROUNDING))

    def cdfs(self, demand: Floats) -> Floats:
        cdf = self.distributions.cdf
        return np.where(np.isnan(demand), np.nan, [cdf(demand - 1), cdf(demand)])


@dataclass(frozen=True)
class Means(Predictive):
    values: Floats

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=len(rows), values=self.values[rows])

    def mean(self) -> Floats:
        return self.values


@dataclass(frozen=True)
class Quantiles(Predictive):
    """Some quantiles, as they were given. None is interpolated."""

    levels: tuple[float, ...]
    values: Floats  # A column a level.

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=len(rows), values=self.values[rows])

    def quantiles(self, levels: Sequence[float]) -> Floats:
        quantiles = super().quantiles(levels)
        wanted, stated = np.nonzero(np.abs(np.subtract.outer(levels, self.levels)) < ROUNDING)
        quantiles[:, wanted] = self.values[:, stated]
        return quantiles

    def calibration(self, demand: Floats) -> Ints:
        return stated_quantile_tallies(self.quantiles(LEVELS), demand)


@dataclass(frozen=True)
class Samples(Predictive):
    """Draws, which need not be whole. They give no probability to a count that none has hit."""

    values: Floats  # Each row is ascending.

    @classmethod
    def of(cls, draws: Floats) -> Self:
        return cls(len(draws), np.sort(draws))

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=len(rows), values=self.values[rows])

    def mean(self) -> Floats:
        return self.values.mean(axis=1)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """The smallest draw at which the share of draws reaches each level."""
        ranks = np.ceil((np.asarray(levels) - ROUNDING) * self.values.shape[1]).astype(np.int64)
        return self.values[:, np.maximum(ranks - 1, 0)]

    def drps(self, demand: Floats) -> Floats:
        """E|X − y| − ½ E|X − X*| (Gneiting & Raftery 2007), the DRPS where the draws are whole.

        For n ascending draws, ½ E|X − X*| = Σ (2i − n − 1) xᵢ ÷ n².
        """
        count = self.values.shape[1]
        spread = (self.values * np.arange(1 - count, count, 2)).sum(axis=1) / count**2
        return np.abs(self.values - demand[:, None]).mean(axis=1) - spread

    def cdfs(self, demand: Floats) -> Floats:
        below, at_or_below = self.values < demand[:, None], self.values <= demand[:, None]
        return np.where(np.isnan(demand), np.nan, [below.mean(axis=1), at_or_below.mean(axis=1)])


@dataclass(frozen=True)
class Combined(Predictive):
    """Several forms of one forecast. Each measure comes from the first that supports it."""

    forms: tuple[Predictive, ...]

    def take(self, rows: Ints) -> Self:
        return type(self)(len(rows), tuple(each.take(rows) for each in self.forms))

    def mean(self) -> Floats:
        return self._first(lambda each: each.mean())

    def quantiles(self, levels: Sequence[float]) -> Floats:
        return self._first(lambda each: each.quantiles(levels))

    def drps(self, demand: Floats) -> Floats:
        return self._first(lambda each: each.drps(demand))

    def log_probability(self, demand: Floats) -> Floats:
        return self._first(lambda each: each.log_probability(demand))

    def cdfs(self, demand: Floats) -> Floats:
        return self._first(lambda each: each.cdfs(demand))

    def at_floor(self, log_probability: Floats) -> Bools:
        floored = (each.at_floor(log_probability) for each in self.forms)
        return reduce(np.logical_or, floored, super().at_floor(log_probability))

    def calibration(self, demand: Floats) -> Ints:
        tallies = Predictive(self.rows).calibration(demand)
        for form in self.forms:
            _, cases = tallies
            tallies = np.where(cases > 0, tallies, form.calibration(demand))
        return tallies

    def _first(self, measure: Callable[[Predictive], Floats]) -> Floats:
        values = measure(Predictive(self.rows))
        for form in self.forms:
            values = np.where(np.isnan(values), measure(form), values)
        return values
