"""The paper's models of the Ginzburg-Landau equation, on a square with zero walls."""

import functools

import numpy as np

import eqfree as ef

EQUATION = "laplace(u) + alpha*(u - u^3)"
SQUARE = [(0, np.pi)] * 2


@functools.cache
def holistic(subgrid, gamma, alpha=2, coupling="element"):
    """The model with errors O(γ^gamma, α^alpha); a subgrid of None is the continuum."""
    order = {"gamma": gamma, "alpha": alpha}
    return ef.slow_manifold(EQUATION, dim=2, subgrid=subgrid, coupling=coupling, order=order)


def family(model, elements=8, **fixed):
    """The model on the square, as a function of α."""
    return lambda alpha: model.on_grid(
        SQUARE, elements, boundary="odd", parameters={"alpha": alpha, **fixed}
    )


def differences(order, elements=8):
    """Centred finite differences, which are the model of patches of no size."""
    return family(holistic(2, order // 2 + 1, coupling="center"), elements, r=0)
