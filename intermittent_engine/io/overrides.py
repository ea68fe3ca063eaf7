"""A table of overrides: a planner's own file, or the edited sheets of a plan's workbook."""

from collections.abc import Iterator

import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.schema import (
    MOST,
    Column,
    NoRowsError,
    Schema,
    TypedTable,
    mapped,
    read_table,
)
from intermittent_engine.io.vocabulary import key
from intermittent_engine.io.words import word_lists

_LEVELS = ("fixed_level", "floor", "cap")
_KINDS = (*_LEVELS, "factor", "extra_demand")
_OF_A_PLAN = {"model", "model_level"}  # A table with one of these was written by the engine.
_HIGHEST_FACTOR = 100
_FAULTS_SHOWN = 5
_OVERRIDES = Schema(
    "overrides",
    (
        *(Column(kind, "number") for kind in _KINDS),
        *(Column("period", "period"), Column("reason"), Column("until", "period")),
        *(Column("kind"), Column("value", "number")),  # Another way to write the first five.
        *(Column(name, "number", least=-MOST) for name in ("order_up_to", "inventory_position")),
        *(Column(name, "number", least=-MOST) for name in ("planned_level", "planned_quantity")),
        *(Column("order_quantity", "number"), Column("model_level"), Column("model")),
    ),
    sheets=("overrides",),
)
_FORM = f"An override is a number under {', '.join(_KINDS[:-1])} or {_KINDS[-1]}"


def read_overrides(
    data: object, ids: pl.Series, calendar: Calendar, options: ReadOptions
) -> tuple[list[pl.DataFrame], list[Diagnostic]]:
    """One table; or of a plan's workbook the sheet `overrides`, and then the sheet `review`.

    Each has a row an override, with `unique_id`, `kind`, `value`, `period`, `reason`, `until` and
    `place`. Periods count from 0, the one after the history. A row without a `kind` sets the end of
    all of its item's overrides. A table without any override is left out.
    """
    try:
        tables = [read_table(_OVERRIDES, data, options, ids, calendar)]
    except NoRowsError:
        return [], []
    if tables[0].cells.sheet == "overrides":
        second = read_table(_OVERRIDES._replace(sheets=("review",)), data, options, ids, calendar)
        tables += [second] if second.cells.sheet == "review" else []
    frames = [_overrides_in(table, options.fractional == "keep") for table in tables]
    notes = [said for table in tables for said in table.notes if said.code != "sheet-chosen"]
    headings, cells = tables[0].headings, tables[0].cells.frame
    if (unused := cells.drop(headings.values()).columns) and not headings.keys() & _OF_A_PLAN:
        notes.append(note("override-columns-unused", f"Overrides: not used: {listed(unused)}."))
    return [frame for frame in frames if len(frame)], notes


def _overrides_in(table: TypedTable, has_fractions: bool) -> pl.DataFrame:
    title, headings = table.cells.title, table.headings
    is_from_plan = bool(headings.keys() & _OF_A_PLAN)
    if not is_from_plan and not headings.keys() & {*_KINDS, "value", "until", "order_up_to"}:
        raise InputError(f"{title} has only {listed(table.cells.frame.columns)}. {_FORM}.")
    rows = _with_kinds_as_columns(table, is_from_plan)
    if is_from_plan:  # Most of a sheet's rows are left as they were written.
        rows = rows.filter(
            pl.any_horizontal(pl.col(*_KINDS, "period", "until", "fault").is_not_null())
        )
    _refuse(rows.select(pl.coalesce("fault", *_faults(has_fractions))).to_series())

    shared = ["unique_id", "period", "reason", "until", "place"]
    given = rows.select(*shared, *_KINDS).unpivot(_KINDS, index=shared, variable_name="kind")
    given = given.drop_nulls("value")
    given = given.with_columns(pl.when(kind="extra_demand").then("period"))
    ends = rows.filter(pl.all_horizontal(pl.col(_KINDS).is_null())).select(shared)
    frame = pl.concat([given, ends], how="diagonal")
    frame = frame.unique(pl.exclude("place"), keep="first", maintain_order=True)
    _refuse(_contradictions(frame))
    return frame


def _with_kinds_as_columns(table: TypedTable, is_from_plan: bool) -> pl.DataFrame:
    """Also where a row names its kind, or where a plan's level or order was typed over."""
    words = word_lists("overrides")
    kinds = {key(word): kind for kind in _KINDS for word in words[f"columns.{kind}"]}
    rows = table.frame.with_columns(
        place=pl.concat_str(pl.lit(f"{table.cells.title}, row "), "row"),
        named=mapped(table.frame["kind"], lambda text: kinds.get(key(text)), pl.String),
    )
    is_editable = "planned_level" in table.headings or not is_from_plan
    level, quantity = pl.col("order_up_to"), pl.col("order_quantity")
    ordered_up_to = (pl.col("inventory_position") + quantity).clip(0)
    typed = pl.coalesce(
        pl.when(level.ne_missing(pl.col("planned_level")) & is_editable).then(level),
        pl.when(quantity != pl.col("planned_quantity")).then(ordered_up_to),
    )
    is_unnamed = pl.col("value").is_not_null() & pl.col("named").is_null()
    rows = rows.with_columns(
        fault=pl.coalesce(
            "fault",
            _fault(typed < 0, "its order_up_to is below 0"),
            _fault(is_unnamed, f"its value needs a kind, which is one of {', '.join(_KINDS)}"),
        ),
        fixed_level=pl.coalesce("fixed_level", typed),
    )
    return rows.with_columns(pl.coalesce(k, pl.when(named=k).then("value")) for k in _KINDS)


def _faults(has_fractions: bool) -> Iterator[pl.Expr]:
    has_extra, has_period = pl.col("extra_demand").is_not_null(), pl.col("period").is_not_null()
    is_fraction = pl.any_horizontal(pl.col(*_LEVELS, "extra_demand") % 1 > 0)
    yield _fault(
        pl.all_horizontal(pl.col(*_KINDS, "until").is_null()), f"it has no override. {_FORM}"
    )
    yield _fault(has_extra & ~has_period, "extra demand needs its date, under period")
    yield _fault(has_period & ~has_extra, "only extra demand has a period. An end goes under until")
    yield _fault(is_fraction & (not has_fractions), "a quantity is not whole (--fractional keep)")
    yield _fault(
        pl.col("factor") > _HIGHEST_FACTOR,
        f"a factor is at most {_HIGHEST_FACTOR}. For 20% more demand, it is 1.2",
    )


def _contradictions(frame: pl.DataFrame) -> pl.Series:
    """Extra demands add up. Any other override stands once for an item."""
    kind, value, item = pl.col("kind"), pl.col("value"), "unique_id"
    others = pl.col("place").str.extract(r"(\d+)$").unique(maintain_order=True).str.join(" and ")
    rows = pl.concat_str(pl.lit(" (rows "), others.over(item), pl.lit("). Keep one"))
    is_repeated = (pl.len().over(item, kind) > 1) & kind.ne_missing("extra_demand")
    is_bounded = (kind == "fixed_level") & kind.is_in(["floor", "cap"]).any().over(item)
    is_crossed = (kind == "floor") & (value > value.filter(kind == "cap").min().over(item))
    found = pl.coalesce(
        _fault(is_repeated, "the item has two overrides of one kind"),
        _fault(is_bounded, "the item has both a fixed level and a floor or cap"),
        _fault(is_crossed, "the item's floor is above its cap"),
    )
    return frame.select(found + rows).to_series()


def _fault(is_faulty: pl.Expr, reason: str) -> pl.Expr:
    return pl.when(is_faulty).then(pl.col("place") + f": {reason}")


def _refuse(faults: pl.Series) -> None:
    if found := faults.drop_nulls().to_list():
        more = len(found) - _FAULTS_SHOWN
        rest = f" And {counted(more, 'more row')}." if more > 0 else ""
        raise InputError(
            f"{'. '.join(found[:_FAULTS_SHOWN])}.{rest} Correct the overrides and run again. "
            "Nothing was changed."
        )
