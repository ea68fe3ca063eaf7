"""What a plan takes over from the one before it, and from the planner."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.diagnostics import Diagnostic, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import counted
from intermittent_engine.core.source import Source
from intermittent_engine.inventory.cycle import READ_AGAIN, PreviousPlan
from intermittent_engine.inventory.lead_time_demand import Rules
from intermittent_engine.inventory.overrides import ENDED, Overrides
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.overrides import read_overrides
from intermittent_engine.jobs.model_set import ModelSet, prepare_models
from intermittent_engine.jobs.options.plan import PlanConfig
from intermittent_engine.jobs.output.record import RECORD_FILE, file_digest, read_record
from intermittent_engine.jobs.result import Result
from intermittent_engine.jobs.saved_run import load_run

_KEY = pl.col("unique_id").cast(pl.String)
_AS_WRITTEN = ReadOptions(fractional="keep")  # The options for the user's files do not apply.
_ITEMS_EXAMINED = 2_000
_BEAR_ON_LEARNING = ("models", "features", "group_col", "covariates", "exclude", "fractional")
_MOST_GROWTH = 0.2  # Of the number of items, up or down.
_KEPT = note(
    "parameters-restored",
    "What the model learnt is kept from the previous plan (--relearn learns it again).",
)
_RELEARNT = note(
    "parameters-relearnt", "The model has learnt afresh, so more levels may change than usual."
)
_NONE_GIVEN = warning(
    "overrides-empty",
    "--overrides holds no override. In plan.xlsx, fill in the last columns of the sheet 'review'.",
)


def previous_run(given: object) -> Result[Any] | None:
    run = load_run(given) if isinstance(given, Path) else given
    if run is None or (isinstance(run, Result) and "plan" in run.tables):
        return run
    what = given if isinstance(given, Path) else f"This {type(given).__name__}"
    raise InputError(f"{what} is not a plan. Give --previous the last plan's folder or result.")


def last_cycle(
    run: Result[Any] | None, config: PlanConfig, source: Source, rules: Rules
) -> tuple[PreviousPlan | None, Overrides | None, list[Diagnostic]]:
    """The previous plan, the overrides old and new, and notes on both."""
    previous, calendar, tables, notes = None, source.calendar, [], []
    if run:
        previous, said = _previous_plan(run, config, calendar, rules, source.ids)
        notes += [said, *_on_unread_edits(config)]
        if "overrides" in run.tables:
            kept = run.scan("overrides").filter(pl.col("status") != ENDED).collect()
            carried, on_carried = read_overrides(kept, source.ids, calendar, _AS_WRITTEN)
            tables += [each.with_columns(place=pl.lit("the previous plan")) for each in carried]
            notes += on_carried
    if config.overrides is not None:
        new, on_new = read_overrides(config.overrides, source.ids, calendar, config)
        tables, notes = tables + new, notes + on_new + [_NONE_GIVEN] * (not new)
    if not tables:
        return previous, None, notes
    overrides = Overrides.of(tables, calendar)
    if len(stray := pl.concat(tables).join(overrides.rows, "unique_id", "anti")):
        text = f"{stray['place'].min()!s} gives an end date, but its item has no override."
        notes.append(warning("override-missing", text))
    return previous, overrides if len(overrides.rows) else None, notes


def models_after(run: Result[Any] | None, config: PlanConfig, source: Source) -> ModelSet:
    """With the previous plan's shared parameters, for as long as they give no warning.

    Learning again moves the levels of items that have not moved, by more than holding absorbs.
    """
    if not run or not run.parameters or config.parameters is not None:
        return prepare_models(config.models, config, source)
    is_alike = (
        all(getattr(run.config, name) == getattr(config, name) for name in _BEAR_ON_LEARNING)
        and (run.config.items is None) == (config.items is None)
        and abs(len(source) - run.series) <= _MOST_GROWTH * run.series
        and "last_demand" in run.scan("plan").collect_schema()  # Not of an earlier release.
    )
    if is_alike and not config.relearn:
        kept = prepare_models(config.models, config.model_copy(update={"parameters": run}), source)
        remarks = [each for each in map(Diagnostic.of, kept.remarks) if each.code != _KEPT.code]
        if all(each.severity != "warning" for each in remarks):
            return replace(kept, remarks=(_KEPT, *remarks))
    learnt = prepare_models(config.models, config, source)
    return replace(learnt, remarks=(_RELEARNT, *learnt.remarks))


def _on_unread_edits(config: PlanConfig) -> list[Diagnostic]:
    if config.overrides is not None or not isinstance(config.previous, Path):
        return []
    workbook = config.previous.expanduser() / "plan.xlsx"
    written = (read_record(workbook.with_name(RECORD_FILE)) or {}).get("files", {})
    if not workbook.is_file() or written.get(workbook.name) in (None, file_digest(workbook)):
        return []
    text = f"{workbook} has been edited. If it holds new overrides, give it to --overrides too."
    return [warning("workbook-edited", text)]


def _previous_plan(
    run: Result[Any], config: PlanConfig, calendar: Calendar, rules: Rules, ids: pl.Series
) -> tuple[PreviousPlan, Diagnostic]:
    since, plan = _periods_since(run.calendar, calendar), run.scan("plan")
    plan = plan.select(name for name in plan.collect_schema() if name in READ_AGAIN)
    said = f"The history has {counted(since, f'new {calendar.frequency}')} since the previous plan."
    rate = pl.col("expected_demand") / rules.open_days.among(run.config.review_period)
    if "item_details" in run.tables:  # It has a forecast for each coming period.
        details = run.scan("item_details")
        # A last period that was unfinished then is news now.
        some = details.head(_ITEMS_EXAMINED).collect()
        since += some["history"].arr.last().is_nan().all()
        if some["forecast"].count():  # A large plan keeps none.
            coming = pl.col("forecast").arr.to_list().list.head(rules.open_days.among(since))
            first = pl.lit(run.config.models[0])
            rates = details.select(key=_KEY, model=first, rate=coming.list.mean())
            plan = plan.with_columns(key=_KEY).join(rates, ["key", "model"], "left")
            rate = pl.col("rate").fill_nan(None).fill_null(rate)
    previous = PreviousPlan.of(plan.with_columns(rate=rate), since, dict(run.config), dict(config))
    known = (
        previous.of_items(part[:, 0], config.models[0]) for part in ids.to_frame().iter_slices()
    )
    if not any(found["in_previous"].any() for found in known):
        raise InputError(
            "The previous plan has none of these items. Give --previous a plan of the same "
            "catalogue, or leave it out."
        )
    return previous, note("previous-plan", said)


def _periods_since(then: Calendar, now: Calendar) -> int:
    if then.frequency != now.frequency:
        raise InputError(
            f"The previous plan is by {then.frequency} and this one by {now.frequency}. Give the "
            "same --freq, or leave out --previous."
        )
    labels, last = now.labels(np.arange(now.periods)), then.labels(np.array([then.periods - 1]))[0]
    if then.first == 1 and now.first not in range(1, last + 1):  # Its dates were not recorded.
        return max(now.periods - then.periods, 0)
    if last >= now.labels(np.array([now.periods]))[0]:
        raise InputError(
            f"The previous plan's history ends in {last}, and this one's earlier, in {labels[-1]}. "
            "Give the latest demand, or leave out --previous."
        )
    return int((labels > last).sum())
