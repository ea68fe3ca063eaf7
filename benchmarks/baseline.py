"""The auto-parts study as it is usually written: SciPy's optimiser a series, NumPy for the paths.

It shares no code with the engine, so it also checks the engine's likelihoods.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import optimize, special

from intermittent_engine.arrays import Floats

State = tuple[Any, Any, Any]  # Floats while fitting, arrays of paths while simulating.
FLOOR = 0.001
DRPS_TERMS = 101


@dataclass
class PlainModel:
    distribution: str
    dynamics: str
    values: dict[str, float]

    @classmethod
    def named(cls, name: str) -> "PlainModel":
        special_cases = {"croston-ml": ("hurdle", "croston"), "harvey-fernandes": ("negbin", "hf")}
        distribution, dynamics = special_cases.get(name) or name.rsplit("-", 1)
        return cls(distribution, dynamics, {})

    def adopt(self, parameters: dict[str, float]) -> None:
        """Take an undamped model's parameters as the engine names them; a NaN b means Poisson."""
        chance = parameters.get("probability", 1.0)
        excess = parameters["level"] - chance * (self.distribution == "hurdle")
        self.values = {"excess": excess, "alpha": parameters["alpha"], "chance": chance}
        if self.distribution == "negbin":
            self.values["b"] = parameters["b"]
            self.distribution = "poisson" if np.isnan(parameters["b"]) else "negbin"

    def starts_and_bounds(self, history: Floats) -> dict[str, tuple[float, float, float | None]]:
        mean, share = history.mean(), (history > 0).mean()
        if self.dynamics == "hf":
            return {"discount": (0.9, 0.01, 1.0)}
        hurdle, damped = self.distribution == "hurdle", self.dynamics == "damped"
        excess = (mean - hurdle * share + FLOOR, FLOOR, None)
        chance = (min(share, 0.99), FLOOR, 1 - FLOOR)
        smooths = self.dynamics != "static" and self.distribution != "negbin-restricted"
        candidates = {
            "excess": (True, excess),
            "alpha": (smooths, (0.1, 0.0, 0.999)),
            "damping": (damped, (0.8, 0.0, 0.999)),
            "long_excess": (damped, excess),
            "b": (self.distribution.startswith("negbin"), (2.0, FLOOR, 100.0)),
            "chance": (hurdle or self.distribution == "zip", chance),
            "long_chance": (hurdle and damped, chance),
        }
        return {name: limits for name, (used, limits) in candidates.items() if used}

    def fit(self, history: Floats, searches: bool = True) -> float:
        """Sets the parameters, and returns the log-likelihood."""
        limits = self.starts_and_bounds(history)

        def loss(point: Floats) -> float:
            self.values = dict(zip(limits, point.tolist(), strict=True))
            states = self.filter(history)[:-1]
            first = int(np.argmax(history > 0)) + 1 if self.dynamics == "hf" else 0
            columns = np.array(states[first:]).T
            return -self.log_pmf((columns[0], columns[1], columns[2]), history[first:]).sum()

        start = [each[0] for each in limits.values()]
        bounds = [each[1:] for each in limits.values()]
        if not searches:
            return -loss(np.array(start))
        return -loss(optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds).x)

    def filter(self, history: Floats) -> list[State]:
        chance = self.values.get("chance", 1.0)
        mean = self.values.get("excess", 0.0) + chance * (self.distribution == "hurdle")
        first = {"hf": (0.0, 0.0, 0.0), "croston": (mean / chance, 1 / chance, 1.0)}
        states: list[State] = [first.get(self.dynamics, (mean, chance, 0.0))]
        for demand in history.tolist():
            states.append(self.advance(states[-1], demand))
        return states

    def advance(self, state: State, demand: Any) -> State:
        values, (level, incidence, gap) = self.values, state
        if self.dynamics == "static":
            return state
        if self.dynamics == "hf":
            return values["discount"] * (level + demand), values["discount"] * (incidence + 1), gap
        alpha = values["alpha"] if "alpha" in values else 1 / (1 + values["b"])
        if self.dynamics == "croston":
            gain = alpha * (demand > 0)
            next_gap = gap * (demand == 0) + 1
            return level + gain * (demand - level), incidence + gain * (gap - incidence), next_gap
        phi = values.get("damping", 1.0) * (1 - alpha)
        rest, long_chance = 1 - phi - alpha, values.get("long_chance", 0.0)
        if self.distribution == "hurdle":
            incidence = rest * long_chance + phi * incidence + alpha * (demand > 0)
        constant = rest * (values.get("long_excess", 0.0) + long_chance)
        return constant + phi * level + alpha * demand, incidence, gap

    def parameters_of(self, state: State) -> tuple[Any, Any]:
        """The rate, and b or the chance of a demand."""
        level, incidence, _ = state
        if self.dynamics == "hf":
            return np.maximum(level / incidence, FLOOR), incidence
        if self.distribution == "hurdle":
            croston = self.dynamics == "croston"
            chance = np.clip(1 / incidence if croston else incidence, FLOOR, 1 - FLOOR)
            return np.maximum((level if croston else level / chance) - 1, FLOOR), chance
        return np.maximum(level, FLOOR) / self.values.get("chance", 1.0), self.values.get(
            "b", incidence
        )

    def log_pmf(self, state: State, count: Any) -> Any:
        rate, other = self.parameters_of(state)
        if self.distribution.startswith("negbin"):
            shape = rate * other
            ways = special.gammaln(shape + count) - special.gammaln(shape)
            ways -= special.gammaln(count + 1)
            return ways - shape * np.log1p(1 / other) - count * np.log1p(other)
        shifted = np.maximum(count - 1, 0) if self.distribution == "hurdle" else count
        poisson = shifted * np.log(rate) - rate - special.gammaln(shifted + 1)
        if self.distribution == "poisson":
            return poisson
        zero = 1 - other + other * np.exp(-rate) * (self.distribution == "zip")
        return np.where(count > 0, np.log(other) + poisson, np.log(zero))

    def simulate(self, state: State, horizon: int, paths: int) -> list[Floats]:
        """The frequencies of each period's demand, then of the total."""
        rng, total, frequencies = np.random.default_rng(0), np.zeros(paths, np.int64), []
        for _ in range(horizon):
            rate, other = self.parameters_of(state)
            if self.distribution.startswith("negbin"):
                demand = rng.negative_binomial(rate * other, other / (1 + other), paths)
            else:
                demand = rng.poisson(rate, paths)
            if self.distribution in ("hurdle", "zip"):
                demand = (demand + (self.distribution == "hurdle")) * (rng.random(paths) < other)
            state = self.advance(state, demand)
            total += demand
            frequencies.append(np.bincount(demand, minlength=DRPS_TERMS) / paths)
        return [*frequencies, np.bincount(total, minlength=DRPS_TERMS) / paths]


def evaluate_series(
    name: str, series: Floats, horizon: int, paths: int, closed_forms: bool
) -> tuple[float, Floats]:
    """The log-likelihood, and the DRPS of each one-step, multi-step and lead-time forecast.

    The papers simulate every model. With `closed_forms`, a static one has exact periods and
    its convolution for the total, and no search where the sample's averages are the estimates.
    """
    model, actual, counts = PlainModel.named(name), series[-horizon:], np.arange(DRPS_TERMS)
    is_closed = closed_forms and model.dynamics == "static"
    searches = not (is_closed and model.distribution in ("poisson", "hurdle"))
    loglik = model.fit(series[:-horizon], searches)
    states = model.filter(series)[-horizon - 1 : -1]
    one_step = [np.exp(model.log_pmf(state, counts)) for state in states]
    if is_closed:
        ahead = [
            *one_step,
            reduce(lambda total, period: np.convolve(total, period)[:DRPS_TERMS], one_step),
        ]
    else:
        ahead = model.simulate(states[0], horizon, paths)
    forecasts = [each[:DRPS_TERMS] for each in one_step + ahead]
    outcomes = np.array([*actual, *actual, actual.sum()])
    return loglik, ((np.cumsum(forecasts, axis=1) - (counts >= outcomes[:, None])) ** 2).sum(axis=1)
