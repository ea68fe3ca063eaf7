"""Count distributions, model comparison and stock levels for slow-moving demand."""

from importlib import import_module
from typing import TYPE_CHECKING

from intermittent_engine.core import process as _forks  # noqa: F401 (it must see forks)
from intermittent_engine.core.errors import InputError

if TYPE_CHECKING:
    from intermittent_engine.api.functions import backtest, evaluate, forecast, plan, read_catalogue
    from intermittent_engine.core.catalogue import Catalogue
    from intermittent_engine.distributions.counts import Distributions
    from intermittent_engine.inventory.closed_forms import (
        continuous_review_demand,
        lead_time_demand,
    )
    from intermittent_engine.jobs.backtest import BacktestResult
    from intermittent_engine.jobs.evaluate import EvaluateResult
    from intermittent_engine.jobs.forecast import ForecastResult
    from intermittent_engine.jobs.plan import PlanResult
    from intermittent_engine.jobs.saved_run import load_run
    from intermittent_engine.models.interface import Fit, Model

    __version__: str

__all__ = [
    "BacktestResult",
    "Catalogue",
    "Distributions",
    "EvaluateResult",
    "Fit",
    "ForecastResult",
    "InputError",
    "Model",
    "PlanResult",
    "backtest",
    "continuous_review_demand",
    "evaluate",
    "forecast",
    "lead_time_demand",
    "load_run",
    "plan",
    "read_catalogue",
]

# A name is imported when first used, so that the command line starts without numba and polars.
_HOMES = {
    "BacktestResult": "jobs.backtest",
    "Catalogue": "core.catalogue",
    "Distributions": "distributions.counts",
    "EvaluateResult": "jobs.evaluate",
    "Fit": "models.interface",
    "ForecastResult": "jobs.forecast",
    "Model": "models.interface",
    "PlanResult": "jobs.plan",
    "continuous_review_demand": "inventory.closed_forms",
    "lead_time_demand": "inventory.closed_forms",
    "load_run": "jobs.saved_run",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("intermittent-engine")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api.functions')}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
