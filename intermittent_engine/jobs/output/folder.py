"""The run folder: it appears whole or not at all, and only the engine's own files are replaced.

Work goes to a hidden folder beside it, which stays after an interrupted run for `--resume`.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket
from polars.exceptions import PolarsError

from intermittent_engine.core.errors import InputError
from intermittent_engine.jobs.execution.parts import PartFiles
from intermittent_engine.jobs.output.record import (
    RECORD_FILE,
    Record,
    changes,
    file_digest,
    read_record,
    write_record,
)

_RESUME = "Run again with --resume to continue."


class RunFolder:
    def __init__(self, path: Path, workspace: Path) -> None:
        self.path = path
        self.parts = PartFiles(workspace / "parts")
        self.has_begun = False  # Until then, any parts are those of an earlier run.
        # A name of its own, as a thread of an interrupted run may still be writing to the last.
        self.scratch = workspace / "scratch" / os.urandom(8).hex()
        self.draft = self.scratch / "draft"  # The new result, until it is published.
        self._arriving = workspace / "arriving"
        self._replaced = workspace / "replaced"  # The earlier result, while the new one moves in.

    def check_free(self, names: Iterable[str]) -> set[str]:
        """Refuse if any of these names is taken by another's file. Return the engine's own."""
        own = self._own_files()
        taken = sorted(name for name in set(names) - own if os.path.lexists(self.path / name))
        if taken:
            raise InputError(
                f"{self.path} holds {', '.join(taken)}, which the engine did not write or which "
                "changed since. Move what you want to keep, or give --out another folder."
            )
        return own

    def begin(self, record: Record, chunk_size: int, resume: bool) -> int:
        """Make ready for chunks, and return their size, which a resumed run must keep."""
        interrupted = read_record(self.parts.folder / RECORD_FILE) if resume else None
        if interrupted and (changed := changes(interrupted, record)):
            raise InputError(
                f"Cannot resume the run for {self.path}: {' and '.join(changed)} changed. "
                "Leave out --resume to start again."
            )
        self.has_begun = True
        if interrupted:
            self.parts.drop_damaged()
            return int(interrupted["chunk_size"])
        _remove(self.parts.folder)
        self.parts.folder.mkdir()
        write_record(self.parts.folder / RECORD_FILE, {**record, "chunk_size": chunk_size})
        return chunk_size

    def seal(self, record: Record) -> None:
        """Complete the draft with the record that lists its files."""
        files = {path.name: file_digest(path) for path in sorted(self.draft.iterdir())}
        write_record(self.draft / RECORD_FILE, {**record, "files": files})
        for path in filter(Path.is_file, self.draft.rglob("*")):
            with path.open("r+b") as file:
                os.fsync(file.fileno())

    def publish(self) -> None:
        if self.path.exists():
            self._move_in()
        else:
            self.draft.rename(self.path)
        _remove(self.parts.folder)

    def tidy(self) -> None:
        """Undo a publication that was cut short, and remove all but the finished chunks."""
        if self._replaced.exists():
            self._move_back()
        discard(self.scratch)
        for folder in (self._replaced, self._arriving, self.scratch.parent):
            _remove(folder)
        if not self.parts.finished():
            _remove(self.parts.folder)

    def _move_in(self) -> None:
        """The record leaves first and arrives last, so a folder that has one is always whole."""
        names = [path.name for path in self.draft.iterdir()]
        own = self.check_free(names)
        self.draft.rename(self._arriving)
        self._replaced.mkdir()
        for name in sorted(own, key=lambda name: name != RECORD_FILE):
            (self.path / name).rename(self._replaced / name)
        for name in sorted(names, key=lambda name: name == RECORD_FILE):
            (self._arriving / name).rename(self.path / name)

    def _move_back(self) -> None:
        unpublished = read_record(self._arriving / RECORD_FILE)
        if unpublished is None:
            return
        for name in self._files_listed_in(unpublished):
            if not (self._arriving / name).exists():
                (self.path / name).rename(self._arriving / name)
        for path in sorted(self._replaced.iterdir(), key=lambda path: path.name == RECORD_FILE):
            if self.path.is_dir() and not os.path.lexists(self.path / path.name):
                path.rename(self.path / path.name)

    def _own_files(self) -> set[str]:
        record = read_record(self.path / RECORD_FILE)
        return {RECORD_FILE, *self._files_listed_in(record)} if record else set()

    def _files_listed_in(self, record: Record) -> list[str]:
        """Those that are still exactly as the record has them."""
        listed = record.get("files", {})
        return [
            path.name
            for path in self.path.glob("*")
            if path.name in listed and (path.is_file() or path.is_dir()) and not path.is_symlink()
            if file_digest(path) == listed[path.name]
        ]


@contextmanager
def claim(out: Path) -> Iterator[RunFolder]:
    """The run folder at `out`, locked against other runs."""
    path = out.resolve()
    with ExitStack() as stack:
        try:
            workspace = stack.enter_context(_locked_workspace(path))
        except locket.LockError:
            raise InputError(f"Another run is writing to {out}. Wait, or change --out.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}. Change --out.") from None
        folder = RunFolder(path, workspace)
        try:
            folder.tidy()
            folder.draft.mkdir(parents=True)
            yield folder
        finally:
            folder.tidy()


@contextmanager
def _locked_workspace(path: Path) -> Iterator[Path]:
    """A run removes the lock's file while it holds the lock, so a lock on a file that is no
    longer there is one that another run has just given up, and does not count.
    """
    workspace = _make_workspace(path)
    file = workspace / "lock"
    with ExitStack() as stack:
        stack.callback(_remove_if_empty, workspace)
        try:
            opened = stack.enter_context(file.open("ab"))
            stack.enter_context(locket.lock_file(file, timeout=0))
            is_current = os.path.samestat(os.fstat(opened.fileno()), file.stat())
        except FileNotFoundError:
            is_current = False
        if not is_current:
            raise locket.LockError
        try:
            yield workspace
        finally:
            with suppress(OSError):  # Windows removes no open file.
                if list(workspace.iterdir()) == [file]:
                    file.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        if os.name == "nt":
            (folder / "lock").unlink()  # It fails while another run has the file open.
        folder.rmdir()


def _make_workspace(path: Path) -> Path:
    """Beside the run folder, or inside it where files could not be moved in from there."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, and --out names a folder. Give it another name.")
    if path.is_dir() and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write to {path}: it is read-only. Change --out.")
    inside = path.is_dir() and (path.is_mount() or not os.access(path.parent, os.W_OK))
    workspace = (path if inside else path.parent) / f".{path.name}.unfinished-run"
    workspace.mkdir(parents=True, exist_ok=True)
    return workspace


@contextmanager
def temporary_folder() -> Iterator[Path | None]:
    """None where the system has no place for one, which only a large input needs."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="intermittent-engine-"))
    except OSError:
        folder = None
    try:
        yield folder
    finally:
        if folder:
            discard(folder)


def discard(folder: Path) -> None:
    """It is renamed first, so that a thread of an interrupted run can add no further file."""
    with suppress(OSError):
        folder = folder.rename(folder.with_name(f"{folder.name}-discarded"))
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def explaining_stops(out: Path, can_resume: Callable[[], bool]) -> Iterator[None]:
    """Recommend `--resume` only where it would be accepted."""
    try:
        yield
    except (KeyboardInterrupt, ConnectionError, ChildProcessError) as stop:
        if can_resume():
            stop.add_note(_RESUME)
        raise
    except (OSError, PolarsError) as error:
        # Polars reports a full disk in several ways, and none of them says what to do.
        if not isinstance(error, OSError) and "os error" not in str(error):
            raise
        cause = str(error).splitlines()[0]
        raise OSError(
            f"The run for {out} stopped: {cause}. Any earlier result is untouched. Free some "
            f"space or mend the cause. {_RESUME if can_resume() else 'Then run again.'}"
        ) from error


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
