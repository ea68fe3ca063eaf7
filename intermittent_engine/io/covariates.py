"""Covariates in the demand table: their coding, one value a period, and leaks of demand."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints, Singles, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue, Covariates
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.core.source import Source
from intermittent_engine.io.codes import Cells, compacted, encode
from intermittent_engine.io.numbers import Style, is_blank, is_number, read_numbers
from intermittent_engine.io.words import yes_or_no

_MOST_CATEGORIES = 1_000
MERGING_NOTE = note(
    "covariates-merged",
    "Where a period has several records, a covariate is their mean, a flag the share that have it, "
    "and a category the commonest that is not blank.",
)
_SAMPLE_CELLS = 300_000
_FEWEST_PERIODS = 8
_NEARLY_ALL = 0.9
_CLOSE_CORRELATION = 0.95


class Coding(NamedTuple):
    """How the cells of a column become numbers."""

    style: Style
    categories: tuple[str, ...] | None = None
    blank: float = np.nan  # 0 for a flag that is only ever ticked.

    def numbers(self, column: pl.Series, title: str) -> Singles:
        if self.categories is not None:
            distinct, codes = encode(_texts(column))
            places = {label: place for place, label in enumerate(self.categories)}
            return np.array([places[_label(text)] for text in distinct], np.float32)[codes]
        values = _numbers(column, self.style, title)
        return np.where(np.isnan(values), np.float32(self.blank), values)

    def including(self, column: pl.Series) -> "Coding":
        """With any new categories of this column after the known ones, which keep their codes."""
        if self.categories is None:
            return self
        new = set(map(_label, _texts(column).unique())) - set(self.categories)
        return self._replace(categories=(*self.categories, *sorted(new)))


@dataclass(frozen=True, eq=False)
class CovariateColumns:
    codings: Mapping[str, Coding]  # In the order of the first columns of `Cells.further`.
    periods: int  # To the end of the table's own later rows.
    common: Mapping[str, Singles]  # By period, for those that never differ between items.

    def aligned(
        self, catalogue: Catalogue, series: Ints, period: Ints, by: Singles, notes: Notes
    ) -> Covariates:
        """The covariates `by` record, from the first period of each of the catalogue's series."""
        now = catalogue.calendar.periods
        first = now - catalogue.lengths
        offsets = offsets_of(self.periods - first)
        if not (inside := period >= first[series]).all():
            series, period, by = series[inside], period[inside], by[inside]
        places = (offsets[:-1] - first)[series] + period
        if have_repeats(places):
            notes.say(MERGING_NOTE)
        past = ranges(offsets[:-1], catalogue.lengths)
        values = np.empty((offsets[-1], len(self.codings)), np.float32)
        for index, (name, coding) in enumerate(self.codings.items()):
            values[:, index] = merged(places, by[:, index], len(values), coding)
            if name in self.common:
                values[past, index] = self.common[name][catalogue.value_periods]
            unknown = np.count_nonzero(np.isnan(values[past, index]))
            text = f"The covariate {name!r} is not known in {{}}."
            notes.count(unknown, "item-period", note("covariate-unknown", text))
        return Covariates(
            tuple(self.codings), categories_of(self.codings), values, offsets, self.periods
        )


def telling_values(column: pl.Series) -> pl.Series:
    """Enough of a batch's values for `coding_of` to tell what the column holds."""
    if column.dtype.is_numeric():
        blank = [None] * column.has_nulls()
        return pl.Series(column.name, [column.min(), column.max(), *blank], column.dtype)
    return compacted(column.unique())


def coding_of(batches: Iterable[pl.Series], style: Style, title: str) -> Coding:
    values = pl.concat(batches).unique()
    texts = [text for text in _texts(values) if not is_blank(text)]
    words = [text for text in texts if yes_or_no(text) is None and not is_number(text)]
    if not texts and values.dtype == pl.String:
        return Coding(style, ("",))  # The coming periods may yet have an event.
    # A few words among many numbers are slips, which `_numbers` refuses.
    if not words or 4 * len(words) < len(texts) - len(words):
        numbers = _numbers(values, style, title)
        is_ticked = np.array_equal(np.unique(numbers), [1, np.nan], equal_nan=True)
        return Coding(style, blank=0.0 if is_ticked else np.nan)
    if len(texts) > _MOST_CATEGORIES:
        raise InputError(
            f"{title}: column {values.name!r} has {len(texts):,} categories, such as "
            f"{listed(sorted(words), 2)}, and the limit is {_MOST_CATEGORIES:,}. Group them."
        )
    return Coding(style, ()).including(values)


def _texts(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).fill_null("")


def _label(text: str) -> str:
    return "" if is_blank(text.strip()) else text.strip()


def _numbers(column: pl.Series, style: Style, title: str) -> Singles:
    place = f"{title}, column {column.name!r}"
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        values = column.cast(pl.Float32).to_numpy()
    else:
        distinct, codes = encode(_texts(column))
        flags = np.array([yes_or_no(text) for text in distinct], np.float64)
        numbers, unreadable = read_numbers(distinct, style, lambda _: place, Notes())
        if len(faults := np.flatnonzero(unreadable & np.isnan(flags))):
            raise InputError(
                f"{place}: {distinct[int(faults[0])]!r} is not a number or a flag, as the other "
                "values are. Correct it or leave it blank."
            )
        values = pl.Series(np.where(unreadable, flags, numbers)).cast(pl.Float32).to_numpy()[codes]
    if np.isinf(values).any():
        raise InputError(f"{place} has a value that is infinite or far too large. Correct it.")
    return values


def have_repeats(places: Ints) -> bool:
    return not (places[1:] > places[:-1]).all() and bool(np.bincount(places).max() > 1)


def merged(places: Ints, values: Singles, size: int, coding: Coding) -> Singles:
    """The value at each of `size` places, and NaN where no record has one.

    The mean is not weighted by demand, which would then show through it.
    """
    result = np.full(size, np.nan, np.float32)
    if not have_repeats(places):
        result[places] = values
        return result
    known = ~np.isnan(values)
    places, values = places[known], values[known]
    if coding.categories is None:
        counts = np.bincount(places, minlength=size)
        return np.divide(np.bincount(places, values, size), counts, result, where=counts > 0)
    width = len(coding.categories)
    pairs, counts = np.unique(places * width + values.astype(np.int64), return_counts=True)
    places, codes = np.divmod(pairs, width)
    counts[np.array(coding.categories)[codes] == ""] = 0
    order = np.lexsort((codes, -counts, places))
    winners = order[np.diff(places[order], prepend=-1) > 0]
    result[places[winners]] = codes[winners]
    return result


def categories_of(codings: Mapping[str, Coding]) -> dict[str, tuple[str, ...]]:
    return {name: each.categories for name, each in codings.items() if each.categories is not None}


def common_values(
    batches: Iterable[Cells], codings: Mapping[str, Coding], time_periods: Ints, periods: int
) -> dict[str, Singles]:
    """Each period's value of the covariates that are a calendar: the same for all items."""
    by_time = {name: np.full(len(time_periods), np.nan, np.float32) for name in codings}
    records = np.zeros(len(time_periods), np.int64)
    for cells in batches:
        records += np.bincount(cells.time, minlength=len(records))
        for name, values in zip(codings, cells.further.T, strict=False):
            if name in by_time and not _fills_alike(by_time[name], cells.time, values):
                del by_time[name]
        if not by_time:
            break
    past = (time_periods < periods) & (records > 0)
    if 2 * np.count_nonzero(records[past] > 1) < np.count_nonzero(past):
        return {}  # Too few records share a time to tell.
    return {
        name: merged(time_periods[past], values[past], periods, codings[name])
        for name, values in by_time.items()
    }


def _fills_alike(by_time: Singles, time: Ints, values: Singles) -> bool:
    """Enter the values, and tell whether each time still has only one."""
    earlier = by_time.copy()
    by_time[time] = values
    known = ~np.isnan(earlier)
    return np.array_equal(by_time[time], values, equal_nan=True) and np.array_equal(
        by_time[known], earlier[known]
    )


def leak_warnings(source: Source) -> tuple[str, ...]:
    sample = source.sample(_SAMPLE_CELLS // source.calendar.periods)
    covariates = sample.covariates
    assert covariates
    past = covariates.values[ranges(covariates.offsets[:-1], sample.lengths)]
    warnings = []
    for name, values in zip(covariates.names, past.T.astype(np.float64), strict=True):
        labels = covariates.categories.get(name)
        empty = np.isnan(values) if labels and labels[0] else np.isnan(values) | (values == 0)
        if _marks_the_zeros(sample, empty):
            sign = "is blank, absent or 0 just where nothing sold"
        elif not labels and _follows_demand(sample, values):
            sign = "rises and falls with demand, as revenue does"
        else:
            continue
        text = (
            f"The covariate {name!r} {sign}. Unless it is truly known ahead, it gives the answer "
            "away: scores will be too good and forecasts wrong. Give its planned value for every "
            "period, or leave it out of --covariates."
        )
        warnings.append(warning("covariate-leaks", text))
    return tuple(warnings)


def _marks_the_zeros(sample: Catalogue, empty: Bools) -> bool:
    at_zeros, at_sales = empty[sample.values == 0], empty[sample.values > 0]
    if min(len(at_zeros), len(at_sales)) < _FEWEST_PERIODS:
        return False
    return bool(min(at_zeros.mean(), 1 - at_sales.mean()) > _NEARLY_ALL)


def _follows_demand(sample: Catalogue, values: Floats) -> bool:
    """Whether most series correlate with it closely. A strong promotion's flag may do so fairly."""
    both = ~np.isnan(values + sample.values)
    if len(np.unique(values[both])) <= 2:
        return False
    counts = sample.sum_by_series(both)

    def centred(terms: Floats) -> Floats:
        means = sample.sum_by_series(np.where(both, terms, 0)) / np.maximum(counts, 1)
        return np.where(both, terms - means.repeat(sample.lengths), 0)

    x, y = centred(values), centred(sample.values)
    spread = np.sqrt(sample.sum_by_series(x * x) * sample.sum_by_series(y * y))
    telling = (counts >= _FEWEST_PERIODS) & (spread > 0)
    close = telling & (sample.sum_by_series(x * y) > _CLOSE_CORRELATION * spread)
    return bool(2 * close.sum() > telling.sum())
