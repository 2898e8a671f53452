"""Single steps of a simulator on a few patches, to see that it satisfies the interface."""

import math
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.analysis.checks.report import Status
from eqfree.coupling.boundary import side_name
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.edges import Edges
from eqfree.validation import Array, Indices

_SAMPLES = 4  # seeds from which to estimate the noise
_RETRIES = 60  # seeds before a random simulator is said to ignore an edge
_SIGMAS = 8  # a wide margin, since that estimate is rough and there are many points


class _Outcome(NamedTuple):
    """Interior values from one trial."""

    lifting_error: Array
    stepped: Array  # the rate; or the fields and what is exchanged, after one step


class Probes:
    """Each check returns its status and its detail."""

    def __init__(self, scheme: PatchScheme, initial: Any) -> None:
        parts = parts_of(scheme)
        self.runner, self.isolated, self.grid = (
            parts.runner,
            parts.interpolation.isolated,
            scheme.grid,
        )
        total = math.prod(self.grid.patches)
        size = 20.0 * len(parts.fields) * math.prod(self.grid.points)
        check.fits_in_memory("A few patches", size, "Use fewer points.")
        self.index = np.unique([0, total // 3, total - 1])
        if initial is None:
            self.u = _typical_state(self.grid, self.index, len(scheme.fields))
        else:
            self.u = parts.initial_fields(initial)[..., self.index]
        self.size = float(np.abs(self.u).max()) or 1.0
        self.sides = [(axis, side) for axis in range(self.grid.ndim) for side in (-1, 1)]
        self.random = False
        self.responses: dict[tuple[int, int], Array] = {}

    def trial(
        self,
        seed: int = 0,
        offset: float = 0.0,
        pick: slice = slice(None),
        nudge: tuple[int, int] | None = None,
        gradient: bool = False,
        drain: tuple[int, int] | None = None,
    ) -> _Outcome:
        """Lift, then step once with isolated edges, but for a change to one side's data."""
        runner, inside = self.runner, self.runner.interior
        patches = Patches(self.grid, self.index[pick], seed)
        u = self.u[..., pick] + offset * self.size
        state = runner.lift(u.copy(), patches)
        try:
            error = (runner.restrict(state, patches) - u)[inside]
            values = self.isolated(runner.exchange(state, patches))
            self.exchanged = values[..., 0].size
            step = 0.25 * (np.abs(values).max() or self.size)
            if nudge and not gradient:
                values[self._layers(*nudge)] += step
            if drain:
                values[self._layers(*drain)] /= 2

            def gradients(axis: int, side: int) -> Array:
                slope = step / self.grid.dx[axis] * (gradient and nudge == (axis, side))
                return np.full(values.shape[: 1 + axis] + values.shape[2 + axis :], slope)

            if runner.is_rate:
                return _Outcome(error, runner.rate(0.0, values, patches).copy())
            edges = Edges(values, gradients, self.grid.ndim)
            state = runner.advance(state, edges, 0.0, runner.time_step(patches), patches)
            after = [runner.restrict(state, patches), runner.exchange(state, patches)]
            return _Outcome(error, np.concatenate(after)[inside])
        finally:
            runner.close(state)

    def _layers(self, axis: int, side: int) -> tuple[slice, ...]:
        depth = self.runner.halo[axis]
        return (*[slice(None)] * (1 + axis), slice(depth) if side < 0 else slice(-depth, None))

    def shapes(self) -> tuple[Status, str]:
        self.base = self.trial()
        if not (all(self.grid.periodic) or self.runner.exchanges_fields):
            components = self.exchanged // math.prod(self.grid.points)
            self.runner.exchange_for(self.u.copy(), Patches(self.grid, self.index), components)
        if not all(np.isfinite(part).all() for part in self.base):
            return "fail", "One step gives values that are not finite. Pass a typical `initial`."
        self.rounding = 1e-10 * _per_component(np.abs(self.base.stepped), np.max) + 1e-300
        others = [self.trial(seed).stepped for seed in range(1, _SAMPLES)]
        self.noise = _spread([self.base.stepped, *others])
        return "pass", "Every result has the right shape, and is finite."

    def lifting(self) -> tuple[Status, str]:
        # Slightly different states, so that rounding to whole particles counts as noise too.
        errors = [self.trial(k, 0.0137 * k).lifting_error for k in range(_SAMPLES)]
        bias, noise = np.abs(np.mean(errors, axis=0)), _spread(errors) / _SAMPLES**0.5
        overall = np.abs(_per_component(np.mean(errors, axis=0), np.mean))
        wrong = bias > 1e-3 * self.size + _SIGMAS * noise
        if (
            wrong.any()
            or (overall > 1e-3 * self.size + _SIGMAS * noise / bias[0].size ** 0.25).any()
        ):
            return (
                "fail",
                f"restrict(lift(u)) differs from u by {bias.max():.2g}. It must give u back.",
            )
        return "pass", f"restrict(lift(u)) gives u back, to {bias.max():.1g}."

    def seed(self) -> tuple[Status, str]:
        if (np.abs(self.trial().stepped - self.base.stepped) > self.rounding).any():
            self.rounding = self.rounding + 2 * _SIGMAS * self.noise
            return "fail", (
                "The same seed gives different results. Draw random numbers only from patches.rng, "
                "and keep in the state whatever changes."
            )
        self.random = bool((self.noise > self.rounding).any())
        if self.random:
            return "pass", "It is random, and a seed repeats."
        return "pass", "It is deterministic."

    def edges(self) -> tuple[Status, str]:
        ignored = []
        for side in self.sides:
            self.responses[side] = np.abs(self.trial(nudge=side).stepped - self.base.stepped)
            if not (self.responses[side] > self.rounding).any():
                by_gradient = self.trial(nudge=side, gradient=True).stepped - self.base.stepped
                if not ((np.abs(by_gradient) > self.rounding).any() or self._feels_at_times(side)):
                    ignored.append(side_name(side))
        if len(ignored) == len(self.sides):
            return "fail", (
                "It ignores its edges, so no patch feels another. Read edges.values or "
                "edges.gradient in advance, or u's edge points in rate."
            )
        if ignored:
            return "note", (
                f"It ignores the edges {', '.join(ignored)}, "
                "which is right only if nothing enters that way."
            )
        return "pass", "It responds to every edge."

    def _feels_at_times(self, side: tuple[int, int]) -> bool:
        """With few particles, most single steps take nothing from an edge."""
        return self.random and any(
            not np.array_equal(self.trial(seed).stepped, self.trial(seed, drain=side).stepped)
            for seed in range(_RETRIES)
        )

    def halo(self) -> tuple[Status, str]:
        halo = max(self.runner.halo)
        for side, response in self.responses.items():
            if self._spreads(side, response, 2 * _SIGMAS * self.noise + self.rounding):
                advice = (
                    "Raise halo, and do not wrap round with numpy.roll."
                    if self.runner.is_rate
                    else "An implicit solver, or a code that takes several steps in one advance, "
                    "must take `edges.gradient` instead: values held for a step slow the "
                    "macroscale down. For a wide stencil, raise halo."
                )
                return "fail", (
                    f"In one step the {side_name(side)} edge's values reach more than "
                    f"halo={halo} point(s) inwards. {advice}"
                )
        return "pass", f"In one step an edge value reaches at most {halo} point(s) inwards."

    def lags(self) -> bool:
        """Whether one step carries a gradient far inwards, as an implicit solver's does.

        Such a simulator feels that the gradient is held for the step, as its full lattice does not.
        """
        if self.runner.is_rate:
            return False
        base = self.trial().stepped
        responses = (np.abs(self.trial(nudge=s, gradient=True).stepped - base) for s in self.sides)
        noise = 1e-10 * np.abs(base).max()
        return any(self._spreads(*pair, noise) for pair in zip(self.sides, responses, strict=True))

    def _spreads(self, side: tuple[int, int], response: Array, noise: Any) -> bool:
        beyond = response.copy()
        beyond[self._layers(*side)] = 0
        return bool((beyond > 1e-3 * _per_component(response, np.max) + noise).any())

    def batching(self) -> tuple[Status, str]:
        for pick in (slice(None, None, -1), slice(-1, None)):
            if (
                np.abs(self.trial(pick=pick).stepped - self.base.stepped[..., pick]) > self.rounding
            ).any():
                return "fail", (
                    "A patch's result depends on which patches share its batch. Do not sum or "
                    "shift along the last axis, and use patches.index, .coords and .rng."
                )
        return "pass", "A patch's result does not depend on the rest of its batch."


def _per_component(values: Array, reduce: Any) -> Array:
    result: Array = reduce(values, axis=tuple(range(1, values.ndim)), keepdims=True)
    return result


def _spread(samples: list[Array]) -> Array:
    """The typical standard deviation of each component."""
    return np.sqrt(_per_component(np.var(samples, axis=0, ddof=1), np.mean))


def _typical_state(grid: PatchGrid, index: Indices, fields: int) -> Array:
    """Values near 0.8 that differ by field and by patch, with a different tilt along each axis."""
    tilts = np.ix_(*(np.linspace(-1, 1, n) * 0.02 * (a + 1) for a, n in enumerate(grid.points)))
    level = 0.8 + 0.1 * np.sin(np.arange(len(index)) + 2.0 * np.arange(fields)[:, None])
    u: Array = level.reshape(fields, *[1] * grid.ndim, -1) + np.asarray(sum(tilts))[..., None]
    return u
