"""Subgrid fields and null vectors as numbers, and their pictures."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.equations.syntax import spelled
from eqfree.grid import AXES
from eqfree.manifold.expansion import Expansion, Problem
from eqfree.validation import Array

_CONTINUUM_SAMPLES = 8  # per half-width


@dataclass(frozen=True, eq=False)
class NullVector:
    """The adjoint's null vector.

    Attributes:
        values: At evenly spaced points across the patch, edges included; 1 at the centre.
    """

    values: Array

    def plot(self, ax: Any = None) -> Any:
        """Draw a curve or a surface (in 3D, of the middle plane), and return the axes."""
        values = self.values[..., len(self.values) // 2] if self.values.ndim == 3 else self.values
        coords = [np.linspace(-1, 1, size) for size in values.shape]
        return _draw(ax, [(coords, values)], "ξη", "weight")


@dataclass(frozen=True, eq=False)
class SubgridField:
    """One field inside every element or patch of a grid.

    Attributes:
        values: Indexed by patch along each axis, then by point along each axis. With an odd
            boundary the patches on the boundary are included.
        coords: For each axis, the positions by patch and point.
        limits: For each axis, the interval of each patch that is nearer to it than to any other.
    """

    name: str
    values: Array
    coords: tuple[Array, ...]
    limits: tuple[Array, ...]

    def plot(self, ax: Any = None) -> Any:
        """Draw each patch up to half-way to the next, so that jumps show, and return the axes."""
        from scipy.interpolate import interpn

        dim, pieces = len(self.coords), []
        if dim == 3:
            raise ValueError("A 3D field has no picture. Plot a slice of .values.")
        for patch in np.ndindex(self.values.shape[:dim]):
            own = [axis[i] for axis, i in zip(self.coords, patch, strict=True)]
            shown = [
                np.unique(np.clip(x, *limits[i]))
                for x, limits, i in zip(own, self.limits, patch, strict=True)
            ]
            mesh = np.stack(np.meshgrid(*shown, indexing="ij"), axis=-1)
            pieces.append((shown, interpn(tuple(own), self.values[patch], mesh)))
        return _draw(ax, pieces, AXES, self.name)


def _draw(ax: Any, pieces: Sequence[tuple[Any, Any]], axes: Sequence[str], label: str) -> Any:
    import matplotlib.pyplot as plt

    flat = len(pieces[0][0]) == 1
    if ax is None:
        ax = plt.figure().add_subplot(projection=None if flat else "3d")
    if not flat and ax.name != "3d":
        raise ValueError('A surface needs 3D axes. Make ax with projection="3d".')
    every = np.concatenate([values.ravel() for _, values in pieces])
    style = {"vmin": np.nanmin(every), "vmax": np.nanmax(every), "edgecolor": "0.2", "lw": 0.2}
    for coords, values in pieces:
        if flat:
            ax.plot(coords[0], values, color="C0")
        else:
            ax.plot_surface(*np.meshgrid(*coords, indexing="ij"), values, cmap="viridis", **style)
    names = [*axes[: 1 if flat else 2], label]
    ax.set(**{f"{axis}label": name for axis, name in zip(AXES, names, strict=False)})
    return ax


def sample(
    expansion: Expansion,
    arrays: Sequence[Any],
    domain: Any,
    boundary: str,
    parameters: Mapping[str, float] | None,
) -> list[SubgridField]:
    """Every subgrid field at γ = 1, from the grid values of every field."""
    import sympy

    problem, dim = expansion.problem, expansion.problem.dim
    if boundary not in ("periodic", "odd"):
        raise ValueError(f'boundary must be "periodic" or "odd", but is {boundary!r}.')
    grids = [check.real_array("values", array) for array in arrays]
    if any(g.ndim != dim or g.shape != grids[0].shape or not g.size for g in grids):
        raise ValueError(
            f"values must have {dim} axes, and one shape for all fields, "
            f"but has shape {', '.join(str(g.shape) for g in grids)}."
        )
    if domain is None or np.shape(domain) != (dim, 2):
        raise ValueError(f"domain must be like {[(0, 1)] * dim}, but is {domain!r}.")
    ends, odd = check.real_array("domain", domain), boundary == "odd"
    spacings = (ends[:, 1] - ends[:, 0]) / (np.array(grids[0].shape) + odd)
    spacing = check.positive("The grid spacing", float(spacings[0]))
    if not np.allclose(spacings, spacing, rtol=1e-9, atol=0):
        raise ValueError(f"The model has one spacing H, but domain and values give {spacings}.")
    numbers = _numbers(problem, parameters) | {"gamma": 1.0, "H": spacing}
    counts = tuple(size + 2 * odd for size in grids[0].shape)
    names = [name for name, _ in problem.equations]
    periods = {n.upper(): _mirrored(g) if odd else g for n, g in zip(names, grids, strict=True)}
    known: dict[Any, Any] = {sympy.Symbol(name): value for name, value in numbers.items()}

    def number(e: Any) -> Any:
        if e.is_Add or e.is_Mul:
            return (sum if e.is_Add else math.prod)(map(number, e.args))
        if e not in known:
            if e.is_Indexed:
                period = np.roll(periods[str(e.base)], [-int(i) for i in e.indices], range(dim))
                known[e] = period[tuple(map(slice, counts))]
            else:
                known[e] = number(e.base) ** float(e.exp) if e.is_Pow else float(e)
        return known[e]

    n = problem.subgrid or _CONTINUUM_SAMPLES
    result = np.empty((len(names), *counts, *(2 * n + 1,) * dim))
    for point in itertools.product(range(2 * n + 1), repeat=dim):
        fields = expansion.field(tuple(sympy.Rational(k - n, n) for k in point))
        for values, field in zip(result, fields, strict=True):
            values[(..., *point)] = number(field)
    coords, limits = [], []
    for (low, high), count in zip(ends, counts, strict=True):
        centres = low + spacing * (np.arange(count)[:, None] + (0 if odd else 0.5))
        coords.append(centres + numbers.get("r", 1) * spacing * np.linspace(-1, 1, 2 * n + 1))
        nearest = centres + spacing * np.array([-0.5, 0.5])
        limits.append(np.clip(nearest, low, high) if odd else nearest)
    return [
        SubgridField(name, values, tuple(coords), tuple(limits))
        for name, values in zip(names, result, strict=True)
    ]


def _mirrored(inner: Array) -> Array:
    """One period of the odd extension."""
    for axis in range(inner.ndim):
        zero = np.zeros_like(inner.take([0], axis))
        inner = np.concatenate([zero, inner, zero, -np.flip(inner, axis)], axis)
    return inner


def _numbers(problem: Problem, parameters: Mapping[str, float] | None) -> dict[str, float]:
    needed = [*problem.parameters, *(["r"] if problem.coupling != "element" else [])]
    given = {} if parameters is None else parameters
    if not isinstance(given, Mapping) or sorted(map(spelled, given)) != sorted(needed):
        raise ValueError(f"parameters must be a dict of exactly {needed}, but is {parameters!r}.")
    return {
        spelled(name): (check.positive if name == "r" else check.number)(name, value)
        for name, value in given.items()
    }
