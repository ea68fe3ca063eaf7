"""Models as a user would write them. Most forecast the Poisson with the mean of the history."""

import numpy as np

from intermittent_engine import Distributions, Fit, Model


class Rates(Fit):
    def __init__(self, history):
        self.history = history
        self.rates = np.maximum(history.total_demand / history.observed_periods, 0.001)


class Periods(Rates):
    def predict(self, horizon):
        return Distributions.poisson(self.rates.repeat(horizon))


class Paths(Rates):
    def sample_paths(self, series, horizon, paths, rng):
        return rng.poisson(self.rates[series], (paths, horizon))


class Own(Model):
    def __init__(self, kind=Periods, name="own"):
        self.kind, self.name = kind, name

    def fit(self, history):
        return self.kind(history)
