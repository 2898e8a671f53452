"""Single steps of a simulator on a few patches, to see that it satisfies the interface."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.coupling.boundary import side_name
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches, set_stream_states, stream_states
from eqfree.results.report import Status
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.edges import Edges
from eqfree.simulator.profile import through
from eqfree.validation import Array, Indices

COARSE = 0.05  # an error in the longest wave's rate that deserves a note
_SAMPLES = 4  # seeds from which to estimate the noise
_RETRIES = 30  # seeds before a random simulator is said to ignore an edge
_STEPS = 4  # for hidden parts of a state to fill, and then to show
_SIGMAS = 8  # a wide margin, since that estimate is rough and there are many points


class Outcome(NamedTuple):
    """Interior values from one trial."""

    lifting_error: Array
    stepped: Array  # the rate; or the fields and what is exchanged, after one step


class Probes:
    """Each check returns its status and its detail.

    Attributes:
        u: The state that is tried, on a few patches.
        size: Each field's range in the given state; or, if it has none, its magnitude.
        level: A uniform state near the first patch's, about which to linearise.
        middle, swing: A uniform state, and the amplitude of a wave on it that stays typical.
        seconds: How long the quickest step took, which is that of one patch.
    """

    def __init__(self, scheme: PatchScheme, initial: Any) -> None:
        parts = parts_of(scheme)
        self.runner, self.grid = parts.runner, scheme.grid
        self.isolated = parts.interpolation.isolated
        total = math.prod(self.grid.patches)
        size = 20.0 * len(parts.fields) * math.prod(self.grid.points)
        check.fits_in_memory("A few patches", size, "Use fewer points.")
        self.index = np.unique([0, total // 3, total - 1])
        if initial is None:
            self.u = whole = _typical_state(self.grid, self.index, len(scheme.fields))
        else:
            whole = parts.initial_fields(initial)
            self.u = whole[..., self.index]
        low, high = _per_component(whole, np.min), _per_component(whole, np.max)
        self._magnitude = np.maximum(-low, high)
        ranged = (high - low > 1e-12 * self._magnitude) & (initial is not None)
        self.size = np.where(ranged, high - low, _nonzero(self._magnitude))
        self.middle = (low + high) / 2
        self.swing = self.size / 4 * ((self._magnitude > 0) | (not self._magnitude.any()))
        # Differences take steps in proportion to a level, which must not vanish by chance.
        level, least = _per_component(self.u[..., :1], np.mean), 0.01 * self.size * ranged
        self.level = np.where(np.abs(level) < least, np.copysign(least, self.middle), level)
        self.tried = ", ".join(
            f"{name} = {_span(a, b)}"
            for name, a, b in zip(scheme.fields, low.ravel(), high.ravel(), strict=True)
        )
        if initial is None:
            self.tried = f"the default state, with {', '.join(scheme.fields)} near 0.8"
        self.seconds = math.inf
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
    ) -> Outcome:
        """Lift, then step once with isolated edges, but for a change to one side's data."""
        runner, inside = self.runner, self.runner.interior
        patches = Patches(self.grid, self.index[pick], seed)
        u = self.u[..., pick] + offset * self.size
        state = runner.lift(u.copy(), patches)
        try:
            error = (runner.restrict(state, patches) - u)[inside]
            values = self.isolated(runner.exchange(state, patches))
            self.exchanged = values[..., 0].size
            step = self._nudge(values)
            if nudge and not gradient:
                values[self._layers(*nudge)] += step
            if runner.is_rate:
                return Outcome(error, runner.rate(0.0, values, patches).copy())
            started = time.perf_counter()
            state = self._advance(state, values, patches, nudge if gradient else None)
            self.seconds = min(self.seconds, time.perf_counter() - started)
            return Outcome(error, self._shown(state, patches))
        finally:
            runner.close(state)

    def _nudge(self, values: Array) -> Array:
        """A change to each exchanged component that is large, but keeps the state typical."""
        if self.runner.exchanges_fields:
            return np.repeat(self.size / 4, self.runner.members, axis=0)
        share = min((self.size / _nonzero(self._magnitude)).min(), 1)
        return np.asarray(share * _nonzero(_per_component(np.abs(values), np.max)) / 4)

    def _advance(self, state: Any, values: Array, patches: Patches, tilted: Any = None) -> Any:
        """One step with these edge values. The gradients are zero, but on the side `tilted`."""

        def gradients(axis: int, side: int) -> Array:
            slope = step[:, 0] / self.grid.dx[axis] * (tilted == (axis, side))
            return np.full(values.shape[: 1 + axis] + values.shape[2 + axis :], slope)

        step, profile = self._nudge(values), through(values, self.grid, patches.centers)
        edges = Edges(values, gradients, self.grid.ndim, profile=lambda: profile)
        return self.runner.advance(state, edges, 0.0, self.runner.time_step(patches), patches)

    def _shown(self, state: Any, patches: Patches) -> Array:
        after = [self.runner.restrict(state, patches), self.runner.exchange(state, patches)]
        return np.concatenate(after)[self.runner.interior]

    def _step_on(self, states: list[Any], patches: Patches, side: Any, share: float) -> Array:
        """Take the last of these states a few steps on, with a share of a nudge on one side."""
        for _ in range(_STEPS):
            values = self.isolated(self.runner.exchange(states[-1], patches))
            values[self._layers(*side)] += share * self._nudge(values)
            states[-1] = self._advance(states[-1], values, patches)
        return self._shown(states[-1], patches)

    @contextlib.contextmanager
    def _lifted(self, seed: int = 0) -> Iterator[tuple[list[Any], Patches]]:
        """A list of one new state, and its patches. All that the list holds is closed."""
        patches = Patches(self.grid, self.index, seed)
        states = [self.runner.lift(self.u.copy(), patches)]
        try:
            yield states, patches
        finally:
            for state in states:
                self.runner.close(state)

    def _layers(self, axis: int, side: int) -> tuple[slice, ...]:
        depth = self.runner.halo[axis]
        return (*[slice(None)] * (1 + axis), slice(depth) if side < 0 else slice(-depth, None))

    def shapes(self) -> tuple[Status, str]:
        self.base = self.trial()
        if not (all(self.grid.periodic) or self.runner.exchanges_fields):
            components = self.exchanged // math.prod(self.grid.points)
            self.runner.exchange_for(self.u.copy(), Patches(self.grid, self.index), components)
        if not all(np.isfinite(part).all() for part in self.base):
            return "fail", "One step gives values that are not finite."
        self.rounding = self._rounding(self.base.stepped)
        others = [self.trial(seed).stepped for seed in range(1, _SAMPLES)]
        self.noise = _spread([self.base.stepped, *others])
        return "pass", "Every result has the right shape, and is finite."

    def _rounding(self, stepped: Array) -> Array:
        """The allowance for rounding: small beside a component's range, even on a large offset."""
        share = 1e-10 if self.runner.is_rate else 1e-12
        largest = _per_component(np.abs(stepped), np.max)
        return share * largest + 1e-10 * _per_component(stepped, np.ptp) + 1e-300

    def lifting(self) -> tuple[Status, str]:
        # Slightly different states, so that rounding to whole particles counts as noise too.
        errors = [self.trial(k, 0.0137 * k).lifting_error for k in range(_SAMPLES)]
        bias, noise = np.abs(np.mean(errors, axis=0)), _spread(errors) / _SAMPLES**0.5
        overall = np.abs(_per_component(np.mean(errors, axis=0), np.mean))
        allowed = 1e-3 * self.size + 1e-14 * self._magnitude
        wrong = bias > allowed + _SIGMAS * noise
        if wrong.any() or (overall > allowed + _SIGMAS * noise / bias[0].size ** 0.25).any():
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
                if not ((np.abs(by_gradient) > self.rounding).any() or self._responds_later(side)):
                    ignored.append(side_name(side))
        if len(ignored) == len(self.sides):
            return "fail", (
                "It ignores its edges, so the patches are not coupled. Read edges.values or "
                "edges.gradient in advance, or u's edge points in rate."
            )
        if ignored:
            return "note", (
                f"It ignores the edges {', '.join(ignored)}, "
                "which is right only if nothing enters that way."
            )
        return "pass", "It responds to every edge."

    def _responds_later(self, side: tuple[int, int]) -> bool:
        """An edge may act a step late; and with few particles, most steps take nothing from it."""

        def after(seed: int, share: float) -> Array:
            with self._lifted(seed) as (states, patches):
                return self._step_on(states, patches, side, share)

        return not self.runner.is_rate and any(
            (np.abs(after(seed, 0) - after(seed, -1)) > self.rounding).any()
            for seed in range(_RETRIES if self.random else 1)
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
                    "macroscale down. If it takes only values, use FluxCoupling, with a "
                    "`flux` method; for a steady unit cell, subclass CellSimulator. For a wide "
                    "stencil, raise halo."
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
        noise = self._rounding(base)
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

    def checkpoint(self) -> tuple[Status, str]:
        runner, side = self.runner, self.sides[0]
        if runner.is_rate:
            return "pass", "A RateSimulator has no state other than its fields."
        with self._lifted() as (states, patches):
            try:
                runner.checkpoint(states[0], patches)
            except NotImplementedError:
                return "pass", "It has no checkpoint and restore, so a stored run cannot resume."
            self._step_on(states, patches, side, 0.37)
            saved, streams = runner.checkpoint(states[0], patches).copy(), stream_states(patches)
            if saved.dtype.kind not in "biuf" or saved.shape[-1:] != (len(patches),):
                return "fail", (
                    f"checkpoint gives {saved.dtype} of shape {saved.shape}, but must give real "
                    f"numbers whose last axis is the batch of {len(patches)}."
                )
            straight = self._step_on(states, patches, side, 0.37)
            states.append(runner.restore(saved, patches))
            set_stream_states(patches, streams)
            error = np.abs(self._step_on(states, patches, side, 0.37) - straight)
        # An iterative solver may start from another guess, and stop at its tolerance.
        if not (error <= 1e-5 * _per_component(straight, np.ptp) + self.rounding).all():
            return "fail", (
                f"After restore(checkpoint(state)), {_STEPS} steps end {error.max():.2g} away from "
                "those of the state itself. checkpoint must hold all that later steps depend on, "
                "and restore must put it all back."
            )
        return "pass", "A run continues from restore(checkpoint(state)) as from the state."


def _nonzero(sizes: Array) -> Array:
    """A component that is zero takes the size of the largest."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _span(low: float, high: float) -> str:
    """A range, with enough digits to tell its ends apart."""
    if low == high:
        return f"{low:.3g}"
    digits = 3 + max(int(math.log10(max(-low, high) / (high - low))), 0)
    return f"{low:.{digits}g} to {high:.{digits}g}"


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
