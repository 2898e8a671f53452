"""Wrappers that look right and are not. Each solves u_t = u_xx, so the true answer is known."""

import warnings

import numpy as np
import pytest
from support import TAU, EulerBox, FluxBox, NoisyBox, Reaction, laplacian, printed_as

import eqfree as ef

LINE = ef.PatchGrid([(0, TAU)], 16, 7, ratio=0.2)
WALLED = ef.PatchGrid([(0, np.pi)], 11, 7, ratio=0.1, periodic=False)
ZERO = ef.Dirichlet(0)


class HalfAndHalf(ef.MicroSimulator):
    """Walkers that turn with probability 0.3, in an opaque state. Half the edge density enters."""

    def time_step(self, patches):
        return patches.dx[0] ** 2 * 0.7 / 0.6

    def lift(self, u, patches):
        return {"f": np.concatenate([u, u]) / 2}

    def advance(self, state, edges, t, dt, patches):
        f = state["f"]
        f[0, 0], f[1, -1] = self.entering(edges.values)
        f = np.concatenate([f[0, -1:], f[0, :-1], f[1, 1:], f[1, :1]]).reshape(f.shape)
        return {"f": 0.7 * f + 0.3 * f[::-1]}

    def entering(self, values):
        return values[0, 0] / 2, values[0, -1] / 2

    def restrict(self, state, patches):
        return state["f"].sum(axis=0, keepdims=True)


class Exchanging(HalfAndHalf):
    def exchange(self, state, patches):
        return state["f"]

    def entering(self, values):
        return values[0, 0], values[1, -1]


class Open:
    def checkpoint(self, state, patches):
        return state["f"]

    def restore(self, saved, patches):
        return {"f": saved}


class OpenHalfAndHalf(Open, HalfAndHalf):
    pass


class OpenExchanging(Open, Exchanging):
    pass


class CrankNicolson(EulerBox):
    def __init__(self, courant=2.0, gradients=True, sign=1):
        self.courant, self.gradients, self.sign = courant, gradients, sign

    def advance(self, state, edges, t, dt, patches):
        u, (dx,) = edges.values, patches.dx
        n = u.shape[1] - 2
        second = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
        source = np.zeros_like(u[0, 1:-1])
        if self.gradients:
            second[[0, -1], [0, -1]] = -1
            source[0] = -self.sign * dx * edges.gradient(0, "-")[0]
            source[-1] = dx * edges.gradient(0, "+")[0]
        else:
            source[[0, -1]] = u[0, [0, -1]]
        change = self.courant * (second @ u[0, 1:-1] + source)
        u[0, 1:-1] += np.linalg.solve(np.eye(n) - self.courant / 2 * second, change)
        return {"u": u}


class HalfCell(Reaction):
    """It takes the edge values to lie on the faces of its outermost cells."""

    def rate(self, t, u, patches):
        u[:, [0, -1]] = 2 * u[:, [0, -1]] - u[:, [1, -2]]
        return super().rate(t, u, patches)


class Chain(ef.RateSimulator):
    fields = ("u", "v")

    def rate(self, t, u, patches):
        return np.stack([u[1, 1:-1], np.diff(u[0], 2, axis=0) / patches.dx[0] ** 2])


def found(report, name):
    return next(finding for finding in report.findings if finding.name == name)


def true_error(scheme, t_end):
    run = scheme.simulate(np.sin, t_end)
    return run.macro[-1] - np.exp(-run.t[-1]) * np.sin(scheme.grid.centers[0])


@pytest.mark.parametrize("coupling", [ef.MidlineCoupling(), ef.EdgeCoupling()])
@pytest.mark.parametrize(
    ("simulator", "check", "cure"),
    [
        (HalfAndHalf(), "seams", "define `exchange`"),
        (OpenHalfAndHalf(), "seams", "define `exchange`"),
        (CrankNicolson(gradients=False), "halo", "An implicit solver"),
        (CrankNicolson(sign=-1), "seams", "Check the signs"),
        (HalfCell(), "seams", "a whole dx apart"),
    ],
)
def test_an_inconsistent_wrapper_fails_with_its_cure(simulator, check, cure, coupling):
    report = ef.check_simulator(simulator, LINE, coupling)
    assert report.failed == (check,), report
    assert cure in found(report, check).detail
    assert "which is stable" not in str(report)
    assert "higher order" not in str(report)


@pytest.mark.parametrize("simulator", [OpenExchanging(), CrankNicolson()])
def test_the_mended_wrappers_are_accurate_and_pass(simulator):
    scheme = ef.PatchScheme(simulator, LINE)
    assert np.abs(true_error(scheme, 0.3)).max() < 1e-3
    assert np.abs(ef.estimate_error(scheme, np.sin, 0.3)).max() < 1e-3
    assert str(ef.check_simulator(scheme)).endswith("All checks pass.")


def test_running_tells_the_same_of_an_opaque_state_as_the_jacobian_does_of_an_open_one():
    opaque, known = (ef.check_simulator(kind(), LINE) for kind in (Exchanging, OpenExchanging))
    assert opaque.ok
    assert not opaque.skipped
    assert found(opaque, "accuracy") == found(known, "accuracy")
    gap = ef.spectrum(ef.PatchScheme(OpenExchanging(), LINE)).gap
    assert float(found(opaque, "gap").detail.split()[-1][:-1]) == pytest.approx(gap, rel=0.05)
    assert "All checks pass" not in str(opaque)  # a weak instability would have been missed


def test_running_shows_an_opaque_instability():
    class Overshoots(Exchanging):
        def advance(self, state, edges, t, dt, patches):
            f = super().advance(state, edges, t, dt, patches)["f"]
            return {"f": 2 * f - f[::-1]}

    assert ef.check_simulator(Overshoots(), LINE).failed == ("stability",)


@pytest.mark.parametrize(
    ("simulator", "grid", "coupling"),
    [
        (HalfAndHalf(), LINE, None),
        (HalfAndHalf(), LINE, ef.EdgeCoupling()),
        (HalfAndHalf(), LINE, ef.MidlineCoupling("spectral")),
        (CrankNicolson(gradients=False), LINE, None),
        (CrankNicolson(gradients=False), WALLED, None),
        (HalfCell(), LINE, None),
    ],
)
@pytest.mark.filterwarnings("ignore:In one step of CrankNicolson")  # its runs rightly say so too
def test_the_estimate_includes_the_error_of_the_seams(simulator, grid, coupling):
    scheme = ef.PatchScheme(simulator, grid, coupling, boundary=None if grid is LINE else ZERO)
    with pytest.warns(ef.SimulationWarning, match="applies its edges inconsistently"):
        estimate = ef.estimate_error(scheme, np.sin, 0.1)
    true = true_error(scheme, 0.1)
    assert np.abs(true).max() > 0.01
    assert np.abs(estimate - true).max() < 0.6 * np.abs(true).max()


def test_an_estimate_that_cannot_widen_the_patches_says_what_it_misses():
    start = np.sin(LINE.coords[0])
    with pytest.warns(ef.SimulationWarning, match="misses the largest error"):
        ef.estimate_error(ef.PatchScheme(HalfAndHalf(), LINE), start, 0.01)

    class OneSize(HalfAndHalf):
        def lift(self, u, patches):
            return super().lift(u.reshape(1, 7, len(patches)), patches)

    with pytest.warns(ef.SimulationWarning, match="could not be run on wider patches"):
        ef.estimate_error(ef.PatchScheme(OneSize(), LINE), np.sin, 0.01)
    report = ef.check_simulator(OneSize(), LINE)
    assert report.skipped == ("seams", "accuracy")
    assert "would share a fault" in found(report, "accuracy").detail


def test_holding_gradients_for_a_long_implicit_step_is_part_of_the_error():
    scheme = ef.PatchScheme(CrankNicolson(courant=25), LINE)
    true = true_error(scheme, 1)
    assert np.abs(true).max() > 3e-3  # Crank–Nicolson's own is (λ dt)²/12e, or 1e-5
    assert np.abs(ef.estimate_error(scheme, np.sin, 1) - true).max() < 0.1 * np.abs(true).max()
    assert "holding" in found(ef.check_simulator(scheme), "accuracy").detail.lower()


def test_a_reference_with_the_same_seams_does_not_make_a_wrapper_consistent():
    grids = [ef.PatchGrid([(0, TAU)], n, 7, dx=TAU / 320) for n in (8, 16)]
    schemes = [ef.PatchScheme(OpenHalfAndHalf(), grid, ef.EdgeCoupling()) for grid in grids]
    for table in ef.consistency(schemes, 1), ef.convergence(schemes, np.sin, 0.02):
        assert table.orders[0] > 3
        assert table.verdict == "inconsistent"
        assert "`exchange`" in str(table)
    with pytest.warns(ef.SimulationWarning, match="Both curves are wrong"):
        ef.dispersion(schemes[0])


@pytest.mark.parametrize("patches", [11, 101])
def test_stability_includes_the_walls(patches):
    grid = ef.PatchGrid([(0, 0.3 * patches)], patches, 7, ratio=0.1, periodic=False)
    scheme = ef.PatchScheme(Chain(), grid, ef.EdgeCoupling(), boundary=ZERO)
    if patches == 11:
        size = len(scheme.initial_state(0))
        assert np.linalg.eigvals([scheme.rhs(0, row) for row in np.eye(size)]).real.max() > 0.2
    report = ef.check_simulator(scheme)
    assert report.failed == ("stability",)
    assert "With the walls" in found(report, "stability").detail
    assert "Use MidlineCoupling" in found(report, "stability").detail
    assert ef.check_simulator(Chain(), grid, boundary=ZERO).ok


def test_a_step_that_is_too_long_for_the_walls_is_seen():
    marginal = ef.PatchScheme(CrankNicolson(courant=2), WALLED, boundary=ZERO)
    assert str(ef.spectrum(marginal).gap) == "0.0"
    assert "change sign at each step" in found(ef.check_simulator(marginal), "gap").detail
    unstable = ef.PatchScheme(CrankNicolson(courant=3), WALLED, boundary=ZERO)
    with pytest.warns(ef.SimulationWarning):
        assert np.abs(unstable.simulate(np.sin, 0.03).micro).max() > 1e3
    assert "own time step" in found(ef.check_simulator(unstable), "stability").detail


def test_growth_that_belongs_to_the_model_is_no_failure():
    class Patchy(Reaction):
        def rate(self, t, u, patches):
            return super().rate(t, u, patches) + 3 * np.sin(patches.coords[0][1:-1]) * u[:, 1:-1]

    for report in (
        ef.check_simulator(Patchy(), LINE),
        ef.check_simulator(Patchy(), WALLED, boundary=ZERO),
        ef.check_simulator(Reaction(), WALLED, boundary=ef.Robin(-1, 1, 0)),
    ):
        assert report.ok, report
        assert "your model's own" in found(report, "stability").detail
    assert ef.check_simulator(Reaction(lambda t, u: 5 * u), WALLED, boundary=ZERO).ok


def test_a_narrow_band_of_growing_waves_is_physical_between_walls():
    class SwiftHohenberg(ef.RateSimulator):
        halo = 2

        def rate(self, t, u, patches):
            second = np.diff(u, 2, axis=1) / patches.dx[0] ** 2
            fourth = np.diff(second, 2, axis=1) / patches.dx[0] ** 2
            return -fourth - 2 * second[:, 1:-1] - u[:, 2:-2] / 2

    grid = ef.PatchGrid([(0, TAU)], 24, 8, ratio=0.3, periodic=False)
    assert ef.check_simulator(SwiftHohenberg(), grid, boundary=ZERO).ok


def test_physics_that_varies_is_not_taken_for_a_fault_at_the_seams():
    class Graded(EulerBox):
        def advance(self, state, edges, t, dt, patches):
            u, x = edges.values, patches.coords[0]
            flux = (2 + np.sin((x[1:] + x[:-1]) / 2)) * np.diff(u, axis=1)
            u[:, 1:-1] += 0.1 * np.diff(flux, axis=1)
            return {"u": u}

    class Decaying(HalfAndHalf):
        def advance(self, state, edges, t, dt, patches):
            f = super().advance(state, edges, t, dt, patches)["f"]
            return {"f": f * (1 - 0.1 * dt * np.sin(patches.coords[0]))}

    grid = ef.PatchGrid([(0, TAU)], 16, 7, dx=TAU / 256)
    assert ef.check_simulator(Graded(), grid, ef.EdgeCoupling()).ok
    assert ef.check_simulator(Decaying(), grid, ef.EdgeCoupling()).failed == ("seams",)


@pytest.mark.parametrize(
    ("simulator", "grid", "skipped"),
    [
        (NoisyBox(), LINE, ("stability", "gap", "accuracy")),
        (FluxBox(), ef.PatchGrid([(0, 1)], 2, 7, ratio=0.1), ("accuracy",)),
        (Reaction(), ef.PatchGrid([(0, 1)] * 3, 5, 5, ratio=0.1, periodic=False), ("stability",)),
    ],
)
def test_a_report_names_the_checks_that_it_skipped(simulator, grid, skipped):
    report = ef.check_simulator(simulator, grid, boundary=None if all(grid.periodic) else ZERO)
    assert report.ok
    assert report.skipped == skipped
    assert "All checks pass" not in str(report)
    assert f"Not checked: {', '.join(map(printed_as, skipped))}." in str(report)


class ScaledFlux(EulerBox):
    """2D diffusion by fluxes, with those through the y faces multiplied by a factor."""

    def __init__(self, factor):
        self.courant, self.factor = 0.2, factor

    def advance(self, state, edges, t, dt, patches):
        u, (dx, dy) = edges.values, patches.dx
        for side, edge, next_to_it in (-1, 0, 1), (1, -1, -2):
            u[:, edge] = u[:, next_to_it] + side * dx * edges.gradient(0, side)
            u[:, :, edge] = u[:, :, next_to_it] + side * dy * self.factor * edges.gradient(1, side)
        return super().advance(state, edges, t, dt, patches)


PLANE = ef.PatchGrid([(0, TAU)] * 2, 16, 5, dx=TAU / 128)


@pytest.mark.parametrize("coupling", [ef.MidlineCoupling(), ef.CenterCoupling(), ef.EdgeCoupling()])
@pytest.mark.parametrize("factor", [1, 0.9, 0.5, -1])
def test_an_edge_flux_that_is_wrong_by_a_factor_fails_along_any_axis(factor, coupling):
    report = ef.check_simulator(ScaledFlux(factor), PLANE, coupling)
    assert report.failed == (() if factor == 1 else ("seams",)), report


def test_the_estimate_warns_of_an_edge_flux_that_is_wrong_by_a_factor():
    with pytest.warns(ef.SimulationWarning, match="factors of the edge fluxes.*far too small"):
        ef.estimate_error(ef.PatchScheme(ScaledFlux(0.5), PLANE), "sin(y)", 0.02)


def test_the_estimate_sees_corners_that_are_made_up():
    class Cross(ef.RateSimulator):
        """u_t = ∇²u + u_xy, with each corner extrapolated from the sides beside it."""

        def rate(self, t, u, patches):
            for i, inner_i in (0, 1), (-1, -2):
                for j, inner_j in (0, 1), (-1, -2):
                    u[:, i, j] = u[:, inner_i, j] + u[:, i, inner_j] - u[:, inner_i, inner_j]
            across = u[:, 2:, 2:] - u[:, 2:, :-2] - u[:, :-2, 2:] + u[:, :-2, :-2]
            return laplacian(u, patches.dx) + across / (4 * patches.dx[0] ** 2)

    scheme, dx = ef.PatchScheme(Cross(), PLANE, ef.MidlineCoupling(6)), PLANE.dx[0]
    rate = (4 * np.cos(dx) - 4 - np.sin(dx) ** 2) / dx**2
    exact = np.exp(0.2 * rate) * np.sin(np.add.outer(*PLANE.centers))
    error = np.abs(scheme.simulate("sin(x + y)", 0.2).macro[-1, 0] - exact).max()
    assert error > 1e-3  # interpolation alone would leave 1e-5
    with warnings.catch_warnings(action="ignore", category=ef.SimulationWarning):
        assert 0.5 < np.abs(ef.estimate_error(scheme, "sin(x + y)", 0.2)).max() / error < 2


def test_one_lane_of_an_exclusion_process_is_seen_to_use_its_edges():
    class Lane(ef.PerPatchSimulator):
        def time_step(self, patch):
            return 0.2 * patch.dx[0] ** 2

        def lift(self, u, patch):
            return patch.rng.random(u.shape) < u

        def advance(self, sites, edges, t, dt, patch):
            sites[0, [0, -1]] = patch.rng.random(2) < edges.values[0, [0, -1]]
            bond = patch.rng.integers(sites.shape[1] - 1)
            sites[0, [bond, bond + 1]] = sites[0, [bond + 1, bond]]
            return sites

        def restrict(self, sites, patch):
            return sites

    assert found(ef.check_simulator(Lane(), LINE), "edges").status == "pass"
