"""The check fails wrong simulators, passes right ones, and claims nothing that it did not test."""

import io
import warnings

import numpy as np
import pytest
from support import TAU, EulerBox, NoisyBox, Reaction, diffusion

import eqfree as ef
from microsims import LatticePDE

LINE = ef.PatchGrid([(0, TAU)], 8, 7, ratio=0.2)


def found(report, name):
    return next(finding for finding in report.findings if finding.name == name)


class Langevin(ef.MicroSimulator):
    """Noisy diffusion with growth. Its edge values may be too large, or held for many steps."""

    def __init__(self, held=1, excess=0.0, growth=0.0, courant=0.2):
        self.held, self.excess, self.growth, self.courant = held, excess, growth, courant

    def time_step(self, patches):
        return self.held * self.courant * patches.dx[0] ** 2

    def lift(self, u, patches):
        return u

    def advance(self, state, edges, t, dt, patches):
        u = edges.values
        kicks = np.stack([rng.normal(size=len(u[0])) for rng in patches.rng], axis=-1)
        u[:, [0, -1]] *= 1 + self.excess
        for _ in range(self.held):
            u[:, 1:-1] += dt / self.held * (diffusion(u, patches.dx) + self.growth * u[:, 1:-1])
        return u + (0.003 if self.held == 1 else 0.02) * kicks

    def restrict(self, state, patches):
        return state


class Leavers(ef.MicroSimulator):
    """Whole walkers. Those that left in the last step are exchanged, so at first none are."""

    default_coupling = ef.EdgeCoupling(6)

    def time_step(self, patches):
        return 0.1 * patches.dx[0] ** 2

    def lift(self, u, patches):
        counts = np.rint(1e5 * u)
        counts[:, [0, -1]] = 0  # the edge points hold those that have left
        return counts

    def exchange(self, counts, patches):
        values = np.zeros_like(counts)
        values[:, [1, -2]] = counts[:, [0, -1]]
        return values

    def advance(self, counts, edges, t, dt, patches):
        counts[:, [1, -2]] += np.rint(edges.values[:, [0, -1]]).clip(0)
        counts[:, [0, -1]] = 0
        pairs = zip(patches.rng, counts[0].T.astype(int), strict=True)
        left, right, stay = np.array([rng.multinomial(n, [0.1, 0.1, 0.8]) for rng, n in pairs]).T
        return (stay + np.roll(left, -1, 0) + np.roll(right, 1, 0))[None].astype(float)

    def restrict(self, counts, patches):
        u = counts.copy()
        u[:, [-2, 1]] += counts[:, [0, -1]]
        return u / 1e5


@pytest.mark.parametrize(
    ("simulator", "status", "words"),
    [
        (Langevin(held=60), "fail", "A long wave decays at another rate"),
        (Langevin(excess=0.01), "fail", "A uniform state drifts"),
        (Langevin(growth=-2), "pass", "evolves alike"),
        (Leavers(), "pass", "evolves alike"),
    ],
)
def test_a_random_simulators_edges_are_tested_statistically(simulator, status, words):
    report = ef.check_simulator(simulator, LINE)
    assert report.failed == ("seams",) * (status == "fail"), report
    assert found(report, "seams").status == status
    assert words in found(report, "seams").detail


def test_a_random_simulator_beyond_eulers_limit_fails():
    assert ef.check_simulator(Langevin(courant=0.7), LINE).failed == ("stability",)


def test_a_random_simulator_whose_physics_varies_is_not_blamed():
    class Heated(Langevin):
        def advance(self, state, edges, t, dt, patches):
            source = 100 * np.exp(-(((patches.coords[0] - 1) / 0.1) ** 2))
            return super().advance(state, edges, t, dt, patches) + dt * source

    assert ef.check_simulator(Heated(), LINE).ok


class Advection(ef.RateSimulator):
    def __init__(self, diffusivity):
        self.diffusivity = diffusivity

    def rate(self, t, u, patches):
        slope = (u[:, 2:] - u[:, :-2]) / (2 * patches.dx[0])
        return self.diffusivity * diffusion(u, patches.dx) - slope


@pytest.mark.parametrize(("points", "diffusivity"), [(5, 0), (7, 0), (9, 1e-5), (11, 1e-5)])
def test_centred_advection_passes_and_is_found_accurate(points, diffusivity):
    grid = ef.PatchGrid([(0, TAU)], 16, points, ratio=0.1)
    report = ef.check_simulator(Advection(diffusivity), grid)
    assert report.ok, report
    assert found(report, "accuracy").status == "pass"


def test_a_double_eigenvalue_that_rounding_splits_is_no_instability():
    """On five points, centred advection leaves a uniform state a Jordan block at zero."""
    grid = ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.1)
    scheme = ef.PatchScheme(LatticePDE("-d_dx(u)"), grid)
    assert ef.check_simulator(scheme).ok
    assert ef.spectrum(scheme, 0.8).stable
    assert not ef.spectrum(ef.PatchScheme(LatticePDE("u/10000 - d_dx(u)"), grid), 0.8).stable


class BackwardEuler(EulerBox):
    def __init__(self, dt):
        self.dt = dt

    def time_step(self, patches):
        return self.dt

    def advance(self, state, edges, t, dt, patches):
        u, (dx,) = edges.values, patches.dx
        slopes = np.diff(np.eye(u.shape[1] - 2), axis=0) / dx
        u[0, 1] -= dt * edges.gradient(0, "-")[0] / dx
        u[0, -2] += dt * edges.gradient(0, "+")[0] / dx
        u[0, 1:-1] = np.linalg.solve(np.eye(slopes.shape[1]) + dt * slopes.T @ slopes, u[0, 1:-1])
        return {"u": u}


@pytest.mark.parametrize(("steps", "stable"), [(0.3, True), (0.45, False)])
def test_an_implicit_step_is_limited_by_the_coupling(steps, stable):
    """The shortest wave decays at 16/(3H²) with order 4, so held gradients need dt < 3H²/8."""
    grid = ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.02)
    report = ef.check_simulator(BackwardEuler(steps * grid.spacing[0] ** 2), grid)
    assert report.failed == (() if stable else ("stability",)), report
    assert stable or "shorten" in found(report, "stability").detail


def spike(x):
    return np.exp(-(((x - np.pi) / 0.05) ** 2)) / 0.05


class Spiked(ef.RateSimulator):
    def __init__(self, sink):
        self.sink = sink

    def rate(self, t, u, patches):
        return diffusion(u, patches.dx) + spike(patches.coords[0][1:-1]) * (
            1 - self.sink * u[:, 1:-1]
        )


@pytest.mark.parametrize("sink", [0, 1])
def test_a_narrow_source_is_not_blamed_on_the_edges(sink):
    scheme = ef.PatchScheme(Spiked(sink), ef.PatchGrid([(0, TAU)], 16, 5, ratio=0.1))
    with warnings.catch_warnings(record=True, action="always") as caught:
        ef.estimate_error(scheme, 0, t_end=0.05)
    messages = " ".join(str(one.message) for one in caught)
    assert "do not resolve" in messages
    assert "inconsistently" not in messages
    assert ef.check_simulator(scheme).ok


def test_the_reference_runs_get_a_hundredth_of_the_users_atol(monkeypatch):
    simulate, seen = ef.PatchScheme.simulate, []

    def spy(self, *arguments, **options):
        seen.append(options["atol"])
        return simulate(self, *arguments, **options)

    monkeypatch.setattr(ef.PatchScheme, "simulate", spy)
    ef.estimate_error(ef.PatchScheme(Reaction(), LINE), np.sin, 0.01, atol=1e-7)
    assert seen == pytest.approx([1e-7, 1e-9], rel=1e-12, abs=0)


class Leapfrog(EulerBox):
    """Its state holds the step before, which a checkpoint may leave out."""

    def __init__(self, whole):
        self.courant, self.whole = 0.1, whole

    def lift(self, u, patches):
        return {"u": u, "old": u.copy()}

    def advance(self, state, edges, t, dt, patches):
        u = super().advance(state, edges, t, dt, patches)["u"]
        return {"u": u + 0.1 * (state["u"] - state["old"]), "old": state["u"]}

    def checkpoint(self, state, patches):
        return np.array([state["u"], state["old" if self.whole else "u"]])

    def restore(self, saved, patches):
        return {"u": saved[0], "old": saved[1]}


def test_a_checkpoint_must_hold_the_whole_state():
    class NoRestore(EulerBox):
        def checkpoint(self, state, patches):
            return state["u"]

    assert ef.check_simulator(Leapfrog(whole=True), LINE).ok
    assert ef.check_simulator(Leapfrog(whole=False), LINE).failed == ("checkpoint",)
    assert ef.check_simulator(NoRestore(), LINE).failed == ("checkpoint",)


def test_the_report_names_the_state_that_was_tried():
    subsonic = Reaction(lambda t, u: np.sqrt(0.5 - u))
    report = ef.check_simulator(subsonic, LINE)
    assert "u near 0.8" in found(report, "shapes").detail
    assert "pass `initial`" in found(report, "shapes").detail
    assert ef.check_simulator(subsonic, LINE, initial=0.25).title.endswith("at u = 0.25")


class Leaky(EulerBox):
    """Lifting shrinks the second field's variation by a tenth."""

    fields = ("u", "v")

    def lift(self, u, patches):
        u[1] -= 0.1 * (u[1] - u[1].mean(axis=0))
        return {"u": u}


class Pair(EulerBox):
    fields = ("u", "v")


class HeldPair(Pair):
    def advance(self, state, edges, t, dt, patches):
        for _ in range(3):
            state = super().advance(state, edges, t, dt / 3, patches)
        return state


@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e12, 0), (1e-3, 1e7)])
@pytest.mark.parametrize(
    ("simulator", "failed"),
    [
        (Pair(), ()),
        (Reaction(fields=("u", "v")), ()),
        (Leaky(), ("lifting",)),
        (HeldPair(), ("halo",)),
    ],
)
def test_the_verdict_is_the_same_in_any_units(simulator, failed, unit, offset):
    initial = {"u": np.cos, "v": lambda x: unit * (offset + np.sin(x))}
    report = ef.check_simulator(simulator, LINE, initial=initial)
    assert report.failed == failed, report


def test_a_terminal_is_shown_the_progress(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    ef.check_simulator(Reaction(), LINE)
    assert "check 8 of 11" in terminal.getvalue()


@pytest.mark.parametrize(("wave", "about"), [(1, 0), (2, 1)])
def test_consistency_prints_finite_numbers_for_a_random_simulator(wave, about):
    """Neither a level of zero nor the shortest wave may leave the centres without a signal."""
    grids = [ef.PatchGrid([(0, TAU)], n, 5, dx=TAU / 48) for n in (4, 6)]
    schemes = [ef.PatchScheme(NoisyBox(), grid, ef.MidlineCoupling(2)) for grid in grids]
    table = ef.consistency(schemes, wave, about=about, runs=2)
    assert np.isfinite([table.errors, table.uncertainties]).all()
    assert "was not tested here" in " ".join(str(table).split())
