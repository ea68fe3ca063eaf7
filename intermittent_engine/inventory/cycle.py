"""One plan after another: the last plan's levels, what has changed since, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.phrases import counted
from intermittent_engine.inventory.policies import Levels
from intermittent_engine.inventory.totals import Totals

# The columns of the last plan that are kept. One that it lacks is null.
_NUMBERS = ("level", "reorder_point", "lead_time", "unit_cost", "target", "extra_demand", "rate")
_TEXTS = ("override", "not_stocked")
READ_AGAIN = {"unique_id", "model", "order_up_to", "expected_demand", *_NUMBERS[1:-1], *_TEXTS}
NO_PREVIOUS = {
    **{f"previous_{name}": pl.lit(None, pl.Float64) for name in _NUMBERS},
    **{f"previous_{name}": pl.lit(None, pl.String) for name in _TEXTS},
}
_FOR_ALL_ITEMS = ("budget", "catalogue_fill_rate", "review_period", "unmet")
_TARGETS = ("fill_rate", "service_level", "target_by")
_COSTS = ("holding_cost", "shortage_cost", "order_cost")
_KEY = pl.col("unique_id").cast(pl.String)  # Files and frames may give ids in different types.
_TOLERANCE = 1e-6  # A workbook keeps fewer digits than a float has.


@dataclass(frozen=True)
class PreviousPlan:
    rows: Mapping[str, pl.DataFrame]  # For each of today's models, in the order of the ids as text.
    periods_since: int
    then: Mapping[str, Any]  # The options of that run.
    now: Mapping[str, Any]  # Those of this one.

    @classmethod
    def of(
        cls,
        plan: pl.LazyFrame,
        periods_since: int,
        then: Mapping[str, Any],
        now: Mapping[str, Any],
    ) -> Self:
        """`plan` also has the `rate` of demand that it expected in each open period since.

        A model that was not in the last plan starts from the levels of its first model.
        """
        plan = plan.with_columns(level="order_up_to")
        names = plan.collect_schema().names()
        kept = {
            f"previous_{name}": pl.col(name).cast(pl.String if name in _TEXTS else pl.Float64)
            for name in (*_NUMBERS, *_TEXTS)
            if name in names
        }
        own = {}
        for model in now["models"]:
            rows = plan.filter(model=model if model in then["models"] else then["models"][0])
            found = rows.select(_KEY, **NO_PREVIOUS | kept).collect(engine="streaming")
            own[model] = found if found["unique_id"].is_sorted() else found.sort("unique_id")
        options = (*_FOR_ALL_ITEMS, *_TARGETS, *_COSTS)
        return cls(own, periods_since, *({n: each.get(n) for n in options} for each in (then, now)))

    def of_items(self, ids: pl.Series, model: str) -> pl.DataFrame:
        """The `previous_` columns of these items, with `in_previous`."""
        rows, keys = self.rows[model], ids.cast(pl.String)
        found = rows[rows["unique_id"].search_sorted(keys).clip(0, len(rows) - 1)]
        is_same = pl.col("unique_id") == keys
        return found.select(pl.when(is_same).then(pl.exclude("unique_id")), in_previous=is_same)

    def demand_since(self, items: Catalogue) -> dict[str, pl.Series]:
        """Each item's demand since the last plan, in its own units, and the periods observed."""
        end = items.calendar.periods
        demand = items.window(max(end - self.periods_since, 0), end)
        per_unit = 1 if items.counts_per_unit is None else items.counts_per_unit
        return {
            "demand_since": pl.Series(np.nansum(demand, axis=1) / per_unit),
            "periods_since": pl.Series((~np.isnan(demand)).sum(axis=1)),
        }

    def levels_to_hold(self, facts: pl.DataFrame) -> Levels:
        """In counts. A new goal or target takes effect at once, and so does an override's end."""
        has_override = pl.any_horizontal(pl.col("override", "previous_override").is_not_null())
        may_hold = ~(has_override | self._has_new_target | self._differs(*_COSTS))
        settings = pl.col("previous_reorder_point", "previous_level") * pl.col("per_unit")
        return Levels(*facts.select(pl.when(may_hold).then(settings.round())).to_numpy().T)

    def changes(self, plan: pl.LazyFrame) -> pl.LazyFrame:
        """The rows whose settings differ from the last plan's, and the items that have gone."""
        changed = _changed(plan, "previous", self._cause(plan), pl.col("demand_since"))
        vanished = pl.concat(self._vanished(plan, model) for model in self.rows).collect()
        types = plan.collect_schema()
        vanished = vanished.with_columns(pl.col("^old_.*$").cast(types["order_up_to"]))
        # An id such as "A7" that has gone may leave a catalogue whose ids are all numbers.
        if not (ids := vanished["unique_id"].cast(types["unique_id"], strict=False)).has_nulls():
            vanished = vanished.with_columns(ids)
        return _largest_first(pl.concat([changed, vanished.lazy()], how="diagonal_relaxed"))

    def forecast_review(self, plan: pl.LazyFrame) -> tuple[pl.LazyFrame, Diagnostic] | None:
        """One model's last forecasts beside the demand, in the periods observed since."""
        periods = pl.col("periods_since")
        forecast, actual = pl.col("previous_rate") * periods, pl.col("demand_since")
        cost, level = pl.col("unit_cost"), pl.col("previous_level")
        rows = plan.filter(forecast.is_not_null(), periods > 0).select(
            *("unique_id", "model", "description"),
            forecast=forecast,
            actual=actual,
            error_value=(actual - forecast) * cost,
            previous_level=level,
            unit_cost=cost,
        )
        if rows.head(1).collect().is_empty():
            return None
        units = pl.col("forecast", "actual")
        total = Totals(
            rows.select(units, (units * cost).name.suffix("_value"), over=pl.col("actual") > level)
        )
        text = (
            f"Since the previous plan, demand was {total['actual']:,.0f} units worth "
            f"{total['actual_value']:,.0f}, against a forecast of {total['forecast']:,.0f} worth "
            f"{total['forecast_value']:,.0f}. It was above the level for "
            f"{counted(total['over'], 'item')}."
        )
        return _largest_first(rows, "error_value"), note("last-cycle", text)

    def _cause(self, plan: pl.LazyFrame) -> pl.Expr:
        """The first that applies, and that can move a level in the direction that it took."""
        step = pl.col("order_up_to") - pl.col("previous_level")
        step = pl.when(step != 0).then(step).otherwise(_change("reorder_point"))
        has_demand, not_stocked = pl.col("demand_since") > 0, pl.col("not_stocked")
        successors = plan.filter(pl.col("previous_level") > 0).select("replaced_by").drop_nulls()
        new_override = pl.col("override").ne_missing(pl.col("previous_override"))
        new_override |= pl.col("extra_demand") != pl.col("previous_extra_demand").fill_null(0)
        is_priced = any(self.now[name] for name in ("order_cost", "budget", "catalogue_fill_rate"))
        new_cost = (_change("target") != 0) | ((_change("unit_cost") != 0) & is_priced)
        causes = {
            "new item": ~pl.col("in_previous"),
            "left out": pl.col("order_up_to").is_null(),
            "planned again": pl.col("previous_level").is_null(),
            **{why: not_stocked == why for why in ("superseded", "obsolete")},
            "override": new_override,
            **{why: not_stocked == why for why in ("stopped", "never used", "bought on demand")},
            "successor": (step > 0) & _KEY.is_in(successors.collect().to_series().implode()),
            "lead time": _change("lead_time") * step > 0,
            "target": self._has_new_target,
            "cost": new_cost | self._differs(*_COSTS),
            "new demand": has_demand & (step > 0),
            "stocked again": pl.col("previous_not_stocked").is_not_null(),
            "time without demand": ~has_demand & (step < 0) & (pl.col("periods_since") > 0),
            "lower demand": has_demand,
        }
        named = (pl.when(applies).then(pl.lit(name)) for name, applies in causes.items())
        return pl.coalesce(*named, pl.lit("forecast"))

    @property
    def _has_new_target(self) -> pl.Expr:
        """Under least cost `target` is a ratio of costs, which may move with every price."""
        measures = {(not o["service_level"], not o["fill_rate"]) for o in (self.then, self.now)}
        own = (_change("target") != 0) & ~pl.col("is_costed")
        for_all = self._differs(*_FOR_ALL_ITEMS) or len(measures) > 1
        return own.fill_null(self._differs(*_TARGETS)) | for_all

    def _differs(self, *options: str) -> bool:
        return any(self.then[name] != self.now[name] for name in options)

    def _vanished(self, plan: pl.LazyFrame, model: str) -> pl.LazyFrame:
        gone = self.rows[model].lazy().join(plan.select(_KEY), "unique_id", "anti")
        return gone.select(
            "unique_id",
            model=pl.lit(model),
            old_level="previous_level",
            old_reorder_point="previous_reorder_point",
            value_change=0 - pl.col("previous_level") * pl.col("previous_unit_cost"),
            cause=pl.lit("vanished"),
        )


def changes_from_current(plan: pl.LazyFrame) -> pl.LazyFrame:
    """Without a previous plan, the starting point is the item data's own minimum and maximum."""
    cause = pl.coalesce(
        pl.when(pl.col("override").is_not_null()).then(pl.lit("override")),
        "not_stocked",
        pl.when(pl.col("current_level").is_null()).then(pl.lit("no current settings")),
        pl.lit("current settings"),
    )
    planned = plan.drop_nulls("order_up_to")
    return _largest_first(_changed(planned, "current", cause, pl.lit(None, pl.Float64)))


def change_totals(changes: pl.LazyFrame, plan: pl.LazyFrame, models: Sequence[str]) -> pl.DataFrame:
    """The columns that the summary gains, with a row a model."""
    rows = []
    for model in models:
        value = pl.col("value_change")
        changed = Totals(changes.filter(model=model).select(value, n=pl.col("model").is_not_null()))
        held = Totals(plan.filter(model=model).select("held"))["held"]
        rows.append((changed["n"], held, changed["value_change"]))
    schema = {"levels_changed": pl.Int64, "levels_held": pl.Int64, "investment_change": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _change(column: str) -> pl.Expr:
    change = pl.col(column) - pl.col(f"previous_{column}")
    return change * (change.abs() > _TOLERANCE)


def _changed(plan: pl.LazyFrame, start: str, cause: pl.Expr, demand: pl.Expr) -> pl.LazyFrame:
    """A reorder point that was not stated is no change."""
    old, old_point = pl.col(f"{start}_level"), pl.col(f"{start}_reorder_point")
    new, new_point = pl.col("order_up_to"), pl.col("reorder_point")
    moved = pl.max_horizontal((new - old).abs(), (new_point - old_point).abs()) > _TOLERANCE
    # A minimum and maximum that are equal mean the same as a reorder point one below the level.
    is_same = (new == old) & (old_point >= old) & (new_point == new - 1)
    is_changed = (moved & ~is_same.fill_null(False)) | (old.is_null() != new.is_null())
    return plan.filter(is_changed).select(
        *("unique_id", "model", "description"),
        old_level=old,
        new_level=new,
        old_reorder_point=old_point,
        new_reorder_point=new_point,
        value_change=(new.fill_null(0) - old.fill_null(0)) * pl.col("unit_cost"),
        cause=cause,
        demand_since=demand,
        order_quantity="order_quantity",
        order_value="order_value",
    )


def _largest_first(rows: pl.LazyFrame, value: str = "value_change") -> pl.LazyFrame:
    order = pl.col(value).abs(), "unique_id", "model"
    return rows.sort(order, descending=[True, False, False], nulls_last=True)
