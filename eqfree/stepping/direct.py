"""Stepping a simulator that takes its own steps."""

from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.coupling.coupler import Coupler
from eqfree.errors import SimulationError
from eqfree.patches import Edges, Patches
from eqfree.simulator import MicroSimulator, checked_exchange, checked_restrict
from eqfree.validation import Array


class Direct:
    """Exchange, interpolate, advance: once for every micro step. Steps are counted in integers."""

    def __init__(
        self, simulator: MicroSimulator[Any], coupler: Coupler, patches: Patches, u: Array
    ) -> None:
        self.simulator, self.coupler, self.patches = simulator, coupler, patches
        self.name = type(simulator).__name__
        self.dt = check.positive(f"{self.name}.time_step", simulator.time_step(patches))
        self.steps = 0
        self.state = simulator.lift(u, patches)
        if self.state is None:
            raise TypeError(f"{self.name}.lift returned None. It must return the micro state.")

    @property
    def t(self) -> float:
        return self.steps * self.dt

    def reachable(self, t: float) -> float:
        return round(t / self.dt) * self.dt

    def advance(self, stop: float, tries: int) -> bool:
        last = round(stop / self.dt)
        for _ in range(min(tries, last - self.steps)):
            self._step()
        return self.steps >= last

    def _step(self) -> None:
        values = self._coupled(checked_exchange(self.simulator, self.state, self.patches))
        edges = Edges(
            values.copy(),  # the simulator may change it, and ask for a gradient afterwards
            lambda axis, side: self.coupler.gradient(values, axis, side),
            len(self.patches.dx),
        )
        state = self.simulator.advance(self.state, edges, self.t, self.dt, self.patches)
        if state is None:
            raise TypeError(f"{self.name}.advance returned None. It must return the micro state.")
        self.state = state
        self.steps += 1

    def _coupled(self, u: Array) -> Array:
        values = self.coupler.fill(u)
        if not np.isfinite(values).all():
            fields = checked_restrict(self.simulator, self.state, self.patches)
            where = self.coupler.first_bad(fields, self.simulator.fields) or (
                self.coupler.first_bad(u, [f"exchanged component {k}" for k in range(len(u))])
            )
            raise SimulationError(
                f"The solution stops being finite at t = {self.t:.8g} (step {self.steps}), in "
                f"{where or 'the edge values'}. Shorten {self.name}'s time step, or try another "
                "coupling."
            )
        return values

    def steps_to(self, stop: float) -> float:
        return stop / self.dt - self.steps

    def snapshot(self) -> Array:
        return self._coupled(checked_restrict(self.simulator, self.state, self.patches))

    def stats(self) -> dict[str, Any]:
        return {"method": "direct", "steps": self.steps, "evaluations": self.steps, "dt": self.dt}

    def close(self) -> None:
        self.simulator.close(self.state)
