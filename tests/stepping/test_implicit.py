import shutil
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import expm
from support import DATA, TAU, Reaction, coarse, jacobian

import eqfree as ef
from eqfree.linear.elimination import Elimination
from eqfree.linear.krylov import gmres
from eqfree.scheme import parts_of
from microsims import GinzburgLandau, LatticePDE

BIHARMONIC = "-laplace(laplace(u))"
pytestmark = pytest.mark.filterwarnings("ignore:This equation has a halo")  # the grids are tiny
PAIR = {"u": "laplace(u) + 1e6*v*(2 + sin(x))", "v": "2*laplace(v) - 1e-6*u"}


def plane(patches, points, periodic=True, ratio=0.1, **more):
    return ef.PatchGrid([(0, TAU)] * 2, patches, points, ratio=ratio, periodic=periodic, **more)


SYSTEMS = {
    "periodic": (BIHARMONIC, plane([6, 5], 8), ef.MidlineCoupling(), None),
    "centre": ("laplace(u) + sin(x)*u", plane([7, 6], 5), ef.CenterCoupling(), None),
    "spectral": ("laplace(u) - d_dx(u)", plane([6, 5], 4), ef.EdgeCoupling("spectral"), None),
    "two units": (PAIR, plane([5, 6], 4), ef.EdgeCoupling(), None),
    "a channel": (BIHARMONIC, plane([5, 8], 7, (True, False)), None, ef.Neumann(0)),
    "uneven": (
        "laplace(u)",
        plane([7, 5], 5, (False, True), 0.02, centers=("chebyshev", "equispaced")),
        None,
        ef.Dirichlet(0),
    ),
    "corners": ("laplace(u)", plane([9, 8], 5, False), None, ef.Robin(1, 1, 0)),
    "a cube": (
        "laplace(u)",
        ef.PatchGrid([(0, 3)] * 3, [7, 5, 4], 3, ratio=0.1, periodic=(False, False, True)),
        ef.MidlineCoupling(2),
        ef.Dirichlet(0),
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_elimination_solves_what_a_dense_solver_does(name):
    equations, grid, coupling, boundary = SYSTEMS[name]
    scheme = ef.PatchScheme(LatticePDE(equations), grid, coupling, boundary=boundary)
    system, matrix = parts_of(scheme).lattice, jacobian(scheme)
    units = np.array([1, 2.0**-20])[: len(scheme.fields)]
    each = np.repeat(units, system.size // len(units))
    found = system._patch_jacobian(0.0, each)
    solver = Elimination(found, system._links, units, system.counts)
    b = each * np.random.default_rng(0).normal(size=system.size)
    for shift in 5.0, 1e7:
        exact, system.counts["iterations"] = np.linalg.solve(shift * np.eye(len(b)) - matrix, b), 0
        assert np.abs((solver(shift)(b) - exact) / each).max() < 0.03 * np.abs(exact / each).max()
        assert system.counts["iterations"] < 10


def test_gmres_gives_nan_rather_than_an_unconverged_answer():
    b = np.eye(9)[0]  # a cyclic shift leaves the residual as it is until the last iteration
    assert np.isnan(gmres(lambda v: np.roll(v, 1), b, 0.01, 8)[0]).all()
    assert_allclose(gmres(lambda v: np.roll(v, 1), b, 0.01, 9)[0], np.roll(b, -1), atol=1e-14)


def fourth_order(**options):
    grid = plane(16, 8)
    scheme = ef.PatchScheme(LatticePDE(BIHARMONIC), grid, ef.MidlineCoupling("spectral"))
    rate = sum((2 * np.sin(dx / 2) / dx) ** 2 for dx in grid.dx) ** 2
    return scheme.simulate("sin(x + y)", 0.5, save_at=[0, 0.1, 0.3, 0.5], **options), rate


def test_a_fourth_order_equation_goes_implicit_and_resumes_bit_for_bit(tmp_path):
    whole, rate = fourth_order()
    assert whole.stats["method"] == "BDF"
    assert whole.stats["evaluations"] < 2000  # Chebyshev's steps would need a hundred times that
    assert_allclose(whole.micro[-1], np.exp(-rate / 2) * whole.micro[0], atol=1e-5)

    def stop(t, macro):
        if t > 0.2:
            raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        fourth_order(store=tmp_path, callback=stop, checkpoint_every=0)
    times = []
    resumed, _ = fourth_order(store=tmp_path, callback=lambda t, macro: times.append(t))
    assert times == [0.3, 0.5]
    assert_array_equal(resumed.micro, whole.micro)
    assert resumed.stats["evaluations"] == whole.stats["evaluations"]


def test_an_event_is_found_within_an_implicit_step():
    run, rate = fourth_order(stop_when=lambda t, u: np.sqrt(2 * (u**2).mean()) - 0.5, rtol=1e-4)
    assert run.stats["method"] == "BDF"
    assert run.t[-1] == pytest.approx(np.log(2) / rate, abs=1e-4)


@pytest.mark.parametrize("wall", [ef.Dirichlet(0), ef.Neumann(0)])
@coarse
def test_bdf_with_a_store_follows_the_matrix_exponential_between_walls(wall, tmp_path):
    grid = ef.PatchGrid((0, TAU), 12, 7, ratio=0.2, periodic=False)
    scheme = ef.PatchScheme(LatticePDE(BIHARMONIC), grid, boundary=wall)
    run = scheme.simulate("sin(x) + cos(x/2)", 1, method="BDF", store=tmp_path)
    exact = expm(jacobian(scheme)) @ scheme.initial_state("sin(x) + cos(x/2)")
    assert run.stats["time_covered"] == {"BDF": 1}
    assert_allclose(run.micro[-1][0, 2:-2].ravel(), exact, atol=1e-5 * np.ptp(exact))


@coarse
def test_implicit_steps_are_given_up_while_fast_waves_last_and_then_tried_again(tmp_path):
    """Each point holds an oscillator, which is too fast to follow implicitly until it dies away."""
    grid = ef.PatchGrid((0, 1e3), 2, 3, ratio=0.3)
    rate = Reaction(lambda t, u: np.array([3e4 * u[1], -3e4 * u[0]]) - 3e2 * u + 3e4, ("a", "b"))
    scheme, times = ef.PatchScheme(rate, grid), np.array([0, 2e-3, 0.01, 5])
    run = scheme.simulate(0, 5, save_at=times, rtol=1e-3)
    growth = -3e2 - 3e4j
    exact = 3e4 * (1 + 1j) * np.expm1(growth * times) / growth
    assert_allclose(run.macro[:, 0, 0] + 1j * run.macro[:, 1, 0], exact, atol=0.01)
    covered = run.stats["time_covered"]
    assert covered["BDF"] > 4.5  # explicit steps would need 240,000 evaluations
    assert 5 - covered["BDF"] > 0.01
    stored = scheme.simulate(0, 5, save_at=times, rtol=1e-3, store=tmp_path)
    assert_array_equal(stored.macro, run.macro)


@pytest.mark.parametrize("ratio", [0.3, 1e-6], ids=["alone", "beneath faster diffusion"])
@coarse
def test_a_jacobian_that_has_become_far_too_stiff_is_not_trusted(ratio, tmp_path):
    """With it, each of Newton's steps is tiny, though the iteration is far from converged."""
    grid = ef.PatchGrid((0, 1e3), 3, 5, ratio=ratio)
    rate = Reaction(lambda t, u: -1e5 * np.exp(-100 * t) * (u - np.sin(t)) + np.cos(t))
    run = ef.PatchScheme(rate, grid).simulate(0, 6, method="BDF", atol=1e-5, store=tmp_path)
    assert_allclose(run.macro[-1], np.sin(6), atol=3e-4)


@coarse
def test_a_fast_instability_is_not_hidden_by_implicit_steps():
    grid = ef.PatchGrid((0, TAU), 8, 7, ratio=0.01)
    scheme = ef.PatchScheme(LatticePDE("-laplace(u)"), grid)
    with pytest.raises(ef.SimulationError, match="blows up"):
        scheme.simulate("sin(x)", 1)


def test_fast_waves_that_only_explicit_steps_excite_are_stepped_over():
    grid = ef.PatchGrid((0, TAU), 8, 6, dx=1e-3)
    scheme = ef.PatchScheme(LatticePDE("1j*laplace(u)"), grid, ef.EdgeCoupling("spectral"))
    run = scheme.simulate("exp(1j*x)", 0.02, rtol=1e-4)
    turn = np.exp(-0.02j * (2e3 * np.sin(5e-4)) ** 2)
    assert_allclose(run.micro[-1], turn * run.micro[0], atol=1e-5)
    assert run.stats["evaluations"] < 1000  # explicit steps would need 128,000


@pytest.mark.parametrize("kind", ["flux", "refined"])
def test_a_stiff_reaction_that_dies_away_is_not_remembered(kind):
    """A Jacobian from the start would make every later Newton step look converged."""
    pde = LatticePDE("laplace(u) - 1e10*exp(-60*t)*(u - 1) + cos(3*t)")
    grid = ef.PatchGrid((0, 2 * np.pi), 8, 5, dx=np.pi / 48)
    scheme = ef.PatchScheme(pde, grid, ef.FluxCoupling() if kind == "flux" else ef.EdgeCoupling())
    run = scheme.simulate(1, 1, method="BDF", refine=1e-3 if kind == "refined" else None, atol=1e-6)
    exact = quad(lambda s: np.cos(3 * s) * np.exp(-1e10 / 60 * np.exp(-60 * s)), 0, 1, limit=200)
    assert np.allclose(run.macro[-1], 1 + exact[0], atol=1e-3)


RING = ef.PatchGrid((0, 2 * np.pi), 12, 7, ratio=0.1)


def test_products_that_start_at_zero(tmp_path):
    rates = {"a": "laplace(a) - a", "b": "laplace(b) + a - b", "c": "laplace(c) + b"}
    scheme, start = ef.PatchScheme(LatticePDE(rates), RING), {"a": 1, "b": 0, "c": 0}
    run = scheme.simulate(start, 2, method="BDF", store=tmp_path)
    assert np.allclose(run.macro[-1].T, [0, 0, 1] + np.exp(-2) * np.array([1, 2, -3]), atol=1e-4)


def test_a_run_resumes_bit_for_bit_after_its_data_jump(tmp_path):
    pde = LatticePDE("laplace(u^3 - u - 0.3*laplace(u)) + 0.1*cos(x)*heaviside(t - 1)")

    def run(name, **more):
        options = {"save_at": range(4), "method": "BDF", "store": tmp_path / name}
        return ef.PatchScheme(pde, RING).simulate("0.01*sin(x)", 3, **options, **more)

    def interrupt(t, macro):
        if t == 2:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(ef.Interrupted):
        run("cut", callback=interrupt)
    assert np.array_equal(run("cut").macro, run("whole").macro)


@pytest.mark.parametrize("slowness", [40, 100])
def test_a_wave_that_decays_below_the_tolerance_and_grows_again(slowness):
    """Its amplitude falls by exp(−slowness/2), and then returns exactly."""
    text = "(t/a - 1 + k)*u - laplace(laplace(u))"
    lattice = (2 * np.sin(RING.dx[0] / 2) / RING.dx[0]) ** 4
    pde = LatticePDE(
        f"{text} - 2*(laplace(u) + q*u)", {"a": slowness, "k": lattice, "q": lattice**0.5}
    )
    scheme = ef.PatchScheme(pde, RING, ef.CenterCoupling("spectral"))
    with pytest.warns(ef.SimulationWarning, match="within its tolerance of a state that is unst"):
        scheme.simulate(np.sin, 2 * slowness)
    run = scheme.simulate(np.sin, 2 * slowness, atol=1e-30)
    assert np.allclose(run.macro[-1, 0], np.sin(RING.centers[0]), atol=1e-2)


def test_a_small_seed_on_an_offset_grows_at_its_own_rate():
    """About u = 0.2, Cahn–Hilliard's wave sin x grows at the rate 0.88 − 0.5."""
    grid = ef.PatchGrid((0, 2 * np.pi), 16, 7, ratio=0.1)
    scheme = ef.PatchScheme(LatticePDE("laplace(u^3 - u - 0.5*laplace(u))"), grid)
    run = scheme.simulate("0.2 + 1e-7*sin(x)", np.log(1e4) / 0.38)
    assert np.allclose(run.macro[-1, 0] - 0.2, 1e-3 * np.sin(grid.centers[0]), atol=5e-5)


def test_the_sample_store_of_an_implicit_run_resumes(tmp_path):
    shutil.unpack_archive(DATA / "formats" / "store-2-implicit.zip", tmp_path)
    assert ef.load(tmp_path).t.tolist() == [0, 0.5]
    scheme, seen = ef.PatchScheme(GinzburgLandau(0), RING, ef.MidlineCoupling("spectral")), []
    options = {"save_at": [0, 0.5, 1], "method": "BDF", "store": tmp_path}
    run = scheme.simulate("sin(x)", 1, callback=lambda t, u: seen.append(t), **options)
    assert seen == [1]
    assert np.allclose(run.macro[-1, 0], np.sin(RING.centers[0]) / np.e, atol=1e-4)
