"""Any system, as an equation F(z) = 0 for a flat vector."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import Dynamics, derivative, dynamics
from eqfree.equilibria.probing import probed_jacobian
from eqfree.errors import SimulationError
from eqfree.manifold import MacroSystem
from eqfree.results import Run
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Array


class Problem:
    """A system of which only `initial_state` and `rhs` are known."""

    dt = 0.0  # of a one-step map
    size: int | None = None  # if the system says
    components = 1  # each has its own step in the Jacobian's differences
    typical = 0.0  # the size of the states from which a solution was reached

    def __init__(self, system: Any, guess: Any) -> None:
        self.system, self.guess = system, guess

    def start(self) -> Array:
        """The guess, as a flat vector."""
        with _blaming_the_guess():
            z = check.real_array("The state", self.system.initial_state(self.guess)).flatten()
        if not (z.size and np.isfinite(z).all()):
            raise ValueError(f"guess must give one or more finite values, but gives {z!r:.80}.")
        return z

    def residual(self, z: Array) -> Array:
        """F(z), as a new array."""
        rate = self.system.rhs(0.0, z.copy())
        return check.shaped("The result of rhs", rate, z.shape, "that of y").copy()

    def product(self, z: Array, direction: Array) -> Array:
        """The Jacobian times a vector, by differences."""
        try:
            return derivative(self.residual, z, direction)
        except SimulationError as error:
            raise SimulationError(
                "The system is not finite near this state, so it has no Jacobian there. "
                "Try another guess."
            ) from error

    def jacobian(self, z: Array) -> Any:
        """∂F/∂z, as a sparse matrix by columns.

        Differences take steps in proportion to a field. One that is zero but for what Newton's
        method left over would get a step far too short, so it is set to zero.
        """
        parts = z.reshape(self.components, -1)
        sizes = np.abs(parts).max(axis=1, keepdims=True)
        return self._jacobian((parts * (sizes > 1e-9 * max(sizes.max(), self.typical))).ravel())

    def _jacobian(self, z: Array) -> Any:
        from scipy import sparse

        remedy = "Use fewer unknowns, or a PatchScheme, whose Jacobian is sparse."
        check.fits_in_memory(f"The Jacobian of {len(z):,} unknowns", 4.0 * len(z) ** 2, remedy)
        return sparse.csc_array(np.array([self.product(z, v) for v in np.eye(len(z))]).T)

    def run(self, z: Array) -> Run | None:
        """A state as a run of one snapshot, if the system has a grid."""
        return None


class _OnLattice(Problem):
    """A scheme of rates or a derived model: its lattice has the Jacobian that Radau uses."""

    def __init__(self, system: Any, guess: Any, lattice: Any, halo: int) -> None:
        super().__init__(system, guess)
        self.lattice, self.halo, self.size = lattice, halo, lattice.size
        self.components = lattice.shape[0]

    def _jacobian(self, z: Array) -> Any:
        return self.lattice.jacobian(0.0, z)

    def run(self, z: Array) -> Run:
        return _snapshot(self.system, self.lattice.snapshot(0.0, z), self.halo)


class _Stepper(Problem):
    """A deterministic simulator's fixed point: F is the change in one step, over dt."""

    def __init__(self, scheme: PatchScheme, stepper: Dynamics) -> None:
        super().__init__(scheme, stepper.state)
        self.stepper, self.dt = stepper, stepper.dt
        self.shape, self.size = stepper.state.shape, stepper.state.size

    def start(self) -> Array:
        return self.stepper.state.flatten()

    def residual(self, z: Array) -> Array:
        return self.stepper.rate(z.reshape(self.shape)).ravel()

    def _jacobian(self, z: Array) -> Any:
        grid, coupling = self.system.grid, self.system.coupling
        return probed_jacobian(self.stepper.rate, z.reshape(self.shape), grid, coupling)

    def run(self, z: Array) -> Run:
        fields = self.stepper.fields(z.reshape(self.shape))
        return _snapshot(self.system, fields, parts_of(self.system).halo)


@contextlib.contextmanager
def _blaming_the_guess() -> Iterator[None]:
    """A system's own errors speak of `initial`, which the user did not pass."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"guess must be a state that a run could start from. {error}") from error


def _snapshot(system: Any, fields: Array, halo: int) -> Run:
    micro = fields.reshape(1, len(system.fields), *system.grid.shape)
    return Run(np.zeros(1), micro, system.grid, system.fields, halo, {}, {})


@contextlib.contextmanager
def problem_of(system: Any, guess: Any, name: str) -> Iterator[Problem]:
    """The equation for a system's steady states. `name` is what errors call the system."""
    with np.errstate(all="ignore"):
        if isinstance(system, PatchScheme):
            parts = parts_of(system)
            if parts.rate is not None:
                yield _OnLattice(system, guess, parts.lattice, parts.halo)
            else:
                with _blaming_the_guess():
                    parts.initial_fields(guess)
                with dynamics(system, guess) as stepper:
                    yield _Stepper(system, stepper)
        elif isinstance(system, MacroSystem):
            yield _OnLattice(system, guess, system._lattice, halo=1)
        elif not isinstance(system, type) and all(
            callable(getattr(system, method, None)) for method in ("initial_state", "rhs")
        ):
            yield Problem(system, guess)
        else:
            raise TypeError(
                f"{name} must be a PatchScheme, a model's on_grid, or have initial_state and rhs "
                f"as they do, but is {system!r:.80}."
            )
