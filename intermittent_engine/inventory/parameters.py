"""Each item's parameters: lead time, costs, packs, targets and present stock."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.diagnostics import Remarks, note
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.inventory.lead_times import lead_time_distributions
from intermittent_engine.inventory.spans import Spans

TARGETS = ("fill_rate", "service_level", "target")
COSTS = ("holding_cost", "shortage_cost", "order_cost")
_QUANTITIES = (
    *("on_hand", "reserved", "backorders", "on_order", "incoming", "minimum_order", "pack_size"),
    *("current_min", "current_max", "current_quantity"),
)
_FOR_A_UNIT = ("unit_cost", "holding_cost", "shortage_cost")
DECIMALS = 6  # Beyond these, a quantity times a power of ten is only rounding error.
_MOST_PACKS_TOGETHER = 10


@dataclass(frozen=True)
class ItemParameters:
    """A row an item, with null for what is not known.

    Quantities and costs are in the counts of the item's demand series, of which `per_unit` make one
    of its own units. Lead times are in open periods.
    """

    whole: pl.DataFrame
    rows: Ints | slice = field(default_factory=lambda: slice(None))  # Those that are meant.
    # Batches are many and small, so they share the whole frame's columns as arrays.
    _arrays: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def in_counts(cls, frame: pl.DataFrame, per_unit: Floats | None) -> tuple[Self, Remarks]:
        """From parameters in the items' own units. An order is a whole number of counts."""
        frame = frame.with_columns(per_unit=1.0 if per_unit is None else per_unit)
        frame = frame.with_columns(
            (pl.col(_QUANTITIES) * pl.col("per_unit")).round(DECIMALS),
            pl.col(_FOR_A_UNIT) / pl.col("per_unit"),
            own_unit_cost="unit_cost",
        )
        stated = frame["pack_size"].fill_null(0).to_numpy()
        packs = _whole_packs(stated)
        remark = note("pack-not-whole", "its pack size is not whole, so whole lots are ordered")
        return cls(frame.with_columns(pack_size=packs)), {remark: packs != stated}

    def __len__(self) -> int:
        return len(self._positions)

    @cached_property
    def frame(self) -> pl.DataFrame:
        return self.whole[self.rows]

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=self._positions[rows])

    def has(self, name: str) -> Bools:
        known = self._kept(f"has {name}", lambda: self.whole[name].is_not_null().to_numpy())
        return known[self.rows]

    def numbers(self, name: str) -> Floats:
        return self._kept(name, lambda: self.whole[name].fill_null(0.0).to_numpy())[self.rows]

    @property
    def ids(self) -> pl.Series:
        return self.whole["unique_id"][self.rows]

    @property
    def has_target(self) -> Bools:
        return np.asarray(np.any([self.has(name) for name in TARGETS], axis=0))

    @property
    def has_costs(self) -> Bools:
        return (self.numbers("holding_cost") > 0) & (self.numbers("shortage_cost") > 0)

    @property
    def is_critical(self) -> Bools:
        every = self._kept("critical", lambda: self.whole["critical"].fill_null(False).to_numpy())
        return every[self.rows]

    @property
    def is_retired(self) -> Bools:
        return self.has("obsolete") | self.has("replaced_by")

    @cached_property
    def lead_times(self) -> Distributions:
        every = self._kept("lead times", lambda: lead_time_distributions(self.whole["lead_time"]))
        return every.take(self._positions)

    @cached_property
    def usual_lead_times(self) -> Ints:
        return np.round(self.lead_times.mean).astype(np.int64)

    @cached_property
    def lead_spans(self) -> Spans:
        return Spans.of(self.lead_times)

    @cached_property
    def packs(self) -> Ints:
        return np.maximum(self.numbers("pack_size"), 1).astype(np.int64)

    @cached_property
    def least_orders(self) -> Ints:
        """The smallest order that reaches the minimum and fills whole packs."""
        packs = np.maximum(np.ceil(self.numbers("minimum_order") / self.packs), 1)
        return packs.astype(np.int64) * self.packs

    def order_quantities(self, shortage: Floats | Ints) -> Ints:
        """The least order that covers a shortage."""
        packs = np.ceil(np.round(shortage, DECIMALS) / self.packs).astype(np.int64)
        return np.where(packs > 0, np.maximum(packs * self.packs, self.least_orders), 0)

    @cached_property
    def _positions(self) -> Ints:
        return np.arange(len(self.whole))[self.rows]

    def _kept(self, name: str, make: Callable[[], Any]) -> Any:
        if name not in self._arrays:
            self._arrays[name] = make()
        return self._arrays[name]


def _whole_packs(sizes: Floats) -> Floats:
    """The least few packs that make whole counts, as two of 2.5 do; else a pack rounded up."""
    odd, packs = np.flatnonzero(sizes % 1), sizes.copy()
    lots = (sizes[odd, None] * np.arange(1, _MOST_PACKS_TOGETHER + 1)).round(DECIMALS)
    packs[odd] = np.ceil(lots[np.arange(len(odd)), (lots % 1 == 0).argmax(axis=1)])
    return packs
