"""A period's distribution: its parameters θ, its nine scenarios, and the likelihood of a window.

Arrays of thetas have shape (fields of `Theta`, steps, windows), with whole vectors of windows.
The equations are 1 to 3 and 12 of docs/methods/pooled-equations.md.
"""

from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.state_space.densities import log_rising
from intermittent_engine.kernels.vector import LANES, Vector, exp, load, log, select, splat, store

# The chances of evenly spaced errors in the rate's logarithm. With fewer, a long total has humps.
SCENARIO_WEIGHTS = tuple(parts / 48 for parts in (1, 3, 6, 9, 10, 9, 6, 3, 1))
SCENARIOS = len(SCENARIO_WEIGHTS)
MIDDLE = SCENARIOS // 2
STEP_VARIANCE = sum(w * (each - MIDDLE) ** 2 for each, w in enumerate(SCENARIO_WEIGHTS))
MOST_VARIANCE = 4.0  # Of a logarithm: the outer scenarios are then 90 times from the middle one.
# While learning, a size y keeps a probability of this ÷ y, so that a typing error steers nothing.
_FREAK_CHANCE = 1e-6
# What is kept of each scenario of a step: its probability, and the slopes of its logarithm.
_PROBABILITY, _BY_ODDS, _BY_EXTRA, _BY_SHAPE, _BY_LOT, _TERMS = range(6)


class Theta(NamedTuple):
    """On the scale where corrections add.

    The first two are of the middle scenario. A spread is the step to the next scenario.
    """

    log_odds: Vector
    log_extra: Vector
    log_odds_spread: Vector
    log_size_spread: Vector
    log_shape: Vector
    lot_log_odds: Vector


class Outlooks(NamedTuple):
    """The coming periods. Series lie along the last axis, padded to whole vectors.

    A period has a demand with its chance. That is the `lot` with `lot_chance`, and otherwise 1 plus
    a negative binomial count with mean m = `extras` and variance m + m² ÷ `shape`.
    """

    chances: Floats  # (periods, scenarios, series)
    extras: Floats  # (periods, scenarios, series)
    shape: Floats  # (periods, series)
    lot: Floats  # (series,)
    lot_chance: Floats  # (periods, series)


LOG_EXTRA = Theta._fields.index("log_extra")


@inline
def _theta_at(thetas: Floats, at: int) -> Theta:
    size = thetas.shape[1] * thetas.shape[2]
    return Theta(
        load(thetas, at),
        load(thetas, size + at),
        load(thetas, 2 * size + at),
        load(thetas, 3 * size + at),
        load(thetas, 4 * size + at),
        load(thetas, 5 * size + at),
    )


@inline
def _lot_chance(theta: Theta, lot: Vector) -> Vector:
    return select(lot > 1.0, 1.0 / (1.0 + exp(-theta.lot_log_odds)), 0.0)


@kernel
def outlooks_of(thetas: Floats, lots: Floats) -> Outlooks:
    """The scenarios of consecutive steps, with a window a series."""
    _, steps, width = thetas.shape
    chances, extras = np.empty((steps, SCENARIOS, width)), np.empty((steps, SCENARIOS, width))
    shape, lot_chance = np.empty((steps, width)), np.empty((steps, width))
    for step in range(steps):
        for at in range(0, width, LANES):
            theta = _theta_at(thetas, step * width + at)
            store(shape, step * width + at, exp(theta.log_shape))
            store(lot_chance, step * width + at, _lot_chance(theta, load(lots, at)))
            odds_spread, size_spread = exp(theta.log_odds_spread), exp(theta.log_size_spread)
            odds, odds_ratio = exp(theta.log_odds - MIDDLE * odds_spread), exp(odds_spread)
            mean, mean_ratio = exp(theta.log_extra - MIDDLE * size_spread), exp(size_spread)
            for scenario in range(SCENARIOS):
                cell = (step * SCENARIOS + scenario) * width + at
                store(chances, cell, odds / (1.0 + odds))
                store(extras, cell, mean)
                odds, mean = odds * odds_ratio, mean * mean_ratio
    return Outlooks(chances, extras, shape, lots, lot_chance)


@kernel
def window_likelihoods(
    thetas: Floats, lots: Floats, demand: Floats, joint_share: float
) -> tuple[Floats, Floats]:
    """Each window's log-likelihood, and its slopes by the thetas. `demand` is (steps, windows).

    It is the joint one with the weight `joint_share`, and with the rest that of each step alone.
    """
    _, steps, width = thetas.shape
    logliks, slopes = np.empty(width), np.empty(thetas.shape)
    terms, joint = np.empty((steps, SCENARIOS, _TERMS, LANES)), np.empty((SCENARIOS, LANES))
    marginals = np.empty((steps, LANES))
    for at in range(0, width, LANES):
        loglik, evidence = splat(0.0), splat(1.0)
        for scenario in range(SCENARIOS):
            store(joint, scenario * LANES, splat(SCENARIO_WEIGHTS[scenario]))
        for step in range(steps):
            cell = step * width + at
            _scenario_terms(
                _theta_at(thetas, cell), load(lots, at), load(demand, cell), terms, step
            )
            alone, given_earlier, scale = splat(0.0), splat(0.0), 1.0 / evidence
            for scenario in range(SCENARIOS):
                probability = load(terms, _term(step, scenario, _PROBABILITY))
                weight = load(joint, scenario * LANES) * scale * probability
                store(joint, scenario * LANES, weight)
                alone += SCENARIO_WEIGHTS[scenario] * probability
                given_earlier += weight
            store(marginals, step * LANES, alone)
            loglik += joint_share * log(given_earlier) + (1.0 - joint_share) * log(alone)
            evidence = given_earlier
        store(logliks, at, loglik)
        for step in range(steps):
            theta = _theta_at(thetas, step * width + at)
            of_joint = joint_share / evidence
            of_alone = (1.0 - joint_share) / load(marginals, step * LANES)
            by_odds = by_extra = by_odds_spread = by_size_spread = by_shape = by_lot = splat(0.0)
            for scenario in range(SCENARIOS):
                own = SCENARIO_WEIGHTS[scenario] * load(terms, _term(step, scenario, _PROBABILITY))
                posterior = of_joint * load(joint, scenario * LANES) + of_alone * own
                odds = posterior * load(terms, _term(step, scenario, _BY_ODDS))
                extra = posterior * load(terms, _term(step, scenario, _BY_EXTRA))
                by_odds, by_extra = by_odds + odds, by_extra + extra
                by_odds_spread += (scenario - MIDDLE) * odds
                by_size_spread += (scenario - MIDDLE) * extra
                by_shape += posterior * load(terms, _term(step, scenario, _BY_SHAPE))
                by_lot += posterior * load(terms, _term(step, scenario, _BY_LOT))
            by_odds_spread *= exp(theta.log_odds_spread)
            by_size_spread *= exp(theta.log_size_spread)
            cell = step * width + at
            for slope in by_odds, by_extra, by_odds_spread, by_size_spread, by_shape, by_lot:
                store(slopes, cell, slope)
                cell += steps * width
    return logliks, slopes


@inline
def _term(step: int, scenario: int, which: int) -> int:
    return ((step * SCENARIOS + scenario) * _TERMS + which) * LANES


@inline
def _scenario_terms(theta: Theta, lot: Vector, demand: Vector, terms: Floats, step: int) -> None:
    """Write the terms of each scenario of this step."""
    sold, observed = demand > 0.0, demand >= 0.0
    extra = select(sold, demand - 1.0, 0.0)
    shape = exp(theta.log_shape)
    lot_chance = _lot_chance(theta, lot)
    rising, rising_slope = log_rising(shape, extra)
    ways = shape * theta.log_shape + rising - log_rising(splat(1.0), extra)[0]
    of_lot, freak = select(demand == lot, lot_chance, 0.0), _FREAK_CHANCE / (extra + 1.0)
    odds_spread, size_spread = exp(theta.log_odds_spread), exp(theta.log_size_spread)
    odds, odds_ratio = exp(theta.log_odds - MIDDLE * odds_spread), exp(odds_spread)
    log_mean = theta.log_extra - MIDDLE * size_spread
    mean, mean_ratio = exp(log_mean), exp(size_spread)
    for scenario in range(SCENARIOS):
        zero_chance, log_sum = 1.0 / (1.0 + odds), log(shape + mean)
        of_count = (1.0 - lot_chance) * exp(ways + extra * log_mean - (shape + extra) * log_sum)
        size = of_count + of_lot + freak
        inverse, error = select(sold, 1.0 / size, 0.0), (extra - mean) / (shape + mean)
        count_share = of_count * inverse
        probability = select(sold, odds * zero_chance * size, select(observed, zero_chance, 1.0))
        by_odds = select(sold, zero_chance, select(observed, zero_chance - 1.0, 0.0))
        by_shape = count_share * shape * (rising_slope + theta.log_shape - log_sum - error)
        by_lot = of_lot * inverse * (1.0 - lot_chance) - count_share * lot_chance
        at = _term(step, scenario, _PROBABILITY)
        for value in probability, by_odds, count_share * shape * error, by_shape, by_lot:
            store(terms, at, value)
            at += LANES
        odds, mean, log_mean = odds * odds_ratio, mean * mean_ratio, log_mean + size_spread
