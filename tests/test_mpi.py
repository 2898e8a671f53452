import functools
import shutil
import subprocess
import sys
from pathlib import Path

import mpi_cases
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="the mpich wheel is not installed")


def mpi(ranks, *arguments):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", mpi_cases.__file__]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "reaction"
    subprocess.run(["cc", "-o", program, ROOT / "examples/external/reaction.c"], check=True)
    cases = mpi_cases.CASES | mpi_cases.extras(str(program))
    return program, {name: run() for name, run in cases.items()}


# Ranks that outnumber the cores are slow, so more than two get only the cases that they change:
# three have two different neighbours along an axis, and four are split along two axes.
SOME = {
    3: ["fixed steps", "spectral", "staggered", "lattice Boltzmann", "Monte Carlo"],
    4: ["spectral", "transforms", "elements", "3D", "lattice Boltzmann", "flow"],
}


@pytest.fixture(scope="module")
def results(serial, tmp_path_factory):
    """The folder that so many ranks leave. They start only once, since that takes seconds."""
    program, runs = serial

    @functools.cache
    def launch(ranks):
        folder = tmp_path_factory.mktemp("ranks")
        mpi(ranks, folder, program, *SOME.get(ranks, runs))
        return folder

    return launch


@pytest.mark.parametrize("ranks", [2, 4, 3])
def test_any_number_of_ranks_gives_the_serial_result_bit_for_bit(ranks, serial, results):
    _, runs = serial
    assert runs["projective"].stats["method"].startswith("projective")
    assert runs["stiff"].stats["method"] == "BDF"
    assert runs["leaps"].stats["leaps"]
    runs = {name: runs[name] for name in SOME.get(ranks, runs)}
    with np.load(results(ranks) / "found.npz") as found:
        for name, run in runs.items():
            assert_array_equal(found[f"{name} micro"], run.micro, name)
            assert_array_equal(found[f"{name} mean"], run.mean, name)
        # The manual's cost model, and a little more for agreeing on pauses. With two ranks along
        # an axis, both neighbours are the same rank, and one message serves.
        messages, values = {2: (1, 4 * 5 * 12), 3: (2, 4 * 5 * 12), 4: (2, 4 * 5 * 12)}[ranks]
        assert_allclose(found["traffic"], [messages, 8 * values], rtol=0.1)


def test_a_failure_on_one_rank_stops_them_all_with_its_message(results):
    folder = results(3)
    for rank in range(3):
        lines = (folder / f"{rank}.txt").read_text().splitlines()
        fire, blow_up, crowded, scipy, refined, after = lines
        assert fire.endswith("the disk is on fire")
        assert rank == 1 or fire.startswith("Rank 1 failed with OSError")
        assert "patch (9)" in blow_up
        assert "3 ranks cannot share 2×2 patches in blocks. Use 2 ranks" in crowded
        assert "neither be shared" in scipy
        assert "A refined run works in one process" in refined
        assert after == "3"
