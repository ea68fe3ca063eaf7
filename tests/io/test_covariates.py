"""Covariates, their future values, stock-outs and fractions."""

import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine.core.catalogue import check_future
from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import MemorySource
from intermittent_engine.io import disk
from intermittent_engine.io import read as reading
from intermittent_engine.io.datasets import synthetic_chunks
from intermittent_engine.io.formats import parquet
from intermittent_engine.io.options import FutureOptions
from intermittent_engine.io.read import open_source, read_catalogue
from tests.io.builders import assert_same, has_note, series_of, write

TABLE = """Part,Month,Qty,Price,Promo,Event
a,2024-01,1,2.5,no,
a,2024-02,0,2,yes,Fair
a,2024-03,4,,no,
b,2024-01,0,7,yes,
b,2024-03,2,8,no,
"""
NAMES = "price, promo,event"
NAN = np.nan


def read(data, **options):
    return read_catalogue(data, FutureOptions(**options))


def assert_known(catalogue, name, start, expected):
    covariates = catalogue.covariates
    window = covariates.window(start, covariates.periods)[:, :, covariates.names.index(name)]
    np.testing.assert_array_equal(window, expected)


def test_numbers_flags_and_categories(tmp_path):
    catalogue = read(write(tmp_path, TABLE + "c,2024-02,1,3,no,Fair\n"), covariates=NAMES)
    assert_known(catalogue, "Price", 0, [[2.5, 2, NAN], [7, NAN, 8], [NAN, 3, NAN]])
    assert_known(catalogue, "Promo", 0, [[0, 1, 0], [1, NAN, 0], [NAN, 0, NAN]])
    assert_known(catalogue, "Event", 0, [[0, 1, 0], [0, 1, 0], [NAN, 1, 0]])  # A calendar.
    assert catalogue.covariates.categories == {"Event": ("", "Fair")}
    assert catalogue.to_frame().row(1) == ("a", date(2024, 2, 1), 0, 2.0, 1.0, "Fair")
    assert has_note(catalogue, "'Price' is not known in 3 item-periods")


def test_a_flag_that_is_only_ticked(tmp_path):
    catalogue = read(write(tmp_path, "id,t,y,deal\na,1,0,\na,2,3,x\n"), covariates="deal")
    assert_known(catalogue, "deal", 0, [[0, 1]])


def test_summed_periods_take_the_mean_and_the_commonest_category(tmp_path):
    catalogue = read(write(tmp_path, TABLE), covariates=NAMES, freq="quarter")
    assert_known(catalogue, "Price", 0, [[2.25], [7.5]])
    assert catalogue.to_frame()["Event"].to_list() == ["Fair", "Fair"]
    assert has_note(catalogue, "a covariate is their mean")


def test_later_rows_and_a_calendar_make_the_future_together(tmp_path):
    path = write(tmp_path, TABLE + "a,2024-04,,3,no,\nb,2024-04,,9,yes,\nnew,2024-04,,1,no,\n")
    calendar = write(tmp_path, "Date,EVENT\nApr 2024,Easter\nMay 2024,Fair\n", "future.csv")
    already_read = read(path, covariates=NAMES)
    for catalogue in (
        read(path, covariates=NAMES, future=calendar),
        read(already_read, future=calendar),
    ):
        assert series_of(catalogue) == {"a": [1, 0, 4], "b": [0, 0, 2]}
        assert_known(catalogue, "Price", 3, [[3, NAN], [9, NAN]])
        assert_known(catalogue, "Event", 3, [[2, 1], [2, 1]])
        assert catalogue.covariates.categories == {"Event": ("", "Fair", "Easter")}
        with pytest.raises(InputError, match=r"'Price' has no value for item 'a' in 2024-05-01"):
            check_future(catalogue, 2)
    assert_known(already_read, "Event", 3, [[0], [0]])


def test_days_that_never_have_rows_need_no_future():
    days = pl.date_range(date(2025, 1, 6), date(2025, 2, 14), eager=True).alias("ds")
    rows = days.filter(days.dt.weekday() < 6).to_frame().with_columns(id=pl.lit("a"), price=2)
    options = FutureOptions(covariates=("price",), future=rows.tail(5))
    catalogue = read_catalogue(rows.head(-5).with_columns(y=1), options)
    check_future(catalogue, 9)
    with pytest.raises(InputError, match="2025-02-17"):
        check_future(catalogue, 10)


def test_a_future_by_item(tmp_path):
    future = pl.DataFrame({"unique_id": ["z", "b"], "ds": date(2024, 4, 30), "price": [1, 6]})
    catalogue = read(write(tmp_path, TABLE), covariates="price", future=future)
    assert_known(catalogue, "Price", 3, [[NAN], [6]])
    assert has_note(catalogue, "Left out 1 row of items")


@pytest.mark.parametrize(
    ("future", "options", "message"),
    [
        ("ds,price\n2024-04,1\n", {"covariates": ()}, "Give --covariates"),
        ("ds,cost\n2024-04,1\n", {}, "no values of 'Price'"),
        ("ds,price\n2024-04,dear\n", {}, "'dear' is not a number"),
        ("ds,price\n4,1\n", {}, "row 2.*not like the"),
        ("ds,price\n2024-04,1\n2024-04,2\n", {}, "no column of items"),
        ("ds,price\n2024-04,1\n", {"covariates": "prize"}, "Did you mean 'Price'"),
        ("ds,price\n2024-04,1\n", {"in_stock_col": "event"}, "true and false"),
    ],
)
def test_refusals(tmp_path, future, options, message):
    options = {"covariates": "price", "future": write(tmp_path, future, "future.csv"), **options}
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, TABLE), **options)


@pytest.mark.parametrize(
    ("column", "leaks"),
    [
        (pl.when(pl.col("y") > 0).then(2.5), True),
        (pl.col("y") * 2.5, True),
        (pl.col("y") + 1, True),
        (pl.col("ds").dt.month(), False),
        (pl.col("ds").dt.month() == 12, False),
    ],
)
def test_a_covariate_that_gives_the_answer_away_is_named(column, leaks):
    frame = next(synthetic_chunks(30, 24)).to_frame().with_columns(x=column)
    assert has_note(read(frame, covariates="x"), "Warning: The covariate 'x'") == leaks


def test_sales_out_of_stock_are_missing_unless_they_are_high():
    in_stock = [False, True, True, False, False, False, None]
    frame = pl.DataFrame({"id": "a", "t": range(7), "y": [0, 2, 4, 0, 3, 4, 0], "ok": in_stock})
    catalogue = read(frame.drop_nulls(), in_stock_col="ok")
    assert series_of(catalogue) == {"a": [None, 2, 4, None, None, 4]}
    assert has_note(catalogue, "Read 3 item-periods out of stock")
    assert series_of(read(frame, in_stock_col="ok"))["a"][-1] == 0


def test_fractions_are_kept_in_each_series_own_steps(tmp_path):
    path = write(tmp_path, "id,1,2\na,0.2,1.4\nb,3,0\nc,0.0125,\nd,1234.56,2000.1\ne,0.33333,0\n")
    kept = read(path, fractional="keep")
    assert kept.counts_per_unit.tolist() == [10, 1, 10_000, 1, 1000]
    expected = [0.2, 1.4, 3, 0, 0.0125, None, 1235, 2000, 0.333, 0]
    assert kept.to_frame()["y"].to_list() == expected
    assert not kept.changed_by_rounding.any()
    assert read(path).changed_by_rounding.tolist() == [True, False, True, False, True]


@pytest.mark.parametrize("shuffle", [False, True])
def test_streamed_equals_whole(tmp_path, monkeypatch, shuffle):
    frame = next(synthetic_chunks(60, 20)).to_frame().with_row_index("price")
    frame = frame.with_columns(
        y=pl.when(pl.col("ds") < date(2024, 12, 1)).then(pl.col("y") / 4),
        event=pl.col("ds").dt.strftime("%b"),
        ok=pl.col("price") % 7 > 0,
    )
    future = frame.filter(ds=date(2024, 12, 1)).with_columns(ds=date(2025, 1, 1), event=None)
    frame.sample(fraction=0.9, shuffle=shuffle, seed=1).write_parquet(
        path := tmp_path / "d.parquet"
    )
    options = FutureOptions(
        covariates="price,event", future=future, in_stock_col="ok", fractional="keep"
    )
    whole = MemorySource(read_catalogue(path, options))
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", 100)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 300)
    monkeypatch.setattr(reading, "CELLS_HELD", 100)
    monkeypatch.setattr(disk, "PART_CELLS", 250)
    with open_source(path, options, tmp_path) as source:
        assert isinstance(source, disk.DiskSource)
        assert (source.fingerprint, set(source.notes)) == (whole.fingerprint, set(whole.notes))
        pairs = zip(source.chunks(17), whole.chunks(17), strict=True)
        parts = [(pickle.loads(pickle.dumps(load))(), twin()) for load, twin in pairs]
        for part, twin in [*parts, (source.sample(9), whole.sample(9))]:
            assert_same(part, twin)
            assert part.to_frame().equals(twin.to_frame())
            np.testing.assert_array_equal(*(each.covariates.window(0, 22) for each in (part, twin)))
    dearer = options.model_copy(update={"future": future.with_columns(pl.col("price") + 1)})
    assert MemorySource(read_catalogue(path, dearer)).fingerprint != whole.fingerprint
