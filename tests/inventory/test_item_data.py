"""Item data as an ERP exports it."""

import polars as pl
import pytest

from intermittent_engine.core.errors import InputError
from tests.inventory.plans import column, named, plan

DEMAND = named(A=[4, 6] * 18, B=[6, 4] * 18)  # Each level is 14.


@pytest.fixture
def planned(tmp_path):
    def planned(text, demand=DEMAND, **options):
        (tmp_path / "items.csv").write_text(text.replace(" | ", "\n"))
        usual = {"items": tmp_path / "items.csv", "fill_rate": 0.95, "lead_time": 1}
        return plan(demand, **usual | options)

    return planned


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("Part,PO,On hand,On order | A,1,3,10 | A,2,3,10 | B,3,0,20", [23, 20]),
        ("Part,Bin,On hand | A,x,5 | A,y,5 | B,x,2", [10, 2]),
        ("Part,Plant,PO,Stock,On order | A,N,1,4,1 | A,N,2,4,1 | A,S,,4, | B,N,,,", [10, 0]),
        ("Part,Bin,On hand,On order | A,x,1,7 | A,y,2,0 | B,x,2,0", [10, 2]),
        ("Part,On hand | A,-3 | B,2", [-3, 2]),
        ("Part,On hand,Reserved,Incoming | A,30,30,0 | B,0,0,30", [0, 30]),
        ("Part,Available,Reserved | A,4,30 | B,1,0", [4, 1]),
        ("Part,Stock (£),Stock (pcs) | A,400,4 | B,100,1", [4, 1]),
        ("Part,Stock (₹),Stock (INR),Stock (pcs) | A,400,400,4 | B,100,100,1", [4, 1]),
        ("Item,No.,On hand | Inventory,A,20 | Service part,B,0", [20, 0]),
        ("Gruppe,Kennung,Bestand | Lager,A,20 | Dichtung,B,0", [20, 0]),
        ("Part,Site,Stock | A,N,4 | A,S,3 | A,Total,7 | B,N,20 | B,Total,20", [7, 20]),
        ("Part,Site,Stock | A,Kaikki,7 | A,N,4 | A,S,3 | B,Kaikki,20 | B,N,20", [7, 20]),
        ("Part,Site,Stock | A,N,4 | A,S,3 | A,,7 | B,N,20 | B,,20", [7, 20]),
        ("Part,Site,Stock | A,N,4 | A,S,3 | A,E,7 | B,N,20 | B,E,1", [14, 21]),
        ("Part,Site,Stock | A,N,4 | A,S,4 | B,N,2 | B,S,2", [8, 4]),
        ("Part,Vendor,Stock,On order | A,N,2,5 | A,S,2,5 | B,N,1,0", [7, 1]),
        ("Part,Lote,Caducidad,Stock | A,1,9999-12-31,2 | A,2,2019-06-30,15 | B,3,,1", [2, 1]),
        ("Part,Batch,Stock status,Stock | A,1,OK,2 | A,1,Blocked,9 | B,3,Not rejected,1", [2, 1]),
        (
            "Item Code,Actual Qty,Planned Qty,Ordered Qty,Reserved Qty,Projected Qty"
            " | A,20,3,10,5,28 | B,2,0,0,1,1",
            [28, 1],
        ),
        (
            "Handle,SKU,Location,Incoming (not editable),Unavailable (not editable),"
            "Committed (not editable),Available (not editable),On hand (new),On hand (current)"
            " | a,A,Shop,4,1,2,7,,10 | a,A,Depot" + ",not stocked" * 6 + " | b,B,Shop,0,0,0,1,,1",
            [11, 1],
        ),
    ],
)
def test_the_position_counts_each_stock_once(planned, text, positions):
    result = planned(text)
    assert column(result, "inventory_position") == positions
    assert column(result, "order_quantity") == [max(14 - each, 0) for each in positions]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Part,On hand | A,5 | A,5 | B,2", "'On hand'.*same stock.*--item-col"),
        ("Part,On hand | A,5 | A,6 | B,2", "same stock"),
        ("Part,PO,On hand | A,1,5 | A,2,6 | B,3,2", "same stock"),
        ("Part,Bin,On hand,On order | A,x,1,7 | A,y,2,7 | B,x,2,0", "'On order'.*same stock"),
        ("Part,On hand,LT | A,0,1 | A,0,2 | B,2,1", "'LT'.*differ"),
        ("Part,On hand,Cost | A,5,TBC | B,2,3", "items.csv, row 2, column 'Cost': 'TBC'"),
        ("Part,On hand,Cost | A,5,-1 | B,2,3", "row 2.*unit cost is -1"),
        ("Part,On hand,Fill rate | A,5,1 | B,2,", "row 2.*target is 1"),
        ("Part,On hand,Lead time | A,5,soon | B,2,1", "row 2.*not understood"),
    ],
)
def test_a_bad_row_costs_its_item_alone(planned, text, reason):
    result = planned(text)
    assert column(result, "order_quantity") == [None, 12]
    assert result.plan["review"].str.contains(reason).to_list() == [True, None]
    assert pl.Series(result.notes).str.contains(f"'A'.*{reason}").any()


def test_negative_stock_and_a_pack_that_is_not_whole_get_remarks(planned):
    result = planned("Part,On hand,Pack size | A,-3,1 | B,0,2.5")
    assert column(result, "order_quantity") == [17, 15]
    assert "negative" in column(result, "note")[0]
    assert "not whole" in column(result, "note")[1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Material,Planned Deliv. Time,Unrestricted,Moving price,Price unit", {}),
        ("Material,Planned Deliv. Time (days),Unrestricted,Moving price,Price unit", {}),
        (
            "Material,X (days),Y,Z,Per",
            {"item_col": ["lead_time=X (days)", "on hand=y", "unit_cost=Z"]},
        ),
    ],
)
def test_erp_headings_and_prices_per_100(planned, text, options):
    table = planned(f"{text} | A,45,5,450,100 | B,14,2,3,1", **options).plan
    assert table["lead_time", "inventory_position", "unit_cost"].rows() == [(2, 5, 4.5), (1, 2, 3)]


@pytest.mark.parametrize("heading", ["Price per 100", "Cost/100 pcs", "Price (EUR per 100 pcs)"])
def test_a_heading_may_say_per_100(planned, heading):
    assert column(planned(f"Part,{heading} | A,450 | B,30"), "unit_cost") == [4.5, 0.3]


def test_a_usual_heading_over_words_is_not_used(planned):
    result = planned("Part,Cost,Price unit,Available,Successor | A,2,EUR,yes,no | B,3,EUR,no,")
    assert column(result, "order_value") == [28, 42]
    assert any("Not used" in note and "'Price unit', 'Available'" in note for note in result.notes)


def test_an_obsolete_item_gets_only_what_is_owed(planned):
    result = planned("Part,Backorders,Status | A,0,Obsolete | B,2,End of life")
    assert column(result, "order_quantity") == [0, 2]
    assert result.plan["review"].is_not_null().to_list() == [False, True]


@pytest.mark.parametrize(
    ("heading", "retired", "live"),
    [
        ("Status", "Blocked", "Not blocked"),
        ("Status", "Not active", "Unblocked"),
        ("Status", "Obsolete", "non-obsolete"),
        ("Active", "Inactive", "Active"),
        ("Discontinued", "-1", "under review"),
    ],
)
def test_statuses_are_read_as_they_are_meant_and_the_live_ones_named(
    planned, heading, retired, live
):
    result = planned(f"Part,{heading} | A,{retired} | B,{live}")
    assert column(result, "order_quantity") == [0, 14]
    assert f"Items with the status {live!r} are stocked as usual." in result.notes


def test_a_successor_that_can_be_no_id_is_a_fault():
    demand = DEMAND.to_frame().with_columns(pl.col("unique_id").replace_strict({"A": 1, "B": 2}))
    items = pl.DataFrame({"unique_id": [1, 2], "Replaced by": ["X-9", None]})
    result = plan(demand, items=items, fill_rate=0.95, lead_time=1)
    assert column(result, "order_quantity") == [None, 14]
    assert "'X-9' is not a number" in column(result, "review")[0]


def test_a_named_column_is_found_with_its_brackets_in_any_case(planned):
    text = "Part,Stock (north),Stock (south) | A,1,2 | B,3,4"
    assert column(planned(text, item_col="on_hand=stock (south)"), "inventory_position") == [2, 4]


def test_costs_that_the_goal_does_not_use_are_said_to_play_no_part(planned):
    assert any("play no part" in note for note in planned("Part,Order cost | A,5 | B,5").notes)


@pytest.mark.parametrize("goal", [{}, {"fill_rate": None, "catalogue_fill_rate": 0.95}])
@pytest.mark.parametrize("last", ["C", "D"])
def test_a_successor_is_planned_on_the_whole_chains_demand(planned, last, goal):
    demand = named(A=[5] * 24 + [0] * 12, B=[5] * 12, C=[0] * 3)
    text = f"Part,Status,Replaced by | A,Obsolete,B | B,,{last} | C,, | D,,"
    table = planned(text, demand, chunk_size=1, **goal).plan
    assert table.filter(pl.col("order_quantity") > 0)["unique_id", "order_quantity"].rows() == [
        (last, 14)
    ]


@pytest.mark.parametrize(
    ("first", "second", "order"), [("yes", "yes", 4), ("no", "yes", 11), ("yes", "no", 14)]
)
def test_interchangeable_stock_is_used_up_before_the_successor_is_ordered(
    planned, first, second, order
):
    demand = named(A=[5] * 24 + [0] * 12, B=[5] * 12, C=[0] * 3)
    rows = f"A,9,2,B,{first} | B,3,0,C,{second} | C,0,0,,"
    table = planned(f"Part,Stock,Reserved,Replaced by,Interchangeable | {rows}", demand).plan
    assert table["order_quantity"].to_list() == [0, 0, order]
    assert table["inventory_position"].sum() == 10


def test_a_loop_of_successors_is_refused(planned):
    with pytest.raises(InputError, match="'A' → 'B' → 'A'"):
        planned("Part,Replaced by | A,B | B,A")


def test_backorders_of_an_item_without_history_are_ordered(planned):
    table = planned("Part,Backorders,Pack | A,0,1 | B,0,1 | C,7,2 | D,0,1").plan
    assert table["unique_id", "order_quantity"].rows() == [("A", 14), ("B", 14), ("C", 8)]


def test_bare_lead_times_that_look_like_days_are_doubted(planned):
    text = "Part,Lead time | A,14 | B,15"
    result = planned(text)
    assert result.plan["review"].str.contains("--lead-time-unit").all(ignore_nulls=False)
    assert any("--lead-time-unit day" in note for note in result.notes)
    assert planned(text, lead_time_unit="day").summary["items_to_review"][0] == 0


@pytest.mark.parametrize("lead_times", [(30, 45), (14, 21)])
def test_bare_lead_times_that_are_surely_days_are_refused(planned, lead_times):
    text = "Part,Lead time | A,{} | B,{}".format(*lead_times)
    with pytest.raises(InputError, match=r"--lead-time-unit day.*--lead-time-unit period"):
        planned(text)
    assert column(planned(text, lead_time_unit="period"), "lead_time") == list(lead_times)


@pytest.mark.parametrize(
    ("text", "lead_times"),
    [
        ("Part,LT days,GR processing time | A,28,5 | B,28,2", [2, 1]),
        ("Part,LT,Receiving days | A,1,3 | B,1,0", [2, 1]),
        ("Part,Receiving time | A,5 weeks | B,", [3, 1]),
    ],
)
def test_days_for_receiving_add_to_the_lead_time_before_it_is_rounded(planned, text, lead_times):
    assert column(planned(text), "lead_time") == lead_times


def test_the_first_supplier_gives_the_terms(planned):
    heading = "Part,Fournisseur,{},Délai,Prix,Minimum de commande,En stock"
    rows = " | A,Sud,{},3,3.9,50,2 | A,Nord,{},1,4.5,1,2 | B,Nord,,1,3,1,0"
    for choice in ("Priorité", 2, 1), ("Preferred", "non", "oui"):
        table = planned((heading + rows).format(*choice)).plan
        assert table["lead_time", "unit_cost", "inventory_position"].row(0) == (1, 4.5, 2)
        assert "several suppliers" in table["note"][0]
        assert table["note"][0].endswith("Nord")


def test_unusable_stock_gets_a_remark(planned):
    result = planned("Part,Lot,Status,Stock | A,1,OK,2 | A,2,Quarantine,25 | B,3,OK,1")
    assert column(result, "inventory_position") == [2, 1]
    assert "is not counted: 25" in column(result, "note")[0]


def test_reserved_stock_is_not_taken_from_a_stock_that_was_not_found(planned):
    result = planned("Part,Shelf count,Reserved | A,20,5 | B,2,1")
    assert column(result, "inventory_position") == [0, 0]
    assert "stock-not-found" in result.diagnostics.filter(severity="warning")["code"]


@pytest.mark.parametrize(("yes", "no"), [("WAHR", "FALSCH"), ("VRAI", "FAUX"), ("sí", "no"), "TF"])
def test_yes_and_no_in_any_language(planned, yes, no):
    result = planned(f"Part,Obsolete,Replaced by | A,{yes},{no} | B,{no},{no}")
    assert result.plan["unique_id", "order_quantity"].rows() == [("A", 0), ("B", 14)]


@pytest.mark.parametrize(
    "text",
    [
        "Part,Pack size | A,12 x 400 g | B,1",
        "Part,Obsolete | A,maybe | B,no",
        "Part,Replaced by | A,WAHR | B,",
        "Part,Receiving days | A,a few | B,0",
    ],
)
def test_a_cell_that_can_be_done_without_is_a_reason_for_review(planned, text):
    result = planned(text)
    assert column(result, "order_quantity") == [14, 14]
    doubts = result.diagnostics.filter(code="item-data-doubtful", severity="review")
    assert doubts.drop_nulls("item")["item"].to_list() == ["A"]


def test_the_current_level_stands_beside_the_new(planned):
    result = planned("Part,On hand,Cost,Min,Max,Reorder qty | A,20,3,9,30, | B,2,1,5,,4")
    assert column(result, "current_level") == [30, 9]
    assert column(result, "excess_value") == [18, 0]


def test_kilograms_are_planned_in_their_own_units(planned):
    months = pl.date_range(pl.date(2023, 1, 1), pl.date(2024, 12, 1), "1mo", eager=True)
    demand = pl.DataFrame({"Month": months, "A": 0.5, "B": 5.0})
    text = "Part,On hand,Cost,Pack | A,0.3,20,0.5 | B,3,2,5"
    table = planned(text, demand, fractional="keep").plan
    names = "order_up_to", "order_quantity", "order_value", "unit_cost", "expected_demand"
    assert table[names].rows() == [
        pytest.approx((1.4, 1.5, 30, 20, 0.5)),
        pytest.approx((14, 15, 30, 2, 5)),
    ]
    rounded = planned(text, demand).plan
    assert rounded["review"].str.contains("--fractional keep").to_list() == [True, None]


@pytest.mark.parametrize(("other", "warnings"), [("Colour", 1), ("On hand", 0)])
def test_stock_under_an_unknown_heading_gets_a_warning(planned, other, warnings):
    notes = planned(f"Part,Lead time,Qty in whse,{other}\nA,1,50,1\n").notes
    assert sum("'on_hand=Qty in whse'" in note for note in notes) == warnings
