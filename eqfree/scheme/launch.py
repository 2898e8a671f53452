"""Putting a run together: this rank's patches, what steps them, and where the snapshots go."""

import contextlib
import os
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np

from eqfree import validation as check
from eqfree.lattice.system import Lattice
from eqfree.parallel.block import Block
from eqfree.parallel.team import Team
from eqfree.results import Run
from eqfree.results.recorder import InMemory, Layout, Recorder
from eqfree.scheme.identity import checksum, code_digest, describe, lasting_repr
from eqfree.scheme.parts import Parts
from eqfree.simulator.patches import Patches
from eqfree.stepping.checkpoints import Checkpointer
from eqfree.stepping.direct import Direct
from eqfree.stepping.driver import drive, refuse_hopeless
from eqfree.stepping.options import Stepping
from eqfree.stepping.system import Marcher, Resumable
from eqfree.validation import Array


@dataclass(frozen=True)
class Output:
    """The output options of `PatchScheme.simulate`, checked."""

    store: str | os.PathLike[str] | None
    keep: str | None
    checkpoint_every: float
    progress: bool = True

    def __post_init__(self) -> None:
        check.flag("progress", self.progress)
        if self.store is not None:
            check.path("store", self.store)
        if self.keep is not None:
            check.choice("value for keep", self.keep, ("micro", "macro"))
        if check.number("checkpoint_every", self.checkpoint_every) < 0:
            raise ValueError(
                f"checkpoint_every is {self.checkpoint_every}, but must not be negative."
            )


def launch(
    parts: Parts,
    initial: Any,
    times: Array,
    stepping: Stepping,
    output: Output,
    seed: int | None,
    team: Team,
) -> Run:
    """Run it. Every rank of the team makes this call."""
    stored = output.store is not None

    def start() -> tuple[Marcher, Recorder]:
        coupler = parts.coupler.shared_by(team)
        record = {**_described(parts), **asdict(stepping), "seed": _seed(seed, output, team)}
        blank = Run(np.empty(0), None, parts.grid, parts.fields, parts.halo, record, {})
        micro = output.keep == "micro" if output.keep else stored or team.size == 1
        layout = Layout(blank, times, micro, coupler.block)
        if not stored:  # first, since it refuses a run that would not fit in memory
            recorder: Recorder = InMemory(layout)
        u = parts.initial_fields(initial, coupler)
        identity = _identity(parts, u, coupler.block) if stored else {}
        patches = Patches(parts.grid, coupler.block.index, record["seed"])
        if parts.rate is not None and not stepping.takes_own_steps:
            u = parts.flat_state(u, patches)
            lattice = Lattice(parts.rate, coupler, patches, parts.threads)
            marcher = stepping.for_rate(lattice, u, times, stored)
        else:
            stepping.check_for_own_steps()
            every = stepping.couple_every
            own = Direct(parts.simulator, coupler, patches, u.copy(), times[-1], every)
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

    return drive(start, times, team, output.progress)


def _described(parts: Parts) -> dict[str, str]:
    return {
        "simulator": describe(parts.given),
        "coupling": repr(parts.coupler.coupling),
        "boundary": lasting_repr(parts.boundary),
    }


def _identity(parts: Parts, u: Array, block: Block) -> dict[str, Any]:
    """What a store compares besides the settings."""
    return {"initial": checksum(u, block), "code": code_digest(parts.given, parts.boundary)}


def _seed(seed: int | None, output: Output, team: Team) -> int:
    """The user's; else that of the run to be resumed; else a fresh one, the same on every rank."""
    if seed is None and output.store is not None:
        from eqfree.results.store import stored_seed

        seed = stored_seed(output.store)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    return int(team.everyone(check.count("seed", seed, least=0, below=2**256))[0])
