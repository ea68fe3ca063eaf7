"""Totals among the items: ids whose demand is the sum of other items' demand."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.codes import positions
from intermittent_engine.io.layout.records import Records

_TOLERANCE = 1e-11  # Relative to the whole catalogue's demand.
_NAME, _FEWEST_RECORDS = r"^\D*[^\W\d]{2}\D*$", 6  # Of a total that no word marks as one.
_ROUNDING = 0.005  # Relative to a total, whose parts may each have been rounded.


def find_totals(
    ids: pl.Series, batches: Callable[[], Iterable[Records]], is_wide: bool, notes: Notes
) -> pl.Series:
    """Those of the ids, given in the table's order, that stand for sums of other items.

    A blank id, or one such as "Total" or "Pumps total", is a total if in every period it equals the
    sum of all items, or of a block of them above or below it.
    """
    texts = ids.cast(pl.String)
    summary = texts.str.contains(vocabulary.NEVER_AN_ITEM).fill_null(False).to_numpy()
    suspect = summary | texts.str.contains(vocabulary.TOTAL_LABEL).fill_null(True).to_numpy()
    is_total = certain = summary & is_wide
    if (suspect & ~certain).any():
        checksums, _ = _checksums(ids, batches())
        # Formulas that no spreadsheet has worked out yet hold 0, or nothing.
        bare = texts.str.contains(vocabulary.BARE_TOTAL).fill_null(False).to_numpy()
        is_total = certain | _are_sums(checksums, suspect) | (bare & (checksums == 0) & is_wide)
        for end in (0, len(ids) - 1):
            if suspect[end] and not is_total[end]:
                is_total[end] = _is_stale_total(ids.slice(end, 1), ids.filter(suspect), batches())
    is_total = is_total | (unnamed := _are_unnamed_sums(ids, ~is_total, batches))
    if totals := texts.filter(is_total).fill_null("").to_list():
        text = f"Skipped {counted(len(totals), 'total')} of other items: {listed(totals)}."
        notes.say((warning if unnamed.any() else note)("totals-skipped", text))
    if kept := texts.filter(suspect & ~is_total).drop_nulls().to_list():
        text = f"Kept {listed(kept)} among the items: the demand is no sum of the others'."
        notes.say(warning("total-doubtful", text))
    return ids.filter(is_total)


def _are_unnamed_sums(
    ids: pl.Series, left: Bools, batches: Callable[[], Iterable[Records]]
) -> Bools:
    """Names without digits whose demand is exactly that of all others, or of the block they end."""
    found, names = np.zeros_like(left), ids.cast(pl.String).str.contains(_NAME).fill_null(False)
    if len(ids) < 3 or not (named := left & names.to_numpy()).any():
        return found
    sums, records = (each * left for each in _checksums(ids, batches()))
    named &= records >= _FEWEST_RECORDS
    for step in (1, -1):
        running, counts = np.cumsum(sums[::step]), np.cumsum(sums[::step] != 0)
        before = items = 0
        for index in np.flatnonzero(named[::step]):
            is_sum = np.isclose(running[index] - before, 2 * sums[::step][index], _TOLERANCE)
            if is_sum and counts[index] - items > 2:
                found[::step][index], before, items = True, running[index], counts[index]
    sums = np.where(found, 0, sums)
    is_whole = np.isclose(2 * sums, sums.sum(), _TOLERANCE) & (np.count_nonzero(sums) > 2)
    return np.asarray(found | (named & is_whole))


def _is_stale_total(item: pl.Series, suspects: pl.Series, batches: Iterable[Records]) -> bool:
    """Whether an item is about the sum in most periods, as after rounding or a few edits."""
    agreeing = active = 0
    slack = 1.0 if item.cast(pl.String).str.contains(vocabulary.BARE_TOTAL).any() else 0.0
    for records in batches:
        whole, own = (
            np.bincount(records.label, np.nan_to_num(records.demand) * mask, len(records.labels))
            for mask in (~records.belong_to(suspects), records.belong_to(item))
        )
        agreeing += int(np.count_nonzero((own != 0) & np.isclose(own, whole, _ROUNDING, slack)))
        active += int(np.count_nonzero((own != 0) | (whole != 0)))
    return 2 * agreeing > active


def _checksums(ids: pl.Series, batches: Iterable[Records]) -> Floats:
    """Each item's demand with a random weight a period, and its number of records with demand.

    Checksums that agree, agree in every period.
    """
    ordered, sums = ids.sort(), np.zeros((2, len(ids)))
    for records in batches:
        weights = 1 + records.labels.cast(pl.String).hash().to_numpy() / 2.0**64
        terms = np.nan_to_num(records.demand) * weights[records.label]
        items = positions(records.ids, ordered)[records.item]
        sums += [np.bincount(items, each, len(ids)) for each in (terms, terms != 0)]
    return sums[:, positions(ids, ordered)]


def _are_sums(checksums: Floats, suspect: Bools) -> Bools:
    """Blocks start and end at the suspects, and at the two ends of the table."""
    running = np.cumsum(np.where(suspect, 0.0, checksums))
    whole, own, here = running[-1], checksums[suspect], running[suspect]
    _, first = np.unique(np.cumsum(~suspect)[suspect], return_index=True)
    edges = np.sort(np.concatenate([[0.0], here[first], [whole]]))
    tolerance = _TOLERANCE * np.abs(checksums).sum() + _ROUNDING * np.abs(own)

    def at_an_edge(sums: Floats) -> Bools:
        low, high = np.searchsorted(edges, [sums - tolerance, sums + tolerance])
        return np.asarray(high > low)

    # One label for every subtotal and the grand total adds up to a multiple of the whole.
    multiple = (np.abs(own[:, None] - whole * np.arange(1, 4)) <= tolerance[:, None]).any(axis=1)
    found = np.zeros_like(suspect)
    found[suspect] = (multiple | at_an_edge(here - own) | at_an_edge(here + own)) & (own != 0)
    return found
