"""The quick ways to a level, against whole distributions with every count listed."""

from dataclasses import replace

import numpy as np
import pytest

from intermittent_engine.inventory import lead_time_demand, spans
from tests.inventory.plans import backtest, plan, with_terms

GOALS = {"holding_cost": 1, "shortage_cost": 19, "targets": (0.6, 0.99)}


def mixed_catalogue(lead_times):
    """Slow and fast items, lumpy ones, and some that sell in lots."""
    random, items = np.random.default_rng(0), 30
    sizes, chances = np.geomspace(1, 150, items)[:, None], random.uniform(0.1, 1, (items, 1))
    demand = random.negative_binomial(1, 1 / (1 + sizes * np.linspace(0.3, 1, 30)), (items, 30))
    demand[::5] = np.round(sizes[::5])
    demand *= random.random((items, 30)) < chances
    return with_terms(demand, lead_time=np.resize(lead_times, items))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("pooled:network=0", {"target_measure": "fill-rate", "hold_levels": True}),
        ("pooled:network=0", {"review_period": 2}),
        ("negbin-undamped", {"target_measure": "fill-rate"}),
        ("poisson-damped", {}),
        ("hurdle-static", {}),
    ],
)
def test_a_replay_sets_the_levels_of_whole_distributions(model, options, monkeypatch):
    data, searches = mixed_catalogue(["0", "1", "3", "1:0.3,2:0.7"]), []
    answered = lead_time_demand.answered
    monkeypatch.setattr(
        lead_time_demand, "answered", lambda *a: searches.append(answered(*a)) or searches[-1]
    )
    options = {"models": model, "train_periods": 24, **GOALS, **options}
    quick, exact = (backtest(data, method=m, **options).by_item for m in ("auto", "exact"))
    assert np.concatenate([each.is_complete for each in searches]).mean() > 0.95

    size = (exact["on_hand"] + exact["expected_demand"]).to_numpy()
    error = (quick["on_hand"] - exact["on_hand"]).abs().to_numpy()
    assert (error <= 0.004 * size * (size > 150) + 1e-9).all()
    for name, rtol in (
        ("expected_filled", 2e-3),
        ("expected_cycles_served", 2e-3),
        ("expected_cost", 4e-3),
    ):
        np.testing.assert_allclose(quick[name], exact[name], rtol, atol=1e-6)


def test_items_that_need_whole_distributions_change_no_other_items_result():
    data = mixed_catalogue(["2"])
    packed = replace(data, attributes=data.attributes.with_columns(pack_size=np.resize([1, 6], 30)))
    options = {"models": "negbin-static", "train_periods": 26, **GOALS}
    alone, beside = (backtest(each, **options).by_item for each in (data, packed))
    singles = alone["unique_id"].is_in(data.ids[::2].implode())
    assert alone.filter(singles).equals(beside.filter(singles))


@pytest.mark.parametrize(
    "model", ["pooled:network=0", "negbin-undamped:alpha=0.01", "poisson-static"]
)
def test_a_long_random_lead_time_inverted_once_is_the_mixture_of_its_values(model, monkeypatch):
    data = mixed_catalogue(["poisson:12"]).take(np.arange(0, 30, 3))
    once = plan(data, models=model, fill_rate=0.95).plan
    monkeypatch.setattr(spans, "MANY_SPANS", 1000)
    by_value = plan(data, models=model, fill_rate=0.95).plan
    np.testing.assert_allclose(once["order_up_to"], by_value["order_up_to"], rtol=0.004)
    np.testing.assert_allclose(once["expected_demand"], by_value["expected_demand"], rtol=1e-3)
    assert not once["expected_fill_rate"].equals(by_value["expected_fill_rate"])
