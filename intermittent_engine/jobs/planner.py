"""The plan job's work on one chunk: from its items' histories and data to their rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue, check_future
from intermittent_engine.core.diagnostics import (
    Remarks,
    by_item,
    for_review,
    note,
    remarks_frame,
    warning,
)
from intermittent_engine.inventory.allocation import HIGHEST_FILL_RATE
from intermittent_engine.inventory.catalogue_plan import candidate_lists
from intermittent_engine.inventory.cycle import NO_PREVIOUS, PreviousPlan
from intermittent_engine.inventory.headline import STOCK_VALUE
from intermittent_engine.inventory.idle import Idleness
from intermittent_engine.inventory.item_data import FAULTY
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.open_orders import stock_of
from intermittent_engine.inventory.overrides import ItemOverrides, Overrides
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.planning import Decided, Items, decide, item_facts, stock_facts
from intermittent_engine.inventory.policies import (
    Levels,
    critical_ratios,
    not_stocked,
    policy_for,
    up_to,
)
from intermittent_engine.inventory.review import ReviewFlags, most_needed
from intermittent_engine.inventory.succession import Succession
from intermittent_engine.inventory.targets import Target
from intermittent_engine.jobs.fits import fits_frame
from intermittent_engine.jobs.job import Frames, joined_by_series
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.plan_extras import PlanExtras
from intermittent_engine.jobs.stock import NO_COSTS, StockSetup
from intermittent_engine.jobs.totals import UsageValue
from intermittent_engine.models.base import Estimator

_NO_COSTS = warning("no-costs", f"{NO_COSTS}, so left out")
_NO_TARGET = warning(
    "no-target", "no target, so left out (--fill-rate or --service-level gives a default)"
)
_NO_UNIT_COST = warning("no-unit-cost", "left out, as a catalogue-wide plan needs a unit cost")
_NO_STOCK = note("on-hand-missing", "stock on hand is not given, and is taken as 0")
_FREE = note("cost-zero", f"a unit cost of 0, so stocked for a fill rate of {HIGHEST_FILL_RATE}")
_OBSOLETE = note("obsolete", "obsolete, so not stocked")
_SUPERSEDED = note("superseded", "not stocked, as its demand goes to its successor")
_OWED = for_review("owed-only", "it has no demand history, so only what is owed is ordered")
_BY_OVERRIDE = note("override-only", "it has no demand history, so overrides set its level")


@dataclass(frozen=True)
class Planner:
    config: PlanConfig
    setup: StockSetup
    calendar: Calendar
    succession: Succession
    orders: pl.DataFrame | None
    previous: PreviousPlan | None
    overrides: Overrides | None
    extras: PlanExtras
    usage: UsageValue  # Next year's, by the first model.

    def frames(self, own: Catalogue, models: Sequence[Estimator]) -> Iterator[Frames]:
        """`own` has each item's own demand, before successors inherit any."""
        chunk = self.succession.inherit(own)
        parameters, remarks = self.setup.look_up(chunk, self.succession.transfers)
        remarks[FAULTY] = faults = self._faults(parameters)
        obstacles = self._obstacles(parameters)
        plannable = parameters.has("lead_time") & ~np.any([*obstacles.values()], axis=0)
        plannable &= faults.is_null().to_numpy()
        remarked = remarks_frame(chunk.ids, remarks | obstacles | self._remarks(parameters))
        yield {
            "ids": chunk.ids.to_frame("unique_id"),
            "remarks": remarked,
            "item_history": self.extras.history(chunk, parameters),
            **self.extras.export_keys(chunk),
        }
        facts = self._facts(own, parameters)
        if not plannable.all():
            for model in models:
                rows = _labelled(self._of_model(facts.filter(~plannable), model), remarked)
                why = pl.concat_str("note", "review", separator="; ", ignore_nulls=True)
                yield {"unplanned": rows.with_columns(review=why)}
        if len(kept := np.flatnonzero(plannable)):
            yield from self._planned(
                chunk.take(kept), parameters.take(kept), facts[kept], remarked, models
            )

    def without_series(self, items: Catalogue, models: Sequence[Estimator]) -> Iterator[Frames]:
        """Listed items with no demand history get what is owed, and what their overrides set."""
        parameters, _ = self.setup.look_up(items, self.succession.transfers)
        stock, _ = stock_of(parameters, self.orders, self.setup.rules, self.calendar.periods)
        position, overrides = stock.position(), self._overrides(parameters)
        is_sound = self._faults(parameters).is_null().to_numpy()
        has_row = ((position < 0) | overrides.applies) & is_sound
        facts = self._facts(items, parameters).hstack(stock_facts(parameters, stock))
        yield {"other_stock": facts.filter(~has_row).select("unique_id", value=STOCK_VALUE)}
        if not has_row.any():
            return
        none, per_unit = not_stocked(parameters, position), parameters.numbers("per_unit")
        own = up_to(overrides.floor.clip(0) + overrides.extra, parameters, position, none.outcome)
        columns = Decided.of(own, answer=none).columns(per_unit, 1)
        columns |= dict.fromkeys(("extra_demand", "protected_demand"), overrides.extra / per_unit)
        facts = facts.hstack(pl.DataFrame(columns, nan_to_null=True)).filter(has_row)
        is_owed = has_row & ~overrides.applies
        remarks = remarks_frame(items.ids, {_OWED: is_owed, _BY_OVERRIDE: has_row & ~is_owed})
        yield {"remarks": remarks} | self.extras.export_keys(items)
        for model in models:
            yield {"without_series": _labelled(self._of_model(facts, model), remarks)}

    @property
    def _target(self) -> Target:
        measure = "service_level" if self.config.service_level else "fill_rate"
        return Target(measure, getattr(self.config, measure) or 0.0, yields_to_items=True)

    def _planned(
        self,
        history: Catalogue,
        parameters: ItemParameters,
        facts: pl.DataFrame,
        remarked: pl.DataFrame,
        models: Sequence[Estimator],
    ) -> Iterator[Frames]:
        item_data, rules, now = self.setup.item_data, self.setup.rules, self.calendar.periods
        days, per_unit = rules.open_days, parameters.numbers("per_unit")
        stock, on_stock = stock_of(parameters, self.orders, rules, now)
        overrides = self._overrides(parameters)
        idle = Idleness.of(open_history := days.hidden_in(history), item_data.timescale)
        unstocked = idle.unstocked(parameters, self.config.stopped == "skip", rules.is_costed)
        flags = ReviewFlags(open_history, parameters, item_data, idle, unstocked, overrides)
        on_items = remarks_frame(history.ids, on_stock | flags.reasons(stock.position()))
        yield {"remarks": on_items}

        spans = np.ceil(parameters.lead_times.mean).astype(np.int64) + rules.cycle
        is_costed = ~parameters.has_target & rules.is_costed
        targets = np.maximum(*self._target.of(parameters).values())
        has_target = parameters.has_target | (not self.config.is_catalogue_wide)
        targets = np.where(is_costed, critical_ratios(parameters), targets)
        facts = facts.hstack(stock_facts(parameters, stock)).with_columns(
            lifetime_usage=history.total_demand / per_unit,
            most_needed=most_needed(history, days.reach(now, spans)) / per_unit,
            target=pl.when(pl.Series(has_target)).then(targets),
            is_costed=is_costed,
            not_stocked=flags.not_stocked,
            extra_demand=overrides.extra / per_unit,
        )
        on_demand = unstocked.on_demand & ~parameters.is_retired
        for model in models:
            rows, previous = self._of_model(facts, model), Levels(*np.full((2, len(facts)), np.nan))
            if self.previous:
                previous = self.previous.levels_to_hold(rows)
            items = Items(parameters, stock, flags.is_stocked, on_demand, overrides, previous)
            frames, found, cautions = self._forecast(history, items, model)
            said = flags.on_forecast(model.name, found["expects_demand"].to_numpy(), cautions)
            frames["remarks"] = pl.concat(remarks_frame(history.ids, each) for each in said)
            rows = _labelled(rows.hstack(found), pl.concat([remarked, on_items, frames["remarks"]]))
            yield frames | {rows_part(self.config, model.name): rows}

    def _forecast(
        self, history: Catalogue, items: Items, model: Estimator
    ) -> tuple[Frames, pl.DataFrame, dict[str, Bools]]:
        """Further parts, each item's decision or candidate levels, and the model's cautions."""
        rules, now, parameters = self.setup.rules, self.calendar.periods, items.parameters
        days, cautions = rules.open_days, dict[str, Bools]()
        if model.capabilities.uses_covariates:
            check_future(history, days.reach(now, parameters.lead_spans.longest + rules.cycle))
        frames, found = [], []
        for rows, batch in self.setup.batches(days.seen_by(model, history), [model], parameters):
            fit, own = model.fit(batch), items.take(rows)
            demand = plain = LeadTimeDemand(fit, own.parameters, rules, now, days.known_to(model))
            if (own.overrides.factor != 1).any():
                demand = replace(plain, factor=own.overrides.factor)
            found.append(self._columns(plain, demand, own).with_columns(row=rows))
            for text, concerned in plain.cautions(model).items():
                cautions.setdefault(text, np.zeros(len(history), np.bool_))[rows] = concerned
            estimates = fits_frame(batch.ids, model.name, fit.estimates, batch.counts_per_unit)
            frames.append({"fits": estimates})
            if model.name == self.config.models[0]:
                levels = found[-1].get_column("order_up_to", default=None)
                costs = own.parameters.numbers("own_unit_cost") * ~own.parameters.is_retired
                first = pl.lit(batch.ids).first()  # Every part is kept in the order of an id.
                usage = self.usage.frame(batch, fit, costs).with_columns(first)
                outlook = self.extras.outlook(demand, own.stock, levels)
                frames.append({"item_outlook": outlook, "usage": usage})
        return joined_by_series(frames), pl.concat(found).sort("row").drop("row"), cautions

    def _columns(self, plain: LeadTimeDemand, demand: LeadTimeDemand, items: Items) -> pl.DataFrame:
        """`demand` is the model's `plain` forecast times any factor."""
        per_unit, rules = items.parameters.numbers("per_unit"), self.setup.rules
        protected = (demand.protected_demand * items.is_stocked + items.overrides.extra) / per_unit
        columns = {"protected_demand": protected, "expects_demand": plain.expects_demand}
        if self.config.is_catalogue_wide:
            goal = self._target, self.config.catalogue_fill_rate or 0.0
            return candidate_lists(plain, demand, items, *goal).with_columns(**columns)
        policy = policy_for(self._target, rules, rules.is_costed)
        decided = decide(plain, demand, items, policy, self.setup.hold)
        return pl.DataFrame(columns | decided.columns(per_unit, rules.cycle), nan_to_null=True)

    def _facts(self, own: Catalogue, parameters: ItemParameters) -> pl.DataFrame:
        facts = item_facts(own, parameters, self.setup.item_data.other_columns)
        texts = self.overrides.texts(own.ids) if self.overrides else pl.lit(None, pl.String)
        facts = facts.with_columns(override=pl.when(pl.Series(~parameters.is_retired)).then(texts))
        if self.previous is None:
            return facts
        since = self.previous.demand_since(self.setup.rules.open_days.hidden_in(own))
        return facts.with_columns(**since)

    def _of_model(self, facts: pl.DataFrame, model: Estimator) -> pl.DataFrame:
        facts = facts.with_columns(model=pl.lit(model.name))
        if self.previous is None:
            return facts.with_columns(**NO_PREVIOUS)
        return facts.hstack(self.previous.of_items(facts["unique_id"], model.name))

    def _overrides(self, parameters: ItemParameters) -> ItemOverrides:
        if self.overrides is None:
            return ItemOverrides.none(len(parameters))
        return self.overrides.of_items(parameters, self.setup.rules)

    def _faults(self, parameters: ItemParameters) -> pl.Series:
        """What is wrong with each item's data or with one of its open orders, if anything."""
        items = parameters.frame.select("unique_id", "fault")
        if self.orders is not None:
            faulty = self.orders.drop_nulls("fault").group_by("unique_id").agg(pl.min("fault"))
            items = items.update(faulty, on="unique_id")
        return items["fault"]

    def _obstacles(self, parameters: ItemParameters) -> dict[str, Bools]:
        """What, besides a fault or the lack of a lead time, leaves an item without a level."""
        is_sound, for_cost = ~parameters.has("fault"), self.setup.rules.is_costed
        aimless = is_sound & ~parameters.has_target & (self.config.goal is None)
        return {
            _NO_COSTS: aimless & ~parameters.has_costs & for_cost,
            _NO_TARGET: aimless & (not for_cost),
            _NO_UNIT_COST: is_sound & ~parameters.has("unit_cost") & self.config.is_catalogue_wide,
        }

    def _remarks(self, parameters: ItemParameters) -> Remarks:
        is_free = parameters.has("unit_cost") & (parameters.numbers("unit_cost") == 0)
        has_stock_column = "on_hand" in self.setup.item_data.given
        return {
            _NO_STOCK: ~parameters.has("on_hand") & ~parameters.has("fault") & has_stock_column,
            _FREE: is_free & self.config.is_catalogue_wide,
            _OBSOLETE: parameters.has("obsolete") & ~parameters.has("replaced_by"),
            _SUPERSEDED: parameters.frame["replaced_by"],
        } | self.succession.remarks(parameters.ids)


def rows_part(config: PlanConfig, model: str) -> str:
    """A catalogue-wide plan allocates for one model at a time, so each has a part of its own."""
    return f"candidates_{config.models.index(model)}" if config.is_catalogue_wide else "plan"


def _labelled(rows: pl.DataFrame, remarks: pl.DataFrame) -> pl.DataFrame:
    """With each item's remarks in `note`, and its reasons for review in `review`."""
    is_review = pl.col("severity") == "review"
    for column, own in ("note", remarks.remove(is_review)), ("review", remarks.filter(is_review)):
        rows = rows.join(by_item(own, column), on="unique_id", how="left", maintain_order="left")
    return rows
