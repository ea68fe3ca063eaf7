"""Columns that say what a row is: a sale, a purchase, a return or a cancellation, and in what unit.

Such a column has few values, and varies within an item. Where words name its values, they choose
the rows. Where they do not, rows that look unlike the rest are refused.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.layout.columns import column_kind
from intermittent_engine.io.layout.records import Condition, Layout, Records, as_text
from intermittent_engine.io.numbers import Style, numbers_in
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.vocabulary import is_among, mentions
from intermittent_engine.io.words import yes_or_no

# "other" is never demand. "doubtful" is not demand where another value is.
Meaning = Literal["demand", "return", "cancelled", "other", "doubtful", "unknown"]

_MOST_VALUES, _FEWEST_ROWS, _PROBE_ROWS, _PANEL_ROWS = 30, 8, 2_000, 200_000
_FAR_LARGER, _LARGER = 5, 2  # Times the item's usual quantity.
_CHANCE = 0.02  # That totals which have nothing to do with each other agree as closely.
_NEARLY_ALL = 0.9
_SUPPLY = ("plans", "purchases", "receipts")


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
    def kinds(self) -> dict[str, pl.DataFrame]:
        """The frame with a `value`, for each column that may say what a row is."""
        found = {}
        for name in self.layout.attributes:
            # Where each row is a period, a column describes the period, unless words say otherwise.
            if self.are_periods and not _may_choose_rows(self.others[name]):
                continue
            if (values := _few_values(self.others[name])) is not None and self.varies(values):
                found[name] = self.frame.with_columns(value=values)
        return found

    @cached_property
    def are_periods(self) -> bool:
        """Whether the table writes its zeros, and has one row for an item and period."""
        records, width = self.records, len(self.layout.demand)
        rows = slice(min(len(records.demand) // width, _PANEL_ROWS))
        keys = pl.DataFrame(
            [records.ids.gather(records.item[rows]), pl.Series(records.label[rows])]
        )
        writes_zeros = np.count_nonzero(records.demand) < _NEARLY_ALL * len(records.demand)
        return bool(writes_zeros and keys.n_unique() == keys.height)

    def varies(self, column: pl.Series, *within: pl.Series) -> bool:
        keys = pl.DataFrame({str(i): each for i, each in enumerate((self.frame["item"], *within))})
        return keys.with_columns(value=column).n_unique() > keys.n_unique()

    def numbers(self) -> list[str]:
        return [n for n in self.layout.attributes if column_kind(self.others[n]) == "number"]


def with_kinds(lines: Lines) -> Layout:
    """The layout, with conditions for the rows that words call returns, or not demand."""
    layout = lines.layout
    chosen = {each.column for each in layout.conditions + layout.returns}
    free = [lines.others[name] for name in layout.attributes if name not in chosen]
    conditions = [each for column in free if (each := _unflagged(column, "cancelled"))]
    unreturned = (_unflagged(column, "returns") for column in free if not layout.export)
    returns = [each._replace(equals=False) for each in unreturned if each]
    for name, rows in lines.kinds.items():
        units = _units(rows)
        named = _by_meaning(name, list(units))
        back = sum(abs(units[each]) for each in named.get("return", ()))
        are_returns = "demand" in named or 3 * back < sum(map(abs, units.values()))
        if back and are_returns and not layout.export:
            returns.append(Condition(name, named["return"]))
        # A cancellation of the opposite sign reverses a row that is there too.
        dropped = [each for each in named.get("cancelled", ()) if lines.sign * units[each] > 0]
        if "demand" in named and "unknown" not in named:
            doubted = named.get("doubtful", ())
            is_shown = "other" in named or mentions(name, "kinds") or min(units.values()) < 0
            is_shown = is_shown or _is_panel(rows) or bool(_unlike(rows, named["demand"], doubted))
            dropped += [*named.get("other", ()), *doubted * is_shown]
        dropped += _totals(rows, units)
        if dropped and name not in chosen:
            conditions.append(Condition(name, tuple(dropped), equals=False))
    return layout._replace(
        conditions=(*layout.conditions, *conditions), returns=(*layout.returns, *returns)
    )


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
    mixed = [n for n, rows in lines.kinds.items() if n == stated or _units_in(n, rows) > 1]
    factors = [n for n in layout.attributes if is_among(n, "factors") and lines.varies(others[n])]
    factors = factors or [
        name
        for name in (lines.numbers() if mixed else ())
        if np.nanmin(numbers_in(others[name], Style())) == 1 and not mentions(name, "money")
        if lines.varies(others[name]) and not lines.varies(others[name], others[mixed[0]])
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
            f"an item is counted in more than one {mixed[0]!r} ({_shown(lines.kinds[mixed[0]])}). "
            "Add a column with the stock units in each row's unit, and give it as --unit-col; or "
            "give --duplicates sum if the quantities are all in one unit."
        )
    return layout


def kind_doubts(lines: Lines, options: ReadOptions, notes: Notes) -> Iterator[str]:
    """Refusals over rows that are left, and that may not be demand."""
    if not options.is_stated("negative") and (doubt := _movements(lines, options)):
        yield doubt
        return
    layout = lines.layout
    chosen = {each.column for each in layout.conditions if each.is_stated or each.equals}
    for name, rows in lines.kinds.items():
        units, is_panel = _units(rows), _is_panel(rows)
        named = _by_meaning(name, list(units))
        if (
            name in chosen
            or _units_in(name, rows)
            or (_splits_demand(name) and "other" not in named)
        ):
            continue
        demand, is_netted = named.get("demand", ()), any(name == c.column for c in layout.returns)
        strays = [*named.get("other", ()), *named.get("doubtful", ()) * bool(demand)]
        trusted = [*demand * (not is_panel), *filter(_splits_demand, set(units) - {*strays})]
        odd = _unlike(rows, trusted, strays) or [
            each
            for each in strays
            if is_panel
            or (demand and mentions(each, "inward", *_SUPPLY))
            or "forecast" in each.lower()
        ]
        is_of_measures = is_panel and (mentions(name, "measure_headings") or len(demand) > 1)
        is_doubtful = (is_panel or strays or "return" in named) and not is_netted
        kept = [each for each in units if each not in odd] if odd else [*units][:1]
        where = f"--where {Condition(name, tuple(kept))}"
        added = f"the rows of every {name!r}, whose units are {_shown(rows)}"
        if options.is_stated("duplicates") or not (odd or is_doubtful):
            notes.say(note("kinds-summed", f"Added up {added}."))
        elif odd or is_of_measures:
            yield (
                f"it would add up {added}, and these may not all be demand. Choose the rows of "
                f"demand, as with {where}; or give --duplicates sum to add them all up."
            )
            return  # Other columns are likely to mark the same rows.
        else:
            text = f"Added up {added}. If only some are demand, choose them with --where."
            notes.say(warning("kinds-doubtful", text))


def unseen_kinds(first: Records, varying: Mapping[str, set[str]], layout: Layout) -> str | None:
    """Rows were chosen by a large file's first batch, so a later one may bring in other kinds."""
    chosen = {each.column for each in layout.conditions if each.is_stated}
    for name in sorted(varying.keys() - chosen):
        new = _by_meaning(name, sorted(varying[name] - set(first.attributes[name].unique())))
        if odd := [*new.get("cancelled", ()), *new.get("other", ()), *new.get("return", ())]:
            where = f"--where {Condition(name, tuple(odd), equals=False)}"
            return (
                f"some rows have {listed(odd)} as their {name!r}. To leave them out, give {where}."
            )
    return None


def _totals(rows: pl.DataFrame, units: dict[str, float]) -> Iterator[str]:
    """A value, such as "All sites", whose rows equal the sum of the others' throughout."""
    for value, own in units.items():
        is_likely = (len(units) > 2 and rows.height > _FEWEST_ROWS) or vocabulary.is_summary(value)
        if own and is_likely and math.isclose(2 * own, sum(units.values())):
            signed = pl.col("units") * (1 - 2 * (pl.col("value") == value))
            if np.allclose(rows.group_by("item", "time").agg(signed.sum())["units"], 0):
                yield value


def _movements(lines: Lines, options: ReadOptions) -> str | None:
    """Returns are few and small beside demand. Receipts beside issues are not."""
    demand = lines.records.demand
    if not len(negative := demand[demand < 0]) or not len(positive := demand[demand > 0]):
        return None
    are_many, are_large = 2 * len(negative) > len(positive), -2 * negative.sum() > positive.sum()
    if not (len(negative) > len(positive) or (are_large and (are_many or options.negate))):
        return None
    units = pl.col("units") * (-1 if lines.layout.negate else 1)  # As written.
    issues, shown = Condition(lines.layout.demand[0], ("*-*",)), ""
    for name, rows in lines.kinds.items():
        own, rest = (set(rows.filter(each)["value"]) for each in (units < 0, units > 0))
        if own.isdisjoint(rest) and not shown:
            if _by_meaning(name, [*own]).keys() <= {"return", "cancelled"}:
                return None
            issues = Condition(name, tuple(sorted(own)))
            shown = f" (by {name!r}: {_shown(rows.with_columns(units))})"
    if not (shown or (are_large and (options.negate or len(negative) >= _FEWEST_ROWS))):
        return None
    return (
        f"the quantities look like stock movements, with receipts and issues of opposite signs"
        f"{shown}. If the negative ones are demand, give --where {issues} and --negate. If they "
        "are returns, give --negative clip."
    )


def _unlike(rows: pl.DataFrame, trusted: Sequence[str], doubted: Sequence[str]) -> list[str]:
    """The values whose rows are far larger than those of the usual value, or match them in total.

    Totals match if they are closer, item by item, than those of rows split at random: x is the mean
    of (difference)² / (sum of squares) over k items, and (x·e^(1−x))^(k/2) bounds its chance.
    """
    rows, units = rows.filter(pl.col("units") > 0), pl.col("units")
    if rows.is_empty() or (rows.height < _FEWEST_ROWS and not doubted):
        return []
    values, odd = [*_units(rows)], []
    usual = min(values, key=lambda each: (each in doubted, each not in trusted))
    is_usual = pl.col("value") == usual
    for value in (each for each in values if each not in (usual, "", *trusted)):
        pair = rows.filter(pl.col("value").is_in([usual, value]))
        sizes = pair.select(
            (units / units.filter(is_usual).median().over("item")).filter(~is_usual)
        )
        size, totals = sizes.to_series().quantile(0.5, "lower") or 0, _units(pair)
        share = totals[value] / totals[usual]
        gap = pl.when(is_usual).then(units).otherwise(-units).sum().abs() + 0.5
        gaps = pair.group_by("item").agg(gap**2 / (units**2).sum())["units"].to_numpy()
        x = min(gaps.mean(), 1)
        is_far = size >= _FAR_LARGER and share > 0.25 and (len(sizes) > 1 or len(values) == 2)
        matches = (x * math.exp(1 - x)) ** (len(gaps) / 2) < _CHANCE
        matches |= size >= _LARGER and 0.7 < share < 1.4 and 3 * len(sizes) <= pair.height
        if is_far or matches or (size >= _LARGER and value in doubted):
            odd.append(value)
    return odd


def _is_panel(rows: pl.DataFrame) -> bool:
    """Whether there is a row for every item, period and value. Order lines are never so regular."""
    slots = rows.n_unique(["item", "value"]) * rows["time"].n_unique()
    is_full = rows.n_unique(["item", "time", "value"]) > _NEARLY_ALL * max(slots, rows.height)
    return is_full and rows.n_unique(["item", "time"]) < _NEARLY_ALL * rows.height


def _may_choose_rows(column: pl.Series) -> bool:
    values = column.unique().drop_nulls().to_list() if column.dtype == pl.String else []
    meanings = _by_meaning(column.name, values).keys() if len(values) <= _MOST_VALUES else set()
    return is_among(column.name, "unit_headings") or bool(meanings - {"demand", "unknown"})


def _few_values(column: pl.Series) -> pl.Series | None:
    """As text. Document numbers count by their letters, as in PO-* and SO-*."""
    head = as_text(column.drop_nulls().head(_PROBE_ROWS))
    if column_kind(head) == "number":
        is_code = head.str.contains(
            r"^[1-9](\d\d)?$" if head.n_unique() < 4 else r"^[1-9]\d\d$"
        ).all()
        is_code &= not mentions(column.name, "money", "stock", "quantities", "factors")
        if head.n_unique() > _MOST_VALUES or not (is_code or mentions(column.name, "kinds")):
            return None
    elif column_kind(head) != "text":
        return None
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


def _units_in(name: str, rows: pl.DataFrame) -> int:
    """The number of units of measure that a column holds. All spellings of "each" are one."""
    values = [each for each in _units(rows) if each]
    units = {"" if is_among(each, "each") else "".join(vocabulary.words(each)) for each in values}
    share = sum(mentions(each, "each", "packs") for each in values) / len(values)
    is_shown = share > 0.5 and "" in units and not vocabulary.is_other_measure(name)
    return len(units) if is_shown or (share and is_among(name, "unit_headings")) else 0


def _by_meaning(heading: str, values: list[str]) -> dict[Meaning, tuple[str, ...]]:
    meanings = {value: _meaning(heading, value) for value in values}
    return {m: tuple(v for v in values if meanings[v] == m) for m in meanings.values()}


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


def _units(rows: pl.DataFrame) -> dict[str, float]:
    """Under each value, from the commonest to the rarest."""
    totals = rows.group_by("value").agg(
        pl.sum("units"), rows=-(pl.col("units") != 0).sum().cast(int)
    )
    return dict(totals.sort("rows", "units", "value").select("value", "units").rows())


def _shown(rows: pl.DataFrame) -> str:
    return ", ".join(f"{listed([value])} {units:,.10g}" for value, units in _units(rows).items())
