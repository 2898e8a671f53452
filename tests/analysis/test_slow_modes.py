"""A field that does not diffuse has a slow mode at every point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TAU, laplacian, shifted

import eqfree as ef

FITZHUGH_NAGUMO = [[1.5, -1], [0.5, -0.25]]


class OneDiffuses(ef.RateSimulator):
    """Linear reactions, and diffusion of the first field alone."""

    def __init__(self, reactions):
        self.reactions, self.fields = np.array(reactions), tuple("uvw"[: len(reactions)])

    def rate(self, t, u, patches):
        rate = np.tensordot(self.reactions, shifted(u, 0, 0, len(patches.dx)), 1)
        rate[:1] += laplacian(u[:1], patches.dx)
        return rate

    def lattice_rates(self, k, dx):
        matrix = self.reactions.astype(float)
        matrix[0, 0] -= (2 * np.sin(k * dx / 2) / dx) ** 2
        return np.sort_complex(np.linalg.eigvals(matrix))


def line(patches):
    return ef.PatchGrid([(0, TAU)], patches, 7, dx=TAU / 512)


@pytest.mark.parametrize(
    "reactions",
    [FITZHUGH_NAGUMO, [[0, 1], [0, 0]], [[0.3, 1, 1], [0, -0.1, 0], [0, 0, -0.2]]],
    ids=["excitable", "inert", "two that only decay"],
)
def test_waves_have_one_branch_for_each_field(reactions):
    simulator = OneDiffuses(reactions)
    schemes = [ef.PatchScheme(simulator, line(n)) for n in (16, 32)]
    curve = ef.dispersion(schemes[1])
    for k in range(4):
        expected = simulator.lattice_rates(k, TAU / 512)
        assert_allclose(np.sort_complex(curve.lattice[k].round(9)), expected, atol=1e-6)
        assert_allclose(curve.patches[k], curve.lattice[k], atol=0.02)
    assert ef.consistency(schemes, 1).orders[0] == pytest.approx(4, abs=0.15)
    assert str(ef.check_simulator(schemes[0])).endswith("All checks pass.")
    assert len(repr(curve)) < 120


@pytest.mark.parametrize(
    ("grid", "slow"),
    [
        (line(16), 16 + 5 * 16),
        (ef.PatchGrid([(0, np.pi)], 11, 7, ratio=0.1, periodic=False), 9 + 5 * 11),
        (ef.PatchGrid([(0, 3), (0, 4)], [4, 5], [5, 7], ratio=0.1), 20 + 15 * 20),
    ],
)
def test_the_gap_is_that_of_the_field_that_diffuses(grid, slow):
    boundary = None if all(grid.periodic) else ef.Dirichlet(0)
    both, alone = (
        ef.spectrum(ef.PatchScheme(OneDiffuses(reactions), grid, boundary=boundary))
        for reactions in (FITZHUGH_NAGUMO, [[1.5]])
    )
    assert len(both.slow) == slow
    assert both.slow[0] == both.eigenvalues[0]
    assert both.gap == pytest.approx(alone.gap, rel=1e-4)
