"""Read external forecasts, in any of their layouts, as rows of one form."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.formats.table import Table
from intermittent_engine.io.inputs import side_tables, usable_tables
from intermittent_engine.io.layout.columns import Columns
from intermittent_engine.io.layout.records import joined_id
from intermittent_engine.io.numbers import Style, read_numbers
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.labels import are_periods
from intermittent_engine.io.periods.timeline import periods_of_labels
from intermittent_engine.io.schema import Column, Schema
from intermittent_engine.io.words import word_lists

Kind = Literal["mean", "quantiles", "probabilities", "paths"]
RUN_TABLES = ("forecast", "lead_time", "probabilities", "lead_time_probabilities", "sample_paths")
_FRAME = "The table of forecasts"
_OWN_COLUMNS = ["mean", "p_zero"], ["demand", "probability"], ["path", "y"]  # After the keys.
_RUN_RECORD = "run.json"
_RUN_FORMATS = ("parquet", "csv", "xlsx")
_SCHEMA = Schema("forecasts", tuple(map(Column, ("cutoff", "model", "p_zero", "path", "quantile"))))

_MODEL = r"(?:(?P<model>.+)[-_ ])?"
_NUMBER = r"[-_ ]?(?P<number>\d*\.?\d+)%?"
_INTERVAL = re.compile(rf"{_MODEL}(?P<side>lo|hi|lower|upper){_NUMBER}", re.IGNORECASE)
_QUANTILE = re.compile(rf"{_MODEL}(?:q|p|ql|quantile){_NUMBER}", re.IGNORECASE)
_MEDIAN = re.compile(r"(?:(?P<model>.+)-)?median", re.IGNORECASE)
_BARE_LEVEL = re.compile(r"0?\.\d+")
_DIGITS = 12  # Levels that agree to this many are one.


class Heading(NamedTuple):
    model: str | None  # None where the table, or its `model` column, names it.
    level: float | None  # None for a mean, or for whatever the table's other columns say it is.


def rounded_level(level: float) -> float:
    return round(level, _DIGITS)


def is_measure(name: str) -> bool:
    """Whether the heading alone shows that a column holds forecasts."""
    return _heading(name, percent=True).model != name


def read_headings(names: Sequence[str], always_percent: bool) -> dict[str, Heading]:
    """q90 is the level 0.9. So is q0.9, if no such heading of the table has a number above 1."""
    numbers = [float(match["number"]) for name in names if (match := _QUANTILE.fullmatch(name))]
    percent = always_percent or max(numbers, default=0) >= 1
    headings = {name: _heading(name, percent) for name in names}
    models = {heading.model for heading in headings.values()}
    named = [heading for heading in headings.values() if heading.model]
    if None in models and len(named) == 1 and Heading(None, None) not in headings.values():
        # As in `forecast, q10, q90`: the quantiles go with the only mean.
        return {name: each._replace(model=named[0].model) for name, each in headings.items()}
    return headings


def _heading(name: str, percent: bool) -> Heading:
    model, level = None, 0.0
    if name.lower() == "mean":
        return Heading(None, None)
    if match := _INTERVAL.fullmatch(name):
        half_width = float(match["number"]) / 200
        is_lower = match["side"].lower().startswith("lo")
        model, level = match["model"], 0.5 - half_width if is_lower else 0.5 + half_width
    elif match := _QUANTILE.fullmatch(name):
        model, level = match["model"], float(match["number"]) / (100 if percent else 1)
    elif match := _MEDIAN.fullmatch(name):
        model, level = match["model"], 0.5
    elif _BARE_LEVEL.fullmatch(name):
        level = float(name)
    return Heading(model, rounded_level(level)) if 0 < level < 1 else Heading(name, None)


@dataclass(frozen=True)
class Roles:
    ids: tuple[str, ...]
    time: str | None  # None for totals over the horizon, or where the periods run `across`.
    across: tuple[str, ...]
    cutoff: str | None
    model: str | None
    key: tuple[str, Kind] | None  # A column of paths, counts or levels, with what they make.
    values: dict[str, Heading]
    unused: tuple[str, ...]

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> Self:
        if table.frame.is_empty():
            raise InputError(f"{table.title} has no rows of forecasts. Give a table with some.")
        columns = Columns(table, options)
        found = _SCHEMA.match(table.frame)
        if "path" in found:  # A path is the key, and a column of levels beside it is not.
            found.pop("quantile", None)
        columns.claim(list(found.values()))
        cutoff, model, is_ours = found.get("cutoff"), found.get("model"), "p_zero" in found
        key, measures = _key_column(columns, found)
        columns.claim([name for name in _id_parts(table.frame.columns) if name in columns.free])
        ids = _id_columns(columns, options)
        time = _take(columns, "ds", *options.time_col[:1])
        named = vocabulary.best_named(columns.free, vocabulary.SURE_TIME_NAMES)
        if not time and len(named) == 1:
            time = None if columns.year(ids) else _take(columns, *named)
        across = () if time else columns.claim(_period_columns(columns, options))
        measures += columns.claim([name for name in columns.free if is_measure(name)])
        time = time or (None if across else _time_column(columns, ids))
        if not (time or across or measures):
            raise columns.refusal("period", "it the name ds")
        if time:
            measures = _with_models(measures, columns, options)
        if not (measures or across):
            raise InputError(
                f"{table.title} has no column of forecasts among {listed(table.frame.columns, 10)}."
                " Add one of numbers, named after its model."
            )
        values = read_headings(measures, always_percent=is_ours)
        if measures in (["y"], ["probability"]):
            values = {measures[0]: Heading(None, None)}
        unused = tuple(
            name for name in columns.free if name != "y" and not vocabulary.is_unnamed(name)
        )
        return cls(ids, time, across, cutoff, model, key, {} if across else values, unused)


def _id_parts(names: Sequence[str]) -> list[str]:
    """The columns that the ids were joined from, at the end of one of the engine's own tables."""
    start = [name for name in names[:5] if name != "ds"][:4]
    if start[:2] != ["unique_id", "model"] or start[2:] not in _OWN_COLUMNS:
        return []
    return [name for name in names[names.index(start[3]) + 1 :] if not is_measure(name)]


def _take(columns: Columns, *usual: str) -> str | None:
    found = vocabulary.find_column(columns.free, usual)
    return columns.claim([found])[0] if found else None


def _key_column(
    columns: Columns, found: dict[str, str]
) -> tuple[tuple[str, Kind] | None, list[str]]:
    """With the column of values that goes with it, where that is certain."""
    if path := found.get("path"):
        return (path, "paths"), []
    if level := found.get("quantile"):
        return (level, "quantiles"), []
    if {"demand", "probability"} <= set(columns.free):
        columns.claim(["demand", "probability"])
        return ("demand", "probabilities"), ["probability"]
    return None, []


def _id_columns(columns: Columns, options: ReadOptions) -> tuple[str, ...]:
    if found := columns.shared_id(options.id_col) or columns.named_id() or columns.guessed_id():
        return found
    raise columns.refusal("item", "it the name unique_id")


def _period_columns(columns: Columns, options: ReadOptions) -> list[str]:
    names = [name for name in columns.free if not is_measure(name)]
    names = [name for name in names if not vocabulary.is_unnamed(name)]
    headings = pl.Series(names, dtype=pl.String)
    return headings.filter(are_periods(headings, options.date_format)).to_list() if names else []


def _time_column(columns: Columns, ids: tuple[str, ...]) -> str | None:
    candidates = [name for each in columns.time_candidates(ids) for name in each]
    if not candidates:
        return None
    return columns.claim([columns.choose(candidates, "period", "one column the name ds")])[0]


def _with_models(measures: list[str], columns: Columns, options: ReadOptions) -> list[str]:
    """Any other column of numbers holds a model's forecasts. All come in the table's order.

    One that is named as demand holds what happened, unless there is nothing else.
    """
    words = word_lists("forecasts")
    others = {vocabulary.key(name) for name in (*words["counters"], *options.covariates)}
    numeric = [
        name for name in columns.of_kind("number", "blank") if not vocabulary.is_unnamed(name)
    ]
    models = [name for name in numeric if vocabulary.key(name) not in others]
    actual = vocabulary.find_column(models, [options.target_col or "y", *words["actuals"]])
    if actual and (measures or len(models) > 1):
        models.remove(actual)
    columns.claim(models)
    return [name for name in columns.probe.columns if name in (*measures, *models)]


class ForecastRows(NamedTuple):
    """One model's means, quantiles, probabilities or paths, from one table.

    The rows have `id` as text, `key` (the level, count or path; 0 for a mean) and `value`. They
    have `period` unless they are totals, and `cutoff`, the number of periods seen, if one is given.
    """

    model: str
    kind: Kind
    rows: pl.DataFrame
    title: str
    is_total: bool

    @property
    def span(self) -> tuple[int, int]:
        """Its first period and its last."""
        return self.rows.select(first=pl.min("period"), last=pl.max("period")).row(0)

    @property
    def cutoffs(self) -> list[int]:
        return self.rows["cutoff"].unique().sort().to_list() if "cutoff" in self.rows else []


@dataclass(frozen=True)
class ForecastTable:
    table: Table
    roles: Roles
    calendar: Calendar
    options: ReadOptions

    def forecasts(self, default_model: str) -> Iterator[ForecastRows]:
        roles, places = self.roles, self._places()
        is_total = not (roles.time or roles.across)
        pieces: dict[tuple[str | None, Kind], list[pl.DataFrame]] = {}
        for model, kind, piece in self._across(places) if roles.across else self._down(places):
            pieces.setdefault((model, kind), []).append(piece)
        if roles.model and len({model for model, _ in pieces}) > 1:
            raise InputError(
                f"{self.table.title} has a column of models, and forecasts in several columns: "
                f"{listed(list(roles.values))}. Keep one of them, or drop the column of models."
            )
        stated: dict[str, bool] = {}
        for (model, kind), frames in pieces.items():
            rows = pl.concat(frames)
            named = rows if roles.model else rows.with_columns(model=pl.lit(model or default_model))
            for (name,), own in named.group_by("model", maintain_order=True):
                known = own.drop("model").drop_nulls("value")
                stated[name] = stated.get(name) or not known.is_empty()
                if not known.is_empty():
                    yield ForecastRows(name, kind, known, self.table.title, is_total)
        if blank := [name for name in stated if not stated[name]]:
            self.table.notes.say(
                warning("forecasts-blank", f"Left out {listed(blank)}, with only blank forecasts.")
            )

    def _places(self) -> pl.DataFrame:
        """The item, model, cutoff and period of each row, as far as it has them."""
        roles, frame = self.roles, self.table.frame
        ids = frame.select(joined_id(roles.ids)).to_series()
        texts = self._filled(ids.alias(roles.ids[0])).cast(pl.String)
        columns = {"id": texts.str.strip_suffix(".0") if ids.dtype.is_float() else texts}
        if roles.model:
            columns["model"] = self._filled(frame[roles.model]).cast(pl.String)
        if roles.cutoff:
            columns["cutoff"] = pl.Series(self._periods(frame[roles.cutoff]) + 1)
        if roles.time:
            columns["period"] = pl.Series(self._periods(frame[roles.time]))
        return pl.DataFrame(columns)

    def _down(self, places: pl.DataFrame) -> Iterator[tuple[str | None, Kind, pl.DataFrame]]:
        kind, key = self._key()
        for column, (model, level) in self.roles.values.items():
            values = places.with_columns(key=key, value=self._numbers(column))
            if level is None:
                yield model, kind, values
            else:
                yield model, "quantiles", values.with_columns(key=pl.lit(level))

    def _across(self, places: pl.DataFrame) -> Iterator[tuple[str | None, Kind, pl.DataFrame]]:
        (kind, key), headings = self._key(), self.roles.across
        periods = self._periods(pl.Series(headings), lambda _: f"{self.table.title}, the headings")
        for column, period in zip(headings, periods.tolist(), strict=True):
            dated = places.with_columns(period=pl.lit(period, pl.Int64))
            yield None, kind, dated.with_columns(key=key, value=self._numbers(column))

    def _key(self) -> tuple[Kind, pl.Series | pl.Expr]:
        if not self.roles.key:
            return "mean", pl.lit(0.0)
        column, kind = self.roles.key
        if kind == "paths":
            return kind, self._filled(self.table.frame[column]).rank("dense").cast(pl.Float64)
        numbers = self._filled(self._numbers(column))
        if kind == "probabilities":
            return kind, numbers
        scale = 100 if (numbers >= 1).any() else 1
        levels = {each: rounded_level(each / scale) for each in numbers.unique()}
        if wrong := [each for each, level in levels.items() if not 0 < level < 1]:
            raise InputError(f"{self.table.title}: a quantile's level cannot be {wrong[0]:g}.")
        return kind, numbers.replace_strict(levels)

    def _periods(self, labels: pl.Series, place: Callable[[int], str] | None = None) -> Ints:
        place = place or partial(self.table.place, column=labels.name)
        return periods_of_labels(labels, place, self.calendar, self.options, self.table.notes)

    def _numbers(self, name: str) -> pl.Series:
        table, column = self.table, self.table.frame[name]
        style = Style(self.options.decimal, table.usual_mark)
        plain = column.cast(pl.Float64, strict=False)  # Most files need no reading cell by cell.
        if plain.null_count() == column.null_count() and "comma" not in style:
            column = plain
        values, unreadable = read_numbers(
            column, style, lambda i: table.place(i, name), table.notes
        )
        if (wrong := unreadable | np.isinf(values)).any():
            index = int(np.argmax(wrong))
            raise InputError(
                f"{table.place(index, name)}: {column[index]!r} is not a finite number. Correct it "
                "or leave it blank."
            )
        return pl.Series(name, values, nan_to_null=True)

    def _filled(self, column: pl.Series) -> pl.Series:
        if column.has_nulls():
            place = self.table.place(int(column.is_null().arg_true()[0]), column.name)
            raise InputError(f"{place} is blank. Fill it in, or remove the row.")
        return column


def read_forecasts(
    data: object, unnamed: str, calendar: Calendar, options: ReadOptions, notes: Notes
) -> list[ForecastRows]:
    """A model that the table does not name takes the file's name, or for a frame `unnamed`."""
    if not isinstance(data, str | PathLike):
        return _read_table(data, unnamed, calendar, options, notes)
    path = Path(data).expanduser()
    files = _run_files(path) if (path / _RUN_RECORD).is_file() else [path]
    name = path.name.partition(".")[0].strip("*") or unnamed
    return [each for file in files for each in _read_table(file, name, calendar, options, notes)]


def _run_files(folder: Path) -> list[Path]:
    saved = ([folder / f"{name}.{end}" for end in _RUN_FORMATS] for name in RUN_TABLES)
    if files := [file for each in saved if (file := next(filter(Path.exists, each), None))]:
        return files
    raise without_forecasts(str(folder), [file.stem for file in folder.iterdir()])


def without_forecasts(run: str, tables: Container[str]) -> InputError:
    """The refusal of a run with these tables, which is not a forecast."""
    if "plan" in tables:
        return InputError(
            f"{run} holds a plan, which has stock levels and no forecast for each period. To see "
            "how its forecasts fared, give it to plan as --previous and read the table changes. To "
            "score its model here, leave out --forecasts and give it as --parameters, with a "
            "--horizon of the periods since that plan."
        )
    return InputError(f"{run} holds no forecasts. Give --forecasts the folder of a forecast run.")


def _read_table(
    data: object, model: str, calendar: Calendar, options: ReadOptions, notes: Notes
) -> list[ForecastRows]:
    tables = side_tables(data, options)
    if not isinstance(data, Path):
        tables = [replace(each, name=_FRAME) for each in tables if isinstance(each, Table)]
    found = usable_tables(tables, None, lambda table: Roles.of(table, options))
    if len(found) > 1:
        found = [each for each in found if "forecast" in str(each[0].sheet).lower()] or found
    table, roles = found[0]
    if len(found) > 1:
        raise InputError(
            f"{table.name} may have forecasts on the sheets {listed([t.sheet for t, _ in found])}. "
            "Put 'forecast' in the name of the right one alone."
        )
    if len(tables) > 1:
        table.notes.say(note("sheet-chosen", f"Read the sheet {table.sheet!r}."))
    if roles.unused:
        table.notes.say(note("columns-unused", f"Did not use the columns {listed(roles.unused)}."))
    forecasts = list(ForecastTable(table, roles, calendar, options).forecasts(model))
    if not forecasts:
        raise InputError(f"{table.title} has only blank forecasts. Fill them in.")
    for line in table.notes.lines():
        notes.say(line.worded(f"{table.title}: {line.message}"))
    return forecasts
