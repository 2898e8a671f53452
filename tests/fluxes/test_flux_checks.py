"""The check of simulators that report a flux, and what the check costs a box."""

import time

import numpy as np
import pytest
from boxes import Brownian, Cell, Rod
from support import TAU, laplacian

import eqfree as ef

RING = ef.PatchGrid((0, TAU), 16, 7, ratio=0.02)
FLUX = ef.FluxCoupling()


def detail(report, name):
    return next(one.detail for one in report.findings if one.name == name)


class Scaled(Rod):
    def __init__(self, factor, steps=0.5):
        super().__init__(steps, 0)
        self.factor = factor

    def flux(self, u, patch):
        return self.factor * np.array(super().flux(u, patch))


class Summed(Rod):
    def flux(self, u, patch):
        return [[-np.diff(u).sum() / patch.dx[0] / 6]]


class Unreported(Rod):
    def __init__(self):
        super().__init__(reaction=lambda u: -u)
        del self.source


@pytest.mark.parametrize("simulator", [Rod(), Rod(0.5, 1, lambda u: -u), Cell(2.0)])
@pytest.mark.parametrize("initial", [None, "0.5 + 1e-6*sin(x)"])
def test_a_right_one_passes_every_check(simulator, initial):
    report = ef.check_simulator(simulator, RING, FLUX, initial=initial)
    assert {one.status for one in report.findings} == {"pass"}, report


def test_particles_pass_and_show_their_diffusivity():
    report = ef.check_simulator(Brownian(1e-4), ef.PatchGrid((0, TAU), 8, 5, ratio=0.2))
    assert report.ok, report
    assert not report.skipped
    value, error = map(float, detail(report, "edges").split("D = ")[1][:-1].split("±"))
    assert abs(value - 1) < error < 0.5


@pytest.mark.parametrize(
    ("simulator", "failed", "words"),
    [
        (Scaled(-1), "edges", "up the gradient"),
        (Scaled(0), "edges", "does not depend"),
        (Cell(-1.0), "edges", "up the gradient"),
        (Summed(), "seams", "mean over the interior"),
        (Unreported(), "seams", "no source method"),
        (Rod(5000), "stability", "Shorten time_step"),
        (Scaled(100), "gap", "heat capacity"),
        (Scaled(0.01), "gap", "heat capacity"),
    ],
)
def test_a_wrong_one_fails(simulator, failed, words):
    report = ef.check_simulator(simulator, RING, FLUX)
    assert report.failed == (failed,), report
    assert words in detail(report, failed)


def test_a_box_that_takes_only_values_is_sent_to_flux_coupling():
    assert "FluxCoupling" in detail(ef.check_simulator(Rod(), RING), "halo")


def test_the_budget_cuts_a_slow_check_short():
    class Slow(Rod):
        def advance(self, *arguments):
            time.sleep(0.02)
            return super().advance(*arguments)

    report = ef.check_simulator(Slow(), RING, FLUX, budget=0.1)
    assert "budget of 0.1 s" in detail(report, "accuracy")
    assert report.ok
    with pytest.raises(ValueError, match="budget"):
        ef.check_simulator(Rod(), RING, FLUX, budget=0)


class Counted(ef.PerPatchSimulator):
    """Nonlinear diffusion in a 2D box, which takes values or gradients."""

    def __init__(self, gradients, factor=1.0):
        self.gradients, self.factor, self.calls = gradients, factor, {"lift": 0, "advance": 0}

    def time_step(self, patch):
        return 0.1 * patch.dx[0] ** 2

    def lift(self, u, patch):
        self.calls["lift"] += 1
        return {"u": u}

    def advance(self, state, edges, t, dt, patch):
        self.calls["advance"] += 1
        u = state["u"] if self.gradients else edges.values
        for axis in range(2 * self.gradients):
            along = np.moveaxis(u, 1 + axis, 0)
            for edge, inner, side in (0, 1, "-"), (-1, -2, "+"):
                step = self.factor * patch.dx[axis] * edges.normal_gradient(axis, side)
                along[edge] = along[inner] + step
        u[:, 1:-1, 1:-1] += dt * laplacian(u + u**3 / 3, patch.dx)
        return {"u": u}

    def restrict(self, state, patch):
        return state["u"]


@pytest.mark.parametrize(
    ("box", "points", "failed"),
    [(Counted(False), 5, ()), (Counted(True), 7, ()), (Counted(True, 0.9), 5, ("seams",))],
)
def test_a_box_is_checked_in_full_with_few_lifts_and_steps(box, points, failed):
    report = ef.check_simulator(box, ef.PatchGrid([(0, TAU)] * 2, 8, points, ratio=0.1))
    assert report.failed == failed, report
    assert failed or not report.skipped
    assert box.calls["lift"] <= 500
    assert box.calls["advance"] <= 2000
