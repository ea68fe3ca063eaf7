"""The ways in which one period is written, in English and in other languages.

Other languages are put into English first, by the locale data of Babel (Unicode CLDR). A word alone
does not tell its month: "listopad" is October in Croatian and November in Polish, and "SET-24" may
be a part. So one language must explain a whole row or column of labels.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

from intermittent_engine.core.calendar import Frequency
from intermittent_engine.io import vocabulary
from intermittent_engine.io.vocabulary import word_set, words

# How a label that can be read in several ways is read. "ymd" is for two-digit years (23-01-31),
# and "week" takes 2023-05 for a week.
Order = Literal["dmy", "mdy", "ymd", "week"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd", "week")
# This pattern serves both Python and polars.
TIME_OF_DAY = (
    r"(?:[T\s,:_]+(?P<hour>\d\d?):(?P<minute>\d\d)[:.,\d]*\s*(?P<half>[AaPp][Mm])?)"
    r"\s*(?P<zone>[A-Z]{1,4})?\s*(?P<offset>[+-]\d\d:?(?:\d\d)?)?$|(?:Z|[+-]\d\d:\d\d)$"
    r"|\s\d\d\.\d\d\.\d\d(?:\.\d{3,9}|[.\d]* [AP]M)$"  # Oracle's 12.00.00.000000 AM.
)
YEAR_SPAN = r"((?:19|20)\d\d)/(?:19|20)?\d\d"  # A fiscal year, such as 2023/24.
SERIALS = range(20_000, 70_000)  # Spreadsheets' day numbers, 1954 to 2091.
LIKELY_YEARS = range(1900, 2101)
MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: month
    for month, name in enumerate(MONTH_NAMES, 1)
    for length in range(3, len(name) + 1)
}
_FILLERS = vocabulary.known("weekdays", "fillers")
_MARKERS = {
    **dict.fromkeys(vocabulary.QUARTERS | {"q"}, "Q"),
    **dict.fromkeys(vocabulary.WEEKS | {"w"}, "W"),
    **dict.fromkeys(vocabulary.MONTHS | {"m", "p", "period"}, "P"),
}
_COUNTERS = word_set("d x v y").union(
    _MARKERS, vocabulary.DAYS, vocabulary.YEARS, vocabulary.PERIODS
)
_WORD = re.compile(r"[^\s\d!-@\[-`{-~]{2,}")  # Wider than \w, which lacks some scripts' vowels.
_YEAR = re.compile(r"(?<!\d)(?:19|20)?(\d\d)(?!\d)")
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_ROMAN = re.compile(rf"({'|'.join(_NUMERALS)})[ ./-]+((?:19|20)\d\d)")
_IN_FIGURES = re.compile(r"\d{1,4}[-./年] ?\d\d?[-./月] ?\d{1,4}日?")
_MOST_WORDS = 30
_FEWEST_BARE_MONTHS = 3
_REGIONAL = {"de_AT"}


class Period(NamedTuple):
    day: date  # The first one.
    grain: Frequency  # The length of period that the spelling itself shows.


Readings = dict[Order, Period]


def without_time(text: str) -> str:
    return re.sub(TIME_OF_DAY, "", text.strip())


def month_number(text: str) -> int | None:
    """The month of a name or abbreviation that stands alone."""
    return _MONTHS.get(" ".join(words(text)))


def is_calendar_word(word: str) -> bool:
    """Whether a word stands beside periods and names no month, as "week" and "Monday" do."""
    return word in _FILLERS or word in _COUNTERS


def period_number(text: str) -> int | None:
    """The 5 of 5, 5.0, W5, d_5 or Period 5."""
    if re.fullmatch(r"-?\d{1,18}(\.0*)?", text):
        return int(text.partition(".")[0])
    match words(text):
        case (counter, number) if counter in _COUNTERS and re.fullmatch(r"\d{1,9}", number):
            return int(number)
        case (number, unit) if unit in words("月 월") and re.fullmatch(r"\d\d?", number):
            return int(number)
    return None


def place_in_year(text: str) -> int | None:
    """The number of a month, week or quarter that is written without its year."""
    number = month_number(text) or period_number(text)
    return number if number not in LIKELY_YEARS else None


def is_part_of_year(text: str) -> bool:
    return 0 < (place_in_year(text) or 0) < 54


def years_on(labels: Sequence[str]) -> list[int]:
    """How many new years have begun by each of these labels, as one does in Nov, Dec, Jan."""
    numbers = [place_in_year(label) or 0 for label in labels]
    return list(accumulate((b == 1 and a in (12, 52, 53) for a, b in pairwise(numbers)), initial=0))


def is_serial(text: str) -> bool:
    return re.fullmatch(r"\d{5}([.,]\d+)?", text) is not None and int(text[:5]) in SERIALS


def is_date(text: str) -> bool:
    return bool(readings(text)) or is_serial(text)


def is_period(text: str) -> bool:
    return is_date(text) or period_number(text) is not None


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> Readings:
    """The period that a label without its time of day means, under each order that is valid."""
    text = re.sub(r"^(\d{6,8})\.0*$", r"\1", text)
    tokens = [token for token in words(text) if token not in _FILLERS]
    shape = "".join(map(_token_shape, tokens))
    numbers = [token for token in tokens if token.isdecimal()]
    if "?" in shape or re.fullmatch(r"[\d.]*,[\d.,]*", text):
        return {}
    if shape == "L":
        return _compact(numbers[0])
    if "L" in shape or ("M" in shape and "fy" in words(text)):  # April FY24 may be in 2023.
        return {}
    if "M" in shape:
        month = next(_MONTHS[token] for token in tokens if token in _MONTHS)
        return _always(_with_month_name(shape, month, numbers))
    if len(numbers) == 2:
        return _with_two_numbers(shape, numbers, dotted="." in text)
    # A week may be written "Week 2024-01-08" or "2024-01-08/2024-01-14".
    if shape.removeprefix("W") in ("Ynn", "YnnYnn"):
        return _always(_day(numbers[0], numbers[1], numbers[2]))
    if shape.removeprefix("W") in ("nnY", "nnn", "nnYnnY"):
        return _in_each_order(*numbers[:3])
    return {}


def _token_shape(token: str) -> str:
    if token.isdecimal():
        return "n" if len(token) < 4 else "Y" if len(token) == 4 else "L"
    return "M" if token in _MONTHS else _MARKERS.get(token, "?")


def _compact(digits: str) -> Readings:
    """20240131, 31012024, 202401, 012024 and SAP's 2024001."""
    if len(digits) == 7 and int(digits[:4]) in LIKELY_YEARS:
        return _always(_day(digits[:4], digits[4:], 1, "month"))
    if len(digits) not in (6, 8, 14):
        return {}
    if int(digits[:4]) in LIKELY_YEARS:
        if len(digits) == 6:
            return _month_or_week(digits[:4], digits[4:])
        if day := _day(digits[:4], digits[4:6], digits[6:8]):
            return _always(day)
    if len(digits) == 8 and int(digits[4:]) in LIKELY_YEARS:
        return _in_each_order(digits[:2], digits[2:4], digits[4:])
    if len(digits) == 6 and int(digits[2:]) in LIKELY_YEARS:
        return _month_or_week(digits[2:], digits[:2])
    return {}


def _with_month_name(shape: str, month: int, numbers: list[str]) -> Period | None:
    if shape in ("MY", "YM", "Mn", "nM"):
        return _day(numbers[0], month, 1, "month")
    if shape in ("nMY", "MnY", "nMn", "Mnn"):
        return _day(numbers[1], month, numbers[0])
    return _day(numbers[0], month, numbers[1]) if shape == "YMn" else None


def _with_two_numbers(shape: str, numbers: list[str], dotted: bool) -> Readings:
    first, second = numbers
    if shape == "nn":
        month, year_first = _day(second, first, 1, "month"), _day(first, second, 1, "month")
        return {} if dotted else _valid({"dmy": month, "mdy": month, "ymd": year_first})
    year_leads = shape[0] == "Y" or (shape[0] == "n" and "Y" not in shape and len(first) == 2)
    year, part = (first, second) if year_leads else (second, first)
    if shape in ("Yn", "nY"):
        return _month_or_week(year, part) if int(year) in LIKELY_YEARS else {}
    if len(shape) != 3 or len(part) > 3:
        return {}
    if "Q" in shape:
        return _always(_day(year, 3 * int(part) - 2, 1, "quarter"))
    return _always(_week(year, part) if "W" in shape else _day(year, part, 1, "month"))


def _month_or_week(year: str, part: str) -> Readings:
    return _valid({**_always(_day(year, part, 1, "month")), "week": _week(year, part)})


def _in_each_order(first: str, second: str, third: str) -> Readings:
    year_first = _day(first, second, third) if len(third) == 2 else None
    return _valid(
        {"dmy": _day(third, second, first), "mdy": _day(third, first, second), "ymd": year_first}
    )


def _day(year: str, month: str | int, day: str | int, grain: Frequency = "day") -> Period | None:
    with suppress(ValueError):
        return Period(date(_year(year), int(month), int(day)), grain)
    return None


def _week(year: str, week: str) -> Period | None:
    with suppress(ValueError):
        return Period(date.fromisocalendar(_year(year), int(week), 1), "week")
    return None


def _year(digits: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX. The year 0 stands for an invalid one."""
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits) if len(digits) == 4 else 0


def _always(period: Period | None) -> Readings:
    return dict.fromkeys(ORDERS, period) if period else {}


def _valid(candidates: dict[Order, Period | None]) -> Readings:
    return {order: period for order, period in candidates.items() if period}


def in_english(
    labels: Iterable[str], is_of_months: bool = False, fewest: int = 1
) -> dict[str, str]:
    """The labels that change, if they look like months and a language knows `fewest` of them.

    Bare words count only where the caller expects months, since the languages are slow to load.
    """
    labels = [label for label in labels if label]
    if plain := _from_roman(labels) or _without_weekdays(labels):
        return plain
    dated = [label for label in labels if _YEAR.search(label) and _month_words(label)]
    bare = [label for label in labels if _WORD.fullmatch(label.rstrip(".")) and is_of_months]
    candidates = dated if _may_be_dated(dated) else bare
    words = frozenset(word for label in candidates for word in _month_words(label))
    if candidates is bare:
        fewest = max(fewest, min(_FEWEST_BARE_MONTHS, len(bare)))
    foreign = [word for word in words if not month_number(word)]
    if not fewest <= len(words) <= _MOST_WORDS or all(map(_is_known, foreign)):
        return {}
    if len(months := _explained(words)) < fewest:
        return {}

    def translated(word: re.Match[str]) -> str:
        month = months.get(_key(word[0]))
        return _english(month) if month else word[0]

    return {label: new for label in candidates if (new := _WORD.sub(translated, label)) != label}


def _from_roman(labels: list[str]) -> dict[str, str]:
    """Central Europe writes IX 2024. Up to IV they may be quarters, and a lone V is a week."""
    found = {m[0]: (_NUMERALS.index(m[1]), m[2]) for m in map(_ROMAN.fullmatch, labels) if m}
    months = {month for month, _ in found.values()}
    if len(months) < _FEWEST_BARE_MONTHS or max(months) < _NUMERALS.index("V"):
        return {}
    return {label: f"{_english(month + 1)} {year}" for label, (month, year) in found.items()}


def _without_weekdays(labels: list[str]) -> dict[str, str]:
    """Dates in figures beside the day of the week, in any language."""
    dates = {label: found[0] for label in labels if (found := _IN_FIGURES.search(label))}
    rests = {_key(without_time(label).replace(dates[label], "")) for label in dates} - {""}
    if all(is_calendar_word(word) or _is_known(word) for word in rests) or len(rests) > 7:
        return {}
    return dates if any(rests <= names.keys() for names in _languages("day")) else {}


def _english(month: int) -> str:
    return MONTH_NAMES[month - 1][:3].title()


def _is_known(word: str) -> bool:
    """Such as "Part" and "Price", or "Avg", which is August in Slovenian."""
    is_named = vocabulary.is_named(word, vocabulary.ID_NAMES + vocabulary.DEMAND_NAMES)
    return is_named or vocabulary.is_summary(word) or vocabulary.is_other_measure(word)


def _may_be_dated(labels: list[str]) -> bool:
    """Unlike BOLT-10, BOLT-12 and NUT-30, months have whole years, or years that follow on."""
    if any(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", label) for label in labels):
        return True
    words = {word for label in labels for word in _month_words(label)}
    years = {int(_YEAR.findall(label)[-1]) for label in labels}
    follow_on = len(words) > 1 and max(years) - min(years) < min(len(words), len(years))
    return follow_on or len(words) >= len(MONTH_NAMES)


def _month_words(label: str) -> list[str]:
    words = [_key(word) for word in _WORD.findall(label) if len(word) > 2 or not word.isascii()]
    return [word for word in words if word and not is_calendar_word(word)]


def _key(word: str) -> str:
    """Without case, accents or punctuation, but with the vowel signs of Indic scripts."""
    letters = unicodedata.normalize("NFKD", word).upper().casefold()  # A dotless i becomes i.
    kept = (
        c for c in letters if unicodedata.category(c)[0] in "LM" and not unicodedata.combining(c)
    )
    return "".join(kept).replace("ae", "a")


@lru_cache(maxsize=64)
def _explained(words: frozenset[str]) -> dict[str, int]:
    """The months by the language that knows most of the words, unless another disputes them."""
    readings = [
        {word: month for word in words if (month := _month(word, names))}
        for names in _languages("month")
    ]
    readings = [each for each in readings if 2 * len(each) >= len(words)]
    most = max((len(set(each.values())) for each in readings), default=0)
    best = [each for each in readings if len(set(each.values())) == most]
    is_disputed = any(len({each[w] for each in best if w in each}) > 1 for w in words)
    return {} if is_disputed or not best else best[0]


def _month(word: str, names: dict[str, int]) -> int | None:
    """By its name, by the start of it, or by some of its letters, as in "Mrz"."""
    if word in names:
        return names[word]
    months = {month for name, month in names.items() if name.startswith(word)}
    if not months and len(word) == 3 and not set(word[1:]) & set("aeiou"):
        months = {month for name, month in names.items() if re.match(".*".join(word), name)}
    return months.pop() if len(months) == 1 else None


@cache
def _languages(unit: Literal["month", "day"]) -> list[dict[str, int]]:
    """The number of each month's or weekday's name, in each official language of any country."""
    from babel import localedata
    from babel.core import get_global
    from babel.dates import get_day_names, get_month_names
    from babel.languages import get_official_languages

    countries = get_global("territory_languages")
    official = {each for land in countries for each in get_official_languages(land, de_facto=True)}
    names_of = get_month_names if unit == "month" else get_day_names
    return [
        {
            _key(name): number
            for context in ("format", "stand-alone")
            for width in ("abbreviated", "wide")
            for number, name in names_of(width, context, language).items()
            if not any(map(str.isdigit, name))
        }
        for language in sorted(filter(localedata.exists, official | _REGIONAL))
    ]
