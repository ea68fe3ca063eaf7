"""The evaluate job as a user meets it."""

import tomllib
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs import model_set
from intermittent_engine.jobs.options.evaluate import EvaluateConfig
from intermittent_engine.models import registry
from intermittent_engine.models.base import SharedEstimator
from intermittent_engine.models.selection import CANDIDATES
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
    saved, restored = dict, None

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


def test_a_criterion_scores_the_same_whether_or_not_its_candidates_are_in_the_run():
    options = {"windows": 2, "refit": False, "predictions": True, "total_by": "all"}
    alone, beside = (evaluate(models=["aic", *others], **options) for others in ((), CANDIDATES))
    for table in "scores", "by_horizon", "reliability", "totals":
        expected, found = (getattr(each, table).filter(model="aic") for each in (alone, beside))
        assert_frame_equal(found, expected)


def test_a_later_origin_reads_no_history_without_refitting(monkeypatch):
    cutoffs, until = [], Catalogue.until
    monkeypatch.setattr(Catalogue, "until", lambda c, n: cutoffs.append(n) or until(c, n))
    evaluate(catalogue_of(*[[0, 1, 3] * 10] * 4), models="sba", windows=5, refit=False)
    assert set(cutoffs) == {15}


def test_utilsforecast_scores_the_predictions_as_the_engine_does():
    losses = pytest.importorskip("utilsforecast.losses")
    from utilsforecast.evaluation import evaluate as evaluate_elsewhere

    result = evaluate(models="sba", predictions=True, windows=2, quantiles=[0.1, 0.5, 0.9])
    table = result.predictions
    assert table.columns[:4] == ["unique_id", "ds", "cutoff", "y"]
    assert table.columns[-3:] == ["sba", "sba-lo-80", "sba-hi-80"]
    assert len(table) == 60 * 2 * 3

    theirs = evaluate_elsewhere(table, [losses.mae, losses.coverage], level=[80])
    covered = theirs.filter(metric="coverage_level80")["sba"].mean()
    assert covered == pytest.approx(row_of(result.coverage, model="sba", interval=0.8)["coverage"])
    last, past = table["cutoff"].max(), CATALOGUE.until(27).to_frame()
    theirs = losses.mase(table.filter(cutoff=last).drop("cutoff"), ["sba"], 1, past).sort(
        "unique_id"
    )
    ours = result.scores.filter(model="sba", cutoff=last)["multi_step_mase"]
    assert theirs["sba"].filter(ours.is_not_null()).to_list() == pytest.approx(
        ours.drop_nulls().to_list()
    )


def test_the_predictions_of_a_run_can_be_scored_again_as_external_forecasts():
    first = evaluate(models="sba", predictions=True, windows=2)
    again = evaluate(
        models="zeros", forecasts=first.predictions.select(~pl.selectors.contains("poisson"))
    )
    expected, found = (each.scores.filter(model="sba")["rmsse"] for each in (first, again))
    assert found.to_list() == pytest.approx(expected.to_list())


def test_costs_weigh_the_scores_and_split_the_calibration():
    costs = np.resize([0.5, 20.0, 20.0, 4000.0, np.nan], 60)
    items = pl.DataFrame({"unique_id": CATALOGUE.ids, "unit_cost": costs}, nan_to_null=True)
    result = evaluate(items=items, models="negbin-static", predictions=True)
    scores = result.scores.join(items, "unique_id").drop_nulls("unit_cost")
    base, own = (
        each.select((pl.col("unit_cost") * pl.col("multi_step_drps")).sum()).item()
        for each in scores.partition_by("model")
    )
    assert result.summary["cost_weighted_drps"][1] == pytest.approx(100 * np.log(base / own))
    assert result.scores.columns[-3] == "demand_class"

    bands = result.by_value.filter(model="poisson-static")
    assert bands["cost_from", "cost_below", "cases"].rows() == [
        (0, 1, 12),
        (10, 100, 24),
        (1000, 10000, 12),
    ]
    dear = result.predictions.join(items.filter(unit_cost=4000), "unique_id").group_by("unique_id")
    demand, means = dear.agg(pl.sum("y", "poisson-static")).drop("unique_id").to_numpy().T
    before, through = stats.poisson.cdf([demand - 1, demand], means)
    expected = (
        4000 * demand.sum(),
        4000 * means.sum(),
        ((0.9 - before) / (through - before + 1e-12)).clip(0, 1).mean(),
    )
    assert bands["demand_value", "forecast_value", "below_q90"].row(2) == pytest.approx(
        expected, rel=1e-5
    )
    assert "scores-without-cost" in result.diagnostics["code"]
    assert_same_tables(
        evaluate(items=items, models="negbin-static", predictions=True, chunk_size=7), result
    )


def test_a_plan_is_refused_as_forecasts_with_what_to_do_instead(tmp_path):
    plan = run("plan", CATALOGUE.until(27), models="pooled", out=tmp_path / "plan")
    for given in plan, tmp_path / "plan":
        with pytest.raises(InputError, match=r"holds a plan.*--previous.*--parameters"):
            evaluate(forecasts=given)
    assert len(evaluate(models="pooled", parameters=tmp_path / "plan").summary) == 2


def test_a_saved_forecast_with_several_id_columns_can_be_scored(tmp_path):
    table = CATALOGUE.to_frame().rename({"unique_id": "part"})
    table = pl.concat(table.with_columns(site=site) for site in (1, 2))
    options, until = {"id_col": ["part", "site"], "horizon": 3}, date(2022, 3, 1)
    run("forecast", table, **options, until=until, out=tmp_path, probabilities=True, sample_paths=3)
    scored = evaluate(table, **options, forecasts=tmp_path, models="zeros")
    assert scored.outside["model"].to_list() == ["poisson-undamped"]
