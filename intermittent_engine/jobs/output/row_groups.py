"""Join Parquet files into one without decoding them.

A file is `PAR1`, its row groups, a footer, the footer's length and `PAR1` again. The row groups
are copied as they are, and the footers become one, with each offset moved. The footer is
`FileMetaData` of the format's parquet.thrift, in Thrift's compact protocol.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

Struct = dict[int, list[Any]]  # The type and the value of each field, by its number.

_MAGIC = b"PAR1"
_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _STRUCT = 1, 2, 3, 7, 8, 9, 12
_LONG_LIST = 15
_ROWS, _ROW_GROUPS, _COLUMNS, _COLUMN_DETAILS = 3, 4, 1, 3
# For each level: the fields that are offsets, and those that are dropped. These are a row
# group's number in its file, page indexes and Bloom filters, all of which are optional.
_GROUP, _COLUMN, _DETAILS = ((5,), (7,)), ((2,), (4, 5, 6, 7)), ((9, 10, 11), (14, 15))


def join_parquet(paths: Iterable[Path], out: IO[bytes]) -> None:
    """The files must have one schema, and `out` must be empty."""
    out.write(_MAGIC)
    groups, rows = [], 0
    for path in paths:
        content = memoryview(path.read_bytes())
        end = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
        footer, shift = _read(iter(content[end:]), _STRUCT), out.tell() - len(_MAGIC)
        out.write(content[len(_MAGIC) : end])
        for group in footer[_ROW_GROUPS][1][1]:
            _move(group, shift, *_GROUP)
            for column in group[_COLUMNS][1][1]:
                _move(column, shift, *_COLUMN)
                _move(column[_COLUMN_DETAILS][1], shift, *_DETAILS)
            groups.append(_written(group, _STRUCT))
        rows += footer[_ROWS][1]
    footer[_ROWS][1], footer[_ROW_GROUPS][1] = rows, (_STRUCT, groups)
    size = out.write(_written(footer, _STRUCT))
    out.write(size.to_bytes(4, "little") + _MAGIC)


def _move(struct: Struct, shift: int, offsets: Iterable[int], dropped: Iterable[int]) -> None:
    for number in struct.keys() & offsets:
        struct[number][1] += shift if struct[number][1] else 0  # Writers put 0 for "not given".
    for number in dropped:
        struct.pop(number, None)


def _read(stream: Iterator[int], kind: int) -> Any:
    if kind == _STRUCT:
        struct, number = {}, 0
        while head := next(stream):
            number = number + (head >> 4) if head >> 4 else _read_varint(stream) >> 1
            struct[number] = [head & 15, _read(stream, head & 15)]
        return struct
    if kind == _LIST:
        head = next(stream)
        size = head >> 4 if head >> 4 < _LONG_LIST else _read_varint(stream)
        return head & 15, [_read(stream, head & 15) for _ in range(size)]
    if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
        size = _read_varint(stream) if kind == _BINARY else {_BYTE: 1, _DOUBLE: 8}.get(kind, 0)
        return bytes(islice(stream, size))
    zigzag = _read_varint(stream)
    return zigzag >> 1 ^ -(zigzag & 1)


def _written(value: Any, kind: int) -> bytes:
    """A value that is bytes already is taken as written."""
    if isinstance(value, bytes):
        return _varint(len(value)) + value if kind == _BINARY else value
    if kind == _STRUCT:
        fields, last = [], 0
        for number, (own_kind, own) in value.items():
            is_near = 0 < number - last <= 15
            head = [number - last << 4 | own_kind] if is_near else [own_kind, *_varint(2 * number)]
            fields += [bytes(head), _written(own, own_kind)]
            last = number
        return b"".join(fields) + b"\0"
    if kind == _LIST:
        own_kind, values = value
        head = [min(len(values), _LONG_LIST) << 4 | own_kind]
        size = _varint(len(values)) if len(values) >= _LONG_LIST else b""
        return b"".join([bytes(head), size, *(_written(each, own_kind) for each in values)])
    return _varint(value << 1 ^ value >> 63)


def _read_varint(stream: Iterator[int]) -> int:
    value = shift = 0
    while (byte := next(stream)) > 127:
        value, shift = value | (byte & 127) << shift, shift + 7
    return value | byte << shift


def _varint(value: int) -> bytes:
    digits = bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    return bytes([*digits, value])
