"""What unit costs and other attributes teach, on simulated spares whose true demand is known."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.accuracy.simulated import CRITICAL_RATIO, Spares
from intermittent_engine import InputError
from intermittent_engine.models.pooled.priors import Priors
from intermittent_engine.models.registry import parse_model
from tests.runs import run
from tests.support import catalogue_of

SPARES, FEW = Spares.simulated(1_500), Spares.simulated(300)
COSTS = FEW.catalogue.attributes["unit_cost"]


def learnt(catalogue, *features):
    return parse_model("pooled").learn(catalogue, (), 2, features)


def with_columns(catalogue, **columns):
    return replace(catalogue, attributes=pl.DataFrame(columns))


@pytest.fixture(scope="module")
def models():
    return {"priced": learnt(SPARES.catalogue, "unit_cost"), "blind": learnt(SPARES.catalogue)}


def test_unit_costs_make_the_plan_cheaper(models):
    priced, blind = (SPARES.cost(SPARES.levels(each)) for each in models.values())

    assert priced < blind < 0.75 * SPARES.cost(SPARES.catalogue.peak_demand)
    assert priced < 1.4 * SPARES.cost(SPARES.best_levels)


@pytest.mark.parametrize("kind", SPARES.kinds)
def test_the_tail_is_calibrated_for_each_kind_of_part(models, kind):
    totals, members = SPARES.totals(models["priced"]), SPARES.kinds[kind]
    levels = totals.quantiles([CRITICAL_RATIO])[:, 0]
    expected, found = 1 - totals.cdf(levels), SPARES.exceeded(levels)

    assert found[members].mean() == pytest.approx(expected[members].mean(), abs=0.007)


def test_without_costs_an_items_own_lots_and_silence_count(models):
    ones, dozens = ([0, 0, 0, 0, 0, 0, 0, size] * 3 for size in (1, 12))
    catalogue = catalogue_of(ones, dozens, ones + [0] * 24)
    totals = SPARES.totals(models["blind"], catalogue)

    assert totals.quantiles([0.99])[0, 0] <= 4 < 12 <= totals.quantiles([0.99])[1, 0]
    assert totals.mean[2] < 0.75 * totals.mean[0]


def test_a_dear_unused_part_is_expected_in_ones_and_a_cheap_one_in_lots(models):
    unused = with_columns(catalogue_of(*[[0] * 12] * 3), unit_cost=[1e4, 0.5, None])
    dear, cheap, unknown = SPARES.totals(models["priced"], unused).quantiles([0.995])[:, 0]

    assert dear <= 3
    assert dear < unknown < cheap
    assert any(each.startswith("Sizes by 'unit_cost'") for each in models["priced"].findings)


def test_the_currency_does_not_matter():
    euros, yen = (with_columns(FEW.catalogue, unit_cost=COSTS * rate) for rate in (1, 128))
    means = (learnt(each, "unit_cost").fit(each).next_means() for each in (euros, yen))
    np.testing.assert_allclose(*means, rtol=1e-6)


def test_a_cost_that_is_not_positive_is_unknown_and_an_absurd_one_is_the_highest(models):
    costs = [None, 0.0, -5.0, np.nan, np.inf, 1e9, 1e300]
    catalogue = with_columns(catalogue_of(*[[0, 2, 0, 1]] * len(costs)), unit_cost=costs)
    means = models["priced"].fit(catalogue).next_means()

    assert np.isfinite(means).all()
    assert len(set(means[:5])) == len(set(means[5:])) == 1


@pytest.mark.parametrize(
    "costs", [[None] * 300, [0.0] * 300, [7.0] * 300, ["n/a"] * 300, [1.0, 2.0] + [None] * 298]
)
def test_costs_that_say_nothing_are_left_out(costs):
    priors, factors = Priors.learn(with_columns(FEW.catalogue, unit_cost=costs), (), ["unit_cost"])

    assert priors == Priors()
    assert not factors.any()


def test_a_few_absurd_costs_hardly_move_the_priors():
    typed = np.where(np.arange(300) < 2, 1e15, COSTS)
    clean, wrong = (
        Priors.learn(with_columns(FEW.catalogue, unit_cost=each), (), ["unit_cost"])[1][2:]
        for each in (COSTS, typed)
    )
    assert np.median(abs(wrong - clean)) < 0.05


def test_an_attribute_of_noise_has_little_effect():
    noise = with_columns(SPARES.catalogue, weight=np.random.default_rng(1).random(1_500))
    assert (Priors.learn(noise, (), ["weight"])[1].std(axis=0) < 0.15).all()


def test_text_is_read_as_numbers_or_as_groups():
    kinds = np.where(COSTS.median() < COSTS, "pump", "washer")
    catalogue = with_columns(FEW.catalogue, price=COSTS.cast(pl.String), kind=kinds)
    [number] = Priors.learn(catalogue, (), ["price"])[0].attributes
    [groups] = Priors.learn(catalogue, (), ["kind"])[0].groups

    assert number.factors[1][1] > 3 * number.factors[3][1]
    assert groups.factors["washer"][1] > 2 * groups.factors["pump"][1]


def test_attributes_survive_json_and_damaged_ones_are_refused(models):
    model, some = models["priced"], SPARES.catalogue.slice(0, 40)
    saved = json.loads(json.dumps(model.saved()))
    np.testing.assert_equal(
        *(each.fit(some).next_means() for each in (model, model.restored(saved)))
    )

    saved["attributes"][0]["quantiles"].reverse()
    with pytest.raises(InputError, match="ascending quantiles"):
        model.restored(saved)


@pytest.mark.parametrize(("features", "expected"), [(None, ["unit_cost"]), ("", [])])
def test_a_job_learns_from_the_unit_cost_unless_told_not_to(features, expected):
    items = pl.DataFrame({"unique_id": FEW.catalogue.ids, "unit_cost": COSTS})
    demand = FEW.catalogue.to_frame()
    result = run("forecast", demand, models="pooled:network=0", items=items, features=features)
    [saved] = result.parameters["models"].values()

    assert [each["column"] for each in saved["attributes"]] == expected
