"""Users' own couplings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TAU, EulerBox, Reaction, jacobian

import eqfree as ef

GRID = ef.PatchGrid([(0, TAU)], 12, 5, dx=0.05)
ROD = ef.PatchGrid([(0, 1)], 8, 5, dx=0.01, periodic=False)


class Stencils(ef.MidlineCoupling):
    """Polynomial interpolation on the offsets that a function of the patch gives."""

    def __init__(self, offsets, order=2):
        super().__init__(order)
        self.offsets = offsets

    def weights(self, grid, axis, patch, shifts):
        offsets = np.array(self.offsets(patch))
        powers = np.vander(shifts / grid.spacing[axis], len(offsets))
        return offsets, powers @ np.linalg.inv(np.vander(offsets))


class FromTheCentre(ef.Coupling):
    order = 2

    def sources(self, points, halo):
        return [points // 2] * points


def test_own_sources_match_the_built_in_coupling():
    grid = ef.PatchGrid([(0, TAU)] * 2, [4, 3], 5, dx=0.1)
    own, built_in = (
        ef.PatchScheme(Reaction(), grid, c) for c in (FromTheCentre(), ef.CenterCoupling(2))
    )
    assert_allclose(jacobian(own), jacobian(built_in), atol=1e-12)


@pytest.mark.parametrize("simulator", [Reaction(), EulerBox()])
@pytest.mark.parametrize(
    "offsets",
    [lambda patch: [-3, 0, 3], lambda patch: [-1, 0, 1] if patch else [-2, -1, 0, 1, 2]],
    ids=["wider than its order", "not the same in every patch"],
)
def test_the_spectrum_is_that_of_the_whole_matrix(simulator, offsets):
    rates = np.linalg.eigvals(jacobian(ef.PatchScheme(Reaction(), GRID, Stencils(offsets))))
    if isinstance(simulator, EulerBox):
        dt = 0.1 * GRID.dx[0] ** 2
        rates = np.log(1 + dt * rates + 0j) / dt
    found = ef.spectrum(ef.PatchScheme(simulator, GRID, Stencils(offsets))).eigenvalues
    assert_allclose(np.sort(found.real), np.sort(rates.real), atol=1e-7)


def test_the_analyses_take_an_own_coupling_of_odd_order():
    scheme = ef.PatchScheme(Reaction(), GRID, Stencils(lambda patch: [-1, 0, 1, 2], order=3))
    exact = np.exp(-0.5 * (2 * np.sin(0.025) / 0.05) ** 2) * np.sin(GRID.centers[0])
    error = scheme.simulate(np.sin, 0.5).macro[-1] - exact
    assert_allclose(ef.estimate_error(scheme, np.sin, 0.5), error, rtol=0.02)
    assert ef.check_simulator(scheme).ok


def test_a_store_tells_own_couplings_apart_by_their_weights(tmp_path):
    def run(reach):
        scheme = ef.PatchScheme(Reaction(), GRID, Stencils(lambda patch: [-reach, 0, reach]))
        return scheme.simulate(np.sin, 0.01, store=tmp_path)

    assert run(1).stats["steps"] == run(1).stats["steps"]
    with pytest.raises(ValueError, match="the coupling's weights"):
        run(2)


def coupling(**members):
    return type("Own", (ef.MidlineCoupling,), members)()


@pytest.mark.parametrize(
    ("own", "error", "message"),
    [
        (coupling(sources=lambda _, n, halo: range(n)), ValueError, "an int from 1 to 3"),
        (coupling(sources=lambda _, n, halo: [2]), ValueError, "each of the 5 points"),
        (coupling(weights=lambda *_: np.ones(3)), TypeError, r"\(offsets, weights\)"),
        (coupling(weights=lambda *_: ([0], [1])), ValueError, r"\(shifts, offsets\)"),
        (coupling(weights=lambda *a: ([0], 2 + 0 * a[-1][:, None])), ValueError, "sum to 1"),
        (Stencils(lambda patch: [-1, 0, 1]), ValueError, "beyond a wall"),
    ],
)
def test_a_faulty_coupling_is_refused_at_once(own, error, message):
    with pytest.raises(error, match=message):
        ef.PatchScheme(Reaction(), ROD, own, boundary=ef.Dirichlet(0))
