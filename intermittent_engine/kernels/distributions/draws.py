"""Tally simulated counts into atoms, and draw counts from atoms.

A tally's memory does not grow with the size of a count.
"""

from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms, count_reaching
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.random import binomial

_SMALL = 2**16  # Smaller counts go to a histogram; the others are listed and sorted.
_DIGIT_BITS = 11
_DONE = 2.0  # Above any cumulative probability.
_END, _LISTED, _WRITTEN = range(3)
# A rounded count keeps 9 binary digits, which moves it by under 0.2%: its bin is its leading bits.
_UNROUNDED, _DROPPED_BITS = 2**9, 44
_FIRST_BIN = (int(np.float64(_UNROUNDED).view(np.int64)) >> _DROPPED_BITS) - _UNROUNDED


class Tally(NamedTuple):
    histogram: Ints
    large: Ints
    marks: Ints  # The histogram's end, the number of large counts, and the atoms written so far.
    rounds: bool  # Whether large counts are rounded, which is enough for quantiles.


@inline
def new_tally(paths: int, rounds: bool = False) -> Tally:
    histogram, marks = np.zeros(_SMALL, np.int64), np.zeros(3, np.int64)
    return Tally(histogram, np.empty(paths, np.int64), marks, bool(rounds))


@inline
def new_atoms(rows: int) -> Atoms:
    """Empty rows, for `flush` to fill in any order."""
    room = 16 * rows
    starts, stops = np.empty(rows, np.int64), np.empty(rows, np.int64)
    return Atoms(np.empty(room, np.int64), np.empty(room), starts, stops, np.zeros(rows, np.bool_))


@inline
def _bin_of(count: float, rounds: bool) -> int:
    rounded = int(np.float64(count).view(np.int64) >> _DROPPED_BITS) - _FIRST_BIN
    return rounded if rounds & (count >= _UNROUNDED) else int(count)


@inline
def _count_in(cell: int, rounds: bool) -> int:
    """The middle of a bin."""
    bits = np.int64((2 * (cell + _FIRST_BIN) + 1) << (_DROPPED_BITS - 1))
    return int(bits.view(np.float64)) if rounds and cell >= _UNROUNDED else cell


@inline
def add(tally: Tally, count: float, paths: int) -> None:
    """Record that this many paths gave this count."""
    cell = _bin_of(count, tally.rounds)
    if cell < _SMALL:
        tally.histogram[cell] += paths
        if cell >= tally.marks[_END]:
            tally.marks[_END] = cell + 1
    else:
        for _ in range(paths):
            tally.large[tally.marks[_LISTED]] = cell
            tally.marks[_LISTED] += 1


@subroutine
def add_each(tally: Tally, counts: Floats) -> float:
    """Record one path for each of these counts, and return their sum."""
    histogram, large, rounds = tally.histogram, tally.large, tally.rounds
    end, listed, small_total, large_total = tally.marks[_END], tally.marks[_LISTED], 0, 0.0
    for count in counts:
        cell = int(count)
        if cell < _UNROUNDED:  # Whole numbers add up sooner than floats.
            small_total += cell
        else:
            cell, large_total = _bin_of(count, rounds), large_total + count
        if cell < _SMALL:
            histogram[np.uint64(cell)] += 1
            end = max(end, cell + 1)
        else:
            large[listed] = cell
            listed += 1
    tally.marks[_END], tally.marks[_LISTED] = end, listed
    return small_total + large_total


@subroutine
def flush(tally: Tally, atoms: Atoms, row: int) -> Atoms:
    """Write the tally as one row's frequencies and empty it. Use the atoms that are returned."""
    end, listed, at = tally.marks[_END], tally.marks[_LISTED], tally.marks[_WRITTEN]
    if at + end + listed > len(atoms.counts):
        atoms = _enlarged(atoms, at, 2 * (at + end + listed))
    counts, shares, start = atoms.counts, atoms.probabilities, at
    for count in range(end):
        if tally.histogram[count]:
            counts[at], shares[at] = _count_in(count, tally.rounds), tally.histogram[count]
            tally.histogram[count] = 0
            at += 1
    if listed:
        for count in _sorted(tally.large[:listed]):
            if at == start or count != counts[at - 1]:
                counts[at], shares[at] = count, 0.0
                at += 1
            shares[at - 1] += 1
    for index in range(start, at):
        shares[index] /= len(tally.large)
    atoms.starts[row], atoms.stops[row] = start, at
    tally.marks[_END], tally.marks[_LISTED], tally.marks[_WRITTEN] = 0, 0, at
    return atoms


@inline
def written(tally: Tally, atoms: Atoms) -> Atoms:
    """The atoms without their spare room."""
    end = tally.marks[_WRITTEN]
    return Atoms(
        atoms.counts[:end], atoms.probabilities[:end], atoms.starts, atoms.stops, atoms.coarse
    )


@inline
def _enlarged(atoms: Atoms, used: int, room: int) -> Atoms:
    counts, probabilities = np.empty(room, np.int64), np.empty(room)
    for at in range(used):
        counts[at], probabilities[at] = atoms.counts[at], atoms.probabilities[at]
    return Atoms(counts, probabilities, atoms.starts, atoms.stops, atoms.coarse)


@inline
def _sorted(counts: Ints) -> Ints:
    """A radix sort, which reuses `counts`. Numba's own sort is slow to run and to compile."""
    spare, largest, shift = np.empty(len(counts), np.int64), 0, 0
    for count in counts:
        largest = max(largest, count)
    while largest >> shift:
        places = np.zeros(2**_DIGIT_BITS + 1, np.int64)
        for count in counts:
            places[(count >> shift) % 2**_DIGIT_BITS + 1] += 1
        for digit in range(2**_DIGIT_BITS):
            places[digit + 1] += places[digit]
        for count in counts:
            digit = (count >> shift) % 2**_DIGIT_BITS
            spare[places[digit]] = count
            places[digit] += 1
        counts, spare, shift = spare, counts, shift + _DIGIT_BITS
    return counts


@inline
def cumulated(atoms: Atoms, row: int) -> Floats:
    running, total = np.empty(atoms.stops[row] - atoms.starts[row]), 0.0
    for at in range(len(running)):
        total += atoms.probabilities[atoms.starts[row] + at]
        running[at] = total
    return running


@inline
def position_of(running: Floats, level: float) -> int:
    """Where cumulative probabilities first reach a level, or else the last position."""
    low, size = 0, len(running)
    while size > 1:
        half = size // 2
        low += half * (running[low + half - 1] < level)
        size -= half
    return low


@inline
def count_at(atoms: Atoms, row: int, running: Floats, level: float) -> int:
    """A row's quantile, from its `cumulated` probabilities."""
    position = position_of(running, level)
    return count_reaching(atoms, row, atoms.starts[row] + position, running[position] - level)


@kernel
def sample_frequencies(atoms: Atoms, keys: Keys, draws: float) -> Floats:
    """Each atom's share of the draws. Each key serves a run of rows, which must not share atoms.

    A run inverts the same uniform numbers, as totals over nested spans come from the same paths:
    otherwise noise would swamp their differences. Only the count of those numbers below each
    cumulative probability is drawn, in ascending order.
    """
    frequencies, stream = np.empty(len(atoms.counts)), np.empty(1, np.uint64)
    width = len(atoms.starts) // max(len(keys), 1)
    heads, edges, counted = np.empty(width, np.int64), np.empty(width), np.empty(width)
    for run in range(len(keys) if width else 0):
        stream[0], reached, below = keys[run], 0.0, 0.0
        for member in range(width):
            heads[member], counted[member] = atoms.starts[run * width + member], 0.0
            edges[member] = min(atoms.probabilities[heads[member]], 1.0)
        while True:
            lowest = 0
            for member in range(width):
                lowest = member if edges[member] < edges[lowest] else lowest
            edge, at = edges[lowest], heads[lowest]
            if edge == _DONE:
                break
            if edge > reached:
                below += binomial(stream, draws - below, (edge - reached) / (1 - reached))
            is_last = at + 1 == atoms.stops[run * width + lowest]
            frequencies[at] = ((draws if is_last else below) - counted[lowest]) / draws
            reached, heads[lowest], counted[lowest] = edge, at + 1, below
            edges[lowest] = _DONE if is_last else min(edge + atoms.probabilities[at + 1], 1.0)
    return frequencies
