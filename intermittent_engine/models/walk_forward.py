"""Move a fit through time. Rolling origins, one-step scores and replays all use this loop."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.base import Estimator, Predictor


def walk_forward(
    fit: Predictor, catalogue: Catalogue, origins: Sequence[int], refit: Estimator | None = None
) -> Iterator[Predictor]:
    """The fit at each origin, having seen that many periods of the catalogue and no more.

    `fit` stands at the first origin. Its state takes in one period at a time with the parameters
    held, unless `refit` gives a model that has parameters to estimate again for each series.
    """
    yield fit
    for seen, origin in pairwise(origins):
        if refit is not None and refit.capabilities.estimates_each_series:
            fit = refit.refit(catalogue.until(origin), fit)
        else:
            for demand in catalogue.window(seen, origin).T.copy():
                fit = fit.update(demand)
        yield fit
