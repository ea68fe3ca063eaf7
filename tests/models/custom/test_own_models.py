"""A user's own model in every job: what the engine derives from it, and what it refuses."""

import threading

import numpy as np
import polars as pl
import pytest
from distributed import Client
from polars.testing import assert_frame_equal

from intermittent_engine import Distributions, Fit, InputError, Model
from tests.models.custom.own_models import Own, Paths, Periods, Rates
from tests.runs import JOB_OPTIONS, assert_same_tables, random_catalogue, run
from tests.support import catalogue_of

CATALOGUE = random_catalogue(12, 16)
MAIN_TABLES = {
    "evaluate": "scores",
    "forecast": "lead_time",
    "plan": "plan",
    "backtest": "tradeoff",
}


class Static(Periods):
    def update(self, history):
        return self


def numbers(table, model):
    return table.filter(model=model).select(pl.selectors.numeric())


@pytest.mark.parametrize("job", JOB_OPTIONS)
def test_a_copy_of_the_static_poisson_gives_its_results(job):
    catalogue = CATALOGUE.take(np.flatnonzero(CATALOGUE.until(6).total_demand))
    result = run(job, catalogue, models=[Own(Static), "poisson-static"])
    table = getattr(result, MAIN_TABLES[job])

    assert result.config.models == ("own", "poisson-static")
    assert_frame_equal(numbers(table, "own"), numbers(table, "poisson-static"), rel_tol=1e-4)
    assert any("own has no sample_paths, so its totals treat" in note for note in result.notes)


@pytest.fixture(scope="module")
def client():
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **loopback) as client:
        yield client


@pytest.mark.parametrize("job", JOB_OPTIONS)
@pytest.mark.parametrize("kind", [Periods, Paths])
def test_no_table_depends_on_chunks_threads_or_dask(job, kind, client):
    whole = run(job, CATALOGUE, models=Own(kind), threads=1)
    assert_same_tables(run(job, CATALOGUE, models=Own(kind), chunk_size=5, client=client), whole)


def test_totals_follow_the_paths_and_not_the_periods():
    class Together(Periods):
        def sample_paths(self, series, horizon, paths, rng):
            return np.outer(np.arange(paths) % 2, np.full(horizon, 5.0))

    result = run("forecast", catalogue_of([2, 2]), models=Own(Together), probabilities=True)
    totals = result.lead_time_probabilities.select("demand", "probability")
    assert totals.rows() == [(0, 0.5), (15, 0.5)]
    assert result.forecast["mean"].to_list() == [2, 2, 2]


def test_paths_are_drawn_independently_from_the_periods():
    class Rising(Rates):
        def predict(self, horizon):
            return Distributions.poisson(np.outer(self.rates, np.arange(1, horizon + 1)))

    result = run("forecast", catalogue_of([1, 1], [3, 3]), models=Own(Rising), sample_paths=2000)
    paths = result.sample_paths["y"].to_numpy().reshape(2, 2000, 3)
    assert paths.mean(axis=1).ravel() == pytest.approx([1, 2, 3, 3, 6, 9], rel=0.07)
    assert np.corrcoef(paths[1].T) == pytest.approx(np.eye(3), abs=0.07)


def test_without_an_update_it_is_refitted_and_an_update_in_place_leaks_nothing():
    class InPlace(Periods):
        def update(self, history):
            self.__init__(history)
            return self

    late = catalogue_of([0, 2, 4, 0, 1, 3, 0, 2], [5, None, 1, 0])
    options = {"horizon": 2, "windows": 3, "step": 1, "refit": False}
    refitted, updated = (
        run("evaluate", late, models=Own(k), **options) for k in (Periods, InPlace)
    )

    assert_frame_equal(updated.scores, refitted.scores)
    first = refitted.scores.filter(model="own")["one_step_mase"][0]
    assert first == pytest.approx(np.mean([1.5 - 1, 3 - 1.4]) / np.mean([2, 2, 4]))


def test_a_model_may_be_its_own_fit(monkeypatch):
    class Both(Model, Fit):
        name, predict = "own", Periods.predict

        def __init__(self):
            self.lock = threading.Lock()  # It cannot be copied, and need not be.

        def fit(self, history):
            self.rates = Rates(history).rates
            return self

        update = fit

    monkeypatch.setattr("intermittent_engine.models.custom._SERIES_PER_FIT", 4)
    options = {"windows": 2, "step": 1, "refit": False}
    both, apart = (run("evaluate", CATALOGUE, models=each, **options) for each in (Both(), Own()))
    assert_same_tables(both, apart)


def test_a_series_without_history_is_kept_from_it_and_fitted_means_see_only_the_past():
    result = run("forecast", catalogue_of([4, 0, 5], [None, None]), models=Own(), fitted=True)
    assert result.lead_time["mean"].to_list() == pytest.approx([9, 0])
    assert "no observed period" in result.fits["status"][1]
    assert result.fitted["mean"].to_list() == [None, 4, 2, None, None]


class ByPrice(Rates):
    def predict(self, horizon):
        now = self.history.calendar.periods
        return Distributions.poisson(self.history.covariates.window(now, now + horizon)[..., 0])


def test_it_sees_the_covariates_of_the_periods_ahead():
    model, demand = Own(ByPrice), catalogue_of([1, 0, 2, 5, 3]).to_frame()
    demand, model.uses_covariates = demand.with_columns(price=pl.col("y") + 0.5), True
    options = {"models": model, "covariates": "price", "horizon": 2}

    scores = run("evaluate", demand, **options).scores.filter(model="own")
    assert scores.select("one_step_mase", "multi_step_mase").row(0) == pytest.approx([1 / 3] * 2)
    future = demand.tail(2).drop("y")
    forecast = run("forecast", demand.head(3), future=future, **options).forecast
    assert forecast["mean"].to_list() == [5.5, 3.5]
    with pytest.raises(InputError, match="--future"):
        run("forecast", demand, **options)


def test_a_plan_needs_its_covariates_only_as_far_as_each_lead_time():
    model, demand = Own(ByPrice), catalogue_of([1, 0], [2, 1]).to_frame().with_columns(price=1)
    model.uses_covariates = True
    future = catalogue_of([4, 4, 4, None, None], [2] * 5).to_frame().rename({"y": "price"})
    future = future.filter(pl.col("ds").dt.month() > 2).drop_nulls()
    items = pl.DataFrame({"unique_id": ["s00000", "s00001"], "lead_time": [0, 2]})
    options = {"models": model, "covariates": "price", "future": future, "items": items}

    together, alone = (run("plan", demand, chunk_size=size, **options) for size in (2, 1))
    assert_same_tables(together, alone)


def test_its_probabilities_list_every_count_of_a_wide_distribution():
    options = {"models": [Own(), "poisson-static"], "horizon": 1, "probabilities": True}
    table = run("forecast", catalogue_of([90_000] * 3), **options).probabilities
    assert_frame_equal(numbers(table, "own"), numbers(table, "poisson-static"))


def giving(method, output):
    return Own(type("Faulty", (Rates,), {method: lambda *_: output()}))


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (
            giving("predict", lambda: Distributions.poisson([1])),
            r"shape \(1,\) for 1 series and 3",
        ),
        (giving("predict", lambda: np.ones((1, 3))), "must return Distributions, not ndarray"),
        (giving("predict", lambda: Distributions.poisson([np.nan] * 3)), "'own', in predict.*nan"),
        (giving("predict", lambda: Distributions.poisson([-1] * 3)), "'own', in predict.*-1"),
        (giving("predict", lambda: Distributions.poisson(np.ma.array([1] * 3, mask=True))), "nan"),
        (giving("sample_paths", lambda: np.ones((3, 500))), r"\(500, 3\), not float64 with shape"),
        (giving("sample_paths", lambda: np.full((500, 3), np.nan)), "'s00000': it returned nan"),
        (giving("sample_paths", lambda: np.full((500, 3), -1)), "it returned -1"),
        (giving("sample_paths", lambda: np.full((500, 3), 0.5)), "it returned 0.5"),
        (Own(lambda history: None), "must return an intermittent_engine.Fit, not NoneType"),
        (Own(lambda history: Fit()), "must define predict or sample_paths"),
        ([Own(), Own()], "Two models are named 'own'"),
        (Own(name="Croston"), "'croston' is a built-in model"),
        (Own, r"as in models=\[Own\(\)\]"),
        ([3], "A model is a name or an instance"),
    ],
)
def test_a_faulty_model_is_refused_by_name(models, message):
    with pytest.raises(InputError, match=message):
        run("forecast", catalogue_of([1, 2]), models=models)


@pytest.mark.parametrize(
    "make",
    [
        Distributions.poisson,
        lambda means: Distributions.negative_binomial(1, means),
        lambda means: Distributions.from_samples(means[..., None]),
    ],
)
def test_periods_by_series_are_not_taken_for_series_by_periods(make):
    with pytest.raises(InputError, match=r"shape \(3, 2\) for 2 series and 3 periods"):
        run(
            "forecast",
            CATALOGUE.slice(0, 2),
            models=giving("predict", lambda: make(np.ones((3, 2)))),
        )


def test_its_own_error_reaches_its_author_with_its_name():
    with pytest.raises(ZeroDivisionError, match="Raised by the model 'own', in predict"):
        run("forecast", catalogue_of([1, 2]), models=giving("predict", lambda: 1 / 0))
