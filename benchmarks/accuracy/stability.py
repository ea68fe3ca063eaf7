"""How far the pooled model moves with changes that should not matter, and the time of an update."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.accuracy.catalogues import catalogue_of, path_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.base import Estimator
from intermittent_engine.models.registry import parse_model

_SPAN, _LEVEL = 3, 0.95
_ADDED_ROWS = 100, 700, 1_300, 1_900, 2_500
_UPDATED_SERIES, _UPDATES = 2_000, 20


class Change(NamedTuple):
    """Each is the largest over the items that were added."""

    median_mean: float  # The median over the items of the relative change in their means.
    investment: float  # The relative change in the value of all levels.


def renamed(catalogue: Catalogue) -> Catalogue:
    """The same series under other ids, which sort in another order."""
    shuffled = catalogue.take(np.random.default_rng(0).permutation(len(catalogue)))
    return replace(shuffled, ids=pl.Series("unique_id", range(len(catalogue))))


def added_item(catalogue: Catalogue, rows: Sequence[int]) -> Change:
    """From learning without each of these rows in turn to learning from all."""
    costs = catalogue.attributes.get_column("unit_cost", default=pl.Series([1.0])).to_numpy()

    def figures(sample: Catalogue) -> tuple[np.ndarray, float]:
        spans = np.full((len(catalogue), 1), _SPAN)
        totals = _learnt(sample).fit(catalogue).predict(0, spans, Sampling(levels=(_LEVEL,))).totals
        return totals.mean, (costs * totals.quantiles([_LEVEL])[:, 0]).sum()

    means, investment = figures(catalogue)
    before = (figures(catalogue.take(np.delete(np.arange(len(catalogue)), row))) for row in rows)
    changes = [(np.median(abs(means / a - 1)), abs(investment / b - 1)) for a, b in before]
    return Change(*np.max(changes, axis=0))


def stability_rows() -> Iterator[list[str]]:
    yield ["Catalogue", "Renamed ids", "Added item: median mean", "Added item: investment"]
    for name in (each for each in ("car parts", "RAF") if path_of(each).exists()):
        catalogue = catalogue_of(name)
        if name == "RAF":
            items = pl.read_parquet(path_of(name).with_name("raf-items.parquet"))
            ids = catalogue.ids.cast(pl.String).to_frame("unique_id")
            costs = ids.join(items, "unique_id", "left", maintain_order="left").select("unit_cost")
            catalogue = replace(catalogue, attributes=costs)
        is_same = _learnt(catalogue).saved() == _learnt(renamed(catalogue)).saved()
        changes = (f"{each:.2%}" for each in added_item(catalogue, _ADDED_ROWS))
        yield [name, "Identical" if is_same else "Different", *changes]


def update_rows() -> Iterator[list[str]]:
    """Weekly series of VN2, repeated end to end."""
    yield ["Periods of history", "Microseconds for a series to take a period and forecast the next"]
    if not path_of("VN2").exists():
        return
    catalogue = catalogue_of("VN2")
    model, some = _learnt(catalogue), catalogue.take(np.arange(_UPDATED_SERIES) % len(catalogue))
    demand = np.tile(some.window(0, some.calendar.periods), 4)
    for periods in 50, 500:
        calendar, offsets = some.calendar.until(periods), np.arange(len(some) + 1) * periods
        values, seconds = demand[:, :periods].ravel(), []
        fit = model.fit(replace(some, calendar=calendar, values=values, offsets=offsets))
        for latest in demand.T[periods : periods + _UPDATES]:
            start = time.process_time()
            fit = fit.update(latest)
            fit.outlooks(1)
            seconds.append(time.process_time() - start)
        yield [str(periods), f"{1e6 * np.median(seconds) / len(some):.1f}"]


def _learnt(sample: Catalogue) -> Estimator:
    features = [name for name in sample.attributes.columns if name == "unit_cost"]
    return parse_model("pooled").learn(sample, (), 2, features)
