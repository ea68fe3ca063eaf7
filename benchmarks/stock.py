"""What the stock policies save on real catalogues, as Markdown: `python -m benchmarks.stock`."""

import os
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import polars as pl

import intermittent_engine as engine
from intermittent_engine.inventory.tradeoff import matching

# The rules of the VN2 Inventory Planning Challenge.
LEAD_TIME, HOLDING_COST, SHORTAGE_COST = 2, 0.2, 1.0
COSTS = {"holding_cost": HOLDING_COST, "shortage_cost": SHORTAGE_COST}
SERVICE_PLAN = {"service_level": SHORTAGE_COST / (SHORTAGE_COST + HOLDING_COST), "stopped": "order"}
QUIET = {"quiet": True, "report": False}


def played(data: pl.DataFrame, weeks: int, **options: Any) -> tuple[float, float]:
    """The cost and fill rate of ordering by `plan` each week, over the weeks that orders reach.

    The shelves start empty. Shared parameters are learnt once, before the first order.
    """
    sales = data.pivot("ds", index="unique_id", values="y", sort_columns=True).sort("unique_id")
    ids, demand = sales["unique_id"], sales.drop("unique_id").to_numpy()
    dates = data["ds"].unique().sort()
    on_hand, due = np.zeros(len(ids)), np.zeros((len(ids), len(dates) + LEAD_TIME))
    first, cost, sold = len(dates) - weeks - LEAD_TIME, 0.0, 0.0
    with TemporaryDirectory() as folder:
        for week in range(first, len(dates)):
            if week + LEAD_TIME < len(dates):
                orders = pl.concat(
                    ids.to_frame().with_columns(
                        due=dates[week] + timedelta(weeks=ahead),
                        quantity=due[:, week + ahead],
                    )
                    for ahead in range(LEAD_TIME)
                )
                plan = engine.plan(
                    data.filter(pl.col("ds") < dates[week]),
                    lead_time=LEAD_TIME,
                    items=ids.to_frame().with_columns(on_hand=on_hand),
                    orders=orders,
                    **({"out": folder} if week == first else {"parameters": folder}),
                    **QUIET | options,
                ).plan
                due[:, week + LEAD_TIME] = plan.sort("unique_id")["order_quantity"]
            on_hand = on_hand + due[:, week]
            met = np.minimum(on_hand, demand[:, week])
            on_hand = on_hand - met
            if week >= first + LEAD_TIME:
                cost += HOLDING_COST * on_hand.sum() + SHORTAGE_COST * (demand[:, week] - met).sum()
                sold += met.sum()
    return cost, sold / demand[:, -weeks:].sum()


def vn2(folder: Path) -> Iterator[str]:
    """VN2: the last 52 weeks under the challenge's rules"""
    data = pl.read_parquet(folder / "vn2.parquet").select("unique_id", "ds", "y")
    plans = {
        "`pooled`, service level 83.3%": SERVICE_PLAN,
        "`pooled`, least cost with lost sales": {"unmet": "lost", **COSTS},
    }
    yield "| Plan | Cost | Against the first | Fill rate |\n|---|--:|--:|--:|"
    results = [played(data, 52, **options) for options in plans.values()]
    for name, (cost, fill_rate) in zip(plans, results, strict=True):
        yield f"| {name} | {cost:,.0f} | {cost / results[0][0] - 1:+.1%} | {fill_rate:.1%} |"


def raf(folder: Path) -> Iterator[str]:
    """RAF at its prices and lead times: one fill rate for the catalogue, against `sba`'s levels"""
    data, shared = folder / "raf.parquet", {"items": folder / "raf-items.parquet", **QUIET}
    by_item = engine.backtest(data, models="sba", targets=(0.85, 0.99), **shared).tradeoff
    whole = engine.backtest(
        data,
        models="pooled",
        target_measure="catalogue-fill-rate",
        targets=(0.3, 0.4, 0.5, 0.8, 0.85, 0.9),
        **shared,
    ).tradeoff
    yield (
        "| `sba`'s target | Fill rate | Its investment | Catalogue-wide | Ratio "
        "| Fill rate by value | Items with no stock |\n|--:|--:|--:|--:|--:|--:|--:|"
    )
    for own in by_item.rows(named=True):
        if other := matching(whole, own["fill_rate"]):
            yield (
                f"| {own['target']:.0%} | {own['fill_rate']:.1%} | {own['investment']:,.0f} "
                f"| {other['investment']:,.0f} | {other['investment'] / own['investment']:.3f} "
                f"| {own['value_fill_rate']:.0%} → {other['value_fill_rate']:.0%} "
                f"| {own['unstocked_items']:,} → {other['unstocked_items']:,.0f} |"
            )


def promises(folder: Path) -> Iterator[str]:
    """`pooled`: achieved less expected fill rate at each target, and investment ÷ that of `sba`"""
    catalogues = {
        "Car parts, lead time 3": ("carparts.parquet", {"lead_time": 3}),
        "RAF": ("raf.parquet", {"items": folder / "raf-items.parquet"}),
    }
    yield "| Catalogue | Targets are | Gap | Investment ÷ `sba`'s at an equal fill rate |"
    yield "|---|---|---|--:|"
    for (name, (file, parameters)), measure in product(
        catalogues.items(), ("service-level", "fill-rate")
    ):
        options = {"models": ["sba", "pooled"], "target_measure": measure, **parameters, **QUIET}
        result = engine.backtest(folder / file, **options)
        own = result.tradeoff.filter(model="pooled")
        gaps = ", ".join(
            f"{100 * gap:z.1f}" for gap in own["fill_rate"] - own["expected_fill_rate"]
        )
        ratios = result.equal_service.filter(model="pooled", measure="fill_rate")
        ends = ratios["relative_investment"].drop_nulls().sort()
        span = " to ".join(dict.fromkeys(f"{end:.2f}" for end in (*ends[:1], *ends[-1:])))
        yield f"| {name} | {measure.replace('-', ' ')}s | {gaps} | {span} |"


def speed(folder: Path) -> Iterator[str]:
    """CPU time of a plan ÷ that of a simpler one, learning included"""
    parts = engine.read_catalogue(folder / "carparts.parquet", quiet=True)
    usual, costs = {"fill_rate": 0.95, "lead_time": 2}, {**COSTS, "lead_time": 2}
    long = usual | {"lead_time": 300}
    pairs = {
        "Costs": (parts, costs, usual),
        "With an order cost": (parts, costs | {"order_cost": 20}, usual),
        "Lost sales": (parts, costs | {"unmet": "lost"}, usual),
        "Both": (parts, costs | {"unmet": "lost", "order_cost": 20}, usual),
        "`poisson:300` ÷ 300": (parts.slice(0, 300), long | {"lead_time": "poisson:300"}, long),
    }

    def seconds(data: engine.Catalogue, options: dict[str, Any]) -> float:
        engine.plan(data.slice(0, 5), **QUIET | options)  # Loads the kernels.
        start = time.process_time()
        engine.plan(data, **QUIET | options)
        return time.process_time() - start

    yield f"| Model | {' | '.join(pairs)} |\n|---|{'--:|' * len(pairs)}"
    for model in "pooled", "negbin-undamped":
        ratios = (
            seconds(data, own | {"models": model}) / seconds(data, other | {"models": model})
            for data, own, other in pairs.values()
        )
        yield f"| `{model}` | {' | '.join(f'{ratio:.1f}' for ratio in ratios)} |"


SECTIONS = {section.__name__: section for section in (vn2, raf, promises, speed)}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(names: tuple[str, ...]) -> None:
    """Run the sections with these names, or all, on the folder in INTERMITTENT_ENGINE_DATA."""
    if not (folder := os.environ.get("INTERMITTENT_ENGINE_DATA")):
        raise click.UsageError("Set INTERMITTENT_ENGINE_DATA to the folder of real catalogues.")
    for section in map(SECTIONS.__getitem__, names or SECTIONS):
        print(f"\n### {section.__doc__}\n", *section(Path(folder)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
