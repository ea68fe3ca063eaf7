"""Read, mix and lay out count distributions held as atoms: ascending counts with probabilities."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.jit import inline, kernel

ROUNDING = 1e-12  # A cumulative probability this close to a level has reached it.
EXACT_UP_TO = 200  # Counts up to this are never in cells, and quantiles up to this are exact.


class Atoms(NamedTuple):
    """Row i is `counts[starts[i] : stops[i]]`. Equal rows may share their atoms.

    In a `coarse` row, each atom but the first stands for a cell: its probability is spread evenly
    over the counts above the atom before it, up to its own.
    """

    counts: Ints
    probabilities: Floats
    starts: Ints
    stops: Ints
    coarse: Bools

    @classmethod
    def end_to_end(cls, counts: Ints, probabilities: Floats, offsets: Ints) -> "Atoms":
        """Rows of single counts, one after another."""
        coarse = np.zeros(len(offsets) - 1, np.bool_)
        return cls(counts, probabilities, offsets[:-1], offsets[1:], coarse)

    @classmethod
    def empty(cls, rows: int, room: int) -> "Atoms":
        """For a kernel to fill with up to `room` atoms."""
        starts, stops = np.empty((2, rows), np.int64)
        coarse = np.zeros(rows, np.bool_)
        return cls(np.empty(room, np.int64), np.empty(room), starts, stops, coarse)

    def trimmed(self, used: int) -> "Atoms":
        return self._replace(counts=self.counts[:used], probabilities=self.probabilities[:used])


@inline
def cell_width(atoms: Atoms, row: int, at: int) -> int:
    """The number of counts that an atom stands for."""
    is_cell = atoms.coarse[row] and at > atoms.starts[row]
    return int(atoms.counts[at] - atoms.counts[at - 1]) if is_cell else 1


@inline
def part_up_to(atoms: Atoms, row: int, at: int, count: float) -> float:
    """The probability at or below `count` of an atom above it, or 0 past the row's end."""
    if at == atoms.stops[row]:
        return 0.0
    share = 1 - (atoms.counts[at] - count) / cell_width(atoms, row, at)
    return float(atoms.probabilities[at] * max(share, 0.0))


@inline
def count_reaching(atoms: Atoms, row: int, at: int, excess: float) -> int:
    """Where in its cell a level is reached, if the cdf at the atom is `excess` above that level."""
    width, mass = cell_width(atoms, row, at), atoms.probabilities[at]
    spare = int(width * excess / mass) if width > 1 and 0 < excess <= mass else 0
    return int(atoms.counts[at] - min(spare, width - 1))


@inline
def thin_out(atoms: Atoms, row: int, ascending_levels: Floats) -> None:
    """Merge all atoms of a row but the first, and those on either side of these quantiles."""
    counts, masses, end = atoms.counts, atoms.probabilities, atoms.starts[row] + 1
    reached, merged, column = masses[end - 1], 0.0, 0
    for at in range(end, atoms.stops[row]):
        while column < len(ascending_levels) and ascending_levels[column] - ROUNDING <= reached:
            column += 1
        if column == len(ascending_levels):
            break
        count, mass = counts[at], masses[at]
        reached += mass
        if reached < ascending_levels[column] - ROUNDING and at + 1 < atoms.stops[row]:
            merged += mass
            continue
        if counts[at - 1] > counts[end - 1]:
            counts[end], masses[end] = counts[at - 1], merged
            end += 1
        counts[end], masses[end] = count, mass
        end, merged = end + 1, 0.0
    atoms.stops[row] = end


@kernel
def cumulative(atoms: Atoms, counts: Floats) -> Floats:
    """P(Y ≤ count) for each row."""
    result = np.empty(len(counts))
    for row in range(len(counts)):
        at, mass, count = atoms.starts[row], 0.0, np.floor(counts[row])
        while at < atoms.stops[row] and atoms.counts[at] <= count:
            mass += atoms.probabilities[at]
            at += 1
        mass = min(mass + part_up_to(atoms, row, at, count), 1.0)
        result[row] = math.nan if math.isnan(count) else mass
    return result


@kernel
def point_masses(atoms: Atoms, counts: Floats) -> Floats:
    """P(Y = count) for each row."""
    result = np.zeros(len(counts))
    for row in range(len(counts)):
        at, count = atoms.starts[row], counts[row]
        while at < atoms.stops[row] and atoms.counts[at] < count:
            at += 1
        if count != np.floor(count):
            result[row] = math.nan if math.isnan(count) else 0.0
        elif at < atoms.stops[row] and count > atoms.counts[at] - cell_width(atoms, row, at):
            result[row] = min(_mass_within(atoms, row, at, count), 1.0)
    return result


@inline
def _mass_within(atoms: Atoms, row: int, at: int, count: float) -> float:
    """One count's part of a cell, whose log density slopes as that of its neighbours does."""
    width = cell_width(atoms, row, at)
    before, after = _smooth_neighbour(atoms, row, at, -1), _smooth_neighbour(atoms, row, at, 1)
    middle, density = _middle_and_density(atoms, row, at)
    if width == 1 or before == after or density <= 0:
        return density
    left, right = _middle_and_density(atoms, row, before), _middle_and_density(atoms, row, after)
    slope = math.log(right[1] / left[1]) / (right[0] - left[0])
    mean_tilt = math.sinh(slope * width / 2) / (width * math.sinh(slope / 2)) if slope else 1.0
    return density * math.exp(slope * (count - middle)) / mean_tilt


@inline
def _smooth_neighbour(atoms: Atoms, row: int, at: int, side: int) -> int:
    """The next cell on one side, or else `at`. A single count there may be a spike."""
    other = at + side
    if not atoms.starts[row] <= other < atoms.stops[row]:
        return at
    return other if cell_width(atoms, row, other) > 1 and atoms.probabilities[other] > 0 else at


@inline
def _middle_and_density(atoms: Atoms, row: int, at: int) -> tuple[float, float]:
    width = cell_width(atoms, row, at)
    return atoms.counts[at] - (width - 1) / 2, atoms.probabilities[at] / width


@kernel
def shortfalls(atoms: Atoms, stock: Floats) -> Floats:
    """E[(Y − stock)⁺] for each row."""
    result = np.empty(len(stock))
    for row in range(len(stock)):
        total = 0.0
        for at in range(atoms.starts[row], atoms.stops[row]):
            excess, width = max(atoms.counts[at] - stock[row], 0.0), cell_width(atoms, row, at)
            above = min(np.ceil(excess), width)
            total += (excess - (above - 1) / 2) * (above / width) * atoms.probabilities[at]
        result[row] = total
    return result


@kernel
def quantiles(atoms: Atoms, ascending_levels: Floats) -> Ints:
    """For each row and level, the smallest count whose cumulative probability reaches it."""
    result = np.empty((len(atoms.starts), len(ascending_levels)), np.int64)
    for row in range(len(result)):
        at, last = atoms.starts[row], atoms.stops[row] - 1
        reached = atoms.probabilities[at]
        for column in range(len(ascending_levels)):
            level = ascending_levels[column] - ROUNDING
            while reached < level and at < last:
                at += 1
                reached += atoms.probabilities[at]
            result[row, column] = count_reaching(atoms, row, at, reached - level)
    return result


@kernel
def mix_rows(atoms: Atoms, weights: Floats) -> Atoms:
    """Each run of rows, mixed by a row of `weights`. A mixture with a coarse part is coarse."""
    parts, room, coarse = weights.shape[1], 0, np.zeros(len(weights), np.bool_)
    for source in range(weights.size):
        if weights[source // parts, source % parts]:
            room += 2 * (atoms.stops[source] - atoms.starts[source])
            coarse[source // parts] |= atoms.coarse[source]
    counts, probabilities = np.empty(room, np.int64), np.empty(room)
    offsets, heads = np.zeros(len(weights) + 1, np.int64), atoms.starts.copy()
    beyond = np.iinfo(np.int64).max
    for row in range(len(weights)):
        at, previous, count = offsets[row], -1, -1
        while count < beyond:
            mass, following = 0.0, beyond
            for part in range(parts):
                source, weight = row * parts + part, weights[row, part]
                head, stop = heads[source], atoms.stops[source]
                if weight and head < stop:
                    width = cell_width(atoms, source, head)
                    if count > atoms.counts[head] - width:
                        share = min(count - previous, width) / width
                        mass += weight * atoms.probabilities[head] * share
                    head = heads[source] = head + (atoms.counts[head] == count)
                if weight and head < stop:
                    # Among cells, a single count needs an edge below it as well.
                    edge = atoms.counts[head] - cell_width(atoms, source, head)
                    needs_edge = coarse[row] and edge > count
                    following = min(following, edge if needs_edge else atoms.counts[head])
            if count >= 0:
                counts[at], probabilities[at] = count, mass
                at += 1
            previous, count = count, following
        offsets[row + 1] = at
    end = offsets[-1]
    return Atoms(counts[:end], probabilities[:end], offsets[:-1], offsets[1:], coarse)


@kernel
def on_lattice(atoms: Atoms, rows: Ints, steps: Ints, size: int) -> Floats:
    """These rows' probabilities by the nearest multiple of a step, modulo `size`, a power of 2."""
    result = np.zeros((len(rows), size))
    for task in range(len(rows)):
        row, step = rows[task], steps[task]
        for at in range(atoms.starts[row], atoms.stops[row]):
            width, stop = cell_width(atoms, row, at), atoms.counts[at] + 1
            count = stop - width
            while count < stop:
                point = (count + step // 2) // step if step > 1 else count
                taken = min((point + 1) * step - step // 2, stop) - count
                result[task, point & (size - 1)] += atoms.probabilities[at] * (taken / width)
                count += taken
    return result
