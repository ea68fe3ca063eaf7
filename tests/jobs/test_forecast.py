from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine import InputError, forecast
from tests.runs import random_catalogue, run
from tests.support import catalogue_of

KEYS = ["unique_id", "ds", "model"]


def test_a_static_poisson_forecast_is_scipys_poisson():
    history = catalogue_of([1, 0, 5, 2], [0, 1, 0, 0])
    result = run("forecast", history, models="poisson-static", quantiles=[0.5, 0.975])

    for table, rates in (
        (result.forecast, np.repeat([2, 0.25], 3)),
        (result.lead_time, np.array([6, 0.75])),
    ):
        assert table["mean"].to_numpy() == pytest.approx(rates)
        assert table["p_zero"].to_numpy() == pytest.approx(np.exp(-rates))
        assert table["q50"].to_list() == stats.poisson.ppf(0.5, rates).tolist()
        assert table["q97.5"].to_list() == stats.poisson.ppf(0.975, rates).tolist()
    assert result.forecast.columns == [*KEYS, "mean", "p_zero", "q50", "q97.5"]
    assert result.lead_time.columns == ["unique_id", "model", "mean", "p_zero", "q50", "q97.5"]
    assert result.forecast["q50"].dtype == pl.Int64
    assert result.forecast["ds"].to_list() == [date(2020, month, 1) for month in (5, 6, 7)] * 2


def test_rows_go_by_series_then_model_as_typed_then_period():
    models = ["zeros", "poisson-undamped:alpha=0.2"]
    table = run("forecast", random_catalogue(3), models=models, horizon=2).forecast

    assert table["unique_id"].to_list() == np.repeat(["s00000", "s00001", "s00002"], 4).tolist()
    assert table["model"].to_list() == np.repeat(models, 2).tolist() * 3


def test_fits_name_the_model_that_stood_in_and_hold_no_nan():
    result = run("forecast", random_catalogue(4), models="negbin-damped")
    fits = result.fits

    assert fits.columns[:7] == ["unique_id", "model", "status", "loglik", "aic", "bic", "level"]
    assert fits["fitted_model"][0] == "poisson-static"
    assert fits["phi"][0] is None
    assert not any(fits.select(pl.col(pl.Float64).is_nan().any()).row(0))
    assert any(fits["status"][0] in note for note in result.notes)


def test_quantiles_may_be_left_out():
    result = run("forecast", random_catalogue(3), quantiles=[])
    assert result.forecast.columns == [*KEYS, "mean", "p_zero"]


@pytest.fixture(scope="module")
def full():
    requests = {"probabilities": True, "fitted": True, "sample_paths": 2000}
    return run("forecast", random_catalogue(6), models=["negbin-undamped", "sba"], **requests)


@pytest.mark.parametrize(
    ("vectors", "summaries"),
    [("probabilities", "forecast"), ("lead_time_probabilities", "lead_time")],
)
def test_probability_vectors_agree_with_the_summaries(full, vectors, summaries):
    table, probability = getattr(full, summaries), pl.col("probability")
    keys = [key for key in KEYS if key in table.columns]
    rebuilt = (
        getattr(full, vectors)
        .group_by(keys, maintain_order=True)
        .agg(
            mass=probability.sum(),
            mean=probability.dot("demand"),
            q90=pl.col("demand").filter(probability.cum_sum() >= 0.9).first(),
        )
    )

    assert rebuilt.select(*keys, "q90").equals(table.select(*keys, "q90"))
    assert rebuilt["mass"].to_numpy() == pytest.approx(1, abs=1e-6)
    assert rebuilt["mean"].to_numpy() == pytest.approx(table["mean"].to_numpy(), abs=1e-4)


def test_sample_paths_follow_the_forecast(full):
    drawn = full.sample_paths.group_by(KEYS).agg(paths=pl.len(), zeros=(pl.col("y") == 0).mean())
    both = full.forecast.join(drawn, KEYS)

    assert both["paths"].to_list() == [2000] * len(full.forecast)
    assert both["zeros"].to_numpy() == pytest.approx(both["p_zero"].to_numpy(), abs=0.05)


def test_fitted_values_are_one_step_means_beside_the_history():
    model = "poisson-undamped:alpha=0.5,level=2"
    fitted = run("forecast", catalogue_of([4, 0, None, 1]), models=model, fitted=True).fitted

    assert fitted["y"].to_list() == [4, 0, None, 1]
    assert fitted["mean"].to_list() == pytest.approx([2, 3, 1.5, 1.5])


def test_a_table_that_was_not_asked_for_says_so():
    with pytest.raises(AttributeError, match="not asked for its fitted"):
        _ = run("forecast", random_catalogue(3)).fitted


def test_utilsforecast_scores_the_wide_table():
    from utilsforecast.evaluation import evaluate
    from utilsforecast.losses import coverage, mae

    catalogue, models = random_catalogue(), ["poisson-static", "sba"]
    result = run("forecast", catalogue.until(21), models=models, quantiles=[0.05, 0.5, 0.95])
    wide, actual = result.to_statsforecast(), catalogue.to_frame()
    scores = evaluate(wide.join(actual, KEYS[:2]), [mae, coverage], level=[90], agg_fn="mean")

    assert wide.columns[2:] == [m + end for m in models for end in ("", "-lo-90", "-hi-90")]
    own = result.forecast.filter(model="sba").join(actual, KEYS[:2])
    assert dict(scores.select("metric", "sba").rows()) == pytest.approx(
        {
            "mae": (own["y"] - own["mean"]).abs().mean(),
            "coverage_level90": own["y"].is_between(own["q5"], own["q95"]).mean(),
        }
    )


def test_the_report_features_the_largest_totals_whatever_the_chunks(tmp_path):
    result = run("forecast", random_catalogue(), out=tmp_path, chunk_size=9)
    largest = result.lead_time.sort("mean", descending=True)["unique_id"][:6].to_list()

    for table in (result.featured_history, result.featured_forecast, result.featured_totals):
        assert table["unique_id"].unique(maintain_order=True).to_list() == largest


def test_the_report_keeps_only_what_it_draws_of_a_wide_total(tmp_path):
    models = ["negbin-static", "negbin-undamped"]
    result = run("forecast", catalogue_of([0, 900, 0, 0, 5, 0]), models=models, out=tmp_path)

    assert result.featured_totals["model"].unique().to_list() == models[:1]
    assert result.featured_totals["probability"].sum() == pytest.approx(0.99, abs=0.01)


def test_too_many_path_steps_are_refused():
    with pytest.raises(InputError, match="sample-paths"):
        run("forecast", random_catalogue(3), horizon=1000, sample_paths=100_000)


def test_probabilities_list_every_count_or_are_refused_with_their_size(monkeypatch, tmp_path):
    catalogue = catalogue_of(*[[900, 4_000, 2_500]] * 3)
    options = {"models": "negbin-static", "probabilities": True, "quiet": True}
    counts = forecast(catalogue, 1, **options).probabilities.filter(unique_id="s00000")["demand"]
    assert len(counts) == counts.max() - counts.min() + 1 > 10_000

    monkeypatch.setattr("intermittent_engine.jobs.forecast.MOST_ROWS", 4 * len(counts))
    with pytest.raises(InputError, match=r"would list about .* rows .* Give --out"):
        forecast(catalogue, 1, **options)
    assert forecast(catalogue, 1, **options, out=tmp_path, report=False).series == 3
    with pytest.raises(InputError, match="near item s00000"):
        forecast(catalogue, 9, **options, out=tmp_path, report=False, threads=1)


def test_kept_fractions_are_forecast_in_their_own_units(tmp_path):
    table = pl.DataFrame({"unique_id": "kg", "ds": range(1, 7), "y": [0.2, 0.1, 0.3] * 2})
    extras = {"probabilities": True, "fitted": True, "sample_paths": 500, "out": tmp_path}
    result = forecast(table, 2, models="poisson-static", fractional="keep", quiet=True, **extras)

    for column in result.forecast["mean"], result.fitted["mean"], result.fits["level"]:
        assert column.to_numpy() == pytest.approx(0.2)
    listed = result.lead_time_probabilities
    assert (listed["demand"] * listed["probability"]).sum() == pytest.approx(0.4)
    assert 0.4 < result.lead_time["q95"][0] < 1
    assert result.sample_paths["y"].mean() == pytest.approx(0.2, abs=0.02)
    assert "0.40 units" in (tmp_path / "report.html").read_text(encoding="utf-8")
