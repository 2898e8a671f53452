"""A stripe of repelling particles spreads over a surface of 100,000 × 100,000 sites.

The gas's diffusivity has no closed form, so it is measured, in boxes of 16 × 16 sites. The equation
is checked on a lattice that is small enough to simulate whole, and then solved on the large one.
"""

import argparse
import time

import matplotlib.pyplot as plt
import numpy as np
import whole_lattice

import eqfree as ef
from microsims import LatticeGas

INTERACTION, BARE, COVERED = 1.0, 0.1, 0.6
SMALL, LARGE, BINS = 256, 100_000, 32
TIME = 100 / SMALL**2  # times the square of the lattice's side


def stripe(x, side):
    return BARE + (COVERED - BARE) * (1 - np.tanh(40 * (abs(x / side - 0.5) - 0.2))) / 2


def measure(**options):
    grid = ef.PatchGrid([(0, LARGE)] * 2, patches=96, points=22, dx=1)
    scheme = ef.PatchScheme(LatticeGas(interaction=INTERACTION), grid)
    return ef.effective_equation(scheme, span=(BARE, COVERED), seed=1, **options)


def on_small_lattice(found, side, seeds):
    """The mean coverage of each bin of columns, with its error: as predicted, and as simulated."""
    x, t = np.arange(side) + 0.5, TIME * side**2
    grid = ef.PatchGrid([(0, side)] * 2, patches=(4 * BINS, 1), points=3, ratio=0.1)
    run = found.on_grid(grid).simulate(lambda x, y: stripe(x, side), t)
    predicted = [a[-1].reshape(BINS, -1).mean(axis=1) for a in (run.macro, run.standard_error)]
    whole_lattice.simulate([0.5] * 4, [0], rows=4, seed=0)  # so that compiling is not timed
    began, options = time.process_time(), {"rows": side, "interaction": INTERACTION}
    runs = [whole_lattice.simulate(stripe(x, side), [t], seed=k, **options) for k in range(seeds)]
    bins = np.reshape(runs, (seeds, BINS, -1)).mean(axis=2)
    noise = np.sqrt(bins.var(axis=0, ddof=1).mean() / seeds)
    return predicted, (bins.mean(axis=0), noise), (time.process_time() - began) / seeds


def on_large_lattice(found):
    """Here the stripe winds, so that the answer is not the small one's over again."""
    grid = ef.PatchGrid([(0, LARGE)] * 2, patches=(96, 48), points=3, ratio=0.1)

    def winding(x, y):
        return stripe(x + 0.08 * LARGE * np.sin(2 * np.pi * y / LARGE), LARGE)

    return found.on_grid(grid).simulate(winding, TIME * LARGE**2 / 2, rtol=1e-4)


def draw(found, predicted, simulated, large, out):
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
    found.plot(ax=panels[0]).set(title="Measured in small boxes", xlabel="coverage u")
    x, (mean, error) = (np.arange(BINS) + 0.5) * SMALL / BINS, predicted
    panels[1].plot(np.arange(SMALL), stripe(np.arange(SMALL), SMALL), "k:", lw=1, label="start")
    panels[1].fill_between(
        x, mean - 1.96 * error, mean + 1.96 * error, label="predicted", lw=1, color="C0"
    )
    panels[1].errorbar(x, simulated[0], 1.96 * simulated[1], fmt=".C1", label="whole lattice")
    panels[1].set(title=f"{SMALL} × {SMALL} sites", xlabel="x", ylabel="coverage u")
    panels[1].legend(loc="upper right", fontsize=8)
    large.plot(ax=panels[2], kind="macro").set(title=f"{LARGE:,} × {LARGE:,} sites")
    panels[2].locator_params(nbins=3)
    figure.savefig(out, dpi=85)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", default="stripe.png")
    options, began = parser.parse_args(), time.perf_counter()
    found = measure(rtol=0.02, workers=options.workers)
    print(found, f"The measurement took {time.perf_counter() - began:.0f} s", sep="\n")
    large = on_large_lattice(found)
    print(f"The large lattice's coverage is known to {large.standard_error.max():.4f}")
    print(f"With the measurement, that took {time.perf_counter() - began:.0f} s")
    predicted, simulated, seconds = on_small_lattice(found, SMALL, seeds=4)
    apart = (predicted[0] - simulated[0]) / np.hypot(predicted[1], simulated[1])
    print(
        f"On the small lattice, the prediction differs by up to "
        f"{abs(predicted[0] - simulated[0]).max():.4f}, and by {np.mean(apart**2) ** 0.5:.2f} "
        f"standard errors in the root mean square. Its own error is up to "
        f"{predicted[1].max():.4f}, and the lattice's noise is {simulated[1]:.4f}"
    )
    years = seconds * (LARGE / SMALL) ** 4 / 2 / 3.156e7
    print(f"One small run takes {seconds:.1f} s, so the large one would take {years:,.0f} years")
    draw(found, predicted, simulated, large, options.out)
