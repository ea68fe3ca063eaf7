"""The table of intervals, sizes and demand that `inspect` prints."""

from dataclasses import replace

import numpy as np
import pytest

from intermittent_engine.core.source import MemorySource
from intermittent_engine.core.summary import series_moments, summarise
from tests.runs import command
from tests.support import catalogue_of

DEMAND = [0, 2, None, 0, 0, 6, 1, 0]
CATALOGUE = catalogue_of([0, 0, 3, 0], DEMAND, [0, 0])


def test_a_series_has_the_moments_of_its_own_intervals_and_sizes():
    samples = [2, 3, 1], [2, 6, 1], [0, 2, 0, 0, 6, 1, 0]
    once, several, never = series_moments(CATALOGUE)
    assert several == pytest.approx([m for s in samples for m in (np.mean(s), np.std(s, ddof=1))])
    assert once == pytest.approx([3, np.nan, 3, np.nan, 0.75, 1.5], nan_ok=True)
    assert never == pytest.approx([np.nan] * 4 + [0, 0], nan_ok=True)


def test_kept_fractions_are_summarised_in_their_own_units():
    summary = summarise(MemorySource(replace(CATALOGUE, counts_per_unit=np.array([10.0, 1, 1]))))
    assert summary.total_demand == pytest.approx(9.3)
    assert summary.moments[0, 2] == pytest.approx(0.3)


def test_inspect_prints_percentiles_over_the_series_that_have_each_figure(tmp_path):
    CATALOGUE.to_frame().write_csv(tmp_path / "demand.csv")
    lines = command("inspect", tmp_path / "demand.csv").stdout.splitlines()
    assert "median 2.50 1.00 3.00 2.65 0.75 1.50" in [" ".join(line.split()) for line in lines]
