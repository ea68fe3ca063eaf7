"""Each export is read back from its file, and that system's own rule is applied to it."""

from dataclasses import replace

import numpy as np
import openpyxl
import polars as pl
import pytest

from tests.runs import random_catalogue, run

GOALS = {
    "base stock": {"fill_rate": 0.9},
    "lots": {"fill_rate": None, "holding_cost": 1, "shortage_cost": 30, "order_cost": 20},
}
DATA = random_catalogue(60)
ITEMS = pl.DataFrame(
    {
        "unique_id": DATA.ids,
        "on_hand": np.random.default_rng(0).integers(0, 8, 60),
        "location": "007",
    }
)


def exported(system, folder, items=ITEMS, data=DATA, **options):
    result = run("plan", data, items=items, export=system, out=folder, **options)
    return result, pl.read_csv(
        folder / f"export_{system.replace('-', '_')}.csv", infer_schema=False
    )


def numbers(file, *names):
    return (file[name].cast(pl.Float64).to_numpy() for name in names)


def ours(result):
    columns = "inventory_position", "reorder_point", "order_quantity"
    return (result.plan[name].to_numpy() for name in columns)


@pytest.mark.parametrize("goal", GOALS)
def test_odoo_orders_strictly_below_its_minimum_what_we_order(goal, tmp_path):
    result, file = exported("odoo", tmp_path, **GOALS[goal])
    least, most = numbers(file, "product_min_qty", "product_max_qty")
    position, reorder_point, orders = ours(result)

    assert (np.where(position < least, np.maximum(least, most) - position, 0) == orders).all()
    assert {-1, 0, 1} <= set(position - reorder_point)
    assert file["id", "product_id", "location_id"].row(0) == (None, "s00000", "007")


@pytest.mark.parametrize("goal", GOALS)
def test_business_central_orders_at_its_reorder_point_what_we_order(goal, tmp_path):
    result, file = exported("business-central", tmp_path, **GOALS[goal])
    point, most = numbers(file, "Reorder Point", "Maximum Inventory")
    position, _, orders = ours(result)

    assert (np.where(position <= point, most - position, 0) == orders).all()
    assert file["Reordering Policy", "Location Code"].unique().rows() == [("Maximum Qty.", "007")]


@pytest.mark.parametrize("goal", GOALS)
def test_erpnext_orders_when_we_do_and_as_much_from_the_reorder_point(goal, tmp_path):
    result, file = exported("erpnext", tmp_path, **GOALS[goal])
    level, lot = numbers(file, *(f"reorder_levels.warehouse_reorder_{n}" for n in ("level", "qty")))
    position, reorder_point, orders = ours(result)

    def rule(position):
        is_due = (position <= level) & ((level != 0) | (lot != 0))
        return np.where(is_due, np.maximum(lot, level - position), 0)

    theirs, is_below = rule(position), position < reorder_point
    assert (theirs == orders)[~is_below].all()
    assert ((theirs > 0) & (theirs < orders))[is_below].all()
    assert is_below.any()
    if goal == "base stock":  # Its next daily run makes up the rest.
        assert (theirs + rule(position + theirs) == orders).all()


def test_odoos_minimum_is_one_tenth_higher_where_demand_is_in_tenths(tmp_path):
    data = DATA.to_frame().with_columns(pl.col("y") / 10)
    result, file = exported("odoo", tmp_path, data=data, fractional="keep")
    least, most = numbers(file, "product_min_qty", "product_max_qty")

    assert least == pytest.approx(result.plan["order_up_to"].to_numpy())
    assert (most % 1).any()


@pytest.mark.parametrize(
    ("system", "item", "setting"),
    [
        ("odoo", "product_id", "product_max_qty"),
        ("erpnext", "ID", "reorder_levels.warehouse_reorder_qty"),
        ("business-central", "Item No.", "Maximum Inventory"),
    ],
)
def test_once_imported_only_what_differs_is_exported(system, item, setting, tmp_path):
    _, held = exported(system, tmp_path / "first")
    held = held.with_columns(pl.col(setting).cast(pl.Int64) + (np.arange(60) == 7))
    result, file = exported(system, tmp_path / "second", held)

    assert file[item].to_list() == ["s00007"]
    assert "007" in file.row(0)
    assert any("1 changed setting" in each and "not been tried" in each for each in result.notes)


def test_settings_that_the_previous_plan_gave_are_not_exported_again(tmp_path):
    exported("odoo", tmp_path / "first")
    _, file = exported("odoo", tmp_path / "second", previous=tmp_path / "first")
    assert (file.height, file.width) == (0, 5)


def test_ids_are_carried_through_and_stay_text(tmp_path):
    items = ITEMS.with_columns(pl.format("=rule_{}", "unique_id").alias("External ID"))
    result, file = exported("odoo", tmp_path, items)
    cell = openpyxl.load_workbook(tmp_path / "export_odoo.xlsx").active["A2"]

    assert file["id"][0] == "'=rule_s00000"
    assert (cell.value, cell.data_type) == ("=rule_s00000", "s")
    assert not {"export-creates-rules", "export-without-location"} & {n.code for n in result.notes}


def test_an_id_of_item_and_warehouse_is_taken_apart(tmp_path):
    demand = replace(DATA.slice(1, 3), ids=pl.Series(["North", "South"])).to_frame()
    demand = demand.rename({"unique_id": "Warehouse"}).with_columns(Part=pl.lit("A / 1"))
    _, file = exported("erpnext", tmp_path, None, demand, id_col=["Part", "Warehouse"])

    assert file["ID", "reorder_levels.warehouse"].rows() == [("A / 1", "North"), (None, "South")]


def test_a_level_for_several_warehouses_together_is_given_to_none_of_them(tmp_path):
    items = pl.concat([ITEMS, ITEMS.head(1).with_columns(location=pl.lit("008"))])
    result, file = exported("business-central", tmp_path, items)

    assert file["Location Code"][:2].to_list() == [None, "007"]
    assert "export-without-location" in {n.code for n in result.notes if n.severity == "warning"}


def test_items_without_a_series_are_exported_under_their_own_codes(tmp_path):
    listed = pl.DataFrame(
        {
            "unique_id": ["s00000", "s00001", "new", "spare"],
            "replaced_by": ["new", "unlisted", None, None],
            "External ID": ["rule0", "rule1", "rule2", "rule3"],
            "product_id": ["P0", "P1", "P2", "P3"],
            "location": list("ABCD"),
        }
    )
    overrides = pl.DataFrame({"unique_id": ["spare"], "floor": 2})
    _, file = exported("odoo", tmp_path, listed, DATA.slice(0, 2), overrides=overrides)
    assert file["id", "product_id", "location_id"].rows() == [
        *listed["External ID", "product_id", "location"].rows(),
        (None, "unlisted", None),
    ]


def test_a_new_successor_takes_its_part_and_place_from_its_id(tmp_path):
    keys = {"Product": "old", "Warehouse": "A"}
    demand = (
        DATA.slice(1, 2).to_frame().select("ds", "y", **{k: pl.lit(v) for k, v in keys.items()})
    )
    listed = pl.DataFrame([keys | {"replaced_by": "new / A"}])
    _, file = exported("odoo", tmp_path, listed, demand, id_col=[*keys])
    assert file["product_id", "location_id"].rows() == [("new", "A"), ("old", "A")]
