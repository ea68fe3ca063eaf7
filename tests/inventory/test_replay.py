from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.inventory.item_data import Defaults, ItemData
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.lead_times import Timescale
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.policies import BaseStock
from intermittent_engine.inventory.replay import Replay, Schedule, tally
from intermittent_engine.inventory.stock import Ledger
from intermittent_engine.inventory.targets import Target
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of


def replay_of(series, lead_time, parameters=None, train_periods=10, review_period=1, refit=True):
    catalogue = catalogue_of(*series)
    if parameters:
        columns = {name: [value] * len(series) for name, value in parameters.items()}
        catalogue = replace(catalogue, attributes=pl.DataFrame(columns))
    found, _ = ItemData.of(catalogue, None, Defaults(lead_time), Timescale(12)).look_up(catalogue)
    found = ItemParameters(found.frame.with_columns(class_target=pl.lit(None, pl.Float64)))
    rules = Rules(review_period, False, False, Sampling(), 0, OpenDays())
    return Replay(catalogue, found, rules, Schedule(train_periods, refit, skips_stopped=True))


def decided(replay, model, measure="service_level"):
    return replay.run(parse_model(model), [BaseStock(Target(measure, 0.9))])[0][0]


def tallied(replay, model, measure="service_level"):
    return tally(replay, decided(replay, model, measure))


def lumpy(seed, items, periods):
    return np.random.default_rng(seed).negative_binomial(0.5, 0.3, (items, periods)).astype(float)


@pytest.mark.parametrize("loses_sales", [False, True])
def test_the_ledger_equals_a_plain_list_of_orders(loses_sales):
    orders, lead_times, demand = np.random.default_rng(0).integers(0, 5, (3, 1, 60))
    ledger, only = Ledger(demand, lead_times, np.array([2]), loses_sales), np.array([0])
    shelf, waiting, sales = 0, 0, []
    for period in range(60):
        on_order = sum(orders[0, t] for t in range(period) if t + lead_times[0, t] >= period)
        assert ledger.stock(period, only).position()[0] == shelf - waiting + on_order
        ledger.place(period, only, orders[:, period])
        shelf += sum(orders[0, t] for t in range(period + 1) if t + lead_times[0, t] == period)
        late = min(shelf, waiting)
        sales.append(sold := min(shelf - late, demand[0, period]))
        shelf -= late + sold
        waiting += 0 if loses_sales else demand[0, period] - sold - late
    assert ledger.closed().filled[0].tolist() == sales


def test_a_case_worked_by_hand():
    # The level is 4: P(Poisson(2) ≤ 3) = 0.857 and P(Poisson(2) ≤ 4) = 0.947.
    replay = replay_of([[1, 3, 2, 0, 5, 1]], "1", train_periods=1)
    model = "poisson-static:level=1"
    assert decided(replay, model).ledger.orders.tolist() == [[4, 3, 2, 0, 0]]
    totals = tallied(replay, model)  # Net stock ends the scored periods at −1, 2, −1 and −2.
    assert [column[0] for column in totals[:6]] == [4, 1, 8, 5, 0.5, 1.0]
    assert totals.expected_cycles_served[0] == pytest.approx(4 * 0.947347)


@pytest.mark.parametrize("lead_time", ["0", "3", "poisson:2"])
def test_stock_is_conserved_and_orders_keep_to_minimums_and_packs(lead_time):
    series = np.c_[lumpy(1, 20, 30), np.zeros((20, 30))]  # Time for the last order to arrive.
    replay = replay_of(series, lead_time, {"moq": 5, "pack size": 3}, review_period=2)
    ledger = decided(replay, "poisson-static").ledger.closed()
    orders, net = ledger.orders, ledger.net
    np.testing.assert_array_equal(net, (ledger.received - series[:, 10:]).cumsum(axis=1))
    np.testing.assert_array_equal(ledger.received.sum(axis=1), orders.sum(axis=1))
    assert orders[orders > 0].min() == 6
    assert not (orders % 3).any()


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("model", ["negbin-undamped", "sba"])
def test_changing_the_future_changes_no_earlier_decision(model, refit):
    series = lumpy(2, 8, 20)
    series[0, :12], series[1, :17] = np.nan, np.nan
    changed = np.c_[series[:, :15], 3 * lumpy(3, 8, 5)]
    first, second = (decided(replay_of(s, "1", refit=refit), model) for s in (series, changed))
    np.testing.assert_array_equal(first.expected[..., :6], second.expected[..., :6])
    np.testing.assert_array_equal(first.ledger.orders[:, :6], second.ledger.orders[:, :6])
    assert (first.ledger.orders[:, 6] != second.ledger.orders[:, 6]).any()


@pytest.mark.parametrize(
    ("lead_time", "review_period", "measure"),
    [("0", 1, "service_level"), ("2", 1, "fill_rate"), ("4", 3, "service_level")],
)
def test_achieved_service_equals_expected_service_under_a_known_model(
    lead_time, review_period, measure
):
    rng, means, periods = np.random.default_rng(4), np.full(3000, 2.0), []
    for _ in range(24):
        periods.append(rng.poisson(means))
        means += 0.2 * (periods[-1] - means)
    policy = {"review_period": review_period, "train_periods": 2}
    replay = replay_of(np.transpose(periods), lead_time, {"pack size": 2}, refit=False, **policy)
    totals = tallied(replay, "poisson-undamped:level=2,alpha=0.2", measure)
    for achieved, expected in [
        (totals.cycles_served, totals.expected_cycles_served),
        (totals.filled, totals.expected_filled),
        (totals.demand - totals.filled, totals.expected_demand - totals.expected_filled),
    ]:
        errors = achieved - expected
        assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(len(errors))


def test_updating_equals_refitting_where_nothing_is_estimated():
    series, model = lumpy(5, 6, 22), "poisson-undamped:level=1,alpha=0.3"
    refitted, updated = (
        tallied(replay_of(series, "2", review_period=2, refit=refit), model)
        for refit in (True, False)
    )
    np.testing.assert_allclose(refitted, updated)


def test_an_item_whose_demand_starts_late_is_stocked_even_without_refitting():
    replay = replay_of([[0] * 12 + [3] * 8], "0", refit=False)
    assert tallied(replay, "negbin-undamped").filled[0] > 0


def test_only_cycles_that_are_observed_in_full_are_scored():
    whole, gap, late = [1] * 20, [1] * 14 + [None] + [1] * 5, [1] * 6
    replay = replay_of([whole, gap, late], "2")
    assert tallied(replay, "poisson-static").cycles.tolist() == [8, 5, 3]
    assert replay.has_gaps.tolist() == [False, True, False]


def test_random_lead_times_are_drawn_from_their_distribution():
    replay = replay_of(np.ones((4000, 16)), "1:0.3,3:0.7")
    ledger = replay.run_current().ledger  # Without settings it orders only what is owed.
    assert ledger.orders[:, :2].mean(axis=0).tolist() == [0, 1]
    arrivals = ledger.received.mean(axis=0)
    assert arrivals == pytest.approx([0, 0, 0.3, 0.3, 1, 1], abs=0.025)
