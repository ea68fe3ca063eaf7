"""CSV, TSV and their kin, from bytes to a grid of text."""

import codecs
import csv
import io
import re
from contextlib import suppress

import numpy as np
import polars as pl

from intermittent_engine.arrays import Ints
from intermittent_engine.core.diagnostics import Notes, note, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.formats.header import Grid
from intermittent_engine.io.formats.table import Table, kind_of, within_limits
from intermittent_engine.io.limits import (
    MAX_CELL_BYTES,
    check_columns,
    is_mostly_padding,
    long_cell,
)
from intermittent_engine.io.numbers import Mark
from intermittent_engine.io.words import word_lists

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253"]
_PROBE_BYTES = 1 << 16
_COMMON_CHINESE, _MOSTLY = re.compile(rb"[\xb0-\xd7][\xa1-\xfe]"), 0.75
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SEPARATORS = ",;\t|"
_USUAL_MARKS: dict[str, Mark] = {",": "point", ";": "comma"}
_PROBE_LINES, _PROBE_CHARACTERS = 60, 400


def decode(content: bytes, name: str, stated: str | None, notes: Notes) -> str:
    """Believe a byte-order mark or valid UTF-8, then the user, then the look of the bytes."""
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    encoding = marked or (_known(stated) if stated else _unmarked_utf16(content))
    if not marked and not (encoding or "").startswith(("utf-16", "utf-32")):
        with suppress(UnicodeDecodeError):
            utf8 = content.decode()
            if encoding not in (None, "utf-8", "utf-8-sig") and not utf8.isascii():
                said = f"{name} is valid UTF-8, so it was not read as {stated}."
                notes.say(note("encoding", said))
            return utf8
    if not encoding:
        if (text := _mostly_utf8(content)) is not None:
            said = f"{name} mixes UTF-8 with other bytes. Read those as cp1252."
            notes.say(warning("encoding-mixed", said))
            return text
        encoding = _code_page(content)
        say = note if encoding == "cp1252" else warning
        text = f"{name} is not UTF-8. Read it as {encoding}; give --encoding if ids look wrong."
        notes.say(say("encoding-guessed", text))
    try:
        return content.decode(encoding).replace("\ufeff", "")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding}. Give the right --encoding."
        ) from None


def _known(stated: str) -> str:
    try:
        "text".encode(stated)
    except LookupError:
        raise InputError(f"Unknown --encoding {stated!r}. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(stated).name


def _unmarked_utf16(content: bytes) -> str | None:
    probe = content[:_PROBE_BYTES]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if probe[start::2].count(0) > len(probe) / 4:
            return encoding
    return None


def _mostly_utf8(content: bytes) -> str | None:
    """The text of a UTF-8 file that an older program has added to."""
    text = content.decode(errors="surrogateescape")
    sound = len(content) - len(text)  # One for each accent, and none for a stray byte.
    if sound < len(_STRAY_BYTE.findall(text)):
        return None
    return _STRAY_BYTE.sub(lambda c: bytes([ord(c[0]) % 256]).decode("cp1252", "replace"), text)


def _code_page(content: bytes) -> str:
    """Western text has accents here and there, and other scripts have whole words of high bytes."""
    high = re.findall(rb"[\x80-\xff]+", content)[:_PROBE_BYTES]
    if sum(len(run) for run in high if len(run) > 2) > sum(map(len, high)) / 3:
        from charset_normalizer import from_bytes

        fields = dict.fromkeys(re.split(rb"[,;\t\r\n]", content[: 16 * _PROBE_BYTES]))
        probe = b" ".join(field for field in fields if not field.isascii())
        best = from_bytes(probe, cp_isolation=_OTHER_SCRIPTS).best()
        # Chinese and Korean are mostly valid as each other, but then show rare characters.
        letters = [each for each in probe.decode("cp949", "replace") if not each.isascii()]
        common = "".join(word_lists("demand")["syllables"])
        if sum(each in common for each in letters) > _MOSTLY * len(letters):
            return "cp949"
        is_chinese = len(_COMMON_CHINESE.findall(probe)) > _MOSTLY * len(letters)
        if is_chinese and (not best or best.encoding in ("cp949", "big5", "cp932")):
            return "gb18030"
        if best:
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"


def read_delimited(text: str, name: str, notes: Notes) -> Grid:
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    text = text.rstrip("\x1a\0\n") + "\n"
    if "\0" in text or text.lstrip()[:2] in ("[{", "[\n", '{"', "{\n", "<?", "<!", "<h", "<t"):
        raise InputError(
            f"{name} is not in a format that can be read. Save it as CSV, xlsx or Parquet."
        )
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    _check_no_long_run(text, separator, name)
    if _lacks_first_name(text, separator):
        text = f'""{separator}{text}'
    frame, widths = _split(text, separator, name) or _split_leniently(text, separator, name)
    rows = range(1, frame.height + 1)
    table = Table(name, frame, rows, None, _USUAL_MARKS.get(separator), notes)
    return Grid(within_limits(table), widths)


def _find_separator(text: str) -> str:
    """The one that sets most numbers and dates free, and after that, splits most lines."""
    lines = [line[:_PROBE_CHARACTERS] for line in text[: 1 << 20].split("\n")[:_PROBE_LINES]]

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator), []) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        values = sum(kind_of(cell.strip()) in ("number", "date") for row in rows for cell in row)
        return values, len(rows)

    present = [each for each in _SEPARATORS if any(each in line for line in lines)]
    return max(present, key=merit) if len(present) > 1 else (present or [" "])[0]


def _check_no_long_run(text: str, separator: str, name: str) -> None:
    """A quick look for a huge cell, before splitting the text makes several copies of it."""
    for start in range(0, len(text) - MAX_CELL_BYTES, MAX_CELL_BYTES):
        if all(
            text.find(mark, start, start + MAX_CELL_BYTES + 1) < 0 for mark in (separator, "\n")
        ):
            line = text.count("\n", 0, start) + 1
            raise long_cell(f"{name}, line {line}")


def _lacks_first_name(text: str, separator: str) -> bool:
    """R's write.table numbers the rows "1", "2" and so on, and gives that column no name."""
    lines = re.match(r'(".*)\n("1".*)', text[: csv.field_size_limit()])
    rows = list(csv.reader(lines.groups(), delimiter=separator)) if lines else []
    return len(rows) == 2 and len(rows[1]) == len(rows[0]) + 1 and bool(rows[1][-1])


def _split(text: str, separator: str, name: str) -> tuple[pl.DataFrame, Ints] | None:
    """The cells and each row's number of fields, if all quotes are as the standard has them."""
    if separator == " " or not separator.isascii():
        return None
    bare, mark = pl.Series([text]), rf"\x{ord(separator):02x}"
    if '"' in text:
        bare = bare.str.replace_all(rf'(?m)(^|{mark})"(?:[^"]|"")*"', "${1}\0")
        if bare.str.contains(rf'"|\x00[^{mark}\n]').item():
            return None
    lines = bare.str.split("\n").explode().head(-1)
    widths = lines.str.count_matches(separator, literal=True).to_numpy().astype(np.int64) + 1
    _check_shape(widths, name)
    schema = {str(column): pl.String for column in range(widths.max())}
    # polars takes the number of columns from the first line, and skips empty lines before it.
    content = (separator.join(schema) + "\n" + text).encode()
    return pl.read_csv(content, separator=separator, schema=schema), widths


def _split_leniently(text: str, separator: str, name: str) -> tuple[pl.DataFrame, Ints]:
    """Allow inch marks within a field, and spaces around a quoted one."""
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True):
            if any(separator in cell.partition("\n")[2] or cell.endswith("\n") for cell in row):
                raise csv.Error
            rows.append(row)
    except csv.Error as error:
        fault = "a quote is opened and not closed. Close or remove it."
        if "limit" in str(error):
            fault = (
                f"a cell is beyond the limit of {csv.field_size_limit():,} characters, or {fault}"
            )
        raise InputError(f"{name}, row {len(rows) + 1}: {fault}") from None
    cells = pl.Series(rows, dtype=pl.List(pl.String))
    widths = cells.list.len().to_numpy().astype(np.int64)
    _check_shape(widths, name)
    columns = {str(i): cells.list.get(i, null_on_oob=True) for i in range(widths.max())}
    return pl.DataFrame(columns), widths


def _check_shape(widths: Ints, name: str) -> None:
    """Every row will be filled out to the longest."""
    longest = int(widths.max())
    check_columns(name, longest)
    if is_mostly_padding(len(widths), longest, int(widths.sum())):
        raise InputError(
            f"{name}, row {widths.argmax() + 1}: there are {longest:,} fields, far more than in "
            "the other rows. Remove the stray ones."
        )
