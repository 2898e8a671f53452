"""Where the patch centres lie along one axis."""

import numbers
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.validation import Array

Placement = str | tuple[float, ...]
PLACEMENTS = ("equispaced", "chebyshev")


def placements(centers: Any, periodic: tuple[bool, ...]) -> tuple[Placement, ...]:
    """The user's `centers`, as a name or a tuple of numbers for each axis."""
    if centers is None or isinstance(centers, str):
        if centers == "chebyshev" and all(periodic):
            raise ValueError("Chebyshev centres need a bounded axis. Pass periodic=False too.")
        centers = [None if wraps and centers == "chebyshev" else centers for wraps in periodic]
    given = list(centers) if np.iterable(centers) else []
    if len(periodic) == 1 and given and isinstance(given[0], numbers.Real):
        given = [given]
    if len(given) != len(periodic):
        raise ValueError(
            f'centers must be "equispaced", "chebyshev" or one array per axis, '
            f"but is {centers!r:.80} in {len(periodic)}D."
        )
    return tuple(map(_placement, given))


def _placement(value: Any) -> Placement:
    if value is None or isinstance(value, str):
        return "equispaced" if value is None else check.choice("kind of centers", value, PLACEMENTS)
    return tuple(check.real_array("centers", value).ravel().tolist())


def periodic_centers(axis: str, placement: Placement, a: float, spacing: float, size: int) -> Array:
    centers = a + (np.arange(size) + 0.5) * spacing
    same = len(placement) == size and not isinstance(placement, str)
    if placement != "equispaced" and not (
        same and np.allclose(placement, centers, 0, 1e-9 * spacing)
    ):
        raise ValueError(
            f"The {axis} axis is periodic, so its centres are a + (I + ½)H. "
            "Give None for its centers, or make it bounded with periodic=False."
        )
    return centers


def bounded_centers(
    axis: str, placement: Placement, low: float, high: float, size: int, least_gap: float
) -> Array:
    """Centres from `low` to `high`, which put the outermost points on the boundary."""
    if isinstance(placement, str):
        even = placement == "equispaced" or size < 3
        return np.linspace(low, high, size) if even else _chebyshev(low, high, size, least_gap)
    centers = np.array(placement)
    if len(centers) != size or not np.isfinite(centers).all() or (np.diff(centers) <= 0).any():
        raise ValueError(
            f"centers along {axis} must be {size} finite numbers, in increasing order."
        )
    if not np.allclose(centers[[0, -1]], (low, high), 0, 1e-6 * least_gap):
        raise ValueError(
            f"centers along {axis} run from {centers[0]:.12g} to {centers[-1]:.12g}, but the "
            f"outermost points must lie on the boundary. Run from {low:.12g} to {high:.12g}."
        )
    return centers


def _chebyshev(low: float, high: float, size: int, gap: float) -> Array:
    """Chebyshev–Lobatto points; patches that would crowd the ends are packed `gap` apart."""
    for packed in range(size // 2):
        free, radius = size - 2 * packed, (high - low) / 2 - packed * gap
        if radius * (1 - np.cos(np.pi / (free - 1))) > gap:
            ends = gap * np.arange(packed)
            middle = (low + high) / 2 - radius * np.cos(np.pi * np.arange(free) / (free - 1))
            return np.concatenate([low + ends, middle, high - ends[::-1]])
    raise ValueError(
        f"{size} patches of this size overlap, which leaves no room for Chebyshev spacing. "
        'Use smaller or fewer patches, or centers="equispaced".'
    )


def wall_offsets(given: Any, periodic: tuple[bool, ...]) -> tuple[tuple[float, float], ...]:
    """The user's `wall_offset`, as a pair for each axis."""

    def pair(name: str, value: Any) -> tuple[float, float]:
        ends = list(value) if np.iterable(value) else [0 if value is None else value] * 2
        if len(ends) != 2 or min(check.number(name, end) for end in ends) < 0:
            raise ValueError(
                f"wall_offset must be a number from 0 up, or for each axis such a number or a pair "
                f"of them, but has {value!r:.80}."
            )
        return float(ends[0]), float(ends[1])

    if np.iterable(given) and len(periodic) == 1 and len(given) == 2:  # type: ignore[arg-type]
        given = [given]
    pairs = check.per_axis("wall_offset", given, len(periodic), pair)
    offsets = tuple(
        (0.0, 0.0) if wraps else one for one, wraps in zip(pairs, periodic, strict=True)
    )
    if np.any(pairs) and not np.any(offsets):
        raise ValueError("wall_offset is for a bounded axis. Pass periodic=False too.")
    return offsets
