"""Simulate the state space models, one period at a time for all of a series' paths.

Paths with the same history share a state, so they move as a group that splits multinomially. A
group too small to repay that dissolves into single paths, which move a vector at a time. The
result has the distribution of independent paths.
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
    Parameters,
    Processes,
    State,
    advance,
    next_distribution,
    parameters_at,
    state_at,
)
from intermittent_engine.kernels.vector import LANES, load, splat, store
from intermittent_engine.kernels.vector_random import draw_vector, is_narrow

_SMALLEST_GROUP = 48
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
    rows_per_series, most_groups = horizon + spans.shape[1], paths // _SMALLEST_GROUP + 1
    tally, atoms = new_tally(paths, rounds), new_atoms(len(spans) * rows_per_series)
    means = np.empty(len(atoms.starts))
    singles = np.zeros((_SIZE, paths + LANES))
    groups, children = np.zeros((_SIZE + 1, most_groups)), np.zeros((_SIZE + 1, most_groups))
    for series in range(len(spans)):
        walker, first_row, last = (
            _walker(processes, keys, series),
            series * rows_per_series,
            horizon,
        )
        for span in spans[series]:
            last = max(last, span)
        _put(groups, 0, state_at(processes.states, series), 0.0, 0.0)
        groups[_SIZE, 0], group_count, single_count = paths, 1, 0
        for period in range(last + 1):
            if period:
                group_count, single_count = _step(
                    walker, groups, group_count, children, singles, single_count
                )
                groups, children = children, groups
            if 0 < period <= horizon:
                row = first_row + period - 1
                means[row] = _tally(tally, groups, group_count, singles, single_count, _LATEST)
                atoms = flush(tally, atoms, row)
            for column in range(spans.shape[1]):
                if spans[series, column] == period:
                    row = first_row + horizon + column
                    means[row] = _tally(tally, groups, group_count, singles, single_count, _TOTAL)
                    atoms = flush(tally, atoms, row)
    return written(tally, atoms), means


@kernel
def sample_paths(processes: Processes, keys: Keys, paths: int, horizon: int) -> Ints:
    """Future demand, with shape (series, paths, horizon)."""
    demand = np.empty((len(keys), paths, horizon), np.int64)
    singles = np.zeros((_SIZE, paths + LANES))
    for series in range(len(demand)):
        walker = _walker(processes, keys, series)
        _fill(singles, 0, paths, state_at(processes.states, series), 0.0, 0.0)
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
def _put(table: Floats, column: int, state: State, total: float, latest: float) -> None:
    table[_LEVEL, column], table[_INCIDENCE, column], table[_GAP, column] = state
    table[_TOTAL, column], table[_LATEST, column] = total, latest


@inline
def _fill(table: Floats, first: int, size: int, state: State, total: float, latest: float) -> None:
    """`_put` for `size` columns, and whichever others round them up to whole vectors."""
    values = state.level, state.incidence, state.gap, total, latest
    for at in range(first, first + size, LANES):
        for row in range(_SIZE):
            store(table, row * table.shape[1] + at, splat(values[row]))


@inline
def _state_in(table: Floats, column: int) -> State:
    return State(table[_LEVEL, column], table[_INCIDENCE, column], table[_GAP, column])


@inline
def _tally(
    tally: Tally, groups: Floats, group_count: int, singles: Floats, single_count: int, row: int
) -> float:
    """Record one row of both tables, and return its mean."""
    total = add_each(tally, singles[row][:single_count])
    for group in range(group_count):
        add(tally, groups[row, group], int(groups[_SIZE, group]))
        total += groups[row, group] * groups[_SIZE, group]
    return total / len(tally.large)


@inline
def _step(
    walker: _Walker,
    groups: Floats,
    group_count: int,
    children: Floats,
    singles: Floats,
    single_count: int,
) -> tuple[int, int]:
    """Move every path one period on. Returns the new numbers of groups and of single paths."""
    child_count = 0
    for group in range(group_count):
        state, size = _state_in(groups, group), int(groups[_SIZE, group])
        distribution = next_distribution(walker.form, walker.parameters, state)
        if size < _SMALLEST_GROUP or not is_narrow(distribution.rate, distribution.b):
            _fill(singles, single_count, size, state, groups[_TOTAL, group], 0.0)
            single_count += size
            groups[_SIZE, group] = 0
    _step_singles(walker, singles, single_count)
    for group in range(group_count):
        state, left = _state_in(groups, group), groups[_SIZE, group]
        distribution = next_distribution(walker.form, walker.parameters, state)
        base, slope = count_ratio(distribution.rate, distribution.b)
        mass = distribution.occurrence * math.exp(
            count_log_probability(0.0, distribution.rate, distribution.b)
        )
        demand, mass_left = 0.0, 1.0
        while left:
            count = demand - distribution.shift
            share = (1 - distribution.occurrence if demand == 0 else 0.0) + (
                mass if count >= 0 else 0.0
            )
            taken = binomial(walker.stream, left, share / mass_left if mass > 0 else 1.0)
            after, total = advance(walker.form, walker.parameters, state, demand), demand
            total += groups[_TOTAL, group]
            if taken >= _SMALLEST_GROUP:
                _put(children, child_count, after, total, demand)
                children[_SIZE, child_count] = taken
                child_count += 1
            else:
                _fill(singles, single_count, int(taken), after, total, demand)
                single_count += int(taken)
            if count >= 0:
                mass *= (base + slope * count) / (count + 1)
            demand, left, mass_left = demand + 1, left - taken, max(mass_left - share, 1e-300)
    return child_count, single_count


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
    _fill(singles, count, LANES, _state_in(singles, 0), 0.0, 0.0)  # The padding must not vary.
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
        store(singles, incidence, state.incidence)
        store(singles, gap, state.gap)
        store(singles, _TOTAL * width + at, load(singles, _TOTAL * width + at) + demand)
        store(singles, _LATEST * width + at, demand)
