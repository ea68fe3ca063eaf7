"""A table of open orders: for each its item, the first period that can use it, and its quantity."""

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.items import NoRowsError, read_items
from intermittent_engine.io.numbers import is_blank, read_numbers
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.labels import are_periods
from intermittent_engine.io.periods.timeline import periods_of_labels
from intermittent_engine.io.vocabulary import find_column

_NAMES = {
    "due": "due, due date, delivery date, expected date, expected receipt date, receipt date, "
    "arrival, arrival date, eta, promised date, liefertermin, ds, date, period",
    "quantity": "quantity, open quantity, open qty, outstanding quantity, outstanding qty, qty, "
    "on order, order quantity, order qty, menge",
}


class OrderTable(NamedTuple):
    """`due` is 0 for the period after the history, and null for an order without a date."""

    frame: pl.DataFrame  # `unique_id`, `due`, `quantity`, and the `fault` of an unusable row.
    notes: tuple[str, ...]


def read_orders(
    data: object, ids: pl.Series, calendar: Calendar, options: ReadOptions
) -> OrderTable:
    schema = {"unique_id": ids.dtype, "due": pl.Int64(), "quantity": pl.Float64()}
    schema["fault"] = pl.String()
    try:
        orders = read_items(data, ids, options, "Orders", lambda table: (len(_columns(table)),))
    except NoRowsError:
        return OrderTable(pl.DataFrame(schema=schema), ("The table of open orders is empty.",))
    table, notes = orders.cells, Notes()
    names = _columns(table)
    if "quantity" not in names:
        raise InputError(
            f"{table.title} has no column of quantities among {listed(table.frame.columns)}. "
            "--orders takes the columns unique_id, due and quantity."
        )
    faults: list[str | None] = [None] * len(orders.ids)
    written = table.frame[names["quantity"]]
    quantity, _ = read_numbers(written, orders.style, table.place, notes)
    for row in np.flatnonzero(~((quantity >= 0) & np.isfinite(quantity))).tolist():
        faults[row] = f"{table.place(row, written.name)}: {written[row]!r} is not a quantity"
    due = pl.Series([None] * len(faults), dtype=pl.Int64)
    if "due" in names:
        labels = _without_blanks(table.frame[names["due"]])
        is_dated = are_periods(labels, options.date_format) & labels.is_not_null().to_numpy()
        for row in np.flatnonzero(~is_dated & labels.is_not_null().to_numpy()).tolist():
            faults[row] = f"{table.place(row, labels.name)}: {labels[row]!r} is not a date"
        if is_dated.any():
            place = partial(table.keep(is_dated).place, column=labels.name)
            periods = periods_of_labels(
                labels.filter(is_dated), place, calendar, options, notes, summed=True
            )
            due = due.scatter(np.flatnonzero(is_dated), periods - calendar.periods)
    frame = pl.DataFrame([orders.ids, due, pl.Series(quantity), pl.Series(faults)], schema)
    return OrderTable(frame, (*orders.notes, *(f"Orders: {note}" for note in notes.lines())))


def _columns(table: Table) -> dict[str, str]:
    found = {key: find_column(table.frame.columns, n.split(", ")) for key, n in _NAMES.items()}
    return {key: name for key, name in found.items() if name}


def _without_blanks(labels: pl.Series) -> pl.Series:
    if labels.dtype in (pl.Date, pl.Datetime):
        return labels
    texts = labels.cast(pl.String).str.strip_chars().str.strip_suffix(".0")
    return texts.replace([*filter(is_blank, texts.drop_nulls().unique())], None)
