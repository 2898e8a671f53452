"""The checks of a simulator that reports its flux. They need only a few boxes."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from eqfree.analysis.accuracy.flux_estimates import (
    WIDTH_TOLERANCE,
    twice_as_wide,
    width_dependence,
    width_message,
)
from eqfree.analysis.checks.probes import COARSE, Outcome, Probes
from eqfree.exchange.mesh import Mesh
from eqfree.execution.cells import driven, edges_of, steady_response
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.geometry.patches import Patches
from eqfree.results.report import Finding, Status
from eqfree.scheme import PatchScheme, parts_of
from eqfree.scheme.flux_watches import unreported_source
from eqfree.simulator.profile import Profile
from eqfree.system.clock import Clock
from eqfree.system.flux_steps import longest_step
from eqfree.validation import Array

_BLOCKS, _BLOCK = 10, 30  # a random box's flux is averaged over blocks of steps; two let it settle
_SIGMAS = 5  # standard errors by which a random flux must differ, for a check to fail


def _diagonal(conductivity: Array) -> Array:
    """The entries for each field's flux along an axis, by its own gradient along that axis."""
    return np.asarray(np.einsum("fafa->fa", conductivity))


class FluxProbes(Probes):
    """The flux counts as a result of a step, and an edge may reach any distance."""

    def __init__(self, scheme: PatchScheme, initial: Any) -> None:
        super().__init__(scheme, initial)
        self.scheme = scheme

    def trial(
        self,
        seed: int = 0,
        offset: float = 0.0,
        pick: slice = slice(None),
        *more: Any,
        **options: Any,
    ) -> Outcome:
        runner = self.runner
        if not runner.is_steady:
            return super().trial(seed, offset, pick, *more, **options)
        patches = Patches(self.grid, self.index[pick], seed)
        profile = self.plane(patches, np.full((len(self.u), self.grid.ndim), 0.1))
        response = steady_response(runner, self.grid, 0.0, profile, patches)
        return Outcome(np.zeros(1), response.reshape(-1, *[1] * self.grid.ndim, len(patches)))

    def plane(self, patches: Patches, tilts: Array, level: Array | None = None) -> Profile:
        """A typical state, which changes by these shares of each field's size over the spacing."""
        level = (self.middle if level is None else level).reshape(-1, 1)
        terms = np.hstack([level, tilts * self.size.reshape(-1, 1)])[..., None]
        return Profile(terms, patches.centers, self.grid.spacing).with_linear(
            terms + np.zeros(len(patches))
        )

    def _shown(self, state: Any, patches: Patches) -> Array:
        fields = self.runner.restrict(state, patches)[self.runner.interior]
        response = self.runner.response(state, patches, 0.0)
        rows = response.reshape(-1, *[1] * self.grid.ndim, len(patches))
        return np.concatenate([fields, rows + np.zeros(fields.shape[1:])])

    def lifting(self) -> tuple[Status, str]:
        if self.runner.is_steady:
            return "pass", "There is no state to lift."
        status, detail = super().lifting()
        if status == "fail":
            return "note", f"{detail} Only its flux is used, though."
        return status, detail

    def edges(self) -> tuple[Status, str]:
        self.conductivity, self.error = self.measure(self.scheme)
        own = _diagonal(self.conductivity)
        error = _SIGMAS * _diagonal(self.error) + 1e-7 * np.abs(own).max(axis=1, keepdims=True)
        for field, axis in np.argwhere(own < -error):
            return "fail", (
                f"The flux of {self.runner.fields[field]!r} along {AXES[axis]} runs up the "
                "gradient. It must be the J of u_t = −∇·J, such as −D ∂u/∂x."
            )
        if not (self.conductivity.any() or self.error.any()):
            return "fail", (
                "Its flux does not depend on the gradient. Hold edges.values as Dirichlet data, or "
                "read edges.slope; and if it has particles, give it enough of them."
            )
        shown = ", ".join(
            f"{d:.4g}" + f" ± {e / _SIGMAS:.2g}" * self.random
            for d, e in zip(own.flat, error.flat, strict=True)
        )
        if self.random and (own < error).all():
            return "note", f"Noise hides how its flux depends on the gradient: D = {shown}."
        return "pass", f"Its flux runs down the gradient, with D = {shown}."

    def measure(self, scheme: PatchScheme) -> tuple[Array, Array]:
        """−∂J/∂(∇u) in one patch, `(fields, axes, fields, axes)`, and its standard error."""
        grid, runner = scheme.grid, parts_of(scheme).runner
        patches = Patches(grid, self.index[len(self.index) // 2 :][:1])
        shape = (len(self.u), grid.ndim)
        found, errors = np.zeros(shape * 2), np.zeros(shape * 2)
        for field, axis in np.ndindex(*shape):
            tilts = np.zeros(shape)
            # Against noise, the gradient is as steep as the typical state allows.
            tilts[field, axis] = 0.25 / grid.ratio[axis] if self.random else 1e-2
            ahead, behind = (
                self._fluxes(runner, grid, self.plane(patches, s * tilts), patches) for s in (1, -1)
            )
            samples = (
                (behind - ahead)
                * grid.spacing[axis]
                / (2 * tilts[field, axis] * self.size.flat[field])
            )
            found[..., field, axis] = samples.mean(axis=0)
            errors[..., field, axis] = samples.std(axis=0) / max(len(samples) - 1, 1) ** 0.5
        return found, errors

    def _fluxes(self, runner: Any, grid: PatchGrid, profile: Profile, patches: Patches) -> Array:
        """Samples of one patch's settled flux, `(samples, fields, axes)`."""
        if not self.random:
            return steady_response(runner, grid, 0.0, profile, patches)[None, :, 1:, 0]
        with driven(runner, grid, 0.0, profile, patches) as steps:
            series = np.array([flux for flux, _ in itertools.islice(steps, _BLOCKS * _BLOCK)])
        return np.asarray(
            series[..., 1:, 0].reshape(_BLOCKS, _BLOCK, len(self.u), -1)[2:].mean(axis=1)
        )

    def halo(self) -> tuple[Status, str]:
        return "pass", "With FluxCoupling, an edge value may reach any distance in a step."

    def checkpoint(self) -> tuple[Status, str]:
        return ("pass", "A cell has no state.") if self.runner.is_cell else super().checkpoint()


def flux_findings(scheme: PatchScheme, probes: FluxProbes) -> Iterator[Finding]:
    """Yield the findings on the coupled patches."""
    yield _width(scheme, probes)
    yield _stability(scheme, probes)
    yield _gap(scheme, probes)
    yield _accuracy(scheme, probes)


def _width(scheme: PatchScheme, probes: FluxProbes) -> Finding:
    runner, mesh = probes.runner, parts_of(scheme).mesh
    if runner.is_cell or mesh is None:
        return Finding("seams", "pass", "A cell's size does not depend on the grid.")
    u = probes.middle.reshape(-1, *[1] * probes.grid.ndim) + np.zeros(mesh.shape)
    if not probes.random and (
        missed := unreported_source(runner, mesh, u, Clock(_slow_time(probes)))
    ):
        return Finding("seams", "fail", missed)
    try:
        wide, error = probes.measure(twice_as_wide(scheme))
    except Exception as refusal:  # a code for boxes of one size may fail in any way
        return Finding("seams", "skip", f"It does not run in a box twice as wide: {refusal!r}")
    narrow, wide, noise = (
        _diagonal(a)[..., None] for a in (probes.conductivity, wide, np.hypot(error, probes.error))
    )
    change, doubt = width_dependence(narrow, wide), width_dependence(wide + noise, wide)
    if change > (0.1 if probes.random else WIDTH_TOLERANCE) + _SIGMAS * doubt:
        return Finding("seams", "fail", width_message(runner.name, change))
    detail = f"In a box twice as wide, its flux changes by {change:.2%}"
    return Finding(
        "seams", "note" if doubt > 0.3 else "pass", detail + f" ± {doubt:.0%}" * probes.random + "."
    )


def _slow_time(probes: FluxProbes) -> float:
    """The decay time of the longest wave, L²/(4π²D), with 4π² rounded to 40."""
    fastest = _diagonal(probes.conductivity).max()
    return float(np.diff(probes.grid.domain).max() ** 2 / 40 / fastest) if fastest > 0 else 1.0


def _stability(scheme: PatchScheme, probes: FluxProbes) -> Finding:
    parts = parts_of(scheme)
    if not parts.dt or parts.mesh is None:
        return Finding("stability", "pass", "The macroscale is stepped implicitly.")
    fields, ndim = len(parts.fields), probes.grid.ndim
    slopes = np.zeros((fields, 1 + ndim, fields, 1 + ndim, 1))
    clear = probes.conductivity * (np.abs(probes.conductivity) > 2 * probes.error)
    slopes[:, 1:, :, 1:, 0] = -clear / np.array(probes.grid.spacing)
    limit = longest_step(parts.mesh, slopes)
    detail = f"Its step is {parts.dt:.3g}, and the macroscale's limit is about {limit:.2g}."
    if parts.dt > 1.1 * limit:  # the limit is rough, and a run allows the same margin
        return Finding("stability", "fail", f"{detail} Shorten time_step, or use fewer patches.")
    return Finding("stability", "pass", detail)


def _gap(scheme: PatchScheme, probes: FluxProbes) -> Finding:
    """A box follows a step in its edge values after a delay, which its diffusivity predicts."""
    runner, grid, dt = probes.runner, probes.grid, parts_of(scheme).dt
    if not dt:
        return Finding("gap", "pass", "Each patch is solved to its steady state.")
    own = _diagonal(probes.conductivity)[0]
    widths = (np.array(grid.points) - 1) * grid.dx
    if not (own > 0).all():
        return Finding("gap", "note", "Along some axis its first field does not diffuse.")
    expected = 1 / (12 * own / widths**2).sum()
    detail = f"Its flux implies that a box follows its edges in about {expected:.2g}; "
    detail += f"the longest wave takes {_slow_time(probes):.2g}."
    delay = 0.0 if probes.random else _delay(probes, min(round(8 * expected / dt) + 3, 300))
    # A step that leaves a small shortfall bounds the time, however exactly it is integrated.
    longest = dt / np.log1p(dt / delay) if 0 < delay < dt / 10 else delay + dt
    factor = max(delay / expected, expected / longest if delay else 0)
    detail += " That time could not be measured, so the flux's units are not checked." * (not delay)
    if factor > 4:
        detail = (
            f"Its flux implies that a box should follow its edges in about {expected:.2g}, "
            f"but it takes {delay:.2g}. Unless {runner.name} has slow internal storage, its "
            "flux is wrong by that factor. It must be the mean flux of the field itself: for "
            "heat, divide by the heat capacity per volume."
        )
        return Finding("gap", "fail" if factor > 20 else "note", detail)
    return Finding("gap", "pass" if expected < _slow_time(probes) / 10 else "note", detail)


def _delay(probes: FluxProbes, steps: int) -> float:
    """The integral over time of a box's shortfall, as a share of the change in its edges.

    Zero if it makes up none of it in so many steps, or all of it at once.
    """
    runner, grid, patches = probes.runner, probes.grid, Patches(probes.grid, probes.index[:1])
    flat, dt = np.zeros((len(probes.u), grid.ndim)), runner.time_step(patches)
    jump = 1e-2 * probes.size * (np.arange(len(flat)) == 0).reshape(probes.size.shape)
    before, after = (probes.plane(patches, flat, probes.middle + k * jump) for k in (0, 1))
    means = []
    for start in before, after:
        state = runner.lift(start.on(grid.offsets), patches)
        with contextlib.ExitStack() as stack:
            stack.callback(lambda: runner.close(state))  # noqa: B023
            for _ in range(steps):
                state = runner.advance(
                    state, edges_of(runner, grid, after, patches), 0.0, dt, patches
                )
                means.append(runner.restrict(state, patches)[runner.interior][0].mean())
    short = np.subtract(means[steps:], means[:steps]) / jump.flat[0]
    if not (1e-9 < short[0] <= 1 + 1e-9 and short.min() > -1e-6 and short[-1] < short[0]):
        return 0.0
    fall = min(short[-1] / short[-2], 1 - 1e-9) if short[-1] > 1e-6 else 0.0
    return float(dt * (short.sum() + short[-1] * fall / (1 - fall)))


def _accuracy(scheme: PatchScheme, probes: FluxProbes) -> Finding:
    """The longest wave of plain diffusion, along the axis with the fewest patches."""
    grid, dt = scheme.grid, parts_of(scheme).dt
    counts = [
        n if wraps else 2 * n - 2 for n, wraps in zip(grid.patches, grid.periodic, strict=True)
    ]
    size = min((n for n in counts if n > 1), default=2)
    mesh = Mesh(
        PatchGrid((0, 2 * np.pi), size, 3, ratio=0.1), cast(int, scheme.coupling.order), 1, []
    )
    u = np.cos(mesh.coords[0])[None]
    slope = mesh.profile(0.0, u).slope
    rate = mesh.rate(np.concatenate([0 * slope, -slope], axis=1), u, np.zeros(1))
    # 5/12 is the error constant of the second-order Adams–Bashforth method.
    error, stepping = np.abs(rate + u).max(), 5 / 12 * (dt / _slow_time(probes)) ** 2
    detail = f"The longest wave's rate has an error of {error:.2%} from the spacing"
    detail += f", and {stepping:.2%} from the step." if dt else "."
    coarse = error + stepping > COARSE
    return Finding(
        "accuracy", "note" if coarse else "pass", detail + " Use more patches." * bool(coarse)
    )
