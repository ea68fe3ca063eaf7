"""The evaluate job: hold out, fit, score, and compare with a baseline."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source
from intermittent_engine.core.summary import classes_of_sums
from intermittent_engine.jobs.external import read_external
from intermittent_engine.jobs.fits import fits_frame, fits_table, status_notes
from intermittent_engine.jobs.forecast import interval_suffixes
from intermittent_engine.jobs.job import Frames, Job, Outcome, Parts, by_name, by_series
from intermittent_engine.jobs.model_set import ModelSet, prepare_models
from intermittent_engine.jobs.options.evaluate import EvaluateConfig
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.jobs.totals import Totals, levels_of, moments_of
from intermittent_engine.models.base import Predictor
from intermittent_engine.models.batches import batches
from intermittent_engine.models.pooled.dependence import Moments
from intermittent_engine.models.registry import SELECTION, group_of
from intermittent_engine.models.selection import fit_all
from intermittent_engine.models.walk_forward import walk_forward
from intermittent_engine.scoring.comparison import compare
from intermittent_engine.scoring.exhibits import (
    MOST_VALUES,
    Spread,
    histogram_table,
    histogram_tallies,
    profile_frame,
    profile_table,
    sampled,
    selection_table,
    spread_frame,
)
from intermittent_engine.scoring.external import ExternalForecasts
from intermittent_engine.scoring.origins import RandomOrigins, RollingOrigins, Trial
from intermittent_engine.scoring.predictive import cdf_tallies, coverage_table, reliability_table
from intermittent_engine.scoring.scores import (
    ALL_SCORES,
    COST_SCORES,
    MAIN_SCORES,
    Gaps,
    HistorySums,
    Holdout,
    Scored,
    floor_notes,
    forecast_of,
    horizon_table,
    horizon_tallies,
    score,
)
from intermittent_engine.scoring.totals import INTERVAL
from intermittent_engine.scoring.value import band_tallies, unit_costs_of, value_table

# Batches are this much larger than a forecast's. Only one model's distributions are held at a time,
# and each of the many one-step predictions has a fixed cost.
_BATCH_FACTOR = 3


class EvaluateResult(Result[EvaluateConfig]):
    """How well each model forecast the held-out periods. Start with `summary`."""

    summary = Table(
        "A row for each model: its improvement on the baseline in each score, in points. Higher "
        "is better, and a point is about 1%.",
        default="csv",
    )
    summary_absolute = Table("A row for each model: the plain mean of each score.", default="csv")
    significance = Table(
        "A row for each model and score: its points, their 95% interval, a signed-rank test "
        "against the baseline, and how often it came first in resamples.",
        default="csv",
    )
    statistics = Table(
        "A row for each model and score: the cases, mean, median and standard deviation.",
        default="csv",
    )
    by_horizon = Table(
        "A row for each model and step ahead: mean scores, and the median DRPS.", default="csv"
    )
    by_class = Table(
        "A row for each model and demand class: its points in each score.", default="csv"
    )
    box_plots = Table(
        "A row for each model: the quartiles, whiskers and notch of the DRPS of single periods.",
        default="csv",
    )
    rank_sums = Table(
        "A row for each pair of models: how often the first has the lower DRPS of a single "
        "period, and the rank-sum test of that.",
        default="csv",
    )
    reliability = Table(
        "A row for each model and quantile level: the share of demands below that quantile.",
        default="csv",
    )
    coverage = Table(
        "A row for each model and central interval: the share of demands within it.", default="csv"
    )
    selection = Table(
        "A row for each of aic and bic and each candidate: how often it was chosen, in per cent.",
        default="csv",
    )
    histogram = Table(
        "A row for each size of demand: how many of the catalogue's observed periods have it.",
        default="csv",
    )
    scores = Table("A row for each series, cutoff and model: every score, and the demand class.")
    fits = Table("A row for each series, model and fit: status, likelihood and parameters.")

    # Where costs are known, and on request.
    by_value = Table(
        "A row for each model and band of unit cost: the value of its demand and of its forecasts, "
        "and the share of totals over the horizon that fell below three upper quantiles.",
        default="csv",
    )
    predictions = Table(
        "A row for each series, `cutoff` and held-out period: the demand `y`, each model's mean "
        "under its name, and its intervals, such as `MODEL-lo-80` and `MODEL-hi-80`."
    )
    total_scores = Table(
        "A row for each level of totals, model and measure: the weighted scaled pinball loss, the "
        "bias, and the share of totals within their 90% intervals.",
        default="csv",
    )
    totals = Table("As the `totals` of a forecast, with each `cutoff` and the demand `y`.")
    lead_time_totals = Table("As `totals`, over the whole horizon.")
    value_totals = Table("As `totals`, in money.")
    lead_time_value_totals = Table("As `lead_time_totals`, in money.")

    # For the report.
    featured_groups = Table("The past demand of each level's largest groups.", saved=False)
    featured_group_forecasts = Table("The forecasts of those groups.", saved=False)
    profile = Table("A row for each period: mean demand, and the share with demand.", saved=False)
    windows = Table(
        "A row for each rolling origin: its `cutoff`, as the number of periods seen.", saved=False
    )
    outside = Table("A row for each `model` whose forecasts were made elsewhere.", saved=False)


class Tallies(dict[str, Ints]):
    """Whole-number arrays that every chunk adds to. Their sums cannot depend on the order."""

    def add(self, name: str, counts: Ints) -> None:
        self[name] = self.get(name, 0) + counts.ravel()

    def to_frame(self) -> pl.DataFrame:
        return pl.concat(
            pl.DataFrame({"name": name, "cell": np.arange(len(counts)), "count": counts})
            for name, counts in self.items()
        )

    @classmethod
    def summed(cls, frames: pl.LazyFrame) -> Self:
        """The flat sum of each name, from the frames of all the chunks."""
        sums = frames.group_by("name", "cell").sum().sort("cell").collect()
        parts = sums.partition_by("name", as_dict=True)
        return cls({name: part["count"].to_numpy() for (name,), part in parts.items()})


@dataclass(frozen=True)
class ModelSets:
    """The models as they were learnt at each of some cutoffs, so that none sees past an origin."""

    cutoffs: tuple[int, ...]
    model_sets: tuple[ModelSet, ...]

    @classmethod
    def learnt(
        cls, names: Sequence[str], config: JobConfig, source: Source, cutoffs: Sequence[int]
    ) -> Self:
        first = prepare_models(names, config, source, cutoffs[0])
        has_more_to_learn = first.learnt_until is not None and not config.parameters
        later = tuple(cutoffs[1:]) if has_more_to_learn else ()
        return cls(
            (cutoffs[0], *later),
            (first, *(prepare_models(names, config, source, c) for c in later)),
        )

    def at(self, cutoff: int) -> ModelSet:
        """The latest that has seen no more than this many periods."""
        return self.model_sets[bisect_right(self.cutoffs, cutoff) - 1]


class _Origin(NamedTuple):
    """Some series at one cutoff."""

    series: Catalogue  # With all their periods.
    cutoff: int
    sums: HistorySums
    holdout: Holdout
    covered: Bools  # By every external forecast.

    @property
    def label(self) -> pl.Series:
        """The last period that a model has seen."""
        return self.series.calendar.labels(np.array([self.cutoff - 1]))


@dataclass(frozen=True)
class EvaluateJob(Job[EvaluateConfig]):
    name = "evaluate"
    result_type = EvaluateResult

    origins: RollingOrigins | RandomOrigins
    model_sets: ModelSets  # `model_set` is the latest of them.
    external: ExternalForecasts | None
    totals: Totals | None
    share_sampled: float  # Of the series, for the spread of single periods' scores.
    notes: tuple[str, ...]

    @classmethod
    def prepare(cls, config: EvaluateConfig, source: Source) -> Self:
        cutoffs = tuple(config.rolling_cutoffs(source.calendar.periods))
        if cutoffs[0] < 1:
            raise _too_short(config, source.calendar.periods, cutoffs[0])
        levels = levels_of(config.total_by, source)
        external, notes, cases = None, tuple[str, ...](), len(source) * config.windows
        if config.forecasts:
            external, config, notes = read_external(config, source)
            cutoffs, cases = external.cutoffs, len(external.cases)
        origins: RollingOrigins | RandomOrigins = RollingOrigins(cutoffs, config.refit)
        if config.origins == "random":
            origins = RandomOrigins(config.horizon, config.windows, config.seed)
        elsewhere = external.models if external else ()
        names = [name for name in config.compared_models if name not in elsewhere]
        sets = ModelSets.learnt(names, config, source, origins.learning_cutoffs(source.calendar))
        if config.origins == "random" and len(sets.cutoffs) > 1:
            learnt = listed([each.learnt_until for each in sets.model_sets])
            message = "Each case uses the latest that saw nothing after its origin."
            notes += (
                note(
                    "learning-cutoffs", f"Shared parameters were learnt up to {learnt}. {message}"
                ),
            )
        totals, share = None, min(MOST_VALUES / (cases * config.horizon), 1.0)
        if levels:
            models_at = {cutoff: sets.at(cutoff).models for cutoff in cutoffs}
            totals = Totals.prepare(levels, config.group_col, models_at, source, config.horizon)
        return cls(config, sets.model_sets[-1], origins, sets, external, totals, share, notes)

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        config, tallies = self.config, Tallies()
        rows = config.horizon // (_BATCH_FACTOR if config.method == "auto" else 1) + 1
        for batch in batches(chunk, self.model_set.models, rows, config.sampling):
            runs = (self._run(trial, batch, tallies) for trial in self._trials(batch))
            if pieces := by_name(chain.from_iterable(runs)):
                yield {
                    name: by_series(frames) if "unique_id" in frames[0] else pl.concat(frames)
                    for name, frames in pieces.items()
                }
        tallies.add("histogram", histogram_tallies(chunk))
        if (costs := unit_costs_of(chunk)) is not None:
            tallies.add("unpriced", np.isnan(costs).sum(keepdims=True))
        yield {"tallies": tallies.to_frame(), "profile": profile_frame(chunk)}
        if self.totals:
            yield self.totals.history_sums(chunk, chunk.calendar.periods)

    def finish(self, parts: Parts) -> Outcome:
        config, names, tallies = self.config, self._names, Tallies.summed(parts["tallies"])
        gaps, external = Gaps(*tallies["gaps"].tolist()), names[len(self.model_set.models) :]
        gaps.check()
        shown = ALL_SCORES if external else tuple(MAIN_SCORES)
        criteria = [each.name for each in self.model_set.models if group_of(each.name) == SELECTION]
        cutoffs = self.origins.cutoffs if isinstance(self.origins, RollingOrigins) else ()
        spread = Spread.of(names, parts["spread"])
        medians = pl.Series("median_drps", spread.medians_by_step(config.horizon), nan_to_null=True)
        tables: dict[str, pl.DataFrame | pl.LazyFrame] = {
            **compare(parts["scores"], names, config.baseline, config.seed, shown)._asdict(),
            "by_horizon": horizon_table(names, tallies["horizons"]).with_columns(medians),
            "box_plots": spread.box_plots(),
            "rank_sums": spread.rank_sums(),
            "reliability": reliability_table(names, tallies["calibration"]),
            "coverage": coverage_table(names, tallies["calibration"]),
            "selection": selection_table(parts["fits"], criteria),
            "histogram": histogram_table(tallies["histogram"]),
            "scores": parts["scores"],
            "fits": fits_table(parts["fits"]),
            "profile": profile_table(parts["profile"]),
            "outside": pl.DataFrame({"model": external}, {"model": pl.String}),
            "windows": pl.DataFrame({"cutoff": cutoffs}, {"cutoff": pl.Int64}),
        }
        notes = [*self.notes, *gaps.notes(), *floor_notes(names, tallies["floored"])]
        notes += status_notes(parts["fits"])
        if self.share_sampled < 1:
            sample = f"are of {100 * self.share_sampled:.2g}% of the series."
            notes.append(
                note("spread-sampled", f"Box plots, rank sums and medians by horizon {sample}")
            )
        if "bands" in tallies:
            tables["by_value"] = value_table(names, tallies["bands"])
            if unpriced := tallies["unpriced"].item():
                items = f"{counted(unpriced, 'item')} with no cost"
                notes.append(warning("scores-without-cost", f"Scores by cost leave out {items}."))
        if config.predictions:
            tables["predictions"] = parts["predictions"]
        if self.totals:
            found = self.totals.tables(
                parts, sorted({*config.quantiles, *INTERVAL}), is_scored=True
            )
            tables, notes = {**tables, **found.tables}, [*notes, *found.notes]
        return Outcome(tables, notes)

    @property
    def _names(self) -> tuple[str, ...]:
        """The engine's own models, and then the external forecasts."""
        external = self.external.models if self.external else ()
        return (*(model.name for model in self.model_set.models), *external)

    def _trials(self, batch: Catalogue) -> Iterator[Trial]:
        """Without the series that no case of the external forecasts needs."""
        for rows, cutoffs in self.origins.trials(batch):
            ids = batch.ids.gather(rows)
            needed = np.any([self._covered(ids, cutoff) for cutoff in cutoffs], axis=0)
            if needed.any():
                yield Trial(rows[needed], cutoffs)

    def _covered(self, ids: pl.Series, cutoff: int) -> Bools:
        external = self.external
        return external.cases_of(ids, cutoff) >= 0 if external else np.ones(len(ids), bool)

    def _run(self, trial: Trial, batch: Catalogue, tallies: Tallies) -> Iterator[Frames]:
        """Fit at the trial's first cutoff, and score at each. No later one reads the history."""
        series, seen = batch.take(trial.rows), trial.cutoffs[0]
        models, history = self.model_sets.at(seen).models, series.until(seen)
        fits, sums = fit_all(models, history), HistorySums.of(history)
        estimates = [
            fits_frame(series.ids, model.name, fit.estimates, series.counts_per_unit)
            for model, fit in zip(models, fits, strict=True)
        ]
        label = pl.lit(series.calendar.labels(np.array([seen - 1]))).first()
        yield {"fits": by_series(estimates).with_columns(cutoff=label)}
        choices = _choices([model.name for model in models], fits)
        walks = {
            number: walk_forward(fit, series, trial.cutoffs)
            for number, fit in enumerate(fits)
            if number not in choices
        }
        for cutoff in trial.cutoffs:
            sums, seen = sums.after(series.window(seen, cutoff)), cutoff
            covered = self._covered(series.ids, cutoff)
            demand = series.window(cutoff, cutoff + self.config.horizon)
            holdout = Holdout.of(series, np.where(covered[:, None], demand, np.nan), sums)
            current = {number: next(walk) for number, walk in walks.items()}
            yield self._frames(
                _Origin(series, cutoff, sums, holdout, covered), current, choices, tallies
            )

    def _frames(
        self,
        origin: _Origin,
        fits: dict[int, Predictor],
        choices: dict[int, Ints],
        tallies: Tallies,
    ) -> Frames:
        config, names, (series, cutoff, sums, holdout, covered) = self.config, self._names, origin
        spans, own, moments = np.full((len(series), 1), config.horizon), {}, {}
        for number, fit in fits.items():
            ahead = (
                self.totals.reconciled(names[number], fit, series, cutoff) if self.totals else fit
            )
            prediction = ahead.predict(config.horizon, spans, config.sampling)
            steps = walk_forward(fit, series, range(cutoff, cutoff + config.horizon))
            forecast = forecast_of(prediction, steps, config.sampling)
            own[number] = score(forecast, holdout, config.quantiles)
            if self.totals:
                moments[number] = moments_of(prediction)
        for number, chosen in choices.items():
            own[number] = Scored._make(_chosen(own, chosen, axis=1))
            if self.totals:
                moments[number] = Moments._make(_chosen(moments, chosen, axis=0))
        scored = [own[number] for number in sorted(own)]
        calibration = [cdf_tallies(*each.cdfs[..., :-1]) for each in scored]
        if self.external:
            # A series without a case has no demand to score, so any forecast will do for it.
            for each in self.external.forecasts(self.external.cases_of(series.ids, cutoff).clip(0)):
                scored.append(score(each, holdout, config.quantiles))
                calibration.append(each.periods.calibration(holdout.demand.ravel()))

        tallies.add("gaps", np.array(Gaps.of(sums, holdout, covered)))
        tallies.add("calibration", np.array(calibration))
        tallies.add("horizons", np.array([horizon_tallies(each.by_step) for each in scored]))
        tallies.add("floored", np.array([each.floored.sum(axis=1) for each in scored]))
        if (costs := unit_costs_of(series)) is not None:
            tallies.add("bands", np.array([band_tallies(each, holdout, costs) for each in scored]))
        some = sampled(series.ids, self.share_sampled)
        frames = {
            "scores": _scores_frame(origin, names, scored, costs),
            "spread": spread_frame(series.ids.filter(some), [s.by_step[0, some] for s in scored]),
        }
        if config.predictions:
            frames["predictions"] = _predictions_frame(origin, names, scored, config.quantiles)
        if self.totals:
            in_order = [moments[number] for number in sorted(moments)]
            frames |= self.totals.moment_sums(series, cutoff, in_order, holdout.demand)
        return frames


def _choices(names: Sequence[str], fits: Sequence[Predictor]) -> dict[int, Ints]:
    """For a criterion such as aic, the model that it chose for each series, by their numbers.

    Its forecasts need not be made again. One that chose a model outside the run is left out.
    """
    choices = {}
    for number, (name, fit) in enumerate(zip(names, fits, strict=True)):
        chosen = fit.estimates.fitted_model
        if group_of(name) == SELECTION and chosen is not None and set(chosen.unique()) <= {*names}:
            choices[number] = chosen.replace_strict(names, range(len(names))).to_numpy()
    return choices


def _chosen(
    by_model: Mapping[int, Sequence[np.ndarray]], choices: Ints, axis: int
) -> list[np.ndarray]:
    """Each series' entries from the arrays of its chosen model. The series lie along `axis`."""
    result = [np.empty_like(each) for each in by_model[choices[0]]]
    for number in np.unique(choices):
        place = (slice(None),) * axis + (choices == number,)
        for into, values in zip(result, by_model[number], strict=True):
            into[place] = values[place]
    return result


def _scores_frame(
    origin: _Origin, models: Sequence[str], scored: Sequence[Scored], costs: Floats | None
) -> pl.DataFrame:
    """A row for each covered series and each model."""
    rows = np.flatnonzero(origin.covered).repeat(len(models))
    values = np.dstack([each.values[:, origin.covered] for each in scored])
    table = {
        "unique_id": origin.series.ids.gather(rows),
        "model": pl.Series(models).gather(np.arange(len(rows)) % len(models)),
        "cutoff": origin.label.new_from_index(0, len(rows)),
        **dict(zip(ALL_SCORES, values.reshape(len(values), -1), strict=True)),
        "demand_class": classes_of_sums(*origin.sums[:4]).gather(rows),
    }
    if costs is not None:
        plain = (
            values[ALL_SCORES.index(each)].ravel() for each in ("multi_step_drps", "lead_time_drps")
        )
        table |= {name: costs[rows] * each for name, each in zip(COST_SCORES, plain, strict=True)}
    return pl.DataFrame(table, nan_to_null=True)


def _predictions_frame(
    origin: _Origin, models: Sequence[str], scored: Sequence[Scored], levels: Sequence[float]
) -> pl.DataFrame:
    """In the layout of statsforecast's `cross_validation`, for the periods that were scored."""
    holdout, suffixes = origin.holdout, interval_suffixes(levels)
    rows, steps = np.nonzero(~np.isnan(holdout.demand))
    columns = {"y": holdout.demand}
    for model, (mean, *quantiles) in zip(
        models, (each.predictions for each in scored), strict=True
    ):
        columns[model] = mean
        columns |= {
            model + suffixes[q]: x for q, x in zip(levels, quantiles, strict=True) if q in suffixes
        }
    table = {
        "unique_id": origin.series.ids.gather(rows),
        "ds": origin.series.calendar.labels(origin.cutoff + steps),
        "cutoff": origin.label.new_from_index(0, len(rows)),
        **{name: x[rows, steps] / holdout.counts_per_unit[rows] for name, x in columns.items()},
    }
    return pl.DataFrame(table, nan_to_null=True)


def _too_short(config: EvaluateConfig, periods: int, first_cutoff: int) -> InputError:
    several, held_out = config.windows > 1, counted(periods - first_cutoff, "period")
    design = f"{config.windows} windows with a horizon" if several else "A horizon"
    return InputError(
        f"{design} of {config.horizon} would hold out {held_out} and leave none to fit on: "
        f"the data has {periods}. "
        f"Give a smaller {'--horizon, --windows or --step' if several else '--horizon'}."
    )
