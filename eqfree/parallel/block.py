"""The box of patches that one rank holds."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqfree.geometry.grid import PatchGrid
from eqfree.parallel.communicator import Communicator
from eqfree.validation import Array, Indices


class Checkpoint(NamedTuple):
    """All that a run needs to go on, however it is then split between ranks."""

    arrays: dict[str, NDArray[Any]]  # this block's; the last axis is its patches
    values: dict[str, Any]  # the same on every rank; JSON must be able to hold them


class Block:
    """This rank's share of a grid. Its arrays have its own patches, flattened, as their last axis.

    Attributes:
        splits: The number of ranks along each axis.
        slices: Its patches along each axis.
        patches: How many those are.
    """

    def __init__(self, grid: PatchGrid, comm: Communicator | None = None) -> None:
        self.grid, self.comm = grid, comm or Communicator()
        self.splits = _splits(grid.patches, self.comm.size)
        self._cuts = [
            [n * k // parts for k in range(parts + 1)]
            for n, parts in zip(grid.patches, self.splits, strict=True)
        ]
        self.place = self._place(self.comm.rank)
        self.slices = self._slices(self.comm.rank)
        self.patches = tuple(s.stop - s.start for s in self.slices)

    def _place(self, rank: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(rank, self.splits)))

    def _slices(self, rank: int) -> tuple[slice, ...]:
        return tuple(
            slice(cuts[k], cuts[k + 1])
            for cuts, k in zip(self._cuts, self._place(rank), strict=True)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.points, *self.patches)

    @property
    def coords(self) -> tuple[Array, ...]:
        grid = self.grid
        return tuple(
            x[(*[slice(None)] * (grid.ndim + a), self.slices[a])] for a, x in enumerate(grid.coords)
        )

    @cached_property
    def index(self) -> Indices:
        """Its patches' numbers in the whole grid."""
        places = np.ix_(*(np.arange(s.start, s.stop) for s in self.slices))
        return np.asarray(np.ravel_multi_index(places, self.grid.patches)).ravel()

    def columns(self, array: Array, numbers: Indices) -> Array:
        """The columns of an array for a few patches of the whole grid, on every rank."""
        found = np.full((*array.shape[:-1], len(numbers)), -np.inf)
        places = np.searchsorted(self.index, numbers) % len(self.index)
        own = self.index[places] == numbers
        found[..., own] = array[..., places[own]]
        return np.asarray(self.comm.largest(found))

    def routes(self, axis: int, wanted: Any) -> tuple[list[Any], list[Any]]:
        """How to fetch patches along an axis, where `wanted(start, stop)` lists those of a block.

        Returns (rank, own places) to send, and (rank, places in the wanted list) to receive.
        """
        cuts, own, sends, receipts = self._cuts[axis], self.slices[axis], [], []
        mine = wanted(own.start, own.stop)
        for k, (start, stop) in enumerate(itertools.pairwise(cuts)):
            rank = int(
                np.ravel_multi_index((*self.place[:axis], k, *self.place[axis + 1 :]), self.splits)
            )
            theirs = wanted(start, stop)
            if len(places := theirs[(theirs >= own.start) & (theirs < own.stop)]):
                sends.append((rank, places - own.start))
            if len(places := np.flatnonzero((mine >= start) & (mine < stop))):
                receipts.append((rank, places))
        return sends, receipts

    def pieces(self, array: NDArray[Any], slabs: int) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Bring an array to rank 0, a few slabs across the first patch axis at a time.

        Every rank must run through it. Only rank 0 gets anything: each slice of that axis, with its
        values, `(..., slabs, *other patches)`.
        """
        comm, lead, whole = self.comm, array.shape[:-1], self.grid.patches
        array, rest = array.reshape(*lead, *self.patches), (slice(None),) * (len(whole) - 1)
        for low in range(0, whole[0], slabs):
            high = min(low + slabs, whole[0])
            piece = (
                np.empty((*lead, high - low, *whole[1:]), array.dtype) if comm.rank == 0 else None
            )
            for rank in range(comm.size) if comm.rank == 0 else [comm.rank]:
                first, *others = self._slices(rank)
                start, stop = max(low, first.start), min(high, first.stop)
                if start >= stop:
                    continue
                own: Any = (..., slice(start - first.start, stop - first.start), *rest)
                if piece is None:
                    comm.receive(0)  # wait to be asked, so that sends do not pile up
                    comm.send(array[own], 0)
                    continue
                if rank:
                    comm.send(np.zeros(1), rank)
                where: Any = (..., slice(start - low, stop - low), *others)
                part = comm.receive(rank, array.dtype) if rank else array[own]
                piece[where] = part.reshape(piece[where].shape)
            if piece is not None:
                yield slice(low, high), piece

    def whole(self, array: NDArray[Any], everywhere: bool = False) -> NDArray[Any] | None:
        """The array over all the patches, `(..., *patches)`: on rank 0, or on every rank."""
        comm, shape = self.comm, (*array.shape[:-1], *self.grid.patches)
        if comm.size == 1:
            return array.reshape(shape)
        result = np.empty(shape, array.dtype) if comm.rank == 0 else None
        for slabs, piece in self.pieces(array, -(-self.grid.patches[0] // 8)):
            result[(..., slabs, *[slice(None)] * (self.grid.ndim - 1))] = piece  # type: ignore[index]
        if everywhere:  # down a binary tree
            if result is None:
                result = comm.receive((comm.rank - 1) // 2, array.dtype).reshape(shape)
            for child in range(2 * comm.rank + 1, min(2 * comm.rank + 3, comm.size)):
                comm.send(result, child)
        return result


def _splits(patches: tuple[int, ...], ranks: int) -> tuple[int, ...]:
    """Ranks per axis: those that make the largest block smallest, and then its surface."""
    divisors = [d for d in range(1, ranks + 1) if ranks % d == 0]
    options = [
        splits
        for splits in itertools.product(*([d for d in divisors if d <= n] for n in patches))
        if math.prod(splits) == ranks
    ]
    if not options:
        possible = itertools.product(*(range(1, min(n, ranks) + 1) for n in patches))
        usable = max(n for n in map(math.prod, possible) if n < ranks)
        raise ValueError(
            f"{ranks} ranks cannot share {'×'.join(map(str, patches))} patches in blocks. "
            f"Use {usable} ranks, or more patches."
        )

    def burden(splits: tuple[int, ...]) -> tuple[int, float]:
        sides = [-(-n // parts) for n, parts in zip(patches, splits, strict=True)]
        surface = sum(1 / side for side, parts in zip(sides, splits, strict=True) if parts > 1)
        return math.prod(sides), surface

    return min(reversed(options), key=burden)
