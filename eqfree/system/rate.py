"""The coupled patches of a `RateSimulator`, as one system of ODEs."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from eqfree.compiled.buffers import Outputs, aligned_zeros
from eqfree.exchange.values import Exchange
from eqfree.exchange.wall_sides import WallSide
from eqfree.exchange.walls import Walls
from eqfree.execution.runner import Runner
from eqfree.execution.tiles import TiledRate, can_tile
from eqfree.execution.whole_domain import Integrals
from eqfree.geometry.grid import plain_halo
from eqfree.geometry.patches import Patches, selected
from eqfree.linear.elimination import Elimination
from eqfree.linear.jacobian import Map, PatchJacobian, jacobian, patch_slopes, power_of_two
from eqfree.linear.links import Links
from eqfree.linear.scales import Layout, step_sizes
from eqfree.linear.shifted import sparse_solver
from eqfree.simulator.stencil import uses_stencil_rate
from eqfree.system.base import System, eigenvalue_work
from eqfree.system.costs import Costs, elimination_costs, evaluation_cost, sparse_costs
from eqfree.validation import Array, Complex, Indices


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
        self._is_stencil = uses_stencil_rate(runner.simulator)
        self._integrals = Integrals(runner, self.block) if runner.integrands else None
        if self._is_stencil and can_tile(exchange) and not self._integrals:
            earlier = like._tiled if like else None
            self._tiled = TiledRate(runner.simulator, exchange, threads, earlier)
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

    def implicit(self, t: float, y: Array, sizes: Array) -> Callable[[float], Map]:
        """Each rank differentiates its own patches, and all of them solve the whole system."""
        if self._integrals:
            return super().implicit(t, y, sizes)
        links, block = self._links, self.block
        found = self._patch_jacobian(t, y)
        solver: Callable[[float], Map]
        if self.costs and self.costs.iteration:
            solver = Elimination(found, links, power_of_two(sizes), self.counts)
        else:
            shape = len(links.inside), len(links.inside) + len(links.edges)
            solver = partial(sparse_solver, (found.sparse(shape) @ links.matrix).tocsc())
        if block.comm.size == 1:
            return solver

        def shared(shift: float) -> Map:
            solve = solver(shift)

            def own_part(b: Array) -> Array:
                x = solve(self._gathered(b.reshape(-1, self.shape[-1])).ravel())
                return x.reshape(-1, links.batch)[:, block.index].ravel()

            return own_part

        return shared

    @cached_property
    def costs(self) -> Costs | None:
        if self._integrals:
            return super().costs
        links, walls = self._links, self.exchange.walls
        compiled = self._is_stencil and walls.are_tables
        evaluation = evaluation_cost(links, compiled, not walls.are_tables, walls.varies)
        both = sparse_costs(links, evaluation), elimination_costs(links, evaluation)
        return min(filter(None, both), key=lambda costs: costs.typical_step)

    @cached_property
    def _links(self) -> Links:
        return Links(self.exchange.interpolation, self.shape[0])

    def _gathered(self, values: Array) -> Array:
        whole = cast(Array, self.block.whole(values, everywhere=True))
        return whole.reshape(len(values), self._links.batch)

    def _patch_jacobian(self, t: float, y: Array) -> PatchJacobian:
        """Of all the patches, with the walls as part of the rate. It is the same on any ranks."""
        u, sample = self._surround(t, y), np.unique(np.concatenate(self._typical(y)))
        few, sides = self.block.columns(u, sample), self.exchange.interpolation.walls
        rate = self._rate_of_points(t, few.shape, selected(self.patches, sample), sides)
        layout, results = Layout.of(few.shape), Layout(self.layout.labels, len(sample))
        sizes = step_sizes(rate, few.reshape(-1, len(sample)), layout, results, quick=True)
        rate = self._rate_of_points(t, u.shape, self.patches, sides)
        rows, columns, values = [], [], []
        z = u.reshape(-1, self.shape[-1])
        for column, slopes in enumerate(patch_slopes(rate, z, sizes[layout.labels])):
            (found,) = np.nonzero(self.block.comm.largest(slopes.any(axis=1)))
            rows.append(found)
            columns.append(np.full(len(found), column))
            values.append(slopes[found])
        self.counts["evaluations"] += 2 * len(z)
        whole = self._gathered(np.concatenate(values))
        return PatchJacobian(np.concatenate(rows), np.concatenate(columns), whole)

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Complex | None:
        """Those of a few isolated patches: coupling moves the fast ones by only about r."""
        from scipy import sparse

        block, size = self.block, self.size // self.shape[-1]
        batch, interpolation = math.prod(block.grid.patches), self.exchange.interpolation
        affordable = eigenvalue_work(budget, size * batch) // size**3
        kinds, extremes = self._typical(y)
        if affordable < len(kinds):
            return None
        spread = np.linspace(0, batch - 1, 8).astype(int)
        sample = np.unique(np.concatenate([kinds, extremes, spread])[: int(affordable)])
        patches, count = selected(self.patches, sample), len(sample)
        u = block.columns(self._surround(t, y), sample)
        unit = np.zeros((*u.shape[:-1], size))
        unit[self.runner.interior] = np.eye(size).reshape(*self.shape[:-1], size)
        closure = sparse.kron(interpolation.isolated(unit).reshape(-1, size), np.eye(count), "csr")
        closure = Walls(interpolation.walls, patches).after(closure, count)
        whole = self._within_patches(t, u, patches) @ closure
        matrices = [whole[k::count, k::count].toarray() for k in range(count)]
        return np.linalg.eigvals(matrices).astype(complex).ravel()

    def _typical(self, y: Array) -> tuple[Indices, Indices]:
        """The numbers of a patch of each kind, and of those that hold each field's extremes."""
        block, grid = self.block, self.block.grid
        fields, batch = y.reshape(self.shape[0], -1, self.shape[-1]), math.prod(grid.patches)
        extremes = []
        for values in (*fields.max(axis=1), *-fields.min(axis=1)):  # the first patch with each
            best = values.max() == block.comm.largest(values.max())
            first = block.comm.largest(-block.index[values.argmax()] if best else -batch)
            extremes.append(-int(first))
        ends = [[0] if grid.periodic[a] else [n // 2, 0, n - 1] for a, n in enumerate(grid.patches)]
        kinds = np.ravel_multi_index(np.ix_(*ends), grid.patches).ravel()  # by the walls they touch
        return kinds, np.array(extremes)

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
        rate = self._rate_of_points(t, u.shape, patches, sides)
        z, everywhere = u.reshape(-1, len(patches)), [(slice(None), np.arange(len(patches)))]
        layout, results = Layout.of(u.shape), Layout(self.layout.labels, len(patches))
        if sizes is None:
            sizes = step_sizes(rate, z, layout, results, quick=True)
        return jacobian(rate, z, lambda row: everywhere, 2, sizes[layout.labels])

    def _rate_of_points(
        self, t: float, shape: tuple[int, ...], patches: Patches, sides: Sequence[WallSide]
    ) -> Map:
        """The rate as a function of all the patches' points, once these walls have been set."""
        walls = Walls(sides, patches)

        def rate(z: Array) -> Array:
            z = z.reshape(shape)
            return self.runner.rate(t, walls.impose(z.copy(), t) if walls else z, patches)

        return rate


def flat_state(runner: Runner, u: Array, patches: Patches) -> Array:
    """A rate's state vector: the interior points of these fields, once for each member."""
    inside = runner.as_real(runner.lift(u, patches))[runner.interior]
    y = aligned_zeros(inside.size)
    y.reshape(inside.shape)[...] = inside
    return y
