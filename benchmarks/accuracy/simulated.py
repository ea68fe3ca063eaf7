"""Simulated spare parts, whose true demand is known, to check the pooled model's upper tail."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.models.base import Estimator
from intermittent_engine.models.registry import parse_model

CRITICAL_RATIO = 0.98
_MONTHS, _SPAN, _FUTURES = 48, 4, 300


@dataclass(frozen=True)
class Spares:
    catalogue: Catalogue
    futures: Ints  # Draws of each part's total over the next `_SPAN` months.

    @classmethod
    def simulated(cls, parts: int) -> Self:
        """Dear parts tend to be used in ones and cheap ones in lots. One in seven is never used."""
        random = np.random.default_rng(0)
        dearness, own = random.normal(size=(2, parts, 1))
        chance = random.gamma(1.2, 0.06, (parts, 1)) * (random.random((parts, 1)) > 1 / 7)
        in_lots = random.logistic(size=(parts, 1)) > 0.3 + 1.2 * dearness
        extra = in_lots * np.exp(1.2 - 0.8 * dearness + 0.7 * own)
        shape = parts, _MONTHS + _SPAN * _FUTURES
        sizes = 1 + random.poisson(extra * random.gamma(1.5, 1 / 1.5, shape))
        past, coming = np.hsplit(sizes * (random.random(shape) < chance), [_MONTHS])
        catalogue = Catalogue(
            pl.Series("unique_id", range(parts)),
            Calendar("month", date(2020, 1, 1), _MONTHS),
            past.astype(float).ravel(),
            np.arange(parts + 1) * _MONTHS,
            pl.DataFrame({"unit_cost": np.exp(4 + 2 * dearness[:, 0])}),
        )
        return cls(catalogue, coming.reshape(parts, _FUTURES, _SPAN).sum(axis=2))

    @property
    def kinds(self) -> dict[str, Bools]:
        history, costs = self.catalogue, self._costs
        return {
            "The dearest tenth": costs > np.quantile(costs, 0.9),
            "The cheapest tenth": costs < np.quantile(costs, 0.1),
            "Three or more single units": (history.demand_periods > 2) & (history.peak_demand == 1),
            "Lots of ten or more": history.peak_demand >= 10,
            "Never used": history.demand_periods == 0,
        }

    @property
    def best_levels(self) -> Floats:
        return np.quantile(self.futures, CRITICAL_RATIO, axis=1, method="inverted_cdf")

    def totals(self, model: Estimator, history: Catalogue | None = None) -> Distributions:
        history = history or self.catalogue
        spans = np.full((len(history), 1), _SPAN)
        return model.fit(history).predict(0, spans, Sampling(exact=True)).totals

    def levels(self, model: Estimator) -> Floats:
        return self.totals(model).quantiles([CRITICAL_RATIO])[:, 0]

    def exceeded(self, levels: Floats) -> Floats:
        """The true chance that each part's total is above its level."""
        return (self.futures > levels[:, None]).mean(axis=1)

    def cost(self, levels: Floats) -> float:
        """The true mean cost of stock and shortages, in proportion to unit costs."""
        gaps = self.futures - levels[:, None]
        losses = np.maximum(CRITICAL_RATIO * gaps, (CRITICAL_RATIO - 1) * gaps)
        return float(self._costs @ losses.mean(axis=1))

    @property
    def _costs(self) -> Floats:
        return self.catalogue.attributes["unit_cost"].to_numpy()


def tail_rows() -> Iterator[list[str]]:
    spares = Spares.simulated(3_000)
    yield ["Features", "Cost ÷ the least", *spares.kinds]
    for features in ("unit_cost",), ():
        totals = spares.totals(parse_model("pooled").learn(spares.catalogue, (), 2, features))
        levels = totals.quantiles([CRITICAL_RATIO])[:, 0]
        found, expected = spares.exceeded(levels), 1 - totals.cdf(levels)
        yield [
            ", ".join(features) or "None",
            f"{spares.cost(levels) / spares.cost(spares.best_levels):.2f}",
            *(f"{found[m].mean():.1%} / {expected[m].mean():.1%}" for m in spares.kinds.values()),
        ]
