"""Cubic Hermite interpolation of fourth order, with slopes limited so that jumps do not overshoot.

The interpolant is held as a B-spline with double knots, whose coefficients are the Bézier control
points f ± h f′/3. A spline stays within the range of its nearby coefficients, so bounding them
bounds it, in any number of dimensions. Every function works along the last axis.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eqfree.validation import Array

_STENCIL = 5  # points, which give slopes of fourth order


def limited_spline(x: Array, f: Array, sign: int) -> tuple[Array, Array]:
    """The knots and coefficients of the interpolant, which goes on straight for one more interval
    at each end. It keeps the `sign` that all the data have, unless that is 0."""
    h = np.diff(x)
    bend = _curvature(x, f) * h**2 / 2  # the control points of a parabola need a third of this
    low = np.minimum(f[..., :-1], f[..., 1:]) - np.maximum(bend, 0)
    high = np.maximum(f[..., :-1], f[..., 1:]) - np.minimum(bend, 0)
    low, high = np.maximum(low, 0) if sign > 0 else low, np.minimum(high, 0) if sign < 0 else high
    slope = _polynomial(x, f, x, derivative=1)
    left, right = f[..., :-1], f[..., 1:]
    slope[..., :-1] = np.clip(slope[..., :-1], 3 * (low - left) / h, 3 * (high - left) / h)
    slope[..., 1:] = np.clip(slope[..., 1:], 3 * (right - high) / h, 3 * (right - low) / h)
    for end, inwards in ((0, 1), (-1, -1)):
        steepest = _steepest(x[::inwards], f[..., ::inwards])
        slope[..., end] = np.clip(slope[..., end], -steepest, steepest)

    outer = np.concatenate([[x[0] - h[0]], x, [x[-1] + h[-1]]])
    steps = np.diff(outer) / 3
    pairs = np.stack([f - steps[:-1] * slope, f + steps[1:] * slope], -1).reshape(*f.shape[:-1], -1)
    before = f[..., :1] - slope[..., :1] * steps[0] * np.array([3, 2])
    after = f[..., -1:] + slope[..., -1:] * steps[-1] * np.array([2, 3])
    points = np.concatenate([before, pairs, after], -1)
    knots = np.repeat(outer, [4, *[2] * len(x), 4])
    return knots, sign * np.maximum(sign * points, 0) if sign else points


def extrapolated(x: Array, f: Array, place: float, sign: int) -> Array:
    """The value a little beyond `x[0]`, with a last axis of length 1. `x` may descend."""
    first, reach = f[..., :1], _steepest(x, f)[..., None] * abs(place - x[0])
    near = slice(_STENCIL)
    value = _polynomial(x[near], f[..., near], np.array([place]), derivative=0)
    value = np.clip(value, first - reach, first + reach)
    # Reflection at most doubles the error, and unlike clipping it does not make a coefficient zero.
    return np.where(sign * value < 0, sign * np.minimum(abs(value), abs(first)), value)


def _polynomial(x: Array, f: Array, places: Array, derivative: int) -> Array:
    """The value or the slope at `places[i]` of the polynomial through the points around `x[i]`."""
    size = min(_STENCIL, len(x))
    near = np.clip(np.arange(len(places)) - size // 2, 0, len(x) - size)[:, None] + np.arange(size)
    width = np.ptp(x[near], axis=1, keepdims=True)
    powers = ((x[near] - places[:, None]) / width)[:, None] ** np.arange(size)[:, None]
    weights = np.linalg.solve(powers, np.eye(size)[derivative]) / width**derivative
    own = f[..., : len(places)]  # subtracted, so that constants are exact
    change = sum(weights[:, k] * (f[..., near[:, k]] - own) for k in range(size))
    return np.asarray(change if derivative else own + change)


def _curvature(x: Array, f: Array) -> Array:
    """For each interval, the least of the four nearest second derivatives; or zero if their signs
    differ, as they do at a jump."""
    if len(x) < _STENCIL:
        return np.zeros_like(f[..., 1:])
    second = 2 * np.diff(np.diff(f) / np.diff(x)) / (x[2:] - x[:-2])
    windows = sliding_window_view(second, min(4, len(x) - 2), axis=-1)
    least = np.maximum(windows.min(axis=-1), 0) + np.minimum(windows.max(axis=-1), 0)
    return np.asarray(least[..., np.clip(np.arange(len(x) - 1) - 2, 0, least.shape[-1] - 1)])


def _steepest(x: Array, f: Array) -> Array:
    """A bound on the slope near `x[0]` that smooth data meet. It is zero beside a jump."""
    x, f = x[:_STENCIL], f[..., :_STENCIL]
    slopes = np.abs(np.diff(f) / np.diff(x))[..., :3]
    return np.asarray(3 * slopes.min(axis=-1) + abs(_curvature(x, f)[..., 0] * (x[-1] - x[0])))
