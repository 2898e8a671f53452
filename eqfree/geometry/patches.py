"""Sets of patches. A patch keeps its number and its random stream in whichever set it is."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.geometry.grid import PatchGrid, centers_of
from eqfree.validation import Array, Indices


def _read_only(array: Any) -> Any:
    array.flags.writeable = False
    return array


def _on_lattice(grid: PatchGrid, axis: int, x: Array) -> Array:
    """Patches that share a point must agree on it to the last bit, or a jump there would leak."""
    dx, half = grid.dx[axis], grid.offsets[axis][-1]
    if grid.spacing[axis] > 2 * half + dx / 2:
        return x
    first = centers_of(grid, np.zeros(1, int))[axis, 0] - half
    sites = first + np.rint((x - first) / dx) * dx
    return np.where(np.abs(x - sites) < 8 * np.spacing(np.abs(grid.domain[axis]).max()), sites, x)


class Patches:
    """The batch of patches that a simulator's method is asked to work on.

    It may be any subset of the grid's patches, and lists them in the order of the arrays' last
    axis. `len` gives their number, and iterating gives each as a `Patch`. The scheme builds it for
    you; `Patches(grid)` makes a batch of all the patches, with which you can test a simulator by
    hand.

    Attributes:
        dx: The spacing of the points, per axis.
        points: The number of points per axis, edge points included.
        index: Each patch's number in the whole grid, counted with the last axis fastest, of shape
            `(batch,)`.

    Examples:
        >>> patches = ef.Patches(ef.PatchGrid((0, 8), patches=4, points=5, dx=0.25))
        >>> patches.centers, patches.coords[0].shape
        (array([[1., 3., 5., 7.]]), (5, 4))
    """

    def __init__(self, grid: PatchGrid, index: Indices | None = None, seed: int = 0) -> None:
        self.dx = grid.dx
        self.points = grid.points
        self.index: Indices = _read_only(
            np.arange(np.prod(grid.patches)) if index is None else np.array(index)
        )
        self._grid, self._seed = grid, seed
        self._streams: dict[int, np.random.Generator] = {}  # shared with the sets made from this
        self._totals: list[float] = []  # likewise
        self._notes: dict[Any, Any] = {}
        self._generation: tuple[int, ...] = ()  # so that a patch which returns has a new stream

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator["Patch"]:
        return (Patch(self, position) for position in range(len(self)))

    @cached_property
    def centers(self) -> Array:
        """The patch centres, of shape `(axes, batch)`."""
        centers: Array = _read_only(centers_of(self._grid, self.index))
        return centers

    @cached_property
    def coords(self) -> tuple[Array, ...]:
        """The points' coordinates, an array per axis. They broadcast to `(*points, batch)`."""
        offsets = np.ix_(*self._grid.offsets)
        return tuple(
            _read_only(_on_lattice(self._grid, axis, offset[..., None] + center))
            for axis, (offset, center) in enumerate(zip(offsets, self.centers, strict=True))
        )

    @cached_property
    def rng(self) -> tuple[np.random.Generator, ...]:
        """A NumPy random generator for each patch, fixed by the run's seed and the patch's index.

        It is a tuple in the order of the batch.
        """
        for number in set(self.index.tolist()) - self._streams.keys():
            sequence = np.random.SeedSequence(self._seed, spawn_key=(number, *self._generation))
            self._streams[number] = np.random.default_rng(sequence)
        return tuple(map(self._streams.__getitem__, self.index.tolist()))


class Patch:
    """The patch that a method of a `PerPatchSimulator` is asked to work on.

    It has the attributes of `Patches`, with no batch axis.

    Attributes:
        dx: The spacing of the points, per axis.
        points: The number of points per axis, edge points included.
        index: The patch's number in the whole grid, counted with the last axis fastest.

    Examples:
        >>> first, second = ef.Patches(ef.PatchGrid((0, 4), patches=2, points=3, dx=0.25))
        >>> second.index, second.coords[0]
        (1, array([2.75, 3.  , 3.25]))
    """

    def __init__(self, patches: Patches, position: int) -> None:
        self.dx = patches.dx
        self.points = patches.points
        self.index = int(patches.index[position])
        self._patches, self._position = patches, position

    @property
    def coords(self) -> tuple[Array, ...]:
        """The points' coordinates, an array per axis. They broadcast to the shape `points`."""
        return tuple(x[..., self._position].copy() for x in self._patches.coords)

    @property
    def centers(self) -> Array:
        """The patch's centre, of shape `(axes,)`."""
        return self._patches.centers[:, self._position]

    @property
    def rng(self) -> np.random.Generator:
        """This patch's NumPy random generator, seeded by the run's seed and the patch's number."""
        return self._patches.rng[self._position]


def selected(patches: Patches, index: Indices) -> Patches:
    """Other patches of the same grid. Those that have drawn random numbers go on from there."""
    other = Patches(patches._grid, index, patches._seed)
    other._streams, other._generation = patches._streams, patches._generation
    other._totals = patches._totals
    return other


def renewed(patches: Patches, index: Indices, generation: int) -> Patches:
    """The set that takes over from this one. The streams of the patches that it lacks are lost."""
    other = selected(patches, index)
    other._generation = (generation,)
    if other._streams:
        streams = dict(zip(index.tolist(), other.rng, strict=True))
        other._streams.clear()
        other._streams.update(streams)
    return other


def moved(patches: Patches, axis: int, shift: float) -> Patches:
    """The same patches further along an axis. One that would pass a wall stays where it is."""
    other, grid, centers = selected(patches, patches.index), patches._grid, patches.centers.copy()
    (a, b), x = grid.domain[axis], centers[axis] + shift
    wrapped = a + (x - a) % (b - a)
    centers[axis] = wrapped if grid.periodic[axis] else np.minimum(x, grid.centers[axis][-1])
    vars(other)["centers"] = _read_only(centers)
    return other


def independent(
    grid: PatchGrid, index: Indices, centers: Array, seeds: Sequence[Sequence[int]] = ()
) -> Patches:
    """Patches that may repeat one another's numbers and places, each with its own random stream."""
    patches = Patches(grid, index)
    vars(patches)["centers"] = _read_only(np.array(centers))
    if len(seeds):
        vars(patches)["rng"] = tuple(map(np.random.default_rng, seeds))
    return patches


def notes_on(patches: Patches) -> dict[Any, Any]:
    """What has been worked out for this very set, and lasts as long as it does."""
    return patches._notes


def totals_of(patches: Patches) -> list[float]:
    """The integrals over the domain that were last found, for a rate to read."""
    return patches._totals


def reads_coords(patches: Patches) -> bool:
    """Whether a simulator has asked where they are."""
    return "coords" in vars(patches)


def reads_position(patches: Patches) -> bool:
    """Whether a simulator has asked for their coordinates or their centres."""
    return "centers" in vars(patches)


def has_drawn(patches: Patches) -> bool:
    """Whether a simulator has asked for the random streams."""
    return bool(patches._streams)


def stream_states(patches: Patches) -> NDArray[np.uint64]:
    """Each stream's place, in six words. Its 128-bit numbers take two each."""
    words = []
    for rng in patches.rng:
        s: Any = rng.bit_generator.state
        state, increment = (divmod(s["state"][name], 2**64) for name in ("state", "inc"))
        words.append((*state, *increment, s["has_uint32"], s["uinteger"]))
    return np.array(words, np.uint64).T


def set_stream_states(patches: Patches, words: NDArray[np.uint64]) -> None:
    for rng, (a, b, c, d, has, spare) in zip(patches.rng, words.T.tolist(), strict=True):
        place = {"state": {"state": a << 64 | b, "inc": c << 64 | d}, "has_uint32": has}
        rng.bit_generator.state = {**rng.bit_generator.state, **place, "uinteger": spare}
