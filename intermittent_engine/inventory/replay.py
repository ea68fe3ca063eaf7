"""Replay stock control over history, with orders set from the past alone, and tally the results."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.inventory.idle import Idleness
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.policies import Policy, current_orders, not_stocked
from intermittent_engine.inventory.position import Outcome, Position
from intermittent_engine.inventory.stock import Ledger
from intermittent_engine.kernels.inventory import draw_lead_times
from intermittent_engine.models.base import Estimator, Predictor

# Stock control replayed over a catalogue's own history, with orders set from the past alone.


class Run(NamedTuple):
    """One policy's stock, and what was expected at each review: shape (4, items, reviews)."""

    ledger: Ledger
    expected: Floats


class Review(NamedTuple):
    number: int
    rows: Ints
    lead_time_demand: LeadTimeDemand
    has_stopped: Bools


@dataclass(frozen=True)
class Schedule:
    train_periods: int  # The first review comes after these.
    refit: bool
    skips_stopped: bool


@dataclass(frozen=True)
class Replay:
    """Open periods are counted from the first review. An item joins once it has been observed."""

    catalogue: Catalogue
    parameters: ItemParameters
    rules: Rules
    schedule: Schedule

    @cached_property
    def demand(self) -> Floats:
        return self.rules.open_days.demand(self.catalogue, self.schedule.train_periods)

    @cached_property
    def reviews(self) -> Ints:
        return np.arange(0, self.demand.shape[1], self.rules.cycle)

    @cached_property
    def joined(self) -> Bools:
        """Whether each item has a past at each review."""
        observed_since = _running(~np.isnan(self.demand))[:, self.reviews]
        return np.asarray(self._training.observed_periods[:, None] + observed_since > 0)

    @cached_property
    def scored(self) -> Bools:
        """Whether the lead time and the cycle after each review are observed in full."""
        span = self.parameters.usual_lead_times[:, None] + self.rules.cycle
        observed = _running(~np.isnan(self.demand))
        ends = np.minimum(self.reviews + span, observed.shape[1] - 1)
        seen = np.take_along_axis(observed, ends, axis=1) - observed[:, self.reviews]
        return np.asarray(self.joined & (seen == span))

    @property
    def has_gaps(self) -> Bools:
        """Whether each item has a missing period after its first review."""
        return np.asarray((np.isnan(self.demand) & self._is_stocked).any(axis=1))

    def run(
        self, model: Estimator, policies: Sequence[Policy]
    ) -> tuple[list[Run], dict[str, Bools]]:
        """A run for each policy, and the items that each of the model's cautions ever concerns.

        Stock is never sent back, so after a level falls the position stays above it. The model's
        expectation is therefore taken at the stock that there is, which is what meets the demand.
        """
        runs = [self._new_run() for _ in policies]
        cautions: dict[str, Bools] = defaultdict(lambda: np.zeros(len(self.catalogue), np.bool_))
        for number, rows, lead_time_demand, has_stopped in self.reviews_by(model):
            spans = lead_time_demand.parameters.lead_times.mean + self.rules.cycle
            for text, concerned in model.cautions(lead_time_demand.fit.estimates, spans).items():
                cautions[text][rows] |= concerned
            for policy, (ledger, expected) in zip(policies, runs, strict=True):
                position = Position(lead_time_demand, ledger.stock(self.reviews[number], rows))
                owed = not_stocked(lead_time_demand.parameters, position.stock.position()).order
                orders = np.where(has_stopped, owed, policy.decide(position).order)
                ledger.place(self.reviews[number], rows, orders)
                expected[:, rows, number] = position.outcome(orders)
        return runs, cautions

    def run_current(self) -> Run:
        run, rows = self._new_run(), np.arange(len(self.catalogue))
        for period, joined in zip(self.reviews, self.joined.T, strict=True):
            orders = current_orders(self.parameters, run.ledger.stock(period, rows).position())
            run.ledger.place(period, rows, orders * joined)
        return run

    def reviews_by(self, model: Estimator) -> Iterator[Review]:
        """Each review, with fits to its past for the items whose order can arrive in time."""
        days, end = self.rules.open_days, self.catalogue.calendar.periods
        seen, scale = days.seen_by(model, self.catalogue), days.timescale(self.catalogue.calendar)
        nows = days.between(self.schedule.train_periods, end)[self.reviews].tolist()
        shortest = self.parameters.lead_spans.periods.min(axis=1)

        def review(number: int, rows: Ints, fit: Predictor, past: Catalogue) -> Review:
            parameters, now = self.parameters.take(rows), nows[number]
            lead_time_demand = LeadTimeDemand(
                fit, parameters, self.rules, now, days.known_to(model)
            )
            stopped = np.zeros(len(rows), np.bool_)
            if self.schedule.skips_stopped:
                stopped = Idleness.of(days.hidden_in(past), scale).has_stopped
            return Review(number, rows, lead_time_demand, stopped)

        # An item with no demand yet has nothing to estimate from, and is refitted in any case.
        updated = (self._training.demand_periods > 0) & (not self.schedule.refit)
        founders, fit = np.flatnonzero(updated), None
        for number, now in enumerate(nows):
            past = seen.until(now)
            if fit is not None:
                for demand in seen.window(nows[number - 1], now)[founders].T:
                    fit = fit.update(np.ascontiguousarray(demand))
            elif len(founders):
                fit = model.fit(past.take(founders))
            if fit is not None:
                yield review(number, founders, fit, past.take(founders))
            arrives = self.reviews[number] + shortest < self.demand.shape[1]
            if len(rows := np.flatnonzero(self.joined[:, number] & ~updated & arrives)):
                own = past.take(rows)
                yield review(number, rows, model.fit(own), own)

    def _new_run(self) -> Run:
        """With backorders an item's first order is its opening stock; with lost sales it has none.

        Random lead times are drawn for each order, alike for every model and policy.
        """
        demand = np.nan_to_num(self.demand).astype(np.int64) * self._is_stocked
        keys = self.rules.sampling.keys(self.catalogue.ids, "lead times")
        lead_times = draw_lead_times(self.parameters.lead_times.atoms, keys, demand.shape[1])
        if not self.rules.loses_sales:
            lead_times[np.arange(len(demand)), self.reviews[self.joined.argmax(axis=1)]] = 0
        expected = np.full((len(Outcome._fields), *self.joined.shape), np.nan)
        ledger = Ledger(
            demand, lead_times, self.parameters.usual_lead_times, self.rules.loses_sales
        )
        return Run(ledger, expected)

    @cached_property
    def _training(self) -> Catalogue:
        return self.catalogue.until(self.schedule.train_periods)

    @property
    def _is_stocked(self) -> Bools:
        return self.joined.repeat(self.rules.cycle, axis=1)[:, : self.demand.shape[1]]


def _running(values: np.ndarray) -> Ints:
    """Column t holds the sum of the first t columns."""
    return np.pad(values.cumsum(axis=1, dtype=np.int64), ((0, 0), (1, 0)))


# What a replay achieved, and what its model had expected, item by item.


class Tally(NamedTuple):
    """An entry an item. Stock, backorders and costs are means a period, and the rest are sums."""

    cycles: Ints
    cycles_served: Ints
    demand: Ints
    filled: Ints
    on_hand: Floats
    backorders: Floats
    expected_cycles_served: Floats
    expected_demand: Floats
    expected_filled: Floats
    cost: Floats
    expected_cost: Floats


def tally(replay: Replay, run: Run) -> Tally:
    """What was achieved and expected in the scored cycles."""
    ledger, cycle = run.ledger.closed(), replay.rules.cycle
    items, reviews = np.nonzero(replay.scored)
    placed = replay.reviews[reviews]
    starts = placed + replay.parameters.usual_lead_times[items]
    cycles = items[:, None], starts[:, None] + np.arange(cycle)

    def total(by_cycle: np.ndarray) -> Floats:
        return np.bincount(items, by_cycle, len(replay.catalogue)).astype(np.float64)

    def count(by_cycle: np.ndarray) -> Ints:
        return total(by_cycle).astype(np.int64)

    demand, filled = ledger.demand[cycles].sum(axis=1), ledger.filled[cycles].sum(axis=1)
    net, counted = ledger.net[cycles], count(np.ones(len(items)))
    on_hand, waiting = total(net.clip(0).sum(axis=1)), total((-net).clip(0).sum(axis=1))
    loses, periods = replay.rules.loses_sales, cycle * np.maximum(counted, 1)
    cost = (
        replay.parameters.numbers("holding_cost") * on_hand
        + replay.parameters.numbers("shortage_cost")
        * (total(demand - filled) if loses else waiting)
        + replay.parameters.numbers("order_cost") * total(ledger.orders[items, placed] > 0)
    )
    expected = Outcome(*(total(each[items, reviews]) for each in run.expected))
    return Tally(
        cycles=counted,
        cycles_served=count(demand == filled if loses else net[:, -1] >= 0),
        demand=count(demand),
        filled=count(filled),
        on_hand=on_hand / periods,
        backorders=waiting / periods,
        expected_cycles_served=expected.service_level,
        expected_demand=expected.demand,
        expected_filled=expected.filled,
        cost=np.where(replay.rules.is_costed, cost / periods, np.nan),
        expected_cost=np.where(replay.rules.is_costed, expected.cost / periods, np.nan),
    )
