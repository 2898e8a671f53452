"""Arrays placed where the kernels read and write them fastest."""

import weakref
from collections import deque

import numpy as np

from eqfree.compiled.jit import inlined, jit
from eqfree.compiled.lane_kernels import LANES
from eqfree.validation import Array

_PAGE = 512  # values
_PLACED, _RECYCLED = 2**14, 2**20  # sizes from which each is worth its cost


@inlined
def _address(array: Array) -> int:
    return int(np.int64(array.ctypes.data) // 8)


@jit
def _opposite(y: Array, memory: Array) -> int:
    """Where to start in `memory`: on a cache line, and half a page from where `y` starts.

    The processor mistakes reads for recent writes that lie at the same place in a page.
    """
    return (_address(y) // LANES * LANES + _PAGE // 2 - _address(memory)) % _PAGE


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + LANES)
    return memory[-(memory.ctypes.data // 8) % LANES :][:size]


class Outputs:
    """Hands out arrays for the results of a rate. No two that are in use share memory."""

    def __init__(self) -> None:
        self._spare: deque[Array] = deque(maxlen=1)

    def like(self, y: Array) -> Array:
        size = len(y)
        if size < _PLACED:
            return np.empty(size)
        memory = np.empty(size + _PAGE) if size < _RECYCLED else self._recycled(size + _PAGE)
        start = _opposite(y, memory)
        return memory[start : start + size]

    def _recycled(self, size: int) -> Array:
        """The system clears fresh memory, which takes about as long as the rate does."""
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = np.empty(size)
        lent = np.frombuffer(memory.data)  # every view of it keeps this very object alive
        weakref.finalize(lent, self._spare.append, memory)
        return lent
