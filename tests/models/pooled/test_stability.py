"""Learning depends on the content of the past alone, and saved parameters stay right or warn."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

import intermittent_engine as engine
from benchmarks.accuracy.simulated import Spares
from benchmarks.accuracy.stability import added_item, renamed
from intermittent_engine.models.pooled import model as pooled
from intermittent_engine.models.registry import parse_model
from tests.runs import run
from tests.support import catalogue_of, real_data

SPARES = Spares.simulated(400).catalogue


def promotions(future=True, label="fair"):
    """A long table of 30 months, and then 3 without demand that have these covariates."""
    random, months = (
        np.random.default_rng(0),
        pl.date_range(date(2020, 1, 1), date(2022, 9, 1), "1mo", eager=True),
    )
    rows = pl.DataFrame({"unique_id": range(60)}).join(months.to_frame("ds"), how="cross")
    promo, events = random.random(len(rows)) < 0.3, random.choice(["fair", "none"], len(rows))
    rows = rows.with_columns(y=random.poisson(2 + 3 * promo), promo=promo, event=events)
    is_ahead = pl.col("ds") > date(2022, 6, 1)
    return rows.with_columns(
        promo=pl.when(is_ahead).then(future).otherwise("promo"),
        event=pl.when(is_ahead).then(pl.lit(label)).otherwise("event"),
    )


def codes(result):
    return set(result.diagnostics.filter(severity="warning")["code"])


@pytest.fixture(params=["whole", "sampled"])
def sample_size(request, monkeypatch):
    if request.param == "sampled":
        monkeypatch.setattr(pooled.Pooled, "sample_size", lambda self, periods: 50)


@pytest.mark.usefixtures("sample_size")
def test_renamed_ids_give_identical_parameters():
    first, second = (run("forecast", each, models="pooled") for each in (SPARES, renamed(SPARES)))

    assert first.parameters["models"]["pooled"]["attributes"]
    assert first.parameters == second.parameters


@pytest.mark.usefixtures("sample_size")
def test_future_covariates_change_nothing_that_is_learnt():
    options = {"covariates": "promo,event", "until": "2022-06-01", "horizon": 2, "models": "pooled"}
    first, second = (
        run("forecast", rows, **options) for rows in (promotions(), promotions(False, "a new one"))
    )
    assert first.parameters["models"]["pooled"]["stage"]["network"]
    assert first.parameters == second.parameters


def test_one_added_item_moves_car_parts_by_under_one_percent():
    catalogue = engine.read_catalogue(real_data("carparts.parquet"), quiet=True)
    change = added_item(catalogue, rows=[7])

    assert 0 < change.median_mean < 0.01
    assert change.investment < 0.01


def test_the_state_keeps_no_more_of_a_long_history_than_of_a_short_one():
    catalogue = engine.read_catalogue(promotions(), quiet=True)
    growing = replace(catalogue, values=(catalogue.values * 1.05**catalogue.value_periods).round())
    model = parse_model("pooled").learn(growing)

    def size(value):
        parts = (
            value.values() if isinstance(value, dict) else getattr(value, "__dict__", {}).values()
        )
        parts = value if isinstance(value, tuple) else parts
        return value.size if isinstance(value, np.ndarray) else sum(map(size, parts))

    short, long = (
        size(model.fit(catalogue_of([1, 0] * pairs)).update(np.ones(1)).forecaster.features)
        for pairs in (25, 250)
    )
    assert model.learnt.network
    assert short == long


@pytest.fixture(scope="module")
def saved():
    return run("forecast", SPARES.until(36), models="pooled")


@pytest.mark.parametrize("level", [100, 100_000])
def test_an_item_far_outside_the_learnt_range_keeps_its_level(level):
    random = np.random.default_rng(5)
    fading = random.poisson(random.gamma(1, 1, (600, 1)) * 0.93 ** np.arange(36))
    model = parse_model("pooled").learn(catalogue_of(*fading))
    steady = catalogue_of([level] * 36, random.poisson(level, 36))

    assert model.learnt.network
    np.testing.assert_allclose(model.fit(steady).next_means(), level, rtol=0.1)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (SPARES.until(42), set()),
        (SPARES.until(36).slice(0, 3), set()),
        (SPARES.until(43), {"parameters-stale"}),
        (replace(SPARES, values=SPARES.values * 50).until(36), {"parameters-foreign"}),
        (replace(SPARES, attributes=SPARES.attributes * 150).until(36), {"parameters-foreign"}),
        (replace(SPARES, attributes=pl.DataFrame()).until(36), {"feature-missing"}),
    ],
    ids=["recent", "a few items", "stale", "other sizes", "other currency", "no costs"],
)
def test_saved_parameters_warn_where_they_may_not_suit(saved, data, expected):
    assert codes(run("forecast", data, models="pooled", parameters=saved)) == expected
