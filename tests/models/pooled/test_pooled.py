"""What the pooled model learns, and what it then forecasts."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine import InputError
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.batches import batches
from intermittent_engine.models.pooled.estimation import Point, maximise
from intermittent_engine.models.pooled.priors import Priors
from intermittent_engine.models.pooled.sample import affordable_rows
from intermittent_engine.models.pooled.seasons import learn_profiles
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of

EXACT = Sampling(paths=2_000, exact=True)
WINTER = 1 + 0.6 * np.cos(2 * np.pi * np.arange(12) / 12)


def slow_demand(series, periods, factors=1.0, seed=0):
    """Negative binomial counts around a steady rate for each series."""
    random = np.random.default_rng(seed)
    rates = random.lognormal(-0.5, 1, (series, 1)) * factors
    return random.poisson(rates * random.gamma(2, 1 / 2, (series, periods))).astype(float)


def learnt(catalogue, *group_cols):
    return parse_model("pooled").learn(catalogue, group_cols, threads=2)


def predicted(model, catalogue, horizon=1):
    return model.fit(catalogue).predict(horizon, np.full((len(catalogue), 1), horizon), EXACT)


def labelled(catalogue, labels):
    return replace(catalogue, attributes=pl.DataFrame({"family": labels}))


@pytest.fixture(scope="module")
def families():
    """A seasonal catalogue of two families, the second with ten times the demand."""
    factors = np.tile([[1], [10]], (100, 1)) * np.tile(WINTER, 3)
    demand = slow_demand(200, 36, factors)
    catalogue = catalogue_of(*(row[number % 7 :] for number, row in enumerate(demand)))
    catalogue = labelled(catalogue, ["slow", "fast"] * 100)
    return catalogue, learnt(catalogue, "family")


@pytest.fixture(scope="module")
def steady():
    demand = slow_demand(1_500, 32)
    return demand, learnt(catalogue_of(*demand[:, :24]))


@pytest.mark.parametrize("history", [24, 3])
def test_totals_are_calibrated_on_long_and_short_histories(steady, history):
    demand, model = steady
    catalogue = catalogue_of(*demand[:, 24 - history :]).until(history)
    totals, actual = predicted(model, catalogue, 8).totals, demand[:, 24:].sum(axis=1)

    for level in totals.quantiles([0.5, 0.8, 0.95]).T:
        assert (actual <= level).mean() == pytest.approx(totals.cdf(level).mean(), abs=0.05)
    assert totals.mean.sum() == pytest.approx(actual.sum(), rel=0.1)


def test_it_scores_better_than_fitting_each_series(steady):
    demand, model = steady
    catalogue, actual = catalogue_of(*demand[:, :24]), demand[:, 24:].ravel()
    pooled, alone = (
        predicted(each, catalogue, 8).periods.log_probability(actual).mean()
        for each in (model, parse_model("negbin-static"))
    )
    assert pooled > alone + 0.01


def test_a_total_is_wider_than_that_of_independent_periods(steady):
    paths = steady[1].fit(catalogue_of([1, 0])).sample_paths(12, EXACT)[0]
    assert paths.sum(axis=1).var() > 1.5 * paths.var(axis=0).sum()


def test_the_total_of_a_fast_mover_has_one_hump(steady):
    demand = np.random.default_rng(1).negative_binomial(10, 0.2, 24)
    _, probabilities, _ = predicted(steady[1], catalogue_of(demand), 28).totals.flattened()
    rising = np.diff(probabilities[probabilities > 1e-9]) > 0

    assert np.count_nonzero(np.diff(rising)) == 1


def test_a_regular_fast_mover_keeps_its_level_among_slow_parts(steady):
    demand = np.random.default_rng(1).poisson(1_000, 24)
    periods = predicted(steady[1], catalogue_of(demand)).periods

    assert periods.mean[0] == pytest.approx(1_000, rel=0.1)
    low, high = periods.quantiles([0.05, 0.95])[0]
    assert 2 / 3 < low / 1_000 < 1 < high / 1_000 < 3 / 2


def test_one_typing_error_does_not_set_the_forecast(steady):
    periods = predicted(
        steady[1], catalogue_of([5, 3, 6, 4] * 4 + [1e6] + [5, 3, 6, 4] * 2)
    ).periods
    assert periods.mean[0] < 15


@pytest.mark.parametrize("usual", [[2, 0, 1, 3, 1, 2], [0, 1, 0, 0, 0, 0]])
@pytest.mark.parametrize("since", [0, 2])
def test_a_late_typing_error_does_not_become_the_usual_lot(steady, usual, since):
    clean, typed = (usual * 5 + [entry] + [0] * since for entry in (1, 5_000))
    highest = predicted(steady[1], catalogue_of(clean, typed), 2).totals.quantiles([0.99])[:, 0]

    assert highest[1] <= 5 * highest[0] + 5


def test_a_fixed_lot_is_forecast_as_that_lot():
    random = np.random.default_rng(2)
    lots = random.integers(10, 200, 60)
    catalogue = catalogue_of(*(lots[:, None] * (random.random((60, 30)) < 0.4)))
    periods = predicted(learnt(catalogue), catalogue).periods

    assert (np.exp(periods.log_probability(lots)) > 0.95 * (1 - periods.p_zero)).all()


def test_recurring_demand_is_expected_more_the_longer_it_is_awaited():
    gaps = np.random.default_rng(3).integers(5, 11, (200, 12)).cumsum(axis=1)
    model = learnt(catalogue_of(*(np.isin(np.arange(10, 58), row) for row in gaps)))
    cycles = [1, 0, 0, 0, 0, 0, 0] * 4
    just_met, awaited = predicted(model, catalogue_of([*cycles, 1], [*cycles, 0, 0])).periods.mean

    assert awaited > 2 * just_met


def test_demand_of_a_billion_is_forecast():
    demand = 1e9 * np.random.default_rng(4).gamma(50, 1 / 50, (2, 20))
    catalogue = catalogue_of(demand[0].round(), demand[1].round() * (np.arange(20) % 2))
    periods, totals = predicted(learnt(catalogue), catalogue, 4)

    assert totals.mean == pytest.approx([4e9, 2e9], rel=0.2)
    assert totals.quantiles([0.5])[0, 0] == pytest.approx(4e9, rel=0.1)
    assert periods.shortfall(0) == pytest.approx(periods.mean, rel=0.1)


@pytest.mark.parametrize(
    ("series", "mean", "status"),
    [
        ([None, None], None, "no observed period"),
        ([0, 0, 0, 0], 0, "no demand observed"),
        ([3], 3, "too few periods"),
        ([5] * 24, 5, "too few series"),
    ],
)
def test_a_lone_series_falls_back_and_says_so(series, mean, status):
    catalogue = catalogue_of(series)
    model = learnt(catalogue)
    forecast = predicted(model, catalogue).periods.mean[0]

    assert forecast > 0
    assert mean is None or forecast == pytest.approx(mean, rel=0.25, abs=0.05)
    assert status in model.fit(catalogue).estimates.status[0]
    assert "Too few series" in model.notes[0]


def test_a_series_does_not_depend_on_its_neighbours(families):
    catalogue, model = families
    rows = np.array([199, 3, 20])
    among, alone = (predicted(model, each, 3) for each in (catalogue, catalogue.take(rows)))

    np.testing.assert_equal(among.totals.take(rows).flattened(), alone.totals.flattened())
    fits = model.fit(catalogue), model.fit(catalogue.take(rows))
    np.testing.assert_equal(fits[0].estimates.loglik[rows], fits[1].estimates.loglik)


def test_updating_equals_fitting_the_longer_history(families):
    catalogue, model = families
    fit = model.fit(catalogue.until(33))
    for demand in catalogue.window(33, 36).T:
        fit = fit.update(demand)

    np.testing.assert_equal(fit.next_means(), model.fit(catalogue).next_means())


def test_fitted_means_are_one_step_forecasts(families):
    catalogue, model = families
    late = catalogue.take(np.array([3, 5]))
    last = model.fit(late).fitted_means(late)[late.offsets[1:] - 1]

    np.testing.assert_allclose(last, model.fit(late.until(35)).next_means())


def test_a_new_part_is_forecast_by_its_group(families):
    new = labelled(catalogue_of(*[[None]] * 4), ["slow", "fast", "unheard of", None])
    slow, fast, unknown, unlabelled = predicted(families[1], new).periods.mean

    assert fast > 4 * slow
    assert slow < unknown == unlabelled < fast


def test_a_batch_of_new_parts_fits_in_memory_where_sizes_are_large():
    sizes = np.random.default_rng(6).lognormal(3, 1.5, (100, 1)).round()
    model = learnt(catalogue_of(*sizes * slow_demand(100, 24, 0.2)))
    new = catalogue_of(*[[None], [0, 0], [1]] * 400)
    first = next(batches(new, [parse_model("sba"), model], 13))

    assert 1e6 < sum(len(each.atoms.counts) for each in predicted(model, first, 12)) < 12e6
    assert len(next(batches(new, [parse_model("sba")], 13))) == len(new)


def test_memory_is_budgeted_by_group(families):
    slow, fast = families[1].assumed_peak(labelled(catalogue_of([0], [0]), ["slow", "fast"]))
    assert fast > 4 * slow


@pytest.mark.parametrize("labels", [list(range(60)), [7] * 60, [None] * 60])
def test_groups_that_say_nothing_change_nothing(labels):
    catalogue = labelled(catalogue_of(*slow_demand(60, 12)), labels)
    priors, left_out = Priors.learn(catalogue, ["family"], ())

    assert (priors.log_factors(catalogue) == 0).all()
    assert (left_out == 0).all()


def test_a_series_is_left_out_of_its_own_group_while_learning():
    catalogue = labelled(catalogue_of(*[[2, 2], [3, 3], [50, 60], [70, 80], [9, 9]]), [*"aabbc"])
    priors, left_out = Priors.learn(catalogue, ["family"], ())

    assert (priors.log_factors(catalogue)[4] != 0).any()
    assert (left_out[4] == 0).all()


def test_a_monthly_profile_shapes_the_forecast(families):
    catalogue, model = families
    by_month = predicted(model, catalogue, 12).periods.mean.reshape(-1, 12).sum(axis=0)

    np.testing.assert_allclose(by_month / by_month.mean(), WINTER, atol=0.15)
    assert "seasonal profile by month" in model.findings[0]
    assert "(January) to -" in model.findings[0]


@pytest.mark.parametrize(
    "factors",
    [
        np.ones(48),
        np.linspace(2, 0.5, 48),
        np.random.default_rng(5).lognormal(0, 0.3, 48),
        np.tile(WINTER, 2)[:23],
    ],
    ids=["steady", "trend", "shared shocks", "under two years"],
)
def test_a_profile_is_seldom_found_where_the_data_supports_none(factors):
    demands = (slow_demand(300, len(factors), factors, seed) for seed in range(10))
    assert sum(bool(learn_profiles(catalogue_of(*each))) for each in demands) <= 1


@pytest.mark.parametrize(("series", "log_rate"), [(100, 3.5), (5, -3), (1, 0)])
def test_a_few_stray_blanks_or_demands_make_no_profile(series, log_rate):
    random = np.random.default_rng(7)
    demands = random.poisson(random.lognormal(log_rate, 1, (40, series, 1)), (40, series, 36))
    assert sum(bool(learn_profiles(catalogue_of(*each))) for each in demands) <= 1


def test_a_mild_season_is_found_in_regular_fast_movers():
    season = WINTER**0.1
    demand = np.random.default_rng(8).poisson(200 * np.tile(season, 3), (30, 36))
    _, sizes = np.array(learn_profiles(catalogue_of(*demand))["month"]).T

    np.testing.assert_allclose(sizes, season / np.median(season), atol=0.015)


def test_a_closed_weekday_is_forecast_no_demand():
    open_days = np.tile([1, 1, 1, 1, 0, 1, 1], 10)  # From a Wednesday, with Sundays closed.
    catalogue = catalogue_of(*slow_demand(30, 70, 20 * open_days))
    catalogue = replace(catalogue, calendar=Calendar("day", date(2024, 5, 1), 70))
    by_day = predicted(learnt(catalogue), catalogue, 7).periods.mean.reshape(-1, 7).sum(axis=0)

    np.testing.assert_allclose(by_day / by_day[0], open_days[:7], rtol=0.2, atol=0.002)


def test_learning_is_reproducible_and_survives_json(families):
    catalogue, model = families
    restored = parse_model("pooled").restored(json.loads(json.dumps(model.saved())))

    assert restored.saved() == model.saved() == learnt(catalogue, "family").saved()
    np.testing.assert_equal(*(each.fit(catalogue).next_means() for each in (restored, model)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 0}, "another version"),
        ({"parameters": {"size_discount": 0.9}}, "damaged"),
        ({"profiles": {"month": [[1, 1]]}}, "12 pairs"),
        ({"groups": [{"column": "family", "factors": {"slow": [1, -1]}}]}, "positive factors"),
        ({"frequency": "week"}, "by week, but this data is by month"),
        ({"groups": [{"column": "brand", "factors": {}}]}, "'brand', but the data has no such"),
    ],
)
def test_parameters_that_do_not_fit_are_refused(families, change, message):
    catalogue, model = families
    with pytest.raises(InputError, match=message):
        model.restored(model.saved() | change).fit(catalogue)


def test_a_parameter_out_of_range_is_refused_by_name(families):
    saved = families[1].saved()
    saved["parameters"]["size_discount"] = 1.5
    with pytest.raises(InputError, match="size_discount is out of range"):
        families[1].restored(saved)


def test_the_work_of_learning_is_bounded():
    catalogue = catalogue_of([None], *np.ones((1_000, 50)))
    rows = affordable_rows(catalogue, periods=20, values=2_000)

    assert rows.tolist() == list(range(1, 101))


def test_the_search_ends_at_the_fine_maximum():
    def bowl(top):
        def evaluate(place):
            gaps = (place - top) * [30, 3]
            return Point(place, -(gaps**2).sum() / 2, -gaps * [30, 3], np.diag([10.0, 10.0]))

        return evaluate

    found = maximise(bowl(np.array([4.0, -5.0])), bowl(np.array([5.0, -4.0])), np.zeros(2))
    assert found == pytest.approx([5, -4], abs=0.2)
