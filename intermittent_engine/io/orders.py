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
    has_digits,
    mapped,
    read_table,
)
from intermittent_engine.io.vocabulary import key
from intermittent_engine.io.words import word_lists

_ORDERS = Schema(
    "orders",
    (
        Column("due", "period"),
        Column("open_quantity", "number", accepts=has_digits),
        Column("quantity", "number"),
        Column("received", "number", accepts=lambda cells: column_kind(cells) == "number"),
        Column("status"),
        Column("closed"),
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
    is_closed = mapped(lines["status"], lambda text: key(text) in closed_words, pl.Boolean)
    is_closed = is_closed | as_switches(lines["closed"])
    is_closed = is_closed.fill_null(False)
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
    if count := int(is_closed.sum()):
        text = f"Orders: nothing more is due of {counted(count, 'closed or cancelled line')}."
        said.append(note("orders-closed", text))
    if statuses := sorted(lines["status"].filter(~is_closed).drop_nulls().unique()):
        said.append(note("orders-open", f"Orders: the status {listed(statuses)} counts as open."))
    if "received" in headings and "open_quantity" not in headings:
        text = f"Orders: what is due is {heading!r} less {headings['received']!r}."
        said.append(note("orders-received", text))
    return OrderTable(frame, (*notes, *said))
