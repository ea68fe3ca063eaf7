"""Totals over groups of items, in units and in value, for `--total-by` and a plan's usage.

Each batch of series adds its means and variances to those of its groups, so memory grows with the
groups alone. A total's variance is the sum of its items' variances and of the covariances that
`models.pooled.dependence` measures. Its distribution is the negative binomial with that mean and
variance, given a hurdle where the chance of no demand needs one.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self, cast

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source
from intermittent_engine.distributions.arguments import mean_and_b
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.distributions.prediction import Prediction, Sampling
from intermittent_engine.jobs.job import Frames, Outcome, Parts
from intermittent_engine.kernels.scores import variances
from intermittent_engine.models.base import Estimator, Predictor
from intermittent_engine.models.pooled import dependence
from intermittent_engine.models.pooled.dependence import DirectForecast, Factor, Moments, summing
from intermittent_engine.models.pooled.fit import Forecaster, PooledFit
from intermittent_engine.models.pooled.model import Pooled
from intermittent_engine.scoring.totals import INTERVAL, M5_LEVELS, UNITS, VALUE, total_scores
from intermittent_engine.scoring.value import unit_costs_of

ALL = "all"
Columns = tuple[str, ...]  # The attributes whose values make the groups of a level.

_NO_LABEL = "(none)"
_JOINER = "\x1f"  # Written as "/" at the end, so that a value with a slash merges no two groups.
_SHOWN_GROUP = pl.col("group").str.replace_all(_JOINER, "/", literal=True)
_SAMPLE_VALUES, _LEAST_SAMPLE, _LARGEST_SAMPLE = 4_000_000, 2_000, 16_000
_AT_A_TIME = 1_000  # Series.
_MOST_CELLS, _FEWEST_ITEMS_PER_CELL = 200, 30
_BASE, _DIGITS = 2.0**30, ("high", "middle", "low")
_TINY, _LEAST_CHANCE, _MOST_COUNTS = 1e-12, 1e-20, 1e7
_USAGE_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 10_000_000, 8, 2_000
_COUNTS_PER_SCALE = 100  # A total that is not whole is counted in such fractions of its scale.
_HURDLE_TOLERANCE = 0.005
_GROUPS_DRAWN = 6  # Of each level.
_TABLE_NAMES = {UNITS: "totals", VALUE: "value_totals"}
_GROUP = ["level", "group", "measure"]
_KEYS = [*_GROUP, "model", "cutoff"]


def quantile_column(level: float) -> str:
    """`q50` for 0.5, and `q97.5` for 0.975."""
    return f"q{100 * level:.12g}"


class Groups(NamedTuple):
    """The groups of some series at one level."""

    labels: pl.Series
    of_series: Ints

    @classmethod
    def of(cls, catalogue: Catalogue, columns: Sequence[str]) -> Self:
        if not columns:
            return cls(pl.Series([ALL]), np.zeros(len(catalogue), np.int64))
        texts = pl.DataFrame([_as_text(catalogue.item_attributes[name]) for name in columns])
        labels = texts.select(pl.concat_str(pl.all(), separator=_JOINER)).to_series()
        return cls(labels.unique().sort(), labels.rank("dense").cast(pl.Int64).to_numpy() - 1)


def _as_text(column: pl.Series) -> pl.Series:
    texts = column.cast(pl.String)
    return (texts.str.strip_suffix(".0") if column.dtype.is_float() else texts).fill_null(_NO_LABEL)


def levels_of(total_by: Sequence[str], source: Source) -> dict[str, Columns]:
    """The attributes that each `--total-by` names."""
    known = source.sample(1).item_attributes.columns if total_by else []
    return {level: _columns_of(level, known) for level in total_by}


def _columns_of(level: str, known: Sequence[str]) -> Columns:
    """A heading may itself hold a comma."""
    if level == ALL:
        return ()
    names = [level] if level in known else [name.strip() for name in level.split(",")]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"{unknown_name('column', unknown[0], [ALL, *known])} --total-by takes columns with "
            "one value for each item, from the demand or from --items."
        )
    return tuple(dict.fromkeys(names))


@dataclass(frozen=True, eq=False)
class Dependence:
    """What a model's items share after one origin. It is measured on a sample of them."""

    common: dict[str, dict[Columns, Factor]]  # To two items of a group, by measure and level.
    separate: dict[Columns, Factor]  # For sample paths: independent factors that add up to those.
    cell_columns: Columns
    cells: pl.Series
    factors: Floats | None  # That reconcile each cell's means, for each step.

    @classmethod
    def measured(
        cls,
        model: Estimator,
        source: Source,
        cutoff: int,
        levels: Sequence[Columns] = (),
        group_cols: Sequence[str] = (),
        horizon: int = 0,
        for_paths: bool = False,
    ) -> Self | None:
        """None for a model whose items are independent. Given `levels`, it reconciles too."""
        learnt = cast(Pooled, model).learnt if model.capabilities.shared_shocks else None
        if learnt is None or learnt.shocks is None:
            return None
        size = min(max(_SAMPLE_VALUES // source.calendar.periods, _LEAST_SAMPLE), _LARGEST_SAMPLE)
        sample = source.sample(size).until(cutoff)
        reconciles = bool(levels) and sample.calendar.frequency == "day"
        by_group = [(name,) for name in group_cols if name in sample.item_attributes.columns]
        columns = _cell_columns(sample, list(dict.fromkeys(chain(*levels, *by_group))))
        cells, factors, separate = Groups.of(sample, columns), None, {}
        direct = DirectForecast.of(learnt.shocks.adjusted(sample), cells.of_series, horizon)
        levels = list(dict.fromkeys([(), *levels, *by_group * for_paths]))
        groups = [Groups.of(sample, each).of_series for each in levels]
        common = {
            measure: dependence.common_factors(direct, groups, np.nan_to_num(weights))
            for measure, weights in _measures(sample).items()
        }
        if for_paths:
            found = dependence.separate_factors(common[UNITS], groups, direct.demand.mean(axis=1))
            separate = dict(zip(levels, found, strict=True))
        if reconciles:
            parts = (sample.slice(at, at + _AT_A_TIME) for at in range(0, len(sample), _AT_A_TIME))
            means = [
                Moments.of(Forecaster.of(learnt, x).outlooks(horizon), len(x)).mean for x in parts
            ]
            factors = dependence.reconciling_factors(direct, np.vstack(means)[:, :-1])
        by_level = {name: dict(zip(levels, each, strict=True)) for name, each in common.items()}
        return cls(by_level, separate, columns, cells.labels, factors)

    def reconciled(self, fit: Predictor, batch: Catalogue) -> Predictor:
        if self.factors is None:
            return fit
        labels, of_series = Groups.of(batch, self.cell_columns)
        rows = labels.replace_strict(self.cells, range(len(self.cells)), default=-1).to_numpy()
        factors = np.vstack([self.factors, np.ones(self.factors.shape[1])])[rows[of_series]]
        return replace(cast(PooledFit, fit), factors=factors)

    def coupled(self, paths: Ints, batch: Catalogue, sampling: Sampling) -> Ints:
        """Independent paths, with shape (series, paths, steps), made to move together."""
        shared, (_, count, steps) = np.zeros(paths.shape), paths.shape
        for columns, factor in self.separate.items():
            if any(factor):
                labels, of_series = Groups.of(batch, columns)
                keys = sampling.keys(labels, f"factor of {columns}")
                shared += np.array([factor.drawn(key, count, steps) for key in keys])[of_series]
        variance = np.sum([each.variances(steps) for each in self.separate.values()], axis=0)
        return dependence.coupled(paths, shared, variance, sampling.keys(batch.ids, "ties"))


def _cell_columns(sample: Catalogue, columns: Sequence[str]) -> Columns:
    """As many of the columns as can be crossed into cells that are large, coarsest first."""
    chosen: Columns = ()
    most = min(len(sample) // _FEWEST_ITEMS_PER_CELL, _MOST_CELLS)
    for column in sorted(columns, key=lambda name: (sample.item_attributes[name].n_unique(), name)):
        if sample.item_attributes.n_unique([*chosen, column]) <= most:
            chosen += (column,)
    return chosen


def _pooled_moments(fit: Predictor, series: int, steps: int) -> Moments:
    return Moments.of(cast(PooledFit, fit).outlooks(steps), series)


def moments_of(prediction: Prediction) -> Moments:
    """From whole distributions, with one total a series."""
    series = len(prediction.totals)
    figures = [(each.mean, variances(each.atoms), each.p_zero) for each in prediction]
    return Moments(
        *(
            np.hstack([x.reshape(series, len(x) // series) for x in pair])
            for pair in zip(*figures, strict=True)
        )
    )


def moments_ahead(
    model: Estimator, fit: Predictor, series: int, steps: int, sampling: Sampling
) -> Moments:
    if model.capabilities.shared_shocks:
        return _pooled_moments(fit, series, steps)
    return moments_of(fit.predict(steps, np.full((series, 1), steps), sampling))


@dataclass(frozen=True, eq=False)
class Totals:
    """The totals of a job. It adds frames to those of each batch, and makes tables from them."""

    levels: dict[str, Columns]  # The columns of each, by the text of its flag.
    models: tuple[str, ...]
    horizon: int
    dependence: dict[tuple[str, int], Dependence | None]  # By model and cutoff.
    calendar: Calendar
    is_whole: bool

    @classmethod
    def prepare(
        cls,
        levels: dict[str, Columns],
        group_cols: Sequence[str],
        models_at: Mapping[int, Sequence[Estimator]],
        source: Source,
        horizon: int,
        for_paths: bool = False,
    ) -> Self:
        """`models_at` has the models for each cutoff. With no levels it serves sample paths."""
        wanted, some = (list(levels.values()), group_cols, horizon, for_paths), source.sample(1)
        measured = {
            (model.name, cutoff): Dependence.measured(model, source, cutoff, *wanted)
            for cutoff, models in models_at.items()
            for model in models
        }
        names = tuple(dict.fromkeys(name for name, _ in measured))
        return cls(levels, names, horizon, measured, source.calendar, some.counts_per_unit is None)

    def reconciled(self, model: str, fit: Predictor, batch: Catalogue, cutoff: int) -> Predictor:
        """The fit whose means add up to the totals."""
        shared = self.dependence[model, cutoff]
        return shared.reconciled(fit, batch) if shared else fit

    def moment_sums(
        self,
        batch: Catalogue,
        cutoff: int,
        moments: Sequence[Moments],
        demand: Floats | None = None,
    ) -> Frames:
        """From each model's moments. Where `demand` followed, only its known periods count."""
        actual = np.zeros((len(batch), self.horizon)) if demand is None else demand
        actual = np.column_stack([actual, actual.sum(axis=1)])
        adder = _Adder.of(batch, self.levels)
        frames = [
            adder.sums(_terms(each, weights, actual), model, measure, cutoff)
            for measure, weights in _measures(batch).items()
            for model, each in zip(self.models, moments, strict=True)
        ]
        return {"total_moments": pl.concat(frames)}

    def history_sums(self, chunk: Catalogue, periods: int) -> Frames:
        """Of the demand in the latest periods, and of the items without a cost."""
        end, adder = chunk.calendar.periods, _Adder.of(chunk, self.levels)
        demand, measures = np.fmax(chunk.window(max(end - periods, 0), end), 0), _measures(chunk)
        frames = [
            adder.sums(demand * np.nan_to_num(weights)[:, None], "", measure, end)
            for measure, weights in measures.items()
        ]
        unpriced = pl.DataFrame({"items": [np.isnan(measures.get(VALUE, [])).sum()]})
        return {"total_history": pl.concat(frames), "total_unpriced": unpriced}

    def tables(self, parts: Parts, quantiles: Sequence[float], is_scored: bool) -> Outcome:
        """The four tables of totals, what the report draws of them, and perhaps their scores."""
        keys, sums = self._in_order(*_added_up(parts["total_moments"]))
        terms = _Terms(*sums.reshape(len(keys), len(_Terms._fields), -1).transpose(1, 0, 2))
        factors = [
            shared.common[measure][self.levels[level]]
            if (shared := self.dependence[model, at])
            else Factor()
            for level, _, measure, model, at in keys.rows()
        ]
        levels = sorted({*quantiles, *M5_LEVELS, *INTERVAL})
        is_whole = self.is_whole & (keys["measure"] == UNITS).to_numpy()
        found = terms.quantiles(_shared_variance(terms, factors), is_whole, levels)
        by_level = dict(zip(levels, found, strict=True))
        actual = np.where(terms.items > 0, terms.actual, np.nan)
        past_keys, past = _added_up(parts["total_history"])
        rows = keys.join(past_keys.with_row_index(), _GROUP, maintain_order="left")["index"]
        past = past[rows.to_numpy()]

        step = np.tile(np.arange(self.horizon + 1), len(keys))
        every = keys[np.arange(len(keys)).repeat(self.horizon + 1)]
        every = every.with_columns(
            _SHOWN_GROUP,
            period=pl.col("cutoff") + step,
            mean=terms.mean.ravel(),
            p_zero=np.exp(terms.log_p_zero).ravel(),
            y=pl.Series(actual.ravel(), nan_to_null=True),
            is_total=step == self.horizon,
            **{quantile_column(level): values.ravel() for level, values in by_level.items()},
        )
        tables = self._published(every, quantiles, is_scored)
        tables |= self._drawn(keys, every, terms.mean[:, -1], past)
        if is_scored:
            tables["total_scores"] = total_scores(keys, terms.mean, by_level, actual, past)
        return Outcome(tables, list(self._notes(parts["total_unpriced"].sum().collect().item())))

    def _in_order(self, keys: pl.DataFrame, sums: Floats) -> tuple[pl.DataFrame, Floats]:
        """Levels and models as the user gave them, and groups that are numbers by their value."""
        level = pl.col("level").cast(pl.Enum(list(self.levels)))
        model, number = pl.col("model").cast(pl.Enum(self.models)), pl.col("group").str.to_integer
        order = pl.arg_sort_by("measure", level, number(strict=False), "group", "cutoff", model)
        rows = keys.select(order).to_series().to_numpy()
        return keys[rows], sums[rows]

    def _published(
        self, every: pl.DataFrame, quantiles: Sequence[float], is_scored: bool
    ) -> Frames:
        every = every.with_columns(
            ds=self.calendar.labels(every["period"].to_numpy()),
            cutoff=self.calendar.labels(every["cutoff"].to_numpy() - 1),
        )
        counts = [*map(quantile_column, quantiles), *(["y"] if is_scored else [])]
        columns = ["level", "group", "ds", "model", "mean", "p_zero", *counts]
        if is_scored:
            columns.insert(-1, "cutoff")
        tables = {}
        for measure in every["measure"].unique(maintain_order=True):
            rows, name = every.filter(measure=measure), _TABLE_NAMES[measure]
            if measure == UNITS and self.is_whole:
                rows = rows.cast(dict.fromkeys(counts, pl.Int64))
            tables[name] = rows.filter(is_total=False).select(columns)
            tables[f"lead_time_{name}"] = rows.filter(is_total=True).select(columns).drop("ds")
        return tables

    def _drawn(
        self, keys: pl.DataFrame, every: pl.DataFrame, means: Floats, past: Floats
    ) -> Frames:
        """The largest groups of each level, with their past demand and the forecasts of it."""
        sized = keys.with_columns(size=means).with_row_index()
        sized = sized.unique(_GROUP, keep="first", maintain_order=True)
        # Rows in value come after those in units, and rank the groups in both.
        size = pl.col("size").last().over("level", "group")
        rank = pl.col("size").rank("ordinal", descending=True).over("level", "measure")
        chosen = sized.with_columns(size).with_columns(_SHOWN_GROUP, rank=rank)
        chosen = chosen.filter(pl.col("rank") <= _GROUPS_DRAWN)
        demand = pl.Series(past[chosen["index"].to_numpy()].tolist())
        history = chosen.select(*_GROUP, "rank", y=demand)
        drawn = "model", "cutoff", "period", "is_total", "mean", *map(quantile_column, INTERVAL)
        fans = every.join(chosen, _GROUP, "semi", maintain_order="left").select(*_GROUP, *drawn)
        return {"featured_groups": history, "featured_group_forecasts": fans}

    def _notes(self, unpriced: int) -> Iterator[Diagnostic]:
        measured = self.dependence.items()
        if independent := [*dict.fromkeys(name for (name, _), each in measured if each is None)]:
            yield note(
                "independent-totals",
                f"The totals of {listed(independent)} take the items as independent, so their "
                "intervals are too narrow where items share shocks. The pooled model allows "
                "for those, unless its parameters are of an earlier release.",
            )
        for (name, _), each in measured:
            if each and each.factors is not None:
                cells = f"by {listed(each.cell_columns)}" if each.cell_columns else "of all items"
                yield note(
                    "reconciled",
                    f"The means of {name}, those of the items too, are reconciled with direct "
                    f"forecasts of the daily sums {cells}.",
                )
        if unpriced:
            items = counted(unpriced, "item")
            yield warning("totals-without-cost", f"Totals in value leave out {items} with no cost.")


@dataclass(frozen=True)
class UsageValue:
    """The value of all demand in the next `periods`, which a plan gives for a year."""

    model: Estimator
    periods: int
    factor: Factor
    paths: int  # Of each item, for a model without shared shocks. Their errors cancel in the total.

    @classmethod
    def prepare(cls, model: Estimator, source: Source, periods: int) -> Self:
        shared = Dependence.measured(model, source, source.calendar.periods)
        paths = min(max(_USAGE_DRAWS // (len(source) * periods), _FEWEST_PATHS), _MOST_PATHS)
        factor = shared.common.get(VALUE, shared.common[UNITS])[()] if shared else Factor()
        return cls(model, periods, factor, paths)

    def frame(self, batch: Catalogue, fit: Predictor, unit_costs: Floats) -> pl.DataFrame:
        """`unit_costs` are of each series' own units, and NaN where they are not known."""
        weights, nothing = unit_costs * _measures(batch)[UNITS], np.zeros((len(batch), 1))
        try:
            terms = _terms(self._moments(fit, len(batch)), weights, nothing)
        except Exception as error:
            # A user's model may reach no further than the plan needs. What it raises has a note.
            if not (isinstance(error, InputError) or hasattr(error, "__notes__")):
                raise
            terms = np.full((len(batch), len(_Terms._fields)), np.nan)
        return _Adder.of(batch, {ALL: ()}).sums(terms, "", VALUE, 0)

    def _moments(self, fit: Predictor, series: int) -> Moments:
        if self.model.capabilities.shared_shocks:
            return Moments(*(each[:, -1:] for each in _pooled_moments(fit, series, self.periods)))
        totals = fit.sample_paths(self.periods, Sampling(paths=self.paths)).sum(axis=2)[..., None]
        return Moments(totals.mean(axis=1), totals.var(axis=1, ddof=1), (totals == 0).mean(axis=1))

    def interval(self, frames: pl.LazyFrame, width: float) -> tuple[float, float, float]:
        """The mean, and the ends of the central interval. NaN if the model cannot reach so far."""
        terms = _Terms(*_added_up(frames)[1].reshape(-1, 1, 1))
        if np.isnan(terms.mean.item()):
            return np.nan, np.nan, np.nan
        share = self.factor.covariance(np.full((1, self.periods), 1 / self.periods))[0, -1]
        shared, ends = share * (terms.mean**2 - terms.square), [(1 - width) / 2, (1 + width) / 2]
        low, high = terms.quantiles(shared, np.zeros(1, np.bool_), ends).ravel()
        return terms.mean.item(), float(low), float(high)


def _measures(catalogue: Catalogue) -> dict[str, Floats]:
    """What one count of each series adds to a total in units and, with costs, in value."""
    per_unit = catalogue.counts_per_unit
    units = np.ones(len(catalogue)) if per_unit is None else 1 / per_unit
    costs = unit_costs_of(catalogue)
    return {UNITS: units} if costs is None else {UNITS: units, VALUE: units * costs}


class _Terms(NamedTuple):
    """What adds up over items, with a column for each step and a last one for their total."""

    mean: Floats
    square: Floats  # Of the mean.
    variance: Floats
    log_p_zero: Floats
    actual: Floats
    items: Floats

    def quantiles(self, shared: Floats, is_whole: Bools, levels: Sequence[float]) -> Floats:
        """With shape (levels, rows, columns). `shared` is the covariance between the items."""
        mean, p_zero = self.mean, np.exp(self.log_p_zero)
        variance = self.variance + np.maximum(shared, 0)
        fraction = np.maximum(variance / (_COUNTS_PER_SCALE * mean + _TINY), mean / _MOST_COUNTS)
        unit = np.where(is_whole[:, None] | (mean == 0), 1.0, fraction + _TINY)
        mean, variance = mean / unit, variance / unit**2
        _, b = mean_and_b(mean, variance)
        with np.errstate(invalid="ignore"):
            plain_p_zero = np.exp(-mean * np.where(np.isinf(b), 1, b * np.log1p(1 / b)))
        has_hurdle = (np.abs(plain_p_zero - p_zero) > _HURDLE_TOLERANCE) & (mean > 0)
        occurrence = np.where(has_hurdle, np.maximum(1 - p_zero, _TINY), 1.0)
        size = mean / occurrence
        scatter = np.maximum((variance + mean**2) / occurrence - size**2, 0)
        rate, b = mean_and_b(np.maximum(size - has_hurdle, 0), scatter)
        forms = parametric(rate, b=b, occurrence=occurrence, shift=has_hurdle)
        found = Distributions.of_parametric_in_cells(forms, np.array([0.0, *levels]))
        return np.asarray(found.quantiles(levels).T.reshape(-1, *mean.shape) * unit)


def _terms(moments: Moments, weights: Floats, actual: Floats) -> Floats:
    """The `_Terms` of each series, side by side. They are 0 where its demand or cost is unknown."""
    weights = np.nan_to_num(weights)[:, None] * ~np.isnan(actual)
    mean, counts = weights * moments.mean, weights > 0
    log_p_zero = np.log(np.clip(moments.p_zero, _LEAST_CHANCE, 1)) * counts
    variance, actual = weights**2 * moments.variance, weights * np.nan_to_num(actual)
    return np.hstack(_Terms(mean, mean**2, variance, log_p_zero, actual, counts.astype(float)))


def _shared_variance(terms: _Terms, factors: Sequence[Factor]) -> Floats:
    """The sum of the covariances between different items of each total."""
    shares, rows = np.zeros(terms.mean.shape), defaultdict(list)
    for row, factor in enumerate(factors):
        rows[factor].append(row)
    for factor, own in rows.items():
        means = terms.mean[own, :-1]
        sizes = np.column_stack([means, means.sum(axis=1)])
        shares[own] = factor.covariance(means) / (sizes**2 + _TINY)
    return shares * (terms.mean**2 - terms.square)


class _Adder(NamedTuple):
    """Adds series up by group, exactly, so that no sum depends on how the series are batched.

    Each term is split into three whole numbers, its digits in base 2³⁰. Floats add those exactly.
    """

    groups: pl.DataFrame
    cells: Ints  # Of each series. The cells that all the levels make are fewer than the series.
    of_cells: list[Ints]  # The group of each cell, by level.

    @classmethod
    def of(cls, catalogue: Catalogue, levels: dict[str, Columns]) -> Self:
        columns = list(dict.fromkeys(chain(*levels.values())))
        labels, cells = Groups.of(catalogue, columns)
        values = [dict(zip(columns, label.split(_JOINER), strict=False)) for label in labels]
        groups: list[tuple[str, str]] = []
        of_cells = []
        for level, own in levels.items():
            names = [_JOINER.join(each[name] for name in own) if own else ALL for each in values]
            places = {name: place for place, name in enumerate(dict.fromkeys(names))}
            of_cells.append(np.array([places[name] for name in names]))
            groups += [(level, name) for name in places]
        return cls(pl.DataFrame(groups, ["level", "group"], orient="row"), cells, of_cells)

    def sums(self, terms: Floats, model: str, measure: str, cutoff: int) -> pl.DataFrame:
        """A row for each group and each column of `terms`, which has a row a series."""
        high = np.trunc(terms / _BASE)
        middle = np.trunc(terms - high * _BASE)
        digits = high, middle, np.rint((terms - high * _BASE - middle) * _BASE)
        by_cell = np.hstack([summing(self.cells) @ each for each in digits])
        by_group = np.vstack([summing(each) @ by_cell for each in self.of_cells])
        sums = [each.ravel() for each in np.hsplit(by_group, len(digits))]
        rows, columns = np.divmod(np.arange(len(sums[0])), terms.shape[1])
        keys = {
            "model": pl.lit(model),
            "measure": pl.lit(measure),
            "cutoff": pl.lit(cutoff, pl.Int64),
        }
        return self.groups[rows].with_columns(
            **keys, column=columns, **dict(zip(_DIGITS, sums, strict=True))
        )


def _added_up(frames: pl.LazyFrame) -> tuple[pl.DataFrame, Floats]:
    """The keys and the sums of each group, from the `_Adder`'s frames for all the batches."""
    sums = (
        frames.group_by(*_KEYS, "column").sum().sort(*_KEYS, "column").collect(engine="streaming")
    )
    high, middle, low = sums.select(_DIGITS).to_numpy().T
    keys = sums.filter(column=0).select(_KEYS)
    return keys, (high * _BASE + middle + low / _BASE).reshape(len(keys), -1)
