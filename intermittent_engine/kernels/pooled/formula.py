"""The pooled formula: the sums that it keeps of a series, and the forecast that they give.

These are equations 4 to 9 of docs/methods/pooled-equations.md. Each estimate takes two steps: the
series' long run is shrunk toward its prior, and its recent past toward that long run.

Every number is a vector. Its lanes are series when forecasting, and trial values of the shared
parameters when learning. A block is an array with shape (fields, `LANES`). A demand's extra units
are its size less the first unit.
"""

import math
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, Singles
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.pooled.likelihood import (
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
    load,
    log,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    store,
)

TINY = 1e-9  # Keeps a ratio defined before there is any evidence.
_IDLE_WEIGHT = 0.7  # Of the zeros before a first demand: the part may not have been on sale.
_OUTLIER_RATIO = 3.0  # A size beyond this many times the usual one counts by its logarithm.
_WILD_RATIO = 5.0  # Beyond this many times that, it counts no more, and is never the usual lot.
_MOST_LOT_VOTES, _VOTE_AGAINST = 3.0, 0.5  # A repeat of the lot is one vote for it.
_USUAL_PRIOR_STRENGTH = 2.0  # The recent demands that the long-run size is worth.
UNSEEN_EXTRA = 0.25  # Added to a series' extra units, so that their mean has a logarithm.
_LONGEST_WAIT = 3.0  # In mean waits. A part grows no more overdue after that.
_ODD_ONE_OUT = 0.1  # How readily a part that is unlike the catalogue is let off its pooling.
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-4, 10.0
MOST_LOG_ODDS = 30.0
_UNBROKEN_DECAY_PER_ZERO = 3.0  # One zero all but ends a run of periods that each had a demand.
_ROUGH_PRIOR_STRENGTH = 0.5  # In demands, for the first look at a size, before its dispersion.
_SCENARIO_OVERLAP = 0.25  # The share of the scenarios' variance that is added within each.
_ATYPICAL_SQUARE = 30.0  # The squared standard score of a chance that its prior cannot explain.
_LEAST_NOISE = 0.02  # However regular sizes were, their level may drift by this variance.
_SINGLE_UNITS_DECAY_PER_EXTRA = 3.0  # One larger demand all but ends a run of single units.
# While learning, a size y keeps a probability of this ÷ y, so that a typing error steers nothing.
_FREAK_CHANCE = 1e-9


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
    unsold_size_decay: Vector
    single_units_decay: Vector
    odds_factor_power: Vector
    size_factor_power: Vector
    size_prior_variance_slope: Vector
    atypical_release: Vector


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
    """Multipliers of the odds of a demand and of its extra units, or their logarithms."""

    odds: Vector
    extra: Vector


class ItemPrior(NamedTuple):
    """What an item's groups and attributes say of it, before any history."""

    odds: Vector
    extra: Vector
    size_variance: Vector  # Of the logarithm of its mean extra units.


@inline
def _two(block: Floats, row: int) -> tuple[Vector, ...]:
    return load(block, row * LANES), load(block, (row + 1) * LANES)


@inline
def _six(block: Floats, row: int) -> tuple[Vector, ...]:
    return _two(block, row) + _two(block, row + 2) + _two(block, row + 4)


@inline
def shared_in(block: Floats) -> Shared:
    """From a block: an array with shape (fields, `LANES`)."""
    first = _six(block, 0) + _six(block, 6) + _six(block, 12)
    return Shared(*(first + _six(block, 18) + _six(block, 24)))


@inline
def evidence_in(block: Floats) -> Evidence:
    return Evidence(*(_six(block, 0) + _six(block, 6) + _two(block, 12)))


@inline
def _prior_in(block: Floats) -> ItemPrior:
    return ItemPrior(load(block, 0), load(block, LANES), load(block, 2 * LANES))


@inline
def prior_of(shared: Shared, log_factors: Factors) -> ItemPrior:
    typical_odds = shared.typical_chance / (1.0 - shared.typical_chance)
    return ItemPrior(
        typical_odds * exp(shared.odds_factor_power * log_factors.odds),
        shared.typical_extra * exp(shared.size_factor_power * log_factors.extra),
        shared.size_prior_variance * exp(shared.size_prior_variance_slope * log_factors.extra),
    )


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
    noise: Vector  # The squared variation of one demand's extra units.


@inline
def outlook(shared: Shared, past: Evidence, prior: ItemPrior) -> tuple[Odds, Sizes]:
    """For the next period, out of season."""
    unsold = select(past.lot == 0.0, past.zeros, 0.0)
    long_run = _pooled_periods(shared, past, prior.odds, unsold)
    chance, zero_chance = _shares(long_run)
    recent = _Periods(
        shared.recent_prior_strength * chance + past.recent_demands,
        shared.recent_prior_strength * zero_chance + past.recent_zeros,
    )
    # A part that sells seldom, or never has, or only in ones, is likely to sell few at a time.
    single_units = past.sizes * exp(-_SINGLE_UNITS_DECAY_PER_EXTRA * past.extra)
    decay = 1.0 + shared.unsold_size_decay * unsold + shared.single_units_decay * single_units
    log_prior = log(prior.extra * sqrt(chance + chance / prior.odds) / decay)
    extra = _mean_extra(shared, past, log_prior, prior.size_variance)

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
def _pooled_periods(shared: Shared, past: Evidence, prior_odds: Vector, unsold: Vector) -> _Periods:
    """The series' own periods, and those that it borrows from the catalogue.

    A part whose chance is far from the prior's borrows few periods, and one that sells many units
    in every period borrows few zeros.
    """
    strength, zero_chance = shared.occurrence_prior_strength, 1.0 / (1.0 + prior_odds)
    periods = past.demands + past.zeros
    gap = past.zeros - periods * zero_chance
    variance = periods * prior_odds * zero_chance * zero_chance * (1.0 + periods / strength)
    atypical = gap * gap / (gap * gap + _ATYPICAL_SQUARE * (variance + 0.25))
    atypical *= atypical
    zeros = zero_chance / (1.0 / strength + shared.atypical_release * atypical * atypical)
    unbroken = (
        past.demands
        * log(1.0 + past.extra / (past.sizes + TINY))
        * exp(-_UNBROKEN_DECAY_PER_ZERO * past.zeros)
    )
    return _Periods(
        past.demands + zeros * prior_odds / (1.0 + shared.unsold_decay * unsold),
        past.zeros + zeros / (1.0 + shared.unbroken_decay * unbroken),
    )


@inline
def _mean_extra(shared: Shared, past: Evidence, log_prior: Vector, variance: Vector) -> _Extra:
    """Each step weighs an estimate by its precision, so regular sizes are hardly shrunk at all."""
    count = past.sizes + TINY
    gap = log((past.extra + UNSEEN_EXTRA * minimum(count, 1.0)) / count) - log_prior
    rough_gap = gap * count / (count + _ROUGH_PRIOR_STRENGTH)
    poisson = exp(-(log_prior + rough_gap))  # A Poisson count's squared variation.
    dispersion = _dispersion(shared, past, poisson)
    prior_variance = variance + _ODD_ONE_OUT * rough_gap * rough_gap
    own_share = count / (count + (dispersion + poisson) / prior_variance)
    mean = exp(log_prior + own_share * gap)
    noise = dispersion + 1.0 / mean
    inertia = noise / shared.size_drift_variance
    kept = inertia / (past.recent_demands + inertia)
    return _Extra(
        long_run=own_share * gap,
        recent=log(kept + past.recent_extra / (mean * (past.recent_demands + inertia))),
        variance=kept * (kept * prior_variance * (1.0 - own_share) + shared.size_drift_variance),
        dispersion=dispersion,
        noise=noise,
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
    # Sizes that have been regular are not given the least variance of an erratic catalogue.
    least = shared.least_size_variance
    least /= 1.0 + shared.atypical_release * least / (_LEAST_NOISE + 2.0 * extra.noise)
    variance = minimum(shared.size_variance_factor * extra.variance + least, MOST_VARIANCE)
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


EVIDENCE_FIELDS = len(Evidence._fields)
OUTLOOK_FIELDS = len(Odds._fields + Sizes._fields)
_PRIOR_FIELDS = len(ItemPrior._fields)


class Histories(NamedTuple):
    """Series that end together, as in a `Catalogue`."""

    values: Floats
    offsets: Ints
    seasons: Floats  # The two `Factors` of each period, in a row, up to the last one.


class Run(NamedTuple):
    """What the formula made of some periods."""

    evidence: Floats  # After the last of them, in blocks.
    outlooks: Floats  # The fields of `Odds` and of `Sizes`, with a column an origin.
    logliks: Floats  # Each series' sum of one-step log probabilities.
    chances: Singles  # One step ahead, in the middle scenario, with shape (periods, series).
    sizes: Singles  # Likewise.


@kernel
def window_logliks(
    trials: Floats, histories: Histories, log_factors: Floats, origins: Bools, width: int
) -> Floats:
    """The joint log probability of the `width` periods from each origin on, given those before.

    `trials` are blocks of shared parameters, `log_factors` has a row a series, and `origins` is
    laid out like the values. The result has a row an origin and a column a trial.
    """
    values, offsets, seasons = histories
    rows = 0
    for is_origin in origins:  # np.count_nonzero is slow to compile.
        rows += is_origin
    result = np.empty((rows, len(trials) * LANES))
    weights, nothing = np.empty((SCENARIOS, LANES)), np.zeros((EVIDENCE_FIELDS, LANES))
    for block in range(len(trials)):
        shared, row = shared_in(trials[block]), 0
        for series in range(len(log_factors)):
            past, stop = evidence_in(nothing), offsets[series + 1]
            prior = prior_of(shared, _factors(log_factors, series))
            for at in range(offsets[series], stop):
                if origins[at]:
                    odds, sizes = outlook(shared, past, prior)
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
    parameters: Floats,
    start: Floats,
    log_factors: Floats,
    demand: Floats,
    seasons: Floats,
    series: Ints,
    seen: Ints,
    with_logliks: bool,
) -> Run:
    """Take in the `demand`, a row a period, from blocks of `start`ing evidence.

    An origin is a series and the number of those periods that it has seen, which ascends.
    """
    shared, (periods, count) = shared_in(parameters), demand.shape
    evidence, outlooks = start.copy(), np.empty((OUTLOOK_FIELDS, len(series)))
    chances = np.empty((periods, count), np.float32)
    sizes_expected = np.empty((periods, count), np.float32)
    logliks, weights = np.zeros(len(start) * LANES), np.empty((SCENARIOS, LANES))
    fields, origin = np.empty((OUTLOOK_FIELDS, LANES)), 0
    priors = np.empty((len(start), _PRIOR_FIELDS, LANES))
    for block in range(len(start)):
        _put(priors[block], prior_of(shared, Factors(*_two(log_factors[block], 0)))[:])
    for period in range(periods + 1):
        for block in range(len(start)):
            first, stop = block * LANES, min((block + 1) * LANES, count)
            past, prior = evidence_in(evidence[block]), _prior_in(priors[block])
            odds, sizes = outlook(shared, past, prior)
            _put(fields, odds[:] + sizes[:])
            while origin < len(series) and seen[origin] == period and series[origin] < stop:
                for field in range(OUTLOOK_FIELDS):
                    outlooks[field, origin] = fields[field, series[origin] - first]
                origin += 1
            if period == periods:
                continue
            season = _factors(seasons, period)
            middle = season.odds * exp(odds.lasting + odds.passing + odds.overdue)
            extra = season.extra * exp(sizes.log_lowest + MIDDLE * sizes.log_step)
            _put(fields, (middle / (1.0 + middle), 1.0 + extra, splat(math.nan)))
            for at in range(first, stop):
                chances[period, at] = fields[0, at - first]
                sizes_expected[period, at] = fields[1, at - first]
                fields[2, at - first] = demand[period, at]
            own = load(fields, 2 * LANES)
            if with_logliks:
                _reset(weights)
                _weigh(weights, odds, sizes, own, season, 0.0)
                loglik = select(own >= 0.0, _log_total(weights), 0.0)
                store(logliks, first, load(logliks, first) + loglik)
            _put(evidence[block], observe(shared, past, own, season)[:])
    return Run(evidence, outlooks, logliks, chances, sizes_expected)


@inline
def _put(block: Floats, vectors: tuple[Vector, ...]) -> None:
    for field, vector in enumerate(vectors):
        store(block, field * LANES, vector)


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
