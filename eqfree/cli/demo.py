"""Simulate the Ginzburg-Landau equation on 8 by 8 patches, and draw it."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import eqfree
from eqfree import validation as check
from eqfree.cli import options
from eqfree.cli.pictures import picture_file

# The set-up of Figures 1-3 of Roberts, MacKenzie & Bunder, "Accurate macroscale modelling of
# spatial dynamics in multiple dimensions".
PATCHES, POINTS, SPACING, RATIO, ALPHA = 8, 5, 9.6, 0.2, 3
EARLY = (0, 0.25, 1)
LATE = (2, 10)
LIMITS = (-1.2, 1.2)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_picture(parser, "eqfree-demo.png")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seed of the microscale noise (default: 0)"
    )


def execute(args: argparse.Namespace) -> int:
    """Simulate, draw and report."""
    check.count("--seed", args.seed, least=0)
    with picture_file(args.out) as draft:
        print(
            f"Simulating the Ginzburg-Landau equation (alpha = {ALPHA}) from a large-scale "
            f"pattern plus microscale noise (seed {args.seed})."
        )
        run = simulate(args.seed)
        print(run)
        positive = int((run.macro[-1] > 0).sum())
        print(f"At the end {positive} patches are near +1, and {PATCHES**2 - positive} near -1.")
        print("The walls between them are far thinner than the patch spacing, so they are pinned.")
        print(f"The patches cover {100 * run.grid.coverage:.0f} % of the domain.")
        draw(run, draft)
    return 0


def simulate(seed: int) -> "eqfree.Run":
    """The paper's opening simulation, carried on until the domains settle."""
    length = PATCHES * SPACING
    grid = eqfree.PatchGrid([(0, length)] * 2, PATCHES, POINTS, ratio=RATIO)
    simulator = eqfree.find_simulator("ginzburg-landau")(alpha=ALPHA)
    scheme = eqfree.PatchScheme(simulator, grid, eqfree.CenterCoupling(order=4))
    x, y = (2 * np.pi * coordinate / length for coordinate in grid.coords)
    pattern = 0.3 * np.sin(x + 0.4) + 0.25 * np.sin(y - 0.2) + 0.1 * np.cos(x + y)
    noise = 0.12 * np.random.default_rng(seed).standard_normal(grid.shape)
    with warnings.catch_warnings():  # `execute` says so in its own words
        warnings.filterwarnings("ignore", "The patches do not resolve the solution")
        return scheme.simulate(pattern + noise, LATE[-1], save_at=[*EARLY, *LATE])


def draw(run: "eqfree.Run", path: Path) -> None:
    """The patches in perspective at the early times, above maps of the macroscale at all times."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.6), dpi=110)
    heading = f"{PATCHES}×{PATCHES} patches simulate {100 * run.grid.coverage:.0f} % of the domain"
    equation = rf"Ginzburg–Landau, $u_t = \nabla^2 u + {ALPHA}(u - u^3)$"
    figure.suptitle(f"{equation}: {heading}", fontsize=14)
    stages = ("a pattern plus microscale noise", "the noise is fading", "smooth patches near ±1")
    for column, (t, stage) in enumerate(zip(EARLY, stages, strict=True)):
        box = (0.015 + 0.322 * column, 0.415, 0.31, 0.5)
        ax: Any = figure.add_axes(box, projection="3d")
        run.plot(t, ax=ax, limits=LIMITS, colorbar=False)
        ax.set_title(f"t = {t:g}: {stage}", fontsize=11, y=0.98)
        ax.view_init(elev=38, azim=-62)
        ax.set_box_aspect((1, 1, 0.4), zoom=1.02)
        ax.set(xlabel="", ylabel="", zlabel="", zticks=[-1, 0, 1], facecolor="none")
        ax.tick_params(labelsize=8, pad=-1, colors="0.35")
        ax.grid(False)
    for column, t in enumerate(run.t):
        flat = figure.add_axes((0.04 + 0.175 * column, 0.11, 0.15, 0.25))
        run.plot(t, ax=flat, limits=LIMITS, colorbar=False)
        flat.set(xlabel="", ylabel="", xticks=[], yticks=[])
        flat.title.set_fontsize(11)
    bar = figure.add_axes((0.915, 0.11, 0.012, 0.25))
    figure.colorbar(flat.collections[0], cax=bar, ticks=[-1, 0, 1], label="u")
    caption = (
        "The macroscale: each patch's centre value. The +1 and −1 domains compete for the "
        "undecided patches, then freeze:\ntheir walls are far thinner than the patch spacing, so "
        "this grid pins them, where the PDE's would creep on."
    )
    figure.text(0.5, 0.03, caption, ha="center", color="0.25", linespacing=1.4)
    figure.savefig(path)
