"""How the catalogue and each group have done, period by period, as inputs of the networks.

These series are learnt and saved with the parameters, so that no item's forecast depends on the
others in its run. Periods after the last learnt one count as missing, and old news fades.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles, ranges
from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.pooled.own_season import Cycle, Phases
from intermittent_engine.models.pooled.panel import Inputs, Origins, Panel
from intermittent_engine.models.pooled.priors import group_labels, group_places

CATALOGUE = "catalogue"
_MOST_VALUES = 600_000  # Groups × periods, of one column. The largest groups are kept.
_PRIOR, _LEAST_ROOT = 0.3, 0.05


@dataclass(frozen=True, eq=False)
class Peers:
    """The last row of `roots` is the catalogue's, which also serves any group without a row."""

    column: str | None
    labels: tuple[str, ...]
    roots: Singles  # The mean root of the members' demand, with a column a period.
    last_period: date | int

    @classmethod
    def learn(cls, sample: Catalogue, column: str | None) -> Self:
        longest, observed = int(sample.lengths.max(initial=0)), ~np.isnan(sample.values)
        labels: tuple[str, ...] = ()
        if column is not None:
            sizes = group_labels(sample, column).drop_nulls().rename("label").value_counts()
            largest = sizes.filter(sizes["count"] > 1).sort(
                "count", "label", descending=[True, False]
            )
            labels = tuple(largest["label"].head(_MOST_VALUES // max(longest, 1)))
        shape = len(labels) + 1, longest
        ends = (_rows(sample, column, labels) + 1) * longest
        cells = ranges(ends - sample.lengths, sample.lengths)
        sums, counts = (
            np.bincount(cells, terms, shape[0] * longest).reshape(shape)
            for terms in (np.sqrt(np.fmax(sample.values, 0)), observed)
        )
        sums[-1], counts[-1] = sums.sum(axis=0), counts.sum(axis=0)
        means = sums / np.where(counts > 0, counts, np.nan)
        return cls(column, labels, means.astype(np.float32), _last_period(sample.calendar))

    def start(
        self, history: Catalogue, start: int, cycles: Sequence[Cycle], discounts: Sequence[float]
    ) -> "PeerState":
        """Before any period, for series whose first panel begins at `start`."""
        stop = history.calendar.periods + _periods_after(history.calendar, self.last_period)
        first = stop - self.roots.shape[1]
        groups, members = np.unique(_rows(history, self.column, self.labels), return_inverse=True)
        panel = Panel.empty(len(groups), min(first, start))
        return PeerState(
            name=f"by {self.column}" if self.column else CATALOGUE,
            learnt=Panel.latest((self.roots[groups] ** 2).T.astype(np.float64), first),
            members=members,
            discounts=discounts,
            panel=panel,
            places=members,
            sums=np.zeros((2, len(discounts), len(groups))),
            phases=tuple(Phases.start(cycle, panel) for cycle in cycles),
        )


@dataclass(frozen=True, eq=False)
class PeerState:
    """The state of the groups that some series belong to."""

    name: str
    learnt: Panel
    members: Ints  # The group of each series.
    discounts: Sequence[float]
    panel: Panel  # The groups' latest periods.
    places: Ints  # Of the series' origins, among that panel's.
    sums: Floats  # Of roots and of periods.
    phases: tuple[Phases, ...]

    def after(self, of_series: Panel) -> Self:
        learnt, groups = self.learnt.counts, self.learnt.counts.shape[1]
        rows = np.arange(self.panel.stop, of_series.stop) - self.learnt.start
        counts, is_learnt = np.full((len(rows), groups), np.nan), (rows >= 0) & (rows < len(learnt))
        counts[is_learnt] = learnt[rows[is_learnt]]
        cells = of_series.origins.seen * groups + self.members[of_series.origins.series]
        distinct, places = np.unique(cells, return_inverse=True)
        panel = Panel(counts, self.panel.stop, Origins(distinct % groups, distinct // groups))
        sums = panel.sums(self.sums, [panel.roots, panel.observed], self.discounts)
        phases = tuple(each.after(panel) for each in self.phases)
        return replace(self, panel=panel, places=places, sums=sums, phases=phases)

    def figures(self) -> Inputs:
        """The level at each origin, and its change at several discounts."""
        roots, periods = self.sums.astype(np.float32)
        level = roots[-1] / (periods[-1] + 1e-20)
        means = (roots + _PRIOR * level) / (periods + _PRIOR)
        changes = np.log((means + _LEAST_ROOT) / (level + _LEAST_ROOT))
        inputs = {f"change {each}": changes[at] for at, each in enumerate(self.discounts[:-1])}
        inputs["level"] = np.log(level + _LEAST_ROOT)
        return {name: values[self.places] for name, values in inputs.items()}

    def step_inputs(self, steps: Ints) -> Inputs:
        ahead = np.arange(steps.max() + 1)[:, None]
        cells = steps * len(self.panel.rows) + self.places
        return {
            f"{self.name} {name}": values.take(cells)
            for phases in self.phases
            for name, values in phases.inputs(ahead).items()
            if name.endswith(("index", "change"))
        }


def peer_inputs(states: Sequence[PeerState]) -> Inputs:
    """The catalogue's changes, and each group against it. A level alone would tell the date."""
    catalogue, *groups = (each.figures() for each in states)
    inputs = {f"{CATALOGUE} {name}": catalogue[name] for name in catalogue if name != "level"}
    for state, figures in zip(states[1:], groups, strict=True):
        inputs |= {f"{state.name} {name}": figures[name] - catalogue[name] for name in figures}
    return inputs


def _rows(catalogue: Catalogue, column: str | None, labels: tuple[str, ...]) -> Ints:
    return group_places(catalogue, column, labels) if column else np.zeros(len(catalogue), np.int64)


def _last_period(calendar: Calendar) -> date | int:
    return calendar.labels(np.array([calendar.periods - 1])).item()


def _periods_after(calendar: Calendar, period: date | int) -> int:
    """How far a period lies after the calendar's last."""
    gap = period - _last_period(calendar)  # type: ignore[operator]
    return (
        gap
        if isinstance(gap, int)
        else round(gap.days * (periods_per_year(calendar) or 0) / 365.25)
    )
