"""Turning what users give as an initial state into an array."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.equations import constant, function_of
from eqfree.exchange.mesh import Mesh
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.parallel.block import Block
from eqfree.results import Run
from eqfree.results.snapshots import centre_values
from eqfree.validation import Array


def initial_fields(initial: Any, block: Block, fields: Sequence[str]) -> Array:
    """A new array `(fields, *points, *patches)` for a block, from whatever `simulate` takes."""
    grid, shape = block.grid, (len(fields), *block.shape)
    check.fits_in_memory("The state", 3 * np.prod(shape, dtype=float), "Use fewer patches.")
    if isinstance(initial, Run):
        if initial.grid != grid or initial.micro is None or not len(initial.t):
            raise ValueError("A run can start another only on the same grid, from a saved state.")
        last = initial.micro[-1]
        if set(initial.fields) != set(fields) and not len(fields) == len(last) == 1:
            raise ValueError(
                f"The run has the fields {initial.fields}, but this simulator has {tuple(fields)}. "
                "Give initial as a dict of arrays by name, from run.micro[-1]."
            )
        initial = last if len(last) == 1 else dict(zip(initial.fields, last, strict=True))
    if isinstance(initial, Mapping):
        for name in initial:
            if name not in fields:
                raise ValueError(f"initial names no field {name!r}. {check.suggest(name, fields)}")
        if missing := [name for name in fields if name not in initial]:
            raise ValueError(f"initial lacks the field {missing[0]!r}. Give each of {fields}.")
        parts = [_parts(f"initial[{name!r}]", initial[name], block, 1)[0] for name in fields]
    else:
        parts = _parts("initial", initial, block, len(fields))
    u = np.empty(shape)
    for field, part in zip(u, parts, strict=True):
        field[...] = part
    return u


def initial_nodes(initial: Any, mesh: Mesh, fields: Sequence[str]) -> Array:
    """A new array on the mesh of flux coupling. Functions are evaluated at its nodes; arrays and
    runs are interpolated from their centre values."""
    grid = mesh.grid
    if isinstance(initial, np.ndarray) and initial.ndim == 1:
        layout = "a flat vector like that of initial_state"
        return (
            check.shaped("initial", initial, (math.prod(mesh.shape),), layout)
            .reshape(mesh.shape)
            .copy()
        )
    u = mesh.from_centers(centre_values(initial_fields(initial, Block(grid), fields), grid.points))
    coords = np.ix_(*[[0.0]] * grid.ndim, *mesh.coords)[grid.ndim :]
    nodes = _Nodes(grid, coords, (*[1] * grid.ndim, *mesh.shape[1:]))
    given = [initial[name] for name in fields] if isinstance(initial, Mapping) else [initial]
    for value, rows in zip(given, np.split(u, len(given)), strict=True):
        if callable(value) or isinstance(value, str):
            for row, part in zip(rows, _parts("initial", value, nodes, len(rows)), strict=True):
                row[...] = np.broadcast_to(part, nodes.shape).reshape(row.shape)
    if not np.isfinite(u).all():
        name = fields[int(np.argwhere(~np.isfinite(u))[0, 0])]
        raise ValueError(f"The initial state is not finite in field {name!r}. Give finite values.")
    return u


class _Nodes(NamedTuple):
    """Stands for a block whose patches have one point."""

    grid: PatchGrid
    coords: tuple[Array, ...]
    shape: tuple[int, ...]


def _parts(name: str, value: Any, block: Any, count: int) -> list[Array]:
    """An array for each of `count` fields, which may be broadcast to the block's shape."""
    grid = block.grid
    if isinstance(value, str):
        try:
            value = constant(value)
        except ValueError:
            value = function_of(value, AXES[: grid.ndim])
    if isinstance(value, list | tuple) and any(isinstance(v, str) or callable(v) for v in value):
        raise TypeError(f"{name} is a list of functions or expressions. Give a dict by field name.")
    if not callable(value):
        array = check.real_array(name, value)
        if array.ndim == 0:
            return [array] * count
        array = array[None] if count == 1 and array.shape == grid.shape else array
        check.shaped(name, array, (count, *grid.shape), "(fields, *points, *patches)")
        own: Any = (..., *block.slices)
        return list(array[own])
    result = check.called(name, value, ", ".join(AXES[: grid.ndim]), *block.coords)
    name = f"The result of {name}"
    several = isinstance(result, list | tuple) or np.ndim(result) == len(grid.shape) + 1
    parts = [check.real_array(name, part) for part in (result if several else [result])]
    if len(parts) != count:
        raise ValueError(
            f"{name} holds {len(parts)} field(s), but the simulator has {count}. "
            "Give a dict by field name, or a function that returns one array for each."
        )
    for part in parts:
        fits = part.ndim == len(grid.shape) and all(
            n in (1, wanted) for n, wanted in zip(part.shape, block.shape, strict=True)
        )
        if part.ndim and not fits:
            raise ValueError(
                f"{name} has shape {part.shape}, but must broadcast to {block.shape}, "
                "as the coordinates do: (*points, *patches)."
            )
    return parts
