"""From a table's rows to its records: totals, headings, documents, conditions and bad rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats, Ints
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.codes import encode, runs
from intermittent_engine.io.formats.table import Kind, Table, kind_of
from intermittent_engine.io.layout.records import (
    HEADING,
    Layout,
    Records,
    among,
    as_text,
    joined_id,
    joined_time,
)
from intermittent_engine.io.limits import MAX_DEMAND
from intermittent_engine.io.numbers import Style, numbers_in, read_numbers, shows_decimal_commas
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.labels import FORMATS, are_periods
from intermittent_engine.io.periods.spellings import years_on

_LEAST_BLANK_SHARE = 0.3  # Of a column in which each label is written once for a group of rows.
_MOST_UNCODED_SHARE = 0.25  # Of the lines, that may be tips, freight and the like.
_PROBE_ROWS, _ROWS_LISTED = 5_000, 20
_TOTALS = note("total-rows-skipped", "Skipped {} of totals.")
_REMARKS = note("text-rows-skipped", "Skipped {} without data.")


def records_of(
    table: Table, layout: Layout, options: ReadOptions, doubts: list[str] | None = None
) -> Records:
    """Records run down the first demand column, then down the next.

    Bad rows are refused, unless there is a list of `doubts` to add the refusal to.
    """
    return _Rows(table, layout, options, doubts).records()


def with_headings(table: Table) -> Table:
    """Add a column for rows that hold one text and nothing else, and so head the rows below."""
    frame = table.frame
    if frame.width < 3 or frame.is_empty() or sum(c is not None for c in frame.row(0)) != 1:
        return table
    is_lone = pl.sum_horizontal(pl.all().is_not_null()) == 1
    text = pl.when(is_lone).then(pl.coalesce(pl.all().cast(pl.String)))
    headings = frame.select(text.forward_fill().alias(HEADING)).to_series()
    # A lone first row may also be a unit under a column's name, or a date with blank cells.
    first = next(each for each in frame if each[0] is not None)
    heads_alone = 2 * first.count() < frame.height
    if not (heads_alone or (kind_of(headings[0]) == "text" and headings.n_unique() > 1)):
        return table
    return table if HEADING in frame else replace(table, frame=frame.with_columns(headings))


class _Rows:
    """A table as it is narrowed down to its rows of demand."""

    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, doubts: list[str] | None
    ) -> None:
        self.table, self.layout, self.options, self.doubts = table, layout, options, doubts
        self.notes = Notes()
        used = [table.frame[name] for name in (*layout.times, *layout.demand)]
        is_typed = layout.kind == "long" and all(column.dtype != pl.String for column in used)
        # Only text and blanks can mark a row as odd, so a clean typed table needs no search.
        is_clean = is_typed and not any(
            self.frame[n].has_nulls() for n in layout.ids + layout.times
        )
        if not is_clean:
            self._skip_odd_rows()
        if layout.kind == "long" and layout.ids != (HEADING,):
            self._fill_documents()
            self._skip_uncoded()
        if not layout.export:
            self._fill_groups()
        self._choose()
        if not is_clean:
            self._skip_bad_rows()

    @property
    def frame(self) -> pl.DataFrame:
        return self.table.frame

    def records(self) -> Records:
        table, frame, layout = self.table, self.frame, self.layout
        height, width = frame.height, len(layout.demand)
        if layout.kind == "down":
            ids, item = pl.Series("unique_id", layout.demand), np.repeat(np.arange(width), height)
        else:
            name = layout.demand[0] if layout.kind == "long" else "demand"
            own = joined_id(layout.ids) if layout.ids else pl.repeat(name, pl.len())
            owners = frame.select(own.alias("unique_id")).to_series()
            ids, item = runs(owners)
            item = np.tile(item, width) if width > 1 else item

        def place(index: int) -> str:
            column = layout.demand[index // height] if width > 1 else None
            owner = ids[int(item[index])]
            whose = "" if owner is None else f" (item {owner!r})"
            return table.place(index % height, column) + whose

        ids, others = ids.alias("unique_id"), [frame[name] for name in layout.attributes]
        attributes = pl.DataFrame([owners, *others] if others else [ids])
        further = pl.DataFrame([frame[name] for name in layout.further])
        labels, label = _labels(frame, layout)
        demand = self._demand(place, pl.DataFrame(others))
        return Records(ids, labels, item, label, demand, attributes, place, self.notes, further)

    def _skip_odd_rows(self) -> None:
        is_across = self.layout.kind == "across"
        totals, remarks = self._odd_rows_across() if is_across else self._odd_rows_down()
        for odd, said in ((totals, _TOTALS), (remarks, _REMARKS)):
            example = self.table.quote(int(np.argmax(odd))) if odd.any() else ""
            self.notes.count(np.count_nonzero(odd), "row", said, example)
        self.table = self.table.keep(~(totals | remarks))

    def _odd_rows_down(self) -> tuple[Bools, Bools]:
        """The totals and the remarks. A row with a quantity goes only if it is a total."""
        frame, layout = self.frame, self.layout
        undated = self._undated()
        if len(layout.times) > 1:
            undated |= _match(frame, layout.times, vocabulary.TOTAL_LABEL)
            undated |= _match(frame, layout.times[:1], r"^\D+$")
        unnamed = _all_null(frame, layout.ids) if layout.ids else np.zeros_like(undated)
        if layout.ids and frame[layout.demand[0]].dtype == pl.String:  # "Exported on, 2024-03-05,"
            is_remark = _match(frame, layout.ids, vocabulary.REMARK_LABEL)
            undated |= _all_null(frame, layout.demand) & is_remark
        totals, remarks = np.zeros((2, frame.height), np.bool_)
        if (odd := undated | unnamed).any():
            rows = frame.filter(odd)
            figures = _cells_of(rows, layout.demand, "number") > 0
            pattern = f"{vocabulary.TOTAL_LABEL}|{vocabulary.NEVER_AN_ITEM}"
            labelled = _match(rows, rows.columns, pattern)
            # Figures alone are a total below a list of items, and at the foot of any table.
            bare = _all_null(rows, (*layout.ids, *layout.times))
            bare &= bool(layout.ids) | (np.flatnonzero(odd) == frame.height - 1)
            totals[odd] = figures & (labelled | bare)
            remarks[odd] = ~figures & undated[odd]
            if (others := undated & ~totals & ~remarks).any() and self._are_sums(others, undated):
                totals |= others
        return totals, remarks

    def _are_sums(self, suspects: Bools, undated: Bools) -> bool:
        """Whether each suspect equals the sum of a block of dated rows just above or below it."""
        units = np.nansum([numbers_in(self.frame[n], Style()) for n in self.layout.demand], axis=0)
        running = np.cumsum(np.where(undated, 0, units))
        edges = np.r_[0, running[undated], running[-1]]
        here, own = running[suspects], units[suspects]
        is_at = (np.isin(sums.round(6), edges.round(6)) for sums in (here - own, here + own))
        ids = self.frame.select(joined_id(self.layout.ids or self.layout.times)).to_series()
        is_new = not among(ids.filter(suspects), ids.filter(~undated)).any()
        are_few = bool(2 * len(own) <= np.count_nonzero(~undated))
        return are_few and (is_new or len(own) > 1) and any(each.all() for each in is_at)

    def _odd_rows_across(self) -> tuple[Bools, Bools]:
        table, frame, layout = self.table, self.frame, self.layout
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

    def _fill_documents(self) -> None:
        """A cell that is filled only on a document's first line holds for its other lines."""
        frame, layout = self.frame, self.layout
        texts = [name for name in layout.attributes if not frame[name].dtype.is_numeric()]
        gapped = [n for n in (*layout.times, *texts) if frame[n].has_nulls()]
        gapped = [name for name in gapped if name not in layout.ids]
        head = frame.head(_PROBE_ROWS)
        filled = [head[name].is_not_null() for name in gapped if head[name][0] is not None]
        for document in (n for n in layout.attributes if filled and head[n][0] is not None):
            firsts = _first_lines(head[document])
            alike = sum(firsts.equals(each) for each in filled)
            alike -= document in gapped and firsts.equals(head[document].is_not_null())
            time = head[layout.times[-1]]
            is_one_day = (firsts | time.is_null() | (time == time.forward_fill().shift())).all()
            if alike and is_one_day and head[document].drop_nulls().n_unique() == firsts.sum():
                firsts = _first_lines(frame[document])
                held = [n for n in gapped if frame[n].filter(~firsts).is_null().all()]
                tops = firsts.arg_true().gather(firsts.cum_sum() - 1)
                self._replace([frame[name].gather(tops) for name in held])
                say = warning if layout.times[-1] in held and not layout.export else note
                text = f"Filled {listed(held)} on {{}} from the first line of its {document!r}."
                self.notes.count((~firsts).sum(), "row", say("document-filled", text))
                self._skip_document_totals(firsts.to_numpy())
                return

    def _skip_document_totals(self, firsts: Bools) -> None:
        """First lines are no demand if all are blank or the sum of their other lines."""
        units, documents = numbers_in(self.frame[self.layout.demand[0]], Style()), firsts.cumsum()
        sums = np.bincount(documents, np.nan_to_num(units) * ~firsts)[1:]
        if (np.isclose(units[firsts], sums) | np.isnan(units[firsts])).all():
            self.notes.count(firsts.sum(), "row", _TOTALS)
            self.table = self.table.keep(~firsts)

    def _skip_uncoded(self) -> None:
        """Lines with a name that no item has, and no code, such as a tip or freight."""
        if len(self.layout.ids) != 1 or not (ids := self.frame[self.layout.ids[0]]).has_nulls():
            return
        is_few = ids.null_count() <= _MOST_UNCODED_SHARE * len(ids)
        coded, uncoded = self.frame.filter(ids.is_not_null()), self.frame.filter(ids.is_null())
        for name in self.layout.attributes if is_few else ():
            is_name = coded[name].dtype == pl.String and kind_of(uncoded[name][0]) == "text"
            is_name &= coded[name].n_unique() == coded.n_unique([name, ids.name]) < coded.height
            is_new = not (uncoded[name].has_nulls() or among(uncoded[name], coded[name]).any())
            if is_name and is_new:
                names = listed(uncoded[name].unique(maintain_order=True).to_list())
                text = f"Skipped {{}} without {ids.name!r}, whose {name!r} is {names}."
                self.notes.count(uncoded.height, "row", warning("rows-without-item", text))
                self.table = self.table.keep(ids.is_not_null().to_numpy())
                return

    def _fill_groups(self) -> None:
        """Repeat a label that is written once for its group, as in a pivot table."""
        for column in (self.frame[name] for name in (*self.layout.ids, *self.layout.times)):
            blanks = column.null_count()
            if blanks <= _LEAST_BLANK_SHARE * len(column) or column[0] is None:
                continue
            is_period = self.layout.kind != "across" and column.name == self.layout.times[-1]
            if is_period and (blanks < 3 or not column.drop_nulls().is_unique().all()):
                continue
            # With periods across, an item has several rows only for its places, years or measures.
            steps = column.is_not_null().arg_true().extend_constant(len(column), 1).diff()
            is_nested = len(self.layout.ids + self.layout.times + self.layout.conditions) > 1
            is_nested |= self.layout.kind != "across" or steps.drop_nulls().n_unique() == 1
            if is_nested and not (column == column.shift()).any():
                text = f"Filled {{}} of {column.name!r} from the row above."
                say = warning if is_period else note
                self.notes.count(blanks, "blank cell", say("labels-filled", text))
                self._replace([column.forward_fill()])

    def _choose(self) -> None:
        for condition in self.layout.conditions:
            met = condition.met(self.frame)
            if condition.is_stated:
                said = note("rows-chosen", f"Left out {{}} without {condition} (--where).")
            else:
                met |= self._are_returns() & condition.equals
                values = as_text(self.frame[condition.column]).filter(~met).fill_null("")
                said = warning(
                    "rows-not-demand",
                    f"Left out {{}} whose {condition.column!r} is "
                    f"{listed(values.unique().sort().to_list())}, as that is not demand. To choose "
                    "the rows yourself, give --where for this column.",
                )
            self.notes.count(np.count_nonzero(~met), "row", said)
            self.table = self.table.keep(met)

    def _are_returns(self) -> Bools:
        met = [each.met(self.frame) for each in self.layout.returns]
        return np.any([np.zeros(self.frame.height, np.bool_), *met], axis=0)

    def _undated(self) -> Bools:
        time = self.frame[self.layout.times[-1]]
        if len(self.layout.times) == 1 and self.layout.kind != "across":
            return ~are_periods(time, self.options.date_format)
        return time.is_null().to_numpy(writable=True)

    def _skip_bad_rows(self) -> None:
        """A row without an item may be a total, so it is refused later, once that is known."""
        table, layout = self.table, self.layout
        skips = self.options.bad_rows == "skip"
        if layout.ids and (skips or layout.export):
            self._skip(_all_null(self.frame, layout.ids), "without an item")
        for name in layout.times:
            is_last = name == layout.times[-1] and (skips or self.doubts is not None)
            bad = self._undated() if is_last else _all_null(self.frame, (name,))
            if bad.any() and (not skips or 2 * bad.sum() > len(bad)):
                table, index = self.table, int(np.argmax(bad))
                cell = self.frame[name][index]
                if cell is None:
                    self._doubt(f"{table.place(index, name)}: the period is blank. Fill it in", bad)
                elif 2 * bad.sum() > len(bad):
                    return  # The reading of the labels explains why.
                else:
                    fault = f"the period {cell!r} is not a date. Correct it, give {FORMATS}"
                    self._doubt(f"{table.place(index)}: {fault}", bad)
            self._skip(bad, "without a date")

    def _doubt(self, fault: str, bad: Bools) -> None:
        is_few = 2 * bad.sum() <= len(bad)
        refusal = f"{fault}, or give --bad-rows skip." if is_few else f"{fault}."
        if self.doubts is None or not is_few:
            raise InputError(refusal)
        self.doubts.append(refusal)

    def _skip(self, bad: Bools, why: str) -> None:
        if bad.any():
            self._list_rows(np.flatnonzero(bad), f"Skipped {{}} {why}")
            self.table = self.table.keep(~bad)

    def _list_rows(self, indices: Ints, action: str) -> None:
        rows = ", ".join(str(self.table.rows[index]) for index in indices[:_ROWS_LISTED])
        rows += " and others" * (len(indices) > _ROWS_LISTED)
        text = f"{action.format(counted(len(indices), 'row'))}: {rows}."
        self.notes.say(warning("bad-rows", f"{text} First: {self.table.quote(int(indices[0]))}."))

    def _replace(self, columns: list[pl.Series]) -> None:
        self.table = replace(self.table, frame=self.frame.with_columns(columns))

    def _demand(self, place: Callable[[int], str], others: pl.DataFrame) -> Floats:
        frame, layout, options, mark = self.frame, self.layout, self.options, self.table.usual_mark
        columns = [frame[name] for name in layout.demand]
        dtype = pl.Float64 if all(column.dtype.is_numeric() for column in columns) else pl.String
        cells = pl.concat([column.cast(dtype) for column in columns]) if columns[1:] else columns[0]
        style = Style(options.decimal, mark, True, mark == "comma" and shows_decimal_commas(others))
        demand, unreadable = read_numbers(cells, style, place, self.notes)

        def fault(faulty: Bools, reason: str) -> str:
            index = int(np.argmax(faulty))
            text = re.sub(r"\.0$", "", str(cells[index]))
            return f"{place(index)}: the demand {text!r} {reason}"

        def refuse(faulty: Bools, reason: str) -> None:
            if faulty.any():
                raise InputError(fault(faulty, reason))

        def beside(name: str) -> Floats:
            return np.tile(numbers_in(frame[name], style._replace(counts=False)), len(columns))

        if unreadable.any():
            if options.bad_rows != "skip":
                self._doubt(fault(unreadable, "is not a number. Correct it"), unreadable)
            rows = np.unique(np.flatnonzero(unreadable) % frame.height)
            self._list_rows(rows, "Read a demand that is not a number as blank in {}")
        demand = 0.0 - demand if layout.negate else demand
        if layout.returned:
            demand = np.nan_to_num(demand) - np.nan_to_num(beside(layout.returned))
        if layout.returns:
            turned = np.tile(self._are_returns(), len(columns)) & (demand > 0)
            text = f"Read {{}} with {' or '.join(map(str, layout.returns))} as returns."
            self.notes.count(turned.sum(), "record", warning("returns-recognised", text))
            demand = np.where(turned, -demand, demand)
        if layout.factor:
            factors = beside(layout.factor)
            demand = demand * np.where(factors > 0, np.fmin(factors, MAX_DEMAND), 1)
        beyond = (demand > MAX_DEMAND) | (demand < -MAX_DEMAND)
        refuse(beyond, f"is beyond the limit of {MAX_DEMAND:,}. Correct it.")
        if options.negative == "error":
            refuse(demand < 0, "is negative. Correct it, or give --negative clip.")
        if options.fractional == "error":
            refuse(demand % 1 > 0, "is not a whole number. Correct it, or give --fractional round.")
        return demand


def _first_lines(documents: pl.Series) -> pl.Series:
    return documents.is_not_null() & documents.ne_missing(documents.forward_fill().shift())


def _labels(frame: pl.DataFrame, layout: Layout) -> tuple[pl.Series, Ints]:
    if layout.kind != "across":
        labels, label = encode(joined_time(frame, layout.times))
        return labels, np.tile(label, len(layout.demand)) if layout.kind == "down" else label
    headings = np.repeat(np.arange(len(layout.labels)), frame.height)
    if not layout.times:
        return pl.Series("", layout.labels), headings
    years, year = encode(as_text(frame[layout.times[0]]).fill_null(""))
    later = zip(layout.labels, years_on(layout.labels), strict=True)
    crossed = [f"{_year_after(each, on)} {label}" for label, on in later for each in years]
    return pl.Series("", crossed), headings * len(years) + np.tile(year, len(layout.labels))


def _year_after(year: str, years: int) -> str:
    digits = year.upper().removeprefix("FY").strip()
    return f"{int(digits) + years:02}" if digits.isdecimal() else year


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
