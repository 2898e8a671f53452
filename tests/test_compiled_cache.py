"""Compiled code on disk is used again only if it is whole, and is that of the same function."""

import functools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import eqfree as ef
from eqfree.compiled import disk
from eqfree.compiled.jit import jit
from eqfree.simulator import stencil
from eqfree.simulator.stencil_kernels import compile_loop
from microsims import LatticePDE

PATCHES = ef.Patches(ef.PatchGrid((0, 1), 4, 3, ratio=0.2))
U = np.arange(12.0).reshape(1, 3, 4)
LOOPS = []  # their code must stay loaded


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and no memory of the loops that this process has compiled."""

    def afresh(*arguments):
        LOOPS.append(compile_loop.__wrapped__(*arguments))
        return LOOPS[-1]

    LatticePDE("u").rate(0, U, PATCHES)  # loads the kernel that calls a loop
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(stencil, "compile_loop", afresh)
    return tmp_path


def is_loaded(factor):
    """Whether the code of this equation comes from the disk. Either way, it must be right."""
    assert_array_equal(LatticePDE(f"{factor}*u").rate(0, U, PATCHES), factor * U[:, 1:-1])
    return bool(LOOPS[-1].cache_hits)


def files(folder):
    return sorted(folder.rglob("kernels/*"))


def test_an_equation_is_compiled_once_for_each_text_and_version(folder, monkeypatch):
    assert list(map(is_loaded, (2, 3, 2, 3))) == [False, False, True, True]
    for name in "__version__", "_PACKAGE":
        monkeypatch.setattr(disk, name, "another")
        assert not is_loaded(2)


def test_a_damaged_file_is_replaced(folder):
    is_loaded(3)
    (other,) = files(folder)
    is_loaded(2)
    (file,) = set(files(folder)) - {other}
    whole = file.read_bytes()
    flipped = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]
    for damaged in b"", whole[:-9], flipped, other.read_bytes():
        file.write_bytes(damaged)
        assert [is_loaded(2), is_loaded(2)] == [False, True]


def test_the_code_that_was_used_longest_ago_makes_room(folder, monkeypatch):
    for factor in 2, 3:
        is_loaded(factor)
    for file in files(folder):
        os.utime(file, (1, 1))
    monkeypatch.setattr(disk, "_MOST_BYTES", 2.5 * file.stat().st_size)
    assert [is_loaded(2), is_loaded(5)] == [True, False]
    assert len(files(folder)) == 2
    assert [is_loaded(2), is_loaded(5)] == [True, True]


def test_an_equation_runs_though_its_folder_cannot_be_made(folder):
    is_loaded(2)
    (file,) = files(folder)
    file.unlink()
    file.parent.rmdir()
    file.parent.write_text("in the way")
    assert [is_loaded(2), is_loaded(2)] == [False, False]


def test_a_wrapper_of_an_equation_is_not_taken_for_it(folder):
    is_loaded(2)

    @functools.wraps(LatticePDE("2*u").stencil(1).function)
    def thrice(t, u, x, dx, p):
        return 3 * u[0, 0]

    class Wrapped(ef.StencilSimulator):
        def stencil(self, ndim):
            return ef.Stencil(thrice)

    assert_array_equal(Wrapped().rate(0, U, PATCHES), 3 * U[:, 1:-1])


def test_kernels_that_differ_in_a_closure_or_a_type_have_their_own_code(folder):
    def times(factor):
        return jit(lambda x: factor * x)

    for hits in 0, 1:
        for factor, x in (2, 5), (3, 5), (2, 0.25):
            assert (kernel := times(factor))(x) == factor * x
            assert len(kernel.stats.cache_hits) == hits


def test_processes_may_fill_one_cache_at_once(folder):
    code = """
import sys, numpy as np, eqfree as ef, microsims
patches = ef.Patches(ef.PatchGrid((0, 1), 4, 3, ratio=0.2))
for k in sys.argv[1]:
    assert (microsims.LatticePDE(f"{k}*u").rate(0, np.ones((1, 3, 4)), patches) == int(k)).all()
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    both = [
        subprocess.Popen([sys.executable, "-c", code, k], env=environment) for k in ("23", "32")
    ]
    assert [process.wait(120) for process in both] == [0, 0]
    assert [is_loaded(3), is_loaded(2)] == [True, True]
