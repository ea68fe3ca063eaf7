"""Descriptive statistics of a catalogue: demand classes, moments and what `inspect` prints."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.calendar import Frequency
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.source import Source, catalogues_of

DEMAND_CLASSES = ("smooth", "erratic", "intermittent", "lumpy", "no demand")
INTERVAL_CUT = 1.32
VARIATION_CUT = 0.49
# As in Tables 1 and 2 of Syntetos, Babai & Gardner (2015).
QUANTITIES = ("Interval", "Size", "Per period")
PERCENTILES = {"minimum": 0, "25%": 25, "median": 50, "75%": 75, "maximum": 100}


def demand_classes(catalogue: Catalogue) -> pl.Series:
    squares = catalogue.sum_by_series(np.fmax(catalogue.values, 0.0) ** 2)
    sums = catalogue.observed_periods, catalogue.demand_periods, catalogue.total_demand
    return classes_of_sums(*sums, squares)


def classes_of_sums(periods: Floats, demands: Floats, total: Floats, squares: Floats) -> pl.Series:
    """Each series' class of Syntetos, Boylan & Croston (2005), as an Enum of DEMAND_CLASSES.

    The mean interval is observed periods over periods with demand. The variation is the sample
    variance of the positive demands over their squared mean, and 0 for a single demand.
    """
    squared_mean = (total / np.maximum(demands, 1)) ** 2
    variance = (squares - demands * squared_mean) / np.maximum(demands - 1, 1)
    sparse = periods > INTERVAL_CUT * demands
    variable = variance > VARIATION_CUT * squared_mean
    codes = np.where(demands > 0, 2 * sparse + variable, DEMAND_CLASSES.index("no demand"))
    return pl.Series("demand_class", DEMAND_CLASSES, pl.Enum(DEMAND_CLASSES)).gather(codes)


def series_moments(catalogue: Catalogue) -> Floats:
    """A row a series, with the mean and the standard deviation of each of the `QUANTITIES`.

    Missing periods are closed up, and the first interval runs from the series' start. NaN stands
    for a mean of no values and for a deviation of fewer than two.
    """
    observed, count = ~np.isnan(catalogue.values), len(catalogue)
    demand = catalogue.values[observed]
    series = np.arange(count).repeat(catalogue.lengths)[observed]
    if catalogue.counts_per_unit is not None:
        demand /= catalogue.counts_per_unit[series]
    sold = np.flatnonzero(demand)
    starts = np.searchsorted(series, np.arange(count))
    intervals = np.minimum(np.diff(sold, prepend=-1), sold + 1 - starts[series[sold]])
    waits, sizes = (_moments(each, series[sold], count) for each in (intervals, demand[sold]))
    return np.column_stack([*waits, *sizes, *_moments(demand, series, count)])


def moment_percentiles(moments: Floats) -> Floats:
    """A row for each of the `PERCENTILES`, over the series that have each column."""
    known = (column[~np.isnan(column)] for column in moments.T)
    levels, nothing = [*PERCENTILES.values()], np.full(len(PERCENTILES), np.nan)
    return np.column_stack(
        [np.percentile(each, levels) if len(each) else nothing for each in known]
    )


def _moments(values: Floats | Ints, series: Ints, count: int) -> tuple[Floats, Floats]:
    sizes = np.bincount(series, minlength=count)
    mean = np.bincount(series, values, count) / np.where(sizes > 0, sizes, np.nan)
    squares = np.bincount(series, (values - mean[series]) ** 2, count)
    return mean, np.sqrt(squares / np.where(sizes > 1, sizes - 1, np.nan))


@dataclass(frozen=True)
class Summary:
    series: int
    frequency: Frequency
    first: date | int
    last: date | int
    periods: int
    observed: int  # Item-periods with a value...
    zeros: int  # ...and those of them without demand.
    missing: int
    total_demand: float  # In the series' own units.
    classes: dict[str, int]
    moments: Floats  # As `moment_percentiles` gives them.
    attributes: tuple[str, ...]
    covariates: tuple[str, ...]
    notes: tuple[str, ...]


def summarise(source: Source) -> Summary:
    calendar = source.calendar
    counts: Counter[str] = Counter()
    totals, moments = [], []
    for chunk in catalogues_of(source):
        counts.update(dict(demand_classes(chunk).value_counts().rows()))
        counts.update(
            cells=len(chunk.values),
            observed=int(chunk.observed_periods.sum()),
            demands=int(chunk.demand_periods.sum()),
        )
        per_unit = 1 if chunk.counts_per_unit is None else chunk.counts_per_unit
        totals.append(chunk.total_demand / per_unit)
        moments.append(series_moments(chunk))
    first, last = calendar.labels(np.array([0, calendar.periods - 1]))
    return Summary(
        series=len(source),
        frequency=calendar.frequency,
        first=first,
        last=last,
        periods=calendar.periods,
        observed=counts["observed"],
        zeros=counts["observed"] - counts["demands"],
        missing=counts["cells"] - counts["observed"],
        total_demand=float(np.concatenate(totals).sum()),
        classes={name: counts[name] for name in DEMAND_CLASSES},
        moments=moment_percentiles(np.concatenate(moments)),
        attributes=tuple(chunk.attributes.columns),
        covariates=chunk.covariates.names if chunk.covariates else (),
        notes=source.notes,
    )
