"""One problem with a closed form, posed with any two features. As a script, it tries MPI's pairs.

The equation is u_t = (a u_x)_x − (κ + iω) u + s sin x, where the harmonic mean of a is 1.
"""

import contextlib
import io
import json
import os
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import eqfree as ef
from eqfree.cli import main
from microsims import LatticePDE

TAU, T_END, ROUGH = 2 * np.pi, 0.1, [0.6, 3]
OPTIONS = ["refinement", "flux coupling", "complex fields", "media", "walls"]
OPTIONS += ["stores", "MPI", "workers", "case files"]
FLAGS = "comm", "store"  # options that are no keys of a case file


class Box(ef.PerPatchSimulator):
    """The same by Euler steps, since only boxes can be shared between workers."""

    def __init__(self, a, k, s):
        self.a, self.k, self.s, self.dtype = a, k, s, complex if np.iscomplexobj(k) else float

    def time_step(self, patch):
        return 0.15 * patch.dx[0] ** 2

    def lift(self, u, patch):
        return u

    def advance(self, state, edges, t, dt, patch):
        u = edges.values
        u[:, 1:-1] += dt * (self._made(u, patch) - np.diff(self._flows(u, patch)) / patch.dx[0])
        return u

    def restrict(self, state, patch):
        return state

    def flux(self, state, patch):
        flows = self._flows(state, patch)
        return (flows[:, 1:] + flows[:, :-1]).mean(axis=1, keepdims=True) / 2

    def source(self, state, patch):
        return self._made(state, patch).mean(axis=1)

    def _flows(self, u, patch):
        return -np.broadcast_to(self.a, patch.points)[:-1] * np.diff(u) / patch.dx[0]

    def _made(self, u, patch):
        return self.s * np.sin(patch.coords[0][1:-1]) - self.k * u[:, 1:-1]


class Problem:
    def __init__(self, features, folder, comm=None):
        self.has, self.folder = set(features), Path(folder)
        self.k = 1 + 1j if "complex fields" in self.has else 1.0
        given = {
            "refinement": ("refine", 1e-4),
            "stores": ("store", str(self.folder / "run.zarr")),
            "MPI": ("comm", comm),
            "workers": ("workers", 2),
        }
        self.options = dict(value for name, value in given.items() if name in self.has)

    def grid(self, patches=16):
        walled = "walls" in self.has
        sites = 128 if "workers" in self.has else 512  # a step costs a message to each worker
        dx = TAU / (sites + 5 * walled)  # so that the spacing can be halved until patches touch
        return {"patches": patches + walled, "points": 6, "dx": dx, "periodic": not walled}

    def scheme(self, patches=16, k=None, s=0.0):
        a, k = ef.Medium(ROUGH) if "media" in self.has else 1.0, self.k if k is None else k
        text = "divergence(a*gradient(u)) - k*u + s*sin(x)"
        pde = LatticePDE(text, {"a": a, "k": k, "s": s})
        return ef.PatchScheme(
            Box(a, k, s) if "workers" in self.has else pde,
            ef.PatchGrid((0, TAU), **self.grid(patches)),
            ef.FluxCoupling() if "flux coupling" in self.has else ef.EdgeCoupling(),
            boundary=ef.Dirichlet(0) if "walls" in self.has else None,
        )

    def command(self, name, *flags, s=0):
        """What a command prints for the same problem, written as a case file."""
        a = f"{{ medium = {ROUGH} }}" if "media" in self.has else 1
        values = f'a = {a}, k = "{self.k}", s = {s}'
        pde = 'name = "lattice-pde", equations = "divergence(a*gradient(u)) - k*u + s*sin(x)"'
        simulator = f"{pde}, parameters = {{ {values} }}"
        if "workers" in self.has:
            simulator = f'name = "{__file__}:Box", {values}'
        grid, options = (
            ", ".join(
                f"{key} = {json.dumps(value)}" for key, value in one.items() if key not in FLAGS
            )
            for one in (self.grid(), {"t_end": T_END, **self.options})
        )
        (case := self.folder / f"case-{os.getpid()}.toml").write_text(
            f'simulator = {{ {simulator} }}\ngrid = {{ domain = [0, "2*pi"], {grid} }}\n'
            f'coupling.kind = "{"flux" if "flux coupling" in self.has else "edge"}"\n'
            f'run = {{ initial = "sin(x)", {options} }}\n'
            + 'boundary = { kind = "dirichlet", value = 0 }'
            * ("walls" in self.has)
        )
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([name, str(case), *flags]) == 0
        return printed.getvalue()

    def error(self, run):
        """Patch means lie within 5e-4 of the centre values, and carry no wiggles of a medium."""
        return run.mean[-1, 0] - np.exp(-(1 + self.k) * run.t[-1]) * np.sin(run.grid.centers[0])


def simulate(problem):
    if "case files" not in problem.has:
        run = problem.scheme().simulate(np.sin, T_END, **problem.options)
    else:
        out = problem.options.get("store", str(problem.folder / "run.nc"))
        problem.command("run", "--store" if "stores" in problem.has else "--out", out)
        run = ef.load(out)
    assert np.abs(problem.error(run)).max() < 3e-3
    if "stores" in problem.has and not ("MPI" in problem.has and problem.options["comm"].rank):
        assert np.array_equal(ef.load(problem.options["store"]).mean, run.mean)


def spectrum(problem):
    if "case files" in problem.has:
        assert re.search(r"[-−](2\.00|1\.99)", problem.command("spectrum", "--show", "3"))
        return
    rates = ef.spectrum(problem.scheme(), **problem.options).eigenvalues
    assert np.abs(rates + 1 + problem.k).min() < 1e-2


def steady_state(problem):
    run = ef.steady_state(problem.scheme(s=1.0), 0, **problem.options).run
    assert np.allclose(run.mean[-1, 0], np.sin(run.grid.centers[0]) / (1 + problem.k), atol=5e-3)


def bifurcation_diagram(problem):
    """Zero turns unstable to a uniform state at κ = 0, or between walls to sin(x/2) at −1/4."""
    if "case files" in problem.has:
        flags = ["--parameter", "k", "--span", "0.3", "-0.1", "--depth", "0", "--step", "0.3"]
        assert re.search(r"k = [-−]?(0\b|[\d.]+e-)", problem.command("bifurcation", *flags))
        return
    options = {"depth": 0, "step": 0.25, **problem.options}
    found = ef.bifurcation_diagram(
        lambda k: problem.scheme(8, problem.k - 1 + k), (0.3, -0.5), **options
    )
    (point,) = found.bifurcations
    assert abs(point.parameter + 0.25 * ("walls" in problem.has)) < 5e-3


def estimate_error(problem):
    if "case files" in problem.has:
        assert "error" in problem.command(
            "run", "--estimate-error", "--out", str(problem.folder / "r.nc")
        )
        return
    found = ef.estimate_error(problem.scheme(), np.sin, T_END, **problem.options)
    assert 0 < np.abs(found).max() < 3e-3


def check_simulator(problem):
    if "case files" in problem.has:
        assert "All checks pass" in problem.command("check")
        return
    assert ef.check_simulator(problem.scheme(), **problem.options).ok


def consistency(problem):
    if "case files" in problem.has:
        assert "predicted" in problem.command("consistency", "--patches", "8", "16").lower()
        return
    errors = ef.consistency([problem.scheme(n) for n in (8, 16)], 1, **problem.options).errors
    assert abs(np.log2(errors[0] / errors[1]) - 4) < 0.5


def convergence(problem):
    schemes = [problem.scheme(n) for n in (8, 16)]
    errors = ef.convergence(schemes, "sin(x)", T_END, rtol=1e-7, **problem.options).errors
    assert errors[1] < errors[0] / 6 < 2e-3


def dispersion(problem):
    found = ef.dispersion(problem.scheme(), **problem.options)
    rates = found.patches[np.abs(found.wavenumbers - 1).argmin()]
    assert np.abs(rates + 1 + problem.k).min() < 1e-2


def ensemble(problem):
    for run in ef.ensemble(problem.scheme(), np.sin, T_END, runs=2, **problem.options).runs:
        assert np.abs(problem.error(run)).max() < 3e-3


def effective_equation(problem):
    if "case files" in problem.has:
        problem.command(
            "measure", "--span", "0", "1", "--out", out := str(problem.folder / "e.json")
        )
        found = ef.load(out)
    else:
        found = ef.effective_equation(problem.scheme(), (0, 1), **problem.options)
    assert np.allclose([found.diffusivity(0.5)[0], found.source(0.5)[0]], [1, -0.5], atol=2e-3)


ANALYSES = {
    function.__name__: function
    for function in (
        estimate_error,
        ensemble,
        effective_equation,
        check_simulator,
        spectrum,
        dispersion,
        consistency,
        convergence,
        steady_state,
        bifurcation_diagram,
    )
}


def table():
    """The manual's entries, by row and column."""
    found = {}
    page = Path(__file__).parents[1] / "docs" / "combinations.md"
    for line in page.read_text(encoding="utf-8").splitlines():
        row, *cells = (cell.strip(" `") for cell in line.strip("|").split("|"))
        if line.startswith("|") and not row.startswith("-"):
            if not row:
                columns = cells
            found |= {
                (row, c): cell for c, cell in zip(columns, cells, strict=True) if row and cell
            }
    return found


def attempt(row, column, entry, folder, comm=None):
    """A pair that works gives the right answer; any other is refused, with a remedy."""
    expected = {
        "yes": contextlib.nullcontext(),
        "no": pytest.raises((ValueError, ef.SimulationError), match=r"\. [A-Z].+\.$"),
        "–": pytest.raises(TypeError, match="unexpected keyword argument"),
    }
    with expected[entry]:
        ANALYSES.get(row, simulate)(Problem({row, column}, folder, comm))


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("error", ef.SimulationWarning)
    for k, (pair, entry) in enumerate(table().items()):
        if "MPI" in pair:
            (folder := Path(sys.argv[1]) / str(k)).mkdir(exist_ok=True)
            attempt(*pair, entry, folder, MPI.COMM_WORLD)
