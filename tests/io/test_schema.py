"""The one reader of side tables, its words, and the table of open orders."""

import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from intermittent_engine.io.options import ReadOptions
from intermittent_engine.io.orders import read_orders
from intermittent_engine.io.schema import Column, Schema, read_table
from intermittent_engine.io.words import word_lists
from tests.io.builders import write
from tests.support import catalogue_of

IDS = pl.Series(["A", "B"])
CALENDAR = catalogue_of([1] * 12).calendar  # The year 2020.
SCHEMA = Schema(
    "checks",
    (Column("size", "number", required=True), Column("done", "switch"), Column("when", "period")),
)


def test_cells_are_typed_and_a_fault_names_its_place(tmp_path):
    text = "Part,SIZE,Done,When\nA,2,ja,2021-03-05\nB,-1,no,\nB,1,perhaps,\nA,,,soon\n"
    frame = read_table(SCHEMA, write(tmp_path, text), ReadOptions(), IDS, CALENDAR).frame

    assert frame.drop("fault").rows()[:2] == [("A", 2, True, 2, 2), ("B", None, False, None, 3)]
    assert [fault and fault.partition(", ")[2] for fault in frame["fault"]] == [
        None,
        "row 3, column 'SIZE': the size is -1, but must be from 0 to 1,000,000,000,000",
        "row 4, column 'Done': 'perhaps' is neither yes nor no",
        "row 5, column 'When': 'soon' is not a date",
    ]


def test_a_required_column_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"no column 'size'.*--checks takes size, done, when"):
        read_table(SCHEMA, write(tmp_path, "Part,Done\nA,yes\n"), ReadOptions(), IDS)


def test_numbers_that_match_the_ids_by_chance_do_not_displace_a_named_id():
    table = pl.DataFrame({"Shelf": [1, 2, 3], "SKU": [1, 70, 80], "size": 1})
    frame = read_table(SCHEMA, table, ReadOptions(), pl.Series([1, 2, 3])).frame
    assert frame["unique_id"].to_list() == [1, 70, 80]


def test_no_word_means_both_yes_and_no():
    assert not set(word_lists("switches")["yes"]) & set(word_lists("switches")["no"])


@pytest.mark.parametrize(
    "text",
    [
        "Item,Quantity,Received,Status | A,30,30,Received | A,40,0,Cancelled | B,30,26,Open",
        "Status,Menge,Artikel,Geliefert | storniert,40,A,0 | erledigt,9,A, | offen,30,B,26",
        "Item,Quantity,Outstanding qty,Received | A,30,0,30 | A,5,0,9 | B,30,4,26",
        "Item,Quantity,Received | A,30,yes | A,40,yes | B,4,no",
        "Item,Quantity,Status | A,30,Closed | A,TBC,Void | B,4,Partially received",
    ],
)
def test_only_what_is_still_to_come_is_on_order(tmp_path, text):
    path = write(tmp_path, text.replace(" | ", "\n"))
    orders = read_orders(path, IDS, CALENDAR, ReadOptions()).frame
    assert orders["quantity", "fault"].rows() == [(0, None), (0, None), (4, None)]
