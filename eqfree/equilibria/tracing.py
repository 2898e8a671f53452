"""Pseudo-arclength continuation: following branches, locating bifurcations, switching branches."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from eqfree.equilibria.curve import Curve, Point
from eqfree.equilibria.eigen import null_space, rightmost
from eqfree.errors import SimulationWarning
from eqfree.validation import Array

_MOST_POINTS = 1000
_LEAST_COSINE = 0.97  # of the turn in one step


class Event(NamedTuple):
    """Eigenvalues cross the imaginary axis, after the point numbered `after`."""

    kind: str
    x: Array
    tangent: Array
    multiplicity: int
    frequency: float
    after: int


class Path(NamedTuple):
    """A branch, in the curve's coordinates."""

    xs: Array
    unstable: list[int]
    events: list[Event]


def follow(curve: Curve, first: Point, step: float, known: list[Path]) -> Path:
    """Go on until the branch leaves the span, closes on itself, or joins a known one."""
    here, xs, unstable, events, length = first, [first.x], [first.unstable], list[Event](), step / 2
    while len(xs) < _MOST_POINTS and length > 1e-7 * step:
        there = _step(curve, here, length)
        # Many crossings in one step could hide others that cancel.
        crowded = there and abs(there.unstable - here.unstable) > 2 and length > step / 16
        if there is None or crowded:
            length /= 2
            continue
        events += _events(curve, here, there, len(xs) - 1)
        closed = any(
            lies_on(there.x, path, length / 20, there.tangent)
            for path in (np.array(xs[:-2]), *(k.xs for k in known))
        )
        xs.append(there.x)
        unstable.append(there.unstable)
        to_end = 1 - there.x[-1] if there.tangent[-1] > 0 else there.x[-1]
        # A branch that runs off to infinity may never quite reach the end of the span.
        size = float(np.linalg.norm(there.x[:-1]))
        escaping = size > 1e3 or (to_end < 1e-3 and abs(there.tangent[-1]) < 1e-2 and size > 2)
        if closed or escaping or to_end < 1e-12:
            return Path(np.array(xs), unstable, events)
        gentle = there.tangent @ here.tangent > 0.99
        here, length = there, min(length * (1.6 if gentle else 1), step * max(1, size))
    warnings.warn(
        f"A branch could not be followed beyond the parameter {curve.parameter(here.x):.6g}. "
        "Try a smaller step; or the state may have a symmetry or a conserved quantity to pin.",
        SimulationWarning,
        stacklevel=3,
    )
    return Path(np.array(xs), unstable, events)


def _step(curve: Curve, here: Point, length: float) -> Point | None:
    guess, normal = here.x + length * here.tangent, here.tangent
    if leaving := not 0 <= guess[-1] <= 1:  # land on the end of the span
        guess = here.x + (np.clip(guess[-1], 0, 1) - here.x[-1]) / here.tangent[-1] * here.tangent
        normal = curve.along_parameter(guess)
    x = curve.correct(guess, normal, None if leaving else here.factors)
    if x is None or np.linalg.norm(x - guess) > length / 4 or not -1e-12 <= x[-1] <= 1 + 1e-12:
        return None
    there = curve.point(x, here.tangent)
    return there if there.tangent @ here.tangent > _LEAST_COSINE else None


def _events(curve: Curve, a: Point, b: Point, after: int) -> list[Event]:
    """Counting unstable eigenvalues, unlike a determinant's sign, sees double crossings too."""
    from scipy.optimize import brentq

    ranks, found = list(range(*sorted((a.unstable, b.unstable)))), []
    if not ranks:
        return []
    seen = {0.0: (a.x, a.rates), 1.0: (b.x, b.rates)}

    def growth(s: float, rank: int) -> float:
        if s not in seen:
            x = curve.between(a, b, s)
            seen[s] = x, rightmost(curve.jacobian(x), curve.problem(curve.parameter(x)).dt)
        return float(seen[s][1][min(rank, len(seen[s][1]) - 1)].real)

    while ranks:
        ends = growth(0.0, ranks[0]), growth(1.0, ranks[0])
        s = float(abs(ends[1]) < abs(ends[0]))
        if ends[0] * ends[1] < 0:
            s = brentq(growth, 0, 1, args=(ranks[0],), xtol=1e-6)
        zero = abs(growth(s, ranks[0])) + 1e-4 * abs(ends[1] - ends[0]) + a.neutral
        together = [rank for rank in ranks if abs(growth(s, rank)) <= zero]
        x, rates = seen[s][0], seen[s][1][together]
        ranks = [rank for rank in ranks if rank not in together]
        tangent, swinging = (1 - s) * a.tangent + s * b.tangent, np.abs(rates.imag) > 10 * zero
        if swinging.any():
            frequency = float(np.abs(rates.imag).max())
            found.append(
                (s, Event("hopf", x, tangent, max(1, int(swinging.sum()) // 2), frequency, after))
            )
        if count := int((~swinging).sum()):
            turns = count == 1 and a.tangent[-1] * b.tangent[-1] < 0 and _is_fold(curve, x)
            found.append((s, Event("fold" if turns else "branch", x, tangent, count, 0.0, after)))
    return [event for _, event in sorted(found, key=lambda pair: pair[0])]


def _is_fold(curve: Curve, x: Array) -> bool:
    """At a fold, unlike a branch point, the parameter pushes along the critical mode."""
    slope = curve.slope(x)
    push = null_space(curve.jacobian(x), 1, transposed=True)[:, 0] @ slope
    return bool(abs(push) > 1e-4 * np.linalg.norm(slope))


def offshoots(curve: Curve, event: Event, step: float) -> Iterator[tuple[Array, Array]]:
    """A solution on each branch that leaves a branch point, with its direction."""
    count, tangent = event.multiplicity, event.tangent / np.linalg.norm(event.tangent)
    basis = np.vstack([null_space(curve.jacobian(event.x), count), np.zeros(count)])
    basis *= np.sign(basis.sum(axis=0) + 1e-6 * basis[np.abs(basis).argmax(axis=0), range(count)])
    basis = (
        np.linalg.qr(basis - np.outer(tangent, tangent @ basis))[0]
        if count > 1
        else basis - np.outer(tangent, tangent @ basis)
    )
    if count == 1:
        mixes = np.array([[1.0], [-1.0]])
    elif count == 2:
        angles = 2 * np.pi * np.arange(12) / 12
        mixes = np.array([np.cos(angles), np.sin(angles)]).T
    else:
        mixes = np.random.default_rng(0).normal(size=(12 * count, count))
    left = null_space(curve.jacobian(event.x), count, transposed=True)
    tried: list[Array] = []
    for direction in mixes @ basis.T:
        direction /= np.linalg.norm(direction)
        x: Any = event.x + step * direction
        if count > 1:
            # At the branch point's own parameter, Newton's method slides towards one family of
            # branches and misses the rest. So first balance the equation along this direction.
            weights = left @ np.linalg.lstsq(basis[:-1].T @ left, basis.T @ direction)[0]
            shift = (weights @ curve.residual(x)) / (weights @ curve.slope(x))
            x[-1] -= shift if abs(shift) < 10 * step else 0
        x = curve.correct(x, direction, damped=False)
        if x is None or np.linalg.norm(x - event.x) > 10 * step:
            continue
        away = (x - event.x) / np.linalg.norm(x - event.x)
        if any(away @ other > 0.999 for other in tried):
            continue
        tried.append(away)
        # At one distance from the branch point, copies under a symmetry look alike.
        for _ in range(2):
            x = curve.correct(event.x + step * away, away, damped=False)
            if x is None:
                break
            away = (x - event.x) / np.linalg.norm(x - event.x)
        if x is not None and abs(away @ tangent) < 0.999 and 0 < x[-1] < 1:
            yield x, away


def lies_on(x: Array, path: Array, within: float, tangent: Array) -> bool:
    """Whether a broken line passes this near to x, and along this tangent."""
    if len(path) < 2:
        return False
    chords = np.diff(path, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    along = np.clip(np.einsum("ij,ij->i", x - path[:-1], chords) / lengths**2, 0, 1)
    near = np.linalg.norm(path[:-1] + along[:, None] * chords - x, axis=1) < within
    return bool((near & (np.abs(chords @ tangent) > 0.99 * lengths)).any())
