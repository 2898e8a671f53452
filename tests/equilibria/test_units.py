"""Spectra, steady states and diagrams are the same in any units, and on any offset."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from equilibria.ode import Ode
from numpy.testing import assert_allclose
from support import EulerBox, diffusion

import eqfree as ef
from eqfree.scheme import parts_of

# Each has diffusion, walls at zero, and a parameter; with a guess, and the parameter's span.
REACTIONS = {
    "cubic": (lambda p, u: [p * (u - u**3)], 0, (0.5, 2)),
    "exponential": (lambda p, u: [p * np.exp(u)], 0, (0.1, 0.3)),
    "saturating": (lambda p, u: [p * np.tanh(u)], 1, (2, 1.5)),
    "oscillator": (lambda p, u, v: [p * u - u**3 - 3 * v, 3 * u], 0, (1, 3)),
}


class Units(NamedTuple):
    """A field's value is offset + scale × u. Lengths and times are multiplied likewise."""

    scale: np.ndarray
    offset: np.ndarray
    length: float = 1.0
    time: float = 1.0


class Converted(ef.RateSimulator):
    evaluations = 0

    def __init__(self, reaction, units):
        self.reaction, self.units, self.fields = reaction, units, ("u", "v")[: len(units.scale)]

    def rate(self, t, w, patches):
        Converted.evaluations += 1
        scale, offset = (values[:, None, None] for values in self.units[:2])
        source = scale * self.reaction(*(w[:, 1:-1] - offset) / scale)
        return (self.units.length**2 * diffusion(w, patches.dx) + source) / self.units.time


def fields_of(name):
    return REACTIONS[name][0].__code__.co_argcount - 1


def family_in(name, units, ratio=0.2):
    reaction, height, _ = REACTIONS[name]
    grid = ef.PatchGrid([(0, np.pi * units.length)], 7, 3, ratio=ratio, periodic=False)
    walls = dict(zip("uv", map(ef.Dirichlet, units.offset.tolist()), strict=False))

    def family(p):
        simulator = Converted(functools.partial(reaction, p), units)
        return ef.PatchScheme(simulator, grid, boundary=walls)

    shape = height * np.sin(grid.coords[0] / units.length)
    return family, units.offset[:, None, None] + units.scale[:, None, None] * shape


def analysed(name, units):
    """The results in the original units, and the evaluations that each took."""
    (family, guess), span = family_in(name, units), REACTIONS[name][2]
    scheme, costs = family(span[0]), []

    def counted(analysis, *args, **options):
        Converted.evaluations = 0
        result = analysis(*args, **options)
        costs.append(Converted.evaluations)
        return result

    def plain(macro):
        return (macro - units.offset[:, None]) / units.scale[:, None]

    steady = counted(ef.steady_state, scheme, guess)
    spectrum = counted(ef.spectrum, scheme, steady.run)
    diagram = counted(ef.bifurcation_diagram, family, span, guess=guess, step=0.2)
    results = {
        "state": plain(steady.run.macro[0]),
        "stable": [steady.stable, spectrum.stable],
        "rates": units.time * np.real([steady.eigenvalues[:3], spectrum.eigenvalues[:3]]),
        "points": [(b.parameter, b.frequency * units.time) for b in diagram.bifurcations],
        "ends": [plain(branch.macro[-1]) for branch in diagram.branches],
    }
    return results, np.array(costs)


@functools.cache
def reference(name):
    return analysed(name, Units(np.ones(fields_of(name)), np.zeros(fields_of(name))))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", REACTIONS)
def test_units_and_offsets_change_neither_the_results_nor_much_the_cost(name, seed):
    rng, count = np.random.default_rng([seed, len(name)]), fields_of(name)
    powers = [[-12, 12], [12, -12], rng.uniform(-12, 12, 2)][seed % 3][:count]
    scale, shift = 10.0 ** np.array(powers), [0, 1e7, 10 ** rng.uniform(0, 7)][seed % 3]
    units = Units(scale, shift * scale, *10 ** rng.uniform(-9, 9, 2))
    (found, cost), (expected, usual) = analysed(name, units), reference(name)
    for key, value in expected.items():
        tolerance = 2e-3 if shift else 1e-5  # an offset of 1e7 leaves nine digits for differences
        assert_allclose(found[key], value, atol=tolerance, rtol=tolerance, err_msg=key)
    assert (np.abs(np.log2(cost / usual)) < 1).all()


def test_the_reference_results_are_right():
    """With sin x as the first mode, whose rate of diffusion is −1 but for the coupling's error."""
    assert_allclose(reference("cubic")[0]["rates"][:, 0], 0.5 - 1, atol=5e-3)
    assert_allclose(reference("cubic")[0]["points"], [(1, 0)], atol=5e-3)
    assert_allclose(reference("oscillator")[0]["points"], [(2, 8**0.5)], atol=1e-2)


def test_an_offset_that_leaves_too_few_digits_is_warned_of():
    family, guess = family_in("saturating", Units(np.ones(1), np.full(1, 1e7)), ratio=3e-4)
    for analysis in ef.spectrum, ef.steady_state:
        with pytest.warns(ef.SimulationWarning, match="offset") as caught:
            analysis(family(2), guess)
        assert caught[0].filename == __file__


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e-2, 300)])
def test_the_jacobian_for_time_steps_suits_the_field(scale, offset):
    def eigenvalues(scale, offset):
        family, guess = family_in("exponential", Units(np.full(1, scale), np.full(1, offset)))
        system, y = parts_of(family(1)).lattice, family(1).initial_state(guess)
        return np.sort(np.linalg.eigvals(system.jacobian(0, y).toarray()).real)[::-1], system, y

    rates, system, y = eigenvalues(scale, offset)
    assert rates[0] == pytest.approx(1 - 1, abs=5e-3)
    assert_allclose(rates, eigenvalues(1.0, 0.0)[0], atol=1e-4)
    assert np.abs(system.fast_eigenvalues(0, y, np.inf)).max() < 1.2 * np.abs(rates).max()


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e-2, 300)])
def test_a_simulator_that_takes_its_own_steps_has_no_units_either(scale, offset):
    class Growing(EulerBox):
        def advance(self, state, edges, t, dt, patches):
            u = (edges.values - offset) / scale
            new = super().advance(state, edges, t, dt, patches)["u"]
            return {"u": new + dt * scale * (u - u**3)}

    scheme = ef.PatchScheme(Growing(), ef.PatchGrid([(0, 3)], 5, 3, ratio=0.1))
    assert ef.spectrum(scheme, offset).eigenvalues[0] == pytest.approx(1, abs=1e-3)
    found = ef.steady_state(scheme, offset + 0.8 * scale)
    assert_allclose((found.state - offset) / scale, 1, atol=1e-6)
    assert found.eigenvalues[0] == pytest.approx(-2, abs=1e-2)


def test_each_unknown_of_a_small_system_has_its_own_units():
    """v is driven only at second order, and u' = 0 has no slope at the guess."""
    found = ef.steady_state(Ode(lambda u, v: (1e-9 - 1e9 * u**2, 1e30 * u**2 - v), 2), 0)
    assert_allclose(found.state, [1e-9, 1e12])
    assert_allclose(found.eigenvalues, [-1, -2])


def test_a_checkpoint_may_hold_the_fields_along_any_axis_before_the_points():
    """Walkers that turn with the chance 0.3, and two fields, of which the second decays too."""
    units, decay = np.array([1e12, 1e-12])[:, None, None], np.array([0, 1])[:, None, None]

    class Walkers(ef.MicroSimulator):
        fields = ("u", "v")

        def time_step(self, patches):
            return patches.dx[0] ** 2 * 0.7 / 0.6

        def lift(self, u, patches):
            return np.array([u, u]) / 2

        def exchange(self, f, patches):
            return f.reshape(4, *f.shape[2:])

        def advance(self, f, edges, t, dt, patches):
            right, left = edges.values[:2, :-2], edges.values[2:, 2:]
            moved = np.array([0.7 * right + 0.3 * left, 0.3 * right + 0.7 * left])
            f[:, :, 1:-1] = moved - dt * decay * units * np.tanh(2 * moved / units) / 2
            return f

        def restrict(self, f, patches):
            return f.sum(axis=0)

    grid = ef.PatchGrid([(0, 2 * np.pi)], 8, 5, ratio=0.02)
    scheme = ef.PatchScheme(Walkers(), grid, ef.MidlineCoupling("spectral"))
    rates = ef.spectrum(scheme, {"u": 1e12, "v": 0}).eigenvalues
    smooth = rates[np.abs(rates.imag) < 1]  # the others alternate from step to step
    assert_allclose(smooth[:6], [0, -1, -1, -1, -2, -2], atol=1e-3)
