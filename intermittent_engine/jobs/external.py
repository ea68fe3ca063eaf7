"""Read `evaluate --forecasts`, and let those forecasts settle the options that were left open."""

from collections.abc import Iterator
from typing import NamedTuple

from intermittent_engine.core.diagnostics import Notes, note
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.core.source import Source
from intermittent_engine.io.forecasts import (
    RUN_TABLES,
    ForecastRows,
    read_forecasts,
    rounded_level,
    without_forecasts,
)
from intermittent_engine.jobs.options.evaluate import MAX_WINDOWS, EvaluateConfig
from intermittent_engine.jobs.result import Result
from intermittent_engine.models.registry import MODELS, parse_model
from intermittent_engine.scoring.external import Design, ExternalForecasts, stated_cutoffs


class External(NamedTuple):
    forecasts: ExternalForecasts
    config: EvaluateConfig  # With the windows and quantiles that the forecasts led to.
    notes: tuple[str, ...]


def read_external(config: EvaluateConfig, source: Source) -> External:
    notes, design = Notes(), Design.of(source, config.horizon)
    given = [_renamed(each, config, notes) for each in _read_all(config, source, notes)]
    asked = list(config.rolling_cutoffs(source.calendar.periods))
    is_open = config.model_fields_set.isdisjoint({"windows", "step"})
    cutoffs = (is_open and stated_cutoffs(given, design)) or asked
    if len(cutoffs) > MAX_WINDOWS:
        raise InputError(f"The forecasts have over {MAX_WINDOWS:,} cutoffs. Give --windows.")
    forecasts = ExternalForecasts.of(given, cutoffs, design, notes)
    if not is_open and (absent := sorted(set(asked) - set(forecasts.cutoffs))):
        raise InputError(
            f"Some of the forecasts do not cover {design.held_out(absent[0])}. Leave out --windows "
            "and --step to score at their own cutoffs, or add a column cutoff."
        )
    _check_baseline(config.baseline, (*forecasts.models, *config.models))
    settled = {"windows": len(forecasts.cutoffs), "quantiles": _levels(config, forecasts, notes)}
    return External(forecasts, config.model_copy(update=settled), notes.lines())


def _read_all(config: EvaluateConfig, source: Source, notes: Notes) -> Iterator[ForecastRows]:
    for number, each in enumerate(config.forecasts, 1):
        unnamed = "forecast" if len(config.forecasts) == 1 else f"forecast-{number}"
        tables = [each]
        if isinstance(each, Result):
            tables = [each.tables[name] for name in RUN_TABLES if name in each.tables]
            if not tables:
                raise without_forecasts(f"The {type(each).__name__}", each.tables)
        for table in tables:
            yield from read_forecasts(table, unnamed, source.calendar, config, notes)


def _renamed(forecast: ForecastRows, config: EvaluateConfig, notes: Notes) -> ForecastRows:
    """A forecast keeps its name, unless a model of this run has it."""
    name = forecast.model
    is_own_baseline = name == config.baseline and name.partition(":")[0] in MODELS
    if name not in config.models and not is_own_baseline:
        return forecast
    renamed = f"{name} (outside)"
    message = f"The external forecast {name!r} is called {renamed!r}, as a model has its name."
    notes.say(note("forecast-renamed", message))
    return forecast._replace(model=renamed)


def _check_baseline(baseline: str, compared: tuple[str, ...]) -> None:
    try:
        if baseline not in compared:
            parse_model(baseline)
    except InputError as error:
        raise InputError(f"{error} --baseline may also be one of {listed(compared)}.") from None


def _levels(
    config: EvaluateConfig, forecasts: ExternalForecasts, notes: Notes
) -> tuple[float, ...]:
    """The levels of the pinball loss: unless the user chose, ones that every forecast has."""
    wanted = set(map(rounded_level, config.quantiles))
    lacking = {name: wanted - set(levels) for name, levels in forecasts.levels.items()}
    if not any(lacking.values()):
        return config.quantiles
    shared = sorted(set.intersection(*map(set, forecasts.levels.values())))
    if shared and "quantiles" not in config.model_fields_set:
        notes.say(
            note(
                "pinball-levels",
                f"The pinball loss is over the levels {_written(shared)}, which every forecast "
                "with quantiles has (--quantiles changes this).",
            )
        )
        return tuple(shared)
    for name in filter(lacking.get, lacking):
        notes.say(
            note(
                "pinball-levels",
                f"{name!r} has no pinball loss, as it lacks the levels "
                f"{_written(sorted(lacking[name]))} of --quantiles.",
            )
        )
    return config.quantiles


def _written(levels: list[float]) -> str:
    return ", ".join(f"{level:g}" for level in levels)
