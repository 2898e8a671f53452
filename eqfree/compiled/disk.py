"""Keeping compiled code on disk, in one folder of bounded size.

A function's code is one file, whose name is a digest of all that the code depends on, so no file is
ever out of date. A file appears whole, by a rename, and ends with a checksum. Processes therefore
need no locks, and any trouble with the disk costs only a compilation.

The files are in the format of numba's own cache, and lie where that does. They hold machine code,
so whoever can write to them can run code here. The checksum guards only against damage.
"""

import contextlib
import hashlib
import inspect
import os
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

from eqfree._version import __version__

_MOST_BYTES = 2**25  # about two thousand equations
_CHECKSUM = hashlib.sha256().digest_size
# Those of numba's settings that change the code that it makes
_SETTINGS = "OPT LOOP_VECTORIZE SLP_VECTORIZE ENABLE_AVX USING_SVML BOUNDSCHECK DEBUGINFO_DEFAULT"


def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


# The files that compiled code is made from, or that a kernel may call into. They are read on
# import, as they may change while a process runs.
_SOURCES = "**/*kernels.py", "compiled/*.py", "equations/codegen.py", "equations/formula.py"
_PACKAGE = _digest(*(file for some in _SOURCES for file in Path(__file__).parents[1].glob(some)))


def cache_on_disk(kernel: Any, key: str | None = None) -> None:
    """Cache a numba function or `CFunc`, if there is anywhere to write.

    Args:
        key: A digest of its function and all that this reads. By default the code lasts until the
            function's own file, or any `*kernels.py`, changes.
    """
    function = kernel.__wrapped__
    options = getattr(kernel, "targetoptions", {})
    options = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}
    with contextlib.suppress(OSError):  # it has no file
        own = key or (function.__qualname__, options, _digest(Path(inspect.getfile(function))))
        kernel._cache = _Cache(own, None if key else function)


class _NumbaFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba's reader, without its index, which two processes can leave pointing at wrong code."""

    def read(self, name: str) -> Any:
        return self._load_data(name)


class _Cache(NullCache):  # type: ignore[misc]
    """The files of one function. Numba asks for one before it compiles, and offers one after."""

    def __init__(self, key: Any, function: Any) -> None:
        self.key, self.function = key, function

    def _name(self, signature: Any, context: Any) -> str:
        versions = __version__, numba.__version__, llvmlite.__version__, np.__version__, sys.version
        settings = [getattr(numba.config, name, None) for name in _SETTINGS.split()]
        whole = [self.key, signature, versions, _PACKAGE, settings, context.codegen().magic_tuple()]
        if self.function:
            code, cells = self.function.__code__, self.function.__closure__ or ()
            closure = serialize.dumps([cell.cell_contents for cell in cells])
            whole += [code.co_firstlineno, code.co_code, closure]
        return f"{hashlib.sha256(repr(whole).encode()).hexdigest()[:32]}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own cache first imports all of its compiler, which takes half a second."""
        if not (packer := _packer()):
            return None
        file = _folder(packer) / self._name(signature, context)
        try:
            stored = file.read_bytes()
            if stored[-_CHECKSUM:] != _checksum(file, stored[:-_CHECKSUM]):
                return None
            parts = _NumbaFiles(str(file.parent), "", None).read(file.name)
        except (OSError, ImportError, KeyError):  # the last two if a module has another name now
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        rtsys.initialize(context)
        return packer.rebuild(context, parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not ((packer := _packer()) and packer.check_cachable(result)):
            return
        file = _folder(packer) / self._name(signature, result.target_context)
        data, draft = serialize.dumps(packer.reduce(result)), file.with_name(os.urandom(16).hex())
        with contextlib.suppress(OSError):
            file.parent.mkdir(exist_ok=True)
            try:
                draft.write_bytes(data + _checksum(file, data))
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            _trim(file.parent)


def _packer() -> Any:
    """What turns numba's results into plain data and back, and finds a place to keep them."""
    try:
        return CompileResultCacheImpl(_packer)
    except RuntimeError:  # a read-only install and no writable cache directory
        return None


def _folder(packer: Any) -> Path:
    return Path(packer.locator.get_cache_path(), "kernels")


def _checksum(file: Path, data: bytes) -> bytes:
    """It covers the name too, so that one function's file cannot pass for another's."""
    return hashlib.sha256(file.name.encode() + data).digest()


def _trim(folder: Path) -> None:
    """Remove the files that were used longest ago, and so the drafts of any killed process too."""
    files, total = [], 0
    for entry in list(os.scandir(folder)):
        with contextlib.suppress(OSError):  # another process may have removed it
            files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)
