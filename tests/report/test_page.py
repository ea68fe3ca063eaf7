"""report.html, as text and as headless Chromium lays it out."""

import re
from dataclasses import replace

import polars as pl
import pytest

from intermittent_engine.core.diagnostics import note, warning
from intermittent_engine.report import explain
from intermittent_engine.report import plan as plan_report
from tests.report.browser import chromium
from tests.runs import JOB_OPTIONS, random_catalogue, run
from tests.support import catalogue_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MARKUP = '<b>x</b>"></script><img src=x>'
PHONE, DESKTOP = 360, 1200
MEASURE = """(() => {
  const all = selector => [...document.querySelectorAll(selector)];
  const boxes = (root, selector) => [...root.querySelectorAll(selector)]
    .filter(each => each.checkVisibility()).map(each => each.getBoundingClientRect());
  const collide = labels => labels.some((box, i) => i && box.left < labels[i - 1].right);
  return {
    overflow: document.documentElement.scrollWidth > innerWidth,
    answer_in_view: boxes(document, "h1")[0].bottom < 400,
    smallest_chart: Math.min(...boxes(document, ".plot > svg").flatMap(b => [b.width, b.height])),
    crowded_axes: all(".plot").filter(plot => collide(boxes(plot, "text:not(.y)"))).length,
    scrolling_tables: all(".scroll").filter(each => each.scrollWidth > each.clientWidth).length,
    foreign_elements: all("img, link, iframe").length,
  };
})()"""


def page_of(job, data, folder, **options):
    run(job, data, out=folder, report=True, **options)
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    catalogue = random_catalogue()
    attributes = pl.DataFrame({"unit_cost": range(1, 41), "description": MARKUP})
    catalogue = replace(
        catalogue, ids=catalogue.ids + MARKUP, attributes=attributes, notes=(MARKUP,)
    )
    models = ["negbin-restricted-undamped", "poisson-static", "aic"]
    return {
        job: page_of(job, catalogue, tmp_path_factory.mktemp(job), models=models)
        for job in JOB_OPTIONS
    }


@pytest.mark.parametrize(
    ("job", "parts"),
    [
        ("evaluate", ["Improvement on", "chosen by AIC", "by horizon", "Reliability", "over time"]),
        ("forecast", ["90% interval", "3-month total", "Largest totals"]),
        ("plan", ["Investment", "Every item", "next 12 months", "Expected fill rate"]),
        ("backtest", ["Service against investment", "At equal service"]),
    ],
)
def test_a_page_opens_with_the_answer_and_needs_nothing_else(pages, job, parts):
    page = pages[job]
    assert page.index("<h1>") < page.index("<h2>Notes")
    assert [part for part in parts if part not in page] == []
    assert not re.search(r'https?:|url\(|@import|<link|<script[^>]* src|href="[^#]', page)
    assert ("<script" in page) == (job == "plan")


@pytest.mark.parametrize("job", JOB_OPTIONS)
def test_the_users_text_is_escaped(pages, job):
    assert "&lt;b&gt;x&lt;/b&gt;" in pages[job]
    assert "<b>x" not in pages[job]
    assert "<img" not in pages[job]


@pytest.mark.parametrize("job", sorted(JOB_OPTIONS.keys() - {"plan"}))
def test_a_page_does_not_grow_with_the_catalogue(job, tmp_path):
    small, large = (len(page_of(job, random_catalogue(n), tmp_path / str(n))) for n in (40, 1000))
    assert large < 1.2 * small < 100_000


@pytest.mark.parametrize("job", JOB_OPTIONS)
@pytest.mark.parametrize("series", [[0] * 8, [1, None, 0, 2, 0, 0, 1, 0], [30_000, 0, 9] * 3])
def test_one_odd_series_makes_a_page_with_no_broken_number(job, series, tmp_path):
    page = page_of(job, catalogue_of(series), tmp_path, models=["poisson-static", "zeros"])
    assert not re.search(r"\bnan\b|\bNone\b|\binf%|[ML \"]-?inf[ L\"]", page)


def test_a_backtest_of_costs_starts_with_them_and_speaks_of_no_targets(tmp_path):
    page = page_of("backtest", random_catalogue(4), tmp_path, holding_cost=1, shortage_cost=9)
    assert ">Cost</" in page.split("<section>")[1]
    assert "target" not in page


def test_no_report_skips_the_page(tmp_path):
    run("forecast", random_catalogue(), out=tmp_path, report=False)
    assert (tmp_path / "run.json").exists()
    assert not (tmp_path / "report.html").exists()


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
        assert opened.errors == []


def show(tab, page, folder, width=DESKTOP):
    (folder / "page.html").write_text(page, encoding="utf-8")
    tab.open(folder / "page.html", width)


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
@pytest.mark.parametrize("job", JOB_OPTIONS)
def test_chromium_lays_every_page_out_for_a_phone_and_a_desktop(tab, pages, tmp_path, job, width):
    show(tab, pages[job], tmp_path, width)
    if job == "plan":
        tab("document.querySelector('[data-item]').click()")
    layout = tab(MEASURE)

    assert layout.pop("smallest_chart") > 80
    assert layout.pop("scrolling_tables") == 0 or width == PHONE
    sound = {"overflow": False, "answer_in_view": True, "crowded_axes": 0, "foreign_elements": 0}
    assert layout == sound


def test_an_item_is_found_opened_and_left_by_keyboard(tab, pages, tmp_path):
    show(tab, pages["plan"], tmp_path)
    tab.press("/", *"S0001")
    listed = tab.texts("#item-rows th")
    assert sorted(listed) == [f"s0001{digit}{MARKUP}" for digit in range(10)]

    tab.press("ArrowDown", "ArrowDown", "Enter")
    assert tab.texts("dialog[open] h2") == [listed[1]]
    assert tab.texts("#item-about") == [MARKUP]
    assert {"Demand", "Forecast", "Level", "Order"} <= set(tab.texts("#reasons dt"))
    tab.press("ArrowRight", "ArrowRight", "ArrowLeft")
    assert tab.texts("dialog[open] h2") == [listed[2]]
    tab.press("Escape")
    assert tab.texts("dialog[open]") == []
    assert tab.texts(":focus") == [listed[1]]


def test_the_list_is_sorted_narrowed_and_paged_by_keyboard(tab, tmp_path):
    data = random_catalogue()
    items = pl.DataFrame({"unique_id": data.ids, "on_hand": range(40)})
    result = run("plan", data, items=items, out=tmp_path, report=True)
    tab.open(tmp_path / "report.html")
    column = tab.texts("#item-headers th").index("On hand")

    def on_hand():
        return list(map(int, tab.texts(f"#item-rows td:nth-child({column + 1})")))

    tab.press("/", "Tab", *["Tab"] * (column + 1), "Enter")
    assert on_hand() == list(range(39, 24, -1))
    tab.press("Enter")
    assert (on_hand(), tab.texts("[aria-sort=ascending]")) == (list(range(15)), ["On hand"])
    tab("document.getElementById('later').focus()")
    tab.press("Enter", "Enter", "Enter")
    assert (on_hand(), tab.texts("#count")) == (list(range(30, 40)), ["31 to 40 of 40"])
    tab.press("/", "Tab", "ArrowDown")
    assert (
        tab.texts("#item-rows th")
        == result.plan.filter(pl.col("order_quantity") > 0)["unique_id"].to_list()
    )
    tab.press("/", *"nothing")
    assert tab.texts("#count") == ["No item matches."]


def test_an_items_page_draws_its_history_and_says_what_explain_says(tab, tmp_path):
    data = catalogue_of([0, 7, None, 2, 0, 1], [1] * 6)
    result = run("plan", data, out=tmp_path, report=True)
    tab.open(tmp_path / "report.html")
    tab.press("/", *"s00000", "Enter")
    said = explain.explain(result, "s00000")
    bars = tab.texts("#chart title")

    assert [bar.split(": ")[1] for bar in bars[:6]] == ["0", "7", "no record", "2", "0", "1"]
    assert (bars[1], len(bars)) == ("Feb 2020: 7", 6 + 2 * 12)
    assert tab.texts("#item-answer, #reasons dd") == [said.answer, *(t for _, t in said.points)]


def test_a_long_list_is_cut_where_it_says_and_keeps_what_needs_review(tab, tmp_path, monkeypatch):
    for module in explain, plan_report:
        monkeypatch.setattr(module, "ITEMS_LISTED", 3)
    data = catalogue_of([1] * 23 + [500], *[[1] * 24] * 5)
    items = pl.DataFrame({"unique_id": data.ids, "unit_cost": [0.001, 1, 2, 3, 4, 5]})
    page = page_of("plan", data, tmp_path, items=items)
    tab.open(tmp_path / "report.html")

    assert "cut at 3 of the 6 items" in page
    assert tab.texts("#item-rows th") == ["s00005", "s00004", "s00000"]


@pytest.mark.parametrize("job", JOB_OPTIONS)
def test_warnings_come_first_and_stand_out_and_no_note_is_hidden(tab, job, tmp_path):
    notes = (*(note("n", f"Routine {n}.") for n in range(20)), warning("w", "Dropped a row."))
    page_of(job, replace(random_catalogue(4), notes=notes), tmp_path)
    tab.open(tmp_path / "report.html")
    text = tab("document.body.innerText")
    colours = "[...document.querySelectorAll('aside')].map(a => getComputedStyle(a).background)"

    assert tab.texts("main > :first-child li")[0] == "Dropped a row."
    assert text.index("Dropped a row.") < text.index("Routine 0.") < text.index("Routine 19.")
    assert len(set(tab(colours))) == 2


@pytest.mark.parametrize(
    ("measure", "axis"),
    [("service-level", "Expected cycle service level"), ("fill-rate", "Expected fill rate")],
)
def test_a_backtest_charts_the_promise_that_its_targets_make(measure, axis, tmp_path):
    options = {"lead_time": 1, "models": "poisson-static", "target_measure": measure}
    page = page_of("backtest", random_catalogue(4), tmp_path / "run", **options)
    assert re.findall(r'class="axis">(Expected[^<]*)', page) == [axis]
