"""The networks' arithmetic: passes forward and back (equation 11), and training by AdamW.

A window is an origin and some steps ahead. The inputs that its steps share pass the first layer
once. Arrays by example have the steps of the first window, then those of the second, and so on.

Each entry of a matrix product is summed in one fixed order. So, unlike with BLAS, a row's result
depends neither on the threads nor on the rows beside it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.kernels.jit import inline, kernel, subroutine
from intermittent_engine.kernels.pooled.likelihood import LOG_EXTRA, window_likelihoods
from intermittent_engine.kernels.vector import LANES, load, store

TILE = 8  # Rows that are summed side by side, to keep the processor's multipliers busy.
WIDTH = 48
OUTPUTS = 6  # The fields of a `Theta`. As many units of the first layer are a linear path.
_ZERO, _HALF, _ONE = np.float32(0.0), np.float32(0.5), np.float32(1.0)
_GATE = np.float32(0.25)  # The activation is x × clip(½ + this × x, 0, 1), a cheap SiLU.
# How fast the gradient's two moments forget: 1 − β₁ and 1 − β₂.
_MEAN_RATE, _SQUARE_RATE, _LEAST_SQUARE = np.float32(0.1), np.float32(0.01), np.float32(1e-12)
_LONGEST_GRADIENT = 1.0
_NOISE_STRIDE = 7_919  # A prime, so that batches read different stretches of the noise.


@intrinsic  # type: ignore[untyped-decorator]
def _fused(_: Any, total: Any, number: Any, vector: Any) -> Any:
    """`total + number * vector`, for vectors of singles."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind, index = values[0].type, ir.IntType(32)
        first = builder.insert_element(kind(None), values[1], index(0))
        copies = builder.shuffle_vector(first, kind(None), ir.VectorType(index, LANES)(None))
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.v{LANES}f32"
        )
        return builder.call(function, [copies, values[2], values[0]])

    return total(total, types.float32, vector), lower


@kernel
def add_product(left: Singles, transposed: bool, right: Singles, total: Singles) -> None:
    """`total += left @ right`, or `left.T @ right`, in whole tiles of (`TILE`, `LANES`)."""
    flat, width = left.reshape(-1), total.shape[1]
    down, along = (1, left.shape[1]) if transposed else (left.shape[1], 1)
    for row in range(0, len(total), TILE):
        for column in range(0, width, LANES):
            at = row * width + column
            a, b = load(total, at), load(total, at + width)
            c, d = load(total, at + 2 * width), load(total, at + 3 * width)
            e, f = load(total, at + 4 * width), load(total, at + 5 * width)
            g, h = load(total, at + 6 * width), load(total, at + 7 * width)
            for inner in range(len(right)):
                vector, cell = load(right, inner * width + column), row * down + inner * along
                a = _fused(a, flat[types.uint64(cell)], vector)
                b = _fused(b, flat[types.uint64(cell + down)], vector)
                c = _fused(c, flat[types.uint64(cell + 2 * down)], vector)
                d = _fused(d, flat[types.uint64(cell + 3 * down)], vector)
                e = _fused(e, flat[types.uint64(cell + 4 * down)], vector)
                f = _fused(f, flat[types.uint64(cell + 5 * down)], vector)
                g = _fused(g, flat[types.uint64(cell + 6 * down)], vector)
                h = _fused(h, flat[types.uint64(cell + 7 * down)], vector)
            for sums in a, b, c, d, e, f, g, h:
                store(total, at, sums)
                at += width


class Weights(NamedTuple):
    """With a row for each input of a layer. A constant input or unit gives the biases."""

    origin: Singles
    step: Singles
    hidden: Singles
    output: Singles  # Padded to `LANES` columns.


class Layers(NamedTuple):
    """A batch's values at each layer, or the slopes of its loss by them."""

    shared: Singles  # A row a window. The others have a row an example.
    first: Singles
    first_active: Singles
    second: Singles
    second_active: Singles
    output: Singles


@subroutine
def weights_in(flat: Singles, origin_inputs: int, step_inputs: int) -> Weights:
    hidden = origin_inputs + step_inputs
    rows = flat.reshape(-1, WIDTH)
    output = flat[(hidden + WIDTH) * WIDTH :].reshape(WIDTH, LANES)
    return Weights(
        rows[:origin_inputs], rows[origin_inputs:hidden], rows[hidden : hidden + WIDTH], output
    )


@subroutine
def new_layers(windows: int, steps: int) -> Layers:
    rows = windows * steps
    first, second = new_matrix(rows, WIDTH), new_matrix(rows, WIDTH)
    first_active, second_active = new_matrix(rows, WIDTH), new_matrix(rows, WIDTH)
    shared, output = new_matrix(windows, WIDTH), new_matrix(rows, LANES)
    return Layers(shared, first, first_active, second, second_active, output)


@inline
def new_matrix(rows: int, columns: int) -> Singles:
    return np.zeros((rows, columns), np.float32)


@subroutine
def gather_batch(
    by_origin: Singles, by_step: Singles, batch: Ints, origins: Singles, steps: Singles
) -> None:
    source, target = by_step.reshape(len(by_step), -1), steps.reshape(len(batch), -1)
    for at in range(len(batch)):
        window = np.uint64(batch[at])
        for each in range(origins.shape[1]):
            origins[at, each] = by_origin[window, each]
        for each in range(target.shape[1]):
            target[at, each] = source[window, each]


@kernel
def forward(weights: Weights, by_origin: Singles, by_step: Singles, layers: Layers) -> None:
    """Fill the layers, from inputs with a row a window and a row an example."""
    shared, first, output = layers.shared, layers.first, layers.output
    steps = len(by_step) // len(by_origin)
    _clear(shared)
    add_product(by_origin, False, weights.origin, shared)
    for window in range(len(shared)):
        for example in range(window * steps, (window + 1) * steps):
            for unit in range(0, WIDTH, LANES):
                store(first, example * WIDTH + unit, load(shared, window * WIDTH + unit))
    add_product(by_step, False, weights.step, first)
    _activate(first, layers.first_active)
    _clear(layers.second)
    add_product(layers.first_active, False, weights.hidden, layers.second)
    _activate(layers.second, layers.second_active)
    _clear(output)
    add_product(layers.second_active, False, weights.output, output)
    for example in range(len(output)):
        for field in range(OUTPUTS):
            output[example, field] += first[example, field]


@kernel
def backward(
    transposed: Weights,
    by_origin: Singles,
    by_step: Singles,
    layers: Layers,
    slopes: Layers,
    gradient: Weights,
) -> None:
    """Add to the gradient, given `slopes.output` and the last two layers' weights transposed."""
    shared, first, steps = slopes.shared, slopes.first, len(by_step) // len(by_origin)
    add_product(layers.second_active, True, slopes.output, gradient.output)
    _clear(slopes.second)
    add_product(slopes.output, False, transposed.output, slopes.second)
    _through_activation(layers.second, slopes.second)
    add_product(layers.first_active, True, slopes.second, gradient.hidden)
    _clear(first)
    add_product(slopes.second, False, transposed.hidden, first)
    _through_activation(layers.first, first)
    for example in range(len(first)):
        for field in range(OUTPUTS):
            first[example, field] += slopes.output[example, field]
    add_product(by_step, True, first, gradient.step)
    _clear(shared)
    for window in range(len(shared)):
        for example in range(window * steps, (window + 1) * steps):
            for at in range(window * WIDTH, (window + 1) * WIDTH, LANES):
                term = load(first, at + (example - window) * WIDTH)
                store(shared, at, _fused(load(shared, at), _ONE, term))
    add_product(by_origin, True, shared, gradient.origin)


@subroutine
def _clear(matrix: Singles) -> None:
    """Several times quicker than Numba's `fill`."""
    flat = matrix.reshape(-1)
    for at in range(len(flat)):
        flat[at] = 0


@subroutine
def _activate(sums: Singles, active: Singles) -> None:
    given, result = sums.reshape(-1), active.reshape(-1)
    for at in range(len(given)):
        result[at] = given[at] * min(max(_HALF + _GATE * given[at], _ZERO), _ONE)
    for example in range(len(active)):
        active[example, WIDTH - 1] = _ONE


@subroutine
def _through_activation(sums: Singles, slopes: Singles) -> None:
    given, result = sums.reshape(-1), slopes.reshape(-1)
    for at in range(len(given)):
        gate = _HALF + _GATE * given[at]
        result[at] *= _ZERO if gate < _ZERO else _ONE if gate > _ONE else gate + gate - _HALF
    for example in range(len(slopes)):
        slopes[example, WIDTH - 1] = _ZERO


class Bounds(NamedTuple):
    """For each field of a `Theta`."""

    correction: Floats  # In either direction.
    lowest: Floats
    highest: Floats


@kernel
def corrections(
    weights: Singles, by_origin: Singles, by_step: Singles, size_units: Floats, bounds: Bounds
) -> Floats:
    """Those of each row of weights, with shape (networks, `OUTPUTS`, steps, windows)."""
    (windows, steps, step_inputs), origin_inputs = by_step.shape, by_origin.shape[1]
    result, layers = np.empty((len(weights), OUTPUTS, steps, windows)), new_layers(LANES, steps)
    origin_part = new_matrix(LANES, origin_inputs)
    step_part = new_matrix(LANES * steps, step_inputs)
    batch = np.empty(LANES, np.int64)
    for first in range(0, windows, LANES):
        for at in range(LANES):
            batch[at] = min(first + at, windows - 1)
        gather_batch(by_origin, by_step, batch, origin_part, step_part)
        for member in range(len(weights)):
            own = weights_in(weights[member], origin_inputs, step_inputs)
            forward(own, origin_part, step_part, layers)
            for field in range(OUTPUTS):
                limit = bounds.correction[field]
                for step in range(steps):
                    for at in range(min(LANES, windows - first)):
                        unit = correction_unit(size_units[first + at], field)
                        shift = layers.output[at * steps + step, field] * unit
                        result[member, field, step, first + at] = min(max(shift, -limit), limit)
    return result


@kernel
def standardised(inputs: Singles, scaling: Singles, width: int) -> Singles:
    """From shape (inputs, steps, windows) to (windows, steps, `width`), with a 1 in the last place.

    `scaling` has each input's centre, the inverse of its scale, and its lowest and highest value.
    """
    count, steps, windows = inputs.shape
    result = np.zeros((windows, steps, width), np.float32)
    for first in range(0, windows, LANES):
        for step in range(steps):
            for each in range(count):
                centre, factor = scaling[each, 0], scaling[each, 1]
                low, high = scaling[each, 2], scaling[each, 3]
                for window in range(first, min(first + LANES, windows)):
                    value = inputs[each, step, window]
                    value = min(value, high) if value > low else low  # NaN, from an overflow, too.
                    result[window, step, each] = (value - centre) * factor
            for window in range(first, min(first + LANES, windows)):
                result[window, step, width - 1] = 1
    return result


@inline
def correction_unit(size_unit: float, field: int) -> float:
    return size_unit if field == LOG_EXTRA else 1.0


class Examples(NamedTuple):
    """Windows along the first axis, and their steps along the second."""

    by_origin: Singles
    by_step: Singles
    thetas: Singles  # To be corrected.
    demand: Singles  # NaN at a step that is not to be learnt from.
    lots: Floats
    size_units: Floats  # Of the correction to `log_extra`: small where demand is regular.


@kernel
def train(
    state: Singles,
    examples: Examples,
    bounds: Bounds,
    batches: Ints,
    rates: Floats,
    noise: Singles,
    decays: Singles,
    joint_share: float,
) -> None:
    """Take a step of AdamW (Loshchilov & Hutter 2019) for each row of windows in `batches`.

    `state` has the weights end to end in its first row, and their two moments below.
    """
    (_, steps, step_inputs), size = examples.by_step.shape, batches.shape[1]
    flat, origin_inputs = np.empty(state.shape[1], np.float32), examples.by_origin.shape[1]
    weights = weights_in(state[0], origin_inputs, step_inputs)
    gradient = weights_in(flat, origin_inputs, step_inputs)
    transposed = Weights(
        weights.origin, weights.step, new_matrix(WIDTH, WIDTH), new_matrix(LANES, WIDTH)
    )
    by_origin, by_step = new_matrix(size, origin_inputs), new_matrix(size * steps, step_inputs)
    layers, slopes = new_layers(size, steps), new_layers(size, steps)
    thetas, demand, lots = np.empty((OUTPUTS, steps, size)), np.empty((steps, size)), np.empty(size)
    for number in range(len(batches)):
        batch = batches[number]
        gather_batch(examples.by_origin, examples.by_step, batch, by_origin, by_step)
        _add_noise(by_origin, noise, 2 * number * _NOISE_STRIDE)
        _add_noise(by_step, noise, (2 * number + 1) * _NOISE_STRIDE)
        forward(weights, by_origin, by_step, layers)
        for at in range(size):
            window = batch[at]
            lots[at] = examples.lots[window]
            for step in range(steps):
                demand[step, at] = examples.demand[window, step]
                for field in range(OUTPUTS):
                    base = examples.thetas[window, step, field]
                    unit = correction_unit(examples.size_units[window], field)
                    shift = layers.output[at * steps + step, field] * unit
                    low = max(base - bounds.correction[field], bounds.lowest[field])
                    high = min(base + bounds.correction[field], bounds.highest[field])
                    thetas[field, step, at] = min(max(base + shift, low), high)
                    slopes.output[at * steps + step, field] = base + shift - thetas[field, step, at]
        rises = window_likelihoods(thetas, lots, demand, joint_share)[1]
        for at in range(size):
            for step in range(steps):
                for field in range(OUTPUTS):
                    # Beyond a bound, only a slope that leads back inside counts.
                    excess, rise = slopes.output[at * steps + step, field], rises[field, step, at]
                    unit = correction_unit(examples.size_units[batch[at]], field)
                    inward = (excess * rise <= 0) * unit
                    slopes.output[at * steps + step, field] = -rise * inward / (size * steps)
        _transpose(weights.hidden, transposed.hidden)
        _transpose(weights.output, transposed.output)
        _clear(flat.reshape(-1, WIDTH))
        backward(transposed, by_origin, by_step, layers, slopes, gradient)
        _adamw_step(state, flat, rates[number], decays)


@subroutine
def _adamw_step(state: Singles, gradient: Singles, rate: float, decays: Singles) -> None:
    sums, rows = np.zeros(WIDTH, np.float32), gradient.reshape(-1, WIDTH)
    for row in range(len(rows)):
        for unit in range(WIDTH):
            sums[unit] += rows[row, unit] * rows[row, unit]
    shrink, step = np.float32(min(_LONGEST_GRADIENT / math.sqrt(sums.sum()), 1.0)), np.float32(rate)
    weights, means, mean_squares = state[0], state[1], state[2]
    for at in range(len(gradient)):
        slope = shrink * gradient[at]
        means[at] += _MEAN_RATE * (slope - means[at])
        mean_squares[at] += _SQUARE_RATE * (slope * slope + _LEAST_SQUARE - mean_squares[at])
        weights[at] -= step * (means[at] / np.sqrt(mean_squares[at]) + decays[at] * weights[at])


@subroutine
def _add_noise(inputs: Singles, noise: Singles, choice: int) -> None:
    """A stretch of the noise. The last input, the constant, gets none."""
    flat = inputs.reshape(-1)
    stretch = noise[choice % (len(noise) - len(flat)) :]
    for at in range(len(flat)):
        flat[at] += stretch[at]
    for row in range(len(inputs)):
        inputs[row, -1] = 1


@inline
def _transpose(matrix: Singles, result: Singles) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
