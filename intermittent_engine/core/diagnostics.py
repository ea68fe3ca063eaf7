"""Everything that a run tells its user. The terminal, log, report and run.json are views of it."""

import logging
import sys
from collections.abc import Iterable
from typing import Literal, NamedTuple, Self, SupportsInt, get_args

import polars as pl

from intermittent_engine.arrays import Bools
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed, printable

# A warning: data was dropped, or the result may be wrong. A review: a person should check an
# item before its order is placed. A note: routine.
Severity = Literal["warning", "review", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
FINDING = "finding"  # The code of what a model learnt, written as "Topic: text".

_WARNING = "Warning: "
_LOG = logging.getLogger("intermittent_engine")
_LOG.addHandler(logging.NullHandler())
_COLUMNS = ("code", "severity", "item", "message", "details")


class Diagnostic(str):
    """A message with a stable `code` and a `severity`.

    It is also a string, the message as it is printed, so a tuple of them serves as `notes`.

    >>> dropped = warning("rows-skipped", "Skipped 2 rows.")
    >>> dropped, dropped.code, dropped.message
    ('Warning: Skipped 2 rows.', 'rows-skipped', 'Skipped 2 rows.')
    """

    code: str
    severity: Severity
    message: str

    def __new__(cls, code: str, severity: Severity, message: str) -> Self:
        self = super().__new__(cls, _WARNING * (severity == "warning") + message)
        self.code, self.severity, self.message = code, severity, message
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str, ...]]:
        return type(self), (self.code, self.severity, self.message)

    @classmethod
    def of(cls, text: str) -> "Diagnostic":
        """Plain text, such as a note in a user's own Catalogue, has the code `note`."""
        if isinstance(text, Diagnostic):
            return text
        severity: Severity = "warning" if text.startswith(_WARNING) else "note"
        return cls("note", severity, text.removeprefix(_WARNING))

    def worded(self, message: str) -> "Diagnostic":
        """The same code and severity with another message."""
        return Diagnostic(self.code, self.severity, message)


def note(code: str, message: str) -> Diagnostic:
    return Diagnostic(code, "note", message)


def for_review(code: str, message: str) -> Diagnostic:
    return Diagnostic(code, "review", message)


def warning(code: str, message: str) -> Diagnostic:
    return Diagnostic(code, "warning", message)


def by_severity(notes: Iterable[str]) -> tuple[Diagnostic, ...]:
    """Each once, warnings first, and otherwise in the order given."""
    distinct = map(Diagnostic.of, dict.fromkeys(notes))
    return tuple(sorted(distinct, key=lambda each: SEVERITIES.index(each.severity)))


def announce(notes: Iterable[str], quiet: bool = False, strict: bool = False) -> None:
    """Log diagnostics and print them on standard error. If `strict`, a warning is an error."""
    diagnostics = by_severity(notes)
    for each in diagnostics:
        is_warning = each.severity == "warning"
        level = logging.WARNING if is_warning else logging.INFO
        _LOG.log(level, "%s", printable(each.message), extra={"code": each.code})
        if not quiet:
            print(printable(each if is_warning else f"Note: {each}"), file=sys.stderr)
    if strict:
        refuse_warnings(diagnostics)


def refuse_warnings(notes: Iterable[str]) -> None:
    if warnings := [each for each in by_severity(notes) if each.severity == "warning"]:
        causes = " ".join(f"[{each.code}] {each.message}" for each in warnings)
        raise InputError(
            f"--strict stops at a warning: {causes} Remove the cause, or leave out --strict."
        )


def diagnostics_frame(notes: Iterable[str]) -> pl.DataFrame:
    """Rows of the `diagnostics` table for what concerns the whole run, and so no one item."""
    rows = [(each.code, each.severity, None, each.message, None) for each in by_severity(notes)]
    return pl.DataFrame(rows, dict.fromkeys(_COLUMNS, pl.String), orient="row")


class _Count(NamedTuple):
    number: int
    noun: str
    example: str


class Notes:
    """Collects diagnostics in the order first made. Counts of the same one add up over batches."""

    def __init__(self) -> None:
        self._entries: dict[Diagnostic, _Count | None] = {}

    def say(self, diagnostic: str) -> None:
        self._entries[Diagnostic.of(diagnostic)] = None

    def count(self, number: SupportsInt, noun: str, diagnostic: str, example: str = "") -> None:
        """The message has {} where the number and noun go. It is left out while the count is 0."""
        key = Diagnostic.of(diagnostic)
        earlier = self._entries.get(key) or _Count(0, noun, "")
        self._entries[key] = _Count(earlier.number + int(number), noun, earlier.example or example)

    def extend(self, other: "Notes") -> None:
        for diagnostic, count in other._entries.items():
            if count is None:
                self.say(diagnostic)
            else:
                self.count(count.number, count.noun, diagnostic, count.example)

    def lines(self) -> tuple[Diagnostic, ...]:
        return tuple(
            diagnostic if count is None else _with_count(diagnostic, count)
            for diagnostic, count in self._entries.items()
            if count is None or count.number
        )


def _with_count(diagnostic: Diagnostic, count: _Count) -> Diagnostic:
    example = f" First: {count.example}." if count.example else ""
    message = diagnostic.message.replace("{}", counted(count.number, count.noun), 1)
    return diagnostic.worded(message + example)


# From a diagnostic to whether it concerns each item, or to its details for those that it concerns.
Remarks = dict[str, Bools | pl.Series]

_IN_FULL = pl.concat_str("remark", "details", separator=": ", ignore_nulls=True)


def remarks_frame(ids: pl.Series, remarks: Remarks) -> pl.DataFrame:
    """A row for each item and diagnostic that concerns it."""
    texts = dict.fromkeys(("code", "severity", "remark", "details"), pl.String)
    frames = [pl.DataFrame(schema={"unique_id": ids.dtype, **texts})]
    for text, found in remarks.items():
        has_details = isinstance(found, pl.Series)
        own = ids.filter(found.is_not_null() if isinstance(found, pl.Series) else found)
        if len(own):
            details = pl.lit(found).drop_nulls() if has_details else pl.lit(None, pl.String)
            frames.append(own.to_frame("unique_id").with_columns(*_cells(text), details=details))
    return pl.concat(frames)


def by_item(remarks: pl.DataFrame, column: str) -> pl.DataFrame:
    """Each item's remarks as one text."""
    return remarks.group_by("unique_id").agg(_IN_FULL.str.join("; ").alias(column))


def remarks_table(
    remarks: pl.LazyFrame, ids: pl.LazyFrame, listings: dict[str, pl.DataFrame | None]
) -> tuple[dict[str, pl.LazyFrame], list[Diagnostic]]:
    """The tables `remarks` and `item_diagnostics`, and a summary of each remark.

    A listed item that is not among `ids` gets a remark too. Reasons for review are left out of
    `remarks` and of the summaries, as a plan has a column and a sheet for them.
    """
    for name, listing in listings.items():
        if listing is not None:
            absent = listing.lazy().select("unique_id").unique().join(ids, "unique_id", "anti")
            said = note(
                "item-without-series", f"in the {name} file, but not among the demand series"
            )
            remarks = pl.concat([remarks, absent.with_columns(_cells(said))], how="diagonal")
    every = remarks.unique().sort("remark", "unique_id", "details", "severity")
    item = pl.col("unique_id").cast(pl.String).alias("item")
    table = every.filter(pl.col("severity") != "review")
    groups = table.group_by("code", "severity", "remark", maintain_order=True)
    summaries = groups.agg("unique_id", pl.first("details")).collect().rows()
    tables = {
        "remarks": table.select("unique_id", _IN_FULL),
        "item_diagnostics": every.with_columns(item, message="remark").select(_COLUMNS),
    }
    return tables, [Diagnostic(code, level, _summary(*rest)) for code, level, *rest in summaries]


def _cells(text: str) -> list[pl.Expr]:
    said = Diagnostic.of(text)
    cells = {"code": said.code, "severity": said.severity, "remark": said.message}
    return [pl.lit(value).alias(name) for name, value in cells.items()]


def _summary(remark: str, items: list[object], first_details: str | None) -> str:
    text = f"{counted(len(items), 'item')} ({listed(items)}): {remark}"
    if not first_details:
        return f"{text}."
    whose = f". Item {str(items[0])!r}" if len(items) > 1 else ""
    return f"{text}{whose}: {first_details}."
