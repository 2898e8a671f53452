"""Lattice Boltzmann simulators, with BGK collisions.

A state is the array of populations before collision, `(populations, *points, batch)`. All of them
are exchanged: an edge rebuilt from the fields alone is right only at τ = 1.
"""

import functools
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

import eqfree as ef
from microsims.body_force import Force, acceleration, checked_force
from microsims.checks import Array, number
from microsims.lattice_boltzmann_kernels import DIFFUSION, add_half_force, flow, flow_moments
from microsims.links import Velocities, axial_velocities, axial_weights, by_site, interior, links
from microsims.reaction import check_reaction_state, check_reaction_step

_MOVING_WEIGHT = {1: 1 / 6, 2: 1 / 6, 3: 1 / 8}  # of D1Q3, D2Q5 and D3Q7

_D2Q9 = (*axial_velocities(2), (1, 1), (-1, -1), (1, -1), (-1, 1))
_D2Q9_VELOCITIES = np.array(_D2Q9, dtype=float)
_D2Q9_WEIGHTS = np.array([4 / 9, *[1 / 9] * 4, *[1 / 36] * 4])
_LOW_MACH = 0.3
_ROUNDING = 1e-13  # of a velocity, as a share of dx/dt


@dataclass(frozen=True)
class LatticeBoltzmann(ef.StencilStepper):
    """A lattice Boltzmann model of the reaction–diffusion equation u_t = ∇²u + α(u − u³).

    It uses the D1Q3, D2Q5 or D3Q7 lattice, according to the grid's dimension. The axes may differ
    in dx.

    Args:
        alpha: The reaction rate α.
        tau: The relaxation time τ in time steps, above ½. The time step is proportional to (τ − ½)
            dx².

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=7, ratio=0.2)
        >>> run = ef.PatchScheme(microsims.LatticeBoltzmann(), grid).simulate(np.sin, t_end=0.2)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    alpha: float = 0.0
    tau: float = 0.8

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number("alpha", self.alpha))
        object.__setattr__(self, "tau", number("tau", self.tau, above=0.5))

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> Self:
        check_reaction_step(self.alpha, self._step(grid.dx))
        return self

    def time_step(self, patches: ef.Patches) -> float:
        return self._step(patches.dx)

    def lift(self, u: Array, patches: ef.Patches) -> Array:
        largest = float(np.abs(u[interior(len(patches.dx))]).max())
        check_reaction_state(self.alpha, self.time_step(patches), largest)
        return self.exchange_for(u, patches)

    def exchange_for(self, u: Array, patches: ef.Patches) -> Array:
        """Compute the populations for a density, by the first-order Chapman–Enskog expansion.

        In lattice units, the population with weight w and velocity c is f = w (u − τ c·∇u).

        Args:
            u: The density, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The populations, of shape `(velocities, *points, batch)`.
        """
        f = [u[0]]
        for axis in range(len(patches.dx)):
            lag = self.tau * _slope(u[0], axis)
            f += [u[0] - lag, u[0] + lag]
        return np.array([w * part for w, part in zip(self._weights(patches), f, strict=True)])

    def step_stencil(self, ndim: int) -> ef.Stencil:
        parameters = (1 / self.tau, self.alpha, _MOVING_WEIGHT[ndim])
        reads = _upstream(axial_velocities(ndim), 1)
        return ef.Stencil(DIFFUSION[ndim], parameters, corners=False, cache=True, reads=reads)

    def moments(self, state: Array) -> Array:
        """Compute the density, which is the sum of the populations.

        Args:
            state: The populations, of shape `(velocities, *points, batch)`.

        Returns:
            The density, of shape `(1, *points, batch)`.
        """
        return _total(state)[None]

    def restrict(self, state: Array, patches: ef.Patches) -> Array:
        return _total(state)[None]

    def _step(self, dx: tuple[float, ...]) -> float:
        return 2 * _MOVING_WEIGHT[len(dx)] * (self.tau - 0.5) * min(dx) ** 2

    def _weights(self, patches: ef.Patches) -> Array:
        return axial_weights(patches.dx, _MOVING_WEIGHT[len(patches.dx)])


@dataclass(frozen=True)
class LatticeBoltzmannFlow(ef.StencilStepper):
    """A lattice Boltzmann model of nearly incompressible 2D flow, on the D2Q9 lattice.

    The fields are `density`, `ux` and `uy`, in the units of the domain. The pressure is the density
    times c², where c = √3 ν / ((τ − ½) dx) is the speed of sound. Both axes must have the same dx.

    The default coupling is spectral, because polynomial coupling damps vortices on a coarse grid of
    patches.

    Args:
        viscosity: The kinematic viscosity ν.
        tau: The relaxation time τ in time steps, above ½. The time step is (τ − ½) dx² / (3ν).
        force: A body force per unit mass, in the domain's units: a pair of numbers, or a function
            `f(t, x, y)` that returns a pair. It is applied by Guo's second-order scheme.

    Examples:
        >>> grid = ef.PatchGrid([(0, 2 * np.pi)] * 2, patches=5, points=5, dx=0.05)
        >>> scheme = ef.PatchScheme(microsims.LatticeBoltzmannFlow(viscosity=1), grid)
        >>> run = scheme.simulate({"density": 1, "ux": "sin(y)", "uy": 0}, t_end=0.2)
        >>> print(run.at(0, np.pi / 2)[1].round(2))  # a shear wave decays as exp(−νt)
        0.82
    """

    viscosity: float
    tau: float = 0.8
    force: Force | None = field(default=None, kw_only=True)

    fields = ("density", "ux", "uy")
    default_coupling = ef.MidlineCoupling(order="spectral")

    def __post_init__(self) -> None:
        object.__setattr__(self, "viscosity", number("viscosity", self.viscosity, above=0))
        object.__setattr__(self, "tau", number("tau", self.tau, above=0.5))
        if self.force is None:
            del vars(self)["force"]  # a store compares attributes, and older ones lack this
        else:
            object.__setattr__(self, "force", checked_force(self.force))

    def __repr__(self) -> str:
        # A store knows its simulator by this, so a force that is absent must not change it.
        force = "" if self.force is None else f", force={self.force!r}"
        return f"{type(self).__qualname__}(viscosity={self.viscosity!r}, tau={self.tau!r}{force})"

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> Self:
        if grid.ndim != 2:
            raise ValueError(
                f"LatticeBoltzmannFlow is 2D, but the domain is {grid.ndim}D. Give two intervals."
            )
        if not math.isclose(*grid.dx, rel_tol=1e-10):
            raise ValueError(
                f"LatticeBoltzmannFlow needs square cells, but dx is {grid.dx[0]:.12g} along x "
                f"and {grid.dx[1]:.12g} along y. Give PatchGrid one dx, rather than a ratio."
            )
        return self

    def time_step(self, patches: ef.Patches) -> float:
        return (self.tau - 0.5) * patches.dx[0] ** 2 / (3 * self.viscosity)

    def lift(self, u: Array, patches: ef.Patches) -> Array:
        thinnest, mach = u[interior(2)][0].min(), self._mach(u, patches)
        if thinnest <= 0:
            raise ValueError(f"density must be above zero, but falls to {thinnest:g}. Try 1.")
        if mach >= 1:
            raise ValueError(self._too_fast(mach, "the lattice can carry only subsonic flow"))
        return self.exchange_for(u, patches)

    def exchange_for(self, u: Array, patches: ef.Patches) -> Array:
        """Compute the populations for a density and a velocity.

        In lattice units they are the Maxwellian minus 3τwρ (cc − I/3):∇u, the term that carries the
        viscous stress.

        Args:
            u: The density and the velocity, of shape `(3, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The populations, of shape `(9, *points, batch)`.
        """
        density, (ux, uy) = u[0], u[1:] / self._lattice_speed(patches)
        divergence = _slope(ux, 0) + _slope(uy, 1)
        w, cx, cy = (a.reshape(-1, *[1] * ux.ndim) for a in (_D2Q9_WEIGHTS, *_D2Q9_VELOCITIES.T))
        along = cx * ux + cy * uy
        maxwellian = 1 + along * (3 + 4.5 * along) - 1.5 * (ux * ux + uy * uy)
        strain = cx * _slope(along, 1) + cy * _slope(along, 2)
        return np.asarray(w * density * (maxwellian - self.tau * (3 * strain - divergence)))

    def step_stencil(self, ndim: int) -> ef.Stencil:
        return ef.Stencil(flow, (1 / self.tau,), cache=True, reads=_upstream(_D2Q9, 3))

    def moments(self, state: Array) -> Array:
        """Compute the density and the momentum, in lattice units.

        Args:
            state: The populations, of shape `(9, *points, batch)`.

        Returns:
            The density and the two components of momentum, of shape `(3, *points, batch)`.
        """
        return np.array(flow_moments(state))

    def steps_by_stencil(self) -> bool:
        kind, own = type(self), LatticeBoltzmannFlow
        return self.force is None and (kind.advance, kind.exchange) == (own.advance, own.exchange)

    def advance(
        self, state: Array, edges: ef.Edges, t: float, dt: float, patches: ef.Patches
    ) -> Array:
        out = super().advance(state, edges, t, dt, patches)
        if self.force is not None:
            self._accelerate(self.force, by_site(edges.values), by_site(out), t, dt, patches)
        return out

    def _accelerate(
        self, force: Force, f: Array, out: Array, t: float, dt: float, patches: ef.Patches
    ) -> None:
        """Guo's forcing, for a state that holds his populations plus half of his force term.

        The momentum of such a state includes the half-step correction, so `restrict` and `lift`,
        which are not told the time, are right for a force that varies.
        """
        lattice, scale = (_D2Q9_WEIGHTS, _D2Q9_VELOCITIES), dt / self._lattice_speed(patches)
        a = by_site(scale * acceleration(force, t, patches))
        add_half_force(f, out, links(_D2Q9, patches.points).targets, *lattice, a, 0.0)
        # The scheme finds out whether t is used by passing a stand-in, which a sum would use.
        if callable(force) and isinstance(t, float | int):
            a = by_site(scale * acceleration(force, t + dt, patches))
        add_half_force(out, out, links(((0, 0),) * 9, patches.points).targets, *lattice, a, 0.5)

    def restrict(self, state: Array, patches: ef.Patches) -> Array:
        # The scheme reports a blow-up, with its time and place, from the values returned.
        with np.errstate(all="ignore"):
            density, speed = _total(state), self._lattice_speed(patches)
            momenta = [
                _total(c * f for c, f in zip(along, state, strict=True))
                for along in _D2Q9_VELOCITIES.T
            ]
            u = np.array([density, *(speed * momentum / density for momentum in momenta)])
            u[1:][np.abs(u[1:]) < _ROUNDING * speed] = 0.0  # or rounding would look unresolved
            mach = self._mach(u, patches)
        # Checked here rather than in lift, since a flow may speed up after it starts.
        if _LOW_MACH < mach < math.inf:
            reason = f"above {_LOW_MACH} the flow is far from incompressible"
            warnings.warn(self._too_fast(mach, reason), ef.SimulationWarning, stacklevel=2)
        return u

    def _lattice_speed(self, patches: ef.Patches) -> float:
        return patches.dx[0] / self.time_step(patches)

    def _mach(self, u: Array, patches: ef.Patches) -> float:
        _, ux, uy = u[interior(2)]
        return float(np.hypot(ux, uy).max()) * math.sqrt(3) / self._lattice_speed(patches)

    def _too_fast(self, mach: float, reason: str) -> str:
        return (
            f"The Mach number reaches {mach:.2g}, but {reason}. It goes as (tau − ½)·dx/viscosity: "
            f"use a smaller dx or ratio, or a tau nearer ½ than {self.tau:g}."
        )


@functools.cache
def _upstream(velocities: Velocities, moments: int) -> frozenset[tuple[int, ...]]:
    """What a step reads at each site upstream: the population from there, and the moments."""
    sums = range(len(velocities), len(velocities) + moments)
    return frozenset((k, *(-n for n in c)) for q, c in enumerate(velocities) for k in (q, *sums))


def _slope(u: Array, axis: int) -> Array:
    """The change per site: a central difference at the interior points."""
    slope: Array = np.gradient(u, axis=axis, edge_order=2)
    return slope


def _total(terms: Iterable[Array]) -> Array:
    """A sum in a fixed order. NumPy's own order may depend on the size of the batch."""
    return np.asarray(sum(terms))
