"""The ways in which a user makes `Distributions`, and the rows of cells that these can give."""

import numpy as np
import pytest
from scipy import stats

from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.totals import convolved
from intermittent_engine.inventory.service import ServiceCurves
from intermittent_engine.models.resampling import independent_draws

LEVELS = [0.1, 0.5, 0.9]
QUANTILES = [[0, 0, 3], [2, 2, 2], [40.4, 90, 300.7], [0, 7, 7]]
COUNTS = np.arange(400)


def table(batch, counts=COUNTS):
    return np.diff([batch.cdf(count) for count in counts], axis=0, prepend=0).T


def test_closed_forms_take_any_shape():
    batch = Distributions.negative_binomial([[2.0, 0.0], [3.0, 5.0]], [6.0, 4.0])
    distributions = [
        stats.nbinom(1, 1 / 3),
        stats.poisson(0),
        stats.nbinom(3, 0.5),
        stats.poisson(5),
    ]
    assert table(batch) == pytest.approx(
        np.array([distribution.pmf(COUNTS) for distribution in distributions]), abs=1e-11
    )
    assert Distributions.poisson(0.5).crps(1) == pytest.approx([0.3762], abs=1e-4)


def test_samples_and_probabilities_give_their_frequencies():
    sampled = Distributions.from_samples([[[3, 0, 3, 1]], [[2.0, 2, 2, 2]]])
    listed = Distributions.from_probabilities([[0.25, 0.25, 0, 0.5], [0, 0, 1, 0]])
    for batch in sampled, listed:
        assert table(batch, range(4)).tolist() == [[0.25, 0.25, 0, 0.5], [0, 0, 1, 0]]
        assert batch.mean.tolist() == [1.75, 2]
    assert sampled.log_probability(2) == pytest.approx(np.log([1 / 8, 1]))


def test_quantiles_come_back_rounded():
    batch = Distributions.from_quantiles(LEVELS[::-1], np.flip(QUANTILES, axis=1))
    assert batch.quantiles(LEVELS).tolist() == np.round(QUANTILES).tolist()
    assert batch.quantiles([0.7])[2] == round((90 + 300.7) / 2)
    assert Distributions.from_quantiles([0.5], [[4]]).cdf(4) == 1


def test_cells_read_as_their_counts_listed_one_by_one():
    cells = Distributions.from_quantiles(LEVELS, QUANTILES)
    singles = Distributions.from_probabilities(table(cells).clip(0))
    levels, weights = np.linspace(0.013, 0.997, 30), np.array([[0.3, 0.7], [0.6, 0.4]])
    assert cells.mean == pytest.approx(singles.mean)
    assert cells.quantiles(levels).tolist() == singles.quantiles(levels).tolist()
    for count in 0, 5, 60, 333, 900:
        assert cells.crps(count) == pytest.approx(singles.crps(count))
        assert cells.shortfall(count + 0.3) == pytest.approx(singles.shortfall(count + 0.3))
    both = Distributions.gather([(np.array([0, 2, 4, 6]), cells), (np.arange(1, 8, 2), singles)])
    order = np.array([4, 3, 6, 5])
    assert table(both.take(order).mixed(weights)) == pytest.approx(
        table(singles.take(order // 2).mixed(weights))
    )
    ours, theirs = (ServiceCurves.of(Distributions.zeros(4), each, 1) for each in (cells, singles))
    assert ours.cycle_demand == pytest.approx(theirs.cycle_demand)
    assert (ours.levels(service_level=0.77) == theirs.levels(service_level=0.77)).all()
    drawn = independent_draws(cells, np.arange(4, dtype=np.uint64), 20_000, 1)
    assert (drawn <= 150).mean(axis=(1, 2)) == pytest.approx(cells.cdf(150), abs=0.015)


def test_sums_are_convolutions():
    periods = Distributions.from_quantiles(LEVELS, QUANTILES)
    totals, each = convolved(periods, np.array([[2, 0], [1, 2]])), table(periods)
    sums = np.convolve(each[0], each[1]), COUNTS == 0, each[2], np.convolve(each[2], each[3])
    assert table(totals) == pytest.approx(np.array([row[:400] for row in sums]), abs=1e-12)
    huge = Distributions.negative_binomial([1e6, 2e6], [1e6 + 1e10, 2e6 + 2e10])
    expected = stats.nbinom(300, 1 / (1 + 1e4)).ppf(LEVELS)
    assert convolved(huge, np.array([[2]])).quantiles(LEVELS)[0] == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        ("poisson", ([1, np.nan],), r"mean must be from 0 .* not nan at \[1\]"),
        ("poisson", (-1,), "not -1"),
        ("negative_binomial", ([1, 2], [1, 2, 3]), "one shape"),
        ("from_samples", ([[1, 2.5]],), r"whole numbers .* at \[0, 1\]"),
        ("from_samples", ([[1, 2], [3]],), "rectangular"),
        ("from_samples", ([],), "last axis"),
        ("from_quantiles", ([0.1, 0.9], [3, 2]), "uncrossed"),
        ("from_quantiles", ([0.1, 0.1], [2, 3]), "distinct"),
        ("from_quantiles", ([0.1, 1], [2, 3]), "strictly between"),
        ("from_quantiles", ([0.5], [2, 3]), "one entry for each level"),
        ("from_probabilities", ([0.5, 0.4],), "must be 1, not 0.9"),
    ],
)
def test_bad_arguments_are_refused_by_name(make, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(Distributions, make)(*arguments)


@pytest.mark.parametrize("level", [95, -1, np.nan])
def test_a_quantile_level_must_be_a_probability(level):
    with pytest.raises(InputError, match="levels must be from 0 to 1"):
        Distributions.poisson([1.0]).quantiles([level])
