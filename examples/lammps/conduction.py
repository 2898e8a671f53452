"""The conductivity of a Lennard-Jones fluid, measured in small boxes, and a rod a millimetre long.

It takes up to ten minutes, and needs the extra "lammps".
"""

import argparse

import lammps
import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import eqfree as ef
from microsims import Lammps

DENSITY, TEMPERATURE, SPAN = 0.6, 1.35, (1.05, 1.7)
PUBLISHED = 3.3, 3.9  # by five methods, in the KAPPA example of LAMMPS
SIGMA, EPSILON, TAU = 3.405e-10, 1.654e-21, 2.156e-12  # of argon, in SI units
KELVIN = EPSILON / 1.380649e-23
LENGTH, COLD, HOT = 1e-3 / SIGMA, 1.2, 1.5


def heat_capacity(steps):
    """Of a unit volume, from the energies of a periodic box of plain LAMMPS at two temperatures."""
    energies, quiet = [], ["-log", "none", "-screen", "none", "-nocite", "-suffix", "opt"]
    with lammps.lammps(cmdargs=quiet, comm=MPI.COMM_SELF) as box:
        box.commands_string(f"""
            lattice fcc {DENSITY}
            region box block 0 4 0 4 0 4
            create_box 1 box
            create_atoms 1 box
            mass 1 1
            velocity all create 3 1
            pair_style lj/cut 2.5
            pair_coeff 1 1 1 1
            pair_modify shift yes
            neigh_modify delay 0 every 1 check yes
            fix move all nve
            variable energy equal c_thermo_pe/atoms
        """)
        for temperature in COLD, HOT:
            box.commands_string(f"""
                fix hold all langevin {temperature} {temperature} 1 1
                run {steps // 10} post no
                fix mean all ave/time 10 1 10 v_energy ave running
                run {steps} post no
            """)
            energies.append(box.extract_fix("mean", 0, 0) + 1.5 * temperature)
            box.command("unfix mean")
    return DENSITY * (energies[1] - energies[0]) / (HOT - COLD)


def rod(simulator):
    grid = ef.PatchGrid((0, LENGTH), patches=41, points=13, dx=1.25, periodic=False)
    walls = {"x-": ef.Dirichlet(HOT), "x+": ef.Dirichlet(COLD)}
    return ef.PatchScheme(simulator, grid, ef.FluxCoupling(), boundary=walls)


def measure(capacity, **options):
    fluid = Lammps(density=DENSITY, steps=50, heat_capacity=capacity)
    return ef.effective_equation(rod(fluid), SPAN, seed=1, **options)


def report(found, capacity, out):
    """The rod starts cold, and its left end is heated."""
    value, error = np.multiply(found.diffusivity(TEMPERATURE), capacity)
    print(f"κ = {value:.2f} ± {error:.2f} at T = {TEMPERATURE}; published: {PUBLISHED}")
    seconds = np.array([0.2, 1, 5])
    run = found.simulate(COLD, seconds[-1] / TAU, save_at=seconds / TAU)
    middle, band = (a[1, 0, 20] * KELVIN for a in (run.macro, run.standard_error))
    print(f"In argon, the middle of the rod is at {middle:.1f} ± {band:.1f} K after 1 s")
    atoms, steps = DENSITY * 6.5**2 * LENGTH, seconds[-1] / TAU / 0.005
    print(f"The whole rod, 6.5 atoms wide, would take {steps:.0e} steps of {atoms:.0e} atoms")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    temperatures = np.linspace(*SPAN, 50)
    value, error = np.multiply(found.diffusivity(temperatures), capacity)
    left.plot(temperatures, value, label="measured, with its 95 % band")
    left.fill_between(temperatures, value - 1.96 * error, value + 1.96 * error, alpha=0.25, lw=0)
    left.plot([TEMPERATURE] * 2, PUBLISHED, "k_-", label="published")
    left.set(xlabel="temperature (LJ units)", ylabel="conductivity κ (LJ units)", ylim=(0, 5.5))
    left.legend(loc="lower left")
    x = found.grid.centers[0] * SIGMA * 1e3
    for t, u, error in zip(seconds, run.macro[:, 0], run.standard_error[:, 0], strict=True):
        right.plot(x, u * KELVIN, label=f"after {t:g} s")
        right.fill_between(x, *(KELVIN * (u + s * error) for s in (-1.96, 1.96)), alpha=0.25, lw=0)
    right.set(xlabel="along the rod (mm)", ylabel="temperature of argon (K)")
    right.legend()
    figure.savefig(out, dpi=90)
    return run


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=570, help="seconds for the measurement")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", default="conduction.png")
    options = parser.parse_args()
    capacity = heat_capacity(20_000)
    print(f"The heat capacity of a unit volume is {capacity:.2f}")
    found = measure(capacity, rtol=0.09, budget=options.budget, workers=options.workers)
    print(found, f"It took {found.stats['seconds']:.0f} s", sep="\n")
    report(found, capacity, options.out)
