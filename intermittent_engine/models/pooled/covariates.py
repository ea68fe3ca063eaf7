"""What the networks are told of the covariates: each one's value, and how unusual that is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.models.pooled.panel import Inputs, Origins, Panel

_DISCOUNTS = (0.7, 0.9, 0.985)
_MOST_SERIES = 4_000
_MOST_LABELS = 24  # Of one categorical covariate. A rarer or a new label counts as the commonest.
_COMMON = 0.05  # A label in a smaller share of the periods has no effect of an item's own.
_SLOPE_PRIOR = 5.0  # Periods of typical variation, which shrink an item's own slope toward 0.
_LEAST_VARIATION = 1e-3  # Within a series, as a share of that over the catalogue.


@dataclass(frozen=True)
class Term:
    """A covariate as one number: itself, its logarithm, or whether it has a label."""

    covariate: str
    label: str | None
    lowest: float  # A value beyond those learnt from counts as the nearest of them.
    highest: float
    typical: float
    variation: float  # The usual standard deviation within a series.

    @property
    def name(self) -> str:
        return self.covariate if self.label is None else f"{self.covariate} = {self.label}"

    @property
    def in_logs(self) -> bool:
        return self.lowest > 0

    @property
    def is_flag(self) -> bool:
        return (self.lowest, self.highest) == (0, 1)

    @property
    def is_rare(self) -> bool:
        return self.label is not None and self.typical < _COMMON

    def of(self, history: Catalogue, values: Singles) -> Singles:
        """From values of the history's covariates, with those along the last axis."""
        known = history.covariates
        assert known is not None
        column = values[..., known.names.index(self.covariate)]
        if self.label is not None:
            labels = known.categories[self.covariate]
            place = labels.index(self.label) if self.label in labels else -1
            return np.where(np.isnan(column), column, column == place)
        column = column.clip(self.lowest, self.highest)
        return np.log(column) if self.in_logs else column


def learn_terms(sample: Catalogue) -> tuple[Term, ...]:
    known, end = sample.covariates, sample.calendar.periods
    if known is None:
        return ()
    some = known.slice(0, _MOST_SERIES)
    past, terms = some.window(end - int(sample.lengths.max(initial=0)), end), []
    for name, column in zip(known.names, np.moveaxis(past, 2, 0), strict=True):
        labels = known.categories.get(name)
        terms += (
            _number_terms(name, column) if labels is None else _label_terms(name, column, labels)
        )
    return tuple(terms)


def _number_terms(name: str, values: Singles) -> list[Term]:
    """None for a covariate that never varies."""
    series = values[~np.isnan(values).all(axis=1)].astype(np.float64)
    low, high = np.nanmin(series, initial=np.inf), np.nanmax(series, initial=-np.inf)
    if not low < high:
        return []
    series = np.log(series) if low > 0 else series
    variation = max(np.nanvar(series, axis=1).mean() ** 0.5, _LEAST_VARIATION * np.nanstd(series))
    return [Term(name, None, *map(float, (low, high, np.nanmean(series), variation)))]


def _label_terms(name: str, codes: Singles, labels: tuple[str, ...]) -> list[Term]:
    """The commonest label has no term: the others are measured against it."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=len(labels))
    shares = {
        label: float(count / counts.sum())
        for label, count in zip(labels, counts, strict=True)
        if count
    }
    ranked = sorted(shares.items(), key=lambda each: (-each[1], each[0]))[1 : _MOST_LABELS + 1]
    return [Term(name, label, 0.0, 1.0, p, (p * (1 - p)) ** 0.5) for label, p in ranked]


def _check_terms(terms: tuple[Term, ...], history: Catalogue) -> None:
    known = history.covariates
    for term in terms:
        if known is None or term.covariate not in known.names:
            names = ",".join(dict.fromkeys(each.covariate for each in terms))
            raise InputError(
                f"The pooled parameters were learnt with the covariate {term.covariate!r}. "
                f"Add --covariates {names}, or learn the parameters again."
            )
        if (term.covariate in known.categories) != (term.label is not None):
            kind = "numbers" if term.label is None else "categories"
            raise InputError(
                f"The pooled parameters were learnt from {kind} in {term.covariate!r}, which "
                "now holds other values. Mend the column, or learn the parameters again."
            )


@dataclass(frozen=True, eq=False)
class TermState:
    """A term's values, past and future, and its sums at each origin. A rare term has no sums."""

    term: Term
    values: Singles  # A row a period, from `first_period` on.
    first_period: int
    origins: Origins
    base: Singles  # Its value in each series' first observed period, and NaN before that.
    sums: Floats  # Of the periods, and of its gaps from the base, at each discount.
    moments: Floats  # Of the squared gaps, of gaps × log(1 + demand), and of that logarithm.

    def after(self, panel: Panel) -> Self:
        if self.term.is_rare or not len(panel.counts):
            return replace(self, origins=panel.origins)
        values = self.values.take(
            np.arange(panel.start, panel.stop) - self.first_period, axis=0, mode="clip"
        )
        first = np.take_along_axis(values, panel.observed.argmax(axis=0)[None], axis=0)[0]
        base = np.where(np.isnan(self.base) & panel.observed.any(axis=0), first, self.base)
        gaps = (values - np.nan_to_num(base)) * panel.observed / np.float32(self.term.variation)
        logs = np.log1p(panel.demand)
        return replace(
            self,
            origins=panel.origins,
            base=base,
            sums=panel.sums(self.sums, [panel.observed, gaps], _DISCOUNTS),
            moments=panel.sums(self.moments, [gaps**2, gaps * logs, logs], _DISCOUNTS[-1:]),
        )

    @property
    def usual(self) -> Singles:
        """Its long-run mean at each origin."""
        return np.zeros(1, np.float32) if self.term.is_rare else self._means_and_slope[0][-1]

    def at(self, steps: Ints) -> Singles:
        """The last known value goes on."""
        rows = np.minimum(self.origins.seen - self.first_period + steps, len(self.values) - 1)
        return self.values[rows, self.origins.series]

    def inputs(self, value: Singles, previous: Singles) -> Inputs:
        """For a period with this value, after one with the `previous`."""
        name = self.term.name
        if self.term.is_rare:
            return {name: value}
        means, slope = self._means_and_slope
        return {
            name: value,
            f"{name}, against the short run": value - means[0],
            f"{name}, against the medium run": value - means[1],
            f"{name}, against the long run": value - means[-1],
            f"{name}, before": previous - means[-1],
            f"{name}, own effect": (value - means[-1]) * slope,
        }

    @cached_property
    def _means_and_slope(self) -> tuple[Singles, Singles]:
        """Its mean at each discount, and the slope of log(1 + demand) on it."""
        periods, gaps = self.sums.astype(np.float32)
        squares, products, total = self.moments[:, 0].astype(np.float32)
        periods += 1e-20
        means = gaps / periods
        variance = np.maximum(squares - periods[-1] * means[-1] ** 2, 0) + _SLOPE_PRIOR
        usual = self.base[self.origins.series] + means * np.float32(self.term.variation)
        slope = (products - means[-1] * total) / variance
        return np.where(periods > 1e-15, usual, self.at(np.array(-1))), slope


def term_states(terms: tuple[Term, ...], history: Catalogue, panel: Panel) -> tuple[TermState, ...]:
    """Before any period, for an empty panel."""
    _check_terms(terms, history)
    known, first, series = history.covariates, panel.start - 1, len(history)
    if known is None or not terms:
        return ()
    window = known.window(first, max(known.periods, history.calendar.periods)).swapaxes(0, 1)
    base = np.full(series, np.nan, np.float32)
    sums = np.zeros((2, len(_DISCOUNTS), series)), np.zeros((3, 1, series))
    return tuple(
        TermState(term, _filled(term, term.of(history, window)), first, panel.origins, base, *sums)
        for term in terms
    )


def _filled(term: Term, values: Singles) -> Singles:
    """An unknown value is the last known, or else the first: a gap itself must tell nothing."""
    if term.is_rare:
        return np.nan_to_num(values)
    known = ~np.isnan(values)
    rows = np.maximum.accumulate(known * np.arange(len(known), dtype=np.int32)[:, None], axis=0)
    filled = np.take_along_axis(values, np.maximum(rows, known.argmax(axis=0)), axis=0)
    return np.nan_to_num(filled, copy=False, nan=term.typical)
