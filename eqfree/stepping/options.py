"""How to step, as the user asked for it."""

from dataclasses import dataclass

import numpy as np

from eqfree import validation as check
from eqfree.parallel.team import Team
from eqfree.stepping.adaptive import Adaptive
from eqfree.stepping.coarse import CoarseProjective
from eqfree.stepping.direct import Direct
from eqfree.stepping.fallback import LARGEST, WithFallback
from eqfree.stepping.methods import FORMULAS
from eqfree.stepping.scipy_solvers import SCIPY_METHODS, SciPySolver
from eqfree.stepping.system import Marcher, System
from eqfree.stepping.workspace import largest
from eqfree.validation import Array

METHODS = ("auto", "direct", *FORMULAS, *SCIPY_METHODS)


@dataclass(frozen=True)
class Stepping:
    """The stepping options of `PatchScheme.simulate`, checked."""

    method: str = "auto"
    rtol: float = 1e-5
    atol: float | None = None
    dt: float | None = None
    burst: int | None = None
    couple_every: int = 1

    def __post_init__(self) -> None:
        check.choice("method", self.method, METHODS)
        if not 1e-14 <= check.positive("rtol", self.rtol) < 1:
            raise ValueError(f"rtol must be at least 1e-14 and below 1, but is {self.rtol:g}.")
        vars(self).update(
            rtol=float(self.rtol),
            atol=None if self.atol is None else check.positive("atol", self.atol),
            dt=None if self.dt is None else check.positive("dt", self.dt),
            burst=None if self.burst is None else check.count("burst", self.burst, least=2),
            couple_every=check.count("couple_every", self.couple_every),
        )

    @property
    def takes_own_steps(self) -> bool:
        """Whether even a rate is to take the steps that it defines."""
        return self.method == "direct" or self.couple_every > 1

    def for_rate(self, system: System, y: Array, times: Array, stored: bool = False) -> Marcher:
        if self.burst is not None:
            raise ValueError("A rate's bursts are designed from its spectrum. Leave burst out.")
        method = "rk4" if self.dt and self.method == "auto" else self.method
        if self.dt and method not in ("rk4", "rk45"):
            raise ValueError(f'{method!r} chooses its own steps. Leave dt out, or use "rk4".')
        team = system.block.team
        atol, alone = self._atol(y.reshape(system.shape), team), team.size == 1 and not stored
        if method in SCIPY_METHODS:
            if not alone:
                raise ValueError(
                    f"SciPy's {method} can neither be shared between ranks nor checkpointed. "
                    "Leave method out, or run in one process with no store."
                )
            return SciPySolver(system, y, (0.0, times[-1]), method, self.rtol, atol)
        explicit = Adaptive(system, y, times, method, self.rtol, atol, self.dt)
        return (
            WithFallback(explicit)
            if method == "auto" and alone and system.size <= LARGEST
            else explicit
        )

    def check_for_own_steps(self) -> None:
        if self.method not in ("auto", "direct", "projective2"):
            raise ValueError(
                f"method={self.method!r} is for a rate that is coupled at every evaluation. "
                'A simulator that takes its own steps has "direct" and "projective2".'
            )
        if self.method != "projective2" and (self.dt or self.burst):
            raise ValueError('The simulator sets its own step: dt and burst need "projective2".')
        if self.method == "projective2" and self.couple_every > 1:
            raise ValueError('"projective2" couples at every step. Leave couple_every out.')
        if self.burst and not self.dt:
            raise ValueError("A fixed burst needs a fixed projective step too. Give dt.")

    def for_own_steps(self, micro: Direct, u: Array) -> Marcher:
        if self.method != "projective2":
            return micro
        return CoarseProjective(micro, self.rtol, self._atol(u, micro.team), self.burst, self.dt)

    def _atol(self, u: Array, team: Team) -> float:
        """By default it follows the initial size of the smallest field, whatever its units."""
        sizes = [float(size) for size in team.largest(list(map(largest, u))) if size > 0] or [1e-3]
        floor = max(1e-6 * max(sizes), float(np.finfo(float).tiny))
        return self.atol or 0.1 * self.rtol * max(min(sizes), floor)
