"""A temperature wave decays in a Lennard-Jones fluid: on patches, and on the full domain.

It takes about five minutes on one core, and needs the extra "lammps".
"""

import argparse
import time

import lammps
import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.optimize import curve_fit

import eqfree as ef
from microsims import Lammps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=8, help="runs of each kind, at least 2")
parser.add_argument("--t-end", type=int, default=60, help="in LJ time units, at least 2")
parser.add_argument("--settle", type=int, default=400, help="MD steps before the start")
parser.add_argument("--out", default="heat_wave.png")
options = parser.parse_args()
if min(options.seeds, options.t_end) < 2:
    parser.error("a fit with error bars needs --seeds and --t-end of at least 2")

LENGTH, DX, MEAN, AMPLITUDE = 100, 2.5, 2.0, 0.6
K = 2 * np.pi / LENGTH
fluid = Lammps(settle=options.settle)
grid = ef.PatchGrid([(0, LENGTH)], patches=4, points=5, dx=DX)
scheme = ef.PatchScheme(fluid, grid, ef.CenterCoupling(order="spectral"))
times = np.arange(options.t_end + 1.0)


def wave(x):
    return MEAN + AMPLITUDE * np.sin(K * x)


def measure(x, temperature):
    """The mean and the wave's amplitude at each time, from temperatures (times, len(x))."""
    basis = np.stack([np.ones_like(x), np.sin(K * x)], axis=1)
    return np.linalg.lstsq(basis, temperature.T)[0]


def on_patches(seed):
    run = scheme.simulate(wave, times[-1], save_at=times, seed=seed, progress=False)
    return measure(grid.coords[0][1:-1].ravel(), run.micro[:, 0, 1:-1].reshape(len(times), -1))


def on_full_domain(seed):
    """One periodic box in plain LAMMPS, which shares no code with the patches."""
    atoms, x, history = round(fluid.density * fluid.width**2 * LENGTH), np.arange(0, LENGTH, DX), []
    quiet = ["-log", "none", "-screen", "none", "-nocite", "-suffix", "opt"]
    with lammps.lammps(cmdargs=quiet, comm=MPI.COMM_SELF) as box:
        box.commands_string(f"""
            units lj
            region box block 0 {LENGTH} 0 {fluid.width} 0 {fluid.width}
            create_box 1 box
            create_atoms 1 random {atoms} {seed + 1} box overlap 0.85 maxtry 1000
            mass 1 1
            pair_style lj/cut 2.5
            pair_coeff 1 1 1 1
            neighbor 0.5 bin
            minimize 0 0 10 100
            timestep {fluid.md_step}
            fix move all nve
            variable wave atom {MEAN}+{AMPLITUDE}*sin({K}*x)
            fix hold all langevin v_wave {MEAN} 0.1 {seed + 1} zero yes
            run {fluid.settle} post no
            unfix hold
        """)
        for t in times:
            box.command(f"run {round(1 / fluid.md_step) if t else 0} post no")
            position, velocity = (box.numpy.extract_atom(name)[:atoms] for name in "xv")
            bins = (position[:, 0] // DX).astype(int) % len(x)
            history.append(np.bincount(bins, (velocity**2).mean(axis=1)) / np.bincount(bins))
    return measure(x + DX / 2, np.array(history))


def decay(t, start, rate):
    return start * np.exp(-rate * t)


def fit(amplitudes):
    return curve_fit(decay, times, amplitudes.mean(axis=0), p0=(AMPLITUDE, 0.01))[0]


def rate_error(amplitudes):
    """By jackknife over the seeds, because the errors at different times are correlated."""
    rates = [fit(np.delete(amplitudes, k, axis=0))[1] for k in range(len(amplitudes))]
    return np.std(rates) * np.sqrt(len(rates) - 1)


figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 2), layout="constrained")
for name, simulate, filled in [
    ("full domain", on_full_domain, LENGTH),
    ("patches", on_patches, np.prod(grid.shape) * DX),
]:
    began = time.process_time()
    runs = np.array([simulate(seed) for seed in range(options.seeds)])
    seconds = (time.process_time() - began) / options.seeds
    mean, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(options.seeds)
    start, rate = fit(runs[:, 1])
    label = f"{name}: rate {rate:.4f} ± {rate_error(runs[:, 1]):.4f}, {seconds:.1f} s a run"
    print(
        f"{label}, {fluid.density * fluid.width**2 * filled:.0f} atoms; fitted start {start:.3f}; "
        f"at the end, amplitude {mean[1, -1]:.3f} ± {error[1, -1]:.3f} "
        f"and mean {mean[0, -1]:.3f} ± {error[0, -1]:.3f}"
    )
    for panel, row in zip(panels, (1, 0), strict=True):
        bars = panel.errorbar(times, mean[row], error[row], fmt=".", elinewidth=0.7, label=label)
    panels[0].plot(times, decay(times, start, rate), color=bars[0].get_color(), linewidth=1)

panels[0].set(xlabel="time (LJ units)", ylabel="amplitude of the wave")
panels[0].set_ylim(0, 1.05)
panels[0].legend(title=f"mean ± standard error of {options.seeds} seeds")
panels[1].set(xlabel="time (LJ units)", ylabel="mean temperature")
figure.savefig(options.out, dpi=90)
