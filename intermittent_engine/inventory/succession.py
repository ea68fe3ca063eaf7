"""Supersession: an item that replaces others is planned on their histories and its own."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Remarks, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source, catalogues_of
from intermittent_engine.inventory.item_data import ItemData
from intermittent_engine.io.schema import as_written

_INHERITS_DEMAND = note(
    "successor", "planned on the demand of the items that it replaces too, but not on their stock"
)
_INHERITS_STOCK = note(
    "successor-uses-stock",
    "planned on the demand of the items that it replaces too, and their stock is used up first",
)
_GIVES_STOCK = note("stock-to-successor", "its free stock counts as its successor's")
_INHERITED_PARAMETERS = (
    *("lead_time", "lead_time_unit", "receiving_time", "unit_cost", "price_unit"),
    *("supplier", "criticality"),
)


@dataclass(frozen=True)
class Succession:
    replaced: tuple[tuple[Catalogue, pl.Series], ...] = ()  # Histories, with each one's successor.
    newcomers: tuple[Catalogue, ...] = ()  # The successors that have no demand series of their own.
    transfers: pl.DataFrame | None = None  # The stock that each item gains, or gives up.

    @classmethod
    def of(cls, item_data: ItemData, source: Source) -> Self:
        if "replaced_by" not in item_data.given:
            return cls()
        links = [item_data.as_given(part) for part in catalogues_of(source)]
        known = set(pl.concat(each["unique_id"] for each in links))
        rows_given = pl.concat(links if item_data.listed is None else [*links, item_data.listed])
        rows_given = rows_given.unique("unique_id", keep="first", maintain_order=True)
        successors = _last_successors(rows_given)
        own_columns = [
            c for key, c in item_data.attributes.found.items() if key not in _INHERITED_PARAMETERS
        ]
        replaced, newcomers = [], []
        for part in catalogues_of(source):
            old = part.take(np.flatnonzero([item in successors for item in part.ids]))
            names = pl.Series("unique_id", [successors[item] for item in old.ids], part.ids.dtype)
            replaced.append((old, names))
            is_new = [
                first and name not in known
                for first, name in zip(names.is_first_distinct(), names, strict=True)
            ]
            known.update(names)
            if len(rows := np.flatnonzero(is_new)):
                rows = rows[names.gather(rows).arg_sort().to_numpy()]
                newcomers.append(_in_the_place_of(old.take(rows), names.gather(rows), own_columns))
        return cls(tuple(replaced), tuple(newcomers), _transfers(rows_given, successors))

    def inherit(self, chunk: Catalogue) -> Catalogue:
        """The chunk, with each successor's demand raised by that of the items that it replaces."""
        for old, successors in self.replaced:
            wanted = np.flatnonzero(successors.is_in(chunk.ids.implode()).to_numpy())
            if len(wanted):
                rows = successors.gather(wanted).replace_strict(chunk.ids, np.arange(len(chunk)))
                chunk = _added(chunk, old.take(wanted), rows.cast(pl.Int64).to_numpy())
        return chunk

    def is_successor(self, ids: pl.Series) -> Bools:
        successors = pl.concat([ids.clear(), *(names for _, names in self.replaced)])
        return ids.is_in(successors.implode()).to_numpy()

    def remarks(self, ids: pl.Series) -> Remarks:
        moved = pl.Series(dtype=pl.Float64).extend_constant(None, len(ids))
        if self.transfers is not None:
            moved = ids.replace_strict(*self.transfers, default=None, return_dtype=pl.Float64)
        gained, given = (as_written(each.clip(0).replace(0, None)) for each in (moved, -moved))
        without_stock = self.is_successor(ids) & gained.is_null().to_numpy()
        return {_INHERITS_DEMAND: without_stock, _INHERITS_STOCK: gained, _GIVES_STOCK: given}


def _last_successors(parameters: pl.DataFrame) -> dict[Any, Any]:
    """The item at the end of each replaced item's chain."""
    typed = pl.col("replaced_by").cast(parameters["unique_id"].dtype, strict=False)
    following = dict(parameters.select("unique_id", typed).drop_nulls().iter_rows())
    last = {}
    for item in sorted(following):
        chain = [item]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
            if chain[-1] in chain[:-1]:
                loop = " → ".join(repr(str(each)) for each in chain[chain.index(chain[-1]) :])
                raise InputError(
                    f"Items replace each other in a loop: {loop}. "
                    "Clear the successor of the one that is still bought."
                )
        last[item] = chain[-1]
    return last


def _transfers(parameters: pl.DataFrame, successors: dict[Any, Any]) -> pl.DataFrame | None:
    """An item's free stock goes to the end of its chain, if every link is interchangeable."""
    links = parameters.filter(pl.col("interchangeable"), pl.col("fault").is_null())
    reached = _last_successors(links)
    owed = pl.sum_horizontal("reserved", "backorders")
    moves = []
    for item, free in links.select("unique_id", pl.col("on_hand") - owed).drop_nulls().iter_rows():
        if free > 0 and item in reached and reached[item] == successors[item]:
            moves += [(item, -free), (successors[item], free)]
    schema = {"unique_id": parameters["unique_id"].dtype, "transfer": pl.Float64()}
    frame = pl.DataFrame(moves, schema, orient="row").sort(pl.all())
    return frame.group_by("unique_id", maintain_order=True).sum() if moves else None


def _in_the_place_of(old: Catalogue, ids: pl.Series, own_columns: list[str]) -> Catalogue:
    """Series without a history, which keep the groups and covariates of those they replace."""
    blanks = (old.attributes[name].clear(len(old)) for name in own_columns)
    attributes, values = old.attributes.with_columns(blanks), np.full(len(old.values), np.nan)
    return replace(old, ids=ids, values=values, attributes=attributes)


def _added(chunk: Catalogue, old: Catalogue, rows: Ints) -> Catalogue:
    """A period is missing only where it is missing in every history."""
    periods = chunk.calendar.periods
    demand, inherited = chunk.window(0, periods), old.window(0, periods)
    per_unit: Floats | None = None
    if chunk.counts_per_unit is not None and old.counts_per_unit is not None:
        per_unit = chunk.counts_per_unit.copy()
        np.maximum.at(per_unit, rows, old.counts_per_unit)
        demand *= (per_unit / chunk.counts_per_unit)[:, None]
        inherited *= (per_unit[rows] / old.counts_per_unit)[:, None]
    total, observed, lengths = np.nan_to_num(demand), ~np.isnan(demand), chunk.lengths.copy()
    np.add.at(total, rows, np.nan_to_num(inherited))
    np.logical_or.at(observed, rows, ~np.isnan(inherited))
    np.maximum.at(lengths, rows, old.lengths)
    values = np.where(observed, total, np.nan)[np.arange(periods, 0, -1) <= lengths[:, None]]
    return replace(chunk, values=values, offsets=offsets_of(lengths), counts_per_unit=per_unit)
