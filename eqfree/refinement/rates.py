"""The patches of a refined run, as one system of ODEs."""

import math
from typing import Any

import numpy as np

from eqfree.exchange.values import Exchange
from eqfree.geometry.patches import selected
from eqfree.linear.jacobian import rough_pattern
from eqfree.system.base import System, eigenvalue_work
from eqfree.system.rate import RateSystem
from eqfree.validation import Array, Complex

_TWISTS = (0, np.pi / 2, np.pi)


class GradedRate(RateSystem):
    """Where the patches touch, the eigenvalues are the full lattice's, and leave no gap."""

    has_gap = False
    may_switch = False  # a refined run makes its own choice
    implicit = System.implicit  # its patches form no regular grid

    def on(self, exchange: Exchange) -> "GradedRate":
        """The same rate on other patches."""
        return GradedRate(self.runner, exchange, like=self)

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Complex | None:
        """Those of a few patches, each repeated endlessly, for a few phase shifts between them."""
        batch, size = self.shape[-1], self.size // self.shape[-1]
        affordable = int(eigenvalue_work(budget, self.size) // (4 * len(_TWISTS) * size**3))
        if not affordable:
            return None
        fields, u = y.reshape(self.shape[0], -1), self._surround(t, y)
        # The stiffest patch is the one that a rough change disturbs most.
        rough = rough_pattern(size).reshape(self.shape[0], -1).repeat(batch, axis=1)
        low, high = fields.min(axis=1), fields.max(axis=1)
        sizes = 1e-6 * (high - low) + 1e-10 * np.maximum(-low, high) + 1e-200
        change = self.rate(t, fields + sizes[:, None] * rough) - self.rate(t, fields)
        extremes = [np.abs(change).argmax(axis=1), fields.argmax(axis=1), fields.argmin(axis=1)]
        sample = np.unique((np.concatenate(extremes) % batch)[:affordable])
        patches, count = selected(self.patches, self.patches.index[sample]), len(sample)
        local = self._within_patches(t, np.ascontiguousarray(u[..., sample]), patches)
        closures = [self._closure(twist) for twist in _TWISTS]
        local, blocks = local.tocoo(), np.zeros((count, size, len(closures[0])))
        blocks[local.row % count, local.row // count, local.col // count] = local.data
        matrices = [blocks @ one for one in closures]
        return np.linalg.eigvals(matrices).astype(complex).ravel()

    def _closure(self, twist: float) -> Any:
        """The matrix from a patch's interior points to all its points."""
        size = math.prod(self.shape[:-1])
        u: Any = np.eye(size).reshape(*self.shape[:-1], size)
        for axis, (n, h) in enumerate(zip(self.runner.inside, self.runner.halo, strict=True)):
            turns, sources = np.divmod(np.arange(-h, n + h), n)
            phases = np.exp(1j * twist * turns).reshape(-1, *[1] * (u.ndim - 2 - axis))
            u = u.take(sources, axis=1 + axis) * phases
        return u.reshape(-1, size)
