"""A table of open orders: for each its item, the first period that can use it, and its quantity."""

from typing import NamedTuple

import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io.layout.columns import column_kind
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.schema import (
    Column,
    NoRowsError,
    Schema,
    as_switches,
    counts_units,
    mapped,
    read_table,
    surely_counts_units,
)
from intermittent_engine.io.vocabulary import key, mentions
from intermittent_engine.io.words import word_lists


def _holds_units(cells: pl.Series) -> bool:
    return column_kind(cells) == "number" and counts_units(cells)


_ORDERS = Schema(
    "orders",
    (
        Column("due", "period"),
        Column("open_quantity", "number", accepts=surely_counts_units),
        Column("quantity", "number", accepts=counts_units),
        Column("received", "number", accepts=_holds_units),
        Column("status"),
        Column("closed"),
        Column("deleted"),
        Column("order_number"),
    ),
)


class OrderTable(NamedTuple):
    """`due` is 0 for the period after the history, and null for an order without a date."""

    frame: pl.DataFrame  # `unique_id`, `due`, `quantity`, and the `fault` of an unusable row.
    notes: tuple[Diagnostic, ...]


def read_orders(
    data: object, ids: pl.Series, calendar: Calendar, options: ReadOptions
) -> OrderTable:
    """What is still to come of each line. A closed or cancelled one stays, with a quantity of 0."""
    try:
        lines, headings, table, notes = read_table(_ORDERS, data, options, ids, calendar)
    except NoRowsError:
        schema = {"unique_id": ids.dtype, "due": pl.Int64(), "quantity": pl.Float64()}
        empty = note("no-open-orders", "The table of open orders is empty.")
        return OrderTable(pl.DataFrame(schema={**schema, "fault": pl.String}), (empty,))
    heading = headings.get("open_quantity") or headings.get("quantity")
    if not heading:
        raise InputError(
            f"{table.title} has no column of quantities among {listed(table.frame.columns)}. "
            "--orders takes the columns unique_id, due and quantity."
        )
    closed_words = set(map(key, word_lists("orders")["closed"]))

    def says_closed(text: str) -> bool:
        first = text.partition(" ")[0]  # As in "Cancelled by vendor".
        return key(first if mentions(first, "cancelled") else text) in closed_words

    written, lines = lines, _with_first_lines(lines)
    flags = [as_switches(lines[name]) for name in ("closed", "deleted")]
    flags += [mapped(lines[n], says_closed, pl.Boolean) for n in ("status", "closed", "deleted")]
    is_closed = pl.select(pl.any_horizontal(flags)).to_series().fill_null(False)
    left = (pl.col("quantity") - pl.col("received").fill_null(0)).clip(0)
    quantity = pl.coalesce("open_quantity", left)
    blank = pl.concat_str(
        pl.lit(f"{table.title}, row "), "row", pl.lit(f", column {heading!r}: it is blank")
    )
    fault = pl.coalesce("fault", pl.when(quantity.is_null()).then(blank))
    frame = lines.select(
        "unique_id",
        due=pl.when(~is_closed).then("due"),
        quantity=pl.when(is_closed).then(0.0).otherwise(quantity),
        fault=pl.when(~is_closed).then(fault),
    )
    said = []
    if not lines.equals(written):
        text = "Orders: lines without a number take the date and status of the order above them."
        said.append(note("document-filled", text))
    if count := int(is_closed.sum()):
        text = f"Orders: nothing more is due of {counted(count, 'closed or cancelled line')}."
        said.append(note("orders-closed", text))
    if statuses := sorted(lines["status"].filter(~is_closed).drop_nulls().unique()):
        said.append(note("orders-open", f"Orders: the status {listed(statuses)} counts as open."))
    if "received" in headings and "open_quantity" not in headings:
        text = f"Orders: what is due is {heading!r} less {headings['received']!r}."
        said.append(note("orders-received", text))
    if unused := [name for name in table.frame.columns if name not in headings.values()]:
        text = f"Orders: read {listed([*headings.values()], 10)}, and not {listed(unused, 20)}."
        said.append(note("orders-columns", text))
    return OrderTable(frame, (*notes, *said))


def _with_first_lines(lines: pl.DataFrame) -> pl.DataFrame:
    """Where an order's number, date and status are on its first line, they hold for the others."""
    is_first, held = pl.col("order_number").is_not_null(), pl.col("due", "status")
    if not lines.select(pl.all_horizontal(is_first | held.is_null()).all()).item():
        return lines
    return lines.with_columns(held.first().over(is_first.cum_sum()))
