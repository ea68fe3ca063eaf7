"""Find stock levels, and the service that they give, in the series of `cdf_series`.

A task has the totals before and through a review cycle in its first two rows. Its last row, which
may be the second, is the total that costs are reckoned on. With H(x) = Σ F(k) over k < x, a level x
fills H₀(x) − H₁(x) units of the cycle's demand, and sells x − H(x) of the last row's. The series of
H is that of F times z ÷ (1 − z), so it is accurate at x even where F is rough below x.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO
from intermittent_engine.kernels.distributions.cdf_series import (
    Series,
    Windows,
    has_all_terms,
    roughness,
    smooth_cdf,
)
from intermittent_engine.kernels.distributions.generating import (
    complex_exp,
    complex_log,
    put_result,
)
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.vector import (
    LANES,
    lane_numbers,
    load,
    maximum,
    minimum,
    select,
    splat,
    store,
)

# The measures of a level. A question asks where one of the first three reaches a target, or else
# gives the level itself.
COVERED, FILLED, LAST_COVERED, LAST_UNSOLD = range(4)
GIVEN = 3

# The estimated error that is accepted, as a share of a measure's range and of what it still lacks.
_LEAST_ERROR, _MOST_ERROR, _ERROR_IN_SHORTAGE = 2e-5, 3e-4, 0.004
# The rows of a table of vectors, after one for each measure on the first grid.
_X, _VALUES, _ERRORS = range(3, 6)


class LevelSearch(NamedTuple):
    """What is known of all tasks' questions. The kernel brings it up to date."""

    kinds: Ints  # By question.
    targets: Floats  # By task and question: a probability, the units to fill, or a level.
    demand: Floats  # By task, of the cycle.
    levels: Floats  # By task and question. While it is open: a guess, or infinity if beyond reach.
    measures: Floats  # By measure, task and question. Without costs, only the first two.
    is_open: Bools


@kernel
def search_levels(series: Series, windows: Windows, tasks: Ints, search: LevelSearch) -> None:
    """Answer each open question whose level lies in the window, where the series is accurate."""
    sums, work = _sums(series, windows), np.empty((_ERRORS + 1, LANES))
    asked, margins = np.empty(len(search.kinds), np.int64), np.empty(len(search.kinds))
    for task in range(len(tasks)):
        own, reach, count, on_grid = tasks[task], windows.reach[task], 0, 0
        for question in range(len(asked)):
            if not search.is_open[own, question]:
                continue
            kind, target = search.kinds[question], search.targets[own, question]
            low, high = (target - 1, target) if kind == GIVEN else (-1.0, reach)
            below, above, row = -math.inf, math.inf, kind
            while high - low > 1 and high <= reach:  # Each round tries a vector of levels.
                step, slot = math.ceil((high - low) / LANES), 0
                if row == _VALUES or not on_grid >> kind & 1:
                    store(work, _X * LANES, minimum(low + step * (lane_numbers() + 1.0), high))
                    _measure(series, sums, windows, task, kind, work, row)
                while slot < LANES and work[row, slot] < target:
                    below, slot = work[row, slot], slot + 1
                above = work[row, min(slot, LANES - 1)]
                low += slot * step
                high = min(low + step, high) if slot < LANES else math.inf
                on_grid, row = on_grid | 1 << kind, _VALUES
            search.levels[own, question] = high
            margins[question] = min(target - below, above - target)
            if high <= reach:
                asked[count], count = question, count + 1
        for first in range(0, count, LANES):
            some = asked[first : min(first + LANES, count)]
            _answer(series, sums, windows, task, own, some, margins, search, work)


@inline
def _answer(
    series: Series,
    sums: Series,
    windows: Windows,
    task: int,
    own: int,
    asked: Ints,
    margins: Floats,
    search: LevelSearch,
    work: Floats,
) -> None:
    """Take every measure at these questions' levels, and close those that are accurate.

    A small level must be certain: its margin on either side of the target must exceed the error.
    """
    last, aliasing = series.terms.shape[1] - 1, math.exp(-windows.damping[task])
    for slot in range(LANES):
        work[_X, slot] = search.levels[own, asked[min(slot, len(asked) - 1)]]
    for question in asked:
        search.is_open[own, question] = False
    for kind in range(len(search.measures)):
        _measure(series, sums, windows, task, kind, work, _VALUES)
        for slot in range(len(asked)):
            search.measures[kind, own, asked[slot]] = work[_VALUES, slot]
        if kind == LAST_UNSOLD or has_all_terms(series, windows, task):
            continue
        terms, row = (sums, 0) if kind == FILLED else (series, 1 if kind == COVERED else last)
        store(work, _ERRORS * LANES, roughness(terms, windows, task, row, load(work, _X * LANES)))
        whole = search.demand[own] if kind == FILLED else 1.0
        for slot, question in enumerate(asked):
            error, lacking = work[_ERRORS, slot], whole - work[_VALUES, slot]
            allowed = max(
                min(_MOST_ERROR * whole, _ERROR_IN_SHORTAGE * lacking), _LEAST_ERROR * whole
            )
            if kind == search.kinds[question] and work[_X, slot] <= EXACT_UP_TO:
                allowed = min(allowed, (margins[question] - aliasing * lacking) / 2)
            search.is_open[own, question] |= not error <= allowed


@subroutine
def _measure(
    series: Series, sums: Series, windows: Windows, task: int, kind: int, work: Floats, into: int
) -> None:
    """Write a measure at the levels in row `_X` of `work` into another of its rows."""
    x, last, spikes = load(work, _X * LANES), series.terms.shape[1] - 1, windows.spikes
    row, is_sum = 1 if kind <= FILLED else last, kind in (FILLED, LAST_UNSOLD)
    if is_sum:
        value = smooth_cdf(sums, windows, task, 0 if kind == FILLED else 1, x)
        value *= 1 + math.exp(-windows.damping[task])
    else:
        value = smooth_cdf(series, windows, task, row, x)
    for lots in range(spikes.shape[2]):
        mass, above = spikes[task, row, lots], x - lots * windows.lot[task]
        if kind == FILLED:
            mass = spikes[task, 0, lots] - mass
        value += mass * maximum(above, 0.0) if is_sum else select(above >= 0.0, mass, 0.0)
    store(work, into * LANES, value)


@inline
def _sums(series: Series, windows: Windows) -> Series:
    """The series of H₀ − H₁ and of the last row's H. Over one period, H grows by T × mass."""
    tasks, rows, _, size = series.terms.shape
    terms, masses = np.empty((tasks, 2, 2, size)), np.empty((tasks, 2))
    for task in range(tasks):
        period, own = windows.period[task], series.masses[task]
        masses[task, 0], masses[task, 1] = period * (own[0] - own[1]), period * own[rows - 1]
        for at in range(0, size, LANES):
            angle = (2 * math.pi / period) * (lane_numbers() + (at + 0.5))
            real, imaginary = complex_exp((splat(windows.damping[task] / period), angle))
            real -= 1.0  # z ÷ (1 − z) = 1 ÷ (1 ÷ z − 1)
            scale = 1.0 / (real * real + imaginary * imaginary)
            for row in range(2):
                first = (task * rows + row * (rows - 1)) * 2 * size + at
                a, b = load(series.terms, first), load(series.terms, first + size)
                if not row:
                    a -= load(series.terms, first + 2 * size)
                    b -= load(series.terms, first + 3 * size)
                first = (task * 2 + row) * 2 * size + at
                store(terms, first, scale * (a * real + b * imaginary))
                store(terms, first + size, scale * (b * real - a * imaginary))
    return Series(terms, series.tapers, masses)


@kernel
def mix_spans(logs: Floats, weights: Floats) -> Floats:
    """log Σ weight × exp(log) over each task's spans, for each of its rows of `weights`."""
    (tasks, rows, spans), size = weights.shape, logs.shape[3]
    result = np.empty((tasks, rows, 2, size))
    for task in range(tasks):
        for row in range(rows):
            own = weights[task, row]
            for span in range(spans):
                if own[span] == 1:
                    for part in range(2):
                        for at in range(size):
                            result[task, row, part, at] = logs[task, span, part, at]
                    break
            else:
                for at in range(0, size, LANES):
                    first = task * spans * 2 * size + at
                    largest, real, imaginary = splat(-1e300), splat(0.0), splat(0.0)
                    for span in range(spans):
                        if own[span]:
                            largest = maximum(largest, load(logs, first + span * 2 * size))
                    for span in range(spans):
                        if own[span]:
                            start = first + span * 2 * size
                            term = complex_exp(
                                (load(logs, start) - largest, load(logs, start + size))
                            )
                            real, imaginary = (
                                real + own[span] * term[0],
                                imaginary + own[span] * term[1],
                            )
                    real, imaginary = complex_log((real, imaginary))
                    put_result(
                        result,
                        task * rows + row,
                        at,
                        (real + largest, imaginary),
                        ~(largest < math.inf),
                    )
    return result
