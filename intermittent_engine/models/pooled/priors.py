"""What an item's groups and attributes say of its odds of a demand and of its extra units.

Each column gives an item a factor on both, and explains what the earlier columns have left.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.models.pooled.panel import Inputs
from intermittent_engine.models.pooled.parameters import FEWEST_SERIES
from intermittent_engine.models.pooled.sample import demand_odds, mean_extra

UNIT_COST = "unit_cost"
SCORES = np.linspace(-2.5, 2.5, 21)  # Normal scores, at which an attribute's quantiles are kept.
KNOTS = SCORES[::5]  # Its effects are linear between these.
_LEVELS = [NormalDist().cdf(score) for score in SCORES]
_EFFECT_DEVIATION, _BEND_DEVIATION = 1.0, 0.5  # Of the prior on the log factors at the knots.
_NEWTON_STEPS = 20
_SHARE_BY_COST, _DEAREST_LEVEL, _MOST_IMPORTANCE = 0.7, 0.99, 10.0
_LEAST_SHARE_OF_NUMBERS = 0.8  # Of a column's filled cells. With fewer it holds labels.


@dataclass(frozen=True)
class Groups:
    column: str
    factors: Mapping[str, list[float]]  # On the odds and on the extra units, by group.

    def log_factors(self, catalogue: Catalogue) -> Floats:
        """A row a series. They are 0 for an unknown group, or none."""
        table = np.log([*self.factors.values(), [1.0, 1.0]])
        return np.asarray(table[group_places(catalogue, self.column, list(self.factors))])


@dataclass(frozen=True)
class Attribute:
    """A number such as the unit cost. Only its rank counts, so no unit or outlier matters."""

    column: str
    quantiles: list[float]  # At the `SCORES`.
    factors: list[list[float]]  # At each of the `KNOTS`, and last for an unknown value.

    def scores(self, catalogue: Catalogue) -> Floats:
        """The normal score of each series' rank, and NaN where its value is unknown."""
        distinct, places = np.unique(self.quantiles, return_inverse=True)
        scores = np.bincount(places, SCORES) / np.bincount(places)
        values = numbers_in(catalogue, self.column)
        return np.where(np.isnan(values), np.nan, np.interp(values, distinct, scores))

    def log_factors(self, catalogue: Catalogue) -> Floats:
        shares = _knot_shares(self.scores(catalogue))
        return np.asarray((shares[:, :, None] * np.log(self.factors)).sum(axis=1))


@dataclass(frozen=True)
class Priors:
    attributes: tuple[Attribute, ...] = ()
    groups: tuple[Groups, ...] = ()

    @classmethod
    def learn(
        cls, sample: Catalogue, group_cols: Sequence[str], features: Sequence[str]
    ) -> tuple[Self, Floats]:
        """The priors, and each series' log factors with itself left out of its groups.

        Learning uses the latter, or a small group would seem to foretell its members' demand.
        A feature that holds labels is treated as a column of groups.
        """
        figures = np.log([demand_odds(sample), mean_extra(sample)])
        attributes, groups, explained = [], [], np.zeros(figures.shape)
        labelled = [column for column in features if _holds_labels(sample, column)]
        for column in dict.fromkeys(each for each in features if each not in labelled):
            if attribute := _learn_attribute(sample, column, explained):
                attributes.append(attribute)
                explained += attribute.log_factors(sample).T
        for column in dict.fromkeys([*group_cols, *labelled]):
            names = group_labels(sample, column).drop_nulls().unique().sort().to_list()
            members = group_places(sample, column, names)
            effects = [_random_effects(each, members, len(names)) for each in figures - explained]
            by_group, of_others = (np.array(each) for each in zip(*effects, strict=True))
            factors = zip(names, np.exp(by_group.T).tolist(), strict=True)
            groups.append(Groups(column, {name: own for name, own in factors if own != [1, 1]}))
            explained += of_others
        return cls(tuple(attributes), tuple(groups)), explained.T.copy()

    def log_factors(self, catalogue: Catalogue) -> Floats:
        """On the odds and on the extra units, with a row a series."""
        columns: list[Attribute | Groups] = [*self.attributes, *self.groups]
        parts = (each.log_factors(catalogue) for each in columns)
        return sum(parts, np.zeros((len(catalogue), 2)))

    def importance(self, sample: Catalogue) -> Floats:
        """How much each series counts in learning, with a mean of 1.

        Where unit costs are learnt from, most of it goes by their square roots. An error in a dear
        part costs more, but weights in proportion to cost would leave only a few parts.
        """
        if all(each.column != UNIT_COST for each in self.attributes):
            return np.ones(len(sample))
        roots = np.sqrt(numbers_in(sample, UNIT_COST))
        roots = np.minimum(roots, np.nanquantile(roots, _DEAREST_LEVEL))
        by_cost = np.nan_to_num(roots / np.nanmean(roots), nan=1.0).clip(max=_MOST_IMPORTANCE)
        return np.asarray(1 + _SHARE_BY_COST * (by_cost / by_cost.mean() - 1))

    def inputs(self, catalogue: Catalogue) -> Inputs:
        """For the networks, with an entry a series."""
        inputs: Inputs = {}
        for attribute in self.attributes:
            scores, name = attribute.scores(catalogue), f"attribute {attribute.column}"
            inputs |= {name: np.nan_to_num(scores), f"{name}, unknown": np.isnan(scores)}
        return inputs


def numbers_in(catalogue: Catalogue, column: str) -> Floats:
    """NaN where there is no such column or no finite number. A cost of 0 or less is unknown too."""
    if column not in catalogue.item_attributes.columns:
        return np.full(len(catalogue), np.nan)
    cells = catalogue.item_attributes[column]
    if not cells.dtype.is_numeric():
        cells = cells.cast(pl.String).str.strip_chars()
    values = cells.cast(pl.Float64, strict=False).to_numpy()
    if column == UNIT_COST:
        per_unit = 1 if catalogue.counts_per_unit is None else catalogue.counts_per_unit
        values = np.where(values > 0, values / per_unit, np.nan)
    return np.where(np.isfinite(values), values, np.nan)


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


def _holds_labels(sample: Catalogue, column: str) -> bool:
    if column == UNIT_COST or sample.item_attributes[column].dtype.is_numeric():
        return False
    filled = int((group_labels(sample, column).str.strip_chars() != "").sum())
    return bool(np.isfinite(numbers_in(sample, column)).sum() < _LEAST_SHARE_OF_NUMBERS * filled)


def _learn_attribute(sample: Catalogue, column: str, explained: Floats) -> Attribute | None:
    """None unless enough items have a value, and those differ.

    Sizes are judged by their logarithms, which no single large order can move far.
    """
    values = numbers_in(sample, column)
    known = values[~np.isnan(values)]
    if len(known) < FEWEST_SERIES or known.min() == known.max():
        return None
    quantiles = np.quantile(known, _LEVELS, method="inverted_cdf").tolist()
    shares = _knot_shares(Attribute(column, quantiles, []).scores(sample))
    demands, periods = sample.demand_periods, sample.observed_periods
    log_sizes = sample.sum_by_series(np.log(np.fmax(sample.values, 1)))
    effects = (
        _smooth_effects(demands, periods, shares, explained[0], _chance),
        _smooth_effects(log_sizes, demands, shares, explained[1], _log_size),
    )
    return Attribute(column, quantiles, np.exp(effects).T.tolist())


def _knot_shares(scores: Floats) -> Floats:
    """A row a series: its weight on each knot, and last on the class of unknown values."""
    nearness = 1 - abs(scores[:, None] - KNOTS) / (KNOTS[1] - KNOTS[0])
    return np.column_stack([np.fmax(nearness, 0), np.isnan(scores)])


def _chance(log_odds: Floats) -> tuple[Floats, Floats]:
    """With its slope."""
    chance = 1 / (1 + np.exp(-log_odds))
    return chance, chance * (1 - chance)


def _log_size(log_extra: Floats) -> tuple[Floats, Floats]:
    """With its slope."""
    return np.logaddexp(0, log_extra), _chance(log_extra)[0]


def _smooth_effects(
    sums: Floats,
    counts: Floats,
    shares: Floats,
    offsets: Floats,
    mean_of: Callable[[Floats], tuple[Floats, Floats]],
) -> Floats:
    """The effects at the knots, about their mean over the items, on each item's `sums ÷ counts`.

    It is a quasi-likelihood regression with a canonical link and a penalty on bends, fitted by
    Newton's method (Eilers & Marx 1996).
    """
    known, count = counts > 0, shares.shape[1]
    if known.sum() < FEWEST_SERIES:
        return np.zeros(count)
    figures, design, offsets = sums[known] / counts[known], shares[known], offsets[known]
    bends = np.diff(np.eye(count)[:-1], 2, axis=0) / _BEND_DEVIATION
    spreads = (np.eye(count) - 1 / count) / _EFFECT_DEVIATION
    penalty, effects = bends.T @ bends + spreads.T @ spreads, np.zeros(count)
    for _ in range(_NEWTON_STEPS):
        means, slopes = mean_of(offsets + (design * effects).sum(axis=1))
        noise = ((figures - means) ** 2).sum() / slopes.sum() + 1e-6
        gradient = np.einsum("si,s->i", design, figures - means) - noise * penalty @ effects
        curvature = np.einsum("si,sj->ij", design, design * slopes[:, None]) + noise * penalty
        step = np.linalg.solve(curvature + 1e-6 * np.eye(count), gradient)
        effects += step / max(abs(step).max(), 1)
    return np.asarray(effects - (design * effects).sum(axis=1).mean())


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
