"""The time loop for rates. The same code runs in Python, and compiled for a compiled rate.

All vectors are rows of one work matrix, so the loop allocates nothing. Errors are measured in the
maximum norm, which does not depend on how the state is split.

A method is an outer formula, Runge–Kutta or Chebyshev. It is *projective* if it has a burst: then
each of its slopes is taken after the fast modes have been damped, so they do not limit its step.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numba.extending import overload, register_jitable

from eqfree.compiled.jit import OPTIONS, jit
from eqfree.execution.tile_kernels import rate_by_tiles
from eqfree.simulator.loop_kernels import STENCIL_FAILED
from eqfree.solvers.vector_kernels import combine, copy_row, error_norm, extremes
from eqfree.validation import EPSILON, Array, Indices

# Rows of the work matrix. Further slopes follow the first; only a burst uses the last two.
# As plain ints, each would have numba compile its own copy of every kernel that it is passed to.
STATE, TRIAL, SLOPE, RELAXED, MIDWAY, ROWS = cast(list[int], np.array([0, 1, 2, 7, 8, 9]))
# Entries of the control vector: the state of the step size control; the user's max_step; and a time
# that is negligible beside the run's length.
TIME, STEP, STEPS, REJECTED, EVALUATIONS, GROWTH, LAST_ERROR, LONGEST, BRIEF = range(9)
# Rows of the table of `Ranges`, which has a column for each component: a trial step's error, and
# the largest values of −y and y after it; those values in the run so far; the rounding error of the
# rate; and the least variation to assume.
ERROR, BELOW, ABOVE, EVER_BELOW, EVER_ABOVE, NOISE, FLOOR = range(7)

_AS_IN_PYTHON = {**OPTIONS, "fastmath": False}  # so that both loops take the very same steps


class Method(NamedTuple):
    """All that defines a step. `methods.py` builds these."""

    a: Array  # a tableau whose last stage is the new state; its last row holds the error weights
    c: Array  # its nodes; none for Chebyshev
    rows: Indices  # where the slopes go
    order: int  # of the error estimate, as a power of the step
    radius: float  # Chebyshev takes enough stages for decay rates up to this
    burst: Array  # pairs (a, b): two-stage steps that multiply a mode by 1 + aλ + bλ²
    longest: float  # step
    fixed: bool  # whether every step is the longest, as nearly as the stopping time allows
    rtol: float
    atol: float  # zero makes the tolerance a share of each field's variation
    noise: float  # the relative rounding error of the rate, per unit time


def portable(function: Any) -> Any:
    """Leave a function as it is for Python, and let compiled code call it too."""
    return register_jitable(**_AS_IN_PYTHON)(function)


def evaluate(system: Any, t: float, work: Array, source: int, target: int) -> None:
    """Put the rate of one row into another. `system` comes with the numbers of its `Clock`."""
    own, size, start, earliest, latest, _ = system
    t = min(max(start + float(t), earliest), latest)
    own.evaluate(t, work[source, :size], work[target, :size])


def _compiled_evaluate(system: Any, t: float, work: Array, source: int, target: int) -> Any:
    def evaluate(system: Any, t: float, work: Array, source: int, target: int) -> None:
        (packed, forcing, scratch), _, start, earliest, latest, _ = system
        t = min(max(start + t, earliest), latest)
        everything = (np.int64(0), work.shape[1])
        if not rate_by_tiles(packed, forcing, scratch, t, work[source], work[target], *everything):  # type: ignore[arg-type]
            raise RuntimeError(STENCIL_FAILED)

    return evaluate


def share(system: Any) -> None:
    """Give every rank the largest of their errors and values."""
    found = system[-1][: ABOVE + 1]
    found[:] = system[0].block.comm.largest(found)


overload(share, jit_options=OPTIONS, strict=False)(lambda system: lambda system: None)
overload(evaluate, jit_options=OPTIONS, strict=False)(_compiled_evaluate)


@portable
def _euler(system: Any, work: Array, control: Array, t: float, rows: Any, h: float) -> None:
    """Add h times one row's rate to a second row, giving a third, with a fourth as scratch.

    A burst reaches a little beyond the run's ends and its breaks. The data are not asked for there,
    but are extrapolated.
    """
    at, base, result, rate = rows
    beyond = system[2] + t - min(max(system[2] + t, system[3]), system[4])
    evaluate(system, t, work, at, rate)
    combine(work, result, base, (rate,), (1.0,), 2 * h if beyond else h)
    if beyond:
        evaluate(system, t - 2 * beyond, work, at, rate)
        combine(work, result, result, (rate,), (1.0,), -h)
        control[EVALUATIONS] += 1


@portable
def slope(
    system: Any, burst: Array, work: Array, control: Array, t: float, source: int, target: int
) -> None:
    """Put the rate of a row into another, after the burst, whose result stays in RELAXED."""
    now = t
    for k in range(len(burst)):
        a, b = burst[k, 0], burst[k, 1]
        _euler(system, work, control, now, (source, source, MIDWAY, target), b / a)
        _euler(system, work, control, now + b / a, (MIDWAY, source, RELAXED, target), a)
        source, now = RELAXED, now + a
    evaluate(system, t, work, source, target)
    control[EVALUATIONS] += 2 * len(burst) + 1


@portable
def scaled(
    system: Any,
    m: Method,
    work: Array,
    control: Array,
    h: float,
    ends: Any,
    rows: Any,
    weights: Any,
    factor: float,
) -> Any:
    """The error factor × Σ weights × rows of a step between two rows, over the error allowed."""
    ranges = system[-1]
    if m.atol:  # no step can be more accurate than rounding lets it
        rtol = m.rtol + m.noise * h
        ranges[ERROR, 0] = error_norm(work, ends[0], ends[1], rows, weights, factor, rtol, m.atol)
    else:
        extremes(work, ends[1], rows, weights, factor, system[1] // ranges.shape[1], ranges)
    share(system)
    return ranges[ERROR, 0] if m.atol else share_of_allowed(ranges, m.rtol, h, control[BRIEF])


@portable
def share_of_allowed(ranges: Array, rtol: float, h: float, brief: float) -> Any:
    """The largest of the fields' errors, each over rtol times its own variation: mostly that in
    space after the step, and a little of that over the whole run."""
    worst = 0.0
    for c in range(ranges.shape[1]):
        if not ranges[ERROR, c] < np.inf:
            return np.inf
        below, above = (
            max(ranges[BELOW, c], ranges[EVER_BELOW, c]),
            max(ranges[ABOVE, c], ranges[EVER_ABOVE, c]),
        )
        ever, now = max(below + above, ranges[FLOOR, c]), ranges[BELOW, c] + ranges[ABOVE, c]
        rounding = 16 * EPSILON * max(below, above) + ranges[NOISE, c] * h + 1e-300
        allowed = rtol * (ever / 20 + now / 4) + rounding
        if h <= brief and ranges[EVER_BELOW, c] + ranges[EVER_ABOVE, c] <= rounding:
            allowed += ever / 4  # a field's first change cannot be accurate beside itself
        worst = max(worst, ranges[ERROR, c] / allowed)
    return worst


@portable
def widen(ranges: Array) -> None:
    """Take in the state after a step that was accepted."""
    for c in range(ranges.shape[1]):
        ranges[EVER_BELOW, c] = max(ranges[EVER_BELOW, c], ranges[BELOW, c])
        ranges[EVER_ABOVE, c] = max(ranges[EVER_ABOVE, c], ranges[ABOVE, c])


@portable
def _runge_kutta(system: Any, m: Method, work: Array, control: Array, h: float) -> Any:
    """Put a trial step in TRIAL and its slope in the last slope row. Return its scaled error."""
    for stage in range(1, len(m.c)):
        combine(work, TRIAL, STATE, m.rows[:stage], m.a[stage], h)
        slope(system, m.burst, work, control, control[TIME] + m.c[stage] * h, TRIAL, m.rows[stage])
    return scaled(system, m, work, control, h, (STATE, TRIAL), m.rows, m.a[-1], h)


@portable
def chebyshev_stages(reach: float) -> int:
    """The fewest stages that are stable for hλ down to −reach."""
    return max(2, 1 + int(math.sqrt(1 + 1.54 * reach)))


@portable
def _chebyshev(system: Any, m: Method, work: Array, control: Array, h: float) -> Any:
    """The same, by the second-order Runge–Kutta–Chebyshev formula of Sommeijer et al. (1997)."""
    s, t, last, spare = chebyshev_stages(h * m.radius), control[TIME], m.rows[1], m.rows[1] + 1
    w0 = 1 + 2 / (13 * s * s)
    # Tⱼ(w₀) and its first two derivatives, each for j − 1 and j − 2
    z, z2, dz, dz2, ddz, ddz2 = w0, 1.0, 1.0, 0.0, 0.0, 0.0
    for _ in range(1, s):
        ddz, ddz2 = 2 * w0 * ddz - ddz2 + 4 * dz, ddz
        dz, dz2 = 2 * w0 * dz - dz2 + 2 * z, dz
        z, z2 = 2 * w0 * z - z2, z
    w1 = dz / ddz
    z, z2, dz, dz2, ddz, ddz2 = w0, 1.0, 1.0, 0.0, 0.0, 0.0
    b1 = b2 = 1 / (4 * w0 * w0)
    c1, c2 = w1 * b1, 0.0
    newer, older = (TRIAL if s % 2 else spare), STATE  # so that the last stage lands in TRIAL
    combine(work, newer, STATE, (m.rows[0],), (1.0,), h * c1)
    for _ in range(1, s):
        a1 = 1 - z * b1
        ddz, ddz2 = 2 * w0 * ddz - ddz2 + 4 * dz, ddz
        dz, dz2 = 2 * w0 * dz - dz2 + 2 * z, dz
        z, z2 = 2 * w0 * z - z2, z
        b = ddz / (dz * dz)
        mu, nu, kappa = 2 * w0 * b / b1, -b / b2, 2 * w1 * b / b1
        slope(system, m.burst, work, control, t + h * c1, newer, last)
        rows, target = (newer, older, STATE, last, SLOPE), TRIAL + spare - newer
        combine(work, target, STATE, rows, (mu, nu, -mu - nu, h * kappa, -h * kappa * a1), 1.0)
        newer, older, b1, b2 = target, newer, b, b1
        c1, c2 = mu * c1 + nu * c2 + kappa * (1 - a1), c1
    slope(system, m.burst, work, control, t + h, TRIAL, last)
    terms, weights = (STATE, TRIAL, SLOPE, last), (0.8, -0.8, 0.4 * h, 0.4 * h)
    return scaled(system, m, work, control, h, (STATE, TRIAL), terms, weights, 1.0)


@portable
def defect(system: Any, m: Method, work: Array, control: Array, h: float, row: int) -> Any:
    """How far the last burst moved this row, against the tolerance: its distance from the slow
    manifold, plus the burst's own error."""
    return scaled(system, m, work, control, h, (row, RELAXED), (row, RELAXED), (1.0, -1.0), 1.0)


@portable
def next_step(m: Method, control: Array, stop: float) -> Any:
    """The length of the next trial step towards `stop`; zero if it has shrunk to nothing."""
    t, h = control[TIME], min(control[STEP], m.longest, control[LONGEST])
    if h <= 4e-16 * abs(t) + 1e-300:
        return 0.0
    if m.fixed:
        h = (stop - t) / max(1.0, np.ceil((stop - t) / h * (1 - 1e-9)))
    return min(h, stop - t)


@portable
def judge(m: Method, control: Array, h: float, stop: float, error: float) -> bool:
    """Accept or reject a trial step with this scaled error, and choose the next one's length."""
    # Remembering the last error steadies a step that stability limits (Gustafsson's control).
    factor = 0.9 * max(error, 1e-10) ** (0.03 - 1 / m.order) * control[LAST_ERROR] ** 0.04
    if not error <= 1:
        control[REJECTED] += 1
        control[STEP] = h * (max(factor, 0.1) if np.isfinite(error) else 0.1)
        control[GROWTH] = 1
        return False
    landing = stop - control[TIME] <= h
    control[TIME] = stop if landing else control[TIME] + h
    control[STEPS] += 1
    if not (landing or m.fixed):  # a step cut short says nothing about the next
        control[STEP] = h * min(factor, control[GROWTH])
        control[LAST_ERROR] = max(error, 1e-4)
    control[GROWTH] = 10
    return True


def march(system: Any, m: Method, work: Array, control: Array, stop: float, tries: int) -> bool:
    """Step towards the time `stop`, and land on it exactly. Pause after `tries` trial steps.

    False if it is stuck: no step is accepted.
    """
    for _ in range(tries):
        if control[TIME] >= stop:
            break
        h = next_step(m, control, stop)  # numba cannot type := here
        if h == 0:
            return False
        if len(m.c):
            error = _runge_kutta(system, m, work, control, h)
        else:
            error = _chebyshev(system, m, work, control, h)
        if len(m.burst):
            error = max(error, defect(system, m, work, control, h, TRIAL))
        if judge(m, control, h, stop, error):
            widen(system[-1])
            copy_row(work, STATE, RELAXED if len(m.burst) else TRIAL)
            copy_row(work, SLOPE, m.rows[-1])
        elif m.fixed:
            return False
    return True


compiled_march = jit(march, fastmath=False)
