"""Random draws from keyed streams, so that a result never depends on threads or chunks.

A stream is a one-element array that holds a SplitMix64 counter (Steele, Lea & Flood 2014).
"""

import math

import numpy as np
from numpy.typing import NDArray

from intermittent_engine.arrays import Ints, Keys
from intermittent_engine.kernels.jit import inline, kernel
from intermittent_engine.kernels.parametric import Parametric, count_log_probability
from intermittent_engine.kernels.vector import Bits

STREAM_STEP = np.uint64(0x9E3779B97F4A7C15)
_SEARCH_BELOW = 10.0  # The mean under which a search from 0 beats rejection.


@inline
def scramble(bits: Bits) -> Bits:
    """SplitMix64's output function, for one word or a vector of them."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def text_keys(text: NDArray[np.uint8], offsets: Ints, salt: np.uint64) -> Keys:
    """A stream key for each string of a buffer, the same on every machine and version."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        key = salt
        for index in range(offsets[row], offsets[row + 1]):
            key = scramble(key + STREAM_STEP + np.uint64(text[index]))
        keys[row] = key
    return keys


@inline
def uniform(stream: Keys) -> float:
    """Strictly between 0 and 1."""
    stream[0] += STREAM_STEP
    return (float(np.int64(scramble(stream[0]) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def normal(stream: Keys) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@kernel
def gamma(stream: Keys, shape: float) -> float:
    """Unit scale, by Marsaglia & Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost = math.exp(math.log(uniform(stream)) / shape)
        shape += 1
    centre = shape - 1 / 3
    step = 1 / math.sqrt(9 * centre)
    while True:
        z = normal(stream)
        root = 1 + step * z
        if root > 0:
            cube, u = root * root * root, uniform(stream)
            quick = u < 1 - 0.0331 * z * z * z * z
            if quick or math.log(u) < z * z / 2 + centre * (1 - cube + math.log(cube)):
                return boost * centre * cube


@kernel
def poisson(stream: Keys, mean: float) -> float:
    """A search from 0 for a small mean, else Hörmann's (1993) transformed rejection."""
    if not mean >= _SEARCH_BELOW:
        count, mass = 0.0, math.exp(-mean)
        rest = uniform(stream) - mass
        while rest > 0 and mass > 0:
            count += 1
            mass *= mean / count
            rest -= mass
        return count
    width = 0.931 + 2.53 * math.sqrt(mean)
    curve = -0.059 + 0.02483 * width
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2 * curve / edge + width) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (width - 2):
            return count
        hat = v * (1.1239 + 1.1328 / (width - 3.4)) / (curve / (edge * edge) + width)
        if math.log(hat) <= count_log_probability(count, mean, math.inf):
            return count


@inline
def _rare_successes(stream: Keys, trials: float, chance: float) -> float:
    """A binomial count with `chance` at most a half."""
    odds = chance / (1 - chance)
    if trials * chance < _SEARCH_BELOW:
        count, mass = 0.0, math.exp(trials * math.log1p(-chance))
        rest = uniform(stream) - mass
        while rest > 0 and count < trials:
            mass *= odds * (trials - count) / (count + 1)
            count += 1
            rest -= mass
        return count
    spread = math.sqrt(trials * chance * (1 - chance))
    width = 1.15 + 2.53 * spread
    curve = -0.0873 + 0.0248 * width + 0.01 * chance
    mode = np.floor((trials + 1) * chance)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2 * curve / edge + width) * u + trials * chance + 0.5)
        if count < 0 or count > trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / width:
            return count
        hat = v * (2.83 + 5.1 / width) * spread / (curve / (edge * edge) + width)
        ways = math.lgamma(mode + 1) + math.lgamma(trials - mode + 1)
        ways -= math.lgamma(count + 1) + math.lgamma(trials - count + 1)
        if math.log(hat) <= ways + (count - mode) * math.log(odds):
            return count


@kernel
def binomial(stream: Keys, trials: float, chance: float) -> float:
    """A search from 0 for a small mean, else Hörmann's (1993) transformed rejection."""
    rarer = min(chance, 1 - chance)
    count = _rare_successes(stream, trials, rarer) if rarer > 0 else 0.0
    return trials - count if chance > 0.5 else count


@inline
def draw_count(stream: Keys, rate: float, b: float) -> float:
    """A negative binomial count, as a gamma mixture of Poissons; b may be infinite."""
    return poisson(stream, rate if b == math.inf else gamma(stream, rate * b) / b)


@inline
def draw(stream: Keys, distribution: Parametric) -> float:
    if distribution.occurrence < 1 and uniform(stream) >= distribution.occurrence:
        return 0.0
    return distribution.shift + draw_count(stream, distribution.rate, distribution.b)
