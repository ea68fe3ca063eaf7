"""Write the two synthetic workbooks of the planner's tutorial, which are a month apart."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import xlsxwriter

import intermittent_engine as engine

PARTS, MONTHS = 240, [date(2022 + month // 12, month % 12 + 1, 1) for month in range(49)]
KINDS = ("Bearing", "Seal kit", "Filter", "Drive belt", "Valve", "Sensor", "Hose", "Coupling")
MISTYPED, STOPPED, QUIET, REPLACED, SUCCESSOR, UNPRICED, DELAYED = 10, 25, 44, 60, 61, 90, 12
SUPPLIERS = {  # The minimum order value, and the cost of an order.
    "Alder Bearings": (500, 20),
    "Birch Seals": (1500, 25),
    "Cedar Filters": (250, 15),
    "Elm Drives": (1500, 30),
    "Hazel Hydraulics": (750, 20),
    "Larch Controls": (2000, 40),
}
SUPPLIER_OF_KIND = (0, 1, 2, 3, 4, 5, 4, 3)
FIRST, SECOND = (Path(__file__).with_name(f"workshop{end}.xlsx") for end in ("", "-february"))

random = np.random.default_rng(0)
ids = [f"W-{1001 + part}" for part in range(PARTS)]
names = [f"{KINDS[part % len(KINDS)]} {random.integers(10, 99)}" for part in range(PARTS)]
suppliers = [[*SUPPLIERS][SUPPLIER_OF_KIND[part % len(KINDS)]] for part in range(PARTS)]
costs = random.lognormal(3, 1, PARTS).round(2)
days = random.choice([14, 30, 45, 60, 90], PARTS)
packs = np.where(costs < 8, 5, 1)

# Jobs arrive at a rate that wanders, and each takes one part or a few.
rates = random.lognormal(-0.5, 1, (PARTS, 1))
rates = rates * np.exp(random.normal(0, 0.08, (PARTS, len(MONTHS))).cumsum(axis=1))
rates[[MISTYPED, STOPPED, QUIET, REPLACED]] = [[1.5], [8], [12], [4]]
jobs = random.poisson(rates)
usage = jobs + random.poisson(jobs * random.gamma(1, 0.6, (PARTS, 1)))
usage[STOPPED, 39:] = usage[QUIET, 45:48] = usage[SUCCESSOR, :44] = 0
usage[SUCCESSOR, 44:], usage[REPLACED, 44:] = usage[REPLACED, 44:], 0
mistyped = usage[:, :48].copy()
mistyped[MISTYPED, 46] = 500

# The settings follow a rule of thumb, in months of the first two years' mean usage.
monthly = usage[:, :24].mean(axis=1)
minimums = np.ceil(monthly * (np.ceil(days / 30.5) + 1))
maximums = minimums + np.ceil(monthly * 3) + 1
on_hand = np.round(random.uniform(0.2, 1, PARTS) * maximums)
orders = [
    (part, date(2026, 1, int(random.integers(5, 28))), minimums[part])
    for part in np.flatnonzero(on_hand < minimums)
]


def write(path, usage, costs, orders, overrides=()):
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"created": datetime(2026, 1, 1)})
        as_month, as_day = (book.add_format({"num_format": f}) for f in ("mmm yyyy", "yyyy-mm-dd"))

        sheet = book.add_worksheet("Usage")
        sheet.write(0, 0, "Parts issued by month")
        sheet.write_row(2, 0, ["Part", "Description", *MONTHS[: usage.shape[1]]], as_month)
        for part, row in enumerate(usage):
            sheet.write_row(3 + part, 0, [ids[part], names[part], *(n or None for n in row)])
        sheet.write_row(3 + PARTS, 0, ["Total", None, *usage.sum(axis=0)])

        sheet = book.add_worksheet("Parts")
        columns = {
            "Part": ids,
            "Location": ["MAIN"] * PARTS,
            "Supplier": suppliers,
            "Lead time (days)": days,
            "Unit cost": costs,
            "Pack size": packs,
            "On hand": on_hand,
            "Min": minimums,
            "Max": maximums,
            "Replaced by": [ids[SUCCESSOR] if part == REPLACED else None for part in range(PARTS)],
        }
        for place, (heading, cells) in enumerate(columns.items()):
            sheet.write_column(0, place, [heading, *cells])

        sheet = book.add_worksheet("Open orders")
        sheet.write_row(0, 0, ["Part", "Due", "Quantity"])
        for row, (part, due, quantity) in enumerate(orders, start=1):
            sheet.write_row(row, 0, [ids[part], None, quantity])
            sheet.write(row, 1, due, as_day)

        sheet = book.add_worksheet("Suppliers")
        sheet.write_row(0, 0, ["Supplier", "Minimum order value", "Order cost"])
        for row, (name, terms) in enumerate(SUPPLIERS.items(), start=1):
            sheet.write_row(row, 0, [name, *terms])

        if overrides:
            sheet = book.add_worksheet("Overrides")
            for row, cells in enumerate([["Part", "Floor", "Cap", "Reason", "Until"], *overrides]):
                sheet.write_row(row, 0, cells)


write(FIRST, mistyped, ["TBC" if p == UNPRICED else c for p, c in enumerate(costs)], orders)

# In January the buyer takes over the plan's settings and orders, but for the mistyped part's.
plan = engine.plan(FIRST, sheet="Usage", items=FIRST, orders=FIRST, fill_rate=0.95, quiet=True).plan
for part, row in enumerate(plan.iter_rows(named=True)):
    if part not in (MISTYPED, UNPRICED):
        minimums[part], maximums[part] = max(row["reorder_point"], 0), row["order_up_to"]
        if row["order_quantity"]:
            orders.append((part, MONTHS[48] + timedelta(int(days[part])), row["order_quantity"]))
for part, due, quantity in orders:
    on_hand[part] += quantity * (due.month == 1)
on_hand = (on_hand - usage[:, 48]).clip(0)
days[DELAYED] += 90
overrides = [[ids[STOPPED], 40, None, "Line 2 restarts in spring", "2026-06-01"]]
write(SECOND, usage, costs, [order for order in orders if order[1].month > 1], overrides)
