"""The checks of `check_simulator` that ask whether the coupled patches are stable, with a gap."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.dynamics import dynamics
from eqfree.analysis.spectra.bloch import (
    Bloch,
    angles,
    is_uniform,
    lattice_rates,
    tiled,
    without_walls,
)
from eqfree.analysis.spectra.responses import (
    MOST_STEPS,
    growth_per_step,
    settling_per_step,
    wave_per_step,
)
from eqfree.analysis.spectra.slow_modes import CLEAR_GAP, slow_mask
from eqfree.analysis.spectra.spectrum import direct_modes
from eqfree.coupling.kinds import (
    CenterCoupling,
    Coupling,
    EdgeCoupling,
    MidlineCoupling,
    orders_of,
    raised,
)
from eqfree.errors import SimulationError
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.variants import resized
from eqfree.linear.stability import Modes, sorted_modes
from eqfree.results.report import Finding
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.system.step_map import OpaqueStateError
from eqfree.validation import Array, Complex

_MOST_UNKNOWNS = 1300  # for a whole Jacobian
_EVERY_WAVE = 1e7  # waves times unknowns cubed, up to which all of the spectrum is found
_ALTERNATING = 3  # radians in a step: a mode that changes sign at each step turns by π
_FEW_UNKNOWNS = 400  # up to which the user's own grid is used


class _Split(NamedTuple):
    """Growth rates, divided at the spectral gap into slow and fast ones."""

    slow: Complex
    fast: Complex
    growth: float
    neutral: float
    wave: Array | None = None  # that of the mode that grows fastest, if it is known


def stability_findings(scheme: PatchScheme, patch: Array) -> Iterator[Finding]:
    """Stability and the gap, about the same fields in every patch."""
    grid, walled = scheme.grid, not all(scheme.grid.periodic)
    periodic = without_walls(scheme)
    try:
        with dynamics(periodic, tiled(patch, grid)) as d:
            uniform, per_patch = is_uniform(periodic, d), len(d.state)
    except OpaqueStateError:
        yield from _by_running(variant(scheme, fewer_patches(scheme)), patch)
        return
    cases = []
    if uniform:
        cases.append((periodic, _by_wavenumber))
    fewer = per_patch * math.prod(grid.patches) > _FEW_UNKNOWNS
    whole = variant(scheme, fewer_patches(scheme)) if fewer else scheme
    affordable = per_patch * math.prod(whole.grid.patches) <= _MOST_UNKNOWNS
    if (walled or not uniform) and affordable:
        cases.append((whole, _all_at_once))
    if not cases:
        for name in ("stability", "gap"):
            yield Finding(name, "skip", "The problem is too large for a quick check. Use spectrum.")
        return
    for one, solve in cases:
        modes = solve(one, patch)
        if modes.growth > modes.neutral and not (
            uniform and _growth_is_physical(one, periodic, patch, modes)
        ):
            yield _instability(one, patch, solve, modes, periodic if uniform else None)
            return
    where = f" on {'×'.join(map(str, whole.grid.patches))} patches" * fewer
    if walled and not affordable:
        detail = "It is stable without walls, but too large to check with them. Use spectrum."
        yield Finding("stability", "skip", detail)
    else:
        walls = f", with the walls{where}" * walled
        yield Finding("stability", "pass", f"No mode grows faster than on the full lattice{walls}.")
    yield _gap(modes, parts_of(scheme).dt)


def fewer_patches(scheme: PatchScheme) -> PatchGrid:
    """The same patches at the same distances, with the middle of the domain cut out."""
    grid, orders = scheme.grid, orders_of(scheme.coupling, scheme.grid.ndim)
    domain, counts, centers = [], [], []
    for axis, (a, b) in enumerate(grid.domain):
        size, own = grid.patches[axis], grid.centers[axis]
        if grid.periodic[axis]:
            count = min(size, 8 if grid.ndim == 1 else 2 if not all(grid.periodic) else 4)
            end, kept = a + count * grid.spacing[axis], None
        else:
            count = size == 1 or min(size, max(int(orders[axis]) + 1, 11 if grid.ndim == 1 else 5))
            gaps = np.delete(np.diff(own), np.s_[count // 2 : count // 2 + size - count])
            kept = own[0] + np.concatenate([[0], np.cumsum(gaps)])
            end = kept[-1] + b - own[-1]
        domain.append((a, end))
        counts.append(int(count))
        centers.append(kept)
    return resized(grid, domain, counts, grid.points, centers)


def _waves(scheme: PatchScheme) -> Array:
    """A few waves, from the longest to the shortest, along the axes and the diagonals."""
    steps = (0.5, 1) if scheme.grid.ndim == 3 else (0.125, 0.25, 0.5, 0.75, 1)
    directions = np.array(list(itertools.product((0, 1), repeat=scheme.grid.ndim)))
    highest = np.array(scheme.grid.patches) // 2
    return np.unique([np.ceil(step * d * highest) for step in steps for d in directions], axis=0)


def _by_wavenumber(scheme: PatchScheme, patch: Array) -> _Split:
    bloch, counts = Bloch(scheme, patch), np.array(scheme.grid.patches)
    if counts.prod(dtype=float) * max(bloch.size, 10) ** 3 <= _EVERY_WAVE:
        waves = np.array(list(np.ndindex(*counts)), float) - (counts - 1) // 2
        waves = waves[waves[:, 0] >= 0]  # opposite waves have conjugate rates
    else:
        waves = _waves(scheme)
    rates = bloch.rates(angles(scheme.grid, waves))
    split = _split(scheme, sorted_modes(rates.ravel(), bloch.rounding), len(waves))
    return split._replace(wave=waves[rates.real.max(axis=1).argmax()])


def _all_at_once(scheme: PatchScheme, patch: Array) -> _Split:
    with dynamics(scheme, tiled(patch, scheme.grid)) as d:
        return _split(scheme, direct_modes(d))


def _split(scheme: PatchScheme, modes: Modes, waves: int = 0) -> _Split:
    slow = slow_mask(scheme, modes.rates, waves)
    return _Split(modes.rates[slow], modes.rates[~slow], modes.growth, modes.neutral)


def _growth_is_physical(
    scheme: PatchScheme, periodic: PatchScheme, patch: Array, modes: _Split
) -> bool:
    """Whether one of the full lattice's macroscale waves grows about as fast as any mode."""
    grid, waves = periodic.grid, [*_waves(periodic)]
    waves += [] if modes.wave is None else [modes.wave]
    walled = not all(scheme.grid.periodic)
    if walled and modes.slow.real.max() == modes.growth:  # walls pick any wavelength
        for unit, count in zip(np.eye(grid.ndim), grid.patches, strict=True):
            waves += [k * unit for k in np.geomspace(0.5, max(count / 2, 1), 16)]
    # Coarse patches may overstate a wave's growth; walls should add little to it.
    needed = (modes.growth - modes.neutral) / (1.25 if walled else 2)
    still, dt = lattice_rates(periodic, patch, 0 * waves[0])[0], parts_of(periodic).dt
    return still.real.max() >= needed or any(
        _without_lag(lattice_rates(periodic, patch, wave)[0], still, dt).real.max() >= needed
        for wave in waves
        if wave.any()
    )


def _without_lag(rates: Complex, still: Complex, dt: float) -> Complex:
    """A wave's rates, less the growth that comes from holding the edge data for a step.

    The reference lattice is made of patches too, so it shares that growth. What the wavelength adds
    to the uniform rates `still` acts as one forward Euler step, which is undone here.
    """
    if not dt:
        return rates
    base = still[np.abs(rates[:, None] - still).argmin(axis=1)]
    undone = base + np.expm1((rates - base) * dt) / dt
    return np.where(undone.real < rates.real, undone, rates)


def _instability(
    scheme: PatchScheme,
    patch: Array,
    solve: Callable[[PatchScheme, Array], _Split],
    modes: _Split,
    periodic: PatchScheme | None,
) -> Finding:
    """Report a growing mode, and recommend another coupling if one removes it."""
    walls = "" if all(scheme.grid.periodic) else "With the walls, "
    detail = f"{walls}{'a' if walls else 'A'} mode grows at the rate {modes.growth:.3g}."
    order = scheme.coupling.with_order(scheme.coupling.order).order
    higher = raised(order, 2)
    kinds = (MidlineCoupling, EdgeCoupling, CenterCoupling)
    orders: Any = (order, higher, "spectral") if solve is _by_wavenumber else (order,)
    others: list[Coupling] = [kind(p) for p in orders for kind in kinds]
    for coupling in dict.fromkeys(one for one in others if one != scheme.coupling):
        try:
            other = variant(scheme, coupling=coupling)
        except ValueError:  # it does not fit this grid
            continue
        cured = solve(other, patch)
        if cured.growth <= max(modes.neutral, modes.growth / 10) or (
            periodic and _growth_is_physical(other, periodic, patch, cured)
        ):
            return Finding("stability", "fail", f"{detail} Use {coupling}, which is stable.")
    growing = modes.fast[modes.fast.real > modes.neutral]
    rates = np.concatenate([modes.slow, modes.fast])
    flips = np.abs(rates[rates.real.argmax()].imag) * parts_of(scheme).dt > _ALTERNATING
    if solve is _by_wavenumber or flips or (np.abs(growing) > np.abs(modes.slow).max()).any():
        advice = "No other coupling cures it, so check the simulator's own time step and signs."
        if flips:
            advice = (
                "It changes sign at each step, so shorten the simulator's own time step. The "
                "coupling is explicit, even if the solver is implicit."
            )
        return Finding("stability", "fail", f"{detail} {advice}")
    advice = (
        "The mode is slow, and no other coupling removes it, so it may be your model's own "
        "instability."
    )
    return Finding("stability", "note", f"{detail} {advice}")


def _gap(modes: _Split, dt: float) -> Finding:
    if not len(modes.fast):
        return Finding("gap", "pass", "There are no fast modes.")
    slowest = modes.fast[modes.fast.real.argmax()]
    gap, slow = -slowest.real, np.abs(modes.slow.real).max()
    if gap > CLEAR_GAP * slow + modes.neutral:
        detail = f"Fast modes decay at {gap:.3g} or more; slow ones at up to {slow:.3g}."
        return Finding("gap", "pass", detail)
    if gap <= modes.neutral:
        detail = "Some fast modes are undamped, so microscale disturbances stay."
    else:
        detail = (
            f"Some fast modes decay at only {gap:.3g}, against up to {slow:.3g} for slow ones, "
            "so microscale disturbances linger."
        )
    if abs(slowest.imag) * dt > _ALTERNATING:
        advice = "They change sign at each step: a shorter time_step may damp them."
    elif abs(slowest.imag) > gap:
        advice = "They oscillate, which is to be expected of waves."
    else:
        advice = "Use a smaller ratio."
    return Finding("gap", "note", f"{detail} {advice}")


def _by_running(scheme: PatchScheme, patch: Array) -> Iterator[Finding]:
    """An opaque state has no Jacobian, so measure how noise grows or decays in a run."""
    grid, dt, steps = scheme.grid, parts_of(scheme).dt, MOST_STEPS // 4
    try:
        growth = growth_per_step(scheme, patch, steps)
        settling = settling_per_step(scheme, patch)
        if growth and settling:
            periodic = without_walls(scheme)
            physical = wave_per_step(periodic, patch, np.zeros(grid.ndim), settling).real.max()
            growth = growth if growth > 2 * physical else 0.0
    except SimulationError:
        growth, settling = math.inf, 0.0
    if growth:
        detail = f"Noise grows at the rate {growth / dt:.3g}."
        advice = "Check the simulator's own time step and signs, then try another coupling."
        yield Finding("stability", "fail", f"{detail} {advice}")
        return
    walls = "" if all(grid.periodic) else ", with the walls"
    detail = (
        f"No spurious mode shows in a run of {steps} steps{walls}, but a weak one could be "
        "missed. The state is opaque, so there is no Jacobian: give the simulator checkpoint and "
        "restore for a full check."
    )
    yield Finding("stability", "note", detail)
    if settling:
        yield Finding("gap", "pass", f"In a run, fast modes decay at about {settling / dt:.2g}.")
    else:
        yield Finding("gap", "note", "In a run, microscale noise does not die away.")
