"""Complex fields, from a run's start to its files."""

import numpy as np
import pytest
from lattices import grid as refinable
from lattices import laplace, sites, solved
from support import DATA, TAU, EulerBox, laplacian

import eqfree as ef
from eqfree.equations import function_of
from microsims import LatticePDE

RING = ef.PatchGrid((0, TAU), 12, 5, dx=0.05)
SQUARE = (2 * np.sin(0.025) / 0.05) ** 2  # the lattice's k², at k = 1
A = 0.5 + 1j
TYPED = LatticePDE("A*laplace(u)", {"A": A})
SPECTRAL = ef.EdgeCoupling("spectral")


class Rate(ef.RateSimulator):
    dtype = complex

    def rate(self, t, u, patches):
        return A * laplacian(u, patches.dx)


class Steps(ef.MicroSimulator):
    dtype = complex

    def time_step(self, patches):
        return 2e-4

    def lift(self, u, patches):
        return u

    def advance(self, state, edges, t, dt, patches):
        state[:, 1:-1] += dt * A * laplacian(edges.values, patches.dx)
        return state

    def restrict(self, state, patches):
        return state


class Box(ef.PerPatchSimulator):
    dtype = complex
    time_step, lift, advance, restrict = Steps.time_step, Steps.lift, Steps.advance, Steps.restrict


@pytest.mark.parametrize(
    "simulator", [TYPED, Rate(), Steps(), Box()], ids=lambda s: type(s).__name__
)
def test_a_plane_wave_turns_and_decays_and_is_stored(simulator, tmp_path):
    scheme, seen = ef.PatchScheme(simulator, RING, SPECTRAL), []
    options = {"store": tmp_path / "store", "callback": lambda t, macro: seen.append(macro)}
    run, x = scheme.simulate("exp(1j*x)", 0.02, **options), np.linspace(0, 7, 9)
    assert np.abs(run.at(x)[0] - np.exp(1j * x - A * SQUARE * 0.02)).max() < 1e-5
    assert np.array_equal(seen, run.macro)
    run.save(tmp_path / "run.nc")
    for again in ef.load(tmp_path / "run.nc"), scheme.simulate("exp(1j*x)", 0.02, **options):
        assert np.array_equal(again.micro, run.micro)
    assert np.allclose(scheme.simulate(run, 0).micro[0], run.micro[-1], rtol=0, atol=1e-14)
    slow = ef.spectrum(scheme).slow
    assert np.abs(slow + A * SQUARE).min() < 1e-3
    assert np.abs(slow + A.conjugate() * SQUARE).min() < 1e-3


def test_the_analyses():
    schemes = [ef.PatchScheme(TYPED, ef.PatchGrid((0, TAU), n, 5, dx=TAU / 480)) for n in (10, 20)]
    run = schemes[0].simulate("exp(1j*x)", 1)
    error = run.macro[-1] - np.exp(1j * run.grid.centers[0] - A)
    assert (
        np.abs(ef.estimate_error(schemes[0], "exp(1j*x)", 1) - error).max()
        < np.abs(error).max() / 5
    )
    for orders in ef.consistency(schemes, 1), ef.convergence(schemes, "exp(1j*x)", 0.1, rtol=1e-7):
        assert orders.errors[0] / orders.errors[1] == pytest.approx(16, rel=0.1)
    assert np.abs(ef.dispersion(schemes[1]).lattice[1] + A).min() < 1e-4
    assert ef.check_simulator(Rate(), RING).ok
    with pytest.raises(ValueError, match="real fields"):
        ef.effective_equation(schemes[0], (0, 1))
    with pytest.raises(ValueError, match="FluxCoupling does not serve"):
        ef.PatchScheme(TYPED, RING, ef.FluxCoupling())


@pytest.mark.parametrize(
    "wall", [ef.Dirichlet(1 + 2j), ef.Robin(1j, 1, "1j*(2 + 2j) + 0*u - 1j + 1 + 2j")]
)
def test_a_steady_state_between_complex_walls(wall):
    rod = ef.PatchGrid((0, 1), 7, 5, ratio=0.2, periodic=False)
    scheme = ef.PatchScheme(TYPED, rod, boundary={"x-": ef.Dirichlet(0), "x+": wall})
    steady = ef.steady_state(scheme, 0)
    assert np.allclose(steady.run.at(0.5), 0.5 + 1j)
    assert np.abs(scheme.rhs(0, steady.state)).max() < 1e-8
    assert np.allclose(scheme.couple(steady.run.micro[0]), steady.run.micro[0])


def test_a_wave_packet_is_refined():
    line = refinable(384, 8, 5)
    (x,) = sites(line)
    u = solved(lambda t, u: A * laplace(u, 0.5), np.exp(1j * x - (x - 100) ** 2 / 16), 5)
    run = ef.PatchScheme(TYPED, line).simulate("exp(1j*x - (x - 100)^2/16)", 5, refine=1e-4)
    assert np.abs(run.at(x)[0] - u).max() < 20e-4
    assert run.plot(5, part="imag").get_ylabel() == "Im u"


def test_plots_show_a_part():
    run = ef.PatchScheme(Rate(), RING).simulate("2*exp(1j*x)", 0)
    for part, values in (None, 2), ("real", 2 * np.cos(RING.centers[0])):
        ax = run.plot(kind="macro", part=part)
        assert np.allclose(ax.collections[0].get_segments()[0][:, 1], values)
    with pytest.raises(ValueError, match="this run is real"):
        ef.PatchScheme(EulerBox(), RING).simulate(1, 0).plot(part="imag")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (f"{name}(z)", getattr(np, name))
            for name in ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
        ),
        *((f"{name}(z)", getattr(np, name)) for name in ("abs", "real", "imag", "conj", "angle")),
        ("(2 - z)^3/z^2 - 1/z + abs(z)^4", lambda z: (2 - z) ** 3 / z**2 - 1 / z + abs(z) ** 4),
        ("z^1.5 + 2^z + z^z - 3j*z/2", lambda z: z**1.5 + 2**z + z**z - 3j * z / 2),
    ],
)
def test_complex_arithmetic_is_numpys(text, expected):
    z = np.array([0.3 + 1.2j, -2 + 0.1j, -0.5 - 1j, 1.5])
    assert np.allclose(function_of(text, "z", paired="z")(z), expected(z), rtol=1e-13, atol=0)


def test_what_has_no_complex_meaning_is_refused():
    with pytest.raises(ValueError, match="only real values"):
        LatticePDE("1j*max(u, 0)")
    with pytest.raises(TypeError, match="dtype = complex"):
        ef.PatchScheme(LatticePDE("laplace(u)"), RING).simulate("1j", 1)
    with pytest.raises(ValueError, match="must be real"):
        ef.slow_manifold("1j*laplace(u)", dim=1, subgrid=2, order=2)


def test_the_sample_file_of_a_complex_run_opens():
    run = ef.load(DATA / "formats" / "run-3-complex.nc")
    assert np.allclose(
        run.macro[:, 0], np.exp(1j * np.add.outer([0, 1], run.grid.centers[0])), atol=1e-4
    )
