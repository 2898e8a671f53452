"""Surface diffusion: interacting particles that hop on a lattice, at most one to a site."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

import eqfree as ef
from microsims.checks import Array, number
from microsims.lattice_gas_equilibrium import CRITICAL_INTERACTION, reservoir
from microsims.lattice_gas_events import HALO, events
from microsims.lattice_gas_kernels import Words, attempt_events

_STRONGEST = 8.0  # the interaction in 1D; the slowest hop is then accepted once in 3,000 attempts
_NEAR_CRITICAL = 1.4  # in 2D; beyond it, correlations reach past the edge layers
_OVERSHOOT = 0.25  # how far outside [0, 1] an interpolant may go beside a steep rise
_SWEEPS_PER_SAMPLE = 2
_MOST_ATTEMPTS = 1e13  # in one step of one patch, which would take half a day


class Surface(NamedTuple):
    """The state of `LatticeGas`, which is opaque to its users.

    Attributes:
        lattices: A word for each site, with a bit for each copy, `(batch, sites)`.
        coverage: The mean occupancy in the last step, `(1, *points, batch)`.
        counted: The source and the flux along each axis in the last step, `(1 + axes, batch)`.
    """

    lattices: Words
    coverage: Array
    counted: Array


@dataclass(frozen=True, kw_only=True)
class LatticeGas(ef.MicroSimulator[Surface]):
    """Kinetic Monte Carlo of particles on a chain or a square lattice, at most one to a site.

    Each point of a patch is a site, and the field u is the fraction of sites that are occupied,
    from 0 to 1. A particle with k occupied neighbours hops to each empty neighbour at the rate
    `rate`·exp(`interaction`·k). It needs `FluxCoupling`, and has three layers of edge points.

    With no interaction, the macroscale equation is u_t = D∇²u − ∂ₓ[v u(1 − u)] + `adsorption`·(1 −
    u) − `desorption`·u, where D = `rate`·dx² and v = 2·`bias`·`rate`·dx.

    Args:
        interaction: The energy of two neighbouring particles, in units of kT. It is positive if
            they repel. In 2D its absolute value must be below the critical value, 1.763.
        bias: Hops along +x are 1 + bias times as fast, and those along −x are 1 − bias times as
            fast.
        adsorption: The rate at which an empty site is filled.
        desorption: The rate at which an isolated particle leaves the lattice. Neighbours multiply
            it by the same factor as the hop rate.
        rate: The rate at which an isolated particle hops to each neighbouring site.
        copies: The number of lattices in each patch, up to 64. The patch reports their mean, which
            is far less noisy than one lattice, and costs little more.
        step: The duration of one time step. By default it is at most 0.03 h²/D, where h is the
            width of a patch's interior and D is the diffusivity of the fastest hop.

    Examples:
        >>> grid = ef.PatchGrid((0, 800), patches=8, points=21, ratio=0.2)
        >>> gas = microsims.LatticeGas(adsorption=0.003, desorption=0.001, step=25)
        >>> run = ef.PatchScheme(gas, grid).simulate(0.2, t_end=2000, seed=1)
        >>> bool(abs(run.macro[-1].mean() - 0.75) < 0.02)  # Langmuir's isotherm
        True
    """

    interaction: float = 0.0
    bias: float = 0.0
    adsorption: float = 0.0
    desorption: float = 0.0
    rate: float = 1.0
    copies: int = 64
    step: float | None = None

    halo = HALO
    default_coupling = ef.FluxCoupling()

    def __post_init__(self) -> None:
        for name, least, most, remedy in (
            ("interaction", -_STRONGEST, _STRONGEST, "Give it in units of kT."),
            ("bias", -1, 1, "The hop rates are in proportion to 1 ± bias."),
            ("adsorption", 0, math.inf, "Use desorption to remove particles."),
            ("desorption", 0, math.inf, "Use adsorption to add particles."),
            ("copies", 1, 64, "For more, use an ensemble of runs."),
        ):
            value = number(name, getattr(self, name))
            if not least <= value <= most:
                span = f"from {least:g} to {most:g}" if most < math.inf else "0 or more"
                raise ValueError(f"{name} must be {span}, but is {value:g}. {remedy}")
            object.__setattr__(self, name, value)
        if self.copies % 1:
            raise ValueError(f"copies must be a whole number, but is {self.copies:g}.")
        object.__setattr__(self, "copies", int(self.copies))
        object.__setattr__(self, "rate", number("rate", self.rate, above=0))
        if self.step is not None:
            object.__setattr__(self, "step", number("step", self.step, above=0))

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> Self:
        if grid.ndim > 2:
            raise ValueError(
                f"LatticeGas is 1D or 2D, but the domain is {grid.ndim}D. Leave out an axis."
            )
        if not isinstance(coupling, ef.FluxCoupling):
            raise ValueError(
                f"LatticeGas cannot use {type(coupling).__name__}: its sites are full or empty, "
                "so their values cannot be interpolated. Use FluxCoupling, its default."
            )
        if min(grid.points) < 2 * HALO + 2:
            raise ValueError(
                f"LatticeGas counts hops between interior sites, but points={min(grid.points)} "
                f"leaves no pair of them inside its edge layers. Use points={2 * HALO + 2} or more."
            )
        if grid.ndim == 2 and abs(self.interaction) >= CRITICAL_INTERACTION:
            change = "orders" if self.interaction > 0 else "separates into two phases"
            raise ValueError(
                f"With interaction={self.interaction:g}, the 2D lattice gas {change}, and no "
                f"diffusion equation describes it. Keep its size below {CRITICAL_INTERACTION:.3f}."
            )
        if grid.ndim == 2 and abs(self.interaction) > _NEAR_CRITICAL:
            warnings.warn(
                f"interaction={self.interaction:g} is near the critical size, "
                f"{CRITICAL_INTERACTION:.3f}, so correlations are long and the edges bias the "
                f"flux. Compare with wider patches, or keep its size within {_NEAR_CRITICAL}.",
                ef.SimulationWarning,
                stacklevel=3,
            )
        return self

    def time_step(self, patches: ef.Patches) -> float:
        """Give the duration of one time step.

        Args:
            patches: The patches in the batch.

        Returns:
            `step`, if it was given. Otherwise, a step short enough for the macroscale diffusion,
                drift and source even if the patches touch.
        """
        if self.step is not None:
            return self.step
        ndim, sites = len(patches.dx), min(patches.points) - 2 * HALO
        hop = self.rate * self._speed_up(2 * ndim - 1)
        reaction = self.adsorption + self.desorption * self._speed_up(2 * ndim)
        return 1 / max(hop / (0.03 * sites**2), 10 * hop * abs(self.bias) / sites, 10 * reaction)

    def _speed_up(self, neighbours: int) -> float:
        """The largest factor by which up to this many neighbours change a rate."""
        return math.exp(max(self.interaction, 0) * neighbours)

    def lift(self, u: Array, patches: ef.Patches) -> Surface:
        """Fill each site independently at random, with probability u.

        Args:
            u: The occupied fraction, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The state of the lattices.
        """
        if not -_OVERSHOOT <= u.min() <= u.max() <= 1 + _OVERSHOOT:
            raise ValueError(
                f"LatticeGas's u is the share of sites that are occupied, but runs from "
                f"{u.min():g} to {u.max():g}. Start from 0 ≤ u ≤ 1."
            )
        layout, bits = events(patches.points), np.arange(self.copies, dtype=np.uint64)
        lattices = np.zeros((len(patches), layout.size), np.uint64)
        for lattice, wanted, rng in zip(lattices, _by_patch(u), patches.rng, strict=True):
            filled = rng.random((len(wanted), self.copies)) < wanted[:, None]
            lattice[layout.sites] = (filled.astype(np.uint64) << bits).sum(axis=1)
        coverage = _by_point(np.bitwise_count(lattices) / self.copies, patches)
        return Surface(lattices, coverage, np.zeros((1 + len(patches.dx), len(patches))))

    def advance(
        self, state: Surface, edges: ef.Edges, t: float, dt: float, patches: ef.Patches
    ) -> Surface:
        ndim, layout = len(patches.dx), events(patches.points)
        sites, reactive = len(layout.interior), len(layout.surface) * self.copies
        # Every event is tried at the rate of the fastest hop, and accepted in proportion.
        fastest = self.rate * self._speed_up(2 * ndim - 1) * (1 + abs(self.bias))
        factors = np.exp(self.interaction * np.arange(5))
        rising = np.sort(factors[:4]) * (self.rate / fastest)
        hops = np.outer([1 + self.bias, 1 - self.bias, 1], rising)
        reacting = max(self.adsorption, self.desorption * self._speed_up(2 * ndim))
        extra = math.ceil(reacting * reactive / fastest)
        tried = max(extra, 1) * fastest / reactive  # at each site of each copy
        kinds = layout.ends[-1] + extra
        if kinds * fastest * dt > _MOST_ATTEMPTS or kinds >= 2**31:
            raise ef.SimulationError(
                f"A step of {dt:g} would take {kinds * fastest * dt:.3g} attempts in each patch, "
                f"among {kinds:.3g} events. Use a shorter step, or slower rates."
            )

        wanted = _by_patch(edges.values).take(layout.reservoir, axis=1)
        potential, cavity = reservoir(wanted, self.interaction, ndim)
        odds = np.exp(potential + layout.absent * cavity)[..., None]
        filled = np.minimum(odds / (odds + factors), 1 - 2.0**-53)
        samples = math.ceil(fastest * dt / _SWEEPS_PER_SAMPLE)
        occupied = np.zeros(state.lattices.shape, np.int64)
        tallies = np.zeros((len(patches), 7), np.int64)
        attempt_events(
            state.lattices,
            layout.width,
            self.copies,
            layout.table,
            np.array([*layout.ends, kinds], np.uint64),
            layout.interior,
            layout.surface,
            np.rint(hops * 2.0**32).astype(np.uint64),
            self.interaction < 0,
            np.append(self.desorption * factors, self.adsorption) / tried,
            np.ascontiguousarray(filled * 2.0**63, np.uint64),
            np.array([rng.poisson(kinds * fastest * dt) for rng in patches.rng]),
            samples,
            np.array([rng.bit_generator.random_raw() for rng in patches.rng], np.uint64),
            occupied,
            tallies,
            np.empty(5, np.uint64),
        )

        seen = samples * self.copies
        empty = 1 - occupied[:, layout.interior].sum(axis=1) / (seen * sites)
        leaving = sum(tallies[:, 2 + k] * factors[k] for k in range(5)) / (seen * sites)
        counted = [self.adsorption * empty - self.desorption * leaving]
        for axis, (dx, points) in enumerate(zip(patches.dx, patches.points, strict=True)):
            bonds = sites - sites // (points - 2 * HALO)
            counted.append(tallies[:, axis] * dx / (bonds * self.copies * dt))
        return Surface(state.lattices, _by_point(occupied / seen, patches), np.array(counted))

    def restrict(self, state: Surface, patches: ef.Patches) -> Array:
        """Give each site's occupancy, averaged over the last step and over the copies.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The occupancy, of shape `(1, *points, batch)`.
        """
        return state.coverage.copy()

    def flux(self, state: Surface, patches: ef.Patches) -> Array:
        """Give the flux of the hops between interior sites in the last step.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The flux, of shape `(1, axes, batch)`.
        """
        return state.counted[None, 1:].copy()

    def source(self, state: Surface, patches: ef.Patches) -> Array:
        """Give the mean rate of adsorption minus desorption in each interior in the last step.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The source, of shape `(1, batch)`.
        """
        return state.counted[:1].copy()

    def checkpoint(self, state: Surface, patches: ef.Patches) -> Array:
        """Convert the whole state to an array of floats.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            An array of shape `(4 + axes, *points, batch)`. It holds each site's 64 occupancy bits
                as two 32-bit halves, which floats represent exactly, and then the last step's mean
                occupancy, source and flux.
        """
        halves = [_by_point(half, patches) for half in divmod(state.lattices, np.uint64(2**32))]
        counted = [np.broadcast_to(row, state.coverage.shape) for row in state.counted]
        return np.concatenate([*halves, state.coverage, *counted])

    def restore(self, saved: Array, patches: ef.Patches) -> Surface:
        layout = events(patches.points)
        high, low = (_by_patch(half).astype(np.uint64) for half in saved[:2])
        lattices = np.zeros((len(patches), layout.size), np.uint64)
        lattices[:, layout.sites] = high << np.uint64(32) | low
        counted = saved[3:].reshape(len(saved) - 3, -1, len(patches))[:, 0]
        return Surface(lattices, saved[2:3].copy(), counted.copy())


def _by_patch(field: Array) -> Array:
    """One field, as `(batch, points)`."""
    return field.reshape(-1, field.shape[-1]).T


def _by_point(values: Array | Words, patches: ef.Patches) -> Array:
    """The values at the kernel's sites, `(batch, sites)`, as a field, `(1, *points, batch)`."""
    field = np.ascontiguousarray(values.T[events(patches.points).sites], dtype=np.float64)
    return field.reshape(1, *patches.points, -1)
