"""Replay stock control over history, with orders set from the past alone, and tally the results."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.inventory.idle import Idleness
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Questions, Rules
from intermittent_engine.inventory.level_search import Question
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.policies import (
    Hold,
    Levels,
    Policy,
    current_orders,
    not_stocked,
)
from intermittent_engine.inventory.position import Outcome, Position
from intermittent_engine.inventory.stock import Ledger
from intermittent_engine.kernels.inventory import draw_lead_times
from intermittent_engine.kernels.levels import GIVEN
from intermittent_engine.models.base import Estimator
from intermittent_engine.models.walk_forward import walk_forward

_PERIODS_WORTH_A_FIT = 20_000  # To forecast so many costs as much as a review of a further fit.


@dataclass(frozen=True)
class Schedule:
    train_periods: int  # The first review comes after these.
    refit: bool
    skips_stopped: bool
    hold: Hold | None = None  # Without it, every review sets the best level.


class Review(NamedTuple):
    number: int
    rows: Ints
    lead_time_demand: LeadTimeDemand
    idleness: Idleness


class Run(NamedTuple):
    """One policy's stock, and by item and review the fields of its `Outcome` and its `Levels`."""

    ledger: Ledger
    expected: Floats
    levels: Floats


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
    later_reviews: Ints  # Those with an earlier level to change.
    level_changes: Ints
    idle_reviews: Ints  # The later reviews with no demand since the one before.
    idle_level_changes: Ints


@dataclass(frozen=True)
class Replay:
    """Open periods are counted from the first review. An item joins once it has been observed."""

    catalogue: Catalogue
    parameters: ItemParameters
    rules: Rules
    schedule: Schedule

    def run(
        self, model: Estimator, policies: Sequence[Policy]
    ) -> tuple[list[Run], dict[str, Bools]]:
        """A run for each policy, and the items that each of the model's cautions ever concerns."""
        runs = [self._new_run() for _ in policies]
        cautions: dict[str, Bools] = defaultdict(lambda: np.zeros(len(self.catalogue), np.bool_))
        for review in self.reviews_by(model):
            for text, concerned in review.lead_time_demand.cautions(model).items():
                cautions[text][review.rows] |= concerned
            demand = replace(
                review.lead_time_demand, questions=self._questions(review, policies, runs)
            )
            for policy, run in zip(policies, runs, strict=True):
                self._order(review._replace(lead_time_demand=demand), policy, run)
        return runs, cautions

    def run_current(self) -> Run:
        """The run of the user's own settings."""
        run, rows = self._new_run(), np.arange(len(self.catalogue))
        for period, joined in zip(self.reviews, self.joined.T, strict=True):
            orders = current_orders(self.parameters, run.ledger.stock(period, rows).position())
            run.ledger.place(period, rows, orders * joined)
        return run

    def reviews_by(self, model: Estimator) -> Iterator[Review]:
        """Each review of the items whose order can arrive in time, with a fit to their past."""
        days, calendar = self.rules.open_days, self.catalogue.calendar
        shortest = self.parameters.lead_spans.periods.min(axis=1, keepdims=True)
        is_due = self.joined & (self.reviews + shortest < self.demand.shape[1])
        origins = days.between(self.schedule.train_periods, calendar.periods)[self.reviews]
        origins = origins[: np.flatnonzero(is_due.any(axis=0)).max(initial=-1) + 1].tolist()
        if not origins:
            return
        seen, idleness = days.seen_by(model, self.catalogue), self._idleness(origins)
        walks = []
        for rows, refit in self._cohorts(model):
            own, needed = (
                seen.take(rows),
                np.flatnonzero(is_due[rows].any(axis=0)).max(initial=0) + 1,
            )
            fit = model.fit(own.until(origins[0]))
            walks.append((rows, walk_forward(fit, own, origins[:needed], refit)))
        for number, (now, idle) in enumerate(zip(origins, idleness, strict=True)):
            for rows, fits in walks:
                current, among = next(fits, None), is_due[rows, number]
                if current is not None and len(due := rows[among]):
                    parameters = self.parameters.take(due)
                    demand = LeadTimeDemand(
                        current, parameters, self.rules, now, days.known_to(model), among=among
                    )
                    yield Review(number, due, demand, idle.take(due))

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

    def _cohorts(self, model: Estimator) -> list[tuple[Ints, Estimator | None]]:
        """The items that share a fit, and the model if that is to be estimated at each review."""
        if model.capabilities.estimates_each_series:
            # An item with no demand yet has nothing to estimate from, and is refitted in any case.
            is_refitted = (self._training.demand_periods == 0) | self.schedule.refit
            cohorts: list[tuple[Bools, Estimator | None]] = [
                (is_refitted, model),
                (~is_refitted, None),
            ]
        else:
            # All of a fit's items are forecast as far as the longest lead time among them.
            longest = self.parameters.lead_spans.longest
            ascending = np.sort(longest)
            spared = np.arange(1, len(longest) + 1) * (ascending[-1] - ascending)
            limit = ascending[spared.argmax() if spared.max() > _PERIODS_WORTH_A_FIT else -1]
            cohorts = [(longest <= limit, None), (longest > limit, None)]
        return [(np.flatnonzero(chosen), refit) for chosen, refit in cohorts if chosen.any()]

    def _questions(
        self, review: Review, policies: Sequence[Policy], runs: Sequence[Run]
    ) -> Questions | None:
        """All that the policies will ask at a review, so that one inversion serves them all."""
        number, rows, demand, _ = review
        asked, near = [Question(GIVEN, np.zeros(len(rows)))], np.zeros(len(rows))
        for policy, run in zip(policies, runs, strict=True):
            own = policy.questions(demand.parameters, self.schedule.hold)
            if own is None or self.rules.loses_sales:
                return None
            last = np.nan_to_num(run.levels[1, rows, max(number - 1, 0)])
            stock = run.ledger.stock(self.reviews[number], rows).position()
            asked += [
                *own,
                Question(GIVEN, stock),
                *[Question(GIVEN, last)] * bool(self.schedule.hold),
            ]
            near = np.maximum(near, last)
        return Questions(asked, ~demand.orders_in_lots, near)

    def _order(self, review: Review, policy: Policy, run: Run) -> None:
        """Stock is never sent back, so after a level falls the position stays above it.

        The model's expectation is therefore taken at the stock that there is.
        """
        number, rows, demand, idleness = review
        period, schedule = self.reviews[number], self.schedule
        position = Position(demand, run.ledger.stock(period, rows))
        decision = policy.decide(position)
        if schedule.hold and number:
            previous = Levels(*run.levels[:, rows, number - 1])
            decision = policy.hold(position, decision, previous, schedule.hold)
        left = idleness.unstocked(demand.parameters, schedule.skips_stopped, policy.is_for_cost).any
        if left.any():
            decision = decision.where(
                ~left, not_stocked(demand.parameters, position.stock.position())
            )
        run.ledger.place(period, rows, decision.order)
        run.expected[:, rows, number] = position.outcome(decision.order)
        run.levels[:, rows, number] = decision[:2]

    def _idleness(self, origins: list[int]) -> Iterator[Idleness]:
        days = self.rules.open_days
        history = days.hidden_in(self.catalogue)
        idleness = Idleness.of(history.until(origins[0]), days.timescale(history.calendar))
        yield idleness
        for seen, origin in pairwise(origins):
            for demand in history.window(seen, origin).T:
                idleness = idleness.update(demand)
            yield idleness

    def _new_run(self) -> Run:
        """With backorders an item's first order is its opening stock. Otherwise it has none."""
        demand = np.nan_to_num(self.demand).astype(np.int64) * self._is_stocked
        usual = self.parameters.usual_lead_times
        ledger = Ledger(demand, self._lead_times, usual, self.rules.loses_sales)
        shape = len(Outcome._fields) + len(Levels._fields), *self.joined.T.shape
        blanks = np.full(shape, np.nan).transpose(0, 2, 1)  # A review's entries lie together.
        return Run(ledger, *np.split(blanks, [len(Outcome._fields)]))

    @cached_property
    def _lead_times(self) -> Ints:
        """Of an order placed in each period, drawn alike for every model and policy."""
        keys = self.rules.sampling.keys(self.catalogue.ids, "lead times")
        lead_times = draw_lead_times(self.parameters.lead_times.atoms, keys, self.demand.shape[1])
        if not self.rules.loses_sales:
            lead_times[np.arange(len(keys)), self.reviews[self.joined.argmax(axis=1)]] = 0
        return lead_times

    @cached_property
    def _training(self) -> Catalogue:
        return self.catalogue.until(self.schedule.train_periods)

    @property
    def _is_stocked(self) -> Bools:
        return self.joined.repeat(self.rules.cycle, axis=1)[:, : self.demand.shape[1]]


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
    steps = np.diff(run.levels)
    is_later, is_changed = ~np.isnan(steps[0]), (np.abs(steps) > 0).any(axis=0)
    is_idle = is_later & (np.diff(_running(ledger.demand)[:, replay.reviews]) == 0)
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
        later_reviews=is_later.sum(axis=1),
        level_changes=is_changed.sum(axis=1),
        idle_reviews=is_idle.sum(axis=1),
        idle_level_changes=(is_changed & is_idle).sum(axis=1),
    )


def _running(values: np.ndarray) -> Ints:
    """Column t holds the sum of the first t columns."""
    return np.pad(values.cumsum(axis=1, dtype=np.int64), ((0, 0), (1, 0)))
