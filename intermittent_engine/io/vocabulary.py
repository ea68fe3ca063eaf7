"""The names that people give to columns, and to rows that are not items."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_UNNAMED = re.compile(r"column_\d+|Unnamed: ?\d+|index|level_\d|__index_level_\d__|\.\.\.1|#")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@lru_cache(maxsize=1 << 14)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", name)).casefold()
    return tuple(_WORD.findall("".join(c for c in letters if not unicodedata.combining(c))))


def key(name: str) -> str:
    """What is left of a name without its case, punctuation and anything in brackets."""
    return "".join(words(_BRACKETS.sub(" ", unicodedata.normalize("NFKC", name))))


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


_ITEMS = word_set("""
    item part product article sku material stock spare series artikel teil teile sach produkt
    produit piece articulo producto articolo prodotto artigo produto onderdeel
""")
_CODES = word_set("id no nr num number nummer numero code codigo codice ref refno reference key")
_ITEM_CODES = (
    {item + code for item in _ITEMS for code in _CODES}
    | {code + item for item in _ITEMS for code in _CODES}
    | word_set("sku material matnr pn mpn nsn niin ean upc gtin artnr 品番 物料 артикул")
)
_DATES = word_set("date datum fecha data datetime timestamp 日付 日期 дата")
_QUANTITIES = word_set("""
    demand qty quantity quantities units usage consumption issues issued sold shipped
    menge verbrauch bedarf absatz anzahl stuck quantite qte demande consommation cantidad demanda
    consumo unidades quantita qta domanda quantidade aantal antal ilosc 数量 количество
""")
_NOT_DEMAND = word_set("""
    hand stock inventory price cost value revenue forecast min minimum max maximum pack open
    backorder reorder safety per class type date budget plan planned fcst predicted received
    receipt receipts returned returns cancelled canceled available remaining balance opening closing
    on transit reserved cumulative cum ytd avg average mean last previous prior ly bestand prognose
""")
_PLAIN_VALUES = word_set("sales target value values amount count volume actual actuals orders")

_GLUED_QUANTITY = re.compile(  # As in QUANTITYORDERED and Bestellmenge.
    "(?!.*(hand|stock|bestand|price|cost|value|forecast|pack|open|backorder|min|max"
    "|budget|plan|receiv|return|cancel|avail|remain))"
    "(qty|quantity|units|.*(qty|quantity|menge)$)"
)

YEARS = word_set("year yr fiscalyear fy jahr gjahr annee an ano anno jaar")
QUARTERS = word_set("quarter qtr quartal trimestre kwartaal")
MONTHS = word_set("month mon mo mth monthname monthno monthnumber monat mois mes mese maand thang")
WEEKS = word_set("week wk weekno weeknumber isoweek woche kw cw semaine semana settimana")
DAYS = word_set("day tag jour dia giorno dag")
PERIODS = word_set("""
    period periode periodo perio poper fiscalperiod time t step yearmonth yyyymm yearweek
""")
CALENDAR_PARTS = YEARS | QUARTERS | MONTHS | WEEKS | DAYS
COMMENTS = word_set("note notes comment comments remark remarks bemerkung kommentar")
_TIMES = QUARTERS | MONTHS | WEEKS | DAYS | PERIODS
_LONG_UNIT = re.compile("year|jahr|quarter|month|monat|week|woche")  # Also found inside a word.

# For each role, tests of a name from the surest to the least sure.
Tiers = tuple[Callable[[str], bool], ...]
KEY_NAMES: Tiers = (  # Such as a bare "ID", which may number the lines instead.
    lambda name: key(name) in _CODES - {"no", "nr", "num", "number"} | {"seriesname"},
)
ID_NAMES: Tiers = (
    lambda name: key(name) == "uniqueid",
    lambda name: key(name) in _ITEM_CODES,
    lambda name: key(name) in _ITEMS - {"stock"},
    *KEY_NAMES,
)
SURE_TIME_NAMES: Tiers = (
    lambda name: key(name) == "ds",
    lambda name: key(name) in _DATES,
    lambda name: key(name) in _TIMES,
)
TIME_NAMES: Tiers = (
    *SURE_TIME_NAMES,
    lambda name: "lead" not in words(name) and bool(set(words(name)) & (_DATES | _TIMES - {"t"})),
    lambda name: key(name) in YEARS,
)
SURE_DEMAND_NAMES: Tiers = (
    lambda name: key(name) == "y",
    lambda name: key(name) == "demand",
    lambda name: key(name) in _QUANTITIES,
)
QUANTITY_NAMES: Tiers = (
    *SURE_DEMAND_NAMES,
    lambda name: bool(set(words(name)) & _QUANTITIES) and not set(words(name)) & _NOT_DEMAND,
    lambda name: len(words(name)) == 1 and bool(_GLUED_QUANTITY.match(key(name))),
)
DEMAND_NAMES: Tiers = (*QUANTITY_NAMES, lambda name: key(name) in _PLAIN_VALUES)


def is_named(name: str, tiers: Tiers) -> bool:
    return any(test(name) for test in tiers)


def is_quantity(name: str) -> bool:
    return is_named(name, QUANTITY_NAMES)


def calendar_unit(name: str) -> frozenset[str]:
    """The vocabulary of the period that a name speaks of: WEEKS for "Week of year"."""
    units, whole = (WEEKS, MONTHS, QUARTERS, YEARS, PERIODS), key(name)
    parts = {*words(name), *_LONG_UNIT.findall(whole)}
    found = [unit for unit in units if whole in unit] or [unit for unit in units if parts & unit]
    return found[0] if found else frozenset()


def best_named(columns: Sequence[str], tiers: Tiers) -> list[str]:
    """The columns that pass the surest test that any of them passes."""
    return next(filter(None, ([name for name in columns if test(name)] for test in tiers)), [])


# These patterns serve both Python and polars.
_TOTAL = (
    r"(sub-? ?|grand )?totals?|sum|summe|(gesamt|zwischen)(summe|ergebnis)|gesamt|ergebnis|result"
    r"|totale|totaal|totaux|sous-total|somme|suma|summa|razem|итого|合計|合计"
    r"|insgesamt|toplam|összesen|celkem|spolu|yhteensä|totalt|i alt|всего|σύνολο|総計|总计|합계"
)
BARE_TOTAL = rf"(?i)^({_TOTAL}):?$"
TOTAL_LABEL = rf"(?i)^[\s*]*({_TOTAL})([\s:*]|$)|\s({_TOTAL})[\s:*]*$|^all( items)?$|^\*+$"
NEVER_AN_ITEM = (
    r"(?i)^[\s*]*(sub-? ?total|grand total|(gesamt|zwischen)(summe|ergebnis)|sous-total"
    r"|average|avg|mean|durchschnitt|mittelwert|moyenne)[\s:*]*$"
)
REMARK_LABEL = (
    r"(?i)^(exported|printed|generated|created|source|notes?|page|report|end of|stand|quelle)"
    r"([\s:]|$)|:$|^[*#]+\s|^\(.*\)$|^[\W_]+$"
)


def is_summary(name: str) -> bool:
    """Whether a heading is that of a total, an average or the year to date."""
    return any(re.search(each, name) for each in (TOTAL_LABEL, NEVER_AN_ITEM, "(?i)ytd"))
