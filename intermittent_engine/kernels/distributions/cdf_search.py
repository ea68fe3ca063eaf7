"""Look for quantiles in the series of `cdf_series`, and accept those that are shown to be right."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, ROUNDING
from intermittent_engine.kernels.distributions.cdf_series import (
    Series,
    Windows,
    has_all_terms,
    roughness,
    smooth_cdf,
)
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    lane_numbers,
    load,
    select,
    store,
)

_TOLERANCE = 0.004  # Of a quantile above `EXACT_UP_TO`.
_ERROR_MARGIN = 2.0
_WIDENING, _HEADROOM = 2.2, 1.3
_TOO_NEAR_ZERO = 0.3  # A quantile below this share of the reach needs a closer look.
# The rows of a table of vectors.
_GRID, _ERRORS, _TRIED, _TRIED_CDF = range(4)
# The columns of a bracket: the cdf passes the level above x = low and by x = high.
_LOW, _LOW_CDF, _HIGH, _HIGH_CDF, _STATE = range(5)
_UNWANTED, _OPEN, _BEYOND, _SURE, _UNSURE = range(5)
_TRIES = 3  # Lanes to a level: either side of a guess, and the bracket's middle.


class Search(NamedTuple):
    """What is known of the quantiles of all tasks. The kernel brings it up to date."""

    levels: Floats
    is_smooth: Bools  # (tasks,): whether a short series can vouch for a single count.
    found: Ints  # (tasks, rows, levels), and −1 until it is found.
    cleared: Floats  # (tasks,): no quantile that is still missing is below this count.
    reach: Floats  # (tasks,): how far above the lowest count to look next, and −1 when done.
    needs_terms: Ints  # (tasks,): how often the series has been too short.


@kernel
def search_quantiles(series: Series, windows: Windows, tasks: Ints, search: Search) -> None:
    """Each reach is one less than a multiple of `LANES`."""
    levels, found = search.levels, search.found
    work, brackets = np.zeros((_TRIED_CDF + 1, LANES)), np.empty((len(levels), _STATE + 1))
    for task in range(len(tasks)):
        own, lowest, reach = tasks[task], windows.lowest[task], windows.reach[task]
        is_exact = has_all_terms(series, windows, task)
        cleared = max(search.cleared[own], lowest)
        wanted, is_rough, is_short = -1.0, False, False
        for row in range(found.shape[1]):
            missing = 0
            for column in range(len(levels)):
                brackets[column, _STATE] = _OPEN if found[own, row, column] < 0 else _UNWANTED
                missing += found[own, row, column] < 0
            if missing:
                _locate(series, windows, task, row, levels, brackets, work)
            for column in range(len(levels)):
                state, count = brackets[column, _STATE], lowest + brackets[column, _HIGH]
                count = max(count, cleared)
                needs_singles = cleared <= EXACT_UP_TO and not search.is_smooth[own]
                needs_singles &= count <= EXACT_UP_TO * (1 + _TOLERANCE) + 1
                if state == _BEYOND:
                    wanted, is_short = max(wanted, _WIDENING * (reach + 1)), True
                elif state == _SURE and (is_exact or not needs_singles):
                    found[own, row, column] = count
                elif state != _UNWANTED:
                    closer = _HEADROOM * (count - lowest) + 2
                    if needs_singles:
                        closer = min(closer, EXACT_UP_TO + 1 - lowest)
                    wanted = max(wanted, closer)
                    is_rough |= not needs_singles and count - lowest > _TOO_NEAR_ZERO * reach
        if is_exact and is_short:
            search.cleared[own] = max(cleared, lowest + reach + 1)
        search.reach[own] = wanted
        search.needs_terms[own] += is_rough


@inline
def _locate(
    series: Series,
    windows: Windows,
    task: int,
    row: int,
    levels: Floats,
    brackets: Floats,
    work: Floats,
) -> None:
    """Bracket each open level on a grid, then close in on several of them with each vector."""
    lowest, step = windows.lowest[task], (windows.reach[task] + 1) / LANES
    is_exact = has_all_terms(series, windows, task)
    grid = step * (lane_numbers() + 1.0) - 1.0
    store(work, _GRID * LANES, _cdf(series, windows, task, row, grid))
    if not is_exact:
        store(work, _ERRORS * LANES, roughness(series, windows, task, row, grid))
    aliasing = math.exp(-windows.damping[task]) * abs(1 - work[_GRID, LANES - 1])
    slot = 0
    for column in range(len(levels)):
        if brackets[column, _STATE] == _OPEN:
            while slot < LANES and work[_GRID, slot] < levels[column] - ROUNDING:
                slot += 1
            brackets[column, _LOW], brackets[column, _HIGH] = slot * step - 1, (slot + 1) * step - 1
            brackets[column, _LOW_CDF] = work[_GRID, slot - 1] if slot else 0.0
            brackets[column, _HIGH_CDF] = work[_GRID, min(slot, LANES - 1)]
            brackets[column, _STATE] = _BEYOND if slot == LANES else _SURE if step == 1 else _OPEN
    while True:
        used = 0
        for column in range(len(levels)):
            if brackets[column, _STATE] == _OPEN and used + _TRIES <= LANES:
                low, high = brackets[column, _LOW], brackets[column, _HIGH]
                guess = _interpolated(brackets, column, levels[column] - ROUNDING)
                # Far from zero, a narrow distribution has a window shorter than the tolerance.
                margin = 0.0 if is_exact else np.floor(min(_TOLERANCE * (lowest + guess), step / 4))
                spike = _spike_above(windows, task, row, low)
                if spike <= high:
                    guess, margin = spike, 0.0
                work[_TRIED, used], work[_TRIED, used + 1] = guess - margin - 1, guess + margin
                work[_TRIED, used + 2] = np.floor((low + high) / 2)
                used += _TRIES
        if not used:
            return
        store(
            work, _TRIED_CDF * LANES, _cdf(series, windows, task, row, load(work, _TRIED * LANES))
        )
        at = 0
        for column in range(len(levels)):
            if brackets[column, _STATE] == _OPEN and at < used:
                slot = int(brackets[column, _HIGH] / step)
                error = _ERROR_MARGIN * max(work[_ERRORS, slot], work[_ERRORS, max(slot - 1, 0)])
                error = 0.0 if is_exact else error + aliasing if slot else 1.0
                _narrow(brackets, column, levels[column] - ROUNDING, error, work, at)
                at += _TRIES


@inline
def _narrow(
    brackets: Floats, column: int, level: float, error: float, work: Floats, at: int
) -> None:
    """Take in the cdf at one level's tries, which start at lane `at`."""
    below, above = work[_TRIED_CDF, at], work[_TRIED_CDF, at + 1]
    was_closed = brackets[column, _HIGH] - brackets[column, _LOW] == 1
    for tried in range(at, at + _TRIES):
        x, cdf = work[_TRIED, tried], work[_TRIED_CDF, tried]
        if brackets[column, _LOW] < x < brackets[column, _HIGH]:
            side = _LOW if cdf < level else _HIGH
            brackets[column, side], brackets[column, side + 1] = x, cdf
    is_closed = brackets[column, _HIGH] - brackets[column, _LOW] == 1
    if below < level <= above or was_closed or (is_closed and not error):
        is_sure = not error or below + error < level <= above - error
        brackets[column, _HIGH] = _interpolated(brackets, column, level)
        brackets[column, _STATE] = _SURE if is_sure else _UNSURE


@inline
def _interpolated(brackets: Floats, column: int, level: float) -> float:
    low, low_cdf = brackets[column, _LOW], brackets[column, _LOW_CDF]
    share = (level - low_cdf) / (brackets[column, _HIGH_CDF] - low_cdf)
    return float(low + np.ceil(share * (brackets[column, _HIGH] - low)))


@inline
def _cdf(series: Series, windows: Windows, task: int, row: int, x: Vector) -> Vector:
    cdf, counts = smooth_cdf(series, windows, task, row, x), x + windows.lowest[task]
    for lots in range(windows.spikes.shape[2]):
        cdf += select(counts >= lots * windows.lot[task], windows.spikes[task, row, lots], 0.0)
    return cdf


@inline
def _spike_above(windows: Windows, task: int, row: int, x: float) -> float:
    for lots in range(1, windows.spikes.shape[2]):
        place = lots * windows.lot[task] - windows.lowest[task]
        if place > x and windows.spikes[task, row, lots] > ROUNDING:
            return float(place)
    return math.inf
