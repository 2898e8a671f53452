"""External programs: the C example against its twin, bad programs, and fuzzed replies."""

import contextlib
import io
import os
import signal
import struct
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import ROOT, TAU, EulerBox, coarse, laplacian, shifted

import eqfree as ef
from microsims import ExternalProgram, external
from microsims import external_protocol as wire
from microsims.external_child import ChildFault

LINE = ef.PatchGrid([(0, TAU)], 8, 5, ratio=0.2)
PLANE = ef.PatchGrid([(0, TAU), (0, 2 * TAU)], (6, 7), (5, 7), ratio=(0.2, 0.3))
BOX = ef.PatchGrid([(0, TAU), (0, 2 * TAU), (0, 9)], (5, 6, 7), (7, 5, 9), ratio=0.2)
LARGE = ef.PatchGrid([(0, TAU)] * 2, 32, 9, ratio=0.2)  # its messages overfill a pipe

# Written from the manual. It holds two components, u and 2u, and its field is their sum over 3.
# It runs the statement `fault` on meeting the tag `when`, and notes every process and request.
MOCK = """
import os, signal, struct, subprocess, sys, time
folder, when, fault = sys.argv[1:]
read, out = sys.stdin.buffer.read, sys.stdout.buffer
def note(name, value):
    with open(f"{folder}/{name}", "a") as file: print(value, file=file)
def say(data): out.write(data); out.flush()
def spawn(): note("pids", subprocess.Popen(["sleep", "60"]).pid)
note("pids", os.getpid())
print("last words", file=sys.stderr, flush=True)
version, abilities, halo, count, dt, names = 1, 1, 1, 2, 0.5, b"rho"
while tag := read(8):
    name = tag.decode().strip()
    note("tags", name)
    if name == when: exec(fault)
    data, reply = read(struct.unpack("<q", read(8))[0]), b""
    if name == "HELLO":
        ndim, size = struct.unpack_from("<q", data, 8)[0], 1
        for n in struct.unpack_from(f"<{ndim}q", data, 16): size *= n
        reply = struct.pack("<4qd", version, abilities, halo, count, dt) + names
    elif name == "PATCHES": note("patches", data.hex())
    elif name == "LIFT":
        u = memoryview(data).cast("d")
        f = [k * x for p in range(0, len(u), size) for k in (1, 2) for x in u[p : p + size]]
    elif name == "ADVANCE":
        t, step, *f = memoryview(data).cast("d")
        f = [x + t * step for x in f]
    if name in ("LIFT", "ADVANCE"): reply = struct.pack(f"<{len(f)}d", *f)
    if name == "RESTRICT":
        u = [(f[p + i] + f[p + size + i]) / 3 for p in range(0, len(f), 2 * size)
             for i in range(size)]
        reply = struct.pack(f"<{len(u)}d", *u)
    say(tag + struct.pack("<q", len(reply)) + reply + read(8))
if when == "end": exec(fault)
"""


class Twin(EulerBox):
    def __init__(self, alpha, gradients):
        self.courant, self.alpha, self.gradients = 0.1, alpha, gradients

    def advance(self, state, edges, t, dt, patches):
        u = edges.values
        for axis, dx in enumerate(patches.dx if self.gradients else ()):
            along = np.moveaxis(u, 1 + axis, 0)
            along[0] = along[1] - dx * edges.gradient(axis, -1)
            along[-1] = along[-2] + dx * edges.gradient(axis, +1)
        c = shifted(u, 0, 0, len(patches.dx))
        c += dt * (laplacian(u, patches.dx) + self.alpha * (c - c**3))
        return {"u": u}


def wave(*coords):
    return 0.5 * np.sin(sum(x / (1 + a) for a, x in enumerate(coords)) + 0.3)


def alive(pid):
    listing = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True)
    return listing.stdout.strip()[:1] not in ("", "Z")


@pytest.fixture(scope="module")
def reaction(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "reaction"
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", path, ROOT / "examples/external/reaction.c"], check=True)
    return path


@pytest.fixture
def mock(tmp_path):
    """Makes programs, and fails the test if any of their processes is left."""
    programs = []

    def make(when="", fault="", timeout=30):
        command = [sys.executable, "-IS", "-c", MOCK, tmp_path, when, fault]
        programs.append(ExternalProgram(command, timeout=timeout))
        return programs[-1]

    yield make
    pids = (tmp_path / "pids").read_text().split()
    for _ in range(100):  # a signal takes a moment to act
        if not (pids := list(filter(alive, pids))):
            break
        time.sleep(0.02)
    assert not pids


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("grid", [LINE, PLANE, BOX, LARGE], ids=["1D", "2D", "3D", "large"])
@coarse
def test_the_c_example_agrees_with_its_python_twin(reaction, grid, gradients):
    program = ExternalProgram([reaction, "3", *["gradients"] * gradients])
    t_end = 5 * min(grid.dx) ** 2
    ours, twin = (
        ef.PatchScheme(simulator, grid).simulate(wave, t_end)
        for simulator in (program, Twin(3, gradients))
    )
    assert np.abs(twin.micro[-1] - twin.micro[0]).max() > 1e-5
    np.testing.assert_allclose(ours.micro, twin.micro, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(ours.t, twin.t)


def test_every_bit_survives_lifting_saving_and_restoring_in_another_batch(reaction):
    program, patches = ExternalProgram([reaction]), ef.Patches(PLANE)
    u = np.frombuffer(np.random.default_rng(0).bytes(8 * 35 * 42)).reshape(1, 5, 7, 42).copy()
    u[0, 1, :4, 5] = np.nan, -0.0, np.inf, 5e-324
    state = program.lift(u, patches)
    assert program.restrict(state, patches).tobytes() == u.tobytes()
    saved = program.checkpoint(state, patches)
    program.close(state)
    assert np.isfinite(saved).all()
    some = ef.Patches(PLANE, np.array([5, 2]))
    state = program.restore(saved[:, [5, 2]], some)
    assert program.restrict(state, some).tobytes() == u[..., [5, 2]].tobytes()
    program.close(state)
    with pytest.raises(ef.SimulationError, match="has been stopped"):
        program.checkpoint(state, some)
    with pytest.raises(ef.SimulationError, match="another size"):
        program.restore(saved[:, :8], ef.Patches(LINE))
    with pytest.raises(ValueError, match="shape"):
        program.restore(saved, some)
    for damaged in (saved / 3, saved[:-1], saved.astype(np.float32), saved * np.nan):
        with pytest.raises(ValueError, match="not what checkpoint returned"):
            program.restore(damaged, patches)


def test_components_are_exchanged_at_one_round_trip_a_step(mock, tmp_path):
    run = ef.PatchScheme(mock(), LINE).simulate(np.sin, 2)
    assert run.fields == ("rho",)
    gain = 2 / 3 * 0.5 * (0 + 0.5 + 1 + 1.5)
    np.testing.assert_allclose(run.macro[-1, 0], np.sin(LINE.centers[0]) + gain, atol=1e-14)
    tags = [tag for tag in (tmp_path / "tags").read_text().split() if tag != "RESTRICT"]
    assert tags == ["HELLO", "HELLO", "PATCHES", "LIFT", *["ADVANCE"] * 4]


def test_a_program_is_told_its_patches(mock, tmp_path):
    program, patches = mock(), ef.Patches(PLANE, np.array([9, 1]), seed=4)
    state = program.lift(np.zeros((1, 5, 7, 2)), patches)
    with pytest.raises(ef.SimulationError, match="ability 4"):
        program.checkpoint(state, patches)
    program.close(state)
    told = struct.unpack("<5q4d", bytes.fromhex((tmp_path / "patches").read_text()))
    streams = ef.Patches(PLANE, seed=4).rng
    assert told[:5] == (2, 9, 1, streams[9].integers(2**63), streams[1].integers(2**63))
    x, y = PLANE.centers
    assert told[5:] == (x[1], y[2], x[0], y[1])


@pytest.mark.parametrize(
    ("when", "fault", "message"),
    [
        ("HELLO", "version = 2", "version 2"),
        ("HELLO", "halo = 2**60", "halo="),
        ("HELLO", "count = -1", "components=-1"),
        ("HELLO", "abilities = 0", "ability 1"),
        ("HELLO", "abilities = 33", "abilities=33"),
        ("HELLO", "dt = float('nan')", "time step nan"),
        ("HELLO", "names = b'u u'", "different names"),
        ("HELLO", "dt = os.getpid()", "when the scheme was built"),
        ("HELLO", "say(b'Welcome to the model')", "wrote b'Welcome '"),
        ("PATCHES", "os.close(1); time.sleep(60)", "closed its standard output"),
        ("LIFT", "spawn(); os._exit(3)", "exited with status 3"),
        ("LIFT", "say(tag + struct.pack('<q', 2**62))", "announced 4611686018427387904"),
        ("ADVANCE", "os.kill(os.getpid(), 9)", "killed by signal 9"),
        ("ADVANCE", "say(b'ERROR   ' + struct.pack('<q', 3) + b'hot')", "an error: hot"),
        ("ADVANCE", "say(tag + struct.pack('<q', 640) + bytes(700))", "serial number 5"),
        ("RESTRICT", "spawn(); 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_fault_is_named_with_the_programs_stderr(mock, when, fault, message):
    with pytest.raises(ef.SimulationError, match=rf"(?s)\({when}\).*{message}") as caught:
        ef.PatchScheme(mock(when, fault), LINE).simulate(0, 2)
    assert "Its stderr ends:\nlast words" in str(caught.value)


@pytest.mark.parametrize(
    ("grid", "fault", "message"),
    [
        (LINE, "signal.signal(15, signal.SIG_IGN); spawn(); time.sleep(60)", "finish its reply"),
        (LARGE, "time.sleep(60)", "read the request"),
        (LINE, "while True: os.write(2, b'\\x1bflood' * 9999)", "finish its reply"),
    ],
)
def test_a_hang_ends_at_the_timeout(mock, grid, fault, message):
    with pytest.raises(ef.SimulationError, match=f"did not {message} within timeout=1.5") as caught:
        ef.PatchScheme(mock("LIFT", fault, timeout=1.5), grid).simulate(0, 2)
    assert len(str(caught.value)) < 3000
    assert "\x1b" not in str(caught.value)


def test_a_talkative_program_runs_and_its_children_end_with_it(mock):
    program = mock("LIFT", "spawn(); sys.stderr.write('x' * 3_000_000)")
    assert ef.PatchScheme(program, LINE).simulate(1, 0.5).macro[-1] == pytest.approx(1)


def test_a_program_that_will_not_exit_is_ended(mock):
    assert ef.PatchScheme(mock("end", "time.sleep(60)", timeout=1.5), LINE).fields == ("rho",)


@pytest.mark.parametrize(
    ("when", "presses", "stuck"),
    [("HELLO", 1, 60), ("LIFT", 1, 60), ("RESTRICT", 2, 60), ("ADVANCE", 2, 60), ("ADVANCE", 1, 0)],
)
def test_ctrl_c_ends_the_program(mock, when, presses, stuck):
    # Once a run is stepping, the first press waits for the end of the step.
    press = f"os.kill({os.getpid()}, signal.SIGINT); time.sleep(0.3); "
    program = mock(when, f"when = ''; spawn(); {press * presses}time.sleep({stuck})")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ef.PatchScheme(program, LINE).simulate(0, 2)
    finally:
        signal.signal(signal.SIGINT, before)


def test_what_is_no_program_cannot_start(tmp_path):
    for path in (tmp_path, tmp_path / "missing"):
        with pytest.raises(ef.SimulationError, match="could not start"):
            ef.PatchScheme(ExternalProgram([path]), LINE)


class Recording:
    """Stands in for a process that writes given bytes and then exits."""

    def __init__(self, data):
        self.stream, self.running, self.stderr = io.BytesIO(data), True, ""

    def read(self, size):
        assert 0 <= size <= 9 * 8 * wire.COUNT_LIMIT
        if len(part := self.stream.read(size)) < size:
            raise ChildFault("exited")
        return part

    def send(self, request):
        pass

    def confirm_sent(self):
        pass

    def stop(self, grace=0):
        self.running = False


@st.composite
def spliced(draw, valid):
    start = draw(st.integers(0, len(valid)))
    return valid[:start] + draw(st.binary(max_size=9)) + valid[start + draw(st.integers(0, 9)) :]


def framed(payload):
    return b"ADVANCE " + struct.pack("<q", len(payload)) + payload + struct.pack("<q", 7)


def records(parts):
    return b"".join(struct.pack("<q", len(part)) + part for part in parts)


@settings(max_examples=300)
@given(spliced(framed(bytes(range(16)))) | spliced(b"ERROR   " + records([b"no"])) | st.binary())
def test_a_frame_is_accepted_only_if_it_is_right(data):
    read = Recording(data).read
    if data.startswith(framed(data[16:32].ljust(16))):
        assert wire.read_reply(read, "ADVANCE", 7, range(16, 17)) == data[16:32]
    else:
        with pytest.raises(ChildFault):
            wire.read_reply(read, "ADVANCE", 7, range(16, 17))


@settings(max_examples=300)
@given(spliced(struct.pack("<4qd", 1, 6, 1, 2, 0.25) + b"u v") | st.binary())
def test_a_declaration_is_read_rightly_or_refused(data):
    with contextlib.suppress(ChildFault):
        d = wire.parse_declaration(data)
        assert data[:40] == struct.pack("<4qd", 1, d.abilities, d.halo, d.components, d.time_step)
        assert [name.encode() for name in d.fields] == data[40:].split()
        assert min(d.halo, d.components, d.time_step, len(d.fields)) > 0


def conversation():
    """The replies to a run of one step on three patches of three points."""
    payloads = {
        b"HELLO   ": struct.pack("<4qd", 1, 0, 1, 1, 0.5) + b"u",
        b"PATCHES ": b"",
        b"LIFT    ": struct.pack("<9d", *range(9)),
        b"ADVANCE ": struct.pack("<9d", *range(10, 19)),
    }
    return b"".join(
        tag + records([payload]) + struct.pack("<q", serial)
        for serial, (tag, payload) in enumerate(payloads.items(), 1)
    )


@st.composite
def overwritten(draw, valid):
    """With one whole number changed. Those after the field's name are a byte out of line."""
    start = draw(st.sampled_from([*range(0, 56, 8), *range(57, len(valid), 8)]))
    whole = st.integers(-1, 9) | st.integers(-(2**63), 2**63 - 1)
    word = draw(whole.map(struct.Struct("<q").pack) | st.floats().map(struct.Struct("<d").pack))
    return valid[:start] + word + valid[start + 8 :]


@settings(max_examples=150)
@given(spliced(conversation()) | overwritten(conversation()))
@example(conversation())
def test_a_damaged_conversation_gives_the_numbers_sent_or_a_clear_error(data):
    grid, programs = ef.PatchGrid([(0, 1)], 3, 3, ratio=0.1), []

    def start(*settings):
        programs.append(Recording(data))
        return programs[-1]

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setattr(external, "Child", start)
        warnings.simplefilter("ignore", ef.SimulationWarning)
        try:
            run = ef.PatchScheme(ExternalProgram(["a"]), grid).simulate(0, 0.5)
        except (ef.SimulationError, ValueError) as error:
            if data == conversation() or not str(error).endswith("."):  # ours are sentences
                raise
        else:
            sent = np.frombuffer(data, "<f8", 9, data.rindex(b"ADVANCE ") + 16)
            np.testing.assert_array_equal(run.macro[-1, 0], sent[1::3])
    assert not any(program.running for program in programs)


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=20), min_size=1, max_size=4), st.data())
def test_saved_states_of_any_length_return_unchanged_or_are_refused(parts, data):
    batch, valid = len(parts), records(parts)
    saved = wire.parse_saved(valid, batch)
    assert wire.saved_payload(saved[:, ::-1], batch) == records(parts[::-1])
    damaged = data.draw(spliced(valid))
    with contextlib.suppress(ChildFault):
        assert wire.saved_payload(wire.parse_saved(damaged, batch), batch) == damaged
