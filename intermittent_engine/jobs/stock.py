"""What the plan and backtest jobs share: item parameters, the rules of stock, and batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Remarks
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.item_data import Defaults, ItemData
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.inventory.parameters import TARGETS, ItemParameters
from intermittent_engine.inventory.policies import Hold
from intermittent_engine.inventory.targets import ClassTargets
from intermittent_engine.jobs.item_attributes import items_of
from intermittent_engine.jobs.options.stock import StockConfig, class_targets
from intermittent_engine.models.base import Estimator
from intermittent_engine.models.batches import batches

NO_COSTS = "no holding cost and shortage cost above 0"
_SERIES_EXAMINED = 2_000  # For closed days, and for the unit of lead times.
# An order needs one quantile of the paths, where a forecast needs all of their tail.
_FEWEST_PATHS, _SHARE_OF_PATHS_FOR_COSTS, _SHARE_OF_PATHS_FOR_TARGETS = 1_000, 0.01, 0.04
_DRAWS_PER_BATCH = 4_000_000


@dataclass(frozen=True)
class StockSetup:
    item_data: ItemData
    rules: Rules
    notes: tuple[str, ...]
    hold: Hold
    classes: ClassTargets | None

    @classmethod
    def of(cls, config: StockConfig, source: Source, history: int) -> Self:
        """`history` is the number of periods that may be looked at."""
        sample, calendar = source.sample(_SERIES_EXAMINED).until(history), source.calendar
        days = OpenDays.of(sample)
        items = items_of(source)
        defaults = Defaults(config.lead_time, config.lead_time_unit, config.item_col, config.costs)
        item_data = ItemData.of(sample, items, defaults, days.timescale(calendar))
        lacking = {"holding_cost", "shortage_cost"} - item_data.given - config.costs.keys()
        if config.costs and lacking:
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in sorted(lacking))
            raise InputError(f"Least cost needs {flags} too, or such a column in --items.")
        cycle, loses = days.among(config.review_period), config.unmet == "lost"
        rules = Rules(cycle, loses, not lacking, config.sampling, config.paths, days)
        notes, classes = [*item_data.notes, *days.notes(calendar)], None
        if config.target_by:
            classes = ClassTargets(*class_targets(config.target_by), history)
            classes = classes.surveyed(source.summaries(partial(_class_basis, classes, item_data)))
            notes += classes.notes
        hold = Hold(config.hold_margin, config.hold_saving)
        return cls(item_data, rules, (*notes,), hold, classes)

    def look_up(
        self, chunk: Catalogue, transfers: pl.DataFrame | None = None, own_targets: bool = True
    ) -> tuple[ItemParameters, Remarks]:
        """The chunk's item parameters, with the targets of their classes, and remarks on them."""
        parameters, remarks = self.item_data.look_up(chunk, transfers)
        unset = ("class_target",) if own_targets else ("class_target", *TARGETS)
        blanks = dict.fromkeys(unset, pl.lit(None, pl.Float64))
        frame = parameters.frame.with_columns(**blanks, target_class=pl.lit(None, pl.String))
        if self.classes is None:
            return ItemParameters(frame), remarks
        parameters, on_classes = self.classes.apply(chunk, ItemParameters(frame))
        return parameters, remarks | on_classes

    def aiming(self, *, at_targets: bool, costed: bool) -> Self:
        """With as many paths as the goal needs: a service target lies further out in the tail."""
        share = _SHARE_OF_PATHS_FOR_TARGETS if at_targets else _SHARE_OF_PATHS_FOR_COSTS
        asked = self.rules.sampling.paths
        paths = max(round(share * asked), min(asked, _FEWEST_PATHS))
        return replace(self, rules=replace(self.rules, paths=paths, is_costed=costed))

    def batches(
        self, items: Catalogue, models: Sequence[Estimator], parameters: ItemParameters
    ) -> Iterator[tuple[Ints, Catalogue]]:
        """Batches whose distributions and paths fit in memory, each with its rows of `items`."""
        for rows in self._groups(parameters):
            mixes_first = all(model.capabilities.has_running_totals for model in models)
            held, done = self.rules.rows_predicted(parameters.take(rows), mixes_first), 0
            for batch in batches(items.take(rows), models, held, self.rules.sampling):
                yield rows[done : done + len(batch)], batch
                done += len(batch)

    def _groups(self, parameters: ItemParameters) -> Iterator[Ints]:
        """An item's paths depend on their length, so only equal lengths are drawn together."""
        if not len(rows := np.arange(len(parameters))):
            return
        if not self.rules.loses_sales:
            yield rows
            return
        lengths = parameters.lead_spans.longest + self.rules.cycle
        for length in np.unique(lengths).tolist():
            alike = rows[lengths == length]
            size = max(_DRAWS_PER_BATCH // (length * self.rules.paths_of(length)), 1)
            yield from np.split(alike, np.arange(size, len(alike), size))


def _class_basis(classes: ClassTargets, item_data: ItemData, chunk: Catalogue) -> pl.Series:
    return classes.basis(chunk, item_data.look_up(chunk)[0])
