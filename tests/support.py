"""Small builders that many tests share."""

import os
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from intermittent_engine.arrays import offsets_of
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue

ROOT = Path(__file__).parent.parent


def catalogue_of(*series):
    """Monthly series that end together, with ids s00000, s00001, ...; None is a missing period."""
    lengths = np.array([len(each) for each in series], np.int64)
    return Catalogue(
        ids=pl.Series("unique_id", [f"s{row:05}" for row in range(len(series))]),
        calendar=Calendar("month", date(2020, 1, 1), int(lengths.max())),
        values=np.concatenate([np.array(each, np.float64) for each in series]),
        offsets=offsets_of(lengths),
    )


def dense(distributions, row, size):
    """P(0), ..., P(size − 1) of one row."""
    counts, probabilities, _ = distributions.take(np.array([row])).flattened()
    return np.bincount(counts[counts < size], probabilities[counts < size], minlength=size)


def real_data(name):
    """A third-party file. Without it a test skips, unless a skip would hide in CI."""
    folder = os.environ.get("INTERMITTENT_ENGINE_DATA")
    if folder and (Path(folder) / name).exists():
        return Path(folder) / name
    reason = f"{name} is not in the folder that INTERMITTENT_ENGINE_DATA names"
    return pytest.fail(reason) if folder and os.environ.get("CI") else pytest.skip(reason)
