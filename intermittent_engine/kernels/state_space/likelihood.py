"""Log-likelihoods and their gradients for a block of series, one to a lane.

`demand` is time-major, with shape (periods, LANES) and NaN for a missing period or for padding.
Each gradient is carried forward with the state: `x_by_y` is the derivative of x by y.
"""

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.jit import inline
from intermittent_engine.kernels.parametric import MIN_RATE
from intermittent_engine.kernels.state_space.densities import (
    hurdle_terms,
    negbin_constants,
    negbin_terms,
    poisson_terms,
    zip_terms,
)
from intermittent_engine.kernels.state_space.recurrence import (
    CROSTON,
    HARVEY,
    HURDLE,
    NEGBIN,
    POISSON,
    Parameters,
    State,
    advance,
    first_state,
    next_distribution,
    occurred,
    surprise,
)
from intermittent_engine.kernels.vector import LANES, Vector, load, select, splat

_ABOVE_FLOOR = MIN_RATE * (1 + 1e-9)


@inline
def log_likelihood(
    form: int, parameters: Parameters, demand: Floats, periods: int
) -> tuple[Vector, Parameters]:
    """The log-likelihood, less its log factorials, and its derivative by each parameter."""
    if form == CROSTON:
        return _croston(parameters, demand, periods)
    if form == HARVEY:
        return _harvey_fernandes(parameters, demand, periods)
    return _linear_mean(form, parameters, demand, periods)


@inline
def _period_terms(
    form: int,
    parameters: Parameters,
    state: State,
    count: Vector,
    constants: tuple[Vector, Vector, Vector, Vector],
) -> tuple[Vector, Vector, Vector, Vector]:
    """One period's value, and its derivatives by the mean, the chance of a demand, and b."""
    distribution, zero = next_distribution(form, parameters, state), splat(0.0)
    moves = state.level >= MIN_RATE  # A value held at its floor does not.
    if form == POISSON:
        value, by_mean = poisson_terms(count, distribution.rate)
        return value, select(moves, by_mean, 0.0), zero, zero
    if form == NEGBIN:
        value, by_mean, by_b = negbin_terms(count, distribution.rate, constants)
        return value, select(moves, by_mean, 0.0), zero, by_b
    if form == HURDLE:
        value, by_chance, by_rate = hurdle_terms(count, distribution.occurrence, distribution.rate)
        by_mean = select(distribution.rate > _ABOVE_FLOOR, by_rate / distribution.occurrence, 0.0)
        by_chance -= by_mean * (1.0 + distribution.rate)
        return (
            value,
            by_mean,
            select(distribution.occurrence == state.incidence, by_chance, 0.0),
            zero,
        )
    value, by_chance, by_rate = zip_terms(count, distribution.occurrence, distribution.rate)
    by_mean = by_rate / distribution.occurrence
    return value, select(moves, by_mean, 0.0), by_chance - by_mean * distribution.rate, zero


@inline
def _linear_mean(
    form: int, parameters: Parameters, demand: Floats, periods: int
) -> tuple[Vector, Parameters]:
    state, constants = first_state(form, parameters), negbin_constants(parameters.b)
    total = d_level = d_alpha = d_reversion = d_long_run = d_b = splat(0.0)
    d_probability = d_long_run_probability = splat(0.0)
    # The mean and the hurdle's chance follow one recurrence, so they share the first two.
    by_first, by_long_run = splat(1.0), splat(0.0)
    mean_by_alpha = mean_by_reversion = chance_by_alpha = chance_by_reversion = splat(0.0)
    for period in range(periods):
        count = load(demand, period * LANES)
        seen = count >= 0.0
        value, by_mean, by_chance, by_b = _period_terms(form, parameters, state, count, constants)
        by_mean, by_chance = select(seen, by_mean, 0.0), select(seen, by_chance, 0.0)
        carry = 1.0 - parameters.reversion - select(seen, parameters.alpha, 0.0)
        total += select(seen, value, 0.0)
        d_b += select(seen, by_b, 0.0)
        d_level += by_mean * by_first
        d_long_run += by_mean * by_long_run
        d_alpha += by_mean * mean_by_alpha
        d_reversion += by_mean * mean_by_reversion
        if form == HURDLE:
            d_probability += by_chance * by_first
            d_long_run_probability += by_chance * by_long_run
            d_alpha += by_chance * chance_by_alpha
            d_reversion += by_chance * chance_by_reversion
            chance_by_alpha = carry * chance_by_alpha + surprise(occurred(count), state.incidence)
            distance = parameters.long_run_probability - state.incidence
            chance_by_reversion = carry * chance_by_reversion + distance
        else:
            d_probability += by_chance
        by_first = _flushed(carry * by_first)
        by_long_run = carry * by_long_run + parameters.reversion
        mean_by_alpha = carry * mean_by_alpha + surprise(count, state.level)
        mean_by_reversion = carry * mean_by_reversion + (parameters.long_run_mean - state.level)
        state = advance(form, parameters, state, count)
    return total, Parameters(
        d_level, d_alpha, d_reversion, d_long_run, d_b, d_probability, d_long_run_probability
    )


@inline
def _flushed(weight: Vector) -> Vector:
    """A decaying weight, set to 0 before it turns subnormal and slows the processor."""
    return select(weight > 1e-100, weight, 0.0)


@inline
def _croston(parameters: Parameters, demand: Floats, periods: int) -> tuple[Vector, Parameters]:
    state, zero = first_state(CROSTON, parameters), splat(0.0)
    total = d_size = d_interval = d_alpha = size_by_alpha = interval_by_alpha = zero
    by_first = splat(1.0)
    for period in range(periods):
        count = load(demand, period * LANES)
        distribution, seen, positive = (
            next_distribution(CROSTON, parameters, state),
            count >= 0.0,
            count > 0.0,
        )
        value, by_chance, by_rate = hurdle_terms(count, distribution.occurrence, distribution.rate)
        by_size = select(distribution.rate > _ABOVE_FLOOR, by_rate, 0.0)
        moves = seen & (distribution.occurrence == 1.0 / state.incidence)
        by_interval = select(
            moves, -by_chance * distribution.occurrence * distribution.occurrence, 0.0
        )
        total += select(seen, value, 0.0)
        d_size += by_size * by_first
        d_interval += by_interval * by_first
        d_alpha += by_size * size_by_alpha + by_interval * interval_by_alpha
        carry = select(positive, 1.0 - parameters.alpha, 1.0)
        by_first = _flushed(carry * by_first)
        size_by_alpha = carry * size_by_alpha + select(positive, count - state.level, 0.0)
        overdue = select(positive, state.gap - state.incidence, 0.0)
        interval_by_alpha = carry * interval_by_alpha + overdue
        state = advance(CROSTON, parameters, state, count)
    chance = parameters.probability
    d_probability = -(d_size * parameters.level + d_interval) / (chance * chance)
    return total, Parameters(d_size / chance, d_alpha, zero, zero, zero, d_probability, zero)


@inline
def _harvey_fernandes(
    parameters: Parameters, demand: Floats, periods: int
) -> tuple[Vector, Parameters]:
    state, zero = first_state(HARVEY, parameters), splat(0.0)
    total = d_alpha = mean_by_alpha = b_by_alpha = zero
    started = zero > 0.0  # The likelihood starts after the first demand.
    for period in range(periods):
        count = load(demand, period * LANES)
        distribution, seen = next_distribution(HARVEY, parameters, state), count >= 0.0
        value, by_mean, by_b = negbin_terms(
            count, distribution.rate, negbin_constants(distribution.b)
        )
        by_alpha = select(state.level >= MIN_RATE, by_mean, 0.0) * mean_by_alpha + by_b * b_by_alpha
        total += select(started & seen, value, 0.0)
        d_alpha += select(started & seen, by_alpha, 0.0)
        started |= count > 0.0
        gain = select(seen, 1.0 / (state.incidence + 1.0), 0.0)
        mean_by_alpha -= gain * (mean_by_alpha + surprise(count, state.level) * gain * b_by_alpha)
        b_by_alpha = (
            (1.0 - parameters.alpha) * b_by_alpha - state.incidence - select(seen, 1.0, 0.0)
        )
        state = advance(HARVEY, parameters, state, count)
    return total, Parameters(zero, d_alpha, zero, zero, zero, zero, zero)
