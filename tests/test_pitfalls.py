"""Faults that users of numerical libraries often meet, where no other test module is at home."""

import ast
import os
import pickle
import runpy
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, TAU, EulerBox, FluxBox, Reaction, coarse

import eqfree as ef
from eqfree.execution import tiles
from microsims import GinzburgLandau, LatticePDE

LINE = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.2)
ROD = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.2, periodic=False)


class ComplexBox(EulerBox):
    def restrict(self, state, patches):
        return state["u"] + 0j


@pytest.mark.parametrize(
    ("simulator", "initial", "wall"),
    [
        (Reaction(), lambda x: np.exp(1j * x), 0),
        (Reaction(), np.ones(ROD.shape, complex), 0),
        (Reaction(lambda t, u: 1j * u), 1, 0),
        (Reaction(), 1, lambda t, x: 1j),
        (ComplexBox(), 1, 0),
    ],
)
def test_complex_values_never_lose_their_imaginary_part(simulator, initial, wall):
    with pytest.raises(TypeError, match="set dtype = complex"):
        ef.PatchScheme(simulator, ROD, boundary=ef.Dirichlet(wall)).simulate(initial, 0.1)


@coarse
def test_integers_from_a_simulator_do_not_truncate_the_edges():
    seen = []

    class Counts(EulerBox):
        def restrict(self, state, patches):
            return np.broadcast_to(patches.index, (1, 5, 8))

        def advance(self, state, edges, t, dt, patches):
            seen.append(edges.values[0, -1, 3])
            return state

    ef.PatchScheme(Counts(), LINE).simulate(0, 0.01)
    assert seen[0] == pytest.approx(3.2)  # a fifth of the way to the next patch


@pytest.mark.parametrize("base", [EulerBox, FluxBox])
def test_a_stepper_gets_contiguous_arrays_of_its_own_and_may_reuse_its_result(base):
    def spoil(*arrays):
        for array in arrays:
            assert array.flags.c_contiguous
            array[...] = np.nan

    class Careless(base):
        _buffer = None

        def lift(self, u, patches):
            state = super().lift(u.copy(), patches)
            spoil(u)
            return state

        def advance(self, state, edges, t, dt, patches):
            spoil(edges.gradient(0, -1), edges.gradient(0, 1))
            given, edges.values = edges.values, edges.values.copy()
            spoil(given)
            return super().advance(state, edges, t, dt, patches)

        def restrict(self, state, patches):
            u = super().restrict(state, patches)
            self._buffer = np.empty_like(u) if self._buffer is None else self._buffer
            self._buffer[...] = u
            return self._buffer

    u, times = np.asfortranarray(np.sin(LINE.coords[0])), [0, 0.05, 0.1]
    found = ef.PatchScheme(Careless(), LINE).simulate(u, 0.1, save_at=times)
    expected = ef.PatchScheme(base(), LINE).simulate(np.sin, 0.1, save_at=times)
    assert_array_equal(found.micro, expected.micro)
    assert_array_equal(u, np.sin(LINE.coords[0]))


@pytest.mark.parametrize("simulator", [GinzburgLandau(0), Reaction(), EulerBox(0.05)])
@coarse
def test_no_two_axes_are_swapped(simulator):
    lengths, ratio = np.array([3.0, 5.0, 8.0]), (0.3, 0.2, 0.4)
    grid = ef.PatchGrid([(0, n) for n in lengths], (4, 5, 6), (3, 7, 5), ratio=ratio)
    k = TAU * np.array([1, 2, 1]) / lengths

    def wave(x, y, z):
        return np.sin(k[0] * x + k[1] * y - k[2] * z)

    run = ef.PatchScheme(simulator, grid, ef.MidlineCoupling("spectral")).simulate(wave, 0.05)
    rate = -((2 * np.sin(k * grid.dx / 2) / grid.dx) ** 2).sum()
    dt = run.stats.get("dt")
    decay = (1 + rate * dt) ** run.stats["steps"] if dt else np.exp(rate * 0.05)
    assert_allclose(run.micro[-1, 0], decay * wave(*grid.coords), atol=2e-5)


def test_a_small_problem_starts_no_thread(monkeypatch):
    scheme = ef.PatchScheme(GinzburgLandau(3), LINE, threads=4)
    monkeypatch.setattr(tiles.time, "perf_counter", iter(np.arange(1e4) * 1e-5).__next__)
    monkeypatch.setattr(threading, "Thread", None)
    y = scheme.initial_state(1)
    assert not any(scheme.rhs(0, y).any() for _ in range(10))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_threads_still_work_after_a_fork(monkeypatch):
    monkeypatch.setattr(tiles, "_THREAD_SECONDS", 0)
    grid = ef.PatchGrid([(0, TAU)], 4096, 5, ratio=0.2)
    scheme = ef.PatchScheme(GinzburgLandau(3), grid, threads=2)
    y, before = scheme.initial_state(2), threading.active_count()
    assert all((scheme.rhs(0, y) == -18).all() for _ in range(5))
    assert threading.active_count() == before
    with warnings.catch_warnings(action="ignore"):  # of the test runner's own threads
        child = os.fork()
    if not child:
        try:
            os._exit(0 if (scheme.rhs(0, y) == -18).all() else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_a_users_stencil_is_never_served_from_a_stale_cache(tmp_path):
    (tmp_path / "model.py").write_text(
        "import eqfree as ef\n"
        "def rate(t, u, x, dx, p): return -LOSS * u[0, 0]\n"
        "class Decay(ef.StencilSimulator):\n"
        "    def stencil(self, ndim): return ef.Stencil(rate)\n"
        "scheme = ef.PatchScheme(Decay(), ef.PatchGrid([(0, 1)], 5, 3, ratio=0.1))\n"
        "found = scheme.rhs(0, scheme.initial_state(1))[0]\n"
    )
    for loss in 2.0, 3.0:  # the file is the same, so a cache on disk would serve the first again
        assert runpy.run_path(str(tmp_path / "model.py"), {"LOSS": loss})["found"] == -loss


@pytest.mark.parametrize(
    "text", ["__import__('os').mkdir('made')", "open('made', 'w')", "x.__class__", "(lambda: 1)()"]
)
def test_an_expression_runs_no_code(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for use in (
        LatticePDE,
        ef.PatchScheme(Reaction(), LINE).initial_state,
        lambda text: ef.PatchScheme(Reaction(), ROD, boundary=ef.Dirichlet(text)),
        lambda text: ef.slow_manifold(text, dim=1, subgrid=2, order=2),
    ):
        with pytest.raises(ValueError, match=r"\^"):
            use(text)
    assert not list(tmp_path.iterdir())


def test_a_saved_file_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (tmp_path / "run.nc").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ValueError, match="not an eqfree run"):
        ef.load(tmp_path / "run.nc")
    assert not (tmp_path / "made").exists()


def test_the_source_never_evaluates_text_or_unpickles():
    names = set()
    for path in [*ROOT.glob("eqfree/**/*.py"), *ROOT.glob("microsims/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names |= {getattr(node, part, None) for part in ("id", "attr", "name", "module", "arg")}
    assert "simulate" in names
    assert not names & {"eval", "sympify", "parse_expr", "pickle", "allow_pickle"}


def test_a_billion_steps_are_warned_of_before_the_first():
    class Unused(EulerBox):
        def advance(self, *arguments):
            raise AssertionError

    with pytest.raises(ef.SimulationWarning, match=r"1\.0e\+09 steps.*larger patches"):
        ef.PatchScheme(Unused(), LINE).simulate(0, 1e9 * 0.1 * LINE.dx[0] ** 2)
