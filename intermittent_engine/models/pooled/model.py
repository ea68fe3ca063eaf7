"""The pooled model: a formula that reads every history alike, and networks that correct it."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.kernels.pooled.distribution import SCENARIO_WEIGHTS
from intermittent_engine.models.base import (
    OK,
    Capabilities,
    Estimates,
    Interval,
    Predictor,
    SharedEstimator,
)
from intermittent_engine.models.plain import plain_estimates
from intermittent_engine.models.pooled.correction import (
    FEWEST_DEMANDS,
    FEWEST_PERIODS,
    Stage,
    reach_of,
)
from intermittent_engine.models.pooled.features import Term
from intermittent_engine.models.pooled.fit import Forecaster, PooledFit, period_means
from intermittent_engine.models.pooled.formula import Formula, learn_groups
from intermittent_engine.models.pooled.panel import Inputs, Mapper, Origins, last_periods, some_rows
from intermittent_engine.models.pooled.parameters import FEWEST_SERIES
from intermittent_engine.models.pooled.saved import FORMAT_VERSION, Learnt, parsed, plain

# What was learnt, in a planner's terms: uplifts, seasons and the trend.

_SERIES_ASKED = 500
_UPLIFT_STEPS = 7
_PRICE_CUT = 0.1
_LEAST_UPLIFT, _LEAST_TREND = 0.02, 0.03  # The latter over all the steps that are learnt.
_MOST_LABELS = 5
_SLOT_NAMES = {
    "weekday": list(calendar.day_name),
    "month": list(calendar.month_name)[1:],
    "quarter": ["Q1", "Q2", "Q3", "Q4"],
}


def findings(sample: Catalogue, formula: Formula, stage: Stage | None) -> tuple[str, ...]:
    """A sentence for each, found by asking the model about some of the sample's series."""
    sold = np.flatnonzero(sample.demand_periods)
    if not len(sold):
        return ()
    some = sample.take(sold[some_rows(len(sold), _SERIES_ASKED / len(sold))])
    model = Forecaster(formula, stage, some, Origins.latest(some))
    found = [*_shared_seasons(model), *_own_seasons(model)]
    if stage and stage.network:
        found += [_trend(model), *_uplifts(model, stage.context.terms)]
    return tuple(found)


def _shared_seasons(model: Forecaster) -> Iterator[str]:
    odds, extra = np.exp(model.by_formula.odds.lasting), np.exp(model.by_formula.log_extra)
    for name, profile in model.formula.profiles.items():
        demand = np.array([np.sum((1 + b * extra) / (1 + 1 / (a * odds))) for a, b in profile])
        gaps, names = demand / demand.mean() - 1, _SLOT_NAMES[name]
        yield (
            f"Season: a shared seasonal profile by {name}, from {gaps.max():+.0%} "
            f"({names[gaps.argmax()]}) to {gaps.min():+.0%} ({names[gaps.argmin()]})."
        )


def _own_seasons(model: Forecaster) -> Iterator[str]:
    own = model.reading.own_season if model.stage else None
    if own is None:
        return
    differs = (own.credibility > 0) | bool(model.formula.profiles)
    if count := np.count_nonzero((own.trust > 0.5) & differs):
        share = f"{count:,} of the {len(model.history):,} items looked at"
        yield f"Own seasons: an item's own past cycles replace the formula for {share}."


def _trend(model: Forecaster) -> str:
    steps = np.arange(reach_of(model.history.calendar))[:, None]
    learnt, flat = model.laws(steps, _usual_covariates(model)), model.reading.laws(steps)
    ratios = model.means(learnt).sum(axis=0) / model.means(flat).sum(axis=0)
    slope, period = np.polyfit(steps[:, 0], np.log(ratios), 1)[0], model.history.calendar.frequency
    if abs(slope) * len(steps) < _LEAST_TREND:
        return "Trend: none for the catalogue as a whole."
    change = f"{'grow' if slope > 0 else 'fall'} by {abs(np.expm1(slope)):.1%} a {period}"
    return f"Trend: demand is expected to {change} for {len(steps)} {period}s, and then to hold."


def _uplifts(model: Forecaster, terms: tuple[Term, ...]) -> Iterator[str]:
    steps, usual = np.arange(_UPLIFT_STEPS)[:, None], _usual_covariates(model)

    def demand(term: Term, value: np.ndarray | float) -> float:
        return float(
            model.means(model.laws(steps, usual | model.reading.supposed(term, value))).sum()
        )

    for covariate in dict.fromkeys(term.covariate for term in terms):
        uplifts = {}
        for term in (each for each in terms if each.covariate == covariate):
            change, before, after = _trial(term, model.reading.usual(term))
            uplifts[change] = demand(term, after) / demand(term, before) - 1
        largest = sorted(uplifts.items(), key=lambda each: -abs(each[1]))[:_MOST_LABELS]
        told = [
            f"{uplift:+.0%} {change}" for change, uplift in largest if abs(uplift) >= _LEAST_UPLIFT
        ]
        yield f"Uplift of {covariate!r}: {', '.join(told) or 'none to speak of'}."


def _trial(
    term: Term, usual: np.ndarray | float
) -> tuple[str, np.ndarray | float, np.ndarray | float]:
    """A change in words, with the term's value before and after it."""
    if term.label is not None:
        return f"at {term.label!r}", 0.0, 1.0
    if term.is_flag:
        return "when it is on", 0.0, 1.0
    if term.in_logs:
        return f"when it is {_PRICE_CUT:.0%} lower", usual, usual + np.log1p(-_PRICE_CUT)
    return f"when it is {term.variation:.2g} higher", usual, usual + term.variation


def _usual_covariates(model: Forecaster) -> Inputs:
    reading = model.reading
    return {
        k: v
        for term in reading.terms
        for k, v in reading.supposed(term, reading.usual(term)).items()
    }


# The pooled model: a formula that reads every history alike, and a stage that corrects it.

ON_THE_CATALOGUE = "leant on the catalogue"
ON_THE_DEFAULTS = "leant on default parameters: too few series to pool"
_SAMPLE_VALUES, _LEAST_SAMPLE, _LARGEST_SAMPLE = 6_000_000, 2_000, 32_000


@dataclass(frozen=True)
class Pooled(SharedEstimator):
    learnt: Learnt | None = None

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"network": Interval(0, 1, whole=True)}

    @property
    def capabilities(self) -> Capabilities:
        stage = self.learnt.stage if self.learnt else None
        return super().capabilities._replace(
            estimates_each_series=False,
            uses_covariates=stage is not None and bool(stage.context.covariates),
            bounded_rows=True,
        )

    def sample_size(self, periods: int) -> int:
        return min(max(_SAMPLE_VALUES // periods, _LEAST_SAMPLE), _LARGEST_SAMPLE)

    def learn(
        self,
        sample: Catalogue,
        group_cols: Sequence[str] = (),
        threads: int = 1,
        features: Sequence[str] = (),
    ) -> Self:
        groups, factors = learn_groups(sample, group_cols)
        with ThreadPoolExecutor(threads, "intermittent-engine") as pool:
            mapper: Mapper = pool.map if threads > 1 else map
            formula, stage = Formula.learn(sample, groups, factors, mapper), None
            if self._has_stage:
                stage = Stage.learn(sample, factors, formula, group_cols, mapper)
        series = int(np.count_nonzero(sample.demand_periods))
        found = findings(sample, formula, stage)
        return replace(
            self, learnt=Learnt(sample.calendar.frequency, series, formula, stage, found)
        )

    def fit(self, history: Catalogue) -> Predictor:
        forecaster = self._forecaster(history)
        return PooledFit(self, history.ids, self._estimates(forecaster), forecaster)

    def assumed_peak(self, catalogue: Catalogue) -> Floats:
        """The formula's mean size for a part with no history, in the highest scenario."""
        new_parts = replace(self._forecaster(last_periods(catalogue, 0)), stage=None)
        return new_parts.outlooks(1).extras[0, -1, : len(catalogue)]

    def saved(self) -> dict[str, Any]:
        return plain(self._learnt)

    def restored(self, saved: Mapping[str, Any]) -> Self:
        cure = "Learn the parameters again."
        if saved.get("format_version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"The pooled parameters are of another version of the engine. {cure}")
        try:
            learnt = parsed(saved if self._has_stage else {**saved, "stage": None, "findings": ()})
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The pooled parameters are damaged ({error}). {cure}") from None
        return replace(self, learnt=learnt)

    @property
    def findings(self) -> tuple[str, ...]:
        return self._learnt.findings

    @property
    def notes(self) -> tuple[str, ...]:
        learnt, notes = self._learnt, []
        if learnt.series < FEWEST_SERIES:
            notes.append(
                f"Too few series to pool: {learnt.series} with a demand, where {self.name} wants "
                f"{FEWEST_SERIES}. It falls back on default parameters, adjusted to what there is."
            )
        if self._has_stage:
            notes.append(self._network_note())
        notes += [
            f"The groups of {groups.column!r} differ in level no more than by chance."
            for groups in learnt.formula.groups
            if all(pair == [1, 1] for pair in groups.factors.values())
        ]
        return tuple(notes)

    def _network_note(self) -> str:
        stage = self._learnt.stage
        if stage is None:
            return f"The saved parameters have no network, so {self.name} is its formula alone."
        tried = f"the last {counted(stage.held_back, self._learnt.frequency)}, held back"
        if stage.network:
            return (
                f"The network of {self.name} counts for {stage.network.shares.sum():.0%}: on "
                f"{tried}, it gained {100 * stage.gain:.1f} points of log score over the formula."
            )
        why = (
            f"it wants {FEWEST_PERIODS} periods, {FEWEST_DEMANDS} demands, and either "
            f"{FEWEST_SERIES} series or a covariate"
        )
        why = f"it gained nothing clear over the formula on {tried}" if stage.held_back else why
        unused = " So the covariates have no effect." if stage.context.covariates else ""
        return f"The network of {self.name} is not used, as {why}.{unused}"

    @property
    def _has_stage(self) -> bool:
        return self.fixed.get("network") != 0

    @property
    def _learnt(self) -> Learnt:
        assert self.learnt is not None, "learn or restore the shared parameters first"
        return self.learnt

    def _forecaster(self, history: Catalogue) -> Forecaster:
        learnt, frequency = self._learnt, history.calendar.frequency
        if learnt.frequency != frequency:
            raise InputError(
                f"The pooled parameters were learnt from demand by {learnt.frequency}, but this "
                f"data is by {frequency}. Learn the parameters again."
            )
        return Forecaster(learnt.formula, learnt.stage, history, Origins.latest(history))

    def _estimates(self, forecaster: Forecaster) -> Estimates:
        """A series has no parameters of its own; its outlook for the next period stands in."""
        history, coming = forecaster.history, forecaster.outlooks(1)
        series, weights = len(history), np.array(SCENARIO_WEIGHTS)[:, None]
        outlook = {
            "level": period_means(coming)[:series, 0],
            "probability": (weights * coming.chances[0]).sum(axis=0)[:series],
        }
        estimates = plain_estimates(
            history.observed_periods,
            history.demand_periods > 0,
            outlook,
            when_short=ON_THE_CATALOGUE,
            without_demand=ON_THE_CATALOGUE,
        )
        status, logliks = estimates.status, forecaster.by_formula.readings.logliks[:series]
        if self._learnt.series < FEWEST_SERIES:
            status = status.replace(OK, ON_THE_DEFAULTS)
        return replace(estimates, status=status, loglik=logliks, parameter_count=np.zeros(series))
