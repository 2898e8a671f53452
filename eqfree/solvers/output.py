"""What a run is to save and to watch, as the user asked for it."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from eqfree import validation as check
from eqfree.results.recorder import Recorder
from eqfree.simulator.complex_fields import joined
from eqfree.solvers.callbacks import Breaks, LongRun, Progress, Saving, Signals
from eqfree.solvers.checkpoints import Checkpoints
from eqfree.solvers.events import Condition, Event
from eqfree.solvers.integrator import Integrator
from eqfree.solvers.loop import Callback, Loop
from eqfree.validation import Array, T


@dataclass(frozen=True)
class Output:
    """The output options of `PatchScheme.simulate`, checked."""

    progress: bool
    stop_when: Condition | None
    callback: Callable[[float, Array], object] | None
    store: str | os.PathLike[str] | None = None
    keep: str | None = None
    checkpoint_every: float = 0.0
    paired: bool = False  # whether the user sees each two fields as one complex one

    def __post_init__(self) -> None:
        check.flag("progress", self.progress)
        for name in ("stop_when", "callback"):
            if (function := getattr(self, name)) is not None:
                check.function(name, function, "t", "macro")
        if self.store is not None:
            check.path("store", self.store)
        if self.keep is not None:
            check.choice("value for keep", self.keep, ("micro", "macro"))
        if check.number("checkpoint_every", self.checkpoint_every) < 0:
            raise ValueError(
                f"checkpoint_every is {self.checkpoint_every}, but must not be negative."
            )

    def shown(self, function: Callable[[float, Array], T]) -> Callable[[float, Array], T]:
        """A user's function of the centre values, to be called with the real fields."""
        return (lambda t, macro: function(t, joined(macro))) if self.paired else function

    def loop(self, integrator: Integrator, recorder: Recorder, *watches: Callback) -> Loop:
        """The loop with its callbacks. An event may move the state, so it is looked for first."""
        stored = self.store is not None
        callbacks: list[Callback] = (
            [] if self.stop_when is None else [Event(self.shown(self.stop_when))]
        )
        callbacks += [
            Saving(self.callback and self.shown(self.callback)),
            Signals(stored),
            Breaks(),
        ]
        callbacks += [Checkpoints(recorder, self.checkpoint_every)] if stored else []
        callbacks += [LongRun(), Progress()] if self.progress else [LongRun()]
        return Loop(integrator, recorder, [*callbacks, *watches])
