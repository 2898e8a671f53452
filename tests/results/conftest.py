import numpy as np
import pytest

from eqfree.geometry.grid import PatchGrid
from eqfree.results import Run


@pytest.fixture
def make_run():
    """Runs of u = t + x + 10 y + 100 z and v = x², with different sizes on every axis."""

    def make(ndim, t=(0, 0.1 + 0.2, 1), halo=1, **size):
        domain = [(0, 2), (-1, 2), (1, 5.1)][:ndim]
        size = size or {"ratio": (0.1, 0.23, 0.3)[:ndim]}
        grid = PatchGrid(domain, (4, 3, 2)[:ndim], (5, 6, 7)[:ndim], **size)
        plane = sum(10**axis * x for axis, x in enumerate(grid.coords))
        micro = np.empty((len(t), 2, *grid.shape))
        for index, time in enumerate(t):
            micro[index, 0], micro[index, 1] = time + plane, grid.coords[0] ** 2
        settings = {"simulator": "Model(α=3)", "rtol": 1e-6, "seed": 2**80, "store": None}
        stats = {"method": "RK", "steps": 1200, "evaluations": 7200, "seconds": 0.25}
        return Run(np.array(t, dtype=float), micro, grid, ("u", "v"), halo, settings, stats)

    return make
