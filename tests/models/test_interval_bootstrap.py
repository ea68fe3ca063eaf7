"""The interval bootstrap when it takes account of the time since the last demand."""

import numpy as np
import pytest

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of

HISTORY = [1, 0, 1, 0, 0, 0, 1]  # Intervals of 1, 2 and 4.
AFRESH = [1 / 3, 1 / 3 + 1 / 9, 2 / 9 + 1 / 27]


@pytest.mark.parametrize(
    ("waited", "chances"),
    [(0, AFRESH), (1, [1 / 2, 1 / 6, 1 / 2 + 2 / 9]), (2, [0, 1, 1 / 3]), (4, AFRESH)],
)
def test_the_first_interval_is_longer_than_the_wait_where_one_has_been(waited, chances):
    catalogue, no_spans = catalogue_of([0, 0], HISTORY + [0] * waited), np.empty((2, 0), np.int64)
    for model, expected in {":elapsed=1": chances, "": AFRESH}.items():
        fit = parse_model("interval-bootstrap" + model).fit(catalogue)
        assert fit.predict(3, no_spans, Sampling()).periods.mean[3:] == pytest.approx(expected)
