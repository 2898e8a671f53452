"""Errors made at the patches' edges, by the way that a simulator applies what it is given.

Given exact edge data, a patch should evolve as if it were part of one lattice, whatever its number
of points. If it does not, the error falls as 1/points, and not at all with H or the order. Nor does
a comparison with the full lattice show it, for that is stitched from patches with the same edges.

A flux that is wrong by a factor is the exception: with mid-line coupling, the edges alone then set
the rate, whatever the number of points. With edge coupling the interior matters too, so they
differ. A factor of −1, as from two gradients that are swapped, escapes that too. It shows in one
step from a parabola, where a patch's outermost points must keep up with a wider one's inner ones.
"""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.checks.linearised import Linearised
from eqfree.analysis.spectra.bloch import (
    Bloch,
    angles,
    lattice_rates,
    level_of,
    nudged,
    outcome,
    tiled,
    varies,
)
from eqfree.analysis.spectra.cache import caching
from eqfree.analysis.spectra.responses import (
    MOST_STEPS,
    disturbances,
    settling_per_step,
    wave_per_step,
)
from eqfree.coupling.kinds import EdgeCoupling
from eqfree.coupling.stencils import stencil_widths
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.simulator.edges import Edges
from eqfree.simulator.profile import through
from eqfree.system.step_map import OpaqueStateError
from eqfree.validation import EPSILON, Array, Complex

MOST_VALUES = 500  # in a patch; beyond that a check would not be quick
_MOST_IN_A_BOX = 100  # for a diagonal wave, where each value costs a real box a step
TOLERATED = 0.01  # a change of rate, as a share of the part that depends on the wavelength
RANDOM = "The simulator is random. Use consistency and ensemble."
ROUNDED_AWAY = (
    "Rounding hides a long wave's rate. Subtract any large offset from the fields, or use a larger "
    "dx. If a checkpoint holds fields of very different sizes, put its points last."
)
VARIES = "Its physics varies from patch to patch. Use estimate_error."


class UnmeasurableError(Exception):
    """A quick check cannot be made on this scheme. The message says why, and what to use."""


class Wave(NamedTuple):
    """The slow rates of a wave and of a uniform disturbance, and their rounding error."""

    rates: Complex
    uniform: Complex
    rounding: float

    @property
    def spread(self) -> Array:
        """The part of each rate that depends on the wavelength, which is all that coupling sets."""
        return np.asarray(np.abs(self.rates[:, None] - self.uniform).min(axis=1))

    def error_of(self, other: "Wave") -> float:
        """The other wave's largest error beyond rounding, relative to `spread`."""
        scale = np.maximum(self.spread, 0.02 * self.spread.max()) + 1e-300
        errors = np.abs(self.rates[:, None] - other.rates).min(axis=1)
        return float((np.maximum(errors - 10 * (self.rounding + other.rounding), 0) / scale).max())


def long_wave(schemes: list[PatchScheme], patches: list[Array], waves: Array) -> list[Wave]:
    """A wave of periodic schemes, counted across each axis, about these fields in every patch.

    It comes from the Jacobian if possible, and otherwise from runs of equal length.
    """
    cases = list(zip(schemes, patches, strict=True))
    with contextlib.suppress(OpaqueStateError):
        if not any(_responds_unevenly(*case) for case in cases):
            return _from_jacobians(cases, waves)
    if parts_of(schemes[0]).runner.is_rate:
        raise UnmeasurableError(VARIES)
    settling = min(settling_per_step(*case, stride=2) for case in cases)
    if settling * MOST_STEPS < 8:
        raise UnmeasurableError(
            f"Microscale disturbances do not die within {MOST_STEPS:,} steps, so a run cannot "
            "measure a long wave's rate. If the simulator's state is opaque, give it checkpoint "
            "and restore methods. Or use estimate_error."
        )
    dt = parts_of(schemes[0]).dt
    still = wave_per_step(*cases[0], 0 * waves, settling) / dt
    rounding = max(1e-11, disturbances(*cases[0])[1] / 4) / dt  # a run has four steps or more
    return [Wave(wave_per_step(*case, waves, settling) / dt, still, rounding) for case in cases]


def _responds_unevenly(scheme: PatchScheme, patch: Array) -> bool:
    """Whether the Jacobian differs from patch to patch. A source alone does not make it so."""
    if not varies(scheme, patch):
        return False
    if not parts_of(scheme).runner.is_rate or not stencil_widths(scheme.coupling, scheme.grid):
        return True
    before, after = (outcome(scheme, u) for u in (tiled(patch, scheme.grid), nudged(scheme, patch)))
    rounding = 1e-13 * np.abs(after - before) + 4 * EPSILON * np.abs(before)
    return not (np.ptp(after - before, axis=2).max(axis=1) <= rounding.max(axis=(1, 2))).all()


def _from_jacobians(cases: list[tuple[PatchScheme, Array]], waves: Array) -> list[Wave]:
    """The modes that carry the wave are those nearest to an edge-coupled patch's.

    Under other couplings, a centred first difference leaves a mode on every second point, which is
    slower than the wave and smooth enough to pass for it.
    """
    blochs = [(Bloch(*case), angles(case[0].grid, waves)) for case in cases]
    found = [Wave(b.macro(theta), b.macro(0 * theta), b.rounding) for b, theta in blochs]
    joined = [parts_of(scheme).interpolation.opposite for scheme, _ in cases]
    if all(joined) or cases[0][0].coupling.period > 1:
        return found
    guide = found[joined.index(True)].rates if any(joined) else lattice_rates(*cases[0], waves)[0]
    every = [b.rates(theta)[0] for b, theta in blochs]
    return [
        wave._replace(rates=rates[np.abs(guide[:, None] - rates).argmin(axis=1)])
        for wave, rates in zip(found, every, strict=True)
    ]


def extra_points(scheme: PatchScheme, axis: int) -> int:
    """How many points to add on each side of a patch, so that edges keep their microscale phase."""
    return int(parts_of(scheme).interpolation.sources[axis][0]) * scheme.coupling.period


@caching()
def edge_error(scheme: PatchScheme, fields: Array) -> float:
    """How much a long wave's rate depends, under exact coupling, on how the patches are cut.

    It tries a wave along each axis; and along each diagonal, which shows up the corners, if the
    patches are small enough.

    Args:
        scheme: What to try.
        fields: A typical state of one patch.
    """
    axes, errors = np.eye(scheme.grid.ndim, dtype=bool), []
    diagonals = [a | b for a, b in itertools.combinations(axes, 2)]
    most = _MOST_IN_A_BOX if isinstance(scheme.simulator, Linearised) else MOST_VALUES // 2
    cheap = [d for d in diagonals if len(fields) * patch_sizes(scheme, d)[1].prod() <= most]
    seen = False
    for along in [*axes, *cheap]:
        error, suspect, clear = _width_error(scheme, fields, along, 3)
        seen |= clear or error > TOLERATED
        if suspect:
            # Physics that varies can be missed or blurred by patches. A fault at the edges is the
            # same on more of them, and wherever they lie.
            more, moved = (_width_error(scheme, fields, along, 9, shift)[0] for shift in (0, 0.5))
            if abs(more - error) > error / 3 or abs(moved - more) > more / 20:
                raise UnmeasurableError(VARIES)
        errors.append(error)
    if not seen:
        raise UnmeasurableError(ROUNDED_AWAY)
    return max(errors)


def patch_sizes(scheme: PatchScheme, along: Any) -> tuple[Any, Any]:
    """The points of a narrow patch and of a wider one, for a wave along some axes."""
    points, fewest = np.array(scheme.grid.points), 3 * np.array(parts_of(scheme).runner.halo)
    thin = np.minimum(points, fewest + (points - fewest) % 2)  # across the wave, a sliver will do
    narrow = np.where(along, points, thin)
    axis = int(np.argmax(along))  # on a diagonal too, one axis is enough to move the corners
    return narrow, narrow + 2 * extra_points(scheme, axis) * (np.arange(len(along)) == axis)


def _width_error(
    scheme: PatchScheme, fields: Array, along: Any, count: int, shift: float = 0
) -> tuple[float, bool, bool]:
    """Compare a long wave's rate on narrow and on wider patches, in rows along some axes.

    Returns the relative difference; whether it exceeds the tolerance while the physics varies
    between patches; and whether rounding would let a difference of 10 % show. The rows are moved by
    `shift` times a patch's width.
    """
    grid, coupling = scheme.grid, scheme.coupling.with_order("spectral")
    narrow, wider = patch_sizes(scheme, along)
    if len(fields) * narrow.prod() > MOST_VALUES:
        raise UnmeasurableError("The patches are too large. Use estimate_error.")
    counts = np.where(along, coupling.period * count, 1)
    spacing = np.maximum(np.diff(grid.domain).ravel() / counts, wider * grid.dx)
    sizes = [narrow.tolist(), wider.tolist()]
    try:
        starts = np.array(grid.domain)[:, 0] + shift * narrow * grid.dx
        domain = list(zip(starts, starts + counts * spacing, strict=True))
        grids = [PatchGrid(domain, counts.tolist(), size, dx=grid.dx) for size in sizes]
        cuts = [variant(scheme, one, coupling) for one in grids]
        patches = [level_of(fields, size) for size in sizes]
        if parts_of(cuts[0]).is_random(tiled(patches[0], grids[0])):
            raise UnmeasurableError(RANDOM)
        from_inside = coupling.period == 1 and not parts_of(cuts[0]).interpolation.opposite
        by_gradient = _takes_gradients(cuts[0], patches[0])
        if (
            by_gradient
            and along.sum() == 1
            and (error := _flux_sign_error(cuts, patches, along.argmax()))
        ):
            return error, False, True
        if from_inside and by_gradient:
            cuts.append(variant(scheme, grids[0], EdgeCoupling("spectral")))
            patches.append(patches[0])
        own, wide, *joined = long_wave(cuts, patches, along.astype(float))
        # Holding a gradient for a step is a lag, which edge coupling feels at every point.
        lag = own.spread.max() * parts_of(scheme).dt * narrow.max()
        error = max([wide.error_of(own), *(one.error_of(own) - lag for one in joined)])
        clear = bool(100 * (own.rounding + wide.rounding) < own.spread.max())
        return error, error > TOLERATED and _responds_unevenly(cuts[0], patches[0]), clear
    except UnmeasurableError:
        raise
    except Exception as refusal:  # a code for boxes of one size may fail in any way
        reason = f"It does not run on patches of {sizes[1]} points: {refusal!r}"
        raise UnmeasurableError(reason) from None


def _takes_gradients(scheme: PatchScheme, patch: Array) -> bool:
    if parts_of(scheme).runner.is_rate:
        return False
    with parts_of(scheme).stepped(tiled(patch, scheme.grid)) as micro:
        micro.step()
        return micro.exchange.asked


def _flux_sign_error(cuts: list[PatchScheme], patches: list[Array], axis: int) -> float:
    """The relative error of the edge fluxes along an axis, if they run the wrong way; else zero.

    A narrow patch and a wider one start from one parabola. The factor on its edge gradients that
    makes them agree is 1 in a right simulator; or, if it lags, a field's growth in one step.
    """
    if not parts_of(cuts[0]).runner.exchanges_fields:
        return 0.0
    small, share = disturbances(cuts[0], patches[0])
    units = small.reshape(-1, *[1] * patches[0].ndim)
    width = cuts[1].grid.offsets[axis][-1]

    def mismatch(curvatures: Array, factor: float) -> Array:
        narrow, wide = (
            _from_parabola(*case, axis, curvatures, factor)
            for case in zip(cuts, patches, strict=True)
        )
        shared = np.arange(size := narrow.shape[1 + axis]) + (wide.shape[1 + axis] - size) // 2
        return np.asarray((narrow - wide.take(shared, 1 + axis)) / units).ravel()

    flat = mismatch(0 * units, 0)
    for unit in np.eye(len(small)):
        without, given = (
            mismatch(unit.reshape(units.shape) * units / width**2, factor) - flat
            for factor in (0, 1)
        )
        effect = given - without
        if np.abs(effect).max() > 100 * share:
            factor = -float(without @ effect / (effect @ effect))
            left = np.abs(without + factor * effect).max()
            if factor < -0.5 and left < 0.25 * np.abs(given).max():
                return 1 - 1 / factor
    return 0.0


def _from_parabola(
    scheme: PatchScheme, patch: Array, axis: int, curvatures: Array, factor: float
) -> Array:
    """The interior of one patch after a step, given its own edge values and scaled gradients."""
    grid, runner = scheme.grid, parts_of(scheme).runner
    x, depth, box = grid.offsets[axis], runner.halo[axis], Patches(grid, np.zeros(1, int))
    u = patch[..., None] + curvatures * (x * x).reshape(-1, *[1] * (grid.ndim - axis))
    slope = factor * curvatures[:, 0] * (x[-depth] + x[-depth - 1])

    def gradients(along: int, side: int) -> Array:
        return np.full(u.shape[: 1 + along] + u.shape[2 + along :], side * slope * (along == axis))

    state = runner.lift(u.copy(), box)
    try:
        edges = Edges(u, gradients, grid.ndim, profile=lambda: through(u, grid, box.centers))
        state = runner.advance(state, edges, 0.0, runner.time_step(box), box)
        return np.array(runner.restrict(state, box)[runner.interior])
    finally:
        runner.close(state)


def edge_warning(scheme: PatchScheme, fields: Array) -> str:
    """A warning if a quick check finds an error at the edges; otherwise an empty string."""
    try:
        error = edge_error(scheme, fields)
    except UnmeasurableError:
        return ""
    return edge_message(scheme, error) if error > TOLERATED else ""


def edge_message(scheme: PatchScheme, error: float) -> str:
    """The message for an error from `edge_error`, with advice."""
    return (
        f"A long wave's rate changes by {error:.1%} when the same lattice is cut into other "
        f"patches. {remedy(scheme)}"
    )


def remedy(scheme: PatchScheme) -> str:
    """What to look for in a simulator whose results depend on its number of points."""
    parts = parts_of(scheme)
    if parts.runner.is_rate:
        cure = "Treat the edge points like any other points of the lattice, a whole dx apart."
    else:
        cure = (
            "If the state holds more than the fields, such as populations, define `exchange` to "
            "pass all of it. An implicit solver must take `edges.gradient`, not `edges.values`. "
            "Check the signs and factors of the edge fluxes: `edges.gradient` is ∂u/∂x on both "
            "sides, and the sides must not be swapped. A stencil that looks along a diagonal must "
            "read the corners of `edges.values`. Or else give it a `flux` method and use "
            "FluxCoupling, which needs only Dirichlet values; for a steady unit cell, subclass "
            "CellSimulator."
        )
    return (
        f"{parts.runner.name} applies its edges inconsistently, which no order and no "
        f"number of patches will mend. {cure}"
    )
