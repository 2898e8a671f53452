"""The error of a run with flux coupling."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree.analysis.accuracy.references import needs_any_grid
from eqfree.execution.cells import steady_response
from eqfree.geometry.grid import describe_patch
from eqfree.geometry.patches import Patches
from eqfree.geometry.variants import wider_grid
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of, variant
from eqfree.system.fluxes import rough_slopes, typical_patches
from eqfree.validation import Array, Indices

_ALIKE = 1e-3  # a change of conductivity with the width that is not worth a run on wider boxes
WIDTH_TOLERANCE = 0.01  # and one that deserves a warning
_JUMP = 0.1  # the share by which a conductivity may differ from what its neighbours suggest


def flux_error(
    run: Run, better: PatchScheme, initial: Any, again: Callable[..., Run]
) -> tuple[Array, list[str]]:
    """The error of a deterministic run's last centre values, and any warnings about it."""
    parts = parts_of(better)
    best = again(better, method="BDF")
    error, u, t = run.macro[-1] - best.macro[-1], parts.initial_nodes(best), float(best.t[-1])
    own = conductivities(better, t, u)
    doubts = [_jump(better, own)]
    if parts.runner.is_cell:
        return error, doubts
    try:
        wide = twice_as_wide(better)
        index = typical_patches(parts.mesh.profile(t, u))  # type: ignore[union-attr]
        change = width_dependence(own[..., index], conductivities(wide, t, u, index))
        if change > _ALIKE:  # the error of a box's boundary layer falls as one over its width
            needs_any_grid(initial)
            places = np.ix_(*better.grid.centers)
            error = error + 2 * (best.macro[-1] - again(wide, method="BDF").at(*places))
    except Exception as obstacle:  # a code for boxes of one size may fail in any way
        missed = "This estimate misses any error from the boxes' width, since wider ones do not run"
        return error, [*doubts, f"{missed}: {obstacle}"]
    if change > WIDTH_TOLERANCE:
        doubts.append(width_message(parts.runner.name, change))
    return error, doubts


def twice_as_wide(scheme: PatchScheme) -> PatchScheme:
    """Double the distance between fixed edges, or a rate's period, so a medium keeps its phase."""
    runner = parts_of(scheme).runner
    return variant(scheme, wider_grid(scheme.grid, np.array(runner.inside) + (not runner.is_rate)))


def conductivities(scheme: PatchScheme, t: float, u: Array, index: Indices | None = None) -> Array:
    """−∂J/∂(∇u) of steady patches near these values at the nodes: `(fields, axes, batch)`.

    Each entry is that of a field's flux along an axis, by its own gradient along that axis.
    """
    parts, grid, patches = parts_of(scheme), scheme.grid, Patches(scheme.grid, index)
    assert parts.mesh is not None
    profile = parts.mesh.profile(t, u, linear=True).of(patches.index)
    respond = functools.partial(steady_response, parts.runner, grid, t, patches=patches)
    own = np.einsum("fafab->fab", rough_slopes(respond, profile, 1e-2))[:, 1:]
    return np.asarray(-own * np.reshape(grid.spacing, (-1, 1)))


def width_dependence(narrow: Array, wide: Array) -> float:
    """The relative difference of two sets of conductivities, in the median patch."""
    sizes = np.abs(wide).max(axis=(1, 2), keepdims=True) + 1e-300
    return float(np.median(np.abs(narrow - wide) / sizes, axis=-1).max())


def width_message(name: str, change: float) -> str:
    return (
        f"{name}'s flux changes by {change:.1%} in a box twice as wide, so its error against the "
        "full domain is about twice that. Fixed edge values raise the conductivity of a "
        "heterogeneous medium. Use wider boxes, or make the box periodic, with edges.center and "
        "edges.slope or as a CellSimulator. In a smooth medium, check that flux is the mean over "
        "the interior."
    )


def _jump(scheme: PatchScheme, found: Array) -> str:
    """A warning if the conductivity jumps. A jump's fourth difference is three times its height."""
    grid, found = scheme.grid, found.reshape(*found.shape[:2], *scheme.grid.patches)
    for axis in np.flatnonzero(np.array(grid.patches) > 4).tolist():
        along = np.pad(
            np.moveaxis(found[:, axis], 1 + axis, 0), [(2, 2)] + [(0, 0)] * grid.ndim, "wrap"
        )
        along = along if grid.periodic[axis] else along[2:-2]
        fourth = np.abs(np.diff(along, 4, axis=0)) / 3
        rough = fourth > _JUMP * np.abs(along).max(axis=0) + 1e-300
        if rough.any():
            place, field, *others = np.unravel_index((fourth * rough).argmax(), fourth.shape)
            others.insert(axis, place + 2 * (not grid.periodic[axis]))
            where = describe_patch(
                grid, scheme.fields[field], int(np.ravel_multi_index(others, grid.patches))
            )
            return (
                f"The conductivity jumps near {where}. The patches place it only to within half "
                "their spacing, and this estimate misses that error. Use more patches."
            )
    return ""
