"""Simulate the state space models, one period at a time for all of a series' paths.

Paths with the same history share a state, so they move as a group that splits multinomially. A
group too small to repay that dissolves into single paths, which move a vector at a time. The
result has the distribution of independent paths. Where demand does not move the state, all the
paths with the same total so far form one group.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms
from intermittent_engine.kernels.distributions.draws import (
    Tally,
    add,
    add_each,
    flush,
    new_atoms,
    new_tally,
    written,
)
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.parametric import count_log_probability, count_ratio
from intermittent_engine.kernels.random import binomial
from intermittent_engine.kernels.state_space.recurrence import (
    HARVEY,
    HURDLE,
    Parameters,
    Processes,
    State,
    advance,
    next_distribution,
    parameters_at,
    state_at,
)
from intermittent_engine.kernels.vector import (
    LANES,
    WHOLE,
    any_lane,
    from_bits,
    lane_sum,
    load,
    splat,
    store,
    to_bits,
)
from intermittent_engine.kernels.vector_random import draw_vector, is_narrow

_SMALLEST_GROUP = 48
_MERGED_TOTALS = 1024  # Groups with a smaller total may be merged.
_FEW, _MOST_IN_A_COUNTER = 8, 255  # Smaller counts have a byte of a word each.
# The rows of a table of paths or groups.
_LEVEL, _INCIDENCE, _GAP, _TOTAL, _LATEST, _SIZE = range(6)


class _Walker(NamedTuple):
    form: int
    parameters: Parameters
    stream: Keys


@kernel
def simulate(
    processes: Processes, keys: Keys, paths: int, horizon: int, spans: Ints, rounds: bool
) -> tuple[Atoms, Floats]:
    """Frequencies and means for each series in turn: its next `horizon` periods, then its spans'
    totals. `rounds` is that of `Tally`.
    """
    rows_per_series = horizon + spans.shape[1]
    tally, atoms = new_tally(paths, rounds), new_atoms(len(spans) * rows_per_series)
    means, singles = np.empty(len(atoms.starts)), np.zeros((_SIZE, paths + LANES))
    tables = np.zeros((2, _SIZE + 1, max(paths // _SMALLEST_GROUP + 1, _MERGED_TOTALS)))
    groups, children, spare = tables[0], tables[1], np.empty(paths + LANES)
    for series in range(len(spans)):
        walker, first_row, last = (
            _walker(processes, keys, series),
            series * rows_per_series,
            horizon,
        )
        for span in spans[series]:
            last = max(last, span)
        _put(groups, 0, state_at(processes.states, series), 0.0)
        groups[_SIZE, 0], group_count, single_count = paths, 1, 0
        for period in range(last + 1):
            if period:
                is_tallied = period <= horizon
                moved = _dissolve(walker, groups, group_count, singles, single_count)
                _step_singles(walker, singles, moved)
                group_count, single_count, units = _split(
                    walker, groups, group_count, children, singles, moved, tally, is_tallied
                )
                groups, children = children, groups
                if is_tallied:
                    units += _tally_singles(tally, singles[_LATEST][:moved], spare)
                    means[first_row + period - 1] = units / paths
                    atoms = flush(tally, atoms, first_row + period - 1)
            for column in range(spans.shape[1]):
                if spans[series, column] == period:
                    units = _tally_singles(tally, singles[_TOTAL][:single_count], spare)
                    for group in range(group_count):
                        add(tally, groups[_TOTAL, group], int(groups[_SIZE, group]))
                        units += groups[_TOTAL, group] * groups[_SIZE, group]
                    means[first_row + horizon + column] = units / paths
                    atoms = flush(tally, atoms, first_row + horizon + column)
    return written(tally, atoms), means


@kernel
def sample_paths(processes: Processes, keys: Keys, paths: int, horizon: int) -> Ints:
    """Future demand, with shape (series, paths, horizon)."""
    demand = np.empty((len(keys), paths, horizon), np.int64)
    singles = np.zeros((_SIZE, paths + LANES))
    for series in range(len(demand)):
        walker = _walker(processes, keys, series)
        _fill(singles, 0, paths, state_at(processes.states, series), 0.0)
        for period in range(horizon):
            _step_singles(walker, singles, paths)
            for path in range(paths):
                demand[series, path, period] = singles[_LATEST, path]
    return demand


@inline
def _walker(processes: Processes, keys: Keys, series: int) -> _Walker:
    stream = np.empty(1, np.uint64)
    stream[0] = keys[series]
    return _Walker(processes.forms[series], parameters_at(processes.parameters, series), stream)


@inline
def _put(table: Floats, column: int, state: State, total: float) -> None:
    table[_LEVEL, column], table[_INCIDENCE, column], table[_GAP, column] = state
    table[_TOTAL, column] = total


@inline
def _fill(table: Floats, first: int, size: int, state: State, total: float) -> None:
    """`_put` for `size` columns, and whichever others round them up to whole vectors."""
    values = state.level, state.incidence, state.gap, total
    for at in range(first, first + size, LANES):
        for row in range(len(values)):
            store(table, row * table.shape[1] + at, splat(values[row]))


@inline
def _state_in(table: Floats, column: int) -> State:
    return State(table[_LEVEL, column], table[_INCIDENCE, column], table[_GAP, column])


@subroutine
def _tally_singles(tally: Tally, counts: Floats, spare: Floats) -> float:
    """Record one path for each of these counts, and return their sum.

    A vector of small counts adds to a word of `_FEW` counters in each lane.
    """
    whole, left, units = len(counts) - len(counts) % LANES, 0, 0.0
    for first in range(0, whole, _MOST_IN_A_COUNTER * LANES):
        counters = to_bits(splat(0.0))
        for at in range(first, min(first + _MOST_IN_A_COUNTER * LANES, whole), LANES):
            vector = load(counts, at)
            if any_lane(vector >= _FEW):
                store(spare, left, vector)
                left += LANES
            else:
                counters += 1 << (to_bits(8.0 * vector + WHOLE) & 63)
        for count in range(_FEW):
            found = from_bits((counters >> 8 * count) & 255 | to_bits(splat(WHOLE))) - WHOLE
            add(tally, float(count), int(lane_sum(found)))
            units += count * lane_sum(found)
    return units + add_each(tally, spare[:left]) + add_each(tally, counts[whole:])


@inline
def _dissolve(walker: _Walker, groups: Floats, count: int, singles: Floats, filled: int) -> int:
    """Turn the groups that are not worth splitting into single paths, and count all of those."""
    for group in range(count):
        state, size = _state_in(groups, group), int(groups[_SIZE, group])
        _, _, rate, b = next_distribution(walker.form, walker.parameters, state)
        if size < _SMALLEST_GROUP or not is_narrow(rate, b):
            _fill(singles, filled, size, state, groups[_TOTAL, group])
            filled, groups[_SIZE, group] = filled + size, 0
    return filled


@inline
def _split(
    walker: _Walker,
    groups: Floats,
    group_count: int,
    children: Floats,
    singles: Floats,
    single_count: int,
    tally: Tally,
    is_tallied: bool,
) -> tuple[int, int, float]:
    """Move the groups one period on. Returns the numbers of groups and singles, and the units."""
    form, own = walker.form, walker.parameters
    merges = own.alpha == 0 and form != HARVEY
    for child in range(_MERGED_TOTALS if merges else 0):  # Such a child's column is its total.
        children[_SIZE, child] = 0.0
    child_count, units = 0, 0.0
    for group in range(group_count):
        state, left = _state_in(groups, group), groups[_SIZE, group]
        if not left:
            continue
        occurrence, shift, rate, b = next_distribution(form, own, state)
        base, slope = count_ratio(rate, b)
        mass = occurrence * math.exp(count_log_probability(0.0, rate, b))
        demand, mass_left = 0.0, 1.0
        while left:
            count = demand - shift
            share = (1 - occurrence if demand == 0 else 0.0) + (mass if count >= 0 else 0.0)
            taken = binomial(walker.stream, left, share / mass_left if mass > 0 else 1.0)
            after, total = advance(form, own, state, demand), groups[_TOTAL, group] + demand
            if is_tallied:
                add(tally, demand, int(taken))
                units += demand * taken
            if merges and total < _MERGED_TOTALS:
                _put(children, int(total), after, total)
                children[_SIZE, int(total)] += taken
                child_count = max(child_count, int(total) + 1)
            elif taken >= _SMALLEST_GROUP and not merges:
                _put(children, child_count, after, total)
                children[_SIZE, child_count] = taken
                child_count += 1
            else:
                _fill(singles, single_count, int(taken), after, total)
                single_count += int(taken)
            if count >= 0:
                mass *= (base + slope * count) / (count + 1)
            demand, left, mass_left = demand + 1, left - taken, max(mass_left - share, 1e-300)
    return child_count, single_count, units


@subroutine
def _step_singles(walker: _Walker, singles: Floats, count: int) -> None:
    own, form, width = walker.parameters, walker.form, singles.shape[1]
    parameters = Parameters(
        splat(own.level),
        splat(own.alpha),
        splat(own.reversion),
        splat(own.long_run_mean),
        splat(own.b),
        splat(own.probability),
        splat(own.long_run_probability),
    )
    _fill(singles, count, LANES, _state_in(singles, 0), 0.0)  # The padding must not vary.
    b = next_distribution(form, own, _state_in(singles, 0)).b  # The same on every path.
    zero_cost = -count_log_probability(0.0, 1.0, b)
    for at in range(0, count, LANES):
        level, incidence, gap = _LEVEL * width + at, _INCIDENCE * width + at, _GAP * width + at
        state = State(load(singles, level), load(singles, incidence), load(singles, gap))
        demand = draw_vector(
            walker.stream, next_distribution(form, parameters, state), b, zero_cost
        )
        state = advance(form, parameters, state, demand)
        store(singles, level, state.level)
        if form >= HURDLE:  # Writing less keeps more of the table in the cache.
            store(singles, incidence, state.incidence)
            store(singles, gap, state.gap)
        store(singles, _TOTAL * width + at, load(singles, _TOTAL * width + at) + demand)
        store(singles, _LATEST * width + at, demand)
