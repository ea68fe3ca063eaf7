"""Tables that arrive with names and types: polars, pandas and Arrow."""

import json
import sys
from typing import Any

import polars as pl

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.formats.header import unique_names

# The names of pandas' frequencies, as in W-SUN and Q-MAR.
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_STEPS = {"W": "d", "B": "d", "min": "m", "T": "m", "L": "ms", "U": "us", "N": "ns"}
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_YEAR_ENDS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def is_frame(data: object) -> bool:
    return isinstance(data, pl.LazyFrame) or _is_pandas(data) or hasattr(data, "__arrow_c_stream__")


def _is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")  # Whoever holds a pandas table has imported pandas.
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def to_polars(data: Any) -> pl.DataFrame:
    if not is_frame(data):
        raise InputError(
            f"Cannot read a {type(data).__name__}. Give a path, or a polars, pandas or Arrow table."
        )
    if isinstance(data, pl.LazyFrame):
        return plain(data.collect())
    if _is_pandas(data):
        pandas = sys.modules["pandas"]
        return plain(_from_pandas(pandas.DataFrame(data), pandas))
    return plain(data if isinstance(data, pl.DataFrame) else pl.DataFrame(data))


def plain(frame: pl.DataFrame) -> pl.DataFrame:
    """Reduce the types to numbers, text, truth values and dates; drop lists and the like."""
    columns = [_plain_column(column) for column in frame]
    return pl.DataFrame([column for column in columns if column is not None])


def _plain_column(column: pl.Series) -> pl.Series | None:
    dtype = column.dtype
    if isinstance(dtype, pl.Extension):
        return _plain_column(_from_extension(column, dtype))
    if dtype in (pl.Categorical, pl.Enum, pl.Time, pl.Null):
        return column.cast(pl.String)
    if dtype == pl.Binary:
        return column.bin.encode("hex") if _is_opaque(column) else column.cast(pl.String)
    if dtype == pl.Object:
        return pl.Series(column.name, [None if c is None else str(c) for c in column], pl.String)
    if dtype == pl.Duration:
        return (column.dt.total_seconds() / 86_400).cast(pl.String) + " days"
    if dtype.is_float():
        return column.fill_nan(None)
    return None if dtype.is_nested() else column


def _is_opaque(column: pl.Series) -> bool:
    try:
        column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return True
    return False


def _from_extension(column: pl.Series, dtype: pl.Extension) -> pl.Series:
    """A pandas period, which Arrow holds as a count from 1970, becomes the time it starts."""
    count = column.ext.storage()
    if dtype.ext_name() != "pandas.period":
        return count
    frequency = json.loads(dtype.ext_metadata() or "{}").get("freq", "")
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    if unit == "W":
        count = 7 * count + _WEEK_ENDS.index(end or "SUN") - 10
    elif unit == "B":  # Working days.
        count = (count + 3) // 5 * 7 + (count + 3) % 5 - 3
    elif unit in _MONTHS_IN:
        count = _MONTHS_IN[unit] * count + _YEAR_ENDS.index(end or "DEC") - 11
    step = "mo" if unit in _MONTHS_IN else _STEPS.get(unit, unit.lower())
    epoch = pl.date(1970, 1, 1) if step in ("mo", "d") else pl.datetime(1970, 1, 1)
    return pl.select(epoch.dt.offset_by(pl.format("{}" + step, count)).alias(column.name))[:, 0]


def _from_pandas(frame: Any, pandas: Any) -> pl.DataFrame:
    index, headings = frame.index, frame.columns
    columns = [frame.iloc[:, position] for position in range(len(headings))]
    levels = [headings.get_level_values(level) for level in range(headings.nlevels)]
    levels = [level for level in levels if level.nunique() > 1] or levels[-1:]
    levels = [level.start_time if hasattr(level, "start_time") else level for level in levels]
    names = [" ".join(map(str, parts)).strip() for parts in zip(*levels, strict=True)]
    if not index.equals(pandas.RangeIndex(len(index))) or index.name:
        for level, name in reversed(list(enumerate(index.names))):
            if str(name) not in names:
                columns.insert(0, pandas.Series(index.get_level_values(level)))
                names.insert(0, f"level_{level}" if name is None else str(name))
    named = zip(columns, unique_names(names), strict=True)
    return pl.DataFrame([_pandas_column(column, pandas).alias(name) for column, name in named])


def _pandas_column(column: Any, pandas: Any) -> pl.Series:
    import pyarrow

    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pandas.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pandas.CategoricalDtype):
        categories = _pandas_column(pandas.Series(column.cat.categories), pandas)
        return categories.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None))
    try:
        return pl.Series(pyarrow.array(column, from_pandas=True))
    except (pyarrow.ArrowException, OverflowError):  # Cells of mixed types.
        return pl.Series(pyarrow.array(column.astype("string"), from_pandas=True))
