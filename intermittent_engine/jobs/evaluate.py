"""The evaluate job: hold out, fit, score, and compare with a baseline."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source
from intermittent_engine.core.summary import demand_classes
from intermittent_engine.io.forecasts import RUN_TABLES, Statement, read_forecasts, rounded_level
from intermittent_engine.jobs.fits import fits_frame, fits_table, status_notes
from intermittent_engine.jobs.job import Frames, Job, Outcome, Parts, by_series, joined_by_series
from intermittent_engine.jobs.model_set import ModelSet, prepare_models
from intermittent_engine.jobs.options.evaluate import MAX_WINDOWS, EvaluateConfig
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.models.base import Estimator, Predictor
from intermittent_engine.models.batches import batches
from intermittent_engine.models.registry import MODELS, SELECTION, group_of, parse_model
from intermittent_engine.models.selection import fit_all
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
from intermittent_engine.scoring.external import Design, ExternalForecasts, stated_cutoffs
from intermittent_engine.scoring.origins import RandomOrigins, RollingOrigins, Trial
from intermittent_engine.scoring.predictive import coverage_table, reliability_table
from intermittent_engine.scoring.scores import (
    ALL_SCORES,
    MAIN_SCORES,
    Gaps,
    Holdout,
    Scored,
    floor_notes,
    forecast_of,
    horizon_table,
    score,
)

# The tables of an evaluation.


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
    profile = Table("A row for each period: mean demand, and the share with demand.", saved=False)
    windows = Table(
        "A row for each rolling origin: its `cutoff`, as the number of periods seen.", saved=False
    )
    outside = Table("A row for each `model` whose forecasts were made elsewhere.", saved=False)


# Whole-number arrays that every chunk adds to. Their sums cannot depend on the order.


class Tallies(dict[str, Ints]):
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


# The scores and the fits at one origin, as rows of their tables.


def scores_frame(
    history: Catalogue, covered: Bools, models: Sequence[str], scored: Sequence[Scored]
) -> pl.DataFrame:
    """A row for each covered series and each model."""
    rows = np.flatnonzero(covered).repeat(len(models))
    scores = {n: np.column_stack([each.scores[n] for each in scored])[covered] for n in ALL_SCORES}
    table = {
        "unique_id": history.ids.gather(rows),
        "model": pl.Series(models).gather(np.arange(len(rows)) % len(models)),
        "cutoff": _cutoff(history).new_from_index(0, len(rows)),
        **{name: values.ravel() for name, values in scores.items()},
        "demand_class": demand_classes(history).gather(rows),
    }
    return pl.DataFrame(table, nan_to_null=True)


def estimates_frame(
    history: Catalogue, models: Sequence[Estimator], fits: Sequence[Predictor]
) -> pl.DataFrame:
    pairs = zip(models, fits, strict=True)
    ids, per_unit = history.ids, history.counts_per_unit
    frames = [fits_frame(ids, model.name, fit.estimates, per_unit) for model, fit in pairs]
    return by_series(frames).with_columns(cutoff=pl.lit(_cutoff(history)).first())


def _cutoff(history: Catalogue) -> pl.Series:
    """The last period that a model has seen."""
    return history.calendar.labels(np.array([history.calendar.periods - 1]))


# When shared parameters are learnt, so that none has seen a period after an origin.


@dataclass(frozen=True)
class ModelSets:
    """The models as they were learnt at each of some cutoffs, ascending."""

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


# Read the forecasts of `--forecasts`, and let them settle what the user left open.


class Outside(NamedTuple):
    forecasts: ExternalForecasts
    config: EvaluateConfig  # With the windows and quantiles that the forecasts led to.
    notes: tuple[str, ...]


def read_outside(config: EvaluateConfig, source: Source) -> Outside:
    notes, design = Notes(), Design.of(source, config.horizon)
    statements = [_renamed(each, config, notes) for each in _statements(config, source, notes)]
    asked = list(config.rolling_cutoffs(source.calendar.periods))
    is_open = config.model_fields_set.isdisjoint({"windows", "step"})
    cutoffs = (is_open and stated_cutoffs(statements, design)) or asked
    if len(cutoffs) > MAX_WINDOWS:
        raise InputError(f"The forecasts have over {MAX_WINDOWS:,} cutoffs. Give --windows.")
    forecasts = ExternalForecasts.of(statements, cutoffs, design, notes)
    if not is_open and (absent := sorted(set(asked) - set(forecasts.cutoffs))):
        raise InputError(
            f"Some of the forecasts do not cover {design.held_out(absent[0])}. Leave out --windows "
            "and --step to score at their own cutoffs, or add a column cutoff."
        )
    _check_baseline(config.baseline, (*forecasts.models, *config.models))
    settled = {"windows": len(forecasts.cutoffs), "quantiles": _levels(config, forecasts, notes)}
    return Outside(forecasts, config.model_copy(update=settled), notes.lines())


def _statements(config: EvaluateConfig, source: Source, notes: Notes) -> Iterator[Statement]:
    for number, given in enumerate(config.forecasts, 1):
        unnamed = "forecast" if len(config.forecasts) == 1 else f"forecast-{number}"
        tables = [given]
        if isinstance(given, Result) and "forecast" in given.tables:
            tables = [given.tables[name] for name in RUN_TABLES if name in given.tables]
        for table in tables:
            yield from read_forecasts(table, unnamed, source.calendar, config, notes)


def _renamed(statement: Statement, config: EvaluateConfig, notes: Notes) -> Statement:
    """A forecast keeps its name, unless a model of this run has it."""
    name = statement.model
    is_own_baseline = name == config.baseline and name.partition(":")[0] in MODELS
    if name not in config.models and not is_own_baseline:
        return statement
    renamed = f"{name} (outside)"
    notes.say(f"The outside forecast {name!r} is called {renamed!r}, as a model has its name.")
    return statement._replace(model=renamed)


def _check_baseline(baseline: str, compared: tuple[str, ...]) -> None:
    try:
        if baseline not in compared:
            parse_model(baseline)
    except InputError as error:
        raise InputError(f"{error} --baseline may also be one of {listed(compared)}.") from None


def _levels(
    config: EvaluateConfig, forecasts: ExternalForecasts, notes: Notes
) -> tuple[float, ...]:
    """The levels of the pinball loss: unless the user chose, ones that every forecast has."""
    wanted = set(map(rounded_level, config.quantiles))
    lacking = {name: wanted - set(levels) for name, levels in forecasts.levels.items()}
    if not any(lacking.values()):
        return config.quantiles
    shared = sorted(set.intersection(*map(set, forecasts.levels.values())))
    if shared and "quantiles" not in config.model_fields_set:
        notes.say(
            f"The pinball loss is over the levels {_written(shared)}, which every forecast with "
            "quantiles has (--quantiles changes this)."
        )
        return tuple(shared)
    for name in filter(lacking.get, lacking):
        notes.say(
            f"{name!r} has no pinball loss, as it lacks the levels "
            f"{_written(sorted(lacking[name]))} of --quantiles."
        )
    return config.quantiles


def _written(levels: list[float]) -> str:
    return ", ".join(f"{level:g}" for level in levels)


# The tables of an evaluation, from the scores and tallies of all its chunks.


def final_tables(
    parts: Parts, own: Sequence[str], outside: Sequence[str], config: EvaluateConfig
) -> Outcome:
    names, tallies = [*own, *outside], Tallies.summed(parts["tallies"])
    gaps = Gaps(*tallies["gaps"].tolist())
    gaps.check()
    shown = ALL_SCORES if outside else tuple(MAIN_SCORES)
    criteria = [name for name in own if group_of(name) == SELECTION]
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
        "outside": pl.DataFrame({"model": outside}, {"model": pl.String}),
    }
    floors = floor_notes(names, tallies["floored"])
    return Outcome(tables, [*gaps.notes(), *floors, *status_notes(parts["fits"])])


_NO_LOOK_AHEAD = "Each case uses the latest that saw nothing after its origin."


@dataclass(frozen=True)
class EvaluateJob(Job[EvaluateConfig]):
    name = "evaluate"
    result_type = EvaluateResult

    origins: RollingOrigins | RandomOrigins
    model_sets: ModelSets  # `model_set` is the latest of them.
    outside: ExternalForecasts | None
    share_sampled: float  # Of the series, for the spread of single periods' scores.
    notes: tuple[str, ...]

    @classmethod
    def prepare(cls, config: EvaluateConfig, source: Source) -> Self:
        cutoffs = tuple(config.rolling_cutoffs(source.calendar.periods))
        if cutoffs[0] < 1:
            raise _too_short(config, source.calendar.periods, cutoffs[0])
        outside, notes, cases = None, tuple[str, ...](), len(source) * config.windows
        if config.forecasts:
            outside, config, notes = read_outside(config, source)
            cutoffs, cases = outside.cutoffs, len(outside.cases)
        origins: RollingOrigins | RandomOrigins = RollingOrigins(cutoffs, config.refit)
        if config.origins == "random":
            origins = RandomOrigins(config.horizon, config.windows, config.seed)
        elsewhere = outside.models if outside else ()
        names = [name for name in config.compared_models if name not in elsewhere]
        model_sets = ModelSets.learnt(
            names, config, source, origins.learning_cutoffs(source.calendar)
        )
        if config.origins == "random" and len(model_sets.cutoffs) > 1:
            learnt = listed([each.learnt_until for each in model_sets.model_sets])
            notes += (f"Shared parameters were learnt up to {learnt}. {_NO_LOOK_AHEAD}",)
        share = min(MOST_VALUES / (cases * config.horizon), 1.0)
        return cls(config, model_sets.model_sets[-1], origins, model_sets, outside, share, notes)

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        config, tallies = self.config, Tallies()
        for batch in batches(chunk, self.model_set.models, config.horizon + 1, config.sampling):
            runs = (self._run(trial, batch, tallies) for trial in self._trials(batch))
            if frames := joined_by_series(chain.from_iterable(runs)):
                yield frames
        tallies.add("histogram", histogram_tallies(chunk))
        yield {"tallies": tallies.to_frame(), "profile": profile_frame(chunk)}

    def finish(self, parts: Parts) -> Outcome:
        tables, notes = final_tables(parts, self._own_models, self._outside_models, self.config)
        cutoffs = self.origins.cutoffs if isinstance(self.origins, RollingOrigins) else ()
        windows = pl.DataFrame({"cutoff": cutoffs}, {"cutoff": pl.Int64})
        if self.share_sampled < 1:
            sample = f"{100 * self.share_sampled:.2g}% of the series"
            notes = [*notes, f"Box plots, rank sums and medians by horizon are of {sample}."]
        return Outcome({**tables, "windows": windows}, [*self.notes, *notes])

    @property
    def _own_models(self) -> tuple[str, ...]:
        return tuple(model.name for model in self.model_set.models)

    @property
    def _outside_models(self) -> tuple[str, ...]:
        return self.outside.models if self.outside else ()

    def _trials(self, batch: Catalogue) -> Iterator[Trial]:
        """Without the series that no case of the outside forecasts needs."""
        for rows, cutoffs in self.origins.trials(batch):
            ids = batch.ids.gather(rows)
            needed = np.any([self._covered(ids, cutoff) for cutoff in cutoffs], axis=0)
            if needed.any():
                yield Trial(rows[needed], cutoffs)

    def _covered(self, ids: pl.Series, cutoff: int) -> Bools:
        return self.outside.cases_of(ids, cutoff) >= 0 if self.outside else np.ones(len(ids), bool)

    def _run(self, trial: Trial, batch: Catalogue, tallies: Tallies) -> Iterator[Frames]:
        """Fit at the trial's first cutoff, and score at each."""
        series, seen = batch.take(trial.rows), trial.cutoffs[0]
        models, history = self.model_sets.at(seen).models, series.until(seen)
        fits = fit_all(models, history)
        yield {"fits": estimates_frame(history, models, fits)}
        for cutoff in trial.cutoffs:
            for demand in series.window(seen, cutoff).T.copy():
                fits = [fit.update(demand) for fit in fits]
            yield self._score(fits, series, cutoff, tallies)
            seen = cutoff

    def _score(
        self, fits: list[Predictor], series: Catalogue, cutoff: int, tallies: Tallies
    ) -> Frames:
        config, history = self.config, series.until(cutoff)
        covered = self._covered(series.ids, cutoff)
        demand = np.where(covered[:, None], series.window(cutoff, cutoff + config.horizon), np.nan)
        holdout, levels = Holdout.of(history, demand), config.quantiles
        scored = [score(forecast_of(f, holdout, config.sampling), holdout, levels) for f in fits]
        if self.outside:
            # A series without a case has no demand to score, so any forecast will do for it.
            cases = self.outside.cases_of(series.ids, cutoff).clip(0)
            scored += [score(each, holdout, levels) for each in self.outside.forecasts(cases)]
        tallies.add("gaps", np.array(Gaps.of(history, holdout, covered)))
        for name in "horizons", "calibration", "floored":
            tallies.add(name, np.stack([getattr(each, name) for each in scored]))
        chosen = sampled(series.ids, self.share_sampled)
        spread = spread_frame(series.ids.filter(chosen), [s.period_drps[chosen] for s in scored])
        names = [*self._own_models, *self._outside_models]
        return {"scores": scores_frame(history, covered, names, scored), "spread": spread}


def _too_short(config: EvaluateConfig, periods: int, first_cutoff: int) -> InputError:
    several, held_out = config.windows > 1, counted(periods - first_cutoff, "period")
    design = f"{config.windows} windows with a horizon" if several else "A horizon"
    return InputError(
        f"{design} of {config.horizon} would hold out {held_out} and leave none to fit on: "
        f"the data has {periods}. "
        f"Give a smaller {'--horizon, --windows or --step' if several else '--horizon'}."
    )
