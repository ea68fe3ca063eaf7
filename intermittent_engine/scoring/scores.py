"""Score a forecast against a holdout, as in section 4 of Snyder, Ord & Beaumont (2012)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.base import Predictor
from intermittent_engine.scoring.predictive import Predictive, Probabilities

# The scores by name, and how each is compared with the baseline's.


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
COMPARED_SCORES = {
    **MAIN_SCORES,
    "scaled_pinball": Score(MULTI_STEP, "Pinball"),
    "rmsse": Score(MULTI_STEP, "RMSSE"),
}
ALL_SCORES = (*COMPARED_SCORES, "bias")


# What a forecast is scored against: the demand that followed, and each series' scale.


class Holdout(NamedTuple):
    """A row a series. NaN marks what cannot be scored, for every model alike."""

    demand: Floats  # A column for each period after the cutoff.
    absolute_scale: Floats  # The mean absolute change between neighbouring training periods.
    squared_scale: Floats  # The mean squared change.
    counts_per_unit: Floats  # The rest is in counts, but a DRPS is given in the series' own units.

    @classmethod
    def of(cls, history: Catalogue, demand: Floats) -> Self:
        """A series with no observed history was not known yet, so it is not scored."""
        changes = np.abs(np.diff(history.values, prepend=np.nan))
        changes[history.offsets[:-1][history.lengths > 0]] = np.nan
        pairs = history.sum_by_series(~np.isnan(changes))

        def scale(sizes: Floats) -> Floats:
            total = history.sum_by_series(np.fmax(sizes, 0.0))
            return np.where(total > 0, total, np.nan) / pairs

        known = np.where(history.observed_periods[:, None] > 0, demand, np.nan)
        per_unit = (
            np.ones(len(history)) if history.counts_per_unit is None else history.counts_per_unit
        )
        return cls(known, scale(changes), scale(changes**2), per_unit)

    @property
    def horizon(self) -> int:
        return int(self.demand.shape[1])

    def mean_by_series(self, terms: Floats) -> Floats:
        """The mean over each series' observed periods, of terms laid out like `demand`."""
        observed = ~np.isnan(self.demand)
        total = np.where(observed, terms.reshape(observed.shape), 0.0).sum(axis=1)
        with np.errstate(invalid="ignore"):
            return np.asarray(total / observed.sum(axis=1))


class Gaps(NamedTuple):
    """How many cases (a series at a cutoff) lack some score, and why."""

    cases: int
    not_started: int
    unobserved: int
    incomplete: int
    unscaled: int

    @classmethod
    def of(cls, history: Catalogue, holdout: Holdout, wanted: Bools) -> Self:
        started, missing = history.observed_periods > 0, np.isnan(holdout.demand)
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

    def notes(self) -> list[str]:
        reasons = (
            (self.not_started, "Not scored, as the series starts after the origin"),
            (self.unobserved, "Not scored, as every held-out period is missing"),
            (self.incomplete, "No lead-time scores, as a held-out period is missing"),
            (self.unscaled, "No MASE or other scaled score, as the history never changes"),
        )
        return [f"{why}: {count:,} of {self.cases:,} cases." for count, why in reasons if count]


# Mean scores at each step ahead, from whole-number tallies that add up in any order.

HORIZON_SCORES = ("drps", "mase", "scaled_pinball", "bias")
_FRACTION_UNITS = 2**34


def horizon_tallies(scores: Floats) -> Ints:
    """From scores by (score, series, step): the cases, whole parts and fractions by step."""
    known = ~np.isnan(scores)
    fractions, wholes = np.modf(np.where(known, scores, 0.0))
    parts = (known, wholes, np.rint(fractions * _FRACTION_UNITS))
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


class Forecast(NamedTuple):
    """What a model, or a table made elsewhere, predicts for a holdout. It is in counts."""

    periods: Predictive  # Each period as seen from the origin, series after series.
    totals: Predictive  # A row a series.
    one_step: Iterable[Predictive]  # For each period, as seen from the one before it, if at all.


class Scored(NamedTuple):
    scores: dict[str, Floats]  # Each of `ALL_SCORES`, with an entry a series.
    period_drps: Floats  # Laid out like the holdout's demand.
    horizons: Ints
    calibration: Ints
    floored: Ints  # How many cases owe their one-step PLS, and their lead-time PLS, to a floor.


def forecast_of(fit: Predictor, holdout: Holdout, sampling: Sampling) -> Forecast:
    """The forecast of a fit that has seen the periods before the holdout."""
    spans = np.full((len(holdout.demand), 1), holdout.horizon)
    periods, totals = map(Probabilities.of, fit.predict(holdout.horizon, spans, sampling))
    return Forecast(periods, totals, _one_step_ahead(fit, holdout.demand, sampling))


def score(forecast: Forecast, holdout: Holdout, levels: Sequence[float]) -> Scored:
    """Every score, with NaN for one that the forecast or the holdout cannot support."""
    demand, scale, mean = holdout.demand, holdout.absolute_scale, holdout.mean_by_series
    periods, actual = forecast.periods, demand.ravel()
    errors = periods.mean().reshape(demand.shape) - demand
    ranked = periods.drps(actual).reshape(demand.shape) / holdout.counts_per_unit[:, None]
    quantile_losses = pinball(periods.quantiles(levels), actual, levels).reshape(demand.shape)
    one_step, one_step_floored = _one_step_scores(forecast.one_step, holdout)
    lead_time, lead_time_floored = _lead_time_scores(forecast.totals, holdout)
    scores = {
        **one_step,
        "multi_step_drps": mean(ranked),
        "multi_step_mase": mean(np.abs(errors)) / scale,
        **lead_time,
        "scaled_pinball": mean(quantile_losses) / scale,
        "rmsse": np.sqrt(mean(errors**2) / holdout.squared_scale),
        "bias": mean(errors) / scale,
    }
    scaled = np.stack([np.abs(errors), quantile_losses, errors]) / scale[:, None]
    return Scored(
        scores,
        ranked,
        horizon_tallies(np.stack([ranked, *scaled])),
        periods.calibration(actual),
        np.array([one_step_floored, lead_time_floored]),
    )


def pinball(quantiles: Floats, demand: Floats, levels: Sequence[float]) -> Floats:
    """Each row's mean over the levels q of max(q (y − f), (q − 1)(y − f)), for its quantiles f."""
    errors = demand - quantiles.T
    losses = (
        np.maximum(q * error, (q - 1) * error) for q, error in zip(levels, errors, strict=True)
    )
    return np.asarray(sum(losses)) / len(levels)


def _one_step_ahead(fit: Predictor, demand: Floats, sampling: Sampling) -> Iterator[Predictive]:
    """The state moves on with each demand; the parameters do not."""
    exact, no_totals = replace(sampling, always=False), np.empty((len(demand), 0), np.int64)
    yield Probabilities.of(fit.predict(1, no_totals, exact).periods)
    for seen in demand.T[:-1].copy():
        fit = fit.update(seen)
        yield Probabilities.of(fit.predict(1, no_totals, exact).periods)


def _one_step_scores(
    predictions: Iterable[Predictive], holdout: Holdout
) -> tuple[dict[str, Floats], int]:
    log_probabilities, ranked, errors = np.full((3, *holdout.demand.shape), np.nan)
    floored, mean = np.zeros(len(holdout.demand), np.bool_), holdout.mean_by_series
    for step, predicted in enumerate(predictions):
        demand = holdout.demand[:, step].copy()
        log_probabilities[:, step] = predicted.log_probability(demand)
        ranked[:, step] = predicted.drps(demand)
        errors[:, step] = predicted.mean() - demand
        floored |= predicted.at_floor(log_probabilities[:, step])
    scores = {
        "one_step_pls": mean(log_probabilities),
        "one_step_drps": mean(ranked) / holdout.counts_per_unit,
        "one_step_mase": mean(np.abs(errors)) / holdout.absolute_scale,
    }
    return scores, int(floored.sum())


def _lead_time_scores(totals: Predictive, holdout: Holdout) -> tuple[dict[str, Floats], int]:
    """The scores of the total, per period. One missing period leaves the total unknown."""
    total, horizon = holdout.demand.sum(axis=1), holdout.horizon
    log_probability = totals.log_probability(total)
    scores = {
        "lead_time_pls": log_probability / horizon,
        "lead_time_drps": totals.drps(total) / horizon / holdout.counts_per_unit,
        "lead_time_mase": np.abs(totals.mean() - total) / horizon / holdout.absolute_scale,
    }
    return scores, int(totals.at_floor(log_probability).sum())


# Say where a log score is too kind, as a floor stood in for a probability that was too small.

_MOST_NAMED = 6


def floor_notes(models: Sequence[str], floored: Ints) -> list[str]:
    """From each model's `Scored.floored`, end to end."""
    notes = []
    for score, counts in zip(("One-step", "Lead-time"), floored.reshape(-1, 2).T, strict=True):
        flattered = sorted(zip(counts.tolist(), models, strict=True), key=lambda pair: -pair[0])
        named = [f"{model} in {counted(count, 'case')}" for count, model in flattered if count]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more"]
        if named:
            notes.append(
                f"{score} PLS flatters {', '.join(named)}: what happened was too unlikely to "
                "resolve, and is scored at a floor (half a path, where paths are simulated). "
                "DRPS has no such bias."
            )
    return notes
