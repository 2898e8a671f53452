"""Random walkers on a lattice, with births and deaths."""

import copy
import functools
import warnings
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

import eqfree as ef
from microsims.checks import Array, count, number
from microsims.links import Integers, axial_velocities, axial_weights, by_site, interior, links
from microsims.monte_carlo_kernels import arrive, choose_moves, react, streams
from microsims.reaction import check_reaction_state, check_reaction_step

_HOP_CHANCE = 0.2  # each way, along the most finely spaced axis
_MOST_PARTICLES = 10**12  # at a site; floats then hold fractions of a particle to 1e-4
_DEEPEST_DIP = 0.25  # below zero, where no births or deaths are missed that would matter much


class Walkers(NamedTuple):
    """The state of `MonteCarlo`, which is opaque to its users.

    Attributes:
        moves: How many particles will next stay, and hop along +x, −x, +y and −y,
            `(moves, *points, batch)`. Drawing these early lets `exchange` merely read them.
        owed: What each site has yet to receive from across the edge, `(*points, batch)`.
        counted: With flux coupling, the source and the flux along each axis in the last step,
            `(1 + axes, batch)`.
    """

    moves: Integers
    owed: Array
    counted: Array | None = None


@dataclass(frozen=True)
class MonteCarlo(ef.MicroSimulator[Walkers]):
    """Particles that hop, are born and die at random on a 1D or 2D lattice.

    Their mean density obeys u_t = ∇²u + α(u − u³). The axes may differ in dx. Read the results from
    `run.mean`, which is far less noisy than `run.macro`.

    With the default `EdgeCoupling`, patches exchange the particles that hop out of them. With
    `FluxCoupling`, they report their net hops, births and deaths instead.

    Args:
        particles: The number of particles at a site that corresponds to u = 1. The noise in u is
            proportional to 1/√`particles`.
        alpha: The rate α of births and deaths.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
        >>> run = scheme.simulate("1 + sin(x)/2", t_end=0.02, seed=1)
        >>> print(run.mean[-1].mean().round(2))  # particles are conserved
        1.0
    """

    particles: int
    alpha: float = 0.0

    default_coupling = ef.EdgeCoupling(order=6)
    _reports = False  # whether it is prepared for flux coupling

    def __post_init__(self) -> None:
        object.__setattr__(self, "particles", count("particles", self.particles, _MOST_PARTICLES))
        object.__setattr__(self, "alpha", number("alpha", self.alpha))

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> Self:
        if grid.ndim > 2:
            raise ValueError(
                f"MonteCarlo is 1D or 2D, but the domain is {grid.ndim}D. "
                "LatticeBoltzmann solves its mean field in 3D."
            )
        check_reaction_step(self.alpha, _step(grid.dx))
        if not isinstance(coupling, ef.EdgeCoupling | ef.FluxCoupling):
            warnings.warn(
                f"With {type(coupling).__name__}, MonteCarlo does not conserve particles, and its "
                "noise grows as the patches shrink. Use EdgeCoupling, its default.",
                ef.SimulationWarning,
                stacklevel=3,
            )
        prepared = copy.copy(self)
        vars(prepared)["_reports"] = isinstance(coupling, ef.FluxCoupling)
        return self if prepared._reports == self._reports else prepared

    def time_step(self, patches: ef.Patches) -> float:
        return _step(patches.dx)

    def lift(self, u: Array, patches: ef.Patches) -> Walkers:
        """Place u·`particles` particles at each site, rounded at random so that the mean is exact.

        Args:
            u: The density, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The state of the particles.
        """
        core = interior(len(patches.dx))
        least, most = float(u[core].min()), float(u[core].max())
        # An interpolant dips below zero beside a steep rise. The macroscale keeps that deficit.
        tolerated = self._reports and (not self.alpha or least >= -_DEEPEST_DIP)
        if least < 0 and not tolerated:
            raise ValueError(
                f"MonteCarlo counts particles, so u cannot be negative, but falls to {least:g}. "
                "Start from u ≥ 0, or use LatticeBoltzmann."
            )
        if not most * self.particles <= 10 * _MOST_PARTICLES:
            raise ValueError(
                f"u = {most:g} needs {most * self.particles:.3g} particles at a site, but the most "
                f"is {10 * _MOST_PARTICLES:.0e}. Use fewer particles, or scale u down."
            )
        check_reaction_state(self.alpha, self.time_step(patches), most)
        wanted = np.maximum(u[core], 0) * self.particles
        chance = np.stack([rng.random(wanted.shape[:-1]) for rng in patches.rng], axis=-1)
        counts = np.zeros(u.shape, dtype=np.int64)
        counts[core] = np.floor(wanted) + (chance < wanted % 1)
        return Walkers(_next_moves(by_site(counts)[0], patches), np.zeros(u.shape[1:]))

    def advance(
        self, state: Walkers, edges: ef.Edges, t: float, dt: float, patches: ef.Patches
    ) -> Walkers:
        inside, targets = links(axial_velocities(len(patches.dx)), patches.points)
        owed = by_site(state.owed[None])[0]
        incoming = np.maximum(edges.values, 0) if self._reports else edges.values
        counts = arrive(by_site(state.moves), by_site(incoming), owed, inside, targets)
        before = counts.sum(axis=0) if self._reports else 0
        if self.alpha and not react(counts, self.alpha * dt, self.particles, streams(patches)):
            remedy = "Use more particles, or a smaller dx or ratio."
            if self.alpha < 0:
                remedy = "With alpha < 0, any u above 1 blows up. Start lower, or add particles."
            raise ef.SimulationError(
                f"At t = {t:.8g}, u reaches {counts.max() / self.particles:.3g}, where the chance "
                f"of a birth or death in one step, |alpha|·dt·u², is above 1. {remedy}"
            )
        counted = None
        if self._reports:
            born = (counts.sum(axis=0) - before) / inside.sum()
            counted = np.array([born, *_net_hops(state.moves, edges.values, patches.dx)])
            counted /= self.particles * dt
        return Walkers(_next_moves(counts, patches), owed.reshape(state.owed.shape), counted)

    def flux(self, state: Walkers, patches: ef.Patches) -> Array:
        """Give the flux of the particles that hopped in the last step, for `FluxCoupling`.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The flux, of shape `(1, axes, batch)`.
        """
        return self._counted(state, patches)[None, 1:]

    def source(self, state: Walkers, patches: ef.Patches) -> Array:
        """Give the net rate of births minus deaths in the last step, for `FluxCoupling`.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The source, of shape `(1, batch)`.
        """
        return self._counted(state, patches)[:1]

    def _counted(self, state: Walkers, patches: ef.Patches) -> Array:
        if not self._reports:
            raise TypeError("Nothing was counted. Use what prepare(grid, FluxCoupling()) returns.")
        none_yet = np.zeros((1 + len(patches.dx), len(patches)))
        return none_yet if state.counted is None else state.counted.copy()

    def restrict(self, state: Walkers, patches: ef.Patches) -> Array:
        density: Array = state.moves.sum(axis=0, keepdims=True) / self.particles
        return density

    def checkpoint(self, state: Walkers, patches: ef.Patches) -> Array:
        """Convert the whole state to an array of floats.

        The counts are far below 2⁵³, so floats represent them exactly.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            An array of shape `(moves + 1, *points, batch)`. It holds the number of particles that
                make each move in the next step, and then the remainder carried over from rounding
                the arrivals to whole particles.
        """
        return np.concatenate([state.moves, state.owed[None]], dtype=np.float64)

    def restore(self, saved: Array, patches: ef.Patches) -> Walkers:
        return Walkers(saved[:-1].astype(np.int64, order="C"), saved[-1].copy())

    def exchange(self, state: Walkers, patches: ef.Patches) -> Array:
        return state.moves[1:].astype(np.float64)

    def exchange_for(self, u: Array, patches: ef.Patches) -> Array:
        """Compute the mean number of particles that hop in each direction from a density u.

        A boundary sends this many particles into the patch.

        Args:
            u: The density, of shape `(1, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            The mean numbers, of shape `(directions, *points, batch)`.
        """
        chances = _chances(patches.dx)[1:]
        return np.array([chance * self.particles * u[0] for chance in chances])


def _step(dx: tuple[float, ...]) -> float:
    return _HOP_CHANCE * min(dx) ** 2


@functools.lru_cache
def _chances(dx: tuple[float, ...]) -> Array:
    chances = axial_weights(dx, _HOP_CHANCE)
    chances.flags.writeable = False
    return chances


def _net_hops(moves: Integers, incoming: Array, dx: tuple[float, ...]) -> list[Array]:
    """Along each axis, the net distance hopped, as a mean over the bonds of the interior sites.

    The edge sites' hops count as they were interpolated, even if negative. The mean is then linear
    in the macroscale, which diffuses any dip below zero away.
    """
    core, found = interior(len(dx))[1:], []
    for axis, step in enumerate(dx):
        lower, upper = ((*core[:axis], end, *core[axis + 1 :]) for end in (0, -1))
        inner = (moves[1 + 2 * axis] - moves[2 + 2 * axis])[core].reshape(-1, moves.shape[-1])
        outer = (incoming[2 * axis][lower] - incoming[2 * axis + 1][upper]).reshape(
            -1, moves.shape[-1]
        )
        # Python's sum adds in the same order whatever the batch.
        found.append(step * (inner.sum(axis=0) + sum(outer)) / (len(inner) + len(outer)))
    return found


def _next_moves(counts: Integers, patches: ef.Patches) -> Integers:
    moves = choose_moves(counts, _chances(patches.dx), streams(patches))
    return moves.reshape(-1, *patches.points, len(patches))
