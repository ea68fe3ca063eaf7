"""A first pass over the records, for what holds across the whole catalogue."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io.codes import Cells, Index, compacted, looked_up, positions
from intermittent_engine.io.covariates import Coding, CovariateColumns, coding_of, common_values
from intermittent_engine.io.layout.detect import has_latest_value, latest_values
from intermittent_engine.io.layout.records import Records
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.days import reach
from intermittent_engine.io.periods.frequency import BadLabelError
from intermittent_engine.io.periods.labels import read_labels
from intermittent_engine.io.periods.timeline import Timeline, timeline
from intermittent_engine.io.seen import Copy, Input, Piece, Seen
from intermittent_engine.io.totals import find_totals
from intermittent_engine.io.validation import Evidence, validate_reading


@dataclass(frozen=True, eq=False)
class Survey:
    input: Input
    ids: pl.Series  # Sorted.
    attributes: pl.DataFrame
    calendar: Calendar
    is_unfinished: bool  # Whether the last period is to be missing.
    labels: pl.Series  # Sorted.
    label_times: Ints  # Each label's time: labels that mean one day share it.
    time_periods: Ints  # Each time's period.
    records: int
    records_zeros: bool
    is_sorted: bool  # Whether each batch is in the order of the ids, and holds a run of them.
    codings: Mapping[str, Coding]  # Of the layout's further columns.
    copies: Sequence[Copy]  # Of a large file's batches.
    covariates: CovariateColumns | None = None

    @property
    def size(self) -> int:
        return len(self.ids) * self.calendar.periods

    @property
    def key_columns(self) -> tuple[str, ...]:
        names = self.input.layout.ids
        return tuple(name for name in names if name in self.attributes) if names[1:] else ()

    def cells(self) -> Iterator[Cells]:
        stop = (self.covariates or self.calendar).periods
        copied = (copy.load(self.ids) for copy in self.copies)
        for records in copied if self.copies else self.input.batches():
            series, times = self._numbered(records)
            further = np.empty((len(series), len(self.codings)), np.float32)
            for index, (name, coding) in enumerate(self.codings.items()):
                further[:, index] = coding.numbers(records.further[name], self.input.title)
            cells = Cells(series, times, records.demand.astype(np.float64, copy=False), further)
            if self.time_periods[-1] >= stop:
                cells = cells.chosen(self.time_periods[cells.time] < stop)
            yield cells

    def latest(self, name: str) -> pl.Series | None:
        """Each item's last value of a column, if that is what counts of it."""
        if self.input.layout.kind != "long" or not has_latest_value(name):
            return None
        times = np.arange(len(self.time_periods))
        times[self.time_periods >= self.calendar.periods] = -1
        numbered = ((each, *self._numbered(each)) for each in self.input.batches())
        batches = ((each.attributes[name], rows, times[at]) for each, rows, at in numbered)
        return latest_values(batches, len(self.ids), self.input.style)

    def of_rows(self, rows: range) -> "Survey":
        """For a worker that assembles these series alone, with notes of its own."""
        ids = compacted(self.ids[rows.start : rows.stop])
        first, last = ids[0], ids[-1]
        return replace(
            self,
            input=self.input._replace(head=pl.DataFrame(), pieces=(), notes=Notes(), map=map),
            ids=ids,
            attributes=self.attributes[rows.start : rows.stop],
            copies=[c for c in self.copies if c.ends and c.ends[0] <= last and first <= c.ends[1]],
        )

    @cached_property
    def _index(self) -> Index:
        return Index(self.ids)

    def _numbered(self, records: Records) -> tuple[Ints, Ints]:
        """The series and the time of each record."""
        ids = records.ids
        start = self.ids.search_sorted(ids[:1]).item() if len(ids) else 0
        if ids.equals(self.ids.slice(start, len(ids))):
            series = np.add(records.item, start, dtype=np.int64)
        else:
            series = self._index.positions(ids).take(records.item)
        times = self.label_times[positions(records.labels, self.labels)]
        return series, looked_up(times, records.label).astype(np.int64, copy=False)


def survey(source: Input, options: ReadOptions) -> Survey:
    notes, layout = source.notes, source.layout
    source, seen = _without_totals(source)
    notes.extend(seen.notes)
    _check_not_blank(seen, source)
    # A planner's sheet often has room for periods that are still to come.
    has_room = (layout.kind != "long" and seen.zeros > 0) or bool(layout.covariates)
    with _placing_faults(seen.labels, source):
        times = read_labels(seen.labels, options, notes)
        placed = timeline(
            times, seen.figures if has_room and not options.blank else None, options, notes
        )
    validate_reading(Evidence(source, seen, placed, options))
    _note_blank_end(placed, seen, layout.kind != "long", notes)
    _note_returns(seen, notes)
    _, first, label_times = np.unique(times.values, return_index=True, return_inverse=True)
    surveyed = Survey(
        input=source,
        ids=seen.items.ids().sort(),
        attributes=pl.DataFrame(),
        calendar=placed.calendar,
        is_unfinished=placed.is_unfinished,
        labels=seen.labels,
        label_times=label_times,
        time_periods=placed.periods[first],
        records=seen.records,
        records_zeros=seen.zeros > 0,
        is_sorted=seen.is_sorted,
        codings=_codings(seen, source),
        copies=seen.copies,
    )
    attributes = seen.items.settle(layout, surveyed.latest, source.style, notes)
    return replace(surveyed, attributes=attributes, covariates=_covariates(surveyed))


def _without_totals(source: Input) -> tuple[Input, Seen]:
    seen, is_wide = Seen(source), source.layout.kind != "long"
    if not seen.records and (conditions := source.layout.conditions):
        values = source.head[conditions[-1].column].drop_nulls().unique(maintain_order=True)
        raise InputError(
            f"{source.title} has no row with {' and '.join(map(str, conditions))}. Correct "
            f"--where: {values.name!r} holds {listed(values.to_list())}."
        )
    totals = find_totals(seen.items.ids(), source.batches, is_wide, source.notes)
    if totals.is_empty():
        return source, seen
    source = source._replace(pieces=[partial(_without, totals, each) for each in source.pieces])
    return source, Seen(source)


def _without(totals: pl.Series, piece: Piece) -> Iterator[Records]:
    return (batch.without(totals) for batch in piece())


def _codings(seen: Seen, source: Input) -> dict[str, Coding]:
    codings = {n: coding_of(each, source.style, source.title) for n, each in seen.further.items()}
    if ticked := [name for name, coding in codings.items() if coding.blank == 0]:
        text = f"Read the blank cells of {listed(ticked)} as false: the others are true."
        source.notes.say(note("blank-flags", text))
    for name in source.layout.in_stock:
        if labels := codings[name].categories:
            raise InputError(
                f"{source.title}: the stock flag {name!r} holds {listed(labels)}. Give a column "
                "of true and false, yes and no, or numbers with 0 for out of stock."
            )
    return codings


def _covariates(surveyed: Survey) -> CovariateColumns | None:
    codings = {name: surveyed.codings[name] for name in surveyed.input.layout.covariates}
    if not codings:
        return None
    calendar, periods = surveyed.calendar, surveyed.time_periods
    common = common_values(surveyed.cells(), codings, periods, calendar.periods)
    return CovariateColumns(codings, reach(periods, calendar.periods), common)


def _check_not_blank(seen: Seen, source: Input) -> None:
    if not seen.figures.any():
        raise InputError(
            f"{source.title} has no demand figures in {source.layout.demand[0]!r}. Check the file, "
            "or give --target-col or --columns."
        )
    if seen.items.ids().has_nulls():
        place = source.place(lambda each: each.ids.is_null().to_numpy()[each.item])
        raise InputError(f"{place}: the item is blank. Fill it in, or give --bad-rows skip.")


def _note_blank_end(placed: Timeline, seen: Seen, is_wide: bool, notes: Notes) -> None:
    blank = placed.calendar.periods - 1 - int(placed.periods[seen.figures > 0].max())
    if is_wide and blank > 0:
        periods = counted(blank, placed.calendar.frequency)
        text = f"Kept the last {periods}, blank for every item. If still to come, give --until."
        notes.say(note("blank-end-kept", text))


@contextmanager
def _placing_faults(labels: pl.Series, source: Input) -> Iterator[None]:
    try:
        yield
    except BadLabelError as fault:
        label = labels.slice(fault.index, 1)
        place, text = source.place_of_label(label), label.cast(pl.String).item()
        raise InputError(f"{place}: the period {text!r} {fault}") from None


def _note_returns(seen: Seen, notes: Notes) -> None:
    netted = "Netted {} against the period's demand (--negative)."
    notes.count(seen.negatives, "negative record", note("returns-netted", netted))
    if seen.negatives > seen.positives:
        text = "Most quantities are negative. If they are issues from stock, give --negate."
        notes.say(warning("mostly-negative", text))
