"""The scales for continuation: each field's likely range, and a typical slow rate."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.analysis.dynamics import Dynamics
from eqfree.errors import SimulationError
from eqfree.linear.jacobian import STEPS, Map, power_of_two
from eqfree.linear.newton import factorise
from eqfree.linear.scales import LONGEST, Layout, in_units, tried
from eqfree.validation import EPSILON, Array

_BENT = 0.25  # the share of a response that is nonlinear, at which a bend is measured
_BEYOND = 6**0.5  # the extent over the distance to that bend, such that u − u³ has the extent 1


def extents(problem_at: Callable[[float], Dynamics], z: Array) -> tuple[Array, float]:
    """For each field, its variation or the change that makes the rate nonlinear; and a slow rate.

    A field in which the rate is linear takes its extent from what drives it, or what it drives.

    Args:
        problem_at: The system at a share of the span.
        z: The steady state at its start.
    """
    layout, sizes = problem_at(0).layout, problem_at(0).sizes(z)
    ends: dict[float, Any] = {}
    pace = 0.0
    for share in 0, 1, 1 / 4, 1 / 64:  # the state may not suit the far end
        with contextlib.suppress(SimulationError):
            if len(ends) < 2 and np.isfinite(tried((problem := problem_at(share)).rate, z)).all():
                sizes = np.maximum(sizes, problem.sizes(z))
                modes = problem.modes(z, matrix := problem.jacobian(z))
                moving = np.abs(modes.rates[np.abs(modes.rates) > modes.neutral])
                ends[share], pace = matrix, max(pace, modes.growth, *moving[:1])
    pace, bends, pushed = pace or 1.0, np.full(layout.count, np.inf), np.zeros(layout.count)
    couplings = np.zeros((layout.count,) * 2)  # how far a unit of a column's field moves the others
    for share, matrix in reversed(ends.items()):
        rate, respond = problem_at(share).rate, _response(matrix, layout, sizes, 2 * pace)
        pushed = np.fmax(pushed, layout.largest(respond(rate(z))) * (3 / share if share else 0))
        for field, unit in enumerate(np.eye(layout.count)):
            # One implicit step makes the direction smooth, and fits it to the walls.
            moved = respond(layout.spread(unit))
            moved /= layout.largest(moved)[field]
            couplings[:, field] = np.fmax(couplings[:, field], layout.largest(moved) * (1 - unit))
            bend = _bend(rate, respond, z, moved * layout.spread(unit), sizes[field])
            bends[field] = min(bends[field], _BEYOND * bend)
    linear = np.isinf(bends)
    found = np.fmax(layout.variation(z) / 2, np.where(linear, pushed, bends))
    found[linear & (found < 1e4 * EPSILON * layout.largest(z))] = 0
    for _ in range(layout.count):
        driven = (couplings * found).max(axis=1)
        driving = np.where(found * couplings.T > 0, found / couplings.T, np.inf).min(axis=1)
        known = np.where(linear, np.fmax(found, driven), found)
        found = np.where(known > 0, known, np.nan_to_num(driving, posinf=0))
    return np.where(found > 0, found, sizes), float(power_of_two(pace))


def _response(matrix: Any, layout: Layout, sizes: Array, shift: float) -> Map:
    """The change that a rate makes in one implicit step of length 1/shift."""
    from scipy import sparse

    units = layout.spread(layout.balanced(matrix, sizes))
    solve = factorise(shift * sparse.eye_array(len(units)) - in_units(matrix, units)).solve
    return lambda f: units * solve(f / units)


def _bend(rate: Map, respond: Map, z: Array, direction: Array, size: float) -> float:
    """How far along a direction the rate stops being linear; infinity if it never does."""
    base, h, steps = rate(z), size * STEPS[4], []
    shares: list[float] = []
    before = [tried(rate, z + s * direction) - base for s in (h, -h)]
    while h < LONGEST * max(1, size):
        stride = 2 if shares and shares[-1] > 1e-3 else 16
        after = [tried(rate, z + s * stride * direction) - base for s in (h, -h)]
        bent = [respond(a - stride * b)[direction != 0] for a, b in zip(after, before, strict=True)]
        h, before = h * stride, after
        if not np.isfinite(share := np.fmax(*np.abs(bent).max(axis=1)) / h / (1 - 1 / stride)):
            return h / stride
        steps.append(h)
        shares.append(max(float(share), EPSILON))
        if share > _BENT:
            return float(np.exp(np.interp(np.log(_BENT), np.log(shares[-2:]), np.log(steps[-2:]))))
        if len(shares) > 2 and shares[-3] < shares[-2] > max(share, 1e-3):  # it levels off
            return steps[-2] / 2
    return np.inf
