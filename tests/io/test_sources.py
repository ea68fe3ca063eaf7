"""A catalogue that is streamed equals one that is held in memory."""

import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.source import DiskSource, MemorySource
from intermittent_engine.io import disk
from intermittent_engine.io import read as reading
from intermittent_engine.io.datasets import synthetic_chunks
from intermittent_engine.io.formats import parquet
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.read import open_source
from intermittent_engine.io.saving import save_source
from tests.io.builders import TIDY, assert_same, read
from tests.support import catalogue_of


@pytest.fixture
def small_memory(monkeypatch):
    def shrink():
        monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", 100)
        monkeypatch.setattr(parquet, "BATCH_ROWS", 700)
        monkeypatch.setattr(reading, "CELLS_HELD", 100)
        monkeypatch.setattr(disk, "PART_CELLS", 500)

    return shrink


def untidy_frame():
    """With gaps, blanks, repeats, returns, fractions, totals and attributes."""
    (parts,) = synthetic_chunks(150, 20)
    frame = parts.to_frame().join(parts.attributes.with_columns(parts.ids), on="unique_id")
    frame = frame.sample(fraction=0.9, seed=1).with_row_index("line").sort("unique_id", "ds")
    frame = frame.with_columns(y=pl.when(pl.col("line") % 50 > 0).then(pl.col("y") * 1.0))
    frame = pl.concat([frame, frame[::9].with_columns(y=pl.lit(-0.75))])
    totals = frame.group_by("ds").agg(pl.sum("y"), unique_id=pl.lit("Total"))
    return pl.concat([frame, totals], how="diagonal")


FORMS = {
    "sorted": lambda: untidy_frame().select("unique_id", "ds", "y").sort("unique_id"),
    "nearly sorted": untidy_frame,
    "shuffled": lambda: untidy_frame().sample(fraction=1, shuffle=True, seed=2),
    "shuffled, bare": lambda: FORMS["shuffled"]().select("unique_id", "ds", "y"),
    "by period": lambda: FORMS["sorted"]().sort("ds", "unique_id"),
    "sorted, then shuffled": lambda: pl.concat([FORMS["sorted"](), FORMS["shuffled, bare"]()]),
    "number ids": lambda: (
        untidy_frame()
        .filter(pl.col("unique_id") != "Total")
        .select(pl.col("unique_id").str.tail(3).cast(pl.Int32), pl.col("ds").cast(pl.String), "y")
    ),
    "across": lambda: next(synthetic_chunks(900, 6)).to_frame().pivot("ds", index="unique_id"),
}


@pytest.mark.parametrize("options", [{}, {"freq": "quarter", "min_demand_periods": 2}])
@pytest.mark.parametrize("form", FORMS)
def test_streamed_equals_whole(tmp_path, small_memory, form, options):
    frame, folder = FORMS[form](), tmp_path / "demand"
    folder.mkdir()
    for number, part in enumerate(frame.iter_slices(1000)):
        part.write_parquet(folder / f"{number}.parquet")
    whole = MemorySource(read(folder, **options))
    small_memory()
    with open_source(folder, ReadOptions(**options), tmp_path) as source:
        assert isinstance(source, DiskSource)
        assert (len(source), source.notes) == (len(whole), whole.notes)
        assert source.fingerprint == whole.fingerprint
        for load, twin in zip(source.chunks(37), whole.chunks(37), strict=True):
            assert_same(pickle.loads(pickle.dumps(load))(), pickle.loads(pickle.dumps(twin))())
        assert_same(source.sample(20), whole.sample(20))
    assert list(tmp_path.iterdir()) == [folder]
    assert_same(read(folder, **options), whole.catalogue)


@pytest.mark.parametrize("form", ["nearly sorted", "shuffled"])
@pytest.mark.parametrize(
    "options",
    [
        {"where": "unique_id=SYN-140,SYN-149", "count_rows": True},
        {"until": "2023-12", "covariates": "line", "absent": "zero"},
    ],
)
def test_rows_are_chosen_alike_in_batches(tmp_path, small_memory, form, options):
    FORMS[form]().with_columns(price="line").write_parquet(path := tmp_path / "demand.parquet")
    whole = read(path, **options)
    small_memory()
    with open_source(path, ReadOptions(**options), tmp_path) as source:
        assert_same(source.sample(999), whole)
        assert "price" in whole.attributes.columns


def test_a_fault_in_a_late_batch_is_placed(tmp_path, small_memory):
    frame = next(synthetic_chunks(150, 20)).to_frame()
    frame[2000, "y"] = -1
    frame.write_parquet(tmp_path / "demand.parquet")
    small_memory()
    with pytest.raises(InputError, match="row 2001"):
        read(tmp_path / "demand.parquet", negative="error")


def test_a_bad_date_in_a_late_batch_is_placed(tmp_path, small_memory):
    frame = next(synthetic_chunks(150, 20)).to_frame()
    frame[2000, "ds"] = date(224, 1, 1)
    frame.write_parquet(tmp_path / "demand.parquet")
    small_memory()
    refusal = pytest.raises(InputError, match="row 2001")
    with refusal, open_source(tmp_path / "demand.parquet", ReadOptions(), tmp_path):
        pass
    assert len(list(tmp_path.iterdir())) == 1


def test_a_sample_depends_on_ids_alone():
    (parts,) = synthetic_chunks(200, 5)
    chosen = MemorySource(parts).sample(10).ids
    others = np.flatnonzero(parts.ids.is_in(chosen.implode()).to_numpy() | (np.arange(200) < 50))
    assert MemorySource(parts.take(others)).sample(10).ids.equals(chosen)
    assert not chosen.equals(parts.ids[:10])


def digests_of(chunk):
    return chunk.total_demand.astype(np.uint64)


def test_a_sample_by_content_ignores_ids_and_takes_equal_series_in_proportion(
    tmp_path, small_memory
):
    series = [[0, 0, 0]] * 600 + [[1, 0, number] for number in range(200)]
    frame = catalogue_of(*series).to_frame()
    renamed = frame.with_columns(pl.col("unique_id").str.reverse())
    chosen = MemorySource(read(frame)).sample(200, digests_of).total_demand
    small_memory()
    with open_source(renamed, ReadOptions(), tmp_path) as source:
        assert sorted(source.sample(200, digests_of).total_demand) == sorted(chosen)
    assert 130 < np.count_nonzero(chosen == 0) < 170


@pytest.mark.parametrize("group_rows", [90, 700, 3000])
@pytest.mark.parametrize("files", [1, 3])
def test_workers_read_sorted_row_groups_without_any_dealing(
    tmp_path, small_memory, monkeypatch, group_rows, files
):
    frame, folder = next(synthetic_chunks(150, 20)).to_frame(), tmp_path / "demand"
    folder.mkdir()
    for number, part in enumerate(frame.iter_slices(-(-len(frame) // files))):
        part.write_parquet(folder / f"{files - number}.parquet", row_group_size=group_rows)
    small_memory()
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", 1000)
    if files == 1 or group_rows == 3000:  # Else a batch may span files that are out of order.
        monkeypatch.setattr(disk, "_dealt", lambda *_, **__: pytest.fail("dealt"))

    def elsewhere(task, arguments):
        sent = (pickle.loads(pickle.dumps((task, each))) for each in arguments)
        return [pickle.loads(pickle.dumps(task(each))) for task, each in sent]

    with open_source(folder, ReadOptions(), tmp_path, elsewhere) as source:
        assert_same(source.sample(999), whole := read(frame))
        assert source.notes == whole.notes
        assert_same(source.take(rows := np.array([0, 77, 149])), whole.take(rows))


def test_the_fingerprint_follows_the_content():
    frames = [
        TIDY,
        TIDY.with_columns(pl.col("y").reverse()),
        TIDY.with_columns(pl.col("ds").dt.offset_by("1y")),
        TIDY.with_columns(pl.col("unique_id") + "x"),
        TIDY.with_columns(cost=1),
        TIDY.reverse(),
    ]
    *different, reordered = (MemorySource(read(frame)).fingerprint for frame in frames)
    assert len(set(different)) == len(different)
    assert reordered == different[0]


def test_a_saved_catalogue_reads_back(tmp_path):
    catalogue = read(untidy_frame().select("unique_id", "ds", "y"))
    save_source(MemorySource(catalogue), tmp_path / "clean.parquet")
    assert_same(read(tmp_path / "clean.parquet"), catalogue)
