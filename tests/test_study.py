"""The auto-parts study against the published table, as docs/evidence/study.md sets the two out."""

import re

import numpy as np
import polars as pl
import pytest

from tests.runs import command
from tests.support import ROOT, real_data

# From an independent implementation with SciPy's optimiser.
REFERENCE_LOGLIK = {
    "poisson-static": -59.851, "poisson-damped": -54.540, "poisson-undamped": -57.868,
    "hurdle-static": -54.925, "hurdle-damped": -50.560, "hurdle-undamped": -54.332,
    "negbin-static": -53.981, "negbin-damped": -50.649, "negbin-undamped": -52.855,
    "zip-static": -54.281, "zip-damped": -50.743, "zip-undamped": -53.058,
    "negbin-restricted-damped": -52.039, "negbin-restricted-undamped": -56.220,
    "croston-ml": -54.574, "harvey-fernandes": -54.008,
}  # fmt: skip
NOT_REPRODUCED = ("hurdle-static", "lead_time_drps")


def documented():
    """For each model, the engine's and the published value of each score."""
    text = (ROOT / "docs/evidence/study.md").read_text(encoding="utf-8")
    text = text.replace("−", "-").replace("∞", "inf")
    return {
        name: [[float(value or "nan") for value in cell] for cell in cells]
        for name, row in re.findall(r"^\| `(.+?)` (.*)", text, re.M)
        for cells in [re.findall(r"\| (\S+)(?: \((\S+)\))? ", row)]
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    real_data("carparts.parquet")
    out = tmp_path_factory.mktemp("study") / "run"
    assert command("run", ROOT / "configs" / "auto-parts.toml", "--out", out).exit_code == 0
    return out


def test_table_4_is_reproduced(study):
    table, pages = pl.read_csv(study / "summary.csv"), documented()
    assert table["model"].to_list() == list(pages)
    for model, *values in table.rows():
        close = model.endswith("static") or model in ("harvey-fernandes", "zeros")
        for score, value, (shown, published) in zip(
            table.columns[1:], values, pages[model], strict=True
        ):
            assert value == pytest.approx(shown, abs=0.3), (model, score)
            if np.isnan(published) or (model, score) == NOT_REPRODUCED:
                continue
            if model.endswith("-damped"):
                assert value > published - 1.5, (model, score)
            else:
                assert value == pytest.approx(published, abs=1.5 if close else 3), (model, score)


def test_the_likelihoods_reach_the_reference(study):
    fits = pl.read_parquet(study / "fits.parquet")
    assert fits["unique_id"].n_unique() == 1_046
    means = dict(fits.group_by("model").agg(pl.col("loglik").mean()).rows())
    for model, reference in REFERENCE_LOGLIK.items():
        assert reference - 0.15 < means[model] < reference + 0.15, model


def test_the_baseline_has_the_published_plain_means(study):
    baseline = pl.read_csv(study / "summary_absolute.csv").row(0, named=True)
    expected = {"one_step_drps": 0.46, "one_step_mase": 0.82}
    expected |= {"lead_time_drps": 0.40, "lead_time_mase": 0.54}
    assert {score: round(baseline[score], 2) for score in expected} == expected
