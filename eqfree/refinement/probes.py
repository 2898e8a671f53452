"""Trying a simulator on made-up states, to learn where its physics changes and what is unstable."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from eqfree.exchange.graded import own_gradient
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.simulator.edges import Edges
from eqfree.simulator.profile import Profile, through
from eqfree.validation import EPSILON, Array, Indices

_NUDGE = 1e-3  # of a field's range


class Probes:
    """Works on any patches of a full lattice, and on fields, whatever a rate's members."""

    def __init__(self, runner: Runner, lattice: PatchGrid) -> None:
        self.runner, self.lattice = runner, lattice
        offsets = np.ix_(*(np.linspace(-1, 2, n) for n in lattice.points))
        self._parabola = np.asarray(sum(x * x for x in offsets))[..., None]
        # Uneven, since what diffusion does to a closed patch has no plain mean.
        self._shares = np.linspace(1, 2, math.prod(runner.inside)) / math.prod(runner.inside)

    def rate(self, t: float, u: Array, patches: Patches) -> Array:
        """The fields' rate at the interior points; or their change in one step, over its length."""
        runner = self.runner
        if runner.is_rate:
            rate = runner.rate(t, np.repeat(u, runner.members, axis=0), patches)
            members = rate.reshape(len(u), runner.members, *rate.shape[1:])
            return rate if runner.members == 1 else np.asarray(members.mean(axis=1))
        state, dt = runner.lift(u.copy(), patches), runner.time_step(patches)
        try:
            before = runner.restrict(state, patches)[runner.interior].copy()
            if not runner.exchanges_fields:  # join each patch to itself
                inside = runner.exchange(state, patches)[runner.interior]
                u = np.pad(inside, [(0, 0), *((h, h) for h in runner.halo), (0, 0)], "wrap")
            state = runner.advance(state, self._edges(u, patches), t, dt, patches)
            return np.asarray(runner.restrict(state, patches)[runner.interior] - before) / dt
        finally:
            runner.close(state)

    def _edges(self, u: Array, patches: Patches) -> Edges:
        def gradient(axis: int, side: int) -> Array:
            return own_gradient(u, axis, side, self.runner.halo[axis], patches.dx[axis])

        def profile() -> Profile:
            return through(u, self.lattice, patches.centers)

        return Edges(u.copy(), gradient, self.lattice.ndim, profile=profile)

    def physics(self, t: float, patches: Patches, low: Array, high: Array) -> tuple[Array, Array]:
        """Each patch's sources, reaction rates and transport coefficients, as far as they show in
        the rates of three states within these ranges.

        Returns:
            A row for each of the three and each field, with a column for each patch; and two rows
                with a column for each of those, of their largest size and their rounding error.
        """
        level, nudges = low + 0.37 * (high - low), _nudges(low, high)
        ones = np.ones((*self.lattice.points, len(patches)))
        flat = np.multiply.outer(level, ones)
        states = (flat + np.multiply.outer(nudges, x * ones) for x in (0, 1, self._parabola))
        rates = np.array([self.rate(t, u, patches) for u in states])
        rates[1:] -= rates[0]
        rates[~np.isfinite(rates)] = 0
        rates = rates.reshape(3 * len(level), -1, len(patches))
        sizes = np.maximum(rates.max(axis=(1, 2)), -rates.min(axis=(1, 2)))
        sources, _, transport = sizes.reshape(3, -1)
        rounding = 64 * EPSILON * (sources + transport * (1 + np.abs(level / nudges).max()))
        return np.einsum("rpb,p->rb", rates, self._shares), np.array([sizes, np.tile(rounding, 3)])

    def growth(self, t: float, numbers: Indices, values: Array, low: Array, high: Array) -> Array:
        """The fastest rate at which a small wave grows, on each of some uniform states.

        A rate is tried on waves of every length, along each axis. A simulator that takes its own
        steps is tried on the longest alone, since a step from a lift says little of the others.
        """
        runner, lattice, fields = self.runner, self.lattice, len(values)
        shapes, symbols = self._shapes
        kicks = np.einsum("fg,f,s...->f...gs", np.eye(fields), _nudges(low, high) / 1e3, shapes)
        kicks = np.concatenate([kicks, 0 * kicks[..., :1, :]], axis=-2)[..., None]
        u = values.reshape(fields, *[1] * (lattice.ndim + 2), -1) + kicks
        patches = Patches(lattice, np.tile(numbers, kicks.shape[-3] * len(shapes)))
        rates = self.rate(t, u.reshape(fields, *lattice.points, -1), patches)
        centre: Any = (slice(None), *(n // 2 for n in runner.inside))
        rates = rates[centre].reshape(fields, *u.shape[-3:])
        slopes = (rates[:, :-1] - rates[:, -1:]) / (_nudges(low, high) / 1e3)[:, None, None, None]
        matrices = np.einsum("fgsb,ks->bkfg", np.nan_to_num(slopes, posinf=0, neginf=0), symbols)
        found = matrices[..., 0] if fields == 1 else np.linalg.eigvals(matrices)
        return np.asarray(found.real.max(axis=(1, 2)))

    @functools.cached_property
    def _shapes(self) -> tuple[Array, Array]:
        """Disturbances, and how to combine their effects at the centre into those of waves."""
        points, halo = self.lattice.points, self.runner.halo
        shapes, columns = [np.ones(points)], [np.ones((len(points), 48), complex)]
        for axis, offset in itertools.product(range(len(points)), range(-max(halo), max(halo) + 1)):
            if self.runner.is_rate and 0 < abs(offset) <= halo[axis]:
                plane = np.indices(points)[axis] == points[axis] // 2 + offset
                column = np.zeros_like(columns[0])
                column[axis] = np.exp(1j * offset * np.geomspace(1e-6, np.pi, 48)) - 1
                shapes, columns = [*shapes, plane * 1.0], [*columns, column]
        return np.array(shapes), np.reshape(columns, (len(shapes), -1)).T


def _nudges(low: Array, high: Array) -> Array:
    sizes = np.maximum(high - low, 1e-4 * np.maximum(-low, high))
    return _NUDGE * np.where(sizes > 1e-200, sizes, 1e-3)
