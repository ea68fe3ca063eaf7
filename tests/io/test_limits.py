"""Small files that imply huge ones are refused by cause, quickly and in little memory."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
import zlib

import numpy as np
import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest

from intermittent_engine import InputError, read_catalogue
from intermittent_engine.io import limits
from tests.runs import python

HEADER, ROW = b"part,month,qty\n", b"A,2024-01,1\n"
BLOCK, BLOCKS = b"0" * 2**22, 600
UNPACKED = len(BLOCK) * BLOCKS

# The cap on memory is hard. That on time is of the processor's, whatever else the machine does.
CAPPED = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**29,) * 2)
from click.testing import CliRunner
from intermittent_engine.cli.commands import cli
for path in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 20, resource.RLIM_INFINITY))
    done = CliRunner().invoke(cli, ["inspect", path])
    print(json.dumps([done.exit_code, done.stderr]), flush=True)
"""


def stream(compress):
    return lambda path: path.write_bytes(compress(HEADER + ROW) + compress(BLOCK) * BLOCKS)


def zipped(member, size=UNPACKED, others=()):
    def build(path):
        packer = zlib.compressobj(wbits=-15)
        block = packer.compress(BLOCK) + packer.flush(zlib.Z_FULL_FLUSH)
        with zipfile.ZipFile(path, "w") as archive:
            for other in others:
                archive.writestr(other, "<a/>")
            archive.writestr(member, block * BLOCKS + packer.flush())
            entry = archive.getinfo(member)
            entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, size

    return build


def stray(address, sheet_name):
    def build(path):
        book = openpyxl.Workbook()
        book.active.title = "Demand"
        book.active.append(["Part", "Jan-24", "Feb-24"])
        book.active.append(["A", 1, 2])
        book.create_sheet("Notes")
        book[sheet_name][address] = "x"
        book.save(path)

    return build


def text(content):
    return lambda path: path.write_bytes(content())


def diagonal(path):
    numbers = np.arange(1, 90_001)
    pl.DataFrame({"unique_id": numbers, "ds": numbers, "y": 1}).write_csv(path)


def long_cell(path):
    pl.DataFrame({"unique_id": ["A", "x" * 50_000_000], "ds": 1, "y": 1}).write_parquet(path)


def long_parquet(path):
    """Only the footer, which is all that should be looked at."""
    one = io.BytesIO()
    pl.DataFrame({"y": np.zeros(2**20, np.int8)}).write_parquet(one, row_group_size=2**20)
    footer, group = pq.read_metadata(one), pq.read_metadata(one)
    for _ in range(2**12):
        footer.append_row_groups(group)
    footer.write_metadata_file(path)


def many_columns():
    return b"part," + b",".join(b"%d" % n for n in range(1, 100_002)) + b"\nA" + b",1" * 100_001


CASES = {
    "a.gz": (stream(gzip.compress), "unpacks to more than"),
    "a.xz": (stream(lambda content: lzma.compress(content, preset=0)), "unpacks to more than"),
    "a.bz2": (stream(bz2.compress), "unpacks to more than"),
    "a.zip": (zipped("demand.csv"), "unpacks to more than"),
    "understated.zip": (zipped("demand.csv", size=100), "damaged"),
    "a.xlsx": (zipped("xl/sharedStrings.xml", others=["xl/workbook.xml"]), "unpacks to more than"),
    "corner.xlsx": (stray("XFD1048576", "Demand"), "'Demand' reaches out to XFD1048576"),
    "other-sheet.xlsx": (stray("ZZ60000", "Notes"), "'Notes' reaches out to ZZ60000"),
    "stray.csv": (text(lambda: HEADER + ROW * 50_000 + b"," * 50_000), "row 50002: there are"),
    "wide.csv": (text(many_columns), "100,002 columns, beyond the limit"),
    "cell.csv": (text(lambda: HEADER + b"x" * 50_000_000 + ROW), "line 2: a cell is beyond"),
    "quoted.csv": (
        text(lambda: HEADER + b'"%s",1,1' % (b"word, word" * 200_000)),
        "row 2: a cell is",
    ),
    "cell.parquet": (long_cell, "row 2: a cell is beyond"),
    "diagonal.csv": (diagonal, "8,100,000,000 values from only 90,000 records"),
    "long.parquet": (long_parquet, "beyond the limit of 4,294,967,295 for one file"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (build, _) in CASES.items():
        build(folder / name)
    output, errors = python(CAPPED, *(folder / name for name in CASES)).communicate()
    found = dict(zip(CASES, map(json.loads, output.splitlines()), strict=False))
    return dict.fromkeys(CASES, ("died", errors)) | found


@pytest.mark.parametrize("name", CASES)
def test_an_input_past_a_limit_is_refused_by_cause_under_a_cap(outcomes, name):
    status, message = outcomes[name]
    assert status == 2, message
    assert CASES[name][1] in message


def test_a_large_stream_that_is_in_proportion_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 10)
    (tmp_path / "a.gz").write_bytes(gzip.compress(HEADER + ROW + b"A,2024-02,5\n"))
    assert read_catalogue(tmp_path / "a.gz").values.tolist() == [1, 5]

    monkeypatch.setattr(limits, "MAX_PACKING_RATIO", 0)
    with pytest.raises(InputError, match="unpacks to more"):
        read_catalogue(tmp_path / "a.gz")
