"""The couplings. Each is a choice of source points; the weights are common to all."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eqfree import validation as check
from eqfree.coupling.weights import lagrange_weights, polynomial_weights, spectral_weights
from eqfree.grid import AXES, PatchGrid
from eqfree.validation import Array, Indices

_HIGHEST_ORDER = 64


@dataclass(frozen=True)
class Coupling(ABC):
    """How a patch's edge points are interpolated from the patches around it.

    Args:
        order: Any even number, or `"spectral"`. Errors fall as H to this power.
        gamma: The coupling's strength: 1 is the physical problem, 0 isolates the patches.
    """

    order: int | Literal["spectral"] = 4
    gamma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check.number("gamma", self.gamma))
        if abs(self.gamma) > 2:
            raise ValueError(
                f"gamma must lie between -2 and 2, but is {self.gamma:g}. "
                "1 is the physical problem, and 0 isolates the patches."
            )
        if isinstance(self.order, str):
            if self.order != "spectral":
                raise ValueError(f'order must be an even int or "spectral", but is {self.order!r}.')
            return
        order = check.count("order", self.order, least=2)
        if order % 2:
            raise ValueError(f"order must be even, but is {order}. Use {order - 1} or {order + 1}.")
        if order > _HIGHEST_ORDER:
            raise ValueError(f'order={order} is above {_HIGHEST_ORDER}. Use order="spectral".')
        object.__setattr__(self, "order", order)

    @abstractmethod
    def _sources(self, points: int, halo: int) -> Indices:
        """Along one axis, the point whose values over the patches each point is found from."""

    def _check(self, grid: PatchGrid, halo: int) -> None:
        for axis, (name, points) in enumerate(zip(AXES, grid.points, strict=False)):
            if not grid.periodic[axis]:
                self._check_bounded(name, grid.patches[axis])
            if points < self._fewest_points(halo):
                raise ValueError(
                    f"points={points} along {name} is too few for a halo of {halo} with "
                    f"{type(self).__name__}. Use at least points={self._fewest_points(halo)}."
                )
            self._sources(points, halo)

    def _check_bounded(self, name: str, patches: int) -> None:
        if self.order == "spectral":
            raise ValueError(
                f"Spectral coupling needs a periodic grid, but the {name} axis is bounded. "
                f"Pass a coupling of polynomial order, such as {type(self).__name__}(order=6)."
            )
        if 1 < patches <= self.order:
            raise ValueError(
                f"order={self.order} needs {self.order + 1} patches along the bounded {name} axis, "
                f"but there are {patches}. Use more patches, or a lower order."
            )

    def _fewest_points(self, halo: int) -> int:
        return 3 * halo

    def _alike(self, grid: PatchGrid, axis: int) -> list[range]:
        """Runs of patches that share their weights."""
        size = grid.patches[axis]
        if grid.periodic[axis] or size == 1:
            return [range(size)]
        ends = int(self.order) // 2
        if grid._placement[axis] != "equispaced":
            return [range(patch, patch + 1) for patch in range(size)]
        cuts = [*range(ends + 1), *range(size - ends, size + 1)]
        return [range(*pair) for pair in itertools.pairwise(cuts)]

    def _sensitivity_to_lag(self, points: int) -> int:
        """How much held edge data distort the macroscale, against a forward Euler step."""
        return 1

    def _weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        """The patches that feed `patch`, a near one first, and their weights at each shift."""
        size = grid.patches[axis]
        x = shifts / grid.spacing[axis]
        if self.order == "spectral":
            weights = self.gamma * spectral_weights(size, x)
            weights[:, 0] += 1 - self.gamma
            return (patch + np.arange(size)) % size, weights
        own = self.order // 2
        if size > 1 and not grid.periodic[axis]:  # near an end, the stencil slides inwards
            own = min(max(own, patch - (size - 1 - self.order)), patch)
        nodes = steps = np.arange(self.order + 1) - own
        if size > 1 and not grid.periodic[axis] and grid._placement[axis] != "equispaced":
            centers = grid.centers[axis]
            nodes = (centers[patch + steps] - centers[patch]) / grid.spacing[axis]
        weights = polynomial_weights(nodes, own, x, self.gamma)
        return np.roll((patch + steps) % size, -own), np.roll(weights, -own, axis=-1)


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

    def _sources(self, points: int, halo: int) -> Indices:
        return np.full(points, _centre(points, "Centre"))

    def _fewest_points(self, halo: int) -> int:
        return 2 * halo + 1

    def _check(self, grid: PatchGrid, halo: int) -> None:
        if halo > 1 and not all(grid.periodic):
            raise ValueError(
                f"With a halo of {halo}, centre values alone cannot carry a wall's {halo} "
                "conditions, and the scheme is unstable. Use MidlineCoupling or EdgeCoupling."
            )
        super()._check(grid, halo)


class MidlineCoupling(Coupling):
    """Edges come from the patches' centre lines or planes, one axis at a time: the default."""

    def _sources(self, points: int, halo: int) -> Indices:
        if (points - halo) % 2:
            raise ValueError(
                f"Mid-line coupling needs {halo} layer(s) of points about the centre, so points "
                f"must be {'odd' if halo % 2 else 'even'}, but points={points}. "
                f"Use points={points + 1}, or EdgeCoupling."
            )
        return _shifted(points, halo, (points - halo) // 2)


class EdgeCoupling(Coupling):
    """Edges come from next to the opposite edge, which keeps a symmetric operator symmetric."""

    def _sources(self, points: int, halo: int) -> Indices:
        return _shifted(points, halo, points - 2 * halo)

    def _sensitivity_to_lag(self, points: int) -> int:
        # Measured on diffusion: a stale offset tilts the very points that it is found from.
        return points


class Abutting(EdgeCoupling):
    """Patches whose interiors tile one lattice, so that nothing is interpolated."""


class ElementCoupling(Coupling):
    """Overlapping elements, each reaching its neighbours' centres. It needs `ratio=1`.

    An edge takes γ times the neighbour's value there, plus 1 − γ times its own mid-line's.
    """

    def __init__(self, gamma: float = 1.0) -> None:
        super().__init__(2, gamma)

    def __repr__(self) -> str:
        return f"ElementCoupling(gamma={self.gamma})"

    def _sources(self, points: int, halo: int) -> Indices:
        return _shifted(points, halo, _centre(points, "Element"))

    def _fewest_points(self, halo: int) -> int:
        return 4 * halo - 1

    def _check(self, grid: PatchGrid, halo: int) -> None:
        if not np.allclose(grid.ratio, 1, rtol=1e-12, atol=0):
            raise ValueError(
                f"Elements reach their neighbours' centres, but ratio={min(grid.ratio):g}. "
                "Use ratio=1, or MidlineCoupling for separate patches."
            )
        if not all(
            np.allclose(np.diff(x), h) for x, h in zip(grid.centers, grid.spacing, strict=True)
        ):
            raise ValueError("Elements must be evenly spaced. Leave centers out.")
        super()._check(grid, halo)


class StaggeredCoupling(Coupling):
    """For first-order waves in 1D, on a lattice whose points hold height and velocity by turns.

    Point i of patch I is a height if i + I is even. So a patch's edges are of the kind that its
    odd neighbours have at their centres, and come from those alone.

    Args:
        order: `"spectral"`, or an even number of neighbours to use.
    """

    def __init__(self, order: int | Literal["spectral"] = "spectral") -> None:
        super().__init__(order)

    def __repr__(self) -> str:
        return f"StaggeredCoupling(order={self.order!r})"

    def _sources(self, points: int, halo: int) -> Indices:
        return np.full(points, points // 2)

    def _check(self, grid: PatchGrid, halo: int) -> None:
        patches, points = grid.patches[0], grid.points[0]
        if grid.periodic != (True,) or halo != 1:
            raise ValueError("Staggered coupling needs a periodic 1D grid, and a halo of 1.")
        if patches % 2 or points % 4 != 3:
            raise ValueError(
                f"Staggered coupling needs an even number of patches, and 3, 7, 11, … points, but "
                f"there are {patches} and {points}. Use patches={patches + patches % 2}, "
                f"points={points // 4 * 4 + 3}."
            )

    def _weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        size, x = grid.patches[axis], shifts / grid.spacing[axis]
        if self.order == "spectral":
            return (patch + np.arange(1, size, 2)) % size, spectral_weights(size // 2, (x - 1) / 2)
        steps = np.arange(1 - self.order, self.order, 2)
        return (patch + steps) % size, lagrange_weights(steps, x)
