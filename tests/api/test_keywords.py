"""The API explains itself, from the options that the flags come from."""

import inspect
import pydoc
from collections.abc import Sequence
from os import PathLike
from xml.etree import ElementTree

import polars as pl
import pytest

import intermittent_engine as engine
from intermittent_engine.api.generate import KEYWORDS_FILE, keywords_source
from intermittent_engine.api.signatures import Frame
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.jobs.options.registry import JOBS, config_type
from tests.runs import random_catalogue, run

OPTIONS = {"read_catalogue": ReadOptions} | {job: config_type(job) for job in JOBS}


def test_the_keywords_for_editors_are_current():
    cure = "Run: python -m intermittent_engine.api.generate"
    assert KEYWORDS_FILE.read_text("utf-8") == keywords_source(), cure


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_a_typed_and_described_keyword(name):
    function = getattr(engine, name)
    parameters = inspect.signature(function).parameters
    shown = " ".join(pydoc.render_doc(function).split())
    for_editors = function.__annotations__["options"]

    assert all(each.annotation is not each.empty for each in parameters.values())
    for option, field in OPTIONS[name].model_fields.items():
        assert field.description in shown
        assert field.is_required() or parameters[option].default == field.default
        assert field.is_required() or option in for_editors.__args__[0].__optional_keys__


@pytest.mark.parametrize(
    ("keyword", "expected"),
    [
        ("fill_rate", float | str | None),
        ("report", bool),
        ("models", str | engine.Model | Sequence[str | engine.Model] | None),
        ("id_col", str | Sequence[str] | None),
        ("out", str | PathLike[str] | None),
        ("items", str | PathLike[str] | Frame | None),
    ],
)
def test_a_keywords_type_is_what_may_be_given(keyword, expected):
    assert inspect.signature(engine.plan).parameters[keyword].annotation == expected


@pytest.mark.parametrize("job", JOBS)
def test_help_describes_every_table_of_a_result(job):
    kind = getattr(engine, f"{job.title()}Result")
    shown = " ".join(pydoc.render_doc(kind, renderer=pydoc.plaintext).replace(" | ", "").split())
    for name, table in kind.declared_tables().items():
        assert f"{name} {table.description}" in shown


def test_a_notebook_shows_each_table_with_ids_as_text():
    table = random_catalogue(20).to_frame().with_columns(unique_id="<b>&" + pl.col("unique_id"))
    result = run("forecast", table, models="zeros")
    page = ElementTree.fromstring(result._repr_html_().replace(" open>", ">"))
    forecast, lead_time, *_ = page.findall("details")

    assert page.find(".//b") is None
    assert forecast.find(".//td").text == "<b>&s00000"
    assert [cell.text for cell in forecast.iter("th")] == result.forecast.columns
    assert "10 rows of 60" in "".join(forecast.itertext())
    assert len(lead_time.findall(".//tbody/tr")) == 20
