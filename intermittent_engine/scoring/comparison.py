"""Compare models from every case's scores: means, gains over a baseline, and their significance.

A case is a series at a cutoff. Gains are in the points of Table 4 in Snyder, Ord & Beaumont (2012),
where more is better. A paired bootstrap and Wilcoxon's signed-rank test tell a gain from noise.
Both take a series as the unit, since the windows of one series are not independent. Scores are
reduced in NumPy, in the order of the ids, so that no figure depends on the chunks. They come as a
matrix with a row a model and a column a case, and hold no NaN.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.summary import DEMAND_CLASSES
from intermittent_engine.kernels.scores import signed_rank_scores
from intermittent_engine.scoring.scores import ALL_SCORES, COMPARED_SCORES, COST_SCORES, Score

_VALUES_AT_ONCE = 4_000_000
RESAMPLES = 1000
CONFIDENCE = 0.95
MOST_GROUPS = 2048
_EXACT_BITS = 53 - MOST_GROUPS.bit_length()

# A difference beyond these decimals is rounding error, which must not count as a win.
POINT_DECIMALS, SCORE_DECIMALS = 6, 9
_FEWEST_SERIES_TO_RESAMPLE = 10  # With fewer, a bootstrap's intervals are far too narrow.

Figures = dict[str, Floats]  # What is known about one score, each with an entry a model.


class Comparison(NamedTuple):
    summary: pl.DataFrame
    summary_absolute: pl.DataFrame
    statistics: pl.DataFrame
    significance: pl.DataFrame
    by_class: pl.DataFrame


def compare(
    scores: pl.LazyFrame, models: Sequence[str], baseline: str, seed: int, shown: Sequence[str]
) -> Comparison:
    """`shown` are the scores that the tables with a column a score have."""
    blocks = ScoreBlocks(scores, models, baseline)
    bootstrap = Bootstrap.of(blocks.series_count, seed)
    by_cost = [name for name in COST_SCORES if name in scores.collect_schema()]
    names = [*ALL_SCORES, *by_cost]
    figures = {name: _figures(name, blocks.of(name), bootstrap, len(models)) for name in names}
    tables, compared = _Tables(models, figures, [*shown, *by_cost]), COMPARED_SCORES.__contains__
    statistics = tables.long(names, "cases", "mean", "median", "std")
    return Comparison(
        summary=tables.wide("relative"),
        summary_absolute=tables.wide("mean"),
        statistics=statistics.with_columns(pl.col("cases").fill_null(0).cast(pl.Int64)),
        significance=tables.long(
            filter(compared, names), "relative", "low", "high", "p_value", "share_best"
        ),
        by_class=tables.by_class(),
    )


class Block(NamedTuple):
    """One score of a few models, in all the cases that have it."""

    models: Ints  # Their places among all the models.
    values: Floats  # A row a model, and a column a case.
    baseline: Floats | None  # None where the baseline is a forecast that lacks this score.
    series: Ints  # Each case's series, numbered in the order of the ids.
    classes: Ints  # Each case's place in `DEMAND_CLASSES`.


class ScoreBlocks:
    """Reads the table of scores in blocks, so that its size does not matter.

    It has a row for each of the `models` in each case, and a series' cases together.
    """

    def __init__(self, table: pl.LazyFrame, models: Sequence[str], baseline: str) -> None:
        self._table, self._models, self._baseline = table, models, baseline
        keys = pl.col("unique_id").rle_id(), pl.col("demand_class").to_physical()
        cases = table.filter(pl.col("model") == baseline).select(keys).cast(pl.Int64).collect()
        self._series, self._classes = (column.to_numpy() for column in cases)
        small = len(cases) * len(models) * len(ALL_SCORES) <= _VALUES_AT_ONCE
        self._in_memory = table.select(pl.col(pl.Float64)).collect() if small else None

    @property
    def series_count(self) -> int:
        return int(self._series[-1]) + 1

    def of(self, score: str) -> Iterator[Block]:
        """Blocks that hold, in order, the models with this score. All have it in the same cases."""
        baseline = self._read(score, [self._baseline])[0]
        size = max(_VALUES_AT_ONCE // len(baseline), 1)
        for start in range(0, len(self._models), size):
            values = self._read(score, self._models[start : start + size])
            known = ~np.isnan(values)
            models, scored = np.flatnonzero(known.any(axis=1)), known.any(axis=0)
            if len(models):
                yield Block(
                    start + models,
                    values[models].compress(scored, axis=1),
                    None if np.isnan(baseline).all() else baseline[scored],
                    self._series[scored],
                    self._classes[scored],
                )

    def _read(self, score: str, models: Sequence[str]) -> Floats:
        if self._in_memory is not None:
            every_model = self._in_memory[score].to_numpy().reshape(-1, len(self._models)).T
            return every_model[[self._models.index(model) for model in models]]
        rows = self._table.filter(pl.col("model").is_in(models)).select(score)
        return rows.collect(engine="streaming")[score].to_numpy().reshape(-1, len(models)).T


def relative_scores(score: Score, values: Floats, baseline: Floats) -> Floats:
    """100 × the mean difference of a log probability, or 100 × log(baseline's ÷ model's loss)."""
    if not score.is_log_probability:
        return log_ratio(baseline.mean(), values.mean(axis=1))
    return 100 * np.asarray(trimmed(differences(values, baseline), score.trim).mean(axis=1))


def log_ratio(baseline_loss: Floats, loss: Floats) -> Floats:
    """100 × log(baseline ÷ model). Two perfect scores tie."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(loss == baseline_loss, 0.0, 100 * np.log(baseline_loss / loss))


def differences(values: Floats, baseline: Floats) -> Floats:
    """Model minus baseline. Two that both ruled out what happened tie."""
    return np.subtract(values, baseline, out=np.zeros(values.shape), where=values != baseline)


def trimmed(values: Floats, share: float) -> Floats:
    """Each row without this share of its lowest values, and as many of its highest."""
    cut = int(share * values.shape[1])
    return np.sort(values)[:, cut:-cut] if cut else values


@dataclass(frozen=True)
class Bootstrap:
    """Resamples of the series, the same for every model and score.

    Beyond `MOST_GROUPS`, series are dealt into that many random groups that are drawn whole. The
    variance of a mean is the same, and the cost no longer grows with the catalogue.
    """

    group_of_series: Ints
    draws: Floats  # How often each resample (column) holds each group (row).

    @classmethod
    def of(cls, series: int, seed: int) -> Self:
        random, groups = np.random.default_rng(seed % 2**64), min(series, MOST_GROUPS)
        drawn = random.integers(groups, size=(RESAMPLES, groups), dtype=np.int32)
        draws = np.array([np.bincount(row, minlength=groups) for row in drawn], np.float64)
        return cls(random.permutation(series) % groups, draws.T)

    def relative_scores(
        self, score: Score, values: Floats, baseline: Floats, series: Ints
    ) -> Floats:
        """The relative score of each model (row) in each resample that holds any of the cases."""
        if not score.is_log_probability:
            means = self._means(np.vstack([baseline, values]), series)
            return log_ratio(means[:1], means[1:])
        # A trimmed mean varies as the mean of the winsorised values, divided by the share kept
        # (Tukey & McLaughlin 1963). An infinite score stays as it is.
        estimate = relative_scores(score, values, baseline)[:, None]
        gains = differences(values, baseline)
        kept = trimmed(gains, score.trim)
        gains = gains.clip(kept.min(axis=1, keepdims=True), kept.max(axis=1, keepdims=True))
        gains = np.where(np.isfinite(estimate), gains, 0.0)
        shifts = self._means(gains, series) - gains.mean(axis=1, keepdims=True)
        return np.asarray(estimate + 100 * shifts * gains.shape[1] / kept.shape[1])

    def _means(self, values: Floats, series: Ints) -> Floats:
        groups, count = self.group_of_series[series], len(self.draws)
        sums = np.array(
            [np.bincount(groups, row, count) for row in [np.ones(len(groups)), *values]]
        )
        # On a common binary grid the product is exact, in whatever order a BLAS adds it up.
        unit = np.ldexp(1.0, np.frexp(np.abs(sums).max(axis=1, keepdims=True))[1] - _EXACT_BITS)
        totals = (np.rint(sums / unit) @ self.draws) * unit
        has_cases = totals[0] > 0
        return np.asarray(totals[1:, has_cases] / totals[0, has_cases])


def percentile_intervals(resampled: Floats) -> tuple[Floats, Floats]:
    """The central interval of each row that holds `CONFIDENCE` of it."""
    ordered, cut = np.sort(resampled), int(resampled.shape[1] * (1 - CONFIDENCE) / 2)
    return ordered[:, cut], ordered[:, -1 - cut]


def shares_best(resampled: Floats) -> Floats:
    """How often each model (row) comes first. Models that tie share the place."""
    rounded = resampled.round(POINT_DECIMALS)
    first = rounded == np.fmax.reduce(rounded)
    return np.asarray((first / first.sum(axis=0)).mean(axis=1))


def wilcoxon_p_values(values: Floats, baseline: Floats, series: Ints) -> Floats:
    """Two-sided, on each series' mean difference, by the normal approximation.

    The cases of a series are next to each other.
    """
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    with np.errstate(invalid="ignore"):
        gains = np.add.reduceat(differences(values, baseline), starts, axis=1)
    gains = np.nan_to_num(gains, posinf=np.inf, neginf=-np.inf)
    gains = (gains / np.diff(starts, append=len(series))).round(SCORE_DECIMALS)
    # The bits of a positive float are in the order of its value.
    keys = (np.abs(gains).view(np.uint64) << np.uint64(1)) | (gains > 0)
    scores = signed_rank_scores(np.ascontiguousarray(np.sort(keys)))
    return np.array([math.erfc(z / math.sqrt(2)) for z in scores])


def _figures(name: str, blocks: Iterable[Block], bootstrap: Bootstrap, models: int) -> Figures:
    score, pieces, places = COMPARED_SCORES.get(name), defaultdict(list), []
    for block in blocks:
        places += block.models.tolist()
        compared = _against_baseline(score, block, bootstrap) if score else {}
        for key, piece in (_statistics(block.values) | compared).items():
            pieces[key].append(piece)
    figures = {key: np.concatenate(each) for key, each in pieces.items()}
    if "resampled" in figures:
        figures["low"], figures["high"] = percentile_intervals(figures["resampled"])
        figures["share_best"] = shares_best(figures.pop("resampled"))
    for_all = {key: np.full(models, np.nan) for key in figures}
    for key, values in figures.items():
        for_all[key][places] = values
    return for_all


def _statistics(values: Floats) -> Figures:
    models, cases = values.shape
    middle = np.sort(values)[:, (cases - 1) // 2 : cases // 2 + 1]
    figures = {
        "cases": np.full(models, float(cases)),
        "mean": values.mean(axis=1),
        "median": middle.mean(axis=1),
    }
    if cases > 1:
        with np.errstate(invalid="ignore"):  # Scores of minus infinity have no spread.
            figures["std"] = values.std(axis=1, ddof=1)
    return figures


def _against_baseline(score: Score, block: Block, bootstrap: Bootstrap) -> Figures:
    _, values, baseline, series, classes = block
    sizes = {code: size for code, size in enumerate(np.bincount(classes)) if size}
    figures = {f"{DEMAND_CLASSES[code]} cases": np.full(len(values), sizes[code]) for code in sizes}
    if baseline is None:
        return figures
    figures["relative"] = relative_scores(score, values, baseline)
    figures["p_value"] = wilcoxon_p_values(values, baseline, series)
    if np.count_nonzero(np.diff(series)) + 1 >= _FEWEST_SERIES_TO_RESAMPLE:
        figures["resampled"] = bootstrap.relative_scores(score, values, baseline, series)
    for code in sizes:
        chosen, name = classes == code, DEMAND_CLASSES[code]
        figures[name] = relative_scores(score, values.compress(chosen, axis=1), baseline[chosen])
    return figures


class _Tables(NamedTuple):
    """The figures of each score as tables, with null for one that is not known."""

    models: Sequence[str]
    figures: dict[str, Figures]
    shown: Sequence[str]

    def wide(self, key: str, **labels: object) -> pl.DataFrame:
        """A row a model, and one figure of each score that is shown."""
        columns = {name: self._column(name, key) for name in self.shown}
        if "bias" in columns and key == "relative":  # It is best at 0, so it earns no points.
            columns["bias"] = self._column("bias", "mean")
        repeated = {name: [label] * len(self.models) for name, label in labels.items()}
        return pl.DataFrame({"model": self.models, **repeated, **columns}, nan_to_null=True)

    def long(self, scores: Iterable[str], *keys: str) -> pl.DataFrame:
        """A row for each model and score."""
        names = list(scores)
        labels = {
            "model": [model for model in self.models for _ in names],
            "score": names * len(self.models),
        }
        columns = {
            key: np.column_stack([self._column(name, key) for name in names]).ravel()
            for key in keys
        }
        return pl.DataFrame({**labels, **columns}, nan_to_null=True)

    def by_class(self) -> pl.DataFrame:
        of_every_case = self.figures["one_step_drps"]
        sizes = {name: of_every_case.get(f"{name} cases") for name in DEMAND_CLASSES}
        return pl.concat(
            self.wide(name, demand_class=name, cases=int(np.nanmax(size))).drop(
                "bias", strict=False
            )
            for name, size in sizes.items()
            if size is not None
        )

    def _column(self, score: str, key: str) -> Floats:
        return self.figures[score].get(key, np.full(len(self.models), np.nan))
