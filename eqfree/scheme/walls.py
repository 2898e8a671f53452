"""From a user's boundary conditions to the walls that impose them."""

from eqfree.coupling.boundary import Boundary, Robin, conditions_by_side
from eqfree.exchange.conditions import Scope, Terms
from eqfree.exchange.general_walls import GeneralWall
from eqfree.exchange.wall_sides import WallSide, is_mirrored
from eqfree.exchange.walls import Wall
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid
from eqfree.simulator.base import Simulator, fields_of, halo_of


def walls_of(runner: Runner, grid: PatchGrid, boundary: Boundary | None) -> list[WallSide]:
    """A side whose conditions are all plain goes into the compiled tables."""
    fields, walls = fields_of(runner.simulator), list[WallSide]()
    scope = Scope(runner.simulator, fields, runner.is_complex, grid) if boundary else None
    for side, by_field in conditions_by_side(boundary, grid, fields).items():
        assert scope is not None
        terms = [tuple(map(scope.terms, given)) for given in by_field]
        form = grid, runner.halo[side[0]], side
        if all(isinstance(one, Terms) and one.is_plain for given in terms for one in given):
            walls.append(Wall(*form, by_field, terms, runner.members, runner.is_complex))  # type: ignore[arg-type]
        else:
            walls.append(GeneralWall(*form, terms, runner.members, runner.is_complex))
        given = (one for each in by_field for one in each if isinstance(one, Robin))
        walls[-1].reads_parameters = any(
            scope.has_parameter(t) for c in given for t in (c.a, c.b, c.value)
        )
    return walls


def takes_gradients(simulator: Simulator, grid: PatchGrid, boundary: Boundary | None) -> list[bool]:
    """Which axes have a wall that takes a difference over more points than one bond's two."""
    found, halo = [False] * grid.ndim, halo_of(simulator, grid.ndim)
    for side, by_field in conditions_by_side(boundary, grid, fields_of(simulator)).items():
        layers = halo[side[0]]
        for one in (one for given in by_field for one in given if isinstance(one, Robin)):
            found[side[0]] |= layers > 1 or (one.b != 0 and not is_mirrored(grid, layers, side))
    return found
