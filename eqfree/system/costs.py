"""What the parts of explicit and implicit steps cost, estimated from the sizes of a problem alone.

The unit is about a nanosecond of one core. The coefficients were fitted to timings of problems in
one and two dimensions, and are good to a factor of two or three. Nothing here depends on the
machine or on the ranks, so neither do the choices that rest on it.
"""

import math
from typing import NamedTuple

from eqfree.linear.links import Links
from eqfree.linear.preconditioners import corner_depth


class Costs(NamedTuple):
    """The cost of each operation, and the number of values that the implicit solver holds."""

    evaluation: float
    step: float  # of backward differences, apart from the other operations
    jacobian: float  # apart from its evaluations
    factorisation: float
    solve: float  # apart from its iterations
    iteration: float
    memory: float

    @property
    def typical_step(self) -> float:
        """An implicit step, with its usual share of solves and factorisations."""
        solve = self.evaluation + self.solve + 2 * self.iteration
        return self.step + 2 * self.evaluation + 1.3 * solve + 0.3 * self.factorisation


def dense_costs(size: int) -> Costs:
    """For a system that is evaluated in NumPy, and in which any value may act on any other."""
    evaluation, square = 3e4 + 8.0 * size, float(size) ** 2
    jacobian, factorisation = 4 * size * evaluation + 50 * square, 4e5 + square * (30 + size / 4)
    return Costs(evaluation, _step(size), jacobian, factorisation, 2 * square, 0.0, 6 * square)


def evaluation_cost(links: Links, compiled: bool, general_walls: bool, moving_walls: bool) -> float:
    """Of one evaluation of a rate on patches, within an explicit step."""
    values = (len(links.inside) + len(links.edges)) * links.batch * max(links.whole.halo)
    calls = 2e5 * general_walls + 5e4 * moving_walls
    terms = len(links.edges) * max(map(links.reach, range(links.grid.ndim)))
    physics = 1500 + 0.8 * values if compiled else 3e4 + 8 * values
    return float(calls + physics + terms * (15 + links.batch / 4))


def sparse_costs(links: Links, evaluation: float) -> Costs:
    """For sparse LU of the whole Jacobian, taken as a band across the grid's longest axis."""
    size, patches = len(links.inside) * links.batch, links.grid.patches
    linked = math.sqrt(len(links.sources) * len(links.inside))
    band = linked * min(
        max(1, links.reach(axis)) * links.batch / n if n > 1 else math.inf
        for axis, n in enumerate(patches)
    )
    band, within = min(band, linked * links.batch), len(links.inside) / max(links.shape[1:-1])
    entries = links.batch * linked * band + size * within
    factorisation = 4e5 + 1500 * size + (links.batch * linked * band**2 + size * within**2) / 4
    solve = 15e3 + 100 * size + 2 * entries
    return Costs(evaluation, _step(size), _jacobian(links), factorisation, solve, 0.0, 3 * entries)


def elimination_costs(links: Links, evaluation: float) -> Costs | None:
    """For `Elimination`. None if its preconditioner needs evenly spaced patches, and lacks them."""
    grid, walled, batch = links.grid, links.walled, links.batch
    uneven = any(grid.placement[axis] != "equispaced" for axis in walled)
    if (walled and grid.ndim == 1) or (uneven and len(walled) > 1):
        return None
    inside, sources, edges = len(links.inside), len(links.sources), len(links.edges)
    entries = batch * inside * (inside + edges)
    inversion = entries * (10 + inside / 2) + 0.8 * batch * inside**3
    preconditioner = 1e6 + batch * (500 + sources * (5 * edges + 1.5 * sources**2))
    preconditioner *= 3 * len(walled) or 1
    iteration = 2e5 + batch * (3 * (inside + edges) + sources * (30 + edges + 2 * sources))
    iteration, memory = iteration * (1 + 2 * len(walled)), 5.0 * entries
    for axis in walled:
        rows, lines = len(links.irregular(axis)) * sources, batch / grid.patches[axis]
        preconditioner += lines * rows**2 * (200 + 2 * rows)
        iteration, memory = iteration + 6 * lines * rows**2, memory + 12 * lines * rows**2
    if len(walled) > 1:
        depth, length = corner_depth(links), batch ** (1 - 2 / grid.ndim)
        unknowns = 2 * len(walled) * (len(walled) - 1) * depth**2 * length * sources
        band = 4 * depth ** (grid.ndim - 1) * sources
        preconditioner += unknowns * band**2 / 2
        iteration, memory = iteration + 3 * unknowns * band, memory + 3 * unknowns * band
    jacobian, factorisation = _jacobian(links) + inversion, (inversion + preconditioner) / 3
    step = _step(inside * batch)
    return Costs(evaluation, step, jacobian, factorisation, iteration + entries, iteration, memory)


def _step(size: int) -> float:
    return 3e5 + 25.0 * size


def _jacobian(links: Links) -> float:
    points = len(links.inside) + len(links.edges)
    return 3e6 * links.components + 2.0 * points * (4e4 + 3 * points * links.batch)
