"""`--resume` continues a run only if everything that went into it is the same."""

import os
import threading

import polars as pl
import pyarrow as pa
import pytest

from intermittent_engine import Distributions, Fit, InputError, Model
from intermittent_engine.jobs import run as running
from intermittent_engine.jobs.execution.version import source_digest
from intermittent_engine.jobs.options.registry import JOBS, config_type
from intermittent_engine.jobs.options.validation import holds_a_path, validated
from intermittent_engine.jobs.output import record
from intermittent_engine.jobs.output.fingerprints import input_fingerprints, with_frames_collected
from intermittent_engine.jobs.plan import PlanJob
from tests.jobs.test_execution import disk_full_after
from tests.runs import JOB_OPTIONS, command, random_catalogue, run

CATALOGUE = random_catalogue(4)
TABLE_OPTIONS = {
    name: job
    for job in JOBS
    for name, field in config_type(job).model_fields.items()
    if holds_a_path(field) and name not in ("out", "parameters")
}
FORMS = {  # From the file that holds a table to a way of giving it.
    "file": lambda file: file,
    "folder": lambda file: file.parent,
    "glob": lambda file: file.parent / "*.parquet",
    "eager": pl.read_parquet,
    "lazy": pl.scan_parquet,
    "pandas": lambda file: pl.read_parquet(file).to_pandas(),
    "stream": lambda file: pa.table(pl.read_parquet(file)).to_reader(),
}


@pytest.fixture
def items(tmp_path):
    def saved(lead_time, folder="items"):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        table = pl.DataFrame({"unique_id": CATALOGUE.ids, "lead_time": lead_time})
        table.write_parquet(tmp_path / folder / "part.parquet")
        return tmp_path / folder / "part.parquet"

    return saved


@pytest.fixture
def resume(tmp_path):
    usual = {"out": tmp_path / "out", "resume": True, "threads": 1, "chunk_size": 2}
    usual["models"] = "poisson-static"
    return lambda job, **options: run(job, CATALOGUE, **usual | options)


def fingerprints(job, **options):
    config = validated(config_type(job), JOB_OPTIONS[job] | options)
    return input_fingerprints(with_frames_collected(config))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_changed_item_table_is_not_resumed(items, resume, form, capsys):
    with disk_full_after(1):
        resume("plan", items=form(items(1)))
    with pytest.raises(InputError, match="items changed"):
        resume("plan", items=form(items(2)))

    assert set(resume("plan", items=form(items(1)), quiet=False).plan["lead_time"]) == {1}
    assert "1 of 2 chunks" in capsys.readouterr().err


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(("option", "job"), TABLE_OPTIONS.items())
def test_every_table_is_known_by_its_content(items, option, job, form):
    first, changed, again = (fingerprints(job, **{option: form(items(n))}) for n in (1, 2, 1))
    assert first == again
    assert first[option] != changed[option]


def test_a_frames_layout_in_memory_is_no_change(items):
    table = pl.read_parquet(items(1))
    in_pieces = pl.concat([table[:1], table[1:]], rechunk=False)
    assert fingerprints("plan", items=table) == fingerprints("plan", items=in_pieces)


def test_a_renamed_partition_is_a_change(items, tmp_path):
    partition = items(1, "all/site=A").parent
    before = fingerprints("plan", items=tmp_path / "all")
    partition.rename(partition.with_name("site=B"))
    assert fingerprints("plan", items=tmp_path / "all") != before


@pytest.mark.parametrize("given", [".", "parameters.json"])
def test_changed_parameters_are_a_change(tmp_path, given):
    def saved(text):
        (tmp_path / "parameters.json").write_text(text)
        return fingerprints("plan", parameters=tmp_path / given)

    assert saved("1") == saved("1") != saved("2")


def test_a_table_that_changes_while_the_run_prepares_is_not_resumed(items, resume, monkeypatch):
    prepare = PlanJob.prepare
    with monkeypatch.context() as patch, disk_full_after(1):
        patch.setattr(PlanJob, "prepare", lambda *given: (prepare(*given), items(2))[0])
        resume("plan", items=items(1))
    with pytest.raises(InputError, match="items changed"):
        resume("plan", items=items(2))


def test_a_pipe_is_read_but_never_taken_for_the_same(tmp_path, resume):
    def pipe():
        text = "unique_id,lead_time\ns00001,3\n"
        threading.Thread(target=(tmp_path / "pipe").write_text, args=[text], daemon=True).start()
        return tmp_path / "pipe"

    os.mkfifo(tmp_path / "pipe")
    with disk_full_after(1):
        resume("plan", items=pipe())
    with pytest.raises(InputError, match="items changed"):
        resume("plan", items=pipe())


class Constant(Model, Fit):
    def __init__(self, rate, series=0):
        self.rate, self.series = rate, series

    def fit(self, history):
        return Constant(self.rate, len(history))

    def predict(self, horizon):
        return Distributions.poisson([[self.rate] * horizon] * self.series)


def test_a_changed_model_of_ones_own_is_a_change():
    first, changed, again = (fingerprints("plan", models=[Constant(r), "ses"]) for r in (1, 2, 1))
    assert first == again != changed
    assert fingerprints("plan", models=[Constant(1), "sba"]) != first


def test_another_build_of_the_engine_is_not_resumed(resume, monkeypatch):
    with disk_full_after(1):
        resume("forecast")
    monkeypatch.setattr(record, "BUILD", record.BUILD + "0")
    with pytest.raises(InputError, match="engine's version changed"):
        resume("forecast")


def test_a_build_is_told_by_its_code_and_not_its_line_endings(tmp_path):
    def digest(code):
        (tmp_path / "module.py").write_bytes(code)
        return source_digest(tmp_path)

    assert digest(b"a = 1\n") == digest(b"a = 1\r\n") != digest(b"a = 2\n")


@pytest.mark.parametrize("step", ["open_source", "process_chunks"])
@pytest.mark.parametrize("earlier_run_finished", [True, False])
def test_the_advice_after_ctrl_c_works(tmp_path, monkeypatch, resume, step, earlier_run_finished):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    if earlier_run_finished:
        resume("forecast")
    else:
        with disk_full_after(1):
            resume("forecast")
    CATALOGUE.to_frame().write_csv(tmp_path / "demand.csv")
    line = ["forecast", tmp_path / "demand.csv", "-o", tmp_path / "out", "--no-report"]
    line += ["--horizon", 1, "-m", "zeros"]
    with monkeypatch.context() as patch:
        patch.setattr(running, step, ctrl_c)
        patch.setattr("logging.disable", lambda: None)
        stopped = command(*line)

    assert (stopped.exit_code, "--resume" in stopped.stderr) == (1, step == "process_chunks")
    is_safe = earlier_run_finished or step == "process_chunks"
    assert command(*line, "--resume").exit_code == (0 if is_safe else 2)
