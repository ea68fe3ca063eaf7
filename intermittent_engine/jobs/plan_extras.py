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
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import Source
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
from intermittent_engine.inventory.suppliers import cost_curves, order_by_supplier, read_suppliers
from intermittent_engine.io.erp import erp_keys, erp_table
from intermittent_engine.jobs.job import Frames, Parts
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.result import Result, Table
from intermittent_engine.jobs.stock import StockSetup

_PERIODS_KEPT = 120  # Of each item's history.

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
        return chunk.ids.to_frame("unique_id").with_columns(
            history=pl.Series(demand.astype(np.float32)), idle_periods=idle
        )

    def export_keys(self, items: Catalogue) -> Frames:
        if not self.config.export:
            return {}
        keys = erp_keys(self.config.export, items.ids, items.item_attributes)
        return {"export_keys": items.ids.to_frame("unique_id").hstack(keys)}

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
        return frame.hstack(cost_curves(demand, self.horizons.year))

    def finish(
        self, plan: pl.LazyFrame, parts: Parts
    ) -> tuple[pl.LazyFrame, Tables, list[Diagnostic]]:
        """The plan with its suppliers' minimums met, the buyer's tables, and notes on them."""
        tables: Tables = {}
        notes: list[Diagnostic] = []
        if "supplier" in self.given:
            outlooks = parts["item_outlook"].drop("paths", strict=False)
            by_supplier = self.config.models[0], outlooks, self.terms, self.rules.is_costed
            plan, tables, notes = order_by_supplier(plan, *by_supplier)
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
            keyed = planned.join(parts["export_keys"], "unique_id", maintain_order="left")
            tables[name], said = erp_table(system, keyed.filter(is_set))
            notes += said
        return plan, tables, notes

    def _items(self, plan: pl.LazyFrame, parts: Parts, *joined: str) -> pl.LazyFrame:
        """The first model's rows, with the columns of these parts."""
        rows = plan.filter(model=self.config.models[0])
        for part in joined:
            rows = rows.join(parts[part], "unique_id", "left", maintain_order="left")
        return rows

    def _without_history(self, parts: Parts) -> pl.LazyFrame:
        """The items that hold stock, but have no demand series and so no row in the plan."""
        if self.listed is None or "other_stock" not in parts:
            return parts["ids"].head(0).with_columns(excess_value=pl.lit(None, pl.Float64))
        columns = "unique_id", "description", "on_hand", "unit_cost"
        rows = parts["other_stock"].select("unique_id", excess_value="value")
        rows = rows.join(self.listed.lazy().select(columns), "unique_id", maintain_order="left")
        has_stock = pl.col("excess_value").fill_null(pl.col("on_hand")) > 0
        return rows.filter(has_stock).with_columns(excess_quantity="on_hand")


def _details(parts: Parts, has_forecasts: bool) -> pl.LazyFrame:
    histories = parts["item_history"].select("unique_id", "history")
    names = "forecast", "forecast_high"
    if not has_forecasts:
        none = pl.lit(None, pl.Array(pl.Float32, PERIODS_AHEAD))
        return histories.with_columns(**dict.fromkeys(names, none))
    forecasts = parts["item_outlook"].select("unique_id", *names)
    return histories.join(forecasts, "unique_id", "left", maintain_order="left")
