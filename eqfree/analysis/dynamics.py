"""A deterministic scheme as a function of a plain array, to linearise or to solve."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from eqfree import validation as check
from eqfree.coupling import Coupling
from eqfree.errors import SimulationError
from eqfree.scheme import PatchScheme, parts_of
from eqfree.simulator.patches import Patches
from eqfree.stepping.direct import Direct
from eqfree.validation import EPSILON, Array

NUDGE = 2.0**-8  # of a state's size; long, since a rate's rounding error is about ε/dx²


class OpaqueStateError(TypeError):
    """The fields do not fix a simulator's state, and it cannot hand over the rest."""


class Dynamics(Protocol):
    """States have a row for each of a patch's values, and a column for each patch."""

    state: Array
    dt: float  # 0 for a rate

    def rate(self, z: Array) -> Array:
        """dz/dt; or the change in one step, over dt."""

    def fields(self, z: Array) -> Array:
        """`(fields, *points, batch)`, with edges filled."""


@contextlib.contextmanager
def dynamics(scheme: PatchScheme, about: Any) -> Iterator[Dynamics]:
    """The scheme's dynamics, with `about` (by default, zero) as their state."""
    parts, about = parts_of(scheme), 0 if about is None else about
    with np.errstate(all="ignore"):
        if parts.rate is not None:
            yield _Rate(scheme, about)
            return
        if is_random(scheme, about):
            raise ValueError(
                f"{parts.simulator._name} is random, so it has no one-step map to "
                "analyse. Analyse its mean field instead, or use consistency, convergence or "
                "ensemble."
            )
        with contextlib.closing(direct(scheme, about)) as micro:
            yield _Stepper(micro)


def direct(scheme: PatchScheme, initial: Any, seed: int = 0) -> Direct:
    """The scheme, ready to take the simulator's own steps one by one. Close it afterwards."""
    parts, patches = parts_of(scheme), Patches(scheme.grid, seed=seed)
    return Direct(parts.simulator, parts.coupler, patches, parts.initial_fields(initial))


def own_step(scheme: PatchScheme) -> float:
    """The simulator's own time step; zero for a rate."""
    parts = parts_of(scheme)
    return 0.0 if parts.rate is not None else parts.simulator.time_step(Patches(scheme.grid))


def changed(coupling: Coupling, **settings: Any) -> Coupling:
    """The same kind of coupling with other settings, whatever its constructor takes."""
    other = copy.copy(coupling)
    vars(other).update(settings)
    return other


def is_random(scheme: PatchScheme, about: Any) -> bool:
    """Whether one step differs from one run to the next."""
    if parts_of(scheme).rate is not None:
        return False
    results = []
    for seed in range(2):
        with contextlib.closing(direct(scheme, about, seed)) as micro:
            micro.step()
            if "rng" in vars(micro.patches) and not micro.snapshot().any():  # an empty box is quiet
                micro.restart(micro.snapshot() + 1, 0)
                micro.step()
            results.append(micro.snapshot())
    return not np.array_equal(results[0], results[1])


class _Rate:
    def __init__(self, scheme: PatchScheme, about: Any) -> None:
        self.scheme, self.dt = scheme, 0.0
        self.state = scheme.initial_state(about).reshape(-1, parts_of(scheme).lattice.shape[-1])

    def rate(self, z: Array) -> Array:
        return self.scheme.rhs(0.0, z.reshape(-1)).reshape(z.shape)

    def fields(self, z: Array) -> Array:
        return parts_of(self.scheme).lattice.snapshot(0.0, z)


class _Stepper:
    """The state is the fields if they suffice, else a checkpoint, less idle entries."""

    def __init__(self, micro: Direct) -> None:
        self.micro, self.dt = micro, micro.dt
        self._write: Callable[[Array, int], None] = micro.restart
        self._read = micro.snapshot
        self.whole = self._read()
        if not self._fields_suffice():
            micro.restart(self.whole, 0)
            self._read, self._write = self._checkpoint, micro.restore
            try:
                self.whole = self._read()
            except NotImplementedError as error:
                raise OpaqueStateError(f"The fields do not fix the next step. {error}") from None
        self.live = np.arange(self.whole[..., 0].size)
        self.state = self.whole.reshape(len(self.live), -1)
        self.live = np.flatnonzero([self._matters(row) for row in range(len(self.live))])
        self.state = self.state[self.live]

    def _checkpoint(self) -> Array:
        saved = self.micro.simulator.checkpoint(self.micro.state, self.micro.patches)
        return check.real_array("The checkpoint", saved).copy()

    def _fields_suffice(self) -> bool:
        size = np.abs(self.whole).max() or 1.0
        u = self.whole + 0.01 * size * np.random.default_rng(0).random(self.whole.shape)
        ends = []
        for relift in (False, True):
            self.micro.restart(u, 0)
            self.micro.step()
            if relift:
                self.micro.restart(self.micro.snapshot(), 1)
            self.micro.step()
            ends.append(self.micro.snapshot())
        return bool(np.abs(ends[0] - ends[1]).max() <= 1e-12 * size)

    def _matters(self, row: int) -> bool:
        """Whether this entry reaches any other, or the fields. Stale edge points do not."""
        if row == 0:
            self._base = self._step(self.state), self.fields(self.state)
        z = self.state.copy()
        z[row] += NUDGE * (np.abs(z).max() or 1.0)
        others = np.delete(self._step(z) != self._base[0], row, axis=0)
        return bool(others.any() or (self.fields(z) != self._base[1]).any())

    def _load(self, z: Array) -> None:
        whole = self.whole.copy()
        whole.reshape(-1, whole.shape[-1])[self.live] = z
        self._write(whole, 0)

    def _step(self, z: Array) -> Array:
        self._load(z)
        self.micro.step()
        return self._read().reshape(-1, z.shape[-1])[self.live]

    def rate(self, z: Array) -> Array:
        return (self._step(z) - z) / self.dt

    def fields(self, z: Array) -> Array:
        self._load(z)
        return self.micro.snapshot()


def derivative(function: Any, z: Array, direction: Array, size: float = 0.0) -> Array:
    """The derivative of a function along a direction, by differences exact for quartics.

    The step is in proportion to `size`, which is by default that of the state.
    """
    length = np.abs(direction).max()
    if length == 0:
        return np.asarray(0 * function(z))
    h = 2.0 ** np.round(np.log2(NUDGE * (size or np.abs(z).max() or 1.0) / length))
    near, far = (function(z + k * h * direction) - function(z - k * h * direction) for k in (1, 2))
    result: Array = (8 * near - far) / (12 * h)
    if not np.isfinite(result).all():
        raise SimulationError("The simulator is not finite near this state. Pass another `about`.")
    return result


def growth_rates(eigenvalues: Any, dt: float) -> Any:
    """Growth rates from the eigenvalues of `Dynamics.rate`'s Jacobian."""
    values = np.asarray(eigenvalues, complex)
    if not dt:
        return values
    # log(1 + z) without the rounding of 1 + z; a mode that one step wipes out gets a finite rate.
    z = values * dt
    size = np.log1p(np.maximum(2 * z.real + np.abs(z) ** 2, EPSILON - 1)) / 2
    return (size + 1j * np.arctan2(z.imag, 1 + z.real)) / dt


def rounding(d: Dynamics, norm: float) -> float:
    """How far rounding can move a growth rate, if the Jacobian has this norm."""
    return 2 * EPSILON * max(norm, 1 / d.dt if d.dt else 0) * (1 + d.state.any() / NUDGE)
