"""Give each series the attributes of its item, from the demand file and from `--items`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.item_data import Defaults, ItemData, rows_of_items
from intermittent_engine.inventory.lead_times import lead_time_distributions
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.io.items import ItemTable, read_items
from intermittent_engine.io.layout.records import ID_JOINER
from intermittent_engine.io.numbers import with_numbers
from intermittent_engine.jobs.options.shared import JobConfig

_SERIES_EXAMINED = 2_000
_UNDER_OWN_NAMES = ("unit_cost", "lead_time", "criticality", "supplier")


@dataclass(frozen=True)
class _Attributes:
    item_data: ItemData
    listed: pl.DataFrame | None  # The items file as written, with null where an item's rows differ.
    items: ItemTable | None

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.item_data, self.listed, None)  # No worker needs `items`.

    def __call__(self, chunk: Catalogue) -> Catalogue:
        frame = chunk.ids.to_frame("unique_id").hstack(
            chunk.attributes.drop("unique_id", strict=False)
        )
        if self.listed is not None:
            frame = frame.select(pl.exclude(self.listed.columns[1:]))
            own = rows_of_items(self.listed, chunk.ids)
            frame = frame.join(own, "unique_id", "left", maintain_order="left")
        if wanted := [name for name in _UNDER_OWN_NAMES if name in self.item_data.given]:
            given = self.item_data.as_given(chunk)
            frame = frame.with_columns(given[wanted])
            if "lead_time" in wanted:
                texts = given["calendar_lead_time"]
                means = pl.Series(lead_time_distributions(texts).mean)
                frame = frame.with_columns(lead_time=pl.when(texts.is_not_null()).then(means))
        return replace(chunk, _item_attributes=frame.drop("unique_id"))


def with_item_attributes(source: Source, config: JobConfig) -> Source:
    """A source whose catalogues answer `item_attributes`."""
    first = source.chunks(_SERIES_EXAMINED)[0]()
    items = None if config.items is None else read_items(config.items, source.ids, config)
    defaults = Defaults(None, getattr(config, "lead_time_unit", None), config.item_col)
    item_data = ItemData.of(
        first, items, defaults, OpenDays().timescale(source.calendar), for_stock=False
    )
    listed = None
    if items:
        cells = items.cells.frame
        features = pl.DataFrame([cells[name] for name in config.features or () if name in cells])
        cells = cells.with_columns(with_numbers(features, items.style, Notes()))
        listed = _agreed(items.ids.to_frame().hstack(cells).drop_nulls("unique_id")).sort(
            "unique_id"
        )
    return replace(source, completed=_Attributes(item_data, listed, items))


@dataclass(frozen=True)
class WithoutSeries:
    """Gives attributes to items that have no demand series, from their own rows of `--items`.

    A successor comes with the attributes of an item that it replaces. It keeps only the
    `inherited` ones, where it has no value itself, since any other may be that item's own code.
    """

    completed: Callable[[Catalogue], Catalogue] | None
    columns: pl.DataFrame  # The attributes of the demand file, with no rows.
    inherited: frozenset[str]

    @classmethod
    def of(cls, source: Source, inherited: Iterable[str]) -> Self:
        names = frozenset(name.lower() for name in (*inherited, *_UNDER_OWN_NAMES))
        return cls(source.completed, source.take(np.arange(1)).attributes.clear(), names)

    def __call__(self, items: Catalogue) -> Catalogue:
        blanks = pl.DataFrame([each.clear(len(items)) for each in self.columns])
        bare = replace(items, attributes=blanks, _item_attributes=None)
        own = (self.completed(bare) if self.completed else bare).item_attributes
        kept = [c for c in items.item_attributes if c.name.strip().lower() in self.inherited]
        if keys := items._key_columns:
            parts = items.ids.str.splitn(ID_JOINER, len(keys)).struct.rename_fields(keys)
            kept.extend(parts.struct.unnest())
        filled = {
            c.name: pl.col(c.name).fill_null(c.cast(own[c.name].dtype, strict=False))
            for c in kept
            if c.name in own
        }
        return replace(items, _item_attributes=own.with_columns(**filled))


def items_of(source: Source) -> ItemTable | None:
    """The table of `--items`, which is read only once, as it may be a pipe."""
    return source.completed.items if isinstance(source.completed, _Attributes) else None


def _agreed(rows: pl.DataFrame) -> pl.DataFrame:
    if rows["unique_id"].is_unique().all():
        return rows
    given = pl.exclude("unique_id").drop_nulls()
    return rows.group_by("unique_id").agg(pl.when(given.n_unique() == 1).then(given.first()))
