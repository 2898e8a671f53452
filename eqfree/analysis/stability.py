"""The checks of `check_simulator` that concern the coupled patches: stability, gap and accuracy."""

import itertools
from collections.abc import Iterator

import numpy as np

from eqfree.analysis.bloch import Bloch, Complex, angles, periodic_grid
from eqfree.analysis.report import Finding
from eqfree.analysis.waves import slow_rates
from eqfree.coupling import CenterCoupling, Coupling, EdgeCoupling, MidlineCoupling
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.validation import Array

_MOST_VALUES = 500  # that a patch exchanges; beyond that the check would not be quick


def coupled_findings(scheme: PatchScheme, patch: Array, values: int) -> Iterator[Finding]:
    """Linearise about the same fields in every patch, on a periodic grid of the same spacing."""
    if values > _MOST_VALUES:
        yield Finding("stability", "note", "Not checked on patches this large. Use spectrum.")
        return
    grid = scheme.grid
    scheme = variant(scheme, periodic_grid(grid, grid.patches, grid.spacing))
    try:
        bloch = Bloch(scheme, patch)
    except (ValueError, TypeError) as reason:
        yield Finding("stability", "note", f"Not checked. {reason}")
        return
    rates, fields = _rates(scheme, bloch), len(scheme.fields) * parts_of(scheme).members
    ours, exact, rounding = slow_rates(
        scheme, bloch, patch, np.eye(grid.ndim)[0] * (grid.patches[0] > 2)
    )
    if growth := _spurious_growth(scheme, bloch, patch):
        yield Finding(
            "stability",
            "fail",
            f"A spurious mode grows at the rate {growth:.3g}. {_advice(scheme, patch)}",
        )
        return
    yield Finding("stability", "pass", "No mode grows but the full lattice's own slow ones.")
    slow, fast = np.abs(rates[:, : len(scheme.fields)].real).max(), rates[:, fields:]
    gap = -fast.real.max(initial=-np.inf)
    if gap > 2 * slow:
        yield Finding(
            "gap", "pass", f"Fast modes decay at {gap:.3g} or more; slow ones at up to {slow:.3g}."
        )
    else:
        yield Finding(
            "gap",
            "note",
            f"Some fast modes decay at only {max(gap, 0):.3g}, against up to {slow:.3g} for slow "
            "ones, so microscale disturbances linger. Unless they are waves, use a smaller ratio.",
        )
    still = slow_rates(scheme, bloch, patch, np.zeros(grid.ndim))[1]
    # Against the part of the rate that depends on the wavelength, which is all that coupling sets.
    scale = np.abs(exact[:, None] - still).min(axis=1) + 100 * rounding + 1e-300
    error = float((np.abs(ours - exact) / scale).max())
    detail = f"The longest wave's rate is {error:.2%} from the full lattice's."
    if error > 0.05:
        yield Finding("accuracy", "note", f"{detail} Use a higher order, or more patches.")
    else:
        yield Finding("accuracy", "pass", detail)


def _waves(scheme: PatchScheme) -> Array:
    """A few waves, from the longest to the shortest, along the axes and the diagonals."""
    steps = (0.5, 1) if scheme.grid.ndim == 3 else (0.125, 0.25, 0.5, 0.75, 1)
    directions = np.array(list(itertools.product((0, 1), repeat=scheme.grid.ndim)))
    highest = np.array(scheme.grid.patches) // 2
    return np.unique([np.ceil(step * d * highest) for step in steps for d in directions], axis=0)


def _rates(scheme: PatchScheme, bloch: Bloch) -> Complex:
    return bloch.rates(angles(scheme.grid, _waves(scheme)))


def _spurious_growth(scheme: PatchScheme, bloch: Bloch, patch: Array) -> float:
    """The fastest growth, unless one of the lattice's slow modes accounts for it."""
    rates = _rates(scheme, bloch)
    wave, growth = _waves(scheme)[rates.real.max(axis=1).argmax()], float(rates.real.max())
    tolerance = 100 * bloch.rounding + np.sqrt(bloch.rounding)
    if growth <= tolerance:
        return 0.0
    physical = max(slow_rates(scheme, bloch, patch, w)[1].real.max() for w in (wave, 0 * wave))
    return growth if growth > 2 * physical + tolerance else 0.0


def _advice(scheme: PatchScheme, patch: Array) -> str:
    order = scheme.coupling.order
    higher = order if order == "spectral" else order + 2
    kinds = (MidlineCoupling, EdgeCoupling, CenterCoupling)
    trials: list[Coupling] = [kind(p) for p in (order, higher, "spectral") for kind in kinds]
    for coupling in dict.fromkeys(trials):
        try:
            other = variant(scheme, coupling=coupling)
        except ValueError:  # it does not fit this grid
            continue
        if not _spurious_growth(other, Bloch(other, patch), patch):
            return f"Use {coupling}, which is stable."
    return "No other coupling cures it, so check the simulator's own time step and signs."
