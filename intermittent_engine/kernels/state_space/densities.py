"""Log probabilities of a vector of counts, with their derivatives.

Each leaves out the log factorial, which no parameter affects.
"""

from intermittent_engine.kernels.jit import inline
from intermittent_engine.kernels.vector import Vector, any_lane, exp, log, log1p, select, splat

_PRODUCT_TERMS = 8.0  # From here on, Stirling's series is good to 1e-11.


@inline
def poisson_terms(count: Vector, rate: Vector) -> tuple[Vector, Vector]:
    """The value, and its derivative by the rate."""
    return count * log(rate) - rate, count / rate - 1.0


@inline
def _stirling(x: Vector) -> tuple[Vector, Vector]:
    """log Γ(x) up to a constant, and its derivative."""
    inverse, logarithm = 1.0 / x, log(x)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    slope = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return (x - 0.5) * logarithm - x + series, logarithm - 0.5 * inverse - slope


@inline
def log_rising(shape: Vector, count: Vector) -> tuple[Vector, Vector]:
    """log Γ(shape + count) − log Γ(shape), and its derivative by the shape."""
    product, derivative, term = splat(1.0), splat(0.0), 0.0
    while term < _PRODUCT_TERMS and any_lane(count > term):
        derivative = select(count > term, derivative * (shape + term) + product, derivative)
        product = select(count > term, product * (shape + term), product)
        term += 1.0
    value, slope = log(product), derivative / product
    large = count > _PRODUCT_TERMS
    if any_lane(large):
        top, top_slope = _stirling(shape + count)
        bottom, bottom_slope = _stirling(shape + _PRODUCT_TERMS)
        value += select(large, top - bottom, 0.0)
        slope += select(large, top_slope - bottom_slope, 0.0)
    return value, slope


@inline
def negbin_constants(b: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """What `negbin_terms` needs of b, worked out once while b stays the same."""
    return b, log1p(1.0 / b), log1p(b), 1.0 / (1.0 + b)


@inline
def negbin_terms(
    count: Vector, mean: Vector, constants: tuple[Vector, Vector, Vector, Vector]
) -> tuple[Vector, Vector, Vector]:
    """The value, and its derivatives by the mean and by b."""
    b, cost_of_shape, cost_of_count, share = constants
    rising, rising_slope = log_rising(b * mean, count)
    by_shape = rising_slope - cost_of_shape
    value = rising - b * mean * cost_of_shape - count * cost_of_count
    return value, b * by_shape, mean * by_shape + (mean - count) * share


@inline
def hurdle_terms(count: Vector, chance: Vector, rate: Vector) -> tuple[Vector, Vector, Vector]:
    """The value, and its derivatives by the chance of a demand and by the rate of its size."""
    positive = count > 0.0
    size, by_rate = poisson_terms(count - 1.0, rate)
    signed = select(positive, chance, chance - 1.0)
    value = log(abs(signed)) + select(positive, size, 0.0)
    return value, 1.0 / signed, select(positive, by_rate, 0.0)


@inline
def zip_terms(count: Vector, chance: Vector, rate: Vector) -> tuple[Vector, Vector, Vector]:
    """The value, and its derivatives by the chance of a Poisson count and by its rate."""
    positive = count > 0.0
    size, by_rate = poisson_terms(count, rate)
    empty = exp(-rate)
    share = select(positive, chance, 1.0 - chance + chance * empty)
    inverse = 1.0 / share
    value = log(share) + select(positive, size, 0.0)
    by_chance = select(positive, 1.0, empty - 1.0) * inverse
    return value, by_chance, select(positive, by_rate, -chance * empty * inverse)
