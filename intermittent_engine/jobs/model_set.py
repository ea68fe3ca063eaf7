"""The models of a run, with their shared parameters learnt or restored."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from intermittent_engine.core.diagnostics import FINDING, note, warning
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.core.phrases import listed
from intermittent_engine.core.process import available_cores
from intermittent_engine.core.source import Source
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.models.base import Estimator, SharedEstimator, is_shared
from intermittent_engine.models.registry import ignored_plugins, parse_model

PARAMETERS_FILE = "parameters.json"
_FORMAT_VERSION = 2
_SERIES_TO_TRY = 64  # On a user's own model, to see which methods its fits have.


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
    model_set = _with_shared_parameters(models, config, source, origin)
    remarks = [
        *model_set.remarks,
        *ignored_plugins(names),
        *_ignored_covariates(model_set.models, config, source),
    ]
    sample = cache(lambda: source.sample(_SERIES_TO_TRY).until(origin or source.calendar.periods))
    for model in models:
        remarks += model.limitations(sample, config.sampling, is_updated=origin is not None)
    return replace(model_set, remarks=tuple(remarks))


def _with_shared_parameters(
    models: tuple[Estimator, ...], config: JobConfig, source: Source, origin: int | None
) -> ModelSet:
    if not _shared(models):
        unused = [
            option for option in ("group_col", "features", "parameters") if getattr(config, option)
        ]
        remarks = (
            warning("option-unused", f"{option} has no effect: no model here pools parameters.")
            for option in unused
        )
        return ModelSet(models, remarks=tuple(remarks))
    periods = source.calendar.periods if origin is None else origin
    label = source.calendar.labels(np.array([periods - 1])).item()
    last_period = label if isinstance(label, int) else label.isoformat()
    if config.parameters:
        cutoff = None if origin is None else last_period
        return _restored(models, parameters_file(config.parameters), cutoff)
    return ModelSet(tuple(_learnt(m, config, source, periods) for m in models), last_period)


def parameters_file(path: Path) -> Path:
    """The file that `--parameters` means: the path itself, or the one in a run folder."""
    return path / PARAMETERS_FILE if path.is_dir() else path


def _shared(models: Sequence[Estimator]) -> list[SharedEstimator]:
    return [model for model in models if is_shared(model)]


def _learnt(model: Estimator, config: JobConfig, source: Source, periods: int) -> Estimator:
    if not is_shared(model):
        return model
    sample = source.sample(model.sample_size(source.calendar.periods))
    known = sample.item_attributes.columns
    features = config.features
    if features is None:
        features = ("unit_cost",) if "unit_cost" in known else ()
    asked = ("group column", "--group-col", config.group_col), ("feature", "--features", features)
    for kind, flag, names in asked:
        if unknown := [name for name in names if name not in known]:
            refusal = unknown_name(kind, unknown[0], known)
            raise InputError(f"{refusal} {flag} takes a column with one value for each item.")
    columns, threads = tuple(dict.fromkeys(config.group_col)), config.threads or available_cores()
    return model.learn(sample.until(periods), columns, threads, features)


def _ignored_covariates(
    models: Sequence[Estimator], config: JobConfig, source: Source
) -> list[str]:
    is_given = config.covariates or source.has_covariates
    others = [model.name for model in models if not model.capabilities.uses_covariates]
    unused = note("covariates-unused", f"The covariates are not used by {listed(others)}.")
    return [unused] if is_given and others else []


def _restored(models: Sequence[Estimator], path: Path, cutoff: str | int | None) -> ModelSet:
    saved = _read_parameters(path)
    learnt_until = saved.get("learnt_until")
    if cutoff is not None and _is_later(learnt_until, cutoff):
        raise InputError(
            f"The parameters in {path} were learnt from periods up to {learnt_until}, but those "
            f"after {cutoff} are held out here. Leave out --parameters to learn them afresh."
        )

    def restore(model: SharedEstimator) -> SharedEstimator:
        own = saved["models"].get(model.name) or saved["models"].get(model.base_name)
        if own is None:
            held = ", ".join(saved["models"])
            raise InputError(f"{path} has no parameters for {model.name!r}, only for {held}.")
        try:
            return model.restored(own)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). Learn the parameters again."
            ) from None

    ready = tuple(restore(model) if is_shared(model) else model for model in models)
    return ModelSet(
        ready,
        learnt_until,
        (note("parameters-restored", f"Shared parameters are those of {path}."),),
    )


def _is_later(period: Any, other: Any) -> bool:
    """A date and a period number cannot be compared."""
    return type(period) is type(other) and period > other


def _read_parameters(path: Path) -> dict[str, Any]:
    cure = f"Give --parameters the folder or {PARAMETERS_FILE} of a run with a pooled model."
    try:
        saved = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {cure}") from None
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or not isinstance(saved.get("models"), dict):
        raise InputError(f"{path} is not a file of parameters. {cure}")
    if saved.get("format_version") not in range(1, _FORMAT_VERSION + 1):
        raise InputError(f"{path} is of another version of the engine. Learn the parameters again.")
    return saved
