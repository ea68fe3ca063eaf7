"""What a reading leaves unexplained in its calendar: repeated periods, stray dates and gaps.

Each check answers with a refusal that names its cure. A choice that the user has stated explains
itself, and what ordinary files also show gets a warning.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import DAYS_IN, Calendar, periods_per_year
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.io.codes import positions
from intermittent_engine.io.layout.kinds import unseen_kinds
from intermittent_engine.io.layout.records import Layout
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.timeline import Timeline, excluded_periods
from intermittent_engine.io.seen import Input, Seen

_FEWEST_ZEROS = 0.02  # Of the records. A list of order lines has the odd cancelled one.
_STRAY_SHARE = 0.1  # Of all records, at most, at either end.
_WIDER = 2.5  # How much longer than any other a gap must be.
_SHORTEST_GAP_DAYS = 28
_FEWEST_LOST = 8  # Records that the gap would hold at the usual rate.
_THINNER = 0.15  # The strays' rate, over their periods and the gap, beside the usual one.
_PROBE_RECORDS = 50_000
_FEWEST_RUN = 3  # Periods with records. So many far from the rest are no typing error.
_FEWEST_PERIODS, _FEWEST_ITEMS = 6, 5


class Evidence(NamedTuple):
    source: Input
    seen: Seen
    timeline: Timeline  # With a period for each of the labels seen.
    options: ReadOptions

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @property
    def writes_zeros(self) -> bool:
        """Whether a period without demand would have had a record."""
        return self.seen.zeros > (self.layout.kind == "long") * _FEWEST_ZEROS * self.seen.records


def validate_reading(evidence: Evidence) -> None:
    for check in (_later_rows, _repeated_heading, _fiscal_years, _stray_date, _thin_end, _gaps):
        if doubt := check(evidence):
            raise InputError(f"{evidence.source.title}: {doubt}")


def _later_rows(evidence: Evidence) -> str | None:
    """What only the whole of a large file can show."""
    seen, options = evidence.seen, evidence.options
    if seen.negatives and not seen.positives and not options.is_stated("negative"):
        cure = "leave out --negate" if options.negate else "give --negate"
        return f"every quantity would be a return. If they are demand, {cure}."
    if any(seen.items.varying.values()) and seen.first and seen.records > len(seen.first.demand):
        return unseen_kinds(seen.first, seen.items.varying, evidence.layout)
    return None


def _repeated_heading(evidence: Evidence) -> str | None:
    layout = evidence.layout
    if layout.kind != "across" or evidence.options.is_stated("duplicates"):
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


def _fiscal_years(evidence: Evidence) -> str | None:
    """Rows that run from December on to January of the same year, which is then a fiscal one."""
    layout, (calendar, periods, _) = evidence.layout, evidence.timeline
    if len(layout.times) != 2 or calendar.frequency != "month" or not evidence.seen.first:
        return None
    records = evidence.seen.first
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


def _stray_date(evidence: Evidence) -> str | None:
    """A few records that lie far before or after all the others, as a mistyped year puts them."""
    calendar, options = evidence.timeline.calendar, evidence.options
    if options.absent == "missing":
        return None
    counts = _records_by_period(evidence)
    if not options.is_stated("until", "absent") and (gap := _gap_before_strays(counts, calendar)):
        doubt, is_slight = _late(evidence, *gap), False
    elif not options.start and (gap := _gap_before_strays(counts := counts[::-1], calendar)):
        cure = "give --start item if it is right, so that other items do not start with it"
        doubt = _stray(evidence, len(counts) - 1 - gap[1], gap[1] - gap[0], "before", cure)
        # Exports often begin with an old order, and zeros that long ago do little harm.
        is_slight = len(counts) - 1 - gap[0] <= gap[0]
    else:
        return None
    if not is_slight and np.count_nonzero(counts[gap[1] :]) < _FEWEST_RUN:
        return doubt
    evidence.source.notes.say(warning("stray-date", doubt[0].upper() + doubt[1:]))
    return None


def _thin_end(evidence: Evidence) -> str | None:
    """Final periods that hardly any item has, in a table with a row for each item and period."""
    counts, calendar = _records_by_period(evidence), evidence.timeline.calendar
    usual = np.median(counts)
    is_panel = usual >= max(len(evidence.seen.items.ids()) / 2, _FEWEST_LOST)
    if evidence.layout.kind != "long" or not (is_panel and evidence.writes_zeros):
        return None
    last = int(np.flatnonzero(counts > _THINNER * usual)[-1])
    is_sudden = last + 1 < len(counts) and counts[last] > usual / 2
    if not is_sudden or evidence.options.is_stated("until", "absent", "freq"):
        return None
    following = last + 1 + int(np.argmax(counts[last + 1 :] > 0))
    if following > last + 1 and calendar.frequency != "day":
        return _late(evidence, last, following)
    until = calendar.labels(np.array([last])).item()
    text = f"Hardly any item has a record after {until}, so the others seem to have sold nothing"
    cure = f"If the table is not complete there, give --until {until}."
    evidence.source.notes.say(warning("thin-end", f"{text} since. {cure}"))
    return None


def _gaps(evidence: Evidence) -> str | None:
    """A table that writes its zeros has lost a period that it lacks, unless the shop was shut."""
    calendar, seen = evidence.timeline.calendar, evidence.seen
    excluded = excluded_periods(calendar, evidence.options, Notes())
    counts = _records_by_period(evidence)
    early = _gap_before_strays(counts[::-1], calendar)  # `_stray_date` explains that gap.
    gaps = np.flatnonzero((counts == 0) & ~excluded)
    gaps = gaps[gaps >= len(counts) - 1 - early[0]] if early else gaps
    if not (seen.zeros and len(gaps)):
        return None
    skipped, first = counted(len(gaps), calendar.frequency), calendar.labels(gaps[:1]).item()
    is_across = evidence.layout.kind == "across"
    is_full = seen.records >= _FEWEST_ITEMS * max(calendar.periods - len(gaps), _FEWEST_PERIODS)
    are_few = len(gaps) < _STRAY_SHARE * calendar.periods
    are_holidays = calendar.frequency == "week" and are_few and not is_across
    is_lost = is_across or (is_full and evidence.writes_zeros)
    places = np.bincount(gaps % round(periods_per_year(calendar) or calendar.periods))
    is_closure = are_holidays or 1 not in places  # The same periods are absent year after year.
    is_routine = calendar.frequency == "day" or evidence.options.is_stated("absent", "start")
    if is_routine or is_closure or not is_lost:
        say = warning if is_lost and not is_routine else note
        text = f"No item has a record in {skipped} (--absent). First: {first}."
        evidence.source.notes.say(say("empty-periods", text))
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


def _gap_before_strays(counts: Ints, calendar: Calendar) -> tuple[int, int] | None:
    """The last period of the bulk of the records, and the next that has any."""
    shortest = _SHORTEST_GAP_DAYS / DAYS_IN.get(calendar.frequency, _SHORTEST_GAP_DAYS)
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
