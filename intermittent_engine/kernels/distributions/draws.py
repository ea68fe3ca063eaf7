"""Draw counts from listed distributions, and tally draws into distributions."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import Atoms, count_reaching
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.parametric import TAIL_MASS
from intermittent_engine.kernels.random import binomial, poisson, uniform
from intermittent_engine.kernels.renewal import Renewals

# Turn simulated counts into atoms, in memory that does not grow with the size of a count.

_SMALL = 2**16  # Smaller counts go to a histogram; the others are listed and sorted.
_DIGIT_BITS = 11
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


# Paths drawn from listed distributions.
#
# Each kernel draws `spans[row]` periods a path, into an array of shape (rows, paths, `width`) whose
# last column takes the sum of all later periods. A width of 1 thus gives totals.


class Request(NamedTuple):
    """What to draw: an entry of `series`, `spans` and `keys` for each row of the result."""

    series: Ints
    spans: Ints
    keys: Keys
    paths: int
    width: int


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
def urn_paths(atoms: Atoms, weights: Floats, request: Request) -> Ints:
    """Pólya's urn: it starts as the atoms with this total weight, and each draw adds 1 of its kind.

    With an infinite weight the draws are independent.
    """
    demand = np.zeros((len(request.series), request.paths, request.width), np.int64)
    stream = np.empty(1, np.uint64)
    for row in range(len(demand)):
        series, stream[0] = request.series[row], request.keys[row]
        running, drawn = cumulated(atoms, series), np.empty(request.spans[row], np.int64)
        for path in range(request.paths):
            for step in range(len(drawn)):
                place = uniform(stream) * (weights[series] + step)
                if place < step:
                    drawn[step] = drawn[int(place)]
                else:
                    drawn[step] = count_at(atoms, series, running, uniform(stream))
                demand[row, path, min(step, request.width - 1)] += drawn[step]
    return demand


@kernel
def renewal_paths(sizes: Atoms, renewals: Renewals, request: Request) -> Ints:
    """Demands arrive by their hazards, with independent sizes."""
    demand = np.zeros((len(request.series), request.paths, request.width), np.int64)
    stream = np.empty(1, np.uint64)
    for row in range(len(demand)):
        series, stream[0] = request.series[row], request.keys[row]
        running = cumulated(sizes, series)
        youngest, oldest = renewals.offsets[series], renewals.offsets[series + 1] - 1
        for path in range(request.paths):
            age = youngest + renewals.ages[series]
            for step in range(request.spans[row]):
                if uniform(stream) < renewals.hazards[age]:
                    size = count_at(sizes, series, running, uniform(stream))
                    demand[row, path, min(step, request.width - 1)] += size
                    age = youngest
                else:
                    age = min(age + 1, oldest)
    return demand


# The frequencies that a number of draws from listed distributions would give.

_DONE = 2.0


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


# The distribution of a Poisson count whose rate is one of many equally likely values.

# On the square-root scale a Poisson count has a standard deviation of 1/2 whatever its rate, so
# rates in one bin may be merged at a loss of half a percent of that count's variance.
_BINS_PER_ROOT = 8.0


@kernel
def mix_poissons(rates: Floats, rows: Ints, lowest: Ints, offsets: Ints) -> Floats:
    """For each of these rows, the probabilities of the counts from `lowest` on, end to end."""
    probabilities = np.zeros(offsets[-1])
    for task in range(len(rows)):
        own, listed = rates[rows[task]], probabilities[offsets[task] : offsets[task + 1]]
        first, last = lowest[task], lowest[task] + len(listed) - 1
        first_bin = int(_BINS_PER_ROOT * math.sqrt(first))
        bins = np.zeros((int(_BINS_PER_ROOT * math.sqrt(last)) - first_bin + 1, 2))
        for rate in own:
            index = int(_BINS_PER_ROOT * math.sqrt(rate)) - first_bin
            bins[index, 0] += 1
            bins[index, 1] += rate
        for index in range(len(bins)):
            if not bins[index, 0]:
                continue
            rate = bins[index, 1] / bins[index, 0]
            mode = int(rate)
            log_peak = (mode * math.log(rate) if mode else 0.0) - rate - math.lgamma(mode + 1)
            peak = math.exp(log_peak) * bins[index, 0] / len(own)
            count, mass = mode, peak
            while count <= last and mass > 0.01 * TAIL_MASS:
                listed[count - first] += mass
                count += 1
                mass *= rate / count
            count, mass = mode, peak
            while count > first and mass > 0.01 * TAIL_MASS:
                mass *= count / rate
                count -= 1
                listed[count - first] += mass
    return probabilities


@kernel
def draw_poissons(rates: Floats) -> Ints:
    """One count for each rate. Every row reads the same stream, and so depends on no other."""
    counts, stream = np.empty(rates.shape, np.int64), np.empty(1, np.uint64)
    for row in range(len(rates)):
        stream[0] = 0
        for column in range(rates.shape[1]):
            counts[row, column] = poisson(stream, rates[row, column])
    return counts
