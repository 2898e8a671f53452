"""How eqfree compiles its own kernels."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed. Reordering sums is not: results must not depend on the split.
# Without numba's runtime, a kernel cannot allocate, and passing it an array costs nothing.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}


def jit(function: F, **options: Any) -> F:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    kernel = numba.njit(function, nogil=True, **OPTIONS | options)
    cache_on_disk(kernel)
    return cast(F, kernel)


def inlined(function: F) -> F:
    """Compile into each kernel that calls it."""
    return cast(F, numba.njit(function, forceinline=True, **OPTIONS))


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


@functools.cache
def _package_stamp() -> float:
    files = Path(__file__).parents[1].rglob("*.py")
    return max((f.stat().st_mtime for f in files if f.stem.endswith("kernels")), default=0.0)
