"""Lead-time demand in closed form: Ord, Snyder & Beaumont (2010), sections 2.3 to 2.5.

Each is a sum of a random number of order sizes. The sum of j sizes has a closed form, so the total
is a mixture over j, with binomial weights under periodic review and Poisson ones in the limit.
"""

import math
from typing import Literal, get_args

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.core.errors import InputError, unknown_name
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.kernels.parametric import TAIL_MASS

Sizes = Literal["poisson", "shifted-poisson", "geometric"]
_MOST_DEMAND = 100_000  # The result has an entry for every count, so its mean must be modest.


def lead_time_demand(
    *, probability: float, mean_size: float, periods: int, sizes: Sizes = "poisson"
) -> Floats:
    """P(0), P(1), ... for the total of `periods` that each have an order with this `probability`.

    The generating function is (1 − q + q Q(z))^h, with Q that of an order's size. A Poisson size
    may be 0; shifted Poisson and geometric sizes start at 1.

    >>> total = lead_time_demand(probability=0.5, mean_size=1.5, periods=4)
    >>> int(total.cumsum().searchsorted(0.95))
    7
    """
    from scipy.stats import binom

    if not 0 <= probability <= 1:
        raise InputError(f"probability must be from 0 to 1, not {probability}.")
    if not (periods >= 0 and float(periods).is_integer()):
        raise InputError(f"periods must be a whole number of 0 or more, not {periods}.")
    _check_sizes(periods * probability, mean_size, sizes, get_args(Sizes))
    orders = np.arange(int(binom.isf(TAIL_MASS, periods, probability)) + 1)
    return _compound(orders, binom.pmf(orders, periods, probability), mean_size, sizes)


def continuous_review_demand(
    *, orders: float, mean_size: float, sizes: Sizes | Literal["logarithmic"] = "poisson"
) -> Floats:
    """P(0), P(1), ... for the total of a Poisson number of orders, with mean `orders`.

    The generating function is exp(orders (Q(z) − 1)): Neyman type A for Poisson sizes,
    Pólya–Aeppli for geometric ones and negative binomial for logarithmic ones. It is also the total
    under periodic review with a Poisson lead time: `orders` is then its mean times the probability
    of an order in a period.
    """
    if not orders >= 0:
        raise InputError(f"orders must be 0 or more, not {orders}.")
    _check_sizes(orders, mean_size, sizes, (*get_args(Sizes), "logarithmic"))
    if sizes == "logarithmic":
        total = parametric(orders * mean_size, b=_logarithmic_b(mean_size))
        return _vector(Distributions.of_parametric(total))
    counts, probabilities, _ = Distributions.of_parametric(parametric(orders)).flattened()
    return _compound(counts, probabilities, mean_size, sizes)


def _check_sizes(orders: float, mean_size: float, sizes: str, valid: tuple[str, ...]) -> None:
    if sizes not in valid:
        raise unknown_name("distribution of sizes", sizes, valid)
    least = 0 if sizes == "poisson" else 1
    if not mean_size >= least:
        raise InputError(f"mean_size must be {least} or more for {sizes} sizes, not {mean_size}.")
    if not max(orders, 1) * max(mean_size, 1) <= _MOST_DEMAND:
        raise InputError(f"The mean demand may be at most {_MOST_DEMAND:,}. Count in larger units.")


def _compound(orders: Ints, weights: Floats, mean_size: float, sizes: Sizes) -> Floats:
    orders, weights = orders[weights > TAIL_MASS**2], weights[weights > TAIL_MASS**2]
    if sizes == "poisson":
        totals = parametric(orders * mean_size)
    else:
        excess = mean_size - 1
        b = 1 / excess if sizes == "geometric" and excess else math.inf
        totals = parametric(orders * excess, b=b, shift=orders)
    return _vector(Distributions.of_parametric(totals).mixed(weights[None, :]))


def _logarithmic_b(mean_size: float) -> float:
    """Logarithmic sizes with mean x ÷ log(1 + x) add up to a negative binomial with b = 1 ÷ x."""
    from scipy.optimize import brentq

    if mean_size - 1 < TAIL_MASS:
        return math.inf
    return 1 / brentq(lambda x: x / math.log1p(x) - mean_size, mean_size - 1, 2 * mean_size**2)


def _vector(total: Distributions) -> Floats:
    counts, probabilities, _ = total.flattened()
    return np.bincount(counts, probabilities).astype(np.float64)
