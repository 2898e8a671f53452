"""A stencil's loop in plain Python, so that NUMBA_DISABLE_JIT lets a debugger into its function."""

import ctypes
import functools
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.simulator.stencil_kernels import OUT_OF_REACH

_SIZE = ctypes.c_ssize_t
_REALS, _SIZES = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(_SIZE)
_LOOP = ctypes.CFUNCTYPE(
    _SIZE,
    ctypes.c_double,
    _REALS,
    _REALS,
    _SIZE,
    _SIZES,
    _REALS,
    *[_SIZE] * 3,
    _SIZES,
    _REALS,
    _REALS,
)


class _Around:
    """The `u` of a stencil."""

    def __init__(self, read: Callable[..., float], *place: int) -> None:
        self.read, self.place = read, place

    def __getitem__(self, index: tuple[int, ...]) -> np.float64:
        return np.float64(self.read(index, *self.place))


@functools.cache  # its address must stay valid
def interpreted_loop(function: Callable[..., Any], reach: tuple[int, ...], size: int) -> Any:
    """What `compile_loop` makes, as a C pointer to a Python function."""
    ndim = len(reach) - 1

    def loop(t, y, scratch, pitch, places, out, batch, width, count, layout, numbers, centers):  # type: ignore[no-untyped-def]
        nx, ny, nz = layout[:3]
        given, strides = (
            np.array(numbers[: ndim + size + count * ndim]),
            (nx * ny * nz, ny * nz, nz, 1),
        )
        dx, parameters = tuple(given[:ndim]), tuple(given[ndim : ndim + size])

        def read(index: tuple[int, ...], at: int, patch: int) -> Any:
            if index[0] < 0 or any(abs(i) > most for i, most in zip(index, reach, strict=True)):
                raise IndexError(OUT_OF_REACH)
            row = places[at + sum(i * stride for i, stride in zip(index, strides, strict=False))]
            return y[row * batch + patch] if row >= 0 else scratch[(-1 - row) * pitch + patch]

        try:
            for point, offsets in enumerate(given[ndim + size :].reshape(count, ndim)):
                for b in range(width):
                    x = tuple(offsets + [centers[axis * batch + b] for axis in range(ndim)])
                    rates = function(
                        np.float64(t), _Around(read, layout[3 + point], b), x, dx, parameters
                    )
                    for field, rate in enumerate(np.atleast_1d(rates)):
                        out[(field * count + point) * batch + b] = rate
        except BaseException:  # it cannot pass through the compiled caller
            traceback.print_exc()
            return 0
        return 1

    return ctypes.cast(_LOOP(loop), ctypes.c_void_p)
