"""Extraordinary periods and lasting shifts that items share."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine import read_catalogue
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Covariates
from intermittent_engine.models.pooled.shocks import Shock, Shocks
from tests.runs import run
from tests.support import catalogue_of, real_data

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def catalogue_with(factors, series=300, seed=0):
    """Monthly from January 2020. `factors` has a column a period, and perhaps a row a series."""
    random = np.random.default_rng(seed)
    rates = random.gamma(1, 2, (series, 1)) * np.asarray(factors)
    return catalogue_of(*random.poisson(rates))


def factors_with(start, stop, factor, periods=48):
    factors = np.ones(periods)
    factors[start:stop] = factor
    return factors


def totals_of(catalogue, **options):
    options = {"models": "pooled:network=0", "horizon": 12} | options
    table = run("forecast", catalogue, **options).forecast
    return table.group_by("ds").agg(pl.sum("mean")).sort("ds")["mean"].to_numpy()


@pytest.mark.parametrize(
    ("start", "stop", "factor"), [(35, 36, 0), (20, 23, 0), (0, 3, 0), (35, 36, 5), (47, 48, 0.3)]
)
def test_a_one_off_is_found_with_its_periods_and_size(start, stop, factor):
    catalogue = catalogue_with(factors_with(start, stop, factor))
    (shock,) = Shocks.learn(catalogue).found
    assert [shock.first, shock.last] == catalogue.calendar.labels([start, stop - 1]).to_list()
    assert shock.factor == pytest.approx(factor, rel=0.15)
    missing = np.isnan(Shocks((shock,)).adjusted(catalogue).window(0, 48))
    assert (missing == (factors_with(start, stop, 0) == 0)).all()


@pytest.mark.parametrize("factor", [2, 0.25])
def test_a_shift_is_followed_at_once(factor):
    found = totals_of(catalogue_with(factors_with(45, 48, factor)))
    assert found == pytest.approx(factor * totals_of(catalogue_with(np.ones(48))), rel=0.1)


def test_the_warning_names_the_period_and_a_flag_that_removes_it():
    table = catalogue_with(factors_with(35, 36, 0)).to_frame()
    options = {"models": "pooled:network=0", "horizon": 12}
    result = run("forecast", table, **options)
    (message,) = result.diagnostics.filter(code="extraordinary-period", severity="warning")[
        "message"
    ]
    assert "--exclude 2022-12-01." in message
    excluded = run("forecast", table, exclude="2022-12-01", **options)
    assert "extraordinary-period" not in excluded.diagnostics["code"]
    assert excluded.forecast["mean"].sum() == pytest.approx(result.forecast["mean"].sum(), rel=0.01)


@pytest.mark.parametrize("years", [2, 4])
@pytest.mark.parametrize("season", [[1] * 11 + [4], [1] * 7 + [0] + [1] * 4, [0.2] * 5 + [2] * 7])
def test_a_season_is_no_shock(season, years):
    assert Shocks.learn(catalogue_with(season * years)).found == ()


@pytest.mark.parametrize(("peak", "shocks"), [(2.2, 0), (6, 1)])
def test_a_peak_that_no_other_year_can_confirm_is_kept_unless_it_is_extreme(peak, shocks):
    assert len(Shocks.learn(catalogue_with(factors_with(11, 12, peak, 18))).found) == shocks


def test_a_one_off_is_found_within_a_season():
    factors = np.tile([1] * 11 + [3], 5) * factors_with(35, 36, 0, 60)
    assert [each.first for each in Shocks.learn(catalogue_with(factors)).found] == [
        date(2022, 12, 1)
    ]


@pytest.mark.parametrize("seed", range(10))
def test_chance_a_trend_and_one_wild_item_make_no_shock(seed):
    catalogue = catalogue_with(0.98 ** np.arange(48) / 4, series=40, seed=seed)
    catalogue.values[30] = 1e6
    assert Shocks.learn(catalogue).found == ()


@pytest.mark.parametrize("factors", [factors_with(45, 48, 0), factors_with(0, 45, 0)])
def test_items_that_are_dropped_or_launched_do_not_shift_the_others(factors):
    some = np.where(np.arange(300)[:, None] < 200, factors, 1)
    assert all(each.last for each in Shocks.learn(catalogue_with(some)).found)


def test_a_shock_of_one_group_concerns_that_group_alone():
    stores = np.arange(300) % 10
    catalogue = catalogue_with(np.where(stores[:, None] == 3, factors_with(30, 32, 0), 1))
    catalogue = replace(catalogue, attributes=pl.DataFrame({"store": stores}))
    shocks = Shocks.learn(catalogue, ["store"])
    assert shocks.found == (Shock(date(2022, 7, 1), date(2022, 8, 1), 0, "store", "3"),)
    assert ((shocks.adjusted(catalogue).observed_periods == 46) == (stores == 3)).all()


def test_a_closed_day_is_kept_where_a_covariate_marks_it_and_closed_weekdays_always_are():
    factors = factors_with(100, 101, 0, 140) * (np.arange(140) % 7 != 4)
    daily = replace(catalogue_with(factors), calendar=Calendar("day", date(2020, 9, 16), 140))
    assert [each.periods for each in Shocks.learn(daily).found] == ["2020-12-25"]
    events = np.tile(np.arange(140) == 100, 300).astype(np.float32)[:, None]
    known = Covariates(("event",), {"event": ("", "Christmas")}, events, daily.offsets, 140)
    assert Shocks.learn(replace(daily, covariates=known)).found == ()


def test_shocks_depend_on_content_alone_and_are_saved_by_date():
    catalogue = catalogue_with(factors_with(45, 48, 0.4) * factors_with(9, 10, 6))
    shocks, order = Shocks.learn(catalogue), np.random.default_rng(0).permutation(300)
    assert len(shocks.found) == 2
    assert Shocks.learn(catalogue.take(order)) == shocks
    assert Shocks.restored(json.loads(json.dumps(shocks.saved()))) == shocks
    whole, part = (shocks.adjusted(each) for each in (catalogue, catalogue.take(order[:9])))
    np.testing.assert_array_equal(part.values, whole.take(order[:9]).values)
    expected = shocks.found[1].factor * np.delete(catalogue.window(0, 45), 9, axis=1).sum(axis=1)
    assert np.nansum(whole.window(0, 45), axis=1) == pytest.approx(expected, abs=1.01)
    assert not shocks.unseen(catalogue)
    assert "not seen" in Shocks().unseen(catalogue)[0]


def test_a_failed_export_of_the_hospital_data_moves_no_forecast_month():
    hospital = read_catalogue(real_data("hospital.parquet"), quiet=True)
    failed = replace(hospital, values=hospital.values * (hospital.value_periods != 71))
    assert totals_of(failed) == pytest.approx(totals_of(hospital), rel=0.03)
