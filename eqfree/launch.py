"""Putting a run together: this rank's patches, what steps them, and where the snapshots go."""

from __future__ import annotations

import contextlib
import hashlib
import numbers
import os
import re
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from eqfree import validation as check
from eqfree.lattice import Lattice
from eqfree.parallel.block import Block
from eqfree.parallel.team import Team
from eqfree.patches import Patches
from eqfree.results import Run
from eqfree.results.recorder import InMemory, Layout, Recorder
from eqfree.simulator import RateSimulator
from eqfree.stepping.checkpoints import Checkpointer
from eqfree.stepping.direct import Direct
from eqfree.stepping.driver import drive, refuse_hopeless
from eqfree.stepping.options import Stepping
from eqfree.stepping.system import Marcher, Resumable
from eqfree.validation import Array

if TYPE_CHECKING:
    from eqfree.scheme import PatchScheme


@dataclass(frozen=True)
class Output:
    """The output options of `PatchScheme.simulate`, checked."""

    store: str | os.PathLike[str] | None
    keep: str | None
    checkpoint_every: float

    def __post_init__(self) -> None:
        if not isinstance(self.store, str | os.PathLike | None):
            raise TypeError(f"store must be a path, but is {self.store!r:.80}.")
        if self.keep not in (None, "micro", "macro"):
            raise ValueError(f'keep must be "micro" or "macro", but is {self.keep!r}.')
        if check.number("checkpoint_every", self.checkpoint_every) < 0:
            raise ValueError(
                f"checkpoint_every is {self.checkpoint_every}, but must not be negative."
            )


def launch(
    scheme: PatchScheme,
    initial: Any,
    times: Array,
    stepping: Stepping,
    output: Output,
    seed: int | None,
    team: Team,
    progress: bool,
) -> Run:
    """Run it. Every rank of the team makes this call."""
    simulator, stored = scheme._prepared, output.store is not None

    def start() -> tuple[Marcher, Recorder]:
        coupler = scheme._coupler.shared_by(team)
        block, settings = coupler.block, _settings(scheme, stepping, _seed(seed, output, team))
        blank = Run(np.empty(0), None, scheme.grid, scheme.fields, coupler.halo, settings, {})
        micro = output.keep == "micro" if output.keep else stored or team.size == 1
        layout = Layout(blank, times, micro, block)
        u = scheme._initial(initial, coupler)
        if output.store is None:
            recorder: Recorder = InMemory(layout)
        else:
            identity = {"initial": _checksum(u, block)}
        patches = Patches(scheme.grid, block.index, settings["seed"])
        if isinstance(simulator, RateSimulator) and not stepping.takes_own_steps:
            u = simulator.lift(u, patches)[coupler.interior].flatten()
            lattice = Lattice(simulator, coupler, patches, scheme._threads)
            marcher = stepping.for_rate(lattice, u, times, stored)
        else:
            stepping.check_for_own_steps()
            own = Direct(simulator, coupler, patches, u.copy(), times[-1], stepping.couple_every)
            marcher = stepping.for_own_steps(own, u)
        with contextlib.ExitStack() as undo:
            undo.callback(marcher.close)
            refuse_hopeless(marcher, float(times[-1]))
            if output.store is not None:  # last, so that a refused run leaves no store behind
                from eqfree.results.store import Store

                store = Store(output.store, layout, identity)
                undo.callback(store.close)
                recorder = Checkpointer(store, cast(Resumable, marcher), output.checkpoint_every)
            undo.pop_all()
        return marcher, recorder

    return drive(start, times, team, progress)


def _seed(seed: int | None, output: Output, team: Team) -> int:
    """The user's; else that of the run to be resumed; else a fresh one, the same on every rank."""
    if seed is None and output.store is not None:
        from eqfree.results.store import stored_seed

        seed = stored_seed(output.store)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    return int(team.everyone(check.count("seed", seed, least=0))[0])


def _settings(scheme: PatchScheme, stepping: Stepping, seed: int) -> dict[str, Any]:
    boundary = re.sub(" at 0x[0-9a-f]+", "", repr(scheme.boundary))
    parts = {"simulator": describe(scheme.simulator), "coupling": repr(scheme.coupling)}
    return {**parts, "boundary": boundary, **asdict(stepping), "seed": seed}


def describe(simulator: object) -> str:
    """A simulator's repr; or, if that is only its address, its name and its plain attributes."""
    if type(simulator).__repr__ is not object.__repr__:
        return re.sub(" at 0x[0-9a-f]+", "", repr(simulator))
    shown = []
    for name, value in sorted(vars(simulator).items()):
        if name.startswith("_"):
            continue
        if isinstance(value, numbers.Number | str):
            shown.append(f"{name}={value!r}")
        elif isinstance(value, np.ndarray | tuple | list):
            with contextlib.suppress(ValueError, TypeError):
                digest = hashlib.sha256(check.real_array(name, value).tobytes()).hexdigest()[:12]
                shown.append(f"{name}=<numbers {digest}>")
    return f"{type(simulator).__name__}({', '.join(shown)})" if shown else type(simulator).__name__


def _checksum(u: Array, block: Block) -> int:
    """Of a state, whatever the split. It ignores the last digits, in which libraries differ."""
    total, numbers = 0, block.index.astype(np.uint64)
    for row, values in enumerate(u.reshape(-1, len(numbers))):
        bits = values.astype(np.float32).view(np.uint32).astype(np.uint64)
        total += int((bits * (numbers * np.uint64(2654435761) + np.uint64(40503 * row + 1))).sum())
    return int(sum(block.team.everyone(total)) % 2**64)
