"""Choose a model for each series by an information criterion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.base import (
    FEWEST_PERIODS,
    TOO_SHORT,
    Capabilities,
    Estimates,
    Estimator,
    Predictor,
)
from intermittent_engine.models.registry import BASELINE, parse_model

# Simplest first, since a tie goes to the earlier one. The first is the baseline.
CANDIDATES = tuple(
    f"{distribution}-{dynamics}"
    for dynamics in ("static", "undamped", "damped")
    for distribution in ("poisson", "negbin", "hurdle")
)


class Selection(Estimator):
    """The candidate with the lowest criterion: AIC = 2k − 2 log L, or BIC = k log n − 2 log L.

    It has k parameters and likelihood L over n periods (Snyder, Ord & Beaumont 2012).
    """

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(bounded_rows=True, may_simulate=True, drifts_to_zero=True)

    def fit(self, history: Catalogue) -> Predictor:
        return fit_all([self], history)[0]

    def choose(self, candidates: Mapping[str, Predictor]) -> Predictor:
        # Imported late, as a job with no such model need not load its kernels.
        from intermittent_engine.kernels.state_space.recurrence import Processes
        from intermittent_engine.models.state_space.families import StateSpaceFit

        fits = cast(list[StateSpaceFit], [candidates[name] for name in CANDIDATES])
        each, periods = [fit.estimates for fit in fits], fits[0].estimates.observations
        too_short, series = periods < FEWEST_PERIODS, np.arange(len(periods))
        choices = np.argmin([getattr(own, self.base_name) for own in each], axis=0) * ~too_short

        def chosen(values: Sequence[Any]) -> Any:
            return np.stack(values)[choices, series]

        status = pl.concat(own.status for own in each).gather(choices * len(series) + series)
        unknown = np.full(len(series), np.nan)
        estimates = Estimates(
            status=status.set(pl.Series(too_short), f"fell back to {BASELINE}: {TOO_SHORT}"),
            loglik=chosen([own.loglik for own in each]),
            parameter_count=chosen([own.parameter_count for own in each]),
            observations=periods,
            parameters={
                name: chosen([own.parameters.get(name, unknown) for own in each])
                for name in dict.fromkeys(name for own in each for name in own.parameters)
            },
            fitted_model=pl.Series(CANDIDATES).gather(choices),
        )
        tables = [fit.process.tables for fit in fits]
        merged = Processes._make(map(chosen, zip(*tables, strict=True)))
        return StateSpaceFit(replace(fits[0].process, name=self.name, tables=merged), estimates)


def fit_all(models: Sequence[Estimator], history: Catalogue) -> list[Predictor]:
    """Fit several models. A candidate is fitted once, however many of them need it."""
    fits = {model.name: model.fit(history) for model in models if not isinstance(model, Selection)}
    for model in models:
        if isinstance(model, Selection):
            fits |= {
                name: parse_model(name).fit(history) for name in CANDIDATES if name not in fits
            }
            fits[model.name] = model.choose(fits)
    return [fits[model.name] for model in models]
