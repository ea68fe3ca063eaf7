"""A planner's own decisions, which hold from plan to plan until they end.

With S* the level that the policy gives when the forecast is multiplied by the factor,

    level = min(max(S*, floor), cap) + extra demand.

A fixed level is both floor and cap. Extra demand counts once it falls within the lead time and the
cycle after it. It is certain, so it is covered in full and needs no safety stock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.parameters import DECIMALS, ItemParameters
from intermittent_engine.inventory.policies import Decision, at_settings
from intermittent_engine.inventory.position import Position

KINDS = ("fixed_level", "floor", "cap", "factor", "extra_demand")
ENDED = "ended"
_NO_CAP = 2**62
_EFFECTS = (
    *("description", "model_level", "order_up_to", "model_fill_rate", "expected_fill_rate"),
    *("override_value", "override_cost"),
)
_KIND, _VALUE = pl.col("kind"), pl.col("value")
_HAS_ENDED = (pl.min_horizontal("period", "until") < 0).fill_null(False)


class ItemOverrides(NamedTuple):
    """An entry an item, in the counts of its demand series."""

    applies: Bools
    floor: Ints
    cap: Ints
    factor: Floats
    extra: Ints
    early: Ints  # The part of it that is wanted before an order placed now would arrive.

    @classmethod
    def none(cls, items: int) -> Self:
        return cls._make(np.full(items, each) for each in (False, -_NO_CAP, _NO_CAP, 1.0, 0, 0))

    def take(self, rows: Ints) -> "ItemOverrides":
        return ItemOverrides._make(each[rows] for each in self)

    def bounded(self, position: Position, decision: Decision) -> Decision:
        """A raised level keeps the size of its lots, and a lowered one its reorder point."""
        old = decision.order_up_to
        level = old.clip(self.floor, self.cap)
        if (level == old).all():
            return decision
        point = np.minimum(decision.reorder_point + (level - old).clip(0), level - 1)
        return at_settings(position, point, level).where(level != old, decision)


@dataclass(frozen=True)
class Overrides:
    rows: pl.DataFrame  # As `read_overrides` gives them, with `text` for the plan.
    calendar: Calendar

    @classmethod
    def of(cls, tables: Sequence[pl.DataFrame], calendar: Calendar) -> Self:
        """Each table replaces what it contradicts in those before it."""
        rows = reduce(_updated, tables, tables[0].clear())
        rows = rows.sort("unique_id", _KIND.cast(pl.Enum(KINDS)), "period", "value", "reason")
        period, until = (pl.lit(_labels(rows[name], calendar)) for name in ("period", "until"))
        text = pl.concat_str(
            _KIND.str.replace("_", " ") + " " + _VALUE.cast(pl.String).str.strip_suffix(".0"),
            " in " + period.cast(pl.String),
            " until " + until.cast(pl.String),
            ": " + pl.col("reason"),
            ignore_nulls=True,
        )
        return cls(rows.with_columns(text=text), calendar)

    def texts(self, ids: pl.Series) -> pl.Series:
        """Each item's overrides in words, or null."""
        own = self.rows.remove(_HAS_ENDED).group_by("unique_id").agg(pl.col("text").str.join("; "))
        return ids.to_frame("unique_id").join(own, "unique_id", "left", maintain_order="left")[
            "text"
        ]

    def of_items(self, parameters: ItemParameters, rules: Rules) -> ItemOverrides:
        """None applies to an item that is obsolete or superseded, as it is no longer bought."""
        items = parameters.frame.select("unique_id", "per_unit").with_row_index("item")
        own = self.rows.remove(_HAS_ENDED).join(items.filter(~parameters.is_retired), "unique_id")
        item, kind, value = (own[name].to_numpy() for name in ("item", "kind", "value"))
        counts = np.ceil(np.round(value * own["per_unit"].to_numpy(), DECIMALS)).astype(np.int64)
        found = ItemOverrides.none(len(parameters))
        found.applies[item] = True
        for entries, values, kinds in (
            (found.floor, counts, ("fixed_level", "floor")),
            (found.cap, counts, ("fixed_level", "cap")),
            (found.factor, value, ("factor",)),
        ):
            chosen = np.isin(kind, kinds)
            entries[item[chosen]] = values[chosen]
        wait = rules.open_days.count(self.calendar.periods, own["period"].fill_null(0).to_numpy())
        is_due = wait < parameters.lead_spans.longest[item] + rules.cycle
        extra = counts * (kind == "extra_demand")
        np.add.at(found.extra, item, extra * is_due)
        np.add.at(found.early, item, extra * (wait < parameters.usual_lead_times[item]))
        return found

    def table(self, plan: pl.LazyFrame) -> tuple[pl.DataFrame, list[Diagnostic]]:
        """Each override beside its effect on one model's plan, in a form that can be read again."""
        is_named = pl.col("unique_id").is_in(self.rows["unique_id"].implode())
        effects = plan.filter(is_named).select("unique_id", "not_stocked", *_EFFECTS).collect()
        rows = self.rows.join(effects, "unique_id", "left", maintain_order="left")
        is_retired = pl.col("not_stocked").is_in(["obsolete", "superseded"]).fill_null(False)
        is_unused = pl.col("order_up_to").is_null() | is_retired
        status = pl.when(is_unused).then(pl.lit("not applied")).otherwise(pl.lit("in force"))
        rows = rows.with_columns(status=pl.when(_HAS_ENDED).then(pl.lit(ENDED)).otherwise(status))
        table = rows.select(
            "unique_id",
            *(pl.when(kind=kind).then(_VALUE).alias(kind) for kind in KINDS),
            _labels(rows["period"], self.calendar),
            "reason",
            _labels(rows["until"], self.calendar),
            "status",
            *_EFFECTS,
        )
        return table, _notes(rows)


def _updated(rows: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    ends, given = new.filter(_KIND.is_null()), new.filter(_KIND.is_not_null())
    other, other_value = pl.col("kind_new"), pl.col("value_new")
    is_level = _KIND.is_in(KINDS[:3]) & other.is_in(KINDS[:3])
    is_same = (other == _KIND) & pl.col("period").eq_missing(pl.col("period_new"))
    is_opposed = is_level & (
        (_KIND == "fixed_level")
        | (other == "fixed_level")
        | pl.when(_KIND == "floor").then(other_value < _VALUE).otherwise(other_value > _VALUE)
    )
    live = (pl.col("until_new") >= 0).fill_null(True)  # One that has ended contradicts nothing.
    pairs = rows.with_row_index().join(given, "unique_id", suffix="_new")
    replaced = pairs.filter(is_same | (is_opposed & live)).select("index")
    rows = pl.concat([rows.with_row_index().join(replaced, "index", "anti").drop("index"), given])
    return rows.update(ends.select("unique_id", "until"), "unique_id")


def _labels(periods: pl.Series, calendar: Calendar) -> pl.Series:
    labels = calendar.labels(periods.fill_null(0).to_numpy() + calendar.periods)
    return pl.select(pl.when(periods.is_not_null()).then(labels)).to_series().alias(periods.name)


def _notes(rows: pl.DataFrame) -> list[Diagnostic]:
    def which(own: pl.DataFrame) -> str:
        return f"{counted(len(own), 'override')} ({listed(sorted(set(own['unique_id'])))})"

    notes, in_force = [], rows.filter(status="in force")
    if len(unused := rows.filter(status="not applied")):
        text = (
            f"Not applied: {which(unused)}, as the item is unknown, left out or no longer bought. "
            f"First: {unused['place'][0]}. Correct it, or end it with a past date under until."
        )
        notes.append(warning("override-not-applied", text))
    if len(in_force):
        value = in_force.unique("unique_id", maintain_order=True)["override_value"].sum()
        text = f"In force: {which(in_force)}, with a change of {value:+,.0f} in the investment."
        notes.append(note("overrides-in-force", text))
    if len(endless := in_force.filter(pl.col("until").is_null(), pl.col("period").is_null())):
        notes.append(note("override-without-end", f"No end date (until) for {which(endless)}."))
    if len(ended := rows.filter(status=ENDED)):
        notes.append(note("overrides-ended", f"Ended: {which(ended)}."))
    return notes
