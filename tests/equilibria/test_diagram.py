import numpy as np
import pytest
from equilibria.ode import Ode
from numpy.testing import assert_allclose

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, LatticePDE


def test_the_fold_of_the_bratu_problem():
    grid = ef.PatchGrid([(0, 1)], 25, 3, dx=5e-5, periodic=False)

    def family(p):
        simulator = LatticePDE("laplace(u) + p*exp(u)", {"p": p})
        return ef.PatchScheme(simulator, grid, ef.MidlineCoupling(10), boundary=ef.Dirichlet(0))

    diagram = ef.bifurcation_diagram(family, (1, 4))
    ((fold,), (branch,)) = diagram.bifurcations, diagram.branches
    assert (fold.kind, fold.parameter) == ("fold", pytest.approx(3.5138307, abs=2e-7))
    assert branch.parameter[-1] == 1
    assert (branch.stable == (branch.amplitude <= fold.amplitude)).all()


def test_the_brusselators_hopf_point():
    grid, a = ef.PatchGrid([(0, 1)], 5, 3, ratio=0.1, periodic=False), 1.5
    equations = {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "laplace(v) + b*u - u^2*v"}

    def family(b):
        return ef.PatchScheme(LatticePDE(equations, {"a": a, "b": b}), grid, boundary=ef.Neumann(0))

    (hopf,) = ef.bifurcation_diagram(family, (1, 4), guess={"u": 1, "v": 1}).bifurcations
    assert (hopf.kind, hopf.multiplicity) == ("hopf", 1)
    assert_allclose([hopf.parameter, hopf.frequency], [1 + a**2, a], atol=1e-6)


def test_a_pitchfork_and_its_mirror_image():
    for copies in False, True:
        diagram = ef.bifurcation_diagram(
            lambda p: Ode(lambda u: p * u - u**3), (-1, 2), copies=copies
        )
        assert [b.parameter for b in diagram.bifurcations] == [pytest.approx(0, abs=1e-8)]
        assert_allclose(
            [b.states[-1, 0] for b in diagram.branches], [0, 2**0.5, -(2**0.5)][: 2 + copies]
        )
        assert_allclose(
            diagram.branches[1].states[:, 0] ** 2, diagram.branches[1].parameter, atol=1e-8
        )


def test_a_transcritical_point_and_then_a_fold():
    diagram = ef.bifurcation_diagram(lambda p: Ode(lambda u: u * (p + 2 * u - u**2)), (2, -2))
    found = {b.kind: b.parameter for b in diagram.bifurcations}
    assert found == {"branch": pytest.approx(0, abs=1e-8), "fold": pytest.approx(-1, abs=1e-8)}
    assert len(diagram.branches) == 3


@pytest.mark.parametrize("cross", [0.3, 4 / 3, 3])
def test_pure_and_mixed_modes_both_leave_a_double_point(cross):
    def family(p):
        return Ode(lambda u, v: (u * (p - u**2 - cross * v**2), v * (p - v**2 - cross * u**2)), 2)

    diagram = ef.bifurcation_diagram(family, (-20, 9))
    ends = sorted(sorted(np.abs(branch.states[-1])) for branch in diagram.branches)
    assert_allclose(ends, [[0, 0], [0, 3], [3 / np.sqrt(1 + cross)] * 2], atol=1e-8)


def test_a_closed_branch_ends_and_secondary_branches_are_followed():
    circle = ef.bifurcation_diagram(
        lambda p: Ode(lambda u: u * (1 - p**2 - u**2)), (-2, 2), depth=2
    )
    assert len(circle.branches) == 2

    def family(p):
        return Ode(lambda u, v: (p * u - u**3, (u**2 - 1) * v - v**3), 2)

    last = ef.bifurcation_diagram(family, (-1, 2), depth=2).branches[-1]
    assert_allclose(last.states[-1], [2**0.5, 1])


def test_the_reference_diagram_of_ginzburg_landau():
    order = {"gamma": 3, "alpha": 2}
    model = ef.slow_manifold(
        "laplace(u) + alpha*(u - u^3)", dim=2, subgrid=2, coupling="center", order=order
    )

    def family(alpha):
        return model.on_grid(
            [(0, np.pi)] * 2, 24, boundary="odd", parameters={"alpha": alpha, "r": 0}
        )

    diagram = ef.bifurcation_diagram(family, (1, 19), step=0.1)
    points = [b for b in diagram.bifurcations if b.branch == 0]
    d2 = (2 * np.sin(np.arange(5) * np.pi / 48)) ** 2
    rates = (d2 + d2**2 / 12) * (24 / np.pi) ** 2  # of fourth-order differences
    modes = [(1, 1), (1, 2), (2, 2), (1, 3), (2, 3), (1, 4), (3, 3)]
    assert_allclose(
        [b.parameter for b in points], [rates[k] + rates[m] for k, m in modes], atol=1e-6
    )
    assert_allclose([b.parameter for b in points], [2, 5, 8, 10, 13, 17, 18], atol=0.02)
    assert [b.multiplicity for b in points] == [1 + (k != m) for k, m in modes]
    assert diagram.branches[1].stable.all()
    assert not any(branch.stable.any() for branch in diagram.branches[2:])
    # Pure and mixed modes leave each double point; one of each family of mirror images is kept.
    assert [round(b.parameter[0]) for b in diagram.branches[1:4]] == [2, 5, 5]


@pytest.mark.parametrize("simulator", [GinzburgLandau, LatticeBoltzmann])
def test_a_black_box_gives_the_first_branch(simulator):
    grid = ef.PatchGrid([(0, np.pi)], 13, 5, ratio=0.01, periodic=False)

    def family(alpha):
        return ef.PatchScheme(
            simulator(alpha), grid, ef.MidlineCoupling(8), boundary=ef.Dirichlet(0)
        )

    diagram = ef.bifurcation_diagram(family, (0.5, 2), step=0.1)
    assert [b.parameter for b in diagram.bifurcations] == [pytest.approx(1, abs=1e-4)]
    from scipy.optimize import brentq
    from scipy.special import ellipk

    m = brentq(lambda m: 2 * ellipk(m) * np.sqrt((1 + m) / 2) - np.pi, 0, 0.9)  # u is a Jacobi sn
    assert diagram.branches[1].macro[-1, 0, 6] == pytest.approx(np.sqrt(2 * m / (1 + m)), abs=1e-4)
    data = diagram.to_xarray()
    assert data.macro.dims == ("point", "field", "x")
    assert data.sizes["point"] == sum(len(b.parameter) for b in diagram.branches)
    ax = diagram.plot(ax=diagram.plot(), color="grey", label="again", measure=np.max)
    assert {"stable", "unstable", "branch point", "again"} == set(ax.get_legend_handles_labels()[1])


def test_a_step_does_not_leap_onto_a_branch_that_passes_near():
    """The hyperbola u² − p² = gap² has two branches, each of one stability and with no crossing."""
    for gap in 0.003, 0.01, 0.03:
        diagram = ef.bifurcation_diagram(
            lambda p, gap=gap: Ode(lambda u: p**2 + gap**2 - u**2), (-1, 1.1), guess=1
        )
        (branch,) = diagram.branches
        assert diagram.bifurcations == ()
        assert_allclose(branch.states[:, 0], np.hypot(branch.parameter, gap), atol=1e-8)


def test_branches_alike_in_their_values_but_not_in_stability_are_both_kept():
    """Swapping u and v maps one pure mode to the other, but is no symmetry."""

    def family(p):
        return Ode(lambda u, v: (u * (p - u**2 - 2 * v**2), v * (p - v**2 - u**2 / 2)), 2)

    branches = ef.bifurcation_diagram(family, (-1, 1)).branches[1:]
    found = {tuple(np.abs(b.states[-1]).round(6)): bool(b.stable[-1]) for b in branches}
    assert found == {(1, 0): False, (0, 1): True}


def test_every_family_of_branches_leaves_a_triple_point():
    def family(p):
        return Ode(lambda *y: [u * (p - u**2 / 2 - np.dot(y, y) / 2) for u in y], 3)

    branches = ef.bifurcation_diagram(family, (-1, 1)).branches[1:]
    ends = sorted(sorted(np.abs(branch.states[-1])) for branch in branches)
    expected = [[0] * (3 - k) + [np.sqrt(2 / (1 + k))] * k for k in (1, 2, 3)]
    assert_allclose(np.array(ends)[np.argsort(-np.max(ends, axis=1))], expected, atol=1e-8)
    assert len(ef.bifurcation_diagram(family, (-1, 1), directions=1).branches) == 2


def test_the_family_is_called_only_inside_the_span_and_seldom():
    asked = []

    def family(load):
        asked.append(load)
        return Ode(lambda u: np.sqrt(load) - u - u**3)

    (branch,) = ef.bifurcation_diagram(family, (1, 0.01)).branches
    assert (min(asked), max(asked)) == (0.01, 1)
    assert len(asked) <= 2.5 * len(branch.parameter)  # each point, and its slope
    assert_allclose((branch.states + branch.states**3)[:, 0] ** 2, branch.parameter, atol=1e-9)


def test_a_branch_that_cannot_be_followed_is_a_warning():
    def family(load):
        return Ode(lambda u: load - u if load < 0.5 else np.nan)

    with pytest.warns(ef.SimulationWarning, match=r"beyond load = 0\.(5|4999)") as caught:
        ef.bifurcation_diagram(family, (0, 1))
    assert caught[0].filename == __file__


def test_the_results_show_themselves():
    diagram = ef.bifurcation_diagram(lambda load: Ode(lambda u: load * u - u**3), (-1, 1))
    assert diagram.plot().get_xlabel() == diagram.branches[1].plot().get_xlabel() == "load"
    assert diagram.to_xarray().parameter.long_name == "load"
    (point,) = diagram.bifurcations
    assert diagram.branches[0].parameter[point.index] == point.parameter
    nameless = ef.bifurcation_diagram(lambda *values: Ode(lambda u: values[0] - u), (0, 1))
    assert nameless.plot().get_xlabel() == "parameter"
    wavy = ef.bifurcation_diagram(
        lambda p: Ode(lambda u: np.cos(p) * u), (0, 22 * np.pi), step=0.02, depth=0
    )
    assert (len(repr(wavy).splitlines()), len(str(wavy).splitlines())) == (20, 1 + 22)


@pytest.mark.parametrize("patches", [8, 32])
def test_a_pattern_that_can_slide_is_followed(patches):
    grid = ef.PatchGrid([(0, 2 * np.pi)], patches, 3, ratio=0.2)
    diagram = ef.bifurcation_diagram(
        lambda alpha: ef.PatchScheme(GinzburgLandau(alpha), grid), (0.5, 1.3), step=0.1
    )
    assert 2 <= len(diagram.branches) <= 3  # a coarse grid pins it on a patch, or between two
    for branch in diagram.branches[1:]:
        # To leading order u = A sin x, with A² = 4(α − 1)/(3α).
        assert branch.parameter[-1] == 1.3
        assert branch.amplitude[-1] == pytest.approx(np.sqrt(2 * 0.3 / 3.9), rel=0.02)


@pytest.mark.parametrize("size", [0.02, 100])
def test_a_branch_of_small_or_large_states_is_found(size):
    diagram = ef.bifurcation_diagram(lambda p: Ode(lambda u: p * u - u**3 / size**2), (-1, 1))
    assert_allclose([branch.states[-1, 0] for branch in diagram.branches], [0, size])


@pytest.mark.parametrize("tilt", [0, 0.5])
def test_a_pitchfork_is_found_from_its_side_branch(tilt):
    """The branches are u = tilt·p, and a parabola on either side of it."""

    def family(p):
        return Ode(lambda u: (u - tilt * p) * (p - 1 - (u - tilt * p) ** 2))

    diagram = ef.bifurcation_diagram(family, (3, -1), guess=3)
    (point,) = diagram.bifurcations
    assert (point.kind, point.multiplicity) == ("branch", 1)
    assert point.parameter == pytest.approx(1, abs=1e-6)
    ends = {b.parameter[-1]: (b.states[-1, 0], b.stable[-1]) for b in diagram.branches[1:]}
    assert ends == {-1: (pytest.approx(-tilt), True), 3: (pytest.approx(3 * tilt), False)}
