"""The loops behind the scores: over a distribution's atoms, quantile levels and ranks."""

import math

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import ROUNDING, Atoms, cell_width
from intermittent_engine.kernels.jit import inline, kernel

_NEGLIGIBLE = 1e-13  # The share of a score that the rest of a tail may add, and be left out.
_SHARE_UNITS = 2**24  # Shares are tallied in whole units, so that tallies add up in any order.


@kernel
def ranked_probability_scores(atoms: Atoms, actual: Floats) -> Floats:
    """DRPS = Σ (F(k) − 1[k ≥ y])² over every k ≥ 0 (Epstein 1969), and NaN where y is missing.

    F is flat or straight between atoms, so each gap is summed at once, however wide it is.
    """
    result = np.empty(len(actual))
    for row in range(len(actual)):
        demand, position, cdf, total = actual[row], 0.0, 0.0, 0.0
        if row and demand == actual[row - 1] and _is_repeated(atoms, row):
            result[row] = result[row - 1]
            continue
        last = atoms.counts[atoms.stops[row] - 1]
        for at in range(atoms.starts[row], atoms.stops[row]):
            gap = atoms.counts[at] - position
            if gap == 1:
                total += (cdf - (position >= demand)) ** 2
            else:
                below = min(max(demand - position, 0.0), gap)
                slope = atoms.probabilities[at] / gap if cell_width(atoms, row, at) > 1 else 0.0
                total += _squares(cdf, slope, below)
                total += _squares(cdf + slope * below - 1, slope, gap - below)
            position += gap
            cdf += atoms.probabilities[at]
            if position > demand and (1 - cdf) ** 2 * (last - position) < _NEGLIGIBLE * total:
                break
        result[row] = math.nan if math.isnan(demand) else total + max(demand - position, 0.0)
    return result


@inline
def _is_repeated(atoms: Atoms, row: int) -> bool:
    """A static model gives all of a series' periods the same atoms."""
    starts, stops = atoms.starts, atoms.stops
    return bool(starts[row] == starts[row - 1] and stops[row] == stops[row - 1])


@inline
def _squares(first: float, slope: float, terms: float) -> float:
    """Σ (first + slope k)² for k from 0 to `terms` − 1."""
    middle = first + slope * (terms - 1) / 2
    return terms * (middle * middle + slope * slope * (terms * terms - 1) / 12)


@kernel
def variances(atoms: Atoms) -> Floats:
    result = np.empty(len(atoms.starts))
    for row in range(len(result)):
        lowest, mean, square = atoms.counts[atoms.starts[row]], 0.0, 0.0
        for at in range(atoms.starts[row], atoms.stops[row]):
            width = float(cell_width(atoms, row, at))
            middle = atoms.counts[at] - lowest - (width - 1) / 2
            mean += atoms.probabilities[at] * middle
            square += atoms.probabilities[at] * (middle * middle + (width * width - 1) / 12)
        result[row] = max(square - mean * mean, 0.0)
    return result


@kernel
def quantile_tallies(before: Floats, through: Floats, levels: Floats) -> Ints:
    """Where demands y fell against each level's quantile, given F(y − 1) and F(y) for each.

    The rows count, in `_SHARE_UNITS`: demands below the quantile, demands at or below it, and
    demands below it with a tie counted by the part of its probability that lies under the level.
    """
    tallies = np.zeros((3, len(levels)), np.int64)
    for row in range(len(before)):
        low, high = before[row], through[row]
        per_width = 1 / max(high - low, ROUNDING)
        for column in range(len(levels)):
            reached = levels[column] - ROUNDING
            if reached <= low:
                continue
            share = min((reached - low) * per_width, 1.0)
            tallies[0, column] += _SHARE_UNITS * (high < reached)
            tallies[1, column] += _SHARE_UNITS
            tallies[2, column] += int(_SHARE_UNITS * share + 0.5)
    return tallies


@kernel
def signed_rank_scores(keys: Keys) -> Floats:
    """Wilcoxon's z for each row, with corrections for ties and continuity.

    A key is the size of a difference, shifted left over a bit that is 1 for a gain. Each row is
    ascending. Sizes of 0 are left out.
    """
    one = np.uint64(1)
    result = np.zeros(len(keys))
    for row in range(len(keys)):
        ranked, signed_ranks, squared_ranks = 0.0, 0.0, 0.0
        tied, balance = 0.0, 0.0
        for at in range(keys.shape[1]):
            size = keys[row, at] >> one
            if size == 0:
                continue
            tied += 1
            balance += 1.0 if keys[row, at] & one else -1.0
            if at + 1 == keys.shape[1] or keys[row, at + 1] >> one != size:
                rank = ranked + (tied + 1) / 2
                signed_ranks += balance * rank
                squared_ranks += tied * rank * rank
                ranked, tied, balance = ranked + tied, 0.0, 0.0
        if ranked > 0:
            result[row] = max(abs(signed_ranks) - 1, 0.0) / math.sqrt(squared_ranks)
    return result
