import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.random import binomial, gamma, poisson
from intermittent_engine.kernels.vector import LANES, load, splat, store
from intermittent_engine.kernels.vector_random import large_poisson
from intermittent_engine.models.registry import parse_model
from tests.support import catalogue_of


def draws(function, *arguments):
    stream = np.array([7], np.uint64)
    return np.array([function(stream, *arguments) for _ in range(30_000)])


@pytest.mark.parametrize(
    ("function", "arguments", "reference"),
    [
        *((poisson, (mean,), stats.poisson(mean)) for mean in (0.3, 9.9, 10.0, 250.0, 1e7)),
        *(
            (binomial, (float(trials), chance), stats.binom(trials, chance))
            for trials, chance in [
                (5, 0.4),
                (21, 0.5),
                (100_000, 5e-5),
                (100_000, 0.3),
                (900, 0.97),
            ]
        ),
        *((gamma, (shape,), stats.gamma(shape)) for shape in (0.05, 1.0, 40.0)),
    ],
)
def test_draws_follow_their_distribution(function, arguments, reference):
    sample = draws(function, *arguments)
    edges = reference.ppf([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    expected = reference.cdf(edges)
    error = np.sqrt(expected * (1 - expected) / len(sample)) + 1e-12
    assert np.abs(((sample[:, None] <= edges).mean(axis=0) - expected) / error).max() < 4


def test_a_certain_binomial():
    assert set(draws(binomial, 12.0, 1.0)) == {12}
    assert set(draws(binomial, 12.0, 0.0)) == {0}


def test_streams_are_keyed_by_seed_id_and_purpose_alone():
    ids = pl.Series(["007", "7", "Ø12", ""])
    keys = Sampling(1).keys(ids, "a")
    assert list(Sampling(1).keys(ids.reverse(), "a")) == list(keys[::-1])
    assert len({*keys, *Sampling(2).keys(ids, "a"), *Sampling(1).keys(ids, "b")}) == 12


@pytest.mark.parametrize("rate", [32.0, 100.0, 1e6])
def test_the_expansion_gives_the_poisson_quantiles(rate):
    counts = np.round(rate + np.sqrt(rate) * np.linspace(-4.5, 5, LANES))
    cdf = stats.poisson.cdf(counts, rate)
    margin = np.minimum(1e-5, 0.1 * np.minimum(cdf, 1 - cdf))
    assert (_large_poissons(rate, stats.norm.ppf(cdf - margin)) <= counts).all()
    assert (_large_poissons(rate, stats.norm.ppf(cdf + margin)) > counts).all()


@kernel
def _large_poissons(rate, normals):
    store(normals, 0, large_poisson(splat(rate), load(normals, 0)))
    return normals


@pytest.mark.parametrize(("rate", "b"), [(40, None), (1e5, None), (30, 0.2), (3, 0.01), (1e4, 1)])
def test_vectors_of_wide_counts_follow_their_distribution(rate, b):
    name = f"negbin-static:level={rate},b={b}" if b else f"poisson-static:level={rate}"
    distribution = stats.nbinom(rate * b, b / (1 + b)) if b else stats.poisson(rate)
    drawn = parse_model(name).fit(catalogue_of([None])).sample_paths(4, Sampling(paths=100_000))
    counts = distribution.ppf([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.999])
    reached = [(drawn <= count).mean() for count in counts]
    assert reached == pytest.approx(distribution.cdf(counts), abs=0.003)
