"""Locating the bifurcations between two points of a branch."""

from typing import NamedTuple

import numpy as np

from eqfree.analysis.equilibria.curve import Curve, Point
from eqfree.linear.eigen import null_space
from eqfree.validation import Array

_SIDES = (-0.3, -0.2, -0.1, 0.1, 0.2, 0.3)  # of a turning point, as shares of a step


class Crossing(NamedTuple):
    """Eigenvalues cross the imaginary axis."""

    kind: str
    x: Array
    tangent: Array
    macro: Array
    multiplicity: int
    frequency: float
    turns: bool = False  # whether this branch turns back there, as a pitchfork's side branch does


class GapError(Exception):
    """No solution lies between two points, so they may be on different branches."""


def crossings(curve: Curve, a: Point, b: Point, strict: bool) -> list[Crossing]:
    """Counting unstable eigenvalues, unlike a determinant's sign, sees double crossings too.

    A leap onto a branch that passes nearby changes that count as well. If `strict`, that raises
    `GapError`.
    """
    from scipy.optimize import brentq

    if a.unstable == b.unstable:
        return _pitchfork_turn(curve, a, b, strict)
    seen = {0.0: (a.x, a.rates), 1.0: (b.x, b.rates)}

    def growth(s: float, rank: int) -> float:
        if s not in seen:
            x = _between(curve, a, b, s, strict)
            seen[s] = x, curve.rates(x)
        rates = seen[s][1]
        return float(rates[min(rank, len(rates) - 1)].real)

    def settled(s: float, rank: int, enough: float) -> float:
        """Zero when near enough, which saves Brent's method the solve that closes its bracket."""
        return value if abs(value := growth(s, rank)) > enough else 0.0

    ranks, found = list(range(*sorted((a.unstable, b.unstable)))), []
    while ranks:
        before, after = growth(0.0, ranks[0]), growth(1.0, ranks[0])
        s = float(abs(after) < abs(before))
        if before * after < 0:
            s = brentq(settled, 0, 1, args=(ranks[0], 2e-7 * abs(after - before)), xtol=1e-6)
        zero = abs(growth(s, ranks[0])) + 1e-4 * abs(after - before) + a.neutral
        together = [rank for rank in ranks if abs(growth(s, rank)) <= zero]
        ranks = [rank for rank in ranks if rank not in together]
        x, frequencies = seen[s][0], np.abs(seen[s][1][together].imag)
        where = x, (1 - s) * a.tangent + s * b.tangent, curve.macro(x)
        # Rounding can make a double real eigenvalue complex, but only right at the crossing.
        ends = [np.abs(p.rates.take(together, mode="clip").imag) for p in (a, b)]
        swinging = int((np.minimum(frequencies, np.maximum(*ends)) > 10 * zero).sum())
        if swinging:
            pairs = max(1, swinging // 2)
            found.append(
                (s, Crossing("hopf", *where, pairs, curve.pace * float(frequencies.max())))
            )
        if real := len(together) - swinging:
            turns = real == 1 and a.tangent[-1] * b.tangent[-1] < 0 and _is_fold(curve, x)
            found.append((s, Crossing("fold" if turns else "branch", *where, real, 0.0)))
    return [crossing for _, crossing in sorted(found, key=lambda pair: pair[0])]


def _pitchfork_turn(curve: Curve, a: Point, b: Point, strict: bool) -> list[Crossing]:
    """A branch that turns back, though no eigenvalue crosses, is the side branch of a pitchfork.

    Its eigenvalue only touches zero, so the point is located as the extreme of the parameter.
    """
    if a.tangent[-1] * b.tangent[-1] >= 0 or (a.slides and b.slides):
        return []
    from scipy.interpolate import BarycentricInterpolator
    from scipy.optimize import minimize_scalar

    # Newton's method is singular at the point itself, so interpolate from both sides of it.
    middle, chord = a.tangent[-1] / (a.tangent[-1] - b.tangent[-1]), b.x - a.x
    xs = np.array([_between(curve, a, b, middle + s, strict) for s in _SIDES])
    branch = BarycentricInterpolator((xs - a.x) @ chord / (chord @ chord), xs)
    bounds, sign = (middle + _SIDES[0], middle + _SIDES[-1]), np.sign(b.tangent[-1])
    s = minimize_scalar(lambda s: sign * branch(s)[-1], bounds=bounds, options={"xatol": 1e-7}).x
    x = np.asarray(branch(s))
    here, *ends = (np.sort(np.abs(rates))[:12] for rates in (curve.rates(x), a.rates, b.rates))
    if not (count := int((here < 0.05 * np.maximum(*ends)).sum())):
        return []
    return [Crossing("branch", x, branch.derivative(s), curve.macro(x), count, 0.0, turns=True)]


def _between(curve: Curve, a: Point, b: Point, s: float, strict: bool) -> Array:
    """The solution a fraction s of the way from one point to the next."""
    chord = b.x - a.x
    length = np.linalg.norm(chord)
    bend = (1 - s) * (a.tangent * length - chord) - s * (b.tangent * length - chord)
    cubic: Array = a.x + s * chord + s * (1 - s) * bend
    found = curve.onto_branch(cubic, b, a.tangent - b.tangent)
    if found is not None and np.linalg.norm(found - cubic) <= 0.01 * length:
        return found
    if strict:
        raise GapError
    return cubic  # at a branch point Newton's method may stall, or slip onto the other branch


def _is_fold(curve: Curve, x: Array) -> bool:
    """At a fold, unlike a branch point, the parameter pushes along the critical mode."""
    mode, slope = null_space(curve.jacobian(x).T, 1)[:, 0], curve.slope(x)
    return bool(abs(mode @ slope) > 1e-4 * np.linalg.norm(slope))
