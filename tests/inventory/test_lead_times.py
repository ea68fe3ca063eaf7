import polars as pl
import pytest
from scipy import stats

from intermittent_engine.core.calendar import Calendar, periods_per_year
from intermittent_engine.core.errors import InputError
from intermittent_engine.inventory.lead_times import Timescale, in_periods, lead_time_distributions
from tests.support import dense


def chances(text, unit="period", frequency="month"):
    scale = Timescale(periods_per_year(Calendar(frequency, 0, 1)))
    distributions = lead_time_distributions(pl.Series([in_periods(text, unit, scale)]))
    return {periods: p for periods, p in enumerate(dense(distributions, 0, 100)) if p}


@pytest.mark.parametrize(
    ("text", "unit", "frequency", "periods"),
    [
        ("0", "period", "month", 0),
        ("33", "month", "month", 33),
        ("2,5", "period", "period", 3),
        ("14 days", "period", "week", 2),
        ("15d", "period", "week", 3),
        ("10 Working Days", "period", "week", 2),
        ("10 work days", "period", "day", 14),
        ("3 working weeks", "period", "week", 3),
        ("36 hours", "period", "day", 2),
        ("2 wks.", "day", "day", 14),
        ("30", "day", "month", 1),
        ("45", "day", "month", 2),
        ("365", "day", "month", 12),
        ("13", "week", "month", 3),
        ("6 months", "period", "quarter", 2),
        ("1 year", "period", "month", 12),
    ],
)
def test_a_fixed_lead_time_is_rounded_up_to_periods(text, unit, frequency, periods):
    assert chances(text, unit, frequency) == {periods: 1}


@pytest.mark.parametrize(
    "text",
    [
        "1:0.25,3:0.75",
        "3=75%; 1=25%",
        "1: 0,25 | 3: 0,75",
        "1:.25, 3:.75, 7:0",
        "20:0.1,30:0.15,90:0.75 days",
    ],
)
def test_a_table_of_probabilities(text):
    assert chances(text) == pytest.approx({1: 0.25, 3: 0.75})


@pytest.mark.parametrize("text", ["poisson:2.5", "Poisson(2.5)", "poisson 2.5 months"])
def test_a_poisson_lead_time(text):
    assert [chances(text)[n] for n in range(9)] == pytest.approx(stats.poisson.pmf(range(9), 2.5))


def test_a_poisson_number_of_days_is_rounded_up_value_by_value():
    assert chances("poisson:10 days", frequency="week")[2] == pytest.approx(
        stats.poisson.cdf(14, 10) - stats.poisson.cdf(7, 10)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1", "negative"),
        ("-0.2 weeks", "negative"),
        ("poisson:-2", "negative"),
        ("1:1.5,2:-0.5", "negative"),
        ("1:0.5,2:0.2", "add up to 0.7"),
        ("5000", "limit"),
        ("poisson:1e30", "limit"),
        *((text, "not understood") for text in ("soon", "2-3", "3 moons", "1:", " ", "inf")),
    ],
)
def test_a_bad_lead_time_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        chances(text)


def test_days_need_a_calendar():
    with pytest.raises(InputError, match="needs dates"):
        chances("14 days", frequency="period")
