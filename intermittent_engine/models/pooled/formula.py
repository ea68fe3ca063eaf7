"""The formula: what it learns from a catalogue and its groups, and what it predicts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import sampled_rows
from intermittent_engine.kernels.pooled.distribution import MIDDLE, MOST_VARIANCE, STEP_VARIANCE
from intermittent_engine.kernels.pooled.formula import (
    MOST_LOG_ODDS,
    Histories,
    Odds,
    Readings,
    Shared,
    Sizes,
    run_formula,
)
from intermittent_engine.kernels.pooled.likelihood import PeriodLaw
from intermittent_engine.models.pooled.estimation import learn_shared
from intermittent_engine.models.pooled.panel import Mapper, Origins, demand_odds, mean_extra
from intermittent_engine.models.pooled.parameters import in_blocks
from intermittent_engine.models.pooled.seasons import Profiles, learn_profiles, season_factors

# How far each group of parts lies from the catalogue, in its odds of a demand and in its sizes.


@dataclass(frozen=True)
class Groups:
    column: str
    factors: Mapping[str, list[float]]  # On the odds and on the extra units, by group.

    def of_series(self, catalogue: Catalogue) -> Floats:
        """The factors of each series, in a row. They are 1 for an unknown group, or none."""
        table = np.array([*self.factors.values(), [1.0, 1.0]])
        return table[group_places(catalogue, self.column, list(self.factors))]


def learn_groups(sample: Catalogue, columns: Sequence[str]) -> tuple[tuple[Groups, ...], Floats]:
    """Each column's groups, and for each series the factors that the rest of its groups give it.

    Learning uses the latter, or a small group would seem to foretell its members' demand. A column
    explains what the earlier ones have left.
    """
    figures = np.log([demand_odds(sample), mean_extra(sample)])
    learnt, left_out = [], np.zeros(figures.shape)
    for column in columns:
        names = group_labels(sample, column).drop_nulls().unique().sort().to_list()
        members = group_places(sample, column, names)
        effects = [_random_effects(figure, members, len(names)) for figure in figures - left_out]
        by_group, of_others = (np.array(each) for each in zip(*effects, strict=True))
        learnt.append(Groups(column, dict(zip(names, np.exp(by_group.T).tolist(), strict=True))))
        left_out += of_others
    return tuple(learnt), np.exp(left_out.T).copy()


def group_factors(groups: Sequence[Groups], catalogue: Catalogue) -> Floats:
    """The two factors that all its groups give each series, in a row."""
    return math.prod(
        (each.of_series(catalogue) for each in groups), start=np.ones((len(catalogue), 2))
    )


def group_labels(catalogue: Catalogue, column: str) -> pl.Series:
    if column not in catalogue.item_attributes.columns:
        raise InputError(
            f"The pooled parameters were learnt by {column!r}, but the data has no such column. "
            "Add it, or learn the parameters again."
        )
    return catalogue.item_attributes[column].cast(pl.String)


def group_places(catalogue: Catalogue, column: str, names: Sequence[str]) -> Ints:
    """Each series' place among the names, and the place after the last for any other."""
    places = group_labels(catalogue, column).replace_strict(
        pl.Series(names, dtype=pl.String), range(len(names)), default=len(names)
    )
    return places.fill_null(len(names)).cast(pl.Int64).to_numpy()


def _random_effects(figures: Floats, members: Ints, groups: int) -> tuple[Floats, Floats]:
    """Shrunken group means, by one-way analysis of variance: of all members, and of the others."""
    known = ~np.isnan(figures) & (members < groups)
    counts = np.bincount(members[known], minlength=groups + 1)
    series, seen = known.sum(), np.count_nonzero(counts)
    if not 1 < seen < series:
        return np.zeros(groups), np.zeros(len(figures))
    gaps = np.where(known, figures - figures[known].mean(), 0.0)
    sums = np.bincount(members, gaps, groups + 1)
    explained = (sums**2 / np.maximum(counts, 1)).sum()
    within = max(((gaps**2).sum() - explained) / (series - seen), 1e-6)
    between = (explained - (seen - 1) * within) / (series - (counts**2).sum() / series)
    pooling = within / between if between > 0 else np.inf
    others = (sums[members] - gaps) / (counts[members] - known + pooling)
    return (sums / (counts + pooling))[:groups], others


# The formula: what it learns from a catalogue, and the law that it gives each step ahead.

_MOST_SERIES = 5_000
_LEAST_LOT_CHANCE = 1e-12  # Stands for none, where there is no lot.


@dataclass(frozen=True)
class Formula:
    parameters: Shared
    profiles: Profiles
    groups: tuple[Groups, ...] = ()

    @classmethod
    def learn(
        cls, sample: Catalogue, groups: tuple[Groups, ...], factors: Floats, mapper: Mapper
    ) -> Self:
        """`factors` are those that the rest of its groups give each series."""
        rows = sampled_rows(sample.ids, _MOST_SERIES)
        some = sample.take(rows)
        profiles = learn_profiles(some)
        return cls(learn_shared(some, factors[rows], profiles, mapper), profiles, groups)

    def read(
        self, history: Catalogue, origins: Origins, factors: Floats | None = None
    ) -> "FormulaReading":
        """`factors` stand in for those of each series' groups."""
        end = history.calendar.periods
        start = end - int(history.lengths.max(initial=0))
        places = np.full((len(history), end - start + 1), -1)
        places[origins.rows, origins.seen - start] = np.arange(len(origins.rows))
        seasons = season_factors(self.profiles, history.calendar, start, end)
        readings = run_formula(
            in_blocks(np.array([self.parameters]))[0],
            Histories(np.array(history.values, np.float64), np.array(history.offsets), seasons),
            in_blocks(group_factors(self.groups, history) if factors is None else factors),
            places,
            len(origins.rows),
        )
        fields = readings.outlooks[:, places[origins.rows, origins.seen - start]]  # With repeats.
        odds, sizes = Odds(*fields[: len(Odds._fields)]), Sizes(*fields[len(Odds._fields) :])
        return FormulaReading(self, history.calendar, origins, odds, sizes, readings, seasons)


@dataclass(frozen=True, eq=False)
class FormulaReading:
    """What the formula made of some histories, with an entry an origin."""

    formula: Formula
    calendar: Calendar
    origins: Origins
    odds: Odds
    sizes: Sizes
    readings: Readings
    past_seasons: Floats

    @cached_property
    def variation(self) -> Floats:
        """Roughly the coefficient of variation of the next period, and at most 1."""
        odds, sizes = self.odds, self.sizes
        of_sizes = 1 / sizes.shape + np.exp(-self.log_extra) + STEP_VARIANCE * sizes.log_step**2
        return np.sqrt(np.minimum(of_sizes + np.exp(-odds.lasting - odds.passing), 1))

    @property
    def log_extra(self) -> Floats:
        """In the middle scenario, out of season."""
        return self.sizes.log_lowest + MIDDLE * self.sizes.log_step

    def seasons(self, steps: Ints) -> Floats:
        """The log factors on the odds and on the extra units, with shape (2, steps, origins)."""
        targets = self.origins.seen + steps
        first, last = int(targets.min()), int(targets.max())
        factors = season_factors(self.formula.profiles, self.calendar, first, last + 1)
        return np.log(factors.T).take(targets - first, axis=1)

    def laws(self, steps: Ints) -> Floats:
        """Equations 6 to 9, for steps from 0 that have a column an origin, or one for all."""
        shared, odds, sizes = self.formula.parameters, self.odds, self.sizes
        seasons = self.seasons(steps)
        passing = odds.passing * np.exp(np.log(shared.persistence) * steps)
        overdue = odds.overdue * np.exp(np.log(odds.zero_chance) * steps)
        variance = np.minimum(odds.variance + shared.odds_drift_variance * steps, MOST_VARIANCE)
        lot_chance = np.clip(sizes.lot_chance, _LEAST_LOT_CHANCE, 1 - _LEAST_LOT_CHANCE)
        law = PeriodLaw(
            log_odds=(odds.lasting + passing + overdue).clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)
            + seasons[0],
            log_extra=self.log_extra + seasons[1],
            log_odds_spread=np.log(variance / STEP_VARIANCE) / 2,
            log_size_spread=np.log(sizes.log_step),
            log_shape=np.log(sizes.shape),
            lot_log_odds=np.log(lot_chance / (1 - lot_chance)),
        )
        return np.stack(np.broadcast_arrays(*law))
