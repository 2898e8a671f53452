"""How the bundled simulators compile their kernels."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is anywhere to write it.

    There is no fast-math, so a patch gets the same bits in a vector lane as in a scalar loop.
    Numba watches only a kernel's own file for changes, so keep what it calls in that file.
    """
    kernel = numba.njit(function, nogil=True, error_model="numpy")
    # There may be no writable cache directory, or NUMBA_DISABLE_JIT may leave it a plain function.
    with contextlib.suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
        cache, save = kernel._cache, kernel._cache.save_overload

        def save_if_room(*arguments: Any) -> None:
            try:
                save(*arguments)
            except OSError:  # the index is written first, and may now point to older code
                with contextlib.suppress(OSError):
                    os.unlink(cache._cache_file._index_path)

        cache.save_overload = save_if_room
    return cast(F, kernel)
