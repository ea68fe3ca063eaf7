"""The networks' features: of a series' history, of its groups and of its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles, ranges
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.models.pooled.formula import FormulaReading, group_labels, group_places
from intermittent_engine.models.pooled.own_season import Cycle, OwnSeason, Phases, cycles_of
from intermittent_engine.models.pooled.panel import (
    Inputs,
    Origins,
    Panel,
    after_first_column,
    some_rows,
)

# What the network is told of a series' own history, at several time scales.

_MONTHLY_DISCOUNTS = (0.2, 0.55, 0.8, 0.9, 0.96, 1.0)
_FINER_DISCOUNTS = (0.3, 0.7, 0.86, 0.95, 0.985, 1.0)
# Positions among the discounts. The others' figures are given relative to those at the base.
_MIDDLE, _LONG, _BASE = 2, 3, 4
_PRIOR = 0.3  # The periods, or demands, that a figure borrows from a broader one.
# These keep logarithms and ratios finite.
_LEAST_MEAN, _LEAST_SPREAD, _FEWEST_DEMANDS, _FEWEST_ZEROS = 0.02, 0.05, 1e-3, 1e-6
_LARGEST_SIZE_RATIO = 10  # To the size that the formula expected. A typing error counts as this.


def discounts_of(calendar: Calendar) -> tuple[float, ...]:
    return _FINER_DISCOUNTS if (periods_per_year(calendar) or 0) > 13 else _MONTHLY_DISCOUNTS


def history_inputs(panel: Panel, reading: FormulaReading) -> Inputs:
    """Demand is taken out of the catalogue's season, as in the formula."""
    discounts, sold = discounts_of(reading.calendar), panel.sold
    odds_season, size_season = after_first_column(reading.past_seasons.T)
    largest = _LARGEST_SIZE_RATIO * after_first_column(reading.readings.sizes)
    sizes = sold + (np.minimum(panel.demand, largest) - sold) / size_season
    log_sizes = np.log(np.maximum(sizes, 1))
    terms = sold, (panel.values == 0) * odds_season, sizes, log_sizes, log_sizes**2
    inputs = _by_time_scale(discounts, *(panel.sums(each, discounts) for each in terms))
    base_odds, base_size = (inputs[f"{name} {discounts[_BASE]}"] for name in ("odds", "size"))
    return (
        inputs
        | _of_sales(panel, log_sizes, base_size, discounts[_BASE])
        | {
            "lot": np.log(np.maximum(reading.sizes.lot, 1)) - base_size,
            "lot chance": np.sqrt(reading.sizes.lot_chance),
            "formula shape": np.log(reading.sizes.shape),
            "formula size spread": np.log(reading.sizes.log_step),
            "formula odds": reading.odds.lasting + reading.odds.passing - base_odds,
            "formula size": np.log1p(np.exp(reading.log_extra)) - base_size,
        }
    )


def recent_rise(inputs: Inputs, calendar: Calendar) -> np.ndarray:
    """The logarithm of the recent mean over that of the whole history."""
    _, recent, *_, whole = discounts_of(calendar)
    return inputs[f"mean {recent}"] - inputs[f"mean {whole}"]


def _by_time_scale(discounts: tuple[float, ...], *sums: Singles) -> Inputs:
    """The log odds, the mean log size and the log mean at each discount, and their evidence."""
    demands, zeros, units, logs, squares = sums
    periods = demands + zeros
    base_chance = (demands[_BASE] + _PRIOR / 2) / (periods[_BASE] + _PRIOR)
    base_size = logs[_BASE] / (demands[_BASE] + _FEWEST_DEMANDS)
    base_mean = (units[_BASE] + _PRIOR / 2) / (periods[_BASE] + _PRIOR)
    with_borrowed_zeros = zeros + _PRIOR * (1 - base_chance) + _FEWEST_ZEROS
    figures = {
        "odds": np.log((demands + _PRIOR * base_chance) / with_borrowed_zeros),
        "size": (logs + _PRIOR * base_size) / (demands + _PRIOR),
        "mean": np.log((units + _PRIOR * base_mean) / (periods + _PRIOR) + _LEAST_MEAN),
    }
    inputs = {
        f"{name} {discount}": figure[at] - (at != _BASE) * figure[_BASE]
        for name, figure in figures.items()
        for at, discount in enumerate(discounts)
    }
    spreads = np.sqrt(np.maximum(squares * demands - logs**2, 0)) / (demands + _PRIOR)
    for at in _MIDDLE, _BASE:
        inputs[f"size spread {discounts[at]}"] = np.log(spreads[at] + _LEAST_SPREAD)
    # Counts that went on growing would tell the date, and invite a trend that is not there.
    for at in _MIDDLE, _LONG:
        inputs[f"demands {discounts[at]}"] = np.log(demands[at] + _PRIOR)
    return inputs | {"periods": np.log1p(periods[_MIDDLE]), "never sold": demands[-1] == 0}


def _of_sales(panel: Panel, log_sizes: Singles, base_size: Singles, discount: float) -> Inputs:
    """When the first and the last demand were, how large they were, and how sizes move."""
    sold, observed = panel.sold, panel.observed.cumsum(axis=1, dtype=np.int32)
    last_sale = np.maximum.accumulate(sold * np.arange(sold.shape[1], dtype=np.int32), axis=1)
    last_size = np.take_along_axis(log_sizes, last_sale, axis=1)
    again, changes = np.zeros((2, *sold.shape), np.float32)
    again[:, 1:] = sold[:, 1:] & (last_sale[:, :-1] > 0)
    changes[:, 1:] = again[:, 1:] * abs(log_sizes[:, 1:] - last_size[:, :-1])
    change, pairs = (panel.sums(each, [discount])[0] for each in (changes, again))
    wait = panel.last(observed) - observed[panel.origins.rows, panel.last(last_sale)]
    peak = panel.last(np.maximum.accumulate(log_sizes, axis=1))
    return {
        "wait": np.log1p(wait),
        "age": np.log1p(panel.sums(panel.observed & (last_sale > 0))[0]),
        "last size": panel.last(last_size) - base_size,
        "peak": peak - base_size,
        "single units": peak == 0,
        "size changes": np.log(change / (pairs + _PRIOR) + _LEAST_SPREAD),
    }


# How the catalogue and each group have done, period by period.
#
# These series are learnt and saved with the parameters, so that no item's forecast depends on the
# others in its run. Periods after the last learnt one count as missing, and old news fades.

CATALOGUE = "catalogue"
_MOST_VALUES = 600_000  # Groups × periods, of one column. The largest groups are kept.
_PEER_PRIOR, _LEAST_ROOT = 0.3, 0.05


@dataclass(frozen=True, eq=False)
class Peers:
    """The last row of `roots` is the catalogue's, which also serves any group without a row."""

    column: str | None
    labels: tuple[str, ...]
    roots: Singles  # The mean root of the members' demand, with a column a period.
    last_period: date | int

    @classmethod
    def learn(cls, sample: Catalogue, column: str | None) -> Self:
        longest, observed = int(sample.lengths.max(initial=0)), ~np.isnan(sample.values)
        labels: tuple[str, ...] = ()
        if column is not None:
            sizes = group_labels(sample, column).drop_nulls().rename("label").value_counts()
            largest = sizes.filter(sizes["count"] > 1).sort(
                "count", "label", descending=[True, False]
            )
            labels = tuple(largest["label"].head(_MOST_VALUES // max(longest, 1)))
        shape = len(labels) + 1, longest
        ends = (_rows(sample, column, labels) + 1) * longest
        cells = ranges(ends - sample.lengths, sample.lengths)
        sums, counts = (
            np.bincount(cells, terms, shape[0] * longest).reshape(shape)
            for terms in (np.sqrt(np.fmax(sample.values, 0)), observed)
        )
        sums[-1], counts[-1] = sums.sum(axis=0), counts.sum(axis=0)
        means = sums / np.where(counts > 0, counts, np.nan)
        return cls(column, labels, means.astype(np.float32), _last_period(sample.calendar))

    def read(
        self, history: Catalogue, origins: Origins, cycles: tuple[Cycle, ...]
    ) -> "PeerReading":
        end = history.calendar.periods + _periods_after(history.calendar, self.last_period)
        start = min(end - self.roots.shape[1], int(origins.seen.min())) - 1
        groups, row_of_series = np.unique(
            _rows(history, self.column, self.labels), return_inverse=True
        )
        width = max(end, history.calendar.periods) - start
        values = np.full((len(groups), width), np.nan, np.float32)
        values[:, end - self.roots.shape[1] - start : end - start] = self.roots[groups] ** 2
        cells = row_of_series[origins.rows] * (width + 1) + origins.seen - start
        distinct, places = np.unique(cells, return_inverse=True)
        panel = Panel(
            values, start, Origins(distinct // (width + 1), distinct % (width + 1) + start)
        )
        phases = tuple(Phases.of(panel, cycle) for cycle in cycles)
        return PeerReading(f"by {self.column}" if self.column else CATALOGUE, panel, places, phases)


@dataclass(frozen=True, eq=False)
class PeerReading:
    name: str
    panel: Panel
    places: Ints  # Of the series' origins, among the panel's.
    phases: tuple[Phases, ...]

    def figures(self, calendar: Calendar) -> Inputs:
        """The level at each origin, and its change at several discounts."""
        panel, discounts = self.panel, discounts_of(calendar)[1:5]
        roots, periods = panel.sums(panel.roots, discounts), panel.sums(panel.observed, discounts)
        level = roots[-1] / (periods[-1] + 1e-20)
        changes = np.log(
            ((roots + _PEER_PRIOR * level) / (periods + _PEER_PRIOR) + _LEAST_ROOT)
            / (level + _LEAST_ROOT)
        )
        inputs = {
            f"change {discount}": change
            for discount, change in zip(discounts[:-1], changes[:-1], strict=True)
        }
        inputs["level"] = np.log(level + _LEAST_ROOT)
        return {name: values[self.places] for name, values in inputs.items()}

    def step_inputs(self, steps: Ints) -> Inputs:
        rows = self.panel.origins.rows
        columns = self.panel.columns
        ahead = np.arange(steps.max() + 1)
        cells = steps * len(rows) + self.places
        return {
            f"{self.name} {name}": values.take(cells)
            for phases in self.phases
            for name, values in phases.inputs(rows, columns, ahead[:, None]).items()
            if name.endswith(("index", "change"))
        }


def peer_inputs(readings: Sequence[PeerReading], calendar: Calendar) -> Inputs:
    """The catalogue's changes, and each group against it. A level alone would tell the date."""
    catalogue, *groups = (each.figures(calendar) for each in readings)
    inputs = {f"{CATALOGUE} {name}": catalogue[name] for name in catalogue if name != "level"}
    for reading, figures in zip(readings[1:], groups, strict=True):
        inputs |= {f"{reading.name} {name}": figures[name] - catalogue[name] for name in figures}
    return inputs


def _rows(catalogue: Catalogue, column: str | None, labels: tuple[str, ...]) -> Ints:
    return group_places(catalogue, column, labels) if column else np.zeros(len(catalogue), np.int64)


def _last_period(calendar: Calendar) -> date | int:
    return calendar.labels(np.array([calendar.periods - 1])).item()


def _periods_after(calendar: Calendar, period: date | int) -> int:
    """How far a period lies after the calendar's last."""
    gap = period - _last_period(calendar)  # type: ignore[operator]
    return (
        gap
        if isinstance(gap, int)
        else round(gap.days * (periods_per_year(calendar) or 0) / 365.25)
    )


# What the network is told of the covariates: each one's value, and how unusual that is.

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
    """From the periods with demand alone, whatever is known of later ones."""
    known, end = sample.covariates, sample.calendar.periods
    if known is None:
        return ()
    some = known.take(some_rows(len(sample), _MOST_SERIES / len(sample)))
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


def check_terms(terms: tuple[Term, ...], history: Catalogue) -> None:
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
class TermReading:
    """A common term's values, in the columns of a panel and beyond, and sums at each origin."""

    term: Term
    panel: Panel
    values: Singles
    means: Singles  # At each of the discounts.
    slope: Singles  # Of log(1 + demand) on the term.

    @classmethod
    def of(cls, term: Term, values: Singles, panel: Panel) -> Self:
        values = _filled(values, term.typical)
        first = np.take_along_axis(values, panel.observed.argmax(axis=1)[:, None], axis=1)
        gaps = (
            (values[:, : panel.values.shape[1]] - first)
            * panel.observed
            / np.float32(term.variation)
        )
        periods, logs = panel.sums(panel.observed, _DISCOUNTS) + 1e-20, np.log1p(panel.demand)
        means = panel.sums(gaps, _DISCOUNTS) / periods
        squares, products, total = (
            panel.sums(each, _DISCOUNTS[-1:])[0] for each in (gaps**2, gaps * logs, logs)
        )
        variance = np.maximum(squares - periods[-1] * means[-1] ** 2, 0) + _SLOPE_PRIOR
        slope = (products - means[-1] * total) / variance
        usual = first[panel.origins.rows, 0] + means * np.float32(term.variation)
        return cls(term, panel, values, np.where(periods > 1e-15, usual, panel.last(values)), slope)

    def at(self, steps: Ints) -> Singles:
        """The last known value goes on."""
        columns = np.minimum(self.panel.columns + steps, self.values.shape[1] - 1)
        return self.values[self.panel.origins.rows, columns]

    def inputs(self, value: Singles, previous: Singles) -> Inputs:
        name = self.term.name
        return {
            name: value,
            f"{name}, against the short run": value - self.means[0],
            f"{name}, against the medium run": value - self.means[1],
            f"{name}, against the long run": value - self.means[-1],
            f"{name}, before": previous - self.means[-1],
            f"{name}, own effect": (value - self.means[-1]) * self.slope,
        }


def _filled(values: Singles, typical: float) -> Singles:
    """An unknown value is the last known, or else the first: a gap itself must tell nothing."""
    known = ~np.isnan(values)
    columns = np.maximum.accumulate(known * np.arange(known.shape[1], dtype=np.int32), axis=1)
    filled = np.take_along_axis(values, np.maximum(columns, known.argmax(axis=1)[:, None]), axis=1)
    return np.nan_to_num(filled, copy=False, nan=typical)


# All that the network is told at some origins, and the laws that it corrects there.


@dataclass(frozen=True, eq=False)
class Context:
    """What the inputs need beside a series itself."""

    cycles: tuple[Cycle, ...]  # Those that the history was long enough to show.
    peers: tuple[Peers, ...]
    terms: tuple[Term, ...]
    covariates: tuple[str, ...]  # As they were given, useful or not.

    @classmethod
    def learn(cls, sample: Catalogue, group_cols: Sequence[str]) -> Self:
        longest = sample.lengths.max(initial=0)
        cycles = tuple(each for each in cycles_of(sample.calendar) if longest > each.length)
        peers = tuple(Peers.learn(sample, column) for column in (None, *group_cols))
        return cls(
            cycles, peers, learn_terms(sample), sample.covariates.names if sample.covariates else ()
        )

    def without_network(self) -> Self:
        """What own seasons need."""
        return replace(self, cycles=self.cycles[:1], peers=(), terms=())

    @property
    def step_inputs(self) -> int:
        """About how many inputs a step has."""
        of_terms = sum(1 if term.is_rare else 6 for term in self.terms)
        return 16 + len(self.cycles) * (4 + 2 * len(self.peers)) + of_terms


@dataclass(frozen=True, eq=False)
class Reading:
    history: Catalogue
    formula: FormulaReading
    panel: Panel
    phases: tuple[Phases, ...]
    own_season: OwnSeason | None
    peers: tuple[PeerReading, ...]
    terms: tuple[Term, ...]
    common_terms: dict[Term, TermReading]
    covariates: Singles | None

    @classmethod
    def of(cls, history: Catalogue, formula: FormulaReading, context: Context) -> Self:
        check_terms(context.terms, history)
        panel, known = Panel.of(history, formula.origins), history.covariates
        phases = tuple(Phases.of(panel, cycle) for cycle in context.cycles)
        own_season = OwnSeason.of(phases[0], formula) if phases else None
        peers = tuple(each.read(history, formula.origins, context.cycles) for each in context.peers)
        values, common = None, {}
        if known and context.terms:
            values = known.window(panel.start, max(known.periods, history.calendar.periods))
            common = {
                t: TermReading.of(t, t.of(history, values), panel)
                for t in context.terms
                if not t.is_rare
            }
        return cls(
            history, formula, panel, phases, own_season, peers, context.terms, common, values
        )

    def laws(self, steps: Ints) -> Floats:
        laws = self.formula.laws(steps)
        if self.own_season:
            self.own_season.move(laws, steps)
        return laws

    def origin_inputs(self) -> Inputs:
        inputs = history_inputs(self.panel, self.formula)
        if self.own_season:
            inputs |= {"credibility": self.own_season.credibility, "trust": self.own_season.trust}
        return inputs | peer_inputs(self.peers, self.formula.calendar)

    def step_inputs(self, steps: Ints, laws: Floats) -> Inputs:
        formula, rows, columns = self.formula, self.panel.origins.rows, self.panel.columns
        inputs = {
            "step": steps,
            # Sizes are corrected in units of variation, so a trend common to all items needs these.
            "regularity": 1 / formula.variation,
            "step × regularity": steps / formula.variation,
            "log step": np.log1p(steps.astype(np.float32)),
            "odds by then": laws[0] - (formula.odds.lasting + formula.odds.passing),
            "size by then": laws[1] - formula.log_extra,
        }
        for phases in self.phases:
            inputs |= phases.inputs(rows, columns, steps)
        if self.own_season:
            index = inputs[f"{self.phases[0].cycle.name} index"]
            inputs["credible index"] = index * self.own_season.credibility
        for peers in self.peers:
            inputs |= peers.step_inputs(steps)
        if formula.calendar.frequency == "day":
            inputs |= _day_inputs(formula.calendar, formula.origins.seen + steps)
        if self.covariates is not None and len(self.common_terms) < len(self.terms):
            coming = self.covariates[
                rows, np.minimum(columns + steps, self.covariates.shape[1] - 1)
            ]
        for term in self.terms:
            if term.is_rare:
                inputs[term.name] = np.nan_to_num(term.of(self.history, coming))
            else:
                reading = self.common_terms[term]
                inputs |= reading.inputs(reading.at(steps), reading.at(steps - 1))
        return inputs

    def usual(self, term: Term) -> np.ndarray | float:
        """A term's usual value at each origin."""
        return 0.0 if term.is_rare else self.common_terms[term].means[-1]

    def supposed(self, term: Term, value: np.ndarray | float) -> Inputs:
        """A term's inputs, were it to take this value after its usual one."""
        if term.is_rare:
            return {term.name: np.asarray(value)}
        return self.common_terms[term].inputs(np.asarray(value), np.asarray(self.usual(term)))


def _day_inputs(calendar: Calendar, targets: Ints) -> Inputs:
    first = targets.min()
    days = calendar.labels(np.arange(first, targets.max() + 1))
    weekday, turn = days.dt.weekday().to_numpy(), 2 * np.pi * days.dt.day().to_numpy() / 31
    by_day = {f"weekday {day}": weekday == day for day in range(1, 8)}
    by_day |= {"month cosine": np.cos(turn), "month sine": np.sin(turn)}
    places = targets - first
    return {name: values.astype(np.float32).take(places) for name, values in by_day.items()}
