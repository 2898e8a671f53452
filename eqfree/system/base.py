"""What solvers and analyses need of the system that they work on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.geometry.grid import describe_patch
from eqfree.linear.jacobian import dense_jacobian
from eqfree.linear.scales import Layout, step_sizes
from eqfree.linear.shifted import sparse_solver
from eqfree.parallel.block import Block
from eqfree.system.costs import Costs, dense_costs
from eqfree.validation import Array, Complex


class System(ABC):
    """dy/dt = f(t, y), for a flat vector y. For a one-step map, f is the change in a step over dt.

    Attributes:
        shape: Of y, with its components first and its patches last.
        dt: The step of a one-step map; zero for a rate.
        fields: The names of the fields; none if the system has no grid.
        block: The patches that y holds.
        halo: The layers of edge points in a snapshot.
        is_local: Whether its Jacobian costs a few evaluations, and is as accurate as any other.
        has_gap: Whether a gap in its fast eigenvalues may be a gap in all of them.
        may_switch: Whether `"auto"` is to choose between explicit and implicit steps for it.
        noise: The error of f beyond that of rounding, in units of that.
    """

    shape: tuple[int, ...]
    dt = 0.0
    fields: tuple[str, ...] = ()
    block: Block
    halo: int | tuple[int, ...] = 1
    is_local = False
    has_gap = True
    may_switch = True
    noise = 0.0

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def layout(self) -> Layout:
        """Which entries of y share their units."""
        return Layout.of(self.shape)

    @abstractmethod
    def evaluate(self, t: float, y: Array, out: Array) -> None:
        """Set `out` to f(t, y)."""

    def rate(self, t: float, y: Array) -> Array:
        """f(t, y), as a new array. y may have any shape, which the result keeps."""
        out = np.empty(y.shape)
        self.evaluate(float(t), np.ascontiguousarray(y).reshape(-1), out.reshape(-1))
        return out

    def step_sizes(self, t: float, y: Array) -> Array:
        """Each field's size for differences."""
        return step_sizes(partial(self.rate, t), y, self.layout)

    def jacobian(self, t: float, y: Array, sizes: Array | None = None) -> Any:
        """∂f/∂y, as a sparse matrix by columns. `sizes` are from `step_sizes`, if known."""
        check_jacobian_fits(len(y))
        rate = partial(self.rate, t)
        sizes = step_sizes(rate, y, self.layout, quick=True) if sizes is None else sizes
        return dense_jacobian(rate, y, self.layout.spread(sizes))

    def implicit(self, t: float, y: Array, sizes: Array) -> Callable[[float], Any]:
        """From a shift s, a function that solves (s − ∂f/∂y) x = b, or gives NaN if it cannot."""
        return partial(sparse_solver, self.jacobian(t, y, sizes))

    @cached_property
    def costs(self) -> Costs | None:
        """What its steps would cost. None if `implicit` cannot serve it."""
        return dense_costs(self.size) if self.block.comm.size == 1 else None

    @cached_property
    def counts(self) -> dict[str, int]:
        """The evaluations and the iterations that `implicit` and its solvers have reported."""
        return {"evaluations": 0, "iterations": 0}

    def fast_eigenvalues(self, t: float, y: Array, budget: float) -> Complex | None:
        """Eigenvalues that outline the Jacobian's large ones, unless they would cost more than
        `budget` evaluations."""
        affordable = self.size**3 <= eigenvalue_work(budget, self.size)
        return np.linalg.eigvals(self.jacobian(t, y).toarray()) + 0j if affordable else None

    def snapshot(self, t: float, y: Array) -> Array:
        """The fields that y stands for, `(fields, *points, batch)`."""
        raise NotImplementedError

    def outside(self, t: float, y: Array) -> str:
        """What is wrong, if y is beyond the values for which the system is known."""
        return ""

    def compiled(self) -> tuple[Any, ...] | None:
        """The leading arguments of `rate_by_tiles`, if the time loop should be compiled."""
        return None

    def locate(self, index: int) -> str:
        """Which field and patch an entry of y belongs to, in words."""
        field, patch = index * len(self.fields) // self.size, index % self.shape[-1]
        return describe_patch(self.block.grid, self.fields[field], int(self.block.index[patch]))


def eigenvalue_work(evaluations: float, size: int) -> float:
    """The operations to allow for dense eigenvalue problems, each of which takes about n³.

    They may cost as much as so many evaluations of a rate with `size` unknowns. Whatever that is,
    a matrix of up to about 140 rows is allowed, and one of over about 1,600 is not.
    """
    return min(4e9, 3e6 + evaluations * size)


def check_jacobian_fits(size: int) -> None:
    """Refuse a dense Jacobian that memory cannot hold."""
    remedy = "Use fewer unknowns, or a PatchScheme, whose Jacobian is sparse."
    check.fits_in_memory(f"The Jacobian of {size:,} unknowns", 4.0 * size**2, remedy)


def largest(values: Array) -> float:
    """The largest absolute value, with no temporary array."""
    return float(np.maximum(values.max(), -values.min()))
