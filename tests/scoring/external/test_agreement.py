"""External forecasts get the scores that they have elsewhere, and that they had inside."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from statsforecast import StatsForecast
from statsforecast.models import HistoricAverage, Naive
from utilsforecast import losses

from intermittent_engine.scoring.scores import ALL_SCORES
from tests.runs import assert_same_tables, random_catalogue, run

CATALOGUE = random_catalogue(13, 20).slice(1, 13)
DEMAND = CATALOGUE.to_frame().cast({"y": pl.Float64, "ds": pl.Datetime("ns")}).to_pandas()
PEER, PEERS = StatsForecast([Naive(), HistoricAverage()], freq="MS"), ["Naive", "HistoricAverage"]
MODEL, FED_BACK = "poisson-undamped", "poisson-undamped (outside)"
OF_MEANS = ["multi_step_mase", "lead_time_mase", "rmsse", "bias"]


def assert_agrees_with_utilsforecast(scores, forecasts, training):
    for model in PEERS:
        ours, levels = scores.filter(model=model), np.array([0.1, 0.9])
        mase = losses.mase(forecasts, [model], 1, training)[model]
        rmsse = losses.rmsse(forecasts, [model], 1, training)[model]
        ends = {model: [f"{model}-lo-80", f"{model}-hi-80"]}
        pinball = losses.scaled_mqloss(forecasts, ends, levels, 1, training)[model]
        for name, loss in {
            "multi_step_mase": mase,
            "rmsse": rmsse,
            "scaled_pinball": pinball,
        }.items():
            expected = loss.replace(np.inf, np.nan)  # Of a history that never changes.
            assert expected.count() == 9
            assert ours[name].to_numpy() == pytest.approx(expected.to_numpy(), 1e-5, nan_ok=True)


def test_statsforecasts_forecast_agrees_with_utilsforecast():
    training = DEMAND[DEMAND.ds < "2021-06-01"]
    forecasts = PEER.forecast(df=training, h=3, level=[80])
    result = run("evaluate", CATALOGUE, forecasts=forecasts)

    assert result.config.quantiles == (0.1, 0.9)
    assert_agrees_with_utilsforecast(result.scores, forecasts.merge(DEMAND), training)


def test_its_cross_validation_sets_the_origins_and_agrees_too():
    windows = PEER.cross_validation(df=DEMAND, h=3, n_windows=3, step_size=2, level=[80])
    result = run("evaluate", CATALOGUE, forecasts=windows)

    for cutoff, forecasts in windows.groupby("cutoff"):
        scores, training = result.scores.filter(cutoff=cutoff.date()), DEMAND[DEMAND.ds <= cutoff]
        assert_agrees_with_utilsforecast(scores, forecasts.drop(columns="cutoff"), training)
    alone = run("evaluate", CATALOGUE, windows=3, step=2, quantiles=[0.1, 0.9])
    assert_frame_equal(result.scores.filter(~pl.col("model").is_in(PEERS)), alone.scores)
    shuffled = windows.sample(frac=1, random_state=0)
    assert_same_tables(run("evaluate", CATALOGUE, forecasts=shuffled, chunk_size=5), result)


def assert_scores(result, supported, **tolerance):
    inside, outside = (result.scores.filter(model=name) for name in (MODEL, FED_BACK))
    assert [name for name in ALL_SCORES if outside[name].count()] == [
        name for name in ALL_SCORES if name in supported
    ]
    assert_frame_equal(outside.select(supported), inside.select(supported), **tolerance)


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_a_run_folder_gets_the_scores_that_it_had_inside(format, tmp_path):
    run("forecast", CATALOGUE.until(17), probabilities=True, format=format, out=tmp_path)
    result = run("evaluate", CATALOGUE, forecasts=tmp_path)

    supported = [name for name in ALL_SCORES if not name.startswith("one_step")]
    # A workbook is read to nine decimals, which blurs the log of a tiny probability.
    assert_scores(result, supported, rel_tol=1e-3 if format == "xlsx" else 1e-5)
    for table in result.reliability, result.by_horizon:
        assert_frame_equal(*(table.filter(model=m).drop("model") for m in (MODEL, FED_BACK)))


@pytest.mark.parametrize(
    ("tables", "supported"),
    [
        (["forecast"], [*OF_MEANS, "scaled_pinball"]),
        (["lead_time"], ["lead_time_mase"]),
        (["probabilities"], [*OF_MEANS, "scaled_pinball", "multi_step_drps"]),
        (["lead_time_probabilities"], ["lead_time_pls", "lead_time_drps", "lead_time_mase"]),
    ],
)
def test_each_table_gets_the_scores_that_it_supports_and_no_others(tables, supported):
    made = run("forecast", CATALOGUE.until(17), probabilities=True)
    forecasts = [getattr(made, name) for name in tables]
    assert_scores(run("evaluate", CATALOGUE, forecasts=forecasts), supported)


def test_sample_paths_get_every_score_but_the_log_scores():
    paths = run("forecast", CATALOGUE.until(17), sample_paths=2000).sample_paths
    supported = [*OF_MEANS, "scaled_pinball", "multi_step_drps", "lead_time_drps"]
    assert_scores(run("evaluate", CATALOGUE, forecasts=paths), supported, abs_tol=0.15)


def test_at_a_horizon_of_one_a_result_gets_every_score():
    made = run("forecast", CATALOGUE.until(19), horizon=1, probabilities=True)
    assert_scores(run("evaluate", CATALOGUE, horizon=1, forecasts=made), ALL_SCORES)


def test_forecasts_in_kept_units_are_scored_in_them():
    made = run("forecast", CATALOGUE.until(17), probabilities=True)
    tables = [made.forecast.with_columns(pl.col("mean", r"^q\d+$") / 10)]
    tables.append(made.probabilities.with_columns(pl.col("demand") / 10))
    tenths = replace(CATALOGUE, counts_per_unit=np.full(len(CATALOGUE), 10.0))
    supported = [*OF_MEANS, "scaled_pinball", "multi_step_drps"]
    assert_scores(run("evaluate", tenths, forecasts=tables), supported)
