"""Totals over groups: their tables, their distributions and the paths that go with them."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from intermittent_engine import InputError
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.source import MemorySource
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.jobs.totals import UsageValue, moments_of
from intermittent_engine.models.pooled.dependence import Moments
from intermittent_engine.models.registry import parse_model
from intermittent_engine.scoring.totals import M5_LEVELS
from tests.runs import assert_same_tables, random_catalogue, run
from tests.support import ROOT, catalogue_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FORMULA = "pooled:network=0"
LEVELS = ["all", "store", "store,family"]
FIGURES = ["model", "mean", "p_zero", "q5", "q10", "q50", "q90", "q95"]


def with_attributes(catalogue):
    rows = np.arange(len(catalogue))
    columns = {"store": rows % 4 * 4.0, "family": np.where(rows % 3, "bolts", "nuts")}
    return replace(catalogue, attributes=pl.DataFrame(columns))


def with_shared_factors(series=400, periods=90, seed=0):
    """Poisson demand times a factor for all items, and one for each store."""
    random = np.random.default_rng(seed)
    logs = random.normal(0, 0.08, periods) + random.normal(0, 0.08, (4, periods))
    rates = random.gamma(2, 3, (series, 1)) * np.exp(logs)[np.arange(series) % 4]
    return with_attributes(catalogue_of(*random.poisson(rates)))


SMALL, SHARED = with_attributes(random_catalogue(24)), with_shared_factors()


def test_totals_of_independent_poissons_are_poisson_and_say_that_they_are_independent():
    result = run("forecast", SMALL, models="poisson-static", total_by=LEVELS)
    assert result.totals.columns == ["level", "group", "ds", *FIGURES]
    assert result.lead_time_totals.columns == ["level", "group", *FIGURES]
    assert result.lead_time_totals["group"].head(7).to_list() == [
        *("all", "0", "4", "8", "12", "0/bolts", "0/nuts")
    ]
    for table in result.totals, result.lead_time_totals:
        assert table["p_zero"].to_numpy() == pytest.approx(np.exp(-table["mean"]), abs=1e-8)
        assert table["q95"].to_list() == stats.poisson.ppf(0.95, table["mean"]).tolist()
        assert table["q95"].dtype == pl.Int64
    assert "independent-totals" in result.diagnostics["code"]


def test_means_add_up_from_the_items_to_every_level_in_units_and_in_value():
    costs = pl.DataFrame({"unique_id": SMALL.ids, "unit_cost": [None, *np.linspace(0.5, 900, 23)]})
    options = {"models": [FORMULA, "sba"], "items": costs, "total_by": LEVELS}
    result = run("forecast", SMALL, **options)
    items = result.forecast.join(costs.hstack(SMALL.attributes), "unique_id")
    for table, weight in (result.totals, 1), (result.value_totals, pl.col("unit_cost")):
        sums = items.group_by("ds", "model", group=pl.col("store").cast(int).cast(str))
        expected = sums.agg((pl.col("mean") * weight).sum())
        found = table.filter(level="store").select(expected.columns)
        assert_frame_equal(found, expected, check_row_order=False)
        by_level = table.group_by("level").agg(pl.sum("mean"))["mean"]
        assert by_level.to_numpy() == pytest.approx(expected["mean"].sum())
    assert "totals-without-cost" in result.diagnostics["code"]
    assert_same_tables(run("forecast", SMALL, chunk_size=5, threads=2, **options), result)
    assert_frame_equal(
        run("forecast", SMALL, **options | {"total_by": ()}).forecast, result.forecast
    )


def test_a_group_of_one_lumpy_item_keeps_its_chance_of_no_demand():
    own = replace(SMALL, attributes=pl.DataFrame({"part": SMALL.ids}))
    result = run("forecast", own, models="hurdle-static", total_by="part")
    for name in "mean", "p_zero", "q50", "q90":
        assert result.totals[name].to_numpy() == pytest.approx(
            result.forecast[name], abs=1e-6 if name[0] != "q" else 1
        )


def test_intervals_hold_the_totals_of_items_with_shared_factors():
    options = {"models": FORMULA, "total_by": LEVELS, "windows": 12, "refit": False}
    scores = run("evaluate", SHARED, **options).total_scores
    assert scores.filter(model=FORMULA)["coverage"].is_between(0.83, 0.98).all()
    assert scores.filter(model="poisson-static")["coverage"].max() < 0.7


def test_sample_paths_move_together_as_the_totals_say_and_keep_each_items_distribution():
    options = {"models": FORMULA, "total_by": ["all", "store"], "sample_paths": 1000}
    result = run("forecast", SHARED, **options)
    stores = SHARED.attributes.with_columns(SHARED.ids, all=0)
    paths = result.sample_paths.join(stores, "unique_id")
    for level in options["total_by"]:
        for keys, table in (["ds"], result.totals), ([], result.lead_time_totals):
            sums = paths.group_by(level, *keys, "path").agg(pl.sum("y")).group_by(level, *keys)
            width = sums.agg(pl.quantile("y", 0.95) - pl.quantile("y", 0.05))["y"].mean()
            stated = table.filter(level=level).select(pl.col("q95") - pl.col("q5")).mean().item()
            assert width == pytest.approx(stated, rel=0.15)
    drawn = paths.group_by("unique_id", "ds").agg(pl.mean("y")).sort("unique_id", "ds")["y"]
    assert drawn.to_numpy() == pytest.approx(result.forecast["mean"], rel=0.1, abs=0.1)
    assert_same_tables(run("forecast", SHARED, chunk_size=170, **options), result)


def test_parameters_of_an_earlier_release_give_independent_sums():
    folder = ROOT / "tests" / "release" / "v2"
    result = run(
        "forecast",
        folder / "demand.csv",
        models="pooled",
        parameters=folder / "run",
        total_by="all",
    )
    assert "independent-totals" in result.diagnostics["code"]


def test_daily_totals_are_reconciled_with_a_pattern_that_only_the_sums_show():
    calendar = Calendar("day", date(2020, 1, 1), 200)
    days = calendar.labels(np.arange(228)).dt.day().to_numpy()
    rates = 1 + 0.25 * np.cos(2 * np.pi * days / 30.5)
    demand = np.random.default_rng(1).poisson(rates[:200], (200, 200))
    history = replace(catalogue_of(*demand), calendar=calendar)
    plain, result = (
        run("forecast", history, models=FORMULA, horizon=28, total_by=each) for each in ((), "all")
    )
    sums = [
        each.forecast.group_by("ds").agg(pl.sum("mean")).sort("ds")["mean"].to_numpy()
        for each in (plain, result)
    ]
    assert result.totals["mean"].to_numpy() == pytest.approx(sums[1])
    before, after = (np.abs(each - 200 * rates[200:]).mean() for each in sums)
    assert after < 0.7 * before
    assert "reconciled" in result.diagnostics["code"]


def test_an_evaluation_scores_each_level_as_the_m5_competition_does():
    result = run("evaluate", SMALL, models="poisson-static", total_by="store", quantiles=M5_LEVELS)
    past = SMALL.until(21).to_frame().join(SMALL.attributes.with_columns(SMALL.ids), "unique_id")
    losses, weights = [], []
    for (store,), rows in past.group_by("store"):
        history = np.trim_zeros(
            rows.group_by("ds").agg(pl.sum("y")).sort("ds")["y"].to_numpy(), "f"
        )
        own = result.totals.filter(group=f"{store:g}")
        errors = np.array([own["y"] - own[f"q{100 * q:g}"] for q in M5_LEVELS]).T
        loss = np.maximum(errors * M5_LEVELS, errors * np.subtract(M5_LEVELS, 1)).mean()
        losses.append(loss / np.abs(np.diff(history)).mean())
        weights.append(history[-3:].sum())
    assert result.total_scores["scaled_pinball"].item() == pytest.approx(
        np.average(losses, weights=weights)
    )
    assert result.totals["y"].sum() == SMALL.window(21, 24).sum()


def test_a_missing_demand_leaves_its_item_out_of_the_forecast_that_is_scored():
    history = catalogue_of([2, 2, 2, 1, None], [5, 5, 5, 4, 6])
    result = run("evaluate", history, models="poisson-static", horizon=2, total_by="all")
    assert result.totals["mean", "y"].to_numpy() == pytest.approx(np.array([[7, 5], [5, 6]]))
    assert result.lead_time_totals["mean", "y"].row(0) == pytest.approx((10, 10))


def test_kept_fractions_are_totalled_in_their_own_units():
    tenths = replace(SMALL, counts_per_unit=np.full(24, 10.0))
    whole, found = (run("forecast", each, total_by="all").totals for each in (SMALL, tenths))
    assert found["mean", "q95"].to_numpy() == pytest.approx(
        whole["mean", "q95"].to_numpy() / 10, rel=0.03
    )


def test_the_interval_of_usage_value_is_that_of_the_scaled_sum():
    model, costs = parse_model("poisson-static"), np.append(np.full(23, 2.5), np.nan)
    usage = UsageValue.prepare(model, MemorySource(SMALL), 12)
    mean, low, high = usage.interval(usage.frame(SMALL, model.fit(SMALL), costs).lazy(), 0.9)
    rate = 12 * (SMALL.total_demand / SMALL.observed_periods)[:23].sum()
    expected = 2.5 * np.array([rate, *stats.poisson.ppf([0.05, 0.95], rate)])
    assert (mean, low, high) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("job", ["forecast", "evaluate"])
def test_the_report_draws_the_totals(job, tmp_path):
    costs = pl.DataFrame({"unique_id": SMALL.ids, "unit_cost": 3.0})
    run(job, SMALL, total_by=LEVELS, items=costs, out=tmp_path / "run", report=True)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "All items, in value" in page
    assert "store 12, in units" in page


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        ("forecast", {"total_by": "store,famly"}, "Did you mean 'family'"),
        ("evaluate", {"total_by": "all", "origins": "random"}, "--total-by is for rolling origins"),
    ],
)
def test_totals_that_cannot_be_formed_are_refused(job, options, message):
    with pytest.raises(InputError, match=message):
        run(job, SMALL, **options)


def test_the_moments_of_the_outlooks_are_those_of_the_listed_distributions():
    fit = parse_model(FORMULA).learn(SMALL).fit(SMALL)
    listed = moments_of(fit.predict(3, np.full((24, 1), 3), Sampling(exact=True)))
    np.testing.assert_allclose(Moments.of(fit.outlooks(3), 24), listed, rtol=1e-3)
