"""Orders by supplier, and what to do with an order below its supplier's minimum value.

Such an order is topped up or waits, whichever is expected to cost less. Let G(y) be an item's cost
of holding and shortage in a cycle that starts at position y, s its reorder point, μ its mean demand
in a cycle, and g(y) = G(y) − G(s + 1). Units bought early stay until demand uses them, so to lift
the position from y₀ to y costs

    g(y) − g(y₀) + Σ g(i) ÷ μ,   over i = y₀ + 1 … y.

That is the renewal sum of Veinott & Wagner (1965), exact for a geometric demand in each cycle. The
top-up is the set of units that reaches the minimum at the least such cost. To wait costs
G(x) − G(x + q) a cycle for each order q at position x, until the supplier's ordinary demand fills
the gap, and saves the supplier's order cost.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from intermittent_engine.arrays import Floats, Ints, offsets_of
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.inventory.lead_time_demand import LeadTimeDemand
from intermittent_engine.inventory.parameters import DECIMALS, ItemParameters
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.schema import Column, Schema, read_table
from intermittent_engine.kernels.distributions.atoms import Atoms

_USUAL_HOLDING_RATE = 0.25  # Of the unit cost a year, where no holding cost is given.
MET, TOPPED_UP, WAITS, BELOW = "order", "topped up", "waits", "below the minimum"
_HIGHEST_RATIO = 1 - 1e-6
_SIZES = 32  # The top-ups tried for an item. If it could take more, the later half are spaced out.
_MOST_PARTIAL_CHOICES = 1024
_TOLERANCE = 1e-9  # Relative, so that 3 × 0.1 reaches 0.3.
_IS_URGENT = (
    (pl.col("inventory_position") < 0)
    | pl.col("override").is_not_null()
    | (pl.col("is_critical") & (pl.col("inventory_position") == 0))
)
_SETTLEMENTS = {
    "supplier_key": pl.String,
    "action": pl.String,
    "top_up_cost": pl.Float64,
    "waiting_cost": pl.Float64,
}
_AMOUNTS = ("minimum_order_value", "order_cost")
_SCHEMA = Schema(
    "suppliers", (Column("supplier", required=True), *(Column(n, "number") for n in _AMOUNTS))
)


def _supplier_key(name: pl.Expr) -> pl.Expr:
    """Names that differ only in case or in the space around them are one supplier's."""
    return name.cast(pl.String).str.strip_chars().str.to_lowercase()


def read_suppliers(data: object, options: ReadOptions) -> tuple[pl.DataFrame, list[Diagnostic]]:
    """A row a supplier: `supplier_key`, its `name`, and the two amounts, which may be null."""
    rows, headings, cells, notes = read_table(_SCHEMA, data, options)
    if "minimum_order_value" not in headings:
        raise InputError(
            f"{cells.title} has no column 'minimum_order_value' among "
            f"{listed(cells.frame.columns)}. Give that heading to each supplier's minimum."
        )
    if len(faults := rows["fault"].drop_nulls()):
        raise InputError(f"{faults[0]}. Correct the cell, or leave it blank.")
    if (nameless := rows["supplier"].is_null()).any():
        place = cells.place(nameless.arg_true()[0], headings["supplier"])
        raise InputError(f"{place}: the supplier has no name. Add it, or remove the row.")
    terms = rows.select(*_AMOUNTS, supplier_key=_supplier_key(pl.col("supplier")), name="supplier")
    terms = terms.sort(pl.all()).unique([*_AMOUNTS, "supplier_key"], keep="first")
    if repeated := sorted(set(terms.filter(pl.col("supplier_key").is_duplicated())["name"])):
        raise InputError(
            f"{cells.title} gives different terms for {listed(repeated)}. Keep one row for each."
        )
    return terms.sort("supplier_key"), [*notes]


def cost_curves(demand: LeadTimeDemand, year: float) -> pl.DataFrame:
    """What G needs, a row an item: its costs, and its demand up to a period of the cycle."""
    parameters, rules = demand.parameters, demand.rules
    total = demand.to_period_end
    counts, probabilities, offsets = total.flattened()
    usual = parameters.numbers("unit_cost") * _USUAL_HOLDING_RATE / (year * rules.open_days.share)
    holding, is_costed = parameters.numbers("holding_cost"), demand.is_costed
    shortage = np.where(
        is_costed & ~parameters.has_target, parameters.numbers("shortage_cost"), np.nan
    )
    return pl.DataFrame(
        {
            "counts": pa.LargeListArray.from_arrays(offsets, counts),
            "chances": pa.LargeListArray.from_arrays(offsets, probabilities),
            "coarse": total.atoms.coarse,
            "holding": rules.cycle * np.where(is_costed, holding, usual),
            "shortage": shortage * (1 if rules.loses_sales else rules.cycle),
            "is_critical": parameters.is_critical,
            "line_cost": parameters.numbers("order_cost") * is_costed,
        }
    )


def order_by_supplier(
    plan: pl.LazyFrame,
    model: str,
    outlooks: pl.LazyFrame,
    terms: pl.DataFrame | None,
    is_costed: bool,
) -> tuple[pl.LazyFrame, dict[str, pl.DataFrame | pl.LazyFrame], list[Diagnostic]]:
    """The plan with one model's orders settled, the tables of suppliers, and notes on them.

    Where there are `terms`, the `outlooks` hold each item's `cost_curves`.
    """
    items = plan.filter(model=model).with_columns(
        planned="order_quantity", supplier_key=_supplier_key(pl.col("supplier"))
    )
    settlements, changed = _settle(items, outlooks, terms)
    lines = items.update(changed.lazy().select("unique_id", "order_quantity"), "unique_id")
    totals, orders = _supplier_tables(lines, settlements, terms)
    notes = [] if terms is None else _on_suppliers(totals, lines, terms, is_costed)
    return (
        _with_orders(plan, model, changed),
        {"supplier_totals": totals, "supplier_orders": orders},
        notes,
    )


def _settle(
    items: pl.LazyFrame, outlooks: pl.LazyFrame, terms: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What was done for each listed supplier that has an order, and the lines that changed."""
    settlements = []
    changes = [items.select("unique_id", "planned", "order_quantity").head(0).collect()]
    if terms is not None:
        may_grow = pl.col("review").is_null() & pl.col("override").is_null()
        own = items.drop_nulls("order_up_to")
        own = own.join(terms.lazy(), "supplier_key", maintain_order="left")
        own = own.filter((pl.col("order_quantity") > 0).any().over("supplier_key"))
        own = own.join(outlooks, "unique_id", "left", maintain_order="left")
        for rows in own.with_columns(may_grow=may_grow).collect().partition_by("supplier_key"):
            key, *amounts = rows["supplier_key", "minimum_order_value", "order_cost"].row(0)
            action, orders, *costs = _meet_minimum(rows, *(t or 0 for t in amounts))
            settlements.append((key, action, *costs))
            quantities = pl.Series(orders).cast(rows["planned"].dtype)
            changes.append(rows.select("unique_id", "planned", order_quantity=quantities))
    changed = pl.concat(changes).filter(pl.col("order_quantity") != pl.col("planned"))
    return pl.DataFrame(settlements, _SETTLEMENTS, orient="row"), changed


def _with_orders(plan: pl.LazyFrame, model: str, changed: pl.DataFrame) -> pl.LazyFrame:
    if changed.is_empty():
        return plan
    planned = pl.col("planned").cast(pl.String).str.strip_suffix(".0")
    why = (
        pl.when(pl.col("order_quantity") > 0)
        .then("the order is raised from " + planned + " to reach its supplier's minimum")
        .otherwise("an order of " + planned + " waits for its supplier's minimum")
    )
    own = changed.select("unique_id", model=pl.lit(model), new="order_quantity", why=why)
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


def _supplier_tables(
    items: pl.LazyFrame, settlements: pl.DataFrame, terms: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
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
    if terms is None:
        totals = totals.drop("planned_value")
    else:
        totals = totals.join(terms.drop("name"), "supplier_key", "left")
        totals = totals.join(settlements, "supplier_key", "left")
        totals = totals.with_columns(pl.col("action").fill_null(MET))
    totals = totals.sort("order_value", "supplier", descending=[True, False], nulls_last=True)
    place = pl.col("supplier").cast(pl.Enum(totals["supplier"].drop_nulls()))
    orders = every.filter(quantity > 0).sort(place, "unique_id", nulls_last=True)
    return totals.drop("supplier_key"), orders.drop("supplier_key", "planned_value")


def _on_suppliers(
    totals: pl.DataFrame, items: pl.LazyFrame, terms: pl.DataFrame, is_costed: bool
) -> list[Diagnostic]:
    unused = terms.lazy().join(items, "supplier_key", "anti").collect()["name"]
    is_listed = _supplier_key(pl.col("supplier")).is_in(terms["supplier_key"].implode())
    unlisted = totals.filter(~is_listed)["supplier"]
    concerned = {
        # Names on both sides that found no match may be one name, spelt in two ways.
        (warning if len(unlisted) else note)(
            "supplier-without-items",
            "No item has {} of the suppliers file. Check the spelling in both files.",
        ): unused,
        note(
            "supplier-not-listed", "The suppliers file lacks {}, so no minimum is applied."
        ): unlisted,
        warning(
            "supplier-minimum-missed",
            "The order for {} is below the minimum. It cannot wait, and no item can be topped "
            "up. Add to it by hand.",
        ): totals.filter(action=BELOW)["supplier"],
    }
    notes = [
        said.worded(said.message.format(f"{counted(len(n), 'supplier')} ({listed(sorted(n))})"))
        for said, n in concerned.items()
        if len(n)
    ]
    added = pl.col("order_quantity") - pl.col("planned")
    large = items.filter(added > pl.col("recent_usage")).select(
        "unique_id", value=added * pl.col("unit_cost")
    )
    if len(found := large.collect()):
        text = (
            f"To reach a supplier's minimum, the order for {counted(len(found), 'item')} "
            f"({listed(found['unique_id'].to_list())}) is raised by more than the last year's "
            f"usage, worth {found['value'].sum():,.0f}. Check it in supplier_orders."
        )
        notes.append(warning("top-up-beyond-usage", text))
    if not is_costed and (totals["action"] != MET).any():
        assumed = (
            "To choose between topping up and waiting, stock is taken to cost "
            f"{_USUAL_HOLDING_RATE:.0%} of its value a year, and a shortage as much "
            "as makes each item's level its cheapest."
        )
        notes.append(note("supplier-costs-assumed", assumed))
    return notes


class _CycleCosts(NamedTuple):
    demand: Distributions
    holding: Floats
    shortage: Floats

    @classmethod
    def of(cls, items: pl.DataFrame, protected: Floats) -> "_CycleCosts":
        """Without a shortage cost, an item gets one at which its own level is the cheapest."""
        counts, chances = (items[n].explode().to_numpy().copy() for n in ("counts", "chances"))
        atoms = Atoms.end_to_end(counts, chances, offsets_of(items["counts"].list.len().to_numpy()))
        demand = Distributions.of_rows(atoms._replace(coarse=items["coarse"].to_numpy().copy()))
        holding, given = items["holding"].to_numpy(), items["shortage"].to_numpy()
        ratio = np.minimum((demand.cdf(protected - 1) + demand.cdf(protected)) / 2, _HIGHEST_RATIO)
        return cls(demand, holding, np.where(np.isnan(given), holding * ratio / (1 - ratio), given))

    def at(self, positions: Floats) -> Floats:
        """G, for positions that have a row an item."""
        rows, y = np.arange(len(positions)).repeat(positions.shape[1]), positions.ravel()
        demand = self.demand.take(rows)
        short = demand.shortfall(y.clip(0)) - y.clip(None, 0)
        costs = self.holding[rows] * (y - demand.mean + short) + self.shortage[rows] * short
        return costs.reshape(positions.shape)


class _Settlement(NamedTuple):
    """What is done about one supplier's order."""

    action: str
    orders: Floats  # For each item, in its own units.
    top_up_cost: float | None = None
    waiting_cost: float | None = None


def _meet_minimum(items: pl.DataFrame, minimum: float, order_cost: float) -> _Settlement:
    """`items` has all of one supplier's rows of the plan, with their outlooks and cost curves.

    Only a stocked item that expects demand and `may_grow` is topped up. An order does not wait if
    a line is for units that are owed, for an override, or for a critical item that has run out.
    """
    planned = items["order_quantity"].cast(pl.Float64).to_numpy()
    gap = minimum * (1 - _TOLERANCE) - items["order_value"].fill_null(0).to_numpy().sum()
    if gap <= 0:
        return _Settlement(MET, planned)
    is_urgent = items.select((_IS_URGENT & (pl.col("order_quantity") > 0)).any()).item()
    known = np.flatnonzero(items["counts"].is_not_null() & (items["unit_cost"].fill_null(0) > 0))
    if not len(known):
        return _Settlement(BELOW, planned)

    items = items[known]
    parameters = ItemParameters(items)
    per_unit = parameters.numbers("per_unit")
    position = np.floor((parameters.numbers("inventory_position") * per_unit).round(DECIMALS))
    price = parameters.numbers("unit_cost") / per_unit
    mean = parameters.numbers("expected_demand") * per_unit
    orders = (planned[known] * per_unit).round()
    protected = (parameters.numbers("reorder_point") * per_unit).round() + 1
    costs = _CycleCosts.of(items, protected)

    extra = _top_up_sizes(parameters, orders, gap / price)
    added = _early_purchase_costs(costs, position + orders, extra, protected, mean)
    added += (parameters.numbers("line_cost") * (orders == 0))[:, None]
    # Of top-ups that cost nothing, the smallest is taken.
    added = added.clip(0) + _TOLERANCE * extra * price[:, None]
    added[~(items["may_grow"] & (items["order_up_to"] > 0)).to_numpy() | (mean <= 0)] = np.inf
    chosen, top_up = cheapest_cover(extra * price[:, None], added, gap)

    without, with_order = costs.at(np.c_[position, position + orders]).T
    usage = (mean * price).sum()
    waiting = np.inf
    if usage and not is_urgent:
        waiting = (without - with_order).clip(0).sum() * max(gap / usage, 1)
    stated = (float(cost) if np.isfinite(cost) else None for cost in (top_up + order_cost, waiting))
    if waiting < top_up + order_cost:
        return _Settlement(WAITS, np.zeros_like(planned), *stated)
    topped_up = planned.copy()
    topped_up[known] = (orders + extra[np.arange(len(known)), chosen] * (chosen >= 0)) / per_unit
    return _Settlement(TOPPED_UP if np.isfinite(top_up) else BELOW, topped_up, *stated)


def _top_up_sizes(parameters: ItemParameters, orders: Floats, enough: Floats) -> Floats:
    """Ascending quantities in whole packs, a row an item, up to one that is `enough` alone."""
    packs = parameters.packs[:, None]
    first = np.where(orders > 0, parameters.packs, parameters.least_orders)[:, None]
    most, half = np.ceil((enough[:, None] - first) / packs).clip(_SIZES - 1), _SIZES // 2
    spaced = (half * (most / half) ** np.linspace(0, 1, half)).round()
    further = np.tile(np.arange(_SIZES, dtype=np.float64), (len(orders), 1))
    further[:, half:] = np.maximum(further[:, half:], spaced)
    return first + packs * further


def _early_purchase_costs(
    costs: _CycleCosts, start: Floats, extra: Floats, protected: Floats, mean: Floats
) -> Floats:
    """The equation above. Between two sizes, the sum is taken by the trapezoid rule."""
    positions, base = start[:, None] + np.pad(extra, ((0, 0), (1, 0))), costs.at(protected[:, None])
    at_sizes, just_above = costs.at(positions) - base, costs.at(positions[:, :-1] + 1) - base
    sums = (np.diff(positions) * (just_above + at_sizes[:, 1:]) / 2).cumsum(axis=1)
    return at_sizes[:, 1:] - at_sizes[:, :1] + sums / np.maximum(mean, _TOLERANCE)[:, None]


def cheapest_cover(values: Floats, costs: Floats, gap: float) -> tuple[Ints, float]:
    """At most one column of each row, with values that reach `gap` at the least total cost.

    This is a multiple-choice knapsack, solved by keeping the partial choices that no other beats in
    both value and cost (Nemhauser & Ullmann 1969). It is exact while they number at most 1,024;
    beyond that, each band of value keeps its cheapest for the money. An unused row gets −1.

    >>> values, costs = np.array([[5.0, 10], [6, 12]]), np.array([[1.0, 7], [3, 5]])
    >>> cheapest_cover(values, costs, 11)
    (array([0, 0]), 4.0)
    """
    reached, spent, best, trail = np.zeros(1), np.zeros(1), np.inf, []
    for row in np.argsort((costs / values.clip(None, gap)).min(axis=1), kind="stable"):
        if not len(columns := np.flatnonzero(costs[row] < best)):
            continue
        value = np.minimum(reached[:, None] + np.append(0, values[row, columns]), gap).ravel()
        cost = (spent[:, None] + np.append(0, costs[row, columns])).ravel()
        order = np.flatnonzero(cost <= best)
        order = order[np.lexsort((cost[order], -value[order]))]
        kept = order[cost[order] < np.append(np.inf, np.minimum.accumulate(cost[order])[:-1])]
        if len(kept) > _MOST_PARTIAL_CHOICES:
            bands = np.floor(value[kept] / gap * _MOST_PARTIAL_CHOICES)
            by_price = np.lexsort((cost[kept] / value[kept].clip(_TOLERANCE), -bands))
            kept = kept[by_price][np.diff(bands, prepend=np.inf) < 0]
        earlier, taken = np.divmod(kept, len(columns) + 1)
        trail.append((row, earlier, np.append(-1, columns)[taken]))
        reached, spent = value[kept], cost[kept]
        best = float(spent[0]) if reached[0] >= gap else np.inf
    chosen, state = np.full(len(values), -1), 0
    for row, earlier, column in reversed(trail if np.isfinite(best) else []):
        chosen[row], state = column[state], earlier[state]
    return chosen, best
