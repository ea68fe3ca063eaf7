"""The Python API beside statsforecast: a table in memory in, a table in memory out.

Both may use every core, and they take turns for the same number of repeats.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from statsforecast import StatsForecast
from statsforecast.models import TSB, CrostonClassic, CrostonOptimized, CrostonSBA

from benchmarks.catalogues import KNOWN, demand, learnt
from benchmarks.measure import Bench, Finding, Row, Target, check, speedup
from intermittent_engine import evaluate, forecast

Work = Callable[[], Any]

_SERIES, _WINDOWS = 10_000, 3
_CATALOGUES = "car parts", "auto", "RAF", "hospital", "retail by week"
_POINT_METHODS = {"croston": CrostonClassic(), "sba": CrostonSBA(), "tsb": TSB(0.1, 0.1)}
_SAME_CONSTANTS = "alpha=0.1,start_periods=1"


def peers(bench: Bench) -> Iterator[Finding]:
    """Mean, P(0) and five quantiles, against statsforecast's mean alone; 10,000 series"""
    for name in _CATALOGUES[: bench.size(5, 1)]:
        known, (label, table) = KNOWN[name], demand(bench, name, bench.size(_SERIES, 60))
        run = partial(forecast, table, known.horizon, quiet=True)
        ours = (
            partial(run, models="negbin-undamped"),
            partial(run, parameters=learnt(bench, table, known.horizon)),
        )
        theirs = partial(_peer_run, "forecast", [CrostonOptimized()], table, name)
        *times, best = _race(bench, ours, theirs, table)
        row = {"Catalogue": label, "Horizon": str(known.horizon), "CrostonOptimized": f"{best:.0f}"}
        for model, least, time in zip(("negbin-undamped", "pooled"), (2, 1), times, strict=True):
            row[f"`{model}`"] = f"{time:.0f} ({best / time:.1f}×)"
            yield Target(f"{label}, {model}: speed ÷ CrostonOptimized's", best / time, least)
        yield row


def cross_validation(bench: Bench) -> Iterator[Finding]:
    """`evaluate` beside statsforecast's `cross_validation`; 10,000 series, 3 windows"""
    models = [f"{name}:{_SAME_CONSTANTS}" for name in _POINT_METHODS]
    for name in ("car parts", "RAF")[: bench.size(2, 1)]:
        label, table = demand(bench, name, bench.size(_SERIES, 60))
        options = {"models": models, "baseline": models[0], "windows": _WINDOWS, "quiet": True}
        ours = partial(evaluate, table, KNOWN[name].horizon, **options)
        theirs = partial(
            _peer_run,
            "cross_validation",
            list(_POINT_METHODS.values()),
            table,
            name,
            n_windows=_WINDOWS,
            step_size=KNOWN[name].horizon,
        )
        time, best = _race(bench, [ours], theirs, table)
        cells = {
            "`cross_validation`": f"{best:.0f}",
            "`evaluate`": f"{time:.0f} ({best / time:.1f}×)",
        }
        yield {"Catalogue": label, **cells}
        yield Target(f"{label}, evaluate: speed ÷ cross_validation's", best / time, 3)


def point_methods(bench: Bench) -> Iterator[Finding]:
    """The same methods as statsforecast's, with its constants; 10,000 series, horizon 6"""
    label, table = demand(bench, "car parts", bench.size(_SERIES, 60))
    for name, peer in _POINT_METHODS.items():
        model, horizon = f"{name}:{_SAME_CONSTANTS}", KNOWN["car parts"].horizon
        ours = partial(forecast, table, horizon, models=model, quantiles=(), quiet=True)
        theirs = partial(_peer_run, "forecast", [peer], table, "car parts")
        points = theirs(1)()[repr(peer)]
        check(np.allclose(ours().forecast["mean"], points, 1e-5, 1e-3), f"{name} is the same")
        time, best = _race(bench, [ours], theirs, table)
        yield Row(
            f"{label}: {name}", f"{time:.1f} µs", f"{peer} {best:.1f} µs", speedup(best, time)
        )


def _peer_run(
    method: str, peers: list[object], table: pl.DataFrame, name: str, jobs: int, **options: int
) -> Work:
    known, as_floats = KNOWN[name], table.with_columns(pl.col("y").cast(pl.Float64))
    work = getattr(StatsForecast(peers, known.unit, n_jobs=jobs), method)
    return partial(work, h=known.horizon, df=as_floats, **options)


def _race(
    bench: Bench, ours: Sequence[Work], theirs: Callable[[int], Work], table: pl.DataFrame
) -> list[float]:
    """Microseconds a series: for each of ours, and then for the peer at its best `n_jobs`."""
    settings = sorted({1, bench.size(os.cpu_count() or 1, 1)})
    seconds = bench.side_by_side(*ours, *map(theirs, settings), repeats=3)
    times = [each / table["unique_id"].n_unique() * 1e6 for each in seconds]
    return [*times[: len(ours)], min(times[len(ours) :])]
