"""What a simulator is told about the patches that it has been handed."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.grid import AXES, PatchGrid
from eqfree.validation import Array, Indices


def _read_only(array: Any) -> Any:
    array.flags.writeable = False
    return array


class Patches:
    """Some of a grid's patches, in the order of the batch axis.

    Attributes:
        dx: The spacing of the points, per axis.
        points: The number of points per axis, edge points included.
        index: Each patch's number in the whole grid, counted with the last axis fastest.
    """

    def __init__(self, grid: PatchGrid, index: Indices | None = None, seed: int = 0) -> None:
        self.dx = grid.dx
        self.points = grid.points
        self.index: Indices = _read_only(
            np.arange(np.prod(grid.patches)) if index is None else np.array(index)
        )
        self._grid, self._seed = grid, seed

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator["Patch"]:
        return (Patch(self, position) for position in range(len(self)))

    @cached_property
    def centers(self) -> Array:
        """The patch centres, of shape `(axes, batch)`."""
        where = np.unravel_index(self.index, self._grid.patches)
        centers: Array = _read_only(
            np.array([along[i] for along, i in zip(self._grid.centers, where, strict=True)])
        )
        return centers

    @cached_property
    def coords(self) -> tuple[Array, ...]:
        """The coordinates, an array per axis. They broadcast to `(*points, batch)`."""
        offsets = np.ix_(*self._grid.offsets)
        return tuple(
            _read_only(offset[..., None] + center)
            for offset, center in zip(offsets, self.centers, strict=True)
        )

    @cached_property
    def rng(self) -> tuple[np.random.Generator, ...]:
        """A random stream for each patch, fixed by the run's seed and the patch's number."""
        return tuple(
            np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(int(number),)))
            for number in self.index
        )

    def _stream_states(self) -> NDArray[np.uint64]:
        """Each stream's place, in six words. Its 128-bit numbers take two each."""
        states: list[Any] = [rng.bit_generator.state for rng in self.rng]
        words = [
            (
                *divmod(s["state"]["state"], 2**64),
                *divmod(s["state"]["inc"], 2**64),
                s["has_uint32"],
                s["uinteger"],
            )
            for s in states
        ]
        return np.array(words, np.uint64).T

    def _set_stream_states(self, words: NDArray[np.uint64]) -> None:
        for rng, (a, b, c, d, has, spare) in zip(self.rng, words.T.tolist(), strict=True):
            state = {"state": a << 64 | b, "inc": c << 64 | d}
            rng.bit_generator.state = {
                "bit_generator": "PCG64",
                "state": state,
                "has_uint32": has,
                "uinteger": spare,
            }


class Patch:
    """One patch: the attributes of `Patches`, with no batch axis."""

    def __init__(self, patches: Patches, position: int) -> None:
        self.dx = patches.dx
        self.points = patches.points
        self.index = int(patches.index[position])
        self._patches, self._position = patches, position

    @property
    def coords(self) -> tuple[Array, ...]:
        """The coordinates, an array per axis. They broadcast to `points`."""
        return tuple(x[..., self._position].copy() for x in self._patches.coords)

    @property
    def rng(self) -> np.random.Generator:
        """This patch's random stream."""
        return self._patches.rng[self._position]


class Edges:
    """The boundary data for one step.

    Attributes:
        values: What the simulator exchanges, with its edge layers filled.
    """

    def __init__(self, values: Array, gradients: Callable[[int, int], Array], ndim: int) -> None:
        self.values = values
        self._gradients, self._ndim = gradients, ndim

    def _of(self, position: int) -> "Edges":
        """One patch's share, with no batch axis."""
        return Edges(
            self.values[..., position].copy(),
            lambda axis, side: self._gradients(axis, side)[..., position],
            self._ndim,
        )

    def gradient(self, axis: int, side: int | str) -> Array:
        """The macroscale gradient ∂u/∂x along `axis`, for a simulator that takes fluxes.

        It holds midway between the outermost interior point and the edge point beyond it. It has
        the shape of `values` without that axis, and the same sign convention on both sides.

        Args:
            axis: 0, 1 or 2 for x, y or z.
            side: -1 or `"-"` for the lower side; +1 or `"+"` for the upper.
        """
        if axis not in range(self._ndim):
            known = ", ".join(f"{a} for {AXES[a]}" for a in range(self._ndim))
            raise ValueError(f"axis must be {known}, but is {axis!r}.")
        if side not in (-1, 1, "-", "+"):
            raise ValueError(f'side must be -1 or "-" (lower), +1 or "+" (upper), but is {side!r}.')
        return self._gradients(axis, 1 if side in (1, "+") else -1).copy()
