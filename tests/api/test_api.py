import pickle
import typing

import numpy as np
import pandas as pd
import polars as pl
import pytest

import intermittent_engine as engine
from tests.runs import assert_same_tables, python, random_catalogue, run

TABLE = random_catalogue(8).to_frame()


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_arrow,
        lambda table: pd.DataFrame(table.reverse().to_dict(as_series=False)),
        engine.read_catalogue,
    ],
    ids=["lazy", "arrow", "pandas", "catalogue"],
)
def test_every_kind_of_table_gives_the_same_forecast(convert):
    assert_same_tables(run("forecast", convert(TABLE)), run("forecast", TABLE))


def test_keywords_take_the_forms_that_people_write():
    result = engine.forecast(
        TABLE, np.int64(2), model="ses", quantiles=np.arange(1, 4) / 10, quiet=True
    )
    assert result.config.models == ("ses",)
    assert result.forecast.columns[-3:] == ["q10", "q20", "q30"]
    assert repr(result) == "<ForecastResult of 8 series: forecast, lead_time, fits>"


def test_a_plan_shows_its_review_but_not_the_tables_of_its_report():
    shown = set(repr(run("plan", TABLE)).removesuffix(">").partition(": ")[2].split(", "))
    assert {"plan", "summary", "remarks", "fits", "review"} <= shown
    assert not {"item_diagnostics", "review_history"} & shown


def test_a_result_can_be_pickled_and_scanned():
    result = run("evaluate", TABLE)
    assert_same_tables(pickle.loads(pickle.dumps(result)), result)
    assert result.scan("scores").collect().equals(result.scores)
    with pytest.raises(engine.InputError, match="Did you mean 'scores'"):
        result.scan("score")


def test_every_exported_name_exists_and_no_other():
    assert all(callable(getattr(engine, name)) for name in engine.__all__)
    assert not hasattr(engine, "run")


FORKED = """
import os, signal, sys
import polars as pl

table = pl.read_parquet(sys.argv[1]).sort("unique_id", "ds")  # Starts the threads of polars.

def call():
    import intermittent_engine as engine
    result = engine.forecast(table, 2, models="ses", quiet=True, chunk_size=3)
    print(result.lead_time["mean"].to_list(), flush=True)

def in_a_child():
    if not os.fork():
        signal.alarm(120)
        call()
        os._exit(0)
    os.wait()

in_a_child()  # Before the engine is imported...
call()
in_a_child()  # ...and after it has run.
assert "pandas" not in sys.modules
"""


def test_a_forked_child_gets_the_same_results_and_nobody_needs_pandas(tmp_path):
    TABLE.write_parquet(tmp_path / "demand.parquet")
    process = python(FORKED, tmp_path / "demand.parquet")
    output, errors = process.communicate()
    expected = run("forecast", TABLE, horizon=2, models="ses").lead_time["mean"].to_list()

    assert process.returncode == 0, errors
    assert output.splitlines() == [str(expected)] * 3


@pytest.mark.parametrize("name", engine.__all__)
def test_type_hints_can_be_evaluated(name):
    assert isinstance(typing.get_type_hints(getattr(engine, name)), dict)


def test_type_hints_name_the_result():
    assert typing.get_type_hints(engine.forecast)["return"] is engine.ForecastResult
