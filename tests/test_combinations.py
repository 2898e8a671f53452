"""Every pair of features does what the manual's table says."""

import itertools
import subprocess
import sys

import combinations
import pytest
from combinations import ANALYSES, OPTIONS
from test_mpi import MPIEXEC

TABLE = combinations.table()


def test_the_table_has_every_pair():
    pairs = [*itertools.combinations(OPTIONS, 2), *itertools.product(OPTIONS, ANALYSES)]
    assert set(TABLE) == {(row, column) for column, row in pairs}


@pytest.mark.parametrize("pair", [pair for pair in TABLE if "MPI" not in pair], ids=" and ".join)
def test_a_pair_works_or_is_refused(pair, tmp_path):
    if pair[1] == "case files" and TABLE[pair] == "–":
        assert combinations.main([pair[0]]) == 2  # there is no such command
    else:
        combinations.attempt(*pair, TABLE[pair], tmp_path)


@pytest.mark.skipif(not MPIEXEC, reason="the mpich wheel is not installed")
def test_the_pairs_with_mpi(tmp_path):
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", combinations.__file__, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
