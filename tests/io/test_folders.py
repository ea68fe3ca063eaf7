"""Folders, table formats, databases and pandas' periods."""

import sys

import duckdb
import pandas as pd
import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from intermittent_engine import InputError
from intermittent_engine.io.formats import parquet
from intermittent_engine.io.formats.frames import plain
from tests.io.builders import DEMAND, TIDY, read, series_of

HALVES = TIDY[:30], TIDY[30:]


def write(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.write_parquet(path)


@pytest.mark.parametrize("partitions", [None, ["unique_id"]])
def test_a_delta_table_is_read_without_its_deleted_files(tmp_path, partitions):
    for frame in TIDY.with_columns(y=pl.col("y") + 1), TIDY:
        write_deltalake(tmp_path, frame, mode="overwrite", partition_by=partitions)
    assert series_of(read(tmp_path)) == DEMAND

    DeltaTable(tmp_path).delete("unique_id = 'NA'")
    assert set(read(tmp_path).ids) == set(DEMAND) - {"NA"}


def test_a_delta_table_may_gain_a_column(tmp_path):
    write_deltalake(tmp_path, HALVES[0])
    write_deltalake(tmp_path, HALVES[1].with_columns(cost=2), mode="append", schema_mode="merge")
    assert series_of(read(tmp_path)) == DEMAND


def test_without_its_library_a_delta_table_is_read_only_if_nothing_was_deleted(
    tmp_path, monkeypatch
):
    for half in HALVES:
        write_deltalake(tmp_path / "appended", half, mode="append")
        write_deltalake(tmp_path / "replaced", half, mode="overwrite")
    monkeypatch.setitem(sys.modules, "deltalake", None)

    assert series_of(read(tmp_path / "appended")) == DEMAND
    with pytest.raises(InputError, match=r"intermittent-engine\[delta\]"):
        read(tmp_path / "replaced")


@pytest.mark.parametrize("given", [".", "table/*/*.parquet", "table/unique_id=42"])
def test_a_delta_table_is_not_read_as_plain_files(tmp_path, given):
    write_deltalake(tmp_path / "table", TIDY, partition_by=["unique_id"])
    with pytest.raises(InputError, match=r"Delta Lake.*Give that folder"):
        read(tmp_path / given)


def test_a_damaged_delta_log_is_refused(tmp_path):
    write_deltalake(tmp_path, TIDY)
    next(tmp_path.glob("_delta_log/*.json")).write_text("{")
    with pytest.raises(InputError, match="as Delta Lake"):
        read(tmp_path)


@pytest.mark.parametrize("given", [".", "data", "data/*.parquet"])
@pytest.mark.parametrize(
    ("log", "name"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_other_table_formats_are_refused(tmp_path, given, log, name):
    write(TIDY, tmp_path / "data" / "0.parquet")
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).touch()
    with pytest.raises(InputError, match=name):
        read(tmp_path / given)


def test_linked_partitions_are_read_once(tmp_path):
    table = tmp_path / "table"
    write(HALVES[0], table / "site=A" / "0.parquet")
    write(HALVES[1], tmp_path / "elsewhere" / "0.parquet")
    (table / "site=B").symlink_to(tmp_path / "elsewhere")
    (table / "latest").symlink_to(table / "site=A")
    (table / "site=A" / "up").symlink_to(tmp_path)

    assert series_of(read(table)) == DEMAND
    assert read(table).attributes["site"].to_list() == ["A", "A", "B", "B"]

    (table / "site=C").symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match="site=C is a link to nothing"):
        read(table)


@pytest.mark.parametrize("name", ["000000_0", "part.1", "part.parquet.gzip"])
def test_parquet_is_known_by_its_content_and_a_backup_is_left_out_with_a_warning(tmp_path, name):
    write(HALVES[0], tmp_path / "0.parquet")
    write(HALVES[1], tmp_path / name)
    write(TIDY, tmp_path / "0.parquet.bak")
    (tmp_path / "README").write_text("Demand")
    catalogue = read(tmp_path)

    assert series_of(catalogue) == DEMAND
    assert [each.code for each in catalogue.notes if "0.parquet.bak" in each] == ["files-left-out"]


def test_a_duckdb_file_is_refused_with_advice_that_works(tmp_path):
    with duckdb.connect(tmp_path / "erp.duckdb") as database:
        database.from_arrow(TIDY.to_arrow()).create("demand")
    with pytest.raises(InputError, match="COPY your_table TO"):
        read(tmp_path / "erp.duckdb")
    with duckdb.connect(tmp_path / "erp.duckdb") as database:
        assert series_of(read(database.table("demand"))) == DEMAND


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "frequency", ["M", "2M", "W", "W-WED", "Q", "Q-MAR", "Y", "Y-JUN", "D", "B", "h", "min"]
)
def test_a_pandas_period_in_parquet_is_the_time_it_starts(tmp_path, frequency):
    periods = pd.period_range("1969-12-25", periods=30, freq=frequency)
    pd.DataFrame({"ds": periods}).to_parquet(tmp_path / "periods.parquet")
    starts = plain(pl.read_parquet(tmp_path / "periods.parquet"))["ds"].cast(pl.Datetime)
    assert starts.to_list() == periods.start_time.to_list()


@pytest.mark.parametrize("rows_at_once", [5, 1_000])
def test_weekly_pandas_periods_give_a_weekly_catalogue(tmp_path, monkeypatch, rows_at_once):
    weeks = pd.period_range("2024-01-01", periods=9, freq="W")
    frame = pd.DataFrame({"unique_id": "a", "ds": weeks, "y": range(9)})
    frame.to_parquet(tmp_path / "weeks.parquet")
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", rows_at_once)
    calendar = read(tmp_path / "weeks.parquet").calendar
    assert (calendar.frequency, str(calendar.first)) == ("week", "2024-01-01")
