"""How a series did in the same phase of earlier cycles, and the forecast that this gives.

A series' own season replaces the formula where it has clearly forecast better (equation 10). All is
on the square root of demand.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.kernels.pooled.features import trailing_sums
from intermittent_engine.kernels.pooled.formula import Run
from intermittent_engine.models.pooled.panel import Inputs, Panel

_LEAST_ROOT = 0.1  # Keeps the ratios of a series that hardly sells near 1.
_PHASE_PRIOR = 0.3  # The periods that a phase borrows from the whole cycle.
_ENOUGH_CYCLES = 3  # More are no more evidence, or their count would tell the date.
_CRITICAL_T_SQUARED = 4.0  # A pattern that recurs no more clearly than this is taken as flat.
_LEAST_ERROR_RATIO = 1.3  # The formula's squared errors to the own season's, for any evidence.
_EVIDENCE_FOR_SOME, _EVIDENCE_FOR_ALL = 3.0, 6.0  # Log likelihood ratios, for trust.
_FEWEST_JUDGED = 10  # Periods with an earlier cycle behind them.
_LEAST_CHANCE, _LEAST_EXTRA = 0.01, 0.05
_PRIOR = 0.5  # The periods, or demands, that the last cycle borrows from all of them.
_TINY = np.float32(1e-6)


class Cycle(NamedTuple):
    length: int
    reach: int  # A phase takes in this many periods on either side.
    discount: float  # From one cycle to the next.

    @property
    def name(self) -> str:
        return f"cycle {self.length}±{self.reach}"

    @property
    def recent(self) -> int:
        """The number of phases that count as just gone by."""
        return min(max(self.length // 6, 3), 28)

    @property
    def memory(self) -> int:
        """The periods before an origin that its forecasts look at."""
        return self.length + max(self.recent, 2 * self.reach)


def cycles_of(calendar: Calendar) -> tuple[Cycle, ...]:
    """The sharpest first."""
    if calendar.frequency == "day":
        return Cycle(7, 0, 0.95), Cycle(364, 3, 0.75)  # 52 weeks keep the weekdays in step.
    length = round(periods_per_year(calendar) or 1)
    if length > 13:
        return Cycle(length, 1, 0.75), Cycle(length, 0, 0.75)
    return (Cycle(length, 0, 0.75),) if length > 1 else ()


@dataclass(frozen=True, eq=False)
class Phases:
    """Observed periods, demands and roots, each summed over a period's phase in all its cycles.

    Arrays have shape (3, rows, series). The panel's rows follow those of the cycle's `memory`.
    """

    cycle: Cycle
    first: int  # Periods before this one have no phase.
    panel: Panel
    sums: Singles

    @classmethod
    def start(cls, cycle: Cycle, panel: Panel) -> Self:
        sums = np.zeros((3, cycle.memory, panel.counts.shape[1]), np.float32)
        return cls(cycle, min(panel.start, 0), panel, sums)

    def after(self, panel: Panel) -> Self:
        length, sums = self.cycle.length, _continued(self.sums, self.cycle.memory, panel)
        for first in range(self.cycle.memory, sums.shape[1], length):
            later = sums[:, first : first + length]
            later += self.cycle.discount * sums[:, first - length : first - length + later.shape[1]]
        return replace(self, panel=panel, sums=sums)

    @cached_property
    def around(self) -> Singles:
        """The sums with those of the neighbouring phases."""
        if not self.cycle.reach:
            return self.sums
        around = self.sums.copy()
        for shift in range(1, self.cycle.reach + 1):
            around[:, shift:] += self.sums[:, :-shift]
            around[:, :-shift] += self.sums[:, shift:]
        around[:, : max(self.first - self.panel.start + self.cycle.memory, 0)] = 0
        return around

    @cached_property
    def of_cycles(self) -> Singles:
        """The sums of the whole cycle before each row."""
        return _trailing(self.sums, self.cycle.length)

    @cached_property
    def rows(self) -> Ints:
        """The row that each origin lies before."""
        return self.panel.rows + self.cycle.memory

    @cached_property
    def whole(self) -> Singles:
        """The sums of the cycle before each origin."""
        return self.of_cycles[:, self.rows, self.panel.origins.series]

    def of_targets(self, steps: Ints, origins: Ints | slice = slice(None)) -> Singles:
        """The sums of each target's phase, as far as its origin has seen them."""
        (length, reach, _), width = self.cycle, self.sums.shape[2]
        cells = self.rows[origins] * width + self.panel.origins.series[origins]
        cells = cells + ((steps + reach) % length - length - reach) * width
        return self.around.reshape(3, -1).take(cells, axis=1)

    def inputs(self, steps: Ints) -> Inputs:
        """The target's phase against the whole cycle, and against the phases just gone by."""
        name, (periods, demands, roots) = self.cycle.name, self.of_targets(steps)
        _, chance, level = self.whole / np.maximum(self.whole[0], _PHASE_PRIOR)
        recent_periods, recent_roots = self._recent
        recent_level = (recent_roots + _PHASE_PRIOR * level) / (recent_periods + _PHASE_PRIOR)
        phase = np.log((roots + _PHASE_PRIOR * level) / (periods + _PHASE_PRIOR) + _LEAST_ROOT)
        most = _ENOUGH_CYCLES * (2 * self.cycle.reach + 1)
        return {
            f"{name} index": phase - np.log(level + _LEAST_ROOT),
            f"{name} change": (phase - np.log(recent_level + _LEAST_ROOT)) * (recent_periods > 0),
            f"{name} chance": (demands + _PHASE_PRIOR * chance) / (periods + _PHASE_PRIOR) - chance,
            f"{name} evidence": np.log1p(np.minimum(periods, most)),
        }

    @cached_property
    def _recent(self) -> Singles:
        """The periods and roots of the phases just gone by, a cycle before each origin."""
        rows = self.rows - self.cycle.length - 1 - np.arange(self.cycle.recent)[:, None]
        terms = self.sums[::2, rows, self.panel.origins.series]
        return np.asarray(terms.sum(axis=1, dtype=np.float64), np.float32)


@dataclass(frozen=True, eq=False)
class OwnSeason:
    """A regression of each period's distance from the level on the pattern known before it."""

    phases: Phases
    terms: Singles  # Laid out like the phases' sums, but of single periods.
    sums: Floats  # Of the regression, at each origin.

    @classmethod
    def start(cls, phases: Phases) -> Self:
        return cls(phases, phases.sums, np.zeros((6, 1, phases.sums.shape[2])))

    def after(self, phases: Phases, formula: Run) -> Self:
        """`phases` and `formula` have taken in the same panel."""
        panel, length, memory = phases.panel, phases.cycle.length, phases.cycle.memory
        terms = _continued(self.terms, memory, panel)
        count, total = _trailing(terms[::2], length)[:, memory:-1]
        levels = total / np.maximum(count, 1)
        all_periods, all_roots = phases.of_cycles[::2, memory:-1]
        periods, roots = phases.around[::2, memory - length : -length]
        judged = panel.observed & (periods > 0)
        pattern = (roots * all_periods + _TINY) / (periods * all_roots + _TINY) - 1
        pattern *= levels * judged
        errors = (panel.roots - levels) * judged
        formula_errors = (panel.roots - formula.chances * np.sqrt(formula.sizes)) * judged
        products = errors**2, errors * pattern, pattern**2, formula_errors**2
        sums = panel.sums(self.sums, [*products, judged, judged & panel.sold])
        return replace(self, phases=phases, terms=terms, sums=sums)

    @property
    def credibility(self) -> Singles:
        """The share of the pattern that has recurred from cycle to cycle."""
        return self._regression[0]

    @property
    def trust(self) -> Singles:
        """How far the own season replaces the formula's odds and sizes."""
        return self._regression[1]

    @cached_property
    def _regression(self) -> tuple[Singles, Singles]:
        sums = self.sums[:, 0].astype(np.float32) + _TINY
        flat, shared, patterned, formula, count, demands = sums
        # Among many zeros, the few demands are the evidence.
        count = np.minimum(count, 2 * demands) * (count >= _FEWEST_JUDGED)
        slope, independent = shared / patterned, count / (2 * self.phases.cycle.reach + 1)
        t_squared = independent * slope * shared / np.maximum(flat - slope * shared, _TINY)
        shrinkage = 1 - _CRITICAL_T_SQUARED / np.maximum(t_squared, _CRITICAL_T_SQUARED)
        credibility = slope.clip(0, 1) * shrinkage
        own = np.maximum(flat - credibility * (2 * shared - credibility * patterned), _TINY)
        evidence = count / 2 * np.log(formula / own / _LEAST_ERROR_RATIO)
        trust = (evidence - _EVIDENCE_FOR_SOME) / (_EVIDENCE_FOR_ALL - _EVIDENCE_FOR_SOME)
        return credibility, trust.clip(0, 1)

    def move(self, thetas: Floats, steps: Ints) -> None:
        """Move the log odds and log extra units toward those of the own season, in place."""
        at = np.flatnonzero(self.trust)
        phase = self.phases.of_targets(np.broadcast_to(steps, thetas.shape[1:])[:, at], at)
        whole = self.phases.whole[:, None, at]
        means, phase_means = whole / (whole[0] + _TINY), phase / (phase[0] + _TINY)
        _, chance, root = means + self.credibility[at] * (phase[0] > 0) * (phase_means - means)
        size_root = (root + _TINY * means[2]) / (chance + _TINY * means[1] + _TINY**2)
        chance_change, size_change = self._changes(at, means[:, 0])
        size = (size_root * size_change) ** 2
        chance = (chance * chance_change).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        own = np.log([chance / (1 - chance), np.maximum(size - 1, _LEAST_EXTRA)])
        # Where both are all but sure, the formula may be the surer.
        formula = thetas[:2, :, at]
        own[0] = np.where(own[0] * formula[0] > np.log(_LEAST_CHANCE) ** 2, formula[0], own[0])
        thetas[:2, :, at] += self.trust[at] * (own - formula)

    def _changes(self, origins: Ints, usual: Singles) -> tuple[Singles, Singles]:
        """The last cycle's chance, and its root of a size, each against its `usual` value.

        They are kept apart, or an item that has begun to sell more often would seem to sell more
        at a time.
        """
        phases = self.phases
        last = phases.rows[origins, None] - 1 - np.arange(phases.cycle.length)
        series = phases.panel.origins.series[origins, None]
        periods, demands, roots = (each[last, series].sum(axis=1) for each in self.terms)
        _, chance, root = usual + _TINY
        chance_change = (demands.astype(np.float64) / chance + _PRIOR) / (periods + _PRIOR)
        size_change = (roots * chance / root + _PRIOR) / (demands.astype(np.float64) + _PRIOR)
        return chance_change, size_change


def _continued(earlier: Singles, memory: int, panel: Panel) -> Singles:
    """The last rows of an array, and then the panel's observed periods, demands and roots."""
    rows = np.empty((3, memory + len(panel.counts), earlier.shape[2]), np.float32)
    rows[:, :memory] = earlier[:, -memory:]
    rows[0, memory:], rows[1, memory:], rows[2, memory:] = panel.observed, panel.sold, panel.roots
    return rows


def _trailing(terms: Singles, length: int) -> Singles:
    return np.array([trailing_sums(each, length) for each in terms])
