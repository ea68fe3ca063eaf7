"""Telling a total from an item whose id looks like one."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from intermittent_engine.arrays import Bools, Floats
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.io import vocabulary
from intermittent_engine.io.codes import positions
from intermittent_engine.io.layout.records import Records

_TOLERANCE = 1e-11  # Relative to the whole catalogue's demand.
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
        checksums = _checksums(ids, batches())
        # Formulas that no spreadsheet has worked out yet hold 0, or nothing.
        bare = texts.str.contains(vocabulary.BARE_TOTAL).fill_null(False).to_numpy()
        is_total = certain | _are_sums(checksums, suspect) | (bare & (checksums == 0) & is_wide)
        for end in (0, len(ids) - 1):
            if suspect[end] and not is_total[end]:
                is_total[end] = _is_stale_total(ids.slice(end, 1), ids.filter(suspect), batches())
    if totals := texts.filter(is_total).fill_null("").to_list():
        notes.say(f"Skipped {counted(len(totals), 'total')} of other items: {listed(totals)}.")
    if kept := texts.filter(suspect & ~is_total).drop_nulls().to_list():
        notes.say(f"Kept {listed(kept)} among the items: the demand is no sum of the others'.")
    return ids.filter(is_total)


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
    """Each item's demand, with a random weight a period: sums that agree, agree throughout."""
    ordered = ids.sort()
    sums = np.zeros(len(ids))
    for records in batches:
        weights = 1 + records.labels.cast(pl.String).hash().to_numpy() / 2.0**64
        terms = np.nan_to_num(records.demand) * weights[records.label]
        sums += np.bincount(positions(records.ids, ordered)[records.item], terms, len(ids))
    return sums[positions(ids, ordered)]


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
