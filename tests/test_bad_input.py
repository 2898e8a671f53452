"""Whatever is passed to the core, it works or we refuse it ourselves, in our own words."""

import traceback
from pathlib import Path

import numpy as np
import pytest
from support import EulerBox, Inert

import eqfree as ef

NONSENSE = [None, "?", float("nan"), float("inf"), -1, [], [[1], [2, 3]], 1j, {"a": 1}, object()]
NONSENSE += [10**400, np.zeros((2, 2)), np.array([]), b"a", {1, 2}]
RING = ef.PatchGrid([(0, 6)], 6, 5, ratio=0.2)
ROD = ef.PatchGrid([(0, 6)], 6, 5, ratio=0.2, periodic=False)
SCHEME = ef.PatchScheme(Inert(), RING)


def grid(**options):
    ef.PatchGrid(**{"domain": [(0, 1)] * 2, "patches": 6, "points": 5, "ratio": 0.1} | options)


def scheme(**options):
    ef.PatchScheme(**{"simulator": Inert(), "grid": ROD, "boundary": ef.Dirichlet(0)} | options)


def wall(**options):
    scheme(boundary=ef.Robin(**{"a": 1, "b": 1, "value": 0} | options))


def stencil(**options):
    ef.Stencil(**{"function": lambda t, u, x, dx, p: 0} | options)


def declared(**attributes):
    simulator = Inert()
    vars(simulator).update(attributes)
    ef.PatchScheme(simulator, RING)


def returned(**methods):
    ((name, value),) = methods.items()
    base = {"rate": ef.RateSimulator, "stencil": ef.StencilSimulator}.get(name, EulerBox)
    simulator = type("Wrong", (base,), {name: lambda *arguments: value})()
    ef.PatchScheme(simulator, RING).simulate(0, 0.1)


def couple(**options):
    SCHEME.couple(**{"u": np.zeros((1, *RING.shape))} | options)


def rhs(**options):
    SCHEME.rhs(**{"t": 0, "y": np.zeros(18)} | options)


def simulate(**options):
    return SCHEME.simulate(**{"initial": 1, "t_end": 1} | options)


def plot(**options):
    simulate().plot(**options)


def animate(**options):
    simulate().animate(**options)


def save(path):
    simulate().save(path)


# Each argument, with the reprs of the nonsense that is in fact valid for it
ARGUMENTS = {
    grid: "domain patches points ratio dx=None periodic centers=None",
    scheme: "simulator grid coupling=None boundary threads=None",
    wall: "a=-1 b=-1 value=-1",
    ef.MidlineCoupling: "order gamma=-1",
    ef.ElementCoupling: "gamma=-1",
    ef.StaggeredCoupling: "order",
    stencil: "function parameters=[]=array([]) corners cache",
    declared: "fields halo members default_coupling=None",
    returned: "prepare time_step restrict exchange rate stencil",
    couple: "u t=-1",
    rhs: "t=-1=nan=inf y",
    simulate: "initial=-1 t_end save_at=None rtol atol=None seed=None store=None='?' comm=None "
    "method dt=None burst=None couple_every keep=None checkpoint_every progress",
    plot: "t=None field=None kind=None ax=None at=None limits=None colorbar",
    animate: "fps",
    save: "path='?'",
    ef.load: "path",
    ef.find_simulator: "name",
}


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_nonsense_is_refused_in_our_own_words(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for entry in ARGUMENTS[function].split():
        name, *valid = entry.split("=")
        for value in NONSENSE:
            if repr(value).replace(", dtype=float64", "") in valid:
                continue
            with pytest.raises((TypeError, ValueError, FileNotFoundError)) as caught:
                function(**{name: value})
            last = traceback.extract_tb(caught.tb)[-1]
            ours = Path(last.filename).is_relative_to(Path(ef.__file__).parent)
            assert ours, (name, value)
            assert last.line.startswith("raise"), (name, value)


def test_numpys_own_numbers_are_welcome():
    assert ef.Robin(np.float32(2), np.int8(-128), np.array(0.5)) == ef.Robin(2, -128, 0.5)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: wall(b=1e308), "overflow"),
        (lambda: grid(ratio=None, dx=1e-320), "beyond double precision"),
        (lambda: ef.PatchScheme(EulerBox(1e-300), RING).simulate(0, 1e10), "too short ever"),
    ],
)
def test_numbers_that_would_overflow_are_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: grid(patches=10**12),
        lambda: grid(points=10**7),
        lambda: ef.PatchScheme(Inert(), ef.PatchGrid([(0, 1)] * 3, 10**5, 5, ratio=0.1)).rhs(0, []),
        lambda: ef.PatchScheme(
            EulerBox(), ef.PatchGrid([(0, 1)] * 3, 10**5, 5, ratio=0.1)
        ).simulate(0, 1),
        lambda: ef.PatchScheme(Inert(), ef.PatchGrid([(0, 1)] * 2, 999, 5, ratio=0.1)).simulate(
            0, 1, save_at=np.linspace(0, 1, 10**6)
        ),
    ],
)
def test_a_size_beyond_any_memory_is_refused_before_it_is_allocated(attempt):
    with pytest.raises(MemoryError, match=r"would take [\d,]+ GB"):
        attempt()
