"""A cheap surrogate for a costly box: its own step, linearised about a uniform state.

The checks of coupled patches take thousands of steps near that state. The surrogate needs one real
step for each value that a box holds or is given, once for each size of box that they try.
"""

import contextlib
import itertools
import math
from typing import Any

import numpy as np

from eqfree.analysis.checks.probes import Probes
from eqfree.coupling.kinds import Coupling
from eqfree.execution.boxes import BoxRunner
from eqfree.geometry.grid import PatchGrid, along_diagonal
from eqfree.geometry.patches import Patches
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.base import MicroSimulator, Simulator
from eqfree.simulator.edges import Edges
from eqfree.simulator.profile import through
from eqfree.validation import EPSILON, Array

# The steps of one-sided and of central differences, as fractions of a field's size
_SMALL, _LARGE = 2.0**-13, 2.0**-8


class _Box:
    """One real box. Its inputs are its fields at every point, then the gradients at each face."""

    def __init__(self, scheme: PatchScheme, grid: PatchGrid, coupling: Coupling) -> None:
        parts = parts_of(scheme)
        self.runner, self.grid = BoxRunner(parts.given.prepare(grid, coupling), grid), grid
        self.runner.tick, self.asked = parts.runner.tick, False
        numbers = np.arange(math.prod(grid.points)).reshape(1, *grid.points)
        self.inside = numbers[self.runner.interior].ravel()
        self.faces = [(axis, side) for axis in range(grid.ndim) for side in (-1, 1)]

    def uniform(self, levels: Array, slopes: Any = 0) -> Array:
        """Inputs from a value for each field, `(fields, inputs)`."""
        size = math.prod(self.grid.points)
        faces = [
            np.ravel(slopes) / self.grid.dx[a] + np.zeros((size // self.grid.points[a], 1))
            for a, _ in self.faces
        ]
        parts = [np.ravel(levels) + np.zeros((size, 1)), *faces]
        return np.vstack([np.broadcast_to(one, (len(one), levels.size)) for one in parts]).T.copy()

    def step(self, inputs: Array, patch: int = 0, steps: int = 1) -> Array:
        """The interior fields after these inputs have been held for some steps of one box."""
        runner, grid, patches = self.runner, self.grid, Patches(self.grid, np.array([patch]))
        shapes: Any = [grid.points, *(np.delete(grid.points, axis) for axis, _ in self.faces)]
        parts = np.split(inputs, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1], axis=1)
        u, *slopes = (
            a.reshape(-1, *shape, 1).copy() for a, shape in zip(parts, shapes, strict=True)
        )

        def gradients(axis: int, side: int) -> Array:
            self.asked = True
            return slopes[self.faces.index((axis, side))]

        with contextlib.ExitStack() as stack:
            state = runner.lift(u.copy(), patches)
            stack.callback(runner.close, state)
            for _ in range(steps):
                edges = Edges(
                    u.copy(),
                    gradients,
                    grid.ndim,
                    profile=lambda: through(u, grid, patches.centers),
                )
                runner.advance(state, edges, 0.0, runner.time_step(patches), patches)
                u[runner.interior] = runner.restrict(state, patches)[runner.interior]
        return u[runner.interior].ravel()


class Linearised(MicroSimulator[Array]):
    """The linearised step. Its subclass takes the simulator's name, for use in findings."""

    def __init__(self, scheme: PatchScheme, probes: Probes, known: dict[Any, Any]) -> None:
        self.scheme, self.probes, self.known = scheme, probes, known
        self.fields, self.halo = scheme.fields, parts_of(scheme).runner.halo

    def prepare(self, grid: PatchGrid, coupling: Coupling) -> Simulator:
        prepared = type(self)(self.scheme, self.probes, self.known)
        prepared.box = _Box(self.scheme, grid, coupling)
        return prepared

    box: _Box

    def _measured(self) -> tuple[Array, Array, Array, bool]:
        """The uniform inputs; the change in a step there, and its derivatives; and whether those
        include the gradients'."""
        box, probes = self.box, self.probes
        if (key := (box.grid.points, box.grid.dx)) in self.known:
            return self.known[key]  # type: ignore[no-any-return]
        base, sizes = box.uniform(probes.level), box.uniform(probes.size, probes.size)
        after, size = box.step(base), math.prod(box.grid.points)
        matrix = np.zeros((len(after), *base.shape))
        used = (np.arange(base.shape[1]) < size) | box.asked
        edge = used & (np.arange(base.shape[1]) < size)
        edge[box.inside] = False
        uneven = np.random.default_rng(0).uniform(1, 2, base.shape) * edge
        if box.asked and np.array_equal(box.step(base + _LARGE * sizes * uneven), after):
            used &= ~edge  # it takes gradients alone
        for place in itertools.product(range(len(base)), np.flatnonzero(used)):
            moved = base.copy()
            moved[place] += _SMALL * sizes[place]
            matrix[:, *place] = (box.step(moved) - after) / (moved - base)[place]
        rounding = 16 * EPSILON * np.abs(after)
        # Stability turns on what becomes of a uniform change, so that is measured more closely.
        for field, unit in enumerate(np.eye(len(base))):
            h, own = _LARGE * probes.size.flat[field], matrix[:, field, :size]
            ahead, behind = (box.step(base + s * h * box.uniform(unit)) for s in (1, -1))
            sums, same = (ahead - behind) / (2 * h), np.repeat(unit, len(after) // len(base))
            sums = np.where(np.abs(sums - same) <= rounding / h, same, sums)
            shares = np.abs(own) / (np.abs(own).sum(axis=1, keepdims=True) + 1e-300)
            own += shares * (sums - own.sum(axis=1))[:, None]
        self.known[key] = base, after, matrix.reshape(len(after), -1), box.asked
        return self._measured()

    def time_step(self, patches: Patches) -> float:
        return self.box.runner.time_step(Patches(self.box.grid, np.zeros(1, int)))

    def lift(self, u: Array, patches: Patches) -> Array:
        return u

    def restrict(self, state: Array, patches: Patches) -> Array:
        return state

    def advance(self, state: Array, edges: Edges, t: float, dt: float, patches: Patches) -> Array:
        base, after, matrix, asked = self._measured()
        parts = [edges.values, *(edges.gradient(*face) for face in self.box.faces if asked)]
        given = np.concatenate([a.reshape(len(base), -1, len(patches)) for a in parts], axis=1)
        change = np.zeros((*base.shape, len(patches)))
        change[:, : given.shape[1]] = given - base[:, : given.shape[1], None]
        # Not a matrix product, whose rounding differs from patch to patch
        inside = after[:, None] + np.einsum("ij,jb->ib", matrix, change.reshape(-1, len(patches)))
        state[self.box.runner.interior] = inside.reshape(state[self.box.runner.interior].shape)
        return state


def with_linearised_boxes(scheme: PatchScheme, probes: Probes) -> PatchScheme:
    """The scheme with its boxes linearised; or as it is, unless they are deterministic, are alike
    everywhere, and hold nothing but their fields."""
    runner = parts_of(scheme).runner
    if not (isinstance(runner, BoxRunner) and runner.exchanges_fields) or probes.random:
        return scheme
    walls = parts_of(scheme).interpolation.walls
    if runner.is_complex or runner.shifts or any(wall.reads_parameters for wall in walls):
        return scheme
    box = _Box(scheme, scheme.grid, scheme.coupling)
    inputs, sizes = box.uniform(probes.level), box.uniform(probes.size, probes.size)
    inputs += _LARGE * sizes * np.random.default_rng(0).random(inputs.shape)
    # These pass every place along each axis, or sixteen of them.
    spread = along_diagonal(scheme.grid, min(max(scheme.grid.patches), 16)).tolist()
    first, *others = (box.step(inputs, patch) for patch in spread)
    relifted = inputs.copy()
    relifted[:, box.inside] = first.reshape(len(inputs), -1)
    pairs = [(first, other) for other in others] + [(box.step(inputs, steps=2), box.step(relifted))]
    allowed = np.repeat(1e-11 * probes.size + 16 * EPSILON * np.abs(probes.level), box.inside.size)
    if not all((np.abs(a - b) <= allowed).all() for a, b in pairs):
        return scheme
    kind = type(runner.name, (Linearised,), {})
    quick = PatchScheme(
        kind(scheme, probes, {}), scheme.grid, scheme.coupling, boundary=scheme.boundary
    )
    parts_of(quick).runner.tick = runner.tick
    return quick
