"""Tables of external forecasts: their layouts, their gaps and their faults."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from intermittent_engine import InputError
from intermittent_engine.core.calendar import Calendar
from intermittent_engine.io.forecasts import read_headings
from tests.runs import command, run
from tests.support import catalogue_of

CATALOGUE = catalogue_of([0, 2, 0, 2, 1, 3], [1, 0, 1, 0, 0, 0], [4, 0, 4, 0, 2, 2])
ERP = pl.DataFrame(
    {
        "unique_id": CATALOGUE.ids.gather([0, 0, 1, 1, 2, 2]),
        "ds": [date(2020, 5, 1), date(2020, 6, 1)] * 3,
        "erp": [1.5, 1.5, 0.25, 0.75, 2.0, 2.0],
    }
)
DS, VALUE = pl.col("ds"), pl.col("erp")


def evaluate(forecasts, data=CATALOGUE, **options):
    return run("evaluate", data, **{"horizon": 2, "models": "zeros"} | options, forecasts=forecasts)


def noted(result, text):
    return any(text in note for note in result.notes)


def test_fractional_means_are_scored_as_given_and_join_the_tables(tmp_path):
    result = evaluate(ERP, out=tmp_path, report=True)
    scores = result.scores.filter(model="erp")

    assert scores["multi_step_mase"].to_list() == [0.5, 0.5, 0.0]
    assert scores["bias"].to_list() == [-0.25, 0.5, 0.0]
    row = result.summary.filter(model="erp").row(0, named=True)
    supported = [name for name, value in row.items() if value is not None]
    assert supported == ["model", "multi_step_mase", "lead_time_mase", "rmsse", "bias"]
    assert result.significance.filter(model="erp", score="rmsse")["p_value"].item() > 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Error is RMSSE" in page
    assert "<figcaption>MASE" in page


LAYOUTS = {
    "model column": ERP.select("unique_id", "ds", model=pl.lit("erp"), yhat=VALUE),
    "unnamed mean": ERP.rename({"erp": "mean"}),
    "only y": ERP.rename({"erp": "y"}),
    "with actuals": ERP.with_columns(y=9, remark=pl.lit("checked")),
    "with demand": ERP.with_columns(Demand=9),
    "month ends": ERP.with_columns(DS.dt.month_end()),
    "own headings": ERP.select(Part="unique_id", Month=DS.dt.strftime("%b %Y"), erp=VALUE),
    "across": ERP.with_columns(DS.dt.strftime("%Y-%m")).pivot("ds", index="unique_id"),
    "cutoff": ERP.with_columns(cutoff=date(2020, 4, 1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("file", ["erp.csv", "erp.xlsx"])
def test_every_layout_gives_the_same_scores(layout, file, tmp_path):
    table, path = LAYOUTS[layout], tmp_path / file
    if path.suffix == ".csv":
        table.write_csv(path, separator=";", decimal_comma=True)
    else:
        table.write_excel(path)
    assert_frame_equal(evaluate(path).scores, evaluate(ERP).scores)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("mean q10 q97.5", [(None, None), (None, 0.1), (None, 0.975)]),
        ("a-b a-b-lo-95 a-b-hi-99.5", [("a-b", None), ("a-b", 0.025), ("a-b", 0.9975)]),
        ("net_ql0.1 net-median", [("net", 0.1), ("net", 0.5)]),
        (
            "predictions 0.1 0.9",
            [("predictions", None), ("predictions", 0.1), ("predictions", 0.9)],
        ),
        ("P90 lgbm_q_5 sarima_p100", [(None, 0.9), ("lgbm", 0.05), ("sarima_p100", None)]),
    ],
)
def test_headings_name_a_model_and_a_level(names, expected):
    assert list(read_headings(names.split(), always_percent=False).values()) == expected


def test_quantiles_alone_get_a_pinball_loss_and_crossed_ones_are_counted():
    wide = ERP.select("unique_id", "ds", q10=1.0, q90=VALUE)
    long = wide.rename({"q10": "0.1", "q90": "0.9"}).unpivot(
        index=["unique_id", "ds"], variable_name="quantile", value_name="forecast"
    )
    result = evaluate(wide)
    scores = result.scores.filter(model="forecast")

    assert scores["scaled_pinball"][1] == pytest.approx((0.9 * 1 + 0.1 * 0.5) / 2)
    assert scores["rmsse"].is_null().all()
    assert noted(result, "2 periods with crossed quantiles, scored as given. First: item 's00001'")
    assert_frame_equal(evaluate(long).scores, result.scores)


def test_a_level_that_is_not_given_is_not_interpolated():
    result = evaluate(ERP.with_columns(q10=0, q90=3), quantiles=0.5)
    assert result.scores.filter(model="erp")["scaled_pinball"].is_null().all()
    assert noted(result, "'erp' has no pinball loss, as it lacks the levels 0.5")


def test_a_case_that_one_forecast_lacks_is_left_out_for_all_and_named():
    stranger = ERP.head(2).with_columns(unique_id=pl.lit("x"))
    other = pl.concat([ERP, stranger]).rename({"erp": "other"})
    result = evaluate([ERP.with_columns(VALUE.replace(0.75, None)), other], chunk_size=1)

    kept = evaluate(ERP, CATALOGUE.take(pl.Series([0, 2]).to_numpy()))
    assert_frame_equal(result.summary.head(3), kept.summary)
    assert noted(result, "'erp' are missing or incomplete: 1 of 3 cases, of the items 's00001'")
    assert noted(result, "Left out 1 item not among the demand series: 'x'")


def test_a_model_that_is_named_like_a_period_is_still_a_model():
    assert evaluate(ERP.rename({"ds": "date", "erp": "m1"})).summary["model"][-1] == "m1"


def test_a_model_with_only_blanks_is_named():
    result = evaluate(ERP.with_columns(failed=float("nan")))
    assert noted(result, "Left out 'failed', with only blank forecasts")


def test_periods_beyond_the_horizon_are_counted():
    result = evaluate(ERP, CATALOGUE.until(5), horizon=1)
    assert noted(result, "Left out 3 forecasts from other origins or beyond the horizon")


def test_totals_over_another_horizon_are_not_scored():
    made = run("forecast", CATALOGUE.until(4), horizon=3, models="ses", probabilities=True)
    result = evaluate(made)
    assert result.scores.filter(model="ses")["lead_time_drps"].is_null().all()
    assert noted(result, "Left out its totals, which are not over 2 periods")


def test_an_external_forecast_can_be_the_baseline():
    turned = evaluate(ERP, baseline="erp", models="poisson-static").summary
    assert turned["one_step_drps"].is_null().all()
    assert turned["rmsse"].to_list() == pytest.approx([-evaluate(ERP).summary["rmsse"][-1], 0])


WEEKLY = replace(CATALOGUE, calendar=Calendar("week", date(2020, 4, 6), 6))
UNLIKELY = ERP.select("unique_id", "ds", demand=1, probability=0.5)


@pytest.mark.parametrize(
    ("forecasts", "options", "message"),
    [
        (ERP.with_columns(DS.dt.offset_by("-1mo")), {}, "periods are 2020-05-01 to 2020-06-01"),
        (ERP.with_columns(DS.dt.offset_by("2mo")), {}, "the demand ends with 2020-06-01"),
        (ERP, {"data": WEEKLY}, "row 1, column 'ds': 2020-05-01 is not a period of the demand"),
        (ERP.with_columns(ds=5), {}, "not like the demand's periods, which are dates"),
        (ERP.filter(DS.dt.month() == 5), {}, "forecasts 1 period from each origin"),
        (CATALOGUE.to_frame(), {}, "starts before the held-out periods, .* Remove the earlier"),
        (ERP, {"baseline": "ERP"}, "--baseline may also be one of 'erp', 'zeros'"),
        (ERP, {"windows": 2}, "do not cover 2020-03-01 to 2020-04-01"),
        (ERP, {"origins": "random"}, "--forecasts is for rolling origins"),
        ([ERP, ERP], {}, "'erp' for item 's00000' in 2020-05-01 is given twice"),
        ([ERP.head(2), ERP.tail(2).rename({"erp": "b"})], {}, "No item has a complete forecast"),
        (ERP.with_columns(unique_id=7), {}, "none is in the demand"),
        (ERP.with_columns(VALUE / 0), {}, "row 1, column 'erp': inf is not a finite number"),
        (ERP.drop("erp"), {}, "no column of forecasts"),
        (ERP.drop("ds"), {}, "no column for the period"),
        (ERP.with_columns(model=pl.lit("a"), other=1), {}, "forecasts in several columns"),
        (ERP.clear(), {}, "no rows of forecasts"),
        (UNLIKELY, {}, "do not add up to 1"),
    ],
)
def test_a_table_that_cannot_be_scored_is_refused_by_name(forecasts, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(forecasts, **options)


def test_the_command_takes_several_files(tmp_path):
    CATALOGUE.to_frame().write_csv(tmp_path / "demand.csv")
    flags = ["--horizon", 2, "-m", "zeros"]
    for name in "first", "second":
        ERP.rename({"erp": "mean"}).write_parquet(tmp_path / f"{name}.parquet")
        flags += ["--forecasts", tmp_path / f"{name}.parquet"]
    done = command("evaluate", tmp_path / "demand.csv", *flags)

    assert done.exit_code == 0, done.output
    assert "External forecasts\n first " in done.stdout
    assert "\n second " in done.stdout
