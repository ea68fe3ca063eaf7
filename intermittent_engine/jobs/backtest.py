"""The backtest job: replay stock control over history, and trade investment against service."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Remarks, note, remarks_frame, remarks_table
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.allocation import marginal_worths
from intermittent_engine.inventory.parameters import COSTS, TARGETS, ItemParameters
from intermittent_engine.inventory.policies import (
    CURRENT,
    SETTINGS,
    CatalogueWide,
    Policy,
    Target,
    has_settings,
    policy_for,
)
from intermittent_engine.inventory.replay import Replay, Schedule, Tally, tally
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

# The tables of a backtest.


class BacktestResult(Result[BacktestConfig]):
    tradeoff = Table(
        "A row for each model and target: the service achieved and expected, the `investment` and "
        "the `cost`. Least cost and the `current` settings have no target.",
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


# A backtest's tables, from each item's tally under each policy.

_QUANTITIES = ("demand", "filled", "on_hand", "backorders", "expected_demand", "expected_filled")

Runs = Sequence[tuple[str, float | None]]  # Each model with each of its targets.


def item_rows(
    parameters: ItemParameters, model: str, target: float | None, tally: Tally
) -> pl.DataFrame:
    """In each item's own units."""
    labels = {"model": pl.lit(model), "target": pl.lit(target, pl.Float64)}
    rows = parameters.frame.select(
        "unique_id", **labels, unit_cost="own_unit_cost", **tally._asdict()
    )
    return rows.with_columns(pl.col(_QUANTITIES) / parameters.numbers("per_unit")).fill_nan(None)


def backtest_tables(
    by_item: pl.LazyFrame, runs: Runs, has_fractions: bool
) -> dict[str, pl.DataFrame | pl.LazyFrame]:
    if not has_fractions:
        by_item = by_item.with_columns(pl.col("demand", "filled").round().cast(pl.Int64))
    tradeoff = _tradeoff(by_item, runs)
    tables: dict[str, pl.DataFrame | pl.LazyFrame] = {
        "tradeoff": tradeoff,
        "equal_service": investment_at_equal_service(tradeoff),
        "against_current": pl.DataFrame(schema=AGAINST_CURRENT),
        "by_item": by_item,
    }
    with_settings = by_item.filter(pl.col("cycles") > 0, model=CURRENT).select("unique_id")
    if with_settings.head(1).collect().height:
        same_items = by_item.join(with_settings, "unique_id", "semi", maintain_order="left")
        compared = _tradeoff(same_items, [*runs, (CURRENT, None)])
        tables["tradeoff"] = pl.concat([tradeoff, compared.tail(1)])
        tables["against_current"] = against_current(compared)
    return tables


def _tradeoff(by_item: pl.LazyFrame, runs: Runs) -> pl.DataFrame:
    rows = [
        {"model": model, "target": target}
        | tradeoff_point(by_item.filter(pl.col("target").eq_missing(target), model=model))
        for model, target in runs
    ]
    return pl.DataFrame(rows, schema_overrides={"target": pl.Float64}).fill_nan(None)


_UNSCORED = "not scored, as no lead time and cycle after a review are observed in full"
_GAPS = "cycles that follow or hold a missing period are not scored"
_NO_SETTINGS = "no current settings, so not part of the comparison with them"
_SERIES_ALLOCATED = 5_000  # The margin of a catalogue-wide goal is found among so many.

Policies = Mapping[float | None, Policy]  # By target; least cost has none.


@dataclass(frozen=True)
class BacktestJob(Job[BacktestConfig]):
    name = "backtest"
    result_type = BacktestResult

    setup: StockSetup
    schedule: Schedule
    period_note: str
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
        note = (
            f"Stock control is replayed from {first}, over {periods - train:,} of {periods:,} "
            "periods. An item is scored from one lead time after its first review."
        )
        setup = setup.aiming(at_targets=bool(config.targets), costed=rules.is_costed)
        schedule = Schedule(train, config.refit, skips_stopped=config.stopped == "skip")
        job = cls(
            config, prepare_models(config.models, config, source, train), setup, schedule, note, {}
        )
        return replace(
            job, policies={m.name: job._policies(m, source) for m in job.model_set.models}
        )

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        remarks, replays = self._replays(chunk)
        frames = [{"ids": chunk.ids.to_frame("unique_id"), "remarks": remarks}]
        frames += map(self._replayed, replays)
        yield joined_by_series(frames)

    def finish(self, parts: Parts) -> Outcome:
        item_data = self.setup.item_data
        remarks, notes = remarks_table(parts["remarks"], parts["ids"], {"items": item_data.listed})
        by_item = parts.get("by_item")
        if by_item is None or not by_item.select(pl.col("cycles").sum()).collect().item():
            cure = "Shorten the lead time, or lower --train-periods."
            raise InputError(" ".join(["No cycle can be scored.", self.period_note, *notes, cure]))
        if item_data.given.intersection(TARGETS):
            text = "The items' own targets play no part: the run's goal holds for every item."
            notes.append(note("item-targets-unused", text))
        if item_data.given.intersection(COSTS) and not self.setup.rules.is_costed:
            text = "Costs play no part unless both holding and shortage costs are given."
            notes.append(note("costs-unused", text))
        if item_data.given & {"status", "obsolete", "active", "replaced_by"}:
            text = "Today's statuses and successors play no part in a replay of the past."
            notes.append(note("statuses-unused", text))
        runs = [(model, target) for model, own in self.policies.items() for target in own]
        tables = backtest_tables(by_item, runs, self.config.fractional == "keep")
        return Outcome(tables | remarks, [*self.setup.notes, self.period_note, *notes])

    def _policies(self, model: Estimator, source: Source) -> Policies:
        config, rules = self.config, self.setup.rules
        targets, policies = sorted(config.targets), dict[float | None, Policy]()
        if config.is_catalogue_wide:
            worths = self._marginal_worths(model, source.sample(_SERIES_ALLOCATED), targets)
            policies |= zip(targets, map(CatalogueWide, worths), strict=True)
        else:
            measure = config.target_measure.replace("-", "_")
            policies |= {each: policy_for(Target(measure, each), rules) for each in targets}
        return policies | ({None: policy_for(None, rules)} if rules.is_costed else {})

    def _marginal_worths(
        self, model: Estimator, sample: Catalogue, targets: list[float]
    ) -> list[dict[int, float]]:
        """For each target, by the period of each review."""
        envelopes = defaultdict(list)
        for replay in self._replays(sample)[1]:
            for review in replay.reviews_by(model):
                envelopes[review.lead_time_demand.now].append(
                    review.lead_time_demand.envelopes.to_allocate()
                )
        worths = {now: marginal_worths(parts, targets) for now, parts in envelopes.items()}
        return [{now: each[index] for now, each in worths.items()} for index in range(len(targets))]

    def _replays(self, chunk: Catalogue) -> tuple[pl.DataFrame, Iterator[Replay]]:
        """The remarks on a chunk's items, and a replay for each batch that has what it needs."""
        rules = self.setup.rules
        parameters, remarks = self.setup.item_data.look_up(chunk)
        usable = parameters.has("lead_time") & ~parameters.has("fault")
        obstacles = {
            f"{NO_COSTS}, so left out": usable & ~parameters.has_costs & rules.is_costed,
            "left out, as a catalogue-wide goal needs a unit cost": (
                usable & ~parameters.has("unit_cost") & self.config.is_catalogue_wide
            ),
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
                rows.append(item_rows(parameters, model.name, target, tally(replay, run)))
        if self.setup.item_data.given & SETTINGS:
            remarks[_NO_SETTINGS] = ~has_settings(parameters)
            current = item_rows(parameters, CURRENT, None, tally(replay, replay.run_current()))
            rows.append(current.filter(has_settings(parameters)))
        return {"by_item": pl.concat(rows), "remarks": remarks_frame(replay.catalogue.ids, remarks)}
