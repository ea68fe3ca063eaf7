"""Running sums over a panel of series, from which the pooled model's features are made.

Arrays have a row a period and a column a series. An origin is a series (`series`) and the number of
rows that it has seen (`seen`), which ascends. Each kernel goes on from the sums in `start`.
"""

import numpy as np

from intermittent_engine.arrays import Floats, Ints, Singles
from intermittent_engine.kernels.jit import kernel

SALES_FIELDS = 6


@kernel
def discounted_sums(
    terms: Singles, discounts: Floats, start: Floats, series: Ints, seen: Ints
) -> Floats:
    """S ← discount × S + term, with shape (discounts, origins)."""
    result, sums = np.empty((len(discounts), len(series))), np.empty(start.shape[1])
    for each, discount in enumerate(discounts):
        for column in range(len(sums)):
            sums[column] = start[each, column]
        period = 0
        for origin in range(len(series)):
            while period < seen[origin]:
                for column in range(len(sums)):
                    sums[column] = discount * sums[column] + terms[period, column]
                period += 1
            result[each, origin] = sums[series[origin]]
    return result


@kernel
def trailing_sums(terms: Singles, length: int) -> Singles:
    """The sum of the `length` rows before each row, and before the row after the last."""
    result, sums = np.zeros((len(terms) + 1, terms.shape[1]), np.float32), np.zeros(terms.shape[1])
    for period in range(len(terms)):
        if period >= length:
            for column in range(len(sums)):
                sums[column] -= terms[period - length, column]
        for column in range(len(sums)):
            sums[column] += terms[period, column]
            result[period + 1, column] = sums[column]
    return result


@kernel
def sales_record(
    demand: Singles, log_sizes: Singles, discount: float, start: Floats, series: Ints, seen: Ints
) -> Floats:
    """The `SALES_FIELDS` at each origin.

    They are the observed periods since the last demand and since the first, the last and the
    largest log size, and discounted sums of its absolute changes and of their number.
    """
    result, record, period = np.empty((SALES_FIELDS, len(series))), start.copy(), 0
    wait, age, last, peak = record[0], record[1], record[2], record[3]
    change, pairs = record[4], record[5]
    for origin in range(len(series)):
        while period < seen[origin]:
            for at in range(len(wait)):
                sold, observed = demand[period, at] > 0, demand[period, at] >= 0
                again, size = sold & (age[at] > 0), log_sizes[period, at]
                change[at] = discount * change[at] + again * abs(size - np.float32(last[at]))
                pairs[at] = discount * pairs[at] + again
                wait[at] = (wait[at] + observed) * (1.0 - sold)
                age[at] += sold | (observed & (age[at] > 0))
                last[at] = sold * size + (1.0 - sold) * last[at]
                peak[at] = max(peak[at], size)
            period += 1
        for field in range(SALES_FIELDS):
            result[field, origin] = record[field, series[origin]]
    return result
