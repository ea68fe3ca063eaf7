"""What a model predicts, and in how much detail a job asks for it."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Keys
from intermittent_engine.core.source import id_keys
from intermittent_engine.distributions.counts import Distributions


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn: where there is no exact way, or for every model if `always`."""

    seed: int = 0
    paths: int = 100_000
    always: bool = False
    exact: bool = False  # List every count, however wide the distribution.
    levels: tuple[float, ...] | None = None  # If set, only the mean, P(0) and these quantiles hold.

    def keys(self, ids: pl.Series, purpose: str) -> Keys:
        """A random stream for each series, keyed by the seed, its id and a purpose (the model)."""
        digest = hashlib.blake2b(f"{self.seed} {purpose}".encode(), digest_size=8).digest()
        return id_keys(ids, int.from_bytes(digest, "little"))


class Prediction(NamedTuple):
    """Both batches hold all the rows of the first series, then those of the second, and so on."""

    periods: Distributions  # Each of the next `horizon` periods.
    totals: Distributions  # The total of the next `span` periods, for each span.

    def resampled(self, keys: Keys, paths: int) -> "Prediction":
        """What `paths` draws from these exact distributions give, with a stream key a series."""
        periods = np.arange(1, len(self.periods) // max(len(keys), 1) + 1, dtype=np.uint64)
        period_keys = (keys[:, None] + periods).ravel()
        return Prediction(
            self.periods.resampled(period_keys, paths), self.totals.resampled(keys, paths)
        )


def lists_every_count(sampling: Sampling) -> bool:
    """A simulation draws single counts too."""
    return sampling.exact or sampling.always


def levels_of(sampling: Sampling) -> Floats:
    """The ascending levels that will be read, for `list_mixtures`: 1 alone stands for all."""
    return np.ones(1) if sampling.levels is None else np.unique([0.0, *sampling.levels])


def listed(closed_forms: Floats, sampling: Sampling) -> Distributions:
    """One row for each of the `parametric` rows."""
    if lists_every_count(sampling):
        return Distributions.of_parametric(closed_forms)
    return Distributions.of_parametric_in_cells(closed_forms, levels_of(sampling))
