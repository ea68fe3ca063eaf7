"""The jobs as functions. A keyword is a flag of the same name, and None takes its default."""

from typing import Unpack, cast

import intermittent_engine as engine  # It imports a result's type only when that is asked for.
from intermittent_engine.api import Client, keywords, run
from intermittent_engine.api.signatures import Data, with_keywords_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import announce
from intermittent_engine.core.process import safe_after_fork
from intermittent_engine.io import read
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.jobs.options.registry import config_type
from intermittent_engine.jobs.options.validation import validated


@with_keywords_of(ReadOptions)
def read_catalogue(
    data: Data, *, quiet: bool = False, **options: Unpack[keywords.ReadKeywords]
) -> Catalogue:
    """Read a file, or a polars, pandas or Arrow table, as every job would.

    The result can be the `data` of any job. Its `to_frame()` is the clean long table, and its
    `notes` say what was repaired.
    """
    catalogue = safe_after_fork(read.read_catalogue, data, validated(ReadOptions, options))
    announce(catalogue.notes, quiet)
    return catalogue


@with_keywords_of(config_type("evaluate"))
def evaluate(
    data: Data,
    horizon: int,
    *,
    client: Client | None = None,
    **options: Unpack[keywords.EvaluateKeywords],
) -> "engine.EvaluateResult":
    """Hold out the last `horizon` periods, and score each model's distributions on them.

    `help(EvaluateResult)` describes the tables of the result.
    """
    return cast(
        "engine.EvaluateResult", run("evaluate", data, {"horizon": horizon, **options}, client)
    )


@with_keywords_of(config_type("forecast"))
def forecast(
    data: Data,
    horizon: int,
    *,
    client: Client | None = None,
    **options: Unpack[keywords.ForecastKeywords],
) -> "engine.ForecastResult":
    """Forecast each of the next `horizon` periods, and their total.

    `help(ForecastResult)` describes the tables of the result.
    """
    return cast(
        "engine.ForecastResult", run("forecast", data, {"horizon": horizon, **options}, client)
    )


@with_keywords_of(config_type("plan"))
def plan(
    data: Data, *, client: Client | None = None, **options: Unpack[keywords.PlanKeywords]
) -> "engine.PlanResult":
    """Set the stock level that meets a goal, and the order to place now, for each item.

    `help(PlanResult)` describes the tables of the result.
    """
    return cast("engine.PlanResult", run("plan", data, options, client))


@with_keywords_of(config_type("backtest"))
def backtest(
    data: Data, *, client: Client | None = None, **options: Unpack[keywords.BacktestKeywords]
) -> "engine.BacktestResult":
    """Replay stock control over history, for each model and goal.

    `help(BacktestResult)` describes the tables of the result.
    """
    return cast("engine.BacktestResult", run("backtest", data, options, client))
