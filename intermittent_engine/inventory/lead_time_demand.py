"""What a model expects of each item over its lead time and the cycle after it.

The cycle is the R periods that an order placed now has to serve: from its arrival, L periods on,
to the arrival of the next. Periods are open ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, ranges
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling, lists_every_count
from intermittent_engine.inventory.allocation import Envelopes
from intermittent_engine.inventory.level_search import Question, answered
from intermittent_engine.inventory.open_days import OpenDays
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.service import Sales, Service, ServiceCurves
from intermittent_engine.inventory.spans import MANY_SPANS, SpanDemand, Spans
from intermittent_engine.kernels.inventory import Paths, draw_cycles
from intermittent_engine.kernels.levels import COVERED, FILLED, LAST_COVERED, LAST_UNSOLD
from intermittent_engine.models.base import Estimator, Predictor

_SHORT_PATH = 6  # Periods.
_MOST_PERIODS_COSTED = 12  # Of a longer cycle, so many evenly spaced periods stand for all.
_ROWS_OF_A_MIXTURE = 4  # The memory of a mixture that is inverted once, in distributions.
_POINTS_IN_A_CELL = 16
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # The fractions of its multiples spread evenly from 0 to 1.


@dataclass(frozen=True)
class Rules:
    """How stock works, whatever the policy."""

    cycle: int
    loses_sales: bool
    is_costed: bool
    sampling: Sampling
    paths: int  # For an item whose unmet demand is lost.
    open_days: OpenDays

    @property
    def costed_periods(self) -> list[int]:
        count = min(self.cycle, _MOST_PERIODS_COSTED)
        return [int((2 * step + 1) * self.cycle / (2 * count)) + 1 for step in range(count)]

    def paths_of(self, periods: int) -> int:
        """Short paths are cheap, so more of them are drawn."""
        return min(max(self.paths, self.paths * _SHORT_PATH // periods), self.sampling.paths)

    def rows_predicted(self, parameters: ItemParameters, mixes_first: bool) -> int:
        """The most distributions that are held for an item."""
        further = len(self.costed_periods) if self.is_costed else 0
        spans = np.count_nonzero(parameters.lead_spans.weights, axis=1)
        if mixes_first and not lists_every_count(self.sampling):
            spans = np.where(spans > MANY_SPANS, _ROWS_OF_A_MIXTURE, spans)
        return (2 + further) * int(spans.max())


class Questions(NamedTuple):
    """All that will be asked of some items' service and costs, where that is known ahead."""

    asked: Sequence[Question]
    items: Bools  # Those that nothing else will be asked of.
    near: Floats  # Where each item's highest level probably lies.


@dataclass(frozen=True)
class LeadTimeDemand:
    fit: Predictor
    parameters: ItemParameters
    rules: Rules
    now: int  # The first period that is not history.
    model_days: OpenDays  # The closed days that the model's own forecast runs through.
    factor: Floats | None = None  # A planner's correction, which multiplies each item's demand.
    among: Bools | None = None  # Which of the fit's series the items are, unless they are all.
    questions: Questions | None = None  # With them, the curves hold only where they were asked.

    def cautions(self, model: Estimator) -> dict[str, Bools]:
        """Why the model's total may be unreliable, and the items that this concerns."""
        spans = np.zeros(len(self._among))
        spans[self._among] = self.parameters.lead_times.mean + self.rules.cycle
        found = model.cautions(self.fit.estimates, spans)
        return {text: concerned[self._among] for text, concerned in found.items()}

    @cached_property
    def curves(self) -> ServiceCurves:
        parts, cycle = [], self.rules.cycle
        for rows, means, levels, measures in self._answers:
            service = Service(measures[FILLED], measures[COVERED].clip(0, 1))
            demand, protected = means[:, 1] - means[:, 0], means[:, 1]
            parts.append((rows, ServiceCurves.at_points(levels, service, demand, protected, cycle)))
        if len(self._unanswered):
            before, through, *_ = self._totals
            parts.append((self._unanswered, ServiceCurves.of(before, through, cycle)))
        return ServiceCurves.gather(parts)

    @property
    def is_costed(self) -> Bools:
        return self.parameters.has_costs & self.rules.is_costed

    @property
    def orders_in_lots(self) -> Bools:
        return (self.parameters.numbers("order_cost") > 0) | (self.parameters.least_orders > 1)

    @property
    def protected_demand(self) -> Floats:
        """E[D(L + R)], which safety stock is measured from."""
        return self._path_means[0] if self._has_paths_alone else self.curves.protected_demand

    @property
    def expects_demand(self) -> Bools:
        return self._path_means[1] > 0 if self._has_paths_alone else self.curves.expects_demand

    @cached_property
    def envelopes(self) -> Envelopes:
        return Envelopes.of(self.curves, self.parameters)

    @cached_property
    def sales_to_period_end(self) -> Sales:
        """Of the demand from now to the end of a period of the cycle, any one alike."""
        parts = []
        for rows, means, levels, measures in self._answers:
            sales = Service(levels - measures[LAST_UNSOLD], measures[LAST_COVERED])
            mean = means[:, -1]
            parts.append((rows, ServiceCurves.at_points(levels, sales, mean, mean, 1)))
        if len(self._unanswered):
            parts.append((self._unanswered, Sales.of(self._totals[-1]).curves))
        return Sales(ServiceCurves.gather(parts))

    @property
    def to_period_end(self) -> Distributions:
        """The distribution of that demand."""
        if self.rules.is_costed or self.rules.cycle == 1:
            return self._totals[-1]
        return self.over(self.parameters.lead_spans.later(*self.rules.costed_periods))[0]

    @cached_property
    def sales_in_a_cycle(self) -> Sales:
        return Sales.of(*self.over(Spans.fixed(self.rules.cycle, len(self.parameters))))

    @cached_property
    def paths(self) -> Paths:
        periods = int(self.parameters.lead_spans.longest.max()) + self.rules.cycle
        sampling = replace(self.rules.sampling, paths=self.rules.paths_of(periods))
        ends = self.model_days.reach(self.now, np.arange(periods + 1))
        demand = self.fit.sample_paths(int(ends[-1]), sampling)
        if not self._among.all():
            demand = demand[self._among]
        if ends[-1] > periods:
            demand = np.add.reduceat(demand, ends[:-1], axis=2)
        if self.factor is not None:
            rounding = (np.arange(sampling.paths)[:, None] + 0.5) * _GOLDEN_RATIO % 1
            totals = self.factor[:, None, None] * demand.cumsum(axis=2) + rounding
            demand = np.diff(totals.astype(np.int64), prepend=0)
        keys = sampling.keys(self.parameters.ids, "lead times of paths")
        cycles = draw_cycles(
            self.parameters.lead_times.atoms, keys, sampling.paths, self.rules.cycle
        )
        return Paths(np.ascontiguousarray(demand), *cycles)

    def over(self, *spans: Spans, items: Ints | None = None) -> list[Distributions]:
        """The total demand over each of these spans of open periods."""
        items = np.arange(len(self.parameters)) if items is None else items
        totals = self._span_demand(*spans).distributions(items)
        if self.factor is None or not len(other := np.flatnonzero(self.factor[items] != 1)):
            return totals
        same, factors = np.flatnonzero(self.factor[items] == 1), self.factor[items[other]]
        pairs = ((each.take(same), _scaled(each.take(other), factors)) for each in totals)
        return [Distributions.gather([(same, plain), (other, scaled)]) for plain, scaled in pairs]

    def stock_costs(self, levels: Ints, rows: Ints) -> Floats:
        """G(y), the cost of holding and shortage in the cycle after ordering up to y.

        With backorders, G(y) = Σⱼ E[h (y − D(L + j))⁺ + p (D(L + j) − y)⁺] over j = 1 … R. With
        lost sales p is paid once, on the cycle's unmet demand, and G is an approximation: it lets
        the demand that was lost during the lead time use up stock.
        """
        sales, cycle = self.sales_to_period_end, self.rules.cycle
        sold = sales.at(levels, rows)
        if self.rules.loses_sales:
            short = self.curves.cycle_demand[rows] - self.curves.at(levels, rows).filled
        else:
            short = cycle * (sales.mean[rows] - sold)
        holding, shortage = (
            self.parameters.numbers(n)[rows] for n in ("holding_cost", "shortage_cost")
        )
        return holding * cycle * (levels - sold) + shortage * short

    @property
    def _has_paths_alone(self) -> bool:
        """Least cost with lost sales needs no distribution, and so does not pay for one."""
        return self.rules.loses_sales and self.rules.is_costed

    @cached_property
    def _path_means(self) -> tuple[Floats, Floats]:
        """Of the demand through the cycle, and in it."""
        running = np.pad(self.paths.demand.sum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        lead = self.parameters.lead_spans
        before, through = (
            (np.take_along_axis(running, periods, axis=1) * lead.weights).cumsum(axis=1)[:, -1]
            for periods in (lead.periods, lead.periods + self.rules.cycle)
        )
        count = self.paths.demand.shape[1]
        return through / count, (through - before) / count

    @cached_property
    def _answers(self) -> list[tuple[Ints, Floats, Floats, Floats]]:
        """Some items, their totals' means, the levels that answer their questions, and measures."""
        if self.questions is None:
            return []
        found, (asked, items, near) = [], self.questions
        demand = self._span_demand(*self._spans)
        for rows, functions in demand.generating_functions(np.flatnonzero(items)):
            own = [Question(kind, values[rows]) for kind, values in asked]
            done, levels, measures = answered(functions, own, near[rows], self.rules.is_costed)
            found.append((rows[done], functions.means[done], levels[done], measures[:, done]))
        return found

    @cached_property
    def _unanswered(self) -> Ints:
        is_left = np.ones(len(self.parameters), np.bool_)
        for rows, *_ in self._answers:
            is_left[rows] = False
        return np.flatnonzero(is_left)

    @cached_property
    def _totals(self) -> list[Distributions]:
        return self.over(*self._spans, items=self._unanswered)

    @property
    def _spans(self) -> list[Spans]:
        """Before the cycle, through it and, if costs need that too, to any one of its periods."""
        lead, rules = self.parameters.lead_spans, self.rules
        within = [lead.later(*rules.costed_periods)] if rules.is_costed and rules.cycle > 1 else []
        return [lead, lead.later(rules.cycle), *within]

    @property
    def _among(self) -> Bools:
        return np.ones(len(self.parameters), np.bool_) if self.among is None else self.among

    def _span_demand(self, *spans: Spans) -> SpanDemand:
        reached = [Spans(self.model_days.reach(self.now, s.periods), s.weights) for s in spans]
        return SpanDemand(self.fit, self._among, reached, self.rules.sampling)


def _scaled(totals: Distributions, factors: Floats) -> Distributions:
    """Each count times its row's factor, rounded up or down at random, which keeps the mean.

    A few evenly spaced points stand for each cell of a coarse row.
    """
    counts, probabilities, offsets = totals.flattened()
    rows = np.arange(len(totals)).repeat(np.diff(offsets))
    widths = np.where(totals.atoms.coarse[rows], np.diff(counts, prepend=0), 1)
    widths[offsets[:-1]] = 1
    points = np.minimum(widths, _POINTS_IN_A_CELL)
    atom, place = np.arange(len(counts)).repeat(points), ranges(0 * points, points)
    values = (counts + 0.5)[atom] - (widths / points)[atom] * (place + 0.5)
    below, rest = np.divmod(values * factors[rows[atom]], 1)
    masses = (probabilities / points)[atom] * np.array([1 - rest, rest])
    rounded, is_there = below.astype(np.int64) + np.array([[0], [1]]), masses > 0
    owners = np.broadcast_to(rows[atom], masses.shape)
    result = Distributions.of_entries(owners[is_there], rounded[is_there], masses[is_there])
    return replace(result, mean=totals.mean * factors)
