"""Simulators of particles that are on no lattice.

Each point of a patch is the middle of a bin. The edge points' bins are strips, whose densities are
held by adding and removing particles; the interior bins are the core, where the flux is counted.

Any such reservoir has a boundary layer, so the core does not get the density and the gradient that
the strips are held at. The strips' targets are therefore corrected, slowly, until the core's own
mean and slope are the macroscale's.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eqfree import validation as check
from eqfree.coupling.kinds import Coupling, FluxCoupling
from eqfree.errors import SimulationError
from eqfree.geometry.grid import PatchGrid, interior
from eqfree.geometry.patches import Patch
from eqfree.simulator.edges import Edges
from eqfree.simulator.per_patch import PerPatchSimulator
from eqfree.validation import Array, Indices

_HOLD = 5  # a strip makes up its shortfall in a fifth of the time that a particle takes to cross it


@dataclass
class Box:
    """The state of a `ParticleSimulator`."""

    particles: Array
    flux: Array  # in the last step, by axis
    correction: Array  # to the strips' level, and to their slope along each axis
    spread: float = 0.0  # the mean square of a recent step, along one axis


class ParticleSimulator(PerPatchSimulator[Box]):
    """The base class for particles that move freely in a box. Write only `time_step` and `move`.

    The only field is the particles' density, which is counted in a bin of width dx around each
    point of the patch. The box therefore extends half a dx beyond the outermost points.

    The bins of the edge points form strips, in which the scheme adds and removes particles to
    impose the macroscale density. The strips are `halo` times dx wide. That should exceed both the
    distance that a particle moves in one step and the range of any force.

    Attributes:
        mass: The amount of the field that one particle carries. With the default of 1, the field is
            the number of particles per unit volume.

    Examples:
        >>> class Brownian(ef.ParticleSimulator):
        ...     mass = 1e-4
        ...     def time_step(self, patch):
        ...         return 0.05 * patch.dx[0] ** 2
        ...     def move(self, particles, t, dt, patch):
        ...         return particles + patch.rng.normal(0, (2 * dt) ** 0.5, particles.shape)
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> run = ef.PatchScheme(Brownian(), grid).simulate("2 + sin(x)", 0.02, seed=1)
        >>> run.macro[-1].mean().round(9)
        np.float64(2.0)
    """

    mass: float = 1.0

    def default_coupling(self, grid: PatchGrid) -> Coupling:
        """Choose the coupling to use when `PatchScheme` is given none.

        Args:
            grid: The grid of patches.

        Returns:
            `FluxCoupling()`, the only kind of coupling that conserves the particles.
        """
        return FluxCoupling()

    @abstractmethod
    def move(self, particles: Array, t: float, dt: float, patch: Patch) -> ArrayLike:
        """Move the particles through one time step.

        Particles may leave the box: the scheme reflects them back in afterwards.

        Args:
            particles: An array with a row for each particle. The first columns are its position, in
                the domain's coordinates; any others are those that `create` gave it.
            t: The time at the start of the step.
            dt: The step's length.
            patch: The patch being simulated. Draw any random numbers from `patch.rng`.

        Returns:
            The same particles in the same order, moved. It may be the same array.
        """

    def create(self, positions: Array, patch: Patch) -> ArrayLike:
        """Create particles at given positions.

        Override this if particles have more properties than a position, such as a velocity.

        Args:
            positions: The positions of the new particles, of shape `(count, axes)`.
            patch: The patch being simulated. Draw any random numbers from `patch.rng`.

        Returns:
            An array with a row for each particle, which starts with its position.
        """
        return positions

    def prepare(self, grid: PatchGrid, coupling: Coupling) -> "ParticleSimulator":
        name = type(self).__name__
        check.positive(f"{name}.mass", self.mass)
        if len(self.fields) != 1:
            raise ValueError(f"{name} has one field, its density, but names {self.fields}.")
        if not isinstance(coupling, FluxCoupling):
            raise ValueError(
                f"With {type(coupling).__name__}, {name}'s particles would not be conserved. "
                "Use FluxCoupling, its default."
            )
        return self

    def lift(self, u: Array, patch: Patch) -> Box:
        wanted = np.maximum(u[0], 0).ravel() * math.prod(patch.dx) / self.mass
        remedy = f"Raise {type(self).__name__}.mass, or use smaller patches."
        check.fits_in_memory(f"{wanted.sum():.3g} particles", 20 * wanted.sum(), remedy)
        ndim = len(patch.dx)
        return Box(
            _created(self, _rounded(wanted, patch), patch), np.zeros(ndim), np.zeros(1 + ndim)
        )

    def advance(self, state: Box, edges: Edges, t: float, dt: float, patch: Patch) -> Box:
        ndim, dx, centre = len(patch.dx), np.array(patch.dx), patch.centers
        outer = np.array(patch.points) * dx / 2
        core = outer - self.halo * dx
        state.particles = _held(self, state, _targets(self, state, edges, patch, core), patch)
        before = state.particles[:, :ndim] - centre
        name = f"The result of {type(self).__name__}.move"
        layout = "that of the particles that it was given: it can neither add nor remove any"
        moved = self.move(state.particles, t, dt, patch)
        state.particles = check.shaped(name, moved, state.particles.shape, layout)
        after = state.particles[:, :ndim] - centre
        _note_steps(self, state, (after - before), t, patch)
        # Clipping counts the part of each step that lies in the core, from either side.
        crossed = np.clip(after, -core, core) - np.clip(before, -core, core)
        for axis in range(ndim):
            across = np.arange(ndim) != axis
            inside = sum((np.abs(x[:, across]) < core[across]).all(1) / 2 for x in (before, after))
            state.flux[axis] = (
                (crossed[:, axis] * inside).sum() * self.mass / (2 * core).prod() / dt
            )
        folded = np.where(np.abs(after) > outer, np.copysign(2 * outer, after) - after, after)
        state.particles[:, :ndim] = centre + np.clip(folded, -outer, outer)
        return state

    def restrict(self, state: Box, patch: Patch) -> Array:
        counts = np.bincount(_bins(state.particles, patch), minlength=math.prod(patch.points))
        return np.asarray(counts.reshape(1, *patch.points) * (self.mass / math.prod(patch.dx)))

    def flux(self, state: Box, patch: Patch) -> Array:
        """Give the mean flux of the density through the patch's interior bins in the last step.

        Args:
            state: The patch's state.
            patch: The patch being simulated.

        Returns:
            The flux, of shape `(1, axes)`.
        """
        return state.flux[None]

    def checkpoint(self, state: Box, patch: Patch) -> NDArray[Any]:
        head = [*state.particles.shape, state.spread, *state.correction]
        return np.concatenate([head, state.particles.ravel()])

    def restore(self, saved: NDArray[Any], patch: Patch) -> Box:
        ndim, (count, columns) = len(patch.dx), map(int, saved[:2])
        particles = saved[4 + ndim :][: count * columns].reshape(count, columns)
        return Box(particles, np.zeros(ndim), saved[3 : 4 + ndim], float(saved[2]))


def _bins(particles: Array, patch: Patch) -> Indices:
    points = np.array(patch.points)
    places = (particles[:, : len(points)] - patch.centers) / patch.dx + points / 2
    return np.asarray(np.ravel_multi_index(tuple(places.astype(int).T), patch.points, mode="clip"))


def _rounded(counts: Array, patch: Patch) -> Indices:
    """Up or down at random, so that the mean is exact."""
    return np.floor(counts + patch.rng.random(len(counts))).astype(np.int64)


def _created(simulator: ParticleSimulator, counts: Indices, patch: Patch) -> Array:
    """This many new particles in each bin."""
    bins = np.transpose(np.unravel_index(np.repeat(np.arange(len(counts)), counts), patch.points))
    places = bins + patch.rng.random(bins.shape) - np.array(patch.points) / 2
    name = f"The result of {type(simulator).__name__}.create"
    rows = check.real_array(name, simulator.create(patch.centers + places * patch.dx, patch))
    if rows.ndim != 2 or len(rows) != len(bins) or rows.shape[1] < bins.shape[1]:
        raise ValueError(
            f"{name} has shape {rows.shape}, but must have a row for each of the {len(bins)} "
            "positions, which starts with that position."
        )
    return rows


def _targets(
    simulator: ParticleSimulator, state: Box, edges: Edges, patch: Patch, core: Array
) -> Array:
    """The densities to hold the strips at. Each call takes the correction one step on."""
    ndim, centre, values = len(core), patch.centers, edges.values[0]
    places = state.particles[:, :ndim] - centre
    places, each = places[(np.abs(places) < core).all(axis=1)], simulator.mass / (2 * core).prod()
    found = each * np.array([len(places), *(3 * places.sum(axis=0) / core**2)])
    wanted = np.array([values[interior(simulator.halo, ndim)[1:]].mean(), *edges.slope[0]])
    # Half the decay of the core's slowest mode in a step: any faster, and it would overshoot.
    gain = min(state.spread * np.square(np.pi / core).sum() / 16, 0.1)
    most = (max(values.max(), 0) + each) / np.array([1, *core])
    state.correction = np.clip(state.correction + gain * (wanted - found), -most, most)
    tilts = (
        (x - c) * s for x, c, s in zip(patch.coords, centre, state.correction[1:], strict=True)
    )
    return np.asarray(np.maximum(values + state.correction[0] + sum(tilts), 0))


def _held(simulator: ParticleSimulator, state: Box, targets: Array, patch: Patch) -> Array:
    """The particles, with each of the strips' bins brought part of the way to its target."""
    bins = _bins(state.particles, patch)
    counts = np.bincount(bins, minlength=targets.size)
    short = targets * math.prod(patch.dx) / simulator.mass - counts.reshape(targets.shape)
    short[interior(simulator.halo, targets.ndim)[1:]] = 0
    share = min(1, _HOLD * state.spread / min(patch.dx) ** 2) or 1  # all of it, in an empty box
    change = _rounded(short.ravel() * share, patch)
    kept = np.ones(len(bins), bool)
    for number in np.flatnonzero(change < 0):
        kept[patch.rng.choice(np.flatnonzero(bins == number), -change[number], False)] = False
    return np.concatenate([state.particles[kept], _created(simulator, change.clip(0), patch)])


def _note_steps(
    simulator: ParticleSimulator, state: Box, steps: Array, t: float, patch: Patch
) -> None:
    """Keep a running mean of their squares, over about the last hundred of them."""
    if steps.size:
        share = min(1, steps.size / 100) if state.spread else 1
        state.spread += share * (float(np.square(steps).mean()) - state.spread)
    width = simulator.halo * min(patch.dx)
    if not math.sqrt(state.spread) <= 2 * width / 3 and (
        steps.size >= 20 or state.spread > width**2 * 9 or math.isnan(state.spread)
    ):
        raise SimulationError(
            f"At t = {t:.8g}, {type(simulator).__name__}'s particles move {state.spread**0.5:.3g} "
            f"in a step, but the strips are only {width:.3g} wide. Shorten time_step, or raise dx "
            "or halo."
        )
