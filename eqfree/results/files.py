"""Writing a file so that it is either whole or untouched."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
