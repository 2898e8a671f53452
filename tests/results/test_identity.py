"""A store is never taken for another run's, and never refuses its own."""

import collections
import dataclasses
import functools
import itertools
import json
import shutil
import threading
import types
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from results.stored_runs import SAMPLE
from scipy import interpolate, sparse
from support import DATA

import eqfree as ef
import microsims as ms
from eqfree.cli import main
from eqfree.simulator.contents import SETTING, contents

RING = ef.PatchGrid([(0, 1)], 4, 5, ratio=0.2)
ROD = ef.PatchGrid([(0, 1)], 5, 5, ratio=0.2, periodic=False)


class Decay(ef.RateSimulator):
    def __init__(self, held=None):
        self._held = held

    def rate(self, t, u, patches):
        return -u[:, 1:-1]


class Plain:
    def __init__(self, value):
        self._value = value

    def read(self):
        return self._value


@dataclasses.dataclass(slots=True)
class Slotted:
    value: float = dataclasses.field(repr=False)


def nested(value):
    for _ in range(1500):
        value = [value]
    return value


def circular(value):
    loop = {"value": value}
    loop["loop"] = loop
    return loop


def with_global(value):
    return eval("lambda: k", {"k": value, "__name__": "__main__"})


def with_module(value):
    module = types.ModuleType("constants")
    module.k = value
    return eval("lambda: constants.k", {"constants": module, "__name__": "__main__"})


HOLDERS = {
    "last digit": lambda k: 1 + k * 2e-16,
    "long array": lambda k: np.r_[np.ones(5000), k, np.ones(5000)],
    "complex array": lambda k: np.array([1j * k]),
    "array of objects": lambda k: np.array([None, {"k": k}]),
    "masked array": lambda k: np.ma.masked_equal([1, 2], k),
    "long list": lambda k: [*range(500), k],
    "large dict": lambda k: dict.fromkeys(range(500), 0) | {250: k},
    "dict of dicts": lambda k: {"a": {"b": {"c": {"d": {"e": {"f": (0, k)}}}}}},
    "key": lambda k: {(k, "x"): 0},
    "set": lambda k: {"a", k},
    "deque": lambda k: collections.deque([k]),
    "fraction": lambda k: Fraction(k, 3),
    "namespace": lambda k: types.SimpleNamespace(k=k),
    "closure": lambda k: lambda: k,
    "default": lambda k: lambda value=k: value,
    "partial": lambda k: functools.partial(np.multiply, k),
    "cached function": lambda k: functools.cache(lambda: k),
    "vectorized": lambda k: np.vectorize(lambda x: k * x),
    "ufunc": lambda k: [np.sin, np.cos][k - 1],
    "method": lambda k: Plain(k).read,
    "class constant": lambda k: type("Model", (Decay,), {"k": k})(),
    "sparse": lambda k: k * sparse.eye_array(3).tocsr(),
    "spline": lambda k: interpolate.CubicSpline([0, 1, 2], [0, k, 0]),
    "seed": np.random.default_rng,
    "medium": lambda k: ms.HeterogeneousDiffusion(np.r_[np.ones(19), k]),
    "parameter": lambda k: ms.LatticePDE("k*u", {"k": 1 + k * 1e-15}),
    "object": Plain,
    "slots": Slotted,
    "nested": nested,
    "circular": circular,
    "global": with_global,
    "module": with_module,
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_setting_counts_however_it_is_held(name):
    one, again, other = (contents({"it": Decay(HOLDERS[name](k))}) for k in (1, 1, 2))
    assert one == again
    assert one[SETTING] != other[SETTING]


def test_order_and_handles_and_unseeded_generators_do_not_count():
    one = {"a": 1, "b": [2.0], "lock": threading.Lock(), "rng": np.random.default_rng()}
    two = {"rng": np.random.default_rng(), "lock": threading.Lock(), "b": (2,), "a": 1.0}
    assert contents({"it": one}) == contents({"it": two})


class Theta(ef.Solver):
    order = 1

    def __init__(self, theta):
        self._t = theta

    def step(self, system, t, y, dt, memory):
        return y + dt * system.rate(t, y + self._t * dt * system.rate(t, y))


def until(level):
    return lambda t, macro: (macro.max() - 0.5) * (macro.max() - level) / (1 - level)


def simulate(store, simulator=None, boundary=None, **options):
    scheme = ef.PatchScheme(simulator or Decay(), ROD if boundary else RING, boundary=boundary)
    return scheme.simulate(1, 0.1, store=store, **options)


@pytest.mark.parametrize(
    ("part", "make", "named"),
    [
        ("simulator", lambda k: Decay({"D": k}), r"_held\['D'\] was 0.25, but is now 0.75"),
        ("boundary", lambda k: {"x": ef.Dirichlet(lambda t, x: k + t)}, r"\.k was 0.25"),
        ("method", Theta, "method._t was 0.25"),
        ("stop_when", until, "stop_when.level was 0.25"),
    ],
)
def test_a_store_names_the_setting_that_differs(part, make, named, tmp_path):
    simulate(tmp_path, dt=0.05, **{part: make(0.25)})
    with pytest.raises(ValueError, match=named):
        simulate(tmp_path, dt=0.05, **{part: make(0.75)})


def test_a_setting_that_is_changed_between_runs_is_noticed(tmp_path):
    simulate(tmp_path, simulator := Decay({"D": 1}))
    simulator._held["D"] = 2
    with pytest.raises(ValueError, match="other settings"):
        simulate(tmp_path, simulator)


class Tally:
    total = 0

    def tick(self):
        self.total += 1


class Busy(ef.RateSimulator):
    """It keeps every kind of record, beside a setting."""

    everyones = 0

    def __init__(self, k):
        self.book = {"k": k, "calls": 0}
        self.calls, self.times, self.tally = 0, [], Tally()
        self._cache, self._lazy, self._work, self._count = {}, None, np.zeros(1), itertools.count()

    @functools.cached_property
    def twice(self):
        return 2 * self.book["k"]

    def _remember(self, t):
        cache = self._cache
        cache[t] = self.last = next(self._count)
        if self._lazy is None:
            self._lazy = np.ones(3)

    def rate(self, t, u, patches):
        self.calls += 1
        self.book["calls"] += 1
        Busy.everyones += 1
        self.times.append(t)
        self.tally.tick()
        self._remember(t)
        book = self.book
        book = book.copy()
        book["k"] = 0
        np.add(self._work, 1, out=self._work)
        return -self.twice / 2 * u[:, 1:-1]


def test_caches_and_counters_are_no_settings(tmp_path):
    seen, count = [], 0

    def watch(t, macro):
        nonlocal count
        count += 1
        seen.append(t)
        return 1.0

    simulate(None, used := Busy(3), stop_when=watch)
    for simulator in used, used, Busy(3):
        run = simulate(tmp_path, simulator, stop_when=watch)
        assert_allclose(run.macro[-1], np.exp(-0.3), rtol=1e-4)
    with pytest.raises(ValueError, match=r"book\['k'\] was 3"):
        simulate(tmp_path, Busy(4), stop_when=watch)


def test_a_setting_that_the_run_changes_is_not_passed_over_in_silence(tmp_path):
    class Cooling(Decay):
        def __init__(self, heat):
            self._numbers = np.array([0, heat], float)

        def rate(self, t, u, patches):
            self._numbers[0] = t
            return -self._numbers[1] * u[:, 1:-1]

    simulate(tmp_path, Cooling(1))
    with pytest.warns(ef.SimulationWarning, match="_numbers differs"):
        simulate(tmp_path, Cooling(2))


class Opaque(ef.MicroSimulator):
    _broken = False

    def time_step(self, patches):
        return 0.025

    def lift(self, u, patches):
        return [u]

    def advance(self, state, edges, t, dt, patches):
        assert not self._broken
        return [state[0] / 2]

    def restrict(self, state, patches):
        return state[0]


@pytest.mark.parametrize("stop_when", [None, lambda t, macro: macro.max() - 0.3])
def test_a_finished_run_with_no_checkpoints_is_returned_and_not_repeated(stop_when, tmp_path):
    run = functools.partial(simulate, tmp_path, box := Opaque(), stop_when=stop_when)
    with pytest.warns(ef.SimulationWarning, match="afresh"):
        first = run(save_at=[0, 0.05, 0.075, 0.1])
    expected, box._broken = np.array(first.macro), True
    with pytest.warns(ef.SimulationWarning, match="_broken was not set"):
        again = run(save_at=[0, 0.05, 0.075, 0.1])
    assert len(expected) == (2 if stop_when else 4)
    for found in again, ef.load(tmp_path):
        assert_array_equal(found.macro, expected)
        assert found.stats["steps"] == first.stats["steps"] > 0


def test_the_sample_of_version_2_opens_and_resumes(tmp_path):
    shutil.unpack_archive(DATA / "formats" / "store-2.zip", tmp_path)
    fresh = SAMPLE()
    assert 0 < ef.load(tmp_path).stats["steps"] < fresh.stats["steps"]
    assert_allclose(SAMPLE(store=tmp_path).micro, fresh.micro, rtol=1e-12)


def test_an_address_in_upper_case_is_no_setting(tmp_path):
    """The store is made to look as release 0.1.0 left it on Windows."""
    wall = ef.Dirichlet(lambda t, x: 1 + t)
    simulate(tmp_path, boundary=wall)
    group = json.loads((tmp_path / "zarr.json").read_text())
    header = group["attributes"]
    request = {k: v for k, v in json.loads(header["request"]).items() if k != "contents"}
    settings = header["settings"].replace("<lambda>>", "<lambda> at 0x000001D4A3F2>")
    header |= {"request": json.dumps(request), "settings": settings, "format_version": 1}
    (tmp_path / "zarr.json").write_text(json.dumps(group))
    assert "D4A3F2" in simulate(tmp_path, boundary=wall).settings["boundary"]


def test_the_command_fills_its_own_folder_and_notices_a_set_parameter(
    tmp_path, monkeypatch, capsys
):
    (tmp_path / "model.py").write_text("""import eqfree as ef
class Model(ef.RateSimulator):
    def __init__(self, parameters): self.parameters = parameters
    def rate(self, t, u, patches): return -self.parameters["D"] * u[:, 1:-1]
""")
    (tmp_path / "case.toml").write_text(
        '[simulator]\nname = "model.py:Model"\nparameters = { D = 1 }\n[grid]\ndomain = [0, 1]\n'
        "patches = 4\npoints = 5\nratio = 0.2\n[run]\ninitial = 1\nt_end = 0.1"
    )
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    command = ["run", "../case.toml", "--store", "."]
    assert main(command) == main([*command, "--set", "D=1"]) == 0
    assert main([*command, "--set", "D=5"]) == 1
    assert "parameters['D'] was 1, but is now 5" in capsys.readouterr().err
    assert_allclose(ef.load(".").macro[-1], np.exp(-0.1), rtol=1e-4)
