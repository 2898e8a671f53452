"""The check's verdict is the same in any units, and on any offset."""

import functools

import numpy as np
import pytest
from support import TAU, diffusion

import eqfree as ef


class InUnits:
    """Reaction and diffusion of two fields, each held as offset + scale × u.

    Lengths and times are multiplied likewise. `flaw` names what the wrapper gets wrong.
    """

    fields = ("u", "v")
    calls = 0

    def __init__(self, flaw, scale, offset, length, time):
        self.flaw, self.length, self.time = flaw, length, time
        self.scale, self.offset = (np.reshape(one, (2, 1, 1)) for one in (scale, offset))

    def change(self, w, patches):
        InUnits.calls += 1
        if self.flaw == "half cell":
            w[:, [0, -1]] = 2 * w[:, [0, -1]] - w[:, [1, -2]]
        u, v = (w[:, 1:-1] - self.offset) / self.scale
        source = self.scale * np.array([v / 2 - u * u * u / 4, -np.tanh(v)])
        if self.flaw == "shared batch":
            source += self.scale * u.mean()
        sign = -1 if self.flaw == "backward" else 1
        return (sign * self.length**2 * diffusion(w, patches.dx) + source) / self.time


class Rate(InUnits, ef.RateSimulator):
    def rate(self, t, w, patches):
        return self.change(w, patches)


class Stepper(InUnits, ef.MicroSimulator):
    def time_step(self, patches):
        courant = 0.7 if self.flaw == "long step" else 0.2
        return courant * self.time * (patches.dx[0] / self.length) ** 2

    def lift(self, w, patches):
        return w - 0.1 * (w - self.offset) * (self.flaw == "lossy lift")

    def advance(self, state, edges, t, dt, patches):
        w, steps = edges.values, 3 if self.flaw == "held edges" else 1
        for _ in range(steps):
            w[:, 1:-1] += dt / steps * self.change(w, patches)
        return w

    def restrict(self, w, patches):
        return w


class Opaque(Stepper):
    """It remembers the step before, in a state that the scheme cannot read."""

    def lift(self, w, patches):
        return {"now": w, "old": w.copy()}

    def advance(self, state, edges, t, dt, patches):
        now, new = state["now"].copy(), super().advance(None, edges, t, dt, patches)
        return {"now": new + (now - state["old"]) / 10, "old": now}

    def restrict(self, state, patches):
        return state["now"]


class Open(Opaque):
    def checkpoint(self, state, patches):
        return np.stack([state["now"], state["old"]], axis=1)

    def restore(self, saved, patches):
        return {"now": saved[:, 0], "old": saved[:, 1]}


class Noisy(Stepper):
    def advance(self, state, edges, t, dt, patches):
        if self.flaw == "rich edges":
            edges.values[:, [0, -1]] += 0.02 * self.scale
        w = super().advance(state, edges, t, dt, patches)
        kicks = np.stack([rng.normal(size=w.shape[:2]) for rng in patches.rng], axis=-1)
        return w + 0.003 * self.scale * kicks


CASES = [
    (Rate, None, ()),
    (Rate, "half cell", ("seams",)),
    (Rate, "shared batch", ("batching",)),
    (Rate, "backward", ("stability",)),
    (Stepper, None, ()),
    (Stepper, "half cell", ("seams",)),
    (Stepper, "long step", ("stability",)),
    (Stepper, "lossy lift", ("lifting",)),
    (Stepper, "held edges", ("halo",)),
    (Opaque, None, ()),
    (Opaque, "half cell", ("seams",)),
    (Open, None, ()),
    (Open, "half cell", ("seams",)),
    (Noisy, None, ()),
    (Noisy, "rich edges", ("seams",)),
]


@functools.cache
def checked(kind, flaw, scale=(1, 1), offset=(0, 0), length=1, time=1):
    """The report, and the calls of the simulator that it took."""
    grid = ef.PatchGrid([(0, TAU * length)], 8, 5, ratio=0.2)
    initial = {
        "u": lambda x: offset[0] + scale[0] * (0.5 + np.cos(x / length) / 2),
        "v": lambda x: offset[1] + scale[1] * np.sin(x / length),
    }
    InUnits.calls = 0
    report = ef.check_simulator(kind(flaw, scale, offset, length, time), grid, initial=initial)
    return report, InUnits.calls


# Seed 0 has extreme scales, 1 has extreme offsets too, and 2 is random. Rates are quick to check.
@pytest.mark.parametrize(
    ("kind", "flaw", "failed", "seed"),
    [
        (*case, seed)
        for index, case in enumerate(CASES)
        for seed in (range(3) if case[0] is Rate else [2 - index % 2])
    ],
)
def test_units_and_offsets_change_neither_the_verdict_nor_much_the_cost(kind, flaw, failed, seed):
    rng = np.random.default_rng([seed, CASES.index((kind, flaw, failed))])
    scale = 10.0 ** np.array([[-12, 12], [12, -12], rng.uniform(-12, 12, 2)][seed])
    shift = [0, 1e7, rng.choice([-1, 1], 2) * 10 ** rng.uniform(0, 7, 2)][seed]
    units = tuple(scale), tuple(shift * scale), *10 ** rng.uniform(-9, 9, 2)
    (report, cost), (usual, usual_cost) = checked(kind, flaw, *units), checked(kind, flaw)
    assert usual.failed == failed, usual
    assert [one.status for one in report.findings] == [one.status for one in usual.findings], report
    assert 0.5 < cost / usual_cost < 2
