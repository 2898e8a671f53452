"""Bursts: a few tiny explicit steps that damp every fast mode and leave the slow ones alone.

An Euler step of length −1/z removes a mode that has the eigenvalue z. A burst takes such steps at
the Leja points of a region round the fast eigenvalues, which damps the whole region at nearly the
best possible rate. Steps go in pairs, so complex points need no complex arithmetic. Halfway
through, one step backwards undoes the time that they take, to second order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqfree.validation import Array, Complex

_GAP = 25  # the least ratio between the fast rates and the slow ones
_MARGIN = 0.1  # for what coupling, and the evolving state, do to the eigenvalues
_MOST_PAIRS = 400
_LEFT_OVER = 1.0  # the largest |hλ| that a fast mode may keep


def fast_cluster(eigenvalues: Complex, span: float) -> Complex | None:
    """The eigenvalues above the highest spectral gap, if there is one and they are well damped."""
    sizes = np.sort(np.abs(eigenvalues))[::-1]
    floor = max(1 / span, 1e-7 * sizes[0], 1e-300)
    sizes = np.append(np.maximum(sizes, floor), floor)
    gaps = np.flatnonzero(sizes[:-1] > _GAP * sizes[1:])
    if not len(gaps):
        return None
    fast = eigenvalues[np.abs(eigenvalues) >= sizes[gaps[0]]]
    return fast if (-fast.real > 0.25 * np.abs(fast)).all() else None


@dataclass(frozen=True, eq=False)
class Damper:
    """Designs bursts for these fast eigenvalues."""

    fast: Complex

    def burst(self, step: float, rtol: float) -> Array | None:
        """The shortest burst that lets the slow modes take this step, as pairs (a, b)."""
        z, pairs, damping = self._region, *self._leja
        left, taken, squares = z, 0, z * z  # z p(z), for the pairs taken so far
        for n in (np.flatnonzero(step * damping <= _LEFT_OVER) + 1).tolist():
            a, b = pairs[:n].T
            if a.sum() < 0.1 * rtol * step:  # too brief to be worth undoing
                return pairs[:n]
            back = (-a.sum(), (a @ a + a.sum() ** 2) / 2 - b.sum())
            factors = 1 + np.outer(a[taken:], z) + np.outer(b[taken:], squares)
            left, taken = left * factors.prod(axis=0), n
            if step * np.abs(left * (1 + back[0] * z + back[1] * squares)).max() <= _LEFT_OVER:
                return np.insert(pairs[:n], (n + 1) // 2, back, axis=0)
        return None

    @cached_property
    def _region(self) -> Complex:
        """Points in the upper half-plane: along the real range, and round each eigenvalue."""
        fast = self.fast[self.fast.imag >= 0]
        cells = np.round(np.log(-fast) / (_MARGIN / 4))
        fast = fast[np.unique(cells, return_index=True)[1]]
        sizes, turns = np.abs(fast), np.exp(2j * np.pi * np.arange(12) / 12)
        low, high = sizes.min() * (1 - _MARGIN), sizes.max() * (1 + _MARGIN)
        line = -low - (high - low) * np.sin(np.linspace(0, np.pi / 2, 600)) ** 2
        rings = np.outer(fast, 1 + _MARGIN * (turns.real + 0.3j * turns.imag)).ravel()
        return np.concatenate([line, rings.real + 1j * np.abs(rings.imag)])

    @cached_property
    def _leja(self) -> tuple[Array, Array]:
        """Pairs of steps, each aimed at what is least damped, and the largest |z p(z)| after it."""
        z, pairs, damping = self._region, list[tuple[float, float]](), list[float]()
        left = np.abs(z)
        while len(pairs) < _MOST_PAIRS and left.max() > 1e-22 * np.abs(z).max():
            first = z[np.argmax(left)]
            second = first.conjugate()
            if abs(first.imag) < _MARGIN * abs(first):
                first = first.real
                second = z[np.argmax(left * np.abs(1 - z / first))].real
            a, b = -(1 / first + 1 / second).real, (1 / (first * second)).real
            left = left * np.abs(1 + a * z + b * z * z)
            pairs.append((a, b))
            damping.append(left.max())
        return np.array(pairs), np.array(damping)
