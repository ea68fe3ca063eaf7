"""Which column has which role: by the user's word, else by its name, else by its content."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.table import Kind, Table, kind_of
from intermittent_engine.io.layout.records import HEADING
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods import spellings
from intermittent_engine.io.periods.labels import are_periods
from intermittent_engine.io.vocabulary import mentions

_PROBE_ROWS = 50_000
_PROBE_CELLS = 200
_RECURRENCE = 1.25  # Dates for each value. A few documents run over midnight, or ship in parts.
_COUNTED_VALUES = 6, 50  # A counter has at least the first, and needs no more than the second.
_CROSSING = 1.25  # Ids for each name. A name belongs to one item, even if the item is renamed.
_NOT_AN_ITEM = ("not_items", "money", "quantities", "stock", "comments")


class Columns:
    """The columns of a table that have no role yet. Content is judged from the first rows.

    With a list of `doubts`, an open choice is added to it, and the first candidate is assumed.
    """

    def __init__(self, table: Table, options: ReadOptions, doubts: list[str] | None = None) -> None:
        self.title, self.probe = table.title, table.frame.head(_PROBE_ROWS)
        self.free = self.probe.columns
        self._date_format, self._doubts = options.date_format, doubts

    def claim(self, columns: Sequence[str]) -> tuple[str, ...]:
        claimed = set(columns)
        self.free = [name for name in self.free if name not in claimed]
        return tuple(columns)

    def stated(self, flag: str, given: Sequence[str | None]) -> tuple[str, ...]:
        """Claim the columns that the user named, in any case."""
        return self.claim([self._resolve(flag, name) for name in dict.fromkeys(given) if name])

    def of_kind(self, *kinds: Kind) -> list[str]:
        return [name for name in self.free if self.kinds[name] in kinds and not self.is_index(name)]

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {column.name: column_kind(column) for column in self.probe}

    def is_index(self, name: str) -> bool:
        """Whether a column only counts the rows, as one left over from pandas or R does."""
        if not vocabulary.is_unnamed(name) or self.kinds[name] != "number":
            return False
        numbers = self.probe[name].cast(pl.Int64, strict=False).drop_nulls()
        return len(numbers) > 0.9 * self.probe.height and numbers.is_unique().all()

    def shared_id(self, id_columns: Sequence[str]) -> tuple[str, ...]:
        """The demand's own id columns, if this other table has them all."""
        found = [vocabulary.find_column(self.free, [name]) for name in id_columns]
        return self.stated("--id-col", found) if all(found) else ()

    def named_id(self) -> tuple[str, ...]:
        found = vocabulary.best_named(self.free, vocabulary.ID_NAMES)
        if len(found) == 1:
            keys = vocabulary.best_named(self.of_kind("text"), vocabulary.KEY_NAMES)
            found = [name for name in keys if self._extends(name, found[0])] or found
        return self.one_naming(found)

    def guessed_id(self, times: Sequence[str] = ()) -> tuple[str, ...]:
        """The text column that recurs, or the first of several that go as code and name."""
        every = self.text_columns()
        others = ("kinds", "statuses", "splits") if HEADING in every else ("kinds", "statuses")
        texts = [name for name in every if name == HEADING or not mentions(name, *others)] or every
        texts = [name for name in texts if not mentions(name, "money", "totals")] or texts
        texts = [name for name in texts if self.recurs(name, times)] or texts
        texts = [name for name in texts if self.probe[name].n_unique() > 1] or texts
        loose = [name for name in self.of_kind("text", "number") if name in texts or times]
        loose = [n for n in loose if self.recurs(n, times) and not mentions(n, *_NOT_AN_ITEM)]
        if named := vocabulary.best_named(loose, vocabulary.LOOSE_ID_NAMES):
            is_same = every and self._fixes(every[:1], every + named) and self._fixes(named, every)
            texts = every[:1] if is_same else named
        elif texts[1:] and texts[-1] == HEADING:  # It is the item, or the item's group.
            is_item, is_group = self._fixes(texts[-1:], texts), self._fixes(texts[:-1], texts)
            texts = texts[-1:] if is_item else texts[:-1] if is_group else texts
        return self.one_naming(texts)

    def rival_ids(self, taken: str, times: Sequence[str]) -> list[str]:
        """Columns that name items by their headings, and cut across the one taken for the id."""
        codes = vocabulary.best_named(self.of_kind("number"), vocabulary.ID_NAMES)
        names = [n for n in self.of_kind("text") + codes if may_name_items(n)]
        names = [n for n in names if self.probe[n].n_unique() > 1 and self.recurs(n, times)]
        if not names or not self.recurs(taken, times):
            return names if names and self.probe.n_unique(times) >= _COUNTED_VALUES[0] else []
        rows = self.probe.drop_nulls([taken, *times])
        counts = rows[taken].unique_counts()
        if counts.min() == counts.max():  # As with items that have a row for every period.
            return []
        names = [n for n in names if rows[n].n_unique() >= len(counts)]
        return [n for n in names if rows.n_unique([taken, n]) > _CROSSING * rows[n].n_unique()]

    def recurs(self, name: str, times: Sequence[str]) -> bool:
        """An item recurs across periods. The number of a document or a line belongs to one date."""
        rows = self.probe.drop_nulls([name, *times])
        return not times or rows.n_unique([name, *times]) > _RECURRENCE * rows[name].n_unique()

    def is_counter(self, name: str) -> bool:
        """Whether whole numbers never fall down the file, or never rise.

        The quantities of a file that is sorted by them have far fewer values than it has rows.
        """
        numbers = self.probe[name].cast(pl.Float64, strict=False).drop_nulls()
        is_orderly = numbers.is_sorted() or numbers.is_sorted(descending=True)
        are_many = numbers.n_unique() >= np.clip(len(numbers) / 5, *_COUNTED_VALUES)
        return bool(is_orderly and are_many and not (numbers % 1).sum())

    def text_columns(self) -> list[str]:
        """Those that could name items: no occasional comment, weekday or time of day."""
        return [
            name
            for name in self.of_kind("text")
            if self.probe[name][0] is not None or 2 * self.probe[name].count() > self.probe.height
            if not vocabulary.is_among(first := str(self.probe[name].drop_nulls()[0]), "weekdays")
            if spellings.without_time(f"day {first}") != "day"
        ]

    def with_words(self) -> list[str]:
        """Those with any text, such as a mix of part numbers and part names."""
        return [name for name in self.free if "text" in map(kind_of, _sample(self.probe[name]))]

    def named_demand(self) -> list[str]:
        if "y" in self.free:
            return ["y"]
        usable = [name for name in self.free if self.kinds[name] != "date"]
        numeric = vocabulary.best_named(self.of_kind("number", "blank"), vocabulary.QUANTITY_NAMES)
        if any(mentions(name, "inward") for name in numeric or self.of_kind("number")):
            outward = list(filter(vocabulary.is_outward, numeric or self.of_kind("number")))
            numeric = outward or numeric  # A stock card has a column for each direction.
        return (
            numeric
            or vocabulary.best_named(usable, vocabulary.SURE_DEMAND_NAMES)
            or vocabulary.best_named(self.of_kind("number"), vocabulary.DEMAND_NAMES)
        )

    def time_candidates(self, ids: tuple[str, ...]) -> list[tuple[str, ...]]:
        """Each is one column, or a year column and those that divide the year."""
        if "ds" in self.free:
            return [("ds",)]
        dated = [name for name in self.free if self._holds_dates(name)]
        most = max((self.probe[name].count() for name in dated), default=0)
        dated = [name for name in dated if 4 * self.probe[name].count() > most]  # Not "Voided on".
        varied = [name for name in dated if self._varies(name, ids)]
        varied = [name for name in varied if not mentions(name, "other_dates")] or varied
        found = vocabulary.best_named(varied, vocabulary.TIME_NAMES)
        if not found and (parts := self.year_and_parts(ids)):
            return [parts]
        numbered = [name for name in self.free if self._holds_periods(name)]
        found = (
            found
            or vocabulary.best_named(numbered, vocabulary.SURE_TIME_NAMES)
            or [name for name in varied if self.kinds[name] == "date"]
            or vocabulary.best_named(numbered, vocabulary.TIME_NAMES)
            or vocabulary.best_named(self.free, vocabulary.SURE_TIME_NAMES)
            or varied
            or vocabulary.best_named(dated, vocabulary.TIME_NAMES)
            or dated
            or [name for name in self.of_kind("text") if self._counts_periods(name, ids)]
        )
        return [(name,) for name in found]

    def year(self, ids: tuple[str, ...]) -> str | None:
        return self._named(vocabulary.YEARS) or self._loosely_named(vocabulary.YEARS, ids)

    def year_and_parts(self, ids: tuple[str, ...], part: str | None = None) -> tuple[str, ...]:
        if not (year := self.year(ids)):
            return ()
        month, day = self._named(vocabulary.MONTHS), self._named(vocabulary.DAYS)
        if month and day and not part and self.kinds[day] == "number":
            return year, month, day
        units = (vocabulary.WEEKS, vocabulary.MONTHS, vocabulary.PERIODS, vocabulary.QUARTERS)
        parts = (self._named(unit) or self._loosely_named(unit, ids) for unit in units)
        part = part or next(filter(None, parts), None)
        if not part or self._holds_dates(part) or self._counts_on(part, year):
            return ()
        return year, part

    def year_first(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        """A year and its week, month or quarter; or a year, a month and a day."""
        years = [name for name in parts if holds_years(self.probe[name])]
        years = years or [n for n in parts if vocabulary.calendar_unit(n) is vocabulary.YEARS]
        if len(years) != 1 or len(parts) > 3:
            raise InputError(
                f"{self.title}: {listed(parts)} are not a year and its parts. Give --time-col "
                "once, or once for the year and once for its week, month or quarter."
            )
        others = [name for name in parts if name not in years]
        return (*years, *sorted(others, key=lambda name: vocabulary.key(name) in vocabulary.DAYS))

    def choose(self, found: Sequence[str], role: str, flag: str) -> str:
        """The only candidate, or a refusal that says how to settle it."""
        if len(found) != 1:
            if self._doubts is None or not found:
                raise self.refusal(role, flag, found)
            self._doubts.append(str(self.refusal(role, flag, found)))
        return found[0]

    def refusal(self, role: str, flag: str, found: Sequence[str] = ()) -> InputError:
        if found:
            return InputError(f"{self.title}: the {role} may be in {listed(found)}. Give {flag}.")
        if flag == "--target-col":
            flag += ", or --count-rows if each row is one unit"
        return InputError(
            f"{self.title}: found no column for the {role} among {listed(self.probe.columns, 10)}. "
            f"Give {flag}; or --header-row, if these are not the column names."
        )

    def one_naming(self, found: list[str]) -> tuple[str, ...]:
        if len(found) > 1 and not self._fixes(found[:1], found):
            self.choose(found, "item", "--id-col, once for each part of the id")
        return self.claim(found[:1])

    def _fixes(self, given: list[str], others: list[str]) -> bool:
        """Whether the values of some columns determine those of others."""
        complete = self.probe.select(*dict.fromkeys(given + others)).drop_nulls()
        return complete.n_unique() <= complete.n_unique(given)

    def _extends(self, name: str, item: str) -> bool:
        """Whether a key is an item's code and more, as in "A-1_North", yet no key of lines."""
        keys, items = self.probe[name], self.probe[item].cast(pl.String)
        is_finer = keys.n_unique() > items.n_unique()
        if not (is_finer and keys.str.contains(pl.lit(items), literal=True).all()):
            return False
        return not (keys.is_unique().all() and self.time_candidates((item,)))

    def _counts_on(self, part: str, year: str) -> bool:
        """Whether the periods go on counting in each new year, and so need no year."""
        numbers = pl.DataFrame(
            {"year": self.probe[year], "part": self.probe[part].cast(pl.Float64, strict=False)}
        )
        spans = numbers.drop_nulls().group_by("year").agg(first=pl.min("part"), last=pl.max("part"))
        _, first, last = spans.sort("year")
        return len(first) > 1 and (first[1:] == last[:-1] + 1).all()

    def _varies(self, name: str, ids: tuple[str, ...]) -> bool:
        """Unlike the date of the export, or of an item's launch."""
        rows = self.probe.drop_nulls(name)
        return rows.n_unique([*ids, name]) > (rows.n_unique(ids) if ids else 1)

    def _named(self, usual: frozenset[str]) -> str | None:
        return next((name for name in self.free if vocabulary.key(name) in usual), None)

    def _loosely_named(self, unit: frozenset[str], ids: tuple[str, ...]) -> str | None:
        """Such as "Order year", where the cells bear it out, unlike those of "Model year"."""
        fits = _is_year if unit is vocabulary.YEARS else spellings.is_part_of_year
        for name in self.free:
            is_demand = vocabulary.is_named(name, vocabulary.DEMAND_NAMES)
            if vocabulary.calendar_unit(name) is unit and not is_demand:
                is_constant = unit is vocabulary.YEARS and self.probe[name].n_unique() == 1
                if self._mostly(name, fits) and (is_constant or self._varies(name, ids)):
                    return name
        return None

    def _mostly(self, name: str, test: Callable[[str], object]) -> bool:
        texts = _sample(self.probe[name])
        return sum(bool(test(text)) for text in texts) > 0.8 * len(texts)

    def _resolve(self, flag: str, name: str) -> str:
        if (column := vocabulary.same_name(self.probe.columns, name)) is None:
            raise InputError(f"{self.title}: {unknown_name(flag, name, self.probe.columns)}")
        if column not in self.free:
            raise InputError(f"{flag} {name!r} has another role already. Give each one.")
        return column

    def _holds_dates(self, name: str) -> bool:
        """Spelt dates, or numbers that are dates in disguise, such as 202403 or 45292."""
        if vocabulary.calendar_unit(name) is vocabulary.YEARS and holds_years(self.probe[name]):
            return False  # The year 2011/12 is no December.
        if self.kinds[name] in ("date", "blank"):
            return self.kinds[name] == "date"
        if self.kinds[name] == "text":
            return bool(self._date_format) and self._holds_periods(name)
        return self._mostly(name, spellings.is_date)

    def _counts_periods(self, name: str, ids: tuple[str, ...]) -> bool:
        """As d_1, d_2 and so on do, down the rows of each item."""
        return bool(ids) and self._mostly(name, spellings.period_number) and self._varies(name, ids)

    def _holds_periods(self, name: str) -> bool:
        if not (self._date_format or vocabulary.is_named(name, vocabulary.TIME_NAMES)):
            return False
        texts = pl.Series(_sample(self.probe[name]), dtype=pl.String)
        return 2 * int(are_periods(texts, self._date_format).sum()) > len(texts)


def may_name_items(heading: str) -> bool:
    is_about_items = mentions(heading, "items", "item_codes", "descriptions")
    return is_about_items and not mentions(heading, *_NOT_AN_ITEM, "splits")


def counts_lines(column: pl.Series) -> bool:
    """Whether nearly every number is the first, or the next, as in 1, 2, 1 or 10, 20, 30."""
    numbers = column.drop_nulls().cast(pl.String).cast(pl.Float64, strict=False).to_numpy()
    if len(numbers) < 2 or (step := numbers.min()) not in (1, 10, 10_000):
        return False
    return bool(np.mean((numbers == step) | (np.diff(numbers, prepend=0) == step)) > 0.9)


def _sample(column: pl.Series) -> list[str]:
    return column.head(_PROBE_CELLS).drop_nulls().cast(pl.String).to_list()


def _is_year(text: str) -> bool:
    is_fiscal = re.fullmatch(rf"(?i)FY ?(20)?\d\d|{spellings.YEAR_SPAN}", text) is not None
    return is_fiscal or spellings.period_number(text) in spellings.LIKELY_YEARS


def holds_years(column: pl.Series) -> bool:
    texts = _sample(column)
    return bool(texts) and all(map(_is_year, texts))


def column_kind(column: pl.Series) -> Kind:
    if column.dtype.is_temporal():
        return "date"
    if column.dtype.is_numeric():
        return "number"
    kinds: Counter[Kind] = Counter(map(kind_of, _sample(column.drop_nulls())))
    del kinds["blank"]
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="blank")
