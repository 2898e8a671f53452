"""How eqfree compiles its own kernels."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from eqfree.compiled.disk import cache_on_disk
from eqfree.compiled.pipelines import InlinedCompiler, KernelCompiler

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed. Reordering sums is not: results must not depend on the split.
# Without numba's runtime, a kernel cannot allocate, and passing it an array costs nothing.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}
INLINED = OPTIONS | {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": InlinedCompiler,
}


def jit(function: F, **options: Any) -> F:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    options = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True} | options
    kernel = _kernel(function, pipeline_class=KernelCompiler, **options)
    cache_on_disk(kernel)
    return cast(F, kernel)


def inlined(function: F) -> F:
    """Compile into each kernel that calls it."""
    overload(function, jit_options=INLINED, strict=False)(lambda *args, **named: function)
    return function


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
