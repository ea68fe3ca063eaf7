"""The baseline to beat: untuned quantile regression by LightGBM, on the network's inputs."""

import time

import lightgbm
import numpy as np

from benchmarks.accuracy.measures import LEVELS_A, UPPER_LEVELS, Quantiles, Split
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.models.pooled.features import Context, Features, level_inputs
from intermittent_engine.models.pooled.formula import Formula
from intermittent_engine.models.pooled.panel import Origins, Panel
from intermittent_engine.models.pooled.parameters import DEFAULTS
from intermittent_engine.models.pooled.sample import keyed_by_content
from intermittent_engine.models.pooled.seasons import learn_profiles
from intermittent_engine.models.pooled.training import STEPS, drawn_windows, window_rates

_EXAMPLES, _MOST_VALUES, _ROUNDS, _SERIES_AT_A_TIME = 200_000, 1_200_000, 120, 2_000
_SETTINGS = {"learning_rate": 0.08, "num_leaves": 31, "max_bin": 63, "min_data_in_leaf": 200}


def forecast(
    split: Split, groups: tuple[str, ...], examples: int = _EXAMPLES
) -> tuple[Quantiles, float]:
    """Rounded quantiles, and the processor seconds that those of measure A took, with inputs."""
    start, history = time.process_time(), split.history
    formula, context = Formula(DEFAULTS, learn_profiles(history)), Context.learn(history, groups)

    def table(
        series: Catalogue, steps: np.ndarray, origins: Origins | None = None
    ) -> tuple[np.ndarray, ...]:
        """The inputs, with a row an example; each origin's usual size; and the demand."""
        panel = Panel.of(series, origins)
        state = formula.state(series.calendar, np.zeros((len(series), 2)), panel)
        features = Features.of(context, series, panel, state)
        thetas = features.thetas(steps)
        inputs = features.origin_inputs() | features.step_inputs(steps, thetas)
        columns = (
            np.broadcast_to(values, thetas.shape[1:]).ravel()
            for name, values in inputs.items()
            if not name.startswith("formula")
        )
        usual = np.exp(inputs[level_inputs(series.calendar)[1]])
        return np.array(list(columns), np.float32).T, usual, panel.ahead(steps)

    some = keyed_by_content(history, groups).slice(0, _MOST_VALUES // history.calendar.periods)
    origins, steps, _ = drawn_windows(
        some, window_rates(some, np.ones(len(some)), examples / STEPS)
    )
    inputs, usual, demand = table(some, steps, origins)
    targets = (demand / usual).ravel()
    # One thread, so that none of its processor time is spent waiting for another.
    settings = {**_SETTINGS, "objective": "quantile", "verbose": -1, "num_threads": 1}
    known = lightgbm.Dataset(inputs[targets >= 0], targets[targets >= 0], params=settings)
    firsts = range(0, len(history), _SERIES_AT_A_TIME)
    parts = [history.slice(first, first + _SERIES_AT_A_TIME) for first in firsts]
    coming = [table(part, np.arange(split.horizon)[:, None]) for part in parts]

    def quantile(level: float) -> np.ndarray:
        model = lightgbm.train({**settings, "alpha": level}, known, _ROUNDS)
        rows = [
            model.predict(x, num_threads=1).reshape(split.horizon, -1) * size
            for x, size, _ in coming
        ]
        return np.maximum(np.hstack(rows).T.round(), 0)

    quantiles = [quantile(level) for level in LEVELS_A]
    seconds = time.process_time() - start
    quantiles += [quantile(level) for level in UPPER_LEVELS]
    return dict(zip(LEVELS_A + UPPER_LEVELS, np.sort(quantiles, axis=0), strict=True)), seconds
