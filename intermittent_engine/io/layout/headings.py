"""Column names that are periods, or that count back from the present."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.header import REPEAT_SUFFIX
from intermittent_engine.io.periods import spellings
from intermittent_engine.io.periods.fiscal import numbered
from intermittent_engine.io.periods.labels import formatted

_LAG = re.compile(
    r"(?i)(?:[^\W\d]+[ _])?[mtn][-−](\d{1,3})|[^\W\d]+[ _][-−] ?(\d{1,3})"
    r"|(?:lag|last|prev|previous|prior)[\W_]*(\d{1,3})|(\d{1,3})[\W_]*[^\W\d]*[\W_]*(?:ago|back)"
)
_HYPHENATED = re.compile(r"\D+-(\d{1,3})")
_FAMILIES = ("date", "month name", "week", "quarter", "number", "year")  # The finest first.
_LONGER = {("month name", "week"), ("date", "week"), ("week", "date"), ("month name", "number")}


class Heading(NamedTuple):
    column: str
    label: str  # The period: "Jan-23" of "Qty Jan-23".
    measure: str  # The rest.
    family: str


class Headings(NamedTuple):
    demand: list[Heading]
    others: list[Heading]  # Subtotals by longer periods, and other measures.


def period_headings(columns: Sequence[str], date_format: str | None) -> Headings:
    """The largest set of columns that are periods of one kind and one measure."""
    if lags := _periods_ago(columns):
        end = max(lags.values()) + 1
        counted_back = [name for name in columns if name in lags]
        return Headings(
            [Heading(n, str(end - lags[n]), "", "count back") for n in counted_back], []
        )
    groups: defaultdict[tuple[str, str], list[Heading]] = defaultdict(list)
    for column in columns:
        if not vocabulary.is_unnamed(column) and (heading := _heading(column, date_format)):
            groups[heading.measure, heading.family].append(heading)
    ranked = sorted(groups.values(), key=_merit, reverse=True)
    if not ranked:
        return Headings([], [])
    others = [group for group in ranked[1:] if _goes_with(group, ranked[0][0])]
    return Headings(ranked[0], [heading for group in others for heading in group])


def check_one_measure(headings: Headings, title: str) -> None:
    """Refuse to choose between two sets of periods that have an equal claim."""
    first = headings.demand[0]
    for measure in dict.fromkeys(each.measure for each in headings.others):
        rival = [e for e in headings.others if (e.measure, e.family) == (measure, first.family)]
        if len(rival) > 1 and _merit(rival)[:2] == _merit(headings.demand)[:2]:
            raise InputError(
                f"{title} has more than one measure by period, such as "
                f"{listed([first.column, rival[0].column])}. Choose the demand with --columns, "
                f"such as --columns {f'*{first.measure}*'!r}."
            )


def labels_in_order(headings: Sequence[Heading], notes: Notes) -> list[str]:
    """The labels, numbered from 1 where only their order tells the year: W52, W1 or Dec, Jan."""
    labels = [heading.label for heading in headings]
    numbers = [spellings.place_in_year(label) or 0 for label in labels]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    family = headings[0].family
    starts_again, ends_again = _starts_again(numbers), _starts_again(numbers[::-1])
    if family == "count back":
        oldest = headings[labels.index("1")].column
        text = f"The periods count back and have no year, so {oldest!r} is numbered 1."
        notes.say(note("periods-numbered", text))
    elif family == "month name" or (family == "number" and (starts_again or ends_again)):
        text = "The periods have no year, so they are numbered from 1."
        notes.say(note("periods-numbered", text))
        is_reversed = ends_again or 2 * sum(step % 12 == 11 for step in steps) > len(steps)
        steps = [-step for step in reversed(steps)] if is_reversed else steps
        steps = [step % 12 if family == "month name" else 1 for step in steps]
        return [str(n) for n in accumulate(steps, initial=1)][:: -1 if is_reversed else 1]
    return labels


def _periods_ago(columns: Sequence[str]) -> dict[str, int]:
    """How far back each column is, if the headings count that way."""
    if lags := _numbers(columns, _LAG):
        return _with_the_present(columns, lags)
    # In "Week-1" the hyphen is a minus sign only beside "This week", or in a count down.
    lags = _numbers([name for name in columns if spellings.period_number(name)], _HYPHENATED)
    extended = _with_the_present(columns, lags) if lags else {}
    counts_down = {later - earlier for earlier, later in pairwise(lags.values())} == {-1}
    return extended if counts_down or len(extended) > len(lags) else {}


def _numbers(columns: Sequence[str], pattern: re.Pattern[str]) -> dict[str, int]:
    """Empty unless they run up from the present, as the part numbers M-12 and M-40 do not."""
    matches = filter(None, map(pattern.fullmatch, columns))
    numbers = {match[0]: int(next(filter(None, match.groups()))) for match in matches}
    run = sorted(numbers.values())
    return numbers if run[1:] and run[-1] - run[0] < 2 * len(run) and run[0] <= 2 else {}


def _with_the_present(columns: Sequence[str], lags: dict[str, int]) -> dict[str, int]:
    """Add the neighbours that have a word for their number, as "Last month" and "Latest" do."""
    nearest = min(lags, key=lags.__getitem__)
    place, stem = columns.index(nearest), re.sub(r"[\W\d_]", "", nearest).casefold()
    for column in columns[max(place - 1, 0) : place + 2] if lags[nearest] else ():
        words = [word for word in vocabulary.words(column) if word != "0"]
        others = [word for word in words if not spellings.is_calendar_word(word)]
        is_recent = others and vocabulary.known("recent").issuperset(others)
        if column not in lags and (is_recent or "".join(words) == stem):
            return _with_the_present(columns, {**lags, column: lags[nearest] - 1})
    return lags


def _starts_again(numbers: list[int]) -> bool:
    """Whether they count up, and go back to 1 with a new year."""
    pairs = list(pairwise(numbers))
    return (
        any(b < a for a, b in pairs)
        and all(b in (a + 1, 1) for a, b in pairs)
        and numbers != [2, 1]
    )


def _goes_with(group: list[Heading], demand: Heading) -> bool:
    """Whether these are another measure by period, or subtotals by longer periods.

    A lone word and number, such as "Fbe-24", is neither: it is an attribute or a slip.
    """
    _, _, measure, family = group[0]
    is_longer = family in ("quarter", "year") and family != demand.family
    if measure:
        return len(group) > 1 and (
            is_longer or family == demand.family or vocabulary.is_other_measure(measure)
        )
    return is_longer or (family, demand.family) in _LONGER or (family == demand.family)


def _merit(group: list[Heading]) -> tuple[bool, bool, int, int]:
    measure = group[0].measure
    is_demand = not measure or vocabulary.is_quantity(measure)
    return len(group) > 1, is_demand, len(group), -_FAMILIES.index(group[0].family)


def _heading(column: str, date_format: str | None) -> Heading | None:
    name = re.sub(REPEAT_SUFFIX, "", column)
    text = spellings.without_time(name)
    is_stamp = text != name and spellings.readings(text)  # Its time zone may move its day.
    if is_stamp or (date_format and formatted(text, date_format)):
        return Heading(column, name, "", "date")
    # Try the whole name, then ever more words off its start or its end.
    cuts = [match.span() for match in re.finditer(r"[\s_.(\[-]+|(?<=[^\W\d_])(?=\d)", text)]
    splits = [(text, "")]
    splits += [(text[stop:], text[:start]) for start, stop in cuts]
    splits += [(text[:start], text[stop:]) for start, stop in reversed(cuts)]
    for label, measure in splits:
        if not re.search(r"\d", measure) and (family := _family(label)):
            return Heading(column, label, measure.strip(")]"), family)
    return None


def _family(label: str) -> str | None:
    if readings := spellings.readings(label):
        grain = next(iter(readings.values())).grain
        is_spelt = grain == "quarter" or (grain == "week" and "dmy" in readings)
        return grain if is_spelt else "date"
    if spellings.is_serial(label):
        return "date"
    if (fiscal := numbered(label)) and fiscal.number in (13, 53):
        return "week" if fiscal.unit == "week" else "date"
    if spellings.month_number(label):
        return "month name"
    number = spellings.period_number(label)
    if number is None:
        return None
    return "year" if number in spellings.LIKELY_YEARS else "number"
