"""How the cost of a series grows with its history, the size of its demand and the horizon."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.catalogues import KNOWN, demand, learnt, saved, stand_in
from benchmarks.measure import RELEASE, ROOT, Bench, Finding, Row, Target, python
from intermittent_engine import forecast

_SIZES = (  # Horizons and multiples of demand. Each case is compared with the first of its row.
    ((6, 10), (6, 1_000), (6, 100_000)),
    ((24, 1), (96, 1)),
)
_HISTORIES, _STEPS = (50, 500), 30
_NO_GROWTH = 1.25  # What noise alone may make of a ratio of 1.


def steps(bench: Bench) -> Iterator[Finding]:
    """One step of `pooled` with --no-refit, in CPU microseconds a series"""
    series, histories = bench.size(1_000, 5), _HISTORIES[: bench.size(2, 1)]
    table = stand_in(KNOWN["car parts"]._replace(periods=600, frequency="week"), series)
    script, file = Path(__file__).with_name("step_times.py"), saved(bench, table, "steps")

    def measured(checkout: Path) -> list[dict[str, float]]:
        sizes = bench.size(_STEPS, 2), bench.size(2, 1), *histories
        out = bench.scratch / f"steps-{checkout.name}"
        return json.loads(python(checkout, "-P", script, file, out, *sizes).stdout)

    ours, released = measured(ROOT), bench.release and measured(bench.release)
    for job in ours[0]:
        times = [each[job] / series * 1e6 for each in ours]
        cells = zip(histories, times, strict=True)
        yield {"Job": f"`{job}`", **{f"{n} periods": f"{time:.1f} µs" for n, time in cells}}
        claim = f"a step of {job}: time at {histories[-1]} periods ÷ at {histories[0]}"
        yield Target(claim, times[-1] / times[0], most=_NO_GROWTH)
        for history, own, other in zip(histories, ours, released or (), strict=False):
            claim = f"a step of {job} at {history} periods: speed ÷ {RELEASE}'s"
            yield Target(claim, other[job] / own[job], 1)


def growth(bench: Bench) -> Iterator[Row]:
    """A default forecast as demand and the horizon grow, for each series on one thread"""
    for model, full in ("negbin-undamped", 2_500), ("pooled", 2_500), ("hurdle-undamped", 60):
        series = bench.size(full, 3)
        label, table = demand(bench, "car parts", series)
        for sizes in _SIZES[: bench.size(2, 1)]:
            first = None
            for horizon, factor in sizes[: bench.size(3, 2)]:
                scaled, options = table.with_columns(pl.col("y") * factor), {}
                if model == "pooled" and not bench.quick:
                    options["parameters"] = learnt(bench, scaled, horizon)
                work = partial(
                    forecast, scaled, horizon, models=model, threads=1, quiet=True, **options
                )
                seconds = bench.seconds(work, 3) / series
                case = f"horizon {horizon}, demand × {factor:,}"
                compared = (first[0], f"{seconds / first[1]:.1f}× the time") if first else ()
                first = first or (case, seconds)
                yield Row(f"{label}, {model}, {case}", f"{seconds * 1e6:,.0f} µs", *compared)
