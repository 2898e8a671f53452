"""FiPy solves u_t = ∇·((1 + u) ∇u) in boxes, given only Dirichlet values, by long implicit steps.

The same code then runs on the whole insulated unit square, at the same dx, which takes a minute or
so. FiPy spends some milliseconds on a solve however small its mesh is. So there are two wrappers:
`OneBox` is the simpler, and `AllBoxes` gives FiPy every box at once, as one disconnected mesh.
"""

import time

import fipy
import numpy as np
from fipy.meshes.mesh2D import Mesh2D
from scipy.interpolate import RectBivariateSpline

import eqfree as ef

T_END = 0.05
STEP = 1000  # a box's time step, in dx²


def initial(x, y):
    return 0.25 * (np.cos(np.pi * x) + np.cos(np.pi * y))


class Model:
    """An ordinary FiPy model. Its boundary is insulated, unless it is `held` at `self.boundary`."""

    def __init__(self, mesh, values, held=True):
        self.mesh, self.boundary = mesh, fipy.FaceVariable(mesh, value=0.0)
        self.u = fipy.CellVariable(mesh, value=values, hasOld=True)
        if held:
            self.u.constrain(self.boundary, mesh.exteriorFaces)
        self.equation = fipy.TransientTerm() == fipy.DiffusionTerm(1 + self.u.faceValue)
        self.flux = -(1 + self.u) * self.u.grad

    def step(self, dt):
        """Backward Euler, with two sweeps for the nonlinearity."""
        self.u.updateOld()
        for _ in range(2):
            self.equation.sweep(self.u, dt=dt, solver=fipy.LinearLUSolver(tolerance=1e-10))


def boxes(corners, patch):
    """One mesh of separate boxes, with a cell at each interior point, from each of `corners` on."""
    one = fipy.Grid2D(*patch.dx, *(n - 2 for n in patch.points)) + np.reshape(patch.dx, (2, 1)) / -2
    copies = range(len(corners))
    return Mesh2D(
        np.hstack([one.vertexCoords + corner[:, None] for corner in corners]),
        np.hstack([one.faceVertexIDs + k * one.vertexCoords.shape[1] for k in copies]),
        np.hstack([one.cellFaceIDs + k * one.numberOfFaces for k in copies]),
    )


class OneBox(ef.PerPatchSimulator):
    def time_step(self, patch):
        return STEP * patch.dx[0] ** 2

    def lift(self, u, patch):
        corner = np.array([x.flat[1] for x in patch.coords])
        return Model(boxes([corner], patch), u[0, 1:-1, 1:-1].T.ravel())

    def advance(self, model, edges, t, dt, patch):
        model.boundary.value = edges.at(*model.mesh.faceCenters.value)[0]
        model.step(dt)
        return model

    def restrict(self, model, patch):
        return model.u.value.reshape(patch.points[1] - 2, -1).T[None]

    def flux(self, model, patch):
        return model.flux.value.mean(axis=1)[None]


class AllBoxes(ef.MicroSimulator):
    def time_step(self, patches):
        return STEP * patches.dx[0] ** 2

    def lift(self, u, patches):
        corners = np.transpose([x.reshape(-1, len(patches))[1] for x in patches.coords])
        return Model(boxes(corners, patches), u[0, 1:-1, 1:-1].T.ravel())

    def advance(self, model, edges, t, dt, patches):
        x, y = model.mesh.faceCenters.value.reshape(2, len(patches), -1)
        model.boundary.value = edges.at(x.T, y.T)[0].T.ravel()
        model.step(dt)
        return model

    def restrict(self, model, patches):
        return model.u.value.reshape(len(patches), patches.points[1] - 2, -1).T[None]

    def flux(self, model, patches):
        return model.flux.value.reshape(1, 2, len(patches), -1).mean(axis=-1)


def on_patches(simulator, cells, patches, t_end=T_END):
    grid = ef.PatchGrid([(0, 1), (0, 1)], patches, points=5, dx=1 / cells, periodic=False)
    scheme = ef.PatchScheme(simulator, grid, ef.FluxCoupling(), boundary=ef.Neumann(0))
    return scheme.simulate(initial, t_end, progress=False)


def on_full_domain(cells, steps, t_end):
    """The solution as a function of (x, y).

    Half a backward Euler step, doubled, is the implicit midpoint rule. With it the full domain
    needs far fewer steps than the patches take.
    """
    mesh = fipy.Grid2D(1 / cells, 1 / cells, cells, cells)
    model = Model(mesh, initial(*mesh.cellCenters.value), held=False)
    for _ in range(steps):
        model.step(t_end / steps / 2)
        model.u.value = 2 * model.u.value - model.u.old.value
    x = (np.arange(cells) + 0.5) / cells
    return RectBivariateSpline(x, x, model.u.value.reshape(cells, cells).T, bbox=[0, 1, 0, 1])


def difference(run, full):
    """The largest at the patches' centres."""
    return np.abs(run.macro[-1, 0] - full(*run.grid.centers)).max()


def main(cells=640, patches=7, full_cells=None, full_steps=3):
    """`cells` lie along a side of the domain. `full_cells` gives the full domain a coarser mesh."""
    runs, seconds = {}, {}
    for simulator in AllBoxes, OneBox:
        began = time.process_time()
        runs[simulator] = run = on_patches(simulator(), cells, patches)
        seconds[simulator] = time.process_time() - began
    began, side = time.process_time(), full_cells or cells
    full = on_full_domain(side, full_steps, run.t[-1])
    whole = time.process_time() - began
    print(f"Full domain of {side}×{side} cells: {whole:.1f} s")
    for simulator, run in runs.items():
        print(
            f"{simulator.__name__}: {seconds[simulator]:.1f} s; "
            f"it differs from the full domain by {difference(run, full):.1e}"
        )
    return [difference(run, full) for run in runs.values()]


if __name__ == "__main__":
    main()
