"""What the learnt correction finds in simulated catalogues, and how it is bounded."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import intermittent_engine as engine
from intermittent_engine import InputError
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.pooled.fit import Forecaster
from intermittent_engine.models.pooled.panel import Origins
from intermittent_engine.models.registry import parse_model
from tests.runs import assert_same_tables, run
from tests.support import catalogue_of

ITEMS, WEEKS, AHEAD, UPLIFT = 80, 70, 4, 2.0


def learnt(catalogue, name="pooled", threads=2):
    return parse_model(name).learn(catalogue, (), threads)


def predicted(model, catalogue, horizon):
    spans = np.full((len(catalogue), 1), horizon)
    return model.fit(catalogue).predict(horizon, spans, Sampling())


def means(model, catalogue, horizon):
    return predicted(model, catalogue, horizon).periods.mean.reshape(-1, horizon)


@pytest.fixture(scope="module")
def shop():
    """Weekly rows, of which a promotion doubles demand; `noise` has no effect."""
    random, shape = np.random.default_rng(0), (ITEMS, WEEKS + AHEAD)
    promoted = random.random(shape) < 0.25
    rates = random.lognormal(1, 0.7, (ITEMS, 1)) * np.where(promoted, UPLIFT, 1)
    weeks = [date(2023, 1, 2) + timedelta(weeks=each) for each in range(shape[1])]
    columns = {"unique_id": np.arange(ITEMS).repeat(shape[1]), "ds": weeks * ITEMS}
    figures = {"y": random.poisson(rates), "promo": promoted, "noise": random.normal(size=shape)}
    rows = pl.DataFrame(columns | {name: each.ravel() for name, each in figures.items()})
    rows = rows.with_columns(rate=rates.ravel(), family=pl.col("unique_id") % 3)
    is_past = pl.col("ds") < weeks[WEEKS]
    return rows.filter(is_past).drop("rate"), rows.filter(~is_past)


def with_covariates(shop, covariates, future=None):
    past, future = shop[0], shop[1] if future is None else future
    rows = pl.concat(
        [past, future.select(past.columns).with_columns(y=None)], how="vertical_relaxed"
    )
    return engine.read_catalogue(rows, covariates=covariates, until=past["ds"].max(), quiet=True)


@pytest.fixture(scope="module")
def promoted(shop):
    catalogue = with_covariates(shop, "promo")
    return catalogue, learnt(catalogue)


@pytest.fixture(scope="module")
def saved_run(shop, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    options = {"covariates": "promo", "future": shop[1], "group_col": "family", "models": "pooled"}
    return folder, options, run("forecast", shop[0], **options, threads=2, out=folder, report=True)


def test_an_uplift_is_recovered_and_reported(shop, promoted):
    catalogue, model = promoted
    ratios = means(model, catalogue, AHEAD).ravel() / shop[1]["rate"].to_numpy()
    [told] = [each for each in model.findings if each.startswith("Uplift of 'promo': +")]

    for is_on in shop[1]["promo"], ~shop[1]["promo"]:
        assert ratios[is_on].mean() == pytest.approx(1, abs=0.07)
    assert int(told.partition("+")[2].partition("%")[0]) == pytest.approx(100, abs=15)
    assert "points of log score over the formula" in model.notes[0]


def test_a_covariate_of_pure_noise_costs_next_to_nothing(shop, promoted):
    catalogue = with_covariates(shop, "promo,noise")
    demand = np.random.default_rng(1).poisson(shop[1]["rate"], (100, ITEMS * AHEAD))
    plain, noisy = (
        np.mean([*map(predicted(model, data, AHEAD).periods.crps, demand)])
        for data, model in (promoted, (catalogue, learnt(catalogue)))
    )
    assert noisy < 1.005 * plain


def test_growth_is_carried_on():
    random = np.random.default_rng(2)
    rates = random.lognormal(0.5, 0.8, (1_000, 1)) * 1.025 ** np.arange(60)
    catalogue = catalogue_of(*random.poisson(rates[:, :48]))
    model = learnt(catalogue)

    assert means(model, catalogue, 12).sum() == pytest.approx(rates[:, 48:].sum(), rel=0.05)
    assert any("expected to grow by 2." in each for each in model.findings)


@pytest.mark.parametrize(("seed", "years"), [(0, 3), (1, 3), (2, 4)])
def test_an_item_keeps_its_own_season_in_a_catalogue_of_another(seed, years):
    month = np.arange(12 * years) % 12
    winter, summer = 30 * (month < 3), 30 * ((month >= 5) & (month < 8))
    rates = [np.full(len(month), 20), summer, *[winter] * 25]
    catalogue = catalogue_of(*np.random.default_rng(seed).poisson(rates))
    steady, in_summer, in_winter = means(learnt(catalogue), catalogue, 8)[:3]

    assert steady.min() > 13
    assert 16 < steady.mean() <= steady.max() < 24
    assert max(in_summer[0], in_winter[5]) < 5
    assert min(in_summer[5], in_winter[0]) > 20


@pytest.mark.parametrize("rate", [5, 25])
def test_an_own_season_takes_more_demands_for_a_higher_chance_not_larger_sizes(rate, monkeypatch):
    days = pl.date_range(date(2024, 1, 1), date(2024, 6, 28), eager=True)
    demand = np.random.default_rng(0).poisson(rate * (np.arange(len(days)) >= len(days) - 20))
    rows = pl.DataFrame({"unique_id": "A", "ds": days, "y": demand})
    catalogue, steps = engine.read_catalogue(rows, quiet=True), np.arange(7)[:, None]
    features = learnt(catalogue).fit(catalogue).forecaster.features
    thetas = features.formula.thetas(steps)
    monkeypatch.setattr(type(features.own_season), "trust", np.ones(1))
    features.own_season.move(thetas, steps)

    np.testing.assert_allclose(1 + np.exp(thetas[1]), rate, rtol=0.3)
    assert (thetas[0] > 2).all()


def test_periods_totals_and_paths_agree(promoted):
    catalogue, model = promoted[0].slice(0, 5), promoted[1]
    periods, totals = predicted(model, catalogue, AHEAD)
    paths = model.fit(catalogue).sample_paths(AHEAD, Sampling(paths=20_000))
    highest = totals.quantiles([0.9])

    np.testing.assert_allclose(totals.mean, periods.mean.reshape(-1, AHEAD).sum(axis=1))
    np.testing.assert_allclose(paths.mean(axis=1).ravel(), periods.mean, rtol=0.03)
    reached = (paths.sum(axis=2) <= highest).mean(axis=1)
    np.testing.assert_allclose(reached, totals.cdf(highest[:, 0]), atol=0.01)


def test_no_input_looks_past_its_origin(promoted):
    catalogue, learnt = promoted[0].slice(0, 6), promoted[1].learnt
    steps, origin = np.arange(5)[:, None], 60
    origins = Origins(np.arange(6), np.full(6, origin))
    later, then = (
        Forecaster.of(learnt, history, origins).thetas(steps)
        for history in (catalogue, catalogue.until(origin))
    )
    np.testing.assert_array_equal(later, then)


def test_an_item_is_forecast_alike_alone_and_among_longer_ones():
    random = np.random.default_rng(3)
    rates = random.lognormal(1, 0.5, (60, 1)) * 1.04 ** np.arange(40)
    catalogue = catalogue_of(*(row[at % 20 :] for at, row in enumerate(random.poisson(rates))))
    model, rows = learnt(catalogue), np.array([19, 7])

    assert model.learnt.network
    among, alone = means(model, catalogue, 30)[rows], means(model, catalogue.take(rows), 30)
    np.testing.assert_array_equal(among, alone)


def test_inputs_beyond_those_learnt_from_give_bounded_forecasts(shop, promoted):
    catalogue, model = promoted
    on, wild = (
        means(model, with_covariates(shop, "promo", shop[1].with_columns(promo=pl.lit(each))), 1)
        for each in (True, 1e12)
    )
    np.testing.assert_array_equal(wild, on)
    huge = means(model, replace(catalogue, values=catalogue.values * 1e6), 200)
    assert (abs(np.log(huge / 1e6 / means(model, catalogue, 1))) < np.log(8)).all()


def test_a_small_or_patternless_catalogue_gets_the_formula():
    random = np.random.default_rng(4)
    for series, reason in (10, "it needs 10 periods"), (100, "it gained nothing clear"):
        catalogue = catalogue_of(*random.poisson(random.gamma(2, 0.3, (series, 1)), (series, 24)))
        model, formula = learnt(catalogue), learnt(catalogue, "pooled:network=0")

        assert any(f"is not used, as {reason}" in note for note in model.notes)
        np.testing.assert_array_equal(means(model, catalogue, 3), means(formula, catalogue, 3))


def test_results_depend_on_neither_threads_chunks_nor_row_order(shop, saved_run):
    _, options, result = saved_run
    shuffled = shop[0].sample(fraction=1, shuffle=True, seed=0)

    assert_same_tables(run("forecast", shuffled, **options, threads=1, chunk_size=7), result)


def test_saved_parameters_give_the_same_forecasts_or_the_formula_alone(shop, saved_run):
    folder, options, result = saved_run
    formula = options | {"models": "pooled:network=0"}
    restored = run("forecast", shop[0], **formula, parameters=folder)

    assert json.loads((folder / "parameters.json").read_text())["format_version"] == 3
    assert_same_tables(run("forecast", shop[0], **options, parameters=folder), result)
    assert_same_tables(restored, run("forecast", shop[0], **formula))
    assert "The covariates are not used by 'pooled:network=0'." in restored.notes


def test_the_report_says_what_was_learnt(saved_run):
    page = (saved_run[0] / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Uplift of", "when it is on", "What was learnt"))


def test_missing_covariates_are_refused_by_name(shop, saved_run):
    folder, options, _ = saved_run
    gap = shop[1].filter((pl.col("unique_id") != 5) | (pl.col("ds") != date(2024, 5, 13)))

    with pytest.raises(InputError, match="'promo' has no value for item 5 in 2024-05-13"):
        run("forecast", shop[0], **options | {"future": gap}, parameters=folder)
    with pytest.raises(InputError, match="Add --covariates promo"):
        run("forecast", shop[0], models="pooled", parameters=folder)


@pytest.mark.parametrize("job", ["plan", "backtest", "evaluate"])
def test_every_job_gains_from_the_covariates(shop, job):
    future = {"future": shop[1]} if job == "plan" else {}
    models = ["pooled", "pooled:network=0"]
    result = run(job, shop[0], models=models, covariates="promo", **future)
    table, column = {
        "plan": ("summary", "investment"),
        "backtest": ("tradeoff", "investment"),
        "evaluate": ("summary_absolute", "multi_step_drps"),
    }[job]
    rows = getattr(result, table)
    with_network, without = (rows.filter(model=each)[column].sum() for each in models)

    assert with_network < 0.98 * without


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": [1, 1, 1, 1]}, "shares are out of range"),
        ({"weights": {"shape": [1, 1], "base64": "AAAAAA=="}}, "wrong shape"),
        ({"weights": {"shape": [1, 1], "base64": "?"}}, "damaged"),
    ],
)
def test_a_damaged_network_is_refused(promoted, change, message):
    saved = promoted[1].saved()
    saved["stage"]["network"] |= change
    with pytest.raises(InputError, match=message):
        promoted[1].restored(saved)
