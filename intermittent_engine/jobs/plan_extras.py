"""What a plan gives the buyer beside its rows: supplier orders, excess, a projection, an export.

The plan job calls `history` for each chunk, `outlook` for each batch that its first model has
fitted, and `finish` once the levels are final. All of it concerns the first model.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source
from intermittent_engine.inventory import suppliers
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand, Rules
from intermittent_engine.inventory.outlook import (
    PERIODS_AHEAD,
    Horizons,
    excess_table,
    item_outlook,
    projection_table,
)
from intermittent_engine.inventory.parameters import ItemParameters
from intermittent_engine.inventory.stock import Stock
from intermittent_engine.inventory.suppliers import read_suppliers, supplier_key
from intermittent_engine.io.erp import erp_keys, erp_table
from intermittent_engine.jobs.job import Parts
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.jobs.stock import StockSetup

_PERIODS_KEPT = 120  # Of each item's history.
_SETTLEMENTS = {
    "supplier_key": pl.String,
    "action": pl.String,
    "top_up_cost": pl.Float64,
    "waiting_cost": pl.Float64,
}

Tables = dict[str, pl.DataFrame | pl.LazyFrame]


class BuyerTables(Result[PlanConfig]):
    supplier_totals = Table(
        "A row for each supplier: the value of its order, and what was done about its minimum.",
        default="csv",
    )
    supplier_orders = Table(
        "The lines to order, by supplier. Its workbook has a sheet for each supplier.",
        also="xlsx",
        sheet_for_each="supplier",
    )
    excess = Table("The items that hold more than their level, with the chance of using it.")
    projection = Table(
        "The expected usage, purchases and stock of the next 12 periods, at cost.", default="csv"
    )
    export_odoo = Table("The changed reordering rules, for Odoo.", default="csv", also="xlsx")
    export_erpnext = Table("The changed reorder rows, for ERPNext.", default="csv", also="xlsx")
    export_business_central = Table(
        "The changed stockkeeping units, for Business Central.", default="csv", also="xlsx"
    )
    item_details = Table(
        "A row an item with its recent `history` and its `forecast`, for `explain`.", only="parquet"
    )


@dataclass(frozen=True)
class PlanExtras:
    config: PlanConfig
    rules: Rules
    calendar: Calendar
    horizons: Horizons
    given: frozenset[str]  # The parameters that the item data has a column for.
    listed: pl.DataFrame | None  # The items file.
    terms: pl.DataFrame | None  # The suppliers file.
    notes: tuple[Diagnostic, ...]

    @classmethod
    def prepare(cls, config: PlanConfig, source: Source, setup: StockSetup) -> Self:
        given, terms, notes = setup.item_data.given, None, list[Diagnostic]()
        if config.suppliers is not None:
            if lacking := [name for name in ("supplier", "unit_cost") if name not in given]:
                raise InputError(
                    f"--suppliers needs each item's {lacking[0].replace('_', ' ')}. Add that "
                    f"column to --items, or name it with --item-col '{lacking[0]}=HEADING'."
                )
            terms, notes = read_suppliers(config.suppliers, config)
        horizons = Horizons.of(source.calendar, len(source), config.excess_horizon)
        known = given, setup.item_data.listed, terms
        return cls(config, setup.rules, source.calendar, horizons, *known, (*notes,))

    def history(self, chunk: Catalogue, parameters: ItemParameters) -> pl.DataFrame:
        """A row an item, in its own units, with NaN for a period that has no record."""
        end, per_unit = self.calendar.periods, parameters.numbers("per_unit")
        demand = chunk.window(max(end - _PERIODS_KEPT, 0), end) / per_unit[:, None]
        # The last demand before each item's end may be another item's, and is then too long ago.
        sold, ends = np.append(-1, np.flatnonzero(chunk.values > 0)), chunk.offsets[1:]
        idle = np.minimum(ends - 1 - sold[sold.searchsorted(ends) - 1], chunk.lengths)
        frame = chunk.ids.to_frame("unique_id").with_columns(
            history=pl.Series(demand.astype(np.float32)), idle_periods=idle
        )
        if self.config.export:
            return frame.hstack(erp_keys(self.config.export, chunk.ids, chunk.item_attributes))
        return frame

    def outlook(
        self, demand: LeadTimeDemand, stock: Stock, levels: pl.Series | None
    ) -> pl.DataFrame:
        """`levels` are the final ones in own units, unless those wait for the whole catalogue."""
        known = np.zeros(len(demand.parameters)) if levels is None else levels.to_numpy()
        try:
            frame = item_outlook(demand, stock, known, self.horizons)
        except Exception as error:
            # A user's model may reach no further than the plan needs. What it raises itself has a
            # note that names it.
            blame = getattr(error, "__notes__", [])
            if not (blame or isinstance(error, InputError)):
                raise
            cause = " ".join([*blame, str(error)])
            frame = demand.parameters.frame.select("unique_id", failure=pl.lit(cause))
        if self.terms is None:
            return frame
        return frame.hstack(suppliers.cost_curves(demand, self.horizons.year))

    def finish(
        self, plan: pl.LazyFrame, parts: Parts
    ) -> tuple[pl.LazyFrame, Tables, list[Diagnostic]]:
        """The plan with its suppliers' minimums met, the buyer's tables, and notes on them."""
        tables: Tables = {}
        notes: list[Diagnostic] = []
        if "supplier" in self.given:
            items = self._items(plan, parts).with_columns(planned="order_quantity")
            settlements, changed = self._meet_minimums(items, parts["item_outlook"])
            plan = self._with_orders(plan, changed)
            lines = items.update(changed.lazy().select("unique_id", "order_quantity"), "unique_id")
            tables |= self._supplier_tables(lines, settlements)
            notes += self._on_suppliers(tables["supplier_totals"].lazy().collect(), items)
        planned = self._items(plan, parts, "item_history", "item_outlook").drop_nulls("order_up_to")
        if has_failed := "failure" in parts["item_outlook"].collect_schema():
            cause = parts["item_outlook"].select(pl.min("failure")).collect().item()
            effect = "There is no projection or table of excess, which need a longer forecast."
            notes.append(note("outlook-left-out", f"{effect} {cause}"))
        else:
            items, unused = self._items(plan, parts, "item_outlook"), self._without_history(parts)
            tables["projection"] = projection_table(
                items, unused, self.rules, self.calendar, self.horizons
            )
            if "on_hand" in self.given:
                tables["excess"] = excess_table(planned, unused, self.horizons)
        tables["item_details"] = _details(parts, self.horizons.keeps_forecasts and not has_failed)
        if system := self.config.export:
            # An item without a demand history is exported only if an override sets its level.
            is_set = pl.any_horizontal(pl.col("idle_periods", "override").is_not_null())
            name = f"export_{system.replace('-', '_')}"
            tables[name], said = erp_table(system, planned.filter(is_set))
            notes += said
        return plan, tables, notes

    def _items(self, plan: pl.LazyFrame, parts: Parts, *joined: str) -> pl.LazyFrame:
        """The first model's rows, with the columns of these parts."""
        rows = plan.filter(model=self.config.models[0])
        for part in joined:
            rows = rows.join(parts[part], "unique_id", "left", maintain_order="left")
        return rows.with_columns(supplier_key=supplier_key(pl.col("supplier")))

    def _without_history(self, parts: Parts) -> pl.LazyFrame:
        """The items that hold stock, but have no demand series and so no row in the plan."""
        if self.listed is None or "other_stock" not in parts:
            return parts["ids"].head(0).with_columns(excess_value=pl.lit(None, pl.Float64))
        columns = "unique_id", "description", "on_hand", "unit_cost"
        rows = parts["other_stock"].select("unique_id", excess_value="value")
        rows = rows.join(self.listed.lazy().select(columns), "unique_id", maintain_order="left")
        has_stock = pl.col("excess_value").fill_null(pl.col("on_hand")) > 0
        return rows.filter(has_stock).with_columns(excess_quantity="on_hand")

    def _meet_minimums(
        self, items: pl.LazyFrame, outlooks: pl.LazyFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """What was done for each listed supplier that has an order, and the lines that changed."""
        settlements = []
        changes = [items.select("unique_id", "planned", "order_quantity").head(0).collect()]
        if self.terms is not None:
            may_grow = pl.col("review").is_null() & pl.col("override").is_null()
            own = items.drop_nulls("order_up_to")
            own = own.join(self.terms.lazy(), "supplier_key", maintain_order="left")
            own = own.filter((pl.col("order_quantity") > 0).any().over("supplier_key"))
            own = own.join(
                outlooks.drop("paths", strict=False), "unique_id", "left", maintain_order="left"
            )
            for rows in own.with_columns(may_grow=may_grow).collect().partition_by("supplier_key"):
                key, *terms = rows["supplier_key", "minimum_order_value", "order_cost"].row(0)
                action, orders, *costs = suppliers.meet_minimum(rows, *(t or 0 for t in terms))
                settlements.append((key, action, *costs))
                quantities = pl.Series(orders).cast(rows["planned"].dtype)
                changes.append(rows.select("unique_id", "planned", order_quantity=quantities))
        changed = pl.concat(changes).filter(pl.col("order_quantity") != pl.col("planned"))
        return pl.DataFrame(settlements, _SETTLEMENTS, orient="row"), changed

    def _with_orders(self, plan: pl.LazyFrame, changed: pl.DataFrame) -> pl.LazyFrame:
        if changed.is_empty():
            return plan
        planned = pl.col("planned").cast(pl.String).str.strip_suffix(".0")
        why = (
            pl.when(pl.col("order_quantity") > 0)
            .then("the order is raised from " + planned + " to reach its supplier's minimum")
            .otherwise("an order of " + planned + " waits for its supplier's minimum")
        )
        own = changed.select(
            "unique_id", model=pl.lit(self.config.models[0]), new="order_quantity", why=why
        )
        quantity = pl.coalesce("new", "order_quantity")
        noted = pl.concat_str("note", "why", separator="; ", ignore_nulls=True).replace("", None)
        return (
            plan.join(own.lazy(), ["unique_id", "model"], "left", maintain_order="left")
            .with_columns(
                order_quantity=quantity,
                order_value=pl.coalesce(pl.col("new") * pl.col("unit_cost"), "order_value"),
                note=noted,
            )
            .drop("new", "why")
        )

    def _supplier_tables(self, items: pl.LazyFrame, settlements: pl.DataFrame) -> Tables:
        quantity, planned, cost = pl.col("order_quantity"), pl.col("planned"), pl.col("unit_cost")
        lines = items.filter((quantity > 0) | (planned > 0)).select(
            pl.min("supplier").over("supplier_key"),
            *("unique_id", "description", "order_quantity", "unit_cost"),
            (quantity * cost).alias("order_value"),
            (quantity - planned).clip(0).alias("top_up_quantity"),
            *("lead_time", "review", "supplier_key"),
            planned_value=planned * cost,
        )
        every = lines.collect()

        def total(values: pl.Expr) -> pl.Expr:
            """Added one by one, so that the sum does not depend on how the table was cut."""
            return values.fill_null(0).cum_sum().last().round(6)

        totals = every.group_by("supplier", "supplier_key").agg(
            lines=(quantity > 0).sum().cast(pl.Int64),
            order_value=total(pl.col("order_value")),
            review_value=total(pl.when(pl.col("review").is_not_null()).then("order_value")),
            planned_value=total(pl.col("planned_value")),
        )
        if self.terms is None:
            totals = totals.drop("planned_value")
        else:
            totals = totals.join(self.terms.drop("name"), "supplier_key", "left")
            totals = totals.join(settlements, "supplier_key", "left")
            totals = totals.with_columns(pl.col("action").fill_null(suppliers.MET))
        totals = totals.sort("order_value", "supplier", descending=[True, False], nulls_last=True)
        place = pl.col("supplier").cast(pl.Enum(totals["supplier"].drop_nulls()))
        orders = every.filter(quantity > 0).sort(place, "unique_id", nulls_last=True)
        return {
            "supplier_totals": totals.drop("supplier_key"),
            "supplier_orders": orders.drop("supplier_key", "planned_value"),
        }

    def _on_suppliers(self, totals: pl.DataFrame, items: pl.LazyFrame) -> list[Diagnostic]:
        if self.terms is None:
            return []
        unused = self.terms.lazy().join(items, "supplier_key", "anti").collect()["name"]
        is_listed = supplier_key(pl.col("supplier")).is_in(self.terms["supplier_key"].implode())
        concerned = {
            warning(
                "supplier-without-items",
                "No item has {} of the suppliers file. Check the spelling in both files.",
            ): unused,
            note(
                "supplier-not-listed", "The suppliers file lacks {}, so no minimum is applied."
            ): totals.filter(~is_listed)["supplier"],
            warning(
                "supplier-minimum-missed",
                "The order for {} is below the minimum. It cannot wait, and no item can be topped "
                "up. Add to it by hand.",
            ): totals.filter(action=suppliers.BELOW)["supplier"],
        }
        notes = [
            said.worded(said.message.format(f"{counted(len(n), 'supplier')} ({listed(sorted(n))})"))
            for said, n in concerned.items()
            if len(n)
        ]
        if not self.rules.is_costed and (totals["action"] != suppliers.MET).any():
            assumed = (
                "To choose between topping up and waiting, stock is taken to cost "
                f"{suppliers.USUAL_HOLDING_RATE:.0%} of its value a year, and a shortage as much "
                "as makes each item's level its cheapest."
            )
            notes.append(note("supplier-costs-assumed", assumed))
        return notes


def _details(parts: Parts, has_forecasts: bool) -> pl.LazyFrame:
    histories = parts["item_history"].select("unique_id", "history")
    names = "forecast", "forecast_high"
    if not has_forecasts:
        none = pl.lit(None, pl.Array(pl.Float32, PERIODS_AHEAD))
        return histories.with_columns(**dict.fromkeys(names, none))
    forecasts = parts["item_outlook"].select("unique_id", *names)
    return histories.join(forecasts, "unique_id", "left", maintain_order="left")
