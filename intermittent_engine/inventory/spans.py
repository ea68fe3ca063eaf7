"""Demand over a number of periods that may be random, as a lead time is."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, ranges
from intermittent_engine.distributions.counts import Distributions


class Spans(NamedTuple):
    """A row an item. A row with fewer values than others repeats one, with no weight."""

    periods: Ints
    weights: Floats

    @classmethod
    def of(cls, lead_times: Distributions) -> Self:
        counts, probabilities, offsets = lead_times.flattened()
        lengths = np.diff(offsets)
        shape = len(lengths), int(lengths.max(initial=1))
        cells = ranges(np.arange(shape[0]) * shape[1], lengths)
        periods, weights = counts[offsets[:-1], None].repeat(shape[1], axis=1), np.zeros(shape)
        periods.flat[cells], weights.flat[cells] = counts, probabilities
        return cls(periods, weights)

    @classmethod
    def fixed(cls, periods: int, items: int) -> Self:
        return cls(np.full((items, 1), periods), np.ones((items, 1)))

    @property
    def longest(self) -> Ints:
        return self.periods.max(axis=1)

    @property
    def is_random(self) -> Bools:
        return np.asarray(np.count_nonzero(self.weights, axis=1) > 1)

    def later(self, *steps: int) -> Self:
        """Each span lengthened by one of these steps, which are equally likely."""
        periods = (self.periods[:, :, None] + steps).reshape(len(self.periods), -1)
        return type(self)(periods, self.weights.repeat(len(steps), axis=1) / len(steps))


def demand_over(
    predict: Callable[[Ints], Distributions], spans: Sequence[Spans]
) -> list[Distributions]:
    """The total demand over each of the spans: a mixture, where a span is random."""
    distinct, cells = _each_span_once(np.hstack([each.periods for each in spans]))
    totals = predict(distinct)
    edges = np.cumsum([each.periods.shape[1] for each in spans])[:-1]
    pieces = zip(np.hsplit(cells, edges), spans, strict=True)
    return [_mixed(totals, own, each) for own, each in pieces]


def _each_span_once(spans: Ints) -> tuple[Ints, Ints]:
    """Each row's distinct spans, padded with zeros, and the cell there of each given span."""
    order = np.argsort(spans, axis=1)
    ascending, rows = np.take_along_axis(spans, order, axis=1), np.arange(len(spans))[:, None]
    columns = (np.diff(ascending, prepend=ascending[:, :1]) > 0).cumsum(axis=1)
    distinct, cells = np.zeros((len(spans), columns.max() + 1), np.int64), np.empty_like(spans)
    distinct[rows, columns], cells[rows, order] = ascending, rows * distinct.shape[1] + columns
    return distinct, cells


def _mixed(totals: Distributions, cells: Ints, spans: Spans) -> Distributions:
    """Only the rows that need it are mixed, so that no item's result depends on the others."""
    fixed, random = np.flatnonzero(~spans.is_random), np.flatnonzero(spans.is_random)
    parts = [(fixed, totals.take(cells[fixed, 0]))]
    if len(random):
        parts.append((random, totals.take(cells[random].ravel()).mixed(spans.weights[random])))
    return Distributions.gather(parts)
