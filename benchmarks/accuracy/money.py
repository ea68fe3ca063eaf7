"""What each model's plan costs on the priced catalogues: `python -m benchmarks.accuracy.money`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

import intermittent_engine as engine

PRICED = {"Refinery": "refinery", "RAF": "raf"}
_COSTS = {"holding_cost": "25%", "shortage_cost": "100%", "quiet": True, "report": False}
_NAMES = {"current": "The owner's settings", "largest": "The largest month so far, or 1"}


class LargestSoFar(engine.Model, engine.Fit):
    """A rule of thumb as a model: the largest demand so far, or 1, comes next, and then none.

    Its total over any lead time is that demand for certain, so that is the level at any costs.
    """

    name, max_paths = "largest", 1

    def fit(self, history: engine.Catalogue) -> Self:
        self.largest = np.maximum(history.peak_demand, 1)
        return self

    def sample_paths(
        self, series: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        return np.tile(self.largest[series] * (np.arange(horizon) == 0), (paths, 1))


def money_rows() -> Iterator[list[str]]:
    """A heading, then a row for each policy on each of the catalogues that are there."""
    yield [
        *("Catalogue", "Policy", "Cost a month", "Expected", "Stock"),
        *("Fill rate", "By value", "Idle levels changed"),
    ]
    folder = Path(os.environ.get("INTERMITTENT_ENGINE_DATA", ""))
    for name, stem in PRICED.items():
        data, items = folder / f"{stem}.parquet", folder / f"{stem}-items.parquet"
        if not data.exists():
            continue
        models = ["pooled", "sba", "negbin-undamped", LargestSoFar()]
        free = engine.backtest(data, items=items, models=models, **_COSTS).tradeoff
        held = engine.backtest(data, items=items, models="pooled", hold_levels=True, **_COSTS)
        first, *others = free.rows(named=True)
        for row in first, held.tradeoff.row(0, named=True) | {"flag": " --hold-levels"}, *others:
            is_rule = row["model"] in _NAMES
            yield [
                name,
                _NAMES.get(row["model"], f"`{row['model']}{row.get('flag', '')}`"),
                f"{row['cost']:,.0f}",
                "" if is_rule else f"{row['expected_cost']:,.0f}",
                f"{row['investment']:,.0f}",
                f"{row['fill_rate']:.1%}",
                f"{row['value_fill_rate']:.1%}",
                "" if is_rule else f"{row['idle_level_changes']:.1%}",
            ]


if __name__ == "__main__":
    for cells in money_rows():
        print(f"| {' | '.join(cells)} |", flush=True)
