"""Every analysis refuses bad input at once, and names what is wrong."""

import numpy as np
import pytest
from support import TAU, Reaction

import eqfree as ef

PAIR = [ef.PatchScheme(Reaction(), ef.PatchGrid([(0, TAU)], n, 5, dx=0.1)) for n in (6, 8)]
ONE = PAIR[0]
GOOD = {
    ef.check_simulator: {"simulator": Reaction(), "grid": ONE.grid},
    ef.spectrum: {"scheme": ONE},
    ef.dispersion: {"scheme": ONE},
    ef.consistency: {"schemes": PAIR, "wavenumber": 1},
    ef.convergence: {"schemes": PAIR, "initial": np.sin, "t_end": 0.01},
    ef.estimate_error: {"scheme": ONE, "initial": np.sin, "t_end": 0.01},
    ef.ensemble: {"scheme": ONE, "initial": np.sin, "t_end": 0.01, "runs": 2},
}
NEVER = ["a", np.nan, np.inf, 1j, True, [], {}]
STATES = [np.nan, np.inf, 1j, [], {}, "sin(", np.ones(3), object()]
BAD = {
    "simulator": [None, *NEVER, Reaction, ONE],
    "grid": [None, *NEVER],
    "scheme": [None, *NEVER, PAIR, Reaction()],
    "schemes": [None, *NEVER, ONE, [ONE, ONE], [ONE, None]],
    "wavenumber": [None, *NEVER, 0, 1.5, 4, 10**30, (1, 1)],
    "t_end": [*NEVER, -1],
    "runs": [None, *NEVER, -1, 0, 1, 2.5],
    "seed": [*NEVER, -1, 0.5],
    "rtol": [None, *NEVER, -1, 0, 2],
    "leading": [*NEVER, -1, 0, 1.5],
    "axis": [None, *NEVER, -1, 1, 0.5],
    "about": STATES,
    "initial": STATES,
}
OPTIONS = {
    ef.check_simulator: ["initial"],
    ef.spectrum: ["about", "leading"],
    ef.dispersion: ["about", "axis"],
    ef.consistency: ["about", "t_end", "runs", "seed"],
    ef.convergence: ["rtol", "runs", "seed"],
    ef.estimate_error: ["rtol", "seed"],
    ef.ensemble: ["seed"],
}


@pytest.mark.parametrize(
    ("function", "name"), [(f, name) for f in GOOD for name in [*GOOD[f], *OPTIONS[f]]]
)
def test_a_bad_argument_is_named(function, name):
    for value in BAD[name]:
        named = r"sin\(" if value is STATES[5] else name
        with pytest.raises((TypeError, ValueError), match=named):
            function(**{**GOOD[function], name: value})


def vast(patches, points):
    return ef.PatchScheme(Reaction(), ef.PatchGrid([(0, 1)] * 3, patches, points, ratio=0.1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ef.consistency(PAIR, 1, about=np.sin), ValueError, "uniform state"),
        (lambda: ef.convergence(PAIR, np.ones((5, 6)), 1), TypeError, "several grids"),
        (lambda: ef.spectrum(ONE).mode(18), ValueError, "index"),
        (lambda: ef.spectrum(ONE).mode(0.5), TypeError, "index"),
        (lambda: ef.spectrum(ONE).plot(field="u"), TypeError, "Give a mode"),
        (lambda: ef.spectrum(ONE).plot(ax=1), TypeError, "ax"),
        (lambda: ef.ensemble(ONE, 1, 0.01, runs=2).mean("macor"), ValueError, "macro"),
        (lambda: ef.ensemble(ONE, 1, 0.01, runs=2).mean(np.ones(2)), TypeError, "quantity"),
        (lambda: ef.ensemble(ONE, 1, 0.01, runs=2, keep="macro").mean("micro"), ValueError, "keep"),
        (lambda: ef.ensemble(ONE, 1, 0.01, runs=2, store="a"), ValueError, "store"),
        (lambda: ef.ensemble(ONE, 1, 0.01, runs=10**15), MemoryError, "fewer runs"),
        (lambda: ef.spectrum(vast(10**4, 5)), MemoryError, "fewer patches"),
        (lambda: ef.dispersion(vast(10**4, 5)), MemoryError, "fewer patches"),
        (lambda: ef.estimate_error(vast(10**4, 5), 1, 1), MemoryError, "fewer patches"),
        (lambda: ef.spectrum(vast(1, 61)), MemoryError, "fewer points"),
        (lambda: ef.check_simulator(vast(5, 10**4 + 1)), MemoryError, "fewer points"),
    ],
)
def test_other_bad_calls_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
