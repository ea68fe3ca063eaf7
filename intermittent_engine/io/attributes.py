"""The other columns of a table, as one value an item."""

from collections.abc import Callable

import polars as pl

from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed, printable
from intermittent_engine.io import vocabulary
from intermittent_engine.io.codes import compacted
from intermittent_engine.io.layout.records import ID_JOINER, Layout
from intermittent_engine.io.numbers import Style, with_numbers

_MOST_VALUES = 30  # That are remembered of a column that varies.


class AttributeCollector:
    """Keeps each item's value of each column, batch by batch, until the column is seen to vary."""

    def __init__(self) -> None:
        self.varying: dict[str, set[str]] = {}  # With some of the values of those that hold text.
        self._names: list[str] = []
        self._frames: list[pl.DataFrame] = []  # Not merged yet.
        self._merged = pl.DataFrame()

    def add(self, rows: pl.DataFrame) -> None:
        self._names = rows.columns[1:]
        for name in self.varying:
            self._remember(rows[name])
        rows = rows.drop(self.varying)
        if rows.width > 1:
            rows = self._without_runs(rows)
        self._frames.append(rows)
        # Merging only when the new rows outnumber the items keeps the work linear.
        if sum(frame.height for frame in self._frames) > self._merged.height:
            self._items()

    def ids(self) -> pl.Series:
        """In the order of their first records."""
        return self._items()["unique_id"]

    def settle(
        self, layout: Layout, latest: Callable[[str], pl.Series | None], style: Style, notes: Notes
    ) -> pl.DataFrame:
        """The columns that have one value an item, or a latest one, in the order of the ids."""
        items = self._items().sort("unique_id")
        if set(self.varying) & set(layout.ids):
            raise InputError(
                f"Two items have the same id once {listed(layout.ids)} are joined by "
                f"{ID_JOINER!r}. Rename one of them."
            )
        columns = {
            name: latest(name) if name in self.varying else items[name] for name in self._names
        }
        varying = [name for name in self._names if name in self.varying]
        if kept := [name for name in varying if columns[name] is not None]:
            text = f"Kept each item's latest value of {listed(kept)} as an attribute."
            notes.say(note("latest-attributes", text))
        _note_unused([name for name in varying if name not in layout.covariates], kept, notes)
        frame = pl.DataFrame([column for column in columns.values() if column is not None])
        converted = with_numbers(frame.drop(layout.ids, strict=False), style, notes)
        return frame.with_columns(converted).rename(printable)

    def _without_runs(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Most tables list an item's rows together, and neighbours are quick to compare."""
        before = rows.shift()
        same_item = rows.to_series().eq_missing(before.to_series())
        for column in rows.get_columns()[1:]:
            if (same_item & (column != before[column.name])).any():
                self._remember(column)
        rows = rows.drop(self.varying, strict=False)
        differs = (pl.lit(column.ne_missing(before[column.name])) for column in rows)
        return rows.filter(pl.any_horizontal(differs) | (pl.int_range(pl.len()) == 0))

    def _remember(self, column: pl.Series) -> None:
        values = self.varying.setdefault(column.name, set())
        if column.dtype == pl.String and len(values) < _MOST_VALUES:
            values.update(column.unique(maintain_order=True).drop_nulls().head(_MOST_VALUES))

    def _items(self) -> pl.DataFrame:
        if self._frames:
            frames = [self._merged, *self._frames] if self._merged.width else self._frames
            rows = pl.concat(frame.drop(self.varying, strict=False) for frame in frames)
            self._merged, self._frames = pl.DataFrame(map(compacted, self._by_item(rows))), []
        return self._merged

    def _by_item(self, rows: pl.DataFrame) -> pl.DataFrame:
        if rows.to_series().is_sorted():  # Neighbours that agree need no hashing.
            rows = self._without_runs(rows)
            if not (ids := rows.to_series()).eq_missing(ids.shift())[1:].any():
                return rows
        if rows.width == 1:
            return rows.to_series().unique(maintain_order=True).to_frame()
        items = rows.group_by("unique_id", maintain_order=True)
        least, greatest = items.min(), items.max()
        for column in least.get_columns()[1:]:
            if (column != greatest[column.name]).any():
                self._remember(rows[column.name])
        return least.drop(self.varying, strict=False)


def _note_unused(varying: list[str], kept: list[str], notes: Notes) -> None:
    if left_out := [name for name in varying if name not in kept]:
        text = (
            f"Left out {listed(left_out)}: not one value an item. Give --covariates for a column "
            "that is known ahead, or --id-col for each that tells items apart."
        )
        notes.say(note("varying-columns", text))
    if prices := [name for name in varying if name in kept and vocabulary.mentions(name, "money")]:
        text = f"To forecast from the changes in {listed(prices)}, give --covariates."
        notes.say(note("covariate-hint", text))
    if name := next((each for each in varying if vocabulary.is_among(each, "in_stock")), None):
        text = f"If {name!r} is false where the shelf was empty, give --in-stock-col."
        notes.say(note("stock-flag-hint", text))
