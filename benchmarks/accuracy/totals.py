"""Shocks, the coverage of totals, and the M5 uncertainty score of levels 1 to 9.

The files come from the folder that INTERMITTENT_ENGINE_DATA names.
"""

import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import polars as pl

import intermittent_engine as engine
from benchmarks.accuracy.catalogues import REAL, catalogue_of, path_of
from intermittent_engine.arrays import Floats
from intermittent_engine.jobs.totals import Groups, quantile_column
from intermittent_engine.models.pooled.dependence import summing
from intermittent_engine.scoring.totals import M5_LEVELS

Rows = Iterator[list[str]]

_AGES = 12, 7, 18  # Months from a one-off's last period to the first that is forecast.
_ONE_OFFS = {"A month of zeros": (1, 0), "Three months of zeros": (3, 0), "A month × 5": (1, 5)}
# The levels, windows and periods between origins of each catalogue.
_ROLLING = {
    "hospital": (["all", "block"], 10, 4),
    "car parts": (["all", "block"], 9, 3),
    "VN2": (["all", "Store", "Department", "Product"], 12, 8),
}
_BLOCK = 50  # Items, in the order of their ids, where a catalogue has no groups of its own.
_M5_HORIZON, _M5_WINDOWS = 28, 3
_M5_HIERARCHY = (
    *("all", "state_id", "store_id", "cat_id", "dept_id"),
    *("state_id,cat_id", "state_id,dept_id", "store_id,cat_id", "store_id,dept_id"),
)


def shocks() -> Rows:
    """The largest change in a forecast month's total, and the error after a lasting shift"""
    yield ["Catalogue", *_ONE_OFFS, "Doubled", "A quarter"]
    for name in "hospital", "car parts":
        catalogue = catalogue_of(name)
        age, usual = catalogue.calendar.periods - catalogue.value_periods, _totals(catalogue)
        cells = []
        for months, factor in _ONE_OFFS.values():
            changed = (
                np.where((age >= last) & (age < last + months), factor, 1) * catalogue.values
                for last in _AGES
            )
            ratios = [_totals(replace(catalogue, values=each)) / usual for each in changed]
            cells.append(f"{np.abs(np.subtract(ratios, 1)).max():.1%}")
        counts = np.nan_to_num(catalogue.values).astype(np.int64)
        for factor, new in (2, 2 * counts), (0.25, np.random.default_rng(0).binomial(counts, 0.25)):
            found = _totals(replace(catalogue, values=np.where(age <= 3, new, catalogue.values)))
            cells.append(f"{found.sum() / usual.sum() / factor - 1:+.1%}")
        yield [name, *cells]


def _totals(catalogue: engine.Catalogue) -> Floats:
    table = engine.forecast(catalogue, 12, quantiles=(), quiet=True).forecast
    return table["mean"].to_numpy().reshape(len(catalogue), -1).sum(axis=0)


def coverage() -> Rows:
    """The share of totals within their 90% intervals, over rolling windows"""
    yield ["Catalogue, windows × horizon", "Level", "Groups", "Periods", "Horizons"]
    for name, (levels, windows, step) in _ROLLING.items():
        catalogue, known = catalogue_of(name), REAL[name]
        blocks = pl.DataFrame({"block": np.arange(len(catalogue)) // _BLOCK})
        result = engine.evaluate(
            catalogue if known.groups else replace(catalogue, attributes=blocks),
            known.horizon,
            **{"models": "pooled", "baseline": "pooled", "group_col": known.groups},
            **{"total_by": levels, "windows": windows, "step": step, "quiet": True},
        )
        columns = "level", "groups", "coverage", "lead_time_coverage"
        for level, groups, *shares in result.total_scores.select(columns).rows():
            label = f"{name}, {windows} × {known.horizon}"
            yield [label, level, str(groups), *(f"{each:.1%}" for each in shares)]


def m5() -> Rows:
    """The M5 uncertainty score and the coverage of 90% intervals, over the last three windows"""
    path = path_of("M5").with_name("m5-long.parquet")
    catalogue = engine.read_catalogue(path, quiet=True, **REAL["M5"].options)
    end, known = catalogue.calendar.periods, catalogue.covariates
    assert known is not None
    demand = np.nan_to_num(catalogue.window(0, end))
    sales = demand * np.nan_to_num(known.window(0, end)[..., known.names.index("price")])
    origins = [end - _M5_HORIZON * window for window in range(1, _M5_WINDOWS + 1)]
    forecasts = [_m5_forecasts(catalogue.until(origin)) for origin in origins]
    yield ["Level", "`pooled`", "Within 90%", "Independent sums", "AutoETS"]
    rows = []
    for level in _M5_HIERARCHY:
        by_group = summing(
            Groups.of(catalogue, () if level == "all" else level.split(",")).of_series
        )
        sums, values, by_window = by_group @ demand, by_group @ sales, []
        for origin, tables in zip(origins, forecasts, strict=True):
            ours, independent = (each.filter(level=level) for each in tables)
            columns, actual = [*map(quantile_column, M5_LEVELS)], sums[:, origin:][:, :_M5_HORIZON]
            quantiles = [
                *(each[columns].to_numpy() for each in (ours, independent)),
                _ets(sums[:, :origin]),
            ]
            scores = [
                _m5_score(each, sums[:, :origin], values[:, :origin], actual) for each in quantiles
            ]
            within = (ours["q5"].to_numpy() <= actual.ravel()) & (
                actual.ravel() <= ours["q95"].to_numpy()
            )
            by_window.append([scores[0], within.mean(), *scores[1:]])
        rows.append(np.mean(by_window, axis=0))
    for level, row in zip([*_M5_HIERARCHY, "Mean"], [*rows, np.mean(rows, axis=0)], strict=True):
        yield [level, f"{row[0]:.3f}", f"{row[1]:.1%}", f"{row[2]:.3f}", f"{row[3]:.3f}"]


def _m5_forecasts(history: engine.Catalogue) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The totals of `pooled`, and its independent sums."""
    run = partial(engine.forecast, history, _M5_HORIZON, quiet=True, report=False)
    run = partial(run, group_col=REAL["M5"].groups, total_by=_M5_HIERARCHY)
    run = partial(run, quantiles=(*M5_LEVELS, 0.05, 0.95))
    with tempfile.TemporaryDirectory() as folder:
        ours, file = run(out=Path(folder, "run")).totals, Path(folder, "run", "parameters.json")
        saved = json.loads(file.read_bytes())
        saved["models"]["pooled"]["shocks"] = None
        file.write_text(json.dumps(saved), encoding="utf-8")
        return ours, run(parameters=file).totals


def _ets(sums: Floats) -> Floats:
    from statsforecast.models import AutoETS

    widths = [round(100 * abs(1 - 2 * level)) for level in M5_LEVELS]
    names = [
        f"{'lo' if q < 0.5 else 'hi'}-{w}" if w else "mean"
        for q, w in zip(M5_LEVELS, widths, strict=True)
    ]
    found = (
        AutoETS(season_length=7).forecast(row, _M5_HORIZON, level=sorted({*widths} - {0}))
        for row in sums
    )
    return np.vstack([np.column_stack([each[name] for name in names]) for each in found])


def _m5_score(quantiles: Floats, past: Floats, values: Floats, actual: Floats) -> float:
    errors = actual[..., None] - quantiles.reshape(*actual.shape, -1)
    losses = np.maximum(errors * M5_LEVELS, errors * np.subtract(M5_LEVELS, 1)).mean(axis=(1, 2))
    weights = values[:, -_M5_HORIZON:].sum(axis=1)
    return float(np.average(losses / np.abs(np.diff(past)).mean(axis=1), weights=weights))


TABLES: dict[str, Callable[[], Rows]] = {"shocks": shocks, "coverage": coverage, "m5": m5}


@click.command(help=__doc__)
@click.option("--only", "names", multiple=True, type=click.Choice(list(TABLES)), help="A table.")
def main(names: tuple[str, ...]) -> None:
    for table in map(TABLES.__getitem__, names or TABLES):
        click.echo(f"\n### {table.__doc__}\n")
        for number, row in enumerate(table()):
            click.echo(f"| {' | '.join(row)} |" + f"\n|{'---|' * len(row)}" * (number == 0))


if __name__ == "__main__":
    main()
