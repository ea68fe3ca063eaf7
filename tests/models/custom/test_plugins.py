"""Models of other packages, on the command line."""

import sys

import polars as pl
import pytest

from tests.runs import command
from tests.support import catalogue_of

SOURCE = '''
from intermittent_engine import Distributions, Fit, Model

class Flat(Model, Fit):
    """The same rate for everything."""

    def __init__(self, rate=1):
        self.rate = rate

    def fit(self, history):
        return self

    def predict(self, horizon):
        return Distributions.poisson([self.rate] * horizon)
'''
PACKAGES = {
    "acme": ["flat = acme:Flat", "ses = acme:Flat", "twice = acme:Flat", "plain = acme:Fit"],
    "rival": ["twice = rival:Flat", "broken = rival:Absent"],
}


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """The files that pip would leave."""
    for name, entries in PACKAGES.items():
        (tmp_path / f"{name}.py").write_text(SOURCE)
        (record := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text(
            "\n".join(["[intermittent_engine.models]", *entries])
        )
    catalogue_of([1, 0, 2]).to_frame().write_csv(tmp_path / "demand.csv")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield
    for name in PACKAGES:
        sys.modules.pop(name, None)


def forecast(model):
    return command("forecast", "demand.csv", "--horizon", 2, "-m", model, "--out", "run")


def test_a_plugin_runs_with_its_settings_and_no_other_is_imported():
    done = forecast("flat,flat:rate=2.5")

    assert done.exit_code == 0, done.output
    totals = pl.read_parquet("run/lead_time.parquet").select("model", "mean")
    assert totals.rows() == [("flat", 2), ("flat:rate=2.5", 5)]
    assert "rival" not in sys.modules


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("broken", "cannot be loaded from rival:Absent of the package rival"),
        ("twice", "offered twice: by acme:Flat of the package acme and by rival:Flat"),
        ("plain", "must be a subclass of intermittent_engine.Model"),
        ("flat:speed=2", "'flat' cannot be created"),
        ("flatt", "Did you mean 'flat'"),
    ],
)
def test_a_plugin_that_cannot_be_used_is_explained(model, message):
    done = forecast(model)
    assert done.exit_code == 2
    assert message in done.output


def test_a_built_in_name_wins_and_says_so():
    assert "acme:Flat of the package acme is ignored" in " ".join(forecast("ses").stderr.split())


def test_the_listing_shows_every_plugin_even_beside_broken_ones():
    done = command("models")
    listed = done.stdout.partition("Your own models")[2]

    assert done.exit_code == 0
    assert "The same rate for everything" in listed
    assert "'broken' cannot be loaded" in listed
    assert "'ses' is a built-in model" in done.stderr
