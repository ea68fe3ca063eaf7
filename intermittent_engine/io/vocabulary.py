"""What headings and cells mean, by the lists in `words/demand`. A name may be spelt in any way."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache

from intermittent_engine.io.words import word_lists

CURRENCY = re.compile(r"(?i)[$¢-¥₠-₿]|\b(usd|eur|gbp|chf|inr)\b")
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_TOKEN = re.compile(r"[\u3040-\u9fff]|[^\s\u3040-\u9fff]+")  # Chinese and Japanese have no spaces.
_LONGEST_PHRASE = 5
_UNNAMED = re.compile(r"column_\d+|Unnamed: ?\d+|index|level_\d|__index_level_\d__|\.\.\.1|#")
_LONG_UNIT = re.compile("year|jahr|quarter|month|monat|week|woche")  # Also found inside a word.
_GLUED_QUANTITY = re.compile(  # As in QUANTITYORDERED and Bestellmenge.
    "(?!.*(hand|stock|lager|bestand|price|cost|value|forecast|pack|open|backorder|min|max"
    "|budget|plan|receiv|return|cancel|avail|remain))"
    "(qty|quantity|units|.*(qty|quantity|menge)$)"
)
_MEASURES = ("plans", "money", "receipts", "purchases", "stock")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@lru_cache(maxsize=1 << 14)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", name)).casefold()
    return tuple(_WORD.findall("".join(c for c in letters if not unicodedata.combining(c))))


@lru_cache(maxsize=1 << 14)
def key(name: str) -> str:
    """What is left of a name without its case, punctuation and anything in brackets."""
    return "".join(words(_BRACKETS.sub(" ", unicodedata.normalize("NFKC", name))))


@cache
def known(*lists: str) -> frozenset[str]:
    """The keys of these lists, in every language."""
    return frozenset(key(word) for name in lists for word in word_lists("demand")[name])


def is_among(name: str, *lists: str) -> bool:
    return key(name) in known(*lists)


def mentions(name: str, *lists: str) -> bool:
    """Whether a word or phrase of these lists is part of a name.

    >>> mentions("Sales credit note", "returns"), mentions("Returnable", "returns")
    (True, False)
    """
    tokens = _TOKEN.findall(" ".join(words(name)))
    spans = ((i, i + n + 1) for i in range(len(tokens)) for n in range(_LONGEST_PHRASE))
    return any("".join(tokens[start:stop]) in known(*lists) for start, stop in spans)


def find_column(columns: Iterable[str], usual: Sequence[str]) -> str | None:
    """The column with the earliest of the usual names, however it is spelt."""
    by_key = {key(column): column for column in reversed(list(columns))}
    return next((by_key[key(name)] for name in usual if key(name) in by_key), None)


def same_name(columns: Sequence[str], name: str) -> str | None:
    """The column of this name, or else of this name in another case or with other punctuation."""
    spellings = (str, str.casefold, words)
    return next((each for same in spellings for each in columns if same(each) == same(name)), None)


def is_unnamed(name: str) -> bool:
    """Whether a program made the name up, as pandas does for an index."""
    return _UNNAMED.fullmatch(name) is not None


def is_code_of(name: str, *lists: str) -> bool:
    """Whether a name is one of these words and a word for its number, in either order."""
    whole = key(name)
    codes = [code for code in known("codes") if code in whole]
    rests = {*map(whole.removeprefix, codes), *map(whole.removesuffix, codes)} - {whole}
    return not known(*lists).isdisjoint(rests)


YEARS, QUARTERS, MONTHS = known("years"), known("quarters"), known("months")
WEEKS, DAYS, PERIODS = known("weeks"), known("days"), known("periods")
CALENDAR_PARTS = YEARS | QUARTERS | MONTHS | WEEKS | DAYS
_TIMES = QUARTERS | MONTHS | WEEKS | DAYS | PERIODS
_TIME_WORDS = known("dates") | _TIMES - {"t"}

# For each role, tests of a name from the surest to the least sure.
Tiers = tuple[Callable[[str], bool], ...]
KEY_NAMES: Tiers = (lambda name: is_among(name, "keys"),)
ID_NAMES: Tiers = (
    lambda name: key(name) == "uniqueid",
    lambda name: is_among(name, "item_codes") or is_code_of(name, "items", "coded_items"),
    lambda name: is_among(name, "items"),
    *KEY_NAMES,
)
LOOSE_ID_NAMES: Tiers = (  # Such as "Variant SKU" and "Order Lines/Product".
    lambda name: mentions(name, "item_codes"),
    lambda name: mentions(name, "items") and mentions(name, "codes"),
    lambda name: mentions(name, "items"),
)
SURE_TIME_NAMES: Tiers = (
    lambda name: key(name) == "ds",
    lambda name: is_among(name, "dates"),
    lambda name: key(name) in _TIMES,
)
TIME_NAMES: Tiers = (
    *SURE_TIME_NAMES,
    lambda name: "lead" not in words(name) and not _TIME_WORDS.isdisjoint(words(name)),
    lambda name: key(name) in YEARS,
)
SURE_DEMAND_NAMES: Tiers = (
    lambda name: key(name) == "y",
    lambda name: key(name) == "demand",
    lambda name: is_among(name, "quantities"),
)
QUANTITY_NAMES: Tiers = (
    *SURE_DEMAND_NAMES,
    lambda name: mentions(name, "quantities") and not mentions(name, "not_demand"),
    lambda name: len(words(name)) == 1 and bool(_GLUED_QUANTITY.match(key(name))),
)
DEMAND_NAMES: Tiers = (*QUANTITY_NAMES, lambda name: is_among(name, "plain_values"))


def is_named(name: str, tiers: Tiers) -> bool:
    return any(test(name) for test in tiers)


def best_named(columns: Sequence[str], tiers: Tiers) -> list[str]:
    """The columns that pass the surest test that any of them passes."""
    return next(filter(None, ([name for name in columns if test(name)] for test in tiers)), [])


def is_quantity(name: str) -> bool:
    return is_named(name, QUANTITY_NAMES) and not CURRENCY.search(name)


def is_other_measure(name: str) -> bool:
    """Whether a name speaks of a figure by item and period that is not demand."""
    return mentions(name, *_MEASURES)


def is_only_a_measure(name: str) -> bool:
    """As "Unit price" and "Sales value" are, and the item "Price tag" is not."""
    is_measure = is_other_measure(name) or key(name) == "amount"
    is_plain = known(*_MEASURES, "qualifiers").issuperset(words(name))
    return is_measure and is_plain and not is_among(name, "lookalikes")


def is_outward(name: str) -> bool:
    """Whether a name speaks of units that left, as "Stock issues" does and "Sales value" not."""
    is_valued = mentions(name, "plans", "money") or bool({"value", "wert"} & set(words(name)))
    return mentions(name, "outward") and not is_valued


def calendar_unit(name: str) -> frozenset[str]:
    """The vocabulary of the period that a name speaks of: WEEKS for "Week of year"."""
    units, whole = (WEEKS, MONTHS, QUARTERS, YEARS, PERIODS), key(name)
    parts = {*words(name), *_LONG_UNIT.findall(whole)}
    found = [unit for unit in units if whole in unit] or [unit for unit in units if parts & unit]
    return found[0] if found else frozenset()


def any_of(*lists: str) -> str:
    return "|".join(word for name in lists for word in word_lists("demand")[name])


# These patterns serve both Python and polars.
_TOTAL = any_of("subtotals", "totals")
BARE_TOTAL = rf"(?i)^({_TOTAL}):?$"
TOTAL_LABEL = rf"(?i)^[\s*]*({_TOTAL})([\s:*]|$)|\s({_TOTAL})[\s:*]*$|^all( items)?$|^\*+$"
NEVER_AN_ITEM = rf"(?i)^[\s*]*({any_of('subtotals', 'averages')})[\s:*]*$"
REMARK_LABEL = rf"(?i)^({any_of('remarks')})([\s:]|$)|:$|^[*#]+\s|^\(.*\)$|^[\W_]+$"


def is_summary(name: str) -> bool:
    """Whether a heading is that of a total, an average or the year to date."""
    return any(re.search(each, name) for each in (TOTAL_LABEL, NEVER_AN_ITEM, "(?i)ytd"))
