"""Each kernel on one thread, beside NumPy or SciPy; and every model's cost."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.baseline import PlainModel
from benchmarks.measure import Bench, Row, check, speedup
from intermittent_engine import read_catalogue
from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.state_space import recurrence
from intermittent_engine.kernels.state_space.likelihood import log_likelihood
from intermittent_engine.kernels.state_space.recurrence import Parameters
from intermittent_engine.kernels.vector import LANES, splat, store
from intermittent_engine.models.base import Estimator, Predictor, SharedEstimator
from intermittent_engine.models.registry import MODELS, parse_model
from intermittent_engine.models.walk_forward import walk_forward

PERIODS, HORIZON, LONG_HORIZON = 45, 6, 28
FORMS = {
    "poisson-undamped": recurrence.POISSON,
    "negbin-undamped": recurrence.NEGBIN,
    "hurdle-undamped": recurrence.HURDLE,
    "zip-undamped": recurrence.ZIP,
    "croston-ml": recurrence.CROSTON,
    "harvey-fernandes": recurrence.HARVEY,
}
_ONE_OF_EACH_KIND = (
    *("negbin-undamped:alpha=0.1", "sba", "imapa", "wss", "interval-bootstrap", "block-bootstrap"),
    *("climatology", "gamma-poisson:discount=0.9", "gaussian-adjusted", "poisson-loglinear"),
)


def _active_parts(bench: Bench, series: int) -> Catalogue:
    """Synthetic parts that sell often enough for every model to do its full work."""
    path = bench.synthetic(bench.size(20_000, 300), PERIODS)
    parts = read_catalogue(path, min_demand_periods=10, quiet=True)
    return parts.take(np.flatnonzero(parts.lengths == PERIODS)[:series])


@kernel
def _likelihood_passes(form: int, demand: Floats, passes: int, out: Floats) -> None:
    half, tenth = splat(0.5), splat(0.1)
    for number in range(passes):
        parameters = Parameters(half + number / passes, tenth, tenth, half, half, half, half)
        value, gradient = log_likelihood(form, parameters, demand, len(demand))
        for derivative in gradient:
            value += derivative
        store(out, number * LANES, value)


def likelihoods(bench: Bench) -> Iterator[Row]:
    """Likelihood with gradient, and the whole search"""
    parts, passes = _active_parts(bench, 2_000), bench.size(2_000, 2)
    history = parts.window(0, PERIODS)
    block, out = np.ascontiguousarray(history[:LANES].T), np.empty((passes, LANES))
    for name, form in FORMS.items():
        seconds = bench.seconds(partial(_likelihood_passes, form, block, passes, out))
        few = history[: bench.size(20, 2)]
        works = partial(parse_model(name).fit, parts), partial(_plain_fits, name, few)
        search, plain = np.array(bench.side_by_side(*works, repeats=3)) / [len(parts), len(few)]
        ours = f"{seconds / passes / block.size * 1e9:.1f} ns an observation"
        ours += f", {search * 1e6:.1f} µs a fit"
        yield Row(name, ours, f"SciPy {plain * 1e3:.1f} ms a fit", speedup(plain, search))


def _plain_fits(name: str, history: Floats) -> None:
    for series in history:
        PlainModel.named(name).fit(series)


def simulation(bench: Bench) -> Iterator[Row]:
    """Simulation at horizon 28, alpha 0.2, for each path step"""
    parts, paths = _active_parts(bench, bench.size(4, 1)), bench.size(100_000, 20_000)
    spans, steps = np.full((len(parts), 1), LONG_HORIZON), len(parts) * paths * LONG_HORIZON
    large = replace(parts, values=parts.values * 1_000)
    cases = [(name, "", parts) for name in list(FORMS)[:-1]]
    cases += [(name, ", demand × 1,000", large) for name in ("poisson-undamped", "negbin-undamped")]
    for name, label, parts in cases[: bench.size(len(cases), 5)]:
        fit = parse_model(f"{name}:alpha=0.2").fit(parts)
        predict = partial(fit.predict, LONG_HORIZON, spans, Sampling(paths=paths, always=True))
        plain = partial(_numpy_mean_totals, name, fit.estimates.parameters, parts, paths)
        check(np.allclose(predict().totals.mean, plain(), 0.05, 0.05), f"{name} agrees with NumPy")
        ours, theirs = (each / steps for each in bench.side_by_side(predict, plain, repeats=2))
        times = f"{ours * 1e9:.1f} ns", f"NumPy {theirs * 1e9:.0f} ns"
        yield Row(name + label, *times, speedup(theirs, ours))


def _numpy_mean_totals(
    name: str, parameters: Mapping[str, Floats], parts: Catalogue, paths: int
) -> list[float]:
    means = []
    for row, series in enumerate(parts.window(0, PERIODS)):
        model = PlainModel.named(name)
        model.adopt({key: values[row] for key, values in parameters.items()})
        totals = model.simulate(model.filter(series)[-1], LONG_HORIZON, paths)[-1]
        means.append(totals @ np.arange(len(totals)))
    return means


def distributions(bench: Bench) -> Iterator[Row]:
    """Negative binomial distributions, each"""
    rng = np.random.default_rng(0)
    means = rng.gamma(2.0, 0.5, bench.size(20_000, 50))
    actual, levels = rng.poisson(means).astype(np.float64), np.array([0.1, 0.5, 0.9])
    batch, counts = Distributions.negative_binomial(means, 2 * means), np.arange(60)
    reference = stats.nbinom(means[:, None], 0.5)
    cases = {
        "list the probabilities": (
            lambda: Distributions.negative_binomial(means, 2 * means).p_zero,
            lambda: reference.pmf(counts)[:, 0],
        ),
        "three quantiles": (lambda: batch.quantiles(levels), lambda: reference.ppf(levels)),
        "DRPS": (
            lambda: batch.crps(actual),
            lambda: ((reference.cdf(counts) - (counts >= actual[:, None])) ** 2).sum(axis=1),
        ),
    }
    for case, (engine, scipy) in cases.items():
        check(np.allclose(engine(), scipy()), f"{case} agrees with SciPy")
        ours, theirs = (bench.seconds(work, 3) / len(means) * 1e9 for work in (engine, scipy))
        yield Row(case, f"{ours:.0f} ns", f"SciPy {theirs:,.0f} ns", speedup(theirs, ours))


def _predict(fit: Predictor, series: int) -> None:
    fit.predict(HORIZON, np.full((series, 1), HORIZON), Sampling())


def _fit_and_predict(model: Estimator, parts: Catalogue) -> None:
    _predict(model.fit(parts), len(parts))


def models(bench: Bench) -> Iterator[Row]:
    """Fit 45 periods, then predict 6 and their total, for each series"""
    parts = _active_parts(bench, bench.size(1_000, 20))
    for name in MODELS:
        model = parse_model(name)
        model = model.learn(parts) if isinstance(model, SharedEstimator) else model
        seconds = bench.seconds(partial(_fit_and_predict, model, parts), 3)
        yield Row(name, f"{seconds / len(parts) * 1e6:,.1f} µs")


def updates(bench: Bench) -> Iterator[Row]:
    """Take in one period and predict the total of the next 3, after 50 periods and after 500"""
    random, series, steps = np.random.default_rng(0), bench.size(500, 3), bench.size(12, 2)
    shape, spans = (series, 500 + steps), np.full((series, 1), 3)
    demand = random.integers(1, 6, shape) * (random.random(shape) < 0.3)
    ids, periods = np.indices(shape).reshape(2, -1)
    table = pl.DataFrame({"unique_id": ids, "ds": periods + 1, "y": demand.ravel()})
    catalogue = read_catalogue(table, quiet=True)

    def step_time(model: Estimator, seen: int) -> float:
        walk = walk_forward(
            model.fit(catalogue.until(seen)), catalogue, range(seen, seen + steps + 1)
        )
        step = partial(_predict_next, walk, spans)
        return float(np.median([bench.seconds(step, 1) for _ in range(steps // 2)])) / series

    for name in _ONE_OF_EACH_KIND:
        short, long = (step_time(parse_model(name), seen) for seen in (50, 500))
        times = f"{long * 1e6:,.1f} µs", f"after 50 periods {short * 1e6:,.1f} µs"
        yield Row(name, *times, f"{long / short:.2f}× the time")


def _predict_next(walk: Iterator[Predictor], spans: Ints) -> None:
    next(walk).predict(0, spans, Sampling())
