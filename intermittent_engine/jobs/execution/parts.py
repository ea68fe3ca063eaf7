"""The results of finished chunks, in files that outlast a killed run."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs.job import Frames, Parts, by_name

_BYTES_PER_FILE = 16 * 2**20
_LIST_FILE = "files.txt"
_PATTERN = "*.*.*"  # TABLE.NUMBER.FORMAT


def joined(batches: Iterable[Frames]) -> Frames:
    """The frames of each name, end to end. A column that some lack is null there."""
    return {name: pl.concat(frames, how="diagonal") for name, frames in by_name(batches).items()}


@dataclass(frozen=True)
class PartFiles:
    """A folder for each finished chunk, which gets its name only once it is whole."""

    folder: Path
    as_parquet: Collection[str] = ()  # Tables that are encoded here, by the workers, for good.

    def save(self, chunk: int, batches: Iterable[Frames]) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"A worker cannot see {self.folder}. Give --out a folder that all workers share."
            )
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self.folder))
        try:
            for number, frames in enumerate(_in_file_sized_groups(batches)):
                for name, frame in frames.items():
                    path = draft / f"{name}.{number:06}"
                    if name in self.as_parquet:
                        frame.write_parquet(f"{path}.parquet", compression_level=1)
                    else:
                        frame.write_ipc(f"{path}.arrow", compression="lz4")
            (draft / _LIST_FILE).write_text(_listing(draft))
            draft.chmod(self.folder.stat().st_mode)
            draft.rename(self._chunk_folder(chunk))
        except OSError:
            if not self._chunk_folder(chunk).exists():  # Else a worker given up for dead saved it.
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def finished(self) -> set[int]:
        return {int(path.name.removeprefix("chunk-")) for path in self.folder.glob("chunk-*")}

    def drop_damaged(self) -> None:
        """Forget the chunks that lack a file or its end, as after a power failure."""
        for folder in map(self._chunk_folder, self.finished()):
            if not _is_whole(folder):
                shutil.rmtree(folder)

    def scan(self) -> Parts:
        return {
            name: pl.concat(map(_scan, paths), how="diagonal")
            for name, paths in self.files().items()
        }

    def files(self) -> dict[str, list[Path]]:
        """Those of each table, in the order of its rows."""
        files = defaultdict(list)
        for path in sorted(self.folder.glob(f"chunk-*/{_PATTERN}")):
            files[path.name.partition(".")[0]].append(path)
        return files

    def _chunk_folder(self, chunk: int) -> Path:
        return self.folder / f"chunk-{chunk:09}"


def _scan(path: Path) -> pl.LazyFrame:
    scan = pl.scan_parquet if path.suffix == ".parquet" else pl.scan_ipc
    return scan(path, glob=False, hive_partitioning=False)


def _listing(chunk_folder: Path) -> str:
    return "".join(f"{path.name}\n" for path in sorted(chunk_folder.glob(_PATTERN)))


def _is_whole(chunk_folder: Path) -> bool:
    try:
        for path in chunk_folder.glob(_PATTERN):
            _scan(path).collect_schema()
        return (chunk_folder / _LIST_FILE).read_text() == _listing(chunk_folder)
    except (OSError, ValueError, pl.exceptions.PolarsError):
        return False


def _in_file_sized_groups(batches: Iterable[Frames]) -> Iterator[Frames]:
    group: list[Frames] = []
    size = 0.0
    for frames in batches:
        group.append(frames)
        size += sum(frame.estimated_size() for frame in frames.values())
        if size >= _BYTES_PER_FILE:
            yield joined(group)
            group, size = [], 0.0
    yield joined(group)
