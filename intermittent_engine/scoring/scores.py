"""Score a forecast against a holdout, as in section 4 of Snyder, Ord & Beaumont (2012).

For demand y, a forecast distribution F with probabilities p and mean μ, and each series:

    PLS   = mean log p(y)                             the prediction likelihood score
    DRPS  = mean Σ (F(k) − 1[k ≥ y])²                 the discrete ranked probability score
    MASE  = mean |μ − y| ÷ mean |Δ history|           Hyndman & Koehler (2006)
    RMSSE = √(mean (μ − y)² ÷ mean (Δ history)²)      Makridakis et al. (2022)

One-step scores update the fit with each demand, multi-step scores take every period as it was seen
from the origin, and lead-time scores are those of the total, divided by the horizon.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.models.base import Predictor
from intermittent_engine.scoring.predictive import Predictive, Probabilities


class Score(NamedTuple):
    prediction: str
    measure: str
    trim: float = 0.0  # The share of cases cut from each tail of the differences.

    @property
    def is_log_probability(self) -> bool:
        """Such a score is compared by its difference; any other is a loss, compared by ratio."""
        return self.measure == "PLS"


ONE_STEP, MULTI_STEP, LEAD_TIME = "One-step", "Multi-step", "Lead time"

# The columns of Table 4 in Snyder, Ord & Beaumont (2012).
MAIN_SCORES = {
    "one_step_pls": Score(ONE_STEP, "PLS"),
    "one_step_drps": Score(ONE_STEP, "DRPS"),
    "one_step_mase": Score(ONE_STEP, "MASE"),
    "multi_step_drps": Score(MULTI_STEP, "DRPS"),
    "multi_step_mase": Score(MULTI_STEP, "MASE"),
    "lead_time_pls": Score(LEAD_TIME, "PLS", trim=0.02),
    "lead_time_drps": Score(LEAD_TIME, "DRPS"),
    "lead_time_mase": Score(LEAD_TIME, "MASE"),
}
_SCALED_SCORES = {
    "scaled_pinball": Score(MULTI_STEP, "Pinball"),
    "rmsse": Score(MULTI_STEP, "RMSSE"),
}
# Where unit costs are known, the DRPS times the cost.
COST_SCORES = {
    "cost_weighted_drps": Score(MULTI_STEP, "DRPS × cost"),
    "cost_weighted_lead_time_drps": Score(LEAD_TIME, "DRPS × cost"),
}
COMPARED_SCORES = {**MAIN_SCORES, **_SCALED_SCORES, **COST_SCORES}
ALL_SCORES = (*MAIN_SCORES, *_SCALED_SCORES, "bias")  # That every run has.
HORIZON_SCORES = ("drps", "mase", "scaled_pinball", "bias")

_FRACTION_UNITS = 2**34
_MOST_NAMED = 6


class HistorySums(NamedTuple):
    """All that scoring needs of each series' history. More periods add to it at a constant cost."""

    periods: Floats  # Those observed, and those with a demand.
    demands: Floats
    total: Floats
    squares: Floats
    pairs: Floats  # Of neighbouring periods that are both observed.
    changes: Floats  # Absolute, and squared, between those.
    squared_changes: Floats
    last: Floats

    @classmethod
    def of(cls, history: Catalogue) -> Self:
        before = np.append(np.nan, history.values)
        last = np.where(history.lengths > 0, before[history.offsets[1:]], np.nan)
        before[history.offsets] = np.nan
        return cls(*[*map(history.sum_by_series, _terms(history.values, before[:-1])), last])

    def after(self, demand: Floats) -> Self:
        """`demand` has a row a series and a column for each further period."""
        series = np.column_stack([self.last, demand])
        added = (each.sum(axis=1) for each in _terms(demand, series[:, :-1]))
        return type(self)(*[*map(np.add, self, added), series[:, -1]])


def _terms(demand: Floats, before: Floats) -> tuple[np.ndarray, ...]:
    units, changes = np.fmax(demand, 0.0), np.abs(demand - before)
    sizes = np.fmax(changes, 0.0)
    return demand >= 0, demand > 0, units, units**2, changes >= 0, sizes, sizes**2


class Holdout(NamedTuple):
    """A row a series. NaN marks what cannot be scored, for every model alike."""

    demand: Floats  # A column for each period after the cutoff.
    absolute_scale: Floats  # The mean absolute change between neighbouring training periods.
    squared_scale: Floats  # The mean squared change.
    counts_per_unit: Floats  # The rest is in counts, but a DRPS is given in the series' own units.

    @classmethod
    def of(cls, history: Catalogue, demand: Floats, sums: HistorySums | None = None) -> Self:
        """A series with no observed history was not known yet, so it is not scored.

        Given the history's `sums`, `history` may be any catalogue of the same series.
        """
        sums, per_unit = sums or HistorySums.of(history), history.counts_per_unit
        pairs = np.where(sums.changes > 0, sums.pairs, np.nan)
        known = np.where(sums.periods[:, None] > 0, demand, np.nan)
        per_unit = np.ones(len(history)) if per_unit is None else per_unit
        return cls(known, sums.changes / pairs, sums.squared_changes / pairs, per_unit)

    @property
    def horizon(self) -> int:
        return int(self.demand.shape[1])

    def mean_by_series(self, terms: Floats) -> Floats:
        """The mean over each series' observed periods, of terms laid out like `demand`."""
        observed = ~np.isnan(self.demand)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(observed, terms, 0.0).sum(axis=-1) / observed.sum(axis=1))


class Forecast(NamedTuple):
    """What a model, or an external forecast, predicts for a holdout. It is in counts."""

    periods: Predictive  # Each period as seen from the origin, series after series.
    totals: Predictive  # A row a series.
    one_step: Iterable[Predictive]  # For each period, as seen from the one before it, if at all.


class Scored(NamedTuple):
    """Each array has the series along its second axis."""

    values: Floats  # Each of `ALL_SCORES`.
    by_step: Floats  # Each of `HORIZON_SCORES`, with the steps along a third axis.
    predictions: Floats  # Likewise the mean, and then each quantile.
    cdfs: Floats  # Likewise P(Y < y) and P(Y ≤ y), with the horizon's total as a last step.
    floored: Bools  # Whether the one-step PLS, and the lead-time PLS, rest on a floor.

    @property
    def scores(self) -> dict[str, Floats]:
        return dict(zip(ALL_SCORES, self.values, strict=True))


def forecast_of(prediction: Prediction, fits: Iterable[Predictor], sampling: Sampling) -> Forecast:
    """`fits` are the model before each period of the holdout, as `walk_forward` gives them."""
    one_step = _one_step_ahead(fits, len(prediction.totals), replace(sampling, always=False))
    return Forecast(
        Probabilities.of(prediction.periods), Probabilities.of(prediction.totals), one_step
    )


def _one_step_ahead(
    fits: Iterable[Predictor], series: int, exact: Sampling
) -> Iterator[Predictive]:
    previous, no_totals = None, np.empty((series, 0), np.int64)
    for fit in fits:
        if fit is not previous:  # A static model's fit stays as it is.
            predicted = Probabilities.of(fit.predict(1, no_totals, exact).periods)
        previous = fit
        yield predicted


def score(forecast: Forecast, holdout: Holdout, levels: Sequence[float]) -> Scored:
    """Every score, with NaN for one that the forecast or the holdout cannot support."""
    demand, scale, per_unit = holdout.demand, holdout.absolute_scale, holdout.counts_per_unit
    periods, totals, actual, total = *forecast[:2], demand.ravel(), demand.sum(axis=1)
    means, quantiles = periods.mean().reshape(demand.shape), periods.quantiles(levels)
    errors, ranked = means - demand, periods.drps(actual).reshape(demand.shape) / per_unit[:, None]
    losses = pinball(quantiles, actual, levels).reshape(demand.shape)
    one_step, one_step_floored = _one_step_scores(forecast.one_step, demand)
    log_probability, mean = totals.log_probability(total), holdout.mean_by_series
    scores = {
        "one_step_pls": mean(one_step[0]),
        "one_step_drps": mean(one_step[1]) / per_unit,
        "one_step_mase": mean(one_step[2]) / scale,
        "multi_step_drps": mean(ranked),
        "multi_step_mase": mean(np.abs(errors)) / scale,
        "lead_time_pls": log_probability / holdout.horizon,
        "lead_time_drps": totals.drps(total) / holdout.horizon / per_unit,
        "lead_time_mase": np.abs(totals.mean() - total) / holdout.horizon / scale,
        "scaled_pinball": mean(losses) / scale,
        "rmsse": np.sqrt(mean(errors**2) / holdout.squared_scale),
        "bias": mean(errors) / scale,
    }
    return Scored(
        np.array([scores[name] for name in ALL_SCORES]),
        np.array([ranked, *(each / scale[:, None] for each in (np.abs(errors), losses, errors))]),
        np.array([means, *quantiles.T.reshape(-1, *demand.shape)]),
        np.dstack([periods.cdfs(actual).reshape(2, *demand.shape), totals.cdfs(total)]),
        np.array([one_step_floored, totals.at_floor(log_probability)]),
    )


def pinball(quantiles: Floats, demand: Floats, levels: Sequence[float]) -> Floats:
    """Each row's mean over the levels q of max(q (y − f), (q − 1)(y − f)), for its quantiles f.

    >>> pinball(np.array([[1.0, 4.0]]), np.array([3.0]), [0.5, 0.75]).tolist()
    [0.625]
    """
    errors = demand - quantiles.T
    losses = (
        np.maximum(q * error, (q - 1) * error) for q, error in zip(levels, errors, strict=True)
    )
    return np.asarray(sum(losses)) / len(levels)


def _one_step_scores(predictions: Iterable[Predictive], demand: Floats) -> tuple[Floats, Bools]:
    """The log probability, DRPS and absolute error of each period, and who rests on a floor."""
    scores, floored = np.full((3, *demand.shape), np.nan), np.zeros(len(demand), np.bool_)
    for step, (predicted, actual) in enumerate(zip(predictions, demand.T.copy(), strict=False)):
        logs, errors = predicted.log_probability(actual), np.abs(predicted.mean() - actual)
        scores[:, :, step] = logs, predicted.drps(actual), errors
        floored |= predicted.at_floor(logs)
    return scores, floored


def horizon_tallies(scores: Floats) -> Ints:
    """From scores by (score, series, step): the cases, whole parts and fractions by step.

    They are whole numbers, and so add up alike in any order.
    """
    known = ~np.isnan(scores)
    scores = np.where(known, scores, 0.0)
    wholes = np.trunc(scores)
    parts = (known, wholes, np.rint((scores - wholes) * _FRACTION_UNITS))
    return np.stack([part.astype(np.int64).sum(axis=1) for part in parts])


def horizon_table(models: Sequence[str], tallies: Ints) -> pl.DataFrame:
    """`model, horizon, cases` and the mean scores, from each model's tallies, end to end."""
    tallies = tallies.reshape(len(models), 3, len(HORIZON_SCORES), -1)
    cases, wholes, fractions = tallies.transpose(1, 2, 0, 3)
    with np.errstate(invalid="ignore"):
        means = (wholes + fractions / _FRACTION_UNITS) / cases
    horizon = tallies.shape[-1]
    columns = {
        "model": [model for model in models for _ in range(horizon)],
        "horizon": np.tile(np.arange(1, horizon + 1), len(models)),
        "cases": np.tile(cases[0].max(axis=0), len(models)),  # The same, with a DRPS or without.
        **{name: mean.ravel() for name, mean in zip(HORIZON_SCORES, means, strict=True)},
    }
    return pl.DataFrame(columns, nan_to_null=True)


class Gaps(NamedTuple):
    """How many cases (a series at a cutoff) lack some score, and why."""

    cases: int
    not_started: int
    unobserved: int
    incomplete: int
    unscaled: int

    @classmethod
    def of(cls, sums: HistorySums, holdout: Holdout, wanted: Bools) -> Self:
        started, missing = sums.periods > 0, np.isnan(holdout.demand)
        scored = ~missing.all(axis=1)
        kinds = (
            ~started,
            started & ~scored,
            scored & missing.any(axis=1),
            scored & np.isnan(holdout.absolute_scale),
        )
        return cls(int(wanted.sum()), *(int((kind & wanted).sum()) for kind in kinds))

    def check(self) -> None:
        if self.not_started + self.unobserved == self.cases:
            raise InputError(
                "Nothing can be scored: no series is observed both before and after its origin. "
                "Give another --horizon, or --blank zero if blank cells mean no demand."
            )

    def notes(self) -> list[Diagnostic]:
        reasons = (
            (self.not_started, "Not scored, as the series starts after the origin"),
            (self.unobserved, "Not scored, as every held-out period is missing"),
            (self.incomplete, "No lead-time scores, as a held-out period is missing"),
            (self.unscaled, "No MASE or other scaled score, as the history never changes"),
        )
        return [
            note("cases-not-scored", f"{why}: {count:,} of {self.cases:,} cases.")
            for count, why in reasons
            if count
        ]


def floor_notes(models: Sequence[str], floored: Ints) -> list[Diagnostic]:
    """Where a log score is too high, from the sums of each model's `Scored.floored`."""
    notes = []
    for score, counts in zip(("One-step", "Lead-time"), floored.reshape(-1, 2).T, strict=True):
        flattered = sorted(zip(counts.tolist(), models, strict=True), key=lambda pair: -pair[0])
        named = [f"{model} in {counted(count, 'case')}" for count, model in flattered if count]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more"]
        if named:
            message = (
                f"{score} PLS flatters {', '.join(named)}: what happened was too unlikely to "
                "resolve, and is scored at a floor (half a path, where paths are simulated). "
                "DRPS has no such bias."
            )
            notes.append(note("score-at-floor", message))
    return notes
