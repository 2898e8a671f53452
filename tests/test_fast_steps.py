"""Compiled steps and Fourier transforms, against the same sums written out in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TAU, UNRESOLVED, Inert

import eqfree as ef
from microsims import GinzburgLandau, LatticeBoltzmann, LatticeBoltzmannFlow

pytestmark = pytest.mark.filterwarnings(f"ignore:{UNRESOLVED}")
RING = ef.PatchGrid((0, TAU), 13, 7, ratio=0.2)
ROD = ef.PatchGrid((0, TAU), 13, 7, ratio=0.2, periodic=False)
PLANE = ef.PatchGrid([(0, TAU)] * 2, (9, 6), 5, dx=0.1)


def _forced(t, u, x, dx, p):
    growth, dt = p
    return (u[0, -1] + 2 * u[0, 0] + u[0, 1]) / 4 + dt * (growth * u[0, 0] ** 2 + t * x[0])


class Compiled(ef.StencilStepper):
    growth = -1.0

    def time_step(self, patches):
        return patches.dx[0] ** 2 / 4

    def step_stencil(self, ndim):
        return ef.Stencil(_forced, (self.growth,))


class Written(ef.MicroSimulator):
    growth, time_step = -1.0, Compiled.time_step

    def lift(self, u, patches):
        return u

    def restrict(self, state, patches):
        return state

    def advance(self, state, edges, t, dt, patches):
        u, x = edges.values, patches.coords[0][1:-1]
        state[:, 1:-1] = (u[:, :-2] + 2 * u[:, 1:-1] + u[:, 2:]) / 4
        state[:, 1:-1] += dt * (self.growth * u[:, 1:-1] ** 2 + t * x)
        return state


@pytest.fixture
def unfused(monkeypatch):
    """Makes runs call `advance`, as ranks do."""
    return lambda: monkeypatch.setattr("eqfree.system.stepped.can_tile", lambda exchange: False)


@pytest.mark.parametrize(
    ("grid", "wall", "options"),
    [
        (RING, None, {}),
        (RING, None, {"t_start": 0.3, "couple_every": 3}),
        (RING, None, {"t_start": 0.3, "breaks": [0.4]}),
        (ROD, ef.Dirichlet(1), {}),
        (ROD, ef.Neumann("t"), {}),
        (ROD, ef.Neumann("-u^3"), {"t_start": 0.34}),
    ],
)
def test_a_compiled_step_is_the_same_step(grid, wall, options, monkeypatch):
    monkeypatch.setattr("eqfree.execution.steps._WORTH_COMPILING", 100)
    ours, theirs = (
        ef.PatchScheme(kind(), grid, boundary=wall).simulate(
            "1 + sin(x)/2", 0.5, save_at=[0.35, 0.5], **options
        )
        for kind in (Compiled, Written)
    )
    assert_allclose(ours.micro, theirs.micro, rtol=1e-12)


def test_a_blow_up_is_reported_at_its_own_step():
    messages = []
    for simulator in Compiled(), Written():
        simulator.growth = 30.0
        with pytest.raises(ef.SimulationError, match="stops being finite") as caught:
            ef.PatchScheme(simulator, RING).simulate("1 + sin(x)/2", 0.5)
        messages.append(str(caught.value).split(". ")[0])
    assert messages[0] == messages[1]


def _streamed(t, f, x, dx, p):
    """Stream and then collide, on the D1Q2 lattice."""
    right, left = f[0, -1], f[1, 1]
    return right + 0.75 * (left - right) / 2, left + 0.75 * (right - left) / 2


class TwoSpeeds(ef.StencilStepper):
    reads = ((0, -1), (1, 1))

    def time_step(self, patches):
        return (1 / 0.75 - 0.5) * patches.dx[0] ** 2

    def step_stencil(self, ndim):
        return ef.Stencil(_streamed, reads=self.reads)

    def lift(self, u, patches):
        return np.concatenate([u, u]) / 2

    def restrict(self, state, patches):
        return state.sum(axis=0, keepdims=True)


def test_only_what_enters_a_patch_need_be_interpolated():
    grid = ef.PatchGrid((0, TAU), 13, 6, dx=0.01)
    run = ef.PatchScheme(TwoSpeeds(), grid, ef.EdgeCoupling(6)).simulate(np.sin, 0.5)
    assert_allclose(run.mean[-1, 0], np.exp(-0.5) * np.sin(grid.centers[0]), atol=1e-3)


@pytest.mark.parametrize(
    ("reads", "words"),
    [([(0, -1)], r"reads u\[1, 1\]. Add that"), ([(0, 1, 0)], "1 offset"), ([1], "must list")],
)
def test_a_wrong_promise_of_what_is_read_is_refused(reads, words):
    simulator = TwoSpeeds()
    simulator.reads = reads
    with pytest.raises((TypeError, ValueError), match=words):
        ef.PatchScheme(simulator, RING, ef.EdgeCoupling()).simulate(np.sin, 0.5)


@pytest.mark.parametrize("kind", [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling])
@pytest.mark.parametrize(
    ("simulator", "initial"),
    [
        (LatticeBoltzmann(3), "sin(x)*cos(y)"),
        (LatticeBoltzmannFlow(1.0), {"density": 1, "ux": "sin(y)", "uy": "cos(x)"}),
    ],
)
def test_the_fast_path_changes_no_bit(simulator, initial, kind, unfused):
    scheme = ef.PatchScheme(simulator, PLANE, kind(4))
    fast = scheme.simulate(initial, 0.02)
    unfused()
    assert_array_equal(scheme.simulate(initial, 0.02).micro, fast.micro)


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr("eqfree.execution.tiles._THREAD_SECONDS", 0)
    monkeypatch.setattr("eqfree.execution.tiles._TILE_PATCHES", 8)
    one, two = (
        ef.PatchScheme(LatticeBoltzmann(3), PLANE, threads=n).simulate("sin(x)*cos(y)", 0.02)
        for n in (1, 2)
    )
    assert_array_equal(one.micro, two.micro)


def test_a_subclass_that_adds_to_the_step_is_still_heard():
    class Decaying(LatticeBoltzmann):
        def advance(self, state, edges, t, dt, patches):
            assert len(edges.values) == 3
            return np.exp(-dt) * super().advance(state, edges, t, dt, patches)

    run = ef.PatchScheme(Decaying(), RING).simulate(1, 0.1)
    assert_allclose(run.macro[-1], np.exp(-run.t[-1]), rtol=1e-12)


@pytest.mark.parametrize("kind", [ef.CenterCoupling, ef.MidlineCoupling, ef.EdgeCoupling])
@pytest.mark.parametrize("patches", [(128,), (257,), (48, 50), (63, 7), (7, 42), (3, 36, 5)])
def test_many_spectral_patches_interpolate_every_wave_exactly(kind, patches):
    grid = ef.PatchGrid([(0, TAU)] * len(patches), patches, 5, ratio=0.3)
    waves = [
        np.sin((n - 1) // 2 * x + 1) + np.cos(x) for n, x in zip(patches, grid.coords, strict=True)
    ]
    u = 7 + np.prod(np.broadcast_arrays(*waves), axis=0)
    inside, given = (slice(1, -1),) * grid.ndim, np.full(u.shape, np.nan)
    given[inside] = u[inside]
    assert_allclose(
        ef.PatchScheme(Inert(), grid, kind("spectral")).couple(given[None])[0], u, atol=1e-11
    )
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, kind("spectral"))
    assert not scheme.rhs(0, scheme.initial_state(np.pi)).any()
    bends = [(np.roll(u, 1, a) - 2 * u + np.roll(u, -1, a)) / h**2 for a, h in enumerate(grid.dx)]
    assert_allclose(scheme.rhs(0, u[inside].ravel()), sum(bends)[inside].ravel(), atol=1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_transforms_along_one_axis_and_polynomials_along_the_other(axis):
    def turned(*pair):
        return pair[:: 1 - 2 * axis]

    grid = ef.PatchGrid([(0, TAU)] * 2, turned(48, 7), 5, ratio=0.3, periodic=turned(True, False))
    along, across = turned(*grid.coords)
    u = np.sin(5 * along) * across * (TAU - across)
    coupling = ef.CenterCoupling(turned("spectral", 2))
    scheme = ef.PatchScheme(GinzburgLandau(0), grid, coupling, boundary=ef.Dirichlet(0))
    exact = -((2 * np.sin(2.5 * grid.dx[axis]) / grid.dx[axis]) ** 2) * u - 2 * np.sin(5 * along)
    assert_allclose(scheme.rhs(0, u[1:-1, 1:-1].ravel()), exact[1:-1, 1:-1].ravel(), atol=1e-8)


def _decaying(t, f, x, dx, p):
    right, left = f[0, -1], f[1, 1]
    kept = 1 - 3 * p[1]
    return kept * right, kept * left, (kept if p[0] else 1) * (right + left)


@pytest.mark.parametrize("right", [True, False])
def test_a_stencil_must_return_the_moments_of_its_new_state(right):
    class Decaying(TwoSpeeds):
        def step_stencil(self, ndim):
            return ef.Stencil(_decaying, (float(right),))

        def moments(self, state):
            return state.sum(axis=0, keepdims=True)

    scheme = ef.PatchScheme(Decaying(), RING, ef.EdgeCoupling())
    if right:
        stats = (run := scheme.simulate(1, 0.1)).stats
        assert_allclose(run.macro[-1], (1 - 3 * stats["dt"]) ** stats["steps"], rtol=1e-12)
    else:
        with pytest.raises(ValueError, match="moments that Decaying's stencil returns differ"):
            scheme.simulate(1, 0.1)


def test_a_leap_that_fails_leaves_no_trace():
    grid = ef.PatchGrid((0, TAU), 16, 6, dx=0.02)
    scheme = ef.PatchScheme(TwoSpeeds(), grid, ef.EdgeCoupling(6))
    with pytest.warns(ef.SimulationWarning, match="every micro step was taken"):
        run = scheme.simulate(np.sin, 0.2, method="projective2")
    assert run.stats["rejected"]
    assert_allclose(run.micro, scheme.simulate(np.sin, 0.2).micro, atol=1e-12)
