"""Bad input gets an error that names it."""

import numpy as np
import pytest
from equilibria.ode import Ode

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann

NAN, INF = float("nan"), float("inf")


def scheme(alpha=1, simulator=GinzburgLandau, patches=5):
    return ef.PatchScheme(simulator(alpha), ef.PatchGrid([(0, 3)], patches, 5, ratio=0.1))


def line(p):
    return Ode(lambda u: p - u)


def steady(**given):
    return ef.steady_state(**{"system": scheme(), "guess": 1} | given)


def stepped(**given):
    return steady(system=scheme(simulator=LatticeBoltzmann), **given)


def diagram(**given):
    return ef.bifurcation_diagram(**{"family": line, "span": (0, 1), "step": 0.5} | given)


def plot(**given):
    return diagram().plot(**given)


def plot_steady(**given):
    return steady(system=line(1)).plot(**given)


# The call and its argument; values of a wrong type; and wrong values.
CASES = [
    (steady, "system", [None, "u", 1, GinzburgLandau(1), Ode, line], []),
    (steady, "guess", [None, 1j, object()], [NAN, INF, np.zeros(2), np.zeros(0), {"v": 1}, "x +"]),
    (stepped, "guess", [None, 1j], [NAN, np.zeros(2), "q"]),
    (steady, "iterations", [None, "3", 2.5, True, NAN], [0, -1]),
    (diagram, "family", [None, "u", line(1), lambda: 0, lambda a, b: 0, lambda p: None], []),
    (diagram, "span", [None, "01", (0, 1j), (False, True)], [1, (), (0, 1, 2), (0, NAN), (0, INF)]),
    (diagram, "span", [], [(1, 1), (0, 0), (1, 1 + 1e-15)]),
    (diagram, "guess", [None, "x", 1j], [NAN, np.zeros(0)]),
    (diagram, "depth", [None, 1.5, True], [-1]),
    (diagram, "copies", [None, 1, "no"], []),
    (diagram, "step", [None, "1", True, 1j], [0, -0.1, NAN, INF, 1e-9, 2]),
    (diagram, "directions", [None, 2.5, True], [0, 10**12]),
    (plot, "ax", [1, "ax"], []),
    (plot, "measure", ["max", lambda u: None, lambda u: np.ones(2)], [lambda u: NAN]),
    (plot, "color", [], ["reddish", 3]),
    (plot, "label", [3], []),
    (plot, "marks", [None, "no"], []),
    (plot_steady, "ax", [1], []),
    (plot_steady, "field", [], ["u"]),
]


@pytest.mark.parametrize(("call", "name", "types", "values"), CASES)
def test_a_bad_argument_is_named(call, name, types, values):
    for error, bad in (TypeError, types), (ValueError, values):
        for value in bad:
            with pytest.raises(error, match=name):
                call(**{name: value})


def test_a_bad_system_is_explained():
    with pytest.raises(ValueError, match="result of rhs has shape"):
        steady(system=Ode(lambda u: (u, u)))
    with pytest.raises(ef.SimulationError, match="residual is still nan"):
        steady(system=Ode(lambda u: NAN))
    with pytest.raises(ef.SimulationError, match="another guess"):
        steady(system=Ode(np.sqrt), guess=0)
    with pytest.raises(MemoryError, match="Jacobian of 1,000,000 unknowns"):
        steady(system=Ode(lambda *y: y, 10**6))
    with pytest.raises(ValueError, match="Keep the grid"):
        diagram(family=lambda p: scheme(-1 - p, patches=5 + (p > 0.3)))
