"""The pooled formula's recursion: discounted sums of a history, and the forecast that they give."""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Singles
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.pooled.distribution import (
    MIDDLE,
    MOST_VARIANCE,
    SCENARIO_WEIGHTS,
    SCENARIOS,
    STEP_VARIANCE,
)
from intermittent_engine.kernels.state_space.densities import log_rising
from intermittent_engine.kernels.vector import (
    LANES,
    Vector,
    any_lane,
    clip,
    exp,
    lane,
    load,
    log,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    store,
)

# What the pooled model remembers of a series, and how each period adds to it.
#
# This is equation 4 of docs/methods/pooled-equations.md.
# Everything here is a vector. Its lanes are series when forecasting, and trial values of the shared
# parameters when learning. A demand's "extra" is its size less the first unit.

TINY = 1e-9  # Keeps a ratio defined before there is any evidence.
_IDLE_WEIGHT = 0.7  # Of the zeros before a first demand: the part may not have been on sale.
_OUTLIER_RATIO = 3.0  # A size beyond this many times the usual one counts by its logarithm.
_WILD_RATIO = 5.0  # Beyond this many times that, it counts no more, and is never the usual lot.
_MOST_LOT_VOTES, _VOTE_AGAINST = 3.0, 0.5  # A repeat of the lot is one vote for it.
_USUAL_PRIOR_STRENGTH = 2.0  # The recent demands that the long-run size is worth.


class Shared(NamedTuple):
    """What the catalogue shares. `models.pooled.parameters` says what each one means."""

    occurrence_discount: Vector
    size_discount: Vector
    recent_discount: Vector
    typical_chance: Vector
    occurrence_prior_strength: Vector
    recent_prior_strength: Vector
    unsold_decay: Vector
    unbroken_decay: Vector
    overdue_effect: Vector
    persistence: Vector
    odds_variance_factor: Vector
    odds_drift_variance: Vector
    typical_extra: Vector
    size_prior_variance: Vector
    size_drift_variance: Vector
    size_variance_factor: Vector
    least_size_variance: Vector
    dispersion: Vector
    dispersion_slope: Vector
    dispersion_prior_strength: Vector
    lot_chance: Vector
    lot_prior_strength: Vector
    size_by_chance: Vector
    chance_by_size: Vector


class Evidence(NamedTuple):
    """Discounted sums over a series' history. All are 0 before it starts."""

    demands: Vector  # Periods with a demand, and without, at the occurrence discount.
    zeros: Vector
    sizes: Vector  # Demands, and their extra units, at the size discount.
    extra: Vector
    recent_demands: Vector
    recent_zeros: Vector
    recent_extra: Vector
    wait: Vector  # Zero periods since the last demand, not discounted.
    scatter: Vector  # Squared relative errors of the sizes, beyond a Poisson count's.
    scatter_weight: Vector
    lot: Vector  # The size that recurs most, or 0 before any demand.
    lot_votes: Vector
    lot_repeats: Vector
    lot_trials: Vector


class Factors(NamedTuple):
    """What a season, or a group, multiplies the odds of a demand and its extra units by."""

    odds: Vector
    extra: Vector


@inline
def _two(block: Floats, row: int) -> tuple[Vector, ...]:
    return load(block, row * LANES), load(block, (row + 1) * LANES)


@inline
def _six(block: Floats, row: int) -> tuple[Vector, ...]:
    return _two(block, row) + _two(block, row + 2) + _two(block, row + 4)


@inline
def shared_in(block: Floats) -> Shared:
    """From a block: an array with shape (fields, `LANES`)."""
    return Shared(*(_six(block, 0) + _six(block, 6) + _six(block, 12) + _six(block, 18)))


@inline
def evidence_in(block: Floats) -> Evidence:
    return Evidence(*(_six(block, 0) + _six(block, 6) + _two(block, 12)))


@inline
def factors_in(block: Floats) -> Factors:
    return Factors(*_two(block, 0))


@inline
def observe(shared: Shared, past: Evidence, demand: Vector, season: Factors) -> Evidence:
    """The evidence one period on. A missing demand, NaN, only ages it.

    A zero period counts for its season's odds, so that a day when little sells says little.
    """
    sold, discount = demand > 0.0, shared.size_discount
    count, zero = select(sold, 1.0, 0.0), select(demand == 0.0, season.odds, 0.0)
    kept = select(sold & (past.lot == 0.0), _IDLE_WEIGHT, 1.0)
    extra = scatter = scatter_weight = splat(0.0)
    wild = extra > 0.0
    if any_lane(sold):
        units = select(sold, demand - 1.0, 0.0) / season.extra
        wild = units > _WILD_RATIO * _outlier_limit(past)[0]
        extra, scatter, scatter_weight = _size_terms(past, units)
    # A majority vote finds the lot. Small sizes repeat by chance, so their repeats count for less.
    repeated = sold & (demand == past.lot)
    votes = past.lot_votes + select(repeated, 1.0, -_VOTE_AGAINST * count)
    telling = 1.0 - 1.0 / maximum(past.lot, 1.0)
    trial = count * telling * telling
    return Evidence(
        demands=shared.occurrence_discount * past.demands + count,
        zeros=shared.occurrence_discount * past.zeros * kept + zero,
        sizes=discount * past.sizes + count,
        extra=discount * past.extra + extra,
        recent_demands=shared.recent_discount * past.recent_demands + count,
        recent_zeros=shared.recent_discount * past.recent_zeros * kept + zero,
        recent_extra=shared.recent_discount * past.recent_extra + extra,
        wait=select(sold, 0.0, past.wait + zero),
        scatter=discount * past.scatter + count * scatter,
        scatter_weight=discount * past.scatter_weight + count * scatter_weight,
        lot=select((votes < 0.0) & ~wild, demand, past.lot),
        lot_votes=clip(votes, 0.0, _MOST_LOT_VOTES),
        lot_repeats=discount * past.lot_repeats + select(repeated, trial, 0.0),
        lot_trials=discount * past.lot_trials + trial,
    )


@inline
def _outlier_limit(past: Evidence) -> tuple[Vector, Vector, Vector]:
    """The extra units that make an outlier, the usual ones, and the trust in those."""
    borrowed = _USUAL_PRIOR_STRENGTH * past.extra / (past.sizes + TINY)
    usual = (past.recent_extra + borrowed) / (past.recent_demands + _USUAL_PRIOR_STRENGTH)
    trust = past.sizes / (past.sizes + 1.0)
    return _OUTLIER_RATIO * (1.0 + usual) / (trust * trust + TINY * TINY), usual, trust


@inline
def _size_terms(past: Evidence, extra: Vector) -> tuple[Vector, Vector, Vector]:
    """A demand's extra units, out of season, tamed; then its scatter and that one's weight."""
    limit, usual, trust = _outlier_limit(past)
    if any_lane(extra > limit):
        extra = select(
            extra > limit, limit * (1.0 + log(clip(extra / limit, 1.0, _WILD_RATIO))), extra
        )
    middle, error = 0.5 * (extra + usual), extra - usual
    weight = trust / ((1.0 + middle) * (1.0 + middle))
    return extra, weight * (trust * error * error - middle), weight * middle * middle


# From a series' evidence to its outlook under the pooled model, in nine scenarios.
#
# Each estimate is made in two steps: the series' long run is shrunk toward the catalogue, and its
# recent past toward that long run. These are equations 5 to 9 of docs/methods/pooled-equations.md.

UNSEEN_EXTRA = 0.25  # Added to a series' extra units, so that their mean has a logarithm.

_LONGEST_WAIT = 3.0  # In mean waits. A part grows no more overdue after that.
_ODD_ONE_OUT = 0.1  # How readily a part that is unlike the catalogue is let off its pooling.
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-4, 10.0
MOST_LOG_ODDS = 30.0
_UNBROKEN_DECAY_PER_ZERO = 3.0  # One zero all but ends a run of periods that each had a demand.
_ROUGH_PRIOR_STRENGTH = 0.5  # In demands, for the first look at a size, before its dispersion.
_SCENARIO_OVERLAP = 0.25  # The share of the scenarios' variance that is added within each.


class Odds(NamedTuple):
    """The log odds of a demand in one period are `lasting + passing + overdue`, give or take."""

    lasting: Vector
    passing: Vector
    overdue: Vector
    zero_chance: Vector  # That a wait goes on for another period.
    variance: Vector


class Sizes(NamedTuple):
    """A demand is the `lot` with `lot_chance`, and otherwise 1 plus a negative binomial count."""

    log_lowest: Vector  # The count's mean in the first scenario.
    log_step: Vector  # From each scenario to the next.
    shape: Vector
    lot: Vector
    lot_chance: Vector


class _Periods(NamedTuple):
    """Periods with a demand and without, real or borrowed."""

    demands: Vector
    zeros: Vector


class _Extra(NamedTuple):
    """Two steps from the prior to the logarithm of the mean extra units."""

    long_run: Vector
    recent: Vector
    variance: Vector
    dispersion: Vector


@inline
def outlook(shared: Shared, past: Evidence, group: Factors) -> tuple[Odds, Sizes]:
    """For the next period, out of season."""
    typical_odds = group.odds * shared.typical_chance / (1.0 - shared.typical_chance)
    unsold_factor = 1.0 / (1.0 + shared.unsold_decay * select(past.lot == 0.0, past.zeros, 0.0))
    long_run = _pooled_periods(shared, past, typical_odds, unsold_factor)
    chance, zero_chance = _shares(long_run)
    recent = _Periods(
        shared.recent_prior_strength * chance + past.recent_demands,
        shared.recent_prior_strength * zero_chance + past.recent_zeros,
    )
    # A part that sells seldom, or never has, is likely to sell few at a time.
    relative_chance = chance + chance / typical_odds
    log_prior = log(shared.typical_extra * group.extra * unsold_factor * sqrt(relative_chance))
    extra = _mean_extra(shared, past, log_prior)

    odds = long_run.demands / long_run.zeros
    overdue = zero_chance * (minimum(past.wait * odds, _LONGEST_WAIT) - 1.0)
    log_odds = Odds(
        lasting=log(odds) + shared.chance_by_size * extra.long_run / (long_run.zeros + 1.0),
        passing=log(recent.demands / (recent.zeros * odds)),
        overdue=select(past.lot > 0.0, shared.overdue_effect * overdue, 0.0),
        zero_chance=zero_chance,
        variance=shared.odds_variance_factor
        * (1 / (long_run.demands + 1) + 1 / (long_run.zeros + 1)),
    )
    log_mean = log_prior + extra.long_run + extra.recent
    log_mean += shared.size_by_chance * log(_shares(recent)[0] / chance)
    return log_odds, _sizes(shared, past, log_mean, extra)


@inline
def one_period_later(shared: Shared, odds: Odds) -> Odds:
    return Odds(
        lasting=odds.lasting,
        passing=shared.persistence * odds.passing,
        overdue=odds.zero_chance * odds.overdue,
        zero_chance=odds.zero_chance,
        variance=odds.variance + shared.odds_drift_variance,
    )


@inline
def scenario_odds(odds: Odds, season: Vector) -> tuple[Vector, Vector]:
    """The odds of a demand in the first scenario, and the factor from each scenario to the next."""
    log_step = sqrt(minimum(odds.variance, MOST_VARIANCE) * (1 / STEP_VARIANCE))
    middle = clip(odds.lasting + odds.passing + odds.overdue, -MOST_LOG_ODDS, MOST_LOG_ODDS)
    return season * exp(middle - MIDDLE * log_step), exp(log_step)


@inline
def _shares(periods: _Periods) -> tuple[Vector, Vector]:
    each = 1.0 / (periods.demands + periods.zeros)
    return periods.demands * each, periods.zeros * each


@inline
def _pooled_periods(
    shared: Shared, past: Evidence, typical_odds: Vector, unsold_factor: Vector
) -> _Periods:
    """The series' own periods, and those that it borrows from the catalogue.

    A part that sells many units in every period borrows few zeros.
    """
    zeros = shared.occurrence_prior_strength / (1.0 + typical_odds)
    unbroken = (
        past.demands
        * log(1.0 + past.extra / (past.sizes + TINY))
        * exp(-_UNBROKEN_DECAY_PER_ZERO * past.zeros)
    )
    return _Periods(
        past.demands + zeros * typical_odds * unsold_factor,
        past.zeros + zeros / (1.0 + shared.unbroken_decay * unbroken),
    )


@inline
def _mean_extra(shared: Shared, past: Evidence, log_prior: Vector) -> _Extra:
    """Each step weighs an estimate by its precision, so regular sizes are hardly shrunk at all."""
    count = past.sizes + TINY
    gap = log((past.extra + UNSEEN_EXTRA * minimum(count, 1.0)) / count) - log_prior
    rough_gap = gap * count / (count + _ROUGH_PRIOR_STRENGTH)
    poisson = exp(-(log_prior + rough_gap))  # A Poisson count's squared variation.
    dispersion = _dispersion(shared, past, poisson)
    prior_variance = shared.size_prior_variance + _ODD_ONE_OUT * rough_gap * rough_gap
    own_share = count / (count + (dispersion + poisson) / prior_variance)
    mean = exp(log_prior + own_share * gap)
    inertia = (dispersion + 1.0 / mean) / shared.size_drift_variance
    kept = inertia / (past.recent_demands + inertia)
    return _Extra(
        long_run=own_share * gap,
        recent=log(kept + past.recent_extra / (mean * (past.recent_demands + inertia))),
        variance=kept * (kept * prior_variance * (1.0 - own_share) + shared.size_drift_variance),
        dispersion=dispersion,
    )


@inline
def _dispersion(shared: Shared, past: Evidence, poisson: Vector) -> Vector:
    """The extra units' squared variation beyond `poisson`, shrunk toward that of similar parts."""
    usual = shared.dispersion * exp(-shared.dispersion_slope * log(poisson * shared.typical_extra))
    scatter, weight = maximum(past.scatter, 0.0), past.scatter_weight + TINY
    likeness = (scatter / weight + poisson) / (usual + poisson) + exp(-weight)
    pooling = shared.dispersion_prior_strength * likeness / (likeness + _ODD_ONE_OUT)
    dispersion = (scatter + pooling * usual) / (weight + pooling)
    return clip(dispersion, _LEAST_DISPERSION, _MOST_DISPERSION)


@inline
def _sizes(shared: Shared, past: Evidence, log_mean: Vector, extra: _Extra) -> Sizes:
    variance = minimum(
        shared.size_variance_factor * extra.variance + shared.least_size_variance, MOST_VARIANCE
    )
    repeats = shared.lot_chance * shared.lot_prior_strength + past.lot_repeats
    log_step = sqrt(variance * (1 / STEP_VARIANCE))
    step, multiple, mean_multiple = exp(log_step), splat(1.0), splat(0.0)
    for weight in SCENARIO_WEIGHTS:
        multiple, mean_multiple = multiple * step, mean_multiple + weight * multiple
    return Sizes(
        log_lowest=log_mean - log(mean_multiple),
        log_step=log_step,
        shape=1.0 / (extra.dispersion + _SCENARIO_OVERLAP * variance),
        lot=past.lot,
        lot_chance=select(
            past.lot > 1.0, repeats / (shared.lot_prior_strength + past.lot_trials), 0.0
        ),
    )


# Run the pooled model's recursion over histories: to learn, and to read each series.
#
# A block is an array with shape (fields, `LANES`).

EVIDENCE_FIELDS = len(Evidence._fields)
OUTLOOK_FIELDS = len(Odds._fields + Sizes._fields)
# While learning, a size y keeps a probability of this ÷ y, so that a typing error steers nothing.
_FREAK_CHANCE = 1e-9


class Histories(NamedTuple):
    """Series that end together, as in a `Catalogue`."""

    values: Floats
    offsets: Ints
    seasons: Floats  # The two `Factors` of each period, in a row, up to the last one.


class Readings(NamedTuple):
    outlooks: Floats  # The fields of `Odds` and of `Sizes`, with a column an origin.
    logliks: Floats  # Each series' sum of one-step log probabilities.
    chances: Singles  # One step ahead, in the middle scenario, with shape (series, periods).
    sizes: Singles  # Likewise.


@kernel
def window_logliks(
    trials: Floats, histories: Histories, groups: Floats, origins: Bools, width: int
) -> Floats:
    """The joint log probability of the `width` periods from each origin on, given those before.

    `trials` are blocks of shared parameters, `groups` has each series' `Factors` in a row, and
    `origins` is laid out like the values. The result has a row an origin and a column a trial.
    """
    values, offsets, seasons = histories
    rows = 0
    for is_origin in origins:  # np.count_nonzero is slow to compile.
        rows += is_origin
    result = np.empty((rows, len(trials) * LANES))
    weights, nothing = np.empty((SCENARIOS, LANES)), np.zeros((EVIDENCE_FIELDS, LANES))
    for block in range(len(trials)):
        shared, row = shared_in(trials[block]), 0
        for series in range(len(groups)):
            past, stop = evidence_in(nothing), offsets[series + 1]
            for at in range(offsets[series], stop):
                if origins[at]:
                    odds, sizes = outlook(shared, past, _factors(groups, series))
                    _reset(weights)
                    for later in range(at, min(at + width, stop)):
                        season = _factors(seasons, later - stop)
                        _weigh(weights, odds, sizes, splat(values[later]), season, _FREAK_CHANCE)
                        odds = one_period_later(shared, odds)
                    store(result, (row * len(trials) + block) * LANES, _log_total(weights))
                    row += 1
                past = observe(shared, past, splat(values[at]), _factors(seasons, at - stop))
    return result


@kernel
def run_formula(
    parameters: Floats, histories: Histories, groups: Floats, places: Ints, origins: int
) -> Readings:
    """Read the histories period by period, with blocks of `groups`.

    `places` has a row a series, a column for each period up to the next one, and at an origin its
    number, which is below `origins`. Elsewhere it has −1.
    """
    values, offsets, seasons = histories
    shared, periods = shared_in(parameters), places.shape[1] - 1
    outlooks, logliks = np.empty((OUTLOOK_FIELDS, origins)), np.empty(len(groups) * LANES)
    chances = np.empty((len(places), periods), np.float32)
    sizes_expected = np.empty((len(places), periods), np.float32)
    weights, demands = np.empty((SCENARIOS, LANES)), np.empty(LANES)
    nothing, fields = np.zeros((EVIDENCE_FIELDS, LANES)), np.empty((OUTLOOK_FIELDS, LANES))
    for block in range(len(groups)):
        past, group, loglik = evidence_in(nothing), factors_in(groups[block]), splat(0.0)
        members = range(block * LANES, min((block + 1) * LANES, len(places)))
        for period in range(periods + 1):
            odds, sizes = outlook(shared, past, group)
            for field, value in enumerate(odds[:] + sizes[:]):
                store(fields, field * LANES, value)
            for series in members:
                if places[series, period] >= 0:
                    for field in range(OUTLOOK_FIELDS):
                        outlooks[field, places[series, period]] = fields[field, series % LANES]
            if period == periods:
                break
            season = _factors(seasons, period - periods)
            middle = season.odds * exp(odds.lasting + odds.passing + odds.overdue)
            extra = season.extra * exp(sizes.log_lowest + MIDDLE * sizes.log_step)
            store(fields, 0, middle / (1.0 + middle))
            store(fields, LANES, 1.0 + extra)
            store(demands, 0, splat(math.nan))
            for series in members:
                chances[series, period] = fields[0, series % LANES]
                sizes_expected[series, period] = fields[1, series % LANES]
                at = offsets[series + 1] + period - periods
                if at >= offsets[series]:
                    demands[series % LANES] = values[at]
            demand = load(demands, 0)
            _reset(weights)
            _weigh(weights, odds, sizes, demand, season, 0.0)
            loglik += select(demand >= 0.0, _log_total(weights), 0.0)
            past = observe(shared, past, demand, season)
        store(logliks, block * LANES, loglik)
    return Readings(outlooks, logliks, chances, sizes_expected)


@inline
def _factors(table: Floats, row: int) -> Factors:
    return Factors(splat(table[row, 0]), splat(table[row, 1]))


@inline
def _reset(weights: Floats) -> None:
    for scenario in range(SCENARIOS):
        store(weights, scenario * LANES, splat(SCENARIO_WEIGHTS[scenario]))


@inline
def _log_total(weights: Floats) -> Vector:
    total = splat(1e-300)
    for scenario in range(SCENARIOS):
        total += load(weights, scenario * LANES)
    return log(total)


@inline
def _weigh(
    weights: Floats, odds: Odds, sizes: Sizes, demand: Vector, season: Factors, freak_chance: float
) -> None:
    """Multiply each scenario's weight by the probability that it gives this demand."""
    sold, observed = demand > 0.0, demand >= 0.0
    own, step = scenario_odds(odds, season.odds)
    for scenario in range(SCENARIOS):
        chance = select(observed, select(sold, own, 1.0) / (1.0 + own), 1.0)
        store(weights, scenario * LANES, load(weights, scenario * LANES) * chance)
        own *= step
    if not any_lane(sold):
        return
    extra, shape = select(sold, demand - 1.0, 0.0), sizes.shape
    ways = shape * log(shape) + log_rising(shape, extra)[0] - log_rising(splat(1.0), extra)[0]
    otherwise = select(demand == sizes.lot, sizes.lot_chance, 0.0) + freak_chance / (extra + 1.0)
    log_mean = sizes.log_lowest + log(season.extra)
    mean, step = exp(log_mean), exp(sizes.log_step)
    for scenario in range(SCENARIOS):
        count = exp(ways + extra * log_mean - (shape + extra) * log(shape + mean))
        size = select(sold, (1.0 - sizes.lot_chance) * count + otherwise, 1.0)
        store(weights, scenario * LANES, load(weights, scenario * LANES) * size)
        mean, log_mean = mean * step, log_mean + sizes.log_step


# Discounted sums of any terms of a history, as they stood at chosen origins.


@kernel
def discounted_sums(terms: Singles, discounts: Floats, rows: Ints, seen: Ints) -> Singles:
    """S ← discount × S + term, over the first `seen` columns of each of the `rows`.

    Rows ascend, and `seen` ascends within a row. The result has shape (discounts, origins).
    """
    padded, sums = np.zeros(LANES), np.empty((len(discounts), len(rows)), np.float32)
    for each in range(len(discounts)):
        padded[each] = discounts[each]
    factors, running, column = load(padded, 0), splat(0.0), 0
    for origin in range(len(rows)):
        if origin and rows[origin] != rows[origin - 1]:
            running, column = splat(0.0), 0
        row = rows[origin]
        while column < seen[origin]:
            running = factors * running + terms[row, column]
            column += 1
        for each in range(len(discounts)):
            sums[each, origin] = lane(running, each)
    return sums
