"""What the pooled model learnt, in a planner's terms: seasons, the trend, costs and uplifts."""

import calendar
from collections.abc import Iterator

import numpy as np

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.pooled.covariates import TermState
from intermittent_engine.models.pooled.fit import Forecaster
from intermittent_engine.models.pooled.formula import FormulaState
from intermittent_engine.models.pooled.panel import Inputs
from intermittent_engine.models.pooled.priors import KNOTS, SCORES
from intermittent_engine.models.pooled.saved import Learnt
from intermittent_engine.models.pooled.training import reach_of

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


def findings(sample: Catalogue, learnt: Learnt) -> tuple[str, ...]:
    """A sentence for each, found by asking the model about some of the sample's series."""
    some = sample.take(np.flatnonzero(sample.demand_periods)[:_SERIES_ASKED])
    if not len(some):
        return ()
    model = Forecaster.of(learnt, some)
    formula = model.features.formula
    found = [*_shared_seasons(formula), *_own_seasons(model), *_attributes(learnt)]
    if learnt.network:
        found += [_trend(model), *_uplifts(model)]
    return tuple(found)


def _shared_seasons(state: FormulaState) -> Iterator[str]:
    odds, extra = np.exp(state.odds.lasting), np.exp(state.log_extra)
    for name, profile in state.formula.profiles.items():
        demand = np.array([np.sum((1 + b * extra) / (1 + 1 / (a * odds))) for a, b in profile])
        gaps, names = demand / demand.mean() - 1, _SLOT_NAMES[name]
        yield (
            f"Season: a shared seasonal profile by {name}, from {gaps.max():+.0%} "
            f"({names[gaps.argmax()]}) to {gaps.min():+.0%} ({names[gaps.argmin()]})."
        )


def _own_seasons(model: Forecaster) -> Iterator[str]:
    if own := model.features.own_season:
        differs = (own.credibility > 0) | bool(model.learnt.formula.profiles)
        if count := np.count_nonzero((own.trust > 0.5) & differs):
            share = f"{count:,} of the {len(own.trust):,} items looked at"
            yield f"Own seasons: an item's own past cycles replace the formula for {share}."


def _attributes(learnt: Learnt) -> Iterator[str]:
    """The prior size at the second knot and at the last but one, near the outer deciles."""
    shared = learnt.formula.parameters
    for attribute in learnt.formula.priors.attributes:
        low, high = np.interp(KNOTS[[1, -2]], SCORES, attribute.quantiles)
        factors = np.array(attribute.factors)[[1, len(KNOTS) - 2], 1]
        at_low, at_high = 1 + shared.typical_extra * factors**shared.size_factor_power
        yield (
            f"Sizes by {attribute.column!r}: before its own history counts, an item is expected to "
            f"sell about {at_low:,.1f} at a time at {low:,.6g}, and {at_high:,.1f} at {high:,.6g}."
        )


def _trend(model: Forecaster) -> str:
    dates = model.features.formula.calendar
    steps, period = np.arange(reach_of(dates))[:, None], dates.frequency
    learnt, flat = model.thetas(steps, _usual_covariates(model)), model.features.thetas(steps)
    ratios = model.means(learnt).sum(axis=0) / model.means(flat).sum(axis=0)
    slope = np.polyfit(steps[:, 0], np.log(ratios), 1)[0]
    if abs(slope) * len(steps) < _LEAST_TREND:
        return "Trend: none for the catalogue as a whole."
    change = f"{'grow' if slope > 0 else 'fall'} by {abs(np.expm1(slope)):.1%} a {period}"
    return f"Trend: demand is expected to {change} for {len(steps)} {period}s, and then to hold."


def _uplifts(model: Forecaster) -> Iterator[str]:
    steps, usual = np.arange(_UPLIFT_STEPS)[:, None], _usual_covariates(model)

    def demand(state: TermState, value: np.ndarray | float) -> float:
        supposed = usual | state.inputs(np.asarray(value), state.usual)
        return float(model.means(model.thetas(steps, supposed)).sum())

    for covariate in dict.fromkeys(each.term.covariate for each in model.features.terms):
        uplifts = {}
        for state in (each for each in model.features.terms if each.term.covariate == covariate):
            change, before, after = _trial(state)
            uplifts[change] = demand(state, after) / demand(state, before) - 1
        largest = sorted(uplifts.items(), key=lambda each: -abs(each[1]))[:_MOST_LABELS]
        told = [
            f"{uplift:+.0%} {change}" for change, uplift in largest if abs(uplift) >= _LEAST_UPLIFT
        ]
        yield f"Uplift of {covariate!r}: {', '.join(told) or 'none to speak of'}."


def _trial(state: TermState) -> tuple[str, np.ndarray | float, np.ndarray | float]:
    """A change in words, with the term's value before and after it."""
    term, usual = state.term, state.usual
    if term.label is not None:
        return f"at {term.label!r}", 0.0, 1.0
    if term.is_flag:
        return "when it is on", 0.0, 1.0
    if term.in_logs:
        return f"when it is {_PRICE_CUT:.0%} lower", usual, usual + np.log1p(-_PRICE_CUT)
    return f"when it is {term.variation:.2g} higher", usual, usual + term.variation


def _usual_covariates(model: Forecaster) -> Inputs:
    inputs = (each.inputs(each.usual, each.usual) for each in model.features.terms)
    return {name: values for each in inputs for name, values in each.items()}
