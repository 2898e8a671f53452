"""Compiles the kernels and modules that most tests use, or each of their processes would."""

import importlib

import eqfree as ef
import microsims as ms

MODULES = "matplotlib.pyplot xarray h5netcdf zarr sympy hypothesis scipy.integrate scipy.stats"

if __name__ == "__main__":
    for name in MODULES.split():
        importlib.import_module(name)
    for ndim in 1, 2:
        for periodic in True, False:
            grid = ef.PatchGrid([(0, 6)] * ndim, 9, 5, ratio=0.02, periodic=periodic)
            walls = None if periodic else ef.Dirichlet(1)
            for simulator, t_end in (
                (ms.GinzburgLandau(1), 1),
                (ms.LatticeBoltzmann(1), 1e-4),
                (ms.MonteCarlo(100, 1), 1e-4),
            ):
                ef.PatchScheme(simulator, grid, boundary=walls).simulate(1, t_end, atol=1e-5)
            ef.PatchScheme(ms.GinzburgLandau(1), grid, boundary=walls).simulate(
                "1 + sin(x*pi/3)/9", 1, method="chebyshev", rtol=1e-8
            )
        grid = ef.PatchGrid([(0, 1000)] * ndim, 8, 12, dx=1)
        ef.PatchScheme(ms.LatticeGas(interaction=1, step=0.5), grid).simulate(0.5, 1, seed=0)
        grid = ef.PatchGrid([(0, 96)] * ndim, 8, 5, dx=1)
        ef.PatchScheme(ms.GinzburgLandau(1), grid, ef.EdgeCoupling()).simulate(
            "tanh(9*sin(x*pi/48))", 1, refine=1e-2
        )
    plane = ef.PatchGrid([(0, 6)] * 2, 5, 5, dx=0.1)
    ef.PatchScheme(ms.LatticeBoltzmannFlow(1.0, force=(0, 1)), plane).simulate(
        {"density": 1, "ux": 0, "uy": 0}, 0.01
    )
    ef.PatchScheme(ms.GinzburgLandau(1), ef.PatchGrid([(0, 6)] * 3, 9, 5, dx=0.1)).simulate(1, 0.01)
