"""Noticing when the patches do not resolve the macroscale solution.

The measure is a high-order difference of the centre values, scaled so that a sawtooth gives its own
amplitude. It is the part of the solution that interpolation across the gaps gets wrong.
"""

import functools
import warnings
from typing import Any, NamedTuple, cast

import numpy as np

from eqfree.coupling.boundary import NoFlux
from eqfree.coupling.kinds import orders_of
from eqfree.coupling.refinement import can_refine
from eqfree.errors import SimulationWarning
from eqfree.exchange.interpolation import Interpolation
from eqfree.geometry.grid import describe_patch, is_resolved
from eqfree.geometry.patches import Patches, has_drawn
from eqfree.results.snapshots import centre_values
from eqfree.solvers.loop import Callback, Loop
from eqfree.validation import Array

# As shares of a field's variation: the largest difference at the end, and its mean at any time.
_AT_THE_END, _ON_THE_WAY = 0.05, 0.04
# A moving front that is rougher than the first share errs at each patch that it passes. The second
# is the most that its roughness may add up to on the way.
_FRONT, _ON_ITS_PATH = 0.012, 0.075


class _Roughness(NamedTuple):
    amount: float
    elapsed: float
    patch: int


def _line(u: Array, axis: Any) -> Array:
    """The points along one axis through the middle of each patch."""
    return u[:, *(slice(None) if a == axis else n // 2 for a, n in enumerate(u.shape[1:-1]))]


class Resolution(Callback):
    """Looks now and then, and warns at the end. Roughness that has passed leaves an error too.

    Args:
        remedy: What to do about an instability of the time steps, if they are not ours to choose.

    Attributes:
        variation: Of each field's centre values, over the run so far.
        initial, last: The centre values at the start, and at the last look.
        bend: Each field's largest second difference within a patch, so far.
        given: The initial state, if the first snapshot is another because the walls have acted.
        silent: Whether it only looks, for other watches, since the run refines its patches.
    """

    given: Array | None = None
    silent = False

    def __init__(
        self, interpolation: Interpolation, patches: Patches, fields: tuple[str, ...], remedy: str
    ) -> None:
        self.interpolation, self.patches = interpolation, patches
        self.fields, self.remedy = fields, remedy
        self.grid, self.worst = interpolation.grid, [_Roughness(0.0, 0.0, 0)] * len(fields)
        self.low, self.high = np.full(len(fields), np.inf), np.full(len(fields), -np.inf)
        self.bend = np.zeros(len(fields))
        self.path, self.moving = np.zeros(len(fields)), list(self.worst)

    @property
    def variation(self) -> Array:
        return np.asarray(self.high - self.low)

    @property
    def driven(self) -> Any:
        """Which fields started uniform, beside one that did not, and only waver about that value.

        Such a field may hold nothing but the others' error, as the density does in a shear flow.
        """
        level = self.initial.reshape(len(self.initial), -1)[:, 0]
        uniform = self.first <= 1e-14 * np.abs(level)
        wavers = np.minimum(self.high - level, level - self.low) > self.variation / 5
        return wavers & uniform & ~uniform.all()

    def start(self, loop: Loop) -> None:
        u = loop.snapshot() if self.given is None else self.given
        macro, inner = self._look(u)
        self.first, self.initial, self.last = self.variation, macro, macro
        # Microscale noise at the start is meant to die away, and counts only if it does not.
        within = inner.reshape(len(macro), -1).mean(axis=1)
        self.noisy = within > self._roughness(macro).mean(axis=1)
        self._note(macro, loop.integrator.t)
        self._note_slopes(u, inner)

    def _note_slopes(self, u: Array, bends: Array) -> None:
        """A start can be smooth within the patches and too steep for their centres to show it."""
        grid, block = self.grid, self.interpolation.block
        for axis in np.flatnonzero((np.array(grid.points) > 4) & (np.array(grid.patches) > 1)):
            line = _line(u, axis)
            steps: Any = block.whole(np.abs(line[:, -2] - line[:, 1]) / (line.shape[1] - 3), True)
            for k, step in enumerate(np.reshape(steps, (len(u), -1))):
                across = step.max() * grid.spacing[axis] / grid.dx[axis]
                rounding = 1e-13 * np.abs(self.high[k])
                smooth = bends[k].max() < step.max() / 2 and step.max() > rounding
                if smooth and across > 2 * self.first[k]:
                    self.worst[k] = _Roughness(across, 0.0, int(step.argmax()))

    def after(self, loop: Loop) -> None:
        if not (loop.looking or loop.finished) or not loop.integrator.t:
            return
        macro, inner = self._look(loop.snapshot())
        self._note(macro, loop.integrator.t)
        if loop.finished and not (self.silent or loop.comm.largest(float(has_drawn(self.patches)))):
            self._judge(loop, macro, inner)

    def _look(self, u: Array) -> tuple[Array, Array]:
        """The centre values, and how far each is from the mean of its neighbours in its patch."""
        points = self.grid.points
        centre = centre_values(u, points)
        bend = np.zeros_like(centre)
        for axis, n in enumerate(points):
            if is_resolved(self.grid, axis):  # a profile across a section is no sign of trouble
                continue
            line = _line(u, axis)
            bend = np.maximum(
                bend, np.abs(np.diff(line[:, 1:-1] if n > 4 else line, 2, 1)).max(axis=1)
            )
        macro, inner = np.array(self.interpolation.block.whole(np.array([centre, bend]), True))
        flat = macro.reshape(len(macro), -1)
        self.bend = np.maximum(self.bend, inner.reshape(len(macro), -1).max(axis=1))
        self.low, self.high = np.minimum(self.low, flat.min(1)), np.maximum(self.high, flat.max(1))
        return macro, inner

    def _note(self, macro: Array, elapsed: float) -> None:
        for k, rough in enumerate(self._roughness(macro)):
            self.noisy[k] &= rough.mean() > 0.1 * _ON_THE_WAY * np.ptp(macro[k])
            if not self.noisy[k] and rough.max() > _AT_THE_END * np.ptp(macro[k]):
                self.worst[k] = max(
                    self.worst[k], _Roughness(rough.mean(), elapsed, rough.argmax())
                )
            if not self.noisy[k] and rough.max() > _FRONT * self.variation[k]:
                change = np.abs(macro[k] - self.last[k])
                passed = max(change.sum(axis=axis).max() for axis in range(change.ndim))
                self.path[k] += rough.max() * passed
                self.moving[k] = max(
                    self.moving[k], _Roughness(rough.max(), elapsed, rough.argmax())
                )
        self.last = macro

    def _roughness(self, macro: Array, at_walls: bool = False) -> Array:
        """By field and patch.

        The outermost patch has the least weight in a difference, by a factor that doubles with each
        order. With `at_walls` it counts for that much more.
        """
        found = np.zeros_like(macro)
        for axis, (numbers, weights) in self._stencils.items():
            along = np.moveaxis(macro, 1 + axis, -1)
            if self.grid.periodic[axis]:
                initial = np.moveaxis(self.initial, 1 + axis, -1)
                along = self._without_longest_wave(along, initial, axis)
            sizes = np.abs((along[..., numbers] * weights).sum(axis=-1))
            if at_walls and not self.grid.periodic[axis]:
                sizes[..., [0, -1]] *= np.clip(2 ** (numbers.shape[1] - 5), 4, 16)
                sizes = np.maximum(sizes, self._extrapolated(along, axis))
            found = np.maximum(found, np.moveaxis(sizes, -1, 1 + axis))
        return found.reshape(len(macro), -1)

    def _extrapolated(self, along: Array, axis: int) -> Array:
        """The value at a closed wall is an extrapolation, so higher differences vanish there. Its
        last term shows the error instead."""
        found = np.zeros_like(along)
        for wall in (wall for wall in self.interpolation.walls if wall.side[0] == axis):
            closed = [
                isinstance(one[0], NoFlux)
                for one in getattr(wall, "conditions", [[0]] * len(along))
            ]
            if any(closed := closed[:: len(closed) // len(along)]):
                order, end = cast(int, self.interpolation.coupling.order), -(wall.side[1] > 0)
                found[closed, ..., end] = np.abs(np.diff(along[closed], order)[..., end]) / 6
        return found

    def _without_longest_wave(self, now: Array, initial: Array, axis: int) -> Array:
        """On a few patches even the longest wave is rough. But only its rate is wrong, by about
        half its roughness, so it counts only as far as it has changed."""
        size = now.shape[-1]
        phases = np.exp(2j * np.pi * np.arange(size) / size)
        wave, was = (u @ phases.conj() * ((1 + (size > 2)) / size) for u in (now, initial))
        error = np.fmin(np.abs(wave * np.log(wave / was)), np.abs(wave - was)) / 2
        error *= orders_of(self.interpolation.coupling, self.grid.ndim)[axis] != "spectral"
        kept = error * np.exp(1j * np.angle(wave))
        return np.asarray(now - np.multiply.outer(wave - kept, phases).real)

    @functools.cached_property
    def _stencils(self) -> dict[int, tuple[Any, Array]]:
        """Along each axis, the patches and the weights of a divided difference about each patch."""
        coupling, stencils = self.interpolation.coupling, {}
        for axis, centres in enumerate(self.grid.centers):
            size, step, wraps = len(centres), coupling.period, self.grid.periodic[axis]
            own = orders_of(coupling, self.grid.ndim)[axis]
            order = 16 if own == "spectral" else min(own + 2, 10)
            order = order if wraps else min(order, size - 1)
            first = np.arange(size) - step * (order // 2)
            first = first if wraps else np.clip(first, 0, size - 1 - order)
            numbers = first[:, None] + step * np.arange(order + 1)
            x = numbers if wraps else centres[numbers] / self.grid.spacing[axis]
            x = x[:1] if wraps else x
            weights = 1 / (x[:, :, None] - x[:, None] + np.eye(order + 1)).prod(axis=-1)
            if order > 2:
                total = np.abs(weights).sum(axis=1, keepdims=True)
                stencils[axis] = numbers % size, weights / total
        return stencils

    def _judge(self, loop: Loop, macro: Array, inner: Array) -> None:
        flat, size = macro.reshape(len(macro), -1), np.maximum(-self.low, self.high)
        scales = np.maximum(np.ptp(flat, axis=1), self.variation / 10)
        alive = self.variation > 1e-10 * size + 1e-13 * size.max()  # not mere rounding
        alive &= ~self.driven
        grown = self.variation > 3 * self.first
        for k in np.flatnonzero(alive).tolist():
            rough, bend = self._roughness(macro, at_walls=True)[k], inner[k].ravel()
            now = _Roughness(rough.max(), loop.integrator.t, rough.argmax())
            if grown[k] and bend.max() > max(scales[k] / 2, now.amount):
                found = _Roughness(bend.max(), now.elapsed, bend.argmax())
            elif now.amount > _AT_THE_END * scales[k]:
                found = now
            elif self.worst[k].amount > _ON_THE_WAY * scales[k]:
                found = self.worst[k]
            elif self.path[k] > _ON_ITS_PATH * self.variation[k] ** 2:
                found = self.moving[k]
            else:
                continue
            if not self.interpolation.exact:
                self._warn(loop, k, found, grown[k] and self.first[k] > 0)
            return

    def _warn(self, loop: Loop, field: int, found: _Roughness, grown: bool) -> None:
        place = describe_patch(self.grid, self.fields[field], found.patch)
        advice = f"Use more patches{', or a smoother start' * (not found.elapsed)}."
        if can_refine(self.interpolation.coupling):
            advice += " With refine=1e-4, simulate adds them where they are needed."
        if grown:
            advice += (
                " It has also grown, perhaps by an instability that the full lattice lacks: "
                f"{self.remedy}try check_simulator, and another coupling."
            )
        warnings.warn(
            f"The patches do not resolve the solution: at t = {loop.clock.show(found.elapsed)} it "
            f"changes too sharply near {place}. The error may be large, and larger than "
            f"estimate_error reports: for example, a thin front may stop moving. {advice}",
            SimulationWarning,
            stacklevel=8,
        )
