import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import EulerBox, FluxBox, Inert, Reaction, jacobian, shifted

import eqfree as ef
from eqfree.scheme import parts_of
from microsims import GinzburgLandau, LatticeBoltzmann, LatticeBoltzmannFlow, LatticePDE, MonteCarlo

KINDS = [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling]
LINE = ef.PatchGrid([(0, 1)], 9, 7, ratio=0.2, periodic=False)


def exact(t, x, y=0.0):
    """It solves u_t = ∇²u; in 1D, at y = 0, u_t = u_xx − u."""
    return np.exp(-5 * t) * np.sin(2 * x + 0.3) * np.cos(y)


def slope_x(t, x, y=0.0):
    return 2 * np.exp(-5 * t) * np.cos(2 * x + 0.3) * np.cos(y)


def slope_y(t, x, y):
    return -np.exp(-5 * t) * np.sin(2 * x + 0.3) * np.sin(y)


def condition(kind, slope, side):
    return {
        "dirichlet": ef.Dirichlet(exact),
        "neumann": ef.Neumann(lambda t, *x: side * slope(t, *x)),
        "robin": ef.Robin(2, 0.5, lambda t, *x: 2 * exact(t, *x) + 0.5 * side * slope(t, *x)),
    }[kind]


def error(scheme, t_end=0.05, **options):
    run = scheme.simulate(lambda *x: exact(0, *x), t_end, **options)
    return np.abs(run.micro[-1, 0] - exact(run.t[-1], *scheme.grid.coords)).max()


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
@pytest.mark.parametrize("coupling", KINDS)
def test_each_condition_is_second_order_in_dx(kind, coupling):
    boundary = {"x-": condition(kind, slope_x, -1), "x+": condition(kind, slope_x, 1)}
    errors = []
    for dx in 8e-3, 4e-3:
        grid = ef.PatchGrid([(0, 1)], 11, 5, dx=dx, periodic=False)
        scheme = ef.PatchScheme(Reaction(lambda t, u: -u), grid, coupling(10), boundary=boundary)
        errors.append(error(scheme, method="Radau", rtol=1e-8))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("centers", ["equispaced", "chebyshev"])
@pytest.mark.parametrize("coupling", KINDS)
def test_mixed_conditions_converge_in_2d(centers, coupling):
    boundary = {
        "x-": condition("dirichlet", slope_x, -1),
        "x+": condition("robin", slope_x, 1),
        "y-": condition("neumann", slope_y, -1),
        "y+": {"u": condition("robin", slope_y, 1)},
    }
    errors = []
    for n in 8, 16:
        options = {"dx": [2e-4, 3e-4], "periodic": False, "centers": centers}
        grid = ef.PatchGrid([(0, 1), (0.2, 2)], [n + 1, n], [5, 7], **options)
        scheme = ef.PatchScheme(GinzburgLandau(0), grid, coupling(4), boundary=boundary)
        errors.append(error(scheme, method="BDF", rtol=1e-6))
    # One-sided stencils lose up to one order near the walls.
    assert np.log2(errors[0] / errors[1]) > 2.85
    assert errors[1] < 2e-3


@pytest.mark.parametrize("coupling", KINDS)
def test_small_patches_between_walls_are_projected(coupling):
    grid = ef.PatchGrid([(0, np.pi), (0, 2 * np.pi)], 12, 5, ratio=1e-3, periodic=[False, True])
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, coupling(8), boundary=ef.Dirichlet(0))
    run = scheme.simulate(lambda x, y: np.sin(x) * np.cos(y), 0.5)
    assert_allclose(run.micro[1], np.exp(-1) * run.micro[0], atol=3e-5)
    assert run.stats["evaluations"] < 30_000


@pytest.mark.parametrize("coupling", KINDS)
@pytest.mark.parametrize("patches", [(700,), (40, 37), (5, 1), (5, 6, 7)])
def test_the_compiled_path_and_the_jacobian_agree_with_numpy(coupling, patches):
    n = len(patches)
    ratio = [0.5 if size == 1 else 0.2 for size in patches]
    grid = ef.PatchGrid([(0, 1)] * n, patches, 5, ratio=ratio, periodic=[False, False, True][:n])
    boundary = {"x-": ef.Neumann(lambda t, *x: t + sum(x)), "u": ef.Robin(1, 2, 3)}
    compiled = ef.PatchScheme(GinzburgLandau(0), grid, coupling(), boundary=boundary)
    plain = ef.PatchScheme(Reaction(), grid, coupling(), boundary=boundary)
    y = plain.initial_state(np.random.default_rng(0).normal(size=grid.shape))
    expected = plain.rhs(0.3, y)
    tolerance = np.abs(expected).max()
    assert_allclose(compiled.rhs(0.3, y), expected, rtol=0, atol=1e-14 * tolerance)
    linear = parts_of(compiled).lattice.jacobian(0.3, y) @ y + plain.rhs(0.3, 0 * y)
    assert_allclose(linear, expected, rtol=0, atol=1e-10 * tolerance)


@pytest.mark.parametrize("coupling", KINDS)
def test_polynomials_are_exact_on_given_centres(coupling):
    centers = np.array([0.02, 0.1, 0.35, 0.5, 0.8, 0.9, 0.98])
    grid = ef.PatchGrid([(0, 1)], 7, 5, dx=0.01, periodic=False, centers=centers)
    scheme = ef.PatchScheme(Inert(), grid, coupling(4), boundary=ef.Dirichlet("x^4 + t"))
    u = grid.coords[0][None] ** 4 + 2
    assert_allclose(scheme.couple(u, t=2), u, atol=1e-14)


class Beam(ef.RateSimulator):
    halo = 2

    def rate(self, t, u, patches):
        weights = zip(range(-2, 3), [1, -4, 6, -4, 1], strict=True)
        return -sum(w * shifted(u, 0, k, 1, 2) for k, w in weights) / patches.dx[0] ** 4


@pytest.mark.parametrize(
    ("boundary", "root"),
    [
        (ef.Dirichlet(0), np.pi),  # hinged: sin πx
        (ef.Neumann(0), np.pi),  # sliding: cos πx
        ((ef.Dirichlet(0), ef.Neumann(0)), 4.730040745),  # clamped: cos k cosh k = 1
    ],
)
def test_a_fourth_order_equation_has_the_beams_decay_rates(boundary, root):
    errors = []
    for points in 41, 81:
        grid = ef.PatchGrid([(0, 1)], 1, points, ratio=0.5, periodic=False)
        matrix = jacobian(ef.PatchScheme(Beam(), grid, ef.EdgeCoupling(), boundary=boundary))
        errors.append(np.abs(np.linalg.eigvals(matrix) / root**4 + 1).min())
    assert np.log2(errors[0] / errors[1]) > 1.85
    assert errors[1] < 2e-3


class RoughBeam(ef.RateSimulator):
    """u_t = −L(p L u) for L u = (q u′)′: symmetric and decaying, whatever the positive p and q."""

    halo = 2

    def __init__(self, seed, period):
        self.medium = np.exp(np.random.default_rng(seed).normal(size=(2, period)))

    def rate(self, t, u, patches):
        p, q = (np.resize(one, u.shape[1] - 1)[:, None] for one in self.medium)
        moment = p[1:] * np.diff(q * np.diff(u, axis=1), axis=1)
        return -np.diff(q[1:-1] * np.diff(moment, axis=1), axis=1) / patches.dx[0] ** 4


CLAMPED = ef.Dirichlet(0), ef.Neumann(0)


@pytest.mark.parametrize(("points", "period", "media"), [(14, 5, 40), (8, 4, 10)])
def test_clamped_walls_are_stable_in_rough_media(points, period, media):
    grid = ef.PatchGrid([(0, 20)], 7, points, dx=0.1, periodic=False)
    for seed in range(media):
        scheme = ef.PatchScheme(RoughBeam(seed, period), grid, ef.EdgeCoupling(6), boundary=CLAMPED)
        assert np.linalg.eigvals(jacobian(scheme)).real.max() < 0, seed


@pytest.mark.parametrize(("points", "degree"), [(8, 2), (14, 3), (22, 3)])
def test_clamped_walls_are_exact_for_polynomials(points, degree):
    grid = ef.PatchGrid([(0, 1)], 5, points, dx=0.005, periodic=False)
    boundary = {
        "x-": (ef.Dirichlet(1), ef.Neumann(-degree)),
        "x+": (ef.Robin(1, 1, 2**degree * (1 + degree / 2)), ef.Dirichlet(2**degree)),
    }
    u = (1 + grid.coords[0][None]) ** degree
    assert_allclose(ef.PatchScheme(Beam(), grid, boundary=boundary).couple(u), u, atol=1e-12)


@pytest.mark.parametrize(
    ("simulator", "options", "tolerance"),
    [
        (EulerBox(), {}, 2e-4),
        (EulerBox(), {"couple_every": 10}, 1e-3),
        (FluxBox(), {}, 2e-4),
        (FluxBox(), {"couple_every": 10}, 1e-3),
        *[(LatticeBoltzmann(tau=tau), {}, 1e-3) for tau in (0.6, 0.8, 1.5)],
        (MonteCarlo(10**8), {"seed": 0}, 3e-3),
    ],
)
def test_stepping_simulators_keep_to_their_walls(simulator, options, tolerance):
    def u(t, x):
        return 1 + x + 0.5 * np.exp(-4 * t) * np.sin(2 * x)

    boundary = {
        "x-": ef.Dirichlet(1),
        "x+": ef.Neumann(lambda t, x: 1 + np.exp(-4 * t) * np.cos(2)),
    }
    grid = ef.PatchGrid([(0, 1)], 9, 5, ratio=0.2, periodic=False)
    scheme = ef.PatchScheme(simulator, grid, boundary=boundary)
    run = scheme.simulate(lambda x: u(0, x), 0.015, **options)
    assert_allclose(run.micro[-1, 0], u(run.t[-1], grid.coords[0]), rtol=0, atol=tolerance)


def test_shear_flow_decays_between_no_slip_walls():
    grid = ef.PatchGrid([(0, 1), (0, np.pi)], [1, 9], 5, dx=0.03, periodic=[True, False])
    boundary = {"density": ef.Neumann(0), "ux": ef.Dirichlet(0), "uy": ef.Dirichlet(0)}
    scheme = ef.PatchScheme(
        LatticeBoltzmannFlow(1.0), grid, ef.MidlineCoupling(6), boundary=boundary
    )
    run = scheme.simulate({"density": 1, "ux": lambda x, y: np.sin(y), "uy": 0}, 0.05)
    assert_allclose(run.micro[1, 1], np.exp(-run.t[1]) * run.micro[0, 1], atol=3e-4)


@pytest.mark.parametrize(("wall", "mode"), [(ef.Dirichlet(0), "sin(x)"), (ef.Neumann(0), "cos(x)")])
def test_a_fourth_order_equation_runs_on_patches_between_walls(wall, mode):
    grid = ef.PatchGrid([(0, np.pi)], 17, 7, ratio=0.2, periodic=False)
    scheme = ef.PatchScheme(LatticePDE("-laplace(laplace(u))"), grid, boundary=wall)
    run = scheme.simulate(mode, 1)
    assert_allclose(run.macro[1], np.exp(-1) * run.macro[0], atol=2e-3)
    assert run.stats["evaluations"] < 50_000


def test_a_bounded_run_is_saved_whole(tmp_path):
    options = {"ratio": 0.1, "periodic": [False, True, False], "centers": "chebyshev"}
    grid = ef.PatchGrid([(0, 1), (0, 2), (1, 2)], [5, 3, 6], 3, **options)
    run = ef.PatchScheme(Inert(), grid, boundary=ef.Neumann(0)).simulate(lambda x, y, z: x * z, 1)
    run.save(tmp_path / "run.nc")
    loaded = ef.load(tmp_path / "run.nc")
    assert loaded.grid == grid
    assert_array_equal(loaded.grid.centers[2], grid.centers[2])


class Populations(EulerBox):
    def exchange(self, state, patches):
        return np.repeat(state["u"], 2, axis=0)


def bounded(**options):
    return ef.PatchGrid(
        [(0, 1)], **{"patches": 5, "points": 5, "dx": 0.01, "periodic": False} | options
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ef.PatchScheme(Inert(), LINE), "side 'x-' has no boundary condition"),
        (lambda: ef.PatchScheme(Inert(), LINE, boundary={"x-": ef.Neumann(0)}), r"side 'x\+'"),
        (
            lambda: ef.PatchScheme(Inert(fields=("u", "v")), LINE, boundary={"u": ef.Neumann(0)}),
            "'v'",
        ),
        (lambda: ef.PatchScheme(Inert(), LINE, boundary={"left": ef.Neumann(0)}), "x, x-, x"),
        (lambda: ef.PatchScheme(Inert(), LINE, boundary=0), r"ef.Dirichlet\(0\)"),
        (lambda: ef.PatchScheme(Inert(), LINE, boundary=[ef.Neumann(0)] * 2), "halo is 1"),
        (
            lambda: ef.PatchScheme(Beam(), bounded(points=6), boundary=[ef.Neumann(0)] * 2),
            "do not fix",
        ),
        (
            lambda: ef.PatchScheme(Inert(), bounded(periodic=True), boundary=ef.Neumann(0)),
            "periodic=False",
        ),
        (lambda: ef.PatchScheme(Inert(), LINE, ef.EdgeCoupling("spectral")), "polynomial order"),
        (lambda: ef.PatchScheme(Inert(), bounded(patches=4)), "needs 5 patches"),
        (
            lambda: ef.PatchScheme(Populations(), LINE, boundary=ef.Neumann(0)).simulate(0, 1),
            "exchange_for",
        ),
        (
            lambda: ef.PatchScheme(Inert(), LINE, boundary=ef.Neumann(lambda t, x: x / 0)).simulate(
                0, 1
            ),
            "not finite",
        ),
        (lambda: bounded(centers=np.linspace(0, 1, 5)), "Run from 0.02 to 0.98"),
        (lambda: bounded(centers=[0.02, 0.5, 0.4, 0.6, 0.98]), "increasing"),
        (lambda: bounded(centers="chebychev"), "mean 'chebyshev'"),
        (lambda: bounded(centers="chebyshev", periodic=True), "periodic=False"),
        (lambda: bounded(centers="chebyshev", dx=0.08), "no room"),
        (lambda: ef.PatchScheme(Beam(), LINE, ef.CenterCoupling()), "centre values alone"),
        (lambda: bounded(patches=1), "ratio=0.5"),
        (lambda: bounded(periodic="no"), "True or False"),
        (lambda: ef.Robin(0, 0, 1), "non-zero"),
    ],
)
def test_an_impossible_boundary_names_the_fix(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
