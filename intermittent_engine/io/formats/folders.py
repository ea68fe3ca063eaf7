"""The table in a folder or behind a glob: plain Parquet files, or a Delta Lake table."""

import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import polars as pl

from intermittent_engine.core.diagnostics import Notes, warning
from intermittent_engine.core.errors import InputError
from intermittent_engine.io.formats.parquet import PARQUET_SUFFIXES, ParquetFiles, is_parquet

DELTA_LOG = "_delta_log"
# Such a table's folder also holds deleted rows. Each is known by what its log is called.
_TABLE_FORMATS = {
    DELTA_LOG: "Delta Lake",
    "metadata/*.metadata.json": "Iceberg",
    ".hoodie*": "Hudi",
    "snapshot/snapshot-*": "Paimon",
    "ducklake-*.parquet": "DuckLake",
}
_COMPRESSIONS = (
    ".gzip",
    ".gz",
    ".snappy",
    ".zstd",
    ".zst",
    ".c000",
)  # Of names such as x.parquet.gz.
_DELTA_CHANGES = ('"remove"', '"deletionVector"', "delta.columnMapping.physicalName")


def open_folder(path: Path) -> ParquetFiles | pl.DataFrame:
    if not path.is_dir() and not glob.has_magic(str(path)):
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    notes = Notes()
    root, paths = files_at(path, notes)
    if (path / DELTA_LOG).is_dir():
        return _delta_table(path, paths)
    if all(file.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls") for file in paths):
        raise InputError(f"There are no Parquet files in {path}. Name one file of another format.")
    _refuse_table_formats(root, paths)
    return ParquetFiles(str(path), paths, root, notes)


def files_at(path: Path, notes: Notes) -> tuple[Path, list[Path]]:
    """The folder that they lie under, and a folder's Parquet files or a glob's matches."""
    if path.is_dir():
        root, found = path, [file for file in _walk(path, ()) if _is_part(file, notes)]
    elif glob.has_magic(str(path)):
        root = next(folder for folder in path.parents if not glob.has_magic(str(folder)))
        matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        shown = (each for each in matches if not any(map(_is_hidden, each.relative_to(root).parts)))
        found = [each for each in shown if not each.is_dir()]
    else:
        return path.parent, []
    # A file that a link also leads to is read once, under its own name if that is among them.
    real = root.resolve()
    found.sort(key=lambda file: file.resolve() == real / file.relative_to(root))
    return root, sorted({file.resolve(): file for file in found}.values())


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links are followed, unless they lead back up."""
    real = folder.resolve()
    if any(each.is_relative_to(real) for each in above):
        return
    for path in sorted(each for each in folder.iterdir() if not _is_hidden(each.name)):
        if not path.exists():
            raise InputError(f"{path} is a link to nothing. Restore its target, or remove it.")
        yield from _walk(path, (*above, real)) if path.is_dir() else [path] * path.is_file()


def _is_hidden(name: str) -> bool:
    """Writers keep their unfinished work and their records under such names."""
    return name[0] in "._" and "=" not in name


def _is_part(file: Path, notes: Notes) -> bool:
    suffix = file.suffix.lower()
    if suffix in PARQUET_SUFFIXES or not is_parquet(file):
        return suffix in PARQUET_SUFFIXES
    is_usual = suffix in ("", *_COMPRESSIONS) or suffix[1:].isdigit()
    left_out = "Left out {} with Parquet content and another ending. Rename any that hold demand."
    if not is_usual:
        notes.count(1, "file", warning("files-left-out", left_out), str(file))
    return is_usual


def _refuse_table_formats(root: Path, paths: list[Path]) -> None:
    """Also where the folder given is a partition of such a table, or holds one."""
    real = root.resolve()
    inner = takewhile(lambda each: "=" in each.name or each.name == "data", [real, *real.parents])
    below = {root / each for path in paths for each in path.relative_to(root).parents}
    for folder in sorted({*below, *(each.parent for each in inner)}):
        for pattern, name in _TABLE_FORMATS.items():
            if any(folder.glob(pattern)):
                cure = "Export it to Parquet, or pass a frame from Python"
                raise InputError(
                    f"{folder} holds a table of {name}, whose files include deleted rows. "
                    f"{'Give that folder itself' if pattern == DELTA_LOG else cure}."
                )


def _delta_table(root: Path, paths: list[Path]) -> ParquetFiles | pl.DataFrame:
    """Plain files are streamed. A table that needs more of the library is read whole."""
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        if _is_only_appended_to(root, paths):
            return ParquetFiles(str(root), paths, root, Notes())
        raise InputError(
            f"{root} is a Delta Lake table, whose files include deleted rows. Install its reader "
            "with: pip install 'intermittent-engine[delta]'"
        ) from None
    try:
        table = DeltaTable(root)
        protocol, addresses = table.protocol(), table.file_uris()
        if any("://" in each and not each.startswith("file:") for each in addresses):
            raise InputError(f"{root} refers to files in remote storage. Export it to Parquet.")
        files, partitions = sorted(map(Path, addresses)), table.metadata().partition_columns
        is_plain = protocol.min_reader_version == 1 or protocol.reader_features == ["timestampNtz"]
        are_named = all(f"{os.sep}{name}=" in str(file) for name in partitions for file in files)
        if files and is_plain and are_named:
            with suppress(ValueError):  # Its columns changed, or a file lies elsewhere.
                return ParquetFiles(str(root), files, root.resolve(), Notes())
        return pl.scan_delta(table).collect()
    except (DeltaError, pl.exceptions.PolarsError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot read {root} as Delta Lake ({cause}). Export it again.") from None


def _is_only_appended_to(root: Path, paths: list[Path]) -> bool:
    commits = sorted((root / DELTA_LOG).glob("*.json"))
    log = "".join(each.read_text("utf-8", "replace") for each in commits)
    is_complete = commits and not commits[0].stem.strip("0")
    are_listed = paths and all(path.name in log for path in paths)
    return bool(is_complete and are_listed) and not any(word in log for word in _DELTA_CHANGES)
