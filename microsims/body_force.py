"""A body force in 2D, as the user gives it: a pair of numbers, or a function of (t, x, y)."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import eqfree as ef
from microsims.checks import Array, number

Force = Sequence[float] | Callable[[float, Array, Array], Any]
_USAGE = "force must be a pair of numbers, or a function f(t, x, y) that returns a pair"


def checked_force(force: Any) -> Force:
    """A function of three arguments, or a tuple of two finite numbers."""
    if callable(force):
        try:
            inspect.signature(force).bind("t", "x", "y")
        except TypeError:
            raise TypeError(f"{_USAGE}, but takes {inspect.signature(force)}.") from None
        except ValueError:  # a compiled function may have no signature
            pass
        function: Force = force
        return function
    if not _is_pair(force):
        raise TypeError(f"{_USAGE}, but is {force!r:.80}.")
    return tuple(number(f"force[{axis}]", part) for axis, part in enumerate(force))


def acceleration(force: Force, t: float, patches: ef.Patches) -> Array:
    """Its value at every point, `(2, *points, batch)`."""
    parts = force(t, *patches.coords) if callable(force) else force
    if not _is_pair(parts):
        raise TypeError(f"{_USAGE}, but returns {parts!r:.80}.")
    values = np.empty((2, *patches.points, len(patches)))
    for axis, part in enumerate(map(np.asarray, parts)):
        fits = part.ndim == 3 and all(
            n in (1, size) for n, size in zip(part.shape, values.shape[1:], strict=True)
        )
        if part.dtype.kind not in "iuf" or not (fits or part.ndim == 0):
            raise ValueError(
                f"force returns {part.dtype} of shape {part.shape} along {'xy'[axis]}. "
                "Return a real number, or an array that is computed from x and y."
            )
        if not np.isfinite(part).all():
            raise ValueError(
                f"force is not finite along {'xy'[axis]} at t = {float(t):.12g}. "
                "Check its divisions, roots and logarithms."
            )
        values[axis] = part
    return values


def _is_pair(value: Any) -> bool:
    listed = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed and len(value) == 2
