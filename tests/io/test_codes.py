"""The look-ups against Python's own."""

import numpy as np
import polars as pl
import pytest

from intermittent_engine.io.codes import Index, encode, runs


@pytest.mark.parametrize("dtype", [pl.String, pl.Int64, pl.Float64])
def test_index(dtype):
    random = np.random.default_rng(0)
    distinct = pl.Series([None, *random.permutation(9000)[:6000].tolist()]).cast(dtype)
    values = pl.Series([*random.integers(0, 9000, 20_000).tolist(), None]).cast(dtype)
    rows = {value: row for row, value in enumerate(distinct)}
    assert Index(distinct).positions(values).tolist() == [rows.get(each, -1) for each in values]


@pytest.mark.parametrize("dtype", [pl.String, pl.Int64, pl.Date])
@pytest.mark.parametrize("spread", [50, 2_000_000])
def test_encode(dtype, spread):
    column = pl.Series(np.random.default_rng(1).integers(-9, spread, 100)).cast(dtype)
    distinct, codes = encode(column)
    assert distinct.to_list() == sorted(set(column))
    assert distinct.gather(codes).equals(column)


@pytest.mark.parametrize("length", [1, 5])
def test_runs(length):
    column = pl.Series(np.arange(100_000) // length % 7)
    values, codes = runs(column)
    assert len(values) == len(column) // length
    assert values.gather(codes).equals(column)
