"""A case file: a simulator, a grid, a coupling, a boundary and a run, in TOML."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eqfree import coupling as couplings
from eqfree import validation as check
from eqfree.cli import values
from eqfree.cli.boundaries import read_boundary
from eqfree.cli.messages import model_line
from eqfree.cli.simulators import Recipe, read_simulator
from eqfree.cli.text import read_toml
from eqfree.cli.values import each, entries, number, one_of, whole
from eqfree.grid import PatchGrid
from eqfree.results import Run
from eqfree.scheme import PatchScheme
from eqfree.stepping.driver import saving_times
from eqfree.stepping.options import METHODS

_TABLES = ("simulator", "grid", "coupling", "boundary", "run")
_PLACEMENTS = ("equispaced", "chebyshev")
_COUPLINGS = {
    "center": couplings.CenterCoupling,
    "midline": couplings.MidlineCoupling,
    "edge": couplings.EdgeCoupling,
    "element": couplings.ElementCoupling,
    "staggered": couplings.StaggeredCoupling,
}


@dataclass(frozen=True)
class Case:
    """What a case file says.

    Attributes:
        file: Its name, as the user gave it.
        simulator: How to make the simulator.
        grid: The arguments of `PatchGrid`.
        coupling: None leaves the choice to the simulator.
        boundary: The [boundary] table, unread: its keys depend on the simulator's fields.
        run: The arguments of `simulate`; empty if there is no [run].
        threads: As in `PatchScheme`.
    """

    file: str
    simulator: Recipe
    grid: dict[str, Any]
    coupling: couplings.Coupling | None
    boundary: Any
    run: dict[str, Any]
    threads: int | None

    def changed(self, values: Mapping[str, float]) -> "Case":
        """The case with other arguments of the simulator, or entries of its `parameters`."""
        return replace(self, simulator=self.simulator.changed(values))

    def required_run(self, user: str) -> dict[str, Any]:
        """The arguments of `simulate`, which `user` cannot do without."""
        if not self.run:
            raise ValueError(
                f"{user} needs a [run], but {self.file} has none. Add one, with initial and t_end."
            )
        return self.run

    def scheme(self, **grid: Any) -> PatchScheme:
        """The scheme, perhaps with other arguments of the grid."""
        simulator = self.simulator.build()
        patches = PatchGrid(**self.grid | grid)
        if all(patches.periodic) and self.boundary:
            raise ValueError(
                "The grid is periodic, so it has no boundary. "
                "Put periodic = false in [grid], or remove [boundary]."
            )
        if not (all(patches.periodic) or self.boundary):
            raise ValueError(
                'A bounded grid needs a [boundary], such as kind = "dirichlet" with value = 0.'
            )
        walls = read_boundary("[boundary]", self.boundary, simulator.fields) or None
        return PatchScheme(simulator, patches, self.coupling, boundary=walls, threads=self.threads)

    def start(self, scheme: PatchScheme) -> Run:
        """A run of no length, which tries every key of [run] that reading it could not."""
        instant: dict[str, Any] = {**self.run, "t_end": 0, "save_at": None}
        return scheme.simulate(**instant)


def read_case(file: str | Path) -> Case:
    """Read a case file, and run the model file that it names, if any."""
    path = Path(file).expanduser()
    try:
        readers = dict.fromkeys(_TABLES, values.as_given)
        tables = entries("The file", read_toml(path), readers, ("simulator", "grid"))
        grid = entries("[grid]", tables["grid"], _GRID, ("domain", "patches", "points"))
        coupling = _coupling(tables["coupling"]) if "coupling" in tables else None
        run = _run(tables["run"]) if "run" in tables else {}
        threads = run.pop("threads", None)
        simulator = read_simulator(tables["simulator"], path.parent.resolve())
    except (ValueError, TypeError) as error:
        if model_line(error):
            raise
        raise ValueError(f"{file}: {error}") from error
    return Case(str(file), simulator, grid, coupling, tables.get("boundary", {}), run, threads)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and value.strip().isalpha() and len(value.strip()) > len("pi")


def _center(name: str, value: Any) -> Any:
    return (one_of(_PLACEMENTS) if _is_word(value) else number)(name, value)


def _order(name: str, value: Any) -> Any:
    return (one_of(["spectral"]) if _is_word(value) else whole)(name, value)


def _coupling(given: Any) -> couplings.Coupling:
    kind, rest = values.split("[coupling]", given, "kind", "midline")
    make = _COUPLINGS[one_of(_COUPLINGS)("[coupling] kind", kind)]
    readers = {"order": _order, "gamma": number}
    taken = {key: readers[key] for key in inspect.signature(make).parameters}
    found: couplings.Coupling = make(**entries("[coupling]", rest, taken))
    return found


def _initial(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {field: _initial(f"{name}.{field}", item) for field, item in value.items()}
    if not isinstance(value, list):
        return values.formula(name, value)
    try:
        return each(number)(name, value)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{name} is a list, so it must hold a number for every point. "
            'Give several fields as a table, such as { u = "sin(x)", v = 0 }.'
        ) from error


def _save_at(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return entries(name, value, {"every": number}, ["every"])
    return each(number)(name, value)


def _run(given: Any) -> dict[str, Any]:
    run = entries("[run]", given, _RUN, ("initial", "t_end"))
    end = saving_times(run["t_end"], None)[-1]
    if isinstance(run.get("save_at"), dict):
        every = check.positive("[run] save_at every", run["save_at"]["every"])
        count = float(end) / every * (1 - 1e-12)  # a time within rounding of the end is the end
        check.fits_in_memory("The saving times", 4 * min(count, 1e300), "Make every larger.")
        run["save_at"] = np.append(every * np.arange(math.ceil(count)), end)
    saving_times(end, run.get("save_at"))
    return run


_GRID = {
    "domain": each(number),
    "patches": each(whole),
    "points": each(whole),
    "ratio": each(number),
    "dx": each(number),
    "periodic": each(values.flag),
    "centers": each(_center),
}
_RUN = {
    "initial": _initial,
    "t_end": number,
    "save_at": _save_at,
    "method": one_of(METHODS),
    "rtol": number,
    "atol": number,
    "dt": number,
    "burst": whole,
    "couple_every": whole,
    "seed": whole,
    "keep": one_of(("micro", "macro")),
    "checkpoint_every": number,
    "progress": values.flag,
    "threads": whole,
}
