"""Service targets: one for the whole run, an item's own, or one for each class of items."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import Diagnostic, Remarks, note, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.inventory.parameters import ItemParameters

_ABC = "abc"
_ABC_SHARES = (0.8, 0.95)  # Of the usage value, in class A and in classes A and B.
_OTHERS = "*"
_UNLISTED = note("class-without-target", "its class has no target in --target-by")


@dataclass(frozen=True)
class Target:
    measure: str  # "fill_rate" or "service_level"
    value: float
    yields_to_items: bool = False  # Whether an item's own targets, or its class's, come first.

    def of(self, parameters: ItemParameters) -> dict[str, Floats]:
        """Each item's target for both measures, with 0 for none."""
        is_own = parameters.has_target & self.yields_to_items
        targets = {
            name: parameters.numbers(name) * is_own for name in ("fill_rate", "service_level")
        }
        general = np.where(is_own, parameters.numbers("target"), self.value)
        return targets | {self.measure: np.maximum(targets[self.measure], general)}


@dataclass(frozen=True)
class ClassTargets:
    """A target for each value of an item column, or for each ABC class. Case is ignored.

    Ranked by usage value, which is the mean demand of a period at cost, class A holds the first 80%
    of the catalogue's total, B the next 15% and C the rest. Equal values share a class.
    """

    column: str
    targets: Mapping[str, float]  # By class, in lower case.
    history: int  # Usage is measured in the first so many periods.
    least_usage: tuple[float, ...] = ()  # Of classes A and B, unless a column gives the classes.
    notes: tuple[Diagnostic, ...] = ()

    def basis(self, chunk: Catalogue, parameters: ItemParameters) -> pl.Series:
        """Each item's class as text or, where classes go by usage, its usage value."""
        columns = {each.name.strip().lower(): each for each in chunk.item_attributes}
        if (values := columns.get(self.column.lower())) is not None:
            text = values.cast(pl.String).str.strip_chars().replace("", None)
            return text.str.strip_suffix(".0") if values.dtype.is_float() else text
        if self.column.lower() != _ABC:
            raise unknown_name("--target-by column", self.column, [_ABC, *columns])
        past = chunk.until(self.history)
        mean = past.total_demand / np.maximum(past.observed_periods, 1)
        return parameters.frame["unit_cost"].fill_nan(None) * pl.Series(mean)

    def surveyed(self, parts: Iterable[pl.Series]) -> Self:
        """With the ABC limits and the notes that follow from every chunk's `basis`."""
        classes, found = pl.concat(list(parts)), self
        if classes.dtype.is_float():
            found = replace(self, least_usage=_abc_limits(classes.drop_nulls().to_numpy()))
            classes = found._abc_classes(classes)
        return replace(found, notes=found._notes_on(classes))

    def apply(self, chunk: Catalogue, parameters: ItemParameters) -> tuple[ItemParameters, Remarks]:
        """Fill `target` from the class of each item that has no target of its own."""
        classes = self.basis(chunk, parameters)
        if self.least_usage:
            classes = self._abc_classes(classes)
        targets = pl.when(~pl.Series(parameters.has_target)).then(self._targets_of(classes))
        frame = parameters.frame.with_columns(target_class=classes, class_target=targets)
        filled = ItemParameters(frame.with_columns(pl.coalesce("target", "class_target")))
        return filled, {_UNLISTED: ~filled.has_target}

    def _abc_classes(self, usage: pl.Series) -> pl.Series:
        first, second = ((usage < least).cast(pl.UInt32) for least in self.least_usage)
        return pl.Series(list("ABC")).gather(first + second)

    def _targets_of(self, classes: pl.Series) -> pl.Series:
        targets = classes.str.to_lowercase().replace_strict(
            self.targets, default=None, return_dtype=pl.Float64
        )
        return targets.fill_null(self.targets[_OTHERS]) if _OTHERS in self.targets else targets

    def _notes_on(self, classes: pl.Series) -> tuple[Diagnostic, ...]:
        present = sorted(classes.drop_nulls().unique())
        sizes = dict(classes.str.to_lowercase().value_counts().iter_rows())
        possible = {*sizes, _OTHERS, *(_ABC if self.least_usage else ())}
        absent = [name for name in self.targets if name not in possible]
        lacking = (
            f"No item has the {self.column} {listed(absent)} of --target-by. "
            f"The items have {listed(present, 12) or 'no value there'}."
        )
        if absent and self.targets.keys() <= {*absent, _OTHERS}:
            raise InputError(lacking)
        sizes[_OTHERS] = sum(size for name, size in sizes.items() if name not in self.targets)
        each = "; ".join(
            f"{name.upper() if self.least_usage else name}, {counted(sizes.get(name, 0), 'item')}, "
            + (f"{100 * target:g}%" if target else "bought on demand")
            for name, target in self.targets.items()
            if name not in absent
        )
        basis = "ABC class of usage value" if self.least_usage else self.column
        summary = note("class-targets", f"Targets by {basis}: {each}.")
        return (summary, warning("class-not-found", lacking)) if absent else (summary,)


def _abc_limits(usage: Floats) -> tuple[float, ...]:
    """The least usage value in class A and in class B. An item without usage is in class C."""
    falling = np.sort(usage[usage > 0])[::-1]
    reached = falling.cumsum()
    return tuple(
        float(falling[reached.searchsorted(share * reached[-1])]) if len(falling) else np.inf
        for share in _ABC_SHARES
    )
