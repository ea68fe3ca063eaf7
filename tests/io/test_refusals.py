"""A faulty or ambiguous file is refused with the cause, the place and the cure."""

import gzip

import polars as pl
import pytest
import xlsxwriter

from intermittent_engine.core.errors import InputError
from tests.io.builders import TIDY, across_rows, read, write, write_book


def dated(*labels):
    return "id,date,qty\n" + "".join(f"a,{label},1\n" for label in labels)


ONE = dated("2024-01", "2024-02")
CASES = [
    ("", {}, "is empty"),
    ("id,date,qty\n", {}, "no rows of data"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not in a format"),
    ('[{"id": 1}]', {}, "not in a format"),
    (gzip.compress(ONE.encode())[:-9], {}, "damaged"),
    (b"PAR1 and no more", {}, "as Parquet"),
    (ONE, {"encoding": "klingon"}, "Unknown --encoding"),
    (ONE.encode() + b"\xff", {"encoding": "utf-8"}, "line 4.*--encoding"),
    (ONE + 'b,"2024-01,1\nb,2024-02,1\n', {}, "row 4: a quote"),
    (ONE + "b,2024-01,1,200\n", {}, "row 4.*more fields"),
    (ONE + "b,2024-01,lots\n", {}, r"row 4 \(item 'b'\).*'lots' is not a number"),
    (ONE + "b,2024-01,inf\n", {}, "row 4.*not a number"),
    (ONE + "b,2024-01,2e9\n", {}, "row 4.*limit"),
    (ONE + "b,2024-01,9e8\nb,2024-01,9e8\n", {}, "'b' in 2024-01-01.*limit"),
    (ONE + "b,2024-01,1.200\n", {}, "row 4.*1.2 or 1200.*--decimal"),
    (ONE + ",2024-01,5\n", {}, "row 4: the item is blank"),
    (ONE + "b,,5\n", {}, "row 4, column 'date': the period is blank"),
    (ONE + "a,2024-02,1\n", {"duplicates": "error"}, "'a'.*2024-02.*--duplicates sum"),
    (ONE + "b,2024-01,-1\n", {"negative": "error"}, "row 4.*--negative clip"),
    (ONE + "b,2024-01,0.5\n", {"fractional": "error"}, "row 4.*--fractional round"),
    (ONE, {"id_col": "idd"}, "Did you mean 'id'"),
    (ONE, {"id_col": "id", "time_col": "id"}, "another role"),
    (ONE, {"columns": "q*"}, "for wide tables"),
    (ONE, {"header_row": 9}, "--header-row"),
    (ONE, {"freq": "week"}, "cannot be split into weeks"),
    (ONE, {"date_format": "%d/%m/%Y"}, "row 2.*does not match"),
    (ONE, {"min_demand_periods": 3}, "No series is left"),
    (
        dated("1/1/2024", "2/1/2024", "3/1/2024"),
        {},
        "row 3.*2024-01-02 or 2024-02-01.*--date-format %d/%m/%Y for the first",
    ),
    (dated("13/1/2024", "14/1/2024", "1/15/2024"), {}, "row 4.*same way"),
    (dated("2024-01-31", "2024-02-30"), {}, "row 3.*'2024-02-30' is not a date"),
    (dated("202311", "202312", "202313"), {}, "row 4.*'202313'"),
    (dated("2024-01-01", "2024-01-02", "0224-01-03"), {}, "row 4.*years away"),
    (dated("2024-01-01", "2024-02-01", "9999-12-31"), {}, "row 4.*years away"),
    (dated("2024-01-01", "2024-02-01", "2024-03-09", "2024-04-01"), {}, "row 4.*--freq"),
    (dated("2024-01-01", "2024-01-15", "2024-01-29"), {}, "--freq"),
    (dated("2024-01", "2024-02", "2024-Q1"), {}, "row 4.*quarter among months"),
    (dated("Jan 11", "Jan 12", "Jan 13", "Jan 14"), {}, "without a year"),
    (dated("Jan", "Feb"), {}, "has no year"),
    (dated("Dec FY24", "Jan FY24"), {}, "either calendar year"),
    (
        "id,FY,Month,qty\n" + "".join(f"a,2024,{m},1\n" for m in ("Nov", "Dec", "Jan", "Feb")),
        {},
        "'FY', so that is a fiscal year",
    ),
    ("id,Row,Jan-24,Feb-24\na,Now,1,0\na,Forecast,2,2\n", {}, "'Row=Now'"),
    (dated("2311", "2312", "2401"), {}, "--date-format"),
    (dated(1, 2, 99_000_000), {}, "row 4.*limit"),
    (dated(1, 2), {"freq": "month"}, "whole numbers"),
    (
        "id,t,y\n" + "".join(f"p{n},{19 * n + 1},1\n" for n in range(5000)),
        {},
        "limit of 400,000,000",
    ),
    ("id,date,qty\na,2024-01,\n", {}, "no demand figures"),
    ("id,2024-13\n,x\n", {}, "no demand figures"),
    ("id,qty\na,1\n", {}, "--time-col"),
    ("id,date,good,bad\na,2024-01,1,2\n", {}, "'good', 'bad'.*--target-col"),
    ("id,Order date,Ship date,qty\na,2024-01,2024-02,1\na,2024-02,2024-03,1\n", {}, "--time-col"),
    (
        "shop,thing,date,qty\nx,a,2024-01,1\nx,b,2024-01,1\ny,a,2024-01,1\n",
        {},
        "'shop', 'thing'.*--id-col",
    ),
    ("date,QTY_a,PROMO_a\n2024-01,1,0\n2024-02,0,1\n", {}, "--columns 'QTY"),
    ("id,In 2024-01,In 2024-02,Out 2024-01,Out 2024-02\na,1,2,3,4\n", {}, "--columns"),
    ("id,Jan-24,Fbe-24,Mar-24\na,1,2,3\n", {}, "'Fbe-24' stands among the periods"),
    ("id,202301,202302\na,1,2\nid,202401,202402\na,3,4\n", {}, "row 3: a second table"),
    ("date,a,b\n2024-01,1,0\n", {"columns": "z*"}, "matches none"),
    ("p,q,t,y\na / b,c,1,1\na,b / c,1,1\n", {"id_col": ("p", "q")}, "same id"),
    ("@attribute name string\n@data\nT1:1,2\nT2\n", {}, "line 4"),
]


@pytest.mark.parametrize(("content", "options", "message"), CASES, ids=[case[2] for case in CASES])
def test_refusal(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content), **options)


def test_workbooks(tmp_path):
    path = write_book(tmp_path, North=across_rows(), South=across_rows())
    with pytest.raises(InputError, match=r"'North', 'South'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read(path, sheet="Suoth")


def test_an_error_cell_does_not_pass_for_a_blank(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, ["Part", "Jan-24", "Feb-24"])
        sheet.write_row(2, 1, ["a", 1])
        sheet.write_formula(2, 3, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match=r"row 3, column 'Feb-24'.*#DIV"):
        read(tmp_path / "book.xlsx")


def test_things_that_are_no_table(tmp_path):
    refusals = {"no file": tmp_path / "lost.csv", "no Parquet": tmp_path, "a list": [1]}
    for message, data in {**refusals, "Did you mean 'dataset:sample'": "dataset:sampel"}.items():
        with pytest.raises(InputError, match=message):
            read(data)


def test_a_catalogue_keeps_its_frequency():
    with pytest.raises(InputError, match="read already"):
        read(read(TIDY), freq="year")


def test_a_folder_of_unlike_files(tmp_path):
    TIDY.write_parquet(tmp_path / "demand.parquet")
    pl.DataFrame({"unique_id": "a", "cost": 1}).write_parquet(tmp_path / "items.parquet")
    with pytest.raises(InputError, match="different columns"):
        read(tmp_path)
