"""How the bundled simulators compile their kernels."""

import contextlib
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
    with contextlib.suppress(RuntimeError):  # a read-only install and no writable cache directory
        kernel.enable_caching()
    return cast(F, kernel)
