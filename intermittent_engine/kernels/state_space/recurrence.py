"""The state space models of Snyder, Ord & Beaumont (2012): recurrences and generating functions.

Demand y has mean μ, and the chance of a demand is p. The distributions are from the paper's
section 3.1, and the zero-inflated one from Ord, Snyder & Beaumont (2010), section 3:

    Poisson    y ~ Poisson(μ)
    negbin     y is negative binomial with mean μ and variance μ (1 + 1/b)
    hurdle     with chance p, y = 1 + Poisson(μ ÷ p − 1); otherwise 0
    ZIP        with chance p, y ~ Poisson(μ ÷ p); otherwise 0

`next_distribution` and `advance` take floats or vectors, and serve filtering and simulation alike.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.distributions.generating import (
    Points,
    count_exponent,
    points_at,
    put_result,
)
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.parametric import MIN_RATE, Parametric
from intermittent_engine.kernels.vector import LANES, Vector, clip, maximum, select, splat

POISSON, NEGBIN, ZIP, HURDLE, CROSTON, HARVEY = range(6)  # The forms.
MIN_PROBABILITY, MAX_PROBABILITY = MIN_RATE, 1 - MIN_RATE
MIN_B = 1e-12
_SETTLED = 1e-10  # A smaller relative change in alpha is rounding.


class Parameters(NamedTuple):
    level: Vector
    alpha: Vector  # Harvey–Fernandes: 1 − discount.
    reversion: Vector  # 1 − phi − alpha, the pull toward the long run.
    long_run_mean: Vector
    b: Vector
    probability: Vector
    long_run_probability: Vector


class State(NamedTuple):
    level: Vector  # The mean. Croston: the mean size of a demand.
    # The probability of a demand. Croston: the mean interval. Harvey–Fernandes: b, in periods.
    incidence: Vector
    gap: Vector  # Croston: periods since the last demand.


class Processes(NamedTuple):
    """A row a series: its form, and the fields of `Parameters` and of `State` in columns."""

    forms: Ints
    parameters: Floats
    states: Floats


@inline
def parameters_at(table: Floats, row: int) -> Parameters:
    at = table[row]
    return Parameters(at[0], at[1], at[2], at[3], at[4], at[5], at[6])


@inline
def state_at(table: Floats, row: int) -> State:
    return State(table[row, 0], table[row, 1], table[row, 2])


@inline
def process_at(processes: Processes, row: int) -> tuple[int, Parameters, State]:
    form, own = processes.forms[row], parameters_at(processes.parameters, row)
    return form, own, state_at(processes.states, row)


@inline
def first_state(form: int, parameters: Parameters) -> State:
    level, probability = parameters.level, parameters.probability
    zero = 0.0 * level
    if form == CROSTON:
        return State(level / probability, 1.0 / probability, zero + 1.0)
    if form == HARVEY:
        return State(zero, zero, zero)
    return State(level, probability, zero)


@inline
def next_distribution(form: int, parameters: Parameters, state: State) -> Parametric:
    """The distribution of the next period's demand."""
    if form == HURDLE:
        chance = clip(state.incidence, MIN_PROBABILITY, MAX_PROBABILITY)
        return Parametric(chance, 1.0, maximum(state.level / chance - 1.0, MIN_RATE), parameters.b)
    if form == CROSTON:
        chance = clip(1.0 / state.incidence, MIN_PROBABILITY, MAX_PROBABILITY)
        return Parametric(chance, 1.0, maximum(state.level - 1.0, MIN_RATE), parameters.b)
    mean = maximum(state.level, MIN_RATE)
    if form == HARVEY:
        return Parametric(parameters.probability, 0.0, mean, maximum(state.incidence, MIN_B))
    rate = mean / parameters.probability if form == ZIP else mean
    return Parametric(parameters.probability, 0.0, rate, parameters.b)


@inline
def surprise(actual: Vector, expected: Vector) -> Vector:
    """The error that drives smoothing. A missing period brings none."""
    return select(actual >= 0.0, actual - expected, 0.0)


@inline
def occurred(demand: Vector) -> Vector:
    """1 for a demand, 0 for none, NaN for a missing period."""
    return select(demand > 0.0, 1.0, demand)


@inline
def _smoothed(parameters: Parameters, value: Vector, actual: Vector, long_run: Vector) -> Vector:
    """(1 − φ − α) long_run + φ value + α actual, written as a correction to the value."""
    pull = parameters.reversion * (long_run - value)
    return value + parameters.alpha * surprise(actual, value) + pull


@inline
def advance(form: int, parameters: Parameters, state: State, demand: Vector) -> State:
    """The state after one more period, whose demand is NaN if missing.

    Section 3.1, with m the long-run mean; φ = 1 − α is undamped, and α = 0 as well is static:
        μ ← (1 − φ − α) m + φ μ + α y,  and a hurdle's p likewise, with 1[y > 0] for y.
    Harvey–Fernandes, section 3.1.1, with discount δ and μ = a ÷ b:
        a ← δ (a + y),  b ← δ (b + 1),  so that μ ← μ + (y − μ) ÷ (b + 1).
    Croston, section 3.1.2, only at a demand, which comes τ periods after the last:
        size ← size + α (y − size),  interval ← interval + α (τ − interval),  p = 1 ÷ interval.
    """
    level, incidence, gap = state
    if form == CROSTON:
        gain = select(demand > 0.0, parameters.alpha, 0.0)
        next_gap = select(demand > 0.0, 1.0, select(demand == 0.0, gap + 1.0, gap))
        return State(
            level + gain * surprise(demand, level), incidence + gain * (gap - incidence), next_gap
        )
    if form == HARVEY:
        weight = incidence + select(demand >= 0.0, 1.0, 0.0)
        level += surprise(demand, level) / (incidence + 1.0)
        return State(level, (1.0 - parameters.alpha) * weight, gap)
    if form == HURDLE:
        incidence = _smoothed(
            parameters, incidence, occurred(demand), parameters.long_run_probability
        )
    return State(_smoothed(parameters, level, demand, parameters.long_run_mean), incidence, gap)


@kernel
def run_filter(
    processes: Processes, restarts: bool, values: Floats, offsets: Ints, means: Floats
) -> Floats:
    """The states after each series' periods, from its present state or else from its first.

    One-step means go to `means`, unless it is empty.
    """
    states = np.empty((len(processes.forms), 3))
    for row in range(len(states)):
        form, own, state = process_at(processes, row)
        if restarts:
            state = first_state(form, own)
        at = offsets[row]
        for demand in values[at : offsets[row + 1]]:
            if len(means):
                occurrence, shift, rate, _ = next_distribution(form, own, state)
                means[at], at = occurrence * (shift + rate), at + 1
            state = advance(form, own, state, demand)
        states[row, 0], states[row, 1], states[row, 2] = state
    return states


@kernel
def expected_distributions(processes: Processes, horizon: int) -> Floats:
    """Each coming period's distribution if demand brings no surprise: exact where alpha is 0."""
    distributions = np.empty((len(processes.forms), horizon, 4))
    for row in range(len(distributions)):
        form, own, state = process_at(processes, row)
        for period in range(horizon):
            out = distributions[row, period]
            out[0], out[1], out[2], out[3] = next_distribution(form, own, state)
            state = advance(form, own, state, math.nan)
    return distributions


class LinearTasks(NamedTuple):
    """Each task is the total of a series' next `spans` periods, or else each period alone."""

    processes: Processes
    series: Ints
    spans: Ints
    totals: bool


@kernel
def linear_mean_generating(tasks: LinearTasks, points: Points, rows: int) -> Floats:
    """For a mean that moves as μ' = c + phi μ + alpha y, log E[z^Y] = A + B μ.

    From the last period back to the first, A ← A + c B and B ← phi B + g(w exp(alpha B)), where w
    is z in a period that is counted and 1 in any other. This follows from taking the expectation
    over one period at a time, since log E[s^y | μ] = μ g(s).
    """
    result = np.empty((len(tasks.spans), rows, 2, points.real.shape[1]))
    for task in range(len(result)):
        span, level = (
            tasks.spans[task],
            max(tasks.processes.states[tasks.series[task], 0], MIN_RATE),
        )
        if not span:
            for at in range(0, result.shape[3], LANES):
                put_result(result, task, at, (splat(0.0), splat(0.0)), splat(0.0) > 0.0)
            continue
        steps = _coefficients(tasks, task)
        # With constant coefficients, the pass for the last period yields each earlier one.
        settled = abs(steps[0, 2] - steps[-1, 2]) <= _SETTLED * steps[0, 2]
        passes = 1 if settled else rows
        for at in range(0, result.shape[3], LANES):
            z_real, z_imaginary = points_at(points, task, at)
            for periods in range(span - passes + 1, span + 1):
                a_real = a_imaginary = b_real = b_imaginary = splat(0.0)
                diverged = a_real > 0.0
                for done in range(periods):
                    period = periods - 1 - done
                    constant, phi, alpha = steps[period, 0], steps[period, 1], steps[period, 2]
                    counted = 1.0 if tasks.totals or done == 0 else 0.0
                    log_s = (
                        counted * z_real + alpha * b_real,
                        counted * z_imaginary + alpha * b_imaginary,
                    )
                    g_real, g_imaginary, diverges = count_exponent(log_s, steps[period, 3])
                    a_real += constant * b_real
                    a_imaginary += constant * b_imaginary
                    b_real, b_imaginary = phi * b_real + g_real, phi * b_imaginary + g_imaginary
                    diverged |= diverges
                    if period == 0 or passes < rows:
                        value = a_real + level * b_real, a_imaginary + level * b_imaginary
                        put_result(result, task * rows + min(done, rows - 1), at, value, diverged)
    return result


@inline
def _coefficients(tasks: LinearTasks, task: int) -> Floats:
    """c, phi, alpha and b for each coming period."""
    form, own, state = process_at(tasks.processes, tasks.series[task])
    steps = np.empty((tasks.spans[task], 4))
    for period in range(len(steps)):
        alpha = 1 / (state.incidence + 1) if form == HARVEY else own.alpha
        steps[period, 0] = own.reversion * own.long_run_mean
        steps[period, 1], steps[period, 2] = 1 - own.reversion - alpha, alpha
        steps[period, 3] = next_distribution(form, own, state).b
        state = advance(form, own, state, 0.0)
    return steps
