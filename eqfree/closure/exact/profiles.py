"""Functions across a patch as numbers, and their pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import AXES
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 10_000  # patches, since each is drawn separately


@dataclass(frozen=True, eq=False, repr=False)
class NullVector:
    """The null vector of the adjoint operator on one patch, as `Model.null_vector` returns it.

    It gives the weight with which a residual at each point contributes to dU/dt.

    Attributes:
        values: The weights at evenly spaced points across the patch, edges included, with an array
            axis for each space axis. The weight at the centre is 1.

    Examples:
        >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
        >>> model.null_vector()
        NullVector on 5 points, from 0 to 1
    """

    values: Array

    def __repr__(self) -> str:
        span = f"from {self.values.min():.3g} to {self.values.max():.3g}"
        return f"NullVector on {_by(self.values.shape)} points, {span}"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the weights as a curve in 1D or a surface in 2D. In 3D, draw the middle plane.

        Args:
            ax: The Matplotlib axes to draw on; a surface needs `projection="3d"`. The default is a
                new figure.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> model.null_vector().plot().get_ylabel()
            'weight'
        """
        values = self.values[..., len(self.values) // 2] if self.values.ndim == 3 else self.values
        coords = [np.linspace(-1, 1, size) for size in values.shape]
        return _draw(ax, [(coords, values)], "ξη", "weight")


@dataclass(frozen=True, eq=False, repr=False)
class SubgridField:
    """The fields inside every element or patch, as `MacroSystem.subgrid_field` returns them.

    Attributes:
        fields: The names of the fields.
        values: The fields, of shape `(fields, *points, *patches)`. With `boundary="odd"`, it also
            includes the patches that are centred on the boundaries.
        coords: The positions along each axis, which broadcast to `(*points, *patches)`.

    Examples:
        >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
        >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
        >>> system.subgrid_field([0, 1, 0, 0])
        SubgridField of u on 4 patches of 5 points
    """

    fields: tuple[str, ...]
    values: Array
    coords: tuple[Array, ...]
    _limits: tuple[Array, ...]  # per axis, the interval that is nearest to each patch

    def __repr__(self) -> str:
        dim, shape = len(self.coords), self.values.shape[1:]
        where = f"{_by(shape[dim:])} patches of {_by(shape[:dim])} points"
        return f"SubgridField of {', '.join(self.fields)} on {where}"

    def plot(self, *, ax: Axes | None = None, field: str | None = None) -> Axes:
        """Draw one field, in 1D or 2D.

        Each patch is drawn no further than half-way to the next, so that jumps between patches are
        visible.

        Args:
            ax: The Matplotlib axes to draw on; a surface needs `projection="3d"`. The default is a
                new figure.
            field: The field's name. The default is the first.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.subgrid_field([0, 1, 0, 0]).plot().get_ylabel()
            'u'
        """
        from scipy.interpolate import interpn

        dim = len(self.coords)
        name = self.fields[0] if field is None else check.choice("field", field, self.fields)
        if dim == 3:
            raise ValueError("A 3D field has no picture. Plot a slice of .values.")
        values, pieces = self.values[self.fields.index(name)], []
        if np.prod(values.shape[dim:]) > _MOST_DRAWN:
            raise ValueError(
                f"{_by(values.shape[dim:])} patches are too many to draw one by one. "
                "Plot a run instead, or a part of .values."
            )
        by_patch = [x.reshape(len(values), -1).T for x in self.coords]
        for patch in np.ndindex(values.shape[dim:]):
            own = [x[i] for x, i in zip(by_patch, patch, strict=True)]
            ends = [limits[i] for limits, i in zip(self._limits, patch, strict=True)]
            shown = [np.unique(np.clip(x, *end)) for x, end in zip(own, ends, strict=True)]
            mesh = np.stack(np.meshgrid(*shown, indexing="ij"), axis=-1)
            pieces.append((shown, interpn(tuple(own), values[(..., *patch)], mesh)))
        return _draw(ax, pieces, AXES, name)


def _by(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def _draw(ax: Any, pieces: Sequence[tuple[Any, Any]], names: Sequence[str], label: str) -> Axes:
    from eqfree.geometry.axes import axes

    flat = len(pieces[0][0]) == 1
    drawn: Any = axes(ax, perspective=not flat)
    every = np.concatenate([values.ravel() for _, values in pieces])
    style = {"vmin": every.min(), "vmax": every.max(), "edgecolor": "0.2", "lw": 0.2}
    for coords, values in pieces:
        if flat:
            drawn.plot(coords[0], values, color="C0")
        else:
            mesh = np.meshgrid(*coords, indexing="ij")
            drawn.plot_surface(*mesh, values, cmap="viridis", **style)
    labels = [*names[: 1 if flat else 2], label]
    drawn.set(**{f"{axis}label": text for axis, text in zip(AXES, labels, strict=False)})
    result: Axes = drawn
    return result
