"""Split series into batches whose distributions fit in memory, however large the demand."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, starmap

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.prediction import Sampling, lists_every_count
from intermittent_engine.models.base import Estimator

_ATOMS_PER_BATCH = 6_000_000
_ATOMS_IN_CELLS, _ATOMS_FOR_QUANTILES = 1024.0, 128.0  # For a row, in a batch of wide ones.
# A tail reaches far beyond a series' largest demand, and the further the larger that is.
_ATOMS_PER_UNIT_OF_PEAK, _PEAK_POWER = 15, 1.2
_MOST_ATOMS_PER_ROW = 2**19
_EXACT = Sampling(exact=True)


def batches(
    catalogue: Catalogue,
    models: Iterable[Estimator],
    rows_per_series: int,
    sampling: Sampling = _EXACT,
) -> Iterator[Catalogue]:
    """Consecutive parts of the catalogue, for predictions with this many rows a series."""
    width = np.max([_atoms_per_row(catalogue, model, sampling) for model in models], axis=0)
    batch_of_series = np.cumsum(width * rows_per_series) // _ATOMS_PER_BATCH
    edges = [0, *(np.flatnonzero(np.diff(batch_of_series)) + 1).tolist(), len(catalogue)]
    return iter([catalogue]) if len(edges) == 2 else starmap(catalogue.slice, pairwise(edges))


def _atoms_per_row(catalogue: Catalogue, model: Estimator, sampling: Sampling) -> Floats:
    if model.capabilities.bounded_rows and not lists_every_count(sampling):
        is_whole = sampling.levels is None or model.capabilities.may_simulate
        return np.full(len(catalogue), _ATOMS_IN_CELLS if is_whole else _ATOMS_FOR_QUANTILES)
    peak = np.maximum(catalogue.peak_demand, model.assumed_peak(catalogue))
    return np.minimum(_ATOMS_PER_UNIT_OF_PEAK * (peak + 1) ** _PEAK_POWER, _MOST_ATOMS_PER_ROW)
