"""From numbered records to series: sums, gaps, returns, fractions, stock-outs and filters."""

from dataclasses import replace

import numpy as np

from intermittent_engine.arrays import Bools, Floats, Ints, offsets_of
from intermittent_engine.core.calendar import DAYS_IN
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.io.codes import Cells, blocks, looked_up
from intermittent_engine.io.limits import MAX_DEMAND
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.periods.timeline import excluded_periods
from intermittent_engine.io.survey import Survey

_MATERIAL_CHANGE = 0.1  # Of a series' total demand.
_USUAL_COUNT_LIMIT = 1_000  # A usual demand keeps three digits, so rounding moves it under 0.5%.
_MOST_DECIMALS = 9
_PRECISION = 1e-6  # Relative. A single-precision 0.2 is still two tenths.


def assemble(cells: Cells, rows: range, survey: Survey, options: ReadOptions) -> Catalogue:
    """The catalogue of these rows of the survey's ids, from all their cells in any order."""
    notes, now = survey.input.notes, survey.calendar.periods
    if options.duplicates == "error":
        _check_no_repeats(cells, survey)
    series = cells.series - rows.start if rows.start else cells.series
    period = looked_up(survey.time_periods, cells.time)
    is_cut = survey.time_periods[-1] >= now
    past: Bools | slice = period < now if is_cut else slice(None)
    catalogue = _demand(series[past], period[past], cells.demand[past], rows, survey, options)
    if survey.input.layout.in_stock:
        flags = cells.further[:, -1]
        out = (flags > 0 if options.out_of_stock_col else flags <= 0) & (period < now)
        catalogue = _without_stockouts(catalogue, series[out], period[out], notes)
    if survey.covariates:
        covariates = survey.covariates.aligned(catalogue, series, period, cells.further, notes)
        catalogue = replace(catalogue, covariates=covariates)
    if is_cut:
        begun = np.flatnonzero(np.bincount(series[past]))
        text = "Left out {} with only later records."
        notes.count(len(rows) - len(begun), "item", note("items-after-until", text))
        catalogue = catalogue.take(begun)
    catalogue = filtered(catalogue, options, notes)
    if survey.is_unfinished:
        values = catalogue.values.copy()
        values[catalogue.offsets[1:] - 1] = np.nan
        catalogue = replace(catalogue, values=values)
    return catalogue


def filtered(catalogue: Catalogue, options: ReadOptions, notes: Notes) -> Catalogue:
    """Apply the series filters, and then --exclude, so that it makes no series incomplete."""
    kept = np.flatnonzero(_passes_filters(catalogue, options))
    text = "Left out {} by the series filters."
    notes.count(len(catalogue) - len(kept), "item", note("series-filtered", text))
    catalogue = catalogue if len(kept) == len(catalogue) else catalogue.take(kept)
    if (excluded := excluded_periods(catalogue.calendar, options, notes)).any():
        periods = counted(int(excluded.sum()), catalogue.calendar.frequency)
        notes.say(note("periods-excluded", f"Read {periods} as missing for all items (--exclude)."))
        values = np.where(excluded[catalogue.value_periods], np.nan, catalogue.values)
        catalogue = replace(catalogue, values=values)
    return catalogue


def check_some_left(series: int) -> None:
    if not series:
        raise InputError(
            "No series is left. Loosen --complete, --min-demand-periods, --demand-in-first or "
            "--demand-in-last."
        )


def _demand(
    series: Ints, period: Ints, demand: Floats, rows: range, survey: Survey, options: ReadOptions
) -> Catalogue:
    notes = survey.input.notes
    series, period, demand = _with_blanks_settled(series, period, demand, survey, options)
    values, offsets, recorded = _laid_out(series, period, demand, len(rows), survey, options)
    if len(returns := np.flatnonzero(demand < 0)):
        places = offsets[1:][series[returns]] + period[returns] - survey.calendar.periods
        reach = int(DAYS_IN["quarter"] / DAYS_IN.get(survey.calendar.frequency, np.inf) + 1e-9)
        moved = _reverse_demand(values, offsets[series[returns]], places, -demand[returns], reach)
        text = "Set {} against the item's earlier demand, as its own period had too little."
        notes.count(moved, "return", note("returns-carried-back", text))
    late = np.count_nonzero(np.diff(offsets) < survey.calendar.periods)
    text = "Started {} late, at the item's first record (--start)."
    notes.count(late, "item", note("late-starts", text))
    repeats = "Added {} to another of the same item and period (--duplicates)."
    notes.count(len(demand) - recorded, "record", note("duplicates-summed", repeats))
    absent = f"Read {{}} without a record as {options.absent} (--absent)."
    notes.count(len(values) - recorded, "item-period", note("absent-periods", absent))
    catalogue = Catalogue(
        ids=survey.ids[rows.start : rows.stop],
        calendar=survey.calendar,
        values=values,
        offsets=offsets,
        attributes=survey.attributes[rows.start : rows.stop],
    )
    _check_size(catalogue, survey)
    return _as_counts(catalogue, options.fractional == "keep", notes)


def _with_blanks_settled(
    series: Ints, period: Ints, demand: Floats, survey: Survey, options: ReadOptions
) -> tuple[Ints, Ints, Floats]:
    blank = np.isnan(demand)
    meaning = options.blank or ("missing" if survey.records_zeros else "zero")
    is_wide = survey.input.layout.kind != "long"
    if is_wide and _starts_by_item(survey, options) and options.blank != "zero" and blank.any():
        # A wide table has a cell for every period, so an item begins with its first figure.
        shape = int(series.max()) + 1, survey.calendar.periods
        begun = period >= _first_periods(series[~blank], period[~blank], *shape)[series]
        series, period, demand, blank = series[begun], period[begun], demand[begun], blank[begun]
    blanks = np.count_nonzero(blank)
    text = f"Read {{}} as {meaning} (--blank)."
    survey.input.notes.count(blanks, "blank cell", note("blank-cells", text))
    return series, period, np.nan_to_num(demand) if blanks and meaning == "zero" else demand


def _laid_out(
    series: Ints, period: Ints, demand: Floats, items: int, survey: Survey, options: ReadOptions
) -> tuple[Floats, Ints, int]:
    """A catalogue's values and offsets, and how many of the values have a record."""
    periods, by_item = survey.calendar.periods, _starts_by_item(survey, options)
    offsets = _tidy_offsets(series, period, items, periods)
    if offsets is not None and (by_item or len(demand) == items * periods):
        return demand.copy(), offsets, len(demand)
    first = _first_periods(series, period, items, periods) if by_item else np.zeros(items, np.int64)
    offsets = offsets_of(periods - first)
    position = (offsets[:-1] - first).take(series)
    position += period
    values, recorded = _spread(position, demand, int(offsets[-1]), options)
    return values, offsets, recorded


def _tidy_offsets(series: Ints, period: Ints, items: int, periods: int) -> Ints | None:
    """Where each series starts, if the cells are in order, and none is repeated or absent."""
    changes = series[1:] != series[:-1]
    if np.count_nonzero(changes) != items - 1 or not len(series):
        return None
    starts = np.append(0, np.flatnonzero(changes) + 1)
    offsets = np.append(starts, len(series))
    is_tidy = (
        np.array_equal(series[starts], np.arange(items))
        and (period[starts] + np.diff(offsets) == periods).all()
        and (changes | (period[1:] > period[:-1])).all()
    )
    return offsets if is_tidy else None


def _first_periods(series: Ints, period: Ints, items: int, periods: int) -> Ints:
    """Of each item's cells; 0 for an item without any."""
    first = np.full(items, periods)
    np.minimum.at(first, series, period)
    return first % periods


def _starts_by_item(survey: Survey, options: ReadOptions) -> bool:
    return options.start == "item" if options.start else survey.records_zeros


def _spread(position: Ints, demand: Floats, size: int, options: ReadOptions) -> tuple[Floats, int]:
    """Each period's sum, missing if all its records are blank; and how many periods have any."""
    recorded = np.zeros(size, np.bool_)
    recorded[position] = True
    periods = int(np.count_nonzero(recorded))
    values = np.full(size, 0.0 if options.absent == "zero" else np.nan)
    if periods == len(position):
        values[position] = demand
    else:
        known = ~np.isnan(demand)
        values[position] = np.nan
        # Rounding keeps 0.1 + 0.2 − 0.3 from passing for a demand.
        sums = np.bincount(position[known], demand[known], size).round(9)
        values[position[known]] = sums[position[known]]
    return values, periods


def _reverse_demand(values: Floats, starts: Ints, places: Ints, sizes: Floats, reach: int) -> int:
    """Move returns that make their period negative to the latest demand that covers them.

    That is at most `reach` periods earlier. If none covers a whole return, one may cover the part
    that its own period cannot. The result is the number of returns moved.
    """
    moved, unmatched = 0, np.flatnonzero(values[places] < 0)
    for index in unmatched[np.lexsort((-sizes[unmatched], places[unmatched]))]:
        place = places[index]
        earlier = values[max(starts[index], place - reach) : place][::-1]
        for size in (sizes[index], min(sizes[index], -values[place])) if values[place] < 0 else ():
            if (covers := earlier >= size).any():
                earlier[covers.argmax()] -= size
                values[place] += size
                moved += 1
                break
    return moved


def _as_counts(catalogue: Catalogue, keep_fractions: bool, notes: Notes) -> Catalogue:
    """The catalogue's own array of values may be overwritten."""
    has_fractions = any([_clip(block, notes) for block in blocks(catalogue.values)])  # noqa: C419
    counts_per_unit, changed = np.ones(len(catalogue)), np.zeros(len(catalogue), np.bool_)
    if has_fractions:
        if keep_fractions:
            counts_per_unit = _counts_per_unit(catalogue)
        exact = catalogue.values * counts_per_unit.repeat(catalogue.lengths)
        counts = np.where(exact > 0, np.maximum(np.floor(exact + 0.5), 1.0), exact)
        change = catalogue.sum_by_series(np.nan_to_num(counts - exact))
        changed = np.abs(change) > _MATERIAL_CHANGE * catalogue.sum_by_series(np.nan_to_num(exact))
        if keep_fractions:
            rounded = "Rounded {} to about three digits of the item's usual demand."
            said = note("fractions-rounded", rounded)
            notes.count(np.count_nonzero(_is_fractional(exact)), "demand", said)
        else:
            rounded = "Rounded {}, a positive one never to 0 (--fractional keep avoids this)."
            said = warning("fractions-rounded", rounded)
            notes.count(np.count_nonzero(exact % 1 > 0), "fractional demand", said)
        catalogue = replace(catalogue, values=counts)
    kept = counts_per_unit if keep_fractions else None
    return replace(catalogue, counts_per_unit=kept, changed_by_rounding=changed)


def _clip(values: Floats, notes: Notes) -> bool:
    """Raise negative values to 0, and tell whether any of the others is a fraction."""
    raised = np.count_nonzero(values < 0)
    text = "Raised {} to 0 (--negative)."
    notes.count(raised, "negative net demand", warning("negative-demand", text))
    np.maximum(values, 0.0, out=values)
    values += 0.0  # −0 becomes 0.
    return bool((np.floor(values) < values).any())


def _counts_per_unit(catalogue: Catalogue) -> Floats:
    """The least power of ten that makes a series whole, short of making its counts large."""
    logs = catalogue.sum_by_series(np.log(np.where(catalogue.values > 0, catalogue.values, 1.0)))
    usual = np.exp(logs / np.maximum(catalogue.demand_periods, 1))
    scale = np.ones(len(catalogue))
    for _ in range(_MOST_DECIMALS):
        scaled = catalogue.values * scale.repeat(catalogue.lengths)
        finer = catalogue.sum_by_series(_is_fractional(scaled)) > 0
        finer &= 10 * scale * usual < _USUAL_COUNT_LIMIT
        finer &= 10 * scale * catalogue.peak_demand <= MAX_DEMAND
        if not finer.any():
            break
        scale[finer] *= 10
    return scale


def _is_fractional(values: Floats) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) > _PRECISION * values)


def _without_stockouts(catalogue: Catalogue, series: Ints, period: Ints, notes: Notes) -> Catalogue:
    """Make these periods of these series missing.

    Sales above the mean of the item's earlier periods in stock are kept: demand was at least that
    high, so leaving them out would understate it more.
    """
    places = catalogue.offsets[1:][series] + period - catalogue.calendar.periods
    values = catalogue.values
    out = np.zeros(len(values), np.bool_)
    out[places[places >= catalogue.offsets[series]]] = True
    out &= ~np.isnan(values)
    in_stock = ~out & ~np.isnan(values)
    earlier_sales = _running_sums(np.where(in_stock, values, 0.0), catalogue)
    high = out & (values * np.maximum(_running_sums(in_stock, catalogue), 1) > earlier_sales)
    text = "Read {} out of stock as missing."
    notes.count((out & ~high).sum(), "item-period", note("stockouts-missing", text))
    kept = "Kept {} out of stock whose sales were above the item's earlier mean."
    notes.count(high.sum(), "item-period", note("stockouts-kept", kept))
    return replace(catalogue, values=np.where(out & ~high, np.nan, values))


def _running_sums(terms: Floats | Bools, catalogue: Catalogue) -> Ints:
    """Within each series. Whole numbers keep one series' sums free of the others' rounding."""
    sums = np.append(0, np.cumsum(terms.astype(np.int64)))
    return np.asarray(sums[1:] - sums[catalogue.offsets[:-1]].repeat(catalogue.lengths))


def _passes_filters(catalogue: Catalogue, options: ReadOptions) -> Bools:
    periods = catalogue.calendar.periods
    passes = np.ones(len(catalogue), np.bool_)
    if options.complete:
        passes &= catalogue.observed_periods == periods
    if options.min_demand_periods:
        passes &= catalogue.demand_periods >= options.min_demand_periods
    if options.demand_in_first:
        passes &= _has_demand(catalogue, 0, options.demand_in_first)
    if options.demand_in_last:
        passes &= _has_demand(catalogue, periods - options.demand_in_last, periods)
    return passes


def _has_demand(catalogue: Catalogue, start: int, stop: int) -> Bools:
    period = catalogue.value_periods
    return catalogue.sum_by_series((catalogue.values > 0) & (period >= start) & (period < stop)) > 0


def _check_no_repeats(cells: Cells, survey: Survey) -> None:
    """Records of different days are no repeats, even if --freq sums them."""
    times = len(survey.time_periods)
    keys = np.sort(cells.series * times + cells.time)
    if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
        series, time = divmod(int(repeated[0]), times)
        label = survey.labels[int(np.argmax(survey.label_times == time))]
        raise InputError(
            f"{survey.input.title}: item {survey.ids[series]!r} has more than one record for "
            f"{label}. Remove the repeats, add an --id-col, or give --duplicates sum."
        )


def _check_size(catalogue: Catalogue, survey: Survey) -> None:
    if len(beyond := np.flatnonzero(catalogue.values > MAX_DEMAND)):
        row = int(np.searchsorted(catalogue.offsets, beyond[0], side="right")) - 1
        period = beyond[:1] - catalogue.offsets[row + 1] + survey.calendar.periods
        raise InputError(
            f"{survey.input.title}: the demand of item {catalogue.ids[row]!r} in "
            f"{survey.calendar.labels(period).item()} adds up to more than the limit of "
            f"{MAX_DEMAND:,}. Count it in larger units."
        )
