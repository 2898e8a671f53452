"""Runs for the MPI tests. As a script under mpiexec, it does those that it is given."""

import sys
import warnings
from importlib.util import find_spec
from unittest import mock

import collector  # noqa: F401
import numpy as np
from boxes import Brownian, Cell, Rod
from support import TAU, UNRESOLVED, EulerBox, FluxBox, Reaction

import eqfree as ef
import microsims as ms

LINE = ef.PatchGrid([(0, TAU)], 11, 7, ratio=0.2)
PLANE = ef.PatchGrid([(0, TAU), (0, TAU)], [7, 5], 5, dx=0.1)
TINY = ef.PatchGrid([(0, TAU), (0, TAU)], [7, 5], 5, ratio=0.005)
BOX = ef.PatchGrid([(0, TAU)] * 3, [3, 5, 2], [5, 3, 5], ratio=0.2)
WALLED = ef.PatchGrid([(0, 3), (0, 2)], [7, 6], 5, dx=0.02, periodic=False, centers="chebyshev")
WIDE = ef.PatchGrid([(0, 3), (0, 2)], [21, 20], 7, dx=0.005, periodic=False)  # too large for SciPy
WALLS = {"x": ef.Dirichlet("1 + t*y"), "y-": ef.Neumann(0.1), "y+": ef.Robin(1, 1, 1)}
GL, WAVE = ms.GinzburgLandau(3), "1 + 0.3*sin(x + 1)*cos(y)"
SINE = "1 + 0.3*sin(x)"


class IdealWave(ef.RateSimulator):
    def rate(self, t, u, patches):
        return (u[:, :-2] - u[:, 2:]) / (2 * patches.dx[0])


def case(simulator, grid, coupling=None, initial=WAVE, t_end=0.05, boundary=None, **options):
    scheme = ef.PatchScheme(simulator, grid, coupling, boundary=boundary)
    options |= {"save_at": [0, t_end / 3, t_end], "seed": 1}

    def run(**more):
        with warnings.catch_warnings():  # the grids are small, so that ranks share them unevenly
            warnings.filterwarnings("ignore", UNRESOLVED)
            return scheme.simulate(initial, t_end, **options | more)

    return run


CASES = {
    "fixed steps": case(GL, PLANE, ef.CenterCoupling(6), dt=1e-3),
    "spectral": case(GL, PLANE, ef.EdgeCoupling("spectral")),
    "transforms": case(
        GL, ef.PatchGrid([(0, TAU)] * 2, [24, 32], 3, ratio=0.5), ef.CenterCoupling("spectral")
    ),
    "elements": case(GL, ef.PatchGrid([(0, TAU)] * 2, [7, 5], 5, ratio=1), ef.ElementCoupling(0.7)),
    "3D": case(GL, BOX, ef.CenterCoupling(2)),
    "projective": case(GL, TINY, t_end=0.3),
    "projective2": case(GL, TINY, method="projective2", rtol=1e-3),
    "chebyshev": case(GL, PLANE, method="chebyshev", t_end=0.3),
    "implicit": case(GL, WIDE, boundary=WALLS, method="BDF", rtol=0.1, atol=1, t_end=1e-4),
    "stiff": case(
        ms.LatticePDE("laplace(u^3 - 3*u - laplace(u))"),
        ef.PatchGrid([(0, TAU)] * 2, [14, 13], 7, ratio=0.1),
        ef.CenterCoupling("spectral"),
        t_end=1,
        rtol=1e-3,
    ),
    "event": case(GL, PLANE, t_start=-0.1, breaks=[0.01], stop_when=lambda t, u: u.max() - 1.11),
    "walls": case(GL, WALLED, boundary=WALLS, t_end=0.01),
    "staggered": case(
        IdealWave(), ef.PatchGrid([(0, TAU)], 10, 7, ratio=0.2), ef.StaggeredCoupling(4), SINE, 2
    ),
    "wide halo": case(
        ms.LatticePDE("-laplace(laplace(u))"), ef.PatchGrid([(0, 40)], 11, 7, ratio=0.3), None, SINE
    ),
    "rough": case(ms.HeterogeneousDiffusion([1, 3]), LINE, None, SINE),
    "lattice Boltzmann": case(ms.LatticeBoltzmann(3), WALLED, boundary=WALLS, t_end=0.002),
    "flow": case(
        ms.LatticeBoltzmannFlow(1.0), PLANE, None, {"density": 1, "ux": "sin(y)", "uy": 0}
    ),
    "leaps": case(
        ms.LatticeBoltzmann(3),
        ef.PatchGrid([(0, TAU)], 7, 5, ratio=0.01),
        None,
        SINE,
        method="projective2",
        rtol=1e-3,
    ),
    "noisy leaps": case(
        ms.MonteCarlo(10**9),
        ef.PatchGrid([(0, TAU)], 7, 3, ratio=0.005),
        None,
        SINE,
        method="projective2",
        rtol=1e-2,
    ),
    "Monte Carlo": case(ms.MonteCarlo(1000, 3), PLANE),
    "cells": case(Cell(lambda t, u, x, y: 1 + u), WALLED, boundary=WALLS, t_end=0.01, rtol=1e-2),
    "fluxes": case(Rod(1), LINE, ef.FluxCoupling(), SINE),
    "particles": case(Brownian(1e-2), LINE, None, SINE, t_end=1e-3),
    "gradients": case(FluxBox(), LINE, None, SINE, couple_every=5),
    "values": case(EulerBox(), LINE, None, SINE, couple_every=5),
}


def extras(program):
    """The cases that need more than eqfree."""
    cases = {"external": case(ms.ExternalProgram([program, "3", "gradients"]), PLANE, t_end=0.01)}
    if find_spec("lammps"):
        grid = ef.PatchGrid([(0, 120)], 5, 5, dx=2.5)
        cases["LAMMPS"] = case(ms.Lammps(settle=10), grid, None, 2.0, 0.3)
    return cases


def compare(comm, folder, program, *names):
    found, cases = {}, CASES | extras(program)
    for name in names:
        result = cases[name](comm=comm, keep="micro")
        assert (result.micro is None) == (comm.rank > 0)
        found |= {f"{name} micro": result.micro, f"{name} mean": result.mean}
    assert CASES["3D"](comm=comm).micro is None
    grid = ef.PatchGrid([(0, TAU)] * 2, 12, 7, ratio=0.2)
    with mock.patch("eqfree.solvers.loop._CHUNK_SECONDS", 1e3):  # a busy machine pauses more often
        short, long = (
            case(EulerBox(), grid, t_end=n * 0.1 * grid.dx[0] ** 2)(comm=comm) for n in (3, 1003)
        )
    found["traffic"] = [
        (long.stats[name] - short.stats[name]) / 1000 for name in ("messages", "bytes")
    ]
    if comm.rank == 0:
        np.savez(f"{folder}/found.npz", **found)


def fail(comm, folder):
    """Each failure must reach every rank, and leave the communicator fit for the next."""

    def reaction(t, u):
        if comm.rank == 1 and t > 0.01:
            raise OSError("the disk is on fire")
        return 0

    wild = np.broadcast_to(np.arange(11) == 9, LINE.shape)
    runs = [
        case(Reaction(reaction), LINE, None, SINE),
        case(
            Reaction(lambda t, u: u**2), LINE, ef.MidlineCoupling(gamma=0), 100.0 * wild, rtol=1e-2
        ),
        case(GL, ef.PatchGrid([(0, 1)] * 2, 2, 5, ratio=0.1)),
        case(GL, PLANE, method="Radau"),
        case(GL, ef.PatchGrid((0, 96), 8, 5, dx=1), ef.EdgeCoupling(), 1, refine=1e-3),
    ]
    with open(f"{folder}/{comm.rank}.txt", "w") as log:
        for run in runs:
            try:
                run(comm=comm)
            except Exception as error:
                print(error, file=log)
        print(CASES["3D"](comm=comm).stats["ranks"], file=log)


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("error", ef.SimulationWarning)
    compare(MPI.COMM_WORLD, *sys.argv[1:])
    if MPI.COMM_WORLD.size == 3:
        fail(MPI.COMM_WORLD, sys.argv[1])
