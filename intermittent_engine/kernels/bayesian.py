"""Filters and forecasts of the Bayesian models of Yelland (2009)."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.kernels.distributions.atoms import EXACT_UP_TO, Atoms
from intermittent_engine.kernels.distributions.draws import count_at, cumulated, position_of
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.parametric import TAIL_MASS, log_probability
from intermittent_engine.kernels.random import normal, poisson, uniform
from intermittent_engine.kernels.state_space.recurrence import (
    HARVEY,
    advance,
    next_distribution,
    parameters_at,
    state_at,
)
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    exp,
    floor,
    lane,
    lane_numbers,
    lane_sum,
    load,
    log,
    maximum,
    splat,
    sqrt,
    store,
)

# The Harvey–Fernandes filter, with the likelihood that weighs one discount against another.
#
# With a Gamma(a, b) rate, demand y is negative binomial with mean a ÷ b, and then a ← w (a + y) and
# b ← w (b + 1) for the discount w (Yelland 2009).

LEAST_PERIODS = 0.1  # Missing periods stop discounting a past that is worth no more than this.


@kernel
def weigh_discounts(
    parameters: Floats, states: Floats, logliks: Floats, values: Floats, offsets: Ints
) -> None:
    """Take in each series' periods. `states` and `logliks` go by series and then by discount."""
    for series in range(len(logliks)):
        for discount in range(len(parameters)):
            own, state = parameters_at(parameters, discount), state_at(states[series], discount)
            for at in range(offsets[series], offsets[series + 1]):
                observed = not math.isnan(values[at])
                if observed:
                    distribution = next_distribution(HARVEY, own, state)
                    logliks[series, discount] += log_probability(distribution, values[at])
                if observed or state.incidence > LEAST_PERIODS:
                    state = advance(HARVEY, own, state, values[at])
            for field in range(len(state)):
                states[series, discount, field] = state[field]


# The Gaussian local level model, and its forecasts adjusted to counts (Yelland).
#
# A vector holds one Kalman filter for each ratio of the level's variance to the noise's. Variances
# are in units of the noise's, which is integrated out, so a forecast is a mixture of Student's t.

_REACH = 12.0  # The support, in scales either side of the level.
# Cells to a scale, where a count is narrower than that.
FINEST, COARSE = 2048.0, 24.0
_MOST_CELLS_PER_FINENESS = 64  # Cells widen geometrically, so no period comes near this many.
_MOST_PANELS = 8.0
_GAUSS_NODE = math.sqrt(0.6) / 2


class Filters(NamedTuple):
    """A row a series and a column a ratio, as of the next period."""

    level: Floats
    variance: Floats  # Infinite until the first observation.
    squares: Floats  # Of the standardised errors.
    log_variances: Floats  # Of the one-step forecasts, summed.


class Mixture(NamedTuple):
    """A row a series and a column a ratio. The last three add up to a squared scale."""

    weight: Floats
    level: Floats
    freedom: Floats  # The degrees of freedom, one to a series.
    noise: Floats
    uncertainty: Floats  # About the next period's level.
    growth: Floats  # For each period after the next.


@kernel
def advance_filters(filters: Filters, ratios: Floats, values: Floats, offsets: Ints) -> None:
    """Take in each series' periods, by the Kalman filter for a level x with variance P.

    With signal-to-noise ratio q: K = P ÷ (P + 1), x ← x + K (y − x), and P ← K + q.
    """
    ratio = load(ratios, 0)
    for row in range(len(offsets) - 1):
        at = row * LANES
        level, variance = load(filters.level, at), load(filters.variance, at)
        squares, log_variances = load(filters.squares, at), load(filters.log_variances, at)
        for period in range(offsets[row], offsets[row + 1]):
            demand = values[period]
            if math.isnan(demand):
                pass
            elif lane(variance, 0) == math.inf:
                level, variance = splat(demand), splat(1.0)
            else:
                error, spread = demand - level, variance + 1.0
                squares += error * error / spread
                log_variances += log(spread)
                variance /= spread
                level += variance * error
            variance += ratio
        store(filters.level, at, level)
        store(filters.variance, at, variance)
        store(filters.squares, at, squares)
        store(filters.log_variances, at, log_variances)


@inline
def _support(mixture: Mixture, row: int, step: int) -> tuple[Vector, float, float]:
    """The squared scales of one period, and the middle and half-width of its support."""
    at = row * LANES
    weight, level = load(mixture.weight, at), load(mixture.level, at)
    squared_scale = load(mixture.noise, at) + load(mixture.uncertainty, at)
    squared_scale += step * load(mixture.growth, at)
    centre = lane_sum(weight * level)
    spread = lane_sum(weight * (squared_scale + (level - centre) * (level - centre)))
    return squared_scale, centre, _REACH * math.sqrt(spread)


@subroutine
def _list_cells(
    mixture: Mixture, row: int, step: int, fineness: float, counts: Ints, masses: Floats
) -> tuple[int, float, float]:
    """Write the adjusted forecast of one period. Returns its number of cells, mean and variance.

    A cell is one count, or many on a wide scale. Its mass is the density's integral by three-point
    Gauss–Legendre, on panels no wider than the scale.
    """
    squared_scale, centre, reach = _support(mixture, row, step)
    level, freedom = load(mixture.level, row * LANES), mixture.freedom[row]
    height = load(mixture.weight, row * LANES) / sqrt(squared_scale)
    narrow, precision = 1 / lane_sum(height), 1.0 / (freedom * squared_scale)
    count, cells, end = max(np.floor(centre - reach), 0.0), 0, np.ceil(centre + reach + 0.5)
    total = first_moment = second_moment = 0.0
    while count < end and cells < len(counts):
        size = np.floor(min(narrow + abs(count - centre), count) / fineness)
        size = min(max(size, 1.0), end - count) if cells and count > EXACT_UP_TO else 1.0
        panels = min(np.ceil(size / (narrow + abs(count - centre) / 4)), _MOST_PANELS)
        width, mass = size / panels, 0.0
        for node in range(3 * int(panels)):
            side = node % 3 - 1
            place = count - 0.5 + width * (node // 3 + 0.5 + side * _GAUSS_NODE)
            gap = place - level
            base = 1.0 + gap * gap * precision
            density = width * (8 - 3 * abs(side)) * height * exp(-0.5 * (freedom + 1) * log(base))
            part = lane_sum(density)
            if size > 1:  # Rounding to counts moves a mean by −1/12 of the density's slope.
                first_moment += lane_sum(density * gap * precision / base) * (freedom + 1) / 12
            distance = (place if size > 1 else count) - centre
            mass += part
            first_moment += part * distance
            second_moment += part * distance * distance
        counts[cells], masses[cells] = count + size - 1, mass
        count, cells, total = count + size, cells + 1, total + mass
    for cell in range(cells):
        masses[cell] /= total
    drift = first_moment / total
    return cells, max(centre + drift, 0.0), max(second_moment / total - drift * drift, 0.0)


@kernel
def adjusted_periods(
    mixture: Mixture, periods: Ints, longest: int, fineness: float
) -> tuple[Atoms, Floats, Floats]:
    """`longest` rows a series, with their means and variances. Only its `periods` are filled."""
    offsets, room = np.zeros(len(periods) * longest + 1, np.int64), 0
    for index in range(len(offsets) - 1):
        reach = _support(mixture, index // longest, index % longest)[2]
        room += int(min(2 * reach + 4, EXACT_UP_TO + _MOST_CELLS_PER_FINENESS * fineness))
    counts, masses = np.empty(room, np.int64), np.empty(room)
    means, variances = np.zeros((len(periods), longest)), np.zeros((len(periods), longest))
    coarse = np.zeros(means.size, np.bool_)
    for index in range(len(offsets) - 1):
        at, row, step, cells = offsets[index], index // longest, index % longest, 0
        if step < periods[row]:
            cells, means[row, step], variances[row, step] = _list_cells(
                mixture, row, step, fineness, counts[at:], masses[at:]
            )
            coarse[index] = counts[at + cells - 1] - counts[at] >= cells
        offsets[index + 1] = at + cells
    end = offsets[-1]
    return Atoms(counts[:end], masses[:end], offsets[:-1], offsets[1:], coarse), means, variances


@kernel
def copula_paths(periods: Atoms, shared: Floats, own: Floats, keys: Keys, paths: int) -> Ints:
    """Counts with each period's distribution, ranked as a Gaussian random walk plus noise is.

    `shared` is the walk's variance by series and period, and `own` the noise's by series.
    """
    horizon = shared.shape[1]
    demand, stream = np.empty((len(keys), paths, horizon), np.int64), np.empty(1, np.uint64)
    for row in range(len(keys)):
        stream[0], levels, reached = keys[row], np.zeros(paths), 0.0
        for step in range(horizon):
            stride, reached = math.sqrt(shared[row, step] - reached), shared[row, step]
            period = row * horizon + step
            running = cumulated(periods, period)
            for path in range(paths):
                levels[path] += stride * normal(stream)
                value = levels[path] + math.sqrt(own[row]) * normal(stream)
                rank = 0.5 * math.erfc(-value / math.sqrt(2 * (reached + own[row])))
                demand[row, path, step] = count_at(periods, period, running, rank)
    return demand


# A grid filter for Poisson demand whose log rate is a reflected random walk (Yelland).
#
#     y ~ Poisson(exp(x)),  x ← x + ω Z  for a standard normal Z and a volatility ω
#
# Each series has `NODES` evenly spaced log rates. Its belief is the joint probability of a
# volatility and of the next period's node, with shape (volatilities, `NODES`).

NODES = 4 * LANES
_TINY = 1e-100  # Nothing is less likely, so that no outlier is impossible and nothing underflows.
_SHORTEST_NORMAL_STEP = 0.7  # In nodes. A shorter one, sampled on the grid, would lose variance.


class Grids(NamedTuple):
    volatilities: Floats
    lowest: Floats  # Node k of a series covers the log rates `lowest + spacing × (k to k + 1)`.
    spacing: Floats


@subroutine
def step_table(grids: Grids, row: int) -> Floats:
    """For each volatility, entry `NODES` + d is the chance of a move by d nodes, modulo 2 `NODES`.

    A walk reflected at both ends is a walk round a circle of twice the length, folded in two. A
    short step reaches only the neighbouring nodes, and just its entry for d = 1 is filled in.
    """
    table = np.zeros((len(grids.volatilities), 3 * NODES))
    for index in range(len(table)):
        steps = table[index]
        scale = min(grids.volatilities[index] / grids.spacing[row], 2.0 * NODES)
        if scale < _SHORTEST_NORMAL_STEP:
            steps[NODES + 1] = scale * scale / 2
            continue
        laps = int(4 * scale / NODES) + 1
        for at in range(0, 3 * NODES, LANES):
            density = splat(0.0)
            for lap in range(-laps, laps + 1):
                move = (lane_numbers() + (at - NODES + 2 * NODES * lap)) * (1 / scale)
                density += exp(-0.5 * move * move)
            store(steps, at, density)
        total = 0.0
        for at in range(2 * NODES):
            total += steps[at]
        for at in range(0, 3 * NODES, LANES):
            store(steps, at, maximum(load(steps, at), _TINY) * (1 / total))
    return table


@inline
def _move_to_neighbours(masses: Floats, chance: float) -> None:
    inflow = 0.0
    for node in range(NODES - 1):
        outflow = chance * (masses[node] - masses[node + 1])
        masses[node] += inflow - outflow
        inflow = outflow
    masses[NODES - 1] += inflow


@subroutine
def diffuse(belief: Floats, table: Floats) -> None:
    """Let the log rate take one step."""
    for index in range(len(belief)):
        if not table[index, NODES + 2]:
            _move_to_neighbours(belief[index], table[index, NODES + 1])
            continue
        first = second = third = fourth = splat(0.0)
        for node in range(NODES):
            mass = belief[index, node]
            direct = (3 * index + 1) * NODES - node
            mirrored = direct + 2 * node + 1
            first += mass * (load(table, direct) + load(table, mirrored))
            second += mass * (load(table, direct + LANES) + load(table, mirrored + LANES))
            third += mass * (load(table, direct + 2 * LANES) + load(table, mirrored + 2 * LANES))
            fourth += mass * (load(table, direct + 3 * LANES) + load(table, mirrored + 3 * LANES))
        store(belief, index * NODES, first)
        store(belief, index * NODES + LANES, second)
        store(belief, index * NODES + 2 * LANES, third)
        store(belief, index * NODES + 3 * LANES, fourth)


@inline
def _observe(belief: Floats, lowest: float, spacing: float, demand: float, work: Floats) -> None:
    """Bayes' rule for one period."""
    best = -math.inf
    for at in range(0, NODES, LANES):
        log_rate = lowest + spacing * (lane_numbers() + (at + 0.5))
        store(work, at, demand * log_rate - exp(log_rate))
    for node in range(NODES):
        best = max(best, work[node])
    evidence = splat(0.0)
    for at in range(0, NODES, LANES):
        store(work, at, maximum(exp(load(work, at) - best), _TINY * _TINY))
    for at in range(0, belief.size, LANES):
        store(belief, at, load(belief, at) * load(work, at % NODES))
        evidence += load(belief, at)
    total = lane_sum(evidence)
    for at in range(0, belief.size, LANES):
        store(belief, at, maximum(load(belief, at) * (1 / total), _TINY))


@kernel
def run_grid_filter(
    grids: Grids, beliefs: Floats, values: Floats, starts: Ints, stops: Ints
) -> None:
    """Take in `values[starts[i] : stops[i]]` for each series i."""
    work = np.empty(NODES)
    for row in range(len(beliefs)):
        belief, table = beliefs[row], step_table(grids, row)
        for at in range(starts[row], stops[row]):
            if not math.isnan(values[at]):
                _observe(belief, grids.lowest[row], grids.spacing[row], values[at], work)
            diffuse(belief, table)


# The future rates of the Poisson log-linear model, as a fixed number of equally likely values.

WALKS = 2048


class Walks(NamedTuple):
    positions: Floats  # In nodes, from 0 to `NODES`.
    scales: Floats  # The volatility, in nodes.


@inline
def _spread(belief: Floats, grids: Grids, row: int, walks: Walks) -> None:
    """Place the walks at evenly spaced quantiles of a belief."""
    walk, reached = 0, 0.0
    for index in range(len(belief)):
        scale = grids.volatilities[index] / grids.spacing[row]
        for node in range(NODES):
            share = belief[index, node] * WALKS
            reached += share
            while walk + 0.5 < reached and walk < WALKS:
                walks.positions[walk] = node + 1 - (reached - walk - 0.5) / share
                walks.scales[walk] = scale
                walk += 1


@inline
def _reflected(position: Vector) -> Vector:
    return abs(position - 2 * NODES * floor(position * (0.5 / NODES) + 0.5))


@kernel
def coming_rates(
    grids: Grids, beliefs: Floats, shocks: Floats, horizon: int, spans: Ints
) -> tuple[Floats, Floats]:
    """Each series' rates in each coming period, then summed over each span; and their exact means.

    One period's rates are quantiles of the filter's forecast. Sums follow walks whose standard
    normal `shocks`, a row a period, are the same for every series.
    """
    rates = np.zeros((len(spans), horizon + spans.shape[1], WALKS))
    means, walks = np.zeros(rates.shape[:2]), Walks(np.zeros(WALKS), np.zeros(WALKS))
    placed, belief = Walks(np.zeros(WALKS), np.zeros(WALKS)), np.empty(beliefs.shape[1:])
    for row in range(len(spans)):
        table, lowest, spacing = step_table(grids, row), grids.lowest[row], grids.spacing[row]
        sums, summed_mean, longest = np.zeros(WALKS), 0.0, 0
        for column in range(spans.shape[1]):
            longest = max(longest, spans[row, column])
        for at in range(0, belief.size, LANES):
            store(belief, at, load(beliefs, row * belief.size + at))
        _spread(belief, grids, row, walks)
        for step in range(max(horizon, longest)):
            mean = _mean_rate(belief, lowest, spacing)
            if step < horizon:
                _spread(belief, grids, row, placed)
                means[row, step], period = mean, rates[row, step]
                for at in range(0, WALKS, LANES):
                    store(period, at, exp(lowest + spacing * load(placed.positions, at)))
            summed_mean += mean
            for at in range(0, WALKS if step < longest else 0, LANES):
                position = load(walks.positions, at)
                store(sums, at, load(sums, at) + exp(lowest + spacing * position))
                position += load(walks.scales, at) * load(shocks, step * WALKS + at)
                store(walks.positions, at, _reflected(position))
            for column in range(spans.shape[1]):
                if spans[row, column] == step + 1:
                    means[row, horizon + column], total = summed_mean, rates[row, horizon + column]
                    for at in range(0, WALKS, LANES):
                        store(total, at, load(sums, at))
            diffuse(belief, table)
    return rates, means


@inline
def _mean_rate(belief: Floats, lowest: float, spacing: float) -> float:
    terms = splat(0.0)
    for at in range(0, NODES, LANES):
        rate = exp(lowest + spacing * (lane_numbers() + (at + 0.5)))
        for index in range(len(belief)):
            terms += rate * load(belief, index * NODES + at)
    return lane_sum(terms)


@kernel
def loglinear_paths(grids: Grids, running: Floats, keys: Keys, paths: int, horizon: int) -> Ints:
    """Future demand, from beliefs that are flattened and summed cumulatively."""
    demand, stream = np.empty((len(keys), paths, horizon), np.int64), np.empty(1, np.uint64)
    for row in range(len(keys)):
        stream[0], cells, spacing = keys[row], running[row], grids.spacing[row]
        for path in range(paths):
            index, node = divmod(position_of(cells, uniform(stream)), NODES)
            position = node + uniform(stream)
            for step in range(horizon):
                rate = math.exp(grids.lowest[row] + spacing * position)
                demand[row, path, step] = poisson(stream, rate)
                position += grids.volatilities[index] / spacing * normal(stream)
                position = lane(_reflected(splat(position)), 0)
    return demand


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
