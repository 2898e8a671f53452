import copy
import math
from fractions import Fraction

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.extending import register_jitable
from numpy.testing import assert_allclose, assert_array_equal
from support import Reaction

import eqfree as ef
from microsims import GinzburgLandau

GRID = ef.PatchGrid([(0, 3), (1, 2)], [9, 21], [6, 8], ratio=0.3)


@given(
    patches=st.one_of(
        st.tuples(st.integers(1, 700)),
        st.tuples(st.integers(1, 40), st.integers(1, 150)),
        st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 19)),
    ),
    kind=st.sampled_from([ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling]),
    order=st.sampled_from([2, 4, 6, "spectral"]),
)
def test_the_compiled_kernel_equals_plain_numpy(patches, kind, order):
    n = len(patches)
    grid = ef.PatchGrid([(0, 1), (0, 2), (0, 5)][:n], patches, [5, 7, 3][:n], ratio=0.2)
    compiled = ef.PatchScheme(GinzburgLandau(3), grid, kind(order))
    plain = ef.PatchScheme(Reaction(lambda t, u: 3 * (u - u**3)), grid, kind(order))
    y = plain.initial_state(np.random.default_rng(0).normal(size=grid.shape))
    expected = plain.rhs(0, y)
    assert_allclose(compiled.rhs(0, y), expected, rtol=0, atol=1e-14 * np.abs(expected).max())


class FromFunction(ef.StencilSimulator):
    def __init__(self, function, fields=("u",), halo=1, **options):
        self.function, self.fields, self.halo, self.options = function, fields, halo, options

    def stencil(self, ndim):
        return ef.Stencil(self.function, **self.options)


def test_a_users_stencil_sees_time_place_parameters_fields_and_corners():
    @numba.njit
    def function(t, u, x, dx, p):
        return u[1, 2, -1] * p[1] + math.sin(x[0]) * t, u[0, -2, 2] / dx[1] + x[1] * p[0]

    simulator = FromFunction(function, ("a", "b"), 2, parameters=(2, 5))
    scheme = ef.PatchScheme(simulator, GRID)
    u = scheme.couple(np.random.default_rng(0).normal(size=(2, *GRID.shape)))
    x, y = GRID.coords
    a = u[1, 4:, 1:-3] * 5 + np.sin(x[2:-2]) * 0.7
    b = u[0, :-4, 4:] / GRID.dx[1] + y[:, 2:-2] * 2
    expected = np.array([a, b]).ravel()
    assert_allclose(scheme.rhs(0.7, scheme.initial_state(u)), expected, atol=1e-12)
    direct = simulator.rate(0.7, u.reshape(2, 6, 8, -1), ef.Patches(GRID))
    assert_allclose(direct.ravel(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda t, u, x, dx, p: u[0, 2, 0], ValueError, "halo=1"),
        (lambda t, u, x, dx, p: u[1, 0, 0], ValueError, "1 field"),
        (lambda t, u, x, dx, p: u[0, 0], TypeError, r"u\[0, 0, 0\]"),
        (lambda t, u, x, dx, p: (t, t), ValueError, "returns 2 rate"),
        (lambda t, u, x, dx, p: float(Fraction(1, 3)), TypeError, "cannot compile"),
        (lambda t, u, x, dx, p: u[0, 1, 1], ef.SimulationError, "not finite"),
    ],
)
def test_a_wrong_stencil_is_refused(function, error, message):
    scheme = ef.PatchScheme(FromFunction(function, corners=False), GRID, ef.EdgeCoupling())
    with pytest.raises(error, match=message):
        scheme.simulate(1, 1)


def test_overriding_the_rate_of_a_compiled_simulator_takes_effect():
    class Forced(GinzburgLandau):
        def rate(self, t, u, patches):
            return super().rate(t, u, patches) + 5

    scheme = ef.PatchScheme(Forced(3), GRID, ef.EdgeCoupling())
    assert_array_equal(scheme.rhs(0, scheme.initial_state(1)), 5)


def test_a_large_result_is_never_overwritten_while_any_part_of_it_is_held():
    grid = ef.PatchGrid([(0, 1)] * 2, 210, 7, ratio=0.1)
    scheme = ef.PatchScheme(GinzburgLandau(1), grid)
    y = scheme.initial_state(2)
    part = scheme.rhs(0, y).reshape(25, -1)[3:]
    for _ in range(5):
        assert_array_equal(scheme.rhs(0, y + 1), 3 - 27)
    assert_array_equal(part, 2 - 8)


def test_a_used_scheme_can_be_copied():
    scheme = ef.PatchScheme(GinzburgLandau(1), GRID, ef.EdgeCoupling())
    y = scheme.initial_state(2)
    scheme.rhs(0, y)
    assert_array_equal(copy.deepcopy(scheme).rhs(0, y), 2 - 8)


@register_jitable
def _to_the_right(u, x):
    return u[0, 1] if len(x) == 1 else u[0, 1, 0]


@pytest.mark.parametrize("ndim", [1, 2])
def test_a_stencil_may_pass_u_to_a_function_that_serves_several_dimensions(ndim):
    def rate(t, u, x, dx, p):
        return _to_the_right(u, x)

    class Shift(ef.StencilSimulator):
        def stencil(self, ndim):
            return ef.Stencil(rate)

    patches = ef.Patches(ef.PatchGrid([(0, 1)] * ndim, 3, 4, ratio=0.2))
    u = np.random.default_rng(0).random((1, *patches.points, len(patches)))
    expected = u[:, 2:, *[slice(1, -1)] * (ndim - 1)]
    np.testing.assert_array_equal(Shift().rate(0, u, patches), expected)
