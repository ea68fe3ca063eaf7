"""What only a real process can show."""

import os
import re
import shutil
import signal
import sys
from types import SimpleNamespace

import polars as pl
import pytest

from intermittent_engine.cli import main
from tests.runs import command, python, random_catalogue, run, snapshot, wait_for
from tests.support import ROOT

CATALOGUE = random_catalogue(12)
MAIN = "from intermittent_engine.cli.main import main; main()"

# After the first chunk, a call that no signal can cut short, as a long kernel is.
STUCK = f"""
import time
from intermittent_engine.jobs.forecast import ForecastJob
process = ForecastJob.process
ForecastJob.process = lambda job, chunk: (
    process(job, chunk) if chunk.ids[0] == "s00000" else time.sleep(3600)
)
{MAIN}
"""


@pytest.fixture
def forecast(tmp_path):
    CATALOGUE.to_frame().write_parquet(tmp_path / "demand.parquet")
    files = [tmp_path / "demand.parquet", "--out", tmp_path / "out"]
    return ["forecast", *files, "--horizon", 3, "--no-report", "--chunk-size", 4]


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_a_stopped_run_keeps_the_earlier_result_and_resumes(tmp_path, forecast, stop, status):
    command(*forecast, "-m", "sba")
    earlier = snapshot(tmp_path / "out")

    def hear_ctrl_c():  # A test run that was started in the background inherits deafness to it.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with python(STUCK, *forecast, "-m", "ses", preexec_fn=hear_ctrl_c) as process:
        try:
            wait_for(lambda: any(tmp_path.glob(".out*/parts/chunk-*")))
            process.send_signal(stop)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()

    assert process.returncode == status
    assert "Traceback" not in errors
    assert snapshot(tmp_path / "out") == earlier
    assert "1 of 3 chunks" in command(*forecast, "-m", "ses", "--resume").stderr
    expected = run("forecast", CATALOGUE, models="ses").forecast
    assert pl.read_parquet(tmp_path / "out" / "forecast.parquet").equals(expected)


def test_a_disk_that_refuses_a_write_gives_a_message_and_harms_nothing(tmp_path, forecast):
    command(*forecast, "-m", "ses")
    earlier = snapshot(tmp_path / "out")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    process = python(f"{limit}; {MAIN}", *forecast, "-m", "ses", "--probabilities")
    _, errors = process.communicate()

    assert process.returncode == 1
    assert "File too large" in errors
    assert "Traceback" not in errors
    assert snapshot(tmp_path / "out") == earlier


def test_an_install_with_nowhere_to_cache_still_runs(tmp_path, forecast):
    package = tmp_path / "intermittent_engine"
    shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()  # Unlike a permission, a file in the folder's place also stops root.
    environment = {"PATH": os.environ["PATH"], "HOME": str(blocked / "home")}
    process = python(MAIN, *forecast, "-m", "zeros", cwd=tmp_path, env=environment)
    _, errors = process.communicate()

    assert process.returncode == 0, errors
    assert "Compiling" in errors
    assert pl.read_parquet(tmp_path / "out" / "forecast.parquet")["mean"].max() == 0


def test_reading_can_start_before_numba_is_imported():
    script = "import sys, intermittent_engine.api, intermittent_engine.report.terminal"
    assert python(f"{script}; print('numba' in sys.modules)").communicate()[0] == "False\n"


def test_help_imports_nothing_heavy():
    script = """
import sys
from intermittent_engine.cli.commands import cli
for name in cli.commands:
    cli.main([name, "--help"], standalone_mode=False)
sys.exit(str(sorted({"numba", "numpy", "polars", "rich"} & set(sys.modules))))
"""
    assert python(script).communicate()[1] == "[]\n"


# A catalogue that is kept on disk, and whose thread never stops adding files.
SPILLING = f"""
import itertools
from intermittent_engine.io import disk, read
read.CELLS_HELD = 0
disk.stored = lambda survey, options, future, folder, map: [
    (folder / str(n)).touch() for n in itertools.count()
]
{MAIN}
"""


@pytest.mark.parametrize("line", ["inspect", "forecast --horizon 1", "plan --out temporary/out"])
def test_sigterm_leaves_no_temporary_files(tmp_path, forecast, line):
    (temporary := tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary), "PYTHONPATH": str(ROOT)}
    with python(SPILLING, *line.split(), forecast[1], cwd=tmp_path, env=environment) as process:
        try:
            wait_for(lambda: any(temporary.rglob("catalogue-*/0")) or process.poll() is not None)
            process.terminate()
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()

    assert (process.returncode, errors) == (-signal.SIGTERM, "")
    assert snapshot(temporary) == {}


def test_a_glob_reaches_the_engine_whole_on_windows(tmp_path, monkeypatch, capsys):
    for number, part in enumerate(CATALOGUE.to_frame().iter_slices(100)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("sys.argv", ["engine", "inspect", str(tmp_path / "*.parquet")])
    monkeypatch.setattr(main, "tune_for_throughput", lambda: None, raising=False)
    monkeypatch.setattr(main, "_leave", sys.exit)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    with pytest.raises(SystemExit, match="0"):
        main.main()
    assert re.search(r"series +12\n", capsys.readouterr().out)


FORKED = """
import os, signal, sys
import duckdb, polars as pl
import intermittent_engine as engine
from intermittent_engine.core import process

class Ones(engine.Model, engine.Fit):
    def fit(self, history):
        self.series = len(history)
        return self

    def predict(self, horizon):
        return engine.Distributions.poisson([[1.0] * horizon] * self.series)

table = pl.concat(pl.read_parquet(sys.argv[1]).iter_slices(10), rechunk=False)
items = duckdb.sql("select 's00001' as unique_id, 7 as lead_time")
engine.read_catalogue(table, quiet=True)  # Starts the threads of polars.
query, process.SECONDS_FOR_A_QUERY = table.lazy(), 0.5
if not os.fork():
    signal.alarm(120)
    plan = engine.plan(table, items=items, lead_time=1, fill_rate=0.9, models=Ones(), quiet=True)
    print(plan.plan["lead_time"].max(), plan.config.models, flush=True)
    try:
        engine.read_catalogue(query)
    except engine.InputError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""


def test_a_forked_child_passes_on_chunks_relations_and_its_own_models(forecast):
    output, errors = python(FORKED, forecast[1]).communicate()
    assert re.fullmatch(r"7(\.0)? \('Ones',\)\n.*Collect it before the fork.*\n", output), errors
