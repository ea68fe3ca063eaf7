"""The networks' features: all that they are told at an origin, and of each step after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.core.calendar import MONTHS_IN, Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.features import SALES_FIELDS, sales_record
from intermittent_engine.models.pooled.covariates import Term, TermState, learn_terms, term_states
from intermittent_engine.models.pooled.formula import FormulaState
from intermittent_engine.models.pooled.own_season import Cycle, OwnSeason, Phases, cycles_of
from intermittent_engine.models.pooled.panel import Inputs, Panel
from intermittent_engine.models.pooled.peers import Peers, PeerState, peer_inputs

_MONTHLY_DISCOUNTS = (0.2, 0.55, 0.8, 0.9, 0.96, 1.0)
_FINER_DISCOUNTS = (0.3, 0.7, 0.86, 0.95, 0.985, 1.0)
# Positions among the discounts. The others' figures are given relative to those at the base.
_MIDDLE, _LONG, _BASE = 2, 3, 4
_PRIOR = 0.3  # The periods, or demands, that a figure borrows from a broader one.
# These keep logarithms and ratios finite.
_LEAST_MEAN, _LEAST_SPREAD, _FEWEST_DEMANDS, _FEWEST_ZEROS = 0.02, 0.05, 1e-3, 1e-6
_LARGEST_SIZE_RATIO = 10  # To the size that the formula expected. A typing error counts as this.
_ENOUGH_DEMANDS = 8  # More are no more evidence, or their count would tell the date.


@dataclass(frozen=True, eq=False)
class Context:
    """What the features need beside a series itself. It has no peers where no network is used."""

    cycles: tuple[Cycle, ...] = ()  # Those that the history was long enough to show.
    peers: tuple[Peers, ...] = ()
    terms: tuple[Term, ...] = ()
    covariates: tuple[str, ...] = ()  # As they were given, useful or not.
    # With one period a month, a network would tell the month from the shared season and learn each
    # month's noise. So it is kept from that season, which the formula has already applied.
    hides_season: bool = False

    @classmethod
    def learn(cls, sample: Catalogue, group_cols: Sequence[str]) -> Self:
        longest = sample.lengths.max(initial=0)
        cycles = tuple(each for each in cycles_of(sample.calendar) if longest > each.length)
        peers = tuple(Peers.learn(sample, column) for column in (None, *group_cols))
        names = sample.covariates.names if sample.covariates else ()
        hides_season = sample.calendar.frequency in MONTHS_IN
        return cls(cycles, peers, learn_terms(sample), names, hides_season)

    def without_network(self) -> Self:
        """What own seasons need."""
        return replace(self, cycles=self.cycles[:1], peers=(), terms=())

    @property
    def step_inputs(self) -> int:
        """About how many inputs a step has."""
        of_terms = sum(1 if term.is_rare else 6 for term in self.terms)
        return 16 + len(self.cycles) * (4 + 2 * len(self.peers)) + of_terms


@dataclass(frozen=True, eq=False)
class Features:
    """The whole state of some series under the pooled model, at the origins of the last panel."""

    formula: FormulaState
    hides_season: bool
    attributes: Inputs  # With an entry a series.
    sums: Floats  # Of demands, zeros, sizes, log sizes and their squares, at each discount.
    sales: Floats  # The fields of `sales_record`.
    phases: tuple[Phases, ...]
    own_season: OwnSeason | None
    peers: tuple[PeerState, ...]
    terms: tuple[TermState, ...]

    @classmethod
    def of(cls, context: Context, history: Catalogue, panel: Panel, formula: FormulaState) -> Self:
        """After the history's first panel, which the `formula` has taken in."""
        series, discounts = len(history), discounts_of(history.calendar)
        nothing = Panel.empty(series, panel.start)
        phases = tuple(Phases.start(cycle, nothing) for cycle in context.cycles)
        start = cls(
            formula,
            context.hides_season,
            formula.formula.priors.inputs(history) if context.peers else {},
            np.zeros((5, len(discounts), series)),
            np.zeros((SALES_FIELDS, series)),
            phases,
            OwnSeason.start(phases[0]) if phases else None,
            tuple(
                each.start(history, panel.start, context.cycles, discounts[1:5])
                for each in context.peers
            ),
            term_states(context.terms, history, nothing),
        )
        return start._after(panel, formula)

    def after(self, panel: Panel) -> Self:
        return self._after(panel, self.formula.after(panel))

    def _after(self, panel: Panel, formula: FormulaState) -> Self:
        phases = tuple(each.after(panel) for each in self.phases)
        sums, sales = self._history(panel, formula) if self.peers else (self.sums, self.sales)
        return replace(
            self,
            formula=formula,
            sums=sums,
            sales=sales,
            phases=phases,
            own_season=self.own_season and self.own_season.after(phases[0], formula.run),
            peers=tuple(each.after(panel) for each in self.peers),
            terms=tuple(each.after(panel) for each in self.terms),
        )

    def thetas(self, steps: Ints) -> Floats:
        """Those of the formula and the own season, which the networks correct."""
        thetas = self.formula.thetas(steps)
        if self.own_season:
            self.own_season.move(thetas, steps)
        return thetas

    def origin_inputs(self) -> Inputs:
        formula, discounts = self.formula, discounts_of(self.formula.calendar)
        inputs = _by_time_scale(discounts, *self.sums.astype(np.float32))
        odds, size = (inputs[f"{name} {discounts[_BASE]}"] for name in ("odds", "size"))
        wait, (age, last, peak, change, pairs) = self.sales[0], self.sales[1:].astype(np.float32)
        inputs |= {
            "wait": np.log1p(wait),
            "age": np.log1p(age),
            "last size": last - size,
            "peak": peak - size,
            "single units": peak == 0,
            "size changes": np.log(change / (pairs + _PRIOR) + _LEAST_SPREAD),
            "lot": np.log(np.maximum(formula.sizes.lot, 1)) - size,
            "lot chance": np.sqrt(formula.sizes.lot_chance),
            "formula shape": np.log(formula.sizes.shape),
            "formula size spread": np.log(formula.sizes.log_step),
            "formula odds": formula.odds.lasting + formula.odds.passing - odds,
            "formula size": np.log1p(np.exp(formula.log_extra)) - size,
        }
        if self.own_season:
            inputs |= {"credibility": self.own_season.credibility, "trust": self.own_season.trust}
        inputs |= {name: each[formula.origins.series] for name, each in self.attributes.items()}
        return inputs | peer_inputs(self.peers)

    def step_inputs(self, steps: Ints, thetas: Floats) -> Inputs:
        formula = self.formula
        odds, extra = thetas[:2] - formula.log_seasons(steps) if self.hides_season else thetas[:2]
        inputs = {
            "step": steps,
            # Sizes are corrected in units of variation, so a trend common to all items needs these.
            "regularity": 1 / formula.variation,
            "step × regularity": steps / formula.variation,
            "log step": np.log1p(steps.astype(np.float32)),
            "odds by then": odds - (formula.odds.lasting + formula.odds.passing),
            "size by then": extra - formula.log_extra,
        }
        for phases in self.phases:
            inputs |= phases.inputs(steps)
        if self.own_season:
            index = inputs[f"{self.phases[0].cycle.name} index"]
            inputs["credible index"] = index * self.own_season.credibility
        for peers in self.peers:
            inputs |= peers.step_inputs(steps)
        if formula.calendar.frequency == "day":
            inputs |= _day_inputs(formula.calendar, formula.origins.seen + steps)
        for term in self.terms:
            inputs |= term.inputs(term.at(steps), term.at(steps - 1))
        return inputs

    def _history(self, panel: Panel, formula: FormulaState) -> tuple[Floats, Floats]:
        """Demand is taken out of the catalogue's season, as in the formula."""
        discounts, sold = discounts_of(formula.calendar), panel.sold
        odds_season, size_season = formula.past_seasons.T.astype(np.float32)[:, :, None]
        largest = _LARGEST_SIZE_RATIO * formula.run.sizes
        sizes = sold + (np.minimum(panel.demand, largest) - sold) / size_season
        logs = np.log(np.maximum(sizes, 1))
        terms = sold, (panel.values == 0) * odds_season, sizes, logs, logs**2
        origins = panel.origins.series, panel.rows
        sales = sales_record(panel.values, logs, discounts[_BASE], self.sales, *origins)
        return panel.sums(self.sums, terms, discounts), sales


def discounts_of(calendar: Calendar) -> tuple[float, ...]:
    return _FINER_DISCOUNTS if (periods_per_year(calendar) or 0) > 13 else _MONTHLY_DISCOUNTS


def level_inputs(calendar: Calendar) -> tuple[str, ...]:
    """The names of the inputs that say how often and how much an item sells."""
    base = discounts_of(calendar)[_BASE]
    return f"odds {base}", f"size {base}", f"mean {base}"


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
    inputs["all demands"] = np.log1p(np.minimum(demands[-1], _ENOUGH_DEMANDS))
    return inputs | {"periods": np.log1p(periods[_MIDDLE]), "never sold": demands[-1] == 0}


def _day_inputs(calendar: Calendar, targets: Ints) -> Inputs:
    first = targets.min()
    days = calendar.labels(np.arange(first, targets.max() + 1))
    weekday, turn = days.dt.weekday().to_numpy(), 2 * np.pi * days.dt.day().to_numpy() / 31
    by_day = {f"weekday {day}": weekday == day for day in range(1, 8)}
    by_day |= {"month cosine": np.cos(turn), "month sine": np.sin(turn)}
    places = targets - first
    return {name: values.astype(np.float32).take(places) for name, values in by_day.items()}
