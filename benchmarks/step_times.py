"""Print, as JSON, the CPU seconds of one step through time, for each job and length of history.

It uses the public functions alone, so that it also runs with an earlier release.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import polars as pl

import intermittent_engine as engine

FEW = 2
_LEARNT_FROM = 200  # Series.


def step_times(
    file: str, scratch: Path, steps: int, repeats: int, history: int
) -> dict[str, float]:
    """A run of many steps less one of few, from the same first origin with saved parameters."""
    table = pl.read_parquet(file)
    periods = table["ds"].unique().sort()[-history - FEW - steps :]
    table = table.filter(pl.col("ds") >= periods[0])
    some = table["unique_id"].unique().sort().head(_LEARNT_FROM).implode()
    past = table.filter(pl.col("unique_id").is_in(some), pl.col("ds") < periods[history])
    engine.forecast(past, 1, out=scratch, report=False, quiet=True)
    options = {"models": "pooled", "parameters": scratch, "refit": False, "threads": 1}

    def seconds(job: str, count: int) -> float:
        known = engine.read_catalogue(table, until=periods[history + count - 1], quiet=True)
        work = {
            "evaluate": partial(engine.evaluate, known, 1, windows=count, baseline="pooled"),
            "backtest": partial(engine.backtest, known, lead_time=1, train_periods=history),
        }[job]
        times = []
        for _ in range(repeats):
            start = time.process_time()
            work(quiet=True, **options)
            times.append(time.process_time() - start)
        return min(times)

    jobs = "evaluate", "backtest"
    return {job: (seconds(job, FEW + steps) - seconds(job, FEW)) / steps for job in jobs}


if __name__ == "__main__":
    file, scratch, steps, repeats, *histories = sys.argv[1:]
    measure = partial(step_times, file, Path(scratch), int(steps), int(repeats))
    print(json.dumps([measure(int(history)) for history in histories]))
