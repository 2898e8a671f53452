"""The coupled patches of a `RateSimulator`, as one system of ODEs."""

import math
from typing import Any, cast

import numpy as np

from eqfree.compiled.buffers import Outputs, aligned_zeros
from eqfree.exchange.values import Exchange
from eqfree.exchange.walls import Walls
from eqfree.execution.runner import Runner
from eqfree.execution.tiles import TiledRate, can_tile
from eqfree.execution.whole_domain import Integrals
from eqfree.geometry.grid import plain_halo
from eqfree.geometry.patches import Patches, selected
from eqfree.linear.jacobian import jacobian
from eqfree.linear.scales import Layout, step_sizes
from eqfree.simulator.stencil import StencilSimulator
from eqfree.system.base import System
from eqfree.validation import Array, Complex


class RateSystem(System):
    """y is the interior points, in the order `(components, *points, batch)`.

    Args:
        like: The same rate on other patches, which spares most of the setting up.
    """

    def __init__(
        self, runner: Runner, exchange: Exchange, threads: int = 1, like: "RateSystem | None" = None
    ) -> None:
        self.runner, self.exchange, self.patches = runner, exchange, exchange.patches
        self.fields, self.block, self.halo = runner.fields, exchange.block, plain_halo(runner.halo)
        self.shape = (runner.components, *runner.inside, len(self.patches))
        self.outputs, self._tiled = Outputs(), cast(TiledRate | None, None)
        # A subclass that overrides `rate` means it to be used.
        stencil = getattr(runner.simulator.rate, "__func__", None) is StencilSimulator.rate
        self._integrals = Integrals(runner, self.block) if runner.integrands else None
        if stencil and can_tile(exchange) and not self._integrals:
            self._tiled = TiledRate(
                runner.simulator, exchange, threads, like._tiled if like else None
            )
            vars(self)["evaluate"] = self._tiled.evaluate
        self.is_compiled = self._tiled is not None

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        out[:] = self.runner.rate(t, self._surround(t, y), self.patches).reshape(-1)

    def compiled(self) -> tuple[Any, ...] | None:
        return self._tiled.compiled() if self._tiled else None

    def snapshot(self, t: float, y: Array) -> Array:
        return self.runner.fields_of(self._surround(t, y), self.patches)

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        if self._integrals:  # every value then acts on every other
            return super().jacobian(t, y, sizes)
        local = self._within_patches(t, self._surround(t, y), self.patches, sizes)
        return (local @ self.exchange.matrix(self.shape[0])).tocsc()

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Complex | None:
        """Those of a few isolated patches: coupling moves the fast ones by only about r."""
        from scipy import sparse

        block, grid, size = self.block, self.block.grid, self.size // self.shape[-1]
        batch, interpolation = math.prod(grid.patches), self.exchange.interpolation
        affordable = min(4e9, 3e6 + budget * size * batch) // size**3
        fields = y.reshape(self.shape[0], size // self.shape[0], -1)
        extremes = []
        for values in (*fields.max(axis=1), *-fields.min(axis=1)):  # the first patch with each
            best = values.max() == block.comm.largest(values.max())
            first = block.comm.largest(-block.index[values.argmax()] if best else -batch)
            extremes.append(-int(first))
        ends = [[0] if grid.periodic[a] else [n // 2, 0, n - 1] for a, n in enumerate(grid.patches)]
        kinds = np.ravel_multi_index(np.ix_(*ends), grid.patches).ravel()  # by the walls they touch
        if affordable < len(kinds):
            return None
        spread = np.linspace(0, batch - 1, 8).astype(int)
        sample = np.unique(np.concatenate([kinds, np.array(extremes), spread])[: int(affordable)])
        patches, count = selected(self.patches, sample), len(sample)
        u = block.columns(self._surround(t, y), sample)
        unit = np.zeros((*u.shape[:-1], size))
        unit[self.runner.interior] = np.eye(size).reshape(*self.shape[:-1], size)
        closure = sparse.kron(interpolation.isolated(unit).reshape(-1, size), np.eye(count), "csr")
        closure = Walls(interpolation.walls, patches).after(closure, count)
        whole = self._within_patches(t, u, patches) @ closure
        matrices = [whole[k::count, k::count].toarray() for k in range(count)]
        return np.linalg.eigvals(matrices).astype(complex).ravel()

    def _surround(self, t: float, y: Array) -> Array:
        u = self.exchange.surround(t, y.reshape(self.shape))
        if self._integrals:
            self._integrals.update(t, u, self.patches)
        return u

    def _within_patches(
        self, t: float, u: Array, patches: Patches, sizes: Array | None = None
    ) -> Any:
        """The rate's derivatives by every point, edges included, in all the patches at once.

        Walls that have no matrix count as part of the rate.
        """
        sides = () if self.exchange.walls.are_tables else self.exchange.interpolation.walls
        walls = Walls(sides, patches)

        def rate(z: Array) -> Array:
            z = z.reshape(u.shape)
            return self.runner.rate(t, walls.impose(z.copy(), t) if walls else z, patches)

        z, everywhere = u.reshape(-1, len(patches)), [(slice(None), np.arange(len(patches)))]
        layout, results = Layout.of(u.shape), Layout(self.layout.labels, len(patches))
        if sizes is None:
            sizes = step_sizes(rate, z, layout, results, quick=True)
        return jacobian(rate, z, lambda row: everywhere, 2, sizes[layout.labels])


def flat_state(runner: Runner, u: Array, patches: Patches) -> Array:
    """A rate's state vector: the interior points of these fields, once for each member."""
    inside = runner.as_real(runner.lift(u, patches))[runner.interior]
    y = aligned_zeros(inside.size)
    y.reshape(inside.shape)[...] = inside
    return y
