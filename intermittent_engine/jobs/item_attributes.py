"""Give each series the attributes of its item, from the demand file and from `--items`."""

from dataclasses import dataclass, replace

import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.item_data import Defaults, ItemData
from intermittent_engine.inventory.lead_times import lead_time_distributions
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.io.items import read_items
from intermittent_engine.jobs.options.shared import JobConfig

_SERIES_EXAMINED = 2_000
_UNDER_OWN_NAMES = ("unit_cost", "lead_time", "criticality", "supplier")


@dataclass(frozen=True)
class _Attributes:
    item_data: ItemData
    listed: pl.DataFrame | None  # The items file as written, with null where an item's rows differ.

    def added_to(self, chunk: Catalogue) -> Catalogue:
        frame = chunk.ids.to_frame("unique_id").hstack(
            chunk.attributes.drop("unique_id", strict=False)
        )
        if self.listed is not None:
            frame = frame.select(pl.exclude(self.listed.columns[1:]))
            frame = frame.join(self.listed, "unique_id", "left", maintain_order="left")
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
    listed = items and _agreed(items.ids.to_frame().hstack(items.cells.frame))
    return replace(source, completed=_Attributes(item_data, listed).added_to)


def _agreed(rows: pl.DataFrame) -> pl.DataFrame:
    if rows["unique_id"].is_unique().all():
        return rows
    given = pl.exclude("unique_id").drop_nulls()
    return rows.group_by("unique_id").agg(pl.when(given.n_unique() == 1).then(given.first()))
