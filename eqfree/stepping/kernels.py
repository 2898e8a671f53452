"""The time loop for rates. The same code runs in Python, and compiled for a compiled rate.

All vectors are rows of one work matrix, so the loop allocates nothing. Errors are measured in the
maximum norm, which does not depend on how the state is split.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from eqfree.jit import OPTIONS, jit
from eqfree.stepping.vector_kernels import combine, error_norm
from eqfree.tile_kernels import rate_by_tiles
from eqfree.validation import Array, Indices

STATE, TRIAL, SLOPE = 0, 1, 2  # rows of the work matrix; further slopes follow the first
ROWS = 9
TIME, STEP, STEPS, REJECTED, EVALUATIONS, GROWTH, LAST_ERROR = range(7)  # entries of the clock
ARRIVED, PAUSED, UNDERFLOW = range(3)


class Method(NamedTuple):
    """An embedded Runge–Kutta pair whose last stage is the new state, and its tolerances."""

    a: Array  # its last row holds the error weights
    c: Array
    rows: Indices  # where the slopes go
    order: int  # of the error estimate, as a power of the step
    rtol: float
    atol: float


def portable(function: Any) -> Any:
    """Leave a function as it is for Python, and let compiled code call it too."""
    return register_jitable(**OPTIONS)(function)


def evaluate(system: Any, t: float, work: Array, source: int, target: int) -> None:
    """Put the rate of one row into another."""
    system.evaluate(float(t), work[source, : system.size], work[target, : system.size])


def _compiled_evaluate(system: Any, t: float, work: Array, source: int, target: int) -> Any:
    def evaluate(system: Any, t: float, work: Array, source: int, target: int) -> None:
        batch = system[3].shape[1]
        if not rate_by_tiles(*(system + (t, work[source], work[target], 0, batch))):  # noqa: RUF005
            raise RuntimeError("The stencil's function raised the exception that is printed above.")

    return evaluate


overload(evaluate, jit_options=OPTIONS, strict=False)(_compiled_evaluate)


@portable
def _runge_kutta(system: Any, method: Method, work: Array, clock: Array, h: float) -> float:
    """Put a trial step in TRIAL and its slope in the last slope row. Return its scaled error."""
    for stage in range(1, len(method.c)):
        combine(work, TRIAL, STATE, method.rows[:stage], method.a[stage], h)
        evaluate(system, clock[TIME] + method.c[stage] * h, work, TRIAL, method.rows[stage])
        clock[EVALUATIONS] += 1
    return error_norm(work, STATE, TRIAL, method.rows, method.a[-1], h, method.rtol, method.atol)


def march(system: Any, method: Method, work: Array, clock: Array, stop: float, tries: int) -> int:
    """Step towards the time `stop`, and land on it exactly. Pause after `tries` trial steps."""
    for _ in range(tries):
        t, h = clock[TIME], clock[STEP]
        if t >= stop:
            break
        if h <= 4e-16 * abs(t) + 1e-300:
            return UNDERFLOW
        landing = stop - t <= h
        h = min(h, stop - t)
        error = _runge_kutta(system, method, work, clock, h)
        # Remembering the last error steadies a step that stability limits (Gustafsson's control).
        factor = 0.9 * max(error, 1e-10) ** (0.03 - 1 / method.order) * clock[LAST_ERROR] ** 0.04
        if error <= 1:
            combine(work, STATE, TRIAL, method.rows[:0], method.c, 0.0)
            combine(work, SLOPE, method.rows[-1], method.rows[:0], method.c, 0.0)
            clock[TIME] = stop if landing else t + h
            clock[STEPS] += 1
            if not landing:  # a step cut short says nothing about the next
                clock[STEP] = h * min(factor, clock[GROWTH])
                clock[LAST_ERROR] = max(error, 1e-4)
            clock[GROWTH] = 10
        else:
            clock[REJECTED] += 1
            clock[STEP] = h * (max(factor, 0.1) if np.isfinite(error) else 0.1)
            clock[GROWTH] = 1
    return ARRIVED if clock[TIME] >= stop else PAUSED


compiled_march = jit(march)
