"""The plan job: a level for each item, the order to place now, and what needs review."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue, check_future
from intermittent_engine.core.diagnostics import Remarks, by_item, remarks_frame, remarks_table
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source, ids_of
from intermittent_engine.inventory import planning
from intermittent_engine.inventory.allocation import HIGHEST_FILL_RATE
from intermittent_engine.inventory.item_data import FAULTY
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.open_orders import UNDATED, stock_of
from intermittent_engine.inventory.parameters import COSTS, ItemParameters
from intermittent_engine.inventory.planning import item_facts, plan_rows
from intermittent_engine.inventory.policies import (
    SETTINGS,
    BaseStock,
    Decision,
    Target,
    not_stocked,
    policy_for,
)
from intermittent_engine.inventory.position import Position
from intermittent_engine.inventory.review import ReviewFlags, most_needed, with_wild_levels
from intermittent_engine.inventory.stock import Stock
from intermittent_engine.inventory.succession import Succession
from intermittent_engine.inventory.totals import Totals
from intermittent_engine.io.orders import read_orders
from intermittent_engine.jobs.execution.workers import joined
from intermittent_engine.jobs.fits import fits_frame, fits_table, status_notes
from intermittent_engine.jobs.job import Frames, Job, Outcome, Parts, joined_by_series
from intermittent_engine.jobs.model_set import prepare_models
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.plan_extras import BuyerTables, PlanExtras
from intermittent_engine.jobs.result import Table
from intermittent_engine.jobs.stock import NO_COSTS, StockSetup
from intermittent_engine.models.base import Estimator

# The tables of a plan.


class PlanResult(BuyerTables):
    plan = Table(
        "A row for each item and model: its level `order_up_to`, the `order_quantity` to buy now, "
        "the service and cost to expect, and in `review` any reason to look at it first.",
        also="xlsx",
        sheets=("review", "supplier_totals", "supplier_orders", "excess", "projection"),
    )
    summary = Table(
        "A row for each model: the totals of its orders, levels and expected service.",
        default="csv",
    )
    item_diagnostics = Table("The rows of `diagnostics` that concern single items.", saved=False)
    remarks = Table("A row for each remark on an item.", default="csv")
    fits = Table("A row for each item and model: how it was fitted, with its parameters.")
    review = Table("The rows of the plan that need review, the most valuable first.", saved=False)
    review_history = Table(
        "A row for each of the first few items to review, with its last demands in `y`.",
        saved=False,
    )


# A plan's final tables: its rows, their totals, and those to review.

_COLUMNS = (
    *("unique_id", "model", "lead_time", "order_up_to", "safety_stock", "expected_fill_rate"),
    *("expected_service_level", "order_quantity", "description", "unit_cost", "order_value"),
    *("investment", "inventory_position", "expected_demand", "note", "review", "reorder_point"),
    *("expected_cost", "excess_value"),
)
_CURRENT = ("current_reorder_point", "current_level")
_REVIEW_COLUMNS = (
    *("unique_id", "model", "description", "review", "order_quantity", "order_value"),
    *("order_up_to", "investment", "inventory_position", "lead_time"),
)
_WHOLE = ("order_up_to", "reorder_point", "order_quantity")
_HISTORIES_SHOWN = 6

Tables = dict[str, pl.DataFrame | pl.LazyFrame]


def ladders_part(config: PlanConfig, model: str) -> str:
    return f"ladders_{config.models.index(model)}"


def plan_tables(parts: Parts, config: PlanConfig, plan: pl.LazyFrame) -> Tables:
    review = plan.filter(pl.col("review").is_not_null()).select(_REVIEW_COLUMNS)
    by_value = ["order_value", "investment", "order_quantity"]
    review = review.sort(by_value, descending=True, nulls_last=True, maintain_order=True)
    summary = pl.DataFrame([_summary(plan.filter(model=model), model) for model in config.models])
    return {
        "plan": plan,
        "summary": summary.fill_nan(None),
        "review": review,
        "review_history": _review_histories(
            review.filter(model=config.models[0]), parts["histories"]
        ),
    }


def _plan(parts: Parts, config: PlanConfig, setup: StockSetup) -> pl.LazyFrame:
    pieces = [parts[name] for name in ("plan", "unplanned", "owed") if name in parts]
    if config.is_catalogue_wide:
        goal = config.budget, config.catalogue_fill_rate, setup.rules.cycle
        ladders = (parts[ladders_part(config, model)] for model in config.models)
        pieces += [planning.catalogue_plan(each, *goal).lazy() for each in ladders]
    current = _CURRENT if setup.item_data.given & SETTINGS else ()
    table = with_wild_levels(pl.concat(pieces, how="diagonal")).select(*_COLUMNS, *current)
    if config.fractional != "keep":
        table = table.with_columns(pl.col(_WHOLE).round().cast(pl.Int64))
    in_order = "unique_id", pl.col("model").cast(pl.Enum(config.models))
    return table.sort(in_order) if len(pieces) > 1 else table


def _summary(plan: pl.LazyFrame, model: str) -> dict[str, object]:
    """NaN is what is not known: a model that expects no demand promises no service."""
    demand, reviewed = pl.col("expected_demand"), pl.col("review").is_not_null()
    filled = demand * pl.col("expected_fill_rate").fill_null(0)
    bought = {
        "items": pl.col("order_up_to").is_not_null(),
        "items_to_order": pl.col("order_quantity") > 0,
        "units_to_order": pl.col("order_quantity"),
        "order_value": pl.col("order_value"),
        "investment": pl.col("investment"),
    }
    doubted = {
        "unstocked_items": pl.col("order_up_to") <= 0,
        "items_to_review": reviewed,
        "review_value": pl.when(reviewed).then("order_value"),
        "excess_value": pl.col("excess_value"),
    }
    expected = {
        "demand": demand,
        "filled": filled,
        "demand_value": demand * pl.col("unit_cost"),
        "filled_value": filled * pl.col("unit_cost"),
        "served": pl.col("expected_service_level"),
        "cycles": pl.col("expected_service_level").is_not_null(),
        "cost": pl.col("expected_cost"),
    }
    total = Totals(plan.select(**bought, **doubted, **expected))
    return {
        "model": model,
        **{name: total[name] for name in bought},
        "expected_fill_rate": total.share("filled", "demand"),
        "expected_service_level": total.share("served", "cycles") if total["demand"] else np.nan,
        "expected_value_fill_rate": total.share("filled_value", "demand_value"),
        "expected_cost": total.if_known("cost"),
        **{name: total[name] for name in doubted},
    }


def _review_histories(review: pl.LazyFrame, histories: pl.LazyFrame) -> pl.DataFrame:
    sold = histories.filter(pl.col("y").arr.max() > 0)
    shown = review.select("unique_id").join(sold, "unique_id", maintain_order="left")
    return shown.head(_HISTORIES_SHOWN).collect()


# A plan's rows for a chunk of items, with the reasons to review them.

_PERIODS_KEPT = 400  # Of the history of an item that the report may show.


class _Found(NamedTuple):
    """What one model makes of the items, gathered batch by batch."""

    decision: Decision
    protected_demand: Floats
    expects_demand: Bools
    cautions: dict[str, Bools]
    fits: list[pl.DataFrame]
    ladders: list[pl.DataFrame]
    outlooks: list[pl.DataFrame]


@dataclass(frozen=True)
class Planner:
    config: PlanConfig
    setup: StockSetup
    orders: pl.DataFrame | None
    calendar: Calendar
    extras: PlanExtras

    @property
    def target(self) -> Target:
        measure = "service_level" if self.config.service_level else "fill_rate"
        return Target(measure, getattr(self.config, measure) or 0.0, yields_to_items=True)

    def faults(self, parameters: ItemParameters) -> pl.Series:
        """What is wrong with each item's data or with one of its open orders, if anything."""
        items = parameters.frame.select("unique_id", "fault")
        if self.orders is not None:
            faulty = self.orders.drop_nulls("fault").group_by("unique_id").agg(pl.min("fault"))
            items = items.update(faulty, on="unique_id")
        return items["fault"]

    def frames(
        self,
        items: Catalogue,
        parameters: ItemParameters,
        models: Sequence[Estimator],
        remarked: pl.DataFrame,
    ) -> Iterator[Frames]:
        """In a catalogue-wide plan, the levels wait until every item is known."""
        item_data, rules, now = self.setup.item_data, self.setup.rules, self.calendar.periods
        days, skips = rules.open_days, self.config.stopped == "skip"
        stock, on_stock = stock_of(parameters, self.orders, rules, now)
        position, on_own_stock = stock.position(), remarks_frame(items.ids, on_stock)
        yield {"remarks": on_own_stock}
        flags = ReviewFlags(days.hidden_in(items), parameters, item_data.timescale, skips)
        stocked = flags.is_stocked
        reviewed = remarks_frame(items.ids, flags.reasons(position, item_data.doubts_unit))
        spans = np.ceil(parameters.lead_times.mean).astype(np.int64) + rules.cycle
        needed = most_needed(items, days.reach(now, spans))

        for model in models:
            found = self._forecast(items, parameters, stock, model)
            said = flags.on_forecast(model.name, found.expects_demand, found.cautions)
            own, doubts = (remarks_frame(items.ids, each) for each in said)
            facts = planning.item_facts(
                parameters, position, found.protected_demand * stocked, needed
            )
            notes, reviews = pl.concat([remarked, on_own_stock, own]), pl.concat([reviewed, doubts])
            facts = labelled(facts, model, notes, reviews)
            frames = {"fits": pl.concat(found.fits, how="diagonal"), "remarks": own}
            if self.config.is_catalogue_wide:
                ladders = planning.with_ladders(facts, pl.concat(found.ladders), stocked)
                frames[ladders_part(self.config, model.name)] = ladders
            else:
                decision = found.decision.where(stocked, not_stocked(parameters, position))
                frames["plan"] = planning.plan_rows(facts, decision, rules.cycle)
            if model is models[0]:
                frames["histories"] = _histories(items, frames.get("plan"))
                frames["item_outlook"] = pl.concat(found.outlooks)
            yield frames

    def _forecast(
        self, items: Catalogue, parameters: ItemParameters, stock: Stock, model: Estimator
    ) -> _Found:
        rules, now, count = self.setup.rules, self.calendar.periods, len(items)
        days, cautions = rules.open_days, defaultdict[str, Bools](lambda: np.zeros(count, np.bool_))
        if model.capabilities.uses_covariates:
            check_future(items, days.reach(now, parameters.lead_spans.longest + rules.cycle))
        none = not_stocked(parameters, np.zeros(count))
        found = _Found(none, np.zeros(count), np.zeros(count, np.bool_), cautions, [], [], [])
        for rows, batch in self.setup.batches(days.seen_by(model, items), [model], parameters):
            fit, own = model.fit(batch), parameters.take(rows)
            lead_time_demand = LeadTimeDemand(fit, own, rules, now, days.known_to(model))
            found.protected_demand[rows] = lead_time_demand.protected_demand
            found.expects_demand[rows] = lead_time_demand.expects_demand
            found.fits.append(
                fits_frame(batch.ids, model.name, fit.estimates, batch.counts_per_unit)
            )
            if model.name == self.config.models[0]:
                found.outlooks.append(self.extras.outlook(lead_time_demand, stock.take(rows)))
            spans = own.lead_times.mean + rules.cycle
            for text, concerned in model.cautions(fit.estimates, spans).items():
                cautions[text][rows] = concerned
            if self.config.is_catalogue_wide:
                lowest = BaseStock(self.target).levels(lead_time_demand)
                fill_rate = self.config.catalogue_fill_rate or 0.0
                found.ladders.append(planning.ladder_lists(lead_time_demand, lowest, fill_rate))
            else:
                found.decision.put(
                    rows, self._decision(Position(lead_time_demand, stock.take(rows)))
                )
        found.decision.outcome.demand[~found.expects_demand] = 0
        return found

    def _decision(self, position: Position) -> Decision:
        """An item's own target comes before least cost."""
        rules, has_target = (
            position.lead_time_demand.rules,
            position.lead_time_demand.parameters.has_target,
        )
        for_target = policy_for(self.target, rules)
        if not rules.is_costed:
            return for_target.decide(position)
        cheapest = policy_for(None, rules).decide(position)
        if not has_target.any():
            return cheapest
        return for_target.decide(position).where(has_target, cheapest)


def labelled(
    facts: pl.DataFrame, model: Estimator, remarks: pl.DataFrame, reviews: pl.DataFrame
) -> pl.DataFrame:
    for column, rows in ("note", remarks), ("review", reviews):
        facts = facts.join(by_item(rows, column), on="unique_id", how="left", maintain_order="left")
    return facts.with_columns(model=pl.lit(model.name))


def _histories(items: Catalogue, rows: pl.DataFrame | None) -> pl.DataFrame:
    """The last periods of each item that may need review: of all, while no rows are known."""
    if rows is not None:
        has_reason = rows["review"].is_not_null() | rows["value_above_need"].is_not_null()
        items = items.take(np.flatnonzero(has_reason))
    end = items.calendar.periods
    demand = items.window(max(end - _PERIODS_KEPT, 0), end)
    if items.counts_per_unit is not None:
        demand /= items.counts_per_unit[:, None]
    return pl.DataFrame({"unique_id": items.ids, "y": demand})


# Items that have no demand history, but of which some is owed: a plan orders just that.

_OWED = "it has no demand history, so only what is owed is ordered"


def owed_without_history(
    planner: Planner, planned: pl.LazyFrame, models: Sequence[Estimator]
) -> list[Frames]:
    item_data, rules, calendar = planner.setup.item_data, planner.setup.rules, planner.calendar
    if item_data.listed is None:
        return []
    sound = item_data.listed.lazy().filter(pl.col("fault").is_null())
    ids = sound.join(planned, "unique_id", "anti").collect()["unique_id"].sort()
    if ids.is_empty():
        return []
    parameters, _ = item_data.look_up(
        Catalogue(ids, calendar, np.empty(0), np.zeros(len(ids) + 1, np.int64))
    )
    position = stock_of(parameters, planner.orders, rules, calendar.periods)[0].position()
    is_owed = (position < 0) & planner.faults(parameters).is_null().to_numpy()
    if not is_owed.any():
        return []
    none, reasons = np.zeros(len(parameters)), remarks_frame(ids, {_OWED: is_owed})
    facts = item_facts(parameters, position, none, none)
    facts = facts.with_columns(pl.when(pl.Series(parameters.has("lead_time"))).then("lead_time"))
    decision = not_stocked(parameters, position)
    rows = (plan_rows(labelled(facts, model, reasons, reasons), decision, 1) for model in models)
    return [{"owed": each.filter(is_owed)} for each in rows]


# The plan job: a level for each item, the order to place now, and what needs a second look.

_STOCK = frozenset({"on_hand", "on_order", "incoming", "backorders"})


@dataclass(frozen=True)
class PlanJob(Job[PlanConfig]):
    name = "plan"
    result_type = PlanResult

    planner: Planner
    succession: Succession
    notes: tuple[str, ...]

    @classmethod
    def prepare(cls, config: PlanConfig, source: Source) -> Self:
        setup = StockSetup.of(config, source, source.calendar.periods)
        item_data, notes = setup.item_data, list(setup.notes)
        for_cost = config.goal is None and setup.rules.is_costed
        if (
            config.goal is None
            and not for_cost
            and not item_data.given & {"fill_rate", "service_level"}
        ):
            raise InputError(
                "A plan needs a goal. Add --fill-rate 0.95, --service-level 0.95, --holding-cost "
                "with --shortage-cost, --catalogue-fill-rate 0.95 or --budget AMOUNT."
            )
        orders = None
        if config.orders is not None:
            orders, said = read_orders(config.orders, ids_of(source), source.calendar, config)
            notes += said
        elif not item_data.given & _STOCK:
            notes.append("No stock figures are given, so orders assume that there is no stock.")
        elif setup.rules.loses_sales and item_data.given & {"on_order", "incoming"}:
            notes.append(UNDATED)
        if not for_cost and item_data.given.intersection(COSTS):
            notes.append("Holding, shortage and order costs play no part beside another goal.")
        setup = setup.aiming(at_targets=not for_cost, costed=for_cost)
        extras = PlanExtras.prepare(config, source, setup)
        notes += extras.notes
        planner = Planner(config, setup, orders, source.calendar, extras)
        succession = Succession.of(item_data, source)
        return cls(
            config, prepare_models(config.models, config, source), planner, succession, (*notes,)
        )

    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        chunk, setup = self.succession.inherit(chunk), self.planner.setup
        parameters, remarks = setup.item_data.look_up(chunk, self.succession.transfers)
        remarks[FAULTY] = faults = self.planner.faults(parameters)
        obstacles = self._obstacles(parameters)
        plannable = parameters.has("lead_time") & ~np.any([*obstacles.values()], axis=0)
        plannable &= faults.is_null().to_numpy()
        remarked = remarks_frame(chunk.ids, remarks | obstacles | self._remarks(parameters))
        frames = [{"ids": chunk.ids.to_frame("unique_id"), "remarks": remarked}]
        frames.append({"item_history": self.planner.extras.history(chunk, parameters)})
        if not plannable.all():
            frames.append(
                {"unplanned": self._unplanned(parameters.frame.filter(~plannable), remarked)}
            )
        if len(rows := np.flatnonzero(plannable)):
            frames += self.planner.frames(
                chunk.take(rows), parameters.take(rows), self.model_set.models, remarked
            )
        yield joined_by_series(frames)

    def finish(self, parts: Parts) -> Outcome:
        parts, item_data = self._with_items_that_have_no_series(parts), self.planner.setup.item_data
        listings = {"items": item_data.listed, "orders": self.planner.orders}
        remarks, notes = remarks_table(parts["remarks"], parts["ids"], listings)
        if "fits" not in parts:
            raise InputError(" ".join(["No item can be planned.", *notes]))
        plan = _plan(parts, self.config, self.planner.setup)
        plan, tables, said = self.planner.extras.finish(plan, parts)
        notes += said
        tables |= plan_tables(parts, self.config, plan)
        tables |= {**remarks, "fits": fits_table(parts["fits"])}
        return Outcome(tables, [*self.notes, *notes, *status_notes(parts["fits"])])

    def _with_items_that_have_no_series(self, parts: Parts) -> Parts:
        """Successors are planned on the histories they inherit, and what is owed is ordered."""
        late = [frames for each in self.succession.newcomers for frames in self.process(each)]
        ids = pl.concat([parts["ids"], *(frames["ids"].lazy() for frames in late)])
        late += owed_without_history(self.planner, ids, self.model_set.models)
        merged = dict(parts)
        for name, frame in joined(late).items():
            both = [parts[name], frame.lazy()] if name in parts else [frame.lazy()]
            merged[name] = pl.concat(both, how="diagonal").sort("unique_id", maintain_order=True)
        return merged

    def _obstacles(self, parameters: ItemParameters) -> dict[str, Bools]:
        """What, besides a fault or the lack of a lead time, leaves an item without a level."""
        config, for_cost = self.config, self.planner.setup.rules.is_costed
        aimless = ~parameters.has_target & ~parameters.has("fault") & (config.goal is None)
        return {
            f"{NO_COSTS}, so left out": aimless & ~parameters.has_costs & for_cost,
            "no target, so left out (--fill-rate or --service-level gives a default)": (
                aimless & (not for_cost)
            ),
            "left out, as a catalogue-wide plan needs a unit cost": (
                ~parameters.has("unit_cost") & ~parameters.has("fault") & config.is_catalogue_wide
            ),
        }

    def _remarks(self, parameters: ItemParameters) -> Remarks:
        is_free = parameters.has("unit_cost") & (parameters.numbers("unit_cost") == 0)
        has_stock_column = "on_hand" in self.planner.setup.item_data.given
        return {
            "stock on hand is not given, and is taken as 0": (
                ~parameters.has("on_hand") & ~parameters.has("fault") & has_stock_column
            ),
            f"a unit cost of 0, so stocked for a fill rate of {HIGHEST_FILL_RATE}": (
                is_free & self.config.is_catalogue_wide
            ),
            "obsolete, so not stocked": parameters.has("obsolete") & ~parameters.has("replaced_by"),
            "not stocked, as its demand goes to its successor": parameters.frame["replaced_by"],
        } | self.succession.remarks(parameters.ids)

    def _unplanned(self, items: pl.DataFrame, remarked: pl.DataFrame) -> pl.DataFrame:
        rows = items.select("unique_id", "description", unit_cost="own_unit_cost")
        rows = rows.join(by_item(remarked, "note"), on="unique_id", how="left")
        names = pl.DataFrame({"model": [model.name for model in self.model_set.models]})
        return rows.with_columns(review="note").join(names, how="cross")
