"""Demand over a number of periods that may be random, as a lead time is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, ranges
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.generating_functions import GeneratingFunctions, Spikes
from intermittent_engine.distributions.inversion import invert
from intermittent_engine.distributions.prediction import Sampling, lists_every_count
from intermittent_engine.models.base import Predictor

MANY_SPANS = 24  # With more, the mixture is inverted once instead of each of its parts.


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


@dataclass(frozen=True)
class SpanDemand:
    """A fit's total demand over some kinds of spans: a mixture, where a span is random."""

    fit: Predictor
    among: Bools  # Which of the fit's series the items are.
    spans: Sequence[Spans]
    sampling: Sampling

    def distributions(self, items: Ints) -> list[Distributions]:
        """These items' totals, for each kind of span."""
        is_many = np.count_nonzero(self.spans[0].weights, axis=1) > MANY_SPANS
        many = items[is_many[items]]
        mixtures = list(self.generating_functions(many))
        rest = np.setdiff1d(items, np.concatenate([many[:0], *(rows for rows, _ in mixtures)]))
        parts = (
            [[(rest, each)] for each in self._from_parts(rest)]
            if len(rest)
            else [[] for _ in self.spans]
        )
        for rows, functions in mixtures:
            for kind, own in enumerate(parts):
                one = replace(
                    _one_row(functions, kind), simulate=partial(self._too_wide, rows, kind)
                )
                own.append((rows, invert(one, self.sampling)))
        return [Distributions.gather(own) for own in parts]

    def generating_functions(self, items: Ints) -> Iterator[tuple[Ints, GeneratingFunctions]]:
        """Those of the items that have them, with a task each and a row for each kind of span."""
        if not len(items) or lists_every_count(self.sampling):
            return
        distinct, cells = self._distinct
        weights = np.zeros((len(distinct), len(self.spans), distinct.shape[1]))
        for kind, (own, spans) in enumerate(zip(cells, self.spans, strict=True)):
            np.add.at(weights[:, kind], (np.arange(len(own))[:, None], own), spans.weights)
        item_of_series = np.full(len(self.among), -1)
        item_of_series[self._series[items]] = items
        for totals in self.fit.running_totals(self._by_series(items)):
            if len(tasks := np.flatnonzero(item_of_series[totals.series] >= 0)):
                rows = item_of_series[totals.series[tasks]]
                yield (
                    rows,
                    totals.mixed(
                        tasks, distinct[rows], weights[rows], partial(self._too_wide, rows, 0)
                    ),
                )

    def _from_parts(self, items: Ints) -> list[Distributions]:
        """Only the rows that need it are mixed, so that no item's result depends on the others."""
        cells, found = self._distinct[1], []
        width = int(max(own[items].max() for own in cells)) + 1
        asked = self._by_series(items)[:, :width]
        asked[:, 1:] *= np.diff(asked) > 0
        totals = self.fit.predict(0, np.ascontiguousarray(asked), self.sampling).totals
        for own, spans in zip(cells, self.spans, strict=True):
            rows, is_random = self._series[items, None] * width + own[items], spans.is_random[items]
            fixed, random = np.flatnonzero(~is_random), np.flatnonzero(is_random)
            parts = [(fixed, totals.take(rows[fixed, 0]))]
            if len(random):
                parts.append(
                    (random, totals.take(rows[random]).mixed(spans.weights[items[random]]))
                )
            found.append(Distributions.gather(parts))
        return found

    def _too_wide(self, items: Ints, kind: int, tasks: Ints) -> Distributions:
        return self._from_parts(items[tasks])[kind]

    def _by_series(self, items: Ints) -> Ints:
        """These items' distinct spans, with zeros for the fit's other series."""
        distinct = self._distinct[0]
        spans = np.zeros((len(self.among), distinct.shape[1]), np.int64)
        spans[self._series[items]] = distinct[items]
        return spans

    @cached_property
    def _series(self) -> Ints:
        return np.flatnonzero(self.among)

    @cached_property
    def _distinct(self) -> tuple[Ints, list[Ints]]:
        """Each item's spans, ascending and padded with the last, and the column of each given."""
        spans = np.hstack([each.periods for each in self.spans])
        order, rows = np.argsort(spans, axis=1), np.arange(len(spans))[:, None]
        ascending = np.take_along_axis(spans, order, axis=1)
        columns = (np.diff(ascending, prepend=ascending[:, :1]) > 0).cumsum(axis=1)
        distinct, cells = ascending[:, -1:].repeat(columns.max() + 1, axis=1), np.empty_like(spans)
        distinct[rows, columns], cells[rows, order] = ascending, columns
        edges = np.cumsum([each.periods.shape[1] for each in self.spans])[:-1]
        return distinct, np.hsplit(cells, edges)


def _one_row(functions: GeneratingFunctions, row: int) -> GeneratingFunctions:
    """Only a task of one row can be inverted with its spikes."""
    return replace(
        functions,
        log_generating=lambda tasks, z: functions.log_generating(tasks, z)[:, row : row + 1].copy(),
        means=functions.means[:, [row]],
        spikes=functions.spikes and Spikes(functions.spikes.lot, functions.spikes.masses[:, row]),
    )
