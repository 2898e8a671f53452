"""Writing a file so that it is either whole or untouched."""

import errno
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eqfree import validation as check

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft's path, and move the draft to `path` if the block succeeds.

    A path that cannot be written is refused on entry, before any work is done.
    """
    target = Path(check.path("path", path)).expanduser().resolve()
    refusal = f"Cannot write {os.fspath(path)!r}"
    if target.is_dir():
        raise IsADirectoryError(f"{refusal}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{refusal}: there is no folder {target.parent}. Create it first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(f"{refusal}: it is not a writable file. Choose another name.")
    try:
        # Beside the target, because a rename is atomic only within one file system.
        folder = tempfile.TemporaryDirectory(prefix=".eqfree-", dir=target.parent)
    except OSError as error:
        raise type(error)(f"{refusal}: {error.strerror}. Choose another folder.") from error
    with folder:
        draft = Path(folder.name) / target.name
        yield draft
        draft.replace(target)


class DeferredErrorFile(io.FileIO):
    """A new file whose writes never fail, for HDF5, which crashes the process after one that does.

    What the disk refuses is kept in memory, in case it is read back. `error` is the first refusal.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, rest = self.tell(), memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        if rest:
            self._unwritten.append((start + size - len(rest), bytes(rest)))
            self.seek(start + size)
        return size

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for place, data in self._unwritten:
            low, high = max(start, place), min(start + len(view), place + len(data))
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def write_durably(path: Path, data: bytes | memoryview) -> None:
    """Replace a file in one step, and wait for the disk. It must have only one writer."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Wait until the names in a folder are on the disk, where the system allows that."""
    if os.name != "posix":
        return
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(folder)
