"""Set up the likelihood search for a state space model: what is free, its bounds and its start."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space import fitting
from intermittent_engine.kernels.state_space.fitting import (
    Box,
    Design,
    Optimum,
    Sample,
    maximise_likelihood,
)
from intermittent_engine.kernels.state_space.recurrence import (
    CROSTON,
    HURDLE,
    MAX_PROBABILITY,
    MIN_B,
    MIN_PROBABILITY,
    NEGBIN,
    ZIP,
    Parameters,
)

POISSON_ABOVE_B = 99.0
LEAST_DISCOUNT = 0.01
_MAX_SMOOTHING = 0.999
_MAX_LEVEL_IN_PEAKS = 10.0
MOST_SIZE_IN_PEAKS = 3.0  # The mean size that a fit may imply, against the largest demand seen.
_MOST_ZIP_FEEDBACK = 2.0  # alpha ÷ probability: each unit of a demand adds this to the next size.
_LEAST_HURDLE_SHARE = 0.1  # Of the share of periods with demand, where sizes are bounded.
_MAX_ZIP_PROBABILITY = 1 - 1e-6
_LEAST_START_DISPERSION = 1.1  # Variance over mean.
_LEAST_GAIN = 1e-6  # In log-likelihood, for a later start to replace an earlier one.
_START_STRIDES = 0.8192, 0.6710, 0.5497  # Their multiples fill a cube evenly, modulo 1.
# A moderate move of each kind of coordinate, which scales the search.
_ALPHA_MOVE, _SHARE_MOVE, _DISPERSION_MOVE, _ROOT_MOVE = 0.1, 0.2, 0.3, 0.4
_COORDINATE_OF = {
    "level": fitting.LEVEL,
    "alpha": fitting.ALPHA,
    "discount": fitting.ALPHA,
    "phi": fitting.DAMPING,
    "long_run_mean": fitting.LONG_RUN_MEAN,
    "b": fitting.DISPERSION,
    "probability": fitting.PROBABILITY,
    "long_run_probability": fitting.LONG_RUN_PROBABILITY,
}


class Start(NamedTuple):
    alpha: float = 0.1
    damping: float = 0.8  # phi as a share of 1 − alpha.
    level: float = 1.0  # As a multiple of the sample mean.

    @classmethod
    def numbered(cls, number: int) -> "Start":
        """The usual start for 0, and after it points that fill the space evenly."""
        first, second, third = (number * step % 1 for step in _START_STRIDES)
        return cls(first**3, second, 4 ** (2 * third - 1)) if number else cls()


@dataclass(frozen=True)
class Problem:
    """A form, the names of its parameters, and the values of those that are held fixed."""

    form: int
    names: tuple[str, ...]
    fixed: Mapping[str, float]
    restricted: bool = False
    bounds_sizes: bool = False  # Search only where the size, mean ÷ probability, is bounded.

    @property
    def free(self) -> list[str]:
        return [name for name in self.names if name not in self.fixed]

    @property
    def is_static(self) -> bool:
        return not (self.restricted or {"alpha", "discount"} & set(self.names))

    def solve(self, sample: Sample, starts: int = 1) -> Optimum:
        """The best of `starts` local searches for each series."""
        best = self._search(sample, Start())
        for number in range(1, starts):
            other = self._search(sample, Start.numbered(number))
            better = other.loglik > best.loglik + _LEAST_GAIN
            for kept, found in zip(best, other, strict=True):
                kept[better] = found[better]
        return best

    def implies_wild_sizes(self, found: Parameters, sample: Sample) -> Bools:
        """The likelihood bounds the mean and the probability, but not their ratio.

        Values that the user fixed are respected.
        """
        applies = self.form == ZIP and not self.is_static
        applies |= self.form == HURDLE and "long_run_mean" in self.names
        if not applies or len(self.free) < len(self.names):
            return np.zeros(len(sample.peak), np.bool_)
        most = MOST_SIZE_IN_PEAKS * sample.peak
        if self.form == HURDLE:
            return found.long_run_mean > most * found.long_run_probability
        too_large = np.maximum(found.level, found.long_run_mean) > most * found.probability
        return too_large | (found.alpha > _MOST_ZIP_FEEDBACK * found.probability)

    def _search(self, sample: Sample, start: Start) -> Optimum:
        searched = self.free
        if self.is_static and not self.fixed:  # The sample's mean and share of demands are best.
            searched = {NEGBIN: ["b"], ZIP: ["probability"]}.get(self.form, [])
        free = np.array([_COORDINATE_OF[name] for name in searched], np.int64)
        design = Design(
            self.form,
            self.restricted,
            level_floor=float(self._rests_on_probability("level")),
            long_run_floor=float(self._rests_on_probability("long_run_mean")),
            phi_share=float("phi" not in self.fixed),
        )
        box = self._box(sample, start)
        return maximise_likelihood(design, sample, box, free)

    def _rests_on_probability(self, mean_name: str) -> bool:
        """A hurdle's mean cannot be below its probability, so the excess is searched."""
        return self.form in (HURDLE, CROSTON) and mean_name in self.free

    def _box(self, sample: Sample, start: Start) -> Box:
        box = Box(*np.ones((4, fitting.COORDINATES, len(sample.peak))))

        def put(
            name: str, value: ArrayLike, low: ArrayLike, high: ArrayLike, unit: ArrayLike
        ) -> None:
            columns = (np.clip(value, low, high) if name in self.free else value, low, high, unit)
            for table, column in zip(box, columns, strict=True):
                table[_COORDINATE_OF[name]] = column

        periods = np.maximum(sample.periods, 1)
        mean = np.maximum(sample.total / periods, MIN_RATE)
        share = np.maximum(sample.demands / periods, MIN_PROBABILITY)
        most_level = _MAX_LEVEL_IN_PEAKS * (sample.peak + 1)
        for mean_name, chance_name, multiple in (
            ("level", "probability", start.level),
            ("long_run_mean", "long_run_probability", 1.0),
        ):
            if chance_name in self.names:
                limits = self._probability_range(chance_name, mean_name, mean, share)
                put(chance_name, *limits, _SHARE_MOVE)
            if mean_name in self.fixed:
                put(mean_name, np.sqrt(self.fixed[mean_name]), 0, 0, 1)
            elif mean_name in self.names:
                chance = box.start[_COORDINATE_OF[chance_name]]
                value, least = multiple * mean, MIN_RATE
                if self._rests_on_probability(mean_name):
                    value, least = value - chance, MIN_RATE**2
                roots = np.sqrt(np.maximum(value, least)), np.sqrt(least), np.sqrt(most_level)
                put(mean_name, *roots, _ROOT_MOVE * np.sqrt(mean))
            else:
                put(mean_name, 0, 0, 0, 1)

        most_alpha = _MAX_SMOOTHING * (1 - self.fixed.get("phi", 0.0))
        alpha = self.fixed.get("alpha", 0.0 if self.is_static else start.alpha)
        if "discount" in self.names:
            discount = self.fixed.get("discount", 1 - start.alpha)
            put("discount", 1 - discount, 0, 1 - LEAST_DISCOUNT, _ALPHA_MOVE)
        else:
            put("alpha", alpha, 0, most_alpha, _ALPHA_MOVE)
        if "phi" in self.names:
            put("phi", self.fixed.get("phi", start.damping), 0, _MAX_SMOOTHING, _SHARE_MOVE)
        if "b" in self.names:
            most = -np.log1p(-most_alpha) if self.restricted else np.log1p(1 / MIN_B)
            least = min(np.log1p(1 / (POISSON_ABOVE_B + 1)), most)
            unit = _ALPHA_MOVE if self.restricted else _DISPERSION_MOVE
            put("b", self._dispersion(sample, mean, start), least, most, unit)
        if self.bounds_sizes:
            self._bound_sizes(box, share, MOST_SIZE_IN_PEAKS * sample.peak)
        return box

    def _bound_sizes(self, box: Box, share: Floats, most_size: Floats) -> None:
        """Put a floor under the probability, and a ceiling to match over the means."""
        start, low, high, _ = box
        if self.form == HURDLE:
            chance, means = fitting.LONG_RUN_PROBABILITY, [fitting.LONG_RUN_MEAN]
            share, most_size = _LEAST_HURDLE_SHARE * share, most_size - 1
        else:
            chance, means = fitting.PROBABILITY, [fitting.LEVEL, fitting.LONG_RUN_MEAN]
        least = low[chance] = np.clip(share, low[chance], high[chance])
        ceilings = dict.fromkeys(means, np.sqrt(most_size * least))
        if self.form == ZIP:
            ceilings[fitting.ALPHA] = least
        for column, ceiling in ceilings.items():
            high[column] = np.clip(ceiling, low[column], high[column])
        for column in chance, *ceilings:
            start[column] = np.clip(start[column], low[column], high[column])

    def _probability_range(
        self, name: str, mean_name: str, mean: Floats, share: Floats
    ) -> tuple[ArrayLike, float, float]:
        """The start, and the bounds."""
        if self.form == ZIP:
            guess = share / -np.expm1(-mean / share)
            return self.fixed.get(name, guess), MIN_PROBABILITY, _MAX_ZIP_PROBABILITY
        most = min(MAX_PROBABILITY, self.fixed.get(mean_name, 1.0))
        return self.fixed.get(name, share), MIN_PROBABILITY, most

    def _dispersion(self, sample: Sample, mean: Floats, start: Start) -> ArrayLike:
        """The start of log(1 + 1/b), which is the log of variance over mean."""
        if "b" in self.fixed:
            return np.log1p(1 / self.fixed["b"])
        if self.restricted:
            return -np.log1p(-start.alpha)
        variance = sample.squares / np.maximum(sample.periods, 1) - mean**2
        return np.log(np.maximum(variance / mean, _LEAST_START_DISPERSION))
