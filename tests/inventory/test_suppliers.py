"""Minimum order values, against brute force and against the equations written out slowly."""

from functools import cache
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from intermittent_engine import InputError
from intermittent_engine.inventory.suppliers import cheapest_cover
from tests.runs import assert_same_tables, run
from tests.support import catalogue_of

LEAD_TIME, HOLDING, SHORTAGE = 1, 0.02, 0.3  # The costs are shares of the unit cost.
COUNTS = np.arange(80)


@pytest.mark.parametrize("seed", range(40))
def test_the_cheapest_cover_is_that_of_brute_force(seed):
    random = np.random.default_rng(seed)
    values = random.integers(1, 20, (4, 3)).cumsum(axis=1).astype(float)
    costs = np.where(random.random((4, 3)) < 0.2, np.inf, random.random((4, 3)))
    gap = random.uniform(1, 110)

    def total(table, choice):
        return sum(table[row, column] for row, column in enumerate(choice) if column >= 0)

    enough = [c for c in product(range(-1, 3), repeat=4) if total(values, c) >= gap]
    least = min((total(costs, choice) for choice in enough), default=np.inf)
    chosen, cost = cheapest_cover(values, costs, gap)

    assert cost == pytest.approx(least)
    assert tuple(chosen) == (min(enough, key=lambda c: total(costs, c)) if least < 9 else (-1,) * 4)


def test_a_large_cover_is_near_the_bound_of_fractional_units():
    random = np.random.default_rng(0)
    price, slope = random.uniform(1, 9, (2, 300, 1))
    values, costs = price * np.arange(1, 33), slope * np.arange(1, 33) ** 2
    steps, sizes = np.diff(costs, prepend=0).ravel(), np.diff(values, prepend=0).ravel()
    order = np.argsort(steps / sizes)
    bound = np.interp(3000, sizes[order].cumsum(), steps[order].cumsum())
    chosen, cost = cheapest_cover(values, costs, 3000)

    assert values[np.arange(300), chosen][chosen >= 0].sum() >= 3000
    assert bound <= cost < 1.02 * bound


def plan(items, means, suppliers=None, **options):
    """Poisson items with exactly these means, in twelfths."""
    series = [np.bincount(np.arange(round(24 * m)) * 7 % 24, minlength=24) for m in means]
    data = catalogue_of(*series)
    items = pl.DataFrame({"unique_id": data.ids, "supplier": "Acme", **items})
    terms = None if suppliers is None else pl.DataFrame(suppliers)
    options = {"models": "poisson-static", "lead_time": LEAD_TIME} | options
    return run("plan", data, items=items, suppliers=terms, **options)


@cache
def cycle_cost(position, mean, price):
    left = position - COUNTS
    chances = stats.poisson.pmf(COUNTS, mean * (LEAD_TIME + 1))
    return price * chances @ (HOLDING * left.clip(0) - SHORTAGE * left.clip(None, 0))


def early_cost(start, extra, level, mean, price):
    def above_least(position):
        return cycle_cost(position, mean, price) - cycle_cost(level, mean, price)

    stays = sum(map(above_least, range(start + 1, start + extra + 1))) / mean
    return above_least(start + extra) - above_least(start) + stays


def test_an_order_is_topped_up_or_waits_as_brute_force_says():
    actions = set()
    for seed in range(12):
        random = np.random.default_rng(seed)
        means, prices = random.integers(6, 40, 3) / 12, random.integers(10, 40, 3).astype(float)
        on_hand, packs = random.integers(2, 8, 3), np.array([1, 1, 2])
        items = {"unit_cost": prices, "on_hand": on_hand}
        items |= {"holding_cost": HOLDING * prices, "shortage_cost": SHORTAGE * prices}
        alone = plan(items | {"pack_size": packs}, means, fill_rate=None).plan
        orders, levels = alone["order_quantity"].to_numpy(), alone["reorder_point"].to_numpy() + 1
        if not orders.any():
            continue
        gap, order_cost = random.integers(10, 150), random.choice([0, 40])
        terms = {"supplier": " ACME", "minimum_order_value": orders @ prices + gap}
        result = plan(
            items | {"pack_size": packs}, means, terms | {"order_cost": order_cost}, fill_rate=None
        )

        costs = [
            [max(early_cost(x + q, n * pack, level, mean, price), 0) for n in range(16)]
            for x, q, pack, level, mean, price in zip(
                on_hand, orders, packs, levels, means, prices, strict=True
            )
        ]
        choices = np.array(list(product(range(16), repeat=3)))
        choices = choices[choices * packs @ prices >= gap]
        added = np.array(costs)[np.arange(3), choices].sum(axis=1)
        top_up, extra = added.min(), choices[np.lexsort((choices * packs @ prices, added))[0]]
        waiting = max(gap / (means @ prices), 1) * sum(
            max(cycle_cost(x, mean, price) - cycle_cost(x + q, mean, price), 0)
            for x, q, mean, price in zip(on_hand, orders, means, prices, strict=True)
        )
        expected = (orders + extra * packs) * (waiting >= top_up + order_cost)
        [totals] = result.supplier_totals.to_dicts()

        assert result.plan["order_quantity"].to_list() == expected.tolist()
        assert totals["top_up_cost"] == pytest.approx(top_up + order_cost, rel=1e-3, abs=1e-5)
        assert totals["waiting_cost"] == pytest.approx(waiting, rel=1e-3)
        assert totals["order_value"] == expected @ prices == result.summary["order_value"].item()
        assert result.plan["note"].str.contains("supplier's minimum").fill_null(
            False
        ).to_list() == ((expected != orders).tolist())
        actions.add(totals["action"])
    assert actions == {"topped up", "waits"}


def test_an_order_with_units_that_are_owed_never_waits():
    items = {"unit_cost": [10.0], "on_hand": [0]}
    terms = {"supplier": "Acme", "minimum_order_value": 900}

    assert plan(items, [0.5], terms).supplier_totals["action"].item() == "waits"
    owed = plan(items | {"backorders": [1]}, [0.5], terms)
    assert owed.supplier_totals["action", "order_value"].row(0) == ("topped up", 900)
    assert "supplier-costs-assumed" in owed.diagnostics["code"]


def test_an_order_for_an_override_or_a_missing_critical_item_never_waits():
    items = {"unit_cost": [10.0, 10], "on_hand": [0, 0]}
    terms = {"supplier": "Acme", "minimum_order_value": 900}
    overrides = pl.DataFrame({"unique_id": "s00000", "floor": 9, "reason": "Overhaul"})
    plans = (
        plan(items, [0.5, 0.5], terms),
        plan(items | {"critical": ["yes", "no"]}, [0.5, 0.5], terms),
        plan(items, [0.5, 0.5], terms, overrides=overrides),
    )

    assert [each.supplier_totals["action"].item() for each in plans] == [
        "waits",
        *["topped up"] * 2,
    ]
    assert plans[2].plan["order_quantity"].to_list() == [9, 81]


def test_an_order_that_can_neither_wait_nor_grow_is_a_warning():
    items = {"unit_cost": [10.0], "backorders": [1], "obsolete": ["yes"]}
    result = plan(items, [0.5], {"supplier": ["Acme", "Acne"], "minimum_order_value": 900})

    assert result.plan["order_quantity"].item() == 1
    severities = {each.code: each.severity for each in result.notes}
    assert severities["supplier-minimum-missed"] == "warning"
    assert severities["supplier-without-items"] == "note"


@pytest.mark.parametrize(("minimum", "is_warned"), [(10, False), (100, True)])
def test_a_top_up_beyond_a_years_usage_is_a_warning(minimum, is_warned):
    terms = {"supplier": "Acme", "minimum_order_value": minimum}
    result = plan({"unit_cost": [1.0], "on_hand": [0], "backorders": [1]}, [1], terms)
    assert result.plan["order_quantity"].item() == minimum
    assert any(each.code == "top-up-beyond-usage" for each in result.notes) == is_warned


def test_a_misspelt_supplier_is_a_warning():
    result = plan({"unit_cost": [1.0]}, [1], {"supplier": "Acne", "minimum_order_value": 900})
    assert any(each.severity == "warning" and "'Acne'" in each for each in result.notes)


def test_the_buyers_tables_do_not_depend_on_chunks(tmp_path):
    random = np.random.default_rng(0)
    items = {"unit_cost": random.lognormal(2, 1, 30), "on_hand": random.integers(0, 9, 30)}
    items["supplier"] = random.choice(list("abc"), 30)
    terms = {"supplier": list("abc"), "minimum_order_value": [10, 500, 5000]}
    arguments = items, random.integers(1, 30, 30) / 12, terms
    whole = plan(*arguments, export="odoo")

    assert set(whole.supplier_totals["action"]) > {"order"}
    assert_same_tables(plan(*arguments, export="odoo", chunk_size=7, out=tmp_path), whole)


def test_suppliers_have_totals_and_lines_without_a_suppliers_file():
    items = {"unit_cost": [1.0, 50, 2, 3], "supplier": ["Acme", "Bolt", "acme", None]}
    result = plan(items, [1, 1, 1, 1])
    units = result.plan["order_quantity"][0]

    assert result.supplier_totals["supplier", "lines", "order_value"].rows() == [
        ("Bolt", 1, 50 * units),
        ("Acme", 2, 3 * units),
        (None, 1, 3 * units),
    ]
    assert result.supplier_orders["unique_id"].str.tail(1).to_list() == ["1", "0", "2", "3"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"supplier": "Acme", "minimum_order_value": "lots"}, "'lots' is not a number"),
        ({"supplier": "Acme", "minimum_order_value": -1}, "must be from 0"),
        ({"supplier": "Acme", "phone": 5}, "no column 'minimum_order_value'"),
        ({"supplier": ["Acme", None], "minimum_order_value": 5}, "has no name"),
        ({"supplier": ["Acme", "ACME"], "minimum_order_value": [5, 6]}, "different terms"),
    ],
)
def test_a_faulty_suppliers_file_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        plan({"unit_cost": [1.0]}, [1], terms)


def test_minimums_need_unit_costs():
    with pytest.raises(InputError, match="needs each item's unit cost"):
        plan({"on_hand": [1]}, [1], {"supplier": "Acme", "minimum_order_value": 5})
