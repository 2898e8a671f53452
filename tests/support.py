"""Simulators and references that several test modules share. None uses the code under test."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import eqfree as ef

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
TAU = 2 * np.pi
# For tests of the mechanics, on so few patches that a run rightly warns.
UNRESOLVED = "The patches do not resolve the solution"
coarse = pytest.mark.filterwarnings(f"ignore:{UNRESOLVED}")


def shifted(u, axis, by, ndim, halo=1):
    """The interior of u, moved `by` points along one axis."""
    index = [slice(halo, u.shape[1 + a] - halo) for a in range(ndim)]
    index[axis] = slice(halo + by, u.shape[1 + axis] - halo + by)
    return u[:, *index]


def laplacian(u, dx):
    n = len(dx)
    return sum(
        (shifted(u, a, -1, n) - 2 * shifted(u, a, 0, n) + shifted(u, a, 1, n)) / dx[a] ** 2
        for a in range(n)
    )


def diffusion(u, dx):
    """The same numbers as `laplacian`, sooner in 1D, where tests take millions of them.

    A stored sample holds a fingerprint of `laplacian` itself, so that must stay as it is.
    """
    if len(dx) > 1:
        return laplacian(u, dx)
    middle = u[:, 1:-1]
    return (u[:, :-2] - (middle + middle) + u[:, 2:]) / dx[0] ** 2


class Reaction(ef.RateSimulator):
    """Diffusion, plus reaction(t, u), in plain NumPy."""

    def __init__(self, reaction=lambda t, u: 0, fields=("u",)):
        self.reaction, self.fields = reaction, fields

    def rate(self, t, u, patches):
        inside = u[:, *[slice(1, -1)] * len(patches.dx)]
        return diffusion(u, patches.dx) + self.reaction(t, inside)


class Inert(ef.RateSimulator):
    def __init__(self, halo=1, fields=("u",)):
        self.halo, self.fields = halo, fields

    def rate(self, t, u, patches):
        return 0 * shifted(u, 0, 0, len(patches.dx), self.halo)


class EulerBox(ef.MicroSimulator):
    """Diffusion by its own Euler steps, with a state that the scheme cannot read."""

    def __init__(self, courant=0.1):
        self.courant = courant

    def time_step(self, patches):
        return self.courant * min(patches.dx) ** 2

    def lift(self, u, patches):
        return {"u": u}

    def advance(self, state, edges, t, dt, patches):
        u = edges.values
        shifted(u, 0, 0, len(patches.dx))[...] += dt * laplacian(u, patches.dx)
        return {"u": u}

    def restrict(self, state, patches):
        return state["u"]


def jacobian(scheme):
    """The matrix of a linear scheme."""
    size = len(scheme.initial_state(0))
    return np.array([scheme.rhs(0, column) for column in np.eye(size)]).T


def toolbox_case(name):
    case = json.loads((DATA / f"{name}.json").read_text())
    centers = None if case["periodic"] else case["placement"]
    options = {"dx": case["dx"], "periodic": case["periodic"], "centers": centers}
    grid = ef.PatchGrid(case["domain"], case["patches"], case["points"], **options)
    kind = {"midline": ef.MidlineCoupling, "edge": ef.EdgeCoupling}[case["coupling"]]
    kind = ef.StaggeredCoupling if case.get("staggered") else kind
    return case, grid, kind(case["order"])


def toolbox_names(prefix):
    return sorted(path.stem for path in DATA.glob(f"{prefix}*.json"))


class FluxBox(ef.PerPatchSimulator):
    """Finite-volume diffusion in one 1D box, which takes the gradients at its two faces."""

    def time_step(self, patch):
        return 0.2 * patch.dx[0] ** 2

    def lift(self, u, patch):
        return list(u[0, 1:-1])

    def advance(self, state, edges, t, dt, patch):
        (dx,) = patch.dx
        inner = [(b - a) / dx for a, b in pairwise(state)]
        slopes = pairwise([edges.gradient(0, -1)[0], *inner, edges.gradient(0, +1)[0]])
        return [u + dt * (b - a) / dx for u, (a, b) in zip(state, slopes, strict=True)]

    def restrict(self, state, patch):
        return np.array([[0, *state, 0]])


class NoisyBox(EulerBox):
    def advance(self, state, edges, t, dt, patches):
        u = super().advance(state, edges, t, dt, patches)["u"]
        kicks = [rng.normal(size=u.shape[:-1]) for rng in patches.rng]
        return {"u": u + 1e-3 * np.stack(kicks, axis=-1)}


def printed_as(check):
    """The title that the manual gives to one of a report's checks."""
    page = (ROOT / "docs" / "simulators.md").read_text(encoding="utf-8")
    return page.split(f"\n| `{check}` | ")[1].split(" |")[0]
