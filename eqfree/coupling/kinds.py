"""The couplings. Each is a choice of source points; the weights are common to all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eqfree import validation as check
from eqfree.coupling.weights import polynomial_weights, spectral_weights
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
        for name, points in zip(AXES, grid.points, strict=False):
            if points < self._fewest_points(halo):
                raise ValueError(
                    f"points={points} along {name} is too few for a halo of {halo} with "
                    f"{type(self).__name__}. Use at least points={self._fewest_points(halo)}."
                )
            self._sources(points, halo)

    def _fewest_points(self, halo: int) -> int:
        return 3 * halo

    def _sensitivity_to_lag(self, points: int) -> int:
        """How much held edge data distort the macroscale, against a forward Euler step."""
        return 1

    def _weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        """The patches that feed `patch`, itself first, and their weights at each shift from it."""
        size = grid.patches[axis]
        x = shifts / grid.spacing[axis]
        if self.order == "spectral":
            weights = self.gamma * spectral_weights(size, x)
            weights[:, 0] += 1 - self.gamma
            return (patch + np.arange(size)) % size, weights
        own = self.order // 2
        steps = np.arange(self.order + 1) - own
        weights = polynomial_weights(steps, own, x, self.gamma)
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
        return (
            points  # measured on diffusion: a stale offset tilts the very points it is found from
        )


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
        super()._check(grid, halo)
