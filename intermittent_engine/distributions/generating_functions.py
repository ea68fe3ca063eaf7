"""Distributions as they are known before inversion: by their generating functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.kernels.distributions.generating import (
    Points,
    chernoff_bounds,
    mix_generating,
)
from intermittent_engine.kernels.parametric import LOG_TAIL
from intermittent_engine.kernels.vector import LANES

# Few numbers of points, so that many tasks share each call; each is a whole number of vectors.
POINT_COUNTS = np.array(sorted({LANES * base * 2**power for base in (1, 3) for power in range(15)}))
POINTS_PER_CALL = 2**16  # Keeps the intermediate arrays in the processor's cache.

_SLOPES = 2.0 ** (1 - np.arange(LANES) / 3)
_SLOPE_ROUNDS = 10
_LOG_ZERO = -700.0
_LOTS_IN_A_ROW, _FAINT_SPIKE = 3, 1e-8
_FAR_FROM_ZERO = 10.0  # In standard deviations.
# In units of 1 ÷ mean: a gentle slope that shows the variance, and steep ones for the lower tail.
_GENTLE, _STEEP = 0.05, 2 * LOG_TAIL * 2.0 ** np.arange(LANES - 2)


class Spikes(NamedTuple):
    """The part of each task's distribution that lies exactly on the multiples of a lot."""

    lot: Floats
    masses: Floats  # (tasks, j), for 0, 1, 2, ... lots. A task with spikes has a single row.


class Outline(NamedTuple):
    p_zero: Floats  # (tasks, rows)
    deviation: Floats  # (tasks, rows), roughly.
    lowest: Floats  # (tasks,): lower counts have less than `TAIL_MASS` in every row.


@dataclass(frozen=True)
class GeneratingFunctions:
    """Tasks, each with the same number of rows. A task's rows are worked out at the same points."""

    # log E[z^Y] of these tasks, laid out as in `kernels.distributions.generating`.
    log_generating: Callable[[Ints, Points], Floats]
    means: Floats  # (tasks, rows)
    simulate: Callable[[Ints], Distributions]  # For tasks that are too wide to list count by count.
    spikes: Spikes | None = None
    # Where regular sizes give a total evenly spaced peaks, their distance; elsewhere infinite.
    # Its spectrum then dies away and revives, so a short series can look complete when it is not.
    peak_spacing: Floats | None = None
    deviations: Floats | None = None  # With `spikes`, they spare most tasks an `outline`'s cost.

    @property
    def is_smooth(self) -> Bools:
        """Whether each task is free of rows of peaks or lots, which a short series could miss."""
        smooth = np.ones(len(self.means), np.bool_)
        if self.peak_spacing is not None:
            smooth &= np.isinf(self.peak_spacing)
        if self.spikes is not None:
            smooth &= (self.spikes.masses[:, _LOTS_IN_A_ROW:] < _FAINT_SPIKE).all(axis=1)
        return smooth

    def take(self, tasks: Ints) -> Self:
        spikes, spacing = self.spikes, self.peak_spacing
        return replace(
            self,
            log_generating=lambda own, points: self.log_generating(tasks[own], points),
            means=self.means[tasks],
            simulate=lambda own: self.simulate(tasks[own]),
            spikes=spikes and Spikes(spikes.lot[tasks], spikes.masses[tasks]),
            peak_spacing=None if spacing is None else spacing[tasks],
            deviations=None if self.deviations is None else self.deviations[tasks],
        )

    def mixed(self, sources: Ints, weights: Floats) -> "GeneratingFunctions":
        """Task i of the result mixes the tasks `sources[i]` by `weights[i]`."""
        rows = self.means.shape[1]

        def log_generating(tasks: Ints, points: Points) -> Floats:
            shares = weights[tasks]
            owners = np.nonzero(shares)[0]
            own = Points(points.real[owners], points.imaginary[owners])
            return mix_generating(self.log_generating(sources[tasks][shares > 0], own), shares)

        def simulate(tasks: Ints) -> Distributions:
            distinct, places = np.unique(sources[tasks], return_inverse=True)
            order = places[:, None] * rows + np.arange(rows)[:, None]
            parts = self.simulate(distinct).take(order.ravel())
            batch = parts.mixed(weights[tasks].repeat(rows, axis=0))
            return replace(batch, mean=means[tasks].ravel())

        means = (self.means[sources] * weights[:, :, None]).sum(axis=1)
        return GeneratingFunctions(log_generating, means, simulate)

    def outline(self) -> Outline:
        if self.spikes is None or self.deviations is None:
            return self._probed()
        lowest = np.zeros(len(self.means))
        far = np.flatnonzero(self.means[:, 0] > _FAR_FROM_ZERO * self.deviations)
        lowest[far] = self.take(far)._probed().lowest
        return Outline(self.spikes.masses[:, :1].copy(), self.deviations[:, None], lowest)

    def _probed(self) -> Outline:
        """What the generating function shows between z = 0 and 1."""
        unit = 1 / np.maximum(self.means.max(axis=1, keepdims=True), 1.0)
        slopes = np.hstack([np.full_like(unit, _LOG_ZERO), -_GENTLE * unit, -_STEEP * unit])
        cumulants = self._cumulants(np.arange(len(unit)), slopes)
        gentle = _GENTLE * unit
        variance = 2 * (cumulants[:, :, 0, 1] + gentle * self.means) / gentle**2
        lowest = np.floor(np.maximum(-chernoff_bounds(cumulants, slopes)[0], 0))
        p_zero = np.minimum(np.exp(cumulants[:, :, 0, 0]), 1.0)
        return Outline(p_zero, np.sqrt(np.maximum(variance, 0)), lowest)

    def highest(self) -> Floats:
        """For each task, a count above which every row has less than `TAIL_MASS`, by Chernoff's
        bound. Wide distributions need gentle slopes, so each round tries gentler ones.
        """
        bounds = np.full(len(self.means), np.inf)
        pending = np.arange(len(self.means))
        slopes = _SLOPES
        for _ in range(_SLOPE_ROUNDS):
            if not len(pending):
                break
            each = np.tile(slopes, (len(pending), 1))
            found, best = chernoff_bounds(self._cumulants(pending, each), each)
            bounds[pending] = np.minimum(bounds[pending], found)
            pending, slopes = pending[best == LANES - 1], slopes * _SLOPES[-1] / _SLOPES[0]
        return bounds

    def _cumulants(self, tasks: Ints, slopes: Floats) -> Floats:
        return self.log_generating(tasks, Points(slopes, np.zeros_like(slopes)))
