"""A case file: a simulator, a grid, a coupling, a boundary and a run, in TOML."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eqfree.cli import values
from eqfree.cli.boundaries import read_boundary
from eqfree.cli.data.files import DataFiles
from eqfree.cli.messages import model_line
from eqfree.cli.model_files import ModelFiles, names_a_file
from eqfree.cli.run_table import condition, read_run
from eqfree.cli.simulators import Recipe, read_simulator
from eqfree.cli.text import read_toml
from eqfree.cli.values import each, entries, number, one_of, whole
from eqfree.coupling import kinds as couplings
from eqfree.geometry.grid import PatchGrid
from eqfree.geometry.placement import PLACEMENTS
from eqfree.results import Run
from eqfree.scheme import PatchScheme

_TABLES = ("simulator", "grid", "coupling", "boundary", "run")
_COUPLINGS = {
    "center": couplings.CenterCoupling,
    "midline": couplings.MidlineCoupling,
    "edge": couplings.EdgeCoupling,
    "flux": couplings.FluxCoupling,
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
        instant = dict[str, Any](t_end=self.run.get("t_start", 0), save_at=None, callback=None)
        return scheme.simulate(**self.arguments(scheme) | instant)

    def arguments(self, scheme: PatchScheme) -> dict[str, Any]:
        """Those of `simulate`. An expression in `stop_when` needs the scheme's fields."""
        if isinstance(text := self.run.get("stop_when"), str):
            return self.run | {"stop_when": condition(text, scheme.fields)}
        return self.run


def read_case(file: str | Path) -> Case:
    """Read a case file, and run the model file that it names, if any."""
    path = Path(file).expanduser()
    try:
        readers = dict.fromkeys(_TABLES, values.as_given)
        tables = entries("The file", read_toml(path), readers, ("simulator", "grid"))
        grid = entries("[grid]", tables["grid"], _GRID, ("domain", "patches", "points"))
        files = ModelFiles(path.parent.resolve())
        data = DataFiles(files.folder, grid)
        coupling = _coupling(tables["coupling"], files) if "coupling" in tables else None
        run = read_run(tables["run"], files, data) if "run" in tables else {}
        threads = run.pop("threads", None)
        simulator = read_simulator(tables["simulator"], files, data)
    except (ValueError, TypeError) as error:
        if model_line(error):
            raise
        raise ValueError(f"{file}: {error}") from error
    return Case(str(file), simulator, grid, coupling, tables.get("boundary", {}), run, threads)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and value.strip().isalpha() and len(value.strip()) > len("pi")


def _center(name: str, value: Any) -> Any:
    return (one_of(PLACEMENTS) if _is_word(value) else number)(name, value)


def _order(name: str, value: Any) -> Any:
    return (one_of(["spectral"]) if _is_word(value) else whole)(name, value)


def _coupling(given: Any, files: ModelFiles) -> couplings.Coupling:
    kind, rest = values.split("[coupling]", given, "kind", "midline")
    key = "[coupling] kind"
    make: Any = (
        files.read(key, kind) if names_a_file(kind) else _COUPLINGS[one_of(_COUPLINGS)(key, kind)]
    )
    if not (isinstance(make, type) and issubclass(make, couplings.Coupling)):
        raise ValueError(f"{key} is {kind!r}, which is no subclass of eqfree.Coupling.")
    readers = {"order": each(_order), "gamma": number}
    taken = {name: readers.get(name, number) for name in inspect.signature(make).parameters}
    found: couplings.Coupling = make(**entries("[coupling]", rest, taken))
    return found


_GRID = {
    "domain": each(number),
    "patches": each(whole),
    "points": each(whole),
    "ratio": each(number),
    "dx": each(number),
    "periodic": each(values.flag),
    "centers": each(_center),
    "wall_offset": each(number),
}
