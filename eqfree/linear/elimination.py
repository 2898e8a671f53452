"""Solving (s − J) x = b for many coupled patches, by eliminating each one's interior.

With I for interior values and E for edge values, J = J_I + J_E M, where M interpolates from the
source values z. What is left for them is

    (1 − G M) z = g,  where G and g are the source rows of (s − J_I)⁻¹ J_E and (s − J_I)⁻¹ b.

GMRES solves that. No step of it depends on how the patches are shared between ranks.
"""

import math
from functools import cached_property

import numpy as np

from eqfree.linear.jacobian import Map, PatchJacobian
from eqfree.linear.krylov import gmres
from eqfree.linear.links import Links
from eqfree.linear.preconditioners import preconditioner
from eqfree.linear.shifted import no_solution, patches_last, times
from eqfree.validation import Array

_MOST_ITERATIONS = 40  # of GMRES; if they are too few, the step fails and is tried again
_TOLERANCE = 0.01  # loose, since Newton's method corrects what the linear solve leaves
# The largest shift s, over a patch's slowest decay rate, for which two terms of the series in s
# replace an inversion. Their relative error is about its square, well within the tolerance.
_SMALL = 0.03
_SPACING = 3.0  # preconditioners are made for powers of this, so that nearby shifts share one


class Elimination:
    """Solvers for any shift, from one Jacobian. Each depends on its shift alone.

    Args:
        units: Of each component. The iteration's error is measured in them.
        counts: The solvers add to its entry "iterations".
    """

    def __init__(
        self, jacobian: PatchJacobian, links: Links, units: Array, counts: dict[str, int]
    ) -> None:
        self.links, self.counts, inside = links, counts, links.inside
        units = np.repeat(units, (len(inside) + len(links.edges)) // len(units))
        self.units = units[inside, None]
        self.used = np.flatnonzero(np.isin(links.edges, jacobian.columns))
        self.edges = links.edges[self.used]
        places = np.zeros(len(units), int)
        places[np.concatenate([inside, self.edges])] = np.arange(len(inside) + len(self.edges))
        blocks = np.zeros((links.batch, len(inside), len(inside) + len(self.edges)))
        scales = units[jacobian.columns] / units[inside[jacobian.rows]]
        blocks[:, jacobian.rows, places[jacobian.columns]] = jacobian.values.T * scales
        self.within, self.by_edges = blocks[..., : len(inside)], blocks[..., len(inside) :]
        self._made: tuple[float, Map] = (0.0, no_solution)

    def __call__(self, shift: float) -> Map:
        links = self.links
        try:
            nearly = self._preconditioner(_SPACING ** round(math.log(shift, _SPACING)))
            inverse, response = self._eliminated(shift)
        except np.linalg.LinAlgError:
            return no_solution
        read = response if len(links.sources) == len(response) else response[links.sources]

        def product(v: Array) -> Array:
            z = v.reshape(-1, links.batch)
            return nearly(z - times(read, links(z, self.edges))).ravel()

        def solve(b: Array) -> Array:
            x = times(inverse, b.reshape(-1, links.batch) / self.units)
            z, count = gmres(
                product, nearly(x[links.sources]).ravel(), _TOLERANCE, _MOST_ITERATIONS
            )
            self.counts["iterations"] += count
            x += times(response, links(z.reshape(-1, links.batch), self.edges))
            return np.ravel(x * self.units)

        return solve

    def _preconditioner(self, shift: float) -> Map:
        if self._made[0] != shift:
            self._made = 0.0, no_solution  # which frees the last one's memory
            read = self._eliminated(shift)[1][self.links.sources]
            self._made = shift, preconditioner(read, self.links, self.used)
        return self._made[1]

    def _eliminated(self, shift: float) -> tuple[Array, Array]:
        """(s − J_I)⁻¹ and (s − J_I)⁻¹ J_E. Small patches need only one inversion for all shifts."""
        limit, *terms = self._series
        if shift < limit:
            first, second = -shift * terms[1], -shift * terms[3]
            return np.add(first, terms[0], out=first), np.add(second, terms[2], out=second)
        inverse = np.linalg.inv(shift * np.eye(len(self.units)) - self.within)
        return patches_last(inverse), patches_last(inverse @ self.by_edges)

    @cached_property
    def _series(self) -> tuple[Array, ...]:
        """The largest shift for which (s − J_I)⁻¹ ≈ B − sB², and both terms of both results."""
        try:
            inverse = np.linalg.inv(-self.within)
        except np.linalg.LinAlgError:
            return (np.zeros(()),)
        response, limit = inverse @ self.by_edges, _SMALL / np.abs(inverse).sum(axis=-1).max()
        terms = inverse, inverse @ inverse, response, inverse @ response
        return limit, *map(patches_last, terms)
