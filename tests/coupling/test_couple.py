import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, Inert, toolbox_case, toolbox_names

import eqfree as ef

KINDS = [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling]


@st.composite
def schemes(draw, gammas=(1.0, 0.6), orders=(2, 4, 6, 8, "spectral")):
    ndim, halo = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    kind = draw(st.sampled_from([*KINDS, ef.ElementCoupling]))
    fewest = 4 * halo - 1 if kind in (ef.CenterCoupling, ef.ElementCoupling) else 3 * halo
    points = [fewest + 2 * draw(st.integers(0, 1 + (ndim < 3))) for _ in range(ndim)]
    patches = [draw(st.integers(1, (20, 12, 6)[ndim - 1])) for _ in range(ndim)]
    gamma = draw(st.sampled_from(gammas))
    if kind is ef.ElementCoupling:
        coupling, ratio = kind(gamma), 1
    else:
        coupling, ratio = kind(draw(st.sampled_from(orders)), gamma), [0.1, 0.3, 0.2][:ndim]
    grid = ef.PatchGrid([(0, 1), (-1, 2), (3, 5)][:ndim], patches, points, ratio=ratio)
    return ef.PatchScheme(Inert(halo, ("u", "v")), grid, coupling)


def noise(scheme):
    return np.random.default_rng(0).normal(size=(2, *scheme.grid.shape))


def inside(scheme):
    halo = scheme.simulator.halo
    return (slice(None), *[slice(halo, -halo)] * scheme.grid.ndim)


@pytest.mark.parametrize("name", toolbox_names("edges"))
def test_edges_agree_with_the_toolbox(name):
    case, grid, coupling = toolbox_case(name)
    u, expected = np.array(case["input"], float), np.array(case["output"], float)
    simulator = Inert(case["halo"], tuple("abc"[: len(u)]))
    boundary = None if case["periodic"] else ef.Dirichlet(7)
    scheme = ef.PatchScheme(simulator, grid, coupling, boundary=boundary)
    expected[np.isnan(expected)] = 7  # the toolbox leaves the boundary to its user
    for ours, theirs in zip(grid.centers, case["centers"], strict=True):
        assert_allclose(ours, theirs, rtol=0, atol=1e-13)
    assert_allclose(scheme.couple(u), expected, rtol=0, atol=1e-12, equal_nan=False)


@given(schemes())
def test_poisoned_edges_are_all_overwritten_and_nothing_else_changes(scheme):
    u = noise(scheme)
    poisoned = np.full_like(u, np.nan)
    poisoned[inside(scheme)] = u[inside(scheme)]
    before = poisoned.copy()
    coupled = scheme.couple(poisoned)
    assert np.isfinite(coupled).all()
    assert_array_equal(coupled[inside(scheme)], u[inside(scheme)])
    assert_array_equal(poisoned, before)


@given(schemes())
def test_constants_stay_exactly_constant(scheme):
    assert (scheme.couple(np.full((2, *scheme.grid.shape), 0.1)) == 0.1).all()


@given(schemes(gammas=[0.0]))
def test_no_coupling_isolates_the_patches(scheme):
    u = noise(scheme)
    first = (..., *[0] * scheme.grid.ndim)
    other = u + 1
    other[first] = u[first]
    assert_array_equal(scheme.couple(u)[first], scheme.couple(other)[first])


@given(schemes(), st.integers(0, 2))
def test_a_shift_commutes_with_coupling(scheme, axis):
    u, axis = noise(scheme), -1 - axis % scheme.grid.ndim
    expected = np.roll(scheme.couple(u), 1, axis)
    assert_allclose(scheme.couple(np.roll(u, 1, axis)), expected, rtol=0, atol=1e-13)


@given(schemes())
def test_a_swap_of_axes_commutes_with_coupling(scheme):
    g, n = scheme.grid, scheme.grid.ndim
    grid = ef.PatchGrid(g.domain[::-1], g.patches[::-1], g.points[::-1], dx=g.dx[::-1])
    swapped = ef.PatchScheme(scheme.simulator, grid, scheme.coupling)
    order = (0, *range(n, 0, -1), *range(2 * n, n, -1))
    u = noise(scheme)
    expected = scheme.couple(u).transpose(order)
    assert_allclose(swapped.couple(u.transpose(order)), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [2, 4, 6, 8, 10])
@pytest.mark.parametrize("halo", [1, 3])
def test_polynomials_are_exact_away_from_the_wrap(kind, order, halo):
    grid = ef.PatchGrid([(-1, 1), (-1, 1.5)], [order + 2, order + 3], [9, 11], ratio=[0.2, 0.3])
    x, y = grid.coords
    u = ((x - 0.2) ** order * (y + 0.1) ** order + x * y**2)[None]
    coupled = ef.PatchScheme(Inert(halo), grid, kind(order)).couple(u)
    away = (..., *[slice(order // 2, -order // 2)] * 2)
    assert_allclose(coupled[away], u[away], rtol=0, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_spectral_coupling_is_exact_on_resolved_modes(kind):
    grid = ef.PatchGrid([(0, TAU), (0, 1), (1, 3)], [7, 6, 3], [5, 7, 3], ratio=0.2)
    x, y, z = grid.coords
    u = np.sin(3 * x + 2 * TAU * y - np.pi * z + 0.4)[None]
    assert_allclose(ef.PatchScheme(Inert(), grid, kind("spectral")).couple(u), u, atol=1e-13)


@pytest.mark.parametrize("halo", [1, 2])
def test_elements_blend_the_neighbours_value_with_their_own(halo):
    grid = ef.PatchGrid([(0, 1)], 5, 9, ratio=1)
    u = np.random.default_rng(0).normal(size=(1, 9, 5))
    coupled = ef.PatchScheme(Inert(halo), grid, ef.ElementCoupling(0.3)).couple(u)
    for i in range(halo):
        assert_allclose(coupled[0, i], 0.3 * np.roll(u[0, 4 + i], 1) + 0.7 * u[0, 4 + i])
        assert_allclose(coupled[0, 8 - i], 0.3 * np.roll(u[0, 4 - i], -1) + 0.7 * u[0, 4 - i])


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_uneven_elements_are_refused_in_any_unit_of_length(unit):
    """An element of half-width 1 reaches its neighbour's centre only if that is 1 away."""
    centers = unit * np.array([1, 2.3, 3, 4])
    grid = ef.PatchGrid((0, 5 * unit), 4, 5, ratio=1, periodic=False, centers=centers)
    with pytest.raises(ValueError, match="evenly spaced"):
        ef.ElementCoupling().check(grid, (1,))
