"""Check the arrays that a user gives to `Distributions`, and lay them out as rows."""

import numpy as np
from numpy.typing import ArrayLike

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.errors import InputError
from intermittent_engine.kernels.distributions.atoms import (
    Atoms,
)
from intermittent_engine.kernels.parametric import (
    LEAST_EXCESS,
)

LARGEST_COUNT = 1e15  # Whole numbers up to here, and their halves, are exact as floats.
_SUM_TOLERANCE = 1e-6


def numbers(name: str, given: ArrayLike, most: float = LARGEST_COUNT) -> Floats:
    values = _floats(name, given)
    refuse_any(name, values, ~((values >= 0) & (values <= most)), f"from 0 to {most:g}")
    return values


def per_row(name: str, given: ArrayLike, rows: int) -> Floats:
    values = _floats(name, given).ravel()
    if len(values) not in (1, rows):
        raise InputError(
            f"{name} must be one number, or {rows:,} for as many rows, not {len(values):,}."
        )
    return np.full(rows, values)


def demands(given: ArrayLike, rows: int) -> Floats:
    """NaN stands for a missing demand."""
    values = per_row("demand", given, rows)
    is_no_count = (values < 0) | (values > np.floor(values)) | np.isinf(values)
    refuse_any("demand", values, is_no_count, "a whole number from 0")
    return values


def row_numbers(given: ArrayLike, rows: int) -> Ints:
    """As NumPy takes them: a mask will do, and −1 is the last."""
    chosen = np.ravel(given)
    if chosen.dtype == bool and len(chosen) == rows:
        return np.flatnonzero(chosen)
    if len(chosen) and not (
        chosen.dtype.kind in "iu" and -rows <= chosen.min() <= chosen.max() < rows
    ):
        raise InputError(f"rows must be whole numbers below {rows:,}, not {given!r:.60}.")
    return chosen.astype(np.int64, copy=False)


def refuse_any(name: str, values: Floats, bad: Bools, rule: str) -> None:
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        place = f" at {index}" if index else ""
        raise InputError(f"{name} must be {rule}, not {values[bad][0]:g}{place}.")


def mean_and_b(mean: ArrayLike, variance: ArrayLike) -> tuple[Floats, Floats]:
    """The b of a negative binomial with variance mean × (1 + 1/b): infinite for the Poisson."""
    mean, variance = numbers("mean", mean), numbers("variance", variance, LARGEST_COUNT**2)
    try:
        excess = variance - mean
    except ValueError:
        shapes = f"{mean.shape} and {variance.shape}"
        raise InputError(f"mean and variance must have one shape, not {shapes}.") from None
    is_wider = (excess > LEAST_EXCESS * mean) & (mean > 0)
    return mean, np.divide(mean, excess, out=np.full(excess.shape, np.inf), where=is_wider)


def counted_samples(samples: ArrayLike) -> tuple[Atoms, int]:
    """The share of each count in each row of draws, and the number of draws in a row."""
    draws = _along_last_axis("samples", samples)
    refuse_any("samples", draws, draws != np.floor(draws), "whole numbers (round them first)")
    size = draws.shape[-1]
    ordered = np.sort(draws.reshape(-1, size)).astype(np.int64)
    is_new = np.diff(ordered, prepend=-1) > 0
    shares = np.diff(np.flatnonzero(is_new), append=ordered.size) / size
    return Atoms.end_to_end(ordered[is_new], shares, offsets_of(is_new.sum(axis=1))), size


def listed_probabilities(probabilities: ArrayLike) -> Atoms:
    given = _along_last_axis("probabilities", probabilities, 1 + _SUM_TOLERANCE)
    sums = given.sum(axis=-1, keepdims=True)
    is_off = np.abs(sums[..., 0] - 1) > _SUM_TOLERANCE
    refuse_any("The sum of the probabilities", sums[..., 0], is_off, "1")
    rows = (given / sums).reshape(-1, given.shape[-1])
    counts = np.nonzero(rows)[1].copy()
    return Atoms.end_to_end(counts, rows[rows > 0], offsets_of(np.count_nonzero(rows, axis=1)))


def interpolated_quantiles(levels: ArrayLike, quantiles: ArrayLike) -> Atoms:
    """Q(U) rounded to a count, for a uniform U and Q straight between the quantiles."""
    levels, values = _ascending_quantiles(levels, quantiles)
    slopes = np.diff(values) / np.diff(levels) if len(levels) > 1 else np.zeros_like(values)
    lowest = values[:, :1] - slopes[:, :1] * levels[0]
    highest = values[:, -1:] + slopes[:, -1:] * (1 - levels[-1])
    levels, values = np.r_[0.0, levels, 1.0], np.hstack([lowest, values, highest])
    nearest = np.ceil(values - 0.5)
    counts = np.sort(np.maximum(np.hstack([nearest - 1, nearest]), 0.0))
    cdf = np.zeros(counts.shape)
    for piece, rise in enumerate(np.diff(levels)):
        low, run = values[:, [piece]], values[:, [piece + 1]] - values[:, [piece]]
        beyond = counts + 0.5 - low
        passed = np.divide(beyond, run, out=1.0 * (beyond >= 0), where=run > 0)
        cdf += rise * passed.clip(0, 1)
    kept = np.diff(counts, prepend=-1) > 0
    offsets = offsets_of(kept.sum(axis=1))
    atoms = Atoms.end_to_end(counts[kept].astype(np.int64), np.diff(cdf, prepend=0)[kept], offsets)
    return atoms._replace(coarse=~atoms.coarse)


def _ascending_quantiles(levels: ArrayLike, quantiles: ArrayLike) -> tuple[Floats, Floats]:
    levels, values = numbers("levels", levels, 1), _along_last_axis("quantiles", quantiles)
    if levels.shape != values.shape[-1:]:
        raise InputError(
            f"quantiles must have one entry for each level along the last axis: levels has shape "
            f"{levels.shape}, and quantiles {values.shape}."
        )
    refuse_any("levels", levels, (levels == 0) | (levels == 1), "strictly between 0 and 1")
    order = np.argsort(levels)
    levels, values = levels[order], values[..., order]
    refuse_any("levels", levels, np.diff(levels, prepend=0) == 0, "distinct")
    crossed = np.diff(values, prepend=0) < 0
    refuse_any("quantiles", values, crossed, "uncrossed, each no less than that of a lower level")
    return levels, values.reshape(-1, len(levels))


def _floats(name: str, given: ArrayLike) -> Floats:
    """A masked entry is NaN, and not whatever lies under the mask."""
    try:
        if isinstance(given, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(given), np.nan, np.asarray(given, np.float64))
        return np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None


def _along_last_axis(name: str, given: ArrayLike, most: float = LARGEST_COUNT) -> Floats:
    values = numbers(name, given, most)
    if not values.ndim or not values.shape[-1]:
        raise InputError(f"{name} needs values along its last axis, but has shape {values.shape}.")
    return values
