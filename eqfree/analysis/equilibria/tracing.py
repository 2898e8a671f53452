"""Following one branch, by pseudo-arclength continuation."""

from dataclasses import dataclass, field

import numpy as np

from eqfree.analysis.equilibria.crossings import Crossing, GapError, crossings
from eqfree.analysis.equilibria.curve import ROUNDING, Curve, Point
from eqfree.validation import Array

_LONGEST = 70  # a branch's length in spans, beyond which it must be going round in circles
_MOST_TINY_STEPS = 100  # below a thousandth of the longest, before a branch is given up
_TURN, _SHARPEST_TURN = 0.17, 0.25  # of the tangent in one step, in radians: aimed at, and allowed


@dataclass
class Path:
    """A branch, point by point, in the curve's coordinates."""

    xs: list[Array] = field(default_factory=list)
    macro: list[Array] = field(default_factory=list)
    unstable: list[int] = field(default_factory=list)
    crossings: dict[int, Crossing] = field(default_factory=dict)  # by the number of their point
    finished: bool = False

    def add(self, point: Point | Crossing, unstable: int) -> None:
        self.xs.append(point.x)
        self.macro.append(point.macro)
        self.unstable.append(unstable)


class Visited:
    """The steps taken so far, on all branches."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, Array]] = []
        self._ranges = np.empty((0, 2))

    def add(self, start: Array, end: Array) -> None:
        self._steps.append((start, end))
        self._ranges = np.vstack([self._ranges, sorted((start[-1], end[-1]))])

    def passes(self, point: Point, within: float) -> bool:
        """Whether a step passes this near to a point, and along its tangent."""
        low, high = self._ranges.T
        level = np.flatnonzero((low - within < point.x[-1]) & (point.x[-1] < high + within))
        if not len(level):
            return False
        starts, ends = np.array([self._steps[k] for k in level]).swapaxes(0, 1)
        chords = ends - starts
        lengths = np.linalg.norm(chords, axis=1) + 1e-100
        along = np.clip(np.einsum("ij,ij->i", point.x - starts, chords) / lengths**2, 0, 1)
        near = np.linalg.norm(starts + along[:, None] * chords - point.x, axis=1) < within
        return bool((near & (np.abs(chords @ point.tangent) > 0.99 * lengths)).any())


def follow(
    curve: Curve, here: Point, step: float, visited: Visited, origin: Crossing | None
) -> Path:
    """Go on until the branch leaves the span, closes on itself, or joins a known one."""
    path, length, bend = Path(), step / 2, np.zeros_like(here.x)
    for point in (here,) if origin is None else (origin, here):
        path.add(point, here.unstable)
    behind = None  # the latest step is always near, so it counts as visited only after the next
    crawled = 0
    while not path.finished and len(path.xs) < _LONGEST / step and length > 1e-7 * step:
        if (crawled := crawled + (length < 1e-3 * step)) > _MOST_TINY_STEPS:
            break
        there = _step(curve, here, length, bend)
        found = None if there is None else _passed(curve, here, there, length / step)
        if there is None or found is None:
            length /= 2
            continue
        for crossing in found:
            path.crossings[len(path.xs)] = crossing
            path.add(crossing, min(here.unstable, there.unstable))
        path.add(there, there.unstable)
        path.finished = _at_end(there) or visited.passes(there, length / 20)
        if behind:
            visited.add(*behind)
        behind = here.x, there.x
        bend = (there.tangent - here.tangent) / np.linalg.norm(there.x - here.x)
        growth = _TURN / max(float(np.linalg.norm(there.tangent - here.tangent)), _TURN / 1.6)
        length = min(length * growth, step * max(1, float(np.linalg.norm(there.x[:-1]))))
        here = there
    if behind:
        visited.add(*behind)
    return path


def _step(curve: Curve, here: Point, length: float, bend: Array) -> Point | None:
    guess = here.x + length * here.tangent + length**2 / 2 * bend
    if 0 <= guess[-1] <= 1:
        x = curve.onto_branch(guess, here, length * bend)
    else:  # land on the end of the span
        end = float(guess[-1] > 1)
        guess = here.x + (guess - here.x) * (end - here.x[-1]) / (guess[-1] - here.x[-1])
        guess[-1] = end
        x = curve.at_parameter(guess, here)
    if x is None or np.linalg.norm(x - guess) > length / 4:
        return None
    there = curve.point(x, here.tangent)
    return there if np.linalg.norm(there.tangent - here.tangent) < _SHARPEST_TURN else None


def _passed(curve: Curve, here: Point, there: Point, share: float) -> list[Crossing] | None:
    """The crossings within a step of this share of the longest; or None, if it must be shorter."""
    if abs(there.unstable - here.unstable) > 2 and share > 1 / 16:
        return None  # many crossings could hide others that cancel
    try:
        return crossings(curve, here, there, strict=share > 1 / 64)
    except GapError:
        return None


def _at_end(point: Point) -> bool:
    to_end = 1 - point.x[-1] if point.tangent[-1] > 0 else point.x[-1]
    # A branch that runs off to infinity may never quite reach the end of the span.
    size, upright = np.linalg.norm(point.x[:-1]), abs(point.tangent[-1]) < 1e-2
    gone = size > 1e3 and size * abs(point.tangent[-1]) < 1e-3
    return bool(to_end < ROUNDING or gone or (to_end < 1e-3 and upright and size > 2))
