"""How to step, as the user asked for it."""

from dataclasses import dataclass

from eqfree import validation as check
from eqfree.solvers.adaptive import Adaptive
from eqfree.solvers.coarse import CoarseProjective
from eqfree.solvers.direct import Direct
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.methods import FORMULAS, has_kernel
from eqfree.solvers.noisy import NoisyProjective
from eqfree.solvers.scipy_solvers import SCIPY_METHODS, SciPySteps
from eqfree.solvers.solver import Solver
from eqfree.solvers.switching import Switching
from eqfree.solvers.user_steps import UserSteps
from eqfree.solvers.workspace import Workspace
from eqfree.system.base import System
from eqfree.system.clock import Clock
from eqfree.system.stepped import SteppedSystem
from eqfree.validation import Array

LARGEST = 30_000  # unknowns; beyond that, a general sparse LU may cost more than it saves
_SMALL = 10_000  # unknowns, up to which "BDF" is SciPy's if that can serve
METHODS = ("auto", "direct", *FORMULAS, *SCIPY_METHODS)


@dataclass(frozen=True)
class Stepping:
    """The stepping options of `PatchScheme.simulate`, checked."""

    method: str | Solver = "auto"
    rtol: float = 1e-5
    atol: float | None = None
    dt: float | None = None
    burst: int | None = None
    couple_every: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.method, type) or hasattr(self.method, "step"):
            check.instance("method", self.method, Solver)
            check.count(f"{self._name}.order", getattr(self.method, "order", None), below=100)
        else:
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
    def _name(self) -> str:
        return repr(self.method) if isinstance(self.method, str) else type(self.method).__name__

    @property
    def takes_own_steps(self) -> bool:
        """Whether even a rate is to take the steps that it defines."""
        return self.method == "direct" or self.couple_every > 1

    def for_rate(
        self,
        system: System,
        y: Array,
        clock: Clock,
        stored: bool = False,
        forcing: Array | None = None,
    ) -> Integrator:
        if self.burst is not None:
            raise ValueError(
                "burst is for a simulator that takes its own steps. A rate's bursts are designed "
                "from its spectrum. Leave burst out."
            )
        method = "rk4" if self.dt and self.method == "auto" else self.method
        if self.dt and isinstance(method, str) and method not in ("rk4", "rk45"):
            raise ValueError(f'{method!r} chooses its own steps. Leave dt out, or use "rk4".')
        comm = system.block.comm
        atol, alone = self.atol or 0.0, comm.size == 1 and not stored
        # Ours serves wherever SciPy's cannot, or would take too long to factorise.
        if method == "BDF" and system.costs and not (alone and system.size <= _SMALL):
            explicit = Adaptive(system, y, clock, "rk45", self.rtol, atol, None, forcing)
            return Switching(explicit, always=True)
        if isinstance(method, str) and method in SCIPY_METHODS:
            if not alone:
                raise ValueError(
                    f"SciPy's {method} can neither be shared between ranks nor checkpointed. "
                    "Leave method out, or run in one process with no store."
                )
            space = Workspace(system, y, clock, 0)
            if forcing is not None:
                space.expect(forcing)
            return SciPySteps(system, y, clock, method, self.rtol, atol, space.ranges)
        if not (isinstance(method, str) or has_kernel(method)):
            return UserSteps(system, y, clock, method, self.rtol, atol, self.dt, forcing)
        explicit = Adaptive(system, y, clock, method, self.rtol, atol, self.dt, forcing)
        return Switching(explicit) if method == "auto" and system.may_switch else explicit

    def check_for_own_steps(self) -> None:
        if self.method not in ("auto", "direct", "projective2"):
            raise ValueError(
                f"method={self._name} is for a rate that is coupled at every evaluation. "
                'A simulator that takes its own steps has "direct" and "projective2".'
            )
        if self.method != "projective2" and (self.dt or self.burst):
            raise ValueError('The simulator sets its own step: dt and burst need "projective2".')
        if self.method == "projective2" and self.couple_every > 1:
            raise ValueError('"projective2" couples at every step. Leave couple_every out.')
        if self.burst and not self.dt:
            raise ValueError("A fixed burst needs a fixed projective step too. Give dt.")

    def for_own_steps(self, micro: SteppedSystem, random: bool, timed: bool) -> Integrator:
        if self.method != "projective2":
            return Direct(micro)
        settings = self.rtol, self.atol or 0.0, self.burst, self.dt
        # On a staggered lattice, a patch's mean mixes two quantities.
        if random and micro.exchange.interpolation.coupling.period == 1:
            return NoisyProjective(micro, *settings, timed)
        return CoarseProjective(micro, *settings)
