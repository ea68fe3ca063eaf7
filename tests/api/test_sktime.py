"""The adapter gives the engine's own numbers, and passes sktime's checks."""

import numpy as np
import pandas as pd
import pytest
from sktime.utils.estimator_checks import check_estimator

import intermittent_engine as engine
from intermittent_engine.sktime import IntermittentForecaster


def test_a_panel_gets_the_engines_forecasts():
    months = pd.period_range("2022-01", periods=24, freq="M", name="ds")
    index = pd.MultiIndex.from_product([["B", "A", "C"], months], names=["unique_id", "ds"])
    panel = pd.DataFrame({"y": np.random.default_rng(0).poisson([9] * 24 + [1] * 48)}, index)
    long = panel.reset_index().assign(ds=lambda table: table["ds"].dt.to_timestamp())
    own = engine.forecast(long, 3, quantiles=[0.975], quiet=True).forecast.to_pandas()
    own = own.set_index(["unique_id", own["ds"].dt.to_period("M")])

    fitted = IntermittentForecaster().fit(panel)
    means, quantiles = fitted.predict([1, 3]), fitted.predict_quantiles([1, 3], alpha=[0.975])

    assert len(means) == 6
    assert means["y"].tolist() == pytest.approx(own.loc[means.index, "mean"].tolist())
    assert quantiles.iloc[:, 0].tolist() == own.loc[quantiles.index, "q97.5"].tolist()


@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks_pass():
    results = check_estimator(IntermittentForecaster("negbin-undamped"), verbose=False)
    assert len(results) > 50
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}
