"""What the models that resample a history share: its frequencies, paths, and exact totals."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Keys
from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.distributions.counts import Distributions
from intermittent_engine.distributions.prediction import Sampling
from intermittent_engine.kernels.distributions.atoms import Atoms, on_lattice
from intermittent_engine.kernels.distributions.generating import unwrap
from intermittent_engine.kernels.resampling import Request, Spectra, urn_paths
from intermittent_engine.models.base import Estimator
from intermittent_engine.models.history import Demands
from intermittent_engine.models.plain import PlainFit, plain_estimates

FEW_RESAMPLED = "resampled what there is"
WIDEST = 2**18
_POINTS_PER_CALL = 2**17


@dataclass(frozen=True)
class Sums:
    """Totals of draws, a task for each span of each series."""

    draw: Distributions  # A row a series.
    means: Floats
    highest: Floats  # A total above this has less than `TAIL_MASS`; infinite to have it simulated.
    spectra: Callable[[Spectra, Ints], Spectra]  # Of these tasks' totals, from those of one draw.


@dataclass(frozen=True)
class ResamplingFit(PlainFit):
    """A fit with nothing to estimate, whose totals are sums of draws."""

    needs_history = True

    past: Demands

    @classmethod
    def of(cls, model: Estimator, history: Catalogue, when_short: str, without_demand: str) -> Self:
        past = Demands.of(history)
        estimates = plain_estimates(
            past.periods, past.count > 0, {}, when_short=when_short, without_demand=without_demand
        )
        return cls(model, history.ids, estimates, past)

    def update(self, demand: Floats) -> Self:
        return replace(self, past=self.past.extended(demand))

    @abstractmethod
    def paths(self, request: Request) -> Ints:
        """The paths or totals that are asked for."""

    def sample_paths(self, horizon: int, sampling: Sampling) -> Ints:
        return self.paths(whole_paths(self.keys(sampling), sampling.paths, horizon))

    def totals(self, sums: Sums, spans: Ints, sampling: Sampling) -> Distributions:
        """Exact by Fourier transform, or simulated where the support is too wide to list."""
        series, listable = np.arange(len(spans)).repeat(spans.shape[1]), sums.highest < WIDEST
        exact, wide = np.flatnonzero(listable), np.flatnonzero(~listable)
        batch = Distributions.of_rows(_listed_sums(sums, exact, series), mean=sums.means[exact])
        if not len(wide):
            return batch
        keys = self.keys(sampling)[series[wide]]
        drawn = self.paths(Request(series[wide], spans.ravel()[wide], keys, sampling.paths, 1))
        simulated = frequencies(drawn[:, :, 0], sums.means[wide])
        return Distributions.gather([(exact, batch), (wide, simulated)])


def _listed_sums(sums: Sums, tasks: Ints, series: Ints) -> Atoms:
    sizes = 2 ** np.ceil(np.log2(sums.highest[tasks] + 2)).astype(np.int64)
    atoms, used = Atoms.empty(len(tasks), sizes.sum()), 0
    for size in np.unique(sizes).tolist():
        members = np.flatnonzero(sizes == size)
        for part in np.array_split(members, -(-len(members) // max(_POINTS_PER_CALL // size, 1))):
            draw = np.fft.rfft(
                on_lattice(sums.draw.atoms, series[tasks[part]], np.ones_like(part), size)
            )
            totals = np.fft.irfft(sums.spectra(draw, tasks[part]), size)
            used = unwrap(totals, np.zeros_like(part), part, atoms, used)
    return atoms.trimmed(used)


def frequencies(drawn: Ints, means: Floats) -> Distributions:
    """The distribution of each row of simulated counts, whose exact means are known."""
    return replace(Distributions.from_samples(drawn), mean=means)


def moments(batch: Distributions) -> tuple[Floats, Ints]:
    """Each row's variance and largest count."""
    counts, probabilities, offsets = batch.flattened()
    deviations = counts - batch.mean.repeat(np.diff(offsets))
    return np.add.reduceat(probabilities * deviations**2, offsets[:-1]), counts[offsets[1:] - 1]


def whole_paths(keys: Keys, paths: int, horizon: int) -> Request:
    return Request(np.arange(len(keys)), np.full(len(keys), horizon), keys, paths, horizon)


def independent_draws(batch: Distributions, keys: Keys, paths: int, horizon: int) -> Ints:
    """Draws from each row, with shape (rows, paths, horizon)."""
    return urn_paths(batch.atoms, np.full(len(keys), np.inf), whole_paths(keys, paths, horizon))
