"""The auto-parts study as a whole process, beside the plain baseline."""

import tomllib
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from benchmarks.baseline import evaluate_series
from benchmarks.measure import ROOT, Bench, Row, check, speedup
from intermittent_engine import read_catalogue

CONFIG = ROOT / "configs" / "auto-parts.toml"
_FILTER = ("complete", "min_demand_periods", "demand_in_first", "demand_in_last")
_NOTHING_TO_FIT = ("zeros", "aic", "bic")  # The baseline is not charged for these.
_REPEATS = 2
_LOGLIK_SLACK = 0.15


def study(bench: Bench) -> Iterator[Row]:
    """The auto-parts study, with its run folder and report"""
    settings, config = tomllib.loads(CONFIG.read_text()), CONFIG
    data, out = settings["data"], bench.scratch / "study"
    if bench.quick:
        data, config = bench.synthetic(100, 51), bench.scratch / CONFIG.name
        config.write_text(CONFIG.read_text().replace(settings["data"], data.name))
    simulating = bench.scratch / "simulating.toml"
    simulating.write_text(config.read_text() + 'method = "simulate"\n')
    run = partial(bench.command, "run", repeats=_REPEATS, one_core=True)
    simulated, default = run(simulating, "--out", out), run(config, "--out", out)

    parts = read_catalogue(data, quiet=True, **{key: settings[key] for key in _FILTER})
    subset = parts.take(np.linspace(0, len(parts) - 1, bench.size(8, 2)).astype(np.int64))
    names = [name for name in settings["models"] if name not in _NOTHING_TO_FIT]
    logliks = []

    def baseline(closed_forms: bool) -> None:
        horizon, paths = settings["horizon"], bench.size(100_000, 1_000)
        for name in names:
            for series in subset.window(0, parts.calendar.periods):
                logliks.append(evaluate_series(name, series, horizon, paths, closed_forms)[0])

    works = partial(baseline, False), partial(baseline, True)
    papers, closed = (
        np.array(bench.side_by_side(*works, repeats=_REPEATS)) * len(parts) / len(subset)
    )
    same = pl.read_parquet(out / "fits.parquet").filter(
        pl.col("model").is_in(names), pl.col("unique_id").is_in(subset.ids.implode())
    )
    check(same["loglik"].mean() > np.mean(logliks) - _LOGLIK_SLACK, "fits are as good as SciPy's")
    for case, ours, method, seconds in (
        ("default, one core", default, "the papers' method", papers),
        ("default, one core", default, "with their closed forms", closed),
        ("--method simulate, one core", simulated, "the papers' method", papers),
    ):
        yield Row(case, str(ours), f"{method} {seconds:,.0f} s", speedup(seconds, ours.seconds))
