"""The models of a run, with their shared parameters learnt or restored."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from intermittent_engine.core.calendar import DAYS_IN, Calendar
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.diagnostics import FINDING, Diagnostic, note, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import counted, listed
from intermittent_engine.core.process import available_cores
from intermittent_engine.core.source import Source
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.models.base import Estimator, SharedEstimator, is_shared
from intermittent_engine.models.registry import ignored_plugins, parse_model

PARAMETERS_FILE = "parameters.json"
_FORMAT_VERSION = 3
_SERIES_TO_TRY = 64  # On a user's own model, to see which methods its fits have.
_SERIES_TO_COMPARE = 500  # With the catalogue that saved parameters were learnt from.
_STALE_PERIODS, _STALE_DAYS = 6, 90  # Saved parameters are stale when older than both.


@dataclass(frozen=True)
class ModelSet:
    models: tuple[Estimator, ...]
    learnt_until: str | int | None = None  # The last period that shared parameters have seen.
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        shared = _shared(self.models)
        findings = (note(FINDING, each) for model in shared for each in model.findings)
        return (*self.remarks, *(each for model in shared for each in model.notes), *findings)

    def saved(self) -> dict[str, Any] | None:
        """The content of the parameters file, if any model has shared parameters."""
        models = {model.name: model.saved() for model in _shared(self.models)}
        header = {"format_version": _FORMAT_VERSION, "learnt_until": self.learnt_until}
        return {**header, "models": models} if models else None


def prepare_models(
    names: Sequence[str], config: JobConfig, source: Source, origin: int | None = None
) -> ModelSet:
    """The named models, ready to fit any chunk. None learns from beyond `origin` periods."""
    models = tuple(map(parse_model, names))
    past = source.calendar if origin is None else source.calendar.until(origin)
    if not _shared(models):
        unused = (
            warning("option-unused", f"{option} has no effect: no model here pools parameters.")
            for option in ("group_col", "features", "parameters")
            if getattr(config, option)
        )
        model_set = ModelSet(models, remarks=tuple(unused))
    elif config.parameters is not None:
        model_set = _restored(models, config.parameters, past, holds_out=origin is not None)
    else:
        learnt = (_learnt(each, config, source, past.periods) for each in models)
        model_set = ModelSet(tuple(learnt), _last_period(past))

    @cache
    def sample(size: int) -> Catalogue:
        return source.sample(size).until(past.periods)

    remarks = [*model_set.remarks, *ignored_plugins(names)]
    others = [each.name for each in model_set.models if not each.capabilities.uses_covariates]
    if others and (config.covariates or source.has_covariates):
        remarks.append(
            note("covariates-unused", f"The covariates are not used by {listed(others)}.")
        )
    for model in model_set.models:
        some = partial(sample, _SERIES_TO_COMPARE if is_shared(model) else _SERIES_TO_TRY)
        remarks += model.limitations(some, config.sampling, is_updated=origin is not None)
    return replace(model_set, remarks=tuple(remarks))


def parameters_file(path: Path) -> Path:
    """The file that `--parameters` means: the path itself, or the one in a run folder."""
    return path / PARAMETERS_FILE if path.is_dir() else path


def _shared(models: Sequence[Estimator]) -> list[SharedEstimator]:
    return [model for model in models if is_shared(model)]


def _learnt(model: Estimator, config: JobConfig, source: Source, periods: int) -> Estimator:
    if not is_shared(model):
        return model
    from intermittent_engine.models.pooled.sample import content_digests  # Other runs need none.

    features = ("unit_cost",) if config.features is None else config.features
    digests = partial(content_digests, periods=periods, columns=(*features, *config.group_col))
    sample = source.sample(model.sample_size(periods), digests)
    known = sample.item_attributes.columns
    if config.features is None and "unit_cost" not in known:
        features = ()
    asked = ("group column", "--group-col", config.group_col), ("feature", "--features", features)
    for kind, flag, names in asked:
        if unknown := [name for name in names if name not in known]:
            refusal = unknown_name(kind, unknown[0], known)
            raise InputError(f"{refusal} {flag} takes a column with one value for each item.")
    columns, threads = tuple(dict.fromkeys(config.group_col)), config.threads or available_cores()
    return model.learn(sample.until(periods), columns, threads, features)


def _restored(models: Sequence[Estimator], given: Any, past: Calendar, holds_out: bool) -> ModelSet:
    """`given` is a path, or the result of an earlier run."""
    place = str(parameters_file(given)) if isinstance(given, Path) else "the given result"
    saved = _saved_parameters(given, place)
    learnt_until = saved.get("learnt_until")
    age = _periods_since(learnt_until, past)
    if holds_out and age < 0:
        raise InputError(
            f"The parameters in {place} were learnt from periods up to {learnt_until}, but those "
            f"after {_last_period(past)} are held out here. Leave out --parameters to learn them "
            "afresh."
        )

    def restore(model: SharedEstimator) -> SharedEstimator:
        own = saved["models"].get(model.name) or saved["models"].get(model.base_name)
        if own is None:
            held = ", ".join(saved["models"])
            raise InputError(f"{place} has no parameters for {model.name!r}, only for {held}.")
        try:
            return model.restored(own)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{place} is damaged ({error!r}). Learn the parameters again."
            ) from None

    remarks: list[Diagnostic] = [
        note("parameters-restored", f"Shared parameters are those of {place}.")
    ]
    if round(age) > max(_STALE_PERIODS, _STALE_DAYS / DAYS_IN.get(past.frequency, np.inf)):
        text = (
            f"The saved parameters are stale: they were learnt up to {learnt_until}, and the data "
            f"goes on for another {counted(round(age), past.frequency)}. Leave out --parameters to "
            "learn them afresh."
        )
        remarks.append(warning("parameters-stale", text))
    ready = tuple(restore(model) if is_shared(model) else model for model in models)
    return ModelSet(ready, learnt_until, tuple(remarks))


def _last_period(calendar: Calendar) -> str | int:
    label = calendar.labels(np.array([calendar.periods - 1])).item()
    return label if isinstance(label, int) else str(label)


def _periods_since(period: Any, calendar: Calendar) -> float:
    """From a saved label to the calendar's last. It is 0 if they cannot be compared."""
    last = _last_period(calendar)
    try:
        if isinstance(last, int):
            return float(last - period)
        days = (date.fromisoformat(last) - date.fromisoformat(period)).days
    except (TypeError, ValueError):
        return 0.0
    return days / DAYS_IN[calendar.frequency]


def _saved_parameters(given: Any, place: str) -> Mapping[str, Any]:
    cure = f"Give --parameters the folder or {PARAMETERS_FILE} of a run with a pooled model."
    if not isinstance(given, Path):
        saved = getattr(given, "parameters", None)
        if not isinstance(saved, Mapping):
            raise InputError(
                "`parameters` takes a path, or the result of a run with a pooled model. What was "
                "given has no pooled parameters."
            )
    else:
        try:
            saved = json.loads(Path(place).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {place}: {error.strerror}. {cure}") from None
        except (ValueError, RecursionError):
            saved = None
    if not isinstance(saved, Mapping) or not isinstance(saved.get("models"), Mapping):
        raise InputError(f"{place} is not a file of parameters. {cure}")
    if saved.get("format_version") not in range(1, _FORMAT_VERSION + 1):
        raise InputError(
            f"{place} is of another version of the engine. Learn the parameters again."
        )
    return saved
