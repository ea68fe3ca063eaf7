"""From a grid of text to a table: the names of the columns, and the rows below them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.diagnostics import note
from intermittent_engine.core.errors import InputError
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.table import Table, kind_of
from intermittent_engine.io.periods import spellings
from intermittent_engine.io.periods.spellings import in_english

Row = Sequence[str | None]
REPEAT_SUFFIX = r" \[\d+\]$"  # What `unique_names` adds.
_PROBE_ROWS, _TITLE_ROWS = 100, 12


class Grid(NamedTuple):
    cells: Table  # Every row of a sheet or text file, under made-up column names.
    widths: Ints | None = None  # The number of fields in each row of a text file.


def with_header(grid: Grid, header_row: int | None) -> Table:
    """Name the columns, and drop titles, repeats of the header, and empty rows and columns."""
    table = _without_empty_rows(_trimmed(grid.cells))
    table = table if header_row is not None else _with_one_level(table)
    probe: list[Row] = [*table.frame.head(_PROBE_ROWS).rows()]
    probe[:_TITLE_ROWS] = map(headings_in_english, probe[:_TITLE_ROWS])
    index = _find_header(probe) if header_row is None else _stated_header(table, header_row)
    if index is None:
        text = f"{table.title} has no row of column names (--header-row changes this)."
        table.notes.say(note("no-header", text))
        return _named(table, [None] * table.frame.width)
    pair = probe[index : index + 2] if header_row is None and index + 1 < len(probe) else []
    years_are_below = bool(pair) and _are_years_under(*pair)
    index += years_are_below or (bool(pair) and _are_years_over(*pair))
    header, above = table.frame.row(index), table.frame.row(index - 1) if index else None
    if above and years_are_below:
        header, above = above, header
    body = table.keep(np.arange(table.frame.height) > index)
    if grid.widths is not None:
        _check_fits(body, int(grid.widths[table.rows[index] - 1]))
    english = headings_in_english(header, any(map(_year_in, above or ())))
    joined = _completed(headings_in_english(above), english) if above else english
    if changed := [name for name, cell in zip(joined, english, strict=True) if name != cell]:
        text = f"Completed column names from the row above them, as in {changed[-1]!r}."
        table.notes.say(note("header-joined", text))
    text = "Skipped {} above the column names."
    table.notes.count(index - bool(changed), "row", note("text-rows-skipped", text))
    repeats = body.frame.select(
        pl.all_horizontal(
            pl.nth(column).eq_missing(name) for column, name in enumerate(header[:_PROBE_ROWS])
        )
    ).to_series()
    text = "Skipped {} of the column names."
    table.notes.count(int(repeats.sum()), "repeat", note("header-repeated", text))
    return _named(body.keep(~repeats.to_numpy()), joined)


def headings_in_english(row: Row, is_under_years: bool = False) -> Row:
    """With any month names translated."""
    cells = [cell for cell in row if cell]
    words = [cell for cell in cells if cell.rstrip(".").isalpha()]
    is_of_months = len(words) >= len(spellings.MONTH_NAMES) or is_under_years
    is_of_months |= len(words) > 2 and any(map(spellings.month_number, words))
    # Beside a column of periods, a few names that look like months are more likely items.
    fewest = 4 if vocabulary.best_named(cells[:1], vocabulary.SURE_TIME_NAMES) else 1
    names = in_english(cells, is_of_months, fewest) if len(cells) > 1 else {}
    return tuple(cell and names.get(cell, cell) for cell in row)


def unique_names(header: Row) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, cell in enumerate(header, 1):
        is_usable = cell and not re.fullmatch(r"\*|\^.*\$", cell)  # Those are patterns to polars.
        name = str(cell) if is_usable else f"column_{position}"
        while seen[name]:
            seen[name] += 1
            name = f"{name} [{seen[name]}]"
        seen[name] += 1
        unique.append(name)
    return unique


def _year_in(cell: str | None) -> int | None:
    """Of 2024, FY24 or "Year 2024", but not of a date."""
    year = re.fullmatch(r"FY ?(\d\d)|\D*((?:19|20)\d\d)\D*", cell or "")
    words = filter(str.isalpha, vocabulary.words(cell or ""))
    is_bare = all(map(spellings.is_calendar_word, words))
    return int(year[2] or "20" + year[1]) if year and is_bare else None


def _are_years_over(upper: Row, lower: Row) -> bool:
    """Whether years that each span several columns stand over their weeks or months."""
    places = [index for index, cell in enumerate(upper) if _year_in(cell)]
    span = range(places[0], places[-1] + 1) if places else range(0)
    spanned = [index for index in span if index in places or not upper[index]]
    parts = [lower[index] or "" for index in spanned]
    numbers = [spellings.place_in_year(part) or 0 for part in parts]
    steps = sum(abs(b - a) == 1 for a, b in pairwise(numbers) if a and b)
    repeat = len({_year_in(upper[index]) for index in places}) < len(spanned)
    return repeat and 2 * steps >= len(numbers) - 1


def _are_years_under(upper: Row, lower: Row) -> bool:
    """Unlike an item that sells about 2,000 a month, the row has nothing but years in it."""
    others = [cell for cell in lower if cell and not _year_in(cell)]
    is_bare = all(vocabulary.key(cell) in vocabulary.YEARS for cell in others)
    return is_bare and _are_years_over(lower, upper)


def _completed(above: Row, header: Row) -> Row:
    """Complete a header from the row above: years over months, or periods over measures."""
    starts = [index for index, cell in enumerate(above) if cell]
    is_title = len(starts) < 2
    header = _with_unit(above, header)
    joined, repeats = list(header), Counter(header)
    for start, stop in pairwise([*starts, len(header)]):
        upper, cells = above[start], [cell or "" for cell in header[start:stop]]
        year = _year_in(upper)
        for index, cell, on in zip(count(start), cells, spellings.years_on(cells)):
            if year and spellings.is_part_of_year(cell):
                joined[index] = f"{year + on} {cell}"
            elif not is_title and (repeats[cell] > 1 if cell else index == start):
                joined[index] = f"{upper} {cell}".strip()
    first = next((index for index in starts if _year_in(above[index])), 0)
    for index, year in _years_before(above, header, first):
        joined[index] = f"{year} {header[index]}"
    return tuple(joined)


def _with_unit(above: Row, header: Row) -> Row:
    """A corner cell "Week" or "Month" beside numbers under years heads the row, not the items."""
    unit = vocabulary.key(header[0] or "")
    under = [cell for cell, upper in zip(header, above, strict=True) if _year_in(upper)]
    is_periodic = under and all(spellings.is_part_of_year(cell or "") for cell in under)
    if unit not in vocabulary.WEEKS | vocabulary.MONTHS or not is_periodic:
        return header
    marker = "W" if unit in vocabulary.WEEKS else ""
    corner = "item" if vocabulary.key(above[0] or "year") in vocabulary.YEARS else above[0]
    return corner, *(marker + cell if cell and cell.isdecimal() else cell for cell in header[1:])


def _years_before(above: Row, header: Row, first: int) -> Iterator[tuple[int, int]]:
    """The column and year of each week or month that leads up to the first one with a year."""
    year = _year_in(above[first])
    for index in reversed(range(first)):
        own, following = (spellings.place_in_year(header[i] or "") for i in (index, index + 1))
        if not (year and own and following and following in (own + 1, 1)):
            return
        year -= following == 1
        yield index, year


def _trimmed(table: Table) -> Table:
    """Strip spaces, and the ="007" wrapping that keeps a spreadsheet from dropping the zeros."""
    height, width = table.frame.shape
    cells = pl.concat(table.frame.get_columns()) if width else pl.Series(dtype=pl.String)
    trimmed = cells.str.strip_chars()
    text = "Trimmed spaces around {}."
    table.notes.count(int((trimmed != cells).sum()), "cell", note("spaces-trimmed", text))
    if trimmed.str.starts_with('="').any():
        inner = trimmed.str.extract(r'^="(.*)"$').str.replace_all('""', '"')
        trimmed = inner.fill_null(trimmed)
    trimmed = trimmed.replace("", None)
    columns = {str(column): trimmed.slice(column * height, height) for column in range(width)}
    return replace(table, frame=pl.DataFrame(columns))


def _without_empty_rows(table: Table) -> Table:
    if all(column.null_count() == len(column) for column in table.frame):
        raise InputError(f"{table.title} is empty. Give a file with a table in it.")
    filled = table.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    text = "Skipped {}."
    table.notes.count((~np.trim_zeros(filled)).sum(), "empty row", note("empty-rows", text))
    return table.keep(filled)


def _with_one_level(table: Table) -> Table:
    """After `unstack`, pandas writes the measure, the column names, then the first one's alone."""
    if table.frame.height < 4:
        return table
    measure, header, (first, *rest) = table.frame.head(3).rows()
    if measure[0] or len(set(filter(None, measure))) > 1 or any(rest):
        return table
    if _roles_named([header[0] or "", first]) < 2:
        return table
    table.notes.say(note("header-joined", "Joined three rows of column names into one."))
    table = table.keep(~np.isin(np.arange(table.frame.height), (0, 2)))
    names_first = table.frame.to_series().clone().scatter(0, first)
    return replace(table, frame=table.frame.with_columns(names_first))


def _stated_header(table: Table, header_row: int) -> int | None:
    if header_row and header_row not in table.rows:
        raise InputError(f"{table.title}: row {header_row} is empty. Give another --header-row.")
    return int(np.searchsorted(table.rows, header_row)) if header_row else None


def _find_header(rows: Sequence[Row]) -> int | None:
    """Of the full rows down to the first one of data, the one that most resembles a header."""
    merits: dict[int, tuple[int, int]] = {}
    most_names = 0
    for index, cells in _full_rows(rows):
        kinds, roles = Counter(map(kind_of, cells)), _roles_named(cells)
        periodic = _is_run_of_periods(cells)
        # Numbers head columns as periods, or as part numbers beside "Month", unless a row above
        # has named every column already.
        may_head = (periodic or _are_years(cells)) and len(cells) > most_names
        is_data = kinds["number"] > 0 and not may_head
        if is_data and not roles and (merits or kinds["date"] or _is_like_next(rows, index)):
            break
        merits[index] = (roles + 2 * periodic, kinds["text"])
        most_names = max(most_names, len(set(cells)))
        if is_data:
            break
    return max(merits, key=merits.__getitem__, default=None)


def _is_like_next(rows: Sequence[Row], index: int) -> bool:
    return len({tuple(map(kind_of, row)) for row in rows[index : index + 2]}) == 1


def _full_rows(rows: Sequence[Row]) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row that spans the table, as a title does not."""
    filled = np.array([[cell is not None for cell in row] for row in rows])
    usual = np.flatnonzero(filled[len(rows) // 2 :].mean(axis=0) > 0.5)
    edge, most = int(usual.max(initial=0)), filled.sum(axis=1).max()
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell is not None]
        if (2 * len(cells) > most and filled[index, edge:].any()) or _roles_named(cells) > 1:
            yield index, cells


def _roles_named(cells: list[str]) -> int:
    tiers = (vocabulary.ID_NAMES, vocabulary.TIME_NAMES, vocabulary.DEMAND_NAMES)
    texts = [cell for cell in cells[:_PROBE_ROWS] if kind_of(cell) == "text"]
    texts = [cell for cell in texts if spellings.period_number(cell) is None]
    return sum(bool(vocabulary.best_named(texts, each)) for each in tiers)


def _is_run_of_periods(cells: list[str]) -> bool:
    counts = [spellings.period_number(cell) for cell in cells if not spellings.readings(cell)]
    numbers = [number for number in counts if number is not None]
    if numbers and all(number in spellings.SERIALS for number in numbers):
        return len(numbers) > 2 and numbers == sorted(set(numbers))
    if numbers and not _are_years(cells):
        return len(numbers) > 2 and all(b in (a + 1, 1) and a != b for a, b in pairwise(numbers))
    days = [spellings.without_time(cell) for cell in cells]
    dated = sum(bool(spellings.readings(day) or spellings.month_number(day)) for day in days)
    return dated > 1 or (len(set(numbers)) == len(numbers) > 2)


def _are_years(cells: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if kind_of(cell) == "number"]
    return all(cell.isdecimal() and int(cell) in spellings.LIKELY_YEARS for cell in numbers)


def _check_fits(body: Table, width: int) -> None:
    """An unquoted separator, as in 1,200, pushes the rest of its row out of line."""
    for column in body.frame.get_columns()[width:]:
        if len(overflowing := column.is_not_null().arg_true()):
            raise InputError(
                f"{body.title}, {body.quote(overflowing[0])}: there are more fields than the "
                f"{width} column names. Put quotes around a value that holds the separator, or "
                "give --header-row."
            )


def _named(table: Table, header: Row) -> Table:
    columns = [
        column.alias(name)
        for column, name, cell in zip(table.frame, unique_names(header), header, strict=True)
        if cell or column.null_count() < len(column)
    ]
    return replace(table, frame=pl.DataFrame(columns))
