"""How a run's tables reach their files: joined row groups, folders of parts, key columns."""

import io
import json
from datetime import datetime

import duckdb
import polars as pl
import pytest
from pyarrow import parquet

from intermittent_engine import InputError, load_run
from intermittent_engine.io import read
from intermittent_engine.jobs import run as running
from intermittent_engine.jobs.options.registry import JOBS
from intermittent_engine.jobs.output import draft
from intermittent_engine.jobs.output.record import read_record
from intermittent_engine.jobs.output.row_groups import join_parquet
from tests.jobs.test_execution import disk_full_after
from tests.runs import assert_same_tables, command, random_catalogue, run, snapshot
from tests.support import ROOT

CATALOGUE = random_catalogue(12)


def test_joined_row_groups_read_as_one_table_in_three_programs(tmp_path):
    rows = pl.int_range(900)
    table = pl.select(
        *(rows.alias(f"number {n}") * n for n in range(16)),
        text=pl.when(rows % 7 > 0).then(pl.format("ß{}", rows // 9)),
        day=rows.cast(pl.Date),
        flag=rows % 2 == 0,
        share=rows / -3,
        items=pl.int_ranges(rows % 4),
    )
    paths = [tmp_path / f"{number}.parquet" for number in range(3)]
    for path, part in zip(paths, [table[:500], table[:0], table[500:]], strict=True):
        part.write_parquet(path, row_group_size=50)
    join_parquet(paths, joined := io.BytesIO())
    (path := tmp_path / "joined.parquet").write_bytes(joined.getvalue())

    assert pl.read_parquet(path).equals(table)
    assert pl.DataFrame(parquet.read_table(path)).equals(table)
    assert duckdb.read_parquet(str(path)).pl().equals(table)
    assert pl.scan_parquet(path).filter(pl.col("number 1") == 777).collect().equals(table[777])


@pytest.mark.parametrize("job", JOBS)
def test_tables_that_workers_encode_are_the_same(job, tmp_path, monkeypatch):
    models, joined = ["aic", "sba"], []
    expected = run(job, CATALOGUE, models=models)
    monkeypatch.setattr(running, "_MANY_SERIES", 0)
    monkeypatch.setattr(draft, "join_parquet", lambda *all: joined.append(join_parquet(*all)))

    assert_same_tables(run(job, CATALOGUE, models=models, out=tmp_path, chunk_size=5), expected)
    assert joined or job != "forecast"


@pytest.mark.parametrize("job", JOBS)
def test_partitioned_tables_hold_what_single_files_hold(job, tmp_path):
    single = run(job, CATALOGUE, out=tmp_path / "single")
    parted = run(job, CATALOGUE, out=tmp_path / "parted", partitioned=True, chunk_size=5)

    assert_same_tables(parted, single)
    assert any(path.is_dir() for path in (tmp_path / "parted").iterdir())
    for path in (tmp_path / "single").glob("*.parquet"):
        assert pl.read_parquet(tmp_path / "parted" / path.name).equals(pl.read_parquet(path))


def test_a_folder_of_parts_is_resumed_and_replaced_but_never_with_a_users_file_in_it(tmp_path):
    options = {"out": tmp_path / "out", "partitioned": True, "chunk_size": 5, "threads": 1}
    with disk_full_after(1):
        run("forecast", CATALOGUE, **options)
    resumed = run("forecast", CATALOGUE, **options, resume=True)
    folder = tmp_path / "out" / "forecast.parquet"
    assert_same_tables(resumed, run("forecast", CATALOGUE))
    assert len(list(folder.iterdir())) == 3

    (folder / "mine.txt").write_text("mine")
    with pytest.raises(InputError, match=r"forecast\.parquet"):
        run("forecast", CATALOGUE, out=tmp_path / "out")
    (folder / "mine.txt").unlink()
    run("forecast", CATALOGUE, out=tmp_path / "out")
    assert folder.is_file()


def test_a_partitioned_run_serves_wherever_a_run_folder_does(tmp_path):
    past, options = CATALOGUE.until(21), {"partitioned": True, "chunk_size": 5}
    forecast = run("forecast", past, out=tmp_path / "forecast", **options)
    assert load_run(tmp_path / "forecast").forecast.equals(forecast.forecast)
    scored = run("evaluate", CATALOGUE, forecasts=tmp_path / "forecast", models="zeros")
    assert "poisson-undamped" in scored.scores["model"]

    first = run("plan", CATALOGUE, out=tmp_path / "plan", **options).plan
    again = run("plan", CATALOGUE, out=tmp_path / "plan", previous=tmp_path / "plan", **options)
    assert again.plan["order_up_to"].equals(first["order_up_to"])
    assert command("explain", tmp_path / "plan", "s00001").exit_code == 0


@pytest.mark.parametrize("options", [{}, {"out": "out", "format": "csv"}])
def test_parts_need_a_folder_and_parquet(options):
    with pytest.raises(InputError, match="--partitioned needs"):
        run("forecast", CATALOGUE, partitioned=True, **options)


BY_SITE = CATALOGUE.to_frame().select(
    "ds", "y", site=pl.col("unique_id").str.tail(1).cast(pl.Int32), model="unique_id"
)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("job", JOBS)
def test_key_columns_follow_the_others_so_that_results_join_back(job, on_disk, monkeypatch):
    plain = run(job, CATALOGUE)
    monkeypatch.setattr(read, "CELLS_HELD", 0 if on_disk else read.CELLS_HELD)
    result = run(job, BY_SITE, id_col=["model", "site"])
    saved = [name for name, each in plain.declared_tables().items() if each.saved]
    tables = [
        name for name in saved if name in plain.tables and "unique_id" in getattr(plain, name)
    ]

    assert tables
    for name in tables:
        table, own = getattr(result, name), getattr(plain, name).columns
        key = "item_model" if "model" in own else "model"
        assert table.columns[: len(own)] == own
        assert sorted(table.columns[len(own) :]) == [key, "site"]
        assert table["site"].dtype == pl.Int32
        assert (table[key] + " / " + table["site"].cast(pl.String) == table["unique_id"]).all()


@pytest.mark.parametrize("address", ["s3://bucket/run", "gs://bucket/a.parquet"])
@pytest.mark.parametrize(
    "line",
    ["forecast dataset:sample --horizon 1 --out", "inspect dataset:sample --save", "sample -o"],
)
def test_an_address_is_no_place_to_write(tmp_path, monkeypatch, line, address):
    monkeypatch.chdir(tmp_path)
    refused = command(*line.split(), address)
    assert (refused.exit_code, snapshot(tmp_path)) == (2, {})
    assert "takes a local path" in refused.stderr


def test_the_record_has_times_diagnostics_and_the_calendar(tmp_path):
    result = run("forecast", CATALOGUE.to_frame(), out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    started, ended = (datetime.fromisoformat(record[name]) for name in ("started", "ended"))

    assert started < ended <= datetime.now(started.tzinfo)
    assert [each["code"] for each in record["diagnostics"]] == [each.code for each in result.notes]
    assert result.notes
    assert record["input"]["calendar"]["first"] == "2020-01-01"
    assert record["columns"]["forecast"]["ds"] == "Date"


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_the_record_of_an_earlier_release_opens(release):
    assert read_record(ROOT / "tests" / "release" / release / "run" / "run.json")["files"]


@pytest.mark.parametrize("depth", [400, 900, 100_000])
@pytest.mark.parametrize(
    "line",
    [
        "forecast --horizon 1 -m zeros --out",
        "forecast --horizon 1 --parameters",
        "evaluate --horizon 1 -m zeros --forecasts",
    ],
)
def test_deeply_nested_json_is_bad_input(tmp_path, line, depth):
    nested = "[" * depth + "]" * depth
    for name in "run.json", "parameters.json":
        content = f'{{"format_version": 1, "files": {nested}, "models": {{"pooled": {nested}}}}}'
        (tmp_path / name).write_text(content)
    CATALOGUE.to_frame().write_csv(tmp_path / "demand.csv")
    job, *flags = line.split()
    assert command(job, tmp_path / "demand.csv", *flags, tmp_path).exit_code == 2
