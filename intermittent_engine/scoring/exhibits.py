"""The papers' further exhibits: the spread of scores, the demand profile and selection counts.

Yelland's (2009) box plots, medians and rank-sum tests are of the DRPS of single periods. They need
every value at once, so a large catalogue gives those of a sample of its series. The profile and the
histogram are his figure 2, and the selection counts are Tables 5 and 6 of Snyder et al. (2012).
"""

import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.source import id_keys
from intermittent_engine.scoring.comparison import SCORE_DECIMALS

MOST_VALUES = 50_000  # For each model, about.
_WHISKER = 1.5  # Interquartile ranges (Tukey 1977).
_NOTCH = 1.58  # × IQR ÷ √n is half a notch (McGill, Tukey & Larsen 1978).
_BOX = ("low", "q25", "median", "q75", "high", "notch_low", "notch_high")
_RANK_SUMS = {"model": str, "other": str, "share_lower": float, "p_value": float}
_FRACTION_UNITS = 10**9  # Fractions of a unit are summed as whole numbers, so in any order.
# Each bin ends at one of these: the counts to 10 one by one, and then 20, 50, 100, 200 and so on.
_BIN_ENDS = np.append(np.arange(11), np.outer(10 ** np.arange(1, 12), [2, 5, 10]))
DISTRIBUTIONS = ("poisson", "negbin", "hurdle")
DYNAMICS = ("static", "damped", "undamped")
_SELECTION = {"criterion": str, "distribution": str, "dynamics": str, "percent": float}


def sampled(ids: pl.Series, share: float) -> Bools:
    """About this share of the series, chosen by their ids alone."""
    return id_keys(ids, 0) <= share * 2.0**64


def spread_frame(ids: pl.Series, period_drps: Sequence[Floats]) -> pl.DataFrame:
    """A row for each series and step, and a column for each model's (series, steps) scores."""
    series, steps = np.indices(period_drps[0].shape).reshape(2, -1)
    columns = {str(number): each.ravel() for number, each in enumerate(period_drps)}
    return pl.DataFrame({"unique_id": ids.gather(series), "step": steps, **columns})


class _Tally(NamedTuple):
    """A model's scores: the distinct ones, ascending, and how often each occurs."""

    values: Floats
    counts: Floats
    below: Floats  # How many are below each value, and then how many there are in all.
    cubes: float  # The sum of the cubes of the counts.

    @classmethod
    def of(cls, ordered: Floats) -> Self:
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
        below = np.append(starts, len(ordered)).astype(np.float64)
        counts = np.diff(below)
        return cls(ordered[starts], counts, below, (counts * counts * counts).sum())


class Spread(NamedTuple):
    models: Sequence[str]
    steps: Ints
    scores: dict[str, Floats]  # Of the models that have a DRPS.

    @classmethod
    def of(cls, models: Sequence[str], frames: pl.LazyFrame) -> Self:
        table = frames.collect()
        values = table.drop("unique_id", "step").to_numpy().T
        observed = ~np.isnan(values).all(axis=0)
        scores = dict(zip(models, values[:, observed].round(SCORE_DECIMALS), strict=True))
        known = {model: each for model, each in scores.items() if not np.isnan(each).all()}
        return cls(models, table["step"].to_numpy()[observed], known)

    def medians_by_step(self, horizon: int) -> Floats:
        """For each model and then each step."""
        medians = np.full((len(self.models), horizon), np.nan)
        rows = [self.models.index(model) for model in self.scores]
        values = np.array([*self.scores.values()])
        for step in np.unique(self.steps):
            medians[rows, step] = np.median(values[:, self.steps == step], axis=1)
        return medians.ravel()

    def box_plots(self) -> pl.DataFrame:
        rows = [(model, len(each), *_box(each)) for model, each in self.scores.items()]
        schema = {"model": str, "periods": int, **dict.fromkeys(_BOX, float)}
        return pl.DataFrame(rows, schema, orient="row")

    def rank_sums(self) -> pl.DataFrame:
        """A row for each pair of models, in both orders."""
        tallies = {model: _Tally.of(np.sort(each)) for model, each in self.scores.items()}
        tests = {}
        for model, other in combinations(tallies, 2):
            share, p_value = tests[model, other] = _rank_sum(tallies[model], tallies[other])
            tests[other, model] = 1 - share, p_value
        rows = [(a, b, *tests[a, b]) for a in tallies for b in tallies if a != b]
        return pl.DataFrame(rows, _RANK_SUMS, orient="row")


def _box(values: Floats) -> tuple[float, ...]:
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    reach, notch = _WHISKER * (upper - lower), _NOTCH * (upper - lower) / math.sqrt(len(values))
    within = values[(values >= lower - reach) & (values <= upper + reach)]
    return within.min(), lower, median, upper, within.max(), median - notch, median + notch


def _rank_sum(first: _Tally, second: _Tally) -> tuple[float, float]:
    """The share of pairs in which the first is lower, a tie counting half, and its two-sided p.

    U counts the pairs in which it is higher (Mann & Whitney 1947). With n values on each side and
    groups of t ties, its mean is n² ÷ 2 and its variance n² (8n³ − Σ t³) ÷ (24n (2n − 1)).
    """
    size, at = first.below[-1], np.searchsorted(second.values, first.values)
    tied = np.flatnonzero(second.values.take(at, mode="clip") == first.values)
    ours, theirs = first.counts[tied], second.counts[at[tied]]
    higher = (first.counts * second.below[at]).sum() + (ours * theirs).sum() / 2
    cubes = first.cubes + second.cubes + 3 * (ours * theirs * (ours + theirs)).sum()
    variance = size * (8 * size**3 - cubes) / (24 * (2 * size - 1))
    excess = max(abs(higher - size**2 / 2) - 0.5, 0.0)  # Corrected for continuity.
    p_value = math.erfc(excess / math.sqrt(2 * variance)) if excess else 1.0
    return 1 - higher / size**2, p_value


def profile_frame(chunk: Catalogue) -> pl.DataFrame:
    """Whole numbers for each period, to be summed over the chunks."""
    periods, count = chunk.value_periods, chunk.calendar.periods
    fractions, units = np.modf(np.fmax(_in_own_units(chunk), 0.0))
    terms = {
        "items": ~np.isnan(chunk.values),
        "demands": chunk.values > 0,
        "units": units,
        "fractions": np.rint(fractions * _FRACTION_UNITS),
    }
    sums = {name: np.bincount(periods, terms[name], count).astype(np.int64) for name in terms}
    return pl.DataFrame({"ds": chunk.calendar.labels(np.arange(count)), **sums})


def profile_table(frames: pl.LazyFrame) -> pl.DataFrame:
    """`ds, mean_demand, share_with_demand`, over the items observed in each period."""
    items = pl.when(pl.col("items") > 0).then("items")
    units = pl.col("units") + pl.col("fractions") / _FRACTION_UNITS
    sums = frames.group_by("ds").sum().sort("ds")
    return sums.select(
        "ds", mean_demand=units / items, share_with_demand=pl.col("demands") / items
    ).collect()


def histogram_tallies(chunk: Catalogue) -> Ints:
    """How many observed periods fall in each bin."""
    demand = _in_own_units(chunk)
    bins = np.searchsorted(_BIN_ENDS, demand[~np.isnan(demand)])
    return np.bincount(bins, minlength=len(_BIN_ENDS))


def histogram_table(tallies: Ints) -> pl.DataFrame:
    """A row a bin, up to the last that is used: demands above the row before, and `up_to`."""
    used = np.trim_zeros(tallies, "b")
    columns = {"up_to": _BIN_ENDS[: len(used)], "periods": used, "share": used / used.sum()}
    return pl.DataFrame(columns)


def _in_own_units(chunk: Catalogue) -> Floats:
    if chunk.counts_per_unit is None:
        return chunk.values
    return chunk.values / chunk.counts_per_unit.repeat(chunk.lengths)


def selection_table(fits: pl.LazyFrame, criteria: Sequence[str]) -> pl.DataFrame:
    """Nine rows for each of these models, as percentages of its fits."""
    counted = fits.filter(pl.col("model").is_in(criteria)).group_by("model", "fitted_model").len()
    counts = {(model, chosen): count for model, chosen, count in counted.collect().iter_rows()}
    rows = []
    for criterion in criteria:
        cells = {
            cell: counts.get((criterion, "-".join(cell)), 0)
            for cell in product(DISTRIBUTIONS, DYNAMICS)
        }
        rows += [(criterion, *cell, 100 * n / sum(cells.values())) for cell, n in cells.items()]
    return pl.DataFrame(rows, _SELECTION, orient="row")
