"""Choose a model for each series by an information criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from intermittent_engine.arrays import Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.base import Capabilities, Estimator, Predictor
from intermittent_engine.models.registry import parse_model
from intermittent_engine.models.routing import (
    FEWEST_PERIODS,
    TOO_SHORT,
    Route,
    RoutedFit,
)
from intermittent_engine.models.state_space.families import StateSpaceFit, fit_with_fallback

# Simplest first, since a tie goes to the earlier one.
CANDIDATES = tuple(
    f"{distribution}-{dynamics}"
    for dynamics in ("static", "undamped", "damped")
    for distribution in ("poisson", "negbin", "hurdle")
)


class Selection(Estimator):
    """The candidate with the lowest value of the criterion that the model is named after."""

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(drifts_to_zero=True)

    def fit(self, history: Catalogue) -> Predictor:
        return fit_all([self], history)[0]

    def choose(self, history: Catalogue, candidates: Mapping[str, Predictor]) -> Predictor:
        criteria = [getattr(candidates[name].estimates, self.base_name) for name in CANDIDATES]
        too_short = history.observed_periods < FEWEST_PERIODS
        able = np.flatnonzero(~too_short)
        choices = np.argmin(criteria, axis=0)[able]

        def fit_chosen(_: Catalogue) -> Predictor:
            return RoutedFit.of(
                [
                    Route(rows, _part_of(candidates[name], able[rows]), name)
                    for number, name in enumerate(CANDIDATES)
                    if len(rows := np.flatnonzero(choices == number))
                ]
            )

        return fit_with_fallback(history, {TOO_SHORT: too_short}, fit_chosen)


def _part_of(candidate: Predictor, rows: Ints) -> Predictor:
    """A candidate's fit of these series, which are in ascending order."""
    if isinstance(candidate, StateSpaceFit):
        return candidate.take(rows)
    assert isinstance(candidate, RoutedFit)
    routes = []
    for route in candidate.routes:
        _, places, own = np.intersect1d(rows, route.rows, assume_unique=True, return_indices=True)
        if len(places):
            routes.append(replace(route, rows=places, fit=_part_of(route.fit, own)))
    return RoutedFit.of(routes)


def fit_all(models: Sequence[Estimator], history: Catalogue) -> list[Predictor]:
    """Fit several models. A candidate is fitted once, however many of them need it."""
    fits = {model.name: model.fit(history) for model in models if not isinstance(model, Selection)}
    for model in models:
        if isinstance(model, Selection):
            fits |= {
                name: parse_model(name).fit(history) for name in CANDIDATES if name not in fits
            }
            fits[model.name] = model.choose(history, fits)
    return [fits[model.name] for model in models]
