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
    """The boundary data that a simulator's `advance` method is given for one time step.

    It offers the data in several forms: values at the edge points, gradients at the faces, and the
    macroscale field at any point. In a `PerPatchSimulator`, its arrays have no batch axis. It can
    be pickled, and so sent to another process.

    Attributes:
        values: The array that the simulator's `exchange` returns (by default the fields), with its
            edge points filled, of shape `(components, *points, batch)`. With `FluxCoupling`, the
            interior points hold the macroscale field too.

    Examples:
        >>> class Heat(ef.RateSimulator):
        ...     def rate(self, t, u, patches):
        ...         return np.diff(u, 2, axis=1) / patches.dx[0] ** 2
        ...     def time_step(self, patches):
        ...         return 1e-3
        ...     def advance(self, state, edges, t, dt, patches):
        ...         shapes.add(edges.values.shape[:2])
        ...         return super().advance(state, edges, t, dt, patches)
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> shapes = set()
        >>> run = ef.PatchScheme(Heat(), grid).simulate(1, t_end=1e-3, method="direct")
        >>> shapes  # one field at five points
        {(1, 5)}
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
        """The macroscale fields at each patch's centre, of shape `(fields, batch)`."""
        return self._profile.center

    @property
    def slope(self) -> Array:
        """The macroscale gradient at each patch's centre, of shape `(fields, axes, batch)`.

        A simulator of a periodic box needs only this and `center`.
        """
        return self._profile.slope

    def at(self, *coords: ArrayLike) -> Array:
        """Evaluate the macroscale fields at any points in or near the patch.

        Use it to set boundary values on a mesh of your own.

        Args:
            *coords: A number or an array for each axis, in the domain's coordinates. They are
                broadcast together. In a `MicroSimulator` their last axis is the batch.

        Returns:
            The values, of shape `(fields, *the coordinates' shape)`.

        Examples:
            >>> class Probe(ef.PerPatchSimulator):
            ...     def time_step(self, patch):
            ...         return 1e-3
            ...     def lift(self, u, patch):
            ...         return u
            ...     restrict = lift
            ...     def advance(self, state, edges, t, dt, patch):
            ...         seen[patch.index] = edges.at(patch.centers[0] + np.array([-0.01, 0.01]))
            ...         return state
            >>> grid, seen = ef.PatchGrid((0, 8), patches=8, points=5, ratio=0.2), {}
            >>> run = ef.PatchScheme(Probe(), grid).simulate("sin(pi*x/4)", t_end=1e-3)
            >>> seen[0].round(2)  # at x = 0.49 and 0.51
            array([[0.38, 0.39]])
        """
        names = AXES[: self._ndim]
        if len(coords) != self._ndim:
            raise TypeError(
                f"The grid is {self._ndim}D, but edges.at was given {len(coords)} coordinate(s). "
                f"Call it as edges.at({', '.join(names)})."
            )
        return self._profile.at(list(map(check.real_array, names, coords)))

    def gradient(self, axis: int, side: int | str) -> Array:
        """Give the macroscale gradient on one face of the patch, for use as Neumann data.

        It is the derivative along `axis`, with the same sign convention on both sides. It is
        evaluated midway between the outermost interior point and the edge point next to it.

        Args:
            axis: 0, 1 or 2 for x, y or z.
            side: -1 or `"-"` for the lower side; +1 or `"+"` for the upper.

        Returns:
            The gradient, with the shape of `values` without that space axis.

        Examples:
            >>> class Probe(ef.PerPatchSimulator):
            ...     def time_step(self, patch):
            ...         return 1e-3
            ...     def lift(self, u, patch):
            ...         return u
            ...     restrict = lift
            ...     def advance(self, state, edges, t, dt, patch):
            ...         seen[patch.index] = [edges.gradient(0, side) for side in "-+"]
            ...         return state
            >>> grid, seen = ef.PatchGrid((0, 2 * np.pi), patches=15, points=5, ratio=0.1), {}
            >>> run = ef.PatchScheme(Probe(), grid).simulate(np.sin, t_end=1e-3)
            >>> np.ravel(seen[7]).round(2)  # cos(x) on both sides of x = π
            array([-1., -1.])
        """
        if axis not in range(self._ndim):
            known = ", ".join(f"{a} for {AXES[a]}" for a in range(self._ndim))
            raise ValueError(f"axis must be {known}, but is {axis!r}.")
        if side not in (-1, 1, "-", "+"):
            raise ValueError(f'side must be -1 or "-" (lower), +1 or "+" (upper), but is {side!r}.')
        return self._gradients(axis, 1 if side in (1, "+") else -1).copy()

    def normal_gradient(self, axis: int, side: int | str) -> Array:
        """Give the outward gradient ∂u/∂n on one face, as finite element and volume codes take it.

        Args:
            axis: 0, 1 or 2 for x, y or z.
            side: -1 or `"-"` for the lower side; +1 or `"+"` for the upper.

        Returns:
            `gradient(axis, side)`, with its sign changed on the lower side.

        Examples:
            >>> class Probe(ef.PerPatchSimulator):
            ...     def time_step(self, patch):
            ...         return 1e-3
            ...     def lift(self, u, patch):
            ...         return u
            ...     restrict = lift
            ...     def advance(self, state, edges, t, dt, patch):
            ...         seen[patch.index] = [edges.normal_gradient(0, side) for side in "-+"]
            ...         return state
            >>> grid, seen = ef.PatchGrid((0, 2 * np.pi), patches=15, points=5, ratio=0.1), {}
            >>> run = ef.PatchScheme(Probe(), grid).simulate(np.sin, t_end=1e-3)
            >>> np.ravel(seen[7]).round(2)  # ∓cos(x) on the two sides of x = π
            array([ 1., -1.])
        """
        return self.gradient(axis, side) * (1 if side in (1, "+") else -1)


def by_face(gradients: Callable[[int, int], Array]) -> Callable[[int, int], Array]:
    """Cache each face's gradient. Setting up `functools.cache` costs a tenth of a small step."""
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
