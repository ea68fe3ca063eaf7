"""What items share in the periods to come, which a sum of them needs and no single item shows.

Each item's distribution is right for it alone, but the errors of different items are correlated.
Between two items of a group, with means μ₁ and μ₂, at steps h and k ahead, the covariance is

    μ₁ μ₂ (passing · 1[h = k] + lasting + drift · min(h, k)),

which is that of a common factor that follows a local-level model (Harvey 1989). Its variances are
measured on the past errors of a direct forecast of the sums. See docs/methods/shocks.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.core.calendar import periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.kernels.pooled.likelihood import Outlooks
from intermittent_engine.kernels.totals import outlook_moments

if TYPE_CHECKING:  # SciPy is slow to import, and most runs need no totals.
    from scipy.sparse import csr_array

_MOST_PERIODS = 800
_TINY = 1e-12

# The direct forecast.
_FEWEST_CYCLES = 1.5
_OUTLIER = 1.2  # A log index this far from its trend and season is left out.
_SEASON_HALF_LIFE = 17  # In cycles.
_SLOT_PENALTY, _COVARIATE_PENALTY, _MONTH_PENALTY = 0.1, 0.3, 3.0
_MOST_LABELS = 40  # Of one covariate.

# Reconciliation.
_DIRECT_SHARE = 0.5
_FEWEST_DAYS, _LEAST_DAILY_DEMAND = 56, 20.0
_MOST_DISAGREEMENT = np.log(2)  # Beyond it the model knows of something, such as a closed day.

# The variances of the common factor.
_MOST_ORIGINS = 16
_ERROR_HALF_LIFE = 3  # In reaches.
_LARGEST_ERRORS = 0.07  # This share of them counts as the largest of the others.
_VARIANCE_KEPT = 0.88  # By normal errors that are cut off so.
_LEAST_LASTING = 0.08  # As a share of the passing variance.
_TYPICAL_VARIANCE = 0.01
_MOST_VARIANCE = 1.0
_MOST_LOADING = 0.95


class _Timescale(NamedTuple):
    """Each is a number of periods."""

    cycle: int
    trend_window: int
    half_life: float  # Of an observation's weight in the level.
    reach: int  # The steps ahead whose errors are measured.

    @classmethod
    def of(cls, history: Catalogue) -> Self:
        per_year = round(periods_per_year(history.calendar) or 1)
        if per_year > 60:
            return cls(7, 28, 10.0, 28)
        return cls(per_year, max(per_year, 4), *((6.0, 13) if per_year > 13 else (2.0, 12)))


def summing(groups: Ints, weights: Floats | float = 1.0) -> "csr_array":
    """The matrix that adds up rows by their groups, which are numbered from 0."""
    from scipy.sparse import csr_array

    return csr_array((np.full(len(groups), weights), (groups, np.arange(len(groups)))))


@dataclass(frozen=True, eq=False)
class DirectForecast:
    """Exponential smoothing of the sums over some cells, with a regression for their seasons.

    A cell's log demand, less its moving average, is regressed on the slots of its cycle and, for
    daily data, on the day of the month and the cell's mean covariates. These effects are too faint
    to see in one item. The forecast is linear in demand, so it can be shared out among the items.
    """

    demand: Floats  # A row a series, and 0 where missing.
    observed: Floats
    cells: Ints
    logs: Floats  # Of each cell's index, and NaN where none of it is observed.
    regressors: Floats  # With shape (cells, regressors, periods to the horizon).
    penalties: Floats
    scale: _Timescale

    @classmethod
    def of(cls, history: Catalogue, cells: Ints, horizon: int) -> Self:
        end, scale, by_cell = history.calendar.periods, _Timescale.of(history), summing(cells)
        start = end - min(max(int(history.lengths.max()), 1), _MOST_PERIODS)
        window, periods = history.window(start, end), np.arange(start, end + horizon)
        demand, observed = np.fmax(window, 0), (window >= 0).astype(np.float64)
        means = demand.sum(axis=1) / np.maximum(observed.sum(axis=1), 1)
        usual = summing(cells, means) @ observed
        logs = np.log((by_cell @ demand + 0.5) / np.where(usual > 0, usual + 0.5, np.nan))
        columns = [(periods % scale.cycle == slot, _SLOT_PENALTY) for slot in range(scale.cycle)]
        if history.calendar.frequency == "day":
            turn = 2 * np.pi * history.calendar.labels(periods).dt.day().to_numpy() / 30.5
            columns += [(f(k * turn), _MONTH_PENALTY) for f in (np.sin, np.cos) for k in (1, 2)]
            covariates = _cell_covariates(history, cells, means, start, end + horizon)
            columns += [(each, _COVARIATE_PENALTY) for each in covariates]
        shape = len(logs), len(periods)
        regressors = np.stack([np.broadcast_to(each, shape) for each, _ in columns], 1, dtype=float)
        penalties = np.array([penalty for _, penalty in columns])
        return cls(demand, observed, cells, logs, regressors, penalties, scale)

    def at(self, origin: int, steps: int) -> Floats:
        """Each series' share of the forecast, from the first `origin` columns of `demand`."""
        seasons = self._seasons(origin, steps)
        first = max(origin - int(8 * self.scale.half_life), 0)
        weights = 0.5 ** (np.arange(origin - first)[::-1] / self.scale.half_life)
        exposure = (seasons[:, first:origin] * weights)[self.cells]
        exposure = np.einsum("it,it->i", exposure, self.observed[:, first:origin])
        levels = np.einsum("it,t->i", self.demand[:, first:origin], weights) / (exposure + _TINY)
        return np.asarray(levels[:, None] * seasons[self.cells, origin:])

    def _seasons(self, origin: int, steps: int) -> Floats:
        """Each cell's factor for every period up to the last step."""
        cycle, logs = self.scale.cycle, self.logs[:, :origin]
        if cycle < 2 or origin < _FEWEST_CYCLES * cycle:
            return np.ones((len(logs), origin + steps))
        known, logs = ~np.isnan(logs), np.nan_to_num(logs)
        recency = 0.5 ** (np.arange(origin)[::-1] / (_SEASON_HALF_LIFE * cycle))
        fitted, ordinary = np.zeros(logs.shape), known
        # A first fit, of the slots alone, shows which periods are outliers.
        for count in cycle, len(self.penalties):
            trend = _moving_mean(logs - fitted, ordinary, self.scale.trend_window)
            regressors = self.regressors[:, :count, : origin + steps]
            weighted = regressors[..., :origin] * (recency * ordinary)[:, None]
            normal = weighted @ regressors[..., :origin].transpose(0, 2, 1)
            normal += np.diag(self.penalties[:count])
            effects = np.linalg.solve(normal, weighted @ (logs - trend)[..., None])
            seasons = (effects.transpose(0, 2, 1) @ regressors)[:, 0]
            fitted = seasons[:, :origin]
            ordinary = known & (np.abs(logs - trend - fitted) < _OUTLIER)
        seasons[:, :origin] = np.where(known & ~ordinary, logs - trend, fitted)  # Spares the level.
        return np.asarray(np.exp(seasons))


def _moving_mean(values: Floats, counted: np.ndarray, window: int) -> Floats:
    """Centred, but for the ends, which have the mean of the first or the last whole window."""
    window = min(window, values.shape[1])
    first = (np.arange(values.shape[1]) - window // 2).clip(0, values.shape[1] - window)
    sums = np.pad(np.array([values * counted, counted]).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    totals, counts = sums[..., first + window] - sums[..., first]
    return np.asarray(totals / np.maximum(counts, 1))


def _cell_covariates(
    history: Catalogue, cells: Ints, weights: Floats, start: int, stop: int
) -> list[Floats]:
    """Each number's standardised mean over a cell's items, and the share with each rare label."""
    known, by_cell = history.covariates, summing(cells, weights)
    if known is None:
        return []
    past, sizes = history.calendar.periods - start, by_cell.sum(axis=1)[:, None] + _TINY
    columns = []
    for name, values in zip(known.names, np.moveaxis(known.window(start, stop), 2, 0), strict=True):
        given = ~np.isnan(values)
        if name in known.categories:
            counts = np.bincount(values[:, :past][given[:, :past]].astype(np.int64), minlength=1)
            commonest, *labels = np.argsort(-counts, kind="stable")[: _MOST_LABELS + 1]
            rows, times = np.nonzero(given & (values != commonest))
            codes, places = values[rows, times], cells[rows] * (stop - start) + times
            for label in labels:
                own = codes == label
                shares = np.bincount(places[own], weights[rows[own]], sizes.size * (stop - start))
                columns.append(shares.reshape(len(sizes), -1) / sizes)
            continue
        values = np.where(given, values, 0)
        usual = values[:, :past].sum(axis=1) / np.maximum(given[:, :past].sum(axis=1), 1)
        means = (by_cell @ values - summing(cells, weights * usual) @ given) / sizes
        # A drift, as of prices, is the level's to follow.
        means -= _moving_mean(means, np.ones(means.shape), 28)
        low, high = (f(means[:, :past], axis=1, keepdims=True) for f in (np.min, np.max))
        columns.append(means.clip(low, high) / np.maximum(high - low, 1e-6))
    return columns


def reconciling_factors(direct: DirectForecast, means: Floats) -> Floats | None:
    """For each cell and step, what moves the sum of its items' `means` toward its direct forecast.

    The two count alike, as in the simplest combination of forecasts (Bates & Granger 1969).
    """
    periods, by_cell = direct.demand.shape[1], summing(direct.cells)
    own, summed = by_cell @ direct.at(periods, means.shape[1]), by_cell @ means
    is_large = summed.mean(axis=1, keepdims=True) >= _LEAST_DAILY_DEMAND
    if periods < _FEWEST_DAYS or not is_large.any():
        return None
    gaps = np.log((own + _TINY) / (summed + _TINY))
    # The direct forecast has no yearly season, so it has less to say of steps beyond its reach.
    shares = _DIRECT_SHARE * np.minimum(direct.scale.reach / np.arange(1, gaps.shape[1] + 1), 1)
    return np.asarray(np.exp(shares * gaps * (is_large & (np.abs(gaps) < _MOST_DISAGREEMENT))))


def rescaled(outlooks: Outlooks, factors: Floats) -> Outlooks:
    """With each mean times about its factor, which has a row a series and a column a period.

    The odds of a demand take the factor, and its size takes what the chance cannot.
    """
    periods, _, width = outlooks.chances.shape
    padded = np.ones((periods, 1, width))
    padded[: factors.shape[1], 0, : len(factors)] = factors.T[:periods]
    of_sizes = 1 + outlooks.chances * (padded - 1)
    extras = np.maximum((1 + outlooks.extras) * of_sizes - 1, outlooks.extras / 2)
    return outlooks._replace(chances=outlooks.chances * padded / of_sizes, extras=extras)


class Moments(NamedTuple):
    """With a row a series, a column for each step ahead, and a last column for their total."""

    mean: Floats
    variance: Floats
    p_zero: Floats

    @classmethod
    def of(cls, outlooks: Outlooks, series: int) -> Self:
        mean, square, p_zero = outlook_moments(outlooks).transpose(0, 2, 1)[:, :series]
        return cls(mean, np.maximum(square - mean * mean, 0), p_zero)


class Factor(NamedTuple):
    """The variances of a factor that multiplies the demand of several items."""

    passing: float = 0.0
    lasting: float = 0.0
    drift: float = 0.0

    def variances(self, steps: int) -> Floats:
        return self.passing + self.lasting + self._steps(steps).cumsum()

    def covariance(self, means: Floats) -> Floats:
        """What it gives to each step of each row of means, and in a last column to their total."""
        to_come = means[:, ::-1].cumsum(axis=1)[:, ::-1]
        total = self.passing * (means**2).sum(axis=1) + self.lasting * to_come[:, 0] ** 2
        total += (to_come**2 * self._steps(means.shape[1])).sum(axis=1)
        return np.column_stack([means**2 * self.variances(means.shape[1]), total])

    def drawn(self, key: np.uint64, paths: int, steps: int) -> Floats:
        noise = np.random.default_rng(key).standard_normal((2 * steps + 1, paths))
        walk = (noise[1::2] * np.sqrt(self._steps(steps))[:, None]).cumsum(axis=0)
        return np.asarray(self.lasting**0.5 * noise[0] + walk + self.passing**0.5 * noise[2::2]).T

    def _steps(self, steps: int) -> Floats:
        """The variance of each step of the drift, which stops where nothing is left to know."""
        return np.where(self.drift * np.arange(steps) < _MOST_VARIANCE, self.drift, 0.0)


_WITHOUT_EVIDENCE = Factor(0.05**2, 0.03**2, 0.01**2)
_UNSEEN = Factor(0.015**2, 0.015**2, 0.005**2)


def common_factors(direct: DirectForecast, levels: Sequence[Ints], weights: Floats) -> list[Factor]:
    """For each way to group the series, all that two items of one group have in common.

    With e the items' errors and f their forecasts, each times its weight, (Σe)² − Σe² estimates the
    factor's variance times (Σf)² − Σf². It is measured at each step, and for their total.
    """
    from scipy.optimize import nnls

    periods = direct.demand.shape[1]
    reach = min(direct.scale.reach, periods // 3)
    if reach < 2:
        return [_WITHOUT_EVIDENCE] * len(levels)
    first = max(periods // 3, min(2 * direct.scale.cycle, periods // 2))
    origins = np.unique(np.linspace(first, periods - reach, _MOST_ORIGINS).round().astype(int))
    # Sums over the cells that all the levels make serve every one of them.
    cells = _crossed(levels)
    members = np.unique(cells, return_index=True)[1]
    by_cell, started, sums = summing(cells), direct.observed.argmax(axis=1), []
    for origin in origins:
        forecasts = direct.at(origin, reach) * direct.observed[:, origin : origin + reach]
        errors = direct.demand[:, origin : origin + reach] - forecasts
        errors *= started[:, None] < origin  # A new item is no error of those that were forecast.
        terms = [np.column_stack([each, each.sum(axis=1)]) for each in (errors, forecasts)]
        terms = [each * weights[:, None] for each in terms]
        sums.append([by_cell @ each for term in terms for each in (term, term * term)])
    by_origin = np.array(sums).transpose(2, 1, 0, 3)
    steps = np.arange(1.0, reach + 1)
    design = np.column_stack([np.ones((reach, 2)), steps]) / reach**0.5
    design = np.vstack([design, [1 / reach, 1, (reach + 1) * (2 * reach + 1) / (6 * reach)]])
    windows = (periods - first) / reach
    recency = 0.5 ** ((origins[-1] - origins) / (_ERROR_HALF_LIFE * direct.scale.reach))
    factors = []
    for groups in levels:
        summed = summing(groups[members]) @ by_origin.reshape(len(members), -1)
        variances = _shared_variances(summed.reshape(-1, *by_origin.shape[1:]), recency)
        found = nnls(design, np.append(variances[:-1] / reach**0.5, variances[-1]))[0]
        # A few windows understate what can happen, and a level is never known exactly.
        found[1] = max(found[1], _LEAST_LASTING * found[0])
        factors.append(Factor(*(found + (found / 2 + _UNSEEN) / windows).tolist()))
    return factors


def _crossed(levels: Sequence[Ints]) -> Ints:
    cells = levels[0]
    for groups in levels[1:]:
        cells = np.unique(cells * len(groups) + groups, return_inverse=True)[1]
    return cells


def _shared_variances(sums: Floats, recency: Floats) -> Floats:
    """For each step, from sums with shape (groups, 4, origins, steps).

    A group counts by how much of its variance a typical common factor would make up.
    """
    errors, squares, means, mean_squares = np.moveaxis(sums, 1, 0)
    pairs = np.maximum(means**2 - mean_squares, 0)
    own = squares.sum(axis=1, keepdims=True) / (means.sum(axis=1, keepdims=True) + _TINY) * means
    spread = own + _TYPICAL_VARIANCE * pairs + _TINY
    products, weights = (errors**2 - squares) / spread, pairs / spread
    for part in np.s_[..., :-1], np.s_[..., -1]:
        sizes = np.abs(products[part][weights[part] > 0])
        limit = np.quantile(sizes, 1 - _LARGEST_ERRORS) if sizes.size else 0.0
        products[part] = products[part].clip(-limit, limit)
    above, below = (np.einsum("gos,o->s", weights * each, recency) for each in (products, weights))
    estimate = above / (_VARIANCE_KEPT * below + _TINY)
    return np.asarray(estimate.clip(-_MOST_VARIANCE, _MOST_VARIANCE))


def separate_factors(
    common: Sequence[Factor], levels: Sequence[Ints], means: Floats
) -> list[Factor]:
    """Independent factors, one for each level, that add up to what its items have in common."""
    from scipy.optimize import nnls

    def pairs(*groups: Ints) -> float:
        return float((np.bincount(_crossed(groups), means) ** 2).sum() - (means**2).sum())

    shares = [[pairs(a, b) / max(pairs(a), _TINY) for b in levels] for a in levels]
    parts = [nnls(shares, variances)[0] for variances in np.transpose(common)]
    return [Factor(*each) for each in np.transpose(parts).tolist()]


def coupled(paths: Ints, shared: Floats, variances: Floats, keys: Keys) -> Ints:
    """Independent paths, reordered within each period so that they move with a shared factor.

    Both have shape (series, paths, steps), and `variances` are the factor's at each step. Each
    period keeps its draws, and so its distribution (Iman & Conover 1982).
    """
    from scipy.special import ndtri

    count = paths.shape[1]
    scores = ndtri((np.arange(count) + 0.5) / count)[:, None]
    ties = np.array([np.random.default_rng(key).random(paths.shape[1:]) for key in keys])
    order = np.argsort(paths + ties.reshape(paths.shape) / 2, axis=1)
    ascending, own = np.take_along_axis(paths, order, axis=1), np.empty(paths.shape)
    np.put_along_axis(own, order, scores, axis=1)
    # Cov(demand, factor) is to be the mean times the factor's variance.
    slope = (ascending * scores).mean(axis=1, keepdims=True)
    wanted = ascending.mean(axis=1, keepdims=True) * np.sqrt(variances)
    loading = np.minimum(wanted / (np.abs(slope) + _TINY), _MOST_LOADING)
    latent = loading * shared / np.sqrt(variances + _TINY) + np.sqrt(1 - loading**2) * own
    result = np.empty_like(paths)
    np.put_along_axis(result, np.argsort(latent, axis=1), ascending, axis=1)
    return result
