"""Turning what users give as an initial state into an array."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.equations import constant, function_of
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.exchange.mesh import Mesh
from eqfree.exchange.tree import sampled
from eqfree.geometry.data import interpolant, is_data
from eqfree.geometry.grid import AXES, PatchGrid, describe_patch, interior
from eqfree.geometry.patches import Patches
from eqfree.parallel.block import Block
from eqfree.results import Run
from eqfree.results.snapshots import centre_values, halos, kept_patches
from eqfree.simulator.complex_fields import joined, names_of_parts, split
from eqfree.validation import Array, Indices


def initial_fields(
    initial: Any, block: Block, fields: Sequence[str], paired: bool = False
) -> Array:
    """A new array `(fields, *points, *patches)` for a block, from whatever `simulate` takes.

    With `paired`, the fields are complex, and each has two rows. They may be given so too.
    """
    grid, shape, dtype = block.grid, (len(fields), *block.shape), complex if paired else float
    if paired and _is_in_parts(initial, fields, grid):
        return initial_fields(initial, block, names_of_parts(fields))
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
        parts = [_parts(f"initial[{name!r}]", initial[name], block, 1, dtype)[0] for name in fields]
    else:
        parts = _parts("initial", initial, block, len(fields), dtype)
    u = np.empty(shape, dtype)
    for field, part in zip(u, parts, strict=True):
        field[...] = part
    return split(u) if paired else u


def _is_in_parts(initial: Any, fields: Sequence[str], grid: PatchGrid) -> bool:
    if isinstance(initial, Run):
        return initial.fields == names_of_parts(fields)
    shape = (2 * len(fields), *grid.shape)
    return isinstance(initial, np.ndarray) and initial.shape == shape and initial.dtype.kind != "c"


def initial_nodes(initial: Any, mesh: Mesh, fields: Sequence[str]) -> Array:
    """A new array on the mesh of flux coupling. Functions are evaluated at its nodes; arrays and
    runs are interpolated from their centre values."""
    grid = mesh.grid
    if isinstance(initial, np.ndarray) and initial.ndim == 1:
        layout = "a flat vector like that of initial_state"
        flat = check.shaped("initial", initial, (math.prod(mesh.shape),), layout)
        return flat.reshape(mesh.shape).copy()
    u = mesh.from_centers(centre_values(initial_fields(initial, Block(grid), fields), grid.points))
    coords = np.ix_(*[[0.0]] * grid.ndim, *mesh.coords)[grid.ndim :]
    nodes = _Nodes(grid, coords, (*[1] * grid.ndim, *mesh.shape[1:]))
    given = [initial[name] for name in fields] if isinstance(initial, Mapping) else [initial]
    _evaluate(given, nodes, u)
    if not np.isfinite(u).all():
        name = fields[int(np.argwhere(~np.isfinite(u))[0, 0])]
        raise ValueError(f"The initial state is not finite in field {name!r}. Give finite values.")
    return u


class AnyPatches:
    """An initial state on any patches of a hierarchy. Functions are evaluated there. Arrays and
    runs are interpolated from the patches that they have.

    Args:
        coarse: The state on the grid's own patches.

    Attributes:
        known: The numbers of those patches.
        anywhere: Whether any field is a function.
    """

    def __init__(
        self, initial: Any, coarse: Array, hierarchy: Hierarchy, fields: Sequence[str]
    ) -> None:
        self.hierarchy, self.fields, self.paired = hierarchy, fields, len(coarse) > len(fields)
        self.known, self._values = hierarchy.coarse, coarse
        if isinstance(initial, Run) and (kept := kept_patches(initial)):
            if halos(initial) != hierarchy.halo:
                raise ValueError("A refined run can start another only with the same halo.")
            self.known, last = kept[len(initial.t) - 1]
            if len(last) > 1 and set(initial.fields) == set(fields):
                last = last[[*map(initial.fields.index, fields)]]
            self._values = split(last) if len(last) < len(coarse) else last
        self._given = [initial[f] for f in fields] if isinstance(initial, Mapping) else [initial]
        self._given = [_parsed(one, hierarchy.grid) for one in self._given]
        self.anywhere = any(map(callable, self._given))

    def on(self, numbers: Indices, edges: bool = True) -> Array:
        """A new array, `(fields, *points, batch)`; without `edges`, of the interior points."""
        grid, within = self.hierarchy.grid, interior(self.hierarchy.halo, self.hierarchy.grid.ndim)
        coords = Patches(self.hierarchy.lattice, numbers).coords
        if not edges:
            coords = tuple(x[(*[slice(None)] * a, within[1 + a])] for a, x in enumerate(coords))
        if all(map(callable, self._given)):
            u = np.empty((len(self._values), *np.broadcast_shapes(*(x.shape for x in coords))))
        else:
            known = self._values if edges else self._values[within]
            u = sampled(self.hierarchy, self.known, known, numbers)
        wrapped = (  # one patch lies across the ends of a periodic axis
            np.where(wraps & (x < a), x + (b - a), x).reshape(*x.shape, *[1] * (grid.ndim - 1))
            for x, (a, b), wraps in zip(coords, grid.domain, grid.periodic, strict=True)
        )
        nodes = _Nodes(grid, tuple(wrapped), (*u.shape[1:], *[1] * (grid.ndim - 1)))
        u = joined(u) if self.paired else u
        _evaluate(self._given, nodes, u)
        if not (finite := np.isfinite(u[within] if edges else u)).all():
            field, *_, patch = np.argwhere(~finite)[0]
            where = describe_patch(self.hierarchy.lattice, self.fields[field], numbers[patch])
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return split(u) if self.paired else u


def _evaluate(given: list[Any], nodes: "_Nodes", u: Array) -> None:
    """Overwrite the fields that are given as functions or expressions."""
    for value, rows in zip(given, np.split(u, len(given)), strict=True):
        if isinstance(value, str) or callable(value := _parsed(value, nodes.grid)):
            parts = _parts("initial", value, nodes, len(rows), u.dtype)
            for row, part in zip(rows, parts, strict=True):
                row[...] = np.broadcast_to(part, nodes.shape).reshape(row.shape)


def _parsed(value: Any, grid: PatchGrid, name: str = "initial") -> Any:
    """A number or a function in place of an expression, or of data that are not on the patches."""
    if is_data(value) and grid.shape not in (value.shape, value.shape[1:]):
        return interpolant(name, value, grid)
    if not isinstance(value, str):
        return value
    try:
        return constant(value)
    except ValueError:
        return function_of(value, AXES[: grid.ndim])


class _Nodes(NamedTuple):
    """Stands for a block, at whose coordinates a function is evaluated."""

    grid: PatchGrid
    coords: tuple[Array, ...]
    shape: tuple[int, ...]


def _parts(name: str, value: Any, block: Any, count: int, dtype: Any = float) -> list[Array]:
    """An array for each of `count` fields, which may be broadcast to the block's shape."""
    grid, value = block.grid, _parsed(value, block.grid, name)
    if isinstance(value, list | tuple) and any(isinstance(v, str) or callable(v) for v in value):
        raise TypeError(f"{name} is a list of functions or expressions. Give a dict by field name.")
    if not callable(value):
        array = check.numeric_array(name, value, dtype)
        if array.ndim == 0:
            return [array] * count
        array = array[None] if count == 1 and array.shape == grid.shape else array
        check.shaped(name, array, (count, *grid.shape), "(fields, *points, *patches)", dtype)
        own: Any = (..., *block.slices)
        return list(array[own])
    result = check.called(name, value, ", ".join(AXES[: grid.ndim]), *block.coords)
    name = f"The result of {name}"
    several = isinstance(result, list | tuple) or np.ndim(result) == len(grid.shape) + 1
    parts = [check.numeric_array(name, part, dtype) for part in (result if several else [result])]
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
