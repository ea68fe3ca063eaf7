"""The engine's models as an sktime forecaster. This module needs the extra `sktime`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import polars as pl
from sktime.forecasting.base import BaseForecaster

from intermittent_engine.api.functions import forecast
from intermittent_engine.arrays import Floats
from intermittent_engine.jobs.totals import quantile_column

__all__ = ["IntermittentForecaster"]

_CALENDAR_PERIODS = ("D", "W", "M", "Q", "Y")


class IntermittentForecaster(BaseForecaster):  # type: ignore[misc]
    """Means and quantiles of count demand, for one series or for a panel in one run.

    The series of a panel are forecast together, so `pooled` learns across them.

    Parameters
    ----------
    model : str, default="pooled"
        A model's name, as for `intermittent_engine.forecast`.
    options : dict, optional
        Further keywords of `intermittent_engine.forecast`, such as `seed` or `fractional`.

    Examples
    --------
    >>> import pandas as pd
    >>> from intermittent_engine.sktime import IntermittentForecaster
    >>> demand = pd.Series([0, 3, 0, 0, 1, 2])
    >>> IntermittentForecaster("poisson-static").fit(demand).predict(fh=[1, 2]).round(2).tolist()
    [1.0, 1.0]
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "intermittent-engine",
        "maintainers": "intermittent-engine",
        "y_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
        "capability:insample": False,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(self, model: str = "pooled", options: dict[str, Any] | None = None) -> None:
        self.model = model
        self.options = options
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The settings that sktime's own checks run with."""
        return [{"model": "negbin-undamped"}, {"model": "pooled", "options": {"seed": 1}}]

    def _fit(self, y: pd.DataFrame, X: object = None, fh: object = None) -> Self:  # noqa: N803
        self.history_, self.learnt_ = y.sort_index(), None
        result = self._run(1, ())
        self.learnt_ = result if result.parameters else None
        return self

    def _update(self, y: pd.DataFrame, X: object = None, update_params: bool = True) -> Self:  # noqa: N803
        """Without `update_params`, the parameters that the series share are kept."""
        self.history_ = y.combine_first(self.history_).sort_index()
        return self._fit(self.history_) if update_params else self

    def _predict(self, fh: Any, X: object = None) -> pd.DataFrame:  # noqa: N803
        return self._table(fh, (), self.history_.columns)

    def _predict_quantiles(self, fh: Any, X: object, alpha: Sequence[float]) -> pd.DataFrame:  # noqa: N803
        return self._table(fh, alpha, self._get_columns(method="predict_quantiles", alpha=alpha))

    def _table(self, fh: Any, levels: Sequence[float], columns: pd.Index) -> pd.DataFrame:
        """A row for each series and step of `fh`: the quantiles, or with no levels the mean."""
        steps = np.sort(fh.to_relative(self.cutoff).to_numpy())
        rows = self._run(int(steps.max()), levels).forecast
        names = [quantile_column(level) for level in levels] or ["mean"]
        values: Floats = rows[names].to_numpy().reshape(-1, steps.max(), len(names))[:, steps - 1]
        index = fh.get_expected_pred_idx(self.history_, cutoff=self.cutoff).sort_values()
        return pd.DataFrame(values.reshape(len(index), -1).astype(float), index, columns)

    def _run(self, horizon: int, levels: Sequence[float]) -> Any:
        fixed = {"models": self.model, "quantiles": list(levels), "parameters": self.learnt_}
        options = {"quiet": True, "absent": "missing", **(self.options or {}), **fixed}
        return forecast(_long_table(self._until_cutoff()), horizon, **options)

    def _until_cutoff(self) -> pd.DataFrame:
        return self.history_[self.history_.index.get_level_values(-1) <= self.cutoff[0]]


def _long_table(history: pd.DataFrame) -> pl.DataFrame:
    """Series are numbered as they first appear. Periods keep their dates if the engine has them."""
    index, times = history.index, history.index.get_level_values(-1)
    series = index.droplevel(-1).factorize()[0] if index.nlevels > 1 else np.zeros(len(index), int)
    distinct = times.unique().sort_values()
    is_dated = isinstance(times, pd.PeriodIndex | pd.DatetimeIndex) and len(distinct) > 2
    if isinstance(times, pd.PeriodIndex):
        is_dated &= times.freqstr.startswith(_CALENDAR_PERIODS)
        times, distinct = times.to_timestamp(), distinct.to_timestamp()
    is_dated = is_dated and (pd.infer_freq(distinct) or "").startswith(_CALENDAR_PERIODS)
    labels = np.array(times.date, "M8[D]") if is_dated else distinct.get_indexer(times) + 1
    demand = pl.Series(history.iloc[:, 0].to_numpy(float, na_value=np.nan), nan_to_null=True)
    return pl.DataFrame({"unique_id": series, "ds": labels, "y": demand})
