"""The macroscale of flux coupling, as a rate: u_t = S − ∇·J, from patches that are steady.

The macroscale is small, so every rank holds all of it. Only the patches are shared out.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.exchange.mesh import Mesh
from eqfree.exchange.values import Exchange
from eqfree.execution.cells import steady_response
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import plain_halo
from eqfree.geometry.patches import Patches
from eqfree.linear.jacobian import Map, jacobian
from eqfree.linear.newton import shifted_solver
from eqfree.linear.scales import Layout, step_sizes
from eqfree.parallel.block import Block
from eqfree.simulator.profile import Profile
from eqfree.system.base import System
from eqfree.validation import Array, Complex, Indices

Respond = Callable[[Profile], Array]


def typical_patches(profile: Profile) -> Indices:
    """A few patches: where each field is least and greatest, and one that is neither."""
    values = profile.center
    return np.unique([*values.argmin(axis=1), *values.argmax(axis=1), values.shape[1] // 3])


def rough_sizes(profile: Profile) -> Array:
    """Each field's variation; or if it has none, a little of its value."""
    terms = profile.linear
    variation = np.ptp(terms[:, 0], axis=1) + np.abs(terms[:, 1:]).max(axis=(1, 2))
    return np.asarray(np.maximum(variation, 1e-6 * np.abs(terms[:, 0]).max(axis=1)) + 1e-30)


def rough_slopes(respond: Respond, profile: Profile, share: float) -> Array:
    """Those that `Mesh.jacobian` takes, by one-sided differences of this share of each field.

    Values are moved upwards, since a density may be zero.
    """
    terms, sizes = profile.linear, share * rough_sizes(profile)
    base, slopes = respond(profile), []
    for field, term in np.ndindex(*terms.shape[:2]):
        moved = terms.copy()
        moved[field, term] += sizes[field]
        slopes.append((respond(profile.with_linear(moved)) - base) / sizes[field])
    found = np.moveaxis(np.nan_to_num(slopes, posinf=0, neginf=0), 0, 2)
    return found.reshape(*terms.shape[:2], *terms.shape)


def checkerboard_damping(slopes: Array, mesh: Mesh) -> Array:
    """For each field, about half the rate at which a sawtooth along one axis decays."""
    own = np.einsum("fafab->fab", slopes)[:, 1:] / np.reshape(mesh.grid.spacing, (-1, 1))
    return np.asarray(2 * np.maximum(-own, 0).mean(axis=1).min(axis=1) / max(len(own[0]) - 1, 1))


class FluxRate(System):
    """y is the values at the nodes.

    Args:
        about: A time and a state, at which to find how fast a checkerboard should decay.
    """

    is_local = True

    def __init__(
        self, runner: Runner, exchange: Exchange, mesh: Mesh, about: tuple[float, Array] | None
    ) -> None:
        self.runner, self.exchange, self.mesh = runner, exchange, mesh
        self.fields, self.block, self.halo = runner.fields, exchange.block, plain_halo(runner.halo)
        self.shape = (mesh.shape[0], math.prod(mesh.shape[1:]))
        self.noise = 0.0 if runner.is_cell else 1e5  # in roundings: that of a solver within a box
        self.damping = np.zeros(len(self.fields))
        self._spacing = np.reshape(mesh.grid.spacing, (-1, 1))
        if about and mesh.grid.ndim > 1:
            profile = mesh.profile(*about, linear=True)
            index = typical_patches(profile)
            slopes = rough_slopes(self._few(about[0], index), profile.of(index), 1e-3)
            self.damping = checkerboard_damping(slopes, mesh)

    def nodes(self, y: Array) -> Array:
        return y.reshape(self.mesh.shape)

    def vector(self, u: Array) -> Array:
        return u.ravel()

    def _few(self, t: Any, index: Indices) -> Respond:
        patches = Patches(self.mesh.grid, index)
        return lambda profile: steady_response(self.runner, self.mesh.grid, t, profile, patches)

    def respond(self, t: Any, profile: Profile) -> Array:
        """Of all the patches."""
        own = profile.of(self.block.index)
        found = steady_response(self.runner, self.mesh.grid, t, own, self.exchange.patches)
        whole: Any = self.block.whole(found, everywhere=True)
        return np.asarray(whole.reshape(*found.shape[:2], -1))

    def evaluate(self, t: float, y: Array, out: Array) -> None:
        u = self.nodes(y)
        if self.runner.is_fitted:  # it is so cheap that every rank takes all the patches
            terms = self.mesh.plane(t, u)
            response = self.runner.simulator.response(terms[:, 0], terms[:, 1:] / self._spacing)
        else:
            response = self.respond(t, self.mesh.profile(t, u, linear=True))
        out[:] = self.vector(self.mesh.rate(response, u, self.damping))

    def step_sizes(self, t: float, y: Array) -> Array:
        """From a few patches, whose values and slopes are moved together."""
        profile = self.mesh.profile(t, self.nodes(y), linear=True)
        index = typical_patches(profile)
        few, respond = profile.of(index), self._few(t, index)

        def moved(z: Array) -> Array:
            return respond(few.with_linear(few.linear + (z - few.center)[:, None]))

        terms = Layout(np.arange(few.linear[..., 0].size), len(index))
        return step_sizes(moved, few.center, Layout.of(few.center.shape), terms, quick=True)

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        """A patch's response depends on its own profile alone, so all are moved at once."""
        profile = self.mesh.profile(t, self.nodes(y), linear=True)
        respond, terms = functools.partial(self.respond, t), profile.linear
        if sizes is None:
            return self.mesh.jacobian(rough_slopes(respond, profile, 1e-4), self.damping)
        rows, batch = terms[..., 0].size, terms.shape[-1]
        local = jacobian(
            lambda z: respond(profile.with_linear(z.reshape(terms.shape))),
            terms.reshape(rows, batch),
            lambda row: [(slice(None), np.arange(batch))],
            2,
            np.repeat(sizes, terms.shape[1]),
        ).tocoo()
        slopes = np.zeros((rows, rows, batch))
        slopes[local.row // batch, local.col // batch, local.row % batch] = local.data
        return self.mesh.jacobian(slopes.reshape(*terms.shape[:2], *terms.shape), self.damping)

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Complex | None:
        """There are no fast modes."""
        return None

    def outside(self, t: float, y: Array) -> str:
        if not self.runner.is_fitted:
            return ""
        return str(self.runner.simulator.outside(self.mesh.extend(t, self.nodes(y))))

    def snapshot(self, t: float, y: Array) -> Array:
        return self.mesh.fields(t, self.nodes(y), self.block.index)


def beside_patches(u: Array, block: Block) -> Array:
    """A block's share of the nodes: each patch has the node after it, or at a wall the last one."""
    extra = [(0, n - m) for n, m in zip(block.grid.patches, u.shape[1:], strict=True)]
    whole = u if all(block.grid.periodic) else np.pad(u, [(0, 0), *extra], "edge")
    return whole.reshape(len(u), -1).take(block.index, axis=1)


def gathered(y: Array, block: Block, mesh: Mesh) -> Array:
    """All the nodes, from each block's share."""
    whole: Any = block.whole(y.reshape(mesh.shape[0], -1), everywhere=True)
    return np.asarray(whole[*map(slice, mesh.shape)])


class SharedFluxRate(FluxRate):
    """For a run, whose solvers and checkpoints need one entry of y for each field and own patch."""

    def __init__(
        self, runner: Runner, exchange: Exchange, mesh: Mesh, about: tuple[float, Array]
    ) -> None:
        super().__init__(runner, exchange, mesh, about)
        self.shape = (mesh.shape[0], len(self.block.index))

    def nodes(self, y: Array) -> Array:
        return gathered(y, self.block, self.mesh)

    def vector(self, u: Array) -> Array:
        return beside_patches(u, self.block).ravel()

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        from scipy import sparse

        matrix = super().jacobian(t, y, sizes)
        numbers: Any = np.arange(len(y))
        rows: Any = self.vector(numbers[: matrix.shape[0]].reshape(self.mesh.shape))
        columns: Any = self.nodes(numbers).ravel()
        taken = sparse.eye_array(len(y), format="csr")[columns]
        return (matrix.tocsr()[rows] @ taken).tocsc()

    def implicit(self, t: float, y: Array, sizes: Array) -> Callable[[float], Map]:
        """For any shift, what solves (shift − ∂f/∂y) x = b. `sizes` are the fields' units."""
        matrix = super().jacobian(t, y)
        units = np.repeat(sizes, matrix.shape[0] // len(sizes))

        def solver(shift: float) -> Map:
            solve = shifted_solver(matrix, shift, units, self.mesh.grid.ndim)
            return lambda b: self.vector(solve(self.nodes(b).ravel()).reshape(self.mesh.shape))

        return solver
