"""A table of any layout as records: an item, a period label and a quantity each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import measures, vocabulary
from intermittent_engine.io.codes import encode, runs
from intermittent_engine.io.formats.table import Kind, Table, kind_of
from intermittent_engine.io.limits import MAX_DEMAND
from intermittent_engine.io.numbers import Style, read_numbers, shows_decimal_commas
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.labels import are_periods
from intermittent_engine.io.periods.spellings import YEAR_SPAN, years_on

# Keeping some of a table's rows: by --where, or because the others are not demand.

_MOST_MEASURES = 20
_PROBE_ROWS = 1_000


class Condition(NamedTuple):
    column: str
    values: tuple[str, ...]

    def met(self, frame: pl.DataFrame) -> pl.Series:
        wanted = {*self.values, ",".join(self.values)}  # A value may have a comma in it.
        return _plain(frame[self.column]).is_in(_plain(pl.Series(list(wanted))).implode())

    def __str__(self) -> str:
        return repr(f"{self.column}={','.join(self.values)}")


def stated_conditions(table: Table, texts: tuple[str, ...]) -> tuple[Condition, ...]:
    conditions = []
    for name, _, values in (text.partition("=") for text in texts):
        if not (column := vocabulary.same_name(table.frame.columns, name.strip())):
            refusal = unknown_name("--where column", name, table.frame.columns)
            raise InputError(f"{table.title}: {refusal}")
        conditions.append(Condition(column, tuple(values.split(","))))
    return tuple(conditions)


def note_absent_values(table: Table, conditions: tuple[Condition, ...]) -> None:
    """One of several values may be mistyped."""
    for column, values in conditions:
        found = [each for each in values if Condition(column, (each,)).met(table.frame).any()]
        if found and (absent := [each for each in values if each not in found]):
            table.notes.say(f"Warning: no row has {listed(absent)} in {column!r} (--where).")


def demand_rows(table: Table, ids: tuple[str, ...], columns: list[str]) -> tuple[Condition, ...]:
    """Where a column says which measure a row holds, and just one of them is called demand."""
    for column in (table.frame[name] for name in columns):
        if column.dtype != pl.String or column.head(_PROBE_ROWS).n_unique() > _MOST_MEASURES:
            continue
        values = column.unique().drop_nulls().sort().head(_MOST_MEASURES).to_list()
        others = [value for value in values if measures.is_other_measure(value)]
        named = [each for each in values if vocabulary.is_quantity(each) and each not in others]
        if others and len(named) == 1 and len(others) + 1 == len(values):
            condition = Condition(column.name, (named[0],))
            if _keeps_most_items(condition, table.frame, ids):
                return (condition,)
    return ()


def _keeps_most_items(condition: Condition, frame: pl.DataFrame, ids: tuple[str, ...]) -> bool:
    """A column that sorts the items into "Stock" and "Consumption" is an attribute of theirs."""
    if not ids:
        return True
    items = pl.DataFrame([frame[name].forward_fill() for name in ids]).hash_rows()
    met = condition.met(frame)
    others = items.filter(~met).unique()
    return 2 * others.is_in(items.filter(met).implode()).sum() > len(others)


def _plain(column: pl.Series) -> pl.Series:
    texts = column.cast(pl.String).fill_null("").str.strip_chars().str.to_lowercase()
    return texts.str.strip_suffix(".0")


# The role of each of a table's columns.


class Layout(NamedTuple):
    kind: Literal["long", "across", "down"]
    ids: tuple[str, ...]  # Empty in a table of one series, or with periods down.
    times: tuple[str, ...]  # With periods across, at most a column of years.
    demand: tuple[str, ...]
    attributes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # With periods across, the period of each demand column.
    is_named: bool = True  # Whether names bear the reading out, or content alone.
    summaries: tuple[str, ...] = ()  # With periods across: totals, and other measures by period.
    conditions: tuple[Condition, ...] = ()  # That the rows of demand meet.
    covariates: tuple[str, ...] = ()
    in_stock: tuple[str, ...] = ()  # One column, or none.

    @property
    def further(self) -> tuple[str, ...]:
        """The columns besides demand that are kept for each record."""
        return self.covariates + self.in_stock


def description(layout: Layout) -> str:
    span = " to ".join(repr(layout.demand[end].removesuffix(" 00:00:00")) for end in (0, -1))
    items = f"items from {listed(layout.ids)}" if layout.ids else "one series"
    if layout.kind == "long":
        periods, demand = listed(layout.times), listed(layout.demand)
        return f"Read {items}, periods from {periods} and demand from {demand}."
    if layout.kind == "across":
        others = f", and the attributes {listed(layout.attributes)}" if layout.attributes else ""
        return f"Read {items}, with periods across from {span}{others}."
    return f"Read periods down {listed(layout.times)}, with an item in each column from {span}."


# Telling rows of data from the totals, titles and footers among them.

_LEAST_BLANK_SHARE = 0.3  # Of a column in which each label is written once for a group of rows.


def data_rows(table: Table, layout: Layout, options: ReadOptions, notes: Notes) -> Table:
    """Drop the rows that are not data. A row with a quantity goes only if it is a total."""
    if layout.kind == "across":
        totals, remarks = _odd_rows_across(table, layout)
        is_nested = len(layout.ids + layout.times + layout.conditions) > 1
        grouping = (*layout.ids, *layout.times) if is_nested else ()
    else:
        totals, remarks = _odd_rows_down(table, layout, options)
        grouping = (*layout.ids, *layout.times[:-1])
    for odd, sentence in ((totals, "Skipped {} of totals."), (remarks, "Skipped {} without data.")):
        example = table.quote(int(np.argmax(odd))) if odd.any() else ""
        notes.count(np.count_nonzero(odd), "row", sentence, example)
    table = table.keep(~(totals | remarks))
    for name in grouping:
        table = _filled_down(table, name, notes)
    for condition in layout.conditions:
        met = condition.met(table.frame).to_numpy()
        notes.count(np.count_nonzero(~met), "row", f"Left out {{}} without {condition} (--where).")
        table = table.keep(met)
    for name in layout.times:
        if table.frame[name].has_nulls():
            index = table.frame[name].is_null().arg_true()[0]
            raise InputError(f"{table.place(index, name)}: the period is blank. Fill it in.")
    return table


def _odd_rows_down(table: Table, layout: Layout, options: ReadOptions) -> tuple[Bools, Bools]:
    frame, time = table.frame, table.frame[layout.times[-1]]
    if len(layout.times) == 1:
        undated = ~are_periods(time, options.date_format)
    else:
        undated = time.is_null().to_numpy() | _match(frame, layout.times, vocabulary.TOTAL_LABEL)
        undated |= _match(frame, layout.times[:1], r"^\D+$")
    unnamed = _all_null(frame, layout.ids) if layout.ids else np.zeros(frame.height, np.bool_)
    if layout.ids and frame[layout.demand[0]].dtype == pl.String:  # "Exported on, 2024-03-05,"
        undated |= _all_null(frame, layout.demand) & _match(
            frame, layout.ids, vocabulary.REMARK_LABEL
        )
    totals, remarks = np.zeros((2, frame.height), np.bool_)
    if (odd := undated | unnamed).any():
        rows = frame.filter(odd)
        figures = _cells_of(rows, layout.demand, "number") > 0
        labelled = _match(
            rows, rows.columns, f"{vocabulary.TOTAL_LABEL}|{vocabulary.NEVER_AN_ITEM}"
        )
        # Figures alone are a total below a list of items, and at the foot of any table.
        bare = _all_null(rows, (*layout.ids, *layout.times))
        bare &= bool(layout.ids) | (np.flatnonzero(odd) == frame.height - 1)
        totals[odd] = figures & (labelled | bare)
        remarks[odd] = ~figures & undated[odd]
    return totals, remarks


def _odd_rows_across(table: Table, layout: Layout) -> tuple[Bools, Bools]:
    frame = table.frame
    figures = _cells_of(frame, layout.demand, "number", "date") > 0
    if not layout.ids:
        return np.zeros_like(figures), ~figures
    ids = frame[layout.ids[0]].cast(pl.String)
    if (again := (ids == layout.ids[0]).arg_true()).len():
        raise InputError(
            f"{table.place(again[0])}: a second table starts here, with other column names. "
            "Join the tables side by side."
        )
    unnamed = _all_null(frame, layout.ids)
    totals = figures & unnamed & _match(frame, layout.attributes, vocabulary.TOTAL_LABEL)
    totals |= figures & _match(frame, layout.times, vocabulary.TOTAL_LABEL)
    # An item without demand may be all blanks, so a title must differ from the items' ids too.
    spaced = ids.str.contains(" ").fill_null(False).to_numpy()
    lone = _all_null(frame, layout.attributes + layout.demand)
    items = figures & ~_match(frame, layout.ids, vocabulary.TOTAL_LABEL)
    titles = lone & spaced & (not spaced[items].any())
    wordy = 2 * _cells_of(frame, layout.demand, "text") >= len(layout.demand)
    remarks = ~figures & (unnamed | titles | wordy)
    numberless = _cells_of(frame, layout.demand, "number") == 0
    at_the_foot = np.logical_and.accumulate(numberless[::-1])[::-1]
    remarks |= at_the_foot & _match(frame, layout.ids, vocabulary.REMARK_LABEL)
    return totals & ~remarks, remarks


def _filled_down(table: Table, name: str, notes: Notes) -> Table:
    """Repeat a label that is written once for its group, as in a pivot table or a merged cell."""
    column = table.frame[name]
    if column.null_count() <= _LEAST_BLANK_SHARE * len(column) or column[0] is None:
        return table
    if (column == column.shift()).any():
        return table
    notes.count(column.null_count(), "blank cell", f"Filled {{}} of {name!r} from the row above.")
    return replace(table, frame=table.frame.with_columns(column.forward_fill()))


def _all_null(frame: pl.DataFrame, columns: tuple[str, ...]) -> Bools:
    if not all(frame[name].has_nulls() for name in columns):
        return np.zeros(frame.height, np.bool_)
    blank = np.ones(frame.height, np.bool_)
    for name in columns:
        blank &= frame[name].is_null().to_numpy()
    return blank


def _match(frame: pl.DataFrame, columns: Sequence[str], pattern: str) -> Bools:
    found = np.zeros(frame.height, np.bool_)
    for column in (frame[name] for name in columns if frame[name].dtype == pl.String):
        found |= column.str.contains(pattern).fill_null(False).to_numpy()
    return found


def _cells_of(frame: pl.DataFrame, columns: tuple[str, ...], *kinds: Kind) -> Ints:
    """How many of each row's cells are of these kinds."""
    counts = np.zeros(frame.height, np.int64)
    texts = []
    for column in (frame[name] for name in columns):
        if not column.dtype.is_numeric():
            texts.append(column.cast(pl.String))
        elif "number" in kinds:
            counts += column.is_not_null().to_numpy()
    if texts:
        cells = pl.concat(texts)
        wanted = [text for text in cells.unique() if kind_of(text) in kinds]
        found = cells.is_in(pl.Series(wanted, dtype=pl.String).implode()).fill_null(False)
        counts += found.to_numpy().reshape(len(texts), -1).sum(axis=0)
    return counts


ID_JOINER = " / "


@dataclass(frozen=True, eq=False)
class Records:
    """Record i is `demand[i]` of `ids[item[i]]` in `labels[label[i]]`; NaN if it is blank."""

    ids: pl.Series  # In the table's order. They may repeat.
    labels: pl.Series
    item: Ints
    label: Ints
    demand: Floats
    attributes: pl.DataFrame  # `unique_id` and the other columns, in any number of rows an item.
    place: Callable[[int], str]  # Of a record, for messages.
    notes: Notes
    further: pl.DataFrame = field(default_factory=pl.DataFrame)  # `Layout.further`, by record.

    def is_sorted(self) -> bool:
        return bool((self.item[1:] >= self.item[:-1]).all()) and self.ids.is_sorted()

    def belong_to(self, ids: pl.Series) -> Bools:
        return _among(self.ids, ids)[self.item]

    def without(self, ids: pl.Series) -> Self:
        kept_ids = ~_among(self.ids, ids)
        kept = np.flatnonzero(kept_ids[self.item])
        used, label = np.unique(self.label[kept], return_inverse=True)
        return replace(
            self,
            ids=self.ids.filter(kept_ids),
            labels=self.labels.gather(used),
            item=(np.cumsum(kept_ids) - 1)[self.item[kept]],
            label=label,
            demand=self.demand[kept],
            attributes=self.attributes.filter(~_among(self.attributes.to_series(), ids)),
            place=lambda index: self.place(int(kept[index])),
            further=self.further[kept] if self.further.width else self.further,
        )


def records_of(table: Table, layout: Layout, options: ReadOptions) -> Records:
    """Records run down the first demand column, then down the next."""
    notes = Notes()
    table = data_rows(table, layout, options, notes)
    frame, height, width = table.frame, table.frame.height, len(layout.demand)
    if layout.kind == "down":
        attributes = pl.DataFrame({"unique_id": layout.demand})
        ids, item = attributes.to_series(), np.repeat(np.arange(width), height)
    else:
        attributes = frame.select(_id(layout).alias("unique_id"), *map(_column, layout.attributes))
        attributes = attributes if layout.ids else _one_series(frame, layout)
        ids, item = runs(attributes.to_series())
        item = np.tile(item, width) if width > 1 else item

    def place(index: int) -> str:
        column = layout.demand[index // height] if width > 1 else None
        owner = ids[int(item[index])]
        return table.place(index % height, column) + ("" if owner is None else f" (item {owner!r})")

    labels, label = _labels(frame, layout)
    demand = _demand(table, layout, options, place, notes)
    attributes = attributes if layout.attributes else ids.to_frame("unique_id")
    ids, further = ids.alias("unique_id"), pl.DataFrame([frame[name] for name in layout.further])
    return Records(ids, labels, item, label, demand, attributes, place, notes, further)


def joined_id(columns: tuple[str, ...]) -> pl.Expr:
    """One column as it is, or several as text with ID_JOINER between them."""
    if len(columns) == 1:
        return _column(columns[0])
    parts = [_column(name).cast(pl.String) for name in columns]
    joined = pl.concat_str([part.fill_null("") for part in parts], separator=ID_JOINER)
    return pl.when(pl.any_horizontal(part.is_not_null() for part in parts)).then(joined)


def _among(ids: pl.Series, wanted: pl.Series) -> Bools:
    return ids.is_in(wanted.implode(), nulls_equal=True).to_numpy()


def _id(layout: Layout) -> pl.Expr:
    return joined_id(layout.ids) if layout.ids else pl.lit(None)


def _one_series(frame: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    name = layout.demand[0] if layout.kind == "long" else "demand"
    ids = pl.repeat(name, frame.height, eager=True).alias("unique_id")
    return pl.DataFrame([ids, *(frame[name] for name in layout.attributes)])


def _column(name: str) -> pl.Expr:
    return pl.selectors.by_name(name).as_expr()


def _labels(frame: pl.DataFrame, layout: Layout) -> tuple[pl.Series, Ints]:
    if layout.kind != "across":
        labels, label = encode(joined_time(frame, layout.times))
        return labels, np.tile(label, len(layout.demand)) if layout.kind == "down" else label
    headings = np.repeat(np.arange(len(layout.labels)), frame.height)
    if not layout.times:
        return pl.Series("", layout.labels), headings
    years, year = encode(_text(frame[layout.times[0]]).fill_null(""))
    later = zip(layout.labels, years_on(layout.labels), strict=True)
    crossed = [f"{_year_after(each, on)} {label}" for label, on in later for each in years]
    return pl.Series("", crossed), headings * len(years) + np.tile(year, len(layout.labels))


def _year_after(year: str, years: int) -> str:
    digits = year.upper().removeprefix("FY").strip()
    return f"{int(digits) + years:02}" if digits.isdecimal() else year


def joined_time(frame: pl.DataFrame, columns: tuple[str, ...]) -> pl.Series:
    """One column as it is, or a year and its parts as one label."""
    if len(columns) == 1:
        return frame[columns[0]]
    year, part, *day = (_text(frame[name]) for name in columns)
    year = year.str.replace(f"^{YEAR_SPAN}$", "FY${1}")
    if not day:
        markers = {vocabulary.WEEKS: "W", vocabulary.QUARTERS: "Q", vocabulary.MONTHS: "M"}
        marker = markers.get(vocabulary.calendar_unit(part.name), "")
        part = part.str.replace(r"^(\d+)$", marker + "${1}")
    return pl.select(pl.concat_str([year, part, *day], separator="-").alias(part.name)).to_series()


def _text(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.strip_suffix(".0")


def _demand(
    table: Table, layout: Layout, options: ReadOptions, place: Callable[[int], str], notes: Notes
) -> Floats:
    columns = [table.frame[name] for name in layout.demand]
    dtype = pl.Float64 if all(column.dtype.is_numeric() for column in columns) else pl.String
    cells = pl.concat([column.cast(dtype) for column in columns]) if columns[1:] else columns[0]
    is_borne_out = table.usual_mark == "comma" and shows_decimal_commas(
        pl.DataFrame([table.frame[name] for name in layout.attributes])
    )
    style = Style(options.decimal, table.usual_mark, counts=True, is_borne_out=is_borne_out)
    demand, unreadable = read_numbers(cells, style, place, notes)
    demand = 0.0 - demand if options.negate else demand

    def refuse(faulty: Bools, reason: str) -> None:
        if faulty.any():
            index = int(np.argmax(faulty))
            text = re.sub(r"\.0$", "", str(cells[index]))
            raise InputError(f"{place(index)}: the demand {text!r} {reason}")

    refuse(unreadable, "is not a number. Correct it or leave it blank.")
    beyond = (demand > MAX_DEMAND) | (demand < -MAX_DEMAND)
    refuse(beyond, f"is beyond the limit of {MAX_DEMAND:,}. Correct it.")
    if options.negative == "error":
        refuse(demand < 0, "is negative. Correct it, or give --negative clip.")
    if options.fractional == "error":
        refuse(demand % 1 > 0, "is not a whole number. Correct it, or give --fractional round.")
    return demand
