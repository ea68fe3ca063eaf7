"""Refuse a reading that leaves part of its table unexplained, and name the flag that settles it."""

import re
from collections import Counter
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.calendar import DAYS_IN
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import measures, vocabulary
from intermittent_engine.io.codes import positions
from intermittent_engine.io.layout.columns import column_kind, holds_years
from intermittent_engine.io.layout.records import Layout, Records
from intermittent_engine.io.numbers import Style, has_currency, numbers_in
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.spellings import MONTH_NAMES
from intermittent_engine.io.periods.timeline import Timeline, excluded_periods
from intermittent_engine.io.seen import Input, Seen

# A reading, with all that is known of the table it came from.

_FEWEST_ZEROS = 0.02  # Of the records. A list of order lines has the odd cancelled one.


class Evidence(NamedTuple):
    source: Input
    seen: Seen
    timeline: Timeline  # With a period for each of the labels seen.
    options: ReadOptions

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @property
    def records(self) -> Records:
        """All of them, or the first batch of a large file."""
        assert self.seen.first
        return self.seen.first

    @property
    def writes_zeros(self) -> bool:
        """Whether a period without demand would have had a record."""
        return self.seen.zeros > (self.layout.kind == "long") * _FEWEST_ZEROS * self.seen.records

    def is_stated(self, *options: str) -> bool:
        """Whether the user gave one of these, even if with its default value."""
        given = self.options.model_fields_set.intersection(options)
        return any(getattr(self.options, name) for name in given)


# Columns of a wide table that may be periods, and were not read as they should be.

_ALIKE_WITH_NUMBER, _ALIKE_WITHOUT = 0.6, 0.8  # Shares of letters in common.


def stray_column(evidence: Evidence) -> str | None:
    """Numbers between two periods, or beside the first or last under a heading like theirs."""
    layout, head = evidence.layout, evidence.source.head
    if layout.kind != "across" or evidence.options.columns:
        return None
    order = [name for name in head.columns if name not in layout.summaries]
    first, last = order.index(layout.demand[0]), order.index(layout.demand[-1])
    beside = {first - 1: layout.demand[0], last + 1: layout.demand[-1]}
    unused = set(order) - {*layout.demand, *layout.times, *layout.ids}
    for place, name in enumerate(order):
        is_inside = first < place < last
        if name not in unused or not (is_inside or place in beside):
            continue
        if column_kind(head[name]) == "number" and (is_inside or _is_like(name, beside[place])):
            return (
                f"column {name!r} stands among the periods and is not one. Correct its name, or "
                "remove it."
            )
    return None


def repeated_heading(evidence: Evidence) -> str | None:
    layout = evidence.layout
    if layout.kind != "across" or evidence.is_stated("duplicates"):
        return None
    label, count = Counter(layout.labels).most_common(1)[0]
    timeline = evidence.timeline
    if count == 1 and not evidence.options.freq and timeline.calendar.frequency != "day":
        period, count = Counter(timeline.periods.tolist()).most_common(1)[0]
        label = str(evidence.seen.labels[timeline.periods.tolist().index(period)])
    if count == 1:
        return None
    return (
        f"{count} columns are headed {label!r} or mean the same. Correct the headings; or give "
        "--header-row if the periods are in another row, or --duplicates sum to add them up."
    )


def _is_like(name: str, period: str) -> bool:
    """Whether a heading may be a period's, spelt wrongly or cut short."""
    if vocabulary.is_unnamed(name) or measures.is_other_measure(name):
        return False
    (letters, digits), (usual_letters, usual_digits) = _parts(name), _parts(period)
    months = [each[:length] for each in MONTH_NAMES for length in (3, None)]
    models = months if any(month in usual_letters for month in months) else []
    if digits and (not usual_digits or abs(digits - usual_digits) > 2):
        return False
    if vocabulary.is_summary(letters):
        return False
    if usual_digits and not digits:
        return letters in models
    if digits and (len(letters) <= (len(usual_letters) <= 1) or _shape(name) == _shape(period)):
        return True
    least = _ALIKE_WITH_NUMBER if digits else _ALIKE_WITHOUT
    return bool(letters) and any(
        sorted(letters) == sorted(model) or SequenceMatcher(None, letters, model).ratio() >= least
        for model in [*models, usual_letters]
        if (digits or model in months) and abs(len(letters) - len(model)) <= 1
    )


def _shape(name: str) -> str:
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "9", name))


def _parts(name: str) -> tuple[str, int]:
    """The letters, and the number of digits."""
    return re.sub(r"[\W\d_]", "", name).casefold(), sum(map(str.isdigit, name))


# Periods that no item has, which would be read as a time without demand.

_STRAY_SHARE = 0.1  # Of all records, at most, at either end.
_WIDER = 2.5  # How much longer than any other a gap must be.
_SHORTEST_GAP_DAYS = 28
_FEWEST_LOST = 8  # Records that the gap would hold at the usual rate.
_THINNER = 0.15  # The strays' rate, over their periods and the gap, beside the usual one.
_PROBE_RECORDS = 50_000
_SLIGHT_LEAD = 0.5  # Of the span of the other records.
_FEWEST_PERIODS, _FEWEST_ITEMS = 6, 5


def fiscal_years(evidence: Evidence) -> str | None:
    """Rows that run from December on to January of the same year, which is then a fiscal one."""
    layout, records, (calendar, periods, _) = evidence.layout, evidence.records, evidence.timeline
    if layout.kind == "across" or len(layout.times) != 2 or calendar.frequency != "month":
        return None
    period_of_label = periods[positions(records.labels, evidence.seen.labels)]
    period = period_of_label[records.label[:_PROBE_RECORDS]]
    items = records.ids.gather(records.item[:_PROBE_RECORDS])
    rows = pl.DataFrame({"item": items, "period": period, "month": calendar.labels(period)})
    step = pl.col("period").diff()
    turns_back = ((step == -11) & (pl.col("month").dt.month() == 1)).any()
    by_item = rows.unique(maintain_order=True).group_by("item")
    found = by_item.agg(is_fiscal=turns_back & ((step == 1).mean() > 0.5))["is_fiscal"]
    if 2 * found.sum() <= len(found):
        return None
    return (
        f"January follows December within one {layout.times[0]!r}, so that is a fiscal year. "
        "Write the calendar year, or number the months from the start of the fiscal year."
    )


def stray_date(evidence: Evidence) -> str | None:
    """A few records that lie far before or after all the others, as a mistyped year puts them."""
    calendar, options = evidence.timeline.calendar, evidence.options
    if options.absent == "missing":
        return None
    counts = _records_by_period(evidence)
    shortest = _SHORTEST_GAP_DAYS / DAYS_IN.get(calendar.frequency, _SHORTEST_GAP_DAYS)
    if not evidence.is_stated("until", "absent") and (gap := _gap_before_strays(counts, shortest)):
        return _late(evidence, *gap)
    if options.start or not (gap := _gap_before_strays(counts[::-1], shortest)):
        return None
    last, period = gap
    cure = "give --start item if it is right, so that other items do not start with it"
    doubt = _stray(evidence, len(counts) - 1 - period, period - last, "before", cure)
    # Exports often begin with a few old orders, and some zeros that long ago do little harm.
    if len(counts) - 1 - last > _SLIGHT_LEAD * last or evidence.writes_zeros:
        return doubt
    evidence.source.notes.say(f"Warning: {doubt}")
    return None


def thin_end(evidence: Evidence) -> str | None:
    """Final periods that hardly any item has, in a table with a row for each item and period."""
    counts, calendar = _records_by_period(evidence), evidence.timeline.calendar
    usual = np.median(counts)
    is_panel = usual >= max(len(evidence.seen.items.ids()) / 2, _FEWEST_LOST)
    if evidence.layout.kind != "long" or not (is_panel and evidence.writes_zeros):
        return None
    last = int(np.flatnonzero(counts > _THINNER * usual)[-1])
    is_sudden = last + 1 < len(counts) and counts[last] > usual / 2
    if not is_sudden or evidence.is_stated("until", "absent", "freq"):
        return None
    following = last + 1 + int(np.argmax(counts[last + 1 :] > 0))
    if following > last + 1 and calendar.frequency != "day":
        return _late(evidence, last, following)
    until = calendar.labels(np.array([last])).item()
    evidence.source.notes.say(
        f"Warning: hardly any item has a record after {until}, so the others seem to have sold "
        f"nothing since. If the table is not complete there, give --until {until}."
    )
    return None


def skipped_period(evidence: Evidence) -> str | None:
    """A table that writes its zeros has lost a period that it lacks, unless the shop was shut."""
    calendar, seen = evidence.timeline.calendar, evidence.seen
    excluded = excluded_periods(calendar, evidence.options, Notes())
    gaps = np.flatnonzero((_records_by_period(evidence) == 0) & ~excluded)
    if not (seen.zeros and len(gaps)):
        return None
    skipped, first = counted(len(gaps), calendar.frequency), calendar.labels(gaps[:1]).item()
    is_across = evidence.layout.kind == "across"
    is_full = seen.records >= _FEWEST_ITEMS * max(calendar.periods - len(gaps), _FEWEST_PERIODS)
    are_few = len(gaps) < _STRAY_SHARE * calendar.periods
    are_holidays = calendar.frequency == "week" and are_few and not is_across
    is_lost = is_across or (is_full and evidence.writes_zeros)
    is_explained = calendar.frequency == "day" or are_holidays
    if is_explained or evidence.is_stated("absent", "start") or not is_lost:
        evidence.source.notes.say(f"No item has a record in {skipped}. First: {first}.")
        return None
    return (
        f"no item has a record in {skipped}, from {first}, though the table writes its zeros. Add "
        "what is lost; or give --absent missing if it is unknown, or --absent zero if none sold."
    )


def _records_by_period(evidence: Evidence) -> Ints:
    calendar, periods, _ = evidence.timeline
    past = periods < calendar.periods
    records = evidence.seen.label_records[past]
    return np.bincount(periods[past], records, calendar.periods).astype(np.int64)


def _gap_before_strays(counts: Ints, shortest: float) -> tuple[int, int] | None:
    """The last period of the bulk of the records, and the next that has any."""
    periods = np.flatnonzero(counts)
    share = np.cumsum(counts[periods]) / counts.sum()
    start, stop = np.searchsorted(share, [_STRAY_SHARE, 1 - _STRAY_SHARE])
    gaps = np.diff(periods)
    rate = counts[periods[start : stop + 1]].sum() / (periods[stop] - periods[start] + 1)
    widest = gaps[start:stop].max(initial=1)
    for index in stop + np.flatnonzero(gaps[stop:] > max(_WIDER * widest, shortest)):
        last, following = int(periods[index]), int(periods[index + 1])
        is_thin = counts[following:].sum() <= _THINNER * rate * (len(counts) - last)
        if is_thin and rate * (following - last - 1) >= _FEWEST_LOST:
            return last, following
    return None


def _late(evidence: Evidence, last: int, period: int) -> str:
    until = evidence.timeline.calendar.labels(np.array([last])).item()
    cure = f"give --until {until} to leave it out, or --absent zero if it is right"
    return _stray(evidence, period, period - last, "after", cure)


def _stray(evidence: Evidence, period: int, gap: int, side: str, cure: str) -> str:
    source, seen = evidence.source, evidence.seen
    index = int(np.argmax(evidence.timeline.periods == period))
    label = seen.labels.slice(index, 1)
    place = source.place_of_label(label)
    return (
        f"{place.removeprefix(f'{source.title}, ')} is dated {str(label.item())!r}, "
        f"{counted(gap, evidence.timeline.calendar.frequency)} {side} nearly all other records, "
        f"and items would seem to have sold nothing in between. Correct the date; or {cure}."
    )


# A demand column that holds something else: money, serial numbers, or all movements of stock.

_PROBE_CELLS = 2_000
_LEAST_SERIAL = 100
_SERIAL_RANGE = 0.05  # Of the least number. Demand is never so steady.
_DISCOUNT = 0.01  # By which a sum of money may differ from price times quantity.
_NEARLY_ALL = 0.9
_MOST_TYPES, _MOST_FACTORS = 30, 8
_FEWEST_RECORDS = 10  # To tell a pattern from.


def other_measure(evidence: Evidence) -> str | None:
    """Money or stock, by its name, its signs, its cents, or by being price times quantity."""
    if not (name := _guessed_demand(evidence)):
        return None
    head = evidence.source.head
    numbers = [each for each in evidence.layout.attributes if column_kind(head[each]) == "number"]
    varying = [each for each in numbers if each in evidence.seen.items.varying]
    cells = head[name].cast(pl.String).drop_nulls().unique()
    is_plain = vocabulary.is_named(name, vocabulary.DEMAND_NAMES)
    if (
        (measures.is_other_measure(name) and not (is_plain or measures.may_be_demand(name)))
        or any(map(has_currency, [name, *cells]))
        or _has_cents(evidence, name, varying[:_MOST_FACTORS])
        or _is_a_product(head, name, numbers[:_MOST_FACTORS])
        or any(_is_a_multiple(evidence, each) for each in varying[:_MOST_FACTORS])
    ):
        others = f", which may be among {listed(varying)}" if varying else ""
        return (
            f"column {name!r} looks like money or another figure than demand. Give --target-col "
            f"for the demand{others}; --target-col {name!r} if that is it after all; or "
            "--count-rows if each row is one unit."
        )
    return None


def serial_numbers(evidence: Evidence) -> str | None:
    name = _guessed_demand(evidence)
    if not name or vocabulary.is_named(name, vocabulary.DEMAND_NAMES):
        return None
    seen, periods = evidence.seen, evidence.timeline.calendar.periods
    is_panel = len(seen.labels) == periods and (seen.label_records == len(seen.items.ids())).all()
    if is_panel and periods >= _FEWEST_RECORDS:  # Counting its rows would give nothing but ones.
        return None
    records = evidence.records
    values, times = records.demand[:_PROBE_CELLS], records.label[:_PROBE_CELLS]
    known = ~np.isnan(values)
    is_document = measures.is_document(name) and not seen.zeros
    if is_document or _run_on(values[known], times[known]):
        return (
            f"column {name!r} looks like serial numbers, not quantities. Give --count-rows if "
            f"each row is one unit, or --target-col for the demand, even if that is {name!r}."
        )
    return None


def movements(evidence: Evidence) -> str | None:
    """Returns are few and small beside demand. Receipts beside issues are not."""
    seen, demand = evidence.seen, evidence.records.demand
    if not seen.negatives or evidence.is_stated("negative"):
        return None
    negate = "leave out --negate" if evidence.options.negate else "give --negate"
    if not seen.positives:
        return f"every quantity would be a return. If they are demand, {negate}."
    are_many = 2 * seen.negatives > seen.positives
    are_a_pattern = are_many and seen.negatives >= _FEWEST_RECORDS
    are_large = -2 * demand[demand < 0].sum() > demand[demand > 0].sum()
    issues = demand > 0 if evidence.options.negate else demand < 0
    if (are_many or are_large) and (condition := _telling_apart(evidence, issues)):
        where = f"--where {condition!r}"
    elif are_large and (evidence.options.negate or are_a_pattern):
        where = "--where (or remove the receipts)"
    else:
        return None
    return (
        "the quantities look like stock movements, with receipts and issues of opposite signs. If "
        f"the negative ones are demand, keep them with {where} and give --negate. If they are "
        "returns, give --negative clip."
    )


def _guessed_demand(evidence: Evidence) -> str | None:
    """The demand column of a long table, unless the user or its name says that it is one."""
    name = evidence.layout.demand[0]
    is_sure = evidence.is_stated("target_col", "count_rows") or vocabulary.is_quantity(name)
    return None if is_sure or evidence.layout.kind != "long" else name


def _has_cents(evidence: Evidence, name: str, others: list[str]) -> bool:
    """Fractions may be kilograms too, so the name or a column of counts must bear it out."""
    demand = evidence.records.demand[:_PROBE_CELLS]
    sold = demand[demand > 0]
    are_fractions = 2 * np.count_nonzero(sold % 1) >= max(len(sold), 1)
    if not (are_fractions and np.allclose(sold, sold.round(2), 1e-7)):
        return False
    if evidence.is_stated("fractional"):
        return False
    for other in others:
        counts = _numbers(evidence.records.attributes[other].head(len(demand)))
        if np.mean((counts > 0) == (demand > 0)) > _NEARLY_ALL:
            return True
    return vocabulary.key(name) in ("sales", "amount", "total")


def _is_a_product(head: pl.DataFrame, name: str, others: list[str]) -> bool:
    total = _numbers(head[name])
    factors = [_numbers(head[each])[total > 1] for each in others]
    for a, b in combinations(factors, 2):
        agree = np.isclose(a * b, total[total > 1], _DISCOUNT) & (a != 1) & (b != 1)
        if 2 * np.count_nonzero(agree) > len(agree):
            return True
    return False


def _is_a_multiple(evidence: Evidence, name: str) -> bool:
    """Whether the demand is another column's counts, times a price for each item."""
    records = evidence.records
    totals, items = records.demand[:_PROBE_CELLS], records.item[:_PROBE_CELLS]
    counts = _numbers(records.attributes[name].head(len(totals)))
    sold = totals > 0
    if not np.array_equal(sold, counts > 0) or (counts[sold] % 1).any():
        return False
    prices, counts, items = totals[sold] / counts[sold], counts[sold], items[sold]
    _, firsts, item = np.unique(items, return_index=True, return_inverse=True)
    tells = counts != counts[firsts][item]
    agree = np.isclose(prices, prices[firsts][item], _DISCOUNT) & (prices > 1)
    return bool(np.count_nonzero(agree[tells]) > max(np.count_nonzero(tells) / 2, 1))


def _numbers(column: pl.Series) -> Floats:
    return numbers_in(column, Style())


def _run_on(values: Floats, times: Ints) -> bool:
    """Whether each value belongs to one time, and they lie close together or never turn back."""
    distinct, steps = np.unique(values), np.diff(values)
    if len(distinct) < 3 or distinct[0] < _LEAST_SERIAL or (distinct % 1).any():
        return False
    is_orderly = len(distinct) >= _FEWEST_RECORDS and ((steps >= 0).all() or (steps <= 0).all())
    is_dense = 2 * len(distinct) > np.ptp(distinct) + 1
    is_dense |= len(distinct) >= _FEWEST_RECORDS and np.ptp(distinct) < _SERIAL_RANGE * distinct[0]
    pairs = set(zip(values, times, strict=True))
    return bool(is_orderly or is_dense) and len(pairs) == len(distinct)


def _telling_apart(evidence: Evidence, issues: Bools) -> str | None:
    """COLUMN=VALUES for a type of movement that only these records have, and not "Return"."""
    records = evidence.records
    others = ~issues & (np.abs(records.demand) > 0)
    for name in evidence.seen.items.varying:
        column = records.attributes[name].cast(pl.String).fill_null("")
        if column.n_unique() > min(_MOST_TYPES, len(column) // 2):
            continue
        own, rest = (
            set(column.gather(np.flatnonzero(each) % len(column))) for each in (issues, others)
        )
        if own and own.isdisjoint(rest) and not all(map(measures.is_inward, own)):
            return f"{name}={','.join(sorted(own))}"
    return None


# A column that is ignored while the rows that it tells apart are added up.

_PROBE_ITEMS = 200
_MOST_VALUES = 12
_NEARLY_ALL_ROWS = 0.9
_FREE_TEXT = vocabulary.COMMENTS | {"description", "memo", "bezeichnung"}


def other_measures(evidence: Evidence) -> str | None:
    """Rows that a column calls forecasts, stock, receipts and the like."""
    for name, values in _ignored(evidence).items():
        if measures.splits_demand(name) or vocabulary.key(name) in _FREE_TEXT:
            continue
        others = set(filter(measures.is_plan, values))
        if len(values) <= _MOST_VALUES and not evidence.is_stated("duplicates"):
            others |= _not_demand(evidence, name, values)
        if others:
            return (
                f"column {name!r} marks some rows as {listed(sorted(others))}, and they would be "
                f"added to the demand. {_where(name, values)}, or with a list of several values."
            )
    return None


def ignored_part_of_date(evidence: Evidence) -> str | None:
    """Weeks or months without their years fold the years together."""
    times, head = evidence.layout.times, evidence.source.head
    if evidence.timeline.calendar.frequency != "period" or evidence.is_stated("duplicates"):
        return None
    for name in _ignored(evidence):
        is_part = vocabulary.key(name) in vocabulary.CALENDAR_PARTS or holds_years(head[name])
        if is_part and _have_repeats(_probe(evidence)):
            return (
                f"rows of different {name!r} would be added up, as {listed(times)} is the same. "
                "Give --time-col for each of the two, or --duplicates sum."
            )
    return None


def ignored_column(evidence: Evidence) -> str | None:
    """A row for every item, period and value of a column is a table of several measures.

    Order lines are never so regular. Demand at several places is, and does add up.
    """
    names = list(_ignored(evidence))
    if not names or evidence.is_stated("duplicates") or not _have_repeats(rows := _probe(evidence)):
        return None
    values = evidence.records.attributes[rows["row"]]
    places = [name for name in names if measures.splits_demand(name)]
    series = pl.DataFrame([rows["item"], *(values[name].alias(f"at {name}") for name in places)])
    rows = rows.with_columns(item=series.hash_rows())
    if rows["time"].n_unique() == 1 or not _have_repeats(rows):
        return None
    for name in names:
        column = values[name]
        is_figure = measures.is_other_measure(name) and column_kind(column) == "number"
        if is_figure or column.n_unique() > _MOST_VALUES:
            continue
        apart = rows.with_columns(value=column)
        slots = apart.n_unique(["item", "value"]) * rows["time"].n_unique()
        if apart.height > _NEARLY_ALL_ROWS * slots and not _have_repeats(apart):
            found = column.cast(pl.String).drop_nulls().unique().sort().to_list()
            return (
                f"an item has a row for each {name!r} ({listed(found)}) in each period. "
                f"{_where(name, found)}; or give --id-col for the item and for this column; or "
                "--duplicates sum to add them up."
            )
    return None


def _not_demand(evidence: Evidence, name: str, values: set[str]) -> set[str]:
    """A word such as "Stock" or "Planned" may also be the kind of an order, which is demand.

    It names a measure if another value names demand, or if it tells a period's rows apart.
    """
    doubted = set(filter(measures.is_only_a_measure, values))
    if "order" in vocabulary.words(name):
        doubted = {each for each in doubted if vocabulary.key(each) != "stock"}
    if any(map(measures.is_outward, values)):
        is_signed = evidence.seen.negatives > 0
        return doubted | {each for each in values if measures.is_inward(each) and not is_signed}
    if doubted and _have_repeats(rows := _probe(evidence)):
        apart = rows.with_columns(value=evidence.records.attributes[name][rows["row"]])
        if not _have_repeats(apart):
            return doubted
    return set(filter(measures.is_receipt, values))


def _ignored(evidence: Evidence) -> dict[str, set[str]]:
    """The columns that vary within an item, with some values, but for those that chose the rows."""
    chosen = {condition.column for condition in evidence.layout.conditions}
    return {name: each for name, each in evidence.seen.items.varying.items() if name not in chosen}


def _where(name: str, values: Iterable[str]) -> str:
    def unlikeness(value: str) -> tuple[bool, bool, str]:
        is_demand = vocabulary.is_quantity(value) or measures.is_outward(value)
        return measures.is_other_measure(value), not is_demand, value

    example = f"{name}={min(values, key=unlikeness)}"
    return f"Keep the rows of demand with --where, as in {example!r}"


def _probe(evidence: Evidence) -> pl.DataFrame:
    """The item, time and table row of all the records of a few items."""
    records = evidence.records
    wanted = records.ids.unique().sort().head(_PROBE_ITEMS)
    chosen = np.flatnonzero(records.belong_to(wanted))
    items, rows = records.ids.gather(records.item[chosen]), chosen % records.attributes.height
    return pl.DataFrame({"item": items, "time": records.label[chosen], "row": rows})


def _have_repeats(rows: pl.DataFrame) -> bool:
    """Whether more than a few of the rows are for the same thing."""
    return rows.drop("row", strict=False).n_unique() < _NEARLY_ALL_ROWS * rows.height


# The one check that every reading passes, whatever its format and layout.
#
# Each question looks for something that the reading leaves unexplained, and answers with a refusal
# that names the flag for the right reading. A choice that the user has stated explains itself, and
# what ordinary files also show gets only a warning.

_QUESTIONS = (
    stray_column,
    repeated_heading,
    other_measures,
    ignored_part_of_date,
    ignored_column,
    other_measure,
    serial_numbers,
    movements,
    fiscal_years,
    stray_date,
    thin_end,
    skipped_period,
)


def validate_reading(evidence: Evidence) -> None:
    for question in _QUESTIONS:
        if doubt := question(evidence):
            raise InputError(f"{evidence.source.title}: {doubt}")
