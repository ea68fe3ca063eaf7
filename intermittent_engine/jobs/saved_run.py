"""Open the folder of an earlier run, of any release and in any format, as a result."""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import cache, partial
from importlib import import_module
from itertools import count, takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.writers import unguarded
from intermittent_engine.jobs.model_set import PARAMETERS_FILE
from intermittent_engine.jobs.options.registry import JOBS, config_type
from intermittent_engine.jobs.options.validation import validated
from intermittent_engine.jobs.output.record import FORMAT_VERSION, RECORD_FILE
from intermittent_engine.jobs.result import Result

_LARGE_BYTES = 32 * 2**20  # A larger table stays on disk until it is used.
_ALWAYS_TEXT = ("unique_id", "model", "description", "note", "review", "remark", "status")
_CURE = "Give the --out folder of a finished run."

AnyFrame = pl.DataFrame | pl.LazyFrame


def load_run(folder: str | PathLike[str]) -> Result[Any]:
    """The result that a job saved in this folder, with each table that is a file or a sheet.

    Tables are read when they are first used. `diagnostics` has the rows about the whole run.
    """
    path = Path(folder).expanduser()
    record = _json_object(path / RECORD_FILE)
    if record.get("format_version") != FORMAT_VERSION or record.get("job") not in JOBS:
        raise InputError(f"{path / RECORD_FILE} is not of this or an earlier release. {_CURE}")
    try:
        return _result(path, record)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path / RECORD_FILE} is damaged ({error!r}). Run it again.") from None


def _result(folder: Path, record: Mapping[str, Any]) -> Result[Any]:
    job, settings = record["job"], dict(record["config"])
    data = settings.pop("data")
    kind = getattr(import_module(f"{__package__}.{job}"), f"{job.title()}Result")
    has_parameters = PARAMETERS_FILE in record["files"] and (folder / PARAMETERS_FILE).is_file()
    parameters = _json_object(folder / PARAMETERS_FILE) if has_parameters else None
    said = record.get("diagnostics", ())
    notes = [Diagnostic(each["code"], each["severity"], each["message"]) for each in said]
    return kind(
        validated(config_type(job), settings),
        tuple(notes or map(Diagnostic.of, record["notes"])),
        record["input"]["series"],
        _calendar(record, parameters),
        _Tables(folder, kind, record),
        parameters,
        None if data.startswith("<") else data,  # A frame is recorded by its type.
    )


def _json_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {_CURE}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} was not written by the engine. {_CURE}")
    return content


def _calendar(record: Mapping[str, Any], parameters: Mapping[str, Any] | None) -> Calendar:
    """Where a run did not record its dates and they cannot be told, periods count from 1."""
    described = record["input"]
    if stored := described.get("calendar"):
        lists = {name: tuple(value) for name, value in stored.items() if isinstance(value, list)}
        return Calendar(**stored | lists | {"first": _label(stored["first"])})
    frequency, periods = described["frequency"], described["periods"]
    learnt_from_all = record["job"] in ("forecast", "plan") and not record["config"]["parameters"]
    if not (learnt_from_all and parameters and parameters.get("learnt_until")):
        return Calendar(frequency, 1, periods)
    last = _label(parameters["learnt_until"])
    month_end = isinstance(last, date) and date.fromordinal(last.toordinal() + 1).day == 1
    month_end &= frequency in ("month", "quarter", "year")
    first = Calendar(frequency, last, 1, month_end).labels(np.array([1 - periods])).item()
    return Calendar(frequency, first, periods, month_end)


def _label(stored: str | int) -> date | int:
    return date.fromisoformat(stored) if isinstance(stored, str) else stored


class _Tables(Mapping[str, AnyFrame]):
    """Each table from the most exact of its files: Parquet, else CSV, else a workbook."""

    def __init__(self, folder: Path, kind: type[Result[Any]], record: Mapping[str, Any]) -> None:
        written = set(record["files"])
        self._types: Mapping[str, Mapping[str, str]] = record.get("columns", {})
        self._readers: dict[str, Callable[[], AnyFrame]] = {}
        sheets: dict[str, Path] = {}
        for name, table in kind.declared_tables().items():
            names = (f"{name}.parquet", f"{name}.csv", f"{name}.xlsx")
            if files := [folder / each for each in names if each in written]:
                self._readers[name] = cache(partial(self._read, files[0], name))
            if f"{name}.xlsx" in written:
                # A run that records no columns is of a release whose only further sheet was review.
                own = (each for each in table.sheets if each in (self._types or {"review"}))
                sheets |= dict.fromkeys(own, folder / f"{name}.xlsx")
        for name, workbook in sheets.items():
            if name not in self._readers:
                self._readers[name] = cache(partial(self._read, workbook, name))

    def __getitem__(self, name: str) -> AnyFrame:
        return self._readers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def _read(self, path: Path, name: str) -> AnyFrame:
        try:
            if path.is_dir():
                return pl.scan_parquet(sorted(path.glob("*.parquet")), glob=False)
            if path.suffix == ".parquet":
                table = pl.scan_parquet(path, glob=False)
                return table if path.stat().st_size > _LARGE_BYTES else table.collect()
            if path.suffix == ".csv":
                texts = pl.read_csv(path, infer_schema=False, glob=False)
                texts = texts.with_columns(unguarded(pl.all()))
            else:
                texts = _sheet_texts(path, name)
        except (OSError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"Cannot read {name} from {path}: {error}. Run it again.") from None
        types = self._types.get(name, {})
        return pl.DataFrame(_typed(column, types.get(column.name)) for column in texts)


def _sheet_texts(path: Path, name: str) -> pl.DataFrame:
    """A long table goes on in the sheets "NAME 2", "NAME 3" and so on."""
    import fastexcel

    try:
        book = fastexcel.read_excel(path)
        further = takewhile(book.sheet_names.__contains__, (f"{name} {n}" for n in count(2)))
        sheets = [book.load_sheet(each, dtypes="string").to_polars() for each in (name, *further)]
    except fastexcel.FastExcelError as error:
        raise ValueError(str(error).partition("\n")[0]) from None
    return pl.concat(sheets)


def _typed(texts: pl.Series, recorded: str | None) -> pl.Series:
    """In its recorded type, else in the narrowest that holds every cell. Codes stay text."""
    if recorded is None and (texts.name in _ALWAYS_TEXT or texts.str.contains(r"^0\d").any()):
        return texts
    flags = {"true": True, "false": False}
    readings = {
        "Int64": lambda: texts.str.strip_suffix(".0").cast(pl.Int64, strict=False),
        "Float64": lambda: texts.cast(pl.Float64, strict=False),
        "Date": lambda: texts.str.strip_suffix(" 00:00:00").str.to_date("%Y-%m-%d", strict=False),
        "Boolean": lambda: texts.replace_strict(flags, default=None, return_dtype=pl.Boolean),
    }
    for dtype, read in readings.items():
        if recorded is None or recorded.strip("U0123456789") == dtype.strip("0123456789"):
            typed = read()  # type: ignore[no-untyped-call]
            if typed.null_count() == texts.null_count():
                return typed.cast(getattr(pl, recorded or dtype))
    return texts
