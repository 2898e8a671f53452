"""Growth and decay rates measured from runs, for an opaque state, which has no Jacobian."""

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from eqfree.analysis.spectra.bloch import field_sizes, tiled
from eqfree.linear.jacobian import STEPS
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import EPSILON, Array, Complex

MOST_STEPS = 2000
_SMALL = 1e-4  # of each field's size


def disturbances(scheme: PatchScheme, patch: Array) -> tuple[Array, float]:
    """A small change for each field, and the largest share of one that rounding takes."""
    tops = np.abs(patch).reshape(len(patch), -1).max(axis=1)
    sizes = field_sizes(scheme, patch)
    sizes = np.clip(1e8 * EPSILON * tops, _SMALL * sizes, STEPS[4] * sizes)  # clear of an offset
    return sizes, float(EPSILON * (1 + tops / sizes).max())


def _response(
    scheme: PatchScheme, patch: Array, sizes: Array, shape: Array, steps: int
) -> Iterator[Array]:
    """After each step, what is left at the interior points of a disturbance of this shape."""
    base, inside = tiled(patch, scheme.grid), parts_of(scheme).runner.interior
    size = sizes.reshape(-1, *[1] * patch.ndim)
    start = base + sizes.reshape(-1, *[1] * (base.ndim - 1)) * shape
    with parts_of(scheme).stepped(base) as calm, parts_of(scheme).stepped(start) as disturbed:
        for _ in range(steps):
            calm.step()
            disturbed.step()
            yield (disturbed.snapshot() - calm.snapshot())[inside] / size


def _noise(scheme: PatchScheme) -> Array:
    return np.random.default_rng(0).normal(size=(len(scheme.fields), *scheme.grid.shape))


def settling_per_step(scheme: PatchScheme, patch: Array, stride: int = 1) -> float:
    """The gap times dt: how fast microscale noise leaves isolated patches. Zero if it stays.

    A stride of two steps overlooks a mode that only changes sign, as a chessboard pattern may.
    """
    isolated = variant(scheme, coupling=scheme.coupling.with_order(scheme.coupling.order, 0.0))
    recent: collections.deque[Array] = collections.deque(maxlen=4)
    sizes: list[float] = []
    small, rounding = disturbances(scheme, patch)
    lefts = _response(isolated, patch, small, _noise(scheme), MOST_STEPS // 2)
    for left in itertools.islice(lefts, 0, None, stride):
        recent.append(left)
        if len(recent) == 4:  # differences in time remove what has landed on the slow modes
            sizes.append(float(np.linalg.norm(np.diff(np.array(recent), 3, axis=0))) + 1e-300)
            floor = max(1e-7 * sizes[0], 30 * rounding * left.size**0.5)
            if len(sizes) > 3 and not floor < sizes[-1] < 1e3 * sizes[0]:
                break
    later = np.log(sizes[len(sizes) // 2 :])
    slope = float(np.polyfit(np.arange(len(later)), later, 1)[0])
    return -slope / stride if slope * len(later) < -0.5 else 0.0


def growth_per_step(scheme: PatchScheme, patch: Array, steps: int) -> float:
    """How fast microscale noise grows in the coupled patches. Zero if it plainly does not."""
    sizes: list[float] = []
    for left in _response(scheme, patch, disturbances(scheme, patch)[0], _noise(scheme), steps):
        sizes.append(float(np.linalg.norm(left)))
        if len(sizes) > 3 and sizes[-1] > 1e3 * sizes[0]:
            break
    half = len(sizes) // 2
    ratio = max(sizes[half:]) / (max(sizes[:half]) + 1e-300)
    return math.log(ratio) / (len(sizes) - half) if ratio > 3 else 0.0  # waves may swell a little


def wave_per_step(scheme: PatchScheme, patch: Array, waves: Array, settling: float) -> Complex:
    """A wave's slow rates times dt, once microscale transients have died at the rate `settling`."""
    grid, fields = scheme.grid, len(scheme.fields)
    k = 2 * np.pi * waves / np.diff(grid.domain).ravel()
    phase = np.broadcast_to(sum(k[a] * x for a, x in enumerate(grid.coords)), grid.shape)
    back = np.exp(-1j * phase.reshape(*grid.points, -1)[parts_of(scheme).runner.interior[1:]])
    start = math.ceil(6 / settling) + 4
    span = 2 * math.ceil(start / 8)  # even, since a lattice's two halves may take turns
    amplitudes = np.empty((2, fields, fields), complex)
    small = disturbances(scheme, patch)[0]
    for field, unit in enumerate(np.eye(fields)):
        shape = np.multiply.outer(unit, np.cos(phase))
        lefts = _response(scheme, patch, small, shape, start + span + 1)
        seen = [(left * back).reshape(fields, -1).mean(axis=1) for left in lefts]
        amplitudes[..., field] = seen[start], seen[-1]
    # A field that has decayed already has no rate to show.
    into, sizes, out = np.linalg.svd(amplitudes[0])
    alive = sizes > 1e-3 * sizes[0]
    change = into[:, alive].conj().T @ amplitudes[1] @ out[alive].conj().T / sizes[alive]
    return np.asarray(np.log(np.linalg.eigvals(change)) / span, complex)
