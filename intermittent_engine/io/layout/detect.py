"""A table's layout (long, periods across, or periods down), and the role of each column."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.header import headings_in_english, unique_names
from intermittent_engine.io.formats.table import Table, kind_of
from intermittent_engine.io.layout.columns import Columns, counts_lines
from intermittent_engine.io.layout.headings import (
    Headings,
    check_one_measure,
    labels_in_order,
    period_headings,
)
from intermittent_engine.io.layout.records import HEADING, ROW_COUNT, Condition, Layout
from intermittent_engine.io.numbers import Style, numbers_in
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.spellings import in_english
from intermittent_engine.io.profiles import profile_of

_PROBE_CELLS = 300
_STOCK = re.compile("stock|onhand|inventory|bestand|^soh$|^qoh$|onorder|backorder|reserved")
_TERMS = re.compile("price|preis|prix|precio|cost|leadtime|lieferzeit|^moq$|packsize")
_NEITHER = re.compile(
    "total|value|amount|extended|date|code|^instock$|outofstock|stockout|cent(er|re)"
)
_MOST_COLUMNS = 50  # A wider table has its periods in the headings, or in its first columns.
_LONGEST_ABBREVIATION = 2  # A column called Day or Week may count from 0.
_FEWEST_DOCUMENTS = 10
_TIDY = (("unique_id",), ("ds",), ("y",))


def detect_layout(table: Table, options: ReadOptions, doubts: list[str]) -> Layout:
    """Where a role has several candidates, the first is taken and a refusal joins `doubts`."""
    if table.frame.is_empty():
        raise InputError(f"{table.title} has no rows of data. Give a table with demand in it.")
    profile = profile_of("demand", table.frame.columns)
    known = profile.settings if profile else {}
    detector = _Detector(table, options, known, doubts)
    stated = _conditions(table, options.where, is_stated=True)
    usual = _conditions(table, known.get("where", ()))
    kept = [each for each in usual if all(each.column != other.column for other in stated)]
    layout = detector.detect()
    returned = vocabulary.find_column(layout.attributes, known.get("returned", ()))
    layout = layout._replace(
        conditions=(*stated, *kept),
        returns=_conditions(table, known.get("returns", ())),
        returned=returned if kept == [*usual] and not options.count_rows else None,
        is_converted=bool(vocabulary.find_column(layout.demand, known.get("in_stock_units", ()))),
        negate=options.negate,
        export=profile and profile.name,
        covariates=detector.covariates,
        in_stock=detector.in_stock,
    )
    if taken := {"unique_id", "ds", "y"}.intersection(layout.covariates):
        raise InputError(f"{table.title}: a covariate cannot be called {min(taken)!r}. Rename it.")
    if layout.further and layout.kind != "long":
        raise InputError(
            f"{table.title} is a wide table, and --covariates and --in-stock-col need a row for "
            "each item and period. Reshape it, or leave them out."
        )
    if profile:
        table.notes.say(profile.note)
    if (layout.ids, layout.times, layout.demand) != _TIDY:
        table.notes.say(note("layout", _description(layout)))
    return layout


def with_english_months(table: Table) -> Table:
    frame = table.frame
    if (headings := headings_in_english(frame.columns)) != tuple(frame.columns):
        frame = frame.rename(dict(zip(frame.columns, unique_names(headings), strict=True)))
    names = frame.columns[:_MOST_COLUMNS]
    timely = [name for name in names if vocabulary.is_named(name, vocabulary.TIME_NAMES)]
    has_date = vocabulary.best_named(timely, vocabulary.SURE_TIME_NAMES)
    for column in (frame[name] for name in (timely if has_date else names)):
        if column.dtype != pl.String or vocabulary.is_named(column.name, vocabulary.ID_NAMES):
            continue
        unit = vocabulary.calendar_unit(column.name)
        is_of_months = unit in (vocabulary.MONTHS, vocabulary.PERIODS)
        probe = column.sample(min(len(column), _PROBE_CELLS), seed=0).unique()
        if is_of_months or in_english(probe):
            english = in_english(column.unique(), is_of_months)
            frame = frame.with_columns(column.replace(english) if english else column)
    return replace(table, frame=frame)


def with_row_count(table: Table, options: ReadOptions) -> Table:
    """Under --count-rows, a column of ones to serve as the demand."""
    if not options.count_rows:
        return table
    return replace(table, frame=table.frame.with_columns(pl.lit(1).alias(ROW_COUNT)))


class _Detector:
    def __init__(
        self, table: Table, options: ReadOptions, known: Mapping[str, Any], doubts: list[str]
    ) -> None:
        self.options, self.title, self.notes = options, table.title, table.notes
        self.columns = columns = Columns(table, options, doubts)
        self.ids = columns.stated("--id-col", options.id_col)
        self.times = columns.stated("--time-col", options.time_col)
        target = ROW_COUNT if options.count_rows else options.target_col
        self.target = columns.stated("--target-col", [target])
        self.covariates = columns.stated("--covariates", options.covariates)
        self.in_stock = columns.stated("--in-stock-col", [options.in_stock_col])
        self.in_stock += columns.stated("--out-of-stock-col", [options.out_of_stock_col])
        self.unit = columns.stated("--unit-col", [options.unit_col])
        self.ids = self.ids or self._usual(known.get("id", ()), 0.5)
        self.times = self.times or self._usual(known.get("time", ()), 0)
        self.target = self.target or self._usual(known.get("demand", ()), 0)
        self.is_id_sure, self.is_of_one_item = bool(self.ids), known.get("one_item", False)
        if not self.ids and options.layout != "down":
            self.ids = columns.named_id()

    def _usual(self, names: Sequence[str], share: float) -> tuple[str, ...]:
        """The first of a profile's columns that more than this share of the rows fill in."""
        probe = self.columns.probe
        filled = [name for name in self.columns.free if probe[name].count() > share * probe.height]
        found = vocabulary.find_column(filled, names)
        return self.columns.claim([found] if found else [])

    def detect(self) -> Layout:
        columns, wanted = self.columns, self.options.layout
        times = self._time_candidates()
        if wanted in (None, "across") and not self.target:
            headings = period_headings(self._matching(columns.free), self.options.date_format)
            if wanted or self._is_across(headings, times):
                return self._across(headings)
        columns.choose([time[0] for time in times], "period", "--time-col")
        columns.claim(times[0])
        if wanted == "down" or (not wanted and self._is_down(times[0])):
            return self._down(times[0])
        return self._long(times[0])

    def _time_candidates(self) -> list[tuple[str, ...]]:
        if self.times[1:]:
            return [self.columns.year_first(self.times)]
        if self.times:
            return [self.columns.year_and_parts(self.ids, self.times[0]) or self.times]
        return self.columns.time_candidates(self.ids)

    def _matching(self, columns: list[str]) -> list[str]:
        if not (pattern := self.options.columns):
            return columns
        found = [name for name in columns if fnmatchcase(name, pattern) or name == pattern]
        found = found or [name for name in columns if fnmatchcase(name.lower(), pattern.lower())]
        if not found:
            raise InputError(
                f"{self.title}: --columns {pattern!r} matches none of {listed(columns, 10)}. "
                "Use * for any text, as in 'QTY_*'."
            )
        return found

    def _is_across(self, headings: Headings, times: list[tuple[str, ...]]) -> bool:
        """Periods in the header decide it, unless they may be part numbers beside a time column."""
        if not times:
            # A lone word and number, such as "A-1" or "Level 2", is no period.
            plain = any(not each.measure or each.family != "number" for each in headings.demand)
            return len(headings.demand) > (0 if self.ids and plain else 1)
        if len(headings.demand) < 2 or self.times:
            return False
        if self.columns.kinds[headings.demand[0].column] == "text":
            return False  # Such as the lines of an address.
        is_spelt = kind_of(headings.demand[0].label) == "date"
        if is_spelt and times[0][0] != self.columns.probe.columns[0]:
            return True
        return not self._exact_demand() and (bool(self.ids) or times == [(self.columns.year(()),)])

    def _exact_demand(self) -> list[str]:
        others = [name for name in self.columns.free if name != "Y"]  # That may be an item.
        return vocabulary.best_named(others, vocabulary.SURE_DEMAND_NAMES)

    def _is_down(self, times: tuple[str, ...]) -> bool:
        columns = self.columns
        if self.ids or self.target or self.options.columns:
            return not (self.ids or self.target)
        numbers = columns.of_kind("number")
        stamps = columns.probe.select(times).drop_nulls()
        if len(numbers) < 2 or self._exact_demand() or stamps.n_unique() < 0.9 * stamps.height:
            return False
        return not set(columns.text_columns()) - {HEADING}

    def _across(self, headings: Headings) -> Layout:
        columns = self.columns
        columns.claim([HEADING])  # It is the item's group.
        if not headings.demand:
            raise columns.refusal("periods", "--date-format or --layout")
        check_one_measure(headings, self.title)
        demand = columns.claim([heading.column for heading in headings.demand])
        totals = [name for name in columns.free if vocabulary.is_summary(name)]
        summaries = tuple(dict.fromkeys([*(each.column for each in headings.others), *totals]))
        _skip(list(summaries), columns, self.notes)
        family = headings.demand[0].family
        year = self.times[0] if self.times else columns.year(self.ids)
        times = columns.claim([year] if year and family in ("month name", "number") else [])
        labels = [heading.label for heading in headings.demand]
        labels = labels if times else labels_in_order(headings.demand, self.notes)
        ids = self.ids or columns.claim(self._row_names())
        attributes = self._attributes(ids)
        return Layout("across", ids, times, demand, attributes, tuple(labels), summaries=summaries)

    def _row_names(self) -> list[str]:
        """The first column that tells the rows apart, other than one that only counts them."""
        probe, free = self.columns.probe, self.columns.free
        distinct = [name for name in free if probe[name].n_unique() > 0.9 * probe.height]
        telling = [name for name in distinct if not _counts_rows(probe[name])]
        found = telling[:1] or self.columns.text_columns() or distinct[:1]
        return [self.columns.choose(found, "item", "--id-col")] if free or probe.height > 1 else []

    def _down(self, times: tuple[str, ...]) -> Layout:
        columns = self.columns
        columns.claim([HEADING])
        if self.target or self.options.columns:
            demand = list(self.target) or self._matching(columns.free)
        else:
            demand = _item_columns(columns)
        if not demand:
            raise columns.refusal("demand", "--columns")
        columns.claim(demand)
        _skip(columns.free, columns, self.notes)
        return Layout("down", (), times, tuple(demand), is_named=columns.probe.height > 3)

    def _long(self, times: tuple[str, ...]) -> Layout:
        columns = self.columns
        if self.options.columns:
            raise InputError(
                f"{self.title} has a row an item and period, and --columns is for wide tables. "
                "Give --target-col instead, or --layout."
            )
        if HEADING in columns.free:  # The column that the headings stand in may hold nothing else.
            dated = columns.probe.drop_nulls(times)
            columns.claim([name for name in columns.free if not dated[name].count()])
        named = list(self.target) or columns.named_demand()
        if named:
            columns.claim([columns.choose(named, "demand", "--target-col")])
        if not self.is_id_sure and self._numbers_documents(times):
            text = f"Skipped {listed(self.ids)}, which numbers documents or lines, not items."
            self.notes.say(note("columns-skipped", text))
            columns.free += self.ids
            self.ids = ()
        if self.ids and not self.is_id_sure:
            self._question_id(times)
        ids = self.ids
        if not (ids or self.is_of_one_item):
            ids = columns.guessed_id(times) or columns.claim(self._numeric_id(times, named))
        numbers = columns.of_kind("number")
        numbers = [name for name in numbers if not columns.is_counter(name)] or numbers
        demand = named[0] if named else columns.choose(numbers, "demand", "--target-col")
        columns.claim([demand])
        is_sure = self.is_id_sure or vocabulary.best_named(ids, vocabulary.ID_NAMES[:3])
        has_many = ids and not is_sure and columns.probe.n_unique(times) >= _FEWEST_DOCUMENTS
        if has_many and not columns.recurs(ids[0], times):
            text = f"The values of {ids[0]!r} hardly recur, so they may be documents and not items."
            if any(columns.recurs(name, times) for name in columns.of_kind("text", "number")):
                raise InputError(f"{self.title}: {text} Give --id-col, even for this column.")
            self.notes.say(warning("items-doubtful", f"{text} If they are items, give --id-col."))
        return Layout("long", ids, times, (demand,), self._attributes(ids), is_named=bool(named))

    def _question_id(self, times: tuple[str, ...]) -> None:
        """An "Item No" may number an order's lines, and a "Code" may be the customer's."""
        columns, taken = self.columns, self.columns.probe[self.ids[0]]
        rivals = [] if taken.name == "unique_id" else columns.rival_ids(taken.name, times)
        if rivals and counts_lines(taken):
            columns.free += self.ids
            named = vocabulary.best_named(rivals, vocabulary.ID_NAMES)
            self.ids = columns.one_naming(named or rivals)
            text = f"Took {taken.name!r} for line numbers. If they are items, give --id-col."
        elif named := vocabulary.best_named(rivals, vocabulary.LOOSE_ID_NAMES):
            text = f"Took {taken.name!r} for the item. If that is {named[0]!r}, give --id-col."
        else:
            return
        self.notes.say(warning("items-doubtful", text))

    def _numbers_documents(self, times: tuple[str, ...]) -> bool:
        """Whether a column called just "ID" or the like belongs to dates, and another recurs."""
        columns = self.columns
        loose = vocabulary.best_named(columns.free, vocabulary.LOOSE_ID_NAMES)
        return (
            bool(vocabulary.best_named(self.ids, vocabulary.KEY_NAMES))
            and not columns.recurs(self.ids[0], times)
            and any(columns.recurs(name, times) for name in columns.with_words() + loose)
        )

    def _numeric_id(self, times: tuple[str, ...], demand: list[str]) -> list[str]:
        """The column of numbers that tells apart the rows of a period, if they need it."""
        probe = self.columns.probe.drop_nulls(times)
        numbers = [name for name in self.columns.of_kind("number") if _may_be_item(probe[name])]
        if len(numbers) <= (0 if demand else 1) or probe.n_unique(times) == probe.height:
            return []
        numbers = [name for name in numbers if self.columns.recurs(name, times)] or numbers
        keys = [name for name in numbers if probe.n_unique([name, *times]) == probe.height]
        return [self.columns.choose(keys, "item", "--id-col, or --layout down for one series")]

    def _attributes(self, ids: tuple[str, ...]) -> tuple[str, ...]:
        spare = [name for name in self.columns.free if self.columns.is_index(name)]
        _skip(spare, self.columns, self.notes)
        prices = filter(has_latest_value, self.covariates)
        kept = (*(ids if len(ids) > 1 else ()), *self.columns.free, *self.unit, *prices)
        return tuple(name for name in kept if name != "unique_id")


def _item_columns(columns: Columns) -> list[str]:
    """Those that hold numbers, but for row numbers, parts of the date, prices and the like."""
    numeric = columns.of_kind("number", "blank")
    items = [name for name in numeric if _may_be_item(columns.probe[name])]
    items = [name for name in items if not vocabulary.is_only_a_measure(name)] or items
    first = columns.probe.to_series()
    if items[1:] and items[0] == first.name and _counts_rows(first):
        del items[0]
    _check_one_prefix(items, columns.title)
    return items


def _may_be_item(column: pl.Series) -> bool:
    """An item may be called AN or KW, and then its zeros tell it from a year or a week."""
    key = vocabulary.key(column.name)
    if key not in vocabulary.CALENDAR_PARTS:
        return key not in vocabulary.known("comments")
    numbers = column.cast(pl.Float64, strict=False).drop_nulls()
    return bool((numbers <= 0).any()) and len(key) <= _LONGEST_ABBREVIATION


def _counts_rows(column: pl.Series) -> bool:
    numbers = column.cast(pl.String).drop_nulls().to_list()
    return any(numbers == list(map(str, range(start, start + len(numbers)))) for start in (0, 1))


def _check_one_prefix(columns: list[str], title: str) -> None:
    """QTY_A and QTY_B beside PROMO_A and PROMO_B are two series, not four."""
    items: defaultdict[str, set[str]] = defaultdict(set)
    for column in columns:
        if match := re.fullmatch(r"([^\W\d_]+)[\s_.-](.+)", column):
            items[match[1]].add(match[2])
    for demand in vocabulary.best_named(list(items), vocabulary.DEMAND_NAMES):
        if others := [name for name in items if name != demand and items[name] & items[demand]]:
            raise InputError(
                f"{title} has both {demand} and {others[0]} columns for the same items. Choose "
                f"the demand with --columns, such as --columns '{demand}*'."
            )


def _conditions(
    table: Table, texts: Iterable[str], is_stated: bool = False
) -> tuple[Condition, ...]:
    """Those of a profile hold only if the table has their columns."""
    conditions, names = [], table.frame.columns
    for name, _, values in (text.partition("=") for text in texts):
        equals, name = not name.endswith("!"), name.removesuffix("!").strip()
        if column := vocabulary.same_name(names, name):
            conditions.append(Condition(column, tuple(values.split(",")), equals, is_stated))
        elif is_stated:
            raise InputError(f"{table.title}: {unknown_name('--where column', name, names)}")
    for column, given, equals, _ in conditions if is_stated else ():
        absent = [each for each in given if not Condition(column, (each,)).met(table.frame).any()]
        if absent and not (len(absent) == len(given) and equals):
            text = f"No row has {listed(absent)} in {column!r} (--where)."
            table.notes.say(warning("where-unused", text))
    return tuple(conditions)


def _description(layout: Layout) -> str:
    span = " to ".join(repr(layout.demand[end].removesuffix(" 00:00:00")) for end in (0, -1))
    items = f"items from {listed(layout.ids)}" if layout.ids else "one series"
    items = "items from the headings above their rows" if layout.ids == (HEADING,) else items
    if layout.kind == "long":
        periods, demand = listed(layout.times), listed(layout.demand)
        return f"Read {items}, periods from {periods} and demand from {demand}."
    if layout.kind == "across":
        others = f", and the attributes {listed(layout.attributes)}" if layout.attributes else ""
        return f"Read {items}, with periods across from {span}{others}."
    return f"Read periods down {listed(layout.times)}, with an item in each column from {span}."


def _skip(skipped: list[str], columns: Columns, notes: Notes) -> None:
    if skipped:
        text = f"Skipped {counted(len(skipped), 'column')}: {listed(skipped)}."
        notes.say(note("columns-skipped", text))
        columns.claim(skipped)


def has_latest_value(name: str) -> bool:
    """Whether a column matters as it stands at the end, as stock, prices and lead times do."""
    key = vocabulary.key(name)
    return bool(_STOCK.search(key) or _TERMS.search(key)) and not _NEITHER.search(key)


def latest_values(
    batches: Iterable[tuple[pl.Series, Ints, Ints]], items: int, style: Style
) -> pl.Series | None:
    """Each item's value at the last time that has one, from a column with its series and times.

    None for stock that has two values then: they may be of different places, or one out of date.
    Of two prices or lead times, the greater is taken.
    """
    is_last = pl.col("time") == pl.col("time").max().over("series")
    pieces = []
    for column, series, time in batches:
        rows = pl.DataFrame({"series": series, "time": time, "value": column})
        pieces.append(rows.filter(pl.col("time") >= 0).drop_nulls().filter(is_last))
    last = pl.concat(pieces).filter(is_last).unique()
    if _STOCK.search(vocabulary.key(column.name)) and not last["series"].is_unique().all():
        return None
    # As text, 9 would come after 10. The length does the same for "9 days" and "10 days".
    size = pl.lit(pl.Series(numbers_in(last["value"], style), nan_to_null=True))
    length = pl.col("value").cast(pl.String).str.len_chars()
    last = last.sort(size, length, "value").unique("series", keep="last")
    every = pl.DataFrame({"series": pl.int_range(items, eager=True)})
    return every.join(last, "series", "left", maintain_order="left")["value"].alias(column.name)
