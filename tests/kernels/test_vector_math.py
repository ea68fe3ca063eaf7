import numpy as np
import pytest

from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.vector import LANES, angle, cos_sin, exp, load, log, log1p, store


@kernel
def elementary(positive, signed, other, out):
    for at in range(0, len(positive), LANES):
        x, y = load(positive, at), load(signed, at)
        cosine, sine = cos_sin(y)
        values = log(x), log1p(x), exp(y), cosine, sine, angle(load(other, at), y)
        for row in range(len(values)):
            store(out[row], at, values[row])


def test_elementary_functions_match_numpy():
    rng = np.random.default_rng(0)
    positive = 10 ** rng.uniform(-30, 30, 4096)
    signed, other = rng.normal(size=(2, 4096)) * 10 ** rng.uniform(-6, 2, (2, 4096))
    out = np.empty((6, 4096))
    elementary(positive, signed, other, out)
    expected = np.log(positive), np.log1p(positive), np.exp(signed)
    assert out[:3] == pytest.approx(np.array(expected), rel=1e-14, abs=0)
    expected = np.cos(signed), np.sin(signed), np.arctan2(signed, other)
    assert out[3:] == pytest.approx(np.array(expected), rel=0, abs=2e-15)
