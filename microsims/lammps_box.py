"""One patch of Lennard-Jones fluid, in a LAMMPS instance of its own."""

import contextlib
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

import eqfree as ef
from microsims.checks import Array

CUTOFF = 2.5
# A strip of width w, heated evenly and backed by a wall, has the mean temperature that the
# interior's profile would reach w/3 into it. With w = 3dx/4 that place is the edge point.
STRIP = 0.75
# MD steps between rescalings. A strip strays little in so short a time, so it does not lag.
_BURST = 5


class Fluid(Protocol):
    """The settings that a box is built from."""

    @property
    def density(self) -> float: ...
    @property
    def width(self) -> float: ...
    @property
    def md_step(self) -> float: ...
    @property
    def settle(self) -> int: ...


class FluidBox:
    """The state of `Lammps`: a box between reflecting walls, cut into bins of width dx.

    Attributes:
        temperature: Each bin's kinetic temperature, averaged over the latest `run`.
        heat: The energy that the thermostats gave the two strips in the latest `run`.
        atoms: The number of atoms.
        instance: The `lammps.lammps` object.
    """

    def __init__(self, fluid: Fluid, target: Array, dx: float, rng: np.random.Generator) -> None:
        self._bins, self._dx = len(target), dx
        sides = np.array([self._bins * dx, fluid.width, fluid.width])
        self.atoms = round(fluid.density * sides.prod())
        self.heat: Array = np.zeros(2)
        self.instance = _open()
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            self._build(fluid, sides, rng)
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
        sums, self.heat = np.zeros((2, self._bins)), np.zeros(2)
        for burst in _bursts(steps):
            if ends is not None:
                self.heat += self._hold(self._strip(), ends)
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

    def _build(self, fluid: Fluid, sides: Array, rng: np.random.Generator) -> None:
        self.instance.commands_string(f"""
            units lj
            boundary f p p
            region box block 0 {sides[0]} 0 {sides[1]} 0 {sides[2]}
            create_box 1 box
            mass 1 1
            pair_style lj/cut {CUTOFF}
            pair_coeff 1 1 1 1
            neighbor 0.5 bin
            neigh_modify delay 0 every 1 check yes
            timestep {fluid.md_step}
            fix move all nve
            fix walls all wall/reflect xlo EDGE xhi EDGE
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
        bins = np.floor(self._view("x")[:, 0] / self._dx).astype(np.intp)
        return bins.clip(0, self._bins - 1)  # an atom may lie on the upper wall

    def _strip(self) -> NDArray[np.intp]:
        """For each atom: 0 in the lower strip, 1 in the upper, and 2 between them."""
        x = self._view("x")[:, 0] / self._dx
        return np.where(x < STRIP, 0, np.where(x > self._bins - STRIP, 1, 2))

    def _sums(self, group: NDArray[np.intp], groups: int) -> Array:
        """Σv² and the degrees of freedom of each of the first `groups` groups."""
        v = self._view("v")
        squares = np.bincount(group, np.einsum("ij,ij->i", v, v), groups)
        return np.array([squares, 3 * np.bincount(group, minlength=groups)])[:, :groups]

    def _hold(self, group: NDArray[np.intp], target: Array, constraints: int = 1) -> Array:
        """Rescale each group's velocities to its target, and return the energy that each gained.

        A further group is left alone.
        """
        squares, freedom = self._sums(group, len(target))
        scale = np.ones(len(target) + 1)
        # Fixing a group's kinetic energy takes away one degree of freedom.
        np.divide(target * (freedom - constraints), squares, out=scale[:-1], where=freedom > 0)
        self._view("v")[...] *= np.sqrt(scale)[group, None]
        return np.asarray((scale[:-1] - 1) * squares / 2)


def _bursts(steps: int) -> Iterator[int]:
    return (min(_BURST, steps - taken) for taken in range(0, steps, _BURST))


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
