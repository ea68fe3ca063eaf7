"""What the pooled model has learnt, as plain JSON values and back.

Version 1 has the formula alone, with at most one column of groups. Version 2 adds the correction.
Version 3 adds attributes, shocks and six parameters. An earlier version is read as the special case
of the latest in which the additions have no effect.
"""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

import numpy as np

from intermittent_engine.arrays import Singles
from intermittent_engine.kernels.pooled.formula import Shared
from intermittent_engine.models.pooled.correction import Correction, Network, Scaling, weight_count
from intermittent_engine.models.pooled.covariates import Term
from intermittent_engine.models.pooled.features import Context
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.own_season import Cycle
from intermittent_engine.models.pooled.parameters import to_free
from intermittent_engine.models.pooled.peers import Peers
from intermittent_engine.models.pooled.priors import KNOTS, SCORES, Attribute, Groups, Priors
from intermittent_engine.models.pooled.seasons import PROFILE_KINDS
from intermittent_engine.models.pooled.shocks import Shocks

FORMAT_VERSION = 3
_LARGEST_FREE_VALUE = 50
_WITHOUT_EFFECT = {
    "single_units_decay": 0.0,
    "odds_factor_power": 1.0,
    "size_factor_power": 1.0,
    "size_prior_variance_slope": 0.0,
    "atypical_release": 0.0,
}
_VERSION_1_NAMES = {
    "chance_memory": "occurrence_discount",
    "size_memory": "size_discount",
    "recent_memory": "recent_discount",
    "chance_pooling": "occurrence_prior_strength",
    "chance_inertia": "recent_prior_strength",
    "chance_doubt": "odds_variance_factor",
    "chance_wander": "odds_drift_variance",
    "size_variety": "size_prior_variance",
    "size_wander": "size_drift_variance",
    "size_doubt": "size_variance_factor",
    "least_size_doubt": "least_size_variance",
    "dispersion_pooling": "dispersion_prior_strength",
    "lot_pooling": "lot_prior_strength",
}


@dataclass(frozen=True, eq=False)
class Learnt:
    frequency: str
    series: int  # Those with a demand.
    formula: Formula
    correction: Correction | None = None
    shocks: Shocks | None = None
    usual_ranges: Mapping[str, list[float]] = field(default_factory=dict)  # Of its items' traits.
    findings: tuple[str, ...] = ()

    @property
    def network(self) -> Network | None:
        return self.correction.network if self.correction else None


def plain(learnt: Learnt) -> dict[str, Any]:
    formula = learnt.formula
    return {
        "format_version": FORMAT_VERSION,
        "frequency": learnt.frequency,
        "series": learnt.series,
        "findings": list(learnt.findings),
        "parameters": formula.parameters._asdict(),
        "profiles": formula.profiles,
        "groups": [asdict(each) for each in formula.priors.groups],
        "attributes": [asdict(each) for each in formula.priors.attributes],
        "shocks": learnt.shocks and learnt.shocks.saved(),
        "usual_ranges": learnt.usual_ranges,
        "stage": learnt.correction and asdict(learnt.correction, dict_factory=_plain_fields),
    }


def parsed(saved: Mapping[str, Any]) -> Learnt:
    """Whatever is damaged raises a KeyError, TypeError, ValueError or AttributeError."""
    if saved["format_version"] == 1:
        saved = _from_version_1(saved)
    if saved["format_version"] < FORMAT_VERSION:
        saved = _from_version_2(saved)
    parameters = Shared(**{name: float(value) for name, value in saved["parameters"].items()})
    for name, value, free in zip(Shared._fields, parameters, to_free(parameters), strict=True):
        if not abs(free) < _LARGEST_FREE_VALUE and value != _WITHOUT_EFFECT.get(name):
            raise ValueError(f"{name} is out of range")
    profiles = {
        name: _factors(rows, PROFILE_KINDS[name].slots) for name, rows in saved["profiles"].items()
    }
    priors = Priors(
        tuple(map(_attribute, saved["attributes"])), tuple(map(_groups, saved["groups"]))
    )
    return Learnt(
        str(saved["frequency"]),
        int(saved["series"]),
        Formula(parameters, profiles, priors),
        None if saved["stage"] is None else _correction(**saved["stage"]),
        None if saved["shocks"] is None else Shocks.restored(saved["shocks"]),
        {name: [float(low), float(high)] for name, (low, high) in saved["usual_ranges"].items()},
        tuple(map(str, saved["findings"])),
    )


def _from_version_1(saved: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {_VERSION_1_NAMES.get(k, k): value for k, value in saved["parameters"].items()}
    groups = [] if saved["groups"] is None else [saved["groups"]]
    findings = [f"Season: a shared seasonal profile by {name}." for name in saved["profiles"]]
    return {
        **saved,
        "parameters": parameters,
        "groups": groups,
        "stage": None,
        "findings": findings,
    }


def _from_version_2(saved: Mapping[str, Any]) -> dict[str, Any]:
    parameters = saved["parameters"] | _WITHOUT_EFFECT
    parameters["unsold_size_decay"] = parameters["unsold_decay"]
    return {**saved, "parameters": parameters, "attributes": [], "shocks": None, "usual_ranges": {}}


def _plain_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: _plain_value(value) for name, value in fields}


def _plain_value(value: Any) -> Any:
    """A matrix is its shape, and its little-endian singles in Base64."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return {
            "shape": list(value.shape),
            "base64": base64.b64encode(value.astype("<f4").tobytes()).decode(),
        }
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.isoformat() if isinstance(value, date) else value


def _matrix(saved: Mapping[str, Any], rows: int, columns: int = -1) -> Singles:
    content = base64.b64decode(saved["base64"], validate=True)
    values = np.frombuffer(content, "<f4").reshape(saved["shape"])
    if values.ndim != 2 or len(values) != rows or columns not in (-1, values.shape[1]):
        raise ValueError("a matrix has the wrong shape")
    return values.astype(np.float32)


def _correction(
    context: Mapping[str, Any], network: Mapping[str, Any] | None, gain: float, held_back: int
) -> Correction:
    cycles = tuple(Cycle(int(a), int(b), float(c)) for a, b, c in context["cycles"])
    if any(not 0 <= 2 * cycle.reach < cycle.length for cycle in cycles):
        raise ValueError("a cycle is out of range")
    peers = (_peers(**each) for each in context["peers"])
    terms = (Term(**each) for each in context["terms"])
    hides_season = bool(context.get("hides_season"))
    known = Context(cycles, tuple(peers), tuple(terms), tuple(context["covariates"]), hides_season)
    return Correction(
        known, None if network is None else _network(**network), float(gain), int(held_back)
    )


def _peers(
    column: str | None, labels: list[str], roots: Mapping[str, Any], last_period: str | int
) -> Peers:
    last = date.fromisoformat(last_period) if isinstance(last_period, str) else int(last_period)
    return Peers(column, tuple(labels), _matrix(roots, len(labels) + 1), last)


def _network(
    by_origin: Any,
    by_step: Any,
    weights: Mapping[str, Any],
    shares: list[float],
    caution: float,
    fades_by: Sequence[str] = (),
    fresh_periods: int = 0,
) -> Network:
    origin, step = (
        Scaling(tuple(each["names"]), _matrix(each["table"], len(each["names"]), 4))
        for each in (by_origin, by_step)
    )
    network = Network(
        origin,
        step,
        _matrix(weights, len(shares), weight_count(origin, step)),
        np.array(shares, np.float64),
        float(caution),
        tuple(fades_by),
        int(fresh_periods),
    )
    if not all(np.isfinite(each).all() for each in (origin.table, step.table, network.weights)):
        raise ValueError("a weight is not a number")
    if not ((network.shares >= 0).all() and caution >= 0 and 0 < network.shares.sum() < 1 + 1e-9):
        raise ValueError("the shares are out of range")
    return network


def _attribute(saved: Mapping[str, Any]) -> Attribute:
    quantiles = [float(each) for each in saved["quantiles"]]
    if len(quantiles) != len(SCORES) or not (np.diff(quantiles) >= 0).all():
        raise ValueError(f"expected {len(SCORES)} ascending quantiles")
    return Attribute(str(saved["column"]), quantiles, _factors(saved["factors"], len(KNOTS) + 1))


def _groups(saved: Mapping[str, Any]) -> Groups:
    by_name = saved["factors"]
    rows = _factors(list(by_name.values()), len(by_name))
    return Groups(str(saved["column"]), dict(zip(by_name, rows, strict=True)))


def _factors(rows: Any, count: int) -> list[list[float]]:
    factors = [[float(odds), float(extra)] for odds, extra in rows]
    if len(factors) != count or not all(0 < each < math.inf for row in factors for each in row):
        raise ValueError(f"expected {count} pairs of positive factors")
    return factors
