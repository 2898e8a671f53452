"""The boundary data that a simulator is given."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.geometry.grid import AXES
from eqfree.simulator.profile import Profile
from eqfree.validation import Array


class Edges:
    """The boundary data for one step. It can be pickled, and so sent to another process.

    In a `PerPatchSimulator`, its arrays have no batch axis.

    Attributes:
        values: What the simulator exchanges, with its edge layers filled. With `FluxCoupling`,
            the interior points hold the macroscale too.
    """

    def __init__(
        self,
        values: Array,
        gradients: Callable[[int, int], Array],
        ndim: int,
        *,
        profile: Callable[[], Profile] | None = None,
    ) -> None:
        self.values = values
        self._gradients, self._ndim, self._find_profile = gradients, ndim, profile or _no_profile

    def __reduce__(self) -> Any:
        """Gradients and the profile are otherwise found only when they are asked for."""
        table = [{end: self._gradients(axis, end) for end in (-1, 1)} for axis in range(self._ndim)]
        known = self._find_profile is not _no_profile
        profile = functools.partial(Profile, *self._profile) if known else None
        rebuild = functools.partial(Edges, profile=profile)
        return rebuild, (self.values, functools.partial(_look_up, table), self._ndim)

    @functools.cached_property
    def _profile(self) -> Profile:
        return self._find_profile()

    @property
    def center(self) -> Array:
        """The macroscale's value at the patch's centre, `(fields, batch)`."""
        return self._profile.center

    @property
    def slope(self) -> Array:
        """The macroscale's gradient at the patch's centre, `(fields, axes, batch)`.

        With `center`, it is all that a periodic box needs.
        """
        return self._profile.slope

    def at(self, *coords: ArrayLike) -> Array:
        """The macroscale at any points in or near the patch, for a mesh of your own.

        Args:
            *coords: A number or an array for each axis, in the domain's coordinates. They are
                broadcast together. In a `MicroSimulator` their last axis is the batch.

        Returns:
            The values, of shape `(fields, *the coordinates' shape)`.

        Examples:
            >>> def advance(self, state, edges, t, dt, patch):
            ...     state.boundary_values = edges.at(*state.boundary_nodes)[0]
        """
        names = AXES[: self._ndim]
        if len(coords) != self._ndim:
            raise TypeError(
                f"The grid is {self._ndim}D, but edges.at was given {len(coords)} coordinate(s). "
                f"Call it as edges.at({', '.join(names)})."
            )
        return self._profile.at(list(map(check.real_array, names, coords)))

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

    def normal_gradient(self, axis: int, side: int | str) -> Array:
        """The outward gradient ∂u/∂n, as finite element and finite volume codes take it.

        Args:
            axis: As in `gradient`.
            side: As in `gradient`.

        Returns:
            `gradient(axis, side)`, with its sign changed on the lower side.

        Examples:
            >>> def advance(self, state, edges, t, dt, patch):
            ...     state.inflow = [edges.normal_gradient(0, side) for side in "-+"]
        """
        return self.gradient(axis, side) * (1 if side in (1, "+") else -1)


def by_face(gradients: Callable[[int, int], Array]) -> Callable[[int, int], Array]:
    """Each face's once. Setting up `functools.cache` would cost a tenth of a small step."""
    known: dict[tuple[int, int], Array] = {}

    def once(axis: int, side: int) -> Array:
        if (axis, side) not in known:
            known[axis, side] = gradients(axis, side)
        return known[axis, side]

    return once


def _look_up(table: list[dict[int, Array]], axis: int, side: int) -> Array:
    return table[axis][side]


def _no_profile() -> Profile:
    raise TypeError("These edges were made by hand, and have no center, slope or at.")


def mapped(edges: Edges, change: Callable[[Array], Array], patches: Any = ...) -> Edges:
    """The edges with a change made to each of their arrays, which keeps these of the patches."""

    def profile() -> Profile:
        coefficients, centers, scales = edges._profile
        return Profile(change(coefficients), centers[:, patches], scales)

    return Edges(
        change(edges.values),
        lambda *face: change(edges._gradients(*face)),
        edges._ndim,
        profile=profile,
    )


def share(edges: Edges, patches: Any) -> Edges:
    """The edges of one patch of a batch, or of several."""
    return mapped(edges, operator.methodcaller("take", patches, -1), patches)


def each_of(edges: Edges) -> Iterator[Edges]:
    """The edges of each patch of a batch, in turn. No two share an array."""
    batch, values = _Batch(edges), edges.values
    for position, own in enumerate(values.transpose(-1, *range(values.ndim - 1))):
        one = _BoxEdges()
        one.values, one._batch, one._position = own.copy(), batch, position
        yield one


class _Batch:
    """What the boxes of one step may ask for. It is found for all of them when the first asks."""

    def __init__(self, edges: Edges) -> None:
        self.edges, self.gradients = edges, by_face(edges._gradients)

    @functools.cached_property
    def center(self) -> Array:
        return self.edges.center

    @functools.cached_property
    def slope(self) -> Array:
        return self.edges.slope


class _BoxEdges(Edges):
    """Those of one patch. Making them costs little, as nothing is prepared but the values."""

    _batch: _Batch
    _position: int
    __init__ = object.__init__  # one written in Python would double the cost

    @property
    def _ndim(self) -> int:  # type: ignore[override]
        return self._batch.edges._ndim

    def _gradients(self, axis: int, side: int) -> Array:
        return self._batch.gradients(axis, side)[..., self._position]

    def _find_profile(self) -> Profile:
        coefficients, centers, scales = self._batch.edges._profile.of(self._position)
        return Profile(coefficients.copy(), centers, scales)

    @property
    def center(self) -> Array:
        return self._batch.center[..., self._position].copy()

    @property
    def slope(self) -> Array:
        return self._batch.slope[..., self._position].copy()
