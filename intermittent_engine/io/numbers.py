"""Numbers as people and their programs write them."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.codes import as_array, encode
from intermittent_engine.io.vocabulary import CURRENCY, any_of, word_set

Mark = Literal["point", "comma"]

_BLANKS = word_set(r"na n/a n.a. nan null none nil missing <na> #n/a #na #nv ? . \n") | {""}
_DASHES = str.maketrans("\u2212\u2010\u2012\u2013\u2014\u2019", "-----'")
_UNIT = re.compile(rf"(?i)(?<=[\d ])({any_of('each')})\.?$")
_PROBE_ROWS = 50
_SIGNED = re.compile(r"\((?P<a>.+)\)|-(?P<b>.+)|(?P<c>.+)-")


def _pattern(group: str, decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d\d)*[{group} ']\d{{3}})+"
    return re.compile(rf"(?=[.,]?\d)({grouped}|\d*)(?:[{decimal}](\d*))?(e[-+]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(",", "."), _pattern(r"\.", ",")


class Readings(NamedTuple):
    """A text's value under each decimal mark: None if it has none, and NaN if it is blank."""

    point: float | None
    comma: float | None


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is blank or unreadable.
    unreadable: Bools


class Style(NamedTuple):
    """What is known of a column's numbers before it is read."""

    stated: Mark | None = None  # By the user.
    usual: Mark | None = None  # In this kind of file.
    counts: bool = False  # Whether whole numbers are expected.
    is_borne_out: bool = False  # Whether the other columns show the usual mark.


@lru_cache(maxsize=1 << 14)
def readings(text: str) -> Readings:
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).strip().lower()
    if text in _BLANKS:
        return Readings(math.nan, math.nan)
    text = _UNIT.sub("", CURRENCY.sub("", text)).strip()
    if text in ("-", "--"):
        return Readings(0.0, 0.0)
    scale = 1.0
    if text.endswith("%"):
        text, scale = text[:-1], 100.0
    if signed := _SIGNED.fullmatch(text):
        text, scale = signed["a"] or signed["b"] or signed["c"], -scale
    text = text.removeprefix("+").strip()
    return Readings(_value(_WITH_POINT, text, scale), _value(_WITH_COMMA, text, scale))


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def is_number(text: str) -> bool:
    return not is_blank(text) and readings(text) != (None, None)


def read_numbers(
    column: pl.Series, style: Style, place: Callable[[int], str], notes: Notes
) -> Numbers:
    """Read a column of any type. The column as a whole settles what 1.234 and 1,234 mean."""
    if column.dtype.is_numeric() or column.dtype == pl.Null:
        plain = column if column.dtype in (pl.Int32, pl.Int64) else column.cast(pl.Float64)
        return Numbers(as_array(plain, np.float64), np.zeros(len(column), np.bool_))
    distinct, codes = encode(column.cast(pl.String).fill_null(""))
    texts = distinct.to_list()
    both = [readings(text) for text in texts]
    mark = style.stated or _mark_shown(both)
    doubtful = [index for index, each in enumerate(both) if _is_doubtful(each)]
    if doubtful and not mark:
        mark = _mark_expected([texts[index] for index in doubtful], style)
        text, (point, comma) = texts[doubtful[0]], both[doubtful[0]]
        if not mark:
            raise InputError(
                f"{place(int(np.argmax(codes == doubtful[0])))}: {text!r} may be {point:g} or "
                f"{comma:g}. Give --decimal point or --decimal comma."
            )
        if mark == "comma" or "," in text:
            value = point if mark == "point" else comma
            said = f"Read numbers like {text!r} as {value:g} (--decimal changes this)."
            notes.say(note("decimal-mark", said))
    chosen = [_chosen(each, mark) for each in both]
    unreadable = np.array([value is None for value in chosen], np.bool_)
    return Numbers(np.array(chosen, np.float64)[codes], unreadable[codes])


def numbers_in(column: pl.Series, style: Style) -> Floats:
    """For a look at a column other than the demand: NaN for any text, and no note."""
    return read_numbers(column, style, str, Notes()).values


def shows_decimal_commas(frame: pl.DataFrame) -> bool:
    """Whether the first rows have numbers such as 12,50, and none such as 12.50."""
    columns = (column for column in frame.head(_PROBE_ROWS) if column.dtype == pl.String)
    texts = {text for column in columns for text in column.drop_nulls()}
    return _mark_shown([readings(text) for text in texts]) == "comma"


def with_numbers(frame: pl.DataFrame, style: Style, notes: Notes) -> pl.DataFrame:
    """Turn text columns that hold only numbers into Float64. Codes such as 007 stay text."""

    def converted(column: pl.Series) -> pl.Series:
        texts = column.drop_nulls().unique()
        if texts.str.contains(r"^0\d").any() or any(readings(t) == (None, None) for t in texts):
            return column
        values = read_numbers(column, style, lambda _: f"Column {column.name!r}", notes).values
        return pl.Series(column.name, values, nan_to_null=True)

    return frame.with_columns(converted(column) for column in frame if column.dtype == pl.String)


def _value(pattern: re.Pattern[str], text: str, scale: float) -> float | None:
    if not (match := pattern.fullmatch(text)):
        return None
    whole, fraction, exponent = match.groups("")
    return float(f"0{re.sub(r'[^0-9]', '', whole)}.{fraction}{exponent}") / scale


def _is_doubtful(each: Readings) -> bool:
    return each.point is not None and each.comma is not None and abs(each.point - each.comma) > 0


def _mark_shown(both: list[Readings]) -> Mark | None:
    """The mark of the numbers that can be read one way only, if they agree."""
    marks: set[Mark] = {
        "point" if comma is None else "comma"
        for point, comma in both
        if (point is None) != (comma is None)
    }
    return marks.pop() if len(marks) == 1 else None


def _mark_expected(doubtful: list[str], style: Style) -> Mark | None:
    if not style.counts:
        return style.usual or "point"
    if all("," in text for text in doubtful):
        if style.usual == "comma":
            return "comma" if style.is_borne_out else None
        return "point"
    # Among whole numbers, 1.200 is more likely twelve hundred than a padded 1.2.
    padded = any(text.endswith("0") for text in doubtful)
    return None if padded and style.usual == "point" else style.usual


def _chosen(each: Readings, mark: Mark | None) -> float | None:
    first, second = (each.comma, each.point) if mark == "comma" else each
    return second if first is None else first
