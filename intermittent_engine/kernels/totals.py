"""The moments of the pooled model's coming periods, which add up to those of totals."""

import numpy as np

from intermittent_engine.arrays import Floats
from intermittent_engine.kernels.jit import kernel
from intermittent_engine.kernels.pooled.likelihood import SCENARIO_WEIGHTS, Outlooks


@kernel
def outlook_moments(outlooks: Outlooks) -> Floats:
    """The mean, the mean square and P(0), with shape (3, periods + 1, series).

    The last period stands for the total. Periods are independent within each scenario.
    """
    periods, scenarios, width = outlooks.chances.shape
    sums, totals = np.zeros((3, periods + 1, width)), np.empty((3, width))
    for scenario in range(scenarios):
        weight = SCENARIO_WEIGHTS[scenario]
        for series in range(width):
            totals[0, series], totals[1, series], totals[2, series] = 0.0, 0.0, 1.0
        for period in range(periods):
            for series in range(width):
                chance, lot = outlooks.chances[period, scenario, series], outlooks.lot[series]
                extra = outlooks.extras[period, scenario, series]
                of_lot, shape = outlooks.lot_chance[period, series], outlooks.shape[period, series]
                mean = chance * (of_lot * lot + (1 - of_lot) * (1 + extra))
                otherwise = 1 + extra * (3 + extra + extra / shape)
                square = chance * (of_lot * lot * lot + (1 - of_lot) * otherwise)
                sums[0, period, series] += weight * mean
                sums[1, period, series] += weight * square
                sums[2, period, series] += weight * (1 - chance)
                totals[0, series] += mean
                totals[1, series] += square - mean * mean
                totals[2, series] *= 1 - chance
        for series in range(width):
            sums[0, periods, series] += weight * totals[0, series]
            sums[1, periods, series] += weight * (totals[1, series] + totals[0, series] ** 2)
            sums[2, periods, series] += weight * totals[2, series]
    return sums
