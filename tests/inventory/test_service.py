import numpy as np
import pytest
from scipy import stats

from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.inventory.service import ServiceCurves
from intermittent_engine.inventory.spans import SpanDemand, Spans
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of


def table(masses):
    """One distribution, from {count: probability}."""
    return Distributions.of_atoms(
        np.array(list(masses)), np.array(list(masses.values()), float), np.array([0, len(masses)])
    )


def curves_of(model, lead_time, review_period=1, history=(None,)):
    fit = parse_model(model).fit(catalogue_of(history))
    lead = Spans.of(table(lead_time))
    spans = [lead, lead.later(review_period)]
    demands = SpanDemand(fit, np.ones(1, bool), spans, Sampling()).distributions(np.arange(1))
    return ServiceCurves.of(*demands, review_period)


def service(curves, level):
    filled, covered = curves.at(np.array([level]))
    return filled[0] / curves.cycle_demand[0], covered[0]


def simulate_and_solve(draw, mean, alpha, lead_time, review_period, target):
    """Section 7 of the 2012 paper: simulate demand, solve for the level, and round it up."""
    means, demands = np.full(200_000, mean), []
    for _ in range(lead_time + review_period):
        demands.append(draw(means))
        means = means + alpha * (demands[-1] - means)
    before, cycle = sum(demands[:lead_time]), sum(demands[lead_time:])
    low, high = 0.0, 200.0
    while high - low > 1e-3:
        level = (low + high) / 2
        sales = np.minimum(np.maximum(level - before, 0), cycle)
        low, high = (level, high) if sales.mean() / cycle.mean() < target else (low, level)
    return int(np.ceil(low))


def test_the_worked_example_of_the_2012_paper():
    curves = curves_of("poisson-undamped:level=0.75,alpha=0.1", {2: 1})
    fill_rates = {level: service(curves, level)[0] for level in (2, 3, 4, 5)}
    assert 0.75 * fill_rates[2] + 0.25 * fill_rates[3] == pytest.approx(0.4672, abs=5e-5)
    assert [fill_rates[4], fill_rates[5]] == pytest.approx([0.8264, 0.9227], abs=5e-5)
    assert curves.levels(fill_rate=0.9).tolist() == [5]
    assert service(curves, 5)[1] == pytest.approx(0.9583, abs=5e-5)
    assert curves.protected_demand == pytest.approx([2.25])


@pytest.mark.parametrize(("lead_time", "review_period"), [(0, 1), (2, 1), (5, 3)])
@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_levels_agree_with_simulate_and_solve(family, lead_time, review_period):
    rng = np.random.default_rng(1)
    draw, extra = {
        "poisson": (rng.poisson, ""),
        "negbin": (lambda means: rng.negative_binomial(2 * means, 2 / 3), ",b=2"),
    }[family]
    model = f"{family}-undamped:level=0.75,alpha=0.1{extra}"
    curves = curves_of(model, {lead_time: 1}, review_period)
    solved = simulate_and_solve(draw, 0.75, 0.1, lead_time, review_period, 0.9)
    assert curves.levels(fill_rate=0.9).tolist() == [solved]


@pytest.mark.parametrize("review_period", [1, 3])
@pytest.mark.parametrize("lead_time", [{0: 1}, {33: 1}, {0: 0.2, 1: 0.5, 6: 0.3}])
def test_service_follows_its_formulas(lead_time, review_period):
    curves = curves_of("poisson-static:level=1.3", lead_time, review_period)
    counts, levels = np.arange(150), np.arange(100)
    before, through = (
        sum(p * stats.poisson.pmf(counts, 1.3 * (n + extra)) for n, p in lead_time.items())
        for extra in (0, review_period)
    )
    excess = np.maximum(counts - levels[:, None], 0)
    fill_rates = 1 - (excess @ through - excess @ before) / (1.3 * review_period)
    expected = np.c_[fill_rates, through.cumsum()[levels]]
    np.testing.assert_allclose([service(curves, level) for level in levels], expected, atol=1e-9)
    for target in (0.05, 0.5, 0.9, 0.999):
        assert curves.levels(fill_rate=target)[0] == np.argmax(expected[:, 0] >= target)
        assert curves.levels(service_level=target)[0] == np.argmax(expected[:, 1] >= target)


def test_a_level_may_lie_between_the_counts_that_occur():
    curves = ServiceCurves.of(table({0: 1}), table({0: 0.5, 1000: 0.5}), 1)
    assert [curves.levels(fill_rate=f)[0] for f in (0.0, 0.25, 0.9001)] == [0, 250, 901]
    assert [curves.levels(service_level=c)[0] for c in (0.5, 0.51)] == [0, 1000]
    assert curves.levels(fill_rate=0.25, service_level=0.5).tolist() == [250]
    assert service(curves, 5000) == (1, 1)


def test_distributions_that_cross_still_give_a_rising_fill_rate():
    curves = ServiceCurves.of(table({0: 0.9, 9: 0.1}), table({0: 0.5, 3: 0.5}), 1)
    assert [service(curves, level)[0] for level in range(5)] == pytest.approx(
        [0, 1 / 3, 2 / 3, 1, 1]
    )


@pytest.mark.parametrize("model", ["zeros", "poisson-static"])
def test_no_expected_demand_needs_no_stock(model):
    curves = curves_of(model, {3: 1}, 2, history=[0] * 12)
    assert not curves.expects_demand[0]
    assert curves.levels(fill_rate=0.99).tolist() == [0]
