"""Telling the macroscale's modes from the microscale's."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from eqfree.geometry.grid import PatchGrid
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Complex, Indices

CLEAR_GAP = 2  # the ratio of the slowest fast rate to the fastest slow one


def slow_mask(scheme: PatchScheme, rates: Complex, waves: int = 0) -> NDArray[np.bool_]:
    """Which of these eigenvalues lie below the gap.

    Args:
        scheme: Whose they are.
        rates: The eigenvalues of all the patches, or of a few waves.
        waves: In the second case, how many.
    """
    if parts_of(scheme).mesh is not None:  # the patches are steady, so all are the macroscale's
        return np.ones(len(rates), bool)
    order = np.argsort(np.abs(rates), kind="stable")
    sizes = np.abs(rates[order])

    def widest_gap(fewest: int, most: int) -> tuple[float, int]:
        if most >= len(sizes):
            return 0.0, len(sizes)
        near = sizes[max(fewest, 1) - 1 : most + 1]
        near = near + 1e-9 * near[-1] + 1e-14 * sizes[-1] + 1e-300  # zeros differ by rounding
        ratios = near[1:] / near[:-1]
        return float(ratios.max()), max(fewest, 1) + int(ratios.argmax())

    parts = parts_of(scheme)
    fields, kinds = len(parts.fields), _slow_per_field(scheme.grid, parts.runner.halo, waves)
    ratio, count = widest_gap(fields * kinds[0][0], fields * kinds[0][1] * parts.runner.members)
    if 0 < ratio < CLEAR_GAP:  # the cut may run through the modes of a field that does not diffuse
        totals = {(0, 0)}
        for _ in range(fields):
            totals = {(fewest + a, most + b) for fewest, most in totals for a, b in kinds}
        wider, more = max(widest_gap(*total) for total in totals)
        count = more if wider > CLEAR_GAP * ratio else count
    is_slow = np.zeros(len(rates), bool)
    is_slow[order[:count]] = True
    return is_slow


def _slow_per_field(grid: PatchGrid, halos: tuple[int, ...], waves: int) -> list[tuple[int, int]]:
    """The fewest and the most slow modes of a field, for each set of axes that it diffuses along.

    Along those it has one a patch, less any that the walls take away; along the others, one a
    point. The first entry is for all the axes.
    """
    along = []
    for patches, points, wraps, halo in zip(
        grid.patches, grid.points, grid.periodic, halos, strict=True
    ):
        count = 1 if waves else patches
        every_point = count * (points - 2 * halo)
        along.append([(count if wraps else max(count - 2, 0), count), (every_point, every_point)])
    ranges = (zip(*choice, strict=True) for choice in itertools.product(*along))
    return [((waves or 1) * math.prod(a), (waves or 1) * math.prod(b)) for a, b in ranges]


def wave_modes(rates: Complex, shapes: Complex, wave: Complex, rounding: float) -> Indices:
    """The slowest modes that follow a macroscale wave across a patch, one for each field.

    Slowness alone will not do: a field that does not diffuse has a slow mode at every point.

    Args:
        rates: The growth rates.
        shapes: Each mode's fields, `(fields, points, modes)`.
        wave: The wave at those points, of unit length.
        rounding: The rates' rounding error.
    """
    fields = len(shapes)
    order = np.argsort(np.abs(rates), kind="stable")
    found: list[int] = []
    left = order
    while len(left) and len(found) < fields:
        # The shapes of a repeated eigenvalue are an arbitrary mixture, so look in their span too.
        same = np.abs(rates[left] - rates[left[0]]) <= 10 * rounding + 1e-9 * abs(rates[left[0]])
        own = shapes[..., left[same]]
        own = own / (np.linalg.norm(own, axis=(0, 1)) + 1e-300)
        span, sizes, _ = np.linalg.svd(own.reshape(-1, own.shape[-1]), full_matrices=False)
        span = span[:, sizes > 1e-6].reshape(fields, len(wave), -1)
        shares = np.linalg.norm(wave.conj() @ own, axis=0) ** 2
        in_span = np.linalg.svd(wave.conj() @ span, compute_uv=False) ** 2
        smooth = np.sum(shares > 0.5)
        # A defective eigenvalue, like a wave's at infinite length, repeats one shape.
        count = max(np.sum(in_span > 0.5), smooth if span.shape[-1] < len(shares) else 0)
        found += left[same][np.argsort(-shares)[:count]].tolist()
        left = left[~same]
    return np.array([*found, *(mode for mode in order if mode not in found)][:fields])
