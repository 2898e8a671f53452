"""A stencil's loop in plain Python, so that NUMBA_DISABLE_JIT lets a debugger into its function."""

import ctypes
import functools
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.simulator.around_kernels import OUT_OF_REACH
from eqfree.simulator.stencil_kernels import Form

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

    def __init__(self, read: Callable[..., Any], *place: int) -> None:
        self.read, self.place = read, place

    def __getitem__(self, index: tuple[int, ...]) -> Any:
        return np.array(self.read(index, *self.place))[()]


@functools.cache  # its address must stay valid
def interpreted_loop(function: Callable[..., Any], form: Form) -> Any:
    """What `compile_loop` makes, as a C pointer to a Python function."""
    reach, size, coefficients, by_place, paired = form
    ndim, rows = len(reach) - 1, reach[0] + 1

    def loop(t, y, scratch, pitch, places, out, batch, width, count, layout, numbers, centers):  # type: ignore[no-untyped-def]
        nx, ny, nz = layout[:3]
        given, strides = (
            np.array(numbers[: ndim + size + count * ndim]),
            (nx * ny * nz, ny * nz, nz, 1),
        )
        dx, parameters = tuple(given[:ndim]), tuple(given[ndim : ndim + size])

        def real(index: tuple[int, ...], at: int, patch: int) -> Any:
            far = any(abs(i) > most for i, most in zip(index[1:], reach[1:], strict=True))
            if far or not 0 <= index[0] < rows + coefficients:
                raise IndexError(OUT_OF_REACH)
            at += sum(i * stride for i, stride in zip(index[1:], strides[1:], strict=False))
            if (k := index[0] - rows) < 0:
                row = places[at + index[0] * strides[0]]
                return y[row * batch + patch] if row >= 0 else scratch[(-1 - row) * pitch + patch]
            if by_place >> k & 1:
                return centers[(ndim + at % strides[0] * coefficients + k) * batch + patch]
            return numbers[len(given) + at * coefficients + k]

        def read(index: tuple[int, ...], *place: int) -> Any:
            if not paired or 2 * index[0] >= rows:
                return real((index[0] + paired * rows // 2, *index[1:]), *place)
            return complex(*(real((2 * index[0] + k, *index[1:]), *place) for k in range(2)))

        try:
            for point, offsets in enumerate(given[ndim + size :].reshape(count, ndim)):
                for b in range(width):
                    x = tuple(offsets + [centers[axis * batch + b] for axis in range(ndim)])
                    rates = function(
                        np.float64(t), _Around(read, layout[3 + point], b), x, dx, parameters
                    )
                    for field, rate in enumerate(
                        np.array(rates, complex if paired else float, ndmin=1).view(float)
                    ):
                        out[(field * count + point) * batch + b] = rate
        except BaseException:  # it cannot pass through the compiled caller
            traceback.print_exc()
            return 0
        return 1

    return ctypes.cast(_LOOP(loop), ctypes.c_void_p)
