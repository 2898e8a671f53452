"""A simulator, set up for trials. Every process that makes trials has one."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.trials import Trials
from eqfree.coupling.kinds import Coupling, EdgeCoupling, FluxCoupling
from eqfree.errors import SimulationWarning
from eqfree.execution.cells import edges_of
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches, has_drawn, independent
from eqfree.geometry.variants import periodic_grid
from eqfree.scheme.parts import prepared_runner
from eqfree.simulator.base import Simulator
from eqfree.simulator.profile import Profile
from eqfree.validation import EPSILON, Array


@dataclass(frozen=True)
class Bench:
    """The user's simulator on patches of the user's size, or twice that.

    Attributes:
        coupling: `FluxCoupling` if the simulator's flux is to be used; else one of values.
        span: `(fields, 2)`.
    """

    simulator: Simulator
    grid: PatchGrid
    coupling: Coupling
    span: Array
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @property
    def has_flux(self) -> bool:
        return isinstance(self.coupling, FluxCoupling)

    @property
    def can_swing(self) -> bool:
        """Whether its flux can be checked against how fast a box follows oscillating edges.

        A box that takes its interior from `edges.values` has no memory, and so no relaxation time.
        """
        if not self.has_flux or self.runner.is_steady or min(self.runner.inside) < 3:
            return False
        patches = Patches(self.grid, np.zeros(1, np.int64))
        low, high = (self._uniform(self.span @ [[1 - w], [w]], patches) for w in (0.4, 0.6))
        return self.is_random or not np.array_equal(
            self._stepped(low, patches), self._stepped(low, patches, start=high)
        )

    @property
    def widths(self) -> Array:
        """The width of each field's span."""
        return np.asarray(self.span[:, 1] - self.span[:, 0])

    @property
    def directions(self) -> Array:
        """A jump of a whole span, in each field along each axis."""
        each = np.eye(len(self.span) * self.grid.ndim).reshape(-1, len(self.span), self.grid.ndim)
        return each * self.widths[:, None]

    @property
    def middle(self) -> int:
        """The number of the patch in the middle of the domain."""
        return int(np.ravel_multi_index([n // 2 for n in self.grid.patches], self.grid.patches))

    @property
    def length(self) -> float:
        """The length of the domain's longest side."""
        return max(b - a for a, b in self.grid.domain)

    @property
    def rounding(self) -> float:
        """The fields' rounding error relative to the span, with a margin for the simulator."""
        return float(50 * EPSILON * (np.abs(self.span).max(axis=1) / self.widths).max())

    @functools.cached_property
    def runner(self) -> Runner:
        return self._prepared(self.grid)

    @functools.cached_property
    def _wide(self) -> tuple[Runner, PatchGrid]:
        """Double the distance between fixed edges, or the period, so a medium keeps its phase."""
        grid, points = self.grid, np.add(self.grid.points, self.runner.inside)
        if self.has_flux:
            points += not self.runner.is_steady
        elif not isinstance(self.coupling, EdgeCoupling):  # the others need the same parity
            points += (points - grid.points) % 2
        spacing = np.maximum(grid.spacing, points * grid.dx)
        wide = periodic_grid(grid, grid.patches, spacing, points.tolist())
        return self._prepared(wide), wide

    def _prepared(self, grid: PatchGrid) -> Runner:
        with warnings.catch_warnings():  # the user has been told of their own set-up
            warnings.simplefilter("ignore", SimulationWarning)
            runner = prepared_runner(self.simulator, grid, self.coupling)
        if self.has_flux:
            runner.check_flux()
        return runner

    def sized(self, wide: bool) -> tuple[Runner, PatchGrid]:
        return self._wide if wide else (self.runner, self.grid)

    def patches(self, trials: Trials, copies: int, random: bool) -> Patches:
        """Independent patches: `copies` of them for each trial in turn."""
        index = np.repeat(trials.patch, copies)
        seeds = [(self.seed, int(n), k) for n in trials.stream for k in range(copies * random)]
        centers = Patches(self.grid, index).centers
        return independent(self.sized(trials.wide)[1], index, centers, seeds)

    def _uniform(self, levels: Array, patches: Patches) -> Profile:
        shape = (len(levels), *[2] * self.grid.ndim, len(patches))
        terms = np.zeros((len(levels), 1 + self.grid.ndim, len(patches)))
        terms[:, 0] = levels
        return Profile(np.zeros(shape), patches.centers, self.grid.spacing).with_linear(terms)

    def _stepped(self, profile: Profile, patches: Patches, start: Profile | None = None) -> Array:
        """The interior after one step, from the profile of its edges or from another."""
        runner = self.runner
        state = runner.lift((start or profile).on(self.grid.offsets), patches)
        try:
            edges = edges_of(runner, self.grid, profile, patches)
            state = runner.advance(state, edges, 0.0, runner.time_step(patches), patches)
            return runner.restrict(state, patches)[runner.interior].copy()
        finally:
            runner.close(state)

    @functools.cached_property
    def is_random(self) -> bool:
        """Whether a patch draws random numbers, or does not repeat itself."""
        if self.runner.is_rate:
            return False
        patches, runner = Patches(self.grid, np.zeros(1, np.int64)), self.runner
        profile = self._uniform(self.span.mean(axis=1, keepdims=True), patches)
        slope = self.widths[:, None, None] / self.length * np.ones((self.grid.ndim, 1))

        def once() -> Array:
            if runner.is_cell:
                return runner.cell_response(0.0, profile.center, slope, patches)
            return self._stepped(profile, patches)

        first = once()
        return has_drawn(patches) or not np.allclose(first, once(), 1e-9, 0, equal_nan=True)

    def hides_source(self) -> bool:
        """Whether a deterministic simulator that has no `source` changes a uniform state."""
        runner = self.runner
        if runner.has_source or runner.is_cell or self.is_random:
            return False
        places = np.cos(np.outer(np.arange(len(self.span)) + 1.1, np.arange(1, 5)))
        patches = Patches(self.grid, np.zeros(4, np.int64))
        profile = self._uniform(polynomials.unscaled(self.span, places), patches)
        u = profile.on(self.grid.offsets)
        if runner.is_rate:  # against the rounding in the rate of a rough state
            rough = u * (1 + 1e-3 * np.sin(np.arange(u.size) ** 2).reshape(u.shape))
            change, size = (runner.rate(0.0, runner.lift(v, patches), patches) for v in (u, rough))
        else:
            change, size = self._stepped(profile, patches) - u[runner.interior], u
        return bool(np.abs(change).max() > 1e-11 * np.abs(size).max())
