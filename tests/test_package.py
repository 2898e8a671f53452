import os
import subprocess
import sys

RUN = """
import numba.core.event, eqfree as ef, microsims
with numba.core.event.install_recorder("numba:run_pass") as compiled:
    grid = ef.PatchGrid([(0, 9), (0, 9)], 4, 5, ratio=0.2)
    run = ef.PatchScheme(microsims.GinzburgLandau({alpha}), grid).simulate(1, 0.1)
print(len(compiled.buffer), run.macro[-1].mean())
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_loads_no_heavy_library():
    loaded = {name.split(".")[0] for name in python("import eqfree, sys; print(*sys.modules)")}
    assert not loaded & {"matplotlib", "xarray", "sympy", "flint", "mpi4py", "zarr", "microsims"}


def test_a_second_process_compiles_nothing_even_with_new_parameters():
    exec(RUN.format(alpha=1), {})
    assert python(RUN.format(alpha=2.5)) == ["0", "1.0"]


def test_it_runs_with_nowhere_to_cache():
    nowhere = "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []"
    passes, mean = python(nowhere + RUN.format(alpha=1))
    assert int(passes) > 0
    assert mean == "1.0"


def test_every_public_name_exists():
    import eqfree

    assert all(getattr(eqfree, name) for name in dir(eqfree))
    assert not hasattr(eqfree, "spectra")
