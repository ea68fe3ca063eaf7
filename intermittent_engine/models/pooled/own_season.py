"""A series' own seasonal pattern, used where it has clearly forecast better than the formula."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Singles
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.models.pooled.formula import FormulaReading
from intermittent_engine.models.pooled.panel import Inputs, Panel, after_first_column

# How a series did in the same phase of earlier cycles, on the square root of demand.

_LEAST_ROOT = 0.1  # Keeps the ratios of a series that hardly sells near 1.
_PHASE_PRIOR = 0.3  # The periods that a phase borrows from the whole cycle.
_ENOUGH_CYCLES = 3  # More are no more evidence, or their count would tell the date.


class Cycle(NamedTuple):
    length: int
    reach: int  # A phase takes in this many periods on either side.
    discount: float  # From one cycle to the next.

    @property
    def name(self) -> str:
        return f"cycle {self.length}±{self.reach}"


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
    """Sums of observed periods, demands and roots, along the first axis of each array."""

    cycle: Cycle
    panel: Panel
    around: Singles  # Of each column's phase, in its own cycle and the earlier ones.
    running: np.ndarray  # Of those sums without neighbours, over the columns before each.

    @classmethod
    def of(cls, panel: Panel, cycle: Cycle) -> Self:
        sums, length = np.array([panel.observed, panel.sold, panel.roots], np.float32), cycle.length
        for first in range(length, sums.shape[2], length):
            later = sums[:, :, first : first + length]
            later += cycle.discount * sums[:, :, first - length : first - length + later.shape[2]]
        around = sums.copy() if cycle.reach else sums
        for shift in range(1, cycle.reach + 1):
            around[:, :, shift:] += sums[:, :, :-shift]
            around[:, :, :-shift] += sums[:, :, shift:]
        around[:, :, 0] = 0  # Stands for any column before the first.
        running = np.zeros((*sums.shape[:2], sums.shape[2] + 1))
        np.cumsum(sums, axis=2, dtype=np.float64, out=running[:, :, 1:])
        return cls(cycle, panel, around, running)

    def of_targets(self, rows: Ints, columns: Ints, steps: Ints) -> Singles:
        """The sums of each target's phase, as far as its origin has seen them."""
        length, reach, _ = self.cycle
        latest = np.maximum(columns + ((steps + reach) % length - length - reach), 0)
        return self.around.reshape(3, -1).take(rows * self.around.shape[2] + latest, axis=1)

    def before(self, rows: Ints, columns: Ints, periods: int) -> Singles:
        """The sums of the phases of so many periods before each column."""
        stop, start = np.maximum(columns, 0), np.maximum(columns - periods, 0)
        return (self.running[:, rows, stop] - self.running[:, rows, start]).astype(np.float32)

    def inputs(self, rows: Ints, columns: Ints, steps: Ints) -> Inputs:
        """The target's phase against the whole cycle, and against the phases just gone by."""
        (length, reach, _), name = self.cycle, self.cycle.name
        periods, demands, roots = self.of_targets(rows, columns, steps)
        whole = self.before(rows, columns, length)
        _, chance, level = whole / np.maximum(whole[0], _PHASE_PRIOR)
        recent = self.before(rows, columns - length, min(max(length // 6, 3), 28))
        recent_level = (recent[2] + _PHASE_PRIOR * level) / (recent[0] + _PHASE_PRIOR)
        phase = np.log((roots + _PHASE_PRIOR * level) / (periods + _PHASE_PRIOR) + _LEAST_ROOT)
        return {
            f"{name} index": phase - np.log(level + _LEAST_ROOT),
            f"{name} change": (phase - np.log(recent_level + _LEAST_ROOT)) * (recent[0] > 0),
            f"{name} chance": (demands + _PHASE_PRIOR * chance) / (periods + _PHASE_PRIOR) - chance,
            f"{name} evidence": np.log1p(np.minimum(periods, _ENOUGH_CYCLES * (2 * reach + 1))),
        }


# A series' own season, where its record is clearly better than the formula's (equation 10).

_CRITICAL_T_SQUARED = 4.0  # A pattern that recurs no more clearly than this is taken as flat.
_LEAST_ERROR_RATIO = 1.3  # The formula's squared errors to the own season's, for any evidence.
_EVIDENCE_FOR_SOME, _EVIDENCE_FOR_ALL = 3.0, 6.0  # Log likelihood ratios, for trust.
_FEWEST_JUDGED = 10  # Periods with an earlier cycle behind them.
_LEAST_CHANCE, _LEAST_EXTRA = 0.01, 0.05
_PRIOR = 0.5  # The periods, or demands, that the last cycle borrows from all of them.
_TINY = np.float32(1e-6)


@dataclass(frozen=True, eq=False)
class OwnSeason:
    """With an entry an origin."""

    phases: Phases
    credibility: Singles  # The share of the pattern that has recurred from cycle to cycle.
    trust: Singles  # How far the own season replaces the formula's odds and sizes.

    @classmethod
    def of(cls, phases: Phases, reading: FormulaReading) -> Self:
        """Regress each period's distance from the level on the pattern known before it."""
        panel = phases.panel
        levels = _trailing_means(panel.roots, panel.observed, phases.cycle.length)
        pattern, judged = _earlier_pattern(phases)
        pattern *= levels * judged
        errors = (panel.roots - levels) * judged
        chances, sizes = map(after_first_column, reading.readings[2:])
        formula_errors = (panel.roots - chances * np.sqrt(sizes)) * judged
        products = errors**2, errors * pattern, pattern**2, formula_errors**2
        flat, shared, patterned, formula, count, demands = (
            panel.sums(terms)[0] + _TINY for terms in (*products, judged, judged & panel.sold)
        )
        # Among many zeros, the few demands are the evidence.
        count = np.minimum(count, 2 * demands) * (count >= _FEWEST_JUDGED)
        slope, independent = shared / patterned, count / (2 * phases.cycle.reach + 1)
        t_squared = independent * slope * shared / np.maximum(flat - slope * shared, _TINY)
        shrinkage = 1 - _CRITICAL_T_SQUARED / np.maximum(t_squared, _CRITICAL_T_SQUARED)
        credibility = slope.clip(0, 1) * shrinkage
        own = np.maximum(flat - credibility * (2 * shared - credibility * patterned), _TINY)
        evidence = count / 2 * np.log(formula / own / _LEAST_ERROR_RATIO)
        trust = (evidence - _EVIDENCE_FOR_SOME) / (_EVIDENCE_FOR_ALL - _EVIDENCE_FOR_SOME)
        return cls(phases, credibility, trust.clip(0, 1))

    def move(self, laws: Floats, steps: Ints) -> None:
        """Move the log odds and log extra units toward those of the own season, in place."""
        at, panel = np.flatnonzero(self.trust), self.phases.panel
        rows, columns = panel.origins.rows[at], panel.columns[at]
        phase = self.phases.of_targets(rows, columns, np.broadcast_to(steps, laws.shape[1:])[:, at])
        whole = self.phases.before(rows, columns, self.phases.cycle.length)[:, None]
        means, phase_means = whole / (whole[0] + _TINY), phase / (phase[0] + _TINY)
        _, chance, root = means + self.credibility[at] * (phase[0] > 0) * (phase_means - means)
        size_root = (root + _TINY * means[2]) / (chance + _TINY * means[1] + _TINY**2)
        chance_change, size_change = self._changes(rows, columns, means[:, 0])
        size = (size_root * size_change) ** 2
        chance = (chance * chance_change).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        own = np.log([chance / (1 - chance), np.maximum(size - 1, _LEAST_EXTRA)])
        # Where both are all but sure, the formula may be the surer.
        formula = laws[:2, :, at]
        own[0] = np.where(own[0] * formula[0] > np.log(_LEAST_CHANCE) ** 2, formula[0], own[0])
        laws[:2, :, at] += self.trust[at] * (own - formula)

    def _changes(self, rows: Ints, columns: Ints, usual: Singles) -> tuple[Singles, Singles]:
        """The last cycle's chance, and its root of a size, each against its `usual` value.

        They are kept apart, or an item that has begun to sell more often would seem to sell more
        at a time.
        """
        last = np.maximum(columns[:, None] - 1 - np.arange(self.phases.cycle.length), 0)
        panel = self.phases.panel
        periods, demands, roots = (
            terms[rows[:, None], last].sum(axis=1)
            for terms in (panel.observed, panel.sold, panel.roots)
        )
        _, chance, root = usual + _TINY
        chance_change = (demands / chance + _PRIOR) / (periods + _PRIOR)
        size_change = (roots * chance / root + _PRIOR) / (demands + _PRIOR)
        return chance_change, size_change


def _earlier_pattern(phases: Phases) -> tuple[Singles, Bools]:
    """Each period's phase ÷ the whole cycle − 1, as they stood before it; and where they did."""
    panel, length, running = phases.panel, phases.cycle.length, phases.running[::2]
    of_cycle = running[:, :, length:-1] - running[:, :, : -length - 1]
    all_periods, all_roots = of_cycle.astype(np.float32)
    periods, roots = phases.around[::2, :, : all_roots.shape[1]]
    pattern, judged = np.zeros_like(panel.roots), np.zeros_like(panel.observed)
    pattern[:, length:] = (roots * all_periods + _TINY) / (periods * all_roots + _TINY) - 1
    judged[:, length:] = panel.observed[:, length:] & (periods > 0)
    return pattern, judged


def _trailing_means(roots: Singles, observed: np.ndarray, length: int) -> Singles:
    """Over the `length` columns before each."""
    running = np.zeros((2, len(roots), roots.shape[1] + length))
    earlier = [roots[:, :-1], observed[:, :-1]]
    np.cumsum(earlier, axis=2, dtype=np.float64, out=running[:, :, length + 1 :])
    total, count = (running[:, :, length:] - running[:, :, :-length]).astype(np.float32)
    return total / np.maximum(count, 1)
