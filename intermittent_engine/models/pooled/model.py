"""The pooled model: a formula that reads every history alike, and networks that correct it."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.pooled.likelihood import SCENARIO_WEIGHTS
from intermittent_engine.models.base import (
    OK,
    Capabilities,
    Estimates,
    Interval,
    Predictor,
    SharedEstimator,
)
from intermittent_engine.models.plain import plain_estimates
from intermittent_engine.models.pooled.estimation import learn_shared
from intermittent_engine.models.pooled.findings import findings
from intermittent_engine.models.pooled.fit import Forecaster, PooledFit, period_means
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.parameters import FEWEST_SERIES
from intermittent_engine.models.pooled.priors import Priors, numbers_in
from intermittent_engine.models.pooled.sample import Mapper, keyed_by_content, last_periods
from intermittent_engine.models.pooled.saved import FORMAT_VERSION, Learnt, parsed, plain
from intermittent_engine.models.pooled.seasons import learn_profiles
from intermittent_engine.models.pooled.shocks import Shocks
from intermittent_engine.models.pooled.training import (
    FEWEST_DEMANDS,
    FEWEST_PERIODS,
    learn_correction,
)

ON_THE_CATALOGUE = "leant on the catalogue"
ON_THE_DEFAULTS = "leant on default parameters: too few series to pool"
_SAMPLE_VALUES, _LEAST_SAMPLE, _LARGEST_SAMPLE = 6_000_000, 2_000, 32_000
_USUAL_LEVELS = 0.1, 0.9  # The median item of a like catalogue lies between these quantiles.


@dataclass(frozen=True)
class Pooled(SharedEstimator):
    """A hurdle model whose parameters are learnt from the whole catalogue.

    A period has a demand with chance p. Its size is the item's usual lot with chance r, and
    otherwise 1 plus a negative binomial count with mean m. One of nine scenarios for p and m holds
    for the whole horizon. p and m are discounted means shrunk toward those of like items, as in
    credibility theory (Bühlmann & Gisler 2005). docs/methods/pooled-equations.md has the equations.
    """

    learnt: Learnt | None = None
    is_restored: bool = False

    @property
    def settable(self) -> Mapping[str, Interval]:
        return {"network": Interval(0, 1, whole=True)}

    @property
    def capabilities(self) -> Capabilities:
        correction = self.learnt and self.learnt.correction
        return super().capabilities._replace(
            estimates_each_series=False,
            uses_covariates=bool(correction and correction.context.covariates),
            shared_shocks=bool(self.learnt and self.learnt.shocks),
            bounded_rows=True,
            has_running_totals=True,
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
        as_given = keyed_by_content(sample, [*features, *group_cols])
        shocks = Shocks.learn(as_given, group_cols)
        sample, correction = shocks.adjusted(as_given), None
        priors, log_factors = Priors.learn(sample, group_cols, features)
        with ThreadPoolExecutor(threads, "intermittent-engine") as pool:
            mapper: Mapper = pool.map if threads > 1 else map
            profiles = learn_profiles(sample)
            shared = learn_shared(sample, log_factors, priors.importance(sample), profiles, mapper)
            formula = Formula(shared, profiles, priors)
            if self._has_correction:
                correction = learn_correction(sample, log_factors, formula, group_cols, mapper)
        series, ranges = int(np.count_nonzero(sample.demand_periods)), {}
        for name, values in _traits(as_given, priors).items():
            if len(values) >= FEWEST_SERIES:
                ranges[name] = np.quantile(values, _USUAL_LEVELS).tolist()
        learnt = Learnt(sample.calendar.frequency, series, formula, correction, shocks, ranges)
        return replace(self, learnt=replace(learnt, findings=findings(as_given, learnt)))

    def fit(self, history: Catalogue) -> Predictor:
        forecaster = Forecaster.of(self._learnt_for(history), history, with_logliks=True)
        estimates = self._estimates(history, forecaster)
        return PooledFit(self, history.ids, estimates, forecaster, history.calendar.periods)

    def assumed_peak(self, catalogue: Catalogue) -> Floats:
        """The formula's mean size for a part with no history, in the highest scenario."""
        formula = replace(self._learnt_for(catalogue), correction=None)
        new_parts = Forecaster.of(formula, last_periods(catalogue, 0))
        return new_parts.outlooks(1).extras[0, -1, : len(catalogue)]

    def saved(self) -> dict[str, Any]:
        return plain(self._learnt)

    def restored(self, saved: Mapping[str, Any]) -> Self:
        cure = "Learn the parameters again."
        if saved.get("format_version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"The pooled parameters are of another version of the engine. {cure}")
        try:
            learnt = parsed(saved)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The pooled parameters are damaged ({error}). {cure}") from None
        if not self._has_correction:
            learnt = replace(learnt, correction=None, findings=())
        return replace(self, learnt=learnt, is_restored=True)

    def limitations(
        self, sample: Callable[[], Catalogue], sampling: Sampling, is_updated: bool
    ) -> list[Diagnostic]:
        """Signs that saved parameters do not suit this catalogue."""
        if not self.is_restored:
            return []
        some = sample()
        learnt, unlike = self._learnt_for(some), []
        priors, found = (
            learnt.formula.priors,
            list(learnt.shocks.unseen(some) if learnt.shocks else ()),
        )
        for column in (each.column for each in priors.attributes):
            if column not in some.item_attributes.columns:
                text = (
                    f"The saved parameters were learnt with each item's {column!r}, which this run "
                    "lacks, so forecasts are less sharp. Give it with --items."
                )
                found.append(warning("feature-missing", text))
        for name, values in _traits(some, priors).items():
            low, high = learnt.usual_ranges.get(name, (-np.inf, np.inf))
            if len(values) >= FEWEST_SERIES and not low / 1.1 <= np.median(values) <= high * 1.1:
                unlike.append(
                    f"the median {name} is {np.median(values):.3g} here, and most items had "
                    f"{low:.3g} to {high:.3g} there"
                )
        if unlike:
            text = (
                "The saved parameters seem to come from another catalogue, or from other units: "
                f"{'; '.join(unlike)}. Leave out --parameters to learn them afresh."
            )
            found.append(warning("parameters-foreign", text))
        return found

    @property
    def findings(self) -> tuple[str, ...]:
        return self._learnt.findings

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        learnt, notes = self._learnt, []
        if learnt.series < FEWEST_SERIES:
            text = (
                f"Too few series to pool: {learnt.series} with a demand, where {self.name} needs "
                f"{FEWEST_SERIES}. It falls back on default parameters, adjusted to what there is."
            )
            notes.append(note("too-few-series", text))
        if self._has_correction:
            notes.append(self._network_note())
        for groups in learnt.formula.priors.groups:
            if all(pair == [1, 1] for pair in groups.factors.values()):
                text = f"The groups of {groups.column!r} differ in level no more than by chance."
                notes.append(note("groups-alike", text))
        return (*notes, *(learnt.shocks.notes if learnt.shocks else ()))

    def _network_note(self) -> Diagnostic:
        correction = self._learnt.correction
        if correction is None:
            text = f"The saved parameters have no network, so {self.name} is its formula alone."
            return note("network-unused", text)
        tried = f"the last {counted(correction.held_back, self._learnt.frequency)}, held back"
        if network := correction.network:
            text = (
                f"The network of {self.name} counts for {network.shares.sum():.0%}: on {tried}, "
                f"it gained up to {100 * correction.gain:.1f} points of log score over the formula."
            )
            return note("network-used", text)
        why = (
            f"it needs {FEWEST_PERIODS} periods, {FEWEST_DEMANDS} demands, and either "
            f"{FEWEST_SERIES} series or a covariate"
        )
        if correction.held_back:
            why = f"it gained nothing clear over the formula on {tried}"
        unused = " So the covariates have no effect." if correction.context.covariates else ""
        return note("network-unused", f"The network of {self.name} is not used, as {why}.{unused}")

    @property
    def _has_correction(self) -> bool:
        return self.fixed.get("network") != 0

    @property
    def _learnt(self) -> Learnt:
        assert self.learnt is not None, "learn or restore the shared parameters first"
        return self.learnt

    def _learnt_for(self, history: Catalogue) -> Learnt:
        learnt, frequency = self._learnt, history.calendar.frequency
        if learnt.frequency != frequency:
            raise InputError(
                f"The pooled parameters were learnt from demand by {learnt.frequency}, but this "
                f"data is by {frequency}. Learn the parameters again."
            )
        return learnt

    def _estimates(self, history: Catalogue, forecaster: Forecaster) -> Estimates:
        """A series has no parameters of its own; its outlook for the next period stands in."""
        coming = forecaster.outlooks(1)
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
        status, logliks = estimates.status, forecaster.features.formula.run.logliks[:series]
        if self._learnt.series < FEWEST_SERIES:
            status = status.replace(OK, ON_THE_DEFAULTS)
        return replace(estimates, status=status, loglik=logliks, parameter_count=np.zeros(series))


def _traits(catalogue: Catalogue, priors: Priors) -> dict[str, Floats]:
    """Figures that tell one catalogue from another, for the items that have them."""
    sold = catalogue.demand_periods > 0
    demands = catalogue.demand_periods[sold]
    traits = {
        "share of periods with a demand": demands / catalogue.observed_periods[sold],
        "size of a demand": catalogue.total_demand[sold] / demands,
    }
    for attribute in priors.attributes:
        values = numbers_in(catalogue, attribute.column)
        traits[attribute.column] = values[values >= 0]
    return traits
