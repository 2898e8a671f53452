"""A simulator in any language, run as a child process."""

import contextlib
import copy
import math
import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import eqfree as ef
from microsims import external_protocol as wire
from microsims.checks import Array, number
from microsims.external_child import Child, ChildFault
from microsims.external_protocol import Declaration

GRACE = 5.0  # seconds for a healthy program to exit once its input has ended


class _NoCheckpoints(ef.SimulationError, NotImplementedError):
    """As a NotImplementedError, it tells a stored run to go on without checkpoints."""


class _Conversation:
    """The state of a run: one live program, and the values of its latest reply."""

    declared: Declaration
    exchanged: Array
    reported: Array | None = None

    def __init__(self, program: "ExternalProgram") -> None:
        command = [os.fspath(word) for word in program.command]
        cwd = None if program.cwd is None else os.fspath(program.cwd)
        self.name = f"The program `{shlex.join(command):.200}`"
        self.serial = 0
        self.grace = min(GRACE, program.timeout or GRACE)
        try:
            self.child = Child(command, program.timeout, cwd)
        except OSError as error:
            raise ef.SimulationError(
                f"{self.name} could not start in {cwd or os.getcwd()}: {error.strerror}. "
                "The first item of command must be the path of an executable, such as ./model, "
                "or a name on PATH, and each argument its own item."
            ) from error

    @contextlib.contextmanager
    def during(self, tag: str) -> Iterator[None]:
        """Whatever breaks off a request ends the program, for the streams are then out of step."""
        try:
            yield
        except ChildFault as fault:
            self.child.stop()
            tail = self.child.stderr
            said = f"Its stderr ends:\n{tail}" if tail else "Its stderr is empty."
            raise ef.SimulationError(
                f"{self.name}, at request {self.serial} ({tag}), {fault}. {said}"
            ) from None
        except BaseException:
            self.child.stop()
            raise

    def ask(self, tag: str, payload: bytes, sizes: range) -> bytes:
        if not self.child.running:
            raise ef.SimulationError(f"{self.name} has been stopped. Start a new run.")
        with self.during(tag):
            self.serial += 1
            self.child.send(wire.frame(tag, payload, self.serial))
            reply = wire.read_reply(self.child.read, tag, self.serial, sizes)
            self.child.confirm_sent()
            return reply

    def greet(self, where: ef.PatchGrid | ef.Patches) -> None:
        request = wire.integers([wire.VERSION, len(where.dx), *where.points]) + wire.reals(where.dx)
        with self.during("HELLO"):
            reply = self.ask("HELLO", request, range(wire.TEXT_LIMIT + 1))
            self.declared = wire.parse_declaration(reply)

    def values(self, tag: str, payload: bytes, count: int, patches: ef.Patches) -> Array:
        """Ask for `count` numbers at every point."""
        shape = (count, *patches.points, len(patches))
        size = 8 * math.prod(shape)
        return wire.parse_values(self.ask(tag, payload, range(size, size + 1)), shape)

    def update(self, tag: str, payload: bytes, patches: ef.Patches) -> None:
        """Change the program's state. The reply holds what it exchanges, to save a round trip."""
        self.exchanged = self.values(tag, payload, self.declared.components, patches)
        self.reported = None

    def report(self, patches: ef.Patches) -> Array:
        """The sources and fluxes of the last step, `(fields, 1 + axes, batch)`."""
        if self.reported is None:
            self.require_fluxes()
            shape = (len(self.declared.fields), 1 + len(patches.dx), len(patches))
            size = 8 * math.prod(shape)
            self.reported = wire.parse_values(self.ask("FLUX", b"", range(size, size + 1)), shape)
        return self.reported

    def require_fluxes(self) -> None:
        if not self.declared.abilities & wire.FLUXES:
            raise ValueError(
                f"{self.name} does not report its flux, which FluxCoupling needs. "
                "Use another coupling; or it must declare ability 8, and answer FLUX."
            )
        if self.declared.abilities & wire.COMPONENTS:
            raise ValueError(
                f"{self.name} declares ability 1, but FluxCoupling has only fields to send it. "
                "Use another coupling; or it must take its fields at the edges."
            )

    def require_checkpoints(self) -> None:
        if not self.declared.abilities & wire.CHECKPOINTS:
            raise _NoCheckpoints(
                f"{self.name} cannot save or restore its state. "
                "It must declare ability 4, and answer SAVE and RESTORE."
            )


@dataclass(frozen=True)
class ExternalProgram(ef.MicroSimulator[_Conversation]):
    """A simulator that is a separate program, in any language, run as a child process.

    The program exchanges binary messages with eqfree on its standard input and output;
    docs/external-programs.md gives the protocol. It declares its own fields, halo and time step.
    One process serves all the patches of a run.

    If the program crashes, hangs or breaks the protocol, it is terminated together with its process
    group, and a `SimulationError` shows the end of its stderr.

    Args:
        command: The program and its arguments, as a list. No shell is involved.
        timeout: The seconds allowed for each request and its reply, or None for no limit.
        cwd: The folder that the program runs in, from which relative paths in `command` start. The
            default is the current folder; in a case file, it is the file's own folder.

    Examples:
        A complete program, here in Python, whose field halves in each time step of 0.5:

        >>> import sys
        >>> program = '''
        ... import struct, sys
        ... read, out = sys.stdin.buffer.read, sys.stdout.buffer
        ... while tag := read(8):
        ...     body, serial, reply = read(struct.unpack("<q", read(8))[0]), read(8), b""
        ...     if tag == b"HELLO   ":  # version, abilities, halo, components, time step, fields
        ...         reply = struct.pack("<4qd", 1, 0, 1, 1, 0.5) + b"u"
        ...     elif tag == b"LIFT    ":
        ...         reply = body
        ...     elif tag == b"ADVANCE ":  # t and dt, then the values
        ...         for (u,) in struct.iter_unpack("<d", body[16:]):
        ...             reply += struct.pack("<d", u / 2)
        ...     out.write(tag + struct.pack("<q", len(reply)) + reply + serial)
        ...     out.flush()
        ... '''
        >>> halving = microsims.ExternalProgram([sys.executable, "-c", program])
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=5, ratio=0.2)
        >>> ef.PatchScheme(halving, grid).simulate(8, t_end=1).macro[-1].round(6)
        array([[2., 2., 2., 2.]])
    """

    command: Sequence[str | os.PathLike[str]]
    _: KW_ONLY
    timeout: float | None = 60.0
    cwd: str | os.PathLike[str] | None = None
    _declared: Declaration | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "command", _checked_command(self.command))
        if self.timeout is not None:
            object.__setattr__(self, "timeout", number("timeout", self.timeout, above=0))
        if self.cwd is not None:
            object.__setattr__(self, "cwd", _checked_folder(self.cwd))
        if os.name != "posix":
            raise OSError("ExternalProgram needs Linux or macOS. On Windows, run it under WSL.")

    def prepare(self, grid: ef.PatchGrid, coupling: ef.Coupling) -> "ExternalProgram":
        """Start the program briefly, to ask for its fields, halo and time step.

        Args:
            grid: The grid of patches.
            coupling: The coupling between the patches.

        Returns:
            A copy of this simulator that has the fields and halo that the program declared.
        """
        greeted, prepared = self._handshake(grid), copy.copy(self)
        if isinstance(coupling, ef.FluxCoupling):
            greeted.require_fluxes()
        declared = greeted.declared
        vars(prepared).update(_declared=declared, fields=declared.fields, halo=declared.halo)
        return prepared

    def time_step(self, patches: ef.Patches) -> float:
        return (self._declared or self._handshake(patches).declared).time_step

    def lift(self, u: Array, patches: ef.Patches) -> _Conversation:
        with self._started(patches) as state:
            shape = (len(state.declared.fields), *patches.points, len(patches))
            if u.shape != shape:
                raise ValueError(f"u has shape {u.shape}, but must have {shape}.")
            state.update("LIFT", wire.by_patch(u), patches)
            return state

    def advance(
        self, state: _Conversation, edges: ef.Edges, t: float, dt: float, patches: ef.Patches
    ) -> _Conversation:
        data = [edges.values]
        if state.declared.abilities & wire.GRADIENTS:
            data += [edges.gradient(a, side) for a in range(len(patches.dx)) for side in (-1, 1)]
        state.update("ADVANCE", wire.reals([t, dt]) + wire.by_patch(*data), patches)
        return state

    def exchange(self, state: _Conversation, patches: ef.Patches) -> Array:
        return state.exchanged.copy()

    def exchange_for(self, u: Array, patches: ef.Patches) -> Array:
        """Convert fields to the quantities that the program exchanges, for boundary conditions.

        Args:
            u: The fields, of shape `(fields, *points, batch)`.
            patches: The patches in the batch.

        Returns:
            `u` itself.

        Raises:
            TypeError: If the program exchanges something other than its fields.
        """
        declared = self._declared or self._handshake(patches).declared
        return super().exchange_for(u, patches) if declared.abilities & wire.COMPONENTS else u

    def restrict(self, state: _Conversation, patches: ef.Patches) -> Array:
        if state.declared.abilities & wire.COMPONENTS:
            return state.values("RESTRICT", b"", len(state.declared.fields), patches)
        return state.exchanged.copy()

    def flux(self, state: _Conversation, patches: ef.Patches) -> Array:
        """Give the mean flux in each patch during the last step, for `FluxCoupling`.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The flux, of shape `(fields, axes, batch)`.
        """
        return state.report(patches)[:, 1:].copy()

    def source(self, state: _Conversation, patches: ef.Patches) -> Array:
        """Give the mean source in each patch during the last step, for `FluxCoupling`.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            The source, of shape `(fields, batch)`.
        """
        return state.report(patches)[:, 0].copy()

    def checkpoint(self, state: _Conversation, patches: ef.Patches) -> Array:
        """Ask the program for its whole state.

        Args:
            state: The microscale state of the batch of patches.
            patches: The patches in the batch.

        Returns:
            An array of shape `(n, batch)`. Each column holds one patch's state, independently of
                the others.
        """
        state.require_checkpoints()
        with state.during("SAVE"):
            reply = state.ask("SAVE", b"", range(8 * len(patches), wire.memory_limit()))
            return wire.parse_saved(reply, len(patches))

    def restore(self, saved: Array, patches: ef.Patches) -> _Conversation:
        """Start a new process, and restore a checkpoint in it.

        Args:
            saved: An array that `checkpoint` returned for the same patches.
            patches: The patches in the batch.

        Returns:
            The state, which holds the new process.
        """
        payload = wire.saved_payload(saved, len(patches))
        with self._started(patches) as state:
            state.require_checkpoints()
            state.update("RESTORE", payload, patches)
            return state

    def close(self, state: _Conversation) -> None:
        state.child.stop(state.grace)

    def _handshake(self, where: ef.PatchGrid | ef.Patches) -> _Conversation:
        state = _Conversation(self)
        with state.during("HELLO"):
            state.greet(where)
            self.close(state)
        return state

    @contextlib.contextmanager
    def _started(self, patches: ef.Patches) -> Iterator[_Conversation]:
        """A program that knows its patches. Nobody else can close it yet, so a failure does."""
        state = _Conversation(self)
        with state.during("HELLO"):
            state.greet(patches)
            if self._declared not in (None, state.declared):
                raise ChildFault(
                    f"gave {state.declared}, but {self._declared} when the scheme was built. "
                    "If the program has changed, build a new PatchScheme"
                )
            seeds = [0] * len(patches)
            if not state.declared.abilities & wire.NO_SEEDS:  # drawing marks it as random
                seeds = [int(rng.integers(2**63)) for rng in patches.rng]
            request = wire.integers([len(patches), *map(int, patches.index), *seeds])
            state.ask("PATCHES", request + wire.by_patch(patches.centers), range(1))
            yield state


def _checked_folder(cwd: Any) -> str:
    if not isinstance(cwd, str | os.PathLike):
        raise TypeError(f"cwd must be the path of a folder, but is {cwd!r:.80}.")
    if not os.path.isdir(cwd):
        raise ValueError(f"cwd must be a folder that exists, but is {os.fspath(cwd)!r:.200}.")
    return os.path.abspath(cwd)


def _checked_command(command: Any) -> tuple[str, ...]:
    if not isinstance(command, list | tuple):
        raise TypeError(
            f'command must be a list, such as ["./model", "--fast"], but is {command!r:.80}. '
            "It is never passed to a shell."
        )
    for item in command:
        if not isinstance(item, str | os.PathLike):
            raise TypeError(
                f"command must hold strings or paths, but holds {item!r:.80}. Put it in quotes."
            )
    words = tuple(map(os.fsdecode, command))
    if not words or not words[0]:
        raise ValueError(f"command must start with the program to run, but is {command!r:.80}.")
    if any("\0" in word for word in words):
        raise ValueError(f"command cannot hold a null character, but is {command!r:.80}.")
    return words
