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
        the rates of a few states within these ranges.

        Returns:
            Rows of the fields for each state, with a column for each patch. The first three sets
                are of a uniform state, and of what a constant and a parabola add to it. Then two
                rows, of each one's largest size and its rounding error.
        """
        ones, nudges = np.ones((*self.lattice.points, len(patches))), _nudges(low, high)

        def rate(shares: Any, bump: Any = 0) -> Array:
            u = np.multiply.outer(low + shares * (high - low), ones)
            return self.rate(t, u + np.multiply.outer(nudges, bump * ones), patches)

        middle, top, odd = rate(0.37), rate(0.98), 0.96 * (np.arange(len(low)) % 2)
        found = [middle, rate(0.37, 1) - middle, rate(0.37, self._parabola) - middle]
        found += [top, rate(0.98, self._parabola) - top, rate(0.02), rate(0.7)]
        found += [rate(0.02 + odd), rate(0.98 - odd)] if len(low) > 1 else []
        rates = np.array(found).reshape(len(found) * len(low), -1, len(patches))
        rates[~np.isfinite(rates)] = 0
        sizes = np.maximum(rates.max(axis=(1, 2)), -rates.min(axis=(1, 2)))
        by_state, offset = sizes.reshape(len(found), -1), (np.maximum(-low, high) / nudges).max()
        rounding = 64 * EPSILON * (by_state.max(axis=0) + by_state[[2, 4]].max(axis=0) * offset)
        means = np.einsum("rpb,p->rb", rates, self._shares)
        return means, np.array([sizes, np.tile(rounding, len(found))])

    def growth(self, t: float, numbers: Indices, values: Array, low: Array, high: Array) -> Array:
        """The fastest rate at which a small wave grows, on each of some uniform states, less what
        rounding could account for.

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
        offset = 1 + (np.abs(values) / (_nudges(low, high) / 1e3)[:, None]).max(axis=0)
        rounding = (1e-9 + 16 * EPSILON * offset) * np.abs(found).max(axis=(1, 2))
        rounding += 0 if runner.is_rate else 16 * EPSILON * offset / runner.time_step(patches)
        return np.asarray(found.real.max(axis=(1, 2)) - rounding)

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
