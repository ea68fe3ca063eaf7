"""Columns that say what a row is: a sale, a purchase, a return or a cancellation, and in what unit.

Such a column has few values, and varies within an item. Where words name its values, they choose
the rows. Where they do not, rows that look unlike the rest are refused.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.layout.columns import column_kind, may_name_items
from intermittent_engine.io.layout.records import Condition, Layout, Records, as_text
from intermittent_engine.io.numbers import Style, numbers_in
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.vocabulary import is_among, mentions
from intermittent_engine.io.words import yes_or_no

# "other" is never demand. "doubtful" may be none, where another value is.
Meaning = Literal["demand", "return", "cancelled", "other", "doubtful", "unknown"]

_MOST_VALUES, _FEWEST_ROWS, _PROBE_ROWS, _PANEL_ROWS = 30, 8, 2_000, 200_000
_FAR_LARGER, _LARGER = 5, 2  # Times the item's usual quantity.
_CHANCE = 0.02  # That totals which have nothing to do with each other agree as closely.
_NEARLY_ALL, _STANDARD_ERRORS = 0.9, 3
_UNITS, _VALUE = pl.col("units"), pl.col("value")


class KindColumn:
    """One such column, beside the item, time and units of each row."""

    def __init__(self, values: pl.Series, lines: pl.DataFrame) -> None:
        self.name, self.rows = values.name, lines.with_columns(value=values)
        totals = self.rows.group_by("value").agg(_UNITS.sum(), rows=(_UNITS != 0).sum())
        totals = totals.sort("rows", "units", "value", descending=[True, False, False])
        self.units: dict[str, float] = dict(totals.drop("rows").rows())  # The commonest first.
        self.named = _by_meaning(self.name, self.units)
        self.strays = self.named["other"] + self.named["doubtful"] * bool(self.named["demand"])

    def shown(self, sign: int = 1) -> str:
        return ", ".join(f"{listed([value])} {sign * n:,.10g}" for value, n in self.units.items())

    @cached_property
    def is_panel(self) -> bool:
        """Whether each item, period and value has a row. Order lines are never so regular."""
        rows = self.rows
        slots = rows.n_unique(["item", "value"]) * rows["time"].n_unique()
        is_full = rows.n_unique(["item", "time", "value"]) > _NEARLY_ALL * max(slots, rows.height)
        return is_full and rows.n_unique(["item", "time"]) < _NEARLY_ALL * rows.height

    @cached_property
    def measuring_units(self) -> int:
        """The number of units of measure among the values. All spellings of "each" are one."""
        values = list(filter(None, self.units))
        units = {() if is_among(each, "each") else vocabulary.words(each) for each in values}
        share = sum(mentions(each, "each", "packs") for each in values) / len(values)
        is_shown = share > 0.5 and () in units and not vocabulary.is_other_measure(self.name)
        return len(units) if is_shown or (share and is_among(self.name, "unit_headings")) else 0

    def not_demand(self, sign: int) -> list[str]:
        """The values that can be left out without asking. `sign` is that of the demand."""
        # A cancellation of the opposite sign reverses a row that is there too.
        dropped = [each for each in self.named["cancelled"] if sign * self.units[each] > 0]
        if self.strays and self.named["demand"] and not self.named["unknown"]:
            is_sure = self.named["other"] or mentions(self.name, "kinds") or self.is_panel
            if is_sure or min(self.units.values()) < 0 or self.unlike():
                dropped += self.strays
        return [*dropped, *filter(self._is_total, self.units)]

    def returns(self) -> list[str]:
        """A word such as "Return" means something else if it has as much as the other values."""
        sizes = {value: abs(units) for value, units in self.units.items()}
        are_few = 3 * sum(sizes[each] for each in self.named["return"]) < sum(sizes.values())
        return self.named["return"] if are_few or self.named["demand"] else []

    def unlike(self) -> list[str]:
        """The values whose rows are far larger than the usual value's, or match them in total."""
        rows = self.rows.filter(_UNITS > 0)
        present = set(rows["value"].unique())
        if not present or (rows.height < _FEWEST_ROWS and not self.strays):
            return []
        trusted = {*self.named["demand"] * (not self.is_panel), *filter(_splits_demand, present)}
        values = [each for each in self.units if each in present]
        usual = min(values, key=lambda each: (each in self.strays, each not in trusted))
        others = [each for each in values if each not in {usual, "", *trusted - {*self.strays}}]
        if 4 * (rows["value"] == usual).sum() < rows.height:
            # Of many rare values, some have large rows by chance. Their mean rank tells which not.
            ranks = rows.with_columns((_UNITS / _UNITS.median().over("item")).rank() / pl.len())
            scores = ranks.group_by("value").agg((_UNITS.mean() - 0.5) * (12 * pl.len()).sqrt())
            high = {*scores.filter(_UNITS > _STANDARD_ERRORS)["value"], *self.strays}
            others = [each for each in others if each in high]
        return [v for v in others if self._differs(rows.filter(_VALUE.is_in([usual, v])), v)]

    def _differs(self, pair: pl.DataFrame, value: str) -> bool:
        """Totals match if they are closer, item by item, than those of rows split at random.

        With x the mean of (difference)² / (sum of squares) over k items, Chernoff's bound on the
        chance of that is (x·e^(1−x))^(k/2).
        """
        is_own = _VALUE.eq(value)
        usual, signed = _UNITS.filter(~is_own), _UNITS * (1 - 2 * is_own)
        sizes = pair.select((_UNITS / usual.median().over("item")).filter(is_own)).to_series()
        size = sizes.quantile(0.5, "lower") or 0
        share = pair.select(_UNITS.filter(is_own).sum() / usual.sum()).item()
        gaps = pair.group_by("item").agg((signed.sum().abs() + 0.5) ** 2 / (_UNITS**2).sum())
        x = min(gaps["units"].to_numpy().mean(), 1)
        is_far = size >= _FAR_LARGER and share > 0.25 and (len(sizes) > 1 or len(self.units) == 2)
        rarity = 3 if len(sizes) >= _FEWEST_ROWS else 4  # A few rows may be larger by chance.
        are_lots = 0.7 < share < 1.4 and rarity * len(sizes) <= pair.height
        matches = (x * math.exp(1 - x)) ** (len(gaps) / 2) < _CHANCE
        return is_far or matches or (size >= _LARGER and (are_lots or value in self.strays))

    def _is_total(self, value: str) -> bool:
        """Whether its rows equal the sum of the others' throughout, as those of "All sites" do."""
        totals = list(filter(None, self.units.values()))
        is_likely = len(totals) > 2 and self.rows.height > _FEWEST_ROWS
        is_likely |= len(totals) > 1 and vocabulary.is_summary(value)
        if not (is_likely and math.isclose(2 * self.units[value], sum(totals))):
            return False
        rest = (_UNITS * (1 - 2 * _VALUE.eq(value))).sum()
        return np.allclose(self.rows.group_by("item", "time").agg(rest)["units"], 0)


class Lines:
    """The rows of a table: the item, time and units of each, and its other columns."""

    def __init__(self, records: Records, layout: Layout) -> None:
        self.records, self.layout, self.others = records, layout, records.attributes

    @cached_property
    def frame(self) -> pl.DataFrame:
        records = self.records
        units = np.nan_to_num(records.demand).reshape(len(self.layout.demand), -1).sum(axis=0)
        items = records.ids.gather(records.item[: len(units)])
        return pl.DataFrame({"item": items, "time": records.label[: len(units)], "units": units})

    @cached_property
    def sign(self) -> int:
        """That of most quantities."""
        return -1 if (self.records.demand < 0).sum() > (self.records.demand > 0).sum() else 1

    @cached_property
    def kinds(self) -> list[KindColumn]:
        columns = [self.others[name] for name in self.layout.attributes]
        if columns and self._are_periods():  # Then a column describes them, unless words say not.
            columns = list(filter(_may_choose_rows, columns))
        few = (values for values in map(_few_values, columns) if values is not None)
        return [KindColumn(each, self.frame) for each in few if self.varies(each)]

    def varies(self, column: pl.Series, *within: pl.Series) -> bool:
        keys = pl.DataFrame({str(i): each for i, each in enumerate((self.frame["item"], *within))})
        return keys.with_columns(value=column).n_unique() > keys.n_unique()

    def numbers(self) -> list[str]:
        return [n for n in self.layout.attributes if column_kind(self.others[n]) == "number"]

    def _are_periods(self) -> bool:
        """Whether the table writes its zeros, and has one row for an item and period."""
        records = self.records
        rows = slice(min(len(records.demand) // len(self.layout.demand), _PANEL_ROWS))
        keys = pl.DataFrame({"item": records.ids[records.item[rows]], "time": records.label[rows]})
        writes_zeros = np.count_nonzero(records.demand) < _NEARLY_ALL * len(records.demand)
        return bool(writes_zeros and keys.n_unique() == keys.height)


def with_kinds(lines: Lines) -> Layout:
    """The layout, with conditions for the rows that words call returns, or not demand."""
    layout = lines.layout
    conditions, returns = [*layout.conditions], [*layout.returns]
    chosen = {each.column for each in conditions + returns}
    for name in (name for name in layout.attributes if name not in chosen):
        if kept := _unflagged(lines.others[name], "cancelled"):
            conditions.append(kept)
        elif not layout.export and (kept := _unflagged(lines.others[name], "returns")):
            returns.append(kept._replace(equals=False))
    for kind in lines.kinds:
        if not layout.export and (values := kind.returns()):
            returns.append(Condition(kind.name, tuple(values)))
        if kind.name not in chosen and (values := kind.not_demand(lines.sign)):
            conditions.append(Condition(kind.name, tuple(values), equals=False))
    return layout._replace(conditions=tuple(conditions), returns=tuple(returns))


def is_issued_as_negative(lines: Lines) -> bool:
    """Whether the rows that a profile or a word calls demand are negative, as in a stock ledger."""
    layout = lines.layout
    names = [each.column for each in layout.conditions if each.column in layout.attributes]
    values = ((n, v) for n in names for v in lines.others[n].head(_PROBE_ROWS).unique())
    is_named = layout.export or any(_meaning(name, str(v)) == "demand" for name, v in values)
    return bool(is_named) and not layout.negate and lines.sign < 0


def with_factor(lines: Lines, options: ReadOptions, notes: Notes, doubts: list[str]) -> Layout:
    """The layout with a conversion factor, if an item is counted in more than one unit."""
    layout, others = lines.layout, lines.others
    stated = vocabulary.same_name(layout.attributes, options.unit_col or "")
    if stated and stated in lines.numbers():
        return layout._replace(factor=stated)
    is_converted = layout.is_converted or mentions(layout.demand[0], "base")
    if not stated and (layout.kind != "long" or is_converted):
        return layout
    mixed = [kind for kind in lines.kinds if kind.name == stated or kind.measuring_units > 1]
    factors = [n for n in layout.attributes if is_among(n, "factors") and lines.varies(others[n])]
    factors = factors or [
        name
        for name in (lines.numbers() if mixed else ())
        if np.nanmin(numbers_in(others[name], Style())) == 1 and not mentions(name, "money")
        if lines.varies(others[name]) and not lines.varies(others[name], others[mixed[0].name])
    ]
    if len(factors) == 1:
        sizes = np.fmax(numbers_in(others[factors[0]], Style()), 1)
        if (np.nan_to_num(lines.records.demand) % sizes).any():
            text = f"Multiplied the quantities by {factors[0]!r}, to count them in one unit."
            notes.say(note("units-converted", text))
            return layout._replace(factor=factors[0])
        text = f"Every quantity is a multiple of {factors[0]!r}, so it was taken as converted."
        notes.say(warning("units-doubtful", f"{text} If not, give --unit-col {factors[0]!r}."))
    elif mixed and not options.is_stated("duplicates"):
        doubts.append(
            f"an item is counted in more than one {mixed[0].name!r} ({mixed[0].shown()}). "
            "Add a column with the stock units in each row's unit, and give it as --unit-col; or "
            "give --duplicates sum if the quantities are all in one unit."
        )
    return layout


def kind_doubt(lines: Lines, options: ReadOptions, notes: Notes) -> str | None:
    """A refusal over rows that are left and may not be demand. Other columns may mark them too."""
    if not options.is_stated("negative") and (doubt := _movements(lines, options)):
        return doubt
    chosen = {each.column for each in lines.layout.conditions if each.is_stated or each.equals}
    netted = {each.column for each in lines.layout.returns}
    for kind in (each for each in lines.kinds if not (each.name in chosen or each.measuring_units)):
        name, named, strays = kind.name, kind.named, kind.strays
        if _splits_demand(name) and not strays:
            continue
        supplies = [each for each in strays if mentions(each, "inward", "receipts", "purchases")]
        plans = [
            each for each in strays if mentions(each, "plans" if named["demand"] else "forecasts")
        ]
        odd = kind.unlike() or strays * kind.is_panel or plans + supplies * bool(named["demand"])
        is_doubtful = (kind.is_panel or strays or named["return"]) and name not in netted
        is_of_measures = mentions(name, "measure_headings") or len(named["demand"]) > 1
        added = f"the rows of every {name!r}, whose units are {kind.shown()}"
        if options.is_stated("duplicates") or not (odd or is_doubtful):
            notes.say(note("kinds-summed", f"Added up {added}."))
        elif odd or (kind.is_panel and is_of_measures):
            kept = [each for each in kind.units if each not in odd][: None if odd else 1]
            if may_name_items(name) and not strays:
                return (
                    f"it would add up {added}. If these are the items, give --id-col {name!r}; "
                    "or give --duplicates sum to add them all up."
                )
            return (
                f"it would add up {added}, and these may not all be demand. Choose the rows of "
                f"demand, as with --where {Condition(name, tuple(kept))}; or give --duplicates "
                "sum to add them all up."
            )
        else:
            text = f"Added up {added}. If only some are demand, choose them with --where."
            notes.say(warning("kinds-doubtful", text))
    return None


def unseen_kinds(first: Records, varying: Mapping[str, set[str]], layout: Layout) -> str | None:
    """Rows were chosen by a large file's first batch, so a later one may bring in other kinds."""
    for name in sorted(varying.keys() - {c.column for c in layout.conditions if c.is_stated}):
        new = _by_meaning(name, sorted(varying[name] - set(first.attributes[name].unique())))
        if odd := new["cancelled"] + new["other"] + new["return"]:
            where = Condition(name, tuple(odd), equals=False)
            return f"some rows' {name!r} is {listed(odd)}. To leave them out, give --where {where}."
    return None


def _movements(lines: Lines, options: ReadOptions) -> str | None:
    """Returns are few and small beside demand. Receipts beside issues are not."""
    demand = lines.records.demand
    if not len(negative := demand[demand < 0]) or not len(positive := demand[demand > 0]):
        return None
    are_many, are_large = 2 * len(negative) > len(positive), -2 * negative.sum() > positive.sum()
    if not (len(negative) > len(positive) or (are_large and (are_many or options.negate))):
        return None
    sign = -1 if lines.layout.negate else 1  # Of a quantity as it is written.
    issues, shown = Condition(lines.layout.demand[0], ("*-*",)), ""
    for kind in lines.kinds:
        own, rest = (set(kind.rows.filter(side * _UNITS < 0)["value"]) for side in (sign, -sign))
        if own.isdisjoint(rest) and not shown:
            if own <= {*kind.named["return"], *kind.named["cancelled"]}:
                return None
            issues = Condition(kind.name, tuple(sorted(own)))
            shown = f" (by {kind.name!r}: {kind.shown(sign)})"
    if not (shown or (are_large and (options.negate or len(negative) >= _FEWEST_ROWS))):
        return None
    return (
        f"the quantities look like stock movements, with receipts and issues of opposite signs"
        f"{shown}. If the negative ones are demand, give --where {issues} and --negate. If they "
        "are returns, give --negative clip."
    )


def _may_choose_rows(column: pl.Series) -> bool:
    values = column.unique().drop_nulls().to_list() if column.dtype == pl.String else []
    meanings = {_meaning(column.name, each) for each in values if len(values) <= _MOST_VALUES}
    return is_among(column.name, "unit_headings") or bool(meanings - {"demand", "unknown"})


def _few_values(column: pl.Series) -> pl.Series | None:
    """As text. Document numbers count by their letters, as in PO-* and SO-*."""
    head = as_text(column.drop_nulls().head(_PROBE_ROWS))
    if column_kind(head) == "number":
        code = r"^[1-9](\d\d)?$" if head.n_unique() < 4 else r"^[1-9]\d\d$"
        is_code = head.str.contains(code).all()
        is_code &= not mentions(column.name, "money", "stock", "quantities", "factors")
        if head.n_unique() > _MOST_VALUES or not (is_code or mentions(column.name, "kinds")):
            return None
    elif column_kind(head) != "text" or head.str.contains(r"^[\d,]+\.\d\d ?[DC]r$").all():
        return None  # An amount such as "9.00 Dr" says nothing of its row's kind.
    texts = as_text(column).fill_null("")
    most = min(_MOST_VALUES, max(len(column) / 2, 3))
    if head.n_unique() > most and head.str.contains(r"^\D+\d").all():
        texts = texts.str.replace(r"\d.*", "*")
    return texts if texts.n_unique() <= most else None


def _unflagged(column: pl.Series, words: str) -> Condition | None:
    """The rows that are blank or "no" in a column such as "Cancelled at", if most rows are."""
    if not mentions(column.name, words) or mentions(column.name, "quantities", "plain_values"):
        return None
    texts = as_text(column).fill_null("")
    values = texts.unique().sort().to_list()
    blanks = [each for each in values if not each or yes_or_no(each) is False]
    is_dated = words == "cancelled" and column_kind(column) == "date"
    is_flag = is_dated or all(yes_or_no(each) or each in blanks for each in values)
    is_rare = 0.5 < texts.is_in(blanks).sum() / len(texts) < 1
    return Condition(column.name, tuple(blanks)) if is_flag and is_rare else None


def _by_meaning(heading: str, values: Collection[str]) -> dict[Meaning, list[str]]:
    named: dict[Meaning, list[str]] = defaultdict(list)
    for value in values:
        named[_meaning(heading, value)].append(value)
    return named


def _meaning(heading: str, value: str) -> Meaning:
    is_status = mentions(heading, "statuses")
    most_words = 1 if is_among(heading, "comments", "descriptions") else 5
    if len(vocabulary.words(value)) > most_words or mentions(value, "negations"):
        return "unknown"
    if is_status and mentions(value, "cancelled", "unconfirmed", "returns"):
        return "cancelled"
    if _splits_demand(heading):  # A place such as "Partners/Vendors" is none of one's own.
        return "other" if is_among(value.rpartition("/")[2], "purchases") else "unknown"
    is_plain = not (is_status or mentions(f"{heading} {value}", "orders"))
    doubtful: Meaning = "doubtful" if is_plain else "unknown"
    tests: list[tuple[bool, Meaning]] = [
        (mentions(value, "cancelled"), "cancelled"),
        (mentions(value, "plans", "purchases"), "other"),
        (mentions(value, "returns"), "return"),
        (mentions(value, "internal") or is_among(value, "inward"), doubtful),
        (vocabulary.is_outward(value) or vocabulary.is_quantity(value), "demand"),
        (vocabulary.is_other_measure(value), doubtful),
    ]
    return next((meaning for holds, meaning in tests if holds), "unknown")


def _splits_demand(heading: str) -> bool:
    """Whether a name speaks of where, for whom or in what variant, so that its rows add up."""
    return mentions(heading, "splits") and not mentions(heading, "directions", "purchases")
