"""What an order-up-to level buys: Snyder, Ord & Beaumont (2012), section 7, for any review period.

With lead time L, review period R and D(k) the demand of the next k periods, a level S gives

    cycle service level = P(D(L + R) ≤ S)
    fill rate = 1 − (E[(D(L + R) − S)⁺] − E[(D(L) − S)⁺]) ÷ (E[D(L + R)] − E[D(L)])
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of, ranges
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.kernels.inventory import Corners, least_levels, service_at, service_corners
from intermittent_engine.kernels.parametric import MIN_RATE

_NO_DEMAND = 1.01 * MIN_RATE  # The floor under a model's rate is a safeguard, not a forecast.
_BEYOND_ALL = 2.0**60


class Service(NamedTuple):
    filled: Floats  # The units of a cycle's demand that are expected to be met from stock.
    service_level: Floats


@dataclass(frozen=True)
class ServiceCurves:
    """Service as a function of the stock level, with a row an item."""

    corners: Corners
    protected_demand: Floats  # E[D(L + R)], which safety stock is measured from.
    review_period: int

    @classmethod
    def of(cls, before: Distributions, through: Distributions, review_period: int) -> Self:
        """From D(L) and D(L + R)."""
        corners = service_corners(before.atoms, through.atoms, through.mean - before.mean)
        return cls(corners, through.mean, review_period)

    @classmethod
    def at_points(
        cls, levels: Floats, service: Service, demand: Floats, protected: Floats, review_period: int
    ) -> Self:
        """Known only at a few levels of each item, given with a row an item in any order."""
        order, items = np.argsort(levels, axis=1, kind="stable"), len(levels)
        ends = np.full(items, _BEYOND_ALL), demand, np.ones(items)
        points, filled, covered = (
            np.column_stack([np.take_along_axis(values, order, axis=1), end]).ravel()
            for values, end in zip((levels, *service), ends, strict=True)
        )
        offsets, is_sparse = np.arange(items + 1) * (levels.shape[1] + 1), np.ones(items, np.bool_)
        corners = Corners(points.astype(np.int64), filled, covered, offsets, ~is_sparse, is_sparse)
        return cls(corners, protected, review_period)

    @classmethod
    def gather(cls, parts: Sequence[tuple[Ints, Self]]) -> Self:
        """One batch from parts, each with the items that it stands for."""
        order, curves = (
            np.argsort(np.concatenate([rows for rows, _ in parts])),
            [c for _, c in parts],
        )
        if len(parts) == 1 and (np.diff(order) == 1).all():
            return curves[0]
        every = Corners(*map(np.concatenate, zip(*(each.corners for each in curves), strict=True)))
        lengths = np.concatenate([np.diff(each.corners.offsets) for each in curves])
        index = ranges(offsets_of(lengths)[order], lengths[order])
        points = every.levels[index], every.filled[index], every.covered[index]
        corners = Corners(
            *points, offsets_of(lengths[order]), every.coarse[order], every.sparse[order]
        )
        protected = np.concatenate([each.protected_demand for each in curves])[order]
        return cls(corners, protected, curves[0].review_period)

    def __len__(self) -> int:
        return len(self.protected_demand)

    @property
    def cycle_demand(self) -> Floats:
        """The demand expected in the R periods that an order placed now has to serve."""
        return self.corners.filled[self.corners.offsets[1:] - 1]

    @property
    def expects_demand(self) -> Bools:
        return self.cycle_demand > _NO_DEMAND * self.review_period

    def levels(self, *, fill_rate: ArrayLike = 0.0, service_level: ArrayLike = 0.0) -> Ints:
        """The smallest whole levels that meet both targets, given for all items or for each."""
        fill_rates = np.where(self.expects_demand, fill_rate, 0.0)
        return least_levels(self.corners, fill_rates, np.full(len(self), service_level, np.float64))

    def at(self, levels: Ints, rows: Ints | None = None) -> Service:
        """The service of one level for each item, or for each of these rows."""
        rows = np.arange(len(self)) if rows is None else rows
        return Service(*service_at(self.corners, rows, np.ascontiguousarray(levels)))


@dataclass(frozen=True)
class Sales:
    """E[min(D, y)], the units that a stock of y is expected to sell, for a demand D a row."""

    curves: ServiceCurves

    @classmethod
    def of(cls, demand: Distributions) -> "Sales":
        return cls(ServiceCurves.of(Distributions.zeros(len(demand)), demand, 1))

    @property
    def mean(self) -> Floats:
        return self.curves.cycle_demand

    def at(self, stock: Ints, rows: Ints) -> Floats:
        return self.curves.at(np.maximum(stock, 0), rows).filled + np.minimum(stock, 0)
