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
    """The base class of couplings, which interpolate a patch's edge values from nearby patches.

    To define your own, write `sources` to choose the points that are interpolated from, `weights`
    to change the interpolation, or both. To change only the weights, subclass an existing coupling.
    A subclass with its own weights may state their order as the class attribute `order`, which may
    then be odd.

    Args:
        order: The order of interpolation: an even number, `"spectral"`, or a tuple with one for
            each axis. The error is proportional to the patch spacing H to this power. A bounded
            axis also takes odd numbers, but not `"spectral"`.
        gamma: The coupling strength γ: 1 is the physical problem, and 0 isolates the patches.

    Attributes:
        period: The number of patches after which the lattice repeats: 2 for a staggered lattice,
            and otherwise 1.

    Examples:
        >>> class FromTheCentre(ef.Coupling):
        ...     def sources(self, points, halo):
        ...         return [points // 2] * points
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> run = ef.PatchScheme(heat, grid, FromTheCentre(order=6)).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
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
        """Choose, along one axis, the source point that each point is interpolated from.

        An edge point's value is interpolated from the values at its source point in the nearby
        patches. In 2D and 3D the choice is applied to each index in turn: the source of the point
        (i, j) is (sources[i], sources[j]).

        Args:
            points: The number of points along the axis, edge points included.
            halo: The number of edge points at each end.

        Returns:
            For each of the `points` points, the index of an interior point.
        """

    def weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        """Compute the interpolation weights for one patch along one axis.

        By default they are polynomial or spectral weights, with this coupling's `order` and
        `gamma`.

        Args:
            grid: The grid of patches.
            axis: 0, 1 or 2 for x, y or z.
            patch: The index, along that axis, of the patch whose edge values are wanted.
            shifts: The signed distances from the source points to their edge points, as a 1D array.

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
        """Make a coupling with the same source points, the default weights and another order.

        The error analyses use it to compute a reference solution.

        Args:
            order: The new order of interpolation.
            gamma: The new coupling strength.

        Returns:
            A new coupling.

        Examples:
            >>> ef.EdgeCoupling(order=4).with_order(6)
            EdgeCoupling(order=6, gamma=1.0)
        """
        if type(self).weights is not Coupling.weights:
            return _DefaultWeights(raised(order, 0), gamma, self)
        other = copy.copy(self)
        vars(other).update(order=order, gamma=gamma)
        return other

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        """Check that this coupling can be used on a grid. A subclass may add checks of its own.

        Args:
            grid: The grid of patches.
            halo: The number of layers of edge points along each axis.

        Raises:
            ValueError: If it cannot be used. The message says what to change.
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
    """Interpolates every edge value from the centre values of the nearby patches.

    Of all the couplings it passes the least data between patches. It needs an odd number of points,
    and a halo of 1 along a bounded axis.

    Args:
        order: The order of interpolation: an even number, `"spectral"`, or a tuple with one for
            each axis. The error is proportional to the patch spacing H to this power. A bounded
            axis also takes odd numbers, but not `"spectral"`.
        gamma: The coupling strength γ: 1 is the physical problem, and 0 isolates the patches.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> run = ef.PatchScheme(heat, grid, ef.CenterCoupling(order=6)).simulate(np.sin, 0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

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
    """Interpolates edge values from the patches' centre lines or planes, one axis at a time.

    This is the default coupling. With a halo of 1 it needs an odd number of points; in general,
    `points` minus the halo must be even.

    Args:
        order: The order of interpolation: an even number, `"spectral"`, or a tuple with one for
            each axis. The error is proportional to the patch spacing H to this power. A bounded
            axis also takes odd numbers, but not `"spectral"`.
        gamma: The coupling strength γ: 1 is the physical problem, and 0 isolates the patches.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> run = ef.PatchScheme(heat, grid, ef.MidlineCoupling("spectral")).simulate(np.sin, 0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    def sources(self, points: int, halo: int) -> Indices:
        if (points - halo) % 2:
            raise ValueError(
                f"Mid-line coupling needs {halo} layer(s) of points about the centre, so points "
                f"must be {'odd' if halo % 2 else 'even'}, but points={points}. "
                f"Use points={points + 1}, or EdgeCoupling."
            )
        return _shifted(points, halo, (points - halo) // 2)


class EdgeCoupling(Coupling):
    """Interpolates each edge from the interior points next to the patches' opposite edges.

    If the microscale operator is symmetric, the coupled operator is symmetric too. The number of
    points may be odd or even.

    Args:
        order: The order of interpolation: an even number, `"spectral"`, or a tuple with one for
            each axis. The error is proportional to the patch spacing H to this power. A bounded
            axis also takes odd numbers, but not `"spectral"`.
        gamma: The coupling strength γ: 1 is the physical problem, and 0 isolates the patches.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.2)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> run = ef.PatchScheme(heat, grid, ef.EdgeCoupling(order=6)).simulate(np.sin, 0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    def sources(self, points: int, halo: int) -> Indices:
        return _shifted(points, halo, points - 2 * halo)


class Abutting(EdgeCoupling):
    """Patches whose interiors tile one lattice, so that nothing is interpolated."""


class FluxCoupling(Coupling):
    """Couples the patches through the fluxes that they report, as in a finite volume method.

    The scheme stores the macroscale fields itself. It gives each patch boundary values from them,
    and updates them with the flux that the patch returns. Totals are therefore conserved whatever a
    patch does, and a simulator may take long time steps.

    The simulator needs a `flux` method, and also a `source` method if it creates or destroys
    anything.

    Args:
        order: The order of interpolation, an even number. The error is proportional to the patch
            spacing H to this power.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.01)
        >>> medium = microsims.HeterogeneousDiffusion([1, 3])  # the harmonic mean is 1.5
        >>> run = ef.PatchScheme(medium, grid, ef.FluxCoupling(order=6)).simulate(np.sin, 0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−1.5 × 0.2)
        array([0.74])
    """

    def __init__(self, order: int = 4) -> None:
        if isinstance(order, str | list | tuple) or validation.count("order", order, 2) % 2:
            raise ValueError(f"FluxCoupling's order must be an even int, but is {order!r}.")
        super().__init__(order)

    def __repr__(self) -> str:
        return f"FluxCoupling(order={self.order})"

    def sources(self, points: int, halo: int) -> Indices:
        """Choose the nearest interior point as each point's source.

        With this coupling, sources are used only to fill the edges of an array, such as an initial
        state.

        Args:
            points: The number of points along the axis, edge points included.
            halo: The number of edge points at each end.

        Returns:
            For each of the `points` points, the index of an interior point.
        """
        return np.clip(np.arange(points), halo, points - 1 - halo)

    def _fewest_points(self, halo: int) -> int:
        return 2 * halo + 1

    def with_order(self, order: Order, gamma: float = 1.0) -> Coupling:
        """Make a flux coupling of another order.

        Args:
            order: The new order of interpolation, an even number.
            gamma: Ignored, because flux coupling always has full strength.

        Returns:
            A new `FluxCoupling`.

        Examples:
            >>> ef.FluxCoupling().with_order(6)
            FluxCoupling(order=6)
        """
        return FluxCoupling(order)  # type: ignore[arg-type]

    def _check_bounded(self, name: str, patches: int, order: AxisOrder) -> None:
        if patches == 1:
            raise ValueError(f"FluxCoupling needs several patches along the bounded {name} axis.")
        super()._check_bounded(name, patches, order)


class ElementCoupling(Coupling):
    """Couples overlapping elements, each of which extends to the centres of its neighbours.

    An edge value is γ times the neighbour's value at the same place, plus 1 − γ times the value on
    the element's own centre line. The grid needs `ratio=1`, evenly spaced centres and an odd number
    of points.

    Args:
        gamma: The coupling strength γ: 1 is the physical problem, and 0 isolates the patches.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=1)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> run = ef.PatchScheme(heat, grid, ef.ElementCoupling()).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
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
        """Make the coupling with which the error analyses compute a reference solution.

        Args:
            order: `"spectral"`. Any number is ignored, because elements use only their nearest
                neighbours.
            gamma: The new coupling strength.

        Returns:
            A spectral `MidlineCoupling` if `order` is `"spectral"`, and otherwise a new
                `ElementCoupling`.

        Examples:
            >>> ef.ElementCoupling(gamma=0.5).with_order(4)
            ElementCoupling(gamma=1.0)
        """
        return MidlineCoupling(order, gamma) if order == "spectral" else ElementCoupling(gamma)

    def check(self, grid: PatchGrid, halo: tuple[int, ...]) -> None:
        if not np.allclose(grid.ratio, 1, rtol=1e-12, atol=0):
            raise ValueError(
                f"Elements reach their neighbours' centres, but ratio={min(grid.ratio):g}. "
                "Use ratio=1, or MidlineCoupling for separate patches."
            )
        axes = zip(grid.centers, grid.spacing, strict=True)
        if not all(np.allclose(np.diff(x), h, atol=0) for x, h in axes):
            raise ValueError("Elements must be evenly spaced. Leave centers out.")
        super().check(grid, halo)


class StaggeredCoupling(Coupling):
    """Couples a staggered 1D lattice, whose points hold a wave's height and velocity alternately.

    It is for first-order wave equations. Point i of patch I holds a height if i + I is even, and
    otherwise a velocity. A patch's edge points then hold the same variable as the centres of the
    patches an odd number of places away, and are interpolated from those alone.

    It needs a periodic grid with an even number of patches, 3, 7, 11, … points, and a halo of 1.

    Args:
        order: `"spectral"`, or the number of neighbouring patches to use, which must be even.

    Examples:
        >>> class Waves(ef.RateSimulator):  # h_t = −v_x and v_t = −h_x
        ...     def rate(self, t, u, patches):
        ...         return -(u[:, 2:] - u[:, :-2]) / (2 * patches.dx[0])
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=7, ratio=0.2)
        >>> run = ef.PatchScheme(Waves(), grid, ef.StaggeredCoupling()).simulate(np.sin, t_end=1)
        >>> np.allclose(run.macro[-1, 0], np.sin(grid.centers[0] - 1), atol=1e-3)  # a moving wave
        True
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
        """Make a staggered coupling of another order.

        Args:
            order: `"spectral"`, or the number of neighbouring patches to use, which must be even.
            gamma: Ignored, because staggered coupling always has full strength.

        Returns:
            A new `StaggeredCoupling`.

        Examples:
            >>> ef.StaggeredCoupling().with_order(4)
            StaggeredCoupling(order=4)
        """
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
