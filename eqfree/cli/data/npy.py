"""NumPy's `.npy` files, which hold values but no coordinates."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.validation import Array


def read_npy(
    path: Path, grid: PatchGrid, dimensions: list[str] | None = None, **positions: Any
) -> xr.DataArray:
    """The array. An axis has the positions that are given for it, or else spans the domain."""
    try:
        array = np.array(np.lib.format.open_memmap(path, mode="r"))  # which cannot unpickle
    except (ValueError, EOFError, OSError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise ValueError("It is cut short, or is no array of numbers. Save one with numpy.save.")
    axes = [*AXES[: grid.ndim]]
    if dimensions is None and array.ndim != grid.ndim:
        array = array.squeeze()
    named = [axis for axis in axes if axis in positions]
    usual = named if len(named) == array.ndim else axes
    dims = usual if dimensions is None else [dim.strip().lower() for dim in dimensions]
    if not (len(set(dims)) == len(dims) == array.ndim and {*positions} <= {*dims} <= {*axes}):
        raise ValueError(
            f"Its array has shape {array.shape}, and the grid has the axes {', '.join(axes)}. Name "
            'one of these for each dimension, as in dimensions = ["x"], and give no other axis.'
        )
    coords = {
        dim: _given(dim, positions[dim], array.shape[k])
        if dim in positions
        else _spanning(np.moveaxis(array, k, 0), axes.index(dim), grid)
        for k, dim in enumerate(dims)
    }
    return xr.DataArray(array, coords, dims)


def _given(dim: str, positions: Any, size: int) -> Array:
    flat = isinstance(positions, list) and not any(isinstance(p, list) for p in positions)
    if not flat or len(positions) not in (2, size):
        raise ValueError(
            f"It has {size} values along {dim}, but {dim} = {positions!r:.80}. "
            f"Give [first, last], or all {size} positions."
        )
    x: Array = np.array(positions, dtype=float)
    return x if len(x) == size else np.linspace(float(x[0]), float(x[1]), size)


def _spanning(array: NDArray[Any], axis: int, grid: PatchGrid) -> Array:
    """Even positions for the first dimension, from wall to wall or round one period."""
    (a, b), size = grid.domain[axis], len(array)
    if grid.periodic[axis] and size > 2:
        values = np.nan_to_num(array.astype(complex), posinf=0, neginf=0)
        seam, *beside = (np.abs(values[i] - values[i - 1]).max() for i in (0, 1, -1))
        if seam < 1e-4 * min(beside):
            half = (b - a) / size / 2
            raise ValueError(
                f"Its first and last values along the periodic axis {AXES[axis]} are equal, so the "
                f"end may be repeated. Give their positions: {AXES[axis]} = [{a:.9g}, {b:.9g}] if "
                f"it is, or [{a + half:.9g}, {b - half:.9g}] for the centres of cells."
            )
    return np.linspace(a, b, size, endpoint=not grid.periodic[axis])
