"""The `fits` table, which several jobs write."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.models.base import OK, Estimates, repeated

_USUAL_PARAMETERS = (
    *("level", "alpha", "phi", "long_run_mean", "b"),
    *("probability", "long_run_probability", "discount"),
)
_MEANS = {"level", "long_run_mean"}  # These are given in an item's own units.
_COLUMNS = ("unique_id", "model", "status", "loglik", "aic", "bic", *_USUAL_PARAMETERS)


def fits_frame(
    ids: pl.Series, model: str, estimates: Estimates, counts_per_unit: Floats | None = None
) -> pl.DataFrame:
    """A row for each series, with null where a value does not apply."""
    names, stand_ins = repeated(model, len(ids)), estimates.fitted_model
    fitted = names if stand_ins is None else stand_ins.zip_with(stand_ins.is_not_null(), names)
    parameters = dict(estimates.parameters)
    if counts_per_unit is not None:
        parameters |= {
            name: parameters[name] / counts_per_unit for name in _MEANS & set(parameters)
        }
    criteria = {"loglik": estimates.loglik, "aic": estimates.aic, "bic": estimates.bic}
    columns = {
        **dict.fromkeys(_USUAL_PARAMETERS, pl.Series(dtype=pl.Float64).clear(len(ids))),
        **{"unique_id": ids, "model": names, "status": estimates.status, "fitted_model": fitted},
        **{
            name: pl.Series(np.asarray(values, np.float64), nan_to_null=True)
            for name, values in (criteria | parameters).items()
        },
    }
    return pl.DataFrame({name: columns[name] for name in _ordered(columns)})


def fits_table(parts: pl.LazyFrame) -> pl.LazyFrame:
    """With its columns in order, whichever chunk had them. In order already, it is not copied."""
    present = parts.collect_schema().names()
    return parts if present == _ordered(present) else parts.select(_ordered(present))


def _ordered(names: Iterable[str]) -> list[str]:
    """The usual columns first, then the others by name."""
    return [*_COLUMNS, *sorted(set(names) - set(_COLUMNS))]


def status_notes(fits: pl.LazyFrame) -> list[Diagnostic]:
    """A note for each status but "ok", with the series and models that it concerns."""
    counts = (
        fits.filter(pl.col("status") != OK)
        .group_by("status")
        .agg(pl.col("unique_id").n_unique(), pl.col("model").unique())
        .sort("status")
        .collect(engine="streaming")
    )
    notes = []
    for status, series, models in counts.iter_rows():
        under = models[0] if len(models) == 1 else f"one or more of {len(models)} models"
        code = "model-fell-back" if status.startswith("fell back") else "fit-adjusted"
        notes.append(note(code, f"{series:,} series under {under}: {status}."))
    return notes
