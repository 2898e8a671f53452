"""Refinement, as users ask for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.kinds import CenterCoupling, Coupling, EdgeCoupling, MidlineCoupling
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.validation import Array


@dataclass(frozen=True)
class Refinement:
    """Settings for adaptive refinement, to pass to `PatchScheme.simulate` as `refine`.

    A refined run adds patches where they are needed and removes them where they are not. Use this
    class instead of a plain tolerance to keep some regions fully resolved, or to limit the cost.

    Args:
        tolerance: The error allowed in interpolating between patches, as a fraction of how much
            each field varies.
        keep_fine: A list of regions that are always fully resolved, so that their patches touch. A
            region has a number or a range `(low, high)` for each axis: `0.5` or `(0.4, 0.6)` in 1D,
            `(0.5, (0, 1))` in 2D.
        max_levels: How many times the patch spacing may be halved. By default it may be halved
            until the patches touch.
        max_patches: The largest number of patches at any one time. The default is as many as fit in
            half the memory.

    Examples:
        >>> grid = ef.PatchGrid((0, 96), patches=8, points=5, dx=0.25)
        >>> scheme = ef.PatchScheme(microsims.GinzburgLandau(alpha=1), grid)
        >>> refine = ef.Refinement(1e-3, keep_fine=[(0, 96)])
        >>> scheme.simulate(1, t_end=1, refine=refine).stats["coverage"]
        1.0
    """

    tolerance: float
    keep_fine: Sequence[Any] = ()
    max_levels: int | None = None
    max_patches: int | None = None

    def __post_init__(self) -> None:
        if not 1e-11 <= check.positive("refine's tolerance", self.tolerance) < 1:
            raise ValueError(
                f"refine's tolerance must be at least 1e-11 and below 1, but is "
                f"{self.tolerance:g}. It is a share of each field's range: try 1e-4."
            )
        if not isinstance(self.keep_fine, list | tuple | np.ndarray):
            raise TypeError(
                f"keep_fine must be a list of places, such as [0.5] in 1D or [(0.5, (0, 1))] in "
                f"2D, but is {self.keep_fine!r:.80}."
            )
        vars(self).update(tolerance=float(self.tolerance), keep_fine=_numbers(self.keep_fine))
        for name, least in ("max_levels", 0), ("max_patches", 1):
            if (value := getattr(self, name)) is not None:
                vars(self)[name] = check.count(name, value, least)


def _numbers(given: Any) -> Any:
    if isinstance(given, list | tuple) or np.ndim(given):
        return tuple(map(_numbers, given))
    return check.number("A coordinate in keep_fine", given)


def can_refine(coupling: Coupling) -> bool:
    """Whether edge coupling of the same order can replace it."""
    return type(coupling) in (CenterCoupling, MidlineCoupling, EdgeCoupling) and coupling.gamma == 1


def as_refinement(refine: Any) -> Refinement | None:
    if refine is None or isinstance(refine, Refinement):
        return refine
    if isinstance(refine, bool | str | type) or np.ndim(refine) or isinstance(refine, dict):
        raise TypeError(
            "refine must be a tolerance, such as 1e-4, or an eqfree.Refinement, but is "
            f"{refine!r:.80}."
        )
    return Refinement(refine)


def fine_boxes(refinement: Refinement, grid: PatchGrid) -> list[Array]:
    """The places to keep fine, each as `(axes, 2)`."""
    boxes = []
    for place in refinement.keep_fine:
        alone = grid.ndim == 1 and not (isinstance(place, tuple) and len(place) == 1)
        try:
            box = np.array([np.broadcast_to(one, 2) for one in ([place] if alone else place)])
        except (TypeError, ValueError):
            box = np.empty(0)
        if box.shape == (grid.ndim, 2) and (box[:, 0] > box[:, 1]).any():
            raise ValueError(
                f"keep_fine has a reversed range in {place!r}. Give a range (low, high)."
            )
        if box.shape != (grid.ndim, 2):
            raise ValueError(
                f"keep_fine has the place {place!r:.80}, but the domain is {grid.ndim}D. Give a "
                "list of places, each with a number or a range (low, high) for every axis."
            )
        for name, (low, high), (a, b) in zip(AXES, box, grid.domain, strict=False):
            if low < a - 1e-9 * (b - a) or high > b + 1e-9 * (b - a):
                raise ValueError(
                    f"keep_fine has the place {place!r}, which is outside the domain. "
                    f"Use {name} from {a:g} to {b:g}."
                )
        boxes.append(box)
    return boxes
