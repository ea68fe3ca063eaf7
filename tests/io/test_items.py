"""The item table, and the names and numbers in it."""

import polars as pl
import pytest

from intermittent_engine import plan
from intermittent_engine.core.diagnostics import Notes
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.items import read_items
from intermittent_engine.io.numbers import Style, read_numbers, with_numbers
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.orders import read_orders
from intermittent_engine.io.vocabulary import find_column
from tests.io.builders import TIDY, across_rows, read, write, write_book

IDS = pl.Series(["042", "Bügel-9"])


def rows(items):
    return pl.DataFrame([items.ids, *with_numbers(items.cells.frame, items.style, Notes())]).rows()


def test_an_export_with_a_title_units_and_a_total(tmp_path):
    text = (
        "Stammdaten;;\n\nArtikel;Preis;Lieferzeit;Gruppe\n;EUR;Tage;\n"
        "042;1.250,50 €;14 days;01\nBügel-9;0,125;;02\nSumme;1.250,63;;\n"
    )
    items = read_items(write(tmp_path, text.encode("cp1252")), IDS, ReadOptions())
    assert items.cells.frame.columns == ["Preis", "Lieferzeit", "Gruppe"]
    assert items.cells.place(1, "Preis").endswith("row 6, column 'Preis'")
    assert rows(items) == [("042", 1250.5, "14 days", "01"), ("Bügel-9", 0.125, None, "02")]
    assert any("Skipped 2 rows without an item" in note for note in items.cells.notes.lines())


def test_the_sheet_of_items_is_found_beside_the_demand(tmp_path):
    path = write_book(tmp_path, Usage=across_rows(), Master=[["Ref", "Lead time"], ["042", 2]])
    assert rows(read_items(path, IDS, ReadOptions(sheet="Usage"))) == [("042", 2)]


def test_ids_take_the_catalogues_type(tmp_path):
    items = read_items(write(tmp_path, "sku,cost\n7.0,1\nx,2\n"), pl.Series([7]), ReadOptions())
    assert rows(items) == [(7, 1)]
    assert any("'x'" in note for note in items.cells.notes.lines())
    floats = pl.DataFrame({"sku": [7.0], "cost": [1]})
    assert rows(read_items(floats, IDS, ReadOptions())) == [("7", 1)]


def test_several_id_columns_are_joined_as_in_the_demand():
    frame = pl.DataFrame({"Site": ["N"], "Part": ["07"], "cost": [1]})
    options = ReadOptions(id_col=("part", "site"))
    assert rows(read_items(frame, IDS, options)) == [("07 / N", 1)]
    with pytest.raises(InputError, match="needs the columns 'part', 'site'"):
        read_items(frame.drop("Site"), IDS, options)


def test_columns_are_found_by_usual_names():
    columns = ["PRICE (£)", "Lead Time (months)", "unitCost"]
    assert find_column(columns, ["lead_time"]) == "Lead Time (months)"
    assert find_column(columns, ["unit cost", "price"]) == "unitCost"
    assert find_column(columns, ["lead"]) is None


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["$1,200.50", "(3)", "4-", "-", "n/a", None], [1200.5, -3, -4, 0, None, None]),
        (["1.200", "2,5", "95%"], [1200, 2.5, 0.95]),
        (["1.909", "1 000", "12,34,567"], [1.909, 1000, 1234567]),
    ],
)
def test_numbers(texts, numbers):
    values, _ = read_numbers(pl.Series(texts), Style(), str, Notes())
    assert pl.Series(values, nan_to_null=True).to_list() == numbers


@pytest.mark.parametrize("text", ["1,2,3", "3k", "1.2.2024", "--1", "e5"])
def test_what_is_no_number(text):
    _, unreadable = read_numbers(pl.Series(["1", text]), Style(), str, Notes())
    assert unreadable.tolist() == [False, True]


def test_line_numbers_match_small_ids_by_chance(tmp_path):
    path = write(tmp_path, "Item No,Part,Stock\n1,3,30\n2,1,10\n3,2,20\n")
    assert read_items(path, pl.Series([1, 2, 3]), ReadOptions()).ids.to_list() == [3, 1, 2]


def test_a_second_column_of_stock_is_not_passed_over_in_silence():
    items = pl.DataFrame({"Part": "42", "Stock (North)": [1], "Stock (South)": 9, "Stock (£)": 5})
    result = plan(TIDY, items=items, lead_time=1, fill_rate=0.9, model="croston")
    (doubt,) = (each for each in result.notes if each.code == "stock-doubtful")
    assert "Read 'Stock (North)' and not 'Stock (South)'." in doubt


@pytest.mark.parametrize(
    "text",
    [
        "Item,Still to be delivered (value),Still to be delivered (qty),Delivery Completed,"
        "Deletion Indicator\n042,60,6,,\n042,40,4,,L\n042,10,1,X,\n",
        "Order Reference,Status,Order Lines/Product,Order Lines/Quantity\n"
        "P1,Purchase Order,042,6\nP2,Cancelled,042,4\n,,042,1\n",
        "Item,Qty,Rcv'd,Status\n042,9,3,Not cancelled\n042,4,0,Cancelled by vendor\n042,1,1,\n",
        "Document Type,No.,Quantity\nOrder,042,6\nQuote,042,4\nReturn Order,042,1\n",
    ],
)
def test_exports_of_open_orders(tmp_path, text):
    orders = read_orders(write(tmp_path, text), IDS, read(TIDY).calendar, ReadOptions())
    assert orders.frame["quantity"].to_list() == [6, 0, 0]
