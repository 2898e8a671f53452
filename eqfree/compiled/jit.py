"""How eqfree compiles its own kernels."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed. Reordering sums is not: results must not depend on the split.
# Without numba's runtime, a kernel cannot allocate, and passing it an array costs nothing.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}


def jit(function: F, **options: Any) -> F:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    kernel = _kernel(function, nogil=True, **OPTIONS | options)
    cache_on_disk(kernel)
    return cast(F, kernel)


def inlined(function: F) -> F:
    """Compile into each kernel that calls it."""
    return cast(F, _kernel(function, forceinline=True, **OPTIONS))


def _kernel(function: Any, **options: Any) -> Any:
    """Our kernels hold machine instructions, so they are compiled even under NUMBA_DISABLE_JIT."""
    if not numba.config.DISABLE_JIT:
        return numba.njit(function, **options)
    with _compiling():
        kernel = numba.njit(function, **options)
    kernel.compile = _compiling()(kernel.compile)
    return kernel


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def cache_on_disk(kernel: Any) -> None:
    """Cache a numba function until its own file, or any `*kernels.py`, changes."""
    try:
        kernel.enable_caching()
    except RuntimeError:  # a read-only install and no writable cache directory
        return
    # Numba watches only the file that defines a kernel, not the files of those that it calls.
    with contextlib.suppress(AttributeError):
        index = kernel._cache._cache_file
        index._source_stamp = (index._source_stamp, _package_stamp())
        kernel._cache.save_overload = functools.partial(
            _save_if_room, kernel._cache.save_overload, vars(index).get("_index_path", "")
        )


def _save_if_room(save: Callable[..., None], index: str, *arguments: Any) -> None:
    try:
        save(*arguments)
    except OSError:  # the index is written first, and may now point to older code
        with contextlib.suppress(OSError):
            os.unlink(index)


@functools.cache
def _package_stamp() -> float:
    files = Path(__file__).parents[1].rglob("*.py")
    return max((f.stat().st_mtime for f in files if f.stem.endswith("kernels")), default=0.0)
