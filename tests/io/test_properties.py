"""Random catalogues in random forms read back, and damaged files end in a message."""

import io
import random
from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl
import pytest

from intermittent_engine.core.calendar import Calendar
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.items import read_items
from intermittent_engine.io.options import ReadOptions
from tests.io.builders import (
    TIDY,
    across_rows,
    as_text,
    down_rows,
    keep,
    long_rows,
    read,
    write,
    write_book,
)

IDS = [
    "007",
    "7",
    "NA",
    "null",
    "A-1",
    "=1+1",
    "<b>x</b>",
    'pipe 1/2"',
    "a,b;c",
    "Ø12",
    "1e3",
    "MAY",
    "45001",
]
CALENDARS = [
    (Calendar("month", date(2019, 9, 1), 0), ["%Y-%m-%d", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%y"]),
    (Calendar("month", date(2019, 9, 30), 0, True), ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"]),
    (Calendar("week", date(2020, 11, 30), 0), ["%Y-%m-%d", "%G-W%V", "%G%V", "%d/%m/%Y"]),
    (Calendar("day", date(2024, 2, 25), 0), ["%Y%m%d", "%d-%b-%y", "%m/%d/%Y", "%d/%m/%y 08:00"]),
    (Calendar("quarter", date(2018, 1, 1), 0), ["%Y-%m-%d", "%d %B %Y"]),
]
JUNK = [
    "",
    "-",
    "Total",
    "x",
    '"',
    "1,5",
    "1e999",
    "-0",
    "2024-13",
    "0001-01-01",
    "9" * 30,
    "²",
    "*",
    "Qty",
    "unique_id",
]


def random_demand(dice, periods):
    """Series that start when they will, with a zero so that the file is seen to record zeros."""
    demand = {}
    for item in sorted(dice.sample(IDS, dice.randint(2, 5))):
        start = dice.choice([0, 0, dice.randrange(periods)]) if demand else 0
        values = dice.choices([0, 0, 0, 0, 1, 2, 17, 1234, None], k=periods - start)
        demand[item] = [dice.randrange(9) if demand else 0, *values[1:]]
    demand[min(demand)][-1] = 1
    return demand


def random_rows(dice, demand, labels):
    number = dice.choice([str, "{:,}".format, "{:.2f}".format, lambda y: y or "-"])
    cells = {item: [y if y is None else number(y) for y in ys] for item, ys in demand.items()}
    layout = dice.choice(["long", "across", "down"])
    if layout == "long":
        records = [
            [item, label, cell]
            for item, row in cells.items()
            for label, cell in zip(labels[-len(row) :], row, strict=True)
        ]
        order = dice.sample(range(3), 3)
        rows = [["SKU", "Period", "Demand"], *dice.sample(records, len(records))]
        return [[row[column] for column in order] for row in rows]
    rows = [[item, *[None] * (len(labels) - len(row)), *row] for item, row in cells.items()]
    if layout == "across":
        return [["Item", *labels], *rows]
    return [list(row) for row in zip(["Date", *labels], *rows, strict=True)]


@pytest.mark.parametrize("seed", range(100))
def test_a_random_catalogue_in_a_random_form_reads_back(tmp_path, seed):
    dice = random.Random(seed)
    calendar, patterns = dice.choice(CALENDARS)
    calendar = calendar.until(dice.randint(8, 30))
    labels = calendar.labels(np.arange(calendar.periods)).to_list()
    pattern, demand = dice.choice(patterns), random_demand(dice, calendar.periods)
    rows = random_rows(dice, demand, [label.strftime(pattern) for label in labels])
    rows = dice.choice([[], [["Usage of spares"], []]]) + rows
    text = as_text(rows, dice.choice(",\t|")).replace("\n", dice.choice(["\n", "\r\n"]))
    encoding = dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])

    catalogue = read(write(tmp_path, text.encode(encoding)))

    assert catalogue.calendar == calendar
    assert catalogue.ids.to_list() == list(demand)
    assert catalogue.lengths.tolist() == [len(values) for values in demand.values()]
    assert catalogue.to_frame()["y"].to_list() == [y for values in demand.values() for y in values]


def assert_read_or_refused(path):
    with suppress(InputError):
        read_items(path, TIDY["unique_id"], ReadOptions())
    try:
        catalogue = read(path)
    except InputError as refusal:
        assert "\n" not in str(refusal)  # noqa: PT017
        return
    known = catalogue.values[~np.isnan(catalogue.values)]
    assert ((known >= 0) & (known % 1 == 0)).all()
    assert catalogue.ids.is_sorted()
    assert catalogue.ids.is_unique().all()


@pytest.mark.parametrize("seed", range(80))
def test_a_table_with_spoilt_cells_is_read_or_refused(tmp_path, seed):
    dice = random.Random(seed)
    rows = dice.choice([long_rows, across_rows, down_rows])()
    rows = [row[: dice.choice([1, 2, 3, 99])] for row in rows] if seed % 5 == 0 else rows
    rows = rows[: dice.choice([1, 2, 3, 6, 99])]
    for _ in range(dice.randint(1, 6)):
        row = dice.choice(rows)
        start = dice.randrange(len(row) + 1)
        row[start : start + dice.randint(0, 2)] = dice.choices(JUNK, k=dice.randint(0, 2))
    assert_read_or_refused(write(tmp_path, "\n".join(",".join(row) for row in rows)))


@pytest.mark.parametrize("seed", range(40))
def test_a_file_with_spoilt_bytes_is_read_or_refused(tmp_path, seed):
    dice, buffer = random.Random(seed), io.BytesIO()
    if seed % 4:
        (pl.DataFrame.write_csv, pl.DataFrame.write_ipc, pl.DataFrame.write_parquet)[seed % 4 - 1](
            TIDY, buffer
        )
    else:
        buffer.write(write_book(tmp_path, Data=across_rows(keep, keep)).read_bytes())
    content = bytearray(buffer.getvalue())
    start = dice.randrange(len(content))
    content[start : start + dice.choice([3, len(content)])] = dice.randbytes(3)
    assert_read_or_refused(write(tmp_path, bytes(content)))
