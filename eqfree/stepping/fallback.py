"""Going over to implicit steps, when a small problem is stiff at every scale."""

from typing import Any

from eqfree.stepping.adaptive import Adaptive
from eqfree.stepping.scipy_solvers import SciPySolver
from eqfree.stepping.system import Marcher
from eqfree.validation import Array

LARGEST = 30_000  # unknowns; beyond that, factorising the Jacobian may cost more than it saves


class WithFallback:
    """The built-in methods until they prove too costly, then SciPy's Radau.

    Fourth-order equations and very rough media leave no clean gap for a burst to exploit.
    """

    def __init__(self, explicit: Adaptive) -> None:
        self.explicit = explicit
        self.current: Marcher = explicit
        explicit.chooser.may_give_up = True

    @property
    def t(self) -> float:
        return self.current.t

    def reachable(self, t: float) -> float:
        return t

    def advance(self, stop: float, tries: int) -> bool:
        space, chooser = self.explicit.space, self.explicit.chooser
        if chooser.gave_up and self.current is self.explicit:
            span = (space.t, chooser.end)
            self.current = SciPySolver(
                space.system, space.y, span, "Radau", chooser.rtol, chooser.atol
            )
        return self.current.advance(stop, tries)

    def steps_to(self, stop: float) -> float:
        return self.current.steps_to(stop)

    def snapshot(self) -> Array:
        return self.current.snapshot()

    def stats(self) -> dict[str, Any]:
        stats = self.explicit.stats()
        if self.current is not self.explicit:
            later, covered = self.current.stats(), stats["time_covered"]
            covered["Radau"] = self.t - self.explicit.t
            stats |= {
                name: stats.get(name, 0) + later[name]
                for name in ("steps", "evaluations", "jacobians")
            }
            stats["method"] = max(covered, key=covered.get)
        return stats

    def close(self) -> None:
        pass
