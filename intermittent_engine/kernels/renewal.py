"""How many demands arrive, when the chance of one depends on the time since the last."""

from typing import NamedTuple

import numpy as np

from intermittent_engine.arrays import Floats, Ints
from intermittent_engine.kernels.jit import kernel

_NEGLIGIBLE = 1e-15


class Renewals(NamedTuple):
    """`hazards[offsets[i] + k]` is series i's chance of a demand after k empty periods.

    Its last hazard holds for any longer run too.
    """

    hazards: Floats
    offsets: Ints
    ages: Ints  # The k of the coming period.


class Arrivals(NamedTuple):
    """Task i has n demands with probability `probabilities[starts[i] + n]`, up to `most[i]`."""

    probabilities: Floats
    starts: Ints
    most: Ints


@kernel
def demand_chances(renewals: Renewals, horizon: int) -> Floats:
    """The chance of a demand in each coming period, a row a series.

    With hazards h(k) and a(k) the chance of k empty periods so far, the chance is Σ a(k) h(k).
    It becomes the next a(0), and the next a(k + 1) is a(k) (1 − h(k)): a discrete renewal process.
    """
    chances = np.zeros((len(renewals.ages), horizon))
    for row in range(len(chances)):
        hazards = renewals.hazards[renewals.offsets[row] : renewals.offsets[row + 1]]
        by_age, oldest = np.zeros(len(hazards)), len(hazards) - 1
        by_age[renewals.ages[row]] = 1.0
        for step in range(horizon):
            for age in range(min(renewals.ages[row] + step, oldest), -1, -1):
                mass, by_age[age] = by_age[age], 0.0
                chances[row, step] += mass * hazards[age]
                by_age[min(age + 1, oldest)] += mass * (1 - hazards[age])
            by_age[0] += chances[row, step]
    return chances


@kernel
def count_arrivals(renewals: Renewals, series: Ints, spans: Ints, arrivals: Arrivals) -> None:
    """Fill in the number of demands over each span, by a recursion on (age k, demands so far n).

    The next a(0, n + 1) is Σ a(k, n) h(k), and the next a(k + 1, n) is a(k, n) (1 − h(k)).
    """
    for task in range(len(series)):
        row, span = series[task], spans[task]
        hazards = renewals.hazards[renewals.offsets[row] : renewals.offsets[row + 1]]
        oldest, most = min(len(hazards) - 1, renewals.ages[row] + span), 0
        table, arriving = np.zeros((oldest + 1, span + 1)), np.zeros(span + 1)
        table[renewals.ages[row], 0] = 1.0
        for step in range(span):
            for age in range(min(renewals.ages[row] + step, oldest), -1, -1):
                older = min(age + 1, oldest)
                for count in range(most + 1):
                    mass, table[age, count] = table[age, count], 0.0
                    arriving[count] += mass * hazards[age]
                    table[older, count] += mass * (1 - hazards[age])
            grows = arriving[most] > _NEGLIGIBLE
            for count in range(most + 1):
                table[0, min(count + 1, most + grows)] += arriving[count]
                arriving[count] = 0.0
            most += grows
        arrivals.most[task] = most
        for age in range(oldest + 1):
            for count in range(most + 1):
                arrivals.probabilities[arrivals.starts[task] + count] += table[age, count]
