"""Heat conduction in a Lennard-Jones fluid, with one LAMMPS instance a patch."""

from dataclasses import dataclass, fields

import numpy as np

import eqfree as ef
from microsims.checks import Array, count, fits_in_memory, number
from microsims.lammps_box import CUTOFF, STRIP, FluidBox

_FEWEST_ATOMS = 20
_MOST_STEPS = 10**8
_DENSEST = 2  # about twice the solid's
_BYTES_AN_ATOM = 500  # mostly its list of neighbours


@dataclass(frozen=True, kw_only=True)
class Lammps(ef.PerPatchSimulator[FluidBox]):
    """Heat conduction in a Lennard-Jones fluid, by molecular dynamics (MD) in LAMMPS.

    The grid must be 1D, the field is the temperature, and all quantities are in Lennard-Jones
    units. It needs the `lammps` package.

    Each patch is a box of atoms between reflecting walls, and each of its points is a bin of width
    dx. A strip at each end is held at the interpolated temperature. Patches therefore exchange
    heat, but not atoms or momentum.

    Args:
        density: The number of atoms per unit volume.
        width: The side of the box's square, periodic cross-section. Noise is proportional to
            1/width.
        md_step: The time step of the molecular dynamics.
        steps: The number of MD steps in one step of the scheme. The edge temperatures lag by one
            step of the scheme.
        settle: The number of MD steps in which `lift` melts the initial crystal, with every bin
            held at its temperature.
        heat_capacity: The heat capacity per unit volume, at constant volume. Only `FluxCoupling`
            needs it, to convert the flux of energy to a flux of temperature.

    Examples:
        >>> grid = ef.PatchGrid((0, 50), patches=2, points=5, dx=2.5)
        >>> fluid = microsims.Lammps(settle=20)
        >>> run = ef.PatchScheme(fluid, grid).simulate(2.0, t_end=0.1, seed=0)
        >>> run.fields, round(run.mean[-1].mean())
        (('temperature',), 2)
    """

    density: float = 0.7
    width: float = 6.5
    md_step: float = 0.005
    steps: int = 20
    settle: int = 400
    heat_capacity: float | None = None

    fields = ("temperature",)
    default_coupling = ef.CenterCoupling(order=4)

    def __post_init__(self) -> None:
        for name, above in (("density", 0), ("width", 2 * CUTOFF), ("md_step", 0)):
            object.__setattr__(self, name, number(name, getattr(self, name), above))
        for name in ("steps", "settle"):
            object.__setattr__(self, name, count(name, getattr(self, name), _MOST_STEPS))
        if self.heat_capacity is not None:
            capacity = number("heat_capacity", self.heat_capacity, above=0)
            object.__setattr__(self, "heat_capacity", capacity)
        if self.density > _DENSEST:
            raise ValueError(
                f"density must be at most {_DENSEST}, but is {self.density:g}. "
                "It counts atoms per cubic atomic diameter: a liquid has about 0.8."
            )

    def __repr__(self) -> str:
        """It names a run in its store, so a setting that is not given is left out."""
        settings = {one.name: getattr(self, one.name) for one in fields(self) if one.repr}
        shown = (f"{name}={value!r}" for name, value in settings.items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "Lammps":
        if grid.ndim != 1:
            raise ValueError(
                f"Lammps conducts heat along one axis, but the grid has {grid.ndim}. Use a 1D grid."
            )
        if isinstance(coupling, ef.FluxCoupling):
            self._capacity()
        a_bin = self.density * self.width * self.width * grid.dx[0]
        fits_in_memory(
            f"A patch of {a_bin * grid.points[0]:.3g} atoms",
            _BYTES_AN_ATOM * a_bin * grid.points[0],
            "Lengths are in atomic diameters: reduce dx or width.",
        )
        atoms = STRIP * a_bin
        if atoms < _FEWEST_ATOMS:
            raise ValueError(
                f"With dx={grid.dx[0]:g} an edge strip holds {atoms:.3g} atoms, and a temperature "
                f"needs {_FEWEST_ATOMS}. Lengths are in atomic diameters: increase dx or width."
            )
        return self

    def time_step(self, patch: ef.Patch) -> float:
        return self.steps * self.md_step

    def lift(self, u: Array, patch: ef.Patch) -> FluidBox:
        if not (np.isfinite(u) & (u > 0)).all():
            raise ValueError(
                f"temperature must be finite and above 0, but is {u[0]} in patch {patch.index}."
            )
        return FluidBox(self, u[0], patch.dx[0], patch.rng)

    def advance(
        self, state: FluidBox, edges: ef.Edges, t: float, dt: float, patch: ef.Patch
    ) -> FluidBox:
        ends = edges.values[0, [0, -1]]
        if ends.min() <= 0:
            raise ef.SimulationError(
                f"An edge of patch {patch.index} is at temperature {ends.min():.3g} at t = {t:g}, "
                "and must be above 0. Increase width to cut the noise, or use more patches."
            )
        state.run(self.steps, ends)
        return state

    def flux(self, state: FluidBox, patch: ef.Patch) -> Array:
        """Give the flux of temperature through the patch in the last step, for `FluxCoupling`.

        The energy that crossed the patch is taken as the mean of the energy added to the lower
        strip and the energy removed from the upper strip.

        Args:
            state: The patch's state.
            patch: The patch being simulated.

        Returns:
            The flux, of shape `(1, 1)`.
        """
        energy = (state.heat[0] - state.heat[1]) / 2
        return np.array([[energy / (self.width**2 * self.time_step(patch) * self._capacity())]])

    def _capacity(self) -> float:
        if self.heat_capacity is None:
            raise ValueError(
                "With FluxCoupling, Lammps needs heat_capacity, to turn its flux of energy into "
                "one of temperature. Give that of a unit volume: it is 1.5·density in a dilute "
                "gas, and about 1.4 at density 0.7 and temperature 2."
            )
        return self.heat_capacity

    def restrict(self, state: FluidBox, patch: ef.Patch) -> Array:
        return state.temperature[None].copy()

    def close(self, state: FluidBox) -> None:
        state.close()
