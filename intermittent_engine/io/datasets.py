"""The catalogues that `dataset:NAME` stands for, and the synthetic sample."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, offsets_of
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.io.limits import MAX_CELLS_ON_DISK, MAX_PERIODS
from intermittent_engine.io.saving import write_frames

FOLDER_VARIABLE = "INTERMITTENT_ENGINE_DATA"
# Hyndman, Koehler, Ord & Snyder (2008), from the R package expsmooth (GPL-3).
CARPARTS_URL = (
    "https://raw.githubusercontent.com/robjhyndman/expsmooth/"
    "8a651b1a7091b5a2d2232b59a3318d56ba39c359/data/carparts.rda"
)
CARPARTS_SHA256 = "81f1d1f1785278e376651ff447b6b0e0a2cf763373f01d61fe04fad0b7f20b0c"
_TIMEOUT_SECONDS = 20
KINDS = {"slow": 0.45, "lumpy": 0.2, "declining": 0.25, "new": 0.1}  # With their shares.
_LAST_YEAR = 2024
_MOST_MONTHS = 2400  # Beyond this the periods are numbered, as dates would be of no use.
_CHUNK_CELLS = 1_000_000
_PERSISTENCE, _SHOCK = 0.92, 0.22  # Of the autoregression in each part's log rate.


def resolve_dataset(data: object, notes: Notes) -> object:
    """The file or frame of a `dataset:NAME`. Any other data is returned as it is."""
    if not (isinstance(data, str | Path) and str(data).startswith("dataset:")):
        return data
    if str(data) == "dataset:sample":
        notes.say(note("synthetic-data", "The sample catalogue is synthetic."))
        return _sample()
    if str(data) == "dataset:carparts":
        return _carparts()
    raise unknown_name("data set", str(data), ["dataset:sample", "dataset:carparts"])


def _sample() -> Path:
    package = Path(__file__).parent.parent
    # A wheel carries the file inside the package, and a checkout beside it.
    return (package if (package / "data").is_dir() else package.parent) / "data" / "sample.parquet"


def _carparts() -> Path | pl.DataFrame:
    if folder := os.environ.get(FOLDER_VARIABLE):
        if (path := Path(folder).expanduser() / "carparts.parquet").is_file():
            return path
        if (path := path.with_suffix(".rda")).is_file():
            return _from_rda(path)
    from platformdirs import user_cache_path

    cached = user_cache_path("intermittent-engine") / "carparts.parquet"
    if cached.is_file():
        return cached
    frame = _from_rda(_download(cached.parent))
    with suppress(OSError):  # The copy only saves time.
        write_frames([frame], cached)
    return frame


def _download(cache: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel("ERROR")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(
            pooch.retrieve(CARPARTS_URL, CARPARTS_SHA256, "carparts.rda", cache, None, downloader)
        )
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"Could not download the car parts ({cause}). Save {CARPARTS_URL} as "
            f"{cache / 'carparts.rda'}, or put it in any folder and set {FOLDER_VARIABLE} to that."
        ) from None


def _from_rda(path: Path) -> pl.DataFrame:
    """The file holds one monthly time series matrix, with a column a part."""
    import rdata

    with_attributes = {"mts": lambda matrix, attributes: (np.asarray(matrix), attributes)}
    try:
        with warnings.catch_warnings(action="ignore"):  # It declares no encoding.
            matrix, attributes = rdata.read_rda(path, constructor_dict=with_attributes)["carparts"]
    except Exception:  # rdata meets a damaged file with errors of any type.
        raise InputError(
            f"{path} is not the car parts data. Replace it by {CARPARTS_URL}."
        ) from None
    periods, parts = matrix.shape
    year, month = divmod(round(12 * attributes["tsp"][0]), 12)
    calendar = Calendar("month", date(year, month + 1, 1), periods)
    return pl.DataFrame(
        {
            "unique_id": np.repeat(attributes["dimnames"][1], periods),
            "ds": calendar.labels(np.tile(np.arange(periods), parts)),
            "y": pl.Series(matrix.T.ravel(), nan_to_null=True).cast(pl.Int64),
        }
    )


def write_sample(path: Path, series: int, periods: int, seed: int = 0) -> None:
    """Write the long table `unique_id, ds, y`, a chunk at a time."""
    if min(series, periods) < 1 or periods > MAX_PERIODS or series * periods > MAX_CELLS_ON_DISK:
        raise InputError(
            f"Give --series and --periods of 1 or more, within the limits of {MAX_PERIODS:,} "
            f"periods and {MAX_CELLS_ON_DISK:,} values."
        )
    write_frames((chunk.to_frame() for chunk in synthetic_chunks(series, periods, seed)), path)


def synthetic_chunks(series: int, periods: int, seed: int = 0) -> Iterator[Catalogue]:
    """The parts, with a kind, a unit cost, a lead time and a stock on hand as attributes."""
    size = max(_CHUNK_CELLS // periods, 1)
    for start in range(0, series, size):
        # This generator's streams, unlike its successor's, are fixed for all versions of NumPy.
        random = np.random.RandomState(np.random.MT19937([seed % 2**64, start]))
        numbers = pl.int_range(start + 1, min(start + size, series) + 1, eager=True)
        ids = "SYN-" + numbers.cast(pl.String).str.zfill(len(str(series)))
        yield _parts(ids.alias("unique_id"), periods, random)


def _parts(ids: pl.Series, periods: int, random: np.random.RandomState) -> Catalogue:
    parts = len(ids)
    kind = random.choice(list(KINDS), parts, p=list(KINDS.values()))
    orders = random.poisson(_order_rates(kind, periods, random))
    # An order is for one unit and a geometric number more.
    extra = np.where(
        kind == "lumpy", random.lognormal(1.3, 0.6, parts), random.gamma(2, 0.2, parts)
    )
    demand, ordered = orders.astype(np.float64), np.nonzero(orders)
    demand[ordered] += random.negative_binomial(orders[ordered], 1 / (1 + extra[ordered[0]]))
    first = np.where(kind == "new", (random.uniform(0.25, 0.75, parts) * periods).astype(int), 0)
    lengths = periods - first
    values = demand[np.arange(periods) >= first[:, None]]
    attributes = _attributes(demand.sum(axis=1) / lengths, random).with_columns(kind=kind)
    return Catalogue(ids, _calendar(periods), values, offsets_of(lengths), attributes)


def _order_rates(kind: np.ndarray, periods: int, random: np.random.RandomState) -> Floats:
    """Orders a period: a level that wanders, and that falls away for a declining part."""
    parts = len(kind)
    wander = random.normal(0, _SHOCK, (periods, parts))
    wander[0] /= np.sqrt(1 - _PERSISTENCE**2)
    for period in range(1, periods):
        wander[period] += _PERSISTENCE * wander[period - 1]
    level = random.normal(-1.1, 0.7, parts) + 1.2 * (kind == "declining") - 0.4 * (kind == "lumpy")
    fall = np.where(kind == "declining", random.uniform(1.5, 3.5, parts), 0.0)
    return np.asarray(np.exp(level + wander - np.outer(np.linspace(0, 1, periods), fall)).T)


def _attributes(mean_demand: Floats, random: np.random.RandomState) -> pl.DataFrame:
    parts = len(mean_demand)
    lead_time: Ints = 1 + random.poisson(1.5, parts)
    return pl.DataFrame(
        {
            "unit_cost": (0.5 + random.lognormal(3.0, 1.1, parts)).round(2),
            "lead_time": lead_time,
            "on_hand": random.poisson(1.5 * mean_demand * lead_time),
        }
    )


def _calendar(periods: int) -> Calendar:
    if periods > _MOST_MONTHS:
        return Calendar("period", 1, periods)
    year, month = divmod(12 * (_LAST_YEAR + 1) - periods, 12)
    return Calendar("month", date(year, month + 1, 1), periods)
