"""The couplings. Each is a choice of source points, and of weights to interpolate them with."""

import copy
import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, cast

import numpy as np

from eqfree import validation
from eqfree.coupling.weights import lagrange_weights, polynomial_weights, spectral_weights
from eqfree.geometry.grid import AXES, PatchGrid, is_resolved
from eqfree.validation import Array, Indices

_HIGHEST_ORDER = 64
AxisOrder = int | Literal["spectral"]
Order = AxisOrder | tuple[AxisOrder, ...]


@dataclass(frozen=True)
class Coupling(ABC):
    """How a patch's edge points are interpolated from the patches around it.

    To make your own, write `sources`, `weights` or both. A subclass that has its own weights may
    state their order as a class attribute, and that may be odd.

    Args:
        order: An even number, or `"spectral"`; or a tuple with one for each axis. Errors fall as H
            to this power. A bounded axis also takes odd numbers, but not `"spectral"`.
        gamma: The coupling's strength: 1 is the physical problem, 0 isolates the patches.

    Attributes:
        period: The number of patches after which the lattice repeats: 2 if it is staggered.

    Examples:
        >>> class FromTheCentre(ef.Coupling):
        ...     def sources(self, points, halo):
        ...         return [points // 2] * points
        >>> FromTheCentre(order=6)
        FromTheCentre(order=6, gamma=1.0)
    """

    order: Order = 4
    gamma: float = 1.0
    period: ClassVar[int] = 1

    def __init_subclass__(cls) -> None:
        """The constructor's own default would otherwise hide a subclass's `order = 2`."""
        if "order" in vars(cls).keys() - cls.__annotations__.keys() and "__init__" not in vars(cls):
            cls.__init__ = functools.partialmethod(cls.__init__, order=cls.order)  # type: ignore[method-assign, assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", validation.number("gamma", self.gamma))
        if abs(self.gamma) > 2:
            raise ValueError(
                f"gamma must lie between -2 and 2, but is {self.gamma:g}. "
                "1 is the physical problem, and 0 isolates the patches."
            )
        if isinstance(self.order, list | tuple) and 1 <= len(self.order) <= len(AXES):
            object.__setattr__(self, "order", tuple(map(self._checked_order, self.order)))
        else:
            object.__setattr__(self, "order", self._checked_order(self.order))

    def _checked_order(self, order: Any) -> AxisOrder:
        if isinstance(order, str):
            if order != "spectral":
                raise ValueError(f'order must be an even int or "spectral", but is {order!r}.')
            return "spectral"
        order = validation.count("order", order, least=1 if self._has_own_weights else 2)
        if order > _HIGHEST_ORDER:
            raise ValueError(f'order={order} is above {_HIGHEST_ORDER}. Use order="spectral".')
        return int(order)

    @property
    def _has_own_weights(self) -> bool:
        return type(self).weights not in (Coupling.weights, StaggeredCoupling.weights)

    @abstractmethod
    def sources(self, points: int, halo: int) -> Indices:
        """Along one axis, the point that each point of a patch is interpolated from.

        An edge point gets the values that its source point has in the nearby patches. In 2D and
        3D, each index of its source is the entry for that index of its own.

        Args:
            points: The number of points along the axis, edge points included.
            halo: The number of edge points at each end.

        Returns:
            The number of an interior point, for each of the `points` points.
        """

    def weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        """How to interpolate along one axis. The default has this coupling's order and gamma.

        Args:
            grid: Where the patches are.
            axis: 0, 1 or 2 for x, y or z.
            patch: The number, along that axis, of the patch whose edges are wanted.
            shifts: The distances from source points to their edge points, with their signs.

        Returns:
            The offsets of the patches to use, such as `[-1, 0, 1]`, and their weights, of shape
                `(shifts, offsets)`. Each row sums to 1. Offsets wrap round a periodic axis.
        """
        size, x = grid.patches[axis], shifts / grid.spacing[axis]
        if (order := orders_of(self, grid.ndim)[axis]) == "spectral":
            weights = self.gamma * spectral_weights(size, x)
            weights[:, 0] += 1 - self.gamma
            return np.arange(size), weights
        own, walled = order // 2, size > 1 and not grid.periodic[axis]
        if walled:  # near an end, the stencil slides inwards
            own = min(max(own, patch - (size - 1 - order)), patch)
        nodes = offsets = np.arange(order + 1) - own
        if walled and grid.placement[axis] != "equispaced":
            centers = grid.centers[axis]
            nodes = (centers[patch + offsets] - centers[patch]) / grid.spacing[axis]
        return offsets, polynomial_weights(nodes, own, x, self.gamma)

    def with_order(self, order: Order, gamma: float = 1.0) -> "Coupling":
        """The same source points with the default weights, which analyses take as a reference.

        Args:
            order: The new order.
            gamma: The new strength.

        Returns:
            A new coupling.
        """
        if type(self).weights is not Coupling.weights:
            return _DefaultWeights(raised(order, 0), gamma, self)
        other = copy.copy(self)
        vars(other).update(order=order, gamma=gamma)
        return other

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        """Raise `ValueError` if this coupling cannot serve a grid. A subclass may add to it.

        Args:
            grid: Where the patches are.
            halo: The layers of edge points, per axis.
        """
        for axis, order in enumerate(orders_of(self, grid.ndim)):
            name, points, layers = AXES[axis], grid.points[axis], halo[axis]
            if not grid.periodic[axis]:
                self._check_bounded(name, grid.patches[axis], order)
            elif order != "spectral" and order % 2 and not self._has_own_weights:
                raise ValueError(
                    f"order must be even along the periodic {name} axis, but is {order}. "
                    f"Use {order - 1} or {order + 1}."
                )
            fewest = 2 * layers + 1 if is_resolved(grid, axis) else self._fewest_points(layers)
            if points < fewest:
                raise ValueError(
                    f"points={points} along {name} is too few for a halo of {layers} with "
                    f"{type(self).__name__}. Use at least points={fewest}."
                )

    def _check_bounded(self, name: str, patches: int, order: AxisOrder) -> None:
        if patches == 1:
            return
        if order == "spectral":
            raise ValueError(
                f"Spectral coupling needs a periodic axis, but the {name} axis is bounded. Give a "
                f"polynomial order for it, as in {type(self).__name__}(order=6), or one order for "
                'each axis, as in order=("spectral", 6).'
            )
        if patches <= order and type(self).weights is Coupling.weights:
            raise ValueError(
                f"order={order} needs {order + 1} patches along the bounded {name} axis, "
                f"but there are {patches}. Use more patches, or a lower order."
            )

    def _fewest_points(self, halo: int) -> int:
        return 3 * halo


def orders_of(coupling: Coupling, ndim: int) -> tuple[AxisOrder, ...]:
    """A coupling's order along each axis."""
    return validation.per_axis("order", coupling.order, ndim, lambda _, order: order)


def raised(order: Order, by: int) -> Order:
    """Each polynomial order, made higher by this much, and then even."""
    if isinstance(order, tuple):
        return tuple(cast(AxisOrder, raised(one, by)) for one in order)
    return order if order == "spectral" else order + by + (order + by) % 2


@dataclass(frozen=True)
class _DefaultWeights(Coupling):
    like: Any = None

    def sources(self, points: int, halo: int) -> Indices:
        return np.asarray(self.like.sources(points, halo))

    def _fewest_points(self, halo: int) -> int:
        return int(self.like._fewest_points(halo))


def _shifted(points: int, halo: int, reach: int) -> Indices:
    """Interior points are their own sources; edge points have theirs `reach` points inwards."""
    sources = np.arange(points)
    sources[:halo] += reach
    sources[-halo:] -= reach
    return sources


def _centre(points: int, coupling: str) -> int:
    if points % 2 == 0:
        raise ValueError(
            f"{coupling} coupling needs a point at the centre, but points={points} is even. "
            f"Use points={points + 1}, or EdgeCoupling."
        )
    return points // 2


class CenterCoupling(Coupling):
    """Every edge point comes from the patches' centre values: the least communication."""

    def sources(self, points: int, halo: int) -> Indices:
        return np.full(points, _centre(points, "Centre"))

    def _fewest_points(self, halo: int) -> int:
        return 2 * halo + 1

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        walled = (h for h, wraps in zip(halo, grid.periodic, strict=True) if not wraps)
        if (most := max(walled, default=1)) > 1:
            raise ValueError(
                f"With a halo of {most}, centre values alone cannot carry a wall's {most} "
                "conditions, and the scheme is unstable. Use MidlineCoupling or EdgeCoupling."
            )
        super().check(grid, halo)


class MidlineCoupling(Coupling):
    """Edges come from the patches' centre lines or planes, one axis at a time: the default."""

    def sources(self, points: int, halo: int) -> Indices:
        if (points - halo) % 2:
            raise ValueError(
                f"Mid-line coupling needs {halo} layer(s) of points about the centre, so points "
                f"must be {'odd' if halo % 2 else 'even'}, but points={points}. "
                f"Use points={points + 1}, or EdgeCoupling."
            )
        return _shifted(points, halo, (points - halo) // 2)


class EdgeCoupling(Coupling):
    """Edges come from next to the opposite edge, which keeps a symmetric operator symmetric."""

    def sources(self, points: int, halo: int) -> Indices:
        return _shifted(points, halo, points - 2 * halo)


class Abutting(EdgeCoupling):
    """Patches whose interiors tile one lattice, so that nothing is interpolated."""


class FluxCoupling(Coupling):
    """The scheme keeps the macroscale, gives each patch boundary values, and takes back its flux.

    Totals are then conserved whatever a patch does, and a box may take long steps. The simulator
    needs a `flux` method, and a `source` method if it makes or destroys anything.

    Args:
        order: Any even number. Errors fall as H to this power.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=16, points=6, ratio=0.01)
        >>> medium = microsims.HeterogeneousDiffusion([1, 3])
        >>> ef.PatchScheme(medium, grid, ef.FluxCoupling(order=6)).coupling
        FluxCoupling(order=6)
    """

    def __init__(self, order: int = 4) -> None:
        if isinstance(order, str | list | tuple) or validation.count("order", order, 2) % 2:
            raise ValueError(f"FluxCoupling's order must be an even int, but is {order!r}.")
        super().__init__(order)

    def __repr__(self) -> str:
        return f"FluxCoupling(order={self.order})"

    def sources(self, points: int, halo: int) -> Indices:
        """They are used only to fill the edges of an array, such as an initial state."""
        return np.clip(np.arange(points), halo, points - 1 - halo)

    def _fewest_points(self, halo: int) -> int:
        return 2 * halo + 1

    def with_order(self, order: Order, gamma: float = 1.0) -> Coupling:
        return FluxCoupling(order)  # type: ignore[arg-type]

    def _check_bounded(self, name: str, patches: int, order: AxisOrder) -> None:
        if patches == 1:
            raise ValueError(f"FluxCoupling needs several patches along the bounded {name} axis.")
        super()._check_bounded(name, patches, order)


class ElementCoupling(Coupling):
    """Overlapping elements, each reaching its neighbours' centres. It needs `ratio=1`.

    An edge takes γ times the neighbour's value there, plus 1 − γ times its own mid-line's.
    """

    def __init__(self, gamma: float = 1.0) -> None:
        super().__init__(2, gamma)

    def __repr__(self) -> str:
        return f"ElementCoupling(gamma={self.gamma})"

    def sources(self, points: int, halo: int) -> Indices:
        return _shifted(points, halo, _centre(points, "Element"))

    def _fewest_points(self, halo: int) -> int:
        return 4 * halo - 1

    def with_order(self, order: Order, gamma: float = 1.0) -> Coupling:
        return MidlineCoupling(order, gamma) if order == "spectral" else ElementCoupling(gamma)

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        if not np.allclose(grid.ratio, 1, rtol=1e-12, atol=0):
            raise ValueError(
                f"Elements reach their neighbours' centres, but ratio={min(grid.ratio):g}. "
                "Use ratio=1, or MidlineCoupling for separate patches."
            )
        if not all(
            np.allclose(np.diff(x), h) for x, h in zip(grid.centers, grid.spacing, strict=True)
        ):
            raise ValueError("Elements must be evenly spaced. Leave centers out.")
        super().check(grid, halo)


class StaggeredCoupling(Coupling):
    """For first-order waves in 1D, on a lattice whose points hold height and velocity by turns.

    Point i of patch I is a height if i + I is even. So a patch's edges are of the kind that its
    odd neighbours have at their centres, and come from those alone.

    Args:
        order: `"spectral"`, or an even number of neighbours to use.
    """

    period = 2

    def __init__(self, order: int | Literal["spectral"] = "spectral") -> None:
        super().__init__(order)
        if isinstance(self.order, tuple) or raised(self.order, 0) != self.order:
            raise ValueError(f'order must be even or "spectral", but is {order!r}.')

    def __repr__(self) -> str:
        return f"StaggeredCoupling(order={self.order!r})"

    def sources(self, points: int, halo: int) -> Indices:
        return np.full(points, points // 2)

    def with_order(self, order: Order, gamma: float = 1.0) -> Coupling:
        return StaggeredCoupling(cast(AxisOrder, order))

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        patches, points = grid.patches[0], grid.points[0]
        if grid.periodic != (True,) or halo != (1,):
            raise ValueError("Staggered coupling needs a periodic 1D grid, and a halo of 1.")
        if patches % 2 or points % 4 != 3:
            raise ValueError(
                f"Staggered coupling needs an even number of patches, and 3, 7, 11, … points, but "
                f"there are {patches} and {points}. Use patches={patches + patches % 2}, "
                f"points={points // 4 * 4 + 3}."
            )

    def weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        size, x = grid.patches[axis], shifts / grid.spacing[axis]
        if self.order == "spectral":
            return np.arange(1, size, 2), spectral_weights(size // 2, (x - 1) / 2)
        offsets = np.arange(1 - (order := cast(int, self.order)), order, 2)
        return offsets, lagrange_weights(offsets, x)
