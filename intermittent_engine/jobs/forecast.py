"""The forecast job: the distribution of each future period, and of the total over the horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, ranges
from intermittent_engine.core.catalogue import Catalogue, check_future
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.process import safe_after_fork
from intermittent_engine.core.source import Source
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.jobs.fits import fits_frame, fits_table, status_notes
from intermittent_engine.jobs.job import (
    Frames,
    Job,
    Outcome,
    Parts,
    Tables,
    by_series,
    joined_by_series,
)
from intermittent_engine.jobs.model_set import prepare_models
from intermittent_engine.jobs.options.forecast import ForecastConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.jobs.totals import Totals, levels_of, moments_ahead, quantile_column
from intermittent_engine.models.base import Estimator, Predictor, repeated
from intermittent_engine.models.batches import batches
from intermittent_engine.models.selection import fit_all

COVER = 0.95  # The level whose quantile is marked on the chart of an item's total.
PERIODS_SHOWN, HORIZONS_SHOWN = 60, 4  # Of the history in a chart, whichever is longer.
MOST_ROWS = 100_000_000  # Of probabilities, in memory at once.

_VALUES_PER_DISTRIBUTION = 8  # Rows of paths or fitted values that take as much memory as one.
_BYTES_PER_ROW = 48
_SERIES_SAMPLED = 200
_ROUGHLY = Sampling(paths=1_000)
_MOST_LISTED = 2**19  # Beyond this width, a row lists draws or cells.
_CURE = "ask for --quantiles instead, shorten --horizon, or count in larger units"
_SERIES_DRAWN, _MOST_BARS = 6, 50
_DRAWN = 0.005, 0.995
_FAN = 0.05, 0.25, 0.5, 0.75, 0.95


class ForecastResult(Result[ForecastConfig]):
    """The demand to expect. Start with `forecast`, or `lead_time` for the totals."""

    forecast = Table(
        "A row for each item, model and future period: the `mean`, the chance of no demand "
        "(`p_zero`), and a column for each quantile, such as `q90`."
    )
    lead_time = Table("As `forecast`, for each item's total over the whole horizon.")
    fits = Table(
        "A row for each item and model: the parameters found, and a `status` that is `ok` or says "
        "what was done instead."
    )

    # On request.
    probabilities = Table("The `probability` of each `demand`, by item, model and future period.")
    lead_time_probabilities = Table("As `probabilities`, for the total over the horizon.")
    fitted = Table(
        "Each past period's demand `y` and its one-step `mean`, which is null until the method "
        "has started."
    )
    sample_paths = Table("Simulated demand `y`, by item, model, `path` and future period.")
    totals = Table(
        "As `forecast`, for the sum over each `group` of items at each `level` of `total_by`."
    )
    lead_time_totals = Table("As `totals`, over the whole horizon.")
    value_totals = Table("As `totals`, in money, where unit costs are known.")
    lead_time_value_totals = Table("As `lead_time_totals`, in money.")

    # For the report: the series with the largest totals, largest first.
    featured_order = Table("The totals of the items that the report draws.", saved=False)
    featured_history = Table("The past demand of those items.", saved=False)
    featured_forecast = Table("Their fans of quantiles, for each model.", saved=False)
    featured_totals = Table("The bars of the distributions of their totals.", saved=False)
    featured_groups = Table("The past demand of each level's largest groups.", saved=False)
    featured_group_forecasts = Table("The forecasts of those groups.", saved=False)

    def to_statsforecast(self) -> pl.DataFrame:
        """The forecast in the wide layout of statsforecast and utilsforecast.

        Each model has a column of means under its name. Each pair of quantiles that makes a
        central interval, such as 0.05 and 0.95, becomes `MODEL-lo-90` and `MODEL-hi-90`.
        """
        return safe_after_fork(_widened, self.forecast, self.config)


@dataclass(frozen=True, eq=False)
class ForecastJob(Job[ForecastConfig]):
    name = "forecast"
    result_type = ForecastResult

    future: pl.Series  # The `ds` of each period of the horizon.
    totals: Totals | None  # Also for sample paths alone, which carry the same dependence.

    @classmethod
    def prepare(cls, config: ForecastConfig, source: Source) -> Self:
        now, levels, totals = source.calendar.periods, levels_of(config.total_by, source), None
        model_set = prepare_models(config.models, config, source)
        if config.probabilities and not config.out:
            check_size(source, model_set.models, config.horizon)
        if levels or config.sample_paths:
            models_at = {now: model_set.models}
            totals = Totals.prepare(
                levels, config.group_col, models_at, source, config.horizon, config.sample_paths > 0
            )
        future = source.calendar.labels(now + np.arange(config.horizon))
        return cls(config, model_set, future, totals)

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        config, models, now = self.config, self.model_set.models, chunk.calendar.periods
        totals = self.totals if config.total_by else None
        if any(model.capabilities.uses_covariates for model in models):
            check_future(chunk, config.horizon)
        # The variances for totals come from whole distributions, except those of pooled.
        is_whole = totals and not all(model.capabilities.shared_shocks for model in models)
        sampling = replace(self._sampling, levels=None) if is_whole else self._sampling
        for batch in batches(chunk, models, self._rows_per_series(now), sampling):
            fits = list(self._fits(batch))
            frames = joined_by_series(self._frames(batch, model.name, fit) for model, fit in fits)
            if totals:
                moments = [
                    moments_ahead(model, fit, len(batch), config.horizon, config.sampling)
                    for model, fit in fits
                ]
                frames |= totals.moment_sums(batch, now, moments)
            yield frames
        if totals:
            yield totals.history_sums(chunk, max(PERIODS_SHOWN, HORIZONS_SHOWN * config.horizon))

    def finish(self, parts: Parts) -> Outcome:
        declared = self.result_type.declared_tables()
        tables = {name: parts[name] for name in parts if name in declared}
        tables["fits"], notes = fits_table(parts["fits"]), status_notes(parts["fits"])
        if not (self.totals and self.config.total_by):
            return Outcome(tables, notes)
        found = self.totals.tables(parts, self.config.quantiles, is_scored=False)
        return Outcome({**tables, **found.tables}, [*notes, *found.notes])

    def illustrate(self, tables: Tables, source: Source) -> Frames:
        """The series with the first model's largest totals, largest first.

        They are predicted afresh, as the forecast may have worked out only its own quantiles.
        """
        column = tables["lead_time"].lazy().select("mean").collect().to_series()
        means = column.gather_every(len(self.model_set.models)).to_numpy()
        offered = np.flatnonzero(means >= np.sort(means)[-_SERIES_DRAWN:][0])
        largest = offered[np.argsort(-means[offered], kind="stable")[:_SERIES_DRAWN]]
        history = source.take(np.sort(largest))
        spans, frames = np.full((len(history), 1), len(self.future)), {}
        fans: list[pl.DataFrame] = []
        for model, fit in self._fits(history):
            rows = Rows.of(history, model.name, self.future)
            periods, totals = fit.predict(len(self.future), spans, self.config.sampling)
            if not fans:
                frames["featured_order"] = rows.totals.summaries(totals, (COVER,))
                frames["featured_totals"] = _bars(rows.totals, totals)
            fans.append(rows.summaries(periods, _FAN))
        frames |= {"featured_forecast": by_series(fans), "featured_history": history.to_frame()}
        ids = history.ids.gather(largest.argsort().argsort()).to_frame("unique_id")
        return {
            name: ids.join(frame, "unique_id", maintain_order="left_right")
            for name, frame in frames.items()
        }

    def _fits(self, history: Catalogue) -> Iterator[tuple[Estimator, Predictor]]:
        models, totals, now = self.model_set.models, self.totals, history.calendar.periods
        for model, fit in zip(models, fit_all(models, history), strict=True):
            yield model, totals.reconciled(model.name, fit, history, now) if totals else fit

    @property
    def _sampling(self) -> Sampling:
        """Every count where their probabilities are wanted, and otherwise only the quantiles."""
        if self.config.probabilities:
            return replace(self.config.sampling, exact=True)
        return replace(self.config.sampling, levels=self.config.quantiles)

    def _frames(self, history: Catalogue, model: str, fit: Predictor) -> Frames:
        config, rows = self.config, Rows.of(history, model, self.future)
        spans = np.full((len(history), 1), config.horizon)
        prediction = fit.predict(config.horizon, spans, self._sampling)
        frames = {
            "forecast": rows.summaries(prediction.periods, config.quantiles),
            "lead_time": rows.totals.summaries(prediction.totals, config.quantiles),
            "fits": fits_frame(history.ids, rows.model, fit.estimates, history.counts_per_unit),
        }
        if config.probabilities:
            frames["probabilities"] = probability_frame(rows, prediction.periods)
            frames["lead_time_probabilities"] = probability_frame(rows.totals, prediction.totals)
        if config.fitted:
            frames["fitted"] = fitted_frame(history, rows.model, fit.fitted_means(history))
        if config.sample_paths:
            sampling = replace(config.sampling, paths=config.sample_paths)
            paths, now = fit.sample_paths(config.horizon, sampling), history.calendar.periods
            if self.totals and (shared := self.totals.dependence[model, now]):
                paths = shared.coupled(paths, history, sampling)
            frames["sample_paths"] = rows.paths(paths)
        return frames

    def _rows_per_series(self, periods: int) -> int:
        """How many distributions would take the memory that a series needs."""
        config = self.config
        values = config.horizon * config.sample_paths + periods * config.fitted
        rows = config.horizon + 1 + values // _VALUES_PER_DISTRIBUTION
        kept_for_all_models = values > 0 or config.probabilities
        return rows * len(config.models) if kept_for_all_models else rows


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each series and future period, or without a `future` for each series' total."""

    ids: pl.Series
    counts_per_unit: Floats | None
    model: str
    future: pl.Series | None

    @classmethod
    def of(cls, history: Catalogue, model: str, future: pl.Series) -> Self:
        return cls(history.ids, history.counts_per_unit, model, future)

    @property
    def totals(self) -> Self:
        return replace(self, future=None)

    def summaries(self, batch: Distributions, levels: Sequence[float]) -> pl.DataFrame:
        rows = np.arange(len(batch))
        quantiles = zip(levels, batch.quantiles(levels).T, strict=True) if levels else ()
        return self.frame(
            rows,
            mean=self.in_units(batch.mean, rows),
            p_zero=batch.p_zero,
            **{quantile_column(level): self.in_units(counts, rows) for level, counts in quantiles},
        )

    def paths(self, demand: Ints) -> pl.DataFrame:
        """A row for each step of each path, from demand with shape (series, paths, horizon)."""
        series, path, step = np.indices(demand.shape).reshape(3, -1)
        rows = series * demand.shape[2] + step
        return self.frame(rows, path=path, y=self.in_units(demand.ravel(), rows))

    def in_units(self, counts: Ints | Floats, rows: Ints) -> Ints | Floats:
        """Counts that belong to these rows, in their series' own units."""
        if self.counts_per_unit is None:
            return counts
        return (
            counts / self.counts_per_unit[rows // (1 if self.future is None else len(self.future))]
        )

    def frame(self, rows: Ints, **columns: Ints | Floats) -> pl.DataFrame:
        """These columns, after the keys of the row that each entry belongs to."""
        model = repeated(self.model, len(rows))
        if self.future is None:
            return pl.DataFrame({"unique_id": self.ids[rows], "model": model, **columns})
        series = rows // len(self.future)
        ds = self.future[rows - series * len(self.future)]
        return pl.DataFrame({"unique_id": self.ids[series], "ds": ds, "model": model, **columns})


def fitted_frame(history: Catalogue, model: str, means: Floats) -> pl.DataFrame:
    if history.counts_per_unit is not None:
        means = means / history.counts_per_unit.repeat(history.lengths)
    fitted = pl.Series(means, nan_to_null=True)
    return history.to_frame().select("unique_id", "ds", model=pl.lit(model), y="y", mean=fitted)


def interval_suffixes(levels: Sequence[float]) -> dict[float, str]:
    """What statsforecast adds to a model's name, for each level that ends a central interval.

    >>> interval_suffixes([0.05, 0.5, 0.8, 0.95])
    {0.05: '-lo-90', 0.95: '-hi-90'}
    """
    columns = set(map(quantile_column, levels))
    return {
        level: f"-{'lo' if level < 0.5 else 'hi'}-{100 * abs(1 - 2 * level):.10g}"
        for level in levels
        if level != 0.5 and quantile_column(1 - level) in columns
    }


def _widened(forecast: pl.DataFrame, config: ForecastConfig) -> pl.DataFrame:
    ends = interval_suffixes(config.quantiles)
    suffixes = {"mean": "", **{quantile_column(level): ends[level] for level in ends}}
    by_model = {model: forecast.filter(pl.col("model") == model) for model in config.models}
    columns = [
        rows[column].cast(pl.Float64).alias(model + suffix)
        for model, rows in by_model.items()
        for column, suffix in suffixes.items()
    ]
    return by_model[config.models[0]].select("unique_id", "ds").hstack(columns)


def probability_frame(rows: Rows, batch: Distributions) -> pl.DataFrame:
    """A row for each count that has any probability. A cell's counts share it evenly."""
    _refuse_beyond_memory(_counts_listed(batch).sum(), f"near item {rows.ids[0]}", _CURE)
    counts, probabilities, offsets = batch.flattened()
    owners = np.arange(len(batch)).repeat(np.diff(offsets))
    widths = np.where(batch.atoms.coarse[owners], np.diff(counts, prepend=0), 1)
    widths[offsets[:-1]] = 1
    shares, widths = probabilities / widths, widths * (probabilities > 0)
    owners, counts = owners.repeat(widths), ranges(counts - widths + 1, widths)
    return rows.frame(
        owners, demand=rows.in_units(counts, owners), probability=shares.repeat(widths)
    )


def check_size(source: Source, models: Sequence[Estimator], horizon: int) -> None:
    """Refuse tables that would not fit in memory, judging by a sample of the series."""
    sample, listed = source.sample(_SERIES_SAMPLED), 0
    for model in models:
        for part in batches(sample, [model], horizon + 1, _ROUGHLY):
            prediction = model.fit(part).predict(
                horizon, np.full((len(part), 1), horizon), _ROUGHLY
            )
            listed += sum(
                _counts_listed(batch).clip(max=_MOST_LISTED).sum() for batch in prediction
            )
    cure = f"Give --out, which writes them as they come; or {_CURE}"
    _refuse_beyond_memory(listed * len(source) / max(len(sample), 1), "in all", cure)


def _counts_listed(batch: Distributions) -> Ints:
    counts, _, starts, stops, coarse = batch.atoms
    after_zero = counts[np.minimum(starts + 1, stops - 1)]
    return np.where(coarse, counts[stops - 1] - after_zero + 2, stops - starts)


def _refuse_beyond_memory(rows: float, where: str, cure: str) -> None:
    if rows > MOST_ROWS:
        size = f"about {rows / 1e6:,.0f} million rows ({rows * _BYTES_PER_ROW / 2**30:,.1f} GiB)"
        raise InputError(
            f"--probabilities would list {size} {where}, and at most {MOST_ROWS:,} are held in "
            f"memory. {cure[0].upper()}{cure[1:]}."
        )


def _bars(rows: Rows, totals: Distributions) -> pl.DataFrame:
    """The probability of each run of counts from `demand` to `through`, but for the far tails."""
    low, high = totals.quantiles(_DRAWN).T
    widths = (high - low) // _MOST_BARS + 1
    bars = (high - low) // widths + 1
    series = np.arange(len(totals)).repeat(bars)
    first = low[series] + widths[series] * ranges(np.zeros_like(bars), bars)
    last, each = first + widths[series] - 1, totals.take(series)
    return rows.frame(
        series,
        demand=rows.in_units(first, series),
        through=rows.in_units(last, series),
        probability=each.cdf(last) - each.cdf(first - 1),
    )
