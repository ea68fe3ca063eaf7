"""The members of `Distributions` that a user may rely on."""

import pydoc
import re

import numpy as np
import pytest

from intermittent_engine import Distributions, InputError
from tests.support import ROOT

BATCH = Distributions.poisson([1, 2, 3])


def test_the_docs_help_and_completion_offer_the_same_members():
    page = (
        (ROOT / "docs/how-to/own-models.md").read_text("utf-8").partition("## `Distributions`")[2]
    )
    section = page.partition("\n## ")[0]
    others = {"len", "count", "stock", "demand", "InputError"}
    documented = set(re.findall(r"`(\w+)", section)) - others
    shown = pydoc.render_doc(Distributions, renderer=pydoc.plaintext)

    assert documented == set(dir(BATCH))
    assert all(hasattr(BATCH, name) and f"`{name}`" in shown for name in documented)
    assert set(re.findall(r"^ \|  (\w+)\(", shown, re.M)) - {"Distributions"} <= documented


@pytest.mark.parametrize(
    ("rows", "means"), [(1, [2]), ([-1, 0, 0], [3, 1, 1]), (BATCH.mean > 1, [2, 3]), ([], [])]
)
def test_rows_are_taken_as_numpy_takes_them(rows, means):
    assert BATCH.take(rows).p_zero == pytest.approx(np.exp(-np.array(means)))


@pytest.mark.parametrize(
    ("member", "argument", "message"),
    [
        ("take", 3, "whole numbers below 3, not 3"),
        ("take", [0.5], "whole numbers"),
        ("take", [True], "whole numbers"),
        ("cdf", [1, 2], "count must be one number, or 3 for as many rows, not 2"),
        ("shortfall", "many", "stock must be a rectangular array of numbers"),
        ("log_probability", 1.5, "demand must be a whole number from 0, not 1.5"),
        ("crps", [0, -1, 2], r"not -1 at \[1\]"),
        ("crps", np.inf, "not inf"),
    ],
)
def test_a_bad_argument_is_refused_by_name(member, argument, message):
    with pytest.raises(InputError, match=message):
        getattr(BATCH, member)(argument)
