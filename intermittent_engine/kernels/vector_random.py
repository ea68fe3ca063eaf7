"""Draw a count for each lane of a vector of distributions."""

import math

import numpy as np

from intermittent_engine.arrays import Keys
from intermittent_engine.kernels.jit import inline, subroutine
from intermittent_engine.kernels.parametric import Parametric, count_ratio
from intermittent_engine.kernels.random import STREAM_STEP, scramble
from intermittent_engine.kernels.vector import (
    LANES,
    ONE_BITS,
    WHOLE,
    Mask,
    Vector,
    any_lane,
    cos_sin,
    exp,
    floor,
    from_bits,
    lane_numbers,
    log,
    maximum,
    select,
    splat,
    sqrt,
    to_bits,
)

_WIDEST_SEARCH = 32.0
_STRIDE = 8  # Counts tried between branches, which the processor could not otherwise predict.
_TINY = 1e-200


@inline
def is_narrow(rate: Vector, b: float) -> Mask:
    """Whether a search from 0 reaches a count quickly."""
    return rate + 1 / b < _WIDEST_SEARCH


@inline
def uniform_vector(stream: Keys) -> Vector:
    """The stream's next `LANES` numbers, from 0 up to 1."""
    steps = to_bits(lane_numbers() + (WHOLE + 1.0)) & (2 * LANES - 1)
    bits = scramble(steps * STREAM_STEP + stream[0])
    stream[0] += np.uint64(LANES) * STREAM_STEP
    return from_bits((bits >> 12) | ONE_BITS) - 1.0


@inline
def _normal_vector(stream: Keys) -> Vector:
    """Box & Muller (1958)."""
    radius = sqrt(-2.0 * log(1.0 - uniform_vector(stream)))
    return radius * cos_sin(math.pi * uniform_vector(stream))[0]


@inline
def _gamma_vector(stream: Keys, shape: Vector) -> Vector:
    """Unit scale, by Marsaglia & Tsang (2000). Rejected lanes try again together."""
    is_small = shape < 1.0
    centre = select(is_small, shape + 1.0, shape) - 1 / 3
    step, drawn = 1.0 / sqrt(9.0 * centre), splat(-1.0)
    while any_lane(drawn < 0.0):
        z = _normal_vector(stream)
        root = maximum(1.0 + step * z, 1e-30)
        cube = root * root * root
        bound = 0.5 * z * z + centre * (1.0 - cube + log(cube))
        rejected = (drawn >= 0.0) | (log(1.0 - uniform_vector(stream)) >= bound)
        drawn = select(rejected, drawn, centre * cube)
    if any_lane(is_small):
        drawn *= select(is_small, exp(log(1.0 - uniform_vector(stream)) / shape), 1.0)
    return drawn


@inline
def large_poisson(rate: Vector, z: Vector) -> Vector:
    """The Poisson quantile at the level of a standard normal z, by its Cornish–Fisher expansion.

    From a rate of `_WIDEST_SEARCH` up, no cumulative probability is out by more than 1e-5.
    """
    root, square = sqrt(rate), z * z
    inverse = 1.0 / root
    smaller = (-8 / 405 + square * (7 / 810 + square * (1 / 270))) * inverse
    smaller = (smaller - z * (1 / 36 + square * (1 / 72))) * inverse
    return maximum(floor(rate + root * z + (1 / 3 + square * (1 / 6)) + smaller), 0.0)


@inline
def _stride(
    count: Vector, mass: Vector, rest: Vector, ratio: tuple[Vector, float], first: int
) -> tuple[Vector, Vector, Vector]:
    """Take the next counts' probabilities off what is left of a uniform number."""
    base, slope = ratio
    for step in range(_STRIDE):
        share = 1.0 / (first + step + 1)
        count = select(rest >= 0.0, count + 1.0, count)
        mass *= base * share + slope * (1.0 - share)
        rest -= mass
    return count, mass, rest


@inline
def _search(mass: Vector, rest: Vector, ratio: tuple[Vector, float]) -> Vector:
    """The count at which `rest` runs out. `mass`, that of 0, has been taken off it already."""
    count, mass, rest = _stride(splat(0.0), mass, rest, ratio, 0)
    tried = _STRIDE
    while any_lane((rest >= 0.0) & (mass > _TINY)):
        count, mass, rest = _stride(count, mass, rest, ratio, tried)
        tried += _STRIDE
    return count


@subroutine
def _draw_wide(stream: Keys, rate: Vector, b: float) -> Vector:
    """A negative binomial is a Poisson count with a gamma rate, which may well be small.

    Inlined, this would crowd the registers of the usual case.
    """
    if b == math.inf:
        return large_poisson(rate, _normal_vector(stream))
    rate = _gamma_vector(stream, rate * b) * (1 / b)
    is_small, count = rate < _WIDEST_SEARCH, large_poisson(rate, _normal_vector(stream))
    if any_lane(is_small):
        mass = exp(-rate)
        rest = select(is_small, uniform_vector(stream) - mass, -1.0)
        count = select(is_small, _search(mass, rest, (rate, 0.0)), count)
    return count


@inline
def draw_vector(stream: Keys, distribution: Parametric, b: float, zero_cost: float) -> Vector:
    """All lanes share `b`, and `zero_cost` is −log P(count = 0) for a rate of 1."""
    occurrence, shift, rate, _ = distribution
    rest, count = uniform_vector(stream) - (1.0 - occurrence), splat(0.0)
    occurs, narrow = rest >= 0.0, is_narrow(rate, b)
    if any_lane(narrow):
        mass = occurrence * exp(-zero_cost * rate)
        count = _search(mass, select(narrow, rest - mass, -1.0), count_ratio(rate, b))
    if any_lane(occurs & ~narrow):
        count = select(narrow, count, _draw_wide(stream, rate, b))
    return select(occurs, count + shift, 0.0)
