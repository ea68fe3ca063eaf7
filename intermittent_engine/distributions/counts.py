"""A batch of count distributions: what every model returns, and all that scores and stock see."""

from __future__ import annotations  # Else `help` spells out what ArrayLike stands for.

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from intermittent_engine.arrays import Floats, Ints, Keys, offsets_of, ranges
from intermittent_engine.distributions.arguments import (
    counted_samples,
    demands,
    interpolated_quantiles,
    listed_probabilities,
    mean_and_b,
    numbers,
    per_row,
    row_numbers,
)
from intermittent_engine.kernels.distributions.atoms import (
    Atoms,
    cumulative,
    mix_rows,
    point_masses,
    quantiles,
    shortfalls,
)
from intermittent_engine.kernels.distributions.cells import Mixtures, list_mixtures
from intermittent_engine.kernels.distributions.draws import sample_frequencies
from intermittent_engine.kernels.parametric import (
    TAIL_MASS,
    Parametric,
    log_probabilities,
    tabulate,
)
from intermittent_engine.kernels.scores import ranked_probability_scores

_CERTAIN_ZERO = Parametric(occurrence=1.0, shift=0.0, rate=0.0, b=np.inf)
_PUBLIC = (
    *("poisson", "negative_binomial", "from_probabilities", "from_samples", "from_quantiles"),
    *("mean", "p_zero", "cdf", "quantiles", "shortfall", "log_probability", "crps", "take"),
)


def parametric(
    rate: ArrayLike, *, b: ArrayLike = np.inf, occurrence: ArrayLike = 1.0, shift: ArrayLike = 0.0
) -> Floats:
    """The fields of `Parametric` along a new last axis. The default is a Poisson distribution."""
    return np.stack(np.broadcast_arrays(occurrence, shift, rate, b), axis=-1, dtype=np.float64)


def parametric_means(closed_forms: Floats) -> Floats:
    return closed_forms[..., 0] * (closed_forms[..., 1] + closed_forms[..., 2])


class _ShowingOnlyPublicMembers(type):
    """`help` lists what `dir` gives for the class."""

    def __dir__(cls) -> list[str]:
        return list(_PUBLIC)


@dataclass(frozen=True, eq=False, repr=False)
class Distributions(metaclass=_ShowingOnlyPublicMembers):
    """Distributions of whole counts, one to a row.

    Make them with `poisson`, `negative_binomial`, `from_samples`, `from_quantiles` or
    `from_probabilities`. Each takes arrays of any leading shape, such as (series, horizon), and
    makes rows of them in C order. Read them with `mean`, `p_zero`, `cdf`, `quantiles`,
    `shortfall`, `log_probability` and `crps`, choose rows with `take` and count them with `len`.
    Every other member is the engine's own, and may change.

    >>> Distributions.poisson([0.5, 4.0]).quantiles([0.5, 0.95]).tolist()
    [[0, 2], [4, 8]]
    """

    atoms: Atoms
    mean: Floats
    floor: Floats  # The least probability that a row can resolve, and so is scored at.
    closed_forms: Floats  # They score a row beyond its listed counts. NaN where it has none.
    given_shape: tuple[int, ...] = ()  # How the rows lay in a user's arrays.

    @classmethod
    def poisson(cls, mean: ArrayLike) -> Self:
        """Poisson counts with these means."""
        rate = numbers("mean", mean)
        return replace(cls.of_parametric_in_cells(parametric(rate)), given_shape=rate.shape)

    @classmethod
    def negative_binomial(cls, mean: ArrayLike, variance: ArrayLike) -> Self:
        """Negative binomial counts, or Poisson ones where the variance does not exceed the mean."""
        rate, b = mean_and_b(mean, variance)
        return replace(cls.of_parametric_in_cells(parametric(rate, b=b)), given_shape=b.shape)

    @classmethod
    def from_samples(cls, samples: ArrayLike) -> Self:
        """The frequencies of whole-number draws, which lie along the last axis.

        A count that was never drawn is scored as if half a draw had given it.
        """
        atoms, draws = counted_samples(samples)
        return cls._of_last_axis(samples, atoms, simulated_floor(draws))

    @classmethod
    def from_quantiles(cls, levels: ArrayLike, quantiles: ArrayLike) -> Self:
        """From the quantiles at these levels, which lie along the last axis.

        The quantile function runs straight between them and on to levels 0 and 1, and its values
        are rounded to counts. So the tails are short: give levels as far out as you will read.
        """
        return cls._of_last_axis(quantiles, interpolated_quantiles(levels, quantiles))

    @classmethod
    def from_probabilities(cls, probabilities: ArrayLike) -> Self:
        """From P(0), P(1), ... along the last axis, which must add up to 1."""
        return cls._of_last_axis(probabilities, listed_probabilities(probabilities))

    @classmethod
    def _of_last_axis(cls, given: ArrayLike, atoms: Atoms, floor: float = TAIL_MASS) -> Self:
        return replace(cls.of_rows(atoms, floor=floor), given_shape=np.shape(given)[:-1])

    @classmethod
    def of_parametric(cls, closed_forms: Floats) -> Self:
        """One row for each of the `parametric` rows, with every count listed."""
        closed_forms = np.ascontiguousarray(closed_forms).reshape(-1, len(Parametric._fields))
        atoms = Atoms.end_to_end(*tabulate(closed_forms))
        return cls(atoms, parametric_means(closed_forms), np.zeros(len(closed_forms)), closed_forms)

    @classmethod
    def of_parametric_in_cells(cls, closed_forms: Floats, levels: Floats | None = None) -> Self:
        """The same in bounded room, and with ascending `levels` only what their quantiles need."""
        closed_forms = np.ascontiguousarray(closed_forms).reshape(-1, len(Parametric._fields))
        atoms = list_mixtures(
            Mixtures.of_parametric(closed_forms), np.ones(1) if levels is None else levels
        )
        return cls(atoms, parametric_means(closed_forms), np.zeros(len(closed_forms)), closed_forms)

    @classmethod
    def of_atoms(
        cls,
        counts: Ints,
        probabilities: Floats,
        offsets: Ints,
        *,
        floor: ArrayLike = TAIL_MASS,
        mean: Floats | None = None,
    ) -> Self:
        """Rows laid end to end, each with at least one atom and its counts ascending."""
        return cls.of_rows(Atoms.end_to_end(counts, probabilities, offsets), floor=floor, mean=mean)

    @classmethod
    def of_rows(
        cls, atoms: Atoms, *, floor: ArrayLike = TAIL_MASS, mean: Floats | None = None
    ) -> Self:
        """Rows as a kernel wrote them. `mean` is the exact one, where that is known."""
        rows = len(atoms.starts)
        mean = shortfalls(atoms, np.zeros(rows)) if mean is None else mean
        no_closed_form = np.full((rows, len(Parametric._fields)), np.nan)
        return cls(atoms, mean, np.full(rows, floor, np.float64), no_closed_form)

    @classmethod
    def of_entries(
        cls, rows: Ints, counts: Ints, probabilities: Floats, *, floor: ArrayLike = TAIL_MASS
    ) -> Self:
        """(row, count, probability) entries in any order. Repeated counts are summed."""
        span = counts.max(initial=0) + 1
        cells, cell_of_entry = np.unique(rows * span + counts, return_inverse=True)
        summed = np.bincount(cell_of_entry, probabilities).astype(np.float64)
        offsets = offsets_of(np.bincount(cells // span))
        return cls.of_atoms(cells % span, summed, offsets, floor=floor)

    @classmethod
    def gather(cls, parts: Sequence[tuple[Ints, Self]]) -> Self:
        """One batch from parts, each with the row numbers that it fills."""
        order = np.argsort(np.concatenate([rows for rows, _ in parts]), kind="stable")
        batches = [batch for rows, batch in parts if len(rows)] or [parts[0][1]]
        if len(batches) == 1:
            return batches[0].take(order)
        counts, probabilities, starts, stops, coarse = zip(*(b.atoms for b in batches), strict=True)
        shifts = np.cumsum([0, *map(len, counts[:-1])]).repeat([len(batch) for batch in batches])
        atoms = Atoms(
            np.concatenate(counts),
            np.concatenate(probabilities),
            np.concatenate(starts) + shifts,
            np.concatenate(stops) + shifts,
            np.concatenate(coarse),
        )
        mean = np.concatenate([batch.mean for batch in batches])
        floor = np.concatenate([batch.floor for batch in batches])
        closed_forms = np.concatenate([batch.closed_forms for batch in batches])
        return cls(atoms, mean, floor, closed_forms).take(order)

    @classmethod
    def zeros(cls, rows: int) -> Self:
        """No demand, for certain."""
        starts, stops = np.repeat([[0], [1]], rows, axis=1)
        atoms = Atoms(np.zeros(1, np.int64), np.ones(1), starts, stops, np.zeros(rows, np.bool_))
        return cls(atoms, np.zeros(rows), np.zeros(rows), np.full((rows, 4), _CERTAIN_ZERO))

    def __len__(self) -> int:
        return len(self.mean)

    def __dir__(self) -> list[str]:
        return dir(type(self))

    def __repr__(self) -> str:
        return f"<Distributions with means {np.array2string(self.mean, precision=3, threshold=8)}>"

    def take(self, rows: ArrayLike) -> Self:
        """The rows with these numbers, which may repeat."""
        rows = row_numbers(rows, len(self))
        counts, probabilities, starts, stops, coarse = self.atoms
        atoms = Atoms(counts, probabilities, starts[rows], stops[rows], coarse[rows])
        return type(self)(atoms, self.mean[rows], self.floor[rows], self.closed_forms[rows])

    def flattened(self) -> tuple[Ints, Floats, Ints]:
        """Counts, probabilities and offsets, with the rows laid end to end."""
        lengths = self.atoms.stops - self.atoms.starts
        index = ranges(self.atoms.starts, lengths)
        return self.atoms.counts[index], self.atoms.probabilities[index], offsets_of(lengths)

    def mixed(self, weights: Floats) -> Self:
        """Row i of the result mixes the i-th run of `weights.shape[1]` rows by `weights[i]`."""
        floor = np.maximum(self.floor.reshape(weights.shape).max(axis=1), TAIL_MASS)
        mean = (self.mean.reshape(weights.shape) * weights).cumsum(axis=1)[:, -1]
        atoms = mix_rows(self.atoms, np.ascontiguousarray(weights))
        return self.of_rows(atoms, floor=floor, mean=mean)

    def resampled(self, keys: Keys, draws: int) -> Self:
        """The frequencies of `draws` draws from each row, with a key to a run of rows."""
        counts, probabilities, offsets = self.flattened()
        atoms = Atoms(counts, probabilities, offsets[:-1], offsets[1:], self.atoms.coarse)
        drawn = atoms._replace(probabilities=sample_frequencies(atoms, keys, float(draws)))
        return self.of_rows(drawn, floor=simulated_floor(draws))

    @property
    def p_zero(self) -> Floats:
        """The probability of no demand."""
        return self.cdf(0.0)

    def cdf(self, count: ArrayLike) -> Floats:
        """P(Y ≤ count), for one count or one to a row."""
        return cumulative(self.atoms, per_row("count", count, len(self)))

    def shortfall(self, stock: ArrayLike) -> Floats:
        """E[(Y − stock)⁺], for one stock or one to a row."""
        return shortfalls(self.atoms, per_row("stock", stock, len(self)))

    def quantiles(self, levels: ArrayLike) -> Ints:
        """The smallest count whose cdf reaches each level, with shape (rows, levels)."""
        ascending, position = np.unique(numbers("levels", levels, 1), return_inverse=True)
        return quantiles(self.atoms, ascending)[:, position]

    def log_probability(self, demand: ArrayLike) -> Floats:
        """log P(Y = demand), and NaN where the demand is missing."""
        demand = demands(demand, len(self))
        has_closed_form = ~np.isnan(self.closed_forms[:, 0]) & ~np.isnan(demand)
        masses = point_masses(self.atoms, np.where(has_closed_form, np.nan, demand))
        with np.errstate(divide="ignore"):
            listed = np.log(np.maximum(masses, self.floor))
        return np.where(has_closed_form, log_probabilities(self.closed_forms, demand), listed)

    def crps(self, demand: ArrayLike) -> Floats:
        """The ranked probability score Σ (P(Y ≤ k) − 1[k ≥ demand])², and NaN where missing."""
        return ranked_probability_scores(self.atoms, demands(demand, len(self)))


def simulated_floor(paths: int) -> float:
    """A count that no path reached is scored as if half a path had."""
    return 0.5 / paths
