"""Boxes in worker processes give the same result, and leave no process behind."""

import os
import threading
import warnings

import numpy as np
import pytest
from boxes import Brownian, Rod
from numpy.testing import assert_array_equal
from support import TAU, EulerBox, FluxBox

import eqfree as ef

GRID = ef.PatchGrid((0, TAU), 7, 5, ratio=0.2)


def test_values_and_gradients_reach_a_box_that_is_defined_in_a_function():
    class Local(FluxBox):
        def advance(self, state, edges, t, dt, patch):
            warnings.warn("from a box", UserWarning, stacklevel=1)
            return list(super().advance(state, edges, t, dt, patch) + dt * edges.center)

    scheme = ef.PatchScheme(Local(), GRID)
    with pytest.warns(UserWarning, match="from a box"):
        shared = scheme.simulate(np.sin, 0.02, workers=2)
    with pytest.warns(UserWarning, match="from a box"):
        assert_array_equal(shared.micro, scheme.simulate(np.sin, 0.02).micro)


def test_a_random_run_resumes_on_another_number_of_workers(tmp_path):
    def stop(t, macro):
        assert t < 0.008

    scheme = ef.PatchScheme(Brownian(1e-3), GRID)
    options = {"save_at": [0, 0.005, 0.01], "seed": 1, "checkpoint_every": 0}
    with pytest.raises(AssertionError):
        scheme.simulate("2 + sin(x)", 0.01, store=tmp_path, callback=stop, workers=2, **options)
    resumed = scheme.simulate("2 + sin(x)", 0.01, store=tmp_path, **options)
    assert_array_equal(resumed.micro, scheme.simulate("2 + sin(x)", 0.01, **options).micro)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda: os._exit(3), ef.SimulationError, "exited with status 3"),
        (lambda: {}[7], KeyError, "7"),
    ],
)
def test_a_failure_is_reported_and_leaves_no_process(fault, error, message, tmp_path):
    class Failing(Rod):
        def advance(self, old, edges, t, dt, patch):
            (tmp_path / str(os.getpid())).touch()
            if t > 0.01 and patch.index == 5:
                fault()
            return super().advance(old, edges, t, dt, patch)

    with pytest.raises(error, match=message) as caught:
        ef.PatchScheme(Failing(1), GRID, ef.FluxCoupling()).simulate("sin(x)/2", 1, workers=2)
    assert len(caught.value.run.t) == 1
    workers = [int(path.name) for path in tmp_path.iterdir()]
    assert len(workers) == 2
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_what_cannot_be_shared_is_refused():
    with pytest.raises(ValueError, match="whole batch"):
        ef.PatchScheme(EulerBox(), GRID).simulate(0, 1, workers=2)
    with pytest.raises(ValueError, match="workers"):
        ef.PatchScheme(FluxBox(), GRID).simulate(0, 1, workers=0)
    box = FluxBox()
    box.lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent"):
        ef.PatchScheme(box, GRID).simulate(0, 1, workers=2)
