"""The content of a compressed file, without ever holding more than the limit allows."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from intermittent_engine.core.errors import InputError
from intermittent_engine.core.phrases import listed
from intermittent_engine.io import limits

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.open,  # The level, then the mark of a block or the end.
    rb"\xfd7zXZ": lzma.open,
}
_WORKBOOK_MEMBERS = {"[content_types].xml", "xl/workbook.xml", "mimetype"}
_BYTES_AT_A_TIME = 1 << 24
_FAULTS = (
    *(EOFError, OSError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


def unpacked(content: bytes, name: str) -> bytes:
    """A workbook, or a file that is not compressed, is returned as it is."""
    with explaining_damage(name):
        for signature, opened in _STREAMS.items():
            if re.match(signature, content):
                return _streamed(opened, content, name)
        if content.startswith(ZIP):
            archive = open_archive(content, name)
            if _WORKBOOK_MEMBERS.isdisjoint(map(str.lower, archive.namelist())):
                return read_member(archive, _only_file(archive, name))
    return content


def open_archive(content: bytes, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    limits.check_unpacked(name, len(content), sum(each.file_size for each in archive.infolist()))
    return archive


def read_member(archive: zipfile.ZipFile, member: str) -> bytes:
    """Asked for all of it, zipfile would unpack far past a size that was stated wrongly."""
    with archive.open(member) as file:
        return file.read(archive.getinfo(member).file_size + 1)


@contextmanager
def explaining_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _FAULTS as error:
        if "password" in str(error):
            raise InputError(f"{name} has a password. Unpack it, and give the file.") from None
        raise InputError(f"{name} is damaged or cut short ({error}). Export it again.") from None


def _streamed(opened: Callable[[io.BytesIO], Any], content: bytes, name: str) -> bytes:
    """A stream does not state its size. A long one is measured first, and then unpacked again."""
    pieces: list[bytes] = []
    size = 0
    with opened(io.BytesIO(content)) as stream:
        while piece := stream.read(_BYTES_AT_A_TIME):
            size += len(piece)
            limits.check_unpacked(name, len(content), size)
            pieces = [*pieces, piece] if size <= limits.FREE_UNPACKED_BYTES else []
        if pieces:
            return b"".join(pieces)
        stream.seek(0)
        return stream.read()


def _only_file(archive: zipfile.ZipFile, name: str) -> str:
    files = [each.filename for each in archive.infolist() if not each.is_dir()]
    files = [file for file in files if not _is_metadata(PurePosixPath(file))]
    if len(files) != 1:
        held = f"{len(files)} files ({listed(files)})" if files else "no file"
        raise InputError(f"{name} holds {held}. Unpack it, and give the one file to read.")
    return files[0]


def _is_metadata(path: PurePosixPath) -> bool:
    """What macOS and Windows add to an archive of their own accord."""
    is_named_so = path.name in (".DS_Store", "Thumbs.db", "desktop.ini")
    return is_named_so or path.name.startswith("._") or "__MACOSX" in path.parts
