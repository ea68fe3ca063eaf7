"""The backtest job: replay stock control over history, and trade investment against service."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import (
    Diagnostic,
    Remarks,
    note,
    remarks_frame,
    remarks_table,
    warning,
)
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.allocation import marginal_benefits
from intermittent_engine.inventory.parameters import COSTS, TARGETS, ItemParameters
from intermittent_engine.inventory.policies import (
    CURRENT,
    SETTINGS,
    CatalogueWide,
    Policy,
    has_settings,
    policy_for,
)
from intermittent_engine.inventory.replay import Replay, Schedule, Tally, tally
from intermittent_engine.inventory.targets import Target
from intermittent_engine.inventory.tradeoff import (
    AGAINST_CURRENT,
    against_current,
    investment_at_equal_service,
    tradeoff_point,
)
from intermittent_engine.jobs.job import Frames, Job, Outcome, Parts, joined_by_series
from intermittent_engine.jobs.model_set import prepare_models
from intermittent_engine.jobs.options.backtest import BacktestConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.jobs.stock import NO_COSTS, StockSetup
from intermittent_engine.models.base import Estimator

_UNSCORED = note(
    "not-scored", "not scored, as no lead time and cycle after a review are observed in full"
)
_GAPS = note("cycles-not-scored", "cycles that follow or hold a missing period are not scored")
_NO_SETTINGS = note(
    "no-current-settings", "no current settings, so not part of the comparison with them"
)
_NO_COSTS = warning("no-costs", f"{NO_COSTS}, so left out")
_NO_TARGET = warning(
    "no-target", "no target, so left out (add its class or *:95% to --target-by, or give --targets)"
)
_NO_UNIT_COST = warning("no-unit-cost", "left out, as a catalogue-wide goal needs a unit cost")
_SERIES_ALLOCATED = 5_000  # The margin of a catalogue-wide goal is found among so many.
_QUANTITIES = ("demand", "filled", "on_hand", "backorders", "expected_demand", "expected_filled")

Policies = Mapping[float | None, Policy]  # By target. Least cost and class targets have none.
Runs = Sequence[tuple[str, float | None]]  # Each model with each of its targets.


class BacktestResult(Result[BacktestConfig]):
    tradeoff = Table(
        "A row for each model and target: the service achieved and expected, the `investment`, the "
        "`cost`, and in `level_changes` the share of levels that change at a review. Least cost, "
        "class targets and the `current` settings have no target.",
        default="csv",
    )
    equal_service = Table(
        "Each model's investment at equal achieved service, read off between its targets.",
        default="csv",
    )
    against_current = Table(
        "What each model needs for the fill rate of the current settings, and its `saving`, on "
        "the items that have such settings. Without any it is empty.",
        default="csv",
    )
    by_item = Table("A row for each item, model and target: the counts behind every figure.")
    item_diagnostics = Table("The rows of `diagnostics` that concern single items.", saved=False)
    remarks = Table("A row for each remark on an item.", default="csv")


@dataclass(frozen=True)
class BacktestJob(Job[BacktestConfig]):
    name = "backtest"
    result_type = BacktestResult
    worthwhile_series = 8192  # Each review of a chunk has a fixed cost in Python.

    setup: StockSetup
    schedule: Schedule
    period_note: Diagnostic
    policies: Mapping[str, Policies]  # By model.

    @classmethod
    def prepare(cls, config: BacktestConfig, source: Source) -> Self:
        periods = source.calendar.periods
        train = config.train_periods or (periods + 1) // 2
        setup = StockSetup.of(config, source, min(train, periods))
        rules = setup.rules
        if len(rules.open_days.between(train, periods)) < rules.cycle:
            raise InputError(
                f"No cycle is left to replay when {train} of the catalogue's {periods} periods are "
                "history. Lower --train-periods or --review-period, or give a longer history."
            )
        first = source.calendar.labels(np.array([train])).item()
        period_note = note(
            "replayed-periods",
            f"Stock control is replayed from {first}, over {periods - train:,} of {periods:,} "
            "periods. An item is scored from one lead time after its first review.",
        )
        at_targets = bool(config.targets or config.target_by)
        setup = setup.aiming(at_targets=at_targets, costed=rules.is_costed)
        hold = setup.hold if config.hold_levels else None
        schedule = Schedule(train, config.refit, config.stopped == "skip", hold)
        model_set = prepare_models(config.models, config, source, train)
        job = cls(config, model_set, setup, schedule, period_note, {})
        return replace(job, policies={m.name: job._policies(m, source) for m in model_set.models})

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        remarks, replays = self._replays(chunk)
        frames = [{"ids": chunk.ids.to_frame("unique_id"), "remarks": remarks}]
        frames += map(self._replayed, replays)
        yield joined_by_series(frames)

    def finish(self, parts: Parts) -> Outcome:
        listings = {"items": self.setup.item_data.listed}
        remarks, notes = remarks_table(parts["remarks"], parts["ids"], listings)
        by_item = parts.get("by_item")
        if by_item is None or not by_item.select(pl.col("cycles").sum()).collect().item():
            cure = "Shorten the lead time, or lower --train-periods."
            raise InputError(" ".join(["No cycle can be scored.", self.period_note, *notes, cure]))
        runs = [(model, target) for model, own in self.policies.items() for target in own]
        tables = _tables(by_item, runs, self.config.fractional == "keep")
        notes += self._on_unused_data()
        return Outcome(tables | remarks, [*self.setup.notes, self.period_note, *notes])

    def _policies(self, model: Estimator, source: Source) -> Policies:
        config, rules = self.config, self.setup.rules
        targets, policies = sorted(config.targets), dict[float | None, Policy]()
        measure = "service_level" if config.target_measure == "service-level" else "fill_rate"
        if config.is_catalogue_wide:
            benefits = self._marginal_benefits(model, source.sample(_SERIES_ALLOCATED), targets)
            policies |= zip(targets, map(CatalogueWide, benefits), strict=True)
        else:
            policies |= {each: policy_for(Target(measure, each, True), rules) for each in targets}
        if rules.is_costed or not targets:
            policies[None] = policy_for(Target(measure, 0.0, True), rules, rules.is_costed)
        return policies

    def _marginal_benefits(
        self, model: Estimator, sample: Catalogue, targets: list[float]
    ) -> list[dict[int, float]]:
        """For each target, by the period of each review."""
        gains = defaultdict(list)
        for replay in self._replays(sample)[1]:
            for _, _, demand, _ in replay.reviews_by(model):
                gains[demand.now].append(demand.envelopes.to_allocate())
        found = {now: marginal_benefits(parts, targets) for now, parts in gains.items()}
        return [{now: each[index] for now, each in found.items()} for index in range(len(targets))]

    def _replays(self, chunk: Catalogue) -> tuple[pl.DataFrame, Iterator[Replay]]:
        """The remarks on a chunk's items, and a replay for each batch that has what it needs."""
        config, rules = self.config, self.setup.rules
        parameters, remarks = self.setup.look_up(chunk, own_targets=False)
        usable = parameters.has("lead_time") & ~parameters.has("fault")
        obstacles: dict[str, Bools] = {
            _NO_COSTS: usable & ~parameters.has_costs & rules.is_costed,
            _NO_TARGET: usable
            & ~parameters.has_target
            & (not config.targets and not rules.is_costed),
            _NO_UNIT_COST: usable & ~parameters.has("unit_cost") & config.is_catalogue_wide,
        }
        usable &= ~np.any([*obstacles.values()], axis=0)
        items, own = chunk.take(np.flatnonzero(usable)), parameters.take(np.flatnonzero(usable))
        batches = self.setup.batches(items, self.model_set.models, own)
        replays = (Replay(batch, own.take(rows), rules, self.schedule) for rows, batch in batches)
        return remarks_frame(chunk.ids, {**remarks, **obstacles}), replays

    def _replayed(self, replay: Replay) -> Frames:
        is_scored, parameters = np.asarray(replay.scored.any(axis=1)), replay.parameters
        remarks: Remarks = {_UNSCORED: ~is_scored, _GAPS: is_scored & replay.has_gaps}
        rows = []
        for model in self.model_set.models:
            policies = self.policies[model.name]
            runs, cautions = replay.run(model, list(policies.values()))
            remarks |= cautions
            for target, run in zip(policies, runs, strict=True):
                rows.append(_item_rows(parameters, model.name, target, tally(replay, run)))
        if self.setup.item_data.given & SETTINGS:
            remarks[_NO_SETTINGS] = ~has_settings(parameters)
            current = _item_rows(parameters, CURRENT, None, tally(replay, replay.run_current()))
            rows.append(current.filter(has_settings(parameters)))
        return {"by_item": pl.concat(rows), "remarks": remarks_frame(replay.catalogue.ids, remarks)}

    def _on_unused_data(self) -> Iterator[Diagnostic]:
        given = self.setup.item_data.given
        if given.intersection(TARGETS):
            text = "The items' own targets play no part: the run's goal holds for every item."
            yield note("item-targets-unused", text)
        if given.intersection(COSTS) and not self.setup.rules.is_costed:
            text = "Costs play no part unless both holding and shortage costs are given."
            yield note("costs-unused", text)
        if given & {"status", "obsolete", "active", "replaced_by"}:
            text = "Today's statuses and successors play no part in a replay of the past."
            yield note("statuses-unused", text)


def _item_rows(
    parameters: ItemParameters, model: str, target: float | None, tally: Tally
) -> pl.DataFrame:
    """In each item's own units."""
    labels = {"model": pl.lit(model), "target": pl.lit(target, pl.Float64)}
    rows = parameters.frame.select(
        "unique_id", **labels, unit_cost="own_unit_cost", **tally._asdict()
    )
    return rows.with_columns(pl.col(_QUANTITIES) / parameters.numbers("per_unit")).fill_nan(None)


def _tables(
    by_item: pl.LazyFrame, runs: Runs, has_fractions: bool
) -> dict[str, pl.DataFrame | pl.LazyFrame]:
    if not has_fractions:
        by_item = by_item.with_columns(pl.col("demand", "filled").round().cast(pl.Int64))
    tradeoff, compared = _tradeoff(by_item, runs), pl.DataFrame(schema=AGAINST_CURRENT)
    equal_service = investment_at_equal_service(tradeoff)
    with_settings = by_item.filter(pl.col("cycles") > 0, model=CURRENT).select("unique_id")
    if with_settings.head(1).collect().height:
        same_items = by_item.join(with_settings, "unique_id", "semi", maintain_order="left")
        points = _tradeoff(same_items, [*runs, (CURRENT, None)])
        tradeoff, compared = pl.concat([tradeoff, points.tail(1)]), against_current(points)
    tables = {"tradeoff": tradeoff, "equal_service": equal_service, "against_current": compared}
    return {**tables, "by_item": by_item}


def _tradeoff(by_item: pl.LazyFrame, runs: Runs) -> pl.DataFrame:
    rows = [
        {"model": model, "target": target}
        | tradeoff_point(by_item.filter(pl.col("target").eq_missing(target), model=model))
        for model, target in runs
    ]
    return pl.DataFrame(rows, schema_overrides={"target": pl.Float64}).fill_nan(None)
