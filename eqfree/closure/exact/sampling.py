"""A model's subgrid fields in numbers, from the values on a grid."""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np
import sympy

from eqfree import validation as check
from eqfree.closure.exact.expansion import Expansion
from eqfree.closure.exact.macro_grid import gather
from eqfree.closure.exact.profiles import SubgridField
from eqfree.closure.exact.terms import Terms
from eqfree.geometry.grid import PatchGrid
from eqfree.validation import Array

_CONTINUUM_SAMPLES = (8, 8, 4)  # per half-width, in 1D, 2D and 3D


def sample(
    expansion: Expansion, numbers: Mapping[str, float], grid: PatchGrid, y: Array
) -> SubgridField:
    """Every field at every point of every patch, given a number for each symbol."""
    problem, dim, margin = expansion.problem, grid.ndim, int(not all(grid.periodic))
    ratio = 1 if problem.coupling == "element" else numbers["r"]
    if not ratio:
        raise ValueError("With r = 0 a patch has no inside. Give on_grid an r above zero.")
    n = problem.subgrid or _CONTINUUM_SAMPLES[dim - 1]
    patches = [size + 2 * margin for size in grid.patches]
    shape = (len(problem.fields), *[2 * n + 1] * dim, *patches)
    check.fits_in_memory("The subgrid field", 3 * math.prod(shape), "Use fewer elements.")
    terms = _field_terms(expansion, n)
    index, sign = gather(grid, terms.reads, margin)
    values = terms(terms.weights(numbers), y[index] * sign).reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError(
            "The subgrid field is not finite at this state: a value is too large, "
            "or makes a diffusivity zero."
        )
    coords, limits, spacing = [], [], numbers["H"]
    for axis, count in enumerate(patches):
        middles = grid.centers[axis][0] + spacing * (np.arange(count) - margin)
        x = np.add.outer(ratio * spacing * np.linspace(-1, 1, 2 * n + 1), middles)
        coords.append(np.expand_dims(x, tuple(k for k in range(2 * dim) if k % dim != axis)))
        nearest = np.add.outer(middles, [-spacing / 2, spacing / 2])
        limits.append(np.clip(nearest, middles[0], middles[-1]) if margin else nearest)
    return SubgridField(problem.fields, values, tuple(coords), tuple(limits))


@functools.lru_cache(maxsize=4)
def _field_terms(expansion: Expansion, n: int) -> Terms:
    along = [sympy.Rational(k, n) for k in range(-n, n + 1)]
    by_point = map(expansion.field, itertools.product(along, repeat=expansion.problem.dim))
    by_field = zip(*by_point, strict=True)
    return Terms(expansion.problem, list(itertools.chain(*by_field)))
