"""From a model's name to the model. Listing the names imports none of them."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.models import interface
from intermittent_engine.models.interface import InstanceName

if TYPE_CHECKING:
    from intermittent_engine.models.base import Estimator


class Entry(NamedTuple):
    location: str  # "module.Class" within this package.
    summary: str
    group: str  # The heading that tables list it under.


SELECTION = "Information criteria"
CUSTOM = "Your own models"
_LINEAR_MEAN = "state_space.families.LinearMean"

_GROUPS = {
    "Static models": {
        "poisson-static": (_LINEAR_MEAN, "Poisson with a constant mean"),
        "hurdle-static": (_LINEAR_MEAN, "Hurdle shifted Poisson with a constant mean"),
        "negbin-static": (_LINEAR_MEAN, "Negative binomial with a constant mean"),
        "zip-static": (_LINEAR_MEAN, "Zero-inflated Poisson with a constant mean"),
    },
    "Damped dynamic models": {
        "poisson-damped": (_LINEAR_MEAN, "Poisson whose mean returns to a long-run level"),
        "hurdle-damped": (_LINEAR_MEAN, "Hurdle shifted Poisson"),
        "negbin-damped": (_LINEAR_MEAN, "Negative binomial"),
        "negbin-restricted-damped": (_LINEAR_MEAN, "Negative binomial with alpha = 1/(1 + b)"),
        "zip-damped": (_LINEAR_MEAN, "Zero-inflated Poisson"),
    },
    "Undamped dynamic models": {
        "poisson-undamped": (_LINEAR_MEAN, "Poisson with an exponentially smoothed mean"),
        "hurdle-undamped": (_LINEAR_MEAN, "Hurdle shifted Poisson"),
        "negbin-undamped": (_LINEAR_MEAN, "Negative binomial"),
        "negbin-restricted-undamped": (_LINEAR_MEAN, "Negative binomial with alpha = 1/(1 + b)"),
        "zip-undamped": (_LINEAR_MEAN, "Zero-inflated Poisson"),
    },
    "Others": {
        "croston-ml": ("state_space.families.CrostonLikelihood", "Croston's method as a model"),
        "harvey-fernandes": ("state_space.families.HarveyFernandes", "Discounted Poisson filter"),
        "zeros": ("zeros.Zeros", "No demand, ever"),
    },
    SELECTION: {
        "aic": ("selection.Selection", "The best of nine models by AIC"),
        "bic": ("selection.Selection", "The best of nine models by BIC"),
    },
    "Smoothing methods": {
        "ses": ("smoothing.Ses", "Simple exponential smoothing"),
        "croston": ("smoothing.Croston", "Smoothed size over smoothed interval"),
        "sba": ("smoothing.Sba", "Croston's method with its bias corrected"),
        "tsb": ("smoothing.Tsb", "Smoothed size times smoothed probability"),
        "adida": ("smoothing.Adida", "Smoothing in buckets of the mean interval"),
        "imapa": ("smoothing.Imapa", "The average of ADIDA over bucket widths"),
    },
    "Bootstraps": {
        "wss": ("bootstrap.Wss", "Markov occurrence, jittered sizes"),
        "block-bootstrap": ("bootstrap.BlockBootstrap", "Stretches of the past"),
        "interval-bootstrap": ("bootstrap.IntervalBootstrap", "Gaps and sizes"),
    },
    "Bayesian models": {
        "gamma-poisson": ("bayesian.GammaPoisson", "Discounted gamma level"),
        "poisson-loglinear": ("bayesian.PoissonLoglinear", "Wandering log rate"),
        "gaussian-adjusted": ("bayesian.GaussianAdjusted", "Normal local level"),
        "climatology": ("bayesian.Climatology", "The frequencies of the past"),
    },
    "Pooled": {
        "pooled": ("pooled.model.Pooled", "Chance and size, learnt across all parts"),
    },
}

MODELS = {
    name: Entry(*details, group)
    for group, members in _GROUPS.items()
    for name, details in members.items()
}
BASELINE = "poisson-static"
TABLE_4 = tuple(
    name for group in list(_GROUPS)[:5] for name in _GROUPS[group] if not name.startswith("zip")
)


def group_of(text: str) -> str:
    """The heading that tables list a model under."""
    entry = MODELS.get(_split(text)[0])
    return entry.group if entry else CUSTOM


def parse_model(text: str) -> "Estimator":
    """The model that `NAME` or `NAME:key=value,...` stands for."""
    name, settings = _split(text)
    if isinstance(text, InstanceName) or name not in MODELS:
        model = _custom(text)
    else:
        module, _, class_name = MODELS[name].location.rpartition(".")
        kind: type[Estimator] = getattr(import_module(f"{__package__}.{module}"), class_name)
        model = kind(text, _fixed_values(kind(text), _keywords(text, settings)))
    model.check()
    return model


def ignored_plugins(texts: Iterable[str]) -> list[str]:
    """A message for each plug-in that claims the name of one of these built-in models."""
    names = MODELS.keys() & {_split(text)[0] for text in texts}
    claims = interface.installed().items()
    return [
        interface.shadowed(each) for name, entries in claims if name in names for each in entries
    ]


def _split(text: str) -> tuple[str, str]:
    name, _, settings = text.partition(":")
    return name.strip().lower(), settings


def _custom(text: str) -> "Estimator":
    from intermittent_engine.models.custom import CustomEstimator

    name, settings = _split(text)
    if isinstance(text, InstanceName):
        if name in MODELS:
            raise InputError(f"{name!r} is a built-in model. Give your model another `name`.")
        return CustomEstimator(str(text), model=text.model)
    offered = interface.installed()
    if name not in offered:
        raise unknown_name("model", text.partition(":")[0].strip(), [*MODELS, *offered])
    return CustomEstimator(text, model=interface.create(offered[name], _keywords(text, settings)))


def _keywords(text: str, settings: str) -> dict[str, str]:
    keywords: dict[str, str] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, _, written = (part.strip() for part in setting.partition("="))
        if key in keywords:
            raise InputError(f"Model {text!r} gives {key} twice.")
        keywords[key] = written
    return keywords


def _fixed_values(model: "Estimator", keywords: dict[str, str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for key, written in keywords.items():
        if not model.settable:
            raise InputError(f"Model {model.base_name!r} takes no parameters, but got {key!r}.")
        if key not in model.settable:
            raise unknown_name(f"{model.base_name} parameter", key, model.settable)
        low, high, whole = model.settable[key]
        try:
            value = float(written)
        except ValueError:
            raise InputError(f"Model {model.name!r}: write {key}=NUMBER.") from None
        if not low <= value <= high or (whole and not value.is_integer()):
            allowed = f"a {'whole ' if whole else ''}number from {low:g} to {high:g}"
            raise InputError(f"Model {model.name!r}: {key} must be {allowed}, not {written}.")
        fixed[key] = value
    return fixed
