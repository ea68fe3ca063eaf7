"""The series that the pooled model learns from, and random draws that depend on their content.

A sample's ids are replaced by keys made from its demand, and it is sorted by them. So its first
rows are a random subsample, no draw depends on an id, and one more item changes no other's draws.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, Keys, offsets_of, ranges
from intermittent_engine.core.catalogue import Catalogue, Covariates
from intermittent_engine.core.source import id_keys, mixed
from intermittent_engine.kernels.pooled.formula import UNSEEN_EXTRA

# Like `map`, but perhaps on threads. Work is cut up alike however many of them there are.
Mapper: TypeAlias = Callable[[Callable[..., Any], Iterable[Any]], Iterator[Any]]

GOLDEN_RATIO = (5**0.5 - 1) / 2  # The fractional parts of its multiples are spread most evenly.


def keyed_by_content(sample: Catalogue, columns: Sequence[str]) -> Catalogue:
    """The sample under its keys, with no future covariates. `columns` are the attributes used."""
    sample = replace(sample, covariates=_past_covariates(sample))
    attributes = (sample.item_attributes[column] for column in columns)
    of_demand = _demand_digests(sample)
    content = [pl.Series(of_demand), *attributes, pl.Series(_covariate_digests(sample))]
    frame = pl.DataFrame({str(at): each for at, each in enumerate(content)})
    order = frame.select(pl.arg_sort_by(frame.columns)).to_series().to_numpy()
    ranked = of_demand[order]
    copy = np.arange(len(ranked)) - np.searchsorted(ranked, ranked)  # Tells equal series apart.
    keys = np.empty_like(ranked)
    keys[order] = mixed(ranked + copy.astype(np.uint64))
    return replace(sample, ids=pl.Series(keys)).take(np.argsort(keys, kind="stable"))


def content_digests(chunk: Catalogue, periods: int, columns: Sequence[str]) -> Keys:
    """A number for each series, from all that is learnt of it in the first `periods`."""
    past = chunk.until(periods) if periods < chunk.calendar.periods else chunk
    digests = _demand_digests(past)
    digests += _covariate_digests(replace(past, covariates=_past_covariates(past)))
    for column in columns:
        if column in chunk.item_attributes.columns:
            labels = chunk.item_attributes[column].cast(pl.String).fill_null("")
            digests = mixed(digests + id_keys(labels, 0))
    return digests


def uniform(keys: Keys, purpose: str) -> Floats:
    """A number from 0 to 1 for each key, unrelated to that for another purpose."""
    return (mixed(mixed(keys) + np.uint64(zlib.crc32(purpose.encode()))) >> np.uint64(11)) / 2**53


def drawn(keys: Keys, count: int, purpose: str) -> Ints:
    """In order, the places of so many of the keys, at random."""
    return np.sort(np.argsort(uniform(keys, purpose), kind="stable")[:count])


def draw_counts(sample: Catalogue, rates: Floats, purpose: str) -> Ints:
    """How often each value is drawn, given the mean for each. Draws are spread out in a series."""
    starts = uniform(sample.ids.to_numpy(), purpose).repeat(sample.lengths)
    return (rates + (starts + GOLDEN_RATIO * ages_of(sample.lengths)) % 1).astype(np.int64)


def recency_weights(sample: Catalogue, importance: Floats, half_life: float) -> Floats:
    """For each value, the `importance` of its series, halved for every `half_life` after it."""
    by_age = np.exp2(-np.arange(sample.lengths.max()) / half_life)
    return np.asarray(by_age[ages_of(sample.lengths)] * importance.repeat(sample.lengths))


def ages_of(lengths: Ints) -> Ints:
    """The number of periods after each value of series with these lengths."""
    return -ranges(1 - lengths, lengths)


def affordable_rows(sample: Catalogue, periods: int, values: int) -> Ints:
    """The first observed series, until their latest `periods` hold so many values."""
    rows = np.flatnonzero(sample.observed_periods)
    return rows[offsets_of(np.minimum(sample.lengths[rows], periods))[:-1] < values]


def last_periods(catalogue: Catalogue, periods: Ints | int) -> Catalogue:
    """Each series cut down to at most this many of its latest periods."""
    lengths = np.minimum(catalogue.lengths, periods)
    values = catalogue.values[ranges(catalogue.offsets[1:] - lengths, lengths)]
    return replace(catalogue, values=values, offsets=offsets_of(lengths))


def with_new_items(
    sample: Catalogue, rows: Ints, periods: int, one_in: int, new_periods: int
) -> tuple[Catalogue, Ints]:
    """The latest `periods` of these series, and the row that each came from.

    Some come a second time with only their `new_periods`, to teach what can be said of a new item.
    """
    keys, copies = sample.ids.to_numpy(), np.ones(len(rows), np.int64)
    copies[drawn(keys[rows], len(rows) // one_in, "new items")] = 2
    rows, is_new = rows.repeat(copies), ranges(np.zeros_like(copies), copies)
    series = last_periods(sample.take(rows), np.where(is_new, new_periods, periods))
    return replace(series, ids=pl.Series(keys[rows] + is_new.astype(np.uint64))), rows


def demand_odds(catalogue: Catalogue) -> Floats:
    """The odds of a demand in a period, and NaN for a series with no observed period."""
    demands, periods = catalogue.demand_periods, catalogue.observed_periods
    return np.where(periods > 0, (demands + 0.5) / (periods - demands + 0.5), np.nan)


def mean_extra(catalogue: Catalogue) -> Floats:
    """The mean units of a demand beyond its first, and NaN for a series with no demand."""
    demands = catalogue.demand_periods
    extra = catalogue.total_demand - demands + UNSEEN_EXTRA
    return extra / np.where(demands > 0, demands, np.nan)


def _past_covariates(history: Catalogue) -> Covariates | None:
    known, end = history.covariates, history.calendar.periods
    if known is None or known.periods <= end:
        return known
    lengths = np.maximum(np.diff(known.offsets) - (known.periods - end), 0)
    values = known.values[ranges(known.offsets[:-1], lengths)]
    return replace(known, values=values, offsets=offsets_of(lengths), periods=end)


def _demand_digests(history: Catalogue) -> Keys:
    return _digests((np.fmax(history.values, -1) + 1).astype(np.uint64), history.offsets)


def _covariate_digests(history: Catalogue) -> Keys:
    """A category counts by its label, as its code depends on the labels that come later."""
    digests, known = np.zeros(len(history), np.uint64), history.covariates
    for name, values in zip(known.names, known.values.T, strict=True) if known else ():
        assert known is not None
        terms = np.nan_to_num(values).view(np.uint32)
        if labels := known.categories.get(name):
            codes = np.array([zlib.crc32(label.encode()) for label in labels], np.uint32)
            terms = codes[np.nan_to_num(values).astype(np.int64)] * ~np.isnan(values)
        digests = mixed(digests + _digests(terms.astype(np.uint64), known.offsets))
    return digests


def _digests(terms: Keys, offsets: Ints) -> Keys:
    """The sum of each row's terms, each times a random number for its distance from the end."""
    lengths = np.diff(offsets)
    factors = mixed(np.arange(1, lengths.max(initial=0) + 1, dtype=np.uint64))
    running = np.zeros(len(terms) + 1, np.uint64)
    np.cumsum(terms * factors[ages_of(lengths)], out=running[1:])
    return np.diff(running[offsets])
