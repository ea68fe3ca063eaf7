"""Exports of ERP and shop systems, built from known demand: each is read right, or refused."""

import random
import re
from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.formats import parquet
from tests.io.builders import has_note, read, series_of, write, write_book

CLEAN = {"A": [3, 0, 2, 1, 0, 4, 2, 0, 5, 1, 0, 3], "B": [1, 1, 0, 0, 2, 0, 0, 3, 0, 2, 1, 1]}
# Headings of the date, item, quantity and kind of row; then a sale, purchase, return, cancellation.
LANGUAGES = {
    "en": "Date|Item|Qty|Type|Invoice|Purchase|Credit note|Cancelled",
    "de": "Datum|Artikel|Menge|Belegart|Rechnung|Einkauf|Gutschrift|Storniert",
    "es": "Fecha|Producto|Cantidad|Movimiento|Venta|Compra|Nota de crédito|Anulado",
    "fr": "Date|Produit|Quantité|Nature|Vente|Achat|Avoir|Annulée",
    "zh": "日期|商品|数量|类型|销售出库|采购入库|销售退货|已取消",
    "unknown": "Tarehe|SKU|Idadi|Aina|Mauzo|Manunuzi|Marejesho|Imefutwa",
}


def sales(demand=CLEAN):
    """A line for each item and month with demand, in the order of their dates."""
    lines = (
        (date(2024, month, 28 if month == 12 else 2 * month), item, units)
        for item, series in demand.items()
        for month, units in enumerate(series, 1)
    )
    return sorted(line for line in lines if line[2])


def read_months(tmp_path, rows, **options):
    return read(write(tmp_path, rows), **{"freq": "month", **options})


def warnings_of(catalogue):
    return {each.code for each in catalogue.notes if each.severity == "warning"}


def shuffled(rows, dice):
    order = dice.sample(range(len(rows[0])), len(rows[0]))
    return [[row[column] for column in order] for row in rows]


def suggested(refusal):
    """The options that a refusal's first cures stand for."""
    text = str(refusal)
    options = {"where": re.findall(r"--where '(.*?)'", text)}
    flags = {"--negate": ("negate", True), "--bad-rows skip": ("bad_rows", "skip")}
    flags |= {"--count-rows": ("count_rows", True), "--freq": ("freq", "month")}
    return options | dict(option for flag, option in flags.items() if flag in text)


def with_purchases(lines, words, dice):
    rows = [[*line, words[0]] for line in lines]
    for item in sorted({line[1] for line in lines}):
        total = sum(units for _, each, units in lines if each == item)
        rows += [[date(2024, month, 9), item, total // 2 + 6, words[1]] for month in (1, 7)]
    return rows


def as_ledger(lines, words, dice):
    rows = with_purchases(lines, words, dice)
    return [[day, item, -n if kind == words[0] else n, kind] for day, item, n, kind in rows]


def with_negative_returns(lines, words, dice):
    day, item, units = lines[0]
    rows = [[day, item, units + 2, words[0]], [day, item, -2, words[2]]]
    return rows + [[*line, words[0]] for line in lines[1:]]


def with_cancellations(lines, words, dice):
    large = [[day, item, 40 + units, words[3]] for day, item, units in dice.sample(lines, 3)]
    return [[*line, words[0]] for line in lines] + large


def with_a_blank_date(lines, words, dice):
    return [[*line, words[0]] for line in lines] + [["", lines[0][1], 1, words[0]]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize(
    "export",
    [with_purchases, as_ledger, with_negative_returns, with_cancellations, with_a_blank_date],
)
def test_an_export_is_read_right_at_once_or_after_one_refusal(tmp_path, export, language, seed):
    dice, words = random.Random(seed), LANGUAGES[language].split("|")
    demand = {f"P-{n}": [*dice.choices([0, 0, 1, 2, 3], k=11), 1] for n in range(2 + 3 * seed)}
    demand["P-0"][0] = 2
    body = sorted(export(sales(demand), words[4:], dice), key=lambda row: str(row[0]) or "2024-06")
    rows, options = shuffled([words[:4], *body], dice), {"freq": dice.choice(["month", None])}
    try:
        catalogue = read_months(tmp_path, rows, **options)
    except InputError as refusal:
        is_known = language != "unknown" and export is not with_a_blank_date
        assert not (is_known and options["freq"])
        catalogue = read_months(tmp_path, rows, **options | suggested(refusal))
    assert series_of(catalogue) == demand


@pytest.mark.parametrize("language", list(LANGUAGES)[:-1])
def test_credit_notes_are_returns_and_cancelled_rows_are_left_out(tmp_path, language):
    *header, sale, _, credit, cancelled = LANGUAGES[language].split("|")
    day = date(2024, 1, 9)
    extra = [[day, "A", 2, sale], [day, "A", 2, credit], [day, "B", 1, cancelled]]
    rows = [header, *extra, *([*line, sale] for line in sales())]
    catalogue = read_months(tmp_path, rows)
    assert series_of(catalogue) == CLEAN
    assert warnings_of(catalogue) == {"returns-recognised", "rows-not-demand"}
    stated = read_months(tmp_path, rows, where=f"{header[3]}!={cancelled}")
    assert (series_of(stated), warnings_of(stated)) == (CLEAN, {"returns-recognised"})


def test_a_refusal_shows_the_units_under_each_value(tmp_path):
    rows = [["Date", "Item", "Qty", "From"], *with_purchases(sales(), ["Shelf", "Acme"], None)]
    with pytest.raises(InputError, match=r"'Shelf' 32, 'Acme' 54.*--where 'From=Shelf'"):
        read_months(tmp_path, rows)


def test_purchases_that_replace_each_sale_match_in_total(tmp_path):
    demand = {f"P-{n}": CLEAN["AB"[n % 2]] for n in range(6)}
    rows = [[*line, "X"] for line in sales(demand)]
    rows += [[day.replace(day=1), item, units, "Z"] for day, item, units in sales(demand)]
    with pytest.raises(InputError, match="'X' 96, 'Z' 96"):
        read_months(tmp_path, [["Date", "Item", "Qty", "Code"], *rows])


def test_the_letters_of_document_numbers_tell_purchases_from_sales(tmp_path):
    body = with_purchases(sales(), ["SO", "PO"], None)
    rows = [["Date", "Item", "Qty", "Doc"], *([*r[:3], f"{r[3]}{n}"] for n, r in enumerate(body))]
    with pytest.raises(InputError, match=r"--where 'Doc=SO\*'"):
        read_months(tmp_path, rows)
    assert series_of(read_months(tmp_path, rows, where="Doc=SO*")) == CLEAN


@pytest.mark.parametrize("seed", range(20))
def test_a_column_that_has_nothing_to_do_with_demand_is_no_cause_for_doubt(seed):
    draws, lines = np.random.default_rng(seed), 30 + 20 * seed
    columns = {"Item": draws.integers(2 + seed, size=lines), "t": draws.integers(12, size=lines)}
    columns |= {
        "Qty": draws.geometric(0.3, lines),
        "Desk": draws.choice([*"NSW"[seed % 2 :]], lines),
    }
    catalogue = read(pl.DataFrame(columns))
    assert (catalogue.values.sum(), warnings_of(catalogue)) == (columns["Qty"].sum(), set())


def test_a_third_of_the_lines_may_be_larger_by_chance(tmp_path):
    body = ([*line, "XZ"[line[2] > 2]] for line in sales())
    assert series_of(read_months(tmp_path, [["Date", "Item", "Qty", "Code"], *body])) == CLEAN


def test_frequent_small_lots_match_the_sales_in_total(tmp_path):
    demand = {f"P-{n}": CLEAN["A"] for n in range(4)}
    lots = [[date(2024, month, 1), item, 6, "E"] for item in demand for month in (1, 5, 9)]
    rows = [["Date", "Item", "Qty", "Code"], *lots, *([*line, "S"] for line in sales(demand))]
    with pytest.raises(InputError, match="--where 'Code=S'"):
        read_months(tmp_path, rows)


def orders():
    """The lines of each day as one order, and two orders that were called off."""
    days = sorted({day for day, _, _ in sales()})
    kept = [(day, [line[1:] for line in sales() if line[0] == day], True) for day in days]
    voided = [(date(2024, month, 25), [("A", 9), ("B", 7)], False) for month in (3, 9)]
    for number, (day, lines, is_kept) in enumerate(sorted(kept + voided), 1001):
        for place, (item, units) in enumerate(lines):
            yield f"#{number}", day, item, units, is_kept, place == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "header",
    [
        "Name|Financial Status|Created at|Lineitem quantity|Lineitem name|Lineitem sku|Canceled at",
        "Bestellung|Status|Erstellt am|Menge|Artikelname|Varianten-SKU|Storniert am",
        "Order|Paid|Placed|Line quantity|Product title|Product code|Voided on",
    ],
)
def test_an_order_has_its_status_on_its_first_line(tmp_path, header, seed):
    rows = [header.split("|")]
    for order, day, item, units, is_kept, is_first in orders():
        status, when = ("paid", "") if is_kept else ("void", str(day))
        rows.append([order, status * is_first, day, units, f"Pot {item}", item, when * is_first])
    rows.append([order, "", day, 1, "Tip", "", ""])
    catalogue = read_months(tmp_path, shuffled(rows, random.Random(seed)))
    assert series_of(catalogue) == CLEAN
    assert has_note(catalogue, "'Tip'")


@pytest.mark.parametrize(
    "header",
    [
        "Order Reference|Order Date|Status|Order Lines/Product|Order Lines/Quantity",
        "ID|Fecha|Estado|Líneas/Producto|Líneas/Cantidad",
    ],
)
def test_an_order_has_its_number_and_date_on_its_first_line(tmp_path, header):
    rows = [header.split("|")]
    for order, day, item, units, is_kept, is_first in orders():
        status = "Sales Order" if is_kept else "Cancelled"
        rows.append([*(cell if is_first else "" for cell in (order, day, status)), item, units])
    assert series_of(read_months(tmp_path, rows)) == CLEAN


@pytest.mark.parametrize(
    "header", ["ID|Order Date|Order Lines/Product|Quantity", "Ref|Siku|Bidhaa|Qty", "a|b|c|d"]
)
def test_order_numbers_are_not_items(tmp_path, header):
    body = ([f"#{1000 + day.month}", day, item, units] for day, item, units in sales())
    assert series_of(read_months(tmp_path, [header.split("|"), *body])) == CLEAN


def test_order_numbers_beside_unnamed_part_numbers_are_refused(tmp_path):
    body = ([f"S{n}", day, ord(item), units] for n, (day, item, units) in enumerate(sales()))
    with pytest.raises(InputError, match=r"'Doc' hardly recur.*--id-col"):
        read_months(tmp_path, [["Doc", "Date", "What", "Qty"], *body])


@pytest.mark.parametrize("total", ["Total for {}", "Ukupno {}", None])
@pytest.mark.parametrize(
    "header",
    ["|Date|Transaction Type|Num|Customer|Qty|Sales Price", "|Datum|Art|Nr|Kunde|Menge|Preis"],
)
def test_an_item_may_stand_in_a_row_above_its_lines(tmp_path, header, total):
    rows = [["Acme Ltd"], ["Sales in 2024"], [], header.split("|"), ["Spares"]]
    for item in CLEAN:
        lines = [(day, units) for day, each, units in sales() if each == item]
        rows += [
            [item],
            *(["", d, "Invoice", 200 + d.day, "Al Bo"[:: n % 2 or -1], n, 9] for d, n in lines),
        ]
        rows += [[total.format(item), "", "", "", "", sum(CLEAN[item])]] if total else []
    rows += [[total.format(""), "", "", "", "", 32]] if total else []
    assert series_of(read_months(tmp_path, rows)) == CLEAN


def test_an_item_may_stand_in_the_column_of_its_dates(tmp_path):
    rows = [["Date", "Type", "Qty"]]
    for item in CLEAN:
        rows += [[item], *([day, "Invoice", n] for day, each, n in sales() if each == item)]
    assert series_of(read_months(tmp_path, rows)) == CLEAN


def test_a_row_that_is_the_sum_of_its_neighbours_is_a_total(tmp_path):
    sums = [a + b for a, b in zip(*CLEAN.values(), strict=True)]
    demand = {f"{item}{n}": series for n in (1, 2) for item, series in CLEAN.items()}
    a1, b1, a2, b2 = ([item, *series] for item, series in demand.items())
    header, whole = ["Part", *range(202401, 202413)], ["Jumla", *(2 * n for n in sums)]
    for rows in (
        [a1, b1, ["Pumps", *sums], a2, b2, ["Seals", *sums], whole],
        [whole, a1, b1, a2, b2],
    ):
        catalogue = read(write(tmp_path, [header, *rows]))
        assert (series_of(catalogue), warnings_of(catalogue)) == (demand, {"totals-skipped"})


@pytest.mark.parametrize("name", ["Total", "Jumla"])
def test_a_place_that_is_the_sum_of_the_others_is_a_total(tmp_path, name):
    parts = ((d, i, [("N", n // 2), ("S", n - n // 2), (name, n)]) for d, i, n in sales())
    body = ([day, item, site, units] for day, item, sites in parts for site, units in sites)
    assert series_of(read_months(tmp_path, [["Date", "Item", "Site", "Qty"], *body])) == CLEAN


def test_a_large_file_may_show_its_first_cancellation_late(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "ROWS_READ_AT_ONCE", 10)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 10)
    rows = [*((*line, "Open") for line in sales()), (date(2024, 12, 28), "A", 9, "Cancelled")]
    frame = pl.DataFrame(rows, ["Date", "Item", "Qty", "Status"], orient="row")
    frame.write_parquet(tmp_path / "lines.parquet", row_group_size=10)
    with pytest.raises(InputError, match="--where 'Status!=Cancelled'"):
        read(tmp_path / "lines.parquet", freq="month")
    catalogue = read(tmp_path / "lines.parquet", freq="month", where="Status!=Cancelled")
    assert series_of(catalogue) == CLEAN


MB51 = "Material|Plant|Movement Type|Material Document|Posting Date|Quantity|Unit of Entry"
ERPNEXT = "Date|Item|Stock UOM|In Qty|Out Qty|Balance Qty|Warehouse|Voucher Type|Voucher #"
CENTRAL = "Posting Date|Entry Type|Document No.|Item No.|Quantity|Invoiced Quantity|Entry No."
MOVES = "Date|Reference|Product|From|To|Done|Unit of Measure|Status"
ROUTES = {
    "sale": ["WH/Stock", "Partners/Customers"],
    "return": ["Partners/Customers", "WH/Stock"],
    "purchase": ["Partners/Vendors", "WH/Stock"],
    "transfer": ["WH/Stock", "WH/Shelf"],
}


def ledger_row(header, number, day, item, units, kind):
    change, index = units if kind in ("return", "purchase") else -units, [*ROUTES].index(kind)
    if header == MB51:
        unit = "BOX" if kind == "purchase" or number == 5 else "EA"
        return [item, 1000, (261, 262, 101, 311)[index], 4900 + number, day, change, unit]
    if header == ERPNEXT:
        voucher = ("Delivery Note", "Delivery Note", "Purchase Receipt", "Stock Entry")[index]
        return [day, item, "Nos", max(change, 0), min(change, 0), 50, "Main", voucher, f"V{number}"]
    if header == CENTRAL:
        entry = ("Sale", "Sale", "Purchase", "Transfer")[index]
        return [day, entry, f"D{number}", item, change, change, number]
    return [day, f"WH/{number}", item, *ROUTES[kind], units, "Units", "Done"]


@pytest.mark.parametrize(
    ("header", "name"),
    [(MB51, "SAP"), (ERPNEXT, "ERPNext"), (CENTRAL, "Business Central"), (MOVES, "Odoo")],
)
def test_a_known_ledger_needs_no_flags(tmp_path, header, name):
    moves = [(date(2024, 3, 1), "A", 2, kind) for kind in ROUTES] + [(*s, "sale") for s in sales()]
    body = (ledger_row(header, number, *move) for number, move in enumerate(moves))
    catalogue = read_months(tmp_path, shuffled([header.split("|"), *body], random.Random(0)))
    assert series_of(catalogue) == CLEAN
    assert [each.code for each in catalogue.notes if name in each] == ["export-recognised"]


def test_where_replaces_the_rule_of_a_known_export(tmp_path):
    moves = [(*line, "transfer") for line in sales()] + [(date(2024, 3, 1), "A", 2, "sale")]
    rows = [CENTRAL.split("|"), *(ledger_row(CENTRAL, n, *move) for n, move in enumerate(moves))]
    assert series_of(read_months(tmp_path, rows, where="Entry Type=Transfer")) == CLEAN


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([(2, 60), (3, -60), (3, 2)], [1, 0, 2, 0, 0, 1]),
        ([(2, 60), (3, 9), (4, -20), (4, -9)], [1, 40, 0, 0, 0, 1]),
        ([(2, 3), (3, 2), (3, -4)], [1, 1, 0, 0, 0, 1]),
        ([(2, 5), (3, 5), (3, -4)], [1, 5, 1, 0, 0, 1]),
        ([(1, 8), (5, -8)], [9, 0, 0, 0, 0, 1]),
    ],
)
def test_a_return_reverses_earlier_demand_within_a_quarter(lines, expected):
    rows = [("A", date(2024, month, 1), units) for month, units in [(1, 1), *lines, (6, 1)]]
    for order in (rows, rows[::-1]):
        frame = pl.DataFrame(order, ["unique_id", "ds", "y"], orient="row")
        assert series_of(read(frame)) == {"A": expected}


@pytest.mark.parametrize(
    "words", ["UOM|Conversion Factor|Each|Box", "Einheit|Inhalt|Stk|Karton", "UM|Mult|UN|CAJA"]
)
def test_mixed_units_are_converted_or_refused(tmp_path, words):
    unit, factor, each, box = words.split("|")
    rows = [["Date", "Item", "Qty", unit, factor], [date(2024, 2, 14), "A", 2, box, 12]]
    rows += ([*line, each, 1] for line in sales())
    for options in ({}, {"unit_col": unit}, {"unit_col": factor}):
        assert series_of(read_months(tmp_path, rows, **options))["A"][:3] == [3, 24, 2]
    with pytest.raises(InputError, match=f"'{each}' 32, '{box}' 2.*--unit-col"):
        read_months(tmp_path, [row[:4] for row in rows])


def test_spellings_of_one_unit_are_one_unit(tmp_path):
    body = ([*line, ("EA", "pcs", "Each")[line[2] % 3]] for line in sales())
    assert series_of(read_months(tmp_path, [["Date", "Item", "Qty", "UOM"], *body])) == CLEAN


@pytest.mark.parametrize("row", [["", "A", 1], ["soon", "A", 1], ["2024-02-30", "A", 1],
                                 ["2024-02-03", "", 1], ["2024-02-03", "A", "two"]])  # fmt: skip
def test_a_bad_row_is_refused_or_listed(tmp_path, row):
    rows = [["Date", "Item", "Qty"], *sales()[:7], row, *sales()[7:]]
    with pytest.raises(InputError, match=r"row 9.*--bad-rows skip"):
        read_months(tmp_path, rows)
    catalogue = read_months(tmp_path, rows, bad_rows="skip")
    assert (series_of(catalogue), warnings_of(catalogue)) == (CLEAN, {"bad-rows"})
    assert has_note(catalogue, "row 9")


def test_one_refusal_asks_for_all_that_is_needed(tmp_path):
    body = ([d, d, item, n, n, kind] for d, item, n, kind in with_purchases(sales(), "XZ", None))
    header = ["Order date", "Ship date", "Item", "Qty ordered", "Qty shipped", "Code"]
    with pytest.raises(InputError, match=r"--time-col.*--target-col.*--bad-rows.*--where.*--freq"):
        read(write(tmp_path, [header, *body, ["", "", "A", 1, 1, "X"]]))


@pytest.mark.parametrize("seed", range(4))
def test_times_of_day_are_no_items_and_counters_no_demand(tmp_path, seed):
    units = [(day, item) for day, item, count in sales() for _ in range(count)]
    rows = [[day, f"10:{n:02}:00", 1 + n // 2, item] for n, (day, item) in enumerate(units)]
    rows = shuffled(rows, random.Random(seed))
    with pytest.raises(InputError, match="--count-rows"):
        read_months(tmp_path, rows)
    assert series_of(read_months(tmp_path, rows, count_rows=True)) == CLEAN


def test_ids_written_as_formulas_are_text(tmp_path):
    codes = {"A": "0071", "B": "7837"}
    body = ([str(day), f'="{codes[item]}"', units] for day, item, units in sales())
    catalogue = read(write_book(tmp_path, Data=[["Date", "SKU", "Qty"], *body]), freq="month")
    assert series_of(catalogue) == {codes[item]: series for item, series in CLEAN.items()}


@pytest.mark.parametrize(
    ("spelling", "names"),
    [
        ("{:%Y-%m-%d} 星期{}", "一 二 三 四 五 六 日"),
        ("{:%Y/%m/%d}({})", "月 火 水 木 金 土 日"),
        ("{1}., {0:%d.%m.%Y}", "Mo Di Mi Do Fr Sa So"),
        ("{:%d/%m/%Y} {} 10:30", "lun. mar. mer. jeu. ven. sam. dim."),
    ],
)
def test_a_weekday_beside_each_date(tmp_path, spelling, names):
    body = ([spelling.format(d, names.split()[d.weekday()]), item, n] for d, item, n in sales())
    assert series_of(read_months(tmp_path, [["Date", "Item", "Qty"], *body])) == CLEAN


@pytest.mark.parametrize(
    ("days", "coming"), [((1, 16), (1, 16)), ((1, 15), (1, 15)), ((15, 31), (15, 31))]
)
def test_half_months(days, coming):
    halves = [(month, day) for month in range(1, 7) for day in days]
    ends = [
        min(date(2024, m, 1).toordinal() + d, date(2024, m + 1, 1).toordinal()) for m, d in halves
    ]
    labels = [date.fromordinal(end - 1) for end in ends]
    catalogue = read(pl.DataFrame({"unique_id": "A", "ds": labels, "y": CLEAN["A"]})[1:])
    assert (catalogue.calendar.frequency, series_of(catalogue)["A"]) == (
        "half month",
        CLEAN["A"][1:],
    )
    following = [date(2024, 7, day) for day in coming]
    assert catalogue.calendar.labels(np.arange(13)).to_list() == labels[1:] + following


@pytest.mark.parametrize("name", ["Out of stock", "Haipo"])
def test_a_flag_that_would_be_read_backwards(name):
    flags = ["no", "no", "yes", "no", "no", "yes"]
    frame = pl.DataFrame({"id": "A", "t": range(6), "y": [20, 20, 0] * 2, name: flags})
    with pytest.raises(InputError, match=f"--out-of-stock-col '{name}'"):
        read(frame, in_stock_col=name)
    assert series_of(read(frame, out_of_stock_col=name)) == {"A": [20, 20, None] * 2}


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        *(
            ("gbk", ids)
            for ids in ("螺母 垫片", "阀门 齿轮", "滤芯 皮带 电机", "密封圈 继电器", "轴承 螺栓")
        ),
        *(
            ("cp949", ids)
            for ids in ("너트 와셔", "밸브 기어 모터", "오일필터 타이밍벨트", "베어링 볼트")
        ),
    ],
)
def test_chinese_and_korean_are_told_apart(tmp_path, encoding, ids):
    text = "Part,Jan-24,Feb-24\n" + "".join(f"{each},1,0\n" for each in ids.split())
    assert set(read(write(tmp_path, text.encode(encoding))).ids) == set(ids.split())


@pytest.mark.parametrize(
    ("headings", "step", "restarts"),
    [("Item No|Product", 1, False), ("Item #|Item Name", 1, True), ("Item|Description", 10, True)],
)
def test_line_numbers_are_not_items(tmp_path, headings, step, restarts):
    demand = {f"P-{n}": (CLEAN["A"] * 2)[n : n + 12] for n in range(7)}
    rows, lines = [["Date", *headings.split("|"), "Qty"]], sales(demand)
    for row, (day, item, units) in enumerate(lines):
        earlier = sum(each[0] == day or not restarts for each in lines[:row])
        rows.append([day, step * (earlier + 1), item, units])
    catalogue = read_months(tmp_path, rows)
    assert (series_of(catalogue), warnings_of(catalogue)) == (demand, {"items-doubtful"})


def test_items_may_be_numbered_from_one(tmp_path):
    body = ([day, " AB".index(item), f"Pot {item}", units] for day, item, units in sales())
    catalogue = read_months(tmp_path, [["Date", "Item No", "Item Name", "Qty"], *body])
    assert series_of(catalogue) == {"1": CLEAN["A"], "2": CLEAN["B"]}
    assert not warnings_of(catalogue)


def test_a_code_that_cuts_across_the_products_is_doubted(tmp_path):
    lines = sales({f"P-{n}": CLEAN["A"] for n in range(7)})
    body = ([day, "XYZ"[n % 3], item, units] for n, (day, item, units) in enumerate(lines[1:]))
    catalogue = read_months(tmp_path, [["Date", "Code", "Product name", "Qty"], *body])
    assert has_note(catalogue, "If that is 'Product name', give --id-col")


def test_the_particulars_of_a_tally_register_are_not_items(tmp_path):
    body = ([d, f"Shop {d.month % 3}", "Sales", n] for d, _, n in sales({"A": CLEAN["A"]}))
    rows = [["Date", "Particulars", "Vch Type", "Outwards Quantity"], *body]
    assert [*series_of(read_months(tmp_path, rows)).values()] == [CLEAN["A"]]


def test_many_rare_values_are_seldom_refused_unless_one_has_steadily_large_rows():
    accepted = 0
    for draws in map(np.random.default_rng, range(20)):
        columns = {"Item": draws.integers(4, size=100), "t": draws.integers(12, size=100)}
        columns |= {"Qty": draws.choice([1, 1, 1, 2, 2, 5, 10, 20], 100)}
        frame = pl.DataFrame(columns | {"Party": draws.choice([*"BCDFGHJKLM"], 100)})
        with suppress(InputError):
            accepted += read(frame).values.sum() == columns["Qty"].sum()
        lots = frame.head(5).with_columns(Qty=pl.col("Qty") + 50, Party=pl.lit("Z"))
        with pytest.raises(InputError, match="--where 'Party="):
            read(pl.concat([frame, lots]))
    assert accepted >= 19


def test_a_tally_sales_register_has_each_voucher_above_its_items(tmp_path):
    rows = [["Date", "Particulars", "Voucher No.", "Quantity", "Gross Total"]]
    for number, (day, item, units) in enumerate(sales(), 1):
        rows += [[day, "Acme", number, f"{units} Nos", f"{9 * units}.00 Dr"]]
        rows += [["", item, "", f"{units} Nos", ""]]
    assert series_of(read_months(tmp_path, rows)) == CLEAN
