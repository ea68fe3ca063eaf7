"""Targets by class, and the decision whether to stock an item at all."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.idle import Idleness
from intermittent_engine.inventory.lead_times import Timescale
from tests.inventory.plans import backtest
from tests.runs import assert_same_tables
from tests.support import catalogue_of

ONE_REVIEW = {"models": "poisson-static:level=3", "lead_time": 0, "target_measure": "service-level"}


def items(series, **columns):
    return replace(catalogue_of(*series), attributes=pl.DataFrame(columns))


def replayed(data, **options):
    return backtest(data, **ONE_REVIEW | {"train_periods": data.calendar.periods - 1} | options)


def levels(result):
    return (result.by_item["on_hand"] + result.by_item["filled"]).to_list()


def quantiles(*targets):
    return stats.poisson.ppf(targets, 3).clip(0).tolist()


GRADED = items([[3] * 6] * 4, Grade=["High", " low", "none", "other"])


def test_each_class_has_its_target_and_the_rest_have_the_runs():
    result = replayed(GRADED, target_by="grade=high:99%,LOW:0.6,none:0", targets=0.9)
    assert levels(result) == quantiles(0.99, 0.6, 0, 0.9)
    assert result.diagnostics.filter(code="class-without-target")["item"].to_list()[-1] == "s00003"


def test_an_unlisted_class_is_left_out_unless_a_star_or_costs_give_it_a_goal():
    result = replayed(GRADED, target_by="grade=high:99%")
    assert levels(result) == quantiles(0.99)
    assert "no-target" in result.diagnostics.filter(severity="warning")["code"]
    assert levels(replayed(GRADED, target_by="grade=high:99%,*:60%"))[1:] == quantiles(0.6) * 3
    costed = replayed(GRADED, target_by="grade=none:0", holding_cost=1, shortage_cost=4)
    assert levels(costed) == quantiles(0.8, 0.8, 0, 0.8)


def test_a_class_that_no_item_has_is_a_warning_that_names_the_classes():
    result = replayed(GRADED, target_by="grade=high:99%,lo:90%", targets=0.9)
    (message,) = result.diagnostics.filter(code="class-not-found", severity="warning")["message"]
    assert "'lo'" in message
    assert "'low'" in message


def test_numbers_are_classes_too():
    data = items([[3] * 6] * 3, rank=[1.0, 2.0, None])
    assert levels(replayed(data, target_by="rank=1:99%,2:0,*:50%")) == quantiles(0.99, 0, 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grde=high:99%", "Did you mean 'grade'"),
        ("grade=a:99%,b:90%", "The items have 'High'"),
        ("grade=high:99", "below 100%"),
        ("grade=high:100%", "below 100%"),
        ("grade=high:90%,High:80%", "twice"),
        ("high:99%", "a column and its classes"),
        ("abc=high:99%", "The items have 'A'"),
    ],
)
def test_a_faulty_list_is_refused_with_its_cure(text, message):
    with pytest.raises(InputError, match=message):
        replayed(GRADED, target_by=text)


def test_abc_classes_rest_on_the_past_of_the_whole_catalogue():
    usage, options = [[1] * 5 + [0], [10] * 6, [1] * 6, [1] * 5 + [900]], {"chunk_size": 1}
    data = items(usage, unit_cost=[60.0, 2.5, 12, 3])  # The shares are 60%, 25%, 12% and 3%.
    whole, split = (replayed(data, target_by="abc=A:99%,B:80%,C:0", **o) for o in ({}, options))
    assert levels(whole) == quantiles(0.99, 0.99, 0.8, 0)
    assert_same_tables(split, whole)


def test_a_column_of_the_users_own_abc_classes_comes_first():
    data = items([[9] * 6, [1] * 6], ABC=["C", "A"])
    assert levels(replayed(data, target_by="abc=A:99%,C:0")) == quantiles(0, 0.99)


def test_idle_items_are_stocked_only_where_something_asks_for_it():
    stopped, unused, new = [9] * 20 + [0] * 10, [0] * 30, [0] * 7
    data = items([stopped, stopped, unused, unused, new], criticality=["low", "high"] * 2 + ["low"])

    def stocked(**options):
        return [level > 0 for level in levels(replayed(data, stopped="skip", **options))]

    assert stocked(targets=0.9) == [False, True, False, True, True]
    assert stocked(target_by="criticality=low:90%,high:0") == [False, False, True, False, True]
    assert stocked(targets=(), holding_cost=1, shortage_cost=9) == [False, True, True, True, True]


def test_idleness_taken_a_period_at_a_time_is_that_of_the_whole_history():
    random = np.random.default_rng(0)
    demand = random.poisson(random.gamma(0.5, 1, (200, 1)), (200, 40)).astype(float)
    demand[random.random(demand.shape) < 0.1], demand[:50, 25:] = np.nan, 0
    history = catalogue_of(*demand)
    idleness, whole = (Idleness.of(each, Timescale(12)) for each in (history.until(3), history))
    for period in demand[:, 3:].T:
        idleness = idleness.update(period)
    np.testing.assert_equal(vars(idleness), vars(whole))
    assert whole.has_stopped.any()


def test_a_criticality_of_none_is_a_class():
    data = catalogue_of([3] * 6, [3] * 6)
    listed = pl.DataFrame({"item": data.ids, "Criticality": ["high", "none"], "cost": [1, 2]})
    result = replayed(data, items=listed, target_by="criticality=high:99%,none:0")
    assert levels(result) == quantiles(0.99, 0)
