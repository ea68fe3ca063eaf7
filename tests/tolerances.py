"""What `--method auto` promises of a distribution, against its twin that lists every count."""

import numpy as np
import pytest

from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.inventory.service import ServiceCurves

LEVELS = (0.003, 0.05, 0.1, 0.3, 0.51, 0.9, 0.95, 0.999)


def assert_same_counts(ours, exact):
    np.testing.assert_array_equal(ours[exact <= 200], exact[exact <= 200])
    np.testing.assert_allclose(ours, exact, rtol=0.005)


def assert_within_tolerances(predict):
    """`predict` takes a `Sampling`. Returns its whole prediction under `auto`."""
    whole, some = predict(Sampling()), predict(Sampling(levels=LEVELS))
    for ours, few, exact in zip(whole, some, predict(Sampling(exact=True)), strict=True):
        assert exact.floor.max() < 1e-9, "the twin is simulated"
        for batch in ours, few:
            assert batch.mean == pytest.approx(exact.mean, rel=1e-8)
            assert batch.p_zero == pytest.approx(exact.p_zero, abs=1e-10)
            assert_same_counts(batch.quantiles(LEVELS), exact.quantiles(LEVELS))
        none = Distributions.zeros(len(exact))
        curves, exact_curves = (ServiceCurves.of(none, each, 1) for each in (ours, exact))
        for target in {"fill_rate": 0.6}, {"fill_rate": 0.98}, {"service_level": 0.97}:
            assert_same_counts(curves.levels(**target), exact_curves.levels(**target))
        for demand in exact.quantiles([1e-6, *LEVELS, 1 - 1e-6]).T:
            assert ours.crps(demand) == pytest.approx(exact.crps(demand), rel=1e-3, abs=1e-9)
            logs = (each.log_probability(demand) for each in (ours, exact))
            np.testing.assert_allclose(*logs, atol=0.01)
            (filled, covered), expected = curves.at(demand), exact_curves.at(demand)
            np.testing.assert_allclose(covered, expected.service_level, atol=1e-3)
            assert (np.abs(filled - expected.filled) <= 1e-3 * exact.mean).all()
    return whole
