"""A reading that leaves part of the table unexplained is put right or refused."""

import random

import pytest

from intermittent_engine.core.errors import InputError
from tests.io.builders import (
    RECORDS,
    across_rows,
    down_rows,
    has_note,
    long_rows,
    read,
    series_of,
    write,
)

MEASURES = "Part,Row,Jan-24,Feb-24\nA,{0},1,0\nA,{1},7,7\nB,{0},0,2\nB,{1},9,9\n"
LEDGER = (
    "Part,Kind,Month,Qty\nA,in,2024-01,50\nA,out,2024-01,-3\nA,out,2024-02,-2\nA,out,2024-02,-1\n"
)
CODED = LEDGER.replace(",in,", ",E,").replace(",out,", ",S,")
TICKETS = "Date,{},Item\n2024-01-01,501,A\n2024-01-01,502,A\n2024-01-02,503,A\n"
PANEL = "Part,Month,Qty\n" + "".join(
    f"p{item},2024-{month:02},{month % 2}\n" for item in range(10) for month in range(1, 11)
)
TEN_MONTHS = [1, 0] * 5

# The table, what its refusal must say, the flags that it names, and the series that they give.
REFUSED = [
    (MEASURES.format("A1", "B1"), "--where.*'Row=A1'", {"where": "Row=A1"}, [1, 0]),
    (MEASURES.format("A1", "B1"), "--duplicates sum", {"duplicates": "sum"}, [8, 7]),
    (MEASURES.format("Now", "Budget"), "--where.*'Row=Now'", {"where": "row=now"}, [1, 0]),
    (CODED, "--where 'Kind=S'.*--negate", {"where": "Kind=S", "negate": True}, [3, 3]),
    (CODED, "--negative clip", {"negative": "clip"}, [44, 0]),
    ("id,t,y\na,1,-2\na,2,0\n", "--negate", {"negate": True}, [2, 0]),
    (TICKETS.format("Ticket"), "--count-rows", {"count_rows": True}, [2, 1]),
    (TICKETS.format("Bon"), "serial numbers", {"count_rows": True}, [2, 1]),
    ("Date,Item\n2024-01-01,A\n2024-01-01,A\n", "--count-rows", {"count_rows": True}, [2]),
    ("id,t,Sales,n\na,1,9.5,1\na,2,28.5,3\n", "money.*'n'", {"target_col": "n"}, [1, 3]),
    ("id,t,Sales,n,Price\na,1,30,3,10\na,2,50,5,10\n", "money", {"target_col": "n"}, [3, 5]),
    (
        "id,Season,Week,y\na,2023,52,1\na,2024,1,2\nb,2023,52,1\nb,2024,52,1\n",
        "'Season'.*--time-col",
        {"time_col": ("Season", "Week")},
        [1, 2, *[0] * 51],
    ),
    ("id,t,Sales,n\na,1,40,1\na,2,80,2\na,3,120,3\n", "money", {"target_col": "n"}, [1, 2, 3]),
    ("id,t,Work order\na,1,7310\na,2,512\n", "serial", {"count_rows": True}, [1, 1]),
    (
        "id,t,Bon\n" + "".join(f"a,{t // 2},{48_000 + t * 337 % 900}\n" for t in range(10)),
        "serial",
        {"count_rows": True},
        [2] * 5,
    ),
    ("id,t,Revenue\na,1,9\na,2,1\n", "--target-col 'Revenue'", {"target_col": "Revenue"}, [9, 1]),
    ("id,t,Usage (₹)\na,1,90\na,2,18\n", "money", {"count_rows": True}, [1, 1]),
    ("id,t,Amount\na,1,$9\na,2,$18\n", "money", {"count_rows": True}, [1, 1]),
    ("id,Jan-24,Jan-24\na,1,2\n", "2 columns are headed", {"duplicates": "sum"}, [3]),
    ("id,Jan-24,2024-01,Feb-24\na,1,2,4\n", "mean the same", {"duplicates": "sum"}, [3, 4]),
    ("id,Jan-24,Mar-24\na,1,0\n", "1 month, from 2024-02", {"absent": "missing"}, [1, None, 0]),
    (PANEL + "p0,2025-10,1\n", "row 102.*--until 2024-10-01", {"until": "2024-10-01"}, TEN_MONTHS),
    (PANEL + "p0,2024-12,1\n", "row 102.*--until 2024-10-01", {"until": "Oct 2024"}, TEN_MONTHS),
    (PANEL + "p0,2099-12,1\n", "row 102.*--until", {"until": "2024-10"}, TEN_MONTHS),
    (PANEL + "p1,2023-01,1\n", "before.*--start", {"start": "item"}, TEN_MONTHS),
]


@pytest.mark.parametrize(("text", "message", "flags", "series"), REFUSED, ids=range(len(REFUSED)))
def test_the_flag_that_a_refusal_names_gives_the_right_reading(
    tmp_path, text, message, flags, series
):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))
    assert next(iter(series_of(read(write(tmp_path, text), **flags)).values())) == series


@pytest.mark.parametrize(
    ("text", "series"),
    [
        (MEASURES.format("Demand", "Closing stock"), [1, 0]),
        (MEASURES.format("Ist", "Soll"), [1, 0]),
        (LEDGER, [3, 3]),
        ("Part,t,In,Out,Balance\nA,1,9,1,8\nA,2,0,2,6\n", [1, 2]),
        ("Part,t,Sales,Lagermenge\nA,1,1,40\nA,2,2,47\n", [1, 2]),
        ("Part,t,Units sold on web,Price\nA,1,1,4\nA,2,2,4\n", [1, 2]),
        ("Part,Invoice date,Due date,Qty\nA,2024-01,2024-03,1\nA,2024-02,2024-06,2\n", [1, 2]),
        ("Part,t,Qty,Is return\nA,1,3,no\nA,1,1,yes\nA,2,4,no\n", [2, 4]),
        ("Part,t,Qty,Doc\nA,1,5,S\nA,1,-1,RMA\nA,2,4,S\nA,2,-1,RMA\n", [4, 3]),
        (
            "Month,What,Vch,Qty\n1,Cash,7,3 Nos\n,A,,1 Nos\n,B,,2 Nos\n2,Cash,8,4 Nos\n,A,,4 Nos\n",
            [1, 4],
        ),
        ("id,t,Kind,y\nA,1,Receipt,9\nA,2,Issue,2\n", [2]),
        ("id,t,Way,y\nA,1,IN,9\nA,2,OUT,2\n", [2]),
        ("id,t,Row,y\nA,1,Return,2\nA,1,Sale,9\n", [7]),
        ("id,t,Row,y\nA,1,Previsión,9\nA,2,Real,2\n", [2]),
        ("shop,thing,date,qty\nx,A,2024-01,1\nx,B,2024-01,1\n", [1]),
        (
            MEASURES.format("Stock", "Usage").replace("A,Usage", ",Usage").replace("B,U", ",U"),
            [7, 7],
        ),
        (MEASURES.format("North", "South").replace("Row", "Warehouse"), [8, 7]),
        ("PRODUCTCODE,ORDERDATE,SALES,QTYSOLD\nA,2024-01,9.5,1\nA,2024-02,19,2\n", [1, 2]),
        ("Part,Date,Qty,Line1,Line2\nA,2024-01,1,High St,\nA,2024-02,2,Low St,Flat 3\n", [1, 2]),
        ("Part,Jan-24,Feb-24\nTotal,1001,7\nA,400,5\nB,600,3\n", [400, 5]),
        ("Part,current,prev -1,prev -2\nA,3,2,1\n", [1, 2, 3]),
        ("Part,Usage M0,Usage M-1,Usage M-2\nA,3,2,1\n", [1, 2, 3]),
        ("Part,Jan-24,Feb-24\nA,400,5\nB,600,3\nToplam,1001,8\n", [400, 5]),
        ("Part,Month,Stock issues\nA,2024-01,1\nA,2024-02,2\n", [1, 2]),
        ("Part,Month,Qty,Priority\nA,2024-01,1,Stock\nA,2024-02,2,Emergency\n", [1, 2]),
        ("Part,Month,Qty,Job\nA,2024-01,1,Planned\nA,2024-02,2,Breakdown\n", [1, 2]),
        ("Part,Month,Qty,Note\nA,2024-01,1,budget cut\nA,2024-02,2,late\n", [1, 2]),
        ("Part,t,Qty,Order type\nA,1,1,Stock\nA,2,2,Counter sale\n", [1, 2]),
        ("Part,t,Qty,Type\nA,1,1,Invoice\nA,2,2,Sales Receipt\n", [1, 2]),
        ("Part,t,Qty,Description\nA,1,1,Budget wiper\nA,2,2,Wiper\n", [1, 2]),
        ("Part,t,Purchases\nA,1,1\nA,2,2\n", [1, 2]),
        ("Part,t,Value,Temperature\nA,1,1.5,9\nA,2,0,7\n", [2, 0]),
        ("Part,t,Fares\n" + "".join(f"A,{t},{100 + t}\n" for t in range(10)), [*range(100, 110)]),
        ("Part,Type,Jan-24,Feb-24\nA,Stock,1,2\nB,Consumption,3,4\n", [1, 2]),
        ("Part,Year,Period,Qty\nA,2022,23,1\nA,2022,24,2\nA,2023,25,3\n", [1, 2, 3]),
        ("Part;t;Menge;Betrag\nA;1;1,000;4,50\nA;2;2,000;9,00\n", [1, 2]),
        (MEASURES.format("S", "XL").replace("Row", "Size"), [8, 7]),
        (MEASURES.format("CA", "IN").replace("Row", "State"), [8, 7]),
        ("Part,No,Jan-24,Feb-24,Last 12\nA,1,3,4,7\n", [3, 4]),
        ("Part,M3,Jan-24,Feb-24,Mark\nA,1,3,4,7\n", [3, 4]),
        ("Part,IX 2023,X 2023,XI 2023\nA,3,2,1\n", [3, 2, 1]),
        ("Part,t,Qty,Type\nA,1,3,Sale\nA,1,-1,Return\nA,2,4,Sale\nA,3,-1,Return\n", [2, 4, 0]),
        ("Part,M,M-1,M-2\nA,3,2,1\n", [1, 2, 3]),
        ("Part,1 month ago,2 months ago\nA,2,1\n", [1, 2]),
        ("Part,This month,Last month,2 months ago,3 months ago\nA,4,3,2,1\n", [1, 2, 3, 4]),
        ("Part,Current week,Week-1,Week-2\nA,3,2,1\n", [1, 2, 3]),
        ("Part,Nov,Dec,Jan\nYear,2023,2023,2024\nA,1,2,3\n", [1, 2, 3]),
        ("Year,2023,2023,2024\nWeek,51,52,1\nA,1,2,3\n", [1, 2, 3]),
        ("Part,Jan 2024,Feb 2024,Avg 2024\nA,1,3,2\n", [1, 3]),
        ("Part,Fiscal year,Period,Qty\nA,2023/24,12,1\nA,2024/25,1,2\n", [1, 2]),
        ("Part,W-1,W-2\nA,1,2\n", [1, 2]),
        ("Part,Feb,Jan,Dec\nA,3,2,1\n", [1, 2, 3]),
        ("Part,Fiscal Yr,Month,Qty\nA,FY23,12,1\nA,FY24,1,2\n", [1, 2]),
        ("Part,2023,2023,2024,2024\n,wk 51,wk 52,wk 1,wk 2\nA,1,2,3,4\n", [1, 2, 3, 4]),
        ("Part,History,,2024,2024\n,wk 51,wk 52,wk 1,wk 2\nA,1,2,3,4\n", [1, 2, 3, 4]),
        (",Year 2023,,Year 2024,\nPart,Nov,Dec,Jan,Feb\nA,1,2,3,4\n", [1, 2, 3, 4]),
    ],
)
def test_the_right_reading_is_found(tmp_path, text, series):
    found = series_of(read(write(tmp_path, text)))
    assert found["A"] == series
    assert set(found) <= {"A", "B"}


@pytest.mark.parametrize(
    "text",
    ["Month,SET-23,OUT-23\n2024-01,1,2\n", "Name,Month,Qty\nSET-23,2024-01,1\nOUT-23,2024-01,2\n"],
)
def test_items_that_look_like_foreign_months_stay_items(tmp_path, text):
    assert series_of(read(write(tmp_path, text))) == {"OUT-23": [2], "SET-23": [1]}


def test_an_item_named_like_a_part_of_the_date_stays_an_item(tmp_path):
    text = "Date,KW,AN,B\n2024-01-01,1,0,1\n2024-01-08,2,3,0\n"
    assert series_of(read(write(tmp_path, text))) == {"AN": [0, 3], "B": [1, 0]}


@pytest.mark.parametrize(
    "name", ["Qty received", "Units returned", "Qty on order", "Planned qty", "QTYAVAILABLE"]
)
def test_a_quantity_of_something_else_is_not_the_demand(tmp_path, name):
    text = f"Part,t,{name},Sales\nA,1,9,1\nA,2,4,0\n"
    assert series_of(read(write(tmp_path, text))) == {"A": [1, 0]}


def test_a_part_called_cover_is_no_measure(tmp_path):
    text = "Month,Bolt,Cover,Unit price\n2024-01,1,2,9\n"
    assert series_of(read(write(tmp_path, text))) == {"Bolt": [1], "Cover": [2]}


def with_column(name, values):
    rows = (f"A,{t},{1 + t % 3},{values[t % len(values)]}\n" for t in range(10))
    return f"Part,t,Qty,{name}\n" + "".join(rows)


def twice_a_period(name, first, second):
    rows = (f"A,{t},{t % 2},{first}\nA,{t},{t % 3},{second}\n" for t in range(3))
    return f"Part,t,Qty,{name}\n" + "".join(rows)


SHUT_IN_AUGUST = "".join(
    f"p{item},{year}-{month:02},{month % 2}\n"
    for item in range(5)
    for year in (2023, 2024)
    for month in range(1, 13)
    if month != 8
)


@pytest.mark.parametrize(
    ("text", "total", "code"),
    [
        (with_column("Tier", ["Budget", "Premium"]), 19, "kinds-doubtful"),
        (with_column("Reason", ["Purchase", "Warranty"]), 19, "kinds-doubtful"),
        (with_column("Use", ["Production", "Sales"]), 19, "kinds-doubtful"),
        (with_column("Fare", ["Single", "Return"]), 19, "kinds-doubtful"),
        (twice_a_period("Centro", "Lima", "Cusco"), 4, "kinds-doubtful"),
        (twice_a_period("Type", "Planned", "Breakdown"), 4, "kinds-doubtful"),
        ("Part,t,Sales\nA,1,9.25\nA,2,0.75\n", 10, "demand-may-be-money"),
        ("Part,Bin-12,Jan-24,Feb-24\nA,7,1,2\n", 3, "column-doubtful"),
        (f"Part,Month,Qty\n{SHUT_IN_AUGUST}", 60, "empty-periods"),
        (PANEL + "".join(f"p1,2021-0{month},1\n" for month in (1, 2, 3)), 53, "stray-date"),
        (PANEL + "p1,2023-05,1\n", 51, "stray-date"),
    ],
    ids=range(11),
)
def test_a_doubtful_reading_that_is_likely_right_gets_a_warning(tmp_path, text, total, code):
    catalogue = read(write(tmp_path, text))
    assert catalogue.values.sum() == total
    assert code in {each.code for each in catalogue.notes if each.severity == "warning"}


def test_a_last_period_of_blanks_is_no_stray(tmp_path):
    text = PANEL + "".join(f"p{item},2024-11,\n" for item in range(10))
    assert series_of(read(write(tmp_path, text)))["p0"] == [*TEN_MONTHS, None]


def test_an_item_that_goes_on_a_period_longer_gets_a_warning(tmp_path):
    catalogue = read(write(tmp_path, PANEL + "p0,2024-11,1\n"))
    assert series_of(catalogue)["p1"] == [*TEN_MONTHS, 0]
    assert has_note(catalogue, "Warning: Hardly any item has a record after 2024-10-01")


def test_order_lines_may_start_with_an_old_order_and_lack_a_period(tmp_path):
    lines = "".join(f"p{item},{t},1\n" for item in range(10) for t in range(7, 31) if t != 20)
    catalogue = read(write(tmp_path, f"id,t,y\np0,1,4\np0,9,0\n{lines}"))
    assert series_of(catalogue)["p0"] == [4, *[0] * 5, *[1] * 13, 0, *[1] * 10]
    assert has_note(catalogue, "Warning: Row 2 (item 'p0') is dated '1', 6 periods before")


def test_the_higher_of_two_last_prices_is_the_greater_number(tmp_path):
    text = "id,t,y,Price,Lead time\na,1,1,9.5,9 days\na,1,1,10,10 days\n"
    assert read(write(tmp_path, text)).attributes.rows() == [(10.0, "10 days")]


def test_where_names_values_that_no_row_has(tmp_path):
    path = write(tmp_path, LEDGER)
    assert has_note(read(path, where="Kind=in,inn"), "No row has 'inn'")
    with pytest.raises(InputError, match="'Kind' holds 'in', 'out'"):
        read(path, where=("Part=A", "Kind=inn"))


def test_stock_and_prices_keep_their_latest_values(tmp_path):
    text = "id,t,y,On hand,Lead time,Unit cost\na,2,0,5,3 days,\na,1,1,9,2 days,4\na,3,1,1,,6\n"
    catalogue = read(write(tmp_path, text), until=2)
    assert catalogue.attributes.rows() == [(5.0, "3 days", 4.0)]
    assert has_note(catalogue, "latest value of 'On hand'")
    two_bins = read(write(tmp_path, text + "a,3,0,7,,5\n"))
    assert two_bins.attributes.to_dicts() == [{"Lead time": "3 days", "Unit cost": 6.0}]


def test_an_escape_code_in_a_heading_is_shown_as_text(tmp_path):
    catalogue = read(write(tmp_path, "id,t,y,Grp\x1b[31m\na,1,1,x\n"))
    assert catalogue.attributes.columns == ["Grp\\x1b[31m"]


def misspell_a_heading(rows, dice):
    column = dice.choice([0, 1, -1, dice.randrange(len(rows[0]))])
    name = rows[0][column]
    at = dice.randrange(len(name) - 1)
    slips = (
        name[at + 1] + name[at],
        name[at + 1],
        "x" + name[at + 1],
        name[at] + name[at : at + 2],
    )
    rows[0][column] = name[:at] + dice.choice(slips) + name[at + 2 :]


def repeat_the_header(rows, dice):
    rows.insert(dice.randint(1, len(rows)), rows[0])


def add_money(rows, dice):
    name = dice.choice(["Sales value", "Revenue", "Amount", "Price", "Net value (EUR)"])
    at = dice.randint(0, len(rows[0]))
    for number, row in enumerate(rows):
        row.insert(at, f"{dice.uniform(1, 900):.2f}" if number else name)


def reverse_the_columns(rows, dice):
    for row in rows:
        row.reverse()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("layout", [long_rows, across_rows, down_rows])
@pytest.mark.parametrize(
    "damage", [misspell_a_heading, repeat_the_header, add_money, reverse_the_columns]
)
def test_a_damaged_table_gives_the_same_catalogue_or_none(tmp_path, damage, layout, seed):
    dice = random.Random(seed)
    spelling = dice.choice(["%Y-%m-%d", "%b-%y", "%B %Y", "%Y-%m", "%Y%m"])
    rows = layout(lambda day: day.strftime(spelling))
    damage(rows, dice)
    try:
        found = read(write(tmp_path, rows)).to_frame().rows()
    except InputError:
        assert damage in (misspell_a_heading, add_money)
        return
    if layout is down_rows and damage is misspell_a_heading:  # That may rename an item.
        assert sorted(row[1:] for row in found) == sorted(row[1:] for row in RECORDS)
    else:
        assert found == RECORDS
