import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqfree as ef
from eqfree.analysis.dynamics import dynamics
from eqfree.linear.colouring import probed_jacobian
from microsims import LatticeBoltzmann


@pytest.mark.parametrize("coupling", [ef.MidlineCoupling, ef.CenterCoupling, ef.EdgeCoupling])
def test_shared_nudges_give_the_jacobian_of_single_ones(coupling):
    grid = ef.PatchGrid([(0, 3), (0, 2)], (7, 4), 5, ratio=0.2, periodic=(True, False))
    scheme = ef.PatchScheme(LatticeBoltzmann(2), grid, coupling(2), boundary=ef.Neumann(0))
    with dynamics(scheme, "0.3 + 0.2*sin(x + y)") as stepper:
        z, rate = stepper.state, stepper.rate
        matrix = probed_jacobian(rate, z, grid, scheme.coupling, np.ones(len(z)))
        for v in np.random.default_rng(0).normal(size=(3, *z.shape)):
            expected = (rate(z + 1e-5 * v) - rate(z - 1e-5 * v)).ravel() / 2e-5
            assert_allclose(matrix @ v.ravel(), expected, atol=1e-8 * np.abs(expected).max())
