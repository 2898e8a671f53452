"""Heat in a plate of many small cells, each with a disc that conducts ten times as well.

scikit-fem solves one periodic cell at each patch. The same code then meshes every cell of the
plate. The plate is the unit square, and its sides are held at zero.
"""

import functools

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from skfem.helpers import dot, grad
from skfem.models import mass

import eqfree as ef


def uniform(x, y):
    """The discs' radius, in cells."""
    return 0.3 + 0 * x


def graded(x, y):
    return 0.15 + 0.3 * x


@skfem.BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


def assemble(cells, elements, radius):
    """The basis and the stiffness matrix of a unit square of cells × cells.

    The mesh fits the discs: in each cell, the square ring of nodes half-way out becomes the circle.
    """
    if elements % 4:
        raise ValueError(f"elements must be a multiple of 4, but is {elements}.")
    nodes = np.linspace(0, cells, cells * elements + 1)
    square = skfem.MeshQuad.init_tensor(nodes, nodes)
    centre = np.floor(square.p) + 0.5
    offset, r = square.p - centre, radius(*(centre / cells))
    ring, distance = 2 * np.abs(offset).max(axis=0), np.maximum(np.hypot(*offset), 1e-12)
    stretch = np.minimum(ring, 1 - ring) * (2 * r / distance - 1 / np.maximum(ring, 1e-12))
    mesh = skfem.MeshQuad((square.p + stretch * offset) / cells, square.t)
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=2)
    in_disc = ring[mesh.t].mean(axis=0) < 0.5
    return basis, conduction.assemble(basis, k=np.where(in_disc, 10.0, 1.0)[:, None])


@functools.cache
def cell_problem(radius, elements):
    """A function from mean gradients to mean fluxes, as columns. The matrix is factorised once."""
    basis, stiffness = assemble(1, elements, lambda x, y: radius)
    i, j = np.mod(np.divmod(np.arange(basis.N), elements + 1), elements)
    # Nodes on opposite sides share an unknown, and the corners are held at zero.
    periodic = sparse.eye_array(elements**2, format="csr")[i * elements + j][:, 1:]
    solve = splu((periodic.T @ stiffness @ periodic).tocsc()).solve
    loads = periodic.T @ (stiffness @ basis.doflocs.T)

    def mean_flux(gradient):
        u = basis.doflocs.T @ gradient - periodic @ solve(loads @ gradient)
        return -basis.doflocs @ (stiffness @ u)  # −∫ k ∇u·∇x, and the same with y

    return mean_flux


class UnitCell(ef.CellSimulator):
    def __init__(self, radius, elements):
        self.radius, self.elements = radius, elements

    def flux(self, t, u, gradient, patches):
        radii, flux = self.radius(*patches.centers), np.empty_like(gradient)
        for r in np.unique(radii):  # cells that are alike are solved together
            flux[0][:, radii == r] = cell_problem(r, self.elements)(gradient[0][:, radii == r])
        return flux


def rate_on_patches(radius, elements, patches):
    """The rate at which the heat decays, once only the slowest mode is left."""
    grid = ef.PatchGrid([(0, 1), (0, 1)], patches, points=3, dx=1e-3, periodic=False)
    scheme = ef.PatchScheme(UnitCell(radius, elements), grid, boundary=ef.Dirichlet(0))
    run = scheme.simulate("sin(pi*x)*sin(pi*y)", 0.15, save_at=[0.1, 0.15], progress=False)
    return np.log(run.macro[0].sum() / run.macro[1].sum()) / 0.05


def rate_on_full_mesh(radius, elements, cells):
    """The least eigenvalue, which costs less than a run in time."""
    basis, stiffness = assemble(cells, elements, radius)
    k, m = skfem.condense(stiffness, mass.assemble(basis), D=basis.get_dofs(), expand=False)
    solve = splu(k.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
    inverse = LinearOperator(k.shape, solve, dtype=float)
    return eigsh(k, 1, m, sigma=0, OPinv=inverse, v0=np.ones(k.shape[0]), ncv=6, tol=1e-6)[0][0]


def main(cells=32, elements=8, patches=9):
    """`elements` lie along a side of a cell, and `cells` or `patches` along a side of the plate."""
    rates = {}
    for radius in uniform, graded:
        ours = rate_on_patches(radius, elements, patches)
        full = rate_on_full_mesh(radius, elements, cells)
        rates[radius.__name__] = ours, full
        print(
            f"Decay rate, {radius.__name__} discs: {ours:.3f} on {patches}×{patches} patches, "
            f"{full:.3f} on the full mesh of {cells}×{cells} cells ({ours / full - 1:+.2%})"
        )
    return rates


if __name__ == "__main__":
    main()
