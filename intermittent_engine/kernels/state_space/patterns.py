"""Hurdle, ZIP and Croston distributions without paths, as mixtures over patterns of occurrence.

A pattern says which of the coming periods have a demand. Given the pattern, each size is a shift
plus a Poisson count whose rate is linear in the earlier counts, so the generating function is
exact. The patterns double each period, and so those with almost the same outlook are merged: the
merged pattern has their mean state, and the past of one of them, picked in proportion to weight.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.kernels.distributions.generating import (
    LARGEST_EXPONENT,
    Points,
    complex_at,
    complex_exp,
    complex_log,
    points_at,
    put_complex,
    put_result,
)
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.state_space.recurrence import (
    CROSTON,
    ZIP,
    Parameters,
    Processes,
    State,
    advance,
    next_distribution,
    process_at,
)
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    any_lane,
    lane,
    lane_numbers,
    lane_sum,
    load,
    maximum,
    select,
    splat,
    store,
)

MOST_PATTERNS = 2048  # A series that needs more in some period is left to simulation.
_ROOM = 2**18  # Demands and parts that one call traces, beyond those of its last series.
_LEAST_WEIGHT = 1e-11  # A rarer pattern is dropped.
_NEGLIGIBLE = -34.0  # The logarithm of a part's share of the generating function.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples are evenly spread, modulo 1.
_SHARPEST_PEAK = 0.02  # A peak that is narrower than this share of its count is taken as that wide.

# A pattern is one vector. A merge averages the first fields, which are means given the pattern.
_WEIGHT, _LEVEL, _INCIDENCE, _GAP = range(4)
_LEAST_LEVEL = 4  # The level if every Poisson count has been 0.
_CHANCE, _RATE, _TOTAL = range(5, 8)  # Of the next demand, and the sum of the counts so far.
# The other fields describe the one past that is kept.
_DEMANDS, _LATEST, _OWN_TOTAL = range(8, 11)  # `_LATEST` is a row of `Patterns.demands`, or −1.
_DECAY = 11  # The share of a surprise in the level that has lasted since that demand.
_LEVEL_VARIANCE, _COVARIANCE, _SIZE_VARIANCE, _TOTAL_VARIANCE = range(12, 16)
# The columns of `Patterns.demands`, and of `Patterns.parts`.
_MEAN_RATE, _SLOPE, _DECAY_BEFORE, _PREVIOUS = range(4)
_LOG_WEIGHT, _SHIFT, _SCALE, _LAST = range(4)


class Patterns(NamedTuple):
    """Mixtures, in rows: each series' next periods, and then its totals.

    A part of a mixture is a shift plus the Poisson counts of a chain of demands. Its `_SCALE`
    multiplies their cumulants, to give it the mean of all the patterns that it stands for.
    """

    demands: Floats  # `_SLOPE` is that of the rate against the level.
    parts: Floats
    starts: Ints  # Row i is `parts[starts[i] : stops[i]]`.
    stops: Ints
    means: Floats
    carry: Floats  # For each series, φ in a period with a demand.
    alpha: Floats
    is_traced: Bools  # For each series.


class _Workspace(NamedTuple):
    patterns: Floats
    children: Floats
    merged: Floats
    order: Ints
    stack: Ints
    noise: Floats  # a, b and c for each field: a difference of √(a + b mean + c mean²) matters.


@kernel
def trace_patterns(processes: Processes, horizon: int, spans: Ints, tolerance: float) -> Patterns:
    """The mixtures of as many of the first series as there is room for.

    Patterns are merged while their weight times their variance, in units of the noise that is
    still to come, is within `tolerance` divided by the number of periods.
    """
    width, longest = horizon + spans.shape[1], horizon
    for series in range(len(spans)):
        for span in spans[series]:
            longest = max(longest, span)
    room, rows = _ROOM + (longest + width) * (MOST_PATTERNS + 1), len(spans) * width
    out = Patterns(
        np.empty((room, 4)),
        np.empty((room, 4)),
        np.empty(rows, np.int64),
        np.empty(rows, np.int64),
        np.empty(rows),
        np.empty(len(spans)),
        np.empty(len(spans)),
        np.empty(len(spans), np.bool_),
    )
    work = _Workspace(
        np.empty((2 * MOST_PATTERNS, LANES)),
        np.empty((2 * MOST_PATTERNS, LANES)),
        np.empty((2 * MOST_PATTERNS, LANES)),
        np.empty(2 * MOST_PATTERNS, np.int64),
        np.empty(2 * MOST_PATTERNS + 1, np.int64),
        np.empty((3, LANES)),
    )
    done = demands = parts = 0
    while done < len(spans) and max(demands, parts) < _ROOM:
        demands, parts = _trace(
            processes, done, horizon, spans[done], tolerance, work, out, demands, parts
        )
        done += 1
    return Patterns(
        out.demands, out.parts, out.starts, out.stops, out.means, out.carry, out.alpha,
        out.is_traced[:done],
    )  # fmt: skip


@inline
def _trace(
    processes: Processes,
    series: int,
    horizon: int,
    spans: Ints,
    tolerance: float,
    work: _Workspace,
    out: Patterns,
    demands: int,
    parts: int,
) -> tuple[int, int]:
    """Write one series' rows. Takes and returns the numbers of demands and parts written."""
    form, own, state = process_at(processes, series)
    first_row, longest = series * (horizon + len(spans)), 0
    for span in spans:
        longest = max(longest, span)
    last, count, shift = max(horizon, longest), 1, 0.0 if form == ZIP else 1.0
    out.alpha[series], out.carry[series] = (
        own.alpha,
        1 - own.alpha - own.reversion * (form != CROSTON),
    )
    children = work.children
    store(children, 0, splat(0.0))
    children[0, _WEIGHT], children[0, _LATEST], children[0, _LEAST_LEVEL] = 1.0, -1.0, state.level
    children[0, _LEVEL], children[0, _INCIDENCE], children[0, _GAP] = state
    tolerance /= max(last, 1)
    for period in range(last + 1):
        for column in range(len(spans)):
            if spans[column] == period:
                _set_noise(work.noise, own, 0, True)
                size = _merge(children, count, tolerance, work, work.merged)
                row = first_row + horizon + column
                parts = _put_row(out, row, parts, work.merged, size, shift, -1.0)
        if period == last:
            break
        for at in range(count):
            _look_ahead(form, own, children, at)
        _set_noise(work.noise, own, last - period, period < longest)
        count = _merge(children, count, tolerance, work, work.patterns)
        out.is_traced[series] = count <= MOST_PATTERNS
        if count > MOST_PATTERNS:
            return demands, parts
        no_demand = 0.0
        for at in range(count):
            _branch(form, own, out.carry[series], work, at, count + at, out.demands, demands + at)
            no_demand += children[count + at, _WEIGHT]
        if period < horizon:
            _set_noise(work.noise, own, 0, False)
            size = _merge(children, count, tolerance, work, work.merged)
            parts = _put_row(out, first_row + period, parts, work.merged, size, shift, no_demand)
        demands, count = demands + count, 2 * count
    out.is_traced[series] = True
    return demands, parts


@inline
def _rate_and_slope(form: int, own: Parameters, table: Floats, at: int) -> tuple[float, ...]:
    """The chance of a demand, the mean rate of its count, and that rate's slope in the level.

    A rate that is held at its floor is not linear. The mean rate is raised by as much as the floor
    adds, which it does chiefly after counts that were all 0.
    """
    least = State(table[at, _LEAST_LEVEL], table[at, _INCIDENCE], table[at, _GAP])
    chance, shift, floored, _ = next_distribution(form, own, least)
    slope, spread = 1.0 if form == CROSTON else 1 / chance, table[at, _LEVEL] - least.level
    lowest = max(slope * least.level - shift, 0.0)
    rate = lowest + slope * spread
    if floored > lowest and spread > 0:
        rate += (floored - lowest) * math.exp(-spread * spread / table[at, _LEVEL_VARIANCE])
    return chance, max(rate, floored), slope


@inline
def _look_ahead(form: int, own: Parameters, table: Floats, at: int) -> None:
    table[at, _CHANCE], table[at, _RATE], slope = _rate_and_slope(form, own, table, at)
    table[at, _SIZE_VARIANCE] = table[at, _RATE] + slope * slope * table[at, _LEVEL_VARIANCE]


@inline
def _branch(
    form: int,
    own: Parameters,
    carry: float,
    work: _Workspace,
    at: int,
    empty: int,
    demands: Floats,
    demand: int,
) -> None:
    """Write a pattern's child with a demand at `at`, and its child with none at `empty`."""
    old, new, alpha = work.patterns, work.children, own.alpha
    chance, rate, slope = _rate_and_slope(form, own, old, at)
    state = State(old[at, _LEVEL], old[at, _INCIDENCE], old[at, _GAP])
    variance, covariance = old[at, _LEVEL_VARIANCE], old[at, _COVARIANCE]
    spread, shift = state.level - old[at, _LEAST_LEVEL], 0.0 if form == ZIP else 1.0
    demands[demand, _MEAN_RATE], demands[demand, _SLOPE] = rate, slope
    demands[demand, _DECAY_BEFORE], demands[demand, _PREVIOUS] = old[at, _DECAY], old[at, _LATEST]

    store(new, at * LANES, load(old, at * LANES))
    after, gain = advance(form, own, state, shift + rate), carry + alpha * slope
    new[at, _LEVEL], new[at, _INCIDENCE], new[at, _GAP] = after
    new[at, _LEAST_LEVEL] = after.level - carry * spread - alpha * rate
    new[at, _WEIGHT] *= chance
    new[at, _DEMANDS] += 1
    new[at, _TOTAL] += rate
    new[at, _OWN_TOTAL] += rate
    new[at, _RATE], new[at, _LATEST], new[at, _DECAY] = rate, demand, 1.0
    new[at, _LEVEL_VARIANCE] = gain * gain * variance + alpha * alpha * rate
    new[at, _COVARIANCE] = gain * (covariance + slope * variance) + alpha * rate
    new[at, _TOTAL_VARIANCE] += slope * (2 * covariance + slope * variance) + rate

    store(new, empty * LANES, load(old, at * LANES))
    after, gain = advance(form, own, state, 0.0), 1.0 if form == CROSTON else carry
    new[empty, _LEVEL], new[empty, _INCIDENCE], new[empty, _GAP] = after
    new[empty, _LEAST_LEVEL] = after.level - gain * spread
    new[empty, _WEIGHT] *= 1 - chance
    new[empty, _DECAY] *= gain
    new[empty, _LEVEL_VARIANCE] *= gain * gain
    new[empty, _COVARIANCE] *= gain


@subroutine
def _set_noise(noise: Floats, own: Parameters, remaining: int, for_totals: bool) -> None:
    """Which differences matter with this many periods to come: none in a field of infinite a."""
    store(noise, 0, splat(math.inf))
    store(noise, LANES, splat(0.0))
    store(noise, 2 * LANES, splat(0.0))
    if for_totals:
        noise[0, _DEMANDS] = 1e-12
        _set_field(noise, _TOTAL, 1.0, 1.0, _SHARPEST_PEAK**2)
        _set_field(noise, _TOTAL_VARIANCE, 4.0, 0.0, 4.0)
    if remaining or not for_totals:
        reach = max(min(remaining, 1 / max(own.reversion, 1e-9)), 1.0)
        _set_field(noise, _RATE, 0.1 / reach, 1 / reach, _SHARPEST_PEAK**2)
        _set_field(noise, _SIZE_VARIANCE, 0.2, 0.0, 4.0)
    if remaining:
        unit = (1 + reach / 4) / reach**2
        _set_field(noise, _CHANCE, 0.2 * unit, 3 * unit, -3 * unit)
        _set_field(noise, _GAP, 1 / (reach * own.alpha**2), 0.0, 1 / reach)


@inline
def _set_field(noise: Floats, field: int, a: float, b: float, c: float) -> None:
    noise[0, field], noise[1, field], noise[2, field] = a, b, c


@subroutine
def _merge(table: Floats, count: int, tolerance: float, work: _Workspace, merged: Floats) -> int:
    """Halve the patterns along their widest field until each group is narrow enough to merge."""
    order, stack, noise, kept = work.order, work.stack, work.noise, 0
    for at in range(count):
        order[kept] = at
        kept += table[at, _WEIGHT] > _LEAST_WEIGHT
    stack[0], depth, first, size = kept, int(kept > 0), 0, 0
    while depth:
        stop = stack[depth - 1]
        origin, weight, mean, square = (
            load(table, order[first] * LANES),
            0.0,
            splat(0.0),
            splat(0.0),
        )
        for member in range(first, stop):
            offset, share = load(table, order[member] * LANES) - origin, table[order[member], 0]
            weight += share
            mean += share * offset
            square += share * offset * offset
        mean *= 1 / weight
        middle = origin + mean
        precision = 1.0 / (
            load(noise, 0) + middle * (load(noise, LANES) + middle * load(noise, 2 * LANES))
        )
        scatter, split = (square - weight * mean * mean) * precision, first
        if stop - first > 1 and lane_sum(scatter) > tolerance:
            field = _widest(scatter)
            edge, offset_of_edge = lane(origin, field), lane(mean, field)
            for member in range(first, stop):  # A partition with no branch to mispredict.
                at = order[member]
                order[member], order[split] = order[split], at
                split += table[at, field] - edge < offset_of_edge
        if first < split < stop:
            stack[depth] = split
            depth += 1
            continue
        # Always keeping the past of the likeliest member would bias the variance.
        member, rest = (
            first,
            weight * ((count + size) * _GOLDEN % 1.0) - table[order[first], _WEIGHT],
        )
        while rest > 0 and member + 1 < stop:
            member += 1
            rest -= table[order[member], _WEIGHT]
        _put_merged(load(table, order[member] * LANES), middle, merged, size)
        merged[size, _WEIGHT] = weight
        first, depth, size = stop, depth - 1, size + 1
    return size


@inline
def _widest(scatter: Vector) -> int:
    field, widest = 0, 0.0
    for other in range(LANES):
        if lane(scatter, other) > widest:
            field, widest = other, lane(scatter, other)
    return field


@inline
def _put_merged(kept: Vector, middle: Vector, merged: Floats, place: int) -> None:
    store(merged, place * LANES, select(lane_numbers() < _DEMANDS, middle, kept))
    # Scale the kept past, so that counts of 0 would take the merged level to its least.
    spread = lane(kept, _LEVEL) - lane(kept, _LEAST_LEVEL)
    if spread > 0:
        scale = min(max(lane(middle, _LEVEL) - lane(middle, _LEAST_LEVEL), 0.0) / spread, 2.0)
        merged[place, _DECAY] *= scale
        merged[place, _COVARIANCE] *= scale
        merged[place, _LEVEL_VARIANCE] *= scale * scale


@subroutine
def _put_row(
    out: Patterns, row: int, at: int, table: Floats, size: int, shift: float, no_demand: float
) -> int:
    """A period's row has the chance of `no_demand`, and a total's has −1 for that."""
    parts, is_total, weight, mean = out.parts, no_demand < 0, max(no_demand, 0.0), 0.0
    out.starts[row] = at
    for member in range(size):
        weight += table[member, _WEIGHT]
    if no_demand > 0:
        parts[at, _LOG_WEIGHT], parts[at, _SHIFT] = math.log(no_demand / weight), 0.0
        parts[at, _SCALE], parts[at, _LAST] = 0.0, -1.0
        at += 1
    for member in range(size):
        share, latest = table[member, _WEIGHT] / weight, table[member, _LATEST]
        units, rate = shift * table[member, _DEMANDS], table[member, _TOTAL]
        own_rate = table[member, _OWN_TOTAL]
        if not is_total:
            units, rate, own_rate = shift, table[member, _RATE], out.demands[int(latest), 0]
        parts[at, _LOG_WEIGHT], parts[at, _SHIFT], parts[at, _LAST] = math.log(share), units, latest
        parts[at, _SCALE] = rate / own_rate if latest >= 0 else 0.0
        at, mean = at + 1, mean + share * (units + rate)
    out.stops[row], out.means[row] = at, mean
    return at


@kernel
def patterns_generating(
    patterns: Patterns, series: Ints, rows: Ints, totals: bool, points: Points
) -> Floats:
    """log E[z^Y] for each task's `rows` of one series, at points of ascending frequency.

    From a chain's last demand back to its first, with r its mean rate, k that rate's slope in the
    level, and w = z if its count is counted and 1 if not: g = w exp(α B) − 1, A ← A + r (g − α B),
    and B ← (φ B + k g) × the decay since the demand before. Then log E[z^counts] = A.
    """
    result = np.empty((len(rows), rows.shape[1], 2, points.real.shape[1]))
    parts, demands, counted = patterns.parts, patterns.demands, 1.0 if totals else 0.0
    alive, logs = (
        np.empty(2 * MOST_PATTERNS + 1, np.int64),
        np.empty((2 * MOST_PATTERNS + 1, 2, LANES)),
    )
    for index in range(rows.size):
        task, column = divmod(index, rows.shape[1])
        alpha, carry = patterns.alpha[series[task]], patterns.carry[series[task]]
        start = patterns.starts[rows[task, column]]
        count, negligible = patterns.stops[rows[task, column]] - start, -math.inf
        for member in range(count):
            alive[member] = start + member
        for at in range(0, result.shape[3], LANES):
            log_z = points_at(points, task, at)
            z, largest, diverged = complex_exp(log_z), splat(-1e300), splat(0.0) > 0.0
            for member in range(count):
                part = alive[member]
                demand, g_real, g_imaginary = int(parts[part, _LAST]), z[0] - 1.0, z[1]
                a_real = a_imaginary = b_real = b_imaginary = splat(0.0)
                while demand >= 0:
                    rate, slope = demands[demand, _MEAN_RATE], demands[demand, _SLOPE]
                    a_real += rate * (g_real - alpha * b_real)
                    a_imaginary += rate * (g_imaginary - alpha * b_imaginary)
                    decay, demand = demands[demand, _DECAY_BEFORE], int(demands[demand, _PREVIOUS])
                    if demand >= 0:
                        b_real = decay * (carry * b_real + slope * g_real)
                        b_imaginary = decay * (carry * b_imaginary + slope * g_imaginary)
                        size = counted * log_z[0] + alpha * b_real
                        diverged |= ~(size < LARGEST_EXPONENT)
                        g_real, g_imaginary = complex_exp(
                            (size, counted * log_z[1] + alpha * b_imaginary)
                        )
                        g_real -= 1.0
                shift, scale = parts[part, _SHIFT], parts[part, _SCALE]
                size = parts[part, _LOG_WEIGHT] + shift * log_z[0] + scale * a_real
                put_complex(logs, member, (size, shift * log_z[1] + scale * a_imaginary))
                largest = maximum(largest, size)
            real, imaginary, kept = splat(0.0), splat(0.0), 0
            for member in range(count):
                size, phase = complex_at(logs, member)
                term = complex_exp((size - largest, phase))
                real, imaginary = real + term[0], imaginary + term[1]
                alive[kept] = alive[member]  # A part that has died away does not revive.
                kept += any_lane(size > negligible)
            (real, imaginary), count = complex_log((real, imaginary)), kept
            put_result(result, index, at, (real + largest, imaginary), diverged)
            if not at:
                negligible = lane(largest, 0) + _NEGLIGIBLE
    return result
