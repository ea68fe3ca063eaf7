"""Lead times as people write them, turned into distributions over the catalogue's own periods."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from intermittent_engine.arrays import Floats, Ints, offsets_of
from intermittent_engine.core.errors import InputError
from intermittent_engine.distributions.counts import Distributions, parametric
from intermittent_engine.io.items import unit_among

LONGEST = 1000  # Periods.
_NEGLIGIBLE = 1e-9  # Poisson lead times rarer than this are left out.
_TABLE_TOLERANCE = 0.011  # Three thirds written as 0.33 still add up.
_ROUNDING = 1.5e-8  # Periods. So little over a whole number is not rounded up.
_DAYS = {
    "hour": 1 / 24,
    "day": 1.0,
    "workday": 7 / 5,
    "week": 7.0,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_POISSON = re.compile(rf"poisson\s*[:(=]?\s*(?:mean\s*=\s*)?({_NUMBER})\s*\)?")
_ENTRY = re.compile(rf"({_NUMBER})\s*[:=]\s*({_NUMBER})\s*(%?)\s*(?:[,;|]\s*|\s+|$)")
_FORMS = "Write it like 3, 14 days, poisson:2.5 or 1:0.2,2:0.8."


class Timescale(NamedTuple):
    periods_per_year: float | None  # None where periods are only numbered.
    open_share: float = 1.0  # Of the periods. Only those that are open count.

    @property
    def every_day(self) -> "Timescale":
        return Timescale(self.periods_per_year)


def lead_time_distributions(texts: pl.Series) -> Distributions:
    """A row for each text that `in_periods` wrote. A null is no wait at all."""
    texts = texts.fill_null("0:1")
    distinct = texts.unique(maintain_order=True)
    tables = [_table(text) for text in distinct]
    periods = np.concatenate([values for values, _ in tables]).astype(np.int64)
    probabilities = np.concatenate([weights for _, weights in tables])
    offsets = offsets_of(np.array([len(values) for values, _ in tables]))
    rows = texts.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).to_numpy()
    return Distributions.of_atoms(periods, probabilities, offsets).take(rows)


@lru_cache(maxsize=4096)
def in_periods(text: str, unit: str, timescale: Timescale, receiving_days: float = 0) -> str:
    """A lead time as a table over whole periods, so that equal lead times have equal texts.

    `unit` holds where the text names none. Each value is rounded up, as a delivery that comes
    during a period cannot be counted on for that period's demand.
    """
    amount, named = _amount_and_unit(text, unit)
    if named is None:
        raise InputError(f"lead time {text!r} is not understood. {_FORMS}")
    values, probabilities = _distribution(amount, text)
    receiving = receiving_days and receiving_days * _periods_per("day", timescale)
    periods = _rounded_up(values * _periods_per(named, timescale) + receiving, text)
    distinct, position = np.unique(periods, return_inverse=True)
    summed = np.bincount(position, probabilities)
    return ",".join(f"{n}:{p}" for n, p in zip(distinct, summed / summed.sum(), strict=True) if p)


def in_days(text: str, unit: str) -> float | None:
    """A fixed length of time, or None if the text is not one.

    >>> in_days("2 weeks", "day"), in_days("3", "day"), in_days("soon", "day")
    (14.0, 3.0, None)
    """
    amount, named = _amount_and_unit(text, unit)
    if named not in _DAYS or not re.fullmatch(_NUMBER, amount) or amount.startswith("-"):
        return None
    return _number(amount, text) * _DAYS[named]


def _amount_and_unit(text: str, unit: str) -> tuple[str, str | None]:
    written = text.strip().lower().replace("−", "-")
    amount, ending = re.findall(r"(?s)^(.*?)([a-z\s]*)\.?$", written)[0]
    return amount, unit_among(ending.split()) if ending.strip() else unit


def _distribution(amount: str, text: str) -> tuple[Floats, Floats]:
    if re.fullmatch(_NUMBER, amount):
        return np.array([_number(amount, text)]), np.ones(1)
    if poisson := _POISSON.fullmatch(amount):
        mean = min(_number(poisson[1], text), LONGEST * _DAYS["year"])  # Longer is refused later.
        counts, probabilities, _ = Distributions.of_parametric(parametric(mean)).flattened()
        likely = probabilities > _NEGLIGIBLE
        return counts[likely].astype(np.float64), probabilities[likely]
    if not amount or _ENTRY.sub("", amount):
        raise InputError(f"lead time {text!r} is not understood. {_FORMS}")
    values, probabilities = _table(amount, text)
    if abs(probabilities.sum() - 1) > _TABLE_TOLERANCE:
        total = f"{probabilities.sum():g}"
        raise InputError(f"the probabilities of lead time {text!r} add up to {total}, not 1.")
    return values, probabilities


def _table(amount: str, text: str = "") -> tuple[Floats, Floats]:
    entries = [
        (_number(value, text), _number(weight, text) / (100 if percent else 1))
        for value, weight, percent in _ENTRY.findall(amount)
    ]
    values, probabilities = np.array(entries).T
    return values, probabilities


def _number(written: str, text: str) -> float:
    value = float(written.replace(",", "."))
    if value < 0:
        raise InputError(f"lead time {text!r} is negative. It must be 0 or more.")
    return value


def _periods_per(unit: str, timescale: Timescale) -> float:
    if unit == "period":
        return timescale.open_share
    if timescale.periods_per_year is None:
        raise InputError(
            f"a lead time in {unit}s needs dates, but the demand's periods are only numbered. "
            "Give it in periods; --lead-time-unit period overrides the file's unit."
        )
    return _DAYS[unit] / _DAYS["year"] * timescale.periods_per_year * timescale.open_share


def _rounded_up(periods: Floats, text: str) -> Ints:
    if periods.max() > LONGEST:
        raise InputError(
            f"lead time {text!r} is beyond the limit of {LONGEST} periods. "
            "If it is in days or weeks, say so with --lead-time-unit."
        )
    return np.ceil(periods - _ROUNDING).astype(np.int64)
