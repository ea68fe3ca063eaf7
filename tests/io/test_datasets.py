"""The named data sets. Downloads go to a server on loopback, and nowhere else."""

import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import platformdirs
import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.io import datasets
from intermittent_engine.io.datasets import KINDS, synthetic_chunks, write_sample
from tests.io.builders import TIDY, assert_same, has_note, read
from tests.support import ROOT, real_data


@pytest.fixture
def served(tmp_path, monkeypatch):
    """An empty folder that stands in for the web, with an empty cache and no data folder."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    monkeypatch.setattr(datasets, "CARPARTS_URL", f"http://127.0.0.1:{server.server_port}/a.rda")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(datasets.FOLDER_VARIABLE, raising=False)
    yield folder
    server.shutdown()
    server.server_close()


@pytest.fixture
def originals():
    return real_data("carparts.rda"), real_data("carparts.parquet")


def test_the_car_parts_are_downloaded_once(originals, served):
    download = served / "a.rda"
    shutil.copyfile(originals[0], download)
    assert_same(read("dataset:carparts"), read(originals[1]))
    download.unlink()
    (served.parent / "cache" / "carparts.rda").unlink()
    assert_same(read("dataset:carparts"), read(originals[1]))


@pytest.mark.parametrize("form", [0, 1])
def test_the_study_selects_1046_series_from_either_file(originals, served, monkeypatch, form):
    folder = served.parent
    shutil.copyfile(originals[form], folder / originals[form].name)
    monkeypatch.setenv(datasets.FOLDER_VARIABLE, str(folder))
    study = {"min_demand_periods": 10, "demand_in_first": 15, "demand_in_last": 15}
    assert len(read("dataset:carparts", complete=True, **study)) == 1046


def test_a_failed_download_says_which_file_to_put_where(served):
    with pytest.raises(InputError, match=r"cache.carparts\.rda.*INTERMITTENT_ENGINE_DATA"):
        read("dataset:carparts")


def test_a_wrong_download_is_refused_and_not_kept(served):
    (served / "a.rda").write_text("Please sign in.")
    with pytest.raises(InputError, match="checksum"):
        read("dataset:carparts")
    assert not list((served.parent / "cache").iterdir())


def test_a_damaged_file_in_the_data_folder(served, monkeypatch):
    (served / "carparts.rda").write_text("Not R data.")
    monkeypatch.setenv(datasets.FOLDER_VARIABLE, str(served))
    with pytest.raises(InputError, match="is not the car parts"):
        read("dataset:carparts")


def test_the_sample_is_what_the_generator_makes():
    (made,) = synthetic_chunks(3000, 51)
    sample = read("dataset:sample")
    assert sample.to_frame().equals(made.to_frame())
    items = pl.read_csv(ROOT / "data" / "sample-items.csv")
    assert items.equals(made.ids.to_frame().hstack(made.attributes))
    assert has_note(sample, "synthetic")


def test_each_kind_of_part_behaves_as_named():
    (parts,) = synthetic_chunks(2000, 48, seed=5)
    kind = {name: (parts.attributes["kind"] == name).to_numpy() for name in KINDS}
    early, late = parts.window(0, 12), parts.window(36, 48)
    sizes = {name: late[rows][late[rows] > 0].mean() for name, rows in kind.items()}
    assert (late[kind["slow"]] == 0).mean() > 0.6
    assert sizes["lumpy"] > 2 * sizes["slow"]
    assert late[kind["declining"]].sum() < early[kind["declining"]].sum() / 3
    assert ((parts.lengths < 48) == kind["new"]).all()


@pytest.mark.parametrize("name", ["sample.parquet", "sample.csv"])
def test_a_sample_is_written_in_chunks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(datasets, "_CHUNK_CELLS", 100)
    write_sample(tmp_path / name, 25, 10, seed=3)
    made = pl.concat(chunk.to_frame() for chunk in synthetic_chunks(25, 10, seed=3))
    assert read(tmp_path / name).to_frame().equals(made)
    assert made["unique_id"].n_unique() == 25


def test_only_the_engines_own_file_is_replaced(tmp_path):
    path = tmp_path / "sample.parquet"
    write_sample(path, 5, 8)
    write_sample(path, 7, 8)
    assert len(read(path)) == 7
    TIDY.write_parquet(path)
    with pytest.raises(InputError, match="exists"):
        write_sample(path, 5, 8)
    assert pl.read_parquet(path).equals(TIDY)
    assert list(tmp_path.iterdir()) == [path]
