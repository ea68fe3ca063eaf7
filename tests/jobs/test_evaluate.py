"""The evaluate job as a user meets it."""

import tomllib
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs import model_set
from intermittent_engine.jobs.options.evaluate import EvaluateConfig
from intermittent_engine.models import registry
from intermittent_engine.models.base import SharedEstimator
from intermittent_engine.scoring import comparison
from intermittent_engine.scoring.scores import MAIN_SCORES
from tests.runs import assert_same_tables, random_catalogue, run
from tests.support import ROOT, catalogue_of, real_data

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CATALOGUE = random_catalogue(series=60, periods=30)
MODELS = ["negbin-undamped", "zeros", "poisson-undamped:alpha=0.2"]
DESIGNS = [{}, {"windows": 3}, {"windows": 3, "refit": False}, {"windows": 2, "origins": "random"}]


def evaluate(data=CATALOGUE, **options):
    return run("evaluate", data, **options)


def row_of(table, **keys):
    return table.filter(**keys).row(0, named=True)


@pytest.fixture(scope="module")
def result():
    return evaluate(models=[*MODELS, "bic"], windows=2)


def test_the_baseline_is_added_and_every_model_has_every_case(result):
    assert result.summary["model"].to_list() == ["poisson-static", *MODELS, "bic"]
    assert result.summary.columns == result.summary_absolute.columns == ["model", *MAIN_SCORES]
    assert result.summary.row(0)[1:] == (0,) * 8
    assert result.scores.select("unique_id", "model", "cutoff").n_unique() == 60 * 5 * 2
    assert result.scores["cutoff"].unique().sort().to_list() == [
        date(2021, 12, 1),
        date(2022, 3, 1),
    ]


@pytest.mark.parametrize("name", MAIN_SCORES)
def test_the_summaries_follow_from_the_scores(result, name):
    model, baseline = (
        result.scores.filter(model=each)[name].drop_nulls().to_numpy()
        for each in (MODELS[0], "poisson-static")
    )
    expected = {
        "one_step_pls": np.mean(model - baseline),
        "lead_time_pls": stats.trim_mean(model - baseline, 0.02),
    }.get(name, np.log(baseline.mean() / model.mean()))
    assert row_of(result.summary, model=MODELS[0])[name] == pytest.approx(100 * expected)
    assert row_of(result.summary_absolute, model=MODELS[0])[name] == pytest.approx(model.mean())
    assert result.statistics.filter(model=MODELS[0], score=name).row(0)[2:] == pytest.approx(
        (len(model), model.mean(), np.median(model), model.std(ddof=1))
    )
    compared = row_of(result.significance, model=MODELS[0], score=name)
    assert compared["low"] < 100 * expected < compared["high"]


def test_scores_by_horizon_and_class_follow_from_the_scores(result):
    scores = result.scores.filter(model="zeros")
    by_horizon = result.by_horizon.filter(model="zeros")
    for column, score in ("drps", "multi_step_drps"), ("mase", "multi_step_mase"), ("bias", "bias"):
        assert by_horizon[column].mean() == pytest.approx(scores[score].mean())
    lumpy = result.scores.filter(demand_class="lumpy")
    baseline, zeros = (lumpy.filter(model=m)["one_step_drps"] for m in ("poisson-static", "zeros"))
    found = row_of(result.by_class, model="zeros", demand_class="lumpy")
    assert found["cases"] == len(zeros)
    assert found["one_step_drps"] == pytest.approx(100 * np.log(baseline.mean() / zeros.mean()))


def test_selection_counts_the_chosen_models(result):
    chosen = result.fits.filter(model="bic")["fitted_model"]
    assert len(result.selection) == 9
    for criterion, distribution, dynamics, percent in result.selection.rows():
        assert criterion == "bic"
        assert percent == pytest.approx(100 * (chosen == f"{distribution}-{dynamics}").mean())


def test_zeros_scores_minus_infinity_and_no_table_holds_a_nan(result):
    zeros = row_of(result.summary, model="zeros")
    assert zeros["one_step_pls"] == zeros["lead_time_pls"] == -np.inf
    for name in result.tables:
        assert not any(each.is_nan().any() for each in getattr(result, name).select(pl.col(float)))


def test_any_model_can_be_the_baseline(result):
    turned = evaluate(models="poisson-static", baseline=MODELS[0], windows=2)
    expected = [-score for score in result.summary.filter(model=MODELS[0]).row(0)[1:]]
    assert turned.summary.filter(model="poisson-static").row(0)[1:] == pytest.approx(expected)


def test_a_rolling_window_equals_a_run_on_the_shorter_history():
    rolled, earlier = evaluate(windows=2, step=4).scores, evaluate(CATALOGUE.until(26)).scores
    assert_frame_equal(rolled.filter(cutoff=earlier["cutoff"][0]), earlier, check_exact=True)


def test_without_refitting_the_state_moves_on_and_the_parameters_stay():
    fixed = "poisson-undamped:alpha=0.3,level=1"
    updated, refitted = (evaluate(models=fixed, windows=3, refit=each) for each in (False, True))
    assert_frame_equal(updated.scores.filter(model=fixed), refitted.scores.filter(model=fixed))
    assert (len(updated.fits), len(refitted.fits)) == (120, 360)
    assert updated.summary_absolute.row(0) != refitted.summary_absolute.row(0)


@pytest.mark.parametrize("design", DESIGNS)
def test_no_table_depends_on_chunks_threads_or_how_much_is_read_at_once(design, monkeypatch):
    whole = evaluate(models=MODELS, threads=1, chunk_size=100, **design)
    monkeypatch.setattr(comparison, "_VALUES_AT_ONCE", 130)
    assert_same_tables(evaluate(models=MODELS, threads=2, chunk_size=23, **design), whole)


@dataclass(frozen=True)
class Spy(SharedEstimator):
    """A Poisson whose mean is the largest demand that it was shown."""

    largest: float = 0.0
    notes = ()
    saved = restored = None

    def sample_size(self, periods):
        return 5_000

    def learn(self, sample, group_cols, threads, features):
        return replace(self, largest=np.nanmax(sample.values))

    def fit(self, history):
        return registry.parse_model(f"poisson-static:level={self.largest}").fit(history)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_shared_model_learns_nothing_that_follows_an_origin_from_any_series(design, monkeypatch):
    def parse(name):
        return Spy(name) if name == "zeros" else registry.parse_model(name)

    monkeypatch.setattr(model_set, "parse_model", parse)
    catalogue = catalogue_of(*[range(1, 25)] * 20)  # Each demand is the number of its period.
    fits = evaluate(catalogue, models="zeros", **design).fits.filter(model="zeros")
    seen = np.array([12 * (cutoff.year - 2020) + cutoff.month for cutoff in fits["cutoff"]])
    learnt = fits["level"].to_numpy().round()
    assert (learnt <= seen).all()
    assert (learnt >= (0.7 * seen if "origins" in design else seen)).all()


def test_a_log_score_that_rests_on_the_floor_is_named_with_its_cases():
    calm, surge = [1, 0, 1, 1, 0, 1, 0, 1], [1, 0, 1, 1, 0, 1, 9, 9]
    options = {"horizon": 2, "models": "croston-ml:alpha=0.1"}
    assert not any("flatters" in note for note in evaluate(catalogue_of(calm), **options).notes)
    notes = evaluate(catalogue_of(calm, surge, surge), **options).notes
    assert any("Lead-time PLS flatters croston-ml:alpha=0.1 in 2 cases:" in note for note in notes)


def test_the_default_models_end_with_the_one_that_plans():
    assert EvaluateConfig(horizon=1).models == (*registry.TABLE_4, "pooled")


def test_fractions_that_are_kept_are_scored_in_their_own_units():
    whole, tenths = evaluate(), evaluate(replace(CATALOGUE, counts_per_unit=np.full(60, 10.0)))
    drps = pl.selectors.ends_with("drps")
    assert_frame_equal(tenths.scores, whole.scores.with_columns(drps / 10))
    assert_frame_equal(tenths.by_horizon, whole.by_horizon.with_columns(drps / 10))
    assert_frame_equal(tenths.profile, whole.profile.with_columns(pl.col("mean_demand") / 10))


def test_the_histogram_counts_every_observed_period():
    result = evaluate(catalogue_of([0, 0, 3, None, 10, 11, 20, 21, 0]), horizon=1)
    counts = dict(result.histogram.filter(pl.col("periods") > 0).select("up_to", "periods").rows())
    assert counts == {0: 3, 3: 1, 10: 1, 20: 2, 50: 1}


def test_a_large_catalogue_gives_the_spread_of_a_sample_whatever_the_chunks(monkeypatch):
    monkeypatch.setattr("intermittent_engine.jobs.evaluate.MOST_VALUES", 60)
    whole = evaluate()
    assert 30 < whole.box_plots["periods"][0] < 90
    assert any("are of 33% of the series" in note for note in whole.notes)
    assert_same_tables(evaluate(chunk_size=2), whole)


def test_a_case_that_lacks_a_score_lacks_it_for_every_model_and_is_counted():
    catalogue = catalogue_of(
        [1, 0, 2, 0, 1], [0, 0, 0, 1, 0], [1, 3, 0, None, 2], [2, 0, 1, None, None], [4, 4]
    )
    result = evaluate(catalogue, horizon=2)
    for scores in result.scores.partition_by("model"):
        known = scores.select(
            pl.col("one_step_drps", "one_step_mase", "lead_time_pls").is_not_null()
        )
        assert known.rows() == [(1, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 0), (0, 0, 0)]
    assert np.isfinite(result.summary.drop("model").to_numpy()).all()
    assert sum(note.endswith(": 1 of 5 cases.") for note in result.notes) == 4


def test_one_flat_series_has_no_mase_and_no_interval():
    result = evaluate(catalogue_of([0, 0, 0, 1]), horizon=1)
    assert result.summary["one_step_mase"].is_null().all()
    assert result.summary["one_step_drps"].is_finite().all()
    assert result.significance["low"].is_null().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 30}, "the data has 30. Give a smaller --horizon"),
        ({"windows": 10}, "10 windows .* would hold out 30 periods"),
        ({"origins": "random", "refit": False}, "--no-refit is for rolling origins"),
        ({"baseline": "poison-static"}, "Did you mean 'poisson-static'"),
        ({"data": catalogue_of([1, 2, None]), "horizon": 1}, "Nothing can be scored"),
    ],
)
def test_an_impossible_design_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        evaluate(**options)


def study(config, **changes):
    options = tomllib.loads((ROOT / "configs" / config).read_text(encoding="utf-8"))
    del options["job"], options["data"]
    return evaluate(real_data("carparts.parquet"), **options | changes)


def test_the_bayesian_models_rank_as_yelland_found():
    busiest_parts = study("low-count-bayesian.toml", min_demand_periods=30)  # For speed.
    ranked = busiest_parts.summary_absolute.sort("multi_step_drps")["model"]
    assert (ranked[0], ranked[-1]) == ("gamma-poisson", "gaussian-adjusted")


def test_the_2007_study_gives_the_published_mase():
    statistics = study("auto-parts-2007.toml").statistics
    published = {
        "zeros": (0.42, 0.30),
        "poisson-static": (0.82, 0.75),
        "poisson-undamped": (0.68, 0.64),
        "poisson-undamped:alpha=0.3": (0.63, 0.55),
        "poisson-undamped:alpha=0.2": (0.64, 0.56),
        "harvey-fernandes": (0.65, 0.59),
        "harvey-fernandes:discount=0.8": (0.64, 0.56),
    }
    for model, expected in published.items():
        found = row_of(statistics, model=model, score="multi_step_mase")
        assert found["cases"] == 1046
        assert (found["mean"], found["median"]) == pytest.approx(expected, abs=0.015)
