"""Train the networks on windows of a catalogue's past, and judge how much each should count.

A first round of training sees nothing of the last periods, and is judged on them (equation 13). If
it gains anything, a second round goes on with the whole history (equation 12).
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys, Singles, ranges
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.source import mixed
from intermittent_engine.kernels.pooled.likelihood import window_likelihoods
from intermittent_engine.kernels.pooled.network import OUTPUTS, WIDTH, Examples, corrections, train
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.pooled.correction import (
    BOUNDS,
    Correction,
    Network,
    Scaling,
    corrected,
)
from intermittent_engine.models.pooled.features import Context, Features, level_inputs, recent_rise
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.panel import Origins, Panel, origins_of
from intermittent_engine.models.pooled.parameters import FEWEST_SERIES
from intermittent_engine.models.pooled.peers import CATALOGUE
from intermittent_engine.models.pooled.sample import (
    GOLDEN_RATIO,
    Mapper,
    draw_counts,
    drawn,
    last_periods,
    recency_weights,
    uniform,
    with_new_items,
)


class Recipe(NamedTuple):
    most_batches: int  # In each of the two rounds of training.
    rate: float  # At its peak.
    weight_decay: float
    linear_decay: float  # That of the linear path.
    catalogue_decay: float  # That of the catalogue's changes, which tell the date.
    input_noise: float  # In standard deviations.
    first_scale: float  # Of the first layer's random weights.
    joint_share: float  # Of the joint likelihood in the objective, beside that of single steps.


FEWEST_PERIODS, FEWEST_DEMANDS = 10, 500
_MOST_PERIODS = 1_500  # Four years of days.

# The windows.
STEPS = 8  # Of one window.
_MOST_VALUES, _MOST_WINDOWS = 1_200_000, 80_000
_MOST_INPUTS = 40_000_000  # Over all examples. Many covariates leave room for fewer windows.
_WINDOWS_PER_ROOT = 120  # Of the number of values. An origin that is drawn again has other steps.
_VALUES_PER_PART, _WINDOWS_PER_PART = 300_000, 20_000
_HALF_LIFE = 0.3  # Of an origin's chance to be drawn, as a share of the periods learnt from.
_NEAR_STEPS_FIRST = 1.3  # The power that crowds a window's steps toward its origin.
_NEW_ITEM_EVERY = 16
_REPEAT_POWER, _MOST_REPEATS = 0.5, 4

# Many unrelated series support a flexible network. A few that share their shocks need a stiff one.
_FLEXIBLE = Recipe(2_400, 0.004, 0.1, 0.1, 100.0, 0.0, 1.0, 0.55)
_MEDIUM = Recipe(900, 0.004, 1.0, 0.05, 1.0, 0.1, 0.5, 0.7)
_STIFF = Recipe(600, 0.003, 10.0, 2.0, 10.0, 0.3, 0.3, 1.0)
_RECIPES = _FLEXIBLE, _FLEXIBLE, _MEDIUM, _STIFF
_BATCH = 32  # Windows.
_LEAST_SHARE_OF_BATCHES, _VALUES_FOR_ALL_BATCHES = 0.1, 200_000
_WARM_UP = 0.05  # The share of a round in which the rate rises to its peak.
_SECOND_ROUND_RATE = 0.8
_FIRST_MEAN_SQUARE = 1e-4
_NOISE_VALUES = 2**16

# The validation.
_VALIDATION_SHARE, _VALIDATION_REACHES = 0.2, 3  # The shorter of the two is held back.
_MOST_VALIDATION_WINDOWS, _JOINT_SHARE = 8_192, 0.3
# Shares are tried in quarters, for the flexible pair, the medium network and the stiff one.
_QUARTERS = [each for each in itertools.product(range(5), repeat=3) if sum(each) <= 4]
_CANDIDATES = np.array([(pair / 2, pair / 2, *others) for pair, *others in _QUARTERS]) / 4
_GAIN_TOLERANCE = 5e-4  # For each demand. Shares whose gains lie about this close are averaged.
# The first round's networks are out of date when they are judged, the flexible pair most. Between
# these numbers of series it takes over from the best shares, provided that a third of it gains.
_FEW_AND_MANY_SERIES, _FLEXIBLE_ALONE = (700, 2_800), np.array([0.5, 0.5, 0.0, 0.0])
# Gains in margins of error, and the confidence that they give. Attributes tell most about rare
# demands, which a few periods hardly show, so with them a network counts unless it clearly loses.
_CONFIDENCE = (0.5, 1.5), (0.0, 1.0)
_CONFIDENCE_WITH_ATTRIBUTES = (-2.0, -1.0, 0.5, 1.5), (0.0, 0.9, 0.9, 1.0)
_LEAST_SHARE = 0.03


class Windows(NamedTuple):
    """Origins with some of their next steps. Every array has a window along its first axis."""

    keys: Keys
    series: Ints
    seen: Ints
    targets: Ints  # The period of each step.
    repeats: Ints  # How often it is used in one pass.


class TrainingSet(NamedTuple):
    examples: Examples
    windows: Windows
    by_origin: Scaling
    by_step: Scaling
    values: int = 0  # Of the series that the windows were drawn from.


def learn_correction(
    sample: Catalogue,
    log_factors: Floats,
    formula: Formula,
    group_cols: Sequence[str],
    mapper: Mapper,
) -> Correction:
    """`log_factors` are those of each series' prior."""
    if sample.lengths.max(initial=0) > _MOST_PERIODS:
        sample = last_periods(sample, _MOST_PERIODS)
    context, longest = Context.learn(sample, group_cols), int(sample.lengths.max(initial=0))
    demands, calendar = sample.demand_periods, sample.calendar
    is_varied = np.count_nonzero(demands) >= FEWEST_SERIES or bool(context.terms)
    if longest < FEWEST_PERIODS or demands.sum() < FEWEST_DEMANDS or not is_varied:
        return Correction(context.without_network())

    held_back = min(round(_VALIDATION_SHARE * longest), _VALIDATION_REACHES * reach_of(calendar))
    training = training_set(sample, log_factors, formula, context, mapper)
    examples, windows, cutoff = training.examples, training.windows, calendar.periods - held_back
    earlier, later = np.flatnonzero(windows.seen < cutoff), np.flatnonzero(windows.seen >= cutoff)
    if min(len(earlier), len(later)) < _BATCH:
        return Correction(context.without_network(), held_back=held_back)

    learners = [
        _Learner(recipe, number, training, context.hides_season)
        for number, recipe in enumerate(_RECIPES)
    ]

    def trained(demand: Singles, chosen: Ints, rate_share: float) -> Singles:
        own = examples._replace(demand=demand)
        return np.array(list(mapper(lambda each: each.train(own, chosen, rate_share), learners)))

    known = np.where(windows.targets < cutoff, examples.demand, np.float32(np.nan))
    weights, has_attributes = trained(known, earlier, 1.0), bool(formula.priors.attributes)
    shares, gain = validated_shares(weights, training, later, has_attributes, mapper)
    if not shares.any():
        return Correction(context.without_network(), None, gain, held_back)
    learners = list(itertools.compress(learners, shares))
    weights = trained(examples.demand, np.arange(len(windows.keys)), _SECOND_ROUND_RATE)
    scalings = training.by_origin, training.by_step
    # By week or day the networks lean on the catalogue's course, which saved parameters stop
    # following. What attributes teach does not go out of date.
    fresh = 0 if context.hides_season or has_attributes else reach_of(calendar)
    network = Network(*scalings, weights, shares[shares > 0], 0.0, level_inputs(calendar), fresh)
    return Correction(context, network, gain, held_back)


def reach_of(calendar: Calendar) -> int:
    """The steps ahead that are learnt. A later one is corrected like the last of these."""
    per_year = periods_per_year(calendar) or 12
    return 35 if per_year > 60 else 16 if per_year > 13 else 14 if per_year > 4 else STEPS


def training_set(
    sample: Catalogue, log_factors: Floats, formula: Formula, context: Context, mapper: Mapper
) -> TrainingSet:
    longest, reach = int(sample.lengths.max()), reach_of(sample.calendar)
    whole = np.flatnonzero(sample.observed_periods)[: _MOST_VALUES // longest]
    series, rows = with_new_items(sample, whole, longest, _NEW_ITEM_EVERY, reach + STEPS)
    room = _MOST_INPUTS // (STEPS * context.step_inputs)
    count = min(_WINDOWS_PER_ROOT * len(series.values) ** 0.5, _MOST_WINDOWS, room)
    rates = window_rates(series, formula.priors.importance(sample)[rows], count)
    size = int(min(_VALUES_PER_PART / longest, max(_WINDOWS_PER_PART * len(series) / count, 1_000)))

    def part(first: int, scalings: Sequence[Scaling] = ()) -> TrainingSet:
        """Every part is a random sample of the series, so the first can set the scalings."""
        own = slice(first, min(first + size, len(series)))
        history = series.slice(own.start, own.stop)
        origins, steps, keys = drawn_windows(
            history, rates[slice(*series.offsets[[own.start, own.stop]])]
        )
        panel = Panel.of(history, origins)
        state = formula.state(history.calendar, log_factors[rows[own]], panel)
        features = Features.of(context, history, panel, state)
        thetas = features.thetas(steps)
        inputs = features.origin_inputs(), features.step_inputs(steps, thetas)
        by_origin, by_step = scalings or map(Scaling.learn, inputs)
        examples = Examples(
            by_origin=by_origin.applied(inputs[0], 1, len(keys))[:, 0],
            by_step=by_step.applied(inputs[1], STEPS, len(keys)),
            thetas=np.ascontiguousarray(thetas.T, np.float32),
            demand=np.ascontiguousarray(panel.ahead(steps).T),
            lots=state.sizes.lot,
            size_units=state.variation,
        )
        # New and rising items are few, and their errors large beside their histories.
        rise = recent_rise(inputs[0], history.calendar)
        repeats = np.exp(_REPEAT_POWER * rise).round().clip(1, _MOST_REPEATS).astype(np.int64)
        targets = (origins.seen + steps).T
        windows = Windows(keys, rows[own][origins.series], origins.seen, targets, repeats)
        return TrainingSet(examples, windows, by_origin, by_step)

    first = part(0)
    scalings = first.by_origin, first.by_step
    # A last part of a few series might have no window.
    others = range(size, len(series) - size // 20, size)
    parts = [first, *mapper(lambda start: part(start, scalings), others)]
    examples = map(np.concatenate, zip(*(each.examples for each in parts), strict=True))
    windows = map(np.concatenate, zip(*(each.windows for each in parts), strict=True))
    return TrainingSet(Examples(*examples), Windows(*windows), *scalings, len(series.values))


def window_rates(sample: Catalogue, importance: Floats, count: float) -> Floats:
    """The mean number of windows that start at each value, for about `count` in all."""
    half_life = max(_HALF_LIFE * sample.lengths.max(), reach_of(sample.calendar))
    weights = recency_weights(sample, importance, half_life)
    return np.asarray(weights * count / weights.sum())


def drawn_windows(sample: Catalogue, rates: Floats) -> tuple[Origins, Ints, Keys]:
    """Origins, their distinct steps with a column for each, and their keys."""
    counts = draw_counts(sample, rates, "windows")
    origins, order = origins_of(sample, np.arange(len(counts)).repeat(counts))
    left, copy = (
        sample.calendar.periods - origins.seen,
        ranges(np.zeros_like(counts), counts)[order],
    )
    keys = mixed(sample.ids.to_numpy())[origins.series] + (left << 32 | copy << 8).astype(np.uint64)
    places = np.arange(STEPS)[:, None]
    strata = (places + uniform(keys + places.astype(np.uint64), "steps")) / STEPS
    spare = np.maximum(np.minimum(left, reach_of(sample.calendar)) - STEPS + 1, 1)
    return origins, places + (strata**_NEAR_STEPS_FIRST * spare).astype(np.int64), keys


class _Learner:
    """One network, with its optimiser's state and its own random stream."""

    def __init__(
        self, recipe: Recipe, seed: int, training: TrainingSet, hides_season: bool
    ) -> None:
        self._recipe, self._random = recipe, np.random.default_rng(seed)
        self._windows = training.windows
        effort = (training.values / _VALUES_FOR_ALL_BATCHES) ** 0.5
        self._batches = int(recipe.most_batches * min(max(effort, _LEAST_SHARE_OF_BATCHES), 1))
        inputs = training.by_origin.width + training.by_step.width
        first = self._random.normal(0, recipe.first_scale * inputs**-0.5, (inputs, WIDTH))
        first[:, :OUTPUTS] = 0  # With the last layer at 0 too, the first correction is none.
        hidden = self._random.normal(0, WIDTH**-0.5, WIDTH * WIDTH)
        weights = np.concatenate([first.ravel(), hidden, np.zeros(WIDTH * LANES)])
        self._decays = np.full(len(weights), recipe.weight_decay, np.float32)
        of_first = self._decays[: first.size].reshape(first.shape)
        of_catalogue = [name.startswith(CATALOGUE) for name in training.by_origin.names]
        of_first[np.flatnonzero(of_catalogue)] = recipe.catalogue_decay
        of_first[:, :OUTPUTS] = recipe.linear_decay
        of_season = np.flatnonzero([name.startswith(CATALOGUE) for name in training.by_step.names])
        if hides_season:
            of_first[training.by_origin.width + of_season] = recipe.catalogue_decay
        self._state = np.array(np.broadcast_arrays(weights, 0, _FIRST_MEAN_SQUARE), np.float32)

    def train(self, examples: Examples, windows: Ints, rate_share: float) -> Singles:
        """The weights after one round, in which the rate rises and then falls along a cosine.

        The windows lie around a circle by their keys, and a batch is those that follow a point on
        it. So one more window changes only the batches that it joins.
        """
        recipe, count, repeats = self._recipe, self._batches, self._windows.repeats[windows]
        keys = self._windows.keys[windows].repeat(repeats)
        keys += ranges(np.zeros_like(repeats), repeats).astype(np.uint64)
        places = uniform(keys, f"batches {self._random.random()}")
        order = np.argsort(places)
        # Counted from the end, so that the last batches stay the same when there is one more.
        points = GOLDEN_RATIO * np.arange(count)[::-1] % 1
        following = np.searchsorted(places[order], points)[:, None] + np.arange(_BATCH)
        batches = windows.repeat(repeats)[order[following % len(order)]]
        done = np.arange(1, count + 1) / count
        peak, rising = rate_share * recipe.rate, np.minimum(done / _WARM_UP, 1)
        rates = peak * rising * np.cos(np.pi / 2 * done) ** 2
        size = _NOISE_VALUES + _BATCH * (examples.by_step[0].size + examples.by_origin.shape[1])
        noise = recipe.input_noise * self._random.standard_normal(size, np.float32)
        train(
            self._state, examples, BOUNDS, batches, rates, noise, self._decays, recipe.joint_share
        )
        return np.array(self._state[0])


def validated_shares(
    weights: Singles, training: TrainingSet, held_back: Ints, has_attributes: bool, mapper: Mapper
) -> tuple[Floats, float]:
    """Each network's share, and the most that any gain in the log-likelihood of a period.

    Dear items have more windows than cheap ones, and so count for more.
    """
    windows, count = training.windows, min(len(held_back), _MOST_VALIDATION_WINDOWS)
    chosen = held_back[drawn(windows.keys[held_back], count // LANES * LANES, "validation")]
    some = Examples._make(each[chosen] for each in training.examples)
    thetas, demand = (np.ascontiguousarray(each.T, float) for each in (some.thetas, some.demand))
    shifts = corrections(weights, some.by_origin, some.by_step, some.size_units, BOUNDS)
    periods = (demand >= 0).sum(axis=0)
    scale = 1 / max(periods.sum(), 1)
    tolerance = _GAIN_TOLERANCE * max(int(np.count_nonzero(demand > 0)), 1) * scale

    def logliks(shares: Floats) -> Floats:
        changed = corrected(thetas, shifts, shares)
        return np.asarray(scale * window_likelihoods(changed, some.lots, demand, _JOINT_SHARE)[0])

    def in_margins(gains: Floats) -> float:
        margin = _margin_of_error(gains, periods, windows.series[chosen], windows.seen[chosen])
        return float(gains.sum() / (margin + tolerance))

    by_window = np.array(list(mapper(logliks, _CANDIDATES)))
    without = by_window[0]
    gains = (by_window - without).sum(axis=1)
    votes = np.exp((gains - gains.max()) / tolerance)
    confidence = np.interp(in_margins(np.average(by_window - without, 0, votes)), *_CONFIDENCE)
    best = confidence * np.average(_CANDIDATES, 0, votes)
    series = len(np.unique(windows.series))
    support = in_margins(logliks(_FLEXIBLE_ALONE / 3) - without)
    flexible = np.interp(np.log(series), np.log(_FEW_AND_MANY_SERIES), [0, 1])
    if has_attributes:
        flexible *= np.interp(support, *_CONFIDENCE_WITH_ATTRIBUTES)
    else:
        flexible *= confidence * np.interp(support, *_CONFIDENCE)
    shares = flexible * _FLEXIBLE_ALONE + (1 - flexible) * best
    # A small share falls smoothly to 0, which saves that network's work.
    shares = np.minimum(shares, np.maximum(2 * (shares - _LEAST_SHARE), 0))
    return shares, float(gains.max())


def _margin_of_error(gains: Floats, periods: Floats, series: Ints, seen: Ints) -> float:
    """Of their sum, where the windows of one series are alike, and so are those of one origin."""
    residuals = gains - periods * gains.sum() / max(periods.sum(), 1)
    error = max(np.linalg.norm(np.bincount(each, residuals)) for each in (series, seen))
    degrees = max(len(np.unique(seen)) - 1, 1)
    critical = 1.96 + 2.37 / degrees + 4.0 / degrees**2  # Close to Student's 97.5% point.
    return float(critical * error)
