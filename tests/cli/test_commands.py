import json
import re

import polars as pl
import pytest
from click.shell_completion import ShellComplete

import intermittent_engine
from intermittent_engine.cli.commands import cli
from intermittent_engine.jobs.options.registry import JOBS
from intermittent_engine.models.registry import MODELS
from tests.runs import JOB_OPTIONS, command, random_catalogue, run

CATALOGUE = random_catalogue(12)
MAIN_TABLE = {"evaluate": "scores", "forecast": "forecast", "plan": "plan", "backtest": "by_item"}


@pytest.fixture(autouse=True)
def demand_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = CATALOGUE.to_frame()
    pl.concat([table, table.head(1)]).write_csv("demand.csv")  # A repeat of a zero, for a note.


def flags(options):
    return [
        f"--no-{name}" if value is False else f"--{name.replace('_', '-')}={value}"
        for name, value in options.items()
    ]


@pytest.mark.parametrize("job", JOBS)
def test_a_job_prints_its_result_and_saves_what_python_returns(job, tmp_path):
    done = command(job, "demand.csv", *flags(JOB_OPTIONS[job]), "-m", "sba", "--out", "out")
    expected = getattr(run(job, CATALOGUE, models="sba"), MAIN_TABLE[job])
    notes = json.loads((tmp_path / "out" / "run.json").read_text())["notes"]

    assert done.exit_code == 0
    assert "sba" in done.stdout
    assert notes
    assert all(done.stderr.count(note) == 1 and note not in done.stdout for note in notes)
    assert pl.read_parquet(f"out/{MAIN_TABLE[job]}.parquet").equals(expected)
    assert (tmp_path / "out" / "report.html").exists()


def test_flags_may_repeat_or_be_empty_and_quiet_is_silent(tmp_path):
    forecast = ["forecast", "demand.csv", "--horizon", 1, "-m", "ses", "--no-report", "-o", "out"]
    done = command(*forecast, "--quantiles", "0.5,0.9", "--quantiles", 0.975, "-q")
    assert pl.read_parquet("out/forecast.parquet").columns[-3:] == ["q50", "q90", "q97.5"]
    assert done.stderr == ""
    assert not (tmp_path / "out" / "report.html").exists()

    command(*forecast, "--quantiles", "")
    assert pl.read_parquet("out/forecast.parquet").columns[-1] == "p_zero"


def test_models_may_share_a_flag_and_probabilities_may_be_percentages():
    models = ["ses", "tsb:alpha=0.2,level=1", "sba:alpha=0.1", "zeros"]
    options = [
        "-m",
        ",".join(models * 2),
        "--quantiles",
        "7%,99.9%,0.07000000000000002",
        "--no-report",
        "-o",
        "out",
    ]
    command("forecast", "demand.csv", "--horizon", 1, *options)
    table = pl.read_parquet("out/forecast.parquet")
    assert table["model"].unique(maintain_order=True).to_list() == models
    assert table.columns[5:] == ["q7", "q99.9"]


def test_without_a_folder_nothing_is_saved_and_the_user_is_told(tmp_path):
    done = command("forecast", "demand.csv", "--horizon", 1, "-m", "ses")
    assert "--out" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["demand.csv"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast demand.csv", "--horizon"),
        ("forecast demand.csv --horizon six", "horizon 'six'"),
        ("forecast demand.csv --horizn 1", "--horizon"),
        ("forecast absent.csv --horizon 1 -m ses", "absent.csv"),
        ("forecast demand.csv --horizon 1 -m crostn", "'croston'"),
        ("forcast demand.csv", "forecast"),
        ("plan demand.csv --fill-rate 95", "(--fill-rate): it must be less than 1, such as 0.95"),
        ("plan demand.csv --fill-rate 100%", "less than 1"),
        ("plan demand.csv --holding-cost 0", "'0' (--holding-cost): it must be an amount above 0"),
        ("inspect demand.csv --freq monthly", "'month'"),
        ("inspect demand.csv --save demand.csv", "demand.csv"),
        ("run absent.toml", "absent.toml"),
        ("sample --series 0 --out sample.parquet", "--series"),
    ],
)
def test_bad_usage_exits_with_2_and_names_the_cause(line, message):
    done = command(*line.split())
    assert done.exit_code == 2
    assert message in done.stderr


def test_sample_and_inspect():
    command("sample", "--series", 30, "--periods", 12, "--out", "sample.parquet")
    done = command("inspect", "sample.parquet", "--save", "clean.parquet")

    assert re.search(r"series +30\n", done.stdout)
    assert all(word in done.stdout for word in ("month", "smooth", "erratic", "lumpy"))
    clean = intermittent_engine.read_catalogue("sample.parquet").to_frame()
    assert pl.read_parquet("clean.parquet").equals(clean)


def test_models_lists_them_all():
    assert set(MODELS) <= set(command("models").stdout.split())


def test_version():
    assert intermittent_engine.__version__ in command("--version").stdout


@pytest.mark.parametrize("name", cli.commands)
def test_help_has_an_example_with_real_flags(name):
    options, example = command(name, "--help").stdout.split("Example:")
    assert f"intermittent-engine {name}" in example
    assert all(flag in options for flag in re.findall(r" (--?[a-z-]+)", example))


@pytest.mark.parametrize(
    ("before", "typed", "expected"),
    [
        ("", "fo", ["forecast"]),
        ("plan", "--fil", ["--fill-rate"]),
        ("forecast -m", "harv", ["harvey-fernandes"]),
        ("forecast --format", "x", ["xlsx"]),
    ],
)
def test_shell_completion(before, typed, expected):
    offers = ShellComplete(cli, {}, "", "").get_completions(before.split(), typed)
    assert [offer.value for offer in offers] == expected


def test_the_completion_script_is_for_this_program():
    assert "_INTERMITTENT_ENGINE_COMPLETE=zsh_complete" in command("completion", "zsh").stdout
