"""The networks that correct the formula: their examples, their training and their weights."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.distribution import MOST_VARIANCE, STEP_VARIANCE
from intermittent_engine.kernels.pooled.likelihood import LOG_EXTRA, PeriodLaw, window_likelihoods
from intermittent_engine.kernels.pooled.network import (
    OUTPUTS,
    TILE,
    WIDTH,
    Bounds,
    Examples,
    corrections,
    standardised,
    train,
)
from intermittent_engine.kernels.vector import LANES
from intermittent_engine.models.pooled.features import CATALOGUE, Context, Reading, recent_rise
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.panel import (
    Inputs,
    Mapper,
    Origins,
    Panel,
    last_periods,
    some_rows,
)
from intermittent_engine.models.pooled.parameters import FEWEST_SERIES

# The learnt networks, and how their corrections change the formula's laws (equation 11).

# Sizes keep the formula's range. The odds may spread further, as an idle item is dead or returns.
_MOST_VARIANCES = np.array([9.0, MOST_VARIANCE])  # Of the log odds, and of the log size.
_WIDEST_ODDS, _WIDEST_SIZE = np.log(_MOST_VARIANCES / STEP_VARIANCE) / 2
BOUNDS = Bounds(
    correction=np.array(PeriodLaw(6.0, 4.0, 2.0, 2.0, 3.0, 4.0)),
    lowest=np.array(PeriodLaw(-np.inf, -np.inf, -np.inf, -np.inf, np.log(1 / 11), -np.inf)),
    highest=np.array(PeriodLaw(np.inf, np.inf, _WIDEST_ODDS, _WIDEST_SIZE, np.log(1e4), np.inf)),
)
_MOST_DISAGREEMENT = 0.1  # Of variance. More would lengthen tails that the data hardly shows.
_MOST_DEVIATIONS = 5.0
_SCALING_WINDOWS, _LEAST_RANGE, _MOST_SCALES_IN_RANGE = 8_000, 1e-4, 100


@dataclass(frozen=True, eq=False)
class Scaling:
    """Standardises inputs, and holds each within the range that learning saw."""

    names: tuple[str, ...]
    table: Singles  # As `standardised` takes it.

    @classmethod
    def learn(cls, inputs: Inputs) -> Self:
        """An input that never varied is left out."""
        rows = {}
        for name, values in inputs.items():
            low, high = float(values.min()), float(values.max())
            some = values[..., :: max(values.shape[-1] // _SCALING_WINDOWS, 1)].astype(np.float64)
            centre, scale = some.mean(), max(some.std(), (high - low) / _MOST_SCALES_IN_RANGE)
            if high - low > _LEAST_RANGE:
                low = max(low, centre - _MOST_DEVIATIONS * scale)
                rows[name] = centre, 1 / scale, low, min(high, centre + _MOST_DEVIATIONS * scale)
        return cls(tuple(rows), np.array(list(rows.values()), np.float32).reshape(-1, 4))

    @property
    def width(self) -> int:
        """With room for a constant."""
        return (len(self.names) // TILE + 1) * TILE

    def applied(self, inputs: Inputs, steps: int, origins: int) -> Singles:
        stacked = np.empty((len(self.names), steps, origins), np.float32)
        for at, name in enumerate(self.names):
            stacked[at] = inputs[name]
        return standardised(stacked, self.table, self.width)


@dataclass(frozen=True, eq=False)
class Network:
    by_origin: Scaling
    by_step: Scaling
    weights: Singles  # A row for each of the networks that are averaged.
    shares: Floats  # How much each one's correction counts.
    caution: float  # The multiple of their variance that the scenarios' variance gains.

    def corrected(
        self, laws: Floats, by_origin: Singles, by_step: Singles, size_units: Floats
    ) -> Floats:
        shifts = corrections(self.weights, by_origin, by_step, size_units, BOUNDS)
        return corrected(laws, shifts, self.shares, self.caution)


def corrected(laws: Floats, shifts: Floats, shares: Floats, caution: float) -> Floats:
    """Where the networks disagree about a size, its scenarios spread by more."""
    changed = laws.copy()
    for share, shift in zip(shares, shifts, strict=True):
        changed += share * shift
    law = PeriodLaw(*changed)
    variance = np.minimum(caution * shifts[:, LOG_EXTRA].var(axis=0), _MOST_DISAGREEMENT)
    law.log_size_spread[:] = np.log(np.exp(2 * law.log_size_spread) + variance / STEP_VARIANCE) / 2
    return changed.clip(BOUNDS.lowest[:, None, None], BOUNDS.highest[:, None, None], changed)


def weight_count(by_origin: Scaling, by_step: Scaling) -> int:
    return (by_origin.width + by_step.width + WIDTH + LANES) * WIDTH


# The windows of a catalogue's past that the networks learn from, as arrays for the kernels.

STEPS = 8  # Of one window.
_MOST_VALUES, _MOST_WINDOWS = 1_200_000, 80_000
_MOST_INPUTS = 40_000_000  # Over all examples. Many covariates leave room for fewer windows.
_WINDOWS_PER_ROOT = 120  # Of the number of values. An origin that is drawn again has other steps.
_VALUES_PER_PART, _WINDOWS_PER_PART = 300_000, 20_000
_HALF_LIFE = 0.3  # Of an origin's chance to be drawn, as a share of the periods learnt from.
_NEAR_STEPS_FIRST = 1.3  # The power that crowds a window's steps toward its origin.
_COPY_EVERY = 16
_REPEAT_POWER, _MOST_REPEATS = 0.5, 4


class TrainingSet(NamedTuple):
    examples: Examples
    by_origin: Scaling
    by_step: Scaling
    origins: Origins
    repeats: Ints  # How often each window is used in an epoch.
    targets: Ints  # The period of each step of each window.
    values: int = 0  # Of the series that the windows were drawn from.


def reach_of(calendar: Calendar) -> int:
    """The steps ahead that are learnt. A later one is corrected like the last of these."""
    per_year = periods_per_year(calendar) or 12
    return 35 if per_year > 60 else 16 if per_year > 13 else 14 if per_year > 4 else STEPS


def training_set(
    sample: Catalogue, factors: Floats, formula: Formula, context: Context, mapper: Mapper
) -> TrainingSet:
    """`factors` are those that the rest of its groups give each series.

    Some series come twice, once without their past, to teach what can be said of a new item.
    """
    longest, reach = int(sample.lengths.max()), reach_of(sample.calendar)
    observed = np.flatnonzero(sample.observed_periods)
    whole = observed[some_rows(len(observed), _MOST_VALUES / (len(observed) * longest))]
    rows = np.append(whole, whole[_COPY_EVERY - 1 :: _COPY_EVERY])
    periods = np.where(np.arange(len(rows)) < len(whole), longest, reach + STEPS)
    values = int(np.minimum(sample.lengths[rows], periods).sum())
    room = _MOST_INPUTS // (STEPS * context.step_inputs)
    windows = min(int(_WINDOWS_PER_ROOT * values**0.5), _MOST_WINDOWS, room)
    needed = max(len(rows) * longest // _VALUES_PER_PART, windows // _WINDOWS_PER_PART, 1)
    parts, shuffled = min(needed, len(whole)), np.random.default_rng(0).permutation(len(rows))

    def part(number: int, scalings: tuple[Scaling, ...] = ()) -> TrainingSet:
        """Every part is a cross-section of the series, so the first can set the scalings."""
        own = shuffled[number::parts]
        history = last_periods(sample.take(rows[own]), periods[own])
        origins, steps = drawn_windows(history, windows // parts, np.random.default_rng(number))
        reading = Reading.of(history, formula.read(history, origins, factors[rows[own]]), context)
        found = _examples(reading, steps, scalings)
        return found._replace(origins=origins._replace(rows=rows[own][origins.rows]))

    first = part(0)
    scalings = first.by_origin, first.by_step
    sets = [first, *mapper(lambda number: part(number, scalings), range(1, parts))]
    examples = zip(*(each.examples for each in sets), strict=True)
    return first._replace(
        examples=Examples(*map(np.concatenate, examples)),
        origins=Origins(*map(np.concatenate, zip(*(each.origins for each in sets), strict=True))),
        repeats=np.concatenate([each.repeats for each in sets]),
        values=values,
        targets=np.concatenate([each.targets for each in sets]),
    )


def drawn_windows(
    history: Catalogue, count: int, random: np.random.Generator
) -> tuple[Origins, Ints]:
    """Origins, denser where they are later, and distinct steps with a column for each."""
    every = Origins.every(history)
    left = history.calendar.periods - every.seen
    half_life = max(_HALF_LIFE * int(left.max()), reach_of(history.calendar))
    reached = np.exp2(-left / half_life).cumsum()
    marks = (np.arange(count) + random.random(count)) * (reached[-1] / count)
    chosen = np.minimum(np.searchsorted(reached, marks), len(reached) - 1)
    order = np.arange(STEPS)[:, None]
    strata = (order + random.random((STEPS, count))) / STEPS
    spare = np.maximum(np.minimum(left[chosen], reach_of(history.calendar)) - STEPS + 1, 1)
    steps = order + (strata**_NEAR_STEPS_FIRST * spare).astype(np.int64)
    return Origins(every.rows[chosen], every.seen[chosen]), steps


def held_demand(panel: Panel, steps: Ints) -> Singles:
    """The demand at each step from each origin, and NaN beyond the last period."""
    columns = panel.columns + steps
    return panel.values[panel.origins.rows, np.where(columns < panel.values.shape[1], columns, 0)]


def _examples(reading: Reading, steps: Ints, scalings: tuple[Scaling, ...]) -> TrainingSet:
    panel, laws, count = reading.panel, reading.laws(steps), steps.shape[1]
    inputs = reading.origin_inputs(), reading.step_inputs(steps, laws)
    by_origin, by_step = scalings or map(Scaling.learn, inputs)
    # New and rising items are few, and their errors large beside their histories.
    rise = recent_rise(inputs[0], reading.formula.calendar)
    repeats = np.exp(_REPEAT_POWER * rise).round().clip(1, _MOST_REPEATS).astype(np.int64)
    examples = Examples(
        by_origin=by_origin.applied(inputs[0], 1, count)[:, 0],
        by_step=by_step.applied(inputs[1], STEPS, count),
        laws=np.ascontiguousarray(laws.T, np.float32),
        demand=np.ascontiguousarray(held_demand(panel, steps).T),
        lots=reading.formula.sizes.lot,
        size_units=reading.formula.variation,
    )
    return TrainingSet(
        examples, by_origin, by_step, panel.origins, repeats, (panel.origins.seen + steps).T
    )


# How much each network counts, by the windows that it has not seen (equation 13).

# The shares that are tried, from none: quarters for the flexible pair, the medium and the stiff.
_QUARTERS = [each for each in itertools.product(range(5), repeat=3) if sum(each) <= 4]
_CANDIDATES = np.array([(pair / 2, pair / 2, *others) for pair, *others in _QUARTERS]) / 4
_FLEXIBLE_SHARES = _CANDIDATES[:, :2].sum(axis=1)
_CAUTIONS = 0.0, 0.5, 1.0, 2.0, 4.0
_MOST_VALIDATION_WINDOWS, _JOINT_SHARE = 4_096, 0.3
# The first round's networks are out of date when they are judged, the flexible ones most. Between
# these numbers of series, they get a head start that rises to this multiple of the best gain.
_FEW_AND_MANY_SERIES, _HEAD_START = (700, 2_800), 1.5
_GAIN_TOLERANCE = 5e-4  # For each demand. Shares whose gains lie about this close are averaged.


def validated_shares(
    weights: Singles, training: TrainingSet, held_back: Ints, mapper: Mapper
) -> tuple[Floats, float, float]:
    """Each network's share, the caution, and what they gain in the log-likelihood of a period."""
    count = min(len(held_back), _MOST_VALIDATION_WINDOWS) // LANES * LANES
    windows = held_back[np.arange(count) * len(held_back) // count]
    some = Examples._make(each[windows] for each in training.examples)
    laws, demand = (np.ascontiguousarray(each.T, np.float64) for each in (some.laws, some.demand))
    shifts = corrections(weights, some.by_origin, some.by_step, some.size_units, BOUNDS)
    periods = max(int(np.count_nonzero(demand >= 0)), 1)

    def logliks(shares: Floats, caution: float = 0.0) -> Floats:
        changed = corrected(laws, shifts, shares, caution)
        return window_likelihoods(changed, some.lots, demand, _JOINT_SHARE)[0] / periods

    by_window = np.array(list(mapper(logliks, _CANDIDATES)))
    gains = (by_window - by_window[0]).sum(axis=1)
    rows, seen = (each[windows] for each in training.origins)
    tolerance = _GAIN_TOLERANCE * max(int(np.count_nonzero(demand > 0)), 1) / periods
    best = by_window[gains.argmax()] - by_window[0]
    if gains.max() <= _margin_of_error(best, (demand >= 0).sum(axis=0), rows, seen) + tolerance:
        return _CANDIDATES[0], 0.0, float(gains.max())
    series = len(np.unique(training.origins.rows))
    head_start = np.interp(np.log(series), np.log(_FEW_AND_MANY_SERIES), [0, _HEAD_START])
    merits = gains + head_start * gains.max() * _FLEXIBLE_SHARES
    votes = np.exp((merits - merits.max()) / tolerance)
    shares = np.average(_CANDIDATES, axis=0, weights=votes)
    gain, caution = max(
        (float((logliks(shares, each) - by_window[0]).sum()), each) for each in _CAUTIONS
    )
    return shares, caution, gain


def _margin_of_error(gains: Floats, periods: Ints, rows: Ints, seen: Ints) -> float:
    """Of their sum, where the windows of one series are alike, and so are those of one origin."""
    residuals = gains - periods * gains.sum() / max(periods.sum(), 1)
    error = max(np.linalg.norm(np.bincount(each, residuals)) for each in (rows, seen))
    degrees = max(len(np.unique(seen)) - 1, 1)
    critical = 1.96 + 2.37 / degrees + 4.0 / degrees**2  # Close to Student's 97.5% point.
    return float(critical * error)


# Train the networks on a catalogue's past, in two rounds (equation 12).


class Recipe(NamedTuple):
    most_batches: int  # In each of the two rounds of training.
    rate: float  # At its peak.
    weight_decay: float
    linear_decay: float  # That of the linear path.
    catalogue_decay: float  # That of the catalogue's changes, which tell the date.
    input_noise: float  # In standard deviations.
    first_scale: float  # Of the first layer's random weights.
    joint_share: float  # Of the joint likelihood in the objective, beside that of single steps.


# Many unrelated series support a flexible network. A few that share their shocks need a stiff one.
_FLEXIBLE = Recipe(2_400, 0.006, 0.1, 0.1, 100.0, 0.0, 1.0, 0.55)
_MEDIUM = Recipe(900, 0.004, 1.0, 0.05, 1.0, 0.1, 0.5, 0.7)
_STIFF = Recipe(600, 0.003, 10.0, 2.0, 10.0, 0.3, 0.3, 1.0)
_RECIPES = _FLEXIBLE, _FLEXIBLE, _MEDIUM, _STIFF

_BATCH = 32  # Windows.
_LEAST_SHARE_OF_BATCHES, _VALUES_FOR_ALL_BATCHES = 0.1, 200_000
_WARM_UP = 0.05  # The share of a round in which the rate rises to its peak.
_SECOND_ROUND_RATE = 0.8
_FIRST_MEAN_SQUARE = 1e-4
_NOISE_VALUES = 2**16


class Trained(NamedTuple):
    network: Network | None  # None if it did not earn a place.
    gain: float  # In the log-likelihood of a period, on the validation windows.


def train_network(training: TrainingSet, cutoff: int, mapper: Mapper) -> Trained:
    """A first round sees `cutoff` periods and is judged on the rest. A second goes on with all."""
    examples, seen = training.examples, training.origins.seen
    earlier, later = np.flatnonzero(seen < cutoff), np.flatnonzero(seen >= cutoff)
    if min(len(earlier), len(later)) < _BATCH:
        return Trained(None, 0.0)
    known = np.where(training.targets < cutoff, examples.demand, np.float32(np.nan))
    learners = [_Learner(recipe, number, training) for number, recipe in enumerate(_RECIPES)]
    first_round = examples._replace(demand=known), earlier.repeat(training.repeats[earlier]), 1.0
    list(mapper(lambda each: each.study(*first_round), learners))
    shares, caution, gain = validated_shares(_weights(learners), training, later, mapper)
    if not shares.any():
        return Trained(None, gain)
    everything = np.arange(len(seen)).repeat(training.repeats)
    list(mapper(lambda each: each.study(examples, everything, _SECOND_ROUND_RATE), learners))
    network = Network(training.by_origin, training.by_step, _weights(learners), shares, caution)
    return Trained(network, gain)


class _Learner:
    """One network, with its optimiser's state and its own random stream."""

    def __init__(self, recipe: Recipe, seed: int, training: TrainingSet) -> None:
        self._recipe, self._random = recipe, np.random.default_rng(seed)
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
        self.state = np.array(np.broadcast_arrays(weights, 0, _FIRST_MEAN_SQUARE), np.float32)

    def study(self, examples: Examples, windows: Ints, rate_share: float) -> None:
        """One round, in which the rate rises and then falls along a cosine."""
        recipe, random, count = self._recipe, self._random, self._batches
        epochs = [random.permutation(windows) for _ in range(count * _BATCH // len(windows) + 1)]
        batches = np.concatenate(epochs)[: count * _BATCH].reshape(count, _BATCH)
        done = np.arange(1, count + 1) / count
        peak, rising = rate_share * recipe.rate, np.minimum(done / _WARM_UP, 1)
        rates = peak * rising * np.cos(np.pi / 2 * done) ** 2
        size = _NOISE_VALUES + _BATCH * (examples.by_step[0].size + examples.by_origin.shape[1])
        noise = recipe.input_noise * random.standard_normal(size, np.float32)
        train(self.state, examples, BOUNDS, batches, rates, noise, self._decays, recipe.joint_share)


def _weights(learners: list[_Learner]) -> Singles:
    return np.array([each.state[0] for each in learners])


# The learnt stage: own seasons and the networks, which correct the formula's law of each step.

_MOST_PERIODS = 1_500  # Four years of days.
FEWEST_PERIODS, FEWEST_DEMANDS = 10, 500
_VALIDATION_SHARE, _VALIDATION_REACHES = 0.2, 3  # The shorter of the two is held back.


@dataclass(frozen=True, eq=False)
class Stage:
    context: Context
    network: Network | None = None
    gain: float = 0.0  # In the log-likelihood of a period that was held back.
    held_back: int = 0  # Periods. There are none if the catalogue was too small to try.

    @classmethod
    def learn(
        cls,
        sample: Catalogue,
        factors: Floats,
        formula: Formula,
        group_cols: Sequence[str],
        mapper: Mapper,
    ) -> Self:
        """`factors` are those that the rest of its groups give each series."""
        if sample.lengths.max(initial=0) > _MOST_PERIODS:
            sample = last_periods(sample, _MOST_PERIODS)
        context, longest = Context.learn(sample, group_cols), int(sample.lengths.max(initial=0))
        demands = sample.demand_periods
        is_varied = np.count_nonzero(demands) >= FEWEST_SERIES or bool(context.terms)
        if longest < FEWEST_PERIODS or demands.sum() < FEWEST_DEMANDS or not is_varied:
            return cls(context.without_network())
        held_back = min(
            round(_VALIDATION_SHARE * longest), _VALIDATION_REACHES * reach_of(sample.calendar)
        )
        training = training_set(sample, factors, formula, context, mapper)
        network, gain = train_network(training, sample.calendar.periods - held_back, mapper)
        return cls(context if network else context.without_network(), network, gain, held_back)
