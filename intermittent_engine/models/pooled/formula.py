"""The pooled formula's state for some series, and the θ that it gives each step ahead."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.kernels.pooled.formula import (
    EVIDENCE_FIELDS,
    MOST_LOG_ODDS,
    Odds,
    Run,
    Shared,
    Sizes,
    run_formula,
)
from intermittent_engine.kernels.pooled.likelihood import (
    MIDDLE,
    MOST_VARIANCE,
    STEP_VARIANCE,
    Theta,
)
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.pooled.panel import Origins, Panel
from intermittent_engine.models.pooled.parameters import in_blocks
from intermittent_engine.models.pooled.priors import Priors
from intermittent_engine.models.pooled.seasons import Profiles, season_factors

_LEAST_LOT_CHANCE = 1e-12  # Stands for none, where there is no lot.


@dataclass(frozen=True)
class Formula:
    """What the formula has learnt from a catalogue."""

    parameters: Shared
    profiles: Profiles
    priors: Priors = field(default_factory=Priors)

    def state(
        self, calendar: Calendar, log_factors: Floats, panel: Panel, with_logliks: bool = False
    ) -> "FormulaState":
        """After a first panel, for series with these `log_factors` of their priors."""
        blocks = in_blocks(log_factors)
        evidence = np.zeros((len(blocks), EVIDENCE_FIELDS, LANES))
        run, seasons = _run(self, calendar, blocks, evidence, panel, with_logliks)
        return FormulaState(self, calendar, blocks, panel.origins, run, seasons)


@dataclass(frozen=True, eq=False)
class FormulaState:
    formula: Formula
    calendar: Calendar
    log_factors: Floats  # In blocks.
    origins: Origins
    run: Run  # Of the last panel.
    past_seasons: Floats  # The two factors of each of its periods.

    def after(self, panel: Panel) -> Self:
        run, seasons = _run(self.formula, self.calendar, self.log_factors, self.run.evidence, panel)
        return replace(self, origins=panel.origins, run=run, past_seasons=seasons)

    @property
    def odds(self) -> Odds:
        return Odds(*self.run.outlooks[: len(Odds._fields)])

    @property
    def sizes(self) -> Sizes:
        return Sizes(*self.run.outlooks[len(Odds._fields) :])

    @cached_property
    def log_extra(self) -> Floats:
        """In the middle scenario, out of season."""
        return np.asarray(self.sizes.log_lowest + MIDDLE * self.sizes.log_step)

    @cached_property
    def variation(self) -> Floats:
        """Roughly the coefficient of variation of the next period, and at most 1."""
        odds, sizes = self.odds, self.sizes
        of_sizes = 1 / sizes.shape + np.exp(-self.log_extra) + STEP_VARIANCE * sizes.log_step**2
        return np.sqrt(np.minimum(of_sizes + np.exp(-odds.lasting - odds.passing), 1))

    def thetas(self, steps: Ints) -> Floats:
        """Equations 6 to 9, for steps from 0 that have a column an origin, or one for all."""
        shared, odds, sizes = self.formula.parameters, self.odds, self.sizes
        odds_season, size_season = self.log_seasons(steps)
        passing = odds.passing * np.exp(np.log(shared.persistence) * steps)
        overdue = odds.overdue * np.exp(np.log(odds.zero_chance) * steps)
        variance = np.minimum(odds.variance + shared.odds_drift_variance * steps, MOST_VARIANCE)
        lot_chance = np.clip(sizes.lot_chance, _LEAST_LOT_CHANCE, 1 - _LEAST_LOT_CHANCE)
        theta = Theta(
            log_odds=(odds.lasting + passing + overdue).clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)
            + odds_season,
            log_extra=self.log_extra + size_season,
            log_odds_spread=np.log(variance / STEP_VARIANCE) / 2,
            log_size_spread=np.log(sizes.log_step),
            log_shape=np.log(sizes.shape),
            lot_log_odds=np.log(lot_chance / (1 - lot_chance)),
        )
        return np.stack(np.broadcast_arrays(*theta))

    def log_seasons(self, steps: Ints) -> Floats:
        """On the odds and on the extra units, with shape (2, steps, origins)."""
        targets = self.origins.seen + steps
        first, last = int(targets.min()), int(targets.max())
        factors = season_factors(self.formula.profiles, self.calendar, first, last + 1)
        return np.log(factors.T).take(targets - first, axis=1)


def _run(
    formula: Formula,
    calendar: Calendar,
    log_factors: Floats,
    evidence: Floats,
    panel: Panel,
    with_logliks: bool = False,
) -> tuple[Run, Floats]:
    shared = in_blocks(np.array([formula.parameters]))[0]
    seasons = season_factors(formula.profiles, calendar, panel.start, panel.stop)
    origins = panel.origins.series, panel.rows
    run = run_formula(shared, evidence, log_factors, panel.counts, seasons, *origins, with_logliks)
    return run, seasons
