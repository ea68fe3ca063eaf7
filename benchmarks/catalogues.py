"""The real catalogues that speed is measured on, and synthetic stand-ins as wide as they are."""

from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.measure import Bench
from intermittent_engine import forecast, read_catalogue

_UNITS = {"month": "1mo", "week": "1w"}
_DRIFT = 0.5  # The standard deviation of a stand-in's log size over its whole history.


class Known(NamedTuple):
    """A catalogue and its horizon; then the figures of the real one that a stand-in copies."""

    file: str
    reading: dict[str, Any]
    horizon: int
    frequency: str
    series: int
    periods: int
    chance: float  # Of a demand in a period.
    size: float  # The geometric mean of the items' mean sizes...
    spread: float  # ...and the standard deviation of their logarithms.
    shape: float  # Of one item's sizes, as a negative binomial.

    @property
    def unit(self) -> str:
        return _UNITS[self.frequency]


_LINES = "online-retail-lines.parquet"
KNOWN = {
    "car parts": Known(
        "carparts.parquet", {"complete": True}, 6, "month", 2509, 51, 0.25, 1.8, 0.5, 1
    ),
    "auto": Known("auto.parquet", {}, 6, "month", 3000, 24, 0.78, 3.5, 0.8, 2.5),
    "RAF": Known("raf.parquet", {}, 12, "month", 5000, 84, 0.1, 4.9, 1.3, 0.9),
    "refinery": Known("refinery.parquet", {}, 12, "month", 3512, 56, 0.05, 2.5, 1.0, 1),
    "hospital": Known("hospital.parquet", {}, 12, "month", 767, 84, 1.0, 60, 1.5, 100),
    "retail by week": Known(_LINES, {"freq": "week"}, 12, "week", 4070, 54, 0.46, 15, 1.5, 0.75),
}


def demand(bench: Bench, name: str, series: int) -> tuple[str, pl.DataFrame]:
    """A label, and the long table thinned evenly or repeated to this many series."""
    known = KNOWN[name]
    if path := bench.real_data(known.file):
        table = read_catalogue(path, quiet=True, **known.reading).to_frame()
    else:
        name, table = f"stand-in for {name}", stand_in(known, min(series, known.series))
    ids = table["unique_id"].unique(maintain_order=True)
    rows = np.arange(series) * max(len(ids), series) // series % len(ids)
    copies = pl.DataFrame({"unique_id": ids[rows], "copy": np.arange(series)})
    table = copies.join(table, "unique_id", maintain_order="left_right")
    return name, table.select(pl.col("copy").alias("unique_id"), "ds", "y")


def saved(bench: Bench, table: pl.DataFrame, name: str) -> Path:
    path = bench.scratch / f"{name}.parquet"
    table.write_parquet(path)
    return path


def learnt(bench: Bench, table: pl.DataFrame, horizon: int) -> Path:
    """A run folder with the parameters that `pooled` learns from a sample of the table."""
    out, step = bench.scratch / "learnt", -(-table["unique_id"].n_unique() // 2_000)
    sample = table.filter(pl.col("unique_id") % step == 0)
    forecast(sample, horizon, out=out, report=False, quiet=True)
    return out


def stand_in(known: Known, series: int) -> pl.DataFrame:
    random, shape = np.random.default_rng(0), (series, known.periods)
    walk = random.normal(0, _DRIFT / np.sqrt(known.periods), shape).cumsum(axis=1)
    extra = np.maximum(known.size * np.exp(random.normal(0, known.spread, (series, 1))) - 1, 0.05)
    sizes = 1 + random.poisson(random.gamma(known.shape, extra * np.exp(walk) / known.shape))
    chances = random.beta(4 * known.chance, 4 * (1 - known.chance) + 1e-9, (series, 1))
    first = date(2018, 1, 1)  # A Monday.
    periods = pl.date_range(first, date(2030, 1, 1), known.unit, eager=True).head(known.periods)
    return pl.DataFrame(
        {
            "unique_id": np.arange(series).repeat(known.periods),
            "ds": periods.gather(np.tile(np.arange(known.periods), series)),
            "y": (sizes * (random.random(shape) < chances)).ravel(),
        }
    )
