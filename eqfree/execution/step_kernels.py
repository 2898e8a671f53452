"""The time loop for a compiled step."""

from typing import Any

import numpy as np

from eqfree.compiled.jit import jit
from eqfree.execution.tile_kernels import rate_by_tiles
from eqfree.validation import Array, Indices


@jit
def steps_by_tiles(
    packed: Indices,
    forcing: Array,
    scratch: Array,
    batch: int,
    times: Array,
    y: Array,
    a: Array,
    b: Array,
) -> bool:
    """Take a step at each time, from `y` into `a`, and then back and forth between `a` and `b`."""
    first: Any = np.int64(0)  # a plain 0 would have numba compile the kernel again
    for k in range(len(times)):
        source, target = (a, b) if k % 2 else (b if k else y, a)
        if not rate_by_tiles(packed, forcing, scratch, times[k], source, target, first, batch):
            return False
    return True
