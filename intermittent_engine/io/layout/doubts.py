"""A reading must account for the whole table. One refusal names every cure that it needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import combinations

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.covariates import coding_of
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.layout.columns import Columns, column_kind, holds_years
from intermittent_engine.io.layout.detect import detect_layout
from intermittent_engine.io.layout.kinds import (
    Lines,
    is_issued_as_negative,
    kind_doubt,
    with_factor,
    with_kinds,
)
from intermittent_engine.io.layout.records import Layout, Records
from intermittent_engine.io.layout.rows import records_of
from intermittent_engine.io.numbers import Style, numbers_in
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.frequency import BadLabelError, place_on_calendar
from intermittent_engine.io.periods.labels import read_labels
from intermittent_engine.io.periods.spellings import MONTH_NAMES, place_in_year

_ALIKE, _ALIKE_WITH_NUMBER = 0.8, 0.65  # Shares of characters in common.
_PROBE_ROWS, _MOST_FACTORS = 2_000, 8
_LEAST_SERIAL = 100
_SERIAL_RANGE = 0.05  # Of the least number. Demand is never so steady.
_DISCOUNT = 0.01  # By which a sum of money may differ from price times quantity.
_FEWEST_RECORDS = 10  # To tell a pattern from.


def detected(table: Table, options: ReadOptions) -> Layout:
    """The roles of the columns. If some are open, the refusal names all else that is needed."""
    doubts: list[str] = []
    with _gathered(doubts, table):
        layout = detect_layout(table, options, doubts)
    if doubts:
        explained(table, layout, options, doubts)
    return layout


def explained(
    table: Table, layout: Layout, options: ReadOptions, earlier: Sequence[str] = ()
) -> tuple[Layout, Records]:
    """The layout that accounts for the whole table, and its records; or one refusal for all."""
    doubts = list(earlier)
    bad_rows: list[str] = []

    def lines_of(layout: Layout, known: Lines | None = None) -> Lines:
        if known and known.layout == layout:
            return known
        bad_rows.clear()
        return Lines(records_of(table, layout, options, bad_rows), layout)

    with _gathered(doubts, table):
        lines = lines_of(layout)
        lines = lines_of(with_kinds(lines), lines)
        if is_issued_as_negative(lines):
            table.notes.say(note("negated", "Read negative quantities as demand, as in a ledger."))
            lines = lines_of(lines.layout._replace(negate=True))
        lines = lines_of(with_factor(lines, options, table.notes, doubts), lines)
        doubts += [*bad_rows, *_column_doubts(table, lines, options)]
        doubts += filter(None, [kind_doubt(lines, options, table.notes)])
        if doubts:
            _check_calendar(lines.records.labels, options)
    if doubts:
        raise _refusal(doubts, table)
    return lines.layout, lines.records


def _check_calendar(labels: pl.Series, options: ReadOptions) -> None:
    try:
        place_on_calendar(read_labels(labels, options, Notes()), options.freq)
    except BadLabelError as fault:
        raise InputError(f"the period {str(labels[fault.index])!r} {fault}") from None


@contextmanager
def _gathered(doubts: list[str], table: Table) -> Iterator[None]:
    """A refusal that follows earlier doubts is raised together with them."""
    try:
        yield
    except InputError as refusal:
        raise _refusal([*doubts, str(refusal)], table) if doubts else refusal from None


def _refusal(doubts: list[str], table: Table) -> InputError:
    first, *others = doubts
    texts = [first if first.startswith(table.title) else f"{table.title}: {first}"]
    texts += [each.removeprefix(table.title).lstrip(",: ") for each in others]
    return InputError(" Also, ".join(texts))


def _column_doubts(table: Table, lines: Lines, options: ReadOptions) -> Iterator[str]:
    layout = lines.layout
    if layout.kind == "across" and not options.columns:
        yield from _stray_columns(table, layout)
    if layout.in_stock:
        yield from _reversed_flag(table.title, lines, options)
    if layout.attributes and not options.is_stated("duplicates"):
        yield from _ignored_years(lines)
    is_sure = options.target_col or options.count_rows or vocabulary.is_quantity(layout.demand[0])
    if layout.kind != "long" or is_sure or layout.export:
        return
    name = layout.demand[0]
    if _is_another_figure(table, lines, options, table.notes):
        varying = [each for each in lines.numbers() if lines.varies(lines.others[each])]
        others = f", which may be among {listed(varying)}" if varying else ""
        yield (
            f"column {name!r} looks like money or another figure than demand. Give --target-col "
            f"for the demand{others}; --target-col {name!r} if that is it after all; or "
            "--count-rows if each row is one unit."
        )
    elif _is_serial(lines, Columns(table, options).is_counter(name)):
        yield (
            f"column {name!r} looks like serial numbers, not quantities. Give --count-rows if "
            f"each row is one unit, or --target-col for the demand, even if that is {name!r}."
        )


def _stray_columns(table: Table, layout: Layout) -> Iterator[str]:
    """Numbers between two periods, or beside the first or last under a heading like theirs."""
    order = [name for name in table.frame.columns if name not in layout.summaries]
    first, last = order.index(layout.demand[0]), order.index(layout.demand[-1])
    used = {*layout.demand, *layout.times, *layout.ids}
    for place, name in list(enumerate(order))[max(first - 1, 0) : last + 2]:
        if name in used or column_kind(table.frame[name]) != "number":
            continue
        if first < place < last or _is_misspelt(name, layout.demand):
            yield f"column {name!r} stands among the periods and is not one. Correct or remove it."
        elif "9" in _shape(name) and _shape(name) in map(_shape, layout.demand):
            text = f"Read {name!r} as an attribute. If it is a period, correct its name."
            table.notes.say(warning("column-doubtful", text))


def _is_misspelt(name: str, periods: Sequence[str]) -> bool:
    """Whether a heading may be a period's, spelt wrongly or cut short."""
    letters, *usual = (re.sub(r"[\W\d_]", "", each).casefold() for each in (name, *periods))
    is_known = vocabulary.is_other_measure(name) or vocabulary.is_summary(letters)
    if is_known or vocabulary.is_unnamed(name):
        return False
    months = [month[:length] for month in MONTH_NAMES for length in (3, None)]
    models = {*usual, *months * any(month in usual[0] for month in months)}
    has_number, needs_number = (bool(re.search(r"\d", each)) for each in (name, periods[0]))
    if not has_number and needs_number:
        return letters in models & {*months}
    is_near = sorted(letters) in map(sorted, models) or (has_number and len(letters) < 2)
    is_near |= bool(
        get_close_matches(letters, models, 1, _ALIKE if not has_number else _ALIKE_WITH_NUMBER)
    )
    return is_near and bool(
        get_close_matches(_shape(name), {*map(_shape, periods)}, 1, _ALIKE_WITH_NUMBER)
    )


def _shape(name: str) -> str:
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "9", name))


def _reversed_flag(title: str, lines: Lines, options: ReadOptions) -> Iterator[str]:
    """A shelf that is said to be empty in most periods, and sells most then, is not."""
    column, units = lines.records.further[:, -1], lines.frame["units"].to_numpy()
    if (coding := coding_of([column], Style(), title)).categories:
        return
    flags = coding.numbers(column, title)
    out, stocked = (flags > 0, flags <= 0)[:: 1 if options.out_of_stock_col else -1]
    is_shown = out.sum() > stocked.sum() > 0 and 4 * units[stocked].mean() < units[out].mean()
    says_out = vocabulary.mentions(column.name, "stockouts")
    says_in = vocabulary.mentions(column.name, "in_stock") and not says_out
    if (says_in if options.out_of_stock_col else says_out) or (is_shown and not says_in + says_out):
        given, other = ("--in-stock-col", "--out-of-stock-col")[
            :: 1 if options.in_stock_col else -1
        ]
        yield f"{given} would read {column.name!r} backwards. Give {other} {column.name!r} instead."


def _ignored_years(lines: Lines) -> Iterator[str]:
    """Weeks or months without their years fold the years together."""
    labels = lines.records.labels.head(_PROBE_ROWS).cast(pl.String)
    for name in lines.layout.attributes if all(map(place_in_year, labels)) else ():
        column = lines.others[name]
        is_part = vocabulary.key(name) in vocabulary.CALENDAR_PARTS or holds_years(column)
        if is_part and lines.varies(column, lines.frame["time"]):
            yield (
                f"rows of different {name!r} would be added up, as {listed(lines.layout.times)} "
                "is the same. Give --time-col for each of the two, or --duplicates sum."
            )


def _is_another_figure(table: Table, lines: Lines, options: ReadOptions, notes: Notes) -> bool:
    """Money or stock, by its name, its signs, its cents, or by being price times quantity."""
    name, rows = lines.layout.demand[0], lines.frame.head(_PROBE_ROWS)
    is_plain = vocabulary.is_named(name, vocabulary.DEMAND_NAMES) or vocabulary.is_outward(name)
    is_plain |= vocabulary.key(name) in ("purchases", "production")  # Customers purchase too.
    cells = table.frame[name].head(_PROBE_ROWS).cast(pl.String).drop_nulls().unique()
    has_currency = any(map(vocabulary.CURRENCY.search, [name, *cells]))
    if has_currency or (vocabulary.is_other_measure(name) and not is_plain):
        return True
    sold = rows["units"].to_numpy() > 0
    total, items = (
        rows["units"].to_numpy()[sold],
        rows["item"].filter(sold).rank("dense").to_numpy(),
    )
    others = [numbers_in(lines.others[n].head(len(sold)), Style()) for n in lines.numbers()]
    others = others[:_MOST_FACTORS]
    for a, b in combinations([each[sold] for each in others], 2):
        agree = np.isclose(a * b, total, _DISCOUNT) & (a != 1) & (b != 1)
        if 2 * np.count_nonzero(agree) > np.count_nonzero(total > 1) > 0:
            return True
    has_cents = 2 * np.count_nonzero(total % 1) >= max(len(total), 1)
    has_cents &= np.allclose(total, total.round(2), 1e-7) and not options.is_stated("fractional")
    _, firsts, item = np.unique(items, return_index=True, return_inverse=True)
    for counts in (each[sold] for each in others if np.array_equal(sold, each > 0)):
        prices, tells = total / counts, counts != counts[firsts][item]
        agree = (
            np.isclose(prices, prices[firsts][item], _DISCOUNT) & (prices > 1) & (counts % 1 == 0)
        )
        if (has_cents and tells.any()) or agree[tells].sum() > max(tells.sum() / 2, 1):
            return True
    if has_cents and vocabulary.key(name) in ("sales", "amount", "total"):
        text = f"Read {name!r} as demand, though it has cents. If it is money, give --target-col."
        notes.say(warning("demand-may-be-money", text))
        return any(lines.varies(lines.others[each]) for each in lines.numbers())
    return False


def _is_serial(lines: Lines, is_counter: bool) -> bool:
    """Numbers that count the rows, or that belong to one time each and lie close together."""
    name, rows = lines.layout.demand[0], lines.frame
    times = rows["time"].n_unique()
    is_panel = rows.height == rows.n_unique(["item", "time"]) == times * rows["item"].n_unique()
    # To count the rows of a full table would give nothing but ones.
    if vocabulary.is_named(name, vocabulary.DEMAND_NAMES) or (
        is_panel and times >= _FEWEST_RECORDS
    ):
        return False
    distinct = rows["units"].unique().to_numpy()
    if is_counter or not len(distinct) or distinct.min() < _LEAST_SERIAL or (distinct % 1).any():
        return is_counter
    is_dense = len(distinct) > 2 and 2 * len(distinct) > np.ptp(distinct) + 1
    is_dense |= len(distinct) >= _FEWEST_RECORDS and np.ptp(distinct) < _SERIAL_RANGE * min(
        distinct
    )
    is_named = vocabulary.is_among(name, "documents") or vocabulary.is_code_of(name, "documents")
    return is_named or (is_dense and rows.n_unique(["units", "time"]) == len(distinct))
