"""Any system, as an equation F(z) = 0 for a flat vector."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import NUDGE, Dynamics, derivative, dynamics
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.base import RateSimulator
from eqfree.validation import Array


class Problem:
    """A system with `initial_state` and `rhs`: a scheme of rates, a derived model, or a user's."""

    dt = 0.0  # of a one-step map

    def __init__(self, system: Any, guess: Any) -> None:
        self.system, self.guess = system, guess
        scheme = isinstance(system, PatchScheme)
        self.lattice: Any = (
            parts_of(system).lattice if scheme else getattr(system, "_lattice", None)
        )

    def start(self) -> Array:
        return check.real_array("The guess", self.system.initial_state(self.guess)).ravel()

    def residual(self, z: Array) -> Array:
        return check.shaped(
            "The result of rhs", self.system.rhs(0.0, z), z.shape, "that of y"
        ).copy()

    def jacobian(self, z: Array) -> Any:
        """A sparse matrix."""
        from scipy import sparse

        if self.lattice is not None:
            return self.lattice.jacobian(0.0, z)
        return sparse.csc_array(
            np.array([derivative(self.residual, z, v) for v in np.eye(len(z))]).T
        )

    def fields(self, z: Array) -> Array | None:
        return None if self.lattice is None else self.lattice.snapshot(0.0, z)

    def run(self, states: Array, t: Array) -> Run | None:
        """These states as snapshots, if the system has a grid."""
        if self.lattice is None and not self.dt:
            return None
        grid, fields = self.system.grid, self.system.fields
        micro = np.array([self.fields(z) for z in states]).reshape(len(t), len(fields), *grid.shape)
        halo = parts_of(self.system).halo if isinstance(self.system, PatchScheme) else 1
        return Run(t, micro, grid, fields, halo, {}, {})


class StepperProblem(Problem):
    """A deterministic simulator's fixed point: F is the change in one step, over dt."""

    def __init__(self, scheme: PatchScheme, d: Dynamics) -> None:
        self.system, self.lattice, self.d, self.dt = scheme, None, d, d.dt

    def start(self) -> Array:
        return self.d.state.ravel()

    def residual(self, z: Array) -> Array:
        return self.d.rate(z.reshape(self.d.state.shape)).ravel()

    def fields(self, z: Array) -> Array:
        return self.d.fields(z.reshape(self.d.state.shape))

    def jacobian(self, z: Array) -> Any:
        """By nudging at once all the patches that no third patch hears two of."""
        from scipy import sparse

        (rows, batch), hears = self.d.state.shape, _hearing(self.system)
        h = 2.0 ** np.round(np.log2(NUDGE / 16 * (np.abs(z).max() or 1.0)))
        parts = []
        for group in _apart(hears):
            speaker = (hears[:, group] @ (group + 1)).astype(int) - 1
            for row in range(rows):
                nudge = np.zeros_like(z)
                nudge[row * batch + group] = h
                change = (self.residual(z + nudge) - self.residual(z - nudge)) / (2 * h)
                (at,) = np.nonzero(change * np.tile(speaker >= 0, rows))
                parts.append((change[at], at, row * batch + speaker[at % batch]))
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values, (i, j)), shape=(len(z), len(z)))


def _hearing(scheme: PatchScheme) -> Any:
    """A sparse matrix with a one wherever the row's patch takes edge values from the column's."""
    from scipy import sparse

    along = []
    for axis, size in enumerate(scheme.grid.patches):
        pattern = np.eye(size)
        for patch in range(size):
            pattern[patch, scheme.coupling._weights(scheme.grid, axis, patch, np.zeros(1))[0]] = 1
        along.append(sparse.csc_array(pattern))
    return sparse.csc_array(functools.reduce(lambda a, b: sparse.kron(a, b, format="csc"), along))


def _apart(hears: Any) -> Iterator[Any]:
    clash = (hears.T @ hears).tocsr()
    colours = np.full(clash.shape[0], -1)
    for patch in range(len(colours)):
        taken = set(colours[clash.indices[clash.indptr[patch] : clash.indptr[patch + 1]]])
        colours[patch] = next(c for c in range(len(colours)) if c not in taken)
    return (np.flatnonzero(colours == c) for c in range(colours.max() + 1))


@contextlib.contextmanager
def problem_of(system: Any, guess: Any) -> Iterator[Problem]:
    """The equation for a system's steady states. `guess` is its starting point."""
    guess = getattr(guess, "run", None) or getattr(guess, "state", guess)
    if isinstance(system, PatchScheme) and not isinstance(
        parts_of(system).simulator, RateSimulator
    ):
        with dynamics(system, guess) as d:
            yield StepperProblem(system, d)
    elif hasattr(system, "rhs") and hasattr(system, "initial_state"):
        with np.errstate(all="ignore"):
            yield Problem(system, guess)
    else:
        raise TypeError(
            "The system must be a PatchScheme, a model's on_grid, or have initial_state and rhs as "
            f"they do, but is {system!r:.80}."
        )


def rms(z: Array) -> float:
    return math.sqrt(z @ z / len(z))
