"""The demand series that every reader returns and every model takes, with their covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import (
    Bools,
    Floats,
    Ints,
    Singles,
    offsets_of,
    ragged_window,
    ranges,
)
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted

_WEEK, _WEEKS_EXAMINED = 7, 4


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named columns for the series of a catalogue, reaching to period `periods` − 1.

    Series i has the rows `values[offsets[i] : offsets[i + 1]]`, one a period. All series end
    together, which may be after their demand does. NaN is a value that is not known. A flag is 0
    or 1, or a share where records were summed. A category is its place in `categories[name]`,
    where an empty cell is the label "".
    """

    names: tuple[str, ...]
    categories: Mapping[str, tuple[str, ...]]  # Of the columns that hold no numbers.
    values: Singles  # With a column for each name.
    offsets: Ints
    periods: int

    def take(self, rows: Ints) -> Self:
        lengths = np.diff(self.offsets)[rows]
        values = self.values[ranges(self.offsets[rows], lengths)]
        return replace(self, values=values, offsets=offsets_of(lengths))

    def slice(self, start: int, stop: int) -> Self:
        offsets = self.offsets[start : stop + 1]
        values = self.values[offsets[0] : offsets[-1]]
        return replace(self, values=values, offsets=offsets - offsets[0])

    def window(self, start: int, stop: int) -> Singles:
        """Periods `start` to `stop` − 1, with shape (series, periods, names)."""
        return ragged_window(self.values, self.offsets, start - self.periods, stop - self.periods)

    def columns(self, lengths: Ints) -> list[pl.Series]:
        """So many of each series' first periods, with categories by their labels."""
        rows, columns = self.values[ranges(self.offsets[:-1], lengths)], []
        for name, values in zip(self.names, rows.T, strict=True):
            column = pl.Series(name, values, nan_to_null=True)
            if name in self.categories:
                labels = [label or None for label in self.categories[name]]
                column = pl.Series(name, labels, pl.String).gather(column.cast(pl.UInt32))
            columns.append(column)
        return columns


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Demand series on one calendar, in the order of their ids.

    Series i is `values[offsets[i] : offsets[i + 1]]`: whole numbers, and NaN for a missing period.
    Series start when they will, and all end at the calendar's last period.
    """

    ids: pl.Series
    calendar: Calendar
    values: Floats
    offsets: Ints
    attributes: pl.DataFrame = field(default_factory=pl.DataFrame)  # A row a series, if any.
    notes: tuple[str, ...] = ()
    covariates: Covariates | None = None  # Known ahead, so `until` leaves them whole.
    # Where fractions are kept, the counts that make one of each series' own units: 10 for tenths.
    counts_per_unit: Floats | None = None
    changed_by_rounding: Bools | None = None  # Where it moved a series' total by over a tenth.
    _item_attributes: pl.DataFrame | None = None
    _key_columns: tuple[str, ...] = ()  # The attributes that the ids were joined from, if several.

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        periods = counted(self.calendar.periods, self.calendar.frequency)
        return f"<Catalogue of {len(self):,} series over {periods}>"

    @property
    def item_attributes(self) -> pl.DataFrame:
        """`attributes` and, within a job, the columns of the items file.

        Where they are known, `unit_cost` is then the cost of one of the item's own units and
        `lead_time` is in periods, whatever the files call them.
        """
        return self.attributes if self._item_attributes is None else self._item_attributes

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def value_periods(self) -> Ints:
        """The period of each of the values."""
        return ranges(self.calendar.periods - self.lengths, self.lengths)

    @cached_property
    def observed_periods(self) -> Floats:
        return self.sum_by_series(~np.isnan(self.values))

    @cached_property
    def demand_periods(self) -> Floats:
        return self.sum_by_series(self.values > 0)

    @cached_property
    def total_demand(self) -> Floats:
        return self.sum_by_series(np.fmax(self.values, 0.0))

    @cached_property
    def peak_demand(self) -> Floats:
        return self._reduce(np.fmax, np.fmax(self.values, 0.0))

    def sum_by_series(self, terms: np.ndarray) -> Floats:
        """Sum, for each series, terms that are laid out like `values`."""
        return self._reduce(np.add, terms)

    def take(self, rows: Ints) -> Self:
        """These series only."""
        lengths = self.lengths[rows]
        return replace(
            self,
            ids=self.ids.gather(rows),
            values=self.values[ranges(self.offsets[rows], lengths)],
            offsets=offsets_of(lengths),
            attributes=self.attributes[rows] if self.attributes.width else self.attributes,
            covariates=self.covariates and self.covariates.take(rows),
            counts_per_unit=_part(self.counts_per_unit, rows),
            changed_by_rounding=_part(self.changed_by_rounding, rows),
            _item_attributes=_part(self._item_attributes, rows),
        )

    def slice(self, start: int, stop: int) -> Self:
        """Series `start` to `stop` − 1, sharing their memory with this catalogue."""
        offsets = self.offsets[start : stop + 1]
        return replace(
            self,
            ids=self.ids[start:stop],
            values=self.values[offsets[0] : offsets[-1]],
            offsets=offsets - offsets[0],
            attributes=self.attributes[start:stop],
            covariates=self.covariates and self.covariates.slice(start, stop),
            counts_per_unit=_part(self.counts_per_unit, slice(start, stop)),
            changed_by_rounding=_part(self.changed_by_rounding, slice(start, stop)),
            _item_attributes=_part(self._item_attributes, slice(start, stop)),
        )

    def until(self, periods: int) -> Self:
        """What was known after the calendar's first `periods`. A later series is left empty."""
        lengths = np.maximum(self.lengths - (self.calendar.periods - periods), 0)
        return replace(
            self,
            calendar=self.calendar.until(periods),
            values=self.values[ranges(self.offsets[:-1], lengths)],
            offsets=offsets_of(lengths),
        )

    def window(self, start: int, stop: int) -> Floats:
        """Demand in periods `start` to `stop` − 1, a row a series, with NaN where there is none."""
        end = self.calendar.periods
        return ragged_window(self.values, self.offsets, start - end, stop - end)

    def to_frame(self) -> pl.DataFrame:
        """The long table `unique_id, ds, y` and any covariates, with null for a missing period."""
        series = np.repeat(np.arange(len(self)), self.lengths)
        demand = pl.Series(self.values, nan_to_null=True).cast(pl.Int64)
        if self.counts_per_unit is not None:
            demand = pl.Series(self.values / self.counts_per_unit[series], nan_to_null=True)
        labels = self.calendar.labels(self.value_periods)
        frame = pl.DataFrame({"unique_id": self.ids.gather(series), "ds": labels, "y": demand})
        return frame.hstack(self.covariates.columns(self.lengths)) if self.covariates else frame

    def _reduce(self, operation: np.ufunc, terms: np.ndarray) -> Floats:
        result, started = np.zeros(len(self)), self.lengths > 0
        result[started] = operation.reduceat(terms, self.offsets[:-1][started], dtype=np.float64)
        return result


def _part(by_series: Any, rows: Ints | slice) -> Any:
    return None if by_series is None else by_series[rows]


def joined(parts: Sequence[Catalogue]) -> Catalogue:
    """The parts follow one another in the order of the ids, and are alike but for their series."""
    covariates = [part.covariates for part in parts if part.covariates]
    known = [part._item_attributes for part in parts if part._item_attributes is not None]
    return replace(
        parts[0],
        ids=pl.concat([part.ids for part in parts], rechunk=True),
        values=np.concatenate([part.values for part in parts]),
        offsets=offsets_of(np.concatenate([part.lengths for part in parts])),
        attributes=pl.concat([part.attributes for part in parts], rechunk=True),
        covariates=_joined_covariates(covariates) if covariates else None,
        counts_per_unit=_end_to_end([part.counts_per_unit for part in parts]),
        changed_by_rounding=_end_to_end([part.changed_by_rounding for part in parts]),
        _item_attributes=pl.concat(known, rechunk=True) if known else None,
    )


def _joined_covariates(parts: Sequence[Covariates]) -> Covariates:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    return replace(
        parts[0], values=np.concatenate([each.values for each in parts]), offsets=offsets
    )


def _end_to_end(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    given = [array for array in arrays if array is not None]
    return np.concatenate(given) if given else None


def check_future(history: Catalogue, periods: Ints | int) -> None:
    """Refuse unless every covariate is known for the next `periods` of each series."""
    if history.covariates is None:
        return
    now, needed = history.calendar.periods, np.broadcast_to(periods, len(history))
    coming = history.covariates.window(now, now + int(needed.max(initial=0)))
    unknown = np.isnan(coming) & (np.arange(coming.shape[1]) < needed[:, None])[:, :, None]
    if unknown.any() and history.calendar.frequency == "day":
        unknown &= ~_closed_days(history.covariates, now)[:, np.arange(coming.shape[1]) % _WEEK]
    if unknown.any():
        row, step, column = (int(each[0]) for each in unknown.nonzero())
        raise InputError(
            f"The covariate {history.covariates.names[column]!r} has no value for item "
            f"{history.ids[row]!r} in {history.calendar.labels(np.array([now + step])).item()}. "
            f"Give --future a table that covers its next {counted(needed[row], 'period')}."
        )


def _closed_days(covariates: Covariates, now: int) -> Bools:
    """By series, each of the coming seven days, and covariate.

    A business that has had rows for most days, and none for Sundays, has none for those to come.
    """
    known = ~np.isnan(covariates.window(now - _WEEK * _WEEKS_EXAMINED, now))
    shares = known.reshape(len(known), _WEEKS_EXAMINED, _WEEK, -1).mean(axis=1)
    return np.asarray((shares == 0) & (shares.mean(axis=1, keepdims=True) > 0.5))
