"""External forecasts: check them, and lay them out on the cases that all of them cover."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.source import Source, catalogues_of
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.io.forecasts import ForecastRows, Kind
from intermittent_engine.scoring.predictive import (
    Combined,
    Means,
    Predictive,
    Probabilities,
    Quantiles,
    Samples,
)
from intermittent_engine.scoring.scores import Forecast

_STEP = pl.col("period") - pl.col("cutoff")
_CUTOFF_COLUMN = "a column cutoff with the last period that each forecast saw"
CASE = ("item", "cutoff")
_PLACE = (*CASE, "step")
_SUM_TOLERANCE = 1e-4  # Probabilities may have been rounded on their way to a file.
_WHOLE_TOLERANCE = 1e-6
# A stated mean or quantile comes before one that is worked out from probabilities or paths.
_PRECEDENCE = ("mean", "quantiles", "probabilities", "paths")


class Design(NamedTuple):
    """The items, calendar and horizon that external forecasts must fit."""

    ids: pl.Series
    counts_per_unit: Floats
    calendar: Calendar
    horizon: int

    @classmethod
    def of(cls, source: Source, horizon: int) -> Self:
        ids, per_unit = [], []
        for part in catalogues_of(source):
            ids.append(part.ids)
            per_unit.append(
                np.ones(len(part)) if part.counts_per_unit is None else part.counts_per_unit
            )
        return cls(pl.concat(ids), np.concatenate(per_unit), source.calendar, horizon)

    @property
    def last_cutoff(self) -> int:
        """A cutoff is the number of periods that have been seen."""
        return self.calendar.periods - self.horizon

    def label(self, period: int) -> str:
        return str(self.calendar.labels(np.array([period])).item())

    def held_out(self, cutoff: int) -> str:
        return f"{self.label(cutoff)} to {self.label(cutoff + self.horizon - 1)}"


def stated_cutoffs(forecasts: Sequence[ForecastRows], design: Design) -> list[int]:
    """Those in columns of cutoffs that have a history before them and a whole horizon after."""
    stated = {cutoff for each in forecasts for cutoff in each.cutoffs}
    return sorted(cutoff for cutoff in stated if 1 <= cutoff <= design.last_cutoff)


def placed(
    forecasts: Sequence[ForecastRows], cutoffs: Sequence[int], design: Design, notes: Notes
) -> list[ForecastRows]:
    """With the rows `item, cutoff, step, key, value`, of the held-out periods alone."""
    result = []
    for number, forecast in enumerate(forecasts):
        rows = _with_items(forecast, design.ids, notes)
        if not forecast.is_total:
            rows = _with_steps(forecast, rows, cutoffs, design, notes)
        elif forecast.cutoffs:
            rows = rows.with_columns(step=0)
        else:
            nearest_first = [*reversed(forecasts[:number]), *forecasts[number:]]
            cutoff = _cutoff_of_totals(forecast, nearest_first, cutoffs[-1], design, notes)
            if cutoff is None:
                continue
            rows = rows.with_columns(cutoff=cutoff, step=0)
        places = pl.col("item", "cutoff", "step").cast(pl.Int64)
        rows = rows.filter(pl.col("cutoff").is_in(cutoffs)).select(places, "key", "value")
        result.append(forecast._replace(rows=rows))
    return result


def _with_items(forecast: ForecastRows, ids: pl.Series, notes: Notes) -> pl.DataFrame:
    items = ids.alias("typed").to_frame().with_row_index("item")
    typed = forecast.rows.with_columns(typed=pl.col("id").cast(ids.dtype, strict=False))
    rows = typed.join(items, on="typed", how="left", maintain_order="left")
    unknown = rows.filter(pl.col("item").is_null())["id"].unique().sort().to_list()
    if rows["item"].null_count() == len(rows):
        raise InputError(
            f"{forecast.title} has the items {listed(unknown, 3)}, and none is in the demand, "
            f"which has {listed(ids.head(3).to_list())}. Write the ids as the demand does."
        )
    if unknown:
        notes.say(
            warning(
                "forecasts-of-unknown-items",
                f"{forecast.title}: Left out {counted(len(unknown), 'item')} not among "
                f"the demand series: {listed(unknown)}.",
            )
        )
    return rows.drop_nulls("item")


def _with_steps(
    forecast: ForecastRows, rows: pl.DataFrame, cutoffs: Sequence[int], design: Design, notes: Notes
) -> pl.DataFrame:
    """Without a column of cutoffs, an item's forecast was made just before its first period."""
    if not forecast.cutoffs:
        rows = rows.with_columns(cutoff=pl.col("period").min().over("item"))
    rows = rows.with_columns(step=_STEP)
    is_wanted = pl.col("cutoff").is_in(cutoffs) & pl.col("step").is_between(0, design.horizon - 1)
    kept = rows.filter(is_wanted)
    if kept.is_empty():
        raise _wrong_dates(forecast, cutoffs, design)
    if (steps := kept["step"].n_unique()) < design.horizon:
        raise InputError(
            f"{forecast.title}: {forecast.model!r} forecasts {counted(steps, 'period')} from "
            f"each origin, and the horizon is {design.horizon}. Add the others, or give a "
            "smaller --horizon."
        )
    if len(kept) < len(rows):
        others = rows.filter(~is_wanted).unique(["item", "cutoff", "period"])
        item, period = others.sort("item", "period").select("item", "period").row(0)
        notes.say(
            note(
                "forecasts-not-held-out",
                f"{forecast.title}: Left out {counted(len(others), 'forecast')} from "
                f"other origins or beyond the horizon. First: item {design.ids[item]!r} in "
                f"{design.label(period)}.",
            )
        )
    return kept


def _wrong_dates(forecast: ForecastRows, cutoffs: Sequence[int], design: Design) -> InputError:
    first, last = forecast.span
    dates = f"{forecast.title}: {forecast.model!r} forecasts {design.label(first)} to "
    dates += design.label(last)
    if first >= design.calendar.periods:
        return InputError(
            f"{dates}, but the demand ends with {design.label(design.calendar.periods - 1)}. "
            "Add the demand that followed, or forecast from an earlier origin."
        )
    held_out = " and ".join(design.held_out(cutoff) for cutoff in cutoffs[-3:])
    if forecast.cutoffs:
        stated = [design.label(cutoff - 1) for cutoff in forecast.cutoffs]
        dates += f" from the cutoffs {listed(stated)}"
    elif first < cutoffs[0] and last >= cutoffs[-1] + design.horizon - 1:
        return InputError(
            f"{dates}, and so starts before the held-out periods, which are {held_out}. Remove "
            f"the earlier rows, or add {_CUTOFF_COLUMN}."
        )
    return InputError(
        f"{dates}, but the held-out periods are {held_out}. Give the --horizon, --until or "
        f"--windows that match, or {_CUTOFF_COLUMN}."
    )


def _cutoff_of_totals(
    totals: ForecastRows, others: Sequence[ForecastRows], latest: int, design: Design, notes: Notes
) -> int | None:
    """A table of totals has no dates, so they are those of the same model's periods, if any."""
    dated = next(
        (each for each in others if each.model == totals.model and not each.is_total), None
    )
    where = f"{totals.title}:"
    if dated is None:
        notes.say(
            note(
                "forecast-totals-undated",
                f"{where} It has no dates, so took it for the totals of {design.held_out(latest)}.",
            )
        )
        return latest
    first, last = dated.span
    if last + 1 - first == design.horizon:
        return first
    notes.say(
        note(
            "forecast-totals-unused",
            f"{where} Left out its totals, which are not over {counted(design.horizon, 'period')}.",
        )
    )
    return None


@dataclass(frozen=True)
class _Form:
    """One model's means, quantiles, probabilities or paths, from all the tables that have them."""

    model: str
    kind: Kind
    is_total: bool
    rows: pl.DataFrame  # `item, cutoff, step, key, value`, in that order.
    design: Design

    @classmethod
    def of(cls, forecasts: Sequence[ForecastRows], design: Design) -> Self:
        first, rows = forecasts[0], pl.concat(each.rows for each in forecasts)
        form = cls(first.model, first.kind, first.is_total, rows.sort(*_PLACE, "key"), design)
        repeats = form.rows.filter(pl.struct(*_PLACE, "key").rle_id().diff() == 0)
        form._refuse(
            repeats,
            "is given twice. Keep one, name the models apart, or add a column cutoff if the "
            "origins differ.",
        )
        return form

    @property
    def steps(self) -> int:
        return 1 if self.is_total else self.design.horizon

    @cached_property
    def keys(self) -> tuple[float, ...]:
        """For quantiles, their levels."""
        return tuple(self.rows["key"].unique().sort())

    def complete_cases(self) -> pl.DataFrame:
        """Those with every period, and with each of its levels or as many paths as any has."""
        cases = self.rows.group_by(CASE).agg(
            pl.len(), steps=pl.col("step").n_unique(), keys=pl.col("key").n_unique()
        )
        is_complete = pl.col("steps") == self.steps
        if self.kind != "probabilities":
            keys = pl.col("keys").max() if self.kind == "paths" else len(self.keys)
            is_complete &= (pl.col("keys") == keys) & (pl.col("len") == self.steps * keys)
        return cases.filter(is_complete).select(CASE)

    def predictives(
        self, cases: pl.DataFrame, notes: Notes
    ) -> tuple[Predictive, Predictive | None]:
        """In counts, for these complete cases: its own rows, and the totals that they imply."""
        rows = self.rows.join(cases, on=CASE, how="semi", maintain_order="left")
        per_unit = self.design.counts_per_unit[rows["item"].to_numpy()]
        if self.kind == "probabilities":
            counts = rows.with_columns(pl.col("key") * per_unit)
            distributions = self._distributions(counts)
            return Probabilities.of(distributions), _summed(distributions.mean, len(cases))
        self._count(rows.filter(pl.col("value") < 0), "negative values", notes)
        values = (rows["value"].to_numpy() * per_unit).reshape(len(cases), self.steps, -1)
        by_period = values.reshape(-1, values.shape[2])
        if self.kind == "mean":
            return Means(values.size, values.ravel()), _summed(values, len(cases))
        if self.kind == "paths":
            return Samples.of(by_period), Samples.of(values.sum(axis=1))
        crossed = np.flatnonzero((np.diff(by_period) < 0).any(axis=1))
        self._count(rows[crossed * len(self.keys)], "crossed quantiles", notes)
        return Quantiles(len(by_period), self.keys, by_period), None

    def _distributions(self, rows: pl.DataFrame) -> Distributions:
        count, probability = pl.col("key"), pl.col("value")
        is_count = (count >= 0) & ((count - count.round()).abs() < _WHOLE_TOLERANCE)
        self._refuse(rows.filter(~is_count), "lists a demand that is not a count. Correct it.")
        is_off = (probability < 0) | ((probability.sum().over(_PLACE) - 1).abs() > _SUM_TOLERANCE)
        self._refuse(
            rows.filter(is_off),
            "has probabilities that are negative or do not add up to 1. Correct them.",
        )
        entries = rows.select(pl.struct(_PLACE).rle_id(), count.round()).cast(pl.Int64)
        places, counts = (column.to_numpy() for column in entries)
        return Distributions.of_entries(places, counts, rows["value"].to_numpy())

    def _refuse(self, faulty: pl.DataFrame, reason: str) -> None:
        if len(faulty):
            raise InputError(f"The forecast of {self.model!r} for {self._first(faulty)} {reason}")

    def _count(self, odd: pl.DataFrame, what: str, notes: Notes) -> None:
        if len(odd):
            some = counted(odd.n_unique(_PLACE), "total" if self.is_total else "period")
            notes.say(
                note(
                    "forecasts-irregular",
                    f"The {self.kind} of {self.model!r}: {some} with {what}, scored as given. "
                    f"First: {self._first(odd)}.",
                )
            )

    def _first(self, rows: pl.DataFrame) -> str:
        item, cutoff, step = rows.select(_PLACE).row(0)
        when = self.design.held_out(cutoff) if self.is_total else self.design.label(cutoff + step)
        return f"item {self.design.ids[item]!r} in {when}"


def _summed(means: np.ndarray, cases: int) -> Means:
    """The mean of a total is the total of the means, however the periods depend on each other."""
    return Means(cases, means.reshape(cases, -1).sum(axis=1))


@dataclass(frozen=True, eq=False)
class ExternalForecasts:
    cases: pl.DataFrame  # `case` (its number), `unique_id` and `cutoff`.
    horizon: int
    periods: dict[str, Predictive]  # By model, with a row for each period of each case.
    totals: dict[str, Predictive]
    levels: dict[str, tuple[float, ...]]  # Of the models that have some quantiles and no others.

    @classmethod
    def of(
        cls, forecasts: Sequence[ForecastRows], cutoffs: Sequence[int], design: Design, notes: Notes
    ) -> Self:
        by_model = _forms(placed(forecasts, cutoffs, design, notes), design)
        notes.say(note("external-forecasts", _described(by_model)))
        cases = _shared_cases(by_model, cutoffs, design, notes)
        periods, totals, levels = {}, {}, {}
        for model, forms in by_model.items():
            periods[model], totals[model] = _combined(forms, cases, design.horizon, notes)
            dated = {each.kind: each for each in forms if not each.is_total}
            if "quantiles" in dated and dated.keys().isdisjoint({"probabilities", "paths"}):
                levels[model] = dated["quantiles"].keys
        named = pl.DataFrame(
            {"unique_id": design.ids.gather(cases["item"]), "cutoff": cases["cutoff"]}
        )
        return cls(named.with_row_index("case"), design.horizon, periods, totals, levels)

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(self.periods)

    @property
    def cutoffs(self) -> tuple[int, ...]:
        return tuple(self.cases["cutoff"].unique().sort())

    def cases_of(self, ids: pl.Series, cutoff: int) -> Ints:
        """Each series' case at this cutoff, or −1 where it has none."""
        at_cutoff = self.cases.filter(cutoff=cutoff)
        found = ids.to_frame("unique_id").join(
            at_cutoff, "unique_id", "left", maintain_order="left"
        )
        return found["case"].cast(pl.Int64).fill_null(-1).to_numpy()

    def forecasts(self, cases: Ints) -> list[Forecast]:
        """For each model. Only a horizon of 1 makes them one-step forecasts too."""
        rows = np.add.outer(cases * self.horizon, np.arange(self.horizon)).ravel()
        forecasts = []
        for model in self.models:
            periods, totals = self.periods[model].take(rows), self.totals[model].take(cases)
            forecasts.append(Forecast(periods, totals, [periods] if self.horizon == 1 else []))
        return forecasts


def _forms(forecasts: Iterable[ForecastRows], design: Design) -> dict[str, list[_Form]]:
    grouped: dict[str, dict[tuple[bool, int], list[ForecastRows]]] = {}
    for each in forecasts:
        way = each.is_total, _PRECEDENCE.index(each.kind)
        grouped.setdefault(each.model, {}).setdefault(way, []).append(each)
    return {
        model: [_Form.of(ways[way], design) for way in sorted(ways)]
        for model, ways in grouped.items()
    }


def _described(by_model: dict[str, list[_Form]]) -> str:
    """What was read, so that a column that was mistaken for a model does not go unseen."""
    alike: dict[str, list[str]] = {}
    for model, forms in by_model.items():
        ways = ", ".join(each.kind + " of totals" * each.is_total for each in forms)
        alike.setdefault(ways, []).append(model)
    groups = (f"{listed(models)} ({ways})" for ways, models in alike.items())
    return f"External forecasts: {'; '.join(groups)}."


def _shared_cases(
    by_model: dict[str, list[_Form]], cutoffs: Sequence[int], design: Design, notes: Notes
) -> pl.DataFrame:
    complete = {
        model: _intersection([form.complete_cases() for form in forms])
        for model, forms in by_model.items()
    }
    gaps: dict[tuple[int, str], list[str]] = {}
    for model, cases in complete.items():
        covered = np.bincount(cases["item"].to_numpy(), minlength=len(design.ids))
        if lacking := design.ids.filter(covered < len(cutoffs)).to_list():
            absent = len(design.ids) * len(cutoffs) - len(cases)
            gaps.setdefault((absent, listed(lacking)), []).append(model)
    for (absent, items), models in gaps.items():
        notes.say(
            warning(
                "forecasts-incomplete",
                f"Not scored for any model, as the forecasts of {listed(models)} are missing or "
                f"incomplete: {absent:,} of {counted(len(design.ids) * len(cutoffs), 'case')}, of "
                f"the items {items}.",
            )
        )
    shared = _intersection(list(complete.values()))
    if shared.is_empty():
        sizes = ", ".join(f"{len(cases):,} from {model!r}" for model, cases in complete.items())
        raise InputError(
            "No item has a complete forecast from every model at one origin. The complete ones "
            f"are {sizes}. Fill in the missing periods, or score these forecasts in separate runs."
        )
    return shared.sort(CASE)


def _intersection(cases: Sequence[pl.DataFrame]) -> pl.DataFrame:
    counts = pl.concat(cases).group_by(CASE).len()
    return counts.filter(len=len(cases)).select(CASE)


def _combined(
    forms: Sequence[_Form], cases: pl.DataFrame, horizon: int, notes: Notes
) -> tuple[Predictive, Predictive]:
    periods, totals, implied_totals = [], [], []
    for form in forms:
        own, implied = form.predictives(cases, notes)
        if form.is_total:
            totals.append(own)
        else:
            periods.append(own)
            implied_totals += [implied] if implied else []
    if horizon == 1:
        periods = totals = [*periods, *totals]
    count = len(cases)
    return Combined(count * horizon, tuple(periods)), Combined(count, (*totals, *implied_totals))
