import numpy as np
import pytest
from support import TAU, EulerBox, FluxBox, NoisyBox, Reaction, printed_as

import eqfree as ef
from microsims import GinzburgLandau

LINE = ef.PatchGrid([(0, TAU)], 8, 7, ratio=0.2)
PLANE = ef.PatchGrid([(0, TAU), (0, TAU)], 8, 7, ratio=0.2)


class WrongShape(EulerBox):
    def restrict(self, state, patches):
        return state["u"][:, 1:]


class Transposes(EulerBox):
    def lift(self, u, patches):
        return {"u": u.swapaxes(1, 2)}


class LosesMass(NoisyBox):
    def lift(self, u, patches):
        return {"u": 0.95 * u + 0.01 * np.array([rng.normal() for rng in patches.rng])}


class Deaf(EulerBox):
    def advance(self, state, edges, t, dt, patches):
        edges.values = state["u"]
        return super().advance(state, edges, t, dt, patches)


class TooWide(ef.RateSimulator):
    def rate(self, t, u, patches):
        return (np.roll(u, 2, 1) + np.roll(u, -2, 1) + np.roll(u, 1, 1) - 3 * u)[:, 1:-1]


class Substeps(EulerBox):
    def advance(self, state, edges, t, dt, patches):
        for _ in range(3):
            state = super().advance(state, edges, t, dt / 3, patches)
        return state


class SharedStream(EulerBox):
    def advance(self, state, edges, t, dt, patches):
        u = super().advance(state, edges, t, dt, patches)["u"]
        return {"u": u + 1e-3 * patches.rng[0].normal(size=u.shape)}


class OwnStream(EulerBox):
    rng = np.random.default_rng(0)

    def advance(self, state, edges, t, dt, patches):
        u = super().advance(state, edges, t, dt, patches)["u"]
        return {"u": u + 1e-4 * self.rng.normal(size=u.shape)}


@pytest.mark.parametrize(
    ("simulator", "grid", "check"),
    [
        (WrongShape(), LINE, "shapes"),
        (Reaction(lambda t, u: np.log(-u)), LINE, "shapes"),
        (Transposes(), PLANE, "lifting"),
        (LosesMass(), LINE, "lifting"),
        (Deaf(), PLANE, "edges"),
        (TooWide(), LINE, "halo"),
        (Substeps(), PLANE, "halo"),
        (Reaction(lambda t, u: u.mean(axis=-1, keepdims=True)), LINE, "batching"),
        (SharedStream(), LINE, "batching"),
        (OwnStream(), LINE, "seed"),
    ],
)
def test_each_fault_fails_its_own_check(simulator, grid, check):
    report = ef.check_simulator(simulator, grid)
    assert report.failed == (check,), report
    assert not report.ok
    assert f"FAIL  {printed_as(check)}" in str(report)


@pytest.mark.parametrize(
    ("simulator", "grid"),
    [(GinzburgLandau(3), PLANE), (EulerBox(), PLANE), (NoisyBox(), PLANE), (FluxBox(), LINE)],
)
def test_a_sound_simulator_passes(simulator, grid):
    report = ef.check_simulator(simulator, grid)
    assert report.ok, report


def test_an_upwind_rate_gets_a_note_about_the_edge_that_it_ignores():
    class Upwind(ef.RateSimulator):
        def rate(self, t, u, patches):
            return (u[:, :-2] - u[:, 1:-1]) / patches.dx[0]

    assert "ignores the edges x+" in str(ef.check_simulator(Upwind(), LINE))
