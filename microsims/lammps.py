"""Heat conduction in a Lennard-Jones fluid, with one LAMMPS instance a patch."""

import contextlib
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import eqfree as ef
from microsims._checks import number

Array = NDArray[np.float64]

# MD steps between rescalings. A strip strays little in so short a time, so it does not lag.
_BURST = 5
# A strip of width w, heated evenly and backed by a wall, has the mean temperature that the
# interior's profile would reach w/3 into it. With w = 3dx/4 that place is the edge point.
_STRIP = 0.75
_FEWEST_ATOMS = 20
_CUTOFF = 2.5


@dataclass(frozen=True)
class Lammps(ef.PerPatchSimulator["FluidBox"]):
    """Heat conduction along a 1D grid in a Lennard-Jones fluid, all in LJ units.

    Each point is a bin of width dx. A patch is a box between reflecting walls, whose edge strips
    are held at the interpolated temperature. Patches trade heat, but not atoms or momentum.

    Args:
        density: Atoms per unit volume.
        width: The side of the box's square, periodic cross-section. Noise falls as 1/width.
        md_step: The time step of the molecular dynamics.
        steps: MD steps in one step of the scheme. The edges lag by one such step.
        settle: MD steps in which `lift` melts the starting lattice, with every bin held.
    """

    density: float = 0.7
    width: float = 6.5
    md_step: float = 0.005
    steps: int = 20
    settle: int = 400

    fields = ("temperature",)
    default_coupling = ef.CenterCoupling(order=4)

    def __post_init__(self) -> None:
        for name, above in (("density", 0), ("width", 2 * _CUTOFF), ("md_step", 0)):
            object.__setattr__(self, name, number(name, getattr(self, name), above))
        for name in ("steps", "settle"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Integral):
                raise TypeError(f"{name} must be a whole number of MD steps, but is {value!r}.")
            if int(value) < 1:
                raise ValueError(f"{name} must be at least 1, but is {value}.")

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "Lammps":
        if grid.ndim != 1:
            raise ValueError(
                f"Lammps conducts heat along one axis, but the grid has {grid.ndim}. Use a 1D grid."
            )
        atoms = self.density * self.width**2 * _STRIP * grid.dx[0]
        if atoms < _FEWEST_ATOMS:
            raise ValueError(
                f"With dx={grid.dx[0]:g} an edge strip holds {atoms:.3g} atoms, and a temperature "
                f"needs {_FEWEST_ATOMS}. Lengths are in atomic diameters: increase dx or width."
            )
        return self

    def time_step(self, patch: ef.Patch) -> float:
        return self.steps * self.md_step

    def lift(self, u: Array, patch: ef.Patch) -> "FluidBox":
        return FluidBox(self, u[0], patch.dx[0], patch.rng, periodic=False)

    def advance(
        self, state: "FluidBox", edges: ef.Edges, t: float, dt: float, patch: ef.Patch
    ) -> "FluidBox":
        ends = edges.values[0, [0, -1]]
        if ends.min() <= 0:
            raise ef.SimulationError(
                f"An edge of patch {patch.index} is at temperature {ends.min():.3g} at t = {t:g}, "
                "and must be above 0. Increase width to cut the noise, or use more patches."
            )
        state.run(self.steps, ends)
        return state

    def restrict(self, state: "FluidBox", patch: ef.Patch) -> Array:
        return state.temperature[None].copy()

    def close(self, state: "FluidBox") -> None:
        state.close()


class FluidBox:
    """One LAMMPS instance: a patch or, if periodic, a whole domain to compare patches with.

    Args:
        fluid: The settings.
        temperature: The starting temperature of each bin.
        dx: The width of a bin.
        rng: The only source of randomness.
        periodic: Join the two ends, rather than wall them.

    Attributes:
        temperature: Each bin's kinetic temperature, averaged over the latest `run`.
        atoms: The number of atoms.
        instance: The `lammps.lammps` object.
    """

    def __init__(
        self,
        fluid: Lammps,
        temperature: ArrayLike,
        dx: float,
        rng: np.random.Generator,
        *,
        periodic: bool,
    ) -> None:
        target = np.array(temperature, dtype=float)
        if target.ndim != 1 or not (np.isfinite(target) & (target > 0)).all():
            raise ValueError(f"temperature must be one number above 0 a bin, but is {target}.")
        self._bins, self._dx = len(target), number("dx", dx, above=0)
        sides = np.array([self._bins * dx, fluid.width, fluid.width])
        self.atoms = round(fluid.density * sides.prod())
        self.instance = _open()
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            self._build(fluid, sides, rng, periodic)
            self._hold(self._bin(), target)
            for burst in _bursts(fluid.settle):
                self._move(burst)
                self._hold(self._bin(), target)
            self._hold(self._bin(), target, constraints=0)  # the bins are free from here on
            squares, freedom = self._sums(self._bin(), self._bins)
            self.temperature: Array = squares / freedom
            undo.pop_all()

    def run(self, steps: int, ends: Array | None = None) -> None:
        """Take MD steps, with the two edge strips held at `ends` if that is given."""
        sums = np.zeros((2, self._bins))
        for burst in _bursts(steps):
            if ends is not None:
                self._hold(self._strip(), ends)
            self._move(burst)
            sums += self._sums(self._bin(), self._bins)
        if not sums[1].all():
            raise ef.SimulationError(
                f"Bin {sums[1].argmin()} has no atoms, so it has no temperature. The fluid may "
                "have condensed: increase the temperature, the density or dx."
            )
        self.temperature = sums[0] / sums[1]

    def close(self) -> None:
        """End the instance."""
        self.instance.close()

    def _build(self, fluid: Lammps, sides: Array, rng: np.random.Generator, periodic: bool) -> None:
        self.instance.commands_string(f"""
            units lj
            boundary {"p" if periodic else "f"} p p
            region box block 0 {sides[0]} 0 {sides[1]} 0 {sides[2]}
            create_box 1 box
            mass 1 1
            pair_style lj/cut {_CUTOFF}
            pair_coeff 1 1 1 1
            neighbor 0.5 bin
            neigh_modify delay 0 every 1 check yes
            timestep {fluid.md_step}
            fix move all nve
            {"" if periodic else "fix walls all wall/reflect xlo EDGE xhi EDGE"}
        """)
        cells = np.ceil(sides * fluid.density ** (1 / 3)).astype(int)
        sites = (np.indices(cells).reshape(3, -1).T + 0.5) * sides / cells
        x = rng.permutation(sites)[: self.atoms]
        v = rng.standard_normal(x.shape)
        v -= v.mean(axis=0)
        self.instance.create_atoms(
            self.atoms, None, [1] * self.atoms, x.ravel().tolist(), v.ravel().tolist()
        )
        self.instance.command("run 0 post no")

    def _move(self, steps: int) -> None:
        try:
            # Only velocities change between runs, so the forces and neighbour lists stay valid.
            self.instance.command(f"run {steps} pre no post no")
        except Exception as error:  # LAMMPS raises nothing more specific
            raise ef.SimulationError(f"LAMMPS stopped. Try a smaller md_step. {error}") from error

    def _view(self, name: str) -> Array:
        """LAMMPS's own array, without ghost atoms. It may move in any run."""
        view: Array = self.instance.numpy.extract_atom(name)[: self.atoms]
        return view

    def _bin(self) -> NDArray[np.intp]:
        # LAMMPS wraps atoms into a periodic box only when it rebuilds its neighbour lists.
        return np.floor(self._view("x")[:, 0] / self._dx).astype(np.intp) % self._bins

    def _strip(self) -> NDArray[np.intp]:
        """For each atom: 0 in the lower strip, 1 in the upper, and 2 between them."""
        x = self._view("x")[:, 0] / self._dx
        return np.where(x < _STRIP, 0, np.where(x > self._bins - _STRIP, 1, 2))

    def _sums(self, group: NDArray[np.intp], groups: int) -> Array:
        """Σv² and the degrees of freedom of each of the first `groups` groups."""
        v = self._view("v")
        squares = np.bincount(group, np.einsum("ij,ij->i", v, v), groups)
        return np.array([squares, 3 * np.bincount(group, minlength=groups)])[:, :groups]

    def _hold(self, group: NDArray[np.intp], target: Array, constraints: int = 1) -> None:
        """Rescale each group's velocities to its target. A further group is left alone."""
        squares, freedom = self._sums(group, len(target))
        scale = np.ones(len(target) + 1)
        # Fixing a group's kinetic energy takes away one degree of freedom.
        np.divide(target * (freedom - constraints), squares, out=scale[:-1], where=freedom > 0)
        self._view("v")[...] *= np.sqrt(scale)[group, None]


def _bursts(steps: int) -> list[int]:
    return [min(_BURST, steps - k * _BURST) for k in range(math.ceil(steps / _BURST))]


def _open() -> Any:
    """A silent instance that belongs to this process alone, even under mpiexec."""
    try:
        import lammps

        # This also loads the MPI library, which LAMMPS needs but cannot find for itself.
        from mpi4py import MPI
    except ImportError as error:
        raise ImportError(
            f'Lammps needs the extra "lammps": pip install ".[lammps]" in a clone ({error}).'
        ) from error
    return lammps.lammps(
        cmdargs=["-log", "none", "-screen", "none", "-nocite", "-suffix", "opt"], comm=MPI.COMM_SELF
    )
