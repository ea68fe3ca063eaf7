"""Answer a review's few questions straight from generating functions.

A policy needs the levels that meet its targets, and the service at those levels and at the stock
that there is. All of that depends only on the means and on the distributions up to those levels. So
a short series is expanded around the last review's levels, and the long tail is never worked out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.distributions.generating_functions import GeneratingFunctions
from intermittent_engine.distributions.inversion import (
    LEAST_TAIL,
    expand,
    point_counts,
    terms_for_peaks,
)
from intermittent_engine.kernels.distributions.atoms import ROUNDING
from intermittent_engine.kernels.distributions.cdf_series import Windows
from intermittent_engine.kernels.distributions.generating import Points
from intermittent_engine.kernels.levels import (
    COVERED,
    FILLED,
    GIVEN,
    LAST_COVERED,
    LAST_UNSOLD,
    LevelSearch,
    search_levels,
)
from intermittent_engine.kernels.vector import LANES

_ROUNDS, _QUICK_ROUNDS = 14, 4
_FEWEST_TERMS, _MOST_TERMS = 32, 2048
_HEADROOM, _WIDENING, _LEAST_PROGRESS = 1.3, 2.5, 0.6
_STEEPNESS = 8.0
_WORTH_ALL_TERMS = 2
# With all terms, this damping and this many counts to a term give single counts to about 1e-9.
_EXACT_DAMPING, _COUNTS_PER_TERM = 20.0, 1.5
_DAMPING, _PERIODS_PER_REACH = 8.5, 1.5  # Aliasing is then under 0.02% of the shortage.
_LOG_ZERO = -700.0
_NEGLIGIBLE_SPIKE = 1e-12


class Question(NamedTuple):
    """For each item: the least level at which a measure reaches a share, or else a given level."""

    kind: int  # One of those in `kernels.levels`.
    values: Floats


class Answers(NamedTuple):
    is_complete: Bools  # By item. The rest need their whole distributions.
    levels: Floats  # By item and question.
    measures: Floats  # By measure, item and question.


def answered(
    functions: GeneratingFunctions, questions: Sequence[Question], near: Floats, is_costed: bool
) -> Answers:
    """`functions` has the rows that `kernels.levels` describes. The search starts from `near`."""
    kinds = np.array([each.kind for each in questions])
    values, is_share = np.column_stack([each.values for each in questions]), kinds != GIVEN
    means, (lot, spikes) = functions.means, _spikes(functions)
    demand = means[:, 1] - means[:, 0]
    targets = (values - ROUNDING * is_share) * np.where(kinds == FILLED, demand[:, None], 1.0)

    # Every question starts at level 0, where the measures are known.
    at_zero = np.zeros((LAST_UNSOLD + 1, len(means)))
    at_zero[COVERED], at_zero[LAST_COVERED] = spikes[:, 1, 0], spikes[:, -1, 0]
    measures = at_zero[: None if is_costed else LAST_COVERED, :, None].repeat(len(kinds), axis=2)
    is_open = np.ascontiguousarray(targets > at_zero[kinds].T)
    search = LevelSearch(kinds, targets, demand, np.zeros(targets.shape), measures, is_open)

    given, shares = (values.T[own].max(axis=0, initial=0) for own in (~is_share, is_share))
    reach = _HEADROOM * np.max([near, means[:, 1], given], axis=0) + 2
    terms, tasks = np.full(len(means), _FEWEST_TERMS), np.flatnonzero(shares <= 1 - LEAST_TAIL)
    for done in range(_ROUNDS):
        if not len(tasks := tasks[is_open[tasks].any(axis=1) & (terms[tasks] <= _MOST_TERMS)]):
            break
        sizes, looked, *shape = _windows(functions, tasks, reach[tasks], terms[tasks])
        windows = Windows._make([np.zeros(len(tasks)), looked, *shape, lot[tasks], spikes[tasks]])
        for places, own, series in expand(functions, tasks, windows, sizes, _STEEPNESS):
            search_levels(series, own, tasks[places], search)
        # Look further for a level beyond reach. Look closer, or with more terms, for a rough one.
        highest = np.where(is_open[tasks], search.levels[tasks], 0).max(axis=1)
        reach[tasks] = np.where(np.isinf(highest), _WIDENING * looked, _HEADROOM * highest + 2)
        is_stuck = (reach[tasks] > _LEAST_PROGRESS * looked) | (done >= _QUICK_ROUNDS)
        terms[tasks] = np.where(is_stuck & (highest <= looked), 2 * sizes, terms[tasks])
    return Answers(np.asarray(~is_open.any(axis=1)), search.levels, measures)


def _spikes(functions: GeneratingFunctions) -> tuple[Floats, Floats]:
    """Each task's lot, and by row the probability of exactly 0, 1, 2, ... lots."""
    tasks = len(functions.means)
    if functions.spikes is None:
        zero = Points(np.full((tasks, LANES), _LOG_ZERO), np.zeros((tasks, LANES)))
        return np.zeros(tasks), np.exp(
            functions.log_generating(np.arange(tasks), zero)[:, :, 0, :1]
        )
    masses = np.where(functions.spikes.masses > _NEGLIGIBLE_SPIKE, functions.spikes.masses, 0.0)
    most = np.flatnonzero(masses.any(axis=(0, 1))).max(initial=0)
    return functions.spikes.lot, masses[:, :, : most + 1]


def _windows(
    functions: GeneratingFunctions, tasks: Ints, reach: Floats, terms: Ints
) -> tuple[Ints, Floats, Floats, Floats]:
    """The terms, reach, period and damping. Every term is used where that costs little more."""
    reach = np.ceil(reach)
    period = _PERIODS_PER_REACH * reach
    # Half of these terms put the peaks' harmonic where the error estimate sees it.
    for_peaks = np.minimum(terms_for_peaks(functions, tasks, period) / 2, _MOST_TERMS)
    all_terms, fewer = (reach + 1) / _COUNTS_PER_TERM, point_counts(np.maximum(for_peaks, terms))
    is_exact = (all_terms <= _WORTH_ALL_TERMS * terms) | (period <= 2 * fewer)
    sizes = np.where(is_exact, point_counts(all_terms), fewer)
    return (
        sizes,
        np.where(is_exact, _COUNTS_PER_TERM * sizes - 1, reach),
        np.where(is_exact, 2.0 * sizes, period),
        np.where(is_exact, _EXACT_DAMPING, _DAMPING),
    )
