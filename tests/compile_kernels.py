"""Fills numba's cache with the kernels that most tests use."""

import eqfree as ef
import microsims as ms

if __name__ == "__main__":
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
