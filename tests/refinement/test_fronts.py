"""Refined runs of rates, against the full lattice or a closed form."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from lattices import Cubic, bistable, front, grid, laplace, patch_centres, sites, solved
from support import TAU, UNRESOLVED, Reaction

import eqfree as ef
from microsims import GinzburgLandau, LatticePDE


def error(run, reference):
    return np.abs(run.at(*sites(run.grid)) - reference).max()


def test_the_error_in_1d_follows_the_tolerance_on_a_twentieth_of_the_lattice():
    def start(x):
        return front(1000 - np.abs(x - 6144), 0.05)

    pde, line = bistable(0.05), grid(12288, 16, 8)
    reference, errors = pde.on_lattice(start(*sites(line)), 2000), []
    for tolerance in 1e-3, 1e-4, 1e-5:
        run = ef.PatchScheme(pde, line).simulate(start, 2000, refine=tolerance)
        errors.append(error(run, reference))
        assert errors[-1] < 20 * tolerance
        assert run.stats["coverage"] < 0.065
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_the_error_in_2d_follows_the_tolerance_with_the_lattices_own_euler_steps():
    def start(x, y):
        return front(40 - np.hypot(x - 190, y - 200), 0.2)

    pde, square = bistable(0.2), grid(384, 8, 4, ndim=2)
    u = start(*sites(square))
    for _ in range(250):
        u = u + 0.2 * (laplace(u) + pde.reaction(u))
    scheme = ef.PatchScheme(pde, square)
    rough, fine = (scheme.simulate(start, 50, refine=r, method="direct") for r in (1e-3, 1e-4))
    assert 3 * error(fine, u) < error(rough, u) < 20e-3
    assert rough.stats["coverage"] < fine.stats["coverage"] < 0.26


def test_a_front_that_was_pinned_moves_at_its_speed():
    line, x = grid(200, 20, 4), np.linspace(0, 200, 2000, endpoint=False)
    scheme, start = ef.PatchScheme(bistable(1), line), "0.5 + 0.5*tanh((25 - abs(x - 100))/sqrt(8))"
    with pytest.warns(ef.SimulationWarning, match=f"{UNRESOLVED}.*refine="):
        scheme.simulate(start, 100)
    width = 200 * scheme.simulate(start, 100, refine=1e-3).at(x).mean()
    assert (width - 50) / 200 == pytest.approx(8**-0.5, rel=5e-3)


def test_two_fronts_collide_and_their_patches_vanish():
    def start(x):
        return front(np.abs(x - 190) - 15, 1)

    pde, line = bistable(1), grid(384, 16, 4)
    run = ef.PatchScheme(pde, line).simulate(start, 150, save_at=[0, 35, 150], refine=1e-4)
    reference = pde.on_lattice(start(*sites(line)), 35, 0.5)
    assert reference.min() < 0.9
    assert np.abs(run.at(*sites(line), t=35) - reference).max() < 20e-4
    assert [patch_centres(run, k).size > 16 for k in range(3)] == [True, True, False]


def test_a_front_nucleates_from_a_smooth_state():
    def start(x):
        return 0.13 + 0.125 * np.cos(TAU * (x - 391) / 768)  # just above ¼, between two patches

    pde, line = bistable(1), grid(768, 32, 4)
    run = ef.PatchScheme(pde, line).simulate(start, 100, refine=1e-4)
    reference = pde.on_lattice(start(*sites(line)), 100, 0.5)
    assert np.ptp(reference) > 0.99
    assert patch_centres(run, 0).size < 100
    assert error(run, reference) < 20e-4


def test_a_front_into_an_unstable_state_is_not_outrun_by_its_errors():
    pde, line = Cubic(1, -1), grid(768, 16, 5)
    u = 1.0 * (np.abs(sites(line)[0] - 384.1) < 10)
    with np.errstate(over="ignore"):
        reference = pde.on_lattice(u, 60, 0.5, atol=1e-100, rtol=1e-7, first_step=1e-3)
    run = ef.PatchScheme(pde, line).simulate("heaviside(10 - abs(x - 384.1))", 60, refine=1e-3)
    assert error(run, reference) < 20e-3
    wide = ef.PatchScheme(pde, grid(768 * 2**10, 16, 15))
    run = wide.simulate("heaviside(10 - abs(x - 384.1 - 768*31))", 60, refine=1e-3)
    assert np.abs(run.at(sites(line)[0] + 768 * 31) - reference).max() < 20e-3
    assert run.stats["coverage"] < 2e-3


@pytest.mark.parametrize("method", ["auto", "chebyshev"])
def test_steps_that_are_taken_again_start_from_the_same_state_and_slope(method):
    pde, line = Cubic(1, -1), grid(768, 16, 4)
    u = 1.0 * (np.abs(sites(line)[0] - 384.1) < 10)
    options = {"refine": 1e-3, "method": method}
    run = ef.PatchScheme(pde, line).simulate("heaviside(10 - abs(x - 384.1))", 3, **options)
    assert error(run, pde.on_lattice(u, 3)) < 1e-4


def test_such_a_front_keeps_its_speed_for_longer_than_the_smallest_number_takes_to_grow():
    scheme, x = ef.PatchScheme(Cubic(1, -1), grid(12288, 16, 8)), np.arange(12288)
    run = scheme.simulate("heaviside(10 - abs(x - 6000.2))", 1000, save_at=[500, 1000], refine=1e-3)
    decay = np.linspace(0.5, 1.5, 1001)
    speed = ((2 * np.cosh(decay) - 1) / decay).min()  # that of the lattice's linearisation
    assert (run.at(x) - run.at(x, t=500)).sum() / 1000 == pytest.approx(speed, rel=2e-3)


class Seasonal(Reaction):
    def __init__(self):
        super().__init__(lambda t, u: u * (t / 20 - u))


@pytest.mark.parametrize(("pde", "small"), [(Cubic(1, -1), 1e-6), (Seasonal(), 1e-2)])
def test_a_small_colony_on_an_unstable_state_is_kept_from_run_to_run(pde, small):
    def start(x):
        return np.exp(-((x - 100) ** 2) / 9) + small * np.exp(-((x - 500) ** 2) / 9)

    def rate(t, u):
        return laplace(u, 0.5) + (pde.reaction(t, u) if isinstance(pde, Seasonal) else u * (1 - u))

    line = grid(768, 16, 5)
    with np.errstate(over="ignore"):
        reference = solved(rate, start(*sites(line)), 40, atol=1e-100, rtol=1e-7, first_step=1e-3)
    scheme = ef.PatchScheme(pde, line)
    first = scheme.simulate(start, 5, refine=1e-3)
    assert error(scheme.simulate(first, 40, t_start=5, refine=1e-3), reference) < 20e-3


def test_a_state_that_becomes_unstable_only_later_warns():
    def reaction(t, u):
        return np.array([u[0] * (u[1] - 0.5 - u[0]), 0.2 * (1 - u[1])])

    scheme = ef.PatchScheme(Reaction(reaction, ("u", "food")), grid(768, 16, 5))
    with (
        pytest.warns(ef.SimulationWarning, match="became unstable"),
        contextlib.suppress(ef.SimulationError),
    ):
        scheme.simulate({"u": "exp(-(x - 100)^2)", "food": 0}, 60, refine=1e-3)


def test_a_burgers_shock_forms_in_its_place():
    line = grid(TAU, 16, 6)
    run = ef.PatchScheme(LatticePDE("0.005*laplace(u) - d_dx(u^2/2)"), line).simulate(
        "0.5 + sin(x)", 3, refine=1e-4
    )
    x = np.linspace(4, 5.5, 15001)
    assert x[np.argmax(run.at(x)[0] < 0.5)] - np.pi == pytest.approx(1.5, rel=5e-3)
    assert run.stats["coverage"] < 0.1


def test_a_ginzburg_landau_disc_shrinks_by_its_curvature():
    square = grid(96, 8, 4, ndim=2, points=6)
    scheme = ef.PatchScheme(GinzburgLandau(1), square, ef.EdgeCoupling())
    start = "tanh((20 - hypot(x - 47, y - 49))/sqrt(2))"
    run = scheme.simulate(start, 30, save_at=[5, 30], refine=1e-3, rtol=1e-4)
    x = np.ix_(*[np.arange(0, 96, 0.375)] * 2)
    before, after = ((run.at(*x, t=t) + 1).sum() / 2 * 0.375**2 for t in run.t)
    assert (before - after) / 25 == pytest.approx(TAU, rel=5e-3)


def test_a_ball_in_3d_on_axes_that_differ():
    def start(x, y, z):
        return front(5 - np.sqrt((x - 30) ** 2 + (y - 22) ** 2 + (z - 12) ** 2), 2)

    pde, box = bistable(2), grid((96, 48, 24), (4, 4, 4), (3, 2, 1), ndim=3)
    run = ef.PatchScheme(pde, box).simulate(start, 2, refine=1e-3)
    assert error(run, pde.on_lattice(start(*sites(box)), 2, rtol=1e-5, atol=1e-7)) < 20e-3
    assert run.stats["coverage"] < 0.9


def test_two_fields_between_walls_in_si_units():
    """A front of a tiny field leaves a wall, and warms a large one."""
    length, diffusivity, size = 1e-6, 1e-9, np.array([1e-9, 50.0]).reshape(2, 1, 1)

    def reaction(u):
        return np.array([u[0] * (1 - u[0]) * (u[0] - 0.25), u[0] / 10 - u[1] / 20])

    class Scaled(Reaction):
        def rate(self, t, u, patches):
            plain = (u[:, 1:-1, 1:-1] - [[[[0]]], [[[300]]]]) / size[..., None]
            return diffusivity * (
                super().rate(t, u, patches) + reaction(plain) * size[..., None] / length**2
            )

    def whole(t, u):
        u = np.pad(u, [(0, 0), (1, 1), (0, 0)])
        u[0, 0], u[1, 0] = wall, (4 * u[1, 1] - u[1, 2]) / 3
        u[:, -1] = (4 * u[:, -2] - u[:, -3]) / 3
        return (np.array([*map(laplace, u)]) + reaction(u))[:, 1:-1]

    strip = grid((196 * length, 48 * length), (9, 4), (3, 2), ndim=2, periodic=(False, True))
    x, y = sites(strip)
    wall = (1 + np.cos(TAU * y[0] / 48 / length)) / 2
    held = ef.Dirichlet(f"1e-9*(1 + cos(2*pi*y/{48 * length}))/2")
    walls = {"x-": {"c": held, "T": ef.Neumann(0)}, "x+": ef.Neumann(0)}
    scheme = ef.PatchScheme(Scaled(fields=("c", "T")), strip, boundary=walls)
    run = scheme.simulate({"c": 0, "T": 300}, 30 * length**2 / diffusivity, refine=1e-4)
    found = (run.at(x[1:-1], y) - [[[0]], [[300]]]) / size
    assert np.abs(found - solved(whole, np.zeros((2, 195, 48)), 30)).max() < 20e-4
    assert run.stats["coverage"] < 0.5


def test_a_wide_halo():
    line = grid(480, 16, 4, points=7, halo=2)
    (x,), (dx,) = sites(line), line.dx
    k = 2 * np.sin(np.pi * np.fft.fftfreq(len(x))) / dx
    exact = np.fft.ifft(np.fft.fft(np.exp(-((x - 250) ** 2) / 400)) * np.exp(-(k**4) * 1e5)).real
    scheme = ef.PatchScheme(LatticePDE("-laplace(laplace(u))"), line)
    run = scheme.simulate("exp(-(x - 250)^2/400)", 1e5, refine=1e-4)
    assert error(run, exact) < 20e-4
    assert run.stats["coverage"] < 0.5


def test_undamped_waves():
    line = grid(768, 16, 5)
    (x,) = sites(line)
    k = 4 * np.sin(np.pi * np.fft.fftfreq(len(x)))
    exact = np.fft.ifft(np.fft.fft(np.exp(-((x - 300) ** 2) / 25)) * np.cos(200 * k)).real
    scheme = ef.PatchScheme(LatticePDE({"u": "v", "v": "laplace(u)"}), line)
    run = scheme.simulate({"u": "exp(-(x - 300)^2/25)", "v": 0}, 200, refine=1e-4)
    assert np.abs(run.at(x)[0] - exact).max() < 20e-4


def test_a_smooth_run_gets_no_more_patches():
    run = ef.PatchScheme(Cubic(), grid(TAU, 32, 5)).simulate(np.sin, 1, refine=1e-4)
    assert run.stats["most_patches"] == 32
    assert run.stats["coverage"] == pytest.approx(1 / 32)
    assert np.abs(run.macro[-1, 0] - np.sin(run.grid.centers[0]) / np.e).max() < 20e-4


@pytest.mark.parametrize("options", [{"method": "BDF"}, {"method": "rk45"}, {"dt": 0.05}])
def test_the_other_methods(options):
    pde, line = bistable(1), grid(192, 8, 4)
    run = ef.PatchScheme(pde, line).simulate(
        lambda x: front(20 - np.abs(x - 90), 1), 30, refine=1e-4, **options
    )
    assert run.stats["method"] == options.get("method", "rk4")
    assert error(run, pde.on_lattice(front(20 - np.abs(sites(line)[0] - 90), 1), 30, 0.5)) < 20e-4


def test_nothing_of_the_size_of_a_huge_lattice_is_allocated():
    def start(x):
        return front(1e8 - np.abs(x - 2e8), 1)

    scheme = ef.PatchScheme(bistable(1), grid(3 * 2**27, 16, 25))  # 13 GB
    tracemalloc.start()
    run = scheme.simulate(start, 20, refine=1e-4)
    x = 3e8 + np.arange(-100, 100, 0.25)
    moved = run.at(x).sum() / 4 - start(x).sum() / 4
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert moved == pytest.approx(20 * 8**-0.5, rel=5e-3)
    assert peak < 5e7
