"""The pooled kernels against plain sums, SciPy and convolution."""

from datetime import date

import numba
import numpy as np
import pytest
from scipy import stats

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.pooled.formula import (
    EVIDENCE_FIELDS,
    Evidence,
    Factors,
    Histories,
    evidence_in,
    observe,
    shared_in,
    window_logliks,
)
from intermittent_engine.kernels.vector import LANES, lane, splat
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.model import Pooled
from intermittent_engine.models.pooled.parameters import DEFAULTS, in_blocks
from intermittent_engine.models.pooled.saved import Learnt
from intermittent_engine.models.pooled.seasons import season_factors
from tests.support import catalogue_of

SHARED = DEFAULTS._replace(overdue_effect=0.3, lot_chance=0.2)
PROFILES = {"month": [[1 + month / 10, 1.5 - month % 3 / 4] for month in range(12)]}
SERIES = (
    [0, 1, 0, 0, 2, 0, None, 1, 0, 0, 0, 3],
    [12, 0, 12, 12, 0, 0, 30, 12],
    [40, 44, 38, 51, 47, 39],
    [0, 0, 0],
    [None],
)
CATALOGUE = catalogue_of(*SERIES)
WEIGHTS = np.array([1, 3, 6, 9, 10, 9, 6, 3, 1]) / 48
SIZE = 4_000
EXACT = Sampling(exact=True)


def formula_model(parameters=SHARED, profiles=PROFILES):
    return Pooled("pooled", learnt=Learnt("month", 100, Formula(parameters, profiles)))


MODEL = formula_model()


def scenario_pmfs(fit, series, periods):
    """P(0), ..., P(`SIZE` − 1), with shape (scenarios, periods, counts)."""
    outlooks, counts = fit.outlooks(periods), np.arange(SIZE)
    shape, lot_chance = outlooks.shape[:, series, None], outlooks.lot_chance[:, series, None]
    means = outlooks.extras[:, :, series].T[:, :, None]
    sizes = (1 - lot_chance) * stats.nbinom(shape, shape / (shape + means)).pmf(counts - 1)
    sizes += lot_chance * (counts == outlooks.lot[series])
    chances = outlooks.chances[:, :, series].T[:, :, None]
    return chances * sizes + (1 - chances) * (counts == 0)


@numba.njit
def evidence_after(parameters, demand, seasons):
    past = evidence_in(np.zeros((EVIDENCE_FIELDS, LANES)))
    for period in range(len(demand)):
        season = Factors(splat(seasons[period, 0]), splat(seasons[period, 1]))
        past = observe(shared_in(parameters), past, splat(demand[period]), season)
    return [lane(field, 0) for field in past[:]]


def test_evidence_is_discounted_sums():
    demand = np.array([4, 0, 3, np.nan, 4, 0, 4, 5, 0, 0])
    parameters = in_blocks(np.array([SHARED]))[0]
    evidence = Evidence(*evidence_after(parameters, demand, np.array(PROFILES["month"])))
    odds, extra = np.array(PROFILES["month"])[: len(demand)].T
    sold, zeros = demand > 0, odds * (demand == 0)
    extras = np.where(sold, demand - 1, 0) / extra

    def discounted(discount, terms):
        return pytest.approx(terms @ discount ** np.arange(len(terms))[::-1])

    assert evidence.demands == discounted(SHARED.occurrence_discount, sold)
    assert evidence.zeros == discounted(SHARED.occurrence_discount, zeros)
    assert evidence.sizes == discounted(SHARED.size_discount, sold)
    assert evidence.extra == discounted(SHARED.size_discount, extras)
    assert evidence.recent_demands == discounted(SHARED.recent_discount, sold)
    assert evidence.recent_zeros == discounted(SHARED.recent_discount, zeros)
    assert evidence.recent_extra == discounted(SHARED.recent_discount, extras)
    assert evidence.wait == pytest.approx(odds[-2:].sum())
    assert evidence.lot == 4


def test_a_part_with_no_history_gets_the_typical_chance_and_size():
    model = formula_model(profiles={})
    outlooks = model.fit(catalogue_of([None])).outlooks(1)

    assert outlooks.chances[0, 4, 0] == pytest.approx(SHARED.typical_chance)
    assert WEIGHTS @ outlooks.extras[0, :, 0] == pytest.approx(SHARED.typical_extra)


def test_the_loglik_adds_up_the_one_step_distributions():
    fit, expected = MODEL.fit(CATALOGUE.until(0)), np.zeros(len(SERIES))
    for demand in CATALOGUE.window(0, CATALOGUE.calendar.periods).T:
        coming = fit.predict(1, np.empty((len(SERIES), 0), np.int64), EXACT).periods
        expected += np.nan_to_num(coming.log_probability(demand))
        fit = fit.update(demand)

    np.testing.assert_allclose(MODEL.fit(CATALOGUE).estimates.loglik, expected, atol=1e-7)


def test_a_window_loglik_is_a_joint_probability_under_each_trial():
    catalogue, trials = catalogue_of(SERIES[0]), [SHARED] * 16 + [SHARED._replace(persistence=0.2)]
    seasons = season_factors(PROFILES, Calendar("month", date(2020, 1, 1), 12), 0, 12)
    histories = Histories(catalogue.values, catalogue.offsets, seasons)
    origins = np.isin(np.arange(12), [3, 10])
    found = window_logliks(in_blocks(np.array(trials)), histories, np.zeros((1, 2)), origins, 5)

    for row, origin in enumerate([3, 10]):
        for column in 0, 16:
            model = formula_model(trials[column])
            pmfs = scenario_pmfs(model.fit(catalogue.until(origin)), 0, 5)
            window = enumerate(SERIES[0][origin : origin + 5])
            each = [pmfs[:, ahead, demand] for ahead, demand in window if demand is not None]
            joint = WEIGHTS @ np.prod(each, axis=0)
            assert found[row, column] == pytest.approx(np.log(joint), abs=1e-7)
